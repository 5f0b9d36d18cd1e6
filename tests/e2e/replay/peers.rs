//! Replays against peers that differ from the recording, lawfully or not.

use std::time::{Duration, Instant};

use super::{
    SHORT, against, client, fetch, play, replay, script_against, serve_sample, serve_script,
    short_with_job_id,
};
use crate::support::live::{DECK, Port, ReservedPort, Server};
use crate::support::timing::{PATIENCE, with_retries, with_short_timer};
use crate::support::{column, pick, rjescope};

#[test]
fn wording_information_and_job_ids_are_no_difference() {
    against(PATIENCE, |peer| {
        peer.talk("> 000 News of the day");
        fetch(peer);
        peer.talk("> 260 Your deck is job X77; < STATUS X77; > 261 Job X77 completed");
        peer.talk("> 161 Done; >     and waiting; < BYE; > 231 So long");
    })
    .ok();
}

#[test]
fn a_fault_is_kept_apart_from_a_difference_and_every_wait_ends() {
    with_short_timer(|timeout| {
        let run = against(timeout, |peer| {
            peer.talk("< USER ann; > 230 In; < INPUT; > 203 What");
        });
        assert_eq!(run.code, 1);

        let lines = run.json();
        let first = lines.iter().find(|line| line["type"] == "difference").unwrap();
        assert_eq!(first["live"], "203 What");

        // After a difference, a wait lasts a second at most.
        let waited = timeout.min(Duration::from_secs(1));
        let reason = format!("waited {waited:?}, and it did not come");
        assert!(pick(&lines, "difference", "reason").contains(&reason), "{}", run.out);
        assert!(!pick(&lines, "finding", "rule").is_empty());
        assert_eq!(column(&lines[lines.len() - 2..], "type"), ["session", "summary"]);
    });
}

#[test]
fn a_peer_that_is_not_there_is_exit_code_2() {
    let closed = ReservedPort::new();
    rjescope(&format!("replay - --connect {closed}"), SHORT.as_bytes()).says(2, "cannot connect");

    let (code, _) = serve_sample("rfc740", "--wait 0.05").wait();
    assert_eq!(code, 2);
}

#[test]
fn a_client_that_leaves_the_recording_gets_lawful_answers() {
    let mut server = serve_script(&short_with_job_id(), "--format jsonl");
    server.call().talk(
        "< 300; > user = ANN; < 230; > CANCEL 1; < 504; > FROB; < 500; > OUT; < 501; > BYE; < 231",
    );
    let (code, out) = server.wait();
    assert_eq!((code, out.matches("\"difference\"").count()), (1, 3), "{out}");

    let mut server = serve_sample("rfc114", "");
    client("transfer --login ann lookup other", &server).says(1, "undefined error");
    assert_eq!(server.wait().0, 1);

    with_short_timer(|timeout| {
        let options = format!("--listen 0 --timeout {}", timeout.as_secs_f64());
        let mut server = Server::listening(&format!("replay captures/rfc740.pcap {options}"));
        server.call().talk("< NRJ876I; > SIGNON bob; < RJS308I; > STATUS; < RJS580I");
        assert_eq!(server.wait().0, 1);
    });
}

#[test]
fn a_recorded_server_can_serve_one_client_after_another() {
    let mut server = serve_script(&short_with_job_id(), "--forever");
    let reader = Port::new();
    for _ in 0..2 {
        let mut control = server.call();
        control.talk("< 300; > USER ann; < 230");
        control.talk(&format!("> INPUT D1,H{:X}:T; < 240", reader.number()));
        reader.accept().finish("//A JOB\r\n");
        control.talk("< 260 Job J5; > STATUS J5; < 161; > BYE; < 231");
        control.finish("");
    }

    let (code, out) = server.interrupt();
    assert_eq!(code, 0, "{out}");
    assert!(out.ends_with("2 sessions: 2 passed, 0 failed, 0 skipped\n"), "{out}");
}

