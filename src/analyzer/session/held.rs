//! The start of a connection, kept until it is clear what it speaks.

use rjescope_dissectors::Side;
use rjescope_dissectors::stream::{Close, Stamp};

#[derive(Clone, Copy)]
pub enum Step<D> {
    Data(D),
    Gap(u64),
    End(Close),
}

#[derive(Default)]
pub struct Held {
    /// The bytes of each side, gaps closed up.
    pub bytes: [Vec<u8>; 2],
    pub broken: [bool; 2],
    pub ended: [bool; 2],
    /// The side that sent first.
    pub sender: Option<Side>,
    /// How often it was looked at, and how many steps it had the last time.
    looks: (usize, usize),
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
            Step::End(close) => {
                self.ended[from] = true;
                Step::End(close)
            }
        };
        self.sender =
            self.sender.or(matches!(step, Step::Data(_) | Step::Gap(1..)).then_some(from));
        self.steps.push((from, stamp, step));
    }

    /// Whether to look at it again. Each look reads all of it, so they grow rarer.
    pub fn deserves_look(&mut self, step: Step<&[u8]>) -> bool {
        let (looks, seen) = self.looks;
        let deserves = match step {
            Step::Gap(0) => false,
            Step::End(_) => true,
            Step::Data(bytes) if looks < 48 && bytes.contains(&b'\n') => true,
            _ => looks < 16 || self.steps.len() > seen + seen / 4,
        };
        if deserves {
            self.looks = (looks + 1, self.steps.len());
        }
        deserves
    }

    pub fn len(&self) -> usize {
        self.bytes[0].len() + self.bytes[1].len()
    }

    /// The memory that it takes.
    pub fn size(&self) -> usize {
        self.len() + size_of_val(self.steps.as_slice())
    }

    pub fn steps(&self) -> impl Iterator<Item = (Side, Stamp, Step<&[u8]>)> {
        let mut rest = self.bytes.each_ref().map(Vec::as_slice);
        self.steps.iter().map(move |&(from, stamp, step)| {
            let step = match step {
                Step::Data(length) => {
                    Step::Data(rest[from].split_off(..length).unwrap_or_default())
                }
                Step::Gap(bytes) => Step::Gap(bytes),
                Step::End(close) => Step::End(close),
            };
            (from, stamp, step)
        })
    }
}
