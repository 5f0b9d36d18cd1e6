//! Strips the link, tunnel and IP headers of a packet.
//!
//! Each header names the next, so a [`Walk`] loops until it comes to TCP, to a datagram of an
//! emulated IMP, or to something of no interest. Checksums are ignored, since loopback and
//! offloading leave them unset.
//!
//! A header that has a length bounds all that is inside it, whatever the inner headers claim.

mod link;
mod numbers;
mod tunnel;
mod unread;
mod wifi;

use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use etherparse::{Ipv4HeaderSlice, Ipv6HeaderSlice, UdpHeaderSlice};
use rjescope_dissectors::ncp::Envelope;
use rjescope_dissectors::stream::Stamp;

use super::Losses;
use super::fragments::{DatagramId, Fragment, Pool};
use super::tcp::Segment;
use crate::analyzer::capture::Packet;
use numbers::{ether_type, ip_protocol, ppp_protocol, routing_type};
pub use unread::Unread;

/// The most headers in a packet.
pub const MAX_DEPTH: usize = 64;

const ETHERNET_HEADER: usize = 14;
const VLAN_TAG: usize = 4;
const PPPOE_HEADER: usize = 6;
const IPV6_HEADER: usize = 40;
const FRAGMENT_HEADER: usize = 8;
const UDP_HEADER: usize = 8;
const MIN_TCP_HEADER: usize = 20;

/// An LLC and SNAP header that is followed by an ether type.
const SNAP_PREFIX: &[u8] = &[0xaa, 0xaa, 3, 0, 0, 0];
const VLAN_ID_MASK: u16 = 0x0fff;

/// The kinds of id that keep networks apart.
enum Network {
    Vlan,
    /// VXLAN or Geneve.
    Overlay,
    Gre,
    Gtp,
}

/// What the remaining bytes start with.
#[derive(Clone, Copy)]
enum Layer {
    /// The header of this link type.
    Link(u16),
    Ethernet,
    EtherType(u16),
    Llc,
    Ppp,
    /// Either version.
    Ip,
    /// What an IP header says comes next.
    Protocol(u8),
}

