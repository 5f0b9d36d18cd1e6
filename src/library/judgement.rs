//! The result of checking a capture.

use std::fmt;

use super::{Finding, Summary};

/// What `rjescope check` says of a capture. It displays the findings, the summaries and the warnings.
#[derive(Clone, Debug)]
#[non_exhaustive]
#[must_use = "a judgement may hold failures: call `assert_passed` or `passed`"]
pub struct Judgement {
    /// The findings of every severity, so a capture that has passed may have some. A session lists
    /// only the first 20 of each rule, side and severity, and its summary counts the rest.
    pub findings: Vec<Finding>,
    /// The result of each session, and what could not be judged in it. There is at least one.
    pub summaries: Vec<Summary>,
    /// What the program would warn of, such as a file that is cut short. As there, these fail
    /// nothing: a test that needs the whole capture asserts that there are none.
    pub warnings: Vec<String>,
}

impl Judgement {
    /// Whether every session has passed, so that `rjescope check` would exit with 0.
    pub fn passed(&self) -> bool {
        self.summaries.iter().all(|summary| summary.passed)
    }

    /// Fails the calling test if a session has failed.
    ///
    /// # Panics
    /// If a session has failed. The message is the whole judgement.
    #[track_caller]
    pub fn assert_passed(&self) {
        assert!(self.passed(), "\n{self}");
    }
}

impl fmt::Display for Judgement {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let findings = self.findings.iter().map(|finding| format!("{finding}\n"));
        let summaries = self.summaries.iter().map(Summary::to_string);
        let warnings = self.warnings.iter().map(|warning| format!("warning: {warning}"));

        let parts: Vec<_> = findings.chain(summaries).chain(warnings).collect();
        f.write_str(&parts.join("\n"))
    }
}
