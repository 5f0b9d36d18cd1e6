//! Notices a receiver that has closed its own direction and has stopped reading.
//!
//! A half-close alone is no refusal: `nc` makes one when its input ends, and reads on. Once all is
//! sent, the transport watches for this. Until then the transfer does, by the same rule.

use std::time::Duration;

use super::{DataState, Transfer};
use crate::transport::{ConnId, HALF_CLOSED_WAIT, Network, Progress};

/// How far the output had come when it last moved, and when that was.
pub(super) struct HalfClose {
    progress: Progress,
    since: Duration,
}

impl HalfClose {
    pub fn new(conn: ConnId, net: &mut dyn Network) -> Self {
        Self { progress: net.progress(conn), since: net.now() }
    }
}

impl Transfer {
    /// Whether the receiver has given up while there is more to send.
    pub(super) fn is_deserted(&mut self, net: &mut dyn Network) -> bool {
        let (Some(half_close), Some(conn), DataState::Open) =
            (&mut self.half_close, self.data, self.data_state)
        else {
            return false;
        };

        if net.progress(conn) != half_close.progress {
            *half_close = HalfClose::new(conn, net);
        }
        net.now() > half_close.since.max(self.last_activity) + HALF_CLOSED_WAIT
    }
}
