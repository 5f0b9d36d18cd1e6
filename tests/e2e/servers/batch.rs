//! The batch system, its programs and its spool when things go wrong. NETRJS is the way in.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use super::netrjs::{END_OF_DATA, PRINTER, PUNCH, READER, READER_RECORD, Terminal, records};
use crate::support::live::{Server, long_deck};
use crate::support::rjescope;
use crate::support::timing::{wait_for, with_short_timer};
use crate::support::wire::transaction;

fn write_program(folder: &Path, text: &str) -> String {
    let path = folder.join("program");
    fs::write(&path, text).unwrap();
    fs::set_permissions(&path, fs::Permissions::from_mode(0o700)).unwrap();
    path.display().to_string()
}

/// The listing of a deck, without the record that names the job.
fn listing_of(server: &Server, deck: &str) -> Vec<String> {
    let terminal = Terminal::sign_on(server, "ANN");
    terminal.read(deck);
    let (mut listing, ended) = records(&terminal.open(PRINTER).rest());
    assert!(ended);
    listing.split_off(1)
}

/// The options that run each job through a shell script.
fn script(folder: &Path, text: &str) -> String {
    format!("--exec sh --exec-arg {}", write_program(folder, text))
}

#[test]
fn a_program_s_lines_all_have_carriage_control() {
    let folder = tempfile::tempdir().unwrap();
    let text = r"printf 'A\r\n\n\fB\tC\303\251\fD\n%0300d' 7";
    let server = Server::start(&format!("rfc740 {}", script(folder.path(), text)));

    let folded = [format!(" {:0254}", 0), format!(" {:046}", 7)];
    assert_eq!(listing_of(&server, "X"), [" A", " ", "1B       C?", "1D", &folded[0], &folded[1]]);
    server.assert_conformant();
}

#[test]
fn a_deck_streams_through_a_program_and_the_spool() {
    let server = Server::start("rfc740 --spool @/spool --exec cat");
    let deck = long_deck("BIG", 5000);
    let expected: Vec<_> = deck.lines().map(|card| format!(" {card}")).collect();
    assert!(listing_of(&server, &deck) == expected);
}

#[test]
fn output_is_kept_when_a_program_hangs_with_a_process_outside_its_group() {
    with_short_timer(|timer| {
        let folder = tempfile::tempdir().unwrap();
        // The process that has left the group ends when its output is closed.
        let text = "echo EARLY; setsid sh -c 'while printf . ; do sleep 0.2; done' & sleep 600";
        let options =
            format!("--time-limit {} {}", timer.as_secs_f64(), script(folder.path(), text));

        let listing = listing_of(&Server::start(&format!("rfc740 {options}")), "X");
        assert_eq!(listing[0], " EARLY");
        assert_eq!(listing.last().unwrap(), "0THE PROGRAM FAILED: IT RAN OUT OF TIME.");
    });
}

#[cfg(target_os = "linux")]
#[test]
fn a_program_s_children_end_with_it() {
    for redirection in ["", ">/dev/null 2>&1"] {
        let folder = tempfile::tempdir().unwrap();
        let text = format!("sleep 600 {redirection} & echo $!");
        let server = Server::start(&format!("rfc740 {}", script(folder.path(), &text)));

        let listing = listing_of(&server, "X");
        assert_eq!(listing.len(), 1, "{listing:?}");
        let status = format!("/proc/{}/status", listing[0].trim());
        let has_ended = || fs::read_to_string(&status).map_or(true, |text| text.contains("zombie"));
        wait_for(|| has_ended().then_some(())).expect("the child lives on");
    }
}

#[test]
fn a_program_that_could_not_start_is_refused_at_once() {
    let folder = tempfile::tempdir().unwrap();
    let serve = |path: &str| rjescope(&format!("serve rfc740 --exec {path}"), b"");

    for (text, advice) in [
        ("#!/bin/sh\r\ncat\r\n", "Save it with LF"),
        ("\u{feff}#!/bin/sh\ncat\n", "byte-order mark"),
        ("#! /no/such/shell -e\n", "its interpreter /no/such/shell is missing"),
    ] {
        serve(&write_program(folder.path(), text)).says(2, advice);
    }

    let path = write_program(folder.path(), "#!/bin/sh\n");
    fs::set_permissions(&path, fs::Permissions::from_mode(0o600)).unwrap();
    serve(&path).says(2, "is not executable");
}

#[test]
fn cards_after_a_delimiter_or_the_null_statement_are_no_data() {
    let server = Server::start("rfc740");
    let step =
        "//J JOB\n//S EXEC PGM=IEBGENER\n//SYSIN DD DUMMY\n\n//SYSUT2 DD SYSOUT=A\n//SYSUT1 DD *";

    for end in ["/*\n\nSTRAY\n", "//\n\n\nSTRAY\n", "//OTHER DD *\nSTRAY\n"] {
        let listing = listing_of(&server, &format!("{step}\nONE\n\nTWO\n{end}"));
        let copied = ["0STEP S: IEBGENER COPIED 3 CARDS TO THE PRINTER.", "1ONE", " ", " TWO"];
        assert!(listing.ends_with(&copied.map(String::from)), "{listing:?}");
    }
}

