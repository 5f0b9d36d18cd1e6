//! Lawful clients that are unlike ours.

use std::fs;

use crate::support::timing::LONG_TIMEOUT;
use crate::support::{rjescope, run, words};

const PROGRAM: &str = env!("CARGO_BIN_EXE_rjescope");

#[test]
#[cfg(unix)]
fn a_client_may_call_again_after_a_failure() {
    // This client waits far longer than the suite, so it ends in time only if it is turned away.
    let once = format!("{PROGRAM} submit rfc407 --connect {{}} --timeout 600 -o - {{deck}}");
    let twice = format!("{once} || {once}");

    let cases = "client.refused-login,client.early-close,client.data.blanks";
    let suite = format!("conform rfc407 --listen 0 --only {cases} {LONG_TIMEOUT} -- sh -c");
    let report = run(&[&words(&suite)[..], &[&twice]].concat(), b"").ok().out;
    assert!(report.ends_with("3 passed, 0 failed, 0 skipped\n"), "{report}");
}

#[test]
fn a_client_may_put_net_cards_before_the_deck_where_the_dialect_has_them() {
    let folder = tempfile::tempdir().unwrap();
    let sent = folder.path().join("sent.jcl");
    let deck = fs::read_to_string("captures/hello.jcl").unwrap();
    fs::write(&sent, format!("NET OP HELLO\n{deck}")).unwrap();

    for (protocol, code) in [("rfc407", 0), ("rfc725", 1)] {
        let suite = format!("--listen 0 --only client.plain {LONG_TIMEOUT}");
        let client = format!("submit {protocol} --connect {{}} {LONG_TIMEOUT} -o -");
        let command = format!(
            "conform {protocol} {suite} --deck captures/hello.jcl -- {PROGRAM} {client} {}",
            sent.display()
        );

        let run = rjescope(&command, b"");
        assert_eq!(run.code, code, "{protocol}: {}{}", run.out, run.err);
    }
}
