//! A user at the control connection, in any dialect: commands and their answers.
//!
//! Replies are sorted as they come, into answers and news, so that a case can wait for either
//! without minding their order. Whether a code is in its command's row is left to the rules of
//! `check`. A case asks only whether the command was accepted, and warns of an ill-fitting refusal.

use std::collections::VecDeque;
use std::time::Duration;

use rjescope_dissectors::Side;
use rjescope_dissectors::recognize::Service;
use rjescope_dissectors::reply::Meaning::{self, *};
use rjescope_dissectors::rje::{Dialect, Dialects, Integer};
use rjescope_dissectors::transfer::RecordEnd;

use super::MOMENT;
use super::socket::text_of;
use crate::base::credentials::Credentials;
use crate::harness::conform::servers::{Outcome, Run, fail, quoted, skip};
use crate::peer::dialogue::{Next, Received, Reply};
use crate::transport::{ConnId, Listener};

/// The password for a server that asks for one, where `--login` gives none.
pub const NO_PASSWORD: &str = "GUEST";
/// Why a case that names our host is skipped.
pub const NO_HOST: &str = "it needs the host that the server knows us as: give --ftp-host";
/// How often a refusal that may pass is tried again.
pub const RETRIES: u32 = 10;
/// The most characters of a command that a message shows.
const MAX_SHOWN: usize = 60;

/// The refusals by which a server says that it lacks something.
pub const NOT_IMPLEMENTED: &[Meaning] = &[NotImplemented, OperandNotImplemented, UnknownCommand];
pub const LOG_ON_REFUSALS: &[Meaning] =
    &[LogOnRefused, UserNotAllowed, LogOnLimitReached, NotLoggedOn];
/// What a server says that has no room for a session now.
pub const NOT_NOW: &[Meaning] = &[NoLogOnNow, ServiceUnavailable];

pub struct User {
    pub dialect: Dialect,
    pub conn: ConnId,
    pub login: Credentials,
    answers: VecDeque<Reply>,
    /// The replies that have answered no command.
    pub news: Vec<Reply>,
    /// RFC 725's output on the control connection, or the messages of RFC 477's local syntax.
    pub lines: Vec<String>,
    pub has_output_ended: bool,
    /// How that output was not in its form.
    pub output_fault: Option<&'static str>,
    pub prompts: usize,
    /// BYE has been sent, so no other command may be.
    pub is_leaving: bool,
    pub is_closed: bool,
}

impl User {
    /// Connects, and calls again while the server turns us away.
    pub fn connect(run: &mut Run<'_>) -> Outcome<Self> {
        let mut retries = 0..RETRIES;
        loop {
            let mut user = Self::call(run)?;
            user.wait(run, MOMENT, |user| !user.news.is_empty())?;

            if !user.has_news(NOT_NOW) || retries.next().is_none() {
                return Ok(user);
            }
            user.hang_up(run);
            run.pause(MOMENT);
        }
    }

    /// No RFC makes a user wait for the greeting, which becomes news like any other.
    pub fn call(run: &mut Run<'_>) -> Outcome<Self> {
        let Some(dialect) = Dialect::of(run.target.protocol) else {
            return skip("the protocol is no dialect of RJE");
        };
        let conn = run.dialogue.connect(run.target.address)?;
        run.dialogue.attach(conn, Service::Rje(dialect.into()).dissector(), Side::Client);

        Ok(Self {
            dialect,
            conn,
            login: run.login(),
            answers: VecDeque::new(),
            news: Vec::new(),
            lines: Vec::new(),
            has_output_ended: false,
            output_fault: None,
            prompts: 0,
            is_leaving: false,
            is_closed: false,
        })
    }

    /// Says BYE, and closes.
    pub fn log_off(mut self, run: &mut Run<'_>) -> Outcome {
        self.accepted(run, "BYE")?;
        self.hang_up(run);
        Ok(())
    }

    /// Closes without a word.
    pub fn hang_up(self, run: &mut Run<'_>) {
        run.dialogue.net.close(self.conn);
    }

    /// The host that the server knows us as, in the dialect's notation.
    pub fn own_host(&self, run: &Run<'_>) -> Option<String> {
        let host = run.target.ftp.host.clone()?;

        match host.parse() {
            Ok(number) => Some(Integer::new(number, self.dialect).to_string()),
            Err(_) => Some(host),
        }
    }

    pub fn means(&self, reply: &Reply, meanings: &[Meaning]) -> bool {
        self.dialect.meaning(reply.code).is_some_and(|meaning| meanings.contains(&meaning))
    }

    pub fn is_refusal(&self, reply: &Reply) -> bool {
        reply.code.is_failure() || self.means(reply, &[NoInputPathname])
    }

    /// The dialect's codes for `meanings`, in words.
    pub fn codes(&self, meanings: &[Meaning]) -> String {
        let mut codes: Vec<_> = meanings.iter().filter_map(|&it| self.dialect.code(it)).collect();
        codes.sort();
        codes.dedup();

        let explained = codes.into_iter().map(|code| {
            format!("{code} ({})", Dialects::from(self.dialect).explain(code).unwrap_or_default())
        });
        explained.collect::<Vec<_>>().join(" or ")
    }

