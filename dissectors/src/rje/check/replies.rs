//! Replies, and what they show of the commands that they answer.

use super::{LogOn, Sent, Session, rules};
use crate::check::Reporter;
use crate::reply::{Code, Style};
use crate::rje::replies::{Fit, fit, row, stray};
use crate::rje::{Answer, Asked, Cause, Dialect, Dialects, Verb};
use crate::telnet::Ending;
use crate::{Event, Side};

impl Session {
    pub(super) fn reply(
        &mut self,
        event: &Event<'_>,
        answer: &Answer<'_>,
        reporter: &mut Reporter<'_>,
    ) {
        self.format(event, answer, reporter);
        let code = answer.reply.code;
        if answer.reply.continued {
            return;
        }
        self.closing |= matches!(code.0, 221 | 231 | 400 | 401 | 421 | 430 | 434..=436);
        // One 226 may end a transfer and answer its ABORT.
        self.pending
            .iter_mut()
            .for_each(|sent| sent.excused |= code.0 == 226 && sent.verb == Some(Verb::Abort));
        match answer.cause {
            Cause::Answers(asked) | Cause::Advances(asked) => {
                let earlier = self
                    .pending
                    .iter()
                    .take_while(|sent| sent.position.offset < asked.offset)
                    .count();
                let passed_over = self
                    .pending
                    .drain(..earlier)
                    .find(|sent| !sent.excused)
                    .filter(|_| answer.passed_over.is_some());
                if let Some(sent) = passed_over.filter(|_| answer.sure && self.spare_replies == 0) {
                    reporter.report_at(
                        rules::UNANSWERED,
                        Side::Server,
                        sent.position,
                        format_args!("never answered {}", sent.name()),
                    );
                    self.whole = false;
                }
                let sent = if self
                    .pending
                    .front()
                    .is_some_and(|sent| sent.position.offset == asked.offset)
                {
                    self.pending.pop_front()
                } else {
                    None
                };
                if answer.sure && !self.code(event, &asked, sent.as_ref(), code, reporter) {
                    // What the server meant by it is anybody's guess.
                    self.whole = false;
                }
                if let Some(sent) = &sent {
                    self.exchange(event, sent, asked, code, reporter);
                }
                self.job_answer(
                    event,
                    answer,
                    asked.verb,
                    sent.and_then(|sent| sent.job),
                    reporter,
                );
            }
            Cause::Secondary => self.job_news(event, answer, reporter),
            Cause::Unpaired if answer.sure => self.unsolicited(event, code, reporter),
            Cause::Unpaired | Cause::Spontaneous => {}
        }
    }

    fn format(&self, event: &Event<'_>, answer: &Answer<'_>, reporter: &mut Reporter<'_>) {
        let (reply, hyphens) = (&answer.reply, self.dialects.style() == Style::Hyphen);
        let blank = "expected a blank";
        match reply.separator {
            None => reporter
                .warn_if(true)
                .report(rules::REPLY_FORMAT, event, "sent a code without text")
                .mark(3..3, blank),
            Some('-') if !hyphens => {
                reporter
                    .report(rules::REPLY_FORMAT, event, "continued a reply with a hyphen")
                    .mark(3..4, "expected a blank, and blanks to start the next line");
            }
            Some(' ' | '-') if reply.ending != Ending::CrLf => {
                let end = event.raw.len();
                reporter
                    .report(rules::REPLY_FORMAT, event, "ended a reply without CR LF")
                    .mark(end - 1..end, "expected CR LF");
            }
            Some(' ' | '-') if reply.unfinished && answer.closed => {
                reporter
                    .report(rules::REPLY_FORMAT, event, "never ended a reply of several lines")
                    .mark(3..4, format_args!("expected a last line that starts `{} `", reply.code));
            }
            Some(' ' | '-') => {}
            Some(_) => reporter
                .report(rules::REPLY_FORMAT, event, "sent no blank after the code")
                .mark(3..4, blank),
        }
    }

