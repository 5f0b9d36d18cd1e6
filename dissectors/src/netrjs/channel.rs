//! A reader, printer or punch channel.

use super::{Device, END_OF_DATA, Header, Record, Transaction};
use crate::Side;
use crate::codec::bits::{self, Queue};
use crate::codec::charset::Charset;
use crate::event::Emitter;
use crate::message::{Fault, Message};
use crate::stream::{Close, Dissect, Sink, Stamp};

/// The most bytes in one event that is neither a header nor a record.
const MAX_UNREAD: usize = 1024;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum State {
    #[default]
    Framed,
    /// Looking for a header, after a gap or a fault.
    Lost(Option<Fault>),
    Ended,
}

#[derive(Default)]
struct Direction {
    queue: Queue,
    state: State,
    /// While lost, the bits at the head of the queue that start no header.
    searched: usize,
    /// Filler has been less than whole bytes, so a header may start at any bit.
    unaligned: bool,
    /// A record has come, or may have.
    begun: bool,
    /// The start of the stream was not seen.
    joined_late: bool,
}

/// Decodes a channel. Only one side should send, but both are read.
pub struct Channel {
    directions: [Direction; 2],
    terminal: Terminal,
}

struct Terminal {
    device: Device,
    /// None until the records show it.
    charset: Option<Charset>,
}

impl Channel {
    pub fn new(device: Device, charset: Option<Charset>) -> Self {
        Self { directions: Default::default(), terminal: Terminal { device, charset } }
    }
}

impl Terminal {
    fn charset(&self) -> Charset {
        self.device.charset(self.charset.unwrap_or_default())
    }

    fn learn(&mut self, transaction: Transaction<'_>) {
        if self.charset.is_none() {
            let literals =
                transaction.records().flat_map(|record| record.strings()).flat_map(|(run, _)| {
                    match run {
                        crate::codec::runs::Run::Literal(bytes) => bytes,
                        _ => &[],
                    }
                });
            self.charset = Charset::guess(literals.copied());
        }
    }
}

impl Direction {
    fn read(&mut self, terminal: &mut Terminal, out: &mut Emitter<'_>) {
        loop {
            match self.state {
                State::Framed => {
                    match (self.queue.array(0), self.queue.array::<{ Header::LEN }>(0)) {
                        (Some([END_OF_DATA]), _) => self.end_of_data(terminal, out),
                        (Some([0xff]), Some(bytes)) => match Header::parse(&bytes) {
                            Some(header) if header.total_bits() > self.queue.len() => return,
                            Some(header) => self.transaction(header, None, terminal, out),
                            None => self.state = State::Lost(Some(Fault::NoHeader)),
                        },
                        (Some([0xff]) | None, _) => return,
                        _ => self.state = State::Lost(Some(Fault::NoHeader)),
                    }
                }
                State::Lost(fault) => {
                    let Some(bytes) = self.queue.array::<{ Header::LEN + 1 }>(self.searched) else {
                        return;
                    };
                    if Header::recognise(&bytes).is_some() {
                        self.unread(self.searched, fault, terminal, out);
                        self.state = State::Framed;
                    } else if self.searched >= MAX_UNREAD * 8 {
                        self.unread(self.searched, fault, terminal, out);
                    } else {
                        self.searched += if self.unaligned { 1 } else { 8 };
                    }
                }
                State::Ended if self.queue.len() < MAX_UNREAD * 8 => return,
                State::Ended => self.unread(MAX_UNREAD * 8, Some(Fault::AfterEnd), terminal, out),
            }
        }
    }

