//! Spools and scripts that a release wrote still open whole. Their README says what they hold.

use std::fs;

use crate::servers::netrjs::{END_OF_DATA, PRINTER, PUNCH, PUNCH_RECORD, Terminal, records};
use crate::support::live::{Peer, Port, Server, crlf};
use crate::support::timing::{LONG_TIMEOUT, in_parallel};
use crate::support::wire::{ebcdic, transaction};
use crate::support::{command, rjescope, words};

const FIXTURES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/releases/ee22fd2");

/// Serves a copy of the protocol's spool.
fn serve_spool(protocol: &str, options: &str) -> Server {
    let folder = tempfile::tempdir().unwrap();
    let spool = folder.path().join("spool");
    fs::create_dir(&spool).unwrap();
    for entry in fs::read_dir(format!("{FIXTURES}/spools/{protocol}")).unwrap() {
        let entry = entry.unwrap();
        fs::copy(entry.path(), spool.join(entry.file_name())).unwrap();
    }

    let mut serve = command(&words(&format!("serve {protocol} {options} --spool")));
    serve.arg(spool);
    Server::spawn(serve, folder)
}

/// The lines of a job's listing.
fn listing(job: &str) -> String {
    format!(
        "JOB {job} ON THE RJESCOPE BATCH SYSTEM

     1  //{job} JOB
     2  //P EXEC PGM=IEBGENER
     3  //SYSUT2 DD SYSOUT=B
     4  //SYSUT1 DD *
     5  CARD OF {job}

STEP P: IEBGENER COPIED 1 CARD TO THE PUNCH.
"
    )
}

/// A job's print output, as Telnet text.
fn printed(job: &str) -> String {
    format!("\x0c{}", crlf(&listing(job)))
}

/// A job's punch output, as Telnet text.
fn punched(job: &str) -> String {
    format!("CARD OF {job}\r\n")
}

/// An RJE server on its spool, with the sockets that the routes in the spool name.
struct RjeSite {
    server: Server,
    printer: Port,
    punch: Port,
}

impl RjeSite {
    fn start(protocol: &str) -> Self {
        let printer = Port::new();
        let punch = Port::new();
        let server = serve_spool(protocol, &format!("--host ,4001={printer} --host ,4002={punch}"));
        Self { server, printer, punch }
    }

    #[track_caller]
    fn assert_receives(&self, job: &str) {
        assert_eq!(self.printer.accept().text(), printed(job));
        assert_eq!(self.punch.accept().text(), punched(job));
    }

    fn log_on(&self) -> Peer {
        let mut control = self.server.call();
        control.talk("< 300; > USER ann; < 330; > PASS pw; < 230");
        control
    }
}

/// Sends a command, and reads through the first reply with this code. News of jobs may come before it.
#[track_caller]
fn ask(control: &mut Peer, command: &str, code: &str) {
    control.send(format!("{command}\r\n"));
    loop {
        let line = control.line();
        if line.starts_with(code) {
            return;
        }
        assert!(!line.is_empty() && !line.starts_with(['4', '5']), "{command}: {line}");
    }
}

#[test]
fn the_spools_of_rfc_360_and_407_give_all_their_output() {
    for (protocol, printer, punch) in [("rfc360", "4001", "4002"), ("rfc407", "D4001:T", "D4002:T")]
    {
        let site = RjeSite::start(protocol);
        site.assert_receives("ROUTED");

        let mut control = site.log_on();
        // Only a job that is still held can be released.
        control.talk("> ALTER J7 RELEASE; < 263");
        for (id, job) in [("J1", "KEPT"), ("J3", "WAITING"), ("J7", "HELD")] {
            ask(&mut control, &format!("CHANGE {id}={printer}"), "200");
            ask(&mut control, &format!("CHANGE {id} B={punch}"), "200");
            site.assert_receives(job);
        }

        // The punch output that was to be saved can be sent again.
        ask(&mut control, "RESTART J2 B", "203");
        assert_eq!(site.punch.accept().text(), punched("ROUTED"));
    }
}

