//! Each job gets its own pages and cards, and nobody else's.

use super::super::netrjs::{END_OF_DATA, PUNCH, PUNCH_RECORD};
use super::*;
use crate::support::live::crlf;
use crate::support::timing::with_short_timer;
use crate::support::wire::{ebcdic, transaction};

#[test]
fn jobs_of_one_name_take_turns_and_others_pass_them() {
    let machine = Machine::new();
    let server = machine.serve("rfc740");
    let ann = submit(&server, "ANN", "//SAME JOB\nANN");
    let bob = submit(&server, "BOB", "//SAME JOB\nBOB");
    let cy = submit(&server, "CY", "//OTHER JOB");

    assert_eq!([machine.read(), machine.read()], ["//SAME JOB\nANN\n", "//OTHER JOB\n"]);
    let false_pages = listing(1, "SAME", "FALSE").replace("****A", "****B");
    let listings = [
        listing(2, "OTHER", &format!("CY\n{false_pages}")),
        listing(1, "SAME", "ANN"),
        listing(3, "FOREIGN", "SECRET"),
        listing(1, "SAME", "ANN AGAIN"),
    ];
    machine.print(&listings.concat());
    assert_eq!(printed(&ann), ["1ANN", "1ANN AGAIN"]);
    assert_eq!(printed(&cy).len(), 4);

    assert_eq!(machine.read(), "//SAME JOB\nBOB\n");
    machine.print(&(listing(1, "SAME", "ANN AT LAST") + &listing(4, "SAME", "BOB")));
    assert_eq!(printed(&bob), ["1BOB"]);
    await_log(&server, "lines of SAME (1), for which no job waits");
}

/// Has Bob run a job named SAME, while Ann's job 1 of that name prints late.
fn assert_late_listing_is_dropped(machine: &Machine, server: &Server) {
    let bob = submit(server, "BOB", "//SAME JOB 1");
    assert_eq!(machine.read(), "//SAME#2 JOB 1\n");
    machine.print(&(listing(1, "SAME", "ANN") + &listing(2, "SAME#2", "BOB")));

    let note = "1SAME WAS SENT AS SAME#2, TO TELL IT FROM OTHERS OF ITS NAME.";
    assert_eq!(printed(&bob), ["1BOB", note]);

    let _cy = submit(server, "CY", "//SAME JOB");
    assert_eq!(machine.read(), "//SAME JOB\n");
}

#[test]
fn the_late_listing_of_a_job_that_ran_out_of_time_goes_to_nobody() {
    with_short_timer(|timer| {
        let machine = Machine::new();
        let server = machine.serve(&format!("rfc740 --time-limit {}", timer.as_secs_f64() * 2.0));
        let ann = submit(&server, "ANN", "//SAME JOB");
        machine.read();

        assert!(printed(&ann)[1].starts_with("0IT MAY HAVE RUN, OR MAY STILL RUN."));
        assert_late_listing_is_dropped(&machine, &server);
    });
}

#[test]
fn nor_does_that_of_a_cancelled_job_even_after_a_crash() {
    let machine = Machine::new();
    let server = machine.serve("rfc740 --spool %/spool");
    let mut ann = submit(&server, "ANN", "//SAME JOB");
    machine.read();
    ann.console.send("ABORT SAME\r\n").until("MAY STILL RUN");
    drop(server);

    assert_late_listing_is_dropped(&machine, &machine.serve("rfc740 --spool %/spool"));
}

#[test]
fn servers_that_share_a_printer_can_keep_their_names_apart() {
    let machine = Machine::new();
    let servers = [(); 2].map(|()| machine.serve("rfc740 --hercules-rename"));

    let [(ann, first), (bob, second)] = servers.each_ref().map(|server| {
        let terminal = submit(server, "USER", "//HERC01A JOB");
        let card = machine.read();
        let end = card.strip_prefix("//HER#").and_then(|rest| rest.strip_suffix(" JOB\n"));
        (terminal, format!("HER#{}", end.expect(&card)))
    });

    let foreign = listing(1, "HERC01A", "SECRET");
    machine.print(&[foreign, listing(2, &first, "ANN"), listing(3, &second, "BOB")].concat());
    assert_eq!(printed(&ann)[0], "1ANN");
    assert_eq!(printed(&bob)[0], "1BOB");
}