    /// Judges the code of an answer. False if it is not one of the table's.
    fn code(
        &mut self,
        event: &Event<'_>,
        asked: &Asked,
        sent: Option<&Sent>,
        code: Code,
        reporter: &mut Reporter<'_>,
    ) -> bool {
        let name = asked.verb.map_or("an unknown command", Verb::name);
        if self.dialects.contains(Dialect::Rfc360)
            && matches!(code.0, 500..=505)
            && self.jobs.is_reading()
        {
            self.spare_replies = 2;
            return true;
        }
        self.spare_replies = self.spare_replies.saturating_sub(u32::from(self.pending.is_empty()));
        // An empty line is no command, and has no row.
        if sent.is_none() && asked.verb.is_none() {
            return true;
        }
        if sent.is_some_and(|sent| sent.wrong) && !code.is_refusal() && code.0 != 360 {
            reporter
                .report(
                    rules::MISTAKE_ACCEPTED,
                    event,
                    format_args!("accepted {name}, which was not correct"),
                )
                .mark(0..3, "expected a refusal, such as 500 or 501");
            return true;
        }
        let logged_on = self.log_on == LogOn::Done && self.whole;
        match self.dialects.iter().map(|dialect| fit(dialect, asked, code, logged_on)).max() {
            Some(Fit::Listed) | None => {
                if matches!(code.0, 500..=502)
                    && asked.correct_in == self.dialects
                    && !self.is_only(Dialects::RFC725)
                    && logged_on
                {
                    reporter.report(
                        rules::CORRECT_REFUSED,
                        event,
                        format_args!("called a correct {name} malformed"),
                    );
                }
                true
            }
            Some(fit) => self.wrong_code(event, asked, code, fit == Fit::Forgotten, reporter),
        }
    }

    fn wrong_code(
        &self,
        event: &Event<'_>,
        asked: &Asked,
        code: Code,
        forgotten: bool,
        reporter: &mut Reporter<'_>,
    ) -> bool {
        let listed = asked
            .verb
            .zip(self.dialects.best())
            .and_then(|(verb, dialect)| row(dialect, verb, asked.has_operand));
        let expected = match listed {
            Some(row) if !row.success.written.is_empty() => {
                format!("{}, or on failure {}", row.success.written, row.failure.written)
            }
            Some(row) => row.failure.written.to_owned(),
            None => "500 or 501".to_owned(),
        };
        let message = format_args!(
            "answered {} with {code}",
            asked.verb.map_or("an unknown command", Verb::name)
        );
        reporter
            .warn_if(forgotten || self.spare_replies > 0)
            .report(rules::REPLY_CODE, event, message)
            .mark(0..3, format_args!("expected {expected}"));
        false
    }

    fn unsolicited(&mut self, event: &Event<'_>, code: Code, reporter: &mut Reporter<'_>) {
        let is_card_error = self.dialects.contains(Dialect::Rfc360)
            && matches!(code.0, 500..=505)
            && self.asked_for_input;
        // RFC 360 does not say whether 231 follows 232.
        if is_card_error
            || code.0 == 231
                && (self.previous == Some((Verb::Bye, 232))
                    || self.log_on == LogOn::Over && self.jobs.has_read()
                    || !self.whole)
        {
            return;
        }
        if std::mem::take(&mut self.spare_replies) > 0 {
            return;
        }
        let forgotten = self.dialects.iter().any(|dialect| stray(dialect).contains(code))
            || matches!(code.0, 100..=199 | 440..=442);
        let report = reporter.warn_if(forgotten).report(
            rules::UNSOLICITED_REPLY,
            event,
            format_args!("sent {code} when no command was waiting"),
        );
        report.mark(0..3, "not a code that may come unasked");
    }

    /// Follows the log-on and the settings. Only now is it known what state the command met.
    fn exchange(
        &mut self,
        event: &Event<'_>,
        sent: &Sent,
        asked: Asked,
        code: Code,
        reporter: &mut Reporter<'_>,
    ) {
        let Some(verb) = sent.verb else { return };
        let is_725 = self.is_only(Dialects::RFC725);
        let accepted = !code.is_refusal() && (code.0 != 360 || is_725);
        if self.whole && !sent.wrong {
            self.order(event, sent, verb, code, accepted, reporter);
        }
        match (verb, code.0) {
            (Verb::User | Verb::Pass | Verb::Acct, 230) | (Verb::Pass | Verb::Acct, 202) => {
                // RFC 477 keeps its pathnames, so where it is possible, they may be set.
                if self.is_only(Dialects::OFFICIAL) {
                    self.named = [false; 2];
                }
                self.log_on = LogOn::Done;
                self.jobs.new_user();
            }
            // A second log-on that fails leaves the first in force.
            (Verb::User, _) if self.log_on != LogOn::Done => self.log_on = LogOn::Begun,
            (Verb::Bye, _) if accepted => self.log_on = LogOn::Over,
            (Verb::Reinit, 204 | 220) => {
                self.named = [false; 2];
                if !self.dialects.contains(Dialect::Rfc477) {
                    self.log_on = LogOn::No;
                }
            }
            _ if code.class() != 5 || !asked.has_operand => {
                self.named = [0, 1].map(|which| self.named[which] || sent.names[which])
            }
            _ => {}
        }
        self.previous = Some((verb, code.0));
    }

