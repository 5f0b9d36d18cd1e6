//! `serve`.

use std::ffi::OsString;
use std::path::PathBuf;
use std::sync::atomic::Ordering;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use clap::Args;
use rjescope_dissectors::Protocol;
use rjescope_dissectors::codec::charset::Charset;
use rjescope_dissectors::netrjs::charset_of_port;
use rjescope_dissectors::rje::Dialect;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use super::Exit;
use super::network::{Recording, address, announce, interruption, seconds};
use super::options::{charset, served_protocol};
use crate::base::address::Address;
use crate::base::credentials::Credentials;
use crate::base::hosts::{Hosts, Mapping};
use crate::base::log::warn;
use crate::base::program::Program;
use crate::job::batch::Batch;
use crate::peer::server::netrjs::Terminals;
use crate::peer::server::{Access, Limits, netrjs, rfc114, rje};
use crate::transport::{Network, Server, TICK};

/// Be a conformant server
#[derive(Args)]
#[command(after_help = "Examples:
  rjescope serve rfc407 --listen 127.0.0.1:5005
  rjescope serve netrjs --listen 7300 --user ann:sesame --spool spool --compressed
  rjescope serve rfc477 --listen 5005 --exec ./run-job.sh
  rjescope serve rfc114 --listen 3003 --root files --program sort=/usr/bin/sort")]
pub struct Serve {
    /// rfc360, rfc407, rfc477, rfc725, rfc740 (or netrjs), or rfc114
    #[arg(value_name = "NAME", value_parser = served_protocol)]
    protocol: Protocol,
    /// HOST:PORT, or a port on loopback. Port 0 takes any that is free
    #[arg(long, value_name = "ADDR", value_parser = address, default_value = "127.0.0.1:0")]
    listen: Address,
    #[command(flatten)]
    recording: Recording,

    /// A login. With none, any login passes
    #[arg(long, value_name = "NAME:PASSWORD", help_heading = "Access")]
    user: Vec<Credentials>,
    /// A file of logins, one NAME:PASSWORD a line
    #[arg(long, value_name = "FILE", help_heading = "Access")]
    users: Option<PathBuf>,
    /// Listen beyond loopback although some login needs no password
    #[arg(long, help_heading = "Access")]
    allow_anyone: bool,
    /// RJE: a host that may be connected to: [HOST]=ADDRESS[:FTP-PORT] or [HOST],SOCKET=[ADDRESS:]PORT
    #[arg(long, value_name = "MAPPING", help_heading = "Access")]
    host: Vec<Mapping>,
    /// RFC 114 and 725: the folder of the users' files
    #[arg(long, value_name = "DIR", help_heading = "Access")]
    root: Option<PathBuf>,

    /// Keep jobs in this folder, so that they survive a restart
    #[arg(long, value_name = "DIR", help_heading = "Jobs")]
    spool: Option<PathBuf>,
    /// Give each deck to this program's standard input, and print its output
    #[arg(long, value_name = "PROGRAM", help_heading = "Jobs")]
    exec: Option<OsString>,
    /// An argument for that program
    #[arg(
        long,
        value_name = "ARGUMENT",
        requires = "exec",
        allow_hyphen_values = true,
        help_heading = "Jobs"
    )]
    exec_arg: Vec<OsString>,
    /// RFC 114: a program that execute may run, and the name that users give for it
    #[arg(long, value_name = "NAME=PROGRAM", help_heading = "Jobs")]
    program: Vec<String>,
    /// RJE: how long to wait before output that could not be delivered is tried again
    #[arg(long, value_name = "SECONDS", value_parser = seconds, default_value = "120", help_heading = "Jobs")]
    retry: Duration,

    /// ebcdic, ascii-68 or ascii-63 [default: by the port if it is 71 or 75, else ascii-68]
    #[arg(long, value_name = "SET", value_parser = charset, help_heading = "NETRJS")]
    charset: Option<Charset>,
    /// Send compressed records, to all terminals or to these
    #[arg(long, value_name = "TERMINALS", num_args = 0.., require_equals = true, value_delimiter = ',', help_heading = "NETRJS")]
    compressed: Option<Vec<String>>,
    /// Start interrupted output again from its beginning
    #[arg(long, value_name = "TERMINALS", num_args = 0.., require_equals = true, value_delimiter = ',', help_heading = "NETRJS")]
    restart_output: Option<Vec<String>>,
    /// Put a separator page or card before each output
    #[arg(long, value_name = "TERMINALS", num_args = 0.., require_equals = true, value_delimiter = ',', help_heading = "NETRJS")]
    separators: Option<Vec<String>>,
    /// The operator's alert message
    #[arg(long, value_name = "TEXT", help_heading = "NETRJS")]
    alert: Option<String>,

    /// How long a program may run
    #[arg(long, value_name = "SECONDS", value_parser = seconds, default_value = "60", help_heading = "Limits")]
    time_limit: Duration,
    /// How long a session may be silent
    #[arg(long, value_name = "SECONDS", value_parser = seconds, default_value = "1800", help_heading = "Limits")]
    idle: Duration,
    /// The most sessions at once
    #[arg(long, value_name = "N", default_value = "2048", help_heading = "Limits")]
    max_sessions: usize,
    /// The most unfinished jobs
    #[arg(long, value_name = "N", default_value = "10000", help_heading = "Limits")]
    max_jobs: usize,
    /// The most cards in a job
    #[arg(long, value_name = "N", default_value = "100000", help_heading = "Limits")]
    max_cards: usize,
    /// RFC 477: the most users that are logged in or own a job
    #[arg(long, value_name = "N", default_value = "10", help_heading = "Limits")]
    max_users: usize,
}

