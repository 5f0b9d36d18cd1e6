//! The server under test, and the values that the user may give to the cases.

use std::cell::RefCell;
use std::str::FromStr;
use std::time::Duration;

use anyhow::{Result, bail};
use rjescope_dissectors::Protocol;
use rjescope_dissectors::codec::charset::Charset;
use rjescope_dissectors::codec::escape::escaped;
use rjescope_dissectors::netrjs::{SignOnForm, charset_of_port};

use super::FtpOptions;
use crate::base::address::Address;
use crate::base::credentials::Credentials;

/// The server under test, and what the user has told us about it.
pub struct Target {
    pub address: Address,
    pub protocol: Protocol,
    /// The character set of a NETRJS terminal.
    pub charset: Charset,
    /// How long to wait for each message.
    pub timeout: Duration,
    pub login: Option<Credentials>,
    /// A second user, for the cases on isolation.
    pub other_login: Option<Credentials>,
    /// The form of NETRJS's SIGNON command.
    pub signon: SignOnForm,
    /// What to give to a server that asks for an account.
    pub account: Option<String>,
    /// NETRJS's S, for a server that does not announce it.
    pub data_base: Option<u32>,
    pub ftp: FtpOptions,
    /// The values of `--set`.
    pub settings: Vec<(Setting, String)>,
    /// NETRJS: the answers to SIGNON, without their digits, that have proved to accept it.
    pub welcomes: RefCell<Vec<String>>,
}

impl Target {
    /// A server of which nothing more is known.
    pub fn new(
        protocol: Protocol,
        address: Address,
        charset: Option<Charset>,
        timeout: Duration,
    ) -> Self {
        Self {
            address,
            protocol,
            charset: terminal_charset(charset, address),
            timeout,
            login: None,
            other_login: None,
            signon: SignOnForm::default(),
            account: None,
            data_base: None,
            ftp: FtpOptions::default(),
            settings: Vec::new(),
            welcomes: RefCell::default(),
        }
    }

    /// The value that `--set` has given last.
    pub fn setting(&self, wanted: Setting) -> Option<&str> {
        let found = self.settings.iter().rev().find(|(setting, _)| *setting == wanted);
        found.map(|(_, value)| value.as_str())
    }

    pub fn require_different_users(&self) -> Result<()> {
        if let (Some(user), Some(other)) = (&self.login, &self.other_login)
            && user.name.eq_ignore_ascii_case(&other.name)
        {
            bail!("--login and --other-login are both {}. Give two different users", user.name);
        }
        Ok(())
    }
}

/// The character set of a NETRJS terminal at `server`, unless the user has `chosen` one.
pub fn terminal_charset(chosen: Option<Charset>, server: Address) -> Charset {
    chosen.or(charset_of_port(server.port().into())).unwrap_or(Charset::Ascii68)
}

/// A variable of the cases.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Setting {
    /// What follows `JOB` on a job's first card.
    Account,
    /// The server's name for the punch output.
    Punch,
    /// The user, if there is no login.
    User,
    /// The password, in place of the login's.
    Password,
    /// A password that the server refuses.
    Wrong,
}

impl Setting {
    const NAMED: [(&str, Self); 5] = [
        ("account", Self::Account),
        ("punch", Self::Punch),
        ("user", Self::User),
        ("password", Self::Password),
        ("wrong", Self::Wrong),
    ];
}

impl FromStr for Setting {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        let found = Self::NAMED.into_iter().find(|(known, _)| *known == name);
        found.map(|(_, setting)| setting).ok_or_else(|| {
            let names = Self::NAMED.map(|(known, _)| known).join(", ");
            format!("no case uses `{}`. The variables are {names}", escaped(name))
        })
    }
}
