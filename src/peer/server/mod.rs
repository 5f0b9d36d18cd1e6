//! The servers.
//!
//! Each is a [`Server`](crate::transport::Server): it is handed the inputs of its connections and
//! a regular tick, and acts through a [`Network`](crate::transport::Network). It has no sockets
//! and no clock of its own, so it also runs on the network in memory.
//!
//! [`build`] makes the server for a protocol from [`Settings`].

mod access;
mod durable;
pub mod ftp;
#[cfg(any(test, fuzzing))]
pub mod in_memory;
pub mod logins;
pub mod netrjs;
mod rfc114;
mod rje;
mod run;
mod settings;

use std::time::Duration;

pub use access::Access;
pub use run::run_until;
pub use settings::{Limits, Settings, build, build_with_ftp, usual};

/// The tag with which to listen for a server: that of a control connection, or NETRJS console.
/// A server gives other tags to its data connections.
pub const CONTROL_TAG: u64 = 0;

/// A user has this long to log on. It is RFC 740's figure, and serves for RJE too.
const LOG_ON_TIME: Duration = Duration::from_secs(180);
/// A user has this many tries to log on.
const MAX_TRIES: u8 = 3;
/// RJE and FTP carry out only so many of a session's commands in a row, and the rest at the next
/// tick. A command may look at every job or file of its user, and the other sessions wait meanwhile.
const MAX_COMMANDS_IN_A_ROW: usize = 32;
/// The lines of a page, for the commands that move through output.
const PAGE: usize = 60;

/// A session is known by the id of its control connection.
type SessionId = u64;

fn is_printable(c: char) -> bool {
    matches!(c, ' '..='~')
}
