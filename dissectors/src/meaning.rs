//! What replay and the conformance suite ask of any protocol: which replies matter, and how to
//! refuse a command.
//!
//! This module only passes each question on. The answers are in each protocol's folder.

use std::ops::Range;

pub use crate::refusal::Refusal;
pub use crate::rje::replay::spellings;

use crate::netrjs::console;
use crate::registry::Family;
use crate::reply::Code;
use crate::{Protocol, ftp, rje};

/// Whether a server may send this reply or leave it out, as it likes.
pub fn is_informative(protocol: Protocol, code: Code) -> bool {
    match protocol.family() {
        Family::Rje(dialect) => rje::replay::is_informative(dialect, code),
        Family::Ftp => ftp::replay::is_informative(code),
        // These have no three-digit replies.
        Family::Netrjs | Family::Rfc114 => false,
    }
}

/// Whether two replies are as good as each other. The RFCs let a server choose among the codes
/// that report status.
pub fn are_alike(protocol: Protocol, one: Code, other: Code) -> bool {
    match protocol.family() {
        Family::Rje(dialect) => {
            [one, other].iter().all(|code| rje::replay::is_status(dialect, *code))
        }
        Family::Ftp | Family::Netrjs | Family::Rfc114 => false,
    }
}

/// Whether the command `line` only asks how things stand, so that a client may send it as it likes.
pub fn is_inquiry(protocol: Protocol, line: &str) -> bool {
    match protocol.family() {
        Family::Rje(dialect) => rje::replay::is_inquiry(dialect, line),
        Family::Netrjs => {
            let verb = console::Command::parse(line).and_then(|command| command.verb());
            matches!(verb, Some(console::Verb::Status | console::Verb::Alert))
        }
        Family::Ftp | Family::Rfc114 => false,
    }
}

impl Refusal {
    /// How a server of `protocol` refuses the command `line`.
    pub fn of_line(protocol: Protocol, line: &str) -> Self {
        match protocol.family() {
            Family::Rje(dialect) => rje::replay::refusal(dialect, line),
            Family::Ftp => ftp::replay::refusal(line),
            Family::Netrjs => Self::of_console(line),
            // RFC 114 has no lines. `of_transaction` refuses its requests.
            Family::Rfc114 => Self { bytes: Vec::new(), closes: false },
        }
    }
}

/// Where `word` stands in `text` with no letter or digit beside it.
pub fn whole_words<'a>(text: &'a str, word: &'a str) -> impl Iterator<Item = Range<usize>> + 'a {
    let is_word_character = |c: char| c.is_ascii_alphanumeric();
    let stands_alone = move |place: &Range<usize>| {
        !text[..place.start].ends_with(is_word_character)
            && !text[place.end..].starts_with(is_word_character)
    };

    text.match_indices(word).map(|(start, _)| start..start + word.len()).filter(stands_alone)
}
