//! Stands between one of our servers and the network, and applies a [`Fault`] to its output.
//!
//! The protocol's own dissector follows both directions of the control connection. So the fault
//! sees whole messages, and the client's commands are read correctly however they are cut into
//! segments. Output goes through a queue, which lets a fault delay, split or merge it.

use std::collections::VecDeque;
use std::io;
use std::time::Duration;

use foldhash::HashMap;
use rjescope_dissectors::codec::charset::Charset;
use rjescope_dissectors::describe::{Describer, View};
use rjescope_dissectors::meaning::Refusal;
use rjescope_dissectors::message::Message;
use rjescope_dissectors::netrjs::console::{self, Number};
use rjescope_dissectors::netrjs::{Channel, Device, END_OF_DATA, Packer};
use rjescope_dissectors::recognize::Service;
use rjescope_dissectors::reply::Meaning;
use rjescope_dissectors::rfc114::Kind;
use rjescope_dissectors::rje::{self, Dialect};
use rjescope_dissectors::stream::{Dissect, Stamp};
use rjescope_dissectors::{Event, Protocol, Side, telnet};

use super::fault::Fault;
use crate::base::address::{Address, Host};
use crate::transport::{ConnId, Direction, Input, Listener, Network, Progress, TICK};

/// How long replies are held back, to leave together.
const MERGE_DELAY: Duration = Duration::from_millis(30);
/// The time between two pieces of a write.
const PIECE_DELAY: Duration = Duration::from_millis(1);
/// The pause in the middle of a file, which even a client on a busy machine notices.
const MIDDLE_DELAY: Duration = Duration::from_millis(250);
/// The time between the first half of an output and the reset that cuts it.
const CUT_DELAY: Duration = Duration::from_millis(50);
/// The most pieces that a write is cut into, before its last byte.
const MAX_PIECES: usize = 12;

/// A line that the client has sent on the control connection.
pub struct ClientLine {
    /// Empty if the line is malformed.
    text: String,
    pub purpose: Purpose,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    SubmitJob,
    /// It asks for output to be sent again.
    RepeatOutput,
    Other,
}

impl ClientLine {
    fn of(message: &Message<'_>) -> Option<Self> {
        let purpose = match message {
            Message::RjeCommand(request) => match request.parsed.verb() {
                Some(rje::Verb::Input | rje::Verb::Sched) => Purpose::SubmitJob,
                _ => Purpose::Other,
            },
            Message::Console(line) => match line.command()?.verb() {
                Some(console::Verb::Bsp | console::Verb::Rst) => Purpose::RepeatOutput,
                _ => Purpose::Other,
            },
            Message::Undecoded(_) => Purpose::Other,
            _ => return None,
        };

        Some(Self { text: message.typed().unwrap_or_default().into(), purpose })
    }
}

enum Operation {
    Send(Vec<u8>),
    Close,
    Reset,
}

struct Queued {
    due: Duration,
    conn: ConnId,
    operation: Operation,
}

/// A NETRJS output channel whose records are taken apart and packed again.
struct Repacker {
    dissector: Channel,
    /// It is made at the first record, which shows the device and the format.
    packer: Option<Packer>,
}

pub struct FaultyNetwork<'n> {
    net: &'n mut dyn Network,
    pub control: ConnId,
    protocol: Protocol,
    charset: Charset,
    fault: Fault,
    /// The server has sent something that the fault changes.
    pub has_applied: bool,
    /// The connection on which a fatal fault was made. The server is silent from then on.
    pub broken: Option<ConnId>,
    /// A job has been accepted, or a request has succeeded.
    pub has_succeeded: bool,
    queue: VecDeque<Queued>,
    /// Inputs of the control connection that were put back.
    unread: VecDeque<Input>,
    /// The port of the NETRJS printer, once the greeting has given it.
    printer_port: Option<u64>,
    /// The channels that the client has opened.
    data_conns: Vec<ConnId>,
    last_tick: Duration,
    has_paused: bool,
    control_dissector: Box<dyn Dissect>,
    /// The channels that the fault changes, by their connection's id.
    repackers: HashMap<u64, Repacker>,
}

