//! Strips the link, tunnel and IP headers of a packet.
//!
//! Each header names the next, so a [`Walk`] loops until it comes to TCP, to a datagram of an
//! emulated IMP, or to something of no interest. Checksums are ignored, since loopback and
//! offloading leave them unset.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use etherparse::{Ipv4HeaderSlice, Ipv6HeaderSlice, UdpHeaderSlice};
use rjescope_dissectors::ncp::Envelope;
use rjescope_dissectors::stream::Stamp;

use super::Losses;
use super::fragments::{DatagramId, Fragment, Pool};
use super::numbers::{ether_type, ip_protocol, ppp_protocol, routing_type};
use super::tcp::Segment;
use crate::analyzer::capture::{Packet, link_type};

/// The most headers in a packet.
pub const MAX_DEPTH: usize = 64;

const LOOPBACK_HEADER: usize = 4;
const SLL_HEADER: usize = 16;
const SLL2_HEADER: usize = 20;
const ETHERNET_HEADER: usize = 14;
const VLAN_TAG: usize = 4;
const MPLS_LABEL: usize = 4;
const PSEUDOWIRE_CONTROL_WORD: usize = 4;
const PPPOE_HEADER: usize = 6;
const ERSPAN_HEADER: usize = 8;
const IPV6_HEADER: usize = 40;
const FRAGMENT_HEADER: usize = 8;
const UDP_HEADER: usize = 8;
const VXLAN_HEADER: usize = 8;
const MIN_TCP_HEADER: usize = 20;

/// The address and control bytes of PPP in HDLC framing.
const HDLC_PREFIX: &[u8] = &[0xff, 0x03];
/// An LLC and SNAP header that is followed by an ether type.
const SNAP_PREFIX: &[u8] = &[0xaa, 0xaa, 3, 0, 0, 0];
const VLAN_ID_MASK: u16 = 0x0fff;
const MPLS_BOTTOM_OF_STACK: u32 = 0x100;
/// GRE's flags for a checksum, a key and a sequence number. Each adds four bytes to the header.
const GRE_OPTIONAL_FIELDS: u16 = 0xb000;
/// The standard port, and the one that Linux uses by default.
const VXLAN_PORTS: [u16; 2] = [4789, 8472];
const VXLAN_HAS_ID: u8 = 0x08;
/// Added to a VXLAN network's id, to keep it apart from a VLAN with the same id.
const VXLAN_SCOPE: u32 = 1 << 24;

/// What the remaining bytes start with.
#[derive(Clone, Copy)]
enum Layer {
    Ethernet,
    EtherType(u16),
    Ppp,
    /// Either version.
    Ip,
    /// What an IP header says comes next.
    Protocol(u8),
}

/// Why a walk ends.
enum End {
    /// The contents have been passed on, or are of no interest.
    Done,
    Damaged,
}

/// The next layer and its bytes.
type Next<'b> = Result<(Layer, &'b [u8]), End>;

pub enum Found<'a> {
    Segment(Segment<'a>),
    Envelope { source: SocketAddr, destination: SocketAddr, envelope: Envelope<'a> },
}

type Deliver<'d> = dyn FnMut(&Found<'_>, &mut Losses) + 'd;

/// The way through one packet, and what its headers have said so far.
pub struct Walk<'w> {
    fragments: &'w mut Pool,
    losses: &'w mut Losses,
    deliver: &'w mut Deliver<'w>,
    stamp: Stamp,
    /// A digest of the VLANs and VXLAN networks, within which addresses are unique.
    scope: u64,
    source: IpAddr,
    destination: IpAddr,
    /// How many bytes the snap length cut from the end.
    cut: usize,
    depth: usize,
}

impl<'w> Walk<'w> {
    pub fn new(
        packet: &Packet<'_>,
        fragments: &'w mut Pool,
        losses: &'w mut Losses,
        deliver: &'w mut Deliver<'w>,
    ) -> Self {
        Self {
            fragments,
            losses,
            deliver,
            stamp: packet.stamp,
            scope: 0,
            source: Ipv4Addr::UNSPECIFIED.into(),
            destination: Ipv4Addr::UNSPECIFIED.into(),
            cut: packet.length - packet.data.len(),
            depth: 0,
        }
    }

