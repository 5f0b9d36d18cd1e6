//! Peels link, tunnel and IP headers off a packet. Checksums are ignored, since loopback and
//! offloading leave them unset.

use std::net::{IpAddr, SocketAddr};

use etherparse::{Ipv4HeaderSlice, Ipv6HeaderSlice, UdpHeaderSlice};
use rjescope_dissectors::ncp::Envelope;
use rjescope_dissectors::stream::Stamp;

use super::Losses;
use super::fragments::{DatagramId, Pool};
use super::tcp::Segment;
use crate::analyzer::capture::Packet;

/// The most headers in a packet.
pub const MAX_DEPTH: usize = 64;
const VXLAN_PORTS: [u16; 2] = [4789, 8472];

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

/// Why a packet holds no segment.
enum Miss {
    /// It is something else.
    Other,
    Damaged,
}

pub enum Found<'a> {
    Segment(Segment<'a>),
    /// With its source and destination.
    Envelope([SocketAddr; 2], Envelope<'a>),
}

type Deliver<'d> = dyn FnMut(&Found<'_>, &mut Losses) + 'd;

pub struct Walk<'w> {
    fragments: &'w mut Pool,
    losses: &'w mut Losses,
    stamp: Stamp,
    /// A digest of the VLANs and VXLAN networks, within which addresses are unique.
    scope: u64,
    hosts: [IpAddr; 2],
    /// How many bytes the snap length cut from the end.
    cut: usize,
    depth: usize,
}

fn be16(bytes: &[u8], at: usize) -> Result<u16, Miss> {
    bytes
        .get(at..)
        .and_then(<[u8]>::first_chunk)
        .map(|two| u16::from_be_bytes(*two))
        .ok_or(Miss::Damaged)
}

fn be32(bytes: &[u8], at: usize) -> Result<u32, Miss> {
    Ok(u32::from(be16(bytes, at)?) << 16 | u32::from(be16(bytes, at + 2)?))
}

fn after(bytes: &[u8], length: usize) -> Result<&[u8], Miss> {
    bytes.get(length..).ok_or(Miss::Damaged)
}

impl<'w> Walk<'w> {
    pub fn new(packet: &Packet<'_>, fragments: &'w mut Pool, losses: &'w mut Losses) -> Self {
        let (hosts, cut) = ([IpAddr::from([0; 4]); 2], packet.length - packet.data.len());
        Self { fragments, losses, stamp: packet.stamp, scope: 0, hosts, cut, depth: 0 }
    }

    #[inline]
    pub fn run(&mut self, packet: &Packet<'_>, deliver: &mut Deliver<'_>) {
        let ether_type = |at| be16(packet.data, at).map(Layer::EtherType);
        let (layer, header) = match packet.link {
            1 => (Ok(Layer::Ethernet), 0),
            // NULL and LOOP. The address family's number and byte order vary by system.
            0 | 108 => (Ok(Layer::Ip), 4),
            12 | 14 | 101 | 228 | 229 => (Ok(Layer::Ip), 0),
            9 | 50 => (Ok(Layer::Ppp), if packet.data.starts_with(&[0xff, 0x03]) { 2 } else { 0 }),
            51 => (Ok(Layer::EtherType(0x8864)), 0),
            113 => (ether_type(14), 16),
            276 => (ether_type(0), 20),
            link => return *self.losses.links.entry(link).or_default() += 1,
        };
        let walked =
            layer.and_then(|layer| self.descend(layer, after(packet.data, header)?, deliver));
        self.losses.bad_headers += u64::from(matches!(walked, Err(Miss::Damaged)));
    }

