//! Plays one side of a script's session against a live peer, and notes where the peer differs.
//!
//! Our steps go out in order, each once the peer's steps before it have come. The peer's steps
//! wait in a queue for each connection, since the order between connections is chance.

pub mod case_result;
mod compare;
mod receive;
pub mod report;
mod send;

use std::collections::VecDeque;
use std::time::Duration;

use anyhow::Result;
use foldhash::HashMap;
use regex_lite::Regex;
use rjescope_dissectors::netrjs::Packer;
use rjescope_dissectors::{Protocol, Side};

pub use send::require;

use crate::base::address::Address;
use crate::harness::script::text::Values;
use crate::harness::script::{Act, CONTROL, Carries, Place, Session, Step, Timing};
use crate::peer::dialogue::Dialogue;
use crate::transport::{ConnId, Listener};

/// Once a server has differed, what follows may never come. It gets no longer than this.
const SHORT_PATIENCE: Duration = Duration::from_secs(1);
/// After the last step, a server has this long to say too much.
const LAST_WORDS: Duration = Duration::from_millis(200);
/// A session ends at this many differences.
const MAX_DIFFERENCES: usize = 100;

#[derive(Clone)]
pub struct Options {
    /// The side that we play.
    pub side: Side,
    pub ftp: Option<Address>,
    /// What the user gives to variables.
    pub values: Vec<(String, String)>,
    pub exact: bool,
    pub pace: bool,
    pub ignore: Vec<Regex>,
    /// Console lines that fit no step are passed over, since RFC 740 does not word them.
    pub any_wording: bool,
}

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
    /// One that belongs to no step.
    pub fn of(reason: String) -> Self {
        Self {
            line: 0,
            connection: "control".into(),
            recorded: None,
            live: None,
            reason,
            code: None,
        }
    }
}

/// A record that has come, spelled and as it may be shown.
struct Arrived {
    text: String,
    shown: String,
}

#[derive(Default)]
struct Wire {
    conn: Option<ConnId>,
    /// The peer's steps that have not come.
    awaited: VecDeque<usize>,
    /// The records or parts of the file in progress: the steps, and what came for them.
    due: Vec<usize>,
    arrived: Vec<Arrived>,
    file: compare::File,
    packer: Option<Packer>,
    unsent: Vec<u8>,
    /// All that the peer said in a dialogue, when bytes are compared.
    heard: Vec<u8>,
    /// A variable or a mask has made the recorded checksum void.
    varies: bool,
    has_spoken: bool,
    is_peer_done: bool,
    /// Its remaining steps are not played.
    is_dropped: bool,
}

struct Player<'a, 'n> {
    dialogue: &'a mut Dialogue<'n>,
    session: &'a Session,
    options: &'a Options,
    /// The variables that have their live value.
    values: Values,
    /// The values for when we are the first to say one.
    defaults: Values,
    wires: Vec<Wire>,
    listeners: Vec<(Place, Listener)>,
    /// The first step that we have not passed.
    next: usize,
    /// The peer's steps before this one are late, and hold up nothing.
    late: usize,
    /// What came for the steps that have wildcards.
    wild: HashMap<usize, Vec<u8>>,
    /// The last RFC 114 request was lookup, whose answer is worded as a server likes.
    looks_up: bool,
    /// Files that are yet to be compared: the connection, the steps and the records.
    files: Vec<(usize, Vec<usize>, Vec<Arrived>)>,
    progress: Duration,
    differences: Vec<Difference>,
}

/// Plays `session` on the connection `control`.
pub fn play(
    dialogue: &mut Dialogue<'_>,
    session: &Session,
    options: &Options,
    control: ConnId,
) -> Result<Vec<Difference>> {
    let defaults: Values = session.values.iter().chain(&options.values).cloned().collect();
    let is_login = |name: &str| name.starts_with("user") || name.starts_with("password");
    let logins = session.values.iter().filter(|(name, _)| is_login(name));
    let values = logins.chain(&options.values).cloned().collect();
    let mut wires: Vec<_> = session.connections.iter().map(|_| Wire::default()).collect();
    for (index, step) in session.steps.iter().enumerate() {
        if step.from != options.side
            && !matches!(step.act, Act::Pause(_) | Act::Wait(_) | Act::Checksum(_) | Act::Silent)
        {
            wires[step.connection].awaited.push_back(index);
        }
    }
    let (progress, (listeners, next, late, wild, looks_up, files, differences)) =
        (dialogue.net.now(), Default::default());
    let mut player = Player {
        dialogue,
        session,
        options,
        values,
        defaults,
        wires,
        listeners,
        next,
        late,
        wild,
        looks_up,
        files,
        progress,
        differences,
    };
    player.prepare()?;
    player.attach(CONTROL, control)?;
    player.run()?;
    player.finish()?;
    Ok(player.differences)
}

