//! Bit strings, most significant bit first. RFC 114 and RFC 740 count in bits, so a transaction
//! may start anywhere in a byte.
//!
//! A [`Writer`] builds such a string, and a [`Fifo`] cuts one up anew. A [`Queue`] holds what a decoder
//! has not read yet, and shifts bits only when they do not start and end on a byte.

/// Up to 64 bits of `bytes`, from bit `start`. Bits past the end read as zero.
pub fn read(bytes: &[u8], start: usize, count: usize) -> u64 {
    // Nine bytes hold 64 bits wherever those start in the first.
    const WINDOW_BYTES: usize = 9;

    let mut window = 0u128;
    for index in 0..WINDOW_BYTES {
        let byte = bytes.get(start / 8 + index).copied().unwrap_or(0);
        window = window << 8 | u128::from(byte);
    }

    let bits_after = WINDOW_BYTES * 8 - start % 8 - count;
    let mask = (1 << count) - 1;
    (window >> bits_after & mask) as u64
}

/// A string of `bits` bits, padded with zeros to whole bytes.
#[derive(Default)]
pub struct Writer {
    pub bytes: Vec<u8>,
    pub bits: usize,
}

impl Writer {
    /// Appends the first `count` bits of `data`.
    pub fn extend(&mut self, data: &[u8], count: usize) {
        if self.bits.is_multiple_of(8) && count == data.len() * 8 {
            self.bytes.extend_from_slice(data);
            self.bits += count;
        } else {
            for start in (0..count).step_by(8) {
                let width = (count - start).min(8);
                self.push(read(data, start, width).into(), width);
            }
        }
    }

    /// Appends the low `count` bits of `value`, extended with its sign.
    pub fn push(&mut self, value: i128, count: usize) {
        for bit in (0..count).rev() {
            if self.bits.is_multiple_of(8) {
                self.bytes.push(0);
            }

            let digit = (value >> bit.min(127) & 1) as u8;
            self.bytes[self.bits / 8] |= digit << (7 - self.bits % 8);
            self.bits += 1;
        }
    }
}

/// Bits that leave in the order in which they came, in pieces of any length.
#[derive(Default)]
pub struct Fifo {
    written: Writer,
    /// How many of those bits have been taken.
    taken: usize,
}

impl Fifo {
    pub fn len(&self) -> usize {
        self.written.bits - self.taken
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Appends the first `count` bits of `data`.
    pub fn push(&mut self, data: &[u8], count: usize) {
        self.written.extend(data, count);
    }

    pub fn push_zeros(&mut self, count: usize) {
        self.written.push(0, count);
    }

    /// Appends zeros until the length is a multiple of `unit`.
    pub fn pad(&mut self, unit: usize) {
        self.push_zeros(self.len().next_multiple_of(unit) - self.len());
    }

    /// Removes the first `count` bits, and returns them padded with zeros to whole bytes.
    pub fn take(&mut self, count: usize) -> Vec<u8> {
        let bytes = &mut self.written.bytes;
        let mut piece = Writer::default();
        if self.taken.is_multiple_of(8) && count.is_multiple_of(8) {
            piece.extend(&bytes[self.taken / 8..][..count / 8], count);
        } else {
            for done in (0..count).step_by(8) {
                let width = (count - done).min(8);
                piece.push(read(bytes, self.taken + done, width).into(), width);
            }
        }
        self.taken += count;

        // Waiting until half is used up keeps the cost of moving the rest in proportion.
        let used = self.taken / 8;
        if used * 2 >= bytes.len() {
            bytes.drain(..used);
            self.written.bits -= used * 8;
            self.taken -= used * 8;
        }
        piece.bytes
    }
}

/// The unread part of a stream.
#[derive(Default)]
pub struct Queue {
    bytes: Vec<u8>,
    /// The next bit of `bytes`. After a gap it may lie past the end.
    cursor: usize,
    /// The stream offset of `bytes[0]`.
    base: u64,
    /// How many bits the last byte lacks, if only its start has come.
    lacking: usize,
    /// Holds what [`Self::take`] returns, when that is not whole bytes of the stream.
    shifted: Vec<u8>,
}

impl Queue {
    /// Appends bytes, and drops those that have been read.
    pub fn push(&mut self, bytes: &[u8]) {
        if self.lacking > 0 {
            self.bytes.pop();
            self.lacking = 0;
        }

        let read = (self.cursor / 8).min(self.bytes.len());
        self.bytes.drain(..read);
        self.cursor -= read * 8;
        self.base += read as u64;
        self.bytes.extend_from_slice(bytes);
    }

    /// Appends the first `count` bits of a byte, fewer than eight. The next push replaces that byte.
    pub fn push_start(&mut self, byte: u8, count: usize) {
        self.push(&[byte]);
        self.lacking = 8 - count;
    }

    /// The number of unread bits.
    pub fn len(&self) -> usize {
        (self.bytes.len() * 8 - self.lacking).saturating_sub(self.cursor)
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The stream offset of the byte that holds the next bit.
    pub fn offset(&self) -> u64 {
        self.base + (self.cursor / 8) as u64
    }

    /// The stream offset of the next byte to arrive.
    pub fn end(&self) -> u64 {
        self.base + (self.bytes.len() - usize::from(self.lacking > 0)) as u64
    }

    /// The place of the next bit in its byte.
    pub fn shift(&self) -> u8 {
        (self.cursor % 8) as u8
    }

    /// `N` bytes' worth of bits, starting `ahead` bits on.
    pub fn array<const N: usize>(&self, ahead: usize) -> Option<[u8; N]> {
        let start = self.cursor + ahead;
        if ahead + N * 8 > self.len() {
            None
        } else if start.is_multiple_of(8) {
            self.bytes[start / 8..].first_chunk().copied()
        } else {
            Some(std::array::from_fn(|i| read(&self.bytes, start + i * 8, 8) as u8))
        }
    }

    /// Takes `count` bits, moved up to start on a byte and padded with zeros.
    pub fn take(&mut self, count: usize) -> &[u8] {
        let start = self.cursor;
        self.cursor += count;
        if start.is_multiple_of(8) && count.is_multiple_of(8) {
            return &self.bytes[start / 8..][..count / 8];
        }

        self.shifted.clear();
        for done in (0..count).step_by(8) {
            let width = (count - done).min(8);
            self.shifted.push((read(&self.bytes, start + done, width) << (8 - width)) as u8);
        }
        &self.shifted
    }

    /// Gives back the last `count` bits that were taken.
    pub fn rewind(&mut self, count: usize) {
        self.cursor -= count;
    }

    /// Drops what is unread, and `missing` bytes that never came. Reading resumes on a byte.
    pub fn jump(&mut self, missing: u64) {
        self.base = self.end() + missing;
        self.bytes.clear();
        self.lacking = 0;
        self.cursor = 0;
    }
}
