//! What the dialects do alike with a job: learn its id, see it finish, and remove it afterwards.
//!
//! The last steps here hide the dialect, for the cases that all dialects share.

use rjescope_dissectors::reply::Meaning::{self, *};
use rjescope_dissectors::rje::{Dialect, replies};

use super::BETWEEN_PIECES;
use super::socket::Socket;
use super::user::{User, shown};
use crate::harness::conform::servers::deck::Job;
use crate::harness::conform::servers::{Outcome, Run, fail, skip};
use crate::peer::dialogue::Reply;
use crate::transport::ConnId;

/// The id of a job that no server has.
pub const NO_JOB: &str = "NOJOB";

/// The refusals that fit a command that comes before the log-on.
pub const BEFORE_LOG_ON: &[Meaning] = &[
    NotLoggedOn,
    LogOnRefused,
    LogOnLimitReached,
    UserNotAllowed,
    OutOfOrder,
    NotImplemented,
    UnknownCommand,
];

/// A job that the server has accepted.
#[derive(Clone)]
pub struct Submitted {
    pub job: Job,
    id: Option<String>,
}

impl Submitted {
    /// Skips the case if the id is not known.
    pub fn id(&self) -> Outcome<&str> {
        match &self.id {
            Some(id) => Ok(id),
            None => skip("no word of the reply that accepted the job works as its id"),
        }
    }

    /// Whether `reply` names this job, or may name none.
    pub fn is_subject_of(&self, reply: &Reply) -> bool {
        let Some(id) = &self.id else { return true };
        let is_named = replies::words(&reply.text)
            .any(|word| word.eq_ignore_ascii_case(id) || word == self.job.name);
        is_named || (reply.job.is_none() && replies::likely_job_id(&reply.text).is_none())
    }
}

/// A deck of which the statements and the first data card have been sent.
pub struct Reading {
    pub conn: ConnId,
    pub job: Job,
    /// The bytes that are still to be sent.
    pub rest: Vec<u8>,
    /// RFC 477 accepts a job before it reads it.
    pub submitted: Option<Submitted>,
}

impl Reading {
    pub fn start(run: &mut Run<'_>, conn: ConnId, reader: &Socket, job: &Job) -> Self {
        let cards = job.cards();
        let (head, tail) = cards.split_at(cards.len().min(job.statements.len() + 1));
        run.dialogue.net.send(conn, &reader.pack(head));

        let mut rest = reader.pack(tail);
        reader.writer().finish(&mut rest);
        Self { conn, job: job.clone(), rest, submitted: None }
    }

    /// Sends the rest in pieces that end inside cards and line ends.
    pub fn trickle(&mut self, run: &mut Run<'_>) {
        let rest = std::mem::take(&mut self.rest);
        let after_return = rest.iter().position(|&byte| byte == b'\r').map(|at| at + 1);

        let mut start = 0;
        for end in [1, 2, 7, after_return.unwrap_or(8), rest.len()] {
            let end = end.clamp(start, rest.len());
            run.pause(BETWEEN_PIECES);
            run.dialogue.net.send(self.conn, &rest[start..end]);
            start = end;
        }
    }

    /// Sends the rest, and closes.
    pub fn end(&mut self, run: &mut Run<'_>) {
        run.dialogue.net.send(self.conn, &std::mem::take(&mut self.rest));
        run.dialogue.net.close(self.conn);
    }

    /// Resets the connection. Skips the case on NCP, which has only the close that ends a file.
    pub fn reset(&self, run: &mut Run<'_>) -> Outcome {
        if run.target.address.is_arpanet() {
            return skip("NCP cannot tell a broken connection from the end of a file");
        }
        run.pause(BETWEEN_PIECES);
        run.dialogue.net.abort(self.conn);
        Ok(())
    }

    /// Warns unless the server closes the connection, and then closes it too.
    pub fn await_close(&self, run: &mut Run<'_>) -> Outcome {
        let conn = self.conn;
        run.implied(|run| run.receive(conn, "the close of the reader's connection").map(drop))?;
        run.dialogue.net.close(conn);
        Ok(())
    }
}

impl User {
    /// Notes that `reply` has accepted `job`, which is to be removed when the case ends.
    pub fn note_accepted(
        &mut self,
        run: &mut Run<'_>,
        job: &Job,
        reply: &Reply,
    ) -> Outcome<Submitted> {
        let id = self.identify(run, reply)?;

        if let Some(id) = &id {
            self.remove_afterwards(run, id);
        }
        Ok(Submitted { job: job.clone(), id })
    }

    pub fn remove_afterwards(&self, run: &mut Run<'_>, id: &str) {
        let login = self.login.clone();
        let id = id.to_owned();

        run.defer(move |run| {
            let mut user = User::log_on_as(run, &login)?;
            user.remove(run, &id)?;
            user.log_off(run)
        });
    }

