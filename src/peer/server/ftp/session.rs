//! One control connection: its state, its lines and its replies.
//!
//! Lines are carried out in the order of their coming. During a transfer only ABOR and STAT are,
//! and any other waits for the transfer to end.

use std::collections::VecDeque;
use std::time::Duration;

use rjescope_dissectors::ftp::{Command, Era, Parameters, Verb};
use rjescope_dissectors::reply::{self, Meaning};
use rjescope_dissectors::telnet::{self, Editing, Ending, Item, Start};

use super::transfer::{DataConnection, Transfer};
use super::{Observed, Saving, Store};
use crate::base::address::Address;
use crate::peer::server::{LOG_ON_TIME, MAX_COMMANDS_IN_A_ROW, is_printable};
use crate::peer::transfer::SETUP_TIME;
use crate::transport::{ConnId, Ends, Input, Network};

/// What commands have set. A new log-on starts afresh.
#[derive(Default)]
pub struct State {
    pub user: Option<String>,
    /// The name that USER gave, until PASS comes.
    pub candidate: Option<String>,
    /// The current folder, as a plain path.
    pub folder: String,
    pub parameters: Parameters,
    /// Where SOCK, PORT or EPRT has said that the user listens.
    pub data_address: Option<Address>,
    /// Where REST has said that the next transfer starts.
    pub restart: Option<u64>,
    /// The path that RNFR gave, until the next command.
    pub rename_from: Option<String>,
}

pub struct Session {
    pub conn: ConnId,
    pub ends: Ends,
    pub era: Era,
    pub state: State,
    pub wrong_passwords: u8,
    pub data: DataConnection,
    pub transfer: Option<Transfer>,
    /// A file has come, and its transfer is answered once it is on the disk. Commands wait.
    pub saving: Option<Saving>,

    reader: telnet::Reader,
    /// The lines that have not been carried out. One that was too long to keep is empty.
    lines: VecDeque<String>,
    /// The user will send no more.
    has_ended: bool,
    pub is_closed: bool,

    /// When the connection was opened, or its last user logged off.
    pub opened: Duration,
    pub last_active: Duration,
}

impl Session {
    pub fn new(conn: ConnId, ends: Ends, era: Era, now: Duration) -> Self {
        Self {
            conn,
            ends,
            era,
            state: State::default(),
            wrong_passwords: 0,
            data: DataConnection::None,
            transfer: None,
            saving: None,
            reader: telnet::Reader::strict(),
            lines: VecDeque::new(),
            has_ended: false,
            is_closed: false,
            opened: now,
            last_active: now,
        }
    }

    /// Whether it must have a turn at each tick.
    pub fn needs_watching(&self) -> bool {
        self.saving.is_some() || !self.lines.is_empty()
    }

    /// When a silent user is to be sent away, or a transfer given up.
    pub fn deadline(&self, idle: Duration) -> Duration {
        if self.saving.is_some() {
            Duration::MAX
        } else if self.transfer.is_some() && !self.data.is_open() {
            self.last_active + SETUP_TIME
        } else if self.state.user.is_none() {
            (self.opened + LOG_ON_TIME).min(self.last_active + idle)
        } else {
            self.last_active + idle
        }
    }
}

/// A session, with what it needs to act.
pub struct Turn<'a> {
    pub session: &'a mut Session,
    pub store: &'a mut dyn Store,
    pub net: &'a mut dyn Network,
}

impl Turn<'_> {
    /// Sends a reply, with the code that the era has for `meaning`.
    pub fn reply(&mut self, meaning: Meaning, text: impl AsRef<str>) {
        // What a user typed may come back in a reply.
        let harmless = |c| if c == '\n' || is_printable(c) { c } else { '?' };
        let text: String = text.as_ref().chars().map(harmless).collect();

        let era = self.session.era;
        let code = era.code(meaning);
        debug_assert!(code.is_some(), "{era:?} has no code for {meaning:?}");

        let mut out = Vec::new();
        reply::encode(code.unwrap_or_default(), &text, era.style(), &mut out);
        self.net.send(self.session.conn, &out);
    }

    /// Ends the session with a last reply.
    pub fn dismiss(&mut self, meaning: Meaning, text: &str) {
        self.reply(meaning, text);
        self.close();
    }

    fn close(&mut self) {
        self.drop_transfer();
        self.net.close(self.session.conn);
        self.session.is_closed = true;
    }

    pub fn time_out(&mut self) {
        if self.session.transfer.is_some() {
            self.break_off("timed out");
        } else if self.session.state.user.is_none() {
            self.dismiss(Meaning::LogOnLimitReached, "The time to log on is over");
        } else {
            self.dismiss(Meaning::ForcedOff, "Logged off for being idle");
        }
    }

    pub fn control_input(&mut self, input: Input) {
        match input {
            Input::Data(bytes) => self.read(&bytes),
            Input::Eof => self.session.has_ended = true,
            Input::Gone(_) => self.close(),
            _ => {}
        }
    }

    /// Queues the lines in `bytes`, and refuses every Telnet option.
    fn read(&mut self, mut bytes: &[u8]) {
        let session = &mut *self.session;
        session.last_active = self.net.now();

        let mut refusals = Vec::new();
        while let Some(item) = session.reader.next(&mut bytes, Default::default(), Editing::Lenient)
        {
            match item {
                Item::Line(line) if line.ending == Ending::Overflow => {}
                Item::Line(line) if line.start == Start::Clean => {
                    session.lines.push_back(line.text.to_owned());
                }
                Item::Line(_) => session.lines.push_back(String::new()),
                Item::Command { command, .. } => {
                    if let Some(refusal) = command.refusal() {
                        refusal.encode(&mut refusals);
                    }
                }
            }
        }

        if !refusals.is_empty() {
            self.net.send(session.conn, &refusals);
        }
    }

    /// Carries out the commands that have arrived, as far as it can without waiting.
    pub fn proceed(&mut self) {
        for _ in 0..MAX_COMMANDS_IN_A_ROW {
            let Some(line) = self.next_line() else { break };
            match Command::parse(&line) {
                Some(command) => {
                    let observed = Observed::Command(command, self.session.state.parameters);
                    self.store.observe(self.session.conn.id, observed);
                    self.command(command);
                }
                None => self.reply(Meaning::UnknownCommand, "That is no command"),
            }
        }

        if self.session.is_closed {
            return;
        }
        let is_waiting = self.session.needs_watching();
        self.net.hold(self.session.conn, is_waiting);
        if self.session.has_ended && !is_waiting {
            self.close();
        }
    }

    fn next_line(&mut self) -> Option<String> {
        if self.session.is_closed || self.session.saving.is_some() {
            return None;
        }

        let verb = Command::parse(self.session.lines.front()?).and_then(|it| it.known_verb());
        if self.session.transfer.is_some() && !matches!(verb, Some(Verb::Abor | Verb::Stat)) {
            return None;
        }
        self.session.lines.pop_front()
    }
}
