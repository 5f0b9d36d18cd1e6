//! The reader, the printer and the code pages, and what each protocol tells its user.

use std::io::BufRead;

use super::super::rfc407::{self, await_status, log_on};
use super::*;
use crate::submit;
use crate::support::live::{Peer, ReservedPort, crlf};
use crate::support::rjescope;
use crate::support::timing::{in_parallel, with_short_timer};
use crate::support::wire::ebcdic;

#[test]
fn every_protocol_s_client_gets_its_listing() {
    in_parallel(["rfc360", "rfc407", "rfc477", "rfc725", "rfc740"], |protocol| {
        let machine = Machine::new();
        let server = machine.serve(protocol);

        std::thread::scope(|scope| {
            scope.spawn(|| {
                assert_eq!(machine.read(), "//HELLO JOB\n//GO EXEC PL1LFCG\n");
                machine.print(&(listing(1, "OTHER", "SECRET") + &listing(2, "HELLO", "WORLD")));
            });
            submit::submit(&server, protocol, b"//HELLO JOB\n//GO EXEC PL1LFCG\n").ok();
        });

        let files = fs::read_dir(server.path("out")).unwrap();
        let text: String =
            files.map(|file| fs::read_to_string(file.unwrap().path()).unwrap()).collect();
        assert!(text.contains("WORLD") && !text.contains("SECRET"), "{protocol}: {text}");
        server.assert_conformant();
    });
}

#[test]
fn whoever_cancels_a_job_hears_that_it_may_still_run() {
    in_parallel(["rfc360", "rfc407", "rfc477", "rfc725", "rfc740"], |protocol| {
        let machine = Machine::new();
        let server = machine.serve(protocol);
        submit::submit(&server, &format!("{protocol} --detach"), b"//J1 JOB\n").ok();
        machine.read();

        let run = rjescope(&format!("jobs {protocol} --connect {} cancel J1", server.address), b"");
        let out = run.ok().out;
        assert!(out.to_lowercase().contains("may still run"), "{protocol}: {out}");
    });
}

#[test]
fn or_and_not_go_both_ways_in_each_code_page() {
    let pages: [(&str, &[u8]); 4] = [
        ("default", b"\xd7^[]"),
        ("819/037", b"|\xac\xdd\xa8"),
        ("819/037v2", b"|\xac[]"),
        ("819/1047", b"|^[]"),
    ];
    in_parallel(pages, |(page, bytes)| {
        let machine = Machine::new();
        let server = machine.serve(&format!("rfc740 --hercules-codepage {page}"));
        let terminal = submit(&server, "ANN", "//A JOB\n|~[]");
        assert_eq!(machine.reader.accept().rest(), [b"//A JOB\n", bytes, b"\n"].concat());

        let [start, end] = ["START", "END"].map(|edge| separator(edge, 1, "A").into_bytes());
        machine.append("printer", [&start, bytes, b"\r__\n\nX\n", &end].concat());
        assert_eq!(printed(&terminal), [" |~[]", "+__", "0X"]);
    });
}

#[test]
fn an_ebcdic_reader_gets_whole_cards() {
    let machine = Machine::new();
    let server = machine.serve("rfc740 --hercules-ebcdic");
    let _terminal = submit(&server, "ANN", "//A JOB\n\t|");

    let mut cards = [b"\x61\x61".to_vec(), b"\x05\x4f".to_vec()];
    cards[0].extend(ebcdic("A JOB"));
    cards.iter_mut().for_each(|card| card.resize(80, 0x40));
    assert_eq!(machine.reader.accept().rest(), cards.concat());
}

