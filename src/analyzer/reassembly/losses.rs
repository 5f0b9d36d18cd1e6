//! Counts all that reassembly had to leave out, so that nothing is dropped in silence.

use std::collections::BTreeMap;

use rjescope_dissectors::describe::Count;

use super::fragments::MAX_DATAGRAMS;
use super::layers::{MAX_DEPTH, Unread};
use super::ncp::{MAX_LINKS, MAX_MESSAGE, MAX_PAIRS, MAX_SOCKETS};
use super::tcp::{MAX_CONNECTIONS, MAX_EMPTY, MAX_REORDERED, MAX_SILENT_HOURS};

/// The most kinds of unread packet that are counted by name: of those that may hide connections,
/// and of the others.
const MAX_KINDS: usize = 32;
/// How many kinds of packet are named in one sentence.
const MAX_LISTED: usize = 3;

/// What could not be used. The warning for each count says what it means.
#[derive(Default)]
pub struct Losses {
    /// Packets that may hide connections.
    undecoded: Kinds,
    /// Packets of no interest.
    ignored: Kinds,
    /// Packets that the snap length cut, and the most bytes that it left of one.
    cut: u64,
    snap_length: usize,
    pub(super) overlong: u64,
    /// Segments that contradict earlier ones, and the frame of the first.
    contradictions: u64,
    first_contradiction: u64,
    pub(super) bad_headers: u64,
    pub(super) too_deep: u64,
    pub(super) incomplete_datagrams: u64,
    pub(super) late_bytes: u64,
    pub(super) early_gaps: u64,
    pub(super) evicted: u64,
    pub(super) expired: u64,
    pub(super) between_imps: u64,
    pub(super) ncp_datagrams: u64,
    pub(super) ncp_repeated: u64,
    pub(super) ncp_malformed: u64,
    pub(super) ncp_over_limit: u64,
}

/// Packets by their kind.
#[derive(Default)]
struct Kinds {
    counts: BTreeMap<Unread, u64>,
    /// Those of the kinds for which there was no room.
    others: u64,
}

impl Losses {
    pub(super) fn add_unread(&mut self, unread: Unread) {
        let kinds =
            if unread.may_hide_connections() { &mut self.undecoded } else { &mut self.ignored };

        if kinds.counts.len() < MAX_KINDS || kinds.counts.contains_key(&unread) {
            *kinds.counts.entry(unread).or_default() += 1;
        } else {
            kinds.others += 1;
        }
    }

    pub(super) fn add_cut(&mut self, captured: usize) {
        self.cut += 1;
        self.snap_length = self.snap_length.max(captured);
    }

    pub(super) fn add_contradiction(&mut self, frame: u64) {
        if self.contradictions == 0 {
            self.first_contradiction = frame;
        }
        self.contradictions += 1;
    }

    /// The commonest kinds of packet that were not read, for a user who misses a connection.
    pub fn commonest_unread(&self) -> Option<String> {
        let mut kinds: Vec<_> = self.undecoded.counts.iter().chain(&self.ignored.counts).collect();
        kinds.sort_by_key(|(_, count)| std::cmp::Reverse(**count));
        kinds.truncate(MAX_LISTED);

        let phrase =
            |&(kind, &count): &(&Unread, &u64)| format!("{} of {kind}", Count(count, "packet"));
        let phrases: Vec<_> = kinds.iter().map(phrase).collect();
        (!phrases.is_empty()).then(|| phrases.join(", "))
    }

    /// One warning for each kind of loss that occurred.
    pub fn warnings(&self) -> Vec<String> {
        let mut warnings = Warnings::default();
        self.warn_of_packets(&mut warnings);
        self.warn_of_tcp(&mut warnings);
        self.warn_of_ncp(&mut warnings);
        warnings.0
    }

    fn warn_of_packets(&self, warnings: &mut Warnings) {
        for (kind, &count) in &self.undecoded.counts {
            let packets = Count(count, "packet");
            warnings.0.push(format!("skipped {packets} of {kind}, which is not decoded"));
        }
        warnings.add(self.undecoded.others, "packet", "of other kinds skipped");

        let cause = format!(
            "cut by a snap length of {} bytes. What is lost shows as gaps: record with tcpdump -s 0",
            self.snap_length
        );
        warnings.add(self.cut, "packet", &cause);

        warnings.add(self.bad_headers, "packet", "skipped: a header is damaged");

        let cause =
            "with a length beyond the end of the layer around it. The outer length was used";
        warnings.add(self.overlong, "header", cause);

        let cause = format!("skipped: more than {MAX_DEPTH} headers deep");
        warnings.add(self.too_deep, "packet", &cause);

        let cause = format!(
            "dropped: fragments are missing, or more than {MAX_DATAGRAMS} were incomplete at once"
        );
        warnings.add(self.incomplete_datagrams, "IP datagram", &cause);
    }

    fn warn_of_tcp(&self, warnings: &mut Warnings) {
        let cause = format!(
            "with bytes that differ from an earlier copy, the first in frame {}. The earlier copy \
             was used, and may be wrong: a device may have rewritten the packets",
            self.first_contradiction
        );
        warnings.add(self.contradictions, "segment", &cause);

        let cause = "left out: captured only after they had been given up as missing";
        warnings.add(self.late_bytes, "byte", cause);

        let limit = MAX_REORDERED >> 20;
        let cause = format!("declared early: more than {limit} MiB of segments were out of order");
        warnings.add(self.early_gaps, "gap", &cause);

        let cause = format!(
            "closed early: more than {MAX_CONNECTIONS} were open, or {MAX_EMPTY} without data"
        );
        warnings.add(self.evicted, "idle connection", &cause);

        let cause = format!(
            "taken for dead after {MAX_SILENT_HOURS} hours without a packet. One that went on \
             later shows as a new connection, whose start is missing"
        );
        warnings.add(self.expired, "connection", &cause);
    }

    fn warn_of_ncp(&self, warnings: &mut Warnings) {
        let cause = "on a link to an IMP left out: repeated or late";
        warnings.add(self.ncp_repeated, "datagram", cause);

        warnings.add(self.between_imps, "datagram", "between IMPs left out");

        let cause = format!(
            "missing on a link to an IMP, cut by the snap length, \
             or beyond {MAX_MESSAGE} bytes of a message"
        );
        warnings.add(self.ncp_datagrams, "datagram", &cause);

        let cause = "skipped in whole or in part: the leader, the header or a command is malformed";
        warnings.add(self.ncp_malformed, "NCP message", cause);

        let cause = format!(
            "skipped: more than {MAX_LINKS} links, {MAX_PAIRS} pairs of hosts, \
             or {MAX_SOCKETS} connections in a pair"
        );
        warnings.add(self.ncp_over_limit, "NCP message", &cause);
    }
}

#[derive(Default)]
struct Warnings(Vec<String>);

impl Warnings {
    fn add(&mut self, count: u64, noun: &'static str, cause: &str) {
        if count > 0 {
            self.0.push(format!("{} {cause}", Count(count, noun)));
        }
    }
}
