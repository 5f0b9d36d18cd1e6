//! Headers that carry one network's packets through another.
//!
//! A tunnel's id goes into the scope of the packet, because two networks may use the same
//! addresses. A mirror session's id does not: it only says who was watching.

use super::numbers::{ether_type, udp_port};
use super::unread::Unread;
use super::{End, Layer, Network, Next, Walk, be16, be32, field, first_nibble, next};

const MPLS_LABEL: usize = 4;
const MPLS_BOTTOM_OF_STACK: u32 = 0x100;
const PSEUDOWIRE_CONTROL_WORD: usize = 4;

/// The fixed part of GRE's header, and each optional field, has this size.
const GRE_FIELD: usize = 4;
const GRE_HAS_CHECKSUM: u16 = 0x8000;
const GRE_HAS_KEY: u16 = 0x2000;
const GRE_HAS_SEQUENCE: u16 = 0x1000;

const ERSPAN_2_HEADER: usize = 8;
const ERSPAN_3_HEADER: usize = 12;
const ERSPAN_3_HAS_SUBHEADER: u16 = 0x0001;
const ERSPAN_3_SUBHEADER: usize = 8;
const ERSPAN_3_FRAME_TYPE: u16 = 0x7c00;
const ERSPAN_3_IP_PACKET: u16 = 2 << 10;

/// VXLAN, VXLAN-GPE and Geneve start with so many bytes, and have their id in the same place.
const OVERLAY_HEADER: usize = 8;
const VXLAN_HAS_ID: u8 = 0x08;
const GPE_HAS_PROTOCOL: u8 = 0x04;
const GPE_IPV4: u8 = 1;
const GPE_IPV6: u8 = 2;
const GPE_ETHERNET: u8 = 3;
const GPE_NSH: u8 = 4;
const GPE_MPLS: u8 = 5;
/// The rest of Geneve's first byte counts the words of its options.
const GENEVE_VERSION: u8 = 0xc0;

const GTP_HEADER: usize = 8;
const GTP_VERSION_MASK: u8 = 0xf0;
const GTP_VERSION_1: u8 = 0x30;
/// Any of these flags adds four bytes, of which the last names the first extension.
const GTP_OPTIONAL_FLAGS: u8 = 0x07;
const GTP_OPTIONAL_FIELDS: usize = 4;
const GTP_HAS_EXTENSION: u8 = 0x04;
const GTP_USER_PACKET: u8 = 0xff;

