//! Fetches the output of a job that an earlier RJE session has submitted.
//!
//! The server is asked to send each file and keep it. Only when all are saved is it told to discard
//! them. In RFC 360, 407 and 477 that is CHANGE with the dispositions (S) and then (D). In RFC 725
//! it is OUTPUT and then DISCARD.
//!
//! The news that a job has ended may go only to the session that submitted it, so we keep asking.

use std::time::Duration;

use anyhow::{Result, bail};
use rjescope_dissectors::codec::charset::Charset::Ebcdic;
use rjescope_dissectors::codec::escape::escaped;
use rjescope_dissectors::reply::Meaning;
use rjescope_dissectors::rje::{Dialect, Disposition, inline, replies};
use rjescope_dissectors::transfer::Format;

use super::classic::{PUNCH_NAMES, STATUS_INTERVAL};
use super::jobs::refusal;
use super::rfc725::{PUNCH_NAME, Wanted};
use super::session::{Purpose, Session};
use super::{Model, Options};
use crate::job::batch::{File, PerFile};
use crate::peer::client::stack::Job;
use crate::peer::client::{JobId, Logon, Output, OutputSink, POLL_INTERVAL, Refused, SETTLE};
use crate::peer::dialogue::{Dialogue, Reply};
use crate::transport::ConnId;

/// A server may accept CHANGE for cards that were never punched. They get this long to begin.
const UNSURE_PUNCH_WAIT: Duration = Duration::from_secs(5);
/// How long a server may take to notice that we have closed a data connection.
const CLOSE_WAIT: Duration = Duration::from_secs(10);

/// What a session has received of the job that it fetches.
pub struct Fetching {
    pub job: String,
    /// An output that has ended, and that is not yet known to be whole.
    pub unsaved: Option<Output>,
    /// Its connection stays open until it is saved, for a server that ignores (S).
    pub unclosed: Vec<ConnId>,
    /// The server's report that it could not deliver an output.
    failure: Option<String>,
}

impl Fetching {
    pub fn note(&mut self, dialect: Dialect, reply: &Reply) {
        let named = reply.job.as_deref().or(replies::named_job(&reply.text));
        let has_failed = dialect
            .meaning(reply.code)
            .is_some_and(|it| it.is_output_failure() || it == Meaning::TransferBroken);

        if has_failed && named.is_none_or(|id| id.eq_ignore_ascii_case(&self.job)) {
            self.failure = Some(format!("{} {}", reply.code, reply.text));
        }
    }
}

pub fn fetch(
    dialogue: &mut Dialogue<'_>,
    logon: &Logon,
    options: &Options,
    job: &JobId,
    sink: &mut dyn OutputSink,
) -> Result<()> {
    let mut session = Session::connect(dialogue, logon, options, sink)?;
    session.log_on()?;

    let job = job.0.as_str();
    session.fetching =
        Some(Fetching { job: job.into(), unsaved: None, unclosed: Vec::new(), failure: None });
    let input = session.inputs.add(Job::default());

    let mut fetch = Fetch {
        session: &mut session,
        input,
        job,
        changed: PerFile::default(),
        saved: PerFile::default(),
        has_waited: false,
    };
    let result = fetch.run();
    session.leave(result)
}

struct Fetch<'s, 'a, 'n> {
    session: &'s mut Session<'a, 'n>,
    /// The number of the input that stands for the job.
    input: usize,
    job: &'s str,
    /// The site's name of each file that CHANGE may have routed to us.
    changed: PerFile<Option<&'static str>>,
    saved: PerFile<bool>,
    has_waited: bool,
}

