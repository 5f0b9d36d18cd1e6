//! The three character sets of RFC 740 appendix F.
//!
//! Text is always ASCII-68: a character reads the same whichever set carried it to the batch host.

use std::cmp::Ordering;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Charset {
    #[default]
    Ascii68,
    Ascii63,
    Ebcdic,
}

/// Code page 037, with appendix F's codes for the ten graphics in its table. DC3 and DC4 keep
/// their places: appendix F moves DC4 onto DC3's code and leaves DC3 without one.
#[rustfmt::skip]
const TO_EBCDIC: [u8; 128] = [
    0x00, 0x01, 0x02, 0x03, 0x37, 0x2d, 0x2e, 0x2f, 0x16, 0x05, 0x25, 0x0b, 0x0c, 0x0d, 0x0e, 0x0f,
    0x10, 0x11, 0x12, 0x13, 0x3c, 0x3d, 0x32, 0x26, 0x18, 0x19, 0x3f, 0x27, 0x1c, 0x1d, 0x1e, 0x1f,
    0x40, 0x5a, 0x7f, 0x7b, 0x5b, 0x6c, 0x50, 0x7d, 0x4d, 0x5d, 0x5c, 0x4e, 0x6b, 0x60, 0x4b, 0x61,
    0xf0, 0xf1, 0xf2, 0xf3, 0xf4, 0xf5, 0xf6, 0xf7, 0xf8, 0xf9, 0x7a, 0x5e, 0x4c, 0x7e, 0x6e, 0x6f,
    0x7c, 0xc1, 0xc2, 0xc3, 0xc4, 0xc5, 0xc6, 0xc7, 0xc8, 0xc9, 0xd1, 0xd2, 0xd3, 0xd4, 0xd5, 0xd6,
    0xd7, 0xd8, 0xd9, 0xe2, 0xe3, 0xe4, 0xe5, 0xe6, 0xe7, 0xe8, 0xe9, 0xad, 0x4a, 0xbd, 0x71, 0x6d,
    0x79, 0x81, 0x82, 0x83, 0x84, 0x85, 0x86, 0x87, 0x88, 0x89, 0x91, 0x92, 0x93, 0x94, 0x95, 0x96,
    0x97, 0x98, 0x99, 0xa2, 0xa3, 0xa4, 0xa5, 0xa6, 0xa7, 0xa8, 0xa9, 0x8b, 0x4f, 0x9b, 0x5f, 0x07,
];

const FROM_EBCDIC: [Option<u8>; 256] = {
    let mut table = [None; 256];
    let mut ascii = 0;
    while ascii < 128 {
        table[TO_EBCDIC[ascii] as usize] = Some(ascii as u8);
        ascii += 1;
    }
    table
};

/// What [`Charset::read`] gives for each byte, in the order of the variants.
static READ: [[u8; 256]; 3] =
    [Charset::Ascii68.read_table(), Charset::Ascii63.read_table(), Charset::Ebcdic.read_table()];

/// A Teletype has no bar and no not sign, so ASCII-63 sends its brackets for them.
const fn swap_teletype(byte: u8) -> u8 {
    match byte {
        b'[' => b'|',
        b'|' => b'[',
        b']' => b'~',
        b'~' => b']',
        other => other,
    }
}

impl Charset {
    pub const ALL: [Self; 3] = [Self::Ebcdic, Self::Ascii68, Self::Ascii63];

