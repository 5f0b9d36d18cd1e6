//! Compressed and truncated records (appendix A.3).
//!
//! A record starts with an op code, which gives its format and its device. A truncated record goes
//! on with a count and that many characters. A compressed record goes on with strings, and ends
//! with a zero. Each string starts with a code, and [`StringCode::parse`] alone reads those.

use std::ops::Range;

use super::Device;
use crate::codec::charset::Charset;
use crate::codec::runs::{self, Run};
use crate::message::Fault;

// The code of a string has its kind in the high bits, and its count in the rest.
pub(super) const END_OF_RECORD: u8 = 0;
pub(super) const LITERAL: u8 = 0b1000_0000;
pub(super) const BLANKS: u8 = 0b1100_0000;
pub(super) const REPEAT: u8 = 0b1110_0000;
/// The largest count of a literal string.
pub(super) const MAX_LITERAL: u8 = 0b11_1111;
/// The same for blanks and for a repeated character.
pub(super) const MAX_REPEAT: u8 = 0b1_1111;

/// The value is the high two bits of the op code.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum RecordFormat {
    Compressed = 0b10,
    #[default]
    Truncated = 0b11,
}

impl RecordFormat {
    pub fn name(self) -> &'static str {
        match self {
            Self::Compressed => "compressed",
            Self::Truncated => "truncated",
        }
    }

    #[inline]
    pub(super) fn of_op_code(op_code: u8) -> Option<Self> {
        match op_code >> 6 {
            0b11 => Some(Self::Truncated),
            0b10 => Some(Self::Compressed),
            _ => None,
        }
    }

    /// The first byte of a record in this format.
    pub(super) fn op_code(self, device: Device) -> u8 {
        (self as u8) << 6 | device.0
    }

    /// Appends a record. Truncated, it may have at most 255 characters before its trailing blanks.
    pub fn encode(self, device: Device, data: &[u8], blank: u8, out: &mut Vec<u8>) {
        // Even a blank line keeps its carriage control (section E).
        let control = usize::from(device.is_printer()).min(data.len());
        let data = &data[..runs::trim_end(data, blank).len().max(control)];
        out.push(self.op_code(device));

        match self {
            Self::Compressed => encode_strings(data, blank, out),
            Self::Truncated => {
                let count = u8::try_from(data.len()).unwrap_or(u8::MAX);
                out.push(count);
                out.extend_from_slice(&data[..count.into()]);
            }
        }
    }
}

fn encode_strings(data: &[u8], blank: u8, out: &mut Vec<u8>) {
    for run in runs::split(data, blank, MAX_REPEAT.into(), MAX_LITERAL.into()) {
        match run {
            Run::Literal(bytes) => {
                out.push(LITERAL | bytes.len() as u8);
                out.extend_from_slice(bytes);
            }
            Run::Blanks(count) => out.push(BLANKS | count),
            Run::Repeat(count, byte) => out.extend([REPEAT | count, byte]),
        }
    }
    out.push(END_OF_RECORD);
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum StringKind {
    Literal,
    Blanks,
    Repeat,
}

/// What the first byte of a string says about the string.
#[derive(Clone, Copy)]
struct StringCode {
    kind: StringKind,
    /// How many characters the string stands for.
    count: usize,
    /// How many bytes it takes on the wire, this code included.
    size: usize,
}

impl StringCode {
    /// None for a byte that starts no string, as the end of the record does not.
    #[inline(always)]
    fn parse(code: u8) -> Option<Self> {
        let count = |kind: u8| usize::from(code) - usize::from(kind);
        match code {
            ..LITERAL => None,
            LITERAL..BLANKS => {
                let count = count(LITERAL);
                Some(Self { kind: StringKind::Literal, count, size: 1 + count })
            }
            BLANKS..REPEAT => {
                Some(Self { kind: StringKind::Blanks, count: count(BLANKS), size: 1 })
            }
            REPEAT.. => Some(Self { kind: StringKind::Repeat, count: count(REPEAT), size: 2 }),
        }
    }
}

/// The strings of a record, up to the first that cannot be read. Each comes with the offset at
/// which it ends. A truncated record is one literal string.
pub(crate) struct Strings<'a> {
    wire: &'a [u8],
    next: usize,
}

impl<'a> Strings<'a> {
    fn new(wire: &'a [u8]) -> Self {
        Self { wire, next: Record::OP_CODE_FIELD.end }
    }
}

impl<'a> Iterator for Strings<'a> {
    type Item = (Run<'a>, usize);

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        let (&first, rest) = self.wire.get(self.next..)?.split_first()?;
        if RecordFormat::of_op_code(self.wire[0]) != Some(RecordFormat::Compressed) {
            self.next = self.wire.len();
            return Some((Run::Literal(rest), self.next));
        }

        let code = StringCode::parse(first)?;
        let run = match code.kind {
            StringKind::Literal => Run::Literal(rest.get(..code.count)?),
            StringKind::Blanks => Run::Blanks(code.count as u8),
            StringKind::Repeat => Run::Repeat(code.count as u8, *rest.first()?),
        };
        self.next += code.size;
        Some((run, self.next))
    }
}

