//! RFC 360 and 407.

use crate::support::live::{DECK, Peer, Port, Server, crlf, long_deck};
use crate::support::rjescope;
use crate::support::timing::{wait_for, with_short_timer};

pub fn log_on(server: &Server, user: &str) -> Peer {
    let mut control = server.call();
    control.talk(&format!("< 300; > USER={user}; < 330; > PASS=dorwssap; < 230"));
    control
}

/// Submits a deck in RFC 407, and waits for it to run.
pub fn run(control: &mut Peer, deck: &str) {
    submit(control, deck);
    control.talk("< 261");
}

/// Submits a deck in RFC 407, and waits for it to be accepted.
pub fn submit(control: &mut Peer, deck: &str) {
    let reader = Port::new();
    control.talk(&format!("> INPUT=D{reader}:T; < 240"));
    reader.accept().finish(crlf(deck));
    control.talk("< 260");
}

/// Asks for a status until it has `words` in it, and returns its lines.
pub fn await_status(control: &mut Peer, command: &str, words: &str) -> String {
    let mut status = String::new();
    let has_words = wait_for(|| {
        // The second command marks the end of the first one's reply.
        control.send(format!("{command}\r\nINID=X\r\n"));
        status = control.until("200 OK\r\n");
        status.contains(words).then_some(())
    });
    assert!(has_words.is_some(), "expected `{words}` in: {status}");
    status
}

#[test]
fn rfc_360_s_first_and_second_scenarios() {
    let reader = Port::new();
    let printer = Port::new();
    let server = Server::start(&format!("rfc360 --host ,458754={printer} --host ,327683={reader}"));
    let mut control = log_on(&server, "myself");
    control.talk("> OUT=PORT 7; < 200; > INPUT=PORT 5; < 240");
    // A hot reader stays open between decks.
    let mut cards = reader.accept();
    for name in ["ONE", "TWO"] {
        cards.send(format!("//{name} JOB\r\n//\r\n"));
        control.talk("< 260; < 261");
        assert!(printer.accept().text().starts_with(&format!("\x0cJOB {name} ON")));
    }
    cards.finish("");
    // A job at a time.
    control.talk("> INPUT; < 240");
    reader.accept().finish("//THREE JOB\r\n");
    control.talk("< 260 Job J3; < 261 Job J3");
    assert!(printer.accept().text().contains("     1  //THREE JOB\r\n"));
    control.talk("> BYE; < 231");
    assert_eq!(control.text(), "");

    server.assert_conformant();
}

#[test]
fn a_stack_is_split_and_control_cards_steer_its_first_job() {
    let server = Server::start("rfc407");
    let reader = Port::new();
    let printer = Port::new();
    let other = Port::new();
    let mut control = log_on(&server, "ann");
    control.talk(&format!(
        "> OUT=D{printer}:N; < 200; > INPUT=D{reader}:T; < 240; > BYE; < 232; > STATUS; < 504"
    ));
    reader.accept().finish(crlf(&format!(
        "NET OUT=D\nNET+{other}:T\nNET OP Mount a tape\nNET FROB\n{DECK}//NEXT JOB\n"
    )));
    control.talk("< 260 Job J1; < 507 Job J1; < 261 Job J1; < 260 Job J2; < 231");
    let listing = other.accept().text();
    assert!(
        listing.contains("FORTGCLG WAS NOT RUN")
            && listing.ends_with("\x0cHELLO [world] |~^\r\n//NOT      JOB\r\n")
            && !listing.contains("NET"),
        "{listing}"
    );
    assert_eq!(printer.accept().text()[132..264], format!("{:132}", "     1  //NEXT JOB"));
    assert!(server.text("log").contains("to the operator: Mount a tape"));
}

#[test]
fn output_is_held_saved_changed_and_discarded() {
    let server = Server::start("rfc407");
    let printer = Port::new();
    let mut control = log_on(&server, "ann");
    run(&mut control, DECK);
    control
        .talk("> STATUS J1; < 161; <     SOURCE; <     PRINT: held; <     PUNCH: held, 1 records");
    control.talk("> RESTART J1; < 504");
    control.talk(&format!("> CHANGE J1 B=(S)D{printer}:NE; < 200"));
    assert_eq!(
        printer.accept().rest(),
        [&[0xc1, 0x40, 0xc3, 0xc1, 0xd9, 0xc4][..], &[0x40; 126]].concat()
    );
    control.talk("> RESTART J1 PUNCH; < 203");
    assert_eq!(printer.accept().rest().len(), 132);
    control.talk("> ABORT J1 puncher; < 203; > STATUS J1 B; < 150; > HOLD J1 B; < 504");
    control.talk("> CHANGE J1=(D); < 200; > STATUS J1 A; < 150 PRINT: none");
    control.talk(&format!("> CHANGE J1=D{printer}; < 504; > RESTART J1; < 504"));
    control.talk("> ALTER J1 HOLD; < 465; > ALTER J1 PRIORITY=3; < 263; > CANCEL J1; < 262");
    control.talk("> STATUS J1; < 464");

    server.assert_conformant();
}

