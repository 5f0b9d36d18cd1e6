//! The form that decks, listings and punched cards have on disk.

use rjescope_dissectors::codec::carriage::Printer;
use rjescope_dissectors::rfc114::Unpacker;
use rjescope_dissectors::transfer::{Format, Layout, RecordEnd, Role};

pub enum Content {
    Deck,
    /// None keeps the carriage control as it is.
    Listing(Option<Printer>),
    Punch,
    File,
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
    pub fn record(&mut self, data: &[u8], format: Format, end: RecordEnd, out: &mut Vec<u8>) {
        let (charset, columns) = (
            format.charset.unwrap_or_default(),
            data.get(usize::from(format.asa)..).unwrap_or_default(),
        );
        let trimmed = |data: &[u8]| {
            data.iter().rposition(|&byte| byte != charset.blank()).map_or(0, |last| last + 1)
        };
        // ASCII that is really UTF-8 stays as it is.
        let text = |data: &[u8]| -> Vec<u8> {
            data.iter()
                .map(|&byte| {
                    charset.decode(byte).unwrap_or(if charset.decode(b' ') == Some(b' ') {
                        byte
                    } else {
                        b'?'
                    })
                })
                .collect()
        };
        match self {
            Self::Listing(Some(printer)) if format.asa => return printer.print(&text(data), out),
            Self::Deck => out.extend(text(&columns[..trimmed(columns)])),
            Self::Listing(_) => out
                .extend(text(&data[..trimmed(data).max(usize::from(format.asa).min(data.len()))])),
            Self::Punch => {
                return out.extend(
                    columns
                        .iter()
                        .copied()
                        .chain(std::iter::repeat(charset.blank()))
                        .take(trimmed(columns).max(80)),
                );
            }
            Self::File | Self::Bits(_) => {
                let is_text_record = format.layout == Layout::Records
                    && format.charset.is_some()
                    && end != RecordEnd::Split;
                return out.extend(data.iter().chain(
                    if is_text_record { RecordEnd::Lf } else { end }.bytes(format.charset),
                ));
            }
        }
        out.extend((end != RecordEnd::Split).then_some(b'\n'));
    }

    pub fn finish(self, out: &mut Vec<u8>) {
        match self {
            Self::Listing(Some(printer)) => printer.finish(out),
            Self::Bits(unpacker) => drop(unpacker.finish(out)),
            _ => {}
        }
    }
}
