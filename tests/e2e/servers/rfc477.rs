//! RFC 477: its replies and limits, and its local syntax.

use std::process::Command;

use super::rfc407::{await_status, log_on};
use crate::support::live::{DECK, Peer, Port, Server, crlf};
use crate::support::timing::wait_for;

/// Telnet's WILL ECHO and WILL SUPPRESS-GO-AHEAD, and their opposites.
const WILL_ECHO: &[u8] = b"\xff\xfb\x01\xff\xfb\x03";
const WONT_ECHO: &[u8] = b"\xff\xfc\x01\xff\xfc\x03";

/// Submits [`DECK`] with the pathnames that are set, and waits for it to run.
fn run(control: &mut Peer, answer: &str) {
    let reader = Port::new();
    control.talk(&format!("> INPATH={reader}:T; < 200; > INPUT; < {answer}; < 240"));
    reader.accept().finish(crlf(DECK));
    control.talk("< 261");
}

/// A user in local syntax, at the prompt.
fn at_prompt(server: &Server, user: &str) -> Peer {
    let mut control = log_on(server, user);
    control.talk("> SYNTAX");
    control.until("#");
    control
}

/// Types a command in local syntax, and returns all up to the next prompt.
fn response(control: &mut Peer, command: &str) -> String {
    control.send(format!("{command}\r\n")).until("#")
}

#[test]
fn the_documented_replies_and_limits_hold() {
    let server = Server::start("rfc477 --max-users 2");
    let mut ann = server.call();
    ann.talk("< 300 UCSB RJS (VER.; > STATUS; < 100 NO USERS ARE KNOWN TO RJS");
    ann.talk("> INPUT; < 504 LOGIN PLEASE.; > USER ninechars; < 501; > PASS x; < 505");
    ann.talk("> ACCT 12; < 200 OK; > USER ann; < 330 ENTER PASSWORD");
    ann.talk("> PASS pw; < 230 USER ANN OWNS REMOTE TERMINAL 1.");
    ann.talk("> HOLD J1; < 506 COMMAND NOT IMPLEMENTED.");
    ann.talk("> INPUT; < 360 SOURCE PATHNAME HAS NOT; > INPATH 22; < 200");
    ann.talk("> INPUT; < 505 PRINT PATHNAME HAS NOT; > OUTPATH A=(D); < 200");
    for job in 1..=5 {
        ann.talk(&format!("> INPUT; < 260 ASSIGNED JOBID IS J{job}.; < 442"));
    }
    ann.talk("> INPUT; < 260 JOB J1 IS BEING DISCARDED TO MAKE ROOM; <     ASSIGNED JOB ID IS J6.; < 442");
    ann.talk("> STATUS J6; < 161 JOB J6 HAS COMPLETED");
    let mut bob = log_on(&server, "bob");
    bob.talk(
        "> CANCEL J6; < 464 USER BOB DOES NOT OWN JOB J6.; > STATUS J9; < 464 JOB J9 NOT FOUND.",
    );
    server.call().talk("< 300; > USER cy; < 330; > PASS x; < 431 NEW USERS; > USER ann; < 330; > PASS x; < 431 INCORRECT PASSWORD.; > USER ann; < 330; > PASS PW; < 431 ANOTHER USER");
    ann.talk("> CANCEL J6; < 262 JOB J6 DELETED.; > REINIT; < 204 OK; > INPUT; < 360");
    ann.talk("> BYE; < 231 LOGOUT COMPLETED; <     TTY 1 IS DISCONNECTED.");

    server.assert_conformant();
}

#[test]
fn a_transfer_goes_on_after_bye() {
    let server = Server::start("rfc477");
    let reader = Port::new();
    let printer = Port::new();
    log_on(&server, "ann").talk(&format!(
        "> INPATH={reader}:A; < 200; > OUT={printer}; < 200; > INPUT; < 260; < 240; > BYE; < 231"
    ));
    reader.accept().finish(format!("{:81}", "9//A JOB"));
    assert_eq!(printer.accept().text()[133..266], format!("{:133}", "0     1  //A JOB"));
    log_on(&server, "ann")
        .talk("> CHANGE J1=(D); < 504 JOB J1 IS ALREADY BEING, OR HAS BEEN, PRINTED.");

    server.assert_conformant();
}

