//! How streams come about: listening, connecting, and both roles of the ICP (RFC 165).
//!
//! In the ICP, the user connects its socket U to the server's contact socket, and is sent one
//! number, S. That connection is closed, and two others are opened: U+3 to S, and S+1 to U+2.

use std::io::{self, ErrorKind};
use std::time::Duration;

use rjescope_dissectors::ncp::{ICP_BYTE_SIZE, is_send_socket};

use super::Host;
use crate::base::address::{self, Address};
use crate::transport::ncp::connection::{Phase, Sockets};
use crate::transport::ncp::peer::Event;
use crate::transport::ncp::stream::{Half, Stream};
use crate::transport::{ConnId, Direction, Ends, Listener};

/// A host is never told its own number.
pub const OWN_HOST: address::Host = address::Host::Attached(0);

/// Sockets are chosen in blocks, so that U and S have room above them for data connections.
const BLOCK: u32 = 8;
/// The lowest socket that we choose.
const FIRST_SOCKET: u32 = 1024;
/// How many blocks there are to start at.
const STARTS: u32 = 4096;
/// How long a request may wait for someone to listen.
const HOLD_TIME: Duration = Duration::from_millis(250);

// How far above U and S the two connections of a dialogue are.
const USER_RECEIVES: u32 = 2;
const USER_SENDS: u32 = 3;
const SERVER_SENDS: u32 = 1;

#[derive(Clone, Copy)]
pub struct Listening {
    listener: Listener,
    tag: u64,
    /// It is for ICPs.
    is_contact: bool,
}

/// A request for a connection that we have neither accepted nor refused.
pub struct Request {
    host: u8,
    sockets: Sockets,
    since: Duration,
}

/// Runs differ in their sockets, so that late output for one does not reach the next.
pub fn first_socket(seed: u32) -> u32 {
    FIRST_SOCKET + seed % STARTS * BLOCK
}

/// `socket`, with the low bit that a socket needs for this direction.
fn with_gender(socket: u32, direction: Direction) -> u32 {
    match direction {
        Direction::Send => socket | 1,
        Direction::Receive => socket & !1,
    }
}

fn ends(host: u8, sockets: Sockets) -> Ends {
    Ends {
        local: Address::new(OWN_HOST, sockets.local),
        peer: Address::new(address::Host::Arpanet(host.into()), sockets.foreign),
    }
}

fn host_number(address: Address) -> Option<u8> {
    match address.host() {
        address::Host::Arpanet(number) => number.try_into().ok(),
        address::Host::Ip(_) | address::Host::Attached(_) => None,
    }
}

impl Host {
    fn new_id(&mut self) -> u64 {
        self.last_id += 1;
        self.last_id
    }

    /// The first socket of a block that is not in use.
    fn new_block(&mut self) -> u32 {
        loop {
            let first = self.next_socket;
            self.next_socket = first.checked_add(2 * BLOCK).map_or(FIRST_SOCKET, |_| first + BLOCK);

            let has_listener = self.listeners.range(first..first + BLOCK).next().is_some();
            if !has_listener && !(first..first + BLOCK).any(|socket| self.is_connected(socket)) {
                return first;
            }
        }
    }

    fn is_connected(&self, socket: u32) -> bool {
        self.peers.values().any(|peer| peer.uses(socket))
    }

    /// Listens for data connections that go in `direction`, or with None for ICPs.
    pub fn listen(
        &mut self,
        at: Address,
        direction: Option<Direction>,
        tag: u64,
    ) -> io::Result<Listener> {
        // On a contact socket, the server sends S.
        let we = direction.unwrap_or(Direction::Send);
        let socket = match at.port() {
            Address::ANY_PORT => with_gender(self.new_block(), we),
            socket => socket,
        };

        if !at.is_arpanet() || socket != with_gender(socket, we) {
            return Err(ErrorKind::AddrNotAvailable.into());
        }
        if self.listeners.contains_key(&socket) {
            return Err(ErrorKind::AddrInUse.into());
        }

        let listener = Listener { id: self.new_id(), address: Address::new(OWN_HOST, socket) };
        self.listeners.insert(socket, Listening { listener, tag, is_contact: direction.is_none() });
        Ok(listener)
    }

