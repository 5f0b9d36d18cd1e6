//! Collects the sessions of a capture for the page, as far as there is room.
//!
//! While a session is open it gains a row for each message and finding, and a document for each
//! deck and listing. What does not fit within the page's limits is counted, so that the page can
//! say how much is left out.

use std::collections::BTreeMap;

use foldhash::HashMap;
use rjescope_dissectors::Event;
use rjescope_dissectors::check::Finding;
use rjescope_dissectors::describe::{Describer, View};
use rjescope_dissectors::message::Message;

use super::document::{Document, RecordKind};
use super::row::Row;
use super::{
    FAIL, Lane, MAX_CONTENT, MAX_RECORDS, MAX_SESSIONS, PASS, Page, Session, session_limit,
};
use crate::analyzer::check::{FindingObserver, Policy, Verdict};
use crate::analyzer::session::{Connection, Observer};
use crate::output::select::{Choice, Selection};
use crate::output::verdicts::in_words;

/// Findings get this much room beyond [`MAX_CONTENT`].
const FINDINGS_ROOM: usize = 4 << 20;

pub struct Collector<'p> {
    page: &'p mut Page,
    describer: Describer,
    policy: Policy,
    selection: Selection,
    /// The time of the first packet.
    origin: i64,
    /// The selected sessions that are open, by number.
    open: BTreeMap<u64, Session>,
    /// The selected sessions that have closed, by number.
    done: BTreeMap<u64, Session>,
    /// The number of the open session in each of the analyzer's slots.
    slots: HashMap<usize, u64>,
    /// By connection.
    transfers: HashMap<u64, Transfer>,
}

/// What a connection has carried so far.
#[derive(Default)]
struct Transfer {
    records: usize,
    /// The deck or listing in progress.
    document: Option<Document>,
}

impl<'p> Collector<'p> {
    pub fn new(page: &'p mut Page, view: View, policy: Policy, selection: Selection) -> Self {
        Self {
            page,
            describer: Describer::new(view),
            policy,
            selection,
            origin: 0,
            open: BTreeMap::new(),
            done: BTreeMap::new(),
            slots: HashMap::default(),
            transfers: HashMap::default(),
        }
    }

    /// Puts each session on the page, and returns how many there are.
    pub fn finish(self) -> usize {
        let count = self.done.len();
        self.page.sessions.extend(self.done.into_values());
        count
    }

    /// Returns all the traffic as one session.
    pub fn merged(self) -> Session {
        let mut all = Session::default();
        for session in self.done.into_values() {
            all.connections.extend(session.connections);
            all.rows.extend(session.rows);
            all.documents.extend(session.documents);
            all.left_out += session.left_out;
        }
        all
    }

    fn has_room_for_messages(&self) -> bool {
        !self.page.is_full() && self.page.has_room(FAIL) && self.done.len() < MAX_SESSIONS
    }

    /// If the event is a record of a deck or a listing, adds it to its document.
    fn add_to_document(&mut self, conn: u64, event: &Event<'_>) {
        let Some(kind) = RecordKind::of(&event.message) else { return };
        let transfer = self.transfers.entry(conn).or_default();
        let document = transfer.document.get_or_insert_with(|| Document::new(kind, conn));

        if document.is_full() || self.page.is_full() {
            document.left_out += 1;
        } else {
            self.page.content += document.add(kind, event, &mut self.describer);
        }
    }

    /// Moves the connection's document to its session, unless there was no room for any of it.
    fn end_document(&mut self, connection: &Connection) {
        let Some(transfer) = self.transfers.get_mut(&connection.number) else { return };
        let Some(document) = transfer.document.take() else { return };
        if document.is_empty() && self.page.is_full() {
            return;
        }

        if let Some(session) = self.open.get_mut(&connection.session) {
            session.documents.push(document);
        }
    }

    /// Counts a record, and returns how many the connection has carried.
    fn count_record(&mut self, conn: u64) -> usize {
        let transfer = self.transfers.entry(conn).or_default();
        transfer.records += 1;
        transfer.records
    }
}

impl Observer for Collector<'_> {
    fn started(&mut self, nanos: i64) {
        self.origin = nanos;
    }

    fn opened(&mut self, connection: &Connection) {
        let Some(role) = connection.role() else { return };
        let Some(slot) = connection.slot else { return };

        let starts_session = connection.number == connection.session;
        if starts_session && self.selection.choose(connection) != Choice::No {
            let session = Session {
                name: format!("session {}", connection.session),
                about: connection.protocol_names(),
                ..Session::default()
            };
            self.open.insert(connection.session, session);
            self.slots.insert(slot, connection.session);
        }

        if let Some(session) = self.open.get_mut(&connection.session)
            && session.connections.len() < MAX_RECORDS
        {
            let ends = connection.ends.map(|end| end.to_string());
            session.connections.push(Lane { conn: connection.number, role, ends });
        }
    }

    fn event(&mut self, connection: &Connection, event: &Event<'_>) {
        if !self.open.contains_key(&connection.session) {
            return;
        }

        self.add_to_document(connection.number, event);
        if matches!(event.message, Message::EndOfFile(_) | Message::EndOfData(_)) {
            self.end_document(connection);
        }

        let mut has_room = self.has_room_for_messages();
        if matches!(
            event.message,
            Message::Record(_) | Message::ChannelRecord(_) | Message::Transaction(_)
        ) {
            let records = self.count_record(connection.number);
            has_room &= records <= MAX_RECORDS;
        }

        let Some(session) = self.open.get_mut(&connection.session) else { return };
        if has_room {
            let row = Row::message(connection.number, event, &mut self.describer, self.origin);
            self.page.content += row.size();
            session.rows.push(row);
        } else {
            session.left_out += 1;
        }
    }

    fn closed(&mut self, connection: &Connection) {
        self.end_document(connection);
        self.transfers.remove(&connection.number);
    }

    fn session_closed(&mut self, slot: usize) {
        let Some(number) = self.slots.remove(&slot) else { return };
        let Some(session) = self.open.remove(&number) else { return };

        if self.done.len() < session_limit(session.result) {
            self.done.insert(number, session);
        } else {
            self.page.unlisted += 1;
        }
    }
}

impl FindingObserver for Collector<'_> {
    fn finding(&mut self, connection: &Connection, found: &Finding) {
        let Some(session) = self.open.get_mut(&connection.session) else { return };
        if self.page.content > MAX_CONTENT + FINDINGS_ROOM {
            session.left_out += 1;
            return;
        }

        let row = Row::finding(found, self.origin);
        self.page.content += row.size();

        // A finding can come well after its message, so it goes before the rows of later frames.
        let is_later = |other: &&Row| row.frame > 0 && other.frame > row.frame;
        let later = session.rows.iter().rev().take(MAX_RECORDS).take_while(is_later).count();
        session.rows.insert(session.rows.len() - later, row);
    }

    fn verdict(&mut self, verdict: &Verdict) {
        let Some(session) = self.open.get_mut(&verdict.connection.session) else { return };
        let tally = verdict.tally();
        session.result = if tally.fails(&self.policy) { FAIL } else { PASS };
        session.about = format!("{}, {}", verdict.connection.protocol_names(), in_words(tally));

        for not_judged in &verdict.not_judged {
            session.notes.push(format!("Not judged: {}", not_judged.reason()));
        }
        if verdict.unlisted() > 0 {
            session.notes.push(format!("{} more findings were only counted", verdict.unlisted()));
        }
    }
}