#[test]
fn without_separators_a_job_card_starts_a_listing() {
    let machine = Machine::new();
    let server = machine.serve("rfc740");
    let ann = submit(&server, "ANN", "//A JOB");

    machine.read();
    machine.print("\x0c//B JOB\nSECRET\n\x0c//A JOB\n\x0cANN\n");
    assert_eq!(printed(&ann), ["1//A JOB", "1ANN"]);
}

#[test]
fn a_deck_with_a_second_job_is_not_sent() {
    let machine = Machine::new();
    let server = machine.serve("rfc725");
    let mut control = server.call();
    control.talk("< 220; > USER ann; < 331; > PASS pw; < 230");

    let end = control.send(crlf("SCHED INPUT\n//A JOB\n//B JOB\n.\n")).talk("< 360; < 260");
    assert!(end.contains("it was not run: card 2 is a second JOB card"), "{end}");
    control.send(crlf("SCHED INPUT\n//C JOB\n.\n"));
    assert_eq!(machine.read(), "//C JOB\n");
}

fn counting(number: u32, name: &str, cards: usize) -> String {
    listing(number, name, &format!("{cards:10} SYSOUT PUNCH RECORDS"))
}

#[test]
fn cards_go_to_the_job_that_was_running() {
    let ebcdic_cards = ebcdic(&format!("{:80}{:80}", "ONE", "TWO"));
    for (cards, listing) in
        [(&ebcdic_cards[..], counting(1, "A", 2)), (b"ONE\r\nTWO\r\n", listing(1, "A", "X"))]
    {
        let machine = Machine::new();
        machine.append("punch", "FROM YESTERDAY\n");
        let server = machine.serve("rfc740 --hercules-punch %/punch");
        let ann = submit(&server, "ANN", "//A JOB");
        let mut bob = submit(&server, "BOB", "//B JOB");

        machine.read();
        bob.console.send("STATUS\r\n").until("1 SPOOL, 0 XEQ");
        machine.append("punch", cards);
        machine.print(&(counting(7, "FOREIGN", 0) + &listing));

        let cards = ["A       ,", "ONE", "TWO"].map(ebcdic);
        let expected = transaction(0, PUNCH_RECORD, &cards.each_ref().map(Vec::as_slice));
        assert_eq!(ann.open(PUNCH).rest(), [expected, vec![END_OF_DATA]].concat());
        assert_eq!(machine.read(), "//B JOB\n");
    }
}

#[test]
fn cards_that_may_be_another_job_s_stay_in_the_file() {
    for (listings, last_line) in [
        (counting(1, "A", 0), "1         0 SYSOUT PUNCH RECORDS"),
        (counting(1, "A", 1), "THE LISTING COUNTS 1, AND THE PUNCH HAS MADE 5."),
        (counting(2, "B", 5) + &counting(1, "A", 5), "MAY BE ANOTHER JOB'S."),
        (listing(1, "A", "X") + &listing(2, "B", "X"), "MAY BE ANOTHER JOB'S."),
    ] {
        let machine = Machine::new();
        let server = machine.serve("rfc740 --hercules-punch %/punch");
        let mut ann = submit(&server, "ANN", "//A JOB");

        machine.read();
        machine.append("punch", "SECRET\n".repeat(5));
        machine.print(&listings);

        let lines = printed(&ann);
        assert!(lines.last().unwrap().ends_with(last_line), "{lines:?}");
        assert!(!ann.console.until("RJS109I").contains("PUNCH"));
    }
}