    #[inline]
    pub fn run(&mut self, packet: &Packet<'_>) {
        let end = match self.link(packet.link, packet.data) {
            Ok((layer, bytes)) => self.descend(layer, bytes),
            Err(end) => end,
        };
        if matches!(end, End::Damaged) {
            self.losses.bad_headers += 1;
        }
    }

    #[inline]
    fn link<'b>(&mut self, link: u16, bytes: &'b [u8]) -> Next<'b> {
        use link_type::*;

        match link {
            ETHERNET => Ok((Layer::Ethernet, bytes)),
            // The header is an address family, whose number and byte order vary by system.
            NULL | LOOP => next(Layer::Ip, bytes, LOOPBACK_HEADER),
            RAW | LIBPCAP_RAW | OPENBSD_RAW | IPV4 | IPV6 => Ok((Layer::Ip, bytes)),
            PPP | PPP_HDLC => Ok((Layer::Ppp, bytes.strip_prefix(HDLC_PREFIX).unwrap_or(bytes))),
            PPP_ETHER => Ok((Layer::EtherType(ether_type::PPPOE_SESSION), bytes)),
            LINUX_SLL => after_trailing_type(bytes, SLL_HEADER),
            LINUX_SLL2 => next(Layer::EtherType(be16(bytes, 0)?), bytes, SLL2_HEADER),
            _ => {
                *self.losses.links.entry(link).or_default() += 1;
                Err(End::Done)
            }
        }
    }

    fn descend(&mut self, mut layer: Layer, mut bytes: &[u8]) -> End {
        while self.depth < MAX_DEPTH {
            self.depth += 1;
            let next = match layer {
                Layer::Ethernet => after_trailing_type(bytes, ETHERNET_HEADER),
                Layer::EtherType(kind) => self.ether_payload(kind, bytes),
                Layer::Ppp => ppp(bytes),
                Layer::Ip => match first_nibble(bytes) {
                    Some(4) => self.ipv4(bytes),
                    Some(6) => self.ipv6(bytes),
                    _ => Err(End::Done),
                },
                Layer::Protocol(protocol) => self.ip_payload(protocol, bytes),
            };

            match next {
                Ok((inner, rest)) => {
                    layer = inner;
                    bytes = rest;
                }
                Err(end) => return end,
            }
        }

        self.losses.too_deep += 1;
        End::Done
    }

    #[inline]
    fn ether_payload<'b>(&mut self, kind: u16, bytes: &'b [u8]) -> Next<'b> {
        use ether_type::*;

        match kind {
            IPV4 | IPV6 => Ok((Layer::Ip, bytes)),
            VLAN | SERVICE_VLAN | OLD_SERVICE_VLAN => {
                self.enter_network((be16(bytes, 0)? & VLAN_ID_MASK).into());
                after_trailing_type(bytes, VLAN_TAG)
            }
            MPLS | MPLS_MULTICAST => mpls(bytes),
            PPPOE_SESSION => next(Layer::Ppp, bytes, PPPOE_HEADER),
            BRIDGED_ETHERNET => Ok((Layer::Ethernet, bytes)),
            ERSPAN => next(Layer::Ethernet, bytes, ERSPAN_HEADER),
            ..=MAX_LENGTH if bytes.starts_with(SNAP_PREFIX) => {
                after_trailing_type(bytes, SNAP_PREFIX.len() + size_of::<u16>())
            }
            _ => Err(End::Done),
        }
    }

    #[inline]
    fn ipv4<'b>(&mut self, bytes: &'b [u8]) -> Next<'b> {
        let header = Ipv4HeaderSlice::from_slice(bytes).map_err(|_| End::Damaged)?;
        self.source = header.source_addr().into();
        self.destination = header.destination_addr().into();

        let datagram = self.trim(bytes, header.total_len().into());
        let payload = after(datagram, header.slice().len())?;
        if header.is_fragmenting_payload() {
            let fragment = Fragment {
                offset: header.fragments_offset().value(),
                has_more: header.more_fragments(),
                bytes: payload,
            };
            return Err(self.fragment(
                header.protocol().0,
                header.identification().into(),
                &fragment,
            ));
        }
        Ok((Layer::Protocol(header.protocol().0), payload))
    }

    #[inline]
    fn ipv6<'b>(&mut self, bytes: &'b [u8]) -> Next<'b> {
        let header = Ipv6HeaderSlice::from_slice(bytes).map_err(|_| End::Damaged)?;
        self.source = header.source_addr().into();
        self.destination = header.destination_addr().into();

        let payload = self.trim(&bytes[IPV6_HEADER..], header.payload_length().into());
        Ok((Layer::Protocol(header.next_header().0), payload))
    }

    #[inline]
    fn ip_payload<'b>(&mut self, protocol: u8, bytes: &'b [u8]) -> Next<'b> {
        use ip_protocol::*;

        match protocol {
            TCP => {
                let segment = self.tcp(bytes)?;
                (self.deliver)(&Found::Segment(segment), self.losses);
                Err(End::Done)
            }
            UDP => self.udp(bytes),
            IPV4 | IPV6 => Ok((Layer::Ip, bytes)),
            HOP_BY_HOP | ROUTING | AUTHENTICATION | DESTINATION_OPTIONS | MOBILITY => {
                self.extension_header(protocol, bytes)
            }
            FRAGMENT => self.fragment_header(bytes),
            GRE => gre(bytes),
            _ => Err(End::Done),
        }
    }

    fn extension_header<'b>(&mut self, protocol: u8, bytes: &'b [u8]) -> Next<'b> {
        let &[next_protocol, units, ..] = bytes else { return Err(End::Damaged) };
        let length = if protocol == ip_protocol::AUTHENTICATION {
            (usize::from(units) + 2) * 4
        } else {
            (usize::from(units) + 1) * 8
        };
        let (header, rest) = bytes.split_at_checked(length).ok_or(End::Damaged)?;

        if protocol == ip_protocol::ROUTING
            && let Some(destination) = final_destination(header)
        {
            self.destination = destination;
        }
        Ok((Layer::Protocol(next_protocol), rest))
    }

    /// IPv6's fragment header has 13 bits of offset, 2 that are reserved, and 1 for "more".
    fn fragment_header<'b>(&mut self, bytes: &'b [u8]) -> Next<'b> {
        let place = be16(bytes, 2)?;
        let id = be32(bytes, 4)?;
        let protocol = bytes[0];
        let payload = &bytes[FRAGMENT_HEADER..];
        let fragment = Fragment { offset: place >> 3, has_more: place & 1 == 1, bytes: payload };

        if fragment.offset == 0 && !fragment.has_more {
            return Ok((Layer::Protocol(protocol), payload));
        }
        Err(self.fragment(protocol, id, &fragment))
    }

    /// Keeps a fragment, and walks on into its datagram if that is now whole.
    #[cold]
    fn fragment(&mut self, protocol: u8, id: u32, fragment: &Fragment<'_>) -> End {
        if self.cut > 0 {
            return End::Damaged;
        }

        let Self { scope, source, destination, .. } = *self;
        let id = DatagramId { scope, source, destination, protocol, id };
        match self.fragments.add(id, fragment, self.stamp, self.losses) {
            Some(datagram) => self.descend(Layer::Protocol(protocol), &datagram),
            None => End::Done,
        }
    }

    /// UDP is of interest if it comes from an emulated IMP or its host, or if it is VXLAN.
    fn udp<'b>(&mut self, bytes: &'b [u8]) -> Next<'b> {
        let header = UdpHeaderSlice::from_slice(bytes).map_err(|_| End::Done)?;
        let payload = &bytes[UDP_HEADER..];

        if let Some(envelope) = Envelope::parse(payload, self.cut) {
            let source = SocketAddr::new(self.source, header.source_port());
            let destination = SocketAddr::new(self.destination, header.destination_port());
            (self.deliver)(&Found::Envelope { source, destination, envelope }, self.losses);
            return Err(End::Done);
        }

        let is_vxlan = VXLAN_PORTS.contains(&header.destination_port())
            && payload.first().is_some_and(|flags| flags & VXLAN_HAS_ID != 0);
        if !is_vxlan {
            return Err(End::Done);
        }
        let network = be32(payload, 4)? >> 8;
        self.enter_network(network | VXLAN_SCOPE);
        next(Layer::Ethernet, payload, VXLAN_HEADER)
    }

    /// Reads the header only as far as its flags, because a short snap length often cuts the rest.
    #[inline]
    fn tcp<'b>(&self, bytes: &'b [u8]) -> Result<Segment<'b>, End> {
        let start: &[u8; 14] = bytes.first_chunk().ok_or(End::Damaged)?;
        let [.., data_offset, flags] = *start;
        let header_length = usize::from(data_offset >> 4) * 4;
        let wire_length = bytes.len() + self.cut;
        if header_length < MIN_TCP_HEADER || header_length > wire_length {
            return Err(End::Damaged);
        }

        Ok(Segment {
            scope: self.scope,
            source: SocketAddr::new(self.source, be16(start, 0)?),
            destination: SocketAddr::new(self.destination, be16(start, 2)?),
            seq: be32(start, 4)?,
            ack: be32(start, 8)?,
            flags,
            data: bytes.get(header_length..).unwrap_or_default(),
            length: wire_length - header_length,
            stamp: self.stamp,
        })
    }

    /// Adds a VLAN or a VXLAN network to the scope. VLAN 0 only carries a priority.
    fn enter_network(&mut self, network: u32) {
        if network != 0 {
            self.scope = self.scope.rotate_left(25) ^ u64::from(network);
        }
    }

    /// Cuts `bytes` to the `length` that IP gives, which drops the link's padding. Segmentation
    /// offload leaves that length at zero.
    fn trim<'b>(&mut self, bytes: &'b [u8], length: usize) -> &'b [u8] {
        if length == 0 {
            return bytes;
        }
        self.cut = length.saturating_sub(bytes.len());
        &bytes[..length.min(bytes.len())]
    }
}

