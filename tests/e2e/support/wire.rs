//! Builds captures byte by byte, with none of the product's code.
//!
//! A [`Wire`] is a list of IP packets. It keeps each connection's sequence numbers, so a test says
//! only who sends what. A test may then drop or reorder the packets before it makes the file.

const FIN_BIT: u8 = 0x01;
const RST_BIT: u8 = 0x04;

/// The flags of a TCP segment. Only the first SYN lacks ACK.
pub const SYN: u8 = 0x02;
pub const ACK: u8 = 0x10;
pub const FIN: u8 = FIN_BIT | ACK;
pub const RST: u8 = RST_BIT | ACK;

pub const USER: [u8; 4] = [10, 0, 0, 1];
pub const HOST: [u8; 4] = [10, 0, 0, 2];

const PROTOCOL_TCP: u8 = 6;
const LINK_TYPE_RAW_IP: u32 = 101;
const MAX_SEGMENT: usize = 1400;

/// An IP address and a port.
type Address = ([u8; 4], u16);

#[derive(Clone, Default)]
pub struct Wire {
    pub packets: Vec<Vec<u8>>,
    /// Both ends of each connection.
    sockets: Vec<Socket>,
}

#[derive(Clone, Copy)]
struct Socket {
    address: Address,
    next_sequence: u32,
}

/// One end of a connection: its place among the wire's sockets, and that of the other end.
#[derive(Clone, Copy)]
pub struct End {
    own: usize,
    other: usize,
}

impl End {
    fn opposite(self) -> Self {
        Self { own: self.other, other: self.own }
    }
}

/// An IPv4 packet with no options, and no checksum.
pub fn ipv4(from: [u8; 4], to: [u8; 4], protocol: u8, payload: &[u8]) -> Vec<u8> {
    const HEADER_LENGTH: u16 = 20;

    let mut packet = vec![0x45, 0]; // Version, header length and type of service
    packet.extend((HEADER_LENGTH + payload.len() as u16).to_be_bytes());
    packet.extend([0, 7, 0, 0]); // Identification, flags and fragment offset
    packet.extend([64, protocol, 0, 0]); // Time to live, protocol and checksum
    packet.extend(from);
    packet.extend(to);
    packet.extend(payload);
    packet
}

/// A little-endian pcap file whose packets are a millisecond apart.
pub fn pcap(link_type: u32, packets: impl IntoIterator<Item = Vec<u8>>) -> Vec<u8> {
    const MAGIC: u32 = 0xa1b2_c3d4;
    const VERSION_2_4: u32 = 0x0004_0002;
    const SNAP_LENGTH: u32 = 262_144;
    const FIRST_SECOND: u32 = 1_000_000_000;

    let header = [MAGIC, VERSION_2_4, 0, 0, SNAP_LENGTH, link_type];
    let mut file = header.map(u32::to_le_bytes).concat();

    for (millisecond, packet) in (0..).zip(packets) {
        let second = FIRST_SECOND + millisecond / 1000;
        let microsecond = millisecond % 1000 * 1000;
        let length = packet.len() as u32;

        file.extend([second, microsecond, length, length].map(u32::to_le_bytes).concat());
        file.extend(packet);
    }
    file
}

impl Wire {
    /// Shakes hands, and returns the caller's end and then the other.
    pub fn connect(&mut self, from: Address, to: Address) -> (End, End) {
        let caller = End { own: self.sockets.len(), other: self.sockets.len() + 1 };
        let callee = caller.opposite();

        // Each connection has other sequence numbers, and the caller's soon wrap.
        let shift = u32::from(self.connection_count());
        self.sockets.push(Socket { address: from, next_sequence: u32::MAX - 20 - shift });
        self.sockets.push(Socket { address: to, next_sequence: 5000_u32.wrapping_sub(shift) });

        self.segment(caller, SYN, b"");
        self.segment(callee, SYN | ACK, b"");
        self.segment(caller, ACK, b"");
        (caller, callee)
    }

    fn connection_count(&self) -> u16 {
        (self.sockets.len() / 2) as u16
    }

    /// Connects the user to `port` at the host.
    pub fn call(&mut self, port: u16) -> (End, End) {
        self.connect((USER, 50000 + 10 * self.connection_count()), (HOST, port))
    }

    /// Connects the host to `port` at the user's.
    pub fn call_back(&mut self, port: u16) -> (End, End) {
        self.connect((HOST, 60000 + self.connection_count()), (USER, port))
    }

