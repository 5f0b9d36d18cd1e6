//! The user's side of an FTP dialogue that moves one file.
//!
//! The server's greeting shows whether it speaks the FTP of RFC 354 or that of RFC 959. All the
//! commands are planned then, and each is sent when the one before it has been answered. The data
//! connection is left to [`super::Transfer`], which is told what to do by an [`FtpAction`].

use std::collections::VecDeque;

use rjescope_dissectors::ftp::{self, Endpoint, Era, Parameters};
use rjescope_dissectors::message::Message;
use rjescope_dissectors::recognize::Service;
use rjescope_dissectors::reply::{Code, Meaning};
use rjescope_dissectors::rje::{Attributes, Dialect};
use rjescope_dissectors::stream::{Dissect, Stamp};
use rjescope_dissectors::transfer::{Role, Writer};
use rjescope_dissectors::{Event, Side};

use super::{Failure, Outlook, Stage};
use crate::base::address::Address;
use crate::job::batch::{Login, Marker};
use crate::transport::{self, ConnId, Listener, Network};

/// An FTP server may not send us to a port below this, where other services listen.
const LOWEST_DATA_PORT: u16 = 1024;

/// A file at an FTP server, and how to get at it.
#[derive(Clone)]
pub struct FtpFile {
    pub server: Address,
    pub name: String,
    pub login: Login,
    pub attributes: Attributes,
    pub dialect: Dialect,
    /// The receiver's restart marker to go on from.
    pub restart: Option<String>,
}

impl FtpFile {
    /// A control card can hold a line end, after which an FTP server would see another command.
    pub fn require_one_line_each(&self) -> Result<(), Failure> {
        let Login { user, password, account } = &self.login;
        let mut arguments = [user, password, account].into_iter().flatten().chain([&self.name]);
        if !arguments.any(|argument| argument.contains(['\r', '\n'])) {
            return Ok(());
        }

        let reason = "its name or its login has a line end".into();
        Err(Failure { stage: Stage::File, reason, outlook: Outlook::Lasting })
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Direction {
    Fetch,
    /// `size` is an upper bound in bytes.
    Store {
        size: usize,
    },
}

/// What a reply means for the transfer.
pub enum FtpAction {
    /// Connect to this port of the FTP server.
    Connect(u32),
    /// The data may flow.
    Started,
    Marked(Marker),
    /// The FTP server has done its part.
    Finished,
    Failed(Failure),
}

/// The kinds of command, as far as their replies are read differently.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Step {
    /// Nothing has been sent, and the greeting is awaited.
    Greeting,
    User,
    Password,
    Account,
    /// BYTE and ALLO, and a credential that was not asked for. A server is free to refuse these.
    Hint,
    Type,
    Structure,
    Mode,
    /// SOCK, after which the server connects to us.
    Socket,
    /// PASV or EPSV, after which we connect to the server.
    Passive,
    Restart,
    /// RETR, STOR or APPE.
    Transfer,
    /// ABOR, BYE or QUIT, whose reply is not awaited.
    Leave,
}

struct Command {
    step: Step,
    verb: &'static str,
    argument: String,
}

impl Command {
    fn new(step: Step, verb: &'static str, argument: &str) -> Self {
        Self { step, verb, argument: argument.into() }
    }

    fn is_credential(&self) -> bool {
        matches!(self.step, Step::Password | Step::Account)
    }
}

struct Reply {
    code: Code,
    text: String,
}

impl Reply {
    /// Whether its code has that meaning in either FTP. Servers mix the two lists.
    fn may_mean(&self, meaning: Meaning) -> bool {
        Era::ALL.into_iter().any(|era| era.meaning(self.code) == Some(meaning))
    }

    /// Whether the answer to the last command is still to come.
    fn is_interim(&self) -> bool {
        self.code.is_commentary()
            || self.code.is_informational()
            || self.may_mean(Meaning::DataSocket)
            || self.may_mean(Meaning::LineIncomplete)
    }

    fn marker(&self) -> Option<Marker> {
        let (ours, theirs) = ftp::marker_reply(&self.text)?;
        Some(Marker { record: ours.parse().ok()?, mark: theirs.into() })
    }

    /// The port that an answer to PASV or EPSV names, if we may connect there. The address beside
    /// it is not used, so that the FTP server cannot send us to another host.
    fn data_port(&self) -> Option<u32> {
        let endpoint = Endpoint::of_reply(self.code, &self.text)?;
        let port = u16::try_from(endpoint.socket).ok()?;
        (port >= LOWEST_DATA_PORT).then_some(port.into())
    }

