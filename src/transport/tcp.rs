//! [`Network`] over TCP sockets, in one thread.

use std::collections::VecDeque;
use std::io::{self, ErrorKind, Read, Write};
use std::net::{Shutdown, SocketAddr};
use std::time::{Duration, Instant, SystemTime};

use foldhash::HashMap;
use mio::net::{TcpListener, TcpStream};
use mio::{Events, Interest, Poll, Token};
use socket2::{Domain, SockRef, Socket, Type};

use super::{ConnId, Ends, Input, LINGER, Listener, Network, Recorder, TICK};
use crate::base::address::{Address, Host};

/// A peer that leaves this much unread is not read either, until it catches up.
const MAX_BACKLOG: usize = 256 * 1024;
const READ_SIZE: usize = 32 * 1024;
/// A peer that closed first may be gone altogether. Its reset takes no longer than this.
const RESET_WAIT: Duration = Duration::from_millis(200);

struct Stream {
    conn: ConnId,
    socket: TcpStream,
    /// None while it connects.
    ends: Option<Ends>,
    target: SocketAddr,
    unsent: VecDeque<u8>,
    /// [`Input::Drained`] is owed.
    draining: bool,
    readable: bool,
    /// It is in [`Tcp::ready`].
    queued: bool,
    held: bool,
    eof: bool,
    /// When to give up on a link that we have closed.
    closing: Option<Duration>,
    shut: bool,
    /// The peer has closed, and we have written since.
    unconfirmed: bool,
    /// A write has failed.
    broken: bool,
}

pub struct Tcp {
    poll: Poll,
    events: Events,
    streams: HashMap<u64, Stream>,
    listeners: HashMap<u64, (Listener, TcpListener, u64)>,
    /// Listeners that could not accept, for want of file descriptors.
    starved: Vec<u64>,
    inputs: VecDeque<(ConnId, Input)>,
    /// The streams that may have something to read. They take turns.
    ready: VecDeque<u64>,
    last_id: u64,
    start: (Instant, Duration),
    swept: Duration,
    buffer: Vec<u8>,
    pub recorder: Recorder,
}

/// An IPv4 address is given as such, even where an IPv6 socket has accepted it.
fn canonical(mut address: SocketAddr) -> Address {
    address.set_ip(address.ip().to_canonical());
    address.into()
}

fn socket_address(address: Address) -> io::Result<SocketAddr> {
    address.as_ip().ok_or(ErrorKind::AddrNotAvailable.into())
}

impl Tcp {
    pub fn new(recorder: Recorder) -> io::Result<Self> {
        Ok(Self {
            poll: Poll::new()?,
            events: Events::with_capacity(256),
            streams: HashMap::default(),
            listeners: HashMap::default(),
            starved: Vec::new(),
            inputs: VecDeque::new(),
            ready: VecDeque::new(),
            last_id: 0,
            start: (Instant::now(), SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()),
            swept: Duration::ZERO,
            buffer: vec![0; READ_SIZE],
            recorder,
        })
    }

    /// Closes every link, and gives the peers a moment to close theirs.
    pub fn finish(&mut self, patience: Duration) {
        let conns: Vec<_> = self.streams.values().map(|stream| stream.conn).collect();
        conns.into_iter().for_each(|conn| self.close(conn));
        self.listeners.clear();
        let until = self.now() + patience;
        while self.streams.values().any(|stream| !(stream.shut && stream.eof))
            && self.next(until).is_some()
        {}
    }

    fn new_link(&mut self, tag: u64) -> ConnId {
        self.last_id += 1;
        ConnId { id: self.last_id, tag }
    }

    fn adopt(
        &mut self,
        conn: ConnId,
        mut socket: TcpStream,
        ends: Option<Ends>,
        target: SocketAddr,
    ) -> io::Result<()> {
        socket.set_nodelay(true)?;
        // If this process dies, the peer must not take the close for the end of a file.
        SockRef::from(&socket).set_linger(Some(Duration::ZERO))?;
        self.poll.registry().register(
            &mut socket,
            Token(conn.id as usize),
            Interest::READABLE | Interest::WRITABLE,
        )?;
        let (unsent, closing) = (VecDeque::new(), None);
        let (draining, readable, queued, held, eof, shut, unconfirmed, broken) = Default::default();
        self.streams.insert(
            conn.id,
            Stream {
                conn,
                socket,
                ends,
                target,
                unsent,
                draining,
                readable,
                queued,
                held,
                eof,
                closing,
                shut,
                unconfirmed,
                broken,
            },
        );
        Ok(())
    }

