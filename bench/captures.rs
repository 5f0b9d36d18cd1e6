//! Made-up captures: two of ordinary traffic, and some that are built to cost much.

use std::io::Write;

use rjescope_dissectors::codec::charset::Charset;
use rjescope_dissectors::netrjs::{Device, Packer, RecordFormat};

const SYN: u8 = 0x02;
const ACK: u8 = 0x10;
const FIN: u8 = 0x11;
const SEGMENT: usize = 1448;

struct Capture<'a> {
    out: &'a mut dyn Write,
    micros: u64,
}

/// Each end's address, port and next sequence number. The client is first.
struct Connection([([u8; 4], u16, u32); 2]);

impl Capture<'_> {
    fn ip(&mut self, hosts: [[u8; 4]; 2], protocol: u8, fragment: [u16; 2], parts: [&[u8]; 2]) {
        let length = 20 + parts[0].len() + parts[1].len();
        self.micros += 10;
        let record = [
            1_700_000_000 + self.micros / 1_000_000,
            self.micros % 1_000_000,
            14 + length as u64,
            14 + length as u64,
        ];
        let [total, id, place] = [length as u16, fragment[0], fragment[1]].map(u16::to_be_bytes);
        let head = record.map(|word| (word as u32).to_le_bytes());
        let ethernet = [2, 0, 0, 0, 0, 1, 2, 0, 0, 0, 0, 2, 8, 0];
        for part in [
            head.as_flattened(),
            &ethernet,
            &[0x45, 0],
            &total,
            &id,
            &place,
            &[64, protocol, 0, 0],
            hosts.as_flattened(),
            parts[0],
            parts[1],
        ] {
            // The reader may have seen enough.
            self.out.write_all(part).unwrap_or_else(|_| std::process::exit(1));
        }
    }

    fn segment(&mut self, Connection(ends): &mut Connection, from: usize, flags: u8, data: &[u8]) {
        let (source, target) = (ends[from], ends[1 - from]);
        let header = [
            &source.1.to_be_bytes()[..],
            &target.1.to_be_bytes(),
            &source.2.to_be_bytes(),
            &target.2.to_be_bytes(),
            &[0x50, flags, 0xff, 0xff, 0, 0, 0, 0],
        ];
        self.ip([source.0, target.0], 6, [0, 0], [&header.concat(), data]);
        ends[from].2 = source.2.wrapping_add(data.len() as u32 + u32::from(flags & 3 != 0));
    }

    fn knock(&mut self, user: usize, from: u16, port: u16) -> Connection {
        let [_, a, b, c] = (user as u32 + 1).to_be_bytes();
        let mut connection =
            Connection([([10, a, b, c], from, 1000), ([192, 0, 2, 1], port, 5000)]);
        self.segment(&mut connection, 0, SYN, &[]);
        connection
    }

    fn connect(&mut self, user: usize, from: u16, port: u16) -> Connection {
        let mut connection = self.knock(user, from, port);
        self.segment(&mut connection, 1, SYN | ACK, &[]);
        self.segment(&mut connection, 0, ACK, &[]);
        connection
    }

    /// Sends each `> line` or `< line` in a packet, which is acknowledged.
    fn talk(&mut self, connection: &mut Connection, script: &str) {
        for line in script.split(';') {
            let from = usize::from(line.starts_with('<'));
            self.segment(connection, from, ACK | 8, format!("{}\r\n", &line[2..]).as_bytes());
            self.segment(connection, 1 - from, ACK, &[]);
        }
    }

    fn stream(&mut self, connection: &mut Connection, from: usize, bytes: &[u8]) {
        for (index, piece) in bytes.chunks(SEGMENT).enumerate() {
            self.segment(connection, from, ACK, piece);
            if index % 2 == 1 {
                self.segment(connection, 1 - from, ACK, &[]);
            }
        }
    }

    fn close(&mut self, mut connection: Connection) {
        [(1, FIN), (0, FIN), (1, ACK)]
            .into_iter()
            .for_each(|(from, flags)| self.segment(&mut connection, from, flags, &[]));
    }

    fn lines(&mut self, user: usize) {
        let mut control = self.connect(user, 40000, 5);
        let script = format!(
            "< 300 RJE service ready;> USER=USER{user};< 330 Enter password;> PASS=SESAME;< 230 Log-on completed;\
             > INID=USER{user};< 200 OK;> INPASS=SESAME;< 200 OK;> OUTUSER=USER{user};< 200 OK;> OUT=D65:T/LISTING{user};< 200 OK;\
             > INPUT=D65:T/DECK{user};< 240 File transfer has started;< 260 Job J{user} accepted for processing;\
             > STATUS J{user};< 161 Job J{user} is running;> OP Please mount tape {user};< 200 OK;\
             < 261 Job J{user} completed, awaiting output transfer;> STATUS;< 160 The system is up;> BYE;< 231 Log-off completed"
        );
        self.talk(&mut control, &script);
        self.close(control);
    }

    fn bulk(&mut self, user: usize, listing: &[u8]) {
        let mut console = self.connect(user, 40000, 73);
        self.talk(&mut console, "< NRJ876I NETWORK REMOTE JOB SERVICE READY S=50000;> SIGNON ANN;< RJS750I TERMINAL ANN HAS SIGNED ONTO RJS");
        let mut printer = self.connect(user, 40001, 50003);
        self.stream(&mut printer, 1, listing);
        self.close(printer);
        self.talk(&mut console, "> SIGNOFF;< NRJ898I SIGNOFF ACCEPTED");
        self.close(console);
    }

    fn logged_on(&mut self, user: usize) -> Connection {
        let mut control = self.connect(user, 40000, 5);
        self.talk(&mut control, "< 300 Ready;> USER ANN;< 230 Logged on");
        control
    }
}

