//! The server of the four RJE dialects.
//!
//! It has two halves. A [`Session`] is one control connection. The [`JobService`] has what
//! outlives a session: the jobs, and the transfers that fetch decks and deliver output.
//!
//! A session acts in a [`Turn`], which lends it the service and the network. The service never
//! calls a session. It queues notices, which the server hands over after each input.
//!
//! The commands are in `rfc407` (which also serves RFC 360), `rfc477` and `rfc725`.

mod cards;
mod commands;
mod control_cards;
mod defaults;
mod deliver;
mod fetch;
mod job_control;
mod lines;
mod queue;
mod rfc407;
mod rfc477;
mod rfc725;
mod service;
mod session;
mod status;
mod transfers;
mod turn;

use std::collections::BTreeMap;

pub use rfc725::{Files, HOMES, quota};
use rjescope_dissectors::reply::Meaning;
use service::JobService;
pub use service::Settings;
use session::{Phase, Session};
use turn::Turn;

use super::{CONTROL_TAG, SessionId};
use crate::job::batch::{Batch, File};
use crate::transport::{ConnId, Ends, Input, Network, Server};

/// One of the three files of a job that can be transferred.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum JobFile {
    Deck,
    Output(File),
}

impl JobFile {
    const PRINT: Self = Self::Output(File::Print);
    const PUNCH: Self = Self::Output(File::Punch);
    const ALL: [Self; 3] = [Self::Deck, Self::PRINT, Self::PUNCH];
}

pub struct RjeServer {
    service: JobService,
    sessions: BTreeMap<SessionId, Session>,
}

impl RjeServer {
    pub fn new(settings: Settings, batch: Batch) -> Self {
        Self { service: JobService::new(settings, batch), sessions: BTreeMap::new() }
    }

    fn accept(&mut self, conn: ConnId, ends: Ends, net: &mut dyn Network) {
        let is_full = self.sessions.len() >= self.service.settings.limits.sessions;

        self.service.totals.sessions += 1;
        let serial = self.service.totals.sessions;
        let session = Session::new(conn, ends, self.service.settings.dialect, serial, net.now());
        self.sessions.insert(conn.id, session);

        self.turn(conn.id, net, |turn| {
            if is_full {
                turn.dismiss(Meaning::NoLogOnNow, "Too many sessions. Try again later");
            } else {
                turn.greet();
            }
        });
    }

    /// Lets a session act, and then carry out any commands that were waiting.
    fn turn(&mut self, id: SessionId, net: &mut dyn Network, act: impl FnOnce(&mut Turn<'_>)) {
        let Some(session) = self.sessions.get_mut(&id) else { return };
        let mut turn = Turn { session, service: &mut self.service, net };
        act(&mut turn);
        turn.proceed();

        let is_closed = session.phase == Phase::Closed;
        if session.takes_messages() && !is_closed {
            self.service.consoles.insert(id);
        } else {
            self.service.consoles.remove(&id);
        }

        if is_closed {
            self.service.logged_on.remove(&id);
            self.sessions.remove(&id);
        }
    }

    fn sessions_where(&self, test: impl Fn(&Session) -> bool) -> Vec<SessionId> {
        self.sessions.iter().filter(|(_, session)| test(session)).map(|(id, _)| *id).collect()
    }

    /// Lets jobs run and tells the sessions what has happened, until nothing more happens.
    fn settle(&mut self, net: &mut dyn Network) {
        loop {
            self.service.advance(net);
            if self.service.notices.is_empty() {
                return;
            }
            while let Some((session, notice)) = self.service.notices.pop_front() {
                self.turn(session, net, |turn| turn.notice(notice));
            }
        }
    }
}

impl Server for RjeServer {
    fn input(&mut self, conn: ConnId, input: Input, net: &mut dyn Network) {
        match (conn.tag, input) {
            (CONTROL_TAG, Input::Accepted(_, ends)) => self.accept(conn, ends, net),
            (CONTROL_TAG, Input::Gone(result)) => {
                self.turn(conn.id, net, |turn| turn.close());
                if let Some(request) = self.service.last_outputs.remove(&conn.id)
                    && result.is_ok()
                {
                    self.service.output_received(request, net);
                }
            }
            (CONTROL_TAG, input) => self.turn(conn.id, net, |turn| turn.input(input)),
            (_, input) => self.service.transfer_input(conn, input, net),
        }
        self.settle(net);
    }

    fn tick(&mut self, net: &mut dyn Network) {
        let now = net.now();
        let idle = self.service.settings.limits.idle;

        for id in self.sessions_where(|session| session.deadline(idle) < now) {
            self.turn(id, net, |turn| turn.time_out());
        }
        for id in self.sessions_where(Session::needs_watching) {
            self.turn(id, net, |turn| {
                turn.session.commands_in_a_row = 0;
                turn.watch_rfc725();
            });
        }

        self.service.watch_file_writes();
        self.service.watch_transfers(net);
        self.settle(net);
    }

    fn stop(&mut self, net: &mut dyn Network) {
        while let Some((&id, _)) = self.sessions.first_key_value() {
            self.turn(id, net, |turn| {
                turn.dismiss(Meaning::ShuttingDown, "The service is shutting down");
            });
        }
        self.service.abandon_all(net);
    }
}