impl<'n> FaultyNetwork<'n> {
    pub fn new(
        net: &'n mut dyn Network,
        control: ConnId,
        protocol: Protocol,
        charset: Charset,
        fault: Fault,
    ) -> Self {
        Self {
            last_tick: net.now(),
            net,
            control,
            protocol,
            charset,
            fault,
            has_applied: fault.always_applies(),
            broken: None,
            has_succeeded: false,
            queue: VecDeque::new(),
            unread: VecDeque::new(),
            printer_port: None,
            has_paused: false,
            data_conns: Vec::new(),
            control_dissector: Service::from(protocol).dissector(),
            repackers: HashMap::default(),
        }
    }

    /// Goes on with another control connection of the same client.
    pub fn follow(&mut self, control: ConnId) {
        self.control = control;
        self.control_dissector = Service::from(self.protocol).dissector();
    }

    /// Puts back inputs of the control connection, to be taken again.
    pub fn unread(&mut self, inputs: Vec<Input>) {
        self.unread.extend(inputs);
    }

    /// Whether it is time to let the server look at the clock.
    pub fn is_tick_due(&mut self) -> bool {
        let is_due = self.broken.is_none() && self.net.now() > self.last_tick + TICK;
        if is_due {
            self.last_tick = self.net.now();
        }
        is_due
    }

    /// Ends a spoilt output as if nothing had happened.
    pub fn end_spoilt_output(&mut self) {
        if let Some(conn) = self.broken {
            self.net.send(conn, &[END_OF_DATA]);
            self.net.close(conn);
        }
    }

    /// Closes the client's connections at the end of a case.
    pub fn close_all(&mut self) {
        for &conn in self.data_conns.iter().chain([&self.control]) {
            self.net.close(conn);
        }
    }

    /// Whether a channel that the client has opened is to be refused.
    fn refuses(&mut self, listener: Listener) -> bool {
        let is_printer = self.printer_port == Some(listener.address.port().into());
        let is_busy = self.fault == Fault::BusyPrinter && is_printer && !self.has_applied;

        self.has_applied |= is_busy;
        is_busy || self.broken.is_some()
    }

    /// Follows the client's bytes on the control connection. Returns the lines that they complete.
    pub fn read_client(&mut self, bytes: &[u8]) -> Vec<ClientLine> {
        let mut lines = Vec::new();
        let mut collect = |event: &Event<'_>| {
            if event.from == Side::Client {
                lines.extend(ClientLine::of(&event.message));
            }
        };

