//! The result of a suite or a replay.

use std::fmt;
use std::path::PathBuf;

use rjescope_dissectors::Severity;

use super::Finding;
use super::collect::copy_finding;
use crate::harness::replay::case_result::Origin;
use crate::harness::replay::mismatch::Mismatch;
use crate::harness::replay::{self, report};

/// The result of a [`Suite`](crate::Suite) or a [`Replay`](crate::Replay). It displays as the
/// program prints it.
#[derive(Clone, Debug)]
#[non_exhaustive]
#[must_use = "a report may hold failures: call `assert_passed` or `passed`"]
pub struct Report {
    /// Each case of a suite, or each session of a replay, in order.
    pub cases: Vec<Case>,
    /// What the program would warn of in a capture that is replayed, such as that it is cut short.
    /// These fail nothing.
    pub warnings: Vec<String>,
    summary: String,
}

/// The result of one case or session. It displays as the program prints it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Case {
    /// A case's id, or a session's number.
    pub id: String,
    /// A case's requirement, or a session's protocol.
    pub title: String,
    /// The part of the RFC that a case rests on.
    pub cite: Option<String>,
    /// How it went.
    pub verdict: Verdict,
    /// Why it failed or was skipped.
    pub reason: Option<String>,
    /// Where the server did not do what the case or the recording expects.
    pub differences: Vec<Difference>,
    /// The rules that the server broke in its traffic.
    pub findings: Vec<Finding>,
    /// Where [`Suite::save_failures`](crate::Suite::save_failures) has saved its traffic.
    pub capture: Option<PathBuf>,
    text: String,
}

/// How a case or a session went.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Verdict {
    /// It has passed, perhaps with warnings.
    Pass,
    /// It has failed.
    Fail,
    /// It could not be tested.
    Skip,
}

/// One way in which the server did not do what was expected.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Difference {
    /// An error, or a warning where the RFC only implies the requirement.
    pub severity: Severity,
    /// The connection on which it shows, such as `control` or `printer`.
    pub connection: String,
    /// What is wrong, in words.
    pub reason: String,
    /// What should have come.
    pub expected: Option<String>,
    /// What came.
    pub actual: Option<String>,
    /// The line of the script that is replayed.
    pub line: Option<u64>,
    /// The packet of the capture that is replayed.
    pub frame: Option<u64>,
}

impl Report {
    /// Whether no case has failed.
    pub fn passed(&self) -> bool {
        self.failures().next().is_none()
    }

    /// The cases that have failed.
    pub fn failures(&self) -> impl Iterator<Item = &Case> {
        self.cases.iter().filter(|case| case.verdict == Verdict::Fail)
    }

    /// Fails the calling test if a case has failed.
    ///
    /// # Panics
    /// If a case has failed. The message has each failure in full, and the counts.
    #[track_caller]
    pub fn assert_passed(&self) {
        let failures: String = self.failures().map(|case| case.text.as_str()).collect();
        assert!(failures.is_empty(), "\n{failures}{}", self.summary);
    }

    pub(super) fn new(report: report::Report, warnings: Vec<String>) -> Self {
        let mut summary = report.summary();
        for warning in &warnings {
            summary += &format!("\nwarning: {warning}");
        }

        Self {
            cases: report.kept.into_iter().flatten().map(Case::new).collect(),
            warnings,
            summary,
        }
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for case in &self.cases {
            f.write_str(&case.text)?;
        }
        f.write_str(&self.summary)
    }
}

impl Case {
    fn new(kept: report::Kept) -> Self {
        let report::Kept { result, verdict, reason, text } = kept;
        let verdict = match verdict {
            report::Verdict::Pass => Verdict::Pass,
            report::Verdict::Fail => Verdict::Fail,
            report::Verdict::Skip => Verdict::Skip,
        };

        let mut findings = Vec::new();
        for (connection, found) in &result.findings {
            findings.push(copy_finding(result.source(), None, connection, found));
        }
        let of_script = result.differences.into_iter().map(Difference::of_script);
        let of_case = result.mismatches.into_iter().map(Difference::of_case);

        Self {
            id: result.id,
            title: result.title,
            cite: result.cite,
            verdict,
            reason,
            differences: of_script.chain(of_case).collect(),
            findings,
            capture: result.capture.map(PathBuf::from),
            text,
        }
    }
}

impl fmt::Display for Case {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.text.trim_end())
    }
}

impl Difference {
    fn of_script((origin, difference): (Option<Origin>, replay::Difference)) -> Self {
        let (line, frame) = match origin {
            Some(Origin::Line(line)) => (Some(line), None),
            Some(Origin::Frame(frame)) => (None, Some(frame)),
            None => (None, None),
        };

        Self {
            severity: Severity::Error,
            connection: difference.connection,
            reason: difference.reason,
            expected: difference.recorded,
            actual: difference.live,
            line,
            frame,
        }
    }

    fn of_case(mismatch: Mismatch) -> Self {
        Self {
            severity: Severity::from_internal(mismatch.severity),
            connection: report::connection_of(&mismatch).into(),
            reason: mismatch.reason(),
            expected: Some(mismatch.expected),
            actual: Some(mismatch.got),
            line: None,
            frame: None,
        }
    }
}
