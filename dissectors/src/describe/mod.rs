//! Turns events into named fields and into lines for people.
//!
//! Every output format goes through a [`Describer`], so this is where passwords are masked. It has
//! three views of an event: its fields (`fields`), a one-line summary (`summary`), and its bytes
//! (`mask`). What is particular to a protocol is in `describe` in that protocol's folder.

mod fields;
pub mod keys;
mod mask;
mod shown;
mod summary;

pub use mask::RecordData;
pub(crate) use shown::Shown;
pub use summary::Summary;

use std::fmt;
use std::ops::Range;

use crate::codec::charset::Charset;
use crate::message::Message;
use crate::telnet::Line;
use crate::{Event, rfc114};

/// What to leave out.
#[derive(Clone, Copy, Debug, Default)]
pub struct View {
    pub show_secrets: bool,
    /// Leave out port numbers, which differ between two runs of a dialogue.
    pub stable: bool,
}

/// The value of a field.
pub enum Value<'a> {
    Text(&'a str),
    /// Characters, to be translated.
    Coded(&'a [u8], Charset),
    Hex(&'a [u8]),
    Count(u64),
    Flag(bool),
    Words(&'a mut dyn Iterator<Item = &'a str>),
    Numbers(&'a mut dyn Iterator<Item = rfc114::Number>),
}

/// The bytes of [`Describer::raw`] that a field comes from.
pub type Span = Option<Range<usize>>;

/// Receives the fields of an event, in order.
pub trait Fields {
    fn field(&mut self, key: &'static str, value: Value<'_>, span: Span);

    /// Starts a group of fields.
    fn open(&mut self, key: &'static str, span: Span);

    fn close(&mut self);

    /// Whether to add fields that only explain the wire bytes. Their keys may repeat.
    fn wants_layout(&self) -> bool;

    #[inline(always)]
    fn text(&mut self, key: &'static str, text: Option<&str>) {
        if let Some(text) = text {
            self.field(key, Value::Text(text), None);
        }
    }

    /// Adds a name of our own, which has no character that any format must escape.
    #[inline]
    fn name(&mut self, key: &'static str, name: &'static str, span: Span) {
        self.field(key, Value::Text(name), span);
    }

    /// Adds `key` only when it is true.
    #[inline(always)]
    fn flag(&mut self, key: &'static str, set: bool) {
        if set {
            self.field(key, Value::Flag(true), None);
        }
    }
}

/// A number and a noun that agrees with it.
pub struct Count<'a>(pub u64, pub &'a str);

impl fmt::Display for Count<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}{}", self.0, self.1, if self.0 == 1 { "" } else { "s" })
    }
}

/// Describes events. It keeps its buffers from one event to the next.
#[derive(Default)]
pub struct Describer {
    pub view: View,
    /// None until one has been made. It is boxed to be cheap to take out and put back.
    summary: Option<Box<Summary>>,
    data: Vec<u8>,
    raw: Vec<u8>,
}

impl Describer {
    pub fn new(view: View) -> Self {
        Self { view, ..Self::default() }
    }
}

/// The Telnet line that a message was read from.
fn line_of<'m, 'a>(message: &'m Message<'a>) -> Option<&'m Line<'a>> {
    match message {
        Message::Text(line) | Message::RjeMessage(line) => Some(line),
        Message::RjeCommand(request) | Message::NetCard(request) => Some(&request.line),
        Message::FtpCommand(request) => Some(&request.line),
        Message::Console(console) => Some(&console.line),
        _ => None,
    }
}

/// The character set of an event's data, where it is not simply Telnet's.
pub fn charset_of(event: &Event<'_>) -> Option<Charset> {
    match &event.message {
        Message::Record(record) => record.format.charset,
        Message::ChannelRecord(record) => Some(record.charset),
        Message::Undecoded(undecoded) => undecoded.charset,
        Message::Rfc114(transaction) if transaction.content() == Some(rfc114::Content::Ebcdic) => {
            Some(Charset::Ebcdic)
        }
        _ => None,
    }
}
