//! Cuts a connection into transactions, which need not start or end on a byte.
//!
//! Bits wait in a queue until a whole transaction is there. A gap inside a transaction loses only
//! that one, since its descriptor says where the next starts. After any other gap, or a descriptor
//! that makes no sense, the decoder searches bit by bit for one that it can trust.

use super::{Descriptor, Kind, Transaction};
use crate::Side;
use crate::codec::bits::Queue;
use crate::event::Emitter;
use crate::message::{Fault, Message};
use crate::stream::{Close, Dissect, Sink, Stamp};

/// The most bits in one event that is no transaction.
const MAX_UNDECODED_BITS: usize = 1024 * 8;
/// Only a transfer is trusted to be this long when its descriptor is found by searching.
const LONG_DATA_BITS: u32 = 1024 * 8;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum State {
    /// A descriptor comes next.
    #[default]
    Framed,
    /// This many bits are left of a transaction that a gap has broken.
    Tail(usize),
    /// Looking for a descriptor, after a gap or a fault.
    Lost(Option<Fault>),
}

/// What one side sends.
#[derive(Default)]
struct Direction {
    queue: Queue,
    state: State,
    /// While lost, the bits at the head of the queue that start no descriptor.
    searched: usize,
    /// The data field, when filler shares its last byte.
    data: Vec<u8>,
}

#[derive(Default)]
pub(crate) struct Stream([Direction; 2]);

impl Direction {
    /// Reads what stands `ahead` bits into the queue as a descriptor.
    fn descriptor(&self, ahead: usize) -> Option<Descriptor> {
        Descriptor::parse(&self.queue.array::<{ Descriptor::LEN }>(ahead)?)
    }

    /// Yields all that is complete in the queue.
    fn read(&mut self, out: &mut Emitter<'_>) {
        loop {
            match (self.state, self.descriptor(self.searched)) {
                (State::Tail(left), _) => {
                    let piece = left.min(MAX_UNDECODED_BITS);
                    if self.queue.len() < piece {
                        return;
                    }
                    self.undecoded(piece, None, out);
                    self.state =
                        if piece == left { State::Framed } else { State::Tail(left - piece) };
                }
                (_, None) => return,
                // One irregularity is a mistake in a descriptor. More mean that it is none.
                (State::Framed, Some(descriptor)) if descriptor.irregularities() > 1 => {
                    self.state = State::Lost(Some(Fault::NoDescriptor))
                }
                (State::Framed, Some(descriptor)) if descriptor.total_bits() > self.queue.len() => {
                    return;
                }
                (State::Framed, Some(descriptor)) => self.transaction(descriptor, out),
                (State::Lost(fault), Some(descriptor)) if is_trustworthy(descriptor) => {
                    self.undecoded(self.searched, fault, out);
                    self.state = State::Framed;
                }
                (State::Lost(fault), _) if self.searched == MAX_UNDECODED_BITS => {
                    self.undecoded(self.searched, fault, out)
                }
                (State::Lost(_), _) => self.searched += 1,
            }
        }
    }

    fn transaction(&mut self, descriptor: Descriptor, out: &mut Emitter<'_>) {
        let offset = self.queue.offset();
        let bit_offset = self.queue.shift();
        let arrived = descriptor.total_bits().min(self.queue.len());
        let bits = (arrived - Descriptor::LEN * 8).min(descriptor.data_bits as usize);

        let raw = self.queue.take(arrived);
        let mut data = &raw[Descriptor::LEN..][..bits.div_ceil(8)];
        let filler_in_last_byte = data.len() * 8 - bits;
        if filler_in_last_byte > 0 {
            self.data.clear();
            self.data.extend_from_slice(data);
            self.data[data.len() - 1] &= u8::MAX << filler_in_last_byte;
            data = &self.data;
        }

        out.emit(offset, raw, Message::Rfc114(Transaction { descriptor, data, bits, bit_offset }));
    }

    /// Yields the first `bits` of the queue as undecoded. Fewer than eight are only the rest of a byte.
    fn undecoded(&mut self, bits: usize, fault: Option<Fault>, out: &mut Emitter<'_>) {
        self.searched = 0;
        let offset = self.queue.offset();
        let bytes = self.queue.take(bits);
        if bits >= 8 {
            out.emit(offset, bytes, Message::undecoded(fault, None));
        }
    }

