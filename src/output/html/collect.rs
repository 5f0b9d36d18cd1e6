//! Collects the sessions of a capture for the page, as far as there is room.

use std::collections::BTreeMap;

use foldhash::HashMap;
use rjescope_dissectors::check::Finding;
use rjescope_dissectors::codec::carriage::Printer;
use rjescope_dissectors::codec::charset::Charset;
use rjescope_dissectors::codec::escape;
use rjescope_dissectors::describe::{self, Describer, Fields, Span, Value, View};
use rjescope_dissectors::message::Message;
use rjescope_dissectors::stream::Stamp;
use rjescope_dissectors::transfer::Role;
use rjescope_dissectors::{Event, Side};

use super::*;
use crate::analyzer::check::{FindingObserver, Policy, Verdict};
use crate::analyzer::session::{Connection, Observer};
use crate::output::select::{Choice, Selection};
use crate::output::text::{seconds, value_text};
use crate::output::verdicts::in_words;

/// Findings get this much room beyond [`MAX_CONTENT`].
const FINDINGS_ROOM: usize = 4 << 20;

pub struct Collector<'p> {
    page: &'p mut Page,
    describer: Describer,
    policy: Policy,
    selection: Selection,
    origin: i64,
    /// By their number, those that are open, and those that are over.
    open: BTreeMap<u64, Session>,
    done: BTreeMap<u64, Session>,
    slots: HashMap<usize, u64>,
    /// By connection: its records so far, and the deck or listing in progress.
    files: HashMap<u64, (usize, Option<(Document, Printer)>)>,
}

struct Tree(Vec<Field>, usize);

impl Fields for Tree {
    fn field(&mut self, key: &'static str, value: Value<'_>, span: Span) {
        if self.0.len() < MAX_BYTES {
            self.0.push(Field(
                self.1,
                key,
                shortened(&value_text(value)),
                span.map(|span| [span.start, span.end]),
            ));
        }
    }

    fn open(&mut self, key: &'static str, span: Span) {
        self.field(key, Value::Hex(&[]), span);
        self.1 += 1;
    }

