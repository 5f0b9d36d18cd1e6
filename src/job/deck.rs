//! Reads a deck as people save it, and refuses what cannot be punched.

use anyhow::{Result, bail};
use rjescope_dissectors::codec::charset::Charset::{self, Ebcdic};

use crate::job::Records;

/// Replaces each tab with blanks up to the next multiple of eight columns.
pub fn without_tabs(line: &str) -> String {
    let (mut text, mut column) = (String::with_capacity(line.len()), 0);
    for c in line.chars() {
        let width = if c == '\t' { 8 - column % 8 } else { 1 };
        text.extend(std::iter::repeat_n(if c == '\t' { ' ' } else { c }, width));
        column += width;
    }
    text
}

/// The cards of a file, in EBCDIC and without trailing blanks.
pub fn read(bytes: &[u8]) -> Result<Records> {
    if bytes.first_chunk::<4>().is_some_and(|magic| crate::base::files::is_capture(magic)) {
        bail!(
            "it is a capture or a compressed file, and no deck. `rjescope replay` plays a capture, and `rjescope extract` takes out its decks"
        );
    }
    let is_marked = matches!(bytes, [0xef, 0xbb, 0xbf, ..] | [0xff, 0xfe, ..] | [0xfe, 0xff, ..]);
    let is_ebcdic = !is_marked
        && str::from_utf8(bytes).is_err()
        && Charset::guess(bytes.iter().copied().take(160)) == Some(Ebcdic);
    let mut cards = if is_ebcdic { ebcdic_cards(bytes)? } else { text_cards(text(bytes)?)? };
    for (index, card) in cards.iter_mut().enumerate() {
        card.truncate(
            card.iter().rposition(|&byte| byte != Ebcdic.blank()).map_or(0, |last| last + 1),
        );
        if card.len() > 80 {
            bail!(
                "line {} has {} columns, and a card has 80. Shorten or continue it",
                index + 1,
                card.len()
            );
        }
    }
    if cards.iter().all(Vec::is_empty) {
        bail!("it has no cards");
    }
    Ok(cards)
}

/// A text file in UTF-8 or UTF-16, with LF for every kind of line end.
pub fn text(bytes: &[u8]) -> Result<String> {
    let text = match (utf16(bytes)?, str::from_utf8(bytes)) {
        (Some(text), _) => text,
        (None, Ok(text)) => text.to_owned(),
        (None, Err(error)) => {
            let line =
                1 + bytes[..error.valid_up_to()].iter().filter(|&&byte| byte == b'\n').count();
            bail!(
                "line {line} has the byte {:02x}, which is neither ASCII nor UTF-8. Save the file as UTF-8",
                bytes[error.valid_up_to()]
            );
        }
    };
    // DOS ends a file with Control-Z.
    Ok(text
        .trim_start_matches('\u{feff}')
        .trim_end_matches('\x1a')
        .replace("\r\n", "\n")
        .replace('\r', "\n"))
}

/// Without a byte-order mark, a zero beside each of the first characters tells.
fn utf16(bytes: &[u8]) -> Result<Option<String>> {
    let unit = match bytes {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => {
            bail!("it is UTF-32. Save the file as UTF-8")
        }
        [0xff, 0xfe, ..] | [1..=127, 0, 1..=127, 0, ..] => u16::from_le_bytes,
        [0xfe, 0xff, ..] | [0, 1..=127, 0, 1..=127, ..] => u16::from_be_bytes,
        _ => return Ok(None),
    };
    let (pairs, []) = bytes.as_chunks() else {
        bail!("it is UTF-16 and ends in the middle of a character")
    };
    Ok(Some(String::from_utf16_lossy(&pairs.iter().map(|pair| unit(*pair)).collect::<Vec<_>>())))
}

fn text_cards(mut text: String) -> Result<Records> {
    if !text.contains('\n') && text.is_ascii() && text.len().is_multiple_of(80) {
        text = text
            .as_bytes()
            .chunks(80)
            .map(|card| format!("{}\n", String::from_utf8_lossy(card)))
            .collect();
    }
    let card = |(index, line): (usize, &str)| {
        let code = |(column, c): (usize, char)| match c {
            ' '..='~' => Ok(Ebcdic.encode(c as u8)),
            // EBCDIC's own signs, for which RFC 740 has ASCII send a tilde and a backslash.
            '¬' => Ok(Ebcdic.encode(b'~')),
            '¢' => Ok(Ebcdic.encode(b'\\')),
            _ => bail!(
                "line {}, column {}: no card code stands for `{}` (U+{:04X}). Replace it",
                index + 1,
                column + 1,
                c.escape_debug(),
                u32::from(c)
            ),
        };
        without_tabs(line).chars().enumerate().map(code).collect()
    };
    text.lines().enumerate().map(card).collect()
}

/// Card images of 80 bytes, which may hold any code, or else lines.
fn ebcdic_cards(bytes: &[u8]) -> Result<Records> {
    let is_line_end = |byte: &u8| matches!(byte, 0x15 | 0x25);
    if bytes.iter().take(82).any(is_line_end) {
        let lines = bytes
            .strip_suffix(b"\x15")
            .or(bytes.strip_suffix(b"\x25"))
            .unwrap_or(bytes)
            .split(is_line_end);
        Ok(lines.map(|line| line.strip_suffix(b"\r").unwrap_or(line).to_vec()).collect())
    } else if bytes.len().is_multiple_of(80) {
        Ok(bytes.chunks(80).map(<[u8]>::to_vec).collect())
    } else {
        bail!(
            "it seems to be EBCDIC card images, but the last has {} bytes and not 80",
            bytes.len() % 80
        )
    }
}

/// Refuses a card that only a transparent EBCDIC channel can carry.
pub fn require_text(cards: &Records, remedy: &str) -> Result<()> {
    for (index, card) in cards.iter().enumerate() {
        if let Some(column) = card.iter().position(|&byte| !Ebcdic.is_graphic(byte)) {
            bail!(
                "card {}, column {}: the EBCDIC code {:02x} cannot be sent as text. {remedy}",
                index + 1,
                column + 1,
                card[column]
            );
        }
    }
    Ok(())
}
