//! A terminal's connections, and what has come on them so far.
//!
//! The printer and the punch stay open for the whole session. Each carries one job's output and is
//! closed, so it is opened again. The server sends whatever waits for the terminal, and so every
//! output is saved, whether it is this deck's or not.

use std::io::ErrorKind;
use std::time::Duration;

use anyhow::{Result, anyhow, bail};
use rjescope_dissectors::codec::escape::escaped;
use rjescope_dissectors::netrjs::console::{Notice, Topic, stopped_job};
use rjescope_dissectors::netrjs::{Device, JobName};

use super::{Options, Terminal};
use crate::job::Records;
use crate::job::batch::{File, PerFile};
use crate::peer::client::stack::DEFAULT_JOB_NAME;
use crate::peer::client::{Logon, Output, OutputSink};
use crate::peer::dialogue::{Dialogue, Next, Received};
use crate::transport::ConnId;

/// A refused channel is tried again after this time, which doubles with each refusal.
const FIRST_RETRY: Duration = Duration::from_millis(50);
const LONGEST_RETRY: Duration = Duration::from_secs(5);
/// The most console lines that are remembered.
const MAX_LINES: usize = 100_000;

/// A job of the deck that has been sent.
pub struct SentJob {
    /// None fits the output of any job.
    pub name: Option<String>,
    pub expects_punch: bool,
    pub has_come: PerFile<bool>,
}

impl SentJob {
    fn may_be(&self, name: Option<&str>) -> bool {
        self.name.as_deref().zip(name).is_none_or(|(ours, theirs)| JobName::is_same(ours, theirs))
    }
}

/// An output that has come to its end, on a channel that we have not closed.
pub struct Arrival {
    pub conn: ConnId,
    /// Of its job.
    pub name: Option<String>,
    pub output: Output,
}

/// The printer or the punch.
#[derive(Default)]
struct OutputChannel {
    conn: Option<ConnId>,
    /// When to open it. None while it is open, or is not wanted.
    opens_at: Option<Duration>,
    /// How long we have waited after its last refusal.
    retry: Duration,
    records: Records,
    /// Its first record came before the deck was sent.
    is_earlier: bool,
}

pub struct Session<'a, 'n> {
    pub dialogue: &'a mut Dialogue<'n>,
    pub sink: &'a mut dyn OutputSink,
    pub terminal: Terminal,
    /// The reader, until the server closes it.
    pub reader: Option<ConnId>,
    channels: PerFile<OutputChannel>,
    /// The names of the deck's jobs, sent or not.
    pub names: Vec<String>,
    /// Set in a session that fetches an earlier job. Output is then left here, and not saved.
    pub arrivals: Option<Vec<Arrival>>,
    /// The server has shown that it lists jobs as CCN did.
    pub has_numbered_list: bool,
    /// Empty until the deck is sent.
    pub jobs: Vec<SentJob>,
    /// How many of those the server has confirmed with a numbered message.
    pub confirmed: usize,
    /// The numbered message that says that one of them was discarded.
    pub discard: Option<String>,
    /// The first message that says that one of them did not come to its own end.
    pub stop: Option<String>,
    /// The console's lines since our last command or deck.
    pub lines: Vec<String>,
    pub is_console_open: bool,
    is_signing_off: bool,
    /// When a job or its output last moved. Waits count from here.
    pub last_progress: Duration,
}

pub fn device_of(file: File) -> Device {
    match file {
        File::Print => Device::PRINTER,
        File::Punch => Device::PUNCH,
    }
}

impl<'a, 'n> Session<'a, 'n> {
    pub fn connect(
        dialogue: &'a mut Dialogue<'n>,
        logon: &Logon,
        options: &Options,
        sink: &'a mut dyn OutputSink,
    ) -> Result<Self> {
        let (terminal, greeting) =
            Terminal::connect(dialogue, logon.server, options.charset, options.data_base)?;
        for line in greeting.lines() {
            sink.trace(&format!("< {line}"));
        }

        Ok(Self {
            dialogue,
            sink,
            terminal,
            reader: None,
            channels: PerFile::default(),
            names: Vec::new(),
            arrivals: None,
            has_numbered_list: false,
            jobs: Vec::new(),
            confirmed: 0,
            discard: None,
            stop: None,
            lines: Vec::new(),
            is_console_open: true,
            is_signing_off: false,
            last_progress: Duration::ZERO,
        })
    }

    pub fn now(&self) -> Duration {
        self.dialogue.net.now()
    }

    /// Sends a console command, and shows `shown` for it.
    pub fn say(&mut self, line: &str, shown: &str) {
        self.sink.trace(&format!("> {shown}"));
        self.lines.clear();
        self.dialogue.say(self.terminal.console, line);
    }

    /// Opens the printer and the punch, and keeps them open.
    pub fn take_output(&mut self) {
        for file in File::BOTH {
            self.open_output(file);
        }
    }

