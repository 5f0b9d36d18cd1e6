//! The `replay` command.
//!
//! It reads a script, or transcribes a capture into one. Then it writes that script, or plays its
//! sessions and reports on each. The player is in `harness::replay`.

use std::io::Read;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, bail};
use clap::{ArgGroup, Args};
use regex_lite::Regex;
use rjescope_dissectors::registry::Family;
use rjescope_dissectors::rje::Dialect;
use rjescope_dissectors::{Protocol, Side};

use super::Exit;
use super::arpanet::with_contact_socket;
use super::check::Strictness;
use super::network::{ClientListener, Recording, Site, address, seconds};
use super::options::{Decoding, name_of_files, protect, read_files};
use crate::analyzer::capture;
use crate::analyzer::pipeline::{self, Outcome};
use crate::analyzer::session::Hints;
use crate::base::address::Address;
use crate::base::credentials::Credentials;
use crate::base::log::warn;
use crate::harness::replay::case_result::{CaseResult, Origin};
use crate::harness::replay::report::{Report, Words};
use crate::harness::replay::{self, Options, Peer, Played};
use crate::harness::script::spelling::spell_ascii;
use crate::harness::script::variable::{Kind, is_name};
use crate::harness::script::{self, LeftOut, Session, Transcriber};
use crate::job::deck;
use crate::output::Out;
use crate::output::verdicts::Format;
use crate::peer::dialogue::Dialogue;
use crate::transport::{ConnId, Network};

const WORDS: Words = Words {
    command: "replay",
    subject: "session",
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
    /// A capture or a script, or - for standard input. Several files are one capture
    #[arg(value_name = "CAPTURE|SCRIPT", required = true)]
    input: Vec<PathBuf>,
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
    #[command(flatten)]
    site: Site,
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
    /// Compare a listing or a punched deck only by the data cards that it repeats
    #[arg(long, help_heading = "Comparing")]
    ignore_layout: bool,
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

/// Reads the argument of `--set`.
pub fn setting(text: &str) -> Result<(String, String), &'static str> {
    match text.split_once('=') {
        Some((name, value)) if is_name(name) => Ok((name.into(), value.into())),
        _ => Err("write NAME=VALUE, as in job1=J7"),
    }
}

/// The names and values of the variables that `--login`, `--data-base` and `--set` give.
pub fn given_values(
    login: Option<&Credentials>,
    data_base: Option<u16>,
    settings: &[(String, String)],
) -> Vec<(String, String)> {
    let mut values = Vec::new();
    let mut give = |name: &str, value: &str| values.push((name.to_owned(), spell_ascii(value)));

    if let Some(login) = login {
        give(Kind::User.word(), &login.name);
        if let Some(password) = &login.password {
            give(Kind::Password.word(), password);
        }
    }
    if let Some(base) = data_base {
        give(Kind::Base.word(), &base.to_string());
    }
    for (name, value) in settings {
        give(name, value);
    }
    values
}

/// What is to be played.
struct Recorded {
    /// The script.
    text: String,
    /// The sessions, each with the number by which `--conn` chooses it.
    sessions: Vec<(u64, Session)>,
    /// If the script was made from a capture, the frame behind each of its lines.
    frames: Option<Vec<u64>>,
    left_out: Vec<LeftOut>,
}

impl Recorded {
    /// Where a line of the script stands in what the user gave us.
    fn origin(&self, line: usize) -> Option<Origin> {
        match &self.frames {
            Some(frames) => frames.get(line - 1).copied().map(Origin::Frame),
            None => Some(Origin::Line(line as u64)),
        }
    }

    /// The sessions, in the groups that are played at once.
    fn groups(&self) -> Vec<&[(u64, Session)]> {
        let sessions: Vec<_> = self.sessions.iter().map(|(_, session)| session).collect();
        let mut rest = &self.sessions[..];

        let lengths = replay::group_lengths(&sessions);
        lengths.into_iter().filter_map(|length| rest.split_off(..length)).collect()
    }

