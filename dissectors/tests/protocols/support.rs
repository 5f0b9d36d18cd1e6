//! Feeds a dissector, and writes its events down as `type key=value ...`.

use rjescope_dissectors::describe::{Describer, Fields, Span, Value, View};
use rjescope_dissectors::recognize::Service;
use rjescope_dissectors::stream::{Close, Dissect, Stamp};
use rjescope_dissectors::{Event, Protocol, Side};

#[derive(Clone, Debug)]
pub enum Step {
    Data(Side, Vec<u8>),
    Gap(Side, u64),
}

pub fn client(bytes: impl AsRef<[u8]>) -> Step {
    Step::Data(Side::Client, bytes.as_ref().to_vec())
}

pub fn server(bytes: impl AsRef<[u8]>) -> Step {
    Step::Data(Side::Server, bytes.as_ref().to_vec())
}

pub fn hex(text: &str) -> Vec<u8> {
    let digits = text.replace(' ', "");
    (0..digits.len())
        .step_by(2)
        .map(|at| u8::from_str_radix(&digits[at..at + 2], 16).unwrap())
        .collect()
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Seen {
    pub name: &'static str,
    pub offset: u64,
    pub raw: Vec<u8>,
    pub fields: Vec<(String, String)>,
    group: String,
}

impl Seen {
    pub fn get(&self, key: &str) -> Option<&str> {
        self.fields.iter().find(|(known, _)| known == key).map(|(_, value)| value.as_str())
    }

    /// All fields but the `except`ed.
    pub fn without(&self, except: &[&str]) -> String {
        let kept = self.fields.iter().filter(|(key, _)| !except.contains(&key.as_str()));
        kept.map(|(key, value)| format!("{key}={value}")).collect::<Vec<_>>().join(" ")
    }
}

impl Fields for Seen {
    fn field(&mut self, key: &'static str, value: Value<'_>, span: Span) {
        assert!(
            span.is_none_or(|span| span.start <= span.end && span.end <= self.raw.len()),
            "{key} of {self:?}"
        );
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

pub fn feed(mut dissector: Box<dyn Dissect>, steps: &[Step]) -> Vec<Seen> {
    let mut all = Vec::new();
    let mut sink = |event: &Event<'_>| {
        let mut seen = Seen {
            name: event.name(),
            offset: event.offset,
            raw: event.raw.to_vec(),
            ..Seen::default()
        };
        // The masked view must cope with every event too.
        let mut masked = Describer::new(View { show_secrets: false, stable: true });
        masked.fields(event, &mut seen.clone());
        masked.raw(event);
        assert!(!masked.summary(event).text.contains(|c: char| c.is_control() && c != '\n'));
        Describer::new(View { show_secrets: true, stable: false }).fields(event, &mut seen);
        all.push(seen);
    };
    for step in steps {
        match step {
            Step::Data(from, bytes) => dissector.data(*from, bytes, Stamp::default(), &mut sink),
            Step::Gap(from, bytes) => dissector.gap(*from, *bytes, Stamp::default(), &mut sink),
        }
    }
    Side::BOTH
        .into_iter()
        .for_each(|side| dissector.end(side, Close::Orderly, Stamp::default(), &mut sink));
    all
}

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
