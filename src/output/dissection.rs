//! The output of `dissect`: each message and finding as text, a table row or a JSON line.
//!
//! Most output is written at once. Three kinds are rendered and then held back:
//!
//! - With `--protocol`, the output of an RJE session waits until its dialect is clear.
//! - Without `-v`, IMP and NCP messages wait until the end, and are shown only if nothing else was.
//! - With `--sorted`, everything waits until the end, in a [`Sorter`].

use std::io;

use clap::ValueEnum;
use foldhash::HashMap;
use rjescope_dissectors::Event;
use rjescope_dissectors::check::Finding;
use rjescope_dissectors::describe::{Describer, Summary, View};
use rjescope_dissectors::stream::Stamp;

use super::json::{EventKeys, Object, Place};
use super::select::{Choice, Selection};
use super::sorted::{self, MAX_SORTED, Sorter, Transcript};
use super::table::Table;
use super::text::{self, Text};
use super::{Out, finding};
use crate::analyzer::check::FindingObserver;
use crate::analyzer::files::Files;
use crate::analyzer::session::{Connection, Kind, Observer};
use crate::analyzer::streams::Signal;
use crate::base::log::warn;

/// The most output to hold back while `--protocol` waits for dialects to show.
const MAX_HELD: usize = 8 << 20;
/// The most IMP and NCP messages that are shown without `-v`.
const MAX_SIGNALS: usize = 10_000;

/// The columns that `--stable` leaves out.
const PLACE_TITLES: [&str; 2] = [">frame", ">time"];
const MESSAGE_TITLES: [&str; 5] = [">conn", "from", "kind", "message", "meaning"];

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Format {
    Text,
    Table,
    Jsonl,
}

/// The cells of a table row.
type Row = Vec<String>;

/// Output that has been formatted and can be written later.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Rendered {
    Bytes(Vec<u8>),
    Row(Row),
}

impl Rendered {
    /// The memory that it takes, in bytes.
    pub(super) fn size(&self) -> usize {
        let content = match self {
            Self::Bytes(bytes) => bytes.len(),
            Self::Row(row) => row.iter().map(|cell| cell.len() + size_of::<String>()).sum(),
        };
        size_of::<Self>() + content
    }
}

pub struct Dissection {
    out: Out,
    format: Format,
    text: Text,
    table: Table,
    describer: Describer,
    selection: Selection,
    /// The output of each session whose control connection is open and whose dialect is in doubt.
    held: HashMap<u64, Vec<Rendered>>,
    held_size: usize,
    /// IMP and NCP messages, to show if nothing else is found.
    signals: Vec<Rendered>,
    signals_left_out: u64,
    sorter: Option<Sorter>,
    files: Files,
    /// Whether anything was selected.
    pub shown: bool,
}

impl Dissection {
    pub fn new(format: Format, view: View, text: Text, selection: Selection) -> Self {
        let place_titles: &[_] = if view.stable { &[] } else { &PLACE_TITLES };
        Self {
            out: Out::new(),
            format,
            text,
            table: Table::new(&[place_titles, &MESSAGE_TITLES].concat()),
            describer: Describer::new(view),
            selection,
            held: HashMap::default(),
            held_size: 0,
            signals: Vec::new(),
            signals_left_out: 0,
            sorter: None,
            files: Files::default(),
            shown: false,
        }
    }

    /// Has the output sorted by connection. That needs a stable view.
    pub fn sort(&mut self) {
        self.sorter = Some(Sorter::default());
    }

    /// Has the output kept for [`Self::into_string`], and not printed.
    pub fn in_memory(self) -> Self {
        Self { out: Out::in_memory(), ..self }
    }

    pub fn into_string(self) -> String {
        self.out.into_string()
    }

    pub fn finish(&mut self) -> io::Result<()> {
        if let Some(sorter) = self.sorter.take() {
            self.write_sorted(sorter)?;
        }

        if !self.shown {
            for rendered in std::mem::take(&mut self.signals) {
                self.write_rendered(rendered);
            }
            let more = self.signals_left_out;
            if more > 0 {
                warn(format!("{more} more IMP and NCP messages are left out. -v shows all"));
            }
        }

        self.table.finish(&mut self.out);
        self.out.flush()
    }

    /// Gives the sorter something about the connection `about`. `render` is as for [`Self::show`].
    #[cold]
    fn keep_to_sort(
        &mut self,
        connection: &Connection,
        about: u64,
        render: impl FnOnce(&mut Self, &Connection) -> Option<Row>,
    ) {
        let unnumbered = Connection { number: 0, session: 0, ..connection.clone() };
        let rendered = self.render_for_later(|this| render(this, &unnumbered));
        if let Some(sorter) = &mut self.sorter {
            sorter.add(connection, about, rendered);
        }
    }

