//! A client's RJE session: the control connection, and the data connections beside it.
//!
//! The server may connect for the deck, deliver output or report on a job at any time. So every
//! wait goes through [`Session::step`], which deals with whatever comes next.

use std::io::ErrorKind;
use std::time::Duration;

use anyhow::{Result, bail};
use rjescope_dissectors::describe::{Count, Describer};
use rjescope_dissectors::ftp::Parameters;
use rjescope_dissectors::recognize::Service;
use rjescope_dissectors::reply::{Code, Meaning};
use rjescope_dissectors::rje::{self, Dialect, Dialects, Syntax};
use rjescope_dissectors::stream::Stamp;
use rjescope_dissectors::transfer::{Format, Plan, Reader, Role, Writer};
use rjescope_dissectors::{Event, Side, telnet};

use super::Options;
use super::fetch::Fetching;
use super::inputs::{Input, Inputs};
use super::jobs::Report;
use crate::job::Records;
use crate::job::batch::File;
use crate::peer::client::{Logon, Output, OutputSink, Refused};
use crate::peer::dialogue::{Dialogue, Next, Received, Reply};
use crate::peer::transfer::RecordSource;
use crate::transport::{ConnId, Direction, Listener};

/// How long to wait for an answer that we can do without.
const INQUIRY_WAIT: Duration = Duration::from_secs(10);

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
    /// The number of the input that it serves.
    input: usize,
    purpose: Purpose,
    format: Format,
}

/// An output file on a data connection, with the records so far.
struct Arriving {
    conn: ConnId,
    input: usize,
    output: Output,
}

pub struct Session<'a, 'n> {
    pub dialogue: &'a mut Dialogue<'n>,
    pub sink: &'a mut dyn OutputSink,
    pub logon: &'a Logon,
    pub options: &'a Options,
    /// The output of the jobs that are sent is to wait at the server.
    pub is_detaching: bool,
    pub control: ConnId,
    ports: Vec<Port>,
    arriving: Vec<Arriving>,
    /// RFC 725's output on the control connection.
    pub inline_output: Records,
    pub inputs: Inputs<'a>,
    /// Set in a session that fetches the output of an earlier job.
    pub fetching: Option<Fetching>,
    pub report: Report,
    /// The form of RFC 725's data connections.
    pub parameters: Parameters,
    /// The code with which a command was last refused.
    pub last_refusal: Option<Code>,
    /// The site's name for the punch file.
    pub punch_name: &'static str,
    /// BYE was sent, or the server has sent us away. So it may close.
    pub is_logging_off: bool,
    pub has_closed: bool,
}

impl<'a, 'n> Session<'a, 'n> {
    pub fn connect(
        dialogue: &'a mut Dialogue<'n>,
        logon: &'a Logon,
        options: &'a Options,
        sink: &'a mut dyn OutputSink,
    ) -> Result<Self> {
        let control = dialogue.connect(logon.server)?;
        dialogue.attach(control, Service::Rje(options.dialect.into()).dissector(), Side::Client);

        Ok(Self {
            dialogue,
            sink,
            logon,
            options,
            is_detaching: false,
            control,
            ports: Vec::new(),
            arriving: Vec::new(),
            inline_output: Records::new(),
            inputs: Inputs::default(),
            fetching: None,
            report: Report::default(),
            parameters: Parameters::default(),
            last_refusal: None,
            punch_name: "",
            is_logging_off: false,
            has_closed: false,
        })
    }

    pub fn now(&self) -> Duration {
        self.dialogue.net.now()
    }

    pub fn meaning(&self, reply: &Reply) -> Option<Meaning> {
        self.options.dialect.meaning(reply.code)
    }

    /// Sends a command, and shows it with any password masked.
    pub fn tell(&mut self, line: &str) {
        let mut bytes = Vec::new();
        telnet::encode_line(line.as_bytes(), &mut bytes);

        let mut show = |event: &Event<'_>| {
            self.sink.trace(&format!("> {}", Describer::default().summary(event).text));
        };
        let mut dissector = Service::Rje(self.options.dialect.into()).dissector();
        dissector.data(Side::Client, &bytes, Stamp::default(), &mut show);

