//! The jobs of a deck, and what their cards say of their output.

use rjescope_dissectors::codec::charset::Charset::Ebcdic;

use crate::job::jcl::{Card, Scanner};

/// The name for output whose job has none.
pub const DEFAULT_JOB_NAME: &str = "job";
/// HASP's one control card that stands before the JOB card of its job.
const PRIORITY_CARD: &str = "/*PRIORITY";

/// One job of a stack.
#[derive(Clone, Copy, Default)]
pub struct Job<'a> {
    pub cards: &'a [Vec<u8>],
}

/// Cuts a deck before each JOB card but the first. There is always at least one job.
pub fn split(deck: &[Vec<u8>]) -> Vec<Job<'_>> {
    let mut scanner = Scanner::default();
    let mut jobs = Vec::new();
    let mut start = 0;
    let mut is_in_job = false;

    for (index, card) in deck.iter().enumerate() {
        if scanner.card(&Ebcdic.text(card)).job().is_none() {
            continue;
        }
        if is_in_job {
            let has_priority = Ebcdic.text(&deck[index - 1]).starts_with(PRIORITY_CARD);
            let end = index - usize::from(has_priority);
            jobs.push(Job { cards: &deck[start..end] });
            start = end;
        }
        is_in_job = true;
    }

    jobs.push(Job { cards: &deck[start..] });
    jobs
}

impl Job<'_> {
    /// The name on its JOB card.
    pub fn name(&self) -> Option<String> {
        let mut scanner = Scanner::default();
        let mut names = self.cards.iter().filter_map(|card| {
            let text = Ebcdic.text(card);
            scanner.card(&text).job().map(str::to_owned)
        });

        names.next().filter(|name| !name.is_empty())
    }

    /// Whether its JCL asks for class B, the punch. A job may punch without that, or punch nothing.
    pub fn asks_for_punch(&self) -> bool {
        let mut scanner = Scanner::default();

        self.cards.iter().any(|card| match scanner.card(&Ebcdic.text(card)) {
            Card::Statement(statement) => statement
                .keyword("SYSOUT")
                .is_some_and(|class| class.trim_start_matches('(').starts_with('B')),
            _ => false,
        })
    }
}
