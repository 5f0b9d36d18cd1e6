//! [`Network`] over TCP sockets, in one thread.
//!
//! No socket blocks. Writing happens as soon as a socket has room. Reading happens only when the
//! caller asks for the next input, one buffer at a time and with the streams taking turns. So a
//! fast peer can neither fill our memory nor keep the others waiting.

mod queues;
mod reserve;
mod stream;

use std::collections::{BTreeSet, VecDeque};
use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::sync::Arc;
use std::task::{Wake, Waker};
use std::time::{Duration, Instant, SystemTime};

use foldhash::HashMap;
use mio::net::{TcpListener, TcpStream};
use mio::{Events, Interest, Poll, Token};
use queues::Queues;
pub use reserve::reserve_port;
use rustix::io::Errno;
use socket2::{Domain, SockRef, Socket, Type};
use stream::{Effects, Stream};

use super::record::By;
use super::{ConnId, Ends, Input, Listener, Network, Progress, Recorder, TICK};
use crate::base::address::{Address, Host};

/// One read may hold hundreds of jobs or commands, and the other connections wait for them all.
const READ_SIZE: usize = 8 * 1024;
/// How many events one call to the system may return.
const MAX_EVENTS: usize = 256;
/// How many connections may wait to be accepted.
const LISTEN_BACKLOG: i32 = 4096;
/// The longest sleep, after which deadlines are looked at again.
const MAX_SLEEP: Duration = TICK.saturating_mul(5);
/// The kernel's buffer for what is unsent or unacknowledged. Linux doubles the figure.
const SEND_BUFFER: usize = 128 * 1024;
/// How much of that buffer may be unsent. The rest stays with us, where a command can reach it.
#[cfg(target_os = "linux")]
const MAX_UNSENT_IN_KERNEL: u32 = 16 * 1024;
/// A client or a replay may queue a whole file at once.
pub(super) const DEFAULT_MAX_BACKLOG: usize = 512 << 20;
/// No stream or listener has this number.
const WAKE_TOKEN: Token = Token(0);

struct PollWaker(mio::Waker);

impl Wake for PollWaker {
    fn wake(self: Arc<Self>) {
        // If this fails, the next tick does the work.
        let _ = self.0.wake();
    }
}

struct Listening {
    listener: Listener,
    socket: TcpListener,
    /// The tag that its connections get.
    tag: u64,
}

pub struct Tcp {
    poll: Poll,
    events: Events,
    streams: HashMap<u64, Stream>,
    listeners: HashMap<u64, Listening>,
    /// Listeners that could not accept, for want of file descriptors. They are tried again.
    stalled: Vec<u64>,
    inputs: VecDeque<(ConnId, Input)>,
    /// The streams that may have something to read. They take turns.
    ready: VecDeque<u64>,
    /// When to ask again whether the peer of a stream has read everything.
    checks: BTreeSet<(Duration, u64)>,
    queues: Queues,
    waker: Waker,
    is_woken: bool,
    /// A connection with more queued bytes than this is reset when yet more are sent.
    pub max_backlog: usize,
    /// Streams and listeners are numbered together.
    last_id: u64,
    started: Instant,
    /// The same moment as `started`, since the Unix epoch.
    start_time: Duration,
    /// When deadlines were last looked at.
    last_tick: Duration,
    buffer: Vec<u8>,
    pub recorder: Recorder,
}

impl Tcp {
    pub fn new(recorder: Recorder) -> io::Result<Self> {
        let poll = Poll::new()?;
        let waker = PollWaker(mio::Waker::new(poll.registry(), WAKE_TOKEN)?);

        Ok(Self {
            poll,
            events: Events::with_capacity(MAX_EVENTS),
            streams: HashMap::default(),
            listeners: HashMap::default(),
            stalled: Vec::new(),
            inputs: VecDeque::new(),
            ready: VecDeque::new(),
            checks: BTreeSet::new(),
            queues: Queues::open(),
            waker: Arc::new(waker).into(),
            is_woken: false,
            max_backlog: DEFAULT_MAX_BACKLOG,
            last_id: 0,
            started: Instant::now(),
            start_time: SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default(),
            last_tick: Duration::ZERO,
            buffer: vec![0; READ_SIZE],
            recorder,
        })
    }

