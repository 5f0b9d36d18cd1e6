//! What can be said of a command as soon as it is sent.
//!
//! That is its line end, its grammar, and whether the client should have waited. Whether it suited
//! the state of the session is known only when it is answered: see `order`.

use super::{LogOn, Pathnames, Sent, Session, rules};
use crate::Event;
use crate::check::{Reporter, Severity};
use crate::rje::{Dialect, Dialects, Misfit, Request, Syntax, Verb};
use crate::telnet::Ending;
use crate::transfer::Role;

impl Request<'_> {
    /// What is wrong with the operands, if none of `dialects` allows them. The mildest counts.
    pub(super) fn misfit(&self, dialects: Dialects) -> Option<Misfit<'_>> {
        let command = self.correct()?;
        if dialects.iter().any(|dialect| command.fit(dialect).is_ok()) {
            return None;
        }
        dialects
            .iter()
            .filter_map(|dialect| command.fit(dialect).err())
            .max_by_key(|misfit| misfit.arguable)
    }
}

impl Session {
    pub(super) fn command(
        &mut self,
        event: &Event<'_>,
        request: &Request<'_>,
        reporter: &mut Reporter<'_>,
    ) {
        let line = &request.line;
        let verb = request.parsed.verb();
        if matches!(line.ending, Ending::BareLf | Ending::CrNul) {
            let end = event.raw.len();
            let message =
                format_args!("ended a command with {}", line.ending.unusual().unwrap_or_default());
            reporter.report(rules::LINE_END, event, message).mark(end - 1..end, "expected CR LF");
        }

        let mut sent = Sent {
            verb,
            after_gap: !request.sure,
            excused: line.ending != Ending::CrLf,
            ..Sent::at(reporter.position(event))
        };
        if request.sure {
            self.grammar(event, request, &mut sent, reporter);
        }

        if let Some(command) = &request.parsed.command {
            let operands = &command.operands;
            self.remember(operands);
            self.asked_for_input |= command.verb == Verb::Input;
            sent.job = operands.job.filter(|_| operands.file.is_none()).map(str::to_owned);
            sent.names = Pathnames {
                source: matches!(command.verb, Verb::Inpath | Verb::Input)
                    && operands.pathname.is_some(),
                print: matches!(command.verb, Verb::Out | Verb::Outpath)
                    && Role::of_output(operands.file) == Role::Print,
            };
            if sent.names.source {
                self.source_is_of_rfc407 = command.fit(Dialect::Rfc360).is_err();
            }
        }
        if request.syntax == Syntax::Local {
            return;
        }

        self.timing(event, &mut sent, reporter);
        // SYNTAX is answered by a prompt.
        sent.excused |= verb == Some(Verb::Syntax);
        self.send(sent);
    }

    /// Reports a command that follows BYE, or that does not wait for the last one's reply.
    fn timing(&self, event: &Event<'_>, sent: &mut Sent, reporter: &mut Reporter<'_>) {
        let verb = sent.verb;
        let said_bye =
            self.pending.back().is_some_and(|last| last.verb == Some(Verb::Bye) && !last.wrong);
        let logs_on = verb == Some(Verb::User)
            || self.pending.iter().any(|earlier| earlier.verb == Some(Verb::User));

        if (self.log_on == LogOn::Over || said_bye) && self.whole && !logs_on && !sent.faulted {
            let message = format_args!("sent {} after BYE", sent.name());
            reporter.warn_if(said_bye || self.is_only(Dialects::RFC725)).report(
                rules::AFTER_BYE,
                event,
                message,
            );
            sent.faulted = true;
            sent.excused = true;
        } else if let Some(earlier) = self.pending.iter().find(|earlier| !earlier.excused)
            && !matches!(verb, Some(Verb::Abort))
            && !self.is_only(Dialects::RFC477)
        {
            reporter.report(
                rules::PIPELINING,
                event,
                format_args!("sent a command before {} was answered", earlier.name()),
            );
        }
    }

    /// Reports an unknown verb, or else a syntax error, or else an operand outside the dialect.
    fn grammar(
        &self,
        event: &Event<'_>,
        request: &Request<'_>,
        sent: &mut Sent,
        reporter: &mut Reporter<'_>,
    ) {
        let Request { line, parsed, .. } = request;
        let is_local = request.syntax == Syntax::Local;
        let ceiling = if is_local { Severity::Note } else { Severity::Error };
        let dialects = if is_local {
            Dialects::RFC477
        } else {
            sent.verb.map_or(Dialects::NONE, Verb::dialects) & self.dialects
        };

        if sent.verb.is_none() || dialects.is_empty() {
            let message = format_args!("sent a command that {} does not have", self.dialects);
            reporter
                .at_most(ceiling)
                .report(rules::UNKNOWN_COMMAND, event, message)
                .mark(line.span(parsed.word), "unknown");
            sent.wrong = true;
        } else if let Some(error) = parsed.error {
            let reporter = reporter.at_most(ceiling).warn_if(self.is_only(Dialects::RFC725));
            reporter
                .report(rules::SYNTAX, event, format_args!("sent a malformed {}", sent.name()))
                .mark(line.span(error.at), format_args!("expected {}", error.expected));
            sent.wrong = !self.is_only(Dialects::RFC725);
        } else if let Some(misfit) = request.misfit(dialects) {
            let message =
                format_args!("gave {} an operand that {dialects} does not allow", sent.name());
            let span = line.span(misfit.part.unwrap_or(parsed.tail));
            reporter
                .at_most(ceiling)
                .warn_if(misfit.arguable)
                .report(rules::OPERAND, event, message)
                .mark(span, format_args!("expected {}", misfit.expected));
            sent.wrong = !misfit.arguable;
        } else {
            return;
        }

        sent.faulted = true;
    }
}