    fn descend(
        &mut self,
        mut layer: Layer,
        mut bytes: &[u8],
        deliver: &mut Deliver<'_>,
    ) -> Result<(), Miss> {
        loop {
            self.depth += 1;
            if self.depth > MAX_DEPTH {
                self.losses.too_deep += 1;
                return Ok(());
            }
            let header;
            (layer, header) = match layer {
                Layer::Ethernet => (Layer::EtherType(be16(bytes, 12)?), 14),
                Layer::EtherType(0x0800 | 0x86dd) => (Layer::Ip, 0),
                Layer::EtherType(0x8100 | 0x88a8 | 0x9100) => {
                    self.enter(u32::from(be16(bytes, 0)? & 0xfff));
                    (Layer::EtherType(be16(bytes, 2)?), 4)
                }
                Layer::EtherType(0x8847 | 0x8848) => {
                    match (be32(bytes, 0)? & 0x100, bytes.get(4).map(|byte| byte >> 4)) {
                        (0, _) => (layer, 4),
                        // A pseudowire's control word.
                        (_, Some(0)) => (Layer::Ethernet, 8),
                        _ => (Layer::Ip, 4),
                    }
                }
                Layer::EtherType(0x8864) => (Layer::Ppp, 6),
                Layer::EtherType(0x6558) => (Layer::Ethernet, 0),
                // ERSPAN type II, from a switch's mirror port.
                Layer::EtherType(0x88be) => (Layer::Ethernet, 8),
                Layer::EtherType(..=1500) if bytes.starts_with(&[0xaa, 0xaa, 3, 0, 0, 0]) => {
                    (Layer::EtherType(be16(bytes, 6)?), 8)
                }
                Layer::Ppp => match bytes {
                    [0x21 | 0x57, ..] => (Layer::Ip, 1),
                    [0, 0x21 | 0x57, ..] => (Layer::Ip, 2),
                    _ => return Err(Miss::Other),
                },
                Layer::Ip => match bytes.first().map(|byte| byte >> 4) {
                    Some(4) => {
                        let ip = Ipv4HeaderSlice::from_slice(bytes).map_err(|_| Miss::Damaged)?;
                        self.hosts = [ip.source_addr().into(), ip.destination_addr().into()];
                        bytes = after(self.bound(bytes, ip.total_len().into()), ip.slice().len())?;
                        if ip.is_fragmenting_payload() {
                            let (id, offset) =
                                (ip.identification().into(), ip.fragments_offset().value());
                            return self.fragment(
                                ip.protocol().0,
                                id,
                                offset,
                                ip.more_fragments(),
                                bytes,
                                deliver,
                            );
                        }
                        (Layer::Protocol(ip.protocol().0), 0)
                    }
                    Some(6) => {
                        let ip = Ipv6HeaderSlice::from_slice(bytes).map_err(|_| Miss::Damaged)?;
                        self.hosts = [ip.source_addr().into(), ip.destination_addr().into()];
                        bytes = self.bound(&bytes[40..], ip.payload_length().into());
                        (Layer::Protocol(ip.next_header().0), 0)
                    }
                    _ => return Err(Miss::Other),
                },
                Layer::Protocol(6) => {
                    return self
                        .tcp(bytes)
                        .map(|segment| deliver(&Found::Segment(segment), self.losses));
                }
                Layer::Protocol(4 | 41) => (Layer::Ip, 0),
                Layer::Protocol(kind @ (0 | 43 | 51 | 60 | 135)) => {
                    let [next, length] = be16(bytes, 0)?.to_be_bytes();
                    let length = if kind == 51 {
                        (usize::from(length) + 2) * 4
                    } else {
                        (usize::from(length) + 1) * 8
                    };
                    if kind == 43 {
                        self.final_destination(bytes.get(..length).ok_or(Miss::Damaged)?);
                    }
                    (Layer::Protocol(next), length)
                }
                Layer::Protocol(44) => match (be16(bytes, 2)?, be32(bytes, 4)?) {
                    (place, _) if place & !6 == 0 => (Layer::Protocol(bytes[0]), 8),
                    (place, id) => {
                        return self.fragment(
                            bytes[0],
                            id,
                            place >> 3,
                            place & 1 == 1,
                            &bytes[8..],
                            deliver,
                        );
                    }
                },
                // GRE: a checksum, a key and a sequence number are each there if flagged.
                Layer::Protocol(47) => (
                    Layer::EtherType(be16(bytes, 2)?),
                    4 + 4 * (be16(bytes, 0)? & 0xb000).count_ones() as usize,
                ),
                Layer::Protocol(17) => {
                    let udp = UdpHeaderSlice::from_slice(bytes).map_err(|_| Miss::Other)?;
                    if let Some(envelope) = Envelope::parse(&bytes[8..], self.cut) {
                        let ends = [
                            SocketAddr::new(self.hosts[0], udp.source_port()),
                            SocketAddr::new(self.hosts[1], udp.destination_port()),
                        ];
                        deliver(&Found::Envelope(ends, envelope), self.losses);
                        return Ok(());
                    }
                    if !VXLAN_PORTS.contains(&udp.destination_port())
                        || bytes.get(8).is_none_or(|flags| flags & 8 == 0)
                    {
                        return Err(Miss::Other);
                    }
                    self.enter(be32(bytes, 12)? >> 8 | 1 << 24);
                    (Layer::Ethernet, 16)
                }
                Layer::EtherType(_) | Layer::Protocol(_) => return Err(Miss::Other),
            };
            bytes = after(bytes, header)?;
        }
    }

