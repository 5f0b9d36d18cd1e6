//! Asks an RJE server about the jobs of earlier sessions, and cancels them.
//!
//! The text of a status is the site's own, so it is passed on as it comes. Only a reply's code
//! decides whether a request has succeeded.

use anyhow::{Result, bail};
use rjescope_dissectors::reply::Meaning;
use rjescope_dissectors::rje::Dialect;

use super::Options;
use super::classic::STATUS_INTERVAL;
use super::session::{Session, Step};
use crate::peer::client::{JobId, Logon, OutputSink, Refused, can_log_off, show_answer};
use crate::peer::dialogue::{Dialogue, Reply};

/// The most lines of a status that are kept.
const MAX_LINES: usize = 100_000;

/// The lines of an answer. In the older dialects, only the next reply shows that they have ended.
#[derive(Default)]
pub struct Report {
    lines: Vec<String>,
    extent: Extent,
    /// How often RFC 477's local syntax has prompted.
    pub prompts: usize,
}

/// What is still to be added to a report.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Extent {
    #[default]
    Nothing,
    /// The further lines of the last reply.
    Reply,
    /// Those, and the informational replies that follow, since a status may come in several.
    Status,
}

impl Report {
    fn begin(&mut self, extent: Extent, reply: &Reply) {
        self.extent = extent;
        self.add(&reply.text);
    }

    pub fn add(&mut self, text: &str) {
        if self.extent != Extent::Nothing {
            let room = MAX_LINES - self.lines.len();
            self.lines.extend(text.lines().take(room).map(str::to_owned));
        }
    }

    pub fn note(&mut self, reply: &Reply) {
        if self.extent == Extent::Status && reply.code.is_informational() {
            self.add(&reply.text);
        } else {
            self.extent = Extent::Nothing;
        }
    }
}

pub fn status(
    dialogue: &mut Dialogue<'_>,
    logon: &Logon,
    options: &Options,
    job: Option<&JobId>,
    sink: &mut dyn OutputSink,
) -> Result<Vec<String>> {
    let mut session = Session::connect(dialogue, logon, options, sink)?;
    session.log_on()?;

    let result = match (job, options.dialect) {
        (Some(job), _) => session.report_on(&format!("STATUS {job}")),
        (None, Dialect::Rfc360 | Dialect::Rfc407) => session.report_on("STATUS"),
        (None, Dialect::Rfc477) => session.list_in_local_syntax(),
        (None, Dialect::Rfc725) => session.report_on_user(),
    };
    session.leave(result)?;
    Ok(session.report.lines)
}

pub fn cancel(
    dialogue: &mut Dialogue<'_>,
    logon: &Logon,
    options: &Options,
    job: &JobId,
    sink: &mut dyn OutputSink,
) -> Result<()> {
    let mut session = Session::connect(dialogue, logon, options, sink)?;
    session.log_on()?;

    let result = session.cancel(job);
    session.leave(result)?;
    session.sink.show(&format!("cancelled job {job}"));
    show_answer(session.sink, &session.report.lines);
    Ok(())
}

/// The error for a reply that refuses `verb`.
pub fn refusal(verb: &str, reply: &Reply) -> anyhow::Error {
    Refused(format!("{verb}: {} {}", reply.code, reply.text)).into()
}

impl Session<'_, '_> {
    /// Logs off if that is in order, and passes `result` on. It does not depend on the answer.
    pub fn leave(&mut self, result: Result<()>) -> Result<()> {
        if can_log_off(&result) && !self.is_logging_off {
            self.is_logging_off = true;
            let _ = self.inquire("BYE");
        }
        result
    }

    /// Sends a STATUS command and returns its answer, which may be a refusal.
    pub fn ask_status(&mut self, line: &str) -> Result<Reply> {
        self.tell(line);

        let until = self.now() + self.dialogue.timeout;
        while self.now() < until {
            if let Step::Reply(reply) = self.step(until)?
                && reply.is_answer
            {
                return Ok(reply);
            }
        }
        Err(self.dialogue.late("the reply to STATUS"))
    }

    fn report_on(&mut self, line: &str) -> Result<()> {
        let reply = self.ask_status(line)?;
        if reply.code.is_refusal() {
            return Err(refusal("STATUS", &reply));
        }

        self.report.begin(Extent::Status, &reply);
        Ok(())
    }

    /// RFC 725 lists a user's jobs. A server that does not may still tell of the session.
    fn report_on_user(&mut self) -> Result<()> {
        match self.report_on(&format!("STATUS {}", self.logon.login.name)) {
            Err(error) if error.is::<Refused>() && !self.is_logging_off => self.report_on("STATUS"),
            result => result,
        }
    }

    /// RFC 477's STATUS lists the users. Only its local syntax lists jobs, and nothing leads back.
    fn list_in_local_syntax(&mut self) -> Result<()> {
        self.ask_locally("SYNTAX")?;

        self.report.extent = Extent::Status;
        self.ask_locally("JOBLIST")?;
        self.report.extent = Extent::Nothing;

        self.is_logging_off = true;
        let _ = self.inquire("DISCONNECT");
        Ok(())
    }

    /// Sends a command that is answered with a prompt.
    fn ask_locally(&mut self, verb: &str) -> Result<()> {
        let prompts = self.report.prompts;
        self.tell(verb);

        let until = self.now() + self.dialogue.timeout;
        while self.report.prompts == prompts {
            match self.step(until)? {
                Step::Reply(reply) if reply.is_answer => return Err(refusal(verb, &reply)),
                _ if self.now() >= until => {
                    return Err(self.dialogue.late(&format!("the prompt after {verb}")));
                }
                _ => {}
            }
        }
        Ok(())
    }

    fn cancel(&mut self, job: &JobId) -> Result<()> {
        let reply = self.ask(&format!("CANCEL {job}"))?;
        if self.meaning(&reply) != Some(Meaning::JobCancelled) {
            bail!("the reply {} to CANCEL does not say that the job is cancelled", reply.code);
        }

        self.report.begin(Extent::Reply, &reply);
        if self.options.dialect != Dialect::Rfc477 {
            return Ok(());
        }

        // Here the same code may only promise it. A job that has been deleted is unknown.
        let until = self.now() + self.dialogue.timeout;
        while !self.ask_status(&format!("STATUS {job}"))?.code.is_refusal() {
            if self.now() > until {
                return Err(self.dialogue.late("the job to be deleted"));
            }
            self.pause(STATUS_INTERVAL)?;
        }
        Ok(())
    }
}
