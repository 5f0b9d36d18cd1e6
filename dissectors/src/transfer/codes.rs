//! The codes with which FTP's transfer modes wrap data, shared by the reader and the writer.
//!
//! Block and compressed mode say what data means with a descriptor. Text mode and the stream of
//! records have marks for the end of a record and of the file.

use crate::codec::charset::Charset;
use crate::dialect::Era;

// Text mode (RFC 354).
pub(super) const TEXT_END_OF_RECORD: u8 = 0xc0;
pub(super) const TEXT_END_OF_FILE: u8 = 0xc1;

// The stream of records (RFC 959, section 3.4.1). The escape is doubled to stand for itself, and
// is otherwise followed by a byte with one or both of the two flags.
pub(super) const ESCAPE: u8 = 0xff;
pub(super) const ESCAPED_END_OF_RECORD: u8 = 1;
pub(super) const ESCAPED_END_OF_FILE: u8 = 2;

// Compressed mode (RFC 959, section 3.4.3). A string starts with its kind and its count, in one
// byte. A literal string has only the count.
pub(super) const COMPRESSED_ESCAPE: u8 = 0;
pub(super) const REPEAT: u8 = 0b1000_0000;
pub(super) const FILL: u8 = 0b1100_0000;
pub(super) const MAX_LITERAL: usize = 0b111_1111;
/// The largest count of repeated or fill bytes, and so the mask for that count.
pub(super) const MAX_REPEAT: usize = 0b11_1111;

/// A block starts with a descriptor and a count of two bytes.
pub(super) const HEADER_LEN: usize = 3;

// RFC 959's descriptor has a flag for each meaning.
pub(super) const END_OF_RECORD: u8 = 0x80;
pub(super) const END_OF_FILE: u8 = 0x40;
const SUSPECT: u8 = 0x20;
const MARKER: u8 = 0x10;

// RFC 354's descriptor has a number for each.
pub(super) const OLD_END_OF_RECORD: u8 = 1;
const OLD_END_OF_FILE: u8 = 2;
const OLD_SUSPECT: u8 = 3;
const OLD_MARKER: u8 = 4;

/// What a descriptor or a mark says.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Descriptor {
    pub end_of_record: bool,
    pub end_of_file: bool,
    pub suspect: bool,
    pub marker: bool,
}

impl Descriptor {
    /// The codes of the two RFCs do not overlap, so one reader takes both.
    pub fn decode(code: u8) -> Option<Self> {
        let flags = match code {
            OLD_END_OF_RECORD => END_OF_RECORD,
            OLD_END_OF_FILE => END_OF_FILE,
            OLD_SUSPECT => SUSPECT,
            OLD_MARKER => MARKER,
            _ if code & !(END_OF_RECORD | END_OF_FILE | SUSPECT | MARKER) == 0 => code,
            _ => return None,
        };

        Some(Self {
            end_of_record: flags & END_OF_RECORD != 0,
            end_of_file: flags & END_OF_FILE != 0,
            suspect: flags & SUSPECT != 0,
            marker: flags & MARKER != 0,
        })
    }

    pub fn of_text_mark(mark: u8) -> Self {
        Self {
            end_of_record: mark == TEXT_END_OF_RECORD,
            end_of_file: mark == TEXT_END_OF_FILE,
            ..Self::default()
        }
    }

    /// Reads the byte after the escape in a stream of records.
    pub fn of_escaped_mark(flags: u8) -> Option<Self> {
        if flags == 0 || flags & !(ESCAPED_END_OF_RECORD | ESCAPED_END_OF_FILE) != 0 {
            return None;
        }

        Some(Self {
            end_of_record: flags & ESCAPED_END_OF_RECORD != 0,
            end_of_file: flags & ESCAPED_END_OF_FILE != 0,
            ..Self::default()
        })
    }
}

/// What a writer can end.
#[derive(Clone, Copy)]
pub(super) enum End {
    Record,
    File,
}

impl End {
    pub fn descriptor(self, era: Era) -> u8 {
        match (self, era) {
            (Self::Record, Era::Rfc354) => OLD_END_OF_RECORD,
            (Self::Record, Era::Rfc959) => END_OF_RECORD,
            (Self::File, Era::Rfc354) => OLD_END_OF_FILE,
            (Self::File, Era::Rfc959) => END_OF_FILE,
        }
    }
}

/// The descriptor of a restart marker.
pub(super) fn marker_descriptor(era: Era) -> u8 {
    match era {
        Era::Rfc354 => OLD_MARKER,
        Era::Rfc959 => MARKER,
    }
}

/// The byte that compressed mode fills with: a blank for characters, and otherwise zero.
pub(super) fn fill_byte(charset: Option<Charset>, zero_fill: bool) -> u8 {
    match charset {
        Some(charset) if !zero_fill => charset.blank(),
        _ => 0,
    }
}

/// The length of the block that `header` starts, if it could be a card or a print line.
pub(super) fn short_block(header: &[u8]) -> Option<usize> {
    match *header {
        [code, 0, count, ..] if code != 0 && Descriptor::decode(code).is_some() => {
            Some(count.into())
        }
        _ => None,
    }
}
