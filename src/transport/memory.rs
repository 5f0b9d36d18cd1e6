//! A network in memory with one server on it, for tests and fuzzing.
//!
//! The client holds a [`Memory`]. Whenever it waits for input, the server is run in the same
//! thread. If neither has anything to do, the clock jumps ahead, so a time-out of minutes takes
//! no time. Hosts are ignored, and only the port decides who gets a connection.
//!
//! Bytes count as read when their receiver takes them from `next`. A sender may be one window
//! ahead of that, so a client that holds a connection now and then is a slow reader.

use std::collections::{BTreeMap, VecDeque};
use std::io::{self, ErrorKind};
use std::time::Duration;

use super::{ConnId, Ends, Input, LINGER, Listener, Network, Progress, SERVER_BACKLOG, Server};
use crate::base::address::{Address, Host};

/// How far the clock jumps at a time.
const CLOCK_STEP: Duration = Duration::from_millis(100);
/// How many unread bytes a receiver acknowledges, unless a test says otherwise.
const DEFAULT_WINDOW: u64 = 64 * 1024;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Party {
    #[default]
    Client,
    Server,
}

/// One end of a connection.
struct End {
    conn: ConnId,
    owner: Party,
    /// The id of the other end.
    peer: u64,
    /// The inputs that have come while its owner does not read.
    held: Option<Vec<Input>>,
    /// When its owner closed it, or the peer last read after that.
    closed: Option<Duration>,
    sent: u64,
    /// How much of that the other end has read.
    taken: u64,
    owes_drained: bool,
}

impl End {
    fn new(conn: ConnId, owner: Party, peer: ConnId) -> Self {
        let peer = peer.id;
        Self { conn, owner, peer, held: None, closed: None, sent: 0, taken: 0, owes_drained: false }
    }

    fn unread(&self) -> u64 {
        self.sent - self.taken
    }

    fn is_done(&self) -> bool {
        self.closed.is_some() && self.unread() == 0
    }
}

#[derive(Clone, Copy)]
struct Listening {
    listener: Listener,
    owner: Party,
    tag: u64,
}

/// All connections and listeners. As a [`Network`], it acts for the party whose turn it is.
#[derive(Default)]
struct Shared {
    now: Duration,
    window: u64,
    turn: Party,
    last_id: u64,
    ends: BTreeMap<u64, End>,
    /// By port.
    listeners: BTreeMap<u32, Listening>,
    client_inputs: VecDeque<(ConnId, Input)>,
    server_inputs: VecDeque<(ConnId, Input)>,
}

impl Shared {
    fn inputs(&mut self, party: Party) -> &mut VecDeque<(ConnId, Input)> {
        match party {
            Party::Client => &mut self.client_inputs,
            Party::Server => &mut self.server_inputs,
        }
    }

    /// Gives `input` to the owner of the end `id`, or keeps it while that end is held.
    fn give(&mut self, id: u64, input: Input) {
        let Some(end) = self.ends.get_mut(&id) else { return };
        if let Some(held) = &mut end.held
            && !matches!(input, Input::Drained)
        {
            held.push(input);
            return;
        }

        let End { conn, owner, .. } = *end;
        self.inputs(owner).push_back((conn, input));
    }

    /// Tells the owner of the end `id` that it may send more, or both that all is over.
    fn advance(&mut self, id: u64) {
        let Some(end) = self.ends.get_mut(&id) else { return };
        let peer = end.peer;
        if end.owes_drained && end.unread() <= self.window {
            end.owes_drained = false;
            self.give(id, Input::Drained);
        }

        if [id, peer].iter().all(|id| self.ends.get(id).is_some_and(End::is_done)) {
            for id in [id, peer] {
                self.release(id);
                self.give(id, Input::Gone(Ok(())));
                self.ends.remove(&id);
            }
        }
    }

