//! A network in memory with one server on it, for tests and fuzzing.
//!
//! The client holds a [`Memory`]. Whenever it waits for input, the server is run in the same
//! thread. If neither has anything to do, the clock jumps ahead, so a time-out of minutes takes
//! no time. Hosts are ignored, and only the port decides who gets a connection.

use std::collections::{BTreeMap, VecDeque};
use std::io::{self, ErrorKind};
use std::time::Duration;

use super::{ConnId, Ends, Input, Listener, Network, Server};
use crate::base::address::{Address, Host};

/// How far the clock jumps at a time.
const CLOCK_STEP: Duration = Duration::from_millis(100);

#[derive(Clone, Copy, Default)]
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
    closed: bool,
}

impl End {
    fn new(conn: ConnId, owner: Party, peer: ConnId) -> Self {
        Self { conn, owner, peer: peer.id, held: None, closed: false }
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
    fn deliver(&mut self, id: u64, input: Input) {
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
        self.deliver(conn.id, Input::Connected(Ends { local, peer: to }));
        self.deliver(far.id, Input::Accepted(listening.listener, Ends { local: to, peer: local }));
        conn
    }

    fn send(&mut self, conn: ConnId, bytes: &[u8]) {
        let Some(&End { peer, closed: false, .. }) = self.ends.get(&conn.id) else { return };
        if !bytes.is_empty() {
            self.deliver(peer, Input::Data(bytes.to_vec()));
        }

        // A peer that does not read has no room for more.
        if self.ends.get(&peer).is_some_and(|peer| peer.held.is_none()) {
            self.deliver(conn.id, Input::Drained);
        }
    }

    fn hold(&mut self, conn: ConnId, held: bool) {
        let Some(end) = self.ends.get_mut(&conn.id) else { return };
        if held {
            end.held.get_or_insert_default();
        } else if let Some(inputs) = end.held.take() {
            let peer = end.peer;
            for input in inputs {
                self.deliver(conn.id, input);
            }
            self.deliver(peer, Input::Drained);
        }
    }

    fn close(&mut self, conn: ConnId) {
        self.hold(conn, false);
        let Some(end) = self.ends.get_mut(&conn.id).filter(|end| !end.closed) else { return };
        end.closed = true;
        let peer = end.peer;
        self.deliver(peer, Input::Eof);

        if self.ends.get(&peer).is_some_and(|peer| peer.closed) {
            for id in [conn.id, peer] {
                self.deliver(id, Input::Gone(Ok(())));
                self.ends.remove(&id);
            }
        }
    }

    fn abort(&mut self, conn: ConnId) {
        self.inputs(self.turn).retain(|(other, _)| *other != conn);

        if let Some(end) = self.ends.remove(&conn.id)
            && let Some(far) = self.ends.remove(&end.peer)
        {
            let reset = Input::Gone(Err(ErrorKind::ConnectionReset.into()));
            self.inputs(far.owner).push_back((far.conn, reset));
        }
    }

    fn next(&mut self, _: Duration) -> Option<(ConnId, Input)> {
        self.inputs(self.turn).pop_front()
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

        let mut shared = Shared::default();
        shared.listeners.insert(Self::ADDRESS.port(), listening);
        Self { shared, server }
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

    fn next(&mut self, until: Duration) -> Option<(ConnId, Input)> {
        let shared = &mut self.shared;
        loop {
            shared.turn = Party::Server;
            if let Some((conn, input)) = shared.server_inputs.pop_front() {
                self.server.input(conn, input, shared);
            } else if shared.client_inputs.is_empty() && shared.now < until {
                shared.now = until.min(shared.now + CLOCK_STEP);
                self.server.tick(shared);
            } else {
                shared.turn = Party::Client;
                return shared.next(until);
            }
        }
    }
}
