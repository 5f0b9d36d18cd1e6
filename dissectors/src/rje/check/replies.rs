//! Checks a reply: its form, and whether its code may answer the command or come unasked.

use std::ops::Range;

use super::{LogOn, Sent, Session, name_of, rules};
use crate::check::Reporter;
use crate::reply::{Code, Meaning, Style};
use crate::rje::replies::{Fit, fit, row, stray};
use crate::rje::{Answer, Asked, Cause, Dialect, Dialects, Verb, means_in_any_dialect};
use crate::telnet::Ending;
use crate::{Event, Side};

/// Where the code stands in a reply, and the character after it.
pub(super) const CODE: Range<usize> = 0..Code::LENGTH;
const SEPARATOR: Range<usize> = Code::LENGTH..Code::LENGTH + 1;

impl Session {
    pub(super) fn reply(
        &mut self,
        event: &Event<'_>,
        answer: &Answer<'_>,
        reporter: &mut Reporter<'_>,
    ) {
        self.format(event, answer, reporter);
        if answer.reply.continued {
            return;
        }

        let code = answer.reply.code;
        self.closing |= means_in_any_dialect(code, Meaning::ends_session);
        // One reply may end a transfer and answer its ABORT.
        if Dialect::Rfc725.meaning(code) == Some(Meaning::TransferCompleted) {
            self.excuse(Verb::Abort);
        }

        match answer.cause {
            Cause::Answers(asked) | Cause::Advances(asked) => {
                self.answer(event, answer, asked, reporter)
            }
            Cause::Secondary => self.job_news(event, answer, reporter),
            Cause::Unpaired if answer.sure => self.unsolicited(event, code, reporter),
            Cause::Unpaired | Cause::Spontaneous => {}
        }
    }

    /// Lets any waiting command with this `verb` go unanswered.
    pub(super) fn excuse(&mut self, verb: Verb) {
        for sent in &mut self.pending {
            sent.excused |= sent.verb == Some(verb);
        }
    }

    fn answer(
        &mut self,
        event: &Event<'_>,
        answer: &Answer<'_>,
        asked: Asked,
        reporter: &mut Reporter<'_>,
    ) {
        let code = answer.reply.code;
        self.drop_earlier(answer, asked, reporter);
        let is_next = self.pending.front().is_some_and(|sent| sent.position.offset == asked.offset);
        let sent = if is_next { self.pending.pop_front() } else { None };

        if answer.sure && !self.code(event, &asked, sent.as_ref(), code, reporter) {
            // There is no telling what state the server is in after a code that does not fit.
            self.whole = false;
        }
        if let Some(sent) = &sent {
            self.exchange(event, sent, asked, code, reporter);
        }
        self.job_answer(event, answer, asked.verb, sent.and_then(|sent| sent.job), reporter);
    }

    /// Drops the commands that were sent before `asked`, and reports one that was owed a reply.
    fn drop_earlier(&mut self, answer: &Answer<'_>, asked: Asked, reporter: &mut Reporter<'_>) {
        let earlier =
            self.pending.iter().take_while(|sent| sent.position.offset < asked.offset).count();
        let Some(owed) = self.pending.drain(..earlier).find(|sent| !sent.excused) else { return };

        if answer.passed_over.is_some() && answer.sure && self.spare_replies == 0 {
            let message = format_args!("never answered {}", owed.name());
            reporter.report_at(rules::UNANSWERED, Side::Server, owed.position, message);
            self.whole = false;
        }
    }

    fn format(&self, event: &Event<'_>, answer: &Answer<'_>, reporter: &mut Reporter<'_>) {
        let reply = &answer.reply;
        let hyphens = self.dialects.style() == Style::Hyphen;
        let blank = "expected a blank";

        match reply.separator {
            None => reporter
                .warn_if(true)
                .report(rules::REPLY_FORMAT, event, "sent a code without text")
                .mark(CODE.end..CODE.end, blank),
            Some('-') if !hyphens => {
                reporter
                    .report(rules::REPLY_FORMAT, event, "continued a reply with a hyphen")
                    .mark(SEPARATOR, "expected a blank, and blanks to start the next line");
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
                    .mark(
                        SEPARATOR,
                        format_args!("expected a last line that starts `{} `", reply.code),
                    );
            }
            Some(' ' | '-') => {}
            Some(_) => reporter
                .report(rules::REPLY_FORMAT, event, "sent no blank after the code")
                .mark(SEPARATOR, blank),
        }
    }

