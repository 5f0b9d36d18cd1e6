//! The leader of BBN Report 1822, and the host-host header after it.
//!
//! The leader is what a host and its IMP tell each other about a message. It has 32 bits in its old
//! form and 96 in its long one, and padding may follow the long one. Both become one [`Leader`].

use crate::describe::{Fields, Value};

/// The most words of padding that a host can ask for after a 96-bit leader.
const MAX_PADDING: u8 = 15;
/// The type, the subtype and the format each take the low four bits of a byte.
const LOW_FOUR_BITS: u8 = 0x0f;
/// This stands in the place of the old leader's type, and announces a long leader.
const LONG_FORMAT: u8 = 15;
/// In the first byte of an old leader: the message is to or from a program in the IMP.
const FOR_IMP: u8 = 0x40;
/// In a long leader, such programs have the host numbers from here on.
const FIRST_FAKE_HOST: u8 = 252;
/// An old leader has two bits for the host on its IMP, and six for the IMP.
const OLD_HOSTS: u8 = 4;
const OLD_IMPS: u8 = 64;

/// The number of the IMP that a host is attached to.
pub fn imp_of(host: u8) -> u8 {
    host % OLD_IMPS
}

/// A message type.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Type(pub u8);

impl Type {
    pub const REGULAR: Self = Self(0);
    pub const LEADER_ERROR: Self = Self(1);
    pub const GOING_DOWN: Self = Self(2);
    const BLOCKED_LINK: Self = Self(3);
    pub const NOP: Self = Self(4);
    /// Ready for next message.
    pub const RFNM: Self = Self(5);
    const LINK_TABLE_FULL: Self = Self(6);
    pub const DESTINATION_DEAD: Self = Self(7);
    const DATA_ERROR: Self = Self(8);
    pub const INCOMPLETE: Self = Self(9);
    pub const INTERFACE_RESET: Self = Self(10);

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

    /// Whether only an IMP sends it.
    pub fn is_imps(self) -> bool {
        matches!(
            self,
            Self::RFNM
                | Self::LINK_TABLE_FULL
                | Self::DESTINATION_DEAD
                | Self::INCOMPLETE
                | Self::INTERFACE_RESET
        )
    }

    /// Whether it names a host and a link.
    pub fn is_addressed(self) -> bool {
        matches!(self, Self::REGULAR | Self::BLOCKED_LINK | Self::RFNM) || self.is_failure()
    }

    /// Whether it says that the last message on its link did not arrive.
    pub fn is_failure(self) -> bool {
        matches!(
            self,
            Self::LINK_TABLE_FULL | Self::DESTINATION_DEAD | Self::DATA_ERROR | Self::INCOMPLETE
        )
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
    /// The four bits of the message id that follow the link. The IMP's answer repeats them.
    pub id: u8,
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
    /// The most bits that the IMPs of 1973 carry in one message. They take seven packets.
    pub const MAX_BITS: usize = 7016;
    /// The length of the host-host header, which stands right before the text.
    pub const HEADER_BYTES: usize = 5;

    /// A text of 8-bit bytes.
    pub fn of_bytes(bytes: &'a [u8]) -> Self {
        Self { byte_size: 8, count: bytes.len() as u16, bytes }
    }

    /// Reads the host-host header and the text. Also gives the number of bytes after the text.
    fn parse(body: &'a [u8]) -> Option<(Self, usize)> {
        let (&[0, byte_size @ 1..=255, high, low, 0], rest) = body.split_first_chunk()? else {
            return None;
        };

        let count = u16::from_be_bytes([high, low]);
        let bits = usize::from(byte_size) * usize::from(count);
        let (bytes, after) = rest.split_at_checked(bits.div_ceil(8))?;
        Some((Self { byte_size, count, bytes }, after.len()))
    }

    /// Whether no further byte would fit in its message.
    pub fn is_largest(self) -> bool {
        self.bits() + usize::from(self.byte_size) > Self::MAX_BITS
    }

    pub fn bits(self) -> usize {
        usize::from(self.byte_size) * usize::from(self.count)
    }

    /// Its spans count from the start of the host-host header.
    pub fn fields(self, out: &mut dyn Fields) {
        out.field("byte_size", Value::Count(self.byte_size.into()), Some(1..2));
        out.field("count", Value::Count(self.count.into()), Some(2..4));
    }
}

impl Leader {
    // The subtypes of "destination dead".
    pub const IMP_UNREACHABLE: u8 = 0;
    pub const HOST_DOWN: u8 = 1;
    const PROHIBITED: u8 = 3;
    /// A subtype of "leader error".
    pub const UNKNOWN_TYPE: u8 = 2;
    // The subtypes of "incomplete transmission".
    pub const TOO_LONG: u8 = 1;
    pub const LOST_IN_NETWORK: u8 = 3;

