//! Tests against material that belongs to others, and so lives outside the repository.

mod clients;

use std::path::PathBuf;

use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use crate::support::{column, connections, events, pick, rjescope};

pub fn path(name: &str) -> PathBuf {
    [env!("CARGO_MANIFEST_DIR"), "../shared", name].iter().collect()
}

pub fn read(name: &str) -> Vec<u8> {
    std::fs::read(path(name)).unwrap()
}

pub const SAMPLES: [&str; 7] = [
    "netrjs-ascii",
    "netrjs-ebcdic-rough",
    "rfc114",
    "rfc114-unaligned-rough",
    "rfc360",
    "rfc477",
    "rfc725",
];

#[test]
#[ignore = "needs ../shared"]
fn corpus_gives_its_expected_streams() {
    let expected: serde_json::Map<_, _> =
        serde_json::from_slice(&read("corpus/expected.json")).unwrap();
    assert!(expected.len() > 40);
    let mut wrong = Vec::new();
    for (name, entry) in &expected {
        let capture = read(&format!("corpus/{name}"));
        rjescope("dissect - -v -x", &capture).ok();
        let mut streams = Vec::new();
        for connection in connections(&capture) {
            for side in ["client", "server"] {
                let bytes = rjescope(
                    &format!("follow - --raw --conn {} --from {side}", connection["conn"]),
                    &capture,
                )
                .ok()
                .bytes;
                assert_eq!(connection[format!("{side}_bytes")], bytes.len(), "{name}");
                streams.extend((!bytes.is_empty()).then(|| (bytes.len(), sha256(&bytes))));
            }
            let protocol = if name.starts_with("ftp-") { json!("ftp") } else { Value::Null };
            assert_eq!(connection["protocol"], protocol, "{name}");
        }
        streams.sort();
        if !entry["streams"].is_null() && entry["streams"] != json!(streams) {
            wrong.push((name, streams.iter().map(|(length, _)| *length).collect::<Vec<_>>()));
        }
    }
    assert_eq!(wrong, []);
}

#[test]
#[ignore = "needs ../shared"]
fn samples_give_their_expected_events() {
    for name in SAMPLES {
        let text = String::from_utf8(read(&format!("samples/{name}.expected.jsonl"))).unwrap();
        let expected: Vec<Value> =
            text.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
        let mut found = events(&read(&format!("samples/{name}.pcap")));
        assert_eq!(pick(&found, "malformed", "hex"), [""; 0], "{name}");
        found.retain(|event| expected.iter().any(|wanted| wanted["type"] == event["type"]));
        assert_eq!(found.len(), expected.len(), "{name}");
        for (found, expected) in found.iter().zip(&expected) {
            for (key, value) in expected.as_object().unwrap() {
                assert_eq!(&found[key], value, "{name}: {key} of {found}");
            }
        }
        let protocol = if name.starts_with("netrjs") { "rfc740" } else { &name[..6] };
        assert_eq!(connections(&read(&format!("samples/{name}.pcap")))[0]["protocol"], protocol);
    }
}

#[test]
#[ignore = "needs ../shared"]
fn real_ftp_sessions_read_correctly() {
    let capture = read("corpus/ftp-ipv4.pcap");
    assert_eq!(column(&connections(&capture), "session"), ["0"; 5]);
    let found = events(&capture);
    assert_eq!(pick(&found, "ftp.command", "verb")[..2], ["USER", "PASS"]);
    assert_eq!(pick(&found, "ftp.end", "conn"), ["1", "2", "3", "4"]);
    for name in ["ftp-ipv4", "ftp-multiline", "ftp-epsv", "ftp-auth-tls", "ftp-big-gaps"] {
        assert_eq!(
            pick(&events(&read(&format!("corpus/{name}.pcap"))), "malformed", "hex"),
            [""; 0],
            "{name}"
        );
    }
    assert_eq!(pick(&events(&read("corpus/ftp-auth-tls.pcap")), "ftp.encrypted", "from").len(), 2);
}

#[test]
#[ignore = "needs ../shared"]
fn a_real_telnet_login_reads_correctly() {
    let text = rjescope("follow - --conn 0", &read("corpus/telnet-session.pcap")).ok().out;
    assert!(text.contains("-> [telnet: DO suppress go ahead]\n"), "{text}");
    assert!(text.contains("<- Password:\n-> ****\n"), "{text}");
    assert!(text.contains("-> ls -a\n"), "{text}");
}

#[test]
#[ignore = "needs ../shared"]
fn samples_draw_no_error_against_the_server_whatever_packet_is_missing() {
    for name in SAMPLES {
        let capture = read(&format!("samples/{name}.pcap"));
        rjescope("check - --judge server --deny warnings", &capture).ok();
        crate::check::assert_no_error_without_any_one_packet(&capture, "--judge server");
    }
}

#[test]
#[ignore = "needs ../shared"]
fn public_decks_come_back_card_for_card() {
    let server = crate::support::live::Server::start("rfc740 --charset ebcdic --compressed");
    for name in ["hello.jcl", "tapeconv.jcl", "awswrite.jcl"] {
        let deck = read(&format!("decks/{name}"));
        let listing = rjescope(
            &format!("submit rfc740 --charset ebcdic --connect {} - -o -", server.address),
            &deck,
        )
        .ok()
        .out;
        let mut lines = listing.lines();
        for card in String::from_utf8(deck).unwrap().lines() {
            assert!(
                lines.any(|line| line.get(8..).unwrap_or_default() == card.trim_end()),
                "{name}: {card}"
            );
        }
    }

    server.assert_conformant();
}