    fn close(&mut self) {
        self.1 -= 1;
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

impl Row {
    fn with_bytes(mut self, bytes: &[u8], charset: Charset) -> Self {
        let (shown, more) = bytes.split_at(bytes.len().min(MAX_BYTES));
        escape::push_hex(&mut self.hex, shown);
        self.characters = shown
            .iter()
            .map(|&byte| if charset.is_graphic(byte) { charset.read(byte).into() } else { '·' })
            .collect();
        self.fields.extend(
            (!more.is_empty()).then(|| Field(0, "bytes left out", more.len().to_string(), None)),
        );
        self
    }

    fn size(&self) -> usize {
        let fields: usize =
            self.fields.iter().map(|field| 20 + field.1.len() + field.2.len()).sum();
        160 + self.text.len() + self.note.len() + self.hex.len() + self.characters.len() + fields
    }
}

impl<'p> Collector<'p> {
    pub fn new(page: &'p mut Page, view: View, policy: Policy, selection: Selection) -> Self {
        let (origin, open, done, slots, files) = Default::default();
        Self {
            page,
            describer: Describer::new(view),
            policy,
            selection,
            origin,
            open,
            done,
            slots,
            files,
        }
    }

    /// Puts each session on the page.
    pub fn finish(self) -> usize {
        let count = self.done.len();
        self.page.sessions.extend(self.done.into_values());
        count
    }

    /// All the traffic as one session.
    pub fn merged(self) -> Session {
        self.done.into_values().fold(Session::default(), |mut all, one| {
            all.connections.extend(one.connections);
            all.rows.extend(one.rows);
            all.documents.extend(one.documents);
            all.left_out += one.left_out;
            all
        })
    }

    fn row(&self, conn: u64, from: Side, stamp: Stamp, offset: u64) -> Row {
        Row {
            conn,
            from_client: from == Side::Client,
            frame: stamp.frame,
            time: seconds(stamp, self.origin),
            offset,
            ..Row::default()
        }
    }

    /// Adds a record to its deck or listing.
    fn print(&mut self, connection: &Connection, event: &Event<'_>) {
        let (role, has_control, is_name) = match &event.message {
            Message::Record(record) => (Some(record.role), record.format.asa, false),
            Message::ChannelRecord(record) => {
                (record.device().role(), record.device().role() == Some(Role::Print), record.first)
            }
            _ => (None, false, false),
        };
        let Some(role) = role.filter(|role| *role != Role::File) else { return };
        let title = || format!("{}, connection {}", role.name(), connection.number);
        let start = || {
            (
                Document { title: title(), is_cards: role != Role::Print, ..Document::default() },
                Printer::default(),
            )
        };
        let (document, printer) =
            self.files.entry(connection.number).or_default().1.get_or_insert_with(start);
        if document.text.len() > MAX_DOCUMENT || self.page.content > MAX_CONTENT {
            return document.left_out += 1;
        }
        let (charset, mut line) = (describe::charset_of(event).unwrap_or_default(), Vec::new());
        let text = charset.text(self.describer.data(event));
        match role {
            _ if is_name => document.title += &format!(": {}", escape::escaped(&text)),
            Role::Print if has_control => printer.print(text.as_bytes(), &mut line),
            _ => line.extend(text.bytes().skip(has_control.into()).chain([b'\n'])),
        }
        let is_layout =
            |byte: u8| byte == b'\n' || role == Role::Print && matches!(byte, 0x0c | b'\r');
        let is_end = |at: usize| has_control || line[at] != b'\n' || at + 1 == line.len();
        let shown = |(at, &byte): (usize, &u8)| {
            if byte == b' ' || byte.is_ascii_graphic() || is_layout(byte) && is_end(at) {
                byte.into()
            } else {
                '·'
            }
        };
        document.text.extend(line.iter().enumerate().map(shown));
        self.page.content += line.len();
    }

    fn end_file(&mut self, connection: &Connection) {
        let file = self.files.get_mut(&connection.number).and_then(|(_, file)| file.take());
        if let Some(session) = self.open.get_mut(&connection.session) {
            match file {
                Some((document, _))
                    if document.text.is_empty() && self.page.content > MAX_CONTENT => {}
                file => session.documents.extend(file.map(|(document, _)| document)),
            }
        }
    }
}

impl Observer for Collector<'_> {
    fn started(&mut self, nanos: i64) {
        self.origin = nanos;
    }

    fn opened(&mut self, connection: &Connection) {
        let Some((role, slot)) = connection.role().zip(connection.slot) else { return };
        if connection.number == connection.session
            && self.selection.choose(connection) != Choice::No
        {
            let (name, about) =
                (format!("session {}", connection.session), connection.protocol_names());
            self.open.insert(connection.session, Session { name, about, ..Session::default() });
            self.slots.insert(slot, connection.session);
        }
        if let Some(session) = self
            .open
            .get_mut(&connection.session)
            .filter(|session| session.connections.len() < MAX_RECORDS)
        {
            session.connections.push(Lane {
                conn: connection.number,
                role,
                ends: connection.ends.map(|end| end.to_string()),
            });
        }
    }

    fn event(&mut self, connection: &Connection, event: &Event<'_>) {
        if !self.open.contains_key(&connection.session) {
            return;
        }
        self.print(connection, event);
        let is_record = matches!(
            event.message,
            Message::Record(_) | Message::ChannelRecord(_) | Message::Transaction(_)
        );
        if matches!(event.message, Message::EndOfFile(_) | Message::EndOfData(_)) {
            self.end_file(connection);
        }
        let count = &mut self.files.entry(connection.number).or_default().0;
        *count += usize::from(is_record);
        if is_record && *count > MAX_RECORDS
            || self.page.content > MAX_CONTENT
            || !self.page.has_room("fail")
            || self.done.len() >= MAX_SESSIONS
        {
            return self
                .open
                .get_mut(&connection.session)
                .into_iter()
                .for_each(|session| session.left_out += 1);
        }
        let (mut tree, row) = (
            Tree(Vec::new(), 0),
            self.row(connection.number, event.from, event.stamp, event.offset),
        );
        self.describer.fields(event, &mut tree);
        let summary = self.describer.summary(event);
        let row = Row {
            label: summary.label,
            text: shortened(&summary.text),
            note: summary.note.clone(),
            is_record: summary.is_data,
            fields: tree.0,
            ..row
        };
        let row = row
            .with_bytes(self.describer.raw(event), describe::charset_of(event).unwrap_or_default());
        self.page.content += row.size();
        self.open
            .get_mut(&connection.session)
            .into_iter()
            .zip([row])
            .for_each(|(session, row)| session.rows.push(row));
    }

    fn closed(&mut self, connection: &Connection) {
        self.end_file(connection);
        self.files.remove(&connection.number);
    }

    fn session_closed(&mut self, slot: usize) {
        let Some((number, session)) =
            self.slots.remove(&slot).and_then(|number| self.open.remove_entry(&number))
        else {
            return;
        };
        if self.done.len() < MAX_SESSIONS * (1 + usize::from(session.result == "fail")) {
            self.done.insert(number, session);
        } else {
            self.page.unlisted += 1;
        }
    }
}

impl FindingObserver for Collector<'_> {
    fn finding(&mut self, connection: &Connection, found: &Finding) {
        let marked = Some([found.excerpt.marked.start, found.excerpt.marked.end]);
        let fields = [
            ("rule", found.rule.id(), None),
            ("detail", &found.excerpt.label, marked),
            ("requirement", found.rule.requirement(), None),
            ("source", &found.cite, None),
        ];
        let fields = fields
            .into_iter()
            .filter(|field| !field.1.is_empty())
            .map(|(key, value, span)| Field(0, key, value.into(), span))
            .collect();
        let row = self.row(found.conn, found.by, found.stamp, 0);
        let row = Row {
            label: found.rule.id(),
            text: found.message.clone(),
            note: found.excerpt.label.clone(),
            severity: found.severity.name(),
            fields,
            ..row
        };
        let (row, Some(session)) = (
            row.with_bytes(&found.excerpt.bytes, Charset::Ascii68),
            self.open.get_mut(&connection.session),
        ) else {
            return;
        };
        if self.page.content > MAX_CONTENT + FINDINGS_ROOM {
            return session.left_out += 1;
        }
        self.page.content += row.size();
        // A fault can show well after its message.
        let is_later = |other: &&Row| other.frame > row.frame && row.frame > 0;
        let later = session.rows.iter().rev().take(MAX_RECORDS).take_while(is_later).count();
        session.rows.insert(session.rows.len() - later, row);
    }

    fn verdict(&mut self, verdict: &Verdict) {
        let Some(session) = self.open.get_mut(&verdict.connection.session) else { return };
        session.result = if verdict.tally().fails(&self.policy) { "fail" } else { "pass" };
        session.about =
            format!("{}, {}", verdict.connection.protocol_names(), in_words(verdict.tally()));
        session.notes.extend(
            verdict
                .not_judged
                .iter()
                .map(|not_judged| format!("Not judged: {}", not_judged.reason())),
        );
        session.notes.extend(
            (verdict.unlisted > 0)
                .then(|| format!("{} more findings were only counted", verdict.unlisted)),
        );
    }
}
