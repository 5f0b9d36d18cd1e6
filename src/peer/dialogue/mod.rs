//! Connections for code that sends something and then waits for the answer.
//!
//! A server reacts to inputs as they come. Clients, replay and the conformance suite are easier to
//! write as a sequence of steps, and a [`Dialogue`] lets them. While the caller waits on one
//! connection, whatever comes on the others is dissected and queued.
//!
//! Every wait has a deadline, and its error says what was waited for. `traffic` puts the deadline
//! of a [`Wait`] off while bytes move.

mod connection;
mod received;
mod traffic;

use std::cell::RefCell;
use std::collections::VecDeque;
use std::io::ErrorKind;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use anyhow::{Result, anyhow, bail};
use connection::{Connection, Decoder, State};
use foldhash::HashMap;
pub use received::{Original, Received, Reply};
use rjescope_dissectors::netrjs::Device;
use rjescope_dissectors::stream::Dissect;
use rjescope_dissectors::{Side, telnet};
use traffic::LOOK_INTERVAL;
pub use traffic::{Traffic, Wait};

use crate::base::address::{Address, Host};
use crate::transport::{ConnId, Direction, Ends, Input, Listener, Network, Server, TICK};

/// The tag of a dialogue's own connections.
const OWN_TAG: u64 = 0;

/// Something that was waited for.
pub enum Next {
    Received(ConnId, Received),
    Accepted(Listener, ConnId),
}

struct Listening {
    listener: Listener,
    /// The only host that may connect. None is any host.
    host: Option<Host>,
}

pub struct Dialogue<'n> {
    pub net: &'n mut dyn Network,
    pub timeout: Duration,
    /// The message that was last received, if this dialogue keeps originals.
    pub last_original: Original,
    /// A server on the same network. It gets the tagged inputs, and so runs during every wait.
    pub server: Option<Rc<RefCell<dyn Server>>>,
    /// Once this is set, as by Control-C, every wait ends at once.
    pub interruption: Option<Arc<AtomicBool>>,
    /// The start of a message that a failure cuts off is reported too, as a script may expect it.
    pub reports_cut_messages: bool,
    keeps_originals: bool,
    connections: HashMap<u64, Connection>,
    traffic: Traffic,
    listeners: Vec<Listening>,
    /// Connections that have come in, and that the caller has not taken yet.
    accepted: VecDeque<(Listener, ConnId)>,
    /// The inputs of connections that other code has opened on the same network.
    tagged: VecDeque<(ConnId, Input)>,
}

impl<'n> Dialogue<'n> {
    pub fn new(net: &'n mut dyn Network, timeout: Duration) -> Self {
        Self {
            net,
            timeout,
            last_original: Original::default(),
            server: None,
            interruption: None,
            reports_cut_messages: false,
            keeps_originals: false,
            connections: HashMap::default(),
            traffic: Traffic::default(),
            listeners: Vec::new(),
            accepted: VecDeque::new(),
            tagged: VecDeque::new(),
        }
    }

    /// A dialogue that also keeps each message's bytes, and reports Telnet commands.
    pub fn keeping_originals(net: &'n mut dyn Network, timeout: Duration) -> Self {
        Self { keeps_originals: true, ..Self::new(net, timeout) }
    }

    /// Fails if the dialogue has been interrupted.
    pub fn check_interruption(&self) -> Result<()> {
        match &self.interruption {
            Some(flag) if flag.load(Ordering::Relaxed) => bail!("interrupted"),
            _ => Ok(()),
        }
    }

    fn next_input(&mut self, until: Duration) -> Option<(ConnId, Input)> {
        if self.interruption.is_none() {
            return self.net.next(until);
        }

        loop {
            self.check_interruption().ok()?;
            let next = self.net.next(until.min(self.net.now() + TICK));
            if next.is_some() || self.net.now() >= until {
                return next;
            }
        }
    }

    /// Takes one input from the network. False if the time `until` has come.
    fn step(&mut self, until: Duration) -> bool {
        let Some((conn, input)) = self.next_input(until) else { return false };
        self.traffic.note(conn, &input, self.net.now());

        if conn.tag != OWN_TAG {
            match &self.server {
                Some(server) => server.borrow_mut().input(conn, input, self.net),
                None => self.tagged.push_back((conn, input)),
            }
            return self.net.now() < until;
        }

        if let Input::Accepted(listener, ends) = input {
            self.accept(listener, conn, ends);
        }

        let Some(connection) = self.connections.get_mut(&conn.id) else { return true };
        connection.wire_checksum = self.net.wire_checksum(conn).or(connection.wire_checksum);
        match input {
            Input::Connected(ends) => connection.ends = Some(ends),
            Input::Data(_) if connection.is_over_limit() => {
                connection.end(State::Failed(ErrorKind::OutOfMemory));
                self.net.abort(conn);
            }
            Input::Data(bytes) => connection.receive(&bytes),
            Input::Eof => connection.end(State::Closed),
            Input::Gone(result) => connection.gone(result),
            Input::Accepted(..) | Input::Drained => {}
        }

        self.net.now() < until
    }

