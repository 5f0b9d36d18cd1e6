//! The stable way in, for programs that use this crate alone.

use std::fmt;

use crate::registry::Service;
use crate::stream::{Close, Dissect, Stamp};
use crate::{ChannelFormat, DataFormat, Event, Protocol, Side};

/// Decodes one connection. Its events do not depend on how the bytes are cut into calls.
pub struct Dissector(Box<dyn Dissect>);

impl Dissector {
    /// A dissector for a control connection that starts now.
    pub fn new(protocol: Protocol) -> Self {
        Self(Service::from(protocol).dissector())
    }

    /// A dissector for a NETRJS channel.
    pub fn channel(format: ChannelFormat) -> Self {
        Self(format.dissector())
    }

    /// A dissector for a data connection of RJE or FTP.
    pub fn data(format: DataFormat) -> Self {
        Self(format.dissector())
    }

    /// Decodes the next bytes that `from` sent.
    pub fn feed(&mut self, from: Side, bytes: &[u8], mut each: impl FnMut(&Event<'_>)) {
        self.0.data(from, bytes, Stamp::default(), &mut each);
    }

    /// Notes that `bytes` bytes of `from` are missing. Decoding resumes at the next message.
    pub fn skip(&mut self, from: Side, bytes: u64, mut each: impl FnMut(&Event<'_>)) {
        self.0.gap(from, bytes, Stamp::default(), &mut each);
    }

    /// Yields a reply that is held because it may have more lines. Call it when the server has
    /// gone quiet. Lines that come after all are another event, with the flag `continued`.
    ///
    /// ```
    /// use rjescope_dissectors::{Dissector, Protocol, Side};
    ///
    /// let mut code = None;
    /// let mut dissector = Dissector::new(Protocol::Rfc407);
    /// dissector.feed(Side::Server, b"300 Ready\r\n", |event| code = event.reply_code());
    /// assert_eq!(code, None);
    ///
    /// dissector.flush(|event| code = event.reply_code());
    /// assert_eq!(code, Some(300));
    /// ```
    pub fn flush(&mut self, mut each: impl FnMut(&Event<'_>)) {
        self.0.flush(&mut each);
    }

    /// Ends the connection, and yields what was still held.
    pub fn finish(mut self, mut each: impl FnMut(&Event<'_>)) {
        for side in Side::BOTH {
            self.0.end(side, Close::Orderly, Stamp::default(), &mut each);
        }
    }
}

impl fmt::Debug for Dissector {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Dissector").finish_non_exhaustive()
    }
}
