//! The server of the four RJE dialects.

mod fetch;
mod files;
mod hasp;
mod local;
mod rfc407;
mod rfc477;
mod rfc725;
mod service;
mod session;

use std::collections::BTreeMap;

pub use files::Files;
pub use service::{JobService, Settings};
use session::{Session, Turn};

use crate::transport::{ConnId, Input, Network, Server};

pub struct RjeServer {
    service: JobService,
    /// By the id of their link.
    sessions: BTreeMap<u64, Session>,
}

impl RjeServer {
    pub fn new(service: JobService) -> Self {
        Self { service, sessions: BTreeMap::new() }
    }

    fn turn(&mut self, id: u64, net: &mut dyn Network, act: impl FnOnce(&mut Turn<'_>)) {
        let Some(session) = self.sessions.get_mut(&id) else { return };
        let mut turn = Turn { session, service: &mut self.service, net };
        act(&mut turn);
        turn.proceed();
        if turn.session.is_closed {
            self.service.roster.remove(&id);
            self.sessions.remove(&id);
        }
    }

    /// Lets jobs run, and tells the sessions what has happened.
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
        match input {
            _ if conn.tag != 0 => self.service.input(conn, input, net),
            Input::Accepted(_, ends) => {
                let is_full = self.sessions.len() >= self.service.settings.limits.sessions;
                self.sessions
                    .insert(conn.id, Session::new(conn, ends, &mut self.service, net.now()));
                self.turn(conn.id, net, |turn| turn.greet(is_full));
            }
            input => self.turn(conn.id, net, |turn| turn.input(input)),
        }
        self.settle(net);
    }

    fn tick(&mut self, net: &mut dyn Network) {
        let (now, idle) = (net.now(), self.service.settings.limits.idle);
        let overdue: Vec<_> = self
            .sessions
            .iter()
            .filter(|(_, session)| session.deadline(idle) < now)
            .map(|(id, _)| *id)
            .collect();
        overdue.into_iter().for_each(|id| self.turn(id, net, |turn| turn.time_out()));
        self.service.tick(net);
        self.settle(net);
    }

    fn stop(&mut self, net: &mut dyn Network) {
        while let Some((&id, _)) = self.sessions.first_key_value() {
            self.turn(id, net, |turn| turn.dismiss(436, "The service is shutting down"));
        }
        self.service.stop(net);
    }
}
