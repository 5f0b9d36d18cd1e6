//! Writes the traffic of our own sockets as a pcap file, which needs no privilege.
//!
//! The bytes, addresses and times are real. The TCP headers around them are made up. An IMP's
//! datagrams are written just as they were sent.

use std::io::{self, Write};
use std::net::{IpAddr, SocketAddr};
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result};
use etherparse::{IpHeaders, PacketBuilder, PacketBuilderStep, TcpHeader};
use foldhash::HashMap;

use super::{ConnId, Ends};
use crate::analyzer::capture::pcap;
use crate::analyzer::reassembly::tcp::{ACK, FIN, RST, SYN};
use crate::base::files::create_private;
use crate::base::log::warn;

const LINKTYPE_RAW: u16 = 101;
const MAX_SEGMENT: usize = 16 * 1024;
const TIME_TO_LIVE: u8 = 64;
/// More unwritten bytes than this are written at once.
const MAX_UNWRITTEN: usize = 1 << 20;
/// Ports come round again, so each connection starts this far from the last one's sequence numbers.
const START_STEP: u32 = 0x0123_4567;

/// Which end of a connection does something.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum By {
    Us,
    Peer,
}

impl By {
    fn other(self) -> Self {
        match self {
            Self::Us => Self::Peer,
            Self::Peer => Self::Us,
        }
    }
}

/// A connection that is being recorded.
struct Flow {
    ends: Ends,
    our_sequence: u32,
    peer_sequence: u32,
}

impl Flow {
    /// The next IP packet that `sender` sends. None if the ends are not on an IP network.
    fn packet(&mut self, sender: By, flags: u8, payload: &[u8]) -> Option<Vec<u8>> {
        let local = self.ends.local.as_ip()?;
        let peer = self.ends.peer.as_ip()?;
        let (from, to) = match sender {
            By::Us => (local, peer),
            By::Peer => (peer, local),
        };
        let (sequence, acknowledged) = match sender {
            By::Us => (&mut self.our_sequence, self.peer_sequence),
            By::Peer => (&mut self.peer_sequence, self.our_sequence),
        };

        let mut header = TcpHeader::new(from.port(), to.port(), *sequence, u16::MAX);
        header.fin = flags & FIN != 0;
        header.syn = flags & SYN != 0;
        header.rst = flags & RST != 0;
        header.ack = flags & ACK != 0;
        header.psh = !payload.is_empty();
        if header.ack {
            header.acknowledgment_number = acknowledged;
        }

        // SYN and FIN each use up a sequence number.
        let length = payload.len() as u32 + u32::from(header.syn || header.fin);
        *sequence = sequence.wrapping_add(length);

        let mut packet = Vec::new();
        ip_header(from, to).tcp_header(header).write(&mut packet, payload).ok()?;
        Some(packet)
    }
}

fn ip_header(from: SocketAddr, to: SocketAddr) -> PacketBuilderStep<IpHeaders> {
    match (from.ip(), to.ip()) {
        (IpAddr::V4(from), IpAddr::V4(to)) => {
            PacketBuilder::ipv4(from.octets(), to.octets(), TIME_TO_LIVE)
        }
        (from, to) => PacketBuilder::ipv6(ipv6_octets(from), ipv6_octets(to), TIME_TO_LIVE),
    }
}

fn ipv6_octets(address: IpAddr) -> [u8; 16] {
    match address {
        IpAddr::V4(address) => address.to_ipv6_mapped().octets(),
        IpAddr::V6(address) => address.octets(),
    }
}

/// Records to a file, to memory, to both or not at all.
#[derive(Default)]
pub struct Recorder {
    file: Option<std::fs::File>,
    /// What is not in the file yet.
    unwritten: Vec<u8>,
    /// The packets since the last [`Self::take`], if they are kept.
    kept: Option<Vec<u8>>,
    flows: HashMap<u64, Flow>,
    /// The sequence number at which the peer of the newest connection started.
    last_start: u32,
    error: Option<io::Error>,
}

