//! A connection that starts with a proxy's preamble, as it would have been without the proxy.
//!
//! It is identified by what follows the preamble, and by where the proxy was asked to connect to.
//! So a channel that goes through SOCKS still meets its announcement.

use rjescope_dissectors::Side;
use rjescope_dissectors::proxy::Preamble;

use super::Connection;
use super::held::Held;
use crate::base::address::{Endpoint, Host};

pub struct Proxied {
    pub preamble: Preamble,
    pub connection: Connection,
    /// What followed the preamble.
    pub held: Held,
}

impl Proxied {
    pub fn new(preamble: Preamble, connection: &Connection, held: &Held) -> Self {
        let mut connection = connection.clone();
        connection.preamble = preamble.lengths.map(|length| length as u32);

        if let Some(target) = &preamble.target {
            let proxy = connection.ends[Side::Server];
            // A name cannot be looked up, so the proxy's address stands for it.
            let host = target.address().map_or(proxy.host, |ip| Host::Ip(ip.to_canonical()));
            connection.ends[Side::Server] = Endpoint { host, port: target.port.into() };
            connection.proxy = Some(proxy);
        }

        Self { held: held.without_first(preamble.lengths), connection, preamble }
    }
}