    pub fn name(self) -> &'static str {
        match self {
            Self::Ascii68 => "ascii-68",
            Self::Ascii63 => "ascii-63",
            Self::Ebcdic => "ebcdic",
        }
    }

    /// The ASCII-68 character that `byte` stands for.
    pub const fn decode(self, byte: u8) -> Option<u8> {
        match self {
            Self::Ebcdic => FROM_EBCDIC[byte as usize],
            _ if !byte.is_ascii() => None,
            Self::Ascii68 => Some(byte),
            Self::Ascii63 => Some(swap_teletype(byte)),
        }
    }

    /// Like [`Self::decode`], with a question mark for the rest (appendix F, rule 4).
    #[inline]
    pub fn read(self, byte: u8) -> u8 {
        READ[self as usize][usize::from(byte)]
    }

    const fn read_table(self) -> [u8; 256] {
        let mut table = [b'?'; 256];
        let mut byte = 0;
        while byte < table.len() {
            if let Some(ascii) = self.decode(byte as u8) {
                table[byte] = ascii;
            }
            byte += 1;
        }
        table
    }

    /// Translates `bytes` to ASCII-68 where they stand. An EBCDIC code that is no character becomes
    /// `stand_in`. In the other sets such a byte stays as it is, since it may be part of UTF-8.
    #[inline]
    pub fn translate(self, bytes: &mut [u8], stand_in: u8) {
        match self {
            Self::Ascii68 => {}
            Self::Ascii63 => {
                for byte in bytes {
                    *byte = swap_teletype(*byte);
                }
            }
            Self::Ebcdic => {
                for byte in bytes {
                    *byte = FROM_EBCDIC[usize::from(*byte)].unwrap_or(stand_in);
                }
            }
        }
    }

    pub fn text(self, bytes: &[u8]) -> String {
        bytes.iter().map(|&byte| char::from(self.read(byte))).collect()
    }

    /// The code of an ASCII-68 character. Anything else becomes a question mark.
    pub fn encode(self, ascii: u8) -> u8 {
        let ascii = if ascii.is_ascii() { ascii } else { b'?' };
        match self {
            Self::Ascii68 => ascii,
            Self::Ascii63 => swap_teletype(ascii),
            Self::Ebcdic => TO_EBCDIC[usize::from(ascii)],
        }
    }

    pub fn bytes(self, text: &str) -> Vec<u8> {
        text.chars().map(|c| self.encode(u8::try_from(c).unwrap_or(b'?'))).collect()
    }

    pub fn blank(self) -> u8 {
        self.encode(b' ')
    }

    pub fn is_graphic(self, byte: u8) -> bool {
        matches!(self.decode(byte), Some(b' '..=b'~'))
    }

    /// The other code, if `bytes` are beyond doubt text in that one and not in this.
    pub fn mistaken(self, bytes: &[u8]) -> Option<Self> {
        let other = if self == Self::Ebcdic { Self::Ascii68 } else { Self::Ebcdic };
        let in_other = || bytes.iter().filter_map(|&byte| other.decode(byte));
        let text_characters =
            in_other().filter(|c| matches!(c, b' '..=b'~' | b'\t'..=b'\r')).count();
        let alphanumerics = in_other().filter(u8::is_ascii_alphanumeric).count();

        // Capitals and digits of either code are hardly ever graphics in the other. At least three
        // of the letters and digits, and a third of them, must be of that kind.
        let is_evidence =
            |&&byte: &&u8| other.read(byte).is_ascii_alphanumeric() && !self.is_graphic(byte);
        let evidence = bytes.iter().filter(is_evidence).count();

        let is_other =
            text_characters == bytes.len() && evidence >= 3 && evidence * 3 >= alphanumerics;
        is_other.then_some(other)
    }

    /// Tells EBCDIC from ASCII by which makes more letters, digits and blanks of `bytes`.
    /// Nothing in the bytes tells ASCII-63 from ASCII-68.
    pub fn guess(bytes: impl IntoIterator<Item = u8>) -> Option<Self> {
        let is_common = |c: u8| c.is_ascii_alphanumeric() || c == b' ' || c == b'/';
        let mut as_ebcdic = 0;
        let mut as_ascii = 0;
        for byte in bytes {
            as_ebcdic += usize::from(is_common(Self::Ebcdic.read(byte)));
            as_ascii += usize::from(is_common(Self::Ascii68.read(byte)));
        }

        match as_ebcdic.cmp(&as_ascii) {
            Ordering::Greater => Some(Self::Ebcdic),
            Ordering::Less => Some(Self::Ascii68),
            Ordering::Equal => None,
        }
    }
}
