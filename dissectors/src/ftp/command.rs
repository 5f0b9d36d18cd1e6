//! FTP commands, and the ways in which they name a data connection.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::ops::Range;

use nom::Parser;
use nom::character::complete::{alphanumeric1, char, space0, u8 as byte};
use nom::multi::separated_list1;

use crate::reply::Code;
use crate::telnet;

/// How far above the user's control socket the default data socket lies (RFC 354, U+4 and U+5).
pub fn default_offset(user_sends: bool) -> u8 {
    if user_sends { 5 } else { 4 }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Command<'a> {
    /// As sent, in either case.
    pub verb: &'a str,
    pub argument: &'a str,
}

impl<'a> Command<'a> {
    pub fn parse(line: &'a str) -> Option<Self> {
        let (argument, (_, verb, _)) = (space0::<_, ()>, alphanumeric1, space0).parse(line).ok()?;
        Some(Self { verb, argument })
    }

    pub fn encode(&self, out: &mut Vec<u8>) {
        let blank = if self.argument.is_empty() { "" } else { " " };
        telnet::encode_line(format!("{}{blank}{}", self.verb, self.argument).as_bytes(), out);
    }

    pub fn is(&self, verb: &str) -> bool {
        self.verb.eq_ignore_ascii_case(verb)
    }

    pub fn is_any(&self, verbs: &[&str]) -> bool {
        verbs.iter().any(|verb| self.is(verb))
    }

    pub fn is_known(&self) -> bool {
        self.is_ftp_only() || self.is_any(&SHARED)
    }

    /// Whether no other protocol with coded replies has this verb.
    pub fn is_ftp_only(&self) -> bool {
        self.is_any(&OWN)
    }

    pub fn stores(&self) -> bool {
        self.is_any(&["STOR", "APPE", "STOU"])
    }

    pub fn transfers(&self) -> bool {
        self.stores() || self.is_any(&["RETR", "LIST", "NLST", "MLSD"])
    }

    /// Where PORT, EPRT or SOCK says that the user listens.
    pub fn endpoint(&self) -> Option<Endpoint> {
        if self.is("PORT") {
            Endpoint::six_bytes(self.argument)
        } else if self.is("EPRT") {
            Endpoint::extended(self.argument)
        } else if self.is("SOCK") {
            let start = self.argument.rfind(',').map_or(0, |comma| comma + 1);
            let socket = self.argument[start..].trim().parse().ok()?;
            Some(Endpoint { address: None, socket, written: start..self.argument.len() })
        } else {
            None
        }
    }

    /// The verb and argument that name `address` for RFC 959.
    pub fn naming(address: SocketAddr) -> (&'static str, String) {
        let [high, low] = address.port().to_be_bytes();
        match address.ip() {
            IpAddr::V4(ip) => {
                ("PORT", format!("{},{high},{low}", ip.to_string().replace('.', ",")))
            }
            IpAddr::V6(ip) => ("EPRT", format!("|2|{ip}|{}|", address.port())),
        }
    }
}

const OWN: [&str; 30] = [
    "ABOR", "ALLO", "APPE", "CDUP", "CLNT", "CWD", "DELE", "EPRT", "EPSV", "FEAT", "MDTM", "MKD",
    "MLSD", "MLST", "NLST", "OPTS", "PASV", "PBSZ", "PORT", "PROT", "PWD", "REIN", "REST", "RETR",
    "RMD", "RNFR", "RNTO", "STOR", "STOU", "SYST",
];
const SHARED: [&str; 17] = [
    "ACCT", "AUTH", "BYE", "BYTE", "HELP", "LIST", "MODE", "NOOP", "PASS", "QUIT", "SITE", "SIZE",
    "SOCK", "STAT", "STRU", "TYPE", "USER",
];

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Endpoint {
    pub address: Option<IpAddr>,
    pub socket: u64,
    /// Where the socket number stands in the text.
    pub written: Range<usize>,
}

impl Endpoint {
    /// Where a reply 227, 229 or 255 says that the server's end is.
    pub fn of_reply(code: Code, text: &str) -> Option<Self> {
        let start = match code.0 {
            227 | 255 => text.find(|c: char| c.is_ascii_digit())?,
            229 => text.find('(')? + 1,
            _ => return None,
        };
        let text = &text[start..];
        let found = match code.0 {
            227 => Self::six_bytes(text)?,
            229 => Self::extended(text)?,
            _ => Self {
                address: None,
                socket: text.trim_end().parse().ok()?,
                written: 0..text.len(),
            },
        };
        Some(Self { written: found.written.start + start..found.written.end + start, ..found })
    }

    fn six_bytes(text: &str) -> Option<Self> {
        let (rest, bytes) = separated_list1((char::<_, ()>(','), space0), byte).parse(text).ok()?;
        let [a, b, c, d, high, low] = bytes[..] else { return None };
        let start = text.match_indices(',').nth(3)?.0 + 1;
        let socket = u16::from_be_bytes([high, low]).into();
        Some(Self {
            address: Some(Ipv4Addr::new(a, b, c, d).into()),
            socket,
            written: start..text.len() - rest.len(),
        })
    }

    /// RFC 2428's `|family|address|port|`.
    fn extended(text: &str) -> Option<Self> {
        let mut fields = text.split(text.chars().next()?).skip(2);
        let (address, port) = (fields.next()?, fields.next()?);
        let start = nom::Offset::offset(text, port);
        Some(Self {
            address: address.parse().ok(),
            socket: port.parse::<u16>().ok()?.into(),
            written: start..start + port.len(),
        })
    }
}
