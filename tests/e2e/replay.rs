//! `replay`, as client and as server, from captures and from scripts.

use std::time::{Duration, Instant};

use crate::support::live::{DECK, Peer, Port, ReservedPort, Server, crlf};
use crate::support::timing::{LONG_TIMEOUT, PATIENCE, in_parallel, with_short_timer};
use crate::support::wire::Wire;
use crate::support::{Run, column, command, hex, pick, rjescope, words};

/// Each lawful sample, the server for it, and the client that made it.
#[rustfmt::skip]
const SAMPLES: &[(&str, &str, &str)] = &[
    ("rfc114", "rfc114 --root @", "transfer --login ann store hello captures/hello.jcl + rename hello job + retrieve job + delete job"),
    ("rfc360", "rfc360", "submit rfc360"),
    ("rfc407", "rfc407", "submit rfc407"),
    ("rfc477", "rfc477", "submit rfc477"),
    ("rfc725", "rfc725", "submit rfc725"),
    ("rfc725-data", "rfc725", "submit rfc725 --model data"),
    ("rfc740", "rfc740", "submit rfc740"),
    ("rfc740-ebcdic", "rfc740 --charset ebcdic --compressed", "submit rfc740 --charset ebcdic --compressed"),
    ("telnet", "rfc407", ""),
];

fn client(command: &str, server: &Server) -> Run {
    let job = if command.starts_with("submit") {
        "--login ann:sesame -o - captures/hello.jcl"
    } else {
        ""
    };
    let (verb, rest) = command.split_once(' ').unwrap();
    rjescope(&format!("{verb} --connect {} {LONG_TIMEOUT} {rest} {job}", server.address), b"")
}

fn script(name: &str) -> String {
    rjescope(&format!("replay captures/{name}.pcap --script -"), b"").ok().out
}

/// Runs `replay` where it should never have to give up waiting.
fn replay(arguments: &str, input: &[u8]) -> Run {
    rjescope(&format!("replay {arguments} {LONG_TIMEOUT}"), input)
}

/// Plays the client of `script`.
fn play(script: &str, server: &Server, options: &str) -> Run {
    replay(&format!("- --connect {} {options}", server.address), script.as_bytes())
}

/// Plays the client of a sample.
fn play_sample(name: &str, server: &Server, options: &str) -> Run {
    replay(&format!("captures/{name}.pcap --connect {} {options}", server.address), b"")
}

/// Plays the server of `script`.
fn serve_script(script: &str, options: &str) -> Server {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("script");
    std::fs::write(&path, script).unwrap();

    let arguments = format!("replay {} --listen 0 {LONG_TIMEOUT} {options}", path.display());
    Server::spawn(command(&words(&arguments)), folder)
}

/// Plays the server of a sample.
fn serve_sample(name: &str, options: &str) -> Server {
    Server::listening(&format!("replay captures/{name}.pcap --listen 0 {LONG_TIMEOUT} {options}"))
}

#[test]
fn every_lawful_sample_replays_as_the_client() {
    let mut lawful = crate::samples::names();
    lawful.retain(|name| !name.starts_with("faulty"));
    assert_eq!(lawful, SAMPLES.iter().map(|(name, ..)| *name).collect::<Vec<_>>());

    in_parallel(SAMPLES, |&(name, serving, _)| {
        let login = if name == "rfc114" { "ann" } else { "ann:sesame" };
        let server = Server::start(&format!("{serving} --user {login}"));

        play_sample(name, &server, "--deny warnings").ok();
        // From now on, the server gives other job ids than were recorded.
        play_sample(name, &server, "--pace").ok();
        play(&script(name), &server, &format!("--login {login}")).ok();
        server.assert_conformant();
    });
}

#[test]
fn every_lawful_sample_replays_as_the_server() {
    in_parallel(SAMPLES, |&(name, serving, asking)| {
        let mut server = serve_sample(name, "");
        if asking.is_empty() {
            server.call().talk(
                "< 300; > USER ann; < 330; > PASS sesame; < 230
                > STATUS; < 1; > CANCEL 7; < 464; > BYE; < 231",
            );
        } else {
            assert!(client(asking, &server).ok().out.contains("HELLO, ARPANET"), "{name}");
        }

        let protocol = words(serving)[0];
        let report = format!("pass  0  {protocol}\n1 session: 1 passed, 0 failed, 0 skipped\n");
        assert_eq!(server.wait(), (0, report));
    });
}

