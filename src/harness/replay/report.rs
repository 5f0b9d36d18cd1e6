//! The report of `replay` and `conform`.
//!
//! As text or JSON lines, each result is printed as soon as it is added. JUnit XML and the HTML
//! page are written at the end. For the library, nothing is printed and the results are kept.

use std::path::PathBuf;
use std::time::Instant;

use anyhow::Result;
use rjescope_dissectors::check::Severity;
use rjescope_dissectors::describe::{Count, Fields, Value};

use super::Difference;
use super::case_result::{CaseResult, Origin};
use super::mismatch::Mismatch;
use crate::analyzer::check::Policy;
use crate::base::style::{BOLD, DIM, GREEN, RED, YELLOW};
use crate::output::html::{self, Page};
use crate::output::json::Object;
use crate::output::junit::{self, Case, Outcome};
use crate::output::verdicts::Format;
use crate::output::{Out, finding};

/// The words in which the two commands' reports differ.
pub struct Words {
    pub command: &'static str,
    /// What each result is of: a session or a case.
    pub subject: &'static str,
    /// The label for what should have come.
    pub expected: &'static str,
    /// The heading of a difference.
    pub differs: &'static str,
}

impl Words {
    fn heading_of(&self, mismatch: &Mismatch) -> &'static str {
        match mismatch.severity {
            Severity::Error => self.differs,
            Severity::Warning | Severity::Note => "goes against what the RFC implies",
        }
    }
}

#[derive(Clone, Copy)]
pub enum Verdict {
    Pass,
    Fail,
    Skip,
}

impl Verdict {
    fn word(self) -> &'static str {
        match self {
            Self::Pass => "pass",
            Self::Fail => "fail",
            Self::Skip => "skip",
        }
    }
}

/// A result that was kept, with what the report says of it.
pub struct Kept {
    pub result: CaseResult,
    pub verdict: Verdict,
    /// Why it failed or was skipped.
    pub reason: Option<String>,
    /// Its part of the text format.
    pub text: String,
}

pub struct Report {
    format: Format,
    words: Words,
    /// The name of the script, the capture or the protocol.
    suite: String,
    pub policy: Policy,
    /// The HTML page, and where it goes.
    pub page: Option<(PathBuf, Page)>,
    junit_cases: Vec<Case>,
    /// The results, if they are kept and not printed.
    pub kept: Option<Vec<Kept>>,
    /// When the previous case ended.
    case_start: Instant,
    pub passed: u64,
    pub failed: u64,
    pub skipped: u64,
    warnings: u64,
}

impl Report {
    pub fn new(
        format: Format,
        words: Words,
        suite: String,
        policy: Policy,
        page_path: Option<PathBuf>,
    ) -> Self {
        let file_name = suite.rsplit('/').next().unwrap_or_default();
        let title = format!("{} {file_name}", words.command);

        Self {
            format,
            words,
            suite,
            policy,
            page: page_path.map(|path| (path, Page::new(title))),
            junit_cases: Vec::new(),
            kept: None,
            case_start: Instant::now(),
            passed: 0,
            failed: 0,
            skipped: 0,
            warnings: 0,
        }
    }

    /// A report that prints nothing, and fills [`Self::kept`].
    pub fn keeping(words: Words, suite: String, policy: Policy) -> Self {
        Self { kept: Some(Vec::new()), ..Self::new(Format::Text, words, suite, policy, None) }
    }

    /// How many results have passed or failed.
    pub fn judged(&self) -> u64 {
        self.passed + self.failed
    }

    pub fn total(&self) -> u64 {
        self.judged() + self.skipped
    }

    pub fn add(&mut self, mut result: CaseResult) -> Result<()> {
        let verdict = self.count(&result);
        self.add_to_page(&mut result, verdict);
        if self.kept.is_some() {
            self.keep(result, verdict);
            return Ok(());
        }

        let mut out = Out::new();
        match self.format {
            Format::Text => self.write_text(&mut out, &result, verdict),
            Format::Jsonl => self.write_json(&mut out, &result, verdict),
            Format::Junit => self.add_junit_case(&result, verdict),
        }
        Ok(out.flush()?)
    }

    fn keep(&mut self, result: CaseResult, verdict: Verdict) {
        let mut text = Out::in_memory();
        self.write_text(&mut text, &result, verdict);

        let reason = self.reason(&result);
        let kept = Kept { result, verdict, reason, text: text.into_string() };
        self.kept.get_or_insert_default().push(kept);
    }

