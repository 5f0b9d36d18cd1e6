//! Made-up captures, for the benchmark and for the tests of the analyzer's limits.
//!
//! `lines` and `bulk` are ordinary traffic. Each of the others is built to make one part of the
//! analyzer use much memory or time. [`write`] lists them all.

#[path = "wire.rs"]
mod wire;

use std::io::Write;

use rjescope_dissectors::Side;
use rjescope_dissectors::codec::charset::Charset;
use rjescope_dissectors::netrjs::{Device, Packer, RecordFormat};

use wire::{
    ACK, Capture, Connection, IpHeader, MORE_FRAGMENTS, PROTOCOL_TCP, SEGMENT, SERVER_ADDRESS,
    client_address,
};

const CLIENT_PORT: u16 = 40000;
const RJE_PORT: u16 = 5;
/// NETRJS for ASCII-68 terminals.
const NETRJS_PORT: u16 = 73;
/// The socket S that the NETRJS greeting announces, and the printer's, which is S+3.
const BASE_PORT: u16 = 50000;
const PRINTER_PORT: u16 = BASE_PORT + 3;

const LISTING_RECORDS: usize = 30_000;
const LINES_PER_PAGE: usize = 60;
const COMMAND: &[u8] = b"STATUS\r\n";

/// Writes the capture of this kind, at `scale` times its usual size.
pub fn write(kind: &str, scale: f64, out: &mut dyn Write) {
    let scaled = |usual: usize| (usual as f64 * scale) as usize;
    let capture = &mut Capture::new(out);

    match kind {
        "lines" => lines(capture, scaled(5000)),
        "bulk" => bulk(capture, scaled(200)),
        "half-open" => half_open(capture, scaled(1_000_000)),
        "never-closed" => never_closed(capture, scaled(200_000)),
        "endless-line" => endless_line(capture, scaled(100_000)),
        "endless-reply" => endless_reply(capture, scaled(100_000)),
        "endless-jobs" => endless_jobs(capture, scaled(100_000)),
        "endless-faults" => endless_faults(capture, scaled(100_000)),
        "reversed" => reversed(capture, scaled(1_000_000)),
        "gaps" => gaps(capture, scaled(1_000_000)),
        "fragments" => fragments(capture, scaled(200_000)),
        "zeros" => zeros(capture, scaled(16_000)),
        _ => panic!("there is no capture of the kind {kind}"),
    }
}

/// RJE sessions that have only commands and replies.
fn lines(capture: &mut Capture<'_>, sessions: usize) {
    for user in 0..sessions {
        let mut control = capture.connect(user, CLIENT_PORT, RJE_PORT);
        let dialogue = [
            "< 300 RJE service ready",
            &format!("> USER=USER{user}"),
            "< 330 Enter password",
            "> PASS=SESAME",
            "< 230 Log-on completed",
            &format!("> INID=USER{user}"),
            "< 200 OK",
            "> INPASS=SESAME",
            "< 200 OK",
            &format!("> OUTUSER=USER{user}"),
            "< 200 OK",
            &format!("> OUT=D65:T/LISTING{user}"),
            "< 200 OK",
            &format!("> INPUT=D65:T/DECK{user}"),
            "< 240 File transfer has started",
            &format!("< 260 Job J{user} accepted for processing"),
            &format!("> STATUS J{user}"),
            &format!("< 161 Job J{user} is running"),
            &format!("> OP Please mount tape {user}"),
            "< 200 OK",
            &format!("< 261 Job J{user} completed, awaiting output transfer"),
            "> STATUS",
            "< 160 The system is up",
            "> BYE",
            "< 231 Log-off completed",
        ];
        capture.dialogue(&mut control, &dialogue);
        capture.close(control);
    }
}

/// NETRJS sessions that each print a long listing.
fn bulk(capture: &mut Capture<'_>, sessions: usize) {
    let listing = listing();
    let sign_on = [
        &format!("< NRJ876I NETWORK REMOTE JOB SERVICE READY S={BASE_PORT}"),
        "> SIGNON ANN",
        "< RJS750I TERMINAL ANN HAS SIGNED ONTO RJS",
    ];

    for user in 0..sessions {
        let mut console = capture.connect(user, CLIENT_PORT, NETRJS_PORT);
        capture.dialogue(&mut console, &sign_on);

        let mut printer = capture.connect(user, CLIENT_PORT + 1, PRINTER_PORT);
        capture.stream(&mut printer, Side::Server, &listing);
        capture.close(printer);

        capture.dialogue(&mut console, &["> SIGNOFF", "< NRJ898I SIGNOFF ACCEPTED"]);
        capture.close(console);
    }
}