    /// Opens a channel, unless it is open or waits to be tried again. True if it has done so.
    pub fn keep_open(&mut self, file: File) -> bool {
        let channel = &self.channels[file];
        let is_closed = channel.conn.is_none() && channel.opens_at.is_none();
        if is_closed {
            self.open_output(file);
        }
        is_closed
    }

    /// Resets both channels. Returns the names of the jobs whose output was on its way.
    pub fn abort_channels(&mut self) -> Vec<String> {
        let mut names = Vec::new();
        for file in File::BOTH {
            if let Some(conn) = self.channels[file].conn {
                self.dialogue.net.abort(conn);
            }
            names.extend(self.take_records(file).0);
        }
        names
    }

    /// Opens no more channels. The output that is on its way is still taken.
    pub fn stop_opening(&mut self) {
        self.is_signing_off = true;
        for channel in self.channels.iter_mut() {
            channel.opens_at = None;
        }
    }

    /// Whether an output has begun to arrive and has not ended.
    pub fn is_receiving(&self) -> bool {
        self.channels.iter().any(|channel| !channel.records.is_empty())
    }

    /// Whether both channels are open, so that whatever output waits can come.
    pub fn is_listening(&self) -> bool {
        self.channels.iter().all(|channel| channel.conn.is_some())
    }

    /// Deals with what comes until `is_done` holds. False if nothing moves for `patience` first.
    pub fn wait(&mut self, patience: Duration, is_done: impl Fn(&Self) -> bool) -> Result<bool> {
        let start = self.now();

        while !is_done(self) {
            let is_connected = self.step(start.max(self.last_progress) + patience)?;
            if !is_connected || self.now() >= start.max(self.last_progress) + patience {
                return Ok(is_done(self));
            }
        }
        Ok(true)
    }

    /// Deals with what comes until nothing has moved for `time`.
    pub fn pause(&mut self, time: Duration) -> Result<()> {
        self.wait(time, |_| false).map(drop)
    }

    /// Waits as long as the user allows. `what` names the condition in an error.
    pub fn require(&mut self, what: &str, is_done: impl Fn(&Self) -> bool) -> Result<()> {
        let is_over = |session: &Self| !session.is_console_open && !session.is_receiving();
        self.wait(self.dialogue.timeout, |session| is_done(session) || is_over(session))?;

        if is_done(self) {
            Ok(())
        } else if self.is_console_open {
            Err(self.dialogue.late(what))
        } else {
            Err(anyhow!("the server closed the console while we waited for {what}"))
        }
    }

    /// Deals with the next thing that happens before `until`. False if no connection is left.
    fn step(&mut self, mut until: Duration) -> Result<bool> {
        self.dialogue.check_interruption()?;

        for file in File::BOTH {
            if self.channels[file].opens_at.is_some_and(|time| time <= self.now()) {
                self.open_output(file);
            }
            until = until.min(self.channels[file].opens_at.unwrap_or(until));
        }

        let console = Some(self.terminal.console).filter(|_| self.is_console_open);
        let conns = [self.channels.print.conn, self.channels.punch.conn, console, self.reader];
        let conns: Vec<_> = conns.into_iter().flatten().collect();
        if conns.is_empty() {
            return Ok(false);
        }

        let patience = until.saturating_sub(self.now());
        if let Some(Next::Received(conn, received)) = self.dialogue.poll(&conns, &[], patience) {
            match File::BOTH.into_iter().find(|file| self.channels[*file].conn == Some(conn)) {
                Some(file) => self.on_output(file, conn, received)?,
                None if Some(conn) == console => self.on_console(received),
                None => self.on_reader(conn, &received),
            }
        }
        Ok(true)
    }

    fn open_output(&mut self, file: File) {
        self.channels[file].opens_at = None;

        match self.terminal.open(self.dialogue, device_of(file)) {
            Ok(conn) => self.channels[file].conn = Some(conn),
            Err(error) => {
                self.sink.show(&format!("{error:#}"));
                self.retry_later(file);
            }
        }
    }

    /// Section E lets a server refuse a channel, and tells the user to try again later.
    fn retry_later(&mut self, file: File) {
        let now = self.now();
        let channel = &mut self.channels[file];

        channel.retry = (channel.retry * 2).clamp(FIRST_RETRY, LONGEST_RETRY);
        if !self.is_signing_off {
            channel.opens_at = Some(now + channel.retry);
        }
    }

    fn on_reader(&mut self, conn: ConnId, received: &Received) {
        if let Received::Closed(_) = received {
            self.dialogue.net.close(conn);
            self.reader = None;
        }
    }

    fn on_console(&mut self, received: Received) {
        if let Received::Closed(_) = received {
            self.is_console_open = false;
            self.stop_opening();
        }
        let Received::Line(line) = received else { return };
        self.sink.trace(&format!("< {line}"));

        // What the console says before the deck is sent is about earlier sessions.
        if let Some(notice) = Notice::parse(&line).filter(|_| !self.jobs.is_empty()) {
            self.on_notice(notice, &line);
        }
        if self.lines.len() < MAX_LINES {
            self.lines.push(line);
        }
    }

