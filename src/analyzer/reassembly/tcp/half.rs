//! One direction of a TCP connection: how far it has been delivered, and what is held beyond that.
//!
//! Sequence numbers wrap, so they are turned into positions, which do not. Position 0 is the first
//! sequence number that was seen. Without a handshake, earlier bytes may still come, and they have
//! negative positions.

use std::collections::BTreeMap;
use std::ops::Range;

use rjescope_dissectors::stream::Stamp;

use super::copies::Trail;
use super::{ACK, FIN, SYN, Segment};

/// The memory that a held segment takes besides its bytes.
const OVERHEAD: usize = 96;
/// A SYN this close before the first bytes that were seen is their own, captured late.
pub const NEARBY: i64 = 1 << 20;
/// No window reaches this far in both directions at once.
const FAR: u64 = 1 << 24;

/// So many held pieces in a row are searched for the hole after them.
const MAX_SEARCHED: usize = 256;

/// When a segment came, and what must be delivered before it.
#[derive(Clone, Copy)]
pub struct Arrival {
    pub stamp: Stamp,
    /// How far into the peer's stream its sender had read.
    pub needs: i64,
}

/// Where something that is held starts, and how it came.
#[derive(Clone, Copy)]
pub struct Waiting {
    pub at: i64,
    pub arrival: Arrival,
}

/// Bytes that are held. No two pieces overlap.
pub struct Piece {
    /// Shorter than `length` if the snap length cut it.
    pub data: Vec<u8>,
    pub length: usize,
    pub arrival: Arrival,
}

/// What a direction holds.
#[derive(Default)]
struct Held {
    /// By position.
    pieces: BTreeMap<i64, Piece>,
    /// The memory that the pieces take.
    pieces_size: usize,
    /// A FIN that has not been delivered yet.
    fin: Option<Waiting>,
}

#[derive(Default)]
pub struct Half {
    /// The sequence number of position 0.
    origin: Option<u32>,
    /// The position of the next byte to deliver.
    pub next: i64,
    /// How far the peer has acknowledged.
    pub acknowledged: i64,
    /// How far the segments that were captured show that it has sent, a FIN included.
    pub sent: i64,
    pub trail: Trail,
    /// The handshake shows where the stream starts.
    pub anchored: bool,
    /// Nothing can come before `next` any more.
    pub begun: bool,
    /// The capture has packets in this direction.
    pub seen: bool,
    /// Its FIN has been delivered.
    pub ended: bool,
    /// It is None while nothing is held, which is nearly always.
    held: Option<Box<Held>>,
    /// The latest bytes that were given up as missing.
    pub skipped: Range<i64>,
    /// The latest frame that the bytes delivered so far came in.
    pub stamp: Stamp,
}

impl Half {
    /// The position of `seq`: of all that it may stand for, the one nearest to the stream's front.
    pub fn locate(&self, seq: u32) -> Option<i64> {
        let front = self.front();
        let from_origin = seq.wrapping_sub(self.origin?);
        let from_front = from_origin.wrapping_sub(front as u32) as i32;
        Some(front + i64::from(from_front))
    }

    /// Like [`Self::locate`], but the first number that it is asked for becomes the origin.
    fn position(&mut self, seq: u32) -> i64 {
        self.origin.get_or_insert(seq);
        self.locate(seq).unwrap_or(0)
    }

    /// How far the stream is known to have come.
    fn front(&self) -> i64 {
        self.next.max(self.acknowledged)
    }

    /// How far `seq` is from the stream's front.
    pub fn distance(&self, seq: u32) -> Option<u64> {
        Some(self.locate(seq)?.abs_diff(self.front()))
    }

    /// Whether `seq` is too far from the stream's front to have anything to do with it.
    pub fn is_far(&self, seq: u32) -> bool {
        self.distance(seq).is_some_and(|distance| distance > FAR)
    }

    /// Whether bytes before `next` may yet turn out to be the first of the stream.
    pub fn is_start_open(&self) -> bool {
        !self.begun && !self.anchored
    }

    pub fn has_pieces(&self) -> bool {
        self.held.as_ref().is_some_and(|held| !held.pieces.is_empty())
    }

    pub fn holds(&self) -> bool {
        self.held.is_some()
    }

    fn fin(&self) -> Option<Waiting> {
        self.held.as_ref()?.fin
    }

    /// The memory that all it holds takes.
    pub fn held(&self) -> usize {
        let Some(held) = &self.held else { return 0 };
        held.pieces_size + if held.fin.is_some() { OVERHEAD } else { 0 }
    }

    /// The first thing that is held.
    pub fn head(&self) -> Option<Waiting> {
        let held = self.held.as_ref()?;
        match held.pieces.first_key_value() {
            Some((&at, piece)) => Some(Waiting { at, arrival: piece.arrival }),
            None => held.fin,
        }
    }

