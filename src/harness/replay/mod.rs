//! Plays one side of a script's session against a live peer, and notes where the peer differs.
//!
//! Our steps go out in order, each once the peer's steps before it have come. The peer's steps
//! wait in a queue for each connection, since the order between connections is chance.
//!
//! `recorded` reads what is to be played, and `run` plays it and fills the `report`.
//!
//! This file has the [`Player`]. `advance` takes it through a session, and `together` gives each
//! player its turn. `connections` opens connections, and `send` performs our steps. `receive` takes
//! what the peer does, and passes it to `messages` or `files`. `compare` says whether a message fits
//! a step, and `exact` compares bytes at the end. `console`, `channels`, `variants` and `layout`
//! allow for the ways in which lawful peers differ.

mod advance;
pub mod case_result;
mod channels;
mod compare;
mod connections;
mod console;
mod exact;
mod files;
mod layout;
mod messages;
pub mod mismatch;
mod receive;
pub mod recorded;
pub mod report;
pub mod run;
mod send;
mod together;
mod variants;
mod words;

use std::collections::VecDeque;
use std::time::Duration;

use anyhow::{Result, bail};
use foldhash::{HashMap, HashSet};
use regex_lite::Regex;
use rjescope_dissectors::netrjs::{Packer, SignOnForm};
use rjescope_dissectors::{Protocol, Side};

pub use together::{Peer, Played, group_lengths, play_together};

use crate::base::address::Address;
use crate::base::credentials::Credentials;
use crate::harness::script::spelling::spell_ascii;
use crate::harness::script::variable::{Kind, Values, Variable};
use crate::harness::script::{Act, CONTROL, CONTROL_NAME, Place, Session, Step, Text};
use crate::peer::dialogue::Dialogue;
use crate::transport::{ConnId, Listener};

/// A session ends at this many differences.
const MAX_DIFFERENCES: usize = 100;
/// How many of the peer's steps ahead a message or record may be found.
const MAX_AHEAD: usize = 256;

#[derive(Clone)]
pub struct Options {
    /// The side that we play.
    pub side: Side,
    /// The FTP server that holds the user's files.
    pub ftp: Option<Address>,
    /// The names and values that the user gives to variables.
    pub values: Vec<(String, String)>,
    /// Compare bytes, not only meaning.
    pub exact: bool,
    /// Compare only the user's data in a listing or a punched deck.
    pub ignores_layout: bool,
    /// The live site's form of SIGNON, in place of the recorded one.
    pub signon: Option<SignOnForm>,
    /// For a live site that asks for one.
    pub account: Option<String>,
    /// Keep to the recorded pauses.
    pub pace: bool,
    /// Text that is not compared.
    pub ignore: Vec<Regex>,
}

/// One way in which the peer did not follow the script.
pub struct Difference {
    /// The script's line, or the one before which the peer said too much.
    pub line: usize,
    pub connection: String,
    pub recorded: Option<String>,
    pub live: Option<String>,
    /// What is wrong, in words.
    pub reason: String,
    /// The reply code or RFC 114 status that came instead.
    pub code: Option<String>,
}

impl Difference {
    /// A difference that belongs to no step.
    pub fn of(reason: String) -> Self {
        let connection = CONTROL_NAME.into();
        Self { line: 0, connection, recorded: None, live: None, reason, code: None }
    }
}

