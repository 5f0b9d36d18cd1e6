//! Unwraps the transfer modes (RFC 354 III.C, RFC 468, RFC 959 3.4).
//!
//! The reader sorts the bytes of a data connection into data and control bytes. Runs of data go to
//! [`Records`], which cuts them into records. Control bytes are taken one at a time, and move the
//! [`State`]. After a gap or a fault, the reader searches for the start of a record.

use super::codes::{self, Descriptor, HEADER_LEN, MAX_REPEAT, short_block};
use super::records::{CardScan, MAX_RECORD, Origin, Records};
use super::{Format, Layout, Mode, Plan, RecordEnd, Role};
use crate::Side;
use crate::event::Emitter;
use crate::message::{Fault, Message};
use crate::stream::{Close, Dissect, Sink, Stamp};

/// The most bytes in one event that is neither a record nor a marker.
const MAX_UNDECODED: usize = 1024;
/// The longest block, with its header, that a search can find.
const MAX_SHORT_BLOCK: usize = HEADER_LEN + u8::MAX as usize;
/// The most wire bytes that wait for the end of their record.
const MAX_RAW: usize = 4 * MAX_RECORD;

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    /// Between blocks, strings or marks.
    Idle,
    /// The next byte is the first of a block's count.
    CountHigh,
    /// The next byte is the second, and this was the first.
    CountLow(u8),
    /// This many bytes of a block or a string are left.
    Data(usize),
    /// The next byte is to be repeated this often.
    Repeat(usize),
    /// The next byte is a descriptor or a mark.
    Escape,
    /// Looking for the start of a record, after a gap or a fault.
    Lost(Option<Fault>),
    /// The end of the file has come.
    Ended,
}

/// Decodes a data connection.
pub struct Reader {
    sender: Side,
    /// The byte that compressed mode fills with.
    fill: u8,
    state: State,
    /// What is known of the block or string in progress.
    descriptor: Descriptor,
    /// The restart marker in progress.
    marker: Vec<u8>,
    records: Records,
    /// What the receiver sends, which should be nothing.
    backward: Records,
}

impl Reader {
    /// A reader that finds no control cards. `rje::data_reader` makes one that does.
    pub fn new(plan: &Plan, format: Format, sender: Side) -> Self {
        let plain = Format { mode: Mode::Stream, layout: Layout::Bytes, asa: false, ..format };
        Self {
            sender,
            fill: codes::fill_byte(format.charset, plan.zero_fill),
            state: State::Idle,
            descriptor: Descriptor::default(),
            marker: Vec::new(),
            records: Records::new(plan, format),
            backward: Records::new(&Plan::new(Role::File, Default::default()), plain),
        }
    }

    pub(crate) fn scan_cards(&mut self, scan: Box<dyn CardScan>) {
        self.records.cards = Some(scan);
    }

    fn read(&mut self, mut bytes: &[u8], out: &mut Emitter<'_>) {
        while let Some(&byte) = bytes.first() {
            let length = self.data_length(bytes);
            if length == 0 {
                self.records.raw.push(byte);
                self.control(byte, out);
                bytes = &bytes[1..];
            } else {
                self.content(&bytes[..length], out);
                bytes = &bytes[length..];
            }
        }
    }

    /// How many of `bytes` are data, before the next control byte.
    fn data_length(&self, bytes: &[u8]) -> usize {
        let next_control = match (self.state, self.records.format.mode) {
            (State::Data(left), _) => return left.min(bytes.len()),
            (State::Idle, Mode::Stream) => None,
            (State::Idle, Mode::Escaped) => memchr::memchr(codes::ESCAPE, bytes),
            (State::Idle, Mode::Text) => {
                memchr::memchr2(codes::TEXT_END_OF_RECORD, codes::TEXT_END_OF_FILE, bytes)
            }
            _ => return 0,
        };
        next_control.unwrap_or(bytes.len())
    }

