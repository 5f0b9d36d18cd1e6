//! Follows the log-on and the pathnames, and checks that each command came at the right time.
//!
//! A client may send ahead, so the state that a command met is known only when it is answered.

use super::replies::CODE;
use super::{Answered, LogOn, Pathnames, Sent, Session, rules};
use crate::check::Reporter;
use crate::reply::{Code, Meaning};
use crate::rje::{Asked, Dialect, Dialects, Verb, means_in_any_dialect};
use crate::{Event, Side};

/// A known command and its reply.
struct Exchange<'a> {
    sent: &'a Sent,
    verb: Verb,
    reply: &'a Event<'a>,
    meaning: Option<Meaning>,
    /// The server has not refused the command.
    accepted: bool,
    /// The client may be faulted: RFC 725 prescribes no order, and a command gets one finding.
    blames_client: bool,
}

impl Session {
    pub(super) fn exchange(
        &mut self,
        event: &Event<'_>,
        sent: &Sent,
        asked: Asked,
        code: Code,
        reporter: &mut Reporter<'_>,
    ) {
        let Some(verb) = sent.verb else { return };
        let meaning = self.dialects.meaning(code);
        let accepted = !code.is_refusal() && meaning != Some(Meaning::NoInputPathname);

        if self.whole && !sent.wrong {
            let blames_client = !sent.faulted && !self.is_only(Dialects::RFC725);
            let exchange = Exchange { sent, verb, reply: event, meaning, accepted, blames_client };
            self.order(&exchange, reporter);
        }

        // The state follows the server even where it has used another dialect's code.
        let says = |wanted| means_in_any_dialect(code, |meaning| meaning == wanted);
        let greets_again = Dialect::Rfc725.meaning(code) == Some(Meaning::Greeting);
        match verb {
            Verb::User | Verb::Pass | Verb::Acct if says(Meaning::LoggedOn) => self.logged_on(),
            Verb::Pass | Verb::Acct if says(Meaning::Superfluous) => self.logged_on(),
            // A second log-on that fails leaves the first in force.
            Verb::User if self.log_on != LogOn::Done => self.log_on = LogOn::Begun,
            Verb::Bye if accepted => self.log_on = LogOn::Over,
            Verb::Reinit if says(Meaning::Reinitialized) || greets_again => self.reinitialized(),
            _ if code.is_command_fault() && asked.has_operand => {}
            _ => {
                self.named.source |= sent.names.source;
                self.named.print |= sent.names.print;
            }
        }
        self.previous = Some(Answered { verb, code });
    }

    fn logged_on(&mut self) {
        // RFC 477 keeps its pathnames, so where it is possible, they may be set.
        if self.is_only(Dialects::OFFICIAL) {
            self.named = Pathnames::default();
        }
        self.may_have_lost_pathnames |= self.log_on == LogOn::Done;
        self.log_on = LogOn::Done;

        // A deck that is still being read is the earlier user's, and does not hold up this one.
        self.jobs.stop_reading();
        self.jobs.forget_all();
    }

    fn reinitialized(&mut self) {
        self.named = Pathnames::default();
        if !self.dialects.contains(Dialect::Rfc477) {
            self.log_on = LogOn::No;
        }
    }

    fn order(&self, exchange: &Exchange<'_>, reporter: &mut Reporter<'_>) {
        match (self.log_on, exchange.verb) {
            (_, Verb::User) => {}
            (LogOn::Over, _) => self.after_log_off(exchange, reporter),
            (LogOn::No, Verb::Pass) => pass_without_user(exchange, reporter),
            (_, Verb::Pass) => self.pass(exchange, reporter),
            (LogOn::No | LogOn::Begun, _) => self.before_log_on(exchange, reporter),
            (LogOn::Done, Verb::Input) if !exchange.sent.names.source => {
                self.input(exchange, reporter)
            }
            (LogOn::Done, Verb::Bye) if self.is_only(Dialects::OFFICIAL) => {
                self.bye(exchange, reporter)
            }
            (LogOn::Done, _) => {}
        }
    }

    fn after_log_off(&self, exchange: &Exchange<'_>, reporter: &mut Reporter<'_>) {
        if exchange.accepted && exchange.verb != Verb::Bye {
            let message = format_args!("accepted {} after the log-off", exchange.verb.name());
            reporter.warn_if(self.is_only(Dialects::RFC725)).report(
                rules::SERVED_AFTER_BYE,
                exchange.reply,
                message,
            );
        }
    }

