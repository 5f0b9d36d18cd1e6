//! Job files by FTP: the FTP of 1972 played by the test, and a real server of today.

use std::process::Command;

use super::rfc407::log_on;
use crate::support::live::{DECK, Peer, Port, Server, long_deck};
use crate::support::timing::wait_for;
use crate::support::wire::ebcdic;
use crate::support::{hex, rjescope};

const EBCDIC_ASTERISK: u8 = 0x5c;

/// Plays an RFC 354 server through `commands`, up to the start of the transfer.
/// Returns the control connection and the data connection.
fn rfc_354(port: &Port, commands: &str) -> (Peer, Peer) {
    let mut control = port.accept();
    let mut socket = 0;
    control.send("300 FTP\r\n");
    for expected in commands.split("; ") {
        let line = control.talk(&format!("< {expected}"));
        if let Some(number) = line.strip_prefix("SOCK ") {
            socket = number.trim().parse().unwrap();
        }

        control.send(match &expected[..4] {
            "USER" => "330 More\r\n",
            "PASS" => "230 In\r\n",
            "RETR" | "APPE" => "255 SOCK 4\r\n250 Started\r\n",
            _ => "200 OK\r\n",
        });
    }
    (control, Peer::connect(socket))
}

/// Records as RFC 354's MODE H sends them, with no run compressed.
fn in_hasp_mode(records: &[Vec<u8>]) -> Vec<u8> {
    const END_OF_RECORD: [u8; 2] = [0, 1];
    const END_OF_FILE: [u8; 2] = [0, 2];

    let mut bytes = Vec::new();
    for record in records {
        bytes.push(record.len() as u8);
        bytes.extend(record);
        bytes.extend(END_OF_RECORD);
    }
    bytes.extend(END_OF_FILE);
    bytes
}

/// Ends the transfer, and the session.
fn finish(mut control: Peer) {
    control.talk("> 252 Done; < BYE; > 231 Bye");
}

#[test]
fn rfc_360_s_third_scenario() {
    let host_a = Port::new();
    let host_b = Port::new();
    let server = Server::start(&format!(
        "rfc360 --host =127.0.0.1:{host_a} --host HOSTB=127.0.0.1:{host_b}"
    ));
    let mut control = log_on(&server, "roundabout");
    control.talk("> OUTUSER=roundab1; < 200; > OUT=:E/.sysprinter; < 200");
    control.talk("> OUT puncher = (s)HOSTB:NE/my.savepunch; < 200");
    control.talk("> INUSER=rounder; < 200; > INPASS=x.x.x; < 200; > INPUT=HOSTB:E/my.jobinput");

    let (ftp, data) = rfc_354(
        &host_b,
        "USER rounder; PASS x.x.x; BYTE 8; TYPE I; STRU R; MODE H; SOCK; RETR my.jobinput",
    );
    let mut cards =
        Vec::from(["//A JOB", "//S EXEC PGM=IEBGENER", "//SYSUT2 DD SYSOUT=B"].map(ebcdic));
    cards.push([ebcdic("//SYSUT1 DD "), vec![EBCDIC_ASTERISK]].concat());
    cards.push(ebcdic("AB"));
    data.finish(in_hasp_mode(&cards));
    finish(ftp);
    control.talk("< 240; < 260; < 261; > BYE; < 231");

    let (ftp, data) = rfc_354(
        &host_a,
        "USER roundab1; PASS dorwssap; BYTE 8; TYPE F; STRU R; MODE H; SOCK; APPE .sysprinter",
    );
    assert_eq!(data.rest()[1..7], ebcdic("1JOB A"));
    finish(ftp);

    let (ftp, data) = rfc_354(
        &host_b,
        "USER roundab1; PASS dorwssap; BYTE 8; TYPE I; STRU R; MODE H; SOCK; APPE my.savepunch",
    );
    assert_eq!(data.rest(), hex("02 C1C2 00 01 00 02"));
    finish(ftp);
    log_on(&server, "roundabout").talk("> STATUS J1; < 161; <     SOURCE; <     PRINT: delivered; <     PUNCH: held; > ABORT J1 puncher; < 203");

    server.assert_conformant();
}

#[test]
fn rfc_477_keeps_its_order_of_commands() {
    let host = Port::new();
    let server = Server::start(&format!("rfc477 --host 65=127.0.0.1:{host}"));
    let mut control = log_on(&server, "ann");
    control.talk("> INPATH=X41:T/deck; < 200; > OUT=O101/list; < 200; > INPUT; < 260");

    let (ftp, data) =
        rfc_354(&host, "USER ann; PASS dorwssap; BYTE 8; TYPE A; STRU F; MODE S; SOCK; RETR deck");
    data.finish("//A JOB\r\n");
    finish(ftp);

    let (ftp, data) = rfc_354(
        &host,
        "USER ann; PASS dorwssap; BYTE 8; ALLO; TYPE P; STRU R; MODE B; SOCK; APPE list",
    );
    assert!(data.rest().starts_with(b"\x01\x00\x231JOB A ON"));
    finish(ftp);
    control.talk("< 240; < 261");

    server.assert_conformant();
}

