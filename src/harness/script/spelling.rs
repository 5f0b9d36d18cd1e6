//! Bytes as text, so that scripts can be compared and printed in any character set.
//!
//! To *spell* bytes is to turn each into one character. A byte that is a graphic character in its
//! set becomes that character. Any other byte becomes a character from Unicode's private use area.
//! Spelling loses nothing, and [`unspell`] gives the bytes back. In a script file, the private
//! characters are written as backslash escapes.

use rjescope_dissectors::codec::charset::Charset;

/// The first character of Unicode's private use area. It stands for the byte 0.
const PRIVATE_AREA: u32 = 0xe000;
const FORM_FEED: u8 = 0x0c;
const EBCDIC_LINE_FEED: u8 = 0x25;
const EBCDIC_NEW_LINE: u8 = 0x15;

/// The letters that may follow a backslash, and their bytes.
const ESCAPES: [(char, u8); 5] =
    [('r', b'\r'), ('n', b'\n'), ('f', FORM_FEED), ('t', b'\t'), ('0', 0)];

/// The character that stands for a byte which is no graphic.
pub(super) fn private(byte: u8) -> char {
    char::from_u32(PRIVATE_AREA + u32::from(byte)).unwrap_or_default()
}

pub fn spell(bytes: &[u8], charset: Charset) -> String {
    let spell_byte = |&byte: &u8| match charset.read(byte) {
        graphic @ b' '..=b'~' if charset.encode(graphic) == byte => graphic.into(),
        _ => private(byte),
    };
    bytes.iter().map(spell_byte).collect()
}

/// Spells text that is sent in ASCII.
pub fn spell_ascii(text: &str) -> String {
    spell(text.as_bytes(), Charset::Ascii68)
}

pub fn unspell(text: &str, charset: Charset) -> Vec<u8> {
    // The low byte of a private character is the byte that it stands for.
    text.chars().map(|c| if c.is_ascii() { charset.encode(c as u8) } else { c as u8 }).collect()
}

/// Spelled text without its line end, in ASCII or EBCDIC, and without the blanks before that.
pub fn trim_end(text: &str) -> &str {
    let line_ends = [b'\r', b'\n', EBCDIC_LINE_FEED, EBCDIC_NEW_LINE].map(private);

    text.trim_end_matches(line_ends).trim_end_matches(' ')
}

/// Spelled text without the blanks, form feeds and line ends on either side.
pub fn trim_motion(text: &str) -> &str {
    trim_end(text).trim_start_matches([' ', private(FORM_FEED), private(b'\r')])
}

/// Spelled text as a script file has it.
pub fn escape(text: &str) -> String {
    let mut out = String::new();
    let mut chars = text.chars().peekable();

    while let Some(c) = chars.next() {
        if let Some((letter, _)) = ESCAPES.iter().find(|(_, byte)| private(*byte) == c) {
            out.extend(['\\', *letter]);
            continue;
        }
        match c {
            '\\' => out.push_str("\\\\"),
            // At the end, the text that is written next might start with a brace.
            '$' if chars.peek().is_none_or(|next| *next == '{') => out.push_str("\\$"),
            ' '..='~' => out.push(c),
            _ => out.push_str(&format!("\\x{:02x}", c as u8)),
        }
    }
    out
}

/// Reads the escape that follows a backslash. Returns its character and the rest of the text.
pub(super) fn unescape(text: &str) -> Option<(char, &str)> {
    let mut chars = text.chars();
    let letter = chars.next()?;
    let rest = chars.as_str();

    match letter {
        '\\' | '$' => Some((letter, rest)),
        's' => Some((' ', rest)),
        'x' => {
            let (digits, rest) = rest.split_at_checked(2)?;
            // `from_str_radix` would accept a sign.
            if digits.starts_with('+') {
                return None;
            }
            Some((private(u8::from_str_radix(digits, 16).ok()?), rest))
        }
        _ => {
            let (_, byte) = ESCAPES.iter().find(|(known, _)| *known == letter)?;
            Some((private(*byte), rest))
        }
    }
}