#[test]
fn local_syntax_edits_completes_and_reaches_hasp() {
    let server = Server::start("rfc477");
    let reader = Port::new();
    let printer = Port::new();
    let mut user = server.call();
    user.talk("< 300; > SYNTAX");
    user.until("#");
    let mut says = |typed: &str, expected: &str| {
        assert_eq!(user.send(typed).until(expected), expected, "{typed}")
    };
    says("JOBLIST.", "\r\nLOGIN PLEASE.\r\n#");
    says("junk\x18logix\x01n ann wrong\x16pw 1\r\n", "\r\nUSER ANN OWNS REMOTE TERMINAL 1.\r\n#");
    says("sou\x1b", "RCE ");
    says("?", "\r\nSOURCE [<jobid>] [(<user>,<password>,<account>)] [<pathname>]\r\n#sou ");
    says("\x18HALF.", "\r\n#");
    says(
        &format!("SOURCE MINE (a,b,c) {reader}:T.\r\nINPUT MINE."),
        "\r\n#\r\nPRINT PATHNAME HAS NOT BEEN SPECIFIED.\r\n#",
    );
    says(
        &format!("PRINT MINE {printer}:T.INPUT MINE."),
        "\r\n#\r\nJOB MINE ACCEPTED FOR PROCESSING.\r\n#\r\nINPUT RETRIEVAL FOR JOB MINE HAS BEGUN.\r\n#",
    );
    reader.accept().finish(crlf(DECK));
    says("", "\r\nJOB MINE HAS COMPLETED EXECUTION.\r\n#");
    assert!(printer.accept().text().contains("HELLO"));
    let mut hasp = |command: &str, expected: &str| {
        assert!(
            user.send(format!("{command}\r\n")).until(expected).starts_with("\r\n$ "),
            "{command}"
        )
    };
    hasp("$d'copy'", " JOB 1 COPY AW PUNCH 1 PRIO 0 HOLD\r\n#");
    hasp("$DRM 1", " RM1 ACTIVE\r\n#");
    hasp("$DM1,'Hi.'", " RM1: Hi.\r\n#");
    hasp("$B PR1", " PR1 INACTIVE\r\n#");
    hasp("$C J 1", " OK\r\n#");
    hasp("$DQ", " 0 JOBS QUEUED\r\n#");
    user.send("DISCONNECT.");
    assert_eq!(user.text(), "\r\nTTY 1 IS DISCONNECTED.\r\n");

    server.assert_conformant();
}

#[test]
fn full_duplex_is_agreed_with_the_user_s_telnet() {
    let server = Server::start("rfc477");
    let mut user = at_prompt(&server, "ann");
    let mut shows = |typed: &[u8], expected: &[&[u8]]| {
        let expected = expected.concat();
        let shown = user.send(typed).bytes(expected.len());
        assert_eq!(shown.escape_ascii().to_string(), expected.escape_ascii().to_string());
    };

    shows(b"FULLDUPLEX\r\n", &[WILL_ECHO, b"\r\n#"]);
    // The Telnet agrees, and from then on sends CR NUL for Return.
    shows(b"\xff\xfd\x01\xff\xfd\x03jobl\x1b\r\0", &[b"joblIST \r\nNO JOBS.\r\n#"]);
    shows(b"HALF\r\0", &[b"HALF", WONT_ECHO, b"\r\n#"]);
    shows(b"\xff\xfe\x01\xff\xfe\x03JOBLIST.", &[b"\r\nNO JOBS.\r\n#"]);

    // One that declines is not echoed.
    shows(b"FULL.", &[WILL_ECHO, b"\r\n#"]);
    shows(b"\xff\xfe\x01JOBLIST.", &[b"\r\nNO JOBS.\r\n#"]);

    server.assert_conformant();
}

