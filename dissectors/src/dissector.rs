//! The stable way in, for programs that use this crate alone.

use crate::registry::Service;
use crate::stream::{Close, Dissect, Stamp};
use crate::{Event, Protocol, Side};

/// Decodes the control connection of one protocol.
pub struct Dissector(Box<dyn Dissect>);

impl Dissector {
    /// A dissector for a connection that starts now.
    pub fn new(protocol: Protocol) -> Self {
        Self(Service::from(protocol).dissector())
    }

    /// Decodes the next bytes that `from` sent.
    pub fn feed(&mut self, from: Side, bytes: &[u8], mut each: impl FnMut(&Event<'_>)) {
        self.0.data(from, bytes, Stamp::default(), &mut each);
    }

    /// Notes that `bytes` bytes of `from` are missing. Decoding resumes at the next message.
    pub fn skip(&mut self, from: Side, bytes: u64, mut each: impl FnMut(&Event<'_>)) {
        self.0.gap(from, bytes, Stamp::default(), &mut each);
    }

    /// Ends the connection, and yields what was still held.
    pub fn finish(mut self, mut each: impl FnMut(&Event<'_>)) {
        for side in Side::BOTH {
            self.0.end(side, Close::Orderly, Stamp::default(), &mut each);
        }
    }
}
