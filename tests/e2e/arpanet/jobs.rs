//! Our clients and servers with each other, through the stand-in.

use std::fs;
use std::path::Path;

use super::{Arpanet, LOSSY, SMALLEST};
use crate::support::live::{DECK, Server, long_deck};
use crate::support::timing::{LONG_TIMEOUT, wait_for};
use crate::support::{column, connections, events, pick, rjescope};

/// Runs a job with each kind of trouble. Its output must be what it is over TCP.
fn assert_job_runs(server: &str, client: &str) {
    let saved = |folder: &Path| {
        let files = fs::read_dir(folder).unwrap().map(|file| file.unwrap().path());
        let mut contents: Vec<_> = files.map(|path| fs::read(path).unwrap()).collect();
        contents.sort();
        contents
    };

    let over_tcp = Server::start(server);
    let folder = over_tcp.path("out");
    let submit =
        format!("submit {client} - --connect {} -o {}", over_tcp.address, folder.display());
    rjescope(&submit, DECK.as_bytes()).ok();
    assert_eq!(saved(&folder).len(), 2);

    for (imp, hosts) in [("", ""), (LOSSY, ""), ("", SMALLEST)] {
        let net = Arpanet::with(imp, hosts);
        let running = net.serve(&format!("{server} --record @/server.pcap"));
        let submit = format!("submit {client} - --connect 65 -o @/out --record @/client.pcap");
        net.run(&submit, DECK.as_bytes()).ok();
        running.stop();

        assert_eq!(saved(&net.path("out")), saved(&folder), "{imp}{hosts}");
        net.assert_conformant("client.pcap");
        net.assert_conformant("server.pcap");
    }
}

#[test]
fn a_job_runs_in_rfc360() {
    assert_job_runs("rfc360", "rfc360");
}

#[test]
fn a_job_runs_in_rfc407() {
    assert_job_runs("rfc407", "rfc407");
}

#[test]
fn a_job_runs_in_rfc477() {
    assert_job_runs("rfc477", "rfc477");
}

#[test]
fn a_job_runs_in_rfc725() {
    assert_job_runs("rfc725", "rfc725");
    assert_job_runs("rfc725", "rfc725 --model data");
}

#[test]
fn a_job_runs_in_netrjs() {
    assert_job_runs("netrjs", "netrjs");
}

#[test]
fn one_netrjs_server_has_three_character_sets_and_the_rfcs_sockets() {
    let net = Arpanet::new();
    let _server = net.serve("netrjs");

    for socket in [71, 73, 75] {
        let submit = format!("submit netrjs - --connect 65:{socket} -o @/out --record @/job.pcap");
        net.run(&submit, DECK.as_bytes()).ok();
        let capture = net.read("job.pcap");
        net.assert_conformant("job.pcap");

        // The dissector takes the character set from the socket.
        let texts = pick(&events(&capture), "netrjs.record", "text");
        assert_eq!(texts.iter().filter(|text| text.contains("HELLO [world] |~^")).count(), 3);

        let greeting = pick(&events(&capture), "netrjs.console", "text").remove(0);
        let s: u32 = greeting.rsplit_once("S=").unwrap().1.parse().unwrap();
        for connection in connections(&capture) {
            let expected = match connection["role"].as_str().unwrap() {
                "console" => socket,
                "reader" => s + 2,
                "printer" => s + 3,
                _ => s + 5,
            };
            assert_eq!(connection["server"], format!("host-65:{expected}"));
        }
    }
}

