//! Replies that start with a three-digit code, as RJE and FTP send them.

mod meaning;

use std::fmt;

use nom::Parser;
use nom::bytes::complete::take_while_m_n;

pub use meaning::Meaning;
pub(crate) use meaning::{Substitute, Table, row};

use crate::stream::Stamp;
use crate::telnet::{self, Ending, Line, Settle, Start};

/// The most wire bytes in one event. The rest of a longer reply is `continued`.
pub const MAX_REPLY: usize = 64 * 1024;

/// Any three digits, assigned or not.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Code(pub u16);

impl Code {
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
        let (text, mut bits, mut at) = (written.as_bytes(), [0; 16], 0);
        while at < text.len() {
            let mut code = number(text, at);
            if at + 3 < text.len() && text[at + 3] == b'-' {
                at += 4;
            }
            while code <= number(text, at) {
                bits[code / 64] |= 1 << (code % 64);
                code += 1;
            }
            at += 4;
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

/// Gathers the lines of a reply.
#[derive(Default)]
pub(crate) struct Assembler {
    held: Option<Reply<'static>>,
    /// The code of the latest reply, while more of it can come.
    latest: Option<Code>,
    /// A `ddd-` reply has not ended.
    open: bool,
    forgotten: bool,
    text: String,
    raw: Vec<u8>,
}

impl Assembler {
    /// The text of `line`, if it continues the latest reply.
    pub fn continuation<'l>(&self, line: &Line<'l>, style: Style) -> Option<&'l str> {
        let latest = self.latest?;
        if !self.open {
            let rest = line.text.strip_prefix("   ").filter(|_| style == Style::Blanks)?;
            return Some(rest.strip_prefix(' ').unwrap_or(rest));
        }
        match Code::split(line.text) {
            Some((code, rest)) if code == latest => {
                Some(rest.strip_prefix([' ', '-']).unwrap_or(rest))
            }
            // Where hyphens are not the rule, a stray one must not swallow the replies that follow.
            Some(_) if style == Style::Blanks => None,
            _ => Some(line.text),
        }
    }

    /// Starts a reply, after the last one was taken. False if `line` has no code.
    pub fn begin(&mut self, line: &Line<'_>) -> bool {
        let Some((code, rest)) = Code::split(line.text) else { return false };
        let separator = rest.chars().next();
        if line.start == Start::AfterGap && !matches!(separator, Some(' ' | '-')) {
            return false;
        }
        (self.latest, self.open) = (Some(code), separator == Some('-'));
        self.add(line, rest.strip_prefix([' ', '-']).unwrap_or(rest), separator, false);
        true
    }

    pub fn extend(&mut self, line: &Line<'_>, text: &str) {
        let ends = |(code, rest): (Code, &str)| Some(code) == self.latest && !rest.starts_with('-');
        self.open &= !Code::split(line.text).is_some_and(ends);
        self.add(line, text, Some(' '), true);
    }

    fn add(&mut self, line: &Line<'_>, text: &str, separator: Option<char>, continued: bool) {
        match self.held {
            Some(_) => self.text.push('\n'),
            None => {
                self.text.clear();
                self.raw.clear();
            }
        }
        self.text.push_str(text);
        self.raw.extend_from_slice(line.raw);
        let held = self.held.get_or_insert(Reply {
            code: self.latest.unwrap_or_default(),
            text: "",
            separator,
            ending: Ending::CrLf,
            continued,
            unfinished: false,
            irregular: false,
            raw: &[],
            offset: line.offset,
            stamp: line.stamp,
        });
        held.stamp = line.stamp;
        held.irregular |= !line.is_plain();
        if held.ending == Ending::CrLf {
            held.ending = line.ending;
        }
    }

    /// Whether the reply must be taken now, without waiting for the next line.
    pub fn is_due(&self, style: Style) -> bool {
        style == Style::Hyphen && !self.open || self.raw.len() >= MAX_REPLY
    }

    /// Whether `why` is reason enough to take the reply.
    pub fn yields_to(&self, why: Settle) -> bool {
        // Status and news are the replies that servers write a line at a time.
        let wordy = self.latest.is_some_and(|code| code.class() < 2);
        why >= Settle::Stopped || !self.open && (why == Settle::Interrupted || !wordy)
    }

    pub fn take(&mut self) -> Option<Reply<'_>> {
        let unfinished = self.open && self.raw.len() < MAX_REPLY;
        Some(Reply { text: &self.text, raw: &self.raw, unfinished, ..self.held.take()? })
    }

    /// After a gap, no line can be trusted to continue what came before it.
    pub fn forget(&mut self) {
        (self.latest, self.open, self.forgotten) = (None, false, true);
    }

    /// No reply has begun since a gap.
    pub fn was_forgotten(&self) -> bool {
        self.forgotten && self.latest.is_none()
    }

    pub fn latest(&self) -> Option<Code> {
        self.latest
    }
}
