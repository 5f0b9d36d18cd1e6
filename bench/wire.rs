//! Writes made-up TCP connections as a pcap file of Ethernet frames.
//!
//! It shares no code with the analyzer that reads the file. Checksums are left as zero, and the
//! clock advances by a fixed step with each packet, so the output is the same on every run.

use std::io::Write;

use rjescope_dissectors::Side;

/// The most data in one TCP segment.
pub const SEGMENT: usize = 1448;
pub const SERVER_ADDRESS: [u8; 4] = [192, 0, 2, 1];

const PCAP_MAGIC: u32 = 0xa1b2_c3d4;
const PCAP_VERSION_2_4: u32 = 0x0004_0002;
const SNAP_LENGTH: u32 = 262_144;
const LINK_ETHERNET: u32 = 1;
const START_SECONDS: u64 = 1_700_000_000;
const MICROS_PER_PACKET: u64 = 10;
const MICROS_PER_SECOND: u64 = 1_000_000;

/// Two local addresses, and the type for IPv4.
const ETHERNET_HEADER: [u8; 14] = [2, 0, 0, 0, 0, 1, 2, 0, 0, 0, 0, 2, 0x08, 0x00];

const IP_HEADER_LENGTH: usize = 20;
/// Version 4, with a header of five words.
const IP_VERSION_AND_LENGTH: u8 = 0x45;
const TIME_TO_LIVE: u8 = 64;
pub const PROTOCOL_TCP: u8 = 6;
pub const MORE_FRAGMENTS: u16 = 0x2000;

/// A header of five words.
const TCP_DATA_OFFSET: u8 = 0x50;
const FIN: u8 = 0x01;
const SYN: u8 = 0x02;
const PSH: u8 = 0x08;
pub const ACK: u8 = 0x10;

/// The fields of an IPv4 header that differ between packets.
#[derive(Default)]
pub struct IpHeader {
    pub source: [u8; 4],
    pub destination: [u8; 4],
    pub protocol: u8,
    pub id: u16,
    /// The flags and the fragment offset.
    pub fragment: u16,
}

/// One end of a TCP connection.
#[derive(Clone, Copy)]
pub struct End {
    address: [u8; 4],
    port: u16,
    pub next_sequence: u32,
}

/// The two ends, by side.
pub type Connection = [End; 2];

/// The address in 10.0.0.0/8 with this number.
pub fn client_address(number: usize) -> [u8; 4] {
    let mut address = (number as u32).to_be_bytes();
    address[0] = 10;
    address
}

pub struct Capture<'a> {
    out: &'a mut dyn Write,
    micros: u64,
}

impl<'a> Capture<'a> {
    /// Writes the file header.
    pub fn new(out: &'a mut dyn Write) -> Self {
        let header = [PCAP_MAGIC, PCAP_VERSION_2_4, 0, 0, SNAP_LENGTH, LINK_ETHERNET];
        out.write_all(header.map(u32::to_le_bytes).as_flattened()).unwrap();
        Self { out, micros: 0 }
    }

    /// Ends the process quietly if the reader has stopped.
    fn write(&mut self, bytes: &[u8]) {
        if self.out.write_all(bytes).is_err() {
            std::process::exit(1);
        }
    }

    fn record_header(&mut self, frame_length: usize) {
        self.micros += MICROS_PER_PACKET;
        let seconds = (START_SECONDS + self.micros / MICROS_PER_SECOND) as u32;
        let micros = (self.micros % MICROS_PER_SECOND) as u32;
        let length = frame_length as u32;

        self.write([seconds, micros, length, length].map(u32::to_le_bytes).as_flattened());
    }

    /// Writes one IP packet, whose payload is `parts` in order.
    pub fn ip(&mut self, header: &IpHeader, parts: &[&[u8]]) {
        let length = IP_HEADER_LENGTH + parts.iter().map(|part| part.len()).sum::<usize>();
        self.record_header(ETHERNET_HEADER.len() + length);
        self.write(&ETHERNET_HEADER);

        self.write(&[IP_VERSION_AND_LENGTH, 0]);
        self.write(&(length as u16).to_be_bytes());
        self.write(&header.id.to_be_bytes());
        self.write(&header.fragment.to_be_bytes());
        self.write(&[TIME_TO_LIVE, header.protocol, 0, 0]);
        self.write(&header.source);
        self.write(&header.destination);

        for part in parts {
            self.write(part);
        }
    }

    /// Writes one TCP segment, and advances the sender's sequence number.
    pub fn segment(&mut self, connection: &mut Connection, from: Side, flags: u8, data: &[u8]) {
        let sender = connection[from];
        let receiver = connection[from.peer()];
        let ip = IpHeader {
            source: sender.address,
            destination: receiver.address,
            protocol: PROTOCOL_TCP,
            ..IpHeader::default()
        };
        let window = u16::MAX;
        let checksum_and_urgent_pointer = [0; 4];
        let parts: [&[u8]; _] = [
            &sender.port.to_be_bytes(),
            &receiver.port.to_be_bytes(),
            &sender.next_sequence.to_be_bytes(),
            &receiver.next_sequence.to_be_bytes(),
            &[TCP_DATA_OFFSET, flags],
            &window.to_be_bytes(),
            &checksum_and_urgent_pointer,
            data,
        ];
        self.ip(&ip, &parts);

        // A SYN or a FIN takes a sequence number too.
        let used = data.len() as u32 + u32::from(flags & (SYN | FIN) != 0);
        connection[from].next_sequence = sender.next_sequence.wrapping_add(used);
    }

    /// Sends only the client's SYN. Each `user` has an address of its own.
    pub fn half_open(&mut self, user: usize, client_port: u16, server_port: u16) -> Connection {
        let client =
            End { address: client_address(user + 1), port: client_port, next_sequence: 1000 };
        let server = End { address: SERVER_ADDRESS, port: server_port, next_sequence: 5000 };

        let mut connection = [client, server];
        self.segment(&mut connection, Side::Client, SYN, &[]);
        connection
    }

    pub fn connect(&mut self, user: usize, client_port: u16, server_port: u16) -> Connection {
        let mut connection = self.half_open(user, client_port, server_port);
        self.segment(&mut connection, Side::Server, SYN | ACK, &[]);
        self.segment(&mut connection, Side::Client, ACK, &[]);
        connection
    }

    /// Sends each line in a packet, which is acknowledged. A line starts with `> ` if it is the
    /// client's, and with `< ` if it is the server's.
    pub fn dialogue(&mut self, connection: &mut Connection, lines: &[&str]) {
        for line in lines {
            let (arrow, text) = line.split_at(2);
            let from = if arrow == "< " { Side::Server } else { Side::Client };
            self.segment(connection, from, ACK | PSH, format!("{text}\r\n").as_bytes());
            self.segment(connection, from.peer(), ACK, &[]);
        }
    }

    /// Sends `bytes` in full segments. Every second one is acknowledged.
    pub fn stream(&mut self, connection: &mut Connection, from: Side, bytes: &[u8]) {
        for (index, piece) in bytes.chunks(SEGMENT).enumerate() {
            self.segment(connection, from, ACK, piece);
            if index % 2 == 1 {
                self.segment(connection, from.peer(), ACK, &[]);
            }
        }
    }

    /// The server closes first.
    pub fn close(&mut self, mut connection: Connection) {
        self.segment(&mut connection, Side::Server, FIN | ACK, &[]);
        self.segment(&mut connection, Side::Client, FIN | ACK, &[]);
        self.segment(&mut connection, Side::Server, ACK, &[]);
    }
}
