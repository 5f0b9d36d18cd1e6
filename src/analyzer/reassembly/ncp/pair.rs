//! The connections between two hosts (RFC 6529), and the ICP that joins two of them (RFC 165).

use std::collections::BTreeMap;

use rjescope_dissectors::Side;
use rjescope_dissectors::ncp::{Command, Text};
use rjescope_dissectors::stream::{Close, Stamp};

use crate::analyzer::streams::{Handle, Streams};
use crate::base::address::{Endpoint, Host};

/// The most connections and requests between two hosts. There are 70 links each way.
pub const MAX_SOCKETS: usize = 512;

/// Which of the two hosts sends, its socket, and the receiver's.
type Key = (usize, u32, u32);

#[derive(Default)]
struct Connection {
    /// The host that asked first.
    asker: usize,
    link: Option<u8>,
    byte_size: Option<u8>,
    /// Whether the sender and the receiver have sent CLS.
    closed: [bool; 2],
    /// Its conversation, and which side of that sends on it.
    carries: Option<(u64, Side)>,
    /// The socket that it has passed, if it may be the ICP's.
    passed: Option<u32>,
    /// The bits that do not fill a byte yet, and how many they are.
    spare: (u16, usize),
}

struct Conversation {
    handle: Handle,
    ended: [bool; 2],
    /// Its connections that are not closed.
    open: u8,
    is_one_way: bool,
}

/// An ICP that has passed its socket.
struct Contact {
    user: usize,
    /// U, L and S.
    sockets: [u32; 3],
    conversation: Option<u64>,
}

#[derive(Default)]
pub struct Pair {
    connections: BTreeMap<Key, Connection>,
    links: BTreeMap<(usize, u8), Key>,
    conversations: BTreeMap<u64, Conversation>,
    contacts: Vec<Contact>,
    opened: u64,
    last: Stamp,
    has_lost: bool,
    /// A host talks to itself.
    pub is_loop: bool,
    pub has_streams: bool,
}

impl Contact {
    /// The side that sends on this connection, if it is one of the conversation's two.
    fn side(&self, (sender, from, to): Key, server: usize) -> Option<Side> {
        let [user, _, base] = self.sockets;
        match (sender, from, to) {
            key if key == (self.user, user.wrapping_add(3), base) => Some(Side::Client),
            key => (key == (server, base.wrapping_add(1), user.wrapping_add(2)))
                .then_some(Side::Server),
        }
    }
}

impl Pair {
    fn other(&self, host: usize) -> usize {
        host ^ usize::from(!self.is_loop)
    }

    /// False if there is no room for it.
    pub fn command(
        &mut self,
        from: usize,
        command: Command<'_>,
        hosts: [Host; 2],
        stamp: Stamp,
        streams: &mut impl Streams,
    ) -> bool {
        self.last = stamp;
        let other = self.other(from);
        let (key, link, byte_size) =
            match (command.asks_to_receive(), command.asks_to_send(), command.closes()) {
                (Some([mine, yours, link]), ..) => ((other, yours, mine), Some(link as u8), None),
                (_, Some([mine, yours, size]), _) => ((from, mine, yours), None, Some(size as u8)),
                (.., Some([mine, yours])) => {
                    let sends = self.connections.contains_key(&(from, mine, yours));
                    self.close(
                        if sends { (from, mine, yours) } else { (other, yours, mine) },
                        sends,
                        streams,
                    );
                    return true;
                }
                _ => {
                    command.resets().then(|| self.forget(Close::Reset, streams));
                    return true;
                }
            };
        // The sockets or the link are used again, so a close was missed.
        let is_stale = |known: &Connection| {
            known.link.and(known.byte_size).is_some() || known.closed != [false; 2]
        };
        let stale = [
            Some(key).filter(|key| self.connections.get(key).is_some_and(is_stale)),
            link.and_then(|link| self.links.get(&(key.0, link)).copied()).filter(|old| *old != key),
        ];
        stale.into_iter().flatten().for_each(|old| self.remove(old, Close::Unseen, streams));
        if self.connections.len() >= MAX_SOCKETS && !self.connections.contains_key(&key) {
            return false;
        }
        self.links.extend(link.map(|link| ((key.0, link), key)));
        let connection = self
            .connections
            .entry(key)
            .or_insert_with(|| Connection { asker: from, ..Connection::default() });
        (connection.link, connection.byte_size) =
            (link.or(connection.link), byte_size.or(connection.byte_size));
        // Others wait for their data: one of 32 bits may be the ICP's, and one without a session may have a sibling.
        let (is_open, is_wide) =
            (connection.link.and(connection.byte_size).is_some(), connection.byte_size == Some(32));
        if is_open && (self.contact(key).is_some() || !is_wide && self.has_dialogue()) {
            self.establish(key, hosts, streams);
        }
        true
    }

