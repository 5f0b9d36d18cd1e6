//! The commands of RFC 725, in its three models: Telnet alone, data connections, and FTP.

mod input;
mod output;

use rjescope_dissectors::ftp::{self, Parameters};
use rjescope_dissectors::rje::{self, Command, ServerFile, Syntax, Verb};
use rjescope_dissectors::transfer::Role;

use super::files::Files;
use super::session::{Defaults, Turn, pathname_of};
use crate::job::batch::{Disposition, File, Intake, Job, Times};
use crate::peer::transfer::{Place, RecordSource};

const NO_FILES: &str = "This server has no files. Its operator can give it some with --root";
/// The most OUTDEFs that a session remembers.
const MAX_DEFINITIONS: usize = 64;

/// How a deck is to come, or output is to go.
#[derive(Clone, PartialEq)]
enum Way {
    Telnet,
    /// None is the default socket.
    Socket(Option<String>),
    File(String),
}

impl Way {
    fn of(command: &Command<'_>, file: Option<ServerFile<'_>>) -> Option<Self> {
        let socket = pathname_of(command).map(|pathname| Self::Socket(Some(pathname)));
        command
            .operands
            .inline
            .then_some(Self::Telnet)
            .or(socket)
            .or(file.map(|file| Self::File(file.name.into())))
    }
}

enum Printing {
    /// 261 was sent.
    Offered(u64, File, RecordSource),
    Sending(u64, File, RecordSource),
    /// Only the user's next word shows that it has arrived.
    Sent(u64, File),
}

#[derive(Default)]
pub struct State {
    parameters: Parameters,
    socket: Option<String>,
    input: Option<Way>,
    /// By job id, which is empty for all jobs.
    outputs: Vec<(String, Way)>,
    /// The connections that INDEF and OUTDEF have opened.
    pub ready: [Option<u64>; 2],
    /// A deck on the control connection: its job, and its cards or why they are refused.
    pub deck: Option<(Option<Job>, Result<Intake, String>)>,
    printing: Option<Printing>,
    pub postponed: Vec<(u16, String)>,
    /// A command that waits for the transfer to end.
    deferred: Option<String>,
    /// The bytes of the control connection, for MEASURE.
    pub bytes: u64,
}

impl State {
    pub fn is_printing(&self) -> bool {
        matches!(self.printing, Some(Printing::Offered(..) | Printing::Sending(..)))
    }

    pub fn is_sending(&self) -> bool {
        matches!(self.printing, Some(Printing::Sending(..)))
    }
}

