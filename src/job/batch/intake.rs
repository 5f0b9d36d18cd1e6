//! Gathers the cards that a server receives into decks.
//!
//! A stack is several jobs in a row. A deck is known to be complete when the next JOB card comes,
//! or when the caller sees the end of the input and calls [`Intake::take`].

use rjescope_dissectors::codec::charset::Charset::Ebcdic;

use crate::job::jcl::{Card, Scanner, Statement};
use crate::job::{CARD_COLUMNS, Records, without_trailing_blanks};

/// The most characters in a job's name.
const MAX_NAME: usize = 8;
/// The name of a job that gives none.
const NO_NAME: &str = "NONAME";

/// What a JOB card says of its job.
pub struct JobCard {
    pub name: String,
    /// The programmer's name field.
    pub title: String,
}

impl JobCard {
    /// What stands in for the JOB card of a deck that has none.
    pub(super) fn nameless() -> Self {
        Self { name: NO_NAME.into(), title: String::new() }
    }

    fn of(statement: Statement<'_>) -> Self {
        // The name is shown on consoles and used in commands, so only JCL's characters are kept.
        let is_allowed = |c: &char| c.is_ascii_alphanumeric() || "@#$".contains(*c);
        let mut name: String = statement.name.chars().filter(is_allowed).take(MAX_NAME).collect();
        if name.is_empty() {
            name = NO_NAME.into();
        }

        // The programmer's name is the second parameter, unless that has a keyword.
        let title = match statement.parameters().get(1) {
            Some(title) if !title.contains('=') => title.trim_matches('\''),
            _ => "",
        };

        Self { name, title: title.into() }
    }
}

#[derive(Default)]
pub struct Deck {
    pub job_card: Option<JobCard>,
    pub cards: Records,
}

impl Deck {
    /// Whether it has only blanks, comments and delimiters, such as may follow a stack's last job.
    pub fn is_trivial(&self) -> bool {
        self.cards.iter().map(|card| Ebcdic.text(card)).all(|card| {
            card.is_empty() || card == "//" || card.starts_with("/*") || card.starts_with("//*")
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Refusal {
    /// The card of this number is too wide.
    WideCard(usize),
    /// The deck has more than this many cards.
    TooManyCards(usize),
}

impl std::fmt::Display for Refusal {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::WideCard(card) => write!(f, "card {card} has more than {CARD_COLUMNS} columns"),
            Self::TooManyCards(most) => write!(f, "a job may have {most} cards"),
        }
    }
}

pub struct Intake {
    /// A JOB card starts a new deck.
    splits: bool,
    max_cards: usize,
    scanner: Scanner,
    /// The deck so far.
    pub deck: Deck,
    /// The last card was the null statement, which ends a job.
    pub at_end_of_job: bool,
}

impl Intake {
    /// For a stack of jobs, in which each JOB card starts a new deck.
    pub fn stack(max_cards: usize) -> Self {
        Self { splits: true, ..Self::single(max_cards) }
    }

    /// For one deck, however many JOB cards it has.
    pub fn single(max_cards: usize) -> Self {
        Self {
            splits: false,
            max_cards,
            scanner: Scanner::default(),
            deck: Deck::default(),
            at_end_of_job: false,
        }
    }

    /// Takes a card in EBCDIC, and returns the deck that it shows to be complete.
    pub fn card(&mut self, mut card: Vec<u8>) -> Result<Option<Deck>, Refusal> {
        let columns = without_trailing_blanks(&card, Ebcdic.blank()).len();
        if columns > CARD_COLUMNS {
            return Err(Refusal::WideCard(self.deck.cards.len() + 1));
        }
        card.truncate(columns);

        let text = Ebcdic.text(&card);
        let kind = self.scanner.card(&text);
        let is_in_job = self.deck.job_card.is_some();
        self.at_end_of_job = is_in_job && kind == Card::Other && text == "//";

        let mut complete = None;
        if let Card::Statement(statement @ Statement { operation: "JOB", .. }) = kind {
            if self.splits && is_in_job {
                complete = Some(self.take());
            }
            self.deck.job_card.get_or_insert_with(|| JobCard::of(statement));
        }

        if self.deck.cards.len() == self.max_cards {
            return Err(Refusal::TooManyCards(self.max_cards));
        }
        self.deck.cards.push(card);
        Ok(complete)
    }

    /// Returns the deck so far, and starts a new one.
    pub fn take(&mut self) -> Deck {
        self.at_end_of_job = false;
        std::mem::take(&mut self.deck)
    }
}
