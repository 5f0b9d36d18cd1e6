//! The output of `check`.

use std::io;

use clap::ValueEnum;
use foldhash::HashMap;
use rjescope_dissectors::Side;
use rjescope_dissectors::check::{Finding, MAX_REPEATS, Severity};
use rjescope_dissectors::describe::{Count, Fields, Value};

use super::json::Object;
use super::junit::{self, Case, Outcome};
use super::select::{Choice, Selection};
use crate::analyzer::check::{FindingObserver, Policy, Tally, Verdict};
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
    let counts = [Severity::Error, Severity::Warning, Severity::Note]
        .into_iter()
        .filter(|severity| tally.of(*severity) > 0);
    let words: Vec<_> =
        counts.map(|severity| Count(tally.of(severity), severity.name()).to_string()).collect();
    if words.is_empty() { "no findings".into() } else { words.join(", ") }
}

pub struct Verdicts {
    out: Out,
    format: Format,
    source: String,
    policy: Policy,
    selection: Selection,
    /// By session: the findings that wait for its verdict, with their connections.
    kept: HashMap<u64, Vec<(Connection, Finding)>>,
    /// The sessions in which something was judged.
    pub sessions: u64,
    pub failed: u64,
    tally: Tally,
}

impl Verdicts {
    pub fn new(format: Format, source: String, policy: Policy, selection: Selection) -> Self {
        Self {
            out: Out::new(),
            format,
            source,
            policy,
            selection,
            kept: HashMap::default(),
            sessions: 0,
            failed: 0,
            tally: Tally::default(),
        }
    }

    pub fn finish(&mut self) -> io::Result<()> {
        match self.format {
            Format::Junit if self.sessions == 0 => {
                junit::begin(&mut self.out, &self.source);
                let case = Case {
                    name: "capture".into(),
                    outcome: Outcome::Failed("nothing to judge".into()),
                    details: String::new(),
                };
                junit::suite(&mut self.out, &self.source, &[case]);
                junit::end(&mut self.out);
            }
            Format::Junit => junit::end(&mut self.out),
            Format::Text if self.sessions > 1 => {
                let total = format_args!(
                    "{} of {} failed: {}",
                    self.failed,
                    Count(self.sessions, "session"),
                    in_words(self.tally)
                );
                self.out.paint(BOLD, total);
                self.out.push("\n");
            }
            _ => {}
        }
        self.flush()
    }

    fn write(&mut self, connection: &Connection, found: &Finding) {
        if self.format == Format::Jsonl {
            finding::json(&mut self.out, connection, found, false);
        } else {
            finding::diagnostic(&mut self.out, &self.source, connection, found);
            self.out.push("\n");
        }
        self.out.spill();
    }

    fn text(&mut self, verdict: &Verdict, messages: u64, failed: bool) {
        let Connection { session, ends: [client, server], .. } = verdict.connection;
        self.out.paint(if failed { RED } else { GREEN }, if failed { "FAIL" } else { "ok  " });
        let (protocol, messages) =
            (verdict.connection.protocol_names(), Count(messages, "message"));
        self.out.say(format_args!(
            "  session {session}, {protocol}, {client} -> {server}: {messages}, {}\n",
            in_words(verdict.tally())
        ));
        if verdict.unlisted > 0 {
            self.out.paint(
                DIM,
                format_args!(
                    "      not shown: {} beyond the first {MAX_REPEATS} of a rule\n",
                    Count(verdict.unlisted, "finding")
                ),
            );
        }
        for not_judged in &verdict.not_judged {
            self.out.paint(DIM, format_args!("      not judged: {}\n", not_judged.reason()));
        }
    }

    fn json(&mut self, verdict: &Verdict, messages: u64, failed: bool) {
        let (connection, tally) = (&verdict.connection, verdict.tally());
        let mut object = Object::event(
            &mut self.out,
            "summary",
            [connection.number, connection.session],
            Side::Client,
            Some((connection.first, 0)),
        );
        object.optional("protocol", connection.protocol().map(|protocol| protocol.name()));
        object.word("result", if failed { "fail" } else { "pass" }).count("messages", messages);
        object
            .count("errors", tally.of(Severity::Error))
            .count("warnings", tally.of(Severity::Warning))
            .count("notes", tally.of(Severity::Note));
        object.count("unlisted", verdict.unlisted);
        object.field(
            "not_judged",
            Value::Words(&mut verdict.not_judged.iter().map(|not_judged| not_judged.reason())),
            None,
        );
        object.end();
    }

    fn junit(&mut self, verdict: &Verdict, kept: &[(Connection, Finding)]) {
        let case = |side: Side| {
            let mut details = Out::in_memory();
            for (connection, found) in kept.iter().filter(|(_, found)| found.by == side) {
                finding::diagnostic(&mut details, &self.source, connection, found);
            }
            verdict.not_judged.iter().for_each(|not_judged| {
                details.say(format_args!("not judged: {}\n", not_judged.reason()))
            });
            let outcome = match verdict.tallies[side] {
                tally if tally.fails(&self.policy) => Outcome::Failed(in_words(tally)),
                _ if verdict.messages[side] == 0 => {
                    Outcome::Skipped("the capture has no message from this side".into())
                }
                _ => Outcome::Passed,
            };
            Case { name: side.name().into(), outcome, details: details.into_string() }
        };
        let cases: Vec<_> =
            Side::BOTH.into_iter().filter(|side| self.policy.judges(*side)).map(case).collect();
        if self.sessions == 1 {
            junit::begin(&mut self.out, &self.source);
        }
        junit::suite(
            &mut self.out,
            &format!(
                "session {}, {}",
                verdict.connection.session,
                verdict.connection.protocol_names()
            ),
            &cases,
        );
    }
}

impl Observer for Verdicts {
    fn skims(
        &mut self,
        _: &Connection,
        _: rjescope_dissectors::Side,
        _: &rjescope_dissectors::netrjs::Transaction<'_>,
    ) -> bool {
        true
    }

    /// The exit code must not depend on whether anybody reads to the end.
    fn flush(&mut self) -> io::Result<()> {
        self.out.flush().or_else(|error| {
            if error.kind() == io::ErrorKind::BrokenPipe { Ok(()) } else { Err(error) }
        })
    }
}

impl FindingObserver for Verdicts {
    fn finding(&mut self, connection: &Connection, found: &Finding) {
        if self.format != Format::Junit && self.selection.is_everything() {
            self.write(connection, found);
        } else {
            self.kept
                .entry(connection.session)
                .or_default()
                .push((connection.clone(), found.clone()));
        }
    }

    fn verdict(&mut self, verdict: &Verdict) {
        let kept = self.kept.remove(&verdict.connection.session).unwrap_or_default();
        let messages = Side::BOTH
            .into_iter()
            .filter(|side| self.policy.judges(*side))
            .map(|side| verdict.messages[side])
            .sum();
        let failed = verdict.tally().fails(&self.policy);
        if messages == 0 && !failed || self.selection.choose(&verdict.connection) == Choice::No {
            return;
        }
        self.sessions += 1;
        self.failed += u64::from(failed);
        self.tally = self.tally.plus(verdict.tally());
        if self.format == Format::Junit {
            self.junit(verdict, &kept);
        } else {
            kept.iter().for_each(|(connection, found)| self.write(connection, found));
            if self.format == Format::Text {
                self.text(verdict, messages, failed)
            } else {
                self.json(verdict, messages, failed)
            }
        }
        self.out.spill();
    }
}