    /// The wording is free, so where several words could be the id, STATUS shows which is.
    fn identify(&mut self, run: &mut Run<'_>, reply: &Reply) -> Outcome<Option<String>> {
        let mut likely: Vec<&str> = reply.job.as_deref().into_iter().collect();
        let mut unlikely = Vec::new();
        for word in replies::words(&reply.text) {
            let group = if word.contains(|c: char| c.is_ascii_digit()) {
                &mut likely
            } else {
                &mut unlikely
            };
            if !group.contains(&word) {
                group.push(word);
            }
        }

        // A lone number may be a count of cards, beside an id of letters. RFC 477 fixes the
        // wording, in which another job may be named first.
        let is_sure = reply.job.is_some() && (likely.len() == 1 || self.dialect == Dialect::Rfc477);
        if !is_sure && !self.is_leaving {
            for word in likely.iter().chain(&unlikely) {
                let answer = self.ask(run, &format!("STATUS {word}"))?;
                if !self.is_refusal(&answer) && !self.means(&answer, &[UserJobsStatus]) {
                    return Ok(Some((*word).into()));
                }
            }
        }
        Ok(likely.first().map(|&word| word.into()))
    }

    fn remove(&mut self, run: &mut Run<'_>, id: &str) -> Outcome {
        let reply = self.ask(run, &format!("CANCEL {id}"))?;
        if self.means(&reply, &[JobCancelled, JobUnknown]) {
            return Ok(());
        }

        let discard = match self.dialect {
            Dialect::Rfc725 => format!("DISCARD {id}"),
            Dialect::Rfc360 | Dialect::Rfc407 | Dialect::Rfc477 => format!("CHANGE {id}=(D)"),
        };
        self.ask(run, &discard).map(drop)
    }

    /// Fails the case unless the server says that `submitted` has completed.
    pub fn await_completion(&mut self, run: &mut Run<'_>, submitted: &Submitted) -> Outcome {
        let expected = format!("{} for the job", self.codes(&[JobCompleted]));
        self.require(run, &expected, |user| user.has_completed(submitted))
    }

    /// Gives `submitted` the time to run. Whether the server says so is for another case.
    pub fn let_finish(&mut self, run: &mut Run<'_>, submitted: &Submitted) -> Outcome {
        self.wait(run, run.target.timeout, |user| user.has_completed(submitted)).map(drop)
    }

    pub fn has_completed(&self, submitted: &Submitted) -> bool {
        let mut completions = self.news.iter().filter(|reply| self.means(reply, &[JobCompleted]));
        completions.any(|reply| submitted.is_subject_of(reply))
    }

    /// Whether STATUS tells of the job.
    pub fn knows(&mut self, run: &mut Run<'_>, submitted: &Submitted) -> Outcome<bool> {
        let reply = self.try_ask(run, &format!("STATUS {}", submitted.id()?))?;
        Ok(reply.is_some_and(|reply| !self.is_refusal(&reply)))
    }

    /// Submits a small job that the server keeps: its output, or in RFC 477 its status.
    pub fn submit_kept(&mut self, run: &mut Run<'_>) -> Outcome<Submitted> {
        let job = Job::small(run);
        match self.dialect {
            Dialect::Rfc360 | Dialect::Rfc407 => self.submit_with(run, "(H)", &job),
            Dialect::Rfc477 => self.submit_with(run, "(D)", &job),
            Dialect::Rfc725 => self.schedule(run, &job),
        }
    }

    /// The same, and lets it run.
    pub fn kept_job(&mut self, run: &mut Run<'_>) -> Outcome<Submitted> {
        let submitted = self.submit_kept(run)?;
        self.let_finish(run, &submitted)?;
        Ok(submitted)
    }

    /// Fails the case unless the server still has what [`Self::kept_job`] left with it.
    pub fn ensure_kept(&mut self, run: &mut Run<'_>, submitted: &Submitted) -> Outcome {
        match self.dialect {
            Dialect::Rfc360 | Dialect::Rfc407 => self.reclaim(run, submitted),
            Dialect::Rfc477 => self.accepted(run, &format!("STATUS {}", submitted.id()?)).map(drop),
            Dialect::Rfc725 => self.expect_inline(run, submitted, ""),
        }
    }

    /// Fails the case if the server takes a job. It may close the connection instead of refusing.
    pub fn ensure_logged_off(&mut self, run: &mut Run<'_>) -> Outcome {
        let (command, reply) = match self.dialect {
            Dialect::Rfc725 => ("SCHED INPUT".into(), self.try_to_schedule(run)?),
            Dialect::Rfc360 | Dialect::Rfc407 | Dialect::Rfc477 => self.try_to_input(run)?,
        };

        match reply {
            Some(reply) if !self.is_refusal(&reply) => {
                let expected = format!("a refusal of {command}, since nobody is logged on");
                fail(expected, shown(&reply))
            }
            _ => Ok(()),
        }
    }
}