#[test]
fn a_replay_matches_itself_byte_for_byte() {
    for (name, ..) in SAMPLES {
        let mut server = serve_sample(name, "--exact");
        play_sample(name, &server, "--exact").ok();

        let (code, report) = server.wait();
        assert_eq!(code, 0, "{name}: {report}");
    }
}

#[test]
fn scripts_read_well_and_hold_no_password() {
    for name in ["rfc407", "rfc740-ebcdic", "rfc114", "faulty-rje-client"] {
        insta::assert_snapshot!(format!("script-{name}"), script(name));
    }
    assert!(crate::samples::names().iter().all(|name| !script(name).contains("sesame")));
    let server = Server::start("rfc407");
    play(&script("rfc407"), &server, "")
        .says(2, "${password} has no value. Give --login NAME:PASSWORD");
}

#[test]
fn other_packing_and_character_set_differ_only_in_bytes() {
    let server = Server::start("rfc740 --compressed --user bob:other");
    play_sample("rfc740", &server, "--login bob:other").ok();

    let exact = play_sample("rfc740", &server, "--login bob:other --exact --format jsonl");
    assert_eq!(exact.code, 1);
    assert_eq!(pick(&exact.json(), "difference", "connection"), ["control", "printer1", "punch1"]);
    let server = Server::start("rfc740 --charset ebcdic");
    play(&script("rfc740"), &server, "--login a:b --charset ebcdic").ok();
}

#[test]
fn differences_stand_beside_the_recording() {
    let server = Server::start("rfc407 --user ann:sesame");
    let recorded = script("rfc407")
        .replace("JOB HELLO ON THE", "JOB HELLO AT 12:30 ON THE")
        .replace("printer1<|      3  //SYSUT2   DD SYSOUT=A\n", "")
        .replace("punch1<| ONE", "punch1<| LOST\npunch1<| ONE")
        .replace("< 231", "< 232");
    let run = play(&recorded, &server, "--login ann:sesame");
    assert_eq!(run.code, 1);
    insta::assert_snapshot!(run.out);
    let masked =
        play(&recorded, &server, r"--login ann:sesame --format jsonl --ignore HELLO.*THE").json();
    assert_eq!(
        pick(&masked, "difference", "reason"),
        ["a record too many", "a record is missing", "another answer came"]
    );
    let refused = play(&recorded, &server, "--login ann:wrong --format junit");
    assert!(
        refused
            .out
            .contains("<failure message=\"differs from the recording: another answer came\">")
            && !refused.out.contains("wrong"),
        "{}",
        refused.out
    );
}

const SHORT: &str = "rjescope-script 1
session rfc407
<? 300 Hi
> USER ann
< 230 In
> INPUT=D${port1}:T
< 240 Begun
open deck< at port1 as reader
deck>| //A JOB
end deck>
<~ 260 Job ${job1} accepted
> STATUS ${job1}
< 161 Job ${job1} is well
> BYE
< 231 Out
";

/// Plays the client of [`SHORT`], while `act` plays the server.
fn against(timeout: Duration, act: impl FnOnce(&mut Peer) + Send + 'static) -> Run {
    script_against(SHORT, timeout, act)
}

fn script_against(
    script: &str,
    timeout: Duration,
    act: impl FnOnce(&mut Peer) + Send + 'static,
) -> Run {
    let port = Port::new();
    let arguments =
        format!("replay - --connect {port} --format jsonl --timeout {}", timeout.as_secs_f64());
    let server = std::thread::spawn(move || {
        let mut peer = port.accept();
        act(&mut peer);
        peer.rest();
    });

    let run = rjescope(&arguments, script.as_bytes());
    server.join().unwrap();
    run
}

