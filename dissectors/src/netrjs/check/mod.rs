//! Checks a NETRJS session.
//!
//! A [`Session`] follows the console: it checks each line, and keeps track of sign-on and sign-off.
//! Each reader, printer or punch has a [`Channel`], which asks the session for that state.

mod channel;
mod records;
pub mod rules;

pub use channel::Channel;

use super::console::{Command, MAX_INPUT, Topic, Verb, is_greeting};
use super::{ConsoleLine, Device, RecordFormat};
use crate::check::{ConnInfo, NotJudged, Position, Reporter};
use crate::message::{Fault, Message};
use crate::stream::{Close, Stamp};
use crate::telnet::{Ending, Line};
use crate::{Event, Side};

/// In nanoseconds, like the other times here.
const SECOND: i64 = 1_000_000_000;
/// Clocks and schedulers get this much beyond a time limit.
const GRACE: i64 = 30 * SECOND;
/// How long a server waits for a sign-on (section C).
const SIGN_ON_LIMIT: i64 = 180 * SECOND;
const MAX_TERMINAL_ID: usize = 8;

#[derive(Clone, Copy, PartialEq, Eq)]
enum SignOn {
    No,
    /// SIGNON was sent by this frame, and not refused.
    Yes(u64),
    /// The capture may lack it.
    Unknown,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum SignOff {
    No,
    Sent,
    Acknowledged,
}

/// A channel that seems to have come before SIGNON. It is reported at the console's next line,
/// because only that shows that no packet was missed.
struct EarlyChannel {
    opened: Position,
    first_output: Option<Position>,
}

pub struct Session {
    /// When the console opened.
    start: Stamp,
    sign_on: SignOn,
    /// The server has confirmed the sign-on, with the number that CCN used.
    is_sign_on_confirmed: bool,
    sign_off: SignOff,
    /// By side: it has sent a line, or may have.
    has_sent: [bool; 2],
    early_channel: Option<EarlyChannel>,
    /// A reader has carried a deck before sign-on.
    has_early_deck: bool,
    /// The format of the last record on any output channel.
    output_format: Option<RecordFormat>,
    /// An output channel was aborted, or a command may have aborted one.
    interrupted: bool,
    closed: bool,
}

impl Session {
    /// `start` is None when there is no console.
    pub fn new(start: Option<Stamp>) -> Self {
        Self {
            start: start.unwrap_or_default(),
            sign_on: if start.is_some() { SignOn::No } else { SignOn::Unknown },
            is_sign_on_confirmed: false,
            sign_off: SignOff::No,
            has_sent: [false; 2],
            early_channel: None,
            has_early_deck: false,
            output_format: None,
            interrupted: false,
            closed: false,
        }
    }

    /// Makes the checker for a channel that has just opened.
    pub(crate) fn channel(&mut self, device: Device, info: ConnInfo<'_>) -> Channel {
        let precedes_sign_on = match self.sign_on {
            SignOn::No => true,
            SignOn::Yes(frame) => info.first.frame < frame,
            SignOn::Unknown => false,
        };
        let is_early = precedes_sign_on && info.certain && !self.closed;

        if is_early {
            let opened =
                Position { conn: info.conn, from: Side::Client, offset: 0, stamp: info.first };
            self.early_channel.get_or_insert(EarlyChannel { opened, first_output: None });
        }
        Channel::new(device, info, is_early)
    }

    /// Notes a transaction on a channel that was opened before sign-on, while there is still none.
    fn data_before_sign_on(&mut self, position: Position) {
        if position.from == Side::Client {
            self.has_early_deck = true;
        } else if let Some(early) = &mut self.early_channel {
            early.first_output.get_or_insert(position);
        }
    }

    /// Notes that bytes of the console are missing.
    pub fn lost(&mut self, from: Side) {
        self.has_sent[from] = true;
        self.interrupted = true;

        let may_hide_acceptance = self.sign_on == SignOn::No && self.has_sent[Side::Client];
        if from == Side::Client || may_hide_acceptance {
            self.sign_on = SignOn::Unknown;
            self.early_channel = None;
        }
    }

    pub(crate) fn event(&mut self, event: &Event<'_>, reporter: &mut Reporter<'_>) {
        match &event.message {
            Message::Console(console) => {
                // In a merge of two captures, a later line can be in an earlier frame.
                if let SignOn::Yes(frame) = &mut self.sign_on {
                    *frame = event.stamp.frame.min(*frame);
                }

                self.report_early_channel(reporter);
                check_line_end(event, &console.line, reporter);
                match event.from {
                    Side::Client => self.client_line(event, console, reporter),
                    Side::Server => self.server_line(event, console, reporter),
                }
            }
            Message::Undecoded(undecoded) if undecoded.fault == Some(Fault::LineTooLong) => {
                reporter.findings.not_judged(NotJudged::LongLine);
                self.lost(event.from);
            }
            _ => {}
        }
    }

    fn report_early_channel(&mut self, reporter: &mut Reporter<'_>) {
        let Some(early) = self.early_channel.take() else { return };

        // Packets on two connections can pass each other.
        reporter.warn_if(self.sign_on != SignOn::No).report_at(
            rules::CHANNEL_BEFORE_SIGNON,
            Side::Client,
            early.opened,
            "opened a channel before it had signed on",
        );

        if let Some(position) = early.first_output {
            let message = "sent output before sign-on";
            reporter.report_at(rules::SERVED_BEFORE_SIGNON, Side::Server, position, message);
        }
    }