    /// Plays a group, whose first session has the connection `control`, and reports on each.
    fn play(
        &self,
        group: &[(u64, Session)],
        dialogue: &mut Dialogue<'_>,
        options: &Options,
        control: ConnId,
        peer: Peer,
        report: &mut Report,
    ) -> Result<()> {
        let sessions: Vec<_> = group.iter().map(|(_, session)| session).collect();
        let (server, listener) = match peer {
            Peer::Server(address) => (address, None),
            Peer::Clients { listener, .. } => (listener.address, Some(listener)),
        };

        let played = replay::play_together(dialogue, &sessions, options, control, peer)?;
        dialogue.close_all(listener);

        let capture = dialogue.net.take_capture();
        let Session { protocol, charset, .. } = *sessions[0];
        let mut all = CaseResult::default().checked(&capture, server, protocol, charset, report)?;

        // The first session is left with the page's traffic, and any finding that no other has.
        let mut results = Vec::new();
        for ((number, session), Played { differences, order }) in group.iter().zip(played).rev() {
            let live_number = order.and_then(|order| all.sessions.get(order).copied());
            let is_its = |session| order == Some(0) || Some(session) == live_number;

            let mut result = blank_result(*number, session);
            result.findings = all.findings.extract_if(.., |(it, _)| is_its(it.session)).collect();
            result.differences =
                differences.into_iter().map(|it| (self.origin(it.line), it)).collect();
            if order == Some(0) {
                result.traffic = std::mem::take(&mut all.traffic);
            }
            results.push(result);
        }
        results.into_iter().rev().try_for_each(|result| report.add(result))
    }

    fn write_script(&self, path: &Path) -> Result<()> {
        if path.as_os_str() == "-" {
            let mut out = Out::new();
            out.push(&self.text);
            return Ok(out.flush()?);
        }

        std::fs::write(path, &self.text).with_context(|| format!("cannot write {}", path.display()))
    }

    /// Checks that one peer could take part in all the sessions.
    fn require_one_protocol(&self) -> Result<()> {
        let Some((_, first)) = self.sessions.first() else { return Ok(()) };

        for (number, other) in &self.sessions {
            let are_alike = is_classic_rje(first.protocol) && is_classic_rje(other.protocol);
            if other.protocol != first.protocol && !are_alike {
                bail!(
                    "session {number} speaks {}, and the first {}. Choose with --conn",
                    other.protocol,
                    first.protocol
                );
            }
        }
        Ok(())
    }
}

fn blank_result(number: u64, session: &Session) -> CaseResult {
    let title = session.protocol.to_string();
    CaseResult { id: number.to_string(), title, ..CaseResult::default() }
}

/// Whether it is one of the dialects that a short session does not tell apart.
fn is_classic_rje(protocol: Protocol) -> bool {
    match protocol.family() {
        Family::Rje(Dialect::Rfc360 | Dialect::Rfc407 | Dialect::Rfc477) => true,
        Family::Rje(Dialect::Rfc725) | Family::Netrjs | Family::Rfc114 | Family::Ftp => false,
    }
}

impl Replay {
    pub fn run(mut self) -> Result<Exit> {
        for output in [&self.script, &self.report, &self.recording.record].into_iter().flatten() {
            self.input.iter().try_for_each(|input| protect(input, output))?;
        }

        let name = name_of_files(&self.input);
        let mut recorded = self.read(&name)?;
        for LeftOut { number, reason } in &recorded.left_out {
            warn(format!("session {number} cannot be played: {reason}"));
        }
        if recorded.sessions.is_empty() {
            bail!("nothing to play: there is no whole session");
        }

        if let Some(path) = &self.script {
            recorded.write_script(path)?;
            return Ok(Exit::Done);
        }

        recorded.require_one_protocol()?;
        let protocol = recorded.sessions[0].1.protocol;
        self.connect = self.connect.map(|server| with_contact_socket(server, protocol));
        self.ftp = self.ftp.map(|server| with_contact_socket(server, Protocol::Ftp));

        let options = self.options();
        for (_, session) in &mut recorded.sessions {
            session.charset = self.decoding.hints().charset.unwrap_or(session.charset);
            replay::require(session, &options).context(name.clone())?;
        }

        let policy = self.strictness.policy(Some(options.side.peer()));
        let mut report = Report::new(self.format, WORDS, name, policy, self.report.clone());
        self.recording.with_sockets(protocol, |sockets| {
            self.play_all(sockets, &recorded, &options, &mut report)
        })?;

        for LeftOut { number, reason } in recorded.left_out {
            let id = number.to_string();
            report.add(CaseResult { id, skipped: Some(reason), ..CaseResult::default() })?;
        }
        report.finish()?;
        Ok(Exit::of(report.failed == 0))
    }

    fn options(&self) -> Options {
        Options {
            side: if self.listen.is_some() { Side::Server } else { Side::Client },
            ftp: self.ftp,
            values: given_values(self.login.as_ref(), self.data_base, &self.set),
            exact: self.exact,
            ignores_layout: self.ignore_layout,
            signon: self.site.signon.clone(),
            account: self.site.account.clone(),
            pace: self.pace,
            ignore: self.ignore.clone(),
        }
    }

