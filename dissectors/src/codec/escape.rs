//! Captured text, made safe to show in a terminal.
//!
//! Each `push_` function appends to a string. A character that a terminal would act on becomes an
//! escape such as `\n`, `\x1b` or `\u{202e}`.

use std::fmt::Write;

use crate::codec::charset::Charset;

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
    let _ = write!(out, "\\x{byte:02x}");
}

pub fn push_str(out: &mut String, text: &str) {
    if text.bytes().all(|byte| matches!(byte, b' '..=b'~')) {
        out.push_str(text);
        return;
    }

    for c in text.chars() {
        push_char(out, c);
    }
}

/// Translates `bytes`. One that is no character shows its own code.
pub fn push_coded(out: &mut String, bytes: &[u8], charset: Charset) {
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

pub fn hex_digits(byte: u8) -> [u8; 2] {
    [byte >> 4, byte & 15].map(|digit| b"0123456789abcdef"[usize::from(digit)])
}

pub fn escaped(text: &str) -> String {
    let mut out = String::new();
    push_str(&mut out, text);
    out
}
