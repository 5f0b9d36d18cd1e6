//! Judges a NETRJS session: here the console, and what its state means for the channels.

mod channel;
mod records;
pub mod rules;

pub use channel::Channel;

use super::console::{MAX_INPUT, Topic, Verb, is_greeting};
use super::{ConsoleLine, Device, RecordFormat};
use crate::check::{ConnInfo, NotJudged, Position, Reporter};
use crate::message::{Fault, Message};
use crate::stream::{Close, Stamp};
use crate::telnet::Ending;
use crate::{Event, Side};

const SECOND: i64 = 1_000_000_000;
/// Clocks and schedulers get this much beyond a time limit.
const GRACE: i64 = 30 * SECOND;

#[derive(Clone, Copy, PartialEq, Eq)]
enum SignOn {
    No,
    /// SIGNON was sent at this frame, and not refused.
    Yes(u64),
    Unknown,
}

/// A channel that seems to have come before SIGNON. Only the console's next line shows that no
/// packet was missed.
struct Early {
    opened: Position,
    /// The first output on it.
    served: Option<Position>,
}

pub struct Session {
    /// When the console opened.
    start: Stamp,
    sign_on: SignOn,
    /// The server has said so, with the number that CCN used.
    confirmed: bool,
    spoken: [bool; 2],
    /// SIGNOFF was sent, and whether it was acknowledged.
    sign_off: Option<bool>,
    early: Option<Early>,
    /// An early reader has carried a deck.
    early_deck: bool,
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
            confirmed: false,
            spoken: [false; 2],
            sign_off: None,
            early: None,
            early_deck: false,
            output_format: None,
            interrupted: false,
            closed: false,
        }
    }

    pub(crate) fn channel(&mut self, device: Device, info: ConnInfo<'_>) -> Channel {
        let is_early = info.certain
            && !self.closed
            && match self.sign_on {
                SignOn::No => true,
                SignOn::Yes(frame) => info.first.frame < frame,
                SignOn::Unknown => false,
            };
        if is_early {
            let opened =
                Position { conn: info.conn, from: Side::Client, offset: 0, stamp: info.first };
            self.early.get_or_insert(Early { opened, served: None });
        }
        Channel::new(device, info, is_early)
    }

    /// Notes a transaction on a channel that was opened before sign-on, while there is still none.
    fn data_before_sign_on(&mut self, position: Position) {
        if position.from == Side::Client {
            self.early_deck = true;
        } else if let Some(early) = &mut self.early {
            early.served.get_or_insert(position);
        }
    }

    pub fn lost(&mut self, from: Side) {
        self.spoken[from] = true;
        self.interrupted = true;
        if from == Side::Client || self.sign_on == SignOn::No && self.spoken[Side::Client] {
            (self.sign_on, self.early) = (SignOn::Unknown, None);
        }
    }

    pub(crate) fn event(&mut self, event: &Event<'_>, reporter: &mut Reporter<'_>) {
        match &event.message {
            Message::Console(console) => {
                self.convict_early(reporter);
                if matches!(console.line.ending, Ending::BareLf | Ending::CrNul) {
                    let end = event.raw.len();
                    reporter
                        .warn_if(event.from == Side::Client)
                        .report(rules::LINE_END, event, "ended a line without CR LF")
                        .mark(end - 1..end, "expected CR LF");
                }
                match event.from {
                    Side::Client => self.command(event, console, reporter),
                    Side::Server => self.notice(event, console, reporter),
                }
            }
            Message::Undecoded(undecoded) if undecoded.fault == Some(Fault::LineTooLong) => {
                reporter.findings.not_judged(NotJudged::LongLine);
                self.lost(event.from);
            }
            _ => {}
        }
    }

    fn convict_early(&mut self, reporter: &mut Reporter<'_>) {
        let Some(Early { opened, served }) = self.early.take() else { return };
        // Packets on two connections can pass each other.
        reporter.warn_if(self.sign_on != SignOn::No).report_at(
            rules::CHANNEL_BEFORE_SIGNON,
            Side::Client,
            opened,
            "opened a channel before it had signed on",
        );
        if let Some(position) = served {
            reporter.report_at(
                rules::SERVED_BEFORE_SIGNON,
                Side::Server,
                position,
                "sent output before sign-on",
            );
        }
    }

    fn command(
        &mut self,
        event: &Event<'_>,
        console: &ConsoleLine<'_>,
        reporter: &mut Reporter<'_>,
    ) {
        let (line, Some(command)) = (&console.line, console.command()) else { return };
        if line.ending == Ending::Interrupt {
            return self.interrupted = true;
        }
        if console.is_truncated() {
            reporter.report(
                rules::LINE_LENGTH,
                event,
                format_args!("sent {} characters, of which {MAX_INPUT} count", line.text.len()),
            );
        }
        let (is_first, word) =
            (!std::mem::replace(&mut self.spoken[Side::Client], true), line.span(command.word));
        match command.verb() {
            verb if is_first && verb != Some(Verb::Signon) => {
                reporter
                    .report(rules::SIGNON_FIRST, event, "began with another command than SIGNON")
                    .mark(word, "expected SIGNON");
            }
            _ if self.sign_off.is_some() => {
                reporter.warn_if(self.sign_off == Some(false)).report(
                    rules::AFTER_SIGNOFF,
                    event,
                    "sent a command after SIGNOFF",
                );
            }
            Some(Verb::Signon) => {
                match command.signon() {
                    None => reporter
                        .report(rules::TERMINAL_ID, event, "gave no terminal id")
                        .mark(word.end..word.end, "expected an id"),
                    Some((id, _)) if id.len() > 8 => {
                        reporter
                            .report(
                                rules::TERMINAL_ID,
                                event,
                                format_args!("gave a terminal id of {} characters", id.len()),
                            )
                            .mark(line.span(id), "expected at most 8");
                    }
                    Some(_) => {}
                }
                if self.sign_on == SignOn::No {
                    self.sign_on = SignOn::Yes(event.stamp.frame);
                }
            }
            Some(Verb::Signoff) if self.sign_on != SignOn::No => self.sign_off = Some(false),
            Some(Verb::Defer | Verb::Abort | Verb::Can | Verb::Rst | Verb::Bsp | Verb::Route) => {
                self.interrupted = true
            }
            Some(_) => {}
            None => reporter
                .report(
                    rules::UNKNOWN_COMMAND,
                    event,
                    "sent a command that appendix D does not list",
                )
                .mark(word, "unknown"),
        }
    }

    fn notice(
        &mut self,
        event: &Event<'_>,
        console: &ConsoleLine<'_>,
        reporter: &mut Reporter<'_>,
    ) {
        if console.line.text.trim().is_empty() {
            return;
        }
        if !std::mem::replace(&mut self.spoken[Side::Server], true)
            && !is_greeting(&console.line.text.to_ascii_uppercase())
        {
            reporter.report(rules::GREETING, event, "did not begin with a READY message");
        }
        match console.notice().map(|notice| notice.number.topic()) {
            Some(Topic::SignedOn) if !self.confirmed => {
                self.confirmed = true;
                if self.sign_on == SignOn::No && self.spoken[Side::Client] {
                    self.sign_on = SignOn::Yes(0);
                }
                self.late(reporter.position(event), "accepted a sign-on", reporter);
            }
            Some(Topic::SignOnRefused) if self.sign_on != SignOn::Unknown && !self.confirmed => {
                self.sign_on = SignOn::No
            }
            Some(Topic::SignOff) => self.sign_off = self.sign_off.map(|_| true),
            Some(Topic::JobAccepted)
                if self.sign_on == SignOn::No && std::mem::take(&mut self.early_deck) =>
            {
                reporter.report(
                    rules::SERVED_BEFORE_SIGNON,
                    event,
                    "accepted a job before sign-on",
                );
            }
            _ => {}
        }
    }

    /// Faults the server if it did `what` only after the time for signing on.
    fn late(&self, position: Position, what: &str, reporter: &mut Reporter<'_>) {
        let waited = position.stamp.nanos.saturating_sub(self.start.nanos);
        if waited > 180 * SECOND + GRACE && self.sign_on != SignOn::Unknown {
            reporter.report_at(
                rules::SIGNON_TIME,
                Side::Server,
                position,
                format_args!("{what} {} seconds after the console opened", waited / SECOND),
            );
        }
    }

    pub(crate) fn ended(
        &mut self,
        from: Side,
        close: Close,
        stamp: Stamp,
        reporter: &mut Reporter<'_>,
    ) {
        if close == Close::Orderly {
            self.convict_early(reporter);
            if self.sign_on == SignOn::No && !self.closed {
                self.late(
                    Position { conn: reporter.conn, from, offset: 0, stamp },
                    "was still waiting for a sign-on",
                    reporter,
                );
            }
        } else if close == Close::Unseen
            && from == Side::Server
            && !self.closed
            && self.sign_off.is_none()
        {
            reporter.findings.not_judged(NotJudged::End);
        }
        self.closed |= close != Close::Unseen;
    }
}
