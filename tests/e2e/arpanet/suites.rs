//! The conformance suites against our servers, through the stand-in.

use std::fs;
use std::sync::Mutex;

use super::{Arpanet, LOSSY, SMALLEST};
use crate::support::suite::assert_cases_pass;
use crate::support::timing::{LONG_TIMEOUT, in_parallel, on_threads};
use crate::support::{column, rjescope};

/// One case of RFC 477 waits out its timeout, so that suite starts first.
const PROTOCOLS: [&str; 6] = ["rfc477", "rfc740", "rfc407", "rfc360", "rfc725", "rfc114"];
const USERS: &str = "--user ann:sesame --user bob:builder";
const LOGINS: &str = "--login ann:sesame --other-login bob:builder";

/// The cases that move bulk data, in whichever suite has them. With the smallest allocation each
/// byte takes eight datagrams, and these cases together would take hours.
#[rustfmt::skip]
const BULK: &[&str] = &[
    "cancel.in-progress",
    "channel.long-punch", "channel.punch-blanks",
    "command.backspace", "command.defer-in-progress", "command.restart",
    "control.abort", "control.back", "control.hold", "control.restart-in-progress", "control.skip",
    "data.abort-output", "data.blocks", "data.compressed", "data.cut-is-kept", "data.ebcdic-lines",
    "data.large", "data.large-records", "data.lengths", "data.lines", "data.long-blocks",
    "data.stream-records", "data.translation",
    "file.aborted-retrieve", "file.broken-retrieve", "file.long", "file.longest", "file.sizes",
    "format.compressed", "format.empty-strings", "format.long-deck", "format.mixed", "format.padded",
    "format.sequence-wraps", "format.short-strings", "format.small-transactions", "format.truncated",
    "ftp.attributes", "ftp.large", "ftp.recover",
    "log-off.during-output",
    "output.aborted", "output.cut", "output.cut-saved", "output.host-fails", "output.reset",
    "session.sign-off-waits",
    "syntax.long-line",
    "telnet.large", "telnet.lengths",
];
/// What the cases in [`BULK`] get in place of the smallest allocation.
const SMALL: &str = "--allocation 2048";
/// A suite is cut into runs of so many cases, which share the cores evenly and each end soon.
const CASES_PER_RUN: usize = 10;
/// Each run keeps three processes busy.
const RUNS_AT_ONCE: usize = 4;

/// Runs cases against a new server. None may fail or warn. Returns the result of each.
fn run_cases(net: &Arpanet, protocol: &str, cases: &str) -> Vec<String> {
    for folder in ["files/CONFORMA", "files/CONFORMB"] {
        fs::create_dir_all(net.path(folder)).unwrap();
    }

    let (serves, knows) = match protocol {
        "rfc114" => ("--root @/files", ""),
        "rfc725" => ("--root @/files --ftp-listen 3", "--ftp 65"),
        "rfc740" => ("", ""),
        _ => ("", "--ftp-host 3"),
    };
    let _server = net.serve(&format!("{protocol} {USERS} {serves}"));

    let options = format!("{LOGINS} {knows} --format jsonl {LONG_TIMEOUT}");
    let conform =
        |cases: &str| net.run(&format!("conform {protocol} --connect 65 {options} {cases}"), b"");
    column(&assert_cases_pass(cases, |_| true, conform), "result")
}

#[track_caller]
fn assert_few_are_skipped(results: &[String]) {
    let count = |result| results.iter().filter(|one| *one == result).count();
    assert!(count("skip") * 10 < count("pass"), "{results:?}");
}

fn assert_suites_pass(imp_options: &str) {
    in_parallel(PROTOCOLS, |protocol| {
        assert_few_are_skipped(&run_cases(&Arpanet::with(imp_options, ""), protocol, ""));
    });
}

#[test]
fn every_suite_passes() {
    assert_suites_pass("");
}

#[test]
#[ignore = "takes minutes"]
fn every_suite_passes_with_lost_datagrams() {
    assert_suites_pass(LOSSY);
}

/// The ids, without their protocol, of the cases that need no `--slow`.
fn quick_cases(protocol: &str) -> Vec<String> {
    let cases = rjescope(&format!("conform {protocol} --list --format jsonl"), b"").ok().json();
    let ids = column(cases.iter().filter(|case| case["slow"] != true), "id");
    ids.iter().map(|id| id.split_once('.').unwrap().1.to_owned()).collect()
}

#[test]
#[ignore = "takes minutes"]
fn every_suite_passes_with_the_smallest_allocations() {
    let suites = PROTOCOLS.map(|protocol| (protocol, quick_cases(protocol)));
    for id in BULK {
        assert!(suites.iter().any(|(_, ids)| ids.iter().any(|one| one == id)), "no case is {id}");
    }

    let mut runs = Vec::new();
    for (protocol, ids) in suites {
        let (bulk, others): (Vec<_>, _) =
            ids.into_iter().partition(|id| BULK.contains(&id.as_str()));

        runs.extend(others.chunks(CASES_PER_RUN).map(|ids| (protocol, SMALLEST, ids.join(","))));
        runs.push((protocol, SMALL, bulk.join(",")));
    }

    let results = Mutex::new(Vec::new());
    on_threads(RUNS_AT_ONCE, runs, |(protocol, allocation, ids)| {
        let ran = run_cases(&Arpanet::with("", allocation), protocol, &format!("--only {ids}"));
        results.lock().unwrap().extend(ran);
    });
    assert_few_are_skipped(&results.into_inner().unwrap());
}
