//! Submits a job in RFC 725.
//!
//! SCHED submits the deck, and OUTPUT asks for each output file once the job has completed. The
//! data travels in one of three ways, the [`Model`]s: on the control connection, on a data
//! connection to a port of ours, or through files at the server that we reach by FTP.

use anyhow::{Context, Result, bail};
use rjescope_dissectors::codec::charset::Charset::Ebcdic;
use rjescope_dissectors::codec::escape::escaped;
use rjescope_dissectors::describe::Count;
use rjescope_dissectors::ftp::{Era, Parameters};
use rjescope_dissectors::reply::Meaning;
use rjescope_dissectors::rje::{
    Attributes, Command, Dialect, END_OF_DATA, Operands, ServerFile, Syntax, Transmission, Verb,
    inline, replies,
};
use rjescope_dissectors::transfer::{Format, Role};

use super::classic::CARD_IMAGES;
use super::session::{Purpose, Session};
use super::{Model, NO_PASSWORD};
use crate::base::address::Address;
use crate::job::Records;
use crate::job::batch::{File, Login};
use crate::peer::client::stack::Job;
use crate::peer::client::{Output, Refused};
use crate::peer::transfer::{FtpFile, Place, RecordSource, Setup, Transfer, TransferEvent};

/// The name by which we ask for a job's punch file. The RFC leaves it to the site.
pub const PUNCH_NAME: &str = "PUNCH";
/// The tag that tells the connections of a transfer by FTP from the dialogue's own.
const FTP_TAG: u64 = 1;

/// An output file that is to be fetched.
#[derive(Clone, Copy)]
pub struct Wanted<'j> {
    /// The number of its input.
    pub input: usize,
    pub job: &'j str,
    pub file: File,
    /// The server is to discard it once it is sent.
    pub discard: bool,
}

impl Wanted<'_> {
    /// The command that asks for it.
    fn request(&self) -> String {
        match self.file {
            File::Print if self.discard => format!("OUTPUT {} DISCARD", self.job),
            File::Print => format!("OUTPUT {}", self.job),
            File::Punch => naming_file(Verb::Output, Some(self.job), PUNCH_NAME, self.discard),
        }
    }
}

/// A command with the name of a file at the server.
fn naming_file(verb: Verb, job: Option<&str>, name: &str, discard: bool) -> String {
    let destination = Some(ServerFile { name, discard });
    let operands = Operands { job, destination, ..Operands::default() };
    Command { verb, syntax: Syntax::Rfc725, operands }.to_string()
}

