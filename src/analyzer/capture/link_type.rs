//! The LINKTYPE numbers, by which a capture says what header its packets start with.

/// BSD loopback: an address family in the byte order of the machine that captured.
pub const NULL: u16 = 0;
pub const ETHERNET: u16 = 1;
pub const PPP: u16 = 9;
/// What libpcap calls [`RAW`] on most systems. Some programs write it into files.
pub const LIBPCAP_RAW: u16 = 12;
/// What libpcap calls [`RAW`] on OpenBSD.
pub const OPENBSD_RAW: u16 = 14;
pub const PPP_HDLC: u16 = 50;
/// PPPoE without the Ethernet header.
pub const PPP_ETHER: u16 = 51;
/// IP of either version.
pub const RAW: u16 = 101;
pub const IEEE802_11: u16 = 105;
/// OpenBSD loopback: an address family in network byte order.
pub const LOOP: u16 = 108;
/// Linux's header for the interface `any`.
pub const LINUX_SLL: u16 = 113;
/// IEEE 802.11 after a header that describes the radio.
pub const RADIOTAP: u16 = 127;
pub const IPV4: u16 = 228;
pub const IPV6: u16 = 229;
/// What Linux's packet filter logs.
pub const NFLOG: u16 = 239;
/// Apple's header for packets from several interfaces.
pub const PKTAP: u16 = 258;
pub const LINUX_SLL2: u16 = 276;

/// What to call a link type that is not decoded.
pub fn name(link: u16) -> Option<&'static str> {
    Some(match link {
        6 => "Token Ring",
        7 | 129 => "ARCNET",
        8 => "SLIP",
        10 => "FDDI",
        100 | 106 | 123 => "ATM",
        104 => "Cisco HDLC",
        107 => "Frame Relay",
        109 => "OpenBSD enc",
        117 => "pflog",
        119 => "802.11 with a Prism header",
        143 => "DOCSIS",
        147..=162 => "for private use",
        163 => "802.11 with an AVS header",
        187 | 201 | 251 | 254 | 256 => "Bluetooth",
        189 | 220 | 249 => "USB",
        192 => "PPI",
        195 | 215 | 230 => "IEEE 802.15.4",
        197 => "Endace ERF",
        226 => "Solaris ipnet",
        227 => "CAN",
        252 => "Wireshark's exported PDUs",
        253 => "netlink",
        _ => return None,
    })
}