    /// Whether a peer that has read up to `needs` has read bytes that were not delivered.
    pub fn lags(&self, needs: i64) -> bool {
        needs > self.next && !self.ended && self.fin().is_none_or(|fin| fin.at > self.next)
    }

    /// The position of the first byte before `limit` that is neither delivered nor held.
    #[inline]
    pub fn first_missing(&self, limit: i64) -> Option<i64> {
        if limit <= self.next || self.ended || !self.seen || self.is_start_open() {
            return None;
        }

        let mut at = self.next;
        let Some(held) = &self.held else { return Some(at) };
        for (&start, piece) in held.pieces.iter().take(MAX_SEARCHED) {
            if start > at {
                break;
            }
            at = start + piece.length as i64;
        }

        let is_held = held.pieces.contains_key(&at) || held.fin.is_some_and(|fin| fin.at <= at);
        (at < limit && !is_held).then_some(at)
    }

    /// The sequence number of a position.
    pub fn seq_at(&self, position: i64) -> u32 {
        self.origin.unwrap_or_default().wrapping_add(position as u32)
    }

    /// A keep-alive repeats the last sequence number with a zero byte that was never data. It can
    /// be mistaken for data only where the capture starts with it.
    pub fn is_keep_alive(&self, segment: &Segment<'_>) -> bool {
        self.is_start_open() && !self.has_pieces() && segment.data == [0] && segment.flags == ACK
    }

    /// Takes note of a segment in this direction, and returns the position of its data.
    #[inline]
    pub fn place(&mut self, segment: &Segment<'_>) -> i64 {
        let start = self.position(segment.data_seq());
        if self.is_start_open() && (segment.has(SYN) || segment.length > 0) {
            self.next = self.next.min(start);
            self.anchored = segment.has(SYN);
        }
        self.seen = true;
        self.sent = self.sent.max(start + segment.length as i64 + i64::from(segment.has(FIN)));
        start
    }

    /// Takes an acknowledgment in the handshake as the start of the stream, if nothing came before.
    pub fn anchor_if_new(&mut self) {
        if self.origin.is_none() {
            self.anchored = true;
        }
    }

    /// Takes note of the peer's acknowledgment, and returns its position.
    #[inline]
    pub fn acknowledge(&mut self, ack: u32) -> i64 {
        let at = self.position(ack);
        self.acknowledged = self.acknowledged.max(at);
        if self.is_start_open() {
            self.next = self.next.min(at.max(-NEARBY));
            self.begun = self.has_pieces();
        }
        at
    }

    /// How many of `length` bytes at `start` come after the stream has moved on without them.
    #[inline]
    pub fn late_bytes(&self, start: i64, length: usize) -> u64 {
        let end = start + length as i64;
        let late = if !self.anchored && self.skipped == (0..0) && length > 1 {
            // They lie before what was taken for the start of the stream.
            end.min(self.next.min(0)) - start
        } else {
            end.min(self.skipped.end) - start.max(self.skipped.start)
        };
        late.max(0) as u64
    }

    /// Holds the parts of a segment that are not held yet. The first copy of a byte wins.
    pub fn hold(&mut self, start: i64, segment: &Segment<'_>, arrival: Arrival) {
        let end = start + segment.length as i64;
        let index_of = |position: i64| ((position - start) as usize).min(segment.data.len());

        let mut at = start.max(self.next);
        while at < end {
            let held = self.held.get_or_insert_default();
            if let Some((from, piece)) = held.pieces.range(..=at).next_back()
                && from + piece.length as i64 > at
            {
                at = from + piece.length as i64;
                continue;
            }

            let until = held.pieces.range(at..end).next().map_or(end, |(from, _)| *from);
            let data = segment.data[index_of(at)..index_of(until)].to_vec();
            held.pieces_size += data.len() + OVERHEAD;
            held.pieces.insert(at, Piece { data, length: (until - at) as usize, arrival });
            at = until;
        }
    }

    /// Holds a FIN, unless one has come before.
    pub fn hold_fin(&mut self, fin: Waiting) {
        if !self.ended {
            self.held.get_or_insert_default().fin.get_or_insert(fin);
        }
    }

    /// Takes out the first piece, with its position.
    pub fn pop_piece(&mut self) -> Option<(i64, Piece)> {
        let held = self.held.as_mut()?;
        let (at, piece) = held.pieces.pop_first()?;
        held.pieces_size -= piece.data.len() + OVERHEAD;

        if held.pieces.is_empty() && held.fin.is_none() {
            self.held = None;
        }
        Some((at, piece))
    }

    /// Takes out the FIN, once no piece is left.
    pub fn pop_fin(&mut self) -> Option<Waiting> {
        self.held.take_if(|held| held.pieces.is_empty())?.fin
    }
}
