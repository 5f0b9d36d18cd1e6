//! Captures packets from an interface through libpcap.
//!
//! A [`Sniffer`] yields them as the bytes of a pcap file. So the rest of the analyzer reads an
//! interface as it reads a pipe, and `-w` only has to copy those bytes.

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow};
use pcap::{Active, Capture, Device};
use rjescope_dissectors::codec::escape::escaped;
use rjescope_dissectors::describe::Count;

use super::pcap::{SNAP_LENGTH, file_header, push_packet};
use super::{Interface, Live, Pacing, link_type};
use crate::base::files::create_private;
use crate::base::log::{log, warn};

/// The size of the kernel's buffer, which a burst must fit. libpcap's immediate mode is not used,
/// because it would spend 64 KiB of this on each packet.
const BUFFER: i32 = 32 << 20;
/// How long the kernel may gather packets.
const GATHERING: Duration = Duration::from_millis(10);

pub struct Sniffer {
    capture: Capture<Active>,
    pacing: Pacing,
    /// The file of `-w`.
    copy: Option<File>,
    unread: io::Cursor<Vec<u8>>,
    seen: u64,
    /// How many packets to stop after.
    limit: u64,
}

pub fn interfaces() -> Result<Vec<Interface>> {
    let interface = |device: Device| Interface {
        is_up: device.flags.is_up(),
        addresses: device.addresses.iter().map(|address| address.addr).collect(),
        description: device.desc,
        name: device.name,
    };

    let devices = Device::list().context("cannot list the interfaces")?;
    Ok(devices.into_iter().map(interface).collect())
}

pub fn open(live: &Live, mut pacing: Pacing) -> Result<Sniffer> {
    let mut capture = activate(&live.interface)?;
    if let Some(filter) = &live.filter {
        let optimize = true;
        capture.filter(filter, optimize).map_err(|error| {
            anyhow!("cannot use the filter: {error}. Its syntax is tcpdump's, as in 'tcp port 73'")
        })?;
    }

    let header = file_header(match capture.get_datalink().0 as u16 {
        link_type::LIBPCAP_RAW => link_type::RAW,
        link => link,
    });
    let copy = match &live.write {
        Some(path) => Some(create_copy(path, &header)?),
        None => None,
    };

    pacing.end = live.duration.map(|duration| Instant::now() + duration);
    log(format_args!("capturing on {}", escaped(&live.interface)));
    Ok(Sniffer {
        capture,
        pacing,
        copy,
        unread: io::Cursor::new(header),
        seen: 0,
        limit: live.count.unwrap_or(u64::MAX),
    })
}

/// Starts a capture that does not block, since libpcap's timeout does not wake an idle read.
fn activate(interface: &str) -> Result<Capture<Active>> {
    let inactive = Capture::from_device(interface)?
        .snaplen(SNAP_LENGTH as i32)
        .buffer_size(BUFFER)
        .promisc(interface != "any")
        .timeout(GATHERING.as_millis() as i32);

    let name = escaped(interface);
    inactive.open().and_then(Capture::setnonblock).map_err(|error| {
        // The message has "permission" or "permitted", depending on the system.
        if error.to_string().to_lowercase().contains("permi") {
            anyhow!("no permission to capture on {name}. Use sudo, or allow it once with `sudo setcap cap_net_raw=eip $(which rjescope)`. Or pipe: sudo tcpdump -U -w - | rjescope dissect -")
        } else {
            anyhow!("cannot capture on {name}: {error}. `rjescope interfaces` lists them")
        }
    })
}

fn create_copy(path: &Path, header: &[u8]) -> Result<File> {
    let failure = || format!("cannot create {}", path.display());
    let mut file = create_private(path).with_context(failure)?;
    file.write_all(header).with_context(failure)?;
    Ok(file)
}

impl Sniffer {
    /// The packets that are waiting, as pcap records, up to about `wanted` bytes.
    fn take_records(&mut self, wanted: usize) -> io::Result<Vec<u8>> {
        let mut records = Vec::new();
        while self.seen < self.limit && records.len() < wanted {
            let packet = match self.capture.next_packet() {
                Ok(packet) => packet,
                Err(pcap::Error::TimeoutExpired) => break,
                Err(error) => return Err(io::Error::other(error)),
            };

            let time = Duration::from_secs(packet.header.ts.tv_sec as u64)
                + Duration::from_micros(packet.header.ts.tv_usec as u64);
            push_packet(&mut records, time, packet.data, packet.header.len as usize);
            self.seen += 1;
        }
        Ok(records)
    }
}

impl Read for Sniffer {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.unread.position() == self.unread.get_ref().len() as u64 {
            if self.seen == self.limit || self.pacing.is_over()? {
                return Ok(0);
            }

            let records = self.take_records(buffer.len())?;
            if records.is_empty() {
                std::thread::sleep(GATHERING / 2);
            }
            if let Some(file) = &mut self.copy {
                file.write_all(&records).map_err(|error| {
                    io::Error::other(format!("the file of -w cannot be written: {error}"))
                })?;
            }
            self.unread = io::Cursor::new(records);
        }
        self.unread.read(buffer)
    }
}

impl Drop for Sniffer {
    fn drop(&mut self) {
        // Only the drops come from the kernel, because on loopback it counts each packet twice.
        let dropped = self
            .capture
            .stats()
            .map_or(0, |stats| u64::from(stats.dropped) + u64::from(stats.if_dropped));
        log(format_args!("{} seen, {dropped} dropped", Count(self.seen, "packet")));
        if dropped > 0 {
            warn("dropped packets show as gaps. A narrower --filter leaves fewer to read");
        }
    }
}
