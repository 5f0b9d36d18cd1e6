//! The servers. Each is a [`Machine`](crate::link::Machine), with no sockets and no clock of its own.

mod access;
pub mod netrjs;
pub mod rfc114;
pub mod rje;

use std::time::Duration;

pub use access::{Access, Credentials};

/// A user has this long to log on. It is RFC 740's figure, and serves for RJE too.
pub const LOG_ON_TIME: Duration = Duration::from_secs(180);
/// And this many tries.
pub const MAX_TRIES: u8 = 3;
/// The lines of a page, for the commands that move through output.
pub const PAGE: usize = 60;

#[derive(Clone)]
pub struct Limits {
    pub sessions: usize,
    /// The cards of one job.
    pub cards: usize,
    /// How long a session, or a transfer, may be silent.
    pub idle: Duration,
}

/// The time of day in UTC, as hours, minutes and seconds.
fn clock(now: Duration) -> [u64; 3] {
    [now.as_secs() / 3600 % 24, now.as_secs() / 60 % 60, now.as_secs() % 60]
}

#[cfg(any(test, fuzzing))]
pub mod in_memory;