        self.dialogue.send(self.control, &bytes);
    }

    /// Sends a command and returns its answer. A refusal is an error.
    pub fn ask(&mut self, line: &str) -> Result<Reply> {
        self.tell(line);

        // An error names only the verb, because the operand may be a password.
        let parsed = rje::parse(line, Syntax::Standard);
        self.answer(parsed.map_or("a command", |parsed| parsed.word))
    }

    /// Sends a command whose answer may be a refusal, or may not come.
    pub fn inquire(&mut self, line: &str) -> Result<Option<Reply>> {
        self.tell(line);

        let until = self.now() + INQUIRY_WAIT.min(self.dialogue.timeout);
        while !self.has_closed && self.now() < until {
            if let Step::Reply(reply) = self.step(until)?
                && reply.is_answer
            {
                return Ok(Some(reply));
            }
        }
        Ok(None)
    }

    /// Waits for the final answer to the command `verb`. A refusal is an error.
    pub fn answer(&mut self, verb: &str) -> Result<Reply> {
        loop {
            let reply = match self.step(self.now() + self.dialogue.timeout)? {
                Step::Reply(reply) if reply.is_answer => reply,
                Step::Reply(_) | Step::Other => continue,
                Step::TimedOut => return Err(self.dialogue.late(&format!("the reply to {verb}"))),
            };

            if reply.code.is_refusal() {
                self.last_refusal = Some(reply.code);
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
            if self.step(self.now() + self.dialogue.timeout)? == Step::TimedOut {
                return Err(self.dialogue.late(what));
            }
        }
        Ok(())
    }

    /// Deals with whatever comes until `is_done` holds, or the input has had no news for `quiet`.
    pub fn linger(
        &mut self,
        number: usize,
        quiet: Duration,
        is_done: impl Fn(&Input<'_>) -> bool,
    ) -> Result<()> {
        loop {
            let input = self.inputs.get(number);
            let until = input.last_event + quiet;
            if is_done(input) || self.now() >= until {
                return Ok(());
            }
            self.step(until)?;
        }
    }

    /// Deals with whatever comes in `time`.
    pub fn pause(&mut self, time: Duration) -> Result<()> {
        let until = self.now() + time;
        while self.now() < until {
            self.step(until)?;
        }
        Ok(())
    }

    /// Waits until an input has become a job, or has failed.
    pub fn await_acceptance(&mut self, number: usize) -> Result<()> {
        self.wait("the job to be accepted", |session| {
            let input = session.inputs.get(number);
            !input.jobs.is_empty() || input.has_failed
        })
    }

    /// Whether an output file of an input has begun to arrive and has not ended.
    pub fn is_receiving(&self, number: usize) -> bool {
        self.arriving.iter().any(|arriving| arriving.input == number)
    }

    /// Resets the data connections of an input whose transfer has been refused or has failed.
    pub fn drop_arriving(&mut self, number: usize) {
        for arriving in self.arriving.extract_if(.., |arriving| arriving.input == number) {
            self.dialogue.net.abort(arriving.conn);
        }
    }

    /// Listens for a data connection from the server, and returns the port.
    pub fn listen(&mut self, input: usize, purpose: Purpose, format: Format) -> Result<u32> {
        let direction = match purpose {
            Purpose::Deck => Direction::Send,
            Purpose::Output(_) => Direction::Receive,
        };
        let listener = self.dialogue.listen_beside(self.control, direction)?;
        self.ports.push(Port { listener, input, purpose, format });
        Ok(listener.address.port())
    }

    /// Takes the output that is on its way to an input's ports, and closes them.
    pub fn close_ports(&mut self, number: usize) -> Result<()> {
        if self.inputs.get(number).jobs.is_empty() {
            self.drop_arriving(number);
        }
        self.wait("the rest of the output", |session| !session.is_receiving(number))?;

        for port in self.ports.extract_if(.., |port| port.input == number) {
            self.dialogue.unlisten(port.listener);
        }
        Ok(())
    }

    /// Saves an output file that has arrived whole. A fetch does that itself, after more checks.
    pub fn keep(&mut self, number: usize, output: Output) -> Result<()> {
        let input = self.inputs.get_mut(number);
        let file = output.file;
        if let Some(fetching) = &mut self.fetching {
            fetching.unsaved = Some(output);
        } else if file == File::Print || !output.records.is_empty() {
            self.sink.keep(&input.name, &output)?;
        }

        input.received[file] += 1;
        input.last_event = self.dialogue.net.now();
        Ok(())
    }

    /// Deals with the next thing that happens before `until`.
    pub fn step(&mut self, until: Duration) -> Result<Step> {
        self.dialogue.check_interruption()?;

        let patience = until.saturating_sub(self.now());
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
        let Some(&Port { input, purpose, format, .. }) =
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
                let deck = self.inputs.get(input).deck.cards;
                self.dialogue.send(conn, &pack(deck, format, self.options.dialect));
                self.dialogue.net.close(conn);
                self.sink.show(&format!("sent {}", Count(deck.len() as u64, "card")));
            }
            Purpose::Output(file) => {
                let output = Output { file, records: Records::new(), format };
                self.arriving.push(Arriving { conn, input, output });
            }
        }
    }

    fn on_output(&mut self, index: usize, received: Received) -> Result<()> {
        let Arriving { conn, ref mut output, .. } = self.arriving[index];
        match received {
            Received::Record(record) => output.records.push(record),
            Received::Marker(_) => {}
            Received::End if self.fetching.is_some() && self.dialogue.ends_within_record(conn) => {
                // Something between us and the server may have closed the connection.
                let name = output.file.name().to_lowercase();
                let job = self.fetching.as_ref().map_or("", |fetching| &fetching.job);
                self.sink.set_aside(&format!("{job}.partial"), output)?;
                bail!("the {name} output ends within a record, and so stays at the server");
            }
            Received::End => {
                // An orderly close tells the server that it may discard the output.
                let Arriving { input, output, .. } = self.arriving.remove(index);
                if let Err(error) = self.keep(input, output) {
                    self.dialogue.net.abort(conn);
                    return Err(error);
                }

                // In RFC 725, the reply that confirms the transfer may wait for our close.
                match &mut self.fetching {
                    Some(fetching) if self.options.dialect != Dialect::Rfc725 => {
                        fetching.unclosed.push(conn);
                    }
                    _ => self.dialogue.net.close(conn),
                }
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
            Received::More(text) => {
                self.sink.trace(&format!("<     {text}"));
                self.report.add(&text);
            }
            Received::Line(text) => {
                self.sink.trace(&format!("< {text}"));
                self.report.add(&text);
            }
            Received::Prompt => self.report.prompts += 1,
            Received::Record(record) => self.inline_output.push(record),
            Received::Malformed(reason) => {
                bail!(
                    "the server sent {reason}. Does it speak {}?",
                    self.options.dialect.protocol()
                )
            }
            Received::Closed(_) if self.is_logging_off => self.has_closed = true,
            Received::Closed(Some(error)) if error != ErrorKind::ConnectionReset => {
                self.has_closed = true;
                bail!("the connection to the server failed: {error}");
            }
            Received::Closed(_) => {
                self.has_closed = true;
                bail!("the server closed the connection");
            }
            _ => {}
        }
        Ok(Step::Other)
    }

    fn on_reply(&mut self, reply: &Reply) -> Result<()> {
        self.sink.trace(&format!("< {} {}", reply.code, reply.text.replace('\n', "\n<     ")));

        self.check_greeting(reply)?;

        let is_sent_away =
            reply.code.is_refusal() && self.meaning(reply).is_some_and(Meaning::ends_session);
        if is_sent_away && !self.is_logging_off {
            self.is_logging_off = true;
            bail!(Refused(format!("{} {}", reply.code, reply.text)));
        }

        self.report.note(reply);
        if let Some(fetching) = &mut self.fetching {
            fetching.note(self.options.dialect, reply);
        }
        self.inputs.note(self.options.dialect, reply, self.dialogue.net.now());
        Ok(())
    }
}

/// A deck as a data connection carries it.
fn pack(deck: &[Vec<u8>], format: Format, dialect: Dialect) -> Vec<u8> {
    let mut source = RecordSource::cards(deck.to_vec());
    let writer = Writer::for_socket(format, dialect);

    let mut out = Vec::new();
    while source.next(format, |card| writer.record(card, &mut out)) {}
    writer.finish(&mut out);
    out
}
