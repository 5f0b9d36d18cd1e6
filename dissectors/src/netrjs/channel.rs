//! Decodes a reader, printer or punch channel.
//!
//! A channel carries transactions and then End-of-Data. Bytes wait in a queue until a whole
//! transaction is there, which yields one event for its header and one for each record. After a gap
//! or a fault, the decoder searches for the next header and yields what it passes as undecoded.

use super::{Device, END_OF_DATA, Header, Record, Transaction};
use crate::Side;
use crate::codec::bits::{self, Queue};
use crate::codec::charset::Charset;
use crate::codec::runs::Run;
use crate::event::Emitter;
use crate::message::{Fault, Message};
use crate::stream::{Close, Dissect, Sink, Stamp};

/// The most bits in one event that is neither a header nor a record.
const MAX_UNDECODED_BITS: usize = 1024 * 8;

/// Decodes a channel. Only one side should send, but both are read.
pub struct Channel {
    directions: [Direction; 2],
    terminal: Terminal,
}

impl Channel {
    /// Without a `charset`, the records show which one it is.
    pub fn new(device: Device, charset: Option<Charset>) -> Self {
        Self { directions: Default::default(), terminal: Terminal { device, charset } }
    }
}

impl Dissect for Channel {
    fn is_lost(&self, from: Side) -> bool {
        matches!(self.directions[from].state, State::Lost(_))
    }

    fn data(&mut self, from: Side, bytes: &[u8], stamp: Stamp, sink: &mut dyn Sink) {
        let direction = &mut self.directions[from];
        direction.queue.push(bytes);
        direction.read(&mut self.terminal, &mut Emitter { from, stamp, sink });
    }

    fn gap(&mut self, from: Side, bytes: u64, stamp: Stamp, sink: &mut dyn Sink) {
        let direction = &mut self.directions[from];
        let out = &mut Emitter { from, stamp, sink };
        direction.stop(Close::Unseen, &mut self.terminal, out);
        out.gap(direction.queue.end(), bytes);

        direction.queue.jump(bytes);
        if bytes == 0 {
            direction.joined_late = true;
        } else {
            direction.begun = true;
        }
        if direction.state != State::Ended {
            direction.state = State::Lost(None);
        }
    }

    fn end(&mut self, from: Side, close: Close, stamp: Stamp, sink: &mut dyn Sink) {
        self.directions[from].stop(close, &mut self.terminal, &mut Emitter { from, stamp, sink });
    }
}

/// What both directions know of the terminal.
struct Terminal {
    device: Device,
    /// None until the records show it.
    charset: Option<Charset>,
}

impl Terminal {
    fn charset(&self) -> Charset {
        self.device.charset(self.charset.unwrap_or_default())
    }

    fn guess_charset(&mut self, transaction: Transaction<'_>) {
        let strings = transaction.records().flat_map(|record| record.strings());
        let literals = strings.flat_map(|(run, _)| match run {
            Run::Literal(bytes) => bytes,
            Run::Blanks(_) | Run::Repeat(..) => &[],
        });
        self.charset = Charset::guess(literals.copied());
    }
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum State {
    /// A header or End-of-Data comes next.
    #[default]
    Framed,
    /// Looking for a header, after a gap or a fault.
    Lost(Option<Fault>),
    /// End-of-Data has come.
    Ended,
}

/// What one side sends.
#[derive(Default)]
struct Direction {
    queue: Queue,
    state: State,
    /// While lost, the number of bits at the head of the queue that start no header.
    searched: usize,
    /// Filler has been less than whole bytes, so a header may start at any bit.
    unaligned: bool,
    /// A record has come, or may have.
    begun: bool,
    /// The start of the stream was not seen.
    joined_late: bool,
}

impl Direction {
    /// Yields all that is complete in the queue.
    fn read(&mut self, terminal: &mut Terminal, out: &mut Emitter<'_>) {
        loop {
            let has_advanced = match self.state {
                State::Framed => self.read_framed(terminal, out),
                State::Lost(fault) => self.search(fault, terminal, out),
                State::Ended if self.queue.len() < MAX_UNDECODED_BITS => false,
                State::Ended => {
                    self.undecoded(MAX_UNDECODED_BITS, Some(Fault::AfterEnd), terminal, out);
                    true
                }
            };
            if !has_advanced {
                return;
            }
        }
    }