    fn end_of_data(&mut self, terminal: &Terminal, out: &mut Emitter<'_>) {
        out.emit(self.queue.offset(), self.queue.take(8), Message::EndOfData(terminal.device));
        self.queue.take(self.queue.len() % 8);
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
        let (offset, bit_offset) = (self.queue.offset(), self.queue.shift());
        let (bits, filler_start) = (
            header.total_bits().min(self.queue.len()),
            Header::LEN * 8 + header.length_bits as usize,
        );
        self.unaligned |= !header.total_bits().is_multiple_of(8);
        let bytes = self.queue.take(bits);
        let body = &bytes[Header::LEN..filler_start.min(bits) / 8];
        let filler_is_zero =
            (filler_start..bits).step_by(8).all(|at| bits::read(bytes, at, 8) == 0);
        let mut transaction = Transaction {
            header,
            body,
            complete: cut.is_none(),
            filler_is_zero,
            bit_offset,
            charset: Charset::Ebcdic,
        };
        terminal.learn(transaction);
        transaction.charset = terminal.charset();
        out.emit(offset, &bytes[..Header::LEN], Message::Transaction(transaction));
        if self.begun && out.sink.skims(out.from, &transaction) {
            return;
        }
        let mut at = 0;
        while at < body.len() {
            let offset = offset + (Header::LEN + at) as u64;
            let parsed = Record::parse(&body[at..], transaction.charset);
            if let Ok(mut record) = parsed
                && (body[at] != 0xff || Header::recognise(&body[at..]).is_none())
            {
                record.first = !std::mem::replace(&mut self.begun, true)
                    && out.from == Side::Server
                    && (!self.joined_late || header.seq == 0);
                out.emit(offset, record.wire, Message::ChannelRecord(record));
                at += record.wire.len();
                continue;
            }
            // If LENGTH is too large, what follows the transaction lies inside it.
            let rest = &body[at..];
            let next = memchr::memchr_iter(0xff, rest)
                .find(|&at| Header::recognise(&rest[at..]).is_some());
            let next = next.or((rest == [END_OF_DATA] && cut != Some(Close::Unseen)).then_some(0));
            let fault = match (parsed.err(), cut) {
                _ if next == Some(0) => Some(Fault::LengthOverrun),
                (Some(Fault::RecordOverrun), Some(close)) if next.is_none() => {
                    Fault::of_stopping(close)
                }
                (fault, _) => fault,
            };
            self.begun = true;
            out.emit(
                offset,
                &rest[..next.unwrap_or(rest.len())],
                Message::undecoded(fault, Some(transaction.charset)),
            );
            return self.queue.rewind(next.map_or(0, |next| bits - (Header::LEN + at + next) * 8));
        }
    }

    fn unread(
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
            && let Some(header) =
                self.queue.array::<{ Header::LEN }>(0).and_then(|bytes| Header::parse(&bytes))
        {
            self.transaction(header, Some(close), terminal, out);
            self.read(terminal, out);
        }
        let left = self.queue.len();
        match self.state {
            State::Framed => self.unread(left, Fault::of_stopping(close), terminal, out),
            // The last byte before an orderly close is as sure a sign as a header.
            State::Lost(fault)
                if close == Close::Orderly
                    && left >= 8
                    && self.queue.array(left - 8) == Some([END_OF_DATA]) =>
            {
                self.unread(left - 8, fault, terminal, out);
                self.end_of_data(terminal, out);
            }
            State::Lost(fault) => self.unread(left, fault, terminal, out),
            State::Ended => self.unread(left, Some(Fault::AfterEnd), terminal, out),
        }
    }
}

impl Dissect for Channel {
    fn is_lost(&self, from: Side) -> bool {
        matches!(self.directions[from].state, State::Lost(_))
    }

    fn data(&mut self, from: Side, bytes: &[u8], stamp: Stamp, sink: &mut dyn Sink) {
        self.directions[from].queue.push(bytes);
        self.directions[from].read(&mut self.terminal, &mut Emitter { from, stamp, sink });
    }

    fn gap(&mut self, from: Side, bytes: u64, stamp: Stamp, sink: &mut dyn Sink) {
        let (direction, out) = (&mut self.directions[from], &mut Emitter { from, stamp, sink });
        direction.stop(Close::Unseen, &mut self.terminal, out);
        out.gap(direction.queue.end(), bytes);
        direction.queue.jump(bytes);
        direction.begun |= bytes > 0;
        direction.joined_late |= bytes == 0;
        if direction.state != State::Ended {
            direction.state = State::Lost(None);
        }
    }

    fn end(&mut self, from: Side, close: Close, stamp: Stamp, sink: &mut dyn Sink) {
        self.directions[from].stop(close, &mut self.terminal, &mut Emitter { from, stamp, sink });
    }
}
