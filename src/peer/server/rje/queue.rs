//! Which output is to be looked at next.
//!
//! An output first waits for its time, which is later than now only after a failure. It then waits
//! for its destination, which takes one output at a time: two appends to one file would mix.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use foldhash::HashMap;

use super::deliver::Delivery;
use crate::base::address::Address;
use crate::peer::transfer::Place;

/// A socket, or a file at an FTP server.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Destination {
    address: Address,
    file: Option<String>,
}

impl Destination {
    pub fn of(place: &Place) -> Self {
        match place {
            Place::Socket(address, _) => Self { address: *address, file: None },
            Place::Ftp(file) => Self { address: file.server, file: Some(file.name.clone()) },
        }
    }
}

/// An output's place in the line for a destination: the highest priority first, then the oldest.
type Rank = (Reverse<u8>, Delivery);

#[derive(Default)]
struct Line {
    is_in_use: bool,
    waiting: BTreeSet<Rank>,
}

/// What an output waits for.
enum Wait {
    Time(Duration),
    Destination(Destination, Rank),
}

#[derive(Default)]
pub struct Queue {
    /// Each output waits for one thing at most.
    waits: BTreeMap<Delivery, Wait>,
    by_time: BTreeSet<(Duration, Delivery)>,
    lines: HashMap<Destination, Line>,
    /// The destinations whose transfer has ended, and whose line has not moved on yet.
    released: Vec<Destination>,
}

impl Queue {
    /// Has an output looked at once the time `at` has come, in place of any earlier plan.
    pub fn schedule(&mut self, delivery: Delivery, at: Duration) {
        self.forget(delivery);
        self.waits.insert(delivery, Wait::Time(at));
        self.by_time.insert((at, delivery));
    }

    pub fn forget(&mut self, delivery: Delivery) {
        match self.waits.remove(&delivery) {
            Some(Wait::Time(at)) => {
                self.by_time.remove(&(at, delivery));
            }
            Some(Wait::Destination(destination, rank)) => {
                if let Some(line) = self.lines.get_mut(&destination) {
                    line.waiting.remove(&rank);
                }
            }
            None => {}
        }
    }

    /// Takes the destination for an output. If it is in use, the output joins its line instead.
    pub fn claim(&mut self, destination: &Destination, delivery: Delivery, priority: u8) -> bool {
        self.forget(delivery);
        let line = self.lines.entry(destination.clone()).or_default();
        if !line.is_in_use {
            line.is_in_use = true;
            return true;
        }

        let rank = (Reverse(priority), delivery);
        line.waiting.insert(rank);
        self.waits.insert(delivery, Wait::Destination(destination.clone(), rank));
        false
    }

    /// Whether an output waits only for the transfers before it.
    pub fn is_in_line(&self, delivery: Delivery) -> bool {
        matches!(self.waits.get(&delivery), Some(Wait::Destination(..)))
    }

    pub fn release(&mut self, destination: Destination) {
        if let Some(line) = self.lines.get_mut(&destination) {
            line.is_in_use = false;
            self.released.push(destination);
        }
    }

    /// Takes out an output whose turn or time has come.
    pub fn next(&mut self, now: Duration) -> Option<Delivery> {
        let due = self.by_time.first().filter(|(at, _)| *at <= now).map(|(_, delivery)| *delivery);
        let delivery = self.next_in_line().or(due)?;
        self.forget(delivery);
        Some(delivery)
    }

    /// A destination stays in `released` until it is claimed, since the next output may not want it.
    fn next_in_line(&mut self) -> Option<Delivery> {
        while let Some(destination) = self.released.last() {
            if let Some(line) = self.lines.get(destination).filter(|line| !line.is_in_use) {
                if let Some((_, delivery)) = line.waiting.first() {
                    return Some(*delivery);
                }
                self.lines.remove(destination);
            }
            self.released.pop();
        }
        None
    }
}
