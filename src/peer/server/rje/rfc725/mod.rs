//! The commands of RFC 725.
//!
//! The RFC has three models, which differ in how a deck comes and output goes: on the control
//! connection, on a data connection, or as a file that the user moves by FTP. `define` chooses
//! among them, `input` has SCHED, and `output` has OUTPUT. Output is sent only when asked for.

mod define;
mod files;
mod input;
mod measure;
mod output;
pub mod quota;
mod receipt;
mod write;

use define::Definitions;
pub use files::{Files, HOMES};
use input::{FileDeck, InlineDeck};
use measure::Statistics;
pub use measure::{Measurement, Totals};
use output::InlineOutput;
use receipt::{Awaited, Receipt};
use rjescope_dissectors::codec::escape::escaped;
use rjescope_dissectors::ftp::Parameters;
use rjescope_dissectors::reply::Meaning;
use rjescope_dissectors::rje::{self, Command, Syntax, Verb};
pub use write::FileWrite;

use super::defaults::pathname_of;
use super::lines::Line;
use super::turn::Turn;
use crate::base::log::log;
use crate::job::batch::{Disposition, File, Job};

const NO_FILES: &str = "This server has no files. Its operator can give it some with --root";

/// What only an RFC 725 session has. REINIT resets it.
#[derive(Default)]
pub struct State {
    /// What BYTE, TYPE, STRU and MODE have set.
    parameters: Parameters,
    /// The pathname that SOCK has given.
    socket: Option<String>,
    pub definitions: Definitions,

    inline_deck: Option<InlineDeck>,
    file_deck: Option<Box<FileDeck>>,
    inline_output: Option<Box<InlineOutput>>,
    /// News that must not be mixed into the output on the control connection.
    postponed_news: Vec<(Meaning, String)>,
    awaited: Option<Awaited>,
    /// A line that waits for a transfer to end, or for a receipt.
    deferred_line: Option<Line>,

    input_statistics: Statistics,
    output_statistics: Statistics,
}

impl State {
    pub fn has_deferred(&self) -> bool {
        self.deferred_line.is_some()
    }

    /// Whether the session waits for something that brings no input when it happens.
    pub fn needs_watching(&self) -> bool {
        self.file_deck.is_some() || self.awaited.is_some()
    }
}

