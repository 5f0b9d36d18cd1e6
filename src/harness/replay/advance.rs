//! Takes a player through the steps of its session.
//!
//! It performs our steps until one has to wait for the peer, and says how long that wait may last.
//! When a wait runs out, it notes the difference and decides how much of the session goes on.

use std::time::Duration;

use anyhow::Result;
use rjescope_dissectors::Side;

use super::console::Need;
use super::{ConnectionState, Difference, MAX_DIFFERENCES, Phase, Player, Wait};
use crate::harness::script::{Act, CONTROL, Step, Timing};

/// Once a server has differed, what follows may never come. It gets no longer than this.
const SHORT_TIMEOUT: Duration = Duration::from_secs(1);
/// After the last step, we listen this long in case the server says too much.
const FINAL_WAIT: Duration = Duration::from_millis(200);

impl Player<'_, '_> {
    /// Goes as far as it can without the peer.
    pub(super) fn advance(&mut self) -> Result<Wait> {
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
    pub(super) fn give_up(&mut self, connection: usize) {
        if connection == CONTROL {
            self.abandon_session();
        } else {
            self.drop_connection(connection);
        }
    }

    pub(super) fn abandon_session(&mut self) {
        for connection in 0..self.progress.connections.len() {
            self.drop_connection(connection);
        }
        self.progress.next = self.session.steps.len();
    }

    /// Gives up the steps before `index` on a dialogue, and the connections that they would open.
    pub(super) fn skip_to(&mut self, connection: usize, index: usize) {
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
    pub(super) fn differ(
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
    pub(super) fn finish(&mut self) {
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
