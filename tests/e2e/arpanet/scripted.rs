//! An IMP and the host behind it, played by the test in bytes taken from RFC 6529.

use std::net::UdpSocket;
use std::sync::Arc;

use super::Listening;
use crate::support::hex;
use crate::support::timing::PATIENCE;

/// The number of the host that the test plays.
pub const HOST: u8 = 3;

/// A regular message from rjescope.
#[derive(Debug, PartialEq)]
pub struct Message {
    pub link: u8,
    pub byte_size: u8,
    pub count: usize,
    pub text: Vec<u8>,
}

/// A probe is a regular message on the control link that has a message id.
fn is_probe(datagram: &[u8]) -> bool {
    matches!(datagram[12..], [0, HOST, 0, 1..=u8::MAX, ..])
}

pub struct Scripted {
    socket: UdpSocket,
    pub next_number: u32,
    /// Command bytes that have come and have not been expected yet.
    commands: Vec<u8>,
    /// Data messages that have come while a command was awaited.
    data: Vec<Message>,
    /// RFNMs for this link are left to the test.
    pub withholds: Option<u8>,
    /// Probes get no RFNM, so that they do not make a withheld message seem lost.
    pub ignores_probes: bool,
}

impl Scripted {
    /// By op code.
    pub const COMMAND_LENGTHS: [usize; 14] = [1, 10, 10, 9, 8, 4, 8, 2, 2, 2, 2, 12, 1, 1];

    pub fn new() -> Self {
        let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        Self {
            socket,
            next_number: 0,
            commands: Vec::new(),
            data: Vec::new(),
            withholds: None,
            ignores_probes: false,
        }
    }

    /// The options that attach a command to this IMP.
    pub fn options(&self) -> String {
        format!("--imp {} --imp-port 0", self.socket.local_addr().unwrap())
    }

    /// Starts a server, and takes its greeting.
    pub fn serving(arguments: &str) -> (Self, Listening) {
        let mut imp = Self::new();
        let arguments = format!("serve {arguments} --allow-anyone {}", imp.options());
        let server =
            Listening::start("server", &arguments, 1, &Arc::new(tempfile::tempdir().unwrap()));
        imp.expect_greeting();
        (imp, server)
    }

    /// The ready line, and three NOPs.
    pub fn expect_greeting(&mut self) {
        assert_eq!(self.datagram_after_probes()[8..], hex("0001 0003"));
        for _ in 0..3 {
            assert_eq!(self.datagram_after_probes()[8..], hex("0003 0003 04000000"));
        }
    }

    pub fn datagram(&mut self) -> Vec<u8> {
        let mut buffer = [0; 2048];
        let (length, from) = self.socket.recv_from(&mut buffer).expect("no datagram came");
        self.socket.connect(from).unwrap();
        assert_eq!(&buffer[..4], b"H316");
        buffer[..length].to_vec()
    }

    /// The next datagram that is no probe. One comes whenever the test is slow with an RFNM.
    pub fn datagram_after_probes(&mut self) -> Vec<u8> {
        loop {
            let datagram = self.datagram();
            if !is_probe(&datagram) {
                return datagram;
            }
        }
    }

    pub fn put(&mut self, flags: u16, piece: &[u8]) {
        let words = 1 + piece.len() as u16 / 2;
        let head =
            [&self.next_number.to_be_bytes()[..], &words.to_be_bytes(), &flags.to_be_bytes()];
        self.socket.send(&[&b"H316"[..], &head.concat(), piece].concat()).unwrap();
        self.next_number += 1;
    }

    /// Delivers a message. As with a real IMP, its padding is not zero.
    pub fn deliver(&mut self, link: u8, byte_size: u8, count: usize, text: &[u8]) {
        let [high, low] = (count as u16).to_be_bytes();
        let mut message = [&[0, HOST, link, 0, 0, byte_size, high, low, 0], text].concat();
        message.resize(message.len().next_multiple_of(2), 0x69);
        self.put(2, &message);
        self.put(3, &[]);
    }

    pub fn send(&mut self, link: u8, text: &[u8]) {
        self.deliver(link, 8, text.len(), text);
    }