impl Turn<'_> {
    /// Takes a line to which a transfer gives another meaning, or which it makes wait. Returns
    /// false if the line is to be carried out as a command now.
    pub fn intercept(&mut self, line: &Line) -> bool {
        let verb = match line {
            Line::Text(text) => rje::parse(text, Syntax::Rfc725).and_then(|parsed| parsed.verb()),
            Line::TooLong => None,
        };
        if self.steer_inline_output(line.is_blank(), verb) {
            return true;
        }

        let may_overtake = matches!(verb, Some(Verb::Abort | Verb::Status));
        let must_wait = self.session.rfc725.is_sending()
            || (self.session.transfer.is_some() && !may_overtake)
            || !self.confirm_receipt();
        if must_wait {
            self.session.rfc725.deferred_line = Some(line.clone());
        }
        must_wait
    }

    /// Carries out the command that has waited, or defers it again.
    pub fn retry_deferred_line(&mut self) {
        if let Some(line) = self.session.rfc725.deferred_line.take() {
            self.command_line(&line);
        }
    }

    pub fn watch_rfc725(&mut self) {
        self.watch_file_deck();
        self.watch_receipt();
    }

    /// Forgets where the last user had decks come from and output go.
    pub fn forget_definitions(&mut self) {
        self.close_idle_connections();
        self.session.rfc725.definitions = Definitions::default();
        self.session.rfc725.socket = None;
    }

    pub fn rfc725_command(&mut self, command: &Command<'_>) {
        let operands = &command.operands;
        match command.verb {
            Verb::User => {
                self.session.candidate = operands.user.map(str::to_owned);
                self.reply(Meaning::PasswordNeeded, "User name okay, need password");
            }
            Verb::Pass => self.password(operands.password.unwrap_or_default(), "User logged in"),
            Verb::Bye => {
                self.reply(Meaning::LoggedOff, "Closing the connection");
                self.close();
            }
            Verb::Reinit => {
                self.close_idle_connections();
                self.session.rfc725 = State::default();
                self.log_off();
                self.reply(Meaning::Reinitialized, "Service ready for new user");
            }
            Verb::Help => {
                let names: Vec<_> = Verb::all(Syntax::Rfc725).map(Verb::name).collect();
                self.reply(Meaning::Help, format!("The commands are:\n{}", names.join(" ")));
            }
            _ if self.session.user.is_none() => self.reply(Meaning::NotLoggedOn, "Not logged in"),
            _ => self.rfc725_user_command(command),
        }
    }

    /// The commands that need a log-on.
    fn rfc725_user_command(&mut self, command: &Command<'_>) {
        let job = command.operands.job;
        let argument = command.operands.argument.unwrap_or_default();

        match command.verb {
            Verb::Acct => self.reply(Meaning::Superfluous, "No account is needed"),
            Verb::Abort => self.rfc725_abort(),
            Verb::Sock => {
                self.session.rfc725.socket = pathname_of(command);
                self.reply_ok();
            }
            Verb::Byte | Verb::Type | Verb::Stru | Verb::Mode => {
                self.set_parameter(command.verb, argument);
            }
            Verb::Site => self.site(argument),
            Verb::Op => {
                log(escaped(&format!("{} to the operator: {argument}", self.session.owner())));
                self.reply_ok();
            }
            Verb::Measure => self.measure(argument),
            Verb::Inpath => self.allocate_pathname(command.verb, "in"),
            Verb::Outpath => self.allocate_pathname(command.verb, "out"),
            Verb::Indef => self.indef(command),
            Verb::Outdef => self.outdef(command),
            Verb::Sched => self.sched(command),
            Verb::Discard => self.discard(argument),
            Verb::Status if job.is_none() => self.reply(Meaning::RjeStatus, self.overview()),
            Verb::Status
                if job.is_some_and(|name| name.eq_ignore_ascii_case(self.session.owner())) =>
            {
                self.reply(Meaning::UserJobsStatus, self.overview());
            }
            _ => self.rfc725_job_command(command),
        }
    }

    fn rfc725_job_command(&mut self, command: &Command<'_>) {
        let operands = &command.operands;
        let Some(job) = self.own_job(operands.job.unwrap_or_default()) else {
            self.refuse_unknown_job();
            return;
        };

        match command.verb {
            Verb::Status if operands.file.is_none() => {
                self.reply(Meaning::JobStatus, self.job_status(&job));
            }
            Verb::Status => match File::named(operands.file) {
                Some(file) => self.reply(Meaning::FileStatus, self.output_status(&job, file)),
                None => self.reply(Meaning::FileNotFound, "The output files are PRINT and PUNCH"),
            },
            Verb::Cancel => self.cancel(&job),
            Verb::Alter => self.alter(&job, operands.argument.unwrap_or_default()),
            // Only OUTPUT is left.
            _ => self.output(&job, command),
        }
    }

    fn refuse_unknown_job(&mut self) {
        self.reply(Meaning::JobUnknown, "You have no such job");
    }

    fn rfc725_abort(&mut self) {
        if self.session.transfer.is_some() {
            self.abort_transfer();
            self.reply(Meaning::TransferBroken, "Transfer aborted");
        }
        self.close_idle_connections();
        self.reply(Meaning::TransferCompleted, "No data connection is open");
    }

    fn set_parameter(&mut self, verb: Verb, value: &str) {
        if Parameters::is_defined(verb.name(), value) {
            self.session.rfc725.parameters.set(verb.name(), value);
            self.reply_ok();
        } else {
            let text = "This server has BYTE 8, TYPE A and E, STRU F and R, and MODE S, B and C";
            self.reply(Meaning::OperandNotImplemented, text);
        }
    }

    fn site(&mut self, option: &str) {
        if option.eq_ignore_ascii_case("LIMITS") {
            let cards = self.service.settings.limits.cards;
            self.reply(Meaning::Okay, format!("A job may have {cards} cards"));
        } else {
            self.reply(Meaning::OperandNotImplemented, "The only option is LIMITS");
        }
    }

    /// INPATH and OUTPATH. The name is `stem` with a number.
    fn allocate_pathname(&mut self, verb: Verb, stem: &str) {
        let Some(files) = &self.service.settings.files else {
            self.reply(Meaning::OperandNotImplemented, NO_FILES);
            return;
        };

        let serial = self.service.totals.commands[verb.name()];
        match files.allocate(self.session.owner(), stem, serial) {
            Ok(name) => {
                let text = format!("Your job is allocated pathname {name}");
                self.reply(Meaning::PathnameAllocated, text);
            }
            Err(error) => self.reply(Meaning::LocalError, format!("No pathname: {}", error.kind())),
        }
    }

    /// The operand is a job with perhaps one of its output files, or else a pathname.
    fn discard(&mut self, operand: &str) {
        let (id, file_name) = match operand.split_once(' ') {
            Some((id, name)) => (id, Some(name.trim())),
            None => (operand, None),
        };

        if let (Some(job), Some(named)) = (self.own_job(id), File::named(file_name)) {
            let files = if file_name.is_some() { &[named][..] } else { &File::BOTH };
            self.discard_output(&job, files);
        } else if let Some(files) = &self.service.settings.files
            && files.remove(self.session.owner(), operand).is_ok()
        {
            self.reply(Meaning::FileActionDone, "Discarded");
        } else {
            self.reply(Meaning::FileNotFound, "You have no such file");
        }
    }

    fn discard_output(&mut self, job: &Job, files: &[File]) {
        if !files.iter().any(|file| job.has_or_may_have(*file)) {
            self.reply(Meaning::FileNotFound, "There is no such output");
            return;
        }

        for &file in files {
            self.reroute(job.number, file, Disposition::Discard, None);
        }
        self.reply(Meaning::FileActionDone, "Discarded");
    }
}
