//! The clients: `submit` for RJE and NETRJS, and `transfer` for RFC 114.

pub mod netrjs;
pub mod rfc114;
pub mod rje;

use std::time::Duration;

use anyhow::Result;
use rjescope_dissectors::codec::charset::Charset::Ebcdic;
use rjescope_dissectors::transfer::Format;

use crate::base::address::Address;
use crate::base::credentials::Credentials;
use crate::job::Records;
use crate::job::batch::{File, Intake};

/// No protocol says whether a job has punched. After its listing, cards get this long to come.
pub const PUNCH_WAIT: Duration = Duration::from_secs(2);

/// What both kinds of job entry need.
pub struct Submission {
    pub server: Address,
    pub login: Credentials,
    /// Empty if the server is to fetch the deck from elsewhere.
    pub deck: Records,
    /// Leave once the job is accepted.
    pub detach: bool,
}

impl Submission {
    /// How many jobs the deck holds, and how many of them seem to punch.
    fn survey(&self) -> (usize, usize) {
        let mut intake = Intake::stack(usize::MAX);
        let mut decks: Vec<_> =
            self.deck.iter().filter_map(|card| intake.card(card.clone()).ok()?).collect();
        decks.push(intake.take());
        let punches = |cards: &Records| {
            cards
                .iter()
                .map(|card| Ebcdic.text(card))
                .any(|card| card.contains("SYSOUT=B") || card.contains("SYSOUT=(B"))
        };
        (decks.len(), decks.iter().filter(|deck| punches(&deck.cards)).count())
    }

    /// The name on the first JOB card.
    fn job_name(&self) -> String {
        let mut scanner = crate::job::jcl::Scanner::default();
        self.deck
            .iter()
            .find_map(|card| scanner.card(&Ebcdic.text(card)).job().map(str::to_owned))
            .unwrap_or_else(|| "job".into())
    }
}

/// Where a client puts what it learns.
pub trait OutputSink {
    /// A line of the dialogue, or of progress. It may hold anything that the server sent.
    fn show(&mut self, line: &str);

    /// An output has arrived whole. The server discards it only after this has returned.
    fn keep(&mut self, job: &str, file: File, records: &Records, format: Format) -> Result<()>;
}

/// The server has refused, which is another matter than a failure to ask.
#[derive(Debug)]
pub struct Refused(pub String);

impl std::fmt::Display for Refused {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "the server refused: {}", rjescope_dissectors::codec::escape::escaped(&self.0))
    }
}

impl std::error::Error for Refused {}