    fn on_notice(&mut self, notice: Notice<'_>, line: &str) {
        if let Some(name) = stopped_job(line)
            && self.jobs.iter().any(|job| job.may_be(Some(name)))
        {
            self.stop.get_or_insert_with(|| line.into());
        }

        match notice.number.topic() {
            Topic::JobAccepted => {
                // The output will have the name as the server has read it.
                if let Some((job, name)) = self.jobs.get_mut(self.confirmed).zip(notice.job()) {
                    job.name = Some(name.into());
                }
                self.confirmed += 1;
                self.last_progress = self.now();
            }
            Topic::JobDiscarded => self.discard = Some(line.into()),
            Topic::OutputReady if notice.is_about_punch() => {
                let is_named = |job: &&mut SentJob| job.may_be(notice.job());
                if let Some(job) = self.jobs.iter_mut().find(is_named) {
                    job.expects_punch = true;
                }
            }
            _ => {}
        }
    }

    fn on_output(&mut self, file: File, conn: ConnId, received: Received) -> Result<()> {
        let now = self.now();
        let channel = &mut self.channels[file];

        match received {
            Received::Record(record) => {
                if channel.records.is_empty() {
                    channel.is_earlier = self.jobs.is_empty();
                }
                channel.records.push(record);
                self.last_progress = now;
            }
            Received::End => self.finish_output(file, conn)?,
            Received::Malformed(reason) => {
                self.dialogue.net.abort(conn);
                let saved = self.keep_part(file)?;
                bail!("the {} output is malformed: {reason}{saved}", file.name().to_lowercase());
            }
            _ if channel.records.is_empty() => {
                channel.conn = None;
                self.dialogue.net.close(conn);
                self.retry_later(file);
            }
            Received::Closed(Some(error)) if error != ErrorKind::ConnectionReset => {
                let saved = self.keep_part(file)?;
                bail!("the {} output was cut off: {error}{saved}", file.name().to_lowercase());
            }
            _ => {
                self.dialogue.net.abort(conn);
                let saved = self.keep_part(file)?;
                bail!("the server broke off the {} output{saved}", file.name().to_lowercase());
            }
        }
        Ok(())
    }

    /// Takes a channel's records. The first names the job, and is no part of its output.
    fn take_records(&mut self, file: File) -> (Option<String>, Output) {
        let format = self.terminal.format(device_of(file));
        let mut records = std::mem::take(&mut self.channels[file]).records;

        let charset = format.charset.unwrap_or_default();
        let name = records.first().and_then(|first| JobName::parse(first, charset));
        if name.is_some() {
            records.remove(0);
        }
        (name.map(|job| job.name), Output { file, records, format })
    }

    /// Saves what has come of a broken output, since the server may go on near where it stopped.
    /// Returns the end of the error message.
    fn keep_part(&mut self, file: File) -> Result<String> {
        // A fetch has the output start over.
        if self.arrivals.is_some() {
            return Ok(String::new());
        }

        let (name, output) = self.take_records(file);
        let name = name.as_deref().unwrap_or(DEFAULT_JOB_NAME);
        if output.records.is_empty() {
            return Ok(String::new());
        }

        self.sink.set_aside(&format!("{name}.partial"), &output)?;
        Ok(format!(". The server keeps the rest of job {} for the next session", escaped(name)))
    }

    fn finish_output(&mut self, file: File, conn: ConnId) -> Result<()> {
        let is_earlier = self.channels[file].is_earlier;
        let is_empty = self.channels[file].records.is_empty();
        let (name, output) = self.take_records(file);

        if !is_empty && let Some(arrivals) = &mut self.arrivals {
            arrivals.push(Arrival { conn, name, output });
            return Ok(());
        }

        // An orderly close tells the server that it may discard the output.
        if !is_empty && let Err(error) = self.keep(name.as_deref(), is_earlier, &output) {
            self.dialogue.net.abort(conn);
            return Err(error);
        }
        self.dialogue.net.close(conn);

        if is_empty {
            self.retry_later(file);
        } else if !self.is_signing_off {
            self.last_progress = self.now();
            self.open_output(file);
        }
        Ok(())
    }

    fn keep(&mut self, name: Option<&str>, is_earlier: bool, output: &Output) -> Result<()> {
        let saved_as = name.unwrap_or(DEFAULT_JOB_NAME);
        let is_awaited = |job: &&mut SentJob| !job.has_come[output.file] && job.may_be(name);

        if !is_earlier && let Some(job) = self.jobs.iter_mut().find(is_awaited) {
            job.has_come[output.file] = true;
            return self.sink.keep(saved_as, output);
        }

        self.sink.show(&format!("output of job {saved_as} has come, which is not from this deck"));
        if self.names.iter().any(|ours| JobName::is_same(ours, saved_as)) {
            self.sink.set_aside(&format!("{saved_as}.other"), output)
        } else {
            self.sink.set_aside(saved_as, output)
        }
    }
}
