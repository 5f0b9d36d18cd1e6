//! Builds a little-endian pcapng file in memory, with comments on its packets.

use super::{ALIGNMENT, BLOCK_OVERHEAD, BYTE_ORDER_MARK, block};
use crate::analyzer::capture::Packet;

/// The major version in the low half, and the minor in the high half.
const VERSION_1_0: u32 = 1;
/// Each half of a section's length, when it is not given.
const UNKNOWN_LENGTH: u32 = u32::MAX;
const NO_SNAP_LENGTH: u32 = 0;

struct BlockOption<'a> {
    code: u16,
    value: &'a [u8],
}

const COMMENT_CODE: u16 = 1;
const END_OF_OPTIONS: BlockOption<'_> = BlockOption { code: 0, value: &[] };
/// `if_tsresol`: times count units of 10 to the power of -9 seconds.
const NANOSECOND_RESOLUTION: BlockOption<'_> = BlockOption { code: 9, value: &[9] };

pub struct Writer {
    pub bytes: Vec<u8>,
    /// The link type of each interface. There is one interface for each link type.
    links: Vec<u16>,
}

impl Writer {
    pub fn new() -> Self {
        let mut writer = Self { bytes: Vec::new(), links: Vec::new() };
        let fields = [BYTE_ORDER_MARK, VERSION_1_0, UNKNOWN_LENGTH, UNKNOWN_LENGTH];
        writer.block(block::SECTION, &fields, &[], &[]);
        writer
    }

    pub fn packet(&mut self, packet: &Packet<'_>, comments: &[String]) {
        let time = packet.stamp.nanos.max(0) as u64;
        let fields = [
            self.interface(packet.link) as u32,
            (time >> 32) as u32,
            time as u32,
            packet.data.len() as u32,
            packet.length as u32,
        ];
        let options: Vec<_> = comments
            .iter()
            .map(|comment| BlockOption { code: COMMENT_CODE, value: comment.as_bytes() })
            .collect();

        self.block(block::ENHANCED_PACKET, &fields, packet.data, &options);
    }

    /// The number of the interface with this link type. Its block is written on first use.
    fn interface(&mut self, link: u16) -> usize {
        if let Some(number) = self.links.iter().position(|known| *known == link) {
            return number;
        }
        self.block(block::INTERFACE, &[link.into(), NO_SNAP_LENGTH], &[], &[NANOSECOND_RESOLUTION]);
        self.links.push(link);
        self.links.len() - 1
    }

    fn block(&mut self, kind: u32, fields: &[u32], data: &[u8], options: &[BlockOption<'_>]) {
        let mut body: Vec<u8> = fields.iter().flat_map(|field| field.to_le_bytes()).collect();
        body.extend_from_slice(data);
        for option in options.iter().chain([&END_OF_OPTIONS]) {
            body.resize(body.len().next_multiple_of(ALIGNMENT), 0);
            body.extend(option.code.to_le_bytes());
            body.extend((option.value.len() as u16).to_le_bytes());
            body.extend_from_slice(option.value);
        }

        let length = (BLOCK_OVERHEAD + body.len()) as u32;
        self.bytes.extend(kind.to_le_bytes());
        self.bytes.extend(length.to_le_bytes());
        self.bytes.extend(body);
        self.bytes.extend(length.to_le_bytes());
    }
}
