//! The form that decks, listings and punched cards have on disk.
//!
//! Decks and listings become lines of ASCII text. Punched cards may hold any code, so they stay
//! card images in their own character set. Any other file is kept as it came.

use rjescope_dissectors::codec::carriage::Printer;
use rjescope_dissectors::codec::charset::Charset;
use rjescope_dissectors::codec::runs::trim_end;
use rjescope_dissectors::rfc114::Unpacker;
use rjescope_dissectors::transfer::{Format, Layout, RecordEnd, Role};

use super::CARD_COLUMNS;

pub enum Content {
    Deck,
    /// None keeps the carriage control as it is.
    Listing(Option<Printer>),
    Punch,
    File,
    /// A file of RFC 114, whose bytes may have any size.
    Bits(Unpacker),
}

impl Content {
    pub fn of(role: Role, keep_carriage_control: bool) -> Self {
        match role {
            Role::Deck => Self::Deck,
            Role::Print => Self::Listing((!keep_carriage_control).then(Printer::default)),
            Role::Punch => Self::Punch,
            Role::File => Self::File,
        }
    }

    /// Its name in the manifest.
    pub fn kind(&self) -> &'static str {
        match self {
            Self::Deck => "deck",
            Self::Listing(_) => "listing",
            Self::Punch => "punch",
            Self::File | Self::Bits(_) => "file",
        }
    }

    /// The extension of its file, with the period.
    pub fn extension(&self) -> &'static str {
        match self {
            Self::Deck => ".jcl",
            Self::Listing(Some(_)) => ".txt",
            Self::Listing(None) => ".asa",
            Self::Punch => ".pch",
            Self::File | Self::Bits(_) => "",
        }
    }

    /// Appends a record in the form that such a file has on disk.
    #[inline(always)]
    pub fn record(&mut self, data: &[u8], format: Format, end: RecordEnd, out: &mut Vec<u8>) {
        let charset = format.charset.unwrap_or_default();
        let control_width = usize::from(format.asa).min(data.len());
        let columns = &data[control_width..];

        match self {
            Self::Deck => {
                push_line(trim_end(columns, charset.blank()), charset, end, out);
            }
            Self::Listing(Some(printer)) if format.asa => {
                printer.advance(data.first().map_or(b' ', |&control| charset.read(control)), out);
                push_ascii(trim_end(columns, charset.blank()), charset, out);
            }
            Self::Listing(_) => {
                // The carriage control stays, even if it is a blank.
                let length = control_width + trim_end(columns, charset.blank()).len();
                push_line(&data[..length], charset, end, out);
            }
            Self::Punch => {
                let card = trim_end(columns, charset.blank());
                out.extend(card);
                out.extend(std::iter::repeat_n(
                    charset.blank(),
                    CARD_COLUMNS.saturating_sub(card.len()),
                ));
            }
            Self::File | Self::Bits(_) => {
                let is_text_record = format.layout == Layout::Records
                    && format.charset.is_some()
                    && end != RecordEnd::Split;
                let end = if is_text_record { RecordEnd::Lf } else { end };
                out.extend(data);
                out.extend(end.bytes(format.charset));
            }
        }
    }

    /// Appends what has been held back until the end of the file.
    pub fn finish(self, out: &mut Vec<u8>) {
        match self {
            Self::Listing(Some(printer)) => printer.finish(out),
            Self::Bits(unpacker) => {
                unpacker.finish(out);
            }
            Self::Deck | Self::Listing(None) | Self::Punch | Self::File => {}
        }
    }
}

/// Appends `data` in ASCII, and a line end unless the record goes on.
fn push_line(data: &[u8], charset: Charset, end: RecordEnd, out: &mut Vec<u8>) {
    push_ascii(data, charset, out);
    if end != RecordEnd::Split {
        out.push(b'\n');
    }
}

#[inline(always)]
fn push_ascii(data: &[u8], charset: Charset, out: &mut Vec<u8>) {
    let start = out.len();
    out.extend_from_slice(data);
    charset.translate(&mut out[start..], b'?');
}
