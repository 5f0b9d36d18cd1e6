//! Drives a line protocol from both directions of a Telnet connection.
//!
//! A [`Dialogue`] feeds each side's bytes to a [`Direction`], and passes the lines to a
//! [`LineProtocol`]. Some things are only complete once something else happens: a line that ends
//! with a lone LF, a prompt without an ending, and a reply that might be continued. The dialogue
//! ends those when the other side answers, or when the stream pauses or stops.

use super::direction::Direction;
use super::{Editing, Item, Line};
use crate::Side;
use crate::dialect::Dialects;
use crate::event::Emitter;
use crate::message::Message;
use crate::stream::{Close, Dissect, Sink, Stamp};

/// What a line protocol adds to the Telnet layer.
pub(crate) trait LineProtocol: Send {
    fn editing(&self, from: Side) -> Editing;

    fn line(&mut self, from: Side, line: Line<'_>, sink: &mut dyn Sink);

    /// Yields a reply that was held back in case more lines of it followed.
    fn settle(&mut self, _why: Settle, _sink: &mut dyn Sink) {}

    /// Bytes of this side are missing.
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

/// Why a reply should no longer be held back, from the weakest reason to the strongest.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Settle {
    /// Something happened on another connection.
    Pause,
    /// Something else happened on this one.
    Interrupted,
    /// No more of the reply can come.
    Stopped,
    /// No more can come, because the server has closed.
    Closed,
}

#[derive(Default)]
pub(crate) struct Dialogue<P> {
    protocol: P,
    directions: [Direction; 2],
    /// By side: the number of bytes since encryption began.
    encrypted: [u64; 2],
}

impl<P: LineProtocol> Dialogue<P> {
    pub fn new(protocol: P) -> Self {
        Self { protocol, directions: Default::default(), encrypted: [0; 2] }
    }

    fn read(&mut self, from: Side, mut bytes: &[u8], stamp: Stamp, sink: &mut dyn Sink) {
        let direction = &mut self.directions[from];

        while !self.protocol.is_encrypted() {
            if bytes.is_empty() && direction.busy_reader().is_none() {
                break;
            }

            let editing = self.protocol.editing(from);
            if let Some(line) = direction.plain_line(&mut bytes, stamp, editing) {
                self.protocol.line(from, line, sink);
                continue;
            }

            match direction.reader().next(&mut bytes, stamp, editing) {
                Some(Item::Line(line)) => self.protocol.line(from, line, sink),
                Some(command) => {
                    self.protocol.settle(Settle::Interrupted, sink);
                    command.emit_command(from, sink);
                }
                None => break,
            }
        }

        direction.rest();
        self.encrypted[from] += bytes.len() as u64;
    }

    /// Yields the lines that end with a lone LF.
    fn release(&mut self, from: Side, sink: &mut dyn Sink) {
        if let Some(reader) = self.directions[from].busy_reader()
            && reader.has_breaks()
        {
            reader.release();
            self.read(from, &[], Stamp::default(), sink);
        }
    }

    /// Yields the line in progress, though it has no ending.
    fn cut(&mut self, from: Side, close: Close, sink: &mut dyn Sink) {
        if let Some(reader) = self.directions[from].busy_reader() {
            reader.cut(close);
            self.read(from, &[], Stamp::default(), sink);
        }
    }

    /// Yields what the peer of `from` has left unfinished. That `from` acts shows that it was all.
    fn finish_peer_of(&mut self, from: Side, sink: &mut dyn Sink) {
        self.release(from.peer(), sink);
        if from == Side::Client && self.protocol.is_prompt(self.directions[Side::Server].partial())
        {
            self.cut(Side::Server, Close::Unseen, sink);
        }
    }

    fn stop(&mut self, from: Side, close: Close, sink: &mut dyn Sink) {
        self.finish_peer_of(from, sink);
        self.cut(from, close, sink);

        let reason = match (from, close) {
            (Side::Client, _) => Settle::Pause,
            (Side::Server, Close::Orderly) => Settle::Closed,
            (Side::Server, _) => Settle::Stopped,
        };
        self.protocol.settle(reason, sink);
    }
}

impl<P: LineProtocol> Dissect for Dialogue<P> {
    fn data(&mut self, from: Side, bytes: &[u8], stamp: Stamp, sink: &mut dyn Sink) {
        self.finish_peer_of(from, sink);
        self.read(from, bytes, stamp, sink);
    }

    fn gap(&mut self, from: Side, bytes: u64, stamp: Stamp, sink: &mut dyn Sink) {
        self.stop(from, Close::Unseen, sink);
        self.protocol.settle(Settle::Interrupted, sink);
        self.protocol.lost(from);

        let offset = self.directions[from].reader().skip(bytes);
        Emitter { from, stamp, sink }.gap(offset, bytes);
    }

    fn end(&mut self, from: Side, close: Close, stamp: Stamp, sink: &mut dyn Sink) {
        self.stop(from, close, sink);
        if self.encrypted[from] > 0 {
            let message = Message::Encrypted(self.encrypted[from]);
            let offset = self.directions[from].reader().skip(0);
            Emitter { from, stamp, sink }.emit(offset, &[], message);
        }
    }

    fn pause(&mut self, sink: &mut dyn Sink) {
        for side in Side::BOTH {
            self.release(side, sink);
        }
        if self.directions[Side::Server].partial().is_empty() {
            self.protocol.settle(Settle::Pause, sink);
        }
    }

    fn flush(&mut self, sink: &mut dyn Sink) {
        self.finish_peer_of(Side::Client, sink);
        self.protocol.settle(Settle::Interrupted, sink);
    }

    fn dialects(&self) -> Dialects {
        self.protocol.dialects()
    }
}
