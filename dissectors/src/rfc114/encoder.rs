//! Builds a transaction to send.
//!
//! An [`Encoder`] starts with a transaction type and a data type. Its methods append data in that
//! type's form, and [`Encoder::encode`] puts the descriptor in front and fills the last byte.

use super::transaction::{PACKED_CHARACTERS, SIXBIT_BASE};
use super::{Content, DataType, Descriptor, Kind, Number, Operand, Status, Transaction};
use crate::codec::bits;
use crate::codec::charset::Charset;

pub struct Encoder {
    kind: Kind,
    data_type: DataType,
    data: bits::Writer,
    /// Whole bytes of filler, beyond the bits that fill the last byte of data.
    filler: Vec<u8>,
}

impl Encoder {
    /// The filler count has eight bits, and up to seven of them may be needed for the last byte.
    pub const MAX_FILLER_BYTES: u8 = 31;

    pub fn new(kind: Kind, data_type: DataType) -> Self {
        Self { kind, data_type, data: bits::Writer::default(), filler: Vec::new() }
    }

    /// A response or terminate without data.
    pub fn empty(kind: Kind) -> Self {
        Self::new(kind, DataType::ASCII)
    }

    pub fn request(kind: Kind, operand: &Operand) -> Self {
        Self::new(kind, DataType::ASCII).bytes(operand.encode().as_bytes())
    }

    pub fn refusal(status: Status) -> Self {
        Self::new(Kind::UNSUCCESSFUL, DataType::STATUS).bytes(&[status.0])
    }

    /// Appends data that is already in the data type's form.
    pub fn bytes(self, data: &[u8]) -> Self {
        self.bits(data, data.len() * 8)
    }

    /// Appends the first `count` bits of such data.
    pub fn bits(mut self, data: &[u8], count: usize) -> Self {
        self.data.extend(data, count);
        self
    }

    /// Appends characters. None if the data type has no code for one of them.
    pub fn text(mut self, text: &str) -> Option<Self> {
        let content = self.data_type.content(self.kind).filter(|content| content.is_text())?;
        for (index, character) in text.chars().enumerate() {
            let code = self.code_of(character, content)?;
            if content != Content::PackedAscii {
                self.data.push(code.into(), content.bits());
                continue;
            }

            self.data.push(code.into(), 7);
            let is_last_of_word = (index + 1).is_multiple_of(PACKED_CHARACTERS);
            if is_last_of_word {
                self.data.push(0, 1);
            }
        }

        let padding = self.data.bits.next_multiple_of(content.bits()) - self.data.bits;
        self.data.push(0, padding);
        Some(self)
    }

    fn code_of(&self, character: char, content: Content) -> Option<u8> {
        let byte = u8::try_from(character).ok()?;
        if !byte.is_ascii() && content != Content::Ascii8 {
            return None;
        }

        match content {
            Content::Ebcdic => Some(Charset::Ebcdic.encode(byte)),
            Content::Sixbit => byte.checked_sub(SIXBIT_BASE).filter(|code| *code < 1 << 6),
            Content::Bcd => character.to_digit(10).map(|digit| digit as u8),
            _ if self.data_type.eighth_bit(byte) == Some(true) => Some(byte | 1 << 7),
            _ => Some(byte),
        }
    }

    /// Appends an integer, cut to the byte size. None if the data type holds no integers.
    pub fn integer(mut self, value: i128) -> Option<Self> {
        if !self.data_type.is_sized() {
            return None;
        }

        let content = self.data_type.content(self.kind)?;
        let (first, rest) = Number::integer_bits(value, content);
        self.data.push(first.into(), 1);
        self.data.push(rest, content.bits() - 1);
        Some(self)
    }

    /// Appends a float. None if the data type cannot hold it.
    pub fn float(mut self, value: f64) -> Option<Self> {
        let content = self.data_type.content(self.kind).filter(|content| content.is_float())?;
        self.data.push(Number::float_bits(value, content)?.into(), content.bits());
        Some(self)
    }

    /// Adds bytes of filler, whose bits are all ones or all zeros.
    pub fn filler(self, bytes: u8, ones: bool) -> Self {
        let byte = if ones { u8::MAX } else { 0 };
        Self { filler: vec![byte; bytes.min(Self::MAX_FILLER_BYTES).into()], ..self }
    }

    /// The transaction as its receiver sees it.
    pub fn transaction(&self) -> Transaction<'_> {
        Transaction::new(self.kind, self.data_type, &self.data.bytes, self.data.bits)
    }

    /// The data must not exceed [`Descriptor::MAX_DATA_BITS`].
    pub fn encode(&self, out: &mut Vec<u8>) {
        debug_assert!(self.data.bits <= Descriptor::MAX_DATA_BITS);

        let filler_bits = ((self.data.bytes.len() + self.filler.len()) * 8 - self.data.bits) as u8;
        let descriptor = Descriptor {
            kind: self.kind,
            data_type: self.data_type,
            filler_bits,
            data_bits: self.data.bits as u32,
            nuls: [0; 2],
        };
        out.extend(descriptor.bytes());
        out.extend_from_slice(&self.data.bytes);
        out.extend_from_slice(&self.filler);
    }
}
