//! One direction of a dialogue, which has a [`Reader`] only while it needs one.
//!
//! Nearly every line comes whole, and is nothing but graphic characters and CR LF. Such a *plain*
//! line is read where it lies. Anything else takes a reader, which is dropped again once it has
//! nothing to remember. So an idle connection holds no buffers.

use super::{Editing, LINE_END, Line, MAX_LINE, Reader};
use crate::stream::Stamp;

#[derive(Default)]
pub(super) struct Direction {
    reader: Option<Box<Reader>>,
    /// The stream offset of the next byte, while there is no reader.
    offset: u64,
}

impl Direction {
    /// Takes a plain line from the start of `input`, unless the reader must see it.
    #[inline]
    pub fn plain_line<'a>(
        &mut self,
        input: &mut &'a [u8],
        stamp: Stamp,
        editing: Editing,
    ) -> Option<Line<'a>> {
        if self.reader.is_some() || editing == Editing::Local {
            return None;
        }

        let length = count_graphics(input);
        let (raw, rest) = input.split_at_checked(length + LINE_END.len())?;
        let text = raw.strip_suffix(LINE_END).filter(|_| raw.len() <= MAX_LINE)?;
        let line = Line { raw, ..Line::of(str::from_utf8(text).ok()?, self.offset, stamp) };

        self.offset += raw.len() as u64;
        *input = rest;
        Some(line)
    }

    /// The reader, which is made if there is none.
    pub fn reader(&mut self) -> &mut Reader {
        self.reader.get_or_insert_with(|| Box::new(Reader::at(self.offset)))
    }

    /// The reader, if there is one.
    #[inline]
    pub fn busy_reader(&mut self) -> Option<&mut Reader> {
        self.reader.as_deref_mut()
    }

    /// Drops the reader if it has nothing to remember.
    #[inline]
    pub fn rest(&mut self) {
        if let Some(offset) = self.busy_reader().and_then(Reader::resting_offset) {
            *self = Self { reader: None, offset };
        }
    }

    /// The text of the line in progress.
    #[inline]
    pub fn partial(&mut self) -> &[u8] {
        self.busy_reader().map_or(&[], Reader::partial)
    }
}

/// How many graphic characters `bytes` starts with.
#[inline]
pub(super) fn count_graphics(bytes: &[u8]) -> usize {
    // A block is tested without a branch for each byte, so that the compiler can test it at once.
    const BLOCK: usize = 8;
    let is_all_graphic =
        |block: &&[u8; BLOCK]| block.iter().fold(true, |all, &byte| all & is_graphic(byte));

    let (blocks, _) = bytes.as_chunks();
    let in_blocks = BLOCK * blocks.iter().take_while(is_all_graphic).count();
    in_blocks + bytes[in_blocks..].iter().take_while(|&&byte| is_graphic(byte)).count()
}

pub(super) fn is_graphic(byte: u8) -> bool {
    matches!(byte, b' '..=b'~')
}
