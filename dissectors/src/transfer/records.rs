//! Cuts unwrapped data into records.
//!
//! [`Records`] collects two things for the record in progress: its data, and the wire bytes that the
//! data came from. The layout says when the record is complete, or the reader does for a mode that
//! marks it. The cards of a deck also go to a [`CardScan`], if the reader was given one.

use super::{
    CONTINUATION, EBCDIC_27, EBCDIC_LF, EBCDIC_NL, Format, Layout, Plan, Record, RecordEnd, Role,
};
use crate::codec::charset::Charset;
use crate::event::Emitter;
use crate::message::{Fault, Message};

/// The most bytes in one event. A longer record is split.
pub const MAX_RECORD: usize = 32 * 1024;
/// The size of the pieces of a file without records.
const PIECE: usize = 1024;

/// Where data came from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Origin {
    /// It stood on the wire as it is.
    Wire,
    /// Control bytes stood for it, and those are already among the wire bytes.
    Expanded,
}

/// Finds a protocol's control cards at the front of a deck.
pub(crate) trait CardScan: Send {
    /// Takes the next card. None ends the scan; true means that the card continues a password.
    fn card(&mut self, text: &str, offset: u64, out: &mut Emitter<'_>) -> Option<bool>;

    /// Yields the command that is held. It is not `sure` if a continuation may have been lost.
    fn flush(&mut self, sure: bool, out: &mut Emitter<'_>);
}

pub(super) struct Records {
    pub format: Format,
    pub role: Role,
    /// The wire bytes since the last event, and the offset of the first.
    pub raw: Vec<u8>,
    pub offset: u64,
    /// The data now being pushed is marked as suspect.
    pub in_suspect_block: bool,
    /// Some of the record in progress was.
    suspect: bool,
    /// The last record listed a password that the next may continue.
    after_password: bool,
    /// The start of the record in progress is missing.
    pub damaged: bool,
    data: Vec<u8>,
    /// How much of a damaged fixed record is missing.
    missing: usize,
    /// None if no control card can come any more.
    pub cards: Option<Box<dyn CardScan>>,
}

impl Records {
    pub fn new(plan: &Plan, format: Format) -> Self {
        Self {
            format,
            role: plan.role,
            raw: Vec::new(),
            offset: 0,
            in_suspect_block: false,
            suspect: false,
            after_password: false,
            damaged: false,
            data: Vec::new(),
            missing: 0,
            cards: None,
        }
    }

    /// Adds data, and yields the records that it completes.
    pub fn push(&mut self, mut bytes: &[u8], origin: Origin, out: &mut Emitter<'_>) {
        let (most, when_full) = match self.format.layout {
            Layout::Fixed(length) => (length, RecordEnd::Boundary),
            Layout::Bytes => (PIECE, RecordEnd::Split),
            Layout::Lines | Layout::Records => (MAX_RECORD, RecordEnd::Split),
        };

        while !bytes.is_empty() {
            let room = &bytes[..bytes.len().min(most - self.missing - self.data.len())];
            let line_end = match (self.format.layout, self.format.charset) {
                (Layout::Lines, Some(Charset::Ebcdic)) => {
                    memchr::memchr3(EBCDIC_LF, EBCDIC_NL, EBCDIC_27, room)
                }
                (Layout::Lines, _) => memchr::memchr(b'\n', room),
                _ => None,
            };
            let (taken, rest) = bytes.split_at(line_end.map_or(room.len(), |at| at + 1));
            bytes = rest;

            self.data.extend_from_slice(taken);
            self.suspect |= self.in_suspect_block;
            if origin == Origin::Wire {
                self.raw.extend_from_slice(taken);
            }

            if line_end.is_some()
                && let Some(end) = self.remove_line_end()
            {
                self.record(end, out);
            } else if self.missing + self.data.len() == most {
                self.record(when_full, out);
            }
        }
    }

    /// Takes the end of a line off the data, if it has one.
    #[inline]
    fn remove_line_end(&mut self) -> Option<RecordEnd> {
        let charset = self.format.charset;
        let ends = [RecordEnd::CrLf, RecordEnd::Lf, RecordEnd::NewLine, RecordEnd::CrEscape];
        let end = ends.into_iter().find(|end| self.data.ends_with(end.bytes(charset)))?;

        self.data.truncate(self.data.len() - end.bytes(charset).len());
        Some(end)
    }

    /// Yields the record in progress, even if it is empty.
    pub fn record(&mut self, end: RecordEnd, out: &mut Emitter<'_>) {
        if self.damaged {
            self.undecoded(None, out);
            return;
        }

        let private = match self.role {
            Role::Deck => self.scan_card(out),
            Role::Print => self.scan_print_line(),
            Role::Punch | Role::File => false,
        };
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
        self.advance();
    }

    /// Yields the control card that this card completes. True if this card continues a password.
    fn scan_card(&mut self, out: &mut Emitter<'_>) -> bool {
        let Some(cards) = &mut self.cards else { return false };
        let columns = self.data.get(usize::from(self.format.asa)..).unwrap_or_default();
        let text = self.format.charset.unwrap_or_default().text(columns);

        let Some(continues_password) = cards.card(&text, self.offset, out) else {
            self.cards = None;
            return false;
        };
        continues_password
    }

    /// True if this line continues a password. A listing may echo `NET OUTPASS` and further cards.
    fn scan_print_line(&mut self) -> bool {
        let charset = self.format.charset.unwrap_or_default();
        let has = |word: &[u8; 4]| crate::secret::find(&self.data, word, charset).is_some();

        let continues_password = self.after_password && has(CONTINUATION);
        self.after_password = continues_password || has(b"TPAS") || has(b"tpas");
        continues_password
    }

    /// Ends the record in progress, if there is one.
    pub fn flush(&mut self, end: RecordEnd, out: &mut Emitter<'_>) {
        if !self.data.is_empty() {
            self.record(end, out);
        }
    }

    pub fn end_of_file(&mut self, out: &mut Emitter<'_>) {
        self.flush(RecordEnd::EndOfFile, out);
        if let Some(mut cards) = self.cards.take() {
            cards.flush(true, out);
        }
        self.emit(Message::EndOfFile(self.role), out);
    }

    /// Stops scanning, and yields the last control card as one whose continuation may be missing.
    pub fn abandon_cards(&mut self, out: &mut Emitter<'_>) {
        if let Some(mut cards) = self.cards.take() {
            cards.flush(false, out);
        }
    }

    /// Yields the wire bytes so far as `message`.
    pub fn emit(&mut self, message: Message<'_>, out: &mut Emitter<'_>) {
        out.emit(self.offset, &self.raw, message);
        self.advance();
    }

    /// Gives up the record in progress, and yields its wire bytes as undecoded.
    pub fn undecoded(&mut self, fault: Option<Fault>, out: &mut Emitter<'_>) {
        if !self.raw.is_empty() {
            self.emit(Message::undecoded(fault, self.format.charset), out);
        }
        self.data.clear();
        self.damaged = false;
        self.missing = 0;
    }

    pub fn gap(&mut self, bytes: u64, out: &mut Emitter<'_>) {
        if self.format.layout == Layout::Bytes {
            self.flush(RecordEnd::Split, out);
        }
        self.undecoded(None, out);

        // At the start of a stream, a gap of unknown length may be no gap at all.
        let is_loss = bytes > 0 || self.offset > 0;
        if is_loss {
            self.abandon_cards(out);
        }

        out.gap(self.offset, bytes);
        self.offset += bytes;

        match self.format.layout {
            Layout::Fixed(length) => {
                self.missing = (self.offset % length as u64) as usize;
                self.damaged = self.missing > 0;
            }
            Layout::Bytes => {}
            Layout::Lines | Layout::Records => self.damaged = is_loss,
        }
    }

    /// Moves past the wire bytes that have been yielded.
    fn advance(&mut self) {
        self.offset += self.raw.len() as u64;
        self.raw.clear();
    }
}
