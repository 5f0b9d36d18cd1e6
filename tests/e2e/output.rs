//! Formats, selection, masking and terminal manners.

use std::io::{Read, Write};

use crate::dialogues::{self, LOG_ON, rfc360, rfc740};
use crate::support::process::Process;
use crate::support::wire::{Wire, ebcdic};
use crate::support::{column, command, events, rjescope};

#[test]
fn each_format_reads_well() {
    let capture = rfc740().pcap();
    insta::assert_snapshot!(
        "tree_and_bytes",
        rjescope("dissect - -v -x --conn 1", &capture).ok().out
    );
    insta::assert_snapshot!(
        "table",
        rjescope("dissect - --format table", &dialogues::rfc114_session().pcap()).ok().out
    );
    insta::assert_snapshot!(
        "connections",
        rjescope("connections -", &dialogues::rfc407().pcap()).ok().out
    );
    insta::assert_snapshot!(
        "connections_jsonl",
        rjescope("connections - --format jsonl", &capture).ok().out
    );
    insta::assert_snapshot!("follow", rjescope("follow - --conn 0", &rfc360().pcap()).ok().out);
}

#[test]
fn every_event_has_the_common_keys() {
    for (_, wire) in dialogues::all() {
        let found = events(&wire.pcap());
        for key in ["type", "conn", "frame", "time", "from"] {
            assert!(!column(&found, key).is_empty());
        }
    }
}

#[test]
fn passwords_show_only_on_request() {
    let mut wires = Vec::from(dialogues::all().map(|(_, wire)| wire));
    wires.pop();
    for mistake in [
        "PAS sesame",
        "sesame",
        "PASSsesame",
        "PASS ses\x7fsesame",
        "pass=sesame extra",
        "PASS sesame!\n< 501 Bad: sesame!\n< PASS sesame!",
        "OP a\rPASS sesame",
    ] {
        wires.push(Wire::dialogue(
            5,
            &format!("< 300 Hi\n> USER ann\n< 330 More\n> {mistake}\n< 500 What"),
        ));
    }
    let mut cut = Wire::default();
    let control = cut.call(5);
    cut.talk(control, "< 300 Hi");
    cut.miss(control.0, "PASS ");
    cut.talk(control, "> sesame\n< 230 In");
    wires.push(cut);
    let hex = |bytes: &[u8]| bytes.iter().map(|byte| format!("{byte:02x}")).collect::<String>();
    let leaks = |text: &str| {
        let text = text.to_lowercase().replace(' ', "");
        ["sesa", "same", &hex(b"sesa"), &hex(b"same"), &hex(&ebcdic("SESA"))]
            .iter()
            .any(|part| text.contains(part))
    };
    for wire in wires {
        for arguments in [
            "dissect - -v -x",
            "dissect - --format jsonl -x",
            "dissect - --format table",
            "follow - --conn 0",
        ] {
            let masked = rjescope(arguments, &wire.pcap()).ok().out;
            assert!(!leaks(&masked), "{masked}");
            assert!(leaks(
                &rjescope(&format!("{arguments} --show-secrets"), &wire.pcap()).ok().out
            ));
        }
    }
}

#[test]
fn captured_text_cannot_steer_a_terminal() {
    let capture =
        Wire::dialogue(5, "< 300 \x1b[2J\u{9b}\u{202e}é\n> OP \x07\x1b]0;x\n> INPUT=\x1b:T/\x1b")
            .pcap();
    for arguments in [
        "dissect - -v -x",
        "dissect - --format jsonl",
        "dissect - --format table",
        "follow - --conn 0",
    ] {
        let text = rjescope(arguments, &capture).ok().out;
        assert!(
            text.contains('é') && !text.contains(['\x1b', '\x07', '\u{9b}', '\u{202e}']),
            "{text}"
        );
    }
}

#[test]
fn colour_is_for_terminals_or_on_request() {
    assert!(!rjescope("dissect -", &rfc740().pcap()).out.contains('\x1b'));
    assert!(rjescope("dissect - --color always", &rfc740().pcap()).out.contains("\x1b[32mNRJ876I"));
}

#[test]
fn stable_output_is_the_same_for_another_run() {
    let run = |ports: [u16; 3]| {
        let mut wire = Wire::default();
        let control = wire.call(ports[0]);
        wire.talk(control, &format!("{LOG_ON}> INPUT={}\n< 240 Reading", ports[1]));
        let (_, reader) = wire.call_back(ports[1]);
        wire.send(reader, "//A JOB\r\n");
        let console = wire.call(ports[0] + 1);
        wire.talk(console, &format!("< NRJ876I READY S={}", ports[2]));
        let ftp = wire.call(21);
        wire.talk(
            ftp,
            &format!(
                "< 220 Hi\n> PORT 1,2,3,4,{},1\n< 200 OK\n> EPSV\n< 229 (|||{}|)",
                ports[1] >> 8,
                ports[2]
            ),
        );
        wire.packets.insert(3, wire.packets[2].clone());
        wire.packets.drain(3..3 + usize::from(ports[0] % 2));
        ["text -v -x", "jsonl -x", "table"].map(|format| {
            rjescope(&format!("dissect - --stable --format {format}"), &wire.pcap()).ok().out
        })
    };
    assert_eq!(run([9000, 4000, 5000]), run([33001, 40000, 51000]));
}

