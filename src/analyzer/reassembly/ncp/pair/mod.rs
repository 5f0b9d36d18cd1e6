//! The connections between two hosts (RFC 6529).
//!
//! A connection carries data one way. It opens when the receiver has sent RTS, which gives a link
//! number, and the sender STR, which gives a byte size. Data messages carry only the link number.
//! It closes when both have sent CLS. A capture may lack any of these commands.

mod bits;
mod conversation;

use std::collections::BTreeMap;

use rjescope_dissectors::ncp::{Command, Control, ICP_BYTE_SIZE, Text};
use rjescope_dissectors::stream::{Close, Stamp};

use super::end::{End, Order};
use crate::analyzer::streams::Streams;
use crate::base::address::Host;
use bits::SpareBits;
use conversation::{Conversation, Icp, Kind, Role};

/// The most connections and requests between two hosts. There are 70 link numbers each way.
pub const MAX_SOCKETS: usize = 512;

/// A connection could not be followed, because the pair has [`MAX_SOCKETS`] already.
pub struct NoRoom;

/// Who sent a message, and when.
#[derive(Clone, Copy)]
pub struct Origin {
    pub sender: End,
    /// What the two hosts are called, by [`End`].
    pub hosts: [Host; 2],
    pub stamp: Stamp,
}

/// Identifies a connection within a pair.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Key {
    sender: End,
    send_socket: u32,
    receive_socket: u32,
}

/// One host's half of opening a connection.
#[derive(Clone, Copy)]
enum Request {
    /// RTS.
    Receive { link: u8 },
    /// STR.
    Send { byte_size: u8 },
}

#[derive(Default)]
struct Connection {
    /// The host that asked first.
    asker: End,
    link: Option<u8>,
    byte_size: Option<u8>,
    closed_by_sender: bool,
    closed_by_receiver: bool,
    role: Option<Role>,
    /// The socket that it has passed, if it may be an ICP's.
    passed: Option<u32>,
    spare: SpareBits,
}

impl Connection {
    fn asked_by(asker: End) -> Self {
        Self { asker, ..Self::default() }
    }

    /// Whether both hosts have asked for it.
    fn is_agreed(&self) -> bool {
        self.link.is_some() && self.byte_size.is_some()
    }

    /// Whether a host has asked for it, but it has no conversation yet.
    fn is_waiting(&self) -> bool {
        self.role.is_none() && (self.link.is_some() || self.byte_size.is_some())
    }

    /// Whether it is past opening, so that another request must be for a new connection.
    fn is_used(&self) -> bool {
        self.is_agreed() || self.closed_by_sender || self.closed_by_receiver
    }
}

#[derive(Default)]
pub struct Pair {
    connections: BTreeMap<Key, Connection>,
    /// The connections by their sender and link number.
    links: BTreeMap<(End, u8), Key>,
    conversations: BTreeMap<u64, Conversation>,
    /// Oldest first.
    icps: Vec<Icp>,
    /// How many conversations there have been.
    opened: u64,
    /// When its latest message came.
    last: Stamp,
    /// A message was lost that may have been a command.
    has_lost: bool,
    /// A host talks to itself.
    pub is_loop: bool,
}

impl Pair {
    pub fn has_streams(&self) -> bool {
        self.opened > 0
    }

    fn peer_of(&self, host: End) -> End {
        if self.is_loop { host } else { host.other() }
    }

    /// Takes a command from the control link.
    pub fn command(
        &mut self,
        origin: Origin,
        command: Command<'_>,
        streams: &mut impl Streams,
    ) -> Result<(), NoRoom> {
        self.last = origin.stamp;
        let peer = self.peer_of(origin.sender);
        let outgoing =
            |mine, yours| Key { sender: origin.sender, send_socket: mine, receive_socket: yours };
        let incoming = |mine, yours| Key { sender: peer, send_socket: yours, receive_socket: mine };

        match command.control() {
            Ok(Control::Rts { mine, yours, link }) => {
                self.request(origin, incoming(mine, yours), Request::Receive { link }, streams)?;
            }
            Ok(Control::Str { mine, yours, byte_size }) => {
                self.request(origin, outgoing(mine, yours), Request::Send { byte_size }, streams)?;
            }
            Ok(Control::Cls { mine, yours }) => {
                if self.connections.contains_key(&outgoing(mine, yours)) {
                    self.close_by_sender(outgoing(mine, yours), streams);
                } else {
                    self.close_by_receiver(incoming(mine, yours), streams);
                }
            }
            Ok(Control::Rst) => self.close_all(Close::Reset, streams),
            _ => {}
        }
        Ok(())
    }

