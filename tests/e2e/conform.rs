//! The suites for clients pass against our own clients, and fail on every single fault.

use std::time::Duration;

use crate::support::live::Server;
use crate::support::proxy::Change::{self, Close, DropLine, To};
use crate::support::proxy::{Fault, Proxy};
use crate::support::rjescope;
use crate::support::timing::{LONG_TIMEOUT, PATIENCE, in_parallel, with_short_timer};

const PROGRAM: &str = env!("CARGO_BIN_EXE_rjescope");
const PROTOCOLS: [&str; 6] = ["rfc360", "rfc407", "rfc477", "rfc725", "rfc740", "rfc114"];

/// The arguments with which our own client runs a job, or stores a file and gets it back.
fn client(protocol: &str, address: &str) -> String {
    let options = format!("--connect {address} {LONG_TIMEOUT}");
    match protocol {
        "rfc114" => format!("transfer {options} store a captures/hello.jcl + retrieve a"),
        _ => format!("submit {protocol} {options} --login ann:sesame -o - captures/hello.jcl"),
    }
}

#[test]
fn our_clients_pass_every_case() {
    in_parallel(PROTOCOLS, |protocol| {
        let folder = tempfile::tempdir().unwrap();
        let saved = folder.path().display();
        let command = client(protocol, "{}")
            .replace("captures/hello.jcl", "{deck}")
            .replace("-o -", &format!("-o {saved}"))
            .replace("retrieve a", &format!("retrieve a {saved}/a"));

        // The case of 65,536 transactions is slow in a debug build.
        let skip = if protocol == "rfc740" { "--skip client.size.transactions" } else { "" };
        let options = format!("--listen 0 {LONG_TIMEOUT} --deny warnings --saved {saved} {skip}");
        let run =
            rjescope(&format!("conform {protocol} {options} -- {PROGRAM} {command}"), b"").ok();
        assert!(run.out.ends_with(" 0 failed, 0 skipped\n"), "{}", run.out);
    });

    rjescope("conform rfc407 --listen 0 -- true", b"")
        .says(2, "the client ended before it connected");
}

/// Runs the plain case with these options against `client`, which must fail it for `reason`.
fn assert_fails(protocol: &str, options: &str, client: &str, reason: &str) {
    let options = format!("--listen 0 --only client.plain {LONG_TIMEOUT} {options}");
    let run = rjescope(&format!("conform {protocol} {options} -- {PROGRAM} {client}"), b"");

    assert_eq!(run.code, 1, "{protocol}: {}{}", run.out, run.err);
    assert!(run.out.contains(reason), "{protocol}: {}", run.out);
}

#[test]
fn a_client_that_takes_no_output_fails() {
    in_parallel(&PROTOCOLS[..5], |protocol| {
        let detached = client(protocol, "{}") + " --detach";
        assert_fails(protocol, "", &detached, "the client left without taking any output");
    });
}

#[test]
fn what_a_client_sends_and_saves_is_compared() {
    let folder = tempfile::tempdir().unwrap();
    let other = folder.path().join("other.jcl");
    let deck = std::fs::read_to_string("captures/hello.jcl").unwrap();
    std::fs::write(&other, deck.replace("ARPANET", "WORLD")).unwrap();

    in_parallel(PROTOCOLS, |protocol| {
        let client = client(protocol, "{}");
        let reason = match protocol {
            "rfc114" => "which differ from byte",
            _ => "card 5 of the deck, `HELLO, WORLD`",
        };
        assert_fails(protocol, &format!("--deck {}", other.display()), &client, reason);

        // A file from before the case does not count.
        assert_fails(
            protocol,
            &format!("--saved {}", folder.path().display()),
            &client,
            "nothing saved",
        );
    });
}

/// The protocol, what the client sends, and what becomes of it. The plain case must fail.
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
    in_parallel(PROTOCOLS, |protocol| {
        let none = Fault { by_server: false, at: NEVER_SENT, change: Close };
        assert_eq!(test_client(protocol, none, PATIENCE), UNDISTURBED, "{protocol}");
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
