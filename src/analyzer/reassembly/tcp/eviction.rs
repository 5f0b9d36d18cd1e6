//! Drops the connections that never close: when there are too many, and when they are too old.
//!
//! A terminal may be idle for hours, or over a night, and must not lose its session for that. So a
//! connection expires only after a whole day without a packet, in which the capture had other TCP
//! traffic. A jump of the clock or a pause in the capture counts as one hour, however long it is.
//!
//! A dropped connection ends as it would at the end of the capture, so all that it holds is still
//! decoded and judged. If it goes on after all, it is a new one whose start was not seen.

use std::collections::VecDeque;

use rjescope_dissectors::stream::Stamp;

use super::flow::Flow;
use super::{Key, Segment, Table};
use crate::analyzer::capture::NANOS_PER_SECOND;
use crate::analyzer::reassembly::Losses;
use crate::analyzer::streams::Streams;

/// The most connections that are followed at once.
pub const MAX_CONNECTIONS: usize = 65536;
/// Of those, the most that have carried no data. As many closed ones are remembered.
pub const MAX_EMPTY: usize = 8192;
/// A connection expires when it has had no packet for so long.
pub const MAX_SILENT_HOURS: usize = 24;

const HOUR: i64 = 3600 * NANOS_PER_SECOND;
/// An hour lasts at least one frame for every so many connections.
const SEARCHED_PER_FRAME: u64 = 256;

/// Counts the hours in which the capture has traffic.
#[derive(Default)]
pub struct Hours {
    /// The first segment of the present hour.
    start: Stamp,
    /// The first frames of the latest hours, oldest first.
    first_frames: VecDeque<u64>,
}

impl Hours {
    /// Whether a new hour starts at `now`. Each has a search through all the `connections`, so a
    /// clock that jumps to and fro must not start one with every frame.
    #[inline]
    pub fn is_over(&self, now: Stamp, connections: usize) -> bool {
        now.nanos.abs_diff(self.start.nanos) >= HOUR as u64
            && now.frame.saturating_sub(self.start.frame) >= connections as u64 / SEARCHED_PER_FRAME
    }

    /// Starts an hour. Returns the frame since which [`MAX_SILENT_HOURS`] have passed, if they have.
    fn advance(&mut self, now: Stamp) -> Option<u64> {
        self.start = now;
        self.first_frames.push_back(now.frame);
        if self.first_frames.len() > MAX_SILENT_HOURS {
            self.first_frames.pop_front()
        } else {
            None
        }
    }
}

/// Each of these has its own limit, so that a port scan cannot push out real connections.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Usage {
    Closed,
    Empty,
    Used,
}

impl Usage {
    fn of(flow: &Flow) -> Self {
        if flow.is_closed() || flow.reset.is_some() {
            Self::Closed
        } else if flow.has_data() {
            Self::Used
        } else {
            Self::Empty
        }
    }
}

impl Table {
    /// Starts the hour that `segment` is in, and drops the connections that are now too old. The
    /// segment's own is spared, since it has just shown that it is alive.
    #[cold]
    pub(super) fn expire(
        &mut self,
        segment: &Segment<'_>,
        streams: &mut impl Streams,
        losses: &mut Losses,
    ) {
        let now = segment.stamp;
        let Some(day_start) = self.hours.advance(now) else { return };
        let own = self.find(segment).map(|(flow, _)| flow.first);
        let is_old = |flow: &Flow| {
            let hours = now.nanos.saturating_sub(flow.last.nanos) / HOUR;
            flow.last.frame < day_start
                && hours >= MAX_SILENT_HOURS as i64
                && Some(flow.first) != own
        };

        let is_open = |flow: &Flow| Usage::of(flow) != Usage::Closed;
        self.remove_all(|flow| is_old(flow) && !is_open(flow), streams);
        losses.expired += self.remove_all(is_old, streams);
        self.tidy_waiting();
    }

    /// Drops the longest idle of the closed connections, of those without data, and of the rest.
    #[cold]
    pub(super) fn evict(&mut self, streams: &mut impl Streams, losses: &mut Losses) {
        let before = self.entries.len();
        self.keep_newest(Usage::Closed, MAX_EMPTY, streams);
        losses.evicted += self.keep_newest(Usage::Empty, MAX_EMPTY, streams);
        losses.evicted += self.keep_newest(Usage::Used, MAX_CONNECTIONS, streams);

        // Removed entries leave marks in a hash table, which in the end would make it double.
        if self.entries.len() < before {
            let kept: Vec<_> = self.entries.drain().collect();
            self.entries.extend(kept);
        }

        self.tidy_waiting();
        self.eviction_threshold = self.entries.len() + self.entries.len().max(MAX_EMPTY) / 4;
    }

    /// Removes all but `limit` of the connections with this usage. Returns how many it removed.
    fn keep_newest(&mut self, usage: Usage, limit: usize, streams: &mut impl Streams) -> u64 {
        if self.entries.len() <= limit {
            return 0;
        }

        let flows = self.entries.values().map(|entry| &entry.flow);
        let mut last_frames: Vec<u64> =
            flows.filter(|flow| Usage::of(flow) == usage).map(|flow| flow.last.frame).collect();
        if last_frames.len() <= limit {
            return 0;
        }

        let excess = last_frames.len() - limit;
        let (_, &mut oldest_kept, _) = last_frames.select_nth_unstable(excess);
        self.remove_all(|flow| flow.last.frame < oldest_kept && Usage::of(flow) == usage, streams)
    }

    /// Removes the connections that pass a test, the longest idle first. Returns their number.
    fn remove_all(&mut self, test: impl Fn(&Flow) -> bool, streams: &mut impl Streams) -> u64 {
        let passing = self.entries.iter().filter(|(_, entry)| test(&entry.flow));
        let mut chosen: Vec<(u64, Key)> =
            passing.map(|(key, entry)| (entry.flow.last.frame, *key)).collect();
        chosen.sort_unstable_by_key(|(last_frame, _)| *last_frame);

        for &(_, key) in &chosen {
            self.remove(key, streams);
        }
        chosen.len() as u64
    }

    /// Takes removed connections off the waiting list, and the second mention of a key that was
    /// used again. The flag is cleared at a key's first mention, and set again afterwards.
    fn tidy_waiting(&mut self) {
        self.waiting.retain(|key| {
            self.entries.get_mut(key).is_some_and(|entry| std::mem::take(&mut entry.listed))
        });
        for key in &self.waiting {
            if let Some(entry) = self.entries.get_mut(key) {
                entry.listed = true;
            }
        }
    }
}
