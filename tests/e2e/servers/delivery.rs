//! What becomes of RJE output when its receiver is slow, busy, gone or unwilling.

use std::net::Shutdown;

use super::rfc407::{await_status, log_on, run, submit};
use crate::support::live::{DECK, Peer, Port, ReservedPort, Server, long_deck};

/// How many numbered lines a listing has printed, apart from the cards that it lists.
fn printed_lines(listing: &str) -> usize {
    listing.lines().filter(|line| line.trim_start_matches('\x0c').starts_with("LINE ")).count()
}

/// Plays an FTP server of today up to APPE, and returns the dialogue and the data port.
fn ftp_up_to_append(ftp: &Port) -> (Peer, Port) {
    let data = Port::new();
    let [high, low] = data.number().to_be_bytes();

    let mut control = ftp.accept();
    control.talk("> 220 Hello; < USER; > 331 More; < PASS; > 230 In");
    control.talk("< TYPE; > 200 OK; < STRU; > 200 OK; < MODE; > 200 OK");
    control.talk(&format!("< PASV; > 227 Passive (127,0,0,1,{high},{low}); < APPE"));
    (control, data)
}

#[test]
fn a_printer_that_closes_without_reading_does_not_have_the_output() {
    let server = Server::start("rfc407");
    let printer = Port::new();
    let mut control = log_on(&server, "ann");
    control.talk(&format!("> OUT=D{printer}:T; < 200"));
    run(&mut control, DECK);

    let unread = printer.accept();
    unread.0.get_ref().shutdown(Shutdown::Write).unwrap();
    control.talk("< 445; > STATUS J1 A; < 150 PRINT: waiting; > RESTART J1; < 203");
    assert!(printer.accept().text().contains("HELLO"));

    server.assert_conformant();
}

#[test]
fn appends_to_one_file_go_one_at_a_time_and_by_priority() {
    let ftp = Port::new();
    let server = Server::start(&format!("rfc407 --host 1=127.0.0.1:{ftp}"));
    let mut control = log_on(&server, "ann");
    control.talk("> OUT=D1:T/printer; < 200");
    for name in ["ONE", "TWO", "THREE", "FOUR"] {
        run(&mut control, &format!("//{name} JOB\n"));
    }
    control.talk("> STATUS J2 A; < 264 Job J2,PRINT transmission in progress, after others");
    control.talk("> CANCEL J2; < 262; > ALTER J4 PRIORITY=1; < 263");

    for name in ["ONE", "FOUR", "THREE"] {
        let (mut dialogue, data) = ftp_up_to_append(&ftp);
        dialogue.talk("> 150 Send it");
        assert!(data.accept().text().contains(&format!("//{name} JOB")), "{name}");
        dialogue.talk("> 226 Done; < QUIT");
    }

    server.assert_conformant();
}

#[test]
fn back_and_skip_act_on_what_is_sent_or_are_refused() {
    const LINES: usize = 5000;
    const PAGE: usize = 60;

    let server = Server::start("rfc407");
    let printer = Port::new();
    let mut control = log_on(&server, "ann");
    control.talk(&format!("> OUT=(S)D{printer}:T; < 200"));
    run(&mut control, &long_deck("BIG", LINES));
    let whole = printer.accept().text().lines().count();

    for (command, lines) in [("SKIP D2", whole - 2 * PAGE), ("BACK", whole + PAGE)] {
        control.talk("> RESTART J1; < 203");
        let mut paper = printer.accept();
        let mut listing = paper.until("LINE 000200");
        control.talk(&format!("> {command} J1; < 203"));

        listing += &paper.text();
        assert_eq!(listing.lines().count(), lines, "{command}");
    }

    run(&mut control, DECK);
    let mut paper = printer.accept();
    paper.until("//NOT      JOB\r\n");
    control.talk("> SKIP J2; < 504 The last of that output; > BACK J2; < 504");

    server.assert_conformant();
}

#[test]
fn held_output_goes_on_near_where_it_stopped() {
    const LINES: usize = 5000;

    let server = Server::start("rfc407");
    let printer = Port::new();
    let mut control = log_on(&server, "ann");
    control.talk(&format!("> OUT=D{printer}:T; < 200"));
    run(&mut control, &long_deck("BIG", LINES));

    let mut paper = printer.accept();
    paper.until("\nLINE 002000");
    control.talk("> HOLD J1; < 203; > STATUS J1 A");
    assert!(control.talk("< 150 PRINT: held").contains("stopped after"));

    // The test's own buffer has read a little ahead.
    control.talk("> BACK D3 J1; < 203");
    let printed = printed_lines(&printer.accept().text());
    assert!((LINES - 2000..=LINES).contains(&printed), "{printed}");

    server.assert_conformant();
}

