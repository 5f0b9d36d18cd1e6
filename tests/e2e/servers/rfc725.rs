//! RFC 725: its scenarios, and its files at the server.

use std::net::Shutdown;

use crate::support::hex;
use crate::support::live::{DECK, Peer, Port, Server, crlf, long_deck};
use crate::support::timing::wait_for;
use crate::support::wire::ebcdic;

fn log_in(server: &Server, user: &str) -> Peer {
    let mut control = server.call();
    control.talk(&format!("< 220; > USER {user}; < 331; > PASS pw; < 230"));
    control
}

/// Submits a deck on the control connection, and waits for it to run.
fn run(control: &mut Peer, deck: &str) {
    control.send(crlf(&format!("SCHED INPUT\n{deck}.\n"))).talk("< 360; < 260");
}

fn punching(cards: &str) -> String {
    format!("//P JOB\n//S EXEC PGM=IEBGENER\n//SYSUT2 DD SYSOUT=B\n//SYSUT1 DD *\n{cards}")
}

#[test]
fn the_scenario_of_telnet_alone() {
    let server = Server::start("rfc725 --root @");
    std::fs::write(server.path("MY-JOB>TREK"), DECK).unwrap();
    let mut control = log_in(&server, "day");
    control.talk("> SCHED MY-JOB>TREK; < 360 Job J1; < 260 Job J1; > OUTDEF J1 TELNET; < 200");
    control.talk("> OUTPUT J1; < 261; >");
    assert!(control.until("\r\n.\r\n").contains("HELLO [world]"));
    control.talk("< 226; > SCHED INPUT; > //TYPED JOB; > .; < 360 Job J2; < 260");
    control.talk("> OUTPUT J2 DISCARD; < 261; >");
    control.until("\r\n.\r\n");
    control.talk("< 226; > OUTPUT J2; < 450; > STATUS J1 PUNCH; < 213 PUNCH: held");
    control.talk("> DISCARD J1; < 250; > STATUS DAY; < 217 You have 0");
    control.talk("> MEASURE JOB J1; < 211-Job J1; < CARDS 12");
    control.until("211 End of measurements\r\n");
    control.talk("> ACCT 1; < 202; > SITE X; < 504; > OP Hi; < 200; > ALTER J1 X; < 564");
    control.talk("> CANCEL J9; < 563; > ABORT; < 226; > REINIT; < 220; > STATUS; < 530");
    control.talk("> BYE; < 221");

    server.assert_conformant();
}

#[test]
fn the_scenario_of_data_connections() {
    let reader = Port::new();
    let printer = Port::new();
    let server = Server::start("rfc725 --host 255=127.0.0.1");
    let mut control = log_in(&server, "day");
    control.talk(&format!("> SOCK {reader}; < 200; > SCHED; < 150; < 125; > OP This waits"));
    reader.accept().finish(crlf(DECK));
    control.talk(&format!("< 360 Job J1; < 200; < 260; > OUTDEF J1 255, {printer}; < 225"));
    let paper = printer.accept();
    control.talk("> OUTPUT J1; < 125");
    assert!(paper.text().contains("HELLO"));
    control.talk(&format!("< 226; > MODE B; < 200; > STRU R; < 200; > TYPE E; < 200; > TYPE L 36; < 504; > OUTDEF J1 {printer}; < 225; > OUTPUT J1 PUNCH; < 125"));
    assert_eq!(printer.accept().rest(), hex("80 0006 C140C3C1D9C4 40 0000"));
    control.talk(&format!(
        "< 226; > INDEF {reader}; < 225; > SCHED; < 125; > ABORT; < 426; < 226; > INDEF 22; < 425"
    ));

    server.assert_conformant();
}

#[test]
fn server_pathnames_are_each_user_s_own() {
    let server = Server::start("rfc725 --root @");
    let mut ann = log_in(&server, "ann");
    let mut bob = log_in(&server, "bob");
    ann.talk("> INPATH; < 262 Your job is allocated pathname users/ANN/in1; > OUTPATH; < 262");
    std::fs::write(server.path("users/ANN/in1"), DECK).unwrap();
    std::os::unix::fs::symlink(
        concat!(env!("CARGO_MANIFEST_DIR"), "/README.md"),
        server.path("link"),
    )
    .unwrap();
    bob.talk("> SCHED users/ANN/in1; < 553; > SCHED users/BOB/../ANN/in1; < 553");
    bob.talk("> SCHED link; < 450; > DISCARD users/ANN/in1; < 450; > DISCARD log; < 450");
    ann.talk(
        "> SCHED users/ANN/in1\0 DISCARD users/ANN/out1; < 360; < 260; > OUTPUT J1 log; < 450",
    );
    assert!(
        server.text("users/ANN/out1").contains("HELLO") && !server.path("users/ANN/in1").exists()
    );

    server.assert_conformant();
}

