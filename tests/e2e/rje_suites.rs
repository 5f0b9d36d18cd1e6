//! The suites for RJE servers pass ours and its lawful variants, and find every single fault.

use std::collections::BTreeSet;
use std::time::Duration;

use crate::support::live::{ReservedPort, Server};
use crate::support::proxy::Change::{self, Close, DropLine, To};
use crate::support::proxy::{Fault, Proxy};
use crate::support::rjescope;
use crate::support::suite::assert_cases_pass;
use crate::support::timing::{LONG_TIMEOUT, PATIENCE, in_parallel, with_short_timer};

const USERS: &str = "--user ann:sesame --user bob:builder";
const LOGINS: &str = "--login ann:sesame --other-login bob:builder";

fn serve(protocol: &str) -> Server {
    let root = if protocol == "rfc725" { "--root @" } else { "" };
    Server::start(&format!("{protocol} {USERS} {root}"))
}

#[test]
fn our_servers_pass_every_case() {
    // These need a server without passwords, minutes of time, or sockets that may be taken.
    let may_skip = [
        "log-on.password-unasked",
        "output.retry",
        "data.default-sockets",
        "reinit.socket",
        "alter.job",
    ];

    in_parallel(["rfc360", "rfc407", "rfc477", "rfc725"], |protocol| {
        let ftp = ReservedPort::new();
        let (serves, knows) = match protocol {
            "rfc725" => (format!("--root @ --ftp-listen {ftp}"), format!("--ftp {ftp}")),
            _ => {
                (format!("--host 65=127.0.0.1:{ftp}"), format!("--ftp-host 65 --ftp-listen {ftp}"))
            }
        };
        let server = Server::listening(&format!("serve {protocol} {USERS} {serves}"));

        let options = format!("{LOGINS} {knows} --format jsonl {LONG_TIMEOUT}");
        let command = format!("conform {protocol} --connect {} {options}", server.address);

        let is_known = |id: &str| may_skip.iter().any(|known| id.ends_with(known));
        assert_cases_pass("", is_known, |cases| rjescope(&format!("{command} {cases}"), b""));
    });
}

#[test]
fn the_cases_leave_no_job() {
    let server = serve("rfc407");
    let cases = "session.job-ids,output.unreachable,cards.scope,isolation.status";
    let options = format!("{LOGINS} --only {cases} {LONG_TIMEOUT}");
    rjescope(&format!("conform rfc407 --connect {} {options}", server.address), b"").ok();

    let mut control = server.call();
    control.talk("< 300; > USER ann; < 330; > PASS sesame; < 230");
    for number in 1..=7 {
        control.talk(&format!("> STATUS J{number}; < 464"));
    }
}

#[test]
fn a_refused_login_stops_the_run() {
    for protocol in ["rfc407", "rfc725"] {
        let server = serve(protocol);
        let conform = |logins: &str| {
            let options = format!("--connect {} {logins} {LONG_TIMEOUT}", server.address);
            rjescope(&format!("conform {protocol} {options}"), b"")
        };

        assert_eq!(conform("--login ann:wrong").says(2, "refuses the login ann").out, "");
        conform("--login ann:sesame --other-login bob:x").says(2, "Give --other-login");
    }
}

/// The protocol, the case that must fail or warn, what the server sends, and what becomes of it.
#[rustfmt::skip]
const FAULTS: &[(&str, &str, &[u8], Change)] = &[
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
    ("rfc407", "alter.unknown", b"464 ", To(b"465 ")),
    ("rfc407", "cards.unknown", b"507 ", DropLine),
    ("rfc407", "control.restart", b"203 ", To(b"200 ")),
    ("rfc477", "syntax.greeting", b"300 ", DropLine),
    ("rfc477", "log-on.long-name", b"501 ", To(b"330 ")),
    ("rfc477", "input.no-print-path", b"505 ", To(b"360 ")),
    ("rfc477", "input.completion", b"240 ", DropLine),
    ("rfc477", "output.asa", b"1JOB", To(b"?JOB")),
    ("rfc477", "status.server", b"100 ", To(b"160 ")),
    ("rfc477", "control.unimplemented", b"506 ", To(b"202 ")),
    ("rfc477", "local.prompt", b"#", To(b"*")),
    ("rfc725", "log-on.greeting", b"220 ", To(b"300 ")),
    ("rfc725", "log-on.password-first", b"503 ", To(b"230 ")),
    ("rfc725", "log-off.bye", b"221 ", DropLine),
    ("rfc725", "telnet.schedule", b"360 ", To(b"226 ")),
    ("rfc725", "telnet.schedule", b"260 ", DropLine),
    ("rfc725", "telnet.output", b"SECOND CARD", DropLine),
    ("rfc725", "telnet.output", b"226 ", Close),
    ("rfc725", "data.lines", b"AFTER ONE", To(b"AFTER 0NE")),
    ("rfc725", "data.blocks", b"\x40\x00\x00", Close),
    ("rfc725", "cancel.unknown", b"563 ", To(b"564 ")),
];

