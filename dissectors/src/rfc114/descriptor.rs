//! The 72-bit descriptor (section 1B), and the codes in it.
//!
//! A descriptor starts every transaction. It gives the transaction's [`Kind`], its data type, and
//! how many bits of data and filler follow. The [`Status`] codes of a refusal are here too.

use std::ops::Range;

use nom::Parser;
use nom::number::complete::{be_u8, be_u24};

use super::DataType;

/// A transaction type (section 2A).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Kind(pub u8);

/// Makes a constant of each row: its name, its code, the RFC's name, and its meaning.
macro_rules! kinds {
    ($($constant:ident $code:literal $name:literal $meaning:literal;)*) => {
        impl Kind {
            $(pub const $constant: Self = Self($code);)*
            pub const ALL: &[Self] = &[$(Self::$constant),*];

            fn entry(self) -> Option<(&'static str, &'static str)> {
                match self.0 {
                    $($code => Some(($name, $meaning)),)*
                    _ => None,
                }
            }
        }
    };
}

kinds! {
    IDENTIFY b'I' "identify" "say who the user is";
    RETRIEVE b'R' "retrieve" "ask for a file";
    STORE b'S' "store" "offer a file";
    APPEND b'A' "append" "offer data for the end of a file";
    DELETE b'D' "delete" "delete a file";
    RENAME b'N' "rename" "give a file another name";
    ADDNAME b'P' "addname" "give a file more names";
    DELETENAME b'M' "deletename" "take names from a file";
    LOOKUP b'L' "lookup" "ask for a file's attributes";
    OPEN b'O' "open" "make a file the subject of later requests";
    CLOSE b'C' "close" "undo an open";
    EXECUTE b'E' "execute" "run a program";
    READY_TO_RECEIVE b'<' "ready_to_receive" "the server awaits the data";
    READY_TO_SEND b'>' "ready_to_send" "the data follows";
    COMPLETE_FILE b'*' "complete_file" "a whole file";
    HEADING b'#' "heading" "a file's attributes";
    PART_OF_FILE b',' "part_of_file" "more of the file follows";
    LAST_PART b'.' "last_part" "the end of the file";
    SUCCESSFUL b'+' "successful" "the request is done";
    UNSUCCESSFUL b'-' "unsuccessful" "the request is refused or aborted";
}

impl Kind {
    /// The table shows this character for part_of_file, beside the comma's octal and hex codes.
    pub const MISPRINTED_PART: Self = Self(b'\'');

    /// The type that the sender meant.
    pub fn meant(self) -> Self {
        if self == Self::MISPRINTED_PART { Self::PART_OF_FILE } else { self }
    }

    pub fn is_known(self) -> bool {
        self.meant().entry().is_some()
    }

    pub fn name(self) -> &'static str {
        self.meant().entry().map_or("unknown", |(name, _)| name)
    }

    pub fn meaning(self) -> Option<&'static str> {
        self.meant().entry().map(|(_, meaning)| meaning)
    }

    pub fn is_request(self) -> bool {
        self.is_known() && self.0.is_ascii_alphabetic()
    }

    pub fn is_response(self) -> bool {
        matches!(self, Self::READY_TO_RECEIVE | Self::READY_TO_SEND)
    }

    pub fn is_transfer(self) -> bool {
        matches!(
            self.meant(),
            Self::COMPLETE_FILE | Self::HEADING | Self::PART_OF_FILE | Self::LAST_PART
        )
    }

    pub fn is_terminate(self) -> bool {
        matches!(self, Self::SUCCESSFUL | Self::UNSUCCESSFUL)
    }

    /// Whether the user sends data after this request (section 3B).
    pub fn sends_data(self) -> bool {
        matches!(self, Self::STORE | Self::APPEND | Self::EXECUTE)
    }

    /// Whether the server sends data after this request.
    pub fn returns_data(self) -> bool {
        matches!(self, Self::RETRIEVE | Self::LOOKUP | Self::EXECUTE)
    }
}

/// Why a request failed (section 2B.4).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Status(pub u8);

impl Status {
    pub const UNDEFINED: Self = Self(b'U');
    pub const TRANSACTION_TYPE: Self = Self(b'T');
    pub const SYNTAX: Self = Self(b'S');
    pub const FILE_SEARCH: Self = Self(b'F');
    pub const DATA_TYPE: Self = Self(b'D');
    pub const ACCESS: Self = Self(b'A');
    pub const SEQUENCE: Self = Self(b'I');
    pub const TIME_OUT: Self = Self(b'O');
    pub const SYSTEM: Self = Self(b'E');

    /// How a server refuses a transaction of a kind that it does not expect at this point.
    pub fn for_unexpected(kind: Kind) -> Self {
        if kind.is_known() { Self::SEQUENCE } else { Self::TRANSACTION_TYPE }
    }

    pub fn meaning(self) -> Option<&'static str> {
        Some(match self {
            Self::UNDEFINED => "undefined error",
            Self::TRANSACTION_TYPE => "transaction type error",
            Self::SYNTAX => "syntax error",
            Self::FILE_SEARCH => "file search failed",
            Self::DATA_TYPE => "data type error",
            Self::ACCESS => "access denied",
            Self::SEQUENCE => "improper transaction sequence",
            Self::TIME_OUT => "time-out",
            Self::SYSTEM => "system error",
            _ => return None,
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Descriptor {
    pub kind: Kind,
    pub data_type: DataType,
    pub filler_bits: u8,
    pub data_bits: u32,
    /// Bytes 4 and 8, which should be zero.
    pub nuls: [u8; 2],
}

impl Descriptor {
    pub const LEN: usize = 9;
    pub const MAX_DATA_BITS: usize = (1 << 24) - 1;

    // Where the fields stand.
    pub(super) const KIND_FIELD: Range<usize> = 0..1;
    pub(super) const DATA_TYPE_FIELD: Range<usize> = 1..3;
    pub(super) const FILLER_FIELD: Range<usize> = 3..4;
    pub(super) const COUNT_FIELD: Range<usize> = 5..8;
    pub(super) const NUL_FIELDS: [Range<usize>; 2] = [4..5, 8..9];

    pub fn parse(input: &[u8]) -> Option<Self> {
        let mut fields = (be_u8::<_, ()>, be_u8, be_u8, be_u8, be_u8, be_u24, be_u8);
        let (_, (kind, code, extension, filler_bits, nul, data_bits, last)) =
            fields.parse(input).ok()?;
        Some(Self {
            kind: Kind(kind),
            data_type: DataType { code, extension },
            filler_bits,
            data_bits,
            nuls: [nul, last],
        })
    }

    pub fn bytes(self) -> [u8; Self::LEN] {
        let [_, high, middle, low] = self.data_bits.to_be_bytes();
        let DataType { code, extension } = self.data_type;
        [
            self.kind.0,
            code,
            extension,
            self.filler_bits,
            self.nuls[0],
            high,
            middle,
            low,
            self.nuls[1],
        ]
    }

    /// Descriptor, data and filler.
    pub fn total_bits(self) -> usize {
        Self::LEN * 8 + self.data_bits as usize + usize::from(self.filler_bits)
    }

    /// How many of the transaction type, the data type and the NULs are not as the RFC defines them.
    pub(super) fn irregularities(self) -> usize {
        let needs_no_type = self.data_bits == 0 && self.data_type.code == 0;
        let has_type = self.data_type.content(self.kind).is_some() || needs_no_type;

        usize::from(!self.kind.is_known())
            + usize::from(!has_type)
            + usize::from(self.nuls != [0, 0])
    }
}