    /// VLAN 0 only carries a priority.
    fn enter(&mut self, network: u32) {
        if network != 0 {
            self.scope = self.scope.rotate_left(25) ^ u64::from(network);
        }
    }

    /// Drops the link's padding. Segmentation offload leaves the length at zero.
    fn bound<'b>(&mut self, bytes: &'b [u8], length: usize) -> &'b [u8] {
        if length == 0 {
            return bytes;
        }
        self.cut = length.saturating_sub(bytes.len());
        &bytes[..length.min(bytes.len())]
    }

    /// While a routing header has segments left, the IPv6 header names only the next hop.
    fn final_destination(&mut self, header: &[u8]) {
        let address = match header {
            [_, _, 0 | 2, 1..=255, _, _, _, _, addresses @ ..] => addresses.last_chunk::<16>(),
            [_, _, 4, 1..=255, _, _, _, _, addresses @ ..] => addresses.first_chunk(),
            _ => None,
        };
        self.hosts[1] = address.map_or(self.hosts[1], |address| (*address).into());
    }

    #[cold]
    fn fragment(
        &mut self,
        protocol: u8,
        id: u32,
        offset: u16,
        more: bool,
        bytes: &[u8],
        deliver: &mut Deliver<'_>,
    ) -> Result<(), Miss> {
        let id = DatagramId { scope: self.scope, hosts: self.hosts, protocol, id };
        if self.cut > 0 {
            return Err(Miss::Damaged);
        }
        match self.fragments.add(id, offset, more, bytes, self.stamp, self.losses) {
            Some(datagram) => self.descend(Layer::Protocol(protocol), &datagram, deliver),
            None => Ok(()),
        }
    }

    /// Reads the fixed part by itself, because a short snap length often cuts the options.
    #[inline]
    fn tcp<'b>(&self, bytes: &'b [u8]) -> Result<Segment<'b>, Miss> {
        let fixed: &[u8; 14] = bytes.first_chunk().ok_or(Miss::Damaged)?;
        let header = usize::from(fixed[12] >> 4) * 4;
        let length = (bytes.len() + self.cut)
            .checked_sub(header)
            .filter(|_| header >= 20)
            .ok_or(Miss::Damaged)?;
        Ok(Segment {
            scope: self.scope,
            ends: [
                SocketAddr::new(self.hosts[0], be16(fixed, 0)?),
                SocketAddr::new(self.hosts[1], be16(fixed, 2)?),
            ],
            seq: be32(fixed, 4)?,
            ack: be32(fixed, 8)?,
            flags: fixed[13],
            data: bytes.get(header..).unwrap_or_default(),
            length,
            stamp: self.stamp,
        })
    }
}
