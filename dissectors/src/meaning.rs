//! What replay needs to know of the protocols: which messages matter, and how to say no.

use std::ops::Range;

use crate::netrjs::console::{self, Number};
use crate::reply::{self, Code, Style};
use crate::rfc114::{Encoder, Kind, Status};
use crate::rje::{self, Dialect, Integer, Notation, Syntax, Target, Verb, replies};
use crate::{Protocol, ftp, telnet};

/// Whether a server may send this reply or leave it out, as it likes.
pub fn is_informative(protocol: Protocol, code: Code) -> bool {
    match protocol {
        Protocol::Rfc725 => matches!(code.0, 110 | 120 | 125 | 150 | 354),
        Protocol::Ftp => matches!(code.0, ..100 | 110 | 120 | 125 | 150 | 251 | 255 | 301),
        Protocol::Rfc477 => matches!(code.0, ..100 | 301),
        _ => matches!(code.0, ..100 | 300 | 301),
    }
}

/// Where `word` stands in `text` with no letter or digit beside it.
pub fn whole_words<'a>(text: &'a str, word: &'a str) -> impl Iterator<Item = Range<usize>> + 'a {
    let joins = |c: char| c.is_ascii_alphanumeric();
    let places = text.match_indices(word).map(|(at, _)| at..at + word.len());
    places
        .filter(move |at| !text[..at.start].ends_with(joins) && !text[at.end..].starts_with(joins))
}

fn syntax(dialect: Dialect) -> Syntax {
    if dialect == Dialect::Rfc725 { Syntax::Rfc725 } else { Syntax::Standard }
}

/// Other ways to write an RJE command, with a socket in decimal and at the user's host.
pub fn spellings(dialect: Dialect, line: &str) -> Vec<String> {
    let parsed = rje::parse(line, syntax(dialect)).filter(|parsed| parsed.error.is_none());
    let Some(mut command) = parsed.and_then(|parsed| parsed.command) else { return Vec::new() };
    let respelled = |notation| {
        if let Some(pathname) = &mut command.operands.pathname
            && let Target::Socket(Integer { value, .. }) = pathname.target
        {
            (pathname.host, pathname.target) = (None, Target::Socket(Integer { value, notation }));
        }
        command.to_string()
    };
    [Notation::Bare, Notation::Prefixed('D')].map(respelled).into()
}

/// What a server says to a message that it will not act on.
pub struct Refusal {
    pub bytes: Vec<u8>,
    /// The message was a goodbye, which is granted.
    pub closes: bool,
}

const WORDS: &str = "The recording has no such command here";

impl Refusal {
    fn reply(code: u16, closes: bool) -> Self {
        let mut bytes = Vec::new();
        reply::encode(
            Code(code),
            if closes { "Goodbye" } else { WORDS },
            Style::Blanks,
            &mut bytes,
        );
        Self { bytes, closes }
    }

    pub fn of_line(protocol: Protocol, line: &str) -> Self {
        let Some(dialect) = Dialect::of(protocol) else {
            return if protocol == Protocol::Rfc740 {
                Self::of_console(line)
            } else {
                Self::of_ftp(line)
            };
        };
        let Some(parsed) = rje::parse(line, syntax(dialect)) else {
            return Self::reply(500, false);
        };
        let row =
            parsed.verb().and_then(|verb| replies::row(dialect, verb, !parsed.tail.is_empty()));
        let wishes: &[u16] = match (parsed.verb(), &parsed.error) {
            (Some(Verb::Bye), None) => &[231, 221],
            (Some(Verb::Pass), None) => &[431, 530],
            (_, None) => &[504, 502, 506, 501, 500],
            _ => &[501, 500],
        };
        let code = row.and_then(|row| wishes.iter().find(|code| row.contains(Code(**code))));
        let code = code.map_or(if dialect == Dialect::Rfc477 { 501 } else { 500 }, |code| *code);
        Self::reply(code, code < 400)
    }

    fn of_ftp(line: &str) -> Self {
        match ftp::Command::parse(line) {
            Some(command) if command.is("QUIT") => Self::reply(221, true),
            Some(command) if command.is("BYE") => Self::reply(231, true),
            Some(command) if command.is_known() => Self::reply(504, false),
            _ => Self::reply(500, false),
        }
    }

    fn of_console(line: &str) -> Self {
        let (number, text) = match console::Command::parse(line).and_then(|command| command.verb())
        {
            Some(console::Verb::Signoff) => (Number::SIGNED_OFF, "SIGNOFF ACCEPTED".into()),
            Some(console::Verb::Signon) => (Number::SIGNON_REFUSED, "INVALID SIGNON".into()),
            _ => (Number::BAD_COMMAND, WORDS.to_uppercase()),
        };
        let mut bytes = Vec::new();
        telnet::encode_line(format!("{number} {text}").as_bytes(), &mut bytes);
        Self { bytes, closes: number == Number::SIGNED_OFF }
    }

    pub fn of_transaction(kind: Kind) -> Self {
        let mut bytes = Vec::new();
        let status = match kind {
            Kind::IDENTIFY | Kind::UNSUCCESSFUL => None,
            _ if kind.is_request() => Some(Status::UNDEFINED),
            _ if kind.is_known() => Some(Status::SEQUENCE),
            _ => Some(Status::TRANSACTION_TYPE),
        };
        status.into_iter().for_each(|status| Encoder::refusal(status).encode(&mut bytes));
        Self { bytes, closes: false }
    }
}