    /// Yields what there is of the message in progress.
    fn stop(&mut self, close: Close, out: &mut Emitter<'_>) {
        if self.state == State::Framed
            && let Some(descriptor) = self.descriptor(0)
        {
            self.transaction(descriptor, out);
            return;
        }

        let fault = match self.state {
            State::Framed => Fault::of_stopping(close),
            State::Tail(_) => None,
            State::Lost(fault) => fault,
        };
        self.undecoded(self.queue.len(), fault, out);
    }
}

/// Whether a descriptor is so regular that it can be trusted in the middle of other bits.
fn is_trustworthy(descriptor: Descriptor) -> bool {
    let Some(content) = descriptor.data_type.content(descriptor.kind) else { return false };

    descriptor.irregularities() == 0
        && (descriptor.kind.is_transfer() || descriptor.data_bits < LONG_DATA_BITS)
        && (descriptor.data_bits as usize).is_multiple_of(content.bits())
}

/// The side that sent `bytes`, if they are transactions. With the start of the stream `missing`,
/// or without a request or a response to open it, it takes two descriptors in a row.
pub(crate) fn sniff(bytes: &[u8], missing: bool, on_its_port: bool) -> Option<Side> {
    let mut direction = Direction::default();
    direction.queue.push(bytes);
    let trusted = |bit| direction.descriptor(bit).filter(|found| is_trustworthy(*found));

    let starts = if missing { bytes.len() } else { 1 };
    (0..starts).find_map(|at| {
        let first = trusted(at * 8)?;
        let second = trusted(at * 8 + first.total_bits());

        let is_enough = second.is_some() || on_its_port || at == 0 && can_open_stream(first);
        is_enough.then(|| sender(first, second))
    })
}

fn can_open_stream(descriptor: Descriptor) -> bool {
    let Descriptor { kind, data_type, data_bits, .. } = descriptor;
    let has_pathname = kind.is_request() && data_bits > 0 && data_type.is_ascii_or_ebcdic();
    has_pathname || kind.is_response() || kind.is_terminate()
}

/// The first transaction that only one side may send decides. Without one, it is the server.
fn sender(first: Descriptor, second: Option<Descriptor>) -> Side {
    let mut kinds = std::iter::once(first).chain(second).map(|descriptor| descriptor.kind);
    let one_sided = kinds.find(|&kind| !kind.is_transfer() && kind != Kind::UNSUCCESSFUL);
    if one_sided.is_some_and(Kind::is_request) { Side::Client } else { Side::Server }
}

impl Dissect for Stream {
    fn is_lost(&self, from: Side) -> bool {
        matches!(self.0[from].state, State::Lost(_))
    }

    fn data(&mut self, from: Side, bytes: &[u8], stamp: Stamp, sink: &mut dyn Sink) {
        self.0[from].queue.push(bytes);
        self.0[from].read(&mut Emitter { from, stamp, sink });
    }

    fn bits(&mut self, from: Side, byte: u8, count: u8, stamp: Stamp, sink: &mut dyn Sink) {
        self.0[from].queue.push_start(byte, count.into());
        self.0[from].read(&mut Emitter { from, stamp, sink });
    }

    fn gap(&mut self, from: Side, bytes: u64, stamp: Stamp, sink: &mut dyn Sink) {
        let direction = &mut self.0[from];
        let out = &mut Emitter { from, stamp, sink };

        // If the gap lies inside one transaction, it is known where the next one starts.
        let awaited = match direction.state {
            _ if bytes == 0 => None,
            State::Framed => direction.descriptor(0).map(Descriptor::total_bits),
            State::Tail(left) => Some(left),
            State::Lost(_) => None,
        };
        let seen = (direction.queue.len() as u64).saturating_add(bytes.saturating_mul(8));
        let left = awaited.and_then(|awaited| (awaited as u64).checked_sub(seen));

        direction.stop(Close::Unseen, out);
        out.gap(direction.queue.end(), bytes);
        direction.queue.jump(bytes);
        direction.state = left.map_or(State::Lost(None), |left| State::Tail(left as usize));
    }

    fn end(&mut self, from: Side, close: Close, stamp: Stamp, sink: &mut dyn Sink) {
        self.0[from].stop(close, &mut Emitter { from, stamp, sink });
    }
}
