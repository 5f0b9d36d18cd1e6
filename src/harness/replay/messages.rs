//! Finds the step that a command or reply from the peer stands for.
//!
//! A message is tried against the step whose turn it is, and then against the steps that may come
//! at any time. If none fits, a client's command is refused. A server's message is a difference,
//! unless it only informs. Either way the session goes on if it can.

use rjescope_dissectors::Protocol;
use rjescope_dissectors::meaning::{self, Refusal};
use rjescope_dissectors::netrjs::console::announced_base;
use rjescope_dissectors::reply::Meaning;
use rjescope_dissectors::rfc114;
use rjescope_dissectors::rje::Dialect;

use super::console::GREETING_PAUSE;
use super::variants::Variant;
use super::{MAX_AHEAD, Player};
use crate::harness::script::codes::AllowedCodes;
use crate::harness::script::matching::Bindings;
use crate::harness::script::variable::Kind;
use crate::harness::script::{CONTROL, Step, Text, Timing};
use crate::peer::dialogue::{Original, Received, Reply};

/// What we take for the type of RFC 114 bytes that are no transaction.
const UNDEFINED_KIND: rfc114::Kind = rfc114::Kind(0);

impl Player<'_, '_> {
    pub(super) fn receive_message(
        &mut self,
        connection: usize,
        received: &Received,
        original: &Original,
    ) {
        if !self.serves(connection)
            && let Received::Line(line) = received
            && let Some((base, _)) = announced_base(line)
        {
            self.progress.values.entry(Kind::Base.word().into()).or_insert(base.to_string());
            self.progress.resumes_at = self.dialogue.net.now() + GREETING_PAUSE;
        }

        let due = self.due_step(connection);
        if let Some((index, bindings)) = self.find_step(connection, due, received, original) {
            if self.step(index).timing == Timing::InTurn && due != Some(index) {
                self.note_left_out(connection, due, original);
                self.skip_to(connection, index);
            }
            self.take_step(index, bindings, original);
        } else if self.answers_commands(connection) {
            self.receive_other_command(connection, due, received, original);
        } else if !self.takes_in_other_form(connection, due, received, original)
            && !self.is_harmless(connection, received)
        {
            let replaced = self.replaced_step(connection, due, received);
            self.note_unexpected(connection, replaced, received, original);
            self.recover(connection, replaced, received);
        }
    }

    /// Refuses a command that fits no step.
    fn receive_other_command(
        &mut self,
        connection: usize,
        due: Option<usize>,
        received: &Received,
        original: &Original,
    ) {
        if !self.is_inquiry(connection, received) {
            let reason = match due {
                Some(_) => "another command came",
                None => "the recording has no more commands",
            };
            self.differ(connection, due, Some(&original.shown), reason);
        }
        self.refuse(connection, received);
    }

    fn is_inquiry(&self, connection: usize, received: &Received) -> bool {
        matches!(received, Received::Line(line) if meaning::is_inquiry(self.protocol(connection), line))
    }

    /// Takes a server's message that fits no step, if it is a lawful way to say what was due.
    fn takes_in_other_form(
        &mut self,
        connection: usize,
        due: Option<usize>,
        received: &Received,
        original: &Original,
    ) -> bool {
        match received {
            Received::Line(line) if self.reads_console() => {
                let Some(index) = self.step_in_other_words(due, line) else { return false };
                self.take_step(index, Bindings::new(), original);
                true
            }
            Received::Reply(reply) if connection == CONTROL => {
                let variant = self.follow_variant(due, reply);
                if variant == Variant::TryAgain {
                    self.receive_message(connection, received, original);
                }
                variant != Variant::None
            }
            _ => false,
        }
    }

    fn answers_commands(&self, connection: usize) -> bool {
        self.serves(connection) && self.is_dialogue(connection)
    }

    /// The peer's first step on a dialogue that has to come in its turn, if that turn has come.
    pub(super) fn due_step(&self, connection: usize) -> Option<usize> {
        let mut awaited = self.progress.connections[connection].awaited.iter().copied();
        let index = awaited.find(|index| self.step(*index).timing == Timing::InTurn)?;
        if self.serves(connection) {
            return Some(index);
        }

        // A reply cannot come before its command.
        let is_command = |step: &Step| {
            step.connection == connection && step.act.text().is_some() && self.is_ours(step)
        };
        let unsent = self.session.steps.get(self.progress.next..index).unwrap_or_default();

        if unsent.iter().any(is_command) { None } else { Some(index) }
    }

    /// The first awaited step that the message fits, and the values that it gives to variables.
    fn find_step(
        &self,
        connection: usize,
        due: Option<usize>,
        received: &Received,
        original: &Original,
    ) -> Option<(usize, Bindings)> {
        let awaited = self.progress.connections[connection].awaited.iter().copied().take(MAX_AHEAD);
        let (in_turn, any_time): (Vec<_>, Vec<_>) =
            awaited.partition(|index| self.step(*index).timing == Timing::InTurn);

        let mut candidates = Vec::from_iter(due);
        candidates.extend(any_time);
        // A client may have left commands out.
        if self.answers_commands(connection) && !self.is_inquiry(connection, received) {
            candidates.extend(in_turn);
        }

        candidates.into_iter().find_map(|index| Some((index, self.fit(index, received, original)?)))
    }

