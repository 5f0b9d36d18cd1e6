//! Cuts a connection into transactions, which need not start or end on a byte.

use super::{Descriptor, Kind, Transaction};
use crate::Side;
use crate::codec::bits::Queue;
use crate::event::Emitter;
use crate::message::{Fault, Message};
use crate::stream::{Close, Dissect, Sink, Stamp};

/// The most bytes in one event that is no transaction.
const MAX_UNREAD: usize = 1024;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum State {
    #[default]
    Framed,
    /// This many bits are left of a transaction that a gap has broken.
    Tail(usize),
    /// Looking for a descriptor, after a gap or a fault.
    Lost(Option<Fault>),
}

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
    fn descriptor(&self, ahead: usize) -> Option<Descriptor> {
        Descriptor::parse(&self.queue.array::<{ Descriptor::LEN }>(ahead)?)
    }

    fn read(&mut self, out: &mut Emitter<'_>) {
        loop {
            match (self.state, self.descriptor(self.searched)) {
                (State::Tail(left), _) => {
                    let piece = left.min(MAX_UNREAD * 8);
                    if self.queue.len() < piece {
                        return;
                    }
                    self.unread(piece, None, out);
                    self.state =
                        if piece == left { State::Framed } else { State::Tail(left - piece) };
                }
                (_, None) => return,
                (State::Framed, Some(descriptor)) if descriptor.soundness() < 2 => {
                    self.state = State::Lost(Some(Fault::NoDescriptor))
                }
                (State::Framed, Some(descriptor)) if descriptor.total_bits() > self.queue.len() => {
                    return;
                }
                (State::Framed, Some(descriptor)) => self.transaction(descriptor, out),
                (State::Lost(fault), Some(descriptor)) if is_landmark(descriptor) => {
                    self.unread(self.searched, fault, out);
                    self.state = State::Framed;
                }
                (State::Lost(fault), _) if self.searched == MAX_UNREAD * 8 => {
                    self.unread(self.searched, fault, out)
                }
                (State::Lost(_), _) => self.searched += 1,
            }
        }
    }

    fn transaction(&mut self, descriptor: Descriptor, out: &mut Emitter<'_>) {
        let (offset, bit_offset) = (self.queue.offset(), self.queue.shift());
        let arrived = descriptor.total_bits().min(self.queue.len());
        let bits = (arrived - Descriptor::LEN * 8).min(descriptor.data_bits as usize);
        let raw = self.queue.take(arrived);
        let mut data = &raw[Descriptor::LEN..][..bits.div_ceil(8)];
        if let (Some((&last, whole)), spare @ 1..) = (data.split_last(), bits.wrapping_neg() % 8) {
            self.data.clear();
            self.data.extend(whole.iter().copied().chain([last >> spare << spare]));
            data = &self.data;
        }
        out.emit(offset, raw, Message::Rfc114(Transaction { descriptor, data, bits, bit_offset }));
    }

    /// Fewer than eight bits are only the rest of a byte.
    fn unread(&mut self, bits: usize, fault: Option<Fault>, out: &mut Emitter<'_>) {
        self.searched = 0;
        let offset = self.queue.offset();
        let bytes = self.queue.take(bits);
        if bits >= 8 {
            out.emit(offset, bytes, Message::undecoded(fault, None));
        }
    }

    fn stop(&mut self, close: Close, out: &mut Emitter<'_>) {
        if let Some(descriptor) = self.descriptor(0).filter(|_| self.state == State::Framed) {
            return self.transaction(descriptor, out);
        }
        let fault = match self.state {
            State::Framed => Fault::of_stopping(close),
            State::Tail(_) => None,
            State::Lost(fault) => fault,
        };
        self.unread(self.queue.len(), fault, out);
    }
}

/// Whether a descriptor is so regular that it can be trusted in the middle of other bits.
fn is_landmark(descriptor: Descriptor) -> bool {
    let whole =
        |content: super::Content| (descriptor.data_bits as usize).is_multiple_of(content.bits());
    let short = descriptor.kind.is_transfer() || descriptor.data_bits < 8 << 10;
    descriptor.soundness() == 3
        && short
        && descriptor.data_type.content(descriptor.kind).is_some_and(whole)
}

/// The side that sent `bytes`, if they are transactions. With the start of the stream `missing`,
/// or without a request or a response to open it, it takes two descriptors in a row.
pub(crate) fn sniff(bytes: &[u8], missing: bool, on_its_port: bool) -> Option<Side> {
    let mut direction = Direction::default();
    direction.queue.push(bytes);
    let starts = if missing { bytes.len() } else { 1 };
    (0..starts).find_map(|at| {
        let first = direction.descriptor(at * 8).filter(|first| is_landmark(*first))?;
        let second =
            direction.descriptor(at * 8 + first.total_bits()).filter(|next| is_landmark(*next));
        let names = first.kind.is_request()
            && first.data_bits > 0
            && matches!(first.data_type.code, b'A' | b'E');
        let alone = on_its_port
            || at == 0 && (names || first.kind.is_response() || first.kind.is_terminate());
        let telling = [Some(first), second]
            .into_iter()
            .flatten()
            .find(|one| !one.kind.is_transfer() && one.kind != Kind::UNSUCCESSFUL);
        let sender = if telling.is_some_and(|one| one.kind.is_request()) {
            Side::Client
        } else {
            Side::Server
        };
        (alone || second.is_some()).then_some(sender)
    })
}

impl Dissect for Stream {
    fn is_lost(&self, from: Side) -> bool {
        matches!(self.0[from].state, State::Lost(_))
    }

    fn data(&mut self, from: Side, bytes: &[u8], stamp: Stamp, sink: &mut dyn Sink) {
        self.0[from].queue.push(bytes);
        self.0[from].read(&mut Emitter { from, stamp, sink });
    }

    fn gap(&mut self, from: Side, bytes: u64, stamp: Stamp, sink: &mut dyn Sink) {
        let (direction, out) = (&mut self.0[from], &mut Emitter { from, stamp, sink });
        let awaited = match direction.state {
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
