//! The table of TCP connections: which segment belongs to which, and when to stop waiting.
//!
//! Each connection's [`Flow`] holds segments while earlier bytes are missing. The table makes it
//! give up on those bytes in three cases: the peer has acknowledged them and the capture has moved
//! on, no retransmission has come in time, or too much is held over all connections.
//!
//! Segments come here through `lookahead`, which searches later packets for missing bytes, and then
//! `skew`, which delays a direction whose clock is ahead. `scopes` joins directions whose tags
//! differ, and `copies` compares bytes that were captured twice. `eviction` drops connections that
//! never close.

mod copies;
mod eviction;
mod flow;
mod half;
mod lookahead;
mod scopes;
mod skew;

use std::net::SocketAddr;

use foldhash::HashMap;
use rjescope_dissectors::Side;
use rjescope_dissectors::stream::Stamp;

use super::Losses;
use crate::analyzer::capture::NANOS_PER_SECOND;
use crate::analyzer::streams::Streams;
use eviction::Hours;
pub use eviction::{MAX_CONNECTIONS, MAX_EMPTY, MAX_SILENT_HOURS};
use flow::{Clocks, Flow, GiveUp};
pub use lookahead::Lookahead;
use scopes::{NO_SCOPE, Scopes};

/// The most bytes held out of order, over all connections.
pub const MAX_REORDERED: usize = 8 << 20;

/// Packets that have only swapped places in a capture are no further apart than this.
const REORDERING: i64 = NANOS_PER_SECOND;
/// A caller that cannot wait gives such packets only so many segments of their connection.
const HURRIED_STALL: u32 = 2;
/// The clocks of two merged captures, or of two directions, differ by no more than this.
const MAX_SKEW: i64 = 10 * NANOS_PER_SECOND;
/// Data that was in flight may follow a reset for this long.
const AFTER_RESET: i64 = NANOS_PER_SECOND;
/// The least time between two sweeps over the waiting connections.
const SWEEP_INTERVAL: i64 = NANOS_PER_SECOND;
/// Sweeps are so far apart that they look at no more connections than this for each frame.
const SWEPT_PER_FRAME: u64 = 16;
/// A sender retransmits well within this time.
const RETRANSMISSION: i64 = 120 * NANOS_PER_SECOND;

pub const FIN: u8 = 0x01;
pub const SYN: u8 = 0x02;
pub const RST: u8 = 0x04;
pub const ACK: u8 = 0x10;

pub struct Segment<'a> {
    /// A digest of the VLANs and tunnels that it was in.
    pub scope: u64,
    pub source: SocketAddr,
    pub destination: SocketAddr,
    pub seq: u32,
    pub ack: u32,
    pub flags: u8,
    /// As much of the payload as was captured.
    pub data: &'a [u8],
    /// The length of the payload on the wire.
    pub length: usize,
    pub stamp: Stamp,
}

impl Segment<'_> {
    pub fn has(&self, flag: u8) -> bool {
        self.flags & flag != 0
    }

    /// The sequence number of its first byte of data. A SYN takes up the one before that.
    fn data_seq(&self) -> u32 {
        self.seq.wrapping_add(self.has(SYN).into())
    }
}

/// Identifies a connection. Its ends are sorted, so it is the same for both directions.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Key {
    hosts: [u128; 2],
    ports: u32,
    scope: u64,
}

/// The fields are hashed as numbers, which is several times as fast as the bytes of an array.
impl std::hash::Hash for Key {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        state.write_u128(self.hosts[0]);
        state.write_u128(self.hosts[1]);
        state.write_u64(self.scope.rotate_left(32) ^ u64::from(self.ports));
    }
}

