//! Puts the segments of one TCP connection in order, within and between its two directions.
//!
//! A segment waits for the bytes before it, and for the peer's bytes that it acknowledges. So a
//! reply never comes before its command, or before the gap that stands for its command.

use std::collections::BTreeMap;

use rjescope_dissectors::Side;
use rjescope_dissectors::stream::{Close, Stamp};

use super::tcp::{ACK, FIN, RST, SYN, Segment};
use crate::analyzer::streams::{Handle, Streams};

/// What a held segment costs besides its bytes.
const OVERHEAD: usize = 96;
/// A SYN this close before the first bytes that were seen is their own, captured late.
const NEARBY: i64 = 1 << 20;

/// No window reaches this far in both directions at once.
const FAR: u64 = 1 << 24;

/// Which holes to go on waiting for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Patience {
    Full,
    /// Not for those that the peer has acknowledged. They will not be sent again.
    Acknowledged,
    None,
}

/// When a segment came, and how far into the peer's stream its sender had read.
#[derive(Clone, Copy)]
struct Arrival {
    stamp: Stamp,
    needs: i64,
}

struct Piece {
    /// Shorter than `length` if the snap length cut it.
    data: Vec<u8>,
    length: usize,
    arrival: Arrival,
}

/// One direction. Positions count bytes from the first sequence number known, and do not wrap.
#[derive(Default)]
struct Half {
    origin: Option<u32>,
    /// The position of the next byte to deliver.
    next: i64,
    acknowledged: i64,
    /// The handshake shows where the stream starts.
    anchored: bool,
    /// Nothing can come before `next` any more.
    begun: bool,
    /// The capture has packets in this direction.
    seen: bool,
    ended: bool,
    pieces: BTreeMap<i64, Piece>,
    fin: Option<(i64, Arrival)>,
    held: usize,
    /// The latest gap.
    skipped: (i64, i64),
    /// The latest frame that delivered bytes needed.
    stamp: Stamp,
}

impl Half {
    fn locate(&self, seq: u32) -> Option<i64> {
        let near = self.next.max(self.acknowledged);
        Some(near + i64::from(seq.wrapping_sub(self.origin?).wrapping_sub(near as u32) as i32))
    }

    /// Like [`Self::locate`], and the first number that it is asked for becomes the origin.
    fn position(&mut self, seq: u32) -> i64 {
        self.origin.get_or_insert(seq);
        self.locate(seq).unwrap_or(0)
    }

    /// The first thing that is held.
    fn head(&self) -> Option<(i64, Arrival)> {
        self.pieces.first_key_value().map(|(at, piece)| (*at, piece.arrival)).or(self.fin)
    }

    /// Whether the peer has read bytes of this stream that were not delivered.
    fn lags(&self, needs: i64) -> bool {
        needs > self.next && !self.ended && self.fin.is_none_or(|(at, _)| at > self.next)
    }

    /// Holds the parts of a segment that are not held yet. The first copy of a byte wins.
    fn hold(&mut self, start: i64, segment: &Segment<'_>, arrival: Arrival) {
        let (mut at, end) = (start.max(self.next), start + segment.length as i64);
        while at < end {
            if let Some((from, piece)) = self.pieces.range(..=at).next_back()
                && from + piece.length as i64 > at
            {
                at = from + piece.length as i64;
                continue;
            }
            let until = self.pieces.range(at..end).next().map_or(end, |(from, _)| *from);
            let within = |position: i64| ((position - start) as usize).min(segment.data.len());
            let data = segment.data[within(at)..within(until)].to_vec();
            self.held += data.len() + OVERHEAD;
            self.pieces.insert(at, Piece { data, length: (until - at) as usize, arrival });
            at = until;
        }
    }
}

pub struct Flow {
    /// None once it is closed. It is remembered, so that stragglers open no new connection.
    handle: Option<Handle>,
    halves: [Half; 2],
    /// The dissectors know which streams lack their start.
    announced: bool,
    pub reset: Option<Side>,
    pub first: Stamp,
    pub last: Stamp,
}

impl Flow {
    pub fn new(handle: Handle, stamp: Stamp) -> Self {
        Self {
            handle: Some(handle),
            halves: Default::default(),
            announced: false,
            reset: None,
            first: stamp,
            last: stamp,
        }
    }

    pub fn is_closed(&self) -> bool {
        self.handle.is_none()
    }

    pub fn has_data(&self) -> bool {
        self.halves.iter().any(|half| half.next != 0 || !half.pieces.is_empty())
    }

    pub fn held(&self) -> usize {
        self.halves
            .iter()
            .map(|half| half.held + if half.fin.is_some() { OVERHEAD } else { 0 })
            .sum()
    }

    pub fn holds(&self) -> bool {
        self.held() > 0
    }

