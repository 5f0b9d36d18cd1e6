//! What a job has printed and punched, before it is stored.
//!
//! Each line of the print file starts with its ASA carriage control: a blank for the next line,
//! `0` to leave a line free, and `1` for a new page.

use rjescope_dissectors::codec::charset::Charset::Ebcdic;

use super::{PerFile, Records};
use crate::base::program::Outcome;
use crate::job::deck::without_tabs;

pub const NEXT_LINE: u8 = b' ';
pub const DOUBLE_SPACE: u8 = b'0';
pub const NEW_PAGE: u8 = b'1';

/// The most columns in a line of a program's output. A longer one is folded.
const COLUMNS: usize = 254;
const FORM_FEED: char = '\x0c';

#[derive(Default)]
pub struct Printout {
    pub records: PerFile<Records>,
    /// Where each data set after the first starts.
    pub data_sets: PerFile<Vec<usize>>,
}

impl Printout {
    /// A real program's output as a listing. A form feed starts a page.
    pub fn of_program(outcome: &Outcome) -> Self {
        let mut printout = Self::default();
        for line in String::from_utf8_lossy(&outcome.output).lines() {
            for (index, part) in line.split(FORM_FEED).enumerate() {
                if index > 0 {
                    printout.print_folded(NEW_PAGE, part);
                } else if !line.starts_with(FORM_FEED) {
                    printout.print_folded(NEXT_LINE, part);
                }
            }
        }

        if let Some(trouble) = &outcome.trouble {
            printout
                .print(DOUBLE_SPACE, &format!("THE PROGRAM FAILED: {}.", trouble.to_uppercase()));
        } else if printout.records.print.is_empty() {
            printout.print(NEXT_LINE, "THE PROGRAM WROTE NOTHING.");
        }
        printout
    }

    pub fn print(&mut self, control: u8, text: &str) {
        self.print_ebcdic(control, &Ebcdic.bytes(text));
    }

    /// Prints `columns`, which are in EBCDIC already. `control` is in ASCII.
    pub fn print_ebcdic(&mut self, control: u8, columns: &[u8]) {
        self.records.print.push([&[Ebcdic.encode(control)], columns].concat());
    }

    fn print_folded(&mut self, control: u8, text: &str) {
        let columns = Ebcdic.bytes(&without_tabs(text));
        let mut pieces = columns.chunks(COLUMNS);

        self.print_ebcdic(control, pieces.next().unwrap_or_default());
        for piece in pieces {
            self.print_ebcdic(NEXT_LINE, piece);
        }
    }
}