    fn count(&mut self, result: &CaseResult) -> Verdict {
        self.warnings += result.warnings();

        if result.fails(&self.policy) {
            self.failed += 1;
            Verdict::Fail
        } else if result.skipped.is_some() {
            self.skipped += 1;
            Verdict::Skip
        } else {
            self.passed += 1;
            Verdict::Pass
        }
    }

    /// Why it failed or was skipped.
    fn reason(&self, result: &CaseResult) -> Option<String> {
        if let Some((_, difference)) = result.differences.first() {
            Some(format!("{}: {}", self.words.differs, difference.reason))
        } else if let Some(mismatch) = result.failing_mismatch(&self.policy) {
            Some(format!("{}: {}", self.words.differs, mismatch.reason()))
        } else if let Some(finding) = result.first_violation(&self.policy) {
            Some(format!("breaks the RFC: {}", finding.message))
        } else {
            result.skipped.clone()
        }
    }

    /// Moves the result's traffic to the page.
    fn add_to_page(&mut self, result: &mut CaseResult, verdict: Verdict) {
        let Some((_, page)) = &mut self.page else { return };

        let mut session = std::mem::take(&mut result.traffic);
        session.name = format!("{} {}", self.words.subject, result.id);
        session.about = result.title.clone();
        session.result = verdict.word();
        session.notes.extend(result.skipped.iter().chain(&result.cite).cloned());

        for (origin, difference) in &result.differences {
            session.differences.push(html::Difference {
                reason: difference.reason.clone(),
                place: place(*origin, difference),
                expected: difference.recorded.clone(),
                actual: difference.live.clone(),
            });
        }
        for mismatch in &result.mismatches {
            session.differences.push(html::Difference {
                reason: self.words.heading_of(mismatch).into(),
                place: format!("on {}", connection_of(mismatch)),
                expected: Some(mismatch.expected.clone()),
                actual: Some(mismatch.got.clone()),
            });
        }
        page.add(session);
    }

    fn add_junit_case(&mut self, result: &CaseResult, verdict: Verdict) {
        let reason = self.reason(result).unwrap_or_default();
        let outcome = match verdict {
            Verdict::Pass => Outcome::Passed,
            Verdict::Fail => Outcome::Failed(reason),
            Verdict::Skip => Outcome::Skipped(reason),
        };

        let mut details = Out::in_memory();
        self.write_details(&mut details, result);

        let name = result.id.clone();
        let time = std::mem::replace(&mut self.case_start, Instant::now()).elapsed();
        self.junit_cases.push(Case { name, outcome, time, details: details.into_string() });
    }

    fn write_text(&self, out: &mut Out, result: &CaseResult, verdict: Verdict) {
        match verdict {
            Verdict::Pass if result.warnings() > 0 => out.paint(YELLOW, "warn"),
            Verdict::Pass => out.paint(GREEN, "pass"),
            Verdict::Fail => out.paint(RED, "FAIL"),
            Verdict::Skip => out.paint(YELLOW, "skip"),
        }
        out.say(format_args!("  {}  ", result.id));
        out.paint(DIM, format_args!("{}\n", result.skipped.as_ref().unwrap_or(&result.title)));

        self.write_details(out, result);
    }

    fn write_details(&self, out: &mut Out, result: &CaseResult) {
        for (origin, difference) in &result.differences {
            self.write_difference(out, *origin, difference);
            if let Some(cite) = &result.cite {
                out.paint(DIM, format_args!("   = {cite}\n"));
            }
        }

        for mismatch in &result.mismatches {
            self.write_mismatch(out, mismatch, result.cite.as_deref());
        }

        if result.first_violation(&self.policy).is_some() {
            out.paint(BOLD, "breaks the RFC:\n");
        } else if !result.findings.is_empty() {
            out.paint(BOLD, "by the RFC:\n");
        }
        for (connection, found) in &result.findings {
            finding::diagnostic(out, result.source(), connection, found);
        }

        if let Some(path) = &result.capture {
            out.say(format_args!("the traffic is in {path}\n"));
        }
    }

    fn write_difference(&self, out: &mut Out, origin: Option<Origin>, difference: &Difference) {
        out.paint(RED, self.words.differs);
        out.paint(BOLD, format_args!(": {}\n", difference.reason));

        out.paint(DIM, "  --> ");
        if origin.is_some() {
            out.say(format_args!("{}, ", self.suite));
        }
        out.say(format_args!("{}\n", place(origin, difference)));

        write_labelled(out, self.words.expected, difference.recorded.as_deref());
        write_labelled(out, "live", difference.live.as_deref());
    }

