//! A command and a reply as the dissector yields them, with all that it knows of each.

use std::ops::Range;

use super::{Asked, Cause, Command, Dialects, Parsed, Syntax, Verb, replies};
use crate::reply::{Meaning, Reply};
use crate::telnet::Line;

/// A command line, or a NET card with its continuations.
#[derive(Clone, Debug)]
pub struct Request<'a> {
    pub line: Line<'a>,
    pub parsed: Parsed<'a>,
    pub syntax: Syntax,
    /// The dialects that the session may be in.
    pub dialects: Dialects,
    /// False shortly after a gap, when the line may be something other than a command.
    pub sure: bool,
}

impl<'a> Request<'a> {
    pub(super) fn new(mut line: Line<'a>, parsed: Parsed<'a>, dialects: Dialects) -> Self {
        line.secret = password(&parsed).map(|password| line.range(password));
        if let Some(start) = password_in_joined_lines(&line) {
            let start = line.secret.map_or(start, |secret| secret.start.min(start));
            line.secret = Some(start..line.text.len());
        }

        Self { line, parsed, syntax: Syntax::Standard, dialects, sure: true }
    }

    /// The command, if the whole line could be read.
    pub fn correct(&self) -> Option<&Command<'a>> {
        self.parsed.command.as_ref().filter(|_| self.parsed.error.is_none())
    }
}

/// Lone line ends are ignored, so lines that were meant as several may be one. This finds where a
/// password may start in such a line.
fn password_in_joined_lines(line: &Line<'_>) -> Option<usize> {
    const PASS: &str = "PASS";

    let has_lost_bytes = line.raw.len() > line.text.len() + "\r\n".len();
    if !has_lost_bytes || !line.raw.trim_ascii().iter().any(|byte| b"\r\n".contains(byte)) {
        return None;
    }
    Some(line.text.to_ascii_uppercase().find(PASS)? + PASS.len())
}

/// Where a password stands, or where it may stand in a line that could not be read.
pub(super) fn password<'a>(parsed: &Parsed<'a>) -> Option<&'a str> {
    let word_has = |part: &[u8]| {
        parsed.word.as_bytes().windows(part.len()).any(|at| at.eq_ignore_ascii_case(part))
    };

    let may_be_in_tail = match &parsed.command {
        Some(command) if parsed.error.is_none() => return command.operands.password,
        Some(command) => {
            command.verb == Verb::Login
                || command.syntax == Syntax::Local && parsed.tail.contains('(')
        }
        // The blank after PASS was left out.
        None if parsed.tail.is_empty() && parsed.word.len() > "PASS".len() && word_has(b"PASS") => {
            return Some(parsed.word);
        }
        None => {
            word_has(b"PAS") || word_has(b"LOG") || word_has(b"SIGNON") || parsed.tail.contains('(')
        }
    };
    may_be_in_tail.then_some(parsed.tail)
}

/// A reply, paired with its command.
#[derive(Clone, Debug)]
pub struct Answer<'a> {
    pub reply: Reply<'a>,
    pub cause: Cause,
    /// An earlier command that will now get no reply.
    pub passed_over: Option<Asked>,
    /// False shortly after a gap, when the cause is a guess.
    pub sure: bool,
    /// The dialects that the session could be in before this reply.
    pub dialects: Dialects,
    /// Those that are left after it.
    pub remaining: Dialects,
    /// The server closed the connection after it.
    pub closed: bool,
    /// The part of the text that repeats a password.
    pub secret: Option<Range<usize>>,
}

impl<'a> Answer<'a> {
    /// What the reply says. `None` if its code is not assigned.
    pub fn meaning(&self) -> Option<Meaning> {
        self.dialects.meaning(self.reply.code)
    }

    /// The same in a few words, for a person.
    pub fn explanation(&self) -> Option<&'static str> {
        self.dialects.explain(self.reply.code)
    }

    /// The id of the job that the text names.
    pub fn job(&self) -> Option<&'a str> {
        replies::job_id(self.dialects, self.reply.code, self.reply.text)
    }
}
