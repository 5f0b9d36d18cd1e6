//! Lets a timeout bound a silence, so that a slow link is not taken for a slow peer.
//!
//! [`Traffic`] counts the bytes that arrive and those of ours that are acknowledged, on all
//! connections. A [`Wait`] starts anew whenever some have moved. But each byte can make it only a
//! little longer, and there is a limit to them all, so a peer that sends for ever does not hold us.

use std::time::Duration;

use foldhash::HashMap;

use crate::transport::{ConnId, Input, Network};

/// Nothing tells us of acknowledgements, so we ask this often.
pub const LOOK_INTERVAL: Duration = Duration::from_millis(100);
/// How much longer each byte can make a wait. A slower link than 100 bytes a second is silent.
const TIME_PER_BYTE: Duration = Duration::from_millis(10);
const MAX_EXTENSION: Duration = Duration::from_secs(3600);
/// More bytes than this in one wait are a flood, which does not make it longer.
const MAX_BYTES: u32 = 16 << 20;

/// A wait in progress.
#[derive(Clone, Copy)]
pub struct Wait {
    start: Duration,
    patience: Duration,
    /// The bytes that had moved before it. None if traffic does not make it longer.
    moved_before: Option<u64>,
}

impl Wait {
    /// It ends after `patience`, whatever moves meanwhile.
    pub fn fixed(start: Duration, patience: Duration) -> Self {
        Self { start, patience, moved_before: None }
    }
}

#[derive(Default)]
pub struct Traffic {
    moved: u64,
    last_moved: Duration,
    /// How much of ours each open connection had acknowledged at the last look.
    acknowledged: HashMap<ConnId, u64>,
    next_look: Duration,
}

impl Traffic {
    pub fn note(&mut self, conn: ConnId, input: &Input, now: Duration) {
        if matches!(input, Input::Gone(_)) {
            self.acknowledged.remove(&conn);
            return;
        }

        self.acknowledged.entry(conn).or_default();
        if let Input::Data(bytes) = input {
            self.moved += bytes.len() as u64;
            self.last_moved = now;
        }
    }

    /// A wait that ends once nothing has moved for `patience`.
    pub fn wait(&self, start: Duration, patience: Duration) -> Wait {
        Wait { start, patience, moved_before: Some(self.moved) }
    }

    /// When `wait` ends if nothing more moves.
    pub fn end_of(&mut self, wait: Wait, net: &mut dyn Network) -> Duration {
        let after_silence = self.last_movement(net).max(wait.start) + wait.patience;
        after_silence.min(wait.start + wait.patience + self.extension(wait))
    }

    /// The most by which the traffic so far can make `wait` longer.
    fn extension(&self, wait: Wait) -> Duration {
        match wait.moved_before.map(|before| u32::try_from(self.moved - before)) {
            Some(Ok(bytes @ ..=MAX_BYTES)) => MAX_EXTENSION.min(TIME_PER_BYTE * bytes),
            _ => Duration::ZERO,
        }
    }

    /// When bytes last moved.
    pub fn last_movement(&mut self, net: &mut dyn Network) -> Duration {
        let now = net.now();
        if now >= self.next_look {
            self.next_look = now + LOOK_INTERVAL;
            self.count_acknowledgements(net, now);
        }
        self.last_moved
    }

    fn count_acknowledgements(&mut self, net: &mut dyn Network, now: Duration) {
        self.acknowledged.retain(|conn, known| {
            // The count goes back to zero if we have aborted the connection.
            let Some(more) = net.progress(*conn).acknowledged.checked_sub(*known) else {
                return false;
            };

            if more > 0 {
                *known += more;
                self.moved += more;
                self.last_moved = now;
            }
            true
        });
    }
}