#[test]
fn a_recorded_run_with_a_large_stack_plays_again() {
    let server = Server::start("rfc407");
    let deck = format!("{DECK}{}", crate::support::live::long_deck("LONG", 3000));
    let recording = server.path("run.pcap");
    let submit = format!(
        "submit rfc407 --attributes AE --connect {} -o - --record {} -",
        server.address,
        recording.display()
    );
    rjescope(&submit, deck.as_bytes()).ok();
    replay(&format!("{} --connect {}", recording.display(), server.address), b"").ok();
}

#[test]
fn an_ftp_server_is_played_for_an_rje_server() {
    const FETCH: &str = "rjescope-script 1
        session rfc407
        <? 300 Hi
        > USER ann
        < 330 More
        > PASS ${password}
        < 230 In
        > OUT=(D)
        < 200 OK
        > INPUT=D1:T/deck
        open ftp1< at ftp as ftp
        ftp1> 220 Ready
        ftp1< USER ann
        ftp1> 230 In
        ftp1< TYPE ${*}
        ftp1> 200 OK
        ftp1< STRU ${*}
        ftp1> 200 OK
        ftp1< MODE ${*}
        ftp1> 200 OK
        ftp1< PASV
        ftp1> 227 Passive (${port1:ftp})
        open reader1< at port1 as reader
        ftp1< RETR deck
        ftp1> 150 Sending
        < 240 Begun
        reader1>| //A JOB
        end reader1>
        ftp1> 226 Sent
        ftp1< QUIT
        <~ 260 Job ${job1} accepted
        > BYE
        < 231 Out";
    let ftp = ReservedPort::new();
    let server = Server::start(&format!("rfc407 --host 1=127.0.0.1:{ftp}"));
    play(FETCH, &server, "--login ann:x").says(2, "Give --ftp ADDR");
    let recording = server.path("run.pcap");
    play(FETCH, &server, &format!("--login ann:x --ftp {ftp} --record {}", recording.display()))
        .ok();
    replay(&format!("{} --connect {} --ftp {ftp}", recording.display(), server.address), b"").ok();
}

#[test]
fn a_pause_is_kept_only_at_the_recorded_pace() {
    let server = Server::start("rfc725");
    let script = "rjescope-script 1\nsession rfc725\n< 220\npause 0.4\n> BYE\n< 221";
    let start = Instant::now();
    play(script, &server, "--pace").ok();
    assert!(start.elapsed() >= Duration::from_millis(400));
    play(&script.replace("0.4", "9999"), &server, "").ok();
}

const CONSOLE: &str = "rjescope-script 1
session rfc740
< NRJ876I READY S=${base}
> SIGNON ANN
< RJS750I TERMINAL ANN HAS SIGNED ONTO RJS
> SYNC
< RJS101I UNKNOWN COMMAND
> STATUS
< RJS802I TERMINAL ANN HAS 1 JOB(S)
> SIGNOFF
< RJS751I TERMINAL ANN HAS REQUESTED SIGNOFF FROM RJS
< NRJ898I SIGNOFF ACCEPTED
";

#[test]
fn a_console_may_have_other_words_but_not_another_meaning() {
    let differences = |dialogue: &'static str| {
        let run = script_against(CONSOLE, PATIENCE, move |peer| {
            peer.talk("> Welcome; > READY S=4000; < SIGNON");
            peer.talk(dialogue);
            peer.0.get_ref().shutdown(std::net::Shutdown::Write).unwrap();
        });
        pick(&run.json(), "difference", "recorded")
    };

    let renumbered = "> RJS750I ON; < SYNC; > RJS580I WHAT; < STATUS; > RJS802I 1 SPOOL; < SIGNOFF; > RJS751I; > NRJ898I";
    let no_jobs = "> RJS750I ON; < SYNC; > RJS101I; < STATUS; > RJS804I NONE; < SIGNOFF; > RJS751I; > NRJ898I";

    with_retries(|| {
        assert!(differences("> hello; < SYNC; < STATUS; > one job; < SIGNOFF").is_empty());
        assert!(differences(renumbered).is_empty());

        assert_eq!(differences(no_jobs), ["RJS802I TERMINAL ANN HAS 1 JOB(S)"]);
        assert_eq!(differences("> INVALID SIGNON")[0], "RJS750I TERMINAL ANN HAS SIGNED ONTO RJS");
    });
}