    pub fn unlisten(&mut self, listener: Listener) {
        self.listeners.retain(|_, listening| listening.listener != listener);

        let streams = self.streams.values();
        let unborn = streams.filter(|one| one.listener == Some(listener) && one.is_opening());
        for id in unborn.map(|stream| stream.conn.id).collect::<Vec<_>>() {
            self.abort(id);
        }
    }

    /// Starts an ICP as the user.
    pub fn connect(&mut self, to: Address, tag: u64) -> ConnId {
        let sockets = Sockets { local: self.new_block(), foreign: to.port() };
        let conn = self.add_stream(host_number(to).unwrap_or_default(), sockets, tag);
        self.begin_dialogue(conn.id, sockets);

        if host_number(to).is_some() && is_send_socket(to.port()) {
            self.open(conn.id, sockets, ICP_BYTE_SIZE);
        } else {
            self.fail(conn.id, ErrorKind::AddrNotAvailable);
        }
        conn
    }

    /// Opens a single connection. The low bit of the foreign socket follows from the direction.
    pub fn connect_data(
        &mut self,
        from: Option<u32>,
        to: Address,
        direction: Direction,
        tag: u64,
    ) -> ConnId {
        let is_usable = |socket: &u32| {
            *socket != Address::ANY_PORT
                && *socket == with_gender(*socket, direction)
                && !self.is_connected(*socket)
        };
        let local = match from.filter(is_usable) {
            Some(socket) => socket,
            None => with_gender(self.new_block(), direction),
        };

        let sockets = Sockets { local, foreign: with_gender(to.port(), direction) ^ 1 };
        let conn = self.add_stream(host_number(to).unwrap_or_default(), sockets, tag);
        if let Some(stream) = self.stream(conn.id) {
            *stream.half(sockets) = Half::Awaited;
        }

        match host_number(to) {
            Some(_) => self.open_half(conn.id, sockets),
            None => self.fail(conn.id, ErrorKind::AddrNotAvailable),
        }
        conn
    }

    fn add_stream(&mut self, host: u8, sockets: Sockets, tag: u64) -> ConnId {
        let conn = ConnId { id: self.new_id(), tag };
        self.streams.insert(conn.id, Stream::new(conn, host, ends(host, sockets), self.now));
        conn
    }

    fn begin_dialogue(&mut self, id: u64, contact: Sockets) {
        let framing = self.options.framing;
        let Some(stream) = self.stream(id) else { return };

        stream.framing = framing;
        stream.contact = Some(contact);
        stream.sending = Half::Awaited;
        stream.receiving = Half::Awaited;
    }

    fn fail(&mut self, id: u64, error: ErrorKind) {
        let now = self.now;
        if let Some(stream) = self.stream(id) {
            stream.fail(error, now);
        }
    }

    /// Opens a connection for a stream. Returns whether that has begun.
    fn open(&mut self, id: u64, sockets: Sockets, byte_size: u8) -> bool {
        let now = self.now;
        let Some(host) = self.stream(id).map(|stream| stream.host) else { return false };

        if let Err(error) = self.peer(host).open(sockets, byte_size, now) {
            self.fail(id, error.kind());
            return false;
        }
        self.owners.insert((host, sockets), id);
        true
    }

    fn open_half(&mut self, id: u64, sockets: Sockets) {
        let Some(stream) = self.stream(id) else { return };
        *stream.half(sockets) = Half::Opening(sockets);

        let byte_size = stream.framing.byte_size();
        self.open(id, sockets, byte_size);
    }

    pub(super) fn note_request(&mut self, host: u8, sockets: Sockets) {
        self.requests.retain(|old| (old.host, old.sockets) != (host, sockets));
        self.requests.push(Request { host, sockets, since: self.now });
    }

    /// Accepts the requests that someone listens for. With each host, a socket has one connection at
    /// a time, and the other requests wait their turn.
    pub(super) fn claim_requests(&mut self) {
        for request in std::mem::take(&mut self.requests) {
            let Request { host, sockets, .. } = request;
            let peer = self.peer(host);
            let is_offered = peer.connection(sockets).is_some_and(|connection| {
                connection.phase == Phase::Offered && connection.ending.is_none()
            });
            let is_free = !peer.uses(sockets.local) && peer.events.is_empty();

            match self.listeners.get(&sockets.local) {
                _ if !is_offered => {}
                Some(&listening) if is_free => self.accept(host, sockets, listening),
                _ => self.requests.push(request),
            }
        }
    }

