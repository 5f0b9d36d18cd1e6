//! Compressed and truncated records (appendix A.3).

use nom::Parser;
use nom::bytes::complete::take;
use nom::number::complete::u8 as byte;

use crate::Side;
use crate::codec::charset::Charset;
use crate::codec::runs::{self, Run};
use crate::message::Fault;
use crate::transfer::Role;

/// DEVID: a device number in the high three bits, and its type in the low three.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Device(pub u8);

impl Device {
    pub const READER: Self = Self(3);
    pub const PRINTER: Self = Self(4);
    pub const PUNCH: Self = Self(5);
    pub const ALL: [Self; 3] = [Self::READER, Self::PRINTER, Self::PUNCH];

    pub fn number(self) -> u8 {
        self.0 >> 3
    }

    pub fn role(self) -> Option<Role> {
        match self.0 & 7 {
            3 => Some(Role::Deck),
            4 => Some(Role::Print),
            5 => Some(Role::Punch),
            _ => None,
        }
    }

    pub fn name(self) -> &'static str {
        match self.role() {
            Some(role) => role.name(),
            None if matches!(self.0 & 7, 1 | 2) => "console",
            None => "unknown",
        }
    }

    /// How far above S its channel listens (section C).
    pub fn socket_offset(self) -> u16 {
        match self.role() {
            Some(Role::Deck) => 2,
            Some(Role::Print) => 3,
            _ => 5,
        }
    }

    pub fn sender(self) -> Side {
        if self.role() == Some(Role::Deck) { Side::Client } else { Side::Server }
    }

    /// The code of its records. The server never translates what it punches.
    pub fn charset(self, terminal: Charset) -> Charset {
        if self.role() == Some(Role::Punch) { Charset::Ebcdic } else { terminal }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum RecordFormat {
    Compressed = 2,
    #[default]
    Truncated = 3,
}

impl RecordFormat {
    pub fn name(self) -> &'static str {
        match self {
            Self::Compressed => "compressed",
            Self::Truncated => "truncated",
        }
    }

    /// The first byte of a record in this format.
    pub(super) fn op_code(self, device: Device) -> u8 {
        (self as u8) << 6 | device.0
    }

    /// Appends a record. Truncated, it may have at most 255 characters before its trailing blanks.
    pub fn encode(self, device: Device, data: &[u8], blank: u8, out: &mut Vec<u8>) {
        let data = &data[..data.iter().rposition(|&byte| byte != blank).map_or(0, |last| last + 1)];
        out.push((self as u8) << 6 | device.0);
        if self == Self::Truncated {
            let data = &data[..data.len().min(255)];
            return out.extend([data.len() as u8].iter().chain(data));
        }
        for run in runs::split(data, blank, 31, 63) {
            match run {
                Run::Literal(bytes) => out.extend([0x80 | bytes.len() as u8].iter().chain(bytes)),
                Run::Blanks(count) => out.push(0xc0 | count),
                Run::Repeat(count, byte) => out.extend([0xe0 | count, byte]),
            }
        }
        out.push(0);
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

/// The next string of a compressed record, or None at the zero that ends it.
#[inline]
fn string(input: &[u8]) -> Result<(&[u8], Option<Run<'_>>), Fault> {
    let overrun = |_: nom::Err<()>| Fault::RecordOverrun;
    let (input, code) = byte(input).map_err(overrun)?;
    match code {
        0 => Ok((input, None)),
        0x01..0x80 => Err(Fault::BadStringCode),
        0x80..0xc0 => {
            take(code & 63).map(|bytes| Some(Run::Literal(bytes))).parse(input).map_err(overrun)
        }
        0xc0..0xe0 => Ok((input, Some(Run::Blanks(code & 31)))),
        0xe0.. => byte
            .map(|repeated| Some(Run::Repeat(code & 31, repeated)))
            .parse(input)
            .map_err(overrun),
    }
}

impl<'a> Record<'a> {
    pub(super) const OP_CODE_FIELD: std::ops::Range<usize> = 0..1;

    /// Reads the record at the start of `input`.
    ///
    /// Most of the time for a listing is spent here, so it only counts, and builds no strings.
    #[inline(always)]
    pub fn parse(input: &'a [u8], charset: Charset) -> Result<Self, Fault> {
        let byte =
            |at: usize| input.get(at).map(|byte| usize::from(*byte)).ok_or(Fault::RecordOverrun);
        let (mut end, mut length, mut has_empty_string) = (2, 0, false);
        match byte(0)? >> 6 {
            3 => {
                length = byte(1)?;
                end += length;
            }
            2 => loop {
                let code = byte(end - 1)?;
                let (count, size) = match code {
                    0x80..0xc0 => (code & 63, code - 0x7f),
                    0xc0..0xe0 => (code & 31, 1),
                    0xe0.. => (code & 31, 2),
                    0 => break,
                    _ => return Err(Fault::BadStringCode),
                };
                (end, length) = (end + size, length + count);
                has_empty_string |= count == 0;
            },
            _ => return Err(Fault::BadOpCode),
        }
        let wire = input.get(..end).ok_or(Fault::RecordOverrun)?;
        Ok(Self { wire, length, has_empty_string, charset, first: false })
    }

    /// How much of a compressed record can be read before its first bad string.
    pub(crate) fn read_to(wire: &[u8]) -> usize {
        let record = Record {
            wire,
            length: 0,
            has_empty_string: false,
            charset: Charset::Ebcdic,
            first: false,
        };
        record.strings().last().map_or(1, |(_, end)| end)
    }

    pub fn device(&self) -> Device {
        Device(self.wire[0] & 63)
    }

    pub fn format(&self) -> RecordFormat {
        if self.wire[0] >> 6 == 2 { RecordFormat::Compressed } else { RecordFormat::Truncated }
    }

    /// Each string, with the offset in `wire` at which it ends. A truncated record is one string.
    pub(crate) fn strings(&self) -> impl Iterator<Item = (Run<'a>, usize)> + use<'a> {
        let (wire, truncated) = (self.wire, self.format() == RecordFormat::Truncated);
        let mut rest = &wire[1..];
        std::iter::from_fn(move || {
            let run;
            (rest, run) = if truncated {
                (&[][..], Some(Run::Literal(rest.get(1..)?)))
            } else {
                string(rest).ok()?
            };
            Some((run?, wire.len() - rest.len()))
        })
    }

    /// Appends the characters to `out`.
    pub fn expand(&self, out: &mut Vec<u8>) {
        for (run, _) in self.strings() {
            match run {
                Run::Literal(bytes) => out.extend_from_slice(bytes),
                Run::Blanks(count) => {
                    out.resize(out.len() + usize::from(count), self.charset.blank())
                }
                Run::Repeat(count, byte) => out.resize(out.len() + usize::from(count), byte),
            }
        }
    }

    /// The carriage control character of a print line, in ASCII. An empty line spaces once.
    pub fn carriage_control(&self) -> Option<u8> {
        let first = self.strings().find_map(|(run, _)| match run {
            Run::Literal(bytes) => bytes.first().copied(),
            Run::Blanks(count) => (count > 0).then(|| self.charset.blank()),
            Run::Repeat(count, byte) => (count > 0).then_some(byte),
        });
        (self.device().role() == Some(Role::Print) && !self.first)
            .then(|| first.map_or(b' ', |byte| self.charset.read(byte)))
    }
}

/// The first record of a job's output (section E).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct JobName {
    pub name: String,
    /// From the JOB card.
    pub id: String,
}

impl JobName {
    /// The name is padded with blanks to this many characters.
    pub(super) const LEN: usize = 8;

    /// Reads eight characters and a comma. The code on the punch is not stated, so the comma tells.
    pub fn parse(data: &[u8], charset: Charset) -> Option<Self> {
        let comma = *data.get(8)?;
        let charset = [charset, Charset::Ebcdic, Charset::Ascii68]
            .into_iter()
            .find(|set| set.read(comma) == b',')?;
        let text = |bytes| charset.text(bytes).trim_end().to_owned();
        Some(Self { name: text(&data[..8]), id: text(&data[9..]) })
    }

    pub fn encode(&self, charset: Charset) -> Vec<u8> {
        charset.bytes(&format!("{:8.8},{}", self.name, self.id))
    }
}