    fn has_dialogue(&self) -> bool {
        self.conversations.values().any(|conversation| !conversation.is_one_way)
    }

    /// The ICP that has led to this connection, and the side that sends on it.
    fn contact(&self, key: Key) -> Option<(usize, Side)> {
        let mut contacts = self.contacts.iter().enumerate().rev();
        contacts.find_map(|(at, contact)| Some((at, contact.side(key, self.other(contact.user))?)))
    }

    fn open(
        &mut self,
        ends: [Endpoint; 2],
        is_one_way: bool,
        is_oriented: bool,
        streams: &mut impl Streams,
    ) -> u64 {
        let handle = streams.open(ends, is_oriented, self.last);
        (self.opened, self.has_streams) = (self.opened + 1, true);
        self.conversations
            .insert(self.opened, Conversation { handle, ended: [false; 2], open: 0, is_one_way });
        self.opened
    }

    /// Gives a connection its conversation.
    fn establish(&mut self, key: Key, hosts: [Host; 2], streams: &mut impl Streams) {
        let end = |host: usize, port| Endpoint { host: hosts[host], port };
        let sibling = (self.other(key.0), key.2.wrapping_add(1), key.1.wrapping_sub(1));
        let is_waiting = |other: &Connection| {
            other.carries.is_none() && other.link.or(other.byte_size).is_some()
        };
        if self.contact(key).is_none()
            && !self.has_dialogue()
            && self.connections.get(&sibling).is_some_and(is_waiting)
        {
            // The ICP was missed, and either host may be the user.
            let conversation =
                Some(self.open([end(key.0, key.1), end(sibling.0, key.2)], false, false, streams));
            for (key, side) in [(key, Side::Client), (sibling, Side::Server)] {
                self.connections.entry(key).or_default().carries = conversation.zip(Some(side));
            }
            return self
                .conversations
                .get_mut(&self.opened)
                .into_iter()
                .for_each(|conversation| conversation.open = 2);
        }
        let contact = self.contact(key);
        let carries = match contact {
            Some((at, side))
                if self.contacts[at]
                    .conversation
                    .is_some_and(|id| self.conversations.contains_key(&id)) =>
            {
                self.contacts.remove(at).conversation.zip(Some(side))
            }
            Some((at, side)) => {
                let Contact { user, sockets: [from, contact, base], .. } = self.contacts[at];
                let id = self.open(
                    [end(user, from), end(self.other(user), contact)],
                    false,
                    true,
                    streams,
                );
                streams.based(self.conversations[&id].handle, base);
                self.contacts[at].conversation = Some(id);
                Some((id, side))
            }
            None => {
                let mut ends = [end(key.0, key.1), end(self.other(key.0), key.2)];
                let has_asked =
                    self.connections.get(&key).is_some_and(|connection| connection.asker == key.0);
                ends.rotate_left(usize::from(!has_asked));
                Some((
                    self.open(ends, true, false, streams),
                    if has_asked { Side::Client } else { Side::Server },
                ))
            }
        };
        carries
            .and_then(|(id, _)| self.conversations.get_mut(&id))
            .into_iter()
            .for_each(|conversation| conversation.open += 1);
        self.connections.entry(key).or_default().carries = carries;
    }

    fn stream(&self, key: Key) -> Option<(Handle, Side)> {
        let (id, side) = self.connections.get(&key)?.carries?;
        self.conversations
            .get(&id)
            .filter(|conversation| !conversation.ended[side])
            .map(|conversation| (conversation.handle, side))
    }

