//! The classic pcap format.

use pcap_parser::{
    parse_pcap_frame, parse_pcap_frame_be, parse_pcap_frame_modified, parse_pcap_header,
};
use rjescope_dissectors::stream::Stamp;

use super::source::{Source, word};
use super::{MAX_PACKET, Packet, Packets, Stop};

const FILE_HEADER: usize = 24;

pub fn read(
    source: &mut Source<'_>,
    frames: &mut u64,
    packets: &mut dyn Packets,
) -> Result<(), Stop> {
    let damaged = |what: &str| Stop::Damaged(format!("its {what} cannot be read"));
    let (_, header) =
        parse_pcap_header(source.peek(FILE_HEADER, packets)?).map_err(|_| damaged("header"))?;
    source.skip(FILE_HEADER, packets)?;
    let (big_endian, modified) = (header.is_bigendian(), header.is_modified_format());
    let tick = if header.is_nanosecond_precision() { 1 } else { 1000 };
    let record_header = if modified { 24 } else { 16 };
    while !source.is_done(packets)? {
        let captured = word(source.peek(record_header, packets)?, 8, big_endian) as usize;
        if captured > MAX_PACKET {
            return Err(too_large(captured));
        }
        let record = source.peek(record_header + captured, packets)?;
        let parsed = match (big_endian, modified) {
            (true, _) => parse_pcap_frame_be(record),
            (_, true) => parse_pcap_frame_modified(record),
            _ => parse_pcap_frame(record),
        };
        let (_, frame) = parsed.map_err(|_| damaged("packet header"))?;
        *frames += 1;
        let nanos = i64::from(frame.ts_sec) * 1_000_000_000 + i64::from(frame.ts_usec) * tick;
        // The high bits of the link type describe the frame check sequence.
        let (stamp, link) = (Stamp { frame: *frames, nanos }, header.network.0 as u16);
        packets.packet(&Packet {
            stamp,
            link,
            data: frame.data,
            length: captured.max(frame.origlen as usize),
        });
        source.skip(record_header + captured, packets)?;
    }
    Ok(())
}

pub fn too_large(length: usize) -> Stop {
    Stop::Damaged(format!(
        "a packet claims {length} bytes, and the limit is {} MiB",
        MAX_PACKET >> 20
    ))
}

/// The start of a little-endian file with microseconds.
pub fn file_header(link: u16) -> Vec<u8> {
    [0xa1b2_c3d4, 0x0004_0002, 0, 0, 262_144, link.into()].map(u32::to_le_bytes).concat()
}

/// Appends a packet that had `length` bytes on the wire.
pub fn push_packet(out: &mut Vec<u8>, time: std::time::Duration, data: &[u8], length: usize) {
    out.extend(
        [time.as_secs() as u32, time.subsec_micros(), data.len() as u32, length as u32]
            .into_iter()
            .flat_map(u32::to_le_bytes),
    );
    out.extend_from_slice(data);
}