/// Why a walk ends.
enum End {
    /// The contents have been passed on, or there are none.
    Done,
    Unread(Unread),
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
    /// A digest of the VLANs and tunnels, within which addresses are unique.
    scope: u64,
    source: IpAddr,
    destination: IpAddr,
    /// How many bytes the snap length cut from the end.
    cut: usize,
    /// How many bytes of the packet were captured.
    captured: usize,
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
            captured: packet.data.len(),
            depth: 0,
        }
    }

    #[inline]
    pub fn run(&mut self, packet: &Packet<'_>) {
        let end = match self.link(packet.link, packet.data) {
            Ok((layer, bytes)) => self.descend(layer, bytes),
            Err(end) => end,
        };
        self.count(end);
    }

    #[inline]
    fn count(&mut self, end: End) {
        match end {
            End::Done => {}
            End::Unread(unread) => self.losses.add_unread(unread),
            End::Damaged if self.cut > 0 => self.losses.add_cut(self.captured),
            End::Damaged => self.losses.bad_headers += 1,
        }
    }

    fn descend(&mut self, mut layer: Layer, mut bytes: &[u8]) -> End {
        while self.depth < MAX_DEPTH {
            self.depth += 1;
            let next = match layer {
                Layer::Link(link) => self.link(link, bytes),
                Layer::Llc => llc(bytes),
                Layer::Ethernet => after_trailing_type(bytes, ETHERNET_HEADER),
                Layer::EtherType(kind) => self.ether_payload(kind, bytes),
                Layer::Ppp => ppp(bytes),
                Layer::Ip => match first_nibble(bytes) {
                    Some(4) => self.ipv4(bytes),
                    Some(6) => self.ipv6(bytes),
                    _ => Err(End::Unread(Unread::Plain("something other than IP"))),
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
                self.enter(Network::Vlan, (be16(bytes, 0)? & VLAN_ID_MASK).into());
                after_trailing_type(bytes, VLAN_TAG)
            }
            MPLS | MPLS_MULTICAST => tunnel::mpls(bytes),
            PPPOE_SESSION => {
                let length = be16(bytes, PPPOE_HEADER - size_of::<u16>())?;
                Ok((Layer::Ppp, self.trim(&bytes[PPPOE_HEADER..], length.into())))
            }
            BRIDGED_ETHERNET => Ok((Layer::Ethernet, bytes)),
            ERSPAN => tunnel::erspan_2(bytes),
            ERSPAN_3 => tunnel::erspan_3(bytes),
            ..=MAX_WIFI_LENGTH if bytes.starts_with(SNAP_PREFIX) => {
                Ok((Layer::Llc, self.trim(bytes, kind.into())))
            }
            _ => Err(End::Unread(Unread::of_ether_type(kind))),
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
                if segment.data.len() < segment.length {
                    self.losses.add_cut(self.captured);
                }
                (self.deliver)(&Found::Segment(segment), self.losses);
                Err(End::Done)
            }
            UDP => self.udp(bytes),
            IPV4 | IPV6 => Ok((Layer::Ip, bytes)),
            HOP_BY_HOP | ROUTING | AUTHENTICATION | DESTINATION_OPTIONS | MOBILITY => {
                self.extension_header(protocol, bytes)
            }
            FRAGMENT => self.fragment_header(bytes),
            GRE => self.gre(bytes),
            _ => Err(End::Unread(Unread::of_ip_protocol(protocol))),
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

    /// UDP is of interest if it comes from an emulated IMP or its host, or if it is a tunnel.
    fn udp<'b>(&mut self, bytes: &'b [u8]) -> Next<'b> {
        let header = UdpHeaderSlice::from_slice(bytes).map_err(|_| End::Done)?;
        let payload = after(self.trim(bytes, header.length().into()), UDP_HEADER)?;

        if let Some(envelope) = Envelope::parse(payload, self.cut) {
            let source = SocketAddr::new(self.source, header.source_port());
            let destination = SocketAddr::new(self.destination, header.destination_port());
            (self.deliver)(&Found::Envelope { source, destination, envelope }, self.losses);
            return Err(End::Done);
        }

        let ports = [header.source_port(), header.destination_port()];
        self.udp_tunnel(header.destination_port(), payload)
            .unwrap_or_else(|| Err(End::Unread(Unread::of_udp_ports(ports))))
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

    /// Adds a network to the scope. Zero is no id: VLAN 0, for one, only carries a priority.
    fn enter(&mut self, network: Network, id: u32) {
        if id != 0 {
            self.scope = self.scope.rotate_left(35) ^ ((network as u64) << 32 | u64::from(id));
        }
    }

    /// Cuts `bytes` to the `length` that a header gives, which drops any padding. Segmentation
    /// offload leaves a length at zero.
    #[inline]
    fn trim<'b>(&mut self, bytes: &'b [u8], length: usize) -> &'b [u8] {
        if length == 0 {
            return bytes;
        }

        let missing = length.saturating_sub(bytes.len());
        if missing > self.cut {
            self.losses.overlong += 1;
        } else {
            self.cut = missing;
        }
        &bytes[..length.min(bytes.len())]
    }
}

fn llc(bytes: &[u8]) -> Next<'_> {
    if !bytes.starts_with(SNAP_PREFIX) {
        return Err(End::Unread(Unread::Plain("LLC")));
    }
    after_trailing_type(bytes, SNAP_PREFIX.len() + size_of::<u16>())
}

fn ppp(bytes: &[u8]) -> Next<'_> {
    use ppp_protocol::{FIRST_CONTROL, IPV4, IPV6};

    match bytes {
        [IPV4 | IPV6, rest @ ..] | [0, IPV4 | IPV6, rest @ ..] => Ok((Layer::Ip, rest)),
        // An odd byte is the whole protocol field.
        [high @ FIRST_CONTROL..=u8::MAX, ..] if high.is_multiple_of(2) => {
            Err(End::Unread(Unread::Plain("PPP control")))
        }
        _ => Err(End::Unread(Unread::Named("PPP without plain IP"))),
    }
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

fn field<const N: usize>(bytes: &[u8], at: usize) -> Result<[u8; N], End> {
    after(bytes, at)?.first_chunk().copied().ok_or(End::Damaged)
}

fn be16(bytes: &[u8], at: usize) -> Result<u16, End> {
    field(bytes, at).map(u16::from_be_bytes)
}

fn be32(bytes: &[u8], at: usize) -> Result<u32, End> {
    field(bytes, at).map(u32::from_be_bytes)
}
