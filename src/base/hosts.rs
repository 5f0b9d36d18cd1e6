//! `--host`: where ARPANET hosts and sockets are on an IP network.
//!
//! RJE's pathnames name hosts and sockets by their ARPANET numbers. Each [`Mapping`] gives one
//! host an IP address, or one socket a port. Of two mappings for the same thing, the later wins.
//!
//! On the ARPANET itself, a mapping only allows a host, and may give it a name.

use std::net::{IpAddr, SocketAddr};
use std::str::FromStr;

use rjescope_dissectors::rje::{Host, Integer};

const FORMS: &str = "write HOST=ADDRESS[:FTP-PORT] or [HOST],SOCKET=[ADDRESS:]PORT, as in 65=127.0.0.1 or ,H50003=4000. With --imp, write NUMBER or NAME=NUMBER";

/// `[HOST]=ADDRESS[:FTP-PORT]`, `[HOST],SOCKET=[ADDRESS:]PORT`, or `[NAME=]NUMBER`.
#[derive(Clone, Debug, PartialEq)]
pub struct Mapping {
    /// None is the user's own host.
    host: Option<String>,
    socket: Option<u64>,
    address: Option<IpAddr>,
    port: Option<u16>,
    /// The host's number on the ARPANET.
    number: Option<u8>,
}

impl Mapping {
    pub fn is_for_arpanet(&self) -> bool {
        self.number.is_some()
    }

    /// `NUMBER` or `NAME=NUMBER`.
    fn of_arpanet_host(text: &str) -> Option<Self> {
        let (name, number) = text.split_once('=').unwrap_or((text, text));
        let number = number.parse().ok()?;
        if name.trim().is_empty() || name.contains(',') {
            return None;
        }

        let host = Some(Host(name.trim()).canonical());
        Some(Self { host, socket: None, address: None, port: None, number: Some(number) })
    }
}

impl FromStr for Mapping {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        if let Some(mapping) = Self::of_arpanet_host(text) {
            return Ok(mapping);
        }
        let (name, place) = text.split_once('=').ok_or(FORMS)?;

        let (host, socket) = match name.split_once(',') {
            Some((host, socket)) => (host, Some(Integer::parse(socket.trim()).ok_or(FORMS)?.value)),
            None => (name, None),
        };
        let host = match host.trim() {
            "" => None,
            host => Some(Host(host).canonical()),
        };

        let Location { address, port } = match place.parse::<SocketAddr>() {
            Ok(both) => Location { address: Some(both.ip()), port: Some(both.port()) },
            Err(_) => Location { address: place.parse().ok(), port: place.parse().ok() },
        };

        // A socket needs a port, and a host needs an address.
        let is_complete = if socket.is_some() { port.is_some() } else { address.is_some() };
        if !is_complete {
            return Err(FORMS);
        }

        Ok(Self { host, socket, address, port, number: None })
    }
}

/// As much of an IP address and a port as the mappings give.
pub struct Location {
    pub address: Option<IpAddr>,
    pub port: Option<u16>,
}

#[derive(Clone, Debug, Default)]
pub struct Hosts(pub Vec<Mapping>);

impl Hosts {
    fn find(&self, host: Option<&str>, socket: Option<u64>) -> Option<&Mapping> {
        self.0
            .iter()
            .rev()
            .find(|mapping| mapping.host.as_deref() == host && mapping.socket == socket)
    }

    /// The number of an ARPANET host that is allowed, by its name or its number.
    pub fn number(&self, host: &str) -> Option<u8> {
        let named = self.find(Some(host), None).and_then(|mapping| mapping.number);
        let is_allowed = |number: &u8| self.0.iter().any(|mapping| mapping.number == Some(*number));
        named.or(host.parse().ok().filter(is_allowed))
    }

    /// The address and port that are given for `socket` at `host`, or for its FTP server.
    pub fn place(&self, host: Option<&str>, socket: Option<u64>) -> Location {
        let exact = self.find(host, socket);
        let address =
            exact.and_then(|mapping| mapping.address).or_else(|| self.find(host, None)?.address);

        Location { address, port: exact.and_then(|mapping| mapping.port) }
    }
}
