//! `replay`.

use std::io::Read;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use clap::{ArgGroup, Args};
use regex_lite::Regex;
use rjescope_dissectors::Side;
use rjescope_dissectors::codec::charset::Charset;
use rjescope_dissectors::rje::Dialect;

use super::Exit;
use super::check::Strictness;
use super::network::{ClientListener, Recording, address, seconds};
use super::options::{Decoding, protect};
use crate::analyzer::pipeline;
use crate::base::address::Address;
use crate::base::credentials::Credentials;
use crate::base::log::warn;
use crate::harness::replay::case_result::CaseResult;
use crate::harness::replay::report::{Report, Words};
use crate::harness::replay::{self, Options};
use crate::harness::script::text::{is_name, spell};
use crate::harness::script::{self, Session, Transcriber};
use crate::output::Out;
use crate::output::verdicts::Format;
use crate::peer::dialogue::Dialogue;
use crate::transport::{Network, Tcp};

const WORDS: Words = Words {
    command: "replay",
    trial: "session",
    expected: "recorded",
    differs: "differs from the recording",
};

/// Play one side of a capture or script against a live peer, and compare
#[derive(Args)]
#[command(group = ArgGroup::new("mode").required(true))]
#[command(
    after_help = "Exits with 0 if the peer behaves as recorded and breaks no rule, and with 1 if not.

Examples:
  rjescope replay job.pcap --connect 127.0.0.1:7300 --ignore '\\d\\d:\\d\\d:\\d\\d'
  rjescope replay job.pcap --listen 7300
  rjescope replay job.pcap --script job.rjes
  rjescope replay job.rjes --connect 7300 --login ann:sesame --format junit"
)]
pub struct Replay {
    /// A capture or a script, or - for standard input
    #[arg(value_name = "CAPTURE|SCRIPT")]
    input: PathBuf,
    /// Play the client, against the server at HOST:PORT or at a port on loopback
    #[arg(long, value_name = "ADDR", value_parser = address, group = "mode")]
    connect: Option<Address>,
    /// Play the server here, for a live client
    #[arg(long, value_name = "ADDR", value_parser = address, group = "mode")]
    listen: Option<Address>,
    /// Write the capture as a script, or with -, print it
    #[arg(long, value_name = "FILE", group = "mode")]
    script: Option<PathBuf>,
    /// Keep answering clients until Control-C
    #[arg(long, requires = "listen")]
    forever: bool,
    /// Only the session that has this connection. A script's sessions count from 0
    #[arg(long, value_name = "N", value_delimiter = ',')]
    conn: Vec<u64>,
    /// The login, in place of the recorded one
    #[arg(long, value_name = "NAME:PASSWORD", env = "RJESCOPE_LOGIN", hide_env_values = true)]
    login: Option<Credentials>,
    /// Give a value to a variable
    #[arg(long, value_name = "NAME=VALUE", value_parser = setting)]
    set: Vec<(String, String)>,
    /// NETRJS: S, for a server whose greeting does not announce it
    #[arg(long, value_name = "S")]
    data_base: Option<u16>,
    /// RJE: the address of the FTP server that holds the user's files
    #[arg(long, value_name = "ADDR", value_parser = address)]
    ftp: Option<Address>,
    /// Keep to the recorded pace
    #[arg(long)]
    pace: bool,
    /// How long to wait for each message
    #[arg(long, value_name = "SECONDS", value_parser = seconds, default_value = "5")]
    timeout: Duration,
    /// How long to wait for a client to connect
    #[arg(long, value_name = "SECONDS", value_parser = seconds, default_value = "120")]
    wait: Duration,
    #[command(flatten)]
    recording: Recording,
    /// Compare bytes, not only meaning
    #[arg(long, help_heading = "Comparing")]
    exact: bool,
    /// Do not compare the text that this regular expression matches
    #[arg(long, value_name = "REGEX", help_heading = "Comparing")]
    ignore: Vec<Regex>,
    /// A report for people, a JSON object a line, or JUnit XML
    #[arg(long, default_value = "text", help_heading = "Comparing")]
    format: Format,
    /// Also write an HTML page, with expected beside actual
    #[arg(long, value_name = "FILE", help_heading = "Comparing")]
    report: Option<PathBuf>,
    #[command(flatten, next_help_heading = "Comparing")]
    strictness: Strictness,
    #[command(flatten)]
    decoding: Decoding,
}

