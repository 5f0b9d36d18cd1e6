//! NETRJS printers and punches, which a terminal opens whenever it likes and a server may refuse.
//!
//! Neither is part of what a recording shows of its peer. A channel that got no record is not
//! waited for, and one that the live server refuses is opened again, as section E says.

use std::time::Duration;

use anyhow::Result;
use rjescope_dissectors::Side;
use rjescope_dissectors::netrjs::Device;

use super::Player;
use crate::harness::script::{Act, Carries, Session};

/// How long after its refusal a channel is opened again.
const RETRY: Duration = Duration::from_millis(200);

fn output_device(session: &Session, connection: usize) -> Option<Device> {
    match session.connections[connection].carries {
        Carries::Channel(device, _) if device != Device::READER => Some(device),
        _ => None,
    }
}

/// The channels that `side` does not play. A client leaves out those that the recorded server
/// refused, and a server those that the recorded client only kept open.
pub fn unplayed(session: &Session, side: Side) -> Vec<usize> {
    let mut is_used = vec![false; session.connections.len()];
    for step in &session.steps {
        is_used[step.connection] |= !matches!(step.act, Act::Open | Act::Close | Act::Reset);
    }

    let is_unplayed = |&connection: &usize| {
        let Some(device) = output_device(session, connection) else { return false };
        let mut later = connection + 1..session.connections.len();
        let is_followed =
            later.any(|other| is_used[other] && output_device(session, other) == Some(device));

        let mut steps = session.steps.iter().filter(|step| step.connection == connection);
        let ending = steps.find(|step| matches!(step.act, Act::Close | Act::Reset));
        let was_refused = is_followed && ending.is_some_and(|step| step.from == Side::Server);
        was_refused == (side == Side::Client)
    };
    (0..is_used.len()).filter(|connection| !is_used[*connection]).filter(is_unplayed).collect()
}

impl Player<'_, '_> {
    /// Has a channel opened again later, if its output is still to begin. False if it is not.
    pub(super) fn retry_channel(&mut self, connection: usize) -> bool {
        let state = &self.progress.connections[connection];
        let mut awaited = state.awaited.iter().map(|index| &self.step(*index).act);
        let is_refused = output_device(self.session, connection).is_some()
            && self.options.side == Side::Client
            && !state.has_received_record
            && awaited.any(|act| matches!(act, Act::Record(_)));

        if is_refused {
            self.close(connection);

            let state = &mut self.progress.connections[connection];
            state.conn = None;
            state.reopens_at = Some(self.dialogue.net.now() + RETRY);
        }
        is_refused
    }

    /// Opens the refused channels whose time has come. Returns the time for the next.
    pub(super) fn reopen_channels(&mut self) -> Result<Option<Duration>> {
        let now = self.dialogue.net.now();

        for connection in 0..self.progress.connections.len() {
            let state = &mut self.progress.connections[connection];
            if state.reopens_at.take_if(|time| *time <= now).is_some() && !state.is_dropped {
                self.open(connection, None)?;
            }
        }
        Ok(self.progress.connections.iter().filter_map(|state| state.reopens_at).min())
    }
}
