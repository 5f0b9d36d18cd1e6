//! Puts the segments of one TCP connection in order, within and between its two directions.
//!
//! A segment waits for the bytes before it, and for the peer's bytes that it acknowledges. So a
//! reply never comes before its command, or before the gap that stands for its command.
//! When to stop waiting is decided by the table of connections, which passes a [`GiveUp`].

mod drain;

use rjescope_dissectors::Side;
use rjescope_dissectors::stream::Stamp;

use super::copies::Ring;
use super::half::{Arrival, Half, NEARBY, Waiting};
use super::lookahead::Missing;
use super::{ACK, FIN, MAX_SKEW, RST, SYN, Segment};
use crate::analyzer::reassembly::Losses;
use crate::analyzer::streams::{Handle, Streams};
pub use drain::GiveUp;

/// Whether the two directions were captured by the same clock.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Clocks {
    Unknown,
    /// The handshake came in order, or a wait for the other direction was in vain.
    Agree,
    /// A segment has had to wait for the other direction.
    Differ,
}

pub struct Flow {
    /// None once it is closed. It is still remembered, so that late segments open no new connection.
    handle: Option<Handle>,
    halves: [Half; 2],
    /// The [`Streams`] has been told which directions lack their start.
    has_reported_starts: bool,
    /// The side that has sent a reset, and no data since.
    pub reset: Option<Side>,
    pub clocks: Clocks,
    pub first: Stamp,
    pub last: Stamp,
}

impl Flow {
    pub fn new(handle: Handle, stamp: Stamp) -> Self {
        Self {
            handle: Some(handle),
            halves: Default::default(),
            has_reported_starts: false,
            reset: None,
            clocks: Clocks::Unknown,
            first: stamp,
            last: stamp,
        }
    }

    pub fn handle(&self) -> Option<Handle> {
        self.handle
    }

    pub fn is_closed(&self) -> bool {
        self.handle.is_none()
    }

    pub fn has_data(&self) -> bool {
        self.halves.iter().any(|half| half.next != 0 || half.has_pieces())
    }

    /// The memory that all it holds takes.
    pub fn held(&self) -> usize {
        self.halves.iter().map(Half::held).sum()
    }

    pub fn holds(&self) -> bool {
        self.halves.iter().any(Half::holds)
    }

    pub fn holding_since(&self) -> Option<Stamp> {
        self.halves.iter().filter_map(|half| Some(half.head()?.arrival.stamp)).min()
    }

    /// Whether something waits for bytes that no retransmission will bring.
    pub fn is_stalled(&self) -> bool {
        self.halves.iter().any(|half| {
            half.head().is_some_and(|head| head.at <= half.next || half.acknowledged > half.next)
        })
    }

    /// Whether `segment` belongs here, and not to a new connection between the same ports.
    #[inline]
    pub fn owns(&self, segment: &Segment<'_>, from: Side) -> bool {
        if segment.has(SYN) {
            return self.owns_syn(segment, from);
        }

        // A new connection's handshake was missed if neither number has anything to do with ours.
        let half = &self.halves[from];
        if segment.length > 0
            && half.is_far(segment.seq)
            && self.halves[from.peer()].is_far(segment.ack)
            && segment.has(ACK)
        {
            return false;
        }

        if !self.is_closed() || segment.length == 0 || segment.has(RST) {
            return true;
        }
        // Data after the close belongs here only as a retransmission, or as a second capture of it.
        let mut earliest = half.next - NEARBY;
        if is_within_skew(segment.stamp, self.last) {
            earliest = earliest.min(0);
        }
        half.locate(segment.seq).is_some_and(|at| (earliest..half.next).contains(&at))
    }

