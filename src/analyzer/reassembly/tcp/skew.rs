//! Puts the two directions between two hosts back in step, where their clocks differ.
//!
//! A tap with a port for each direction, or a merge of two captures, can put one direction seconds
//! before the other. Its segments then acknowledge bytes that the capture has yet to show. Such a
//! segment starts a [`Backlog`], and all that its host sends to the other waits behind it, on any
//! connection. The late direction passes, and releases the backlog as far as it has caught up. The
//! result is an order in which the packets can really have been sent.
//!
//! If the bytes were simply not captured, the other host soon acknowledges something in the
//! backlog, or [`MAX_SKEW`] passes. Either ends the wait. A connection whose handshake came in
//! order never starts a backlog.

use std::collections::VecDeque;
use std::net::IpAddr;

use foldhash::HashMap;
use rjescope_dissectors::stream::Stamp;

use super::flow::Clocks;
use super::lookahead::Missing;
use super::{ACK, MAX_SKEW, SWEEP_INTERVAL, SYN, Segment, Table};
use crate::analyzer::reassembly::Losses;
use crate::analyzer::streams::Streams;

/// The most memory that all backlogs take.
const MAX_HELD: usize = 8 << 20;
const MAX_BACKLOGS: usize = 1024;
/// When so many more waits have been in vain than not, the capture is taken to lack a direction,
/// and nothing waits any more.
const MAX_IN_VAIN: u64 = 256;
/// The first segments of a stream that have swapped places are among so many of a backlog.
const MAX_SWAPPED: usize = 64;

/// Two hosts, the lower first.
type Hosts = [IpAddr; 2];
/// A source port and a destination port.
type Ports = [u16; 2];

fn hosts_of(segment: &Segment<'_>) -> Hosts {
    let [source, destination] = [segment.source.ip(), segment.destination.ip()];
    [source.min(destination), source.max(destination)]
}

fn ports_of(segment: &Segment<'_>) -> Ports {
    [segment.source.port(), segment.destination.port()]
}

/// Whether `segment` acknowledges data of `other`, which goes the opposite way.
fn acknowledges(segment: &Segment<'_>, other: &Segment<'_>) -> bool {
    segment.has(ACK)
        && [segment.source, segment.destination] == [other.destination, other.source]
        && other.length > 0
        && segment.ack.wrapping_sub(other.seq).cast_signed() > 0
}

/// A segment with its own copy of the data.
pub struct Delayed {
    header: Segment<'static>,
    data: Vec<u8>,
}

impl Delayed {
    pub fn new(segment: &Segment<'_>) -> Self {
        Self { header: Segment { data: &[], ..*segment }, data: segment.data.into() }
    }

    pub fn segment(&self) -> Segment<'_> {
        Segment { data: &self.data, ..self.header }
    }

    pub fn size(&self) -> usize {
        size_of::<Self>() + self.data.len()
    }
}

/// What the early one of two hosts has sent, in the order of the capture. It is never empty.
#[derive(Default)]
struct Backlog {
    queue: VecDeque<Delayed>,
    /// How many of those segments each connection has.
    counts: HashMap<Ports, usize>,
}

impl Backlog {
    fn has_peer_of(&self, segment: &Segment<'_>) -> bool {
        self.counts.contains_key(&[segment.destination.port(), segment.source.port()])
    }

    /// Whether `segment` goes in the early direction.
    fn takes(&self, segment: &Segment<'_>, table: &Table) -> bool {
        let source = segment.source.ip();
        if source != segment.destination.ip() {
            return self.queue.front().is_some_and(|first| first.header.source.ip() == source);
        }

        // Within one host, each connection must show for itself which direction is early.
        self.counts.contains_key(&ports_of(segment))
            || !self.has_peer_of(segment) && table.must_wait(segment)
    }
}

/// Stands before the table of connections, and delays the segments that come too early.
#[derive(Default)]
pub struct Aligner {
    table: Table,
    backlogs: HashMap<Hosts, Backlog>,
    /// The memory that they take.
    held: usize,
    /// When they were last searched for segments that have waited too long.
    swept: Stamp,
    waits_rewarded: u64,
    waits_in_vain: u64,
}

