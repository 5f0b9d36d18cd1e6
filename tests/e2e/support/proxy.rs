//! A proxy that makes one fault. It follows the data connections too, and uses none of the product's code.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::spawn;

#[derive(Clone, Copy, Debug)]
pub enum Change {
    To(&'static [u8]),
    /// Drops the line that starts there.
    DropLine,
    /// Closes the connection there.
    Close,
}

/// What to do wherever one side sends these bytes.
#[derive(Clone, Copy, Debug)]
pub struct Fault {
    pub by_server: bool,
    pub at: &'static [u8],
    pub change: Change,
}

#[derive(Clone)]
pub struct Proxy {
    fault: Fault,
    pub has_struck: Arc<AtomicBool>,
}

fn find(bytes: &[u8], part: &[u8]) -> Option<usize> {
    bytes.windows(part.len()).position(|window| window == part)
}

fn bind(port: u16) -> Option<TcpListener> {
    TcpListener::bind(("127.0.0.1", port)).ok()
}

fn port_of(listener: &TcpListener) -> u16 {
    listener.local_addr().unwrap().port()
}

impl Proxy {
    /// Returns the port that now leads to the server's.
    pub fn start(server: u16, fault: Fault) -> (Self, u16) {
        let proxy = Self { fault, has_struck: Arc::default() };
        let port = proxy.forward(bind(0).unwrap(), server, true);
        (proxy, port)
    }

    fn forward(&self, listener: TcpListener, to: u16, to_server: bool) -> u16 {
        let (proxy, port) = (self.clone(), port_of(&listener));
        spawn(move || {
            for near in listener.incoming().flatten() {
                let Ok(far) = TcpStream::connect(("127.0.0.1", to)) else { continue };
                for (from, to, is_server) in [(&near, &far, !to_server), (&far, &near, to_server)] {
                    let (proxy, from, to) =
                        (proxy.clone(), from.try_clone().unwrap(), to.try_clone().unwrap());
                    to.set_nodelay(true).unwrap();
                    spawn(move || proxy.pump(from, to, is_server));
                }
            }
        });
        port
    }

    /// Puts the proxy before a port that a line announces.
    fn redirect(&self, bytes: &[u8]) -> Option<Vec<u8>> {
        let line = std::str::from_utf8(bytes).ok()?;
        let digits = line.split(|c: char| !c.is_ascii_digit()).find(|digits| digits.len() == 5)?;
        let port: u16 = digits.parse().ok()?;
        let ours = if line.contains("READY S=") {
            let (base, listeners) =
                std::iter::repeat_with(|| (port_of(&bind(0).unwrap()) & !1).min(65000)).find_map(
                    |base| Some((base, [bind(base + 2)?, bind(base + 3)?, bind(base + 5)?])),
                )?;
            for listener in listeners {
                let offset = port_of(&listener) - base;
                self.forward(listener, port + offset, true);
            }
            base
        } else if ["OUT", "INP", "CHANGE", "SOCK"].iter().any(|verb| line.starts_with(verb)) {
            self.forward(bind(0).unwrap(), port, false)
        } else {
            return None;
        };
        Some(line.replace(digits, &ours.to_string()).into())
    }

    fn pump(&self, mut from: TcpStream, mut to: TcpStream, is_server: bool) {
        let mut buffer = vec![0; 65536];
        'pump: while let Ok(count @ 1..) = from.read(&mut buffer) {
            let mut bytes =
                self.redirect(&buffer[..count]).unwrap_or_else(|| buffer[..count].into());
            let mut done = 0;
            while let Some(start) = find(&bytes[done..], self.fault.at)
                .filter(|_| is_server == self.fault.by_server)
                .map(|at| done + at)
            {
                done =
                    start + if let Change::To(other) = self.fault.change { other.len() } else { 0 };
                self.has_struck.store(true, Ordering::SeqCst);
                match self.fault.change {
                    Change::To(other) => drop(
                        bytes.splice(start..start + self.fault.at.len(), other.iter().copied()),
                    ),
                    Change::DropLine => {
                        drop(bytes.drain(start..=start + find(&bytes[start..], b"\n").unwrap()))
                    }
                    Change::Close => {
                        let _ = to.write_all(&bytes[..start]);
                        let _ = from.shutdown(Shutdown::Both);
                        break 'pump;
                    }
                }
            }
            let _ = to.write_all(&bytes);
        }
        let _ = to.shutdown(Shutdown::Write);
    }
}
