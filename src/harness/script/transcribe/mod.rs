//! Writes the sessions of a capture as a script.
//!
//! The [`Transcriber`] watches the analyzer, and keeps a [`Draft`] of each session. `connections`
//! and `messages` add a [`Statement`] to the draft for each thing that happens. `variables` finds
//! what must differ the next time, such as job ids and ports, and puts variables in its place.
//! Only when the capture has ended does `overlap` join the sessions that ran at once, and `write`
//! turn the statements into text.

mod connections;
mod messages;
mod overlap;
mod variables;
mod write;

use std::collections::BTreeMap;

use foldhash::HashMap;
use rjescope_dissectors::codec::charset::Charset;
use rjescope_dissectors::ftp::Era;
use rjescope_dissectors::stream::{Close, Stamp};
use rjescope_dissectors::{Event, Protocol, Side};

use crate::analyzer::session::{Connection, Observer};
use crate::harness::script::{MAGIC, VERSION};

use connections::Tracked;
use variables::Variables;
use write::Statement;

/// A shorter silence is not worth a `pause`.
const MIN_PAUSE_NANOS: i64 = 20_000_000;
/// A longer silence is cut to one day.
const MAX_PAUSE_SECONDS: f64 = 86_400.0;

/// A script, and what it leaves out.
#[derive(Default)]
pub struct Transcript {
    pub text: String,
    /// The frame behind each line of the text, or 0 if there is none.
    pub frames: Vec<u64>,
    /// The sessions in the text, in order.
    pub sessions: Vec<Transcribed>,
    pub left_out: Vec<LeftOut>,
}

/// What the script's text does not say about one of its sessions.
pub struct Transcribed {
    /// The number of its control connection in the capture.
    pub number: u64,
    /// The name and value of each password variable.
    pub passwords: Vec<(String, String)>,
    /// The bytes that each side sent on each connection, by its name.
    pub captured: HashMap<String, [Vec<u8>; 2]>,
}

/// A session that cannot be played.
pub struct LeftOut {
    pub number: u64,
    pub reason: String,
}

#[derive(Default)]
pub struct Transcriber {
    /// The connections whose sessions are wanted. Empty for all.
    wanted: Vec<u64>,
    /// Keep the bytes of each file, so that it can be sent as it was packed.
    pub keeps_bytes: bool,
    /// The sessions, by the number of their control connection.
    drafts: BTreeMap<u64, Draft>,
}

/// A session as far as it has been seen.
#[derive(Default)]
struct Draft {
    protocol: Option<Protocol>,
    /// The character set of a NETRJS terminal.
    charset: Option<Charset>,
    entries: Vec<Entry>,
    /// The connections, by their number in the capture.
    connections: HashMap<u64, Tracked>,
    variables: Variables,
    /// Which FTP the session's FTP server speaks.
    era: Era,
    is_ncp: bool,
    /// The last console command was ALERT, and has had no answer.
    awaits_alert: bool,
    /// The time of the latest statement.
    latest_nanos: Option<i64>,
    /// Why the session cannot be played.
    flaw: Option<String>,
}

struct Entry {
    statement: Statement,
    frame: u64,
}

impl Draft {
    /// Adds a statement, after a pause if the session has been silent.
    fn push(&mut self, statement: Statement, stamp: Stamp) {
        let frame = stamp.frame;
        let silence = self.latest_nanos.map_or(0, |latest| stamp.nanos.saturating_sub(latest));
        if silence >= MIN_PAUSE_NANOS {
            let seconds = (silence as f64 / 1e9).min(MAX_PAUSE_SECONDS);
            self.entries.push(Entry { statement: Statement::Pause { seconds }, frame });
        }

        self.latest_nanos = self.latest_nanos.max(Some(stamp.nanos));
        self.entries.push(Entry { statement, frame });
    }

    fn has_connection(&self, number: u64) -> bool {
        self.connections.contains_key(&number)
    }

    /// Why the session with this number cannot be played, if it cannot.
    fn obstacle(&self, number: u64) -> Option<String> {
        if !self.has_connection(number) || self.protocol.is_none() {
            Some("its control connection was not captured".into())
        } else if self.entries.is_empty() {
            Some("nothing was said in it".into())
        } else {
            self.flaw.clone()
        }
    }
}

impl Transcriber {
    pub fn new(wanted: Vec<u64>) -> Self {
        Self { wanted, ..Self::default() }
    }

    pub fn finish(self) -> Transcript {
        let mut transcript = Transcript::default();
        transcript.add_line(&format!("{MAGIC} {VERSION}"), write::NO_FRAME);

        for &number in &self.wanted {
            if !self.drafts.values().any(|draft| draft.has_connection(number)) {
                let reason = "there is no such connection in any session".into();
                transcript.left_out.push(LeftOut { number, reason });
            }
        }

        let mut playable = Vec::new();
        for (number, draft) in self.drafts {
            if !self.wanted.is_empty() && !self.wanted.iter().any(|it| draft.has_connection(*it)) {
                continue;
            }
            match draft.obstacle(number) {
                Some(reason) => transcript.left_out.push(LeftOut { number, reason }),
                None => playable.push((number, draft)),
            }
        }

        overlap::join(&mut Vec::from_iter(playable.iter_mut().map(|(_, draft)| draft)));
        for (number, draft) in playable {
            draft.write(number, &mut transcript);
        }
        transcript
    }

    /// The draft of a connection's session, with the protocol as it is known by now.
    fn draft(&mut self, connection: &Connection) -> Option<&mut Draft> {
        let draft = self.drafts.get_mut(&connection.session)?;
        if connection.is_control() {
            draft.protocol = connection.session_protocol();
        }
        Some(draft)
    }
}

impl Observer for Transcriber {
    fn opened(&mut self, connection: &Connection) {
        if connection.role().is_some() {
            self.drafts.entry(connection.session).or_default().open(connection);
        }
    }

    fn bytes(&mut self, connection: &Connection, from: Side, bytes: &[u8], _: Stamp) {
        let keeps_bytes = self.keeps_bytes;
        let Some(draft) = self.draft(connection) else { return };

        let bytes = connection.without_preamble(from, bytes);
        draft.add_to_checksum(connection, from, bytes);
        if keeps_bytes {
            draft.keep_bytes(connection, from, bytes);
        }
    }

    fn event(&mut self, connection: &Connection, event: &Event<'_>) {
        if let Some(draft) = self.draft(connection) {
            draft.add_event(connection, event);
        }
    }

    fn lost(&mut self, connection: &Connection, _: Side, bytes: u64) {
        let what = if bytes == 0 { "its start" } else { "bytes" };
        if let Some(draft) = self.draft(connection) {
            draft.flaw.get_or_insert(format!("connection {} lacks {what}", connection.number));
        }
    }

    fn ended(&mut self, connection: &Connection, from: Side, close: Close, stamp: Stamp) {
        if let Some(draft) = self.draft(connection) {
            draft.add_close(connection, from, close, stamp);
        }
    }

    fn closed(&mut self, connection: &Connection) {
        if let Some(draft) = self.draft(connection) {
            draft.add_checksums(connection);
        }
    }
}
