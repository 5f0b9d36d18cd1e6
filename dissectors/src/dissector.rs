//! The stable way in, for programs that use this crate alone.

use std::fmt;

use crate::registry::Service;
use crate::stream::{Close, Dissect, Stamp};
use crate::{ChannelFormat, DataFormat, Event, Protocol, Side};

/// Decodes one connection. Its events do not depend on how the bytes are cut into calls.
pub struct Dissector {
    inner: Box<dyn Dissect>,
    /// The format of a data connection, while it is not known which side sends.
    undirected: Option<DataFormat>,
}

impl Dissector {
    /// A dissector for a control connection that starts now.
    pub fn new(protocol: Protocol) -> Self {
        Self { inner: Service::from(protocol).dissector(), undirected: None }
    }

    /// A dissector for a NETRJS channel.
    pub fn channel(format: ChannelFormat) -> Self {
        Self { inner: format.dissector(), undirected: None }
    }

    /// A dissector for a data connection of RJE or FTP. Unless `format` has a
    /// [sender](DataFormat::sent_by) or a device, the data is that of the first side that sends.
    pub fn data(format: DataFormat) -> Self {
        let undirected = Some(format).filter(|format| !format.has_sender());
        Self { inner: format.dissector(), undirected }
    }

    /// Decodes the next bytes that `from` sent.
    pub fn feed(&mut self, from: Side, bytes: &[u8], mut each: impl FnMut(&Event<'_>)) {
        if !bytes.is_empty() {
            self.note_sender(from);
        }
        self.inner.data(from, bytes, Stamp::default(), &mut each);
    }

    /// Notes that `bytes` bytes of `from` are missing. Decoding resumes at the next message.
    pub fn skip(&mut self, from: Side, bytes: u64, mut each: impl FnMut(&Event<'_>)) {
        self.note_sender(from);
        self.inner.gap(from, bytes, Stamp::default(), &mut each);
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
        self.inner.flush(&mut each);
    }

    /// Ends the connection, and yields what was still held.
    pub fn finish(mut self, mut each: impl FnMut(&Event<'_>)) {
        for side in Side::BOTH {
            self.inner.end(side, Close::Orderly, Stamp::default(), &mut each);
        }
    }

    fn note_sender(&mut self, from: Side) {
        if let Some(format) = self.undirected.take() {
            self.inner = format.sent_by(from).dissector();
        }
    }
}

impl fmt::Debug for Dissector {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Dissector").finish_non_exhaustive()
    }
}
