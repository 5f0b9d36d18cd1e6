use rjescope_dissectors::Protocol::Rfc114;
use rjescope_dissectors::Side;
use rjescope_dissectors::rfc114::{DataType, Encoder, Kind, Operand, Status};

use crate::support::{Step, client, dissect, hex, outline, server};

fn bytes(encoder: Encoder) -> Vec<u8> {
    let mut out = Vec::new();
    encoder.encode(&mut out);
    out
}

fn file(data_type: &str) -> Encoder {
    Encoder::new(Kind::COMPLETE_FILE, DataType::from_name(data_type).unwrap())
}

#[test]
fn the_grammar_s_examples_decode_and_encode() {
    let retrieve = Encoder::request(
        Kind::RETRIEVE,
        &Operand { path: vec!["FOO".into()], ..Operand::default() },
    );
    for (wire, encoder, key, value) in [
        ("52 41 00 00 00 000018 00 464F4F", retrieve, "pathname.names", "FOO"),
        (
            "2D 53 00 00 00 000008 00 46",
            Encoder::refusal(Status::FILE_SEARCH),
            "status",
            "file search failed",
        ),
        ("2A 41 37 03 00 000015 00 830A18", file("A7").text("ABC").unwrap(), "text", "ABC"),
    ] {
        assert_eq!(outline(&dissect(Rfc114, &[client(hex(wire))]), key), [value]);
        assert_eq!(bytes(encoder), hex(wire));
    }
}

#[test]
fn the_type_and_status_codes_are_the_table_s() {
    let octal = [
        0o111, 0o122, 0o123, 0o101, 0o104, 0o116, 0o120, 0o115, 0o114, 0o117, 0o103, 0o105, 0o74,
        0o76, 0o52, 0o43, 0o54, 0o56, 0o53, 0o55,
    ];
    assert_eq!(Kind::ALL, octal.map(Kind));
    assert_eq!(
        (0..=255).filter(|&code| Status(code).meaning().is_some()).collect::<Vec<_>>(),
        hex("41 44 45 46 49 4F 53 54 55")
    );
    assert_eq!(Kind(b'\'').name(), "part_of_file");
}

#[test]
fn the_rfc_s_four_pathnames_parse() {
    for (text, device, path) in [
        ("\x11MT08", Some("MT08"), &[][..]),
        ("\x11DSK 1.2\x1fNet<3>\x1fJ.Doe\x1fFoo", Some("DSK 1.2"), &["Net<3>", "J.Doe", "Foo"]),
        ("udd\x1fproj.\x1fh,n/x\x1fuser\x1ffile", None, &["udd", "proj.", "h,n/x", "user", "file"]),
        ("filename 1 filename 2", None, &["filename 1 filename 2"]),
    ] {
        let operand = Operand::parse(text, Kind::RETRIEVE).unwrap();
        assert!(
            operand.device.as_deref() == device && operand.path == path && operand.encode() == text,
            "{operand:?}"
        );
    }
    assert_eq!(Operand::parse("a\x1db\x1ec", Kind::ADDNAME).unwrap().names, ["b", "c"]);
    for (text, kind, at) in [
        ("a\x1db\x1ec", Kind::RENAME, 3),
        ("a", Kind::RENAME, 1),
        ("a\x1f\x1fb", Kind::STORE, 1),
        ("a\x11b", Kind::STORE, 1),
    ] {
        assert_eq!(Operand::parse(text, kind).unwrap_err().at, at);
    }
}

#[test]
fn every_character_type_decodes_and_encodes() {
    for (data_type, text, data) in [
        ("A", "AC", "4143"),
        ("A1", "AC", "C1C3"),
        ("AE", "AC", "41C3"),
        ("AO", "AC", "C143"),
        ("A8", "Aé", "41E9"),
        ("A9", "AC", "2090C0"),
        ("AF", "\x01A", "0141"),
        ("AD", "HELLO!", "911664C9E420000000"),
        ("E", "A1", "C1F1"),
        ("S", "A1 _", "85103F"),
        ("DA", "19", "3139"),
        ("DE", "19", "F1F9"),
        ("DS", "19", "4590"),
        ("DB", "190", "1900"),
        ("OA", "17", "3137"),
        ("OE", "17", "F1F7"),
        ("OS", "17", "4570"),
        ("HA", "1F", "3146"),
        ("HE", "1F", "F1C6"),
        ("HS", "1F", "4660"),
    ] {
        let wire = bytes(file(data_type).text(text).unwrap());
        assert_eq!(wire[9..], hex(data), "{data_type}");
        let events = dissect(Rfc114, &[server(wire)]);
        assert_eq!(
            (events[0].get("text"), events[0].get("data_type")),
            (Some(text), Some(data_type))
        );
    }
}

#[test]
fn every_number_type_decodes_and_encodes() {
    for (data_type, values, data) in [
        ("B", "1|0|1", "A0"),
        ("B/3", "5|2", "A8"),
        ("U/36", "68719476735", "FFFFFFFFF0"),
        ("I/4", "-3|7", "B7"),
        ("2/4", "-8|-1|7", "8F70"),
        ("1/4", "-7|-1|7", "8E70"),
        ("2/72", "-18446744073709551616", "FF0000000000000000"),
        ("FI", "-118.625|1.0|0.0", "C276A000 41100000 00000000"),
        // 201400000000 and 576400000000 in octal.
        ("FD", "1.0|-1.0", "40C000000 BF4000000"),
    ] {
        let add = |encoder: Encoder, value: &str| {
            if value.contains('.') {
                encoder.float(value.parse().unwrap())
            } else {
                encoder.integer(value.parse().unwrap())
            }
        };
        let wire = bytes(values.split('|').try_fold(file(data_type), add).unwrap());
        assert_eq!(wire[9..], hex(data), "{data_type}");
        assert_eq!(outline(&dissect(Rfc114, &[server(wire)]), "values"), [values]);
    }
    let widest = dissect(Rfc114, &[server(bytes(file("U/255").bits(&[0xff; 32], 255)))]);
    assert_eq!(
        widest[0].get("values"),
        Some("57896044618658097711785492504343953926634992332820282019728792003956564819967")
    );
}

#[test]
fn a_transaction_may_start_inside_a_byte() {
    let events =
        dissect(Rfc114, &[server(hex("2C 44 42 00 00 000004 00 7 2E 44 42 00 00 000008 00 42 0"))]);
    assert_eq!(outline(&events, "text"), ["7", "42"]);
    assert_eq!((events[1].offset, events[1].get("bit_offset")), (9, Some("4")));
}

#[test]
fn decoding_resumes_after_a_gap_or_garbage() {
    let done = "2B 41 00 00 00 000000 00";
    let inside = [
        server(hex("2A 41 00 00 00 000060 00 41")),
        Step::Gap(Side::Server, 2),
        server(hex(&done.repeat(2))),
    ];
    assert_eq!(
        outline(&dissect(Rfc114, &inside), "name"),
        ["complete_file", "<gap>", "<fragment>", "successful"]
    );
    assert_eq!(dissect(Rfc114, &inside)[0].get("incomplete"), Some("true"));
    let garbage = [server(hex(&format!("FFFFFF F {done} 0")))];
    assert_eq!(outline(&dissect(Rfc114, &garbage), "name"), ["<malformed>", "successful"]);
}
