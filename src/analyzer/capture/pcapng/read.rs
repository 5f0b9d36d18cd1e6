//! Reads a pcapng file block by block. A block that is no section header, interface or packet
//! is skipped without being held in memory.

use pcap_parser::{Block, InterfaceDescriptionBlock, OptionCode, parse_block_be, parse_block_le};
use rjescope_dissectors::stream::Stamp;

use super::{ALIGNMENT, BLOCK_OVERHEAD, BYTE_ORDER_MARK, Options, block};
use crate::analyzer::capture::byte_order::ByteOrder;
use crate::analyzer::capture::format::{Format, is_text};
use crate::analyzer::capture::source::Source;
use crate::analyzer::capture::{MAX_PACKET, NANOS_PER_SECOND, Packet, Packets, Stop};

/// The most interfaces in a section.
pub const MAX_INTERFACES: usize = 65536;

const TYPE_AT: usize = 0;
const LENGTH_AT: usize = 4;
const BODY_AT: usize = 8;
/// Where the options of a section header and of an interface start, and a packet's data.
const SECTION_OPTIONS_AT: usize = 24;
const INTERFACE_OPTIONS_AT: usize = 16;
const PACKET_DATA_AT: usize = 28;
/// The length of an obsolete packet block that has no data.
const EMPTY_OBSOLETE_PACKET: usize = 32;
/// This bit of `if_tsresol` says that the other bits are a power of 2, and not of 10.
const BINARY_RESOLUTION: u8 = 0x80;

/// Passes on every packet, and counts them in `frames`.
pub fn read(
    source: &mut Source<'_>,
    frames: &mut u64,
    packets: &mut dyn Packets,
) -> Result<(), Stop> {
    let mut reader = Reader { order: ByteOrder::Little, interfaces: Vec::new(), nanos: 0 };

    while !source.is_done(packets)? {
        let head = source.peek(BLOCK_OVERHEAD, packets)?;
        let kind = reader.order.u32_at(head, TYPE_AT);
        if kind == block::SECTION {
            reader.start_section(head)?;
        } else if kind != block::ENHANCED_PACKET {
            if Format::by_signature(head).is_some() {
                break;
            }
            if is_text(head) {
                return Err(Stop::stray_text());
            }
        }

        let length = reader.order.u32_at(head, LENGTH_AT) as usize;
        if length < BLOCK_OVERHEAD || !length.is_multiple_of(ALIGNMENT) {
            return Err(Stop::Damaged(format!("a block claims a length of {length} bytes")));
        }

        if is_read(kind) {
            if length > MAX_PACKET {
                return Err(Stop::too_large(length));
            }

            let bytes = source.peek(length, packets)?;
            if kind == block::SECTION {
                packets.section(reader.options(bytes, SECTION_OPTIONS_AT));
            } else if let Some(block) = reader.parse(bytes, packets)? {
                let packet = reader.packet(&block, bytes, *frames + 1)?;
                *frames += 1;
                packets.packet(&packet);
            }
        }
        source.skip(length, packets)?;

        // Wireshark gives these blocks frame numbers too, and ours must agree with its.
        if matches!(kind, block::JOURNAL_ENTRY | block::CUSTOM | block::CUSTOM_NOT_TO_COPY) {
            *frames += 1;
        }
    }
    Ok(())
}

fn is_read(kind: u32) -> bool {
    matches!(
        kind,
        block::SECTION
            | block::INTERFACE
            | block::OBSOLETE_PACKET
            | block::SIMPLE_PACKET
            | block::ENHANCED_PACKET
    )
}

fn damaged(cause: &str) -> Stop {
    Stop::Damaged(cause.to_owned())
}

/// What earlier blocks have said that later ones depend on.
struct Reader {
    order: ByteOrder,
    interfaces: Vec<Interface>,
    /// The time of the latest packet that had one.
    nanos: i64,
}

impl Reader {
    fn start_section(&mut self, head: &[u8]) -> Result<(), Stop> {
        self.order = [ByteOrder::Big, ByteOrder::Little]
            .into_iter()
            .find(|order| order.u32_at(head, BODY_AT) == BYTE_ORDER_MARK)
            .ok_or_else(|| damaged("a section header has no byte-order mark"))?;
        self.interfaces.clear();
        Ok(())
    }

