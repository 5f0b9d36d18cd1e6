//! Submits a deck as a NETRJS terminal (RFC 740).
//!
//! The terminal signs on at the console, and sends the deck on the reader channel. The console
//! confirms each job. The terminal then opens the printer and the punch. Each of these channels
//! carries one job's output and is closed, so it is opened again while more output is awaited.

use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use rjescope_dissectors::Side;
use rjescope_dissectors::codec::charset::Charset;
use rjescope_dissectors::netrjs::console::{self, Notice, Number, SignOnAnswer};
use rjescope_dissectors::netrjs::{Channel, Device, JobName, Packer, RecordFormat};
use rjescope_dissectors::recognize::Service;
use rjescope_dissectors::transfer::{Format, Layout};

use super::{DEFAULT_JOB_NAME, OutputSink, PUNCH_WAIT, Refused, Submission, can_log_off};
use crate::base::address::Address;
use crate::job::Records;
use crate::job::batch::{File, PerFile};
use crate::peer::dialogue::{Dialogue, Next, Received};
use crate::peer::transfer::RecordSource;
use crate::transport::ConnId;

pub struct Options {
    pub charset: Charset,
    pub format: RecordFormat,
    /// S, the base of the channels' ports, for a server that does not announce it.
    pub data_base: Option<u32>,
}

/// A console, and what is needed to open its channels.
#[derive(Clone, Copy)]
pub struct Terminal {
    pub console: ConnId,
    /// The server's host with the port S.
    base: Address,
    pub charset: Charset,
}

impl Terminal {
    /// Connects, and returns the greeting too.
    pub fn connect(
        dialogue: &mut Dialogue<'_>,
        server: Address,
        charset: Charset,
        data_base: Option<u32>,
    ) -> Result<(Self, String)> {
        let console = dialogue.connect(server)?;
        dialogue.attach(console, Service::Console.dissector(), Side::Client);
        let Received::Line(greeting) = dialogue.receive(console, "the greeting")? else {
            bail!(Refused("it closed the console at once".into()))
        };

        let announced =
            console::announced_base(&greeting).and_then(|(base, _)| base.try_into().ok());
        let base = data_base.or(announced).context("the greeting announces no S for the channels. Is it a NETRJS server? If so, give --data-base S")?;
        Ok((Self { console, base: server.with_port(base), charset }, greeting))
    }

    /// Opens the channel of `device`.
    pub fn open(&self, dialogue: &mut Dialogue<'_>, device: Device) -> Result<ConnId> {
        let port = self
            .base
            .port()
            .checked_add(device.socket_offset().into())
            .context("S is too large for a port")?;

        let conn = dialogue
            .connect(self.base.with_port(port))
            .with_context(|| format!("cannot open the {}", device.name()))?;
        dialogue.attach(conn, Box::new(Channel::new(device, Some(self.charset))), Side::Client);
        Ok(conn)
    }

    /// The form of the records on the channel of `device`.
    pub fn format(&self, device: Device) -> Format {
        Format {
            layout: Layout::Records,
            charset: Some(device.charset(self.charset)),
            asa: device == Device::PRINTER,
            ..Format::LINES
        }
    }

    /// A deck as transactions and End-of-Data.
    pub fn pack(&self, deck: &Records, mut packer: Packer) -> Vec<u8> {
        let mut source = RecordSource::cards(deck.clone());
        let mut out = Vec::new();
        while source.next(self.format(Device::READER), |card| packer.record(card, &mut out)) {}
        packer.finish(&mut out);
        out
    }
}

pub fn submit(
    dialogue: &mut Dialogue<'_>,
    submission: &Submission,
    options: &Options,
    sink: &mut dyn OutputSink,
) -> Result<()> {
    let (terminal, greeting) =
        Terminal::connect(dialogue, submission.server, options.charset, options.data_base)?;
    sink.show(&format!("< {greeting}"));

    let mut session = Session {
        dialogue,
        sink,
        terminal,
        arriving: Vec::new(),
        awaited: PerFile::default(),
        accepted: 0,
        is_signing_off: false,
        is_closed: false,
    };
    session.sign_on(submission)?;

    let result = session.run_jobs(submission, options.format);
    if !session.is_closed && can_log_off(&result) {
        session.sign_off()?;
    }
    result
}

