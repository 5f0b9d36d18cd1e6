//! A client's RJE session: the control connection, and the data connections beside it.
//!
//! The server may connect for the deck, deliver output or report on a job at any time. So every
//! wait goes through [`Session::step`], which deals with whatever comes next and keeps count of
//! the jobs and their output.

use std::time::Duration;

use anyhow::{Result, bail};
use rjescope_dissectors::describe::Describer;
use rjescope_dissectors::ftp::Era;
use rjescope_dissectors::recognize::Service;
use rjescope_dissectors::reply::Meaning;
use rjescope_dissectors::rje::{Dialect, Dialects, means_in_any_dialect};
use rjescope_dissectors::stream::Stamp;
use rjescope_dissectors::transfer::{Format, Plan, Reader, Role, Writer};
use rjescope_dissectors::{Event, Side, telnet};

use super::{NO_PASSWORD, Options};
use crate::job::Records;
use crate::job::batch::{File, PerFile};
use crate::peer::client::{OutputSink, Refused, Submission};
use crate::peer::dialogue::{Dialogue, Next, Received, Reply};
use crate::peer::transfer::RecordSource;
use crate::transport::{ConnId, Listener};

/// How long to wait for a greeting in the dialects that require none.
const GREETING_WAIT: Duration = Duration::from_secs(2);

/// What came of one wait.
#[derive(PartialEq)]
pub enum Step {
    Reply(Reply),
    /// Something else has happened, and has been dealt with.
    Other,
    TimedOut,
}

/// What a data connection is for.
#[derive(Clone, Copy)]
pub enum Purpose {
    Deck,
    Output(File),
}

/// A port of ours to which the server is to connect.
#[derive(Clone, Copy)]
struct Port {
    listener: Listener,
    purpose: Purpose,
    format: Format,
}

/// An output file on a data connection, with the records so far.
struct Arriving {
    conn: ConnId,
    file: File,
    format: Format,
    records: Records,
}

pub struct Session<'a, 'n> {
    pub dialogue: &'a mut Dialogue<'n>,
    pub sink: &'a mut dyn OutputSink,
    pub submission: &'a Submission,
    pub options: &'a Options,
    pub control: ConnId,
    ports: Vec<Port>,
    arriving: Vec<Arriving>,
    /// RFC 725's output on the control connection.
    pub inline_output: Records,
    /// The ids of the jobs that were accepted. An id is empty if the server gave none.
    pub jobs: Vec<String>,
    /// How many of those jobs have completed.
    pub completed: usize,
    /// How many output files have arrived.
    pub received: PerFile<usize>,
}

impl<'a, 'n> Session<'a, 'n> {
    pub fn connect(
        dialogue: &'a mut Dialogue<'n>,
        submission: &'a Submission,
        options: &'a Options,
        sink: &'a mut dyn OutputSink,
    ) -> Result<Self> {
        let control = dialogue.connect(submission.server)?;
        dialogue.attach(control, Service::Rje(options.dialect.into()).dissector(), Side::Client);

        Ok(Self {
            dialogue,
            sink,
            submission,
            options,
            control,
            ports: Vec::new(),
            arriving: Vec::new(),
            inline_output: Records::new(),
            jobs: Vec::new(),
            completed: 0,
            received: PerFile::default(),
        })
    }

    pub fn log_on(&mut self) -> Result<()> {
        self.await_greeting()?;

        let login = &self.submission.login;
        let mut answer = self.ask(&format!("USER {}", login.name))?;
        if answer.code.is_intermediate() {
            answer =
                self.ask(&format!("PASS {}", login.password.as_deref().unwrap_or(NO_PASSWORD)))?;
        }
        if answer.code.is_intermediate()
            && let Some(account) = &self.submission.account
        {
            self.ask(&format!("ACCT {account}"))?;
        }
        Ok(())
    }

