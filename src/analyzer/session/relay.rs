//! Receives what a dissector finds. Events go on to the observer, and the connections that the
//! dissector expects are filed as announcements of its session.

use std::collections::VecDeque;

use rjescope_dissectors::expect::Expectation;
use rjescope_dissectors::netrjs::Transaction;
use rjescope_dissectors::recognize::Service;
use rjescope_dissectors::stream::Sink;
use rjescope_dissectors::{Event, Side};

use super::awaited::{Announcement, AnnouncementId, Awaited, MAX_AWAITED, Place};
use super::{Connection, Kind, Observer};
use crate::base::hosts::Hosts;

pub struct Relay<'a, O> {
    pub observer: &'a mut O,
    pub connection: &'a Connection,
    /// The slot of the connection's session.
    pub session: usize,
    /// What that session has announced, oldest first.
    pub announced: &'a mut VecDeque<(Place, AnnouncementId)>,
    pub awaited: &'a mut Awaited,
    pub hosts: &'a Hosts,
}

impl<O: Observer> Sink for Relay<'_, O> {
    #[inline]
    fn event(&mut self, event: &Event<'_>) {
        self.observer.event(self.connection, event);
    }

    fn skims(&mut self, from: Side, transaction: &Transaction<'_>) -> bool {
        self.observer.skims(self.connection, from, transaction)
    }

    fn expect(&mut self, expectation: Expectation) {
        let Some(place) = Place::of(&expectation, self.connection, self.hosts) else { return };

        if self.announced.len() == MAX_AWAITED
            && let Some((oldest_place, oldest)) = self.announced.pop_front()
        {
            self.awaited.remove(oldest_place, oldest);
        }

        let id = AnnouncementId { connection: self.connection.number, expectation: expectation.id };
        let announcement = Announcement {
            id,
            session: self.session,
            scopes: self.connection.scopes,
            by_ftp: matches!(self.connection.kind, Kind::Control(Service::Ftp(_))),
            opener: expectation.opener,
            carries: expectation.carries,
            uses: 0,
            orphaned: None,
        };
        self.announced.push_back((place, id));
        self.awaited.add(place, announcement);
    }

    fn withdraw(&mut self, expectation: u64) {
        let id = AnnouncementId { connection: self.connection.number, expectation };
        if let Some(index) = self.announced.iter().rposition(|(_, announced)| *announced == id)
            && let Some((place, _)) = self.announced.remove(index)
        {
            self.awaited.remove(place, id);
        }
    }
}
