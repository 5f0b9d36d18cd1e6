//! Nothing that was acknowledged is lost.

use std::collections::BTreeSet;
use std::io::BufRead;
use std::process::Command;
use std::sync::RwLock;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use super::netrjs::{PRINTER, READER, READER_RECORD, Terminal, records};
use super::rfc407::{log_on, run};
use crate::support::live::{DECK, Port, Server, crlf, long_deck};
use crate::support::rjescope;
use crate::support::timing::wait_for;
use crate::support::wire::transaction;

/// Sends a stack of jobs, and kills the server `delay` after it has acknowledged the first.
/// Returns the names of all that it acknowledged.
fn kill_while_reading(server: Server, round: usize, delay: Duration) -> Vec<String> {
    const ACCEPTED: &str = "RJS534I JOB ";

    let mut terminal = Terminal::sign_on(&server, "ANN");
    let mut reader = terminal.open(READER);
    // The printer is never read, so whatever is sent to it must come again.
    let _printer = terminal.open(PRINTER);

    let mut stack = Vec::new();
    for job in 0..20 {
        let job_card = format!("//R{round}J{job} JOB");
        stack.extend(transaction(job, READER_RECORD, &[job_card.as_bytes(), b"CARD"]));
    }
    reader.send(stack);

    terminal.console.until(ACCEPTED);
    let first = terminal.console.line();
    std::thread::sleep(delay);
    drop(server);

    let lines = (&mut terminal.console.0).lines().map_while(Result::ok);
    let others = lines.filter_map(|line| line.strip_prefix(ACCEPTED).map(str::to_owned));
    let name = |message: String| message.split(' ').next().unwrap().to_owned();
    [first].into_iter().chain(others).map(name).collect()
}

#[test]
fn kills_at_random_points_lose_no_acknowledged_job() {
    const ROUNDS: usize = 12;

    let spool = tempfile::tempdir().unwrap();
    let start = || Server::start(&format!("rfc740 --spool {}", spool.path().display()));

    let mut random = fastrand::Rng::with_seed(11);
    let mut acknowledged = BTreeSet::new();
    for round in 0..ROUNDS {
        let delay = Duration::from_micros(random.u64(..20_000));
        acknowledged.extend(kill_while_reading(start(), round, delay));
    }
    assert!(acknowledged.len() >= ROUNDS);

    let server = start();
    let terminal = Terminal::sign_on(&server, "ANN");
    while !acknowledged.is_empty() {
        let (listing, ended) = records(&terminal.open(PRINTER).rest());
        assert!(ended && listing[3].ends_with("CARD"));
        acknowledged.remove(listing[0][..8].trim());
    }
}

#[test]
fn rje_output_goes_where_it_was_sent_after_a_kill() {
    let spool = tempfile::tempdir().unwrap();
    let printer = Port::new();
    let start =
        |more: &str| Server::start(&format!("rfc407 --spool {} {more}", spool.path().display()));

    // The job runs for as long as the first server lives.
    let program = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&program, "while kill -0 $PPID; do sleep 0.1; done").unwrap();
    let server = start(&format!("--exec sh --exec-arg {}", program.path().display()));

    let reader = Port::new();
    let mut control = log_on(&server, "ann");
    control.talk(&format!("> OUT=D{printer}:T; < 200; > INPUT=D{reader}:T; < 240"));
    reader.accept().finish(crlf(DECK));
    control.talk("< 260 Job J1");
    rjescope(&format!("serve rfc407 --spool {}", spool.path().display()), b"")
        .says(2, "another server is using it");
    drop(server);

    let server = start("");
    assert!(printer.accept().text().contains("HELLO"));
    log_on(&server, "ann").talk("> STATUS J1 PUNCH; < 150 PUNCH: held; > CANCEL J1; < 262");
    drop(server);

    let server = start("");
    let mut control = log_on(&server, "ann");
    run(&mut control, DECK);
    control.talk("> STATUS J2; < 161");
}