    fn client_line(
        &mut self,
        event: &Event<'_>,
        console: &ConsoleLine<'_>,
        reporter: &mut Reporter<'_>,
    ) {
        let line = &console.line;
        let Some(command) = console.command() else { return };
        if line.ending == Ending::Interrupt {
            self.interrupted = true;
            return;
        }

        if console.is_truncated() {
            let length = line.text.len();
            let message = format_args!("sent {length} characters, of which {MAX_INPUT} count");
            reporter.report(rules::LINE_LENGTH, event, message);
        }

        let is_first = !self.has_sent[Side::Client];
        self.has_sent[Side::Client] = true;

        if is_first && command.verb() != Some(Verb::Signon) {
            reporter
                .report(rules::SIGNON_FIRST, event, "began with another command than SIGNON")
                .mark(line.span(command.word), "expected SIGNON");
        } else if self.sign_off != SignOff::No {
            let message = "sent a command after SIGNOFF";
            let is_unacknowledged = self.sign_off == SignOff::Sent;
            reporter.warn_if(is_unacknowledged).report(rules::AFTER_SIGNOFF, event, message);
        } else {
            self.command(event, line, command, reporter);
        }
    }

    fn command(
        &mut self,
        event: &Event<'_>,
        line: &Line<'_>,
        command: Command<'_>,
        reporter: &mut Reporter<'_>,
    ) {
        match command.verb() {
            Some(Verb::Signon) => {
                check_terminal_id(event, line, command, reporter);
                if self.sign_on == SignOn::No {
                    self.sign_on = SignOn::Yes(event.stamp.frame);
                }
            }
            Some(Verb::Signoff) if self.sign_on != SignOn::No => self.sign_off = SignOff::Sent,
            Some(Verb::Defer | Verb::Abort | Verb::Can | Verb::Rst | Verb::Bsp | Verb::Route) => {
                self.interrupted = true;
            }
            Some(_) => {}
            None if command.is_sync() => {}
            None => {
                let message = "sent a command that appendix D does not list";
                reporter
                    .report(rules::UNKNOWN_COMMAND, event, message)
                    .mark(line.span(command.word), "unknown");
            }
        }
    }

    fn server_line(
        &mut self,
        event: &Event<'_>,
        console: &ConsoleLine<'_>,
        reporter: &mut Reporter<'_>,
    ) {
        let text = console.line.text;
        if text.trim().is_empty() {
            return;
        }

        if !self.has_sent[Side::Server] && !is_greeting(&text.to_ascii_uppercase()) {
            reporter.report(rules::GREETING, event, "did not begin with a READY message");
        }
        self.has_sent[Side::Server] = true;

        let Some(notice) = console.notice() else { return };
        match notice.number.topic() {
            Topic::SignedOn if !self.is_sign_on_confirmed => {
                self.is_sign_on_confirmed = true;
                if self.sign_on == SignOn::No && self.has_sent[Side::Client] {
                    self.sign_on = SignOn::Yes(0);
                }
                self.check_sign_on_time(reporter.position(event), "accepted a sign-on", reporter);
            }
            Topic::SignOnRefused
                if self.sign_on != SignOn::Unknown && !self.is_sign_on_confirmed =>
            {
                self.sign_on = SignOn::No;
            }
            Topic::SignOff if self.sign_off == SignOff::Sent => {
                self.sign_off = SignOff::Acknowledged;
            }
            Topic::JobAccepted if self.sign_on == SignOn::No && self.has_early_deck => {
                self.has_early_deck = false;
                let message = "accepted a job before sign-on";
                reporter.report(rules::SERVED_BEFORE_SIGNON, event, message);
            }
            _ => {}
        }
    }

    /// Reports the server if it did `what` after the time for signing on was over.
    fn check_sign_on_time(&self, position: Position, what: &str, reporter: &mut Reporter<'_>) {
        let waited = position.stamp.nanos.saturating_sub(self.start.nanos);
        if waited > SIGN_ON_LIMIT + GRACE && self.sign_on != SignOn::Unknown {
            let seconds = waited / SECOND;
            let message = format_args!("{what} {seconds} seconds after the console opened");
            reporter.report_at(rules::SIGNON_TIME, Side::Server, position, message);
        }
    }

    /// A side has closed the console, or the capture has ended.
    pub(crate) fn ended(
        &mut self,
        from: Side,
        close: Close,
        stamp: Stamp,
        reporter: &mut Reporter<'_>,
    ) {
        if close == Close::Orderly {
            self.report_early_channel(reporter);
            if self.sign_on == SignOn::No && !self.closed {
                let position = Position { conn: reporter.conn, from, offset: 0, stamp };
                self.check_sign_on_time(position, "was still waiting for a sign-on", reporter);
            }
        }

        if close != Close::Unseen {
            self.closed = true;
        } else if from == Side::Server && !self.closed && self.sign_off == SignOff::No {
            reporter.findings.not_judged(NotJudged::End);
        }
    }
}

fn check_line_end(event: &Event<'_>, line: &Line<'_>, reporter: &mut Reporter<'_>) {
    if matches!(line.ending, Ending::BareLf | Ending::CrNul) {
        let end = event.raw.len();
        reporter
            .warn_if(event.from == Side::Client)
            .report(rules::LINE_END, event, "ended a line without CR LF")
            .mark(end - 1..end, "expected CR LF");
    }
}

fn check_terminal_id(
    event: &Event<'_>,
    line: &Line<'_>,
    signon: Command<'_>,
    reporter: &mut Reporter<'_>,
) {
    let Some((id, _)) = signon.signon() else {
        let end = line.span(signon.word).end;
        reporter
            .report(rules::TERMINAL_ID, event, "gave no terminal id")
            .mark(end..end, "expected an id");
        return;
    };

    if id.len() > MAX_TERMINAL_ID {
        let message = format_args!("gave a terminal id of {} characters", id.len());
        reporter
            .report(rules::TERMINAL_ID, event, message)
            .mark(line.span(id), format_args!("expected at most {MAX_TERMINAL_ID}"));
    }
}
