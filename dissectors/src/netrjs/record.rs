//! Compressed and truncated records (appendix A.3).
//!
//! A record starts with an op code, which gives its format and its device. A truncated record goes
//! on with a count and that many characters. A compressed record goes on with strings, and ends
//! with a zero. Those are in [`compression`].

use std::ops::Range;

use super::Device;
use super::compression::{self, Counter, StringCode, StringKind, byte_at};
use crate::codec::charset::Charset;
use crate::codec::runs::{self, Run};
use crate::message::Fault;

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
        [Self::Truncated, Self::Compressed].into_iter().find(|format| format.has(op_code))
    }

    /// Whether a record with this op code is in this format.
    #[inline(always)]
    fn has(self, op_code: u8) -> bool {
        op_code >> 6 == self as u8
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
            Self::Compressed => compression::encode(data, blank, out),
            Self::Truncated => {
                let count = u8::try_from(data.len()).unwrap_or(u8::MAX);
                out.push(count);
                out.extend_from_slice(&data[..count.into()]);
            }
        }
    }
}

/// The strings of a record, up to the first that cannot be read. Each comes with the offset at
/// which it ends. A truncated record is one literal string.
pub(crate) struct Strings<'a> {
    wire: &'a [u8],
    is_compressed: bool,
    next: usize,
}

impl<'a> Strings<'a> {
    #[inline]
    fn new(wire: &'a [u8]) -> Self {
        let is_compressed = wire.first().is_some_and(|&op| RecordFormat::Compressed.has(op));
        Self { wire, is_compressed, next: Record::OP_CODE_FIELD.end }
    }
}

impl<'a> Iterator for Strings<'a> {
    type Item = (Run<'a>, usize);

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        let (&first, rest) = self.wire.get(self.next..)?.split_first()?;
        if !self.is_compressed {
            self.next = self.wire.len();
            return Some((Run::Literal(rest), self.next));
        }

        let code = StringCode::parse(first.into())?;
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
        let op_code = byte_at(input, Self::OP_CODE_FIELD.start)?;

        let (end, length, has_empty_string) = if RecordFormat::Compressed.has(op_code) {
            let counter = Counter::count(input, Self::OP_CODE_FIELD.end)?;
            (counter.at + 1, counter.length, counter.has_empty_string)
        } else if RecordFormat::Truncated.has(op_code) {
            let length = usize::from(byte_at(input, Self::COUNT_FIELD.start)?);
            (Self::COUNT_FIELD.end + length, length, false)
        } else {
            return Err(Fault::BadOpCode);
        };

        let wire = input.get(..end).ok_or(Fault::RecordOverrun)?;
        Ok(Self { wire, length, has_empty_string, charset, first: false })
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
        let is_compressed = RecordFormat::Compressed.has(self.wire[0]);
        if is_compressed { RecordFormat::Compressed } else { RecordFormat::Truncated }
    }

    #[inline]
    pub(crate) fn strings(&self) -> Strings<'a> {
        Strings::new(self.wire)
    }

    /// Appends the characters to `out`.
    #[inline]
    pub fn expand(&self, out: &mut Vec<u8>) {
        if self.format() == RecordFormat::Truncated {
            out.extend_from_slice(&self.wire[Self::COUNT_FIELD.end..]);
            return;
        }

        // With blanks put down first, a string of blanks needs no work.
        let mut at = out.len();
        out.resize(at + self.length, self.charset.blank());

        for (run, _) in self.strings() {
            let end = at + run.length();
            match run {
                Run::Literal(bytes) => copy_short(bytes, &mut out[at..end]),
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
            && let Some(string) = StringCode::parse(rest[0].into())
            && string.count == 0
        {
            rest = &rest[string.size..];
        }

        // The character follows the count or the string's code, unless it is a compressed blank.
        let &[code, character, ..] = rest else { return b' ' };
        if is_compressed && StringCode::parse_as(StringKind::Blanks, code.into()).is_some() {
            b' '
        } else {
            self.charset.read(character)
        }
    }
}

/// Copies between slices of one length. Most are a few bytes long, and for those two moves that
/// overlap are quicker than a call to the C library.
#[inline(always)]
fn copy_short(from: &[u8], to: &mut [u8]) {
    #[inline(always)]
    fn copy_ends<const N: usize>(from: &[u8], to: &mut [u8]) {
        let last = from.len() - N;
        to[..N].copy_from_slice(&from[..N]);
        to[last..][..N].copy_from_slice(&from[last..]);
    }

    match from.len() {
        1..=2 => copy_ends::<1>(from, to),
        3..=4 => copy_ends::<2>(from, to),
        5..=8 => copy_ends::<4>(from, to),
        9..=16 => copy_ends::<8>(from, to),
        _ => to.copy_from_slice(from),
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

    #[test]
    fn a_literal_string_of_any_length_is_expanded_in_its_place() {
        for count in 0..=63 {
            let characters: Vec<u8> = (1..=count).collect();
            let wire = [&[0x84, 0xc2, 0x80 + count], &characters[..], b"\xe3*\0"].concat();

            let mut data = b"<".to_vec();
            Record::parse(&wire, Charset::Ascii68).unwrap().expand(&mut data);

            assert_eq!(data, [b"<  ", &characters[..], b"***"].concat());
        }
    }

    #[test]
    fn each_string_code_counts_the_same_after_every_kind_of_string() {
        let earlier: [(&[u8], usize); 4] = [(b"", 0), (b"\x82AB", 2), (b"\xc3", 3), (b"\xe4*", 4)];

        for (before, length_before) in earlier {
            for code in 1..=u8::MAX {
                // The count, and the number of bytes after the code.
                let expected = match code {
                    0x80..=0xbf => Some((code - 0x80, code - 0x80)),
                    0xc0..=0xdf => Some((code - 0xc0, 0)),
                    0xe0..=0xff => Some((code - 0xe0, 1)),
                    _ => None,
                };
                let (count, following) = expected.unwrap_or_default();
                // Zeros inside a string end nothing.
                let wire = [&[0x84], before, &[code], &vec![0; following.into()], &[0]].concat();

                let parsed = Record::parse(&wire, Charset::Ascii68);
                if expected.is_none() {
                    assert_eq!(parsed.err(), Some(Fault::BadStringCode));
                    continue;
                }
                let record = parsed.unwrap();
                assert_eq!(record.wire, wire);
                assert_eq!(record.length, length_before + usize::from(count));
                assert_eq!(record.has_empty_string, count == 0);

                for end in 0..wire.len() {
                    let cut = Record::parse(&wire[..end], Charset::Ascii68);
                    assert_eq!(cut.err(), Some(Fault::RecordOverrun));
                }
            }
        }
    }
}