    /// Closes every connection, and gives the peers `patience` to close theirs.
    pub fn finish(&mut self, patience: Duration) {
        let conns: Vec<_> = self.streams.values().map(|stream| stream.conn).collect();
        for conn in conns {
            self.close(conn);
        }
        self.listeners.clear();

        let until = self.now() + patience;
        while !self.streams.values().all(Stream::has_ended_both_ways) {
            if self.next(until).is_none() && self.now() >= until {
                break;
            }
        }
    }

    fn new_id(&mut self) -> u64 {
        self.last_id += 1;
        self.last_id
    }

    fn add_stream(
        &mut self,
        conn: ConnId,
        mut socket: TcpStream,
        ends: Option<Ends>,
        target: SocketAddr,
    ) -> io::Result<()> {
        set_options(&SockRef::from(&socket))?;

        let interest = Interest::READABLE | Interest::WRITABLE;
        self.poll.registry().register(&mut socket, Token(conn.id as usize), interest)?;
        self.streams.insert(conn.id, Stream::new(conn, socket, ends, target));
        Ok(())
    }

    fn start_connecting(
        &mut self,
        conn: ConnId,
        from: Option<Host>,
        to: Address,
    ) -> io::Result<()> {
        let to = socket_address(to)?;

        // An address of ours that cannot reach the target is left for the system to choose.
        let socket = match from {
            Some(Host::Ip(from))
                if from.is_ipv4() == to.is_ipv4()
                    && from.is_loopback() == to.ip().is_loopback() =>
            {
                connect_from(SocketAddr::new(from, 0), to)?
            }
            _ => TcpStream::connect(to)?,
        };

        self.add_stream(conn, socket, None, to)
    }

    /// Accepts all connections that wait at the listener `id`.
    fn accept_all(&mut self, id: u64) {
        loop {
            let Err(error) = self.accept(id) else { continue };
            match error.kind() {
                ErrorKind::ConnectionAborted | ErrorKind::Interrupted => {}
                ErrorKind::WouldBlock => break,
                _ => {
                    self.stalled.push(id);
                    break;
                }
            }
        }
    }

    /// Accepts one connection. The error is `WouldBlock` if none waits, or the listener is gone.
    fn accept(&mut self, id: u64) -> io::Result<()> {
        let listening = self.listeners.get(&id).ok_or(ErrorKind::WouldBlock)?;
        let (socket, peer) = listening.socket.accept()?;
        let ends = Ends { local: canonical(socket.local_addr()?), peer: canonical(peer) };

        let Listening { listener, tag, .. } = *listening;
        let conn = ConnId { id: self.new_id(), tag };
        if self.add_stream(conn, socket, Some(ends), peer).is_ok() {
            self.recorder.open(conn, ends, By::Peer, self.now());
            self.inputs.push_back((conn, Input::Accepted(listener, ends)));
        }
        Ok(())
    }

    fn remove(&mut self, id: u64, result: io::Result<()>) {
        let now = self.now();
        if let Some(stream) = self.streams.remove(&id) {
            let mut effects =
                Effects { inputs: &mut self.inputs, recorder: &mut self.recorder, now };
            stream.end(result, &mut effects);
        }
    }

    /// Writes what it can. Then it removes the stream or queues it for reading, if either is due.
    fn advance(&mut self, id: u64) {
        let now = self.now();
        let Some(stream) = self.streams.get_mut(&id) else { return };

        let mut effects = Effects { inputs: &mut self.inputs, recorder: &mut self.recorder, now };
        match stream.advance(&self.queues, &mut effects) {
            Ok(true) => self.remove(id, Ok(())),
            Err(error) => self.remove(id, Err(error)),
            Ok(false) => {
                if stream.wants_reading() && !stream.queued {
                    stream.queued = true;
                    self.ready.push_back(id);
                }
                if let Some(at) = stream.schedule_check(now) {
                    self.checks.insert((at, id));
                }
            }
        }
    }

