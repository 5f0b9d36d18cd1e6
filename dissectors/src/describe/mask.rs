//! Hides passwords, and ports that differ between runs, in an event's text and bytes.
//!
//! A dissector marks where a password stands in a line. Records are searched here, and only when
//! someone asks to see them.

use std::ops::Range;

use super::{Describer, Shown, Span, charset_of, line_of};
use crate::message::{Message, Undecoded};
use crate::reply::Code;
use crate::{Event, ftp, netrjs, rje, secret};

/// A NETRJS record starts with one byte of op code, which holds no data.
const OP_CODE_LENGTH: usize = 1;

/// The data of a record, ready to be shown.
pub struct RecordData<'a> {
    pub data: &'a [u8],
    /// Whether a password in it has been replaced by asterisks.
    pub is_masked: bool,
}

impl Describer {
    /// The text of a message, with the parts to leave out.
    pub(super) fn shown<'a>(&self, message: &Message<'a>) -> Shown<'a> {
        let (text, secret) = match (message, line_of(message)) {
            (_, Some(line)) => (line.text, line.secret.clone()),
            (Message::RjeReply(answer), _) => (answer.reply.text, answer.secret.clone()),
            (Message::FtpReply(answer), _) => (answer.reply.text, answer.secret.clone()),
            _ => ("", None),
        };

        let port = match message {
            _ if !self.view.stable => None,
            Message::RjeCommand(request) | Message::NetCard(request) => {
                rje::describe::port(request)
            }
            Message::FtpCommand(request) => ftp::describe::port(request),
            Message::FtpReply(answer) => {
                ftp::Endpoint::of_reply(answer.reply.code, text).map(|endpoint| endpoint.written)
            }
            Message::Console(_) => netrjs::console::announced_base(text).map(|(_, digits)| digits),
            _ => None,
        };

        Shown { text, secret: secret.filter(|_| !self.view.show_secrets), port }
    }

    /// The data of a record, expanded and masked. Empty for other events.
    pub fn data(&mut self, event: &Event<'_>) -> &[u8] {
        self.record(event).data
    }

    /// Like [`Self::data`], and tells whether anything in it was masked.
    #[inline(always)]
    pub fn record(&mut self, event: &Event<'_>) -> RecordData<'_> {
        self.data.clear();
        let (secret, charset) = match &event.message {
            Message::Record(record) => {
                self.data.extend_from_slice(record.data);
                (record.secret(), record.format.charset.unwrap_or_default())
            }
            Message::ChannelRecord(record) => {
                record.expand(&mut self.data);
                (secret::in_record(&self.data, record.charset), record.charset)
            }
            _ => return RecordData { data: &[], is_masked: false },
        };

        let secret = secret.filter(|_| !self.view.show_secrets);
        let is_masked = secret.is_some();
        if let Some(secret) = secret {
            self.data[secret].fill(charset.encode(b'*'));
        }
        RecordData { data: &self.data, is_masked }
    }

    /// Whether a password in the event is masked.
    pub fn masks(&mut self, event: &Event<'_>) -> bool {
        !self.view.show_secrets && self.hidden(event).is_some()
    }

    /// The wire bytes of an event, masked. Empty if they hold a port that is to be left out.
    pub fn raw<'a>(&'a mut self, event: &Event<'a>) -> &'a [u8] {
        let hides_addresses = self.view.stable && matches!(event.message, Message::Proxy(_));
        if hides_addresses || self.shown(&event.message).hides_port() {
            return &[];
        }
        let Some(hidden) = self.hidden(event).filter(|_| !self.view.show_secrets) else {
            return event.raw;
        };

        let charset = charset_of(event).unwrap_or_default();
        let is_text = !matches!(
            event.message,
            Message::Record(_) | Message::ChannelRecord(_) | Message::Proxy(_)
        );
        self.raw.clear();
        self.raw.extend_from_slice(event.raw);

        for byte in &mut self.raw[hidden] {
            // Controls stay in a line, so that its ending and its editing can be seen.
            if !is_text || charset.decode(*byte).is_none_or(|ascii| !ascii.is_ascii_control()) {
                *byte = charset.encode(b'*');
            }
        }
        &self.raw
    }

    /// The part of an event's wire bytes that may hold a password.
    fn hidden(&mut self, event: &Event<'_>) -> Span {
        let raw = event.raw;
        match &event.message {
            // A control card has no bytes of its own. Its records are masked.
            Message::NetCard(_) => None,
            Message::Proxy(part) => part.secret.clone(),
            Message::Record(record) => {
                record.secret().map(|secret| on_wire(raw, 0, record.data, secret))
            }
            Message::ChannelRecord(record) => {
                self.data.clear();
                record.expand(&mut self.data);
                let secret = secret::in_record(&self.data, record.charset)?;
                Some(on_wire(raw, OP_CODE_LENGTH, &self.data, secret))
            }
            Message::RjeReply(rje::Answer { secret, .. })
            | Message::FtpReply(ftp::Answer { secret, .. }) => {
                secret.as_ref().map(|_| Code::LENGTH.min(raw.len())..raw.len())
            }
            Message::Undecoded(Undecoded { private: true, .. }) => Some(0..raw.len()),
            Message::Undecoded(undecoded) => secret::in_fragment(raw, undecoded.charset?),
            message => line_of(message)?.hidden(),
        }
    }
}

/// Where the `secret` part of a record's `data` stands in its wire bytes.
///
/// If the data is not on the wire as it is, that is all that follows the `header`.
fn on_wire(raw: &[u8], header: usize, data: &[u8], secret: Range<usize>) -> Range<usize> {
    match memchr::memmem::find(raw, data) {
        Some(start) => start + secret.start..start + secret.end,
        None => header.min(raw.len())..raw.len(),
    }
}
