//! Reads a deck of any size, a piece at a time.
//!
//! The start of the file shows its form. Each piece is then cut after a card, and read as a whole
//! file of that form would be. A file that fits in one piece is left to [`super::read`].

use std::io::Read;

use anyhow::Result;

use super::{
    BYTE_ORDER_MARK, EBCDIC_LINE_ENDS, NEXT_LINE, ebcdic_images, ebcdic_lines, has_ebcdic_lines,
    is_ebcdic, line_cards, refuse_capture, text_cards, text_from_line, trimmed,
};
use crate::job::{CARD_COLUMNS, Records};

/// The most bytes in a piece but the last.
const PIECE: usize = 400 * CARD_COLUMNS;
/// How many bytes are read ahead, so that what follows the last card is in the last piece.
const AHEAD: usize = 2 * PIECE;

#[derive(Clone, Copy)]
enum Form {
    EbcdicLines,
    EbcdicImages,
    /// UTF-8 or Latin-1.
    Text,
    Utf16LittleEndian,
    Utf16BigEndian,
}

impl Form {
    fn of(start: &[u8]) -> Self {
        match start {
            [0xff, 0xfe, ..] | [1..=127, 0, 1..=127, 0, ..] => Self::Utf16LittleEndian,
            [0xfe, 0xff, ..] | [0, 1..=127, 0, 1..=127, ..] => Self::Utf16BigEndian,
            _ if !is_ebcdic(start) => Self::Text,
            _ if has_ebcdic_lines(start) => Self::EbcdicLines,
            _ => Self::EbcdicImages,
        }
    }

    /// How many of the bytes make whole cards. It is all of them if there is no end of a card.
    fn whole_cards(self, bytes: &[u8]) -> usize {
        let end = match self {
            Self::EbcdicImages => None,
            Self::EbcdicLines => {
                bytes.iter().rposition(|byte| EBCDIC_LINE_ENDS.contains(byte)).map(|at| at + 1)
            }
            Self::Text => last_card_end(single_byte_characters(bytes)),
            Self::Utf16LittleEndian => last_card_end(utf16_characters(bytes, u16::from_le_bytes)),
            Self::Utf16BigEndian => last_card_end(utf16_characters(bytes, u16::from_be_bytes)),
        };
        end.unwrap_or(bytes.len())
    }
}

/// A character, and the offset of the byte after it.
type Character = (char, usize);

fn single_byte_characters(bytes: &[u8]) -> Vec<Character> {
    // The last character of UTF-8 may be cut in two.
    if str::from_utf8(bytes).is_err_and(|error| error.error_len().is_some()) {
        return bytes.iter().copied().map(char::from).zip(1..).collect();
    }

    let text = bytes.utf8_chunks().next().map_or("", |chunk| chunk.valid());
    text.char_indices().map(|(at, c)| (c, at + c.len_utf8())).collect()
}

fn utf16_characters(bytes: &[u8], decode_unit: fn([u8; 2]) -> u16) -> Vec<Character> {
    let (pairs, _) = bytes.as_chunks::<2>();
    let decode = |pair: &[u8; 2]| char::from_u32(decode_unit(*pair).into()).unwrap_or_default();
    pairs.iter().map(decode).zip((2..).step_by(2)).collect()
}

/// The offset after the last line end, or if there is none, after the last card image.
fn last_card_end(mut characters: Vec<Character>) -> Option<usize> {
    for line_end in ['\n', '\r', NEXT_LINE] {
        if let Some(&(_, end)) = characters.iter().rfind(|(c, _)| *c == line_end) {
            return Some(end);
        }
    }

    characters.retain(|(c, _)| *c != BYTE_ORDER_MARK);
    let (images, _) = characters.as_chunks::<CARD_COLUMNS>();
    images.last().map(|[.., (_, end)]| *end)
}

pub struct Pieces<R> {
    file: R,
    /// None until the first piece of several has been read.
    form: Option<Form>,
    /// What has been read from the file, and is in no piece yet.
    ahead: Vec<u8>,
    next_line: usize,
    /// The first piece of a text had line ends, so the file is not made of card images.
    has_lines: bool,
    has_ended: bool,
}

impl<R: Read> Pieces<R> {
    pub fn new(file: R) -> Self {
        Self {
            file,
            form: None,
            ahead: Vec::new(),
            next_line: 1,
            has_lines: false,
            has_ended: false,
        }
    }

    /// The next cards, as [`super::read`] gives them. None after the last.
    pub fn next_cards(&mut self) -> Result<Option<Records>> {
        if self.has_ended {
            return Ok(None);
        }

        let missing = AHEAD - self.ahead.len();
        self.file.by_ref().take(missing as u64).read_to_end(&mut self.ahead)?;
        self.has_ended = self.ahead.len() < AHEAD;

        let form = match self.form {
            Some(form) => form,
            None if self.has_ended => return super::read(&self.ahead).map(Some),
            None => {
                refuse_capture(&self.ahead)?;
                *self.form.insert(Form::of(&self.ahead))
            }
        };

        let length =
            if self.has_ended { self.ahead.len() } else { form.whole_cards(&self.ahead[..PIECE]) };
        let piece: Vec<u8> = self.ahead.drain(..length).collect();

        let cards = trimmed(self.cards_of(&piece, form)?, self.next_line)?;
        self.next_line += cards.len();
        Ok(Some(cards))
    }

    fn cards_of(&mut self, piece: &[u8], form: Form) -> Result<Records> {
        let byte_order_mark: &[u8] = match form {
            Form::EbcdicLines => return Ok(ebcdic_lines(piece)),
            Form::EbcdicImages => return ebcdic_images(piece),
            Form::Text => &[],
            Form::Utf16LittleEndian => &[0xff, 0xfe],
            Form::Utf16BigEndian => &[0xfe, 0xff],
        };
        let text = text_from_line(&[byte_order_mark, piece].concat(), self.next_line)?;

        if self.next_line == 1 {
            self.has_lines = text.contains('\n');
        }
        if self.has_lines {
            line_cards(text.lines(), self.next_line)
        } else {
            text_cards(text, self.next_line)
        }
    }
}