    fn owns_syn(&self, segment: &Segment<'_>, from: Side) -> bool {
        let half = &self.halves[from];
        let start = half.locate(segment.data_seq());

        let is_over = self.is_closed() || self.reset.is_some();
        if is_over && self.has_data() {
            // A merged capture has the handshake twice, and the second may come after the close.
            return start == Some(0) && is_within_skew(segment.stamp, self.first);
        }

        match start {
            None => !self.is_closed(),
            Some(start) if half.anchored => start == 0,
            Some(start) => (-NEARBY..=0).contains(&start) && !self.is_closed(),
        }
    }

    /// Whether the capture has packets from this side.
    pub fn has_seen(&self, from: Side) -> bool {
        self.halves[from].seen
    }

    fn has_handshake(&self) -> bool {
        self.halves.iter().all(|half| half.anchored && half.seen)
    }

    /// Whether `segment` may be this connection under new tags. If it were a second copy of the
    /// connection, that would have come with a handshake too.
    pub fn may_move(&self, segment: &Segment<'_>) -> bool {
        self.has_handshake() && !segment.has(SYN)
    }

    /// How far the numbers of `segment` are from ours. It is None unless they are near.
    pub fn distance(&self, segment: &Segment<'_>, from: Side) -> Option<u64> {
        let own = self.halves[from].distance(segment.data_seq());
        let peers = self.halves[from.peer()].distance(segment.ack).filter(|_| segment.has(ACK));
        own.max(peers).filter(|distance| *distance <= NEARBY as u64)
    }

    /// Whether `segment` acknowledges more than the capture has shown of the peer.
    pub fn is_ahead(&self, segment: &Segment<'_>, from: Side) -> bool {
        let peer = &self.halves[from.peer()];
        segment.has(ACK)
            && !segment.has(RST)
            && !self.is_closed()
            && peer.locate(segment.ack).is_none_or(|at| at > peer.sent)
    }

    /// Whether `segment` may have been captured by a clock that is ahead of the peer's.
    #[inline]
    pub fn must_wait(&self, segment: &Segment<'_>, from: Side) -> bool {
        match self.clocks {
            Clocks::Agree => false,
            Clocks::Unknown => self.is_ahead(segment, from),
            Clocks::Differ => self.is_ahead(segment, from) || self.is_past_hole(segment, from),
        }
    }

    /// Whether `segment` acknowledges bytes of the peer that later ones have overtaken.
    fn is_past_hole(&self, segment: &Segment<'_>, from: Side) -> bool {
        let peer = &self.halves[from.peer()];
        segment.has(ACK)
            && peer.head().is_some_and(|head| head.at > peer.next)
            && peer.locate(segment.ack).is_some_and(|at| at > peer.next)
    }

    /// The first byte that has been acknowledged, by `segment` or before it, and was not captured.
    /// Bytes that may only be late, like all of their direction, do not count.
    #[inline]
    pub fn missing_before(&self, segment: &Segment<'_>, from: Side) -> Option<Missing> {
        if !segment.has(ACK) || segment.has(SYN | RST) || self.is_closed() {
            return None;
        }

        let missing = |half: &Half, limit, ends| {
            let at = half.first_missing(limit)?;
            let is_lost = self.clocks == Clocks::Agree || at < half.sent;
            is_lost.then(|| Missing { ends, seq: half.seq_at(at) })
        };
        let Segment { source, destination, .. } = *segment;
        let own = &self.halves[from];
        let peer = &self.halves[from.peer()];

        missing(peer, peer.locate(segment.ack)?, [destination, source]).or_else(|| {
            missing(own, own.acknowledged.min(own.locate(segment.seq)?), [source, destination])
        })
    }

    /// Whether bytes may yet come that are before all that `side` has sent so far.
    pub fn is_start_open(&self, side: Side) -> bool {
        self.halves[side].is_start_open()
    }

    /// Takes note of what a segment has shown of the clocks. None means that it came in order.
    #[inline]
    pub fn note_clocks(&mut self, shown: Option<Clocks>) {
        match shown {
            _ if self.clocks == Clocks::Agree => {}
            Some(clocks) => self.clocks = clocks,
            None if self.clocks == Clocks::Unknown && self.has_handshake() => {
                self.clocks = Clocks::Agree;
            }
            None => {}
        }
    }