    fn take(&mut self, run: &Run<'_>, received: Received) -> Outcome {
        let raw = &run.dialogue.last_original.raw;
        match received {
            Received::Reply(reply) if reply.is_answer => self.answers.push_back(reply),
            Received::Reply(reply) => self.news.push(reply),
            Received::Line(line) => self.lines.push(line),
            Received::Record(line) => {
                self.lines.push(text_of(&line, None));
                if !raw.ends_with(RecordEnd::CrLf.bytes(None)) {
                    self.output_fault = Some("a line that ends without CR LF");
                }
            }
            Received::End => {
                self.has_output_ended = true;
                if raw.is_empty() {
                    self.output_fault = Some("a reply, and no period before it");
                }
            }
            Received::Prompt => self.prompts += 1,
            Received::Closed(_) => self.is_closed = true,
            Received::Malformed(_) => return run.unexpected("a reply", &received),
            _ => {}
        }
        Ok(())
    }

    /// Takes in what comes, until `is_done`. False if the server closes or `patience` ends first.
    pub fn wait(
        &mut self,
        run: &mut Run<'_>,
        patience: Duration,
        is_done: impl Fn(&Self) -> bool,
    ) -> Outcome<bool> {
        let wait = run.wait(patience);
        while !is_done(self) && !self.is_closed && run.now() <= run.dialogue.end_of(wait) {
            let Some(received) = run.receive_during(self.conn, wait) else { break };
            self.take(run, received)?;
        }
        Ok(is_done(self))
    }

    /// Like [`Self::wait`], but fails the case if `expected` does not come in time.
    pub fn require(
        &mut self,
        run: &mut Run<'_>,
        expected: &str,
        is_done: impl Fn(&Self) -> bool,
    ) -> Outcome {
        if self.wait(run, run.target.timeout, is_done)? {
            Ok(())
        } else if self.is_closed {
            fail(expected, "the close of the control connection")
        } else {
            run.late(expected)
        }
    }

    /// Takes in what comes for `time`.
    pub fn linger(&mut self, run: &mut Run<'_>, time: Duration) -> Outcome {
        self.wait(run, time, |_| false).map(drop)
    }

    pub fn await_close(&mut self, run: &mut Run<'_>) -> Outcome {
        self.require(run, "the close of the control connection", |user| user.is_closed)
    }

    /// The connection that comes to `listener`. None if an answer says that none will.
    pub fn await_connection(
        &mut self,
        run: &mut Run<'_>,
        listener: Listener,
        expected: &str,
    ) -> Outcome<Option<ConnId>> {
        let wait = run.timeout();
        while !self.answers.iter().any(|it| self.is_refusal(it) || self.means(it, &[OutputReady])) {
            let is_last_look = run.is_over(wait);
            match run.dialogue.poll_during(&[self.conn], &[listener], wait) {
                Some(Next::Accepted(_, conn)) => return Ok(Some(conn)),
                Some(Next::Received(_, received)) if !is_last_look => {
                    self.take(run, received)?;
                }
                _ => return run.late(expected),
            }
        }
        Ok(None)
    }

    pub fn has_answer(&self) -> bool {
        !self.answers.is_empty()
    }

    pub fn has_news(&self, meanings: &[Meaning]) -> bool {
        self.news.iter().any(|reply| self.means(reply, meanings))
    }

    /// Waits for news with one of `meanings`, and takes it.
    pub fn await_news(&mut self, run: &mut Run<'_>, meanings: &[Meaning]) -> Outcome<Reply> {
        self.require(run, &self.codes(meanings), |user| user.has_news(meanings))?;
        let index = self.news.iter().position(|reply| self.means(reply, meanings));
        Ok(self.news.remove(index.unwrap_or_default()))
    }

    pub fn tell(&mut self, run: &mut Run<'_>, command: &str) {
        run.dialogue.say(self.conn, command);
    }

    /// The next answer, which is to `command`. None if the server closes instead.
    pub fn try_answer(&mut self, run: &mut Run<'_>, command: &str) -> Outcome<Option<Reply>> {
        let expected = format!("an answer to {}", named(command));
        self.require(run, &expected, |user| user.has_answer() || user.is_closed)?;
        Ok(self.answers.pop_front())
    }

    pub fn answer(&mut self, run: &mut Run<'_>, command: &str) -> Outcome<Reply> {
        match self.try_answer(run, command)? {
            Some(reply) => Ok(reply),
            None => fail(format_args!("an answer to {}", named(command)), shown_or_close(None)),
        }
    }

    /// Forgets the answers that have come, where the RFC leaves their number open.
    pub fn drop_answers(&mut self) -> Vec<Reply> {
        self.answers.drain(..).collect()
    }

    pub fn try_ask(&mut self, run: &mut Run<'_>, command: &str) -> Outcome<Option<Reply>> {
        self.tell(run, command);
        self.try_answer(run, command)
    }

