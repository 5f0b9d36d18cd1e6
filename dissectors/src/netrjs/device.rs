//! The devices of a remote terminal, as the op code of a record names them (appendix A.3).

use crate::Side;
use crate::codec::charset::Charset;
use crate::transfer::Role;

/// DEVID: a device number in the high three of six bits, and its type in the low three.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Device(pub u8);

impl Device {
    const CONSOLE_OUT: Self = Self(1);
    const CONSOLE_IN: Self = Self(2);
    pub const READER: Self = Self(3);
    pub const PRINTER: Self = Self(4);
    pub const PUNCH: Self = Self(5);

    /// The devices that have a channel.
    pub const ALL: [Self; 3] = [Self::READER, Self::PRINTER, Self::PUNCH];

    /// The device in the low six bits of an op code.
    pub(super) fn of_op_code(op_code: u8) -> Self {
        Self(op_code & 0b11_1111)
    }

    pub fn number(self) -> u8 {
        self.0 >> 3
    }

    /// The device of the same type that has this number.
    pub fn with_number(self, number: u8) -> Self {
        Self(number << 3 | self.without_number().0)
    }

    /// The device of the same type that has the number 0.
    fn without_number(self) -> Self {
        Self(self.0 & 0b111)
    }

    pub fn role(self) -> Option<Role> {
        match self.without_number() {
            Self::READER => Some(Role::Deck),
            Self::PRINTER => Some(Role::Print),
            Self::PUNCH => Some(Role::Punch),
            _ => None,
        }
    }

    #[inline]
    pub(super) fn is_printer(self) -> bool {
        self.without_number() == Self::PRINTER
    }

    pub fn name(self) -> &'static str {
        match self.without_number() {
            Self::CONSOLE_OUT | Self::CONSOLE_IN => "console",
            _ => self.role().map_or("unknown", Role::name),
        }
    }

    /// How far above the base socket S its channel listens (section C).
    pub fn socket_offset(self) -> u16 {
        match self.role() {
            Some(Role::Deck) => 2,
            Some(Role::Print) => 3,
            _ => 5,
        }
    }

    pub fn sender(self) -> Side {
        if self.role() == Some(Role::Deck) { Side::Client } else { Side::Server }
    }

    /// The character set of its records. The server never translates what it punches.
    pub fn charset(self, terminal: Charset) -> Charset {
        if self.role() == Some(Role::Punch) { Charset::Ebcdic } else { terminal }
    }
}
