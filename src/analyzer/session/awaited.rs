//! The connections that sessions have announced, by where they will go.

use foldhash::HashMap;
use rjescope_dissectors::Side;
use rjescope_dissectors::expect::{self, Carries, Expectation, Socket};

use rjescope_dissectors::stream::Stamp;

use super::Connection;
use crate::base::address::{Endpoint, Host};
use crate::base::hosts::{Hosts, Location};

/// The most announcements of one place, and of one session. The oldest make room.
pub const MAX_AWAITED: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Port {
    Number(u32),
    FtpServer,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Place {
    opener: Host,
    /// None for an ARPANET host that no mapping names.
    listener: Option<Host>,
    port: Port,
}

#[derive(Clone, Debug)]
pub struct Announcement {
    /// The tracker's slot for the session.
    pub session: usize,
    /// The number of the announcing connection, and its id for this.
    pub owner: (u64, u64),
    pub by_ftp: bool,
    pub opener: Side,
    pub carries: Carries,
    pub uses: u32,
    /// When the announcing connection closed.
    pub orphaned: Option<Stamp>,
}

/// With each list, a connection number that none of its owners is below.
#[derive(Default)]
pub struct Awaited(HashMap<Place, (Vec<Announcement>, u64)>);

impl Place {
    /// None if the socket is above 65535 and no mapping names it.
    pub fn of(expectation: &Expectation, connection: &Connection, hosts: &Hosts) -> Option<Self> {
        let name = if let expect::Host::Named(name) = &expectation.host {
            Some(name.as_str())
        } else {
            None
        };
        let number =
            if let Socket::Number(number) = expectation.socket { Some(number) } else { None };
        let Location { address, port } = hosts.place(name, number);
        let listener = address.map(Host::Ip).or(match expectation.host {
            expect::Host::Peer => Some(connection.ends[expectation.opener.peer()].host),
            expect::Host::Address(address) => Some(Host::Ip(address.to_canonical())),
            expect::Host::Named(ref name) => {
                name.parse().ok().map(Host::Arpanet).filter(|_| {
                    connection.ends.iter().all(|end| matches!(end.host, Host::Arpanet(_)))
                })
            }
        });
        let port = match expectation.socket {
            Socket::Number(number) => {
                Port::Number(port.map_or(number.try_into().ok(), |port| Some(port.into()))?)
            }
            Socket::AboveUser(offset) => {
                Port::Number(connection.ends[Side::Client].port.checked_add(offset.into())?)
            }
            Socket::FtpServer => Port::FtpServer,
        };
        Some(Self { opener: connection.ends[expectation.opener].host, listener, port })
    }

    /// The places that a connection from `opener` to `listener` answers to.
    pub fn reached(opener: Endpoint, listener: Endpoint, port: Port) -> [Self; 2] {
        [Some(listener.host), None].map(|listener| Self { opener: opener.host, listener, port })
    }
}

impl Awaited {
    pub fn add(&mut self, place: Place, announcement: Announcement) {
        let (list, oldest) =
            self.0.entry(place).or_insert_with(|| (Vec::with_capacity(1), u64::MAX));
        if list.len() == MAX_AWAITED {
            list.drain(..MAX_AWAITED / 8);
            *oldest = list.iter().map(|kept| kept.owner.0).min().unwrap_or(0);
        }
        *oldest = announcement.owner.0.min(*oldest);
        list.push(announcement);
    }

    pub fn remove(&mut self, place: Place, owner: (u64, u64)) {
        // Most have made room long ago, and are older than all that are left.
        if let Some((list, _)) = self.0.get_mut(&place).filter(|(_, oldest)| owner.0 >= *oldest) {
            list.retain(|announcement| announcement.owner != owner);
            if list.is_empty() {
                self.0.remove(&place);
            }
        }
    }

    /// Oldest first.
    pub fn at(&mut self, place: Place) -> &mut [Announcement] {
        self.0.get_mut(&place).map_or(&mut [], |(list, _)| list)
    }
}
