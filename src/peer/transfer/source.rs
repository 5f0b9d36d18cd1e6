//! Turns stored records into the form that a data connection carries, and back.
//!
//! Records are stored in EBCDIC, and a listing's have carriage control. A connection may want
//! another character set, and may want the control dropped or turned into spacing.

use std::collections::VecDeque;
use std::io;

use rjescope_dissectors::codec::carriage::Carriage;
use rjescope_dissectors::codec::charset::Charset::{self, Ebcdic};
use rjescope_dissectors::transfer::{Format, Layout};

use crate::job::Records;
use crate::job::batch::RecordReader;

const FORM_FEED: u8 = 0x0c;

/// A file that is being sent.
pub struct RecordSource {
    /// In EBCDIC.
    pub records: RecordReader,
    /// Each record starts with a carriage control character.
    pub has_control: bool,
    /// The next record to send.
    pub position: usize,
}

impl RecordSource {
    pub fn cards(records: Records) -> Self {
        Self { records: RecordReader::of(&records), has_control: false, position: 0 }
    }

    /// Whether a line of ASCII can stand for the next record, with no code lost.
    pub fn is_next_printable(&mut self) -> io::Result<bool> {
        let record = self.records.get(self.position)?.unwrap_or_default();
        Ok(record.iter().all(|&byte| Ebcdic.is_graphic(byte)))
    }

    /// [`Self::try_next`] for records that are in memory, where reading cannot fail.
    pub fn next(&mut self, format: Format, each: impl FnMut(&[u8])) -> bool {
        self.try_next(format, each).unwrap_or(false)
    }

    /// Gives the next record to `each` in `format`. False if none is left.
    ///
    /// In a format of plain lines, `each` is first given the empty lines that its spacing asks for.
    pub fn try_next(&mut self, format: Format, mut each: impl FnMut(&[u8])) -> io::Result<bool> {
        let Some(record) = self.records.get(self.position)? else { return Ok(false) };
        self.position += 1;

        let (control, text) = match record.split_first() {
            Some((&first, rest)) if self.has_control => (Ebcdic.read(first), rest),
            _ => (b' ', record),
        };

        let charset = format.charset.unwrap_or(Ebcdic);
        let mut sent = Vec::with_capacity(1 + text.len());
        if format.asa {
            sent.push(charset.encode(control));
        } else if format.layout == Layout::Lines {
            match Carriage::from_ascii(control) {
                // Channel 1 of the carriage tape is the top of a page.
                Some(Carriage::Skip(1)) => sent.push(charset.encode(FORM_FEED)),
                Some(Carriage::Space(lines)) => {
                    for _ in 1..lines {
                        each(&[]);
                    }
                }
                _ => {}
            }
        }

        sent.extend(text.iter().map(|&byte| translate(byte, Ebcdic, charset)));
        each(&sent);
        Ok(true)
    }
}

/// A card as it is stored: in EBCDIC, without attribute A's first column.
pub fn stored_card(data: &[u8], format: Format) -> Vec<u8> {
    let charset = format.charset.unwrap_or(Ebcdic);
    let columns = data.get(usize::from(format.asa)..).unwrap_or_default();

    columns.iter().map(|&byte| translate(byte, charset, Ebcdic)).collect()
}

/// Within one character set every code passes, even one that stands for no character.
fn translate(byte: u8, from: Charset, to: Charset) -> u8 {
    if from == to { byte } else { to.encode(from.read(byte)) }
}

/// Which record a receiver has come to, worked out from the bytes that it has read.
#[derive(Default)]
pub struct Checkpoints {
    /// For each piece that is not known to be read: the bytes up to its end, and the next record.
    unread: VecDeque<(u64, usize)>,
    /// The receiver has been sent what comes before this record, and has read it.
    pub reached: usize,
}

impl Checkpoints {
    pub fn starting_at(record: usize) -> Self {
        Self { unread: VecDeque::new(), reached: record }
    }

    pub fn note_sent(&mut self, bytes: u64, next_record: usize) {
        self.unread.push_back((bytes, next_record));
    }

    pub fn note_read(&mut self, bytes: u64) {
        while let Some(&(end, next_record)) = self.unread.front()
            && end <= bytes
        {
            self.reached = next_record;
            self.unread.pop_front();
        }
    }
}
