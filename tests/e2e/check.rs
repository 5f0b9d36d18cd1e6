//! `check` and `rules` as commands.

use std::collections::BTreeSet;
use std::ops::Range;

use crate::dialogues::{self, LOG_ON};
use crate::support::wire::{Wire, pcap, transaction};
use crate::support::{column, pick, rjescope};

fn faulty() -> Vec<u8> {
    let mut wire = Wire::dialogue(
        5,
        &format!("{LOG_ON}> OUT=4000:<Q>\n< 501 No\n> OP\n< 230 OK\n> INPASS sesame"),
    );
    let console = wire.call(73);
    wire.talk(console, "< NRJ876I READY S=40000\n> SIGNON ANN\n> HELLO");
    let (reader, _) = wire.call(40002);
    wire.send(
        reader,
        [transaction(0, 0xc3, &[b"//A JOB"]), transaction(2, 0xc3, &[b"//"])].concat(),
    );
    wire.pcap()
}

#[test]
fn findings_read_like_a_compiler_s() {
    for format in ["text", "jsonl", "junit"] {
        let run = rjescope(&format!("check - --format {format}"), &faulty());
        assert_eq!(run.code, 1);
        insta::assert_snapshot!(format, run.out);
    }
    insta::assert_snapshot!("in_place", rjescope("dissect - --session 1", &faulty()).ok().out);
}

#[test]
fn flags_choose_what_counts() {
    let code = |flags: &str| rjescope(&format!("check - {flags}"), &faulty()).code;
    assert_eq!(code("--session 1 --judge server"), 0);
    assert_eq!(code("--session 1 --judge client"), 1);
    assert_eq!(code("--protocol netrjs --allow rfc740.sequence"), 0);
    assert_eq!(code("--protocol netrjs --allow rfc740.sequence --deny warnings"), 1);
    rjescope("check - --allow sequence", &faulty())
        .says(2, "Did you mean rfc740.sequence or rfc114.sequence?");
    assert_eq!(
        pick(&rjescope("dissect - --format jsonl", &faulty()).json(), "finding", "rule").len(),
        5
    );
    assert!(!rjescope("dissect - --no-findings", &faulty()).ok().out.contains("!!"));
}

#[test]
fn nothing_to_judge_is_no_pass() {
    rjescope("check -", &pcap(1, [])).says(2, "nothing to judge");
    rjescope("check -", &Wire::dialogue(21, "< 220 Hi\n> USER ann\n< 230 In").pcap())
        .says(2, "FTP is judged only");
    rjescope("check - --judge client", &Wire::dialogue(5, "< 300 Hi").pcap())
        .says(2, "from a client");
    assert!(
        rjescope("check - --format junit", &pcap(1, []))
            .says(2, "nothing")
            .out
            .contains("<failure")
    );
}

#[test]
fn a_flood_of_one_fault_is_counted() {
    let run = rjescope(
        "check - --format jsonl",
        &Wire::dialogue(5, &format!("{LOG_ON}{}", "> FROB\n< 500 No\n".repeat(50))).pcap(),
    );
    assert_eq!(pick(&run.json(), "finding", "rule").len(), 20);
    assert_eq!(
        [pick(&run.json(), "summary", "errors"), pick(&run.json(), "summary", "unlisted")],
        [["50"], ["30"]]
    );
}

#[test]
fn one_habit_in_many_sessions_is_shown_a_few_times_and_counted() {
    let mut wire = Wire::default();
    for index in 0..60 {
        let rest = if index == 50 { "> OP\n< 230 OK\n" } else { "> FROB\n< 500 No\n" };
        let ends = wire.call(5);
        wire.talk(ends, &format!("{LOG_ON}{rest}> BYE\n< 231 Bye"));
        wire.close(ends.1);
    }
    let check = |flags: &str| rjescope(&format!("check - {flags}"), &wire.pcap()).out;

    let text = check("");
    assert_eq!(text.matches("error[").count(), 4, "{text}");
    assert_eq!(text.matches("FAIL").count(), 21, "{text}");
    assert!(text.contains("FAIL  session 50,"), "{text}");
    insta::assert_snapshot!("digest", text[text.find("not shown").unwrap()..]);

    assert_eq!(check("--all").matches("error[").count(), 60);
    assert_eq!(check("--format jsonl").lines().count(), 120);
    assert_eq!(check("--format junit").matches("<failure").count(), 60);
}

/// The bytes of each packet in a little-endian pcap file, with its record's header.
fn packet_ranges(capture: &[u8]) -> Vec<Range<usize>> {
    const FILE_HEADER: usize = 24;
    const RECORD_HEADER: usize = 16;
    const LENGTH_OFFSET: usize = 8;

    let mut ranges = Vec::new();
    let mut start = FILE_HEADER;
    while let Some(length) = capture.get(start + LENGTH_OFFSET..).and_then(<[u8]>::first_chunk) {
        let end = start + RECORD_HEADER + u32::from_le_bytes(*length) as usize;
        ranges.push(start..end);
        start = end;
    }
    ranges
}

/// Asserts that `check` finds no error if the capture misses any one packet, or starts or ends at any.
pub fn assert_no_error_without_any_one_packet(capture: &[u8], flags: &str) {
    let packets = packet_ranges(capture);
    for (frame, packet) in (1..).zip(&packets) {
        let late_start = packets[0].start..packet.end;
        let early_end = packet.start..capture.len();

        for missing in [packet.clone(), late_start, early_end] {
            let rest = [&capture[..missing.start], &capture[missing.end..]].concat();
            let run = rjescope(&format!("check - {flags}"), &rest);
            assert!(
                run.code == 0 || run.err.contains("nothing to judge"),
                "without bytes {missing:?}, at frame {frame}: {}",
                run.out
            );
        }
    }
}

#[test]
fn what_the_capture_missed_is_nobody_s_fault() {
    for (name, wire) in dialogues::all() {
        assert!(rjescope("check -", &wire.pcap()).code == 0, "{name}");
        assert_no_error_without_any_one_packet(&wire.pcap(), "");
    }
    let mut wire = dialogues::rfc740();
    wire.packets.remove(9);
    assert!(
        rjescope("check -", &wire.pcap())
            .ok()
            .out
            .contains("not judged: what depends on bytes that the capture missed")
    );
}

#[test]
fn the_manual_s_table_is_the_program_s() {
    let table = rjescope("rules --format markdown", b"").ok().out;
    assert!(
        include_str!("../../docs/rules.md").ends_with(&table),
        "replace the table with: rjescope rules --format markdown"
    );
}

#[test]
fn a_rule_can_be_looked_up() {
    assert!(
        rjescope("rules rfc740.filler", b"")
            .ok()
            .out
            .starts_with("error[rfc740.filler]\n  Filler bits are zero.\n")
    );
    let ids = column(&rjescope("rules --format jsonl", b"").ok().json(), "rule");
    assert_eq!(ids.iter().collect::<BTreeSet<_>>().len(), ids.len());
    rjescope("rules nonsense", b"").says(2, "no such rule");
}
