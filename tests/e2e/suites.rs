//! What all suites for servers share, and the suites for NETRJS and RFC 114.

use std::collections::BTreeSet;
use std::time::Duration;

use serde_json::Value;

use crate::support::live::Server;
use crate::support::proxy::Change::{self, Close, DropLine, To};
use crate::support::proxy::{Fault, Proxy};
use crate::support::suite::assert_cases_pass;
use crate::support::timing::{LONG_TIMEOUT, PATIENCE, in_parallel, with_short_timer};
use crate::support::{Run, column, pick, rjescope, run, words};

const PROTOCOLS: [&str; 6] = ["rfc360", "rfc407", "rfc477", "rfc725", "rfc740", "rfc114"];
const USERS: &str = "--user ann:sesame --user bob:builder";
const LOGINS: &str = "--login ann:sesame --other-login bob:builder";

fn conform(protocol: &str, port: u16, options: &str) -> Run {
    rjescope(&format!("conform {protocol} --connect {port} {options}"), b"")
}

fn listed(arguments: &str) -> Vec<Value> {
    rjescope(&format!("conform {arguments} --list --format jsonl"), b"").ok().json()
}

/// Runs cases against one of our servers, where none may fail or warn, and only those in `may_skip`
/// may be skipped. Returns those skipped.
fn skipped_by(
    server: &Server,
    protocol: &str,
    options: &str,
    selection: &str,
    may_skip: &[&str],
) -> BTreeSet<String> {
    let options = format!("{LOGINS} --format jsonl {LONG_TIMEOUT} {options}");
    let run = |cases: &str| conform(protocol, server.address.port(), &format!("{options} {cases}"));
    let cases = assert_cases_pass(selection, |id| may_skip.contains(&id), run);

    let skipped = cases.iter().filter(|case| case["result"] == "skip");
    column(skipped, "id").into_iter().collect()
}

fn keys(object: &Value) -> BTreeSet<&str> {
    object.as_object().unwrap().keys().map(String::as_str).collect()
}

#[test]
fn our_netrjs_server_passes_every_case() {
    let may_skip = [
        // Whether these are skipped depends on time, or on the character set.
        "rfc740.session.sign-on-time",
        "rfc740.reader.idle",
        "rfc740.command.abort",
        "rfc740.channel.transparent",
        // These look for a message during a short time, which a loaded machine may exceed.
        "rfc740.console.graphics",
        "rfc740.console.full-line",
    ];

    let ids = column(&listed("rfc740"), "id");
    let groups: BTreeSet<_> = ids.iter().filter_map(|id| id.split('.').nth(1)).collect();

    in_parallel(groups, |group| {
        let server = Server::start(&format!("rfc740 {USERS}"));
        skipped_by(&server, "rfc740", "", &format!("--only {group}"), &may_skip);
    });
}

#[test]
fn our_netrjs_server_passes_in_the_other_character_sets() {
    let cases =
        "translation,channel.transparent,channel.punch-blanks,format.compressed,output.punch";

    let rows = [
        ("ebcdic", "--compressed", &[][..]),
        ("ascii-63", "--separators", &["rfc740.channel.transparent"]),
    ];

    in_parallel(rows, |(set, option, skips)| {
        let charset = format!("--charset {set}");
        let server = Server::start(&format!("rfc740 {USERS} {charset} {option}"));
        let skipped = skipped_by(&server, "rfc740", &charset, &format!("--only {cases}"), skips);
        assert_eq!(Vec::from_iter(skipped), skips);
    });
}

#[test]
fn a_wrong_character_table_is_found_on_the_punch() {
    // The two sets swap four characters, which the way back to the printer swaps again.
    let server = Server::start("rfc740 --charset ascii-63");
    let options =
        format!("--only translation.printer,translation.punch --format jsonl {LONG_TIMEOUT}");
    let lines = conform("rfc740", server.address.port(), &options).json();

    assert_eq!(pick(&lines, "case", "result"), ["pass", "fail"]);
}

#[test]
fn our_rfc114_server_passes_every_case_and_keeps_no_file() {
    let server = Server::start(&format!("rfc114 {USERS} --root @"));
    for folder in ["CONFORMA", "CONFORMB"] {
        std::fs::create_dir(server.path(folder)).unwrap();
    }
    let names = || {
        let entries =
            ["", "CONFORMA", "CONFORMB"].map(|folder| server.path(folder).read_dir().unwrap());
        entries.into_iter().flatten().map(|entry| entry.unwrap().path()).collect::<BTreeSet<_>>()
    };
    let before = names();

    let skips = ["rfc114.file.most-parts", "rfc114.isolation.users"];
    assert_eq!(Vec::from_iter(skipped_by(&server, "rfc114", "", "", &skips)), skips);
    assert_eq!(names(), before);
}

