//! `jobs` with servers that the test plays, in ways that the RFCs allow and ours do not have.

use std::path::Path;

use super::files;
use crate::support::live::{Peer, Port};
use crate::support::timing::LONG_TIMEOUT;
use crate::support::{Run, rjescope};

const LOG_ON: &str = "> 300 Hi; < USER; > 230 In";

/// Runs `jobs`, while `act` plays the server.
fn against(arguments: &str, act: impl FnOnce(&mut Peer)) -> Run {
    let port = Port::new();
    let arguments = format!("jobs {arguments} --connect {port} {LONG_TIMEOUT}");

    std::thread::scope(|scope| {
        let client = scope.spawn(|| rjescope(&arguments, b""));
        act(&mut port.accept());
        client.join().unwrap()
    })
}

/// Accepts the client's CHANGE for the listing, and sends `listing` where that says.
fn send_listing(server: &mut Peer, listing: &str) {
    let change = server.talk("< CHANGE; > 200 OK");
    let (_, socket) = change.split_once("=(S)D").unwrap();

    let mut printer = Peer::connect(socket.split(':').next().unwrap().parse().unwrap());
    printer.send(listing);
}

/// Answers each command with the reply that `answer` has for it, up to BYE or a close.
fn answer_all(server: &mut Peer, answer: impl Fn(&str) -> &'static str) -> Vec<String> {
    let mut commands = Vec::new();
    loop {
        let command = server.line().trim_end().to_owned();
        if command.is_empty() || command == "BYE" {
            return commands;
        }
        server.send(format!("{}\r\n", answer(&command)));
        commands.push(command);
    }
}

#[test]
fn a_status_is_whole_and_harmless_to_a_terminal() {
    let run = against("rfc407 status J7", |server| {
        server.talk(LOG_ON);
        server.talk("< STATUS J7; > 060 Unrelated; > 161 J7 \x1b[2Jruns; < BYE");
        server.talk(">     and a late line; > 150 of two replies; > 231 Out; >     Farewell");
    });
    assert_eq!(run.ok().out, "J7 \\x1b[2Jruns\nand a late line\nof two replies\n");
}

#[test]
fn a_job_s_id_cannot_lead_out_of_the_folder() {
    let folder = tempfile::tempdir().unwrap();
    let inner = folder.path().join("inner");

    against(&format!("rfc407 fetch ../../$x -o {}", inner.display()), |server| {
        server.talk(&format!("{LOG_ON}; < STATUS; > 161 Here"));
        send_listing(server, "A LINE\r\n");
        let commands = answer_all(server, |command| match command {
            "CHANGE ../../$x =(D)" => "200 OK",
            _ if command.starts_with("CHANGE") => "504 No cards",
            _ => "161 Here",
        });
        assert_eq!(commands.last().unwrap(), "CHANGE ../../$x =(D)");
    })
    .ok();
    assert_eq!(files(&inner), [("_x.txt".into(), b"A LINE\n".into())]);
}

fn fetch_into(folder: &Path) -> String {
    format!("rfc407 fetch J7 -o {}", folder.display())
}

#[test]
fn a_listing_that_the_server_s_end_has_closed_is_not_saved() {
    let folder = tempfile::tempdir().unwrap();

    against(&fetch_into(folder.path()), |server| {
        server.talk(&format!("{LOG_ON}; < STATUS; > 161 Here"));
        send_listing(server, "THE FIRST LINE\r\n");
        server.talk("< STATUS");
    })
    .says(2, "the server closed the connection");
    assert_eq!(files(folder.path()), []);
}

#[test]
fn a_failure_that_the_server_reports_keeps_the_output_there() {
    let folder = tempfile::tempdir().unwrap();

    against(&fetch_into(folder.path()), |server| {
        server.talk(&format!("{LOG_ON}; < STATUS; > 161 Here"));
        send_listing(server, "THE FIRST LINE\r\n");
        server.talk("> 445 Job J6 is another matter; > 445 Job J7 was not delivered");
        server.talk("< STATUS; > 161 Here; < CHANGE J7 =(H); > 200 OK");
    })
    .says(2, "445 Job J7");
    assert_eq!(files(folder.path()), []);
}

#[test]
fn a_promise_to_delete_is_waited_out() {
    let run = against("rfc477 cancel J7", |server| {
        server.talk("> 300 Hi; < USER; > 330 ENTER PASSWORD; < PASS; > 230 In; < CANCEL J7");
        server.talk("> 262 JOB J7 WILL BE DELETED AS SOON AS POSSIBLE.");
        server.talk("< STATUS J7; > 161 IN EXECUTION; < STATUS J7; > 464 JOB J7 NOT FOUND.");
        server.talk("< BYE; > 231 Out");
    });

    let answer = "the server said: JOB J7 WILL BE DELETED AS SOON AS POSSIBLE.";
    assert_eq!(run.ok().out, format!("cancelled job J7\n{answer}\n"));
}

#[test]
fn a_mere_acknowledgement_is_no_cancellation() {
    against("rfc407 cancel J7", |server| {
        server.talk(&format!("{LOG_ON}; < CANCEL J7; > 200 Noted"));
    })
    .says(2, "does not say that the job is cancelled");
}
