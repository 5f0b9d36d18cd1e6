//! Servers, jobs, suites and replays, all inside this process.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::process::Command;
use std::thread;
use std::time::Duration;

use rjescope::{
    Capture, Charset, Device, ErrorKind, Protocol, Replay, Server, Side, Suite, Target, Verdict,
};

use crate::assert_fails;

const DECK: &str = include_str!("../../captures/hello.jcl");
const PATIENCE: Duration = Duration::from_secs(120);
const JOB_PROTOCOLS: [Protocol; 5] =
    [Protocol::Rfc360, Protocol::Rfc407, Protocol::Rfc477, Protocol::Rfc725, Protocol::Rfc740];

fn start(protocol: Protocol) -> (Server, Target) {
    let server = Server::builder(protocol).user("ann", "sesame").start().unwrap();
    let target = server.target().timeout(PATIENCE);
    (server, target)
}

#[test]
fn five_servers_run_a_job_at_once() {
    let servers = JOB_PROTOCOLS.map(start);

    thread::scope(|scope| {
        for (_, target) in &servers {
            scope.spawn(move || {
                let job = target.submit(DECK).unwrap();
                assert!(job.listing().contains("HELLO, ARPANET"), "{target:?}: {job:?}");
                assert!(job.punched().ends_with("ONE PUNCHED CARD\n"), "{target:?}: {job:?}");
                assert!(!job.dialogue.is_empty() && job.set_aside.is_empty());
                assert!(
                    !format!("{target:?} {:?}", job.dialogue).to_lowercase().contains("sesame")
                );
            });
        }
    });
}

#[test]
fn a_server_s_options_show_in_its_recording() {
    let folder = tempfile::tempdir().unwrap();
    let traffic = folder.path().join("traffic.pcap");
    let builder = Server::builder(Protocol::Rfc740).charset(Charset::Ebcdic).compressed();
    let server = builder.spool(folder.path().join("spool")).record(&traffic).start().unwrap();

    let job = server.target().submit(DECK).unwrap();
    server.stop().unwrap();

    let punched = job.outputs.iter().find(|output| output.device == Device::Punch).unwrap();
    assert!(punched.records.last().unwrap().starts_with(b"\xd6\xd5\xc5\x40"));
    assert!(folder.path().join("spool").read_dir().unwrap().count() > 0);

    let events = Capture::file(&traffic).read().unwrap().events;
    let is_output =
        |event: &&rjescope::Event| event.name == "netrjs.record" && event.from == Side::Server;
    let record = &events.iter().find(is_output).unwrap().fields;
    assert_eq!(
        (record.text("charset"), record.text("format")),
        (Some("ebcdic"), Some("compressed"))
    );
}

#[test]
fn a_dropped_server_has_closed_its_sessions_and_its_spool() {
    let spool = tempfile::tempdir().unwrap();
    let builder = Server::builder(Protocol::Rfc407).spool(spool.path());
    let server = builder.clone().start().unwrap();
    assert_fails(builder.clone().start(), ErrorKind::Input, "as the spool");

    let mut client = TcpStream::connect(server.address()).unwrap();
    client.set_read_timeout(Some(PATIENCE)).unwrap();
    client.read_exact(&mut [0; 4]).unwrap();

    let closing =
        thread::spawn(move || client.read_to_end(&mut Vec::new()).map_err(|it| it.kind()));
    drop(server);
    assert!(matches!(closing.join().unwrap(), Ok(_) | Err(std::io::ErrorKind::ConnectionReset)));
}

