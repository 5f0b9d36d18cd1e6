//! Transactions: a 72-bit header, records and filler (appendix A.3).
//!
//! The header holds a mark, the number of filler bits, a sequence number, the LENGTH of the records
//! in bits, and a zero. This module also finds a header among other bytes, after a gap or on a
//! connection of unknown kind.

use std::ops::{Range, RangeInclusive};

use nom::Parser;
use nom::bytes::complete::tag;
use nom::number::complete::{be_u8, be_u16, be_u32};

use super::{Device, Record, RecordFormat};
use crate::codec::charset::Charset;

/// This byte follows the last transaction on a channel.
pub const END_OF_DATA: u8 = 0xfe;
/// The most bytes in a transaction, header and filler included.
pub const MAX_TRANSACTION: usize = 880;
/// A LENGTH above this is taken for garbage, not for a transaction that is too long.
const MAX_PLAUSIBLE_BITS: u32 = 64 * 1024 * 8;
/// The LENGTHs of a header that is trusted among other bytes: from one empty record to 8 KiB.
const RECOGNISED_BITS: RangeInclusive<u32> = 2 * 8..=8 * 1024 * 8;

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
        let mut fields = (tag::<_, _, ()>(&[Self::MARK][..]), be_u8, be_u16, be_u32, be_u8);
        let (_, (_, filler_bits, seq, length_bits, last_byte)) = fields.parse(input).ok()?;

        let header = Self { filler_bits, seq, length_bits, last_byte };
        (length_bits <= MAX_PLAUSIBLE_BITS).then_some(header)
    }

    pub fn encode(self, out: &mut Vec<u8>) {
        out.extend([Self::MARK, self.filler_bits]);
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
        let header = Self::parse(input)?;
        let op_code = *input.get(Self::LEN)?;
        let device = Device::of_op_code(op_code);

        let is_regular = header.last_byte == 0
            && header.length_bits.is_multiple_of(8)
            && RECOGNISED_BITS.contains(&header.length_bits)
            && RecordFormat::of_op_code(op_code).is_some()
            && Device::ALL.contains(&device);
        is_regular.then_some((header, device))
    }

    /// The offset of the first header that can be recognised in `bytes`.
    pub(super) fn find(bytes: &[u8]) -> Option<usize> {
        memchr::memchr_iter(Self::MARK, bytes).find(|&at| Self::recognise(&bytes[at..]).is_some())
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
    /// A whole transaction in EBCDIC that starts on a byte.
    pub(super) fn new(header: Header, body: &'a [u8]) -> Self {
        let charset = Charset::Ebcdic;
        Self { header, body, complete: true, filler_is_zero: true, bit_offset: 0, charset }
    }

    /// Whether its body is readable records and nothing else.
    pub(super) fn has_whole_records(&self) -> bool {
        self.records().map(|record| record.wire.len()).sum::<usize>() == self.body.len()
    }

    /// The records up to the first that cannot be read.
    pub fn records(&self) -> impl Iterator<Item = Record<'a>> {
        let mut rest = self.body;
        let charset = self.charset;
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
    memchr::memchr_iter(Header::MARK, bytes)
        .take_while(|&at| missing || at == 0)
        .find_map(|at| device_of_whole_transaction(&bytes[at..]))
}

fn device_of_whole_transaction(bytes: &[u8]) -> Option<Device> {
    let (header, device) = Header::recognise(bytes)?;
    let body = bytes[Header::LEN..].get(..header.length_bits as usize / 8)?;

    let read: usize = Transaction::new(header, body)
        .records()
        .filter(|record| record.device() == device)
        .map(|record| record.wire.len())
        .sum();
    (read == body.len()).then_some(device)
}
