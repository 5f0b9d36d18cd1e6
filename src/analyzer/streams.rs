//! The interface between reassembly and sessions: byte streams between two endpoints.
//!
//! TCP and NCP both report their connections to a [`Streams`], so nothing after this point needs
//! to know which of them carried the bytes.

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
    /// The whole message, of which the leader and the layer are parts. A ready line has none.
    pub message: &'a [u8],
    pub leader: Option<Leader>,
    pub layer: Layer<'a>,
}

/// What a [`Signal`] holds.
pub enum Layer<'a> {
    /// The sender's ready line has gone up or down.
    Ready(bool),
    /// A message between a host and its IMP, which is only a leader.
    Imp,
    /// A command on the control link between two hosts.
    Command(Command<'a>),
    /// A message on a connection between two hosts.
    Data(Text<'a>),
}

/// Receives connections. Here the client is simply whoever connected.
pub trait Streams {
    /// `ends` are the client's and the server's. `oriented` is false if their order is a guess.
    fn open(&mut self, ends: [Endpoint; 2], oriented: bool, stamp: Stamp) -> Handle;

    fn data(&mut self, handle: Handle, from: Side, bytes: &[u8], stamp: Stamp);

    /// The first `count` bits of the next byte have come. [`Self::data`] brings that byte later.
    fn bits(&mut self, handle: Handle, from: Side, byte: u8, count: u8, stamp: Stamp);

    /// Bytes are missing. Zero means that the start was not seen.
    fn gap(&mut self, handle: Handle, from: Side, bytes: u64, stamp: Stamp);

    /// Something is missing, and nothing shows how much.
    fn unknown_gap(&mut self, handle: Handle, from: Side, stamp: Stamp);

    /// One side will send no more. This is called once for each side.
    fn end(&mut self, handle: Handle, from: Side, close: Close, stamp: Stamp);

    fn close(&mut self, handle: Handle);

    /// The connection has VLAN tags or tunnel ids. `scopes` are digests of those that it was first
    /// seen with, and of any others.
    fn scoped(&mut self, handle: Handle, scopes: [u64; 2]);

    /// The connection came by the ICP, in which the server passed this socket.
    fn based(&mut self, handle: Handle, socket: u32);

    fn signal(&mut self, signal: &Signal<'_>);
}
