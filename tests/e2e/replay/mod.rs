//! `replay`, as client and as server. This file plays the samples, and has what the others share.

mod line_ends;
mod peers;
mod scripts;

use std::time::Duration;

use crate::support::live::{Peer, Port, Server};
use crate::support::timing::{LONG_TIMEOUT, in_parallel, with_retries};
use crate::support::{Run, command, pick, rjescope, words};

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
    let start = || Server::start("rfc407 --user ann:sesame");
    let recorded = script("rfc407")
        .replace("JOB HELLO ON THE", "JOB HELLO AT 12:30 ON THE")
        .replace("printer1<|      3  //SYSUT2   DD SYSOUT=A\n", "")
        .replace("punch1<| ONE", "punch1<| LOST\npunch1<| ONE")
        .replace("< 231", "< 232");

    let run = with_retries(|| {
        let run = play(&recorded, &start(), "--login ann:sesame");
        assert!(!run.out.contains("it did not come"), "{}", run.out);
        run
    });
    assert_eq!(run.code, 1);
    insta::assert_snapshot!(run.out);

    with_retries(|| {
        let options = "--login ann:sesame --format jsonl --ignore HELLO.*THE";
        assert_eq!(
            pick(&play(&recorded, &start(), options).json(), "difference", "reason"),
            ["a record too many", "a record is missing", "another answer came"]
        );
    });

    let refused = play(&recorded, &start(), "--login ann:wrong --format junit");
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

/// [`SHORT`], with the job id that its server needs.
fn short_with_job_id() -> String {
    SHORT.replace("<? 300", "set job1 J5\n<? 300")
}
