//! One of our servers, on a thread of its own.
//!
//! A server cannot move between threads, so its thread builds it. That thread then sends back the
//! address on which it listens, or ends with the reason why it cannot.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, Sender};
use std::thread::{self, JoinHandle};

use anyhow::Context;
use rjescope_dissectors::registry::Family;
use rjescope_dissectors::{Charset, Protocol};

use super::target::Login;
use super::{Error, ErrorKind, Target};
use crate::base::address::{Address, Host};
use crate::base::hosts::Hosts;
use crate::peer::server::netrjs::{self, Terminals};
use crate::peer::server::{self, Access, CONTROL_TAG, Settings, logins};
use crate::transport::{Recorder, SERVER_BACKLOG, cannot_listen, with_tcp};

const ANY_FREE_PORT: Address = Address::new(Host::LOOPBACK, Address::ANY_PORT);

/// A conformant server on a free port of loopback. It stops when it is dropped.
///
/// It runs on a thread of its own, prints nothing and installs no signal handler. Any number may
/// run at once.
///
/// ```
/// use std::io::{BufRead, BufReader};
/// use std::net::TcpStream;
///
/// let server = rjescope::Server::start(rjescope::Protocol::Rfc407)?;
///
/// let mut greeting = String::new();
/// BufReader::new(TcpStream::connect(server.address())?).read_line(&mut greeting)?;
/// assert!(greeting.starts_with("300 "));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug)]
#[must_use = "a server stops when it is dropped"]
pub struct Server {
    address: SocketAddr,
    options: ServerBuilder,
    thread: ServerThread,
}

impl Server {
    /// Starts a server that lets anyone log on, and keeps its jobs in memory.
    ///
    /// # Errors
    /// As for [`ServerBuilder::start`].
    pub fn start(protocol: Protocol) -> Result<Self, Error> {
        Self::builder(protocol).start()
    }

    /// Begins to describe a server that needs options.
    pub fn builder(protocol: Protocol) -> ServerBuilder {
        ServerBuilder {
            protocol,
            users: Vec::new(),
            spool: None,
            root: None,
            charset: None,
            compressed: false,
            record: None,
        }
    }

    /// Where it listens.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// This server as a target, with its character set and its first two users for the logins.
    pub fn target(&self) -> Target {
        let mut target = Target::new(self.options.protocol, self.address);
        target.charset = self.options.charset;
        target.login = self.options.users.first().cloned();
        target.other_login = self.options.users.get(1).cloned();
        target
    }

    /// Says goodbye to its clients, and waits until its port, its spool and its recording are
    /// closed. Dropping it does the same, but cannot report an error.
    ///
    /// # Errors
    /// If the recording could not be written.
    pub fn stop(mut self) -> Result<(), Error> {
        self.thread.stop()
    }
}

/// The options of a [`Server`].
///
/// ```
/// use rjescope::{ErrorKind, Protocol, Server};
///
/// let server = Server::builder(Protocol::Rfc407).user("ann", "sesame").start()?;
///
/// let refused = server.target().login("ann", "guess").submit("//A JOB\n").unwrap_err();
/// assert_eq!(refused.kind(), ErrorKind::Refused);
/// # Ok::<(), rjescope::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct ServerBuilder {
    protocol: Protocol,
    users: Vec<Login>,
    spool: Option<PathBuf>,
    root: Option<PathBuf>,
    charset: Option<Charset>,
    compressed: bool,
    record: Option<PathBuf>,
}

impl ServerBuilder {
    /// Adds a user. An empty password is none. Once there is a user, nobody else can log on.
    /// RFC 114 has no passwords, and checks only the names.
    pub fn user(mut self, name: &str, password: &str) -> Self {
        self.users.push(Login::new(name, password));
        self
    }

    /// Keeps jobs in this folder, so that they survive a restart.
    pub fn spool(self, folder: impl AsRef<Path>) -> Self {
        Self { spool: Some(folder.as_ref().into()), ..self }
    }

    /// RFC 114 and 725: the folder of the users' files. RFC 114 otherwise takes a temporary one.
    pub fn root(self, folder: impl AsRef<Path>) -> Self {
        Self { root: Some(folder.as_ref().into()), ..self }
    }

    /// NETRJS: the character set of the terminals. It is otherwise ASCII-68.
    pub fn charset(self, charset: Charset) -> Self {
        Self { charset: Some(charset), ..self }
    }

    /// NETRJS: sends compressed records.
    pub fn compressed(self) -> Self {
        Self { compressed: true, ..self }
    }