    /// Reads a transaction or End-of-Data. False if more bytes must come first.
    fn read_framed(&mut self, terminal: &mut Terminal, out: &mut Emitter<'_>) -> bool {
        match self.queue.array(0) {
            None => return false,
            Some([END_OF_DATA]) => self.end_of_data(terminal, out),
            Some([Header::MARK]) => {
                let Some(bytes) = self.queue.array::<{ Header::LEN }>(0) else { return false };
                match Header::parse(&bytes) {
                    Some(header) if header.total_bits() > self.queue.len() => return false,
                    Some(header) => self.transaction(header, None, terminal, out),
                    None => self.state = State::Lost(Some(Fault::NoHeader)),
                }
            }
            Some(_) => self.state = State::Lost(Some(Fault::NoHeader)),
        }
        true
    }

    /// Looks for a header at one more place. False if more bytes must come first.
    fn search(&mut self, fault: Option<Fault>, terminal: &Terminal, out: &mut Emitter<'_>) -> bool {
        let Some(bytes) = self.queue.array::<{ Header::LEN + 1 }>(self.searched) else {
            return false;
        };

        if Header::recognise(&bytes).is_some() {
            self.undecoded(self.searched, fault, terminal, out);
            self.state = State::Framed;
        } else if self.searched >= MAX_UNDECODED_BITS {
            self.undecoded(self.searched, fault, terminal, out);
        } else {
            self.searched += if self.unaligned { 1 } else { 8 };
        }
        true
    }

    fn end_of_data(&mut self, terminal: &Terminal, out: &mut Emitter<'_>) {
        out.emit(self.queue.offset(), self.queue.take(8), Message::EndOfData(terminal.device));

        let padding = self.queue.len() % 8;
        self.queue.take(padding);
        self.state = State::Ended;
    }

    /// Yields the transaction at the head of the queue. If the stream was `cut`, part is missing.
    fn transaction(
        &mut self,
        header: Header,
        cut: Option<Close>,
        terminal: &mut Terminal,
        out: &mut Emitter<'_>,
    ) {
        let offset = self.queue.offset();
        let bit_offset = self.queue.shift();
        let arrived_bits = header.total_bits().min(self.queue.len());
        let filler = Header::LEN * 8 + header.length_bits as usize..arrived_bits;
        self.unaligned |= !header.total_bits().is_multiple_of(8);

        let bytes = self.queue.take(arrived_bits);
        let body = &bytes[Header::LEN..filler.start.min(arrived_bits) / 8];
        let mut transaction = Transaction {
            complete: cut.is_none(),
            filler_is_zero: filler.step_by(8).all(|at| bits::read(bytes, at, 8) == 0),
            bit_offset,
            ..Transaction::new(header, body)
        };
        if terminal.charset.is_none() {
            terminal.guess_charset(transaction);
        }
        transaction.charset = terminal.charset();

        out.emit(offset, &bytes[..Header::LEN], Message::Transaction(transaction));
        if self.begun && out.sink.skims(out.from, &transaction) {
            return;
        }

        let is_start = !self.begun && (!self.joined_late || header.seq == 0);
        self.begun |= !body.is_empty();
        let records = Records {
            transaction,
            offset: offset + Header::LEN as u64,
            starts_output: is_start && out.from == Side::Server,
            cut,
        };
        if let Some(true_length) = records.emit(out) {
            self.queue.rewind(arrived_bits - (Header::LEN + true_length) * 8);
        }
    }

