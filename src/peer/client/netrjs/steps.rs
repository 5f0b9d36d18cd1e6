//! The steps of a submission, from the sign-on to the sign-off.
//!
//! RFC 740 words no console message. Where a message has one of CCN's numbers, we take it at its
//! word. Otherwise we judge by what happens: the sign-on was accepted if the reader stays open, and
//! a job was accepted if its output comes or STATUS shows it.

use std::time::Duration;

use anyhow::{Result, bail};
use rjescope_dissectors::describe::Count;
use rjescope_dissectors::netrjs::console::{self, SignOnAnswer, Verb};
use rjescope_dissectors::netrjs::status::{self, Pending, Status};
use rjescope_dissectors::netrjs::{Device, Packer, RecordFormat};

use super::session::{SentJob, Session};
use crate::job::batch::PerFile;
use crate::peer::client::stack::Job;
use crate::peer::client::{Logon, PUNCH_WAIT, Refused, SETTLE, Submission};

/// How long to wait for something that a lawful server may never send.
pub const ANSWER_WAIT: Duration = Duration::from_secs(5);
/// The time between two tries of the reader, or two STATUS commands.
pub const RETRY: Duration = Duration::from_millis(300);
/// How often the reader is opened before its refusal is believed.
const READER_TRIES: usize = 3;
/// How long a job's first output may take before we ask whether the server has the job.
const OUTPUT_WAIT: Duration = Duration::from_secs(1);
/// How long to wait for earlier jobs that the server does not name, or names in its own wording.
const POSSIBLE_NAMESAKE_WAIT: Duration = Duration::from_secs(3);
const PROBABLE_NAMESAKE_WAIT: Duration = Duration::from_secs(30);

/// The server's answer to SIGNON, when it is not a plain refusal.
pub enum SignedOn {
    Surely,
    /// The server has said this, in words of its own.
    Perhaps(String),
}

impl Session<'_, '_> {
    pub fn sign_on(&mut self, logon: &Logon) -> Result<SignedOn> {
        let login = &logon.login;
        let line = logon.signon.line(&login.name, login.password.as_deref());
        self.say(&line, &console::signon_line(&login.name, None));

        let answer = |session: &Self| {
            let mut lines = session.lines.iter();
            lines.find_map(|line| Some((console::sign_on_answer(line)?, line.clone())))
        };
        self.require("the answer to SIGNON", |session| {
            answer(session).is_some() || !session.is_console_open
        })?;

        match answer(self) {
            Some((SignOnAnswer::Accepted, _)) => Ok(SignedOn::Surely),
            Some((SignOnAnswer::Unclear, line)) => Ok(SignedOn::Perhaps(line)),
            Some((SignOnAnswer::Refused, line)) => bail!(Refused(line)),
            None => bail!(Refused("it closed the console after SIGNON".into())),
        }
    }

    /// Signs off, and takes the output that is still on its way.
    pub fn sign_off(&mut self) -> Result<()> {
        self.stop_opening();
        if self.is_console_open {
            self.say(Verb::Signoff.name(), Verb::Signoff.name());
        }

        self.wait(ANSWER_WAIT, |session| !session.is_console_open)?;
        self.pause(SETTLE)?;
        self.require("the rest of the output", |session| !session.is_receiving())
    }

