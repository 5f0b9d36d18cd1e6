//! Every JSON type and key is a field with the same value.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

use serde_json::Value;

use super::Home;
use crate::dialogues;
use crate::support::rjescope;
use crate::support::wire::{Wire, rfc114};

/// The values of each field, in order, each with the number of the frame that shows it.
type Values = BTreeMap<String, Vec<(u64, String)>>;

fn captures_in(folder: impl AsRef<Path>) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    paths.filter(|path| path.extension().is_some_and(|extension| extension == "pcap")).collect()
}

fn samples() -> Vec<PathBuf> {
    let seeds = ["socks5", "tunnels", "nflog", "radiotap"];
    let seeds = seeds.map(|name| Path::new("fuzz/seeds/capture").join(name));
    [captures_in("captures"), captures_in("captures/arpanet"), seeds.into()].concat()
}

/// Sessions with the types and keys that the samples lack.
fn oddities() -> Vec<u8> {
    let mut wire = Wire::default();
    let (client, server) = wire.call(5);
    wire.talk((client, server), "< 300 Hi\n<    more\n> USER ann\n< 230 In\n> OUT=,,\n< 501 No");
    wire.send(client, b"\xff\xfd\x01SKIP 5 12\n");
    wire.talk((client, server), "< 464 No\n< nonsense\n> CHANGE 7 B=(S)D12/a file\n< 464 No");
    wire.miss(client, "STAT");
    wire.talk((client, server), "> US\n< 160 Idle\n> BYE\n< 231 Out");
    wire.close(server);

    let (client, server) = wire.call(3);
    for (code, data) in [("I", &b"ann"[..]), ("R", b"DSK:a/b"), ("N", b"a b"), ("S", b"\x01")] {
        wire.send(client, rfc114(&format!("{code}A"), data));
        wire.send(server, rfc114("+", b""));
    }
    wire.close(client);
    wire.pcap()
}

fn field_name(json_type: &str) -> String {
    let first_word = json_type.split('.').next().unwrap();
    let is_taken = ["ftp", "ncp", "proxy", "telnet", "text"].contains(&first_word);
    format!("{}{json_type}", if is_taken { "rjescope." } else { "" })
}

/// The manual says that a control character shows as its picture, but for these four.
fn with_pictures(text: &str) -> String {
    let shown = |c: char| match c {
        '\t' | '\n' | '\r' | '\x0c' => c,
        '\0'..' ' => char::from_u32(0x2400 + u32::from(c)).unwrap(),
        _ if c.is_control() => char::REPLACEMENT_CHARACTER,
        _ => c,
    };
    text.chars().map(shown).collect()
}

fn flatten(name: &str, value: &Value, frame: u64, values: &mut Values) {
    let text = match value {
        Value::Null => return,
        Value::Array(items) => {
            return items.iter().for_each(|item| flatten(name, item, frame, values));
        }
        Value::Object(keys) => {
            for (key, value) in keys.iter().filter(|(key, _)| *key != "type") {
                flatten(&format!("{name}.{key}"), value, frame, values);
            }
            return;
        }
        Value::String(text) => with_pictures(text),
        other => other.to_string(),
    };
    values.entry(name.into()).or_default().push((frame, comparable(name, &text)));
}

/// Versions of tshark and JSON spell truth and numbers in different ways.
fn comparable(name: &str, text: &str) -> String {
    match (text, text.parse::<f64>()) {
        ("true" | "True", _) => "1".into(),
        (_, Ok(number)) if name.ends_with(".time") => format!("{number:.6}"),
        (_, Ok(number)) if name.ends_with(".values") => number.to_string(),
        _ => text.into(),
    }
}

fn from_json(capture: &[u8]) -> Values {
    let mut values = Values::new();
    for event in rjescope("dissect - --format jsonl -x --verbose", capture).ok().json() {
        let name = field_name(event["type"].as_str().unwrap());
        flatten(&name, &event, event["frame"].as_u64().unwrap(), &mut values);
    }

    // A finding may be listed after the messages of later frames.
    for list in values.values_mut() {
        list.sort_by_key(|(frame, _)| *frame);
    }
    values
}

fn from_tshark(home: &Home, capture: &[u8], names: &Values, passes: &str) -> Values {
    let fields: Vec<_> = names.keys().map(|name| format!("-e {name}")).collect();
    let out = home.tshark(capture, &format!("{passes} -T json {}", fields.join(" ")));

    let mut values = Values::new();
    for (frame, packet) in (1..).zip(serde_json::from_str::<Vec<Value>>(&out).unwrap()) {
        for (name, value) in packet["_source"]["layers"].as_object().unwrap() {
            flatten(name, value, frame, &mut values);
        }
    }
    values
}

