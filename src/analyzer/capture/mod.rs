//! Reads packets from a capture, in one pass and with bounded memory.
//!
//! [`read`] tells the format by the first bytes, unpacks gzip, and hands each packet to a
//! [`Packets`]. A file, a pipe and a live interface all come here as a reader of bytes.

mod byte_order;
pub mod link_type;
#[cfg_attr(not(feature = "live"), path = "no_live.rs")]
pub mod live;
mod pacing;
pub mod pcap;
pub mod pcapng;
mod source;

use std::io::{self, Read};

use anyhow::{Result, bail};
use rjescope_dissectors::stream::Stamp;

pub use pacing::{Pacing, Pipe};
use source::Source;

/// The most bytes in a packet. Linux's largest offloaded segments have 512 KiB.
pub const MAX_PACKET: usize = 8 << 20;
/// Times in a [`Stamp`] are in nanoseconds.
pub const NANOS_PER_SECOND: i64 = 1_000_000_000;

const GZIP_MAGIC: &[u8] = &[0x1f, 0x8b];

pub struct Packet<'a> {
    pub stamp: Stamp,
    /// One of the numbers in [`link_type`], or another that is not decoded.
    pub link: u16,
    pub data: &'a [u8],
    /// Its length on the wire. `data` is shorter if the snap length cut it.
    pub length: usize,
}

/// Receives the packets of a capture.
pub trait Packets {
    fn packet(&mut self, packet: &Packet<'_>);

    /// Called before a read that may block. An error stops the reading.
    fn waiting(&mut self) -> io::Result<()>;

    /// Called at intervals while reading from a slow pipe or an interface.
    fn idle(&mut self) {}
}

/// What to capture from an interface, and when to stop.
#[cfg_attr(not(feature = "live"), expect(dead_code))]
pub struct Live {
    pub interface: String,
    pub filter: Option<String>,
    pub duration: Option<std::time::Duration>,
    pub count: Option<u64>,
    pub write: Option<std::path::PathBuf>,
}

pub struct Interface {
    pub name: String,
    pub is_up: bool,
    pub addresses: Vec<std::net::IpAddr>,
    pub description: Option<String>,
}

/// Why reading stopped before the end of the capture.
#[derive(Debug)]
pub enum Stop {
    /// The file ends inside a packet or block.
    Cut,
    Damaged(String),
    Input(io::Error),
    /// [`Packets::waiting`] failed.
    Output(io::Error),
}

impl Stop {
    fn too_large(length: usize) -> Self {
        let limit = MAX_PACKET >> 20;
        Self::Damaged(format!("a packet claims {length} bytes, and the limit is {limit} MiB"))
    }
}

/// How far the reading got.
pub struct Progress {
    pub frames: u64,
    /// Where the last packet or block starts, after decompression.
    pub offset: u64,
    pub stop: Option<Stop>,
}

/// Reads `input` to its end. An error means that it is no capture at all.
pub fn read(input: Box<dyn Read + '_>, packets: &mut dyn Packets) -> Result<Progress> {
    let mut source = Source::new(input);
    let mut magic = source.head(packets)?;
    if magic.starts_with(GZIP_MAGIC) {
        source = Source::new(Box::new(flate2::read::MultiGzDecoder::new(source.into_reader())));
        magic = source.head(packets)?;
    }

    let mut frames = 0;
    let result = match magic[..] {
        // Little-endian (microseconds, nanoseconds or modified), and then big-endian.
        [0xd4 | 0x4d | 0x34, 0xc3 | 0x3c | 0xcd, 0xb2, 0xa1]
        | [0xa1, 0xb2, 0xc3 | 0x3c, 0xd4 | 0x4d] => pcap::read(&mut source, &mut frames, packets),
        [0x0a, 0x0d, 0x0d, 0x0a] => pcapng::read(&mut source, &mut frames, packets),
        _ => bail!("{}", not_a_capture(&magic)),
    };
    Ok(Progress { frames, offset: source.offset(), stop: result.err() })
}

/// Says what a file that starts with `magic` is instead, and what to do about it.
fn not_a_capture(magic: &[u8]) -> String {
    let unpack =
        |name, tool| format!("it is compressed with {name}. Try: {tool} FILE | rjescope dissect -");

    match magic {
        [] => "it is empty. If a program is to write it, check that it started and may capture".into(),
        [0x28, 0xb5, 0x2f, 0xfd] => unpack("zstd", "zstdcat"),
        [0xfd, b'7', b'z', b'X'] => unpack("xz", "xzcat"),
        [b'B', b'Z', b'h', _] => unpack("bzip2", "bzcat"),
        [0x04, 0x22, 0x4d, 0x18] => unpack("lz4", "lz4cat"),
        [b'P', b'K', 3, 4] => unpack("zip", "unzip -p"),
        [0xff, 0xfe, ..] => "it is UTF-16 text, not a pcap or pcapng capture. PowerShell's `>` does that: have the capturing program write the file".into(),
        _ if is_text(magic) => {
            "it is text, not a pcap or pcapng capture. Record one with: tcpdump -i lo -w FILE".into()
        }
        _ => "it is not a pcap or pcapng capture. If Wireshark opens it, try: editcap -F pcapng FILE NEW".into(),
    }
}

fn is_text(magic: &[u8]) -> bool {
    // Captures of snoop and of Network Monitor start with letters too.
    let is_other_capture = magic == b"snoo" || magic == b"GMBU";
    let is_printable = |byte: &u8| byte.is_ascii_graphic() || byte.is_ascii_whitespace();
    !is_other_capture && magic.iter().all(is_printable)
}