#[test]
fn each_job_s_output_goes_to_its_own_socket() {
    let server = Server::start("rfc725 --host 255=127.0.0.1");
    let printers = [Port::new(), Port::new()];
    let mut control = log_in(&server, "ann");
    for name in ["ONE", "TWO", "THREE"] {
        run(&mut control, &format!("//{name} JOB\n"));
    }
    control.talk(&format!("> OUTDEF J1 255, {}; < 225", printers[0]));
    control.talk(&format!("> OUTDEF J2 255, {}; < 225", printers[1]));
    control.talk("> OUTDEF J3 TELNET; < 200; > OUTDEF J9 TELNET; < 563");

    for (job, printer, card) in [("J1", &printers[0], "//ONE"), ("J2", &printers[1], "//TWO")] {
        control.talk(&format!("> OUTPUT {job} DISCARD; < 125"));
        assert!(printer.accept().text().contains(card));
        control.talk(&format!("< 226; > STATUS {job} PRINT; < 213 PRINT: delivered"));
    }

    // The next user of the connection inherits no socket.
    control.talk(&format!("> OUTDEF {}; < 225; > USER bob; < 331; > PASS x; < 230", printers[0]));
    run(&mut control, "//BOBS JOB\n");
    control.talk("> OUTPUT J4; < 261");

    server.assert_conformant();
}

#[test]
fn a_file_is_written_or_refused() {
    let server = Server::start("rfc725 --root @");
    std::fs::write(server.path("deck"), DECK).unwrap();
    std::fs::write(server.path("old"), "OLD").unwrap();
    let mut control = log_in(&server, "ann");
    run(&mut control, DECK);

    control.talk("> OUTDEF J1 nodir/x; < 450; > STATUS J1 PRINT; < 213-PRINT: held");
    control.talk("< 213 PRINT output of job J1 was not delivered: nodir/x cannot be written");
    control.talk("> OUTPUT J1 old DISCARD; < 450; > OUTDEF J1 listing; < 200");
    control.talk("> OUTPUT J1; < 226; > OUTPUT J1 DISCARD; < 226; > OUTPUT J1; < 450");
    assert!(server.text("listing").contains("HELLO"));
    control.talk("> OUTPUT J1 PUNCH; < 261; > ABORT; < 426; < 226");

    control
        .talk("> SCHED deck\0 old\0; < 450 old cannot be written; > SCHED deck\0 nodir/x; < 450");
    control.talk("> SCHED deck\0 DISCARD; < 553; > OUTDEF old\0; < 450");
    assert_eq!(server.text("old"), "OLD");

    control.talk("> OUTDEF users/ANN/all\0; < 200; > SCHED deck; < 360 Job J2; < 260");
    assert_eq!(server.text("users/ANN/all"), server.text("listing"));
    assert_eq!(std::fs::read_dir(server.path("users/ANN")).unwrap().count(), 1);

    server.assert_conformant();
}

#[test]
fn output_does_not_go_into_a_full_folder_and_is_kept() {
    let server = Server::start("rfc725 --root @");
    let home = server.path("users/ANN");
    std::fs::create_dir_all(&home).unwrap();
    let mut control = log_in(&server, "ann");
    run(&mut control, DECK);

    let big = std::fs::File::create(home.join("big")).unwrap();
    big.set_len(256 << 20).unwrap();
    control.talk("> OUTPUT J1 users/ANN/listing DISCARD; < 450");
    assert_eq!(std::fs::read_dir(&home).unwrap().count(), 1);
    big.set_len(0).unwrap();

    for number in 1..1000 {
        std::fs::write(home.join(number.to_string()), "").unwrap();
    }
    control.talk("> OUTPUT J1 users/ANN/listing DISCARD; < 450; > OUTPUT J1 users/ANN/big; < 226");
    assert!(server.text("users/ANN/big").contains("HELLO"));
}

#[test]
fn lines_of_ebcdic_end_with_nl() {
    let server = Server::start("rfc725");
    let mut control = log_in(&server, "ann");
    run(&mut control, DECK);

    let printer = Port::new();
    control.talk(&format!("> TYPE E; < 200; > OUTDEF J1 {printer}; < 225; > OUTPUT J1; < 125"));
    let listing = printer.accept().rest();
    assert_eq!(listing.last(), Some(&0x15));
    assert!(!listing.contains(&0x25));
    control.talk("< 226");

    server.assert_conformant();
}

