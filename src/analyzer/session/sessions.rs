//! The open sessions, and how long each stays open.
//!
//! A session closes with its last connection. But a job's output may come after the user has
//! gone, so a session that still expects connections lingers until room is needed.

use std::collections::VecDeque;

use foldhash::HashMap;
use rjescope_dissectors::codec::charset::Charset;
use rjescope_dissectors::recognize::Service;
use rjescope_dissectors::rje::Dialects;
use rjescope_dissectors::stream::Stamp;
use rjescope_dissectors::{Protocol, Side, netrjs};
use slab::Slab;

use super::awaited::{AnnouncementId, Awaited, Place};
use super::{Connection, Hints, Kind, Observer};
use crate::analyzer::streams::Handle;
use crate::base::address::Host;

/// The most closed sessions that output may still join.
const MAX_LINGERING: usize = 1024;

/// The client's host and the server's, and a scope in which they were seen.
type Route = ([Host; 2], u64);

fn routes_of(connection: &Connection) -> [Route; 2] {
    let hosts = connection.ends.map(|end| end.host);
    connection.scopes.map(|scope| (hosts, scope))
}

fn is_console(connection: &Connection) -> bool {
    connection.kind == Kind::Control(Service::Console)
}

pub struct Session {
    /// The number of its first connection.
    number: u64,
    family: Option<Protocol>,
    pub dialects: Dialects,
    pub charset: Option<Charset>,
    /// If it has a console, its keys in [`Sessions::consoles`].
    console_routes: Option<Box<[Route; 2]>>,
    /// How many open connections and entries of [`Sessions::lingering`] keep it open.
    references: u32,
    /// The connection that was fed last.
    pub latest: Option<Handle>,
    /// Its entries in [`Sessions::awaited`], oldest first.
    pub announced: VecDeque<(Place, AnnouncementId)>,
}

impl Session {
    /// The session that `connection` starts.
    fn new(connection: &Connection, hints: &Hints) -> Self {
        let (family, dialects) = match &connection.kind {
            Kind::Control(Service::Rje(dialects)) => (None, *dialects),
            Kind::Control(Service::Console) | Kind::Channel(_) => {
                (Some(Protocol::Rfc740), Dialects::NONE)
            }
            Kind::Control(Service::Rfc114) => (Some(Protocol::Rfc114), Dialects::NONE),
            Kind::Control(Service::Ftp(_)) | Kind::Data(..) => {
                (Some(Protocol::Ftp), Dialects::NONE)
            }
            Kind::Control(Service::Text) | Kind::Unknown => (None, Dialects::NONE),
        };
        let server_port = connection.ends[Side::Server].port;

        Self {
            number: connection.number,
            family,
            dialects,
            charset: hints.charset.or(netrjs::charset_of_port(server_port.into())),
            console_routes: None,
            references: 0,
            latest: None,
            announced: VecDeque::new(),
        }
    }
}

#[derive(Default)]
pub struct Sessions {
    /// Indexed by [`Connection::slot`].
    pub open: Slab<Session>,
    pub awaited: Awaited,
    /// The sessions whose control connection has closed but which expect more, oldest first.
    lingering: VecDeque<usize>,
    /// The session of the latest console on each route, for channels that nobody announced.
    consoles: HashMap<Route, usize>,
}

impl Sessions {
    /// Adds a connection to the session that announced it, if one did. Returns its session's slot.
    pub fn join(
        &mut self,
        connection: &mut Connection,
        announcer: Option<usize>,
        hints: &Hints,
    ) -> usize {
        let slot = announcer.unwrap_or_else(|| self.slot_for_unannounced(connection, hints));
        let session = &mut self.open[slot];
        session.references += 1;

        connection.slot = Some(slot);
        connection.session = session.number;
        connection.family = session.family;
        connection.dialects = session.dialects;

        if is_console(connection) {
            let routes = routes_of(connection);
            self.consoles.extend(routes.map(|route| (route, slot)));
            session.console_routes = Some(Box::new(routes));
        }
        slot
    }

    /// A channel is taken to belong to the latest console between its hosts. Any other connection
    /// starts a session.
    fn slot_for_unannounced(&mut self, connection: &mut Connection, hints: &Hints) -> usize {
        if matches!(connection.kind, Kind::Channel(_))
            && let Some(&slot) =
                routes_of(connection).iter().find_map(|route| self.consoles.get(route))
        {
            connection.certain = false;
            return slot;
        }
        self.open.insert(Session::new(connection, hints))
    }

    /// Takes a connection that has closed at `stamp` out of the session in `slot`.
    pub fn leave(
        &mut self,
        slot: usize,
        handle: Handle,
        connection: &Connection,
        stamp: Stamp,
        observer: &mut impl Observer,
    ) {
        let session = &mut self.open[slot];
        if session.latest == Some(handle) {
            session.latest = None;
        }
        for &(place, id) in &session.announced {
            if id.connection == connection.number {
                self.awaited.orphan(place, id, stamp);
            }
        }

        // A console's channels may come without any announcement.
        let expects_more = !session.announced.is_empty() || is_console(connection);
        if connection.is_control() && expects_more {
            self.linger(slot, observer);
        } else {
            self.release(slot, observer);
        }
    }

    /// Closes the sessions that linger. All connections must have left.
    pub fn finish(&mut self, observer: &mut impl Observer) {
        let mut lingering = Vec::from(std::mem::take(&mut self.lingering));
        lingering.sort_by_key(|&slot| self.open[slot].number);
        for slot in lingering {
            self.release(slot, observer);
        }
    }

    /// Keeps a session open after its control connection, at the cost of the oldest such session.
    fn linger(&mut self, slot: usize, observer: &mut impl Observer) {
        self.lingering.push_back(slot);
        if self.lingering.len() > MAX_LINGERING
            && let Some(oldest) = self.lingering.pop_front()
        {
            self.release(oldest, observer);
        }
    }

    /// Drops one reference to a session, and closes it if that was the last.
    fn release(&mut self, slot: usize, observer: &mut impl Observer) {
        self.open[slot].references -= 1;
        if self.open[slot].references > 0 {
            return;
        }

        let session = self.open.remove(slot);
        for (place, id) in session.announced {
            self.awaited.remove(place, id);
        }
        for route in session.console_routes.into_iter().flat_map(|routes| *routes) {
            if self.consoles.get(&route) == Some(&slot) {
                self.consoles.remove(&route);
            }
        }
        observer.session_closed(slot);
    }
}