#[test]
#[ignore = "needs ../shared"]
fn recordings_of_real_imps_give_their_bytes() {
    for (name, server) in
        [("03-finger", 79), ("04-rje", 5), ("06-telnet", 23), ("07-long-leader", 79)]
    {
        let capture = path(&format!("ncp/{name}.pcap"));
        assert_eq!(
            column(&connections(&std::fs::read(&capture).unwrap()), "server"),
            [format!("host-2:{server}")]
        );
        for (from, to) in [("client", "server"), ("server", "client")] {
            let follow = format!("follow - --conn 0 --raw --from {from}");
            let raw = rjescope(&follow, &std::fs::read(&capture).unwrap()).ok();
            assert_eq!(raw.bytes, read(&format!("ncp/{name}.{from}-to-{to}.bin")), "{name}");
        }
    }
    assert_eq!(
        pick(&events(&read("ncp/04-rje.pcap")), "rje.reply", "code"),
        ["300", "330", "230", "160", "231"]
    );
    for (name, commands) in [
        ("00-startup", ""),
        ("01-ping", "ECO ERP ECO ERP ECO ERP ECO"),
        ("02-refused", "RST RRP RTS CLS CLS"),
    ] {
        let lines =
            rjescope("dissect - --format jsonl", &read(&format!("ncp/{name}.pcap"))).ok().json();
        assert!(!lines.is_empty());
        assert_eq!(pick(&lines, "ncp.command", "name").join(" "), commands);
    }
}

/// Runs a command on files of `faults/captures`.
fn on_faults(command: &str, names: &str) -> crate::support::Run {
    let paths: Vec<_> =
        names.split(' ').map(|name| path(&format!("faults/captures/{name}"))).collect();
    let mut arguments = crate::support::words(command);
    arguments.extend(paths.iter().map(|path| path.to_str().unwrap()));
    crate::support::run(&arguments, b"")
}

const STABLE: &str = "dissect --stable --format jsonl";

#[test]
#[ignore = "needs ../shared"]
fn other_forms_of_a_capture_give_the_same_messages_and_verdict() {
    let plain = on_faults(STABLE, "740.pcap").ok().out;
    let verdict = on_faults("check", "740.pcap").ok().out;
    assert!(plain.lines().count() > 20);

    for (names, warning) in [
        ("740-vlan-one-way.pcap", ""),
        ("740-merged-skew-30ms.pcap", ""),
        ("740-tap-skew-30ms.pcap", ""),
        ("740-pppoe-length.pcap", "The outer length was used"),
        ("740-rot.0 740-rot.1", ""),
        ("740-rot.1 740-rot.0", ""),
        ("740-cat.pcap", ""),
        ("740.pcap.zst", ""),
        ("740.pcap.xz", ""),
        ("740-nflog.pcap", ""),
        ("740-wifi.pcap", ""),
        ("740-pktap.pcap", ""),
        ("740-geneve.pcap", ""),
        ("740-gtp.pcap", ""),
        ("740-banner.pcap", "text before the capture"),
    ] {
        let run = on_faults(STABLE, names).says(0, warning);
        assert_eq!(run.err.is_empty(), warning.is_empty(), "{names}: {}", run.err);
        assert_eq!(run.out, plain, "{names}");
        assert_eq!(on_faults("check", names).ok().out, verdict, "{names}");
    }
}

#[test]
#[ignore = "needs ../shared"]
fn tags_neither_split_nor_mix_sessions() {
    let run = on_faults("check --format jsonl", "faulty-vlan-one-way.pcap");
    assert_eq!((run.code, pick(&run.json(), "summary", "result")), (1, vec!["fail".to_owned()]));

    let messages =
        |name| pick(&on_faults("check --format jsonl", name).ok().json(), "summary", "messages");
    let whole = messages("740.pcap").remove(0);
    assert_eq!(messages("740-vlan-and-untagged.pcap"), [&*whole; 2]);
}

#[test]
#[ignore = "needs ../shared"]
fn preambles_are_shown_and_skipped() {
    let plain = on_faults(STABLE, "407.pcap").ok().json();
    for (name, parts) in [("407-proxy1.pcap", 1), ("407-socks.pcap", 4)] {
        let found = on_faults(STABLE, name).ok().json();
        assert_eq!(pick(&found, "proxy", "text").len(), parts);
        assert_eq!(found[parts..], plain, "{name}");
        assert_eq!(on_faults("check", name).ok().out, on_faults("check", "407.pcap").out);
    }
}

#[test]
#[ignore = "needs ../shared"]
fn what_cannot_be_read_whole_is_called_by_its_cause() {
    on_faults("dissect", "740-rewritten-padding.pcap").says(0, "differ from an earlier copy");
    on_faults("dissect", "740-snap68.pcap").says(0, "snap length of 68 bytes");
    on_faults("dissect", "740-hexdump.txt").says(2, "text2pcap");

    let found = on_faults("connections --format jsonl", "not-ftp-typed-status.pcap").ok().json();
    assert_eq!(column(&found, "protocol"), ["ftp"]);
}

fn sha256(bytes: &[u8]) -> String {
    Sha256::digest(bytes).iter().map(|byte| format!("{byte:02x}")).collect()
}