impl Aligner {
    /// Takes a segment, or returns false if bytes are [missing before](Self::missing_before) it.
    #[inline]
    pub fn offer(
        &mut self,
        segment: &Segment<'_>,
        streams: &mut impl Streams,
        losses: &mut Losses,
    ) -> bool {
        self.table.now = segment.stamp.nanos;
        if !self.backlogs.is_empty() {
            self.sweep(segment.stamp, streams, losses);
            if self.backlogs.contains_key(&hosts_of(segment)) {
                self.meet_backlog(segment, streams, losses);
                return true;
            }
        }

        if !self.table.offer(segment, None, streams, losses) {
            if self.missing_before(segment).is_some() {
                return false;
            }
            self.delay(segment, streams, losses);
        }
        true
    }

    pub fn missing_before(&self, segment: &Segment<'_>) -> Option<Missing> {
        let (flow, from) = self.table.find(segment)?;
        flow.missing_before(segment, from)
    }

    pub fn share_connection(&self, one: &Segment<'_>, other: &Segment<'_>) -> bool {
        let flows = self.table.find(one).zip(self.table.find(other));
        flows.is_some_and(|((one, _), (other, _))| std::ptr::eq(one, other))
    }

    /// Takes a segment from further on in the capture. Its time is not taken for the present.
    pub fn fill(&mut self, segment: &Segment<'_>, streams: &mut impl Streams, losses: &mut Losses) {
        let clocks = self.table.find(segment).map_or(Clocks::Unknown, |(flow, _)| flow.clocks);
        self.table.offer_without_sweep(segment, Some(clocks), streams, losses);
    }

    /// Takes a segment that [`Self::offer`] has refused.
    pub fn force(
        &mut self,
        segment: &Segment<'_>,
        streams: &mut impl Streams,
        losses: &mut Losses,
    ) {
        if self.table.must_wait(segment) {
            self.delay(segment, streams, losses);
        } else {
            self.fill(segment, streams, losses);
        }
    }

    #[cold]
    fn delay(&mut self, segment: &Segment<'_>, streams: &mut impl Streams, losses: &mut Losses) {
        let delayed = Delayed::new(segment);
        self.held += delayed.size();

        let backlog = self.backlogs.entry(hosts_of(segment)).or_default();
        *backlog.counts.entry(ports_of(segment)).or_default() += 1;
        backlog.queue.push_back(delayed);

        let is_hopeless = self.waits_in_vain > self.waits_rewarded + MAX_IN_VAIN;
        if self.held > MAX_HELD || self.backlogs.len() > MAX_BACKLOGS || is_hopeless {
            self.release_all(streams, losses);
        }
    }

    /// Takes a segment between two hosts that have a backlog.
    #[cold]
    fn meet_backlog(
        &mut self,
        segment: &Segment<'_>,
        streams: &mut impl Streams,
        losses: &mut Losses,
    ) {
        let hosts = hosts_of(segment);
        if self.backlogs[&hosts].takes(segment, &self.table) {
            self.delay(segment, streams, losses);
            return;
        }

        // It answers something in the backlog, so what that waits for was not captured.
        while self.backlogs.get(&hosts).is_some_and(|backlog| backlog.has_peer_of(segment))
            && self.table.answers_unseen(segment)
        {
            self.release_first(hosts, Clocks::Differ, streams, losses);
        }

        let count = self.count_swapped_start(hosts, segment);
        for _ in 0..count.max(self.count_to_end_of_handshake(hosts, segment)) {
            self.release_first(hosts, Clocks::Differ, streams, losses);
        }

        self.table.offer(segment, Some(Clocks::Differ), streams, losses);

        // Likewise, what acknowledges this stream's first data waits for one more late segment.
        let is_first =
            self.table.find(segment).is_some_and(|(flow, from)| flow.is_start_open(from));
        if self.release_ready(hosts, is_first.then_some(segment), streams, losses) {
            self.waits_rewarded += 1;
        }
    }

    /// Without a handshake, an acknowledgment fixes the start of a stream. So all the data that
    /// the late `segment` acknowledges must come before it. Returns how much of the backlog that is.
    fn count_swapped_start(&self, hosts: Hosts, segment: &Segment<'_>) -> usize {
        let Some(backlog) = self.backlogs.get(&hosts) else { return 0 };
        if !self.table.find(segment).is_some_and(|(flow, from)| flow.is_start_open(from.peer())) {
            return 0;
        }

        let mut near = backlog.queue.iter().take(MAX_SWAPPED);
        near.rposition(|delayed| acknowledges(segment, &delayed.header)).map_or(0, |last| last + 1)
    }

