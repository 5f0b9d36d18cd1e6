//! Byte streams between two endpoints, whatever carried them.

use rjescope_dissectors::Side;
use rjescope_dissectors::ncp::{Command, Leader, Text};
use rjescope_dissectors::stream::{Close, Stamp};

use crate::base::address::{Endpoint, Host};

/// A connection, from [`Streams::open`] to [`Streams::close`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Handle(pub usize);

/// Something that an IMP or an NCP says.
pub struct Signal<'a> {
    pub stamp: Stamp,
    /// The sender and the receiver. None is an IMP.
    pub hosts: [Option<Host>; 2],
    pub leader: Option<Leader>,
    pub layer: Layer<'a>,
}

pub enum Layer<'a> {
    /// The sender's ready line has gone up or down.
    Ready(bool),
    /// The leader says it all.
    Imp,
    Command(Command<'a>),
    Data(Text<'a>),
}

/// Receives connections. Here the client is simply whoever connected.
pub trait Streams {
    /// `oriented` is false when who connected is a guess.
    fn open(&mut self, ends: [Endpoint; 2], oriented: bool, stamp: Stamp) -> Handle;

    fn data(&mut self, handle: Handle, from: Side, bytes: &[u8], stamp: Stamp);

    /// Bytes are missing. Zero stands for an unknown number, as where the start was not seen.
    fn gap(&mut self, handle: Handle, from: Side, bytes: u64, stamp: Stamp);

    /// Comes once for each side.
    fn end(&mut self, handle: Handle, from: Side, close: Close, stamp: Stamp);

    fn close(&mut self, handle: Handle);

    /// The connection came by the ICP, in which the server passed this socket.
    fn based(&mut self, handle: Handle, socket: u32);

    fn signal(&mut self, signal: &Signal<'_>);
}
