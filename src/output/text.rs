//! Events as lines for people, with their field trees and bytes on request.
//!
//! A line has these columns. `--stable` leaves out the first two.
//!
//! ```text
//!  frame      time  conn  arrow and label, message, (note)
//! ```

use rjescope_dissectors::check::Finding;
use rjescope_dissectors::codec::escape;
use rjescope_dissectors::describe::{self, Describer, Summary};
use rjescope_dissectors::recognize::Service;
use rjescope_dissectors::stream::Stamp;
use rjescope_dissectors::{Event, Side};

use crate::analyzer::files::PlaceInFile;
use crate::analyzer::session::{Connection, Kind};
use crate::analyzer::streams::Signal;
use crate::base::style::{BOLD, CYAN, DIM, GREEN, RED};
use crate::output::tree::Tree;
use crate::output::{Out, Source, finding, hexdump};

/// Notes line up here, after messages that are shorter.
const NOTE_COLUMN: usize = 44;
/// The widths of the columns, with the spaces after them.
const FRAME_AND_TIME_WIDTH: usize = 18;
const CONN_WIDTH: usize = 6;
const ARROW_WIDTH: usize = 4;
const LABEL_WIDTH: usize = 10;
/// The numbers in the first three columns are aligned to the right, in so many characters.
const FRAME_DIGITS: usize = 6;
const TIME_DIGITS: usize = 9;
const CONN_DIGITS: usize = 4;
const NANOS_PER_MILLISECOND: i64 = 1_000_000;
const MILLIS_PER_SECOND: u64 = 1000;
/// Stands before a card or a line of a listing.
const DATA_MARK: &str = "| ";

pub fn arrow(from: Side) -> &'static str {
    if from == Side::Client { "->" } else { "<-" }
}

/// Seconds since `origin`, to the millisecond.
pub fn seconds(stamp: Stamp, origin: i64) -> String {
    let millis = stamp.nanos.saturating_sub(origin) / NANOS_PER_MILLISECOND;
    let mut digits = itoa::Buffer::new();
    let mut text = String::with_capacity(TIME_DIGITS);

    if millis < 0 {
        text.push('-');
    }
    text.push_str(digits.format(millis.unsigned_abs() / MILLIS_PER_SECOND));
    text.push('.');
    // Adding a second pads the fraction with zeros. The leading 1 is then skipped.
    text.push_str(
        &digits.format(MILLIS_PER_SECOND + millis.unsigned_abs() % MILLIS_PER_SECOND)[1..],
    );
    text
}

/// Writes the text of `summary`. Further lines are indented by `indent`.
pub fn message(out: &mut Out, summary: &Summary, from: Side, indent: usize) {
    let style = match from {
        _ if summary.is_trouble => RED,
        _ if summary.is_data => return out.push(&summary.text),
        Side::Client => CYAN,
        Side::Server => GREEN,
    };

    for (index, line) in summary.text.split('\n').enumerate() {
        if index > 0 {
            out.push("\n");
            out.pad(indent);
        }
        out.styled(style, |out| out.push(line));
    }
}

/// The options of the text format. Its methods each write one kind of line.
#[derive(Default)]
pub struct Text {
    /// Leave out what differs between two runs of a dialogue.
    pub stable: bool,
    /// Show the fields of each message.
    pub tree: bool,
    /// Show the bytes of each message.
    pub bytes: bool,
    /// The time of the first packet.
    pub origin: i64,
}

impl Text {
    pub fn header(&self, out: &mut Out) {
        out.paint(DIM, if self.stable { "conn" } else { " frame      time  conn" });
        out.push("\n");
    }

    /// The width of the columns before the message.
    fn message_column(&self) -> usize {
        let place = if self.stable { 0 } else { FRAME_AND_TIME_WIDTH };
        place + CONN_WIDTH + ARROW_WIDTH + LABEL_WIDTH
    }

    fn frame_and_time(&self, out: &mut Out, stamp: Option<Stamp>) {
        if self.stable {
            return;
        }
        match stamp {
            Some(stamp) => out.styled(DIM, |out| {
                out.align_right(FRAME_DIGITS, itoa::Buffer::new().format(stamp.frame));
                out.push(" ");
                out.align_right(TIME_DIGITS, &seconds(stamp, self.origin));
                out.push("  ");
            }),
            None => out.pad(FRAME_AND_TIME_WIDTH),
        }
    }

