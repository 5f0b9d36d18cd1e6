//! The table of TCP connections: which segment belongs to which, and when to stop waiting.

use std::net::SocketAddr;

use foldhash::HashMap;
use rjescope_dissectors::Side;
use rjescope_dissectors::stream::Stamp;

use super::Losses;
use super::flow::{Flow, Patience};
use crate::analyzer::streams::Streams;

/// The most connections that are followed at once.
pub const MAX_CONNECTIONS: usize = 65536;
/// Of those, the most that have carried no data. As many closed ones are remembered.
pub const MAX_EMPTY: usize = 8192;
/// The most bytes held out of order, over all connections.
pub const MAX_REORDERED: usize = 8 << 20;

const SECOND: i64 = 1_000_000_000;
/// A sender retransmits well within this time.
const RETRANSMISSION: i64 = 120 * SECOND;

pub const FIN: u8 = 0x01;
pub const SYN: u8 = 0x02;
pub const RST: u8 = 0x04;
pub const ACK: u8 = 0x10;

pub struct Segment<'a> {
    pub scope: u64,
    /// Source and destination.
    pub ends: [SocketAddr; 2],
    pub seq: u32,
    pub ack: u32,
    pub flags: u8,
    /// As much of the payload as was captured.
    pub data: &'a [u8],
    pub length: usize,
    pub stamp: Stamp,
}

impl Segment<'_> {
    pub fn has(&self, flag: u8) -> bool {
        self.flags & flag != 0
    }
}

/// The same for both directions.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Key {
    hosts: [u128; 2],
    ports: u32,
    scope: u64,
}

/// As numbers, which hash several times as fast as the bytes of an array.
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
        let [source, destination] = segment.ends.map(|end| match end {
            SocketAddr::V4(end) => (end.ip().to_ipv6_mapped().to_bits(), end.port()),
            SocketAddr::V6(end) => (end.ip().to_bits(), end.port()),
        });
        let (low, high) = (source.min(destination), source.max(destination));
        (
            Self {
                hosts: [low.0, high.0],
                ports: u32::from(low.1) << 16 | u32::from(high.1),
                scope: segment.scope,
            },
            source == low,
        )
    }
}

struct Entry {
    flow: Flow,
    /// The client comes first in the key.
    client_first: bool,
    /// It is in [`Table::waiting`].
    listed: bool,
}

#[derive(Default)]
pub struct Table {
    entries: HashMap<Key, Box<Entry>>,
    /// The size at which to look for entries to drop.
    crowded: usize,
    /// The connection whose peer has seen bytes that the capture has not, so far.
    stalled: Option<(Key, Stamp)>,
    /// Connections that hold segments, or were reset.
    waiting: Vec<Key>,
    /// When they were last looked at.
    swept: Stamp,
    held: usize,
}

impl Table {
    pub fn segment(
        &mut self,
        segment: &Segment<'_>,
        streams: &mut impl Streams,
        losses: &mut Losses,
    ) {
        let ((key, source_first), now) = (Key::of(segment), segment.stamp);
        // Packets swap places in a capture only with close neighbours. Waiting any longer would
        // put this connection's messages behind those that they caused on another between the same hosts.
        if let Some((stalled, since)) = self.stalled
            && (stalled != key
                && stalled.hosts == key.hosts
                && (segment.length > 0 || segment.has(SYN | FIN))
                || now.nanos.abs_diff(since.nanos) > SECOND as u64)
        {
            self.stalled = None;
            self.release(stalled, Patience::Acknowledged, streams);
        }
        if !self.waiting.is_empty()
            && now.nanos.abs_diff(self.swept.nanos) > SECOND as u64
            && now.frame - self.swept.frame >= self.waiting.len() as u64 / 16
        {
            self.sweep(now, streams);
        }
        let side = |entry: &Entry| {
            if entry.client_first == source_first { Side::Client } else { Side::Server }
        };
        let entry = match self.entries.get_mut(&key) {
            Some(entry) if entry.flow.owns(segment, side(entry)) => entry,
            _ => {
                self.open(key, source_first, segment, streams, losses);
                let Some(entry) = self.entries.get_mut(&key) else { return };
                entry
            }
        };
        let before = entry.flow.held();
        losses.late_bytes += entry.flow.segment(segment, side(entry), streams);
        let after = entry.flow.held();
        if after > 0 || before > 0 || entry.flow.reset.is_some() {
            let (stalled, listed) =
                (entry.flow.is_stalled(), std::mem::replace(&mut entry.listed, true));
            self.held = self.held + after - before;
            self.waiting.extend((!listed).then_some(key));
            match self.stalled {
                Some((other, _)) if other == key => self.stalled = self.stalled.filter(|_| stalled),
                Some((other, _)) if stalled => {
                    self.release(other, Patience::Acknowledged, streams);
                    self.stalled = Some((key, now));
                }
                _ => self.stalled = self.stalled.or(stalled.then_some((key, now))),
            }
            if self.held > MAX_REORDERED {
                self.relieve(streams, losses);
            }
        }
    }

