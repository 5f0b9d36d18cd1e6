//! Why a transfer has failed, and whether it is worth another try.

use std::io;

use rustix::io::Errno;

use crate::job::batch::is_damage;

/// How far a transfer had come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stage {
    /// Connecting to a socket.
    Connect,
    /// Connecting and logging on to an FTP server.
    LogOn,
    /// Asking the FTP server for the file.
    File,
    Transfer,
}

/// What another try would meet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outlook {
    /// We were short of descriptors or memory, and the peer has had no part in it.
    Shortage,
    /// The peer was busy or gone, and may come back.
    MayPass,
    /// A login or a file was refused, or our own file is damaged.
    Lasting,
}

#[derive(Debug)]
pub struct Failure {
    pub stage: Stage,
    pub reason: String,
    pub outlook: Outlook,
}

impl Failure {
    pub fn passing(stage: Stage, reason: &str) -> Self {
        Self { stage, reason: reason.into(), outlook: Outlook::MayPass }
    }

    /// The records that were to be sent cannot be read.
    pub fn of_source(stage: Stage, error: &io::Error) -> Self {
        let outlook = if is_damage(error) { Outlook::Lasting } else { Outlook::Shortage };
        Self { stage, reason: format!("it cannot be read: {error}"), outlook }
    }

    /// A connection has failed.
    pub(super) fn of(stage: Stage, error: &io::Error) -> Self {
        match Errno::from_io_error(error) {
            Some(Errno::MFILE | Errno::NFILE | Errno::NOBUFS | Errno::NOMEM) => {
                let reason = "the server has no room for another connection".into();
                Self { stage, reason, outlook: Outlook::Shortage }
            }
            _ => Self::passing(stage, &error.kind().to_string()),
        }
    }
}
