//! A session or case with its outcome: what differed, and what broke the RFC.

use anyhow::Result;
use rjescope_dissectors::Protocol;
use rjescope_dissectors::check::Finding;
use rjescope_dissectors::codec::charset::Charset;

use super::Difference;
use super::report::Report;
use crate::analyzer::check::{Checking, FindingObserver, Policy};
use crate::analyzer::session::{Connection, Hints, Observer};
use crate::base::address::Address;
use crate::output::html::{self, Collector};

#[derive(Default)]
pub struct CaseResult {
    pub id: String,
    /// A case's requirement, or what a session speaks.
    pub title: String,
    pub cite: Option<String>,
    pub skipped: Option<String>,
    /// Each with the place of its step, such as `line` and 7.
    pub differences: Vec<(Option<(&'static str, u64)>, Difference)>,
    pub findings: Vec<(Connection, Finding)>,
    /// Where its traffic was saved.
    pub capture: Option<String>,
    /// Its traffic for the page, if one is written.
    pub traffic: html::Session,
}

impl Observer for CaseResult {}

impl FindingObserver for CaseResult {
    fn finding(&mut self, connection: &Connection, finding: &Finding) {
        self.findings.push((connection.clone(), finding.clone()));
    }
}

impl CaseResult {
    /// Puts the capture of its traffic with the server at `service` through the rules of `check`.
    pub fn judged(
        mut self,
        capture: &[u8],
        service: Address,
        protocol: Protocol,
        charset: Charset,
        report: &mut Report,
    ) -> Result<Self> {
        let hints = Hints {
            decode_as: vec![(service.port(), protocol)],
            charset: Some(charset),
            ..Hints::default()
        };
        let policy = &report.policy;
        if let Some((_, page)) = &mut report.page {
            let gatherer =
                Collector::new(page, Default::default(), policy.clone(), Default::default());
            let judging = Checking::new(gatherer, Some(policy.clone()), Default::default());
            self.traffic = crate::analyzer::pipeline::read_bytes(capture, hints.clone(), judging)?
                .observer
                .inner
                .merged();
        }
        let judging = Checking::new(self, Some(policy.clone()), Default::default());
        Ok(crate::analyzer::pipeline::read_bytes(capture, hints, judging)?.observer.inner)
    }

    pub fn breaches<'t>(&'t self, policy: &'t Policy) -> impl Iterator<Item = &'t Finding> {
        self.findings
            .iter()
            .map(|(_, finding)| finding)
            .filter(|finding| policy.fails(finding.severity))
    }

    pub fn fails(&self, policy: &Policy) -> bool {
        !self.differences.is_empty() || self.breaches(policy).next().is_some()
    }
}
