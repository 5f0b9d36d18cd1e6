//! The ARPANET's own transport, as emulated IMPs carry it in UDP: the H316 envelope, the 1822
//! leader, and the host-host protocol of RFC 6529.
//!
//! A datagram is an [`Envelope`] with a piece of a message. A message starts with a [`Leader`], which
//! names a host and a link, and a regular one goes on with a [`Text`]. On link 0 that text is
//! [`Commands`], which open and close the connections on the other links.

mod command;
mod leader;

pub use command::{Command, Commands};
pub use leader::{Leader, Text, Type};

use nom::Parser;
use nom::bytes::complete::tag;
use nom::number::complete::{be_u16, be_u32};

const MAGIC: &[u8] = b"H316";
const WORD_BYTES: usize = 2;

/// The flag of a message's last piece.
const LAST: u16 = 1;
/// The flag for the sender's ready line.
const READY: u16 = 2;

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
        let mut head = (tag::<_, _, ()>(MAGIC), be_u32, be_u16, be_u16);
        let (piece, (_, seq, words, flags)) = head.parse(datagram).ok()?;

        // The count of words includes the flags.
        let count_fits = WORD_BYTES + piece.len() + cut == WORD_BYTES * usize::from(words);
        count_fits.then_some(Self { seq, flags, piece: (cut == 0).then_some(piece) })
    }

    /// Whether it can be between an IMP and a host, where no other flags are used.
    pub fn may_be_hosts(self) -> bool {
        self.flags & !(LAST | READY) == 0
    }

    pub fn is_last(self) -> bool {
        self.flags & LAST != 0
    }

    pub fn is_ready(self) -> bool {
        self.flags & READY != 0
    }
}
