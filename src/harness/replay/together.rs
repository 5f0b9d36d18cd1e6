//! Plays a group of sessions at once. Most groups have only one.
//!
//! Each session's player goes as far as it can, and says what it waits for. Then we wait for the
//! next thing on any of their connections, and pass it to the player that it belongs to. Sessions
//! keep in step by their `mark` and `after` steps.

use std::time::Duration;

use anyhow::{Result, bail};
use foldhash::HashMap;

use super::{Difference, Options, Phase, Player, Progress, Wait};
use crate::base::address::Address;
use crate::harness::script::{Act, CONTROL, Place, Session};
use crate::peer::dialogue::{Dialogue, Next};
use crate::transport::{ConnId, Listener};

/// Where the control connection of each session after the first comes from.
#[derive(Clone, Copy)]
pub enum Peer {
    Server(Address),
    /// Each may take `wait` to connect, once its turn has come.
    Clients {
        listener: Listener,
        wait: Duration,
    },
}

/// What has come of one session.
pub struct Played {
    /// In the order of the script.
    pub differences: Vec<Difference>,
    /// How many sessions of the group had their connection before it. None if it got none.
    pub order: Option<usize>,
}

/// The place of a `mark` step.
struct Mark {
    session: usize,
    step: usize,
}

struct Group<'a, 'n> {
    dialogue: &'a mut Dialogue<'n>,
    sessions: &'a [&'a Session],
    options: &'a Options,
    peer: Peer,
    progress: Vec<Progress>,
    marks: HashMap<&'a str, Mark>,
    /// The sessions that have a connection, in the order in which they got it.
    started: Vec<usize>,
}

/// How many sessions each group has. A group is joined by marks, and is played at once.
pub fn group_lengths(sessions: &[&Session]) -> Vec<usize> {
    let mut last_uses = HashMap::default();
    for (index, session) in sessions.iter().enumerate() {
        last_uses.extend(session.mark_names().map(|name| (name, index)));
    }

    let mut lengths = Vec::new();
    let mut first = 0;
    let mut last = 0;
    for (index, session) in sessions.iter().enumerate() {
        last = session.mark_names().map(|name| last_uses[name]).fold(last.max(index), usize::max);
        if index == last {
            lengths.push(last + 1 - first);
            first = last + 1;
        }
    }
    lengths
}

/// Plays `sessions`, the first of them on the connection `control`.
pub fn play_together(
    dialogue: &mut Dialogue<'_>,
    sessions: &[&Session],
    options: &Options,
    control: ConnId,
    peer: Peer,
) -> Result<Vec<Played>> {
    let progress = sessions.iter().map(|session| Progress::new(session, options)).collect();
    let marks = find_marks(sessions);
    let mut group =
        Group { dialogue, sessions, options, peer, progress, marks, started: Vec::new() };

    group.listen_as_ftp_server()?;
    group.start(0, control)?;
    while let Some(until) = group.advance()? {
        group.receive_one(until)?;
    }

    // A file is compared when it ends, and the files of two connections may end in either order.
    for progress in &mut group.progress {
        progress.differences.sort_by_key(|difference| difference.line);
    }

    let played = |(index, progress): (usize, Progress)| Played {
        differences: progress.differences,
        order: group.started.iter().position(|started| *started == index),
    };
    Ok(group.progress.into_iter().enumerate().map(played).collect())
}

fn find_marks<'a>(sessions: &[&'a Session]) -> HashMap<&'a str, Mark> {
    let mut marks = HashMap::default();

    for (session, script) in sessions.iter().enumerate() {
        for (step, scripted) in script.steps.iter().enumerate() {
            if let Act::Mark(name) = &scripted.act {
                marks.insert(name.as_str(), Mark { session, step });
            }
        }
    }
    marks
}

