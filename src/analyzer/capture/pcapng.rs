//! The pcapng format: sections, each with its own byte order and interfaces.

use pcap_parser::{Block, InterfaceDescriptionBlock, OptionCode, parse_block_be, parse_block_le};
use rjescope_dissectors::stream::Stamp;

use super::pcap::too_large;
use super::source::{Source, word};
use super::{MAX_PACKET, Packet, Packets, Stop};

const SECTION: u32 = 0x0a0d_0d0a;
const INTERFACE: u32 = 1;
const OBSOLETE_PACKET: u32 = 2;
const SIMPLE_PACKET: u32 = 3;
const ENHANCED_PACKET: u32 = 6;
/// Journal entries and custom blocks, to which Wireshark gives frame numbers too.
const NUMBERED: [u32; 3] = [9, 0xbad, 0x4000_0bad];
pub const MAX_INTERFACES: usize = 65536;

struct Interface {
    link: u16,
    snap_length: usize,
    ticks_per_second: u128,
    offset_seconds: i64,
}

impl Interface {
    fn new(block: &InterfaceDescriptionBlock<'_>, big_endian: bool) -> Self {
        let offset = block.options.iter().find(|option| option.code == OptionCode::IfTsoffset);
        let offset =
            offset.and_then(|option| option.value.first_chunk().copied()).unwrap_or_default();
        let base: u128 = if block.if_tsresol & 0x80 == 0 { 10 } else { 2 };
        Self {
            link: block.linktype.0 as u16,
            snap_length: if block.snaplen == 0 { usize::MAX } else { block.snaplen as usize },
            ticks_per_second: base.saturating_pow((block.if_tsresol & 0x7f).into()),
            offset_seconds: if big_endian {
                i64::from_be_bytes(offset)
            } else {
                i64::from_le_bytes(offset)
            },
        }
    }

    fn nanos(&self, high: u32, low: u32) -> i64 {
        let ticks = u128::from(high) << 32 | u128::from(low);
        let nanos =
            i64::try_from(ticks * 1_000_000_000 / self.ticks_per_second).unwrap_or(i64::MAX);
        nanos.saturating_add(self.offset_seconds.saturating_mul(1_000_000_000))
    }
}

