//! The fields of a message as text, which `dissect -v` shows below its line.
//!
//! Each field has a line: its stream offset and length, its key, and its value. The fields of a
//! group are indented.

use std::fmt::Write;

use rjescope_dissectors::codec::escape;
use rjescope_dissectors::describe::{Fields, Span, Value};

use crate::base::style::DIM;
use crate::output::Out;

/// The most numbers shown of one field. JSON has them all.
const MAX_NUMBERS: usize = 4096;
/// Room for most values, so that the buffer seldom has to grow.
const USUAL_LENGTH: usize = 512;

/// A value as text that is safe to print.
pub fn value_text(value: Value<'_>) -> String {
    let mut text = String::new();
    push_value(&mut text, value);
    text
}

fn push_value(out: &mut String, value: Value<'_>) {
    match value {
        Value::Text(text) => push_quoted(out, text),
        Value::Coded(bytes, charset) => {
            out.push('"');
            escape::push_coded(out, bytes, charset);
            out.push('"');
        }
        Value::Hex(bytes) => escape::push_hex(out, bytes),
        Value::Count(count) => out.push_str(itoa::Buffer::new().format(count)),
        Value::Flag(flag) => out.push_str(if flag { "true" } else { "false" }),
        Value::Words(words) => push_list(out, words, push_quoted),
        Value::Numbers(numbers) => {
            push_list(out, numbers.take(MAX_NUMBERS), |out, number| {
                let _ = write!(out, "{number}");
            });

            let more = numbers.count();
            if more > 0 {
                let _ = write!(out, " and {more} more");
            }
        }
    }
}

fn push_quoted(out: &mut String, text: &str) {
    out.push('"');
    escape::push_str(out, text);
    out.push('"');
}

fn push_list<T>(out: &mut String, items: impl Iterator<Item = T>, push: impl Fn(&mut String, T)) {
    for (index, item) in items.enumerate() {
        if index > 0 {
            out.push_str(", ");
        }
        push(out, item);
    }
}

/// Writes the fields of one message.
pub struct Tree<'a> {
    out: &'a mut Out,
    indent: usize,
    /// Where the message starts in its stream. None if it has no bytes there.
    offset: Option<u64>,
    depth: usize,
    /// Holds one part of a line at a time, until its length is known.
    text: String,
}

impl<'a> Tree<'a> {
    pub fn new(out: &'a mut Out, indent: usize, offset: Option<u64>) -> Self {
        Self { out, indent, offset, depth: 0, text: String::with_capacity(USUAL_LENGTH) }
    }

    /// Writes a line up to the colon after its key.
    fn start(&mut self, key: &str, span: Span) {
        let place = &mut self.text;
        place.clear();
        if let (Some(span), Some(offset)) = (span, self.offset) {
            let mut digits = itoa::Buffer::new();
            place.push_str(digits.format(offset + span.start as u64));
            place.push('+');
            place.push_str(digits.format(span.len()));
        }

        self.out.styled(DIM, |out| {
            out.align_right(self.indent, place);
            out.push("  ");
        });
        self.out.pad(2 * self.depth);
        self.out.push(key);
        self.out.push(":");
    }
}

impl Fields for Tree<'_> {
    fn field(&mut self, key: &'static str, value: Value<'_>, span: Span) {
        self.start(key, span);

        self.text.clear();
        push_value(&mut self.text, value);
        if !self.text.is_empty() {
            self.out.push(" ");
            self.out.push(&self.text);
        }
        self.out.push("\n");
    }

    fn open(&mut self, key: &'static str, span: Span) {
        self.start(key, span);
        self.out.push("\n");
        self.depth += 1;
    }

    fn close(&mut self) {
        self.depth -= 1;
    }

    fn wants_layout(&self) -> bool {
        true
    }
}
