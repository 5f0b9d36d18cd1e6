//! Unwraps the transfer modes (RFC 354 III.C, RFC 468, RFC 959 3.4).

use super::block::{Descriptor, short_block};
use super::records::{MAX_RECORD, Records};
use super::{Format, Layout, Mode, Plan, RecordEnd};
use crate::Side;
use crate::event::Emitter;
use crate::message::{Fault, Message};
use crate::stream::{Close, Dissect, Sink, Stamp};

/// The most bytes in one event that is neither a record nor a marker.
const MAX_UNREAD: usize = 1024;

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    /// Between blocks, strings or marks.
    Idle,
    /// This many bytes of a block header are read.
    Header(usize),
    /// This many bytes of a block or a string are left.
    Data(usize),
    /// The next byte is to be repeated.
    Repeat(usize),
    /// The next byte is a descriptor or a mark.
    Escape,
    /// Looking for the start of a record, after a gap or a fault.
    Lost(Option<Fault>),
    Ended,
}

/// Decodes a data connection.
pub struct Reader {
    sender: Side,
    fill: u8,
    state: State,
    descriptor: Descriptor,
    marker: Vec<u8>,
    records: Records,
    /// What the receiver sends, which should be nothing.
    backward: Records,
}

impl Reader {
    pub fn new(plan: &Plan, format: Format, sender: Side) -> Self {
        let plain = Format { mode: Mode::Stream, layout: Layout::Bytes, asa: false, ..format };
        Self {
            sender,
            fill: format.charset.filter(|_| !plan.zero_fill).map_or(0, |charset| charset.blank()),
            state: State::Idle,
            descriptor: Descriptor::default(),
            marker: Vec::new(),
            records: Records::new(plan, format),
            backward: Records::new(&Plan::new(super::Role::File, Default::default()), plain),
        }
    }

    fn read(&mut self, mut bytes: &[u8], out: &mut Emitter<'_>) {
        while let Some(&byte) = bytes.first() {
            let plain = match (self.state, self.records.format.mode) {
                (State::Data(left), _) => left.min(bytes.len()),
                (State::Idle, Mode::Stream) => bytes.len(),
                (State::Idle, Mode::Escaped) => memchr::memchr(0xff, bytes).unwrap_or(bytes.len()),
                (State::Idle, Mode::Text) => {
                    memchr::memchr2(0xc0, 0xc1, bytes).unwrap_or(bytes.len())
                }
                _ => 0,
            };
            if plain == 0 {
                self.records.raw.push(byte);
                self.control(byte, out);
            } else {
                self.content(&bytes[..plain], out);
            }
            bytes = &bytes[plain.max(1)..];
        }
    }

    fn content(&mut self, bytes: &[u8], out: &mut Emitter<'_>) {
        if self.descriptor.marker {
            self.records.raw.extend_from_slice(bytes);
            self.marker.extend_from_slice(bytes);
        } else {
            self.records.in_suspect_block = self.descriptor.suspect;
            self.records.push(bytes, true, out);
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
            self.records.mark(Message::RestartMarker(self.marker.trim_ascii_end()), out);
            self.marker.clear();
        }
        match self.records.format.layout {
            Layout::Records if descriptor.end_of_record => {
                self.records.record(RecordEnd::Boundary, out)
            }
            _ if descriptor.end_of_record => self.records.flush(RecordEnd::Boundary, out),
            _ => {}
        }
        if descriptor.end_of_file {
            self.records.end_of_file(out);
            self.state = State::Ended;
        }
    }

