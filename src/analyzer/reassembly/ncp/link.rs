//! One UDP link of an emulated IMP: joins its numbered datagrams into messages, and keeps what
//! has been learned about its two ends.

use rjescope_dissectors::ncp::Envelope;

use super::end::End;
use crate::analyzer::reassembly::Losses;
use crate::base::address::Host;

/// The most bytes in a message. An IMP takes about 1,000.
pub const MAX_MESSAGE: usize = 4096;
/// How far back a datagram may be numbered, and be a repeated or late one.
const MAX_LATE: u32 = 16;

/// What an IMP's link leads to.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum LeadsTo {
    #[default]
    Unknown,
    Host,
    /// Another IMP. Such a link is not decoded.
    Imp,
}

#[derive(Default)]
pub struct Link {
    /// Its place in the table, which names its host until the host's number is known.
    index: usize,
    pub leads_to: LeadsTo,
    /// By the end that sends.
    pub directions: [Direction; 2],
    /// Which end is the IMP.
    pub imp: Option<End>,
    /// Which end seems to be, until that is known.
    pub likely_imp: End,
    /// The host's number, once it has shown.
    pub number: Option<u32>,
    /// What the host was called in its first stream. It keeps that name.
    pub name: Option<Host>,
    /// The padding after a long leader that the host has asked for.
    pub padding: Option<u8>,
}

impl Link {
    pub fn new(index: usize) -> Self {
        Self { index, ..Self::default() }
    }

    pub fn host(&self) -> Host {
        self.name.or(self.number.map(Host::Arpanet)).unwrap_or(Host::Attached(self.index as u32))
    }

    /// The host, or None if `end` is the IMP as far as is known.
    pub fn host_at(&self, end: End) -> Option<Host> {
        if end == self.imp.unwrap_or(self.likely_imp) { None } else { Some(self.host()) }
    }

    /// The sender and the receiver of what `from` sends. None is the IMP.
    pub fn sender_and_receiver(&self, from: End) -> [Option<Host>; 2] {
        [self.host_at(from), self.host_at(from.other())]
    }

    /// Whether this is a datagram between a host and its IMP. Any other is counted as left out.
    pub fn accepts(&mut self, envelope: Envelope<'_>, losses: &mut Losses) -> bool {
        if self.leads_to == LeadsTo::Unknown && !envelope.may_be_hosts() {
            self.leads_to = LeadsTo::Imp;
            // What was taken for a host's so far was between IMPs too.
            let used = self.directions.iter().filter(|direction| direction.next.is_some());
            losses.between_imps += used.count() as u64;
        }

        let accepts = self.leads_to != LeadsTo::Imp && envelope.may_be_hosts();
        if !accepts {
            losses.between_imps += 1;
        }
        accepts
    }
}

/// One direction of a link.
#[derive(Default)]
pub struct Direction {
    /// The number that the next datagram should have.
    next: Option<u32>,
    /// The message in progress.
    message: Vec<u8>,
    /// That message has lost a piece.
    is_broken: bool,
    /// The sender's ready line is up.
    is_ready: bool,
}

/// What a datagram has brought.
pub struct Received {
    /// How many datagrams were missing before it, and itself if it cannot be used.
    pub lost: u64,
    pub completed: Completed,
}

pub enum Completed {
    Nothing,
    Message(Vec<u8>),
    /// The sender's ready line has gone up or down.
    ReadyChange,
}

impl Direction {
    /// Whether the datagram numbered `seq` is a copy, or comes after it was given up. A 0 after
    /// later numbers is neither: the sender has started again.
    pub fn is_repeated(&self, seq: u32) -> bool {
        self.next.is_some_and(|next| seq < next && next - seq <= MAX_LATE && (seq > 0 || next == 1))
    }

    pub fn receive(&mut self, envelope: Envelope<'_>) -> Received {
        let skipped = match self.next {
            // A lower number means that the sender has started again from 0.
            Some(next) => envelope.seq.checked_sub(next).unwrap_or(envelope.seq),
            None => 0,
        };
        self.next = envelope.seq.checked_add(1);
        if skipped > 0 && !self.message.is_empty() {
            self.is_broken = true;
        }

        let mut lost = u64::from(skipped);
        match envelope.piece {
            Some(piece) if self.message.len() + piece.len() <= MAX_MESSAGE => {
                self.message.extend_from_slice(piece);
            }
            _ => {
                self.is_broken = true;
                lost += 1;
            }
        }

        Received { lost, completed: self.complete(envelope) }
    }

    fn complete(&mut self, envelope: Envelope<'_>) -> Completed {
        let was_ready = std::mem::replace(&mut self.is_ready, envelope.is_ready());
        if !envelope.is_last() {
            return Completed::Nothing;
        }

        let message = std::mem::take(&mut self.message);
        if self.is_broken {
            self.is_broken = false;
            Completed::Nothing
        } else if !message.is_empty() {
            Completed::Message(message)
        } else if was_ready != self.is_ready {
            Completed::ReadyChange
        } else {
            Completed::Nothing
        }
    }
}
