//! One output file on its way through a channel: its bytes, and how far it has got.
//!
//! The stream is the job's name, a separator if the terminal has them, the records, and
//! End-of-Data (section E).

use std::collections::VecDeque;
use std::io;
use std::ops::Range;

use rjescope_dissectors::codec::charset::Charset::{self, Ebcdic};
use rjescope_dissectors::netrjs::{JobName, Packer, RecordFormat};
use rjescope_dissectors::transfer::{Format, Layout};

use super::Options;
use super::output::device_of;
use crate::job::batch::{File, Job, RecordReader};
use crate::peer::server::PAGE;
use crate::peer::transfer::{BATCH, RecordSource};

/// On a separator page, each letter of the job's name fills a rectangle of this size.
const LETTER_WIDTH: usize = 12;
const LETTER_HEIGHT: usize = 8;
/// ASA carriage control.
const NEW_PAGE: char = '1';
const NEXT_LINE: char = ' ';

/// Whoever has read this many bytes of the stream has all that comes before this record.
struct Mark {
    bytes: u64,
    record: usize,
}

/// As much of the stream as is handed to the transport at a time.
pub struct Piece {
    pub bytes: Vec<u8>,
    /// It ends with End-of-Data.
    pub is_last: bool,
}

pub struct Sending {
    /// The job's number.
    pub job: u64,
    pub file: File,
    source: RecordSource,
    /// Where each data set starts, and where the last ends.
    bounds: Vec<usize>,
    packer: Packer,
    format: Format,
    /// What comes before the records, until the first piece takes it.
    heading: Vec<u8>,

    /// The bytes of the pieces so far.
    sent: u64,
    /// The places that the user has yet to reach.
    marks: VecDeque<Mark>,
    /// The user had the records before this one when the transfer began.
    start: usize,
    /// The first record that the user may not have read.
    unread: usize,
}

impl Sending {
    /// Starts where the output is to go on. `charset` is the terminal's.
    pub fn new(
        job: &Job,
        file: File,
        records: RecordReader,
        charset: Charset,
        options: &Options,
    ) -> Self {
        let device = device_of(file);
        let has_control = file == File::Print;
        let format = Format {
            layout: Layout::Records,
            charset: Some(device.charset(charset)),
            asa: has_control,
            ..Format::LINES
        };
        let record_format = if options.compressed.include(&job.owner) {
            RecordFormat::Compressed
        } else {
            RecordFormat::Truncated
        };
        let mut packer = Packer::new(device, record_format, charset);

        let mut heading = Vec::new();
        let name = JobName { name: job.name.clone(), id: job.title.clone() };
        packer.record(&name.encode(device.charset(charset)), &mut heading);
        if options.separators.include(&job.owner) {
            let records = RecordReader::of(&separator(&job.name, file));
            let mut separator = RecordSource { records, has_control, position: 0 };
            while let Ok(true) =
                separator.try_next(format, |line| packer.record(line, &mut heading))
            {}
        }

        let output = job.output(file);
        let start = output.resume.min(records.len());
        Self {
            job: job.number,
            file,
            bounds: [&[0], &output.data_sets[..], &[records.len()]].concat(),
            source: RecordSource { records, has_control, position: start },
            packer,
            format,
            heading,
            sent: 0,
            marks: VecDeque::new(),
            start,
            unread: start,
        }
    }

    pub fn next_piece(&mut self) -> io::Result<Piece> {
        let mut bytes = std::mem::take(&mut self.heading);

        while bytes.len() < BATCH {
            let record = self.position();
            let length = bytes.len();
            if !self.source.try_next(self.format, |line| self.packer.record(line, &mut bytes))? {
                self.packer.finish(&mut bytes);
                return Ok(Piece { bytes, is_last: true });
            }

            // The packer puts out a transaction when the next record does not fit in it.
            if bytes.len() > length {
                self.marks.push_back(Mark { bytes: self.sent + bytes.len() as u64, record });
            }
        }

        self.sent += bytes.len() as u64;
        Ok(Piece { bytes, is_last: false })
    }

    /// The record that is to be sent next.
    pub fn position(&self) -> usize {
        self.source.position
    }

    /// What is to be sent again does not count as read.
    pub fn move_to(&mut self, position: usize) {
        self.source.position = position;
        self.start = self.start.min(position);
        self.unread = self.unread.min(position);
        for mark in &mut self.marks {
            mark.record = mark.record.min(position);
        }
    }

    pub fn all_records(&self) -> Range<usize> {
        0..self.source.records.len()
    }

    /// The records of the data set to which the last record sent belongs.
    pub fn data_set(&self) -> Range<usize> {
        self.data_set_before(self.position())
    }

    fn data_set_before(&self, position: usize) -> Range<usize> {
        let begun = self.bounds.partition_point(|start| *start < position.max(1));
        let next = begun.clamp(1, self.bounds.len() - 1);
        self.bounds[next - 1]..self.bounds[next]
    }

    /// The record one page back, within the data set.
    pub fn page_back(&self) -> usize {
        self.page_before(self.position())
    }

    fn page_before(&self, position: usize) -> usize {
        position.saturating_sub(PAGE).max(self.data_set_before(position).start)
    }

    /// Notes how many bytes the user has read. True if that is more records than before.
    pub fn note_read(&mut self, bytes: u64) -> bool {
        let unread_before = self.unread;
        while let Some(mark) = self.marks.front().filter(|mark| mark.bytes <= bytes) {
            self.unread = mark.record;
            self.marks.pop_front();
        }
        self.unread > unread_before
    }

    /// Where to go on if the transfer ends now: a page before what the user has not read.
    pub fn resume_point(&self) -> usize {
        self.page_before(self.unread).max(self.start)
    }
}

/// A page, or a card, that shows whose output follows.
fn separator(name: &str, file: File) -> Vec<Vec<u8>> {
    match file {
        File::Punch => vec![Ebcdic.bytes(&format!("{name:*^80}"))],
        File::Print => {
            let row: String =
                name.chars().map(|letter| letter.to_string().repeat(LETTER_WIDTH) + "  ").collect();
            let line = |number| {
                let control = if number == 0 { NEW_PAGE } else { NEXT_LINE };
                Ebcdic.bytes(&format!("{control}{row}"))
            };
            (0..LETTER_HEIGHT).map(line).collect()
        }
    }
}
