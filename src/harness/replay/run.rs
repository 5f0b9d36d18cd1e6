//! Plays all the sessions of a recording, checks their traffic, and reports on each.

use std::time::Duration;

use anyhow::{Result, bail};

use super::case_result::CaseResult;
use super::recorded::Recorded;
use super::report::{Report, Words};
use super::{Options, Peer, Played, group_lengths, play_together};
use crate::base::address::Address;
use crate::harness::script::{LeftOut, Session};
use crate::peer::dialogue::Dialogue;
use crate::transport::{ConnId, Network};

pub const WORDS: Words = Words {
    command: "replay",
    subject: "session",
    expected: "recorded",
    differs: "differs from the recording",
};

/// A dialogue whose traffic is kept, so that it can be checked afterwards.
pub fn recording_dialogue(sockets: &mut dyn Network, timeout: Duration) -> Dialogue<'_> {
    // The first call starts the capture.
    sockets.take_capture();
    let mut dialogue = Dialogue::keeping_originals(sockets, timeout);
    dialogue.reports_cut_messages = true;
    dialogue
}

pub struct Run<'a> {
    pub recorded: &'a Recorded,
    pub options: &'a Options,
    pub report: &'a mut Report,
}

impl<'a> Run<'a> {
    /// Plays the client of each session.
    pub fn against_server(
        &mut self,
        server: Address,
        sockets: &mut dyn Network,
        timeout: Duration,
    ) -> Result<()> {
        let mut dialogue = recording_dialogue(sockets, timeout);
        let connect = |dialogue: &mut Dialogue<'_>| dialogue.connect(server).map(Some);
        self.play_all(&mut dialogue, Peer::Server(server), false, connect)
    }

    /// Plays each session once, or `forever` in a circle. `next_control` gives the control
    /// connection for the next one, or `None` if the user has interrupted the wait.
    pub fn play_all(
        &mut self,
        dialogue: &mut Dialogue<'_>,
        peer: Peer,
        forever: bool,
        mut next_control: impl FnMut(&mut Dialogue<'_>) -> Result<Option<ConnId>>,
    ) -> Result<()> {
        let groups = self.groups();
        let count = if forever { usize::MAX } else { groups.len() };

        for group in groups.into_iter().cycle().take(count) {
            let (number, _) = group[0];

            match next_control(dialogue) {
                Ok(Some(control)) => self.play(group, dialogue, control, peer)?,
                Ok(None) if forever && self.report.judged() > 0 => break,
                Ok(None) => bail!("interrupted before session {number} was played"),
                Err(error) if self.report.judged() == 0 => return Err(error),
                Err(error) => {
                    for (number, session) in group {
                        let mut result = blank_result(*number, session);
                        result.add_failure(&error);
                        self.report.add(result)?;
                    }
                    // A server may take the next call, but a client that stays away is gone.
                    if matches!(peer, Peer::Clients { .. }) {
                        break;
                    }
                }
            }
        }
        Ok(())
    }

    /// Reports the sessions of a capture that cannot be played as skipped.
    pub fn report_left_out(&mut self) -> Result<()> {
        for LeftOut { number, reason } in &self.recorded.left_out {
            let skipped = Some(reason.clone());
            self.report.add(CaseResult {
                id: number.to_string(),
                skipped,
                ..CaseResult::default()
            })?;
        }
        Ok(())
    }

    /// The sessions, in the groups that are played at once.
    fn groups(&self) -> Vec<&'a [(u64, Session)]> {
        let sessions: Vec<_> = self.recorded.sessions.iter().map(|(_, session)| session).collect();
        let mut rest = &self.recorded.sessions[..];

        let lengths = group_lengths(&sessions);
        lengths.into_iter().filter_map(|length| rest.split_off(..length)).collect()
    }

    /// Plays a group, whose first session has the connection `control`, and reports on each.
    fn play(
        &mut self,
        group: &[(u64, Session)],
        dialogue: &mut Dialogue<'_>,
        control: ConnId,
        peer: Peer,
    ) -> Result<()> {
        let sessions: Vec<_> = group.iter().map(|(_, session)| session).collect();
        let (server, listener) = match peer {
            Peer::Server(address) => (address, None),
            Peer::Clients { listener, .. } => (listener.address, Some(listener)),
        };

        let played = play_together(dialogue, &sessions, self.options, control, peer)?;
        dialogue.close_all(listener);

        let capture = dialogue.net.take_capture();
        let Session { protocol, charset, .. } = *sessions[0];
        let mut all =
            CaseResult::default().checked(&capture, server, protocol, charset, self.report)?;

        // The first session is left with the page's traffic, and any finding that no other has.
        let mut results = Vec::new();
        for ((number, session), Played { differences, order }) in group.iter().zip(played).rev() {
            let live_number = order.and_then(|order| all.sessions.get(order).copied());
            let is_its = |session| order == Some(0) || Some(session) == live_number;

            let mut result = blank_result(*number, session);
            result.findings = all.findings.extract_if(.., |(it, _)| is_its(it.session)).collect();
            result.differences =
                differences.into_iter().map(|it| (self.recorded.origin(it.line), it)).collect();
            if order == Some(0) {
                result.traffic = std::mem::take(&mut all.traffic);
            }
            results.push(result);
        }
        results.into_iter().rev().try_for_each(|result| self.report.add(result))
    }
}

fn blank_result(number: u64, session: &Session) -> CaseResult {
    let title = session.protocol.to_string();
    CaseResult { id: number.to_string(), title, ..CaseResult::default() }
}
