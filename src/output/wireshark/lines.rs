//! The lines that tell the plugin what to show of a frame.
//!
//! Each line starts with a line break, and has five parts with tabs between them: a kind, a name, a
//! start, a length and a value.
//!
//! | Kind | Name | Start and length | Value |
//! |---|---|---|---|
//! | `protocol` | The root of the messages that follow | | The Protocol column |
//! | `info` | The message's frame | | A part of the Info column |
//! | `bytes` | The message's frame | Where it is in there, or -1 | Its bytes in hex |
//! | A depth from 1 | A field, or nothing for plain text | In the message's bytes | The value |
//! | `expert` | A severity | | The finding |
//! | `problem` | | | A message for the user |

use std::io::Write;
use std::ops::Range;

use rjescope_dissectors::codec::escape::{hex_digits, is_unsafe};
use rjescope_dissectors::describe::{Fields, Span, Value};
use rjescope_dissectors::stream::Stamp;

use super::names::{Root, prefix};
use crate::analyzer::capture::NANOS_PER_SECOND;

/// A frame whose lines have this many bytes gets no more messages. That keeps it well below the
/// million items at which Wireshark gives a frame up.
pub const MAX_FRAME_LINES: usize = 8 << 20;
/// The most items of one list.
const MAX_ITEMS: usize = 65_536;

/// Stands for a line break inside a value.
const LINE_BREAK: char = '\x01';
/// Unicode has a picture for each of the 32 control characters, from here on.
const CONTROL_PICTURES: u32 = 0x2400;

/// The depth of a message. Its protocol is at 0.
const MESSAGE_DEPTH: usize = 1;

#[derive(Default)]
pub struct Lines {
    pub bytes: Vec<u8>,
    /// The name of the open message or group.
    path: String,
    depth: usize,
    /// The length of the message's bytes.
    length: usize,
    /// Where spans count from.
    base: usize,
    /// What a field lights that has no bytes of its own.
    whole: Range<usize>,
}

impl Lines {
    pub fn protocol(&mut self, root: Root, column: &str) {
        self.plain("protocol", root.name(), column);
    }

    pub fn info(&mut self, frame: u64, text: &str) {
        self.plain("info", itoa::Buffer::new().format(frame), text);
    }

    pub fn expert(&mut self, severity: &str, text: &str) {
        self.plain("expert", severity, text);
    }

    pub fn problem(&mut self, text: &str) {
        self.plain("problem", "", text);
    }

    fn plain(&mut self, kind: &str, name: &str, text: &str) {
        for part in ["\n", kind, "\t", name, "\t0\t0\t"] {
            self.bytes.extend_from_slice(part.as_bytes());
        }
        self.push_text(text);
    }

    /// Gives the bytes of the next message, and where `frame` has them.
    pub fn source(&mut self, frame: u64, position: Option<usize>, bytes: &[u8]) {
        let position = position.map_or(-1, |position| position as i64);
        let _ = write!(self.bytes, "\nbytes\t{frame}\t{position}\t{}\t", bytes.len());
        self.push_hex(bytes);
        self.length = bytes.len();
    }

    /// Starts a message of this JSON type, which lights `whole`. Its fields follow.
    pub fn message(&mut self, json_type: &str, whole: Range<usize>, title: &str) {
        self.path.clear();
        self.path.extend([prefix(json_type), json_type]);
        self.depth = MESSAGE_DEPTH;
        self.base = 0;
        self.whole = whole;

        self.start_item(Some(""), None);
        self.push_text(title);
        self.depth += 1;
    }

    /// Says in place of a message that there is no room for more.
    pub fn overflow(&mut self, frame: u64) {
        const TEXT: &str = "[Further messages are left out. `rjescope dissect` shows them all]";

        self.source(frame, None, &[]);
        self.depth = MESSAGE_DEPTH;
        self.label(TEXT);
    }

    /// Makes the spans of the following fields count from `base`.
    pub fn count_from(&mut self, base: usize) {
        self.base = base;
    }

    /// Starts the last part of a message, which says where it is, with its frame and its time.
    pub fn place(&mut self, stamp: Stamp, title: &str) {
        self.label(title);
        self.depth += 1;
        self.field("frame", Value::Count(stamp.frame), None);

        let seconds = stamp.nanos / NANOS_PER_SECOND;
        let nanos = stamp.nanos % NANOS_PER_SECOND;
        self.start_item(Some("time"), None);
        let _ = write!(self.bytes, "{seconds} {nanos}");
    }

