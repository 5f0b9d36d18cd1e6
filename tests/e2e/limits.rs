//! Input that is built to cost much, and the short cuts that ordinary input takes.

use std::process::Command;

use crate::support::process::run_other;
use crate::support::wire::{Wire, transaction};
use crate::support::{pick, rjescope};

#[path = "../../bench/captures.rs"]
mod captures;

#[test]
fn costly_input_meets_a_limit_within_bounded_memory() {
    for (kind, scale, words) in [
        ("half-open", 0.03, "idle connections closed early"),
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

/// `check` judges a transaction's records at once, and `dissect` one by one.
#[test]
fn skimming_a_transaction_finds_what_reading_it_finds() {
    let (mut random, mut wire) = (fastrand::Rng::with_seed(7), Wire::default());
    for round in 0..600 {
        let (op, offset) = [(0xc4, 3), (0x84, 3), (0xc3, 2), (0x85, 5)][round % 4];
        let console = wire.call(73);
        wire.talk(console, "< NRJ876I READY S=40000\n> SIGNON ANN\n< RJS750I ON");
        let (user, host) = wire.call(40000 + offset);
        let records: &[u8] = if op & 0x40 == 0 {
            b"?\x821A\xdf\xff*\0?\xc3\x81B\0?\0"
        } else {
            b"?\x021A?\x00?\x03 BC"
        };
        let mut body: Vec<u8> =
            records.iter().map(|&byte| if byte == b'?' { op } else { byte }).collect();
        let header = |seq: u8, body: &[u8]| {
            [&[0xff, 0, 0, seq, 0, 0, 0, 8 * body.len() as u8, 0], body].concat()
        };
        let first = if op & 0x40 == 0 {
            header(0, &[&[op, 0x89][..], b"JOB     ,\0"].concat())
        } else {
            transaction(0, op, &[b"JOB     ,"])
        };
        let at = random.usize(..body.len());
        body[at] = [random.u8(..), body[at] ^ 1 << random.u8(..8), 0x80, 0xff][random.usize(..4)];
        wire.send(
            if offset == 2 { user } else { host },
            [first, header(1, &body), vec![0xfe]].concat(),
        );
    }
    let findings = |command: &str| {
        let lines = rjescope(&format!("{command} - --format jsonl"), &wire.pcap()).json();
        ["conn", "rule"].map(|key| pick(&lines, "finding", key))
    };
    let found = findings("check");
    assert_eq!(found, findings("dissect"));
    assert!(found[1].iter().collect::<std::collections::BTreeSet<_>>().len() >= 7, "{found:?}");
}
