//! Reads a deck as people save it, and refuses what cannot be punched.
//!
//! A deck may be text in UTF-8, UTF-16 or Latin-1 with any kind of line end, lines of EBCDIC, or card
//! images of 80 bytes with no line ends. [`read`] tells which from the bytes alone.
//! [`Pieces`] does the same for a file that is not to be in memory all at once.

mod pieces;

use anyhow::{Result, bail};
pub use pieces::Pieces;
use rjescope_dissectors::codec::charset::Charset::{self, Ebcdic};
use rjescope_dissectors::codec::runs::trim_end;

use super::{CARD_COLUMNS, Records};
use crate::base::files::is_capture;

const TAB_WIDTH: usize = 8;
/// How many bytes at the start of a file are enough to recognise EBCDIC.
const SAMPLE_LENGTH: usize = 2 * CARD_COLUMNS;

const BYTE_ORDER_MARK: char = '\u{feff}';
/// The byte-order mark in UTF-8, and in UTF-16 of both orders.
const ENCODED_MARKS: [&[u8]; 3] = [b"\xef\xbb\xbf", b"\xff\xfe", b"\xfe\xff"];
/// Control-Z, with which DOS ends a file.
const DOS_END_OF_FILE: char = '\x1a';

/// What EBCDIC's NL becomes when a file is converted character by character.
const NEXT_LINE: char = '\u{85}';

/// NL, LF, and the ASCII LF that a conversion may have left as it was.
const EBCDIC_LINE_ENDS: [u8; 3] = [0x15, 0x25, b'\n'];
/// What else an editor or a transfer may leave after the last card: CR, and Control-Z in both codes.
const EBCDIC_TRAILERS: [u8; 3] = [b'\r', 0x1a, 0x3f];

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
    refuse_capture(bytes)?;

    let cards = if is_ebcdic(bytes) { ebcdic_cards(bytes)? } else { text_cards(text(bytes)?, 1)? };
    let cards = trimmed(cards, 1)?;

    if cards.iter().all(Vec::is_empty) {
        bail!("it has no cards");
    }
    Ok(cards)
}

fn refuse_capture(bytes: &[u8]) -> Result<()> {
    if bytes.first_chunk::<4>().is_some_and(|magic| is_capture(magic)) {
        bail!(
            "it is a capture or a compressed file, and no deck. `rjescope replay` plays a capture, and `rjescope extract` takes out its decks"
        );
    }
    Ok(())
}

/// Takes off trailing blanks, and refuses a card that is still too wide.
fn trimmed(mut cards: Records, first_line: usize) -> Result<Records> {
    for (index, card) in cards.iter_mut().enumerate() {
        let columns = trim_end(card, Ebcdic.blank()).len();
        if columns > CARD_COLUMNS {
            bail!(
                "line {} has {columns} columns, and a card has {CARD_COLUMNS}. Shorten or continue it",
                first_line + index
            );
        }
        card.truncate(columns);
    }
    Ok(cards)
}

fn is_ebcdic(bytes: &[u8]) -> bool {
    let is_unicode =
        ENCODED_MARKS.iter().any(|mark| bytes.starts_with(mark)) || str::from_utf8(bytes).is_ok();

    !is_unicode && Charset::guess(bytes.iter().copied().take(SAMPLE_LENGTH)) == Some(Ebcdic)
}

/// A text file in UTF-8, UTF-16 or Latin-1, with LF for every kind of line end.
pub fn text(bytes: &[u8]) -> Result<String> {
    text_from_line(bytes, 1)
}

