//! What the [`Network`](crate::transport::Network) trait calls a connection: the two connections
//! that an ICP leads to, or a single one for data.
//!
//! A stream only keeps its state. [`Stream::next_input`] works out from that what its owner has yet
//! to be told, and [`Stream::steer`] what its connections have to do.

use std::io::ErrorKind;
use std::time::Duration;

use rjescope_dissectors::codec::bits::Fifo;
use rjescope_dissectors::ncp::Text;

use super::connection::{Ending, Sockets};
use super::packing::{BitChecksum, Framing, Packing};
use super::peer::Peer;
use crate::transport::{ConnId, Ends, Input, LINGER, Listener, Progress};

/// How long an ICP may take, once the foreign host has begun or answered it.
const OPENING_TIME: Duration = Duration::from_secs(120);
/// How long we still read after the foreign host has stopped us from sending.
const LAST_WORDS_TIME: Duration = Duration::from_secs(5);
/// A host that leaves so many of our bytes untaken may send no more itself.
const PAUSE_BACKLOG: usize = 256 * 1024;

/// One direction of a stream.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Half {
    /// A data connection does not go this way.
    Absent,
    /// The ICP has not come so far.
    Awaited,
    Opening(Sockets),
    Open(Sockets),
    Ended,
}

impl Half {
    pub fn sockets(self) -> Option<Sockets> {
        match self {
            Self::Opening(sockets) | Self::Open(sockets) => Some(sockets),
            Self::Absent | Self::Awaited | Self::Ended => None,
        }
    }

    fn is_opening(self) -> bool {
        matches!(self, Self::Awaited | Self::Opening(_))
    }
}

/// What the owner has been told.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Told {
    Nothing,
    Opened,
    Eof,
}

pub struct Stream {
    pub conn: ConnId,
    pub host: u8,
    pub ends: Ends,
    /// Where it came in, unless we have opened it.
    pub listener: Option<Listener>,
    pub framing: Framing,
    /// The ICP's own connection, until it has passed the socket S.
    pub contact: Option<Sockets>,
    /// What has come of S on it.
    pub passed: Fifo,
    pub sending: Half,
    pub receiving: Half,

    /// What the owner has sent, until its connection takes it.
    unsent: Vec<u8>,
    outgoing: Packing,
    bytes_sent: u64,
    bits_queued: u64,
    bits_delivered: u64,
    /// The most bits that the receiver has had allocated at once.
    largest_credit: u32,
    owes_drained: bool,

    received: Fifo,
    incoming: Packing,
    /// Of the bits as they came, if `incoming` changes them.
    pub wire_checksum: Option<BitChecksum>,
    pub is_held: bool,

    told: Told,
    is_closed: bool,
    error: Option<ErrorKind>,
    deadline: Option<Duration>,
}

impl Stream {
    pub fn new(conn: ConnId, host: u8, ends: Ends, now: Duration) -> Self {
        Self {
            conn,
            host,
            ends,
            listener: None,
            framing: Framing::Bytes,
            contact: None,
            passed: Fifo::default(),
            sending: Half::Absent,
            receiving: Half::Absent,
            unsent: Vec::new(),
            outgoing: Packing::default(),
            bytes_sent: 0,
            bits_queued: 0,
            bits_delivered: 0,
            largest_credit: 0,
            owes_drained: false,
            received: Fifo::default(),
            incoming: Packing::default(),
            wire_checksum: None,
            is_held: false,
            told: Told::Nothing,
            is_closed: false,
            error: None,
            deadline: Some(now + OPENING_TIME),
        }
    }

    pub fn half(&mut self, sockets: Sockets) -> &mut Half {
        if sockets.we_send() { &mut self.sending } else { &mut self.receiving }
    }

    /// The connections that it still has.
    pub fn connections(&self) -> impl Iterator<Item = Sockets> + use<> {
        [self.contact, self.sending.sockets(), self.receiving.sockets()].into_iter().flatten()
    }

    pub fn is_opening(&self) -> bool {
        self.sending.is_opening() || self.receiving.is_opening()
    }

    /// Whether it came in and failed before its owner heard of it.
    pub fn is_stillborn(&self) -> bool {
        self.listener.is_some() && self.told == Told::Nothing && self.has_failed_to_open()
    }

    fn has_failed_to_open(&self) -> bool {
        self.error.is_some() && self.is_opening()
    }

    /// What has its RFNM is acknowledged. As much as the receiver allocates may still be unread.
    pub fn progress(&self) -> Progress {
        // Filler may have been added, so the two counts agree only at the end.
        let is_all = self.unsent.is_empty() && self.bits_delivered >= self.bits_queued;
        let part = (self.bits_delivered / 8).min(self.bytes_sent.saturating_sub(1));
        let acknowledged = if is_all { self.bytes_sent } else { part };

        let read = acknowledged.saturating_sub(u64::from(self.largest_credit / 8));
        Progress { sent: self.bytes_sent, acknowledged, read }
    }

    fn backlog_bits(&self) -> usize {
        self.unsent.len() * 8 + self.bits_queued.saturating_sub(self.bits_delivered) as usize
    }

    // What the owner does.

    /// The stream fails if more than `max_backlog` bytes wait already.
    pub fn send(&mut self, bytes: &[u8], max_backlog: usize, now: Duration) {
        if self.is_closed {
            return;
        }
        self.owes_drained = true;
        self.bytes_sent += bytes.len() as u64;

        if self.backlog_bits() / 8 > max_backlog {
            self.give_up(ErrorKind::OutOfMemory, now);
        } else if !matches!(self.sending, Half::Absent | Half::Ended) {
            self.unsent.extend(bytes);
        } else if !bytes.is_empty() {
            self.fail(ErrorKind::BrokenPipe, now);
        }
    }

