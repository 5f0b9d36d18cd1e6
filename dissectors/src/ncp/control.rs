//! What the commands on the control link say, for a host that obeys and sends them.
//!
//! In a command, "mine" is a socket of the host that sends it, and "yours" one of the other host.

use super::{DATA_LINKS, Text, command, is_send_socket};

const NOP: u8 = 0;
const RTS: u8 = 1;
const STR: u8 = 2;
const CLS: u8 = 3;
const ALL: u8 = 4;
const GVB: u8 = 5;
const RET: u8 = 6;
const INR: u8 = 7;
const INS: u8 = 8;
const ECO: u8 = 9;
const ERP: u8 = 10;
pub(super) const ERR: u8 = 11;
const RST: u8 = 12;
const RRP: u8 = 13;

/// The bytes of an ERR that show what was wrong.
const ERROR_DATA_BYTES: usize = 10;

/// How much a sender may send.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Allocation {
    pub messages: u16,
    pub bits: u32,
}

impl Allocation {
    /// A GVB counts its fractions in parts of this.
    pub const WHOLE: u8 = 128;

    /// None if a counter would overflow.
    pub fn checked_add(self, other: Self) -> Option<Self> {
        let messages = self.messages.checked_add(other.messages)?;
        Some(Self { messages, bits: self.bits.checked_add(other.bits)? })
    }

    /// None if a counter would fall below zero.
    pub fn checked_sub(self, other: Self) -> Option<Self> {
        let messages = self.messages.checked_sub(other.messages)?;
        Some(Self { messages, bits: self.bits.checked_sub(other.bits)? })
    }

    /// The part that a GVB asks for, rounded up.
    pub fn fraction(self, of_messages: u8, of_bits: u8) -> Self {
        let part = |amount: u64, fraction: u8| {
            (amount * u64::from(fraction.min(Self::WHOLE))).div_ceil(Self::WHOLE.into())
        };
        Self {
            messages: part(self.messages.into(), of_messages) as u16,
            bits: part(self.bits.into(), of_bits) as u32,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ErrorCode(pub u8);

impl ErrorCode {
    pub const ILLEGAL_OP_CODE: Self = Self(1);
    pub const TOO_SHORT: Self = Self(2);
    pub const BAD_OPERANDS: Self = Self(3);
    pub const NO_SUCH_SOCKET: Self = Self(4);
    pub const NOT_CONNECTED: Self = Self(5);
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Control {
    Nop,
    /// Receiver to sender: a request for a connection.
    Rts {
        mine: u32,
        yours: u32,
        link: u8,
    },
    /// Sender to receiver: a request for a connection.
    Str {
        mine: u32,
        yours: u32,
        byte_size: u8,
    },
    /// Close, refuse, or confirm either.
    Cls {
        mine: u32,
        yours: u32,
    },
    /// Allocate.
    All {
        link: u8,
        amount: Allocation,
    },
    /// Give back these fractions of the allocation.
    Gvb {
        link: u8,
        of_messages: u8,
        of_bits: u8,
    },
    /// Return.
    Ret {
        link: u8,
        amount: Allocation,
    },
    /// Interrupt by the receiver.
    Inr {
        link: u8,
    },
    /// Interrupt by the sender.
    Ins {
        link: u8,
    },
    /// Echo request.
    Eco(u8),
    /// Echo reply.
    Erp(u8),
    Err {
        code: ErrorCode,
        data: [u8; ERROR_DATA_BYTES],
    },
    /// Reset.
    Rst,
    /// Reset reply.
    Rrp,
}

impl Control {
    /// `bytes` are a whole command, and the array has the values of its operands.
    pub(super) fn new(bytes: &[u8], [first, second, third]: [u32; 3]) -> Self {
        let link = first as u8;
        let amount = Allocation { messages: second as u16, bits: third };

        match bytes[0] {
            RTS => Self::Rts { mine: first, yours: second, link: third as u8 },
            STR => Self::Str { mine: first, yours: second, byte_size: third as u8 },
            CLS => Self::Cls { mine: first, yours: second },
            ALL => Self::All { link, amount },
            GVB => Self::Gvb { link, of_messages: second as u8, of_bits: third as u8 },
            RET => Self::Ret { link, amount },
            INR => Self::Inr { link },
            INS => Self::Ins { link },
            ECO => Self::Eco(bytes[1]),
            ERP => Self::Erp(bytes[1]),
            ERR => Self::error(ErrorCode(bytes[1]), &bytes[2..]),
            RST => Self::Rst,
            RRP => Self::Rrp,
            _ => Self::Nop,
        }
    }

    /// An ERR that quotes the start of `cause`.
    pub fn error(code: ErrorCode, cause: &[u8]) -> Self {
        Self::Err { code, data: std::array::from_fn(|at| cause.get(at).copied().unwrap_or(0)) }
    }

    /// The ERR for a `message` on a link without a connection. It quotes the header and the first
    /// eight bits of the `text`, or else zeros, but never the padding.
    pub fn unexpected(message: &[u8], text: Text<'_>) -> Self {
        let quoted = if text.count == 0 { ERROR_DATA_BYTES - 1 } else { ERROR_DATA_BYTES };
        Self::error(ErrorCode::NOT_CONNECTED, message.get(..quoted).unwrap_or(message))
    }

    /// Whether its sockets have the right genders, and its link or byte size is allowed.
    pub fn has_good_operands(self) -> bool {
        match self {
            Self::Rts { mine, yours, link } => {
                !is_send_socket(mine) && is_send_socket(yours) && DATA_LINKS.contains(&link)
            }
            Self::Str { mine, yours, byte_size } => {
                is_send_socket(mine) && !is_send_socket(yours) && byte_size > 0
            }
            Self::Cls { mine, yours } => is_send_socket(mine) != is_send_socket(yours),
            Self::All { link, .. }
            | Self::Gvb { link, .. }
            | Self::Ret { link, .. }
            | Self::Inr { link }
            | Self::Ins { link } => DATA_LINKS.contains(&link),
            _ => true,
        }
    }

    pub fn encode(self, out: &mut Vec<u8>) {
        let mut put = |op_code, operands: &[u32]| command::encode(op_code, operands, out);

        match self {
            Self::Nop => put(NOP, &[]),
            Self::Rts { mine, yours, link } => put(RTS, &[mine, yours, link.into()]),
            Self::Str { mine, yours, byte_size } => put(STR, &[mine, yours, byte_size.into()]),
            Self::Cls { mine, yours } => put(CLS, &[mine, yours]),
            Self::All { link, amount } => {
                put(ALL, &[link.into(), amount.messages.into(), amount.bits]);
            }
            Self::Gvb { link, of_messages, of_bits } => {
                put(GVB, &[link.into(), of_messages.into(), of_bits.into()]);
            }
            Self::Ret { link, amount } => {
                put(RET, &[link.into(), amount.messages.into(), amount.bits]);
            }
            Self::Inr { link } => put(INR, &[link.into()]),
            Self::Ins { link } => put(INS, &[link.into()]),
            Self::Eco(data) => put(ECO, &[data.into()]),
            Self::Erp(data) => put(ERP, &[data.into()]),
            Self::Err { code, data } => {
                put(ERR, &[code.0.into()]);
                out.extend(data);
            }
            Self::Rst => put(RST, &[]),
            Self::Rrp => put(RRP, &[]),
        }
    }
}
