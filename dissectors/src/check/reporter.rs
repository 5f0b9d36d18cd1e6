//! How a checker reports a finding.
//!
//! A report reads as one chain: `reporter.warn_if(doubt).report(RULE, event, "did this")`, and then
//! perhaps `.mark(bytes, "expected that")`. The message is the rest of a sentence that starts with
//! "the client" or "the server".

use std::fmt::Display;
use std::ops::Range;

use super::{Excerpt, Finding, Findings, Rule, Severity};
use crate::describe::{Describer, View};
use crate::message::Message;
use crate::stream::Stamp;
use crate::{Event, Side};

/// The most bytes that a finding quotes, as text and in hex.
const TEXT_WINDOW: usize = 100;
const HEX_WINDOW: usize = 20;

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

/// A finding in the making. It is empty if the finding is only counted.
pub(crate) struct DraftFinding<'a>(Option<Quoting<'a>>);

/// A finding, and the masked bytes of its event.
struct Quoting<'a> {
    finding: &'a mut Finding,
    bytes: Vec<u8>,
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

    /// Reports that the sender of `event` broke `rule`.
    #[cold]
    pub fn report(
        &mut self,
        rule: Rule,
        event: &Event<'_>,
        message: impl Display,
    ) -> DraftFinding<'_> {
        self.report_side(rule, event.from, event, message)
    }

    /// Reports that `by` broke `rule`, as `event` shows.
    #[cold]
    pub fn report_side(
        &mut self,
        rule: Rule,
        by: Side,
        event: &Event<'_>,
        message: impl Display,
    ) -> DraftFinding<'_> {
        let kept = self.report_at(rule, by, self.position(event), message);
        let Findings { fresh, view, .. } = self.findings;
        let Some(finding) = fresh.last_mut().filter(|_| kept) else {
            return DraftFinding(None);
        };

        let mut bytes = Describer::new(View { stable: false, ..*view }).raw(event).to_vec();
        finding.excerpt.is_text = is_text(&event.message, &bytes);
        if finding.excerpt.is_text && bytes.ends_with(b"\r\n") {
            bytes.truncate(bytes.len() - 2);
        }

        let mut quoting = Quoting { finding, bytes };
        quoting.show(0..0);
        DraftFinding(Some(quoting))
    }

    /// Reports that `by` broke `rule` at a place that has no bytes to show. False if the finding is not kept.
    #[cold]
    pub fn report_at(
        &mut self,
        rule: Rule,
        by: Side,
        position: Position,
        message: impl Display,
    ) -> bool {
        let severity = rule.severity().min(self.ceiling);
        self.ceiling = Severity::Error;

        let Position { conn, from, offset, stamp } = position;
        if !self.findings.count(rule, by, severity, conn) {
            return false;
        }

        let message = format!("the {by} {message}");
        let cite = rule.cite(self.findings.dialects);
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
    pub fn mark(self, span: Range<usize>, label: impl Display) {
        if let Some(mut quoting) = self.0 {
            quoting.finding.offset += span.start as u64;
            quoting.finding.excerpt.label = label.to_string();
            quoting.show(span);
        }
    }
}

impl Quoting<'_> {
    /// Quotes a window of the event's bytes that has `span` in view.
    fn show(&mut self, span: Range<usize>) {
        let Self { finding: Finding { excerpt, .. }, bytes } = self;
        let window = if excerpt.is_text { TEXT_WINDOW } else { HEX_WINDOW };
        let start = if span.start < window * 3 / 4 {
            0
        } else {
            (span.start - window / 4).min(bytes.len())
        };
        let end = bytes.len().min(start + window);

        excerpt.bytes = bytes[start..end].to_vec();
        excerpt.marked = span.start.min(end) - start..span.end.clamp(start, end) - start;
    }
}

/// Whether the `bytes` of a message are better quoted as text than in hex.
fn is_text(message: &Message<'_>, bytes: &[u8]) -> bool {
    match message {
        Message::RjeCommand(_)
        | Message::RjeReply(_)
        | Message::FtpCommand(_)
        | Message::Console(_) => true,
        Message::Undecoded(_) | Message::Record(_) => {
            bytes.iter().all(|byte| matches!(byte, b' '..=b'~' | b'\r' | b'\n'))
        }
        _ => false,
    }
}
