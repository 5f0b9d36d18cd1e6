//! The documented interface, against bytes that are worked out from the RFCs.

use rjescope_dissectors::{
    ChannelFormat, Charset, Checker, DataFormat, Device, Dissector, Event, Fields, FormatError,
    Layout, Mode, Protocol, Side, Transaction, encode_line, encode_reply,
};

/// The fields of each event that has this name.
fn decode(mut dissector: Dissector, from: Side, bytes: &[u8], name: &str) -> Vec<Fields> {
    let mut found = Vec::new();
    let mut collect = |event: &Event| {
        if event.name() == name {
            found.push(event.fields());
        }
    };
    dissector.feed(from, bytes, &mut collect);
    dissector.finish(&mut collect);
    found
}

fn texts(records: &[Fields]) -> Vec<&str> {
    records.iter().map(|record| record.text("text").unwrap().trim_end()).collect()
}

fn rules_broken(mut checker: Checker, from: Side, bytes: &[u8]) -> Vec<&'static str> {
    checker.feed(from, bytes);
    checker.finish().into_iter().map(|finding| finding.rule).collect()
}

#[track_caller]
fn refuses<T: std::fmt::Debug>(result: Result<T, FormatError>, cause: &str) {
    let error = result.unwrap_err().to_string();
    assert!(error.contains(cause), "{error}");
}

#[test]
fn a_password_is_masked_unless_it_is_asked_for() {
    let mut seen = Vec::new();
    Dissector::new(Protocol::Rfc407).feed(Side::Client, b"PASS sesame\r\n", |event| {
        seen.extend([event.fields(), event.fields_with_secrets()]);
    });
    assert_eq!(seen[0].text("password"), Some("******"));
    assert_eq!(seen[1].text("password"), Some("sesame"));
    assert_eq!(seen[1].count("password"), None);
    assert_eq!(seen[1].get("password.more"), None);
}

#[test]
fn a_line_that_cannot_travel_is_refused() {
    assert_eq!(encode_line("A\rB").unwrap(), b"A\r\0B\r\n");
    refuses(encode_line("BYE\nUSER x"), "line feed");
    refuses(encode_line("caf\u{e9}"), "has no 'é'");
    assert_eq!(encode_reply(Protocol::Rfc360, 50, "News").unwrap(), b"050 News\r\n");
    refuses(encode_reply(Protocol::Rfc407, 1000, ""), "three digits");
    refuses(encode_reply(Protocol::Rfc740, 200, ""), "no numbered replies");
}

#[test]
fn a_compressed_punch_channel_is_in_ebcdic_at_any_terminal() {
    let format = ChannelFormat::new(Device::Punch, Charset::Ascii68).compressed();
    let bytes = format.encode_text(["A     11111"]).unwrap();
    assert_eq!(bytes, b"\xff\0\0\0\0\0\0\x38\0\x85\x81\xc1\xc5\xe5\xf1\0\xfe");

    let records = decode(Dissector::channel(format), Side::Server, &bytes, "netrjs.record");
    assert_eq!(texts(&records), ["A     11111"]);
    refuses(format.encode([&[1; 255][..], &[1; 256]]), "record 2: it has 256 bytes");
}

#[test]
fn each_mode_wraps_a_record_as_its_rfc_says() {
    let records = |mode| DataFormat::new(mode, Layout::Records).unwrap();
    let cases: [(DataFormat, &[u8]); 6] = [
        (records(Mode::Stream), b"HI\xff\x01\xff\x02"),
        (records(Mode::Text), b"HI\xc0\xc1"),
        (records(Mode::Block), b"\x80\0\x02HI\x40\0\0"),
        (records(Mode::Compressed), b"\x02HI\0\x80\0\x40"),
        (DataFormat::new(Mode::Stream, Layout::Fixed(3)).unwrap(), b"HI "),
        (
            DataFormat::new(Mode::Stream, Layout::Lines).unwrap().charset(Charset::Ebcdic),
            b"\xc8\xc9\x15",
        ),
    ];

    for (format, wire) in cases {
        assert_eq!(format.encode_text(["HI"]).unwrap(), wire);
        let stored = Dissector::data(format.sent_by(Side::Client));
        assert_eq!(texts(&decode(stored, Side::Client, wire, "ftp.data")), ["HI"], "{format:?}");
    }
}

