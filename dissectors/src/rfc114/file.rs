//! A file, as a series of transfer transactions (section 2C.3).

use super::{Content, Kind, Transaction};
use crate::bits;
use crate::charset::Charset;

/// How much of a file has come.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Progress {
    #[default]
    Start,
    Headed,
    Parts,
    Complete,
}

impl Progress {
    /// None if `kind` may not come next.
    pub fn after(self, kind: Kind) -> Option<Self> {
        match (self, kind.meant()) {
            (Self::Start, Kind::HEADING) => Some(Self::Headed),
            (Self::Start | Self::Headed, Kind::COMPLETE_FILE) | (Self::Parts, Kind::LAST_PART) => {
                Some(Self::Complete)
            }
            (Self::Start | Self::Headed | Self::Parts, Kind::PART_OF_FILE) => Some(Self::Parts),
            _ => None,
        }
    }

    pub fn expected(self) -> &'static str {
        match self {
            Self::Start => "heading, complete_file or part_of_file",
            Self::Headed => "complete_file or part_of_file",
            Self::Parts => "part_of_file or last_part",
            Self::Complete => "terminate",
        }
    }
}

/// Turns the data of transfers into the bytes of a local file. Characters become ASCII, one to a
/// byte, where that loses none. Everything else is kept bit for bit.
#[derive(Default)]
pub struct Unpacker(bits::Writer);

impl Unpacker {
    /// Appends the whole bytes so far to `out`.
    pub fn add(&mut self, transaction: &Transaction<'_>, out: &mut Vec<u8>) {
        let (data, count) = (transaction.data, transaction.bits);
        let translates = match transaction.content() {
            Some(Content::Ebcdic) => {
                data.iter().all(|&byte| Charset::Ebcdic.decode(byte).is_some())
            }
            Some(Content::Ascii(8)) => {
                matches!(transaction.descriptor.data_type.extension, b'1' | b'E' | b'O')
            }
            Some(Content::Ascii8) => false,
            content => content.is_some_and(Content::is_text),
        };
        match transaction.text().filter(|_| translates) {
            Some(text) => self.0.extend(text.as_bytes(), text.len() * 8),
            None => self.0.extend(data, count),
        }
        out.extend(self.0.bytes.drain(..self.0.bits / 8));
        self.0.bits %= 8;
    }

    /// Appends the last bits, padded with zeros.
    pub fn finish(self, out: &mut Vec<u8>) {
        out.extend(self.0.bytes);
    }
}
