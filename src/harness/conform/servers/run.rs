//! What a case has at hand while it runs, and the ways in which it can end.
//!
//! A case returns an [`Outcome`], so `?` ends it at the first failure or skip. Warnings do not end
//! it. A case says only what it expected and what it got: the report adds the requirement, and
//! takes the last lines of the dialogue from the capture.

use std::fmt::Display;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use rjescope_dissectors::check::Severity;
use rjescope_dissectors::codec::escape::escaped;

use super::{Setting, Target};
use crate::base::credentials::Credentials;
use crate::harness::replay::case_result::CaseResult;
use crate::harness::replay::mismatch::Mismatch;
use crate::peer::dialogue::{Dialogue, Next, Received, Wait};
use crate::transport::{ConnId, Network, TICK};

/// The name and the password of a user for whom `--login` gives none.
const GUEST: &str = "GUEST";
const WRONG_PASSWORD: &str = "XQ7WRONG";
/// A server gets one more timeout to work through each so many bytes.
const BYTES_PER_TIMEOUT: usize = 100_000;

/// How many names this process has made up.
static NAMES_MADE: AtomicU32 = AtomicU32::new(0);

/// Why a case has ended early.
#[derive(Debug)]
pub enum Stop {
    /// The server has broken the requirement.
    Fail { expected: String, got: String },
    /// The requirement cannot be tested, for this reason.
    Skip(String),
}

pub type Outcome<T = ()> = Result<T, Stop>;

/// An error of the dialogue, such as a refused connection or a wait that has timed out.
impl From<anyhow::Error> for Stop {
    fn from(error: anyhow::Error) -> Self {
        Self::Fail { expected: "the dialogue to go on".into(), got: format!("{error:#}") }
    }
}

/// Fails the case. Both texts complete a sentence: "expected ...", "got ...".
pub fn fail<T>(expected: impl Display, got: impl Display) -> Outcome<T> {
    Err(Stop::Fail { expected: expected.to_string(), got: got.to_string() })
}

/// Fails the case unless `holds`.
pub fn ensure(holds: bool, expected: impl Display, got: impl Display) -> Outcome {
    if holds { Ok(()) } else { fail(expected, got) }
}

pub fn skip<T>(reason: impl Display) -> Outcome<T> {
    Err(Stop::Skip(reason.to_string()))
}

/// A card or a line in quotes, for a message.
pub fn quoted(text: &str) -> String {
    format!("\"{}\"", escaped(text))
}

type CleanUp<'a> = Box<dyn FnOnce(&mut Run<'a>) -> Outcome>;

pub struct Run<'a> {
    /// It keeps originals. All its connections are closed when the case ends.
    pub dialogue: Dialogue<'a>,
    pub target: &'a Target,
    warnings: Vec<Mismatch>,
    clean_ups: Vec<CleanUp<'a>>,
}

impl<'a> Run<'a> {
    pub(super) fn new(target: &'a Target, net: &'a mut dyn Network) -> Self {
        let dialogue = Dialogue::keeping_originals(net, target.timeout);
        Self { dialogue, target, warnings: Vec::new(), clean_ups: Vec::new() }
    }

    /// The user of `--login`, or else a guest.
    pub fn login(&self) -> Credentials {
        let mut login = self.target.login.clone().unwrap_or_else(|| Credentials {
            name: self.target.setting(Setting::User).unwrap_or(GUEST).into(),
            password: None,
        });
        if let Some(password) = self.target.setting(Setting::Password) {
            login.password = Some(password.into());
        }
        login
    }

    /// The second user. Skips the case if there is none.
    pub fn other_login(&self) -> Outcome<Credentials> {
        match &self.target.other_login {
            Some(login) => Ok(login.clone()),
            None => skip("it needs a second user: give --other-login NAME:PASSWORD"),
        }
    }

    /// The user with a wrong password. Skips the case if no password is known to be wrong.
    pub fn wrong_login(&self) -> Outcome<Credentials> {
        let login = self.login();
        if login.password.is_none() {
            return skip("without --login NAME:PASSWORD, no password is known to be wrong");
        }

        let wrong = self.target.setting(Setting::Wrong).unwrap_or(WRONG_PASSWORD);
        Ok(Credentials { password: Some(wrong.into()), ..login })
    }

    /// A name for a job or a file that no other case and no recent run has used: a letter and
    /// seven letters or digits. The first four tell it from the others of this run.
    pub fn unique_name(&self) -> String {
        let serial = NAMES_MADE.fetch_add(1, Ordering::Relaxed) % 0x1000;
        let time = self.now().as_millis() % 0x1_0000;
        format!("C{serial:03X}{time:04X}")
    }

    pub fn now(&self) -> Duration {
        self.dialogue.net.now()
    }

    /// Starts a wait. One of a timeout or more bounds a silence, and so goes on while bytes move.
    /// A shorter one only watches for a moment, perhaps in the middle of a transfer.
    pub fn wait(&self, patience: Duration) -> Wait {
        if patience >= self.target.timeout {
            self.dialogue.wait(patience)
        } else {
            Wait::fixed(self.now(), patience)
        }
    }

