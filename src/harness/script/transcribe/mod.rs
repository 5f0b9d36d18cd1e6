//! Writes the sessions of a capture as a script, with variables for what must differ next time.

mod steps;
mod variables;

use std::ops::Range;

use foldhash::HashMap;
use rjescope_dissectors::codec::charset::Charset;
use rjescope_dissectors::ftp::Era;
use rjescope_dissectors::stream::{Close, Stamp};
use rjescope_dissectors::{Event, Protocol, Side};

use crate::analyzer::session::{Connection, Observer};
use crate::harness::script::{MAGIC, VERSION};

use steps::arrow;

/// Bytes of a message, and what a script has in their place.
type Slots = Vec<(Range<usize>, String)>;

/// A script, and what it leaves out.
#[derive(Default)]
pub struct Transcript {
    pub text: String,
    /// The frame of each line, from line 1.
    pub frames: Vec<u64>,
    /// The number and the passwords of each session.
    pub secrets: Vec<(u64, Vec<(String, String)>)>,
    /// The sessions that cannot be played, and why.
    pub left_out: Vec<(u64, String)>,
}

#[derive(Default)]
pub struct Transcriber {
    /// The connections whose sessions are wanted. Empty for all.
    wanted: Vec<u64>,
    drafts: std::collections::BTreeMap<u64, Draft>,
}

#[derive(Default)]
struct Draft {
    protocol: Option<Protocol>,
    charset: Option<Charset>,
    lines: Vec<(String, u64)>,
    links: HashMap<u64, Link>,
    /// Each variable's name and recorded value.
    variables: Vec<(String, String)>,
    /// The variable of each announced port, its number, and who announced it.
    ports: Vec<(String, u64, Side)>,
    /// The variables of the last name and password, and of those that were accepted.
    tried: [Option<String>; 2],
    login: Option<[Option<String>; 2]>,
    era: Era,
    is_ncp: bool,
    /// The last console command was ALERT.
    asked_for_alert: bool,
    last: Option<i64>,
    flaw: Option<String>,
}

#[derive(Default)]
struct Link {
    name: String,
    /// The port that it was opened from.
    port: u64,
    /// The RJE server is the client here, as it is in FTP.
    is_flipped: bool,
    /// The line that opens it.
    opening: usize,
    checksums: Option<[flate2::Crc; 2]>,
    is_closed: bool,
}

impl Transcriber {
    pub fn new(wanted: Vec<u64>) -> Self {
        Self { wanted, ..Self::default() }
    }

    pub fn finish(self) -> Transcript {
        let mut transcript = Transcript {
            text: format!("{MAGIC} {VERSION}\n"),
            frames: vec![0],
            ..Transcript::default()
        };
        let absent =
            |number: &&u64| self.drafts.values().all(|draft| !draft.links.contains_key(number));
        transcript.left_out.extend(
            self.wanted
                .iter()
                .filter(absent)
                .map(|number| (*number, "there is no such connection in any session".into())),
        );
        for (number, draft) in self.drafts {
            let is_wanted = self.wanted.is_empty()
                || self.wanted.iter().any(|wanted| draft.links.contains_key(wanted));
            let flaw = match draft.links.contains_key(&number) && draft.protocol.is_some() {
                true if draft.lines.is_empty() => Some("nothing was said in it"),
                true => draft.flaw.as_deref(),
                false => Some("its control connection was not captured"),
            };
            match flaw {
                _ if !is_wanted => {}
                Some(flaw) => transcript.left_out.push((number, flaw.into())),
                None => draft.write(number, &mut transcript),
            }
        }
        transcript
    }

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
        let link = self.draft(connection).and_then(|draft| draft.links.get_mut(&connection.number));
        if let Some(Link { checksums: Some(checksums), is_flipped, .. }) = link {
            checksums[if *is_flipped { from.peer() } else { from }].update(bytes);
        }
    }

    fn event(&mut self, connection: &Connection, event: &Event<'_>) {
        self.draft(connection).into_iter().for_each(|draft| draft.event(connection, event));
    }

    fn lost(&mut self, connection: &Connection, _: Side, bytes: u64) {
        let what = if bytes == 0 { "its start" } else { "bytes" };
        if let Some(draft) = self.draft(connection) {
            draft.flaw.get_or_insert(format!("connection {} lacks {what}", connection.number));
        }
    }

    fn ended(&mut self, connection: &Connection, from: Side, close: Close, stamp: Stamp) {
        let Some(draft) = self.draft(connection).filter(|_| close != Close::Unseen) else { return };
        let Some(link) = draft.links.get_mut(&connection.number) else { return };
        // The second close only follows from the first.
        if !std::mem::replace(&mut link.is_closed, true) {
            let verb = if close == Close::Reset { "reset" } else { "close" };
            let line = format!(
                "{verb} {}{}?",
                link.name,
                arrow(if link.is_flipped { from.peer() } else { from })
            );
            draft.push(line, stamp);
        }
    }

    fn closed(&mut self, connection: &Connection) {
        let Some(Draft { links, lines, .. }) = self.draft(connection) else { return };
        let Some(Link { name, checksums: Some(checksums), .. }) = links.get(&connection.number)
        else {
            return;
        };
        for side in Side::BOTH.into_iter().filter(|side| checksums[*side].amount() > 0) {
            lines.push((
                format!("checksum {name}{} {:08x}", arrow(side), checksums[side].sum()),
                connection.first.frame,
            ));
        }
    }
}
