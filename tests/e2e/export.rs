//! `report` and `annotate`, read by a real browser and by tshark.

use std::process::Command;

use serde_json::{Value, json};

use crate::support::live::Server;
use crate::support::process::run_other;
use crate::support::wire::{Wire, transaction};
use crate::support::{column, rjescope};

const MARKUP: &str = "</script><img src=x onerror=document.title='run'><!--";

fn data(html: &str) -> Value {
    serde_json::from_str(
        html.split("application/json\">").nth(1).unwrap().split("</script>").next().unwrap(),
    )
    .unwrap()
}

fn page(capture: &[u8]) -> String {
    rjescope("report - -o -", capture).ok().out
}

fn hostile() -> Vec<u8> {
    let mut wire = Wire::dialogue(
        5,
        &format!(
            "< 300 {MARKUP}\n> USER ann\n< 330 More\n> PASS sesame\n< 230 In\n> OUT=D4000:T\n< 262 What"
        ),
    );
    let (host, _) = wire.call_back(4000);
    wire.send(host, format!("ONE\r\n\x0c{MARKUP}\x1b\r\n"));
    wire.pcap()
}

/// What `script` returns on the page, in headless Chromium.
fn in_browser(html: &str, script: &str) -> Value {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("page.html");
    let tools = "const all = (query) => [...document.querySelectorAll(query)], texts = (query) => all(query).map((one) => one.textContent);
        const press = (key) => document.body.dispatchEvent(new KeyboardEvent('keydown', { key, bubbles: true }));";
    let ending = "document.documentElement.replaceChildren(`RESULT${encodeURIComponent(JSON.stringify(result))}RESULT`)";
    std::fs::write(
        &path,
        format!("{html}<script>{tools} const result = (() => {{ {script} }})(); {ending}</script>"),
    )
    .unwrap();
    let mut chromium = Command::new("chromium");
    chromium.args([
        "--headless",
        "--no-sandbox",
        "--disable-gpu",
        "--disable-background-networking",
        "--host-resolver-rules=MAP * ~NOTFOUND",
        "--dump-dom",
    ]);
    chromium.arg(format!("--user-data-dir={}", folder.path().join("profile").display()));
    let dom = run_other(chromium.arg(&path), b"").out;
    let mut pieces = dom.split("RESULT").nth(1).unwrap().split('%');
    let first = pieces.next().unwrap().as_bytes().to_vec();
    let bytes = pieces.fold(first, |bytes, piece| {
        [bytes, crate::support::hex(&piece[..2]), piece[2..].into()].concat()
    });
    serde_json::from_slice(&bytes).unwrap()
}

#[test]
fn a_page_holds_no_markup_or_password_from_the_capture() {
    let html = page(&hostile());
    assert!(
        !html.contains("<img")
            && !html.contains("sesame")
            && !html.contains("736573616d65")
            && !html.contains("://")
    );
    let session = &data(&html)["sessions"][0];
    assert_eq!(
        (&session["result"], &session["rows"][0]["text"]),
        (&json!("fail"), &json!(format!("300 {MARKUP}")))
    );
    assert_eq!(session["documents"][0]["text"], format!("ONE\n\x0c{MARKUP}·\n"));
    rjescope("report captures/telnet.pcap -o captures/../captures/telnet.pcap", b"")
        .says(2, "is the capture itself");
}

fn long_listing() -> Vec<u8> {
    let mut wire = Wire::dialogue(73, "< NRJ876I READY S=40000\n> SIGNON ANN\n< RJS750I ON");
    let (_, host) = wire.call(40003);
    wire.send(host, transaction(0, 0xc4, &[b"JOB     ,"]));
    (1..=1000).for_each(|seq| wire.send(host, transaction(seq, 0xc4, &[&[b'0'; 80][..]; 10])));
    wire.pcap()
}

#[test]
fn a_large_capture_gives_a_small_page_that_says_what_is_left_out() {
    let html = page(&long_listing());
    let session = &data(&html)["sessions"][0];
    assert!(
        html.len() < 1 << 20
            && session["left_out"] == 10_502
            && session["documents"][0]["left_out"].as_u64() > Some(6000)
    );
}

