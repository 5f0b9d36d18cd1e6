//! The `conform` command.
//!
//! It lists the cases, or sets up a server's or a client's test from its options. The cases and
//! their runner are in `harness::conform`.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, bail};
use clap::{ArgGroup, Args};
use rjescope_dissectors::codec::charset::Charset;
use rjescope_dissectors::describe::Fields;
use rjescope_dissectors::{Protocol, Side};

use super::Exit;
use super::arpanet::with_contact_socket;
use super::check::Strictness;
use super::network::{Recording, Site, address, announce, seconds};
use super::options::charset;
use crate::base::address::Address;
use crate::base::credentials::Credentials;
use crate::base::log::{log, set_quiet};
use crate::base::style::{BOLD, DIM};
use crate::harness::conform::clients::stage::{Saved, Stage};
use crate::harness::conform::runner::{
    Choice, Judge, WORDS, require_a_judged_case, require_suite, test_server,
};
use crate::harness::conform::servers::{Setting, Target, terminal_charset};
use crate::harness::conform::{Heading, clients, coverage, servers};
use crate::harness::replay::case_result::CaseResult;
use crate::harness::replay::report::Report;
use crate::job::deck;
use crate::output::json::Object;
use crate::output::verdicts::Format;
use crate::output::{Out, select};
use crate::peer::server::Access;
use crate::transport::{Network, cannot_listen};

/// Test a server or a client against its RFC
#[derive(Args)]
#[command(group = ArgGroup::new("peer"), group = ArgGroup::new("mode").args(["connect", "listen", "list", "coverage"]).required(true).multiple(true))]
#[command(after_help = "Exits with 0 if no case fails, 1 if one does, and 2 if nothing was judged.

Examples:
  rjescope conform rfc407 --connect 127.0.0.1:5005 --login ann:sesame
  rjescope conform netrjs --connect 7300 --only reader,output --format junit > report.xml
  rjescope conform netrjs --listen 0 --saved results -- ./my-client --server {} -o results {deck}
  rjescope conform rfc114 --list")]
pub struct Conform {
    /// rfc360, rfc407, rfc477, rfc725, rfc740 (or netrjs), or rfc114
    #[arg(value_name = "NAME", value_parser = select::protocol)]
    protocol: Protocol,
    /// Test the server at HOST:PORT, or at a port on loopback
    #[arg(long, value_name = "ADDR", value_parser = address, group = "peer")]
    connect: Option<Address>,
    /// Test a client, which connects here once for each case
    #[arg(long, value_name = "ADDR", value_parser = address, group = "peer")]
    listen: Option<Address>,
    /// List the cases for servers, or with --listen those for clients, and run none
    #[arg(long)]
    list: bool,
    /// Print each section of the RFC with its rules and cases, as Markdown, and run none
    #[arg(long, conflicts_with_all = ["peer", "list"])]
    coverage: bool,
    /// Only these cases, or these groups of cases
    #[arg(long, value_name = "ID", value_delimiter = ',')]
    only: Vec<String>,
    /// Leave out these cases, or these groups of cases
    #[arg(long, value_name = "ID", value_delimiter = ',')]
    skip: Vec<String>,
    /// Also run the cases that may take minutes, as by waiting out an RFC's time limit
    #[arg(long)]
    slow: bool,
    /// A login that the server accepts, or that the client has to give
    #[arg(long, value_name = "NAME:PASSWORD", env = "RJESCOPE_LOGIN", hide_env_values = true)]
    login: Option<Credentials>,
    /// A second login that the server accepts, for the cases on isolation between users
    #[arg(
        long,
        value_name = "NAME:PASSWORD",
        env = "RJESCOPE_OTHER_LOGIN",
        hide_env_values = true
    )]
    other_login: Option<Credentials>,
    #[command(flatten)]
    site: Site,
    /// Give a value to a variable of the cases, as in account=(123),SMITH for the JOB cards
    #[arg(long, value_name = "NAME=VALUE", value_parser = setting)]
    set: Vec<(Setting, String)>,
    /// NETRJS: ebcdic, ascii-68 or ascii-63 [default: by the port if it is 71 or 75, else ascii-68]
    #[arg(long, value_name = "SET", value_parser = charset)]
    charset: Option<Charset>,
    /// NETRJS: the base of the data ports, for a server whose greeting does not announce it
    #[arg(long, value_name = "S")]
    data_base: Option<u32>,
    /// RJE: the host that the server knows us as, for the cases with FTP
    #[arg(long, value_name = "HOST")]
    ftp_host: Option<String>,
    /// RJE: where the server looks for that host's FTP server [default: port 21, or socket 3]
    #[arg(long, value_name = "ADDR", value_parser = address)]
    ftp_listen: Option<Address>,
    /// RFC 725: the FTP server that has the server's files
    #[arg(long, value_name = "ADDR", value_parser = address)]
    ftp: Option<Address>,
    /// How long to wait for each message
    #[arg(long, value_name = "SECONDS", value_parser = seconds, default_value = "5")]
    timeout: Duration,
    /// How long to wait for a client to connect
    #[arg(long, value_name = "SECONDS", value_parser = seconds, default_value = "120")]
    wait: Duration,
    /// A report for people, a JSON object a line, or JUnit XML
    #[arg(long, default_value = "text")]
    format: Format,
    /// Also write an HTML page, with expected beside actual
    #[arg(long, value_name = "FILE")]
    report: Option<PathBuf>,
    /// Save the traffic of each failed case in this folder, passwords included
    #[arg(long, value_name = "DIR")]
    save_failures: Option<PathBuf>,
    #[command(flatten)]
    recording: Recording,
    #[command(flatten)]
    strictness: Strictness,
    /// The deck or file that the client sends, to compare with what it does send
    #[arg(long, value_name = "FILE", requires = "listen")]
    deck: Option<PathBuf>,
    /// The file or folder where the client saves its output, or - for its standard output
    #[arg(long, value_name = "PATH", requires = "listen")]
    saved: Option<PathBuf>,
    /// The client to start for each case. {} stands for the address, {port} for its port, and {deck} for the file to send
    #[arg(last = true, value_name = "COMMAND", requires = "listen")]
    command: Vec<OsString>,
}

