//! Drives a line protocol from both directions of a Telnet connection.

use super::{Editing, Item, Line, Reader};
use crate::Side;
use crate::dialect::Dialects;
use crate::event::Emitter;
use crate::stream::{Close, Dissect, Sink, Stamp};

/// What a line protocol adds to the Telnet layer.
pub(crate) trait LineProtocol: Send {
    fn editing(&self, from: Side) -> Editing;

    fn line(&mut self, from: Side, line: Line<'_>, sink: &mut dyn Sink);

    /// Yields a reply that only waited to be continued.
    fn settle(&mut self, _why: Settle, _sink: &mut dyn Sink) {}

    fn lost(&mut self, _from: Side) {}

    /// Whether the server's unfinished line is all that it will say until the client answers.
    fn is_prompt(&self, _partial: &[u8]) -> bool {
        false
    }

    /// The connection has stopped being Telnet.
    fn is_encrypted(&self) -> bool {
        false
    }

    fn dialects(&self) -> Dialects {
        Dialects::NONE
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Settle {
    /// Something happened on another connection.
    Pause,
    /// Something else happened on this one.
    Interrupted,
    /// No more of the reply can come.
    Stopped,
    /// And that is because the server has closed.
    Closed,
}

#[derive(Default)]
pub(crate) struct Dialogue<P> {
    protocol: P,
    readers: [Reader; 2],
    encrypted: [u64; 2],
}

impl<P: LineProtocol> Dialogue<P> {
    pub fn new(protocol: P) -> Self {
        Self { protocol, readers: Default::default(), encrypted: [0; 2] }
    }

    fn read(&mut self, from: Side, mut bytes: &[u8], stamp: Stamp, sink: &mut dyn Sink) {
        while !self.protocol.is_encrypted() {
            match self.readers[from].next(&mut bytes, stamp, self.protocol.editing(from)) {
                Some(Item::Line(line)) => self.protocol.line(from, line, sink),
                Some(command) => {
                    self.protocol.settle(Settle::Interrupted, sink);
                    command.emit_command(from, sink);
                }
                None => break,
            }
        }
        self.encrypted[from] += bytes.len() as u64;
    }

    fn release(&mut self, from: Side, sink: &mut dyn Sink) {
        if self.readers[from].has_breaks() {
            self.readers[from].release();
            self.read(from, &[], Stamp::default(), sink);
        }
    }

    fn cut(&mut self, from: Side, close: Close, sink: &mut dyn Sink) {
        self.readers[from].cut(close);
        self.read(from, &[], Stamp::default(), sink);
    }

    /// Yields what the peer of `from` has left open, since `from` has taken it as said.
    fn turn_to(&mut self, from: Side, sink: &mut dyn Sink) {
        self.release(from.peer(), sink);
        if from == Side::Client && self.protocol.is_prompt(self.readers[Side::Server].partial()) {
            self.cut(Side::Server, Close::Unseen, sink);
        }
    }

    fn stop(&mut self, from: Side, close: Close, sink: &mut dyn Sink) {
        self.turn_to(from, sink);
        self.cut(from, close, sink);
        self.protocol.settle(
            match (from, close) {
                (Side::Client, _) => Settle::Pause,
                (_, Close::Orderly) => Settle::Closed,
                _ => Settle::Stopped,
            },
            sink,
        );
    }
}

impl<P: LineProtocol> Dissect for Dialogue<P> {
    fn data(&mut self, from: Side, bytes: &[u8], stamp: Stamp, sink: &mut dyn Sink) {
        self.turn_to(from, sink);
        self.read(from, bytes, stamp, sink);
    }

    fn gap(&mut self, from: Side, bytes: u64, stamp: Stamp, sink: &mut dyn Sink) {
        self.stop(from, Close::Unseen, sink);
        self.protocol.settle(Settle::Interrupted, sink);
        self.protocol.lost(from);
        Emitter { from, stamp, sink }.gap(self.readers[from].skip(bytes), bytes);
    }

    fn end(&mut self, from: Side, close: Close, stamp: Stamp, sink: &mut dyn Sink) {
        self.stop(from, close, sink);
        if self.encrypted[from] > 0 {
            let message = crate::message::Message::Encrypted(self.encrypted[from]);
            Emitter { from, stamp, sink }.emit(self.readers[from].skip(0), &[], message);
        }
    }

    fn pause(&mut self, sink: &mut dyn Sink) {
        for side in Side::BOTH {
            self.release(side, sink);
        }
        if self.readers[Side::Server].partial().is_empty() {
            self.protocol.settle(Settle::Pause, sink);
        }
    }

    fn flush(&mut self, sink: &mut dyn Sink) {
        self.turn_to(Side::Client, sink);
        self.protocol.settle(Settle::Interrupted, sink);
    }

    fn dialects(&self) -> Dialects {
        self.protocol.dialects()
    }
}
