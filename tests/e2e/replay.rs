//! `replay`, as client and as server, from captures and from scripts.

use std::time::{Duration, Instant};

use crate::support::live::{DECK, Peer, Port, Server, crlf};
use crate::support::wire::Wire;
use crate::support::{Run, column, pick, rjescope, run};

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
    rjescope(&format!("{verb} --connect {} {rest} {job}", server.address), b"")
}

fn script(name: &str) -> String {
    rjescope(&format!("replay captures/{name}.pcap --script -"), b"").ok().out
}

fn play(script: &str, server: &Server, options: &str) -> Run {
    rjescope(&format!("replay - --connect {} {options}", server.address), script.as_bytes())
}

/// Plays the server of `script`.
fn stage(script: &str, options: &str) -> Server {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("script");
    std::fs::write(&path, script).unwrap();
    let arguments = format!("replay {} --listen 0 {options}", path.display());
    Server::spawn(
        crate::support::command(&arguments.split_whitespace().collect::<Vec<_>>()),
        folder,
    )
}

#[test]
fn every_lawful_sample_replays_both_ways() {
    let lawful: Vec<_> =
        crate::samples::names().into_iter().filter(|name| !name.starts_with("faulty")).collect();
    assert_eq!(lawful, SAMPLES.iter().map(|sample| sample.0).collect::<Vec<_>>());
    for (name, serving, asking) in SAMPLES {
        let login = if *name == "rfc114" { "ann" } else { "ann:sesame" };
        let server = Server::start(&format!("{serving} --user {login}"));
        // The second time, the server gives other job ids.
        for options in ["--deny warnings", "--pace"] {
            rjescope(
                &format!("replay captures/{name}.pcap --connect {} {options}", server.address),
                b"",
            )
            .ok();
        }
        play(&script(name), &server, &format!("--login {login}")).ok();
        server.assert_conformant();

        let mut stage = Server::listening(&format!("replay captures/{name}.pcap --listen 0"));
        if asking.is_empty() {
            stage.call().talk("< 300; > USER ann; < 330; > PASS sesame; < 230; > STATUS; < 1; > CANCEL 7; < 464; > BYE; < 231");
        } else {
            assert!(client(asking, &stage).ok().out.contains("HELLO, ARPANET"), "{name}");
        }
        assert_eq!(
            stage.wait(),
            (
                0,
                format!(
                    "pass  0  {}\n1 session: 1 passed, 0 failed, 0 skipped\n",
                    &name.replace("telnet", "rfc407")[..6]
                )
            )
        );
    }
}