#[test]
fn selection_goes_by_connection_session_port_and_dialect() {
    let mut wire = rfc360();
    for script in
        ["> REINIT\n< 204 OK\n> INPUT\n< 260 ASSIGNED JOBID IS A.", "> INPUT=H50003\n< 240 Reading"]
    {
        let control = wire.call(6);
        wire.talk(control, &format!("{LOG_ON}{script}"));
    }
    let chosen = |flags: &str| {
        let found = column(
            &rjescope(&format!("dissect - --format jsonl {flags}"), &wire.pcap()).ok().json(),
            "conn",
        );
        found.into_iter().collect::<std::collections::BTreeSet<_>>().into_iter().collect::<String>()
    };
    assert_eq!(chosen("--conn 1,3"), "13");
    assert_eq!(chosen("--session 0"), "012");
    assert_eq!(chosen("--port 6"), "34");
    assert_eq!(chosen("--protocol rfc477"), "3");
    assert_eq!(chosen("--protocol rfc360,rfc407"), "0124");
    assert_eq!(chosen("--protocol rje --port 4000"), "1");
    assert_eq!(
        rjescope("dissect - --format jsonl --no-findings --protocol rfc477", &wire.pcap())
            .json()
            .len(),
        9
    );
    rjescope("dissect - --protocol netrjs", &wire.pcap()).says(0, "nothing matches");
    rjescope("follow - --conn 9", &wire.pcap()).says(2, "the last is 4");
}

#[test]
fn a_closed_pipe_ends_it_quietly() {
    let capture =
        Wire::dialogue(5, &format!("< 300 Hi\n{}", "> STATUS\n< 100 Up\n".repeat(5000))).pcap();
    let mut process = Process::spawn(&mut command(&["dissect", "-"]));
    let mut stdin = process.take_stdin();
    std::thread::spawn(move || stdin.write_all(&capture));

    process.take_stdout().read_exact(&mut [0; 10]).unwrap();
    assert_eq!(process.finish(b"").ok().err, "");
}

/// Two NETRJS sessions, in which each of these orders is chance: of the sessions, of the channels'
/// openings, and of what the connections carry.
fn interleaved(is_reversed: bool) -> Vec<u8> {
    use crate::support::wire::{Wire, transaction};

    fn ordered<T>(is_reversed: bool, mut items: [T; 2]) -> [T; 2] {
        if is_reversed {
            items.reverse();
        }
        items
    }

    let mut wire = Wire::default();
    let first_base = if is_reversed { 41000 } else { 40000 };
    for (base, user) in (first_base..).step_by(10).zip(ordered(is_reversed, ["ANN", "BOB"])) {
        let console = wire.call(73);
        wire.talk(console, &format!("< NRJ876I READY S={base}\n> SIGNON {user}\n< RJS750I ON"));

        for offset in ordered(is_reversed, [2, 3]) {
            let (client, server) = wire.call(base + offset);
            if offset == 2 {
                wire.send(client, transaction(1, 0xc3, &[b"//A JOB"]));
                wire.talk(console, "> STATUS");
            } else {
                wire.send(server, transaction(0, 0xc4, &[b"A       ,", b"1HELLO"]));
            }
        }
    }
    wire.pcap()
}

#[test]
fn a_sorted_snapshot_does_not_depend_on_how_connections_interleave() {
    let both = |flags: &str| {
        [false, true]
            .map(|order| rjescope(&format!("dissect - {flags}"), &interleaved(order)).ok().out)
    };

    for format in ["text -v -x", "table", "jsonl"] {
        let [one, other] = both(&format!("--stable --format {format}"));
        assert_ne!(one, other);
        let [one, other] = both(&format!("--stable --sorted --format {format}"));
        assert_eq!(one, other);
    }
    insta::assert_snapshot!("sorted", both("--stable --sorted")[0]);

    let lines = rjescope("dissect - --stable --sorted --format jsonl", &interleaved(true)).json();
    assert_eq!(crate::support::pick(&lines, "netrjs.transaction", "conn"), ["1", "2", "4", "5"]);
    assert_eq!(crate::support::pick(&lines, "netrjs.transaction", "session"), ["0", "0", "3", "3"]);
    rjescope("dissect - --sorted", b"").says(2, "--stable");
}
