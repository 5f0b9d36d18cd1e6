//! Compares what a client sent with its deck, and what it saved with the output that it was sent.
//!
//! A deck has to arrive card for card. How a client writes its output is its own business, so we
//! only look for the text of each record, in order, in ASCII or in EBCDIC.

use std::fs;
use std::path::PathBuf;
use std::time::SystemTime;

use foldhash::HashMap;
use rjescope_dissectors::codec::charset::Charset::Ebcdic;
use rjescope_dissectors::describe::Count;
use rjescope_dissectors::rje::Card;
use rjescope_dissectors::transfer::Role;
use rjescope_dissectors::{Protocol, Side};

use super::Failure;
use super::traffic::{Records, Traffic};
use crate::job::deck;

/// The signs for which the tables between ASCII and EBCDIC differ.
const UNSETTLED: &[u8] = b"[]{}^`~\\|!";

/// When each file at a place was last written.
pub struct Snapshot {
    place: PathBuf,
    times: HashMap<PathBuf, SystemTime>,
}

impl Snapshot {
    /// `place` is a file or a folder, and need not exist yet.
    pub fn of(place: PathBuf) -> Self {
        let paths = match fs::read_dir(&place) {
            Ok(entries) => entries.flatten().map(|entry| entry.path()).collect(),
            Err(_) => vec![place.clone()],
        };
        let with_time = |path: PathBuf| {
            let time = fs::metadata(&path).ok().filter(fs::Metadata::is_file)?.modified().ok()?;
            Some((path, time))
        };

        Self { place, times: paths.into_iter().filter_map(with_time).collect() }
    }

    /// The contents of the files that have been written since.
    pub fn new_files(&self) -> Vec<Vec<u8>> {
        let now = Self::of(self.place.clone()).times;
        let written = now.iter().filter(|(path, time)| self.times.get(*path) != Some(time));

        written.filter_map(|(path, _)| fs::read(path).ok()).collect()
    }
}

fn is_same(wanted: &[u8], found: &[u8], is_translated: bool) -> bool {
    let is_same_sign = |(wanted, found): (&u8, &u8)| {
        wanted == found || is_translated && UNSETTLED.contains(wanted)
    };
    wanted.len() == found.len() && wanted.iter().zip(found).all(is_same_sign)
}

fn quoted(line: &str) -> String {
    if line.is_empty() { "a blank card".into() } else { format!("`{line}`") }
}

/// Checks that the client has sent the cards of `file`.
///
/// In RFC 360 and 407 the NET cards in front are commands, which a client may give as it likes.
pub fn sent_deck(file: &[u8], traffic: &Traffic, protocol: Protocol) -> Result<(), Failure> {
    // The user's deck was read once before any case.
    let cards = deck::read(file).unwrap_or_default();
    let has_net_cards = matches!(protocol, Protocol::Rfc360 | Protocol::Rfc407);
    let is_command = |card: &str| has_net_cards && Card::of(card) != Card::Other;

    let is_translated = traffic.taken(Role::Deck).any(|deck| deck.is_translated);
    let sent = traffic.taken(Role::Deck).flat_map(|deck| &deck.lines);
    let mut sent = sent.skip_while(|line| is_command(line));
    let wanted = (1..).zip(cards.iter().map(|card| Ebcdic.text(card)));

    for (number, card) in wanted.skip_while(|(_, card)| is_command(card)) {
        let expected = || format!("card {number} of the deck, {}", quoted(&card));

        match sent.next() {
            Some(line) if is_same(card.as_bytes(), line.as_bytes(), is_translated) => {}
            Some(line) => return Err(Failure::new(expected(), quoted(line))),
            None if card.is_empty() => {}
            None => return Err(Failure::new(expected(), "the end of the deck")),
        }
    }

    match sent.find(|line| !line.is_empty()) {
        Some(line) => {
            let expected =
                format!("the end of the deck after {}", Count(cards.len() as u64, "card"));
            Err(Failure::new(expected, quoted(line)))
        }
        None => Ok(()),
    }
}

/// Checks that one of the `saved` files has each record of `output`.
pub fn saved_output(output: &Records, saved: &[Vec<u8>]) -> Result<(), Failure> {
    let in_ascii = |file: &Vec<u8>| file.iter().map(|byte| Ebcdic.read(*byte)).collect::<Vec<_>>();
    let mut found = 0;
    for file in saved {
        found = found.max(lines_found(output, file, output.is_translated));
        if found < output.lines.len() {
            found = found.max(lines_found(output, &in_ascii(file), true));
        }
    }

    let Some(line) = output.lines.get(found) else { return Ok(()) };
    let what = if output.role == Role::Punch { "punch output" } else { "listing" };
    let expected = format!("record {} of the {what} to be saved, {}", found + 1, quoted(line));
    let got = match (saved.iter().all(Vec::is_empty), found) {
        (true, _) => "nothing saved",
        (false, 0) => "no file that has it",
        (false, _) => "a file that has only the records before it",
    };
    Err(Failure::new(expected, got))
}

/// How many lines of `output`, from the first on, stand in `text` in their order.
fn lines_found(output: &Records, mut text: &[u8], is_translated: bool) -> usize {
    for (index, line) in output.lines.iter().enumerate().filter(|(_, line)| !line.is_empty()) {
        let mut places = text.windows(line.len());
        match places.position(|place| is_same(line.as_bytes(), place, is_translated)) {
            Some(start) => text = &text[start + line.len()..],
            None => return index,
        }
    }
    output.lines.len()
}

/// Checks that an RFC 114 client has stored `file`.
pub fn stored_file(file: &[u8], traffic: &Traffic) -> Result<(), Failure> {
    let expected = format!("the client to store the file's {}", Count(file.len() as u64, "byte"));

    match &traffic.files[Side::Client] {
        Some(sent) => difference(file, sent).map_or(Ok(()), |got| Err(Failure::new(expected, got))),
        None => Err(Failure::new(expected, "no file")),
    }
}

/// Checks that an RFC 114 client has saved the file that it retrieved.
pub fn saved_file(traffic: &Traffic, saved: &[Vec<u8>]) -> Result<(), Failure> {
    let Some(file) = &traffic.files[Side::Server] else {
        return Err(Failure::new("the client to retrieve a file", "no file retrieved"));
    };

    let mut got = String::from("nothing saved");
    for saved in saved {
        match difference(file, saved) {
            Some(difference) => got = difference,
            None => return Ok(()),
        }
    }
    let expected = format!("the client to save the file's {}", Count(file.len() as u64, "byte"));
    Err(Failure::new(expected, got))
}

/// How `found` differs from `wanted`. Text may have other line ends, and either may be EBCDIC.
fn difference(wanted: &[u8], found: &[u8]) -> Option<String> {
    let as_text = |bytes: &[u8]| {
        let text = if bytes.is_ascii() {
            String::from_utf8_lossy(bytes).into()
        } else {
            Ebcdic.text(bytes)
        };
        text.replace('\r', "")
    };
    if wanted == found
        || (wanted.is_ascii() || found.is_ascii()) && as_text(wanted) == as_text(found)
    {
        return None;
    }

    let same = wanted.iter().zip(found).take_while(|(wanted, found)| wanted == found).count();
    Some(format!("{}, which differ from byte {same} on", Count(found.len() as u64, "byte")))
}
