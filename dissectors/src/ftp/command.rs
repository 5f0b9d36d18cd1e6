//! An FTP command: a verb, and the rest of the line as its argument.
//!
//! Any word is read as a verb, so that commands that we do not know can still be shown.

use std::net::{IpAddr, SocketAddr};

use nom::Parser;
use nom::character::complete::{alphanumeric1, space0};

use super::{Endpoint, Verb};
use crate::telnet;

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

    /// `None` if we do not know the verb.
    pub fn known_verb(&self) -> Option<Verb> {
        Verb::find(self.verb)
    }

    pub fn is_any(&self, verbs: &[&str]) -> bool {
        verbs.iter().any(|verb| self.is(verb))
    }

    pub fn stores(&self) -> bool {
        self.known_verb().is_some_and(Verb::stores)
    }

    pub fn transfers(&self) -> bool {
        self.known_verb().is_some_and(Verb::transfers)
    }

    /// Where PORT, EPRT or SOCK says that the user listens.
    pub fn endpoint(&self) -> Option<Endpoint> {
        if self.is(Verb::Port.name()) {
            Endpoint::six_bytes(self.argument)
        } else if self.is(Verb::Eprt.name()) {
            Endpoint::extended(self.argument)
        } else if self.is(Verb::Sock.name()) {
            let after_host = self.argument.rfind(',').map_or(0, |comma| comma + 1);
            Endpoint::read_at(self.argument, after_host, Endpoint::socket_number)
        } else {
            None
        }
    }

    /// The ARPANET host that SOCK names before its socket, as written.
    pub fn socket_host(&self) -> Option<&'a str> {
        let (host, _) = self.argument.rsplit_once(',').filter(|_| self.is(Verb::Sock.name()))?;
        Some(host.trim())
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
