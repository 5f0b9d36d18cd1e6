//! Reads the cards that have been punched since a job was sent.
//!
//! The file has cards of 80 bytes in EBCDIC, or lines of text if the punch has the option `ascii`.
//! The cards themselves show which.

use std::io;
use std::path::Path;

use rjescope_dissectors::codec::charset::Charset::Ebcdic;
use rjescope_dissectors::codec::runs::trim_end;

use super::CodePage;
use super::growing::{GrowingFile, Mark, News};
use crate::job::{CARD_COLUMNS, Records};

/// The most bytes of cards that a job gets.
const MAX_SIZE: usize = 16 << 20;
const PIECE: usize = 64 * 1024;
/// JES2 does not count its own cards: two before a job's, and one after them.
const SEPARATOR_CARDS: usize = 3;

pub struct Punch {
    file: GrowingFile,
    bytes: Vec<u8>,
}

impl Punch {
    pub fn new(path: &Path, start: Mark) -> Self {
        Self { file: GrowingFile::new(path, start), bytes: Vec::new() }
    }

    /// Reads what has been added, and returns whether there was anything.
    pub fn read(&mut self) -> io::Result<bool> {
        let mut buffer = vec![0; PIECE];
        let mut has_news = false;

        loop {
            match self.file.read(&mut buffer)? {
                News::Bytes(count) => self.bytes.extend(&buffer[..count]),
                News::Break => self.bytes.clear(),
                News::Nothing => return Ok(has_news),
            }
            if self.bytes.len() > MAX_SIZE {
                return Err(io::Error::other(format!("they exceed {} MiB", MAX_SIZE >> 20)));
            }
            has_news = true;
        }
    }

    pub fn cards(&self, code_page: &CodePage) -> Records {
        if let Some(lines) = as_lines(&self.bytes) {
            let card = |line: &[u8]| line.iter().map(|&byte| code_page.to_ebcdic(byte)).collect();
            return lines.into_iter().map(card).collect();
        }

        let cards = self.bytes.chunks(CARD_COLUMNS);
        cards.map(|card| trim_end(card, Ebcdic.blank()).into()).collect()
    }
}

/// None if the bytes are not what an ASCII punch writes.
fn as_lines(bytes: &[u8]) -> Option<Vec<&[u8]>> {
    let lines = bytes.strip_suffix(b"\n")?.split(|&byte| byte == b'\n');
    let lines = Vec::from_iter(lines.map(|line| line.strip_suffix(b"\r").unwrap_or(line)));

    let is_card = |line: &&[u8]| line.len() <= CARD_COLUMNS && line.iter().all(|&b| b >= b' ');
    lines.iter().all(is_card).then_some(lines)
}

/// Whether so many cards can be those of a job whose listing has counted `counted`.
pub fn agrees_with_count(cards: usize, counted: usize) -> bool {
    cards.checked_sub(counted).is_some_and(|extra| extra <= SEPARATOR_CARDS)
}
