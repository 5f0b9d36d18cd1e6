//! JSON lines, written straight into the output buffer.
//!
//! A capture yields millions of objects, so no tree of values is built. [`Object`] appends each key
//! and value as it comes. It implements [`Fields`], through which the dissectors describe a message.

use rjescope_dissectors::codec::charset::Charset;
use rjescope_dissectors::codec::escape::{all_pass, hex_digits, is_graphic, is_unsafe};
use rjescope_dissectors::describe::{Describer, Fields, Span, Value};
use rjescope_dissectors::stream::Stamp;
use rjescope_dissectors::{Event, Side};

use super::{Out, Source};

const NANOS_PER_SECOND: u64 = 1_000_000_000;
const NANOS_PER_MICROSECOND: u64 = 1000;

/// The keys that every event has.
pub struct EventKeys<'a> {
    /// The value of `type`.
    pub kind: &'a str,
    pub conn: u64,
    pub session: u64,
    pub from: Side,
    /// None with `--stable`.
    pub place: Option<Place>,
}

/// Where an event is in the capture and in its stream.
pub struct Place {
    pub stamp: Stamp,
    pub offset: u64,
}

/// An object that is being written.
pub struct Object<'a> {
    out: &'a mut Out,
    /// Whether the innermost open object has no key yet, so that the next needs no comma.
    empty: bool,
}

impl<'a> Object<'a> {
    pub fn new(out: &'a mut Out) -> Self {
        out.push("{");
        Self { out, empty: true }
    }

    /// Starts an object with the keys that every event has.
    pub fn event(out: &'a mut Out, keys: EventKeys<'_>) -> Self {
        let EventKeys { kind, conn, session, from, place } = keys;

        let mut object = Self::new(out);
        object.word("type", kind);
        match place {
            Some(Place { stamp, offset }) => {
                object.source(Source { conn, session, stamp }).count("offset", offset)
            }
            None => object.count("conn", conn).count("session", session),
        };
        object.word("from", from.name());
        object
    }

    /// Adds the keys that are the same for all events of a packet. They must not come first.
    fn source(&mut self, source: Source) -> &mut Self {
        let Source { conn, session, stamp } = source;
        self.out.source(source, |out| {
            let mut object = Object { out, empty: false };
            object.count("conn", conn).count("session", session);
            object.count("frame", stamp.frame).time("time", stamp.nanos);
        });
        self
    }

    /// Ends the object and the line.
    pub fn end(self) {
        self.out.push("}\n");
    }

    /// Writes the key, and returns the buffer for its value.
    #[inline(always)]
    fn key(&mut self, key: &str) -> &mut Out {
        if self.empty {
            self.out.push("\"");
        } else {
            self.out.push(",\"");
        }
        self.empty = false;
        self.out.push(key);
        self.out.push("\":");
        self.out
    }

    /// Adds a string of our own that needs no escapes.
    #[inline(always)]
    pub fn word(&mut self, key: &str, word: &str) -> &mut Self {
        let out = self.key(key);
        out.push("\"");
        out.push(word);
        out.push("\"");
        self
    }

    /// Adds any string, or null.
    pub fn optional(&mut self, key: &str, text: Option<&str>) -> &mut Self {
        match text {
            Some(text) => string(self.key(key), text),
            None => self.key(key).push("null"),
        }
        self
    }

    #[inline(always)]
    pub fn count(&mut self, key: &str, count: u64) -> &mut Self {
        self.key(key).push(itoa::Buffer::new().format(count));
        self
    }

    /// Adds seconds, with six decimals or, where the capture has them, nine.
    pub fn time(&mut self, key: &str, nanos: i64) -> &mut Self {
        let seconds = nanos.unsigned_abs() / NANOS_PER_SECOND;
        let fraction = nanos.unsigned_abs() % NANOS_PER_SECOND;
        let decimals = if fraction.is_multiple_of(NANOS_PER_MICROSECOND) { 6 } else { 9 };

        let out = self.key(key);
        let mut digits = itoa::Buffer::new();
        if nanos < 0 {
            out.push("-");
        }
        out.push(digits.format(seconds));
        out.push(".");
        // Adding a second pads the fraction with zeros. The leading 1 is then skipped.
        out.push(&digits.format(NANOS_PER_SECOND + fraction)[1..=decimals]);
        self
    }

    /// Adds the fields of a message, and with `with_bytes` its bytes in hex.
    pub fn describe(&mut self, describer: &mut Describer, event: &Event<'_>, with_bytes: bool) {
        describer.fields(event, self);
        if with_bytes {
            self.field("raw", Value::Hex(describer.raw(event)), None);
        }
    }
}

/// Whether `bytes` need no escapes.
#[inline]
fn all_plain(bytes: &[u8]) -> bool {
    all_pass(bytes, |byte| is_graphic(byte) & (byte != b'"') & (byte != b'\\'))
}

/// Escapes more than JSON asks, because JSON lines are often read in a terminal.
fn string(out: &mut Out, text: &str) {
    out.push("\"");
    if all_plain(text.as_bytes()) {
        out.push(text);
    } else {
        for c in text.chars() {
            character(out, c);
        }
    }
    out.push("\"");
}

/// Writes text that is in `charset`. Most needs no escapes, so it is first translated in one pass,
/// and written again a character at a time only if it does.
fn coded_string(out: &mut Out, bytes: &[u8], charset: Charset) {
    out.push("\"");
    let start = out.buffer.len();
    out.buffer.extend_from_slice(bytes);
    charset.translate(&mut out.buffer[start..], b'?');

    if !all_plain(&out.buffer[start..]) {
        out.buffer.truncate(start);
        for &byte in bytes {
            character(out, charset.read(byte).into());
        }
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

fn hex_string(out: &mut Out, bytes: &[u8]) {
    out.push("\"");
    let start = out.buffer.len();
    out.pad(2 * bytes.len());

    let (pairs, _) = out.buffer[start..].as_chunks_mut();
    for (pair, &byte) in pairs.iter_mut().zip(bytes) {
        *pair = hex_digits(byte);
    }
    out.push("\"");
}

fn array<T>(out: &mut Out, items: impl Iterator<Item = T>, mut write: impl FnMut(&mut Out, T)) {
    out.push("[");
    for (index, item) in items.enumerate() {
        if index > 0 {
            out.push(",");
        }
        write(out, item);
    }
    out.push("]");
}

impl Fields for Object<'_> {
    // Where this is inlined, the key is a constant and only one arm is left.
    #[inline(always)]
    fn field(&mut self, key: &'static str, value: Value<'_>, _: Span) {
        let out = self.key(key);
        match value {
            Value::Text(text) => string(out, text),
            Value::Coded(bytes, charset) => coded_string(out, bytes, charset),
            Value::Hex(bytes) => hex_string(out, bytes),
            Value::Count(count) => out.push(itoa::Buffer::new().format(count)),
            Value::Flag(flag) => out.push(if flag { "true" } else { "false" }),
            Value::Words(words) => array(out, words, string),
            // A transaction may hold millions, so the buffer is written out on the way.
            Value::Numbers(numbers) => array(out, numbers, |out, number| {
                out.say(number);
                out.spill();
            }),
        }
    }

    #[inline(always)]
    fn name(&mut self, key: &'static str, name: &'static str, _: Span) {
        self.word(key, name);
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
