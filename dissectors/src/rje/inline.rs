//! Decks and output that RFC 725 sends on the control connection itself.
//!
//! Such data is a run of lines that ends with a lone period. Output is first offered with reply 261,
//! and starts when the user has sent an empty line.

use super::Dialect;
use crate::message::Message;
use crate::reply::{Code, Meaning};
use crate::stream::Sink;
use crate::telnet::{self, Ending, Line, Start};
use crate::transfer::{Format, Record, RecordEnd, Role};
use crate::{Event, Side};

pub const END_OF_DATA: &str = ".";

/// Whether `line` ends the file.
pub fn is_end(line: &str) -> bool {
    line == END_OF_DATA
}

/// Writes the line that ends the file.
pub fn encode_end(out: &mut Vec<u8>) {
    telnet::encode_line(END_OF_DATA.as_bytes(), out);
}

/// Whether a line of output would be taken for the end of the output, or for a reply.
///
/// Before the first line, several replies may still come. After it, only the one that ends the
/// transfer can.
pub fn would_be_misread(line: &[u8], is_first: bool) -> bool {
    let text = String::from_utf8_lossy(line);
    let passes_for_reply = meaning_as_reply(&text)
        .is_some_and(|meaning| is_first || meaning == Meaning::TransferCompleted);

    is_end(&text) || passes_for_reply
}

/// Writes a line of output. The RFC has no escape, so one that would be misread gets a leading
/// blank.
pub fn encode_output(line: &[u8], is_first: bool, out: &mut Vec<u8>) {
    if would_be_misread(line, is_first) {
        out.push(b' ');
    }
    telnet::encode_line(line, out);
}

/// Whether the leading blank of a line of output may be one that [`encode_output`] has added.
pub fn may_be_changed(line: &[u8], is_first: bool) -> bool {
    line.strip_prefix(b" ").is_some_and(|rest| would_be_misread(rest, is_first))
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Deck {
    None,
    /// SCHED was sent, and no card yet.
    Awaited,
    Flowing,
}

impl Deck {
    /// Yields a line of the client as a card, if a deck is due. False if none is.
    pub fn takes(&mut self, line: &Line<'_>, sink: &mut dyn Sink) -> bool {
        if *self == Self::None {
            return false;
        }

        let goes_on = emit(line, Side::Client, Role::Deck, sink);
        *self = if goes_on { Self::Flowing } else { Self::None };
        true
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Output {
    None,
    /// The server has said that the output is ready.
    Offered,
    /// The user has sent the empty line.
    Awaited,
    Flowing,
}

impl Output {
    /// Yields a line of the server as output. False if it is a reply instead.
    pub fn takes(&mut self, line: &Line<'_>, sink: &mut dyn Sink) -> bool {
        use Meaning::*;
        if matches!(self, Self::None | Self::Offered) {
            return false;
        }

        match (*self, meaning_as_reply(line.text)) {
            (
                Self::Awaited,
                Some(TransferStarted | OpeningDataConnection | JobCompleted | OutputReady),
            ) => false,
            (Self::Awaited, Some(meaning)) if comes_instead_of_output(meaning) => {
                *self = Self::None;
                false
            }
            // A server may leave out the period.
            (Self::Flowing, Some(TransferCompleted)) => {
                let message = Message::EndOfFile(Role::Print);
                sink.event(&Event {
                    from: Side::Server,
                    offset: line.offset,
                    raw: &[],
                    stamp: line.stamp,
                    message,
                });
                *self = Self::None;
                false
            }
            _ => {
                let goes_on = emit(line, Side::Server, Role::Print, sink);
                *self = if goes_on { Self::Flowing } else { Self::None };
                true
            }
        }
    }
}

/// What `line` would mean if it were a reply.
fn meaning_as_reply(line: &str) -> Option<Meaning> {
    let (code, _) = Code::split(line).filter(|(_, rest)| rest.starts_with(' '))?;
    Dialect::Rfc725.meaning(code)
}

fn comes_instead_of_output(meaning: Meaning) -> bool {
    use Meaning::*;
    matches!(
        meaning,
        TransferCompleted
            | ServiceUnavailable
            | TransferBroken
            | FileNotFound
            | LocalError
            | UnknownCommand
            | SyntaxError
            | NotImplemented
            | OutOfOrder
            | OperandNotImplemented
            | FileBusy
    )
}

/// Yields a line of a deck or a listing. False if it ends the data.
fn emit(line: &Line<'_>, from: Side, role: Role, sink: &mut dyn Sink) -> bool {
    let end = if line.ending == Ending::CrLf { RecordEnd::CrLf } else { RecordEnd::Lf };
    let message = match line.broken(from) {
        Some(broken) => broken,
        None if is_end(line.text) => Message::EndOfFile(role),
        None if line.start == Start::AfterGap => Line::undecoded(None, from),
        None => Message::Record(Record {
            data: line.bytes,
            format: Format::LINES,
            role,
            end,
            suspect: false,
            private: false,
        }),
    };

    let goes_on = !matches!(message, Message::EndOfFile(_));
    line.emit(from, message, sink);
    goes_on
}
