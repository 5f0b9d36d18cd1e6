//! How a session reacts to its connection, the clock and the job service, in every dialect.
//!
//! Each event changes the session's state. [`Turn::proceed`] then reads as many commands as can
//! be carried out without waiting.

use rjescope_dissectors::reply::{self, Meaning};
use rjescope_dissectors::rje::{Dialect, Dialects, Syntax};
use rjescope_dissectors::telnet::Editing;

use super::lines::{Line, Received};
use super::service::{JobService, Notice, OUTPUT_TAKEN};
use super::session::{Phase, Session};
use crate::peer::server::is_printable;
use crate::transport::{Input, Network};

/// A session, with what it needs to act.
pub struct Turn<'a> {
    pub session: &'a mut Session,
    pub service: &'a mut JobService,
    pub net: &'a mut dyn Network,
}

impl Turn<'_> {
    pub fn dialect(&self) -> Dialect {
        self.service.settings.dialect
    }

    pub fn write(&mut self, bytes: &[u8]) {
        self.session.bytes += bytes.len() as u64;
        self.session.backlog += bytes.len() as u64;
        self.net.send(self.session.conn, bytes);
    }

    /// Sends a reply, with the code that the dialect has for `meaning`.
    pub fn reply(&mut self, meaning: Meaning, text: impl AsRef<str>) {
        if self.dialect() == Dialect::Rfc477 {
            self.reply_as_written(meaning, &text.as_ref().to_ascii_uppercase());
        } else {
            self.reply_as_written(meaning, text.as_ref());
        }
    }

    /// The same, without changing the text to RFC 477's upper case.
    pub fn reply_as_written(&mut self, meaning: Meaning, text: &str) {
        if self.session.rfc725.postpone_refusal(meaning, text) {
            return;
        }

        // What a user typed may come back in a reply.
        let harmless = |c| if c == '\n' || is_printable(c) { c } else { '?' };
        let text: String = text.chars().map(harmless).collect();
        if self.session.syntax == Syntax::Local {
            self.local_reply(meaning, &text);
            return;
        }

        let dialect = self.dialect();
        let code = dialect.code(meaning);
        debug_assert!(code.is_some(), "{dialect:?} has no code for {meaning:?}");
        let mut out = Vec::new();
        reply::encode(code.unwrap_or_default(), &text, Dialects::from(dialect).style(), &mut out);
        self.write(&out);
    }

    pub fn reply_ok(&mut self) {
        self.reply(Meaning::Okay, "OK");
    }

    pub fn greet(&mut self) {
        let text = match self.dialect() {
            Dialect::Rfc477 => {
                format!("UCSB RJS (VER. 5/23/73) TTY {}.", self.session.terminal.number)
            }
            Dialect::Rfc360 | Dialect::Rfc407 | Dialect::Rfc725 => {
                "rjescope RJE service ready".into()
            }
        };
        self.reply(Meaning::Greeting, text);
    }

    /// Ends the session unasked. RFC 477 has a reply for this only in place of the greeting.
    pub fn dismiss(&mut self, meaning: Meaning, text: &str) {
        self.stop_inline_output(text);
        if self.dialect() != Dialect::Rfc477 || meaning == Meaning::NoLogOnNow {
            self.reply(meaning, text);
        }
        self.close();
    }

    /// Closes the connection and ends the session's transfers. In RFC 477, a deck's transfer
    /// belongs to its job and goes on.
    pub fn close(&mut self) {
        self.abort_transfer();
        self.free_inline_output();
        self.close_idle_connections();
        self.close_control_connection();
        self.session.phase = Phase::Closed;
    }

    /// Ends the transfer that the session has started, if there is one.
    pub fn abort_transfer(&mut self) {
        if let Some(tag) = self.session.transfer.take() {
            self.service.abandon(tag, self.net);
        }
    }

    pub fn time_out(&mut self) {
        if self.session.needs_reminder {
            self.session.needs_reminder = false;
            if matches!(self.dialect(), Dialect::Rfc360 | Dialect::Rfc407) {
                self.reply(Meaning::LineIncomplete, "A command ends with CR LF");
            }
        } else if self.session.user.is_none() {
            self.dismiss(Meaning::LogOnLimitReached, "The time to log on is over");
        } else {
            self.dismiss(Meaning::ForcedOff, "Logged off for being idle");
        }
    }

    pub fn input(&mut self, input: Input) {
        match input {
            Input::Data(bytes) => {
                self.session.bytes += bytes.len() as u64;
                self.session.lines.add(bytes);
                self.session.commands_in_a_row = 0;
                self.session.last_active = self.net.now();
            }
            Input::Eof => self.session.lines.has_ended = true,
            Input::Drained => self.send_inline_output(),
            Input::Accepted(..) | Input::Connected(_) | Input::Gone(_) => {}
        }
    }

    pub fn notice(&mut self, notice: Notice) {
        self.session.last_active = self.net.now();

        match notice {
            Notice::Answer(meaning, text) => {
                self.session.awaits_answer = false;
                self.reply(meaning, text);
            }
            Notice::News(meaning, text) => {
                if !self.session.rfc725.postpone_news(meaning, &text) {
                    self.reply(meaning, text);
                }
            }
            Notice::Console(text) => self.hasp_message(&text),
            Notice::OutputTaken => self.stop_inline_output(OUTPUT_TAKEN),
            Notice::Measured(measurement) => self.count_transfer(measurement),
            Notice::TransferEnded(tag) => {
                self.session.transfer.take_if(|own| *own == tag);
                self.session.rfc725.definitions.forget_connection(tag);
            }
        }
    }

    /// Carries out the commands that have arrived, as far as it can without waiting.
    pub fn proceed(&mut self) {
        loop {
            if self.session.phase == Phase::Leaving && self.session.transfer.is_none() {
                self.reply(Meaning::LoggedOff, "Logged off");
                self.close();
            }
            if self.session.phase == Phase::Closed {
                return;
            }

            if !self.session.awaits_answer {
                self.retry_deferred_line();
            }
            let must_wait = self.must_wait();
            self.net.hold(self.session.conn, must_wait);
            if must_wait || self.session.phase == Phase::Closed {
                return;
            }

            if !self.session.lines.has_unread() {
                self.close_if_user_is_done();
                return;
            }
            self.read_next();
        }
    }

    /// Whether the next command has to wait: for an earlier one, or for the user to read.
    fn must_wait(&mut self) -> bool {
        let session = &mut *self.session;
        if session.is_backlogged() {
            let progress = self.net.progress(session.conn);
            session.backlog = progress.sent.saturating_sub(progress.acknowledged);
        }

        // Output on the control connection sets its own pace, and must let ABORT through.
        let is_behind = session.is_backlogged() && !session.rfc725.is_sending();
        is_behind || session.must_yield() || session.awaits_answer || session.rfc725.has_deferred()
    }

    /// A user who has said BYE, or asked for output, need not keep their side open for the result.
    fn close_if_user_is_done(&mut self) {
        let is_owed_more = self.session.phase == Phase::Leaving || self.session.rfc725.is_sending();
        if self.session.lines.has_ended && !is_owed_more {
            self.close();
        }
    }

    /// Reads and deals with one line, Telnet command or keystroke.
    fn read_next(&mut self) {
        let is_local = self.session.syntax == Syntax::Local;
        let is_in_deck = self.session.rfc725.is_reading_deck();
        let editing = if is_local {
            Editing::Local
        } else if is_in_deck {
            Editing::Lenient
        } else {
            Editing::Standard
        };

        if is_local && let Some(byte) = self.session.lines.peek() {
            self.keystroke(byte);
        }
        let received = self.session.lines.read(editing);
        self.session.needs_reminder = !is_local && !self.session.lines.reader.partial().is_empty();

        match received {
            Some(Received::Telnet(command)) => self.negotiate(command),
            Some(Received::Line(Line::Text(card))) if is_in_deck => self.inline_card(&card),
            Some(Received::Line(Line::TooLong)) if is_in_deck => self.overlong_inline_card(),
            Some(Received::Line(line)) => self.command_line(&line),
            None => {}
        }
    }
}
