//! The options at the end of a block. Each is a code, a length, and a value padded to four bytes.

use super::ALIGNMENT;
use crate::analyzer::capture::byte_order::ByteOrder;

pub const END: u16 = 0;
pub const COMMENT: u16 = 1;
/// The options of a section that are text: comments, the hardware, the system and the program.
pub const SECTION_TEXTS: &[u16] = &[COMMENT, 2, 3, 4];
/// Those of an interface: comments, its name, description, filter, system and hardware.
pub const INTERFACE_TEXTS: &[u16] = &[COMMENT, 2, 3, 11, 12, 15];

const HEADER: usize = 4;

#[derive(Clone, Copy)]
pub struct BlockOption<'a> {
    pub code: u16,
    pub value: &'a [u8],
}

/// The options of one block, which are parsed only if somebody asks for them.
#[derive(Clone, Copy)]
pub struct Options<'a> {
    pub(super) bytes: &'a [u8],
    pub(super) order: ByteOrder,
}

impl<'a> Options<'a> {
    pub const NONE: Self = Self { bytes: &[], order: ByteOrder::Little };

    pub fn comments(self) -> impl Iterator<Item = &'a [u8]> {
        self.with_codes(&[COMMENT]).map(|option| option.value)
    }

    pub(super) fn with_codes(self, codes: &[u16]) -> impl Iterator<Item = BlockOption<'a>> {
        let Self { mut bytes, order } = self;

        let all = std::iter::from_fn(move || {
            let code = order.u16_at(bytes, 0);
            let end = HEADER + usize::from(order.u16_at(bytes, 2));
            let value = bytes.get(HEADER..end).filter(|_| code != END)?;

            bytes = bytes.get(end.next_multiple_of(ALIGNMENT)..).unwrap_or_default();
            Some(BlockOption { code, value })
        });
        all.filter(move |option| codes.contains(&option.code))
    }
}