    fn take_step(&mut self, index: usize, bindings: Bindings, original: &Original) {
        if self.step(index).act.text().is_some_and(Text::has_wildcard) {
            self.progress.wildcard_bytes.insert(index, original.raw.clone());
        }

        self.progress.values.extend(bindings);
        self.stop_awaiting(index);
        self.note_progress();
    }

    /// Notes that the client has passed over the step `due`, unless that already has a difference.
    fn note_left_out(&mut self, connection: usize, due: Option<usize>, original: &Original) {
        let last_line = self.progress.differences.last().map(|last| last.line);

        if last_line != due.map(|due| self.step(due).line) {
            self.differ(connection, due, Some(&original.shown), "the client left steps out");
        }
    }

    /// Whether it is no difference that a server has sent this, although no step has it.
    fn is_harmless(&self, connection: usize, received: &Received) -> bool {
        let protocol = self.protocol(connection);

        match received {
            Received::Reply(reply) => {
                let is_good_news = reply.is_news && !reply.code.is_refusal();
                meaning::is_informative(protocol, reply.code)
                    || is_good_news && !self.accepts_extra_job(protocol, reply)
            }
            Received::Line(line) if protocol == Protocol::Rfc740 => self.is_harmless_line(line),
            Received::Line(line) => line.is_empty(),
            _ => false,
        }
    }

    /// A recording may end before a job does, but if it shows a job accepted, it shows them all.
    fn accepts_extra_job(&self, protocol: Protocol, reply: &Reply) -> bool {
        let meaning = Dialect::of(protocol).and_then(|dialect| dialect.meaning(reply.code));
        let texts = self.session.steps.iter().filter_map(|step| step.act.text());
        let mut scripted = texts.filter_map(|text| AllowedCodes::parse(text.leading_literal()));

        meaning == Some(Meaning::JobAccepted) && scripted.any(|codes| codes.first() == reply.code)
    }

    /// The step in whose place the server has sent a message that fits none.
    fn replaced_step(
        &self,
        connection: usize,
        due: Option<usize>,
        received: &Received,
    ) -> Option<usize> {
        let news = match received {
            Received::Reply(reply) if reply.is_news => reply,
            _ => return due,
        };

        let mut awaited =
            self.progress.connections[connection].awaited.iter().copied().take(MAX_AHEAD);
        let awaited_news = awaited.find(|index| {
            *index < self.progress.next && self.step(*index).timing == Timing::AnyTime
        });

        // Bad news, such as a forced log-off, can also come in place of an answer.
        if news.code.is_refusal() { awaited_news.or(due) } else { awaited_news }
    }

    fn note_unexpected(
        &mut self,
        connection: usize,
        replaced: Option<usize>,
        received: &Received,
        original: &Original,
    ) {
        let reason = match (received, replaced) {
            (Received::Malformed(reason), _) => reason,
            (_, Some(_)) => "another answer came",
            (_, None) => "nothing more was due",
        };
        let status = received.transaction().and_then(|transaction| transaction.statuses()?.next());
        let code = match received {
            Received::Reply(reply) => Some(reply.code.to_string()),
            _ => status.map(|status| char::from(status.0).into()),
        };

        self.differ(connection, replaced, Some(&original.shown), reason).code = code;
        self.note_progress();
    }

    /// Finds where to go on, after the server has sent something else in place of a step.
    fn recover(&mut self, connection: usize, replaced: Option<usize>, received: &Received) {
        if matches!(received, Received::Malformed(_)) && !self.is_dialogue(connection) {
            self.drop_connection(connection);
            return;
        }
        let Some(replaced) = replaced else { return };
        let Some(transaction) = received.transaction() else {
            self.stop_awaiting(replaced);
            return;
        };

        // In RFC 114 we can only go on with the next request, and only once this one has ended.
        let next_request = (replaced..self.session.steps.len()).find(|index| {
            self.step(*index).act.transaction_kind().is_some_and(|kind| kind.is_request())
        });
        match next_request {
            Some(request) if transaction.kind().is_terminate() => self.skip_to(connection, request),
            _ => self.abandon_session(),
        }
    }

    /// Answers a client's message that the script does not have.
    fn refuse(&mut self, connection: usize, received: &Received) {
        let protocol = self.protocol(connection);
        let refusal = match (received, received.transaction()) {
            (_, Some(transaction)) => Refusal::of_transaction(transaction.kind()),
            // The start of the next transaction cannot be found any more.
            _ if protocol == Protocol::Rfc114 => {
                Refusal { closes: true, ..Refusal::of_transaction(UNDEFINED_KIND) }
            }
            (Received::Line(line), _) if line.is_empty() => return,
            (Received::Line(line), _) => Refusal::of_line(protocol, line),
            _ => Refusal::of_line(protocol, ""),
        };

        if let Some(conn) = self.progress.connections[connection].conn {
            self.dialogue.send(conn, &refusal.bytes);
        }
        self.note_progress();

        if refusal.closes {
            self.give_up(connection);
        }
    }
}