    /// Yields the first `bits` of the queue as undecoded. Fewer than eight are only padding.
    fn undecoded(
        &mut self,
        bits: usize,
        fault: Option<Fault>,
        terminal: &Terminal,
        out: &mut Emitter<'_>,
    ) {
        self.searched = 0;
        self.begun |= bits > 0;

        let offset = self.queue.offset();
        let bytes = self.queue.take(bits);
        if bits >= 8 {
            out.emit(offset, bytes, Message::undecoded(fault, Some(terminal.charset())));
        }
    }

    /// Yields what there is of the message in progress.
    fn stop(&mut self, close: Close, terminal: &mut Terminal, out: &mut Emitter<'_>) {
        while self.state == State::Framed
            && let Some(bytes) = self.queue.array::<{ Header::LEN }>(0)
            && let Some(header) = Header::parse(&bytes)
        {
            self.transaction(header, Some(close), terminal, out);
            self.read(terminal, out);
        }

        let left = self.queue.len();
        let has_end_of_data = left >= 8 && self.queue.array(left - 8) == Some([END_OF_DATA]);
        match self.state {
            State::Framed => self.undecoded(left, Fault::of_stopping(close), terminal, out),
            // The last byte before an orderly close is as sure a sign as a header.
            State::Lost(fault) if close == Close::Orderly && has_end_of_data => {
                self.undecoded(left - 8, fault, terminal, out);
                self.end_of_data(terminal, out);
            }
            State::Lost(fault) => self.undecoded(left, fault, terminal, out),
            State::Ended => self.undecoded(left, Some(Fault::AfterEnd), terminal, out),
        }
    }
}

/// The records of one transaction, and what their events need to know.
struct Records<'a> {
    transaction: Transaction<'a>,
    /// Where the first record stands in the stream.
    offset: u64,
    /// The first record is the first of a job's output.
    starts_output: bool,
    /// How the stream stopped, if it did so inside the transaction.
    cut: Option<Close>,
}

impl Records<'_> {
    /// Yields each record, and then whatever cannot be read.
    ///
    /// If LENGTH is too large, what follows the transaction lies inside its body. Then the result
    /// is the number of bytes that really belong to the body.
    fn emit(&self, out: &mut Emitter<'_>) -> Option<usize> {
        let Transaction { body, charset, .. } = self.transaction;
        let mut at = 0;
        while at < body.len() {
            let rest = &body[at..];
            match Record::parse(rest, charset) {
                // A header also reads as a truncated record.
                Ok(_) if rest[0] == Header::MARK && Header::recognise(rest).is_some() => {
                    return self.emit_rest(at, None, out);
                }
                Ok(mut record) => {
                    record.first = at == 0 && self.starts_output;
                    out.emit(self.offset + at as u64, record.wire, Message::ChannelRecord(record));
                    at += record.wire.len();
                }
                Err(fault) => return self.emit_rest(at, Some(fault), out),
            }
        }
        None
    }

    /// Yields the body from `at` on as undecoded, up to a header or End-of-Data inside it.
    #[cold]
    fn emit_rest(&self, at: usize, fault: Option<Fault>, out: &mut Emitter<'_>) -> Option<usize> {
        let rest = &self.transaction.body[at..];
        let next_message = if rest == [END_OF_DATA] && self.cut != Some(Close::Unseen) {
            Some(0)
        } else {
            Header::find(rest)
        };

        let fault = match (next_message, fault, self.cut) {
            (Some(0), ..) => Some(Fault::LengthOverrun),
            (None, Some(Fault::RecordOverrun), Some(close)) => Fault::of_stopping(close),
            _ => fault,
        };
        let undecoded = &rest[..next_message.unwrap_or(rest.len())];
        let message = Message::undecoded(fault, Some(self.transaction.charset));
        out.emit(self.offset + at as u64, undecoded, message);

        next_message.map(|next| at + next)
    }
}
