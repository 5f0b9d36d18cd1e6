//! Gathers the cards that a server receives into decks.
//!
//! A stack is several jobs in a row. A deck is known to be complete when the next JOB card comes,
//! or when the caller sees the end of the input and calls [`Intake::take`].

use std::io::ErrorKind;

use rjescope_dissectors::codec::charset::Charset::Ebcdic;
use rjescope_dissectors::codec::runs::trim_end;

use super::store::{Draft, Drafts};
use crate::job::CARD_COLUMNS;
use crate::job::jcl::{Card, Scanner, Statement};

/// The most characters in a job's name.
pub(super) const MAX_NAME: usize = 8;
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

    /// None if `card` is no JOB card.
    pub(super) fn parse(card: &str) -> Option<Self> {
        match Scanner::default().card(card) {
            Card::Statement(statement @ Statement { operation: "JOB", .. }) => {
                Some(Self::of(statement))
            }
            _ => None,
        }
    }

    fn of(statement: Statement<'_>) -> Self {
        // The name is shown on consoles and used in commands, so only JCL's characters are kept.
        let is_allowed = |c: &char| is_name_character(*c);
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

pub(super) fn is_name_character(c: char) -> bool {
    c.is_ascii_alphanumeric() || "@#$".contains(c)
}

pub struct Deck {
    pub job_card: Option<JobCard>,
    pub(super) cards: Draft,
    is_trivial: bool,
}

impl Deck {
    fn new(drafts: &Drafts) -> Self {
        Self { job_card: None, cards: drafts.begin(), is_trivial: true }
    }

    /// How many cards it has.
    pub fn len(&self) -> usize {
        self.cards.len()
    }

    pub fn is_empty(&self) -> bool {
        self.cards.is_empty()
    }

    /// Whether it has only blanks, comments and delimiters, such as may follow a stack's last job.
    pub fn is_trivial(&self) -> bool {
        self.is_trivial
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CardRefusal {
    /// The card of this number is too wide.
    WideCard(usize),
    /// The deck has more than this many cards.
    TooManyCards(usize),
    Storage(ErrorKind),
}

impl std::fmt::Display for CardRefusal {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::WideCard(card) => write!(f, "card {card} has more than {CARD_COLUMNS} columns"),
            Self::TooManyCards(most) => write!(f, "a job may have {most} cards"),
            Self::Storage(error) => write!(f, "the job cannot be stored: {error}"),
        }
    }
}

pub struct Intake {
    /// A JOB card starts a new deck.
    splits: bool,
    max_cards: usize,
    drafts: Drafts,
    scanner: Scanner,
    /// The deck so far.
    pub deck: Deck,
    /// The last card was the null statement, which ends a job.
    pub at_end_of_job: bool,
}

impl Intake {
    /// For a stack of jobs, in which each JOB card starts a new deck.
    pub fn stack(max_cards: usize, drafts: Drafts) -> Self {
        Self { splits: true, ..Self::single(max_cards, drafts) }
    }

    /// For one deck, however many JOB cards it has.
    pub fn single(max_cards: usize, drafts: Drafts) -> Self {
        Self {
            splits: false,
            max_cards,
            scanner: Scanner::default(),
            deck: Deck::new(&drafts),
            drafts,
            at_end_of_job: false,
        }
    }

    /// Takes a card in EBCDIC, and returns the deck that it shows to be complete.
    pub fn card(&mut self, card: Vec<u8>) -> Result<Option<Deck>, CardRefusal> {
        let card = trim_end(&card, Ebcdic.blank());
        if card.len() > CARD_COLUMNS {
            return Err(CardRefusal::WideCard(self.deck.len() + 1));
        }
        if self.drafts.is_full() {
            return Err(CardRefusal::Storage(ErrorKind::StorageFull));
        }

        let text = Ebcdic.text(card);
        let kind = self.scanner.card(&text);
        let is_in_job = self.deck.job_card.is_some();
        // Blank cards may follow the null statement.
        self.at_end_of_job = (is_in_job && kind == Card::Other && text == "//")
            || (self.at_end_of_job && text.is_empty());

        let mut complete = None;
        if let Card::Statement(statement @ Statement { operation: "JOB", .. }) = kind {
            if self.splits && is_in_job {
                complete = Some(self.take());
            }
            self.deck.job_card.get_or_insert_with(|| JobCard::of(statement));
        }

        if self.deck.len() == self.max_cards {
            return Err(CardRefusal::TooManyCards(self.max_cards));
        }
        self.deck.is_trivial &=
            text.is_empty() || text == "//" || text.starts_with("/*") || text.starts_with("//*");
        self.deck.cards.push(card);
        self.deck.cards.write_if_due().map_err(|error| CardRefusal::Storage(error.kind()))?;
        Ok(complete)
    }

    /// Returns the deck so far, and starts a new one.
    pub fn take(&mut self) -> Deck {
        self.at_end_of_job = false;
        std::mem::replace(&mut self.deck, Deck::new(&self.drafts))
    }
}
