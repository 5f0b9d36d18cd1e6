//! The numbers by which one header names the next.

pub mod ether_type {
    /// Up to this value, the field is the length of an IEEE 802.3 frame, and not a type.
    pub const MAX_LENGTH: u16 = 1500;
    /// A part of an 802.11 aggregate may be longer. The LLC header after it tells it from a type.
    pub const MAX_WIFI_LENGTH: u16 = 2304;
    pub const IPV4: u16 = 0x0800;
    pub const ERSPAN_3: u16 = 0x22eb;
    /// An Ethernet frame inside GRE or Geneve.
    pub const BRIDGED_ETHERNET: u16 = 0x6558;
    pub const VLAN: u16 = 0x8100;
    pub const IPV6: u16 = 0x86dd;
    pub const MPLS: u16 = 0x8847;
    pub const MPLS_MULTICAST: u16 = 0x8848;
    pub const PPPOE_SESSION: u16 = 0x8864;
    /// The outer tag of IEEE 802.1ad.
    pub const SERVICE_VLAN: u16 = 0x88a8;
    /// ERSPAN types I and II, from a switch's mirror port.
    pub const ERSPAN: u16 = 0x88be;
    pub const NSH: u16 = 0x894f;
    /// The outer tag that was used before IEEE 802.1ad.
    pub const OLD_SERVICE_VLAN: u16 = 0x9100;
}

/// IP's protocols, and IPv6's extension headers.
pub mod ip_protocol {
    pub const HOP_BY_HOP: u8 = 0;
    pub const IPV4: u8 = 4;
    pub const TCP: u8 = 6;
    pub const UDP: u8 = 17;
    pub const IPV6: u8 = 41;
    pub const ROUTING: u8 = 43;
    pub const FRAGMENT: u8 = 44;
    pub const GRE: u8 = 47;
    pub const AUTHENTICATION: u8 = 51;
    pub const DESTINATION_OPTIONS: u8 = 60;
    pub const MOBILITY: u8 = 135;
}

/// The destination ports of tunnels.
pub mod udp_port {
    pub const GTP_USER: u16 = 2152;
    pub const VXLAN: u16 = 4789;
    pub const VXLAN_GPE: u16 = 4790;
    pub const GENEVE: u16 = 6081;
    /// The port that Linux uses by default.
    pub const LINUX_VXLAN: u16 = 8472;
}

/// The low byte of PPP's protocol field. The high byte is zero, and may be left out.
pub mod ppp_protocol {
    pub const IPV4: u8 = 0x21;
    pub const IPV6: u8 = 0x57;
    /// From this high byte on, a protocol only manages the link.
    pub const FIRST_CONTROL: u8 = 0x80;
}

/// The types of IPv6's routing header.
pub mod routing_type {
    pub const SOURCE_ROUTE: u8 = 0;
    pub const MOBILE: u8 = 2;
    pub const SEGMENT_ROUTING: u8 = 4;
}