impl<'n> Group<'_, 'n> {
    fn player(&mut self, index: usize) -> Player<'_, 'n> {
        Player {
            dialogue: self.dialogue,
            session: self.sessions[index],
            options: self.options,
            progress: &mut self.progress[index],
        }
    }

    /// Listens at the address of `--ftp`, if the peer is going to call there.
    fn listen_as_ftp_server(&mut self) -> Result<()> {
        let mut connections = self.sessions.iter().flat_map(|session| &session.connections);
        let is_called = connections.any(|connection| {
            connection.place == Place::FtpServer && connection.opener != self.options.side
        });

        if is_called && let Some(address) = self.options.ftp {
            let listener = self.dialogue.listen(address, None)?;
            for progress in &mut self.progress {
                progress.listeners.push((Place::FtpServer, listener));
            }
        }
        Ok(())
    }

    fn start(&mut self, index: usize, control: ConnId) -> Result<()> {
        self.started.push(index);

        let mut player = self.player(index);
        player.progress.phase = Phase::Playing;
        player.note_progress();
        player.attach(CONTROL, control)
    }

    /// Takes every session as far as it can go. Returns the time until which they wait for the
    /// peer, or `None` once all are over.
    fn advance(&mut self) -> Result<Option<Duration>> {
        loop {
            let before = self.positions();
            let mut soonest = None;
            for index in 0..self.sessions.len() {
                if let Some(until) = self.advance_session(index)? {
                    soonest = Some(until.min(soonest.unwrap_or(until)));
                }
            }

            // A session that has moved may have passed a mark that another waits for.
            if self.sessions.len() > 1 && self.positions() != before {
                continue;
            }
            if soonest.is_none() && self.progress.iter().any(|it| it.phase != Phase::Over) {
                bail!("the sessions wait for each other's marks, so none can go on");
            }
            return Ok(soonest);
        }
    }

    fn positions(&self) -> Vec<(usize, Phase)> {
        self.progress.iter().map(|progress| (progress.next, progress.phase)).collect()
    }

    /// A mark in a session that is not played counts as passed.
    fn is_passed(&self, name: &str) -> bool {
        self.marks.get(name).is_none_or(|mark| {
            let progress = &self.progress[mark.session];
            progress.next > mark.step || progress.phase == Phase::Over
        })
    }

    fn advance_session(&mut self, index: usize) -> Result<Option<Duration>> {
        loop {
            let next = self.sessions[index].steps.get(self.progress[index].next);
            let phase = self.progress[index].phase;

            if let Some(Act::After(name)) = next.map(|step| &step.act)
                && matches!(phase, Phase::Unstarted | Phase::Playing)
            {
                if !self.is_passed(name) {
                    return self.player(index).reopen_channels();
                }
                self.progress[index].next += 1;
                self.player(index).note_progress();
                continue;
            }

            match (phase, self.peer) {
                (Phase::Unstarted, Peer::Server(address)) => match self.dialogue.connect(address) {
                    Ok(control) => self.start(index, control)?,
                    Err(error) => self.fail(index, error.to_string()),
                },
                (Phase::Unstarted, Peer::Clients { wait, .. }) => {
                    let until = self.dialogue.net.now() + wait;
                    self.progress[index].phase = Phase::AwaitingClient { until };
                }
                (Phase::AwaitingClient { until }, _) if self.dialogue.net.now() < until => {
                    return Ok(Some(until));
                }
                (Phase::AwaitingClient { .. }, _) => self.fail(index, "no client came".into()),
                _ => match self.player(index).advance()? {
                    Wait::Until(until) => return Ok(Some(until)),
                    Wait::ForMark => {}
                    Wait::Nothing => return Ok(None),
                },
            }
        }
    }

    fn fail(&mut self, index: usize, reason: String) {
        let line = self.sessions[index].line;
        self.progress[index].differences.push(Difference { line, ..Difference::of(reason) });
        self.progress[index].phase = Phase::Over;
    }

    /// Deals with the next thing that the peer does before `until`.
    fn receive_one(&mut self, until: Duration) -> Result<()> {
        let mut conns = Vec::new();
        let mut listeners = Vec::new();
        for progress in self.progress.iter().filter(|progress| progress.phase != Phase::Over) {
            conns.extend(progress.connections.iter().filter_map(|state| state.conn));
            listeners.extend(progress.listeners.iter().map(|(_, listener)| *listener));
        }

        let awaits_client = |it: &Progress| matches!(it.phase, Phase::AwaitingClient { .. });
        let mut newcomer = None;
        if let Peer::Clients { listener, .. } = self.peer
            && let Some(index) = self.progress.iter().position(awaits_client)
        {
            listeners.push(listener);
            newcomer = Some((listener, index));
        }

        let patience = until.saturating_sub(self.dialogue.net.now());
        match (self.dialogue.poll(&conns, &listeners, patience), newcomer) {
            (Some(Next::Accepted(at, conn)), Some((listener, index))) if at == listener => {
                self.start(index, conn)?;
            }
            (Some(Next::Accepted(listener, conn)), _) => self.accept(listener, conn)?,
            (Some(Next::Received(conn, received)), _) => {
                if let Some(index) = self.progress.iter().position(|it| it.find(conn).is_some()) {
                    self.player(index).receive(conn, &received);
                }
            }
            (None, _) => {}
        }
        Ok(())
    }

    /// Sessions share the listener of `--ftp`, so the first that expects a connection gets it.
    fn accept(&mut self, listener: Listener, conn: ConnId) -> Result<()> {
        let listens = |it: &Progress| it.listeners.iter().any(|(_, known)| *known == listener);

        for index in self.started.clone() {
            if self.player(index).accept(listener, conn)? {
                return Ok(());
            }
        }
        if let Some(progress) = self.progress.iter_mut().find(|progress| listens(progress)) {
            progress.unscripted.push(conn);
        }
        Ok(())
    }
}
