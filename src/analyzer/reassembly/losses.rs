//! Counts all that reassembly had to leave out, so that nothing is dropped in silence.

use std::collections::BTreeMap;

use rjescope_dissectors::describe::Count;

use super::fragments::MAX_DATAGRAMS;
use super::layers::MAX_DEPTH;
use super::ncp::{MAX_LINKS, MAX_MESSAGE, MAX_PAIRS, MAX_SOCKETS};
use super::tcp::{MAX_CONNECTIONS, MAX_EMPTY, MAX_REORDERED};

/// What could not be used. The warning for each count says what it means.
#[derive(Default)]
pub struct Losses {
    /// Packets by their unknown link type.
    pub(super) links: BTreeMap<u16, u64>,
    pub(super) bad_headers: u64,
    pub(super) too_deep: u64,
    pub(super) incomplete_datagrams: u64,
    pub(super) late_bytes: u64,
    pub(super) early_gaps: u64,
    pub(super) evicted: u64,
    pub(super) between_imps: u64,
    pub(super) ncp_datagrams: u64,
    pub(super) ncp_repeated: u64,
    pub(super) ncp_malformed: u64,
    pub(super) ncp_over_limit: u64,
}

impl Losses {
    /// One warning for each kind of loss that occurred.
    pub fn warnings(&self) -> Vec<String> {
        let mut warnings = Warnings::default();
        self.warn_of_packets(&mut warnings);
        self.warn_of_tcp(&mut warnings);
        self.warn_of_ncp(&mut warnings);
        warnings.0
    }

    fn warn_of_packets(&self, warnings: &mut Warnings) {
        for (&link, &count) in &self.links {
            let packets = Count(count, "packet");
            let name = pcap_parser::Linktype(link.into());
            warnings.0.push(format!("skipped {packets} of link type {name}, which is not decoded"));
        }

        let cause = "skipped: an IP or TCP header is damaged or cut by the snap length";
        warnings.add(self.bad_headers, "packet", cause);

        let cause = format!("skipped: more than {MAX_DEPTH} headers deep");
        warnings.add(self.too_deep, "packet", &cause);

        let cause = format!(
            "dropped: fragments are missing, or more than {MAX_DATAGRAMS} were incomplete at once"
        );
        warnings.add(self.incomplete_datagrams, "IP datagram", &cause);
    }

    fn warn_of_tcp(&self, warnings: &mut Warnings) {
        let cause = "left out: captured only after they had been given up as missing";
        warnings.add(self.late_bytes, "byte", cause);

        let limit = MAX_REORDERED >> 20;
        let cause = format!("declared early: more than {limit} MiB of segments were out of order");
        warnings.add(self.early_gaps, "gap", &cause);

        let cause = format!(
            "closed early: more than {MAX_CONNECTIONS} were open, or {MAX_EMPTY} without data"
        );
        warnings.add(self.evicted, "idle connection", &cause);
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
