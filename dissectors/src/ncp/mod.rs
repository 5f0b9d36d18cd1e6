//! The ARPANET's own transport, as emulated IMPs carry it in UDP: the H316 envelope, the 1822
//! leader, and the host-host protocol of RFC 6529.

mod command;
mod leader;

pub use command::{Command, Commands};
pub use leader::{Leader, Text, Type};

use nom::Parser;
use nom::bytes::complete::tag;
use nom::number::complete::{be_u16, be_u32};

/// A datagram between an emulated IMP and a host, or another IMP.
#[derive(Clone, Copy, Debug)]
pub struct Envelope<'a> {
    pub seq: u32,
    /// Between IMPs, this is the first word of their packet.
    flags: u16,
    /// A piece of a message. None if the capture has cut it.
    pub piece: Option<&'a [u8]>,
}

impl<'a> Envelope<'a> {
    /// `cut` bytes are missing from the end of `datagram`.
    pub fn parse(datagram: &'a [u8], cut: usize) -> Option<Self> {
        let mut head = (tag::<_, _, ()>(&b"H316"[..]), be_u32, be_u16, be_u16);
        let (piece, (_, seq, words, flags)) = head.parse(datagram).ok()?;
        let is_whole = 2 + piece.len() + cut == 2 * usize::from(words);
        is_whole.then_some(Self { seq, flags, piece: (cut == 0).then_some(piece) })
    }

    pub fn may_be_hosts(self) -> bool {
        self.flags <= 3
    }

    pub fn is_last(self) -> bool {
        self.flags & 1 != 0
    }

    pub fn is_ready(self) -> bool {
        self.flags & 2 != 0
    }
}
