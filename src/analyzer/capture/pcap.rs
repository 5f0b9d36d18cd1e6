//! Reads and writes the classic pcap format: a file header, and then a record for each packet.
//!
//! The magic number of the file header gives the byte order and the unit of time. It also marks
//! the "modified" format of some old Linux tools, whose record headers are longer.

use std::time::Duration;

use pcap_parser::{
    parse_pcap_frame, parse_pcap_frame_be, parse_pcap_frame_modified, parse_pcap_header,
};
use rjescope_dissectors::stream::Stamp;

use super::byte_order::ByteOrder;
use super::format::{Format, is_text};
use super::pcapng::Options;
use super::source::Source;
use super::{MAX_PACKET, NANOS_PER_SECOND, Packet, Packets, Stop};

const FILE_HEADER: usize = 24;
const RECORD_HEADER: usize = 16;
const MODIFIED_RECORD_HEADER: usize = 24;
/// Where a record header says how many bytes were captured.
const CAPTURED_LENGTH_AT: usize = 8;

const MICROSECOND_MAGIC: u32 = 0xa1b2_c3d4;
const MAJOR_VERSION: u16 = 2;
const MINOR_VERSION: u16 = 4;
/// The snap length of the files that we write. It is tcpdump's default.
pub const SNAP_LENGTH: u32 = 262_144;

/// Passes on every packet, and counts them in `frames`.
pub fn read(
    source: &mut Source<'_>,
    frames: &mut u64,
    packets: &mut dyn Packets,
) -> Result<(), Stop> {
    let damaged = |what: &str| Stop::Damaged(format!("its {what} cannot be read"));

    let bytes = source.peek(FILE_HEADER, packets)?;
    let (_, header) = parse_pcap_header(bytes).map_err(|_| damaged("header"))?;
    source.skip(FILE_HEADER, packets)?;

    let order = if header.is_bigendian() { ByteOrder::Big } else { ByteOrder::Little };
    let is_modified = header.is_modified_format();
    let record_header = if is_modified { MODIFIED_RECORD_HEADER } else { RECORD_HEADER };
    let nanos_per_tick = if header.is_nanosecond_precision() { 1 } else { 1000 };
    // The high bits of the link type describe the frame check sequence.
    let link = header.network.0 as u16;
    packets.section(Options::NONE);
    packets.interface(link, Options::NONE);

    while !source.is_done(packets)? {
        let head = source.peek(record_header, packets)?;
        if Format::by_signature(head).is_some() {
            break;
        }

        let captured = order.u32_at(head, CAPTURED_LENGTH_AT) as usize;
        if captured > MAX_PACKET {
            return Err(if is_text(head) { Stop::stray_text() } else { Stop::too_large(captured) });
        }

        let record = source.peek(record_header + captured, packets)?;
        let parsed = match order {
            ByteOrder::Big => parse_pcap_frame_be(record),
            ByteOrder::Little if is_modified => parse_pcap_frame_modified(record),
            ByteOrder::Little => parse_pcap_frame(record),
        };
        let (_, frame) = parsed.map_err(|_| damaged("packet header"))?;

        *frames += 1;
        let nanos =
            i64::from(frame.ts_sec) * NANOS_PER_SECOND + i64::from(frame.ts_usec) * nanos_per_tick;
        packets.packet(&Packet {
            stamp: Stamp { frame: *frames, nanos },
            link,
            data: frame.data,
            length: captured.max(frame.origlen as usize),
            interface: 0,
            options: Options::NONE,
        });
        source.skip(record_header + captured, packets)?;
    }
    Ok(())
}

/// The start of a little-endian file whose times are in microseconds.
pub fn file_header(link: u16) -> Vec<u8> {
    let mut header = Vec::with_capacity(FILE_HEADER);
    header.extend(MICROSECOND_MAGIC.to_le_bytes());
    header.extend(MAJOR_VERSION.to_le_bytes());
    header.extend(MINOR_VERSION.to_le_bytes());
    // The time zone and the accuracy of the clock are always zero.
    header.extend([0; 8]);
    header.extend(SNAP_LENGTH.to_le_bytes());
    header.extend(u32::from(link).to_le_bytes());
    header
}

/// Appends a packet that had `length` bytes on the wire.
pub fn push_packet(out: &mut Vec<u8>, time: Duration, data: &[u8], length: usize) {
    out.extend((time.as_secs() as u32).to_le_bytes());
    out.extend(time.subsec_micros().to_le_bytes());
    out.extend((data.len() as u32).to_le_bytes());
    out.extend((length as u32).to_le_bytes());
    out.extend_from_slice(data);
}