    fn order(
        &mut self,
        event: &Event<'_>,
        sent: &Sent,
        verb: Verb,
        code: Code,
        accepted: bool,
        reporter: &mut Reporter<'_>,
    ) {
        use Verb::*;
        let (is_725, may_be_477) =
            (self.is_only(Dialects::RFC725), self.dialects.contains(Dialect::Rfc477));
        let (name, blame_client) = (verb.name(), !sent.faulted && !is_725);
        match (self.log_on, verb) {
            (_, User) => {}
            (LogOn::Over, _) if accepted && verb != Bye => {
                reporter.warn_if(is_725).report(
                    rules::SERVED_AFTER_BYE,
                    event,
                    format_args!("accepted {name} after the log-off"),
                );
            }
            (LogOn::Over, _) => {}
            (LogOn::No, Pass) => {
                if blame_client {
                    reporter.report_at(
                        rules::PASS_ORDER,
                        Side::Client,
                        sent.position,
                        "sent PASS without USER",
                    );
                }
                if code.0 == 230 {
                    reporter.report(
                        rules::SERVED_BEFORE_LOG_ON,
                        event,
                        "logged on a user who gave no name",
                    );
                }
            }
            (_, Pass) => match self.previous {
                Some((User, 230)) if code.0 != 230 && !is_725 => {
                    reporter
                        .report(rules::PASS_REFUSED, event, "refused PASS after it had needed none")
                        .mark(0..3, "expected 230");
                }
                Some((User | Acct, _)) => {}
                _ if blame_client => {
                    reporter.warn_if(true).report_at(
                        rules::PASS_ORDER,
                        Side::Client,
                        sent.position,
                        "sent PASS, but not right after USER",
                    );
                }
                _ => {}
            },
            (LogOn::No | LogOn::Begun, Acct | Bye | Status | Syntax | Help)
                if may_be_477 || is_725 => {}
            (LogOn::No | LogOn::Begun, Bye | Reinit)
                if !blame_client || self.previous.is_some() => {}
            (LogOn::No | LogOn::Begun, Bye | Reinit) => {
                reporter.warn_if(true).report_at(
                    rules::LOG_ON_FIRST,
                    Side::Client,
                    sent.position,
                    format_args!("began with {name}"),
                );
            }
            (LogOn::No | LogOn::Begun, _) => {
                // A client that sends ahead could not know that its log-on would fail.
                let is_first = self.log_on == LogOn::No;
                if blame_client {
                    reporter.warn_if(!is_first && !self.is_only(Dialects::RFC477)).report_at(
                        rules::LOG_ON_FIRST,
                        Side::Client,
                        sent.position,
                        format_args!("sent {name} before it had logged on"),
                    );
                }
                if accepted {
                    let acts = matches!(verb, Input | Cancel | Alter | Change)
                        || self.is_only(Dialects::RFC477);
                    let report = reporter.warn_if(!acts || is_725).report(
                        rules::SERVED_BEFORE_LOG_ON,
                        event,
                        format_args!("accepted {name} before the log-on"),
                    );
                    report.mark(0..3, "expected a refusal");
                }
            }
            (LogOn::Done, Input) if !sent.names[0] => {
                self.input(event, sent, code, accepted, reporter)
            }
            (LogOn::Done, Bye) if self.is_only(Dialects::OFFICIAL) => match code.0 {
                231 if self.jobs.awaits_acceptance() => reporter
                    .report(rules::EARLY_LOG_OFF, event, "logged off while it was reading a deck")
                    .mark(0..3, "expected 232"),
                232 if !self.asked_for_input => reporter
                    .report(rules::EARLY_LOG_OFF, event, "put off the log-off with no deck to read")
                    .mark(0..3, "expected 231"),
                _ => {}
            },
            _ => {}
        }
    }

    /// INPUT without an operand.
    fn input(
        &self,
        event: &Event<'_>,
        sent: &Sent,
        code: Code,
        accepted: bool,
        reporter: &mut Reporter<'_>,
    ) {
        let lacking = match self.named {
            [false, _] => "source",
            [_, false] if self.is_only(Dialects::RFC477) => "print pathname",
            // Where RFC 477 is not certain, a log-on may have cleared the source.
            _ if code.0 == 360
                && (self.is_only(Dialects::RFC477) || self.is_only(Dialects::OFFICIAL)) =>
            {
                reporter.report(
                    rules::CORRECT_REFUSED,
                    event,
                    "missed the source that it had accepted",
                );
                return;
            }
            _ => return,
        };
        reporter.report_at(
            rules::INPUT_WITHOUT_PATH,
            Side::Client,
            sent.position,
            format_args!("sent INPUT without having named a {lacking}"),
        );
        if accepted {
            reporter.report(
                rules::MISTAKE_ACCEPTED,
                event,
                format_args!("accepted INPUT without a {lacking}"),
            );
        }
    }
}
