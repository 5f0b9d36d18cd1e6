//! The output of `check`: the findings, and a verdict for each session.
//!
//! Findings are written as they come. They wait for their session's verdict in two cases: JUnit
//! groups them by session and side, and a selection can be applied only once the dialect is known.
//! The text of a big capture is shortened by a [`Digest`].

use std::io;
use std::time::Duration;

use clap::ValueEnum;
use foldhash::HashMap;
use rjescope_dissectors::check::{Finding, MAX_REPEATS, Severity};
use rjescope_dissectors::describe::{Count, Fields, Value};
use rjescope_dissectors::netrjs::Transaction;
use rjescope_dissectors::{Protocol, Side};

use super::digest::Digest;
use super::json::{EventKeys, Object, Place};
use super::junit::{self, Case, Outcome};
use super::select::{Choice, Selection};
use crate::analyzer::check::{FindingObserver, Policy, Tally, Verdict};
use crate::analyzer::files::Files;
use crate::analyzer::session::{Connection, Observer};
use crate::base::style::{BOLD, DIM, GREEN, RED};
use crate::output::{Out, finding};

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Format {
    Text,
    Jsonl,
    Junit,
}

/// `2 errors, 1 note`, or `no findings`.
pub fn in_words(tally: Tally) -> String {
    let words: Vec<_> = [Severity::Error, Severity::Warning, Severity::Note]
        .into_iter()
        .filter(|severity| tally.of(*severity) > 0)
        .map(|severity| Count(tally.of(severity), severity.name()).to_string())
        .collect();

    if words.is_empty() { "no findings".into() } else { words.join(", ") }
}

/// Writes a session's verdict as text, with what was not shown or not judged.
pub fn write_verdict(out: &mut Out, verdict: &Verdict, policy: &Policy) {
    if verdict.fails(policy) {
        out.paint(RED, "FAIL");
    } else {
        out.paint(GREEN, "ok  ");
    }

    let Connection { session, ends: [client, server], .. } = verdict.connection;
    let protocol = verdict.connection.protocol_names();
    let messages = Count(verdict.judged_messages(policy), "message");
    let findings = in_words(verdict.tally());
    out.say(format_args!(
        "  session {session}, {protocol}, {client} -> {server}: {messages}, {findings}\n"
    ));

    if verdict.unlisted() > 0 {
        out.paint(
            DIM,
            format_args!(
                "      not shown: {} beyond the first {MAX_REPEATS} of a rule\n",
                Count(verdict.unlisted(), "finding")
            ),
        );
    }
    for not_judged in &verdict.not_judged {
        out.paint(DIM, format_args!("      not judged: {}\n", not_judged.reason()));
    }
}

pub struct Verdicts {
    out: Out,
    format: Format,
    /// The name of the capture.
    source: String,
    files: Files,
    digest: Digest,
    policy: Policy,
    selection: Selection,
    /// By session: the findings that wait for its verdict, with their connections.
    waiting: HashMap<u64, Vec<(Connection, Finding)>>,
    /// The sessions in which something was judged.
    pub sessions: u64,
    /// How many of those sessions failed.
    pub failed: u64,
    tally: Tally,
}

impl Verdicts {
    /// Unless it `shows_all`, the text leaves out what only repeats itself.
    pub fn new(
        format: Format,
        source: String,
        policy: Policy,
        selection: Selection,
        shows_all: bool,
    ) -> Self {
        Self {
            out: Out::new(),
            format,
            source,
            files: Files::default(),
            digest: Digest::new(shows_all),
            policy,
            selection,
            waiting: HashMap::default(),
            sessions: 0,
            failed: 0,
            tally: Tally::default(),
        }
    }

    pub fn finish(&mut self) -> io::Result<()> {
        match self.format {
            Format::Junit if self.sessions == 0 => self.write_empty_junit(),
            Format::Junit => junit::end(&mut self.out),
            Format::Text if self.sessions > 1 => self.write_total(),
            Format::Text | Format::Jsonl => {}
        }
        self.flush()
    }

    fn add_verdict(&mut self, verdict: &Verdict) {
        let findings = self.waiting.remove(&verdict.connection.session).unwrap_or_default();
        let failed = verdict.fails(&self.policy);
        let was_judged = verdict.was_judged(&self.policy);
        if !was_judged || self.selection.choose(&verdict.connection) == Choice::No {
            return;
        }

        self.sessions += 1;
        self.failed += u64::from(failed);
        self.tally = self.tally.plus(verdict.tally());

        match self.format {
            Format::Text => {
                self.write_findings(&findings);
                if self.digest.add_verdict(verdict, failed) {
                    write_verdict(&mut self.out, verdict, &self.policy);
                }
            }
            Format::Jsonl => {
                self.write_findings(&findings);
                self.write_json(verdict);
            }
            Format::Junit => self.write_junit(verdict, &findings),
        }
        self.out.spill();
    }

    fn write_total(&mut self) {
        self.digest.write(&mut self.out);

        let sessions = Count(self.sessions, "session");
        let findings = in_words(self.tally);
        self.out.paint(BOLD, format_args!("{} of {sessions} failed: {findings}", self.failed));
        self.out.push("\n");
    }