#[test]
fn output_in_progress_can_be_steered_and_a_slow_printer_stalls_nobody() {
    let server = Server::start("rfc407");
    let printer = Port::new();
    let mut control = log_on(&server, "ann");
    control.talk(&format!("> OUT=D{printer}:N; < 200"));
    run(&mut control, &long_deck("BIG", 40_000));
    let slow = printer.accept();
    control.talk("> STATUS J1 PRINT; < 264");
    run(&mut log_on(&server, "bob"), DECK);
    control.talk(&format!("> BACK D1 @D{printer}:N; < 203; > SKIP D9999 J1; < 203"));
    assert!(slow.rest().len() < 80_000 * 132);

    server.assert_conformant();
}

#[test]
fn output_that_cannot_be_delivered_is_kept_and_tried_again() {
    let server = Server::start("rfc407 --retry 0.05");
    let mut control = log_on(&server, "ann");
    let printer = Port::new();
    control.talk(&format!("> OUT=D{printer}:T; < 200"));
    run(&mut control, DECK);
    // Closing with unread data resets the connection.
    printer.accept().0.get_ref().peek(&mut [0]).unwrap();
    control.talk("< 445");
    assert!(printer.accept().text().contains("HELLO"));

    server.assert_conformant();
}

#[test]
fn the_server_connects_only_where_it_may_and_users_see_only_their_own() {
    let server = Server::start("rfc407 --max-cards 3");
    let mut ann = log_on(&server, "ann");
    let mut bob = log_on(&server, "bob");
    let reader = Port::new();
    ann.talk("> INPUT; < 360; > INPUT=D22; < 442 The deck was not accepted: sockets below 1024");
    ann.talk("> INPUT=D9,D4000; < 442; > INPUT=H50003; < 442; > INPUT=D9/f; < 440");
    run(&mut ann, "//A JOB\n");
    bob.talk("> STATUS J1; < 464; > CANCEL J1; < 464; > CHANGE J1=D4000; < 464");
    bob.talk("> STATUS; < 160 You have 0");
    for deck in ["//A JOB\n1\n2\n3\n", "no job card\n", &format!("//A JOB\n{}\n", "x".repeat(81))] {
        ann.talk(&format!("> INPUT=D{reader}:T; < 240"));
        reader.accept().send(crlf(deck));
        ann.talk("< 461");
    }
    ann.talk(&format!("> INPUT; < 240; > ABORT; < 201; > ABORT; < 202; > OP {}; < 500; > REINIT; < 204; > STATUS; < 504", "x".repeat(20_000)));

    server.assert_conformant();
}

#[test]
fn a_real_program_runs_jobs() {
    let server = Server::start("rfc407 --exec sh");
    let listing = listing_of(&server, "echo $((6 * 7))\necho oops >&2\nexit 3\n", "261");
    assert_eq!(listing, "42\r\noops\r\n\r\nTHE PROGRAM FAILED: IT ENDED WITH EXIT STATUS: 3.\r\n");

    server.assert_conformant();
}

#[test]
fn a_real_program_is_stopped_at_its_time_limit() {
    with_short_timer(|limit| {
        let server =
            Server::start(&format!("rfc407 --exec sh --time-limit {}", limit.as_secs_f64()));
        let listing =
            listing_of(&server, "echo begun\nsleep 100 &\nsleep 100\n", "463 Job J1 did not");
        assert!(listing.ends_with("begun\r\n\r\nTHE PROGRAM FAILED: IT RAN OUT OF TIME.\r\n"));
        server.assert_conformant();
    });
}

/// Runs a deck in a new session, expects the reply `end`, and returns what it prints.
fn listing_of(server: &Server, deck: &str, end: &str) -> String {
    let printer = Port::new();
    let mut control = log_on(server, "ann");
    control.talk(&format!("> OUT=D{printer}:T; < 200"));
    submit(&mut control, deck);
    control.talk(&format!("< {end}"));
    printer.accept().text()
}

