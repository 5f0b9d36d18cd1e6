//! The data of a file, and whether a server has kept it.
//!
//! Section 4C lets a server convert characters and numbers to another type. So characters are
//! compared as text, and numbers by value. Only binary data has to come back bit for bit.

use rjescope_dissectors::rfc114::{Content, DataType, Encoder, Kind, Transaction};

use crate::harness::conform::servers::{Outcome, Run, fail, quoted};

/// How many characters or bytes of a difference are shown.
const SHOWN: usize = 24;

pub const BYTES: DataType = DataType { extension: 8, ..DataType::BINARY };

/// The data field of a transfer, or of several transfers of one type.
#[derive(Clone)]
pub struct Data {
    pub data_type: DataType,
    pub bytes: Vec<u8>,
    pub bits: usize,
}

impl Data {
    pub fn of(transaction: &Transaction<'_>) -> Self {
        let data_type = transaction.descriptor.data_type;
        Self { data_type, bytes: transaction.data.to_vec(), bits: transaction.bits }
    }

    pub fn ascii(text: &str) -> Self {
        Self { data_type: DataType::ASCII, bytes: text.into(), bits: text.len() * 8 }
    }

    /// `text` in a type of characters. It is empty if the type lacks one of them.
    pub fn text(data_type: DataType, text: &str) -> Self {
        let start = || Encoder::new(Kind::COMPLETE_FILE, data_type);
        Self::of(&start().text(text).unwrap_or_else(start).transaction())
    }

    /// `bits` bits without a pattern that repeats soon. `seed` chooses them.
    pub fn noise(data_type: DataType, bits: usize, seed: u32) -> Self {
        let mut state = seed;
        let mut next = || {
            state = state.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
            state.to_be_bytes()[0]
        };

        let bytes: Vec<u8> = (0..bits.div_ceil(8)).map(|_| next()).collect();
        Self::of(&Encoder::new(Kind::COMPLETE_FILE, data_type).bits(&bytes, bits).transaction())
    }

    pub fn transfer(&self, kind: Kind) -> Encoder {
        Encoder::new(kind, self.data_type).bits(&self.bytes, self.bits)
    }

    fn view(&self) -> Transaction<'_> {
        Transaction::new(Kind::COMPLETE_FILE, self.data_type, &self.bytes, self.bits)
    }

    fn is_binary(&self) -> bool {
        self.data_type.code == DataType::BINARY.code
    }
}

/// The transfers of a file that has these parts.
pub fn transfers(parts: &[Data]) -> Vec<Encoder> {
    let kind = |index: usize| match parts.len() - index {
        1 if index == 0 => Kind::COMPLETE_FILE,
        1 => Kind::LAST_PART,
        _ => Kind::PART_OF_FILE,
    };
    parts.iter().enumerate().map(|(index, part)| part.transfer(kind(index))).collect()
}

/// The bits of all `parts` in a row, under the type of the first.
fn all_bits(parts: &[Data]) -> Data {
    let data_type = parts.first().map_or(DataType::BINARY, |first| first.data_type);
    let start = Encoder::new(Kind::COMPLETE_FILE, data_type);
    Data::of(&parts.iter().fold(start, |all, part| all.bits(&part.bytes, part.bits)).transaction())
}

/// The parts that have data, with neighbours of one type joined.
fn joined(parts: &[Data]) -> Vec<Data> {
    let filled: Vec<Data> = parts.iter().filter(|part| part.bits > 0).cloned().collect();
    filled.chunk_by(|left, right| left.data_type == right.data_type).map(all_bits).collect()
}

/// The characters of a file, if it has nothing else.
fn text_of(parts: &[Data]) -> Option<String> {
    joined(parts).iter().map(|part| part.view().text()).collect()
}

fn numbers_of(parts: &[Data]) -> Option<Vec<String>> {
    let mut numbers = Vec::new();
    for part in parts {
        numbers.extend(part.view().values()?.map(|number| number.to_string()));
    }
    Some(numbers)
}

/// Whether `got` means the same as `sent`, in the same or another type.
pub fn is_same(sent: &[Data], got: &[Data]) -> bool {
    difference(&joined(sent), &joined(got)).is_none()
}