    /// Sends commands, written in hex.
    pub fn command(&mut self, commands: &str) {
        self.send(0, &hex(commands));
    }

    /// Answers a message as the IMP does: 5 is RFNM.
    pub fn answer(&mut self, kind: u8, link: u8, subtype: u8) {
        self.put(3, &[kind, HOST, link, subtype]);
    }

    /// The next message, whatever its link. Probes are answered and passed over.
    pub fn message(&mut self) -> Message {
        loop {
            let datagram = self.datagram();
            let [0, HOST, link, id, 0, byte_size, high, low, 0, ref rest @ ..] = datagram[12..]
            else {
                panic!("no message for us: {datagram:02x?}");
            };
            let is_probe = is_probe(&datagram);
            let is_withheld =
                if is_probe { self.ignores_probes } else { self.withholds == Some(link) };
            if !is_withheld {
                self.answer(5, link, id);
            }

            let count = usize::from(u16::from_be_bytes([high, low]));
            let text = rest[..(count * usize::from(byte_size)).div_ceil(8)].to_vec();
            if !is_probe {
                return Message { link, byte_size, count, text };
            }
        }
    }

    fn sort_next(&mut self) {
        match self.message() {
            Message { link: 0, byte_size: 8, count: ..=120, text } => self.commands.extend(text),
            message @ Message { link: 2..=71, .. } => self.data.push(message),
            other => panic!("not allowed: {other:?}"),
        }
    }

    /// The next bytes on the control link.
    pub fn command_bytes(&mut self, count: usize) -> Vec<u8> {
        while self.commands.len() < count {
            self.sort_next();
        }
        self.commands.drain(..count).collect()
    }

    #[track_caller]
    pub fn expect(&mut self, commands: &str) {
        let expected = hex(commands);
        let found = self.command_bytes(expected.len());
        assert!(found == expected, "expected {commands}, found {found:02x?}");
    }

    /// The next command, whichever it is.
    pub fn any_command(&mut self) -> Vec<u8> {
        let mut command = self.command_bytes(1);
        command.extend(self.command_bytes(Self::COMMAND_LENGTHS[usize::from(command[0])] - 1));
        command
    }

    /// The next data message.
    pub fn data(&mut self) -> Message {
        while self.data.is_empty() {
            self.sort_next();
        }
        self.data.remove(0)
    }

    /// Shows that rjescope has dealt with all so far and has sent nothing else, by an echo.
    #[track_caller]
    pub fn expect_silence(&mut self) {
        self.command("09 5a");
        self.expect("0a 5a");
        self.expect_no_data();
    }

    #[track_caller]
    pub fn expect_no_data(&self) {
        assert_eq!(self.data, []);
    }

    /// Waits until rjescope has read all so far, without its control link: an interface reset draws
    /// three NOPs. Probes are passed over.
    pub fn wait_until_read(&mut self) {
        self.put(3, &[10, 0, 0, 0]);
        for _ in 0..3 {
            while self.datagram()[12..] != hex("04000000") {}
        }
    }

    /// An ICP from U = 1002, as linux-ncp makes it. We then receive on link 45, and rjescope on
    /// link 2. Returns S.
    pub fn contact(&mut self, socket: u32, byte_size: u8) -> u32 {
        self.command(&format!("01 000003ea {socket:08x} 2a"));
        self.expect(&format!("02 {socket:08x} 000003ea 20"));
        self.command("04 2a 0001 000003e8");

        let passed = self.data();
        assert_eq!((passed.link, passed.byte_size, passed.count), (42, 32, 1));
        let s = u32::from_be_bytes(passed.text.try_into().unwrap());
        assert_eq!(s % 2, 0);

        self.expect(&format!("03 {socket:08x} 000003ea  01 {s:08x} 000003ed 02"));
        self.expect(&format!("02 {:08x} 000003ec {byte_size:02x}", s + 1));
        self.command(&format!("03 000003ea {socket:08x}"));
        self.command(&format!("02 000003ed {s:08x} {byte_size:02x}  01 000003ec {:08x} 2d", s + 1));
        s
    }
}
