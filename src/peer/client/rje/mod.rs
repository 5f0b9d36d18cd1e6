//! Submits a deck in any RJE dialect.
//!
//! All dialects log on and off alike. Between the two, RFC 360, 407 and 477 take the steps in
//! `classic`, and RFC 725 those in `rfc725`. Both work through a [`Session`], which sends commands
//! and meanwhile serves the data connections that the server opens to us.

mod classic;
mod rfc725;
mod session;

use anyhow::Result;
use rjescope_dissectors::rje::{Attributes, Dialect};
use session::Session;

use super::{OutputSink, Submission, can_log_off};
use crate::base::address::Address;
use crate::base::credentials::Credentials;
use crate::job::batch::PerFile;
use crate::peer::dialogue::Dialogue;

/// What is sent to a server that asks for a password when the user has given none.
const NO_PASSWORD: &str = "none";

/// RFC 725's three ways to move data.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Model {
    /// On the control connection.
    Telnet,
    /// On data connections.
    Data,
    /// Through the FTP server at this address.
    Ftp(Address),
}

pub struct Options {
    pub dialect: Dialect,
    pub attributes: Option<Attributes>,
    /// A pathname for the deck, in place of a socket of ours.
    pub source: Option<String>,
    /// Pathnames for the output, in place of sockets of ours.
    pub destinations: PerFile<Option<String>>,
    /// The login for any transfer by FTP.
    pub ftp_login: Option<Credentials>,
    pub model: Model,
}

pub fn submit(
    dialogue: &mut Dialogue<'_>,
    submission: &Submission,
    options: &Options,
    sink: &mut dyn OutputSink,
) -> Result<()> {
    let mut session = Session::connect(dialogue, submission, options, sink)?;
    session.log_on()?;

    let result = match options.dialect {
        Dialect::Rfc360 | Dialect::Rfc407 | Dialect::Rfc477 => session.submit_classic(),
        Dialect::Rfc725 => session.submit_rfc725(),
    };

    if can_log_off(&result) {
        // What has become of the job does not depend on the answer.
        let _ = session.ask("BYE");
    }
    result
}
