//! Looks further on in the capture for bytes that the peer has acknowledged and we have not seen.
//!
//! No retransmission will bring such bytes. But where captures from both ends were merged, the one
//! whose clock is behind may have what the other missed. So the acknowledgment waits in a queue, with
//! every segment after it, for up to [`MAX_SKEW`]. A segment with the missing bytes goes first. All
//! others keep their order, so a wait in vain changes nothing in the result.

use std::collections::{BTreeMap, VecDeque};
use std::hash::BuildHasher;
use std::net::SocketAddr;

use foldhash::fast::RandomState;

use super::skew::{Aligner, Delayed};
use super::{FIN, MAX_SKEW, RST, SYN, Segment};
use crate::analyzer::reassembly::Losses;
use crate::analyzer::streams::Streams;

/// The most memory that the queue takes.
const MAX_QUEUED: usize = 8 << 20;
/// So many of the segments that start before a missing byte are searched for it.
const MAX_SEARCHED: usize = 8;

/// The first byte that a connection lacks.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Missing {
    /// Its source and its destination.
    pub ends: [SocketAddr; 2],
    pub seq: u32,
}

impl Missing {
    fn is_in(self, segment: &Segment<'_>) -> bool {
        [segment.source, segment.destination] == self.ends
            && self.is_within(segment.seq, span(segment))
    }

    fn is_within(self, seq: u32, span: usize) -> bool {
        (self.seq.wrapping_sub(seq) as usize) < span
    }
}

/// A hash of a segment's ends, its sequence number, and its number in the queue.
type IndexKey = (u64, u32, u64);

/// The first stage that a TCP segment goes through.
#[derive(Default)]
pub struct Lookahead {
    aligner: Aligner,
    queue: VecDeque<Delayed>,
    /// The number of the first segment in the queue. Numbers run on.
    first_number: u64,
    /// The segments in the queue that have data or a FIN, each with its [`span`].
    index: BTreeMap<IndexKey, usize>,
    /// What the first segment waits for. The queue has been searched for it in vain.
    awaited: Option<Missing>,
    hasher: RandomState,
    /// The memory that the queue takes.
    size: usize,
}

impl Lookahead {
    #[inline]
    pub fn segment(
        &mut self,
        segment: &Segment<'_>,
        streams: &mut impl Streams,
        losses: &mut Losses,
    ) {
        if self.queue.is_empty() && self.aligner.offer(segment, streams, losses) {
            return;
        }

        self.push(segment);
        self.awaited.take_if(|missing| missing.is_in(segment));
        self.advance(Some(segment.stamp.nanos), streams, losses);
    }

    /// Passes on all that waits, here and for a late direction.
    pub fn release_all(&mut self, streams: &mut impl Streams, losses: &mut Losses) {
        self.advance(None, streams, losses);
        self.aligner.release_all(streams, losses);
    }

    /// Passes on all that waits, and soon gives up on bytes that the peer has acknowledged.
    pub fn hurry(&mut self, streams: &mut impl Streams, losses: &mut Losses) {
        self.release_all(streams, losses);
        self.aligner.hurry(streams);
    }

    /// Passes on all that waits, and closes every connection.
    pub fn finish(&mut self, streams: &mut impl Streams, losses: &mut Losses) {
        self.advance(None, streams, losses);
        self.aligner.finish(streams, losses);
    }

    /// Passes on segments until one must wait. `now` is None if nothing may wait.
    #[cold]
    fn advance(&mut self, now: Option<i64>, streams: &mut impl Streams, losses: &mut Losses) {
        let mut last_filled = None;

        while let Some(first) = self.queue.front().map(Delayed::segment) {
            if self.awaited.is_none() && !self.aligner.offer(&first, streams, losses) {
                let missing = self.aligner.missing_before(&first);
                if missing != last_filled
                    && let Some(at) = missing.and_then(|missing| self.find(missing, &first))
                {
                    // It stays in the queue, and counts as a retransmission when its turn comes.
                    self.aligner.fill(&self.queue[at].segment(), streams, losses);
                    last_filled = missing;
                    continue;
                }
                self.awaited = missing;
            }

            if self.awaited.is_some() {
                let is_recent = |now: i64| now.abs_diff(first.stamp.nanos) <= MAX_SKEW as u64;
                if now.is_some_and(is_recent) && self.size <= MAX_QUEUED {
                    return;
                }
                self.awaited = None;
                self.aligner.force(&first, streams, losses);
            }

            self.pop();
            last_filled = None;
        }
    }

    /// Where the queue has the `missing` byte of the connection that `waiting` belongs to.
    fn find(&self, missing: Missing, waiting: &Segment<'_>) -> Option<usize> {
        let direction = self.hasher.hash_one(missing.ends);
        let up_to = |seq| self.index.range((direction, 0, 0)..=(direction, seq, u64::MAX)).rev();

        // The segment with the highest number may wrap around to the lowest.
        let candidates = up_to(missing.seq).take(MAX_SEARCHED).chain(up_to(u32::MAX).take(1));
        let mut places = candidates
            .filter(|&(&(_, seq, _), &span)| missing.is_within(seq, span))
            .map(|(&(_, _, number), _)| (number - self.first_number) as usize);

        places.find(|&at| {
            let segment = self.queue[at].segment();
            missing.is_in(&segment) && self.aligner.share_connection(&segment, waiting)
        })
    }

    fn index_key(&self, segment: &Segment<'_>, number: u64) -> Option<IndexKey> {
        if span(segment) == 0 || segment.has(SYN | RST) {
            return None;
        }
        Some((self.hasher.hash_one([segment.source, segment.destination]), segment.seq, number))
    }

    #[cold]
    fn push(&mut self, segment: &Segment<'_>) {
        let number = self.first_number + self.queue.len() as u64;
        if let Some(key) = self.index_key(segment, number) {
            self.index.insert(key, span(segment));
        }

        let delayed = Delayed::new(segment);
        self.size += delayed.size();
        self.queue.push_back(delayed);
    }

    fn pop(&mut self) {
        let Some(first) = self.queue.pop_front() else { return };
        if let Some(key) = self.index_key(&first.segment(), self.first_number) {
            self.index.remove(&key);
        }

        self.first_number += 1;
        self.size -= first.size();
    }
}

/// How many sequence numbers its data and its FIN take up.
fn span(segment: &Segment<'_>) -> usize {
    segment.length + usize::from(segment.has(FIN))
}
