//! The ARPANET's own transport, as emulated IMPs carry it in UDP: the H316 envelope, the 1822
//! leader, and the host-host protocol of RFC 6529.
//!
//! A datagram is an [`Envelope`] with a piece of a message. A message starts with a [`Leader`], which
//! names a host and a link, and a regular one goes on with a [`Text`]. On link 0 that text is
//! [`Commands`], which open and close the connections on the other links.

mod command;
mod control;
mod leader;

pub use command::{Command, Commands};
pub use control::{Allocation, Control, ErrorCode};
pub use leader::{Leader, Text, Type, imp_of};

use std::ops::RangeInclusive;

use nom::Parser;
use nom::bytes::complete::tag;
use nom::number::complete::{be_u16, be_u32};

/// The link on which hosts send each other commands.
pub const CONTROL_LINK: u8 = 0;
/// The links that a receiver may choose for a connection.
pub const DATA_LINKS: RangeInclusive<u8> = 2..=71;
/// The most bytes of commands in one message.
pub const MAX_CONTROL_TEXT: usize = 120;
/// The byte size of the connection on which the ICP passes its socket (RFC 165).
pub const ICP_BYTE_SIZE: u8 = 32;
/// The bytes of a 32-bit leader.
pub const LEADER_BYTES: usize = 4;
/// The bytes of a message that fit in one packet between IMPs.
pub const PACKET_BYTES: usize = 126;
/// The most bytes of a message, with its 32-bit leader.
pub const MAX_MESSAGE_BYTES: usize = LEADER_BYTES + 7 * PACKET_BYTES;

/// Odd sockets send, and even ones receive.
pub fn is_send_socket(socket: u32) -> bool {
    socket % 2 == 1
}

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
    /// `piece` must be whole words.
    pub fn new(seq: u32, piece: &'a [u8], is_last: bool, is_ready: bool) -> Self {
        let last = if is_last { LAST } else { 0 };
        let ready = if is_ready { READY } else { 0 };
        Self { seq, flags: last | ready, piece: Some(piece) }
    }

    /// The datagram.
    pub fn bytes(self) -> Vec<u8> {
        let piece = self.piece.unwrap_or_default();
        let words = 1 + (piece.len() / WORD_BYTES) as u16;
        [MAGIC, &self.seq.to_be_bytes(), &words.to_be_bytes(), &self.flags.to_be_bytes(), piece]
            .concat()
    }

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