    /// RFC 360 reports a fault on a control card with the code that a faulty command would get.
    fn may_be_about_card(&self, code: Code) -> bool {
        self.dialects.contains(Dialect::Rfc360)
            && self.dialects.meaning(code).and_then(Meaning::on_card).is_some()
    }

    /// Checks the code of an answer. False if it is not one of the table's.
    fn code(
        &mut self,
        event: &Event<'_>,
        asked: &Asked,
        sent: Option<&Sent>,
        code: Code,
        reporter: &mut Reporter<'_>,
    ) -> bool {
        if self.may_be_about_card(code) && self.jobs.is_reading() {
            self.spare_replies = 2;
            return true;
        }
        if self.pending.is_empty() {
            self.spare_replies = self.spare_replies.saturating_sub(1);
        }

        // An empty line is no command, and has no row.
        if sent.is_none() && asked.verb.is_none() {
            return true;
        }

        let name = name_of(asked.verb);
        let refuses =
            code.is_refusal() || Dialects::CLASSIC.meaning(code) == Some(Meaning::NoInputPathname);
        if sent.is_some_and(|sent| sent.wrong) && !refuses {
            let message = format_args!("accepted {name}, which was not correct");
            reporter
                .report(rules::MISTAKE_ACCEPTED, event, message)
                .mark(CODE, "expected a refusal, such as 500 or 501");
            return true;
        }

        let logged_on = self.log_on == LogOn::Done && self.whole;
        let best = self.dialects.iter().map(|dialect| fit(dialect, asked, code, logged_on)).max();
        if let Some(fit @ (Fit::Forbidden | Fit::Forgotten)) = best {
            self.wrong_code(event, asked, code, fit, reporter);
            return false;
        }

        let is_called_malformed = self.dialects.meaning(code).is_some_and(Meaning::is_malformed);
        let is_surely_correct =
            asked.correct_in == self.dialects && !self.is_only(Dialects::RFC725);
        if is_called_malformed && is_surely_correct && logged_on {
            let message = format_args!("called a correct {name} malformed");
            reporter.report(rules::CORRECT_REFUSED, event, message);
        }
        true
    }

    fn wrong_code(
        &self,
        event: &Event<'_>,
        asked: &Asked,
        code: Code,
        fit: Fit,
        reporter: &mut Reporter<'_>,
    ) {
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

        let message = format_args!("answered {} with {code}", name_of(asked.verb));
        reporter
            .warn_if(fit == Fit::Forgotten || self.spare_replies > 0)
            .report(rules::REPLY_CODE, event, message)
            .mark(CODE, format_args!("expected {expected}"));
    }

    /// Checks a reply that answers no command, and that the tables do not let come unasked.
    fn unsolicited(&mut self, event: &Event<'_>, code: Code, reporter: &mut Reporter<'_>) {
        if self.may_be_about_card(code) && self.asked_for_input || self.completes_log_off(code) {
            return;
        }
        if self.spare_replies > 0 {
            self.spare_replies = 0;
            return;
        }

        let is_plausible = self.dialects.iter().any(|dialect| stray(dialect).contains(code))
            || code.is_informational()
            || means_in_any_dialect(code, Meaning::is_input_failure);
        let message = format_args!("sent {code} when no command was waiting");
        reporter
            .warn_if(is_plausible)
            .report(rules::UNSOLICITED_REPLY, event, message)
            .mark(CODE, "not a code that may come unasked");
    }

    /// RFC 360 does not say whether a log-off that was put off is confirmed when it takes effect.
    fn completes_log_off(&self, code: Code) -> bool {
        let means = |code, meaning| Dialects::CLASSIC.meaning(code) == Some(meaning);
        let was_put_off = self.previous.is_some_and(|previous| {
            previous.verb == Verb::Bye && means(previous.code, Meaning::LogOffPending)
        });
        let may_have_been_put_off =
            self.log_on == LogOn::Over && self.jobs.has_read() || !self.whole;

        means(code, Meaning::LoggedOff) && (was_put_off || may_have_been_put_off)
    }
}
