//! `serve`, against peers that are written here from the RFCs.

mod batch;
mod delivery;
mod durability;
mod ftp;
mod ftp_server;
mod hercules;
pub mod netrjs;
mod netrjs_output;
mod rfc114;
mod rfc407;
mod rfc477;
mod rfc725;

use crate::support::live::{Port, Server};
use crate::support::rjescope;

#[test]
fn a_server_that_anyone_could_enter_stays_on_loopback() {
    rjescope("serve rfc407 --listen 0.0.0.0:0", b"").says(2, "--allow-anyone");
    rjescope("serve rfc740 --listen 0.0.0.0:0 --user ann", b"").says(2, "--allow-anyone");
    rjescope("serve rfc114 --listen 0.0.0.0:0 --user ann:pw", b"").says(2, "no passwords");
}

#[test]
fn mistakes_are_refused_with_advice() {
    let taken = Port::new();
    rjescope(&format!("serve rfc407 --listen {taken}"), b"").says(2, "Take another port");
    rjescope("serve ftp", b"").says(2, "the protocols are");
    rjescope("serve rfc407 --listen nonsense", b"").says(2, "Write HOST:PORT");
    rjescope("serve rfc407 --compressed", b"").says(2, "are for rfc740");
    rjescope("serve rfc407 --exec no-such-program", b"").says(2, "there is no program");
    rjescope("serve rfc477 --user ann:muchtoolong", b"").says(2, "could never log on");
    rjescope("serve rfc114 --root missing", b"").says(2, "cannot open the folder missing");
}

#[test]
fn logins_may_come_from_a_file() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(
        folder.path().join("users"),
        "\u{feff}  # staff\r\nann : se:same \r\n\r\nbob:x\r\n",
    )
    .unwrap();
    let server = Server::start(&format!("rfc407 --users {}/users", folder.path().display()));
    server.call().talk(
        "< 300; > USER bob; < 330; > PASS X; < 431; > USER ANN; < 330; > PASS se:same; < 230",
    );

    server.assert_conformant();
}

#[test]
fn a_login_that_is_mistyped_or_unusable_is_refused_without_its_password() {
    let file = tempfile::NamedTempFile::new().unwrap();
    for (protocol, line, advice) in [
        ("rfc407", "ann sesame", "with a colon"),
        ("rfc740", "ann\tsesame", "with a colon"),
        ("rfc725", "ann,sesame", "with a colon"),
        ("rfc407", "\"ann:sesame\"", "without quotes"),
        ("rfc477", "ann:sesame-seed", "could never log on"),
        ("rfc740", "ann:sesame^", "could never log on"),
        ("rfc740", "ann:sesame\u{e9}", "could never log on"),
        ("rfc740", "a,b:sesame", "could never log on"),
    ] {
        std::fs::write(&file, format!("bob:x\n{line}\n")).unwrap();
        let run = rjescope(&format!("serve {protocol} --users {}", file.path().display()), b"");
        assert!(!run.says(2, "line 2").says(2, advice).err.contains("sesame"));
    }

    rjescope("serve rfc740 --user ann:se[same", b"").says(2, "ann could never log on");
    rjescope("serve rfc740 --users /dev/null", b"").says(2, "has no logins");
}

#[test]
fn each_protocol_has_its_own_refusal_when_sessions_run_out() {
    for (protocol, refusal) in
        [("rfc407", &b"401 "[..]), ("rfc725", b"421 "), ("rfc740", b""), ("rfc114", b"-S")]
    {
        let server = Server::start(&format!("{protocol} --max-sessions 1"));
        let _first = server.call();
        let said = server.call().rest();
        assert!(
            said.starts_with(refusal) && said.is_empty() == refusal.is_empty(),
            "{protocol}: {said:?}"
        );
    }
}