#[test]
fn netrjs_cases_leave_no_job() {
    let server = Server::start(&format!("rfc740 {USERS}"));
    let cases = "--only isolation.commands,output.punch,command.defer-punch";
    skipped_by(&server, "rfc740", "", cases, &[]);

    let mut console = server.call();
    console.send("SIGNON ann,PASSWORD=sesame\r\nSTATUS\r\nSIGNOFF\r\n");
    let dialogue = console.text();
    assert!(dialogue.contains("RJS804I"), "{dialogue}");
}

#[test]
fn a_refused_login_stops_the_run() {
    let log_on = |protocol, server: &Server, logins: &str| {
        conform(protocol, server.address.port(), &format!("{logins} {LONG_TIMEOUT}"))
    };

    let netrjs = Server::start(&format!("rfc740 {USERS}"));
    let sign_on = |logins| log_on("rfc740", &netrjs, logins);
    sign_on("--login ann:wrong").says(2, "refused the sign-on of ann: \"RJS30");
    sign_on("--login ann:sesame --other-login bob:x").says(2, "sign-on of bob");
    sign_on("--login ann:sesame --other-login ANN").says(2, "two different users");

    let files = Server::start(&format!("rfc114 {USERS}"));
    assert_eq!(log_on("rfc114", &files, "--login eve").says(2, "access denied").out, "");
}

#[test]
fn a_site_s_own_signon_is_sent_and_its_password_masked() {
    with_short_timer(|timeout| {
        let server = Server::start(&format!("rfc740 {USERS}"));
        let fault = Fault { by_server: false, at: b"OFF", change: To(b"OUT") };
        let (_proxy, port) = Proxy::start(server.address.port(), fault);

        let case = format!("--only console.split-command --timeout {}", timeout.as_secs_f64());
        let options = format!("conform netrjs --connect {port} --login ann:sesame {case}");
        let arguments = [&words(&options)[..], &["--signon", "SIGNON {user} {password}"]].concat();
        let report = run(&arguments, b"").out;
        assert!(report.contains("SIGNON ann ******") && !report.contains("sesame"), "{report}");
    });
}

#[test]
fn a_warning_is_counted_and_fails_only_when_denied() {
    let server = Server::start("rfc114");
    let fault = Fault { by_server: true, at: b"\x08\0F", change: To(b"\x08\0O") };
    let (_proxy, port) = Proxy::start(server.address.port(), fault);
    let options = format!("--only refusal.retrieve {LONG_TIMEOUT}");

    let report = conform("rfc114", port, &options).ok().out;
    let names = regex_lite::Regex::new("C[0-9A-F]{7}").unwrap();
    insta::assert_snapshot!(names.replace_all(&report, "NAME"));

    let lines = conform("rfc114", port, &format!("{options} --format jsonl")).ok().json();
    assert_eq!(column(&lines, "type"), ["warning", "case", "summary"]);
    assert_eq!(column(&lines[1..], "warnings"), ["1", "1"]);
    assert_eq!(lines[1]["result"], "pass");

    let denied = conform("rfc114", port, &format!("{options} --format jsonl --deny warnings"));
    assert_eq!(denied.code, 1);

    // These are the keys of the first release.
    let lines = denied.json();
    let released: [&[&str]; 3] = [
        &["type", "id", "connection", "reason", "expected", "live"],
        &["type", "id", "result", "reason", "title", "cite"],
        &["type", "passed", "failed", "skipped"],
    ];
    assert_eq!(column(&lines, "type"), ["difference", "case", "summary"]);
    for (line, released) in lines.iter().zip(released) {
        assert!(released.iter().all(|key| keys(line).contains(key)), "{line}");
    }
}

#[test]
fn a_slow_case_runs_only_when_it_is_asked_for() {
    let server = Server::start("rfc740");
    let options =
        "--only session --skip session.ended,session.sign-off-waits,session.command-first";
    let report = conform("rfc740", server.address.port(), &format!("{options} {LONG_TIMEOUT}"));
    assert!(report.ok().out.contains("session.sign-on-time  it may take minutes"));

    // This server closes the console long before the 3 minutes are over.
    let fault = Fault { by_server: true, at: b"\r\n", change: Close };
    let (_proxy, port) = Proxy::start(server.address.port(), fault);
    let lines = conform("rfc740", port, "--only session.sign-on-time --format jsonl").json();
    assert_eq!(pick(&lines, "case", "result"), ["fail"]);
}

#[test]
fn every_released_case_is_still_listed_with_the_same_keys() {
    let mut cases = Vec::new();
    for protocol in PROTOCOLS {
        cases.extend(listed(protocol));
        cases.extend(listed(&format!("{protocol} --listen 0")));
    }

    let ids: BTreeSet<_> = column(&cases, "id").into_iter().collect();
    assert_eq!(ids.len(), cases.len(), "an id is used twice");
    for id in include_str!("../releases/ee22fd2/case-ids.txt").lines() {
        assert!(ids.contains(id), "{id}");
    }

    for key in ["type", "id", "cite", "title", "allowed"] {
        assert!(cases.iter().all(|case| case[key].as_str().is_some_and(|text| !text.is_empty())));
    }
}