    fn write_sorted(&mut self, sorter: Sorter) -> io::Result<()> {
        if sorter.is_full() {
            return Err(io::Error::other(format!(
                "--sorted holds at most {} MiB of output. Choose a part with --session",
                MAX_SORTED >> 20
            )));
        }

        let mut numbers = 0..;
        for transcripts in sorter.into_sessions() {
            let session = numbers.start;
            // A data connection may have closed before the dialect was clear.
            let dialects = transcripts[0].connection.dialects;

            for mut transcript in transcripts {
                transcript.connection.dialects = dialects;
                if self.selection.choose(&transcript.connection) != Choice::No {
                    transcript.connection.session = session;
                    transcript.connection.number = numbers.next().unwrap_or_default();
                    self.write_transcript(transcript);
                }
            }
        }
        Ok(())
    }

    fn write_transcript(&mut self, transcript: Transcript) {
        let Transcript { connection, lines, findings_from_elsewhere } = transcript;
        self.begin();
        if self.format == Format::Text {
            self.text.opened(&mut self.out, &connection);
        }

        for mut rendered in lines.into_iter().chain(findings_from_elsewhere) {
            sorted::renumber(&mut rendered, self.format, &connection);
            self.write_rendered(rendered);
            self.out.spill();
        }
        if self.format == Format::Text {
            self.text.closed(&mut self.out, &connection);
        }
    }

    /// Writes the header before the first output.
    fn begin(&mut self) {
        if !self.shown && self.format == Format::Text {
            self.text.header(&mut self.out);
        }
        self.shown = true;
    }

    /// Shows, holds back or skips something of `connection`, as the selection says.
    /// `render` either writes to the output buffer or returns a table row.
    #[inline]
    fn show(&mut self, connection: &Connection, render: impl FnOnce(&mut Self) -> Option<Row>) {
        let choice =
            if self.selection.is_everything() { Choice::Yes } else { self.choose(connection) };

        match choice {
            Choice::Yes => {
                self.begin();
                if let Some(row) = render(self) {
                    self.table.row(&mut self.out, row);
                }
                self.out.spill();
            }
            Choice::NotYet => {
                let rendered = self.render_for_later(render);
                self.held_size += rendered.size();
                self.held.entry(connection.session).or_default().push(rendered);
            }
            Choice::No => {}
        }
    }

    /// Runs `render`, and takes what it wrote back out of the output buffer.
    fn render_for_later(&mut self, render: impl FnOnce(&mut Self) -> Option<Row>) -> Rendered {
        let start = self.out.buffer.len();
        match render(self) {
            Some(row) => Rendered::Row(row),
            None => Rendered::Bytes(self.out.buffer.split_off(start)),
        }
    }

    fn write_rendered(&mut self, rendered: Rendered) {
        self.begin();
        match rendered {
            Rendered::Bytes(bytes) => self.out.buffer.extend(bytes),
            Rendered::Row(row) => self.table.row(&mut self.out, row),
        }
    }

    /// Applies the selection. Output that is in doubt and cannot wait is shown rather than lost.
    fn choose(&mut self, connection: &Connection) -> Choice {
        let mut choice = self.selection.choose(connection);
        let is_open = connection.is_control() || self.held.contains_key(&connection.session);
        let can_wait = is_open && self.held_size <= MAX_HELD;
        if choice == Choice::NotYet && !can_wait {
            choice = Choice::Yes;
        }

        if choice == Choice::Yes {
            self.release_held(connection);
        }
        choice
    }

    /// Writes what was held for the session, or drops it if the dialect proved to be unwanted.
    fn release_held(&mut self, connection: &Connection) {
        let Some(held) = self.held.remove(&connection.session) else { return };
        let is_wanted = self.selection.choose_by_protocol(connection) != Choice::No;

        for rendered in held {
            self.held_size -= rendered.size();
            if is_wanted {
                self.write_rendered(rendered);
            }
        }
    }

    fn render_signal(&mut self, signal: &Signal<'_>) -> Option<Row> {
        match self.format {
            Format::Text => self.text.signal(&mut self.out, signal),
            Format::Jsonl => signal.json(&mut self.out, self.text.stable),
            Format::Table => {
                let summary = signal.summary();
                let cells = ["", "", summary.label, &summary.text, summary.note];
                return Some(table_row(&self.text, signal.stamp, cells));
            }
        }
        None
    }