#[test]
fn decks_wait_in_their_order_while_the_reader_is_away_or_busy() {
    let reserved = ReservedPort::new();
    let options = format!("--hercules-reader {reserved} --hercules-printer @/printer");
    let server = Server::start(&format!("rfc407 {options}"));
    let mut ann = log_on(&server, "ann");
    for name in ["GONE", "ONE", "TWO"] {
        rfc407::submit(&mut ann, &format!("//{name} JOB\n"));
    }

    let status = await_status(&mut ann, "STATUS J1", "It waits for the batch host's reader");
    assert!(status.contains("Job J1 awaiting execution"), "{status}");
    ann.send("CANCEL J1\r\nINID=X\r\n");
    assert_eq!(ann.until("200 OK\r\n"), "262 Job J1 cancelled as requested\r\n200 OK\r\n");

    await_log(&server, "job J2 waits for Hercules' reader");
    let reader = Port::at(&reserved);
    drop(reader.accept());
    assert_eq!(reader.accept().text(), "//ONE JOB\n");
    assert_eq!(reader.accept().text(), "//TWO JOB\n");

    let status = await_status(&mut ann, "STATUS J3", "It was sent to the batch host as TWO");
    assert!(status.contains("Job J3 in execution"), "{status}");
    ann.talk("> CANCEL J3; < 262 Job J3 cancelled; <     The batch host has its deck, and may");
    server.assert_conformant();
}

#[test]
fn a_deck_that_the_reader_has_dropped_goes_again_and_its_listing_says_so() {
    let machine = Machine::new();
    let server = machine.serve("rfc740");
    let terminal = submit(&server, "ANN", "//A JOB");

    let first = machine.reader.accept();
    first.0.get_ref().peek(&mut [0]).unwrap();
    drop(first);
    assert_eq!(machine.read(), "//A JOB\n");

    machine.print(&listing(1, "A", "X"));
    assert!(printed(&terminal)[1].ends_with("PART OF THE DECK MAY HAVE RUN TWICE."));
}

#[test]
fn a_reader_that_does_not_read_holds_up_no_session() {
    let machine = Machine::new();
    let server = machine.serve("rfc740");
    let mut ann = submit(&server, "ANN", "//A JOB\n//B JOB");
    let mut stuck = machine.reader.accept();
    stuck.0.fill_buf().unwrap();

    ann.console.send("STATUS\r\n").until("2 SPOOL, 0 XEQ");
    ann.console.send("ABORT ALL\r\n").until("2 JOB(S), BUT THE BATCH HOST HAS 1 AND MAY STILL");
    let _bob = submit(&server, "BOB", "//C JOB");
    assert_eq!(machine.read(), "//C JOB\n");
    server.assert_conformant();
}

#[test]
fn a_printer_s_socket_may_close_in_a_listing() {
    let machine = Machine::new();
    let printer = Port::new();
    let server = machine.serve(&format!("rfc740 --hercules-printer 127.0.0.1:{printer}"));
    let terminal = submit(&server, "ANN", "//A JOB");
    machine.read();

    printer.accept().send(separator("START", 1, "A") + "ONE\n");
    drop(printer.accept());
    let mut paper = printer.accept();
    paper.send(format!("TWO\n{}{}", separator("END", 1, "A"), listing(2, "B", "SECRET")));

    let note = "1THE PRINTER WAS INTERRUPTED, SO LINES MAY BE MISSING.";
    assert_eq!(printed(&terminal), [" ONE", " TWO", note]);
}

#[test]
fn a_printer_s_file_may_be_emptied_or_replaced() {
    let machine = Machine::new();
    machine.print(&listing(9, "A", "FROM YESTERDAY"));
    let server = machine.serve("rfc740");

    for (number, is_replaced) in [(1, false), (2, true), (3, false)] {
        let terminal = submit(&server, "ANN", "//A JOB");
        machine.read();
        if is_replaced {
            fs::rename(machine.path("printer"), machine.path("old")).unwrap();
        }

        let body = "X".repeat(20 * number as usize);
        fs::write(machine.path("printer"), listing(number, "A", &body)).unwrap();
        assert_eq!(printed(&terminal), [format!("1{body}")]);
        await_delivery(terminal);
    }
}

