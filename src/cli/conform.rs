//! `conform`.

use std::ffi::OsString;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use clap::{ArgGroup, Args};
use rjescope_dissectors::codec::charset::Charset;
use rjescope_dissectors::netrjs::charset_of_port;
use rjescope_dissectors::{Protocol, Side};

use super::Exit;
use super::check::Strictness;
use super::network::{Recording, address, announce, cannot_listen, seconds};
use super::options::charset;
use super::replay::{setting, values};
use crate::base::address::Address;
use crate::base::credentials::Credentials;
use crate::base::log::{log, set_quiet};
use crate::base::style::{BOLD, DIM};
use crate::harness::conform::servers::{Facts, Target};
use crate::harness::conform::{Heading, clients, servers};
use crate::harness::replay::Difference;
use crate::harness::replay::case_result::CaseResult;
use crate::harness::replay::report::{Report, Words};
use crate::output::json::Object;
use crate::output::verdicts::Format;
use crate::output::{Out, select};
use crate::peer::dialogue::Dialogue;
use crate::peer::server::Access;
use crate::transport::{Network, Tcp};

const WORDS: Words =
    Words { command: "conform", trial: "case", expected: "expected", differs: "fails the case" };

/// Test a server or a client against its RFC
#[derive(Args)]
#[command(group = ArgGroup::new("peer"), group = ArgGroup::new("mode").args(["connect", "listen", "list"]).required(true).multiple(true))]
#[command(after_help = "Exits with 0 if no case fails, and with 1 if one does.

Examples:
  rjescope conform rfc407 --connect 127.0.0.1:5005 --login ann:sesame
  rjescope conform netrjs --connect 7300 --only reader,output --format junit > report.xml
  rjescope conform netrjs --listen 0 -- ./my-client --server {} job.jcl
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
    /// Only these cases, or these groups of cases
    #[arg(long, value_name = "ID", value_delimiter = ',')]
    only: Vec<String>,
    /// Leave out these cases, or these groups of cases
    #[arg(long, value_name = "ID", value_delimiter = ',')]
    skip: Vec<String>,
    /// A login that the server accepts, or that the client has to give
    #[arg(long, value_name = "NAME:PASSWORD", env = "RJESCOPE_LOGIN", hide_env_values = true)]
    login: Option<Credentials>,
    /// Give a value to a variable of the cases, as in account=(123),SMITH for the JOB cards
    #[arg(long, value_name = "NAME=VALUE", value_parser = setting)]
    set: Vec<(String, String)>,
    /// NETRJS: ebcdic, ascii-68 or ascii-63 [default: by the port if it is 71 or 75, else ascii-68]
    #[arg(long, value_name = "SET", value_parser = charset)]
    charset: Option<Charset>,
    /// NETRJS: S, for a server whose greeting does not announce it
    #[arg(long, value_name = "S")]
    data_base: Option<u16>,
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
    /// The client to start for each case. {} stands for the address, and {port} for its port
    #[arg(last = true, value_name = "COMMAND", requires = "listen")]
    command: Vec<OsString>,
}

impl Conform {
    pub fn run(self) -> Result<Exit> {
        if self.protocol == Protocol::Ftp {
            bail!("there is no suite for FTP, which is none of the job entry protocols");
        }
        let all = Facts { asks_for_password: true, has_name: true, has_password: true };
        let headings: Vec<_> = match self.listen {
            Some(_) => clients::cases(self.protocol).into_iter().map(|case| case.heading).collect(),
            None => {
                servers::cases(self.protocol, all).into_iter().map(|case| case.heading).collect()
            }
        };
        if let Some(wanted) = self
            .only
            .iter()
            .chain(&self.skip)
            .find(|wanted| !headings.iter().any(|heading| heading.is_named(wanted)))
        {
            bail!("there is no case {wanted}. --list shows them");
        }
        let headings: Vec<_> = headings.into_iter().filter(|heading| self.wants(heading)).collect();
        if self.list {
            return self.list(&headings);
        }
        let judged = if self.listen.is_some() { Side::Client } else { Side::Server };
        let mut report = Report::new(
            self.format,
            WORDS,
            self.protocol.to_string(),
            self.strictness.policy(Some(judged)),
            self.report.clone(),
        );
        self.recording.with_sockets(|sockets| match (self.connect, self.listen) {
            (Some(address), _) => self.test_server(address, sockets, &mut report),
            (_, address) => self.test_client(
                address.context("give --connect or --listen")?,
                sockets,
                &mut report,
            ),
        })?;
        report.finish()?;
        if report.passed + report.failed == 0 {
            bail!("nothing was judged: no case was run");
        }
        Ok(Exit::of(report.failed == 0))
    }

