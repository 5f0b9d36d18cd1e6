//! The `serve` command.
//!
//! It checks the options, turns them into a server's settings, and runs the server on real
//! sockets until it is interrupted.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::fmt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, bail};
use clap::Args;
use rjescope_dissectors::Protocol;
use rjescope_dissectors::codec::charset::Charset;
use rjescope_dissectors::registry::Family;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use super::Exit;
use super::hercules::Hercules;
use super::network::{Recording, address, announce, interruption, seconds};
use super::options::{charset, served_protocol};
use crate::base::address::{Address, Host};
use crate::base::credentials::Credentials;
use crate::base::hosts::{Hosts, Mapping};
use crate::base::log::{log, warn};
use crate::base::program::Program;
use crate::peer::server::netrjs::{self, Terminals};
use crate::peer::server::{self, Access, CONTROL_TAG, Limits, Settings, ftp};
use crate::transport::ncp::OWN_HOST;
use crate::transport::{SERVER_BACKLOG, cannot_listen};

/// Be a conformant server
#[derive(Args)]
#[command(after_help = "Examples:
  rjescope serve rfc407 --listen 127.0.0.1:5005
  rjescope serve netrjs --listen 7300 --user ann:sesame --spool spool --compressed
  rjescope serve rfc477 --listen 5005 --exec ./run-job.sh
  rjescope serve netrjs --listen 7300 --hercules-reader 3505 --hercules-printer prt00e.txt
  rjescope serve rfc114 --listen 3003 --root files --program sort=/usr/bin/sort")]
pub struct Serve {
    /// rfc360, rfc407, rfc477, rfc725, rfc740 (or netrjs), or rfc114
    #[arg(value_name = "NAME", value_parser = served_protocol)]
    protocol: Protocol,
    /// HOST:PORT, or a port on loopback. Port 0 takes any that is free. It may be given several times
    /// [default: 127.0.0.1:0, or with --imp the protocol's contact sockets]
    #[arg(long, value_name = "ADDR", value_parser = address, value_delimiter = ',')]
    listen: Vec<Address>,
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
    /// RJE: a host that may be connected to: [HOST]=ADDRESS[:FTP-PORT] or [HOST],SOCKET=[ADDRESS:]PORT,
    /// or with --imp [NAME=]NUMBER
    #[arg(long, value_name = "MAPPING", help_heading = "Access")]
    host: Vec<Mapping>,
    /// RFC 114 and 725: the folder of the users' files
    #[arg(long, value_name = "DIR", help_heading = "Access")]
    root: Option<PathBuf>,
    /// RFC 725: also be an FTP server for those files, at this address
    #[arg(long, value_name = "ADDR", value_parser = address, requires = "root", help_heading = "Access")]
    ftp_listen: Option<Address>,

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
    #[arg(long, value_name = "SECONDS", value_parser = Seconds::parse, default_value_t = Seconds(Limits::DEFAULT.retry), help_heading = "Jobs")]
    retry: Seconds,
    /// RJE: how long to keep output that could not be delivered, and that nobody claims
    #[arg(long, value_name = "SECONDS", value_parser = Seconds::parse, default_value_t = Seconds(Limits::DEFAULT.keep), help_heading = "Jobs")]
    keep: Seconds,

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
    /// Let a deck's transaction numbers start again after 127, as those of MIT's client do
    #[arg(long, help_heading = "NETRJS")]
    wrap_at_128: bool,
    /// The operator's alert message
    #[arg(long, value_name = "TEXT", help_heading = "NETRJS")]
    alert: Option<String>,

    #[command(flatten)]
    hercules: Hercules,

    /// How long a program may run, or a job may wait for Hercules [default: 60, and 600 for Hercules]
    #[arg(long, value_name = "SECONDS", value_parser = seconds, help_heading = "Limits")]
    time_limit: Option<Duration>,
    /// How long a session may be silent
    #[arg(long, value_name = "SECONDS", value_parser = Seconds::parse, default_value_t = Seconds(Limits::DEFAULT.idle), help_heading = "Limits")]
    idle: Seconds,
    /// The most sessions at once
    #[arg(long, value_name = "N", default_value_t = Limits::DEFAULT.sessions, help_heading = "Limits")]
    max_sessions: usize,
    /// The most unfinished jobs
    #[arg(long, value_name = "N", default_value_t = Limits::DEFAULT.jobs, help_heading = "Limits")]
    max_jobs: usize,
    /// The most cards in a job
    #[arg(long, value_name = "N", default_value_t = Limits::DEFAULT.cards, help_heading = "Limits")]
    max_cards: usize,
    /// RFC 477: the most users that are logged in or own a job
    #[arg(long, value_name = "N", default_value_t = Limits::DEFAULT.users, help_heading = "Limits")]
    max_users: usize,
}

