//! The checkers of a session's open connections.
//!
//! Most sessions have one connection most of the time. So the first is kept apart, where it needs
//! no search and no memory of its own.

use std::collections::BTreeMap;

use crate::{netrjs, rje};

/// The state of one connection. A control connection has none beyond its session's.
pub(super) enum ConnChecker {
    Control,
    Channel(Box<netrjs::check::Channel>),
    Data(Box<rje::check::Data>),
    Ftp(Box<rje::check::Ftp>),
}

/// Each checker is filed under the number of its connection.
#[derive(Default)]
pub(super) struct Connections {
    first: Option<(u64, ConnChecker)>,
    others: BTreeMap<u64, ConnChecker>,
}

impl Connections {
    pub fn insert(&mut self, conn: u64, checker: ConnChecker) {
        if self.first.is_none() {
            self.first = Some((conn, checker));
        } else {
            self.others.insert(conn, checker);
        }
    }

    #[inline]
    pub fn get_mut(&mut self, conn: u64) -> Option<&mut ConnChecker> {
        match &mut self.first {
            Some((first, checker)) if *first == conn => Some(checker),
            _ => self.others.get_mut(&conn),
        }
    }

    pub fn remove(&mut self, conn: u64) {
        self.first.take_if(|(first, _)| *first == conn);
        self.others.remove(&conn);

        // An empty map keeps its last node until it is cleared.
        if self.others.is_empty() {
            self.others.clear();
        }
    }
}
