//! The user's card readers and printers: sockets to which the server connects.
//!
//! Output is first taken as plain bytes, and cut into records once all of it has come. So a form
//! that the RFC leaves open can be settled by the data.

use std::time::Duration;

use rjescope_dissectors::codec::charset::Charset;
use rjescope_dissectors::ftp::Era;
use rjescope_dissectors::message::Message;
use rjescope_dissectors::rje::{Attributes, Dialect, Dialects, Integer};
use rjescope_dissectors::stream::{Close, Dissect, Stamp};
use rjescope_dissectors::transfer::{Format, Layout, Mode, Plan, Reader, RecordEnd, Role, Writer};
use rjescope_dissectors::{Event, Side};

use super::QUIET;
use super::user::User;
use crate::base::address::Address;
use crate::harness::conform::servers::deck::Job;
use crate::harness::conform::servers::{Outcome, Run, fail, listing};
use crate::peer::dialogue::{Next, Received, Wait};
use crate::transport::{ConnId, Direction, Listener, reserve_port};

const FORM_FEED: char = '\x0c';
/// The most bytes of one output that are taken.
const MAX_OUTPUT: usize = 64 << 20;

#[derive(Clone)]
pub struct Socket {
    pub listener: Listener,
    /// How a command names it.
    pub pathname: String,
    pub plan: Plan,
    /// Whose descriptors a deck in blocks has.
    pub era: Era,
    /// What ends each card of a deck in lines.
    pub line_end: RecordEnd,
}

/// An output file as it has come.
pub struct Output {
    pub bytes: Vec<u8>,
    pub format: Format,
    /// In ASCII, with any carriage control but without form feeds.
    pub lines: Vec<String>,
    /// Why it is not whole or not well formed.
    pub fault: Option<String>,
}

impl Socket {
    /// A card reader for lines of ASCII.
    pub fn reader(run: &mut Run<'_>, user: &User) -> Outcome<Self> {
        Self::with_attributes(run, user, Role::Deck, "T")
    }

    /// A printer for lines of ASCII.
    pub fn printer(run: &mut Run<'_>, user: &User) -> Outcome<Self> {
        Self::with_attributes(run, user, Role::Print, "T")
    }

    /// In RFC 360 and 725 a socket has no attributes, and carries lines whatever the `letters`.
    pub fn with_attributes(
        run: &mut Run<'_>,
        user: &User,
        role: Role,
        letters: &str,
    ) -> Outcome<Self> {
        let mut socket = Self::at(run, user, role, Address::ANY_PORT)?;
        if matches!(user.dialect, Dialect::Rfc360 | Dialect::Rfc725) {
            return Ok(socket);
        }

        let attributes = Attributes::parse(letters).unwrap_or_default();
        socket.plan.format = Format::on_socket(attributes, role == Role::Deck);
        socket.plan.may_be_blocks = user.dialect == Dialect::Rfc407;
        socket.plan.may_be_lines = user.dialect == Dialect::Rfc407 && letters.is_empty();
        if !letters.is_empty() {
            socket.pathname += &format!(":{letters}");
        }
        Ok(socket)
    }

    /// A socket for lines of ASCII at `port`.
    pub fn at(run: &mut Run<'_>, user: &User, role: Role, port: u32) -> Outcome<Self> {
        let ends = run.dialogue.ends(user.conn);
        let direction = if role == Role::Deck { Direction::Send } else { Direction::Receive };
        let host = Some(ends.peer.host());
        let listener = run.dialogue.listen_data(ends.local.with_port(port), direction, host)?;

        let pathname = Integer::new(listener.address.port().into(), user.dialect).to_string();
        let plan = Plan::new(role, Dialects::NONE);
        Ok(Self { listener, pathname, plan, era: Era::Rfc959, line_end: RecordEnd::CrLf })
    }

    /// Has every connection refused until the case ends.
    pub fn shut(&self, run: &mut Run<'_>) {
        self.stop_listening(run);
        self.reserve(run);
    }

    /// Frees the port, which the system may then give to another program.
    pub fn stop_listening(&self, run: &mut Run<'_>) {
        run.dialogue.net.unlisten(self.listener);
    }

    /// Keeps the freed port until the case ends. It must have no connection left.
    pub fn reserve(&self, run: &mut Run<'_>) {
        let reserved = reserve_port(self.listener.address);
        run.defer(move |_| {
            drop(reserved);
            Ok(())
        });
    }

    /// `cards` as this reader sends them, without the end of the file.
    pub fn pack(&self, cards: &[String]) -> Vec<u8> {
        let format = self.plan.format;
        let charset = format.charset.unwrap_or_default();

        let mut bytes = Vec::new();
        for (card, control) in cards.iter().zip(CONTROLS.iter().cycle()) {
            let control = if format.asa { control } else { "" };
            let mut record = charset.bytes(&format!("{control}{card}"));

            if format.layout == Layout::Lines {
                record.extend(self.line_end.bytes(format.charset));
                self.unmarked().record(&record, &mut bytes);
            } else {
                self.writer().record(&record, &mut bytes);
            }
        }
        bytes
    }

    pub fn writer(&self) -> Writer {
        Writer::new(self.plan.format, self.era)
    }

    /// Writes data that ends no record.
    pub fn unmarked(&self) -> Writer {
        Writer::new(Format { layout: Layout::Bytes, ..self.plan.format }, self.era)
    }

    /// A connection, if one comes within `patience`.
    pub fn accept(&self, run: &mut Run<'_>, patience: Duration) -> Option<ConnId> {
        self.accept_during(run, run.wait(patience))
    }

