//! A transaction, its data as text or numbers, and its encoding.

use super::{Content, DataType, Descriptor, Kind, NameError, Number, Operand, Status};
use crate::codec::bits;
use crate::codec::charset::Charset;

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
        let (size, mut text) = (content.bits(), String::new());
        for start in self.starts(size) {
            let byte = bits::read(self.data, start, size);
            match content {
                // A NUL pads the last word.
                Content::PackedAscii => {
                    text.extend((0..5).map(|i| char::from((byte >> (29 - 7 * i)) as u8 & 0x7f)))
                }
                Content::Ascii(_) => text.push(char::from(byte as u8 & 0x7f)),
                Content::Ebcdic => text.push(Charset::Ebcdic.read(byte as u8).into()),
                Content::Sixbit => text.push(char::from(byte as u8 + b' ')),
                Content::Bcd => text.push(char::from_digit(byte as u32, 10).unwrap_or('?')),
                _ => text.push(char::from(byte as u8)),
            }
        }
        if content == Content::PackedAscii {
            text.truncate(text.trim_end_matches('\0').len().max(text.len().saturating_sub(4)));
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

    pub fn statuses(&self) -> Option<impl Iterator<Item = Status> + use<'a>> {
        let whole = &self.data[..self.bits / 8];
        (self.content() == Some(Content::Status)).then(|| whole.iter().map(|&code| Status(code)))
    }

    /// Why an unsuccessful terminate was sent, in words.
    pub fn refusal_reason(&self) -> String {
        let statuses = self.statuses().map(|statuses| {
            statuses
                .map(|status| status.meaning().unwrap_or("an undefined status"))
                .collect::<Vec<_>>()
                .join(", ")
        });
        statuses
            .or(self.text())
            .filter(|reason| !reason.is_empty())
            .unwrap_or_else(|| "it gave no reason".into())
    }

    /// The names in a request whose data is characters.
    pub fn operand(&self) -> Option<Result<Operand, NameError>> {
        if !self.kind().is_request() || !self.is_complete() {
            return None;
        }
        Some(Operand::parse(
            &if self.bits == 0 { String::new() } else { self.text()? },
            self.kind(),
        ))
    }
}

/// Builds a transaction. Filler takes it to a whole byte.
pub struct Encoder {
    kind: Kind,
    data_type: DataType,
    data: bits::Writer,
}

impl Encoder {
    pub fn new(kind: Kind, data_type: DataType) -> Self {
        Self { kind, data_type, data: bits::Writer::default() }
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

    pub fn bits(mut self, data: &[u8], count: usize) -> Self {
        self.data.extend(data, count);
        self
    }

    /// Appends characters. None if the data type has no code for one of them.
    pub fn text(mut self, text: &str) -> Option<Self> {
        let content = self.data_type.content(self.kind).filter(|content| content.is_text())?;
        for (index, character) in text.chars().enumerate() {
            let byte = u8::try_from(character)
                .ok()
                .filter(|byte| byte.is_ascii() || content == Content::Ascii8)?;
            let code = match content {
                Content::Ebcdic => Charset::Ebcdic.encode(byte),
                Content::Sixbit => byte.checked_sub(b' ').filter(|code| *code < 64)?,
                Content::Bcd => character.to_digit(10)? as u8,
                _ => byte | u8::from(self.data_type.eighth_bit(byte) == Some(true)) << 7,
            };
            match content {
                Content::PackedAscii => {
                    self.data.push(i128::from(code) << (index % 5 / 4), 7 + index % 5 / 4)
                }
                _ => self.data.push(code.into(), content.bits()),
            }
        }
        self.data.push(0, self.data.bits.next_multiple_of(content.bits()) - self.data.bits);
        Some(self)
    }

    /// Appends an integer, cut to the byte size. None if the data type holds no integers.
    pub fn integer(mut self, value: i128) -> Option<Self> {
        let content = self.data_type.content(self.kind).filter(|_| self.data_type.is_sized())?;
        let (first, rest) = Number::integer_bits(value, content);
        self.data.push(first.into(), 1);
        self.data.push(rest, content.bits() - 1);
        Some(self)
    }

    /// Appends a float. None if the data type cannot hold it.
    pub fn float(mut self, value: f64) -> Option<Self> {
        let content = self.data_type.content(self.kind).filter(|_| self.data_type.code == b'F')?;
        self.data.push(Number::float_bits(value, content)?.into(), content.bits());
        Some(self)
    }

    /// The data must not exceed [`Descriptor::MAX_DATA_BITS`].
    pub fn encode(&self, out: &mut Vec<u8>) {
        debug_assert!(self.data.bits <= Descriptor::MAX_DATA_BITS);
        let filler_bits = (self.data.bytes.len() * 8 - self.data.bits) as u8;
        let descriptor = Descriptor {
            kind: self.kind,
            data_type: self.data_type,
            filler_bits,
            data_bits: self.data.bits as u32,
            nuls: [0; 2],
        };
        out.extend(descriptor.bytes().iter().chain(&self.data.bytes));
    }
}
