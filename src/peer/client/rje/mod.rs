//! Submits a deck in any RJE dialect.
//!
//! All dialects log on and off alike. Between the two, each job of the deck is sent, and its output
//! is collected while later jobs run. RFC 360, 407 and 477 take the steps in `classic`, and RFC 725
//! those in `rfc725`. Both work through a [`Session`], which sends commands and meanwhile serves
//! the data connections that the server opens to us. `inputs` keeps track of the jobs.
//!
//! `jobs` and `fetch` deal with the jobs of earlier sessions.

mod classic;
mod fetch;
mod inputs;
mod jobs;
mod logon;
mod rfc725;
mod session;

use anyhow::{Result, bail};
pub use fetch::fetch;
pub use jobs::{cancel, status};
use rjescope_dissectors::codec::charset::Charset::Ebcdic;
use rjescope_dissectors::reply::Meaning;
use rjescope_dissectors::rje::{Attributes, Dialect, Transmission, inline};
use session::Session;

use super::stack::{self, Job};
use super::{OutputSink, Refused, Submission, can_log_off};
use crate::base::address::Address;
use crate::base::credentials::Credentials;
use crate::job::batch::PerFile;
use crate::job::{Records, deck};
use crate::peer::dialogue::Dialogue;

/// What is sent to a server that asks for a password when the user has given none.
const NO_PASSWORD: &str = "none";
/// The most jobs that are at the server at once. Each has up to three ports here.
const MAX_OPEN_JOBS: usize = 32;

/// RFC 725's three ways to move data.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Model {
    /// On the control connection.
    Telnet,
    /// On data connections.
    Data,
    /// Through the FTP server at this address.
    Ftp(Address),
}

pub struct Options {
    pub dialect: Dialect,
    pub attributes: Option<Attributes>,
    /// A pathname for the deck, in place of a socket of ours.
    pub source: Option<String>,
    /// Pathnames for the output, in place of sockets of ours.
    pub destinations: PerFile<Option<String>>,
    /// The login for any transfer by FTP.
    pub ftp_login: Option<Credentials>,
    pub model: Model,
}

impl Options {
    pub(super) fn check_deck(&self, cards: &Records) -> Result<()> {
        let carries_any_code = self.attributes.is_some_and(|attributes| {
            attributes.ebcdic && attributes.transmission != Some(Transmission::Telnet)
        });
        if !carries_any_code {
            deck::require_text(cards, "Use --attributes NE")?;
        }

        if self.dialect == Dialect::Rfc725
            && self.model == Model::Telnet
            && let Some(index) = cards.iter().position(|card| inline::is_end(&Ebcdic.text(card)))
        {
            bail!(
                "line {} is a lone period, which would end the deck. Use --model data",
                index + 1
            );
        }
        Ok(())
    }
}

pub fn submit(
    dialogue: &mut Dialogue<'_>,
    submission: &Submission,
    options: &Options,
    sink: &mut dyn OutputSink,
) -> Result<()> {
    let mut session = Session::connect(dialogue, &submission.logon, options, sink)?;
    session.is_detaching = submission.detach;
    session.log_on()?;

    let result = session.run_jobs(&submission.deck);
    let logged_off =
        if can_log_off(&result) && !session.is_logging_off { session.log_off() } else { Ok(()) };

    // Whatever has gone wrong, the user needs the ids of the jobs that were accepted.
    while !session.inputs.open.is_empty() {
        session.forget_oldest();
    }

    logged_off?;
    result?;
    session.inputs.failure.map_or(Ok(()), |reason| Err(Refused(reason).into()))
}

