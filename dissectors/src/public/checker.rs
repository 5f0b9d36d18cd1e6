//! Checks one connection by itself.
//!
//! The rules are written for whole sessions. So a [`Checker`] opens a session that has only this
//! connection, and shows it each event of its own dissector.

use std::fmt;

use super::data::dialect_of;
use super::{ChannelFormat, DataFormat, FormatError};
use crate::check::{self, ConnInfo};
use crate::describe::View;
use crate::dialect::Dialects;
use crate::recognize::Kind;
use crate::registry::Service;
use crate::stream::{Close, Dissect, Sink, Stamp};
use crate::transfer::Role;
use crate::{Event, Protocol, Side};

/// The number of the connection that is checked.
const CHECKED: u64 = 0;
/// The number of the silent control connection that a data connection belongs to.
const UNSEEN_CONTROL: u64 = 1;

/// How bad a finding is. A later one is worse.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Severity {
    /// Lawful, and worth knowing.
    Note,
    /// Against one reading of the RFC, or against what it only advises.
    Warning,
    /// Clearly forbidden.
    Error,
}

impl Severity {
    #[doc(hidden)]
    pub fn from_internal(severity: check::Severity) -> Self {
        match severity {
            check::Severity::Note => Self::Note,
            check::Severity::Warning => Self::Warning,
            check::Severity::Error => Self::Error,
        }
    }
}

/// `note`, `warning` or `error`.
impl fmt::Display for Severity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let internal = match self {
            Self::Note => check::Severity::Note,
            Self::Warning => check::Severity::Warning,
            Self::Error => check::Severity::Error,
        };
        f.pad(internal.name())
    }
}

/// A breach of a rule on one connection. It displays as `error[rule]: message`.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Finding {
    /// The rule's id, such as `rfc740.sequence`.
    pub rule: &'static str,
    /// How bad it is.
    pub severity: Severity,
    /// The side at fault.
    pub by: Side,
    /// What is wrong, in words.
    pub message: String,
    /// What the bytes should have been.
    pub detail: Option<String>,
    /// The RFC and its section.
    pub cite: String,
    /// The side in whose bytes it shows.
    pub from: Side,
    /// The number of bytes that `from` had sent before that place.
    pub offset: u64,
}

impl Finding {
    fn new(found: check::Finding) -> Self {
        Self {
            rule: found.rule.id(),
            severity: Severity::from_internal(found.severity),
            by: found.by,
            message: found.message,
            detail: Some(found.excerpt.label).filter(|label| !label.is_empty()),
            cite: found.cite,
            from: found.from,
            offset: found.offset,
        }
    }
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}[{}]: {}", self.severity, self.rule, self.message)
    }
}

/// Checks one connection against its RFC, by the rules of `rjescope check`.
///
/// Rules about time, and about how the connections of a session fit together, need a capture.
/// Only the first 20 findings of each rule, side and severity are kept.
///
/// ```
/// use rjescope_dissectors::{ChannelFormat, Charset, Checker, Device, Side};
///
/// let mut checker = Checker::channel(ChannelFormat::new(Device::Reader, Charset::Ascii68));
/// checker.feed(Side::Client, b"\xff\0\0\x05\0\0\0\x20\0\xc3\x02//\xfe");
///
/// let findings = checker.finish();
/// assert_eq!(findings[0].rule, "rfc740.sequence");
/// assert_eq!(findings[0].detail.as_deref(), Some("expected 0, found 5"));
/// ```
pub struct Checker {
    dissector: Box<dyn Dissect>,
    rules: check::Checker,
    /// Each call is a frame of its own, because some rules ask what came first.
    stamp: Stamp,
    /// The sides that have not closed, in the order in which they lawfully would.
    open: Vec<Side>,
    findings: Vec<Finding>,
}

