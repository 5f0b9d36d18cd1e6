//! A transaction that has been received, and the ways to read its data field.
//!
//! The data type decides which of them applies: text, numbers, status codes or a pathname. Each
//! gives None for data of another type.

use super::{Content, DataType, Descriptor, Kind, NameError, Number, Operand, Status};
use crate::codec::bits;
use crate::codec::charset::Charset;

/// DEC packs this many 7-bit characters into a word, and leaves its last bit unused.
pub(super) const PACKED_CHARACTERS: usize = 5;
/// The ASCII character that has the code 0 in SIXBIT.
pub(super) const SIXBIT_BASE: u8 = b' ';
const SEVEN_BITS: u8 = 0x7f;

#[derive(Clone, Copy, Debug)]
pub struct Transaction<'a> {
    pub descriptor: Descriptor,
    /// The data field, padded with zeros to a whole byte.
    pub data: &'a [u8],
    /// How many bits of it arrived. Fewer than the data count, if the stream stopped inside it.
    pub bits: usize,
    /// Where in its first byte it starts.
    pub bit_offset: u8,
}

impl<'a> Transaction<'a> {
    /// A whole transaction whose data is the first `bits` bits of `data`.
    pub fn new(kind: Kind, data_type: DataType, data: &'a [u8], bits: usize) -> Self {
        let descriptor =
            Descriptor { kind, data_type, filler_bits: 0, data_bits: bits as u32, nuls: [0; 2] };
        Self { descriptor, data, bits, bit_offset: 0 }
    }

    pub fn kind(&self) -> Kind {
        self.descriptor.kind.meant()
    }

    pub fn is_complete(&self) -> bool {
        self.bits == self.descriptor.data_bits as usize
    }

    pub fn content(&self) -> Option<Content> {
        self.descriptor.data_type.content(self.kind())
    }

    /// The first bit of each whole byte of `size` bits.
    fn starts(&self, size: usize) -> impl Iterator<Item = usize> + use<> {
        (0..self.bits / size).map(move |index| index * size)
    }

    /// The characters, if the data type has any. Eight-bit codes are read as ISO 8859-1.
    pub fn text(&self) -> Option<String> {
        let content = self.content().filter(|content| content.is_text())?;
        let size = content.bits();

        let mut text = String::new();
        for start in self.starts(size) {
            let byte = bits::read(self.data, start, size);
            match content {
                Content::PackedAscii => text.extend(unpack_word(byte)),
                Content::Ascii(_) => text.push(char::from(byte as u8 & SEVEN_BITS)),
                Content::Ebcdic => text.push(Charset::Ebcdic.read(byte as u8).into()),
                Content::Sixbit => text.push(char::from(byte as u8 + SIXBIT_BASE)),
                Content::Bcd => text.push(char::from_digit(byte as u32, 10).unwrap_or('?')),
                _ => text.push(char::from(byte as u8)),
            }
        }

        if content == Content::PackedAscii {
            // NULs pad the last word, which holds at least one character.
            let shortest = text.len().saturating_sub(PACKED_CHARACTERS - 1);
            text.truncate(text.trim_end_matches('\0').len().max(shortest));
        }
        Some(text)
    }

    /// The numbers, if the data type has any.
    pub fn values(&self) -> Option<impl Iterator<Item = Number> + use<'a>> {
        let content =
            self.content().filter(|content| !content.is_text() && *content != Content::Status)?;
        let data = self.data;
        Some(self.starts(content.bits()).map(move |start| Number::read(data, start, content)))
    }

    /// The status codes, if it is an unsuccessful terminate that has any.
    pub fn statuses(&self) -> Option<impl Iterator<Item = Status> + use<'a>> {
        let whole = &self.data[..self.bits / 8];
        (self.content() == Some(Content::Status)).then(|| whole.iter().map(|&code| Status(code)))
    }

    /// Why an unsuccessful terminate was sent, in words.
    pub fn refusal_reason(&self) -> String {
        let reason = match self.statuses() {
            Some(statuses) => {
                let meanings =
                    statuses.map(|status| status.meaning().unwrap_or("an undefined status"));
                meanings.collect::<Vec<_>>().join(", ")
            }
            None => self.text().unwrap_or_default(),
        };
        if reason.is_empty() { "it gave no reason".into() } else { reason }
    }

    /// The names in a request whose data is characters.
    pub fn operand(&self) -> Option<Result<Operand, NameError>> {
        if !self.kind().is_request() || !self.is_complete() {
            return None;
        }

        let text = if self.bits == 0 { String::new() } else { self.text()? };
        Some(Operand::parse(&text, self.kind()))
    }
}

/// The characters in a 36-bit word of DEC-packed ASCII.
fn unpack_word(word: u64) -> impl Iterator<Item = char> {
    let shifts = (0..PACKED_CHARACTERS).rev().map(|place| 1 + 7 * place);
    shifts.map(move |shift| char::from((word >> shift) as u8 & SEVEN_BITS))
}
