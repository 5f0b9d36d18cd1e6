//! A row of the sequence diagram: a message or a finding, with the fields and bytes that the page
//! shows when it is chosen.

use rjescope_dissectors::check::Finding;
use rjescope_dissectors::codec::charset::Charset;
use rjescope_dissectors::codec::escape;
use rjescope_dissectors::describe::{self, Describer, Fields, Span, Value};
use rjescope_dissectors::{Event, Side};
use serde::{Serialize, Serializer};

use super::{MAX_BYTES, UNPRINTABLE};
use crate::output::text::seconds;
use crate::output::tree::value_text;

/// About how many bytes of JSON a row and a field take, besides their text.
const ROW_OVERHEAD: usize = 160;
const FIELD_OVERHEAD: usize = 20;

#[derive(Default, Serialize)]
pub struct Row {
    conn: u64,
    from_client: bool,
    pub frame: u64,
    time: String,
    label: &'static str,
    text: String,
    note: String,
    is_record: bool,
    /// Only a finding has one.
    #[serde(skip_serializing_if = "str::is_empty")]
    severity: &'static str,
    offset: u64,
    hex: String,
    /// A character for each byte.
    characters: String,
    fields: Vec<Field>,
}

impl Row {
    /// `origin` is the time of the first packet.
    pub fn message(conn: u64, event: &Event<'_>, describer: &mut Describer, origin: i64) -> Self {
        let mut tree = Tree::default();
        describer.fields(event, &mut tree);

        let summary = describer.summary(event);
        let mut row = Self {
            conn,
            from_client: event.from == Side::Client,
            frame: event.stamp.frame,
            time: seconds(event.stamp, origin),
            label: summary.label,
            text: shortened(&summary.text),
            note: summary.note.clone(),
            is_record: summary.is_data,
            offset: event.offset,
            fields: tree.fields,
            ..Self::default()
        };
        row.set_bytes(describer.raw(event), describe::charset_of(event).unwrap_or_default());
        row
    }

    pub fn finding(found: &Finding, origin: i64) -> Self {
        let mut fields = vec![
            Field::new("rule", found.rule.id()),
            Field {
                span: Some(found.excerpt.marked.clone()),
                ..Field::new("detail", &found.excerpt.label)
            },
            Field::new("requirement", found.rule.requirement()),
            Field::new("source", &found.cite),
        ];
        fields.retain(|field| !field.value.is_empty());

        let mut row = Self {
            conn: found.conn,
            from_client: found.by == Side::Client,
            frame: found.stamp.frame,
            time: seconds(found.stamp, origin),
            label: found.rule.id(),
            text: found.message.clone(),
            note: found.excerpt.label.clone(),
            severity: found.severity.name(),
            fields,
            ..Self::default()
        };
        row.set_bytes(&found.excerpt.bytes, Charset::Ascii68);
        row
    }

    fn set_bytes(&mut self, bytes: &[u8], charset: Charset) {
        let (shown, rest) = bytes.split_at(bytes.len().min(MAX_BYTES));
        let character = |&byte: &u8| {
            if charset.is_graphic(byte) { charset.read(byte).into() } else { UNPRINTABLE }
        };

        escape::push_hex(&mut self.hex, shown);
        self.characters = shown.iter().map(character).collect();
        if !rest.is_empty() {
            self.fields.push(Field::new("bytes left out", &rest.len().to_string()));
        }
    }

    /// About how many bytes it adds to the page.
    pub fn size(&self) -> usize {
        let field_size = |field: &Field| FIELD_OVERHEAD + field.key.len() + field.value.len();
        let fields: usize = self.fields.iter().map(field_size).sum();
        let text = self.text.len() + self.note.len() + self.hex.len() + self.characters.len();

        ROW_OVERHEAD + text + fields
    }
}

struct Field {
    depth: usize,
    key: &'static str,
    value: String,
    /// The bytes of the row that it comes from.
    span: Span,
}

impl Field {
    fn new(key: &'static str, value: &str) -> Self {
        Self { depth: 0, key, value: value.into(), span: None }
    }
}

/// A page has very many fields, so each is an array: `[depth, key, value, [start, end]]`.
impl Serialize for Field {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let span = self.span.as_ref().map(|span| [span.start, span.end]);
        (self.depth, self.key, &self.value, span).serialize(serializer)
    }
}

/// Collects the fields of a message as a flat list.
#[derive(Default)]
struct Tree {
    fields: Vec<Field>,
    depth: usize,
}

impl Fields for Tree {
    fn field(&mut self, key: &'static str, value: Value<'_>, span: Span) {
        if self.fields.len() < MAX_BYTES {
            let value = shortened(&value_text(value));
            self.fields.push(Field { depth: self.depth, key, value, span });
        }
    }

    fn open(&mut self, key: &'static str, span: Span) {
        // A group is shown as a field with an empty value.
        self.field(key, Value::Hex(&[]), span);
        self.depth += 1;
    }

    fn close(&mut self) {
        self.depth -= 1;
    }

    fn wants_layout(&self) -> bool {
        true
    }
}

fn shortened(text: &str) -> String {
    match text.char_indices().nth(MAX_BYTES) {
        Some((end, _)) => format!("{}… ({} more bytes left out)", &text[..end], text.len() - end),
        None => text.into(),
    }
}