    fn read(&mut self, id: u64) {
        let now = self.now();
        let Some(stream) = self.streams.get_mut(&id) else { return };
        stream.queued = false;
        if stream.held {
            return;
        }

        let mut effects = Effects { inputs: &mut self.inputs, recorder: &mut self.recorder, now };
        match stream.read(&mut self.buffer, &mut effects) {
            Ok(()) => self.advance(id),
            Err(error) => self.remove(id, Err(error)),
        }
    }

    fn take_input(&mut self) -> Option<(ConnId, Input)> {
        let (conn, input) = self.inputs.pop_front()?;
        if matches!(input, Input::Drained)
            && let Some(stream) = self.streams.get_mut(&conn.id)
        {
            stream.has_drained_waiting = false;
        }
        Some((conn, input))
    }

    /// Waits for the system to report on sockets, and attends to those.
    fn wait(&mut self, mut timeout: Duration) {
        if let Some(&(at, _)) = self.checks.first() {
            timeout = timeout.min(at.saturating_sub(self.now()));
        }
        if !timeout.is_zero() {
            self.recorder.flush();
        }

        // It fails only when a signal interrupts it.
        let _ = self.poll.poll(&mut self.events, Some(timeout));
        let mut ids: Vec<_> = self.events.iter().map(|event| event.token().0 as u64).collect();
        self.is_woken |= self.events.iter().any(|event| event.token() == WAKE_TOKEN);

        let now = self.now();
        while let Some(&(at, id)) = self.checks.first()
            && at <= now
        {
            self.checks.pop_first();
            self.advance(id);
        }
        if now >= self.last_tick + TICK {
            self.last_tick = now;
            ids.append(&mut self.stalled);
            self.remove_overdue(now);
        }

        for id in ids {
            match self.streams.get_mut(&id) {
                Some(stream) => {
                    stream.readable = true;
                    self.advance(id);
                }
                None => self.accept_all(id),
            }
        }
    }

    /// Gives up on the streams that we have closed and that have not finished in time.
    fn remove_overdue(&mut self, now: Duration) {
        let mut overdue = Vec::new();
        for stream in self.streams.values().filter(|stream| stream.is_overdue(now)) {
            overdue.push((stream.conn.id, stream.result_when_overdue()));
        }

        for (id, result) in overdue {
            // A reset may have come in the meantime, and then that is the result.
            self.advance(id);
            self.remove(id, result);
        }
    }
}

impl Network for Tcp {
    fn now(&self) -> Duration {
        self.start_time + self.started.elapsed()
    }

    fn listen(&mut self, at: Address, tag: u64) -> io::Result<Listener> {
        let at = socket_address(at)?;
        let socket = Socket::new(Domain::for_address(at), Type::STREAM, None)?;
        socket.set_reuse_address(at.port() != 0)?;
        socket.bind(&at.into())?;
        socket.listen(LISTEN_BACKLOG)?;
        socket.set_nonblocking(true)?;

        let mut socket = TcpListener::from_std(socket.into());
        let id = self.new_id();
        self.poll.registry().register(&mut socket, Token(id as usize), Interest::READABLE)?;

        let listener = Listener { id, address: socket.local_addr()?.into() };
        self.listeners.insert(id, Listening { listener, socket, tag });
        Ok(listener)
    }

    fn unlisten(&mut self, listener: Listener) {
        self.listeners.remove(&listener.id);
    }

    fn connect(&mut self, from: Option<Host>, to: Address, tag: u64) -> ConnId {
        let conn = ConnId { id: self.new_id(), tag };
        if let Err(error) = self.start_connecting(conn, from, to) {
            self.inputs.push_back((conn, Input::Gone(Err(error))));
        }
        conn
    }

    fn send(&mut self, conn: ConnId, bytes: &[u8]) {
        let Some(stream) = self.streams.get_mut(&conn.id) else { return };
        if stream.backlog() > self.max_backlog {
            self.remove(conn.id, Err(ErrorKind::QuotaExceeded.into()));
        } else if stream.enqueue(bytes) {
            self.advance(conn.id);
        }
    }

    fn hold(&mut self, conn: ConnId, held: bool) {
        let Some(stream) = self.streams.get_mut(&conn.id) else { return };
        if stream.held != held {
            stream.held = held;
            self.advance(conn.id);
        }
    }