    /// Gives up on the holes of the connections that hold most, until half the room is free.
    #[cold]
    fn relieve(&mut self, streams: &mut impl Streams, losses: &mut Losses) {
        let mut keys = self.waiting.clone();
        keys.sort_by_cached_key(|key| self.entries.get(key).map(|entry| entry.flow.held()));
        while let Some(key) = keys.pop().filter(|_| self.held > MAX_REORDERED / 2) {
            losses.impatient_gaps += 1;
            self.release(key, Patience::None, streams);
        }
    }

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
        if self.entries.len() >= self.crowded {
            self.make_room(streams, losses);
        }
        let [source, destination] = segment.ends;
        // Without a handshake, the lower port is more likely the service's.
        let from_client =
            if segment.has(SYN) { !segment.has(ACK) } else { source.port() > destination.port() };
        let ends = if from_client { [source, destination] } else { [destination, source] };
        let flow = Flow::new(
            streams.open(ends.map(Into::into), segment.has(SYN), segment.stamp),
            segment.stamp,
        );
        self.entries.insert(
            key,
            Box::new(Entry { flow, client_first: from_client == source_first, listed: false }),
        );
    }

    fn release(&mut self, key: Key, patience: Patience, streams: &mut impl Streams) {
        if let Some(entry) = self.entries.get_mut(&key) {
            self.held -= entry.flow.held();
            entry.flow.drain(patience, streams);
            self.held += entry.flow.held();
        }
    }

    fn remove(&mut self, key: Key, streams: &mut impl Streams) {
        if let Some(mut entry) = self.entries.remove(&key) {
            self.held -= entry.flow.held();
            entry.flow.close(streams);
        }
    }

    /// Gives up on holes that were never filled, and closes what was reset.
    #[cold]
    fn sweep(&mut self, now: Stamp, streams: &mut impl Streams) {
        self.swept = now;
        let Self { entries, waiting, held, .. } = self;
        waiting.retain(|key| {
            let Some(Entry { flow, listed, .. }) =
                entries.get_mut(key).map(|entry| &mut **entry).filter(|entry| entry.listed)
            else {
                return false;
            };
            let older = |stamp: Stamp, age| now.nanos.saturating_sub(stamp.nanos) > age;
            *held -= flow.held();
            // Data that was in flight may still follow a reset.
            if flow.reset.is_some() && older(flow.last, SECOND) {
                flow.close(streams);
            } else if flow.holding_since().is_some_and(|since| older(since, RETRANSMISSION)) {
                flow.drain(Patience::None, streams);
            }
            *held += flow.held();
            *listed = flow.holds() || flow.reset.is_some();
            *listed
        });
    }

    /// Drops the longest idle of the closed connections, of those without data, and of the rest.
    #[cold]
    fn make_room(&mut self, streams: &mut impl Streams, losses: &mut Losses) {
        let mut classes: [Vec<(u64, Key)>; 3] = Default::default();
        for (key, Entry { flow, .. }) in self.entries.iter().map(|(key, entry)| (key, &**entry)) {
            let class = if flow.is_closed() || flow.reset.is_some() {
                0
            } else {
                1 + usize::from(flow.has_data())
            };
            classes[class].push((flow.last.frame, *key));
        }
        for (class, (mut idle, most)) in
            classes.into_iter().zip([MAX_EMPTY, MAX_EMPTY, MAX_CONNECTIONS]).enumerate()
        {
            idle.sort_unstable_by_key(|(frame, _)| *frame);
            idle.truncate(idle.len().saturating_sub(most));
            losses.evicted += if class > 0 { idle.len() as u64 } else { 0 };
            idle.into_iter().for_each(|(_, key)| self.remove(key, streams));
        }
        let entries = &mut self.entries;
        // A key that was used again may be listed twice.
        self.waiting.retain(|key| {
            entries.get_mut(key).is_some_and(|entry| std::mem::take(&mut entry.listed))
        });
        self.waiting
            .iter()
            .for_each(|key| entries.get_mut(key).into_iter().for_each(|entry| entry.listed = true));
        self.crowded = self.entries.len() + (self.entries.len() / 4).max(MAX_EMPTY / 4);
    }

    pub fn finish(&mut self, streams: &mut impl Streams) {
        let mut entries: Vec<_> = self
            .entries
            .drain()
            .map(|(_, entry)| entry)
            .filter(|entry| !entry.flow.is_closed())
            .collect();
        entries.sort_unstable_by_key(|entry| entry.flow.first);
        // What a control connection still holds may announce the others.
        entries.iter_mut().for_each(|entry| entry.flow.drain(Patience::None, streams));
        entries.iter_mut().for_each(|entry| entry.flow.close(streams));
    }
}
