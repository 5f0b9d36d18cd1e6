//! RFC 477: its replies and limits, and its local syntax.

use super::rfc407::log_on;
use crate::support::live::{DECK, Port, Server, crlf};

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
    says("FULL.", "\r\n#");
    says("sou\x1b", "souRCE ");
    says("?", "\r\nSOURCE [<jobid>] [(<user>,<password>,<account>)] [<pathname>]\r\n#sou ");
    says("\x18HALF.", "\r\n#HALF.\r\n#");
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
