//! Keeps the text of `check` short on a big capture.
//!
//! One habit in thousands of sessions would bury all else. So a rule's findings are shown for the
//! first few sessions that break it, and only so many sessions get a line. Everything is counted,
//! and a table by rule comes at the end.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use foldhash::HashMap;
use rjescope_dissectors::check::{Finding, Rule, Severity};
use rjescope_dissectors::describe::Count;

use super::{Out, finding};
use crate::analyzer::check::Verdict;
use crate::base::style::DIM;

/// A rule's findings are shown for so many sessions.
const SESSIONS_PER_RULE: u64 = 3;
/// So many sessions that pass get a line, and as many that fail. So does any with a finding shown.
const SESSIONS_PER_RESULT: u64 = 20;

/// How often one rule was broken.
struct Row {
    /// The worst of its findings.
    severity: Severity,
    findings: u64,
    sessions: u64,
}

/// A rule that an open session has broken.
struct Broken {
    rule: Rule,
    is_shown: bool,
}

#[derive(Default)]
pub struct Digest {
    shows_all: bool,
    /// By the rule's id.
    rows: BTreeMap<&'static str, Row>,
    /// By session.
    broken: HashMap<u64, Vec<Broken>>,
    passed: u64,
    failed: u64,
    hidden_findings: u64,
    hidden_sessions: u64,
}

impl Digest {
    pub fn new(shows_all: bool) -> Self {
        Self { shows_all, ..Self::default() }
    }

    /// Counts a finding, and returns whether to show it.
    pub fn add_finding(&mut self, session: u64, found: &Finding) -> bool {
        let Finding { rule, severity, .. } = *found;
        let row = self.rows.entry(rule.id()).or_insert(Row { severity, findings: 0, sessions: 0 });
        row.severity = row.severity.max(severity);
        row.findings += 1;

        let broken = self.broken.entry(session).or_default();
        let is_shown = match broken.iter().find(|broken| broken.rule == rule) {
            Some(earlier) => earlier.is_shown,
            None => {
                row.sessions += 1;
                let is_shown = self.shows_all || row.sessions <= SESSIONS_PER_RULE;
                broken.push(Broken { rule, is_shown });
                is_shown
            }
        };

        self.hidden_findings += u64::from(!is_shown);
        is_shown
    }

    /// Counts a session, and returns whether it gets a line.
    pub fn add_verdict(&mut self, verdict: &Verdict, has_failed: bool) -> bool {
        for (rule, count) in &verdict.unlisted_by_rule {
            if let Some(row) = self.rows.get_mut(rule.id()) {
                row.findings += count;
            }
        }

        let alike = if has_failed { &mut self.failed } else { &mut self.passed };
        *alike += 1;
        let is_early = *alike <= SESSIONS_PER_RESULT;
        let mut broken = self.broken.get(&verdict.connection.session).into_iter().flatten();
        let is_shown = self.shows_all || is_early || broken.any(|broken| broken.is_shown);

        self.hidden_sessions += u64::from(!is_shown);
        is_shown
    }

    /// Forgets a session that has closed.
    pub fn close(&mut self, session: u64) {
        self.broken.remove(&session);
    }

    /// Says what was left out, and writes the table: the worst rules first, then the commonest.
    pub fn write(&self, out: &mut Out) {
        let hidden =
            [(self.hidden_sessions, "more session"), (self.hidden_findings, "more finding")];
        let phrases: Vec<_> = hidden
            .into_iter()
            .filter(|(count, _)| *count > 0)
            .map(|(count, noun)| Count(count, noun).to_string())
            .collect();
        if !phrases.is_empty() {
            let phrases = phrases.join(" and ");
            out.paint(DIM, format_args!("      not shown: {phrases}. --all shows them\n"));
        }
        if self.rows.is_empty() {
            return;
        }

        let mut rows: Vec<_> = self.rows.iter().collect();
        rows.sort_by_key(|(_, row)| Reverse((row.severity, row.findings)));

        out.paint(DIM, "\nfindings  sessions  severity  rule\n");
        for (id, Row { severity, findings, sessions }) in rows {
            out.say(format_args!("{findings:8}  {sessions:8}  "));
            out.paint(finding::style(*severity), format_args!("{:8}", severity.name()));
            out.say(format_args!("  {id}\n"));
        }
        out.push("\n");
    }
}