    fn accept(&mut self, id: u64) {
        while let Some((listener, socket, tag)) = self.listeners.get(&id) {
            let (listener, tag) = (*listener, *tag);
            match socket
                .accept()
                .and_then(|(socket, peer)| Ok((socket.local_addr()?, socket, peer)))
            {
                Ok((local, socket, peer)) => {
                    let (conn, ends) = (
                        self.new_link(tag),
                        Ends { local: canonical(local), peer: canonical(peer) },
                    );
                    if self.adopt(conn, socket, Some(ends), peer).is_ok() {
                        self.recorder.open(conn, ends, false, self.now());
                        self.inputs.push_back((conn, Input::Accepted(listener, ends)));
                    }
                }
                Err(error) if error.kind() == ErrorKind::WouldBlock => return,
                Err(error)
                    if matches!(
                        error.kind(),
                        ErrorKind::ConnectionAborted | ErrorKind::Interrupted
                    ) => {}
                Err(_) => return self.starved.push(id),
            }
        }
    }

    fn remove(&mut self, id: u64, result: io::Result<()>) {
        let now = self.now();
        let Some(stream) = self.streams.remove(&id) else { return };
        match (&result, stream.ends, stream.socket.local_addr()) {
            (Err(_), None, Ok(local)) => self
                .recorder
                .refused(Ends { local: canonical(local), peer: stream.target.into() }, now),
            (Err(error), ..) => {
                self.recorder.reset(stream.conn, error.kind() == ErrorKind::TimedOut, now)
            }
            _ => self.recorder.forget(stream.conn),
        }
        self.inputs.push_back((stream.conn, Input::Gone(result)));
    }

    /// Writes what it can, and queues the stream for reading if that is due.
    fn serve(&mut self, id: u64) {
        match self.advance(id) {
            Ok(false) => {}
            finished => self.remove(id, finished.map(drop)),
        }
    }

    /// True when the stream is finished.
    fn advance(&mut self, id: u64) -> io::Result<bool> {
        let now = self.now();
        let Some(stream) = self.streams.get_mut(&id) else { return Ok(false) };
        if stream.ends.is_none() {
            stream.socket.take_error()?.map_or(Ok(()), Err)?;
            let Ok(peer) = stream.socket.peer_addr() else { return Ok(false) };
            let ends =
                Ends { local: canonical(stream.socket.local_addr()?), peer: canonical(peer) };
            if ends.local == ends.peer {
                // Nobody listens on a port that the system has just chosen for our own end.
                return Err(ErrorKind::ConnectionRefused.into());
            }
            stream.ends = Some(ends);
            self.recorder.open(stream.conn, ends, true, now);
            self.inputs.push_back((stream.conn, Input::Connected(ends)));
        }
        while !stream.unsent.is_empty() {
            match stream.socket.write(stream.unsent.as_slices().0) {
                Ok(count) => {
                    self.recorder.data(
                        stream.conn,
                        true,
                        &stream.unsent.as_slices().0[..count],
                        now,
                    );
                    stream.unsent.drain(..count);
                    stream.unconfirmed = stream.eof;
                    stream.closing = stream.closing.map(|_| now + LINGER);
                }
                Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                // What the peer said before it went is still worth reading.
                Err(_) if !stream.eof && !stream.held => {
                    (stream.broken, stream.readable, stream.draining, stream.shut) =
                        (true, true, false, true);
                    stream.unsent.clear();
                }
                Err(error) => return Err(error),
            }
        }
        if stream.unsent.is_empty() {
            stream.unsent.shrink_to(1024);
            if std::mem::take(&mut stream.draining) {
                self.inputs.push_back((stream.conn, Input::Drained));
            }
            if stream.closing.is_some() && !std::mem::replace(&mut stream.shut, true) {
                SockRef::from(&stream.socket).set_linger(None)?;
                stream.socket.shutdown(Shutdown::Write)?;
                self.recorder.fin(stream.conn, true, now);
                stream.closing = Some(now + if stream.eof { RESET_WAIT } else { LINGER });
            }
        }
        if stream.eof {
            stream.socket.take_error()?.map_or(Ok(()), Err)?;
            return if stream.broken {
                Err(ErrorKind::BrokenPipe.into())
            } else {
                Ok(stream.shut && !stream.unconfirmed)
            };
        }
        if stream.readable
            && !stream.held
            && stream.unsent.len() < MAX_BACKLOG
            && !std::mem::replace(&mut stream.queued, true)
        {
            self.ready.push_back(id);
        }
        Ok(false)
    }

    fn read(&mut self, id: u64) {
        let now = self.now();
        let Some(stream) = self.streams.get_mut(&id) else { return };
        stream.queued = false;
        if stream.held {
            return;
        }
        match stream.socket.read(&mut self.buffer) {
            Ok(0) => {
                stream.eof = true;
                self.recorder.fin(stream.conn, false, now);
                self.inputs.push_back((stream.conn, Input::Eof));
            }
            Ok(count) => {
                self.recorder.data(stream.conn, false, &self.buffer[..count], now);
                self.inputs.push_back((stream.conn, Input::Data(self.buffer[..count].to_vec())));
            }
            Err(error) if error.kind() == ErrorKind::WouldBlock => stream.readable = false,
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Err(error) => return self.remove(id, Err(error)),
        }
        self.serve(id);
    }

