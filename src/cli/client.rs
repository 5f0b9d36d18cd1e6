//! The options that `submit` and `jobs` share: which server, as whom, and how the data travels.
//!
//! [`ClientOptions::client`] checks that they suit the protocol, before anything connects.

use std::time::Duration;

use anyhow::{Result, bail};
use clap::{Args, ValueEnum};
use rjescope_dissectors::Protocol;
use rjescope_dissectors::codec::charset::Charset;
use rjescope_dissectors::netrjs::{RecordFormat, charset_of_port};
use rjescope_dissectors::registry::Family;
use rjescope_dissectors::rje::{Attributes, Dialect};

use super::arpanet::with_contact_socket;
use super::network::{Recording, Site, address, seconds};
use super::options::{charset, served_protocol};
use crate::base::address::Address;
use crate::base::credentials::Credentials;
use crate::base::log::warn;
use crate::job::batch::PerFile;
use crate::peer::client::{Client, Logon, netrjs, rje};
use crate::peer::dialogue::Dialogue;

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Model {
    /// Everything on the control connection
    Telnet,
    /// Data connections
    Data,
}

#[derive(Args)]
// It is for RFC 114 alone. Whoever gives it all the same is told so.
#[command(mut_arg("byte_size", |option| option.hide(true)))]
pub struct ClientOptions {
    /// rfc360, rfc407, rfc477, rfc725, or rfc740 (or netrjs)
    #[arg(value_name = "NAME", value_parser = served_protocol)]
    pub protocol: Protocol,
    /// The server: HOST:PORT, or a port on loopback
    #[arg(long, value_name = "ADDR", value_parser = address)]
    connect: Address,
    /// The user or terminal, and the password if there is one
    #[arg(
        long,
        alias = "user",
        value_name = "NAME:PASSWORD",
        env = "RJESCOPE_LOGIN",
        hide_env_values = true,
        default_value = "guest"
    )]
    login: Credentials,
    #[command(flatten)]
    site: Site,
    /// How long to wait for anything, the job's run included
    #[arg(long, value_name = "SECONDS", value_parser = seconds, default_value = "120")]
    timeout: Duration,
    #[command(flatten)]
    recording: Recording,

    /// The form of the data: T for lines, N for records, or A for records with carriage control. Add E
    /// for EBCDIC [default: lines, and EBCDIC records for the punch]
    #[arg(long, value_name = "LETTERS", value_parser = attributes, help_heading = "RJE")]
    attributes: Option<Attributes>,
    /// The login for FTP, if it is another
    #[arg(long, value_name = "NAME:PASSWORD", help_heading = "RJE")]
    ftp_login: Option<Credentials>,
    /// RFC 725: how the data travels [default: telnet, or data with --attributes]
    #[arg(long, help_heading = "RJE")]
    model: Option<Model>,
    /// RFC 725: move the files through the server's FTP server, which is here
    #[arg(long, value_name = "ADDR", value_parser = address, conflicts_with_all = ["model", "attributes"], help_heading = "RJE")]
    ftp: Option<Address>,

    /// The server's character set: ebcdic, ascii-68 or ascii-63 [default: by the port if it is 71 or 75, else ascii-68]
    #[arg(long, value_name = "SET", value_parser = charset, help_heading = "NETRJS")]
    charset: Option<Charset>,
    /// Send compressed records
    #[arg(long, help_heading = "NETRJS")]
    compressed: bool,
    /// The base of the data ports, for a server whose greeting does not announce it
    #[arg(long, value_name = "S", help_heading = "NETRJS")]
    data_base: Option<u32>,
}

fn attributes(letters: &str) -> Result<Attributes, &'static str> {
    Attributes::parse(letters.trim_start_matches(':')).ok_or("the forms are T, A, N, TE, AE and NE")
}

impl ClientOptions {
    pub fn logon(&self) -> Logon {
        Logon {
            server: with_contact_socket(self.connect, self.protocol),
            login: self.login.clone(),
            signon: self.site.signon.clone().unwrap_or_default(),
            account: self.site.account.clone(),
        }
    }

    /// Runs `work` on the chosen network.
    pub fn with_dialogue<T>(&self, work: impl FnOnce(&mut Dialogue<'_>) -> Result<T>) -> Result<T> {
        self.recording
            .with_sockets(self.protocol, |net| work(&mut Dialogue::new(net, self.timeout)))
    }

    pub fn client(&self) -> Result<Client> {
        match self.protocol.family() {
            Family::Rje(dialect) => Ok(Client::Rje(self.rje_options(dialect)?)),
            Family::Netrjs => Ok(Client::Netrjs(self.netrjs_options()?)),
            Family::Rfc114 => bail!("rfc114 moves files and runs no jobs. Use `rjescope transfer`"),
            Family::Ftp => bail!("ftp moves files and runs no jobs"),
        }
    }

    fn rje_options(&self, dialect: Dialect) -> Result<rje::Options> {
        if self.charset.is_some() || self.compressed || self.data_base.is_some() {
            bail!("--charset, --compressed and --data-base are for rfc740. RJE has --attributes");
        }
        if self.site.signon.is_some() {
            bail!("--signon is for rfc740");
        }
        if dialect == Dialect::Rfc360 && self.attributes.is_some() {
            bail!("RFC 360 has only ASCII lines on a socket, so leave out --attributes");
        }
        if dialect != Dialect::Rfc725 {
            self.refuse_models()?;
        }
        if self.model == Some(Model::Telnet) && self.attributes.is_some() {
            bail!(
                "the control connection has only ASCII lines, so --attributes needs --model data"
            );
        }

        let model = match (self.ftp, self.model) {
            (Some(server), _) => rje::Model::Ftp(with_contact_socket(server, Protocol::Ftp)),
            (None, Some(Model::Data)) => rje::Model::Data,
            (None, None) if self.attributes.is_some() => rje::Model::Data,
            (None, Some(Model::Telnet) | None) => rje::Model::Telnet,
        };
        Ok(rje::Options {
            dialect,
            attributes: self.attributes,
            source: None,
            destinations: PerFile::default(),
            ftp_login: self.ftp_login.clone(),
            model,
        })
    }

    fn netrjs_options(&self) -> Result<netrjs::Options> {
        if self.attributes.is_some() {
            bail!("--attributes is for RJE. rfc740 has --charset");
        }
        self.refuse_models()?;

        // A script may give the same login to every protocol, so these are no errors.
        if self.site.account.is_some() {
            warn("--account is ignored: rfc740 takes the account from the JOB card, or --signon");
        }
        if self.ftp_login.is_some() {
            warn("--ftp-login is ignored: rfc740 does not use FTP");
        }

        let port = with_contact_socket(self.connect, self.protocol).port();
        let charset = self.charset.or(charset_of_port(port.into())).unwrap_or_default();
        let format =
            if self.compressed { RecordFormat::Compressed } else { RecordFormat::Truncated };
        Ok(netrjs::Options { charset, format, data_base: self.data_base })
    }

    fn refuse_models(&self) -> Result<()> {
        if self.model.is_some() || self.ftp.is_some() {
            bail!("--model and --ftp are for rfc725");
        }
        Ok(())
    }
}
