//! A restart of the server loses no job, and sends none twice.

use super::*;
use crate::support::live::ReservedPort;
use crate::support::rjescope;

const SERVER: &str = "rfc740 --spool %/spool";

#[test]
fn a_listing_that_was_printed_meanwhile_is_found_in_the_file() {
    for (is_killed, is_file_new) in [(true, false), (false, false), (true, true)] {
        let machine = Machine::new();
        machine.print(&listing(9, "A", "FROM YESTERDAY"));
        let mut server = machine.serve(SERVER);
        submit(&server, "ANN", "//A JOB");
        machine.read();

        if !is_killed {
            assert_eq!(server.interrupt().0, 0);
        }
        drop(server);
        if is_file_new {
            fs::write(machine.path("printer"), "").unwrap();
        }
        machine.print(&listing(1, "A", "ONCE"));

        let server = machine.serve(SERVER);
        assert_eq!(printed(&Terminal::sign_on(&server, "ANN")), ["1ONCE"]);
        submit(&server, "ANN", "//NEXT JOB");
        assert_eq!(machine.read(), "//NEXT JOB\n");
    }
}

#[test]
fn an_old_listing_that_is_read_again_does_not_free_a_cancelled_job_s_name() {
    let machine = Machine::new();
    let server = machine.serve(SERVER);
    submit(&server, "DAN", "//LONG JOB");
    machine.read();

    let ann = submit(&server, "ANN", "//SAME JOB");
    machine.read();
    machine.print(&listing(2, "SAME", "//SAME JOB"));
    printed(&ann);
    await_delivery(ann);

    let mut bob = submit(&server, "BOB", "//SAME JOB");
    machine.read();
    bob.console.send("ABORT SAME\r\n").until("MAY STILL RUN");
    drop(server);

    let server = machine.serve(SERVER);
    await_log(&server, "lines of SAME (2), for which no job waits");
    submit(&server, "CY", "//SAME JOB");
    assert_eq!(machine.read(), "//SAME#4 JOB\n");
}

#[test]
fn jobs_that_were_sent_wait_for_the_socket_and_the_others_are_sent() {
    let machine = Machine::new();
    let printer = ReservedPort::new();
    let start = || machine.serve(&format!("{SERVER} --hercules-printer {printer}"));

    let server = start();
    submit(&server, "ANN", "//A JOB\nANN");
    submit(&server, "BOB", "//A JOB\nBOB");
    machine.read();
    drop(server);

    let server = start();
    let mut paper = Port::at(&printer).accept();
    paper.send(listing(1, "A", "ANN"));
    assert_eq!(printed(&Terminal::sign_on(&server, "ANN")), ["1ANN"]);

    assert_eq!(machine.read(), "//A JOB\nBOB\n");
    paper.send(listing(2, "A", "BOB"));
    assert_eq!(printed(&Terminal::sign_on(&server, "BOB")), ["1BOB"]);
}

#[test]
fn a_deck_that_may_have_been_read_is_not_sent_again_and_its_user_is_told() {
    let machine = Machine::new();
    let server = machine.serve(SERVER);
    submit(&server, "ANN", "//A JOB");
    let mut unfinished = machine.reader.accept();
    unfinished.line();
    drop(server);

    let server = machine.serve(&format!("{SERVER} --time-limit 0.1"));
    let lines = printed(&Terminal::sign_on(&server, "ANN"));
    assert!(lines[0].ends_with("BEFORE HERCULES WAS SEEN TO READ ITS WHOLE DECK."), "{lines:?}");
    assert!(lines[1].ends_with("IT IS NOT SENT AGAIN."));
}

#[test]
fn a_spool_of_the_first_release_has_its_waiting_job_sent() {
    let machine = Machine::new();
    fs::create_dir(machine.path("spool")).unwrap();
    for file in fs::read_dir("tests/releases/ee22fd2/spools/rfc740").unwrap().map(Result::unwrap) {
        fs::copy(file.path(), machine.path("spool").join(file.file_name())).unwrap();
    }

    let _server = machine.serve(SERVER);
    let job: serde_json::Value =
        serde_json::from_slice(&fs::read(machine.path("spool/4.json")).unwrap()).unwrap();
    assert!(machine.read().starts_with(&format!("//{} ", job["name"].as_str().unwrap())));
}

#[test]
fn a_damaged_ledger_stops_the_server_from_starting() {
    let machine = Machine::new();
    drop(machine.serve(SERVER));
    fs::write(machine.path("spool/hercules.json"), "{").unwrap();

    let folder = machine.folder.path().display();
    let devices =
        format!("--hercules-reader {} --hercules-printer {folder}/printer", machine.reader);
    rjescope(&format!("serve rfc740 --spool {folder}/spool {devices}"), b"")
        .says(2, "jobs that Hercules has would run again");
}
