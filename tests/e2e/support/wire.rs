//! Builds captures byte by byte, with none of the product's code.

pub const FIN: u8 = 0x11;
pub const SYN: u8 = 0x02;
pub const RST: u8 = 0x14;
pub const ACK: u8 = 0x10;

pub const USER: [u8; 4] = [10, 0, 0, 1];
pub const HOST: [u8; 4] = [10, 0, 0, 2];

/// IP packets.
#[derive(Clone, Default)]
pub struct Wire {
    pub packets: Vec<Vec<u8>>,
    links: Vec<Link>,
}

#[derive(Clone)]
struct Link {
    ends: [([u8; 4], u16); 2],
    next: [u32; 2],
}

/// A connection, and which end of it is meant: 0 is the one that connected.
#[derive(Clone, Copy)]
pub struct End(usize, usize);

pub fn ipv4(from: [u8; 4], to: [u8; 4], protocol: u8, payload: &[u8]) -> Vec<u8> {
    [
        &[0x45, 0][..],
        &(20 + payload.len() as u16).to_be_bytes(),
        &[0, 7, 0, 0, 64, protocol, 0, 0],
        &from,
        &to,
        payload,
    ]
    .concat()
}

pub fn pcap(link: u32, packets: impl IntoIterator<Item = Vec<u8>>) -> Vec<u8> {
    let mut file = [0xa1b2_c3d4, 0x0004_0002, 0, 0, 262_144, link].map(u32::to_le_bytes).concat();
    for (index, packet) in (0..).zip(packets) {
        let length = packet.len() as u32;
        file.extend(
            [1_000_000_000 + index / 1000, index % 1000 * 1000, length, length]
                .map(u32::to_le_bytes)
                .concat(),
        );
        file.extend(packet);
    }
    file
}

impl Wire {
    /// Shakes hands. The sequence numbers soon wrap.
    pub fn connect(&mut self, from: ([u8; 4], u16), to: ([u8; 4], u16)) -> (End, End) {
        let link = self.links.len();
        self.links.push(Link {
            ends: [from, to],
            next: [u32::MAX - 20, 5000].map(|seq| seq.wrapping_sub(link as u32)),
        });
        self.segment(End(link, 0), SYN, b"");
        self.segment(End(link, 1), SYN | ACK, b"");
        self.segment(End(link, 0), ACK, b"");
        (End(link, 0), End(link, 1))
    }

    /// Connects the user to `port` at the host.
    pub fn call(&mut self, port: u16) -> (End, End) {
        self.connect((USER, 50000 + 10 * self.links.len() as u16), (HOST, port))
    }

    /// Connects the host to `port` at the user's.
    pub fn call_back(&mut self, port: u16) -> (End, End) {
        self.connect((HOST, 60000 + self.links.len() as u16), (USER, port))
    }

    pub fn segment(&mut self, End(link, side): End, flags: u8, data: &[u8]) {
        let Link { ends, next } = &mut self.links[link];
        let (from, to) = (ends[side], ends[1 - side]);
        let ports = [from.1, to.1].map(u16::to_be_bytes).concat();
        let numbers = [next[side], next[1 - side]].map(u32::to_be_bytes).concat();
        self.packets.push(ipv4(
            from.0,
            to.0,
            6,
            &[&ports, &numbers, &[0x50, flags, 255, 255, 0, 0, 0, 0][..], data].concat(),
        ));
        next[side] = next[side].wrapping_add(data.len() as u32 + u32::from(flags & 3 != 0));
    }

    pub fn send(&mut self, from: End, data: impl AsRef<[u8]>) {
        data.as_ref().chunks(1400).for_each(|piece| self.segment(from, ACK, piece));
    }

    /// Sends bytes that the capture misses.
    pub fn miss(&mut self, from: End, data: impl AsRef<[u8]>) {
        self.segment(from, ACK, data.as_ref());
        self.packets.pop();
    }

    /// Sends each line of `script`: `> ` from the first end, `< ` from the second.
    pub fn talk(&mut self, (client, server): (End, End), script: &str) {
        for line in script.lines().map(str::trim_start).filter(|line| !line.is_empty()) {
            self.send(
                if line.starts_with('>') { client } else { server },
                format!("{}\r\n", line.get(2..).unwrap_or("")),
            );
        }
    }

    pub fn close(&mut self, End(link, side): End) {
        self.segment(End(link, side), FIN, b"");
        self.segment(End(link, 1 - side), FIN, b"");
        self.segment(End(link, side), ACK, b"");
    }

    pub fn pcap(&self) -> Vec<u8> {
        pcap(101, self.packets.clone())
    }

    /// One whole connection to `port`.
    pub fn dialogue(port: u16, script: &str) -> Self {
        let mut wire = Self::default();
        let ends = wire.call(port);
        wire.talk(ends, script);
        wire.close(ends.1);
        wire
    }
}

/// EBCDIC for the few characters that the tests use.
pub fn ebcdic(text: &str) -> Vec<u8> {
    let code = |c: u8| match c {
        b'A'..=b'I' => c - b'A' + 0xc1,
        b'J'..=b'R' => c - b'J' + 0xd1,
        b'S'..=b'Z' => c - b'S' + 0xe2,
        b'0'..=b'9' => c - b'0' + 0xf0,
        _ => [0x40, 0x61, 0x6b, 0x7e, 0x0d, 0x25, 0x4e]
            [b" /,=\r\n+".iter().position(|&known| known == c).unwrap()],
    };
    text.bytes().map(code).collect()
}

/// A NETRJS transaction of truncated records.
pub fn transaction(seq: u16, op: u8, records: &[&[u8]]) -> Vec<u8> {
    let body: Vec<u8> =
        records.iter().flat_map(|record| [&[op, record.len() as u8], *record].concat()).collect();
    [&[0xff, 0][..], &seq.to_be_bytes(), &(body.len() as u32 * 8).to_be_bytes(), &[0], &body]
        .concat()
}

/// An RFC 114 transaction of whole bytes. `code` is its first three.
pub fn rfc114(code: &str, data: &[u8]) -> Vec<u8> {
    [format!("{code:\0<3}").as_bytes(), &[0], &(data.len() as u32 * 8).to_be_bytes(), &[0], data]
        .concat()
}
