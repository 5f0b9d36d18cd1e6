//! The observer that turns messages, signals and findings into lines for the plugin.
//!
//! Each belongs to the frame that completed it, which may be long past. The lines of one frame are
//! gathered until something comes for another, and then go to the store.

use std::ops::Range;

use rjescope_dissectors::check::Finding;
use rjescope_dissectors::describe::{Describer, Fields, Summary, Value, View};
use rjescope_dissectors::message::Message;
use rjescope_dissectors::ncp::Text;
use rjescope_dissectors::registry::Family;
use rjescope_dissectors::stream::Stamp;
use rjescope_dissectors::{Event, Side};

use super::lines::{Lines, MAX_FRAME_LINES};
use super::locate::Locator;
use super::names::{FINDING, Root};
use super::store::Store;
use crate::analyzer::check::FindingObserver;
use crate::analyzer::session::{Connection, Observer};
use crate::analyzer::streams::{Layer, Signal};
use crate::base::address::Host;
use crate::output::finding;

/// Where a connection's messages go in the tree, and what the Protocol column says of them.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Heading(Root, &'static str);

/// None for a connection that is left to Wireshark: one that we do not know, or FTP over TCP that
/// moves no job.
fn heading(connection: &Connection) -> Option<Heading> {
    let is_tcp = matches!(connection.ends[Side::Server].host, Host::Ip(_));
    Some(match connection.session_protocol()?.family() {
        Family::Rje(_) if connection.by_ftp => Heading(Root::Rje, "RJE/FTP"),
        Family::Rje(_) => Heading(Root::Rje, "RJE"),
        Family::Netrjs => Heading(Root::Netrjs, "NETRJS"),
        Family::Rfc114 => Heading(Root::Rfc114, "RFC114"),
        Family::Ftp if is_tcp => return None,
        Family::Ftp => Heading(Root::Shared, "FTP"),
    })
}

/// What is known of the frame whose lines are being gathered.
#[derive(Default)]
struct Gathering {
    frame: u64,
    heading: Option<Heading>,
    records: usize,
    has_overflowed: bool,
}

#[derive(Default)]
pub struct Collector {
    pub locator: Locator,
    pub store: Store,
    /// The lines that have gone to the store since the caller emptied this, if it wants them.
    pub fresh: Option<Vec<u8>>,
    /// The slots of the sessions that have had bytes since the caller emptied this.
    pub active: Vec<usize>,
    describer: Describer,
    gathering: Gathering,
    lines: Lines,
}

impl Collector {
    pub fn new(view: View) -> Self {
        Self { describer: Describer::new(view), ..Self::default() }
    }

    /// Moves the lines that have been gathered to the store.
    pub fn commit(&mut self) {
        let Gathering { frame, .. } = std::mem::take(&mut self.gathering);
        if self.lines.bytes.is_empty() {
            return;
        }
        self.store.add(frame, &self.lines.bytes);

        if let Some(fresh) = self.fresh.as_mut().filter(|fresh| fresh.len() <= MAX_FRAME_LINES) {
            let is_first = fresh.is_empty();
            if !is_first && fresh.len() + self.lines.bytes.len() > MAX_FRAME_LINES {
                self.lines.overflow(frame);
            }
            fresh.extend(&self.lines.bytes);
        }
        self.lines.bytes.clear();
    }

    /// Prepares for lines about `frame`.
    fn begin(&mut self, frame: u64, heading: Heading) {
        if frame != self.gathering.frame {
            self.commit();
            self.gathering.frame = frame;
        }
        if self.gathering.heading.replace(heading) != Some(heading) {
            self.lines.protocol(heading.0, heading.1);
        }
    }

    /// Whether `frame` has no room for another message. Findings are few, and always have room.
    fn is_full(&mut self, frame: u64) -> bool {
        let is_full = frame == self.gathering.frame && self.lines.bytes.len() > MAX_FRAME_LINES;
        if is_full && !self.gathering.has_overflowed {
            self.gathering.has_overflowed = true;
            self.lines.overflow(frame);
        }
        is_full
    }

    /// Adds the keys that every event of a connection has.
    fn place(&mut self, conn: u64, session: u64, from: Side, offset: u64, stamp: Stamp) {
        self.lines.place(stamp, &format!("[Connection {conn}, byte {offset} from the {from}]"));
        self.lines.field("conn", Value::Count(conn), None);
        self.lines.field("session", Value::Count(session), None);
        self.lines.field("offset", Value::Count(offset), None);
        self.lines.text("from", Some(from.name()));
    }
}

fn with_note(text: &str, note: &str) -> String {
    if note.is_empty() { text.into() } else { format!("{text} ({note})") }
}

/// A summary's text in one line.
fn one_line(summary: &Summary) -> String {
    // The further lines of a reply are indented.
    let text = if summary.is_data { &summary.text } else { summary.text.trim_start() };
    text.replace("\n    ", " / ")
}

