//! The server of RFC 114.

mod requests;
mod root;

use std::collections::{BTreeMap, VecDeque};
use std::path::PathBuf;
use std::time::Duration;

use requests::Work;
use rjescope_dissectors::message::Message;
use rjescope_dissectors::recognize::Service;
use rjescope_dissectors::rfc114::{Descriptor, Encoder, Kind, Status, Transaction};
use rjescope_dissectors::stream::Dissect;
use rjescope_dissectors::{Event, Side};
pub use root::Root;

use super::{Access, Limits};
use crate::base::program::Program;
use crate::transport::{ConnId, Input, Network, Server};

/// The most bytes in a file that is stored.
pub const MAX_FILE: u64 = 1 << 30;
/// The most transactions that may wait behind a request in progress.
const MAX_AHEAD: usize = 8192;

pub struct Settings {
    pub access: Access,
    pub limits: Limits,
    pub root: Root,
    /// What execute may run, by name.
    pub programs: BTreeMap<String, Program>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Identity {
    Unsaid,
    Known,
    Stranger,
}

struct Session {
    conn: ConnId,
    stream: Box<dyn Dissect>,
    /// The transactions that have not been dealt with. None is one that cannot be read.
    inbox: VecDeque<Option<(Descriptor, Vec<u8>)>>,
    eof: bool,
    identity: Identity,
    open: Option<PathBuf>,
    work: Work,
    heard: Duration,
}

pub struct Rfc114Server {
    settings: Settings,
    sessions: BTreeMap<u64, Session>,
}

impl Session {
    fn send(&self, transaction: &Encoder, net: &mut dyn Network) {
        let mut bytes = Vec::new();
        transaction.encode(&mut bytes);
        net.send(self.conn, &bytes);
    }

    fn decode(&mut self, bytes: &[u8]) {
        let inbox = &mut self.inbox;
        self.stream.data(Side::Client, bytes, Default::default(), &mut |event: &Event<'_>| {
            inbox.push_back(if let Message::Rfc114(transaction) = &event.message {
                Some((transaction.descriptor, transaction.data.to_vec()))
            } else {
                None
            });
        });
        self.inbox.extend(self.stream.is_lost(Side::Client).then_some(None));
    }

    /// Deals with what has arrived. False when the session is over.
    fn proceed(&mut self, settings: &Settings, net: &mut dyn Network) -> bool {
        while let Some(next) = self.inbox.front() {
            // Only an abort can overtake a request that is being answered.
            if self.work.is_answering()
                && next
                    .as_ref()
                    .is_some_and(|(descriptor, _)| descriptor.kind != Kind::UNSUCCESSFUL)
            {
                net.hold(self.conn, true);
                return self.inbox.len() <= MAX_AHEAD;
            }
            let Some(Some((descriptor, data))) = self.inbox.pop_front() else {
                // Nothing shows where the next transaction starts.
                self.send(&Encoder::refusal(Status::SYNTAX), net);
                return false;
            };
            let transaction = Transaction {
                descriptor,
                data: &data,
                bits: descriptor.data_bits as usize,
                bit_offset: 0,
            };
            let result = self.transaction(&transaction, settings, net);
            self.conclude(result, net);
        }
        net.hold(self.conn, false);
        !self.eof || self.work.is_answering()
    }

    fn conclude(&mut self, result: root::Result<()>, net: &mut dyn Network) {
        if let Err(status) = result {
            self.work = Work::Refused;
            self.send(&Encoder::refusal(status), net);
        }
    }
}

impl Rfc114Server {
    pub fn new(settings: Settings) -> Self {
        Self { settings, sessions: BTreeMap::new() }
    }

    fn end(&mut self, id: u64, status: Option<Status>, net: &mut dyn Network) {
        if let Some(session) = self.sessions.remove(&id) {
            status.into_iter().for_each(|status| session.send(&Encoder::refusal(status), net));
            net.close(session.conn);
        }
    }
}

impl Server for Rfc114Server {
    fn input(&mut self, conn: ConnId, input: Input, net: &mut dyn Network) {
        if matches!(input, Input::Accepted(..)) {
            let (stream, inbox) = (Service::Rfc114.dissector(), VecDeque::new());
            self.sessions.insert(
                conn.id,
                Session {
                    conn,
                    stream,
                    inbox,
                    eof: false,
                    identity: Identity::Unsaid,
                    open: None,
                    work: Work::Idle,
                    heard: net.now(),
                },
            );
            if self.sessions.len() > self.settings.limits.sessions {
                return self.end(conn.id, Some(Status::SYSTEM), net);
            }
        }
        let Some(session) = self.sessions.get_mut(&conn.id) else { return };
        session.heard = net.now();
        match input {
            Input::Data(bytes) => session.decode(&bytes),
            Input::Drained => {
                let result = session.pump(net);
                session.conclude(result, net);
            }
            Input::Eof => session.eof = true,
            Input::Gone(_) => return self.end(conn.id, None, net),
            _ => {}
        }
        if !session.proceed(&self.settings, net) {
            self.end(conn.id, None, net);
        }
    }

    fn tick(&mut self, net: &mut dyn Network) {
        let mut over = Vec::new();
        for (&id, session) in &mut self.sessions {
            if let Work::Running(running) = &mut session.work {
                let Some(outcome) = running.poll(net.now()) else { continue };
                let result = session.return_output(outcome, net);
                session.conclude(result, net);
                over.extend((!session.proceed(&self.settings, net)).then_some((id, None)));
            } else if net.now() > session.heard + self.settings.limits.idle {
                over.push((id, Some(Status::TIME_OUT)));
            }
        }
        over.into_iter().for_each(|(id, status)| self.end(id, status, net));
    }

    fn stop(&mut self, net: &mut dyn Network) {
        while let Some((&id, _)) = self.sessions.first_key_value() {
            self.end(id, None, net);
        }
    }
}