    /// If the answer to a SYN was not captured, the acknowledgment of that answer shows where the
    /// late `segment`'s stream starts. Returns how much of the backlog must go first for that.
    fn count_to_end_of_handshake(&self, hosts: Hosts, segment: &Segment<'_>) -> usize {
        let Some(backlog) = self.backlogs.get(&hosts) else { return 0 };
        let Some((flow, from)) = self.table.find(segment) else { return 0 };
        if segment.has(SYN) || flow.has_seen(from) || flow.is_start_open(from.peer()) {
            return 0;
        }

        let ports = [segment.destination.port(), segment.source.port()];
        let mut near = backlog.queue.iter().take(MAX_SWAPPED);
        near.position(|delayed| ports_of(&delayed.header) == ports).map_or(0, |first| first + 1)
    }

    fn first(&self, hosts: Hosts) -> Option<Segment<'_>> {
        Some(self.backlogs.get(&hosts)?.queue.front()?.segment())
    }

    /// Passes on the segments that need wait no longer, but none that acknowledges `unsettled`.
    /// Returns whether there were any.
    fn release_ready(
        &mut self,
        hosts: Hosts,
        unsettled: Option<&Segment<'_>>,
        streams: &mut impl Streams,
        losses: &mut Losses,
    ) -> bool {
        let held_before = self.held;
        while let Some(first) = self.first(hosts)
            && !self.table.must_wait(&first)
            && !unsettled.is_some_and(|unsettled| acknowledges(&first, unsettled))
        {
            self.release_first(hosts, Clocks::Differ, streams, losses);
        }
        self.held < held_before
    }

    fn release_first(
        &mut self,
        hosts: Hosts,
        clocks: Clocks,
        streams: &mut impl Streams,
        losses: &mut Losses,
    ) {
        let Some(backlog) = self.backlogs.get_mut(&hosts) else { return };
        let Some(first) = backlog.queue.pop_front() else { return };
        self.held -= first.size();

        let ports = ports_of(&first.header);
        match backlog.counts.get_mut(&ports) {
            Some(count) if *count > 1 => *count -= 1,
            _ => drop(backlog.counts.remove(&ports)),
        }
        if backlog.queue.is_empty() {
            self.backlogs.remove(&hosts);
        }

        self.table.offer(&first.segment(), Some(clocks), streams, losses);
    }

    /// Stops waiting where that has taken longer than any skew.
    fn sweep(&mut self, now: Stamp, streams: &mut impl Streams, losses: &mut Losses) {
        if now.nanos.abs_diff(self.swept.nanos) <= SWEEP_INTERVAL as u64 {
            return;
        }
        self.swept = now;

        let is_old = |first: &Segment<'_>| now.nanos.saturating_sub(first.stamp.nanos) > MAX_SKEW;
        let firsts = self.backlogs.keys().filter_map(|&hosts| self.first(hosts));
        let mut old: Vec<_> =
            firsts.filter(is_old).map(|first| (first.stamp, hosts_of(&first))).collect();
        old.sort_unstable();

        for (_, hosts) in old {
            self.release_ready(hosts, None, streams, losses);
            while self.first(hosts).as_ref().is_some_and(is_old) {
                self.waits_in_vain += 1;
                self.release_first(hosts, Clocks::Agree, streams, losses);
                self.release_ready(hosts, None, streams, losses);
            }
        }
    }

    /// Passes on all that waits, in the order of the capture.
    pub fn release_all(&mut self, streams: &mut impl Streams, losses: &mut Losses) {
        let mut all: Vec<_> =
            self.backlogs.drain().flat_map(|(_, backlog)| backlog.queue).collect();
        all.sort_by_key(|delayed| delayed.header.stamp);
        self.held = 0;

        for delayed in all {
            self.table.now = delayed.header.stamp.nanos;
            self.table.offer(&delayed.segment(), Some(Clocks::Agree), streams, losses);
        }
    }

    pub fn hurry(&mut self, streams: &mut impl Streams) {
        self.table.hurry(streams);
    }

    /// Passes on all that waits, and closes every connection.
    pub fn finish(&mut self, streams: &mut impl Streams, losses: &mut Losses) {
        self.release_all(streams, losses);
        self.table.finish(streams);
    }
}
