//! Puts fragmented IP datagrams together.
//!
//! Few datagrams are ever incomplete at once, so they are kept in a short list. One that takes
//! too long, or is the oldest when the list is full, is dropped and counted.

use std::net::IpAddr;

use etherparse::defrag::IpDefragBuf;
use etherparse::{IpFragOffset, IpNumber};
use rjescope_dissectors::stream::Stamp;

use super::Losses;
use crate::analyzer::capture::NANOS_PER_SECOND;

/// The most datagrams that may be incomplete at once. Each holds up to 64 KiB.
pub const MAX_DATAGRAMS: usize = 128;
/// After this long, an id may have been used again.
const TIMEOUT_NANOS: i64 = 30 * NANOS_PER_SECOND;

/// What the fragments of one datagram have in common.
#[derive(PartialEq)]
pub struct DatagramId {
    pub scope: u64,
    pub source: IpAddr,
    pub destination: IpAddr,
    pub protocol: u8,
    pub id: u32,
}

pub struct Fragment<'a> {
    /// In units of 8 bytes.
    pub offset: u16,
    pub has_more: bool,
    pub bytes: &'a [u8],
}

struct Incomplete {
    id: DatagramId,
    first: Stamp,
    buffer: IpDefragBuf,
}

#[derive(Default)]
pub struct Pool {
    /// Oldest first.
    datagrams: Vec<Incomplete>,
}

impl Pool {
    pub fn len(&self) -> usize {
        self.datagrams.len()
    }

    /// Adds a fragment, and returns its datagram if that is now whole.
    pub fn add(
        &mut self,
        id: DatagramId,
        fragment: &Fragment<'_>,
        stamp: Stamp,
        losses: &mut Losses,
    ) -> Option<Vec<u8>> {
        self.expire(stamp, losses);
        let index = self.find_or_start(id, stamp, losses);

        let buffer = &mut self.datagrams[index].buffer;
        let offset = IpFragOffset::try_new(fragment.offset).ok()?;
        if buffer.add(offset, fragment.has_more, fragment.bytes).is_err() {
            losses.bad_headers += 1;
        }
        if !buffer.is_complete() {
            return None;
        }

        let (datagram, _) = self.datagrams.remove(index).buffer.take_bufs();
        Some(datagram)
    }

    fn expire(&mut self, now: Stamp, losses: &mut Losses) {
        let before = self.len();
        self.datagrams.retain(|one| now.nanos.saturating_sub(one.first.nanos) < TIMEOUT_NANOS);
        losses.incomplete_datagrams += (before - self.len()) as u64;
    }

    fn find_or_start(&mut self, id: DatagramId, stamp: Stamp, losses: &mut Losses) -> usize {
        if let Some(index) = self.datagrams.iter().position(|one| one.id == id) {
            return index;
        }

        if self.len() == MAX_DATAGRAMS {
            self.datagrams.remove(0);
            losses.incomplete_datagrams += 1;
        }
        let buffer = IpDefragBuf::new(IpNumber(id.protocol), Vec::new(), Vec::new());
        self.datagrams.push(Incomplete { id, first: stamp, buffer });
        self.len() - 1
    }
}