    /// The options of `block`, which start at `at`.
    fn options<'a>(&self, block: &'a [u8], at: usize) -> Options<'a> {
        let bytes = block.get(at..block.len() - size_of::<u32>()).unwrap_or_default();
        Options { bytes, order: self.order }
    }

    /// Returns a packet block, or takes note of an interface block.
    #[inline]
    fn parse<'a>(
        &mut self,
        bytes: &'a [u8],
        packets: &mut dyn Packets,
    ) -> Result<Option<PacketBlock<'a>>, Stop> {
        let parsed = match self.order {
            ByteOrder::Big => parse_block_be(bytes),
            ByteOrder::Little => parse_block_le(bytes),
        };

        match parsed.map(|(_, block)| block) {
            Ok(Block::InterfaceDescription(block)) => {
                self.add_interface(&block)?;
                let options = self.options(bytes, INTERFACE_OPTIONS_AT);
                packets.interface(block.linktype.0 as u16, options);
                Ok(None)
            }
            Ok(Block::EnhancedPacket(block)) => Ok(Some(PacketBlock {
                interface: block.if_id,
                ticks: Some(join_halves(block.ts_high, block.ts_low)),
                padded_data: block.data,
                captured_length: block.caplen,
                wire_length: block.origlen,
            })),
            Ok(Block::SimplePacket(block)) => Ok(Some(PacketBlock {
                interface: 0,
                ticks: None,
                padded_data: block.data,
                captured_length: block.origlen,
                wire_length: block.origlen,
            })),
            Ok(_) if bytes.len() >= EMPTY_OBSOLETE_PACKET => {
                Ok(Some(PacketBlock::obsolete(bytes, self.order)))
            }
            _ => Err(damaged("a block's lengths contradict each other")),
        }
    }

    fn add_interface(&mut self, block: &InterfaceDescriptionBlock<'_>) -> Result<(), Stop> {
        if self.interfaces.len() == MAX_INTERFACES {
            return Err(damaged(&format!("a section has more than {MAX_INTERFACES} interfaces")));
        }
        self.interfaces.push(Interface::new(block, self.order));
        Ok(())
    }

    #[inline]
    fn packet<'a>(
        &mut self,
        block: &PacketBlock<'a>,
        bytes: &'a [u8],
        frame: u64,
    ) -> Result<Packet<'a>, Stop> {
        let Some(interface) = self.interfaces.get(block.interface as usize) else {
            return Err(damaged("a packet belongs to no interface"));
        };

        let mut captured = block.padded_data.len().min(block.captured_length as usize);
        match block.ticks {
            Some(ticks) => self.nanos = interface.nanos(ticks),
            // In a simple packet, only the snap length says where the padding starts.
            None => captured = captured.min(interface.snap_length),
        }

        let options = match block.ticks {
            Some(_) => self.options(bytes, PACKET_DATA_AT + captured.next_multiple_of(ALIGNMENT)),
            None => Options::NONE,
        };
        Ok(Packet {
            stamp: Stamp { frame, nanos: self.nanos },
            link: interface.link,
            data: &block.padded_data[..captured],
            length: captured.max(block.wire_length as usize),
            interface: block.interface,
            options,
        })
    }
}

/// Any of the three kinds of packet block.
struct PacketBlock<'a> {
    interface: u32,
    /// The time in the interface's unit. A simple packet has none.
    ticks: Option<u64>,
    padded_data: &'a [u8],
    captured_length: u32,
    wire_length: u32,
}

impl<'a> PacketBlock<'a> {
    /// `pcap_parser` does not know this kind, so its fields are read here.
    fn obsolete(bytes: &'a [u8], order: ByteOrder) -> Self {
        let body = &bytes[BODY_AT..bytes.len() - size_of::<u32>()];
        Self {
            interface: order.u16_at(body, 0).into(),
            ticks: Some(join_halves(order.u32_at(body, 4), order.u32_at(body, 8))),
            captured_length: order.u32_at(body, 12),
            wire_length: order.u32_at(body, 16),
            padded_data: &body[20..],
        }
    }
}

fn join_halves(high: u32, low: u32) -> u64 {
    u64::from(high) << 32 | u64::from(low)
}

struct Interface {
    link: u16,
    snap_length: usize,
    ticks_per_second: u128,
    offset_seconds: i64,
}

impl Interface {
    fn new(block: &InterfaceDescriptionBlock<'_>, order: ByteOrder) -> Self {
        let offset = block.options.iter().find(|option| option.code == OptionCode::IfTsoffset);
        let base: u128 = if block.if_tsresol & BINARY_RESOLUTION == 0 { 10 } else { 2 };
        let exponent = block.if_tsresol & !BINARY_RESOLUTION;

        Self {
            link: block.linktype.0 as u16,
            snap_length: if block.snaplen == 0 { usize::MAX } else { block.snaplen as usize },
            ticks_per_second: base.saturating_pow(exponent.into()),
            offset_seconds: offset.map_or(0, |option| order.i64_at(&option.value, 0)),
        }
    }

    fn nanos(&self, ticks: u64) -> i64 {
        let nanos = u128::from(ticks) * NANOS_PER_SECOND as u128 / self.ticks_per_second;
        let nanos = i64::try_from(nanos).unwrap_or(i64::MAX);
        nanos.saturating_add(self.offset_seconds.saturating_mul(NANOS_PER_SECOND))
    }
}
