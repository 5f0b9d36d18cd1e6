//! Integers of up to 255 bits, and the floats of two machines.

use std::fmt;

use super::Content;
use crate::codec::bits;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Number {
    /// The magnitude's most significant word comes first.
    Integer {
        negative: bool,
        magnitude: [u64; 4],
    },
    Float(f64),
}

impl Number {
    /// Reads one byte of `content` at bit `start` of `data`.
    pub(super) fn read(data: &[u8], start: usize, content: Content) -> Self {
        let size = content.bits();
        let sign = bits::read(data, start, 1) == 1;
        let float = |value: f64| Self::Float(if sign && value != 0.0 { -value } else { value });
        let (negative, invert) = match content {
            Content::IbmFloat => {
                let exponent = bits::read(data, start + 1, 7) as i32 - 64;
                return float(
                    bits::read(data, start + 8, 24) as f64 * 2f64.powi(4 * exponent - 24),
                );
            }
            Content::PdpFloat => {
                // The whole word of a negative number is the two's complement of the positive.
                let word = bits::read(data, start, 36);
                let word = if sign { word.wrapping_neg() & ((1 << 36) - 1) } else { word };
                return float(
                    (word & ((1 << 27) - 1)) as f64 * 2f64.powi((word >> 27) as i32 - 128 - 27),
                );
            }
            Content::SignMagnitude(_) => (sign, false),
            Content::TwosComplement(_) | Content::OnesComplement(_) => (sign, sign),
            _ => (false, false),
        };
        let width = size - usize::from(negative);
        let mut magnitude = [0; 4];
        for (index, word) in magnitude.iter_mut().rev().enumerate().take(width.div_ceil(64)) {
            let count = (width - index * 64).min(64);
            let value = bits::read(data, start + size - index * 64 - count, count);
            *word = if invert { !value & (u64::MAX >> (64 - count)) } else { value };
        }
        let mut carry = invert && matches!(content, Content::TwosComplement(_));
        for word in magnitude.iter_mut().rev() {
            (*word, carry) = word.overflowing_add(carry.into());
        }
        Self::Integer { negative: negative && magnitude != [0; 4], magnitude }
    }

    /// The bits of `value` as a byte of `content`, cut to what that can hold.
    pub(super) fn integer_bits(value: i128, content: Content) -> (bool, i128) {
        match content {
            Content::SignMagnitude(_) => (value < 0, value.saturating_abs()),
            Content::OnesComplement(_) if value < 0 => (true, !value.saturating_abs()),
            Content::Unsigned(size) => (value >> (size - 1).min(127) & 1 == 1, value),
            Content::Bits => (value & 1 == 1, 0),
            _ => (value < 0, value),
        }
    }

    /// The bits of `value` as a float of `content`, rounded toward zero. None if out of range.
    pub(super) fn float_bits(value: f64, content: Content) -> Option<u64> {
        let (base, bias, fraction_bits, top): (f64, _, _, _) =
            if content == Content::IbmFloat { (16.0, 64, 24, 127) } else { (2.0, 128, 27, 255) };
        if value == 0.0 {
            return Some(0);
        }
        let exponent = (0..=top).find(|exponent| value.abs() < base.powi(exponent - bias))?;
        let fraction = (value.abs() / base.powi(exponent - bias) * 2f64.powi(fraction_bits)) as u64;
        let word = (exponent as u64) << fraction_bits | fraction;
        Some(match content {
            _ if value > 0.0 => word,
            Content::IbmFloat => word | 1 << 31,
            _ => word.wrapping_neg(),
        })
    }
}

impl fmt::Display for Number {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const GROUP: u128 = 10u128.pow(19);
        let (negative, mut words) = match *self {
            Self::Float(value) => return write!(f, "{value:?}"),
            Self::Integer { negative, magnitude } => (negative, magnitude),
        };
        let (mut groups, mut count) = ([0; 5], 0);
        while count == 0 || words != [0; 4] {
            for word in &mut words {
                let dividend: u128 = groups[count] << 64 | u128::from(*word);
                (*word, groups[count]) = ((dividend / GROUP) as u64, dividend % GROUP);
            }
            count += 1;
        }
        write!(f, "{}{}", if negative { "-" } else { "" }, groups[count - 1])?;
        groups[..count - 1].iter().rev().try_for_each(|group| write!(f, "{group:019}"))
    }
}