/// It is also the child of the next test.
#[test]
fn a_bit_of_everything() {
    let (_server, target) = start(Protocol::Rfc740);
    target.submit(DECK).unwrap();
    Capture::file("captures/telnet.pcap").snapshot().unwrap();
    Capture::bytes(&std::fs::read("captures/telnet.pcap").unwrap()[..500]).read().unwrap();

    let (_server, target) = start(Protocol::Rfc114);
    Suite::new().only("request.store").run(&target).unwrap().assert_passed();
    Replay::file("captures/rfc114.pcap").run(&target).unwrap().assert_passed();

    // Linux lists the signals that have a handler, with a bit for each.
    if let Ok(status) = std::fs::read_to_string("/proc/self/status")
        && let Some(caught) = status.lines().find_map(|line| line.strip_prefix("SigCgt:"))
    {
        const HANGUP_INTERRUPT_TERMINATE: u64 = 1 << 0 | 1 << 1 | 1 << 14;
        assert_eq!(u64::from_str_radix(caught.trim(), 16).unwrap() & HANGUP_INTERRUPT_TERMINATE, 0);
    }
}

#[test]
fn nothing_is_printed() {
    let mut child = Command::new(std::env::current_exe().unwrap());
    let output = child.args(["live::a_bit_of_everything", "--nocapture", "-q"]).output().unwrap();

    let printed = String::from_utf8(output.stdout).unwrap();
    assert!(printed.starts_with("\nrunning 1 test\n.\ntest result: ok. 1 passed"), "{printed}");
    assert_eq!(String::from_utf8(output.stderr).unwrap(), "");
}

#[test]
fn mistaken_options_are_named() {
    use ErrorKind::{Input, NothingJudged, Usage};

    let rje = || Server::builder(Protocol::Rfc477);
    assert_fails(Server::start(Protocol::Ftp), Usage, "no server for ftp");
    assert_fails(rje().compressed().start(), Usage, "for rfc740");
    assert_fails(rje().user("ann", "far too long").start(), Usage, "could never log on");
    assert_fails(rje().user("a:b", "").start(), Usage, "without a colon");
    assert_fails(rje().record("no/such/folder").start(), Input, "cannot create");

    let (_server, target) = start(Protocol::Rfc407);
    assert_fails(target.submit("x".repeat(81)), Input, "cannot send the deck");
    assert_fails(target.clone().charset(Charset::Ebcdic).submit(DECK), Usage, "for rfc740");
    assert_fails(target.clone().account("a\r\nBYE").submit(DECK), Usage, "control characters");
    assert_fails(target.clone().timeout(Duration::ZERO).submit(DECK), Usage, "above zero");

    assert_fails(Suite::new().only("nonsense").run(&target), Usage, "no case nonsense");
    assert_fails(Suite::new().set("acount", "1").run(&target), Usage, "no case uses `acount`");
    assert_fails(Suite::new().allow("nonsense").run(&target), Usage, "no rule");
    assert_fails(Suite::new().skip("rfc407").run(&target), NothingJudged, "no case was run");

    let sample = || Replay::file("captures/telnet.pcap");
    assert_fails(Replay::script("nonsense").run(&target), Input, "the script");
    assert_fails(Replay::file("captures/rfc740.pcap").run(&target), Usage, "speaks rfc740");
    assert_fails(sample().ignore("(").run(&target), Usage, "\"(\"");
    assert_fails(sample().set("a b", "").run(&target), Usage, "no name");

    let copy = tempfile::NamedTempFile::new().unwrap();
    std::fs::copy("captures/telnet.pcap", &copy).unwrap();
    assert_fails(Replay::file(&copy).run(&target.record(&copy)), Usage, "the capture itself");
}

/// A server that sends `words` to every client, and closes once the client has sent something.
fn saying(protocol: Protocol, words: &'static [u8]) -> Target {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let target = Target::new(protocol, listener.local_addr().unwrap()).timeout(PATIENCE);

    thread::spawn(move || {
        for mut client in listener.incoming().flatten() {
            let _ = client.write_all(words).and_then(|()| client.read(&mut [0; 4096]));
        }
    });
    target
}

#[test]
fn a_server_that_breaks_off_is_an_error_of_the_session() {
    let error = saying(Protocol::Rfc407, b"300 Ready\r\n").submit(DECK).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Session, "{error}");
}

