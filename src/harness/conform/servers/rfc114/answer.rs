//! How a request has ended, and what a refusal means for a case.

use std::fmt;

use rjescope_dissectors::rfc114::Status;

use crate::harness::conform::servers::{Outcome, Run, fail, skip};

pub struct Refusal {
    /// Empty if the reason is text, or if there is none.
    pub statuses: Vec<Status>,
    pub reason: String,
    /// The server has closed the connection, and sent no terminate.
    pub is_close: bool,
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.is_close && self.reason.is_empty() {
            f.write_str("the close of the connection")
        } else if self.is_close {
            write!(f, "the close of the connection ({})", self.reason)
        } else {
            write!(f, "an unsuccessful terminate ({})", self.reason)
        }
    }
}

pub type Answer<T = ()> = Result<T, Refusal>;

/// Fails the case if the server has refused `what`.
pub fn required<T>(answer: Answer<T>, what: &str) -> Outcome<T> {
    answer.or_else(|refusal| fail(format_args!("{what} to succeed"), refusal))
}

/// Skips the case if the server has refused `what`, a sound request. A refusal that blames the
/// request itself is also a warning.
pub fn optional<T>(run: &mut Run<'_>, answer: Answer<T>, what: &str) -> Outcome<T> {
    const BLAMING: [Status; 3] = [Status::SYNTAX, Status::FILE_SEARCH, Status::SEQUENCE];

    answer.or_else(|refusal| {
        if refusal.is_close || refusal.statuses.iter().any(|status| BLAMING.contains(status)) {
            run.warn(format_args!("{what} to succeed, or to be declined"), &refusal);
        }
        declined(&refusal, what)
    })
}

/// Skips the case, since the server has refused `what`.
pub fn declined<T>(refusal: &Refusal, what: &str) -> Outcome<T> {
    skip(format_args!("the server declines {what} with {refusal}"))
}

/// Fails the case unless the server has refused `what`. A status that is neither one of `fitting`
/// nor a general one is a warning, and so is a close.
pub fn refused<T>(run: &mut Run<'_>, answer: Answer<T>, what: &str, fitting: &[Status]) -> Outcome {
    const GENERAL: [Status; 3] = [Status::UNDEFINED, Status::ACCESS, Status::TRANSACTION_TYPE];

    let Err(refusal) = answer else {
        return fail(format_args!("{what} to be refused"), "a successful terminate");
    };

    let fits = |status: &Status| fitting.contains(status) || GENERAL.contains(status);
    if refusal.is_close {
        run.warn("an unsuccessful terminate, since a close is for catastrophes", refusal);
    } else if !refusal.statuses.is_empty() && !refusal.statuses.iter().any(fits) {
        let meanings: Vec<_> = fitting.iter().filter_map(|status| status.meaning()).collect();
        run.warn(format_args!("the status {}", meanings.join(" or ")), refusal);
    }
    Ok(())
}
