//! Text, tables and JSON on standard output, and messages on standard error.

pub mod annotate;
pub mod connections;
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
pub mod table;
pub mod text;
pub mod verdicts;

use std::fmt::Display;
use std::io::{self, Write};

use anstyle::Style;

use crate::base::log::with_progress_hidden;

/// Buffered standard output. Writing to it cannot fail: the next flush reports the error.
pub struct Out {
    pub buffer: Vec<u8>,
    pub colour: bool,
    error: Option<io::ErrorKind>,
    /// The size at which it is written out.
    limit: usize,
}

impl Out {
    const SIZE: usize = 64 * 1024;

    pub fn new() -> Self {
        let colour = anstream::AutoStream::choice(&io::stdout()) != anstream::ColorChoice::Never;
        Self { buffer: Vec::with_capacity(2 * Self::SIZE), colour, error: None, limit: Self::SIZE }
    }

    /// One that only gathers text.
    pub fn in_memory() -> Self {
        Self { buffer: Vec::new(), colour: false, error: None, limit: usize::MAX }
    }

    pub fn into_string(self) -> String {
        String::from_utf8_lossy(&self.buffer).into_owned()
    }

    #[inline]
    pub fn push(&mut self, text: &str) {
        self.buffer.extend_from_slice(text.as_bytes());
    }

    pub fn say(&mut self, text: impl Display) {
        let _ = write!(self.buffer, "{text}");
    }

    pub fn paint(&mut self, style: Style, text: impl Display) {
        if self.colour { self.say(format_args!("{style}{text}{style:#}")) } else { self.say(text) }
    }

    /// Writes the buffer out if it is full.
    #[inline]
    pub fn spill(&mut self) {
        if self.buffer.len() >= self.limit {
            let _ = self.flush();
        }
    }

    pub fn flush(&mut self) -> io::Result<()> {
        if self.error.is_none() && !self.buffer.is_empty() {
            let write = || io::stdout().write_all(&self.buffer).and_then(|()| io::stdout().flush());
            self.error = with_progress_hidden(write).err().map(|error| error.kind());
        }
        self.buffer.clear();
        self.error.map_or(Ok(()), |kind| Err(kind.into()))
    }
}