    fn wait(&mut self, timeout: Duration) {
        if !timeout.is_zero() {
            self.recorder.flush();
        }
        // It fails only when a signal interrupts it.
        let _ = self.poll.poll(&mut self.events, Some(timeout));
        let mut ids: Vec<_> = self.events.iter().map(|event| event.token().0 as u64).collect();
        let now = self.now();
        if now >= self.swept + TICK {
            self.swept = now;
            ids.append(&mut self.starved);
            let overdue = self
                .streams
                .values()
                .filter(|stream| stream.closing.is_some_and(|until| until <= now));
            for (id, shut) in overdue
                .map(|stream| (stream.conn.id, stream.shut && !stream.broken))
                .collect::<Vec<_>>()
            {
                self.serve(id);
                self.remove(id, if shut { Ok(()) } else { Err(ErrorKind::TimedOut.into()) });
            }
        }
        for id in ids {
            match self.streams.get_mut(&id) {
                Some(stream) => {
                    stream.readable = true;
                    self.serve(id);
                }
                None => self.accept(id),
            }
        }
    }
}

impl Network for Tcp {
    fn take_capture(&mut self) -> Vec<u8> {
        self.recorder.take()
    }

    fn now(&self) -> Duration {
        self.start.1 + self.start.0.elapsed()
    }

    fn listen(&mut self, at: Address, tag: u64) -> io::Result<Listener> {
        let at = socket_address(at)?;
        let socket = Socket::new(Domain::for_address(at), Type::STREAM, None)?;
        socket.set_reuse_address(at.port() != 0)?;
        socket.bind(&at.into())?;
        socket.listen(4096)?;
        socket.set_nonblocking(true)?;
        let (mut socket, id) = (TcpListener::from_std(socket.into()), self.new_link(tag).id);
        self.poll.registry().register(&mut socket, Token(id as usize), Interest::READABLE)?;
        let listener = Listener { id, address: socket.local_addr()?.into() };
        self.listeners.insert(id, (listener, socket, tag));
        Ok(listener)
    }

    fn unlisten(&mut self, listener: Listener) {
        self.listeners.remove(&listener.id);
    }

    fn connect(&mut self, from: Option<Host>, to: Address, tag: u64) -> ConnId {
        let conn = self.new_link(tag);
        let from = match from {
            Some(Host::Ip(from)) => Some(from),
            _ => None,
        };
        let mut open = || {
            let to = socket_address(to)?;
            let Some(from) = from.filter(|from| {
                from.is_ipv4() == to.is_ipv4() && from.is_loopback() == to.ip().is_loopback()
            }) else {
                return self.adopt(conn, TcpStream::connect(to)?, None, to);
            };
            let socket = Socket::new(Domain::for_address(to), Type::STREAM, None)?;
            socket.set_nonblocking(true)?;
            socket.bind(&SocketAddr::new(from, 0).into())?;
            match socket.connect(&to.into()) {
                Err(error)
                    if error.raw_os_error()
                        != Some(rustix::io::Errno::INPROGRESS.raw_os_error()) =>
                {
                    Err(error)
                }
                _ => self.adopt(conn, TcpStream::from_std(socket.into()), None, to),
            }
        };
        if let Err(error) = open() {
            self.inputs.push_back((conn, Input::Gone(Err(error))));
        }
        conn
    }

    fn send(&mut self, conn: ConnId, bytes: &[u8]) {
        if let Some(stream) = self
            .streams
            .get_mut(&conn.id)
            .filter(|stream| stream.closing.is_none() && !stream.broken)
        {
            stream.unsent.extend(bytes);
            stream.draining = true;
            self.serve(conn.id);
        }
    }

    fn hold(&mut self, conn: ConnId, held: bool) {
        if let Some(stream) = self.streams.get_mut(&conn.id).filter(|stream| stream.held != held) {
            stream.held = held;
            self.serve(conn.id);
        }
    }

    fn close(&mut self, conn: ConnId) {
        let until = self.now() + LINGER;
        if let Some(stream) = self.streams.get_mut(&conn.id) {
            (stream.closing, stream.held) = (stream.closing.or(Some(until)), false);
            self.serve(conn.id);
        }
    }

    fn abort(&mut self, conn: ConnId) {
        self.inputs.retain(|(other, _)| *other != conn);
        if let Some(stream) = self.streams.remove(&conn.id) {
            let _ = SockRef::from(&stream.socket).set_linger(Some(Duration::ZERO));
            self.recorder.reset(conn, true, self.now());
        }
    }

    fn next(&mut self, until: Duration) -> Option<(ConnId, Input)> {
        let mut polled = false;
        loop {
            let now = self.now();
            // A busy link must not keep the others from being heard.
            if now >= self.swept + TICK {
                self.wait(Duration::ZERO);
            }
            if let Some(input) = self.inputs.pop_front() {
                return Some(input);
            } else if let Some(id) = self.ready.pop_front() {
                self.read(id);
            } else if now >= until && polled {
                return None;
            } else {
                self.wait(until.saturating_sub(now).min(5 * TICK));
                polled = true;
            }
        }
    }
}