impl Checker {
    /// A checker for a control connection that starts now.
    ///
    /// # Errors
    /// For FTP, which has no rules of its own.
    pub fn new(protocol: Protocol) -> Result<Self, FormatError> {
        if protocol.entry().rules.is_empty() {
            return Err(FormatError::new(format_args!("{protocol} has no rules of its own")));
        }

        let service = Service::from(protocol);
        let checker = Self::unopened(service.dissector(), Side::Client);
        Ok(checker.open(CHECKED, &Kind::Control(service)))
    }

    /// A checker for a NETRJS channel.
    pub fn channel(format: ChannelFormat) -> Self {
        let device = format.device.in_netrjs();
        Self::unopened(format.dissector(), device.sender()).open(CHECKED, &Kind::Channel(device))
    }

    /// A checker for a deck or an output file of an RJE session in this dialect.
    ///
    /// # Errors
    /// If `dialect` is not RJE, or `format` has no [device](DataFormat::device).
    pub fn data(dialect: Protocol, format: DataFormat) -> Result<Self, FormatError> {
        let rje = dialect_of(dialect)?;
        if format.role == Role::File {
            return Err(FormatError::new("only a job's files have rules: name the device"));
        }

        let dialects = Dialects::only(rje);
        let data = Kind::Data(Box::new(format.plan(dialects)), format.format);
        let checker = Self::unopened(format.dissector_in(dialects), format.sender());
        Ok(checker.open(UNSEEN_CONTROL, &Kind::Control(dialect.into())).open(CHECKED, &data))
    }

    fn unopened(dissector: Box<dyn Dissect>, first_to_close: Side) -> Self {
        Self {
            dissector,
            rules: check::Checker::new(View::default()),
            stamp: Stamp::default(),
            open: vec![first_to_close, first_to_close.peer()],
            findings: Vec::new(),
        }
    }

    fn open(mut self, conn: u64, kind: &Kind) -> Self {
        self.rules.opened(ConnInfo { conn, kind, certain: true, by_ftp: false, first: self.stamp });
        // That no command has asked for the connection is no fault here.
        self.rules.findings.fresh.clear();
        self
    }

    /// Checks the next bytes that `from` sent.
    pub fn feed(&mut self, from: Side, bytes: &[u8]) {
        self.step(|dissector, stamp, sink| dissector.data(from, bytes, stamp, sink));
    }

    /// Checks a reply that was held in case it had more lines, as [`Dissector::flush`] yields one.
    ///
    /// [`Dissector::flush`]: crate::Dissector::flush
    pub fn flush(&mut self) {
        self.step(|dissector, _, sink| dissector.flush(sink));
    }

    /// Notes that `from` has closed its direction.
    pub fn close(&mut self, from: Side) {
        if !self.open.contains(&from) {
            return;
        }
        self.open.retain(|side| *side != from);

        self.step(|dissector, stamp, sink| dissector.end(from, Close::Orderly, stamp, sink));
        self.rules.ended(CHECKED, from, Close::Orderly, self.stamp);
        self.collect();
    }

    /// What has been found so far.
    pub fn findings(&self) -> &[Finding] {
        &self.findings
    }

    /// Closes both directions, and returns all that was found. Unless [`Self::close`] has said
    /// otherwise, the client closes a control connection first, and the sender any other.
    pub fn finish(mut self) -> Vec<Finding> {
        for side in self.open.clone() {
            self.close(side);
        }
        self.findings
    }

    /// Shows the rules the events that `act` brings about.
    fn step(&mut self, act: impl FnOnce(&mut dyn Dissect, Stamp, &mut dyn Sink)) {
        self.stamp.frame += 1;

        let mut check = |event: &Event<'_>| self.rules.event(CHECKED, event);
        act(self.dissector.as_mut(), self.stamp, &mut check);
        self.collect();
    }

    fn collect(&mut self) {
        self.findings.extend(self.rules.findings.fresh.drain(..).map(Finding::new));
    }
}

impl fmt::Debug for Checker {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Checker").field("findings", &self.findings).finish_non_exhaustive()
    }
}
