//! Which reply codes may answer which command.

use super::{Asked, Dialect, Dialects, Verb};
use crate::reply::{Code, Codes};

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

pub fn fit(dialect: Dialect, asked: &Asked, code: Code, logged_on: bool) -> Fit {
    use Dialect::*;
    use Verb::*;
    if !asked.allows(dialect.into(), code).is_empty() {
        return Fit::Listed;
    }
    match (dialect, asked.verb, code.0) {
        // No code is set aside for a command before the log-on.
        (Rfc360 | Rfc407, _, 430..=432 | 506) if !logged_on => Fit::Listed,
        (Rfc360 | Rfc407, _, 506) => Fit::Forgotten,
        (Rfc477, Some(Abort | Alter | Back | Hold | Op | Recover | Restart | Skip), 501 | 504) => {
            Fit::Listed
        }
        (Rfc477, _, 500 | 502)
        | (Rfc477, Some(Acct | Status | Syntax), 504)
        | (Rfc477, Some(Pass), 330) => Fit::Forgotten,
        // RFC 725 calls its list incomplete, and these codes have no row at all or belong in every one.
        (Rfc725, _, 421 | 451 | 452 | 500..=504 | 530 | 552 | 553) => Fit::Listed,
        (
            Rfc725,
            Some(Sched | Output | Outdef | Indef | Status | Discard | Measure),
            450 | 550 | 563,
        ) => Fit::Listed,
        (Rfc725, Some(Sched | Output), 227 | 350) => Fit::Listed,
        (Rfc725, _, 202 | 400..) if dialect.meaning(code).is_some() => Fit::Forgotten,
        (Rfc725, Some(Sched | Output), 200 | 250) => Fit::Forgotten,
        _ => Fit::Forbidden,
    }
}

fn word_after<'a>(text: &'a str, keyword: &str) -> Option<&'a str> {
    let mut words = text.split([' ', '\n', ',']).filter(|word| !word.is_empty());
    words.find(|word| word.eq_ignore_ascii_case(keyword))?;
    words.next()
}

/// The job that a reply is about, if it is worded as the RFCs word it.
pub fn job_id(dialects: Dialects, code: Code, text: &str) -> Option<&'_ str> {
    let names_job = match dialects {
        Dialects::RFC725 => matches!(code.0, 260 | 262..=264 | 360 | 563),
        _ => matches!(code.0, 240 | 260..=264 | 507..=512),
    };
    let id = match text.find("ASSIGNED JOB") {
        _ if !names_job => return None,
        // RFC 477 may first name an old job that makes room.
        Some(phrase) => {
            return word_after(&text[phrase..], "IS").map(|id| id.trim_end_matches('.'));
        }
        None => word_after(text, "JOB")?,
    };
    // Wording is free, so a word without a digit must be followed by one of the RFCs' own.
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
    let is_prose = |word: &str| {
        PROSE.iter().any(|known| known.eq_ignore_ascii_case(word.trim_end_matches('.')))
    };
    let is_id = id.contains(|c: char| c.is_ascii_digit())
        || !is_prose(id)
            && word_after(text, id).is_some_and(is_prose)
            && !id.contains(char::is_lowercase);
    is_id.then(|| id.trim_end_matches(['.', ':', ';']))
}

/// The file that an RFC 725 reply 262 allocates.
pub fn allocated(text: &str) -> Option<&str> {
    let name = word_after(text, "PATHNAME").or_else(|| word_after(text, "ALLOCATED"))?;
    Some(name.trim_end_matches('\0'))
}
