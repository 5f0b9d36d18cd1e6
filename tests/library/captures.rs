//! The sources of a capture, its options, and its errors.

use std::fs;
use std::process::Command;

use rjescope::{Capture, Charset, ErrorKind, Protocol, Side};

use crate::{assert_fails, rjescope};

const TELNET: &str = "captures/telnet.pcap";
const FAULTY_READER: &str = "captures/faulty-netrjs-reader.pcap";
const PCAP_HEADER: usize = 24;

#[test]
fn bytes_and_a_compressed_reader_give_what_the_file_does() {
    let expected = Capture::file("fuzz/seeds/capture/job.pcap").snapshot().unwrap();
    let bytes = fs::read("fuzz/seeds/capture/job.pcap").unwrap();
    let compressed = fs::File::open("fuzz/seeds/capture/job.gz").unwrap();

    assert_eq!(Capture::bytes(&bytes).snapshot().unwrap(), expected);
    assert_eq!(Capture::reader(compressed).snapshot().unwrap(), expected);
}

#[test]
fn a_judgement_displays_as_check_prints_it() {
    let judgement = Capture::file(FAULTY_READER).check().unwrap();
    assert_eq!(judgement.findings.len(), 1);
    assert_eq!(format!("{judgement}\n"), rjescope(&["check", FAULTY_READER]));

    let panic = std::panic::catch_unwind(|| judgement.assert_passed()).unwrap_err();
    assert!(panic.downcast_ref::<String>().unwrap().contains("error[rfc740.sequence]"));
}

#[test]
fn a_note_fails_nothing() {
    let judgement = Capture::file("captures/arpanet/rfc114.pcap").deny_warnings().check().unwrap();
    assert_eq!(judgement.findings[0].rule, "rfc114.unaligned");
    judgement.assert_passed();
}

#[test]
fn a_cut_is_not_hidden() {
    let bytes = fs::read(TELNET).unwrap();
    let cut = || Capture::bytes(&bytes[..bytes.len() - 1]);

    let judgement = cut().check().unwrap();
    assert!(judgement.warnings[0].contains("cut short"), "{judgement}");
    assert!(judgement.to_string().contains("\nwarning: the capture is cut short"));

    assert_fails(cut().snapshot(), ErrorKind::Input, "cut short");
    assert_fails(cut().snapshot_jsonl(), ErrorKind::Input, "cut short");
}

#[test]
fn the_options_change_the_decoding() {
    let server = Capture::file(TELNET).read().unwrap().connections[0].server;
    assert!(server.socket_addr().unwrap().ip().is_loopback());

    let as_ftp = Capture::file(TELNET).decode_as(server.port(), Protocol::Ftp);
    assert_eq!(as_ftp.read().unwrap().events[0].name, "ftp.reply");

    let misread = Capture::file("captures/rfc740.pcap").charset(Charset::Ebcdic).read().unwrap();
    let card = misread.events.iter().find(|event| event.name == "netrjs.record").unwrap();
    assert_eq!(card.fields.text("charset"), Some("ebcdic"));

    assert_fails(Capture::file(TELNET).host("nonsense").read(), ErrorKind::Usage, "nonsense");
}

#[test]
fn a_capture_that_cannot_be_read_is_an_error() {
    assert_fails(Capture::file("none.pcap").read(), ErrorKind::Input, "cannot open none.pcap");
    assert_fails(Capture::file("README.md").read(), ErrorKind::Input, "cannot read README.md");
    assert_fails(Capture::files([""; 0]).read(), ErrorKind::Usage, "at least one file");
}

#[test]
fn what_precedes_damage_is_still_passed_on() {
    let mut bytes = fs::read(TELNET).unwrap();
    bytes.extend([0xff; 64]);

    let mut items = 0;
    assert_fails(Capture::bytes(&bytes).for_each(|_| items += 1), ErrorKind::Input, "damaged");
    assert!(items > 10);
}

#[test]
fn what_the_program_warns_of_is_returned() {
    let bytes = fs::read(TELNET).unwrap();
    let cut = Capture::bytes(&bytes[..bytes.len() - 1]).read().unwrap();
    assert!(cut.warnings[0].contains("cut short"), "{:?}", cut.warnings);

    let empty = tempfile::NamedTempFile::new().unwrap();
    let both = Capture::files([TELNET.as_ref(), empty.path()]).read().unwrap();
    assert!(both.warnings[0].contains("is empty"), "{:?}", both.warnings);
}

#[test]
fn a_capture_without_a_session_passes_no_test() {
    let bytes = fs::read(TELNET).unwrap();
    let empty = || Capture::bytes(&bytes[..PCAP_HEADER]);

    assert!(empty().read().unwrap().warnings[0].contains("no packets"));
    assert_fails(empty().check(), ErrorKind::NothingJudged, "no packets");
    assert_fails(empty().snapshot(), ErrorKind::NothingJudged, "no packets");
}

#[test]
fn the_verdict_is_the_program_s_with_each_option() {
    type Choose = fn(Capture<'static>) -> Capture<'static>;
    let options: [(&[&str], Choose); 5] = [
        (&[], |capture| capture),
        (&["--judge", "client"], |capture| capture.judge(Side::Client)),
        (&["--judge", "server"], |capture| capture.judge(Side::Server)),
        (&["--allow", "rfc740.sequence"], |capture| capture.allow("rfc740.sequence")),
        (&["--deny", "warnings"], |capture| capture.deny_warnings()),
    ];

    for path in [TELNET, FAULTY_READER, "captures/faulty-rje-server.pcap"] {
        for (flags, choose) in options {
            let mut check = Command::new(env!("CARGO_BIN_EXE_rjescope"));
            check.args(["check", path]).args(flags).env_remove("CLICOLOR_FORCE");
            let output = check.output().unwrap();
            let printed = String::from_utf8(output.stdout).unwrap();

            let judgement = choose(Capture::file(path)).check().unwrap();
            assert_eq!(judgement.passed(), output.status.success(), "{path} {flags:?}");
            assert_eq!(format!("{judgement}\n"), printed, "{path} {flags:?}");
        }
    }

    assert_fails(Capture::file(TELNET).allow("nonsense").check(), ErrorKind::Usage, "no rule");
}

#[test]
fn raw_bytes_are_masked_unless_secrets_are_shown() {
    let password_line = |capture: Capture<'_>| {
        let events = capture.read().unwrap().events;
        events.into_iter().find(|event| event.fields.text("verb") == Some("PASS")).unwrap().raw
    };

    assert!(password_line(Capture::file(TELNET)).contains(&b'*'));
    assert!(!password_line(Capture::file(TELNET).show_secrets()).contains(&b'*'));
}
