//! RFC 360 and 407.

use crate::support::live::{DECK, Peer, Port, Server, crlf, long_deck};
use crate::support::timing::with_short_timer;

pub fn log_on(server: &Server, user: &str) -> Peer {
    let mut control = server.call();
    control.talk(&format!("< 300; > USER={user}; < 330; > PASS=dorwssap; < 230"));
    control
}

/// Submits a deck in RFC 407, and waits for it to run.
pub fn run(control: &mut Peer, deck: &str) {
    let reader = Port::new();
    control.talk(&format!("> INPUT=D{reader}:T; < 240"));
    reader.accept().finish(crlf(deck));
    control.talk("< 260; < 261");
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
    printer.accept().0.into_inner().peek(&mut [0]).unwrap();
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
    let listing = listing_of(&server, "echo $((6 * 7))\necho oops >&2\nexit 3\n");
    assert_eq!(listing, "42\r\noops\r\n\r\nTHE PROGRAM FAILED: IT ENDED WITH EXIT STATUS: 3.\r\n");

    server.assert_conformant();
}

#[test]
fn a_real_program_is_stopped_at_its_time_limit() {
    with_short_timer(|limit| {
        let server =
            Server::start(&format!("rfc407 --exec sh --time-limit {}", limit.as_secs_f64()));
        let listing = listing_of(&server, "echo begun\nsleep 100 &\nsleep 100\n");
        assert!(listing.ends_with("begun\r\n\r\nTHE PROGRAM FAILED: IT RAN OUT OF TIME.\r\n"));
        server.assert_conformant();
    });
}

/// Runs a deck in a new session, and returns what it prints.
fn listing_of(server: &Server, deck: &str) -> String {
    let printer = Port::new();
    let mut control = log_on(server, "ann");
    control.talk(&format!("> OUT=D{printer}:T; < 200"));
    run(&mut control, deck);
    printer.accept().text()
}
