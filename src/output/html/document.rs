//! The decks and listings on the page.
//!
//! A deck becomes a line for each card. A listing's carriage control is carried out: a form feed
//! starts a page, and a carriage return prints over a line. Any other control character is
//! replaced, so that captured text cannot change the layout.

use rjescope_dissectors::Event;
use rjescope_dissectors::codec::carriage::Printer;
use rjescope_dissectors::codec::escape;
use rjescope_dissectors::describe::{self, Describer};
use rjescope_dissectors::message::Message;
use rjescope_dissectors::transfer::Role;
use serde::Serialize;

use super::{MAX_DOCUMENT, UNPRINTABLE};

const FORM_FEED: u8 = 0x0c;

/// How to read one record of a deck or a listing.
#[derive(Clone, Copy)]
pub struct RecordKind {
    role: Role,
    /// Whether its first character is carriage control.
    has_control: bool,
    /// Whether it is NETRJS's record that names the job.
    is_job_name: bool,
}

impl RecordKind {
    /// None if the message is not a record of a deck or a listing.
    pub fn of(message: &Message<'_>) -> Option<Self> {
        let kind = match message {
            Message::Record(record) => {
                Self { role: record.role, has_control: record.format.asa, is_job_name: false }
            }
            Message::ChannelRecord(record) => {
                let role = record.device().role()?;
                Self { role, has_control: role == Role::Print, is_job_name: record.first }
            }
            Message::Gap(_)
            | Message::Proxy(_)
            | Message::Telnet(_)
            | Message::Text(_)
            | Message::RjeReply(_)
            | Message::RjeMessage(_)
            | Message::RjePrompt
            | Message::RjeEmptyLine
            | Message::NetCard(_)
            | Message::RestartMarker(_)
            | Message::FtpCommand(_)
            | Message::FtpReply(_)
            | Message::Encrypted(_)
            | Message::Console(_)
            | Message::Transaction(_)
            | Message::Undecoded(_)
            | Message::RjeCommand(_)
            | Message::EndOfFile(_)
            | Message::EndOfData(_)
            | Message::Rfc114(_) => return None,
        };
        if kind.role == Role::File { None } else { Some(kind) }
    }
}

#[derive(Default, Serialize)]
pub struct Document {
    title: String,
    is_cards: bool,
    /// Lines, with a form feed between pages.
    text: String,
    /// The number of records that there was no room for.
    pub left_out: u64,
    #[serde(skip)]
    printer: Printer,
}

impl Document {
    /// Starts the document of connection `conn` whose first record is of this kind.
    pub fn new(kind: RecordKind, conn: u64) -> Self {
        Self {
            title: format!("{}, connection {conn}", kind.role.name()),
            is_cards: kind.role != Role::Print,
            ..Self::default()
        }
    }

    pub fn is_empty(&self) -> bool {
        self.text.is_empty()
    }

    pub fn is_full(&self) -> bool {
        self.text.len() > MAX_DOCUMENT
    }

    /// Adds a record, and returns the number of characters that it added to the text.
    pub fn add(&mut self, kind: RecordKind, event: &Event<'_>, describer: &mut Describer) -> usize {
        let charset = describe::charset_of(event).unwrap_or_default();
        let text = charset.text(describer.data(event));
        if kind.is_job_name {
            self.title += &format!(": {}", escape::escaped(&text));
            return 0;
        }

        let is_listing = kind.role == Role::Print;
        let mut line = Vec::new();
        if is_listing && kind.has_control {
            self.printer.print(text.as_bytes(), &mut line);
        } else {
            line.extend(text.bytes().skip(usize::from(kind.has_control)));
            line.push(b'\n');
        }

        for (index, &byte) in line.iter().enumerate() {
            let is_kept = match byte {
                b' '..=b'~' => true,
                b'\n' => kind.has_control || index + 1 == line.len(),
                b'\r' | FORM_FEED => is_listing,
                _ => false,
            };
            self.text.push(if is_kept { byte.into() } else { UNPRINTABLE });
        }
        line.len()
    }
}
