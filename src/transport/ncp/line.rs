//! The UDP line from a host to its IMP: numbered datagrams, the ready line, and messages in pieces.
//!
//! Nothing on the line is ever sent again, but the numbers show when a datagram is missing. The IMP
//! sends each answer of its own as one datagram, and another host's message as two or more. So it
//! can often be told what kind of thing was lost.

use rjescope_dissectors::ncp::{Envelope, Leader, Type};

/// No IMP delivers more bytes as one message.
const MAX_MESSAGE: usize = 2048;
/// A datagram that is numbered further back than this comes from an IMP that has started again.
const MAX_LATE: u32 = 16;
/// A host tells its IMP this many times which form of leader it uses (BBN Report 1822).
pub const GREETING_NOPS: usize = 3;

/// What a datagram from the IMP has brought or shown.
#[derive(Debug, PartialEq, Eq)]
pub enum Arrival {
    Message(Vec<u8>),
    /// A piece is missing from the message that had this leader.
    Damaged(Leader),
    /// One of the IMP's own answers is missing.
    LostAnswer,
    /// Anything may be missing.
    Lost,
    /// The IMP has dropped its ready line, or started again.
    Down,
}

/// How far a message has come.
#[derive(Default)]
enum Assembly {
    #[default]
    Between,
    Collecting(Vec<u8>),
    /// Like `Collecting`, but the datagram before it is missing, and may have been its first piece.
    AfterGap(Vec<u8>),
    /// The rest of the message is of no use.
    Skipping,
}

#[derive(Default)]
pub struct Line {
    /// The datagrams that wait to be sent.
    pub outgoing: Vec<Vec<u8>>,
    sent: u32,
    /// The number that the IMP's next datagram should have.
    expected: Option<u32>,
    assembly: Assembly,
    /// The IMP has been seen to end a message with a datagram of its own.
    ends_separately: bool,
}

impl Line {
    /// Raises our ready line.
    pub fn greet(&mut self) {
        self.send(&[]);
        for _ in 0..GREETING_NOPS {
            self.send(&Leader::new(Type::NOP, 0, 0).bytes());
        }
    }

    /// Drops our ready line, so that other hosts are told that we are down.
    pub fn leave(&mut self) {
        self.put(&[], false);
    }

    pub fn send(&mut self, message: &[u8]) {
        self.put(message, true);
    }

    fn put(&mut self, message: &[u8], is_ready: bool) {
        self.outgoing.push(Envelope::new(self.sent, message, true, is_ready).bytes());
        self.sent = self.sent.wrapping_add(1);
    }

    pub fn receive(&mut self, envelope: Envelope<'_>) -> Vec<Arrival> {
        let seq = envelope.seq;
        let expected = self.expected.unwrap_or(seq);
        let has_restarted = seq < expected && (seq == 0 || expected - seq > MAX_LATE);
        if seq < expected && !has_restarted {
            return Vec::new();
        }
        self.expected = Some(seq.wrapping_add(1));

        let mut arrivals = Vec::new();
        if has_restarted || !envelope.is_ready() {
            self.assembly = Assembly::Between;
            arrivals.push(Arrival::Down);
        } else if seq > expected {
            arrivals.push(self.note_gap(seq - expected));
        }

        arrivals.extend(self.add_piece(envelope.piece.unwrap_or_default(), envelope.is_last()));
        arrivals
    }

    fn note_gap(&mut self, missing: u32) -> Arrival {
        let (assembly, arrival) = match std::mem::take(&mut self.assembly) {
            // Only the empty datagram at its end is missing.
            Assembly::Collecting(message) if missing == 1 && is_whole(&message) => {
                (Assembly::Between, Arrival::Message(message))
            }
            Assembly::Collecting(start) if missing == 1 => (Assembly::Skipping, damaged(&start)),
            Assembly::Between if missing == 1 && self.ends_separately => {
                (Assembly::AfterGap(Vec::new()), Arrival::LostAnswer)
            }
            _ => (Assembly::AfterGap(Vec::new()), Arrival::Lost),
        };
        self.assembly = assembly;
        arrival
    }

    fn add_piece(&mut self, piece: &[u8], is_last: bool) -> Option<Arrival> {
        let mut message = match std::mem::take(&mut self.assembly) {
            Assembly::Between if piece.is_empty() => return None,
            Assembly::Between => Vec::new(),
            Assembly::Collecting(start) => start,
            Assembly::AfterGap(start) => return self.add_doubtful_piece(start, piece, is_last),
            Assembly::Skipping if is_last => return None,
            Assembly::Skipping => {
                self.assembly = Assembly::Skipping;
                return None;
            }
        };
        message.extend(piece);

        if is_last {
            self.ends_separately |= piece.is_empty();
            return Some(if is_whole(&message) {
                Arrival::Message(message)
            } else {
                damaged(&message)
            });
        }
        if message.len() > MAX_MESSAGE {
            self.assembly = Assembly::Skipping;
            return Some(damaged(&message));
        }
        self.assembly = Assembly::Collecting(message);
        None
    }

    /// After a gap, a message counts only if it ends just where its header says.
    fn add_doubtful_piece(
        &mut self,
        mut message: Vec<u8>,
        piece: &[u8],
        is_last: bool,
    ) -> Option<Arrival> {
        let is_one_datagram = message.is_empty() && is_last;
        message.extend(piece);
        if !is_last && message.len() <= MAX_MESSAGE {
            self.assembly = Assembly::AfterGap(message);
            return None;
        }

        let fits = Leader::parse(&message).is_some_and(|(leader, body)| match leader.kind {
            Type::REGULAR => leader.fills(body),
            _ => is_one_datagram,
        });
        Some(if fits { Arrival::Message(message) } else { Arrival::Lost })
    }
}

/// Whether a message has all the text that its header counts.
fn is_whole(message: &[u8]) -> bool {
    Leader::parse(message).is_some_and(|(leader, body)| {
        leader.kind != Type::REGULAR || leader.is_fake || leader.text(body, None).is_some()
    })
}

fn damaged(start: &[u8]) -> Arrival {
    Leader::parse(start).map_or(Arrival::Lost, |(leader, _)| Arrival::Damaged(leader))
}
