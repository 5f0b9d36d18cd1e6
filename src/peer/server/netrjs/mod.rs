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

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

pub(super) use console::is_terminal_id;
use rjescope_dissectors::codec::charset::Charset;
use rjescope_dissectors::codec::escape::escaped;
use session::Session;
pub use session::listen_for_channels;

use super::{Access, CONTROL_TAG, Limits, SessionId};
use crate::base::log::warn;
use crate::job::batch::{Batch, Job};
use crate::transport::{ConnId, Input, Network, Server};

/// How often to ask how far the users have read their output.
const WATCH_INTERVAL: Duration = Duration::from_millis(100);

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
    /// Without one, the socket that a terminal calls decides, as in section C.
    pub charset: Option<Charset>,
    /// These get compressed records.
    pub compressed: Terminals,
    /// These get interrupted output again from its beginning.
    pub restart_output: Terminals,
    /// These get a separator page or card before each output.
    pub separators: Terminals,
    /// The reader takes transaction 0 after 127.
    pub wrap_at_128: bool,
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
    /// Output that is all sent, by the id of its connection, until the user has taken it.
    unconfirmed: BTreeMap<u64, output::Unconfirmed>,
    next_watch: Duration,
    mail: console::Mail,
}

impl NetrjsServer {
    pub fn new(settings: Settings, batch: Batch) -> Self {
        let owners: BTreeSet<_> = batch.jobs().map(|job| &job.owner).collect();
        for owner in owners.into_iter().filter(|owner| !settings.access.knows(owner)) {
            warn(format!(
                "the spool has jobs of {}, who has no login to fetch them",
                escaped(owner)
            ));
        }

        Self {
            settings,
            batch,
            sessions: BTreeMap::new(),
            unconfirmed: BTreeMap::new(),
            next_watch: Duration::ZERO,
            mail: console::Mail::default(),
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
        let mut owners = BTreeSet::new();
        for number in self.batch.advance(net.now()) {
            if let Some(job) = self.batch.job(number) {
                self.announce_output(job, net);
                owners.insert(job.owner.clone());
            }
            self.remove_if_finished(number);
        }

        for owner in owners {
            self.offer_output(&owner, net);
        }
    }

    /// STATUS does not list finished jobs, so nothing is kept of them.
    fn remove_if_finished(&mut self, number: u64) {
        if self.batch.job(number).is_some_and(Job::is_finished) {
            self.batch.remove(number);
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
        if net.now() >= self.next_watch {
            self.next_watch = net.now() + WATCH_INTERVAL;
            self.watch_outputs(net);
        }
        self.enforce_time_limits(net);

        let busy = self.sessions.iter().filter(|(_, session)| session.has_work_left());
        for id in Vec::from_iter(busy.map(|(id, _)| *id)) {
            self.read_lines(id, net);
            self.complete_sign_off(id, net);
        }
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