fn device_of(file: File) -> Device {
    match file {
        File::Print => Device::PRINTER,
        File::Punch => Device::PUNCH,
    }
}

/// An open printer or punch channel, with the records so far.
struct Arriving {
    conn: ConnId,
    file: File,
    records: Records,
}

struct Session<'a, 'n> {
    dialogue: &'a mut Dialogue<'n>,
    sink: &'a mut dyn OutputSink,
    terminal: Terminal,
    arriving: Vec<Arriving>,
    /// The names of the accepted jobs whose output has not come. A name is empty if the server
    /// gave none.
    awaited: PerFile<Vec<String>>,
    /// How many jobs the server has accepted.
    accepted: usize,
    is_signing_off: bool,
    /// The server has closed the console.
    is_closed: bool,
}

impl Session<'_, '_> {
    fn sign_on(&mut self, submission: &Submission) -> Result<()> {
        let login = &submission.login;
        let conn = self.terminal.console;
        self.sink.show(&format!("> {}", console::signon_line(&login.name, None)));
        self.dialogue.say(conn, &submission.signon.line(&login.name, login.password.as_deref()));

        loop {
            let Received::Line(line) = self.dialogue.receive(conn, "the answer to SIGNON")? else {
                bail!(Refused("it closed the console after SIGNON".into()))
            };
            self.sink.show(&format!("< {line}"));

            match console::sign_on_answer(&line) {
                Some(SignOnAnswer::Accepted) => return Ok(()),
                Some(SignOnAnswer::Refused) => bail!(Refused(line)),
                None => {}
            }
        }
    }

    /// Signs off, and takes the output that is still on its way.
    fn sign_off(&mut self) -> Result<()> {
        self.is_signing_off = true;
        self.sink.show("> SIGNOFF");
        self.dialogue.say(self.terminal.console, "SIGNOFF");

        let patience = PUNCH_WAIT.max(self.dialogue.timeout);
        while self.step(patience)? {}
        Ok(())
    }

    fn run_jobs(&mut self, submission: &Submission, format: RecordFormat) -> Result<()> {
        let jobs = submission.count_jobs();
        self.skip_old_notices();
        self.send_deck(&submission.deck, jobs.all, format)?;
        if submission.detach {
            return Ok(());
        }

        for file in File::BOTH {
            self.open_output(file)?;
        }
        while !self.awaited.print.is_empty() {
            if !self.step(self.dialogue.timeout)? {
                return Err(self.gave_up("the listing"));
            }
        }

        while self.punched() < jobs.punching {
            if !self.step(PUNCH_WAIT)? {
                break;
            }
        }
        Ok(())
    }

    /// How many of our jobs have delivered punched output.
    fn punched(&self) -> usize {
        self.accepted - self.awaited.punch.len()
    }

    /// Shows the notices from an earlier session, so that they are not taken for this deck's.
    fn skip_old_notices(&mut self) {
        while !self.is_closed {
            // An error here is about an earlier job, and does not stop this one.
            if let Ok(false) = self.step(Duration::ZERO) {
                break;
            }
        }
    }

    /// Sends a deck of `jobs` jobs, and waits until each is accepted.
    fn send_deck(&mut self, deck: &Records, jobs: usize, format: RecordFormat) -> Result<()> {
        let reader = self.terminal.open(self.dialogue, Device::READER)?;
        let packer = Packer::new(Device::READER, format, self.terminal.charset);
        self.dialogue.send(reader, &self.terminal.pack(deck, packer));
        self.sink.show(&format!("sent {} cards", deck.len()));

        while self.accepted < jobs {
            if !self.step(self.dialogue.timeout)? || self.is_closed {
                return Err(self.gave_up("the job to be accepted"));
            }
        }

        self.dialogue.net.close(reader);
        Ok(())
    }