impl Fetch<'_, '_, '_> {
    fn run(&mut self) -> Result<()> {
        let is_rfc725 = self.session.options.dialect == Dialect::Rfc725;
        let result = if is_rfc725 { self.take_by_output() } else { self.take_by_change() };

        // What follows leaves the server in order, and is worth doing even after Control-C.
        self.session.dialogue.interruption = None;
        self.session.close_ports(self.input)?;
        for conn in std::mem::take(&mut self.received().unclosed) {
            self.session.dialogue.net.abort(conn);
        }

        for file in File::BOTH {
            if result.is_ok() && self.saved[file] {
                self.discard(file);
            } else if let Some(name) = self.changed[file] {
                // Otherwise the server would go on calling a port that is no longer ours.
                self.try_command(&self.change(name, Disposition::Hold.symbol()));
            }
        }

        if result.is_ok() && !self.saved.print {
            let job = self.job;
            self.session.sink.show(&format!("the server no longer has the listing of job {job}"));
        }
        result
    }

    fn received(&mut self) -> &mut Fetching {
        self.session.fetching.as_mut().expect("it is set before a fetch begins")
    }

    /// Sends a command on which the result does not depend. True if it has succeeded.
    fn try_command(&mut self, line: &str) -> bool {
        if self.session.has_closed || self.session.is_logging_off {
            return false;
        }
        matches!(self.session.inquire(line), Ok(Some(reply)) if reply.code.is_success())
    }

    fn discard(&mut self, file: File) {
        let command = match self.changed[file] {
            Some(name) => self.change(name, Disposition::Discard.symbol()),
            // Without a file's name, it would also discard files that we do not know of.
            None => format!("DISCARD {} {}", self.job, file.name()),
        };

        if !self.try_command(&command) {
            let name = file.name().to_lowercase();
            self.session.sink.show(&format!("the server may still have the {name} output"));
        }
    }

    /// The text of the job's status, if the server gives one. It fails if the job is not there.
    fn status(&mut self) -> Result<String> {
        let reply = self.session.ask_status(&format!("STATUS {}", self.job))?;

        match self.session.meaning(&reply) {
            // A job that has failed may have a listing.
            Some(Meaning::NotImplemented | Meaning::JobFailed) => Ok(String::new()),
            _ if reply.code.is_refusal() => Err(refusal("STATUS", &reply)),
            _ => Ok(reply.text),
        }
    }

    /// Goes on waiting for the job's output, unless the time `until` has passed.
    fn keep_waiting(&mut self, until: Duration) -> Result<()> {
        let job = self.job;
        if self.session.now() >= until {
            return Err(self.session.dialogue.late(&format!("the output of job {job}")));
        }

        if !self.has_waited {
            self.has_waited = true;
            self.session.sink.show(&format!("waiting for the output of job {job}"));
        }
        Ok(())
    }

    fn save(&mut self) -> Result<()> {
        let Some(output) = self.received().unsaved.take() else { return Ok(()) };
        if output.file == File::Punch && output.records.is_empty() {
            return Ok(());
        }

        self.session.sink.keep(self.job, &output)?;
        self.saved[output.file] = true;
        Ok(())
    }

    fn last_refusal(&self) -> Option<Meaning> {
        self.session.last_refusal.and_then(|code| self.session.options.dialect.meaning(code))
    }

    /// The error for a job that has neither file. `refused` is the answer for its listing.
    fn nothing_left(&self, Refused(refused): Refused) -> anyhow::Error {
        Refused(format!("job {} has no output left: {refused}", self.job)).into()
    }
}

/// RFC 360, 407 and 477.
impl Fetch<'_, '_, '_> {
    fn take_by_change(&mut self) -> Result<()> {
        self.status()?;

        // RFC 477 refuses a file that is on its way just as it refuses one that is gone.
        let until = self.session.now() + self.session.dialogue.timeout;
        while self.session.options.dialect == Dialect::Rfc477
            && self.session.is_being_sent(self.job, File::Print)?
        {
            self.keep_waiting(until)?;
            self.session.pause(STATUS_INTERVAL)?;
        }

        let no_listing = self.route_here(File::Print, "")?;
        match &no_listing {
            None => self.take(File::Print)?,
            Some(_) if self.last_refusal() == Some(Meaning::NotPossibleNow) => {}
            Some(Refused(reason)) => bail!(Refused(reason.clone())),
        }

        // The job has ended by now, so the server knows whether it has punched.
        if self.route_punch_here()? {
            self.take(File::Punch)?;
        }
        match no_listing {
            Some(refused) if !self.saved.punch => Err(self.nothing_left(refused)),
            _ => Ok(()),
        }
    }

    fn change(&self, name: &str, disposition: &str) -> String {
        format!("CHANGE {} {name}={disposition}", self.job)
    }

    /// Has a file sent to a port of ours, and kept. Returns the refusal if there is one.
    fn route_here(&mut self, file: File, name: &'static str) -> Result<Option<Refused>> {
        let socket = self.session.own_socket(self.input, Purpose::Output(file))?;
        let disposition = format!("{}{socket}", Disposition::Save.symbol());

        self.changed[file] = Some(name);
        let answer = self.session.ask(&self.change(name, &disposition));
        self.received().failure = None;

        match answer {
            Ok(_) => Ok(None),
            Err(error) if self.session.is_logging_off => Err(error),
            Err(error) => {
                let refused = error.downcast()?;
                self.changed[file] = None;
                Ok(Some(refused))
            }
        }
    }

    /// False if the job has no cards at the server.
    fn route_punch_here(&mut self) -> Result<bool> {
        let is_rfc477 = self.session.options.dialect == Dialect::Rfc477;
        let names = if is_rfc477 { &PUNCH_NAMES[..1] } else { &PUNCH_NAMES };

        for name in names {
            self.session.punch_name = name;
            if self.route_here(File::Punch, name)?.is_none() {
                return Ok(true);
            }
            if self.last_refusal() == Some(Meaning::NotPossibleNow) {
                return Ok(false);
            }
        }

        self.session.sink.show("the server has no punch output under any name that we know");
        Ok(false)
    }

    /// Receives and saves a file that has been routed here.
    fn take(&mut self, file: File) -> Result<()> {
        if !self.await_file(file)? {
            let job = self.job;
            self.session.sink.show(&format!("no punch output has come for job {job}"));
            return Ok(());
        }

        self.save()?;
        for conn in std::mem::take(&mut self.received().unclosed) {
            self.session.dialogue.net.close(conn);
        }

        let until = self.session.now() + CLOSE_WAIT;
        while self.session.is_being_sent(self.job, file)? && self.session.now() < until {
            self.session.pause(SETTLE)?;
        }
        self.check_delivery()
    }

    /// False if it is the punch, and there seems to be none.
    fn await_file(&mut self, file: File) -> Result<bool> {
        let start = self.session.now();

        loop {
            let has_come = self.receive(self.session.now() + POLL_INTERVAL)?;

            // A close also ends the file of a job that is cancelled, or of a server that has died.
            self.status()?;
            self.check_delivery()?;
            if has_come {
                return Ok(true);
            }

            if file == File::Punch && !self.session.is_being_sent(self.job, file)? {
                if self.session.now() > start + UNSURE_PUNCH_WAIT
                    && !self.receive(self.session.now() + STATUS_INTERVAL)?
                {
                    return Ok(false);
                }
            } else {
                self.keep_waiting(start + self.session.dialogue.timeout)?;
            }
        }
    }

    /// Takes an output to its end, if it begins before `until`.
    fn receive(&mut self, until: Duration) -> Result<bool> {
        let input = self.input;
        while self.received().unsaved.is_none()
            && !self.session.is_receiving(input)
            && self.session.now() < until
        {
            self.session.step(until)?;
        }

        self.session.wait("the rest of the output", |session| !session.is_receiving(input))?;
        Ok(self.received().unsaved.is_some())
    }

    fn check_delivery(&mut self) -> Result<()> {
        match self.received().failure.take() {
            Some(reply) => bail!("the server could not deliver the output: {}", escaped(&reply)),
            None => Ok(()),
        }
    }
}

