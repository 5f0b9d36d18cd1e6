//! Replies that start with a three-digit code, as RJE and FTP send them.
//!
//! This file has the syntax. `assembler` joins the lines of a long reply, and [`Meaning`] is what a
//! code says, whichever RFC it comes from.

mod assembler;
mod meaning;

use std::fmt;

use nom::Parser;
use nom::bytes::complete::take_while_m_n;

pub(crate) use assembler::Assembler;
pub use assembler::MAX_REPLY;
pub use meaning::Meaning;
pub(crate) use meaning::{Substitute, Table, row};

use crate::stream::Stamp;
use crate::telnet::{self, Ending};

/// Where a reply's text starts in its first line: after the code and one separator.
pub const TEXT_COLUMN: usize = Code::LENGTH + 1;

/// Any three digits, assigned or not.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Code(pub u16);

impl Code {
    /// The bytes that a code takes at the start of a reply.
    pub const LENGTH: usize = 3;

    /// The first digit.
    pub fn class(self) -> u16 {
        self.0 / 100
    }

    /// Whether it is below 100: news that answers no command. Only the older lists have these.
    pub fn is_commentary(self) -> bool {
        self.class() == 0
    }

    /// Whether it is 1xx: status in the older lists, and "begun, more will follow" in the newer.
    pub fn is_informational(self) -> bool {
        self.class() == 1
    }

    /// Whether it is 2xx: the command was carried out.
    pub fn is_success(self) -> bool {
        self.class() == 2
    }

    /// Whether it is 3xx: the server waits for more from the user.
    pub fn is_intermediate(self) -> bool {
        self.class() == 3
    }

    /// Whether it is 5xx: the command itself was at fault.
    pub fn is_command_fault(self) -> bool {
        self.class() == 5
    }

    /// Whether it is 400 or above: a refusal, or a code beyond every list.
    pub fn is_failure(self) -> bool {
        self.class() >= 4
    }

    /// Whether it is 4xx or 5xx.
    pub fn is_refusal(self) -> bool {
        matches!(self.class(), 4 | 5)
    }

    pub fn digits(self) -> [u8; 3] {
        [self.0 / 100 % 10, self.0 / 10 % 10, self.0 % 10].map(|digit| b'0' + digit as u8)
    }

    /// The code that starts `line`, and the rest of it.
    pub fn split(line: &str) -> Option<(Self, &str)> {
        let digits = take_while_m_n::<_, _, ()>(3, 3, |c: char| c.is_ascii_digit());
        let (rest, code) = digits.map_res(str::parse).parse(line).ok()?;
        (!rest.starts_with(|c: char| c.is_ascii_digit())).then_some((Self(code), rest))
    }
}

impl fmt::Display for Code {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:03}", self.0)
    }
}

/// A set of codes, written as the RFCs' tables write them: `"230,430-432"`.
#[derive(Clone, Copy, Debug)]
pub struct Codes {
    /// One bit for each code from 000 to 999.
    bits: [u64; 16],
    pub written: &'static str,
}

impl Codes {
    pub const fn new(written: &'static str) -> Self {
        const fn number(text: &[u8], at: usize) -> usize {
            (text[at] - b'0') as usize * 100
                + (text[at + 1] - b'0') as usize * 10
                + (text[at + 2] - b'0') as usize
        }

        /// Three digits, and the comma or hyphen after them.
        const STEP: usize = Code::LENGTH + 1;

        let text = written.as_bytes();
        let mut bits = [0; 16];
        let mut at = 0;
        while at < text.len() {
            let mut code = number(text, at);
            let is_range = at + Code::LENGTH < text.len() && text[at + Code::LENGTH] == b'-';
            if is_range {
                at += STEP;
            }

            let last = number(text, at);
            while code <= last {
                bits[code / 64] |= 1 << (code % 64);
                code += 1;
            }
            at += STEP;
        }
        Self { bits, written }
    }

    pub fn contains(&self, code: Code) -> bool {
        self.bits.get(usize::from(code.0 / 64)).is_some_and(|word| word >> (code.0 % 64) & 1 == 1)
    }
}

/// How a reply goes on over several lines.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Style {
    /// RFC 354, 360, 407 and 477: further lines have blanks for a code.
    Blanks,
    /// RFC 640, 725 and 959: `ddd-` opens the reply and `ddd ` ends it.
    Hyphen,
}

/// Appends a reply. Each `\n` in `text` starts another line.
pub fn encode(code: Code, text: &str, style: Style, out: &mut Vec<u8>) {
    let last = text.matches('\n').count();
    for (index, line) in text.split('\n').enumerate() {
        let line = match style {
            Style::Blanks if index == 0 => format!("{code} {line}"),
            Style::Hyphen if index == last => format!("{code} {line}"),
            Style::Hyphen if index == 0 => format!("{code}-{line}"),
            Style::Hyphen if !line.starts_with(|c: char| c.is_ascii_digit()) => line.to_owned(),
            _ => format!("    {line}"),
        };
        telnet::encode_line(line.as_bytes(), out);
    }
}

/// A reply, with all its lines.
#[derive(Clone, Debug)]
pub struct Reply<'a> {
    pub code: Code,
    /// Its lines without their codes, joined by `\n`.
    pub text: &'a str,
    /// The character after the code.
    pub separator: Option<char>,
    /// The first ending that was not CR LF, if there was one.
    pub ending: Ending,
    /// These are further lines of a reply that was already yielded.
    pub continued: bool,
    /// `ddd-` opened it and no `ddd ` came.
    pub unfinished: bool,
    /// The wire held more than `text` shows.
    pub irregular: bool,
    pub raw: &'a [u8],
    pub offset: u64,
    pub stamp: Stamp,
}