#[test]
fn recover_goes_on_from_the_last_restart_marker() {
    let host = Port::new();
    let server = Server::start(&format!("rfc407 --host 1=127.0.0.1:{host}"));
    let mut control = log_on(&server, "ann");
    control.talk("> OUT=(S)D1/list; < 200");
    super::rfc407::run(&mut control, &long_deck("A", 150));
    let (mut ftp, data) = rfc_354(&host, "USER; PASS; BYTE; TYPE P; STRU R; MODE B; SOCK; APPE");
    let whole = data.rest();
    let marker = whole.windows(6).position(|bytes| bytes == b"\x04\x00\x03200").unwrap();
    ftp.send("251 MARK 200 = 7f\r\n452 Broken\r\n");
    control.talk("< 444; > RECOVER J1; < 203");

    let (ftp, data) = rfc_354(&host, "USER; PASS; BYTE; TYPE; STRU; MODE; SOCK; REST 7f; APPE");
    assert_eq!(data.rest(), whole[marker + 6..]);
    finish(ftp);

    server.assert_conformant();
}

/// pyftpdlib, serving the folder `files` in its own.
fn real_server() -> Server {
    const SCRIPT: &str = "
import os, sys
from pyftpdlib import authorizers, handlers, servers
os.mkdir(sys.argv[1])
handlers.FTPHandler.authorizer = authorizers.DummyAuthorizer()
handlers.FTPHandler.authorizer.add_user('ann', 'sesame', sys.argv[1], 'elradfmw')
server = servers.FTPServer(('127.0.0.1', 0), handlers.FTPHandler)
print('listening on %s:%d' % server.address, flush=True)
server.serve_forever()";
    // The system's package is not visible to a Python that the user has installed.
    let has_it = |python: &&str| {
        Command::new(python)
            .args(["-c", "import pyftpdlib"])
            .output()
            .is_ok_and(|run| run.status.success())
    };
    let python =
        ["python3", "/usr/bin/python3"].into_iter().find(has_it).expect("install pyftpdlib");
    let folder = tempfile::tempdir().unwrap();
    let mut command = Command::new(python);
    command.args(["-c", SCRIPT]).arg(folder.path().join("files"));
    Server::spawn(command, folder)
}

#[test]
#[ignore = "needs pyftpdlib"]
fn a_real_ftp_server_holds_the_deck_and_takes_the_output() {
    for (protocol, host) in [("rfc360", "HOSTB"), ("rfc407", "D65"), ("rfc477", "65")] {
        let ftp = real_server();
        let server = Server::start(&format!("{protocol} --host {host}={}", ftp.address));
        std::fs::write(ftp.path("files/deck"), DECK).unwrap();
        let submit = |login: &str, rest: &str| {
            rjescope(
                &format!("submit {protocol} --connect {} --login {login} {rest}", server.address),
                b"",
            )
        };
        submit(
            "ann:sesame",
            &format!("--source {host}/deck --print-to {host}:A/list --punch-to {host}:NE/cards"),
        )
        .ok();
        submit("ann:sesame", &format!("--source {host}/missing --print-to {host}/list"))
            .says(1, "441");
        submit("bob:wrong", &format!("--source {host}/deck --print-to {host}/list")).says(1, "440");
        let is_done = || ftp.text("log").matches("completed=1").count() == 3;
        assert!(wait_for(|| is_done().then_some(())).is_some(), "{}", ftp.text("log"));
        assert!(ftp.text("files/list").ends_with("\n1HELLO [world] |~^\n //NOT      JOB\n"));
        assert_eq!(std::fs::read(ftp.path("files/cards")).unwrap()[..7], ebcdic("A CARD "));
        server.assert_conformant();
    }
}

#[test]
#[ignore = "needs pyftpdlib"]
fn rfc_725_s_third_model_goes_through_a_real_ftp_server() {
    let ftp = real_server();
    let server = Server::start(&format!("rfc725 --root {}", ftp.path("files").display()));
    let places = format!(
        "--connect {} --ftp {} -o {} --record {}",
        server.address,
        ftp.address,
        ftp.path("out").display(),
        ftp.path("c.pcap").display()
    );
    rjescope(&format!("submit rfc725 {places} --login ann:sesame -"), DECK.as_bytes()).ok();
    assert!(ftp.text("out/COPY.txt").contains("HELLO [world]"));
    assert_eq!(std::fs::read_dir(ftp.path("files/users/ANN")).unwrap().count(), 0);
    rjescope(&format!("check {} --deny warnings", ftp.path("c.pcap").display()), b"").ok();
}