impl<'a> Session<'a, '_> {
    fn run_jobs(&mut self, deck: &'a Records) -> Result<()> {
        let is_rfc477 = self.options.dialect == Dialect::Rfc477;
        if let Some(login) = &self.options.ftp_login
            && self.options.dialect != Dialect::Rfc725
        {
            self.give_ftp_login(login)?;
        }

        // An RFC 477 server reads one deck at a time, and discards old jobs to make room for new
        // ones. So a stack whose output is to wait there goes as one job.
        let is_one_job = is_rfc477 && self.is_detaching;
        let jobs = if is_one_job { vec![Job { cards: deck }] } else { stack::split(deck) };
        let most_open = if is_rfc477 { 1 } else { MAX_OPEN_JOBS };

        let total = jobs.len();
        for (index, job) in jobs.into_iter().enumerate() {
            while self.inputs.open.len() >= most_open {
                self.collect_oldest()?;
            }
            if !self.send_job(job)? {
                if index + 1 < total {
                    self.sink.show(&format!("the jobs after number {} were not sent", index + 1));
                }
                break;
            }
        }

        // The last input stays open until the log-off, which may show that it is still being read.
        while self.inputs.open.len() > 1 {
            self.collect_oldest()?;
        }
        self.collect(self.inputs.open[0].number)
    }

    /// False if the server refuses the job. The jobs before it are still to be collected.
    fn send_job(&mut self, job: Job<'a>) -> Result<bool> {
        let result = match self.options.dialect {
            Dialect::Rfc360 | Dialect::Rfc407 | Dialect::Rfc477 => self.input(job),
            Dialect::Rfc725 => self.schedule(job),
        };

        self.note_refusal(result)?;
        Ok(self.inputs.open.back().is_some_and(|input| !input.jobs.is_empty()))
    }

    /// Keeps a refusal for the end, so that it does not cost the other jobs their output.
    fn note_refusal(&mut self, result: Result<()>) -> Result<()> {
        match result {
            Err(error) if !self.is_logging_off => {
                let Refused(reason) = error.downcast()?;
                self.inputs.fail(reason);
                Ok(())
            }
            other => other,
        }
    }

    fn collect(&mut self, number: usize) -> Result<()> {
        match self.options.dialect {
            _ if self.inputs.get(number).jobs.is_empty() => Ok(()),
            Dialect::Rfc360 | Dialect::Rfc407 | Dialect::Rfc477 => self.collect_classic(number),
            Dialect::Rfc725 => self.collect_rfc725(number),
        }
    }

    fn collect_oldest(&mut self) -> Result<()> {
        let number = self.inputs.open[0].number;
        self.collect(number)?;

        self.close_ports(number)?;
        self.forget_oldest();
        Ok(())
    }

    /// Drops the oldest input, and names its jobs if their output waits at the server.
    fn forget_oldest(&mut self) {
        let Some(input) = self.inputs.open.pop_front().filter(|_| self.is_detaching) else {
            return;
        };

        for job in input.jobs.iter().filter(|job| !(input.has_failed && job.has_ended)) {
            if job.id.is_empty() {
                self.sink.show(&format!("the server has named no id for job {}", input.name));
            } else {
                self.sink.detached(&job.id);
            }
        }
    }

    /// Logs off. If the server is still reading a file, the rest of its jobs are collected too.
    fn log_off(&mut self) -> Result<()> {
        let Some(last) = self.inputs.open.back() else {
            // What has become of the deck does not depend on the answer.
            let _ = self.ask("BYE");
            return Ok(());
        };
        let (number, jobs) = (last.number, last.jobs.len());

        self.is_logging_off = true;
        let answer = self.inquire("BYE")?;
        let meaning = answer.and_then(|reply| self.options.dialect.meaning(reply.code));
        if meaning == Some(Meaning::LogOffPending) && self.options.source.is_some() {
            self.wait("the rest of the deck to be read", |session| session.has_closed)?;
        }

        if self.inputs.get(number).jobs.len() > jobs && !self.is_detaching {
            if self.options.destinations.print.is_some() {
                bail!("the server accepted more jobs at the log-off, and cannot report on them");
            }
            self.wait("the listing", |session| session.inputs.get(number).has_listings())?;
            self.linger(number, super::PUNCH_WAIT, |_| false)?;
        }
        self.close_ports(number)
    }
}
