//! The conformance suites pass against our own side, and fail on every single fault.

use std::collections::BTreeSet;
use std::time::Duration;

use crate::support::live::{ReservedPort, Server};
use crate::support::proxy::Change::{self, Close, DropLine, To};
use crate::support::proxy::{Fault, Proxy};
use crate::support::timing::{LONG_TIMEOUT, PATIENCE, in_parallel, with_short_timer};
use crate::support::{Run, column, pick, rjescope};

const PROTOCOLS: [&str; 6] = ["rfc360", "rfc407", "rfc477", "rfc725", "rfc740", "rfc114"];

fn serve(protocol: &str) -> Server {
    let root = if protocol == "rfc725" { "--root @" } else { "" };
    Server::start(&format!("{protocol} --user ann:sesame {root}"))
}

fn conform(protocol: &str, port: u16, options: &str) -> Run {
    rjescope(&format!("conform {protocol} --connect {port} --format jsonl {options}"), b"")
}

/// The arguments with which our own client runs a job, or stores a file and gets it back.
fn client(protocol: &str, address: &str) -> String {
    let options = format!("--connect {address} {LONG_TIMEOUT}");
    match protocol {
        "rfc114" => format!("transfer {options} store a captures/hello.jcl + retrieve a"),
        _ => format!("submit {protocol} {options} --login ann:sesame -o - captures/hello.jcl"),
    }
}

fn listed_cases(arguments: &str) -> Vec<serde_json::Value> {
    rjescope(&format!("conform {arguments} --list --format jsonl"), b"").ok().json()
}

#[test]
fn our_servers_pass_every_case() {
    in_parallel(["rfc360", "rfc407", "rfc477", "rfc725"], |protocol| {
        let server = serve(protocol);
        let options = format!("--login ann:sesame --deny warnings {LONG_TIMEOUT}");
        let lines = conform(protocol, server.address.port(), &options).ok().json();

        let listed = listed_cases(protocol);
        assert!(!listed.is_empty());
        assert_eq!(pick(&lines, "case", "id"), column(&listed, "id"));
        assert!(pick(&lines, "case", "result").iter().all(|result| result == "pass"), "{protocol}");
        assert!(column(&listed, "allowed").iter().all(|allowed| !allowed.is_empty()));
    });
}

#[test]
fn our_clients_pass_every_case() {
    in_parallel(PROTOCOLS, |protocol| {
        let command = format!("{} {}", env!("CARGO_BIN_EXE_rjescope"), client(protocol, "{}"));
        let options = format!("--listen 0 {LONG_TIMEOUT} --deny warnings");
        let run = rjescope(&format!("conform {protocol} {options} -- {command}"), b"").ok();
        assert!(run.out.ends_with(" 0 failed, 0 skipped\n"), "{}", run.out);
    });

    rjescope("conform rfc407 --listen 0 -- true", b"")
        .says(2, "the client ended before it connected");
}