    pub fn holding_since(&self) -> Option<Stamp> {
        self.halves.iter().filter_map(|half| Some(half.head()?.1.stamp)).min()
    }

    /// Whether something waits for bytes that no retransmission will bring.
    pub fn is_stalled(&self) -> bool {
        self.halves.iter().any(|half| {
            half.head().is_some_and(|(at, _)| at <= half.next || half.acknowledged > half.next)
        })
    }

    /// Whether `segment` belongs here, and not to a new connection between the same ports.
    #[inline]
    pub fn owns(&self, segment: &Segment<'_>, from: Side) -> bool {
        let (over, used) = (self.is_closed() || self.reset.is_some(), self.has_data());
        let half = &self.halves[from];
        if !segment.has(SYN) {
            // The handshake was missed, and neither number has anything to do with ours.
            let is_far = |half: &Half, seq| {
                half.locate(seq)
                    .is_some_and(|at| at.abs_diff(half.next.max(half.acknowledged)) > FAR)
            };
            if segment.length > 0
                && is_far(half, segment.seq)
                && is_far(&self.halves[from.peer()], segment.ack)
                && segment.has(ACK)
            {
                return false;
            }
            return self.handle.is_some()
                || segment.length == 0
                || segment.has(RST)
                || half
                    .locate(segment.seq)
                    .is_some_and(|at| (-NEARBY..0).contains(&(at - half.next)));
        }
        match half.locate(segment.seq.wrapping_add(1)) {
            _ if over && used => false,
            None => self.handle.is_some(),
            Some(start) if half.anchored => start == 0,
            Some(start) => (-NEARBY..=0).contains(&start) && self.handle.is_some(),
        }
    }

    /// Takes a segment, and returns how many of its bytes came too late to be used.
    #[inline]
    pub fn segment(
        &mut self,
        segment: &Segment<'_>,
        from: Side,
        streams: &mut impl Streams,
    ) -> u64 {
        self.last = segment.stamp;
        let Some(handle) = self.handle else { return 0 };
        if segment.has(RST) {
            self.reset = self.reset.or(Some(from));
            return 0;
        }
        let [client, server] = &mut self.halves;
        let (half, peer) = if from == Side::Client { (client, server) } else { (server, client) };
        // A keep-alive repeats the last sequence number with a byte that was never data.
        let probe = Segment { seq: segment.seq.wrapping_add(1), data: &[], length: 0, ..*segment };
        let is_probe = !half.begun
            && !half.anchored
            && half.pieces.is_empty()
            && segment.data == [0]
            && segment.flags == ACK;
        let segment = if is_probe { &probe } else { segment };
        let start = half.position(segment.seq.wrapping_add(segment.has(SYN).into()));
        if !half.begun && !half.anchored && (segment.has(SYN) || segment.length > 0) {
            half.next = half.next.min(start);
            half.anchored = segment.has(SYN);
        }
        let mut needs = i64::MIN;
        if segment.has(ACK) {
            // The answer to a SYN acknowledges the first byte. So does the bare ACK that follows it.
            peer.anchored |= peer.origin.is_none()
                && (segment.has(SYN) || half.anchored && start == 0 && segment.length == 0);
            needs = peer.position(segment.ack);
            peer.acknowledged = peer.acknowledged.max(needs);
            if !peer.begun && !peer.anchored {
                peer.next = peer.next.min(needs.max(-NEARBY));
                peer.begun = !peer.pieces.is_empty();
            }
        }
        half.seen = true;
        let (end, arrival) =
            (start + segment.length as i64, Arrival { stamp: segment.stamp, needs });
        let mut late = (end.min(half.skipped.1) - start.max(half.skipped.0)).max(0);
        if !half.anchored && half.skipped == (0, 0) && segment.length > 1 {
            late = (end.min(half.next.min(0)) - start).max(0);
        }
        if segment.has(FIN) && !half.ended && half.fin.is_none() {
            // One byte more than was seen is the peer's own FIN.
            half.fin = Some((end, Arrival { needs: needs.saturating_sub(1), ..arrival }));
        }
        if segment.length > 0 && end > half.next && !half.ended {
            self.reset = self.reset.filter(|side| *side != from);
            if self.announced
                && half.begun
                && start == half.next
                && half.pieces.is_empty()
                && segment.data.len() == segment.length
                && !peer.lags(needs)
            {
                (half.next, half.stamp) = (end, segment.stamp);
                streams.data(handle, from, segment.data, segment.stamp);
            } else {
                half.hold(start, segment, arrival);
            }
        }
        if self.holds() {
            let one_sided = !self.halves[from.peer()].seen && self.halves[from].anchored;
            self.drain(if one_sided { Patience::Acknowledged } else { Patience::Full }, streams);
        }
        late as u64
    }