#[test]
fn the_oldest_completed_job_makes_room_but_not_an_unfetched_listing() {
    let server = Server::start("rfc477");
    let printer = Port::new();
    let mut ann = log_on(&server, "ann");
    ann.talk("> OUT=(H); < 200");
    run(&mut ann, "260");

    ann.talk(&format!("> OUT={printer}:T; < 200"));
    for job in 2..=5 {
        run(&mut ann, "260 ASSIGNED");
        printer.accept().rest();
        await_status(&mut ann, &format!("STATUS J{job}"), "PRINT: DELIVERED");
    }
    run(&mut ann, "260 JOB J2 IS BEING DISCARDED TO MAKE ROOM");

    server.assert_conformant();
}

#[test]
fn a_password_holds_after_a_restart_while_its_user_owns_a_job() {
    let spool = tempfile::tempdir().unwrap();
    let start =
        || Server::start(&format!("rfc477 --max-users 1 --spool {}", spool.path().display()));
    let server = start();
    let mut ann = log_on(&server, "ann");
    ann.talk("> REINIT; < 204; > OUT=(H); < 200");
    run(&mut ann, "260");
    drop(server);

    let server = start();
    server.call().talk("< 300; > USER ann; < 330; > PASS other; < 431 INCORRECT PASSWORD.");
    server.call().talk("< 300; > USER bob; < 330; > PASS other; < 431 NEW USERS");
    log_on(&server, "ann").talk("> CANCEL J1; < 262; > BYE; < 231");
    server.call().talk("< 300; > USER ann; < 330; > PASS other; < 230");

    server.assert_conformant();
}

#[test]
fn an_account_goes_to_ftp_unasked_and_status_shows_it() {
    let ftp = Port::new();
    let server = Server::start(&format!("rfc477 --host 65=127.0.0.1:{ftp}"));
    let mut ann = log_on(&server, "ann");
    ann.talk("> INACCT 123; < 200; > INPATH=65:T/Deck; < 200; > OUT=(S)65/List; < 200");
    ann.talk("> INPUT; < 260; > STATUS J1; < 161 JOB J1 BEING READ");
    ann.talk("<     SOURCE: 65:T/Deck (ANN,*,123)");
    ann.talk("<     PRINT: NOT YET PRODUCED, FOR (S)65/List (ANN,*,)");

    ftp.accept()
        .talk("> 220 Hello; < USER; > 331 More; < PASS; > 230 In; < ACCT 123; > 502 No; < TYPE");

    server.assert_conformant();
}

#[test]
fn a_second_user_gets_nothing_of_the_first_one_s() {
    let server = Server::start("rfc477");
    let mut control = log_on(&server, "ann");
    control.talk("> ACCT 111; < 200; > INPATH=22; < 200; > OUT=4000; < 200");
    control.talk("> USER bob; < 330; > PASS x; < 230; > INPUT; < 360; > INPATH=22; < 200");
    control.talk("> INPUT; < 505; > OUT=(D); < 200; > INPUT; < 260; < 442");
    control.talk("> STATUS J1; < 161; <     SOURCE: 22 (BOB,*,)");
    control.talk("> CHANGE J1 C=(D); < 501; > CHANGE J1=(H); < 504 JOB J1 HAS NO PRINT OUTPUT.");

    control.talk("> USER cy; < 330; > ACCT 333; < 200; > PASS x; < 230; > INPATH=22; < 200");
    control.talk("> OUT=(D); < 200; > INPUT; < 260; < 442");
    control.talk("> STATUS J2; < 161; <     SOURCE: 22 (CY,*,333)");

    server.assert_conformant();
}

