//! Events as lines for people, with their field trees and bytes on request.

use rjescope_dissectors::codec::escape;
use rjescope_dissectors::describe::{self, Describer, Fields, Span, Summary, Value};
use rjescope_dissectors::recognize::Service;
use rjescope_dissectors::stream::Stamp;
use rjescope_dissectors::{Event, Side};

use crate::analyzer::session::{Connection, Kind};
use crate::base::style::{BOLD, CYAN, DIM, GREEN, RED};
use crate::output::{Out, finding, hexdump};
use rjescope_dissectors::check::Finding;

/// Notes line up here, after messages that are shorter.
const NOTE_COLUMN: usize = 44;

pub fn arrow(from: Side) -> &'static str {
    if from == Side::Client { "->" } else { "<-" }
}

/// Seconds since `origin`, to the millisecond.
pub fn seconds(stamp: Stamp, origin: i64) -> String {
    let millis = stamp.nanos.saturating_sub(origin) / 1_000_000;
    format!(
        "{}{}.{:03}",
        if millis < 0 { "-" } else { "" },
        millis.abs() / 1000,
        millis.abs() % 1000
    )
}

/// Writes the text of `summary`. Further lines are indented by `indent`.
pub fn message(out: &mut Out, summary: &Summary, from: Side, indent: usize) {
    let style = match from {
        _ if summary.is_trouble => RED,
        _ if summary.is_data => anstyle::Style::new(),
        Side::Client => CYAN,
        Side::Server => GREEN,
    };
    for (index, line) in summary.text.split('\n').enumerate() {
        if index > 0 {
            out.say(format_args!("\n{:indent$}", ""));
        }
        out.paint(style, line);
    }
}

#[derive(Default)]
pub struct Text {
    pub stable: bool,
    pub tree: bool,
    pub bytes: bool,
    /// The time of the first packet.
    pub origin: i64,
}

impl Text {
    pub fn header(&self, out: &mut Out) {
        out.paint(DIM, if self.stable { "conn" } else { " frame      time  conn" });
        out.push("\n");
    }

    /// The width of the columns before the arrow.
    pub fn margin(&self) -> usize {
        if self.stable { 6 } else { 24 }
    }

    fn place(&self, out: &mut Out, conn: u64, stamp: Option<Stamp>) {
        match stamp {
            _ if self.stable => {}
            Some(stamp) => out
                .paint(DIM, format_args!("{:6} {:>9}  ", stamp.frame, seconds(stamp, self.origin))),
            None => out.say(format_args!("{:18}", "")),
        }
        out.say(format_args!("{conn:4}  "));
    }

    /// Introduces a connection.
    pub fn opened(&self, out: &mut Out, connection: &Connection) {
        self.place(out, connection.number, Some(connection.first));
        let name = match connection.protocol() {
            Some(protocol) if connection.by_ftp || connection.dialects.iter().count() < 2 => {
                protocol.name()
            }
            _ => "rje",
        };
        out.paint(BOLD, format_args!("==  {name} {}", connection.role().unwrap_or_default()));
        if !self.stable {
            out.say(format_args!(", client {}, server {}", connection.ends[0], connection.ends[1]));
        }
        if let Kind::Data(plan, _) = &connection.kind
            && let Some(file) = &plan.name
        {
            out.say(format_args!(", file {}", escape::escaped(file)));
        }
        if connection.session != connection.number {
            out.say(format_args!(", in session {}", connection.session));
        }
        out.push("\n");
    }

    pub fn signal(&self, out: &mut Out, signal: &crate::analyzer::streams::Signal<'_>) {
        let (label, text, note) = signal.words();
        if !self.stable {
            out.paint(
                DIM,
                format_args!(
                    "{:6} {:>9}  ",
                    signal.stamp.frame,
                    seconds(signal.stamp, self.origin)
                ),
            );
        }
        out.paint(DIM, format_args!("{:10}{label:10}", ""));
        out.push(&text);
        if !note.is_empty() {
            out.paint(
                DIM,
                format_args!("{:1$}  ({note})", "", NOTE_COLUMN.saturating_sub(text.len())),
            );
        }
        out.push("\n");
        if let Some(leader) = signal.leader.filter(|_| self.tree) {
            leader.fields(&mut Tree { out, indent: self.margin() + 14, offset: None, depth: 0 });
        }
    }

