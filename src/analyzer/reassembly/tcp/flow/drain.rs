//! Delivers what a connection holds, and reports the bytes that it gives up as gaps.
//!
//! Of the first things that the two sides hold, the one that came earlier goes first if it is
//! ready. When neither is, [`GiveUp`] says whether to skip what they wait for.

use rjescope_dissectors::Side;
use rjescope_dissectors::stream::{Close, Stamp};

use super::{Arrival, Flow, Half, Waiting};
use crate::analyzer::streams::{Handle, Streams};

/// Which missing bytes to stop waiting for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum GiveUp {
    Nothing,
    /// Those that the peer has acknowledged. They will not be sent again.
    Acknowledged,
    Everything,
}

/// The first thing that one side holds.
#[derive(Clone, Copy)]
struct Head {
    side: Side,
    at: i64,
    arrival: Arrival,
}

/// Missing bytes of one side, from its next position on.
struct Hole {
    side: Side,
    until: i64,
    /// When the segment came that waits for them.
    stamp: Stamp,
}

impl Flow {
    /// Delivers what is held, as far as `give_up` allows.
    pub fn drain(&mut self, give_up: GiveUp, streams: &mut impl Streams) {
        let Some(handle) = self.handle else { return };

        loop {
            let mut heads = self.heads();
            if let Some(head) = heads.clone().find(|head| self.is_ready(head, give_up)) {
                self.deliver(handle, head.side, streams);
            } else if give_up == GiveUp::Nothing {
                break;
            } else if let Some(hole) = heads.clone().find_map(|head| self.hole(&head, give_up)) {
                self.skip(handle, hole, streams);
            } else if let Some(head) = heads.find(|head| head.at <= self.halves[head.side].next) {
                // Each side claims to have read what the other is about to send.
                self.deliver(handle, head.side, streams);
            } else {
                break;
            }
        }

        if self.halves.iter().all(|half| half.ended) {
            self.handle = None;
            self.reset = None;
            streams.close(handle);
        }
    }

    /// The first thing that each side holds, in the order in which they came.
    fn heads(&self) -> impl Iterator<Item = Head> + Clone + use<> {
        let mut heads = Side::BOTH.map(|side| {
            let Waiting { at, arrival } = self.halves[side].head()?;
            Some(Head { side, at, arrival })
        });
        heads.sort_by_key(|head| head.map(|head| head.arrival.stamp));
        heads.into_iter().flatten()
    }

    /// Whether all that comes before `head`, in either direction, has been delivered.
    fn is_ready(&self, head: &Head, give_up: GiveUp) -> bool {
        let half = &self.halves[head.side];
        let awaits_start = half.is_start_open() && give_up == GiveUp::Nothing;
        !awaits_start
            && head.at <= half.next
            && !self.halves[head.side.peer()].lags(head.arrival.needs)
    }

    /// The missing bytes to give up so that `head` can go on.
    fn hole(&self, head: &Head, give_up: GiveUp) -> Option<Hole> {
        let Head { side, at, arrival: Arrival { stamp, needs } } = *head;
        let half = &self.halves[side];

        let hole = if at <= half.next {
            // It is next in its own direction, so it waits for bytes of the peer.
            let peers_head = self.halves[side.peer()].head();
            let until = peers_head.map_or(needs, |head| head.at.min(needs));
            Hole { side: side.peer(), until, stamp }
        } else if give_up == GiveUp::Everything {
            Hole { side, until: at, stamp }
        } else {
            Hole { side, until: at.min(half.acknowledged), stamp }
        };
        (hole.until > self.halves[hole.side].next).then_some(hole)
    }

    /// Prepares to deliver something of `side` that came at `stamp`. Returns the stamp to deliver
    /// it with, which is never before that of earlier bytes.
    fn begin(
        &mut self,
        handle: Handle,
        side: Side,
        stamp: Stamp,
        streams: &mut impl Streams,
    ) -> Stamp {
        if !self.has_reported_starts {
            self.has_reported_starts = true;
            for side in Side::BOTH {
                if !self.halves[side].anchored {
                    streams.gap(handle, side, 0, stamp);
                }
            }
        }

        let half = &mut self.halves[side];
        half.begun = true;
        half.stamp = half.stamp.max(stamp);
        half.stamp
    }

    /// Reports a hole as a gap, and moves past it.
    fn skip(&mut self, handle: Handle, hole: Hole, streams: &mut impl Streams) {
        let stamp = self.begin(handle, hole.side, hole.stamp, streams);

        let half = &mut self.halves[hole.side];
        let missing = (hole.until - half.next) as u64;
        half.skipped = half.next..hole.until;
        half.next = hole.until;
        streams.gap(handle, hole.side, missing, stamp);
    }

    /// Delivers the first thing that `side` holds.
    fn deliver(&mut self, handle: Handle, side: Side, streams: &mut impl Streams) {
        let half = &mut self.halves[side];
        if let Some((at, piece)) = half.pop_piece() {
            half.next = at + piece.data.len() as i64;
            let stamp = self.begin(handle, side, piece.arrival.stamp, streams);
            if !piece.data.is_empty() {
                streams.data(handle, side, &piece.data, stamp);
            }

            if piece.length > piece.data.len() {
                self.skip(handle, Hole { side, until: at + piece.length as i64, stamp }, streams);
                // The snap length will cut a retransmission too, so that must not count as late.
                self.halves[side].skipped = at..at;
            }
        } else if let Some(fin) = half.pop_fin() {
            half.ended = true;
            let stamp = self.begin(handle, side, fin.arrival.stamp, streams);
            streams.end(handle, side, Close::Orderly, stamp);
        }
    }

    /// Delivers all that is held, and ends the directions that had no FIN.
    pub fn close(&mut self, streams: &mut impl Streams) {
        self.drain(GiveUp::Everything, streams);
        let Some(handle) = self.handle.take() else { return };

        for side in Side::BOTH {
            let Half { ended, next, acknowledged, .. } = self.halves[side];
            // A single byte beyond what was seen is a FIN.
            if !ended && acknowledged > next + 1 {
                self.skip(handle, Hole { side, until: acknowledged, stamp: self.last }, streams);
            }
        }

        for side in Side::BOTH {
            if !self.halves[side].ended {
                let close = if self.reset == Some(side) { Close::Reset } else { Close::Unseen };
                streams.end(handle, side, close, self.last);
            }
        }
        self.reset = None;
        streams.close(handle);
    }
}