#[test]
fn the_spool_of_rfc_477_gives_all_its_output() {
    let site = RjeSite::start("rfc477");
    site.assert_receives("ROUTED");

    let mut control = site.log_on();
    for (id, job) in [("J2", "KEPT"), ("J3", "WAITING")] {
        ask(&mut control, &format!("CHANGE {id} A=4001:T"), "200");
        ask(&mut control, &format!("CHANGE {id} B=4002:T"), "200");
        site.assert_receives(job);
    }
}

#[test]
fn the_spool_of_rfc_725_gives_all_its_output() {
    let server = serve_spool("rfc725", "");
    let mut control = server.call();
    control.talk("< 220; > USER ann; < 331; > PASS pw; < 230");

    // Only a job that is still held can be released.
    ask(&mut control, "ALTER J7 RELEASE", "2");
    for (id, job) in [("J1", "KEPT"), ("J2", "SAVED"), ("J3", "WAITING"), ("J7", "HELD")] {
        ask(&mut control, &format!("OUTDEF {id} TELNET"), "200");
        for (file, expected) in [("", printed(job)), (" PUNCH", punched(job))] {
            ask(&mut control, &format!("OUTPUT {id}{file}"), "261");
            assert_eq!(control.send("\r\n").until("\r\n.\r\n"), expected + ".\r\n");
            control.talk("< 226");
        }
    }

    // No job number is used again.
    ask(&mut control, "SCHED INPUT\r\n//NEW JOB\r\n.", "360 Job J8 ");
}

#[test]
fn the_spool_of_netrjs_gives_all_its_output() {
    let assert_receives = |terminal: &Terminal, job: &str| {
        let heading = format!("{job:8},");
        let (lines, ended) = records(&terminal.open(PRINTER).rest());
        assert!(ended);
        assert_eq!(lines[0], heading);
        assert_eq!(without_carriage_control(&lines[1..]), format!("\x0c{}", listing(job)));

        let cards = [&ebcdic(&heading)[..], &ebcdic(&format!("CARD OF {job}"))];
        let expected = [transaction(0, PUNCH_RECORD, &cards), vec![END_OF_DATA]].concat();
        assert_eq!(terminal.open(PUNCH).rest(), expected);
    };

    let server = serve_spool("rfc740", "");
    let mut ann = Terminal::sign_on(&server, "ANN");
    assert_receives(&ann, "KEPT");
    assert_receives(&ann, "WAITING");
    ask(&mut ann.console, "RESET DEFERRED", "RJS103I");
    assert_receives(&ann, "DEFERRED");

    assert_receives(&Terminal::sign_on(&server, "BOB"), "ROUTED");
}

/// Turns records with ASA carriage control into text.
fn without_carriage_control(records: &[String]) -> String {
    let mut text = String::new();
    for record in records {
        let (control, line) = record.split_at(1);
        text += match control {
            "1" => "\x0c",
            "0" => "\n",
            " " => "",
            other => panic!("`{other}` is an unexpected carriage control"),
        };
        text += line;
        text += "\n";
    }
    text
}

#[test]
fn each_script_replays_exactly_against_today_s_server() {
    let scripts = [
        ("rfc114", "rfc114"),
        ("rfc360", "rfc360"),
        ("rfc407", "rfc407"),
        ("rfc477", "rfc477"),
        ("rfc725", "rfc725"),
        ("rfc725-data", "rfc725"),
        ("rfc740", "rfc740"),
        ("rfc740-ebcdic", "rfc740 --charset ebcdic --compressed"),
    ];
    assert_eq!(fs::read_dir(format!("{FIXTURES}/scripts")).unwrap().count(), scripts.len());

    in_parallel(scripts, |(name, serving)| {
        let script = fs::read(format!("{FIXTURES}/scripts/{name}.rjes")).unwrap();
        let server = Server::start(serving);

        let options = format!("--connect {} --login ann:pw {LONG_TIMEOUT}", server.address);
        let run = rjescope(&format!("replay - --exact {options}"), &script).ok();
        assert!(run.out.ends_with("1 passed, 0 failed, 0 skipped\n"), "{name}: {}", run.out);
        server.assert_conformant();
    });
}
