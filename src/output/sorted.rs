//! The order of `dissect --stable --sorted`, which does not depend on how connections interleave.
//!
//! All output is held until the end, and filed by session and connection. It is rendered with the
//! number 0 for both. Connections are then sorted by their role and by what they said, and sessions
//! by their connections. The numbers follow from that order, and are put in last.

use std::collections::BTreeMap;

use super::dissection::{Format, Rendered};
use crate::analyzer::session::Connection;

/// The most output that is held.
pub const MAX_SORTED: usize = 256 << 20;

/// All the output of one connection.
pub struct Transcript {
    /// As it was when it was last seen.
    pub connection: Connection,
    pub lines: Vec<Rendered>,
    /// Its findings that came to light on another connection, at a time that is chance.
    pub findings_from_elsewhere: Vec<Rendered>,
}

/// What connections are sorted by. A control connection comes first.
type Order<'a> = (bool, Option<&'static str>, &'a [Rendered], &'a [Rendered]);

fn order(transcript: &Transcript) -> Order<'_> {
    let Transcript { connection, lines, findings_from_elsewhere } = transcript;
    (!connection.is_control(), connection.role(), lines, findings_from_elsewhere)
}

#[derive(Default)]
pub struct Sorter {
    /// By session, and then by connection.
    sessions: BTreeMap<u64, BTreeMap<u64, Transcript>>,
    /// The memory that the output takes.
    size: usize,
}

impl Sorter {
    pub fn is_full(&self) -> bool {
        self.size > MAX_SORTED
    }

    /// Takes note of a connection whose output is wanted.
    pub fn open(&mut self, connection: &Connection) {
        if self.is_full() {
            return;
        }

        self.size += size_of::<Transcript>();
        let transcript = Transcript {
            connection: connection.clone(),
            lines: Vec::new(),
            findings_from_elsewhere: Vec::new(),
        };
        self.sessions.entry(connection.session).or_default().insert(connection.number, transcript);
    }

    pub fn close(&mut self, connection: &Connection) {
        if let Some(session) = self.sessions.get_mut(&connection.session)
            && let Some(transcript) = session.get_mut(&connection.number)
        {
            transcript.connection.clone_from(connection);
        }
    }

    /// Adds output about the connection `about`, which came to light on `connection`.
    pub fn add(&mut self, connection: &Connection, about: u64, rendered: Rendered) {
        if self.is_full() {
            return;
        }
        let Some(session) = self.sessions.get_mut(&connection.session) else { return };
        let Some(transcript) = session.get_mut(&about) else { return };

        self.size += rendered.size();
        if about == connection.number {
            transcript.lines.push(rendered);
        } else {
            transcript.findings_from_elsewhere.push(rendered);
        }
    }

    /// The sessions in their order, each with its connections in theirs.
    pub fn into_sessions(self) -> Vec<Vec<Transcript>> {
        let mut sessions = Vec::new();
        for session in self.sessions.into_values() {
            let mut transcripts: Vec<_> = session.into_values().collect();
            for transcript in &mut transcripts {
                transcript.findings_from_elsewhere.sort();
            }
            transcripts.sort_by(|one, other| order(one).cmp(&order(other)));
            sessions.push(transcripts);
        }

        sessions.sort_by(|one, other| one.iter().map(order).cmp(other.iter().map(order)));
        sessions
    }
}

/// Puts the numbers of `connection` into output that was rendered with zeros.
pub fn renumber(rendered: &mut Rendered, format: Format, connection: &Connection) {
    let spell = |conn: u64, session: u64| match format {
        Format::Text => format!("{conn:4}"),
        Format::Table => conn.to_string(),
        Format::Jsonl => format!("\"conn\":{conn},\"session\":{session}"),
    };
    let zeros = spell(0, 0);
    let numbers = spell(connection.number, connection.session);

    match rendered {
        Rendered::Row(row) => row[0] = numbers,
        Rendered::Bytes(bytes) => {
            if let Some(at) = bytes.windows(zeros.len()).position(|some| some == zeros.as_bytes()) {
                bytes.splice(at..at + zeros.len(), numbers.bytes());
            }
        }
    }
}