    pub fn run_jobs(
        &mut self,
        submission: &Submission,
        jobs: &[Job<'_>],
        signed_on: &SignedOn,
        format: RecordFormat,
    ) -> Result<()> {
        if submission.detach {
            // Its answer comes after the notices that earlier sessions have left.
            self.ask_status(status::ASK)?;
        } else {
            self.take_output();
            self.await_namesakes(jobs)?;
        }

        self.open_reader(signed_on)?;
        self.send_deck(submission, jobs, format)?;
        self.await_acceptance(if submission.detach { SETTLE } else { OUTPUT_WAIT })?;

        // The jobs before a discarded one will still run.
        let discard = self.discard.take();
        if discard.is_some() {
            self.jobs.truncate(self.confirmed);
        }
        if !submission.detach && !self.jobs.is_empty() {
            self.await_output()?;
        }
        discard.map_or(Ok(()), |line| Err(Refused(line).into()))
    }

    /// What the console has said since our last command, apart from news.
    pub fn answer(&self) -> Status {
        Status { lines: self.lines.iter().filter(|line| Status::may_have(line)).cloned().collect() }
    }

    /// Sends a command, and waits for the first line of its answer, if it has one.
    pub fn ask(&mut self, command: &str) -> Result<()> {
        self.say(command, command);
        self.wait(ANSWER_WAIT, |session| {
            !session.is_console_open || session.lines.iter().any(|line| Status::may_have(line))
        })
        .map(drop)
    }

    pub fn ask_status(&mut self, command: &str) -> Result<Status> {
        self.ask(command)?;

        // Nothing marks the last line of a list.
        let until = self.now() + ANSWER_WAIT;
        while !self.answer().is_empty() && self.now() < until {
            let count = self.lines.len();
            self.pause(SETTLE)?;
            if self.lines.len() == count {
                break;
            }
        }
        Ok(self.answer())
    }

    /// Whether the terminal has a job with the name of one of `names`, whose output may come.
    fn pending(&mut self, names: &[String]) -> Result<Pending> {
        let mut answer = self.ask_status(status::ASK)?;
        if answer.has_list_too() {
            answer = self.ask_status(status::ASK_FOR_LIST)?;
        }

        Ok(names.iter().map(|name| answer.pending(name)).max().unwrap_or(Pending::No))
    }

    /// Output is known only by its job's name. So the output of earlier jobs with the same names
    /// has to be here before the deck is sent.
    fn await_namesakes(&mut self, jobs: &[Job<'_>]) -> Result<()> {
        let names: Vec<_> = jobs.iter().filter_map(Job::name).collect();
        let start = self.now();

        loop {
            let pending = self.pending(&names)?;
            let patience = match pending {
                Pending::No => break,
                Pending::Possibly => POSSIBLE_NAMESAKE_WAIT,
                Pending::Probably => PROBABLE_NAMESAKE_WAIT,
                Pending::Yes => self.dialogue.timeout,
            };

            if self.now() < start + patience.min(self.dialogue.timeout) {
                self.pause(RETRY)?;
            } else if pending == Pending::Possibly {
                self.sink.show("the terminal has other jobs, whose names the server does not give");
                break;
            } else {
                bail!(
                    "nothing was sent: an earlier job of the same name is still at the server, and its output could not be told from this deck's. Rename the job, or try later"
                );
            }
        }

        self.require("earlier output", |session| !session.is_receiving())
    }

    /// Section C has a server refuse the channels of a terminal that is not signed on.
    pub fn open_reader(&mut self, signed_on: &SignedOn) -> Result<()> {
        let SignedOn::Perhaps(answer) = signed_on else {
            self.reader = Some(self.terminal.open(self.dialogue, Device::READER)?);
            return Ok(());
        };

        for _ in 0..READER_TRIES {
            if !self.is_console_open {
                break;
            }

            self.reader = self.terminal.open(self.dialogue, Device::READER).ok();
            if !self.wait(RETRY, |session| session.reader.is_none())? {
                return Ok(());
            }
            self.pause(RETRY)?;
        }
        bail!(Refused(format!("it keeps the reader closed, and answered SIGNON with: {answer}")))
    }

    fn send_deck(
        &mut self,
        submission: &Submission,
        jobs: &[Job<'_>],
        format: RecordFormat,
    ) -> Result<()> {
        let Some(reader) = self.reader else { bail!("the server closed the reader") };
        let packer = Packer::new(Device::READER, format, self.terminal.charset);
        self.dialogue.send(reader, &self.terminal.pack(&submission.deck, packer));
        self.sink.show(&format!("sent {}", Count(submission.deck.len() as u64, "card")));

        let sent = |job: &Job<'_>| SentJob {
            name: job.name(),
            expects_punch: job.asks_for_punch(),
            has_come: PerFile::default(),
        };
        self.jobs = jobs.iter().map(sent).collect();
        self.lines.clear();
        Ok(())
    }

    /// Whether the server has shown what it has done with the deck.
    fn has_verdict(&self) -> bool {
        let last_has_run = self.jobs.last().is_some_and(|job| job.has_come.print);
        self.confirmed >= self.jobs.len() || self.discard.is_some() || last_has_run
    }

    /// Waits until the deck is accepted or discarded. Output may take `patience` to show which.
    fn await_acceptance(&mut self, patience: Duration) -> Result<()> {
        // Section D: either way the server closes the reader, and says something on the console.
        self.require("the job to be accepted", |session| {
            session.has_verdict() || session.reader.is_none() && !session.lines.is_empty()
        })?;
        if self.wait(patience, Self::has_verdict)? {
            return Ok(());
        }

        let said = std::mem::take(&mut self.lines);
        let answer = self.ask_status(status::ASK)?;
        let last_name = self.jobs.last().and_then(|job| job.name.clone()).unwrap_or_default();
        let discard = said.iter().find(|line| console::discards_input(line));

        let is_gone =
            answer.is_empty() || discard.is_some() && answer.pending(&last_name) == Pending::No;
        if is_gone && !self.wait(OUTPUT_WAIT, Self::has_verdict)? {
            self.discard = discard.or(said.last()).cloned();
        }
        Ok(())
    }

    fn await_output(&mut self) -> Result<()> {
        self.require("the listing", |session| {
            !session.is_receiving() && session.jobs.iter().all(|job| job.has_come.print)
        })?;

        let lacks_punch = |job: &SentJob| job.expects_punch && !job.has_come.punch;
        self.wait(PUNCH_WAIT, |session| {
            session.is_listening() && !session.jobs.iter().any(lacks_punch)
        })?;

        // A job may punch although its cards do not say so.
        self.pause(SETTLE)?;
        for job in self.jobs.iter().filter(|job| lacks_punch(job)) {
            let name = job.name.as_deref().unwrap_or_default();
            self.sink.show(&format!("no punch output has come for job {name}"));
        }
        Ok(())
    }
}
