//! Packets from an interface, as the bytes of a pcap file, so that all else reads them as it would a pipe.

use std::io::{self, Read, Write};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow};
use pcap::{Active, Capture, Device};
use rjescope_dissectors::codec::escape::escaped;
use rjescope_dissectors::describe::Count;

use super::pcap::{file_header, push_packet};
use super::{Interface, Live, Pacing};
use crate::base::log::{log, warn};

/// A burst must fit. Immediate mode would spend 64 KiB of this on each packet.
const BUFFER: i32 = 32 << 20;
/// How long the kernel may gather packets.
const GATHERING: Duration = Duration::from_millis(10);

pub struct Sniffer {
    capture: Capture<Active>,
    pacing: Pacing,
    copy: Option<std::fs::File>,
    unread: io::Cursor<Vec<u8>>,
    seen: u64,
    most: u64,
}

pub fn interfaces() -> Result<Vec<Interface>> {
    let interface = |device: Device| Interface {
        is_up: device.flags.is_up(),
        addresses: device.addresses.iter().map(|address| address.addr).collect(),
        description: device.desc,
        name: device.name,
    };
    Ok(Device::list().context("cannot list the interfaces")?.into_iter().map(interface).collect())
}

pub fn open(live: &Live, mut pacing: Pacing) -> Result<Sniffer> {
    let name = escaped(&live.interface);
    let inactive =
        Capture::from_device(live.interface.as_str())?.snaplen(262_144).buffer_size(BUFFER);
    let opened =
        inactive.promisc(live.interface != "any").timeout(GATHERING.as_millis() as i32).open();
    let mut capture = opened.and_then(Capture::setnonblock).map_err(|error| {
        if error.to_string().to_lowercase().contains("permi") {
            anyhow!("no permission to capture on {name}. Use sudo, or allow it once with `sudo setcap cap_net_raw=eip $(which rjescope)`. Or pipe: sudo tcpdump -U -w - | rjescope dissect -")
        } else {
            anyhow!("cannot capture on {name}: {error}. `rjescope interfaces` lists them")
        }
    })?;
    if let Some(filter) = &live.filter {
        capture.filter(filter, true).map_err(|error| {
            anyhow!("cannot use the filter: {error}. Its syntax is tcpdump's, as in 'tcp port 73'")
        })?;
    }
    // libpcap has its own number for raw IP.
    let header = file_header(match capture.get_datalink().0 {
        12 => 101,
        link => link as u16,
    });
    let create = |path: &std::path::PathBuf| {
        let created = crate::base::files::create_private(path)
            .and_then(|mut file| file.write_all(&header).map(|()| file));
        created.with_context(|| format!("cannot create {}", path.display()))
    };
    let copy = live.write.as_ref().map(create).transpose()?;
    pacing.end = live.duration.map(|duration| Instant::now() + duration);
    log(format_args!("capturing on {name}"));
    Ok(Sniffer {
        capture,
        pacing,
        copy,
        unread: io::Cursor::new(header),
        seen: 0,
        most: live.count.unwrap_or(u64::MAX),
    })
}

impl Read for Sniffer {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.unread.position() == self.unread.get_ref().len() as u64 {
            if self.seen == self.most || self.pacing.is_over()? {
                return Ok(0);
            }
            let mut bytes = Vec::new();
            while self.seen < self.most && bytes.len() < buffer.len() {
                let packet = match self.capture.next_packet() {
                    Ok(packet) => packet,
                    Err(pcap::Error::TimeoutExpired) => break,
                    Err(error) => return Err(io::Error::other(error)),
                };
                let time = Duration::from_secs(packet.header.ts.tv_sec as u64)
                    + Duration::from_micros(packet.header.ts.tv_usec as u64);
                push_packet(&mut bytes, time, packet.data, packet.header.len as usize);
                self.seen += 1;
            }
            if bytes.is_empty() {
                std::thread::sleep(GATHERING / 2);
            }
            let copied = self.copy.as_mut().map_or(Ok(()), |file| file.write_all(&bytes));
            copied.map_err(|error| {
                io::Error::other(format!("the file of -w cannot be written: {error}"))
            })?;
            self.unread = io::Cursor::new(bytes);
        }
        self.unread.read(buffer)
    }
}

impl Drop for Sniffer {
    fn drop(&mut self) {
        // The kernel's own count of packets has each twice on loopback.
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