/// RFC 725.
impl Fetch<'_, '_, '_> {
    fn take_by_output(&mut self) -> Result<()> {
        if let Some(attributes) = self.session.options.attributes {
            self.session.set_parameters(attributes)?;
        }
        let until = self.session.now() + self.session.dialogue.timeout;

        // A listing that is not there yet and one that is there no more get the same refusal.
        let no_listing = loop {
            let has_ended = replies::reports_end(&self.status()?);
            let refused = self.request(File::Print)?;
            if refused.is_none() || has_ended && self.last_refusal() != Some(Meaning::FileBusy) {
                break refused;
            }

            self.keep_waiting(until)?;
            self.session.pause(POLL_INTERVAL)?;
        };

        // To a server that knows no such file, its name would be a place to write the listing to.
        let question = format!("STATUS {} {PUNCH_NAME}", self.job);
        if !self.session.ask_status(&question)?.code.is_refusal() {
            self.request(File::Punch)?;
        }
        match no_listing {
            Some(refused) if !self.saved.punch => Err(self.nothing_left(refused)),
            _ => Ok(()),
        }
    }

    /// Asks for a file, and saves it. Returns the refusal if the server does not have it now.
    fn request(&mut self, file: File) -> Result<Option<Refused>> {
        use Meaning::{FileBusy, FileNotFound, OperandNotImplemented, SyntaxError, TransferBroken};

        let wanted = Wanted { input: self.input, job: self.job, file, discard: false };
        let result = self.session.fetch(wanted).and_then(|()| self.undo_changes(wanted));
        let Err(error) = result else {
            self.session.close_ports(self.input)?;
            return self.save().map(|()| None);
        };

        let is_missing = match self.last_refusal() {
            Some(FileNotFound | FileBusy | SyntaxError) => true,
            Some(TransferBroken) => {
                let Refused(reply) = error.downcast()?;
                bail!("the server could not deliver the output: {}", escaped(&reply));
            }
            Some(OperandNotImplemented) => file == File::Punch,
            _ => false,
        };
        if !is_missing || self.session.is_logging_off {
            return Err(error);
        }

        self.session.close_ports(self.input)?;
        error.downcast().map(Some)
    }

    /// Gives an output the form that it has at the server, and would have had from `submit`.
    fn undo_changes(&mut self, wanted: Wanted<'_>) -> Result<()> {
        let options = self.session.options;
        let Some(output) = &mut self.received().unsaved else { return Ok(()) };

        if output.format.charset == Some(Ebcdic) && options.attributes.is_none() {
            let mut codes = output.records.iter().flatten();
            if codes.all(|&code| Ebcdic.is_graphic(code)) {
                output.records.iter_mut().for_each(|card| *card = Ebcdic.text(card).into_bytes());
                output.format = Format::LINES;
            }
            return Ok(());
        }

        let mut lines = output.records.iter().enumerate();
        if options.model == Model::Telnet
            && lines.any(|(index, line)| inline::may_be_changed(line, index == 0))
            && self.session.switch_to_socket(wanted)?
        {
            self.session.fetch_by_socket(wanted)?;
        }
        Ok(())
    }
}