pub fn setting(text: &str) -> Result<(String, String), &'static str> {
    let pair = text.split_once('=').filter(|(name, _)| is_name(name));
    pair.map(|(name, value)| (name.into(), value.into())).ok_or("write NAME=VALUE, as in job1=J7")
}

/// The variables that a login and a base stand for.
pub fn values(
    login: Option<&Credentials>,
    data_base: Option<u16>,
    others: &[(String, String)],
) -> Vec<(String, String)> {
    let given = [
        ("user", login.map(|login| login.name.clone())),
        ("password", login.and_then(|login| login.password.clone())),
        ("base", data_base.map(|base| base.to_string())),
    ];
    let given = given.into_iter().filter_map(|(name, value)| Some((name.to_owned(), value?)));
    given
        .chain(others.iter().cloned())
        .map(|(name, value)| (name, spell(value.as_bytes(), Charset::Ascii68)))
        .collect()
}

/// What is to be played.
struct Recorded {
    text: String,
    /// Each with its number.
    sessions: Vec<(u64, Session)>,
    /// A capture's frame for each line.
    frames: Option<Vec<u64>>,
    left_out: Vec<(u64, String)>,
}

impl Replay {
    fn read(&self) -> Result<Recorded> {
        let (name, mut head) = (pipeline::name_of(&self.input), Vec::new());
        let mut input = pipeline::open(&self.input)?;
        input
            .by_ref()
            .take(4)
            .read_to_end(&mut head)
            .with_context(|| format!("cannot read {name}"))?;
        let (is_script, mut input) = (!crate::base::files::is_capture(&head), head.chain(input));
        if is_script {
            let mut bytes = Vec::new();
            input.read_to_end(&mut bytes).with_context(|| format!("cannot read {name}"))?;
            let text = crate::job::deck::text(&bytes)
                .with_context(|| format!("{name} is neither a capture nor a script"))?;
            let mut sessions: Vec<_> = (0..).zip(script::parse(&text).context(name)?).collect();
            if let Some(number) = self.conn.iter().find(|number| **number >= sessions.len() as u64)
            {
                bail!("the script has no session {number}");
            }
            sessions.retain(|(number, _)| self.conn.is_empty() || self.conn.contains(number));
            return Ok(Recorded { text, sessions, frames: None, left_out: Vec::new() });
        }
        let outcome = pipeline::read_from(
            Box::new(input),
            0,
            &name,
            self.decoding.hints(),
            Transcriber::new(self.conn.clone()),
        )?;
        outcome
            .nothing_known()
            .map_or(Ok(()), |reason| Err(anyhow::anyhow!("nothing to play: {reason}")))?;
        outcome.failure.map_or(Ok(()), Err)?;
        let transcript = outcome.observer.finish();
        let sessions =
            script::parse(&transcript.text).context("the capture cannot be written as a script")?;
        let complete = |(mut session, (number, secrets)): (Session, (u64, Vec<_>))| {
            session.values.extend(secrets);
            (number, session)
        };
        let sessions = sessions.into_iter().zip(transcript.secrets).map(complete).collect();
        Ok(Recorded {
            text: transcript.text,
            sessions,
            frames: Some(transcript.frames),
            left_out: transcript.left_out,
        })
    }