    /// Keeps a connection that has come in, or resets it if it was not expected.
    fn accept(&mut self, listener: Listener, conn: ConnId, ends: Ends) {
        let is_expected = self.listeners.iter().any(|known| {
            known.listener == listener && known.host.is_none_or(|host| host == ends.peer.host())
        });

        if is_expected {
            self.connections.entry(conn.id).or_default().ends = Some(ends);
            self.accepted.push_back((listener, conn));
        } else {
            self.net.abort(conn);
        }
    }

    pub fn connect(&mut self, to: Address) -> Result<ConnId> {
        let conn = self.net.connect(None, to, OWN_TAG);
        self.await_connection(conn, to)
    }

    /// Opens a data connection or a channel.
    pub fn connect_data(&mut self, to: Address, direction: Direction) -> Result<ConnId> {
        let conn = self.net.connect_data(None, to, direction, OWN_TAG);
        self.await_connection(conn, to)
    }

    fn await_connection(&mut self, conn: ConnId, to: Address) -> Result<ConnId> {
        self.connections.insert(conn.id, Connection::default());

        let until = self.net.now() + self.timeout;
        loop {
            let in_time = self.step(until);

            let connection = &self.connections[&conn.id];
            if connection.ends.is_some() {
                return Ok(conn);
            }
            if let State::Failed(error) = connection.state {
                bail!("cannot connect to {to}: {error}");
            }
            if !in_time {
                self.net.abort(conn);
                self.check_interruption()?;
                bail!("cannot connect to {to}: no answer in {:?}", self.timeout);
            }
        }
    }

    /// Listens for `host` alone, or with None for anyone.
    pub fn listen(&mut self, at: Address, host: Option<Host>) -> Result<Listener> {
        let listener = self
            .net
            .listen(at, OWN_TAG)
            .map_err(|error| anyhow!("cannot listen on {at}: {error}"))?;
        self.admit(listener, host);
        Ok(listener)
    }

    /// Like [`Self::listen`], for data connections.
    pub fn listen_data(
        &mut self,
        at: Address,
        direction: Direction,
        host: Option<Host>,
    ) -> Result<Listener> {
        let listener = self
            .net
            .listen_data(at, direction, OWN_TAG)
            .map_err(|error| anyhow!("cannot listen on {at}: {error}"))?;
        self.admit(listener, host);
        Ok(listener)
    }

    /// Takes over a listener that the caller has opened. `host` is as for [`Self::listen`].
    pub fn admit(&mut self, listener: Listener, host: Option<Host>) {
        self.listeners.push(Listening { listener, host });
    }

    /// Stops listening. Connections that have come in there and were not taken are reset.
    pub fn unlisten(&mut self, listener: Listener) {
        self.listeners.retain(|known| known.listener != listener);
        self.net.unlisten(listener);

        for (_, conn) in self.accepted.iter().filter(|(known, _)| *known == listener) {
            self.net.abort(*conn);
        }
        self.accepted.retain(|(known, _)| *known != listener);
    }

    /// Listens on a free port for the peer of `control`.
    pub fn listen_beside(&mut self, control: ConnId, direction: Direction) -> Result<Listener> {
        let Ends { local, peer } = self.ends(control);
        self.listen_data(local.with_port(Address::ANY_PORT), direction, Some(peer.host()))
    }

    /// The CRC-32 of all that has come on `conn`, as a capture would have it.
    pub fn checksum(&self, conn: ConnId) -> u32 {
        let Some(connection) = self.connections.get(&conn.id) else { return 0 };
        connection.wire_checksum.unwrap_or(connection.checksum.sum())
    }

    /// Whether the file on `conn` has ended within a record, as one that is cut off may.
    pub fn ends_within_record(&self, conn: ConnId) -> bool {
        self.connections.get(&conn.id).is_some_and(|it| it.inbox.ends_within_record)
    }

    /// Why a connection has failed, if the network has told us that it cannot carry it.
    pub fn network_failure(&self) -> Option<ErrorKind> {
        let has_failed_with = |error: &ErrorKind| {
            self.connections.values().any(|connection| connection.state == State::Failed(*error))
        };
        [ErrorKind::NetworkDown, ErrorKind::HostUnreachable].into_iter().find(has_failed_with)
    }

    /// The addresses of `conn`. They are all zero if it is not connected.
    pub fn ends(&self, conn: ConnId) -> Ends {
        let nowhere = Address::new(Host::Ip([0; 4].into()), Address::ANY_PORT);
        let ends = self.connections.get(&conn.id).and_then(|connection| connection.ends);
        ends.unwrap_or(Ends { local: nowhere, peer: nowhere })
    }

    /// Says how to read a connection, and which side of the protocol we play on it.
    pub fn attach(&mut self, conn: ConnId, dissector: Box<dyn Dissect>, our_side: Side) {
        let connection = self.connections.entry(conn.id).or_default();
        connection.inbox.keeps_originals = self.keeps_originals;
        connection.reports_cut_message = self.reports_cut_messages;
        connection.attach(Decoder { dissector, our_side });
    }

