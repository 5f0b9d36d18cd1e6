//! What is taken for which protocol.

use crate::support::wire::{Wire, ebcdic, rfc114, transaction};
use crate::support::{column, connections, events, pick, rjescope};

#[track_caller]
fn assert_speaks(port: u16, script: &str, expected: &str) {
    let found = &connections(&Wire::dialogue(port, script).pcap())[0];
    let dialects = found["dialects"]
        .as_array()
        .map(|names| names.iter().map(|name| name.as_str().unwrap()).collect::<Vec<_>>().join(" "));
    assert_eq!(
        dialects.as_deref().or(found["protocol"].as_str()).unwrap_or("none"),
        expected,
        "{script}"
    );
}

#[test]
fn the_dialect_comes_from_the_dialogue_on_any_port() {
    let log_on = "< 300 Hi\n> USER ann\n< 330 More\n> PASS x\n< 230 In\n";
    for (rest, expected) in [
        ("> STATUS\n< 100 Up\n> BYE\n< 231 Bye", "rfc360 rfc407 rfc477"),
        ("> OUT=PORT 7\n< 200 OK", "rfc360"),
        ("> OUT=PORT 7\n< 501 No", "rfc360 rfc407 rfc477"),
        ("> OUT=4000\n< 200 OK", "rfc360 rfc477"),
        ("> OUT=H70002:TE\n< 200 OK", "rfc407 rfc477"),
        ("> REINIT\n< 204 OK", "rfc407 rfc477"),
        ("> INPUT=H50003\n< 240 Begun", "rfc407"),
        ("> INPUT\n< 260 ASSIGNED JOBID IS A.", "rfc477"),
        ("> INACCT 12\n< 200 OK", "rfc477"),
    ] {
        assert_speaks(9000, &format!("{log_on}{rest}"), expected);
    }
    assert_speaks(9000, "< 300 UCSB RJS (VER. 1) TTY 1.", "rfc477");
}

#[test]
fn rfc_725_and_ftp_log_in_alike_until_a_verb_decides() {
    let log_on = "< 220 Hi\n> USER ann\n< 331 More\n> PASS x\n< 230 In\n";
    for (port, rest, expected) in [
        (9000, "> TYPE A\n< 200 OK\n> SCHED X\n< 360 JOB A", "rfc725"),
        (9000, "> BYE\n< 221 Bye", "rfc725"),
        (9000, "> TYPE A\n< 200 OK\n> RETR X\n< 550 No", "ftp"),
        (9000, "> NOOP\n< 500 No\n> SCHED X\n< 360 JOB A", "rfc725"),
        (9000, "> QUIT\n< 221 Bye", "ftp"),
        (9000, "", "ftp"),
        (5, "", "rfc725"),
    ] {
        assert_speaks(port, &format!("{log_on}{rest}"), expected);
    }
    assert_speaks(3, "< 300 Hi\n> USER ann\n< 230 In", "ftp");
}

#[test]
fn a_verb_that_the_server_does_not_know_decides_nothing() {
    let log_on = "< 220-Hi\n< 220 there\n> USER ann\n< 331 More\n> PASS x\n< 230 In\n";
    for (rest, expected) in [
        ("> status\n< 500 Unknown\n> PWD\n< 257 \"/\"", "ftp"),
        ("> bye\n< 500 Unknown\n> QUIT\n< 221 Bye", "ftp"),
        ("> sched x\n< 502 No\n> cancel 1\n< 500 Unknown", "ftp"),
        ("> status\n< 211 Up", "rfc725"),
        ("> status\n< 500 Unknown\n> SCHED X\n< 360 JOB A", "rfc725"),
        ("> SCHED INPUT\n> RETR X\n> .\n< 360 JOB A", "rfc725"),
        ("> SCHED X", "rfc725"),
    ] {
        assert_speaks(2121, &format!("{log_on}{rest}"), expected);
    }
    assert_speaks(2121, "< 220 Hi\n> status\n< 530 Log in\n> USER ann\n< 230 In", "ftp");
}

#[test]
fn a_deck_that_comes_before_the_reply_to_sched_is_read_in_its_place() {
    for cards in [1, 2000] {
        let mut wire = Wire::default();
        let control = wire.call(9000);
        wire.talk(control, "< 220 Hi\n> USER ann\n< 230 In\n> SOCK 4000\n< 200 OK\n> SCHED");

        let (_, reader) = wire.call_back(4000);
        for _ in 0..cards {
            wire.send(reader, "//A JOB\r\n");
        }
        wire.talk(control, "< 150 Opening\n< 360 JOB A");

        let lines = rjescope("dissect - --format jsonl", &wire.pcap()).ok().json();
        let frames: Vec<_> = lines.iter().filter_map(|line| line["frame"].as_u64()).collect();
        assert!(frames.is_sorted(), "{frames:?}");
        assert_eq!(pick(&lines, "rje.record", "text").len(), cards);
    }
}