/// Fails unless `got` means the same as `sent`. `what` names the file.
pub fn compare(run: &mut Run<'_>, what: &str, sent: &[Data], got: &[Data]) -> Outcome {
    let (sent, got) = (joined(sent), joined(got));
    if let Some((expected, found)) = difference(&sent, &got) {
        return fail(format_args!("{what} with {expected}"), found);
    }

    if let ([sent], [got]) = (&sent[..], &got[..])
        && has_lost_its_type(sent, got)
    {
        let expected = format_args!("{what} of data type {}, or a conversion", sent.data_type);
        run.warn(expected, format_args!("its bits, as data type {}", got.data_type));
    }
    Ok(())
}

/// Whether the same bits have come back under a type that does not say what they are.
fn has_lost_its_type(sent: &Data, got: &Data) -> bool {
    let content = |data: &Data| data.view().content();

    if sent.is_binary() {
        !got.is_binary() || content(sent) != content(got) && sent.data_type != BYTES
    } else {
        got.is_binary() || content(got).is_none() && sent.data_type != got.data_type
    }
}

/// What was expected and what came, at the first place where they differ.
fn difference(sent: &[Data], got: &[Data]) -> Option<(String, String)> {
    let types = |parts: &[Data]| parts.iter().map(|part| part.data_type).collect::<Vec<_>>();
    let in_bits = bit_difference(&all_bits(sent), &all_bits(got));

    let is_opaque = |part: &Data| part.is_binary() || part.view().content().is_none();
    let is_unchanged = in_bits.is_none() && types(sent) == types(got);
    if is_unchanged || sent.iter().chain(got).any(is_opaque) {
        return in_bits;
    }

    if let (Some(sent_text), Some(mut got_text)) = (text_of(sent), text_of(got)) {
        if types(got) == [DataType::EBCDIC] && types(sent) != [DataType::EBCDIC] {
            got_text = with_doubtful_characters_of(&sent_text, &got_text);
        }
        return text_difference(&sent_text, &got_text);
    }
    if numbers_of(sent).is_some_and(|numbers| Some(numbers) == numbers_of(got)) {
        return None;
    }

    let names = |parts: &[Data]| {
        let names: Vec<_> = types(parts).iter().map(DataType::to_string).collect();
        format!("data type {}", names.join(" and "))
    };
    in_bits.or_else(|| Some((names(sent), format!("the same bits with {}", names(got)))))
}

/// `got`, with the characters of `sent` wherever the tables for EBCDIC disagree. The RFC has none.
fn with_doubtful_characters_of(sent: &str, got: &str) -> String {
    let is_doubtful = |c: &char| "!|[]{}^~`\\".contains(*c) || !(' '..='~').contains(c);

    let mut sent = sent.chars();
    got.chars().map(|found| sent.next().filter(is_doubtful).unwrap_or(found)).collect()
}

fn text_difference(sent: &str, got: &str) -> Option<(String, String)> {
    if sent == got {
        return None;
    }

    let same = sent.chars().zip(got.chars()).take_while(|(left, right)| left == right).count();
    let describe = |text: &str| {
        let rest: String = text.chars().skip(same).take(SHOWN).collect();
        format!("{} characters, {} after the first {same}", text.chars().count(), quoted(&rest))
    };
    Some((describe(sent), describe(got)))
}

fn bit_difference(sent: &Data, got: &Data) -> Option<(String, String)> {
    if sent.bits == got.bits && sent.bytes == got.bytes {
        return None;
    }

    let same = sent.bytes.iter().zip(&got.bytes).take_while(|(left, right)| left == right).count();
    let describe = |all: &Data| {
        let rest = &all.bytes[same..all.bytes.len().min(same + SHOWN / 3)];
        format!("{} bits, {rest:02x?} after the first {same} bytes", all.bits)
    };
    Some((describe(sent), describe(got)))
}

/// The byte size of a defined data type.
pub fn byte_size(data_type: DataType) -> usize {
    data_type.content(Kind::COMPLETE_FILE).map_or(1, Content::bits)
}
