//! A control connection: reading its lines in turn, and what all dialects do alike.

use std::time::Duration;

use rjescope_dissectors::reply::{self, Code, Style};
use rjescope_dissectors::rje::{self, Command, Dialect, Syntax, Verb};
use rjescope_dissectors::telnet::{self, Editing, Ending, Item, Start};

use super::service::{JobService, Notice};
use super::{local, rfc725};
use crate::job::batch::{Disposition, File, Job, Login, Output, PerFile, Route};
use crate::peer::server::{LOG_ON_TIME, MAX_TRIES};
use crate::transport::{ConnId, Ends, Input, Network};

/// After this long, a user is told that a command still lacks its CR LF.
const REMINDER: Duration = Duration::from_secs(10);

/// What a user has set for the jobs to come: RFC 477's accumulators.
#[derive(Clone, Default)]
pub struct Defaults {
    /// The user's own login, and those for the source, the print and the punch.
    pub own: Login,
    pub logins: [Login; 3],
    pub source: Option<String>,
    pub outputs: [Option<(Disposition, Option<String>)>; 2],
    pub operator_message: Option<String>,
}

pub struct Session {
    pub conn: ConnId,
    pub ends: Ends,
    pub reader: telnet::Reader,
    /// What has arrived and has not been read, from `read` on.
    inbox: Vec<u8>,
    read: usize,
    eof: bool,
    pub syntax: Syntax,
    /// In upper case.
    pub user: Option<String>,
    /// The name of a log-on in progress.
    pub candidate: Option<String>,
    failures: u8,
    pub defaults: Defaults,
    /// A command is not answered yet, so the next ones wait.
    pub busy: bool,
    /// The transfer that holds up BYE.
    pub transfer: Option<u64>,
    /// BYE was accepted.
    pub leaving: bool,
    pub is_closed: bool,
    pub opened: Duration,
    heard: Duration,
    /// A command has begun, and the user has not been reminded to end it.
    unfinished: bool,
    pub terminal: local::Terminal,
    pub proposal: rfc725::State,
}

impl Session {
    pub fn new(conn: ConnId, ends: Ends, service: &mut JobService, now: Duration) -> Self {
        service.totals.sessions += 1;
        Self {
            conn,
            ends,
            reader: telnet::Reader::strict(),
            inbox: Vec::new(),
            read: 0,
            eof: false,
            syntax: if service.settings.dialect == Dialect::Rfc725 {
                Syntax::Rfc725
            } else {
                Syntax::Standard
            },
            user: None,
            candidate: None,
            failures: 0,
            defaults: Defaults::default(),
            busy: false,
            transfer: None,
            leaving: false,
            is_closed: false,
            opened: now,
            heard: now,
            unfinished: false,
            terminal: local::Terminal::new(service.totals.sessions),
            proposal: rfc725::State::default(),
        }
    }

    pub fn deadline(&self, idle: Duration) -> Duration {
        match self.user {
            _ if self.unfinished => self.heard + REMINDER.min(idle),
            _ if self.transfer.is_some() => Duration::MAX,
            None => (self.opened + LOG_ON_TIME).min(self.heard + idle),
            Some(_) => self.heard + idle,
        }
    }

    pub fn has_unread(&self) -> bool {
        self.read < self.inbox.len()
    }
}

impl From<rje::Disposition> for Disposition {
    fn from(disposition: rje::Disposition) -> Self {
        match disposition {
            rje::Disposition::Transmit => Self::Send,
            rje::Disposition::Hold => Self::Hold,
            rje::Disposition::Save => Self::SendAndKeep,
            rje::Disposition::Discard => Self::Discard,
        }
    }
}

/// A session, with what it needs to act.
pub struct Turn<'a> {
    pub session: &'a mut Session,
    pub service: &'a mut JobService,
    pub net: &'a mut dyn Network,
}

