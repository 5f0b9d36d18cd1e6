//! The fields of an event, as values that a program can keep.
//!
//! They are collected from the same description that JSON is written from, so the two always agree.

use std::fmt;

use crate::describe::{self, Describer, Span};
use crate::{Event, rfc114};

/// The fields of an event, with the keys and in the order that JSON has.
///
/// A key with periods leads into groups, as in `pathname.socket`. Each typed method gives `None`
/// if the field is absent or has another type.
///
/// ```
/// use rjescope_dissectors::{Dissector, Protocol, Side};
///
/// Dissector::new(Protocol::Rfc407).feed(Side::Client, b"INPUT=D4000:T\r\n", |event| {
///     let fields = event.fields();
///     assert_eq!(fields.text("verb"), Some("INPUT"));
///     assert_eq!(fields.count("pathname.socket"), Some(4000));
/// });
/// ```
#[derive(Clone, Default, PartialEq)]
pub struct Fields(Vec<(&'static str, Value)>);

/// The value of a field.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Value {
    /// A string. It may hold control characters from the wire.
    Text(String),
    /// Bytes, which JSON writes in hex.
    Bytes(Vec<u8>),
    /// A whole number that is not negative.
    Count(u64),
    /// True or false.
    Flag(bool),
    /// A list of strings.
    Words(Vec<String>),
    /// The numbers in an RFC 114 transaction.
    Numbers(Vec<Number>),
    /// Further fields.
    Group(Fields),
}

impl Fields {
    /// The value of `key`, whatever its type.
    pub fn get(&self, key: &str) -> Option<&Value> {
        if let Some((group, rest)) = key.split_once('.') {
            return self.group(group)?.get(rest);
        }
        self.iter().find(|(known, _)| *known == key).map(|(_, value)| value)
    }

    /// Each key with its value. A group is one item.
    pub fn iter(&self) -> impl Iterator<Item = (&str, &Value)> {
        self.0.iter().map(|(key, value)| (*key, value))
    }

    /// A string, such as `verb` or `text`.
    pub fn text(&self, key: &str) -> Option<&str> {
        match self.get(key)? {
            Value::Text(text) => Some(text),
            _ => None,
        }
    }

    /// Bytes, such as `hex`.
    pub fn bytes(&self, key: &str) -> Option<&[u8]> {
        match self.get(key)? {
            Value::Bytes(bytes) => Some(bytes),
            _ => None,
        }
    }

    /// A whole number, such as `seq`.
    pub fn count(&self, key: &str) -> Option<u64> {
        match self.get(key)? {
            Value::Count(count) => Some(*count),
            _ => None,
        }
    }

    /// Whether a flag such as `continued` is set. One that is absent is not.
    pub fn flag(&self, key: &str) -> bool {
        self.get(key) == Some(&Value::Flag(true))
    }

    /// A list of strings, such as `pathname.names`.
    pub fn words(&self, key: &str) -> Option<&[String]> {
        match self.get(key)? {
            Value::Words(words) => Some(words),
            _ => None,
        }
    }

    /// A list of numbers, such as `values`.
    pub fn numbers(&self, key: &str) -> Option<&[Number]> {
        match self.get(key)? {
            Value::Numbers(numbers) => Some(numbers),
            _ => None,
        }
    }

    /// A group, such as `pathname`.
    pub fn group(&self, key: &str) -> Option<&Self> {
        match self.get(key)? {
            Value::Group(group) => Some(group),
            _ => None,
        }
    }
}

impl fmt::Debug for Fields {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_map().entries(self.iter()).finish()
    }
}

/// An integer of up to 255 bits, or a floating point number. It displays in full, as in JSON.
#[derive(Clone, Copy, PartialEq)]
pub struct Number(pub(super) rfc114::Number);

impl Number {
    /// The value of an integer, if it fits.
    pub fn as_i128(self) -> Option<i128> {
        let rfc114::Number::Integer { negative, magnitude: [0, 0, high, low] } = self.0 else {
            return None;
        };

        let magnitude = u128::from(high) << u64::BITS | u128::from(low);
        if negative { 0i128.checked_sub_unsigned(magnitude) } else { magnitude.try_into().ok() }
    }

    /// The value of a floating point number, which is always exact.
    pub fn as_f64(self) -> Option<f64> {
        match self.0 {
            rfc114::Number::Float(value) => Some(value),
            rfc114::Number::Integer { .. } => None,
        }
    }
}

impl fmt::Display for Number {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&self.0, f)
    }
}

impl fmt::Debug for Number {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// Makes [`Fields`] of what a description says.
#[derive(Default)]
pub struct FieldsCollector {
    innermost: Fields,
    /// For each open group: its key, and the fields before it.
    outer: Vec<(&'static str, Fields)>,
}

impl FieldsCollector {
    /// The fields of `event`, as `describer` shows them.
    pub fn of_event(describer: &mut Describer, event: &Event<'_>) -> Fields {
        let mut collector = Self::default();
        describer.fields(event, &mut collector);
        collector.finish()
    }

    /// All that was collected.
    pub fn finish(self) -> Fields {
        self.innermost
    }
}

impl describe::Fields for FieldsCollector {
    fn field(&mut self, key: &'static str, value: describe::Value<'_>, _: Span) {
        let value = match value {
            describe::Value::Text(text) => Value::Text(text.into()),
            describe::Value::Coded(bytes, charset) => Value::Text(charset.text(bytes)),
            describe::Value::Hex(bytes) => Value::Bytes(bytes.into()),
            describe::Value::Count(count) => Value::Count(count),
            describe::Value::Flag(flag) => Value::Flag(flag),
            describe::Value::Words(words) => Value::Words(words.map(String::from).collect()),
            describe::Value::Numbers(numbers) => Value::Numbers(numbers.map(Number).collect()),
        };
        self.innermost.0.push((key, value));
    }

    fn open(&mut self, key: &'static str, _: Span) {
        self.outer.push((key, std::mem::take(&mut self.innermost)));
    }

    fn close(&mut self) {
        if let Some((key, before)) = self.outer.pop() {
            let group = std::mem::replace(&mut self.innermost, before);
            self.innermost.0.push((key, Value::Group(group)));
        }
    }

    fn wants_layout(&self) -> bool {
        false
    }
}
