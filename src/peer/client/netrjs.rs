//! A virtual remote batch terminal.

use anyhow::{Context, Result, bail};
use rjescope_dissectors::Side;
use rjescope_dissectors::codec::charset::Charset;
use rjescope_dissectors::netrjs::console::{Notice, Number, announced_base};
use rjescope_dissectors::netrjs::{Channel, Device, JobName, Packer, RecordFormat};
use rjescope_dissectors::recognize::Service;
use rjescope_dissectors::transfer::{Format, Layout};

use super::{OutputSink, PUNCH_WAIT, Refused, Submission};
use crate::base::address::Address;
use crate::job::Records;
use crate::job::batch::File;
use crate::peer::dialogue::{Dialogue, Next, Received};
use crate::peer::transfer::RecordSource;
use crate::transport::ConnId;

pub struct Options {
    pub charset: Charset,
    pub format: RecordFormat,
    /// S, for a server that does not announce it.
    pub data_base: Option<u32>,
}

/// A console, and the way to its channels.
#[derive(Clone, Copy)]
pub struct Terminal {
    pub console: ConnId,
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
        let base =
            data_base.or(announced_base(&greeting).and_then(|(base, _)| base.try_into().ok()));
        let base = base.context("the greeting announces no S for the channels. Is it a NETRJS server? If so, give --data-base S")?;
        Ok((Self { console, base: server.with_port(base), charset }, greeting))
    }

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
        let (mut feed, mut out) = (RecordSource::cards(deck.clone()), Vec::new());
        while feed.next(self.format(Device::READER), |card| packer.record(card, &mut out)) {}
        packer.finish(&mut out);
        out
    }
}

pub fn signon(login: &crate::base::credentials::Credentials) -> String {
    format!(
        "SIGNON {}{}",
        login.name,
        login.password.as_ref().map(|password| format!(",PASSWORD={password}")).unwrap_or_default()
    )
}

pub fn number(line: &str) -> Option<Number> {
    Notice::parse(line).map(|notice| notice.number)
}

struct Run<'a, 'n> {
    dialogue: &'a mut Dialogue<'n>,
    sink: &'a mut dyn OutputSink,
    terminal: Terminal,
    /// The printer and the punch, each with the records so far.
    channels: Vec<(ConnId, File, Records)>,
    /// The jobs whose print, and whose punch, has not come.
    awaited: [Vec<String>; 2],
    accepted: usize,
    is_closed: bool,
}

pub fn submit(
    dialogue: &mut Dialogue<'_>,
    order: &Submission,
    options: &Options,
    sink: &mut dyn OutputSink,
) -> Result<()> {
    let (terminal, greeting) =
        Terminal::connect(dialogue, order.server, options.charset, options.data_base)?;
    sink.show(&format!("< {greeting}"));
    sink.show(&format!("> SIGNON {}", order.login.name));
    dialogue.say(terminal.console, &signon(&order.login));
    let mut run = Run {
        dialogue,
        sink,
        terminal,
        channels: Vec::new(),
        awaited: Default::default(),
        accepted: 0,
        is_closed: false,
    };
    run.sign_on()?;
    let result = run.job(order, options.format);
    if !run.is_closed && result.as_ref().err().is_none_or(|error| error.is::<Refused>()) {
        run.sink.show("> SIGNOFF");
        run.dialogue.say(terminal.console, "SIGNOFF");
        while (!run.is_closed || !run.channels.is_empty())
            && run.step(PUNCH_WAIT.max(run.dialogue.timeout), false)?
        {}
    }
    result
}

impl Run<'_, '_> {
    fn sign_on(&mut self) -> Result<()> {
        loop {
            let Received::Line(line) =
                self.dialogue.receive(self.terminal.console, "the answer to SIGNON")?
            else {
                bail!(Refused("it closed the console after SIGNON".into()))
            };
            self.sink.show(&format!("< {line}"));
            match number(&line) {
                Some(Number::UNKNOWN_TERMINAL | Number::SIGNON_REFUSED) => bail!(Refused(line)),
                // A server without CCN's numbers still has RFC 599's words.
                None if line.contains("INVALID") => bail!(Refused(line)),
                Some(Number::SIGNED_ON) | None => return Ok(()),
                Some(_) => {}
            }
        }
    }

