//! Sends a deck to a server, and keeps its output in memory.

use std::time::Duration;

use anyhow::Result;
use rjescope_dissectors::Device;
use rjescope_dissectors::codec::escape::escaped;
use rjescope_dissectors::netrjs::RecordFormat;
use rjescope_dissectors::registry::Family;

use super::{Error, Target};
use crate::base::credentials::Credentials;
use crate::harness::conform::servers;
use crate::job::batch::{File, PerFile};
use crate::job::deck;
use crate::peer::client::{self, Client, Logon, OutputSink, Submission, netrjs, rje};
use crate::peer::dialogue::Dialogue;

/// How long to wait for anything, the job's run included.
const JOB_TIMEOUT: Duration = Duration::from_secs(120);
const GUEST: &str = "guest";

/// What came of a deck.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Submitted {
    /// The output of the deck's jobs, in the order in which it came.
    pub outputs: Vec<Output>,
    /// Whatever else the server delivered, such as the output of an earlier job.
    pub set_aside: Vec<Output>,
    /// The lines that `rjescope submit` would print, with passwords masked.
    pub dialogue: Vec<String>,
}

/// A listing, or a deck of punched cards.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Output {
    /// The name of its job.
    pub job: String,
    /// The printer or the punch.
    pub device: Device,
    /// Its lines in ASCII. A listing's carriage control has become empty lines and form feeds.
    pub text: String,
    /// Its records as they came, with their carriage control and in their character set.
    pub records: Vec<Vec<u8>>,
}

impl Submitted {
    /// The text of all the deck's listings.
    pub fn listing(&self) -> String {
        self.text_of(Device::Printer)
    }

    /// The text of all the cards that the deck has punched.
    pub fn punched(&self) -> String {
        self.text_of(Device::Punch)
    }

    fn text_of(&self, device: Device) -> String {
        let outputs = self.outputs.iter().filter(|output| output.device == device);
        outputs.map(|output| output.text.as_str()).collect()
    }
}

impl Target {
    /// Logs on, sends `deck`, waits for the output of its jobs and logs off. The deck is text or
    /// EBCDIC card images.
    ///
    /// ```
    /// use rjescope::{Protocol, Server};
    ///
    /// let server = Server::start(Protocol::Rfc740)?;
    /// let job = server.target().submit(std::fs::read("captures/hello.jcl")?)?;
    ///
    /// assert!(job.listing().contains("HELLO, ARPANET"));
    /// assert!(job.punched().contains("ONE PUNCHED CARD"));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    /// If the protocol runs no jobs, the deck cannot be sent unchanged, the server refuses, or the
    /// session fails. Output that had come by then is dropped.
    pub fn submit(&self, deck: impl AsRef<[u8]>) -> Result<Submitted, Error> {
        let target = self.checked(JOB_TIMEOUT)?;
        let client = client_for(&target)?;

        let cannot_send =
            |error: anyhow::Error| Error::input(error.context("cannot send the deck"));
        let deck = deck::read(deck.as_ref()).map_err(cannot_send)?;
        client.check_deck(&deck).map_err(cannot_send)?;

        let logon = Logon {
            server: target.address,
            login: target.login.unwrap_or(Credentials { name: GUEST.into(), password: None }),
            signon: target.signon,
            account: target.account,
        };
        let submission = Submission { logon, deck, detach: false };

        let mut sink = InMemory::default();
        self.with_sockets(|net| {
            client.submit(&mut Dialogue::new(net, target.timeout), &submission, &mut sink)
        })?;
        Ok(sink.0)
    }
}

fn client_for(target: &servers::Target) -> Result<Client, Error> {
    match target.protocol.family() {
        Family::Rje(dialect) => Ok(Client::Rje(rje::Options {
            dialect,
            attributes: None,
            source: None,
            destinations: PerFile::default(),
            ftp_login: None,
            model: rje::Model::Telnet,
        })),
        Family::Netrjs => Ok(Client::Netrjs(netrjs::Options {
            charset: target.charset,
            format: RecordFormat::Truncated,
            data_base: target.data_base,
        })),
        Family::Rfc114 | Family::Ftp => {
            Err(Error::usage(format_args!("{} moves files and runs no jobs", target.protocol)))
        }
    }
}

#[derive(Default)]
struct InMemory(Submitted);

impl OutputSink for InMemory {
    fn show(&mut self, text: &str) {
        self.0.dialogue.extend(text.split('\n').map(escaped));
    }

    fn keep(&mut self, job: &str, output: &client::Output) -> Result<()> {
        self.0.outputs.push(copy_output(job, output));
        Ok(())
    }

    fn set_aside(&mut self, name: &str, output: &client::Output) -> Result<()> {
        self.0.set_aside.push(copy_output(name, output));
        Ok(())
    }
}

fn copy_output(job: &str, output: &client::Output) -> Output {
    let (device, text) = match output.file {
        File::Print => {
            let (bytes, _) = output.as_file(false);
            (Device::Printer, String::from_utf8_lossy(&bytes).into_owned())
        }
        File::Punch => {
            let charset = output.format.charset.unwrap_or_default();
            let line = |card: &Vec<u8>| charset.text(card).trim_end().to_owned() + "\n";
            (Device::Punch, output.records.iter().map(line).collect())
        }
    };
    Output { job: job.into(), device, text, records: output.records.clone() }
}