impl Recorder {
    pub fn new(path: Option<&Path>) -> Result<Self> {
        let create = |path: &Path| {
            create_private(path).with_context(|| format!("cannot create {}", path.display()))
        };
        let file = path.map(create).transpose()?;

        Ok(Self { file, unwritten: pcap::file_header(LINKTYPE_RAW), ..Self::default() })
    }

    /// Returns what was recorded since the last call as a capture, and keeps what comes next.
    pub fn take(&mut self) -> Vec<u8> {
        self.kept.replace(pcap::file_header(LINKTYPE_RAW)).unwrap_or_default()
    }

    /// Writes the waiting packets to the file. After an error, nothing more is written.
    pub fn flush(&mut self) {
        if let Some(file) = &mut self.file
            && let Err(error) = file.write_all(&self.unwritten)
        {
            warn(format!("the recording has stopped: {error}"));
            self.file = None;
            self.error = Some(error);
        }
        self.unwritten.clear();
    }

    pub fn finish(&mut self) -> Result<()> {
        self.flush();
        match self.error.take() {
            Some(error) => Err(error).context("cannot write the recording"),
            None => Ok(()),
        }
    }

    /// Records the handshake of a new connection.
    pub(super) fn open(&mut self, conn: ConnId, ends: Ends, opener: By, now: Duration) {
        if self.file.is_none() && self.kept.is_none() {
            return;
        }

        self.add_flow(conn, ends);
        self.packet(conn, opener, SYN, &[], now);
        self.packet(conn, opener.other(), SYN | ACK, &[], now);
        self.packet(conn, opener, ACK, &[], now);
    }

    fn add_flow(&mut self, conn: ConnId, ends: Ends) {
        self.last_start = self.last_start.wrapping_add(START_STEP);
        let flow = Flow { ends, our_sequence: !self.last_start, peer_sequence: self.last_start };
        self.flows.insert(conn.id, flow);
    }

    /// Records an attempt to connect that has failed.
    pub(super) fn refused(&mut self, ends: Ends, now: Duration) {
        // No real connection has this id.
        let conn = ConnId { id: 0, tag: 0 };

        self.add_flow(conn, ends);
        self.packet(conn, By::Us, SYN, &[], now);
        self.reset(conn, By::Peer, now);
    }

    pub(super) fn data(&mut self, conn: ConnId, sender: By, bytes: &[u8], now: Duration) {
        for segment in bytes.chunks(MAX_SEGMENT) {
            self.packet(conn, sender, ACK, segment, now);
        }
    }

    pub(super) fn fin(&mut self, conn: ConnId, sender: By, now: Duration) {
        self.packet(conn, sender, FIN | ACK, &[], now);
        self.packet(conn, sender.other(), ACK, &[], now);
    }

    pub(super) fn reset(&mut self, conn: ConnId, sender: By, now: Duration) {
        self.packet(conn, sender, RST | ACK, &[], now);
        self.forget(conn);
    }

    pub(super) fn forget(&mut self, conn: ConnId) {
        self.flows.remove(&conn.id);
    }

    fn packet(&mut self, conn: ConnId, sender: By, flags: u8, payload: &[u8], now: Duration) {
        let Some(flow) = self.flows.get_mut(&conn.id) else { return };
        if let Some(packet) = flow.packet(sender, flags, payload) {
            self.write(&packet, now);
        }
    }

    /// Records a UDP datagram.
    pub fn datagram(&mut self, from: SocketAddr, to: SocketAddr, payload: &[u8], now: Duration) {
        if self.file.is_none() && self.kept.is_none() {
            return;
        }

        let mut packet = Vec::new();
        if ip_header(from, to).udp(from.port(), to.port()).write(&mut packet, payload).is_ok() {
            self.write(&packet, now);
        }
    }

    fn write(&mut self, packet: &[u8], now: Duration) {
        if self.file.is_some() {
            pcap::push_packet(&mut self.unwritten, now, packet, packet.len());
        }
        if let Some(kept) = &mut self.kept {
            pcap::push_packet(kept, now, packet, packet.len());
        }

        if self.unwritten.len() > MAX_UNWRITTEN {
            self.flush();
        }
    }
}