    pub fn finding(&self, out: &mut Out, found: &Finding) {
        self.place(out, found.conn, Some(found.stamp));
        out.paint(finding::style(found.severity), "!!  ");
        finding::headline(out, found);
        if !found.excerpt.label.is_empty() {
            out.paint(DIM, format_args!("  ({})", found.excerpt.label));
        }
        out.push("\n");
    }

    /// Names the dialect that the dialogue has shown.
    pub fn closed(&self, out: &mut Out, connection: &Connection) {
        if matches!(connection.kind, Kind::Control(Service::Rje(at_first)) if at_first.iter().count() > 1)
        {
            self.place(out, connection.number, None);
            out.paint(BOLD, format_args!("==  the dialogue fits {}", connection.dialects));
            out.push("\n");
        }
    }

    pub fn event(
        &self,
        out: &mut Out,
        describer: &mut Describer,
        connection: &Connection,
        event: &Event<'_>,
    ) {
        let (summary, indent) = (describer.summary(event), self.margin() + 14);
        self.place(out, connection.number, Some(event.stamp));
        out.say(format_args!("{}  {:10}", arrow(event.from), summary.label));
        if summary.is_data {
            out.paint(DIM, if summary.text.is_empty() { "|" } else { "| " });
        }
        message(out, summary, event.from, indent);
        if !summary.note.is_empty() {
            let width = summary.text.rsplit('\n').next().map_or(0, |last| last.chars().count())
                + 2 * usize::from(summary.is_data);
            out.say(format_args!("{:1$}  ", "", NOTE_COLUMN.saturating_sub(width)));
            out.paint(DIM, format_args!("({})", summary.note));
        }
        out.push("\n");
        // With another port number in an earlier line, offsets differ from run to run.
        let offset = if self.stable { 0 } else { event.offset };
        if self.tree {
            let spans = !describer.raw(event).is_empty();
            describer.fields(
                event,
                &mut Tree { out, indent, offset: spans.then_some(offset), depth: 0 },
            );
        }
        if self.bytes {
            hexdump::write(out, indent, offset, describer.raw(event), describe::charset_of(event));
        }
    }
}

/// A value as text that is safe to print.
pub fn value_text(value: Value<'_>) -> String {
    /// More numbers than this are for JSON.
    const MAX_NUMBERS: usize = 4096;
    let mut text = String::new();
    match value {
        Value::Text(value) => text = format!("\"{}\"", escape::escaped(value)),
        Value::Coded(bytes, charset) => {
            escape::push_coded(&mut text, bytes, charset);
            text = format!("\"{text}\"");
        }
        Value::Hex(bytes) => escape::push_hex(&mut text, bytes),
        Value::Count(count) => text = count.to_string(),
        Value::Flag(flag) => text = flag.to_string(),
        Value::Words(words) => {
            text = words.map(|word| value_text(Value::Text(word))).collect::<Vec<_>>().join(", ")
        }
        Value::Numbers(numbers) => {
            text = numbers
                .take(MAX_NUMBERS)
                .map(|number| number.to_string())
                .collect::<Vec<_>>()
                .join(", ");
            if let more @ 1.. = numbers.count() {
                text += &format!(" and {more} more");
            }
        }
    }
    text
}

/// Writes each field with its stream offset and length.
struct Tree<'a> {
    out: &'a mut Out,
    indent: usize,
    offset: Option<u64>,
    depth: usize,
}

impl Tree<'_> {
    fn start(&mut self, key: &str, span: Span) {
        let place = span
            .zip(self.offset)
            .map(|(span, offset)| format!("{}+{}", offset + span.start as u64, span.len()));
        self.out.paint(DIM, format_args!("{:>1$}  ", place.unwrap_or_default(), self.indent));
        self.out.say(format_args!("{:1$}{key}:", "", 2 * self.depth));
    }
}

impl Fields for Tree<'_> {
    fn field(&mut self, key: &'static str, value: Value<'_>, span: Span) {
        self.start(key, span);
        let text = value_text(value);
        self.out.say(format_args!("{}{text}\n", if text.is_empty() { "" } else { " " }));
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