    fn request(
        &mut self,
        origin: Origin,
        key: Key,
        request: Request,
        streams: &mut impl Streams,
    ) -> Result<(), NoRoom> {
        // If the sockets or the link number are used again, a close was missed.
        if self.connections.get(&key).is_some_and(Connection::is_used) {
            self.remove(key, Close::Unseen, streams);
        }
        if let Request::Receive { link } = request
            && let Some(&old) = self.links.get(&(key.sender, link))
            && old != key
        {
            self.remove(old, Close::Unseen, streams);
        }
        if self.connections.len() >= MAX_SOCKETS && !self.connections.contains_key(&key) {
            return Err(NoRoom);
        }

        let connection = self.connections.entry(key).or_insert(Connection::asked_by(origin.sender));
        match request {
            Request::Receive { link } => {
                connection.link = Some(link);
                self.links.insert((key.sender, link), key);
            }
            Request::Send { byte_size } => connection.byte_size = Some(byte_size),
        }
        if !connection.is_agreed() {
            return Ok(());
        }

        // Other connections wait for their first data. One of 32 bits may be an ICP's, and one
        // outside any dialogue may yet get a sibling.
        let may_be_icp = connection.byte_size == Some(ICP_BYTE_SIZE);
        if self.icp_of(key).is_some() || (!may_be_icp && self.has_dialogue()) {
            self.establish(key, origin.hosts, streams);
        }
        Ok(())
    }

    /// Takes a data message.
    pub fn data(
        &mut self,
        origin: Origin,
        link: u8,
        text: Text<'_>,
        streams: &mut impl Streams,
    ) -> Result<(), NoRoom> {
        self.last = origin.stamp;
        let sender = origin.sender;
        let known = self.find_by_link(sender, link);
        if known.is_none() && self.connections.len() >= MAX_SOCKETS {
            return Err(NoRoom);
        }

        // A connection from before the capture has its link number in place of its sockets.
        let key =
            known.unwrap_or(Key { sender, send_socket: link.into(), receive_socket: link.into() });
        self.links.insert((sender, link), key);
        let connection = self.connections.entry(key).or_insert(Connection::asked_by(sender));
        connection.link = Some(link);

        if connection.role.is_none() {
            let withheld = connection.passed.take();
            if known.is_some()
                && withheld.is_none()
                && let Some(socket) = passed_socket(text)
            {
                connection.passed = Some(socket);
                self.add_icp(key, socket);
                return Ok(());
            }

            self.establish(key, origin.hosts, streams);
            if let Some((handle, side)) = self.stream(key) {
                if let Some(word) = withheld {
                    // More data has come, so the first word was no ICP after all.
                    streams.data(handle, side, &word.to_be_bytes(), origin.stamp);
                } else if known.is_none() {
                    streams.gap(handle, side, 0, origin.stamp);
                    streams.gap(handle, side.peer(), 0, origin.stamp);
                } else if self.has_lost && !self.has_dialogue() {
                    // It may be half of a dialogue whose other half was lost.
                    streams.gap(handle, side.peer(), 0, origin.stamp);
                }
            }
        }

        self.deliver(key, text, streams);
        Ok(())
    }

    /// The connection on which `sender` sends under this link number.
    fn find_by_link(&self, sender: End, link: u8) -> Option<Key> {
        if let Some(key) = self.links.get(&(sender, link))
            && self.connections.get(key).is_some_and(|known| !known.closed_by_sender)
        {
            return Some(*key);
        }

        // If its RTS was missed, an ICP still tells which it is.
        let (key, _) = self.connections.iter().find(|(key, connection)| {
            key.sender == sender && connection.link.is_none() && self.icp_of(**key).is_some()
        })?;
        Some(*key)
    }

    fn deliver(&mut self, key: Key, text: Text<'_>, streams: &mut impl Streams) {
        let Some((handle, side)) = self.stream(key) else { return };
        let Some(connection) = self.connections.get_mut(&key) else { return };

        let bytes = connection.spare.join(text);
        if !bytes.is_empty() {
            streams.data(handle, side, &bytes, self.last);
        }
        if let Some(byte) = connection.spare.padded() {
            streams.bits(handle, side, byte, connection.spare.count(), self.last);
        }
    }

