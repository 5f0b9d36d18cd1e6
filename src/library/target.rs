//! A server to talk to, and what `submit`, the suite and a replay all need to know of it.

use std::fmt;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use rjescope_dissectors::netrjs::SignOnForm;
use rjescope_dissectors::registry::Family;
use rjescope_dissectors::{Charset, Protocol};

use super::Error;
use crate::base::credentials::Credentials;
use crate::harness::conform::servers;
use crate::transport::{Network, Recorder, with_tcp};

/// How long the suite and a replay wait for each message.
pub(super) const MESSAGE_TIMEOUT: Duration = Duration::from_secs(5);
/// The clock is added to a timeout, and that must not overflow.
const MAX_TIMEOUT: Duration = Duration::from_secs(1_000_000_000);

/// A server on TCP, and how to log on to it.
///
/// [`submit`](Self::submit) sends it a job. A [`Suite`](crate::Suite) or a
/// [`Replay`](crate::Replay) tests it. For one of rjescope's own, see
/// [`Server::target`](crate::Server::target).
///
/// ```
/// use rjescope::{Protocol, Target};
///
/// let target = Target::new(Protocol::Rfc407, ([127, 0, 0, 1], 5005)).login("ann", "sesame");
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Target {
    pub(super) protocol: Protocol,
    address: SocketAddr,
    pub(super) login: Option<Login>,
    pub(super) other_login: Option<Login>,
    pub(super) signon: Option<String>,
    account: Option<String>,
    pub(super) charset: Option<Charset>,
    pub(super) data_base: Option<u16>,
    timeout: Option<Duration>,
    record: Option<PathBuf>,
}

/// A name and a password, as the caller gave them.
#[derive(Clone)]
pub(super) struct Login {
    name: String,
    password: String,
}

impl Login {
    pub fn new(name: &str, password: &str) -> Self {
        Self { name: name.into(), password: password.into() }
    }

    pub fn credentials(&self) -> Result<Credentials, Error> {
        let parsed = format!("{}:{}", self.name, self.password).parse().ok();
        parsed.filter(|_| !self.name.contains(':')).ok_or_else(|| {
            Error::usage("a login needs a name without a colon, and holds no control characters")
        })
    }
}

/// The password stays out of a test's output.
impl fmt::Debug for Login {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(&self.name, f)
    }
}

impl Target {
    /// The server of `protocol` at `address`.
    pub fn new(protocol: Protocol, address: impl Into<SocketAddr>) -> Self {
        Self {
            protocol,
            address: address.into(),
            login: None,
            other_login: None,
            signon: None,
            account: None,
            charset: None,
            data_base: None,
            timeout: None,
            record: None,
        }
    }

    /// A user or terminal that the server accepts. An empty password is none. Without a login, a
    /// replay gives the recorded one and all else a guest's.
    pub fn login(self, name: &str, password: &str) -> Self {
        Self { login: Some(Login::new(name, password)), ..self }
    }

    /// A second user, for the suite's cases on isolation.
    pub fn other_login(self, name: &str, password: &str) -> Self {
        Self { other_login: Some(Login::new(name, password)), ..self }
    }

    /// NETRJS: the site's form of SIGNON, such as `SIGNON {user} {password}`.
    pub fn signon(self, form: &str) -> Self {
        Self { signon: Some(form.into()), ..self }
    }

    /// RJE: the account, for a server that asks for one.
    pub fn account(self, account: &str) -> Self {
        Self { account: Some(account.into()), ..self }
    }

    /// NETRJS: the terminal's character set. It is otherwise ASCII-68, unless the port is 71 or 75.
    pub fn charset(self, charset: Charset) -> Self {
        Self { charset: Some(charset), ..self }
    }

    /// NETRJS: S, the base of the channels' ports, for a server whose greeting does not announce it.
    pub fn data_base(self, port: u16) -> Self {
        Self { data_base: Some(port), ..self }
    }

    /// How long to wait for each message. It is otherwise 5 seconds, and 120 for a submitted job.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout: Some(timeout.min(MAX_TIMEOUT)), ..self }
    }

    /// Writes the traffic to a pcap file, passwords included. Each use of the target starts the
    /// file afresh.
    pub fn record(self, path: impl AsRef<Path>) -> Self {
        Self { record: Some(path.as_ref().into()), ..self }
    }

    /// All that the caller has said, checked.
    pub(super) fn checked(&self, usual_timeout: Duration) -> Result<servers::Target, Error> {
        self.refuse_unused_options()?;

        let timeout = self.timeout.unwrap_or(usual_timeout);
        if timeout.is_zero() {
            return Err(Error::usage("the timeout must be above zero"));
        }
        let signon = self.signon.as_deref().map(str::parse::<SignOnForm>).transpose();
        let account = self.account.as_deref().map(crate::base::credentials::account).transpose();
        let charset = self.charset.map(Charset::internal);

        Ok(servers::Target {
            login: self.login.as_ref().map(Login::credentials).transpose()?,
            other_login: self.other_login.as_ref().map(Login::credentials).transpose()?,
            signon: signon.map_err(Error::usage)?.unwrap_or_default(),
            account: account.map_err(Error::usage)?,
            data_base: self.data_base.map(u32::from),
            ..servers::Target::new(self.protocol, self.address.into(), charset, timeout)
        })
    }

    /// An option that would do nothing is a mistake.
    fn refuse_unused_options(&self) -> Result<(), Error> {
        let has_netrjs_option =
            self.signon.is_some() || self.charset.is_some() || self.data_base.is_some();

        if has_netrjs_option && self.protocol.family() != Family::Netrjs {
            return Err(Error::usage("signon, charset and data_base are for rfc740"));
        }
        if self.account.is_some() && !matches!(self.protocol.family(), Family::Rje(_)) {
            return Err(Error::usage("account is for RJE"));
        }
        Ok(())
    }

    /// Runs `work` on TCP, and then closes all connections and the recording.
    pub(super) fn with_sockets(
        &self,
        work: impl FnOnce(&mut dyn Network) -> anyhow::Result<()>,
    ) -> Result<(), Error> {
        let recorder = Recorder::new(self.record.as_deref()).map_err(Error::input)?;
        with_tcp(recorder, None, work).map_err(Error::of_session)
    }

    /// Fails if the recording would be written over `input`.
    pub(super) fn protect(&self, input: &Path) -> Result<(), Error> {
        let Some(record) = &self.record else { return Ok(()) };
        crate::base::files::protect(input, record).map_err(Error::usage)
    }
}
