//! Finds the connection of a segment whose VLAN tags or tunnel ids are not the connection's own.
//!
//! A connection is filed under the scope of its first segment. But the other direction may have
//! other tags, and a tunnel's id may change on the way. Sequence numbers then show which of the
//! connections between the same ports is meant. A handshake of its own makes a segment's scope
//! another connection, even if the numbers are the same.

use foldhash::HashMap;

use super::{Key, Segment, Table};

/// The most scopes that are searched for one pair of ports. The oldest make room.
const MAX_SCOPES: usize = 16;
/// The scope of a packet without tags or tunnels.
pub const NO_SCOPE: u64 = 0;

/// For each key without its scope, the scopes that have such a connection, oldest first. It stays
/// empty in a capture without tags or tunnels.
#[derive(Default)]
pub struct Scopes(HashMap<Key, Vec<u64>>);

impl Scopes {
    pub(super) fn add(&mut self, key: Key) {
        if key.scope == NO_SCOPE {
            return;
        }

        let scopes = self.0.entry(Key { scope: NO_SCOPE, ..key }).or_default();
        if scopes.len() == MAX_SCOPES {
            scopes.remove(0);
        }
        scopes.push(key.scope);
    }

    pub(super) fn remove(&mut self, key: Key) {
        let plain = Key { scope: NO_SCOPE, ..key };
        if key.scope != NO_SCOPE
            && let Some(scopes) = self.0.get_mut(&plain)
        {
            scopes.retain(|scope| *scope != key.scope);
            if scopes.is_empty() {
                self.0.remove(&plain);
            }
        }
    }

    /// The keys that differ from `key` only in their scope, and may be in use.
    fn others(&self, key: Key) -> impl Iterator<Item = Key> {
        let scopes = self.0.get(&Key { scope: NO_SCOPE, ..key }).into_iter().flatten().copied();
        let others = [NO_SCOPE].into_iter().chain(scopes).filter(move |scope| *scope != key.scope);
        others.map(move |scope| Key { scope, ..key })
    }
}

/// Why a connection may take a segment from another scope, the best reason first.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Claim {
    HasUsedScope,
    LacksDirection,
    HasMoved,
}

impl Table {
    /// The key of the connection in another scope that `segment` belongs to.
    pub(super) fn find_in_other_scope(
        &self,
        key: Key,
        source_first: bool,
        segment: &Segment<'_>,
    ) -> Option<Key> {
        let claims = self.scopes.others(key).filter_map(|other| {
            let entry = self.entries.get(&other)?;
            let from = entry.sender(source_first);
            if !entry.flow.owns(segment, from) {
                return None;
            }

            let distance = entry.flow.distance(segment, from);
            let claim = if entry.other_scope == key.scope {
                Claim::HasUsedScope
            } else if distance.is_some() && !entry.flow.has_seen(from) {
                Claim::LacksDirection
            } else if distance.is_some() && entry.flow.may_move(segment) {
                Claim::HasMoved
            } else {
                return None;
            };
            Some(((claim, distance.unwrap_or(u64::MAX)), other))
        });

        claims.min_by(|one, other| one.0.cmp(&other.0)).map(|(_, key)| key)
    }
}
