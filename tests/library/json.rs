//! Proves that the library's types hold all that JSON does.
//!
//! Each item is turned into a JSON object here, through the typed methods alone. The objects must
//! be those that the program prints, so a key that the library lacks is a failure.

use std::collections::BTreeSet;
use std::fs;
use std::time::SystemTime;

use rjescope::{Capture, Connection, Event, Fields, Finding, Item, Signal, Summary, Value};
use serde_json::{Map, Value as Json, json};

use crate::rjescope;

fn samples() -> Vec<String> {
    let entries =
        ["captures", "captures/arpanet"].into_iter().flat_map(|it| fs::read_dir(it).unwrap());
    let paths = entries.map(|entry| entry.unwrap().path().display().to_string());

    let samples: Vec<_> = paths.filter(|path| path.ends_with(".pcap")).collect();
    assert!(samples.len() >= 19);
    samples
}

/// The objects that the program prints. A key whose value is null counts as absent.
fn printed(command: &str, paths: &[&str]) -> Vec<Json> {
    let words: Vec<_> = command.split(' ').chain(["--format", "jsonl"]).collect();
    let output = rjescope(&[&words, paths].concat());
    output.lines().map(|line| without_nulls(serde_json::from_str(line).unwrap())).collect()
}

fn without_nulls(mut object: Json) -> Json {
    object.as_object_mut().unwrap().retain(|_, value| !value.is_null());
    object
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

fn seconds(time: SystemTime) -> Json {
    let time = time.duration_since(SystemTime::UNIX_EPOCH).unwrap();
    assert_eq!(time.subsec_nanos() % 1000, 0);
    serde_json::from_str(&format!("{}.{:06}", time.as_secs(), time.subsec_micros())).unwrap()
}

/// Reads each field of `group` by its whole key from `all`, with the method for its type.
fn of_fields(all: &Fields, prefix: &str, group: &Fields) -> Map<String, Json> {
    let mut object = Map::new();
    for (name, value) in group.iter() {
        let key = &format!("{prefix}{name}");
        let value = match value {
            Value::Text(_) => json!(all.text(key).unwrap()),
            Value::Bytes(_) => json!(hex(all.bytes(key).unwrap())),
            Value::Count(_) => json!(all.count(key).unwrap()),
            Value::Flag(_) => json!(all.flag(key)),
            Value::Words(_) => json!(all.words(key).unwrap()),
            Value::Numbers(_) => {
                serde_json::from_str(&format!("{:?}", all.numbers(key).unwrap())).unwrap()
            }
            Value::Group(_) => of_fields(all, &format!("{key}."), all.group(key).unwrap()).into(),
            other => panic!("{key} is {other:?}"),
        };
        object.insert(name.into(), value);
    }
    object
}

fn with_fields(mut object: Json, fields: &Fields) -> Json {
    object.as_object_mut().unwrap().extend(of_fields(fields, "", fields));
    object
}

fn of_event(event: &Event) -> Json {
    let code = event.fields.text("code").map(|code| code.parse().unwrap());
    assert_eq!(event.reply_code(), code);

    let object = json!({
        "type": event.name, "conn": event.conn, "session": event.session, "frame": event.frame,
        "time": seconds(event.time), "offset": event.offset, "from": event.from.name(),
        "raw": hex(&event.raw),
    });
    with_fields(object, &event.fields)
}

fn of_signal(signal: &Signal) -> Json {
    let object =
        json!({ "type": signal.name, "frame": signal.frame, "time": seconds(signal.time) });
    with_fields(object, &signal.fields)
}

fn of_finding(finding: &Finding) -> Json {
    without_nulls(json!({
        "type": "finding", "conn": finding.conn, "session": finding.session,
        "frame": finding.frame, "time": seconds(finding.time), "offset": finding.offset,
        "from": finding.from.name(), "rule": finding.rule,
        "severity": finding.severity.to_string(), "by": finding.by.name(), "cite": finding.cite,
        "message": finding.message, "detail": finding.detail, "file": finding.file,
        "file_frame": finding.file_frame,
    }))
}

fn of_summary(summary: &Summary) -> Json {
    without_nulls(json!({
        "type": "summary", "conn": summary.session, "session": summary.session,
        "frame": summary.frame, "time": seconds(summary.time), "offset": 0, "from": "client",
        "protocol": summary.protocol.map(|protocol| protocol.name()),
        "result": if summary.passed { "pass" } else { "fail" }, "messages": summary.messages,
        "errors": summary.errors, "warnings": summary.warnings, "notes": summary.notes,
        "unlisted": summary.unlisted, "not_judged": summary.not_judged,
    }))
}

fn of_connection(connection: &Connection) -> Json {
    let dialects: Vec<_> = connection.dialects.iter().map(|dialect| dialect.name()).collect();

    without_nulls(json!({
        "conn": connection.conn, "session": connection.session, "frame": connection.frame,
        "time": seconds(connection.time), "client": connection.client.to_string(),
        "server": connection.server.to_string(),
        "proxy": connection.proxy.map(|proxy| proxy.to_string()),
        "protocol": connection.protocol.map(|protocol| protocol.name()),
        "dialects": (!dialects.is_empty()).then_some(dialects), "role": connection.role,
        "client_bytes": connection.client_bytes, "server_bytes": connection.server_bytes,
        "client_missing": connection.client_missing, "server_missing": connection.server_missing,
        "unknown_gaps": (connection.unknown_gaps > 0).then_some(connection.unknown_gaps),
    }))
}

/// What `dissect -v -x` should print.
fn dissected(capture: Capture<'_>) -> Vec<Json> {
    let mut objects = Vec::new();
    let each = |item| match item {
        Item::Event(event) => objects.push(of_event(&event)),
        Item::Finding(finding) => objects.push(of_finding(&finding)),
        Item::Signal(signal) => objects.push(of_signal(&signal)),
        _ => {}
    };
    capture.for_each(each).unwrap();
    objects
}

#[track_caller]
fn assert_same(typed: &[Json], printed: &[Json], path: &str) {
    for (typed, printed) in typed.iter().zip(printed) {
        assert_eq!(typed, printed, "{path}");
    }
    assert_eq!(typed.len(), printed.len(), "{path}");
}

#[test]
fn events_findings_and_signals_have_every_field_of_their_json() {
    let mut types = BTreeSet::new();
    for path in &samples() {
        let masked = dissected(Capture::file(path));
        assert_same(&masked, &printed("dissect -v -x", &[path]), path);

        let plain = dissected(Capture::file(path).show_secrets());
        assert_same(&plain, &printed("dissect -v -x --show-secrets", &[path]), path);

        types.extend(masked.iter().map(|object| object["type"].as_str().unwrap().to_owned()));
    }

    for name in ["rje.reply", "netrjs.record", "rfc114.transaction", "finding", "ncp.command"] {
        assert!(types.contains(name), "{name} in {types:?}");
    }
}

#[test]
fn connections_and_summaries_have_every_field_of_their_json() {
    for path in &samples() {
        let dissection = Capture::file(path).read().unwrap();

        let connections: Vec<_> = dissection.connections.iter().map(of_connection).collect();
        assert_same(&connections, &printed("connections", &[path]), path);

        let mut checked = printed("check", &[path]);
        checked.retain(|object| object["type"] == "summary");
        let summaries: Vec<_> = dissection.summaries.iter().map(of_summary).collect();
        assert_same(&summaries, &checked, path);
    }
}

#[test]
fn several_files_are_one_capture() {
    let paths = ["captures/faulty-rje-server.pcap", "captures/faulty-netrjs-reader.pcap"];
    let typed = dissected(Capture::files(paths));

    assert_same(&typed, &printed("dissect -v -x", &paths), "both");
    assert!(typed.iter().any(|object| object["file"] == paths[1] && object["file_frame"] == 15));
}

#[test]
fn a_snapshot_is_what_the_program_prints() {
    for path in samples().iter().filter(|path| !path.contains("linux-ncp")) {
        let command = ["dissect", "--stable", "--sorted", path, "--format"];
        let text = Capture::file(path).snapshot().unwrap();
        assert_eq!(text, rjescope(&[&command[..], &["text"]].concat()), "{path}");

        let lines = Capture::file(path).snapshot_jsonl().unwrap();
        assert_eq!(lines, rjescope(&[&command[..], &["jsonl"]].concat()), "{path}");
    }
}