    fn write_mismatch(&self, out: &mut Out, mismatch: &Mismatch, cite: Option<&str>) {
        let style = if mismatch.severity == Severity::Error { RED } else { YELLOW };
        out.paint(style, format_args!("{}:\n", self.words.heading_of(mismatch)));

        for line in &mismatch.dialogue {
            out.paint(DIM, format_args!("   | {line}\n"));
        }
        write_labelled(out, self.words.expected, Some(&mismatch.expected));
        write_labelled(out, "got", Some(&mismatch.got));

        if let Some(cite) = cite {
            out.paint(DIM, format_args!("   = {cite}\n"));
        }
    }

    fn write_mismatch_json(&self, out: &mut Out, id: &str, mismatch: &Mismatch) {
        let kind = if self.policy.fails(mismatch.severity) { "difference" } else { "warning" };
        let dialogue: Vec<_> = mismatch.dialogue.iter().map(ToString::to_string).collect();

        let mut object = Object::new(out);
        object.word("type", kind);
        object.optional("id", Some(id));
        object.word("connection", connection_of(mismatch));
        object.optional("reason", Some(&mismatch.reason()));
        object.optional(self.words.expected, Some(&mismatch.expected));
        object.optional("live", Some(&mismatch.got));
        object.field("dialogue", Value::Words(&mut dialogue.iter().map(String::as_str)), None);
        object.end();
    }

    fn write_json(&self, out: &mut Out, result: &CaseResult, verdict: Verdict) {
        for (origin, difference) in &result.differences {
            let mut object = Object::new(out);
            object.word("type", "difference");
            object.optional("id", Some(&result.id));
            if let Some(origin) = origin {
                object.count(origin.unit(), origin.number());
            }
            object.optional("connection", Some(&difference.connection));
            object.optional("reason", Some(&difference.reason));
            object.optional(self.words.expected, difference.recorded.as_deref());
            object.optional("live", difference.live.as_deref());
            object.end();
        }

        for mismatch in &result.mismatches {
            self.write_mismatch_json(out, &result.id, mismatch);
        }
        for (connection, found) in &result.findings {
            finding::json(out, connection, found, false);
        }

        let mut object = Object::new(out);
        object.word("type", self.words.subject);
        object.optional("id", Some(&result.id));
        object.word("result", verdict.word());
        object.count("warnings", result.warnings());
        object.optional("reason", self.reason(result).as_deref());
        object.optional("title", Some(&result.title));
        object.optional("cite", result.cite.as_deref());
        object.optional("capture", result.capture.as_deref());
        object.end();
    }

    /// The last line of the text format.
    pub fn summary(&self) -> String {
        let Self { passed, failed, skipped, warnings, .. } = *self;
        let total = Count(self.total(), self.words.subject);

        let counts = format!("{total}: {passed} passed, {failed} failed, {skipped} skipped");
        if warnings == 0 { counts } else { format!("{counts}; {}", Count(warnings, "warning")) }
    }

    /// Writes the page, and the summary or the JUnit XML.
    pub fn finish(&mut self) -> Result<()> {
        if let Some((path, page)) = self.page.take() {
            page.write(&path)?;
        }

        let Self { passed, failed, skipped, warnings, .. } = *self;
        let mut out = Out::new();
        match self.format {
            Format::Text => out.say(format_args!("{}\n", self.summary())),
            Format::Jsonl => {
                let mut object = Object::new(&mut out);
                object.word("type", "summary");
                object.count("passed", passed);
                object.count("failed", failed);
                object.count("skipped", skipped);
                object.count("warnings", warnings);
                object.end();
            }
            Format::Junit => {
                junit::begin(&mut out, &format!("rjescope {}", self.words.command));
                junit::suite(&mut out, &self.suite, &self.junit_cases);
                junit::end(&mut out);
            }
        }
        Ok(out.flush()?)
    }
}

/// The connection of the last message before `mismatch`.
pub fn connection_of(mismatch: &Mismatch) -> &'static str {
    match mismatch.dialogue.back().map(|line| line.role) {
        None | Some("console") => "control",
        Some(role) => role,
    }
}

/// Where a difference is, as in `line 7, on control`.
fn place(origin: Option<Origin>, difference: &Difference) -> String {
    match origin {
        Some(origin) => format!("{origin}, on {}", difference.connection),
        None => format!("on {}", difference.connection),
    }
}

/// Writes one side of a difference, with its further lines indented under the first.
fn write_labelled(out: &mut Out, label: &str, text: Option<&str>) {
    let text = text.unwrap_or("(nothing)").replace('\n', "\n   |            ");

    out.paint(DIM, format_args!("   |  {label:10}"));
    out.say(format_args!("{text}\n"));
}