/// The protocol, the case that must fail, what the server sends, and what becomes of it.
#[rustfmt::skip]
const SERVER_FAULTS: &[(&str, &str, &[u8], Change)] = &[
    ("rfc360", "log-on.accepted", b"230 ", To(b"200 ")),
    ("rfc360", "log-on.wrong-password", b"431 ", To(b"230 ")),
    ("rfc360", "log-off.idle", b"231 ", Close),
    ("rfc360", "input.no-path", b"360 ", To(b"504 ")),
    ("rfc360", "abort.nothing", b"202 ", To(b"201 ")),
    ("rfc360", "abort.input", b"201 ", To(b"202 ")),
    ("rfc360", "input.stack", b"260 Job J2", DropLine),
    ("rfc360", "output.cycle", b"SECOND CARD", DropLine),
    ("rfc360", "op.message", b"200 ", To(b"200")),
    ("rfc407", "syntax.greeting", b"300 ", To(b"220 ")),
    ("rfc407", "syntax.unknown-command", b"500 ", To(b"501 ")),
    ("rfc407", "syntax.merged-commands", b"464 ", DropLine),
    ("rfc407", "log-on.needed", b"504 ", To(b"464 ")),
    ("rfc407", "log-off.during-input", b"232 ", To(b"231 ")),
    ("rfc407", "reinit.forgets", b"204 ", To(b"200 ")),
    ("rfc407", "input.path-in-command", b"240 ", DropLine),
    ("rfc407", "output.cycle", b"261 ", DropLine),
    ("rfc407", "output.cycle", b"FIRST", Close),
    ("rfc407", "output.records", b"FIRST ", To(b"FIRST")),
    ("rfc407", "output.lines-ebcdic", b"\xe2\xc5\xc3\xd6\xd5\xc4", To(b"SECOND")),
    ("rfc407", "cancel.job", b"262 Job J1", To(b"262 Job J9")),
    ("rfc407", "cancel.unknown", b"464 ", To(b"262 ")),
    ("rfc407", "status.job", b"161 ", To(b"160 ")),
    ("rfc407", "alter.unknown", b"464 ", To(b"465 ")),
    ("rfc407", "cards.unknown", b"507 ", DropLine),
    ("rfc407", "control.restart", b"203 ", To(b"200 ")),
    ("rfc477", "syntax.greeting", b"300 ", DropLine),
    ("rfc477", "log-on.long-name", b"501 ", To(b"330 ")),
    ("rfc477", "input.no-print-path", b"505 ", To(b"360 ")),
    ("rfc477", "output.cycle", b"240 ", DropLine),
    ("rfc477", "output.asa", b"1JOB", To(b"?JOB")),
    ("rfc477", "status.server", b"100 ", To(b"160 ")),
    ("rfc477", "control.unimplemented", b"506 ", To(b"202 ")),
    ("rfc477", "local.prompt", b"#", To(b"*")),
    ("rfc725", "log-on.greeting", b"220 ", To(b"300 ")),
    ("rfc725", "log-on.wrong-password", b"530 ", To(b"421 ")),
    ("rfc725", "log-on.password-first", b"503 ", To(b"230 ")),
    ("rfc725", "log-off.bye", b"221 ", DropLine),
    ("rfc725", "telnet.schedule", b"360 ", To(b"226 ")),
    ("rfc725", "telnet.schedule", b"260 ", DropLine),
    ("rfc725", "telnet.output", b"SECOND CARD", DropLine),
    ("rfc725", "telnet.output", b"226 ", Close),
    ("rfc725", "data.lines", b"SECOND", To(b"SEC0ND")),
    ("rfc725", "data.blocks", b"\x40\x00\x00", Close),
    ("rfc725", "cancel.unknown", b"563 ", To(b"564 ")),
];

/// The same for what a client sends. The plain case must fail.
#[rustfmt::skip]
const CLIENT_FAULTS: &[(&str, &[u8], Change)] = &[
    ("rfc360", b"INPUT\r", Close),
    ("rfc407", b"USER", DropLine),
    ("rfc407", b"OUT=", To(b"OUT ")),
    ("rfc477", b"INPATH", DropLine),
    ("rfc725", b"SCHED", To(b"SHED")),
    ("rfc740", b"SIGNON", To(b"LOGON")),
    ("rfc740", b"\xff\x00\x00\x00", To(b"\xff\x00\x00\x07")),
    ("rfc740", b"\x00\xc3", To(b"\x00\xc4")),
    ("rfc740", b"\xfe", Close),
    ("rfc114", b"IA", To(b"OA")),
    ("rfc114", b"*A", To(b".A")),
];

/// Bytes that nobody sends. A fault at these leaves the traffic as it is.
const NEVER_SENT: &[u8] = b"no such bytes";

/// How a case went through a proxy.
#[derive(Debug, PartialEq)]
struct Outcome {
    code: i32,
    fault_was_made: bool,
}

const UNDISTURBED: Outcome = Outcome { code: 0, fault_was_made: false };
const CAUGHT: Outcome = Outcome { code: 1, fault_was_made: true };

fn test_server(protocol: &str, case: &str, fault: Fault, timeout: Duration) -> Outcome {
    let server = serve(protocol);
    let (proxy, port) = Proxy::start(server.address.port(), fault);

    let options = format!("--login ann:sesame --only {case} --timeout {}", timeout.as_secs_f64());
    let code = conform(protocol, port, &options).code;
    Outcome { code, fault_was_made: proxy.has_made_fault() }
}

