//! Appends the blocks of a little-endian pcapng file to a buffer.
//!
//! Of the options that a section or an interface had in the input, those that are text are kept.

use super::options::{self, BlockOption, Options};
use super::{ALIGNMENT, BYTE_ORDER_MARK, block};
use crate::analyzer::capture::Packet;

/// The major version in the low half, and the minor in the high half.
const VERSION_1_0: u32 = 1;
/// Each half of a section's length, when it is not given.
const UNKNOWN_LENGTH: u32 = u32::MAX;
const NO_SNAP_LENGTH: u32 = 0;

const END_OF_OPTIONS: BlockOption<'_> = BlockOption { code: options::END, value: &[] };
/// `if_tsresol`: times count units of 10 to the power of -9 seconds.
const NANOSECOND_RESOLUTION: BlockOption<'_> = BlockOption { code: 9, value: &[9] };

pub fn push_section(out: &mut Vec<u8>, original: Options<'_>) {
    let fields = [BYTE_ORDER_MARK, VERSION_1_0, UNKNOWN_LENGTH, UNKNOWN_LENGTH];
    push_block(out, block::SECTION, &fields, &[], original.with_codes(options::SECTION_TEXTS));
}

pub fn push_interface(out: &mut Vec<u8>, link: u16, original: Options<'_>) {
    let options = original.with_codes(options::INTERFACE_TEXTS).chain([NANOSECOND_RESOLUTION]);
    push_block(out, block::INTERFACE, &[link.into(), NO_SNAP_LENGTH], &[], options);
}

/// `comments` take the place of the packet's own options.
pub fn push_packet<'a>(
    out: &mut Vec<u8>,
    packet: &Packet<'_>,
    comments: impl Iterator<Item = &'a [u8]>,
) {
    let time = packet.stamp.nanos.max(0) as u64;
    let fields = [
        packet.interface,
        (time >> 32) as u32,
        time as u32,
        packet.data.len() as u32,
        packet.length as u32,
    ];

    let options = comments.map(|value| BlockOption { code: options::COMMENT, value });
    push_block(out, block::ENHANCED_PACKET, &fields, packet.data, options);
}

fn push_block<'a>(
    out: &mut Vec<u8>,
    kind: u32,
    fields: &[u32],
    data: &[u8],
    options: impl Iterator<Item = BlockOption<'a>>,
) {
    const WORD: usize = size_of::<u32>();
    let start = out.len();
    out.extend(kind.to_le_bytes());
    // The length is filled in when it is known.
    out.extend([0; WORD]);
    out.extend(fields.iter().flat_map(|field| field.to_le_bytes()));
    out.extend_from_slice(data);

    for option in options.chain([END_OF_OPTIONS]) {
        out.resize(start + (out.len() - start).next_multiple_of(ALIGNMENT), 0);
        out.extend(option.code.to_le_bytes());
        out.extend((option.value.len() as u16).to_le_bytes());
        out.extend_from_slice(option.value);
    }

    let length = ((out.len() - start + WORD) as u32).to_le_bytes();
    out[start + WORD..][..WORD].copy_from_slice(&length);
    out.extend(length);
}