impl<'a> Player<'a, '_> {
    fn step(&self, index: usize) -> &'a Step {
        &self.session.steps[index]
    }

    fn is_dialogue(&self, connection: usize) -> bool {
        matches!(self.session.connections[connection].carries, Carries::Control | Carries::Ftp)
    }

    fn protocol(&self, connection: usize) -> Protocol {
        if connection == CONTROL { self.session.protocol } else { Protocol::Ftp }
    }

    /// Whether we answer on this dialogue, or ask.
    fn serves(&self, connection: usize) -> bool {
        self.session.connections[connection].opener != self.options.side
    }

    fn is_ours(&self, step: &Step) -> bool {
        match step.act {
            Act::Checksum(_) => false,
            Act::Pause(_) => self.options.pace,
            Act::Wait(_) => true,
            Act::Silent => step.from != self.options.side,
            _ => step.from == self.options.side && !self.wires[step.connection].is_dropped,
        }
    }

    fn run(&mut self) -> Result<()> {
        while self.differences.len() < MAX_DIFFERENCES {
            let ours = self.session.steps.get(self.next);
            if ours.is_some_and(|step| !self.is_ours(step)) {
                self.next += 1;
                continue;
            }
            match (self.blocker(ours), ours) {
                (None, None) => break,
                (None, Some(_)) => {
                    self.next += 1;
                    self.perform(self.next - 1)?;
                    self.progress = self.dialogue.net.now();
                }
                (Some(blocker), _) => {
                    let has_differed =
                        !self.differences.is_empty() && self.options.side == Side::Client;
                    let is_short = has_differed || blocker < self.late;
                    let patience = if is_short {
                        self.dialogue.timeout.min(SHORT_PATIENCE)
                    } else {
                        self.dialogue.timeout
                    };
                    if !self.listen(self.progress + patience)? {
                        self.time_out(blocker, ours, patience);
                    }
                }
            }
        }
        Ok(())
    }

    /// The first of the peer's steps that `ours` has to wait for, or with None, the session's end.
    fn blocker(&self, ours: Option<&Step>) -> Option<usize> {
        let blocks = |index: &usize| match (self.step(*index), ours) {
            (Step { timing: Timing::Perhaps, .. }, _) => false,
            (_, None) => true,
            (Step { act: Act::Open, connection, .. }, Some(ours)) => *connection == ours.connection,
            (Step { timing: Timing::AnyTime, .. }, Some(ours))
                if !self.is_dialogue(ours.connection) =>
            {
                false
            }
            _ => *index >= self.late,
        };
        let first = |wire: &Wire| {
            wire.awaited.iter().copied().take_while(|index| *index < self.next).find(blocks)
        };
        self.wires.iter().filter_map(first).min()
    }

    fn time_out(&mut self, blocker: usize, ours: Option<&Step>, waited: Duration) {
        let step = self.step(blocker);
        let is_answer = step.timing == Timing::InTurn && step.connection == CONTROL;
        if ours.is_some_and(|ours| {
            !is_answer && (step.timing == Timing::AnyTime || ours.connection != step.connection)
        }) {
            // It may yet come, at another lawful moment.
            (self.late, self.progress) = (self.next, self.dialogue.net.now());
            return;
        }
        let waited = if blocker < self.late { self.dialogue.timeout } else { waited };
        self.differ(
            step.connection,
            Some(blocker),
            None,
            format!("waited {waited:?}, and it did not come"),
        );
        match (is_answer, step.connection) {
            (true, _) => self.abandon(),
            (_, CONTROL) => self.wires[CONTROL].awaited.retain(|index| *index != blocker),
            (_, connection) => self.drop_connection(connection),
        }
    }

    fn drop_connection(&mut self, connection: usize) {
        let wire = &mut self.wires[connection];
        wire.is_dropped = true;
        wire.awaited.clear();
        wire.conn.into_iter().for_each(|conn| self.dialogue.net.close(conn));
    }

    fn abandon(&mut self) {
        (0..self.wires.len()).for_each(|connection| self.drop_connection(connection));
        self.next = self.session.steps.len();
    }

    /// Gives up the steps before `index` on a dialogue, and the connections that they would open.
    fn skip_to(&mut self, connection: usize, index: usize) {
        let unopened = |step: &&Step| {
            matches!(step.act, Act::Open) && self.wires[step.connection].conn.is_none()
        };
        let lost: Vec<_> = self.session.steps[..index]
            .iter()
            .filter(unopened)
            .filter(|_| connection == CONTROL)
            .collect();
        lost.into_iter().for_each(|step| self.drop_connection(step.connection));
        self.wires[connection].awaited.retain(|awaited| *awaited >= index);
        self.next = self.next.max(index);
    }

    fn differ(
        &mut self,
        connection: usize,
        step: Option<usize>,
        live: Option<&str>,
        reason: impl Into<String>,
    ) -> &mut Difference {
        let nearest = step.unwrap_or(self.next.min(self.session.steps.len() - 1));
        let index = self.differences.len();
        self.differences.push(Difference {
            line: self.step(nearest).line,
            connection: self.session.connections[connection].name.clone(),
            recorded: step.map(|step| self.step(step).source.clone()),
            live: live.map(str::to_owned),
            reason: reason.into(),
            code: None,
        });
        &mut self.differences[index]
    }

    /// Hears the peer out.
    fn finish(&mut self) -> Result<()> {
        let is_client = self.options.side == Side::Client;
        if is_client {
            self.wires[CONTROL].conn.into_iter().for_each(|conn| self.dialogue.net.close(conn));
        }
        let is_short = is_client || self.wires[CONTROL].is_dropped;
        let until =
            self.dialogue.net.now() + if is_short { LAST_WORDS } else { self.dialogue.timeout };
        let goes_on = |player: &Self| {
            !player.wires[CONTROL].is_peer_done && player.differences.len() < MAX_DIFFERENCES
        };
        while goes_on(self) && self.listen(until)? {}
        for connection in 0..self.wires.len() {
            if !self.wires[connection].is_dropped {
                self.end_file(connection);
            }
        }
        for (connection, due, arrived) in std::mem::take(&mut self.files) {
            self.compare_records(connection, &due, &arrived);
        }
        if self.options.exact && self.differences.is_empty() {
            (0..self.wires.len()).for_each(|connection| self.compare_bytes(connection));
        }
        Ok(())
    }
}
