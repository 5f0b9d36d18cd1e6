//! The findings of a session, and what could not be judged.

use std::fmt::Display;
use std::ops::Range;

use super::{Rule, Severity};
use crate::describe::{Describer, View};
use crate::message::Message;
use crate::rje::Dialects;
use crate::stream::Stamp;
use crate::{Event, Side};

/// The most findings of one rule, side and severity in a session. Further ones are only counted.
pub const MAX_REPEATS: u32 = 20;
/// The most bytes that a finding quotes, as text and in hex.
const TEXT_WINDOW: usize = 100;
const HEX_WINDOW: usize = 20;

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

struct Tally {
    key: (Rule, Side, Severity),
    count: u32,
    /// The connection of the latest.
    conn: u64,
}

pub struct Findings {
    view: View,
    /// The findings that the caller has not taken yet.
    pub fresh: Vec<Finding>,
    /// How many messages of each side were judged.
    pub messages: [u64; 2],
    pub not_judged: Vec<NotJudged>,
    /// The dialects that RJE findings cite.
    pub(crate) dialects: Dialects,
    tallies: Vec<Tally>,
    /// Takes the details of a finding that is not kept.
    spare: Excerpt,
}

impl Findings {
    pub(super) fn new(view: View) -> Self {
        let (fresh, not_judged, tallies) = (Vec::new(), Vec::new(), Vec::new());
        Self {
            view,
            fresh,
            messages: [0; 2],
            not_judged,
            dialects: Dialects::NONE,
            tallies,
            spare: Excerpt::default(),
        }
    }

    pub(crate) fn not_judged(&mut self, not_judged: NotJudged) {
        if let Err(index) = self.not_judged.binary_search(&not_judged) {
            self.not_judged.insert(index, not_judged);
        }
    }

    /// The findings beyond [`MAX_REPEATS`].
    pub fn unlisted(&self) -> impl Iterator<Item = (Rule, Side, Severity, u32)> {
        let over = self.tallies.iter().filter(|tally| tally.count > MAX_REPEATS);
        over.map(|Tally { key, count, .. }| (key.0, key.1, key.2, count - MAX_REPEATS))
    }
}

/// A place in a stream, kept for a finding that can only be made later.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Position {
    pub conn: u64,
    pub from: Side,
    pub offset: u64,
    pub stamp: Stamp,
}

/// Where the rules of one connection put their findings.
pub(crate) struct Reporter<'a> {
    pub findings: &'a mut Findings,
    pub conn: u64,
    /// The next finding is no more severe than this.
    ceiling: Severity,
}

/// A finding in the making.
pub(crate) struct DraftFinding<'a> {
    excerpt: &'a mut Excerpt,
    /// The finding's offset, and the masked bytes of its event.
    place: Option<(&'a mut u64, Vec<u8>)>,
}

impl<'a> Reporter<'a> {
    pub fn new(findings: &'a mut Findings, conn: u64) -> Self {
        Self { findings, conn, ceiling: Severity::Error }
    }

    pub fn position(&self, event: &Event<'_>) -> Position {
        Position { conn: self.conn, from: event.from, offset: event.offset, stamp: event.stamp }
    }

    /// Makes the next finding a warning at most, if the case is `doubtful`.
    pub fn warn_if(&mut self, doubtful: bool) -> &mut Self {
        self.at_most(if doubtful { Severity::Warning } else { Severity::Error })
    }

    pub fn at_most(&mut self, severity: Severity) -> &mut Self {
        self.ceiling = self.ceiling.min(severity);
        self
    }

    /// Faults the sender of `event`.
    #[cold]
    pub fn report(
        &mut self,
        rule: Rule,
        event: &Event<'_>,
        message: impl Display,
    ) -> DraftFinding<'_> {
        self.report_side(rule, event.from, event, message)
    }

    #[cold]
    pub fn report_side(
        &mut self,
        rule: Rule,
        by: Side,
        event: &Event<'_>,
        message: impl Display,
    ) -> DraftFinding<'_> {
        let kept = self.report_at(rule, by, self.position(event), message);
        let Findings { fresh, spare, view, .. } = self.findings;
        let Some(finding) = fresh.last_mut().filter(|_| kept) else {
            return DraftFinding { excerpt: spare, place: None };
        };
        let mut bytes = Describer::new(View { stable: false, ..*view }).raw(event).to_vec();
        finding.excerpt.is_text = match event.message {
            Message::RjeCommand(_)
            | Message::RjeReply(_)
            | Message::FtpCommand(_)
            | Message::Console(_) => true,
            Message::Undecoded(_) | Message::Record(_) => {
                bytes.iter().all(|byte| matches!(byte, b' '..=b'~' | b'\r' | b'\n'))
            }
            _ => false,
        };
        if finding.excerpt.is_text && bytes.ends_with(b"\r\n") {
            bytes.truncate(bytes.len() - 2);
        }
        let mut report = DraftFinding {
            excerpt: &mut finding.excerpt,
            place: Some((&mut finding.offset, bytes)),
        };
        report.show(0..0);
        report
    }

    /// Faults `by` at a place that has no bytes to show. False if the finding is not kept.
    #[cold]
    pub fn report_at(
        &mut self,
        rule: Rule,
        by: Side,
        position: Position,
        message: impl Display,
    ) -> bool {
        let severity = rule.severity().min(std::mem::replace(&mut self.ceiling, Severity::Error));
        let (key, Position { conn, from, offset, stamp }) = ((rule, by, severity), position);
        match self.findings.tallies.iter_mut().find(|tally| tally.key == key) {
            Some(tally) if rule.is_once_per_connection() && tally.conn == conn => return false,
            Some(tally) => {
                (tally.count, tally.conn) = (tally.count.saturating_add(1), conn);
                if tally.count > MAX_REPEATS {
                    return false;
                }
            }
            None => self.findings.tallies.push(Tally { key, count: 1, conn }),
        }
        let (message, cite) = (format!("the {by} {message}"), rule.cite(self.findings.dialects));
        self.findings.fresh.push(Finding {
            rule,
            severity,
            by,
            message,
            cite,
            conn,
            from,
            offset,
            stamp,
            excerpt: Excerpt::default(),
        });
        true
    }
}

impl DraftFinding<'_> {
    /// Points at these bytes of the event, and says what they should have been.
    pub fn mark(mut self, span: Range<usize>, label: impl Display) {
        if let Some((offset, _)) = &mut self.place {
            **offset += span.start as u64;
            self.excerpt.label = label.to_string();
            self.show(span);
        }
    }

    fn show(&mut self, span: Range<usize>) {
        let Some((_, bytes)) = &self.place else { return };
        let window = if self.excerpt.is_text { TEXT_WINDOW } else { HEX_WINDOW };
        let start = if span.start < window * 3 / 4 {
            0
        } else {
            (span.start - window / 4).min(bytes.len())
        };
        let end = bytes.len().min(start + window);
        self.excerpt.bytes = bytes[start..end].to_vec();
        self.excerpt.marked = span.start.min(end) - start..span.end.clamp(start, end) - start;
    }
}
