//! Packs records into numbered transactions, for whoever sends on a channel.
//!
//! Records collect in a buffer. When one no longer fits, those before it go out as a transaction.

use super::{Device, END_OF_DATA, Header, MAX_TRANSACTION, RecordFormat};
use crate::codec::charset::Charset;

/// The header counts filler in bits, and has one byte for the count.
const MAX_FILLER_BYTES: u8 = u8::MAX / 8;

#[derive(Clone, Debug)]
pub struct Packer {
    pub device: Device,
    pub format: RecordFormat,
    pub blank: u8,
    /// The most bytes in a transaction. One record always fits.
    pub limit: usize,
    /// Bytes of filler after each transaction.
    pub filler: u8,
    /// The number of the next transaction.
    pub seq: u16,
    /// The records that have not gone out yet.
    body: Vec<u8>,
}

impl Packer {
    pub fn new(device: Device, format: RecordFormat, terminal: Charset) -> Self {
        let blank = device.charset(terminal).blank();
        Self { device, format, blank, limit: MAX_TRANSACTION, filler: 0, seq: 0, body: Vec::new() }
    }

    /// Adds a record, and appends to `out` the transaction that it no longer fits into.
    pub fn record(&mut self, data: &[u8], out: &mut Vec<u8>) {
        let before = self.body.len();
        self.format.encode(self.device, data, self.blank, &mut self.body);

        if Header::LEN + self.body.len() + usize::from(self.filler) > self.limit {
            self.send(before, out);
        }
    }

    /// Appends the transaction in progress.
    pub fn flush(&mut self, out: &mut Vec<u8>) {
        self.send(self.body.len(), out);
    }

    /// Appends the transaction in progress and End-of-Data.
    pub fn finish(&mut self, out: &mut Vec<u8>) {
        self.flush(out);
        out.push(END_OF_DATA);
    }

    /// Appends a transaction that holds the first `length` bytes of the buffer.
    fn send(&mut self, length: usize, out: &mut Vec<u8>) {
        if length == 0 {
            return;
        }

        let filler = self.filler.min(MAX_FILLER_BYTES);
        let length_bits = length as u32 * 8;
        let header = Header { filler_bits: filler * 8, seq: self.seq, length_bits, last_byte: 0 };
        header.encode(out);
        out.extend(self.body.drain(..length));
        out.extend(std::iter::repeat_n(0, filler.into()));

        self.seq = self.seq.wrapping_add(1);
    }
}
