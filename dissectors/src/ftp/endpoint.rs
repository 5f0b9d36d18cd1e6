//! The address of a data connection, as commands and replies write it.
//!
//! RFC 354 writes a socket number, RFC 959 six bytes in decimal, and RFC 2428 fields between bars.

use std::net::{IpAddr, Ipv4Addr};
use std::ops::Range;

use nom::character::complete::{char, space0, u8 as byte};
use nom::multi::separated_list1;
use nom::{Offset, Parser};

use super::Era;
use crate::reply::{Code, Meaning};

/// How far above the user's control socket the default data socket lies (RFC 354, U+4 and U+5).
pub fn default_offset(user_sends: bool) -> u8 {
    if user_sends { 5 } else { 4 }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Endpoint {
    pub address: Option<IpAddr>,
    pub socket: u64,
    /// Where the socket number stands in the text.
    pub written: Range<usize>,
    pub form: EndpointForm,
}

/// How an endpoint is written, and where its other parts stand in the text.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum EndpointForm {
    Socket,
    SixBytes { all: Range<usize> },
    Extended { family: Range<usize>, address: Range<usize> },
}

/// The number by which EPRT names the family of `address` (RFC 2428, section 2).
pub fn address_family(address: IpAddr) -> u8 {
    match address {
        IpAddr::V4(_) => 1,
        IpAddr::V6(_) => 2,
    }
}

impl Endpoint {
    /// Where a reply 227, 229 or 255 says that the server's end is.
    pub fn of_reply(code: Code, text: &str) -> Option<Self> {
        let first_digit = || text.find(|c: char| c.is_ascii_digit());
        match Era::Rfc959.meaning(code).or(Era::Rfc354.meaning(code))? {
            Meaning::PassiveMode => Self::read_at(text, first_digit()?, Self::six_bytes),
            Meaning::ExtendedPassiveMode => {
                Self::read_at(text, text.find('(')? + 1, Self::extended)
            }
            Meaning::DataSocket => Self::read_at(text, first_digit()?, Self::socket_number),
            _ => None,
        }
    }

    /// Where a reply 227 or 229 says that the server listens. After 255 it is the server that connects.
    pub fn of_passive_reply(code: Code, text: &str) -> Option<Self> {
        if Era::Rfc354.meaning(code) == Some(Meaning::DataSocket) {
            return None;
        }
        Self::of_reply(code, text)
    }

    /// Applies `read` to the part of `text` that begins at `start`.
    pub(super) fn read_at(
        text: &str,
        start: usize,
        read: fn(&str) -> Option<Self>,
    ) -> Option<Self> {
        let found = read(&text[start..])?;
        let shift = |range: Range<usize>| range.start + start..range.end + start;

        let form = match found.form {
            EndpointForm::Socket => EndpointForm::Socket,
            EndpointForm::SixBytes { all } => EndpointForm::SixBytes { all: shift(all) },
            EndpointForm::Extended { family, address } => {
                EndpointForm::Extended { family: shift(family), address: shift(address) }
            }
        };
        Some(Self { written: shift(found.written), form, ..found })
    }

    /// RFC 354's socket number.
    pub(super) fn socket_number(text: &str) -> Option<Self> {
        Some(Self {
            address: None,
            socket: text.trim().parse().ok()?,
            written: 0..text.len(),
            form: EndpointForm::Socket,
        })
    }

    /// RFC 959's `h1,h2,h3,h4,p1,p2`.
    pub(super) fn six_bytes(text: &str) -> Option<Self> {
        let (rest, bytes) = separated_list1((char::<_, ()>(','), space0), byte).parse(text).ok()?;
        let [a, b, c, d, high, low] = bytes[..] else { return None };
        let (comma_before_port, _) = text.match_indices(',').nth(3)?;

        Some(Self {
            address: Some(Ipv4Addr::new(a, b, c, d).into()),
            socket: u16::from_be_bytes([high, low]).into(),
            written: comma_before_port + 1..text.len() - rest.len(),
            form: EndpointForm::SixBytes { all: 0..text.len() - rest.len() },
        })
    }

    /// RFC 2428's `|family|address|port|`.
    pub(super) fn extended(text: &str) -> Option<Self> {
        let delimiter = text.chars().next()?;
        let mut fields = text.split(delimiter).skip(1);
        let family = fields.next()?;
        let address = fields.next()?;
        let port = fields.next()?;
        let range = |field: &str| text.offset(field)..text.offset(field) + field.len();

        Some(Self {
            address: address.parse().ok(),
            socket: port.parse::<u16>().ok()?.into(),
            written: range(port),
            form: EndpointForm::Extended { family: range(family), address: range(address) },
        })
    }
}