    /// The error for a wait for `what` that has come to nothing.
    fn gave_up(&self, what: &str) -> anyhow::Error {
        if self.is_closed {
            anyhow!("the server closed the console while we waited for {what}")
        } else {
            self.dialogue.late(what)
        }
    }

    fn open_output(&mut self, file: File) -> Result<()> {
        let conn = self.terminal.open(self.dialogue, device_of(file))?;
        self.arriving.push(Arriving { conn, file, records: Records::new() });
        Ok(())
    }

    /// Deals with the next thing that happens. False if nothing does, or no connection is left.
    fn step(&mut self, patience: Duration) -> Result<bool> {
        let mut conns: Vec<_> = self.arriving.iter().map(|output| output.conn).collect();
        if !self.is_closed {
            conns.push(self.terminal.console);
        }
        if conns.is_empty() {
            return Ok(false);
        }

        let Some(Next::Received(conn, received)) = self.dialogue.poll(&conns, &[], patience) else {
            return Ok(false);
        };
        match self.arriving.iter().position(|output| output.conn == conn) {
            Some(index) => self.on_output(index, received)?,
            None => self.on_console(received)?,
        }
        Ok(true)
    }

    fn on_console(&mut self, received: Received) -> Result<()> {
        if let Received::Closed(_) = received {
            self.is_closed = true;
        }
        let Received::Line(line) = received else { return Ok(()) };
        self.sink.show(&format!("< {line}"));

        if let Some(notice) = Notice::parse(&line)
            && notice.number == Number::JOB_ACCEPTED
        {
            self.accepted += 1;
            for names in self.awaited.iter_mut() {
                names.push(notice.job().unwrap_or_default().into());
            }
        } else if console::discards_input(&line) {
            bail!(Refused(line));
        }
        Ok(())
    }

    fn on_output(&mut self, index: usize, received: Received) -> Result<()> {
        let output = &mut self.arriving[index];
        match received {
            Received::Record(record) => output.records.push(record),
            Received::End => {
                let output = self.arriving.remove(index);
                self.keep(output)?;
            }
            Received::Malformed(reason) => {
                self.dialogue.net.abort(output.conn);
                bail!("the {} output is malformed: {reason}", output.file.name().to_lowercase());
            }
            _ => {
                let Arriving { conn, file, records } = self.arriving.remove(index);
                self.dialogue.net.close(conn);
                if !records.is_empty() {
                    bail!(
                        "the server broke off the {} output after {} records. It keeps the job for the next session",
                        file.name().to_lowercase(),
                        records.len()
                    );
                }
            }
        }
        Ok(())
    }

    /// Saves an output that has arrived whole, and opens its channel again if more is awaited.
    fn keep(&mut self, output: Arriving) -> Result<()> {
        let Arriving { conn, file, mut records } = output;
        let format = self.terminal.format(device_of(file));

        // The first record names the job, and is no part of its output.
        let charset = format.charset.unwrap_or_default();
        let name =
            records.first().and_then(|first| JobName::parse(first, charset)).map(|job| job.name);
        if name.is_some() {
            records.remove(0);
        }

        // An orderly close tells the server that it may discard the output.
        let saved_as = name.as_deref().unwrap_or(DEFAULT_JOB_NAME);
        if let Err(error) = self.sink.keep(saved_as, file, &records, format) {
            self.dialogue.net.abort(conn);
            return Err(error);
        }
        self.dialogue.net.close(conn);

        let awaited = &mut self.awaited[file];
        let is_this_job = |job: &String| {
            job.is_empty() || name.as_ref().is_none_or(|name| name.eq_ignore_ascii_case(job))
        };
        if let Some(position) = awaited.iter().position(is_this_job) {
            awaited.remove(position);
        }

        if !awaited.is_empty() && !self.is_signing_off {
            self.open_output(file)?;
        }
        Ok(())
    }
}
