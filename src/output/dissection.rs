//! The output of `dissect`.

use std::io;

use clap::ValueEnum;
use foldhash::HashMap;
use rjescope_dissectors::Event;
use rjescope_dissectors::describe::{Describer, Summary, View};

use super::json::Object;
use super::select::{Choice, Selection};
use super::table::Table;
use super::text::{self, Text};
use super::{Out, finding};
use crate::analyzer::check::FindingObserver;
use crate::analyzer::session::{Connection, Kind, Observer};
use rjescope_dissectors::check::Finding;
use rjescope_dissectors::stream::Stamp;

/// The most output to hold back while `--protocol` waits for dialects to show.
const MAX_HELD: usize = 8 << 20;
/// The most IMP and NCP messages that are shown without `-v`.
const MAX_SIGNALS: usize = 10_000;

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Format {
    Text,
    Table,
    Jsonl,
}

/// Output that is ready to go.
enum Rendered {
    Bytes(Vec<u8>),
    Row(Vec<String>),
}

pub struct Dissection {
    out: Out,
    format: Format,
    text: Text,
    table: Table,
    describer: Describer,
    selection: Selection,
    /// By session, while its control connection is open and its dialect in doubt.
    held: HashMap<u64, Vec<Rendered>>,
    held_size: usize,
    /// The IMP and NCP layers, for if nothing else is found, and how much of them was not kept.
    signals: (Vec<Rendered>, u64),
    /// Anything was selected.
    pub shown: bool,
}

impl Dissection {
    pub fn new(format: Format, view: View, text: Text, selection: Selection) -> Self {
        let titles = [">frame", ">time", ">conn", "from", "kind", "message", "meaning"];
        let table = Table::new(&titles[if view.stable { 2 } else { 0 }..]);
        let (out, describer) = (Out::new(), Describer::new(view));
        Self {
            out,
            format,
            text,
            table,
            describer,
            selection,
            held: HashMap::default(),
            held_size: 0,
            signals: Default::default(),
            shown: false,
        }
    }

    fn emit(&mut self, rendered: Rendered) {
        self.begin();
        match rendered {
            Rendered::Bytes(bytes) => self.out.buffer.extend(bytes),
            Rendered::Row(row) => self.table.row(&mut self.out, row),
        }
    }

    pub fn finish(&mut self) -> io::Result<()> {
        if !self.shown {
            let (signals, more) = std::mem::take(&mut self.signals);
            signals.into_iter().for_each(|rendered| self.emit(rendered));
            if more > 0 {
                crate::base::log::warn(format!(
                    "{more} more IMP and NCP messages are left out. -v shows all"
                ));
            }
        }
        self.table.finish(&mut self.out);
        self.out.flush()
    }

    fn begin(&mut self) {
        if !std::mem::replace(&mut self.shown, true) && self.format == Format::Text {
            self.text.header(&mut self.out);
        }
    }

    /// Runs `render`, which writes to the output or returns a row, if `connection` is selected.
    #[inline]
    fn show(
        &mut self,
        connection: &Connection,
        render: impl FnOnce(&mut Self) -> Option<Vec<String>>,
    ) {
        let choice = if self.selection.is_everything() {
            Choice::Yes
        } else {
            self.choose(connection, false)
        };
        if choice == Choice::Yes {
            self.begin();
            if let Some(row) = render(self) {
                self.table.row(&mut self.out, row);
            }
            self.out.spill();
        } else if choice == Choice::NotYet {
            let start = self.out.buffer.len();
            let rendered = render(self)
                .map_or_else(|| Rendered::Bytes(self.out.buffer.split_off(start)), Rendered::Row);
            self.held_size += rendered.size();
            self.held.entry(connection.session).or_default().push(rendered);
        }
    }