    fn close(&mut self, conn: ConnId) {
        let now = self.now();
        let Some(stream) = self.streams.get_mut(&conn.id) else { return };
        stream.close(now);
        self.advance(conn.id);
    }

    fn deliver(&mut self, conn: ConnId) {
        if let Some(stream) = self.streams.get_mut(&conn.id) {
            stream.require_delivery();
        }
        self.close(conn);
    }

    fn progress(&mut self, conn: ConnId) -> Progress {
        let stream = self.streams.get_mut(&conn.id);
        stream.map(|stream| stream.progress(&self.queues)).unwrap_or_default()
    }

    fn waker(&self) -> Option<Waker> {
        Some(self.waker.clone())
    }

    fn abort(&mut self, conn: ConnId) {
        self.inputs.retain(|(other, _)| *other != conn);
        if let Some(stream) = self.streams.remove(&conn.id) {
            stream.reset();
            self.recorder.reset(conn, By::Us, self.now());
        }
    }

    fn next(&mut self, until: Duration) -> Option<(ConnId, Input)> {
        let mut has_waited = false;
        loop {
            // Even while one connection is busy, the others are looked at once in each tick.
            let now = self.now();
            if now >= self.last_tick + TICK {
                self.wait(Duration::ZERO);
            }

            if let Some(input) = self.take_input() {
                return Some(input);
            } else if self.is_woken {
                self.is_woken = false;
                return None;
            } else if let Some(id) = self.ready.pop_front() {
                self.read(id);
            } else if now >= until && has_waited {
                return None;
            } else {
                self.wait(until.saturating_sub(now).min(MAX_SLEEP));
                has_waited = true;
            }
        }
    }

    fn take_capture(&mut self) -> Vec<u8> {
        self.recorder.take()
    }
}

fn set_options(socket: &Socket) -> io::Result<()> {
    socket.set_tcp_nodelay(true)?;
    // If this process dies, the peer gets a reset, which it cannot take for the end of a file.
    socket.set_linger(Some(Duration::ZERO))?;
    // Telnet's Synch and FTP's ABOR come as urgent data, whose last byte belongs to the stream.
    socket.set_out_of_band_inline(true)?;

    // An emulated kernel may lack this option, and the size of the buffer is a limit too.
    #[cfg(target_os = "linux")]
    let _ = socket.set_tcp_notsent_lowat(MAX_UNSENT_IN_KERNEL);
    socket.set_send_buffer_size(SEND_BUFFER)
}

/// An IPv4 address is given as such, even where an IPv6 socket has accepted it.
fn canonical(mut address: SocketAddr) -> Address {
    address.set_ip(address.ip().to_canonical());
    address.into()
}

fn socket_address(address: Address) -> io::Result<SocketAddr> {
    address.as_ip().ok_or(ErrorKind::AddrNotAvailable.into())
}

/// Starts to connect from a given address of ours.
fn connect_from(from: SocketAddr, to: SocketAddr) -> io::Result<TcpStream> {
    let socket = Socket::new(Domain::for_address(to), Type::STREAM, None)?;
    socket.set_nonblocking(true)?;
    socket.bind(&from.into())?;

    if let Err(error) = socket.connect(&to.into())
        && Errno::from_io_error(&error) != Some(Errno::INPROGRESS)
    {
        return Err(error);
    }
    Ok(TcpStream::from_std(socket.into()))
}

#[cfg(test)]
mod tests {
    use super::*;

    const PATIENCE: Duration = Duration::from_secs(60);

    #[test]
    fn many_sends_are_reported_as_drained_once() {
        let mut net = Tcp::new(Recorder::default()).unwrap();
        let listener = net.listen(SocketAddr::from(([127, 0, 0, 1], 0)).into(), 0).unwrap();
        let _peer = std::net::TcpStream::connect(listener.address.as_ip().unwrap()).unwrap();
        let (conn, _accepted) = net.next(net.now() + PATIENCE).unwrap();

        for _ in 0..2 {
            for _ in 0..10 {
                net.send(conn, b"line\r\n");
            }
            assert!(matches!(net.next(net.now() + PATIENCE), Some((_, Input::Drained))));
            assert!(net.next(net.now()).is_none());
        }
    }
}
