//! How scripts are read and made from captures, and what they leave to be compared.

use super::{
    SHORT, against, connect_to_socket, fetch, play, replay, script, script_against, serve_script,
};
use crate::support::live::{Peer, Port, Server, crlf};
use crate::support::timing::{LONG_TIMEOUT, PATIENCE, with_retries};
use crate::support::wire::Wire;
use crate::support::{hex, pick, rjescope};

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
    with_retries(|| {
        let run = against(PATIENCE, |peer| {
            fetch(peer);
            peer.talk("> 260 Job X7 accepted; < STATUS; > 260 Job X8 accepted");
            peer.talk("> 161 Job X7 waits; < BYE; > 231 Out");
        });
        assert_eq!(pick(&run.json(), "difference", "live"), ["260 Job X8 accepted"]);
    });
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
fn differences_are_reported_in_the_order_of_the_script() {
    const TWO_OUTPUTS: &str = "rjescope-script 1
        session rfc407
        > OUT=D${port1}:T
        < 200 OK
        > OUT B=D${port2}:T
        < 200 OK
        open list< at port1 as printer
        list<| LINE
        end list<
        open cards< at port2 as punch
        cards<| CARD
        end cards<";

    with_retries(|| {
        let run = script_against(TWO_OUTPUTS, PATIENCE, |peer| {
            let printer = connect_to_socket(&peer.talk("< OUT=D"));
            let punch = connect_to_socket(&peer.talk("> 200 OK; < OUT B=D"));
            peer.talk("> 200 OK");
            punch.finish("OTHER CARD\r\n");
            printer.finish("OTHER LINE\r\n");
        });
        assert_eq!(pick(&run.json(), "difference", "recorded"), ["LINE", "CARD"]);
    });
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
    with_retries(|| {
        let server = Server::start("rfc740");
        let run = play(&unprinted, &server, "--login a:b --ignore-layout --format jsonl");
        assert_eq!(pick(&run.json(), "difference", "recorded"), ["0   HELLO, ARPANET"]);
    });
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