impl Key {
    /// The key, and whether the source comes first in it.
    fn of(segment: &Segment<'_>) -> (Self, bool) {
        let as_numbers = |end| match end {
            SocketAddr::V4(end) => (end.ip().to_ipv6_mapped().to_bits(), end.port()),
            SocketAddr::V6(end) => (end.ip().to_bits(), end.port()),
        };
        let source = as_numbers(segment.source);
        let destination = as_numbers(segment.destination);

        let (low_host, low_port) = source.min(destination);
        let (high_host, high_port) = source.max(destination);
        let key = Self {
            hosts: [low_host, high_host],
            ports: u32::from(low_port) << 16 | u32::from(high_port),
            scope: segment.scope,
        };
        (key, source <= destination)
    }
}

struct Entry {
    flow: Flow,
    /// The client comes first in the key.
    client_first: bool,
    /// The latest scope besides the key's in which it was seen, or else the key's.
    other_scope: u64,
    /// It is in [`Table::waiting`].
    listed: bool,
}

impl Entry {
    fn sender(&self, source_first: bool) -> Side {
        if self.client_first == source_first { Side::Client } else { Side::Server }
    }

    /// Takes note that the connection filed under `key` has a segment in `scope`.
    fn note_scope(&mut self, key: Key, scope: u64, streams: &mut impl Streams) {
        if self.other_scope != scope {
            self.other_scope = scope;
            if let Some(handle) = self.flow.handle() {
                streams.scoped(handle, [key.scope, scope]);
            }
        }
    }
}

fn answers_syn(segment: &Segment<'_>) -> bool {
    segment.has(SYN) && segment.has(ACK)
}

/// A connection whose peer has seen bytes that the capture has not, so far.
#[derive(Clone, Copy)]
struct Stall {
    key: Key,
    /// A time of [`Table::now`].
    since: i64,
    /// How many segments of the connection have come since.
    segments: u32,
}

#[derive(Default)]
struct Table {
    entries: HashMap<Key, Box<Entry>>,
    scopes: Scopes,
    copies: copies::Ring,
    /// The time by which stalls are measured. While one direction is delayed, it is the other's.
    now: i64,
    /// The number of entries at which to look for some to drop.
    eviction_threshold: usize,
    hours: Hours,
    /// Only one connection may be stalled at a time.
    stall: Option<Stall>,
    /// Connections that hold segments, or were reset.
    waiting: Vec<Key>,
    /// When those were last looked at.
    swept: Stamp,
    /// The memory that all held segments take.
    held: usize,
}

impl Table {
    /// Takes a segment, or returns false if it must wait for the other direction or for missing
    /// bytes. With `clocks`, which the caller has found out, it is always taken.
    fn offer(
        &mut self,
        segment: &Segment<'_>,
        clocks: Option<Clocks>,
        streams: &mut impl Streams,
        losses: &mut Losses,
    ) -> bool {
        if self.is_sweep_due(segment.stamp) {
            self.sweep(segment.stamp, streams);
        }
        if self.hours.is_over(segment.stamp, self.entries.len()) {
            self.expire(segment, streams, losses);
        }
        self.offer_without_sweep(segment, clocks, streams, losses)
    }

    #[inline]
    fn offer_without_sweep(
        &mut self,
        segment: &Segment<'_>,
        clocks: Option<Clocks>,
        streams: &mut impl Streams,
        losses: &mut Losses,
    ) -> bool {
        let (mut key, source_first) = Key::of(segment);
        if let Some(stall) = self.stall {
            self.end_stall_if_passed(stall, key, segment, streams);
        }

        let entry = match self.entries.get_mut(&key) {
            Some(entry) if entry.flow.owns(segment, entry.sender(source_first)) => entry,
            _ => {
                match self.find_in_other_scope(key, source_first, segment) {
                    Some(other) => key = other,
                    None if clocks.is_none() && answers_syn(segment) => return false,
                    None => self.open(key, source_first, segment, streams, losses),
                }
                let Some(entry) = self.entries.get_mut(&key) else { return true };
                entry.note_scope(key, segment.scope, streams);
                entry
            }
        };

        let from = entry.sender(source_first);
        if clocks.is_none()
            && (entry.flow.must_wait(segment, from)
                || entry.flow.missing_before(segment, from).is_some())
        {
            return false;
        }
        entry.flow.note_clocks(clocks);

        let held_before = entry.flow.held();
        entry.flow.segment(segment, from, &mut self.copies, streams, losses);
        if held_before > 0 || entry.flow.holds() || entry.flow.reset.is_some() {
            self.note_waiting(key, held_before, streams, losses);
        }
        true
    }