/// A duration that `--help` can show as a default.
#[derive(Clone, Copy)]
struct Seconds(Duration);

impl Seconds {
    fn parse(text: &str) -> Result<Self, String> {
        seconds(text).map(Self).map_err(|advice| advice.to_string())
    }
}

impl fmt::Display for Seconds {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.0.as_secs_f64())
    }
}

impl Serve {
    pub fn run(mut self) -> Result<Exit> {
        if self.listen.is_empty() {
            self.listen = self.usual_addresses();
        }
        self.refuse_unused_options()?;
        let mut settings = self.settings()?;

        // The folder is removed when this is dropped, so it has to outlive the server.
        let temporary_root;
        if self.is_rfc114() && settings.root.is_none() {
            temporary_root = tempfile::tempdir()?;
            settings.root = Some(temporary_root.path().into());
            warn(
                "without --root, the files are in a temporary folder that goes when the server stops",
            );
        }

        let mut server = match self.ftp_listen {
            Some(address) => server::build_with_ftp(self.protocol, settings, ftp::era_at(address))?,
            None => server::build(self.protocol, settings)?,
        };
        raise_descriptor_limit();
        let interrupted = interruption()?;

        self.recording.with_backlog(self.protocol, Some(SERVER_BACKLOG), |net| {
            let mut listeners = Vec::new();
            for &address in &self.listen {
                let listener = net.listen(address, CONTROL_TAG);
                listeners.push(listener.map_err(|error| cannot_listen(address, &error))?);
            }
            if let Some(address) = self.ftp_listen {
                let listener = net
                    .listen(address, ftp::CONTROL_TAG)
                    .map_err(|error| cannot_listen(address, &error))?;
                log(format_args!("FTP is at {}", listener.address));
            }
            let addresses: Vec<_> = listeners.iter().map(|one| one.address.to_string()).collect();
            announce(addresses.join(", "))?;

            server::run_until(&mut *server, net, &interrupted);
            Ok(Exit::Done)
        })
    }

    fn usual_addresses(&self) -> Vec<Address> {
        if !self.recording.arpanet.is_chosen() {
            return vec![Address::new(Host::LOOPBACK, Address::ANY_PORT)];
        }

        let mut sockets = self.protocol.contact_sockets().to_vec();
        sockets.sort_unstable();
        sockets.into_iter().map(|socket| Address::new(OWN_HOST, socket)).collect()
    }

    fn is_rfc114(&self) -> bool {
        self.protocol.family() == Family::Rfc114
    }

    /// An option that would do nothing is a mistake.
    fn refuse_unused_options(&self) -> Result<()> {
        let has_netrjs_option = self.compressed.is_some()
            || self.restart_output.is_some()
            || self.separators.is_some()
            || self.wrap_at_128
            || self.alert.is_some()
            || self.charset.is_some();

        if has_netrjs_option && self.protocol != Protocol::Rfc740 {
            bail!(
                "--charset, --compressed, --restart-output, --separators, --wrap-at-128 and --alert are for rfc740"
            );
        }
        let is_on_arpanet = self.recording.arpanet.is_chosen();
        if self.host.iter().any(|mapping| mapping.is_for_arpanet() != is_on_arpanet) {
            bail!("with --imp, --host takes NUMBER or NAME=NUMBER, and without it an IP address");
        }
        if self.spool.is_some() && self.is_rfc114() {
            bail!("rfc114 has no jobs to spool. --root names its files");
        }
        if self.hercules.is_chosen() && self.is_rfc114() {
            bail!("rfc114 has no jobs to run on Hercules");
        }
        if !self.program.is_empty() && !self.is_rfc114() {
            bail!("--program is for rfc114. --exec runs jobs");
        }
        if self.root.is_some() && !self.is_rfc114() && self.protocol != Protocol::Rfc725 {
            bail!("--root is for rfc114 and rfc725. --spool keeps jobs");
        }
        if self.ftp_listen.is_some() && self.protocol != Protocol::Rfc725 {
            bail!("--ftp-listen is for rfc725");
        }
        Ok(())
    }

