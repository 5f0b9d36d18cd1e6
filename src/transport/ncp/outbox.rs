//! The messages to one host that the IMP has not answered yet, one for each link.
//!
//! The IMP answers each message: with RFNM if it was delivered, or with the reason why not. A
//! message that it reports as incomplete is sent again.
//!
//! A datagram that never reached the IMP gets no answer. To send it again too early would deliver
//! it twice, so time alone proves nothing. But the IMP answers in order. If a later message has
//! been answered and this one still has not, it was lost. Where there is no later message, a probe
//! is sent: a NOP command with a message id of its own.
//!
//! A message whose connection is gone is probed for too, since the next connection may need its
//! link. "Destination dead" is an answer like RFNM, so it ends the probing.

use std::collections::BTreeMap;
use std::time::Duration;

use rjescope_dissectors::ncp::{CONTROL_LINK, Control, Leader, Text, Type};

use super::connection::LARGEST_MESSAGE_ID;
use super::line::Line;

/// How long the IMP may take to answer. Its own limit for a delivery is 45 seconds.
const ANSWER_TIME: Duration = Duration::from_secs(60);
/// How often a message is sent before it is given up.
const MAX_TRIES: u8 = 16;
/// An answer is late after this many times the longest recent wait, but within these bounds.
const LATE_FACTOR: u32 = 8;
const MIN_PATIENCE: Duration = Duration::from_millis(50);
const MAX_PATIENCE: Duration = Duration::from_secs(4);
/// The patience before any answer has been timed.
const FIRST_PATIENCE: Duration = Duration::from_secs(1);
/// Message ids have four bits. Probes take turns at all but zero.
const IDS: usize = 16;

/// What has become of the message on a link.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    Delivered,
    /// It may or may not have been delivered. The text says why.
    Failed(&'static str),
}

struct Flight {
    message: Vec<u8>,
    /// Its place among all that was sent to this host.
    serial: u64,
    sent: Duration,
    tries: u8,
    /// When a later message was answered.
    overtaken: Option<Duration>,
    /// A datagram from the IMP is missing, which may have been its answer.
    is_doubtful: bool,
    /// Its receiver has closed, so it is not sent again.
    is_withdrawn: bool,
    /// Its connection is gone, so it only occupies the link.
    is_void: bool,
}

#[derive(Default)]
pub struct Outbox {
    host: u8,
    /// By link.
    flights: BTreeMap<u8, Flight>,
    last_serial: u64,
    /// The serial of the latest probe with each id.
    probes: [u64; IDS],
    probes_sent: usize,
    last_probe: Duration,
    /// The longest recent wait for an answer.
    slowest: Option<Duration>,
}

impl Outbox {
    pub fn new(host: u8) -> Self {
        Self { host, ..Self::default() }
    }

    pub fn len(&self) -> usize {
        self.flights.len()
    }

    pub fn is_free(&self, link: u8) -> bool {
        !self.flights.contains_key(&link)
    }

    pub fn send(&mut self, link: u8, text: Text<'_>, now: Duration, line: &mut Line) {
        let id = if text.is_largest() { LARGEST_MESSAGE_ID } else { 0 };
        let message = Leader { id, ..Leader::new(Type::REGULAR, self.host, link) }.message(text);
        self.launch(link, message, 1, now, line);
    }

    fn launch(&mut self, link: u8, message: Vec<u8>, tries: u8, now: Duration, line: &mut Line) {
        line.send(&message);

        self.last_serial += 1;
        let flight = Flight {
            message,
            serial: self.last_serial,
            sent: now,
            tries,
            overtaken: None,
            is_doubtful: false,
            is_withdrawn: false,
            is_void: false,
        };
        self.flights.insert(link, flight);
    }

    /// Takes an RFNM, or a report that a message was not delivered.
    pub fn answer(&mut self, leader: Leader, now: Duration, line: &mut Line) -> Option<Outcome> {
        let is_delivered = leader.kind == Type::RFNM;
        let is_dead = leader.kind == Type::DESTINATION_DEAD;
        if leader.link == CONTROL_LINK && leader.id != 0 {
            if is_delivered || is_dead {
                self.overtake(self.probes[usize::from(leader.id)], now);
            }
            return None;
        }

        let flight = self.flights.remove(&leader.link)?;
        if is_dead {
            self.overtake(flight.serial, now);
        }
        if !is_delivered {
            return self.send_again(leader.link, flight, now, line);
        }

        self.overtake(flight.serial, now);
        let fading = self.slowest.unwrap_or_default() * 7 / 8;
        self.slowest = Some(fading.max(now.saturating_sub(flight.sent)));
        (!flight.is_void).then_some(Outcome::Delivered)
    }

    fn overtake(&mut self, serial: u64, now: Duration) {
        for flight in self.flights.values_mut().filter(|flight| flight.serial < serial) {
            flight.overtaken.get_or_insert(now);
        }
    }

