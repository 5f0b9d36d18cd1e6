//! From packets to byte streams.

mod flow;
mod fragments;
mod layers;
mod ncp;
pub mod tcp;

use std::collections::BTreeMap;

use rjescope_dissectors::describe::Count;

use crate::analyzer::capture::Packet;
use crate::analyzer::streams::Streams;

/// What could not be used.
#[derive(Default)]
pub struct Losses {
    /// Packets by their unknown link type.
    links: BTreeMap<u16, u64>,
    bad_headers: u64,
    too_deep: u64,
    incomplete_datagrams: u64,
    late_bytes: u64,
    impatient_gaps: u64,
    evicted: u64,
    between_imps: u64,
    ncp_datagrams: u64,
    ncp_repeated: u64,
    ncp_malformed: u64,
    ncp_over_limit: u64,
}

impl Losses {
    pub fn warnings(&self) -> Vec<String> {
        let links = self.links.iter().map(|(link, count)| {
            let name = pcap_parser::Linktype((*link).into());
            format!("skipped {} of link type {name}, which is not decoded", Count(*count, "packet"))
        });
        let counted = [
            (
                self.bad_headers,
                "packet",
                "skipped: an IP or TCP header is damaged or cut by the snap length".to_owned(),
            ),
            (
                self.too_deep,
                "packet",
                format!("skipped: more than {} headers deep", layers::MAX_DEPTH),
            ),
            (
                self.incomplete_datagrams,
                "IP datagram",
                format!(
                    "dropped: fragments are missing, or more than {} were incomplete at once",
                    fragments::MAX_DATAGRAMS
                ),
            ),
            (
                self.late_bytes,
                "byte",
                "left out: captured only after they had been given up as missing".to_owned(),
            ),
            (
                self.impatient_gaps,
                "gap",
                format!(
                    "declared early: more than {} MiB of segments were out of order",
                    tcp::MAX_REORDERED >> 20
                ),
            ),
            (
                self.evicted,
                "idle connection",
                format!(
                    "closed early: more than {} were open, or {} without data",
                    tcp::MAX_CONNECTIONS,
                    tcp::MAX_EMPTY
                ),
            ),
            (
                self.ncp_repeated,
                "datagram",
                "on a link to an IMP left out: repeated or late".to_owned(),
            ),
            (self.between_imps, "datagram", "between IMPs left out".to_owned()),
            (
                self.ncp_datagrams,
                "datagram",
                format!(
                    "missing on a link to an IMP, cut by the snap length, or beyond {} bytes of a message",
                    ncp::MAX_MESSAGE
                ),
            ),
            (
                self.ncp_malformed,
                "NCP message",
                "skipped in whole or in part: the leader, the header or a command is malformed"
                    .to_owned(),
            ),
            (
                self.ncp_over_limit,
                "NCP message",
                format!(
                    "skipped: more than {} links, {} pairs of hosts, or {} connections in a pair",
                    ncp::MAX_LINKS,
                    ncp::MAX_PAIRS,
                    ncp::MAX_SOCKETS
                ),
            ),
        ];
        let counted = counted.into_iter().filter(|(count, ..)| *count > 0);
        links
            .chain(counted.map(|(count, noun, what)| format!("{} {what}", Count(count, noun))))
            .collect()
    }
}

#[derive(Default)]
pub struct Reassembler {
    fragments: fragments::Pool,
    tcp: tcp::Table,
    ncp: ncp::Table,
    pub losses: Losses,
}

impl Reassembler {
    pub fn packet(&mut self, packet: &Packet<'_>, streams: &mut impl Streams) {
        let Self { fragments, tcp, ncp, losses } = self;
        layers::Walk::new(packet, fragments, losses).run(
            packet,
            &mut |found, losses| match found {
                layers::Found::Segment(segment) => tcp.segment(segment, streams, losses),
                layers::Found::Envelope(ends, envelope) => {
                    ncp.datagram(*ends, *envelope, packet.stamp, streams, losses)
                }
            },
        );
    }

    pub fn finish(&mut self, streams: &mut impl Streams) {
        self.losses.incomplete_datagrams += self.fragments.len() as u64;
        self.tcp.finish(streams);
        self.ncp.finish(streams);
    }
}