    pub fn close(&mut self, now: Duration) {
        self.is_held = false;
        if !self.is_closed {
            self.is_closed = true;
            self.deadline.get_or_insert(now + LINGER);
        }
    }

    // What its connections do.

    pub fn opened(&mut self, sockets: Sockets, byte_size: u8, now: Duration) {
        *self.half(sockets) = Half::Open(sockets);
        if sockets.we_send() {
            self.outgoing = self.framing.packing(8, byte_size);
        } else {
            self.incoming = self.framing.packing(byte_size, 8);
            self.wire_checksum = self.incoming.changes_filler().then(BitChecksum::default);
        }

        if !self.is_opening() && self.error.is_none() {
            self.deadline = self.is_closed.then_some(now + LINGER);
        }
    }

    pub fn receive(&mut self, bytes: &[u8], bits: usize) {
        if let Some(checksum) = &mut self.wire_checksum {
            checksum.update(bytes, bits);
        }
        self.incoming.push(bytes, bits, &mut self.received);
    }

    pub fn delivered(&mut self, bits: usize, now: Duration) {
        self.bits_delivered += bits as u64;
        if self.is_closed && self.error.is_none() {
            self.deadline = Some(now + LINGER);
        }
    }

    pub fn ended(&mut self, sockets: Sockets, result: Result<(), ErrorKind>, now: Duration) {
        // A half that was refused stays as it is, so that the stream never counts as open.
        if matches!(self.half(sockets), Half::Open(_)) {
            *self.half(sockets) = Half::Ended;
        }

        match result {
            Ok(()) if sockets.we_send() && !self.unsent.is_empty() => {
                self.fail(ErrorKind::BrokenPipe, now);
            }
            Ok(()) if sockets.we_send() => {}
            Ok(()) => {
                self.incoming.finish(&mut self.received);
                self.received.pad(8);
            }
            Err(error) => self.fail(error, now),
        }
    }

    /// The owner is told once the foreign host has said its last.
    pub fn fail(&mut self, error: ErrorKind, now: Duration) {
        if self.error.is_none() {
            self.error = Some(error);
            self.deadline = Some(now + LAST_WORDS_TIME);
        }
    }

    fn give_up(&mut self, error: ErrorKind, now: Duration) {
        self.fail(error, now);
        self.deadline = Some(now);
    }

    /// Passes on to its connections what the owner has done. `window` is the most bits to allocate.
    pub fn steer(&mut self, peer: &mut Peer, window: u32, now: Duration) {
        if self.is_opening() {
            return;
        }

        if let Half::Open(sockets) = self.sending
            && let Some(connection) = peer.connection(sockets)
            && matches!(connection.ending, None | Some(Ending::Finish))
        {
            self.largest_credit = connection.largest_credit;

            let before = connection.unsent.len();
            let bytes = std::mem::take(&mut self.unsent);
            self.outgoing.push(&bytes, bytes.len() * 8, &mut connection.unsent);
            if self.is_closed {
                self.outgoing.finish(&mut connection.unsent);
            }
            self.bits_queued += (connection.unsent.len() - before) as u64;

            if self.is_closed {
                peer.close(sockets);
            }
        }

        if let Half::Open(sockets) = self.receiving
            && let Some(connection) = peer.connection(sockets)
        {
            if self.is_held || self.backlog_bits() / 8 >= PAUSE_BACKLOG {
                connection.pause(now);
            } else {
                connection.read(window);
            }

            // On a dialogue, the foreign host closes its own direction.
            if self.is_closed && self.sending == Half::Absent {
                peer.close(sockets);
            }
        }
    }

    /// The next thing that its owner has to be told. After [`Input::Gone`] it must be removed.
    pub fn next_input(&mut self, now: Duration) -> Option<Input> {
        let is_overdue = self.deadline.is_some_and(|deadline| now >= deadline);
        if self.is_opening() {
            if is_overdue {
                self.fail(ErrorKind::TimedOut, now);
            }
            return self.error.filter(|_| self.listener.is_none()).map(gone);
        }

        if self.told == Told::Nothing {
            self.told = Told::Opened;
            return Some(match self.listener {
                Some(listener) => Input::Accepted(listener, self.ends),
                None => Input::Connected(self.ends),
            });
        }

        if !self.is_held && self.received.len() >= 8 {
            return Some(Input::Data(self.received.take(self.received.len() / 8 * 8)));
        }

        let is_reading = matches!(self.receiving, Half::Open(_));
        if is_overdue || (self.error.is_some() && !is_reading) {
            return Some(gone(self.error.unwrap_or(ErrorKind::TimedOut)));
        }

        // A receiver has no direction of its own to close, so its CLS stands for that.
        let peer_is_done = match self.receiving {
            Half::Absent => self.sending == Half::Ended && !self.is_closed,
            receiving => receiving == Half::Ended,
        };
        if peer_is_done && self.told < Told::Eof && !self.is_held {
            self.told = Told::Eof;
            return Some(Input::Eof);
        }

        // With a message in flight and another one waiting, the link is never idle.
        if self.owes_drained && self.backlog_bits() <= 2 * Text::MAX_BITS {
            self.owes_drained = false;
            return Some(Input::Drained);
        }

        let is_done = self.is_closed && self.connections().next().is_none();
        is_done.then_some(Input::Gone(Ok(())))
    }
}

fn gone(error: ErrorKind) -> Input {
    Input::Gone(Err(error.into()))
}
