//! Changes the filler of transactions, so that each ends on a byte of another size (section 1C).
//!
//! A connection carries only whole bytes of its own size. A transaction that stopped inside one
//! would have its last bits wait for the next transaction, which may wait for the answer to this one.

use super::Descriptor;
use crate::codec::bits::Fifo;

const DESCRIPTOR_BITS: usize = Descriptor::LEN * 8;

/// What is still to come of the transaction in progress, in bits.
#[derive(Clone, Copy)]
struct Rest {
    data: usize,
    old_filler: usize,
    new_filler: usize,
}

pub struct Refiller {
    byte_size: usize,
    input: Fifo,
    /// None while a descriptor is awaited.
    rest: Option<Rest>,
}

impl Refiller {
    /// `byte_size` is that of the output.
    pub fn new(byte_size: u8) -> Self {
        Self { byte_size: byte_size.into(), input: Fifo::default(), rest: None }
    }

    /// Takes the first `count` bits of `data`, and appends to `out` all that they make known.
    pub fn push(&mut self, data: &[u8], count: usize, out: &mut Fifo) {
        self.input.push(data, count);

        while let Some(mut rest) = self.rest.take().or_else(|| self.copy_descriptor(out)) {
            let arrived = rest.data.min(self.input.len());
            out.push(&self.input.take(arrived), arrived);
            rest.data -= arrived;

            if rest.data > 0 || self.input.len() < rest.old_filler {
                self.rest = Some(rest);
                return;
            }
            self.input.take(rest.old_filler);
            out.push_zeros(rest.new_filler);
        }
    }

    /// Appends the part of a descriptor that the stream has ended in, if it has.
    pub fn finish(&mut self, out: &mut Fifo) {
        if self.rest.is_none() {
            let count = self.input.len();
            out.push(&self.input.take(count), count);
        }
    }

    fn copy_descriptor(&mut self, out: &mut Fifo) -> Option<Rest> {
        if self.input.len() < DESCRIPTOR_BITS {
            return None;
        }
        let old = Descriptor::parse(&self.input.take(DESCRIPTOR_BITS))?;

        let data = old.data_bits as usize;
        let unfilled = DESCRIPTOR_BITS + data;
        let new_filler = unfilled.next_multiple_of(self.byte_size) - unfilled;

        let new = Descriptor { filler_bits: new_filler as u8, ..old };
        out.push(&new.bytes(), DESCRIPTOR_BITS);
        Some(Rest { data, old_filler: old.filler_bits.into(), new_filler })
    }
}
