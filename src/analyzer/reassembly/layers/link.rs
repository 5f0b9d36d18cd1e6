//! The headers that a capture's link type puts first.

use super::numbers::ether_type;
use super::unread::Unread;
use super::{End, Layer, Next, Walk, after, after_trailing_type, be16, field, next};
use crate::analyzer::capture::link_type;

const LOOPBACK_HEADER: usize = 4;
const SLL_HEADER: usize = 16;
const SLL2_HEADER: usize = 20;
/// The address and control bytes of PPP in HDLC framing.
const HDLC_PREFIX: &[u8] = &[0xff, 0x03];

const NFLOG_HEADER: usize = 4;
/// An attribute of NFLOG starts with its length and its type, and is padded to this size too.
const NFLOG_ATTRIBUTE_HEADER: usize = 4;
const NFLOG_PAYLOAD: u16 = 9;

/// The type of a PKTAP record that holds a packet.
const PKTAP_PACKET: u32 = 1;

impl Walk<'_> {
    #[inline]
    pub(super) fn link<'b>(&mut self, link: u16, bytes: &'b [u8]) -> Next<'b> {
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
            IEEE802_11 => self.wifi(bytes),
            RADIOTAP => super::wifi::radiotap(bytes),
            NFLOG => self.nflog(bytes),
            PKTAP => pktap(bytes),
            _ => Err(End::Unread(Unread::Link(link))),
        }
    }

    /// The packet is one of a list of attributes.
    fn nflog<'b>(&mut self, bytes: &'b [u8]) -> Next<'b> {
        let mut attributes = after(bytes, NFLOG_HEADER)?;

        // They have the byte order of the machine that captured. The first one's type is a small
        // number, which shows that order.
        let is_big_endian = matches!(attributes, [_, _, 0, ..]);
        let number = if is_big_endian { u16::from_be_bytes } else { u16::from_le_bytes };

        while !attributes.is_empty() {
            let length = usize::from(number(field(attributes, 0)?));
            let kind = number(field(attributes, 2)?);
            if length < NFLOG_ATTRIBUTE_HEADER {
                return Err(End::Damaged);
            }

            if kind == NFLOG_PAYLOAD {
                return next(Layer::Ip, self.trim(attributes, length), NFLOG_ATTRIBUTE_HEADER);
            }
            let padded = length.next_multiple_of(NFLOG_ATTRIBUTE_HEADER);
            attributes = attributes.get(padded..).unwrap_or_default();
        }
        Err(End::Done)
    }
}

/// The header starts with its own length, the type of record, and the link type of what follows.
fn pktap(bytes: &[u8]) -> Next<'_> {
    let word = |index: usize| field(bytes, 4 * index).map(u32::from_le_bytes);
    if word(1)? != PKTAP_PACKET {
        return Err(End::Done);
    }

    let link = word(2)?.try_into().map_err(|_| End::Damaged)?;
    next(Layer::Link(link), bytes, word(0)? as usize)
}
