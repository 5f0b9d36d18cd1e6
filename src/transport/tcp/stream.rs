//! One TCP connection: what is still to be written, and how far its closing has come.
//!
//! A stream is finished when both directions have ended. What happens on the way is put into
//! [`Effects`], for the owner of the connection and for the recording.
//!
//! A delivery needs more, because a kernel acknowledges what its program may never read. If the
//! peer is on this machine, our direction stays open until its program has read everything. A peer
//! elsewhere must close after us, with everything acknowledged: had its program closed with bytes
//! unread, we would have got a reset.

use std::collections::VecDeque;
use std::io::{self, ErrorKind, Read, Write};
use std::net::{Shutdown, SocketAddr};
use std::time::Duration;

use mio::net::TcpStream;
use socket2::SockRef;

use super::canonical;
use super::queues::Queues;
use crate::transport::record::By;
use crate::transport::{ConnId, Ends, HALF_CLOSED_WAIT, Input, LINGER, Progress, Recorder};

/// A peer that leaves this much unread is not read either, until it catches up.
const PAUSE_BACKLOG: usize = 256 * 1024;
/// How much room an empty send queue keeps.
const IDLE_CAPACITY: usize = 1024;
/// A peer that closed first may be gone altogether. Its reset takes no longer than this.
const RESET_WAIT: Duration = Duration::from_millis(200);
/// How much a peer on another machine is taken to have acknowledged and not read.
const REMOTE_BUFFER: u64 = 1 << 20;
/// Nothing tells us when a peer reads, so we ask, at intervals that grow from the first to the last.
const FIRST_CHECK: Duration = Duration::from_millis(1);
const LAST_CHECK: Duration = Duration::from_millis(100);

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

/// The wait for a peer to read the output that it was sent.
struct Delivery {
    next_check: Duration,
    interval: Duration,
    /// How much the peer had read when it last moved, and when that was.
    read: u64,
    last_read: Option<Duration>,
}

pub struct Stream {
    pub conn: ConnId,
    socket: TcpStream,
    /// None while it connects.
    pub ends: Option<Ends>,
    target: SocketAddr,

