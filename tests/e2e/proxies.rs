//! What proxies put before a protocol: PROXY 1 and 2, SOCKS and HTTP CONNECT.

use crate::support::wire::{End, Wire, transaction};
use crate::support::{column, connections, events, hex, pick, rjescope};

const DIALOGUE: &str = "< 300 Hi\n> USER ann\n< 230 In\n> BYE\n< 231 Bye";
const PROXY_2: &str = "0d0a0d0a000d0a515549540a";

/// What the client and the proxy send in turn.
type Turns = Vec<Vec<u8>>;

fn in_hex(turns: &[&str]) -> Turns {
    turns.iter().map(|turn| hex(turn)).collect()
}

fn in_text(turns: &[&str]) -> Turns {
    turns.iter().map(|turn| turn.as_bytes().into()).collect()
}

fn socks_with_password() -> Turns {
    in_hex(&[
        "05 02 0002",
        "05 02",
        "01 03 626f62 06 736573616d65",
        "01 00",
        "05 01 00 03 04 686f7374 0005",
        "05 00 00 01 00000000 0000",
    ])
}

fn connect_with_password() -> Turns {
    in_text(&[
        "CONNECT [::1]:5 HTTP/1.1\r\nHost: [::1]:5\r\n\r\n",
        "HTTP/1.1 407 Who\r\nContent-Length: 3\r\n\r\nWho",
        "CONNECT [::1]:5 HTTP/1.1\r\nProxy-Authorization: Basic sesame\r\n\r\n",
        "HTTP/1.1 200 OK\r\n\r\n",
    ])
}

/// The refusal comes in chunks, and the last answer has a header in Latin-1.
fn connect_with_chunks() -> Turns {
    let latin_1 = b"HTTP/1.1 200 OK\r\nVia: caf\xe9\r\n\r\n";
    let mut turns = connect_with_password();
    turns[1] =
        b"HTTP/1.1 407 Who\r\nTransfer-Encoding: chunked\r\n\r\na\r\nWho\r\n\r\nare\r\n0\r\n\r\n"
            .into();
    turns[3] = latin_1.into();
    turns
}

/// Each preamble, and the destination that it names.
fn preambles() -> Vec<(Turns, Option<&'static str>)> {
    let ipv6 = format!("{PROXY_2} 21 21 0024 {0}01 {0}02 9c40 0005", "00".repeat(15));
    vec![
        (in_text(&["PROXY TCP4 10.1.1.1 10.2.2.2 40000 5\r\n"]), Some("10.2.2.2:5")),
        (in_text(&["PROXY TCP6 ::1 ::2 40000 5\r\n"]), Some("[::2]:5")),
        (connect_with_chunks(), Some("[::1]:5")),
        (in_text(&["PROXY UNKNOWN\r\n"]), None),
        (
            in_hex(&[&format!("{PROXY_2} 21 11 0010 0a010101 0a020202 9c40 0005 04 0001 00")]),
            Some("10.2.2.2:5"),
        ),
        (in_hex(&[&ipv6]), Some("[::2]:5")),
        (in_hex(&[&format!("{PROXY_2} 20 00 0000")]), None),
        (in_hex(&["04 01 0005 0a020202 626f62 00", "00 5a 0000 00000000"]), Some("10.2.2.2:5")),
        (in_hex(&["04 01 0005 00000001 00 686f7374 00", "00 5a 0000 00000000"]), Some("host:5")),
        (socks_with_password(), Some("host:5")),
        (connect_with_password(), Some("[::1]:5")),
    ]
}

fn call_through(wire: &mut Wire, turns: &Turns, chunk: usize) -> (End, End) {
    let (client, server) = wire.call(1080);
    for (turn, sender) in turns.iter().zip([client, server].into_iter().cycle()) {
        for piece in turn.chunks(chunk) {
            wire.send(sender, piece);
        }
    }
    (client, server)
}

fn proxied(turns: &Turns, chunk: usize) -> Vec<u8> {
    let mut wire = Wire::default();
    let ends = call_through(&mut wire, turns, chunk);
    wire.talk(ends, DIALOGUE);
    wire.close(ends.1);
    wire.pcap()
}

#[test]
fn a_preamble_is_shown_and_skipped() {
    for (turns, destination) in preambles() {
        for chunk in [1, 1000] {
            let capture = proxied(&turns, chunk);
            let found = events(&capture);
            let (parts, rest) = found.split_at(turns.len());

            assert_eq!(column(parts, "type"), vec!["proxy"; turns.len()]);
            assert_eq!(parts.iter().find_map(|part| part["destination"].as_str()), destination);
            assert_eq!(column(rest, "text"), ["Hi", "USER ann", "In", "BYE", "Bye"]);
            assert_eq!(rest[1]["offset"], turns.iter().step_by(2).map(Vec::len).sum::<usize>());
            assert!(rjescope("check -", &capture).ok().out.contains("5 messages, no findings"));
        }
    }
}

#[test]
fn a_proxy_s_password_is_masked() {
    for turns in [socks_with_password(), connect_with_password()] {
        let capture = proxied(&turns, 1000);
        let shows_it = |flags: &str| {
            let run = rjescope(&format!("dissect - -x --format jsonl {flags}"), &capture).ok();
            run.out.contains("736573616d65") || run.out.contains("sesame")
        };
        assert!(!shows_it("") && shows_it("--show-secrets"));
    }
}

#[test]
fn only_the_raw_bytes_keep_a_preamble_s_addresses() {
    let header = "PROXY TCP4 10.1.1.1 10.2.2.2 40000 5\r\n";
    let capture = proxied(&in_text(&[header]), 1000);

    assert!(rjescope("follow - --conn 0 --raw", &capture).ok().out.starts_with(header));
    assert!(!rjescope("dissect - --stable -v -x", &capture).ok().out.contains("10.1"));
    let script = |capture: &[u8]| rjescope("replay - --script -", capture).ok().out;
    assert_eq!(script(&capture), script(&Wire::dialogue(5, DIALOGUE).pcap()));
}

#[test]
fn a_channel_through_socks_joins_its_console() {
    let to = |port: u16| in_hex(&[&format!("04 01 {port:04x} 0a020202 00"), "00 5a 0000 00000000"]);
    let mut wire = Wire::default();
    let console = call_through(&mut wire, &to(73), 1000);
    wire.talk(console, "< NRJ876I READY S=40000\n> SIGNON ANN\n< RJS750I ON");
    let (_, printer) = call_through(&mut wire, &to(40003), 1000);
    wire.send(printer, transaction(0, 0xc4, &[b"A       ,"]));

    let found = connections(&wire.pcap());
    assert_eq!(column(&found, "session"), ["0", "0"]);
    assert_eq!(column(&found, "server"), ["10.2.2.2:73", "10.2.2.2:40003"]);
    assert_eq!(column(&found, "proxy"), ["10.0.0.2:1080"; 2]);
    assert_eq!(pick(&events(&wire.pcap()), "netrjs.record", "device"), ["printer"]);
}

#[test]
fn what_only_resembles_a_preamble_stays_a_command() {
    for line in ["PROXY ON", "CONNECT me", ""] {
        let found = events(&Wire::dialogue(5, &format!("> {line}\n{DIALOGUE}")).pcap());
        assert_eq!(pick(&found, "proxy", "text"), [""; 0]);
        assert_eq!(pick(&found, "rje.reply", "code"), ["300", "230", "231"]);
    }
}