    /// Takes bytes that stand for themselves.
    fn content(&mut self, bytes: &[u8], out: &mut Emitter<'_>) {
        if self.descriptor.marker {
            self.records.raw.extend_from_slice(bytes);
            self.marker.extend_from_slice(bytes);
        } else {
            self.records.in_suspect_block = self.descriptor.suspect;
            self.records.push(bytes, Origin::Wire, out);
            self.records.in_suspect_block = false;
        }

        if let State::Data(left) = self.state {
            self.expect_data(left - bytes.len(), out);
        }
    }

    fn expect_data(&mut self, left: usize, out: &mut Emitter<'_>) {
        self.state = State::Data(left);
        if left == 0 {
            self.apply_descriptor(out);
        }
    }

    /// Acts on the descriptor, now that its data is complete.
    fn apply_descriptor(&mut self, out: &mut Emitter<'_>) {
        let descriptor = std::mem::take(&mut self.descriptor);
        self.state = State::Idle;

        if descriptor.marker {
            self.records.emit(Message::RestartMarker(self.marker.trim_ascii_end()), out);
            self.marker.clear();
        }

        if descriptor.end_of_record {
            // Only where the mode's marks are all that ends a record can they make an empty one.
            if self.records.format.layout == Layout::Records {
                self.records.record(RecordEnd::Boundary, out);
            } else {
                self.records.flush(RecordEnd::Boundary, out);
            }
        }

        if descriptor.end_of_file {
            self.records.end_of_file(out);
            self.state = State::Ended;
        }
    }

    /// Takes a byte that is no data. It is already in `raw`.
    fn control(&mut self, byte: u8, out: &mut Emitter<'_>) {
        match self.state {
            State::Idle => self.first_control(byte, out),
            State::CountHigh => self.state = State::CountLow(byte),
            State::CountLow(high) => self.expect_data(u16::from_be_bytes([high, byte]).into(), out),
            State::Repeat(count) => self.repeat(byte, count, out),
            State::Escape => self.after_escape(byte, out),
            State::Lost(fault) => self.search(fault, out),
            State::Ended | State::Data(_) => {}
        }

        match self.state {
            State::Ended if self.records.raw.len() >= MAX_UNDECODED => {
                self.records.undecoded(Some(Fault::AfterEnd), out);
            }
            // Empty blocks and strings add wire bytes and no data.
            State::Idle if self.records.raw.len() >= MAX_RAW => {
                self.records.record(RecordEnd::Split, out);
            }
            _ => {}
        }
    }

    /// Takes the byte that starts a block, a string or a mark.
    fn first_control(&mut self, byte: u8, out: &mut Emitter<'_>) {
        match self.records.format.mode {
            Mode::Text => {
                self.descriptor = Descriptor::of_text_mark(byte);
                self.apply_descriptor(out);
            }
            Mode::Block => match Descriptor::decode(byte) {
                Some(descriptor) => {
                    self.descriptor = descriptor;
                    self.state = State::CountHigh;
                }
                None => self.state = State::Lost(Some(Fault::BadBlock)),
            },
            Mode::Compressed => {
                let count = usize::from(byte) & MAX_REPEAT;
                match byte {
                    codes::COMPRESSED_ESCAPE => self.state = State::Escape,
                    1..codes::REPEAT => self.state = State::Data(byte.into()),
                    codes::REPEAT..codes::FILL => self.state = State::Repeat(count),
                    codes::FILL.. => self.repeat(self.fill, count, out),
                }
            }
            Mode::Escaped | Mode::Stream => self.state = State::Escape,
        }
    }

    fn repeat(&mut self, byte: u8, count: usize, out: &mut Emitter<'_>) {
        self.records.push(&[byte; MAX_REPEAT][..count], Origin::Expanded, out);
        self.state = State::Idle;
    }

    fn after_escape(&mut self, byte: u8, out: &mut Emitter<'_>) {
        let descriptor = match self.records.format.mode {
            Mode::Escaped if byte == codes::ESCAPE => {
                self.repeat(byte, 1, out);
                return;
            }
            Mode::Escaped => Descriptor::of_escaped_mark(byte),
            _ => Descriptor::decode(byte),
        };
        let Some(descriptor) = descriptor else {
            self.descriptor = Descriptor::default();
            self.state = State::Lost(Some(Fault::BadBlock));
            return;
        };

        self.descriptor = descriptor;
        self.state = State::Idle;
        let describes_next_string =
            descriptor.marker || descriptor.suspect && !descriptor.end_of_record;
        if !describes_next_string {
            self.apply_descriptor(out);
        }
    }

