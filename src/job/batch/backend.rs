//! What runs a job: the embedded system, the operator's program, or another machine.

use std::io;
use std::path::Path;

use anyhow::Result;

use super::printout::Printout;
use super::{INITIATORS, Job, RecordReader};
use crate::base::worker::Cancel;

/// Where a job is that has been given to its back end.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum Whereabouts {
    /// It runs on this machine, and can be stopped.
    #[default]
    Here,
    /// It is for another machine, which has nothing of it yet.
    AwaitingReader,
    BeingRead,
    /// That machine has it, under this name.
    Sent {
        name: String,
    },
}

/// The server's loop calls every method but [`Backend::run`], so only that one may wait.
pub trait Backend: Send + Sync {
    /// Whether a deck without a JOB card is refused.
    fn needs_jcl(&self) -> bool;

    /// Is called once, before the server runs. Returns the numbers of those `waiting` jobs that
    /// went on running elsewhere while the server was stopped. They are given to `run` first.
    fn open(&self, _spool: Option<&Path>, _waiting: &[&Job]) -> Result<Vec<u64>> {
        Ok(Vec::new())
    }

    /// How many jobs may run at once.
    fn initiators(&self) -> usize {
        INITIATORS
    }

    /// Whether a job may start beside those that are running. If not, others may pass it.
    fn may_start(&self, _job: &Job, _running: &[&Job]) -> bool {
        true
    }

    /// Where the job of this number is, once it has been started. After its `cancel` is set, a job
    /// that is still `AwaitingReader` goes no further.
    fn whereabouts(&self, _job: u64) -> Whereabouts {
        Whereabouts::Here
    }

    /// Whether the job takes so little time and prints so little that it needs no thread.
    fn is_instant(&self, _job: &Job) -> bool {
        false
    }

    /// Runs a job to its end. It may block, and should return soon after `cancel` is set.
    ///
    /// An error means that the job was not run. It is tried again later, unless the error's kind
    /// is `NotFound`, `PermissionDenied`, `InvalidData` or `IsADirectory`. A job that has run and
    /// failed says so in `printout`.
    fn run(
        &self,
        job: &Job,
        deck: &mut RecordReader,
        printout: &mut Printout,
        cancel: &Cancel,
    ) -> io::Result<()>;
}