    /// Has the records of any other device on a NETRJS channel reported as malformed.
    pub fn expect_device(&mut self, conn: ConnId, device: Device) {
        self.connections.entry(conn.id).or_default().inbox.device = Some(device);
    }

    pub fn send(&mut self, conn: ConnId, bytes: &[u8]) {
        if let Some(connection) = self.connections.get_mut(&conn.id) {
            connection.note_sent(bytes);
        }
        self.net.send(conn, bytes);
    }

    /// Sends a line of Telnet text.
    pub fn say(&mut self, conn: ConnId, line: &str) {
        let mut bytes = Vec::new();
        telnet::encode_line(line.as_bytes(), &mut bytes);
        self.send(conn, &bytes);
    }

    /// The next thing on any of `conns` or `listeners`, if it comes within `patience`.
    pub fn poll(
        &mut self,
        conns: &[ConnId],
        listeners: &[Listener],
        patience: Duration,
    ) -> Option<Next> {
        let until = self.net.now() + patience;
        let mut in_time = true;

        loop {
            let next = self.take_queued(conns, listeners);
            if next.is_some() || !in_time {
                return next;
            }
            in_time = self.step(until);
        }
    }

    /// Starts a wait that ends once no bytes have moved for `patience`.
    pub fn wait(&self, patience: Duration) -> Wait {
        self.traffic.wait(self.net.now(), patience)
    }

    /// When `wait` ends if nothing more moves.
    pub fn end_of(&mut self, wait: Wait) -> Duration {
        self.traffic.end_of(wait, self.net)
    }

    /// The time to the end of `wait`, or to the next look at the traffic. None if it is over.
    fn next_pause(&mut self, wait: Wait) -> Option<Duration> {
        self.check_interruption().ok()?;
        let left = self.end_of(wait).saturating_sub(self.net.now());
        (!left.is_zero()).then_some(left.min(LOOK_INTERVAL))
    }

    /// The next thing on any of `conns` or `listeners`, if it comes before `wait` is over.
    pub fn poll_during(
        &mut self,
        conns: &[ConnId],
        listeners: &[Listener],
        wait: Wait,
    ) -> Option<Next> {
        loop {
            let pause = self.next_pause(wait);
            let next = self.poll(conns, listeners, pause.unwrap_or_default());
            if next.is_some() || pause.is_none() {
                return next;
            }
        }
    }

    fn take_queued(&mut self, conns: &[ConnId], listeners: &[Listener]) -> Option<Next> {
        for &conn in conns {
            if let Some(connection) = self.connections.get_mut(&conn.id)
                && let Some((received, original)) = connection.take()
            {
                self.last_original = original;
                return Some(Next::Received(conn, received));
            }
        }

        let index = self.accepted.iter().position(|(listener, _)| listeners.contains(listener))?;
        let (listener, conn) = self.accepted.remove(index)?;
        Some(Next::Accepted(listener, conn))
    }

    /// The next thing on `conn`. Once it has closed, every call returns [`Received::Closed`].
    pub fn receive(&mut self, conn: ConnId, what: &str) -> Result<Received> {
        if let Some(connection) = self.connections.get(&conn.id)
            && connection.inbox.queue.is_empty()
            && let Some(closed) = connection.state.as_received()
        {
            return Ok(closed);
        }

        match self.poll_during(&[conn], &[], self.wait(self.timeout)) {
            Some(Next::Received(_, received)) => Ok(received),
            _ => Err(self.late(what)),
        }
    }

    /// The next input of a connection that other code has opened, with a tag that is not zero.
    pub fn tagged(&mut self, what: &str) -> Result<(ConnId, Input)> {
        let wait = self.wait(self.timeout);
        while self.tagged.is_empty()
            && let Some(pause) = self.next_pause(wait)
        {
            self.step(self.net.now() + pause);
        }

        self.tagged.pop_front().ok_or_else(|| self.late(what))
    }

    /// The error for a wait for `what` that has timed out.
    pub fn late(&self, what: &str) -> anyhow::Error {
        match self.check_interruption() {
            Ok(()) => anyhow!("waited {:?} for {what}", self.timeout),
            Err(interruption) => interruption,
        }
    }

    /// Closes every connection and listener, except `control_listener` and the clients that wait there.
    pub fn close_all(&mut self, control_listener: Option<Listener>) {
        let stays = |listener: Listener| Some(listener) == control_listener;
        for known in self.listeners.extract_if(.., |known| !stays(known.listener)) {
            self.net.unlisten(known.listener);
        }
        self.accepted.retain(|(listener, _)| stays(*listener));

        let waits = |id: u64| self.accepted.iter().any(|(_, conn)| conn.id == id);
        let mut open = Vec::new();
        for (id, connection) in self.connections.extract_if(|id, _| !waits(*id)) {
            if !connection.is_gone {
                open.push(id);
            }
        }

        // They close in the order of their opening, so that each run records the same.
        open.sort_unstable();
        for id in open {
            self.net.close(ConnId { id, tag: OWN_TAG });
        }
    }
}
