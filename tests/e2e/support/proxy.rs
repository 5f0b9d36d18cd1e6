//! A proxy that puts one fault into the traffic between a client and a server.
//!
//! Each direction of each connection has a thread that copies bytes. When a line announces a port
//! for a data connection, the proxy listens on one of its own and announces that instead. So the
//! data connections go through it too.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

/// NETRJS's reader, printer and punch listen this far above the port that the greeting announces.
const CHANNEL_OFFSETS: [u16; 3] = [2, 3, 5];

/// The RJE commands that can name a port at the client.
const VERBS_WITH_PORT: [&str; 4] = ["OUT", "INP", "CHANGE", "SOCK"];

/// Every port that the system hands out has this many digits, and no other number in a test has.
const PORT_DIGITS: usize = 5;

#[derive(Clone, Copy, Debug)]
pub enum Change {
    /// Puts these bytes in their place.
    To(&'static [u8]),
    /// Drops the line that starts there.
    DropLine,
    /// Closes the connection there.
    Close,
}

/// What to do wherever one side sends the bytes `at`.
#[derive(Clone, Copy, Debug)]
pub struct Fault {
    pub by_server: bool,
    pub at: &'static [u8],
    pub change: Change,
}

#[derive(Clone, Copy, PartialEq)]
enum Side {
    Client,
    Server,
}

/// What becomes of a connection once some bytes have been passed on.
#[derive(PartialEq)]
enum Then {
    GoOn,
    Close,
}

#[derive(Clone)]
pub struct Proxy {
    fault: Fault,
    has_made_fault: Arc<AtomicBool>,
}

impl Proxy {
    /// Also returns the port that now leads to the server's.
    pub fn start(server_port: u16, fault: Fault) -> (Self, u16) {
        let proxy = Self { fault, has_made_fault: Arc::default() };
        let port = proxy.forward(listen(0).unwrap(), server_port, Side::Server);
        (proxy, port)
    }

    pub fn has_made_fault(&self) -> bool {
        self.has_made_fault.load(Ordering::SeqCst)
    }

    /// Joins whoever calls `listener` to `port`, which belongs to `callee`. Returns the listener's port.
    fn forward(&self, listener: TcpListener, port: u16, callee: Side) -> u16 {
        let own_port = port_of(&listener);
        let caller = if callee == Side::Server { Side::Client } else { Side::Server };

        let proxy = self.clone();
        thread::spawn(move || {
            for incoming in listener.incoming().flatten() {
                if let Ok(outgoing) = TcpStream::connect(("127.0.0.1", port)) {
                    proxy.start_copying(&incoming, &outgoing, caller);
                    proxy.start_copying(&outgoing, &incoming, callee);
                }
            }
        });
        own_port
    }

    fn start_copying(&self, from: &TcpStream, to: &TcpStream, sender: Side) {
        let proxy = self.clone();
        let from = from.try_clone().unwrap();
        let to = to.try_clone().unwrap();
        to.set_nodelay(true).unwrap();
        thread::spawn(move || proxy.copy(from, to, sender));
    }

    fn copy(&self, mut from: TcpStream, mut to: TcpStream, sender: Side) {
        let is_faulty = self.fault.by_server == (sender == Side::Server);
        let mut buffer = vec![0; 64 << 10];

        while let Ok(count @ 1..) = from.read(&mut buffer) {
            let received = &buffer[..count];
            let mut bytes = self.redirect(received).unwrap_or_else(|| received.to_vec());
            let then = if is_faulty { self.make_fault(&mut bytes) } else { Then::GoOn };

            let _ = to.write_all(&bytes);
            if then == Then::Close {
                let _ = from.shutdown(Shutdown::Both);
                break;
            }
        }
        let _ = to.shutdown(Shutdown::Write);
    }

    /// Makes the change at each place in `bytes` that calls for it.
    fn make_fault(&self, bytes: &mut Vec<u8>) -> Then {
        let mut done = 0;
        while let Some(distance) = find(&bytes[done..], self.fault.at) {
            self.has_made_fault.store(true, Ordering::SeqCst);
            let start = done + distance;

            match self.fault.change {
                Change::To(other) => {
                    bytes.splice(start..start + self.fault.at.len(), other.iter().copied());
                    done = start + other.len();
                }
                Change::DropLine => {
                    let line_feed = start + find(&bytes[start..], b"\n").unwrap();
                    bytes.drain(start..=line_feed);
                    done = start;
                }
                Change::Close => {
                    bytes.truncate(start);
                    return Then::Close;
                }
            }
        }
        Then::GoOn
    }

    /// If `bytes` announce a port, returns them with a port of the proxy's that leads there.
    fn redirect(&self, bytes: &[u8]) -> Option<Vec<u8>> {
        let line = std::str::from_utf8(bytes).ok()?;
        let mut numbers = line.split(|c: char| !c.is_ascii_digit());
        let digits = numbers.find(|digits| digits.len() == PORT_DIGITS)?;
        let port: u16 = digits.parse().ok()?;

        let own_port = if line.contains("READY S=") {
            self.forward_channels(port)
        } else if VERBS_WITH_PORT.iter().any(|verb| line.starts_with(verb)) {
            self.forward(listen(0).unwrap(), port, Side::Client)
        } else {
            return None;
        };
        Some(line.replace(digits, &own_port.to_string()).into())
    }

    /// Forwards NETRJS's channels, and returns the base of the proxy's ports for them.
    fn forward_channels(&self, server_base: u16) -> u16 {
        for _ in 0..1000 {
            // The base must be even, and leave room for the channels above it.
            let base = (port_of(&listen(0).unwrap()) & !1).min(65000);
            let listeners: Option<Vec<_>> =
                CHANNEL_OFFSETS.iter().map(|offset| listen(base + offset)).collect();
            let Some(listeners) = listeners else { continue };

            for (listener, offset) in listeners.into_iter().zip(CHANNEL_OFFSETS) {
                self.forward(listener, server_base + offset, Side::Server);
            }
            return base;
        }
        panic!("there are no free ports for the channels");
    }
}

fn find(bytes: &[u8], part: &[u8]) -> Option<usize> {
    bytes.windows(part.len()).position(|window| window == part)
}

fn listen(port: u16) -> Option<TcpListener> {
    TcpListener::bind(("127.0.0.1", port)).ok()
}

fn port_of(listener: &TcpListener) -> u16 {
    listener.local_addr().unwrap().port()
}
