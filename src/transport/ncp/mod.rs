//! [`Network`] over NCP: a host of the emulated ARPANET, which talks to its IMP in UDP datagrams.
//!
//! This file has the socket and the clock, and nothing below it has either:
//!
//! | Module | Knows |
//! |---|---|
//! | `line` | datagrams, pieces of messages, and the ready line |
//! | `outbox` | RFNMs, and when a message is sent again |
//! | `peer`, `connection` | the host-host protocol of RFC 6529 |
//! | `stream`, `packing` | what servers and clients see as a connection |
//! | `host` | the ICP, listeners, and the routing between all these |
//! | [`imp`] | the other end of the line, for `rjescope imp` |

mod connection;
#[cfg(any(test, fuzzing))]
pub mod fuzzing;
mod host;
pub mod imp;
mod line;
mod outbox;
mod packing;
mod peer;
mod stream;
#[cfg(test)]
mod tests;

use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::sync::Arc;
use std::task::{Wake, Waker};
use std::time::{Duration, Instant, SystemTime};

use host::Host;
pub use host::{OWN_HOST, Options};
use mio::net::UdpSocket;
use mio::{Events, Interest, Poll, Token};
pub use packing::Framing;
use socket2::SockRef;

use super::tcp::DEFAULT_MAX_BACKLOG;
use super::{ConnId, Direction, Input, Listener, Network, Progress, Recorder, TICK};
use crate::base::address::{self, Address};
use crate::base::log::{log, warn};

const SOCKET: Token = Token(0);
const WAKER: Token = Token(1);
/// No datagram of an IMP is longer.
pub const MAX_DATAGRAM: usize = 4096;
/// Datagrams that do not fit in the system's buffer are lost for good.
const RECEIVE_BUFFER: usize = 4 << 20;
/// Time limits are enforced when no datagram waits, since it may be the awaited one, or else after
/// this many datagrams.
const MAX_UNTICKED: usize = 1024;
/// Closing takes an exchange of messages, which an IMP can take this long over.
const MIN_CLOSE_WAIT: Duration = Duration::from_secs(2);

/// Binds a UDP socket for either end of a line.
pub fn bind(at: SocketAddr) -> io::Result<UdpSocket> {
    let socket = UdpSocket::bind(at)?;
    // A smaller buffer is only a smaller margin.
    let _ = SockRef::from(&socket).set_recv_buffer_size(RECEIVE_BUFFER);
    Ok(socket)
}

struct Alarm(mio::Waker);

impl Wake for Alarm {
    fn wake(self: Arc<Self>) {
        // If it fails, the next tick makes up for it.
        let _ = self.0.wake();
    }
}

/// How a command ends at Control-C, if it does not look out for that itself.
///
/// A host that just exits stays up for its IMP. Output that is sent to it would then get its RFNM,
/// and be discarded as delivered.
pub struct Interrupt {
    pub is_due: Box<dyn Fn() -> bool + Send>,
    /// It is called once the host has gone down.
    pub exit: fn() -> !,
}

pub struct Ncp {
    host: Host,
    socket: UdpSocket,
    local: SocketAddr,
    imp: SocketAddr,
    poll: Poll,
    events: Events,
    waker: Waker,
    started: Instant,
    /// The same moment as `started`, since the Unix epoch.
    start_time: Duration,
    last_tick: Duration,
    /// The datagrams since then.
    unticked: usize,
    has_warned: bool,
    /// The most bytes that may wait to be sent on one connection.
    pub max_backlog: usize,
    pub recorder: Recorder,
    pub interrupt: Option<Interrupt>,
}

impl Ncp {
    /// Attaches to the IMP at `imp`, which knows us by the UDP port `port`.
    pub fn new(
        imp: SocketAddr,
        port: u16,
        options: Options,
        recorder: Recorder,
    ) -> io::Result<Self> {
        let mut socket = bind(SocketAddr::new(own_address_towards(imp)?, port))?;
        socket.connect(imp)?;

        let poll = Poll::new()?;
        poll.registry().register(&mut socket, SOCKET, Interest::READABLE)?;
        let alarm = Alarm(mio::Waker::new(poll.registry(), WAKER)?);

        let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        let mut ncp = Self {
            host: Host::new(options, now.subsec_micros(), now),
            local: socket.local_addr()?,
            socket,
            imp,
            poll,
            events: Events::with_capacity(2),
            waker: Arc::new(alarm).into(),
            started: Instant::now(),
            start_time: now,
            last_tick: now,
            unticked: 0,
            has_warned: false,
            max_backlog: DEFAULT_MAX_BACKLOG,
            recorder,
            interrupt: None,
        };
        ncp.transmit();
        Ok(ncp)
    }

    /// Closes every connection, gives the other hosts `patience` to close theirs, and goes down.
    pub fn finish(&mut self, patience: Duration) {
        let patience = patience.max(MIN_CLOSE_WAIT);
        self.host().close_all();
        self.run_until_idle(patience);
        self.go_down(patience);
    }

    /// Aborts every connection, waits for the other hosts to confirm that, and drops the ready line.
    fn go_down(&mut self, patience: Duration) {
        self.host().abort_all();
        self.run_until_idle(patience);

        self.host.leave();
        self.transmit();
    }

    fn exit_if_interrupted(&mut self) {
        if let Some(interrupt) = self.interrupt.take_if(|interrupt| (interrupt.is_due)()) {
            self.go_down(MIN_CLOSE_WAIT);
            self.recorder.flush();
            (interrupt.exit)();
        }
    }

