//! Connections and time, as servers and clients see them.
//!
//! Protocol code knows only [`Network`]. Real sockets stand behind it, or in tests, memory.

#[cfg(any(test, fuzzing))]
pub mod memory;
mod record;
mod tcp;

use crate::base::address::{Address, Host};
use std::io;
use std::time::Duration;

pub use record::Recorder;
pub use tcp::Tcp;

/// A closed connection waits this long for its peer to close too.
pub const LINGER: Duration = Duration::from_secs(300);

/// A connection. Its `tag` is its owner's to choose, and an accepted one has its listener's.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ConnId {
    pub id: u64,
    pub tag: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Listener {
    pub id: u64,
    pub address: Address,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ends {
    pub local: Address,
    pub peer: Address,
}

#[derive(Debug)]
pub enum Input {
    Accepted(Listener, Ends),
    Connected(Ends),
    Data(Vec<u8>),
    /// The peer will send no more.
    Eof,
    /// All that was sent has been handed to the transport.
    Drained,
    /// The link's last input. `Ok` follows [`Network::close`], once the peer has taken everything.
    Gone(io::Result<()>),
}

pub trait Network {
    /// The time since the Unix epoch. It never goes back.
    fn now(&self) -> Duration;

    fn listen(&mut self, at: Address, tag: u64) -> io::Result<Listener>;

    fn unlisten(&mut self, listener: Listener);

    /// Starts to connect. [`Input::Connected`] or [`Input::Gone`] follows.
    fn connect(&mut self, from: Option<Host>, to: Address, tag: u64) -> ConnId;

    /// Never blocks. [`Input::Drained`] follows.
    fn send(&mut self, conn: ConnId, bytes: &[u8]);

    /// Stops or resumes reading, so that the peer has to wait.
    fn hold(&mut self, conn: ConnId, held: bool);

    /// Ends our direction after what was sent.
    fn close(&mut self, conn: ConnId);

    /// Resets the connection, so that the peer cannot take what it has for the whole. No more
    /// input comes from it.
    fn abort(&mut self, conn: ConnId);

    /// The next input, or None at the time `until`.
    fn next(&mut self, until: Duration) -> Option<(ConnId, Input)>;

    /// The traffic since the last call as a pcap file, where the transport records it.
    fn take_capture(&mut self) -> Vec<u8> {
        Vec::new()
    }
}

/// A server: it only reacts, so that no peer can make it wait.
pub trait Server {
    fn input(&mut self, conn: ConnId, input: Input, net: &mut dyn Network);

    /// Comes every [`TICK`].
    fn tick(&mut self, net: &mut dyn Network);

    /// Says goodbye to every client.
    fn stop(&mut self, net: &mut dyn Network);
}

pub const TICK: Duration = Duration::from_millis(20);
