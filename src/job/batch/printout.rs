//! What a job prints and punches, on its way into the store.
//!
//! Each line of the print file starts with its ASA carriage control: a blank for the next line,
//! `0` to leave a line free, and `1` for a new page.
//!
//! If the disk is full, the job waits here until there is room, so it never has to run twice.

use std::io;
use std::time::Duration;

use rjescope_dissectors::codec::charset::Charset::Ebcdic;

use super::store::{Draft, Drafts};
use super::{File, PerFile};
use crate::base::log::warn;
use crate::base::worker::Cancel;

pub const NEXT_LINE: u8 = b' ';
pub const DOUBLE_SPACE: u8 = b'0';
pub const TRIPLE_SPACE: u8 = b'-';
pub const OVERPRINT: u8 = b'+';
pub const NEW_PAGE: u8 = b'1';

/// What starts a page in a listing that is text.
pub const FORM_FEED: u8 = 0x0c;
/// The most columns in a line. A longer one is folded.
pub const MAX_COLUMNS: usize = 254;

/// How long to wait before a write that has failed is tried again.
const RETRY_TIME: Duration = Duration::from_secs(1);

pub struct Printout {
    pub(super) records: PerFile<Draft>,
    /// Where each data set after the first starts.
    pub(super) data_sets: PerFile<Vec<usize>>,
    /// Why the system ended the job, if it did not run to its own end.
    pub stopped: Option<String>,
    cancel: Cancel,
}

impl Printout {
    pub(super) fn new(drafts: &Drafts, cancel: &Cancel) -> Self {
        Self {
            records: PerFile::from_fn(|_| drafts.begin()),
            data_sets: PerFile::default(),
            stopped: None,
            cancel: cancel.clone(),
        }
    }

    pub fn print(&mut self, control: u8, text: &str) {
        self.print_ebcdic(control, &Ebcdic.bytes(text));
    }

    /// Prints `columns`, which are in EBCDIC already. `control` is in ASCII.
    pub fn print_ebcdic(&mut self, control: u8, columns: &[u8]) {
        self.add(File::Print, &[&[Ebcdic.encode(control)], columns].concat());
    }

    /// Adds a card, or a line with its carriage control, in EBCDIC.
    pub fn add(&mut self, file: File, record: &[u8]) {
        if !self.cancel.is_set() {
            self.records[file].push(record);
            self.until_done(file, Draft::write_if_due);
        }
    }

    /// Makes the next record the first of a data set.
    pub fn begin_data_set(&mut self, file: File) {
        if !self.records[file].is_empty() {
            self.data_sets[file].push(self.records[file].len());
        }
    }

    /// Waits until the files are on the disk, so that the deck may go as soon as they are stored.
    pub(super) fn sync(&mut self) {
        for file in File::BOTH {
            self.until_done(file, Draft::sync);
        }
    }

    fn until_done(&mut self, file: File, write: fn(&mut Draft) -> io::Result<()>) {
        let Err(error) = write(&mut self.records[file]) else { return };
        warn(format!("a job waits, because its output cannot be stored: {error}"));

        while !self.cancel.is_set() && write(&mut self.records[file]).is_err() {
            self.cancel.sleep(RETRY_TIME);
        }
    }
}