    fn run_until_idle(&mut self, patience: Duration) {
        let until = self.now() + patience;
        self.transmit();

        while !self.host.is_idle() && self.now() < until {
            self.next(self.now() + TICK / 10);
        }
    }

    /// The core, with its clock set.
    fn host(&mut self) -> &mut Host {
        self.host.now = self.now();
        &mut self.host
    }

    fn transmit(&mut self) {
        for datagram in self.host().transmit() {
            // The first try may only report an earlier datagram's failure. Any other failure is one
            // more way to lose a datagram.
            let sent = self.socket.send(&datagram).or_else(|error| {
                self.note_error(&error);
                self.socket.send(&datagram)
            });
            if sent.is_ok() {
                self.recorder.datagram(self.local, self.imp, &datagram, self.host.now);
            }
        }

        for notice in self.host.notices.drain(..) {
            log(notice);
        }
    }

    /// Takes one datagram. False if none waits.
    fn receive(&mut self) -> bool {
        let mut buffer = [0; MAX_DATAGRAM];
        match self.socket.recv(&mut buffer) {
            Ok(length) => {
                self.recorder.datagram(self.imp, self.local, &buffer[..length], self.now());
                self.host().receive(&buffer[..length]);
                true
            }
            Err(error) if error.kind() == ErrorKind::WouldBlock => false,
            Err(error) => {
                self.note_error(&error);
                error.kind() == ErrorKind::ConnectionRefused
            }
        }
    }

    /// The IMP may start after us, so its absence is no reason to stop.
    fn note_error(&mut self, error: &io::Error) {
        if !self.has_warned && error.kind() != ErrorKind::WouldBlock {
            self.has_warned = true;
            warn(format!("cannot reach the IMP at {}: {}. Waiting for it", self.imp, error.kind()));
        }
    }

    /// Sleeps until a datagram comes. Returns whether another thread has woken us.
    fn wait(&mut self, timeout: Duration) -> bool {
        if !timeout.is_zero() {
            self.recorder.flush();
        }

        // It fails only when a signal interrupts it.
        let _ = self.poll.poll(&mut self.events, Some(timeout));
        self.events.iter().any(|event| event.token() == WAKER)
    }
}

/// The address of ours from which `imp` is reached. Connecting a UDP socket sends nothing.
fn own_address_towards(imp: SocketAddr) -> io::Result<std::net::IpAddr> {
    let domain = socket2::Domain::for_address(imp);
    let socket = socket2::Socket::new(domain, socket2::Type::DGRAM, None)?;
    socket.connect(&imp.into())?;
    Ok(std::net::UdpSocket::from(socket).local_addr()?.ip())
}

impl Network for Ncp {
    fn now(&self) -> Duration {
        self.start_time + self.started.elapsed()
    }

    fn listen(&mut self, at: Address, tag: u64) -> io::Result<Listener> {
        self.host().listen(at, None, tag)
    }

    fn listen_data(&mut self, at: Address, direction: Direction, tag: u64) -> io::Result<Listener> {
        self.host().listen(at, Some(direction), tag)
    }

    fn unlisten(&mut self, listener: Listener) {
        self.host().unlisten(listener);
    }

    fn connect(&mut self, _: Option<address::Host>, to: Address, tag: u64) -> ConnId {
        self.host().connect(to, tag)
    }

    fn connect_data(
        &mut self,
        from: Option<Address>,
        to: Address,
        direction: Direction,
        tag: u64,
    ) -> ConnId {
        self.host().connect_data(from.map(Address::port), to, direction, tag)
    }

    fn send(&mut self, conn: ConnId, bytes: &[u8]) {
        let now = self.now();
        if let Some(stream) = self.host.stream(conn.id) {
            stream.send(bytes, self.max_backlog, now);
        }
    }

    fn hold(&mut self, conn: ConnId, held: bool) {
        if let Some(stream) = self.host.stream(conn.id) {
            stream.is_held = held;
        }
    }

    fn close(&mut self, conn: ConnId) {
        let now = self.now();
        if let Some(stream) = self.host.stream(conn.id) {
            stream.close(now);
        }
    }

    fn progress(&mut self, conn: ConnId) -> Progress {
        self.host.progress(conn.id)
    }

    fn wire_checksum(&self, conn: ConnId) -> Option<u32> {
        self.host.wire_checksum(conn.id)
    }

    fn waker(&self) -> Option<Waker> {
        Some(self.waker.clone())
    }

    fn abort(&mut self, conn: ConnId) {
        self.host().abort(conn.id);
    }

    /// Nothing is sent until the caller has seen every input, so that its answers share messages.
    fn next(&mut self, until: Duration) -> Option<(ConnId, Input)> {
        let mut has_looked = false;
        loop {
            self.exit_if_interrupted();
            if let Some(input) = self.host().next_input() {
                return Some(input);
            }

            self.transmit();
            let now = self.host.now;
            if self.host.is_busy() {
                continue;
            }
            if now >= until && has_looked {
                return None;
            }
            has_looked = true;

            if self.receive() {
                self.unticked += 1;
                if self.unticked < MAX_UNTICKED {
                    continue;
                }
            }

            if now >= self.last_tick + TICK || self.unticked >= MAX_UNTICKED {
                self.last_tick = now;
                self.unticked = 0;
                self.host.tick();
            } else if self.wait(until.min(self.last_tick + TICK).saturating_sub(now)) {
                return None;
            }
        }
    }

    fn take_capture(&mut self) -> Vec<u8> {
        self.recorder.take()
    }
}