impl Walk<'_> {
    /// `bytes` are the payload of a UDP datagram. It is None if they are no tunnel that is read.
    pub(super) fn udp_tunnel<'b>(&mut self, port: u16, bytes: &'b [u8]) -> Option<Next<'b>> {
        let &[flags, kind, ..] = bytes.first_chunk::<OVERLAY_HEADER>()?;

        match port {
            udp_port::VXLAN | udp_port::LINUX_VXLAN if flags & VXLAN_HAS_ID != 0 => {
                Some(self.overlay(Layer::Ethernet, bytes, OVERLAY_HEADER))
            }
            udp_port::VXLAN_GPE if flags & VXLAN_HAS_ID != 0 => Some(self.vxlan_gpe(bytes)),
            udp_port::GENEVE if flags & GENEVE_VERSION == 0 => Some(self.geneve(bytes)),
            udp_port::GTP_USER
                if flags & GTP_VERSION_MASK == GTP_VERSION_1 && kind == GTP_USER_PACKET =>
            {
                Some(self.gtp(bytes))
            }
            _ => None,
        }
    }

    fn overlay<'b>(&mut self, inner: Layer, bytes: &'b [u8], length: usize) -> Next<'b> {
        self.enter(Network::Overlay, be32(bytes, 4)? >> 8);
        next(inner, bytes, length)
    }

    fn vxlan_gpe<'b>(&mut self, bytes: &'b [u8]) -> Next<'b> {
        let [flags, _, _, protocol] = field(bytes, 0)?;
        let inner = match protocol {
            _ if flags & GPE_HAS_PROTOCOL == 0 => Layer::Ethernet,
            GPE_IPV4 | GPE_IPV6 => Layer::Ip,
            GPE_ETHERNET => Layer::Ethernet,
            GPE_NSH => Layer::EtherType(ether_type::NSH),
            GPE_MPLS => Layer::EtherType(ether_type::MPLS),
            _ => return Err(End::Unread(Unread::Named("an unknown protocol in VXLAN-GPE"))),
        };
        self.overlay(inner, bytes, OVERLAY_HEADER)
    }

    fn geneve<'b>(&mut self, bytes: &'b [u8]) -> Next<'b> {
        let [option_words] = field(bytes, 0)?;
        let length = OVERLAY_HEADER + 4 * usize::from(option_words);
        self.overlay(Layer::EtherType(be16(bytes, 2)?), bytes, length)
    }

    fn gtp<'b>(&mut self, bytes: &'b [u8]) -> Next<'b> {
        let [flags] = field(bytes, 0)?;
        self.enter(Network::Gtp, be32(bytes, 4)?);
        let bytes = self.trim(bytes, GTP_HEADER + usize::from(be16(bytes, 2)?));

        let mut length = GTP_HEADER;
        if flags & GTP_OPTIONAL_FLAGS != 0 {
            length += GTP_OPTIONAL_FIELDS;
        }
        // An extension starts with its length in words, and ends with the type of the next.
        while flags & GTP_HAS_EXTENSION != 0 && field(bytes, length - 1)? != [0] {
            let [words @ 1..=u8::MAX] = field(bytes, length)? else { return Err(End::Damaged) };
            length += 4 * usize::from(words);
        }
        next(Layer::Ip, bytes, length)
    }

    pub(super) fn gre<'b>(&mut self, bytes: &'b [u8]) -> Next<'b> {
        let flags = be16(bytes, 0)?;
        let kind = be16(bytes, 2)?;
        let length_with = |fields: u16| GRE_FIELD * (1 + (flags & fields).count_ones() as usize);

        let is_mirror = matches!(kind, ether_type::ERSPAN | ether_type::ERSPAN_3);
        if flags & GRE_HAS_KEY != 0 && !is_mirror {
            let key = be32(bytes, length_with(GRE_HAS_CHECKSUM))?;
            // In NVGRE, the key's last byte differs from flow to flow.
            let is_nvgre = kind == ether_type::BRIDGED_ETHERNET;
            self.enter(Network::Gre, if is_nvgre { key >> 8 } else { key });
        }

        // ERSPAN I has no sequence number, and no header of its own.
        let is_erspan_1 = kind == ether_type::ERSPAN && flags & GRE_HAS_SEQUENCE == 0;
        let inner = if is_erspan_1 { Layer::Ethernet } else { Layer::EtherType(kind) };
        next(inner, bytes, length_with(GRE_HAS_CHECKSUM | GRE_HAS_KEY | GRE_HAS_SEQUENCE))
    }
}

pub(super) fn erspan_2(bytes: &[u8]) -> Next<'_> {
    next(Layer::Ethernet, bytes, ERSPAN_2_HEADER)
}

pub(super) fn erspan_3(bytes: &[u8]) -> Next<'_> {
    let flags = be16(bytes, ERSPAN_3_HEADER - size_of::<u16>())?;
    let is_ip = flags & ERSPAN_3_FRAME_TYPE == ERSPAN_3_IP_PACKET;
    let subheader = if flags & ERSPAN_3_HAS_SUBHEADER == 0 { 0 } else { ERSPAN_3_SUBHEADER };

    next(if is_ip { Layer::Ip } else { Layer::Ethernet }, bytes, ERSPAN_3_HEADER + subheader)
}

/// MPLS does not name what follows its last label. IP starts with its version, and the control
/// word of an Ethernet pseudowire with zero.
pub(super) fn mpls(bytes: &[u8]) -> Next<'_> {
    let is_last = be32(bytes, 0)? & MPLS_BOTTOM_OF_STACK != 0;
    let rest = &bytes[MPLS_LABEL..];

    match first_nibble(rest) {
        _ if !is_last => Ok((Layer::EtherType(ether_type::MPLS), rest)),
        Some(0) => next(Layer::Ethernet, rest, PSEUDOWIRE_CONTROL_WORD),
        Some(4 | 6) => Ok((Layer::Ip, rest)),
        _ => Err(End::Unread(Unread::Named("an unknown protocol in MPLS"))),
    }
}
