//! What replay needs to know of FTP: which replies are optional, and how to refuse a command.
//!
//! A script does not say which era its FTP belongs to, so the answers hold for both.

use super::replies::{ANSWER_TO_BYE, ANSWER_TO_QUIT, NOT_DONE, UNKNOWN_COMMAND};
use super::{Command, Era, Verb};
use crate::refusal::Refusal;
use crate::reply::Code;
use crate::reply::Meaning::*;

/// Whether a server may send this reply or leave it out, as it likes.
pub fn is_informative(code: Code) -> bool {
    let in_rfc354 =
        matches!(Era::Rfc354.meaning(code), Some(RestartMarker | DataSocket | LineIncomplete));
    let in_rfc959 = matches!(
        Era::Rfc959.meaning(code),
        Some(RestartMarker | ReadyLater | TransferStarted | OpeningDataConnection)
    );
    code.is_commentary() || in_rfc354 || in_rfc959
}

pub fn refusal(line: &str) -> Refusal {
    Refusal::with_code(match Command::parse(line).and_then(|command| command.known_verb()) {
        Some(Verb::Quit) => ANSWER_TO_QUIT,
        Some(Verb::Bye) => ANSWER_TO_BYE,
        Some(_) => NOT_DONE,
        None => UNKNOWN_COMMAND,
    })
}
