//! A file, as a series of transfer transactions (section 2C.3).

use super::{Content, DataType, Encoder, Kind, Transaction};
use crate::codec::bits;
use crate::codec::charset::Charset;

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
pub struct Unpacker {
    data: bits::Writer,
    /// Characters were kept as bits, because they could not be translated.
    untranslated: bool,
}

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
        self.untranslated |= !translates && transaction.content() == Some(Content::Ebcdic);
        match transaction.text().filter(|_| translates) {
            Some(text) => self.data.extend(text.as_bytes(), text.len() * 8),
            None => self.data.extend(data, count),
        }
        out.extend(self.data.bytes.drain(..self.data.bits / 8));
        self.data.bits %= 8;
    }

    /// Whether a [`Packer`] can make the same transactions of the file again.
    pub fn is_uniform(&self) -> bool {
        !self.untranslated
    }

    /// Appends the last bits, and returns how many zeros pad them to a byte.
    pub fn finish(self, out: &mut Vec<u8>) -> u8 {
        out.extend(self.data.bytes);
        (self.data.bits.wrapping_neg() % 8) as u8
    }
}

/// Cuts a local file into transfers. It is the reverse of [`Unpacker`].
pub struct Packer {
    /// None sends each part as ASCII if it is, and else as 8-bit bytes.
    data_type: Option<DataType>,
    left: u64,
    spare_bits: u8,
    begun: bool,
}

impl Packer {
    /// `spare_bits` at the end of the file's `size` bytes are no data.
    pub fn new(data_type: Option<DataType>, size: u64, spare_bits: u8) -> Self {
        Self { data_type, left: size, spare_bits, begun: false }
    }

    /// How many bytes [`Self::part`] needs next: whole words of any size, or the rest.
    pub fn wanted(&self) -> usize {
        let unit = 5 * self
            .data_type
            .and_then(|data_type| data_type.content(Kind::COMPLETE_FILE))
            .map_or(8, Content::bits);
        self.left.min((32 * 1024 / unit * unit) as u64) as usize
    }

    pub fn is_done(&self) -> bool {
        self.begun && self.left == 0
    }

    /// None if the data type has no code for one of the characters.
    pub fn part(&mut self, bytes: &[u8]) -> Option<Encoder> {
        self.left -= bytes.len() as u64;
        let kind = match (std::mem::replace(&mut self.begun, true), self.left) {
            (false, 0) => Kind::COMPLETE_FILE,
            (true, 0) => Kind::LAST_PART,
            _ => Kind::PART_OF_FILE,
        };
        let bits = (bytes.len() * 8).saturating_sub(if self.left == 0 {
            self.spare_bits.into()
        } else {
            0
        });
        let data_type = self.data_type.unwrap_or(match bits % 8 {
            0 if bytes.is_ascii() => DataType::ASCII,
            0 => DataType { extension: 8, ..DataType::BINARY },
            _ => DataType::BINARY,
        });
        let encoder = Encoder::new(kind, data_type);
        match data_type.content(kind)? {
            content
                if content.is_text()
                    && content != Content::Ascii8
                    && data_type.extension != b'F' =>
            {
                encoder.text(str::from_utf8(bytes).ok()?)
            }
            _ => Some(encoder.bits(bytes, bits)),
        }
    }
}