    fn settings(&self) -> Result<Settings> {
        let access = self.access()?;
        let exec = match &self.exec {
            Some(path) => Some(self.existing_program(path.clone(), self.exec_arg.clone())?),
            None => None,
        };

        Ok(Settings {
            access,
            limits: Limits {
                sessions: self.max_sessions,
                jobs: self.max_jobs,
                cards: self.max_cards,
                users: self.max_users,
                idle: self.idle.0,
                retry: self.retry.0,
                keep: self.keep.0,
            },
            spool: self.spool.clone(),
            root: self.root.clone(),
            programs: self.named_programs(exec.as_ref())?,
            exec,
            hercules: self.hercules.settings(self.time_limit),
            netrjs: self.netrjs_options(),
        })
    }

    fn access(&self) -> Result<Access> {
        let mut logins = self.user.clone();
        for login in &logins {
            server::logins::require_usable(login, self.protocol)?;
        }
        if let Some(path) = &self.users {
            logins.extend(server::logins::read(path, self.protocol)?);
        }

        if self.is_rfc114() && logins.iter().any(|login| login.password.is_some()) {
            warn("RFC 114 has no passwords, so only the names are checked");
        }
        self.refuse_open_access(&logins)?;

        Access::new(logins, Hosts(self.host.clone()))
    }

    /// A server that needs no password listens beyond loopback only if the operator insists.
    fn refuse_open_access(&self, logins: &[Credentials]) -> Result<()> {
        let is_open = self.is_rfc114()
            || logins.is_empty()
            || logins.iter().any(|login| login.password.is_none());
        let mut addresses = self.listen.iter().copied().chain(self.ftp_listen);
        let exposed = addresses.find(|address| !address.host().is_loopback());
        let Some(exposed) = exposed.filter(|_| is_open && !self.allow_anyone) else {
            return Ok(());
        };

        let remedy = if self.is_rfc114() {
            "RFC 114 has no passwords"
        } else {
            "Give each user a password with --user or --users"
        };
        bail!(
            "anyone who can reach {exposed} could log on. {remedy}. To listen there all the same, add --allow-anyone"
        )
    }

    fn existing_program(&self, path: OsString, arguments: Vec<OsString>) -> Result<Program> {
        let time_limit = self.time_limit.unwrap_or(Limits::DEFAULT_RUN_TIME);
        let program = Program { path, arguments, time_limit };
        program.check()?;
        Ok(program)
    }

    /// The programs of RFC 114: each `--program`, and `--exec` under its file name.
    fn named_programs(&self, exec: Option<&Program>) -> Result<BTreeMap<String, Program>> {
        let mut programs = BTreeMap::new();
        for text in &self.program {
            let (name, path) = text.split_once('=').context("write --program NAME=PROGRAM")?;
            programs.insert(name.to_owned(), self.existing_program(path.into(), Vec::new())?);
        }

        if let Some(program) = exec {
            let name = Path::new(&program.path).file_name().unwrap_or_default();
            programs.insert(name.to_string_lossy().into(), program.clone());
        }
        Ok(programs)
    }

    fn netrjs_options(&self) -> netrjs::Options {
        netrjs::Options {
            charset: self.charset,
            compressed: terminals(self.compressed.as_deref()),
            restart_output: terminals(self.restart_output.as_deref()),
            separators: terminals(self.separators.as_deref()),
            wrap_at_128: self.wrap_at_128,
            alert: self.alert.clone(),
        }
    }
}

/// An option that names no terminals is for all of them.
fn terminals(names: Option<&[String]>) -> Terminals {
    match names {
        None => Terminals::None,
        Some([]) => Terminals::All,
        Some(names) => Terminals::Named(names.to_vec()),
    }
}

/// A NETRJS session takes up to seven descriptors. If this fails, fewer sessions fit.
fn raise_descriptor_limit() {
    let limit = getrlimit(Resource::Nofile);
    let _ = setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit });
}
