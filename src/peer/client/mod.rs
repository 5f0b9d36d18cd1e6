//! The clients: `submit` for RJE and NETRJS, and `transfer` for RFC 114.
//!
//! A job entry client is given a [`Submission`]. It logs on, sends the deck, waits for the output
//! and logs off. It reports the dialogue, and each output file that arrives, to an [`OutputSink`].

pub mod netrjs;
pub mod rfc114;
pub mod rje;
mod stack;

use std::time::Duration;

use anyhow::Result;
use rjescope_dissectors::codec::escape::escaped;
use rjescope_dissectors::netrjs::SignOnForm;
use rjescope_dissectors::transfer::Format;

use crate::base::address::Address;
use crate::base::credentials::Credentials;
use crate::job::Records;
use crate::job::batch::File;

/// No protocol says whether a job has punched. After its listing, cards get this long to come.
pub const PUNCH_WAIT: Duration = Duration::from_secs(2);
/// Where nothing marks the end of what a server sends, this much silence does.
const SETTLE: Duration = Duration::from_millis(100);

/// A deck, and where and as whom to submit it.
pub struct Submission {
    pub server: Address,
    pub login: Credentials,
    pub signon: SignOnForm,
    pub account: Option<String>,
    /// Empty if the server is to fetch the deck from elsewhere.
    pub deck: Records,
    /// Leave once the job is accepted.
    pub detach: bool,
}

/// A listing or a deck of punched cards, as it came.
pub struct Output {
    pub file: File,
    pub records: Records,
    pub format: Format,
}

/// Whether the control connection can still be used after `result`, so that a log-off is in order.
fn can_log_off(result: &Result<()>) -> bool {
    match result {
        Ok(()) => true,
        Err(error) => error.is::<Refused>(),
    }
}

/// Where a client puts what it learns.
pub trait OutputSink {
    /// A line of the dialogue, or of progress. It may hold anything that the server sent.
    fn show(&mut self, line: &str);

    /// An output of this deck has arrived whole. The server discards it only after this has returned.
    fn keep(&mut self, job: &str, output: &Output) -> Result<()>;

    /// Saves what must not be lost, and must not pass for this deck's output: another job's
    /// output, or a part of one.
    fn set_aside(&mut self, name: &str, output: &Output) -> Result<()>;
}

/// The server has refused, as opposed to a failure of the connection or of this program.
#[derive(Debug)]
pub struct Refused(pub String);

impl std::fmt::Display for Refused {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "the server refused: {}", escaped(&self.0))
    }
}

impl std::error::Error for Refused {}
