//! Joins one-way NCP connections into the two-way streams that the rest of the analyzer reads.
//!
//! In the initial connection protocol (ICP, RFC 165), the user's socket U connects to the server's
//! well-known socket L and gets one number, S. The hosts then connect U+3 to S and S+1 to U+2, and
//! those two make a conversation. Any other connection is a conversation by itself.

use rjescope_dissectors::Side;
use rjescope_dissectors::stream::Close;

use super::{Connection, End, Key, MAX_SOCKETS, Pair};
use crate::analyzer::streams::{Handle, Streams};
use crate::base::address::{Endpoint, Host};

/// What [`Streams`] sees as one connection.
pub struct Conversation {
    pub handle: Handle,
    pub kind: Kind,
    /// For each side.
    pub ended: [bool; 2],
    /// How many of its connections are not closed.
    open: u8,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    /// Two connections that an ICP has led to.
    AfterIcp,
    /// Two connections whose ICP was missed, so either host may be the user.
    MissedIcp,
    OneWay,
}

/// The place of a connection in its conversation.
#[derive(Clone, Copy)]
pub struct Role {
    /// A key of [`Pair::conversations`].
    pub conversation: u64,
    /// The side that sends on it.
    pub side: Side,
}

/// An ICP that has passed its socket.
#[derive(Clone, Copy)]
pub struct Icp {
    pub user: End,
    /// U.
    user_socket: u32,
    /// L.
    contact_socket: u32,
    /// S.
    passed_socket: u32,
    /// The conversation that the first of its two connections has started.
    pub conversation: Option<u64>,
}

impl Icp {
    /// The side that sends on the connection `key`, if it is one of the two that this leads to.
    fn side_of(&self, key: Key, server: End) -> Option<Side> {
        let to_server = Key {
            sender: self.user,
            send_socket: self.user_socket.wrapping_add(3),
            receive_socket: self.passed_socket,
        };

        if key == to_server {
            Some(Side::Client)
        } else if key == to_server.sibling(server) {
            Some(Side::Server)
        } else {
            None
        }
    }
}

impl Key {
    /// The connection in the other direction, on which `sender` sends, if an ICP led to both.
    fn sibling(self, sender: End) -> Self {
        Self {
            sender,
            send_socket: self.receive_socket.wrapping_add(1),
            receive_socket: self.send_socket.wrapping_sub(1),
        }
    }
}

impl Pair {
    /// Notes that the connection `key` has passed `socket`, as the server of an ICP does.
    pub(super) fn add_icp(&mut self, key: Key, socket: u32) {
        if self.icps.len() == MAX_SOCKETS {
            self.icps.remove(0);
        }
        self.icps.push(Icp {
            user: self.peer_of(key.sender),
            user_socket: key.receive_socket,
            contact_socket: key.send_socket,
            passed_socket: socket,
            conversation: None,
        });
    }

    /// The index of the latest ICP that leads to this connection, and the side that sends on it.
    pub(super) fn icp_of(&self, key: Key) -> Option<(usize, Side)> {
        let mut icps = self.icps.iter().enumerate().rev();
        icps.find_map(|(at, icp)| Some((at, icp.side_of(key, self.peer_of(icp.user))?)))
    }

    /// Whether a two-way conversation is open.
    pub(super) fn has_dialogue(&self) -> bool {
        self.conversations.values().any(|conversation| conversation.kind != Kind::OneWay)
    }

    /// Gives a connection its conversation.
    pub(super) fn establish(&mut self, key: Key, hosts: [Host; 2], streams: &mut impl Streams) {
        if let Some((at, side)) = self.icp_of(key) {
            let conversation = self.conversation_of_icp(at, hosts, streams);
            self.attach(key, Role { conversation, side });
            return;
        }

        let receiving_host = self.peer_of(key.sender);
        let sender = Endpoint { host: hosts[key.sender], port: key.send_socket };
        let receiver = Endpoint { host: hosts[receiving_host], port: key.receive_socket };

        let sibling = key.sibling(receiving_host);
        if !self.has_dialogue()
            && self.connections.get(&sibling).is_some_and(Connection::is_waiting)
        {
            let conversation = self.open([sender, receiver], Kind::MissedIcp, streams);
            self.attach(key, Role { conversation, side: Side::Client });
            self.attach(sibling, Role { conversation, side: Side::Server });
            return;
        }

        // The host that asked first counts as the client.
        let sender_asked =
            self.connections.get(&key).is_some_and(|known| known.asker == key.sender);
        let ends = if sender_asked { [sender, receiver] } else { [receiver, sender] };
        let side = if sender_asked { Side::Client } else { Side::Server };
        let conversation = self.open(ends, Kind::OneWay, streams);
        self.attach(key, Role { conversation, side });
    }

    /// The first of an ICP's two connections opens the conversation, and the second ends the ICP.
    fn conversation_of_icp(
        &mut self,
        at: usize,
        hosts: [Host; 2],
        streams: &mut impl Streams,
    ) -> u64 {
        let icp = self.icps[at];
        if let Some(id) = icp.conversation
            && self.conversations.contains_key(&id)
        {
            self.icps.remove(at);
            return id;
        }

        let user = Endpoint { host: hosts[icp.user], port: icp.user_socket };
        let server = Endpoint { host: hosts[self.peer_of(icp.user)], port: icp.contact_socket };
        let id = self.open([user, server], Kind::AfterIcp, streams);
        streams.based(self.conversations[&id].handle, icp.passed_socket);
        self.icps[at].conversation = Some(id);
        id
    }

    fn open(&mut self, ends: [Endpoint; 2], kind: Kind, streams: &mut impl Streams) -> u64 {
        let oriented = kind == Kind::AfterIcp;
        let handle = streams.open(ends, oriented, self.last);

        self.opened += 1;
        let conversation = Conversation { handle, kind, ended: [false; 2], open: 0 };
        self.conversations.insert(self.opened, conversation);
        self.opened
    }

    fn attach(&mut self, key: Key, role: Role) {
        self.connections.entry(key).or_default().role = Some(role);
        if let Some(conversation) = self.conversations.get_mut(&role.conversation) {
            conversation.open += 1;
        }
    }

    /// A connection is gone. Its conversation closes if that was its last.
    pub(super) fn detach(&mut self, role: Role, close: Close, streams: &mut impl Streams) {
        let Some(conversation) = self.conversations.get_mut(&role.conversation) else { return };
        conversation.open -= 1;
        if conversation.open > 0 {
            return;
        }

        let handle = conversation.handle;
        self.end_side(role.conversation, role.side.peer(), close, streams);
        self.conversations.remove(&role.conversation);
        streams.close(handle);
    }

    /// Ends one side of a conversation, unless it has ended already.
    pub(super) fn end_side(
        &mut self,
        id: u64,
        side: Side,
        close: Close,
        streams: &mut impl Streams,
    ) {
        if let Some(conversation) = self.conversations.get_mut(&id)
            && !conversation.ended[side]
        {
            conversation.ended[side] = true;
            streams.end(conversation.handle, side, close, self.last);
        }
    }

    /// Where the data of a connection goes, if it has a conversation and has not ended.
    pub(super) fn stream(&self, key: Key) -> Option<(Handle, Side)> {
        let role = self.connections.get(&key)?.role?;
        let conversation = self.conversations.get(&role.conversation)?;
        if conversation.ended[role.side] { None } else { Some((conversation.handle, role.side)) }
    }
}
