//! The server of the four RJE dialects.

mod fetch;
mod files;
mod hasp;
mod local;
mod official;
mod proposal;
mod session;
mod shop;
mod ucsb;

use std::collections::BTreeMap;

pub use files::Files;
use session::{Session, Turn};
pub use shop::{Settings, Shop};

use crate::transport::{Input, Link, Machine, Net};

pub struct Server {
    shop: Shop,
    /// By the id of their link.
    sessions: BTreeMap<u64, Session>,
}

impl Server {
    pub fn new(shop: Shop) -> Self {
        Self { shop, sessions: BTreeMap::new() }
    }

    fn turn(&mut self, id: u64, net: &mut dyn Net, act: impl FnOnce(&mut Turn<'_>)) {
        let Some(session) = self.sessions.get_mut(&id) else { return };
        let mut turn = Turn { session, shop: &mut self.shop, net };
        act(&mut turn);
        turn.proceed();
        if turn.session.is_closed {
            self.shop.roster.remove(&id);
            self.sessions.remove(&id);
        }
    }

    /// Lets jobs run, and tells the sessions what has happened.
    fn settle(&mut self, net: &mut dyn Net) {
        loop {
            self.shop.advance(net);
            if self.shop.notices.is_empty() {
                return;
            }
            while let Some((session, notice)) = self.shop.notices.pop_front() {
                self.turn(session, net, |turn| turn.notice(notice));
            }
        }
    }
}

impl Machine for Server {
    fn input(&mut self, link: Link, input: Input, net: &mut dyn Net) {
        match input {
            _ if link.tag != 0 => self.shop.input(link, input, net),
            Input::Accepted(_, ends) => {
                let is_full = self.sessions.len() >= self.shop.settings.limits.sessions;
                self.sessions.insert(link.id, Session::new(link, ends, &mut self.shop, net.now()));
                self.turn(link.id, net, |turn| turn.greet(is_full));
            }
            input => self.turn(link.id, net, |turn| turn.input(input)),
        }
        self.settle(net);
    }

    fn tick(&mut self, net: &mut dyn Net) {
        let (now, idle) = (net.now(), self.shop.settings.limits.idle);
        let overdue: Vec<_> = self
            .sessions
            .iter()
            .filter(|(_, session)| session.deadline(idle) < now)
            .map(|(id, _)| *id)
            .collect();
        overdue.into_iter().for_each(|id| self.turn(id, net, |turn| turn.time_out()));
        self.shop.tick(net);
        self.settle(net);
    }

    fn stop(&mut self, net: &mut dyn Net) {
        while let Some((&id, _)) = self.sessions.first_key_value() {
            self.turn(id, net, |turn| turn.dismiss(436, "The service is shutting down"));
        }
        self.shop.stop(net);
    }
}
