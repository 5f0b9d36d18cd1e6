//! The servers. Each is a [`Server`](crate::transport::Machine), with no sockets and no clock of its own.

mod access;
pub mod netrjs;
pub mod rfc114;
pub mod rje;

use std::time::Duration;

use rjescope_dissectors::Protocol;
use rjescope_dissectors::codec::charset::Charset;
use rjescope_dissectors::rje::Dialect;

use crate::job::batch::Batch;
use crate::transport::Server;

pub use access::Access;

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

/// A server with its usual settings and no spool. RFC 114 and 725 keep their files in `root`.
pub fn usual(
    protocol: Protocol,
    root: &std::path::Path,
    access: Access,
    charset: Charset,
) -> anyhow::Result<Box<dyn Server>> {
    let batch = Batch::open(None, None, 100)?;
    let limits = Limits { sessions: 16, cards: 100_000, idle: Duration::from_secs(1800) };
    let server: Box<dyn Server> = match Dialect::of(protocol) {
        Some(dialect) => {
            let (retry, files) = (Duration::from_secs(120), Some(rje::Files::open(root)?));
            Box::new(rje::RjeServer::new(rje::JobService::new(
                rje::Settings { dialect, access, limits, retry, terminals: 10, files },
                batch,
            )))
        }
        None if protocol == Protocol::Rfc114 => {
            Box::new(rfc114::Rfc114Server::new(rfc114::Settings {
                access,
                limits,
                root: rfc114::Root::open(root)?,
                programs: Default::default(),
            }))
        }
        None => {
            let (compressed, restart_output, separators, alert) = Default::default();
            Box::new(netrjs::NetrjsServer::new(
                netrjs::Settings {
                    access,
                    limits,
                    charset,
                    compressed,
                    restart_output,
                    separators,
                    alert,
                },
                batch,
            ))
        }
    };
    Ok(server)
}
