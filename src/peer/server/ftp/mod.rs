//! An FTP server, in the form of RFC 354 (with RFC 385) or of RFC 959.
//!
//! It serves RFC 725's third model from a folder, and gives the conformance suite a place from
//! which a server under test can fetch decks. The files and the logins are those of a [`Store`].
//!
//! A [`Session`] is one control connection, with at most one data connection. It acts in a
//! [`Turn`], which lends it the store and the network. `commands` has the commands, `transfer`
//! the life of a data connection, and `convert` the forms that a file takes on it.

mod commands;
mod convert;
mod homes;
mod session;
mod store;
mod transfer;

use std::collections::BTreeMap;

pub use homes::Homes;
use rjescope_dissectors::ftp::Era;
use rjescope_dissectors::reply::Meaning;
use session::{Session, Turn};
pub use store::{Entry, NewFile, Observed, Placement, Saving, Store};

use super::{Limits, SessionId};
use crate::base::address::Address;
use crate::transport::{ConnId, Ends, Input, Network, Server};

/// The tag with which to listen for the FTP server.
pub const CONTROL_TAG: u64 = 1 << 62;

/// The tag of a session's data connections. No other server has tags so high.
fn data_tag(session: SessionId) -> u64 {
    CONTROL_TAG + 1 + session
}

/// The form of FTP that suits a network. RFC 959 can name no ARPANET socket.
pub fn era_at(address: Address) -> Era {
    if address.is_arpanet() { Era::Rfc354 } else { Era::Rfc959 }
}

pub struct FtpServer<S> {
    /// The form in which new sessions are served.
    pub era: Era,
    pub store: S,
    limits: Limits,
    sessions: BTreeMap<SessionId, Session>,
}

impl<S: Store> FtpServer<S> {
    pub fn new(era: Era, store: S, limits: Limits) -> Self {
        Self { era, store, limits, sessions: BTreeMap::new() }
    }

    fn accept(&mut self, conn: ConnId, ends: Ends, net: &mut dyn Network) {
        let is_full = self.sessions.len() >= self.limits.sessions;
        self.sessions.insert(conn.id, Session::new(conn, ends, self.era, net.now()));

        self.turn(conn.id, net, |turn| {
            if is_full {
                turn.dismiss(Meaning::NoLogOnNow, "Too many sessions. Try again later");
            } else {
                turn.reply(Meaning::Greeting, "rjescope FTP service ready");
            }
        });
    }

    fn sessions_where(&self, test: impl Fn(&Session) -> bool) -> Vec<SessionId> {
        self.sessions.iter().filter(|(_, session)| test(session)).map(|(id, _)| *id).collect()
    }

    /// Lets a session act, and then carry out any commands that were waiting.
    fn turn(&mut self, id: SessionId, net: &mut dyn Network, act: impl FnOnce(&mut Turn<'_>)) {
        let Some(session) = self.sessions.get_mut(&id) else { return };
        let mut turn = Turn { session, store: &mut self.store, net };
        act(&mut turn);
        turn.proceed();

        // Dropping a worker would wait for its disk.
        if turn.session.is_closed && turn.session.saving.is_none() {
            self.sessions.remove(&id);
        }
    }
}

impl<S: Store> Server for FtpServer<S> {
    fn input(&mut self, conn: ConnId, input: Input, net: &mut dyn Network) {
        match (conn.tag.checked_sub(data_tag(0)), input) {
            (None, Input::Accepted(_, ends)) => self.accept(conn, ends, net),
            (None, input) => self.turn(conn.id, net, |turn| turn.control_input(input)),
            (Some(id), Input::Accepted(..)) if !self.sessions.contains_key(&id) => net.abort(conn),
            (Some(id), input) => self.turn(id, net, |turn| turn.data_input(conn, input)),
        }
    }

    fn tick(&mut self, net: &mut dyn Network) {
        let now = net.now();
        let idle = self.limits.idle;

        for id in self.sessions_where(|session| session.deadline(idle) < now) {
            self.turn(id, net, |turn| turn.time_out());
        }
        for id in self.sessions_where(Session::needs_watching) {
            self.turn(id, net, |turn| turn.watch_saving());
        }
    }

    fn stop(&mut self, net: &mut dyn Network) {
        for id in self.sessions_where(|session| !session.is_closed) {
            self.turn(id, net, |turn| {
                turn.dismiss(Meaning::ShuttingDown, "The service is shutting down");
            });
        }
    }
}

/// Another server, and an FTP server on the same network.
pub struct WithFtp {
    pub main: Box<dyn Server>,
    pub ftp: FtpServer<Homes>,
}

impl Server for WithFtp {
    fn input(&mut self, conn: ConnId, input: Input, net: &mut dyn Network) {
        if conn.tag >= CONTROL_TAG {
            self.ftp.input(conn, input, net);
        } else {
            self.main.input(conn, input, net);
        }
    }

    fn tick(&mut self, net: &mut dyn Network) {
        self.main.tick(net);
        self.ftp.tick(net);
    }

    fn stop(&mut self, net: &mut dyn Network) {
        self.main.stop(net);
        self.ftp.stop(net);
    }
}