    /// Sends one TCP segment, which acknowledges all that the other end has sent.
    pub fn segment(&mut self, from: End, flags: u8, data: &[u8]) {
        let sender = self.sockets[from.own];
        let receiver = self.sockets[from.other];
        let (from_host, from_port) = sender.address;
        let (to_host, to_port) = receiver.address;

        let mut segment = Vec::new();
        segment.extend(from_port.to_be_bytes());
        segment.extend(to_port.to_be_bytes());
        segment.extend(sender.next_sequence.to_be_bytes());
        segment.extend(receiver.next_sequence.to_be_bytes());
        segment.extend([0x50, flags, 0xff, 0xff]); // Header length, flags and window
        segment.extend([0; 4]); // Checksum and urgent pointer
        segment.extend(data);
        self.packets.push(ipv4(from_host, to_host, PROTOCOL_TCP, &segment));

        // SYN and FIN each take a sequence number.
        let length = data.len() as u32 + u32::from(flags & (SYN | FIN_BIT) != 0);
        self.sockets[from.own].next_sequence = sender.next_sequence.wrapping_add(length);
    }

    /// Sends bytes, in as many segments as they need.
    pub fn send(&mut self, from: End, data: impl AsRef<[u8]>) {
        for piece in data.as_ref().chunks(MAX_SEGMENT) {
            self.segment(from, ACK, piece);
        }
    }

    /// Sends bytes that the capture misses.
    pub fn miss(&mut self, from: End, data: impl AsRef<[u8]>) {
        self.segment(from, ACK, data.as_ref());
        self.packets.pop();
    }

    /// Sends each line of `script`: `> ` from the first end, `< ` from the second.
    pub fn talk(&mut self, (client, server): (End, End), script: &str) {
        for line in script.lines().map(str::trim_start).filter(|line| !line.is_empty()) {
            let sender = if line.starts_with('>') { client } else { server };
            let text = line.get(2..).unwrap_or_default();
            self.send(sender, format!("{text}\r\n"));
        }
    }

    /// Closes both directions, starting at `first`.
    pub fn close(&mut self, first: End) {
        self.segment(first, FIN, b"");
        self.segment(first.opposite(), FIN, b"");
        self.segment(first, ACK, b"");
    }

    pub fn pcap(&self) -> Vec<u8> {
        pcap(LINK_TYPE_RAW_IP, self.packets.clone())
    }

    /// One whole connection to `port`, which the server closes.
    pub fn dialogue(port: u16, script: &str) -> Self {
        let mut wire = Self::default();
        let (client, server) = wire.call(port);
        wire.talk((client, server), script);
        wire.close(server);
        wire
    }
}

/// EBCDIC for the few characters that the tests use.
pub fn ebcdic(text: &str) -> Vec<u8> {
    let code = |ascii: u8| match ascii {
        b'A'..=b'I' => ascii - b'A' + 0xc1,
        b'J'..=b'R' => ascii - b'J' + 0xd1,
        b'S'..=b'Z' => ascii - b'S' + 0xe2,
        b'0'..=b'9' => ascii - b'0' + 0xf0,
        b'\r' => 0x0d,
        b'\n' => 0x25,
        b' ' => 0x40,
        b'+' => 0x4e,
        b'/' => 0x61,
        b',' => 0x6b,
        b'=' => 0x7e,
        b'*' => 0x5c,
        _ => panic!("add {:?} to this table", char::from(ascii)),
    };
    text.bytes().map(code).collect()
}

/// A NETRJS transaction of truncated records (RFC 740, appendix A). `op_code` starts each record.
pub fn transaction(sequence: u16, op_code: u8, records: &[&[u8]]) -> Vec<u8> {
    let mut body = Vec::new();
    for record in records {
        body.extend([op_code, record.len() as u8]);
        body.extend(*record);
    }

    let mut bytes = vec![0xff, 0]; // The header's mark, and the count of filler bits
    bytes.extend(sequence.to_be_bytes());
    bytes.extend(length_in_bits(&body));
    bytes.push(0);
    bytes.extend(body);
    bytes
}

/// An RFC 114 transaction of whole bytes. `code` has its type, and then its data type if any.
pub fn rfc114(code: &str, data: &[u8]) -> Vec<u8> {
    let mut bytes = format!("{code:\0<3}").into_bytes();
    bytes.push(0); // The count of filler bits
    bytes.extend(length_in_bits(data));
    bytes.push(0);
    bytes.extend(data);
    bytes
}

fn length_in_bits(data: &[u8]) -> [u8; 4] {
    (data.len() as u32 * 8).to_be_bytes()
}