/// The state of one of the session's connections. Steps are named by their index.
#[derive(Default)]
struct ConnectionState {
    /// The live connection, once it is open.
    conn: Option<ConnId>,
    /// The peer's steps that have not come.
    awaited: VecDeque<usize>,
    /// The file that the peer is sending.
    incoming: files::Incoming,
    packer: Option<Packer>,
    unsent: Vec<u8>,
    /// Our file has gone out as it was captured, so its further steps send nothing.
    is_sent_as_captured: bool,
    /// When to try again a NETRJS channel that the server has refused.
    reopens_at: Option<Duration>,
    /// Each message of the peer in a dialogue. They are kept only when bytes are compared.
    received: Vec<Vec<u8>>,
    /// Records were compared with parts ignored, so the recorded checksum need not hold.
    was_masked: bool,
    has_received_record: bool,
    peer_has_closed: bool,
    /// Its remaining steps are not played.
    is_dropped: bool,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Phase {
    #[default]
    Unstarted,
    AwaitingClient {
        until: Duration,
    },
    Playing,
    /// All steps are done, and the peer may still say too much.
    Closing {
        until: Duration,
    },
    Over,
}

/// What a player waits for.
enum Wait {
    /// The peer, or this time.
    Until(Duration),
    /// Its next step is an `after`.
    ForMark,
    Nothing,
}

/// A session, for as long as it has the network.
struct Player<'a, 'n> {
    dialogue: &'a mut Dialogue<'n>,
    session: &'a Session,
    options: &'a Options,
    progress: &'a mut Progress,
}

/// How far a session has come.
#[derive(Default)]
struct Progress {
    phase: Phase,
    /// The variables that have their live value.
    values: Values,
    /// The values for when we are the first to say a variable.
    defaults: Values,
    /// One for each of the session's connections, in the same order.
    connections: Vec<ConnectionState>,
    listeners: Vec<(Place, Listener)>,
    /// The connections that the peer has opened, and that the script lacks.
    unscripted: Vec<ConnId>,
    /// The end of a delay.
    resumes_at: Duration,
    /// The live NETRJS server does not have the recorded one's message numbers.
    has_other_wording: bool,
    /// It has sent a line without a known number, which stood for no step.
    has_unplaced_line: bool,
    has_given_account: bool,
    /// The first step that we have not passed.
    next: usize,
    /// The peer's steps before this one are late, and no longer hold up ours.
    late_before: usize,
    /// The bytes that came for each step that has wildcards.
    wildcard_bytes: HashMap<usize, Vec<u8>>,
    /// The last RFC 114 request was a lookup, whose answer is worded as a server likes.
    is_looking_up: bool,
    /// Files that are compared at the session's end, each with its connection.
    deferred_files: Vec<(usize, files::Incoming)>,
    /// When a step last came or went. Timeouts count from here.
    last_progress: Duration,
    differences: Vec<Difference>,
}

/// The names and values of the variables that `--login`, `--data-base` and `--set` give.
pub fn given_values(
    login: Option<&Credentials>,
    data_base: Option<u16>,
    settings: &[(String, String)],
) -> Vec<(String, String)> {
    let mut values = Vec::new();
    let mut give = |name: &str, value: &str| values.push((name.to_owned(), spell_ascii(value)));

    if let Some(login) = login {
        give(Kind::User.word(), &login.name);
        if let Some(password) = &login.password {
            give(Kind::Password.word(), password);
        }
    }
    if let Some(base) = data_base {
        give(Kind::Base.word(), &base.to_string());
    }
    for (name, value) in settings {
        give(name, value);
    }
    values
}

/// Checks that the user has given all that a session needs to be played.
pub fn require(session: &Session, options: &Options) -> Result<()> {
    let given = session.values.iter().chain(&options.values);
    let mut known: HashSet<&str> = given.map(|(name, _)| name.as_str()).collect();

    for step in &session.steps {
        for Variable { name, kind } in step.act.text().into_iter().flat_map(Text::variables) {
            let is_new = known.insert(name);
            if is_new && step.from == options.side && !kind.is_automatic() {
                let remedy = if kind.is_login() && name == kind.word() {
                    "--login NAME:PASSWORD".into()
                } else {
                    format!("--set {name}=VALUE")
                };
                bail!("line {}: ${{{name}}} has no value. Give {remedy}", step.line);
            }
        }
    }

    let uses_ftp = session.connections.iter().any(|known| known.place == Place::FtpServer);
    if uses_ftp && options.ftp.is_none() {
        let place = match options.side {
            Side::Client => "the RJE server looks for the FTP server: replay plays that one too",
            Side::Server => "the client's FTP server is",
        };
        bail!("a session moves files by FTP. Give --ftp ADDR, where {place}");
    }
    Ok(())
}

impl Progress {
    fn new(session: &Session, options: &Options) -> Self {
        // A login is binding from the start. Other recorded values give way to live ones.
        let logins = session.values.iter().filter(|(name, _)| Kind::of(name).is_login());
        let values = logins.chain(&options.values).cloned().collect();
        let defaults = session.values.iter().chain(&options.values).cloned().collect();

        let mut connections: Vec<_> =
            session.connections.iter().map(|_| ConnectionState::default()).collect();
        for (index, step) in session.steps.iter().enumerate() {
            let is_traffic = step.act.text().is_some()
                || matches!(step.act, Act::Open | Act::End | Act::Close | Act::Reset);
            if is_traffic && step.from != options.side {
                connections[step.connection].awaited.push_back(index);
            }
        }
        for connection in channels::unplayed(session, options.side) {
            connections[connection] = ConnectionState { is_dropped: true, ..Default::default() };
        }

        Self { values, defaults, connections, ..Self::default() }
    }

    /// Which of the session's connections `conn` is.
    fn find(&self, conn: ConnId) -> Option<usize> {
        self.connections.iter().position(|state| state.conn == Some(conn))
    }
}

impl<'a> Player<'a, '_> {
    fn step(&self, index: usize) -> &'a Step {
        &self.session.steps[index]
    }

    fn is_dialogue(&self, connection: usize) -> bool {
        self.session.connections[connection].is_dialogue()
    }

    /// What a dialogue speaks. Any but the control connection is FTP's.
    fn protocol(&self, connection: usize) -> Protocol {
        if connection == CONTROL { self.session.protocol } else { Protocol::Ftp }
    }

    /// Whether the peer is a NETRJS server, whose wording we have to allow for.
    fn reads_console(&self) -> bool {
        self.session.protocol == Protocol::Rfc740 && self.options.side == Side::Client
    }

    /// Whether the peer opens this connection, so that we answer on it.
    fn serves(&self, connection: usize) -> bool {
        self.session.connections[connection].opener != self.options.side
    }

    /// Whether we have something to do for this step.
    fn is_ours(&self, step: &Step) -> bool {
        match step.act {
            Act::Checksum(_) => false,
            Act::Pause(_) => self.options.pace,
            Act::Wait(_) | Act::Mark(_) | Act::After(_) => true,
            // We are the one to check that the peer has been silent.
            Act::Silent => step.from != self.options.side,
            _ => {
                step.from == self.options.side
                    && !self.progress.connections[step.connection].is_dropped
            }
        }
    }

    /// A variable's live value, or else its recorded one.
    fn value(&self, name: &str) -> Option<&String> {
        self.progress.values.get(name).or(self.progress.defaults.get(name))
    }

    fn note_progress(&mut self) {
        self.progress.last_progress = self.dialogue.net.now();
    }

    fn stop_awaiting(&mut self, index: usize) {
        let connection = self.step(index).connection;
        self.progress.connections[connection].awaited.retain(|awaited| *awaited != index);
    }
}
