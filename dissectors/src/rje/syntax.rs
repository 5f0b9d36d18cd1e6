//! The tokens of a command line. Blanks are free before and after each.
//!
//! [`Tokens`] is a cursor. A method that finds its token moves past it, and one that does not leaves
//! the cursor where it was. To look ahead, copy the cursor and assign the copy back if it fits.

use nom::Parser;
use nom::bytes::complete::{tag_no_case, take_while1};
use nom::character::complete::char;
use nom::combinator::verify;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SyntaxError<'a> {
    /// The rest of the line from the fault on. It is empty when something is missing.
    pub at: &'a str,
    pub expected: &'static str,
}

pub(super) type Result<'a, T> = std::result::Result<T, SyntaxError<'a>>;

/// The unread part of a line.
#[derive(Clone, Copy)]
pub(super) struct Tokens<'a>(&'a str);

impl<'a> Tokens<'a> {
    pub fn new(text: &'a str) -> Self {
        Self(text.trim_matches(' '))
    }

    pub fn peek(self) -> &'a str {
        self.0
    }

    /// Applies `parser`, and skips the blanks after what it read.
    pub fn take<O>(
        &mut self,
        mut parser: impl Parser<&'a str, Output = O, Error = ()>,
    ) -> Option<O> {
        let (rest, token) = parser.parse(self.0).ok()?;
        self.0 = rest.trim_start_matches(' ');
        Some(token)
    }

    pub fn symbol(&mut self, symbol: char) -> bool {
        self.take(char(symbol)).is_some()
    }

    /// Letters and digits.
    pub fn word(&mut self) -> Option<&'a str> {
        self.take(word())
    }

    /// This whole word, in either case.
    pub fn keyword(&mut self, keyword: &str) -> bool {
        self.take(verify(word(), |word: &str| word.eq_ignore_ascii_case(keyword))).is_some()
    }

    /// These characters, in either case, whatever follows them.
    pub fn literal(&mut self, literal: &str) -> bool {
        self.take(tag_no_case(literal)).is_some()
    }

    /// Anything up to a blank or one of `stops`.
    pub fn until(&mut self, stops: &str) -> Option<&'a str> {
        self.take(take_while1(|c| c != ' ' && !stops.contains(c)))
    }

    /// All that is left: the "final string" of RFC 360.
    pub fn rest(&mut self) -> Option<&'a str> {
        let (all, nothing) = self.0.split_at(self.0.len());
        self.0 = nothing;
        (!all.is_empty()).then_some(all)
    }

    pub fn error<T>(self, expected: &'static str) -> Result<'a, T> {
        Err(SyntaxError { at: self.0, expected })
    }

    /// Runs `read`, and fails with `expected` if it finds nothing.
    pub fn need<T>(
        &mut self,
        expected: &'static str,
        read: impl FnOnce(&mut Self) -> Option<T>,
    ) -> Result<'a, T> {
        let before = *self;
        read(self).map_or_else(|| before.error(expected), Ok)
    }

    pub fn need_symbol(&mut self, symbol: char, expected: &'static str) -> Result<'a, ()> {
        if self.symbol(symbol) { Ok(()) } else { self.error(expected) }
    }

    pub fn end(self) -> Result<'a, ()> {
        if self.0.is_empty() { Ok(()) } else { self.error("the end of the line") }
    }
}

fn word<'a>() -> impl Parser<&'a str, Output = &'a str, Error = ()> {
    take_while1(|c: char| c.is_ascii_alphanumeric())
}
