//! Cuts unwrapped data into records.

use super::{Format, Layout, Plan, Record, RecordEnd, Role};
use crate::codec::charset::Charset;
use crate::dialect::Dialects;
use crate::event::Emitter;
use crate::message::{Fault, Message};
use crate::rje::cards;

/// The most bytes in one event. A longer record is split.
pub const MAX_RECORD: usize = 32 * 1024;
/// The size of the pieces of a file without records.
const PIECE: usize = 1024;

pub(super) struct Records {
    pub format: Format,
    pub role: Role,
    /// The wire bytes since the last event, and the offset of the first.
    pub raw: Vec<u8>,
    pub offset: u64,
    /// The data now being pushed is marked as suspect.
    pub in_suspect_block: bool,
    suspect: bool,
    /// The last record listed a password that the next may continue.
    after_password: bool,
    /// The start of the record in progress is missing.
    pub damaged: bool,
    data: Vec<u8>,
    /// How much of a damaged fixed record is missing.
    missing: usize,
    cards: Option<cards::Scanner>,
}

impl Records {
    pub fn new(plan: &Plan, format: Format) -> Self {
        let scans = plan.role == Role::Deck && plan.dialects.meets(Dialects::OFFICIAL);
        let cards = scans.then(|| cards::Scanner::new(plan.dialects & Dialects::OFFICIAL));
        let (raw, data) = (Vec::new(), Vec::new());
        Self {
            format,
            role: plan.role,
            raw,
            offset: 0,
            in_suspect_block: false,
            suspect: false,
            after_password: false,
            damaged: false,
            data,
            missing: 0,
            cards,
        }
    }

    /// Adds data. If it is `verbatim`, it also stood on the wire.
    pub fn push(&mut self, mut bytes: &[u8], verbatim: bool, out: &mut Emitter<'_>) {
        let (most, when_full) = match self.format.layout {
            Layout::Fixed(length) => (length, RecordEnd::Boundary),
            Layout::Bytes => (PIECE, RecordEnd::Split),
            Layout::Lines | Layout::Records => (MAX_RECORD, RecordEnd::Split),
        };
        while !bytes.is_empty() {
            let room = &bytes[..bytes.len().min(most - self.missing - self.data.len())];
            let line_end = match (self.format.layout, self.format.charset) {
                (Layout::Lines, Some(Charset::Ebcdic)) => memchr::memchr3(0x25, 0x15, 0x1b, room),
                (Layout::Lines, _) => memchr::memchr(b'\n', room),
                _ => None,
            };
            let taken;
            (taken, bytes) = bytes.split_at(line_end.map_or(room.len(), |at| at + 1));
            self.data.extend_from_slice(taken);
            self.suspect |= self.in_suspect_block;
            if verbatim {
                self.raw.extend_from_slice(taken);
            }
            let ends = [RecordEnd::CrLf, RecordEnd::Lf, RecordEnd::NewLine, RecordEnd::CrEscape];
            let charset = self.format.charset;
            if let Some(end) = line_end
                .and_then(|_| ends.into_iter().find(|end| self.data.ends_with(end.bytes(charset))))
            {
                self.data.truncate(self.data.len() - end.bytes(charset).len());
                self.record(end, out);
            } else if self.missing + self.data.len() == most {
                self.record(when_full, out);
            }
        }
    }

    pub fn record(&mut self, end: RecordEnd, out: &mut Emitter<'_>) {
        if self.damaged {
            return self.unread(None, out);
        }
        let mut private = false;
        if let Some(cards) = &mut self.cards {
            let columns = self.data.get(usize::from(self.format.asa)..).unwrap_or_default();
            match cards.card(
                &self.format.charset.unwrap_or_default().text(columns),
                self.offset,
                out,
            ) {
                Some(continues_password) => private = continues_password,
                None => self.cards = None,
            }
        }
        if self.role == Role::Print {
            // A listing may echo a control card and its continuation.
            let has = |word: &[u8; 4]| {
                crate::secret::find(&self.data, word, self.format.charset.unwrap_or_default())
                    .is_some()
            };
            private = self.after_password && has(b"NET+");
            self.after_password = private || has(b"TPAS") || has(b"tpas");
        }
        let record = Record {
            data: &self.data,
            format: self.format,
            role: self.role,
            end,
            suspect: self.suspect,
            private,
        };
        out.emit(self.offset, &self.raw, Message::Record(record));
        self.data.clear();
        self.suspect = false;
        self.pass();
    }

    /// Ends the record in progress, if there is one.
    pub fn flush(&mut self, end: RecordEnd, out: &mut Emitter<'_>) {
        if !self.data.is_empty() {
            self.record(end, out);
        }
    }

    pub fn end_of_file(&mut self, out: &mut Emitter<'_>) {
        self.flush(RecordEnd::EndOfFile, out);
        self.end_cards(true, out);
        self.mark(Message::EndOfFile(self.role), out);
    }

    /// Yields the last control card. It is not `sure` if a continuation may be missing.
    pub fn end_cards(&mut self, sure: bool, out: &mut Emitter<'_>) {
        if let Some(mut cards) = self.cards.take() {
            cards.flush(sure, out);
        }
    }

    /// Yields the wire bytes so far as `message`.
    pub fn mark(&mut self, message: Message<'_>, out: &mut Emitter<'_>) {
        out.emit(self.offset, &self.raw, message);
        self.pass();
    }

    /// Gives up the record in progress.
    pub fn unread(&mut self, fault: Option<Fault>, out: &mut Emitter<'_>) {
        if !self.raw.is_empty() {
            self.mark(Message::undecoded(fault, self.format.charset), out);
        }
        self.data.clear();
        (self.damaged, self.missing) = (false, 0);
    }

    pub fn gap(&mut self, bytes: u64, out: &mut Emitter<'_>) {
        if self.format.layout == Layout::Bytes {
            self.flush(RecordEnd::Split, out);
        }
        self.unread(None, out);
        if bytes > 0 {
            self.end_cards(false, out);
        }
        out.gap(self.offset, bytes);
        self.offset += bytes;
        match self.format.layout {
            Layout::Fixed(length) => {
                self.missing = (self.offset % length as u64) as usize;
                self.damaged = self.missing > 0;
            }
            Layout::Bytes => {}
            _ => self.damaged = bytes > 0,
        }
    }

    fn pass(&mut self) {
        self.offset += self.raw.len() as u64;
        self.raw.clear();
    }
}