#[test]
fn only_a_deck_that_is_too_large_is_refused_as_such() {
    let server = Server::start("rfc725 --root @ --max-cards 3");
    std::fs::write(server.path("long"), DECK).unwrap();
    std::fs::write(server.path("wide"), format!("//A JOB\n{}\n", "x".repeat(81))).unwrap();
    log_in(&server, "ann").talk("> SCHED long; < 552; > SCHED wide; < 501; > SCHED none; < 450");

    server.assert_conformant();
}

#[test]
fn the_cards_of_a_refused_deck_are_not_taken_for_commands() {
    let server = Server::start("rfc725 --root @");
    server.call().talk("< 220; > SCHED INPUT; > BYE; > .; < 530; > HELP; < 214");

    let mut control = log_in(&server, "ann");
    run(&mut control, DECK);
    control.talk("> SCHED INPUT users/BOB/x; > CANCEL J1; > .; < 553");
    control.talk("> INDEF TELNET; < 200; > OUTDEF taken\0; < 200");
    std::fs::write(server.path("taken"), "").unwrap();
    control.talk("> SCHED; > CANCEL J1; > .; < 450; > STATUS J1 PRINT; < 213 PRINT: held");

    server.assert_conformant();
}

#[test]
fn cards_come_as_they_were_punched_or_not_at_all() {
    let server = Server::start("rfc725");
    let mut control = log_in(&server, "ann");
    run(&mut control, &punching("100 CONTINUE\n500 FORMAT(I4)\n"));
    control.talk("> OUTPUT J1 PUNCH; < 261; >; < 100 CONTINUE; < 500 FORMAT(I4); < .; < 226");

    run(&mut control, &punching("100 CONTINUE\n226 CONTINUE\n"));
    control.talk("> OUTPUT J2 PUNCH\0 DISCARD; < 261; >; < 100 CONTINUE; < .");
    control.talk("< 426 PUNCH output of job J2 was not delivered: card 2 would be changed");
    control.talk("> STATUS J2 PUNCH; < 213-PUNCH: held, 2 records");

    server.assert_conformant();
}

#[test]
fn another_session_can_stop_output_and_its_user_is_told() {
    let server = Server::start("rfc725");
    let printer = Port::new();
    let mut control = log_in(&server, "ann");
    let mut other = log_in(&server, "ann");
    for _ in 0..2 {
        run(&mut control, &long_deck("BIG", 5000));
    }

    control.talk("> OUTPUT J1; < 261; >; < \x0cJOB BIG");
    other.talk("> STATUS J1 PRINT; < 213 PRINT: being sent; > OUTPUT J1; < 550");
    other.talk("> DISCARD J1; < 250; > DISCARD J1; < 450");
    control.until("\r\n.\r\n");
    control.talk(&format!("< 426; > OUTPUT J2 /{printer}; < 150; < 125"));

    other.talk("> CANCEL J2; < 263");
    control.talk("< 426; > STATUS J2; < 563");

    server.assert_conformant();
}

#[test]
fn a_close_confirms_output_on_the_control_connection_only_if_it_was_read() {
    let server = Server::start("rfc725");
    let mut other = log_in(&server, "ann");
    run(&mut other, DECK);

    let mut unread = log_in(&server, "ann");
    unread.talk("> OUTPUT J1 DISCARD; < 261; >");
    unread.0.get_ref().shutdown(Shutdown::Write).unwrap();
    let mut has_state = |state| {
        let status = other.talk("> STATUS J1 PRINT; < 213");
        status.contains(state).then_some(())
    };
    wait_for(|| has_state("held")).unwrap();
    drop(unread);

    let mut read = log_in(&server, "ann");
    read.talk("> OUTPUT J1 DISCARD; < 261; >");
    read.until("226 Output sent\r\n");
    drop(read);
    wait_for(|| has_state("delivered")).unwrap();
}

#[test]
fn measure_counts_the_bits_and_rates_of_transfers() {
    let server = Server::start("rfc725");
    let printer = Port::new();
    let mut control = log_in(&server, "ann");
    run(&mut control, "//A JOB\n");
    control.talk(&format!("> OUTPUT J1 /{printer}; < 150; < 125"));
    let bits = printer.accept().rest().len() * 8;

    control.talk("< 226; > MEASURE SESSION");
    let session = control.until("211 End of measurements\r\n");
    assert!(session.contains("INPUT-BITS 72\r\nINPUT-RATE "), "{session}");
    assert!(session.contains(&format!("OUTPUT-BITS {bits}\r\nOUTPUT-RATE ")), "{session}");

    control.talk("> MEASURE GLOBAL");
    let global = control.until("211 End of measurements\r\n");
    for figure in ["ALL-TRANSFERS 2", "TELNET-TRANSFERS 1", "STREAM-RATE-DEVIATION 0"] {
        assert!(global.contains(figure), "{global}");
    }

    server.assert_conformant();
}