    /// A 32-bit leader.
    pub fn new(kind: Type, host: u8, link: u8) -> Self {
        Self { kind, subtype: 0, host: host.into(), link, id: 0, is_fake: false, is_long: false }
    }

    /// The 32-bit form.
    pub fn bytes(self) -> [u8; 4] {
        let flags = if self.is_fake { FOR_IMP } else { 0 };
        [flags | self.kind.0, self.host as u8, self.link, self.id << 4 | self.subtype]
    }

    /// A whole message: the 32-bit leader, the host-host header, and the text up to a full word.
    pub fn message(self, text: Text<'_>) -> Vec<u8> {
        let [high, low] = text.count.to_be_bytes();

        let mut message = self.bytes().to_vec();
        message.extend([0, text.byte_size, high, low, 0]);
        message.extend(text.bytes);
        message.resize(message.len().next_multiple_of(super::WORD_BYTES), 0);
        message
    }

    /// The leader, and what follows it.
    pub fn parse(message: &[u8]) -> Option<(Self, &[u8])> {
        if message.first()? & LOW_FOUR_BITS == LONG_FORMAT {
            let (bytes, rest) = message.split_first_chunk()?;
            Some((Self::long(*bytes), rest))
        } else {
            let (bytes, rest) = message.split_first_chunk()?;
            Some((Self::old(*bytes), rest))
        }
    }

    fn old(bytes: [u8; 4]) -> Self {
        let [flags_and_type, host, link, id] = bytes;
        Self {
            kind: Type(flags_and_type & LOW_FOUR_BITS),
            subtype: id & LOW_FOUR_BITS,
            host: host.into(),
            link,
            id: id >> 4,
            is_fake: flags_and_type & FOR_IMP != 0,
            is_long: false,
        }
    }

    fn long(bytes: [u8; 12]) -> Self {
        let [_, _, _, kind, _, on_imp, imp_high, imp_low, link, id, _, _] = bytes;
        let imp = u32::from(u16::from_be_bytes([imp_high, imp_low]));
        let fits_old_leader = on_imp < OLD_HOSTS && imp < OLD_IMPS.into();
        let imps = if fits_old_leader { OLD_IMPS.into() } else { 1 << u16::BITS };

        Self {
            kind: Type(kind),
            subtype: id & LOW_FOUR_BITS,
            host: u32::from(on_imp) * imps + imp,
            link,
            id: id >> 4,
            is_fake: on_imp >= FIRST_FAKE_HOST,
            is_long: true,
        }
    }

    /// The words of padding that this NOP asks for.
    pub fn padding(self) -> Option<u8> {
        (self.kind == Type::NOP && self.is_long).then_some(self.subtype)
    }

    /// The text in `body`. If the host's `padding` is unknown or does not fit, the padding is taken
    /// that leaves least after the text.
    pub fn text(self, body: &[u8], padding: Option<u8>) -> Option<Text<'_>> {
        let after = |words: u8| Text::parse(body.get(super::WORD_BYTES * usize::from(words)..)?);
        let guessed = || (0..=MAX_PADDING).filter_map(after).min_by_key(|(_, spare)| *spare);
        let found = if self.is_long { padding.and_then(after).or_else(guessed) } else { after(0) };
        found.map(|(text, _)| text)
    }

    /// Whether `body`, after a 32-bit leader, is a text and no more padding than an IMP adds.
    pub fn fills(self, body: &[u8]) -> bool {
        Text::parse(body).is_some_and(|(_, spare)| spare < 2 * super::WORD_BYTES)
    }

    /// What the IMP reports, in words.
    pub fn note(self) -> Option<&'static str> {
        Some(match (self.kind, self.subtype) {
            (Type::RFNM, _) => "delivered",
            (Type::DESTINATION_DEAD, Self::IMP_UNREACHABLE) => "its IMP cannot be reached",
            (Type::DESTINATION_DEAD, Self::HOST_DOWN) => "the host is down",
            (Type::DESTINATION_DEAD, Self::PROHIBITED) => "access is prohibited",
            _ => return None,
        })
    }

    /// Its spans count from the start of the message.
    pub fn fields(self, out: &mut dyn Fields) {
        let [whole, kind, subtype, host, link] = if self.is_long {
            [0..12, 3..4, 9..10, 5..8, 8..9]
        } else {
            [0..4, 0..1, 3..4, 1..2, 2..3]
        };

        out.field("leader_bits", Value::Count(8 * whole.len() as u64), Some(whole));
        out.field("message_type", Value::Count(self.kind.0.into()), Some(kind));
        out.field("subtype", Value::Count(self.subtype.into()), Some(subtype));
        if self.kind.is_addressed() {
            out.field("foreign_host", Value::Count(self.host.into()), Some(host));
            out.field("message_link", Value::Count(self.link.into()), Some(link));
        }
    }
}
