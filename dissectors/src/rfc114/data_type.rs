//! The data types of section 4B.
//!
//! A [`DataType`] is the two bytes in a descriptor. One table gives each defined type its name and
//! its [`Content`], which says how the data field is read.

use std::fmt;

use super::Kind;

/// The codes of the types whose extension is a size in bits.
const SIZED_CODES: &[u8] = b"BUI21";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DataType {
    pub code: u8,
    /// A letter, or for B, U, I, 2 and 1 a size in bits.
    pub extension: u8,
}

/// How to read a data field.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Content {
    /// ASCII in the low seven bits of a byte of this size.
    Ascii(u8),
    /// Eight bits that all count.
    Ascii8,
    /// Five characters in 36 bits.
    PackedAscii,
    Ebcdic,
    /// The RFC has no table, so this is DEC's: ASCII from the blank to the underscore.
    Sixbit,
    Bcd,
    /// Bits without a byte size.
    Bits,
    Unsigned(u8),
    SignMagnitude(u8),
    TwosComplement(u8),
    OnesComplement(u8),
    IbmFloat,
    PdpFloat,
    Status,
}

impl Content {
    /// The byte size.
    pub fn bits(self) -> usize {
        match self {
            Self::Ascii(bits)
            | Self::Unsigned(bits)
            | Self::SignMagnitude(bits)
            | Self::TwosComplement(bits)
            | Self::OnesComplement(bits) => bits.into(),
            Self::Ascii8 | Self::Ebcdic | Self::Status => 8,
            Self::PackedAscii | Self::PdpFloat => 36,
            Self::Sixbit => 6,
            Self::Bcd => 4,
            Self::Bits => 1,
            Self::IbmFloat => 32,
        }
    }

    pub(super) fn is_float(self) -> bool {
        matches!(self, Self::IbmFloat | Self::PdpFloat)
    }

    pub fn is_text(self) -> bool {
        matches!(
            self,
            Self::Ascii(_)
                | Self::Ascii8
                | Self::PackedAscii
                | Self::Ebcdic
                | Self::Sixbit
                | Self::Bcd
        )
    }
}

impl DataType {
    pub const ASCII: Self = Self { code: b'A', extension: 0 };
    pub const EBCDIC: Self = Self { code: b'E', extension: 0 };
    pub const STATUS: Self = Self { code: b'S', extension: 0 };
    pub const BINARY: Self = Self { code: b'B', extension: 0 };

    /// The content and its name. S is status in an unsuccessful terminate, and SIXBIT elsewhere.
    fn entry(self, kind: Kind) -> Option<(Content, &'static str)> {
        use Content::*;
        Some(match (self.code, self.extension) {
            (b'A', 0) => (Ascii(8), "network ASCII"),
            (b'A', b'1') => (Ascii(8), "ASCII, eighth bit set"),
            (b'A', b'E') => (Ascii(8), "ASCII, even parity"),
            (b'A', b'O') => (Ascii(8), "ASCII, odd parity"),
            (b'A', b'8') => (Ascii8, "8-bit ASCII"),
            (b'A', b'7') => (Ascii(7), "7-bit ASCII"),
            (b'A', b'9') => (Ascii(9), "ASCII in 9-bit bytes"),
            (b'A', b'F') => (Ascii(8), "formatted ASCII"),
            (b'A', b'D') => (PackedAscii, "DEC-packed ASCII"),
            (b'E', 0) => (Ebcdic, "EBCDIC"),
            (b'S', 0) if kind == Kind::UNSUCCESSFUL => (Status, "status codes"),
            (b'S', 0) => (Sixbit, "SIXBIT"),
            (b'B', 0 | 1) => (Bits, "binary"),
            (b'B', size) => (Unsigned(size), "binary bytes"),
            (b'D', b'A') => (Ascii(8), "decimal numbers in ASCII"),
            (b'D', b'E') => (Ebcdic, "decimal numbers in EBCDIC"),
            (b'D', b'S') => (Sixbit, "decimal numbers in SIXBIT"),
            (b'D', b'B') => (Bcd, "binary-coded decimal"),
            (b'O', b'A') => (Ascii(8), "octal numbers in ASCII"),
            (b'O', b'E') => (Ebcdic, "octal numbers in EBCDIC"),
            (b'O', b'S') => (Sixbit, "octal numbers in SIXBIT"),
            (b'H', b'A') => (Ascii(8), "hexadecimal numbers in ASCII"),
            (b'H', b'E') => (Ebcdic, "hexadecimal numbers in EBCDIC"),
            (b'H', b'S') => (Sixbit, "hexadecimal numbers in SIXBIT"),
            (b'U', size @ 1..) => (Unsigned(size), "unsigned integers"),
            (b'I', size @ 1..) => (SignMagnitude(size), "sign-magnitude integers"),
            (b'2', size @ 1..) => (TwosComplement(size), "two's complement integers"),
            (b'1', size @ 1..) => (OnesComplement(size), "ones' complement integers"),
            (b'F', b'I') => (IbmFloat, "IBM 360 floating point"),
            (b'F', b'D') => (PdpFloat, "PDP-10 floating point"),
            _ => return None,
        })
    }

    pub fn content(self, kind: Kind) -> Option<Content> {
        self.entry(kind).map(|(content, _)| content)
    }

    pub fn meaning(self, kind: Kind) -> Option<&'static str> {
        self.entry(kind).map(|(_, meaning)| meaning)
    }

    /// Whether it is one of the two types that a request may have.
    pub(super) fn is_ascii_or_ebcdic(self) -> bool {
        matches!(self.code, b'A' | b'E')
    }

    /// Whether its extension is a size in bits.
    pub fn is_sized(self) -> bool {
        SIZED_CODES.contains(&self.code)
    }

    /// The eighth bit that an 8-bit ASCII type gives `character`.
    pub fn eighth_bit(self, character: u8) -> Option<bool> {
        let odd = (character & 0x7f).count_ones() % 2 == 1;
        match (self.code, self.extension) {
            (b'A', 0) | (b'D' | b'O' | b'H', b'A') => Some(false),
            (b'A', b'1') => Some(true),
            (b'A', b'E') => Some(odd),
            (b'A', b'O') => Some(!odd),
            _ => None,
        }
    }

    /// Reads the form that a data type is displayed in.
    pub fn from_name(name: &str) -> Option<Self> {
        let found = match *name.to_ascii_uppercase().as_bytes() {
            [code] => Self { code, extension: 0 },
            [code, b'/', ..] => Self { code, extension: name[2..].parse().ok()? },
            [code, extension] if !SIZED_CODES.contains(&code) => Self { code, extension },
            _ => return None,
        };
        found.content(Kind::COMPLETE_FILE).is_some().then_some(found)
    }
}

/// As section 4C writes it: `A`, `A7`, `FD`. A size follows a slash: `U/36`.
impl fmt::Display for DataType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { code, extension } = *self;
        match extension {
            _ if !code.is_ascii_graphic() => write!(f, "0x{code:02x}{extension:02x}"),
            0 => write!(f, "{}", char::from(code)),
            _ if self.is_sized() || !extension.is_ascii_graphic() => {
                write!(f, "{}/{extension}", char::from(code))
            }
            _ => write!(f, "{}{}", char::from(code), char::from(extension)),
        }
    }
}
