//! The jobs that the cases submit.
//!
//! Each [`Job`] copies its data cards to the printer or the punch with IEBGENER, so that they come
//! back from any server that runs or lists a deck. The functions make data that tries one thing
//! each. Their first and last cards are plain and unlike any other, so that `listing` finds them.

use super::{Run, Setting};
use crate::job::CARD_COLUMNS;

/// What follows `JOB` on the first card, unless `--set account=` gives something else.
const USUAL_ACCOUNT: &str = "(1),'CONFORM'";

#[derive(Clone)]
pub struct Job {
    pub name: String,
    /// The JCL statements.
    pub statements: Vec<String>,
    /// The cards after them, which the output must hold.
    pub data: Vec<String>,
}

impl Job {
    /// A job with a new name that prints `data`.
    pub fn printing(run: &Run<'_>, data: Vec<String>) -> Self {
        Self::copying(run, data, 'A')
    }

    /// A job with a new name that punches `data`.
    pub fn punching(run: &Run<'_>, data: Vec<String>) -> Self {
        Self::copying(run, data, 'B')
    }

    /// A job that prints three cards. The first has the job's name, so no other job prints the same.
    pub fn small(run: &Run<'_>) -> Self {
        let mut job = Self::printing(run, three_cards());
        job.data[0] = format!("FIRST CARD OF {}", job.name);
        job
    }

    fn copying(run: &Run<'_>, data: Vec<String>, class: char) -> Self {
        let name = run.unique_name();
        let account = run.target.setting(Setting::Account).unwrap_or(USUAL_ACCOUNT);
        let statements = vec![
            format!("//{name} JOB {account}"),
            "//COPY EXEC PGM=IEBGENER".into(),
            "//SYSPRINT DD DUMMY".into(),
            "//SYSIN DD DUMMY".into(),
            format!("//SYSUT2 DD SYSOUT={class}"),
            "//SYSUT1 DD *".into(),
        ];
        Self { name, statements, data }
    }

    /// The same job with the name that `make` derives from its old one.
    pub fn renamed(mut self, make: impl FnOnce(&str) -> String) -> Self {
        let name = make(&self.name);
        self.statements[0] = self.statements[0].replacen(&self.name, &name, 1);
        Self { name, ..self }
    }

    pub fn punches(&self) -> bool {
        self.statements.iter().any(|card| card.ends_with("SYSOUT=B"))
    }

    /// The whole deck. It ends with data, so that the loss of its last card shows.
    pub fn cards(&self) -> Vec<String> {
        [&self.statements[..], &self.data[..]].concat()
    }
}

/// `cards` between a first and a last card.
pub fn framed(cards: impl IntoIterator<Item = String>) -> Vec<String> {
    let mut data = vec!["FIRST CARD".to_owned()];
    data.extend(cards);
    data.push("LAST CARD".into());
    data
}

/// Two short cards, and one that fills all columns.
pub fn three_cards() -> Vec<String> {
    let full = format!("{:*<79}Z", "A CARD OF 80 COLUMNS     ");
    vec!["FIRST CARD".into(), "SECOND CARD".into(), full]
}

/// All of `characters`, a few to a card.
pub fn characters(characters: impl IntoIterator<Item = char>) -> Vec<String> {
    let characters: Vec<char> = characters.into_iter().collect();
    framed(characters.chunks(16).map(|part| format!("CODES {} END", String::from_iter(part))))
}

/// Every graphic character of ASCII.
pub fn every_character() -> Vec<String> {
    characters('!'..='~')
}

pub fn lower_case() -> Vec<String> {
    framed(["the quick brown fox jumps over the lazy dog".into(), "Mixed Case".into()])
}

/// Blank cards alone and in a row, and cards that start with blanks.
pub fn blank_cards() -> Vec<String> {
    let last_column = format!("{:>CARD_COLUMNS$}", "Z");
    let cards = ["", "AFTER ONE BLANK CARD", "", "", "", "AFTER THREE", " ONE", "    FOUR"];
    framed(cards.into_iter().map(String::from).chain([last_column]))
}

/// Runs of blanks and of a character, and strings without a run, in every length that fits a card.
pub fn runs_and_strings() -> Vec<String> {
    let mut cards = Vec::new();
    for length in 1..=CARD_COLUMNS - 2 {
        cards.push(format!("B{}E", " ".repeat(length)));
        cards.push(format!("R{}E", "*".repeat(length)));
        cards.push(format!("S{}.", varied(length, length)));
    }
    cards.push("X".repeat(CARD_COLUMNS));
    framed(cards)
}

/// `count` cards in all, which are numbered and fill every column. They do not compress.
pub fn numbered(count: usize) -> Vec<String> {
    let card = |number| format!("CARD {number:06} {}", varied(number, CARD_COLUMNS - 12));
    framed((2..count).map(card))
}

/// `length` letters and digits, no two alike in a row. `start` chooses the first.
fn varied(start: usize, length: usize) -> String {
    const ALPHABET: &str = "ABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789";
    ALPHABET.chars().cycle().skip(start % ALPHABET.len()).take(length).collect()
}
