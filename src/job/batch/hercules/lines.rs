//! Turns the printer's bytes into lines with carriage control.
//!
//! Hercules writes a line and then the motion of the paper: LF for each line spaced, a lone CR to
//! print over the line, and FF for a new page. A record has the motion before it, as its first
//! character. So each motion is kept until the text that follows it is complete.

use rjescope_dissectors::codec::charset::Charset::Ebcdic;

use super::CodePage;
use crate::job::batch::printout::{
    DOUBLE_SPACE, FORM_FEED, MAX_COLUMNS, NEW_PAGE, NEXT_LINE, OVERPRINT, TRIPLE_SPACE,
};

pub struct Line {
    /// The carriage control and the text, in EBCDIC.
    pub record: Vec<u8>,
    /// How many bytes the printer had written when the line was complete.
    pub position: u64,
}

impl Line {
    pub fn starts_page(&self) -> bool {
        self.record[0] == Ebcdic.encode(NEW_PAGE)
    }
}

/// A record's text in ASCII, without its carriage control.
pub fn text_of(record: &[u8]) -> String {
    Ebcdic.text(&record[1..])
}

pub struct Lines {
    code_page: CodePage,
    /// The motion since the last line, as carriage control in ASCII.
    control: u8,
    text: Vec<u8>,
    pub position: u64,
}

impl Lines {
    pub fn new(code_page: CodePage, position: u64) -> Self {
        Self { code_page, control: NEXT_LINE, text: Vec::new(), position }
    }

    /// Takes the next byte, and returns the line that it completes.
    pub fn push(&mut self, byte: u8) -> Option<Line> {
        self.position += 1;
        let has_text = !self.text.is_empty();

        match byte {
            b'\n' if has_text => self.end_line(NEXT_LINE),
            b'\n' => self.space(),
            b'\r' if has_text => self.end_line(OVERPRINT),
            b'\r' => None,
            FORM_FEED if has_text || self.control == NEW_PAGE => self.end_line(NEW_PAGE),
            FORM_FEED => {
                self.control = NEW_PAGE;
                None
            }
            _ => {
                let is_full = self.text.len() == MAX_COLUMNS;
                let folded = if is_full { self.end_line(NEXT_LINE) } else { None };
                self.text.push(self.code_page.to_ebcdic(byte));
                folded
            }
        }
    }

    /// Ends the line that has begun, because what follows may not continue it.
    pub fn finish(&mut self) -> Option<Line> {
        if self.text.is_empty() { None } else { self.end_line(NEXT_LINE) }
    }

    /// Adds a line to the motion. What one control cannot say takes an empty record.
    fn space(&mut self) -> Option<Line> {
        self.control = match self.control {
            OVERPRINT => NEXT_LINE,
            NEXT_LINE => DOUBLE_SPACE,
            DOUBLE_SPACE => TRIPLE_SPACE,
            _ => return self.end_line(NEXT_LINE),
        };
        None
    }

    fn end_line(&mut self, next_control: u8) -> Option<Line> {
        let record = [&[Ebcdic.encode(self.control)], &self.text[..]].concat();
        self.text.clear();
        self.control = next_control;
        Some(Line { record, position: self.position })
    }
}
