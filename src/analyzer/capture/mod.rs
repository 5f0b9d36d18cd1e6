//! Reads packets from a capture, in one pass and with bounded memory.
//!
//! [`read`] tells the format by the first bytes, unpacks any compression, and hands each packet
//! to a [`Packets`]. A file, a pipe and a live interface all come here as a reader of bytes.
//! Another capture may follow the first, as `cat` joins them.

mod byte_order;
mod compression;
mod format;
pub mod link_type;
#[cfg_attr(not(feature = "live"), path = "no_live.rs")]
pub mod live;
mod pacing;
pub mod pcap;
pub mod pcapng;
mod source;

use std::io::{self, Read};

use anyhow::{Result, anyhow, bail};
use rjescope_dissectors::stream::Stamp;

use crate::base::files::Compression;
use format::Format;
pub use format::{MAX_START, is_start};
pub use pacing::{Pacing, Pipe};
use pcapng::Options;
use source::Source;

/// The most bytes in a packet. Linux's largest offloaded segments have 512 KiB.
pub const MAX_PACKET: usize = 8 << 20;
/// Times in a [`Stamp`] are in nanoseconds.
pub const NANOS_PER_SECOND: i64 = 1_000_000_000;

const MAGIC_LENGTH: usize = 4;

pub struct Packet<'a> {
    pub stamp: Stamp,
    /// One of the numbers in [`link_type`], or another that is not decoded.
    pub link: u16,
    pub data: &'a [u8],
    /// Its length on the wire. `data` is shorter if the snap length cut it.
    pub length: usize,
    /// The number of its interface, from 0 in each section.
    pub interface: u32,
    pub options: Options<'a>,
}

/// Receives the packets of a capture.
pub trait Packets {
    fn packet(&mut self, packet: &Packet<'_>);

    /// A pcap file or a section of a pcapng file starts.
    fn section(&mut self, _options: Options<'_>) {}

    /// The section has another interface. A pcap file has one.
    fn interface(&mut self, _link: u16, _options: Options<'_>) {}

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

    fn stray_text() -> Self {
        Self::Damaged(
            "there is text where a packet should be. Keep the capturing program's messages out \
             of the file, which `2>&1` and `ssh -t` mix in"
                .into(),
        )
    }

    /// The error for an input that stops before its format is known.
    fn into_error(self) -> anyhow::Error {
        match self {
            Self::Cut => anyhow!("it is cut short, and nothing of it can be decompressed"),
            Self::Damaged(cause) => anyhow!(cause),
            Self::Input(error) | Self::Output(error) => error.into(),
        }
    }
}

/// How far the reading got.
pub struct Progress {
    /// The number of the last frame.
    pub frames: u64,
    /// Where the last packet or block starts, after decompression.
    pub offset: u64,
    /// The text that stood before the capture.
    pub banner: Vec<u8>,
    pub stop: Option<Stop>,
}

/// Reads `input` to its end, and numbers its packets on from `frames`. An error means that it is
/// no capture at all.
pub fn read(
    input: Box<dyn Read + '_>,
    mut frames: u64,
    packets: &mut dyn Packets,
) -> Result<Progress> {
    let mut source = Source::new(input);
    if let Some(compression) = Compression::of(&magic(&mut source, packets)?) {
        source = Source::new(compression::unpack(compression, source.into_reader()));
    }

    let banner = skip_banner(&mut source, packets)?;
    let stop = read_captures(&mut source, &mut frames, packets).err();
    Ok(Progress { frames, offset: source.offset(), banner, stop })
}

fn magic(source: &mut Source<'_>, packets: &mut dyn Packets) -> Result<Vec<u8>> {
    Ok(source.peek_up_to(MAGIC_LENGTH, packets).map_err(Stop::into_error)?.to_vec())
}

/// Moves to the start of the capture, and returns any text before it.
fn skip_banner(source: &mut Source<'_>, packets: &mut dyn Packets) -> Result<Vec<u8>> {
    let magic = magic(source, packets)?;
    if Format::by_magic(&magic).is_some() {
        return Ok(Vec::new());
    }

    let leading = format::leading_text(source, packets).map_err(Stop::into_error)?;
    if !leading.has_capture {
        bail!(format::not_a_capture(&magic, &leading.text));
    }
    source.skip(leading.text.len(), packets).map_err(Stop::into_error)?;
    Ok(leading.text)
}

/// Each format's reader returns at the end of the input, or at the header of another capture.
fn read_captures(
    source: &mut Source<'_>,
    frames: &mut u64,
    packets: &mut dyn Packets,
) -> Result<(), Stop> {
    while let Some(format) = Format::by_magic(source.peek_up_to(MAGIC_LENGTH, packets)?) {
        match format {
            Format::Pcap => pcap::read(source, frames, packets)?,
            Format::Pcapng => pcapng::read(source, frames, packets)?,
        }
    }
    Ok(())
}