#[test]
fn output_whose_file_is_refused_is_held_after_one_try() {
    for (disposition, end) in [("(S)", "/nodir/x\r\n"), ("", "discarded within 168 hours\r\n")] {
        let ftp = Port::new();
        let server = Server::start(&format!("rfc407 --retry 1ms --host 1=127.0.0.1:{ftp}"));
        let mut control = log_on(&server, "ann");
        control.talk(&format!("> OUT={disposition}D1:T/nodir/x; < 200"));
        run(&mut control, DECK);

        ftp_up_to_append(&ftp).0.talk("> 450 Busy");
        control.talk("< 444");
        ftp_up_to_append(&ftp).0.talk("> 550 No such folder");
        control.talk("< 444 PRINT output of job J1 was not delivered: FTP answered 550");

        assert!(control.talk("> STATUS J1 A; < 150 PRINT: held").ends_with(end));
        control.talk("<     PRINT output of job J1 was not delivered: FTP answered 550");
        server.assert_conformant();
    }
}

#[test]
fn undeliverable_output_expires_unless_it_was_to_be_saved() {
    let server = Server::start("rfc407 --keep 0.05");
    let nobody = ReservedPort::new();
    let mut control = log_on(&server, "ann");
    control.talk(&format!("> OUT=D{nobody}:T; < 200; > OUT B=(S)D{nobody}:T; < 200"));
    run(&mut control, DECK);

    control.until("466 Undeliverable, unclaimed PRINT output of job J1 discarded\r\n");
    let status = await_status(&mut control, "STATUS J1", "PUNCH: held");
    assert!(status.contains("PRINT: none") && status.contains("J1 discarded"), "{status}");

    server.assert_conformant();
}

#[test]
fn a_damaged_listing_is_reported_and_holds_up_no_other() {
    let spool = tempfile::tempdir().unwrap();
    let start = || Server::start(&format!("rfc407 --spool {}", spool.path().display()));
    let mut first = start();
    run(&mut log_on(&first, "ann"), DECK);
    first.interrupt();
    std::fs::write(spool.path().join("1.print"), b"").unwrap();

    let server = start();
    let printer = Port::new();
    let mut control = log_on(&server, "ann");
    control.talk(&format!("> CHANGE J1=D{printer}:T; < 200"));
    control.talk("< 445 PRINT output of job J1 was not delivered: it cannot be read");
    control.talk(&format!("> STATUS J1 A; < 150 PRINT: held; > OUT=D{printer}:T; < 200"));
    submit(&mut control, "//NEXT JOB\n");
    assert!(printer.accept().text().contains("//NEXT JOB"));

    server.assert_conformant();
}

#[test]
fn an_ftp_server_that_would_garble_the_file_is_given_none() {
    let ftp = Port::new();
    let server = Server::start(&format!("rfc407 --host 1=127.0.0.1:{ftp}"));
    let mut control = log_on(&server, "ann");

    for answers in [
        "< STRU R; > 200 OK; < MODE B; > 504 No; < TYPE; > 200 OK; < STRU F; > 504 No",
        "< STRU R; > 200 OK; < MODE B; > 200 OK; < PASV; > 200 Fine",
    ] {
        control.talk("> INPUT=D1/deck");
        ftp.accept()
            .talk(&format!("> 220 Hello; < USER; > 230 In; < TYPE; > 200 OK; {answers}; < QUIT"));
        control.talk("< 441");
    }
}

#[test]
fn a_printer_that_half_closes_amid_a_long_output_is_not_waited_for() {
    const LINES: usize = 10_000;

    let server = Server::start("rfc407 --idle 100000");
    let printer = Port::new();
    let mut control = log_on(&server, "ann");
    control.talk(&format!("> OUT=D{printer}:T; < 200"));
    run(&mut control, &long_deck("BIG", LINES));

    let unread = printer.accept();
    unread.0.get_ref().shutdown(Shutdown::Write).unwrap();
    control.talk("< 445; > STATUS J1 A; < 150 PRINT: waiting; > RESTART J1; < 203");
    assert_eq!(printed_lines(&printer.accept().text()), LINES);
}
