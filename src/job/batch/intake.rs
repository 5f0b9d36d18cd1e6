//! Gathers the cards of a stack into decks.

use rjescope_dissectors::codec::charset::Charset::Ebcdic;

use super::Records;
use crate::job::jcl::{Card, Scanner};

/// What a JOB card says of its job.
pub struct JobCard {
    pub name: String,
    /// The programmer's name field.
    pub title: String,
}

#[derive(Default)]
pub struct Deck {
    pub job_card: Option<JobCard>,
    pub cards: Records,
}

impl Deck {
    /// Only blanks, comments and delimiters, such as may trail the last job of a stack.
    pub fn is_trivial(&self) -> bool {
        self.cards.iter().map(|card| Ebcdic.text(card)).all(|card| {
            card.is_empty() || card == "//" || card.starts_with("/*") || card.starts_with("//*")
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Refusal {
    WideCard(usize),
    TooManyCards(usize),
}

impl std::fmt::Display for Refusal {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::WideCard(card) => write!(f, "card {card} has more than 80 columns"),
            Self::TooManyCards(most) => write!(f, "a job may have {most} cards"),
        }
    }
}

pub struct Intake {
    /// A JOB card starts a new deck.
    splits: bool,
    max_cards: usize,
    scanner: Scanner,
    pub deck: Deck,
    /// The last card was the null statement, which ends a job.
    pub at_end_of_job: bool,
}

impl Intake {
    /// For a stack of jobs, in which each JOB card starts a new deck.
    pub fn stack(max_cards: usize) -> Self {
        Self::new(true, max_cards)
    }

    /// For one deck, however many JOB cards it has.
    pub fn single(max_cards: usize) -> Self {
        Self::new(false, max_cards)
    }

    fn new(splits: bool, max_cards: usize) -> Self {
        Self {
            splits,
            max_cards,
            scanner: Scanner::default(),
            deck: Deck::default(),
            at_end_of_job: false,
        }
    }

    /// Takes a card in EBCDIC, and returns the deck that it shows to be complete.
    pub fn card(&mut self, mut card: Vec<u8>) -> Result<Option<Deck>, Refusal> {
        card.truncate(
            card.iter().rposition(|&byte| byte != Ebcdic.blank()).map_or(0, |last| last + 1),
        );
        if card.len() > 80 {
            return Err(Refusal::WideCard(self.deck.cards.len() + 1));
        }
        let (text, mut complete) = (Ebcdic.text(&card), None);
        let kind = self.scanner.card(&text);
        self.at_end_of_job = kind == Card::Other && text == "//" && self.deck.job_card.is_some();
        if let (Some(name), Card::Statement(statement)) = (kind.job(), kind) {
            complete = (self.splits && self.deck.job_card.is_some()).then(|| self.take());
            // It is shown on consoles and in commands.
            let name: String = name
                .chars()
                .filter(|c| c.is_ascii_alphanumeric() || "@#$".contains(*c))
                .take(8)
                .collect();
            let title = statement
                .parameters()
                .get(1)
                .filter(|title| !title.contains('='))
                .map_or("", |title| title.trim_matches('\''));
            self.deck.job_card.get_or_insert(JobCard {
                name: if name.is_empty() { "NONAME".into() } else { name },
                title: title.into(),
            });
        }
        if self.deck.cards.len() == self.max_cards {
            return Err(Refusal::TooManyCards(self.max_cards));
        }
        self.deck.cards.push(card);
        Ok(complete)
    }

    pub fn take(&mut self) -> Deck {
        self.at_end_of_job = false;
        std::mem::take(&mut self.deck)
    }
}
