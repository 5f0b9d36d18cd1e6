//! RFC 725: its scenarios, and its files at the server.

use crate::support::hex;
use crate::support::live::{DECK, Peer, Port, Server, crlf};

fn log_in(server: &Server, user: &str) -> Peer {
    let mut control = server.call();
    control.talk(&format!("< 220; > USER {user}; < 331; > PASS pw; < 230"));
    control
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
