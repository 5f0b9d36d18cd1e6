//! Reads a capture: into memory, item by item, for its findings, or as a snapshot.

use std::fmt;
use std::io::Read;
use std::path::{Path, PathBuf};

use rjescope_dissectors::describe::View;
use rjescope_dissectors::{Charset, Protocol, Side};

use super::collect::{Collector, Wanted};
use super::options::{Decoding, Strictness};
use super::{Connection, Error, Event, Finding, Item, Judgement, Signal, Summary};
use crate::analyzer::check::{Checking, FindingObserver, Policy};
use crate::analyzer::files::{self, name_of_files};
use crate::analyzer::pipeline::{self, Opened, Outcome};
use crate::analyzer::session::Hints;
use crate::output::dissection::{self, Format};
use crate::output::text::Text;

/// With this for a size, reading shows no progress.
const UNKNOWN_SIZE: u64 = 0;

/// A pcap or pcapng capture, compressed or not, and how to read it.
///
/// Nothing is read until [`read`](Self::read), [`for_each`](Self::for_each),
/// [`check`](Self::check) or [`snapshot`](Self::snapshot) is called.
///
/// ```
/// use rjescope::Capture;
///
/// let dissection = Capture::file("captures/telnet.pcap").read()?;
/// let refusal = dissection.events.iter().find(|event| event.reply_code() == Some(464)).unwrap();
///
/// assert_eq!(refusal.fields.text("answers"), Some("CANCEL"));
/// assert_eq!(refusal.to_string(), "464 You have no such job");
/// # Ok::<(), rjescope::Error>(())
/// ```
#[must_use]
pub struct Capture<'a> {
    source: Source<'a>,
    decoding: Decoding,
    charset: Option<Charset>,
    view: View,
    judge: Option<Side>,
    strictness: Strictness,
}

enum Source<'a> {
    Files(Vec<PathBuf>),
    Reader(Box<dyn Read + Send + 'a>),
}

/// All that a capture holds.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Dissection {
    /// The messages, in the order in which `rjescope dissect` prints them.
    pub events: Vec<Event>,
    /// The breaches of rules: in each session, the first 20 of each rule, side and severity.
    pub findings: Vec<Finding>,
    /// The messages of IMPs and NCPs.
    pub signals: Vec<Signal>,
    /// The connections, by number.
    pub connections: Vec<Connection>,
    /// The result of each session that was judged.
    pub summaries: Vec<Summary>,
    /// What the program would warn of, such as a file that is cut short, or a capture without any
    /// of our protocols.
    pub warnings: Vec<String>,
}

impl<'a> Capture<'a> {
    /// The capture in a file. `-` is standard input.
    pub fn file(path: impl AsRef<Path>) -> Self {
        Self::files([path])
    }

    /// One capture in several files. They are read in the order of their first packets.
    pub fn files(paths: impl IntoIterator<Item: AsRef<Path>>) -> Self {
        Self::of(Source::Files(paths.into_iter().map(|path| path.as_ref().into()).collect()))
    }

    /// A capture in memory.
    pub fn bytes(bytes: &'a [u8]) -> Self {
        Self::reader(bytes)
    }

    /// The capture that `reader` yields. It needs no buffer.
    pub fn reader(reader: impl Read + Send + 'a) -> Self {
        Self::of(Source::Reader(Box::new(reader)))
    }

    fn of(source: Source<'a>) -> Self {
        Self {
            source,
            decoding: Decoding::default(),
            charset: None,
            view: View::default(),
            judge: None,
            strictness: Strictness::default(),
        }
    }

    /// Takes what is on this port, or ARPANET socket, for this protocol.
    pub fn decode_as(mut self, port: u32, protocol: Protocol) -> Self {
        self.decoding.decode_as.push((port, protocol));
        self
    }

    /// The character set of NETRJS terminals. The port or the content tells it otherwise.
    pub fn charset(mut self, charset: Charset) -> Self {
        self.charset = Some(charset);
        self
    }

    /// Says where a host or a socket of an RJE pathname is: `[HOST]=ADDRESS[:FTP-PORT]` or
    /// `[HOST],SOCKET=[ADDRESS:]PORT`.
    pub fn host(mut self, mapping: &str) -> Self {
        self.decoding.hosts.push(mapping.into());
        self
    }