fn text_from_line(bytes: &[u8], first_line: usize) -> Result<String> {
    let text = match utf16(bytes)? {
        Some(text) => text,
        None => single_bytes(bytes, first_line)?,
    };

    // Files that were joined have a mark at the start of each.
    let text = without_end_of_file(&text).replace(BYTE_ORDER_MARK, "");
    if !text.contains(['\r', '\n']) {
        return Ok(text.replace(NEXT_LINE, "\n"));
    }

    // A file that was converted to CR LF twice has two CRs.
    Ok(text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n"))
}

/// The text before a Control-Z that only line ends and padding follow.
fn without_end_of_file(text: &str) -> &str {
    let content = text.trim_end_matches([DOS_END_OF_FILE, '\r', '\n', ' ', '\0']).len();

    match text[content..].find([DOS_END_OF_FILE, '\0']) {
        Some(end) => &text[..content + end],
        None => text,
    }
}

/// UTF-8 if the bytes are that, and else Latin-1.
fn single_bytes(bytes: &[u8], first_line: usize) -> Result<String> {
    let offset = match str::from_utf8(bytes) {
        Ok(text) => return Ok(text.into()),
        Err(error) => error.valid_up_to(),
    };

    let is_binary = |byte: &u8| {
        byte.is_ascii_control() && !byte.is_ascii_whitespace() && *byte != DOS_END_OF_FILE as u8
    };
    if bytes[..offset].is_ascii() && !bytes.iter().any(is_binary) {
        return Ok(bytes.iter().copied().map(char::from).collect());
    }

    let line = first_line + bytes[..offset].iter().filter(|&&byte| byte == b'\n').count();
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
fn text_cards(text: String, first_line: usize) -> Result<Records> {
    let body = text.trim_end_matches('\n');
    let has_card_images =
        !body.contains(['\n', '\t']) && body.chars().count().is_multiple_of(CARD_COLUMNS);

    if !has_card_images {
        return line_cards(text.lines(), first_line);
    }

    let images: Vec<String> =
        body.chars().collect::<Vec<_>>().chunks(CARD_COLUMNS).map(String::from_iter).collect();
    line_cards(images.iter().map(String::as_str), first_line)
}

fn line_cards<'a>(lines: impl Iterator<Item = &'a str>, first_line: usize) -> Result<Records> {
    lines.zip(first_line..).map(|(line, number)| text_card(line, number)).collect()
}

fn text_card(line: &str, line_number: usize) -> Result<Vec<u8>> {
    let mut card = Vec::new();

    for c in without_tabs(line).chars() {
        let ascii = match c {
            ' '..='~' => c as u8,
            // These are EBCDIC's own signs, for which RFC 740 has ASCII send a tilde and a backslash.
            '¬' => b'~',
            '¢' => b'\\',
            // The bar as the RFCs' terminals printed it, and the blank of text from a web page.
            '¦' => b'|',
            '\u{a0}' => b' ',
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
    if has_ebcdic_lines(bytes) { Ok(ebcdic_lines(bytes)) } else { ebcdic_images(bytes) }
}

/// Card images may hold the code of a line end too, but then they do not read as text.
fn has_ebcdic_lines(bytes: &[u8]) -> bool {
    let lines = ebcdic_lines(bytes);
    let is_card = |line: &Vec<u8>| {
        trim_end(line, Ebcdic.blank()).len() <= CARD_COLUMNS
            && line.iter().all(|byte| Ebcdic.is_graphic(*byte))
    };
    let has_line_ends = bytes.iter().any(|byte| EBCDIC_LINE_ENDS.contains(byte));
    let has_short_start = lines.first().is_some_and(|line| line.len() < CARD_COLUMNS);

    has_line_ends && (has_short_start || !may_be_images(bytes) || lines.iter().all(is_card))
}

fn may_be_images(bytes: &[u8]) -> bool {
    let is_trailer = |byte: &u8| EBCDIC_LINE_ENDS.contains(byte) || EBCDIC_TRAILERS.contains(byte);
    let (_, left_over) = bytes.as_chunks::<CARD_COLUMNS>();
    left_over.iter().all(is_trailer)
}

fn ebcdic_images(bytes: &[u8]) -> Result<Records> {
    let (images, left_over) = bytes.as_chunks::<CARD_COLUMNS>();
    if !may_be_images(bytes) {
        bail!(
            "it seems to be EBCDIC card images, but the last has {} bytes and not {CARD_COLUMNS}",
            left_over.len()
        );
    }
    Ok(images.iter().map(|image| image.to_vec()).collect())
}

fn ebcdic_lines(bytes: &[u8]) -> Records {
    let mut lines: Records = bytes
        .split(|byte| EBCDIC_LINE_ENDS.contains(byte))
        .map(|line| line.strip_suffix(b"\r").unwrap_or(line).to_vec())
        .collect();

    // What follows the last line end is no line, and neither is a Control-Z.
    lines.pop_if(|last| last.is_empty());
    lines.pop_if(|last| !last.is_empty() && last.iter().all(|byte| EBCDIC_TRAILERS.contains(byte)));
    lines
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