    /// Takes a byte that is no data. It is already in `raw`.
    fn control(&mut self, byte: u8, out: &mut Emitter<'_>) {
        let count = usize::from(byte & 0x3f);
        let mark = |bits: u8| Descriptor {
            end_of_record: bits & 1 != 0,
            end_of_file: bits & 2 != 0,
            ..Default::default()
        };
        match (self.state, self.records.format.mode) {
            (State::Idle, Mode::Text) => {
                self.descriptor = mark(byte - 0xbf);
                self.apply_descriptor(out);
            }
            (State::Idle, Mode::Block) => match Descriptor::decode(byte) {
                Some(descriptor) => (self.descriptor, self.state) = (descriptor, State::Header(0)),
                None => self.state = State::Lost(Some(Fault::BadBlock)),
            },
            (State::Header(0), _) => self.state = State::Header(usize::from(byte) + 1),
            (State::Header(high), _) => self.expect_data((high - 1) << 8 | usize::from(byte), out),
            (State::Idle, Mode::Compressed) => match byte {
                0 => self.state = State::Escape,
                1..0x80 => self.state = State::Data(byte.into()),
                0x80..0xc0 => self.state = State::Repeat(count),
                _ => self.records.push(&[self.fill; 63][..count], false, out),
            },
            (State::Idle, _) => self.state = State::Escape,
            (State::Repeat(count), _) => {
                self.records.push(&[byte; 63][..count], false, out);
                self.state = State::Idle;
            }
            (State::Escape, Mode::Escaped) if byte == 0xff => {
                self.records.push(&[byte], false, out);
                self.state = State::Idle;
            }
            (State::Escape, mode) => {
                let descriptor = if mode == Mode::Escaped {
                    matches!(byte, 1..=3).then(|| mark(byte))
                } else {
                    Descriptor::decode(byte)
                };
                (self.descriptor, self.state) = (descriptor.unwrap_or_default(), State::Idle);
                match descriptor {
                    None => self.state = State::Lost(Some(Fault::BadBlock)),
                    // These two describe the string that follows.
                    Some(descriptor)
                        if descriptor.marker || descriptor.suspect && !descriptor.end_of_record => {
                    }
                    Some(_) => self.apply_descriptor(out),
                }
            }
            (State::Lost(fault), _) => self.search(fault, out),
            (State::Ended | State::Data(_), _) => {}
        }
        match self.state {
            State::Ended if self.records.raw.len() >= MAX_UNREAD => {
                self.records.unread(Some(Fault::AfterEnd), out)
            }
            // Empty blocks and strings add wire bytes and no data.
            State::Idle if self.records.raw.len() >= 4 * MAX_RECORD => {
                self.records.record(RecordEnd::Split, out)
            }
            _ => {}
        }
    }

    /// Resumes if the bytes so far end with the end of a record, or with a block and a header.
    fn search(&mut self, fault: Option<Fault>, out: &mut Emitter<'_>) {
        let raw = &self.records.raw;
        let resume = match (self.records.format.mode, raw.as_slice()) {
            (Mode::Block, [.., _, _, _]) => {
                let next = raw.len() - 3;
                let mut starts = (next.saturating_sub(258)..next.saturating_sub(2)).rev();
                short_block(&raw[next..])
                    .and_then(|_| starts.find(|&at| short_block(&raw[at..]) == Some(next - at - 3)))
            }
            (Mode::Compressed, [.., 0, 0x01 | 0x80]) | (Mode::Escaped, [.., 0xff, 0x01]) => {
                Some(raw.len())
            }
            _ => None,
        };
        // What may be the start of a block stays for the next look.
        let Some(keep) = resume.or((raw.len() >= MAX_UNREAD + 261).then_some(MAX_UNREAD)) else {
            return;
        };
        let rest = self.records.raw.split_off(keep);
        self.records.unread(fault, out);
        if resume.is_some() {
            self.state = State::Idle;
            self.read(&rest, out);
        } else {
            self.records.raw = rest;
        }
    }
}

impl Dissect for Reader {
    fn data(&mut self, from: Side, bytes: &[u8], stamp: Stamp, sink: &mut dyn Sink) {
        let out = &mut Emitter { from, stamp, sink };
        if from == self.sender {
            self.read(bytes, out)
        } else {
            self.backward.push(bytes, true, out)
        }
    }

    fn gap(&mut self, from: Side, bytes: u64, stamp: Stamp, sink: &mut dyn Sink) {
        let out = &mut Emitter { from, stamp, sink };
        if from != self.sender {
            return self.backward.gap(bytes, out);
        }
        self.records.gap(bytes, out);
        self.marker.clear();
        match (self.state, self.records.format.mode) {
            (State::Ended, _) | (_, Mode::Stream | Mode::Text) => {}
            (State::Data(left), _) if (1..=left as u64).contains(&bytes) => {
                self.expect_data(left - bytes as usize, out)
            }
            _ => (self.descriptor, self.state) = (Descriptor::default(), State::Lost(None)),
        }
    }

    fn end(&mut self, from: Side, close: Close, stamp: Stamp, sink: &mut dyn Sink) {
        let out = &mut Emitter { from, stamp, sink };
        if from != self.sender {
            return self.backward.flush(RecordEnd::Split, out);
        }
        match self.state {
            State::Idle if self.records.format.mode == Mode::Stream && close == Close::Orderly => {
                self.records.end_of_file(out)
            }
            State::Idle if self.records.format.layout == Layout::Bytes => {
                self.records.flush(RecordEnd::Split, out)
            }
            State::Ended => self.records.unread(Some(Fault::AfterEnd), out),
            State::Lost(fault) => self.records.unread(fault, out),
            _ if self.records.damaged => self.records.unread(None, out),
            _ => self.records.unread(Fault::of_stopping(close), out),
        }
        self.records.end_cards(false, out);
    }
}