/// What the Info column says of a message. `records` is how many came before it in its frame.
fn info(message: &Message<'_>, summary: &Summary, records: usize) -> Option<String> {
    let labelled = || format!("{}: {}", summary.label, one_line(summary));
    match message {
        // Its transaction stands for it.
        Message::ChannelRecord(_) => None,
        Message::Record(_) if records == 1 => Some("...".into()),
        Message::Record(_) if records > 1 => None,
        Message::RjeCommand(_)
        | Message::RjeReply(_)
        | Message::RjeMessage(_)
        | Message::FtpCommand(_)
        | Message::FtpReply(_)
        | Message::Console(_) => Some(one_line(summary)),
        _ => Some(labelled()),
    }
}

/// The part of a signal's message that follows the leader and is the signal's own. The text of a
/// data message is not, since it belongs to a connection and may hold a password.
fn layer_span(signal: &Signal<'_>) -> Option<Range<usize>> {
    let start_of = |part: &[u8]| part.as_ptr().addr() - signal.message.as_ptr().addr();
    match signal.layer {
        Layer::Command(command) => {
            let start = start_of(command.bytes());
            Some(start..start + command.bytes().len())
        }
        Layer::Data(text) => Some(start_of(text.bytes) - Text::HEADER_BYTES..start_of(text.bytes)),
        Layer::Ready(_) | Layer::Imp => None,
    }
}

impl Observer for Collector {
    fn bytes(&mut self, connection: &Connection, from: Side, bytes: &[u8], stamp: Stamp) {
        if heading(connection).is_some() {
            self.locator.add_piece(connection, from, bytes, stamp.frame);
            self.active.extend(connection.slot.filter(|slot| self.active.last() != Some(slot)));
        }
    }

    fn event(&mut self, connection: &Connection, event: &Event<'_>) {
        let Event { from, offset, stamp, .. } = *event;
        let Some(heading) = heading(connection) else { return };
        if self.is_full(stamp.frame) {
            return;
        }
        self.begin(stamp.frame, heading);

        let raw = self.describer.raw(event);
        let whole = 0..raw.len();
        let position = self.locator.find(connection.number, from, offset, raw, stamp.frame);
        self.lines.source(stamp.frame, position, raw);

        let summary = self.describer.summary(event);
        if let Some(info) = info(&event.message, summary, self.gathering.records) {
            self.lines.info(stamp.frame, &info);
        }
        self.gathering.records += usize::from(matches!(event.message, Message::Record(_)));

        let title = format!("{}: {}", summary.label, one_line(summary));
        self.lines.message(event.name(), whole, &with_note(&title, &summary.note));
        self.describer.fields(event, &mut self.lines);

        self.place(connection.number, connection.session, from, offset, stamp);
        self.lines.field("raw", Value::Hex(self.describer.raw(event)), None);
    }

    fn signal(&mut self, signal: &Signal<'_>) {
        let frame = signal.stamp.frame;
        let layer = layer_span(signal);
        let column = if layer.is_some() { "IMP/NCP" } else { "IMP" };
        self.begin(frame, Heading(Root::Imp, column));

        let shown = &signal.message[..layer.as_ref().map_or(signal.message.len(), |span| span.end)];
        self.lines.source(frame, self.locator.last_place_of(signal.message, frame), shown);

        let summary = signal.summary();
        self.lines.info(frame, &summary.text);

        let (json_type, _) = signal.type_and_name();
        let layer = layer.unwrap_or_default();
        // Several commands may share a leader.
        let start = if matches!(signal.layer, Layer::Command(_)) { layer.start } else { 0 };
        self.lines.message(json_type, start..shown.len(), &with_note(&summary.text, summary.note));
        signal.common_fields(&mut self.lines);
        self.lines.count_from(layer.start);
        signal.layer_fields(&mut self.lines);
        self.lines.place(signal.stamp, &format!("[Frame {frame}]"));
    }

    fn closed(&mut self, connection: &Connection) {
        self.locator.forget(connection);
    }
}

impl FindingObserver for Collector {
    fn finding(&mut self, connection: &Connection, found: &Finding) {
        let Finding { conn, from, offset, stamp, ref excerpt, .. } = *found;
        let Some(heading) = heading(connection) else { return };
        self.begin(stamp.frame, heading);

        let start = offset.saturating_sub(excerpt.marked.start as u64);
        let position = self.locator.find(conn, from, start, &excerpt.bytes, stamp.frame);
        self.lines.source(stamp.frame, position, &excerpt.bytes);

        let name = format!("{}[{}]", found.severity.name(), found.rule);
        self.lines.info(stamp.frame, &name);

        let text = with_note(&found.message, &excerpt.label);
        let lit =
            if excerpt.marked.is_empty() { 0..excerpt.bytes.len() } else { excerpt.marked.clone() };
        self.lines.message(FINDING.name, lit, &format!("{name}: {text}"));
        self.lines.expert(found.severity.name(), &format!("{}: {text}", found.rule));
        finding::fields(found, &mut self.lines);
        self.place(conn, connection.session, from, offset, stamp);
    }
}
