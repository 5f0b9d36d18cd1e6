//! One TCP connection: what is still to be written, and how far its closing has come.
//!
//! A stream is finished when both directions have ended. What happens on the way is put into
//! [`Effects`], for the owner of the connection and for the recording.

use std::collections::VecDeque;
use std::io::{self, ErrorKind, Read, Write};
use std::net::{Shutdown, SocketAddr};
use std::time::Duration;

use mio::net::TcpStream;
use socket2::SockRef;

use super::canonical;
use crate::transport::record::By;
use crate::transport::{ConnId, Ends, Input, LINGER, Recorder};

/// A peer that leaves this much unread is not read either, until it catches up.
const MAX_BACKLOG: usize = 256 * 1024;
/// How much room an empty send queue keeps.
const IDLE_CAPACITY: usize = 1024;
/// A peer that closed first may be gone altogether. Its reset takes no longer than this.
const RESET_WAIT: Duration = Duration::from_millis(200);

/// Where a stream reports what has happened, and the time to report it with.
pub struct Effects<'a> {
    pub inputs: &'a mut VecDeque<(ConnId, Input)>,
    pub recorder: &'a mut Recorder,
    pub now: Duration,
}

/// The state of our direction.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Writing {
    Open,
    /// The peer has been told that we will send no more.
    Shut,
    /// A write has failed.
    Broken,
}

pub struct Stream {
    pub conn: ConnId,
    socket: TcpStream,
    /// None while it connects.
    pub ends: Option<Ends>,
    target: SocketAddr,

    writing: Writing,
    unsent: VecDeque<u8>,
    owes_drained: bool,
    /// We have written since the peer closed, so a reset may still come.
    may_be_reset: bool,
    /// When to give up on the connection. It is set once its owner has closed it.
    close_deadline: Option<Duration>,

    /// A read might not block.
    pub readable: bool,
    /// It is waiting for its turn to be read.
    pub queued: bool,
    /// Its owner does not want it read for now.
    pub held: bool,
    /// The peer will send no more.
    eof: bool,
}

impl Stream {
    pub fn new(conn: ConnId, socket: TcpStream, ends: Option<Ends>, target: SocketAddr) -> Self {
        Self {
            conn,
            socket,
            ends,
            target,
            writing: Writing::Open,
            unsent: VecDeque::new(),
            owes_drained: false,
            may_be_reset: false,
            close_deadline: None,
            readable: false,
            queued: false,
            held: false,
            eof: false,
        }
    }

    /// Queues `bytes`. False if the stream takes no more.
    pub fn enqueue(&mut self, bytes: &[u8]) -> bool {
        if self.close_deadline.is_some() || self.writing == Writing::Broken {
            return false;
        }

        self.unsent.extend(bytes);
        self.owes_drained = true;
        true
    }

    /// Asks for our direction to end after what is queued.
    pub fn close(&mut self, now: Duration) {
        self.close_deadline.get_or_insert(now + LINGER);
        self.held = false;
    }

    /// Drops the socket in such a way that the peer gets a reset.
    pub fn reset(self) {
        let _ = SockRef::from(&self.socket).set_linger(Some(Duration::ZERO));
    }

    pub fn is_overdue(&self, now: Duration) -> bool {
        self.close_deadline.is_some_and(|deadline| deadline <= now)
    }

    /// Whether all was written, and our direction has ended in order.
    pub fn is_shut(&self) -> bool {
        self.writing == Writing::Shut
    }

    pub fn has_ended_both_ways(&self) -> bool {
        self.writing != Writing::Open && self.eof
    }

    pub fn wants_reading(&self) -> bool {
        self.ends.is_some()
            && self.readable
            && !self.eof
            && !self.held
            && self.unsent.len() < MAX_BACKLOG
    }

    /// Does all that can be done without reading. True when the stream is finished.
    pub fn advance(&mut self, effects: &mut Effects<'_>) -> io::Result<bool> {
        if self.ends.is_none() && !self.finish_connecting(effects)? {
            return Ok(false);
        }

        self.write(effects)?;
        if self.unsent.is_empty() {
            self.on_drained(effects)?;
        }

        if !self.eof {
            return Ok(false);
        }
        self.check_error()?;
        match self.writing {
            Writing::Open => Ok(false),
            Writing::Shut => Ok(!self.may_be_reset),
            Writing::Broken => Err(ErrorKind::BrokenPipe.into()),
        }
    }

