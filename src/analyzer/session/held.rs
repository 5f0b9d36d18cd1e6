//! The start of a connection, kept until it is clear what it speaks.
//!
//! The bytes of each side are kept in one piece, for recognition. The order in which they came
//! is kept too, so that the dissector later gets them exactly as if it had been there at once.

use rjescope_dissectors::Side;
use rjescope_dissectors::stream::{Close, Stamp};

/// The first so many looks at a connection are taken whenever anything arrives.
const EAGER_LOOKS: usize = 16;
/// Up to so many looks, one is also taken whenever a line ends.
const LINE_LOOKS: usize = 48;

/// One thing that happens in a stream. `D` is the bytes, or only their number.
#[derive(Clone, Copy)]
pub enum Step<D> {
    Data(D),
    /// The start of the next byte.
    Bits {
        byte: u8,
        count: u8,
    },
    Gap(u64),
    UnknownGap,
    End(Close),
}

#[derive(Default)]
pub struct Held {
    /// The bytes of each side, gaps closed up.
    pub bytes: [Vec<u8>; 2],
    /// Whether each side has a gap.
    pub broken: [bool; 2],
    pub ended: [bool; 2],
    /// The side that sent first.
    pub sender: Option<Side>,
    /// How often the tracker has tried to identify it.
    looks: usize,
    steps_at_last_look: usize,
    steps: Vec<(Side, Stamp, Step<usize>)>,
}

impl Held {
    pub fn push(&mut self, from: Side, stamp: Stamp, step: Step<&[u8]>) {
        let step = match step {
            Step::Data(bytes) => {
                self.bytes[from].extend_from_slice(bytes);
                Step::Data(bytes.len())
            }
            Step::Gap(bytes) => {
                self.broken[from] = true;
                Step::Gap(bytes)
            }
            Step::Bits { byte, count } => Step::Bits { byte, count },
            Step::UnknownGap => {
                self.broken[from] = true;
                Step::UnknownGap
            }
            Step::End(close) => {
                self.ended[from] = true;
                Step::End(close)
            }
        };

        if self.sender.is_none()
            && matches!(step, Step::Data(_) | Step::Gap(1..) | Step::UnknownGap)
        {
            self.sender = Some(from);
        }
        self.steps.push((from, stamp, step));
    }

    /// Whether `step` is a reason to try again to identify the connection. Each look reads all
    /// that is held, so later ones wait until that has grown by a quarter.
    pub fn deserves_look(&mut self, step: Step<&[u8]>) -> bool {
        let has_grown = self.steps.len() > self.steps_at_last_look + self.steps_at_last_look / 4;
        let deserves = match step {
            Step::Gap(0) | Step::Bits { .. } => false,
            Step::End(_) => true,
            Step::Data(bytes) if self.looks < LINE_LOOKS && bytes.contains(&b'\n') => true,
            Step::Data(_) | Step::Gap(_) | Step::UnknownGap => {
                self.looks < EAGER_LOOKS || has_grown
            }
        };

        if deserves {
            self.looks += 1;
            self.steps_at_last_look = self.steps.len();
        }
        deserves
    }

    /// How many bytes both sides have sent.
    pub fn len(&self) -> usize {
        self.bytes[Side::Client].len() + self.bytes[Side::Server].len()
    }

    /// The memory that it takes.
    pub fn size(&self) -> usize {
        self.len() + size_of_val(self.steps.as_slice())
    }

    /// A copy that lacks so many of each side's first bytes.
    pub fn without_first(&self, mut counts: [usize; 2]) -> Self {
        let mut rest = Self::default();
        for (from, stamp, step) in self.steps() {
            match step {
                Step::Data(bytes) if bytes.len() <= counts[from] => counts[from] -= bytes.len(),
                Step::Data(bytes) => {
                    rest.push(from, stamp, Step::Data(&bytes[std::mem::take(&mut counts[from])..]));
                }
                step => rest.push(from, stamp, step),
            }
        }
        rest
    }

    /// All that was pushed, in order.
    pub fn steps(&self) -> impl Iterator<Item = (Side, Stamp, Step<&[u8]>)> {
        let mut rest = self.bytes.each_ref().map(Vec::as_slice);
        self.steps.iter().map(move |&(from, stamp, step)| {
            let step = match step {
                Step::Data(length) => {
                    Step::Data(rest[from].split_off(..length).unwrap_or_default())
                }
                Step::Bits { byte, count } => Step::Bits { byte, count },
                Step::Gap(bytes) => Step::Gap(bytes),
                Step::UnknownGap => Step::UnknownGap,
                Step::End(close) => Step::End(close),
            };
            (from, stamp, step)
        })
    }
}
