//! How a script ends its lines of EBCDIC.

use super::{play, replay, serve_script};
use crate::submit::submit;
use crate::support::live::{Port, Server};

#[test]
fn the_end_follows_the_option_or_else_the_protocol() {
    const NL: &[u8] = b"\xc1\x15";
    const CR_LF: &[u8] = b"\xc1\x0d\x25";
    // The first release wrote a checksum and no option for lines that had ended with CR LF.
    const RECORDED: &str = "checksum out< 00000000";

    for (protocol, option, last_step, expected) in [
        ("rfc725", "", "", NL),
        ("rfc725", "crlf", "", CR_LF),
        ("rfc725", "", RECORDED, CR_LF),
        ("rfc725", "nl", RECORDED, NL),
        ("rfc407", "", "", CR_LF),
        ("rfc407", "nl", "", NL),
    ] {
        let command = if protocol == "rfc725" { "SOCK " } else { "OUT=D" };
        let script = format!(
            "rjescope-script 1
            session {protocol}
            > {command}${{port1}}
            open out< at port1 as printer lines ebcdic {option}
            out<| A
            end out<
            {last_step}"
        );
        let server = serve_script(&script, "");

        let printer = Port::new();
        let mut control = server.call();
        control.talk(&format!("> {command}{printer}"));
        assert_eq!(printer.accept().rest(), expected, "{script}");
    }
}

#[test]
fn a_recording_of_our_own_peers_has_records_and_replays_exactly() {
    for (protocol, option) in [("rfc725", "nl"), ("rfc407", "crlf")] {
        let server = Server::start(protocol);
        submit(&server, &format!("{protocol} --attributes TE"), b"//LINES JOB\n").ok();

        let capture = server.path("client.pcap");
        let script = replay(&format!("{} --script -", capture.display()), b"").ok().out;
        let start = format!("as reader lines ebcdic {option}\n");
        assert!(script.contains(&start) && script.contains("reader1>| //LINES JOB"), "{script}");

        play(&script, &Server::start(protocol), "--exact --login guest:any").ok();
    }
}
