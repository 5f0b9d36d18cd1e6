//! Connections and time, as servers and clients see them.
//!
//! Protocol code knows only the [`Network`] trait. No call to it blocks, except [`Network::next`],
//! which returns what has happened as one [`Input`] at a time. [`Tcp`] implements it with real
//! sockets, and [`ncp::Ncp`] on the emulated ARPANET. Tests use a network in memory, whose clock can skip ahead.

#[cfg(any(test, fuzzing))]
pub mod memory;
pub mod ncp;
mod open;
mod record;
mod tcp;
#[cfg(test)]
pub mod watched;

use std::io;
use std::task::Waker;
use std::time::Duration;

pub use open::{cannot_listen, with_ncp, with_tcp};
pub use record::Recorder;
pub use tcp::{Tcp, reserve_port};

use crate::base::address::{Address, Host};

/// A closed connection waits this long for its peer to close too.
pub const LINGER: Duration = Duration::from_secs(300);
/// A peer that has closed its direction, and then reads nothing for this long, has given up.
pub const HALF_CLOSED_WAIT: Duration = Duration::from_secs(2);
/// The most bytes that a server queues for a peer that does not read. The connection is then reset.
pub const SERVER_BACKLOG: usize = 2 << 20;
/// How often a server is given the chance to look at the time.
pub const TICK: Duration = Duration::from_millis(20);

/// A connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ConnId {
    pub id: u64,
    /// Whatever the caller of `connect` or `listen` chose, to recognise its connections by.
    pub tag: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Listener {
    pub id: u64,
    pub address: Address,
}

/// After an ICP, these are the user's socket U and the server's socket S.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ends {
    pub local: Address,
    pub peer: Address,
}

/// What we do on a data connection. NCP needs to know, because its connections go one way.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    Send,
    Receive,
}

/// How far the bytes that were sent on a connection have come.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Progress {
    /// All that was given to [`Network::send`].
    pub sent: u64,
    /// What the peer's system has acknowledged. Where ours does not tell, what it has taken from us.
    pub acknowledged: u64,
    /// What the peer's program has surely read. Output that is broken off goes on from here.
    pub read: u64,
}

/// Something that has happened on a connection.
#[derive(Debug)]
pub enum Input {
    Accepted(Listener, Ends),
    Connected(Ends),
    Data(Vec<u8>),
    /// The peer will send no more.
    Eof,
    /// All that was sent has been handed to the transport.
    Drained,
    /// The last input of a connection. `Ok` means that both sides have closed in order. Only after
    /// [`Network::deliver`] does it also mean that the peer has taken everything.
    Gone(io::Result<()>),
}

pub trait Network {
    /// The time since the Unix epoch. It never goes back.
    fn now(&self) -> Duration;

    /// Listens for dialogues. On NCP, `at` is the contact socket of an ICP.
    fn listen(&mut self, at: Address, tag: u64) -> io::Result<Listener>;

    /// Listens for data connections.
    fn listen_data(&mut self, at: Address, _: Direction, tag: u64) -> io::Result<Listener> {
        self.listen(at, tag)
    }

    fn unlisten(&mut self, listener: Listener);

    /// Starts to connect for a dialogue. [`Input::Connected`] or [`Input::Gone`] follows.
    fn connect(&mut self, from: Option<Host>, to: Address, tag: u64) -> ConnId;

    /// Starts a data connection. TCP takes only the host of `from`. NCP takes its socket, if that is
    /// free and goes the right way.
    fn connect_data(
        &mut self,
        from: Option<Address>,
        to: Address,
        _: Direction,
        tag: u64,
    ) -> ConnId {
        self.connect(from.map(Address::host), to, tag)
    }

    /// Queues `bytes`, and never blocks. [`Input::Drained`] follows, or [`Input::Gone`] if the
    /// peer has left too much unread.
    fn send(&mut self, conn: ConnId, bytes: &[u8]);

    /// Stops or resumes reading, so that the peer has to wait.
    fn hold(&mut self, conn: ConnId, held: bool);

    /// Ends our direction after what was sent.
    fn close(&mut self, conn: ConnId);

    /// Closes a connection that has carried output, and finds out whether the peer has it all.
    /// A time-out, a reset or a close before the end was read gives [`Input::Gone`] with an error.
    fn deliver(&mut self, conn: ConnId) {
        self.close(conn);
    }

    /// How far the bytes sent have come. All is zero once the connection is gone.
    fn progress(&mut self, _conn: ConnId) -> Progress {
        Progress::default()
    }

    /// The CRC-32 of the bits that have come on `conn`, if [`Input::Data`] has them with other
    /// filler than the wire. None once the connection is gone.
    fn wire_checksum(&self, _conn: ConnId) -> Option<u32> {
        None
    }

    /// Lets another thread make [`Network::next`] return early. Without one, a server waits for
    /// its disk, which suits a network whose clock skips ahead.
    fn waker(&self) -> Option<Waker> {
        None
    }

    /// Resets the connection, so that the peer cannot mistake a part for the whole. No more
    /// input comes from it.
    fn abort(&mut self, conn: ConnId);

    /// The next input, or None at the time `until` or when woken.
    fn next(&mut self, until: Duration) -> Option<(ConnId, Input)>;

    /// The traffic since the last call as a pcap file, where the transport records it.
    fn take_capture(&mut self) -> Vec<u8> {
        Vec::new()
    }
}

/// A server only reacts to inputs and to the time, so that no peer can make it wait.
pub trait Server {
    fn input(&mut self, conn: ConnId, input: Input, net: &mut dyn Network);

    /// Is called every [`TICK`].
    fn tick(&mut self, net: &mut dyn Network);

    /// Says goodbye to every client.
    fn stop(&mut self, net: &mut dyn Network);
}