/// Connects to the socket in a command such as `INPUT=D4000:T`.
fn connect_to_socket(command: &str) -> Peer {
    let (_, pathname) = command.split_once("=D").unwrap();
    let (port, _) = pathname.split_once(':').unwrap();
    Peer::connect(port.parse().unwrap())
}

/// Plays the server of [`SHORT`] until it has the deck.
fn fetch(peer: &mut Peer) {
    let line = peer.talk("< USER ann; > 230 Welcome; < INPUT=D");
    peer.talk("> 240 Reading");
    assert_eq!(connect_to_socket(&line).text(), "//A JOB\r\n");
}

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

/// [`SHORT`], with the job id that its server needs.
fn short_with_job_id() -> String {
    SHORT.replace("<? 300", "set job1 J5\n<? 300")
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

#[test]
fn scripts_are_read_as_editors_save_them() {
    let server = Server::start("rfc725");
    let script = script("rfc725");
    let utf16: Vec<u8> =
        format!("\u{feff}{}", crlf(&script)).encode_utf16().flat_map(u16::to_le_bytes).collect();
    let padded = script.replace('\n', "  \n\n\t");
    for saved in
        [format!("\u{feff}{}", crlf(script.trim_end())).into_bytes(), utf16, padded.into_bytes()]
    {
        replay(&format!("- --connect {} --login a:b", server.address), &saved).ok();
    }
    for (text, error) in [
        ("> USER ann", "line 1: a script starts with `rjescope-script 1`"),
        ("rjescope-script 2", "line 1: the script has version `2`"),
        ("%> HI", "line 2: expected `session`"),
        ("%session rfc1", "line 2: `rfc1` is no protocol"),
        ("%session rfc407", "line 2: the session has no steps"),
        ("%session rfc407\nUSER ann", "line 3: `USER` is no step"),
        ("%session rfc407\n>USER", "line 3: expected a blank before `USER`"),
        ("%session rfc407\n\n> ${user", "line 4: `${` lacks its `}`"),
        ("%session rfc407\n> “a”", "line 3: U+201C is not printable ASCII"),
        ("%session rfc407\n> a\\q", "line 3: a backslash starts no escape"),
        ("%session rfc407\ndeck>| X", "line 3: `deck` has not been opened"),
        ("%session rfc407\nopen deck< at 80 as reader", "line 3: `80` is no place"),
        ("%session rfc407\nafter start", "line 3: there is no mark `start`"),
        ("%session rfc407\nafter a\nmark a", "the sessions wait for each other"),
        ("%session rfc114\n> fetch A x", "line 3: `fetch` is no RFC 114 transaction"),
        (
            "%session rfc407\n> CANCEL ${job9}",
            "line 3: ${job9} has no value. Give --set job9=VALUE",
        ),
    ] {
        play(&text.replace('%', "rjescope-script 1\n"), &server, "").says(2, error);
    }
}

#[test]
fn sessions_are_chosen_and_broken_ones_named() {
    let mut wire = Wire::dialogue(5, "< 300 Hi\n> USER ann\n< 230 In");
    let (user, host) = wire.call(73);
    wire.send(host, "NRJ876I READY S=40000\r\n");
    wire.send(user, "SIGNON ANN\r\n");
    rjescope("replay - --connect 9", &wire.pcap())
        .says(2, "session 1 speaks rfc740, and the first rfc407. Choose with --conn");
    let chosen = rjescope("replay - --conn 1 --script -", &wire.pcap()).ok().out;
    assert!(chosen.contains("S=${base}") && !chosen.contains("USER"));
    wire.packets.remove(4);
    rjescope("replay - --conn 0 --script -", &wire.pcap())
        .says(2, "session 0 cannot be played: connection 0 lacks bytes");
}

#[test]
fn a_job_that_runs_twice_differs() {
    let run = against(PATIENCE, |peer| {
        fetch(peer);
        peer.talk("> 260 Job X7 accepted; < STATUS; > 260 Job X8 accepted");
        peer.talk("> 161 Job X7 waits; < BYE; > 231 Out");
    });
    assert_eq!(pick(&run.json(), "difference", "live"), ["260 Job X8 accepted"]);
}

#[test]
fn wildcards_leave_the_rest_to_be_compared() {
    let server = Server::start("rfc114");
    let recorded = script("rfc114");
    let dated = recorded.replace("< complete_file A //HELLO ", "< complete_file A //${*} ");
    play(&dated, &server, "").ok();
    assert_eq!(play(&dated.replace("//${*} ", "//${*}X "), &server, "").code, 1);
    let server = Server::start("rfc407");
    let recorded = script("rfc407");
    let start = recorded.find("printer1<|").unwrap();
    let end = recorded.find("end printer1<").unwrap();
    let last = format!(
        "{}printer1<| ${{...}}\nprinter1<| ${{*}}HELLO, ARPANET\n{}",
        &recorded[..start],
        &recorded[end..]
    );
    play(&last, &server, "--login a:b").ok();
}

#[test]
fn a_listing_may_name_its_job_before_the_reply_does() {
    let recorded =
        SHORT.replace("> INPUT", "set job1 7\n> OUT=D${port2}:T\n< 200 OK\n> INPUT").replace(
            "> STATUS",
            "open list< at port2 as printer\nlist<| JOB 7 PAGE 1\nend list<\n> STATUS",
        );
    let port = Port::new();
    let arguments = format!("- --connect {port}");
    let client = std::thread::spawn(move || replay(&arguments, recorded.as_bytes()));
    let mut peer = port.accept();
    let printer = connect_to_socket(&peer.talk("< USER; > 230 In; < OUT=D"));
    let reader = connect_to_socket(&peer.talk("> 200 OK; < INPUT=D"));
    peer.talk("> 240 Begun");
    reader.rest();
    printer.finish("JOB 1 PAGE 1\r\n");
    peer.talk("> 260 Job 1 accepted; < STATUS 1; > 161 Job 1 is done; < BYE; > 231 Out");
    peer.finish("");
    client.join().unwrap().ok();
}

#[test]
fn a_listed_continuation_of_a_password_stays_out_of_the_script() {
    let mut wire = Wire::dialogue(
        5,
        "< 300 Hi\n> USER ann\n< 230 In\n> OUT=D4000:T\n< 200 OK\n> PASS other\n< 431 Not other at all",
    );
    let (host, _) = wire.call_back(4000);
    wire.send(host, " 1 NET OUTPASS = long\r\n 2 NET+tail\r\n 3 //A JOB\r\n");
    let script = rjescope("replay - --script -", &wire.pcap()).ok().out;
    assert!(
        script.contains("printer1<|  2 NET+${*}\n") && script.contains("> PASS ${password"),
        "{script}"
    );
    assert!(["long", "tail", "other"].iter().all(|secret| !script.contains(secret)), "{script}");
}

#[test]
fn a_session_with_a_gap_is_reported_as_skipped() {
    let mut wire = Wire::dialogue(5, "< 300 Hi\n> BYE\n< 231 Out");
    let (user, host) = wire.call(5);
    wire.send(host, "300 Hi\r\n");
    wire.miss(user, "USER ann\r\n");
    wire.talk((user, host), "< 230 In\n> BYE\n< 231 Out");
    let server = Server::start("rfc407");
    let lines =
        replay(&format!("- --format jsonl --connect {}", server.address), &wire.pcap()).ok().json();
    assert_eq!(pick(&lines, "session", "result"), ["pass", "skip"]);
}

#[test]
fn no_output_is_written_over_the_capture() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("job.pcap");
    let capture = std::fs::read("captures/telnet.pcap").unwrap();
    std::fs::write(&path, &capture).unwrap();
    for flag in ["--script", "--listen 0 --record", "--listen 0 --report"] {
        rjescope(&format!("replay {0} {flag} {0}", path.display()), b"")
            .says(2, "is the capture itself");
    }
    assert_eq!(std::fs::read(&path).unwrap(), capture);
    rjescope("annotate captures/telnet.pcap -o nowhere/copy.pcapng", b"")
        .says(2, "nowhere/copy.pcapng");
}

