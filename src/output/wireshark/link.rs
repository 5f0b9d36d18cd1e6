//! Finds the link type of a frame.
//!
//! Wireshark tells a plugin the link type only as a field, and fields do not exist in the first
//! pass of `tshark -2`. It always tells the ports. So the link type is the one under which the frame
//! has those ports. A frame without any, such as an IP fragment, keeps the type of the one before.

use crate::analyzer::capture::{Packet, link_type};
use crate::analyzer::reassembly;

/// One of each group of link types that are read alike.
const CANDIDATES: [u16; 11] = [
    link_type::ETHERNET,
    link_type::RAW,
    link_type::NULL,
    link_type::LINUX_SLL,
    link_type::LINUX_SLL2,
    link_type::PPP,
    link_type::PPP_ETHER,
    link_type::IEEE802_11,
    link_type::RADIOTAP,
    link_type::NFLOG,
    link_type::PKTAP,
];

/// The link type under which `packet` has these source and destination ports. Its own is tried first.
pub fn with_ports(packet: &Packet<'_>, ports: [u16; 2]) -> Option<u16> {
    let fits = |&link: &u16| reassembly::ports(&Packet { link, ..*packet }) == Some(ports);
    [packet.link].into_iter().chain(CANDIDATES).find(fits)
}
