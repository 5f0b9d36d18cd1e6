//! The connections that sessions have announced, filed by where they will go.
//!
//! A command such as RJE's `INPATH` says that a connection will follow. The tracker files an
//! [`Announcement`] under that [`Place`], and a new connection looks there to find its session.

use foldhash::HashMap;
use rjescope_dissectors::Side;
use rjescope_dissectors::expect::{self, Carries, Expectation, Socket};
use rjescope_dissectors::stream::Stamp;

use super::Connection;
use crate::base::address::{Endpoint, Host};
use crate::base::hosts::Hosts;

/// The most announcements of one place, and of one session. The oldest make room.
pub const MAX_AWAITED: usize = 256;
/// How many announcements of a full place are dropped at once.
const DROPPED_AT_ONCE: usize = MAX_AWAITED / 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Port {
    Number(u32),
    /// Whichever port the host's FTP server has.
    FtpServer,
}

/// Which host will connect, and to where.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Place {
    opener: Host,
    /// None for an ARPANET host that no mapping names.
    listener: Option<Host>,
    port: Port,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct AnnouncementId {
    /// The number of the connection that made the announcement.
    pub connection: u64,
    /// The id that this connection's dissector gave it.
    pub expectation: u64,
}

#[derive(Clone, Debug)]
pub struct Announcement {
    pub id: AnnouncementId,
    /// The tracker's slot for the session.
    pub session: usize,
    /// The tags and tunnel ids of the connection that made it.
    pub scopes: [u64; 2],
    /// It was made in an FTP dialogue.
    pub by_ftp: bool,
    /// The side of the session that will connect.
    pub opener: Side,
    pub carries: Carries,
    /// How many connections have been matched with it.
    pub uses: u32,
    /// When the announcing connection closed.
    pub orphaned: Option<Stamp>,
}

impl Place {
    /// Where the connection that `connection` expects will go. It is None if the socket is too
    /// high for a port and no mapping names it.
    pub fn of(expectation: &Expectation, connection: &Connection, hosts: &Hosts) -> Option<Self> {
        let name = match &expectation.host {
            expect::Host::Named(name) => Some(name.as_str()),
            expect::Host::Peer | expect::Host::Address(_) => None,
        };
        let socket = match expectation.socket {
            Socket::Number(number) => Some(number),
            Socket::AboveUser(_) | Socket::FtpServer => None,
        };
        let mapped = hosts.place(name, socket);

        let listener = match mapped.address {
            Some(address) => Some(Host::Ip(address)),
            None => unmapped_listener(expectation, connection),
        };
        let port = match expectation.socket {
            Socket::Number(number) => Port::Number(match mapped.port {
                Some(port) => port.into(),
                None => number.try_into().ok()?,
            }),
            Socket::AboveUser(offset) => {
                Port::Number(connection.ends[Side::Client].port.checked_add(offset.into())?)
            }
            Socket::FtpServer => Port::FtpServer,
        };

        Some(Self { opener: connection.ends[expectation.opener].host, listener, port })
    }

    /// The places that a connection from `opener` to `listener` may be filed under, the more
    /// exact one first.
    pub fn reached(opener: Endpoint, listener: Endpoint, port: Port) -> [Self; 2] {
        [Some(listener.host), None].map(|listener| Self { opener: opener.host, listener, port })
    }
}

fn unmapped_listener(expectation: &Expectation, connection: &Connection) -> Option<Host> {
    match &expectation.host {
        expect::Host::Peer => Some(connection.ends[expectation.opener.peer()].host),
        expect::Host::Address(address) => Some(Host::Ip(address.to_canonical())),
        // A host number is an address only if the session itself runs on the ARPANET.
        expect::Host::Named(name) => {
            let is_arpanet = connection.ends.iter().all(|end| matches!(end.host, Host::Arpanet(_)));
            if is_arpanet { name.parse().ok().map(Host::Arpanet) } else { None }
        }
    }
}

#[derive(Default)]
pub struct Awaited(HashMap<Place, List>);

struct List {
    /// Oldest first.
    announcements: Vec<Announcement>,
    /// None of them was made by a connection with a lower number than this.
    oldest_connection: u64,
}

impl Awaited {
    pub fn add(&mut self, place: Place, announcement: Announcement) {
        let list = self.0.entry(place).or_insert_with(|| List {
            announcements: Vec::with_capacity(1),
            oldest_connection: u64::MAX,
        });

        if list.announcements.len() == MAX_AWAITED {
            list.announcements.drain(..DROPPED_AT_ONCE);
            let connections = list.announcements.iter().map(|kept| kept.id.connection);
            list.oldest_connection = connections.min().unwrap_or(0);
        }

        list.oldest_connection = list.oldest_connection.min(announcement.id.connection);
        list.announcements.push(announcement);
    }

    pub fn remove(&mut self, place: Place, id: AnnouncementId) {
        let Some(list) = self.0.get_mut(&place) else { return };
        // At a busy place most were dropped long ago, and this saves searching for them.
        if id.connection < list.oldest_connection {
            return;
        }

        list.announcements.retain(|announcement| announcement.id != id);
        if list.announcements.is_empty() {
            self.0.remove(&place);
        }
    }

    /// Notes that the connection which made an announcement closed at `stamp`.
    pub fn orphan(&mut self, place: Place, id: AnnouncementId, stamp: Stamp) {
        if let Some(announcement) = self.at(place).iter_mut().rfind(|one| one.id == id) {
            announcement.orphaned = Some(stamp);
        }
    }

    /// The announcements of a place, oldest first.
    pub fn at(&mut self, place: Place) -> &mut [Announcement] {
        match self.0.get_mut(&place) {
            Some(list) => &mut list.announcements,
            None => &mut [],
        }
    }
}