#[test]
fn no_shared_file_takes_the_place_of_the_users_folders() {
    let server = Server::start("rfc725 --root @");
    let mut ann = log_in(&server, "ann");
    run(&mut ann, "//A JOB\n");
    ann.talk("> OUTPUT J1 users; < 553; > OUTDEF J1 Users; < 553; > OUTPUT J1 users2; < 226");
    log_in(&server, "bob").talk("> INPATH; < 262");
}

#[test]
fn a_deck_file_is_discarded_though_the_user_closes_at_once() {
    let server = Server::start("rfc725 --root @");
    let mut ann = log_in(&server, "ann");
    ann.talk("> INPATH; < 262");
    std::fs::write(server.path("users/ANN/in1"), DECK).unwrap();

    ann.talk("> SCHED users/ANN/in1\0 DISCARD; < 360; < 260");
    drop(ann);
    wait_for(|| (!server.path("users/ANN/in1").exists()).then_some(())).unwrap();
}

#[test]
fn a_burst_of_commands_is_answered_to_its_end() {
    let server = Server::start("rfc725");
    let mut ann = log_in(&server, "ann");
    ann.send("ACCT 1\r\nSTATUS J1\r\n".repeat(150)).talk(&["< 202; < 563"; 150].join("; "));
}

#[test]
fn a_long_deck_file_gives_the_same_cards_in_every_form() {
    const CARDS: usize = 1200;
    let card = |number: usize| format!("{:80}", format!("CARD {number}"));
    let data: String = (0..CARDS).map(|number| card(number) + "\n").collect();
    let lines = punching(&data).replace("DD *", "DD DATA");
    let images: String = lines.lines().map(|line| format!("{line:80}")).collect();
    let utf16 = |text: &str, encode: fn(u16) -> [u8; 2]| -> Vec<u8> {
        format!("\u{feff}{text}").encode_utf16().flat_map(encode).collect()
    };

    let server = Server::start("rfc725 --root @");
    let mut ann = log_in(&server, "ann");
    let forms: [Vec<u8>; 7] = [
        (crlf(&lines) + "\x1a").into(),
        lines.replace('\n', "\r").into(),
        format!("\u{feff}{}\n", images.replace("  ", " \u{a0}")).into(),
        utf16(&crlf(&lines), u16::to_le_bytes),
        utf16(&images, u16::to_be_bytes),
        ebcdic(&lines),
        ebcdic(&images),
    ];
    let punched: String = (0..CARDS).map(|number| format!("CARD {number}\r\n")).collect();

    for (job, bytes) in (1..).zip(forms) {
        std::fs::write(server.path("deck"), bytes).unwrap();
        ann.talk(&format!("> SCHED deck; < 360; < 260; > OUTPUT J{job} PUNCH; < 261; >"));
        assert!(ann.until("\r\n.\r\n") == format!("{punched}.\r\n"), "form {job}");
        ann.talk("< 226");
    }

    std::fs::write(server.path("deck"), format!("{lines}{}\n", "X".repeat(81))).unwrap();
    assert!(ann.talk("> SCHED deck; < 501").contains("line 1205 has 81 columns"));
}

#[test]
fn a_session_keeps_only_so_many_data_connections_idle() {
    let server = Server::start("rfc725");
    let printer = Port::new();
    let mut ann = log_in(&server, "ann");
    let mut idle = Vec::new();
    for job in 1..=16 {
        run(&mut ann, "//A JOB\n");
        ann.talk(&format!("> OUTDEF J{job} {printer}; < 225"));
        idle.push(printer.accept());
    }

    run(&mut ann, "//LAST JOB\n");
    ann.talk(&format!("> OUTDEF J17 {printer}; < 425 A session may keep 16"));

    // The definition stands, and its connection is opened when it is needed.
    ann.talk("> OUTPUT J17; < 150; < 125");
    assert!(printer.accept().text().contains("//LAST"));
    ann.talk("< 226; > OUTPUT J1; < 125");
    idle.remove(0).rest();
    ann.talk(&format!("< 226; > OUTDEF J17 {printer}; < 225"));
}
