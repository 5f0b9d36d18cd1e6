//! Transactions: a 72-bit header, records and filler (appendix A.3).

use std::ops::Range;

use nom::Parser;
use nom::bytes::complete::tag;
use nom::number::complete::{be_u8, be_u16, be_u32};

use super::{Device, Record, RecordFormat};
use crate::codec::charset::Charset;

pub const END_OF_DATA: u8 = 0xfe;
/// The most bytes in a transaction, header and filler included.
pub const MAX_TRANSACTION: usize = 880;
/// A LENGTH above this is taken for garbage, not for a transaction that is too long.
const MAX_PLAUSIBLE_BITS: u32 = 8 << 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    pub filler_bits: u8,
    pub seq: u16,
    pub length_bits: u32,
    /// Should be zero.
    pub last_byte: u8,
}

impl Header {
    pub const LEN: usize = 9;
    /// The first byte of every header.
    pub const MARK: u8 = 0xff;

    // Where the fields stand.
    pub(super) const MARK_FIELD: Range<usize> = 0..1;
    pub(super) const FILLER_FIELD: Range<usize> = 1..2;
    pub(super) const SEQ_FIELD: Range<usize> = 2..4;
    pub(super) const LENGTH_FIELD: Range<usize> = 4..8;
    pub(super) const LAST_FIELD: Range<usize> = 8..9;

    pub fn parse(input: &[u8]) -> Option<Self> {
        let mut fields = (tag::<_, _, ()>(&[0xff][..]), be_u8, be_u16, be_u32, be_u8);
        let (_, (_, filler_bits, seq, length_bits, last_byte)) = fields.parse(input).ok()?;
        (length_bits <= MAX_PLAUSIBLE_BITS).then_some(Self {
            filler_bits,
            seq,
            length_bits,
            last_byte,
        })
    }

    pub fn encode(self, out: &mut Vec<u8>) {
        out.extend([0xff, self.filler_bits]);
        out.extend(self.seq.to_be_bytes());
        out.extend(self.length_bits.to_be_bytes());
        out.push(self.last_byte);
    }

    /// Header, records and filler.
    pub fn total_bits(self) -> usize {
        Self::LEN * 8 + self.length_bits as usize + usize::from(self.filler_bits)
    }

    /// Reads a header and the op code after it, strictly enough to find them among other bytes.
    pub(super) fn recognise(input: &[u8]) -> Option<(Self, Device)> {
        let (header, op) = (Self::parse(input)?, *input.get(Self::LEN)?);
        let is_lawful = header.last_byte == 0
            && header.length_bits % 8 == 0
            && (16..=MAX_PLAUSIBLE_BITS / 8).contains(&header.length_bits);
        let device = Device(op & 63);
        (is_lawful && op >= 0x80 && Device::ALL.contains(&device)).then_some((header, device))
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Transaction<'a> {
    pub header: Header,
    /// Its records, as far as they arrived.
    pub body: &'a [u8],
    /// All of it arrived.
    pub complete: bool,
    pub filler_is_zero: bool,
    /// Where in its first byte it starts, after filler that was not whole bytes.
    pub bit_offset: u8,
    pub charset: Charset,
}

impl<'a> Transaction<'a> {
    /// Whether its body is readable records and nothing else.
    pub(super) fn has_whole_records(&self) -> bool {
        self.records().map(|record| record.wire.len()).sum::<usize>() == self.body.len()
    }

    /// The records up to the first that cannot be read.
    pub fn records(&self) -> impl Iterator<Item = Record<'a>> {
        let (mut rest, charset) = (self.body, self.charset);
        std::iter::from_fn(move || {
            let record = Record::parse(rest, charset).ok()?;
            rest = &rest[record.wire.len()..];
            Some(record)
        })
    }
}

/// The device of the first transaction in `bytes`, if its records fill it exactly. It must be at
/// the very start, unless the start of the stream is `missing`.
pub(crate) fn sniff(bytes: &[u8], missing: bool) -> Option<Device> {
    memchr::memchr_iter(0xff, bytes).take_while(|&at| missing || at == 0).find_map(|at| {
        let (header, device) = Header::recognise(&bytes[at..])?;
        let body = bytes[at + Header::LEN..].get(..header.length_bits as usize / 8)?;
        let transaction = Transaction {
            header,
            body,
            complete: true,
            filler_is_zero: true,
            bit_offset: 0,
            charset: Charset::Ebcdic,
        };
        let read: usize = transaction
            .records()
            .filter(|record| record.device() == device)
            .map(|record| record.wire.len())
            .sum();
        (read == body.len()).then_some(device)
    })
}

/// Packs records into numbered transactions.
#[derive(Clone, Debug)]
pub struct Packer {
    pub device: Device,
    pub format: RecordFormat,
    pub blank: u8,
    /// The most bytes in a transaction. One record always fits.
    pub limit: usize,
    /// Bytes of filler after each transaction.
    pub filler: u8,
    /// The number of the next transaction.
    pub seq: u16,
    body: Vec<u8>,
}

impl Packer {
    pub fn new(device: Device, format: RecordFormat, terminal: Charset) -> Self {
        let blank = device.charset(terminal).blank();
        Self { device, format, blank, limit: MAX_TRANSACTION, filler: 0, seq: 0, body: Vec::new() }
    }

    /// Adds a record, and appends to `out` the transaction that it no longer fits into.
    pub fn record(&mut self, data: &[u8], out: &mut Vec<u8>) {
        let before = self.body.len();
        self.format.encode(self.device, data, self.blank, &mut self.body);
        if Header::LEN + self.body.len() + usize::from(self.filler) > self.limit {
            self.send(before, out);
        }
    }

    /// Appends the transaction in progress.
    pub fn flush(&mut self, out: &mut Vec<u8>) {
        self.send(self.body.len(), out);
    }

    pub fn finish(&mut self, out: &mut Vec<u8>) {
        self.flush(out);
        out.push(END_OF_DATA);
    }

    fn send(&mut self, length: usize, out: &mut Vec<u8>) {
        if length > 0 {
            let filler = self.filler.min(31);
            Header {
                filler_bits: filler * 8,
                seq: self.seq,
                length_bits: length as u32 * 8,
                last_byte: 0,
            }
            .encode(out);
            out.extend(self.body.drain(..length).chain(std::iter::repeat_n(0, filler.into())));
            self.seq = self.seq.wrapping_add(1);
        }
    }
}
