//! What runs a job: the embedded system, the operator's program, or another machine.

use std::io;

use super::printout::Printout;
use super::{Job, RecordReader};
use crate::base::worker::Cancel;

pub trait Backend: Send + Sync {
    /// Whether a deck without a JOB card is refused.
    fn needs_jcl(&self) -> bool;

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
