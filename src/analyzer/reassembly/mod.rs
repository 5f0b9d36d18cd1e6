//! Turns packets into byte streams.
//!
//! `layers` strips the headers of a packet, with `fragments` to put IP datagrams together. What is
//! left is a TCP segment, or a UDP datagram of an emulated IMP. `tcp` finds a segment's connection,
//! and puts that connection's segments in order. `ncp` does both for the ARPANET.

mod fragments;
mod layers;
mod losses;
mod ncp;
pub mod tcp;

use layers::{Found, Walk};
pub use losses::Losses;

use crate::analyzer::capture::Packet;
use crate::analyzer::streams::Streams;

#[derive(Default)]
pub struct Reassembler {
    fragments: fragments::Pool,
    tcp: tcp::Lookahead,
    ncp: ncp::Table,
    pub losses: Losses,
}

impl Reassembler {
    pub fn packet(&mut self, packet: &Packet<'_>, streams: &mut impl Streams) {
        let mut deliver = |found: &Found<'_>, losses: &mut Losses| match found {
            Found::Segment(segment) => self.tcp.segment(segment, streams, losses),
            &Found::Envelope { source, destination, envelope } => {
                let mut context = ncp::Context { stamp: packet.stamp, streams, losses };
                self.ncp.datagram(source, destination, envelope, &mut context);
            }
        };
        Walk::new(packet, &mut self.fragments, &mut self.losses, &mut deliver).run(packet);
    }

    /// Nothing has come for a while, so the segments that wait for another direction go on.
    pub fn idle(&mut self, streams: &mut impl Streams) {
        self.tcp.release_all(streams, &mut self.losses);
    }

    /// For a caller that wants each packet's bytes before it has the next packet.
    pub fn hurry(&mut self, streams: &mut impl Streams) {
        self.tcp.hurry(streams, &mut self.losses);
    }

    /// Delivers all that is still held, and closes every connection.
    pub fn finish(&mut self, streams: &mut impl Streams) {
        self.losses.incomplete_datagrams += self.fragments.len() as u64;
        self.tcp.finish(streams, &mut self.losses);
        self.ncp.finish(streams);
    }
}

/// The source and destination port of the TCP segment or the IMP's datagram in a packet.
pub fn ports(packet: &Packet<'_>) -> Option<[u16; 2]> {
    let mut ports = None;
    let mut deliver = |found: &Found<'_>, _: &mut Losses| {
        let (Found::Segment(tcp::Segment { source, destination, .. })
        | Found::Envelope { source, destination, .. }) = found;
        ports = Some([source.port(), destination.port()]);
    };

    let mut fragments = fragments::Pool::default();
    Walk::new(packet, &mut fragments, &mut Losses::default(), &mut deliver).run(packet);
    ports
}
