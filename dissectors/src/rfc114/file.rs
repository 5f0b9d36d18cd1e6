//! A file, as a series of transfer transactions (section 2C.3).
//!
//! A file is an optional heading, and then either one complete_file or some part_of_file and a
//! last_part. [`Progress`] follows that order. [`Packer`] makes the transfers of a local file, and
//! [`Unpacker`] makes a local file of transfers.

use super::transaction::PACKED_CHARACTERS;
use super::{Content, DataType, Encoder, Kind, Transaction};
use crate::codec::bits;
use crate::codec::charset::Charset;

/// The most bytes of a local file in one transfer.
const MAX_PART: usize = 32 * 1024;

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
        if can_translate(transaction)
            && let Some(text) = transaction.text()
        {
            self.data.extend(text.as_bytes(), text.len() * 8);
        } else {
            self.untranslated |= transaction.content() == Some(Content::Ebcdic);
            self.data.extend(transaction.data, transaction.bits);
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
        (self.data.bits.next_multiple_of(8) - self.data.bits) as u8
    }
}

/// Whether the data is characters that must change to become plain ASCII, and can without loss.
fn can_translate(transaction: &Transaction<'_>) -> bool {
    match transaction.content() {
        Some(Content::Ebcdic) => {
            transaction.data.iter().all(|&byte| Charset::Ebcdic.decode(byte).is_some())
        }
        // These three set the eighth bit: always, or for even or odd parity.
        Some(Content::Ascii(8)) => {
            matches!(transaction.descriptor.data_type.extension, b'1' | b'E' | b'O')
        }
        Some(Content::Ascii8) | None => false,
        Some(content) => content.is_text(),
    }
}

/// Cuts a local file into transfers. It is the reverse of [`Unpacker`].
pub struct Packer {
    /// None sends each part as ASCII if it is, and else as 8-bit bytes.
    data_type: Option<DataType>,
    /// The bytes of the file that are not yet in a transfer.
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
        let content = self.data_type.and_then(|data_type| data_type.content(Kind::COMPLETE_FILE));
        let unit = PACKED_CHARACTERS * content.map_or(8, Content::bits);
        let most = MAX_PART / unit * unit;
        self.left.min(most as u64) as usize
    }

    pub fn is_done(&self) -> bool {
        self.begun && self.left == 0
    }

    /// The next transfer. None if the data type has no code for one of the characters.
    pub fn part(&mut self, bytes: &[u8]) -> Option<Encoder> {
        self.left -= bytes.len() as u64;
        let is_last = self.left == 0;
        let kind = if !is_last {
            Kind::PART_OF_FILE
        } else if self.begun {
            Kind::LAST_PART
        } else {
            Kind::COMPLETE_FILE
        };
        self.begun = true;

        let spare_bits = if is_last { self.spare_bits.into() } else { 0 };
        let bits = (bytes.len() * 8).saturating_sub(spare_bits);
        let data_type = self.data_type.unwrap_or_else(|| fitting_type(bytes, bits));
        let content = data_type.content(kind)?;

        // 8-bit and formatted ASCII may use every code, so they are sent as they are.
        let encoder = Encoder::new(kind, data_type);
        if content.is_text() && content != Content::Ascii8 && data_type.extension != b'F' {
            encoder.text(str::from_utf8(bytes).ok()?)
        } else {
            Some(encoder.bits(bytes, bits))
        }
    }
}

/// The plainest data type that holds the first `bits` of `bytes`.
fn fitting_type(bytes: &[u8], bits: usize) -> DataType {
    if !bits.is_multiple_of(8) {
        DataType::BINARY
    } else if bytes.is_ascii() {
        DataType::ASCII
    } else {
        DataType { extension: 8, ..DataType::BINARY }
    }
}
