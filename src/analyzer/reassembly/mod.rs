//! Turns packets into byte streams.
//!
//! `layers` strips the headers of a packet, with `fragments` to put IP datagrams together. What is
//! left is a TCP segment, or a UDP datagram of an emulated IMP. `tcp` finds a segment's connection,
//! and `flow` puts that connection's segments in order. `ncp` does both for the ARPANET.

mod flow;
mod fragments;
mod half;
mod layers;
mod losses;
mod ncp;
mod numbers;
pub mod tcp;

use layers::{Found, Walk};
pub use losses::Losses;

use crate::analyzer::capture::Packet;
use crate::analyzer::streams::Streams;

#[derive(Default)]
pub struct Reassembler {
    fragments: fragments::Pool,
    tcp: tcp::Table,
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

    /// Delivers all that is still held, and closes every connection.
    pub fn finish(&mut self, streams: &mut impl Streams) {
        self.losses.incomplete_datagrams += self.fragments.len() as u64;
        self.tcp.finish(streams);
        self.ncp.finish(streams);
    }
}
