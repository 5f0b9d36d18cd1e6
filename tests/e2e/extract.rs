//! `extract`.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use crate::dialogues;
use crate::support::wire::{Wire, ebcdic, rfc114, transaction};
use crate::support::{column, rjescope};

/// The contents of each file in the manifest, with whether it is complete.
fn extract(folder: &Path, wire: &Wire, flags: &str) -> BTreeMap<String, (Vec<u8>, bool)> {
    rjescope(&format!("extract - -o {} {flags}", folder.display()), &wire.pcap()).ok();
    let entry = |line: &str| {
        let entry: serde_json::Value = serde_json::from_str(line).unwrap();
        let name = column([&entry], "file").remove(0);
        let bytes = fs::read(folder.join(&name)).unwrap();
        assert_eq!(entry["size"], bytes.len());
        (name, (bytes, entry["complete"] == true))
    };
    fs::read_to_string(folder.join("manifest.jsonl")).unwrap().lines().map(entry).collect()
}

#[track_caller]
fn assert_files(wire: &Wire, flags: &str, expected: &[(&str, &[u8], bool)]) {
    let expected = expected
        .iter()
        .map(|(name, bytes, complete)| (name.to_string(), (bytes.to_vec(), *complete)))
        .collect();
    assert_eq!(extract(tempfile::tempdir().unwrap().path(), wire, flags), expected);
}

#[test]
fn netrjs_gives_a_deck_a_listing_and_binary_cards() {
    let card = [&[2, 0xfe, 0xff, 0][..], &[0x40; 76]].concat();
    let deck = b"//A JOB ,PASSWORD=******\nAB     ****\n";
    assert_files(
        &dialogues::rfc740(),
        "",
        &[
            ("0-1-A.jcl", deck, true),
            ("0-2-A.txt", b"\x0cPAGE 1\n\n", true),
            ("0-3-A.pch", &card, true),
        ],
    );
    assert_files(
        &dialogues::rfc740(),
        "--conn 2 --keep-carriage-control",
        &[("0-2-A.asa", b"1PAGE 1\n\n", true)],
    );
    assert_files(
        &dialogues::rfc740(),
        "--conn 1 --show-secrets",
        &[("0-1-A.jcl", b"//A JOB ,PASSWORD=SESAME\nAB     ****\n", true)],
    );
}

#[test]
fn carriage_control_becomes_line_ends() {
    let mut wire = Wire::default();
    let (_, printer) = wire.call(40003);
    wire.send(
        printer,
        transaction(0, 0xc4, &[b"JOB     ,", b" a", b"+_", b"0b", b"-c", b"1d", b"5e"]),
    );
    assert_files(&wire, "", &[("0-0-JOB.txt", b"a\r_\n\nb\n\n\nc\n\x0cd\ne\n", false)]);
}

#[test]
fn a_stack_is_split_at_job_cards_outside_data() {
    let mut wire = Wire::default();
    let (reader, _) = wire.call(40002);
    let cards = [
        "//A JOB",
        "//IN DD DATA,",
        "//  DLM=ZZ",
        "/*",
        "//X JOB",
        "ZZ",
        "//B JOB",
        "//IN DD *",
        "//C JOB",
    ];
    wire.send(reader, transaction(0, 0xc3, &cards.map(str::as_bytes)));
    wire.miss(reader, transaction(1, 0xc3, &[b"lost"]));
    wire.send(reader, [transaction(2, 0xc3, &[b"//"]), vec![0xfe]].concat());
    let first = cards[..6].join("\n") + "\n";
    assert_files(
        &wire,
        "",
        &[
            ("0-0-A.jcl", first.as_bytes(), true),
            ("0-0-B.jcl", b"//B JOB\n//IN DD *\n", true),
            ("0-0-C.jcl", b"//C JOB\n//\n", false),
        ],
    );
}

#[test]
fn rje_gives_its_files_however_they_travelled() {
    assert_files(
        &dialogues::rfc360(),
        "--conn 2",
        &[("0-2-listing.txt", b"\x0cPAGE 1\n\nDONE\n", true)],
    );
    assert_files(&dialogues::rfc407(), "", &[("0-2-A.jcl", b"//A JOB\n//\n", true)]);
    let inline: [(_, &[u8], _); 2] =
        [("0-0-A.jcl", b"//A JOB\nBYE\n", true), ("0-0-A1.txt", b"100 CONTINUE\n", true)];
    assert_files(&dialogues::rfc725(), "--conn 0", &inline);
}

#[test]
fn names_from_the_wire_stay_inside_and_overwrite_nothing() {
    let mut wire = Wire::default();
    let (client, server) = wire.call(3);
    for name in ["../../\x1b evil", "/etc/\x1b evil"] {
        wire.send(client, rfc114("RA", name.as_bytes()));
        wire.send(
            server,
            [
                rfc114(">A", b""),
                rfc114(",E", &ebcdic("A")),
                rfc114(".B", b"\xff"),
                rfc114("+A", b""),
            ]
            .concat(),
        );
    }
    let ftp = wire.call(21);
    wire.talk(ftp, "< 220 Hi\n> TYPE I\n> PORT 10,0,0,1,16,0\n> RETR ..");
    let (data, _) = wire.call_back(4096);
    wire.send(data, [7; 3000]);
    wire.close(data);
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("0-0-__evil"), "mine").unwrap();
    let files = extract(folder.path(), &wire, "");
    assert_eq!(files.keys().collect::<Vec<_>>(), ["0-0-__evil-2", "0-0-__evil-3", "1-2-file"]);
    assert_eq!(
        (&files["0-0-__evil-2"].0[..], &files["1-2-file"].0[..]),
        (&b"A\xff"[..], &[7; 3000][..])
    );
    assert_eq!(fs::read(folder.path().join("0-0-__evil")).unwrap(), b"mine");
}

#[test]
fn a_folder_that_cannot_be_made_is_an_error() {
    rjescope("extract - -o README.md/x", &dialogues::rfc740().pcap())
        .says(2, "cannot create the folder README.md/x");
}

#[test]
fn a_transfer_that_was_aborted_is_not_complete() {
    let mut wire = Wire::default();
    let control = wire.call(5);
    wire.talk(control, &format!("{}> INPUT=D4000:T\n< 240 Begun", dialogues::LOG_ON));
    let (server, reader) = wire.call_back(4000);
    wire.send(reader, "      IF (PASSWORD=3) STOP\r\n");
    wire.talk(control, "> ABORT");
    wire.close(server);
    wire.talk(control, "< 201 Aborted");
    assert_files(&wire, "", &[("0-1-deck.jcl", b"      IF (PASSWORD=3) STOP\n", false)]);
}

#[test]
fn a_listing_is_not_complete_after_reply_452() {
    let mut wire = Wire::default();
    let control = wire.call(5);
    wire.talk(control, &format!("{}> OUT=D4000:T\n< 200 OK", dialogues::LOG_ON));
    let (server, _) = wire.call_back(4000);
    wire.send(server, "PAGE 1\r\n");
    wire.close(server);
    wire.talk(control, "< 452 Transfer not completed");
    assert_files(&wire, "", &[("0-1-listing.txt", b"PAGE 1\n", false)]);
}
