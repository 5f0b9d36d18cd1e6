//! One output file on its way through a channel: its bytes, and how far it has got.
//!
//! The stream is the job's name, a separator if the terminal has them, the records, and
//! End-of-Data (section E).

use std::collections::VecDeque;
use std::io;
use std::ops::Range;

use rjescope_dissectors::codec::charset::Charset::Ebcdic;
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

pub struct Sending {
    /// The job's number.
    pub job: u64,
    source: RecordSource,
    /// Where each data set starts, and where the last ends.
    bounds: Vec<usize>,
    packer: Packer,
    format: Format,
    /// The bytes of the pieces so far.
    sent: u64,
    /// The places that the user has yet to reach.
    marks: VecDeque<Mark>,
    safe_point: usize,
}

impl Sending {
    /// Starts where the output is to go on, and writes what comes before its records to `out`.
    pub fn begin(
        job: &Job,
        file: File,
        records: RecordReader,
        options: &Options,
        out: &mut Vec<u8>,
    ) -> Self {
        let device = device_of(file);
        let charset = device.charset(options.charset);
        let has_control = file == File::Print;
        let format = Format {
            layout: Layout::Records,
            charset: Some(charset),
            asa: has_control,
            ..Format::LINES
        };
        let record_format = if options.compressed.include(&job.owner) {
            RecordFormat::Compressed
        } else {
            RecordFormat::Truncated
        };
        let mut packer = Packer::new(device, record_format, options.charset);

        let name = JobName { name: job.name.clone(), id: job.title.clone() };
        packer.record(&name.encode(charset), out);
        if options.separators.include(&job.owner) {
            let records = RecordReader::of(&separator(&job.name, file));
            let mut separator = RecordSource { records, has_control, position: 0 };
            while separator.next(format, |record| packer.record(record, out)) {}
        }

        let output = job.output(file);
        let mut bounds = vec![0];
        bounds.extend(&output.data_sets);
        bounds.push(records.len());

        let position = output.resume.min(records.len());
        let source = RecordSource { records, has_control, position };
        Self {
            job: job.number,
            source,
            bounds,
            packer,
            format,
            sent: 0,
            marks: VecDeque::new(),
            safe_point: position,
        }
    }

    /// Adds the next piece to `out`. Returns false if that was the last, with End-of-Data.
    pub fn next_piece(&mut self, out: &mut Vec<u8>) -> io::Result<bool> {
        while out.len() < BATCH {
            let record = self.position();
            let length = out.len();
            if !self.source.try_next(self.format, |record| self.packer.record(record, out))? {
                self.packer.finish(out);
                return Ok(false);
            }

            // The packer puts out a transaction when the next record does not fit in it.
            if out.len() > length {
                self.marks.push_back(Mark { bytes: self.sent + out.len() as u64, record });
            }
        }

        self.sent += out.len() as u64;
        Ok(true)
    }

    /// The record that is to be sent next.
    pub fn position(&self) -> usize {
        self.source.position
    }

    pub fn move_to(&mut self, position: usize) {
        self.source.position = position;
    }

    pub fn all_records(&self) -> Range<usize> {
        0..self.source.records.len()
    }

    /// The records of the data set to which the last record sent belongs.
    pub fn data_set(&self) -> Range<usize> {
        let begun = self.bounds.partition_point(|start| *start < self.position().max(1));
        let next = begun.clamp(1, self.bounds.len() - 1);
        self.bounds[next - 1]..self.bounds[next]
    }

    /// The record one page back, within the data set.
    pub fn page_back(&self) -> usize {
        self.position().saturating_sub(PAGE).max(self.data_set().start)
    }

    /// Notes how many bytes the user has read.
    pub fn note_read(&mut self, bytes: u64) {
        while let Some(mark) = self.marks.front().filter(|mark| mark.bytes <= bytes) {
            self.safe_point = mark.record;
            self.marks.pop_front();
        }
    }

    /// The first record that the user may not have read.
    pub fn safe_point(&self) -> usize {
        self.safe_point.min(self.position())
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
