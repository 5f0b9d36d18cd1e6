//! Hosts and addresses, on an IP network or on the ARPANET.
//!
//! An [`Endpoint`] is one end of a connection as a capture shows it. An [`Address`] is a place to
//! listen on or connect to. In both, the port of an ARPANET host is a 32-bit socket number.

use std::fmt;
use std::net::{IpAddr, SocketAddr, SocketAddrV6};
use std::str::FromStr;

use serde::{Deserialize, Serialize};

/// The spool stores a host as text: `10.0.0.7`, `::1` or `host-65`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub enum Host {
    Ip(IpAddr),
    Arpanet(u32),
    /// The ARPANET host on this link to an IMP, whose number no message has shown.
    Attached(u32),
}

impl Host {
    pub const LOOPBACK: Self = Self::Ip(IpAddr::V4(std::net::Ipv4Addr::LOCALHOST));

    /// Whether only this machine can reach it.
    pub fn is_loopback(self) -> bool {
        matches!(self, Self::Ip(address) if address.to_canonical().is_loopback())
    }
}

/// An IPv6 address gets brackets, so that a port can follow.
impl fmt::Display for Host {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Ip(IpAddr::V6(address)) => write!(f, "[{address}]"),
            Self::Ip(address) => address.fmt(f),
            Self::Arpanet(number) => write!(f, "host-{number}"),
            Self::Attached(link) => write!(f, "local-{link}"),
        }
    }
}

/// The host on its own, without brackets.
impl From<Host> for String {
    fn from(host: Host) -> Self {
        match host {
            Host::Ip(address) => address.to_string(),
            Host::Arpanet(_) | Host::Attached(_) => host.to_string(),
        }
    }
}

impl FromStr for Host {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let host = match text.split_once('-') {
            Some(("host", number)) => number.parse().ok().map(Self::Arpanet),
            Some(("local", link)) => link.parse().ok().map(Self::Attached),
            _ => text.parse().ok().map(Self::Ip),
        };

        host.ok_or_else(|| format!("{text:?} is neither an IP address nor an ARPANET host"))
    }
}

impl TryFrom<String> for Host {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Endpoint {
    pub host: Host,
    pub port: u32,
}

impl From<SocketAddr> for Endpoint {
    fn from(address: SocketAddr) -> Self {
        Self { host: Host::Ip(address.ip().to_canonical()), port: address.port().into() }
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.host, self.port)
    }
}

/// An IP address and a TCP port, or an ARPANET host and a socket.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Address {
    host: Host,
    port: u32,
    /// The interface of a link-local IPv6 address. Zero for any other host.
    scope: u32,
}

impl Address {
    /// To listen on this port is to let the transport choose a free one.
    pub const ANY_PORT: u32 = 0;

    pub const fn new(host: Host, port: u32) -> Self {
        Self { host, port, scope: 0 }
    }

    pub const fn host(self) -> Host {
        self.host
    }

    pub const fn port(self) -> u32 {
        self.port
    }

    /// Another port of the same host.
    pub const fn with_port(self, port: u32) -> Self {
        Self { port, ..self }
    }

    /// Whether the port is an NCP socket.
    pub const fn is_arpanet(self) -> bool {
        !matches!(self.host, Host::Ip(_))
    }

    /// None for an ARPANET host, and for a port that TCP does not have.
    pub fn as_ip(self) -> Option<SocketAddr> {
        let port = u16::try_from(self.port).ok()?;

        match self.host {
            Host::Ip(IpAddr::V4(address)) => Some((address, port).into()),
            Host::Ip(IpAddr::V6(address)) => {
                Some(SocketAddrV6::new(address, port, 0, self.scope).into())
            }
            Host::Arpanet(_) | Host::Attached(_) => None,
        }
    }
}

impl From<SocketAddr> for Address {
    fn from(address: SocketAddr) -> Self {
        let scope = match address {
            SocketAddr::V4(_) => 0,
            SocketAddr::V6(address) => address.scope_id(),
        };

        Self { host: Host::Ip(address.ip()), port: address.port().into(), scope }
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.as_ip() {
            Some(address) => address.fmt(f),
            // Our own host, which does not know its number.
            None if matches!(self.host, Host::Attached(_)) => write!(f, "socket {}", self.port),
            None => write!(f, "{}:{}", self.host, self.port),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_host_is_stored_as_plain_text() {
        for (host, json) in [
            (Host::LOOPBACK, r#""127.0.0.1""#),
            (Host::Ip(std::net::Ipv6Addr::LOCALHOST.into()), r#""::1""#),
            (Host::Arpanet(65), r#""host-65""#),
        ] {
            assert_eq!(serde_json::to_string(&host).unwrap(), json);
            assert_eq!(serde_json::from_str::<Host>(json).unwrap(), host);
        }
    }

    #[test]
    fn only_ip_hosts_and_16_bit_ports_suit_tcp() {
        let link_local = Address::from("[fe80::1%2]:5".parse::<SocketAddr>().unwrap());
        assert_eq!(link_local.with_port(7).to_string(), "[fe80::1%2]:7");

        assert_eq!(Address::new(Host::LOOPBACK, 65536).as_ip(), None);
        assert_eq!(Address::new(Host::Arpanet(65), 73).as_ip(), None);
    }
}
