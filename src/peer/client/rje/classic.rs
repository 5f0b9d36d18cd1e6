//! Submits a job in RFC 360, 407 or 477.
//!
//! In these dialects the server moves the files. The client gives it a pathname for the deck and
//! one for each output, and says INPUT. Unless the user has named other places, the pathnames are
//! sockets on which we listen.

use anyhow::Result;
use rjescope_dissectors::rje::{Attributes, Dialect, Integer, Pathname, Target, Transmission};
use rjescope_dissectors::transfer::Format;

use super::session::{Purpose, Session, Step};
use crate::base::credentials::Credentials;
use crate::job::batch::File;
use crate::peer::client::{JobCount, PUNCH_WAIT, Refused};

/// Lines of ASCII, which carry any listing whole.
const TEXT_LINES: Attributes =
    Attributes { transmission: Some(Transmission::Telnet), ebcdic: false };
/// Records of EBCDIC, which carry any card whole.
const CARD_IMAGES: Attributes =
    Attributes { transmission: Some(Transmission::NoControl), ebcdic: true };
/// The disposition that has the server keep an output.
const HOLD: &str = "(H)";

impl Session<'_, '_> {
    pub fn submit_classic(&mut self) -> Result<()> {
        let options = self.options;
        if let Some(login) = &options.ftp_login {
            self.give_ftp_login(login)?;
        }
        for file in File::BOTH {
            self.route_output(file)?;
        }

        let source = match &options.source {
            Some(pathname) => pathname.clone(),
            None => self.own_socket(Purpose::Deck)?,
        };
        self.ask(&format!("INPATH={source}"))?;
        self.ask("INPUT")?;

        self.await_jobs()
    }

    fn give_ftp_login(&mut self, login: &Credentials) -> Result<()> {
        self.ask(&format!("INID={}", login.name))?;
        self.ask(&format!("OUTUSER={}", login.name))?;

        if let Some(password) = &login.password {
            self.ask(&format!("INPASS={password}"))?;
            self.ask(&format!("OUTPASS={password}"))?;
        }
        Ok(())
    }

    /// Tells the server what to do with an output file.
    fn route_output(&mut self, file: File) -> Result<()> {
        let given = &self.options.destinations[file];
        let disposition = match given {
            Some(pathname) => pathname.clone(),
            None if self.submission.detach => HOLD.into(),
            None => self.own_socket(Purpose::Output(file))?,
        };

        let command = match file {
            File::Print => format!("OUT={disposition}"),
            File::Punch => format!("OUT B={disposition}"),
        };
        match self.ask(&command) {
            Ok(_) => Ok(()),
            // Each site has its own name for the punch, so it may not know ours.
            Err(error) if file == File::Punch && given.is_none() && error.is::<Refused>() => Ok(()),
            Err(error) => Err(error),
        }
    }

    /// Listens on a port of ours, and returns its pathname.
    fn own_socket(&mut self, purpose: Purpose) -> Result<String> {
        let dialect = self.options.dialect;
        let attributes = match (self.options.attributes, purpose) {
            (Some(given), _) => Some(given),
            // RFC 360 has no attributes for a socket.
            (None, _) if dialect == Dialect::Rfc360 => None,
            (None, Purpose::Output(File::Punch)) => Some(CARD_IMAGES),
            (None, Purpose::Deck | Purpose::Output(File::Print)) => Some(TEXT_LINES),
        };

        let is_input = matches!(purpose, Purpose::Deck);
        let format =
            attributes.map_or(Format::LINES, |attributes| Format::on_socket(attributes, is_input));
        let port = self.listen(purpose, format)?;

        let target = Target::Socket(Integer::new(port.into(), dialect));
        Ok(Pathname::new(None, target, attributes).to_string())
    }

    /// Waits until the jobs are accepted, and unless we are to detach, until their output is here.
    fn await_jobs(&mut self) -> Result<()> {
        let is_rfc477 = self.options.dialect == Dialect::Rfc477;
        let detach = self.submission.detach;

        // RFC 477 takes a whole stack as one job.
        let mut jobs = self.submission.count_jobs();
        if is_rfc477 {
            jobs = JobCount { all: 1, punching: jobs.punching.min(1) };
        }
        self.wait("the job to be accepted", |session| session.jobs.len() >= jobs.all)?;

        // RFC 477 names a job before it reads the deck, and only its completion shows that it has.
        if !detach || is_rfc477 {
            self.wait("the job to complete", |session| {
                session.completed >= jobs.all || session.received.print >= jobs.all
            })?;
        }

        let destinations = &self.options.destinations;
        if !detach && destinations.print.is_none() {
            self.wait("the listing", |session| session.received.print >= jobs.all)?;
        }
        if !detach && destinations.punch.is_none() {
            while self.received.punch < jobs.punching {
                if self.step(PUNCH_WAIT)? == Step::TimedOut {
                    break;
                }
            }
        }

        self.wait("the rest of the output", |session| !session.is_receiving())
    }
}