#[test]
fn a_failed_case_says_what_was_expected() {
    let folder = tempfile::tempdir().unwrap();
    let (_server, target) = start(Protocol::Rfc407);

    // The server accepts the password that the cases take for a wrong one.
    let suite = Suite::new().only("log-on.wrong-password").set("wrong", "sesame");
    let report = suite.save_failures(folder.path()).run(&target).unwrap();

    let case = report.failures().next().unwrap();
    assert!(!report.passed() && case.differences[0].expected.is_some(), "{case:?}");
    assert!(case.cite.as_ref().unwrap().starts_with("RFC 407"));
    assert_eq!(case.differences[0].connection, "control");

    let saved = folder.path().join(format!("{}.pcap", case.id));
    assert!(saved.exists());
    assert_eq!(case.capture, Some(saved));

    let panic = std::panic::catch_unwind(|| report.assert_passed()).unwrap_err();
    assert!(panic.downcast_ref::<String>().unwrap().contains(&format!("FAIL  {}", case.id)));
}

#[test]
fn a_broken_rule_fails_a_replay_unless_it_is_allowed() {
    let target = saying(Protocol::Rfc407, b"300 Ready\n");
    let replay = Replay::script("rjescope-script 1\nsession rfc407\n< 300 Hi\n").deny_warnings();

    let report = replay.run(&target).unwrap();
    let case = &report.cases[0];
    assert_eq!((case.verdict, case.differences.len()), (Verdict::Fail, 0), "{report}");
    assert!(report.to_string().contains(&case.findings[0].to_string()));

    replay.allow(case.findings[0].rule).run(&target).unwrap().assert_passed();
}

#[test]
fn a_replay_reports_that_its_capture_is_cut_short() {
    let bytes = std::fs::read("captures/telnet.pcap").unwrap();
    let cut = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&cut, &bytes[..bytes.len() - 1]).unwrap();

    let (_server, target) = start(Protocol::Rfc407);
    let report = Replay::file(&cut).run(&target).unwrap();
    assert!(report.warnings[0].contains("cut short"), "{report}");
    assert!(report.to_string().ends_with(&report.warnings[0]));
}

#[test]
fn a_warning_fails_a_capture_only_if_it_is_denied() {
    let traffic = tempfile::NamedTempFile::new().unwrap();

    // 446 is RFC 360's misprint for 466.
    let target = saying(Protocol::Rfc360, b"300 Ready\r\n446 Oops\r\n").record(&traffic);
    let replay = Replay::script("rjescope-script 1\nsession rfc360\n< 300 Hi\n< 446 Oops\n");
    replay.run(&target).unwrap().assert_passed();

    let port = Capture::file(&traffic).read().unwrap().connections[0].server.port();
    let capture = || Capture::file(&traffic).decode_as(port, Protocol::Rfc360);

    let judgement = capture().check().unwrap();
    assert!(judgement.passed() && !judgement.findings.is_empty(), "{judgement}");
    assert!(!capture().deny_warnings().check().unwrap().passed());
}

#[test]
fn a_chosen_session_that_cannot_be_played_is_an_error() {
    let (_server, target) = start(Protocol::Rfc407);
    let capture = || Replay::file("captures/telnet.pcap");
    let script = Replay::script("rjescope-script 1\nsession rfc407\n< 300 Hi\n");

    capture().conn(0).run(&target).unwrap().assert_passed();
    for replay in [capture().conn(0).conn(99), capture().conn(99), script.conn(0).conn(99)] {
        assert_fails(replay.run(&target), ErrorKind::Usage, "session 99");
    }
}

#[test]
fn a_replay_decodes_its_capture_as_it_is_told() {
    let (_server, target) = start(Protocol::Rfc407);
    let path = "captures/telnet.pcap";
    let port = Capture::file(path).read().unwrap().connections[0].server.port();

    let as_netrjs = Replay::file(path).decode_as(port, Protocol::Rfc740);
    assert_fails(as_netrjs.run(&target), ErrorKind::Usage, "speaks rfc740");

    assert_fails(Replay::file(path).host("nonsense").run(&target), ErrorKind::Usage, "nonsense");
    Replay::file(path).host("65=127.0.0.1").run(&target).unwrap().assert_passed();
}
