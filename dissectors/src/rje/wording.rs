//! Finds job ids and file names in the text of replies.
//!
//! The RFCs leave the wording to the server, and only show examples. So these functions find what is
//! worded like the examples, and give up on anything else.

use super::{Dialect, Dialects};
use crate::reply::{Code, Meaning};

/// The words that stand next to a job id in the RFCs' examples.
const PROSE: [&str; 12] = [
    "accepted",
    "altered",
    "been",
    "cancelled",
    "completed",
    "deleted",
    "has",
    "is",
    "now",
    "successfully",
    "was",
    "will",
];

/// The job that a reply is about, if it is worded as the RFCs word it.
pub fn job_id(dialects: Dialects, code: Code, text: &str) -> Option<&'_ str> {
    if !names_job(dialects, dialects.meaning(code)?) {
        return None;
    }
    named_job(text)
}

/// The id after the word "job" in any reply.
pub fn named_job(text: &str) -> Option<&str> {
    // RFC 477 may first name an old job that makes room.
    if let Some(phrase) = memchr::memmem::find(text.as_bytes(), b"ASSIGNED JOB") {
        return word_after(&text[phrase..], "IS").map(|id| id.trim_end_matches('.'));
    }

    // A word without a digit is an id only in upper case, and followed by one of the RFCs' own.
    let word = word_after(text, "JOB")?;
    let is_id = word.contains(|c: char| c.is_ascii_digit())
        || !is_prose(word)
            && word_after(text, word).is_some_and(is_prose)
            && !word.contains(char::is_lowercase);
    is_id.then(|| word.trim_end_matches(['.', ':', ';']))
}

/// A guess at the job id in a reply that must have one: the word between "job" and one of the
/// RFCs' own words, or else the first word with a digit that is no count of cards or the like.
pub fn likely_job_id(text: &str) -> Option<&str> {
    let is_worded = |word: &&str| !is_prose(word) && word_after(text, word).is_some_and(is_prose);

    let id = word_after(text, "JOB").filter(is_worded).or_else(|| first_uncounted_number(text))?;
    Some(id.trim_end_matches(['.', ':']))
}

fn first_uncounted_number(text: &str) -> Option<&str> {
    const UNITS: [&str; 4] = ["CARD", "RECORD", "LINE", "BYTE"];
    let is_unit = |word: &&str| {
        let singular = word.trim_end_matches(['.', ':', 's', 'S']);
        UNITS.iter().any(|unit| unit.eq_ignore_ascii_case(singular))
    };

    let mut words = text.split([' ', '\n', ',', ';', '=', '(', ')']).peekable();
    while let Some(word) = words.next() {
        let is_count = word.parse::<u64>().is_ok() && words.peek().is_some_and(is_unit);
        if word.contains(|c: char| c.is_ascii_digit()) && !is_count {
            return Some(word);
        }
    }
    None
}

/// Whether an answer to STATUS says that output is being sent. RFC 407 has a code for that, and
/// RFC 477 gives the words.
pub fn reports_transmission(dialect: Dialect, code: Code, text: &str) -> bool {
    let text = text.to_ascii_uppercase();

    dialect.meaning(code) == Some(Meaning::OutputInProgress)
        || ["BEING PRINTED", "BEING PUNCHED"].iter().any(|state| text.contains(state))
}

/// Whether an answer to STATUS names one of RFC 477's stages that follow the reading of the deck.
pub fn reports_deck_read(text: &str) -> bool {
    let text = text.to_ascii_uppercase();

    ["EXECUTION", "BEING PRINTED", "BEING PUNCHED", "HAS COMPLETED"]
        .iter()
        .any(|stage| text.contains(stage))
}

/// Whether an answer to STATUS seems to say that the job will make no more output. No code says
/// so, and so this may only shorten a wait.
pub fn reports_end(text: &str) -> bool {
    let headline = text.lines().next().unwrap_or_default().to_ascii_uppercase();
    let has_any = |wanted: &[&str]| words(&headline).any(|word| wanted.contains(&word));

    has_any(&["COMPLETED", "FINISHED", "DONE", "ENDED", "CANCELLED"])
        && !has_any(&["NOT", "RUNNING", "EXECUTING", "QUEUED"])
}

/// RFC 477 and 725 have no code for a job that has failed. Our server adds this to its completion.
const STOPPED: &str = "(it was stopped: ";

/// The remark on the completion of a job that did not come to its own end.
pub fn stop_remark(reason: &str) -> String {
    format!("{STOPPED}{reason})")
}

/// Whether the reply about a job's completion has a [`stop_remark`].
pub fn reports_stop(text: &str) -> bool {
    text.to_ascii_lowercase().contains(STOPPED)
}

/// The words of a reply, without the punctuation around them. Any of them may be a job's id.
pub fn words(text: &str) -> impl Iterator<Item = &str> {
    let words = text.split([' ', '\n', ',', ';', '=', '(', ')', '[', ']', '<', '>', '"', '\'']);
    words.map(|word| word.trim_matches(['.', ':', '!', '#'])).filter(|word| !word.is_empty())
}

/// The file that an RFC 725 reply 262 allocates.
pub fn allocated(text: &str) -> Option<&str> {
    let name = word_after(text, "PATHNAME").or_else(|| word_after(text, "ALLOCATED"))?;
    Some(name.trim_end_matches('\0'))
}

/// Whether the RFC's text for this reply has a job id in it.
fn names_job(dialects: Dialects, meaning: Meaning) -> bool {
    use Meaning::*;
    match meaning {
        InputStarted | JobAccepted | JobCompleted | JobCancelled | JobAltered
        | OutputInProgress | PathnameAllocated => true,
        JobUnknown => dialects == Dialects::RFC725,
        _ => meaning.is_card_fault(),
    }
}

fn is_prose(word: &str) -> bool {
    PROSE.iter().any(|known| known.eq_ignore_ascii_case(word.trim_end_matches('.')))
}

fn word_after<'a>(text: &'a str, keyword: &str) -> Option<&'a str> {
    let mut words = text.split([' ', '\n', ',']).filter(|word| !word.is_empty());
    words.find(|word| word.eq_ignore_ascii_case(keyword))?;
    words.next()
}