    fn accept_during(&self, run: &mut Run<'_>, wait: Wait) -> Option<ConnId> {
        match run.dialogue.poll_during(&[], &[self.listener], wait)? {
            Next::Accepted(_, conn) => Some(read_as_bytes(run, conn)),
            Next::Received(..) => None,
        }
    }

    pub fn await_connection(&self, run: &mut Run<'_>) -> Outcome<ConnId> {
        match self.accept(run, run.target.timeout) {
            Some(conn) => Ok(conn),
            None => run.late(format_args!("a connection to {self}")),
        }
    }

    /// Reads `conn` to its end, and closes it.
    pub fn read(&self, run: &mut Run<'_>, conn: ConnId) -> Outcome<Output> {
        run.dialogue.net.hold(conn, false);

        let mut bytes = Vec::new();
        let error = loop {
            match run.receive(conn, "the rest of the output, and the close of its connection")? {
                Received::Record(_) if bytes.len() > MAX_OUTPUT => {
                    return fail("the output to end", format_args!("over {MAX_OUTPUT} bytes"));
                }
                Received::Record(piece) => bytes.extend(piece),
                Received::Closed(error) => break error,
                _ => {}
            }
        };
        run.dialogue.net.close(conn);

        let mut output = Output::decode(bytes, &self.plan);
        output.fault = error.map(|error| error.to_string()).or(output.fault);
        Ok(output)
    }

    /// The next output, if it starts within `patience`.
    pub fn take(&self, run: &mut Run<'_>, patience: Duration) -> Outcome<Option<Output>> {
        self.accept(run, patience).map(|conn| self.read(run, conn)).transpose()
    }

    /// The outputs that come, up to that of `job`, which is the last.
    pub fn take_through(&self, run: &mut Run<'_>, job: &Job) -> Outcome<Vec<Output>> {
        let wait = run.timeout();
        let first = self.await_connection(run)?;

        let mut outputs = vec![self.read(run, first)?];
        while !outputs.iter().any(|output| output.is_of(job))
            && !run.is_over(wait)
            && let Some(conn) = self.accept_during(run, wait)
        {
            outputs.push(self.read(run, conn)?);
        }
        Ok(outputs)
    }

    /// Takes the output of `job`, and fails the case unless it is whole.
    pub fn expect(&self, run: &mut Run<'_>, job: &Job) -> Outcome<Output> {
        let Some(output) = self.take_through(run, job)?.pop() else {
            return run.late(format_args!("output at {self}"));
        };
        output.compare(job)?;
        Ok(output)
    }

    /// Fails the case if output of `job` comes soon. `expected` says why none should.
    pub fn expect_none(&self, run: &mut Run<'_>, job: &Job, expected: &str) -> Outcome {
        match self.take(run, QUIET)? {
            Some(output) if output.is_of(job) => {
                fail(expected, format_args!("the job's output at {self}"))
            }
            _ => Ok(()),
        }
    }
}

/// The carriage controls that the cards of a deck with attribute A have in turn. All are ignored.
pub const CONTROLS: [&str; 5] = ["1", " ", "0", "-", "+"];

impl std::fmt::Display for Socket {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "the {} on socket {}", self.plan.role.name(), self.listener.address.port())
    }
}

/// Has the dialogue report all that comes on `conn` as records of plain bytes, and then its end.
pub fn read_as_bytes(run: &mut Run<'_>, conn: ConnId) -> ConnId {
    let format = Format { mode: Mode::Stream, layout: Layout::Bytes, charset: None, asa: false };
    let reader = Reader::new(&Plan::new(Role::File, Dialects::NONE), format, Side::Server);
    run.dialogue.attach(conn, Box::new(reader), Side::Client);
    conn
}

/// A line of output in ASCII.
pub fn text_of(line: &[u8], charset: Option<Charset>) -> String {
    charset.unwrap_or_default().text(line).replace(FORM_FEED, "")
}

/// Gives each record of a whole file to `take`. Returns the file's fault, if it has one.
pub fn cut(
    bytes: &[u8],
    plan: &Plan,
    format: Format,
    mut take: impl FnMut(&[u8]),
) -> Option<&'static str> {
    let mut fault = Some("no end of the file");
    let mut collect = |event: &Event<'_>| match &event.message {
        Message::Record(record) => take(record.data),
        Message::EndOfFile(_) => fault = None,
        Message::Undecoded(undecoded) => fault = undecoded.fault.map(|it| it.reason()).or(fault),
        _ => {}
    };

    let mut reader = Reader::new(plan, format, Side::Server);
    reader.data(Side::Server, bytes, Stamp::default(), &mut collect);
    reader.end(Side::Server, Close::Orderly, Stamp::default(), &mut collect);
    fault
}

impl Output {
    fn decode(bytes: Vec<u8>, plan: &Plan) -> Self {
        let format = plan.settle(&bytes, true).unwrap_or(plan.format);

        let mut lines = Vec::new();
        let fault = cut(&bytes, plan, format, |line| lines.push(text_of(line, format.charset)));
        Self { bytes, format, lines, fault: fault.map(String::from) }
    }

    pub fn is_of(&self, job: &Job) -> bool {
        is_of(&self.lines, job)
    }

    /// Fails the case unless it is whole, and holds the cards of `job`.
    pub fn compare(&self, job: &Job) -> Outcome {
        listing::compare(&job.data, &self.lines)?;
        match &self.fault {
            Some(fault) => fail("the output to end in order", fault),
            None => Ok(()),
        }
    }

    pub fn has_form_feed(&self) -> bool {
        self.format.charset.unwrap_or_default().text(&self.bytes).contains(FORM_FEED)
    }
}

/// Whether `lines` have the first card of `job`.
pub fn is_of(lines: &[String], job: &Job) -> bool {
    job.data.first().is_some_and(|card| listing::mentions(lines, card))
}