impl Turn<'_> {
    pub fn dialect(&self) -> Dialect {
        self.service.settings.dialect
    }

    pub fn write(&mut self, bytes: &[u8]) {
        self.session.proposal.bytes += bytes.len() as u64;
        self.net.send(self.session.conn, bytes);
    }

    pub fn reply(&mut self, code: u16, text: impl AsRef<str>) {
        // What a user typed may come back in a reply.
        let text: String = text
            .as_ref()
            .chars()
            .map(|c| if c == '\n' || matches!(c, ' '..='~') { c } else { '?' })
            .collect();
        let mut out = Vec::new();
        match self.session.syntax {
            Syntax::Local => return self.local_reply(code, &text),
            Syntax::Standard if self.dialect() == Dialect::Rfc477 => {
                reply::encode(Code(code), &text.to_uppercase(), Style::Blanks, &mut out)
            }
            Syntax::Standard => reply::encode(Code(code), &text, Style::Blanks, &mut out),
            Syntax::Rfc725 => reply::encode(Code(code), &text, Style::Hyphen, &mut out),
        }
        self.write(&out);
    }

    pub fn greet(&mut self, is_full: bool) {
        match self.dialect() {
            _ if is_full => self.dismiss(401, "Too many sessions. Try again later"),
            Dialect::Rfc477 => self.reply(
                300,
                format!("UCSB RJS (VER. 5/23/73) TTY {}.", self.session.terminal.number),
            ),
            Dialect::Rfc725 => self.reply(220, "rjescope RJE service ready"),
            _ => self.reply(300, "rjescope RJE service ready"),
        }
    }

    /// Ends the session unasked. `code` is RFC 407's. RFC 477 has no code for this.
    pub fn dismiss(&mut self, code: u16, text: &str) {
        match self.dialect() {
            Dialect::Rfc477 if code != 401 => {}
            Dialect::Rfc725 => self.reply(421, text),
            _ => self.reply(code, text),
        }
        self.close();
    }

    pub fn close(&mut self) {
        // RFC 477 goes on with a deck, and in RFC 725 only the user's close ends a transfer early.
        for errand in [
            self.session.transfer.take(),
            self.session.proposal.ready[0].take(),
            self.session.proposal.ready[1].take(),
        ]
        .into_iter()
        .flatten()
        {
            self.service.abandon(errand, self.net);
        }
        self.net.close(self.session.conn);
        self.session.is_closed = true;
    }

    pub fn time_out(&mut self) {
        if std::mem::take(&mut self.session.unfinished) {
            if matches!(self.dialect(), Dialect::Rfc360 | Dialect::Rfc407) {
                self.reply(301, "A command ends with CR LF");
            }
        } else if self.session.user.is_none() {
            self.dismiss(430, "The time to log on is over");
        } else {
            self.dismiss(434, "Logged off for being idle");
        }
    }

    pub fn input(&mut self, input: Input) {
        match input {
            Input::Data(bytes) => {
                self.session.inbox.drain(..std::mem::take(&mut self.session.read));
                self.session.proposal.bytes += bytes.len() as u64;
                self.session.inbox.extend(bytes);
                self.session.heard = self.net.now();
            }
            Input::Eof => self.session.eof = true,
            Input::Drained => self.pump_output(),
            Input::Gone(_) => self.close(),
            _ => {}
        }
    }

    pub fn notice(&mut self, notice: Notice) {
        self.session.heard = self.net.now();
        match notice {
            Notice::Answer(code, text) => {
                self.session.busy = false;
                self.reply(code, text);
            }
            Notice::News(code, text) if self.session.proposal.is_printing() => {
                self.session.proposal.postponed.push((code, text))
            }
            Notice::News(code, text) => self.reply(code, text),
            Notice::Console(text) if self.session.syntax == Syntax::Local => {
                self.hasp_say(true, &text)
            }
            Notice::Console(_) => {}
            Notice::Over(errand) => {
                self.session.transfer.take_if(|transfer| *transfer == errand);
                self.session
                    .proposal
                    .ready
                    .iter_mut()
                    .for_each(|ready| *ready = ready.filter(|ready| *ready != errand));
            }
        }
    }

    /// Carries out the commands that have arrived, as far as it can without waiting.
    pub fn proceed(&mut self) {
        loop {
            if self.session.leaving && self.session.transfer.is_none() && !self.session.is_closed {
                self.reply(231, "Logged off");
                self.close();
            }
            if self.session.is_closed {
                return;
            }
            let is_stalled = self.session.busy || !self.resume_deferred();
            self.net.hold(self.session.conn, is_stalled);
            if is_stalled || self.session.is_closed {
                return;
            }
            if !self.session.has_unread() {
                // A user who has said BYE need not keep their side open to hear the result.
                if self.session.eof && !self.session.leaving && !self.session.proposal.is_sending()
                {
                    self.confirm_output();
                    self.close();
                }
                return;
            }
            self.read_line();
        }
    }

    fn read_line(&mut self) {
        let is_local = self.session.syntax == Syntax::Local;
        if is_local {
            self.keystroke(self.session.inbox[self.session.read]);
        }
        let session = &mut *self.session;
        let editing = if is_local {
            Editing::Local
        } else if session.proposal.deck.is_some() {
            Editing::Lenient
        } else {
            Editing::Standard
        };
        let mut bytes = &session.inbox
            [session.read..if is_local { session.read + 1 } else { session.inbox.len() }];
        let before = bytes.len();
        let (line, command) = match session.reader.next(&mut bytes, Default::default(), editing) {
            Some(Item::Line(line)) if line.ending != Ending::Overflow => {
                (Some((line.start == Start::Clean).then(|| line.text.to_owned())), None)
            }
            Some(Item::Command { command, .. }) => (None, Some(command)),
            _ => (None, None),
        };
        session.read += before - bytes.len();
        session.unfinished = !is_local && !session.reader.partial().is_empty();
        if let Some(command) = command {
            self.telnet(command);
        }
        match line {
            Some(line) if self.session.proposal.deck.is_some() => self.inline_card(line.as_deref()),
            Some(Some(line)) => self.line(&line),
            Some(None) => {
                self.reply(500, format!("A line may have {} characters", telnet::MAX_LINE))
            }
            None => {}
        }
    }

    pub fn line(&mut self, line: &str) {
        let (dialect, syntax) = (self.dialect(), self.session.syntax);
        if syntax == Syntax::Rfc725 && self.intercept(line) {
            return;
        }
        if line.trim_matches(' ').is_empty() {
            return self.prompt(false);
        }
        let parsed = rje::parse(line, syntax);
        let command = parsed
            .as_ref()
            .and_then(|parsed| parsed.command.as_ref())
            .filter(|command| syntax == Syntax::Local || command.verb.dialects().contains(dialect));
        let error = parsed.as_ref().and_then(|parsed| parsed.error);
        let misfit = command
            .and_then(|command| command.fit(dialect).err())
            .filter(|misfit| !misfit.arguable);
        self.session.terminal.in_command = true;
        match (command, error, misfit) {
            (None, ..) => self.reply(500, "Command not recognized"),
            (Some(command), ..)
                if dialect == Dialect::Rfc477 && self.is_unimplemented(command.verb) =>
            {
                self.reply(506, "Command not implemented.")
            }
            (_, Some(error), _) => {
                let code = if error.at.is_empty()
                    && matches!(dialect, Dialect::Rfc360 | Dialect::Rfc407)
                {
                    502
                } else {
                    501
                };
                self.reply(code, format!("Expected {}", error.expected));
            }
            (_, _, Some(misfit)) => self.reply(501, format!("Expected {}", misfit.expected)),
            (Some(command), ..) => self.command(command),
        }
        self.prompt(true);
    }

    fn command(&mut self, command: &Command<'_>) {
        *self.service.totals.commands.entry(command.verb.name()).or_default() += 1;
        if !matches!(command.verb, Verb::User | Verb::Pass | Verb::Acct) {
            self.session.candidate = None;
        }
        match (self.dialect(), command.syntax) {
            (_, Syntax::Local) => self.local_command(command),
            (Dialect::Rfc477, _) => self.ucsb_command(command),
            (Dialect::Rfc725, _) => self.proposal_command(command),
            _ => self.official_command(command),
        }
    }

    pub fn log_on(&mut self, name: &str, password: &str) {
        let owner = name.to_ascii_uppercase();
        self.service.roster.insert(self.session.conn.id, owner.clone());
        (self.session.user, self.session.failures, self.session.leaving) = (Some(owner), 0, false);
        (self.session.defaults.own.user, self.session.defaults.own.password) =
            (Some(name.into()), Some(password.into()));
    }

    pub fn log_off(&mut self) {
        self.service.roster.remove(&self.session.conn.id);
        (self.session.user, self.session.defaults, self.session.opened) =
            (None, Defaults::default(), self.net.now());
    }

    /// Counts a wrong password. True if it was the last that is allowed.
    pub fn is_last_try(&mut self) -> bool {
        self.session.failures += 1;
        self.session.failures >= MAX_TRIES
    }

    /// The user's own job of that id.
    pub fn own_job(&self, id: &str) -> Option<Job> {
        self.service
            .batch
            .find(id)
            .filter(|job| Some(&job.owner) == self.session.user.as_ref())
            .cloned()
    }

    /// `which` is 0 for the source, 1 for the print and 2 for the punch.
    pub fn route(&self, pathname: String, which: usize) -> Route {
        let (given, own) =
            (self.session.defaults.logins[which].clone(), self.session.defaults.own.clone());
        let login = Login {
            user: given.user.or(own.user),
            password: given.password.or(own.password),
            account: given.account.or(own.account),
        };
        Route {
            pathname,
            user_host: self.session.ends.peer.host(),
            server_host: self.session.ends.local.host(),
            login,
        }
    }

    /// A job with the session's defaults.
    pub fn new_job(&self) -> Job {
        let defaults = &self.session.defaults;
        let outputs = PerFile::from_fn(|file| {
            let (disposition, pathname) =
                defaults.outputs[file as usize].clone().unwrap_or_default();
            Output {
                disposition,
                route: pathname.map(|pathname| self.route(pathname, 1 + file as usize)),
                ..Output::default()
            }
        });
        let source = defaults.source.clone().map(|pathname| self.route(pathname, 0));
        let (owner, operator_message) =
            (self.session.user.clone().unwrap_or_default(), defaults.operator_message.clone());
        Job {
            owner,
            source,
            outputs,
            operator_message,
            session: Some(self.session.conn.id),
            ..Job::default()
        }
    }

    /// Stores what a command of the standard syntax sets. False if it is none of those.
    pub fn set_default(&mut self, command: &Command<'_>) -> bool {
        let (with, defaults) = (&command.operands, &mut self.session.defaults);
        let logins = match command.verb {
            Verb::Inid | Verb::Inuser | Verb::Inpass | Verb::Inacct => &mut defaults.logins[..1],
            Verb::Outuser | Verb::Outpass | Verb::Outacct => &mut defaults.logins[1..],
            Verb::Inpath => {
                defaults.source = pathname_of(command);
                &mut []
            }
            Verb::Out | Verb::Outpath => {
                let Some(file) = File::named(with.file) else { return false };
                defaults.outputs[file as usize] = Some(fate_of(command));
                &mut []
            }
            _ => return false,
        };
        logins.iter_mut().for_each(|login| login.update(with));
        true
    }
}

impl Login {
    pub fn update(&mut self, with: &rje::Operands<'_>) {
        for (field, value) in [
            (&mut self.user, with.user),
            (&mut self.password, with.password),
            (&mut self.account, with.account),
        ] {
            *field = value.map(str::to_owned).or(field.take());
        }
    }
}

pub fn pathname_of(command: &Command<'_>) -> Option<String> {
    command.operands.pathname.map(|pathname| pathname.to_string())
}

pub fn fate_of(command: &Command<'_>) -> (Disposition, Option<String>) {
    (
        command.operands.disposition.map_or(Disposition::Hold, Disposition::from),
        pathname_of(command),
    )
}