    /// False if there is no room for its connection.
    pub fn data(
        &mut self,
        from: usize,
        link: u8,
        text: Text<'_>,
        hosts: [Host; 2],
        stamp: Stamp,
        streams: &mut impl Streams,
    ) -> bool {
        self.last = stamp;
        let known = self.links.get(&(from, link)).copied().filter(|key| {
            self.connections.get(key).is_some_and(|connection| !connection.closed[0])
        });
        // If its RTS was missed, the ICP still tells which it is.
        let lacks_link = |(key, connection): &(&Key, &Connection)| {
            key.0 == from && connection.link.is_none() && self.contact(**key).is_some()
        };
        let known = known.or_else(|| self.connections.iter().find(lacks_link).map(|(key, _)| *key));
        if known.is_none() && self.connections.len() >= MAX_SOCKETS {
            return false;
        }
        // A connection from before the capture has its link in place of its sockets.
        let key = known.unwrap_or((from, link.into(), link.into()));
        self.links.insert((from, link), key);
        let user = self.other(from);
        let connection = self.connections.entry(key).or_insert_with(|| Connection {
            asker: from,
            link: Some(link),
            ..Connection::default()
        });
        connection.link = Some(link);
        if connection.carries.is_none() {
            let socket =
                text.bytes.try_into().ok().filter(|_| text.byte_size == 32).map(u32::from_be_bytes);
            let passed = connection.passed.take();
            if let Some(base) =
                socket.filter(|socket| socket % 2 == 0 && passed.is_none() && known.is_some())
            {
                connection.passed = Some(base);
                self.contacts.drain(..usize::from(self.contacts.len() == MAX_SOCKETS));
                self.contacts.push(Contact {
                    user,
                    sockets: [key.2, key.1, base],
                    conversation: None,
                });
                return true;
            }
            self.establish(key, hosts, streams);
            match (self.stream(key), passed) {
                (Some((handle, side)), Some(first)) => {
                    streams.data(handle, side, &first.to_be_bytes(), stamp)
                }
                // It may be half of a dialogue.
                (Some((handle, side)), _)
                    if known.is_none() || !self.has_dialogue() && self.has_lost =>
                {
                    known.is_none().then(|| streams.gap(handle, side, 0, stamp));
                    streams.gap(handle, side.peer(), 0, stamp);
                }
                _ => {}
            }
        }
        if let Some(((handle, side), connection)) =
            self.stream(key).zip(self.connections.get_mut(&key))
        {
            let bytes = join(&mut connection.spare, text);
            (!bytes.is_empty()).then(|| streams.data(handle, side, &bytes, stamp));
        }
        true
    }

    /// Marks a gap in all that one host sends, or on one link. Its length is unknown, so it is
    /// one byte, and then the stream has to find its start again.
    pub fn lose(
        &mut self,
        from: usize,
        link: Option<u8>,
        stamp: Stamp,
        streams: &mut impl Streams,
    ) {
        self.has_lost |= link.is_none();
        let is_hit = |(key, connection): &(&Key, &Connection)| {
            key.0 == from && link.is_none_or(|link| connection.link == Some(link))
        };
        for (handle, side) in
            self.connections.iter().filter(is_hit).filter_map(|(key, _)| self.stream(*key))
        {
            [1, 0].into_iter().for_each(|bytes| streams.gap(handle, side, bytes, stamp));
        }
    }

    /// Takes over the requests that another link has shown of the same hosts, in the other order if `flip` is 1.
    pub fn adopt(&mut self, mut other: Self, flip: usize, streams: &mut impl Streams) {
        for ((sender, from, to), request) in
            other.connections.iter().filter(|(_, connection)| connection.carries.is_none())
        {
            let key = (sender ^ flip, *from, *to);
            let known = self.connections.entry(key).or_insert_with(|| Connection {
                asker: request.asker ^ flip,
                ..Connection::default()
            });
            (known.link, known.byte_size) =
                (known.link.or(request.link), known.byte_size.or(request.byte_size));
            self.links.extend(known.link.map(|link| ((key.0, link), key)));
        }
        self.contacts.extend(other.contacts.drain(..).map(|contact| Contact {
            user: contact.user ^ flip,
            conversation: None,
            ..contact
        }));
        other.forget(Close::Unseen, streams);
    }