    pub fn run(self) -> Result<Exit> {
        let mut outputs =
            [&self.script, &self.report, &self.recording.record].into_iter().flatten();
        outputs.try_for_each(|output| protect(&self.input, output))?;
        let mut recorded = self.read()?;
        for (number, reason) in &recorded.left_out {
            warn(format!("session {number} cannot be played: {reason}"));
        }
        let Some((_, first)) = recorded.sessions.first() else {
            bail!("nothing to play: there is no whole session")
        };
        if let Some(path) = &self.script {
            if path.as_os_str() == "-" {
                let mut out = Out::new();
                out.push(&recorded.text);
                out.flush()?;
            } else {
                std::fs::write(path, &recorded.text)
                    .with_context(|| format!("cannot write {}", path.display()))?;
            }
            return Ok(Exit::Done);
        }
        let family = |session: &Session| {
            Dialect::of(session.protocol)
                .is_none_or(|dialect| dialect == Dialect::Rfc725)
                .then_some(session.protocol)
        };
        if let Some((number, other)) =
            recorded.sessions.iter().find(|(_, other)| family(other) != family(first))
        {
            bail!(
                "session {number} speaks {}, and the first {}. Choose with --conn",
                other.protocol,
                first.protocol
            );
        }
        let side = if self.listen.is_some() { Side::Server } else { Side::Client };
        let values = values(self.login.as_ref(), self.data_base, &self.set);
        let options = Options {
            side,
            ftp: self.ftp,
            values,
            exact: self.exact,
            pace: self.pace,
            ignore: self.ignore.clone(),
            any_wording: false,
        };
        let name = pipeline::name_of(&self.input);
        for (_, session) in &mut recorded.sessions {
            session.charset = self.decoding.hints().charset.unwrap_or(session.charset);
            replay::require(session, &options).context(name.clone())?;
        }
        let mut report = Report::new(
            self.format,
            WORDS,
            name,
            self.strictness.policy(Some(side.peer())),
            self.report.clone(),
        );
        self.recording
            .with_sockets(|sockets| self.play(sockets, &recorded, &options, &mut report))?;
        for (number, reason) in recorded.left_out {
            report.add(CaseResult {
                id: number.to_string(),
                skipped: Some(reason),
                ..CaseResult::default()
            })?;
        }
        report.finish()?;
        Ok(Exit::of(report.failed == 0))
    }

    fn play(
        &self,
        sockets: &mut Tcp,
        recorded: &Recorded,
        options: &Options,
        report: &mut Report,
    ) -> Result<()> {
        sockets.take_capture();
        let mut dialogue = Dialogue::keeping_originals(sockets, self.timeout);
        let control_listener =
            self.listen.map(|address| ClientListener::open(&mut dialogue, address)).transpose()?;
        let count = if self.forever { usize::MAX } else { recorded.sessions.len() };
        for (number, session) in recorded.sessions.iter().cycle().take(count) {
            let mut trial = CaseResult {
                id: number.to_string(),
                title: session.protocol.to_string(),
                ..CaseResult::default()
            };
            let control = match (&control_listener, self.connect) {
                (Some(control_listener), _) => {
                    control_listener.next(&mut dialogue, (!self.forever).then_some(self.wait))
                }
                (_, address) => address
                    .context("give --connect or --listen")
                    .and_then(|address| dialogue.connect(address))
                    .map(Some),
            };
            let control = match control {
                Ok(Some(control)) => control,
                Ok(None) if self.forever && report.passed + report.failed > 0 => break,
                Ok(None) => bail!("interrupted before session {number} was played"),
                Err(error) if report.passed + report.failed == 0 => return Err(error),
                Err(error) => {
                    trial.differences.push((None, replay::Difference::of(error.to_string())));
                    report.add(trial)?;
                    if control_listener.is_some() { break } else { continue }
                }
            };
            let ends = dialogue.ends(control);
            for difference in replay::play(&mut dialogue, session, options, control)? {
                let place = match &recorded.frames {
                    Some(frames) => frames.get(difference.line - 1).map(|frame| ("frame", *frame)),
                    None => Some(("line", difference.line as u64)),
                };
                trial.differences.push((place, difference));
            }
            dialogue.close_all(
                control_listener.as_ref().map(|control_listener| control_listener.listener),
            );
            let service = if control_listener.is_some() { ends.local } else { ends.peer };
            let trial = trial.judged(
                &dialogue.net.take_capture(),
                service,
                session.protocol,
                session.charset,
                report,
            )?;
            report.add(trial)?;
        }
        Ok(())
    }
}