    fn accept(&mut self, host: u8, sockets: Sockets, listening: Listening) {
        let own = if listening.is_contact { self.new_block() } else { sockets.local };
        let id = self.add_stream(host, Sockets { local: own, ..sockets }, listening.tag).id;
        if let Some(stream) = self.stream(id) {
            stream.listener = Some(listening.listener);
        }

        if listening.is_contact {
            self.begin_dialogue(id, sockets);
            self.open(id, sockets, ICP_BYTE_SIZE);
        } else {
            self.open_half(id, sockets);
        }

        // If no link was free, the request is still there.
        if !self.owners.contains_key(&(host, sockets)) {
            self.peer(host).close(sockets);
        }
    }

    /// Refuses the requests that nobody listens for. A host's requests can overtake the ICP that
    /// makes us expect them, so they are kept while one is under way.
    pub(super) fn refuse_unclaimed(&mut self) {
        for request in std::mem::take(&mut self.requests) {
            let Request { host, sockets, since } = request;
            let belongs_to_icp = self.streams.values().any(|stream| {
                let base = stream.ends.local.port();
                stream.host == host
                    && stream.is_opening()
                    && sockets.local.wrapping_sub(base) < BLOCK
            });

            if belongs_to_icp {
                self.requests.push(Request { since: self.now, ..request });
            } else if self.listeners.contains_key(&sockets.local) || self.now < since + HOLD_TIME {
                self.requests.push(request);
            } else {
                self.peer(host).close(sockets);
            }
        }
    }

    /// Takes an event of the connection on which an ICP passes S.
    pub(super) fn on_contact_event(&mut self, id: u64, event: Event) {
        let Some(stream) = self.stream(id) else { return };
        let (host, own) = (stream.host, stream.ends.local.port());

        match event {
            Event::Opened { sockets, .. } => {
                let Some(connection) = self.peer(host).connection(sockets) else { return };
                if sockets.we_send() {
                    connection.unsent.push(&own.to_be_bytes(), ICP_BYTE_SIZE.into());
                } else {
                    connection.read(ICP_BYTE_SIZE.into());
                }
            }
            Event::Delivered { sockets, .. } => {
                let user = sockets.foreign;
                let receiving = Sockets { local: own, foreign: user.wrapping_add(USER_SENDS) };
                let sending = Sockets {
                    local: own + SERVER_SENDS,
                    foreign: user.wrapping_add(USER_RECEIVES),
                };
                self.finish_icp(id, [receiving, sending]);
            }
            Event::Data { bytes, bits, .. } => {
                stream.passed.push(&bytes, bits);
                if stream.passed.len() >= ICP_BYTE_SIZE.into() {
                    self.on_server_socket(id);
                }
            }
            Event::Ended(_, result) => {
                self.fail(id, result.err().unwrap_or(ErrorKind::ConnectionRefused));
            }
            Event::Requested(_) | Event::Notice(_) => {}
        }
    }

    /// Goes on with the user's side of an ICP, once all of S has come.
    fn on_server_socket(&mut self, id: u64) {
        let Some(stream) = self.stream(id) else { return };
        let (host, own) = (stream.host, stream.ends.local.port());
        let passed = stream.passed.take(stream.passed.len());

        match <[u8; 4]>::try_from(passed).map(u32::from_be_bytes) {
            Ok(server) if !is_send_socket(server) => {
                stream.ends.peer = stream.ends.peer.with_port(server);
                let sending = Sockets { local: own + USER_SENDS, foreign: server };
                let receiving =
                    Sockets { local: own + USER_RECEIVES, foreign: server + SERVER_SENDS };
                self.finish_icp(id, [sending, receiving]);
            }
            _ => {
                self.notices.push(format!("host {host}: its ICP passed no even socket number"));
                self.fail(id, ErrorKind::InvalidData);
            }
        }
    }

    /// Closes the ICP's own connection, and opens the two of the dialogue.
    fn finish_icp(&mut self, id: u64, pair: [Sockets; 2]) {
        let now = self.now;
        let Some(stream) = self.stream(id) else { return };
        let host = stream.host;

        if let Some(contact) = stream.contact.take() {
            self.owners.remove(&(host, contact));
            self.peer(host).close_now(contact, now);
        }
        for sockets in pair {
            self.open_half(id, sockets);
        }
    }
}
