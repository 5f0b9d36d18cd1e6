//! Which reply codes may answer which command, and which may come unasked.
//!
//! These tables are written in numbers, as the RFCs print them, so that the two can be compared row
//! by row. What each code means is in `codes`.

pub use super::wording::{
    allocated, job_id, likely_job_id, named_job, reports_deck_read, reports_end, reports_stop,
    reports_transmission, stop_remark, words,
};

use super::{Asked, Dialect, Verb};
use crate::reply::{Code, Codes, Meaning};

/// A row of an RFC's command-reply table.
#[derive(Debug)]
pub struct Row {
    pub success: Codes,
    pub failure: Codes,
}

impl Row {
    pub fn contains(&self, code: Code) -> bool {
        self.success.contains(code) || self.failure.contains(code)
    }
}

macro_rules! row {
    ($success:literal, $failure:literal) => {
        &const { Row { success: Codes::new($success), failure: Codes::new($failure) } }
    };
}

/// The replies to `verb`, with or without an `operand`. None if `dialect` lacks the command.
#[rustfmt::skip]
pub fn row(dialect: Dialect, verb: Verb, operand: bool) -> Option<&'static Row> {
    use Dialect::*;
    use Verb::*;
    Some(match (dialect, verb) {
        // COMMAND-REPLY CORRESPONDENCE TABLE. Code 464's own text adds it to CHANGE.
        (Rfc407, Reinit)                     => row!("204", "467,500-505"),
        (Rfc360 | Rfc407, User)              => row!("230,330", "430-432,500-505"),
        (Rfc360 | Rfc407, Pass)              => row!("230", "430-432,500-505"),
        (Rfc360 | Rfc407, Bye)               => row!("231,232", "500-505"),
        (Rfc360 | Rfc407, Inid | Inuser | Inpass | Inpath | Outuser | Outpass | Out | Op)
                                             => row!("200", "500-505"),
        (Rfc360 | Rfc407, Input)             => row!("240", "360,440-442,500-505"),
        (Rfc360 | Rfc407, Abort) if !operand => row!("201,202", "500-505"),
        (Rfc360 | Rfc407, Change)            => row!("200", "464,500-505"),
        (Rfc360 | Rfc407, Restart | Recover | Back | Skip | Abort | Hold)
                                             => row!("203", "464,500-506"),
        (Rfc360, Status)                     => row!("100-199", "464,500-505"),
        (Rfc407, Status)                     => row!("100-199,264", "460-465,500-505"),
        (Rfc360 | Rfc407, Cancel)            => row!("262", "464,500-506"),
        (Rfc360 | Rfc407, Alter)             => row!("263", "464,465,500-506"),

        // Appendix B, and the list of unimplemented commands that ends the standard syntax.
        (Rfc477, User)                       => row!("330", "501"),
        (Rfc477, Pass)                       => row!("230", "431,501,505"),
        (Rfc477, Acct)                       => row!("200", "501"),
        (Rfc477, Bye)                        => row!("231", "501"),
        (Rfc477, Reinit)                     => row!("204", "501,504"),
        (Rfc477, Inid | Inuser | Inpass | Inacct | Outuser | Outpass | Outacct | Inpath | Outpath | Out)
                                             => row!("200", "501,504"),
        (Rfc477, Input) if operand           => row!("", "501,504"),
        (Rfc477, Input)                      => row!("260", "360,501,504,505"),
        (Rfc477, Change)                     => row!("200", "464,501,504"),
        (Rfc477, Status) if !operand         => row!("100", "501"),
        (Rfc477, Status)                     => row!("161", "464,501,504"),
        (Rfc477, Cancel)                     => row!("262", "464,501,504"),
        (Rfc477, Abort | Alter | Back | Hold | Op | Recover | Restart | Skip)
                                             => row!("", "506"),
        (Rfc477, Syntax)                     => row!("", "501"),

        // Reply codes for RJE. The scenarios add 150 and 200, the code list 354.
        (Rfc725, User)                       => row!("230,331,332", "421,500,501,530"),
        (Rfc725, Pass)                       => row!("202,230,332", "421,500,501,503,530"),
        (Rfc725, Acct)                       => row!("202,230", "421,500,501,503,530"),
        (Rfc725, Bye)                        => row!("221", "500"),
        (Rfc725, Reinit)                     => row!("120,220", "421,500,502"),
        (Rfc725, Abort)                      => row!("225,226", "421,500-502"),
        (Rfc725, Status)                     => row!("211-213,215-217", "421,450,500-502,504,530"),
        (Rfc725, Help)                       => row!("211,214", "421,500-502"),
        (Rfc725, Sock)                       => row!("200", "421,500,501,530"),
        (Rfc725, Byte | Mode | Type | Stru)  => row!("200", "421,500,501,504,530"),
        (Rfc725, Sched)                      => row!("125,150,226,354,360", "425,426,500,501,504,532"),
        (Rfc725, Output)                     => row!("110,125,150,226,261", "425,426,500,501"),
        (Rfc725, Indef | Outdef)             => row!("200,225", "425,500,501,504"),
        (Rfc725, Inpath | Outpath)           => row!("262", "500,501,504"),
        (Rfc725, Discard)                    => row!("250", "421,450,500-502,530,550"),
        (Rfc725, Cancel)                     => row!("263", "500-502,504,563,564"),
        (Rfc725, Alter)                      => row!("264", "500-502,504,563,564"),
        (Rfc725, Site | Op)                  => row!("200", "500-502,504"),
        // MEASURE has no row.
        (Rfc725, Measure)                    => row!("200-259", "500-502,504"),
        _ => return None,
    })
}

