//! What an operator can choose, the defaults, and the one place that builds a server from them.

use std::collections::BTreeMap;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use rjescope_dissectors::Protocol;
use rjescope_dissectors::codec::charset::Charset;
use rjescope_dissectors::ftp::Era;
use rjescope_dissectors::registry::Family;

use super::durable::durable;
use super::ftp::{FtpServer, Homes, WithFtp};
use super::{Access, netrjs, rfc114, rje};
use crate::base::program::Program;
use crate::job::batch::hercules::{self, Hercules};
use crate::job::batch::{Backend, Batch, Embedded};
use crate::transport::Server;

#[derive(Clone, Copy)]
pub struct Limits {
    /// The most sessions at once.
    pub sessions: usize,
    /// The most unfinished jobs.
    pub jobs: usize,
    /// The most cards in one job.
    pub cards: usize,
    /// RFC 477: the most users that are logged in or own a job.
    pub users: usize,
    /// How long a session, or a transfer, may be silent.
    pub idle: Duration,
    /// RJE: how long to wait before output that could not be delivered is tried again.
    pub retry: Duration,
    /// RJE: how long such output is kept. RFC 407 asks for "at least several days".
    pub keep: Duration,
}

impl Limits {
    pub const DEFAULT: Self = Self {
        sessions: 2048,
        jobs: 10_000,
        cards: 100_000,
        users: 10,
        idle: Duration::from_secs(1800),
        retry: Duration::from_secs(120),
        keep: Duration::from_secs(7 * 24 * 3600),
    };

    /// How long a program may run, unless the operator says otherwise.
    pub const DEFAULT_RUN_TIME: Duration = Duration::from_secs(60);
}

impl Default for Limits {
    fn default() -> Self {
        Self::DEFAULT
    }
}

/// The choices for a server of any protocol. Each server takes those that concern it.
#[derive(Default)]
pub struct Settings {
    pub access: Access,
    pub limits: Limits,
    /// The folder in which jobs survive a restart. Without one, they are kept in memory.
    pub spool: Option<PathBuf>,
    /// The program that runs each job. Without it or Hercules, the embedded batch system does.
    pub exec: Option<Program>,
    pub hercules: Option<hercules::Settings>,
    /// RFC 114 and 725: the folder of the users' files.
    pub root: Option<PathBuf>,
    /// RFC 114: the programs that the execute request may run, by name.
    pub programs: BTreeMap<String, Program>,
    pub netrjs: netrjs::Options,
}

/// Builds the server for `protocol`, opening its spool and its folder of files.
pub fn build(protocol: Protocol, settings: Settings) -> Result<Box<dyn Server>> {
    let Settings { access, limits, spool, exec, hercules, root, programs, netrjs: options } =
        settings;
    let backend: Arc<dyn Backend> = match (exec, hercules) {
        (Some(_), Some(_)) => bail!("jobs run either through a program or on Hercules"),
        (Some(program), None) => Arc::new(program),
        (None, Some(settings)) => Arc::new(Hercules::new(settings)?),
        (None, None) => Arc::new(Embedded),
    };
    let open_batch = || Batch::open(spool.as_deref(), backend, limits.jobs);

    match protocol.family() {
        Family::Rje(dialect) => {
            let batch = open_batch()?;
            let files = root.map(|root| open_folder(&root, rje::Files::open)).transpose()?;
            let settings = rje::Settings { dialect, access, limits, files };
            Ok(durable(batch.commits(), rje::RjeServer::new(settings, batch)))
        }
        Family::Netrjs => {
            let settings = netrjs::Settings { access, limits, options };
            let batch = open_batch()?;
            Ok(durable(batch.commits(), netrjs::NetrjsServer::new(settings, batch)))
        }
        Family::Rfc114 => {
            let root = open_folder(&root.context("--root is needed")?, rfc114::Root::open)?;
            let settings = rfc114::Settings { access, limits, root: Arc::new(root), programs };
            Ok(Box::new(rfc114::Rfc114Server::new(settings)))
        }
        Family::Ftp => bail!("there is no server for {protocol}"),
    }
}

/// Like [`build`], with an FTP server for the same users and their files.
pub fn build_with_ftp(protocol: Protocol, settings: Settings, era: Era) -> Result<Box<dyn Server>> {
    let root = settings.root.as_deref().context("--root is needed")?;
    let homes = open_folder(root, |root| Homes::open(root, settings.access.clone()))?;
    let ftp = FtpServer::new(era, homes, settings.limits);
    Ok(Box::new(WithFtp { main: build(protocol, settings)?, ftp }))
}

/// A server with the default settings and no spool. RFC 114 and 725 keep their files in `root`.
pub fn usual(
    protocol: Protocol,
    root: &Path,
    access: Access,
    charset: Charset,
) -> Result<Box<dyn Server>> {
    let netrjs = netrjs::Options { charset: Some(charset), ..Default::default() };
    build(protocol, Settings { access, root: Some(root.into()), netrjs, ..Settings::default() })
}

fn open_folder<T>(path: &Path, open: impl FnOnce(&Path) -> io::Result<T>) -> Result<T> {
    open(path).with_context(|| format!("cannot open the folder {}", path.display()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_protocol_without_a_server_is_refused() {
        let error = build(Protocol::Ftp, Settings::default()).err().unwrap();
        assert_eq!(error.to_string(), "there is no server for ftp");
    }
}