    /// Delivers what is held, as far as `patience` allows.
    pub fn drain(&mut self, patience: Patience, streams: &mut impl Streams) {
        let Some(handle) = self.handle else { return };
        loop {
            let mut heads = Side::BOTH
                .map(|side| self.halves[side].head().map(|(at, arrival)| (side, at, arrival)));
            heads.sort_by_key(|head| head.map(|(.., arrival)| arrival.stamp));
            let mut heads = heads.into_iter().flatten();
            let is_ready = |&(side, at, arrival): &(Side, i64, Arrival)| {
                let half = &self.halves[side];
                let settled = half.begun || half.anchored || patience != Patience::Full;
                settled && at <= half.next && !self.halves[side.peer()].lags(arrival.needs)
            };
            if let Some((side, ..)) = heads.clone().find(is_ready) {
                self.deliver(handle, side, streams);
            } else if patience == Patience::Full {
                break;
            } else if let Some((side, until, stamp)) =
                heads.clone().find_map(|head| self.hole(head, patience))
            {
                self.skip(handle, side, until, stamp, streams);
            } else if let Some((side, ..)) =
                heads.find(|&(side, at, _)| at <= self.halves[side].next)
            {
                // Each side claims to have read what the other is about to send.
                self.deliver(handle, side, streams);
            } else {
                break;
            }
        }
        if self.halves.iter().all(|half| half.ended) {
            (self.handle, self.reset) = (None, None);
            streams.close(handle);
        }
    }

    /// The missing bytes to give up so that `head` can go on: whose they are, and their end.
    fn hole(
        &self,
        (side, at, arrival): (Side, i64, Arrival),
        patience: Patience,
    ) -> Option<(Side, i64, Stamp)> {
        let (half, peer) = (&self.halves[side], &self.halves[side.peer()]);
        let (side, until) = match patience {
            _ if at <= half.next => {
                (side.peer(), peer.head().map_or(arrival.needs, |(at, _)| at.min(arrival.needs)))
            }
            Patience::None => (side, at),
            _ => (side, at.min(half.acknowledged)),
        };
        (until > self.halves[side].next).then_some((side, until, arrival.stamp))
    }

    fn begin(
        &mut self,
        handle: Handle,
        side: Side,
        stamp: Stamp,
        streams: &mut impl Streams,
    ) -> Stamp {
        if !std::mem::replace(&mut self.announced, true) {
            for side in Side::BOTH.into_iter().filter(|side| !self.halves[*side].anchored) {
                streams.gap(handle, side, 0, stamp);
            }
        }
        let half = &mut self.halves[side];
        (half.begun, half.stamp) = (true, half.stamp.max(stamp));
        half.stamp
    }

    fn skip(
        &mut self,
        handle: Handle,
        side: Side,
        until: i64,
        stamp: Stamp,
        streams: &mut impl Streams,
    ) {
        let stamp = self.begin(handle, side, stamp, streams);
        let half = &mut self.halves[side];
        half.skipped = (std::mem::replace(&mut half.next, until), until);
        streams.gap(handle, side, (until - half.skipped.0) as u64, stamp);
    }

    fn deliver(&mut self, handle: Handle, side: Side, streams: &mut impl Streams) {
        let half = &mut self.halves[side];
        if let Some((at, piece)) = half.pieces.pop_first() {
            half.held -= piece.data.len() + OVERHEAD;
            half.next = at + piece.data.len() as i64;
            let stamp = self.begin(handle, side, piece.arrival.stamp, streams);
            if !piece.data.is_empty() {
                streams.data(handle, side, &piece.data, stamp);
            }
            if piece.length > piece.data.len() {
                self.skip(handle, side, at + piece.length as i64, stamp, streams);
                self.halves[side].skipped = (at, at);
            }
        } else if let Some((_, arrival)) = half.fin.take() {
            half.ended = true;
            let stamp = self.begin(handle, side, arrival.stamp, streams);
            streams.end(handle, side, Close::Orderly, stamp);
        }
    }

    pub fn close(&mut self, streams: &mut impl Streams) {
        self.drain(Patience::None, streams);
        let Some(handle) = self.handle.take() else { return };
        for side in Side::BOTH {
            let Half { ended, next, acknowledged, .. } = self.halves[side];
            // A single byte beyond what was seen is a FIN.
            if !ended && acknowledged > next + 1 {
                self.skip(handle, side, acknowledged, self.last, streams);
            }
        }
        for side in Side::BOTH.into_iter().filter(|side| !self.halves[*side].ended) {
            streams.end(
                handle,
                side,
                if self.reset == Some(side) { Close::Reset } else { Close::Unseen },
                self.last,
            );
        }
        self.reset = None;
        streams.close(handle);
    }
}