/// The replies to a line that is no command of the dialect.
pub(super) const TO_UNKNOWN_COMMAND: Codes = Codes::new("500-506");

/// Replies that report on a job after the command that submitted it was answered.
pub fn secondary(dialect: Dialect) -> &'static Codes {
    match dialect {
        // RFC 360 prints 446 for 466.
        Dialect::Rfc360 => &const { Codes::new("260,261,443-446,460-463,466") },
        Dialect::Rfc407 => &const { Codes::new("260,261,443-445,460-463,466,507-512") },
        Dialect::Rfc477 => &const { Codes::new("240,261,440-445,461,466") },
        Dialect::Rfc725 => &const { Codes::new("260") },
    }
}

/// Replies that may come at any time.
pub fn spontaneous(dialect: Dialect) -> &'static Codes {
    match dialect {
        // 400, 401 and 430 turn a user away before any command.
        Dialect::Rfc360 | Dialect::Rfc407 => {
            &const { Codes::new("000-099,300,301,400,401,430,434-436") }
        }
        Dialect::Rfc477 => &const { Codes::new("300") },
        Dialect::Rfc725 => &const { Codes::new("120,220,421") },
    }
}

/// Assigned codes that report on something, but that the tables let come at no time.
pub fn stray(dialect: Dialect) -> &'static Codes {
    match dialect {
        Dialect::Rfc360 | Dialect::Rfc407 => &const { Codes::new("250-254,450-453") },
        Dialect::Rfc477 => {
            &const { Codes::new("000-099,250-254,301,400,401,430,434-436,450-453,460,462,463") }
        }
        Dialect::Rfc725 => &const { Codes::new("") },
    }
}

/// How well a code answers a command.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fit {
    Forbidden,
    /// Its meaning fits, and the table leaves it out.
    Forgotten,
    Listed,
}

/// How well `code` answers `asked`, counting the cases that the tables leave open.
pub fn fit(dialect: Dialect, asked: &Asked, code: Code, logged_on: bool) -> Fit {
    if !asked.allows(dialect.into(), code).is_empty() {
        return Fit::Listed;
    }
    let Some(meaning) = dialect.meaning(code) else { return Fit::Forbidden };

    match dialect {
        Dialect::Rfc360 | Dialect::Rfc407 => match meaning {
            // No code is set aside for a command before the log-on.
            Meaning::LogOnLimitReached
            | Meaning::LogOnRefused
            | Meaning::UserNotAllowed
            | Meaning::NotImplemented
                if !logged_on =>
            {
                Fit::Listed
            }
            Meaning::NotImplemented => Fit::Forgotten,
            _ => Fit::Forbidden,
        },
        Dialect::Rfc477 => fit_in_rfc477(asked.verb, meaning),
        Dialect::Rfc725 => fit_in_rfc725(asked.verb, meaning, code),
    }
}

fn fit_in_rfc477(verb: Option<Verb>, meaning: Meaning) -> Fit {
    use Meaning::{NotPossibleNow, OperandsMissing, PasswordNeeded, SyntaxError, UnknownCommand};
    use Verb::*;
    match (verb, meaning) {
        (
            Some(Abort | Alter | Back | Hold | Op | Recover | Restart | Skip),
            SyntaxError | NotPossibleNow,
        ) => Fit::Listed,
        (_, UnknownCommand | OperandsMissing)
        | (Some(Acct | Status | Syntax), NotPossibleNow)
        | (Some(Pass), PasswordNeeded) => Fit::Forgotten,
        _ => Fit::Forbidden,
    }
}

/// RFC 725 calls its own list incomplete.
fn fit_in_rfc725(verb: Option<Verb>, meaning: Meaning, code: Code) -> Fit {
    use Meaning::*;
    use Verb::{Discard, Indef, Measure, Outdef, Output, Sched, Status};

    let transfers = matches!(verb, Some(Sched | Output));
    let names_job_or_file =
        transfers || matches!(verb, Some(Outdef | Indef | Status | Discard | Measure));
    match meaning {
        // These have no row at all, or belong in every one.
        ServiceUnavailable
        | LocalError
        | OutOfStorage
        | UnknownCommand
        | SyntaxError
        | NotImplemented
        | OutOfOrder
        | OperandNotImplemented
        | NotLoggedOn
        | AllowanceExceeded
        | FileNameNotAllowed => Fit::Listed,
        FileNotFound | FileBusy | JobUnknown if names_job_or_file => Fit::Listed,
        PassiveMode | NextCommandNeeded if transfers => Fit::Listed,
        Okay | FileActionDone if transfers => Fit::Forgotten,
        Superfluous => Fit::Forgotten,
        _ if code.is_failure() => Fit::Forgotten,
        _ => Fit::Forbidden,
    }
}