    /// Waits for the greeting, which shows whether the server speaks our dialect. The session goes
    /// on even if none comes.
    fn await_greeting(&mut self) -> Result<()> {
        let dialect = self.options.dialect;
        let patience = match dialect {
            Dialect::Rfc360 | Dialect::Rfc407 => GREETING_WAIT,
            Dialect::Rfc477 | Dialect::Rfc725 => self.dialogue.timeout,
        };

        loop {
            let code = match self.step(patience)? {
                Step::Reply(reply) => reply.code,
                Step::Other => continue,
                Step::TimedOut => return Ok(()),
            };
            let Some(theirs) = Dialects::of_greeting(code) else { continue };
            if theirs.contains(dialect) {
                return Ok(());
            }

            let advice =
                if theirs == Dialects::RFC725 { "rfc725" } else { "rfc360, rfc407 or rfc477" };
            bail!("the greeting {code} is not {}'s. Try {advice}", dialect.protocol());
        }
    }

    /// Sends a command, and shows it with any password masked.
    pub fn tell(&mut self, line: &str) {
        let mut bytes = Vec::new();
        telnet::encode_line(line.as_bytes(), &mut bytes);

        let mut show = |event: &Event<'_>| {
            self.sink.show(&format!("> {}", Describer::default().summary(event).text));
        };
        let mut dissector = Service::Rje(self.options.dialect.into()).dissector();
        dissector.data(Side::Client, &bytes, Stamp::default(), &mut show);

