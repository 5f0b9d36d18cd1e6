//! A line of text, and where each of its characters stood on the wire.
//!
//! The text is what remains after Telnet commands and erased characters are taken out. Findings and
//! masked passwords must point into the wire bytes, so a line keeps a [`Mark`] wherever the two part.

use std::ops::Range;

use nom::Offset;

use crate::codec::charset::Charset;
use crate::message::{Fault, Message, Undecoded};
use crate::secret::Known;
use crate::stream::{Close, Sink, Stamp};
use crate::{Event, Side};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    CrLf,
    BareLf,
    CrNul,
    /// The period of RFC 477's local syntax.
    Period,
    /// The Control-C that ends a NETRJS session.
    Interrupt,
    /// The line outgrew the limit, and goes on in the next.
    Overflow,
    /// The stream stopped, or bytes are missing.
    Cut(Close),
}

impl Ending {
    /// A name for the endings that complete a line but are not CR LF.
    pub fn unusual(self) -> Option<&'static str> {
        match self {
            Self::BareLf => Some("bare LF"),
            Self::CrNul => Some("CR NUL"),
            Self::Period => Some("period"),
            Self::Interrupt => Some("Control-C"),
            Self::CrLf | Self::Overflow | Self::Cut(_) => None,
        }
    }
}

/// What came before a line.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Start {
    #[default]
    Clean,
    /// Its first characters may be missing.
    AfterGap,
    /// It is the rest of a line that outgrew the limit.
    AfterOverflow,
}

/// The character at index `text` came from the byte at index `raw`, and those after it from the
/// bytes after that, up to the next mark.
#[derive(Clone, Copy, Debug)]
pub(super) struct Mark {
    pub text: usize,
    pub raw: usize,
}

#[derive(Clone, Debug)]
pub struct Line<'a> {
    /// After editing, without controls or ending. A byte that is not UTF-8 is a question mark.
    pub text: &'a str,
    /// `text` with those bytes as they were.
    pub bytes: &'a [u8],
    pub raw: &'a [u8],
    pub offset: u64,
    pub stamp: Stamp,
    pub start: Start,
    pub ending: Ending,
    /// Characters were erased.
    pub edited: bool,
    /// The part of `text` that is a password.
    pub secret: Option<Range<usize>>,
    pub(super) marks: &'a [Mark],
}

impl<'a> Line<'a> {
    /// A line that did not come over Telnet.
    pub(crate) fn of(text: &'a str, offset: u64, stamp: Stamp) -> Self {
        let bytes = text.as_bytes();
        Self {
            text,
            bytes,
            raw: bytes,
            offset,
            stamp,
            start: Start::Clean,
            ending: Ending::CrLf,
            edited: false,
            secret: None,
            marks: &[],
        }
    }

    /// Where `part`, a slice of `text`, lies in it.
    pub fn range(&self, part: &str) -> Range<usize> {
        let start = self.text.offset(part);
        start..start + part.len()
    }

    /// Where `part`, a slice of `text`, lies in `raw`.
    pub fn span(&self, part: &str) -> Range<usize> {
        let range = self.range(part);
        let start = self.origin(range.start);
        let end = if range.is_empty() { start } else { self.origin(range.end - 1) + 1 };
        start..end
    }

    /// The index in `raw` of the byte at `index` in `text`.
    fn origin(&self, index: usize) -> usize {
        let marks_before = self.marks.partition_point(|mark| mark.text <= index);
        let origin = match self.marks[..marks_before].last() {
            Some(mark) => mark.raw + index - mark.text,
            None => index,
        };
        origin.min(self.raw.len())
    }

    /// Whether the wire held the text, CR LF and nothing else.
    pub fn is_plain(&self) -> bool {
        self.raw.strip_suffix(b"\r\n") == Some(self.text.as_bytes())
    }

    /// The part of `raw` to mask. Erased characters may be a password that the text has lost.
    pub(crate) fn hidden(&self) -> Option<Range<usize>> {
        if self.edited && (self.secret.is_some() || self.may_have_held_password()) {
            return Some(0..self.raw.len());
        }
        self.secret.clone().map(|secret| self.span(&self.text[secret]))
    }

    /// Whether the wire bytes hold the start of anything that a password can follow.
    fn may_have_held_password(&self) -> bool {
        let holds =
            |word: &[u8]| self.raw.windows(word.len()).any(|at| at.eq_ignore_ascii_case(word));
        holds(b"PASS") || holds(b"LOGI") || holds(b"(")
    }

    /// The message that stands for it, if it is less than a whole line.
    pub(crate) fn broken(&self, from: Side) -> Option<Message<'static>> {
        let fault = match (self.start, self.ending) {
            (Start::AfterOverflow, _) | (_, Ending::Overflow) => Some(Fault::LineTooLong),
            (Start::AfterGap, Ending::Cut(_)) => None,
            (_, Ending::Cut(close)) => Fault::of_stopping(close),
            _ => return None,
        };
        Some(Self::undecoded(fault, from))
    }

    /// The message for a line that cannot be read. A client's is private, because without its verb
    /// any piece of it could be a password.
    pub(crate) fn undecoded(fault: Option<Fault>, from: Side) -> Message<'static> {
        let private = from == Side::Client;
        Message::Undecoded(Undecoded { fault, charset: Some(Charset::Ascii68), private })
    }

    /// Yields a server's line that is no reply. It may be the echo of a password.
    pub(crate) fn emit_unread(&self, fault: Option<Fault>, passwords: &Known, sink: &mut dyn Sink) {
        let mut message = self.broken(Side::Server).unwrap_or(Self::undecoded(fault, Side::Server));
        if let Message::Undecoded(undecoded) = &mut message {
            undecoded.private = passwords.echoed(self.text).is_some();
        }
        self.emit(Side::Server, message, sink);
    }

    pub(crate) fn emit(&self, from: Side, message: Message<'_>, sink: &mut dyn Sink) {
        sink.event(&Event { from, offset: self.offset, raw: self.raw, stamp: self.stamp, message });
    }
}
