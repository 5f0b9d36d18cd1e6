//! Asks a NETRJS server about the jobs of earlier sessions, and cancels them.
//!
//! RFC 740 words no answer to a command, so the list that STATUS gives is our only evidence. A job
//! is cancelled when it has left that list. If the server only counts jobs, the count must drop.

use std::time::Duration;

use anyhow::{Result, anyhow, bail};
use rjescope_dissectors::describe::Count;
use rjescope_dissectors::netrjs::console::{Topic, Verb};
use rjescope_dissectors::netrjs::queue::{self, Presence};
use rjescope_dissectors::netrjs::status::{self, Status};
use rjescope_dissectors::netrjs::{Device, Packer, RecordFormat};

use super::Options;
use super::session::Session;
use super::steps::{ANSWER_WAIT, RETRY, SignedOn};
use crate::job::Records;
use crate::peer::client::{JobId, Logon, Namesakes, OutputSink, Refused, can_log_off, show_answer};
use crate::peer::dialogue::Dialogue;

/// How often STATUS is repeated to get the same answer twice.
const LIST_TRIES: usize = 3;
/// How long a server that names no jobs may take to count one less.
const RECOUNT_WAIT: Duration = Duration::from_secs(3);
/// The most lines that are shown of the answers to ABORT and CAN.
const MAX_ANSWER_LINES: usize = 20;

pub fn status(
    dialogue: &mut Dialogue<'_>,
    logon: &Logon,
    options: &Options,
    job: Option<&JobId>,
    sink: &mut dyn OutputSink,
) -> Result<Vec<String>> {
    with_list(dialogue, logon, options, sink, |session, list| {
        let Some(name) = job.map(name_of) else { return Ok(list.lines) };

        match list.presence(&name) {
            Presence::Absent => Err(no_such_job(&name)),
            Presence::Unknown => {
                session.sink.show(&format!("the server does not say whether it has job {name}"));
                Ok(list.lines)
            }
            Presence::Listed(_) => {
                Ok(list.entries_of(&name).iter().map(|entry| entry.line.to_owned()).collect())
            }
        }
    })
}

pub fn cancel(
    dialogue: &mut Dialogue<'_>,
    logon: &Logon,
    options: &Options,
    job: &JobId,
    namesakes: Namesakes,
    sink: &mut dyn OutputSink,
) -> Result<()> {
    let name = operand_for(job)?;

    with_list(dialogue, logon, options, sink, |session, list| {
        let mut said = Vec::new();
        let count = match list.presence(&name) {
            Presence::Absent => return Err(no_such_job(&name)),
            Presence::Listed(count @ 2..) if namesakes == Namesakes::CancelNone => bail!(
                "nothing was cancelled: {count} jobs are called {name}, and a command reaches them all. Give --all to cancel them all"
            ),
            Presence::Listed(count) => session.cancel_listed(&name, &mut said).map(|()| count)?,
            Presence::Unknown => session.cancel_counted(&name, &list, &mut said)?,
        };

        session.sink.show(&match count {
            1 => format!("cancelled job {name}"),
            _ => format!("cancelled {} called {name}", Count(count as u64, "job")),
        });
        show_answer(session.sink, &said);
        Ok(())
    })
}

/// The console has no lower case.
fn name_of(job: &JobId) -> String {
    job.0.to_ascii_uppercase()
}

/// A job's name, unless a command would take it for something else.
pub fn operand_for(job: &JobId) -> Result<String> {
    let name = name_of(job);
    if name == queue::ALL {
        bail!("to the server, {name} means every job of the terminal, so it cannot name one");
    }
    if !queue::is_operand(&name) {
        bail!("{name} is no job's name. That has up to 8 letters, digits, @, # or $");
    }
    Ok(name)
}

pub fn no_such_job(name: &str) -> anyhow::Error {
    Refused(format!("the terminal has no job {name}")).into()
}

/// Signs on, gives `work` the terminal's jobs, and signs off.
pub fn with_list<T>(
    dialogue: &mut Dialogue<'_>,
    logon: &Logon,
    options: &Options,
    sink: &mut dyn OutputSink,
    work: impl FnOnce(&mut Session<'_, '_>, Status) -> Result<T>,
) -> Result<T> {
    let mut session = Session::connect(dialogue, logon, options, sink)?;
    let signed_on = session.sign_on(logon)?;

    let result = session.first_list(&signed_on).and_then(|list| work(&mut session, list));
    if can_log_off(&result) {
        // What has been done does not depend on the answer.
        let _ = session.sign_off();
    }
    result
}