    /// The connection that `segment` belongs to, and its sender there.
    fn find(&self, segment: &Segment<'_>) -> Option<(&Flow, Side)> {
        let (key, source_first) = Key::of(segment);
        let entry = match self.entries.get(&key) {
            Some(entry) if entry.flow.owns(segment, entry.sender(source_first)) => entry,
            _ => self.entries.get(&self.find_in_other_scope(key, source_first, segment)?)?,
        };
        Some((&entry.flow, entry.sender(source_first)))
    }

    /// Whether [`Self::offer`] would have `segment` wait for the other direction.
    fn must_wait(&self, segment: &Segment<'_>) -> bool {
        match self.find(segment) {
            Some((flow, from)) => flow.must_wait(segment, from),
            None => answers_syn(segment),
        }
    }

    /// Whether `segment` acknowledges something that has not come here.
    fn answers_unseen(&self, segment: &Segment<'_>) -> bool {
        match self.find(segment) {
            Some((flow, from)) => flow.is_ahead(segment, from),
            None => segment.has(ACK),
        }
    }

    /// Keeps track of a connection that holds segments, held some before, or was reset.
    fn note_waiting(
        &mut self,
        key: Key,
        held_before: usize,
        streams: &mut impl Streams,
        losses: &mut Losses,
    ) {
        let Some(entry) = self.entries.get_mut(&key) else { return };
        let held_after = entry.flow.held();
        let is_stalled = entry.flow.is_stalled();
        if !entry.listed {
            entry.listed = true;
            self.waiting.push(key);
        }
        self.held = self.held + held_after - held_before;

        if is_stalled {
            self.start_stall(Stall { key, since: self.now, segments: 0 }, streams);
        } else if self.stall.is_some_and(|stall| stall.key == key) {
            self.stall = None;
        }
        if self.held > MAX_REORDERED {
            self.free_memory(streams, losses);
        }
    }

    /// Packets swap places in a capture only with close neighbours. So a stall ends after a short
    /// time, or when another connection between the same hosts moves on. Waiting any longer would
    /// put the stalled connection's messages behind those that they caused on the other.
    fn end_stall_if_passed(
        &mut self,
        stall: Stall,
        key: Key,
        segment: &Segment<'_>,
        streams: &mut impl Streams,
    ) {
        let is_sibling = stall.key.ports != key.ports && stall.key.hosts == key.hosts;
        let moves_on = segment.length > 0 || segment.has(SYN | FIN);
        let is_old = self.now.abs_diff(stall.since) > REORDERING as u64;

        if (is_sibling && moves_on) || is_old {
            self.stall = None;
            self.drain(stall.key, GiveUp::Acknowledged, streams);
        }
    }

    /// Ends any other connection's stall. A connection that was stalled already keeps its time.
    fn start_stall(&mut self, stall: Stall, streams: &mut impl Streams) {
        if let Some(current) = &mut self.stall {
            if current.key == stall.key {
                current.segments = current.segments.saturating_add(1);
                return;
            }
            let key = current.key;
            self.drain(key, GiveUp::Acknowledged, streams);
        }
        self.stall = Some(stall);
    }

    /// Ends a stall that a few segments of its connection have not ended.
    fn hurry(&mut self, streams: &mut impl Streams) {
        if let Some(stall) = self.stall.take_if(|stall| stall.segments >= HURRIED_STALL) {
            self.drain(stall.key, GiveUp::Acknowledged, streams);
        }
    }

    /// Gives up on the holes of the connections that hold most, until half the room is free.
    #[cold]
    fn free_memory(&mut self, streams: &mut impl Streams, losses: &mut Losses) {
        let mut keys = self.waiting.clone();
        keys.sort_by_cached_key(|key| self.entries.get(key).map(|entry| entry.flow.held()));

        while self.held > MAX_REORDERED / 2
            && let Some(key) = keys.pop()
        {
            losses.early_gaps += 1;
            self.drain(key, GiveUp::Everything, streams);
        }
    }