#[test]
fn a_record_that_would_not_arrive_as_it_is_is_refused() {
    let format = |mode, layout| DataFormat::new(mode, layout).unwrap();
    refuses(format(Mode::Stream, Layout::Lines).encode(["A", "B\r\nC"]), "record 2: it holds");
    refuses(format(Mode::Text, Layout::Records).encode([b"A\xc0B"]), "it holds");
    refuses(format(Mode::Text, Layout::Bytes).encode([b"A\xc1B"]), "it holds");
    refuses(format(Mode::Stream, Layout::Fixed(2)).encode(["ABC"]), "3 bytes, and 2 fit");
    refuses(DataFormat::new(Mode::Stream, Layout::Fixed(0)), "not 0");
    refuses(DataFormat::new(Mode::Block, Layout::Fixed(80)), "only in stream mode");
    refuses(DataFormat::on_socket(Protocol::Rfc407, Device::Reader, "X"), "T, A or N");

    let long = vec![b'x'; 100_000];
    for layout in [Layout::Lines, Layout::Records, Layout::Bytes] {
        assert!(format(Mode::Block, layout).encode([&long]).unwrap().len() > long.len());
    }
}

#[test]
fn transactions_have_the_descriptor_of_section_1b() {
    let rename = Transaction::new("rename").new_names(["c"]).device("d").pathname(["a", "b"]);
    assert_eq!(rename.encode().unwrap(), b"NA\0\0\0\0\0\x40\0\x11d\x1fa\x1fb\x1dc");

    let refusal = Transaction::new("unsuccessful").status('F');
    assert_eq!(refusal.encode().unwrap(), b"-S\0\0\0\0\0\x08\0F");

    let file = Transaction::new("complete_file");
    let bytes = file.clone().data_type("2/6").integers([-1, 2]).encode().unwrap();
    assert_eq!(bytes, b"*2\x06\x04\0\0\0\x0c\0\xfc\x20");
    let read = decode(Dissector::new(Protocol::Rfc114), Side::Client, &bytes, "rfc114.transaction");
    let values = read[0].numbers("values").unwrap();
    assert_eq!([values[0].as_i128(), values[1].as_i128()], [Some(-1), Some(2)]);

    let unsigned = file.clone().data_type("U/8").integers(vec![1_u8, 255]);
    assert_eq!(unsigned.encode().unwrap(), b"*U\x08\0\0\0\0\x10\0\x01\xff");

    let one = file.data_type("FI").floats([1.0]).encode().unwrap();
    assert_eq!(one, b"*FI\0\0\0\0\x20\0\x41\x10\0\0");
}

#[test]
fn a_transaction_that_would_lose_data_is_refused() {
    let file = || Transaction::new("complete_file");
    refuses(Transaction::new("stor").encode(), "none of the types identify, ");
    refuses(file().data_type("Q").encode(), "no data type");
    refuses(file().data_type("U/4").integers([16]).encode(), "the integer 16");
    refuses(file().data_type("U/4").integers([-1]).encode(), "the integer -1");
    refuses(file().integers([1]).encode(), "data type A cannot hold");
    refuses(file().data_type("S").text("lower").encode(), "this text");
    refuses(file().bits(b"x", 9).encode(), "9 bits");
    refuses(file().bytes(&vec![0; 1 << 21]).encode(), "at most 16777215 bits");
    refuses(Transaction::new("store").pathname(["a\x1fb"]).encode(), "separator");
    refuses(Transaction::new("unsuccessful").status('Z').encode(), "no status code");
}

#[test]
fn a_control_connection_is_checked_as_it_goes() {
    let answering_with = |reply: &[u8]| {
        let mut checker = Checker::new(Protocol::Rfc407).unwrap();
        checker.feed(Side::Server, b"300 Ready\r\n");
        checker.feed(Side::Client, b"USER ann\r\n");
        checker.feed(Side::Server, reply);
        checker.flush();
        checker.findings().to_vec()
    };

    assert_eq!(answering_with(b"230 Hello\r\n"), []);
    let findings = answering_with(b"Hello\r\n");
    assert_eq!((findings.len(), findings[0].by, findings[0].offset), (1, Side::Server, 11));
    refuses(Checker::new(Protocol::Ftp), "no rules");
}