#[test]
fn a_spool_of_version_1_opens_and_a_later_one_is_refused() {
    let spool = tempfile::tempdir().unwrap();
    let write = |name: &str, bytes: &[u8]| std::fs::write(spool.path().join(name), bytes).unwrap();
    write("spool.json", br#"{"version":1,"last_job":3}"#);
    write("7.json", br#"{"id":"J7","name":"OLD","owner":"ANN","stage":"ended","outputs":[{"records":1,"fate":"send"},{}]}"#);
    write("7.print", b"\x00\x02\xf1\xc1");
    write("8.json", b"{ damaged");
    let server = Server::start(&format!("rfc740 --spool {}", spool.path().display()));
    assert_eq!(
        records(&Terminal::sign_on(&server, "ANN").open(PRINTER).rest()).0,
        ["OLD     ,", "1A"]
    );
    assert!(
        server.text("log").contains("job 8 cannot be read") && spool.path().join("8.json").exists()
    );
    drop(server);

    write("spool.json", br#"{"version":2,"last_job":3}"#);
    rjescope(&format!("serve rfc740 --spool {}", spool.path().display()), b"").says(2, "version 2");
}

#[test]
fn a_full_disk_refuses_the_job() {
    // A limit on the size of files makes writes fail as a full disk does.
    let folder = tempfile::tempdir().unwrap();
    let mut command = Command::new("sh");
    command
        .args([
            "-c",
            "trap '' XFSZ; ulimit -f 8; exec \"$0\" serve rfc740 --spool \"$1\"",
            env!("CARGO_BIN_EXE_rjescope"),
        ])
        .arg(folder.path().join("spool"));
    let server = Server::spawn(command, folder);
    let mut terminal = Terminal::sign_on(&server, "ANN");
    terminal.read(&long_deck("BIG", 200));
    terminal.console.talk("< RJS501I INPUT DISCARDED - BIG: THE JOB CANNOT BE STORED");
    terminal.read(DECK);
    terminal.console.talk("< RJS534I JOB COPY");
}

/// Lets the tests, and the programs that they start from now on, have `count` files open.
fn allow_descriptors(count: u64) {
    let limit = getrlimit(Resource::Nofile);
    let wanted = count.min(limit.maximum.unwrap_or(count));

    if limit.current.is_some_and(|current| current < wanted) {
        setrlimit(Resource::Nofile, Rlimit { current: Some(wanted), ..limit }).unwrap();
    }
}

#[test]
fn two_hundred_sessions_at_once_each_get_their_own_output() {
    const USERS: usize = 200;

    // Each user takes four, and other tests run meanwhile. The usual limit is 1,024.
    allow_descriptors(4096);

    let netrjs = Server::start("rfc740");
    let rje = Server::start("rfc407");
    let signed_on = &AtomicUsize::new(0);
    let gate = &RwLock::new(());

    std::thread::scope(|scope| {
        // Nobody goes on until all are in. A barrier would wait for ever for a user who failed.
        let _closed = gate.write().unwrap();
        for user in 0..USERS {
            let netrjs = &netrjs;
            let rje = &rje;
            scope.spawn(move || {
                let name = format!("U{user}");
                let deck = format!("//U{user} JOB\n");
                let terminal = Terminal::sign_on(netrjs, &name);
                let mut control = log_on(rje, &name);

                signed_on.fetch_add(1, Ordering::SeqCst);
                drop(gate.read());

                terminal.read(&deck);
                assert_eq!(records(&terminal.open(PRINTER).rest()).0[0], format!("{name:8},"));
                drop(terminal);
                let printer = Port::new();
                control.talk(&format!("> OUT=D{printer}:T; < 200"));
                run(&mut control, &deck);
                assert!(printer.accept().text().contains(&format!("//{name} JOB\r\n")));
            });
        }
        wait_for(|| (signed_on.load(Ordering::SeqCst) == USERS).then_some(()))
            .expect("not all users got in");
    });

    netrjs.assert_conformant();
    rje.assert_conformant();
}