    #[inline]
    pub fn segment(
        &mut self,
        segment: &Segment<'_>,
        from: Side,
        copies: &mut Ring,
        streams: &mut impl Streams,
        losses: &mut Losses,
    ) {
        self.last = segment.stamp;
        if segment.has(RST) {
            if !self.is_closed() {
                self.reset.get_or_insert(from);
            }
            return;
        }

        let half = &mut self.halves[from];
        let Some(handle) = self.handle else {
            let at = half.locate(segment.data_seq()).unwrap_or(0);
            if copies.add(&mut half.trail, at, segment.data) {
                losses.add_contradiction(segment.stamp.frame);
            }
            return;
        };

        let emptied =
            Segment { seq: segment.seq.wrapping_add(1), data: &[], length: 0, ..*segment };
        let segment = if self.halves[from].is_keep_alive(segment) { &emptied } else { segment };

        let start = self.halves[from].place(segment);
        let end = start + segment.length as i64;
        let needs = self.note_acknowledgment(segment, from, start);
        let arrival = Arrival { stamp: segment.stamp, needs };

        let half = &mut self.halves[from];
        losses.late_bytes += half.late_bytes(start, segment.length);
        if copies.add(&mut half.trail, start, segment.data) {
            losses.add_contradiction(segment.stamp.frame);
        }

        if segment.has(FIN) {
            // The last byte that a FIN acknowledges may be the peer's own FIN, and not data.
            let arrival = Arrival { needs: needs.saturating_sub(1), ..arrival };
            half.hold_fin(Waiting { at: end, arrival });
        }
        if segment.length > 0 && end > half.next && !half.ended {
            self.take_data(handle, segment, from, Waiting { at: start, arrival }, streams);
        }

        if self.holds() {
            // In a capture of one direction, what the peer sent will never come.
            let is_one_sided = !self.halves[from.peer()].seen && self.halves[from].anchored;
            self.drain(if is_one_sided { GiveUp::Acknowledged } else { GiveUp::Nothing }, streams);
        }
    }

    /// Returns how far into the peer's stream the sender of the segment at `start` has read.
    #[inline]
    fn note_acknowledgment(&mut self, segment: &Segment<'_>, from: Side, start: i64) -> i64 {
        if !segment.has(ACK) {
            return i64::MIN;
        }

        // The answer to a SYN acknowledges the first byte. So does the bare ACK that follows it.
        let ends_handshake = self.halves[from].anchored && start == 0 && segment.length == 0;
        let peer = &mut self.halves[from.peer()];
        if segment.has(SYN) || ends_handshake {
            peer.anchor_if_new();
        }
        peer.acknowledge(segment.ack)
    }

    /// Delivers new data without copying it if it is next in order, as nearly all is. Any other
    /// data is held.
    #[inline]
    fn take_data(
        &mut self,
        handle: Handle,
        segment: &Segment<'_>,
        from: Side,
        Waiting { at, arrival }: Waiting,
        streams: &mut impl Streams,
    ) {
        if self.reset == Some(from) {
            self.reset = None;
        }

        let peer_lags = self.halves[from.peer()].lags(arrival.needs);
        let half = &mut self.halves[from];
        let is_next =
            self.has_reported_starts && half.begun && at == half.next && !half.has_pieces();
        if is_next && segment.data.len() == segment.length && !peer_lags {
            half.next += segment.length as i64;
            half.stamp = segment.stamp;
            streams.data(handle, from, segment.data, segment.stamp);
        } else {
            half.hold(at, segment, arrival);
        }
    }
}

fn is_within_skew(one: Stamp, other: Stamp) -> bool {
    one.nanos.abs_diff(other.nanos) <= MAX_SKEW as u64
}