    pub fn ask(&mut self, run: &mut Run<'_>, command: &str) -> Outcome<Reply> {
        self.tell(run, command);
        self.answer(run, command)
    }

    /// Asks again for a while, if the server says that it cannot do that now.
    pub fn insist(&mut self, run: &mut Run<'_>, command: &str) -> Outcome<Reply> {
        for _ in 0..RETRIES {
            let reply = self.ask(run, command)?;
            if !self.means(&reply, &[NotPossibleNow]) {
                return Ok(reply);
            }
            run.pause(MOMENT);
        }
        self.ask(run, command)
    }

    /// Fails the case if `reply` refuses `command`.
    pub fn ensure_accepted(&self, command: &str, reply: Reply) -> Outcome<Reply> {
        if self.is_refusal(&reply) {
            return fail(format_args!("{} to be accepted", named(command)), shown(&reply));
        }
        Ok(reply)
    }

    /// Sends a command that has to be accepted.
    pub fn accepted(&mut self, run: &mut Run<'_>, command: &str) -> Outcome<Reply> {
        let reply = self.ask(run, command)?;
        self.ensure_accepted(command, reply)
    }

    /// Skips the case if `reply` says that the server lacks `command`.
    pub fn skip_if_lacking(&self, command: &str, reply: &Reply) -> Outcome {
        if self.means(reply, NOT_IMPLEMENTED) { declined(command, reply) } else { Ok(()) }
    }

    /// Before RFC 725, a command that is not implemented has a code of its own.
    pub fn warn_if_unknown(&self, run: &mut Run<'_>, command: &str, reply: &Reply) {
        if self.dialect != Dialect::Rfc725 && self.means(reply, &[UnknownCommand]) {
            run.warn(format_args!("{} to be recognised", named(command)), shown(reply));
        }
    }

    /// Sends a command that has to be accepted, unless the server does not implement it.
    pub fn optional(&mut self, run: &mut Run<'_>, command: &str) -> Outcome<Reply> {
        let reply = self.ask(run, command)?;
        self.warn_if_unknown(run, command, &reply);
        self.skip_if_lacking(command, &reply)?;
        self.ensure_accepted(command, reply)
    }

    /// Sends a command that the server may refuse for any reason, which skips the case.
    pub fn if_granted(&mut self, run: &mut Run<'_>, command: &str) -> Outcome<Reply> {
        let reply = self.ask(run, command)?;
        if self.is_refusal(&reply) { declined(command, &reply) } else { Ok(reply) }
    }

    /// Fails the case unless `reply` has one of `meanings`.
    pub fn ensure_means(&self, command: &str, reply: &Reply, meanings: &[Meaning]) -> Outcome {
        // A dialect may have only a more general code for a meaning.
        if meanings.iter().any(|&meaning| self.dialect.code(meaning) == Some(reply.code)) {
            return Ok(());
        }
        fail(format_args!("{} for {}", self.codes(meanings), named(command)), shown(reply))
    }

    /// Sends a command whose answer has to have one of `meanings`.
    pub fn expect(
        &mut self,
        run: &mut Run<'_>,
        command: &str,
        meanings: &[Meaning],
    ) -> Outcome<Reply> {
        let reply = self.ask(run, command)?;
        self.ensure_means(command, &reply, meanings)?;
        Ok(reply)
    }

    /// Fails the case unless `reply` refuses `command`. Warns unless it is `fitting`.
    pub fn ensure_refused(
        &self,
        run: &mut Run<'_>,
        command: &str,
        reply: &Reply,
        fitting: &[Meaning],
    ) -> Outcome {
        if !self.is_refusal(reply) {
            return fail(format_args!("a refusal of {}", named(command)), shown(reply));
        }
        run.implied(|_| self.ensure_means(command, reply, fitting))
    }

    /// Sends a command that has to be refused.
    pub fn refused(&mut self, run: &mut Run<'_>, command: &str, fitting: &[Meaning]) -> Outcome {
        let reply = self.ask(run, command)?;
        self.ensure_refused(run, command, &reply, fitting)
    }
}

/// Skips the case because the server has refused `command`.
pub fn declined<T>(command: &str, reply: &Reply) -> Outcome<T> {
    let verb = command.split([' ', '=']).next().unwrap_or_default();
    skip(format_args!("the server declines {verb} with {}", reply.code))
}

/// A reply, for a message.
pub fn shown(reply: &Reply) -> String {
    format!("{} {}", reply.code, reply.text.lines().next().unwrap_or_default())
}

pub fn shown_or_close(reply: Option<Reply>) -> String {
    reply.map_or("the close of the control connection".into(), |reply| shown(&reply))
}

/// A command, for a message. It has no password.
fn named(command: &str) -> String {
    const PASS: &str = "PASS";

    let end = command.to_ascii_uppercase().find(PASS).map_or(command.len(), |at| at + PASS.len());
    let words: Vec<_> = command[..end].split(' ').filter(|word| !word.is_empty()).collect();
    quoted(&words.join(" ").chars().take(MAX_SHOWN).collect::<String>())
}