    /// The failure that this reply is, at a server of that `era`.
    fn as_failure(&self, stage: Stage, era: Era) -> Failure {
        let first_line = self.text.lines().next().unwrap_or_default();
        let may_pass = era.meaning(self.code).is_some_and(Meaning::may_pass);
        Failure {
            stage,
            reason: format!("FTP answered {} {first_line:.80}", self.code),
            outlook: if may_pass { Outlook::MayPass } else { Outlook::Lasting },
        }
    }
}

pub struct FtpUser {
    pub file: FtpFile,
    pub conn: ConnId,
    /// Our end of `conn`, once it is connected.
    pub local: Option<Address>,
    role: Role,
    direction: Direction,
    dissector: Box<dyn Dissect>,
    era: Era,
    parameters: Parameters,
    /// The FTP server has refused the parameters that RJE prescribes, and plain ones are used.
    is_plain: bool,
    /// The FTP server has accepted a structure that is not its default.
    has_other_structure: bool,
    /// The commands that are still to be sent.
    plan: VecDeque<Command>,
    /// The command that awaits its reply.
    step: Step,
    /// The FTP server has said that the transfer starts.
    has_started: bool,
    /// Where we wait for the data connection, after SOCK.
    listener: Option<Listener>,
}

impl FtpUser {
    pub fn new(file: FtpFile, conn: ConnId, role: Role, direction: Direction) -> Self {
        Self {
            file,
            conn,
            local: None,
            role,
            direction,
            dissector: Service::Ftp(None).dissector(),
            era: Era::default(),
            parameters: Parameters::default(),
            is_plain: false,
            has_other_structure: false,
            plan: VecDeque::new(),
            step: Step::Greeting,
            has_started: false,
            listener: None,
        }
    }

    pub fn stage(&self) -> Stage {
        match self.step {
            _ if self.has_started => Stage::Transfer,
            Step::Greeting | Step::User | Step::Password | Step::Account => Stage::LogOn,
            _ => Stage::File,
        }
    }

    /// The form of the data, by the parameters that were agreed.
    pub fn writer(&self) -> Writer {
        let is_deck = self.role == Role::Deck;
        let (format, zero_fill) =
            self.parameters.job_format(self.era, self.file.attributes, is_deck);
        Writer { zero_fill, ..Writer::for_ftp(format, self.era) }
    }

    /// Takes bytes of the control connection. Nothing follows an [`FtpAction::Failed`].
    pub fn data(&mut self, bytes: &[u8], net: &mut dyn Network) -> Vec<FtpAction> {
        let mut replies = Vec::new();
        let mut collect = |event: &Event<'_>| {
            if let Message::FtpReply(answer) = &event.message
                && !answer.reply.continued
            {
                replies.push(Reply { code: answer.reply.code, text: answer.reply.text.into() });
            }
        };
        self.dissector.data(Side::Server, bytes, Stamp::default(), &mut collect);
        self.dissector.flush(&mut collect);

        let mut actions = Vec::new();
        for reply in replies {
            match self.on_reply(&reply, net) {
                Ok(action) => actions.extend(action),
                Err(failure) => {
                    actions.push(FtpAction::Failed(failure));
                    break;
                }
            }
        }
        actions
    }

    fn on_reply(
        &mut self,
        reply: &Reply,
        net: &mut dyn Network,
    ) -> Result<Option<FtpAction>, Failure> {
        if reply.may_mean(Meaning::RestartMarker) {
            return Ok(reply.marker().map(FtpAction::Marked));
        }

        let says_start = matches!(
            self.era.meaning(reply.code),
            Some(Meaning::TransferStarted | Meaning::OpeningDataConnection)
        );
        if self.step == Step::Transfer && says_start {
            let action = if self.has_started { None } else { Some(FtpAction::Started) };
            self.has_started = true;
            return Ok(action);
        }

        if reply.is_interim() {
            return Ok(None);
        }
        if self.step == Step::Transfer && reply.code.is_success() {
            return Ok(Some(FtpAction::Finished));
        }

        let action = self.on_answer(reply)?;
        let Some(command) = self.plan.pop_front() else {
            return Err(reply.as_failure(self.stage(), self.era));
        };
        self.send_planned(command, net)?;
        Ok(action)
    }

    /// Takes the final answer to a command that prepares the transfer, and adjusts the plan to it.
    fn on_answer(&mut self, reply: &Reply) -> Result<Option<FtpAction>, Failure> {
        let code = reply.code;
        let era = self.era;
        let refusal = |stage| Err(reply.as_failure(stage, era));

        match self.step {
            Step::Greeting => match Era::of_greeting(code) {
                Some(era) => self.make_plan(era),
                // The server is busy. It has not seen the login or the file yet.
                None => {
                    return Err(Failure {
                        outlook: Outlook::MayPass,
                        ..reply.as_failure(Stage::LogOn, era)
                    });
                }
            },
            Step::User | Step::Password
                if reply.may_mean(Meaning::LoggedOn) || reply.may_mean(Meaning::Superfluous) =>
            {
                self.plan_after_log_on();
            }
            Step::User | Step::Password
                if code.is_intermediate()
                    && self.plan.front().is_some_and(Command::is_credential) => {}
            Step::Type | Step::Structure | Step::Mode if code.is_failure() && !self.is_plain => {
                self.plan_plain_parameters();
            }
            Step::Passive => {
                let Some(port) = reply.data_port() else { return refusal(Stage::File) };
                return Ok(Some(FtpAction::Connect(port)));
            }
            Step::Restart if reply.may_mean(Meaning::NextCommandNeeded) => {}
            Step::Structure if code.is_success() => {
                let plain = Parameters::plain(self.file.attributes);
                self.has_other_structure = self.parameters.structure != plain.structure;
            }
            // A plain structure and mode are the defaults, so they hold even if they are refused.
            Step::Structure if !self.has_other_structure => {}
            Step::Hint | Step::Mode => {}
            _ if code.is_success() => {}
            _ => return refusal(self.stage()),
        }

        Ok(None)
    }