    writing: Writing,
    unsent: VecDeque<u8>,
    /// How many bytes the kernel has taken.
    written: u64,
    /// What was known at the last look.
    progress: Progress,
    peer_is_local: bool,
    delivery: Option<Delivery>,
    owes_drained: bool,
    /// An [`Input::Drained`] is among the inputs that its owner has yet to take.
    pub has_drained_waiting: bool,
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
            written: 0,
            progress: Progress::default(),
            peer_is_local: false,
            delivery: None,
            owes_drained: false,
            has_drained_waiting: false,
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
        self.progress.sent += bytes.len() as u64;
        self.owes_drained = true;
        true
    }

    /// How many bytes wait for room in the kernel.
    pub fn backlog(&self) -> usize {
        self.unsent.len()
    }

    /// Asks the kernel how far our bytes have come.
    pub fn progress(&mut self, queues: &Queues) -> Progress {
        let Some(Ends { local, peer }) = self.ends else { return self.progress };

        // In this order, bytes that move between the two questions count as not read.
        let ours = queues.at(local, peer);
        let theirs = queues.at(peer, local);
        self.peer_is_local |= theirs.is_some();

        let fin = u64::from(self.writing == Writing::Shut);
        let unacknowledged = match ours {
            Some(ours) => ours.unacknowledged.saturating_sub(fin),
            // The connection has been reset.
            None if self.peer_is_local => return self.progress,
            None => 0,
        };
        let unread = theirs.map_or(REMOTE_BUFFER, |theirs| theirs.unread);

        let acknowledged = self.written.saturating_sub(unacknowledged);
        self.progress.acknowledged = self.progress.acknowledged.max(acknowledged);
        self.progress.read = self.progress.read.max(acknowledged.saturating_sub(unread));
        self.progress
    }

    /// Makes the stream end well only if the peer takes everything.
    pub fn require_delivery(&mut self) {
        if self.close_deadline.is_none() {
            let next_check = Duration::ZERO;
            self.delivery =
                Some(Delivery { next_check, interval: FIRST_CHECK, read: 0, last_read: None });
        }
    }

    /// When to advance the stream again, if it waits for its peer to read and no time is set yet.
    pub fn schedule_check(&mut self, now: Duration) -> Option<Duration> {
        let delivery = self.delivery.as_mut()?;
        if self.writing != Writing::Open || now < delivery.next_check {
            return None;
        }

        delivery.next_check = now + delivery.interval;
        delivery.interval = LAST_CHECK.min(delivery.interval * 2);
        Some(delivery.next_check)
    }

    /// Whether our direction may end, as far as a delivery is concerned. Fails if the peer has
    /// closed without taking everything.
    fn check_delivery(&mut self, queues: &Queues, now: Duration) -> io::Result<bool> {
        if self.delivery.is_none() {
            return Ok(true);
        }
        let Progress { sent, acknowledged, read } = self.progress(queues);
        let Some(delivery) = &mut self.delivery else { return Ok(true) };

        if read > delivery.read {
            delivery.read = read;
            delivery.last_read = Some(now);
            self.close_deadline = Some(now + LINGER);
        }
        let silence = now.saturating_sub(*delivery.last_read.get_or_insert(now));

        let is_incomplete = if self.peer_is_local {
            read < sent && silence > HALF_CLOSED_WAIT
        } else {
            self.writing != Writing::Shut || acknowledged < sent
        };
        if self.eof && is_incomplete {
            return Err(ErrorKind::ConnectionAborted.into());
        }
        Ok(!self.peer_is_local || read == sent)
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

    /// If both sides have closed, the wait was only for a reset. Any other time-out is a failure.
    pub fn result_when_overdue(&self) -> io::Result<()> {
        let has_closed = self.writing == Writing::Shut && self.eof && self.delivery.is_none();
        if has_closed { Ok(()) } else { Err(ErrorKind::TimedOut.into()) }
    }

    pub fn has_ended_both_ways(&self) -> bool {
        self.writing != Writing::Open && self.eof
    }

    pub fn wants_reading(&self) -> bool {
        self.ends.is_some()
            && self.readable
            && !self.eof
            && !self.held
            && self.unsent.len() < PAUSE_BACKLOG
    }

    /// Does all that can be done without reading. True when the stream is finished.
    pub fn advance(&mut self, queues: &Queues, effects: &mut Effects<'_>) -> io::Result<bool> {
        if self.ends.is_none() && !self.finish_connecting(effects)? {
            return Ok(false);
        }

        self.write(effects)?;
        let may_shut = self.check_delivery(queues, effects.now)?;
        if self.unsent.is_empty() {
            self.on_drained(effects);
            if may_shut && self.close_deadline.is_some() && self.writing == Writing::Open {
                self.shut(effects)?;
            }
        }

        if !self.eof {
            return Ok(false);
        }
        self.check_error()?;
        match self.writing {
            Writing::Open => Ok(false),
            Writing::Shut => Ok(self.delivery.is_some() || !self.may_be_reset),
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
                    self.written += count as u64;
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

    /// Reports that nothing is left to write. One report serves for any number of writes, since
    /// no connection is read while inputs wait.
    fn on_drained(&mut self, effects: &mut Effects<'_>) {
        self.unsent.shrink_to(IDLE_CAPACITY);
        if self.owes_drained && !self.has_drained_waiting {
            self.has_drained_waiting = true;
            effects.inputs.push_back((self.conn, Input::Drained));
        }
        self.owes_drained = false;
    }

    /// Ends our direction.
    fn shut(&mut self, effects: &mut Effects<'_>) -> io::Result<()> {
        self.writing = Writing::Shut;
        SockRef::from(&self.socket).set_linger(None)?;
        self.socket.shutdown(Shutdown::Write)?;
        effects.recorder.fin(self.conn, By::Us, effects.now);

        let wait = if self.eof { RESET_WAIT } else { LINGER };
        self.close_deadline = Some(effects.now + wait);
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
            Err(error) => {
                let _ = SockRef::from(&self.socket).set_linger(Some(Duration::ZERO));
                self.record_failure(error, effects);
            }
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
            let sender = match error.kind() {
                ErrorKind::TimedOut | ErrorKind::QuotaExceeded | ErrorKind::ConnectionAborted => {
                    By::Us
                }
                _ => By::Peer,
            };
            effects.recorder.reset(self.conn, sender, effects.now);
        }
    }
}