    fn send_again(
        &mut self,
        link: u8,
        flight: Flight,
        now: Duration,
        line: &mut Line,
    ) -> Option<Outcome> {
        if flight.is_void {
            return None;
        }
        if flight.is_withdrawn {
            return Some(Outcome::Failed("it closed a connection before our last message came"));
        }
        if flight.tries == MAX_TRIES {
            return Some(Outcome::Failed("the network lost a message again and again"));
        }

        self.launch(link, flight.message, flight.tries + 1, now, line);
        None
    }

    /// One of the IMP's answers is missing. No message that is in flight can safely be sent again.
    pub fn doubt(&mut self) {
        for flight in self.flights.values_mut() {
            flight.is_doubtful = true;
        }
    }

    /// Lets the message on `link` fail if it has not arrived.
    pub fn withdraw(&mut self, link: u8) {
        if let Some(flight) = self.flights.get_mut(&link) {
            flight.is_withdrawn = true;
        }
    }

    /// Loses interest in the message on `link`, or with None on every link.
    pub fn void(&mut self, link: Option<u8>) {
        for (_, flight) in self.flights.iter_mut().filter(|(at, _)| link.is_none_or(|l| l == **at))
        {
            flight.is_void = true;
        }
    }

    fn patience(&self) -> Duration {
        let late = |slowest: Duration| (slowest * LATE_FACTOR).clamp(MIN_PATIENCE, MAX_PATIENCE);
        self.slowest.map_or(FIRST_PATIENCE, late)
    }

    /// Sends lost messages again, and probes for late ones. Returns the links that have failed.
    pub fn tick(&mut self, now: Duration, line: &mut Line) -> Vec<(u8, Outcome)> {
        let patience = self.patience();
        let is_lost = |flight: &Flight| flight.overtaken.is_some_and(|at| now >= at + patience);
        let links: Vec<u8> = self
            .flights
            .iter()
            .filter(|(_, flight)| is_lost(flight) || now >= flight.sent + ANSWER_TIME)
            .map(|(link, _)| *link)
            .collect();

        let mut failures = Vec::new();
        for link in links {
            let Some(flight) = self.flights.remove(&link) else { continue };
            let outcome = if flight.is_void {
                None
            } else if !is_lost(&flight) {
                Some(Outcome::Failed("the IMP does not answer"))
            } else if flight.is_doubtful {
                Some(Outcome::Failed("the IMP's answer to a message was lost"))
            } else {
                self.send_again(link, flight, now, line)
            };
            failures.extend(outcome.map(|outcome| (link, outcome)));
        }

        self.probe_if_due(now, line);
        failures
    }

    /// The longer a message has waited, the rarer the probes get.
    fn probe_if_due(&mut self, now: Duration, line: &mut Line) {
        let waiting = self.flights.values().filter(|flight| flight.overtaken.is_none());
        let Some(oldest) = waiting.map(|flight| flight.sent).min() else { return };

        let waited = self.last_probe.saturating_sub(oldest);
        let interval = waited.clamp(self.patience(), MAX_PATIENCE);
        if now < oldest.max(self.last_probe) + interval {
            return;
        }

        let id = 1 + self.probes_sent % (IDS - 1);
        self.probes_sent += 1;
        self.last_serial += 1;
        self.probes[id] = self.last_serial;
        self.last_probe = now;

        let mut text = Vec::new();
        Control::Nop.encode(&mut text);
        let leader = Leader { id: id as u8, ..Leader::new(Type::REGULAR, self.host, CONTROL_LINK) };
        line.send(&leader.message(Text::of_bytes(&text)));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const HOST: u8 = 3;

    /// How many probes follow if the host is dead, and one message to it never gets an answer.
    fn probes_to_a_dead_host(answered_link: u8) -> usize {
        let mut outbox = Outbox::new(HOST);
        let line = &mut Line::default();
        let dead = |link, id| Leader { id, ..Leader::new(Type::DESTINATION_DEAD, HOST, link) };

        for link in [2, 3] {
            outbox.send(link, Text::of_bytes(b"A"), Duration::ZERO, line);
        }
        outbox.void(None);
        outbox.answer(dead(answered_link, 0), Duration::ZERO, line);

        for now in (0..5).map(Duration::from_secs) {
            let before = outbox.probes_sent;
            assert_eq!(outbox.tick(now, line), []);
            if outbox.probes_sent > before {
                outbox.answer(dead(CONTROL_LINK, outbox.probes_sent as u8), now, line);
            }
        }

        assert_eq!(outbox.len(), 0);
        outbox.probes_sent
    }

    #[test]
    fn the_report_of_a_dead_host_frees_the_links_of_earlier_messages() {
        assert_eq!(probes_to_a_dead_host(3), 0);
        assert_eq!(probes_to_a_dead_host(2), 1);
    }
}
