//! The fuzz target for the NCP. It plays the IMP, host 3, and the owner of the streams.
//!
//! The bytes are steps with `~` between them. The first byte of a step says what to do with the rest.

use std::time::Duration;

use rjescope_dissectors::ncp::{CONTROL_LINK, Envelope, Leader, Text, Type};

use super::host::Host;
use super::{Framing, OWN_HOST, Options};
use crate::base::address::{self, Address};
use crate::transport::{Direction, Input};

const FOREIGN_HOST: u8 = 3;
const ACTIONS: u8 = 9;
/// More rounds than this without a datagram or any time passing are a hang.
const MAX_ROUNDS: usize = 10_000;

struct Driver {
    host: Host,
    next_number: u32,
    /// The stream that had the latest input.
    latest: u64,
}

/// Gives the bytes to an NCP host as what its IMP sends.
pub fn ncp(bytes: &[u8]) {
    let framing = if bytes.len().is_multiple_of(2) {
        Framing::Bytes
    } else {
        Framing::Rfc114 { byte_size: 8 }
    };
    let mut host = Host::new(Options { framing, ..Options::default() }, 0, Duration::ZERO);
    for (socket, direction) in
        [(5, None), (1024, Some(Direction::Receive)), (1025, Some(Direction::Send))]
    {
        host.listen(Address::new(OWN_HOST, socket), direction, 0).unwrap();
    }

    let mut driver = Driver { host, next_number: 0, latest: 0 };
    for step in bytes.split(|byte| *byte == b'~') {
        if let Some((action, rest)) = step.split_first() {
            driver.act(action % ACTIONS, &rest[..rest.len().min(1000)]);
            driver.settle();
        }
    }
}

impl Driver {
    fn act(&mut self, action: u8, rest: &[u8]) {
        let foreign = |socket| Address::new(address::Host::Arpanet(FOREIGN_HOST.into()), socket);

        match (action, rest) {
            (0, commands) => self.deliver(CONTROL_LINK, Text::of_bytes(commands)),
            (1, &[link, byte_size @ 1..=255, ref bytes @ ..]) => {
                let count = (bytes.len() * 8 / usize::from(byte_size)) as u16;
                self.deliver(link, Text { byte_size, count, bytes });
            }
            (2, message) => self.put(message, true, true),
            (3, &[missing, flags, ref piece @ ..]) => {
                self.next_number += u32::from(missing % 4);
                self.put(piece, flags & 1 != 0, flags & 2 != 0);
            }
            (4, &[halves, ..]) => {
                self.host.now += Duration::from_millis(500) * halves.into();
                self.host.tick();
            }
            (5, _) => self.latest = self.host.connect(foreign(5), 0).id,
            (6, _) => self.latest = self.host.connect_data(None, foreign(4), Direction::Send, 0).id,
            (7, _) => {
                if let Some(stream) = self.host.stream(self.latest) {
                    stream.is_held = !stream.is_held;
                }
            }
            _ => self.host.abort(self.latest),
        }
    }

    fn deliver(&mut self, link: u8, text: Text<'_>) {
        self.put(&Leader::new(Type::REGULAR, FOREIGN_HOST, link).message(text), false, true);
        self.put(&[], true, true);
    }

    fn put(&mut self, piece: &[u8], is_last: bool, is_ready: bool) {
        self.host.receive(&Envelope::new(self.next_number, piece, is_last, is_ready).bytes());
        self.next_number += 1;
    }

    /// Sends back whatever comes, until the NCP has nothing more to do.
    fn settle(&mut self) {
        let now = self.host.now;
        for _ in 0..MAX_ROUNDS {
            let Some((conn, input)) = self.host.next_input() else {
                self.host.transmit();
                if self.host.is_busy() { continue } else { return }
            };

            self.latest = conn.id;
            match (input, self.host.stream(conn.id)) {
                (Input::Data(bytes), Some(stream)) => stream.send(&bytes, usize::MAX, now),
                (Input::Eof, Some(stream)) => stream.close(now),
                _ => {}
            }
        }
        panic!("the NCP does not come to rest");
    }
}
