//! Reads a deck as people save it, and refuses what cannot be punched.
//!
//! A deck may be text in UTF-8 or UTF-16 with any kind of line end, lines of EBCDIC, or card
//! images of 80 bytes with no line ends. [`read`] tells which from the bytes alone.

use anyhow::{Result, bail};
use rjescope_dissectors::codec::charset::Charset::{self, Ebcdic};

use super::{CARD_COLUMNS, Records, without_trailing_blanks};
use crate::base::files::is_capture;

const TAB_WIDTH: usize = 8;
/// How many bytes at the start of a file are enough to recognise EBCDIC.
const SAMPLE_LENGTH: usize = 2 * CARD_COLUMNS;

const BYTE_ORDER_MARK: char = '\u{feff}';
/// The byte-order mark in UTF-8, and in UTF-16 of both orders.
const ENCODED_MARKS: [&[u8]; 3] = [b"\xef\xbb\xbf", b"\xff\xfe", b"\xfe\xff"];
/// Control-Z, with which DOS ends a file.
const DOS_END_OF_FILE: char = '\x1a';

const EBCDIC_NEW_LINE: u8 = 0x15;
const EBCDIC_LINE_FEED: u8 = 0x25;

/// Replaces each tab with blanks up to the next multiple of eight columns.
pub fn without_tabs(line: &str) -> String {
    let mut text = String::with_capacity(line.len());
    let mut column = 0;

    for c in line.chars() {
        if c == '\t' {
            let width = TAB_WIDTH - column % TAB_WIDTH;
            text.extend(std::iter::repeat_n(' ', width));
            column += width;
        } else {
            text.push(c);
            column += 1;
        }
    }

    text
}

/// The cards of a file, in EBCDIC and without trailing blanks.
pub fn read(bytes: &[u8]) -> Result<Records> {
    if bytes.first_chunk::<4>().is_some_and(|magic| is_capture(magic)) {
        bail!(
            "it is a capture or a compressed file, and no deck. `rjescope replay` plays a capture, and `rjescope extract` takes out its decks"
        );
    }

    let mut cards = if is_ebcdic(bytes) { ebcdic_cards(bytes)? } else { text_cards(text(bytes)?)? };

    for (index, card) in cards.iter_mut().enumerate() {
        let columns = without_trailing_blanks(card, Ebcdic.blank()).len();
        if columns > CARD_COLUMNS {
            bail!(
                "line {} has {columns} columns, and a card has {CARD_COLUMNS}. Shorten or continue it",
                index + 1
            );
        }
        card.truncate(columns);
    }

    if cards.iter().all(Vec::is_empty) {
        bail!("it has no cards");
    }
    Ok(cards)
}

fn is_ebcdic(bytes: &[u8]) -> bool {
    let is_unicode =
        ENCODED_MARKS.iter().any(|mark| bytes.starts_with(mark)) || str::from_utf8(bytes).is_ok();

    !is_unicode && Charset::guess(bytes.iter().copied().take(SAMPLE_LENGTH)) == Some(Ebcdic)
}

/// A text file in UTF-8 or UTF-16, with LF for every kind of line end.
pub fn text(bytes: &[u8]) -> Result<String> {
    let text = match utf16(bytes)? {
        Some(text) => text,
        None => utf8(bytes)?.to_owned(),
    };

    let text = text.trim_start_matches(BYTE_ORDER_MARK).trim_end_matches(DOS_END_OF_FILE);
    Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
}

fn utf8(bytes: &[u8]) -> Result<&str> {
    let offset = match str::from_utf8(bytes) {
        Ok(text) => return Ok(text),
        Err(error) => error.valid_up_to(),
    };

    let line = 1 + bytes[..offset].iter().filter(|&&byte| byte == b'\n').count();
    bail!(
        "line {line} has the byte {:02x}, which is neither ASCII nor UTF-8. Save the file as UTF-8",
        bytes[offset]
    )
}

/// The text, if the file is UTF-16. Such a file starts with a byte-order mark, or with two ASCII
/// characters that each have a zero beside them.
fn utf16(bytes: &[u8]) -> Result<Option<String>> {
    let decode_unit = match bytes {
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
    let units: Vec<u16> = pairs.iter().map(|pair| decode_unit(*pair)).collect();
    Ok(Some(String::from_utf16_lossy(&units)))
}

/// The cards of a text, which has lines or else is made of card images.
fn text_cards(mut text: String) -> Result<Records> {
    let has_card_images =
        !text.contains('\n') && text.is_ascii() && text.len().is_multiple_of(CARD_COLUMNS);
    if has_card_images {
        let images = text.as_bytes().chunks(CARD_COLUMNS);
        text = images.map(|card| format!("{}\n", String::from_utf8_lossy(card))).collect();
    }

    text.lines().enumerate().map(|(index, line)| text_card(line, index + 1)).collect()
}

fn text_card(line: &str, line_number: usize) -> Result<Vec<u8>> {
    let mut card = Vec::new();

    for c in without_tabs(line).chars() {
        let ascii = match c {
            ' '..='~' => c as u8,
            // These are EBCDIC's own signs, for which RFC 740 has ASCII send a tilde and a backslash.
            '¬' => b'~',
            '¢' => b'\\',
            _ => bail!(
                "line {line_number}, column {}: no card code stands for `{}` (U+{:04X}). Replace it",
                card.len() + 1,
                c.escape_debug(),
                u32::from(c)
            ),
        };
        card.push(Ebcdic.encode(ascii));
    }

    Ok(card)
}

/// The cards of an EBCDIC file, which has lines or else card images that may hold any code.
fn ebcdic_cards(bytes: &[u8]) -> Result<Records> {
    let is_line_end = |byte: &u8| matches!(*byte, EBCDIC_NEW_LINE | EBCDIC_LINE_FEED);

    // The longest line is a full card, a carriage return and the line end.
    if bytes.iter().take(CARD_COLUMNS + 2).any(is_line_end) {
        let body = match bytes.split_last() {
            Some((last, body)) if is_line_end(last) => body,
            _ => bytes,
        };
        let lines = body.split(is_line_end);
        return Ok(lines.map(|line| line.strip_suffix(b"\r").unwrap_or(line).to_vec()).collect());
    }

    let left_over = bytes.len() % CARD_COLUMNS;
    if left_over != 0 {
        bail!(
            "it seems to be EBCDIC card images, but the last has {left_over} bytes and not {CARD_COLUMNS}"
        );
    }
    Ok(bytes.chunks(CARD_COLUMNS).map(<[u8]>::to_vec).collect())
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
