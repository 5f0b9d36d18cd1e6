//! Names for the packets that are not read.
//!
//! Some, such as ARP, cannot hold a connection, and nobody needs a warning of them. Others, such
//! as a tunnel that is not decoded, may hide the very session that the user looks for.

use std::fmt;

use super::numbers::ether_type::MAX_LENGTH;
use crate::analyzer::capture::link_type;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Unread {
    Link(u16),
    /// Something known that may hold connections.
    Named(&'static str),
    EtherType(u16),
    IpProtocol(u8),
    /// Something known that holds none.
    Plain(&'static str),
    /// The lower of a datagram's two ports.
    UdpPort(u16),
}

impl Unread {
    pub fn may_hide_connections(self) -> bool {
        !matches!(self, Self::Plain(_) | Self::UdpPort(_))
    }

    pub(super) fn of_ether_type(kind: u16) -> Self {
        match kind {
            ..=MAX_LENGTH => Self::Plain("LLC"),
            0x0806 | 0x8035 => Self::Plain("ARP"),
            0x0842 => Self::Plain("Wake-on-LAN"),
            0x8808 | 0x8809 | 0x8902 | 0x9000 => Self::Plain("Ethernet control"),
            0x8863 => Self::Plain("PPPoE discovery"),
            0x888e => Self::Plain("EAPOL"),
            0x88cc => Self::Plain("LLDP"),
            0x88f7 => Self::Plain("PTP"),
            0x22f3 => Self::Named("TRILL"),
            0x880b => Self::Named("PPTP"),
            0x88e5 => Self::Named("MACsec"),
            0x88e7 => Self::Named("IEEE 802.1ah"),
            0x8926 => Self::Named("VN-Tag"),
            0x894f => Self::Named("NSH"),
            _ => Self::EtherType(kind),
        }
    }

    pub(super) fn of_ip_protocol(protocol: u8) -> Self {
        match protocol {
            1 | 58 => Self::Plain("ICMP"),
            2 => Self::Plain("IGMP"),
            59 => Self::Plain("empty IPv6"),
            88 | 89 | 103 | 112 => Self::Plain("routing protocols"),
            132 => Self::Plain("SCTP"),
            50 => Self::Named("IPsec ESP"),
            97 => Self::Named("EtherIP"),
            108 => Self::Named("IPComp"),
            115 => Self::Named("L2TP"),
            137 => Self::Named("MPLS in IP"),
            _ => Self::IpProtocol(protocol),
        }
    }

    pub(super) fn of_udp_ports(ports: [u16; 2]) -> Self {
        // The lower port is more likely the service's. The other may be any number.
        let port = ports[0].min(ports[1]);
        match port {
            1194 => Self::Named("OpenVPN"),
            1701 => Self::Named("L2TP"),
            3544 => Self::Named("Teredo"),
            4341 => Self::Named("LISP"),
            4500 => Self::Named("IPsec ESP"),
            4754 => Self::Named("GRE in UDP"),
            5247 => Self::Named("CAPWAP"),
            6635 => Self::Named("MPLS in UDP"),
            _ if port >= 1024 && ports.contains(&37008) => Self::Named("TZSP"),
            _ if port >= 1024 && ports.contains(&51820) => Self::Named("WireGuard"),
            _ => Self::UdpPort(port),
        }
    }
}

impl fmt::Display for Unread {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Link(link) => match link_type::name(link) {
                Some(name) => write!(f, "link type {link} ({name})"),
                None => write!(f, "link type {link}"),
            },
            Self::Named(name) | Self::Plain(name) => f.write_str(name),
            Self::EtherType(kind) => write!(f, "ether type {kind:#06x}"),
            Self::IpProtocol(protocol) => write!(f, "IP protocol {protocol}"),
            Self::UdpPort(port) => write!(f, "UDP port {port}"),
        }
    }
}
