//! Finds the step that each of the peer's messages stands for.

use std::time::Duration;

use anyhow::Result;
use rjescope_dissectors::Protocol;
use rjescope_dissectors::meaning::{self, Refusal};
use rjescope_dissectors::netrjs::console::{Notice, announced_base};
use rjescope_dissectors::rfc114::{Kind, Transaction};

use super::{Arrived, Player};
use crate::harness::script::text::{Part, spell};
use crate::harness::script::{Act, CONTROL, Step, Timing};
use crate::peer::dialogue::{Next, Original, Received};

/// How many of the peer's steps ahead a message may be found.
const MAX_AHEAD: usize = 256;

impl Player<'_, '_> {
    /// Deals with the next thing that the peer does. False if it does nothing in time.
    pub(super) fn listen(&mut self, until: Duration) -> Result<bool> {
        let Some(patience) = until.checked_sub(self.dialogue.net.now()) else { return Ok(false) };
        let conns: Vec<_> = self.wires.iter().filter_map(|wire| wire.conn).collect();
        let listeners: Vec<_> = self.listeners.iter().map(|(_, listener)| *listener).collect();
        match self.dialogue.poll(&conns, &listeners, patience) {
            None => return Ok(false),
            Some(Next::Accepted(listener, conn)) => {
                let place = self
                    .listeners
                    .iter()
                    .find(|(_, known)| *known == listener)
                    .map(|(place, _)| place);
                let is_meant = |index: &usize| {
                    let wire = &self.wires[*index];
                    Some(&self.session.connections[*index].place) == place
                        && wire.conn.is_none()
                        && !wire.awaited.is_empty()
                };
                // A terminal may keep channels open that get nothing, and output may follow a recording's end.
                if let Some(connection) = (0..self.wires.len()).find(is_meant) {
                    self.wires[connection].awaited.pop_front();
                    self.attach(connection, conn)?;
                    self.progress = self.dialogue.net.now();
                }
            }
            Some(Next::Received(conn, heard)) => {
                let seen = std::mem::take(&mut self.dialogue.last_original);
                let connection = self.wires.iter().position(|wire| wire.conn == Some(conn));
                connection.into_iter().for_each(|connection| self.heard(connection, &heard, &seen));
            }
        }
        Ok(true)
    }

    fn heard(&mut self, connection: usize, heard: &Received, seen: &Original) {
        if self.options.exact && self.is_dialogue(connection) {
            self.wires[connection].heard.extend(&seen.raw);
        }
        self.wires[connection].is_peer_done |= matches!(heard, Received::Closed(_));
        if self.wires[connection].is_dropped {
            return;
        }
        match (heard, heard.transaction()) {
            (Received::More(_) | Received::Marker(_) | Received::Telnet, _) => return,
            (Received::Closed(error), _) => self.closed(connection, error.is_some()),
            (Received::Record(record), _) => {
                let text = spell(record, self.session.charset(connection));
                self.wires[connection].has_spoken = true;
                self.wires[connection].arrived.push(Arrived { text, shown: seen.shown.clone() });
                self.take_record(connection);
            }
            (Received::End, _) => self.ended(connection),
            (_, Some(transaction)) if transaction.kind() == Kind::HEADING => return,
            (_, Some(transaction)) if transaction.kind().is_transfer() && self.awaits_file() => {
                self.part(&transaction)
            }
            _ => return self.message(connection, heard, seen),
        }
        self.progress = self.dialogue.net.now();
    }

    fn is_record(&self, step: &Step) -> bool {
        match step.act {
            Act::Record(_) => true,
            Act::Bytes(_) => !self.is_dialogue(step.connection) && step.timing != Timing::Perhaps,
            _ => false,
        }
    }

    /// Counts the next record of the file in progress as come. They are compared at the end.
    fn take_record(&mut self, connection: usize) -> bool {
        let is_data = |index: &usize| {
            self.is_record(self.step(*index)) || matches!(self.step(*index).act, Act::End)
        };
        let awaited = &self.wires[connection].awaited;
        let at = awaited
            .iter()
            .take(MAX_AHEAD)
            .position(is_data)
            .filter(|at| self.is_record(self.step(awaited[*at])));
        let wire = &mut self.wires[connection];
        wire.due.extend(at.and_then(|at| wire.awaited.remove(at)));
        at.is_some()
    }

    fn take(&mut self, connection: usize, is_it: impl Fn(&Act) -> bool) -> Option<usize> {
        let at = self.wires[connection]
            .awaited
            .iter()
            .position(|index| is_it(&self.step(*index).act))?;
        self.wires[connection].awaited.remove(at)
    }

