//! The strings of a compressed record (appendix A.3).
//!
//! A string is some literal characters, some blanks, or one character repeated. It starts with a
//! code, and [`StringCode`] alone reads those. A zero follows the last string.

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

/// Appends the strings that stand for `data`, and the zero that ends them.
pub(super) fn encode(data: &[u8], blank: u8, out: &mut Vec<u8>) {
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
pub(super) enum StringKind {
    Literal,
    Blanks,
    Repeat,
}

/// What the first byte of a string says about the string.
#[derive(Clone, Copy)]
pub(super) struct StringCode {
    pub kind: StringKind,
    /// How many characters the string stands for.
    pub count: usize,
    /// How many bytes it takes on the wire, this code included.
    pub size: usize,
}

impl StringCode {
    /// None for a byte that starts no string, as the end of the record does not.
    #[inline(always)]
    pub fn parse(code: usize) -> Option<Self> {
        Self::parse_as(StringKind::Literal, code)
            .or_else(|| Self::parse_as(StringKind::Blanks, code))
            .or_else(|| Self::parse_as(StringKind::Repeat, code))
    }

    /// None for a byte that starts no string of this kind.
    #[inline(always)]
    pub fn parse_as(kind: StringKind, code: usize) -> Option<Self> {
        let (first_code, max_count) = match kind {
            StringKind::Literal => (LITERAL, MAX_LITERAL),
            StringKind::Blanks => (BLANKS, MAX_REPEAT),
            StringKind::Repeat => (REPEAT, MAX_REPEAT),
        };

        let count = code.wrapping_sub(first_code.into());
        if count > max_count.into() {
            return None;
        }

        let size = match kind {
            StringKind::Literal => 1 + count,
            StringKind::Blanks => 1,
            StringKind::Repeat => 2,
        };
        Some(Self { kind, count, size })
    }
}

/// Steps over the strings of a compressed record, and counts their characters.
pub(super) struct Counter<'a> {
    input: &'a [u8],
    /// The offset of the next string.
    pub at: usize,
    /// The byte that stands there. As a `u8` it would be widened again before each step.
    code: usize,
    pub length: usize,
    pub has_empty_string: bool,
}

impl<'a> Counter<'a> {
    /// Counts the strings of `input` from `at` on, and stops at the zero that ends them.
    #[inline(always)]
    pub fn count(input: &'a [u8], at: usize) -> Result<Self, Fault> {
        let code = byte_at(input, at)?.into();
        let mut counter = Self { input, at, code, length: 0, has_empty_string: false };

        loop {
            // Words and blanks mostly take turns. Trying them in that order spares most jumps.
            counter.pass_if(StringKind::Literal)?;
            if counter.pass_if(StringKind::Blanks)? {
                continue;
            }
            if counter.code == END_OF_RECORD.into() {
                return Ok(counter);
            }

            let string = StringCode::parse(counter.code).ok_or(Fault::BadStringCode)?;
            counter.has_empty_string |= string.count == 0;
            counter.pass(string)?;
        }
    }

    /// Steps over the next string if it is of this kind and not empty, and tells whether it was.
    #[inline(always)]
    fn pass_if(&mut self, kind: StringKind) -> Result<bool, Fault> {
        match StringCode::parse_as(kind, self.code) {
            Some(string) if string.count > 0 => self.pass(string).map(|()| true),
            _ => Ok(false),
        }
    }

    /// Reading the next code here makes the compiler branch on the kind of a string. Otherwise it
    /// computes the size, and the processor cannot run ahead to the next string.
    #[inline(always)]
    fn pass(&mut self, string: StringCode) -> Result<(), Fault> {
        self.at += string.size;
        self.length += string.count;
        self.code = byte_at(self.input, self.at)?.into();
        Ok(())
    }
}

#[inline(always)]
pub(super) fn byte_at(input: &[u8], at: usize) -> Result<u8, Fault> {
    input.get(at).copied().ok_or(Fault::RecordOverrun)
}
