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
pub mod verdicts;
pub mod wireshark;

use std::fmt::Display;
use std::io::{self, Write};

use anstyle::Style;

use crate::base::log::with_progress_hidden;

/// Buffered standard output. Writing to it cannot fail: the next flush reports the error.
pub struct Out {
    pub buffer: Vec<u8>,
    pub colour: bool,
    /// The first error in writing. Later output is dropped.
    error: Option<io::ErrorKind>,
    /// The size at which [`Out::spill`] writes the buffer out.
    limit: usize,
}

impl Out {
    const SIZE: usize = 64 * 1024;

    pub fn new() -> Self {
        let colour = anstream::AutoStream::choice(&io::stdout()) != anstream::ColorChoice::Never;
        Self { buffer: Vec::with_capacity(2 * Self::SIZE), colour, error: None, limit: Self::SIZE }
    }

    /// Makes a buffer that only collects text, for [`Out::into_string`].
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

    /// Appends formatted text. [`Out::push`] is quicker for a plain string.
    pub fn say(&mut self, text: impl Display) {
        let _ = write!(self.buffer, "{text}");
    }

    /// Appends `text`, in `style` if colour is on.
    pub fn paint(&mut self, style: Style, text: impl Display) {
        if self.colour {
            self.say(format_args!("{style}{text}{style:#}"));
        } else {
            self.say(text);
        }
    }

    /// Appends `count` spaces.
    fn pad(&mut self, count: usize) {
        self.buffer.resize(self.buffer.len() + count, b' ');
    }

    /// Writes the buffer out if it is full.
    #[inline]
    pub fn spill(&mut self) {
        if self.buffer.len() >= self.limit {
            let _ = self.flush();
        }
    }

    /// Writes the buffer out, and reports the first error that any write has met.
    pub fn flush(&mut self) -> io::Result<()> {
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