        self.control_dissector.data(Side::Client, bytes, Stamp::default(), &mut collect);
        lines
    }

    /// Answers a line in the silent server's place, so that the client need not wait in vain.
    pub fn refuse(&mut self, line: &ClientLine) {
        let Refusal { bytes, closes } = Refusal::of_line(self.protocol, &line.text);
        self.control_dissector
            .data(Side::Server, &bytes, Stamp::default(), &mut |_: &Event<'_>| {});

        self.net.send(self.control, &bytes);
        if closes {
            self.net.close(self.control);
        }
    }

    /// Withholds all that the server sends from now on.
    pub fn silence_server(&mut self) {
        self.broken = Some(self.control);
    }

    /// Carries out the queued operations that are due.
    pub fn run_queue(&mut self) {
        while self.queue.front().is_some_and(|first| first.due <= self.net.now())
            && let Some(Queued { conn, operation, .. }) = self.queue.pop_front()
        {
            match operation {
                Operation::Send(bytes) => self.net.send(conn, &bytes),
                Operation::Close => self.net.close(conn),
                Operation::Reset => self.net.abort(conn),
            }
        }
    }

    pub fn has_queued(&self) -> bool {
        !self.queue.is_empty()
    }

    /// Queues an operation for `delay` after the last one.
    fn enqueue(&mut self, conn: ConnId, operation: Operation, delay: Duration) {
        let last = self.queue.back().map_or(self.net.now(), |last| last.due);
        self.queue.push_back(Queued { due: last + delay, conn, operation });
    }

    fn enqueue_bytes(&mut self, conn: ConnId, bytes: Vec<u8>) {
        match self.fault {
            Fault::Merged => self.enqueue_merged(conn, bytes),
            Fault::Split => self.enqueue_split(conn, &bytes),
            _ => self.enqueue(conn, Operation::Send(bytes), Duration::ZERO),
        }
    }

    fn enqueue_merged(&mut self, conn: ConnId, bytes: Vec<u8>) {
        if let Some(last) = self.queue.back_mut()
            && last.conn == conn
            && let Operation::Send(held) = &mut last.operation
        {
            held.extend(bytes);
        } else {
            let due = self.net.now() + MERGE_DELAY;
            self.queue.push_back(Queued { due, conn, operation: Operation::Send(bytes) });
        }
    }

    fn enqueue_split(&mut self, conn: ConnId, bytes: &[u8]) {
        // The last byte goes alone, which parts CR from LF.
        let (most, last) = bytes.split_at(bytes.len().saturating_sub(1));
        let piece_length = most.len().div_ceil(MAX_PIECES).max(2);

        for (index, piece) in most.chunks(piece_length).chain([last]).enumerate() {
            let is_middle = index == MAX_PIECES / 2 && conn != self.control && !self.has_paused;
            self.has_paused |= is_middle;

            let delay = if is_middle { MIDDLE_DELAY } else { PIECE_DELAY };
            self.enqueue(conn, Operation::Send(piece.into()), delay);
        }
    }

    /// What to send in place of `bytes` on the control connection. `None` to send them as they are.
    fn change_control(&mut self, bytes: &[u8]) -> Option<Vec<u8>> {
        let dialect = Dialect::of(self.protocol);
        let mut out = Vec::new();
        let mut has_changed = false;

        let mut rewrite = |event: &Event<'_>| {
            if event.from != Side::Server || has_changed && self.fault.is_fatal() {
                return;
            }
            self.has_succeeded |= reports_success(&event.message);

            if let Message::Console(line) = &event.message
                && let Some((base, _)) = console::announced_base(line.text())
            {
                self.printer_port = Some(base + u64::from(Device::PRINTER.socket_offset()));
            }

            let changed = change_message(self.fault, dialect, &event.message);
            has_changed |= changed.is_some();
            out.extend(changed.as_deref().unwrap_or(event.raw));
        };
        self.control_dissector.data(Side::Server, bytes, Stamp::default(), &mut rewrite);
        // Our servers write whole messages, so there is no need to wait for a continuation.
        self.control_dissector.flush(&mut rewrite);

        if self.fault == Fault::Telnet && !self.has_applied {
            let mut offer = Vec::new();
            telnet::Command::OFFER.encode(&mut offer);
            return Some([&offer, bytes].concat());
        }
        has_changed.then_some(out)
    }

    /// The same for a data connection.
    fn change_data(&mut self, conn: ConnId, bytes: &[u8]) -> Option<Vec<u8>> {
        if self.fault == Fault::CutOutput {
            return Some(bytes[..bytes.len() / 2].into());
        }
        if self.protocol != Protocol::Rfc740 || !self.fault.changes_channels() {
            return None;
        }

        let Repacker { dissector, packer } = self.repackers.entry(conn.id).or_insert_with(|| {
            Repacker { dissector: Channel::new(Device::PRINTER, Some(self.charset)), packer: None }
        });
        let mut describer = Describer::new(View { show_secrets: true, stable: false });
        let mut out = Vec::new();

        let mut repack = |event: &Event<'_>| match &event.message {
            Message::ChannelRecord(record) => {
                let packer = packer.get_or_insert_with(|| {
                    Packer::new(record.device(), record.format(), self.charset)
                });
                self.fault.adjust(packer);
                packer.record(describer.data(event), &mut out);

                // One record in each transaction makes sure that there is a second one to spoil.
                if self.fault.is_fatal() {
                    packer.flush(&mut out);
                }
            }
            Message::EndOfData(_) if !self.fault.is_fatal() => {
                if let Some(packer) = packer {
                    packer.finish(&mut out);
                }
            }
            _ => {}
        };
        dissector.data(Side::Server, bytes, Stamp::default(), &mut repack);
        Some(out)
    }

    /// Ends the server's part, after a fatal fault on `conn`.
    fn break_off(&mut self, conn: ConnId) {
        let ends_session = match self.fault {
            Fault::EarlyClose | Fault::NoEndOfData => true,
            Fault::DiscardedDeck => self.protocol == Protocol::Rfc740,
            Fault::CutOutput => {
                self.enqueue(conn, Operation::Reset, CUT_DELAY);
                true
            }
            _ => false,
        };

        if ends_session {
            for open in self.data_conns.clone().into_iter().chain([self.control]) {
                self.close(open);
            }
        }
        self.broken = Some(conn);
    }
}

