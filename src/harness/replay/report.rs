//! The report of `replay` and `conform`: text, JSON lines or JUnit.

use std::path::PathBuf;

use anyhow::Result;
use rjescope_dissectors::describe::Count;

use super::case_result::CaseResult;
use crate::analyzer::check::Policy;
use crate::base::style::{BOLD, DIM, GREEN, RED, YELLOW};
use crate::output::html::{self, Page};
use crate::output::json::Object;
use crate::output::junit::{self, Case, Outcome};
use crate::output::verdicts::Format;
use crate::output::{Out, finding};

/// How a command speaks of its trials.
pub struct Words {
    pub command: &'static str,
    pub trial: &'static str,
    pub expected: &'static str,
    pub differs: &'static str,
}

pub struct Report {
    format: Format,
    words: Words,
    suite: String,
    pub policy: Policy,
    /// The HTML page, and where it goes.
    pub page: Option<(PathBuf, Page)>,
    cases: Vec<Case>,
    pub passed: u64,
    pub failed: u64,
    pub skipped: u64,
}

impl Report {
    pub fn new(
        format: Format,
        words: Words,
        suite: String,
        policy: Policy,
        page: Option<PathBuf>,
    ) -> Self {
        let page = page.map(|path| {
            (
                path,
                Page::new(format!(
                    "{} {}",
                    words.command,
                    suite.rsplit('/').next().unwrap_or_default()
                )),
            )
        });
        Self {
            format,
            words,
            suite,
            policy,
            page,
            cases: Vec::new(),
            passed: 0,
            failed: 0,
            skipped: 0,
        }
    }

    pub fn add(&mut self, mut trial: CaseResult) -> Result<()> {
        let (mut session, trial) = (std::mem::take(&mut trial.traffic), &trial);
        let (result, style, count) = match &trial.skipped {
            _ if trial.fails(&self.policy) => ("fail", RED, &mut self.failed),
            Some(_) => ("skip", YELLOW, &mut self.skipped),
            None => ("pass", GREEN, &mut self.passed),
        };
        *count += 1;
        if let Some((_, page)) = &mut self.page {
            (session.name, session.about, session.result) =
                (format!("{} {}", self.words.trial, trial.id), trial.title.clone(), result);
            session.notes.extend(trial.skipped.iter().chain(&trial.cite).cloned());
            session.differences.extend(trial.differences.iter().map(|(place, difference)| {
                html::Difference {
                    reason: difference.reason.clone(),
                    place: place
                        .iter()
                        .fold(format!("on {}", difference.connection), |on, (unit, number)| {
                            format!("{unit} {number}, {on}")
                        }),
                    expected: difference.recorded.clone(),
                    actual: difference.live.clone(),
                }
            }));
            page.add(session);
        }
        let mut out = Out::new();
        match self.format {
            Format::Text => {
                out.paint(style, if result == "fail" { "FAIL" } else { result });
                out.say(format_args!("  {}  ", trial.id));
                out.paint(
                    DIM,
                    format_args!("{}\n", trial.skipped.as_ref().unwrap_or(&trial.title)),
                );
                self.details(&mut out, trial);
            }
            Format::Jsonl => self.json(&mut out, trial, result),
            Format::Junit => {
                let mut details = Out::in_memory();
                self.details(&mut details, trial);
                let outcome = match (self.reason(trial), result) {
                    (Some(reason), "fail") => Outcome::Failed(reason),
                    (Some(reason), _) => Outcome::Skipped(reason),
                    _ => Outcome::Passed,
                };
                self.cases.push(Case {
                    name: trial.id.clone(),
                    outcome,
                    details: details.into_string(),
                });
            }
        }
        Ok(out.flush()?)
    }

    /// Why it failed or was skipped.
    fn reason(&self, trial: &CaseResult) -> Option<String> {
        let differs = trial
            .differences
            .first()
            .map(|(_, difference)| format!("{}: {}", self.words.differs, difference.reason));
        let breaks = trial
            .breaches(&self.policy)
            .next()
            .map(|finding| format!("breaks the RFC: {}", finding.message));
        differs.or(breaks).or(trial.skipped.clone())
    }

    fn details(&self, out: &mut Out, trial: &CaseResult) {
        for (place, difference) in &trial.differences {
            out.paint(RED, self.words.differs);
            out.paint(BOLD, format_args!(": {}\n", difference.reason));
            out.paint(DIM, "  --> ");
            let place = place.map(|(unit, number)| format!("{}, {unit} {number}, ", self.suite));
            out.say(format_args!("{}on {}\n", place.unwrap_or_default(), difference.connection));
            for (label, text) in
                [(self.words.expected, &difference.recorded), ("live", &difference.live)]
            {
                out.paint(DIM, format_args!("   |  {label:10}"));
                out.say(format_args!(
                    "{}\n",
                    text.as_deref().unwrap_or("(nothing)").replace('\n', "\n   |            ")
                ));
            }
            trial.cite.iter().for_each(|cite| out.paint(DIM, format_args!("   = {cite}\n")));
        }
        if !trial.findings.is_empty() {
            out.paint(
                BOLD,
                if trial.breaches(&self.policy).next().is_some() {
                    "breaks the RFC:\n"
                } else {
                    "by the RFC:\n"
                },
            );
        }
        let source = trial.capture.as_deref().unwrap_or("the live traffic");
        trial
            .findings
            .iter()
            .for_each(|(connection, found)| finding::diagnostic(out, source, connection, found));
        trial.capture.iter().for_each(|path| out.say(format_args!("the traffic is in {path}\n")));
    }

    fn json(&self, out: &mut Out, trial: &CaseResult, result: &str) {
        for (place, difference) in &trial.differences {
            let mut object = Object::new(out);
            object.word("type", "difference").optional("id", Some(&trial.id));
            if let Some((unit, number)) = place {
                object.count(unit, *number);
            }
            object
                .optional("connection", Some(&difference.connection))
                .optional("reason", Some(&difference.reason));
            object
                .optional(self.words.expected, difference.recorded.as_deref())
                .optional("live", difference.live.as_deref());
            object.end();
        }
        trial
            .findings
            .iter()
            .for_each(|(connection, found)| finding::json(out, connection, found, false));
        let mut object = Object::new(out);
        object
            .word("type", self.words.trial)
            .optional("id", Some(&trial.id))
            .word("result", result);
        object
            .optional("reason", self.reason(trial).as_deref())
            .optional("title", Some(&trial.title));
        object
            .optional("cite", trial.cite.as_deref())
            .optional("capture", trial.capture.as_deref());
        object.end();
    }

    pub fn finish(&mut self) -> Result<()> {
        self.page.take().map_or(Ok(()), |(path, page)| page.write(&path))?;
        let (mut out, total) = (Out::new(), self.passed + self.failed + self.skipped);
        match self.format {
            Format::Text => out.say(format_args!(
                "{}: {} passed, {} failed, {} skipped\n",
                Count(total, self.words.trial),
                self.passed,
                self.failed,
                self.skipped
            )),
            Format::Jsonl => {
                let mut object = Object::new(&mut out);
                object
                    .word("type", "summary")
                    .count("passed", self.passed)
                    .count("failed", self.failed)
                    .count("skipped", self.skipped);
                object.end();
            }
            Format::Junit => {
                junit::begin(&mut out, &format!("rjescope {}", self.words.command));
                junit::suite(&mut out, &self.suite, &self.cases);
                junit::end(&mut out);
            }
        }
        Ok(out.flush()?)
    }
}
