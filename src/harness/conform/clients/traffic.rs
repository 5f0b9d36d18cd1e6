//! The files that went between the client and our server, as the capture of a case shows them.

use anyhow::Result;
use foldhash::HashMap;
use rjescope_dissectors::codec::charset::Charset;
use rjescope_dissectors::describe::{self, Describer, View};
use rjescope_dissectors::message::Message;
use rjescope_dissectors::netrjs::Device;
use rjescope_dissectors::rfc114::{self, Unpacker};
use rjescope_dissectors::stream::{Close, Stamp};
use rjescope_dissectors::transfer::Role;
use rjescope_dissectors::{Event, Side};

use crate::analyzer::pipeline;
use crate::analyzer::session::{Connection, Hints, Observer};

/// A deck or an output that was sent to its end.
pub struct Records {
    conn: u64,
    pub role: Role,
    /// In ASCII, without carriage control and trailing blanks.
    pub lines: Vec<String>,
    /// It travelled in a character set in which some signs have no agreed code.
    pub is_translated: bool,
    /// The client reset its connection, and so has not taken it.
    is_reset: bool,
}

#[derive(Default)]
pub struct Traffic {
    /// The files in progress, by their connection.
    open: HashMap<u64, Records>,
    whole: Vec<Records>,
    /// RFC 114: the file in progress, and the last whole one that each side sent.
    part: (Unpacker, Vec<u8>),
    pub files: [Option<Vec<u8>>; 2],
}

impl Traffic {
    pub fn read(capture: &[u8], hints: Hints) -> Result<Self> {
        Ok(pipeline::read_bytes(capture, hints, Self::default())?.observer)
    }

    /// The files of this role that reached their receiver.
    pub fn taken(&self, role: Role) -> impl Iterator<Item = &Records> {
        self.whole.iter().filter(move |file| file.role == role && !file.is_reset)
    }

    /// The listings, and then the punched decks.
    pub fn outputs(&self) -> impl Iterator<Item = &Records> {
        self.taken(Role::Print).chain(self.taken(Role::Punch))
    }

    fn add_record(&mut self, conn: u64, event: &Event<'_>, role: Role, has_control: bool) {
        let charset = describe::charset_of(event).unwrap_or_default();
        let mut describer = Describer::new(View { show_secrets: true, stable: false });
        let text =
            charset.text(describer.data(event).get(usize::from(has_control)..).unwrap_or_default());

        let is_translated = charset != Charset::Ascii68;
        let new = || Records { conn, role, lines: Vec::new(), is_translated, is_reset: false };
        let line = text.trim_start_matches('\x0c').trim_end_matches(' ');
        self.open.entry(conn).or_insert_with(new).lines.push(line.into());
    }

    fn end_file(&mut self, conn: u64, has_job_name: bool) {
        let Some(mut file) = self.open.remove(&conn) else { return };

        if has_job_name && file.role != Role::Deck {
            file.lines.remove(0);
        }
        self.whole.push(file);
    }

    fn add_part(&mut self, from: Side, part: &rfc114::Transaction<'_>) {
        let (unpacker, bytes) = &mut self.part;
        unpacker.add(part, bytes);

        if part.kind() != rfc114::Kind::PART_OF_FILE {
            let (unpacker, mut bytes) = std::mem::take(&mut self.part);
            unpacker.finish(&mut bytes);
            self.files[from] = Some(bytes);
        }
    }
}

impl Observer for Traffic {
    fn event(&mut self, connection: &Connection, event: &Event<'_>) {
        let conn = connection.number;

        match &event.message {
            Message::Record(record) => self.add_record(conn, event, record.role, record.format.asa),
            Message::ChannelRecord(record) => {
                let role = record.device().role().unwrap_or(Role::File);
                self.add_record(conn, event, role, record.device() == Device::PRINTER);
            }
            Message::EndOfFile(_) => self.end_file(conn, false),
            Message::EndOfData(_) => self.end_file(conn, true),
            Message::Rfc114(part) if part.is_complete() && part.kind().is_transfer() => {
                self.add_part(event.from, part);
            }
            _ => {}
        }
    }

    fn ended(&mut self, connection: &Connection, from: Side, close: Close, _: Stamp) {
        if close == Close::Reset && from == Side::Client && !connection.is_control() {
            for file in self.whole.iter_mut().filter(|file| file.conn == connection.number) {
                file.is_reset = file.role != Role::Deck;
            }
        }
    }
}
