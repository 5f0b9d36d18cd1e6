//! NETRJS output that is not read to its end, and the commands that act on it meanwhile.

use std::net::Shutdown;

use super::netrjs::{PRINTER, READER, READER_RECORD, Terminal, records};
use crate::support::live::{Server, long_deck};
use crate::support::timing::wait_for;
use crate::support::wire::transaction;

/// The cards of a job whose listing fits in the buffers on the way, and of one that does not.
const SMALL: usize = 100;
const LARGE: usize = 5000;

/// A terminal whose job `J` has a listing that waits.
fn with_listing(server: &Server, cards: usize) -> Terminal {
    let mut terminal = Terminal::sign_on(server, "ANN");
    terminal.read(&long_deck("J", cards));
    terminal.console.until("NOW AVAILABLE, IMMED\r\n");
    terminal
}

/// Gives a command, and returns the line that has `words` from there on.
fn ask(terminal: &mut Terminal, command: &str, words: &str) -> String {
    terminal.console.send(format!("{command}\r\n")).until(words);
    terminal.console.line()
}

#[track_caller]
fn assert_whole_listing(terminal: &Terminal, cards: usize) {
    let (listing, ended) = records(&terminal.open(PRINTER).rest());
    assert!(ended && listing[1].starts_with("1JOB J"), "{:?}", &listing[..2]);
    // The job's name, a title, four statements, the data, a message, and the data again.
    assert_eq!(listing.len(), 2 * cards + 7);
}

#[test]
fn output_is_kept_if_its_channel_is_closed_or_half_closed_unread() {
    for (cards, is_half_close) in [(SMALL, false), (SMALL, true), (LARGE, false), (LARGE, true)] {
        let server = Server::start("rfc740");
        let mut terminal = with_listing(&server, cards);

        let printer = terminal.open_unread();
        if is_half_close {
            printer.0.get_ref().shutdown(Shutdown::Write).unwrap();
        } else {
            drop(printer);
        }
        terminal.console.until("JOB J INTERRUPTED");

        assert_whole_listing(&terminal, cards);
        let is_gone = || ask(&mut terminal, "STATUS", "HAS ").starts_with("NO JOBS").then_some(());
        wait_for(is_gone).expect("the delivered job stays");
    }
}

#[test]
fn aborted_output_resumes_shortly_before_what_was_read() {
    let server = Server::start("rfc740");
    let mut terminal = with_listing(&server, LARGE);

    let mut printer = terminal.open(PRINTER);
    let read = String::from_utf8_lossy(&printer.bytes(200_000)).matches("LINE ").count();
    printer.0.get_ref().shutdown(Shutdown::Write).unwrap();
    terminal.console.until("JOB J INTERRUPTED");

    let (rest, ended) = records(&terminal.open(PRINTER).rest());
    let (_, number) = rest[1].split_once("LINE ").unwrap();
    let resumed: usize = number[..6].parse().unwrap();
    // What is read and not yet acknowledged comes again, and our buffer has read a little more.
    assert!(ended && (read - 1000..read + 60).contains(&resumed), "{resumed} after {read}");
}

#[test]
fn commands_reach_output_that_is_on_its_way() {
    for cards in [SMALL, LARGE] {
        let server = Server::start("rfc740");
        let mut ann = with_listing(&server, cards);
        let mut bob = Terminal::sign_on(&server, "BOB");

        let _deferred = ann.open_unread();
        assert_eq!(ask(&mut ann, "DEFER J", "DEFER DONE"), " FOR 1 JOB(S)\r\n");
        assert_eq!(ask(&mut ann, "STATUS JOBS", "J        "), "PRT(D)\r\n");

        ask(&mut ann, "RESET J", "RESET DONE");
        let mut restarted = ann.open(PRINTER);
        restarted.bytes(10_000);
        ask(&mut ann, "RST J JOB", "RST DONE");

        let mut routed = ann.open(PRINTER);
        assert!(String::from_utf8_lossy(&routed.bytes(10_000)).contains("1JOB J"));
        ask(&mut ann, "ROUTE BOB J", "ROUTE DONE");
        assert_eq!(ask(&mut ann, "STATUS", "HAS "), "NO JOBS ACTIVE\r\n");

        ask(&mut bob, "REPEAT J", "REPEAT DONE");
        assert_whole_listing(&bob, cards);
        let _cancelled = bob.open_unread();
        ask(&mut bob, "CAN J", "CAN DONE");
        assert_eq!(ask(&mut bob, "STATUS", "HAS "), "NO JOBS ACTIVE\r\n");

        server.assert_conformant();
    }
}

#[test]
fn the_printer_is_moved_or_the_refusal_says_why_not() {
    let server = Server::start("rfc740");
    let mut terminal = with_listing(&server, 2 * LARGE);
    let printer = terminal.open_unread();
    ask(&mut terminal, "BSP", "GOES ON FROM RECORD");
    ask(&mut terminal, "CAN PRINTER JOB", "GOES ON FROM RECORD");
    let (listing, ended) = records(&printer.rest());
    assert!(ended && listing.len() < 2 * LARGE);

    terminal.read(&long_deck("S", SMALL));
    let _printer = terminal.open_unread();
    assert_eq!(ask(&mut terminal, "BSP", "OF S IS ALL SENT"), " - USE RST S OR CAN S\r\n");
}