    /// Hands over what has come while the end `id` was held.
    fn release(&mut self, id: u64) {
        let held = self.ends.get_mut(&id).and_then(|end| end.held.take());
        for input in held.unwrap_or_default() {
            self.give(id, input);
        }
    }

    /// Removes a connection, and gives the other end of `id` a reset.
    fn reset(&mut self, id: u64) -> Option<End> {
        let end = self.ends.remove(&id)?;
        if let Some(far) = self.ends.remove(&end.peer) {
            let reset = Input::Gone(Err(ErrorKind::ConnectionReset.into()));
            self.inputs(far.owner).push_back((far.conn, reset));
        }
        Some(end)
    }

    fn fail(&mut self, id: u64, error: ErrorKind) {
        if let Some(end) = self.reset(id) {
            self.inputs(end.owner).push_back((end.conn, Input::Gone(Err(error.into()))));
        }
    }

    /// Gives up on the closed ends whose peers have done nothing for too long.
    fn fail_overdue(&mut self) {
        let is_overdue = |end: &&End| end.closed.is_some_and(|since| since + LINGER < self.now);
        let ids: Vec<_> = self.ends.values().filter(is_overdue).map(|end| end.conn.id).collect();
        for id in ids {
            self.fail(id, ErrorKind::TimedOut);
        }
    }

    fn new_id(&mut self) -> u64 {
        self.last_id += 1;
        self.last_id
    }
}

/// A port for a listener. They lie ten apart, which leaves room for NETRJS's channels above each.
fn listening_port(id: u64) -> u32 {
    2000 + (id % 6000) as u32 * 10
}

/// A port for an end that connects, above all those of listeners.
fn connecting_port(id: u64) -> u32 {
    63000 + (id % 2000) as u32
}

impl Network for Shared {
    fn now(&self) -> Duration {
        self.now
    }

    fn listen(&mut self, mut at: Address, tag: u64) -> io::Result<Listener> {
        let id = self.new_id();
        if at.port() == Address::ANY_PORT {
            at = at.with_port(listening_port(id));
        }
        if self.listeners.contains_key(&at.port()) {
            return Err(ErrorKind::AddrInUse.into());
        }

        let listener = Listener { id, address: at };
        self.listeners.insert(at.port(), Listening { listener, owner: self.turn, tag });
        Ok(listener)
    }

    fn unlisten(&mut self, listener: Listener) {
        self.listeners.remove(&listener.address.port());
    }

    fn connect(&mut self, from: Option<Host>, to: Address, tag: u64) -> ConnId {
        let conn = ConnId { id: self.new_id(), tag };
        let Some(&listening) = self.listeners.get(&to.port()) else {
            let refusal = Input::Gone(Err(ErrorKind::ConnectionRefused.into()));
            self.inputs(self.turn).push_back((conn, refusal));
            return conn;
        };

        let far = ConnId { id: self.new_id(), tag: listening.tag };
        self.ends.insert(conn.id, End::new(conn, self.turn, far));
        self.ends.insert(far.id, End::new(far, listening.owner, conn));

        let local = Address::new(from.unwrap_or(to.host()), connecting_port(conn.id));
        self.give(conn.id, Input::Connected(Ends { local, peer: to }));
        self.give(far.id, Input::Accepted(listening.listener, Ends { local: to, peer: local }));
        conn
    }

    fn send(&mut self, conn: ConnId, bytes: &[u8]) {
        let Some(end) = self.ends.get_mut(&conn.id).filter(|end| end.closed.is_none()) else {
            return;
        };
        if end.owner == Party::Server && end.unread() > self.window + SERVER_BACKLOG as u64 {
            self.fail(conn.id, ErrorKind::QuotaExceeded);
            return;
        }

        end.sent += bytes.len() as u64;
        end.owes_drained = true;
        let peer = end.peer;
        if !bytes.is_empty() {
            self.give(peer, Input::Data(bytes.to_vec()));
        }
        self.advance(conn.id);
    }