    /// Writes the columns before the arrow.
    fn place(&self, out: &mut Out, conn: u64, stamp: Option<Stamp>) {
        self.frame_and_time(out, stamp);
        out.align_right(CONN_DIGITS, itoa::Buffer::new().format(conn));
        out.push("  ");
    }

    /// Introduces a connection.
    pub fn opened(&self, out: &mut Out, connection: &Connection) {
        self.place(out, connection.number, Some(connection.first));

        let is_dialect_in_doubt = !connection.by_ftp && connection.dialects.iter().count() > 1;
        let name = match connection.protocol() {
            Some(protocol) if !is_dialect_in_doubt => protocol.name(),
            _ => "rje",
        };
        out.paint(BOLD, format_args!("==  {name} {}", connection.role().unwrap_or_default()));

        if !self.stable {
            let [client, server] = &connection.ends;
            out.say(format_args!(", client {client}, server {server}"));
            if let Some(proxy) = &connection.proxy {
                out.say(format_args!(", through {proxy}"));
            }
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

    /// Writes an IMP or NCP message, which has no connection and no arrow.
    pub fn signal(&self, out: &mut Out, signal: &Signal<'_>) {
        const BLANK: usize = CONN_WIDTH + ARROW_WIDTH;
        let summary = signal.summary();

        self.frame_and_time(out, Some(signal.stamp));
        out.paint(DIM, format_args!("{:BLANK$}{:LABEL_WIDTH$}", "", summary.label));
        out.push(&summary.text);
        if !summary.note.is_empty() {
            let padding = NOTE_COLUMN.saturating_sub(summary.text.len());
            out.paint(DIM, format_args!("{:padding$}  ({})", "", summary.note));
        }
        out.push("\n");

        if self.tree
            && let Some(leader) = signal.leader
        {
            leader.fields(&mut Tree::new(out, self.message_column(), None));
        }
    }

    pub fn finding(&self, out: &mut Out, found: &Finding, in_file: Option<PlaceInFile<'_>>) {
        self.place(out, found.conn, Some(found.stamp));
        out.paint(finding::style(found.severity), "!!  ");
        finding::headline(out, found);
        if !found.excerpt.label.is_empty() {
            out.paint(DIM, format_args!("  ({})", found.excerpt.label));
        }
        if let Some(place) = in_file {
            out.paint(DIM, format_args!("  in {place}"));
        }
        out.push("\n");
    }

    /// Names the dialect that the dialogue has shown, if it was in doubt at the start.
    pub fn closed(&self, out: &mut Out, connection: &Connection) {
        if let Kind::Control(Service::Rje(at_first)) = connection.kind
            && at_first.iter().count() > 1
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
        let summary = describer.summary(event);
        let indent = self.message_column();

        let source =
            Source { conn: connection.number, session: connection.session, stamp: event.stamp };
        out.source(source, |out| self.place(out, source.conn, Some(source.stamp)));
        out.push(arrow(event.from));
        out.push("  ");
        out.push(summary.label);
        out.pad(LABEL_WIDTH.saturating_sub(summary.label.len()));

        if summary.is_data {
            let mark = if summary.text.is_empty() { DATA_MARK.trim_end() } else { DATA_MARK };
            out.styled(DIM, |out| out.push(mark));
        }
        message(out, summary, event.from, indent);
        if !summary.note.is_empty() {
            write_note(out, summary);
        }
        out.push("\n");

        // With another port number in an earlier line, offsets differ from run to run.
        let offset = if self.stable { 0 } else { event.offset };
        if self.tree {
            let has_bytes = !describer.raw(event).is_empty();
            let mut tree = Tree::new(out, indent, has_bytes.then_some(offset));
            describer.fields(event, &mut tree);
        }
        if self.bytes {
            hexdump::write(out, indent, offset, describer.raw(event), describe::charset_of(event));
        }
    }
}

/// Writes the note of `summary`, after the last line of its text.
fn write_note(out: &mut Out, summary: &Summary) {
    let last_line = summary.text.rsplit('\n').next().unwrap_or_default();
    let mark_width = if summary.is_data { DATA_MARK.len() } else { 0 };

    out.pad(NOTE_COLUMN.saturating_sub(mark_width + last_line.chars().count()));
    out.push("  ");
    out.styled(DIM, |out| {
        out.push("(");
        out.push(&summary.note);
        out.push(")");
    });
}
