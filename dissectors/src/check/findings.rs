//! The findings of a session, and what could not be checked.
//!
//! The caller takes findings as they come. Only a count of each kind is kept, so that a fault that is
//! repeated a million times costs no more memory than one.

use std::ops::Range;

use super::{Rule, Severity};
use crate::Side;
use crate::describe::View;
use crate::dialect::Dialects;
use crate::stream::Stamp;

/// The most findings of one rule, side and severity in a session. Further ones are only counted.
pub const MAX_REPEATS: u32 = 20;

/// One breach of a rule.
#[derive(Clone, Debug)]
pub struct Finding {
    pub rule: Rule,
    /// The rule's own, or less where the case is less clear.
    pub severity: Severity,
    pub by: Side,
    pub message: String,
    pub cite: String,
    pub conn: u64,
    /// Whose stream `offset` is in.
    pub from: Side,
    pub offset: u64,
    pub stamp: Stamp,
    pub excerpt: Excerpt,
}

/// The bytes at fault, with passwords masked.
#[derive(Clone, Debug, Default)]
pub struct Excerpt {
    pub bytes: Vec<u8>,
    pub is_text: bool,
    pub marked: Range<usize>,
    /// What the marked bytes should have been.
    pub label: String,
}

/// A reason why part of a session was not judged.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum NotJudged {
    Start,
    Gap,
    End,
    NoConsole,
    NoData,
    WhichRoute,
    LongLine,
    LocalSyntax,
    Aborted,
}

impl NotJudged {
    pub fn reason(self) -> &'static str {
        match self {
            Self::Start => "what depends on the start of a connection, which the capture lacks",
            Self::Gap => "what depends on bytes that the capture missed",
            Self::End => "how the session ends, which the capture does not show",
            Self::NoConsole => "sign-on, since the console was not captured",
            Self::NoData => "a deck that was read over a connection that the capture does not show",
            Self::WhichRoute => "the form of a transfer that fits several commands",
            Self::LongLine => "a line of more than 16 KiB",
            Self::LocalSyntax => "the server's answers in local syntax, which have no codes",
            Self::Aborted => "the rest of a transfer that was aborted",
        }
    }
}

/// How often one side has broken one rule with one severity.
struct Tally {
    rule: Rule,
    by: Side,
    severity: Severity,
    count: u32,
    /// The connection of the latest.
    conn: u64,
}

pub struct Findings {
    pub(super) view: View,
    /// The findings that the caller has not taken yet.
    pub fresh: Vec<Finding>,
    /// How many messages of each side were judged.
    pub messages: [u64; 2],
    pub not_judged: Vec<NotJudged>,
    /// The dialects that RJE findings cite.
    pub(crate) dialects: Dialects,
    tallies: Vec<Tally>,
}

impl Findings {
    pub(super) fn new(view: View) -> Self {
        Self {
            view,
            fresh: Vec::new(),
            messages: [0; 2],
            not_judged: Vec::new(),
            dialects: Dialects::NONE,
            tallies: Vec::new(),
        }
    }

    pub(crate) fn not_judged(&mut self, not_judged: NotJudged) {
        if let Err(index) = self.not_judged.binary_search(&not_judged) {
            self.not_judged.insert(index, not_judged);
        }
    }

    /// Counts a finding. False if it is a repeat that is not to be listed.
    pub(super) fn count(&mut self, rule: Rule, by: Side, severity: Severity, conn: u64) -> bool {
        let is_same =
            |tally: &&mut Tally| tally.rule == rule && tally.by == by && tally.severity == severity;
        let Some(tally) = self.tallies.iter_mut().find(is_same) else {
            self.tallies.push(Tally { rule, by, severity, count: 1, conn });
            return true;
        };
        if rule.is_once_per_connection() && tally.conn == conn {
            return false;
        }

        tally.count = tally.count.saturating_add(1);
        tally.conn = conn;
        tally.count <= MAX_REPEATS
    }

    /// How many findings of each kind came beyond [`MAX_REPEATS`].
    pub fn unlisted(&self) -> impl Iterator<Item = (Rule, Side, Severity, u32)> {
        let over = self.tallies.iter().filter(|tally| tally.count > MAX_REPEATS);
        over.map(|tally| (tally.rule, tally.by, tally.severity, tally.count - MAX_REPEATS))
    }
}