    /// Starts a connection, in place of any earlier one between the same ports.
    #[cold]
    fn open(
        &mut self,
        key: Key,
        source_first: bool,
        segment: &Segment<'_>,
        streams: &mut impl Streams,
        losses: &mut Losses,
    ) {
        self.remove(key, streams);
        if self.entries.len() >= self.eviction_threshold {
            self.evict(streams, losses);
        }

        let Segment { source, destination, stamp, .. } = *segment;
        let oriented = segment.has(SYN);
        // Without a handshake, the lower port is more likely the service's.
        let from_client =
            if oriented { !segment.has(ACK) } else { source.port() > destination.port() };
        let ends = if from_client { [source, destination] } else { [destination, source] };
        let handle = streams.open(ends.map(Into::into), oriented, stamp);

        if key.scope != NO_SCOPE {
            streams.scoped(handle, [key.scope; 2]);
        }

        // Within one host, other connections would pass a segment that waits. Only a handshake
        // shows skew surely enough to risk that.
        let mut flow = Flow::new(handle, stamp);
        if !oriented && source.ip() == destination.ip() {
            flow.clocks = Clocks::Agree;
        }

        let entry = Entry {
            flow,
            client_first: from_client == source_first,
            other_scope: key.scope,
            listed: false,
        };
        self.entries.insert(key, Box::new(entry));
        self.scopes.add(key);
    }

    fn drain(&mut self, key: Key, give_up: GiveUp, streams: &mut impl Streams) {
        if let Some(entry) = self.entries.get_mut(&key) {
            self.held -= entry.flow.held();
            entry.flow.drain(give_up, streams);
            self.held += entry.flow.held();
        }
    }

    fn remove(&mut self, key: Key, streams: &mut impl Streams) {
        if let Some(mut entry) = self.entries.remove(&key) {
            self.scopes.remove(key);
            self.held -= entry.flow.held();
            entry.flow.close(streams);
        }
    }

    #[inline]
    fn is_sweep_due(&self, now: Stamp) -> bool {
        !self.waiting.is_empty()
            && now.nanos.abs_diff(self.swept.nanos) > SWEEP_INTERVAL as u64
            && now.frame.saturating_sub(self.swept.frame)
                >= self.waiting.len() as u64 / SWEPT_PER_FRAME
    }

    /// Gives up on holes that were never filled, and closes what was reset.
    #[cold]
    fn sweep(&mut self, now: Stamp, streams: &mut impl Streams) {
        self.swept = now;
        let age = |stamp: Stamp| now.nanos.saturating_sub(stamp.nanos);

        self.waiting.retain(|key| {
            let Some(entry) = self.entries.get_mut(key).filter(|entry| entry.listed) else {
                return false;
            };
            let flow = &mut entry.flow;

            self.held -= flow.held();
            if flow.reset.is_some() && age(flow.last) > AFTER_RESET {
                flow.close(streams);
            } else if flow.holding_since().is_some_and(|since| age(since) > RETRANSMISSION) {
                flow.drain(GiveUp::Everything, streams);
            }
            self.held += flow.held();

            entry.listed = flow.holds() || flow.reset.is_some();
            entry.listed
        });
    }

    /// Closes the connections that are still open, oldest first.
    fn finish(&mut self, streams: &mut impl Streams) {
        let entries = self.entries.drain().map(|(_, entry)| entry);
        let mut open: Vec<_> = entries.filter(|entry| !entry.flow.is_closed()).collect();
        open.sort_unstable_by_key(|entry| entry.flow.first);

        // All are drained first, since what a control connection holds may announce the others.
        for entry in &mut open {
            entry.flow.drain(GiveUp::Everything, streams);
        }
        for entry in &mut open {
            entry.flow.close(streams);
        }
    }
}