fn ppp(bytes: &[u8]) -> Next<'_> {
    use ppp_protocol::{IPV4, IPV6};

    match bytes {
        [IPV4 | IPV6, rest @ ..] | [0, IPV4 | IPV6, rest @ ..] => Ok((Layer::Ip, rest)),
        _ => Err(End::Done),
    }
}

/// MPLS does not name what follows its last label. IP starts with its version, and the control
/// word of an Ethernet pseudowire with zero.
fn mpls(bytes: &[u8]) -> Next<'_> {
    let is_last = be32(bytes, 0)? & MPLS_BOTTOM_OF_STACK != 0;
    let rest = &bytes[MPLS_LABEL..];

    if !is_last {
        Ok((Layer::EtherType(ether_type::MPLS), rest))
    } else if first_nibble(rest) == Some(0) {
        next(Layer::Ethernet, rest, PSEUDOWIRE_CONTROL_WORD)
    } else {
        Ok((Layer::Ip, rest))
    }
}

fn gre(bytes: &[u8]) -> Next<'_> {
    let optional_fields = (be16(bytes, 0)? & GRE_OPTIONAL_FIELDS).count_ones() as usize;
    next(Layer::EtherType(be16(bytes, 2)?), bytes, 4 * (1 + optional_fields))
}

/// While a routing header has segments left, the IPv6 header names only the next hop.
fn final_destination(header: &[u8]) -> Option<IpAddr> {
    let [_, _, kind, segments_left, _, _, _, _, addresses @ ..] = header else { return None };
    if *segments_left == 0 {
        return None;
    }

    let address: &[u8; 16] = match *kind {
        routing_type::SOURCE_ROUTE | routing_type::MOBILE => addresses.last_chunk()?,
        routing_type::SEGMENT_ROUTING => addresses.first_chunk()?,
        _ => return None,
    };
    Some((*address).into())
}

/// `layer` follows a header of `length` bytes.
fn next(layer: Layer, bytes: &[u8], length: usize) -> Next<'_> {
    Ok((layer, after(bytes, length)?))
}

/// What follows a header of `length` bytes that ends with an ether type.
fn after_trailing_type(bytes: &[u8], length: usize) -> Next<'_> {
    let kind = be16(bytes, length - size_of::<u16>())?;
    next(Layer::EtherType(kind), bytes, length)
}

fn after(bytes: &[u8], length: usize) -> Result<&[u8], End> {
    bytes.get(length..).ok_or(End::Damaged)
}

fn first_nibble(bytes: &[u8]) -> Option<u8> {
    bytes.first().map(|byte| byte >> 4)
}

fn be16(bytes: &[u8], at: usize) -> Result<u16, End> {
    let field = after(bytes, at)?.first_chunk().ok_or(End::Damaged)?;
    Ok(u16::from_be_bytes(*field))
}

fn be32(bytes: &[u8], at: usize) -> Result<u32, End> {
    let field = after(bytes, at)?.first_chunk().ok_or(End::Damaged)?;
    Ok(u32::from_be_bytes(*field))
}
