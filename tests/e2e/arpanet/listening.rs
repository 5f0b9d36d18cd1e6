//! `conform --listen` and `replay --listen` at host 65, against our clients at host 3.

use super::Arpanet;
use crate::support::rjescope;
use crate::support::timing::{LONG_TIMEOUT, in_parallel};

const PROGRAM: &str = env!("CARGO_BIN_EXE_rjescope");
const CONTACT_SOCKETS: [(&str, u32); 6] =
    [("rfc114", 3), ("rfc360", 5), ("rfc407", 5), ("rfc477", 5), ("rfc725", 5), ("rfc740", 73)];

#[test]
fn our_clients_pass_every_case() {
    in_parallel(CONTACT_SOCKETS, |(protocol, socket)| {
        let net = Arpanet::new();
        std::fs::create_dir(net.path("out")).unwrap();

        let options = format!("--connect 65:{{port}} {LONG_TIMEOUT} {}", net.options(3));
        let client = match protocol {
            "rfc114" => format!("transfer {options} store a {{deck}} + retrieve a @/out/a"),
            _ => format!("submit {protocol} {options} --login ann:sesame -o @/out {{deck}}"),
        };

        // The case of 65,536 transactions is slow in a debug build.
        let skip = if protocol == "rfc740" { "--skip client.size.transactions" } else { "" };
        let options = format!("{LONG_TIMEOUT} --deny warnings --saved @/out {skip}");
        let suite = format!("conform {protocol} --listen {socket} {options} -- {PROGRAM} {client}");
        let report = net.start(65, &suite).wait();

        let mut skipped = report.lines().filter(|line| line.starts_with("skip"));
        assert!(skipped.all(|line| line.contains("client.cut-output")), "{report}");
        assert!(report.contains("client.size.large"), "{report}");
    });
}

#[test]
fn a_client_that_takes_no_output_fails() {
    let net = Arpanet::new();
    let suite = format!("conform netrjs --listen 73 --only client.plain {LONG_TIMEOUT}");
    let client = format!("submit netrjs --connect 65 {{deck}} --detach {}", net.options(3));

    let run = rjescope(&format!("{suite} {} -- {PROGRAM} {client}", net.options(65)), b"");
    assert_eq!(run.code, 1, "{}", run.err);
    assert!(run.out.contains("the client left without taking any output"), "{}", run.out);
}

#[test]
fn a_client_cannot_be_told_our_host_number() {
    let net = Arpanet::new();
    let suite = format!("conform rfc407 --listen 5 {} -- true {{}}", net.options(65));
    rjescope(&suite, b"").says(2, "For {}, write HOST:{port}");
}

#[test]
fn the_recordings_from_real_imps_serve_our_clients() {
    in_parallel(CONTACT_SOCKETS, |(protocol, socket)| {
        let net = Arpanet::new();
        let replay = format!("replay captures/arpanet/{protocol}.pcap --listen {socket}");
        let server = net.start(65, &format!("{replay} {LONG_TIMEOUT}"));

        let job = "--login ann:sesame -o - captures/hello.jcl";
        let client = match protocol {
            "rfc114" => "transfer --login ann store hello captures/hello.jcl + retrieve hello",
            "rfc725" => &format!("submit rfc725 --model data {job}"),
            _ => &format!("submit {protocol} {job}"),
        };
        let (verb, rest) = client.split_once(' ').unwrap();
        let client = format!("{verb} --connect 65 {LONG_TIMEOUT} {} {rest}", net.options(3));

        assert!(rjescope(&client, b"").ok().out.contains("HELLO, ARPANET"), "{protocol}");
        assert!(server.wait().ends_with("1 passed, 0 failed, 0 skipped\n"), "{protocol}");
    });
}
