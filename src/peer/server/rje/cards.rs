//! Turns the records of a deck into cards.
//!
//! A deck often comes straight from a file, as `nc` or an FTP server sends it. So what an editor
//! adds to a file is taken out here: a byte order mark, tabs, and what follows the last card.

use rjescope_dissectors::codec::charset::Charset;
use rjescope_dissectors::transfer::{Format, Layout};

use crate::job::deck::without_tabs;
use crate::peer::transfer::stored_card;

const BYTE_ORDER_MARK: char = '\u{feff}';
const LINES_FOR_RECORDS: &str =
    "it has line ends, and its pathname asks for records. Put :T after the socket number";

#[derive(Default)]
pub struct Cards {
    /// How many records have come.
    count: usize,
}

impl Cards {
    /// The card that the next record is, if it is one. An error says why the deck cannot be read.
    pub fn next(&mut self, record: &[u8], format: Format) -> Result<Option<Vec<u8>>, &'static str> {
        let index = self.count;
        self.count += 1;

        if format.is_trailer(record) {
            return Ok(None);
        }
        if format.shows_lines(index, record) {
            return Err(LINES_FOR_RECORDS);
        }

        let is_text = format.layout == Layout::Lines && format.charset != Some(Charset::Ebcdic);
        let is_plain = record.is_ascii() && !record.contains(&b'\t');
        if is_text
            && !is_plain
            && !format.asa
            && let Ok(line) = str::from_utf8(record)
        {
            let line = line.trim_start_matches(BYTE_ORDER_MARK);
            return Ok(Some(Charset::Ebcdic.bytes(&without_tabs(line))));
        }
        Ok(Some(stored_card(record, format)))
    }
}