#[test]
fn a_listing_is_compared_by_its_data_when_its_layout_is_ignored() {
    let server = Server::start("rfc740");
    let recorded = script("rfc740")
        .replace("1JOB HELLO ON THE", "1ANOTHER BANNER\nprinter1<| -OF THE")
        .replace("printer1<| 1HELLO, ARPANET", "printer1<| 0   HELLO, ARPANET");
    assert_eq!(play(&recorded, &server, "--login a:b").code, 1);
    play(&recorded, &server, "--login a:b --ignore-layout").ok();

    let unprinted = recorded.replacen("DD SYSOUT=A", "DD DUMMY", 1);
    let run = play(&unprinted, &server, "--login a:b --ignore-layout --format jsonl");
    assert_eq!(pick(&run.json(), "difference", "recorded"), ["0   HELLO, ARPANET"]);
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

    assert!(differences("> hello; < SYNC; < STATUS; > one job; < SIGNOFF").is_empty());
    let renumbered = "> RJS750I ON; < SYNC; > RJS580I WHAT; < STATUS; > RJS802I 1 SPOOL; < SIGNOFF; > RJS751I; > NRJ898I";
    assert!(differences(renumbered).is_empty());

    let no_jobs = "> RJS750I ON; < SYNC; > RJS101I; < STATUS; > RJS804I NONE; < SIGNOFF; > RJS751I; > NRJ898I";
    assert_eq!(differences(no_jobs), ["RJS802I TERMINAL ANN HAS 1 JOB(S)"]);
    assert_eq!(differences("> INVALID SIGNON")[0], "RJS750I TERMINAL ANN HAS SIGNED ONTO RJS");
}

