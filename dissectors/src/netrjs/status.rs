//! What the answer to STATUS says of a terminal's jobs.
//!
//! Appendix D promises "a complete list, or a summary", and gives no wording. CCN's messages are
//! known by their numbers. From any other line we can only take a job's name or a count of jobs.

use super::notice::{Notice, Number};

/// Asks for the terminal's jobs, as a list or a summary.
pub const ASK: &str = "STATUS";
/// Asks a server that numbers its messages for the list (RFC 307).
pub const ASK_FOR_LIST: &str = "STATUS JOBS";

/// Words which show that a listed job's output is not on its way.
const NOT_COMING: [&str; 7] = ["DEFER", "HELD", "(D)", "PURGED", "DELIVERED", "PRINTED", "CANCEL"];
/// How CCN's list marks the active queue.
pub(super) const ACTIVE_QUEUE: &str = "(A)";

/// Whether a job of some name may still send output.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Pending {
    No,
    /// The terminal has jobs, and the server does not name them.
    Possibly,
    /// A line in the server's own wording has the name.
    Probably,
    Yes,
}

/// The lines that have come in answer to STATUS.
#[derive(Default)]
pub struct Status {
    pub lines: Vec<String>,
}

impl Status {
    /// Whether `line` can be part of the answer, and is not news.
    pub fn may_have(line: &str) -> bool {
        Notice::parse(line).is_none_or(|notice| !notice.number.is_news())
    }

    /// Whether it says that the terminal has no jobs.
    pub fn is_empty(&self) -> bool {
        self.count() == Some(0)
    }

    /// Whether it is a summary from a server that answers [`ASK_FOR_LIST`].
    pub fn has_list_too(&self) -> bool {
        let mut notices = self.lines.iter().filter_map(|line| Notice::parse(line));
        notices.any(|notice| notice.number == Number::JOB_COUNT)
    }

    pub fn pending(&self, job: &str) -> Pending {
        if self.is_empty() {
            return Pending::No;
        }

        let entries: Vec<_> = self.lines.iter().filter(|line| count_in(line).is_none()).collect();
        let is_summary = self.count().is_some_and(|count| count > entries.len());
        let unnamed = if is_summary { Pending::Possibly } else { Pending::No };

        entries.iter().map(|line| pending_in(line, job)).fold(unnamed, Pending::max)
    }

    /// How many jobs it says that the terminal has.
    pub fn count(&self) -> Option<usize> {
        self.lines.iter().filter_map(|line| count_in(line)).max()
    }
}

fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split([' ', ',', ':', ';', '.', '=']).filter(|word| !word.is_empty())
}

/// The number in a phrase such as `2 jobs` or `no jobs`.
pub(super) fn count_in(line: &str) -> Option<usize> {
    if Notice::parse(line).is_some_and(|notice| notice.number == Number::NO_JOBS) {
        return Some(0);
    }

    let line = line.to_ascii_uppercase();
    words(&line).zip(words(&line).skip(1)).find_map(|pair| match pair {
        ("NO", "JOBS") => Some(0),
        ("1", "JOB") => Some(1),
        (number, "JOBS" | "JOB(S)") => number.parse().ok(),
        _ => None,
    })
}

fn pending_in(line: &str, job: &str) -> Pending {
    let state = line.replacen(job, "", 1).to_ascii_uppercase();
    if NOT_COMING.iter().any(|word| state.contains(word)) && !line.contains(ACTIVE_QUEUE) {
        return Pending::No;
    }

    match Notice::parse(line) {
        Some(notice) if notice.number == Number::JOB_STATUS => {
            if words(notice.text).next() == Some(job) { Pending::Yes } else { Pending::No }
        }
        Some(notice) if notice.number.meaning().is_some() => Pending::No,
        _ if words(line).any(|word| word == job) => Pending::Probably,
        _ => Pending::No,
    }
}
