//! Plays the client of a script or a capture against a server.

use std::path::{Path, PathBuf};

use regex_lite::Regex;
use rjescope_dissectors::{Protocol, Side};

use super::options::{Decoding, Strictness};
use super::target::MESSAGE_TIMEOUT;
use super::{Error, Report, Target};
use crate::analyzer::pipeline;
use crate::analyzer::session::Hints;
use crate::harness::conform::servers;
use crate::harness::replay::recorded::{NoSuchSession, Reading, Recorded, are_alike};
use crate::harness::replay::run::{Run, WORDS};
use crate::harness::replay::{Options, given_values, report};
use crate::harness::script::LeftOut;
use crate::harness::script::variable::is_name;

/// A script or a capture whose client is played against a server, as by `rjescope replay --connect`.
///
/// ```
/// use std::time::Duration;
///
/// use rjescope::{Protocol, Replay, Server};
///
/// let script = "rjescope-script 1
/// session rfc407
/// < 300 Ready
/// > BYE
/// < 231 Goodbye
/// ";
///
/// let server = Server::start(Protocol::Rfc407)?;
/// let target = server.target().timeout(Duration::from_secs(60));
/// Replay::script(script).run(&target)?.assert_passed();
/// # Ok::<(), rjescope::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Replay {
    source: Source,
    decoding: Decoding,
    sessions: Vec<u64>,
    values: Vec<(String, String)>,
    exact: bool,
    ignores_layout: bool,
    pace: bool,
    ignore: Vec<String>,
    strictness: Strictness,
}

#[derive(Clone, Debug)]
enum Source {
    File(PathBuf),
    Script(String),
}

impl Replay {
    /// The script or the capture in a file.
    pub fn file(path: impl AsRef<Path>) -> Self {
        Self::of(Source::File(path.as_ref().into()))
    }

    /// The script that has this text.
    pub fn script(text: &str) -> Self {
        Self::of(Source::Script(text.into()))
    }

    fn of(source: Source) -> Self {
        Self {
            source,
            decoding: Decoding::default(),
            sessions: Vec::new(),
            values: Vec::new(),
            exact: false,
            ignores_layout: false,
            pace: false,
            ignore: Vec::new(),
            strictness: Strictness::default(),
        }
    }

    /// Plays only the session that has this connection, and those of further calls. A script's
    /// sessions count from 0. It is an error if one of them is absent or cannot be played.
    pub fn conn(mut self, number: u64) -> Self {
        self.sessions.push(number);
        self
    }

    /// Takes what a capture has on this port, or ARPANET socket, for this protocol.
    pub fn decode_as(mut self, port: u32, protocol: Protocol) -> Self {
        self.decoding.decode_as.push((port, protocol));
        self
    }

    /// Says where a host or a socket of a pathname in a capture is, as for
    /// [`Capture::host`](crate::Capture::host).
    pub fn host(mut self, mapping: &str) -> Self {
        self.decoding.hosts.push(mapping.into());
        self
    }

    /// Gives a value to a variable of the script.
    pub fn set(mut self, name: &str, value: &str) -> Self {
        self.values.push((name.into(), value.into()));
        self
    }

    /// Compares bytes, not only meaning.
    pub fn exact(self) -> Self {
        Self { exact: true, ..self }
    }

    /// Compares a listing or a punched deck only by the data cards that it repeats.
    pub fn ignore_layout(self) -> Self {
        Self { ignores_layout: true, ..self }
    }

    /// Does not compare the text that this regular expression matches.
    pub fn ignore(mut self, regex: &str) -> Self {
        self.ignore.push(regex.into());
        self
    }

    /// Keeps to the recorded pace.
    pub fn pace(self) -> Self {
        Self { pace: true, ..self }
    }

    /// Does not report this rule.
    pub fn allow(mut self, rule: &str) -> Self {
        self.strictness.allow.push(rule.into());
        self
    }

    /// Fails a session on a warning too.
    pub fn deny_warnings(mut self) -> Self {
        self.strictness.deny_warnings = true;
        self
    }

    /// Plays the sessions. One in which the server differs is in the report, and is no error.
    ///
    /// A session of a capture that cannot be played, as when it has a gap, is in the report as
    /// [skipped](crate::Verdict::Skip) and fails nothing, unless [`conn`](Self::conn) has chosen it.
    ///
    /// # Errors
    /// If the script or the capture cannot be read or is of another protocol than the target, an
    /// option is wrong, a variable has no value, a chosen session or every session cannot be
    /// played, or the server cannot be reached.
    pub fn run(&self, target: &Target) -> Result<Report, Error> {
        let server = target.checked(MESSAGE_TIMEOUT)?;
        let options = self.options(target, &server)?;
        let policy = self.strictness.policy(Some(Side::Server))?;

        let hints = self.decoding.hints(target.charset)?;
        let charset = hints.charset;
        let mut recorded = self.read(target, hints)?;
        recorded.prepare(&options, charset).map_err(Error::usage)?;

        let mut report = report::Report::keeping(WORDS, recorded.name.clone(), policy);
        let mut run = Run { recorded: &recorded, options: &options, report: &mut report };
        target.with_sockets(|net| {
            run.against_server(server.address, net, server.timeout)?;
            run.report_left_out()
        })?;
        Ok(Report::new(report, recorded.warnings))
    }

    fn options(&self, target: &Target, server: &servers::Target) -> Result<Options, Error> {
        if let Some((name, _)) = self.values.iter().find(|(name, _)| !is_name(name)) {
            return Err(Error::usage(format_args!("{name:?} is no name for a variable")));
        }
        let compile = |regex: &String| {
            Regex::new(regex).map_err(|error| Error::usage(format_args!("{regex:?}: {error}")))
        };

        Ok(Options {
            side: Side::Client,
            ftp: None,
            values: given_values(server.login.as_ref(), target.data_base, &self.values),
            exact: self.exact,
            ignores_layout: self.ignores_layout,
            signon: target.signon.is_some().then(|| server.signon.clone()),
            account: server.account.clone(),
            pace: self.pace,
            ignore: self.ignore.iter().map(compile).collect::<Result<_, _>>()?,
        })
    }

    /// Reads the sessions, and checks that `target` could take part in them.
    fn read(&self, target: &Target, hints: Hints) -> Result<Recorded, Error> {
        let reading = Reading { chosen: &self.sessions, keeps_bytes: self.exact, hints };
        let recorded = match &self.source {
            Source::Script(text) => reading.script_or_capture("the script", text.as_bytes()),
            Source::File(path) => {
                target.protect(path)?;
                let file = pipeline::open(path).map_err(Error::input)?;
                reading.script_or_capture(&pipeline::name_of(path), file)
            }
        };

        let recorded = recorded.map_err(|error| {
            if error.is::<NoSuchSession>() { Error::usage(error) } else { Error::input(error) }
        })?;

        // If sessions are chosen, no others are left out.
        if !self.sessions.is_empty()
            && let Some(LeftOut { number, reason }) = recorded.left_out.first()
        {
            return Err(Error::usage(format_args!("session {number} cannot be played: {reason}")));
        }

        let protocol = recorded.protocol().map_err(Error::input)?;
        if !are_alike(protocol, target.protocol) {
            let cause =
                format!("{} speaks {protocol}, and the target {}", recorded.name, target.protocol);
            return Err(Error::usage(cause));
        }
        Ok(recorded)
    }
}