#[test]
fn the_manual_s_coverage_is_the_program_s() {
    let table = |protocol: &str| {
        let table = rjescope(&format!("conform {protocol} --coverage"), b"").ok().out;
        format!("\n## {protocol}\n\n{table}")
    };
    let tables: String = PROTOCOLS.map(table).concat();

    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/docs/coverage.md");
    let page = std::fs::read_to_string(path).unwrap();
    let (introduction, _) = page.split_once("\n## ").unwrap();
    if std::env::var("INSTA_UPDATE").is_ok_and(|mode| mode == "always") {
        std::fs::write(path, format!("{introduction}{tables}")).unwrap();
    } else {
        assert!(page.ends_with(&tables), "run this test with INSTA_UPDATE=always");
    }
}

/// The protocol, the case that must notice, what the server sends, and what becomes of it.
#[rustfmt::skip]
const FAULTS: &[(&str, &str, &[u8], Change)] = &[
    ("rfc740", "session.ready", b"READY", To(b"HELLO")),
    ("rfc740", "session.ready", b"\r\n", To(b"\n")),
    ("rfc740", "session.channel-first", b"RJS107I", DropLine),
    ("rfc740", "reader.cycle", b"\xff\x00\x00\x00", To(b"\xff\x00\x00\x01")),
    ("rfc740", "reader.cycle", b"\xff\x00\x00\x00", To(b"\xfd\x00\x00\x00")),
    ("rfc740", "reader.cycle", b"\x00\xc4", To(b"\x00\xc5")),
    ("rfc740", "reader.cycle", b"\xfe", Close),
    ("rfc740", "reader.cycle", b"1JOB", To(b"\x01JOB")),
    ("rfc740", "reader.cycle", b"*Z", To(b"* ")),
    ("rfc740", "output.one-job", b"\xfe", To(b"\xfe\x00")),
    ("rfc740", "output.job-name", b",CONFORM", To(b" CONFORM")),
    ("rfc740", "output.job-name", b",CONFORM", To(b",SOMEONE")),
    ("rfc740", "output.punch", b"\xc6\xc9\xd9\xe2\xe3", To(b"FIRST")),
    ("rfc740", "translation.lower-case", b"quick", To(b"QUICK")),
    ("rfc740", "translation.printer", b"|", To(b"!")),
    ("rfc740", "format.blank-cards", b"    FOUR", To(b"FOUR    ")),
    ("rfc740", "format.small-transactions", b"CARD 000300", To(b"CARD 000299")),
    ("rfc114", "request.store", b"<A", To(b">A")),
    ("rfc114", "request.store", b"+A\0\0\0\0\0\0\0", To(b"")),
    ("rfc114", "request.store", b"TWO", To(b"TOO")),
    ("rfc114", "request.store", b"*A", To(b",A")),
    ("rfc114", "request.store", b"*A", To(b"*E")),
    ("rfc114", "request.append", b"THREE", Close),
    ("rfc114", "request.lookup", b">A\0\0\0\0\0\0\0", To(b"")),
    ("rfc114", "refusal.retrieve", b"\x08\0F", To(b"\x08\0E")),
    ("rfc114", "refusal.delete", b"-S", To(b"+A")),
    ("rfc114", "type.bytes", b"\x7f\x80", To(b"\x7f\x00")),
    ("rfc114", "type.words", b"*U", To(b"*B")),
];

/// The exit code of `case` through a proxy, and whether the proxy has made its fault.
fn through_proxy(protocol: &str, case: &str, fault: Fault, timeout: Duration) -> (i32, bool) {
    let server = Server::start(&format!("{protocol} {USERS}"));
    let (proxy, port) = Proxy::start(server.address.port(), fault);

    let seconds = timeout.as_secs_f64();
    let options = format!("--login ann:sesame --deny warnings --only {case} --timeout {seconds}");
    (conform(protocol, port, &options).code, proxy.has_made_fault())
}

#[test]
fn each_fault_fails_its_case_and_the_proxy_alone_none() {
    let cases: BTreeSet<_> = FAULTS.iter().map(|&(protocol, case, ..)| (protocol, case)).collect();
    in_parallel(cases, |(protocol, case)| {
        let none = Fault { by_server: true, at: b"no such bytes", change: Close };
        assert_eq!(through_proxy(protocol, case, none, PATIENCE), (0, false), "{protocol} {case}");
    });

    in_parallel(FAULTS, |&(protocol, case, at, change)| {
        let fault = Fault { by_server: true, at, change };
        with_short_timer(|timeout| {
            let outcome = through_proxy(protocol, case, fault, timeout);
            assert_eq!(outcome, (1, true), "{protocol} {case} {fault:?}");
        });
    });
}