#[test]
fn a_job_with_a_held_listing_runs_and_hasp_reports_what_is_so() {
    let server = Server::start("rfc477");
    let reader = Port::new();
    let mut ann = at_prompt(&server, "ann");
    response(&mut ann, &format!("SOURCE MY {reader}:T"));
    assert!(response(&mut ann, "SOURCE MY").contains("EXPECTED"));
    response(&mut ann, "PRINT MY (H)");
    assert!(response(&mut ann, "INPUT MY").contains("JOB MY ACCEPTED"));
    ann.until("HAS BEGUN.\r\n#");

    assert!(response(&mut ann, "$DU").contains("RM1.RD1 ACTIVE JOB 1"));
    assert!(response(&mut ann, "$DF").contains("0 JOBS FORM STD. PRINT 1"));
    reader.accept().finish(crlf(DECK));
    ann.until("COMPLETED EXECUTION.\r\n#");
    assert!(response(&mut ann, "$DU").contains("RM1.RD1 INACTIVE"));
    assert!(response(&mut ann, "$DF").contains("1 JOBS FORM STD. PRINT 1"));

    assert!(response(&mut ann, "$DM0,'Mount a tape'").contains(" OK"));
    assert!(server.text("log").contains("ANN to the operator: Mount a tape"));
    let _in_standard_syntax = log_on(&server, "bob");
    assert!(response(&mut ann, "$DM2,'Hi'").contains("RM2 IS NOT TAKING MESSAGES"));

    server.assert_conformant();
}

#[test]
fn messages_for_a_user_who_does_not_read_are_refused_in_the_end() {
    let server = Server::start("rfc477");
    let mut ann = at_prompt(&server, "ann");
    let mut bob = at_prompt(&server, "bob");
    let message = format!("$DM2,'{}'", "x".repeat(4000));

    let sent = (0..1000).take_while(|_| response(&mut ann, &message).contains(" OK")).count();
    assert!(sent < 1000);
    bob.send("DISCONNECT.");
    assert_eq!(bob.text().matches("RM1: x").count(), sent);
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "needs /proc")]
fn an_accepted_job_outlasts_a_shortage_of_descriptors() {
    const DESCRIPTORS: usize = 40;

    let mut command = Command::new("sh");
    let script = format!("ulimit -n {DESCRIPTORS}; exec \"$0\" serve rfc477");
    command.args(["-c", &script, env!("CARGO_BIN_EXE_rjescope")]);
    let server = Server::spawn(command, tempfile::tempdir().unwrap());

    let reader = Port::new();
    let mut ann = log_on(&server, "ann");
    ann.talk(&format!("> INPATH={reader}:T; < 200; > OUT=(H); < 200"));

    let crowd: Vec<_> = (0..2 * DESCRIPTORS).map(|_| server.call()).collect();
    let descriptors = format!("/proc/{}/fd", server.pid().as_raw_nonzero());
    let are_all_taken = || std::fs::read_dir(&descriptors).unwrap().count() >= DESCRIPTORS;
    wait_for(|| are_all_taken().then_some(())).expect("the crowd takes every descriptor");

    ann.talk("> INPUT; < 260");
    await_status(&mut ann, "STATUS J1", "THE DECK WILL BE FETCHED LATER");

    drop(crowd);
    reader.accept().finish(crlf(DECK));
    ann.talk("< 240; < 261");
}

#[test]
fn the_spool_has_no_password_that_no_ftp_server_needs() {
    let spool = tempfile::tempdir().unwrap();
    let mut server = Server::start(&format!("rfc477 --spool {}", spool.path().display()));
    let mut ann = server.call();
    ann.talk("< 300; > USER ann; < 330; > PASS sesame; < 230; > OUT=(H); < 200");
    run(&mut ann, "260");
    ann.talk("> BYE; < 231");
    server.call().talk(
        "< 300; > USER ann; < 330; > PASS other; < 431; > USER ann; < 330; > PASS SESAME; < 230",
    );
    server.interrupt();

    let job = std::fs::read_to_string(spool.path().join("1.json")).unwrap();
    assert!(job.contains("sha256") && !job.to_lowercase().contains("sesame"), "{job}");
}
