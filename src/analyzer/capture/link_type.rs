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
/// OpenBSD loopback: an address family in network byte order.
pub const LOOP: u16 = 108;
/// Linux's header for the interface `any`.
pub const LINUX_SLL: u16 = 113;
pub const IPV4: u16 = 228;
pub const IPV6: u16 = 229;
pub const LINUX_SLL2: u16 = 276;