    /// Writes the traffic to a pcap file, passwords included. It is whole once the server has
    /// stopped.
    pub fn record(self, path: impl AsRef<Path>) -> Self {
        Self { record: Some(path.as_ref().into()), ..self }
    }

    /// Starts the server. It is listening when this returns.
    ///
    /// # Errors
    /// If there is no server for the protocol, an option does not suit it, or a file or a folder
    /// cannot be opened.
    pub fn start(self) -> Result<Server, Error> {
        self.refuse_unused_options()?;

        let (sender, listening) = mpsc::channel();
        let is_stopped = Arc::new(AtomicBool::new(false));
        let options = self.clone();
        let flag = is_stopped.clone();

        let handle = thread::Builder::new()
            .name(format!("rjescope {}", self.protocol))
            .spawn(move || options.serve(&sender, &flag))
            .context("cannot start the server's thread")
            .map_err(Error::of_session)?;
        let mut thread = ServerThread { is_stopped, handle: Some(handle) };

        match listening.recv() {
            Ok(address) => Ok(Server { address, options: self, thread }),
            Err(_) => Err(thread.stop().err().unwrap_or_else(has_failed)),
        }
    }

    /// An option that would do nothing is a mistake.
    fn refuse_unused_options(&self) -> Result<(), Error> {
        let protocol = self.protocol;
        let mistake = if protocol.family() == Family::Ftp {
            "there is no server for ftp"
        } else if (self.charset.is_some() || self.compressed) && protocol != Protocol::Rfc740 {
            "charset and compressed are for rfc740"
        } else if self.spool.is_some() && protocol == Protocol::Rfc114 {
            "rfc114 has no jobs to spool"
        } else if self.root.is_some() && !matches!(protocol, Protocol::Rfc114 | Protocol::Rfc725) {
            "root is for rfc114 and rfc725"
        } else {
            return Ok(());
        };
        Err(Error::usage(mistake))
    }

    fn settings(&self) -> Result<Settings, Error> {
        let mut users = Vec::new();
        for login in &self.users {
            let user = login.credentials()?;
            logins::require_usable(&user, self.protocol).map_err(Error::usage)?;
            users.push(user);
        }

        Ok(Settings {
            access: Access::new(users, Hosts::default()).map_err(Error::usage)?,
            spool: self.spool.clone(),
            root: self.root.clone(),
            netrjs: netrjs::Options {
                charset: self.charset.map(Charset::internal),
                compressed: if self.compressed { Terminals::All } else { Terminals::None },
                ..netrjs::Options::default()
            },
            ..Settings::default()
        })
    }

    /// The work of the server's thread.
    fn serve(&self, listening: &Sender<SocketAddr>, is_stopped: &AtomicBool) -> Result<(), Error> {
        let mut settings = self.settings()?;

        // The folder is removed when this is dropped, so it has to outlive the server.
        let temporary_root;
        if self.protocol == Protocol::Rfc114 && settings.root.is_none() {
            temporary_root = tempfile::tempdir().map_err(Error::input)?;
            settings.root = Some(temporary_root.path().into());
        }

        let mut server = server::build(self.protocol, settings).map_err(Error::input)?;
        let recorder = Recorder::new(self.record.as_deref()).map_err(Error::input)?;

        let served = with_tcp(recorder, Some(SERVER_BACKLOG), |net| {
            let listener = net
                .listen(ANY_FREE_PORT, CONTROL_TAG)
                .map_err(|error| cannot_listen(ANY_FREE_PORT, &error))?;
            listening.send(listener.address.as_ip().context("TCP gave no IP address")?)?;

            server::run_until(&mut *server, net, is_stopped);
            Ok(())
        });
        served.map_err(Error::of_session)
    }
}

#[derive(Debug)]
struct ServerThread {
    is_stopped: Arc<AtomicBool>,
    /// None once it has ended.
    handle: Option<JoinHandle<Result<(), Error>>>,
}

impl ServerThread {
    fn stop(&mut self) -> Result<(), Error> {
        self.is_stopped.store(true, Ordering::Relaxed);
        match self.handle.take() {
            Some(handle) => handle.join().unwrap_or_else(|_| Err(has_failed())),
            None => Ok(()),
        }
    }
}

impl Drop for ServerThread {
    fn drop(&mut self) {
        // Whoever wants to know the result calls `Server::stop`.
        let _ = self.stop();
    }
}

fn has_failed() -> Error {
    Error::new(ErrorKind::Session, "the server's thread has ended before its time")
}
