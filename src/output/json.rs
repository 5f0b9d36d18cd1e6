//! JSON lines, written straight into the output buffer.

use rjescope_dissectors::codec::escape::{hex_digits, is_unsafe};
use rjescope_dissectors::describe::{Describer, Fields, Span, Value};
use rjescope_dissectors::stream::Stamp;
use rjescope_dissectors::{Event, Side};

use super::Out;

/// An object in progress.
pub struct Object<'a> {
    out: &'a mut Out,
    empty: bool,
}

impl<'a> Object<'a> {
    pub fn new(out: &'a mut Out) -> Self {
        out.push("{");
        Self { out, empty: true }
    }

    /// Starts an object with the keys that every event has.
    pub fn event(
        out: &'a mut Out,
        kind: &str,
        [conn, session]: [u64; 2],
        from: Side,
        place: Option<(Stamp, u64)>,
    ) -> Self {
        let mut object = Self::new(out);
        object.word("type", kind).count("conn", conn).count("session", session);
        if let Some((stamp, offset)) = place {
            object.count("frame", stamp.frame).time("time", stamp.nanos).count("offset", offset);
        }
        object.word("from", from.name());
        object
    }

    /// Ends the object and the line.
    pub fn end(self) {
        self.out.push("}\n");
    }

    #[inline]
    fn key(&mut self, key: &str) -> &mut Out {
        self.out.push(if std::mem::take(&mut self.empty) { "\"" } else { ",\"" });
        self.out.push(key);
        self.out.push("\":");
        self.out
    }

    /// Adds a string of our own that needs no escapes.
    #[inline]
    pub fn word(&mut self, key: &str, word: &str) -> &mut Self {
        let out = self.key(key);
        ["\"", word, "\""].into_iter().for_each(|part| out.push(part));
        self
    }

    pub fn optional(&mut self, key: &str, text: Option<&str>) -> &mut Self {
        match text {
            Some(text) => string(self.key(key), text),
            None => self.key(key).push("null"),
        }
        self
    }

    #[inline]
    pub fn count(&mut self, key: &str, count: u64) -> &mut Self {
        self.key(key).push(itoa::Buffer::new().format(count));
        self
    }

    /// Adds seconds, with six decimals or, where the capture has them, nine.
    pub fn time(&mut self, key: &str, nanos: i64) -> &mut Self {
        let (out, mut digits) = (self.key(key), itoa::Buffer::new());
        let (seconds, fraction) =
            (nanos.unsigned_abs() / 1_000_000_000, nanos.unsigned_abs() % 1_000_000_000);
        out.push(if nanos < 0 { "-" } else { "" });
        out.push(digits.format(seconds));
        out.push(".");
        out.push(
            &digits.format(1_000_000_000 + fraction)[1..if fraction % 1000 == 0 { 7 } else { 10 }],
        );
        self
    }

    pub fn describe(&mut self, describer: &mut Describer, event: &Event<'_>, with_bytes: bool) {
        describer.fields(event, self);
        if with_bytes {
            self.field("raw", Value::Hex(describer.raw(event)), None);
        }
    }
}

fn is_plain(byte: u8) -> bool {
    matches!(byte, b' '..=b'~') && byte != b'"' && byte != b'\\'
}

/// Escapes more than JSON asks, because JSON lines are often read in a terminal.
fn string(out: &mut Out, text: &str) {
    out.push("\"");
    if text.bytes().fold(true, |plain, byte| plain & is_plain(byte)) {
        out.push(text);
    } else {
        text.chars().for_each(|c| character(out, c));
    }
    out.push("\"");
}

fn character(out: &mut Out, c: char) {
    match c {
        '"' => out.push("\\\""),
        '\\' => out.push("\\\\"),
        '\n' => out.push("\\n"),
        _ if is_unsafe(c) => out.say(format_args!("\\u{:04x}", u32::from(c))),
        _ => out.push(c.encode_utf8(&mut [0; 4])),
    }
}

fn array<T>(out: &mut Out, items: impl Iterator<Item = T>, mut write: impl FnMut(&mut Out, T)) {
    out.push("[");
    for (index, item) in items.enumerate() {
        out.push(if index > 0 { "," } else { "" });
        write(out, item);
    }
    out.push("]");
}

impl Fields for Object<'_> {
    fn field(&mut self, key: &'static str, value: Value<'_>, _: Span) {
        let out = self.key(key);
        match value {
            Value::Text(text) => string(out, text),
            Value::Coded(bytes, charset) => {
                out.push("\"");
                let start = out.buffer.len();
                out.buffer.extend(bytes.iter().map(|&byte| charset.read(byte)));
                if !out.buffer[start..].iter().fold(true, |plain, &byte| plain & is_plain(byte)) {
                    out.buffer.truncate(start);
                    bytes.iter().for_each(|&byte| character(out, charset.read(byte).into()));
                }
                out.push("\"");
            }
            Value::Hex(bytes) => {
                out.push("\"");
                out.buffer.extend(bytes.iter().flat_map(|&byte| hex_digits(byte)));
                out.push("\"");
            }
            Value::Count(count) => out.push(itoa::Buffer::new().format(count)),
            Value::Flag(flag) => out.say(flag),
            Value::Words(words) => array(out, words, string),
            // A transaction may hold millions.
            Value::Numbers(numbers) => array(out, numbers, |out, number| {
                out.say(number);
                out.spill();
            }),
        }
    }

    fn open(&mut self, key: &'static str, _: Span) {
        self.key(key).push("{");
        self.empty = true;
    }

    fn close(&mut self) {
        self.out.push("}");
        self.empty = false;
    }

    fn wants_layout(&self) -> bool {
        false
    }
}
