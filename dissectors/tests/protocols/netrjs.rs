use rjescope_dissectors::codec::charset::Charset;
use rjescope_dissectors::netrjs::{Channel, Device, Packer, RecordFormat};
use rjescope_dissectors::{Protocol, Side};

use crate::support::{Seen, Step, client, dissect, feed, hex, outline, server};

const TRUNCATED: &str = "FF 00 0000 00000038 00 C3 05 48454C4C4F FE";
const COMPRESSED: &str = "FF 00 0000 00000040 00 83 82 4142 C5 E4 2A 00 FE";

fn channel(device: Device, steps: &[Step]) -> Vec<Seen> {
    feed(Box::new(Channel::new(device, Some(Charset::Ascii68))), steps)
}

#[test]
fn the_grammar_s_two_formats_decode_and_encode() {
    for (bytes, format, text) in [
        (TRUNCATED, RecordFormat::Truncated, "HELLO"),
        (COMPRESSED, RecordFormat::Compressed, "AB     ****"),
    ] {
        assert_eq!(
            outline(&channel(Device::READER, &[client(hex(bytes))]), "text"),
            ["<netrjs.transaction>", text, "<netrjs.end>"]
        );
        let mut packer = Packer::new(Device::READER, format, Charset::Ascii68);
        let mut out = Vec::new();
        packer.record(format!("{text}   ").as_bytes(), &mut out);
        packer.finish(&mut out);
        assert_eq!(out, hex(bytes));
    }
}

#[test]
fn hasp_s_string_codes_are_not_netrjs_s() {
    let events =
        channel(Device::READER, &[client(hex("FF 00 0000 00000040 00 83 C2 4142 85 A4 2A 00 FE"))]);
    assert_eq!(outline(&events, "reason")[1], "a compressed record with an undefined string code");
    assert_eq!((events[1].offset, events[2].name), (9, "netrjs.end"));
}

#[test]
fn transactions_stay_within_880_bytes_and_count_from_zero() {
    let mut packer = Packer::new(Device::PRINTER, RecordFormat::Truncated, Charset::Ascii68);
    let mut out = Vec::new();
    // Thirteen records of 67 bytes and the header make exactly 880.
    (0..14).for_each(|_| packer.record(&[b'x'; 65], &mut out));
    packer.finish(&mut out);
    assert_eq!(out[..9], hex("FF 00 0000 00001B38 00"));
    assert_eq!(out[880..889], hex("FF 00 0001 00000218 00"));
}

#[test]
fn appendix_f_s_table_holds_for_both_asciis() {
    let ebcdic = hex("4F 5F 4A 6D 71 AD BD 8B 9B 79");
    for (set, codes) in [
        (Charset::Ascii68, "7C 7E 5C 5F 5E 5B 5D 7B 7D 60"),
        (Charset::Ascii63, "5B 5D 5C 5F 5E 7C 7E 7B 7D 60"),
    ] {
        assert_eq!(Charset::Ebcdic.bytes(&set.text(&hex(codes))), ebcdic);
        assert_eq!(set.bytes(&Charset::Ebcdic.text(&ebcdic)), hex(codes));
    }
    // RFC 338's obsolete Teletype table.
    assert_ne!(Charset::Ebcdic.bytes(&Charset::Ascii63.text(&hex("5C 5E 5B"))), hex("5F 4F 4A"));
    assert!(
        (0..128).all(|ascii| Charset::Ebcdic.decode(Charset::Ebcdic.encode(ascii)) == Some(ascii))
    );
    assert_eq!(Charset::Ebcdic.text(&hex("C1 A9 F0 40 5A FF")), "Az0 !?");
}

#[test]
fn the_punch_has_ebcdic_blanks_on_an_ascii_terminal() {
    assert_eq!(
        channel(Device::PUNCH, &[server(hex("FF 00 0000 00000028 00 85 81 20 C2 00"))])[1]
            .get("hex"),
        Some("204040")
    );
}

#[test]
fn filler_need_not_be_whole_bytes() {
    // Four filler bits shift the second transaction and End-of-Data by a hex digit.
    let events = channel(
        Device::READER,
        &[client(hex("FF 04 0000 00000018 00 C3 01 41 0 FF 00 0001 00000018 00 C3 01 42 FE 0"))],
    );
    assert_eq!(
        outline(&events, "text"),
        ["<netrjs.transaction>", "A", "<netrjs.transaction>", "B", "<netrjs.end>"]
    );
}

#[test]
fn decoding_resumes_at_the_next_header() {
    let steps = [
        client(hex("FF 00 0000 00000050 00 C3 01 41 C3 05 42")),
        Step::Gap(Side::Client, 2),
        client(hex(&format!("FEFF {TRUNCATED} 00"))),
    ];
    let expected = [
        "<netrjs.transaction>",
        "41",
        "c30542",
        "<gap>",
        "feff",
        "<netrjs.transaction>",
        "48454c4c4f",
        "<netrjs.end>",
        "00",
    ];
    assert_eq!(outline(&channel(Device::READER, &steps), "hex"), expected);
    let events = channel(Device::READER, &[client(hex(&format!("4142 {TRUNCATED}")))]);
    assert_eq!((events[0].name, events[2].get("text")), ("malformed", Some("HELLO")));
}

#[test]
fn ccn_s_console_lines_have_their_ids() {
    // RFC 325 prints a digit for the letter I in some of them.
    let lines = "NRJ876I NETWORK REMOTE JOB SERVICE READY\r\nRJS7501 TERMINAL NETUTAH1 HAS SIGNED ONTO RJS\r\nRJS534I JOB NETUTAH1 ACCEPTED BY RJS - 0000112 CARDS READ\r\nOK\r\n";
    assert_eq!(
        outline(&dissect(Protocol::Rfc740, &[server(lines)]), "message_id"),
        ["NRJ876I", "RJS7501", "RJS534I", "<netrjs.console>"]
    );
}

#[test]
fn every_command_of_appendix_d_is_known() {
    for verb in "SIGNON SIGNOFF STATUS ALERT MSG SET DEFER RESET ROUTE ABORT BSP BACKSPACE CAN CANCEL RST RESTART REPEAT EAM".split(' ') {
        let events = dissect(Protocol::Rfc740, &[client(format!("{} X\r\n", verb.to_lowercase()))]);
        assert!(events[0].get("verb") == Some(verb) && events[0].get("meaning").is_some());
    }
}

#[test]
fn a_length_that_is_too_large_loses_no_later_transaction() {
    let events = channel(
        Device::READER,
        &[client(hex(&format!("FF 00 0000 00008000 00 C3 01 41 {TRUNCATED}")))],
    );
    assert_eq!(
        outline(&events, "text"),
        ["<netrjs.transaction>", "A", "", "<netrjs.transaction>", "HELLO", "<netrjs.end>"]
    );
}