    /// Leaves passwords as they were sent. They are otherwise masked in fields, bytes and text.
    pub fn show_secrets(mut self) -> Self {
        self.view.show_secrets = true;
        self
    }

    /// Reports only the findings against this side.
    pub fn judge(self, side: Side) -> Self {
        Self { judge: Some(side), ..self }
    }

    /// Does not report this rule.
    pub fn allow(mut self, rule: &str) -> Self {
        self.strictness.allow.push(rule.into());
        self
    }

    /// Fails a session on a finding that is a warning too.
    pub fn deny_warnings(mut self) -> Self {
        self.strictness.deny_warnings = true;
        self
    }

    /// Reads the whole capture into memory. For a big one, take [`for_each`](Self::for_each).
    ///
    /// # Errors
    /// If it cannot be opened, is no capture, or is damaged, or if an option is wrong. One that is
    /// only cut short gives a warning.
    pub fn read(self) -> Result<Dissection, Error> {
        let mut dissection = Dissection::default();
        dissection.warnings = self.for_each(|item| match item {
            Item::Event(event) => dissection.events.push(event),
            Item::Finding(finding) => dissection.findings.push(finding),
            Item::Signal(signal) => dissection.signals.push(signal),
            Item::Connection(connection) => dissection.connections.push(connection),
            Item::Summary(summary) => dissection.summaries.push(summary),
        })?;

        dissection.connections.sort_by_key(|connection| connection.conn);
        share_dialects(&mut dissection.connections);
        Ok(dissection)
    }

    /// Passes each item to `each` as it is read, in bounded memory. Returns the warnings.
    ///
    /// ```
    /// use rjescope::{Capture, Item};
    ///
    /// let mut cards = 0;
    /// Capture::file("captures/rfc740.pcap").for_each(|item| {
    ///     if let Item::Event(event) = item
    ///         && event.name == "netrjs.record"
    ///         && event.fields.text("device") == Some("reader")
    ///     {
    ///         cards += 1;
    ///     }
    /// })?;
    /// assert_eq!(cards, 10);
    /// # Ok::<(), rjescope::Error>(())
    /// ```
    ///
    /// # Errors
    /// As for [`read`](Self::read). Of a damaged capture, `each` has had all before the damage.
    pub fn for_each(self, mut each: impl FnMut(Item)) -> Result<Vec<String>, Error> {
        let policy = self.policy()?;
        let collector = self.collector(&policy, Wanted::Everything, &mut each);
        let mut outcome = self.run(&policy, collector)?;

        outcome.warnings.extend(outcome.nothing_known());
        Ok(outcome.warnings)
    }

    /// Judges each session, as `rjescope check` does. One that fails is no error.
    ///
    /// ```
    /// let judgement = rjescope::Capture::file("captures/faulty-netrjs-reader.pcap").check()?;
    /// assert!(!judgement.passed());
    /// assert_eq!(judgement.findings[0].rule, "rfc740.sequence");
    /// # Ok::<(), rjescope::Error>(())
    /// ```
    ///
    /// # Errors
    /// As for [`read`](Self::read), and if there is no session to judge.
    pub fn check(self) -> Result<Judgement, Error> {
        let mut findings = Vec::new();
        let mut summaries = Vec::new();
        let mut each = |item| match item {
            Item::Finding(finding) => findings.push(finding),
            Item::Summary(summary) => summaries.push(summary),
            Item::Event(_) | Item::Signal(_) | Item::Connection(_) => {}
        };

        let policy = self.policy()?;
        let collector = self.collector(&policy, Wanted::Judgement, &mut each);
        let outcome = self.run(&policy, collector)?;
        let nothing_known = outcome.nothing_known();
        let warnings = outcome.warnings;

        if summaries.is_empty() {
            let reason = nothing_known.unwrap_or_else(|| policy.nothing_judged());
            return Err(Error::nothing_judged(format_args!("nothing to judge: {reason}")));
        }
        Ok(Judgement { findings, summaries, warnings })
    }

