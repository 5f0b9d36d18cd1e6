//! RFC 477, the service at UCSB. The texts of the replies are the RFC's.
//!
//! It has two syntaxes. The standard one, for programs, is in this file. The local one, for
//! people, is in `local`, with its prompts in `terminal`, Telnet's options in `echo` and the
//! operator's commands in `hasp`. Both log users in through `users`, and reach jobs through `jobs`.

mod echo;
mod hasp;
mod jobs;
mod local;
mod terminal;
mod users;

use rjescope_dissectors::reply::Meaning;
use rjescope_dissectors::rje::{Command, Syntax, Verb};
pub use terminal::Terminal;
pub use users::{User, users_with_jobs};

use super::JobFile;
use super::defaults::Defaults;
use super::turn::Turn;
use crate::job::batch::{File, Job, Stage};

impl Turn<'_> {
    /// Whether the verb is one of RFC 407's that RFC 477 leaves out. Before log-on, the answer
    /// to those is the request to log in.
    pub fn rfc477_lacks(&self, verb: Verb) -> bool {
        self.session.user.is_some()
            && (verb.is_transmission_control() || matches!(verb, Verb::Alter | Verb::Op))
    }

    pub fn rfc477_command(&mut self, command: &Command<'_>) {
        let operands = &command.operands;
        match command.verb {
            Verb::User => {
                self.session.candidate = operands.user.map(str::to_owned);
                self.session.candidate_account = None;
                self.reply(Meaning::PasswordNeeded, "Enter password");
            }
            Verb::Pass => match self.session.candidate.take() {
                Some(name) => self.rfc477_log_in(&name, operands.password.unwrap_or_default()),
                None => self.reply(Meaning::OutOfOrder, "USER must come first."),
            },
            // Between USER and PASS, the account is that of the user to come.
            Verb::Acct if self.session.candidate.is_some() => {
                self.session.candidate_account = operands.account.map(str::to_owned);
                self.reply_ok();
            }
            Verb::Acct => {
                self.session.defaults.update_all_logins(operands);
                self.reply_ok();
            }
            Verb::Bye => {
                let tty = self.session.terminal.number;
                let text = format!(
                    "Logout completed; transfers (if any) continue.\nTTY {tty} is disconnected."
                );
                self.reply(Meaning::LoggedOff, text);
                self.close();
            }
            Verb::Status if operands.job.is_none() => self.list_users(),
            Verb::Syntax => self.session.syntax = Syntax::Local,
            _ if self.session.user.is_none() => self.reply(Meaning::NotLoggedOn, "Login please."),
            _ => self.rfc477_user_command(command),
        }
    }

    /// The commands that need a log-on.
    fn rfc477_user_command(&mut self, command: &Command<'_>) {
        if self.session.defaults.store(command) {
            self.reply_ok();
            return;
        }

        let id = command.operands.job.unwrap_or_default();
        match command.verb {
            Verb::Reinit => {
                self.session.defaults = Defaults::default();
                self.reply(Meaning::Reinitialized, "OK");
            }
            Verb::Input => self.rfc477_input(),
            Verb::Status => self.rfc477_status(id),
            Verb::Cancel => self.rfc477_cancel(id),
            Verb::Change => self.rfc477_change(id, command),
            _ => self.reply(Meaning::SyntaxError, "Expected output file A or B"),
        }
    }

    fn rfc477_change(&mut self, id: &str, command: &Command<'_>) {
        let Some(file) = File::named(command.operands.file) else {
            self.reply(Meaning::SyntaxError, "Expected output file A or B");
            return;
        };

        if let Some(job) = self.own_job_or_refuse(id)
            && self.require_unsent(&job, file)
        {
            self.change(job.number, file, command);
        }
    }

    fn rfc477_input(&mut self) {
        if self.session.defaults.source.is_none() {
            self.refuse_for_lack_of(JobFile::Deck);
            return;
        }
        if self.session.defaults.outputs.print.is_none() {
            self.refuse_for_lack_of(JobFile::PRINT);
            return;
        }

        let job = Job { stage: Stage::Unread, ..self.session.new_job() };
        let Some(created) = self.create_job(job) else { return };

        let id = &created.job.id;
        let text = match created.replaces {
            Some(old) => format!("{}\nAssigned job id is {id}.", jobs::making_room(&old)),
            None => format!("Assigned jobid is {id}."),
        };
        self.reply(Meaning::JobAccepted, text);
        self.service.owners_to_fetch_for.insert(created.job.owner);
    }
}
