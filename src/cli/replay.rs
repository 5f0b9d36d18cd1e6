//! The `replay` command.
//!
//! It reads a script, or transcribes a capture into one. Then it writes that script, or plays its
//! sessions and reports on each. The player is in `harness::replay`.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, bail};
use clap::{ArgGroup, Args};
use regex_lite::Regex;
use rjescope_dissectors::{Protocol, Side};

use super::Exit;
use super::arpanet::with_contact_socket;
use super::check::Strictness;
use super::network::{ClientListener, Recording, Site, address, seconds};
use super::options::{Decoding, read_files};
use crate::analyzer::files::name_of_files;
use crate::analyzer::pipeline;
use crate::base::address::Address;
use crate::base::credentials::Credentials;
use crate::base::files::protect;
use crate::base::log::warn;
use crate::harness::replay::recorded::{Reading, Recorded};
use crate::harness::replay::report::Report;
use crate::harness::replay::run::{Run, WORDS, recording_dialogue};
use crate::harness::replay::{Options, Peer, given_values};
use crate::harness::script::LeftOut;
use crate::harness::script::variable::is_name;
use crate::output::Out;
use crate::output::verdicts::Format;
use crate::transport::Network;

/// Play one side of a capture or script against a live peer, and compare
#[derive(Args)]
#[command(group = ArgGroup::new("mode").required(true))]
#[command(after_help = "Exits with 0 if the peer behaves as recorded and breaks no rule, 1 if not,
and 2 if nothing could be played.

Examples:
  rjescope replay job.pcap --connect 127.0.0.1:7300 --ignore '\\d\\d:\\d\\d:\\d\\d'
  rjescope replay job.pcap --listen 7300
  rjescope replay job.pcap --script job.rjes
  rjescope replay job.rjes --connect 7300 --login ann:sesame --format junit")]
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
    /// Give a value to a variable of the script
    #[arg(long, value_name = "NAME=VALUE", value_parser = setting)]
    set: Vec<(String, String)>,
    /// NETRJS: the base of the data ports, for a server whose greeting does not announce it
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
fn setting(text: &str) -> Result<(String, String), &'static str> {
    match text.split_once('=') {
        Some((name, value)) if is_name(name) => Ok((name.into(), value.into())),
        _ => Err("write NAME=VALUE, as in job1=J7"),
    }
}

impl Replay {
    pub fn run(mut self) -> Result<Exit> {
        for output in [&self.script, &self.report, &self.recording.record].into_iter().flatten() {
            self.input.iter().try_for_each(|input| protect(input, output))?;
        }

        let mut recorded = self.read()?;
        for LeftOut { number, reason } in &recorded.left_out {
            warn(format!("session {number} cannot be played: {reason}"));
        }
        recorded.require_a_session()?;

        if let Some(path) = &self.script {
            write_script(&recorded.text, path)?;
            return Ok(Exit::Done);
        }

        let protocol = recorded.protocol()?;
        self.connect = self.connect.map(|server| with_contact_socket(server, protocol));
        self.ftp = self.ftp.map(|server| with_contact_socket(server, Protocol::Ftp));

        let options = self.options();
        recorded.prepare(&options, self.decoding.hints().charset)?;

        let policy = self.strictness.policy(Some(options.side.peer()));
        let name = recorded.name.clone();
        let mut report = Report::new(self.format, WORDS, name, policy, self.report.clone());

        let mut run = Run { recorded: &recorded, options: &options, report: &mut report };
        self.recording.with_sockets(protocol, |sockets| match (self.connect, self.listen) {
            (Some(address), _) => run.against_server(address, sockets, self.timeout),
            (None, Some(address)) => self.serve_clients(address, sockets, &mut run),
            (None, None) => bail!("give --connect or --listen"),
        })?;
        run.report_left_out()?;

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

    fn read(&self) -> Result<Recorded> {
        let reading =
            Reading { chosen: &self.conn, keeps_bytes: self.exact, hints: self.decoding.hints() };
        let name = name_of_files(&self.input);

        match &self.input[..] {
            [path] => reading.script_or_capture(&name, pipeline::open(path)?),
            paths => reading.capture(&name, |hints, observer| read_files(paths, hints, observer)),
        }
    }

    /// Plays the server at `address`.
    fn serve_clients(
        &self,
        address: Address,
        sockets: &mut dyn Network,
        run: &mut Run<'_>,
    ) -> Result<()> {
        let mut dialogue = recording_dialogue(sockets, self.timeout);
        let clients = ClientListener::open(&mut dialogue, address)?;

        let peer = Peer::Clients { listener: clients.listener, wait: self.wait };
        let wait = if self.forever { None } else { Some(self.wait) };
        run.play_all(&mut dialogue, peer, self.forever, |dialogue| clients.next(dialogue, wait))
    }
}

fn write_script(text: &str, path: &Path) -> Result<()> {
    if path.as_os_str() == "-" {
        let mut out = Out::new();
        out.push(text);
        return Ok(out.flush()?);
    }

    std::fs::write(path, text).with_context(|| format!("cannot write {}", path.display()))
}
