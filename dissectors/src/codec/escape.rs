//! Captured text, made safe to show in a terminal.
//!
//! Each `push_` function appends to a string. A character that a terminal would act on becomes an
//! escape such as `\n`, `\x1b` or `\u{202e}`. Most text has none, so it is first tested as a whole
//! and copied. Only text that fails the test is written a character at a time.

use crate::codec::charset::Charset;

/// How many bytes a processor tests with one instruction.
const BLOCK: usize = 16;
/// How many bytes are translated at a time. A line of a listing fits.
const PIECE: usize = 144;
/// Stands in for a code that is no character. It is not a graphic.
const DELETE: u8 = 0x7f;

/// The two hex digits of each byte.
const HEX_DIGITS: [[u8; 2]; 256] = {
    let digits = b"0123456789abcdef";
    let mut table = [[0; 2]; 256];
    let mut byte = 0;
    while byte < table.len() {
        table[byte] = [digits[byte / 16], digits[byte % 16]];
        byte += 1;
    }
    table
};

/// Whether all of `bytes` pass a simple `test`. On a line of text it is several times as fast as
/// [`Iterator::all`], because the compiler can test a block at once if there is no exit inside it.
#[inline(always)]
pub fn all_pass(bytes: &[u8], test: impl Fn(u8) -> bool) -> bool {
    let Some(last_block) = bytes.last_chunk::<BLOCK>() else {
        return ends_pass::<8>(bytes, &test)
            .or_else(|| ends_pass::<4>(bytes, &test))
            .unwrap_or_else(|| bytes.iter().all(|&byte| test(byte)));
    };

    // The last block overlaps the others, and covers what they leave over.
    let (blocks, _) = bytes.as_chunks::<BLOCK>();
    blocks.iter().all(|block| block_passes(block, &test)) && block_passes(last_block, &test)
}

/// Tests the first `N` bytes and the last `N`, which are all of up to twice as many. None if there
/// are fewer than `N`.
#[inline(always)]
fn ends_pass<const N: usize>(bytes: &[u8], test: impl Fn(u8) -> bool) -> Option<bool> {
    let (first, last) = (bytes.first_chunk::<N>()?, bytes.last_chunk::<N>()?);
    Some(block_passes(first, &test) & block_passes(last, &test))
}

#[inline(always)]
fn block_passes<const N: usize>(block: &[u8; N], test: impl Fn(u8) -> bool) -> bool {
    block.iter().fold(true, |all, &byte| all & test(byte))
}

/// Whether `byte` is a blank or a visible character of ASCII.
#[inline]
pub fn is_graphic(byte: u8) -> bool {
    matches!(byte, b' '..=b'~')
}

/// Whether a terminal would act on `c`, or let it reorder or hide its neighbours.
pub fn is_unsafe(c: char) -> bool {
    match c {
        // Marks, overrides and isolates of direction, line separators, and characters without width.
        '\u{61c}' | '\u{200b}'..='\u{200f}' | '\u{2028}'..='\u{202e}' => true,
        '\u{2060}'..='\u{2069}' | '\u{feff}' => true,
        // These two are no characters, and XML forbids them.
        '\u{fffe}' | '\u{ffff}' => true,
        _ => c.is_control(),
    }
}

fn push_char(out: &mut String, c: char) {
    match c {
        '\t' => out.push_str("\\t"),
        '\n' => out.push_str("\\n"),
        '\r' => out.push_str("\\r"),
        '\x0c' => out.push_str("\\f"),
        _ if !is_unsafe(c) => out.push(c),
        '\0'..='\x7f' => push_byte(out, c as u8),
        _ => out.extend(c.escape_unicode()),
    }
}

fn push_byte(out: &mut String, byte: u8) {
    out.push_str("\\x");
    push_hex(out, &[byte]);
}

pub fn push_str(out: &mut String, text: &str) {
    if all_pass(text.as_bytes(), is_graphic) {
        out.push_str(text);
        return;
    }

    for c in text.chars() {
        push_char(out, c);
    }
}

/// Translates `bytes` and returns true if all are graphics. Otherwise it leaves `out` as it was.
pub(crate) fn push_if_graphic(out: &mut String, bytes: &[u8], charset: Charset) -> bool {
    let start = out.len();
    let mut buffer = [0; PIECE];

    for piece in bytes.chunks(PIECE) {
        let ascii = &mut buffer[..piece.len()];
        ascii.copy_from_slice(piece);
        charset.translate(ascii, DELETE);

        match str::from_utf8(ascii) {
            Ok(text) if all_pass(ascii, is_graphic) => out.push_str(text),
            _ => {
                out.truncate(start);
                return false;
            }
        }
    }
    true
}

/// Translates `bytes`. One that is no character shows its own code.
pub fn push_coded(out: &mut String, bytes: &[u8], charset: Charset) {
    if push_if_graphic(out, bytes, charset) {
        return;
    }

    for &byte in bytes {
        match charset.decode(byte) {
            Some(ascii @ (b' '..=b'~' | b'\t' | b'\n' | b'\r' | b'\x0c')) => {
                push_char(out, ascii.into())
            }
            _ => push_byte(out, byte),
        }
    }
}

pub fn push_hex(out: &mut String, bytes: &[u8]) {
    out.extend(bytes.iter().flat_map(|&byte| hex_digits(byte)).map(char::from));
}

#[inline]
pub fn hex_digits(byte: u8) -> [u8; 2] {
    HEX_DIGITS[usize::from(byte)]
}

pub fn escaped(text: &str) -> String {
    let mut out = String::new();
    push_str(&mut out, text);
    out
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_control_is_escaped_at_any_place_in_text_of_any_length() {
        for length in (1..=3 * BLOCK).chain([PIECE, PIECE + 1, 2 * PIECE + 1]) {
            for at in 0..length {
                let (before, after) = ("[".repeat(at), "~".repeat(length - at - 1));
                let text = format!("{before}\x1b{after}");
                assert_eq!(escaped(&text), format!("{before}\\x1b{after}"));

                for (charset, code) in Charset::ALL.into_iter().zip(["27", "1b", "1b"]) {
                    let mut out = String::from(">");
                    push_coded(&mut out, &charset.bytes(&text), charset);
                    assert_eq!(out, format!(">{before}\\x{code}{after}"));
                }
            }
        }
    }

    #[test]
    fn only_graphics_are_copied_and_each_as_it_reads_alone() {
        for charset in Charset::ALL {
            for byte in 0..=u8::MAX {
                let bytes = [byte; PIECE + 1];
                let mut out = String::new();
                let is_copied = push_if_graphic(&mut out, &bytes, charset);

                assert_eq!(is_copied, charset.is_graphic(byte));
                assert_eq!(out, if is_copied { charset.text(&bytes) } else { String::new() });
            }
        }
    }
}
