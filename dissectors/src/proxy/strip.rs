//! Takes a preamble off the streams of a connection, so that its dissector never sees it.

use super::{Part, Preamble};
use crate::dialect::Dialects;
use crate::event::Emitter;
use crate::expect::Expectation;
use crate::message::Message;
use crate::netrjs::Transaction;
use crate::rje::Cause;
use crate::stream::{Close, Dissect, Sink, Stamp};
use crate::{Event, Side};

impl Preamble {
    /// A dissector for the whole connection, given one for what follows the preamble. `opener` is
    /// the side that connected.
    pub fn before(mut self, inner: Box<dyn Dissect>, opener: Side) -> Box<dyn Dissect> {
        if opener == Side::Server {
            for part in &mut self.parts {
                part.from = part.from.peer();
            }
        }
        Box::new(Stripper { inner, parts: self.parts, begun: Default::default(), taken: [0; 2] })
    }
}

struct Stripper {
    inner: Box<dyn Dissect>,
    /// The parts that have not come yet.
    parts: Vec<Part>,
    /// The bytes that have come of each side's next part.
    begun: [Vec<u8>; 2],
    /// The length of each side's earlier parts.
    taken: [u64; 2],
}

impl Stripper {
    /// Yields the parts that `bytes` complete, and returns what follows the preamble.
    fn strip<'b>(&mut self, mut bytes: &'b [u8], mut emitter: Emitter<'_>) -> &'b [u8] {
        let from = emitter.from;

        while let Some(index) = self.parts.iter().position(|part| part.from == from) {
            let begun = &mut self.begun[from];
            let lacking = self.parts[index].length - begun.len();
            let Some(last) = bytes.split_off(..lacking) else {
                begun.extend_from_slice(bytes);
                return &[];
            };
            begun.extend_from_slice(last);

            let part = self.parts.remove(index);
            emitter.emit(self.taken[from], begun, Message::Proxy(&part));
            self.taken[from] += part.length as u64;
            begun.clear();
        }
        bytes
    }
}

impl Dissect for Stripper {
    fn data(&mut self, from: Side, bytes: &[u8], stamp: Stamp, sink: &mut dyn Sink) {
        let rest = self.strip(bytes, Emitter { from, stamp, sink: &mut *sink });
        if !rest.is_empty() {
            self.inner.data(from, rest, stamp, &mut Shifted { sink, by: self.taken });
        }
    }

    fn gap(&mut self, from: Side, bytes: u64, stamp: Stamp, sink: &mut dyn Sink) {
        self.inner.gap(from, bytes, stamp, &mut Shifted { sink, by: self.taken });
    }

    fn end(&mut self, from: Side, close: Close, stamp: Stamp, sink: &mut dyn Sink) {
        self.inner.end(from, close, stamp, &mut Shifted { sink, by: self.taken });
    }

    fn pause(&mut self, sink: &mut dyn Sink) {
        self.inner.pause(&mut Shifted { sink, by: self.taken });
    }

    fn flush(&mut self, sink: &mut dyn Sink) {
        self.inner.flush(&mut Shifted { sink, by: self.taken });
    }

    fn is_lost(&self, from: Side) -> bool {
        self.inner.is_lost(from)
    }

    fn dialects(&self) -> Dialects {
        self.inner.dialects()
    }
}

/// Adds the length of the preamble to each event's offset.
struct Shifted<'s> {
    sink: &'s mut dyn Sink,
    by: [u64; 2],
}

impl Sink for Shifted<'_> {
    fn event(&mut self, event: &Event<'_>) {
        let shifted = Event { offset: event.offset + self.by[event.from], ..event.clone() };
        let Message::RjeReply(answer) = event.message else {
            self.sink.event(&shifted);
            return;
        };

        // A reply names its command by that command's offset.
        let mut answer = answer.clone();
        if let Cause::Answers(asked) | Cause::Advances(asked) = &mut answer.cause {
            asked.offset += self.by[Side::Client];
        }
        if let Some(asked) = &mut answer.passed_over {
            asked.offset += self.by[Side::Client];
        }
        self.sink.event(&Event { message: Message::RjeReply(&answer), ..shifted });
    }

    fn skims(&mut self, from: Side, transaction: &Transaction<'_>) -> bool {
        self.sink.skims(from, transaction)
    }

    fn expect(&mut self, expectation: Expectation) {
        self.sink.expect(expectation);
    }

    fn withdraw(&mut self, id: u64) {
        self.sink.withdraw(id);
    }
}
