//! Encodes, decodes and checks streams without I/O: `cargo run --example streams`.
//!
//! The crate `rjescope-dissectors` is enough for all of this.

use rjescope_dissectors::{
    ChannelFormat, Charset, Checker, DataFormat, Device, Dissector, Event, FormatError, Protocol,
    Side, Transaction, encode_line, encode_reply,
};

const DECK: [&str; 2] = ["//HELLO    JOB (1234)", "//STEP     EXEC PGM=IEFBR14"];

fn main() -> Result<(), FormatError> {
    control_connection()?;
    netrjs_channel()?;
    data_connection()?;
    rfc114_transaction()
}

fn show(event: &Event<'_>) {
    println!("{:18} {event}", event.name());
}

fn control_connection() -> Result<(), FormatError> {
    let mut dissector = Dissector::new(Protocol::Rfc407);
    dissector.feed(Side::Client, &encode_line("USER ann")?, show);
    dissector.feed(Side::Server, &encode_reply(Protocol::Rfc407, 330, "Password?")?, show);

    // The reply is held, because another line of it could follow.
    let mut code = None;
    dissector.flush(|event| code = event.reply_code());
    assert_eq!(code, Some(330));
    Ok(())
}

fn netrjs_channel() -> Result<(), FormatError> {
    let format = ChannelFormat::new(Device::Reader, Charset::Ebcdic).compressed();
    let mut bytes = format.encode_text(DECK)?;
    Dissector::channel(format).feed(Side::Client, &bytes, show);

    // Give the first transaction the number 5.
    bytes[3] = 5;
    let mut checker = Checker::channel(format);
    checker.feed(Side::Client, &bytes);

    let findings = checker.finish();
    println!("{}", findings[0]);
    assert_eq!(findings[0].rule, "rfc740.sequence");
    Ok(())
}

fn data_connection() -> Result<(), FormatError> {
    // These attributes stand for card images in EBCDIC.
    let format = DataFormat::on_socket(Protocol::Rfc407, Device::Reader, "NE")?;
    let bytes = format.encode_text(DECK)?;
    assert_eq!(bytes.len(), 2 * 80);

    let mut dissector = Dissector::data(format);
    dissector.feed(Side::Client, &bytes, show);
    dissector.finish(show);

    let mut checker = Checker::data(Protocol::Rfc407, format)?;
    checker.feed(Side::Client, &bytes);
    assert_eq!(checker.finish(), []);
    Ok(())
}

fn rfc114_transaction() -> Result<(), FormatError> {
    let bytes = Transaction::new("retrieve").pathname(["jobs", "hello"]).encode()?;

    let mut names = Vec::new();
    Dissector::new(Protocol::Rfc114).feed(Side::Client, &bytes, |event| {
        show(event);
        names.extend_from_slice(event.fields().words("pathname.names").unwrap_or_default());
    });
    assert_eq!(names, ["jobs", "hello"]);
    Ok(())
}
