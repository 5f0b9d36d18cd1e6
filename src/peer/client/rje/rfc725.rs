//! RFC 725's three ways to submit a job and take its output.

use anyhow::{Result, bail};
use rjescope_dissectors::codec::charset::Charset::Ebcdic;
use rjescope_dissectors::ftp::{Era, Parameters};
use rjescope_dissectors::rje::{Attributes, Transmission};
use rjescope_dissectors::transfer::{Format, Role};

use crate::base::address::Address;
use crate::job::Records;
use crate::job::batch::{File, Login};
use crate::peer::client::Refused;
use crate::peer::transfer::{FtpFile, Place, RecordSource, Transfer, TransferEvent};

use super::{Model, Options, Run};

impl Run<'_, '_> {
    pub(super) fn proposal(&mut self, options: &Options) -> Result<()> {
        let parameters = options.attributes.map_or_else(Parameters::default, |attributes| {
            Parameters::for_job(attributes, true, self.dialect, Era::Rfc959)
        });
        let format = parameters.format(Era::Rfc959);
        match options.model {
            Model::Telnet => {
                self.tell("SCHED INPUT");
                let order = self.order;
                order
                    .deck
                    .iter()
                    .map(|card| Ebcdic.text(card))
                    .chain([".".into()])
                    .for_each(|card| self.dialogue.say(self.control, &card));
                self.sink.show(&format!("sent {} cards", order.deck.len()));
                self.answer("SCHED")?;
            }
            Model::Data => {
                parameters
                    .commands()
                    .iter()
                    .filter(|_| options.attributes.is_some())
                    .try_for_each(|(verb, letters)| {
                        self.ask(&format!("{verb} {letters}")).map(drop)
                    })?;
                self.use_socket(Role::Deck, format)?;
                self.ask("SCHED")?;
            }
            Model::Ftp(server) => {
                let name = self.allocate("INPATH")?;
                self.by_ftp(server, &name, Role::Deck, options)?;
                self.ask(&format!("SCHED {name}\0 DISCARD"))?;
            }
        }
        while self.jobs.is_empty() {
            self.answer("SCHED")?;
        }
        if self.order.detach {
            return Ok(());
        }
        self.wait("the job to complete", |run| run.completed > 0)?;
        let files = &File::BOTH[..1 + self.order.survey().1.min(1)];
        files.iter().try_for_each(|file| match self.output(*file, format, options) {
            Err(error) if *file == File::Punch && error.is::<Refused>() => Ok(()),
            other => other,
        })
    }

    fn use_socket(&mut self, role: Role, format: Format) -> Result<()> {
        let listener = self.dialogue.listen_beside(self.control)?;
        self.ports.push((listener, role, format));
        self.ask(&format!("SOCK {}", listener.address.port())).map(drop)
    }

    fn allocate(&mut self, verb: &str) -> Result<String> {
        let reply = self.ask(verb)?;
        rjescope_dissectors::rje::replies::allocated(&reply.text)
            .map(str::to_owned)
            .ok_or_else(|| anyhow::anyhow!("the reply to {verb} names no pathname"))
    }

    fn output(&mut self, file: File, format: Format, options: &Options) -> Result<()> {
        let (job, which) =
            (self.jobs[0].clone(), if file == File::Punch { " PUNCH\0" } else { "" });
        match options.model {
            Model::Data => {
                self.use_socket(file.role(), format)?;
                self.ask(&format!("OUTPUT {job}{which} DISCARD"))?;
                self.wait("the output", |run| run.received[file as usize] > 0)
            }
            Model::Ftp(server) if file == File::Print => {
                let name = self.allocate("OUTPATH")?;
                self.ask(&format!("OUTPUT {job} {name}\0 DISCARD"))?;
                self.by_ftp(server, &name, Role::Print, options)?;
                self.ask(&format!("DISCARD {name}\0")).map(drop)
            }
            // Only the print file can be sent to a pathname.
            _ => {
                self.ask(&format!("OUTDEF {job} TELNET"))?;
                if self.ask(&format!("OUTPUT {job}{which} DISCARD"))?.code.0 == 261 {
                    self.dialogue.say(self.control, "");
                    self.answer("OUTPUT")?;
                }
                let records = std::mem::take(&mut self.inline);
                self.keep(file, &records, Format::LINES)
                    .inspect_err(|_| self.dialogue.net.abort(self.control))
            }
        }
    }

    /// Stores the deck, or fetches the listing.
    fn by_ftp(&mut self, server: Address, name: &str, role: Role, options: &Options) -> Result<()> {
        let given = options.ftp_login.as_ref().unwrap_or(&self.order.login);
        let login = Login {
            user: Some(given.name.clone()),
            password: given.password.clone().or(Some("none".into())),
            account: None,
        };
        let attributes = Attributes { transmission: Some(Transmission::Telnet), ebcdic: false };
        let place = Place::Ftp(FtpFile {
            server,
            name: name.into(),
            login,
            attributes,
            dialect: self.dialect,
            restart: None,
        });
        let feed = (role == Role::Deck).then(|| RecordSource::cards(self.order.deck.clone()));
        let (mut transfer, mut records) = (
            Transfer::new(place, None, role, feed, self.dialect, 1, self.dialogue.net),
            Records::new(),
        );
        loop {
            let (conn, input) = self.dialogue.tagged("the FTP server")?;
            for news in transfer.input(conn, input, self.dialogue.net) {
                match news {
                    TransferEvent::Record(record) => records.push(record),
                    TransferEvent::Failed(failure) => bail!(
                        "cannot move {name} by FTP at {server}: {}",
                        rjescope_dissectors::codec::escape::escaped(&failure.reason)
                    ),
                    TransferEvent::Done if role == Role::Deck => {
                        self.sink.show(&format!("stored {} cards by FTP", self.order.deck.len()));
                        return Ok(());
                    }
                    TransferEvent::Done => {
                        return self.keep(File::Print, &records, transfer.format());
                    }
                    _ => {}
                }
            }
        }
    }
}
