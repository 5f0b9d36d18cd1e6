//! Everything that the commands print or write: text, tables, JSON lines, JUnit XML, the HTML
//! report, annotated captures and extracted files.
//!
//! A command that reads a capture has an observer here, such as [`dissection::Dissection`]. The
//! analyzer calls it for each connection, message and finding. The observer formats them into an
//! [`Out`], the buffer in front of standard output.

pub mod annotate;
pub mod connections;
mod digest;
pub mod dissection;
pub mod extract;
pub mod finding;
pub mod follow;
mod hexdump;
pub mod html;
pub mod json;
pub mod junit;
pub mod select;
mod signals;
mod sorted;
pub mod table;
pub mod text;
pub mod tree;
pub mod verdicts;
pub mod wireshark;

use std::fmt::Display;
use std::io::{self, Write};

use anstyle::Style;
use rjescope_dissectors::stream::Stamp;

use crate::base::log::with_progress_hidden;

/// The packet and the connection that a line of output is about.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Source {
    conn: u64,
    session: u64,
    stamp: Stamp,
}

/// Buffered standard output. Writing to it cannot fail: the next flush reports the error.
pub struct Out {
    pub buffer: Vec<u8>,
    pub colour: bool,
    /// The first error in writing. Later output is dropped.
    error: Option<io::ErrorKind>,
    /// The size at which [`Out::spill`] writes the buffer out.
    limit: usize,
    /// The latest source given to [`Out::source`], and what was written for it.
    source: Option<Source>,
    source_text: Vec<u8>,
}

impl Out {
    const SIZE: usize = 64 * 1024;

    pub fn new() -> Self {
        let colour = anstream::AutoStream::choice(&io::stdout()) != anstream::ColorChoice::Never;
        let buffer = Vec::with_capacity(2 * Self::SIZE);
        Self { buffer, colour, limit: Self::SIZE, ..Self::in_memory() }
    }

    /// Makes a buffer that only collects text, for [`Out::into_string`].
    pub fn in_memory() -> Self {
        Self {
            buffer: Vec::new(),
            colour: false,
            error: None,
            limit: usize::MAX,
            source: None,
            source_text: Vec::new(),
        }
    }

    pub fn into_string(self) -> String {
        String::from_utf8_lossy(&self.buffer).into_owned()
    }

    #[inline]
    pub fn push(&mut self, text: &str) {
        self.buffer.extend_from_slice(text.as_bytes());
    }

    /// Appends formatted text. [`Out::push`] is quicker for a plain string.
    pub fn say(&mut self, text: impl Display) {
        let _ = write!(self.buffer, "{text}");
    }

    /// Appends `text`, in `style` if colour is on.
    pub fn paint(&mut self, style: Style, text: impl Display) {
        self.styled(style, |out| out.say(text));
    }

    /// Puts what `write` appends in `style`, if colour is on.
    #[inline]
    fn styled(&mut self, style: Style, write: impl FnOnce(&mut Self)) {
        if self.colour {
            let _ = style.write_to(&mut self.buffer);
        }
        write(self);
        if self.colour {
            let _ = style.write_reset_to(&mut self.buffer);
        }
    }

    /// Appends `count` spaces.
    #[inline]
    fn pad(&mut self, count: usize) {
        self.buffer.resize(self.buffer.len() + count, b' ');
    }

    /// Appends ASCII `text`, after enough spaces to fill `width` columns.
    fn align_right(&mut self, width: usize, text: &str) {
        self.pad(width.saturating_sub(text.len()));
        self.push(text);
    }

    /// Appends the part of a line that names its `source`, which `write` formats. A packet may hold
    /// dozens of records, so that text is kept, and copied for as long as the source is the same.
    #[inline]
    fn source(&mut self, source: Source, write: impl FnOnce(&mut Self)) {
        if self.source == Some(source) {
            self.buffer.extend_from_slice(&self.source_text);
            return;
        }

        let start = self.buffer.len();
        write(self);
        self.source = Some(source);
        self.buffer[start..].clone_into(&mut self.source_text);
    }

    /// Writes the buffer out if it is full.
    #[inline]
    pub fn spill(&mut self) {
        if self.buffer.len() >= self.limit {
            let _ = self.flush();
        }
    }

    /// Writes the buffer out, and reports the first error that any write has met.
    /// A buffer in memory keeps its text.
    pub fn flush(&mut self) -> io::Result<()> {
        if self.limit == usize::MAX {
            return Ok(());
        }

        if self.error.is_none()
            && !self.buffer.is_empty()
            && let Err(error) = write_to_stdout(&self.buffer)
        {
            self.error = Some(error.kind());
        }
        self.buffer.clear();

        match self.error {
            Some(kind) => Err(kind.into()),
            None => Ok(()),
        }
    }
}

fn write_to_stdout(bytes: &[u8]) -> io::Result<()> {
    with_progress_hidden(|| {
        io::stdout().write_all(bytes)?;
        io::stdout().flush()
    })
}
