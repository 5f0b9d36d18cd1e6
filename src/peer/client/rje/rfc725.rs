//! Submits a job in RFC 725.
//!
//! SCHED submits the deck, and OUTPUT asks for each output file once the job has completed. The
//! data travels in one of three ways, the [`Model`]s: on the control connection, on a data
//! connection to a port of ours, or through files at the server that we reach by FTP.

use anyhow::{Context, Result, bail};
use rjescope_dissectors::codec::charset::Charset::Ebcdic;
use rjescope_dissectors::codec::escape::escaped;
use rjescope_dissectors::ftp::{Era, Parameters};
use rjescope_dissectors::reply::Meaning;
use rjescope_dissectors::rje::{Attributes, Dialect, Transmission, replies};
use rjescope_dissectors::transfer::{Format, Role};

use super::session::{Purpose, Session};
use super::{Model, NO_PASSWORD};
use crate::base::address::Address;
use crate::job::Records;
use crate::job::batch::{File, Login};
use crate::peer::client::Refused;
use crate::peer::transfer::{FtpFile, Place, RecordSource, Setup, Transfer, TransferEvent};

/// What ends a pathname or the name of an output file in a command.
const END_OF_NAME: char = '\0';
/// The line that ends a deck on the control connection.
const END_OF_DECK: &str = ".";
/// The tag that tells the connections of a transfer by FTP from the dialogue's own.
const FTP_TAG: u64 = 1;

impl Session<'_, '_> {
    pub fn submit_rfc725(&mut self) -> Result<()> {
        match self.options.model {
            Model::Telnet => self.schedule_inline()?,
            Model::Data => self.schedule_by_socket()?,
            Model::Ftp(server) => self.schedule_by_ftp(server)?,
        }
        while self.jobs.is_empty() {
            self.answer("SCHED")?;
        }
        if self.submission.detach {
            return Ok(());
        }

        self.wait("the job to complete", |session| session.completed > 0)?;
        self.fetch(File::Print)?;

        // A refusal here only shows that the job has not punched after all.
        if self.submission.count_jobs().punching > 0
            && let Err(error) = self.fetch(File::Punch)
            && !error.is::<Refused>()
        {
            return Err(error);
        }
        Ok(())
    }

    fn schedule_inline(&mut self) -> Result<()> {
        let deck = &self.submission.deck;

        self.tell("SCHED INPUT");
        for card in deck {
            self.dialogue.say(self.control, &Ebcdic.text(card));
        }
        self.dialogue.say(self.control, END_OF_DECK);
        self.sink.show(&format!("sent {} cards", deck.len()));

        self.answer("SCHED")?;
        Ok(())
    }

    fn schedule_by_socket(&mut self) -> Result<()> {
        if self.options.attributes.is_some() {
            for (verb, argument) in self.parameters().commands() {
                self.ask(&format!("{verb} {argument}"))?;
            }
        }

        self.offer_socket(Purpose::Deck)?;
        self.ask("SCHED")?;
        Ok(())
    }

    fn schedule_by_ftp(&mut self, server: Address) -> Result<()> {
        let name = self.allocate("INPATH")?;

        let deck = &self.submission.deck;
        self.transfer_by_ftp(server, &name, Some(RecordSource::cards(deck.clone())))?;
        self.sink.show(&format!("stored {} cards by FTP", deck.len()));

        self.ask(&format!("SCHED {name}{END_OF_NAME} DISCARD"))?;
        Ok(())
    }

    /// The parameters of our data connections.
    fn parameters(&self) -> Parameters {
        match self.options.attributes {
            Some(attributes) => {
                let is_input = true;
                Parameters::for_job(attributes, is_input, Dialect::Rfc725, Era::Rfc959)
            }
            None => Parameters::default(),
        }
    }

    /// Listens on a port of ours, and names it for the next transfer.
    fn offer_socket(&mut self, purpose: Purpose) -> Result<()> {
        let port = self.listen(purpose, self.parameters().format(Era::Rfc959))?;
        self.ask(&format!("SOCK {port}"))?;
        Ok(())
    }