#[test]
fn a_job_that_never_prints_ends_with_the_protocol_s_message() {
    let by_socket = |control: &mut Peer, prefix: &str, answers: &str| {
        let cards = Port::new();
        control.talk(&format!("> INPATH={prefix}{cards}:T; < 200; > INPUT; {answers}"));
        cards.accept().finish("//A JOB\r\n");
    };
    let reason = "it ran out of time before Hercules printed it";

    in_parallel(["rfc407", "rfc477", "rfc725", "rfc740"], |protocol| {
        with_short_timer(|timer| {
            let machine = Machine::new();
            let server = machine.serve(&format!("{protocol} --time-limit {}", timer.as_secs_f64()));

            let (mut control, message) = match protocol {
                "rfc407" => {
                    let mut control = log_on(&server, "ann");
                    by_socket(&mut control, "D", "< 240");
                    control.talk("< 260");
                    (control, format!("463 Job J1 did not complete: {reason}"))
                }
                "rfc477" => {
                    let mut control = log_on(&server, "ann");
                    control.talk("> OUTPATH A=(H); < 200");
                    by_socket(&mut control, "", "< 260; < 240");
                    let end = format!("has completed execution. (it was stopped: {reason})");
                    (control, format!("261 Job J1 {end}").to_uppercase())
                }
                "rfc725" => {
                    let mut control = server.call();
                    control.talk("< 220; > USER ann; < 331; > PASS pw; < 230");
                    control.send(crlf("SCHED INPUT\n//A JOB\n.\n")).talk("< 360");
                    (control, format!("260 Job J1 has completed (it was stopped: {reason})"))
                }
                _ => {
                    let message = format!("RJS104I job A did not complete: {reason}");
                    (submit(&server, "ANN", "//A JOB").console, message.to_uppercase())
                }
            };

            machine.read();
            assert_eq!(control.line().trim_end(), message);
            server.assert_conformant();
        });
    });
}

#[test]
fn a_job_that_the_reader_never_takes_is_said_not_to_have_run() {
    let nobody = ReservedPort::new();
    let options = format!("--hercules-reader {nobody} --hercules-printer {nobody}");
    let server = Server::start(&format!("rfc740 {options} --time-limit 0.1"));

    let terminal = submit(&server, "ANN", "//A JOB");
    assert!(
        printed(&terminal)[0].starts_with("1THE JOB FAILED: IT WAS NOT RUN: IT RAN OUT OF TIME")
    );
}

#[test]
fn submit_fails_for_a_job_that_has_not_run_and_saves_its_listing() {
    in_parallel(["rfc360", "rfc407", "rfc477", "rfc725", "rfc740"], |protocol| {
        let nobody = ReservedPort::new();
        let options = format!("--hercules-reader {nobody} --hercules-printer {nobody}");
        let server = Server::start(&format!("{protocol} {options} --time-limit 0.1"));

        submit::submit(&server, protocol, b"//A JOB\n").says(1, "the server refused");
        assert!(server.text("out/A.txt").contains("IT WAS NOT RUN"), "{protocol}");
    });
}

#[test]
fn mistaken_options_are_refused() {
    let reader = ReservedPort::new();
    for (options, advice) in [
        ("rfc407", "--hercules-printer"),
        ("rfc407 --hercules-printer p --exec cat", "cannot be used with"),
        ("rfc114 --hercules-printer p", "no jobs to run on Hercules"),
        ("rfc407 --hercules-printer no/such/file", "there is no such folder"),
        ("rfc407 --hercules-printer p --hercules-punch .", "not a plain file"),
        ("rfc407 --hercules-printer 0", "give the port"),
        ("rfc407 --hercules-printer p --hercules-codepage 437/500", "the code pages are"),
    ] {
        rjescope(&format!("serve {options} --hercules-reader {reader}"), b"").says(2, advice);
    }
}
