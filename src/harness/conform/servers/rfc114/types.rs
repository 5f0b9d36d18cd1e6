//! Section 4B: the data types.
//!
//! A server may decline any type. What it accepts must come back with the same meaning.

use rjescope_dissectors::rfc114::{DataType, Encoder, Kind};

use super::answer::{declined, optional};
use super::data::{self, BYTES, Data, byte_size};
use super::user::User;
use crate::harness::conform::servers::{Case, Outcome, Run, skip};

const SAME_TEXT: &str = "the same text in any type of characters; a refusal of all is a skip";
const SAME_BITS: &str = "the same bits, no more and no fewer; a refusal of all is a skip";
const SAME_NUMBERS: &str = "the same numbers in any type, else a warning; a refusal is a skip";

pub const CASES: &[Case] = &[
    Case::new(
        "type.ascii",
        "Network ASCII keeps every graphic character, and blanks at the end of a line.",
        "the same text in any type of characters; a refusal is a warning",
        |run| recommended(run, Data::ascii(&format!(" {} \r\n\r\nNO LINE END  ", graphics()))),
    ),
    Case::new(
        "type.controls",
        "Network ASCII keeps its control characters, even those that separate names.",
        "the same text; anything else is a warning",
        |run| run.implied(controls),
    ),
    Case::new("type.ebcdic", "EBCDIC text is kept.", SAME_TEXT, |run| {
        texts(run, &["E"], "ONE two 3 .<(+&$*);-/,%_>?:#@'=\"")
    }),
    Case::new(
        "type.parity",
        "ASCII with its eighth bit set, or with parity, is kept.",
        SAME_TEXT,
        |run| texts(run, &["A1", "AE", "AO"], &graphics()),
    ),
    Case::new(
        "type.packed",
        "ASCII in bytes of 7, 9 and 36 bits is kept, and SIXBIT too.",
        SAME_TEXT,
        |run| texts(run, &["A7", "A9", "AD", "S"], &"PACKED TEXT 0123456789 ".repeat(15)),
    ),
    Case::new("type.eight-bits", "8-bit and formatted ASCII are kept.", SAME_TEXT, |run| {
        let high: String = ('\u{a0}'..='\u{ff}').collect();
        each_kept(run, [text("A8", &high), text("AF", "\x01HEAD\x02TEXT\x03")])
    }),
    Case::new(
        "type.bytes",
        "All eight bits of binary data are kept, and nothing in it is converted.",
        SAME_BITS,
        |run| {
            let codes: Vec<u8> = (0..=u8::MAX).chain(*b"\r\n\n\r\0  \0\0").collect();
            let data = |data_type| Data { data_type, bits: codes.len() * 8, bytes: codes.clone() };
            each_kept(run, [data(BYTES), data(DataType::BINARY)])
        },
    ),
    Case::new(
        "type.binary",
        "Binary data may have any number of bits.",
        "the same bits, no more and no fewer; a refusal is a warning",
        |run| {
            let bit_counts = [1, 13, 8 * 300 + 7];
            bit_counts
                .iter()
                .try_for_each(|&bits| recommended(run, Data::noise(DataType::BINARY, bits, 5)))
        },
    ),
    Case::new(
        "type.words",
        "Words of 36 bits and of other sizes are kept, although they end inside a byte.",
        SAME_BITS,
        |run| each_kept(run, ["B/36", "B/5", "B/255", "U/36"].map(|name| words(name, 61))),
    ),
    Case::new(
        "type.bit-parts",
        "Parts that end inside a byte are joined bit to bit.",
        SAME_BITS,
        bit_parts,
    ),
    Case::new(
        "type.integers",
        "Signed integers and floating point are kept.",
        SAME_NUMBERS,
        |run| run.implied(|run| each_kept(run, ["I/16", "2/32", "1/18", "FI", "FD"].map(numbers))),
    ),
    Case::new(
        "type.digits",
        "Decimal, octal and hexadecimal digits are kept.",
        SAME_NUMBERS,
        |run| {
            let names = ["DA", "DE", "DS", "DB", "OA", "OE", "OS", "HA", "HE", "HS"];
            run.implied(|run| texts(run, &names, "1234567"))
        },
    ),
    Case::new(
        "type.mixed",
        "Each transfer has its own data type.",
        "the text of both parts, else a warning; a refusal is a skip",
        |run| run.implied(mixed),
    ),
];