/// The same for changes that leave the server lawful. The case must still pass.
#[rustfmt::skip]
const VARIANTS: &[(&str, &str, &[u8], Change)] = &[
    ("rfc360", "cancel.job", b"300 ", DropLine),
    ("rfc407", "status.job", b"161 ", To(b"150 ")),
    ("rfc407", "output.change", b"260 Job J1", To(b"260 Read 9 cards, ticket (J1),")),
    ("rfc407", "output.cycle", b"240 ", To(b"060 A quiet day\r\n240 ")),
    ("rfc407", "cancel.unknown", b"464 ", To(b"506 ")),
    ("rfc725", "log-on.wrong-password", b"530 W", To(b"421 W")),
    ("rfc725", "cancel.unknown", b"563 ", To(b"502 ")),
];

/// Runs a case through a proxy. Returns the exit code, and whether the fault was made.
fn run_through(protocol: &str, case: &str, fault: Fault, timeout: Duration) -> (i32, bool) {
    let server = serve(protocol);
    let (proxy, port) = Proxy::start(server.address.port(), fault);

    let options = format!("--only {case} --deny warnings --timeout {}", timeout.as_secs_f64());
    let run = rjescope(&format!("conform {protocol} --connect {port} {LOGINS} {options}"), b"");
    (run.code, proxy.has_made_fault())
}

#[test]
fn the_proxy_itself_fails_no_case() {
    let cases: BTreeSet<_> = FAULTS.iter().map(|&(protocol, case, ..)| (protocol, case)).collect();

    in_parallel(cases, |(protocol, case)| {
        let none = Fault { by_server: true, at: b"no such bytes", change: Close };
        assert_eq!(run_through(protocol, case, none, PATIENCE), (0, false), "{protocol} {case}");
    });
}

#[test]
fn each_fault_fails_its_case() {
    in_parallel(FAULTS, |&(protocol, case, at, change)| {
        let fault = Fault { by_server: true, at, change };
        with_short_timer(|timeout| {
            let outcome = run_through(protocol, case, fault, timeout);
            assert_eq!(outcome, (1, true), "{protocol} {case} {fault:?}");
        });
    });
}

#[test]
fn no_lawful_variant_fails_its_case() {
    in_parallel(VARIANTS, |&(protocol, case, at, change)| {
        let variant = Fault { by_server: true, at, change };
        let (code, was_made) = run_through(protocol, case, variant, PATIENCE);

        // A run whose only case is skipped has judged nothing.
        let wanted = if case == "cancel.unknown" { 2 } else { 0 };
        assert_eq!((code, was_made), (wanted, true), "{protocol} {case} {variant:?}");
    });
}

#[test]
fn reports_tell_of_failures_and_skips_and_the_run_goes_on() {
    let server = Server::start("rfc725");
    let (_proxy, port) =
        Proxy::start(server.address.port(), Fault { by_server: true, at: b"221 ", change: Close });
    let options = format!(
        "--only log-off.bye,files.inpath,rfc725.log-on.greeting,isolation.status {LONG_TIMEOUT} --save-failures {}",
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
    assert!(junit.contains(r#"tests="4" failures="1" errors="0" skipped="2""#), "{junit}");
    rjescope("conform rfc725 --connect 9 --only nothing", b"").says(2, "there is no case nothing");
    rjescope("conform rfc725 --connect 9 --set acount=1", b"").says(2, "no case uses `acount`");
    let closed = ReservedPort::new();
    rjescope(&format!("conform rfc725 --connect {closed}"), b"").says(2, "cannot connect");
}