impl Serve {
    pub fn run(self) -> Result<Exit> {
        self.refuse_strays()?;
        let access = self.access()?;
        let is_114 = self.protocol == Protocol::Rfc114;
        let scratch = (is_114 && self.root.is_none()).then(tempfile::tempdir).transpose()?;
        if scratch.is_some() {
            warn(
                "without --root, the files are in a temporary folder that goes when the server stops",
            );
        }
        let mut machine = self.machine(
            access,
            self.root.as_deref().or(scratch.as_ref().map(|scratch| scratch.path())),
        )?;
        // A NETRJS session takes up to seven descriptors.
        let limit = getrlimit(Resource::Nofile);
        let _ = setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit });
        let interrupted = interruption()?;
        self.recording.with_sockets(|net| {
            let listener = net
                .listen(self.listen, 0)
                .map_err(|error| super::network::cannot_listen(self.listen, &error))?;
            announce(listener.address)?;
            while !interrupted.load(Ordering::Relaxed) {
                let until = net.now() + TICK;
                while let Some((conn, input)) =
                    (net.now() < until).then(|| net.next(until)).flatten()
                {
                    machine.input(conn, input, net);
                }
                machine.tick(net);
            }
            machine.stop(net);
            Ok(Exit::Done)
        })
    }

    /// An option that would do nothing is a mistake.
    fn refuse_strays(&self) -> Result<()> {
        let (is_114, is_740) =
            (self.protocol == Protocol::Rfc114, self.protocol == Protocol::Rfc740);
        let terminal_options = self.compressed.is_some()
            || self.restart_output.is_some()
            || self.separators.is_some()
            || self.alert.is_some()
            || self.charset.is_some();
        let strays = [
            (
                terminal_options && !is_740,
                "--charset, --compressed, --restart-output, --separators and --alert are for rfc740",
            ),
            (self.spool.is_some() && is_114, "rfc114 has no jobs to spool. --root names its files"),
            (!self.program.is_empty() && !is_114, "--program is for rfc114. --exec runs jobs"),
            (
                self.root.is_some() && !is_114 && self.protocol != Protocol::Rfc725,
                "--root is for rfc114 and rfc725. --spool keeps jobs",
            ),
        ];
        strays
            .into_iter()
            .find(|(is_stray, _)| *is_stray)
            .map_or(Ok(()), |(_, advice)| Err(anyhow!(advice)))
    }

    fn access(&self) -> Result<Access> {
        let mut logins = self.user.clone();
        if let Some(path) = &self.users {
            let text = std::fs::read(path)
                .map_err(anyhow::Error::from)
                .and_then(|bytes| crate::job::deck::text(&bytes))
                .with_context(|| format!("cannot read {}", path.display()))?;
            for (index, line) in text
                .lines()
                .enumerate()
                .filter(|(_, line)| !line.trim().is_empty() && !line.starts_with('#'))
            {
                logins.push(line.trim().parse().map_err(|advice| {
                    anyhow!("{}, line {}: {advice}", path.display(), index + 1)
                })?);
            }
            if logins.is_empty() {
                bail!("{} has no logins, which would let anyone in", path.display());
            }
        }
        let is_114 = self.protocol == Protocol::Rfc114;
        if is_114 && logins.iter().any(|login| login.password.is_some()) {
            warn("RFC 114 has no passwords, so only the names are checked");
        }
        let fits = |value: &String| {
            value.len() <= 8
                && (self.protocol == Protocol::Rfc740
                    || value.bytes().all(|byte| byte.is_ascii_alphanumeric()))
        };
        let misfit = logins.iter().find(|login| match self.protocol {
            Protocol::Rfc477 => !fits(&login.name) || !login.password.iter().all(fits),
            Protocol::Rfc740 => !fits(&login.name),
            _ => false,
        });
        if let Some(login) = misfit {
            bail!(
                "{} could never log on: {} allows only 8 letters and digits",
                login.name,
                self.protocol
            );
        }
        let is_open =
            is_114 || logins.is_empty() || logins.iter().any(|login| login.password.is_none());
        if is_open && !self.listen.host().is_loopback() && !self.allow_anyone {
            let remedy = if is_114 {
                "RFC 114 has no passwords"
            } else {
                "Give each user a password with --user or --users"
            };
            bail!(
                "anyone who can reach {} could log on. {remedy}. To listen there all the same, add --allow-anyone",
                self.listen
            );
        }
        Access::new(logins, Hosts(self.host.clone()))
    }

    fn named_program(&self, path: OsString, arguments: Vec<OsString>) -> Result<Program> {
        let program = Program { path, arguments, time_limit: self.time_limit };
        if !program.exists() {
            bail!(
                "there is no program {}. No shell is used: give arguments with --exec-arg",
                program.path.display()
            );
        }
        Ok(program)
    }

    fn machine(&self, access: Access, root: Option<&std::path::Path>) -> Result<Box<dyn Server>> {
        let limits = Limits { sessions: self.max_sessions, cards: self.max_cards, idle: self.idle };
        let exec = self
            .exec
            .clone()
            .map(|path| self.named_program(path, self.exec_arg.clone()))
            .transpose()?;
        let no_root =
            || format!("cannot open the folder {}", root.unwrap_or("".as_ref()).display());
        if self.protocol == Protocol::Rfc114 {
            let named = self.program.iter().map(|text| {
                let (name, path) = text.split_once('=').context("write --program NAME=PROGRAM")?;
                Ok((name.to_owned(), self.named_program(path.into(), Vec::new())?))
            });
            let by_file_name = exec.map(|program| {
                Ok((
                    std::path::Path::new(&program.path)
                        .file_name()
                        .unwrap_or_default()
                        .to_string_lossy()
                        .into(),
                    program,
                ))
            });
            let (programs, root) = (
                named.chain(by_file_name).collect::<Result<_>>()?,
                rfc114::Root::open(root.context("--root is needed")?).with_context(no_root)?,
            );
            return Ok(Box::new(rfc114::Rfc114Server::new(rfc114::Settings {
                access,
                limits,
                root,
                programs,
            })));
        }
        let batch = Batch::open(self.spool.as_deref(), exec, self.max_jobs)?;
        if let Some(dialect) = Dialect::of(self.protocol) {
            let files = root.map(rje::Files::open).transpose().with_context(no_root)?;
            let settings = rje::Settings {
                dialect,
                access,
                limits,
                retry: self.retry,
                terminals: self.max_users,
                files,
            };
            return Ok(Box::new(rje::RjeServer::new(rje::JobService::new(settings, batch))));
        }
        let [compressed, restart_output, separators] =
            [&self.compressed, &self.restart_output, &self.separators].map(|names| match names {
                None => Terminals::None,
                Some(names) if names.is_empty() => Terminals::All,
                Some(names) => Terminals::Named(names.clone()),
            });
        let charset =
            self.charset.or(charset_of_port(self.listen.port().into())).unwrap_or_default();
        Ok(Box::new(netrjs::NetrjsServer::new(
            netrjs::Settings {
                access,
                limits,
                charset,
                compressed,
                restart_output,
                separators,
                alert: self.alert.clone(),
            },
            batch,
        )))
    }
}