    /// Adds an item that is no field.
    fn label(&mut self, text: &str) {
        self.start_item(None, None);
        self.push_text(text);
    }

    /// Writes all of an item's line but its value. The empty key is the message's own.
    fn start_item(&mut self, key: Option<&str>, span: Span) {
        let mut number = itoa::Buffer::new();
        let mut push = |part: &str| self.bytes.extend_from_slice(part.as_bytes());

        push("\n");
        push(number.format(self.depth));
        push("\t");
        if let Some(key) = key {
            push(&self.path);
            push(if key.is_empty() { "" } else { "." });
            push(key);
        }

        let shifted = span.map(|span| self.base + span.start..self.base + span.end);
        let Range { start, end } = shifted.unwrap_or(self.whole.clone());
        let end = end.min(self.length);
        let start = start.min(end);
        for part in [start, end - start] {
            push("\t");
            push(number.format(part));
        }
        push("\t");
    }

    fn push_hex(&mut self, bytes: &[u8]) {
        self.bytes.extend(bytes.iter().flat_map(|&byte| hex_digits(byte)));
    }

    fn push_text(&mut self, text: &str) {
        if text.bytes().all(|byte| matches!(byte, b' '..=b'~')) {
            self.bytes.extend_from_slice(text.as_bytes());
        } else {
            text.chars().for_each(|c| self.push_char(c));
        }
    }

    /// tshark prints a value as it is, but for tabs and the ends of lines and pages. So any other
    /// character that a terminal would act on is replaced here.
    fn push_char(&mut self, c: char) {
        let shown = match c {
            '\n' => Some(LINE_BREAK),
            '\t' | '\r' | '\x0c' => Some(c),
            '\0'..' ' => char::from_u32(CONTROL_PICTURES + u32::from(c)),
            _ if is_unsafe(c) => None,
            _ => Some(c),
        };
        let shown = shown.unwrap_or(char::REPLACEMENT_CHARACTER);
        self.bytes.extend_from_slice(shown.encode_utf8(&mut [0; 4]).as_bytes());
    }

    /// A list is a field that repeats.
    fn list(&mut self, key: &str, span: Span, mut items: impl Iterator<Item = impl AsRef<str>>) {
        for item in items.by_ref().take(MAX_ITEMS) {
            self.start_item(Some(key), span.clone());
            self.push_text(item.as_ref());
        }
        if items.next().is_some() {
            self.label("[Further values are left out]");
        }
    }
}

impl Fields for Lines {
    fn field(&mut self, key: &'static str, value: Value<'_>, span: Span) {
        if !matches!(value, Value::Words(_) | Value::Numbers(_)) {
            self.start_item(Some(key), span.clone());
        }

        match value {
            Value::Text(text) => self.push_text(text),
            Value::Coded(bytes, charset) => {
                bytes.iter().for_each(|&byte| self.push_char(charset.read(byte).into()));
            }
            Value::Hex(bytes) => self.push_hex(bytes),
            Value::Count(count) => self.push_text(itoa::Buffer::new().format(count)),
            Value::Flag(flag) => self.push_text(if flag { "1" } else { "0" }),
            Value::Words(words) => self.list(key, span, words),
            Value::Numbers(numbers) => self.list(key, span, numbers.map(|one| one.to_string())),
        }
    }

    fn open(&mut self, key: &'static str, span: Span) {
        self.start_item(Some(key), span);
        self.path.extend([".", key]);
        self.depth += 1;
    }

    fn close(&mut self) {
        self.path.truncate(self.path.rfind('.').unwrap_or(0));
        self.depth -= 1;
    }

    fn wants_layout(&self) -> bool {
        true
    }
}

/// The lines that the columns and the expert info need, without the tree.
pub fn without_tree(lines: &[u8]) -> Vec<u8> {
    let is_of_tree =
        |line: &[u8]| matches!(line, [b'\n', b'0'..=b'9', ..]) || line.starts_with(b"\nbytes\t");

    let mut kept = Vec::new();
    let mut start = 0;
    for end in memchr::memchr_iter(b'\n', lines).chain([lines.len()]) {
        if !is_of_tree(&lines[start..end]) {
            kept.extend_from_slice(&lines[start..end]);
        }
        start = end;
    }
    kept
}