    /// Starts a wait for something that the server owes.
    pub fn timeout(&self) -> Wait {
        self.wait(self.target.timeout)
    }

    pub fn is_over(&mut self, wait: Wait) -> bool {
        self.dialogue.end_of(wait) <= self.now()
    }

    /// When to stop asking again and again. Such traffic is no reason to go on.
    pub fn deadline(&self) -> Duration {
        self.now() + self.target.timeout
    }

    /// Lets `time` pass. What comes meanwhile is queued.
    pub fn pause(&mut self, time: Duration) {
        self.dialogue.poll(&[], &[], time);
    }

    /// Waits until the server's host has all that was sent on `conn`. On NCP that may take long,
    /// and a reset discards what is still queued.
    pub fn await_arrival(&mut self, conn: ConnId) {
        let wait = self.timeout();

        while self.target.address.is_arpanet() && !self.is_over(wait) {
            let progress = self.dialogue.net.progress(conn);
            if progress.acknowledged == progress.sent {
                return;
            }
            self.pause(TICK);
        }
    }

    /// The next thing on `conn` if it comes during `wait`. Telnet commands are passed over.
    /// The close of a connection comes once.
    pub fn receive_during(&mut self, conn: ConnId, wait: Wait) -> Option<Received> {
        loop {
            match self.dialogue.poll_during(&[conn], &[], wait)? {
                Next::Received(_, Received::Telnet) | Next::Accepted(..) => {}
                Next::Received(_, received) => return Some(received),
            }
        }
    }

    /// The next thing on `conn`. Fails the case if nothing comes in time.
    pub fn receive(&mut self, conn: ConnId, expected: impl Display) -> Outcome<Received> {
        let wait = self.timeout();
        loop {
            match self.dialogue.receive(conn, "") {
                Ok(Received::Telnet) if !self.is_over(wait) => {}
                Ok(Received::Telnet) | Err(_) => return self.late(expected),
                Ok(received) => return Ok(received),
            }
        }
    }

    /// Fails the case because `expected` has not come in time.
    pub fn late<T>(&self, expected: impl Display) -> Outcome<T> {
        self.late_after(expected, self.target.timeout)
    }

    /// Like [`Self::late`], after a wait with another `patience` than the timeout.
    pub fn late_after<T>(&self, expected: impl Display, patience: Duration) -> Outcome<T> {
        fail(expected, format_args!("nothing in {patience:?}"))
    }

    /// The silence that a server may keep after `bytes` have been sent. Its host may have
    /// acknowledged them all long before its program has read them.
    pub fn patience_after(&self, bytes: usize) -> Duration {
        self.target.timeout * (1 + bytes / BYTES_PER_TIMEOUT) as u32
    }

    /// Fails the case because `received`, the last thing received, is not what was expected.
    pub fn unexpected<T>(&self, expected: impl Display, received: &Received) -> Outcome<T> {
        match received {
            Received::Closed(None) => fail(expected, "the close of the connection"),
            Received::Closed(Some(error)) => fail(expected, error),
            Received::Malformed(reason) => fail(expected, reason),
            _ => fail(expected, &self.dialogue.last_original.shown),
        }
    }

    /// Notes that the server goes against what the RFC only implies. The case goes on.
    pub fn warn(&mut self, expected: impl Display, got: impl Display) {
        let warning = Mismatch::new(Severity::Warning, expected, got, self.now());
        self.warnings.push(warning);
    }

    /// Runs `step`, whose requirement the RFC only implies: if it fails, that is a warning.
    pub fn implied(&mut self, step: impl FnOnce(&mut Self) -> Outcome) -> Outcome {
        match step(self) {
            Err(Stop::Fail { expected, got }) => {
                self.warn(expected, got);
                Ok(())
            }
            outcome => outcome,
        }
    }

    /// Has `clean_up` run after the case, however that ends. The case's connections are closed by
    /// then. The last one added runs first, and nothing that happens in it is judged.
    pub fn defer(&mut self, clean_up: impl FnOnce(&mut Run<'a>) -> Outcome + 'static) {
        self.clean_ups.push(Box::new(clean_up));
    }

    /// Puts the warnings and the `outcome` in `result`.
    pub(super) fn conclude(&mut self, outcome: Outcome, result: &mut CaseResult) {
        result.mismatches.append(&mut self.warnings);

        match outcome {
            Ok(()) => {}
            Err(Stop::Skip(reason)) => result.skipped = Some(reason),
            Err(Stop::Fail { expected, mut got }) => {
                if let Some(error) = self.dialogue.network_failure()
                    && !got.contains(&error.to_string())
                {
                    got = format!("{got} ({error})");
                }
                result.mismatches.push(Mismatch::new(Severity::Error, expected, got, self.now()));
            }
        }
    }

    /// Closes all connections, and runs what was deferred. What that defers in turn is dropped.
    pub(super) fn clean_up(mut self) {
        self.dialogue.close_all(None);

        for clean_up in std::mem::take(&mut self.clean_ups).into_iter().rev() {
            // The case has its verdict already, and a failure here would add nothing to it.
            let _ = clean_up(&mut self);
            self.dialogue.close_all(None);
        }
    }
}