#[test]
fn a_lawful_data_stream_has_no_finding_and_a_faulty_one_has() {
    let channel = ChannelFormat::new(Device::Reader, Charset::Ebcdic);
    let bytes = channel.encode_text(["//A JOB"]).unwrap();
    assert_eq!(rules_broken(Checker::channel(channel), Side::Client, &bytes), [""; 0]);
    assert_eq!(rules_broken(Checker::channel(channel), Side::Server, &bytes), ["rfc740.direction"]);

    let deck = DataFormat::on_socket(Protocol::Rfc407, Device::Reader, "NE").unwrap();
    let checker = || Checker::data(Protocol::Rfc407, deck).unwrap();
    let bytes = deck.encode_text(["//HELLO JOB"]).unwrap();
    assert_eq!(bytes.len(), 80);
    assert_eq!(rules_broken(checker(), Side::Client, &bytes), [""; 0]);

    let ascii = format!("{:80}", "//HELLO JOB");
    assert_eq!(rules_broken(checker(), Side::Client, ascii.as_bytes()), ["rje.data-code"]);
    refuses(Checker::data(Protocol::Rfc740, deck), "no dialect");
}

#[test]
fn the_format_on_a_socket_depends_on_the_dialect() {
    let lines = DataFormat::on_socket(Protocol::Rfc360, Device::Reader, "").unwrap();
    assert_eq!(lines.encode_text(["//A JOB"]).unwrap(), b"//A JOB\r\n");
    let checker = Checker::data(Protocol::Rfc360, lines).unwrap();
    assert_eq!(rules_broken(checker, Side::Client, b"//A JOB\r\n"), [""; 0]);

    for (device, attributes, length) in [
        (Device::Reader, "", 80),
        (Device::Reader, "A", 81),
        (Device::Punch, "NE", 132),
        (Device::Printer, "", 133),
    ] {
        let format = DataFormat::on_socket(Protocol::Rfc477, device, attributes).unwrap();
        assert_eq!(format.encode_text(["1"]).unwrap().len(), length, "{format:?}");
    }

    refuses(DataFormat::on_socket(Protocol::Rfc360, Device::Reader, "E"), "no attributes");
    refuses(DataFormat::on_socket(Protocol::Rfc725, Device::Reader, ""), "by commands");
    refuses(DataFormat::on_socket(Protocol::Rfc740, Device::Reader, ""), "no dialect");
}

#[test]
fn punched_cards_of_80_columns_have_a_format() {
    let format = DataFormat::new(Mode::Stream, Layout::Fixed(80)).unwrap().device(Device::Punch);
    let wire = format!("{:80}{:80}", "ONE", "TWO");

    let cards = decode(Dissector::data(format), Side::Server, wire.as_bytes(), "rje.record");
    assert_eq!(texts(&cards), ["ONE", "TWO"]);
}

#[test]
fn text_mode_refuses_its_marks_anywhere_in_a_record() {
    for layout in [Layout::Lines, Layout::Records, Layout::Bytes] {
        let format = DataFormat::new(Mode::Text, layout).unwrap();
        for record in [b"\xc0AB", b"A\xc0B", b"AB\xc0", b"\xc1AB", b"A\xc1B", b"AB\xc1"] {
            refuses(format.encode([record]), "record 1: it holds");
        }
        assert!(format.encode([b"A\xc2B"]).unwrap().starts_with(b"A\xc2B"));
    }
}

#[test]
fn a_file_is_sent_by_the_first_side_that_sends() {
    let format = DataFormat::new(Mode::Block, Layout::Records).unwrap();
    let wire = b"\x80\0\x02HI\x40\0\0";

    for from in [Side::Client, Side::Server] {
        let mut dissector = Dissector::data(format);
        dissector.feed(from.peer(), b"", |event| panic!("{event}"));
        assert_eq!(texts(&decode(dissector, from, wire, "ftp.data")), ["HI"], "{from}");
    }

    let retrieved = Dissector::data(format.sent_by(Side::Server));
    assert_ne!(texts(&decode(retrieved, Side::Client, wire, "ftp.data")), ["HI"]);
}
