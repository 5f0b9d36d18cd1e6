//! A network in memory with one server on it. Time passes only while the client waits.

use crate::base::address::{Address, Host};
use std::collections::{BTreeMap, VecDeque};
use std::io::{self, ErrorKind};
use std::time::Duration;

use super::{ConnId, Ends, Input, Listener, Network, Server};

const CLIENT: usize = 0;
const SERVER: usize = 1;

struct End {
    conn: ConnId,
    owner: usize,
    peer: u64,
    held: Option<Vec<Input>>,
    closed: bool,
}

/// The network as one of its two parties sees it.
#[derive(Default)]
pub struct Wires {
    now: Duration,
    party: usize,
    last_id: u64,
    ends: BTreeMap<u64, End>,
    listeners: BTreeMap<u32, (Listener, usize, u64)>,
    inputs: [VecDeque<(ConnId, Input)>; 2],
}

impl Wires {
    fn deliver(&mut self, id: u64, input: Input) {
        match self.ends.get_mut(&id) {
            Some(End { held: Some(held), .. }) if !matches!(input, Input::Drained) => {
                held.push(input)
            }
            Some(end) => self.inputs[end.owner].push_back((end.conn, input)),
            None => {}
        }
    }

    fn new_id(&mut self) -> u64 {
        self.last_id += 1;
        self.last_id
    }
}

impl Network for Wires {
    fn now(&self) -> Duration {
        self.now
    }

    fn listen(&mut self, mut at: Address, tag: u64) -> io::Result<Listener> {
        let id = self.new_id();
        if at.port() == 0 {
            at = at.with_port(2000 + (id % 6000) as u32 * 10);
        }
        if self.listeners.contains_key(&at.port()) {
            return Err(ErrorKind::AddrInUse.into());
        }
        self.listeners.insert(at.port(), (Listener { id, address: at }, self.party, tag));
        Ok(Listener { id, address: at })
    }

    fn unlisten(&mut self, listener: Listener) {
        self.listeners.remove(&listener.address.port());
    }

    fn connect(&mut self, from: Option<Host>, to: Address, tag: u64) -> ConnId {
        let conn = ConnId { id: self.new_id(), tag };
        let Some(&(listener, owner, tag)) = self.listeners.get(&to.port()) else {
            self.inputs[self.party]
                .push_back((conn, Input::Gone(Err(ErrorKind::ConnectionRefused.into()))));
            return conn;
        };
        let (far, local) = (
            ConnId { id: self.new_id(), tag },
            Address::new(from.unwrap_or(to.host()), 63000 + (conn.id % 2000) as u32),
        );
        self.ends.insert(
            conn.id,
            End { conn, owner: self.party, peer: far.id, held: None, closed: false },
        );
        self.ends
            .insert(far.id, End { conn: far, owner, peer: conn.id, held: None, closed: false });
        self.deliver(conn.id, Input::Connected(Ends { local, peer: to }));
        self.deliver(far.id, Input::Accepted(listener, Ends { local: to, peer: local }));
        conn
    }

    fn send(&mut self, conn: ConnId, bytes: &[u8]) {
        if let Some(peer) = self.ends.get(&conn.id).filter(|end| !end.closed).map(|end| end.peer) {
            if !bytes.is_empty() {
                self.deliver(peer, Input::Data(bytes.to_vec()));
            }
            // A peer that does not read has no room for more.
            if self.ends.get(&peer).is_some_and(|peer| peer.held.is_none()) {
                self.deliver(conn.id, Input::Drained);
            }
        }
    }

    fn hold(&mut self, conn: ConnId, held: bool) {
        let Some(end) = self.ends.get_mut(&conn.id) else { return };
        if held {
            end.held.get_or_insert_default();
        } else if let Some(inputs) = end.held.take() {
            let peer = end.peer;
            inputs.into_iter().for_each(|input| self.deliver(conn.id, input));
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
        self.inputs[self.party].retain(|(other, _)| *other != conn);
        if let Some(End { conn, owner, .. }) =
            self.ends.remove(&conn.id).and_then(|end| self.ends.remove(&end.peer))
        {
            self.inputs[owner]
                .push_back((conn, Input::Gone(Err(ErrorKind::ConnectionReset.into()))));
        }
    }

    fn next(&mut self, _: Duration) -> Option<(ConnId, Input)> {
        self.inputs[self.party].pop_front()
    }
}

/// The client's view. The server runs whenever the client waits.
pub struct Memory {
    wires: Wires,
    server: Box<dyn Server>,
}

impl Memory {
    pub const ADDRESS: Address = Address::new(Host::LOOPBACK, 5);

    pub fn new(server: Box<dyn Server>) -> Self {
        let mut wires = Wires::default();
        wires
            .listeners
            .insert(Self::ADDRESS.port(), (Listener { id: 0, address: Self::ADDRESS }, SERVER, 0));
        Self { wires, server }
    }
}

impl Network for Memory {
    fn now(&self) -> Duration {
        self.wires.now
    }

    fn listen(&mut self, at: Address, tag: u64) -> io::Result<Listener> {
        self.wires.listen(at, tag)
    }

    fn unlisten(&mut self, listener: Listener) {
        self.wires.unlisten(listener);
    }

    fn connect(&mut self, from: Option<Host>, to: Address, tag: u64) -> ConnId {
        self.wires.connect(from, to, tag)
    }

    fn send(&mut self, conn: ConnId, bytes: &[u8]) {
        self.wires.send(conn, bytes);
    }

    fn hold(&mut self, conn: ConnId, held: bool) {
        self.wires.hold(conn, held);
    }

    fn close(&mut self, conn: ConnId) {
        self.wires.close(conn);
    }

    fn abort(&mut self, conn: ConnId) {
        self.wires.abort(conn);
    }

    fn next(&mut self, until: Duration) -> Option<(ConnId, Input)> {
        let wires = &mut self.wires;
        loop {
            wires.party = SERVER;
            if let Some((conn, input)) = wires.inputs[SERVER].pop_front() {
                self.server.input(conn, input, wires);
            } else if wires.inputs[CLIENT].is_empty() && wires.now < until {
                wires.now = until.min(wires.now + Duration::from_millis(100));
                self.server.tick(wires);
            } else {
                wires.party = CLIENT;
                return wires.next(until);
            }
        }
    }
}