/// Reads the argument of `--set`.
fn setting(text: &str) -> Result<(Setting, String), String> {
    let (name, value) = text.split_once('=').ok_or("write NAME=VALUE, as in account=(123)")?;
    Ok((name.parse()?, value.into()))
}

impl Conform {
    pub fn run(mut self) -> Result<Exit> {
        self.connect = self.connect.map(|server| with_contact_socket(server, self.protocol));
        self.ftp = self.ftp.map(|server| with_contact_socket(server, Protocol::Ftp));
        require_suite(self.protocol)?;

        if self.coverage {
            let mut out = Out::new();
            out.push(&coverage::table(self.protocol));
            out.flush()?;
            return Ok(Exit::Done);
        }

        let headings = self.chosen_headings()?;
        if self.list {
            self.print_list(&headings)?;
            return Ok(Exit::Done);
        }

        let judged = if self.listen.is_some() { Side::Client } else { Side::Server };
        let policy = self.strictness.policy(Some(judged));
        let suite = self.protocol.to_string();
        let mut report = Report::new(self.format, WORDS, suite, policy, self.report.clone());

        self.recording.with_sockets(self.protocol, |sockets| {
            match (self.connect, self.listen) {
                (Some(address), _) => self.test_server(address, sockets, &mut report),
                (None, Some(address)) => self.test_client(address, sockets, &mut report),
                (None, None) => bail!("give --connect or --listen"),
            }
        })?;
        report.finish()?;

        require_a_judged_case(&report)?;
        Ok(Exit::of(report.failed == 0))
    }

    /// The cases that `--only` and `--skip` leave. An error if either names one that is unknown.
    fn chosen_headings(&self) -> Result<Vec<Heading>> {
        let headings = if self.listen.is_some() {
            clients::cases(self.protocol).into_iter().map(|case| case.heading).collect()
        } else {
            servers::headings(self.protocol)
        };
        self.choice().among(headings)
    }

    fn choice(&self) -> Choice {
        Choice { only: self.only.clone(), skip: self.skip.clone(), slow: self.slow }
    }

    fn print_list(&self, headings: &[Heading]) -> Result<()> {
        let mut out = Out::new();

        if self.format == Format::Jsonl {
            list_as_json(&mut out, headings);
        } else {
            list_as_text(&mut out, headings);
        }
        Ok(out.flush()?)
    }

