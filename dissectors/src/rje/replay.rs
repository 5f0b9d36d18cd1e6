//! What replay needs to know of RJE: which replies are optional, how else a command may be written,
//! and how to refuse one.

use super::codes::{SYNTAX_ERROR, UNKNOWN_COMMAND};
use super::{Dialect, Integer, Notation, Syntax, Target, Verb, parse, replies};
use crate::refusal::Refusal;
use crate::reply::Code;
use crate::reply::Meaning::{self, *};

/// Whether a server may send this reply or leave it out, as it likes.
pub fn is_informative(dialect: Dialect, code: Code) -> bool {
    let meaning = dialect.meaning(code);
    match dialect {
        Dialect::Rfc360 | Dialect::Rfc407 => {
            code.is_commentary() || matches!(meaning, Some(Greeting | LineIncomplete))
        }
        Dialect::Rfc477 => code.is_commentary() || meaning == Some(LineIncomplete),
        Dialect::Rfc725 => matches!(
            meaning,
            Some(RestartMarker | ReadyLater | TransferStarted | OpeningDataConnection | SendDeck)
        ),
    }
}

/// Whether a reply reports status, of whatever kind.
pub fn is_status(dialect: Dialect, code: Code) -> bool {
    match dialect {
        Dialect::Rfc360 | Dialect::Rfc407 | Dialect::Rfc477 => code.is_informational(),
        Dialect::Rfc725 => matches!(
            dialect.meaning(code),
            Some(
                SystemStatus
                    | DirectoryStatus
                    | FileStatus
                    | RjeStatus
                    | JobStatus
                    | UserJobsStatus
            )
        ),
    }
}

pub fn is_inquiry(dialect: Dialect, line: &str) -> bool {
    parse(line, Syntax::of(dialect)).and_then(|parsed| parsed.verb()) == Some(Verb::Status)
}

/// Other ways to write an RJE command, with a socket in decimal and at the user's host.
pub fn spellings(dialect: Dialect, line: &str) -> Vec<String> {
    let parsed = parse(line, Syntax::of(dialect)).filter(|parsed| parsed.error.is_none());
    let Some(mut command) = parsed.and_then(|parsed| parsed.command) else { return Vec::new() };

    let mut spellings = Vec::new();
    for notation in [Notation::Bare, Notation::Prefixed('D')] {
        if let Some(pathname) = &mut command.operands.pathname
            && let Target::Socket(Integer { value, .. }) = pathname.target
        {
            pathname.host = None;
            pathname.target = Target::Socket(Integer { value, notation });
        }
        spellings.push(command.to_string());
    }
    spellings
}

/// Refuses `line` with the most fitting code that the dialect's table allows for its command.
pub fn refusal(dialect: Dialect, line: &str) -> Refusal {
    let Some(parsed) = parse(line, Syntax::of(dialect)) else {
        return Refusal::with_code(UNKNOWN_COMMAND);
    };

    let preferred: &[Meaning] = match parsed.verb() {
        _ if parsed.error.is_some() => &[SyntaxError, UnknownCommand],
        Some(Verb::Bye) => &[LoggedOff],
        Some(Verb::Pass) => &[LogOnRefused],
        _ if dialect == Dialect::Rfc725 => {
            &[OperandNotImplemented, NotImplemented, SyntaxError, UnknownCommand]
        }
        _ => &[NotPossibleNow, OperandsMissing, NotImplemented, SyntaxError, UnknownCommand],
    };

    let has_operand = !parsed.tail.is_empty();
    let row = parsed.verb().and_then(|verb| replies::row(dialect, verb, has_operand));
    let allowed = preferred
        .iter()
        .filter_map(|&meaning| dialect.code(meaning))
        .find(|&code| row.is_some_and(|row| row.contains(code)));

    // RFC 477 lists no 500.
    let fallback = if dialect == Dialect::Rfc477 { SYNTAX_ERROR } else { UNKNOWN_COMMAND };
    Refusal::with_code(allowed.unwrap_or(fallback))
}