#[test]
fn routing_keeps_the_place_at_which_output_was_deferred() {
    let server = Server::start("rfc740");
    let mut ann = with_listing(&server, LARGE);
    let mut printer = ann.open(PRINTER);
    printer.bytes(200_000);
    ask(&mut ann, "DEFER J", "DEFER DONE");
    ask(&mut ann, "ROUTE BOB J", "ROUTE DONE");

    let mut bob = Terminal::sign_on(&server, "BOB");
    ask(&mut bob, "RESET J", "RESET DONE");
    let (rest, ended) = records(&bob.open(PRINTER).rest());
    assert!(ended && (LARGE + 2000..LARGE + 4000).contains(&rest.len()), "{}", rest.len());
}

#[test]
fn a_command_that_could_do_nothing_is_refused() {
    let server = Server::start("rfc740 --user ann --user bob --exec sleep --exec-arg 600");
    let mut ann = Terminal::sign_on(&server, "ANN");
    ann.read("//A JOB\n//JOB JOB\n//PRINT JOB");
    ann.console.until("JOB PRINT ACCEPTED");

    // JOB is an option here, and not the second job.
    assert_eq!(ask(&mut ann, "RST A JOB", "RST DONE"), " FOR 1 JOB(S)\r\n");
    ask(&mut ann, "ROUTE CENTRAL A", "THERE IS NO TERMINAL CENTRAL");
    ask(&mut ann, "SET DEST=EVE", "THERE IS NO TERMINAL EVE");
    ask(&mut ann, "REPEAT A 99", "REPEAT DONE");
    for copies in ["0", "1", "99999999999"] {
        ask(&mut ann, &format!("REPEAT A {copies}"), "1 TO 99 EXTRA COPIES");
    }

    ask(&mut ann, "CAN PRINT", "CAN DONE");
    for command in ["RESET", "DEFER", "ROUTE BOB", "REPEAT", "RST", "CAN"] {
        ask(&mut ann, &format!("{command} PRINT"), "NO SUCH JOB");
    }
    assert_eq!(
        ask(&mut ann, "STATUS", "HAS 3 JOB(S): "),
        "0 SPOOL, 3 XEQ, 0 PRINT, 0 PUNCH, 0 DEFERRED\r\n"
    );
    assert_eq!(ask(&mut ann, "ABORT ALL", "ABORT DONE"), " FOR 3 JOB(S)\r\n");
}

#[test]
fn a_console_that_never_reads_gets_no_more_messages_and_is_not_reset_by_them() {
    let server = Server::listening("serve rfc740");
    let mut deaf = Terminal::sign_on(&server, "DEAF");
    let mut ann = Terminal::sign_on(&server, "ANN");

    let is_refused = || {
        ann.console.send(format!("MSG DEAF {:.<100}\r\n", "").repeat(100));
        let answers: Vec<_> = (0..100).map(|_| ann.console.line()).collect();
        answers[99].contains("NOT SENT - DEAF IS NOT READING").then_some(())
    };
    wait_for(is_refused).expect("messages pile up");
    deaf.console.send("STATUS\r\n").until("HAS NO JOBS");
}

#[test]
fn a_console_that_asks_for_more_than_it_reads_is_reset() {
    let server = Server::listening("serve rfc740");
    let mut deaf = Terminal::sign_on(&server, "DEAF");
    deaf.read(&"//A JOB\n".repeat(200));

    // The answers to what the server takes in one read are more than it will queue.
    deaf.console.send("STATUS JOBS\r\n".repeat(800));
    wait_for(|| deaf.console.0.get_ref().take_error().unwrap()).expect("the backlog grows");
    Terminal::sign_on(&server, "DEAF").console.send("STATUS\r\n").until("HAS 200 JOB");
}

#[test]
fn one_terminal_cannot_push_out_another_s_waiting_messages() {
    let server = Server::start("rfc740");
    let break_off_input = |name: &str| {
        let mut terminal = Terminal::sign_on(&server, name);
        let mut reader = terminal.open(READER);
        reader.send(transaction(0, READER_RECORD, &[b"//A JOB", b"//B JOB"]));
        terminal.console.until("JOB A ACCEPTED");
        (terminal, reader)
    };

    // Each sign-on empties a terminal's own messages, so all of Bob's sessions begin first.
    let mut sessions = vec![break_off_input("ANN")];
    sessions.extend((0..40).map(|_| break_off_input("BOB")));
    for (mut terminal, reader) in sessions {
        terminal.console.send("\x03");
        reader.rest();
    }

    Terminal::sign_on(&server, "ANN").console.until("JOB B DISCARDED - THE SESSION ENDED");
    let mut bob = Terminal::sign_on(&server, "BOB");
    assert_eq!(bob.console.send("STATUS\r\n").until("HAS 40").matches("DISCARDED").count(), 32);
}

#[test]
fn telnet_s_interrupt_and_synch_are_survived() {
    let server = Server::start("rfc740");
    let mut terminal = Terminal::sign_on(&server, "ANN");

    // IAC IP and DO TIMING-MARK get WONT TIMING-MARK.
    assert_eq!(terminal.console.send(b"\xff\xf4\xff\xfd\x06").bytes(3), b"\xff\xfc\x06");
    socket2::SockRef::from(terminal.console.0.get_ref()).send_out_of_band(b"\xff").unwrap();
    terminal.console.send(b"\xf2").talk("> STATUS; < RJS804I");

    server.assert_conformant();
}
