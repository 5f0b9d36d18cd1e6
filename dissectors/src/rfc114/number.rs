//! The numbers in a data field: integers of up to 255 bits, and the floats of two machines.
//!
//! An integer of any representation is read into a sign and a magnitude. A float becomes an `f64`,
//! which holds every value of both machines exactly.

use std::fmt;

use super::Content;
use crate::codec::bits;

/// The most significant word comes first.
type Magnitude = [u64; 4];

const ZERO: Magnitude = [0; 4];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Number {
    Integer { negative: bool, magnitude: Magnitude },
    Float(f64),
}

/// A float is a sign bit, a biased exponent and a fraction, in that order.
struct FloatFormat {
    /// The exponent counts shifts by this many bits.
    digit_bits: i32,
    bias: i32,
    exponent_bits: usize,
    fraction_bits: usize,
    /// The whole word of a negative number is the two's complement of the positive one.
    is_complemented: bool,
}

const IBM_360: FloatFormat = FloatFormat {
    digit_bits: 4,
    bias: 64,
    exponent_bits: 7,
    fraction_bits: 24,
    is_complemented: false,
};
const PDP_10: FloatFormat = FloatFormat {
    digit_bits: 1,
    bias: 128,
    exponent_bits: 8,
    fraction_bits: 27,
    is_complemented: true,
};

impl FloatFormat {
    fn sign_bit(&self) -> u64 {
        1 << (self.exponent_bits + self.fraction_bits)
    }

    /// What a fraction of one would stand for with this exponent.
    fn scale(&self, exponent: i32) -> f64 {
        2f64.powi(self.digit_bits * (exponent - self.bias))
    }

    /// The number of values that the fraction can take.
    fn fraction_range(&self) -> u64 {
        1 << self.fraction_bits
    }

    fn decode(&self, word: u64) -> f64 {
        let negative = word & self.sign_bit() != 0;
        let positive_word = if negative && self.is_complemented {
            2 * self.sign_bit() - word
        } else {
            word & !self.sign_bit()
        };

        let fraction = (positive_word % self.fraction_range()) as f64;
        let exponent = (positive_word >> self.fraction_bits) as i32;
        let value = fraction / self.fraction_range() as f64 * self.scale(exponent);
        if negative && value != 0.0 { -value } else { value }
    }

    fn encode(&self, value: f64) -> Option<u64> {
        if value == 0.0 {
            return Some(0);
        }

        let mut exponents = 0..1 << self.exponent_bits;
        let exponent = exponents.find(|&exponent| value.abs() < self.scale(exponent))?;
        let fraction = (value.abs() / self.scale(exponent) * self.fraction_range() as f64) as u64;
        let word = (exponent as u64) << self.fraction_bits | fraction;

        if value > 0.0 {
            Some(word)
        } else if self.is_complemented {
            Some(word.wrapping_neg())
        } else {
            Some(word | self.sign_bit())
        }
    }
}

impl Number {
    /// Reads one byte of `content` at bit `start` of `data`.
    pub(super) fn read(data: &[u8], start: usize, content: Content) -> Self {
        let word = || bits::read(data, start, content.bits());
        match content {
            Content::IbmFloat => Self::Float(IBM_360.decode(word())),
            Content::PdpFloat => Self::Float(PDP_10.decode(word())),
            _ => Self::read_integer(data, start, content),
        }
    }

    fn read_integer(data: &[u8], start: usize, content: Content) -> Self {
        let is_complement =
            matches!(content, Content::TwosComplement(_) | Content::OnesComplement(_));
        let is_signed = is_complement || matches!(content, Content::SignMagnitude(_));
        let negative = is_signed && bits::read(data, start, 1) == 1;

        // The words are filled from the last bit backwards, and the sign is left out.
        let end = start + content.bits();
        let width = content.bits() - usize::from(negative);
        let mut magnitude = ZERO;
        for (word, done) in magnitude.iter_mut().rev().zip((0..width).step_by(64)) {
            let count = (width - done).min(64);
            *word = bits::read(data, end - done - count, count);
            if negative && is_complement {
                *word ^= u64::MAX >> (64 - count);
            }
        }

        if negative && matches!(content, Content::TwosComplement(_)) {
            add_one(&mut magnitude);
        }
        Self::Integer { negative: negative && magnitude != ZERO, magnitude }
    }

    /// The first bit and the other bits of `value` as a byte of `content`, cut to what that holds.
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
        let format = if content == Content::IbmFloat { IBM_360 } else { PDP_10 };
        format.encode(value)
    }
}

fn add_one(magnitude: &mut Magnitude) {
    for word in magnitude.iter_mut().rev() {
        *word = word.wrapping_add(1);
        if *word != 0 {
            break;
        }
    }
}

/// Divides in place, and returns the remainder.
fn divide(magnitude: &mut Magnitude, divisor: u64) -> u64 {
    let divisor = u128::from(divisor);
    let mut remainder = 0;
    for word in magnitude {
        let dividend = remainder << 64 | u128::from(*word);
        *word = (dividend / divisor) as u64;
        remainder = dividend % divisor;
    }
    remainder as u64
}

/// Writes the digits in groups, each as long as a word can hold.
fn write_decimal(mut magnitude: Magnitude, f: &mut fmt::Formatter<'_>) -> fmt::Result {
    const GROUP_DIGITS: usize = 19;

    let last_group = divide(&mut magnitude, 10u64.pow(GROUP_DIGITS as u32));
    if magnitude == ZERO {
        return write!(f, "{last_group}");
    }
    write_decimal(magnitude, f)?;
    write!(f, "{last_group:0GROUP_DIGITS$}")
}

impl fmt::Display for Number {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Float(value) => write!(f, "{value:?}"),
            Self::Integer { negative, magnitude } => {
                if negative {
                    f.write_str("-")?;
                }
                write_decimal(magnitude, f)
            }
        }
    }
}