    fn job(&mut self, order: &Submission, format: RecordFormat) -> Result<()> {
        let (terminal, (jobs, punching)) = (self.terminal, order.survey());
        // Notices from an earlier session must not be taken for this deck's.
        while self.step(std::time::Duration::ZERO, true).unwrap_or(true) && !self.is_closed {}
        let reader = terminal.open(self.dialogue, Device::READER)?;
        self.dialogue.send(
            reader,
            &terminal.pack(&order.deck, Packer::new(Device::READER, format, terminal.charset)),
        );
        self.sink.show(&format!("sent {} cards", order.deck.len()));
        while self.accepted < jobs {
            if !self.step(self.dialogue.timeout, true)? || self.is_closed {
                return Err(self.stopped("the job to be accepted"));
            }
        }
        self.dialogue.net.close(reader);
        if order.detach {
            return Ok(());
        }
        File::BOTH.into_iter().try_for_each(|file| self.reopen(file))?;
        while !self.awaited[0].is_empty() {
            if !self.step(self.dialogue.timeout, true)? {
                return Err(self.stopped("the listing"));
            }
        }
        while self.awaited[1].len() + punching > self.accepted && self.step(PUNCH_WAIT, true)? {}
        Ok(())
    }

    fn stopped(&self, what: &str) -> anyhow::Error {
        if self.is_closed {
            anyhow::anyhow!("the server closed the console while we waited for {what}")
        } else {
            self.dialogue.late(what)
        }
    }

    fn reopen(&mut self, file: File) -> Result<()> {
        let conn = self.terminal.open(self.dialogue, Device::ALL[1 + file as usize])?;
        self.channels.push((conn, file, Records::new()));
        Ok(())
    }

    /// Deals with the next thing that happens. False if nothing does.
    fn step(&mut self, patience: std::time::Duration, reopens: bool) -> Result<bool> {
        let conns: Vec<_> = self
            .channels
            .iter()
            .map(|(conn, ..)| *conn)
            .chain((!self.is_closed).then_some(self.terminal.console))
            .collect();
        let Some(Next::Received(conn, heard)) =
            (!conns.is_empty()).then(|| self.dialogue.poll(&conns, &[], patience)).flatten()
        else {
            return Ok(false);
        };
        match (self.channels.iter().position(|(known, ..)| *known == conn), heard) {
            (None, Received::Line(line)) => {
                self.sink.show(&format!("< {line}"));
                match Notice::parse(&line) {
                    Some(notice) if notice.number == Number::JOB_ACCEPTED => {
                        self.accepted += 1;
                        self.awaited
                            .iter_mut()
                            .for_each(|names| names.push(notice.job().unwrap_or_default().into()));
                    }
                    _ if line.contains("DISCARDED") && !line.contains("SESSION ENDED") => {
                        bail!(Refused(line))
                    }
                    _ => {}
                }
            }
            (None, heard) => self.is_closed |= matches!(heard, Received::Closed(_)),
            (Some(index), Received::Record(record)) => self.channels[index].2.push(record),
            (Some(index), Received::End) => {
                let (conn, file, mut records) = self.channels.remove(index);
                let format = self.terminal.format(Device::ALL[1 + file as usize]);
                let name = records
                    .first()
                    .and_then(|first| JobName::parse(first, format.charset.unwrap_or_default()))
                    .map(|job| job.name);
                records.drain(..usize::from(name.is_some()));
                let kept = self.sink.keep(name.as_deref().unwrap_or("job"), file, &records, format);
                kept.inspect_err(|_| self.dialogue.net.abort(conn))?;
                self.dialogue.net.close(conn);
                let awaited = &mut self.awaited[file as usize];
                let position = awaited.iter().position(|job| {
                    job.is_empty()
                        || name.as_ref().is_none_or(|name| name.eq_ignore_ascii_case(job))
                });
                position.map(|position| awaited.remove(position));
                if reopens && !awaited.is_empty() {
                    self.reopen(file)?;
                }
            }
            (Some(index), Received::Malformed(reason)) => {
                self.dialogue.net.abort(conn);
                bail!(
                    "the {} output is malformed: {reason}",
                    self.channels[index].1.name().to_lowercase()
                );
            }
            (Some(index), _) => {
                let (conn, file, records) = self.channels.remove(index);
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
        Ok(true)
    }
}
