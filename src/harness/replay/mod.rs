//! Plays one side of a script's session against a live peer, and notes where the peer differs.
//!
//! Our steps go out in order, each once the peer's steps before it have come. The peer's steps
//! wait in a queue for each connection, since the order between connections is chance.
//!
//! This file has the [`Player`] and its steps through a session, and `together` gives each player
//! its turn. `connections` opens connections, and `send` performs our steps. `receive` takes what
//! the peer does, and passes it to `messages` or `files`. `compare` says whether a message fits a
//! step, and `exact` compares bytes at the end. `console`, `channels`, `variants` and `layout`
//! allow for the ways in which lawful peers differ.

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
pub mod report;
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

use console::Need;
pub use together::{Peer, Played, group_lengths, play_together};

use crate::base::address::Address;
use crate::harness::script::variable::{Kind, Values, Variable};
use crate::harness::script::{Act, CONTROL, CONTROL_NAME, Place, Session, Step, Text, Timing};
use crate::peer::dialogue::Dialogue;
use crate::transport::{ConnId, Listener};

/// Once a server has differed, what follows may never come. It gets no longer than this.
const SHORT_TIMEOUT: Duration = Duration::from_secs(1);
/// After the last step, we listen this long in case the server says too much.
const FINAL_WAIT: Duration = Duration::from_millis(200);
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

    /// Goes as far as it can without the peer.
    fn advance(&mut self) -> Result<Wait> {
        if self.progress.phase == Phase::Playing {
            let wait = self.play_steps()?;
            match (wait, self.reopen_channels()?) {
                (Wait::Until(until), Some(retry)) => return Ok(Wait::Until(until.min(retry))),
                (Wait::Nothing, _) => self.begin_closing(),
                (wait, _) => return Ok(wait),
            }
        }

        if let Phase::Closing { until } = self.progress.phase {
            let may_say_more = !self.progress.connections[CONTROL].peer_has_closed
                && self.progress.differences.len() < MAX_DIFFERENCES;
            if may_say_more && self.dialogue.net.now() < until {
                return Ok(Wait::Until(until));
            }
            self.finish();
        }
        Ok(Wait::Nothing)
    }

    fn play_steps(&mut self) -> Result<Wait> {
        while self.progress.differences.len() < MAX_DIFFERENCES {
            let index = self.progress.next;
            let ours = self.session.steps.get(index);

            if ours.is_some_and(|step| !self.is_ours(step)) {
                self.progress.next += 1;
            } else if self.dialogue.net.now() < self.progress.resumes_at {
                return Ok(Wait::Until(self.progress.resumes_at));
            } else if ours.is_some_and(|step| matches!(step.act, Act::After(_))) {
                return Ok(Wait::ForMark);
            } else if let Some(blocker) = self.first_blocker(ours) {
                let timeout = self.timeout_for(blocker);
                let until = self.progress.last_progress.max(self.progress.resumes_at) + timeout;
                if self.dialogue.net.now() < until {
                    return Ok(Wait::Until(until));
                }
                self.time_out(blocker, ours, timeout);
            } else if ours.is_some() {
                self.progress.next += 1;
                self.perform(index)?;
                self.note_progress();
            } else {
                break;
            }
        }
        Ok(Wait::Nothing)
    }

    /// The first of the peer's steps that `ours` has to wait for. `None` is the session's end.
    fn first_blocker(&self, ours: Option<&Step>) -> Option<usize> {
        let first_on = |state: &ConnectionState| {
            let mut earlier =
                state.awaited.iter().copied().take_while(|index| *index < self.progress.next);
            earlier.find(|index| self.blocks(*index, ours))
        };
        self.progress.connections.iter().filter_map(first_on).min()
    }

    /// Whether `ours` has to wait for the peer's step `index`, which comes before it.
    fn blocks(&self, index: usize, ours: Option<&Step>) -> bool {
        let theirs = self.step(index);
        match self.need(index) {
            Some(Need::Expected) => return true,
            Some(Need::Likely) => return ours.is_none_or(|ours| ours.connection == CONTROL),
            _ if theirs.timing == Timing::Optional => return false,
            _ => {}
        }
        let Some(ours) = ours else { return true };

        if matches!(theirs.act, Act::Open) {
            theirs.connection == ours.connection
        } else if theirs.timing == Timing::AnyTime && !self.is_dialogue(ours.connection) {
            false
        } else {
            index >= self.progress.late_before
        }
    }

    /// How long the peer may take for the step `blocker`.
    fn timeout_for(&self, blocker: usize) -> Duration {
        let server_has_differed =
            self.options.side == Side::Client && !self.progress.differences.is_empty();
        let is_in_doubt =
            blocker < self.progress.late_before || self.need(blocker) == Some(Need::Likely);

        if server_has_differed || is_in_doubt {
            self.dialogue.timeout.min(SHORT_TIMEOUT)
        } else {
            self.dialogue.timeout
        }
    }

    fn time_out(&mut self, blocker: usize, ours: Option<&Step>, waited: Duration) {
        if self.excuses_console_step(blocker) {
            return;
        }

        let step = self.step(blocker);
        let is_answer = step.timing == Timing::InTurn && step.connection == CONTROL;

        // The RFCs may let it come after our step, so go on and keep expecting it.
        if let Some(ours) = ours
            && !is_answer
            && (step.timing == Timing::AnyTime || ours.connection != step.connection)
        {
            self.progress.late_before = self.progress.next;
            self.note_progress();
            return;
        }

        // A late step has already had the whole timeout.
        let waited =
            if blocker < self.progress.late_before { self.dialogue.timeout } else { waited };
        let reason = format!("waited {waited:?}, and it did not come");
        self.differ(step.connection, Some(blocker), None, reason);

        if is_answer || step.connection != CONTROL {
            self.give_up(step.connection);
        } else {
            self.stop_awaiting(blocker);
        }
    }

    /// Plays no more on a connection. Without the control connection, the session is over.
    fn give_up(&mut self, connection: usize) {
        if connection == CONTROL {
            self.abandon_session();
        } else {
            self.drop_connection(connection);
        }
    }

    fn abandon_session(&mut self) {
        for connection in 0..self.progress.connections.len() {
            self.drop_connection(connection);
        }
        self.progress.next = self.session.steps.len();
    }

    /// Gives up the steps before `index` on a dialogue, and the connections that they would open.
    fn skip_to(&mut self, connection: usize, index: usize) {
        if connection == CONTROL {
            for step in &self.session.steps[..index] {
                let is_open = self.progress.connections[step.connection].conn.is_some();
                if matches!(step.act, Act::Open) && !is_open {
                    self.drop_connection(step.connection);
                }
            }
        }

        self.progress.connections[connection].awaited.retain(|awaited| *awaited >= index);
        self.progress.next = self.progress.next.max(index);
    }

    /// Notes that `live` came where `step` was due. The caller may add to the result.
    fn differ(
        &mut self,
        connection: usize,
        step: Option<usize>,
        live: Option<&str>,
        reason: impl Into<String>,
    ) -> &mut Difference {
        let nearest = step.unwrap_or(self.progress.next.min(self.session.steps.len() - 1));
        let index = self.progress.differences.len();

        let recorded = step.map(|step| self.in_words(step));

        self.progress.differences.push(Difference {
            line: self.step(nearest).line,
            connection: self.session.connections[connection].name.clone(),
            recorded,
            live: live.map(str::to_owned),
            reason: reason.into(),
            code: None,
        });
        &mut self.progress.differences[index]
    }

    /// Lets the peer finish.
    fn begin_closing(&mut self) {
        let is_client = self.options.side == Side::Client;
        if is_client {
            self.close(CONTROL);
        }

        let has_closed = is_client || self.progress.connections[CONTROL].is_dropped;
        let timeout = if has_closed { FINAL_WAIT } else { self.dialogue.timeout };
        self.progress.phase = Phase::Closing { until: self.dialogue.net.now() + timeout };
    }

    /// Makes the comparisons that had to wait.
    fn finish(&mut self) {
        self.progress.phase = Phase::Over;

        self.compare_remaining_files();
        if self.options.exact && self.progress.differences.is_empty() {
            for connection in 0..self.progress.connections.len() {
                self.compare_bytes(connection);
            }
        }

        for connection in 0..self.progress.connections.len() {
            self.close(connection);
        }
    }
}