#[test]
fn a_deck_goes_on_when_its_user_leaves_the_session_to_another() {
    for leave in ["> BYE; < 232;", ""] {
        let server = Server::start("rfc407");
        let reader = Port::new();
        let printer = Port::new();
        let mut control = log_on(&server, "ann");
        control.talk(&format!("> OUT=D{printer}:T; < 200; > INPUT=D{reader}:T; < 240"));
        let mut cards = reader.accept();
        cards.send("//ANNS JOB\r\n");

        control.talk(&format!("{leave} > USER bob; < 330; > PASS x; < 230; > ABORT; < 202"));
        control.talk("> REINIT; < 204; > USER bob; < 330; > PASS x; < 230");
        cards.finish("");
        assert!(printer.accept().text().contains("//ANNS JOB"));
        control.talk("> STATUS J1; < 464; > BYE; < 231");

        server.assert_conformant();
    }
}

#[test]
fn a_user_who_logs_on_again_can_still_abort_their_deck() {
    let server = Server::start("rfc407");
    let reader = Port::new();
    log_on(&server, "ann").talk(&format!(
        "> INPUT=D{reader}:T; < 240; > BYE; < 232; > USER ann; < 330; > PASS x; < 230; > ABORT; < 201"
    ));

    server.assert_conformant();
}

#[test]
fn a_job_that_is_refused_at_a_pause_ends_its_transfer() {
    let server = Server::start("rfc407 --max-jobs 1");
    let reader = Port::new();
    let mut control = log_on(&server, "ann");
    control.talk(&format!("> INPUT=D{reader}:T; < 240"));
    let mut cards = reader.accept();

    cards.send("//ONE JOB\r\n//\r\n");
    control.talk("< 260; < 261");
    cards.send("//TWO JOB\r\n//\r\n");
    control.talk("< 460 The deck was not accepted: the job queue is full; > ABORT; < 202");

    server.assert_conformant();
}

#[test]
fn lines_without_attribute_t_are_refused_with_a_hint_and_are_the_client_s_fault() {
    let mut server = Server::start("rfc407");
    let reader = Port::new();
    let mut control = log_on(&server, "ann");
    for deck in [DECK, &format!("{:80}\n{:80}\n", "//FULL JOB", "//")] {
        control.talk(&format!("> INPUT=D{reader}; < 240"));
        reader.accept().send(crlf(deck));
        assert!(control.talk("< 461").contains("Put :T after"));
    }

    server.interrupt();
    let check = |side| {
        let capture = server.path("server.pcap");
        rjescope(&format!("check {} --deny warnings --judge {side}", capture.display()), b"")
    };
    check("server").ok();
    assert!(check("client").out.contains("warning[rje.data-form]"));
}

#[test]
fn a_deck_as_an_editor_saves_it_gives_the_clean_deck_s_listing() {
    let server = Server::start("rfc407");
    let reader = Port::new();
    let printer = Port::new();
    let mut control = log_on(&server, "ann");
    control.talk(&format!("> OUT=D{printer}:T; < 200"));

    let mut listing_of = |attributes: &str, deck: &str| {
        control.talk(&format!("> INPUT=D{reader}{attributes}; < 240"));
        reader.accept().finish(deck);
        control.talk("< 260; < 261");
        printer.accept().text()
    };
    let clean = listing_of(":T", "//A     JOB\r\n//\r\n");
    assert_eq!(listing_of(":T", "\u{feff}//A\tJOB\n//\n\x1a\r\n"), clean);
    assert_eq!(listing_of("", &format!("{:80}{:80}\n", "//A     JOB", "//")), clean);
}

#[test]
fn commands_that_are_sent_far_ahead_are_all_answered() {
    const COMMANDS: usize = 4000;

    let server = Server::start("rfc407");
    let reader = Port::new();
    let mut control = log_on(&server, "ann");
    control.talk(&format!("> INPUT=D{reader}:T; < 240"));
    reader.accept().finish("//A JOB\r\n".repeat(30));
    await_status(&mut control, "STATUS J30", "PRINT: held");

    // The replies come to more than the server would queue.
    control.send("STATUS\r\n".repeat(COMMANDS) + "BYE\r\n");
    assert_eq!(control.text().matches("160 You have 30 ").count(), COMMANDS);
}

#[test]
fn a_line_end_on_a_control_card_does_not_reach_ftp() {
    let (ftp, reader) = (Port::new(), Port::new());
    let server = Server::start(&format!("rfc407 --host 1=127.0.0.1:{ftp}"));
    let mut control = log_on(&server, "ann");

    control.talk(&format!("> INPUT=D{reader}:E; < 240"));
    let cards = format!("{:80}{:80}{:80}", "NET OP HI", "NET OUT=D1/X\nNOOP", "//A JOB");
    reader.accept().finish(crate::support::wire::ebcdic(&cards));
    assert!(control.talk("< 260; < 261; < 444").contains("line end"));
}