    fn ended(&mut self, connection: usize) {
        while self.take_record(connection) {}
        if self.take(connection, |act| matches!(act, Act::End)).is_none() {
            // The recording stops inside this file.
            let wire = &mut self.wires[connection];
            wire.arrived.truncate(wire.due.len());
        }
        self.end_file(connection);
        self.close_if_done(connection);
    }

    /// Closes a data connection on which we have nothing more to do, which also acknowledges it.
    fn close_if_done(&mut self, connection: usize) {
        let is_ours = |step: &Step| step.connection == connection && self.is_ours(step);
        if !self.is_dialogue(connection) && !self.session.steps[self.next..].iter().any(is_ours) {
            self.wires[connection].conn.into_iter().for_each(|conn| self.dialogue.net.close(conn));
        }
    }

    fn closed(&mut self, connection: usize, is_reset: bool) {
        self.take(connection, |act| matches!(act, Act::Close | Act::Reset));
        let is_needed = |index: &usize| self.step(*index).timing != Timing::Perhaps;
        let is_unsent = |index: &usize| {
            self.step(*index).connection == connection
                && self.is_ours(self.step(*index))
                && self.step(*index).act.text().is_some()
        };
        let missing = self.wires[connection].awaited.iter().copied().find(is_needed);
        let unsent = (self.next..self.session.steps.len())
            .filter(|_| is_reset)
            .filter(is_unsent)
            .find(is_needed);
        let Some(missing) = missing.or(unsent) else { return self.close_if_done(connection) };
        let live =
            if is_reset { "(the connection was reset)" } else { "(the connection was closed)" };
        self.differ(connection, Some(missing), Some(live), "the connection ended early");
        if connection == CONTROL { self.abandon() } else { self.drop_connection(connection) }
    }

    /// The peer's first step on a dialogue that has to come in its turn.
    fn in_turn(&self, connection: usize) -> Option<usize> {
        let is_said = |step: &Step| {
            (step.connection == connection
                || self.options.any_wording && self.session.protocol == Protocol::Rfc740)
                && step.act.text().is_some()
        };
        let is_due = |index: &usize| self.step(*index).timing == Timing::InTurn;
        let index = self.wires[connection].awaited.iter().copied().find(is_due)?;
        // A reply cannot come before its command.
        let unsent = self.session.steps.get(self.next..index).unwrap_or_default();
        (self.serves(connection) || !unsent.iter().any(|step| is_said(step) && self.is_ours(step)))
            .then_some(index)
    }

    fn awaits_file(&self) -> bool {
        let is_transfer = |index| matches!(&self.step(index).act, Act::Transaction(step) if step.kind.is_transfer());
        self.in_turn(CONTROL).is_some_and(is_transfer)
    }

    fn part(&mut self, transaction: &Transaction<'_>) {
        self.wires[CONTROL].file.add(transaction);
        let is_last = transaction.kind() != Kind::PART_OF_FILE;
        while let Some(index) = self.in_turn(CONTROL).filter(|_| self.awaits_file()) {
            let is_part = matches!(&self.step(index).act, Act::Transaction(step) if step.kind == Kind::PART_OF_FILE);
            if is_part || is_last {
                self.wires[CONTROL].awaited.retain(|awaited| *awaited != index);
                self.wires[CONTROL].due.push(index);
            }
            if !(is_part && is_last) {
                break;
            }
        }
        if is_last {
            self.compare_file();
        }
    }

    /// Whether it is no difference that a server has sent this, although no step has it.
    fn is_harmless(&self, connection: usize, heard: &Received) -> bool {
        match (heard, self.protocol(connection)) {
            (Received::Reply(reply), protocol) => {
                // A recording may end before a job does, but it shows how many were accepted.
                let accepts = reply.code.0 == 260 && protocol != Protocol::Rfc725;
                let is_accepted = |step: &Step| {
                    step.act.text().is_some_and(|text| text.lead().starts_with("260"))
                };
                let is_surplus = accepts && self.session.steps.iter().any(is_accepted);
                meaning::is_informative(protocol, reply.code)
                    || reply.is_news && !reply.code.is_refusal() && !is_surplus
            }
            (Received::Line(line), Protocol::Rfc740) => {
                self.options.any_wording
                    || Notice::parse(line).is_none_or(|notice| notice.number.is_news())
            }
            (Received::Line(line), _) => line.is_empty(),
            _ => false,
        }
    }