/// Whether the server says that it has accepted a job or carried out a request.
fn reports_success(message: &Message<'_>) -> bool {
    match message {
        Message::RjeReply(answer) => answer.meaning() == Some(Meaning::JobAccepted),
        Message::Console(line) => {
            line.notice().is_some_and(|notice| notice.number == Number::JOB_ACCEPTED)
        }
        Message::Rfc114(transaction) => transaction.kind() == Kind::SUCCESSFUL,
        _ => false,
    }
}

fn change_message(
    fault: Fault,
    dialect: Option<Dialect>,
    message: &Message<'_>,
) -> Option<Vec<u8>> {
    match message {
        Message::RjeReply(answer) => fault.change_reply(dialect?, answer),
        Message::Console(line) => fault.change_notice(line.notice()?, line.text()),
        Message::Rfc114(transaction) => fault.change_transaction(transaction),
        _ => None,
    }
}

impl Network for FaultyNetwork<'_> {
    fn send(&mut self, conn: ConnId, bytes: &[u8]) {
        if self.broken.is_some() {
            return;
        }

        let changed = if conn == self.control {
            self.change_control(bytes)
        } else {
            self.change_data(conn, bytes)
        };
        let Some(changed) = changed else {
            self.enqueue_bytes(conn, bytes.into());
            return;
        };

        self.has_applied = true;
        self.enqueue_bytes(conn, changed);
        if self.fault.is_fatal() {
            self.break_off(conn);
        }
    }

    fn close(&mut self, conn: ConnId) {
        if self.broken.is_none() {
            self.enqueue(conn, Operation::Close, Duration::ZERO);
        }
    }

    fn progress(&mut self, conn: ConnId) -> Progress {
        self.net.progress(conn)
    }

    fn now(&self) -> Duration {
        self.net.now()
    }

    fn listen(&mut self, at: Address, tag: u64) -> io::Result<Listener> {
        self.net.listen(at, tag)
    }

    fn unlisten(&mut self, listener: Listener) {
        self.net.unlisten(listener);
    }

    fn connect(&mut self, from: Option<Host>, to: Address, tag: u64) -> ConnId {
        self.net.connect(from, to, tag)
    }

    fn listen_data(&mut self, at: Address, direction: Direction, tag: u64) -> io::Result<Listener> {
        self.net.listen_data(at, direction, tag)
    }

    fn connect_data(
        &mut self,
        from: Option<Address>,
        to: Address,
        direction: Direction,
        tag: u64,
    ) -> ConnId {
        let conn = self.net.connect_data(from, to, direction, tag);
        if self.broken.is_some() {
            self.net.abort(conn);
        }
        conn
    }

    fn hold(&mut self, conn: ConnId, held: bool) {
        self.net.hold(conn, held);
    }

    fn abort(&mut self, conn: ConnId) {
        self.net.abort(conn);
    }

    fn next(&mut self, until: Duration) -> Option<(ConnId, Input)> {
        if let Some(input) = self.unread.pop_front() {
            return Some((self.control, input));
        }

        // A server gives its channels a tag, and its control connections none.
        let (conn, input) = self.net.next(until)?;
        if let Input::Accepted(listener, _) = input
            && conn.tag != 0
        {
            if self.refuses(listener) {
                self.net.close(conn);
                return None;
            }
            self.data_conns.push(conn);
        }
        Some((conn, input))
    }
}
