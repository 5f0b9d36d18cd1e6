//! The outcome of a replayed session or a conformance case.
//!
//! It has two parts: where the peer differed from the script, and where the traffic broke the
//! RFC. The second comes from putting a capture of the traffic through the rules of `check`.

use std::fmt;

use anyhow::Result;
use rjescope_dissectors::Protocol;
use rjescope_dissectors::check::{Finding, Severity};
use rjescope_dissectors::codec::charset::Charset;

use super::Difference;
use super::mismatch::{DialogueReader, Mismatch};
use super::report::Report;
use crate::analyzer::check::{Checking, FindingObserver, Policy};
use crate::analyzer::pipeline;
use crate::analyzer::session::{Connection, Hints, Observer};
use crate::base::address::Address;
use crate::output::html::{self, Collector};

/// Where the step of a difference stands in what the user gave us.
#[derive(Clone, Copy)]
pub enum Origin {
    Line(u64),
    Frame(u64),
}

impl Origin {
    pub fn unit(self) -> &'static str {
        match self {
            Self::Line(_) => "line",
            Self::Frame(_) => "frame",
        }
    }

    pub fn number(self) -> u64 {
        match self {
            Self::Line(number) | Self::Frame(number) => number,
        }
    }
}

impl fmt::Display for Origin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.unit(), self.number())
    }
}

#[derive(Default)]
pub struct CaseResult {
    pub id: String,
    /// A case's requirement, or a session's protocol.
    pub title: String,
    /// The part of the RFC that a case rests on.
    pub cite: Option<String>,
    /// Why it was not run.
    pub skipped: Option<String>,
    pub differences: Vec<(Option<Origin>, Difference)>,
    /// Where the peer has not met the requirement of a case.
    pub mismatches: Vec<Mismatch>,
    pub findings: Vec<(Connection, Finding)>,
    /// The numbers of the sessions in its traffic, as they began.
    pub sessions: Vec<u64>,
    /// Where its traffic was saved.
    pub capture: Option<String>,
    /// Its traffic for the HTML page, if one is written.
    pub traffic: html::Session,
}

impl Observer for CaseResult {
    fn opened(&mut self, connection: &Connection) {
        if connection.is_control() {
            self.sessions.push(connection.session);
        }
    }
}

impl FindingObserver for CaseResult {
    fn finding(&mut self, connection: &Connection, finding: &Finding) {
        self.findings.push((connection.clone(), finding.clone()));
    }
}

impl CaseResult {
    /// Adds what the rules of `check` find in the capture of its traffic with `server`.
    pub fn checked(
        mut self,
        capture: &[u8],
        server: Address,
        protocol: Protocol,
        charset: Charset,
        report: &mut Report,
    ) -> Result<Self> {
        let policy = &report.policy;
        let hints = Hints {
            decode_as: vec![(server.port(), protocol)],
            charset: Some(charset),
            ..Hints::default()
        };

        if !self.mismatches.is_empty() {
            pipeline::read_bytes(
                capture,
                hints.clone(),
                DialogueReader::new(&mut self.mismatches),
            )?;
        }

        if let Some((_, page)) = &mut report.page {
            let collector =
                Collector::new(page, Default::default(), policy.clone(), Default::default());
            let checking = Checking::new(collector, Some(policy.clone()), Default::default());
            let outcome = pipeline::read_bytes(capture, hints.clone(), checking)?;
            self.traffic = outcome.observer.inner.merged();
        }

        let checking = Checking::new(self, Some(policy.clone()), Default::default());
        Ok(pipeline::read_bytes(capture, hints, checking)?.observer.inner)
    }

    /// What its findings call its traffic.
    pub fn source(&self) -> &str {
        self.capture.as_deref().unwrap_or("the live traffic")
    }

    /// Adds a difference that belongs to no step.
    pub fn add_failure(&mut self, error: &anyhow::Error) {
        self.differences.push((None, Difference::of(error.to_string())));
    }

    /// The first finding that is severe enough to fail it.
    pub fn first_violation(&self, policy: &Policy) -> Option<&Finding> {
        let mut findings = self.findings.iter().map(|(_, finding)| finding);
        findings.find(|finding| policy.fails(finding.severity))
    }

    /// The last mismatch that is severe enough to fail it. Only the last can be an error.
    pub fn failing_mismatch(&self, policy: &Policy) -> Option<&Mismatch> {
        self.mismatches.iter().rfind(|mismatch| policy.fails(mismatch.severity))
    }

    /// How many of its mismatches and findings are warnings.
    pub fn warnings(&self) -> u64 {
        let of_case = self.mismatches.iter().map(|mismatch| mismatch.severity);
        let of_rules = self.findings.iter().map(|(_, finding)| finding.severity);
        of_case.chain(of_rules).filter(|severity| *severity == Severity::Warning).count() as u64
    }

    pub fn fails(&self, policy: &Policy) -> bool {
        !self.differences.is_empty()
            || self.failing_mismatch(policy).is_some()
            || self.first_violation(policy).is_some()
    }
}
