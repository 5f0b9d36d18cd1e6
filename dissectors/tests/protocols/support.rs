//! Feeds a dissector, and keeps each of its events as a [`Seen`], whose fields are plain text.
//!
//! On the way, every event is checked for what must always hold: its fields lie within its bytes,
//! it can be described with its secrets masked, and its summary is safe to print.

use rjescope_dissectors::describe::{Describer, Fields, Span, Value, View};
use rjescope_dissectors::recognize::Service;
use rjescope_dissectors::stream::{Close, Dissect, Stamp};
use rjescope_dissectors::{Event, Protocol, Side};

/// What a dissector is given.
#[derive(Clone, Debug)]
pub enum Step {
    Data(Side, Vec<u8>),
    /// So many bytes are missing from the capture.
    Gap(Side, u64),
}

pub fn client(bytes: impl AsRef<[u8]>) -> Step {
    Step::Data(Side::Client, bytes.as_ref().to_vec())
}

pub fn server(bytes: impl AsRef<[u8]>) -> Step {
    Step::Data(Side::Server, bytes.as_ref().to_vec())
}

/// The bytes that pairs of hex digits stand for. Blanks are ignored.
pub fn hex(text: &str) -> Vec<u8> {
    let digits = text.replace(' ', "");
    let byte_at = |at| u8::from_str_radix(&digits[at..at + 2], 16).unwrap();
    (0..digits.len()).step_by(2).map(byte_at).collect()
}

/// A copy of an event.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Seen {
    pub name: &'static str,
    pub offset: u64,
    pub raw: Vec<u8>,
    /// Each key and its value. A key within a group is `group.key`, and a list is joined by `|`.
    pub fields: Vec<(String, String)>,
    /// What starts the keys of the group that is being described.
    group: String,
}

impl Seen {
    fn new(event: &Event<'_>) -> Self {
        let mut seen = Self {
            name: event.name(),
            offset: event.offset,
            raw: event.raw.to_vec(),
            ..Self::default()
        };

        let mut masked = Describer::new(View { show_secrets: false, stable: true });
        masked.fields(event, &mut seen.clone());
        masked.raw(event);
        assert!(!masked.summary(event).text.contains(|c: char| c.is_control() && c != '\n'));

        Describer::new(View { show_secrets: true, stable: false }).fields(event, &mut seen);
        seen
    }

    pub fn get(&self, key: &str) -> Option<&str> {
        self.fields.iter().find(|(known, _)| known == key).map(|(_, value)| value.as_str())
    }

    /// The fields as `key=value key=value`, leaving out the keys in `except`.
    pub fn without(&self, except: &[&str]) -> String {
        let kept = self.fields.iter().filter(|(key, _)| !except.contains(&key.as_str()));
        kept.map(|(key, value)| format!("{key}={value}")).collect::<Vec<_>>().join(" ")
    }
}

impl Fields for Seen {
    fn field(&mut self, key: &'static str, value: Value<'_>, span: Span) {
        if let Some(span) = span {
            assert!(span.start <= span.end && span.end <= self.raw.len(), "{key} of {self:?}");
        }

        let value = match value {
            Value::Text(text) => text.to_owned(),
            Value::Coded(bytes, charset) => charset.text(bytes),
            Value::Hex(bytes) => bytes.iter().map(|byte| format!("{byte:02x}")).collect(),
            Value::Count(count) => count.to_string(),
            Value::Flag(flag) => flag.to_string(),
            Value::Words(words) => words.collect::<Vec<_>>().join("|"),
            Value::Numbers(numbers) => {
                numbers.map(|number| number.to_string()).collect::<Vec<_>>().join("|")
            }
        };
        self.fields.push((format!("{}{key}", self.group), value));
    }

    fn open(&mut self, key: &'static str, _: Span) {
        self.group = format!("{key}.");
    }

    fn close(&mut self) {
        self.group.clear();
    }

    fn wants_layout(&self) -> bool {
        true
    }
}

/// Gives the dissector each step, closes both directions, and returns all its events.
pub fn feed(mut dissector: Box<dyn Dissect>, steps: &[Step]) -> Vec<Seen> {
    let mut all = Vec::new();
    let mut sink = |event: &Event<'_>| all.push(Seen::new(event));

    for step in steps {
        match step {
            Step::Data(from, bytes) => dissector.data(*from, bytes, Stamp::default(), &mut sink),
            Step::Gap(from, bytes) => dissector.gap(*from, *bytes, Stamp::default(), &mut sink),
        }
    }
    for side in Side::BOTH {
        dissector.end(side, Close::Orderly, Stamp::default(), &mut sink);
    }
    all
}

/// The events of a control connection.
pub fn dissect(protocol: Protocol, steps: &[Step]) -> Vec<Seen> {
    feed(Service::from(protocol).dissector(), steps)
}

/// The value of `key` in each event, or else its type in angle brackets.
pub fn outline(events: &[Seen], key: &str) -> Vec<String> {
    events
        .iter()
        .map(|event| event.get(key).map_or_else(|| format!("<{}>", event.name), str::to_owned))
        .collect()
}