/// 30,000 compressed records, like an assembler's listing.
fn listing() -> Vec<u8> {
    let (mut packer, mut out) =
        (Packer::new(Device::PRINTER, RecordFormat::Compressed, Charset::Ascii68), Vec::new());
    let mut random = fastrand::Rng::with_seed(740);
    packer.record(b"ASSEMBLE,BENCHMARK", &mut out);
    for line in 1..30_000 {
        let (control, operation) = (
            if line % 60 == 1 { '1' } else { ' ' },
            ["L", "ST", "BR", "MVC", "LA"][random.usize(..5)],
        );
        packer.record(
            format!("{control}{:05X}{line:20}{:10}{operation:8}{}", 4 * line, "", random.u8(..16))
                .as_bytes(),
            &mut out,
        );
    }
    packer.finish(&mut out);
    out
}

pub fn write(kind: &str, scale: f64, out: &mut dyn Write) {
    let count = |usual: usize| 0..(usual as f64 * scale) as usize;
    out.write_all(
        [0xa1b2_c3d4, 0x0004_0002, 0, 0, 262_144, 1].map(u32::to_le_bytes).as_flattened(),
    )
    .unwrap();
    let mut capture = Capture { out, micros: 0 };
    match kind {
        "lines" => count(5000).for_each(|user| capture.lines(user)),
        "bulk" => {
            let listing = listing();
            count(200).for_each(|user| capture.bulk(user, &listing));
        }
        "half-open" => count(1_000_000).for_each(|user| _ = capture.knock(user, 40000, 5)),
        "never-closed" => count(200_000).for_each(|user| _ = capture.logged_on(user)),
        "endless-line" | "endless-reply" | "endless-jobs" | "endless-faults" => {
            let mut control = capture.logged_on(0);
            for index in count(100_000) {
                match kind {
                    "endless-line" => capture.stream(&mut control, 0, &[b'A'; SEGMENT]),
                    "endless-reply" => {
                        capture.stream(&mut control, 1, &b"    and so on\r\n".repeat(90))
                    }
                    "endless-jobs" => capture.talk(
                        &mut control,
                        &format!(
                            "> INPUT=D{}:T;< 240 Begun;< 260 Job J{index} accepted",
                            1024 + index % 60000
                        ),
                    ),
                    _ => capture.talk(&mut control, "> FROB;< 200 OK"),
                }
            }
        }
        "reversed" | "gaps" => {
            let mut control = capture.logged_on(0);
            let start = control.0[0].2;
            for index in count(1_000_000).rev() {
                let next = control.0[0].2;
                control.0[0].2 = if kind == "gaps" {
                    next.wrapping_add(1_000_000_000)
                } else {
                    start + 8 * index as u32
                };
                capture.segment(&mut control, 0, ACK, b"STATUS\r\n");
                if kind == "gaps" {
                    capture.segment(&mut control, 1, ACK, &[]);
                }
            }
        }
        "fragments" => {
            for index in count(200_000) {
                let [_, a, b, c] = (index as u32).to_be_bytes();
                capture.ip(
                    [[10, a, b, c], [192, 0, 2, 1]],
                    6,
                    [index as u16, 0x2000 | 8000],
                    [&[0; 1024], &[]],
                );
            }
        }
        // These compress a thousandfold.
        "zeros" => {
            count(16_000).for_each(|_| capture.ip([[0; 4]; 2], 0, [0, 0], [&[0; 65000], &[]]))
        }
        _ => panic!("there is no capture of the kind {kind}"),
    }
}