    /// The text of `rjescope dissect --stable --sorted`, which is the same for every run of a
    /// dialogue. It is for people, and may gain detail in a later release.
    ///
    /// ```
    /// let snapshot = rjescope::Capture::file("captures/telnet.pcap").snapshot()?;
    /// assert!(snapshot.contains("PASS ******"));
    /// # Ok::<(), rjescope::Error>(())
    /// ```
    ///
    /// # Errors
    /// As for [`read`](Self::read), and if the capture holds none of our protocols. A snapshot has
    /// no place for a [warning](Dissection::warnings), so that is an error too, as when a file is
    /// cut short.
    pub fn snapshot(self) -> Result<String, Error> {
        self.snapshot_as(Format::Text)
    }

    /// Like [`snapshot`](Self::snapshot), as JSON lines, which keep their keys in every release.
    ///
    /// # Errors
    /// As for `snapshot`.
    pub fn snapshot_jsonl(self) -> Result<String, Error> {
        self.snapshot_as(Format::Jsonl)
    }

    fn snapshot_as(mut self, format: Format) -> Result<String, Error> {
        self.view.stable = true;
        let text = Text { stable: true, ..Text::default() };
        let mut output = dissection::Dissection::new(format, self.view, text, Default::default());
        output.sort();

        let policy = self.policy()?;
        let outcome = self.run(&policy, output.in_memory())?;
        if let Some(reason) = outcome.nothing_known() {
            return Err(Error::nothing_judged(format_args!("nothing to show: {reason}")));
        }
        if !outcome.warnings.is_empty() {
            let warnings = outcome.warnings.join(". ");
            return Err(Error::input(format_args!("a snapshot would hide a warning: {warnings}")));
        }

        let mut output = outcome.observer.inner;
        output.finish().map_err(Error::input)?;
        Ok(output.into_string())
    }

    /// What messages call it.
    fn name(&self) -> String {
        match &self.source {
            Source::Files(paths) => name_of_files(paths),
            Source::Reader(_) => "the capture".into(),
        }
    }

    fn policy(&self) -> Result<Policy, Error> {
        self.strictness.policy(self.judge)
    }

    fn collector<'e>(
        &self,
        policy: &Policy,
        wanted: Wanted,
        each: &'e mut dyn FnMut(Item),
    ) -> Collector<'e> {
        Collector::new(self.name(), self.view, policy.clone(), wanted, each)
    }

    /// Reads and checks the capture, for `observer`.
    fn run<O: FindingObserver>(
        self,
        policy: &Policy,
        observer: O,
    ) -> Result<Outcome<Checking<O>>, Error> {
        let name = self.name();
        let hints = self.decoding.hints(self.charset)?;

        let checking = Checking::new(observer, Some(policy.clone()), self.view);
        let read = match self.source {
            Source::Files(paths) if paths.is_empty() => {
                return Err(Error::usage("a capture needs at least one file"));
            }
            Source::Files(paths) => read_files(&paths, hints, checking),
            Source::Reader(input) => {
                pipeline::read_from(input, UNKNOWN_SIZE, &name, hints, checking)
            }
        };

        let mut outcome = read.map_err(Error::input)?;
        match outcome.failure.take() {
            Some(failure) => Err(Error::input(failure)),
            None => Ok(outcome),
        }
    }
}

impl fmt::Debug for Capture<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Capture").field("name", &self.name()).finish_non_exhaustive()
    }
}

fn read_files<O: FindingObserver>(
    paths: &[PathBuf],
    hints: Hints,
    observer: Checking<O>,
) -> anyhow::Result<Outcome<Checking<O>>> {
    let ordered = files::in_order(paths)?;
    let inputs = ordered.paths.into_iter().map(|path| {
        Ok(Opened { name: pipeline::name_of(path), input: Box::new(pipeline::open(path)?) })
    });

    let mut outcome = pipeline::read_files(inputs, UNKNOWN_SIZE, hints, observer)?;
    outcome.warnings.extend(ordered.warnings);
    Ok(outcome)
}

/// Gives each RJE session's final dialects to its data connections, which may have closed before
/// the dialect was clear. `connections` are sorted by number.
fn share_dialects(connections: &mut [Connection]) {
    for index in 0..connections.len() {
        let Connection { session, protocol, .. } = connections[index];
        let Ok(control) = connections.binary_search_by_key(&session, |it| it.conn) else {
            continue;
        };

        if protocol != Some(Protocol::Ftp) && !connections[control].dialects.is_empty() {
            connections[index].protocol = connections[control].protocol;
            connections[index].dialects = connections[control].dialects.clone();
        }
    }
}
