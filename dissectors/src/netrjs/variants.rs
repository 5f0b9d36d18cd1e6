//! Other ways to write a reader's stream than a [`Packer`](super::Packer) chooses.
//!
//! The conformance suite sends them to a server. A [`Spelling`] is lawful, and must be read as
//! the same card. A [`Damage`] is an error, and must abort the channel.

use super::compression::{BLANKS, END_OF_RECORD, LITERAL, MAX_LITERAL, MAX_REPEAT, REPEAT};
use super::{Device, Header, MAX_TRANSACTION, RecordFormat};

const CARD_COLUMNS: usize = 80;
/// The most bytes of records in a transaction.
pub const MAX_RECORD_BYTES: usize = MAX_TRANSACTION - Header::LEN;

/// A way to write a card as a record.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Spelling {
    /// As short as the format allows.
    Shortest(RecordFormat),
    /// Truncated, but with all 80 columns.
    Padded,
    /// Compressed, with all 80 columns in literal strings of the greatest length.
    Literals,
    /// Compressed, with every run as a repeated character, even a blank and a run of one.
    Repeats,
    /// Compressed, with a string for each column.
    Singles,
    /// Compressed, with a string of each kind whose count is zero before the text.
    EmptyStrings,
}

impl Spelling {
    /// The record for `card`, whose blank has the code `blank`.
    pub fn record(self, card: &[u8], blank: u8) -> Vec<u8> {
        let mut padded = card.to_vec();
        padded.resize(CARD_COLUMNS.max(card.len()), blank);

        let mut strings = Vec::new();
        match self {
            Self::Shortest(format) => {
                let mut record = Vec::new();
                format.encode(Device::READER, card, blank, &mut record);
                return record;
            }
            Self::Padded => {
                let start = [RecordFormat::Truncated.op_code(Device::READER), padded.len() as u8];
                return [&start[..], &padded].concat();
            }
            Self::Literals => push_literals(&padded, &mut strings),
            Self::Repeats => {
                let runs = padded.chunk_by(|left, right| left == right);
                for run in runs.flat_map(|run| run.chunks(MAX_REPEAT.into())) {
                    strings.extend([REPEAT | run.len() as u8, run[0]]);
                }
            }
            Self::Singles => {
                for &character in card {
                    if character == blank {
                        strings.push(BLANKS | 1);
                    } else {
                        strings.extend([LITERAL | 1, character]);
                    }
                }
            }
            Self::EmptyStrings => {
                strings.extend([LITERAL, BLANKS, REPEAT, blank]);
                push_literals(card, &mut strings);
            }
        }
        compressed(&strings)
    }
}

fn push_literals(text: &[u8], out: &mut Vec<u8>) {
    for part in text.chunks(MAX_LITERAL.into()) {
        out.push(LITERAL | part.len() as u8);
        out.extend_from_slice(part);
    }
}

fn compressed(strings: &[u8]) -> Vec<u8> {
    [&[RecordFormat::Compressed.op_code(Device::READER)], strings, &[END_OF_RECORD]].concat()
}

/// The transaction number `seq` with these records, which may be none, and bytes of filler.
pub fn transaction(seq: u16, records: &[u8], filler: u8) -> Vec<u8> {
    let length_bits = records.len() as u32 * 8;
    let mut out = Vec::new();

    Header { filler_bits: filler * 8, seq, length_bits, last_byte: 0 }.encode(&mut out);
    out.extend_from_slice(records);
    out.resize(out.len() + usize::from(filler), 0);
    out
}

/// An error in one transaction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Damage {
    /// Its number is this much too high, modulo 65,536.
    Number(u16),
    /// Its first byte has lost a bit.
    Mark,
    /// Its last record has this device.
    Device(Device),
    /// The op code of its last record is of neither format.
    OpCode,
    /// A compressed record has a string code that is not defined.
    StringCode,
    /// Its LENGTH ends inside a record.
    ShortLength,
    /// It has more than 880 bytes.
    TooLong,
}

impl Damage {
    /// The transaction that should have the number `seq`, and hold `card` a few times.
    pub fn transaction(self, seq: u16, card: &[u8], blank: u8) -> Vec<u8> {
        const HIGH_BIT: u8 = 0x80;
        const NO_STRING_CODE: u8 = 0b0100_0001;

        let good = Spelling::Padded.record(card, blank);
        let followed_by = |op_code: u8| [&good[..], &[op_code], &good[1..]].concat();

        match self {
            Self::Number(excess) => transaction(seq.wrapping_add(excess), &good, 0),
            Self::Mark => {
                let mut bytes = transaction(seq, &good, 0);
                bytes[0] ^= HIGH_BIT;
                bytes
            }
            Self::Device(device) => {
                transaction(seq, &followed_by(RecordFormat::Truncated.op_code(device)), 0)
            }
            Self::OpCode => transaction(seq, &followed_by(good[0] ^ HIGH_BIT), 0),
            Self::StringCode => transaction(seq, &compressed(&[NO_STRING_CODE, blank]), 0),
            Self::ShortLength => transaction(seq, &good[..good.len() / 2], 0),
            Self::TooLong => transaction(seq, &good.repeat(MAX_RECORD_BYTES / good.len() + 1), 0),
        }
    }
}
