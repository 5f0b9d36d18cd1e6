//! The NETRJS server (RFC 740).
//!
//! A session is a console connection and three channels, which all work at once. The greeting
//! names the ports on which the server listens for the channels. `session` opens and ends
//! sessions, `console` and `commands` read what the user types, `reader` takes jobs in, and
//! `output` sends their listings and cards.
//!
//! Jobs belong to a terminal, not to a session, so output waits for the terminal's next sign-on.

mod commands;
mod console;
mod output;
mod queue;
mod reader;
mod sending;
mod session;

use std::collections::{BTreeMap, VecDeque};

use rjescope_dissectors::codec::charset::Charset;
use session::Session;
pub use session::listen_for_channels;

use super::{Access, CONTROL_TAG, Limits, SessionId};
use crate::job::batch::Batch;
use crate::transport::{ConnId, Input, Network, Server};

/// The terminals that have an option of appendix E.
#[derive(Clone, Default)]
pub enum Terminals {
    #[default]
    None,
    All,
    Named(Vec<String>),
}

impl Terminals {
    fn include(&self, terminal: &str) -> bool {
        match self {
            Self::None => false,
            Self::All => true,
            Self::Named(names) => names.iter().any(|name| name.eq_ignore_ascii_case(terminal)),
        }
    }
}

/// The operator's choices that only NETRJS has.
#[derive(Default)]
pub struct Options {
    pub charset: Charset,
    /// These get compressed records.
    pub compressed: Terminals,
    /// These get interrupted output again from its beginning.
    pub restart_output: Terminals,
    /// These get a separator page or card before each output.
    pub separators: Terminals,
    pub alert: Option<String>,
}

pub struct Settings {
    pub access: Access,
    pub limits: Limits,
    pub options: Options,
}

/// What a connection is, by its tag.
enum Connection {
    Console(SessionId),
    /// A channel is tagged with the id of its session.
    Channel(SessionId),
}

impl Connection {
    fn of(conn: ConnId) -> Self {
        if conn.tag == CONTROL_TAG { Self::Console(conn.id) } else { Self::Channel(conn.tag) }
    }
}

pub struct NetrjsServer {
    settings: Settings,
    batch: Batch,
    sessions: BTreeMap<SessionId, Session>,
    /// Output that is all sent, by the id of its connection, until the user's close confirms it.
    unconfirmed: BTreeMap<u64, output::Unconfirmed>,
    /// Messages for terminals that are not signed on, the oldest first.
    mail: VecDeque<console::Mail>,
}

impl NetrjsServer {
    pub fn new(settings: Settings, batch: Batch) -> Self {
        Self {
            settings,
            batch,
            sessions: BTreeMap::new(),
            unconfirmed: BTreeMap::new(),
            mail: VecDeque::new(),
        }
    }

    fn channel_input(&mut self, id: SessionId, conn: ConnId, input: Input, net: &mut dyn Network) {
        if let Input::Accepted(listener, ends) = input {
            self.channel_opened(id, conn, listener, ends, net);
        } else if self.reader(id).is_some_and(|reader| reader.conn == conn) {
            self.reader_input(id, input, net);
        } else {
            self.output_input(id, conn, input, net);
        }
    }

    /// Lets jobs run, and offers the output of those that have ended.
    fn run_jobs(&mut self, net: &mut dyn Network) {
        for number in self.batch.advance(net.now()) {
            let Some(job) = self.batch.job(number).cloned() else { continue };
            self.announce_output(&job, net);
            self.offer_output(&job.owner, net);
        }
    }
}

impl Server for NetrjsServer {
    fn input(&mut self, conn: ConnId, input: Input, net: &mut dyn Network) {
        let id = match Connection::of(conn) {
            Connection::Console(id) => {
                self.console_input(conn, input, net);
                id
            }
            Connection::Channel(id) => {
                self.channel_input(id, conn, input, net);
                id
            }
        };

        self.run_jobs(net);
        self.complete_sign_off(id, net);
    }

    fn tick(&mut self, net: &mut dyn Network) {
        self.enforce_time_limits(net);
        self.run_jobs(net);
    }

    fn stop(&mut self, net: &mut dyn Network) {
        // No output is to start while the sessions close.
        for session in self.sessions.values_mut() {
            session.signing_off = true;
        }
        while let Some((&id, _)) = self.sessions.first_key_value() {
            self.dismiss(id, "RJS IS SHUTTING DOWN", net);
        }
    }
}
