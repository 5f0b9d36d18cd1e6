//! The cases for servers of the four RJE dialects.
//!
//! A case plays a [`User`] at the control connection, and listens with a `Socket` for each card
//! reader and printer. `log_on` and `syntax` have the cases that all dialects share, `classic`
//! those of RFC 360, 407 and 477, and `rfc725` the rest. Each of those two lists its suites.
//!
//! Every job that a case submits is cancelled when the case ends.

mod classic;
mod credentials;
mod jobs;
mod log_on;
mod rfc725;
mod socket;
mod syntax;
mod user;

use std::cell::Cell;
use std::time::Duration;

use anyhow::{Result, bail};
use rjescope_dissectors::codec::escape::escaped;
use rjescope_dissectors::ftp::Era;
use rjescope_dissectors::reply::Meaning;
use rjescope_dissectors::rje::Dialect;
use user::{LOG_ON_REFUSALS, User};

use super::{Run, Suite};
use crate::base::address::Address;
use crate::base::credentials::Credentials;

/// How long a case waits so that two pieces of a message arrive apart.
const BETWEEN_PIECES: Duration = Duration::from_millis(10);
/// How long a server gets to see what has happened on another connection.
const MOMENT: Duration = Duration::from_millis(100);
/// How long a case watches for something that should not come. A slower fault is missed.
const QUIET: Duration = Duration::from_millis(150);

/// Cards enough for more than a connection takes while it is not read.
const MANY_CARDS: usize = 2500;
/// The characters that every printer has, and whose EBCDIC codes nobody disputes.
const COMMON_CHARACTERS: &str = "ABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789\"#$%&'()*+,-./:;<=>?@_";

/// What the tester has said about FTP.
#[derive(Default)]
pub struct FtpOptions {
    /// The host that the server knows us as.
    pub host: Option<String>,
    /// Where the server looks for our FTP server.
    pub listen: Option<Address>,
    /// RFC 725: the FTP server of the server's own host.
    pub server: Option<Address>,
    /// The form of FTP that the server has been found to speak.
    pub era: Cell<Option<Era>>,
}

pub fn suite(dialect: Dialect) -> &'static Suite {
    match dialect {
        Dialect::Rfc360 | Dialect::Rfc407 => &classic::OFFICIAL,
        Dialect::Rfc477 => &classic::UCSB,
        Dialect::Rfc725 => &rfc725::SUITE,
    }
}

fn try_logins(run: &mut Run<'_>) -> Result<()> {
    let probe = run.dialogue.connect(run.target.address)?;
    run.dialogue.net.close(probe);

    try_login(run, &run.login(), "--login")?;
    match &run.target.other_login {
        Some(other) => try_login(run, other, "--other-login"),
        None => Ok(()),
    }
}

/// `option` is the one that gives this login.
fn try_login(run: &mut Run<'_>, login: &Credentials, option: &str) -> Result<()> {
    let Ok((user, last)) = User::try_log_on(run, login, 1) else { return Ok(()) };
    let is_dismissal = |reply: &&_| user.is_refusal(reply);
    let Some(reply) = last.as_ref().or(user.news.iter().find(is_dismissal)) else { return Ok(()) };
    let said = escaped(&user::shown(reply));

    if user.means(reply, &[Meaning::AccountNeeded]) {
        bail!("the server asks {} for an account: {said}. Give --account", login.name);
    }
    if user.means(reply, LOG_ON_REFUSALS) {
        bail!("the server refuses the login {}: {said}. Give {option} NAME:PASSWORD", login.name);
    }
    if user.dialect.meaning(reply.code).is_some_and(Meaning::ends_session) {
        bail!("the server takes no log-on: {said}");
    }

    // How the server answers BYE is for a case to judge.
    let _ = user.log_off(run);
    Ok(())
}