    /// Chooses, and lets go of what was held if the choice is final.
    fn choose(&mut self, connection: &Connection, last: bool) -> Choice {
        let mut choice = self.selection.choose(connection);
        let is_open = connection.is_control() || self.held.contains_key(&connection.session);
        if choice == Choice::NotYet && (last || !is_open || self.held_size > MAX_HELD) {
            choice = Choice::Yes;
        }
        if choice == Choice::Yes || choice == Choice::No && connection.is_control() && last {
            let by_dialect =
                Selection { protocol: self.selection.protocol.clone(), ..Selection::default() };
            for rendered in self.held.remove(&connection.session).unwrap_or_default() {
                self.held_size -= rendered.size();
                if by_dialect.choose(connection) != Choice::No {
                    self.emit(rendered);
                }
            }
        }
        choice
    }

    fn row(&self, stamp: Stamp, cells: [String; 5]) -> Vec<String> {
        let place = [stamp.frame.to_string(), text::seconds(stamp, self.text.origin)];
        place.into_iter().filter(|_| !self.text.stable).chain(cells).collect()
    }
}

impl Rendered {
    fn size(&self) -> usize {
        size_of::<Self>()
            + match self {
                Self::Bytes(bytes) => bytes.len(),
                Self::Row(row) => row.iter().map(|cell| cell.len() + size_of::<String>()).sum(),
            }
    }
}

impl Observer for Dissection {
    fn started(&mut self, nanos: i64) {
        self.text.origin = nanos;
    }

    fn signal(&mut self, signal: &crate::analyzer::streams::Signal<'_>) {
        if !self.selection.is_everything() || self.shown && !self.text.tree {
            return;
        }
        let start = self.out.buffer.len();
        let row = match self.format {
            Format::Text => {
                self.text.signal(&mut self.out, signal);
                None
            }
            Format::Jsonl => {
                signal.json(&mut self.out, self.text.stable);
                None
            }
            Format::Table => {
                let (label, text, note) = signal.words();
                Some(self.row(signal.stamp, ["", "", label, &text, note].map(str::to_owned)))
            }
        };
        let rendered =
            row.map_or_else(|| Rendered::Bytes(self.out.buffer.split_off(start)), Rendered::Row);
        match self.signals.0.len() {
            _ if self.text.tree => self.emit(rendered),
            ..MAX_SIGNALS => self.signals.0.push(rendered),
            _ => self.signals.1 += 1,
        }
    }

    fn opened(&mut self, connection: &Connection) {
        if self.format == Format::Text && connection.kind != Kind::Unknown {
            self.show(connection, |this| {
                this.text.opened(&mut this.out, connection);
                None
            });
        }
    }

    fn event(&mut self, connection: &Connection, event: &Event<'_>) {
        self.show(connection, |this| {
            match this.format {
                Format::Table => {
                    let Summary { label, text, note, .. } = this.describer.summary(event);
                    let cells =
                        [&connection.number.to_string(), event.from.name(), label, text, note]
                            .map(str::to_owned);
                    return Some(this.row(event.stamp, cells));
                }
                Format::Text => {
                    this.text.event(&mut this.out, &mut this.describer, connection, event)
                }
                Format::Jsonl => {
                    let place = (!this.text.stable).then_some((event.stamp, event.offset));
                    let mut object = Object::event(
                        &mut this.out,
                        event.name(),
                        [connection.number, connection.session],
                        event.from,
                        place,
                    );
                    object.describe(&mut this.describer, event, this.text.bytes);
                    object.end();
                }
            }
            None
        });
    }

    fn closed(&mut self, connection: &Connection) {
        if connection.is_control()
            && self.choose(connection, true) == Choice::Yes
            && self.format == Format::Text
        {
            self.text.closed(&mut self.out, connection);
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}

impl FindingObserver for Dissection {
    fn finding(&mut self, connection: &Connection, found: &Finding) {
        self.show(connection, |this| {
            match this.format {
                Format::Table => {
                    let cells = [
                        &found.conn.to_string(),
                        found.by.name(),
                        found.severity.name(),
                        &found.message,
                        found.rule.id(),
                    ];
                    return Some(this.row(found.stamp, cells.map(str::to_owned)));
                }
                Format::Text => this.text.finding(&mut this.out, found),
                Format::Jsonl => finding::json(&mut this.out, connection, found, this.text.stable),
            }
            None
        });
    }
}
