//! The observer that copies what the analyzer finds into [`Item`]s.

use std::time::{Duration, SystemTime};

use rjescope_dissectors::describe::{Describer, View};
use rjescope_dissectors::netrjs::Transaction;
use rjescope_dissectors::rje::Dialects;
use rjescope_dissectors::stream::Stamp;
use rjescope_dissectors::{FieldsCollector, Severity, Side, check};

use super::{Connection, Endpoint, Event, Finding, Item, Signal, Summary};
use crate::analyzer::check::{FindingObserver, Policy, Verdict};
use crate::analyzer::files::{Files, PlaceInFile};
use crate::analyzer::session::{self, Observer};
use crate::analyzer::streams;
use crate::output::verdicts::write_verdict;
use crate::output::{Out, finding};

/// Which items the caller has a use for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Wanted {
    Everything,
    /// Events and signals are left out, which saves describing them.
    Judgement,
}

pub struct Collector<'a> {
    each: &'a mut dyn FnMut(Item),
    wanted: Wanted,
    policy: Policy,
    describer: Describer,
    /// What a finding calls the capture.
    source: String,
    files: Files,
}

impl<'a> Collector<'a> {
    pub fn new(
        source: String,
        view: View,
        policy: Policy,
        wanted: Wanted,
        each: &'a mut dyn FnMut(Item),
    ) -> Self {
        Self {
            each,
            wanted,
            policy,
            describer: Describer::new(view),
            source,
            files: Files::default(),
        }
    }
}

impl Observer for Collector<'_> {
    fn file(&mut self, name: &str, frames_before: u64) {
        self.files.add(name, frames_before);
    }

    fn skims(&mut self, _: &session::Connection, _: Side, _: &Transaction<'_>) -> bool {
        self.wanted == Wanted::Judgement
    }

    fn event(&mut self, connection: &session::Connection, event: &rjescope_dissectors::Event<'_>) {
        if self.wanted == Wanted::Judgement {
            return;
        }

        (self.each)(Item::Event(Event {
            name: event.name(),
            conn: connection.number,
            session: connection.session,
            frame: event.stamp.frame,
            time: time_of(event.stamp),
            from: event.from,
            offset: event.offset,
            raw: self.describer.raw(event).into(),
            fields: FieldsCollector::of_event(&mut self.describer, event),
            reply_code: event.reply_code(),
            text: self.describer.summary(event).text.clone(),
        }));
    }

    fn signal(&mut self, signal: &streams::Signal<'_>) {
        if self.wanted == Wanted::Judgement {
            return;
        }

        let mut fields = FieldsCollector::default();
        signal.common_fields(&mut fields);
        signal.layer_fields(&mut fields);

        let (name, _) = signal.type_and_name();
        (self.each)(Item::Signal(Signal {
            name,
            frame: signal.stamp.frame,
            time: time_of(signal.stamp),
            fields: fields.finish(),
            text: signal.summary().text,
        }));
    }

    fn closed(&mut self, connection: &session::Connection) {
        // The dialects belong to the RJE session, and say nothing about the FTP inside it.
        let dialects = if connection.by_ftp { Dialects::NONE } else { connection.dialects };

        (self.each)(Item::Connection(Connection {
            conn: connection.number,
            session: connection.session,
            frame: connection.first.frame,
            time: time_of(connection.first),
            client: Endpoint(connection.ends[Side::Client]),
            server: Endpoint(connection.ends[Side::Server]),
            proxy: connection.proxy.map(Endpoint),
            protocol: connection.protocol(),
            dialects: dialects.iter().map(|dialect| dialect.protocol()).collect(),
            role: connection.role(),
            client_bytes: connection.bytes[Side::Client],
            server_bytes: connection.bytes[Side::Server],
            client_missing: connection.missing[Side::Client],
            server_missing: connection.missing[Side::Server],
            unknown_gaps: connection.unknown_gaps.iter().sum(),
        }));
    }
}

impl FindingObserver for Collector<'_> {
    fn finding(&mut self, connection: &session::Connection, found: &check::Finding) {
        let in_file = self.files.place(found.stamp.frame);
        (self.each)(Item::Finding(copy_finding(&self.source, in_file, connection, found)));
    }

    fn verdict(&mut self, verdict: &Verdict) {
        if !verdict.was_judged(&self.policy) {
            return;
        }

        let mut text = Out::in_memory();
        write_verdict(&mut text, verdict, &self.policy);

        let tally = verdict.tally();
        let connection = &verdict.connection;
        (self.each)(Item::Summary(Summary {
            session: connection.session,
            frame: connection.first.frame,
            time: time_of(connection.first),
            protocol: connection.protocol(),
            passed: !verdict.fails(&self.policy),
            messages: verdict.judged_messages(&self.policy),
            errors: tally.of(check::Severity::Error),
            warnings: tally.of(check::Severity::Warning),
            notes: tally.of(check::Severity::Note),
            unlisted: verdict.unlisted(),
            not_judged: verdict.not_judged.iter().map(|it| it.reason()).collect(),
            text: text.into_string(),
        }));
    }
}

/// `source` names the capture, for a finding that is not `in_file` of several.
pub fn copy_finding(
    source: &str,
    in_file: Option<PlaceInFile<'_>>,
    connection: &session::Connection,
    found: &check::Finding,
) -> Finding {
    let source = in_file.map_or(source.into(), |place| place.to_string());
    let mut text = Out::in_memory();
    finding::diagnostic(&mut text, &source, connection, found);

    Finding {
        rule: found.rule.id(),
        severity: Severity::from_internal(found.severity),
        by: found.by,
        message: found.message.clone(),
        detail: Some(found.excerpt.label.clone()).filter(|label| !label.is_empty()),
        cite: found.cite.clone(),
        conn: found.conn,
        session: connection.session,
        frame: found.stamp.frame,
        time: time_of(found.stamp),
        from: found.from,
        offset: found.offset,
        file: in_file.map(|place| place.file.into()),
        file_frame: in_file.map(|place| place.frame),
        text: text.into_string(),
    }
}

fn time_of(stamp: Stamp) -> SystemTime {
    let distance = Duration::from_nanos(stamp.nanos.unsigned_abs());
    if stamp.nanos < 0 {
        SystemTime::UNIX_EPOCH - distance
    } else {
        SystemTime::UNIX_EPOCH + distance
    }
}