/// A printer stream of compressed records that look like an assembler's listing.
fn listing() -> Vec<u8> {
    const OPERATIONS: [&str; 5] = ["L", "ST", "BR", "MVC", "LA"];
    let mut packer = Packer::new(Device::PRINTER, RecordFormat::Compressed, Charset::Ascii68);
    let mut random = fastrand::Rng::with_seed(740);
    let mut out = Vec::new();

    packer.record(b"ASSEMBLE,BENCHMARK", &mut out);
    for line in 1..LISTING_RECORDS {
        let control = if line % LINES_PER_PAGE == 1 { '1' } else { ' ' };
        let address = 4 * line;
        let operation = OPERATIONS[random.usize(..OPERATIONS.len())];
        let register = random.u8(..16);
        let text = format!("{control}{address:05X}{line:20}{:10}{operation:8}{register}", "");
        packer.record(text.as_bytes(), &mut out);
    }
    packer.finish(&mut out);
    out
}

/// Opens an RJE session and logs on.
fn log_on(capture: &mut Capture<'_>, user: usize) -> Connection {
    let mut control = capture.connect(user, CLIENT_PORT, RJE_PORT);
    capture.dialogue(&mut control, &["< 300 Ready", "> USER ANN", "< 230 Logged on"]);
    control
}

/// SYNs that are never answered.
fn half_open(capture: &mut Capture<'_>, connections: usize) {
    for user in 0..connections {
        capture.half_open(user, CLIENT_PORT, RJE_PORT);
    }
}

/// Sessions that log on and stay open.
fn never_closed(capture: &mut Capture<'_>, sessions: usize) {
    for user in 0..sessions {
        log_on(capture, user);
    }
}

/// A command that has no line end.
fn endless_line(capture: &mut Capture<'_>, segments: usize) {
    let mut control = log_on(capture, 0);
    for _ in 0..segments {
        capture.stream(&mut control, Side::Client, &[b'A'; SEGMENT]);
    }
}

/// A reply whose continuation lines never stop.
fn endless_reply(capture: &mut Capture<'_>, segments: usize) {
    let lines = b"    and so on\r\n".repeat(90);
    let mut control = log_on(capture, 0);
    for _ in 0..segments {
        capture.stream(&mut control, Side::Server, &lines);
    }
}

/// Jobs that never finish, each announcing a data connection that never comes.
fn endless_jobs(capture: &mut Capture<'_>, jobs: usize) {
    let mut control = log_on(capture, 0);
    for job in 0..jobs {
        let socket = 1024 + job % 60000;
        let input = format!("> INPUT=D{socket}:T");
        let accepted = format!("< 260 Job J{job} accepted");
        capture.dialogue(&mut control, &[&input, "< 240 Begun", &accepted]);
    }
}

/// An unknown command that is accepted, again and again.
fn endless_faults(capture: &mut Capture<'_>, commands: usize) {
    let mut control = log_on(capture, 0);
    for _ in 0..commands {
        capture.dialogue(&mut control, &["> FROB", "< 200 OK"]);
    }
}

/// Segments that come last first.
fn reversed(capture: &mut Capture<'_>, segments: usize) {
    let mut control = log_on(capture, 0);
    let start = control[Side::Client].next_sequence;
    for index in (0..segments).rev() {
        control[Side::Client].next_sequence = start + (index * COMMAND.len()) as u32;
        capture.segment(&mut control, Side::Client, ACK, COMMAND);
    }
}

/// Segments that each follow a gigabyte that is missing, but acknowledged.
fn gaps(capture: &mut Capture<'_>, segments: usize) {
    let mut control = log_on(capture, 0);
    for _ in 0..segments {
        let client = &mut control[Side::Client];
        client.next_sequence = client.next_sequence.wrapping_add(1_000_000_000);
        capture.segment(&mut control, Side::Client, ACK, COMMAND);
        capture.segment(&mut control, Side::Server, ACK, &[]);
    }
}

/// One late fragment each of many large IP packets.
fn fragments(capture: &mut Capture<'_>, packets: usize) {
    /// In units of eight bytes.
    const OFFSET: u16 = 8000;
    for index in 0..packets {
        let header = IpHeader {
            source: client_address(index),
            destination: SERVER_ADDRESS,
            protocol: PROTOCOL_TCP,
            id: index as u16,
            fragment: MORE_FRAGMENTS | OFFSET,
        };
        capture.ip(&header, &[&[0; 1024]]);
    }
}

/// Large packets of zeros, which gzip compresses a thousandfold.
fn zeros(capture: &mut Capture<'_>, packets: usize) {
    for _ in 0..packets {
        capture.ip(&IpHeader::default(), &[&[0; 65000]]);
    }
}