    /// Marks a gap in all that one host sends, or only under one link number.
    pub fn lose(
        &mut self,
        sender: End,
        link: Option<u8>,
        stamp: Stamp,
        streams: &mut impl Streams,
    ) {
        if link.is_none() {
            self.has_lost = true;
        }

        let mut affected = Vec::new();
        for (key, connection) in &mut self.connections {
            if key.sender == sender && (link.is_none() || connection.link == link) {
                connection.spare = SpareBits::default();
                affected.push(*key);
            }
        }

        for (handle, side) in affected.into_iter().filter_map(|key| self.stream(key)) {
            streams.unknown_gap(handle, side, stamp);
        }
    }

    /// Takes over the requests and ICPs that another link has shown of the same two hosts.
    pub fn adopt(&mut self, mut other: Self, order: Order, streams: &mut impl Streams) {
        for (key, request) in other.connections.iter().filter(|(_, one)| one.role.is_none()) {
            let key = Key { sender: order.apply(key.sender), ..*key };
            let asker = order.apply(request.asker);

            let known = self.connections.entry(key).or_insert(Connection::asked_by(asker));
            known.link = known.link.or(request.link);
            known.byte_size = known.byte_size.or(request.byte_size);
            if let Some(link) = known.link {
                self.links.insert((key.sender, link), key);
            }
        }

        for mut icp in other.icps.drain(..) {
            icp.user = order.apply(icp.user);
            icp.conversation = None;
            self.icps.push(icp);
        }
        other.close_all(Close::Unseen, streams);
    }

    /// `host` turns out to talk to itself, so it is the sender on every connection.
    pub fn become_loop(&mut self, host: End) {
        self.is_loop = true;
        for (key, connection) in std::mem::take(&mut self.connections) {
            self.connections.insert(Key { sender: host, ..key }, connection);
        }
        for ((_, link), key) in std::mem::take(&mut self.links) {
            self.links.insert((host, link), Key { sender: host, ..key });
        }
    }

    fn close_by_sender(&mut self, key: Key, streams: &mut impl Streams) {
        let Some(connection) = self.connections.get_mut(&key) else { return };
        connection.closed_by_sender = true;
        let is_over = connection.closed_by_receiver;

        self.end_data(key, Close::Orderly, streams);
        if is_over {
            self.remove(key, Close::Orderly, streams);
        }
    }

    fn close_by_receiver(&mut self, key: Key, streams: &mut impl Streams) {
        let Some(connection) = self.connections.get_mut(&key) else { return };
        connection.closed_by_receiver = true;
        let is_over = connection.closed_by_sender;

        // The receiver in a one-way conversation has no connection of its own to end its side by.
        if let Some(role) = connection.role
            && self
                .conversations
                .get(&role.conversation)
                .is_some_and(|one| one.kind == Kind::OneWay)
        {
            self.end_side(role.conversation, role.side.peer(), Close::Orderly, streams);
        }
        if is_over {
            self.remove(key, Close::Orderly, streams);
        }
    }

    /// Delivers a connection's last bits, and ends the side that sends on it.
    fn end_data(&mut self, key: Key, close: Close, streams: &mut impl Streams) {
        let Some(connection) = self.connections.get(&key) else { return };
        let Some(role) = connection.role else { return };

        if let Some(byte) = connection.spare.padded()
            && let Some((handle, side)) = self.stream(key)
        {
            streams.data(handle, side, &[byte], self.last);
        }
        self.end_side(role.conversation, role.side, close, streams);
    }

    fn remove(&mut self, key: Key, close: Close, streams: &mut impl Streams) {
        self.end_data(key, close, streams);
        let Some(connection) = self.connections.remove(&key) else { return };

        if let Some(link) = connection.link
            && self.links.get(&(key.sender, link)) == Some(&key)
        {
            self.links.remove(&(key.sender, link));
        }
        if let Some(role) = connection.role {
            self.detach(role, close, streams);
        }
    }

    /// Ends every connection, in the order in which their conversations opened.
    pub fn close_all(&mut self, close: Close, streams: &mut impl Streams) {
        let mut keys: Vec<Key> = self.connections.keys().copied().collect();
        keys.sort_by_cached_key(|key| self.connections[key].role.map(|role| role.conversation));

        for key in keys {
            self.remove(key, close, streams);
        }
        self.icps.clear();
    }
}

/// The socket in `text`, if it is all that an ICP's server sends: one even number of 32 bits.
fn passed_socket(text: Text<'_>) -> Option<u32> {
    let socket = u32::from_be_bytes(text.bytes.try_into().ok()?);
    (text.byte_size == ICP_BYTE_SIZE && socket.is_multiple_of(2)).then_some(socket)
}