impl Turn<'_> {
    /// Takes the lines that output in progress gives another meaning, or makes wait.
    pub fn intercept(&mut self, line: &str) -> bool {
        self.confirm_output();
        let verb = rje::parse(line, Syntax::Rfc725).and_then(|parsed| parsed.verb());
        match self.session.proposal.printing.take() {
            Some(Printing::Offered(number, file, feed)) if line.trim().is_empty() => {
                self.session.proposal.printing = Some(Printing::Sending(number, file, feed));
                self.pump_output();
                return true;
            }
            Some(Printing::Offered(number, file, _)) => {
                self.stop_printing(number, file, "The output was not asked for with an empty line")
            }
            Some(Printing::Sending(number, file, _)) if verb == Some(Verb::Abort) => {
                self.write(b".\r\n");
                self.stop_printing(number, file, "Transfer aborted");
            }
            printing => self.session.proposal.printing = printing,
        }
        let must_wait = self.session.proposal.is_sending()
            || self.session.transfer.is_some() && !matches!(verb, Some(Verb::Abort | Verb::Status));
        self.session.proposal.deferred = must_wait.then(|| line.to_owned());
        must_wait
    }

    /// Carries out a command that has waited. False if it must wait on.
    pub fn resume_deferred(&mut self) -> bool {
        if let Some(line) = self.session.proposal.deferred.take() {
            self.line(&line);
        }
        self.session.proposal.deferred.is_none() && !self.session.busy
    }

    pub fn proposal_command(&mut self, command: &Command<'_>) {
        let (with, argument) = (&command.operands, command.operands.argument.unwrap_or_default());
        match command.verb {
            Verb::User => {
                self.session.candidate = with.user.map(str::to_owned);
                self.reply(331, "User name okay, need password");
            }
            Verb::Pass => {
                match (self.session.candidate.take(), with.password.unwrap_or_default()) {
                    (Some(name), password)
                        if self.service.settings.access.admits(&name, password, false) =>
                    {
                        self.session.defaults = Defaults::default();
                        self.log_on(&name, password);
                        self.reply(230, "User logged in");
                    }
                    (Some(_), _) if self.is_last_try() => self.dismiss(430, "Too many tries"),
                    (Some(_), _) => self.reply(530, "Wrong user or password"),
                    (None, _) => self.reply(503, "PASS must follow USER"),
                }
            }
            Verb::Bye => {
                self.reply(221, "Closing the connection");
                self.close();
            }
            Verb::Reinit => {
                self.drop_connections();
                self.session.proposal = State::default();
                self.log_off();
                self.reply(220, "Service ready for new user");
            }
            Verb::Help => self.reply(
                214,
                format!(
                    "The commands are:\n{}",
                    Verb::all(Syntax::Rfc725).map(Verb::name).collect::<Vec<_>>().join(" ")
                ),
            ),
            _ if self.session.user.is_none() => self.refuse_command(command, 530, "Not logged in"),
            Verb::Acct => self.reply(202, "No account is needed"),
            Verb::Abort => {
                if let Some(errand) = self.session.transfer.take() {
                    self.service.abandon(errand, self.net);
                    self.reply(426, "Transfer aborted");
                }
                self.drop_connections();
                self.reply(226, "No data connection is open");
            }
            Verb::Sock => {
                self.session.proposal.socket = pathname_of(command);
                self.reply(200, "OK");
            }
            Verb::Byte | Verb::Type | Verb::Stru | Verb::Mode
                if Parameters::is_defined(command.verb.name(), argument) =>
            {
                self.session.proposal.parameters.set(command.verb.name(), argument);
                self.reply(200, "OK");
            }
            Verb::Byte | Verb::Type | Verb::Stru | Verb::Mode => self.reply(
                504,
                "This server has BYTE 8, TYPE A and E, STRU F and R, and MODE S, B and C",
            ),
            Verb::Site if argument.eq_ignore_ascii_case("LIMITS") => self
                .reply(200, format!("A job may have {} cards", self.service.settings.limits.cards)),
            Verb::Site => self.reply(504, "The only option is LIMITS"),
            Verb::Op => {
                crate::base::log::log(rjescope_dissectors::codec::escape::escaped(&format!(
                    "{} to the operator: {argument}",
                    self.owner()
                )));
                self.reply(200, "OK");
            }
            Verb::Measure => self.measure(argument),
            Verb::Inpath | Verb::Outpath => {
                let stem = if command.verb == Verb::Inpath { "in" } else { "out" };
                let serial = self.service.totals.commands[command.verb.name()];
                match self
                    .service
                    .settings
                    .files
                    .as_ref()
                    .map(|files| files.allocate(&self.owner(), stem, serial))
                {
                    Some(Ok(name)) => {
                        self.reply(262, format!("Your job is allocated pathname {name}"))
                    }
                    Some(Err(error)) => self.reply(451, format!("No pathname: {}", error.kind())),
                    None => self.reply(504, NO_FILES),
                }
            }
            Verb::Indef | Verb::Outdef => self.define(command),
            Verb::Sched => self.schedule(command),
            Verb::Discard => self.discard(argument),
            Verb::Status if with.job.is_none() => self.reply(215, self.overview()),
            Verb::Status
                if with.job.is_some_and(|name| name.eq_ignore_ascii_case(&self.owner())) =>
            {
                self.reply(217, self.overview())
            }
            _ => self.proposal_job_command(command),
        }
    }

    fn owner(&self) -> String {
        self.session.user.clone().unwrap_or_default()
    }

    fn drop_connections(&mut self) {
        for errand in std::mem::take(&mut self.session.proposal.ready).into_iter().flatten() {
            self.service.abandon(errand, self.net);
        }
    }

    /// A deck that is already on its way must not be taken for commands.
    fn refuse_command(&mut self, command: &Command<'_>, code: u16, text: &str) {
        self.reply(code, text);
        if command.verb == Verb::Sched && command.operands.inline && self.session.has_unread() {
            self.session.proposal.deck = Some((None, Err(String::new())));
        }
    }

    fn proposal_job_command(&mut self, command: &Command<'_>) {
        let with = &command.operands;
        let Some(job) = self.own_job(with.job.unwrap_or_default()) else {
            return self.reply(563, "You have no such job");
        };
        match (command.verb, File::named(with.file)) {
            (Verb::Status, Some(_)) if with.file.is_none() => {
                self.reply(216, self.service.job_state(&job))
            }
            (Verb::Status, Some(file)) => self
                .reply(213, format!("{}: {}", file.name(), self.service.output_state(&job, file))),
            (Verb::Status, None) => self.reply(450, "The output files are PRINT and PUNCH"),
            (Verb::Cancel, _) => {
                self.service.cancel(job.number, self.net);
                self.reply(263, format!("Job {} cancelled as requested", job.id));
            }
            (Verb::Alter, _) => match self.alter(&job, with.argument.unwrap_or_default()) {
                Ok(text) => self.reply(264, text),
                Err(text) => self.reply(564, text),
            },
            _ => self.output(job, command),
        }
    }

    /// Opens a data connection. It is None if a refusal has been sent.
    fn connect(&mut self, pathname: Option<String>, role: Role) -> Option<u64> {
        let input = role == Role::Deck;
        let default = self.session.ends.peer.port() + u32::from(ftp::default_offset(input));
        let route = self.route(
            pathname.or(self.session.proposal.socket.clone()).unwrap_or(default.to_string()),
            0,
        );
        match self.service.place(&route, input, None) {
            Ok(place @ Place::Socket(..)) => {
                self.session.busy = true;
                return Some(self.service.open(
                    place,
                    &route,
                    role,
                    Some(self.session.conn.id),
                    None,
                    self.net,
                ));
            }
            Ok(Place::Ftp(_)) => self.reply(504, "Name a socket"),
            Err(failure) => self.reply(425, format!("No data connection: {}", failure.reason)),
        }
        None
    }

    fn define(&mut self, command: &Command<'_>) {
        let (with, input) = (&command.operands, command.verb == Verb::Indef);
        let way = Way::of(command, with.source.or(with.destination)).unwrap_or(Way::Socket(None));
        let job = with.job.filter(|_| !input).map(|id| self.own_job(id));
        self.session.proposal.ready[usize::from(!input)]
            .take()
            .into_iter()
            .for_each(|errand| self.service.abandon(errand, self.net));
        match (&way, job) {
            (_, Some(None)) => return self.reply(563, "You have no such job"),
            (Way::File(name), _) if !self.may_use(name) => return,
            (Way::Socket(pathname), _) => {
                let Some(errand) =
                    self.connect(pathname.clone(), if input { Role::Deck } else { Role::Print })
                else {
                    return;
                };
                self.session.proposal.ready[usize::from(!input)] = Some(errand);
            }
            (Way::File(name), Some(Some(job))) => {
                self.service.batch.change(job.number, |job| {
                    job.output_mut(File::Print).file = Some(name.clone())
                });
                self.service.schedule(job.number, File::Print, self.net.now());
                self.reply(200, "OK");
            }
            _ => self.reply(200, "OK"),
        }
        let state = &mut self.session.proposal;
        if input {
            state.input = Some(way);
        } else {
            state.outputs.truncate(MAX_DEFINITIONS);
            state.outputs.insert(0, (with.job.unwrap_or_default().to_ascii_uppercase(), way));
        }
    }

    /// Refuses a file that is out of the user's reach.
    fn may_use(&mut self, name: &str) -> bool {
        match (&self.service.settings.files, Files::is_own(&self.owner(), name)) {
            (None, _) => self.reply(504, NO_FILES),
            (_, Err(_)) => self.reply(553, "That file is not yours"),
            _ => return true,
        }
        false
    }

    /// The operand is a job with perhaps one of its output files, or else a pathname.
    fn discard(&mut self, operand: &str) {
        let (id, name) =
            operand.split_once(' ').map_or((operand, None), |(id, name)| (id, Some(name.trim())));
        match (self.own_job(id), File::named(name)) {
            (Some(job), Some(named)) => {
                for file in File::BOTH.into_iter().filter(|file| name.is_none() || *file == named) {
                    self.reroute(job.number, file, Disposition::Discard, None);
                }
                self.reply(250, "Discarded");
            }
            _ => match self
                .service
                .settings
                .files
                .as_ref()
                .map(|files| files.remove(&self.owner(), operand))
            {
                Some(Ok(())) => self.reply(250, "Discarded"),
                _ => self.reply(450, "You have no such file"),
            },
        }
    }

    /// CPU time and cost are not measured, so they are not reported.
    fn measure(&mut self, argument: &str) {
        let (totals, words) = (&self.service.totals, argument.to_ascii_uppercase());
        let text = match words.split_whitespace().collect::<Vec<_>>()[..] {
            ["SESSION"] => format!(
                "Session\nCONTROL-BITS {}\nSECONDS {}",
                self.session.proposal.bytes * 8,
                (self.net.now() - self.session.opened).as_secs()
            ),
            ["GLOBAL"] => {
                let ([telnet, data, ftp], commands) = (
                    totals.models,
                    totals.commands.iter().map(|(verb, count)| format!("\n{verb} {count}")),
                );
                format!(
                    "Global\nSESSIONS {}\nTELNET-JOBS {telnet}\nDATA-JOBS {data}\nFTP-JOBS {ftp}{}",
                    totals.sessions,
                    commands.collect::<String>()
                )
            }
            ["JOB", ref id @ ..] if id.len() < 2 => {
                let Some(job) = id.first().map_or_else(
                    || self.service.batch.owned_by(&self.owner()).last().cloned(),
                    |id| self.own_job(id),
                ) else {
                    return self.reply(563, "You have no such job");
                };
                let (Times { accepted, started, ended }, records) =
                    (job.times, job.outputs.print.records + job.outputs.punch.records);
                format!(
                    "Job {}\nCARDS {}\nRECORDS-HELD {records}\nWAIT-MS {}\nRUN-MS {}",
                    job.id,
                    job.cards,
                    started.saturating_sub(accepted),
                    ended.saturating_sub(started)
                )
            }
            _ => return self.reply(501, "Expected JOB, SESSION or GLOBAL"),
        };
        self.reply(211, text + "\nEnd of measurements");
    }
}