    /// Asks with INPATH or OUTPATH for the name of a new file at the server.
    fn allocate(&mut self, verb: &str) -> Result<String> {
        let reply = self.ask(verb)?;
        let name = replies::allocated(&reply.text)
            .with_context(|| format!("the reply to {verb} names no pathname"))?;
        Ok(name.to_owned())
    }

    /// Takes an output file of our job, and has the server discard it.
    fn fetch(&mut self, file: File) -> Result<()> {
        let job = self.jobs[0].clone();
        let request = match file {
            File::Print => format!("OUTPUT {job} DISCARD"),
            File::Punch => format!("OUTPUT {job} PUNCH{END_OF_NAME} DISCARD"),
        };

        match (self.options.model, file) {
            (Model::Data, _) => {
                self.offer_socket(Purpose::Output(file))?;
                self.ask(&request)?;
                self.wait("the output", |session| session.received[file] > 0)
            }
            (Model::Ftp(server), File::Print) => self.fetch_listing_by_ftp(server, &job),
            // Only the print file can be sent to a pathname.
            (Model::Telnet, _) | (Model::Ftp(_), File::Punch) => {
                self.ask(&format!("OUTDEF {job} TELNET"))?;
                self.fetch_inline(&request, file)
            }
        }
    }

    fn fetch_inline(&mut self, request: &str, file: File) -> Result<()> {
        let reply = self.ask(request)?;
        if Dialect::Rfc725.meaning(reply.code) == Some(Meaning::OutputReady) {
            // An empty line says that we are ready too.
            self.dialogue.say(self.control, "");
            self.answer("OUTPUT")?;
        }

        let records = std::mem::take(&mut self.inline_output);
        let kept = self.keep(file, &records, Format::LINES);
        if kept.is_err() {
            self.dialogue.net.abort(self.control);
        }
        kept
    }

    fn fetch_listing_by_ftp(&mut self, server: Address, job: &str) -> Result<()> {
        let name = self.allocate("OUTPATH")?;
        self.ask(&format!("OUTPUT {job} {name}{END_OF_NAME} DISCARD"))?;

        let (records, format) = self.transfer_by_ftp(server, &name, None)?;
        self.keep(File::Print, &records, format)?;

        self.ask(&format!("DISCARD {name}{END_OF_NAME}"))?;
        Ok(())
    }

    /// Stores `deck` in the file `name`. Without a deck, it fetches the listing that is there.
    fn transfer_by_ftp(
        &mut self,
        server: Address,
        name: &str,
        deck: Option<RecordSource>,
    ) -> Result<(Records, Format)> {
        let place = Place::Ftp(self.ftp_file(server, name));
        let role = if deck.is_some() { Role::Deck } else { Role::Print };
        let setup =
            Setup { role, source: deck, dialect: Dialect::Rfc725, from: None, tag: FTP_TAG };
        let mut transfer = Transfer::new(place, setup, self.dialogue.net);

        let mut records = Records::new();
        loop {
            let (conn, input) = self.dialogue.tagged("the FTP server")?;
            for event in transfer.input(conn, input, self.dialogue.net) {
                match event {
                    TransferEvent::Record(record) => records.push(record),
                    TransferEvent::Done => return Ok((records, transfer.format())),
                    TransferEvent::Failed(failure) => {
                        bail!("cannot move {name} by FTP at {server}: {}", escaped(&failure.reason))
                    }
                    _ => {}
                }
            }
        }
    }

    fn ftp_file(&self, server: Address, name: &str) -> FtpFile {
        let given = self.options.ftp_login.as_ref().unwrap_or(&self.submission.login);
        let login = Login {
            user: Some(given.name.clone()),
            password: Some(given.password.as_deref().unwrap_or(NO_PASSWORD).into()),
            account: None,
        };

        FtpFile {
            server,
            name: name.into(),
            login,
            attributes: Attributes { transmission: Some(Transmission::Telnet), ebcdic: false },
            dialect: Dialect::Rfc725,
            restart: None,
        }
    }
}