fn test_client(protocol: &str, fault: Fault, timeout: Duration) -> Outcome {
    let options = format!("--listen 0 --only client.plain --timeout {}", timeout.as_secs_f64());
    let mut suite = Server::listening(&format!("conform {protocol} {options}"));
    let (proxy, port) = Proxy::start(suite.address.port(), fault);

    rjescope(&client(protocol, &port.to_string()), b"");
    let (code, _) = suite.wait();
    Outcome { code, fault_was_made: proxy.has_made_fault() }
}

#[test]
fn the_proxy_itself_fails_no_case() {
    let cases: BTreeSet<_> =
        SERVER_FAULTS.iter().map(|&(protocol, case, ..)| (protocol, case)).collect();
    in_parallel(cases, |(protocol, case)| {
        let none = Fault { by_server: true, at: NEVER_SENT, change: Close };
        assert_eq!(test_server(protocol, case, none, PATIENCE), UNDISTURBED, "{protocol} {case}");
    });

    in_parallel(PROTOCOLS, |protocol| {
        let none = Fault { by_server: false, at: NEVER_SENT, change: Close };
        assert_eq!(test_client(protocol, none, PATIENCE), UNDISTURBED, "{protocol}");
    });
}

#[test]
fn each_fault_of_a_server_fails_its_case() {
    in_parallel(SERVER_FAULTS, |&(protocol, case, at, change)| {
        let fault = Fault { by_server: true, at, change };
        with_short_timer(|timeout| {
            let outcome = test_server(protocol, case, fault, timeout);
            assert_eq!(outcome, CAUGHT, "{protocol} {case} {fault:?}");
        });
    });
}

#[test]
fn each_fault_of_a_client_fails_its_case() {
    in_parallel(CLIENT_FAULTS, |&(protocol, at, change)| {
        let fault = Fault { by_server: false, at, change };
        with_short_timer(|timeout| {
            assert_eq!(test_client(protocol, fault, timeout), CAUGHT, "{protocol} {fault:?}");
        });
    });
}

#[test]
fn a_submission_in_two_segments_fails_the_case_of_the_refused_log_on() {
    let mut suite = Server::listening(&format!(
        "conform rfc407 --listen 0 --only client.refused-login --login ann:sesame {LONG_TIMEOUT}"
    ));
    let mut client = suite.call();
    client.talk("< 300; > USER ann; < 330; > PASS sesame; < 431");

    // The refusal of STATUS shows that the suite has read the first segment on its own.
    client.send("STATUS\r\nINP").talk("< 504");
    client.finish("UT=D4002:T\r\n");

    let (code, report) = suite.wait();
    assert!(
        report.contains("the client submitted a job although it was not logged on"),
        "{report}"
    );
    assert_eq!(code, 1);
}

#[test]
fn reports_tell_of_failures_and_skips_and_the_run_goes_on() {
    let server = Server::start("rfc725");
    let (_proxy, port) =
        Proxy::start(server.address.port(), Fault { by_server: true, at: b"221 ", change: Close });
    let options = format!(
        "--only log-off,files.inpath,rfc725.log-on --skip log-on.needed {LONG_TIMEOUT} --save-failures {}",
        server.path("failed").display()
    );
    let run = rjescope(&format!("conform rfc725 --connect {port} {options}"), b"");
    assert_eq!(run.code, 1);
    let report = run.out.replace(server.folder.path().to_str().unwrap(), "DIR");
    let report: Vec<_> = report.lines().filter(|line| !line.contains(", frame")).collect();
    insta::assert_snapshot!(report.join("\n"));

    let saved = rjescope(
        &format!("dissect {}", server.path("failed/rfc725.log-off.bye.pcap").display()),
        b"",
    )
    .ok();
    assert!(saved.out.contains("BYE") && !saved.out.contains("REINIT"));
    let junit =
        rjescope(&format!("conform rfc725 --connect {port} {options} --format junit"), b"").out;
    assert!(junit.contains(r#"tests="8" failures="1" errors="0" skipped="2""#), "{junit}");
    rjescope("conform rfc725 --connect 9 --only nothing", b"").says(2, "there is no case nothing");
    let closed = ReservedPort::new();
    rjescope(&format!("conform rfc725 --connect {closed}"), b"").says(2, "cannot connect");
}