        self.dialogue.send(self.control, &bytes);
    }

    /// Sends a command and returns its answer. A refusal is an error.
    pub fn ask(&mut self, line: &str) -> Result<Reply> {
        self.tell(line);

        // An error names only the verb, because the operand may be a password.
        let verb = line.split([' ', '=']).next().unwrap_or_default();
        self.answer(verb)
    }

    /// Waits for the final answer to the command `verb`. A refusal is an error.
    pub fn answer(&mut self, verb: &str) -> Result<Reply> {
        loop {
            let reply = match self.step(self.dialogue.timeout)? {
                Step::Reply(reply) if reply.is_answer => reply,
                Step::Reply(_) | Step::Other => continue,
                Step::TimedOut => return Err(self.dialogue.late(&format!("the reply to {verb}"))),
            };

            if reply.code.is_refusal() {
                bail!(Refused(format!("{verb}: {} {}", reply.code, reply.text)));
            }
            if !reply.code.is_commentary() && !reply.code.is_informational() {
                return Ok(reply);
            }
        }
    }

    /// Deals with whatever comes until `is_done` holds. `what` names that in an error.
    pub fn wait(&mut self, what: &str, is_done: impl Fn(&Self) -> bool) -> Result<()> {
        while !is_done(self) {
            if self.step(self.dialogue.timeout)? == Step::TimedOut {
                return Err(self.dialogue.late(what));
            }
        }
        Ok(())
    }

    /// Whether an output file has begun to arrive and has not ended.
    pub fn is_receiving(&self) -> bool {
        !self.arriving.is_empty()
    }

    /// Listens for a data connection from the server, and returns the port.
    pub fn listen(&mut self, purpose: Purpose, format: Format) -> Result<u32> {
        let listener = self.dialogue.listen_beside(self.control)?;
        self.ports.push(Port { listener, purpose, format });
        Ok(listener.address.port())
    }

    /// Saves an output file that has arrived whole.
    pub fn keep(&mut self, file: File, records: &Records, format: Format) -> Result<()> {
        self.received[file] += 1;
        self.sink.keep(&self.submission.job_name(), file, records, format)
    }

    /// Deals with the next thing that happens within `patience`.
    pub fn step(&mut self, patience: Duration) -> Result<Step> {
        let mut conns: Vec<_> = self.arriving.iter().map(|output| output.conn).collect();
        conns.push(self.control);
        let listeners: Vec<_> = self.ports.iter().map(|port| port.listener).collect();

        match self.dialogue.poll(&conns, &listeners, patience) {
            None => return Ok(Step::TimedOut),
            Some(Next::Accepted(listener, conn)) => self.on_accepted(listener, conn),
            Some(Next::Received(conn, received)) => {
                match self.arriving.iter().position(|output| output.conn == conn) {
                    Some(index) => self.on_output(index, received)?,
                    None => return self.on_control(received),
                }
            }
        }
        Ok(Step::Other)
    }

    fn on_accepted(&mut self, listener: Listener, conn: ConnId) {
        let Some(&Port { purpose, format, .. }) =
            self.ports.iter().find(|port| port.listener == listener)
        else {
            return;
        };

        let (role, sender) = match purpose {
            Purpose::Deck => (Role::Deck, Side::Client),
            Purpose::Output(file) => (file.role(), Side::Server),
        };
        let reader = Reader::new(&Plan::new(role, Dialects::default()), format, sender);
        self.dialogue.attach(conn, Box::new(reader), Side::Client);

        match purpose {
            Purpose::Deck => {
                let deck = &self.submission.deck;
                self.dialogue.send(conn, &pack(deck, format));
                self.dialogue.net.close(conn);
                self.sink.show(&format!("sent {} cards", deck.len()));
            }
            Purpose::Output(file) => {
                self.arriving.push(Arriving { conn, file, format, records: Records::new() });
            }
        }
    }

    fn on_output(&mut self, index: usize, received: Received) -> Result<()> {
        let output = &mut self.arriving[index];
        match received {
            Received::Record(record) => output.records.push(record),
            Received::Marker(_) => {}
            Received::End => {
                // An orderly close tells the server that it may discard the output.
                let Arriving { conn, file, format, records } = self.arriving.remove(index);
                if let Err(error) = self.keep(file, &records, format) {
                    self.dialogue.net.abort(conn);
                    return Err(error);
                }
                self.dialogue.net.close(conn);
            }
            _ => bail!(
                "the {} output broke off after {} records",
                output.file.name().to_lowercase(),
                output.records.len()
            ),
        }
        Ok(())
    }

    fn on_control(&mut self, received: Received) -> Result<Step> {
        match received {
            Received::Reply(reply) => {
                self.on_reply(&reply)?;
                return Ok(Step::Reply(reply));
            }
            Received::More(text) => self.sink.show(&format!("<     {text}")),
            Received::Record(record) => self.inline_output.push(record),
            Received::Malformed(reason) => {
                bail!(
                    "the server sent {reason}. Does it speak {}?",
                    self.options.dialect.protocol()
                )
            }
            Received::Closed(_) => bail!("the server closed the connection"),
            _ => {}
        }
        Ok(Step::Other)
    }

    fn on_reply(&mut self, reply: &Reply) -> Result<()> {
        self.sink.show(&format!("< {} {}", reply.code, reply.text.replace('\n', "\n<     ")));

        match self.options.dialect.meaning(reply.code) {
            Some(Meaning::JobAccepted) => self.jobs.push(reply.job.clone().unwrap_or_default()),
            Some(Meaning::JobCompleted) if self.may_be_ours(reply) => self.completed += 1,
            _ if reports_failure(reply) => bail!(Refused(format!("{} {}", reply.code, reply.text))),
            _ => {}
        }
        Ok(())
    }

    /// False for a reply about a job of an earlier session.
    fn may_be_ours(&self, reply: &Reply) -> bool {
        let Some(job) = &reply.job else { return true };
        self.jobs.iter().any(|ours| ours.is_empty() || ours == job)
    }
}

/// Whether the server reports, unasked, that a job or a transfer has failed. A faulty control card
/// does not stop a job, and discarded output is some older job's.
fn reports_failure(reply: &Reply) -> bool {
    !reply.is_answer
        && reply.code.is_refusal()
        && !reply.code.is_command_fault()
        && !means_in_any_dialect(reply.code, |meaning| meaning == Meaning::OutputDiscarded)
}

/// A deck as a data connection carries it.
fn pack(deck: &Records, format: Format) -> Vec<u8> {
    let mut source = RecordSource::cards(deck.clone());
    let writer = Writer::new(format, Era::Rfc959);

    let mut out = Vec::new();
    while source.next(format, |card| writer.record(card, &mut out)) {}
    writer.finish(&mut out);
    out
}