    fn hold(&mut self, conn: ConnId, held: bool) {
        if !held {
            self.release(conn.id);
        } else if let Some(end) = self.ends.get_mut(&conn.id) {
            end.held.get_or_insert_default();
        }
    }

    fn close(&mut self, conn: ConnId) {
        self.release(conn.id);
        let Some(end) = self.ends.get_mut(&conn.id).filter(|end| end.closed.is_none()) else {
            return;
        };

        end.closed = Some(self.now);
        let peer = end.peer;
        self.give(peer, Input::Eof);
        self.advance(conn.id);
    }

    fn abort(&mut self, conn: ConnId) {
        self.inputs(self.turn).retain(|(other, _)| *other != conn);
        self.reset(conn.id);
    }

    fn progress(&mut self, conn: ConnId) -> Progress {
        let Some(&End { sent, taken, .. }) = self.ends.get(&conn.id) else {
            return Progress::default();
        };
        Progress { sent, acknowledged: sent.min(taken + self.window), read: taken }
    }

    fn next(&mut self, _: Duration) -> Option<(ConnId, Input)> {
        let (conn, input) = self.inputs(self.turn).pop_front()?;

        if let Input::Data(bytes) = &input
            && let Some(&End { peer, .. }) = self.ends.get(&conn.id)
            && let Some(sender) = self.ends.get_mut(&peer)
        {
            sender.taken += bytes.len() as u64;
            sender.closed = sender.closed.and(Some(self.now));
            self.advance(peer);
        }
        Some((conn, input))
    }
}

/// The client's view. The server runs whenever the client waits.
pub struct Memory {
    shared: Shared,
    server: Box<dyn Server>,
}

impl Memory {
    /// Where the server listens.
    pub const ADDRESS: Address = Address::new(Host::LOOPBACK, 5);

    pub fn new(server: Box<dyn Server>) -> Self {
        let listener = Listener { id: 0, address: Self::ADDRESS };
        let listening = Listening { listener, owner: Party::Server, tag: 0 };

        let mut shared = Shared { window: DEFAULT_WINDOW, ..Shared::default() };
        shared.listeners.insert(Self::ADDRESS.port(), listening);
        Self { shared, server }
    }

    /// Sets how far a sender may be ahead of its reader.
    #[cfg(test)]
    pub fn set_window(&mut self, bytes: u64) {
        self.shared.window = bytes;
    }
}

impl Network for Memory {
    fn now(&self) -> Duration {
        self.shared.now
    }

    fn listen(&mut self, at: Address, tag: u64) -> io::Result<Listener> {
        self.shared.listen(at, tag)
    }

    fn unlisten(&mut self, listener: Listener) {
        self.shared.unlisten(listener);
    }

    fn connect(&mut self, from: Option<Host>, to: Address, tag: u64) -> ConnId {
        self.shared.connect(from, to, tag)
    }

    fn send(&mut self, conn: ConnId, bytes: &[u8]) {
        self.shared.send(conn, bytes);
    }

    fn hold(&mut self, conn: ConnId, held: bool) {
        self.shared.hold(conn, held);
    }

    fn close(&mut self, conn: ConnId) {
        self.shared.close(conn);
    }

    fn abort(&mut self, conn: ConnId) {
        self.shared.abort(conn);
    }

    fn progress(&mut self, conn: ConnId) -> Progress {
        self.shared.progress(conn)
    }

    fn next(&mut self, until: Duration) -> Option<(ConnId, Input)> {
        let shared = &mut self.shared;
        loop {
            shared.turn = Party::Server;
            if let Some((conn, input)) = shared.next(until) {
                self.server.input(conn, input, shared);
            } else if shared.client_inputs.is_empty() && shared.now < until {
                shared.now = until.min(shared.now + CLOCK_STEP);
                shared.fail_overdue();
                self.server.tick(shared);
            } else {
                shared.turn = Party::Client;
                return shared.next(until);
            }
        }
    }
}