    /// Plans the dialogue, in the order of RFC 477.
    fn make_plan(&mut self, era: Era) {
        let file = &self.file;
        let is_deck = self.role == Role::Deck;
        self.era = era;
        self.parameters = Parameters::for_job(file.attributes, is_deck, file.dialect, era);

        let mut plan = Vec::new();
        if let Some(user) = &file.login.user {
            plan.push(Command::new(Step::User, "USER", user));
        }
        if let Some(password) = &file.login.password {
            plan.push(Command::new(Step::Password, "PASS", password));
        }
        if let Some(account) = &file.login.account {
            plan.push(Command::new(Step::Account, "ACCT", account));
        }

        if era == Era::Rfc354 {
            plan.push(Command::new(Step::Hint, "BYTE", "8"));
        }
        if let Direction::Store { size } = self.direction
            && file.dialect == Dialect::Rfc477
        {
            plan.push(Command::new(Step::Hint, "ALLO", &size.to_string()));
        }
        plan.extend(self.parameter_commands());

        let is_ipv4 = file.server.as_ip().is_some_and(|address| address.is_ipv4());
        plan.push(match era {
            Era::Rfc354 => Command::new(Step::Socket, "SOCK", ""),
            Era::Rfc959 if is_ipv4 => Command::new(Step::Passive, "PASV", ""),
            Era::Rfc959 => Command::new(Step::Passive, "EPSV", ""),
        });

        if let Some(mark) = &file.restart {
            plan.push(Command::new(Step::Restart, "REST", mark));
        }
        let verb = match self.direction {
            Direction::Fetch => "RETR",
            Direction::Store { .. } if is_deck => "STOR",
            Direction::Store { .. } => "APPE",
        };
        plan.push(Command::new(Step::Transfer, verb, &file.name));

        self.plan = plan.into();
    }

    /// The FTP server needs no more credentials. RFC 477 sends all that the user gave even so.
    fn plan_after_log_on(&mut self) {
        if self.file.dialect != Dialect::Rfc477 {
            self.plan.retain(|command| !command.is_credential());
        }
        for command in self.plan.iter_mut().filter(|command| command.is_credential()) {
            command.step = Step::Hint;
        }
    }

    fn parameter_commands(&self) -> [Command; 3] {
        self.parameters.commands().map(|(verb, argument)| {
            let step = match verb {
                "TYPE" => Step::Type,
                "STRU" => Step::Structure,
                _ => Step::Mode,
            };
            Command { step, verb, argument }
        })
    }

    /// Starts the parameters again, with those that every FTP server takes.
    fn plan_plain_parameters(&mut self) {
        self.is_plain = true;
        self.parameters = Parameters::plain(self.file.attributes);

        self.plan.retain(|command| !matches!(command.step, Step::Structure | Step::Mode));
        for command in self.parameter_commands().into_iter().rev() {
            self.plan.push_front(command);
        }
    }

    /// Sends a command of the plan. SOCK gets its port only now.
    fn send_planned(&mut self, mut command: Command, net: &mut dyn Network) -> Result<(), Failure> {
        if command.step == Step::Socket
            && let Some(local) = self.local
        {
            let direction = match self.direction {
                Direction::Fetch => transport::Direction::Receive,
                Direction::Store { .. } => transport::Direction::Send,
            };
            let listener = net
                .listen_data(local.with_port(Address::ANY_PORT), direction, self.conn.tag)
                .map_err(|error| Failure::of(Stage::File, &error))?;
            self.listener = Some(listener);
            command.argument = listener.address.port().to_string();
        }

        self.send(&command, net);
        Ok(())
    }

    fn send(&mut self, command: &Command, net: &mut dyn Network) {
        let mut line = Vec::new();
        ftp::Command { verb: command.verb, argument: &command.argument }.encode(&mut line);
        net.send(self.conn, &line);
        self.step = command.step;
    }

    /// Breaks off the transfer if it has started, and ends the dialogue.
    pub fn abort(&mut self, net: &mut dyn Network) {
        if self.has_started {
            self.send(&Command::new(Step::Leave, "ABOR", ""), net);
        }
        self.leave(net);
    }

    /// Ends the dialogue.
    pub fn leave(&mut self, net: &mut dyn Network) {
        if let Some(listener) = self.listener.take() {
            net.unlisten(listener);
        }
        if self.local.is_none() {
            net.abort(self.conn);
            return;
        }

        let verb = match self.era {
            Era::Rfc354 => "BYE",
            Era::Rfc959 => "QUIT",
        };
        self.send(&Command::new(Step::Leave, verb, ""), net);
        net.close(self.conn);
    }
}