#[track_caller]
fn assert_same(title: &str, found: &Values, expected: &Values) {
    for (name, expected) in expected {
        assert_eq!(found.get(name), Some(expected), "{name} in {title}");
    }
}

/// In one pass, a message may show with a later frame than its own.
fn without_frames(mut values: Values) -> Values {
    for list in values.values_mut() {
        list.iter_mut().for_each(|(frame, _)| *frame = 0);
        list.sort();
    }
    values
}

/// One pass shows a reply in parts if its lines come in several frames. So of the replies in a
/// capture that has one of several lines, only the text is compared.
fn compare_one_pass(home: &Home, capture: &[u8], title: &str, mut expected: Values) {
    let found = from_tshark(home, capture, &expected, "");

    let texts = |values: &Values| -> Vec<String> {
        values.get("rje.reply.text").into_iter().flatten().map(|(_, text)| text.clone()).collect()
    };
    if texts(&expected).iter().any(|text| text.contains('\n')) {
        assert_eq!(texts(&found).join("\n"), texts(&expected).join("\n"), "{title}");
        expected.retain(|name, _| !name.starts_with("rje.reply."));
    }
    assert_same(title, &without_frames(found), &without_frames(expected));
}

/// Compares both passes with JSON, and returns the names of the fields that were compared.
fn compare_passes(home: &Home, paths: &[PathBuf]) -> BTreeSet<String> {
    let mut names = BTreeSet::new();
    for path in paths {
        let capture = fs::read(path).unwrap();
        let title = path.display().to_string();
        let expected = from_json(&capture);
        assert!(!expected.is_empty(), "{title}");

        assert_same(&title, &from_tshark(home, &capture, &expected, "-2"), &expected);
        names.extend(expected.keys().cloned());
        compare_one_pass(home, &capture, &format!("one pass over {title}"), expected);
    }
    names
}

#[test]
fn the_plugin_declares_every_key_of_the_samples() {
    let plugin = rjescope("wireshark", b"").ok().out;
    let samples = samples().into_iter().map(|path| fs::read(path).unwrap());
    let dialogues = dialogues::all().map(|(_, wire)| wire.pcap());
    for capture in samples.chain(dialogues).chain([oddities()]) {
        for name in from_json(&capture).keys() {
            assert!(plugin.contains(&format!(", \"{name}\", ")), "describe/keys.rs lacks {name}");
        }
    }
}

#[test]
#[ignore = "needs tshark"]
fn every_key_of_the_samples_is_a_field_with_its_value() {
    let names = compare_passes(&Home::new(), &samples());
    assert!(names.len() > 150, "{}", names.len());
}

#[test]
#[ignore = "needs tshark"]
fn so_is_every_key_of_faulty_and_broken_sessions() {
    let capture = oddities();
    let expected = from_json(&capture);
    for name in ["gap.bytes", "malformed.reason", "rje.command.error.column", "finding.detail"] {
        assert!(expected.contains_key(name), "{name}");
    }
    assert_same("oddities", &from_tshark(&Home::new(), &capture, &expected, "-2"), &expected);
}

#[test]
#[ignore = "needs tshark"]
fn so_is_every_key_of_the_dialogues_from_the_rfcs_with_their_ftp() {
    let home = Home::new();
    for (name, wire) in dialogues::all() {
        let expected = from_json(&wire.pcap());
        assert_same(name, &from_tshark(&home, &wire.pcap(), &expected, "-2"), &expected);
    }

    let capture = dialogues::rfc407().pcap();
    let found = home.columns(&capture, r#"rjescope.ftp.command.verb == "RETR""#, "");
    assert!(matches!(&found[..], [line] if line.contains(" RJE/FTP ")), "{found:?}");
}

mod shared {
    use super::*;
    use crate::shared::path;
    use crate::wireshark::frames::assert_unchanged;

    #[test]
    #[ignore = "needs tshark and ../shared"]
    fn so_is_every_key_of_other_programs_traffic() {
        compare_passes(
            &Home::new(),
            &[captures_in(path("samples")), captures_in(path("ncp"))].concat(),
        );
    }

    #[test]
    #[ignore = "needs tshark and ../shared"]
    fn real_ftp_and_telnet_look_as_before() {
        let home = Home::new();
        for name in ["ftp-ipv4", "ftp-multiline", "ftp-auth-tls", "telnet-session", "tunnel-gre"] {
            let capture = fs::read(path(&format!("corpus/{name}.pcap"))).unwrap();
            assert_unchanged(&home, &capture);
        }
    }
}
