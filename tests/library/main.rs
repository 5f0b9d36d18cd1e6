//! Uses the library as another crate would, and compares it with the program.

mod captures;
mod json;
mod live;

use std::fmt::Debug;
use std::fs;
use std::process::Command;

use rjescope::dissectors::{self, ChannelFormat, DataFormat, FormatError, Transaction};
use rjescope::{Error, ErrorKind};

/// The standard output of the program, whose exit code may be 0 or 1.
fn rjescope(arguments: &[&str]) -> String {
    let mut command = Command::new(env!("CARGO_BIN_EXE_rjescope"));
    let output = command.args(arguments).env_remove("CLICOLOR_FORCE").output().unwrap();
    String::from_utf8(output.stdout).unwrap()
}

#[track_caller]
fn assert_fails<T: Debug>(result: Result<T, Error>, kind: ErrorKind, cause: &str) {
    let error = result.unwrap_err();
    assert_eq!(error.kind(), kind, "{error}");
    assert!(error.to_string().contains(cause), "{error}");
}

#[test]
fn cargo_test_runs_every_example() {
    let manifest = fs::read_to_string("Cargo.toml").unwrap();
    let manual = fs::read_to_string("docs/library.md").unwrap();
    let paths = fs::read_dir("examples").unwrap().map(|entry| entry.unwrap().path());
    let programs: Vec<_> = paths.filter(|path| path.is_file()).collect();

    assert!(programs.len() >= 6);
    for path in programs {
        let name = path.file_stem().unwrap().display();
        assert!(manifest.contains(&format!("name = \"{name}\"\ntest = true\n")), "{name}");
        assert!(manual.contains(&format!("../examples/{name}.rs")), "{name}");
    }
}

#[test]
fn the_program_asks_for_the_exact_version_of_the_dissectors() {
    let wanted = format!("rjescope-dissectors = {{ version = \"={}\"", env!("CARGO_PKG_VERSION"));
    assert!(fs::read_to_string("Cargo.toml").unwrap().contains(&wanted));
}

#[test]
fn results_and_servers_can_go_to_other_threads() {
    fn can_go<T: Send + Sync + 'static>() {}

    can_go::<(Error, rjescope::Dissection, rjescope::Report, rjescope::Submitted)>();
    can_go::<(rjescope::Server, rjescope::Target, rjescope::Suite, rjescope::Replay)>();
    can_go::<(rjescope::Judgement, rjescope::Item, rjescope::ServerBuilder)>();
    can_go::<(ChannelFormat, DataFormat, Transaction, FormatError, dissectors::Finding)>();
}

#[test]
fn what_reads_can_move_to_another_thread() {
    fn can_move<T: Send>() {}

    can_move::<(rjescope::Capture<'_>, dissectors::Dissector, dissectors::Checker)>();
}