#[test]
fn sessions_that_ran_at_once_are_played_at_once() {
    // The first terminal's message reaches the second only if both are signed on.
    let mut recorded = Server::start("rfc740");
    let mut ann = recorded.call();
    ann.talk("< NRJ876I; > SIGNON ANN; < RJS750I; < RJS660I");
    let mut bob = recorded.call();
    bob.talk("< NRJ876I; > SIGNON BOB; < RJS750I; < RJS660I");
    ann.talk("> MSG BOB HELLO; < RJS");
    bob.until("HELLO\r\n");
    for mut terminal in [ann, bob] {
        terminal.talk("> SIGNOFF");
        terminal.rest();
    }
    recorded.interrupt();

    let capture = recorded.path("server.pcap");
    let script = rjescope(&format!("replay {} --script -", capture.display()), b"").ok().out;
    assert!(script.contains("\nmark m1\n") && script.contains("\nafter m1\n"), "{script}");

    let run = play(&script, &Server::start("rfc740"), "--exact").ok();
    assert!(run.out.ends_with("2 sessions: 2 passed, 0 failed, 0 skipped\n"), "{}", run.out);

    let mut server = serve_script(&script, "--exact");
    play(&script, &server, "--exact").ok();
    assert_eq!(server.wait().0, 0);
}

#[test]
fn an_exact_replay_sends_a_deck_as_it_was_packed() {
    let mut recorded = Server::start("rfc740");
    let mut console = recorded.call();
    let greeting = console.talk("< NRJ876I");
    let base: u16 = greeting.rsplit_once("S=").unwrap().1.trim().parse().unwrap();
    console.talk("> SIGNON ANN; < RJS750I; < RJS660I");

    // Each card has a transaction of its own, and the second has a byte of filler.
    let first = hex("ff 00 0000 00000048 00 c3 07 2f2f41204a4f42");
    let second = hex("ff 08 0001 00000020 00 c3 02 2f2f 00 fe");
    Peer::connect(base + 2).finish([first, second].concat());
    console.talk("< RJS534I; < RJS481I; > SIGNOFF");
    console.rest();
    recorded.interrupt();

    let capture = recorded.path("server.pcap").display().to_string();
    let mut server =
        Server::listening(&format!("replay {capture} --listen 0 --exact {LONG_TIMEOUT}"));
    replay(&format!("{capture} --connect {} --exact", server.address), b"").ok();
    let (code, report) = server.wait();
    assert_eq!(code, 0, "{report}");
}
