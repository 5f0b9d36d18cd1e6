//! Converts between the 8-bit bytes that our protocols use and the bits of a connection.

use flate2::Crc;
use rjescope_dissectors::codec::bits::Fifo;
use rjescope_dissectors::rfc114::Refiller;

/// What the dialogues of a host carry.
#[derive(Clone, Copy, Default)]
pub enum Framing {
    /// We send 8-bit bytes. Bytes of another size are joined as bits.
    #[default]
    Bytes,
    /// RFC 114's transactions, which we send in bytes of this size.
    Rfc114 { byte_size: u8 },
}

impl Framing {
    pub fn byte_size(self) -> u8 {
        match self {
            Self::Bytes => 8,
            Self::Rfc114 { byte_size } => byte_size,
        }
    }

    /// How bytes of one size become bytes of another.
    pub fn packing(self, from_size: u8, to_size: u8) -> Packing {
        let needs_filler =
            matches!(self, Self::Rfc114 { .. }) && !from_size.is_multiple_of(to_size);
        Packing(needs_filler.then(|| Refiller::new(to_size)))
    }
}

/// By default, the bits pass unchanged.
#[derive(Default)]
pub struct Packing(Option<Refiller>);

impl Packing {
    pub fn changes_filler(&self) -> bool {
        self.0.is_some()
    }

    pub fn push(&mut self, data: &[u8], bits: usize, out: &mut Fifo) {
        match &mut self.0 {
            Some(refiller) => refiller.push(data, bits, out),
            None => out.push(data, bits),
        }
    }

    /// Passes on what has been held back for more.
    pub fn finish(&mut self, out: &mut Fifo) {
        if let Some(refiller) = &mut self.0 {
            refiller.finish(out);
        }
    }
}

/// The CRC-32 of bits as the analyzer joins them: zeros fill the last 8-bit byte.
#[derive(Default)]
pub struct BitChecksum {
    whole_bytes: Crc,
    /// The bits after those, in at most one byte.
    rest: Vec<u8>,
    rest_bits: usize,
}

impl BitChecksum {
    pub fn update(&mut self, data: &[u8], bits: usize) {
        let mut joined = Fifo::default();
        joined.push(&self.rest, self.rest_bits);
        joined.push(data, bits);

        self.whole_bytes.update(&joined.take(joined.len() / 8 * 8));
        self.rest_bits = joined.len();
        self.rest = joined.take(self.rest_bits);
    }

    pub fn sum(&self) -> u32 {
        let mut all = Crc::new();
        all.combine(&self.whole_bytes);
        all.update(&self.rest);
        all.sum()
    }
}