    fn check_error(&self) -> io::Result<()> {
        match self.socket.take_error()? {
            Some(error) => Err(error),
            None => Ok(()),
        }
    }

    /// True if the connection has been made.
    fn finish_connecting(&mut self, effects: &mut Effects<'_>) -> io::Result<bool> {
        self.check_error()?;
        let Ok(peer) = self.socket.peer_addr() else { return Ok(false) };

        let ends = Ends { local: canonical(self.socket.local_addr()?), peer: canonical(peer) };
        if ends.local == ends.peer {
            // The system chose the target's port for our own end, so nobody listens there.
            return Err(ErrorKind::ConnectionRefused.into());
        }

        self.ends = Some(ends);
        effects.recorder.open(self.conn, ends, By::Us, effects.now);
        effects.inputs.push_back((self.conn, Input::Connected(ends)));
        Ok(true)
    }

    /// Writes as much as the socket takes.
    fn write(&mut self, effects: &mut Effects<'_>) -> io::Result<()> {
        while !self.unsent.is_empty() {
            let (front, _) = self.unsent.as_slices();
            match self.socket.write(front) {
                Ok(count) => {
                    effects.recorder.data(self.conn, By::Us, &front[..count], effects.now);
                    self.unsent.drain(..count);
                    self.may_be_reset = self.eof;
                    if let Some(deadline) = &mut self.close_deadline {
                        *deadline = effects.now + LINGER;
                    }
                }
                Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                // What the peer sent before it went is still worth reading.
                Err(_) if !self.eof && !self.held => {
                    self.writing = Writing::Broken;
                    self.readable = true;
                    self.owes_drained = false;
                    self.unsent.clear();
                }
                Err(error) => return Err(error),
            }
        }

        Ok(())
    }

    /// Reports that nothing is left to write, and ends our direction if that was asked for.
    fn on_drained(&mut self, effects: &mut Effects<'_>) -> io::Result<()> {
        self.unsent.shrink_to(IDLE_CAPACITY);
        if self.owes_drained {
            self.owes_drained = false;
            effects.inputs.push_back((self.conn, Input::Drained));
        }

        if self.close_deadline.is_some() && self.writing == Writing::Open {
            self.writing = Writing::Shut;
            SockRef::from(&self.socket).set_linger(None)?;
            self.socket.shutdown(Shutdown::Write)?;
            effects.recorder.fin(self.conn, By::Us, effects.now);

            let wait = if self.eof { RESET_WAIT } else { LINGER };
            self.close_deadline = Some(effects.now + wait);
        }

        Ok(())
    }

    /// Reads once, at most as much as `buffer` holds.
    pub fn read(&mut self, buffer: &mut [u8], effects: &mut Effects<'_>) -> io::Result<()> {
        match self.socket.read(buffer) {
            Ok(0) => {
                self.eof = true;
                effects.recorder.fin(self.conn, By::Peer, effects.now);
                effects.inputs.push_back((self.conn, Input::Eof));
            }
            Ok(count) => {
                let bytes = &buffer[..count];
                effects.recorder.data(self.conn, By::Peer, bytes, effects.now);
                effects.inputs.push_back((self.conn, Input::Data(bytes.to_vec())));
            }
            Err(error) if error.kind() == ErrorKind::WouldBlock => self.readable = false,
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }

        Ok(())
    }

    /// Drops the socket, and reports `result` as the connection's last input.
    pub fn end(self, result: io::Result<()>, effects: &mut Effects<'_>) {
        match &result {
            Ok(()) => effects.recorder.forget(self.conn),
            Err(error) => self.record_failure(error, effects),
        }

        effects.inputs.push_back((self.conn, Input::Gone(result)));
    }

    fn record_failure(&self, error: &io::Error, effects: &mut Effects<'_>) {
        if self.ends.is_none()
            && let Ok(local) = self.socket.local_addr()
        {
            let ends = Ends { local: canonical(local), peer: self.target.into() };
            effects.recorder.refused(ends, effects.now);
        } else {
            let sender = if error.kind() == ErrorKind::TimedOut { By::Us } else { By::Peer };
            effects.recorder.reset(self.conn, sender, effects.now);
        }
    }
}