    fn message(&mut self, connection: usize, heard: &Received, seen: &Original) {
        if let Received::Line(line) = heard
            && let Some((base, _)) = announced_base(line).filter(|_| !self.serves(connection))
        {
            self.values.entry("base".into()).or_insert(base.to_string());
        }
        let (due, serves) =
            (self.in_turn(connection), self.serves(connection) && self.is_dialogue(connection));
        let awaited: Vec<_> =
            self.wires[connection].awaited.iter().copied().take(MAX_AHEAD).collect();
        let (in_turn, any_time): (Vec<_>, Vec<_>) =
            awaited.into_iter().partition(|index| self.step(*index).timing == Timing::InTurn);
        let ahead = in_turn.into_iter().filter(|_| serves);
        let candidates = due.into_iter().chain(any_time.iter().copied()).chain(ahead);
        if let Some((index, values)) =
            candidates.into_iter().find_map(|index| Some((index, self.fit(index, heard, seen)?)))
        {
            let step = self.step(index);
            if step.timing == Timing::InTurn && due != Some(index) {
                if self.differences.last().map(|last| last.line)
                    != due.map(|due| self.step(due).line)
                {
                    self.differ(connection, due, Some(&seen.shown), "the client left steps out");
                }
                self.skip_to(connection, index);
            }
            if step.act.text().is_some_and(|text| text.0.contains(&Part::Wildcard)) {
                self.wild.insert(index, seen.raw.clone());
            }
            self.values.extend(values);
            self.wires[connection].awaited.retain(|awaited| *awaited != index);
            self.progress = self.dialogue.net.now();
        } else if serves {
            let reason = if due.is_some() {
                "another command came"
            } else {
                "the recording has no more commands"
            };
            self.differ(connection, due, Some(&seen.shown), reason);
            self.refuse(connection, heard);
        } else if !self.is_harmless(connection, heard) {
            let is_answer = !matches!(heard, Received::Reply(reply) if reply.is_news);
            let news = any_time
                .into_iter()
                .find(|index| *index < self.next && self.step(*index).timing == Timing::AnyTime);
            self.unexpected(
                connection,
                if is_answer {
                    due
                } else {
                    news.or(due.filter(
                        |_| !matches!(heard, Received::Reply(reply) if !reply.code.is_refusal()),
                    ))
                },
                heard,
                seen,
            );
        }
    }

    /// The server has said something else in place of `step`.
    fn unexpected(
        &mut self,
        connection: usize,
        step: Option<usize>,
        heard: &Received,
        seen: &Original,
    ) {
        let reason = match (heard, step) {
            (Received::Malformed(reason), _) => reason,
            (_, Some(_)) => "another answer came",
            _ => "nothing more was due",
        };
        let status = heard.transaction().and_then(|transaction| transaction.statuses()?.next());
        self.differ(connection, step, Some(&seen.shown), reason).code = match heard {
            Received::Reply(reply) => Some(reply.code.to_string()),
            _ => status.map(|status| char::from(status.0).into()),
        };
        self.progress = self.dialogue.net.now();
        match (heard, step) {
            (Received::Malformed(_), _) if !self.is_dialogue(connection) => {
                self.drop_connection(connection)
            }
            (Received::Transaction(..), Some(step)) => {
                let is_request = |index: &usize| matches!(&self.step(*index).act, Act::Transaction(step) if step.kind.is_request());
                let is_over = heard
                    .transaction()
                    .is_some_and(|transaction| transaction.kind().is_terminate());
                match (step..self.session.steps.len()).find(is_request).filter(|_| is_over) {
                    Some(request) => self.skip_to(connection, request),
                    None => self.abandon(),
                }
            }
            _ => self.wires[connection].awaited.retain(|awaited| Some(*awaited) != step),
        }
    }

    fn refuse(&mut self, connection: usize, heard: &Received) {
        let refusal = match (heard, heard.transaction(), self.protocol(connection)) {
            (_, Some(transaction), _) => Refusal::of_transaction(transaction.kind()),
            (_, _, Protocol::Rfc114) => {
                Refusal { closes: true, ..Refusal::of_transaction(Kind(0)) }
            }
            (Received::Line(line), ..) if line.is_empty() => return,
            (Received::Line(line), _, protocol) => Refusal::of_line(protocol, line),
            (.., protocol) => Refusal::of_line(protocol, ""),
        };
        self.wires[connection]
            .conn
            .into_iter()
            .for_each(|conn| self.dialogue.send(conn, &refusal.bytes));
        self.progress = self.dialogue.net.now();
        match (refusal.closes, connection) {
            (true, CONTROL) => self.abandon(),
            (true, _) => self.drop_connection(connection),
            _ => {}
        }
    }
}
