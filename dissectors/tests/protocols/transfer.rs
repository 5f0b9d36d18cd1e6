use rjescope_dissectors::Side;
use rjescope_dissectors::codec::charset::Charset;
use rjescope_dissectors::ftp::Era;
use rjescope_dissectors::rje::{Dialect, Dialects, data_reader};
use rjescope_dissectors::transfer::{Format, Layout, Mode, Plan, Reader, Role, Writer};

use crate::support::{Seen, Step, client, feed, hex, outline};

pub fn reader(mode: Mode, layout: Layout) -> Box<Reader> {
    Box::new(data_reader(
        &Plan::new(Role::Deck, Dialects::RFC407),
        Format { mode, layout, ..Format::LINES },
        Side::Client,
    ))
}

fn read(mode: Mode, steps: &[Step]) -> Vec<Seen> {
    feed(reader(mode, Layout::Records), steps)
}

#[test]
fn each_mode_decodes_and_encodes() {
    for (mode, era, text, wire) in [
        (Mode::Block, Era::Rfc354, "AB", "01 0002 4142 02 0000"),
        (Mode::Block, Era::Rfc959, "AB", "80 0002 4142 40 0000"),
        (Mode::Compressed, Era::Rfc959, "AB     ****", "02 4142 C5 84 2A 00 80 00 40"),
        (Mode::Compressed, Era::Rfc354, "", "00 01 00 02"),
        (Mode::Escaped, Era::Rfc959, "AB", "4142 FF01 FF02"),
        (Mode::Text, Era::Rfc354, "AB", "4142 C0 C1"),
    ] {
        assert_eq!(outline(&read(mode, &[client(hex(wire))]), "text"), [text, "<rje.end>"]);
        let writer = Writer::new(Format { mode, layout: Layout::Records, ..Format::LINES }, era);
        let mut out = Vec::new();
        writer.record(text.as_bytes(), &mut out);
        writer.finish(&mut out);
        assert_eq!(out, hex(wire));
    }
}

#[test]
fn one_mark_may_end_the_record_and_the_file() {
    assert_eq!(
        outline(&read(Mode::Compressed, &[client(hex("02 4142 C5 84 2A 00 C0"))]), "text"),
        ["AB     ****", "<rje.end>"]
    );
    assert_eq!(
        outline(&read(Mode::Escaped, &[client(hex("41 FFFF FF03"))]), "hex"),
        ["41ff", "<rje.end>"]
    );
    assert_eq!(
        outline(&read(Mode::Block, &[client(hex("02 0001 41 99"))]), "hex"),
        ["41", "<rje.end>", "99"]
    );
}

#[test]
fn restart_markers_and_suspect_blocks_are_shown() {
    for (mode, wire) in [
        (Mode::Block, "10 0006 4D41524B3031"),
        (Mode::Block, "04 0008 4D41524B3031 2020"),
        (Mode::Compressed, "00 10 06 4D41524B3031"),
    ] {
        let events = read(mode, &[client(hex(wire))]);
        assert_eq!((events[0].name, events[0].get("text")), ("ftp.marker", Some("MARK01")));
    }
    assert_eq!(
        read(Mode::Block, &[client(hex("03 0001 41 01 0000"))])[0].get("suspect"),
        Some("true")
    );
}

#[test]
fn a_long_line_is_folded_into_fixed_records() {
    let mut out = Vec::new();
    Writer::new(Format { layout: Layout::Fixed(4), asa: true, ..Format::LINES }, Era::Rfc959)
        .record(b"1abcdefg", &mut out);
    assert_eq!(out, b"1abc def g  ");
}

#[test]
fn decoding_resumes_at_the_next_record() {
    let gap = Step::Gap(Side::Client, 5);
    let fixed = feed(
        reader(Mode::Stream, Layout::Fixed(4)),
        &[client("aaaab"), gap.clone(), client("ccdddd")],
    );
    assert_eq!(
        outline(&fixed, "device"),
        ["reader", "<fragment>", "<gap>", "<fragment>", "reader", "reader"]
    );
    assert_eq!(fixed[4].get("text"), Some("dddd"));
    let blocks = read(Mode::Block, &[gap, client(hex("5858 80 0001 41 80 0001 42 40 0000"))]);
    assert_eq!(outline(&blocks, "text"), ["<gap>", "XX", "A", "B", "<rje.end>"]);
}

#[test]
fn net_cards_are_joined_and_end_at_the_first_other_card() {
    let events = feed(
        reader(Mode::Stream, Layout::Lines),
        &[client("NET OUT = (S) D65/li\r\nNET+st\r\nNET OP hi\r\n//A JOB\r\nNET OP no\r\n")],
    );
    let cards: Vec<_> = events.into_iter().filter(|event| event.name == "rje.net_card").collect();
    assert_eq!(outline(&cards, "text"), ["OUT = (S) D65/list", "OP hi"]);
    assert_eq!(cards[0].get("pathname.file"), Some("list"));
}

#[test]
fn a_line_of_ebcdic_ends_as_each_rfc_says() {
    let format = Format { charset: Some(Charset::Ebcdic), ..Format::LINES };
    let line = |writer: Writer| {
        let mut bytes = Vec::new();
        writer.record(b"\xc1", &mut bytes);
        bytes
    };

    assert_eq!(line(Writer::for_ftp(format, Era::Rfc354)), b"\xc1\x0d\x25");
    assert_eq!(line(Writer::for_ftp(format, Era::Rfc959)), b"\xc1\x15");
    assert_eq!(line(Writer::for_ftp(Format::LINES, Era::Rfc959)), b"\xc1\r\n");
    assert_eq!(line(Writer::for_socket(format, Dialect::Rfc477)), b"\xc1\x0d\x25");
    assert_eq!(line(Writer::for_socket(format, Dialect::Rfc725)), b"\xc1\x15");
}