#[test]
#[ignore = "needs chromium"]
fn the_page_works_in_a_browser() {
    let html = page(&std::fs::read("captures/rfc740-ebcdic.pcap").unwrap());
    let seen = in_browser(&html, "
        const lit = (name) => { all('.fields div').find((one) => one.textContent.startsWith(name)).onmouseenter(); return texts('.lit').filter((text) => text.length == 2).join(' '); };
        const seen = { lanes: texts('.legend span') };
        while (!texts('.row[aria-current=true]')[0].includes('▸')) press('ArrowDown');
        press('Enter'); press('j');
        seen.strings = [lit('literal'), lit('blanks')];
        press('d');
        seen.paper = [all('.card').length, texts('.card')[0].length, all('.sheet').length];
        press('d'); press('t');
        seen.theme = getComputedStyle(document.body).backgroundColor;
        byId('search').value = 'arpanet'; byId('search').dispatchEvent(new Event('input'));
        seen.found = texts('mark');
        return seen;");
    assert_eq!(
        seen,
        json!({
            "lanes": ["● 0 console", "● 1 reader", "● 2 printer", "● 3 punch"],
            "strings": ["87 61 61 c8 c5 d3 d3 d6", "c4"],
            "paper": [11, 80, 2],
            "theme": "rgb(20, 23, 28)",
            "found": ["ARPANET", "ARPANET", "ARPANET"],
        })
    );
    let seen = in_browser(
        &page(&hostile()),
        "const first = texts('.row[aria-current=true] b'); press('d'); return [first, all('img').length, texts('.sheet')[1], document.title]",
    );
    assert_eq!(seen, json!([["error"], 0, format!("{MARKUP}·"), "standard input – rjescope"]));
    let notes = in_browser(&page(&long_listing()), "return texts('#view > p').join()");
    assert!(notes.as_str().unwrap().contains("10,502 messages left out"), "{notes}");

    let server = Server::start("rfc407 --user ann:other");
    let report = server.path("report.html");
    rjescope(
        &format!(
            "replay captures/telnet.pcap --connect {} --report {}",
            server.address,
            report.display()
        ),
        b"",
    );
    let sides = in_browser(&server.text("report.html"), "return texts('.sides pre').slice(0, 2)");
    assert!(
        sides[0] == "230 Log-on completed" && sides[1].as_str().unwrap().starts_with("431 "),
        "{sides}"
    );
}

#[test]
fn conform_writes_a_page_of_its_cases() {
    let server = Server::start("rfc114");
    rjescope(
        &format!(
            "conform rfc114 --connect {} --only refusal.retrieve,refusal.unknown-user --report {}",
            server.address,
            server.path("page").display()
        ),
        b"",
    )
    .ok();
    let data = data(&server.text("page"));
    assert_eq!(column(data["sessions"].as_array().unwrap(), "result"), ["pass", "skip"]);

    let identify = ["request"];
    let store_or_retrieve = ["request", "response", "transfer", "terminate"];
    let refused = ["request", "terminate"];
    assert_eq!(
        column(data["sessions"][0]["rows"].as_array().unwrap(), "label"),
        [&identify[..], &store_or_retrieve, &refused, &store_or_retrieve, &refused, &refused,]
            .concat()
    );
}

#[test]
#[ignore = "needs tshark"]
fn tshark_reads_the_same_packets_with_our_comments() {
    let folder = tempfile::tempdir().unwrap();
    let copy = folder.path().join("copy.pcapng").display().to_string();
    let tshark = |file: &str, options: &str| {
        let mut tshark = Command::new("tshark");
        tshark.args(["-n", "-r", file]).args(options.split(' '));
        run_other(&mut tshark, b"").ok().out
    };
    for name in ["rfc740-ebcdic", "telnet", "faulty-rje-server"] {
        let capture = format!("captures/{name}.pcap");
        let packets = "-T fields -e frame.time_epoch -e frame.len -e tcp.checksum -e tcp.payload";
        rjescope(&format!("annotate {capture} -o {copy}"), b"").ok();
        assert_eq!(tshark(&copy, packets), tshark(&capture, packets));
        assert_eq!(
            rjescope(&format!("dissect {copy}"), b"").ok().out,
            rjescope(&format!("dissect {capture}"), b"").out
        );
        assert!(!tshark(&copy, "-T fields -e frame.comment").contains("sesame"));
    }
    insta::assert_snapshot!(tshark(
        &copy,
        "-Y frame.comment -T fields -e frame.number -e frame.comment"
    ));
    rjescope(&format!("annotate README.md -o {copy}"), b"").says(2, "README.md");
    assert!(!tshark(&copy, "-c 1").is_empty());
}
