//! The commands of RFC 360 and 407.
//!
//! A user sets pathnames and logins, and INPUT then fetches a stack of jobs that take those
//! settings. Output is sent when it is ready, whether or not the user is still there.

use rjescope_dissectors::reply::Meaning;
use rjescope_dissectors::rje::{Command, Dialect, Verb};

use super::JobFile;
use super::defaults::pathname_of;
use super::fetch::Fetch;
use super::session::Phase;
use super::turn::Turn;
use crate::job::batch::{File, Intake, Job};

const NO_SUCH_FILE: &str = "The output files are PRINT and PUNCH, or A and B";

impl Turn<'_> {
    pub fn rfc407_command(&mut self, command: &Command<'_>) {
        let operands = &command.operands;
        match command.verb {
            Verb::User => {
                self.session.candidate = operands.user.map(str::to_owned);
                // A new log-on may follow BYE, and then the connection stays open.
                if self.session.phase == Phase::Leaving {
                    self.session.phase = Phase::Open;
                    self.log_off();
                }
                self.reply(Meaning::PasswordNeeded, "Enter password");
            }
            _ if self.session.phase == Phase::Leaving => {
                self.reply(Meaning::NotPossibleNow, "Only USER may follow BYE");
            }
            Verb::Pass => self.password(operands.password.unwrap_or_default(), "Log-on completed"),
            Verb::Bye => {
                self.session.phase = Phase::Leaving;
                if self.session.transfer.is_some() {
                    let text = "Log-off noted. It will complete when the deck is read";
                    self.reply(Meaning::LogOffPending, text);
                }
            }
            Verb::Reinit => {
                self.abort_transfer();
                self.log_off();
                self.reply(Meaning::Reinitialized, "Reinitialized");
            }
            _ if self.session.user.is_none() => {
                self.reply(Meaning::NotLoggedOn, "Log on first, with USER and PASS");
            }
            _ => self.rfc407_user_command(command),
        }
    }

    /// The commands that need a log-on.
    fn rfc407_user_command(&mut self, command: &Command<'_>) {
        if self.session.defaults.store(command) {
            self.reply_ok();
            return;
        }

        let operands = &command.operands;
        match command.verb {
            Verb::Out => self.reply(Meaning::OperandsConflict, NO_SUCH_FILE),
            Verb::Op => {
                self.session.defaults.operator_message = operands.argument.map(str::to_owned);
                self.reply_ok();
            }
            Verb::Input => self.begin_input(pathname_of(command)),
            Verb::Abort if operands.job.is_none() && operands.pathname.is_none() => {
                self.abort_input();
            }
            Verb::Status if operands.job.is_none() => {
                self.reply(Meaning::RjeStatus, self.overview());
            }
            _ => match self.target_of(command) {
                Ok((job, file)) => self.rfc407_job_command(command, &job, file),
                Err((meaning, text)) => self.reply(meaning, text),
            },
        }
    }

    fn begin_input(&mut self, pathname: Option<String>) {
        if self.session.transfer.is_some() {
            self.reply(Meaning::NotPossibleNow, "A deck is still being read");
            return;
        }
        if pathname.is_some() {
            self.session.defaults.source = pathname;
        }

        if self.session.defaults.source.is_none() {
            let text = "Name the deck with INPATH, or with INPUT's operand";
            self.reply(Meaning::NoInputPathname, text);
        } else if self.service.batch.is_full() {
            self.reply(Meaning::NotPossibleNow, "The job queue is full");
        } else if !self.service.can_fetch_more() {
            self.reply(Meaning::NotPossibleNow, "Too many decks are being read");
        } else {
            let card_route = self.session.route(String::new(), JobFile::PRINT);
            let intake =
                Intake::stack(self.service.settings.limits.cards, self.service.batch.drafts());
            let fetch =
                Fetch::stack(self.session.new_job(), card_route, self.session.conn.id, intake);
            self.session.transfer = self.service.fetch(fetch, self.net);
            self.session.awaits_answer = true;
        }
    }

    fn abort_input(&mut self) {
        if self.session.transfer.is_some() {
            self.abort_transfer();
            self.reply(Meaning::Aborted, "Input aborted");
        } else {
            self.reply(Meaning::NothingToAbort, "No input is in progress");
        }
    }

    /// The job and the output file that a command names, or the refusal.
    fn target_of(&self, command: &Command<'_>) -> Result<(Job, File), (Meaning, &'static str)> {
        if command.verb.is_transmission_control()
            && let Some(pathname) = pathname_of(command)
        {
            let target = self.output_being_sent_to(&pathname);
            return target.ok_or((Meaning::NotPossibleNow, "Nothing is being sent there"));
        }

        let job = self.own_job(command.operands.job.unwrap_or_default());
        let job = job.ok_or((Meaning::JobUnknown, "You have no such job"))?;
        let file = File::named(command.operands.file);
        let file = file.ok_or((Meaning::OperandsConflict, NO_SUCH_FILE))?;
        Ok((job, file))
    }

    fn output_being_sent_to(&self, pathname: &str) -> Option<(Job, File)> {
        for job in self.service.batch.owned_by(self.session.owner()) {
            for file in File::BOTH {
                let output = job.output(file);
                let goes_there = output.route.as_ref().is_some_and(|to| to.pathname == pathname);
                if output.busy && goes_there {
                    return Some((job.clone(), file));
                }
            }
        }
        None
    }

    fn rfc407_job_command(&mut self, command: &Command<'_>, job: &Job, file: File) {
        let operands = &command.operands;

        match command.verb {
            Verb::Status if operands.file.is_none() || self.dialect() == Dialect::Rfc360 => {
                self.reply(Meaning::JobStatus, self.job_status(job));
            }
            Verb::Status if self.is_in_progress(job, file) => {
                let turn =
                    if job.output(file).busy { "" } else { ", after others to the same place" };
                let text = format!("Job {},{} transmission in progress{turn}", job.id, file.name());
                self.reply(Meaning::OutputInProgress, text);
            }
            Verb::Status => self.reply(Meaning::FileStatus, self.output_status(job, file)),
            Verb::Cancel => self.cancel(job),
            Verb::Alter => self.alter(job, operands.argument.unwrap_or_default()),
            Verb::Change if !job.has_or_may_have(file) => {
                self.reply(Meaning::NotPossibleNow, "There is no such output now");
            }
            Verb::Change => self.change(job.number, file, command),
            verb => {
                let pages = operands.count.map_or(1, |count| count.value);
                match self.control_output(job, file, verb, pages) {
                    Ok(()) => self.reply(Meaning::TransmissionControlDone, "Done"),
                    Err(reason) => self.reply(Meaning::NotPossibleNow, reason),
                }
            }
        }
    }
}