/// A record as it stands on the wire. [`Record::expand`] gives its characters.
#[derive(Clone, Copy, Debug)]
pub struct Record<'a> {
    /// From the op code on.
    pub wire: &'a [u8],
    /// The number of characters that it stands for.
    pub length: usize,
    /// One of its strings has a count of zero.
    pub has_empty_string: bool,
    pub charset: Charset,
    /// It is the first on an output channel, and so should name the job.
    pub first: bool,
}

impl<'a> Record<'a> {
    pub(super) const OP_CODE_FIELD: Range<usize> = 0..1;
    /// Only a truncated record has this field.
    pub(super) const COUNT_FIELD: Range<usize> = 1..2;

    /// Reads the record at the start of `input`.
    ///
    /// Most of the time for a listing is spent here, so it only counts, and builds no strings.
    #[inline(always)]
    pub fn parse(input: &'a [u8], charset: Charset) -> Result<Self, Fault> {
        let byte = |at: usize| input.get(at).copied().ok_or(Fault::RecordOverrun);
        let mut length = 0;
        let mut shortest_string = usize::MAX;

        let end = match RecordFormat::of_op_code(byte(0)?).ok_or(Fault::BadOpCode)? {
            RecordFormat::Truncated => {
                length = byte(Self::COUNT_FIELD.start)?.into();
                Self::COUNT_FIELD.end + length
            }
            RecordFormat::Compressed => {
                let mut at = Self::OP_CODE_FIELD.end;
                while let Some(string) = StringCode::parse(byte(at)?) {
                    // With this test the compiler branches on the kind. Without it, it computes
                    // the size, and the processor cannot run ahead to the next string.
                    if string.kind == StringKind::Repeat && at + string.size > input.len() {
                        return Err(Fault::RecordOverrun);
                    }

                    at += string.size;
                    length += string.count;
                    shortest_string = shortest_string.min(string.count);
                }
                if byte(at)? != END_OF_RECORD {
                    return Err(Fault::BadStringCode);
                }
                at + 1
            }
        };

        let wire = input.get(..end).ok_or(Fault::RecordOverrun)?;
        Ok(Self { wire, length, has_empty_string: shortest_string == 0, charset, first: false })
    }

    /// The offset of the first string of a compressed record that cannot be read.
    pub(super) fn bad_string_offset(wire: &[u8]) -> usize {
        Strings::new(wire).last().map_or(Self::OP_CODE_FIELD.end, |(_, end)| end)
    }

    #[inline]
    pub fn device(&self) -> Device {
        Device::of_op_code(self.wire[0])
    }

    #[inline]
    pub fn format(&self) -> RecordFormat {
        RecordFormat::of_op_code(self.wire[0]).unwrap_or_default()
    }

    pub(crate) fn strings(&self) -> Strings<'a> {
        Strings::new(self.wire)
    }

    /// Appends the characters to `out`.
    pub fn expand(&self, out: &mut Vec<u8>) {
        // With blanks put down first, a string of blanks needs no work.
        let mut at = out.len();
        out.resize(at + self.length, self.charset.blank());

        for (run, _) in self.strings() {
            let end = at + run.length();
            match run {
                Run::Literal(bytes) => out[at..end].copy_from_slice(bytes),
                Run::Blanks(_) => {}
                Run::Repeat(_, byte) => out[at..end].fill(byte),
            }
            at = end;
        }
    }

    /// The carriage control character of a print line, in ASCII. An empty line spaces once.
    #[inline(always)]
    pub fn carriage_control(&self) -> Option<u8> {
        let is_print_line = self.device().is_printer() && !self.first;
        if is_print_line { Some(self.first_character()) } else { None }
    }

    /// The first character in ASCII, or a blank if there is none.
    #[inline(always)]
    fn first_character(&self) -> u8 {
        let is_compressed = self.format() == RecordFormat::Compressed;
        let mut rest = &self.wire[Self::OP_CODE_FIELD.end..];

        while self.has_empty_string
            && let Some(string) = StringCode::parse(rest[0])
            && string.count == 0
        {
            rest = &rest[string.size..];
        }

        // The character follows the count or the string's code, unless it is a compressed blank.
        let &[code, character, ..] = rest else { return b' ' };
        let is_blanks = |string: StringCode| string.kind == StringKind::Blanks;
        if is_compressed && StringCode::parse(code).is_some_and(is_blanks) {
            b' '
        } else {
            self.charset.read(character)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_carriage_control_is_the_first_character_of_any_kind_of_string() {
        let cases: [(&[u8], u8); 8] = [
            (b"\xc4\x021A", b'1'),
            (b"\xc4\x00", b' '),
            (b"\x84\x82-A\0", b'-'),
            (b"\x84\xc3\x81A\0", b' '),
            (b"\x84\xe50\0", b'0'),
            (b"\x84\0", b' '),
            (b"\x84\x80\xc0\xe0X\x81+\0", b'+'),
            (b"\x84\xe0X\0", b' '),
        ];

        for (wire, control) in cases {
            let record = Record::parse(wire, Charset::Ascii68).unwrap();
            assert_eq!(record.carriage_control(), Some(control), "{wire:02x?}");
        }
    }
}