    /// Reads the input, which messages call `name`.
    fn read(&self, name: &str) -> Result<Recorded> {
        let [path] = &self.input[..] else {
            return self.transcribe(|hints, observer| read_files(&self.input, hints, observer));
        };
        let cannot_read = || format!("cannot read {name}");
        let mut input = pipeline::open(path)?;

        let mut bytes = Vec::new();
        let mut start = input.by_ref().take(capture::MAX_START as u64);
        start.read_to_end(&mut bytes).with_context(cannot_read)?;
        if capture::is_start(&bytes) {
            let input = Box::new(bytes.as_slice().chain(input));
            return self.transcribe(|hints, it| pipeline::read_from(input, 0, name, hints, it));
        }

        input.read_to_end(&mut bytes).with_context(cannot_read)?;
        let text = deck::text(&bytes)
            .with_context(|| format!("{name} is neither a capture nor a script"))?;
        self.parse_script(name, text)
    }

    fn parse_script(&self, name: &str, text: String) -> Result<Recorded> {
        let sessions = script::parse(&text).context(name.to_owned())?;
        if let Some(number) = self.conn.iter().find(|number| **number >= sessions.len() as u64) {
            bail!("the script has no session {number}");
        }

        let mut sessions: Vec<_> = (0..).zip(sessions).collect();
        sessions.retain(|(number, _)| self.conn.is_empty() || self.conn.contains(number));
        Ok(Recorded { text, sessions, frames: None, left_out: Vec::new() })
    }

    fn transcribe(
        &self,
        read: impl FnOnce(Hints, Transcriber) -> Result<Outcome<Transcriber>>,
    ) -> Result<Recorded> {
        let mut transcriber = Transcriber::new(self.conn.clone());
        transcriber.keeps_bytes = self.exact;
        let outcome = read(self.decoding.hints(), transcriber)?;
        if let Some(reason) = outcome.nothing_known() {
            bail!("nothing to play: {reason}");
        }
        if let Some(failure) = outcome.failure {
            return Err(failure);
        }

        // Playing the parsed text makes sure that a capture and its script behave the same.
        let transcript = outcome.observer.finish();
        let parsed =
            script::parse(&transcript.text).context("the capture cannot be written as a script")?;

        let mut sessions = Vec::new();
        for (mut session, mut transcribed) in parsed.into_iter().zip(transcript.sessions) {
            session.values.extend(transcribed.passwords);
            for connection in &mut session.connections {
                connection.captured =
                    transcribed.captured.remove(&connection.name).unwrap_or_default();
            }
            sessions.push((transcribed.number, session));
        }

        let frames = Some(transcript.frames);
        Ok(Recorded { text: transcript.text, sessions, frames, left_out: transcript.left_out })
    }

    fn play_all(
        &self,
        sockets: &mut dyn Network,
        recorded: &Recorded,
        options: &Options,
        report: &mut Report,
    ) -> Result<()> {
        // The first call starts the capture.
        sockets.take_capture();
        let mut dialogue = Dialogue::keeping_originals(sockets, self.timeout);
        let clients = match self.listen {
            Some(address) => Some(ClientListener::open(&mut dialogue, address)?),
            None => None,
        };

        let groups = recorded.groups();
        let count = if self.forever { usize::MAX } else { groups.len() };
        for group in groups.into_iter().cycle().take(count) {
            let (number, _) = group[0];

            match self.next_control(&mut dialogue, clients.as_ref()) {
                Ok(Some(control)) => {
                    let peer = self.peer(clients.as_ref())?;
                    recorded.play(group, &mut dialogue, options, control, peer, report)?;
                }
                Ok(None) if self.forever && report.judged() > 0 => break,
                Ok(None) => bail!("interrupted before session {number} was played"),
                Err(error) if report.judged() == 0 => return Err(error),
                Err(error) => {
                    for (number, session) in group {
                        let mut result = blank_result(*number, session);
                        result.add_failure(&error);
                        report.add(result)?;
                    }
                    // A server may take the next call, but a client that stays away is gone.
                    if clients.is_some() {
                        break;
                    }
                }
            }
        }
        Ok(())
    }

    fn peer(&self, clients: Option<&ClientListener>) -> Result<Peer> {
        match clients {
            Some(clients) => Ok(Peer::Clients { listener: clients.listener, wait: self.wait }),
            None => self.connect.map(Peer::Server).context("give --connect or --listen"),
        }
    }

    /// The control connection for the next session. `None` if the user interrupts the wait.
    fn next_control(
        &self,
        dialogue: &mut Dialogue<'_>,
        clients: Option<&ClientListener>,
    ) -> Result<Option<ConnId>> {
        if let Some(clients) = clients {
            let wait = if self.forever { None } else { Some(self.wait) };
            return clients.next(dialogue, wait);
        }

        let address = self.connect.context("give --connect or --listen")?;
        dialogue.connect(address).map(Some)
    }
}