    #[inline]
    fn render_event(&mut self, connection: &Connection, event: &Event<'_>) -> Option<Row> {
        match self.format {
            Format::Text => self.text.event(&mut self.out, &mut self.describer, connection, event),
            Format::Jsonl => self.write_event_json(connection, event),
            Format::Table => {
                let Summary { label, text, note, .. } = self.describer.summary(event);
                let cells = [&connection.number.to_string(), event.from.name(), label, text, note];
                return Some(table_row(&self.text, event.stamp, cells));
            }
        }
        None
    }

    #[inline]
    fn write_event_json(&mut self, connection: &Connection, event: &Event<'_>) {
        let place = Place { stamp: event.stamp, offset: event.offset };
        let keys = EventKeys {
            kind: event.name(),
            conn: connection.number,
            session: connection.session,
            from: event.from,
            place: if self.text.stable { None } else { Some(place) },
        };

        let mut object = Object::event(&mut self.out, keys);
        object.describe(&mut self.describer, event, self.text.bytes);
        object.end();
    }

    fn render_finding(&mut self, connection: &Connection, found: &Finding) -> Option<Row> {
        let stable = self.text.stable;
        let in_file = self.files.place(found.stamp.frame).filter(|_| !stable);

        match self.format {
            Format::Text => self.text.finding(&mut self.out, found, in_file),
            Format::Jsonl => {
                finding::json_in_file(&mut self.out, connection, found, stable, in_file)
            }
            Format::Table => {
                let place = in_file.map(|place| format!(", in {place}")).unwrap_or_default();
                let cells = [
                    &found.conn.to_string(),
                    found.by.name(),
                    found.severity.name(),
                    &found.message,
                    &format!("{}{place}", found.rule),
                ];
                return Some(table_row(&self.text, found.stamp, cells));
            }
        }
        None
    }
}

/// `cells` go under [`MESSAGE_TITLES`].
fn table_row(options: &Text, stamp: Stamp, cells: [&str; 5]) -> Row {
    let mut row = Vec::with_capacity(PLACE_TITLES.len() + cells.len());
    if !options.stable {
        row.push(stamp.frame.to_string());
        row.push(text::seconds(stamp, options.origin));
    }
    row.extend(cells.map(str::to_owned));
    row
}

impl Observer for Dissection {
    fn needs_packets(&self) -> bool {
        false
    }

    fn started(&mut self, nanos: i64) {
        self.text.origin = nanos;
    }

    fn file(&mut self, name: &str, frames_before: u64) {
        self.files.add(name, frames_before);
    }

    fn signal(&mut self, signal: &Signal<'_>) {
        let is_verbose = self.text.tree && self.sorter.is_none();
        if !self.selection.is_everything() || (self.shown && !is_verbose) {
            return;
        }

        let rendered = self.render_for_later(|this| this.render_signal(signal));
        if is_verbose {
            self.write_rendered(rendered);
        } else if self.signals.len() < MAX_SIGNALS {
            self.signals.push(rendered);
        } else {
            self.signals_left_out += 1;
        }
    }

    fn opened(&mut self, connection: &Connection) {
        if connection.kind == Kind::Unknown {
            return;
        }

        if let Some(sorter) = &mut self.sorter {
            if self.selection.choose(connection) != Choice::No {
                sorter.open(connection);
            }
        } else if self.format == Format::Text {
            self.show(connection, |this| {
                this.text.opened(&mut this.out, connection);
                None
            });
        }
    }

    fn event(&mut self, connection: &Connection, event: &Event<'_>) {
        if self.sorter.is_some() {
            self.keep_to_sort(connection, connection.number, |this, unnumbered| {
                this.render_event(unnumbered, event)
            });
        } else {
            self.show(connection, |this| this.render_event(connection, event));
        }
    }

    fn closed(&mut self, connection: &Connection) {
        if let Some(sorter) = &mut self.sorter {
            sorter.close(connection);
            return;
        }
        if !connection.is_control() {
            return;
        }

        // The dialect will get no clearer, so a session that is still in doubt is shown.
        self.release_held(connection);
        if self.format == Format::Text && self.selection.choose(connection) != Choice::No {
            self.text.closed(&mut self.out, connection);
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}

impl FindingObserver for Dissection {
    fn finding(&mut self, connection: &Connection, found: &Finding) {
        if self.sorter.is_some() {
            self.keep_to_sort(connection, found.conn, |this, unnumbered| {
                this.render_finding(unnumbered, &Finding { conn: 0, ..found.clone() })
            });
        } else {
            self.show(connection, |this| this.render_finding(connection, found));
        }
    }
}