#[test]
fn a_replay_matches_itself_byte_for_byte() {
    for (name, ..) in SAMPLES {
        let mut stage =
            Server::listening(&format!("replay captures/{name}.pcap --listen 0 --exact"));
        rjescope(&format!("replay captures/{name}.pcap --exact --connect {}", stage.address), b"")
            .ok();
        let (code, report) = stage.wait();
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
    let replay = |options: &str| {
        rjescope(
            &format!(
                "replay captures/rfc740.pcap --connect {} --login bob:other {options}",
                server.address
            ),
            b"",
        )
    };
    replay("").ok();
    let exact = replay("--exact --format jsonl");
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

/// Plays [`SHORT`] against a server that is `part`.
fn against(options: &str, part: impl FnOnce(&mut Peer) + Send + 'static) -> Run {
    let port = Port::new();
    let arguments = format!("replay - --connect {port} --timeout 0.5 {options}");
    let server = std::thread::spawn(move || {
        let mut peer = port.accept();
        part(&mut peer);
        peer.rest();
    });
    let run = rjescope(&arguments, SHORT.as_bytes());
    server.join().unwrap();
    run
}

fn fetch(peer: &mut Peer) {
    let line = peer.talk("< USER ann; > 230 Welcome; < INPUT=D");
    peer.talk("> 240 Reading");
    assert_eq!(Peer::connect(line[7..line.len() - 4].parse().unwrap()).text(), "//A JOB\r\n");
}

#[test]
fn wording_information_and_job_ids_are_no_difference() {
    against("", |peer| {
        peer.talk("> 000 News of the day");
        fetch(peer);
        peer.talk("> 260 Your deck is job X77; < STATUS X77; > 261 Job X77 completed; > 161 Done; >     and waiting; < BYE; > 231 So long");
    })
    .ok();
}

#[test]
fn a_fault_is_kept_apart_from_a_difference_and_every_wait_ends() {
    let run = against("--format jsonl", |peer| {
        drop(peer.talk("< USER ann; > 230 In; < INPUT; > 203 What"))
    });
    assert_eq!(run.code, 1);
    let lines = run.json();
    assert_eq!(pick(&lines, "difference", "live")[0], "203 What");
    assert!(
        pick(&lines, "difference", "reason").contains(&"waited 500ms, and it did not come".into())
    );
    assert!(!pick(&lines, "finding", "rule").is_empty());
    assert_eq!(column(&lines[lines.len() - 2..], "type"), ["session", "summary"]);
    let closed = Port::new().to_string();
    rjescope(&format!("replay - --connect {closed}"), SHORT.as_bytes()).says(2, "cannot connect");
}

#[test]
fn a_client_that_leaves_the_recording_gets_lawful_answers() {
    let mut server = stage(&SHORT.replace("<? 300", "set job1 J5\n<? 300"), "--format jsonl");
    server.call().talk(
        "< 300; > user = ANN; < 230; > CANCEL 1; < 504; > FROB; < 500; > OUT; < 501; > BYE; < 231",
    );
    let (code, out) = server.wait();
    assert_eq!((code, out.matches("\"difference\"").count()), (1, 3), "{out}");

    let (mut server, port) =
        (stage(&SHORT.replace("<? 300", "set job1 J5\n<? 300"), "--forever"), Port::new());
    for _ in 0..2 {
        let mut control = server.call();
        control.talk(&format!(
            "< 300; > USER ann; < 230; > INPUT D1,H{:X}:T; < 240",
            port.to_string().parse::<u16>().unwrap()
        ));
        port.accept().finish("//A JOB\r\n");
        control.talk("< 260 Job J5; > STATUS J5; < 161; > BYE; < 231");
        control.finish("");
    }
    let (code, out) = server.interrupt();
    assert!(code == 0 && out.ends_with("2 sessions: 2 passed, 0 failed, 0 skipped\n"), "{out}");

    let mut server = Server::listening("replay captures/rfc114.pcap --listen 0");
    client("transfer --login ann lookup other", &server).says(1, "undefined error");
    assert_eq!(server.wait().0, 1);
    let mut server = Server::listening("replay captures/rfc740.pcap --listen 0 --timeout 0.2");
    server.call().talk("< NRJ876I; > SIGNON bob; < RJS308I; > STATUS; < RJS101I");
    assert_eq!(server.wait().0, 1);
    assert_eq!(Server::listening("replay captures/rfc740.pcap --listen 0 --wait 0.05").wait().0, 2);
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
    rjescope(&format!("replay {} --connect {}", recording.display(), server.address), b"").ok();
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
    let ftp = Port::new().to_string();
    let server = Server::start(&format!("rfc407 --host 1=127.0.0.1:{ftp}"));
    play(FETCH, &server, "--login ann:x").says(2, "Give --ftp ADDR");
    let recording = server.path("run.pcap");
    play(FETCH, &server, &format!("--login ann:x --ftp {ftp} --record {}", recording.display()))
        .ok();
    rjescope(
        &format!("replay {} --connect {} --ftp {ftp}", recording.display(), server.address),
        b"",
    )
    .ok();
}

#[test]
fn a_pause_is_kept_only_at_the_recorded_pace() {
    let (server, script) = (
        Server::start("rfc725"),
        "rjescope-script 1\nsession rfc725\n< 220\npause 0.4\n> BYE\n< 221",
    );
    let start = Instant::now();
    play(script, &server, "--pace").ok();
    assert!(start.elapsed() >= Duration::from_millis(400));
    play(&script.replace("0.4", "9999"), &server, "").ok();
}

#[test]
fn scripts_are_read_as_editors_save_them() {
    let (server, script) = (Server::start("rfc725"), script("rfc725"));
    let utf16: Vec<u8> =
        format!("\u{feff}{}", crlf(&script)).encode_utf16().flat_map(u16::to_le_bytes).collect();
    let padded = script.replace('\n', "  \n\n\t");
    for saved in
        [format!("\u{feff}{}", crlf(script.trim_end())).into_bytes(), utf16, padded.into_bytes()]
    {
        run(&["replay", "-", "--connect", &server.address.to_string(), "--login", "a:b"], &saved)
            .ok();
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
    let run = against("--format jsonl", |peer| {
        fetch(peer);
        peer.talk("> 260 Job X7 accepted; < STATUS; > 260 Job X8 accepted; > 161 Job X7 waits; < BYE; > 231 Out");
    });
    assert_eq!(pick(&run.json(), "difference", "live"), ["260 Job X8 accepted"]);
}

#[test]
fn wildcards_leave_the_rest_to_be_compared() {
    let (server, recorded) = (Server::start("rfc114"), script("rfc114"));
    let dated = recorded.replace("< complete_file A //HELLO ", "< complete_file A //${*} ");
    play(&dated, &server, "").ok();
    assert_eq!(play(&dated.replace("//${*} ", "//${*}X "), &server, "").code, 1);
    let (server, recorded) = (Server::start("rfc407"), script("rfc407"));
    let (start, end) =
        (recorded.find("printer1<|").unwrap(), recorded.find("end printer1<").unwrap());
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
    let arguments = format!("replay - --connect {port}");
    let client = std::thread::spawn(move || rjescope(&arguments, recorded.as_bytes()));
    let mut peer = port.accept();
    let socket = |line: String| {
        Peer::connect(line[line.find("=D").unwrap() + 2..line.len() - 4].parse().unwrap())
    };
    let printer = socket(peer.talk("< USER; > 230 In; < OUT=D"));
    let reader = socket(peer.talk("> 200 OK; < INPUT=D"));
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
        rjescope(&format!("replay - --format jsonl --connect {}", server.address), &wire.pcap())
            .ok()
            .json();
    assert_eq!(pick(&lines, "session", "result"), ["pass", "skip"]);
}

#[test]
fn no_output_is_written_over_the_capture() {
    let folder = tempfile::tempdir().unwrap();
    let (path, capture) =
        (folder.path().join("job.pcap"), std::fs::read("captures/telnet.pcap").unwrap());
    std::fs::write(&path, &capture).unwrap();
    for flag in ["--script", "--listen 0 --record", "--listen 0 --report"] {
        rjescope(&format!("replay {0} {flag} {0}", path.display()), b"")
            .says(2, "is the capture itself");
    }
    assert_eq!(std::fs::read(&path).unwrap(), capture);
    rjescope("annotate captures/telnet.pcap -o nowhere/copy.pcapng", b"")
        .says(2, "nowhere/copy.pcapng");
}