#[test]
fn files_move_by_the_ftp_of_rfc354_at_a_third_host_that_is_allowed() {
    let net = Arpanet::new();
    let home = net.path("files/users/ANN");
    fs::create_dir_all(&home).unwrap();
    fs::write(home.join("deck"), long_deck("FAR", 5)).unwrap();
    let _ftp = net.start(66, "serve rfc725 --root @/files --ftp-listen 3 --user ann:sesame");

    let submit = "submit rfc407 --connect 65 --login ann:sesame --source D66:T/users/ANN/deck";
    let server = net.serve("rfc407");
    net.run(submit, b"").says(1, "the operator has not allowed that host");
    server.stop();

    let server = net.serve("rfc407 --host 66 --record @/server.pcap");
    net.run(&format!("{submit} --print-to D66:T/users/ANN/listing -o @/out"), b"").ok();
    let listing = || fs::read_to_string(home.join("listing")).ok();
    assert!(wait_for(|| listing().filter(|text| text.contains("LINE 000004"))).is_some());

    server.stop();
    net.assert_conformant("server.pcap");
    let servers = column(&connections(&net.read("server.pcap")), "server");
    assert!(servers.contains(&"host-66:3".to_owned()), "{servers:?}");
}

#[test]
fn an_rfc725_job_moves_through_the_servers_own_ftp() {
    let net = Arpanet::new();
    fs::create_dir(net.path("files")).unwrap();
    let _server = net.serve("rfc725 --root @/files --ftp-listen 3");

    let run = net.run("submit rfc725 - --connect 65 --ftp 65 -o -", long_deck("A", 3).as_bytes());
    assert!(run.ok().out.contains("LINE 000002"));
}

#[test]
fn recordings_made_over_tcp_replay_in_both_roles() {
    for name in ["rfc114", "rfc360", "rfc407", "rfc477", "rfc725", "rfc725-data", "rfc740"] {
        let net = Arpanet::new();
        let protocol = &name[..6];
        let client = format!("replay captures/{name}.pcap --connect 65 {LONG_TIMEOUT}");

        let server = net.serve(protocol);
        net.run(&client, b"").ok();
        server.stop();

        let socket = [("rfc114", 3), ("rfc740", 73)].iter().find(|(one, _)| *one == name);
        let socket = socket.map_or(5, |(_, socket)| *socket);
        let replay = format!("replay captures/{name}.pcap --listen {socket} {LONG_TIMEOUT}");
        let server = net.start(65, &replay);
        net.run(&client, b"").ok();
        server.wait();
    }
}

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

#[test]
fn the_recordings_from_real_imps_break_no_rule_and_replay() {
    let index = fs::read_to_string("captures/README.md").unwrap();
    for name in ["rfc114", "rfc360", "rfc407", "rfc477", "rfc725", "rfc740"] {
        assert!(index.contains(&format!("`arpanet/{name}`")), "{name} is not described");
        rjescope(&format!("check --deny warnings captures/arpanet/{name}.pcap"), b"").ok();

        let net = Arpanet::new();
        let _server = net.serve(name);
        net.run(&format!("replay captures/arpanet/{name}.pcap --connect 65 {LONG_TIMEOUT}"), b"")
            .ok();
    }
}

#[test]
fn an_exact_replay_compares_the_bits_on_the_wire() {
    let replay = |server_size: u8, capture: &str| {
        let net = Arpanet::new();
        let _server = net.serve(&format!("rfc114 --byte-size {server_size}"));
        net.run(&format!("replay --exact {capture} --connect 65 {LONG_TIMEOUT}"), b"")
    };

    replay(36, "captures/arpanet/rfc114.pcap").ok();
    let padded_otherwise = replay(8, "captures/arpanet/rfc114.pcap");
    assert_eq!(padded_otherwise.code, 1);
    assert!(padded_otherwise.out.contains("checksum 8c717fea"), "{}", padded_otherwise.out);

    // These end within an 8-bit byte.
    for size in [7, 13] {
        let net = Arpanet::new();
        let _server = net.serve(&format!("rfc114 --byte-size {size}"));
        net.run("transfer --connect 65 --record @/a.pcap store a + retrieve a", b"A\n").ok();
        replay(size, net.path("a.pcap").to_str().unwrap()).ok();
    }
}