impl Session<'_, '_> {
    /// An answer that we cannot read may say that we are not signed on. The reader shows that.
    fn first_list(&mut self, signed_on: &SignedOn) -> Result<Status> {
        let list = self.list();
        let is_clear = |list: &Status| list.is_numbered_list() || list.count().is_some();
        if matches!(signed_on, SignedOn::Surely) || list.as_ref().is_ok_and(is_clear) {
            return list;
        }

        self.open_reader(signed_on)?;
        if let Some(reader) = self.reader {
            let packer =
                Packer::new(Device::READER, RecordFormat::Truncated, self.terminal.charset);
            self.dialogue.send(reader, &self.terminal.pack(&Records::new(), packer));
            self.wait(ANSWER_WAIT, |session| session.reader.is_none())?;
        }
        list
    }

    /// The terminal's jobs. All earlier commands have been carried out when this returns.
    pub fn list(&mut self) -> Result<Status> {
        let list = if self.has_numbered_list { self.numbered_list()? } else { self.any_list()? };

        if !list.lines.is_empty() {
            Ok(list)
        } else if self.is_console_open {
            Err(anyhow!("the server does not answer STATUS"))
        } else {
            Err(anyhow!("the server closed the console"))
        }
    }

    /// Without numbers, news looks like a part of the answer. But it does not come twice.
    fn any_list(&mut self) -> Result<Status> {
        let mut list = self.ask_status(status::ASK)?;
        if list.has_list_too() {
            let numbered = self.numbered_list()?;
            self.has_numbered_list = numbered.is_numbered_list();
            return Ok(if self.has_numbered_list { numbered } else { list });
        }

        for _ in 0..LIST_TRIES {
            if list.is_empty() || !self.is_console_open {
                break;
            }

            let earlier = std::mem::replace(&mut list, self.ask_status(status::ASK)?);
            if earlier.lines == list.lines {
                break;
            }
        }
        Ok(list)
    }

    /// Nothing marks the last line of the list, but the answer to the next command follows it.
    fn numbered_list(&mut self) -> Result<Status> {
        self.ask(status::ASK_FOR_LIST)?;
        let begun = self.answer();
        if begun.is_empty() {
            return Ok(begun);
        }

        self.say(Verb::Alert.name(), Verb::Alert.name());
        self.require("the end of the list", |session| {
            let is_end =
                |line: &String| Topic::of(line) == Some(Topic::Alert) || queue::is_rejection(line);
            session.lines.iter().any(is_end)
        })?;
        Ok(Status { lines: [begun.lines, self.answer().lines].concat() })
    }

    /// ABORT takes a job that has not ended, and CAN the output of one that has. Their answers are
    /// added to `said`, except for repeats and for that of a command which had nothing to do.
    fn ask_to_cancel(&mut self, name: &str, said: &mut Vec<String>) -> Result<Status> {
        for verb in [Verb::Abort, Verb::Can] {
            self.ask(&queue::command(verb, name))?;

            for line in self.answer().lines {
                let is_news = !queue::is_without_effect(&line) && !said.contains(&line);
                if is_news && said.len() < MAX_ANSWER_LINES {
                    said.push(line);
                }
            }
        }
        self.list()
    }

    fn cancel_listed(&mut self, name: &str, said: &mut Vec<String>) -> Result<()> {
        let until = self.now() + self.dialogue.timeout;

        // A job that is aborted may still end with a listing.
        while let Presence::Listed(_) = self.ask_to_cancel(name, said)?.presence(name) {
            if self.now() >= until {
                bail!(Refused(format!("job {name} is still there after ABORT and CAN")));
            }
            self.pause(RETRY)?;
        }
        Ok(())
    }

    /// Returns how many jobs have gone since `list`.
    fn cancel_counted(
        &mut self,
        name: &str,
        list: &Status,
        said: &mut Vec<String>,
    ) -> Result<usize> {
        let Some(before) = list.count() else {
            bail!("nothing was cancelled: STATUS neither names nor counts the terminal's jobs");
        };
        let until = self.now() + RECOUNT_WAIT;

        loop {
            match self.ask_to_cancel(name, said)?.count() {
                Some(after) if after < before => return Ok(before - after),
                _ if self.now() >= until => bail!(Refused(format!(
                    "it counts no fewer jobs than before. Does the terminal have a job {name}?"
                ))),
                _ => self.pause(RETRY)?,
            }
        }
    }
}