    /// The host at this end of the link turns out to talk to itself.
    pub fn close_loop(&mut self, host: usize) {
        self.is_loop = true;
        self.connections = std::mem::take(&mut self.connections)
            .into_iter()
            .map(|(key, connection)| ((host, key.1, key.2), connection))
            .collect();
        self.links = std::mem::take(&mut self.links)
            .into_iter()
            .map(|((_, link), key)| ((host, link), (host, key.1, key.2)))
            .collect();
    }

    fn end(&mut self, id: u64, side: Side, close: Close, streams: &mut impl Streams) {
        if let Some(conversation) = self.conversations.get_mut(&id)
            && !std::mem::replace(&mut conversation.ended[side], true)
        {
            streams.end(conversation.handle, side, close, self.last);
        }
    }

    fn end_data(&mut self, key: Key, close: Close, streams: &mut impl Streams) {
        let Some(&Connection { carries: Some((id, side)), spare: (bits, count), .. }) =
            self.connections.get(&key)
        else {
            return;
        };
        if let Some((handle, _)) = self.stream(key).filter(|_| count > 0) {
            streams.data(handle, side, &[(bits << (8 - count)) as u8], self.last);
        }
        self.end(id, side, close, streams);
    }

    fn close(&mut self, key: Key, by_sender: bool, streams: &mut impl Streams) {
        let Some(connection) = self.connections.get_mut(&key) else { return };
        connection.closed[usize::from(!by_sender)] = true;
        let (is_over, carries) = (connection.closed == [true; 2], connection.carries);
        match carries {
            _ if by_sender => self.end_data(key, Close::Orderly, streams),
            Some((id, side))
                if self
                    .conversations
                    .get(&id)
                    .is_some_and(|conversation| conversation.is_one_way) =>
            {
                self.end(id, side.peer(), Close::Orderly, streams)
            }
            _ => {}
        }
        if is_over {
            self.remove(key, Close::Orderly, streams);
        }
    }

    fn remove(&mut self, key: Key, close: Close, streams: &mut impl Streams) {
        self.end_data(key, close, streams);
        let Some(connection) = self.connections.remove(&key) else { return };
        if let Some(link) =
            connection.link.filter(|link| self.links.get(&(key.0, *link)) == Some(&key))
        {
            self.links.remove(&(key.0, link));
        }
        let Some((id, side)) = connection.carries else { return };
        let Some(conversation) = self.conversations.get_mut(&id) else { return };
        conversation.open -= 1;
        if conversation.open == 0 {
            let handle = conversation.handle;
            self.end(id, side.peer(), close, streams);
            self.conversations.remove(&id);
            streams.close(handle);
        }
    }

    /// Ends every connection.
    pub fn forget(&mut self, close: Close, streams: &mut impl Streams) {
        let mut keys: Vec<_> = self
            .connections
            .iter()
            .map(|(key, connection)| (connection.carries.map(|(id, _)| id), *key))
            .collect();
        keys.sort_unstable();
        keys.into_iter().for_each(|(_, key)| self.remove(key, close, streams));
        self.contacts.clear();
    }
}

/// The whole bytes that `text` makes with the `spare` bits before it.
fn join<'t>(spare: &mut (u16, usize), text: Text<'t>) -> std::borrow::Cow<'t, [u8]> {
    if spare.1 == 0 && text.bits().is_multiple_of(8) {
        return text.bytes.into();
    }
    let (mut bytes, (bits, count)) = (Vec::new(), spare);
    for (at, byte) in text.bytes.iter().enumerate() {
        let taken = (text.bits() - 8 * at).min(8);
        (*bits, *count) = (*bits << taken | u16::from(*byte) >> (8 - taken), *count + taken);
        if *count >= 8 {
            *count -= 8;
            bytes.push((*bits >> *count) as u8);
        }
    }
    bytes.into()
}
