//! The clients: `submit` for RJE and NETRJS, and `transfer` for RFC 114.
//!
//! A job entry client is given a [`Submission`]. It logs on, sends the deck, waits for the output
//! and logs off. It reports the dialogue, and each output file that arrives, to an [`OutputSink`].

pub mod netrjs;
pub mod rfc114;
pub mod rje;

use std::time::Duration;

use anyhow::Result;
use rjescope_dissectors::codec::charset::Charset::Ebcdic;
use rjescope_dissectors::codec::escape::escaped;
use rjescope_dissectors::netrjs::SignOnForm;
use rjescope_dissectors::transfer::Format;

use crate::base::address::Address;
use crate::base::credentials::Credentials;
use crate::job::Records;
use crate::job::batch::{File, split_stack};
use crate::job::jcl::Scanner;

/// No protocol says whether a job has punched. After its listing, cards get this long to come.
pub const PUNCH_WAIT: Duration = Duration::from_secs(2);
/// The name for output whose job has none.
const DEFAULT_JOB_NAME: &str = "job";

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

/// How many jobs a deck holds.
struct JobCount {
    all: usize,
    /// Those whose JCL asks for punched output.
    punching: usize,
}

impl Submission {
    fn count_jobs(&self) -> JobCount {
        let decks = split_stack(&self.deck);
        let punching = decks.iter().filter(|deck| seems_to_punch(deck.cards)).count();
        JobCount { all: decks.len(), punching }
    }

    /// The name on the first JOB card.
    fn job_name(&self) -> String {
        let mut scanner = Scanner::default();
        self.deck
            .iter()
            .find_map(|card| scanner.card(&Ebcdic.text(card)).job().map(str::to_owned))
            .unwrap_or_else(|| DEFAULT_JOB_NAME.into())
    }
}

fn seems_to_punch(cards: &[Vec<u8>]) -> bool {
    cards.iter().any(|card| {
        let text = Ebcdic.text(card);
        text.contains("SYSOUT=B") || text.contains("SYSOUT=(B")
    })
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

    /// An output has arrived whole. The server discards it only after this has returned.
    fn keep(&mut self, job: &str, file: File, records: &Records, format: Format) -> Result<()>;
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
