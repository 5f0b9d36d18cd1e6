//! Runs the conformance suite against a server.

use std::path::{Path, PathBuf};

use rjescope_dissectors::Side;

use super::options::Strictness;
use super::target::MESSAGE_TIMEOUT;
use super::{Error, Report, Target};
use crate::harness::conform::runner::{self, Choice, WORDS};
use crate::harness::conform::servers;
use crate::harness::replay::report;

/// The conformance suite for servers, as `rjescope conform --connect` runs it.
///
/// ```
/// use std::time::Duration;
///
/// use rjescope::{Protocol, Server, Suite};
///
/// let server = Server::start(Protocol::Rfc114)?;
/// let target = server.target().timeout(Duration::from_secs(60));
/// let report = Suite::new().only("request").run(&target)?;
/// report.assert_passed();
/// # Ok::<(), rjescope::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Suite {
    choice: Choice,
    settings: Vec<(String, String)>,
    strictness: Strictness,
    save_failures: Option<PathBuf>,
}

impl Suite {
    /// All the cases of the target's protocol, except the slow ones.
    pub fn new() -> Self {
        Self::default()
    }

    /// Runs only this case or group of cases, and those of further calls. An id may leave out its
    /// protocol. `rjescope conform NAME --list` shows the ids.
    pub fn only(mut self, id: &str) -> Self {
        self.choice.only.push(id.into());
        self
    }

    /// Leaves out this case or group of cases.
    pub fn skip(mut self, id: &str) -> Self {
        self.choice.skip.push(id.into());
        self
    }

    /// Also runs the cases that may take minutes.
    pub fn slow(mut self) -> Self {
        self.choice.slow = true;
        self
    }

    /// Gives a value to a variable of the cases, such as `account` for the JOB cards.
    pub fn set(mut self, name: &str, value: &str) -> Self {
        self.settings.push((name.into(), value.into()));
        self
    }

    /// Does not report this rule.
    pub fn allow(mut self, rule: &str) -> Self {
        self.strictness.allow.push(rule.into());
        self
    }

    /// Fails a case on a warning too.
    pub fn deny_warnings(mut self) -> Self {
        self.strictness.deny_warnings = true;
        self
    }

    /// Saves the traffic of each failed case in this folder, passwords included.
    pub fn save_failures(self, folder: impl AsRef<Path>) -> Self {
        Self { save_failures: Some(folder.as_ref().into()), ..self }
    }

    /// Runs the cases, one after the other. A case that fails is in the report, and is no error.
    ///
    /// # Errors
    /// If a case, a variable or a rule is unknown, the server cannot be reached or refuses the
    /// login, or every case is skipped.
    pub fn run(&self, target: &Target) -> Result<Report, Error> {
        let protocol = target.protocol;
        runner::require_suite(protocol).map_err(Error::usage)?;
        self.choice.among(servers::headings(protocol)).map_err(Error::usage)?;

        let mut server = target.checked(MESSAGE_TIMEOUT)?;
        server.require_different_users().map_err(Error::usage)?;
        for (name, value) in &self.settings {
            server.settings.push((name.parse().map_err(Error::usage)?, value.clone()));
        }

        let policy = self.strictness.policy(Some(Side::Server))?;
        let mut report = report::Report::keeping(WORDS, protocol.to_string(), policy);
        let folder = self.save_failures.as_deref();
        target.with_sockets(|net| {
            runner::test_server(&server, &self.choice, folder, net, &mut report)
        })?;

        runner::require_a_judged_case(&report).map_err(Error::nothing_judged)?;
        Ok(Report::new(report, Vec::new()))
    }
}
