//! Writes the traffic of our own sockets as a pcap file, which needs no privilege.
//!
//! The bytes, addresses and times are real. The TCP headers around them are made up.

use std::io::{self, Write};
use std::net::IpAddr;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result};
use etherparse::PacketBuilder;
use foldhash::HashMap;

use super::{ConnId, Ends};
use crate::analyzer::capture::pcap;
use crate::analyzer::reassembly::tcp::{ACK, FIN, RST, SYN};
use crate::base::files::create_private;

const LINKTYPE_RAW: u16 = 101;
const MAX_SEGMENT: usize = 16 * 1024;

struct Flow {
    ends: Ends,
    /// The peer's next sequence number, and ours.
    next: [u32; 2],
}

#[derive(Default)]
pub struct Recorder {
    file: Option<std::fs::File>,
    /// What is not in the file yet.
    unwritten: Vec<u8>,
    /// The packets since the last [`Self::take`], if they are kept.
    kept: Option<Vec<u8>>,
    flows: HashMap<u64, Flow>,
    opened: u32,
    error: Option<io::Error>,
}

impl Recorder {
    pub fn new(path: Option<&Path>) -> Result<Self> {
        let file = path
            .map(|path| {
                create_private(path).with_context(|| format!("cannot create {}", path.display()))
            })
            .transpose()?;
        Ok(Self { file, unwritten: pcap::file_header(LINKTYPE_RAW), ..Self::default() })
    }

    /// Returns what was recorded since the last call as a capture, and keeps what comes next.
    pub fn take(&mut self) -> Vec<u8> {
        self.kept.replace(pcap::file_header(LINKTYPE_RAW)).unwrap_or_default()
    }

    pub fn flush(&mut self) {
        if let Some(Err(error)) = self.file.as_mut().map(|file| file.write_all(&self.unwritten)) {
            crate::base::log::warn(format!("the recording has stopped: {error}"));
            (self.file, self.error) = (None, Some(error));
        }
        self.unwritten.clear();
    }

    pub fn finish(&mut self) -> Result<()> {
        self.flush();
        self.error.take().map_or(Ok(()), Err).context("cannot write the recording")
    }

    pub(super) fn open(&mut self, conn: ConnId, ends: Ends, we_connected: bool, now: Duration) {
        if self.file.is_some() || self.kept.is_some() {
            self.begin(conn, ends);
            for (ours, flags) in
                [(we_connected, SYN), (!we_connected, SYN | ACK), (we_connected, ACK)]
            {
                self.packet(conn, ours, flags, &[], now);
            }
        }
    }

    fn begin(&mut self, conn: ConnId, ends: Ends) {
        // Ports come round again, so each connection starts at other numbers.
        self.opened = self.opened.wrapping_add(0x0123_4567);
        self.flows.insert(conn.id, Flow { ends, next: [self.opened, !self.opened] });
    }

    pub(super) fn refused(&mut self, ends: Ends, now: Duration) {
        let conn = ConnId { id: 0, tag: 0 };
        self.begin(conn, ends);
        self.packet(conn, true, SYN, &[], now);
        self.reset(conn, false, now);
    }

    pub(super) fn data(&mut self, conn: ConnId, ours: bool, bytes: &[u8], now: Duration) {
        bytes.chunks(MAX_SEGMENT).for_each(|piece| self.packet(conn, ours, ACK, piece, now));
    }

    pub(super) fn fin(&mut self, conn: ConnId, ours: bool, now: Duration) {
        self.packet(conn, ours, FIN | ACK, &[], now);
        self.packet(conn, !ours, ACK, &[], now);
    }

    pub(super) fn reset(&mut self, conn: ConnId, ours: bool, now: Duration) {
        self.packet(conn, ours, RST | ACK, &[], now);
        self.forget(conn);
    }

    pub(super) fn forget(&mut self, conn: ConnId) {
        self.flows.remove(&conn.id);
    }

    fn packet(&mut self, conn: ConnId, ours: bool, flags: u8, payload: &[u8], now: Duration) {
        let Some(Flow { ends, next }) = self.flows.get_mut(&conn.id) else { return };
        let (from, to) = if ours { (ends.local, ends.peer) } else { (ends.peer, ends.local) };
        let (Some(from), Some(to)) = (from.as_ip(), to.as_ip()) else { return };
        let six = |address| match address {
            IpAddr::V4(address) => address.to_ipv6_mapped().octets(),
            IpAddr::V6(address) => address.octets(),
        };
        let ip = match (from.ip(), to.ip()) {
            (IpAddr::V4(from), IpAddr::V4(to)) => {
                PacketBuilder::ipv4(from.octets(), to.octets(), 64)
            }
            (from, to) => PacketBuilder::ipv6(six(from), six(to), 64),
        };
        let mut header =
            etherparse::TcpHeader::new(from.port(), to.port(), next[usize::from(ours)], u16::MAX);
        [header.fin, header.syn, header.rst, header.ack] =
            [FIN, SYN, RST, ACK].map(|flag| flags & flag != 0);
        header.psh = !payload.is_empty();
        header.acknowledgment_number = if header.ack { next[usize::from(!ours)] } else { 0 };
        next[usize::from(ours)] = header
            .sequence_number
            .wrapping_add(payload.len() as u32 + u32::from(header.syn || header.fin));
        let mut packet = Vec::new();
        if ip.tcp_header(header).write(&mut packet, payload).is_ok() {
            let outs = [self.file.is_some().then_some(&mut self.unwritten), self.kept.as_mut()];
            outs.into_iter()
                .flatten()
                .for_each(|out| pcap::push_packet(out, now, &packet, packet.len()));
        }
        if self.unwritten.len() > 1 << 20 {
            self.flush();
        }
    }
}