#[test]
fn other_traffic_is_never_ours_even_on_our_ports() {
    for script in [
        "< 220 mail ESMTP\n> EHLO a\n< 250 b\n> AUTH PLAIN x\n< 235 ok\n> HELP\n< 214 no\n> QUIT\n< 221 Bye",
        "< 200 news\n> MODE READER\n< 200 ok\n> LIST\n< 215 follows\n> QUIT\n< 205 Bye",
        "< +OK pop\n> USER ann\n< +OK\n> PASS x\n< +OK\n> RETR 1\n< +OK\n> QUIT",
        "> GET /STATUS HTTP/1.1\n> Host: a\n>\n< HTTP/1.1 200 OK\n<\n< 300 USER",
        "> GET / HTTP/1.1\n> User-Agent: x\n>\n< HTTP/1.1 404 No\n<\n< 404 page not found\n< NRJ876I READY",
        "< 200 news\n> POST\n< 340 go\n> User-Agent: x\n> Output: y\n> .\n< 240 ok",
        "> CANCEL sip:a SIP/2.0\n< SIP/2.0 200 OK",
        "> NICK ann\n> USER ann 0 * :Ann\n< :irc 001 ann :Hi",
        "< SSH-2.0-x\n> SSH-2.0-y",
        "< * OK IMAP READY\n> a STATUS INBOX (MESSAGES)\n< a OK",
    ] {
        for port in [3, 5, 73, 9000] {
            assert_speaks(port, script, "none");
        }
    }
}

#[test]
fn random_bytes_are_never_ours() {
    let mut random = fastrand::Rng::with_seed(3);
    let mut wire = Wire::default();
    for index in 0..400 {
        let (client, server) = wire.call([3, 5, 71, 9000][index % 4]);
        for end in [client, server] {
            if index % 3 == 0 {
                wire.miss(end, "lost");
            }
            wire.send(
                end,
                (0..600)
                    .map(|_| if random.u8(..4) == 0 { 0 } else { random.u8(..) })
                    .collect::<Vec<_>>(),
            );
        }
    }
    assert_eq!(column(&connections(&wire.pcap()), "protocol"), ["null"; 400]);
}

#[test]
fn rfc_114_is_known_on_any_port() {
    let mut wire = Wire::default();
    let (client, _) = wire.call(9000);
    wire.send(client, rfc114("IA", b"ann"));
    assert_eq!(connections(&wire.pcap())[0]["protocol"], "rfc114");
}

fn unannounced(port: u16, card: &[u8]) -> Vec<u8> {
    let mut wire = Wire::default();
    let console = wire.call(port);
    wire.talk(console, "< READY\n> SIGNON ANN");
    let (reader, _) = wire.call(1234);
    wire.send(reader, transaction(0, 0xc3, &[card]));
    wire.pcap()
}

#[test]
fn a_channel_that_nobody_announced_joins_the_console() {
    let found = connections(&unannounced(9000, b"//A JOB"));
    assert_eq!(column(&found, "session"), ["0", "0"]);
    assert_eq!(column(&found, "role"), ["console", "reader"]);
}

#[test]
fn the_character_set_comes_from_the_flag_the_port_or_the_content() {
    let text = |flags: &str, port, card: &[u8]| {
        pick(
            &rjescope(&format!("dissect - --format jsonl {flags}"), &unannounced(port, card))
                .json(),
            "netrjs.record",
            "text",
        )
    };
    assert_eq!(text("", 73, b"A[1]"), ["A[1]"]);
    assert_eq!(text("", 75, b"A[1]"), ["A|1~"]);
    assert_eq!(text("", 71, b"\xc1\xad\xf1\xbd"), ["A[1]"]);
    assert_eq!(text("", 9000, &ebcdic("//A JOB")), ["//A JOB"]);
    assert_eq!(text("", 9000, b"//A JOB"), ["//A JOB"]);
    assert_eq!(text("--charset ascii-63", 73, b"A[1]"), ["A|1~"]);
}

#[test]
fn decode_as_overrides_the_content() {
    let capture = Wire::dialogue(9000, "< Welcome\n> HELLO").pcap();
    assert!(events(&capture).is_empty());
    let found =
        rjescope("dissect - --format jsonl --no-findings --decode-as 9000=rfc477", &capture)
            .ok()
            .json();
    assert_eq!(column(&found, "type"), ["malformed", "rje.command"]);
    rjescope("dissect - --decode-as 9000=rfc999", &capture).says(2, "the protocols are rfc360");
}
