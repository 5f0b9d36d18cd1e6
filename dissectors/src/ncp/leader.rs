//! The leader of BBN Report 1822, and the host-host header after it.

use crate::describe::{Fields, Value};

/// The most words of padding that a host can ask for after a 96-bit leader.
const MAX_PADDING: u8 = 15;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Type(pub u8);

impl Type {
    pub const REGULAR: Self = Self(0);
    pub const NOP: Self = Self(4);

    pub fn name(self) -> &'static str {
        const NAMES: [&str; 11] = [
            "regular",
            "leader error",
            "going down",
            "blocked link",
            "NOP",
            "RFNM",
            "link table full",
            "destination dead",
            "data error",
            "incomplete transmission",
            "interface reset",
        ];
        NAMES.get(usize::from(self.0)).unwrap_or(&"undefined")
    }

    pub fn is_imps(self) -> bool {
        matches!(self.0, 5..=7 | 9 | 10)
    }

    /// Whether it names a host and a link.
    pub fn is_addressed(self) -> bool {
        matches!(self.0, 0 | 3 | 5..=9)
    }

    /// Whether it says that the last message on its link did not arrive.
    pub fn is_failure(self) -> bool {
        matches!(self.0, 6..=9)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Leader {
    pub kind: Type,
    pub subtype: u8,
    /// The foreign host: its number on its IMP times 64, plus the IMP's. Where that does not fit
    /// in 8 bits, the first counts 65536.
    pub host: u32,
    pub link: u8,
    /// It is to or from a program in the IMP.
    pub is_fake: bool,
    pub is_long: bool,
}

/// The text of a regular message.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Text<'a> {
    pub byte_size: u8,
    pub count: u16,
    /// The last of them may have bits to spare.
    pub bytes: &'a [u8],
}

impl<'a> Text<'a> {
    /// With how many bytes follow it.
    fn parse(body: &'a [u8]) -> Option<(Self, usize)> {
        let (&[0, byte_size @ 1..=255, high, low, 0], rest) = body.split_first_chunk()? else {
            return None;
        };
        let count = u16::from_be_bytes([high, low]);
        let (bytes, after) =
            rest.split_at_checked((usize::from(byte_size) * usize::from(count)).div_ceil(8))?;
        Some((Self { byte_size, count, bytes }, after.len()))
    }

    pub fn bits(self) -> usize {
        usize::from(self.byte_size) * usize::from(self.count)
    }
}

impl Leader {
    /// The leader, and what follows it.
    pub fn parse(message: &[u8]) -> Option<(Self, &[u8])> {
        let (kind, [on_imp, high, low], link, id, is_fake, rest) = match *message {
            [first, _, _, kind, _, on_imp, high, low, link, id, _, _, ..] if first & 15 == 15 => {
                (kind, [on_imp, high, low], link, id, on_imp >= 252, &message[12..])
            }
            [first, host, link, id, ..] if first & 15 != 15 => {
                (first & 15, [host >> 6, 0, host & 63], link, id, first & 0x40 != 0, &message[4..])
            }
            _ => return None,
        };
        let imp = u32::from(u16::from_be_bytes([high, low]));
        let host = u32::from(on_imp) << if on_imp < 4 && imp < 64 { 6 } else { 16 } | imp;
        let is_long = message[0] & 15 == 15;
        Some((Self { kind: Type(kind), subtype: id & 15, host, link, is_fake, is_long }, rest))
    }

    /// The words of padding that this NOP asks for.
    pub fn padding(self) -> Option<u8> {
        (self.kind == Type::NOP && self.is_long).then_some(self.subtype)
    }

    /// The text in `body`. If the host's `padding` is unknown or does not fit, the padding is taken
    /// that leaves least after the text.
    pub fn text(self, body: &[u8], padding: Option<u8>) -> Option<Text<'_>> {
        let after = |words: u8| Text::parse(body.get(2 * usize::from(words)..)?);
        let guessed = || (0..=MAX_PADDING).filter_map(after).min_by_key(|(_, spare)| *spare);
        let found = if self.is_long { padding.and_then(after).or_else(guessed) } else { after(0) };
        found.map(|(text, _)| text)
    }

    pub fn note(self) -> Option<&'static str> {
        Some(match (self.kind.0, self.subtype) {
            (5, _) => "delivered",
            (7, 0) => "its IMP cannot be reached",
            (7, 1) => "the host is down",
            (7, 3) => "access is prohibited",
            _ => return None,
        })
    }

    pub fn fields(self, out: &mut dyn Fields) {
        out.field("leader_bits", Value::Count(if self.is_long { 96 } else { 32 }), None);
        out.field("message_type", Value::Count(self.kind.0.into()), None);
        out.field("subtype", Value::Count(self.subtype.into()), None);
        if self.kind.is_addressed() {
            out.field("foreign_host", Value::Count(self.host.into()), None);
            out.field("message_link", Value::Count(self.link.into()), None);
        }
    }
}
