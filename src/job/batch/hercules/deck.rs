//! Makes of a job's cards the bytes for Hercules' reader.
//!
//! The cards arrive as they were sent, or the job is refused. The one exception is the name on the
//! JOB card, which is changed when a listing of that name could be somebody else's.

use std::io;

use rjescope_dissectors::codec::charset::Charset::Ebcdic;
use rjescope_dissectors::codec::runs::trim_end;

use super::Settings;
use crate::job::CARD_COLUMNS;
use crate::job::batch::RecordReader;
use crate::job::batch::intake::{MAX_NAME, is_name_character};
use crate::job::jcl::{STATEMENT_COLUMNS, Scanner};

/// The bytes that an ASCII reader does not put on the card: a tab, the ends of a line, and the end
/// of a file.
const READER_CONTROLS: &[u8] = b"\t\n\r\x1a";
/// A name follows the two slashes of its statement.
const NAME_START: usize = 2;
/// A changed name ends in `#` and a number below this.
const SUFFIXES: u64 = 1000;
/// A random name ends in `#` and so many of these characters, which makes about a million.
const RANDOM_LENGTH: usize = 4;
const RANDOM_CHARACTERS: &[u8] = b"0123456789ABCDEFGHJKLMNPQRSTUVWX";
/// How many random names are tried.
const RANDOM_NAMES: usize = 8;

pub struct Deck {
    /// The name on its JOB card.
    pub name: String,
    /// That card, in EBCDIC.
    job_card: Vec<u8>,
    /// The cards before and after it, as the reader takes them.
    before: Vec<u8>,
    after: Vec<u8>,
}

impl Deck {
    /// The inner error says why the job cannot be run.
    pub fn read(cards: &mut RecordReader, settings: &Settings) -> io::Result<Result<Self, String>> {
        let mut scanner = Scanner::default();
        let mut deck: Option<Self> = None;
        let mut bytes = Vec::new();

        for number in 1..=cards.len() {
            let card = cards.get(number - 1)?.unwrap_or_default();
            let encoded = match encode(card, settings) {
                Ok(encoded) => encoded,
                Err(code) => {
                    let advice = "which only an EBCDIC reader can take";
                    return Ok(Err(format!("card {number} has the code {code:02X}, {advice}")));
                }
            };

            let text = Ebcdic.text(card);
            match scanner.card(&text).job() {
                None => bytes.extend(encoded),
                Some(_) if deck.is_some() => {
                    let advice = "Submit each job on its own";
                    return Ok(Err(format!("card {number} is a second JOB card. {advice}")));
                }
                Some(name) if !is_job_name(name) => {
                    let advice = "1 to 8 capitals, digits, @, # or $";
                    return Ok(Err(format!("the job's name on card {number} must be {advice}")));
                }
                Some(name) => {
                    let before = std::mem::take(&mut bytes);
                    let job_card = card.into();
                    deck = Some(Self { name: name.into(), job_card, before, after: Vec::new() });
                }
            }
        }

        let deck = deck.map(|deck| Self { after: bytes, ..deck });
        Ok(deck.ok_or_else(|| "the deck has no JOB card".into()))
    }

    /// Other names that fit on the JOB card, such as `HELLO#7` for job 7.
    pub fn other_names(&self, job: u64) -> impl Iterator<Item = String> {
        (job..job + SUFFIXES)
            .filter_map(|number| self.name_ending_in(&(number % SUFFIXES).to_string()))
    }

    /// Names such as `HEL#7QX2`. Another server counts its jobs as this one does, and so does this
    /// one after a restart without a spool. So only chance keeps their names apart.
    pub fn random_names(&self) -> impl Iterator<Item = String> {
        let character =
            || char::from(RANDOM_CHARACTERS[fastrand::usize(..RANDOM_CHARACTERS.len())]);

        (0..RANDOM_NAMES).filter_map(move |_| {
            let suffix: String = std::iter::repeat_with(character).take(RANDOM_LENGTH).collect();
            self.name_ending_in(&suffix)
        })
    }

    /// As much of the name as fits before `#` and `suffix`. None if the JOB card is too full.
    fn name_ending_in(&self, suffix: &str) -> Option<String> {
        let room = (STATEMENT_COLUMNS - NAME_START - 1 - self.after_name().len()).min(MAX_NAME);
        let kept = room.checked_sub(1 + suffix.len())?;
        Some(format!("{:.kept$}#{suffix}", self.name))
    }

    /// The whole deck, with its own name or with one that has been made for it here.
    pub fn bytes(&self, name: &str, settings: &Settings) -> Vec<u8> {
        let card = if name == self.name { self.job_card.clone() } else { self.renamed(name) };
        let card = encode(&card, settings).expect("the card has been encoded before");
        [&self.before[..], &card, &self.after].concat()
    }

    /// The JOB card with another name. The columns beyond the statement stay in their place.
    fn renamed(&self, name: &str) -> Vec<u8> {
        let mut card = Ebcdic.bytes(&format!("//{name} "));
        card.extend(self.after_name());

        if let Some(rest) = self.job_card.get(STATEMENT_COLUMNS..) {
            card.resize(STATEMENT_COLUMNS, Ebcdic.blank());
            card.extend(rest);
        }
        card
    }

    /// The JOB statement from the word JOB on.
    fn after_name(&self) -> &[u8] {
        let statement = self.job_card.get(..STATEMENT_COLUMNS).unwrap_or(&self.job_card);
        let rest = &statement[NAME_START + self.name.len()..];
        let blanks = rest.iter().take_while(|&&code| code == Ebcdic.blank()).count();
        trim_end(&rest[blanks..], Ebcdic.blank())
    }
}

fn is_job_name(name: &str) -> bool {
    (1..=MAX_NAME).contains(&name.len())
        && name.chars().all(|c| is_name_character(c) && !c.is_ascii_lowercase())
}

/// A card as the reader takes it. The error is a code that it cannot take.
fn encode(card: &[u8], settings: &Settings) -> Result<Vec<u8>, u8> {
    if settings.has_ebcdic_reader {
        let mut card = card.to_vec();
        card.resize(CARD_COLUMNS, Ebcdic.blank());
        return Ok(card);
    }

    let to_host = |&code: &u8| {
        let byte = settings.code_page.to_host(code);
        if READER_CONTROLS.contains(&byte) { Err(code) } else { Ok(byte) }
    };
    card.iter().map(to_host).chain([Ok(b'\n')]).collect()
}