    fn wants(&self, heading: &Heading) -> bool {
        let is_in = |names: &[String]| names.iter().any(|name| heading.is_named(name));
        (self.only.is_empty() || is_in(&self.only)) && !is_in(&self.skip)
    }

    fn list(&self, headings: &[Heading]) -> Result<Exit> {
        let (mut out, mut section) = (Out::new(), "");
        for heading in headings {
            if self.format == Format::Jsonl {
                let mut object = Object::new(&mut out);
                object
                    .word("type", "case")
                    .optional("id", Some(&heading.id))
                    .optional("cite", Some(&heading.cite));
                object
                    .optional("title", Some(&heading.requirement))
                    .optional("allowed", Some(&heading.allowed.join("\n")));
                object.end();
                continue;
            }
            if std::mem::replace(&mut section, &heading.cite) != heading.cite {
                out.paint(BOLD, format_args!("{section}\n"));
            }
            out.say(format_args!("  {}  {}\n", heading.id, heading.requirement));
            out.paint(DIM, format_args!("      {}\n", heading.allowed.join("; ")));
        }
        out.flush()?;
        Ok(Exit::Done)
    }

    fn charset(&self, address: Address) -> Charset {
        self.charset.or(charset_of_port(address.port().into())).unwrap_or(Charset::Ascii68)
    }

    fn conclude(
        &self,
        trial: CaseResult,
        net: &mut dyn Network,
        service: Address,
        report: &mut Report,
    ) -> Result<()> {
        let capture = net.take_capture();
        let mut trial =
            trial.judged(&capture, service, self.protocol, self.charset(service), report)?;
        if let Some(folder) = self.save_failures.as_ref().filter(|_| trial.fails(&report.policy)) {
            let path = folder.join(format!("{}.pcap", trial.id));
            std::fs::create_dir_all(folder)
                .and_then(|()| {
                    std::io::Write::write_all(
                        &mut crate::base::files::create_private(&path)?,
                        &capture,
                    )
                })
                .with_context(|| format!("cannot write {}", path.display()))?;
            trial.capture = Some(path.display().to_string());
        }
        report.add(trial)
    }

    fn test_server(&self, address: Address, sockets: &mut Tcp, report: &mut Report) -> Result<()> {
        let values = values(self.login.as_ref(), self.data_base, &self.set);
        let target =
            Target { address, protocol: self.protocol, charset: self.charset(address), values };
        let mut dialogue = Dialogue::keeping_originals(sockets, self.timeout);
        let has_password = self.login.as_ref().is_some_and(|login| login.password.is_some());
        let facts = Facts {
            asks_for_password: target.asks_for_password(&mut dialogue)?,
            has_name: self.login.is_some(),
            has_password,
        };
        dialogue.net.take_capture();
        for case in
            servers::cases(self.protocol, facts).iter().filter(|case| self.wants(&case.heading))
        {
            let trial = target.run(case, &mut dialogue)?;
            self.conclude(trial, dialogue.net, address, report)?;
        }
        Ok(())
    }

    fn test_client(&self, address: Address, sockets: &mut Tcp, report: &mut Report) -> Result<()> {
        let control_listener =
            sockets.listen(address, 0).map_err(|error| cannot_listen(address, &error))?;
        announce(control_listener.address)?;
        let (root, access) = (
            tempfile::tempdir()?,
            Access::new(self.login.iter().cloned().collect(), Default::default())?,
        );
        let (protocol, charset, command) =
            (self.protocol, self.charset(control_listener.address), &self.command[..]);
        let mut stage = clients::Stage {
            protocol,
            charset,
            access,
            root: root.path(),
            control_listener,
            command,
            timeout: self.timeout,
            wait: self.wait,
            early: Default::default(),
        };
        sockets.take_capture();
        for case in clients::cases(protocol).iter().filter(|case| self.wants(&case.heading)) {
            set_quiet(!command.is_empty());
            log(format_args!("run the client now, for {}", case.heading.id));
            set_quiet(true);
            let (trial, has_come) = match stage.run(case, sockets) {
                Ok(trial) => (trial, true),
                Err(error) if report.passed + report.failed + report.skipped == 0 => {
                    return Err(error);
                }
                Err(error) => (
                    CaseResult {
                        differences: vec![(None, Difference::of(error.to_string()))],
                        ..case.heading.trial()
                    },
                    false,
                ),
            };
            self.conclude(trial, sockets, control_listener.address, report)?;
            if !has_come {
                stage.wait = stage.wait.min(self.timeout);
            }
        }
        Ok(())
    }
}
