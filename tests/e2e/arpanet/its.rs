//! The NCP of MIT's ITS, as far as its NETRJS client shows it.
//!
//! It resets first, puts three NOPs before each request, counts its links up from 2, allocates
//! only 20 messages and 2,944 bits, and confirms a close only when its program closes too.

use std::collections::{BTreeMap, VecDeque};

use super::scripted::Scripted;

const ALLOCATED_MESSAGES: u32 = 20;
const ALLOCATED_BITS: u32 = 2944;

#[derive(Default)]
struct Connection {
    foreign: u32,
    link: u8,
    is_open: bool,
    /// What is left of the allocation.
    messages: u32,
    bits: u32,
    received: VecDeque<u8>,
    is_closed_by_peer: bool,
}

pub struct Its {
    imp: Scripted,
    /// By local socket.
    connections: BTreeMap<u32, Connection>,
    /// The requests for sockets that are not open yet.
    unclaimed: Vec<Vec<u8>>,
    next_link: u8,
    has_reset_reply: bool,
}

fn number(bytes: &[u8]) -> u32 {
    bytes.iter().fold(0, |number, byte| number << 8 | u32::from(*byte))
}

impl Its {
    pub fn new(imp: Scripted) -> Self {
        let mut its = Self {
            imp,
            connections: BTreeMap::new(),
            unclaimed: Vec::new(),
            next_link: 2,
            has_reset_reply: false,
        };
        its.imp.command("0c");
        while !its.has_reset_reply {
            its.take_message();
        }
        its
    }

    fn on_link(&mut self, link: u8, we_send: bool) -> Option<&mut Connection> {
        let mut all = self.connections.iter_mut();
        let found = all.find(|(local, one)| (*local % 2 == 1) == we_send && one.link == link);
        found.map(|(_, connection)| connection)
    }

    fn take_message(&mut self) {
        let message = self.imp.message();
        if message.link != 0 {
            let Some(connection) = self.on_link(message.link, false) else { return };
            let bits = message.count as u32 * u32::from(message.byte_size);
            connection.messages = connection.messages.checked_sub(1).expect("too many messages");
            connection.bits = connection.bits.checked_sub(bits).expect("too many bits");
            connection.received.extend(message.text);
            return;
        }

        let mut rest = &message.text[..];
        while let Some(&op_code) = rest.first() {
            let command;
            (command, rest) = rest.split_at(Scripted::COMMAND_LENGTHS[usize::from(op_code)]);
            self.obey(command);
        }
    }

    fn obey(&mut self, command: &[u8]) {
        match command[0] {
            1..=3 => {
                let Some(connection) = self.connections.get_mut(&number(&command[5..9])) else {
                    self.unclaimed.push(command.to_vec());
                    return;
                };
                assert_eq!(connection.foreign, number(&command[1..5]));
                match command[0] {
                    1 => (connection.is_open, connection.link) = (true, command[9]),
                    2 => connection.is_open = true,
                    _ => connection.is_closed_by_peer = true,
                }
            }
            4 => {
                if let Some(connection) = self.on_link(command[1], true) {
                    connection.messages += number(&command[2..4]);
                    connection.bits += number(&command[4..8]);
                }
            }
            11 => panic!("ERR {command:02x?}"),
            13 => self.has_reset_reply = true,
            _ => {}
        }
    }

    fn wait(&mut self, local: u32, is_done: impl Fn(&Connection) -> bool) -> &mut Connection {
        while !is_done(&self.connections[&local]) && !self.connections[&local].is_closed_by_peer {
            self.take_message();
        }
        self.connections.get_mut(&local).unwrap()
    }

    pub fn open(&mut self, local: u32, foreign: u32) {
        let mut connection = Connection { foreign, ..Connection::default() };
        if local % 2 == 1 {
            self.imp.command(&format!("000000 02 {local:08x} {foreign:08x} 08"));
        } else {
            connection.link = self.next_link;
            self.next_link += 1;
            self.imp
                .command(&format!("000000 01 {local:08x} {foreign:08x} {:02x}", connection.link));
        }

        self.connections.insert(local, connection);
        for request in std::mem::take(&mut self.unclaimed) {
            self.obey(&request);
        }
        assert!(self.wait(local, |connection| connection.is_open).is_open, "refused");
    }

    /// The ICP from the socket `u`. Returns S.
    pub fn contact(&mut self, u: u32, socket: u32) -> u32 {
        self.open(u, socket);
        let s = number(&[(); 4].map(|()| self.read(u).unwrap()));
        self.close(u);

        self.open(u + 2, s + 1);
        self.open(u + 3, s);
        s
    }

    /// The next byte, or None after the close.
    pub fn read(&mut self, local: u32) -> Option<u8> {
        let connection = self.connections.get_mut(&local).unwrap();
        if connection.received.is_empty() && !connection.is_closed_by_peer {
            let messages = ALLOCATED_MESSAGES - connection.messages;
            let bits = ALLOCATED_BITS - connection.bits;
            (connection.messages, connection.bits) = (ALLOCATED_MESSAGES, ALLOCATED_BITS);
            self.imp.command(&format!("04 {:02x} {messages:04x} {bits:08x}", connection.link));
        }
        self.wait(local, |connection| !connection.received.is_empty()).received.pop_front()
    }

    /// Sends as much as is allocated at a time, until the other side closes.
    pub fn write(&mut self, local: u32, mut bytes: &[u8]) {
        while !bytes.is_empty() {
            let connection = self.wait(local, |one| one.messages > 0 && one.bits >= 8);
            if connection.is_closed_by_peer {
                return;
            }

            let text;
            (text, bytes) = bytes.split_at(bytes.len().min(connection.bits as usize / 8).min(1000));
            assert!(text.len() <= 877, "the IMPs could not carry what was allocated");
            connection.messages -= 1;
            connection.bits -= text.len() as u32 * 8;

            let link = connection.link;
            self.imp.send(link, text);
        }
    }

    pub fn close(&mut self, local: u32) {
        self.imp.command(&format!("03 {local:08x} {:08x}", self.connections[&local].foreign));
        self.wait(local, |_| false);
        self.connections.remove(&local);
    }
}