fn graphics() -> String {
    (' '..='~').collect()
}

fn named(name: &str) -> DataType {
    DataType::from_name(name).unwrap_or(DataType::BINARY)
}

fn text(name: &str, text: &str) -> Data {
    Data::text(named(name), text)
}

fn words(name: &str, count: usize) -> Data {
    Data::noise(named(name), count * byte_size(named(name)), 6)
}

/// Three numbers of the type `name`.
fn numbers(name: &str) -> Data {
    let start = || Encoder::new(Kind::COMPLETE_FILE, named(name));
    let integers = [1, -2, 300].into_iter().try_fold(start(), Encoder::integer);
    let floats = || [1.0, -2.5, 300.0].into_iter().try_fold(start(), Encoder::float);

    Data::of(&integers.or_else(floats).unwrap_or_else(start).transaction())
}

fn texts(run: &mut Run<'_>, names: &[&str], characters: &str) -> Outcome {
    each_kept(run, names.iter().map(|name| text(name, characters)))
}

/// Stores and retrieves a file of each. Skips the case if the server declines them all.
fn each_kept(run: &mut Run<'_>, files: impl IntoIterator<Item = Data>) -> Outcome {
    let mut user = User::new(run)?;
    let mut stored = Vec::new();
    let mut declined_types = Vec::new();

    for data in files {
        let (file, parts) = (user.new_path(run), [data]);
        if user.store(run, &file, &parts)?.is_ok() {
            stored.push((file, parts));
        } else {
            run.implied(|run| user.expect_no_file(run, &file))?;
            declined_types.push(parts[0].data_type.to_string());
        }
    }
    if stored.is_empty() {
        return skip(format_args!("the server declines data type {}", declined_types.join(", ")));
    }

    // The type must be kept with the file, and not with the connection.
    user.reconnect(run)?;
    stored.iter().try_for_each(|(file, parts)| user.expect_file(run, file, parts))
}

/// Section 4A recommends that every server accepts network ASCII and binary.
fn recommended(run: &mut Run<'_>, data: Data) -> Outcome {
    let mut user = User::new(run)?;
    let (file, parts) = (user.new_path(run), [data]);

    match user.store(run, &file, &parts)? {
        Ok(()) => user.expect_file(run, &file, &parts),
        Err(refusal) => {
            run.warn(format_args!("data type {} to be accepted", parts[0].data_type), refusal);
            Ok(())
        }
    }
}

fn controls(run: &mut Run<'_>) -> Outcome {
    let codes: String = ('\0'..' ').chain(['\x7f']).flat_map(|code| ['.', code]).collect();
    each_kept(run, [Data::ascii(&format!("{codes}\n\r\0\0"))])
}

fn bit_parts(run: &mut Run<'_>) -> Outcome {
    let mut user = User::new(run)?;
    let file = user.new_path(run);
    let part = |bits: usize| Data::noise(DataType::BINARY, bits, bits as u32);

    let mut parts = vec![part(3), part(36), part(8), part(14)];
    let answer = user.store(run, &file, &parts)?;
    optional(run, answer, "binary parts")?;
    user.expect_file(run, &file, &parts)?;

    let more = [part(21)];
    if user.put(run, Kind::APPEND, &file, &data::transfers(&more))?.is_ok() {
        parts.extend(more);
    }
    user.expect_file(run, &file, &parts)
}

fn mixed(run: &mut Run<'_>) -> Outcome {
    let mut user = User::new(run)?;
    let file = user.new_path(run);
    let parts = [text("A", "IN ASCII "), text("E", "AND IN EBCDIC")];

    match user.store(run, &file, &parts)? {
        Ok(()) => user.expect_file(run, &file, &parts),
        Err(refusal) => declined(&refusal, "a file of two types"),
    }
}