    /// Resumes reading if the bytes so far show where a record starts.
    fn search(&mut self, fault: Option<Fault>, out: &mut Emitter<'_>) {
        if let Some(start) = record_start(self.records.format.mode, &self.records.raw) {
            let rest = self.records.raw.split_off(start);
            self.records.undecoded(fault, out);
            self.state = State::Idle;
            self.read(&rest, out);
        } else if self.records.raw.len() >= MAX_UNDECODED + MAX_SHORT_BLOCK + HEADER_LEN {
            // What may be the start of a block stays for the next search.
            let rest = self.records.raw.split_off(MAX_UNDECODED);
            self.records.undecoded(fault, out);
            self.records.raw = rest;
        }
    }
}

/// Where a record starts, if `raw` ends with the end of a record, or with a block and a header.
fn record_start(mode: Mode, raw: &[u8]) -> Option<usize> {
    match (mode, raw) {
        (Mode::Block, _) => {
            let header = raw.len().checked_sub(HEADER_LEN)?;
            short_block(&raw[header..])?;

            let mut starts =
                header.saturating_sub(MAX_SHORT_BLOCK)..=header.checked_sub(HEADER_LEN)?;
            starts.rfind(|&at| short_block(&raw[at..]) == Some(header - at - HEADER_LEN))
        }
        (
            Mode::Compressed,
            [.., codes::COMPRESSED_ESCAPE, codes::OLD_END_OF_RECORD | codes::END_OF_RECORD],
        )
        | (Mode::Escaped, [.., codes::ESCAPE, codes::ESCAPED_END_OF_RECORD]) => Some(raw.len()),
        _ => None,
    }
}

impl Dissect for Reader {
    fn data(&mut self, from: Side, bytes: &[u8], stamp: Stamp, sink: &mut dyn Sink) {
        let out = &mut Emitter { from, stamp, sink };
        if from == self.sender {
            self.read(bytes, out)
        } else {
            self.backward.push(bytes, Origin::Wire, out)
        }
    }

    fn gap(&mut self, from: Side, bytes: u64, stamp: Stamp, sink: &mut dyn Sink) {
        let out = &mut Emitter { from, stamp, sink };
        if from != self.sender {
            self.backward.gap(bytes, out);
            return;
        }

        self.records.gap(bytes, out);
        self.marker.clear();
        match (self.state, self.records.format.mode) {
            (State::Ended, _) | (_, Mode::Stream | Mode::Text) => {}
            // The gap lies inside one block or string, so the next can still be found.
            (State::Data(left), _) if (1..=left as u64).contains(&bytes) => {
                self.expect_data(left - bytes as usize, out)
            }
            _ => {
                self.descriptor = Descriptor::default();
                self.state = State::Lost(None);
            }
        }
    }

    fn end(&mut self, from: Side, close: Close, stamp: Stamp, sink: &mut dyn Sink) {
        let out = &mut Emitter { from, stamp, sink };
        if from != self.sender {
            self.backward.flush(RecordEnd::Split, out);
            return;
        }

        match self.state {
            State::Idle if self.records.format.mode == Mode::Stream && close == Close::Orderly => {
                self.records.end_of_file(out)
            }
            State::Idle if self.records.format.layout == Layout::Bytes => {
                self.records.flush(RecordEnd::Split, out)
            }
            State::Ended => self.records.undecoded(Some(Fault::AfterEnd), out),
            State::Lost(fault) => self.records.undecoded(fault, out),
            _ if self.records.damaged => self.records.undecoded(None, out),
            _ => self.records.undecoded(Fault::of_stopping(close), out),
        }
        self.records.abandon_cards(out);
    }
}
