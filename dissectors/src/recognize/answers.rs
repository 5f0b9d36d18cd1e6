//! Whether the server knew each of the client's first commands.
//!
//! RFC 725 greets and logs on exactly as today's FTP does, so a verb must decide between them. But
//! a user may type any verb at an FTP server. It counts only once the server has shown that it
//! knows it, by its reply or by connecting for the data.

use super::{Opening, for_each_line};
use crate::reply::{Code, Codes};
use crate::rje::Dialects;
use crate::{Protocol, Side};

const PRELIMINARY: Codes = Codes::new("100-199");
/// An unknown command, one that is not implemented, and any command before the log-on.
const DENIALS: Codes = Codes::new("500,502,530");

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Answer {
    /// The server knew the command, or nothing more can be learned.
    Known,
    Denied,
    Awaited,
}

/// The answer to each command in turn, without end.
pub(super) fn answers(opening: &Opening<'_>, server: Side) -> impl Iterator<Item = Answer> + use<> {
    let is_in_doubt = may_be_ftp(opening, server);
    let answers = if is_in_doubt { read_answers(opening.bytes[server]) } else { Vec::new() };

    let may_learn_more = is_in_doubt && !opening.last && !opening.has_called_back;
    let later = if may_learn_more { Answer::Awaited } else { Answer::Known };
    answers.into_iter().chain(std::iter::repeat(later))
}

/// Whether the server greets as FTP does, and its replies can be paired with the commands.
fn may_be_ftp(opening: &Opening<'_>, server: Side) -> bool {
    let start =
        opening.bytes[server].get(..Code::LENGTH).and_then(|code| str::from_utf8(code).ok());
    let greeting = start.and_then(Code::split).and_then(|(code, _)| Dialects::of_greeting(code));

    greeting == Some(Dialects::RFC725)
        && !opening.broken.contains(&true)
        && !Protocol::Rfc725.entry().has_port(opening.ports[server])
}

fn read_answers(server: &[u8]) -> Vec<Answer> {
    let mut answers = Vec::new();
    let mut has_greeted = false;
    let mut is_under_way = false;

    for_each_line(server, |line| {
        let Some((code, text)) = Code::split(line) else { return };
        if !text.is_empty() && !text.starts_with(' ') {
            return;
        }

        if has_greeted && !is_under_way {
            answers.push(if DENIALS.contains(code) { Answer::Denied } else { Answer::Known });
        }
        has_greeted = true;
        is_under_way = PRELIMINARY.contains(code);
    });
    answers
}