impl<'a> Session<'a, '_> {
    /// Sends a job, and waits until it is accepted.
    pub fn schedule(&mut self, job: Job<'a>) -> Result<()> {
        let number = self.inputs.add(job);
        match self.options.model {
            Model::Telnet => self.schedule_inline(job)?,
            Model::Data => self.schedule_by_socket(number)?,
            Model::Ftp(server) => self.schedule_by_ftp(job, server)?,
        }

        // The end of the deck's transfer may be reported first.
        while self.inputs.get(number).jobs.is_empty() {
            self.answer("SCHED")?;
        }
        Ok(())
    }

    /// Waits until the jobs of an input have run, and fetches their output.
    pub fn collect_rfc725(&mut self, input: usize) -> Result<()> {
        if self.is_detaching {
            return Ok(());
        }
        self.wait("the job to complete", |session| session.inputs.get(input).has_ended())?;

        let ids: Vec<_> = self.inputs.get(input).jobs.iter().map(|job| job.id.clone()).collect();
        for job in &ids {
            if job.is_empty() {
                bail!("the server has named no job id, so its output cannot be asked for");
            }

            let listing = self.fetch(Wanted { input, job, file: File::Print, discard: true });
            self.note_refusal(listing)?;
            let punch = self.fetch_punch(Wanted { input, job, file: File::Punch, discard: true });
            self.note_refusal(punch)?;
        }
        Ok(())
    }

    fn schedule_inline(&mut self, job: Job<'_>) -> Result<()> {
        self.tell("SCHED INPUT");
        for card in job.cards {
            self.dialogue.say(self.control, &Ebcdic.text(card));
        }
        self.dialogue.say(self.control, END_OF_DATA);
        self.sink.show(&format!("sent {}", Count(job.cards.len() as u64, "card")));

        self.answer("SCHED")?;
        Ok(())
    }

    fn schedule_by_socket(&mut self, number: usize) -> Result<()> {
        if number == 1
            && let Some(attributes) = self.options.attributes
        {
            self.set_parameters(attributes)?;
        }

        self.offer_socket(number, Purpose::Deck)?;
        self.ask("SCHED")?;
        Ok(())
    }

    fn schedule_by_ftp(&mut self, job: Job<'_>, server: Address) -> Result<()> {
        let name = self.allocate("INPATH")?;

        self.transfer_by_ftp(server, &name, Some(RecordSource::cards(job.cards.to_vec())))?;
        self.sink.show(&format!("stored {} by FTP", Count(job.cards.len() as u64, "card")));

        self.ask(&naming_file(Verb::Sched, None, &name, true))?;
        Ok(())
    }

    /// Gives our data connections the form of `attributes`, as far as the server agrees.
    pub fn set_parameters(&mut self, attributes: Attributes) -> Result<()> {
        let is_input = true;
        let wanted = Parameters::for_job(attributes, is_input, Dialect::Rfc725, Era::Rfc959);

        for (verb, argument) in wanted.commands() {
            self.ask(&format!("{verb} {argument}"))?;
            self.parameters.set(verb, &argument);
        }
        Ok(())
    }

    /// Listens on a port of ours, and names it for the next transfer.
    fn offer_socket(&mut self, input: usize, purpose: Purpose) -> Result<()> {
        let port = self.listen(input, purpose, self.parameters.format(Era::Rfc959))?;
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

    /// No reply says whether a job has punched, so we ask for the file if its cards suggest one.
    fn fetch_punch(&mut self, wanted: Wanted<'_>) -> Result<()> {
        if !self.inputs.get(wanted.input).deck.asks_for_punch() {
            return Ok(());
        }

        match self.fetch(wanted) {
            Err(error) if error.is::<Refused>() && self.has_no_such_file() => {
                self.sink.show(&format!("job {} has no punch output", wanted.job));
                Ok(())
            }
            result => result,
        }
    }

    /// Whether the last refusal was for a file that does not exist.
    fn has_no_such_file(&self) -> bool {
        // RFC 725 and RFC 959 have the codes of the first two the other way round.
        let meaning = self.last_refusal.and_then(|code| Dialect::Rfc725.meaning(code));
        matches!(meaning, Some(Meaning::FileNotFound | Meaning::FileBusy | Meaning::JobUnknown))
    }

    /// Takes an output file.
    pub fn fetch(&mut self, wanted: Wanted<'_>) -> Result<()> {
        match (self.options.model, wanted.file) {
            // A job of an earlier session may have come another way, which is then its default.
            (Model::Data, _) if self.fetching.is_some() => {
                self.define_socket(wanted)?;
                self.fetch_by_socket(wanted)
            }
            (Model::Data, _) => {
                self.offer_socket(wanted.input, Purpose::Output(wanted.file))?;
                self.fetch_by_socket(wanted)
            }
            (Model::Ftp(server), File::Print) => self.fetch_listing_by_ftp(server, wanted),
            // Only the print file can be sent to a pathname.
            (Model::Telnet, _) | (Model::Ftp(_), File::Punch) => self.fetch_as_lines(wanted),
        }
    }

    /// The control connection cannot carry a line that passes for its end. Where the deck has such
    /// a card, or the server finds such a line, the output takes a data connection if it can.
    fn fetch_as_lines(&mut self, wanted: Wanted<'_>) -> Result<()> {
        let cards = self.inputs.get(wanted.input).deck.cards;
        let is_unsafe =
            cards.iter().any(|card| inline::would_be_misread(Ebcdic.text(card).as_bytes(), false));
        if is_unsafe && self.switch_to_socket(wanted)? {
            return self.fetch_by_socket(wanted);
        }

        let Err(error) = self.fetch_inline(wanted) else { return Ok(()) };
        let meaning = self.last_refusal.and_then(|code| Dialect::Rfc725.meaning(code));
        let is_about_way =
            matches!(meaning, Some(Meaning::TransferBroken | Meaning::OperandNotImplemented));

        let refusal = self.last_refusal;
        if error.is::<Refused>() && is_about_way && self.switch_to_socket(wanted)? {
            return self.fetch_by_socket(wanted);
        }
        self.last_refusal = refusal;
        Err(error)
    }

    /// Has a job's output go to a port of ours.
    fn define_socket(&mut self, wanted: Wanted<'_>) -> Result<()> {
        // Nothing says what an earlier job has punched, and only this form carries any card.
        if self.fetching.is_some()
            && wanted.file == File::Punch
            && self.options.attributes.is_none()
            && let Err(error) = self.set_parameters(CARD_IMAGES)
        {
            error.downcast::<Refused>()?;
        }

        self.offer_socket(wanted.input, Purpose::Output(wanted.file))?;
        self.ask(&format!("OUTDEF {}", wanted.job)).map(drop)
    }

    /// The same, but false if the server refuses.
    pub fn switch_to_socket(&mut self, wanted: Wanted<'_>) -> Result<bool> {
        match self.define_socket(wanted) {
            Ok(()) => Ok(true),
            Err(error) if error.is::<Refused>() => Ok(false),
            Err(error) => Err(error),
        }
    }

    pub fn fetch_by_socket(&mut self, wanted: Wanted<'_>) -> Result<()> {
        let received = |session: &Self| session.inputs.get(wanted.input).received[wanted.file];
        let before = received(self);

        if let Err(error) = self.ask(&wanted.request()) {
            self.drop_arriving(wanted.input);
            return Err(error);
        }
        self.wait("the output", |session| received(session) > before)
    }

    fn fetch_inline(&mut self, wanted: Wanted<'_>) -> Result<()> {
        self.inline_output.clear();
        self.ask(&format!("OUTDEF {} TELNET", wanted.job))?;

        let reply = self.ask(&wanted.request())?;
        if self.meaning(&reply) == Some(Meaning::OutputReady) {
            // An empty line says that we are ready too.
            self.dialogue.say(self.control, "");
            self.answer("OUTPUT")?;
        }

        let records = std::mem::take(&mut self.inline_output);
        let output = Output { file: wanted.file, records, format: Format::LINES };
        let kept = self.keep(wanted.input, output);
        if kept.is_err() {
            self.dialogue.net.abort(self.control);
        }
        kept
    }

    fn fetch_listing_by_ftp(&mut self, server: Address, wanted: Wanted<'_>) -> Result<()> {
        let name = self.allocate("OUTPATH")?;
        let request = naming_file(Verb::Output, Some(wanted.job), &name, wanted.discard);
        if let Err(error) = self.ask(&request) {
            if error.is::<Refused>() && !self.is_logging_off {
                self.inquire(&naming_file(Verb::Discard, None, &name, false))?;
            }
            return Err(error);
        }

        let (records, format) = self.transfer_by_ftp(server, &name, None)?;
        self.keep(wanted.input, Output { file: File::Print, records, format })?;

        self.ask(&naming_file(Verb::Discard, None, &name, false))?;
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
        let given = self.options.ftp_login.as_ref().unwrap_or(&self.logon.login);
        let login = Login {
            user: Some(given.name.clone()),
            password: Some(given.password.as_deref().unwrap_or(NO_PASSWORD).into()),
            account: self.logon.account.clone(),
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