    /// Writes one failed case, so that a CI job with nothing to judge does not pass.
    fn write_empty_junit(&mut self) {
        let case = Case {
            name: "capture".into(),
            outcome: Outcome::Failed("nothing to judge".into()),
            time: Duration::ZERO,
            details: String::new(),
        };

        junit::begin(&mut self.out, &self.source);
        junit::suite(&mut self.out, &self.source, &[case]);
        junit::end(&mut self.out);
    }

    fn write_findings(&mut self, findings: &[(Connection, Finding)]) {
        for (connection, found) in findings {
            self.write_finding(connection, found);
        }
    }

    fn write_finding(&mut self, connection: &Connection, found: &Finding) {
        if self.format == Format::Jsonl {
            let in_file = self.files.place(found.stamp.frame);
            finding::json_in_file(&mut self.out, connection, found, false, in_file);
        } else if self.digest.add_finding(connection.session, found) {
            let source = self.source_of(found);
            finding::diagnostic(&mut self.out, &source, connection, found);
            self.out.push("\n");
        }
        self.out.spill();
    }

    /// The capture's name, or the finding's place in one of several files.
    fn source_of(&self, found: &Finding) -> String {
        match self.files.place(found.stamp.frame) {
            Some(place) => place.to_string(),
            None => self.source.clone(),
        }
    }

    fn write_json(&mut self, verdict: &Verdict) {
        let connection = &verdict.connection;
        let keys = EventKeys {
            kind: "summary",
            conn: connection.number,
            session: connection.session,
            from: Side::Client,
            place: Some(Place { stamp: connection.first, offset: 0 }),
        };
        let result = if verdict.fails(&self.policy) { "fail" } else { "pass" };
        let messages = verdict.judged_messages(&self.policy);
        let tally = verdict.tally();
        let mut reasons = verdict.not_judged.iter().map(|not_judged| not_judged.reason());

        let mut object = Object::event(&mut self.out, keys);
        object
            .optional("protocol", connection.protocol().map(Protocol::name))
            .word("result", result)
            .count("messages", messages)
            .count("errors", tally.of(Severity::Error))
            .count("warnings", tally.of(Severity::Warning))
            .count("notes", tally.of(Severity::Note))
            .count("unlisted", verdict.unlisted());
        object.field("not_judged", Value::Words(&mut reasons), None);
        object.end();
    }

    /// Writes the session as a suite, with a case for each side that is judged.
    fn write_junit(&mut self, verdict: &Verdict, findings: &[(Connection, Finding)]) {
        if self.sessions == 1 {
            junit::begin(&mut self.out, &self.source);
        }

        let connection = &verdict.connection;
        let name = format!("session {}, {}", connection.session, connection.protocol_names());
        let cases: Vec<_> = self
            .policy
            .judged_sides()
            .map(|side| self.junit_case(verdict, side, findings))
            .collect();
        junit::suite(&mut self.out, &name, &cases);
    }

    fn junit_case(
        &self,
        verdict: &Verdict,
        side: Side,
        findings: &[(Connection, Finding)],
    ) -> Case {
        let mut details = Out::in_memory();
        for (connection, found) in findings.iter().filter(|(_, found)| found.by == side) {
            finding::diagnostic(&mut details, &self.source_of(found), connection, found);
        }
        for not_judged in &verdict.not_judged {
            details.say(format_args!("not judged: {}\n", not_judged.reason()));
        }

        let tally = verdict.tallies[side];
        let outcome = if tally.fails(&self.policy) {
            Outcome::Failed(in_words(tally))
        } else if verdict.messages[side] == 0 {
            Outcome::Skipped("the capture has no message from this side".into())
        } else {
            Outcome::Passed
        };

        // The sides share the session's time, so that the times of a suite's cases add up to it.
        let time = verdict.duration / self.policy.judged_sides().count() as u32;
        Case { name: side.name().into(), outcome, time, details: details.into_string() }
    }
}

impl Observer for Verdicts {
    fn needs_packets(&self) -> bool {
        false
    }

    fn file(&mut self, name: &str, frames_before: u64) {
        self.files.add(name, frames_before);
    }

    /// `check` shows no records, so they need not be decoded for it.
    fn skims(&mut self, _: &Connection, _: Side, _: &Transaction<'_>) -> bool {
        true
    }

    /// The exit code must not depend on whether anybody reads to the end.
    fn flush(&mut self) -> io::Result<()> {
        match self.out.flush() {
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
            result => result,
        }
    }
}

impl FindingObserver for Verdicts {
    fn finding(&mut self, connection: &Connection, found: &Finding) {
        if self.format != Format::Junit && self.selection.is_everything() {
            self.write_finding(connection, found);
        } else {
            let findings = self.waiting.entry(connection.session).or_default();
            findings.push((connection.clone(), found.clone()));
        }
    }

    fn verdict(&mut self, verdict: &Verdict) {
        self.add_verdict(verdict);
        self.digest.close(verdict.connection.session);
    }
}
