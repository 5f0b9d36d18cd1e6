//! Input that is built to cost much, and the short cuts that ordinary input takes.

use std::collections::BTreeSet;
use std::process::Command;

use crate::support::process::run_other;
use crate::support::wire::Wire;
use crate::support::{pick, rjescope};

#[path = "../../bench/captures.rs"]
mod captures;

#[test]
fn costly_input_meets_a_limit_within_bounded_memory() {
    for (kind, scale, words) in [
        ("half-open", 0.03, "idle connections closed early"),
        ("never-closed", 0.075, "0 of 15000 sessions failed"),
        ("endless-line", 0.05, "a line of more than 16 KiB"),
        ("endless-reply", 0.01, "no findings"),
        ("endless-jobs", 0.05, "15003 messages"),
        ("endless-faults", 0.01, "findings beyond the first 20"),
        ("reversed", 0.1, "declared early"),
        ("gaps", 0.01, "bytes that the capture missed"),
        ("fragments", 0.02, "4000 IP datagrams dropped"),
        ("zeros", 0.02, "more than 64 headers deep"),
        ("lines", 0.02, "0 of 100 sessions failed: no findings"),
        ("bulk", 0.01, "30807 messages, no findings"),
    ] {
        let mut capture = Vec::new();
        captures::write(kind, scale, &mut capture);

        let mut capped = Command::new("sh");
        capped.args(["-c", "ulimit -d 65536; exec \"$0\" check -", env!("CARGO_BIN_EXE_rjescope")]);
        let run = run_other(&mut capped, &capture);

        let said = run.out + &run.err;
        assert!(run.code <= 2 && said.contains(words), "{kind}: {said}");
    }
}

/// Adds a NETRJS session whose channel has a sound transaction, and then one with a damaged byte.
fn add_damaged_session(wire: &mut Wire, op_code: u8, random: &mut fastrand::Rng) {
    const TRUNCATED: u8 = 0x40;
    const DEVICE: u8 = 0x07;
    const READER: u8 = 3;
    const PRINTER: u8 = 4;

    // Each `?` stands for the op code.
    let (heading, records): (&[u8], &[u8]) = if op_code & TRUNCATED == 0 {
        (b"?\x89JOB     ,\0", b"?\x821A\xdf\xff*\0?\xc3\x81B\0?\0")
    } else {
        (b"?\x09JOB     ,", b"?\x021A?\x00?\x03 BC")
    };
    let with_op_code = |bytes: &[u8]| -> Vec<u8> {
        bytes.iter().map(|&byte| if byte == b'?' { op_code } else { byte }).collect()
    };

    let mut damaged = with_op_code(records);
    let at = random.usize(..damaged.len());
    let wrong_bytes = [random.u8(..), damaged[at] ^ 1 << random.u8(..8), 0x80, 0xff];
    damaged[at] = wrong_bytes[random.usize(..wrong_bytes.len())];

    let console = wire.call(73);
    wire.talk(console, "< NRJ876I READY S=40000\n> SIGNON ANN\n< RJS750I ON");
    let sender = match op_code & DEVICE {
        READER => wire.call(40002).0,
        PRINTER => wire.call(40003).1,
        _ => wire.call(40005).1,
    };

    let transaction = |sequence: u8, body: &[u8]| {
        [&[0xff, 0, 0, sequence, 0, 0, 0, 8 * body.len() as u8, 0], body].concat()
    };
    let end_of_data = vec![0xfe];
    let stream = [transaction(0, &with_op_code(heading)), transaction(1, &damaged), end_of_data];
    wire.send(sender, stream.concat());
}

/// `check` judges a transaction's records at once, and `dissect` one by one.
#[test]
fn skimming_a_transaction_finds_what_reading_it_finds() {
    let mut random = fastrand::Rng::with_seed(7);
    let mut wire = Wire::default();
    for op_code in [0xc4, 0x84, 0xc3, 0x85].repeat(150) {
        add_damaged_session(&mut wire, op_code, &mut random);
    }

    let findings = |command: &str| {
        let lines = rjescope(&format!("{command} - --format jsonl"), &wire.pcap()).json();
        (pick(&lines, "finding", "conn"), pick(&lines, "finding", "rule"))
    };
    let checked = findings("check");
    assert_eq!(checked, findings("dissect"));

    let (_, rules) = checked;
    let kinds = BTreeSet::from_iter(rules);
    assert!(kinds.len() >= 7, "{kinds:?}");
}

/// `check` divides a compressed listing's transaction at a zero, which may also be a character.
#[test]
fn skimming_counts_records_whose_characters_look_like_records() {
    const HEADING: &[u8] = b"\xff\0\0\0\0\0\0\x60\0\x84\x89JOB     ,\0";
    const PLAIN: &[u8] = b"\x84\x82 A\0";
    const WITH_ZEROS: &[u8] = b"\x84\x8b \0\x84\x82 A\0\x84\x82 A\0";

    for place in 0..4 {
        let mut records = [PLAIN; 4];
        records[place] = WITH_ZEROS;
        let body = records.concat();
        let header = [0xff, 0, 0, 1, 0, 0, 0, 8 * body.len() as u8, 0];

        let mut wire = Wire::default();
        let console = wire.call(73);
        wire.talk(console, "< NRJ876I READY S=40000\n> SIGNON ANN\n< RJS750I ON");
        let (_, printer) = wire.call(40003);
        wire.send(printer, [HEADING, &header, &body, &[0xfe]].concat());

        // Three lines, two headers, five records and End-of-Data.
        let report = rjescope("check -", &wire.pcap()).ok().out;
        assert!(report.contains("11 messages, no findings"), "{place}: {report}");
    }
}
