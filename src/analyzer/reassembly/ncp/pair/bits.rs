//! Packs a connection's bits into 8-bit bytes. An NCP connection may have any byte size, so a
//! message need not end at the end of such a byte.

use std::borrow::Cow;

use rjescope_dissectors::ncp::Text;

/// The bits that do not fill a byte yet.
#[derive(Clone, Copy, Default)]
pub struct SpareBits {
    /// They are the lowest `count` bits of this.
    bits: u16,
    count: usize,
}

impl SpareBits {
    /// The whole bytes that these bits make with `text` after them. The rest is kept.
    pub fn join<'t>(&mut self, text: Text<'t>) -> Cow<'t, [u8]> {
        if self.count == 0 && text.bits().is_multiple_of(8) {
            return text.bytes.into();
        }

        let mut bytes = Vec::new();
        for (at, &byte) in text.bytes.iter().enumerate() {
            let taken = (text.bits() - 8 * at).min(8);
            self.bits = (self.bits << taken) | (u16::from(byte) >> (8 - taken));
            self.count += taken;

            if self.count >= 8 {
                self.count -= 8;
                bytes.push((self.bits >> self.count) as u8);
            }
        }
        bytes.into()
    }

    pub fn count(self) -> u8 {
        self.count as u8
    }

    /// The bits as a last byte, filled up with zeros, if there are any.
    pub fn padded(self) -> Option<u8> {
        if self.count == 0 { None } else { Some((self.bits << (8 - self.count)) as u8) }
    }
}