    /// Checks a PASS that some USER came before.
    fn pass(&self, exchange: &Exchange<'_>, reporter: &mut Reporter<'_>) {
        match self.previous {
            Some(Answered { verb: Verb::User, code }) => {
                let needed_none = self.dialects.meaning(code) == Some(Meaning::LoggedOn);
                let is_refused = exchange.meaning != Some(Meaning::LoggedOn);
                if needed_none && is_refused && !self.is_only(Dialects::RFC725) {
                    reporter
                        .report(
                            rules::PASS_REFUSED,
                            exchange.reply,
                            "refused PASS after it had needed none",
                        )
                        .mark(CODE, "expected 230");
                }
            }
            Some(Answered { verb: Verb::Acct, .. }) => {}
            _ if exchange.blames_client => {
                let message = "sent PASS, but not right after USER";
                reporter.warn_if(true).report_at(
                    rules::PASS_ORDER,
                    Side::Client,
                    exchange.sent.position,
                    message,
                );
            }
            _ => {}
        }
    }

    fn before_log_on(&self, exchange: &Exchange<'_>, reporter: &mut Reporter<'_>) {
        use Verb::*;
        let Exchange { sent, verb, .. } = *exchange;
        let name = verb.name();
        let is_725 = self.is_only(Dialects::RFC725);
        let is_477 = self.is_only(Dialects::RFC477);

        let allows_some = is_725 || self.dialects.contains(Dialect::Rfc477);
        if allows_some && matches!(verb, Acct | Bye | Status | Syntax | Help) {
            return;
        }
        if matches!(verb, Bye | Reinit) {
            if exchange.blames_client && self.previous.is_none() {
                let message = format_args!("began with {name}");
                reporter.warn_if(true).report_at(
                    rules::LOG_ON_FIRST,
                    Side::Client,
                    sent.position,
                    message,
                );
            }
            return;
        }

        if exchange.blames_client {
            // A client that sends ahead could not know that its log-on would fail.
            let has_tried = self.log_on == LogOn::Begun;
            let message = format_args!("sent {name} before it had logged on");
            reporter.warn_if(has_tried && !is_477).report_at(
                rules::LOG_ON_FIRST,
                Side::Client,
                sent.position,
                message,
            );
        }
        if exchange.accepted {
            let needs_log_on = is_477 || matches!(verb, Input | Cancel | Alter | Change);
            let message = format_args!("accepted {name} before the log-on");
            reporter
                .warn_if(!needs_log_on || is_725)
                .report(rules::SERVED_BEFORE_LOG_ON, exchange.reply, message)
                .mark(CODE, "expected a refusal");
        }
    }

    /// In RFC 360 and 407, a log-off waits for a deck that is being read, and only for that.
    fn bye(&self, exchange: &Exchange<'_>, reporter: &mut Reporter<'_>) {
        let (message, expected) = match exchange.meaning {
            Some(Meaning::LoggedOff) if self.jobs.awaits_acceptance() => {
                ("logged off while it was reading a deck", "expected 232")
            }
            Some(Meaning::LogOffPending) if !self.asked_for_input => {
                ("put off the log-off with no deck to read", "expected 231")
            }
            _ => return,
        };
        reporter.report(rules::EARLY_LOG_OFF, exchange.reply, message).mark(CODE, expected);
    }

    /// Checks an INPUT without an operand against the pathnames that are set.
    fn input(&self, exchange: &Exchange<'_>, reporter: &mut Reporter<'_>) {
        let is_477 = self.is_only(Dialects::RFC477);
        let lacking = if !self.named.source {
            "source"
        } else if !self.named.print && is_477 {
            "print pathname"
        } else {
            // Where it is open whether this is RFC 477, a log-on may have cleared the source.
            let is_surely_set =
                (is_477 && !self.may_have_lost_pathnames) || self.is_only(Dialects::OFFICIAL);
            if is_surely_set && exchange.meaning == Some(Meaning::NoInputPathname) {
                reporter.report(
                    rules::CORRECT_REFUSED,
                    exchange.reply,
                    "missed the source that it had accepted",
                );
            }
            return;
        };

        let message = format_args!("sent INPUT without having named a {lacking}");
        reporter.report_at(
            rules::INPUT_WITHOUT_PATH,
            Side::Client,
            exchange.sent.position,
            message,
        );
        if exchange.accepted {
            let message = format_args!("accepted INPUT without a {lacking}");
            reporter.report(rules::MISTAKE_ACCEPTED, exchange.reply, message);
        }
    }
}

fn pass_without_user(exchange: &Exchange<'_>, reporter: &mut Reporter<'_>) {
    if exchange.blames_client {
        reporter.report_at(
            rules::PASS_ORDER,
            Side::Client,
            exchange.sent.position,
            "sent PASS without USER",
        );
    }
    if exchange.meaning == Some(Meaning::LoggedOn) {
        reporter.report(
            rules::SERVED_BEFORE_LOG_ON,
            exchange.reply,
            "logged on a user who gave no name",
        );
    }
}
