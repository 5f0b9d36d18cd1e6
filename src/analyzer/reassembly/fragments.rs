//! Puts fragmented IP datagrams together.

use std::net::IpAddr;

use etherparse::defrag::IpDefragBuf;
use etherparse::{IpFragOffset, IpNumber};
use rjescope_dissectors::stream::Stamp;

use super::Losses;

/// The most datagrams that may be incomplete at once. Each holds up to 64 KiB.
pub const MAX_DATAGRAMS: usize = 128;
/// After this long, an id may have been used again.
const PATIENCE_NANOS: i64 = 30_000_000_000;

#[derive(PartialEq)]
pub struct DatagramId {
    pub scope: u64,
    pub hosts: [IpAddr; 2],
    pub protocol: u8,
    pub id: u32,
}

/// Oldest first.
#[derive(Default)]
pub struct Pool(Vec<(DatagramId, Stamp, IpDefragBuf)>);

impl Pool {
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Adds the fragment at `offset`, in units of 8 bytes, and returns the datagram if it is whole.
    pub fn add(
        &mut self,
        id: DatagramId,
        offset: u16,
        more: bool,
        bytes: &[u8],
        stamp: Stamp,
        losses: &mut Losses,
    ) -> Option<Vec<u8>> {
        let before = self.0.len();
        self.0.retain(|(_, first, _)| stamp.nanos.saturating_sub(first.nanos) < PATIENCE_NANOS);
        if self.0.len() == MAX_DATAGRAMS && self.0.iter().all(|(known, ..)| *known != id) {
            self.0.remove(0);
        }
        losses.incomplete_datagrams += (before - self.0.len()) as u64;
        let index = self.0.iter().position(|(known, ..)| *known == id).unwrap_or_else(|| {
            let buffer = IpDefragBuf::new(IpNumber(id.protocol), Vec::new(), Vec::new());
            self.0.push((id, stamp, buffer));
            self.0.len() - 1
        });
        let buffer = &mut self.0[index].2;
        losses.bad_headers +=
            u64::from(buffer.add(IpFragOffset::try_new(offset).ok()?, more, bytes).is_err());
        buffer.is_complete().then(|| self.0.remove(index).2.take_bufs().0)
    }
}
