//! The contract between a transport and a dissector.
//!
//! The transport hands a [`Dissect`] the bytes of each side in order, and says where bytes are
//! missing and how each side ended. The dissector hands what it finds to a [`Sink`].

use crate::dialect::Dialects;
use crate::expect::Expectation;
use crate::{Event, Side};

/// When bytes arrived. Dissectors only hand it back, on the message that those bytes completed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Stamp {
    pub frame: u64,
    /// Since the Unix epoch.
    pub nanos: i64,
}

/// How one direction of a connection ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Close {
    /// The sender closed it after its last byte.
    Orderly,
    /// The sender tore the connection down.
    Reset,
    /// The observer stopped seeing it. More may have followed.
    Unseen,
}

/// Receives what a dissector finds.
pub trait Sink {
    fn event(&mut self, event: &Event<'_>);

    /// Whether the sink has itself dealt with the records of this transaction, and wants no events for them.
    fn skims(&mut self, _from: Side, _transaction: &crate::netrjs::Transaction<'_>) -> bool {
        false
    }

    /// The dialogue has announced another connection.
    fn expect(&mut self, _expectation: Expectation) {}

    /// The announcement with this id was refused or replaced.
    fn withdraw(&mut self, _id: u64) {}
}

impl<F: FnMut(&Event<'_>)> Sink for F {
    fn event(&mut self, event: &Event<'_>) {
        self(event);
    }
}

/// Decodes one connection. The events do not depend on how the bytes were cut into calls.
pub trait Dissect: Send {
    fn data(&mut self, from: Side, bytes: &[u8], stamp: Stamp, sink: &mut dyn Sink);

    /// The first `count` bits of the next byte have come. That byte may yet be passed to
    /// [`Self::data`]. Only a protocol that counts in bits has a use for this.
    fn bits(&mut self, _from: Side, _byte: u8, _count: u8, _stamp: Stamp, _sink: &mut dyn Sink) {}

    /// Bytes are missing. Zero stands for an unknown number, as where the start was not seen.
    fn gap(&mut self, from: Side, bytes: u64, stamp: Stamp, sink: &mut dyn Sink);

    fn end(&mut self, from: Side, close: Close, stamp: Stamp, sink: &mut dyn Sink);

    /// Something else has happened in the session: yield what only waits for a continuation.
    fn pause(&mut self, _sink: &mut dyn Sink) {}

    /// Nothing more has arrived, and the caller cannot wait: yield any reply that may be whole.
    fn flush(&mut self, _sink: &mut dyn Sink) {}

    /// Whether the stream has lost its framing. The bytes are yielded once that is found again.
    fn is_lost(&self, _from: Side) -> bool {
        false
    }

    /// The RJE dialects that fit the dialogue best so far.
    fn dialects(&self) -> Dialects {
        Dialects::NONE
    }
}