    fn test_server(
        &self,
        address: Address,
        sockets: &mut dyn Network,
        report: &mut Report,
    ) -> Result<()> {
        let target = Target {
            login: self.login.clone(),
            other_login: self.other_login.clone(),
            signon: self.site.signon.clone().unwrap_or_default(),
            account: self.site.account.clone(),
            data_base: self.data_base,
            ftp: servers::FtpOptions {
                host: self.ftp_host.clone(),
                listen: self.ftp_listen,
                server: self.ftp,
                ..Default::default()
            },
            settings: self.set.clone(),
            ..Target::new(self.protocol, address, self.charset, self.timeout)
        };
        test_server(&target, &self.choice(), self.save_failures.as_deref(), sockets, report)
    }

    fn test_client(
        &self,
        address: Address,
        sockets: &mut dyn Network,
        report: &mut Report,
    ) -> Result<()> {
        let deck = self.deck.as_deref().map(|path| self.read_deck(path)).transpose()?;
        let saved = self.saved()?;

        let control_listener =
            sockets.listen(address, 0).map_err(|error| cannot_listen(address, &error))?;
        announce(control_listener.address)?;

        let charset = terminal_charset(self.charset, control_listener.address);
        let judge = Judge {
            protocol: self.protocol,
            server: control_listener.address,
            charset,
            logins: [self.login.as_ref(), self.other_login.as_ref()],
            save_failures: self.save_failures.as_deref(),
        };

        let folder = tempfile::tempdir()?;
        let mut stage = Stage {
            protocol: self.protocol,
            charset,
            access: Access::new(self.login.iter().cloned().collect(), Default::default())?,
            deck,
            saved,
            folder: folder.path(),
            control_listener,
            command: &self.command,
            timeout: self.timeout,
            wait: self.wait,
            waiting: Default::default(),
        };
        // The first call starts the capture.
        sockets.take_capture();

        let choice = self.choice();
        for case in clients::cases(self.protocol).iter().filter(|case| choice.wants(&case.heading))
        {
            if let Some(reason) = stage.obstacle(case) {
                report.add(CaseResult { skipped: Some(reason.into()), ..case.heading.result() })?;
                continue;
            }

            // The user is told only when to start the client. Our server's log stays out.
            set_quiet(!self.command.is_empty());
            log(format_args!("run the client now, for {}", case.heading.id));
            set_quiet(true);

            let (result, capture) = match stage.run(case, sockets) {
                Ok(done) => done,
                Err(error) if report.total() == 0 => return Err(error),
                Err(error) => {
                    // A client that has stayed away once is not worth the long wait again.
                    stage.wait = stage.wait.min(self.timeout);
                    let mut result = case.heading.result();
                    result.add_failure(&error);
                    (result, sockets.take_capture())
                }
            };
            judge.check_and_report(result, &capture, report)?;
        }
        Ok(())
    }

    /// The file of `--deck`. For a job it has to be a deck.
    fn read_deck(&self, path: &Path) -> Result<Vec<u8>> {
        let cannot_read = || format!("cannot read {}", path.display());
        let bytes = std::fs::read(path).with_context(cannot_read)?;

        if self.protocol != Protocol::Rfc114 {
            deck::read(&bytes).with_context(cannot_read)?;
        }
        Ok(bytes)
    }

    fn saved(&self) -> Result<Option<Saved>> {
        match &self.saved {
            Some(path) if path != Path::new("-") => Ok(Some(Saved::At(path.clone()))),
            Some(_) if self.command.is_empty() => bail!("--saved - needs the client's command"),
            Some(_) => Ok(Some(Saved::StandardOutput)),
            None => Ok(None),
        }
    }
}

fn list_as_json(out: &mut Out, headings: &[Heading]) {
    for heading in headings {
        let mut object = Object::new(out);
        object.word("type", "case");
        object.optional("id", Some(&heading.id));
        object.optional("cite", Some(&heading.cite));
        object.optional("title", Some(&heading.requirement));
        object.optional("allowed", Some(&heading.allowed.join("\n")));
        object.flag("slow", heading.is_slow);
        object.end();
    }
}

fn list_as_text(out: &mut Out, headings: &[Heading]) {
    for section in headings.chunk_by(|first, second| first.cite == second.cite) {
        out.paint(BOLD, format_args!("{}\n", section[0].cite));

        for heading in section {
            let note = if heading.is_slow { " (slow)" } else { "" };
            out.say(format_args!("  {}  {}{note}\n", heading.id, heading.requirement));
            out.paint(DIM, format_args!("      {}\n", heading.allowed.join("; ")));
        }
    }
}
