//! Our clients and servers with each other, through the stand-in.

use super::{Arpanet, LOSSY, SMALLEST};
use crate::support::live::long_deck;
use crate::support::rjescope;

#[test]
fn a_file_goes_both_ways_in_any_byte_size() {
    let file = long_deck("FILE", 30);
    for (imp, hosts) in [("", ""), (LOSSY, ""), ("", SMALLEST)] {
        let net = Arpanet::with(&format!("{imp} --record @/imp.pcap"), hosts);
        let server = net.serve("rfc114 --byte-size 36 --record @/server.pcap");

        for size in [7, 8, 36, 255] {
            let requests = format!("transfer --connect 65 --byte-size {size} store a + retrieve a");
            let run = net.run(&format!("{requests} --record @/client.pcap"), file.as_bytes()).ok();
            assert_eq!(run.out, file);
            net.assert_conformant("client.pcap");
        }

        server.stop();
        net.assert_conformant("server.pcap");
    }
}

#[test]
fn a_call_that_cannot_be_made_says_why() {
    let net = Arpanet::new();
    let _server = net.serve("rfc114");

    for (place, words) in [
        ("65:9", "cannot connect to host-65:9: connection refused"),
        ("66", "host 66: the host is down"),
        ("9", "host 9: its IMP cannot be reached"),
        ("65:4", "a contact socket is an odd number"),
        ("127.0.0.1:3", "with a host number up to 255"),
    ] {
        net.run(&format!("transfer --connect {place} lookup a"), b"").says(2, words);
    }
    net.run("submit rfc407 --connect 65 --byte-size 7 -", b"//A JOB\n").says(2, "is for rfc114");
    rjescope("transfer --connect 65 --imp 21011 lookup a", b"").says(2, "--imp-port");
}

#[test]
fn a_server_on_the_arpanet_needs_passwords() {
    let net = Arpanet::new();
    net.run("serve rfc407", b"").says(2, "anyone who can reach socket 5 could log on");
    net.run("serve netrjs --user ann", b"").says(2, "--allow-anyone");
    net.start(65, "serve rfc407 --user ann:sesame").stop();
}

#[test]
fn the_suite_s_ftp_server_serves_on_socket_3() {
    let net = Arpanet::new();
    let _server = net.serve("rfc407");

    let cases = "--only ftp.rfc354,ftp.append --timeout 60 --deny warnings";
    let run = net.run(&format!("conform rfc407 --connect 65 --ftp-host 3 {cases}"), b"").ok();
    assert!(run.out.contains("2 passed"), "{}", run.out);
}
