//! The server of RFC 114, the first file transfer protocol.
//!
//! Requests, files and answers all travel as transactions on one connection, and a session works
//! on one request at a time. `session` queues the transactions, and `requests` decides what each
//! one does. `receive` and `send` move a file, and `root`, `draft` and `change` keep the files on disk.

mod change;
mod draft;
mod receive;
mod requests;
mod root;
mod send;
mod session;

use std::collections::BTreeMap;
use std::sync::Arc;

use rjescope_dissectors::rfc114::{Encoder, Status};
pub use root::Root;
use session::{Session, Work};

use super::{Access, Limits, SessionId};
use crate::base::program::Program;
use crate::base::worker::Worker;
use crate::transport::{ConnId, Input, Network, Server};

/// An error is the status with which the request is refused.
type Result<T> = std::result::Result<T, Status>;

pub struct Settings {
    pub access: Access,
    pub limits: Limits,
    pub root: Arc<Root>,
    /// What execute may run, by name.
    pub programs: BTreeMap<String, Program>,
}

pub struct Rfc114Server {
    settings: Settings,
    sessions: BTreeMap<SessionId, Session>,
    /// The changes that are still being made for sessions that have ended.
    orphans: Vec<Worker<Result<()>>>,
}

impl Rfc114Server {
    pub fn new(settings: Settings) -> Self {
        Self { settings, sessions: BTreeMap::new(), orphans: Vec::new() }
    }

    fn end(&mut self, id: SessionId, net: &mut dyn Network) {
        if let Some(session) = self.sessions.remove(&id) {
            net.close(session.conn);
            if let Work::Changing(worker) = session.work {
                self.orphans.push(worker);
            }
        }
    }

    /// Ends a session unasked, and tells the user why.
    fn dismiss(&mut self, id: SessionId, status: Status, net: &mut dyn Network) {
        if let Some(session) = self.sessions.get(&id) {
            session.send(&Encoder::refusal(status), net);
        }
        self.end(id, net);
    }
}

impl Server for Rfc114Server {
    fn input(&mut self, conn: ConnId, input: Input, net: &mut dyn Network) {
        if matches!(input, Input::Accepted(..)) {
            self.sessions.insert(conn.id, Session::new(conn, net.now()));
            if self.sessions.len() > self.settings.limits.sessions {
                self.dismiss(conn.id, Status::SYSTEM, net);
            }
        }
        let Some(session) = self.sessions.get_mut(&conn.id) else { return };
        session.last_active = net.now();

        match input {
            Input::Data(bytes) => session.decode(&bytes),
            Input::Drained => {
                let result = session.send_next_part(net);
                session.refuse_if_failed(result, net);
            }
            Input::Eof => session.input_has_ended = true,
            Input::Gone(_) => {
                self.end(conn.id, net);
                return;
            }
            Input::Accepted(..) | Input::Connected(_) => {}
        }

        if session.proceed(&self.settings, net).is_break() {
            self.end(conn.id, net);
        }
    }

    fn tick(&mut self, net: &mut dyn Network) {
        let mut finished = Vec::new();
        let mut silent = Vec::new();

        self.orphans.retain_mut(|worker| worker.poll().is_none());

        for (&id, session) in &mut self.sessions {
            if session.take_result(net) && session.proceed(&self.settings, net).is_break() {
                finished.push(id);
            }

            let is_our_turn = matches!(session.work, Work::Running(_) | Work::Changing(_));
            if !is_our_turn && net.now() > session.last_active + self.settings.limits.idle {
                silent.push(id);
            }
        }

        for id in finished {
            self.end(id, net);
        }
        for id in silent {
            self.dismiss(id, Status::TIME_OUT, net);
        }
    }

    fn stop(&mut self, net: &mut dyn Network) {
        while let Some((&id, _)) = self.sessions.first_key_value() {
            self.end(id, net);
        }
    }
}
