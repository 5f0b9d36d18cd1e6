//! The descriptor of block and compressed mode.

use crate::ftp::Era;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Descriptor {
    pub end_of_record: bool,
    pub end_of_file: bool,
    pub suspect: bool,
    pub marker: bool,
}

impl Descriptor {
    /// RFC 354 uses the values 0 to 4 and RFC 959 the four high bits, so one reader takes both.
    pub fn decode(code: u8) -> Option<Self> {
        let flags = match code {
            1..=4 => 0x80 >> (code - 1),
            _ if code & 0x0f == 0 => code,
            _ => return None,
        };
        let set = |flag: u8| flags & flag != 0;
        Some(Self {
            end_of_record: set(0x80),
            end_of_file: set(0x40),
            suspect: set(0x20),
            marker: set(0x10),
        })
    }
}

#[derive(Clone, Copy)]
pub(super) enum Meaning {
    EndOfRecord = 1,
    EndOfFile = 2,
    Marker = 4,
}

impl Meaning {
    pub fn code(self, era: Era) -> u8 {
        match era {
            Era::Rfc354 => self as u8,
            Era::Rfc959 => 0x80 >> (self as u8 - 1),
        }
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