pub fn read(
    source: &mut Source<'_>,
    frames: &mut u64,
    packets: &mut dyn Packets,
) -> Result<(), Stop> {
    let (mut interfaces, mut big_endian, mut nanos) = (Vec::<Interface>::new(), false, 0);
    let damaged = |cause: &str| Stop::Damaged(cause.to_owned());
    while !source.is_done(packets)? {
        let head = source.peek(12, packets)?;
        let kind = word(head, 0, big_endian);
        if kind == SECTION {
            big_endian = match word(head, 8, true) {
                0x1a2b_3c4d => true,
                0x4d3c_2b1a => false,
                _ => return Err(damaged("a section header has no byte-order mark")),
            };
            interfaces.clear();
        }
        let length = word(head, 4, big_endian) as usize;
        if length < 12 || !length.is_multiple_of(4) {
            return Err(Stop::Damaged(format!("a block claims a length of {length} bytes")));
        }
        if matches!(kind, INTERFACE | OBSOLETE_PACKET | SIMPLE_PACKET | ENHANCED_PACKET) {
            if length > MAX_PACKET {
                return Err(too_large(length));
            }
            let bytes = source.peek(length, packets)?;
            let parsed = if big_endian { parse_block_be(bytes) } else { parse_block_le(bytes) };
            let (interface, time, data, captured, wire_length) =
                match parsed.map(|(_, block)| block) {
                    Ok(Block::InterfaceDescription(_)) if interfaces.len() == MAX_INTERFACES => {
                        return Err(Stop::Damaged(format!(
                            "a section has more than {MAX_INTERFACES} interfaces"
                        )));
                    }
                    Ok(Block::InterfaceDescription(block)) => {
                        interfaces.push(Interface::new(&block, big_endian));
                        source.skip(length, packets)?;
                        continue;
                    }
                    Ok(Block::EnhancedPacket(block)) => (
                        block.if_id,
                        Some((block.ts_high, block.ts_low)),
                        block.data,
                        block.caplen,
                        block.origlen,
                    ),
                    Ok(Block::SimplePacket(block)) => {
                        (0, None, block.data, block.origlen, block.origlen)
                    }
                    Ok(_) if length >= 32 => {
                        let field = |at| word(bytes, at, big_endian);
                        let interface = if big_endian { field(8) >> 16 } else { field(8) & 0xffff };
                        (
                            interface,
                            Some((field(12), field(16))),
                            &bytes[28..length - 4],
                            field(20),
                            field(24),
                        )
                    }
                    _ => return Err(damaged("a block's lengths contradict each other")),
                };
            let interface = interfaces
                .get(interface as usize)
                .ok_or_else(|| damaged("a packet belongs to no interface"))?;
            // A simple packet has no time of its own, and only the snap length says where its padding starts.
            let captured = (captured as usize).min(data.len()).min(if time.is_none() {
                interface.snap_length
            } else {
                usize::MAX
            });
            nanos = time.map_or(nanos, |(high, low)| interface.nanos(high, low));
            *frames += 1;
            let (stamp, length) =
                (Stamp { frame: *frames, nanos }, captured.max(wire_length as usize));
            packets.packet(&Packet {
                stamp,
                link: interface.link,
                data: &data[..captured],
                length,
            });
        }
        source.skip(length, packets)?;
        *frames += u64::from(NUMBERED.contains(&kind));
    }
    Ok(())
}

/// Builds a pcapng file, with an interface for each link type.
pub struct Writer {
    pub bytes: Vec<u8>,
    links: Vec<u16>,
}

impl Writer {
    pub fn new() -> Self {
        let mut writer = Self { bytes: Vec::new(), links: Vec::new() };
        // The byte order, version 1.0, and an unknown length.
        writer.block(0x0a0d_0d0a, &[0x1a2b_3c4d, 1, u32::MAX, u32::MAX], &[], &[]);
        writer
    }

    fn block(&mut self, kind: u32, words: &[u32], data: &[u8], options: &[(u16, &[u8])]) {
        let mut body: Vec<_> =
            words.iter().flat_map(|word| word.to_le_bytes()).chain(data.iter().copied()).collect();
        for (code, value) in options.iter().chain(&[(0, &[][..])]) {
            body.resize(body.len().next_multiple_of(4), 0);
            body.extend(
                [*code, value.len() as u16]
                    .map(u16::to_le_bytes)
                    .as_flattened()
                    .iter()
                    .chain(*value),
            );
        }
        let length = (12 + body.len() as u32).to_le_bytes();
        self.bytes.extend([&kind.to_le_bytes()[..], &length, &body, &length].concat());
    }

    pub fn packet(&mut self, packet: &Packet<'_>, comments: &[String]) {
        const COMMENT: u16 = 1;
        const NANOSECONDS: (u16, &[u8]) = (9, &[9]);
        let interface =
            self.links.iter().position(|link| *link == packet.link).unwrap_or(self.links.len());
        if interface == self.links.len() {
            self.links.push(packet.link);
            self.block(1, &[packet.link.into(), 0], &[], &[NANOSECONDS]);
        }
        let (time, lengths) = (
            packet.stamp.nanos.max(0) as u64,
            [packet.data.len(), packet.length].map(|length| length as u32),
        );
        let options: Vec<_> =
            comments.iter().map(|comment| (COMMENT, comment.as_bytes())).collect();
        self.block(
            6,
            &[interface as u32, (time >> 32) as u32, time as u32, lengths[0], lengths[1]],
            packet.data,
            &options,
        );
    }
}
