//! One connection of RFC 6529. It carries bits one way, in bytes of the size that its sender chose.
//!
//! The receiver allocates messages and bits, and the sender stays within them. Both keep the same
//! two counters of what is left.
//!
//! ITS puts all that it may send in one message, even if the IMPs cannot carry that. So we allocate
//! only one message's worth of bits, although the link then idles while each ALL travels. We give
//! our own largest messages a special id, and a sender that does so is allocated two.

use std::time::Duration;

use rjescope_dissectors::codec::bits::Fifo;
use rjescope_dissectors::ncp::{Allocation, Control, Text, is_send_socket};

/// The id of a message that its sender has cut to the largest size that the IMPs carry.
pub const LARGEST_MESSAGE_ID: u8 = 15;
/// How many messages a sender may have on their way to us.
const MESSAGES_ALLOCATED: u16 = 4;
/// A reader that pauses for longer than this has its allocation asked back.
const SHORT_PAUSE: Duration = Duration::from_secs(1);
/// linux-ncp allocates one message of up to 255 bytes at a time, but has room for only about 160.
const SMALL_ALLOCATION_BITS: u32 = 255 * 8;
const SMALL_MESSAGE_BITS: usize = 160 * 8;

/// Names a connection with one foreign host.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Sockets {
    pub local: u32,
    pub foreign: u32,
}

impl Sockets {
    pub fn we_send(self) -> bool {
        is_send_socket(self.local)
    }

    pub fn close(self) -> Control {
        Control::Cls { mine: self.local, yours: self.foreign }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Phase {
    /// We have sent our request, and await the matching one.
    Asked,
    /// The foreign host has sent its request.
    Offered,
    Open,
    /// We have sent CLS, and await the foreign host's.
    Closing,
}

/// Why an open connection is to end. A sender's CLS has to wait for its last RFNM.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Ending {
    /// We close it, once everything is delivered.
    Finish,
    /// We close it as the receiver, and read on until the sender has closed too.
    Drain,
    Abort,
    /// The receiver has closed it.
    Stopped {
        is_clean: bool,
    },
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Reading {
    Yes,
    PausedSince(Duration),
    /// Paused, and no allocation is meant to be left.
    No,
}

pub struct Connection {
    pub phase: Phase,
    /// When the phase began.
    pub since: Duration,
    /// The receiver's request gives it.
    pub link: Option<u8>,
    /// The sender's request gives it.
    pub byte_size: u8,
    pub ending: Option<Ending>,
    /// What is left of the allocation.
    pub credit: Allocation,

    // For sending.
    /// The number of our request among the commands to this host.
    pub request: u64,
    pub unsent: Fifo,
    /// The bits in the message that awaits its RFNM.
    pub in_flight: Option<usize>,
    /// When it last sent, so that connections take turns.
    pub last_sent: Duration,
    max_message_bits: usize,
    /// The most bits that were allocated at once.
    pub largest_credit: u32,

    // For receiving.
    reading: Reading,
    /// The most bits to allocate.
    window: u32,
    /// The sender has shown that it knows how large a message may be.
    pub knows_the_limit: bool,
}

impl Connection {
    pub fn new(phase: Phase, now: Duration) -> Self {
        Self {
            phase,
            since: now,
            link: None,
            byte_size: 8,
            ending: None,
            credit: Allocation::default(),
            request: 0,
            unsent: Fifo::default(),
            in_flight: None,
            last_sent: Duration::ZERO,
            max_message_bits: Text::MAX_BITS,
            largest_credit: 0,
            reading: Reading::No,
            window: 0,
            knows_the_limit: false,
        }
    }

    pub fn enter(&mut self, phase: Phase, now: Duration) {
        self.phase = phase;
        self.since = now;
    }

    /// Whether we have asked the sender to stop, and still take what was on its way.
    pub fn is_draining(&self) -> bool {
        self.phase == Phase::Closing && self.ending == Some(Ending::Drain)
    }

    /// Takes an ALL. False if it would overflow a counter.
    pub fn add_credit(&mut self, amount: Allocation) -> bool {
        let Some(credit) = self.credit.checked_add(amount) else { return false };
        self.credit = credit;
        self.largest_credit = self.largest_credit.max(credit.bits);

        let is_small = amount.messages == 1 && amount.bits <= SMALL_ALLOCATION_BITS;
        self.max_message_bits = if is_small { SMALL_MESSAGE_BITS } else { Text::MAX_BITS };
        true
    }

    /// Counts a message, or a RET. False if that is more than was allocated.
    pub fn use_credit(&mut self, amount: Allocation) -> bool {
        let Some(credit) = self.credit.checked_sub(amount) else { return false };
        self.credit = credit;
        true
    }

    /// How many bytes the next message can have.
    pub fn sendable(&self) -> usize {
        if self.phase != Phase::Open || self.in_flight.is_some() || self.credit.messages == 0 {
            return 0;
        }

        let bits = self.unsent.len().min(self.credit.bits as usize).min(self.max_message_bits);
        bits / usize::from(self.byte_size)
    }

    /// Takes `count` bytes for the next message.
    pub fn take_text(&mut self, count: usize, now: Duration) -> Vec<u8> {
        let bits = count * usize::from(self.byte_size);
        self.use_credit(Allocation { messages: 1, bits: bits as u32 });
        self.in_flight = Some(bits);
        self.last_sent = now;
        self.unsent.take(bits)
    }

    /// Lets the sender send up to `window` bits ahead, though always one byte.
    pub fn read(&mut self, window: u32) {
        self.reading = Reading::Yes;
        self.window = window;
    }

    pub fn pause(&mut self, now: Duration) {
        if self.reading == Reading::Yes {
            self.reading = Reading::PausedSince(now);
        }
    }

    /// The ALL or GVB that the receiver should send now, if any.
    pub fn flow_control(&mut self, now: Duration) -> Option<Control> {
        let link = self.link.filter(|_| self.phase == Phase::Open)?;

        match self.reading {
            Reading::Yes => self.top_up().map(|amount| Control::All { link, amount }),
            Reading::PausedSince(since) if now >= since + SHORT_PAUSE => {
                self.reading = Reading::No;
                let whole = Allocation::WHOLE;
                let has_credit = self.credit.messages > 0 && self.credit.bits > 0;
                has_credit.then_some(Control::Gvb { link, of_messages: whole, of_bits: whole })
            }
            Reading::PausedSince(_) | Reading::No => None,
        }
    }

    /// Fills the allocation up again, once half of it is used.
    fn top_up(&mut self) -> Option<Allocation> {
        let is_doubled = self.knows_the_limit && self.window as usize == Text::MAX_BITS;
        let bytes =
            (self.window / u32::from(self.byte_size)).max(1) * if is_doubled { 2 } else { 1 };
        let full = Allocation {
            messages: bytes.min(MESSAGES_ALLOCATED.into()) as u16,
            bits: bytes * u32::from(self.byte_size),
        };
        if self.credit.messages > full.messages / 2 && self.credit.bits > full.bits / 2 {
            return None;
        }

        let amount = full.checked_sub(self.credit)?;
        self.credit = full;
        Some(amount)
    }
}
