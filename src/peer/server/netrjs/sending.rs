//! One output file on its way through a channel: its bytes, and how far it has got.
//!
//! The stream is the job's name, a separator if the terminal has them, the records, and
//! End-of-Data (section E).

use std::ops::Range;

use rjescope_dissectors::codec::charset::Charset::Ebcdic;
use rjescope_dissectors::netrjs::{JobName, Packer, RecordFormat};
use rjescope_dissectors::transfer::{Format, Layout};

use super::Options;
use super::output::device_of;
use crate::job::batch::{File, Job};
use crate::peer::server::PAGE;
use crate::peer::transfer::{BATCH, RecordSource};

/// TCP does not say what the user has read. This much may have been in its buffers, so after an
/// abort the output goes back this far, where CCN went back a page.
const IN_FLIGHT: usize = 16 << 20;
/// The fewest bytes that a record takes on the wire besides its text.
const RECORD_OVERHEAD: usize = 2;

/// On a separator page, each letter of the job's name fills a rectangle of this size.
const LETTER_WIDTH: usize = 12;
const LETTER_HEIGHT: usize = 8;
/// ASA carriage control.
const NEW_PAGE: char = '1';
const NEXT_LINE: char = ' ';

pub struct Sending {
    /// The job's number.
    pub job: u64,
    source: RecordSource,
    /// Where each data set starts, and where the last ends.
    bounds: Vec<usize>,
    packer: Packer,
    format: Format,
}

impl Sending {
    /// Starts where the output is to go on, and writes what comes before its records to `out`.
    pub fn begin(
        job: &Job,
        file: File,
        records: Vec<Vec<u8>>,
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
            let records = separator(&job.name, file);
            let mut separator = RecordSource { records, has_control, position: 0 };
            while separator.next(format, |record| packer.record(record, out)) {}
        }

        let output = job.output(file);
        let mut bounds = vec![0];
        bounds.extend(&output.data_sets);
        bounds.push(records.len());

        let position = output.resume.min(records.len());
        let source = RecordSource { records, has_control, position };
        Self { job: job.number, source, bounds, packer, format }
    }

    /// Adds the next piece to `out`. Returns false if that was the last, with End-of-Data.
    pub fn next_piece(&mut self, out: &mut Vec<u8>) -> bool {
        while out.len() < BATCH {
            if !self.source.next(self.format, |record| self.packer.record(record, out)) {
                self.packer.finish(out);
                return false;
            }
        }
        true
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

    /// The last record that has surely been read.
    pub fn safe_point(&self) -> usize {
        let sent = &self.source.records[..self.position()];
        let mut bytes = 0;

        for (index, record) in sent.iter().enumerate().rev() {
            // Compression may leave next to nothing of a record's text.
            let text = if self.packer.format == RecordFormat::Truncated { record.len() } else { 0 };
            bytes += text + RECORD_OVERHEAD;
            if bytes > IN_FLIGHT {
                return index;
            }
        }
        0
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