#[test]
fn damaged_files_are_reported_and_the_channel_goes_on() {
    let spool = tempfile::tempdir().unwrap();
    let start = || Server::start(&format!("rfc740 --spool {}", spool.path().display()));

    let mut server = start();
    let mut terminal = Terminal::sign_on(&server, "ANN");
    terminal.read("//EMPTIED JOB\n//CUT JOB\n//LOST JOB\n//GARBLED JOB\n//WHOLE JOB");
    terminal.console.until("JOB WHOLE NOW AVAILABLE");
    drop(terminal);
    server.interrupt();

    let path = |name: &str| spool.path().join(name);
    fs::write(path("1.print"), "").unwrap();
    fs::write(path("2.print"), &fs::read(path("2.print")).unwrap()[..10]).unwrap();
    fs::remove_file(path("3.print")).unwrap();
    fs::write(path("4.print"), vec![0xff; fs::read(path("4.print")).unwrap().len()]).unwrap();
    // A job as the first release stored it, whose deck has lost a card.
    let job = r#"{"id":"J6","name":"SHORT","owner":"ANN","stage":"waiting","cards":2,"outputs":[{"fate":"send"},{}]}"#;
    fs::write(path("6.json"), job).unwrap();
    fs::write(path("6.deck"), b"\0\x01\xc1").unwrap();

    let server = start();
    let mut terminal = Terminal::sign_on(&server, "ANN");
    // Damage within a file shows only when it is reached, and ends that channel.
    assert!(!records(&terminal.open(PRINTER).rest()).1);
    for name in ["EMPTIED", "CUT", "LOST", "GARBLED"] {
        terminal.console.until(&format!("JOB {name} IS DAMAGED IN THE SPOOL, AND NOW DEFERRED"));
    }

    assert_eq!(records(&terminal.open(PRINTER).rest()).0[0], "WHOLE   ,");
    let (listing, _) = records(&terminal.open(PRINTER).rest());
    assert!(listing[1].contains("ITS DECK CANNOT BE READ: IT IS CUT SHORT AT RECORD 2"));
}

#[test]
fn large_output_survives_a_kill_and_a_stopped_spool_has_only_its_files() {
    let spool = tempfile::tempdir().unwrap();
    let start = || Server::start(&format!("rfc740 --spool {}", spool.path().display()));

    let server = start();
    let mut terminal = Terminal::sign_on(&server, "ANN");
    terminal.read(&long_deck("BIG", 3000));
    terminal.console.until("JOB BIG ACCEPTED");
    drop(server);

    let mut server = start();
    let mut terminal = Terminal::sign_on(&server, "ANN");
    assert_eq!(records(&terminal.open(PRINTER).rest()).0.len(), 6007);
    terminal.read("//KEPT JOB");
    terminal.console.until("JOB KEPT NOW AVAILABLE");
    drop(terminal);
    server.interrupt();

    let mut names: Vec<_> =
        fs::read_dir(spool.path()).unwrap().map(|entry| entry.unwrap().file_name()).collect();
    names.sort();
    assert_eq!(names, ["2.json", "2.print", "spool.json"]);
}

#[cfg(target_os = "linux")]
#[test]
fn a_job_and_its_output_wait_while_descriptors_run_out() {
    use rustix::process::{Resource, Rlimit, getrlimit, prlimit};

    let server = Server::start("rfc740 --spool @/spool --exec cat");
    let limit_descriptors = |current| {
        let limit = Rlimit { current, ..getrlimit(Resource::Nofile) };
        prlimit(Some(server.pid()), Resource::Nofile, limit).unwrap();
    };
    let mut terminal = Terminal::sign_on(&server, "ANN");
    terminal.console.talk("> SET DEFER; < RJS783I");
    terminal.read("//OLD JOB");
    terminal.console.until("JOB OLD NOW AVAILABLE");
    wait_for(|| server.path("spool/1.print").exists().then_some(())).unwrap();

    // The refusal of a second channel shows that the first has been accepted.
    let [mut reader, printer, _punch] = [READER, PRINTER, PUNCH].map(|offset| {
        let channel = terminal.open(offset);
        terminal.open(offset).rest();
        channel
    });

    limit_descriptors(Some(3));
    terminal.console.send("RESET OLD\r\n").until("JOB OLD IS DELAYED");
    reader.send(transaction(0, READER_RECORD, &[b"//NEW JOB"])).send([END_OF_DATA]);
    terminal.console.until("JOB NEW ACCEPTED");
    wait_for(|| server.text("log").contains("job 2 cannot be started for now").then_some(()))
        .unwrap();

    limit_descriptors(getrlimit(Resource::Nofile).current);
    assert_eq!(records(&printer.rest()).0, ["OLD     ,", " //OLD JOB"]);
    terminal.console.send("RESET NEW\r\n");
    assert_eq!(records(&terminal.open(PRINTER).rest()).0, ["NEW     ,", " //NEW JOB"]);
}

#[cfg(target_os = "linux")]
#[test]
fn a_child_that_has_left_the_group_does_not_hold_up_its_job() {
    let folder = tempfile::tempdir().unwrap();
    // The child ends when its output is closed.
    let text = "echo DONE; setsid sh -c 'while echo; do sleep 0.2; done' &";
    let server = Server::start(&format!("rfc740 --time-limit 600 {}", script(folder.path(), text)));

    assert_eq!(listing_of(&server, "X").concat().trim(), "DONE");
}
