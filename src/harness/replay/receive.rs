//! Takes the next thing that the peer does, and passes it to the code that deals with its kind.

use std::io::ErrorKind;

use rjescope_dissectors::rfc114::Kind;

use super::Player;
use crate::harness::script::{Act, Timing};
use crate::peer::dialogue::{Original, Received};
use crate::transport::ConnId;

impl Player<'_, '_> {
    pub(super) fn receive(&mut self, conn: ConnId, received: &Received) {
        let original = std::mem::take(&mut self.dialogue.last_original);
        let Some(connection) = self.progress.find(conn) else { return };

        if !matches!(received, Received::Closed(_)) || !self.retry_channel(connection) {
            self.dispatch(connection, received, &original);
        }
    }

    fn dispatch(&mut self, connection: usize, received: &Received, original: &Original) {
        if self.options.exact && self.is_dialogue(connection) {
            self.progress.connections[connection].received.push(original.raw.clone());
        }
        let state = &mut self.progress.connections[connection];
        state.peer_has_closed |= matches!(received, Received::Closed(_));
        if state.is_dropped {
            return;
        }

        match (received, received.transaction()) {
            // These are not compared, and do not put off a timeout.
            (Received::More(_) | Received::Marker(_) | Received::Telnet, _) => return,
            (_, Some(transaction)) if transaction.kind() == Kind::HEADING => return,

            (Received::Closed(error), _) => self.receive_close(connection, *error),
            (Received::Record(record), _) => self.receive_record(connection, record, original),
            (Received::End, _) => self.receive_end(connection),
            (_, Some(part)) if part.kind().is_transfer() && self.due_file_part().is_some() => {
                self.receive_file_part(&part);
            }
            _ => {
                // Whether a message is progress depends on what it turns out to be.
                self.receive_message(connection, received, original);
                return;
            }
        }
        self.note_progress();
    }

    /// Stops awaiting the first step on a connection that passes `test`. False if there is none.
    pub(super) fn take_awaited(&mut self, connection: usize, test: impl Fn(&Act) -> bool) -> bool {
        let awaited = &mut self.progress.connections[connection].awaited;
        let position = awaited.iter().position(|index| test(&self.session.steps[*index].act));

        position.and_then(|position| awaited.remove(position)).is_some()
    }

    /// The peer has closed a connection, or with an error, reset it.
    fn receive_close(&mut self, connection: usize, error: Option<ErrorKind>) {
        self.take_awaited(connection, |act| matches!(act, Act::Close | Act::Reset));

        let mut awaited = self.progress.connections[connection].awaited.iter().copied();
        let mut missing = awaited.find(|index| !self.is_optional(*index));
        // After a close we can still send, but not after a reset.
        if error.is_some() {
            missing = missing.or(self.first_unsent(connection));
        }

        if missing.is_none() {
            self.progress.connections[connection].awaited.clear();
            self.close_if_done(connection);
            return;
        }

        let live = match error {
            Some(_) => "(the connection was reset)",
            None => "(the connection was closed)",
        };
        self.differ(connection, missing, Some(live), "the connection ended early");
        self.give_up(connection);
    }

    /// The first step with text that we still have to send on a connection.
    fn first_unsent(&self, connection: usize) -> Option<usize> {
        (self.progress.next..self.session.steps.len()).find(|index| {
            let step = self.step(*index);
            step.connection == connection
                && self.is_ours(step)
                && step.act.text().is_some()
                && step.timing != Timing::Optional
        })
    }
}
