//! Reads captures into events and findings: `cargo run --example read_capture`.

use rjescope::{Capture, Error, Item, Severity, Side};

fn main() -> Result<(), Error> {
    // A small capture is read into memory. Fields have the keys of the JSON format.
    let dissection = Capture::file("captures/telnet.pcap").read()?;

    let mut refused = Vec::new();
    for event in &dissection.events {
        println!("frame {:2}, {}: {event}", event.frame, event.from);
        if event.reply_code().is_some_and(|code| code >= 400) {
            refused.extend(event.fields.text("answers"));
        }
    }
    assert_eq!(refused, ["CANCEL"]);

    // A big one is read item by item.
    let mut deck = Vec::new();
    Capture::file("captures/rfc740-ebcdic.pcap").for_each(|item| {
        if let Item::Event(event) = item
            && event.name == "netrjs.record"
            && event.from == Side::Client
        {
            deck.extend(event.fields.text("text").map(String::from));
        }
    })?;
    assert_eq!(deck[4], "HELLO, ARPANET");

    // `check` gives the verdict of `rjescope check`.
    Capture::file("captures/rfc740.pcap").check()?.assert_passed();

    let judgement = Capture::file("captures/faulty-netrjs-reader.pcap").check()?;
    println!("\n{judgement}");
    assert!(!judgement.passed());

    let finding = &judgement.findings[0];
    assert_eq!((finding.severity, finding.by), (Severity::Error, Side::Client));
    Ok(())
}
