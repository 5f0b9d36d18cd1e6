//! The conformance suites against our servers, through the stand-in.

use std::fs;

use super::{Arpanet, LOSSY, SMALLEST};
use crate::support::timing::{LONG_TIMEOUT, in_parallel};

const PROTOCOLS: [&str; 6] = ["rfc740", "rfc407", "rfc360", "rfc477", "rfc725", "rfc114"];
const USERS: &str = "--user ann:sesame --user bob:builder";
const LOGINS: &str = "--login ann:sesame --other-login bob:builder";

/// Runs each protocol's suite. No case may fail or warn, and few may be skipped.
fn assert_suites_pass(
    imp_options: &str,
    host_options: &str,
    cases: impl Fn(&str) -> String + Sync,
) {
    in_parallel(PROTOCOLS, |protocol| {
        let net = Arpanet::with(imp_options, host_options);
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

        let options = format!("{LOGINS} {knows} --deny warnings --format jsonl {LONG_TIMEOUT}");
        let command = format!("conform {protocol} --connect 65 {options} {}", cases(protocol));
        let run = net.run(&command, b"");

        let lines = run.json();
        let with = |result| lines.iter().filter(move |line| line["result"] == result);
        assert_eq!(run.code, 0, "{:#?}{}", with("fail").collect::<Vec<_>>(), run.err);
        assert!(with("skip").count() * 10 < with("pass").count(), "{}", run.out);
    });
}

#[test]
fn every_suite_passes() {
    assert_suites_pass("", "", |_| String::new());
}

#[test]
#[ignore = "takes minutes"]
fn every_suite_passes_with_lost_datagrams() {
    assert_suites_pass(LOSSY, "", |_| String::new());
}

#[test]
#[ignore = "takes minutes"]
fn the_short_cases_of_every_suite_pass_with_the_smallest_allocation() {
    // At a byte for each message, the cases that move hundreds of kilobytes would take hours.
    assert_suites_pass("", SMALLEST, |protocol| {
        String::from(match protocol {
            "rfc740" => "--only console,translation",
            "rfc114" => "--only request,pathname",
            "rfc725" => "--only session,log-on,syntax,files,status",
            _ => "--only session,log-on",
        })
    });
}
