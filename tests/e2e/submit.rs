//! `submit`, against our own servers.

use crate::support::live::{DECK, ReservedPort, Server};
use crate::support::timing::{LONG_TIMEOUT, in_parallel};
use crate::support::wire::ebcdic;
use crate::support::{Run, rjescope};

pub fn submit(server: &Server, arguments: &str, deck: &[u8]) -> Run {
    let folder = server.folder.path().display();
    rjescope(
        &format!(
            "submit {arguments} --connect {} - -o {folder}/out --record {folder}/client.pcap {LONG_TIMEOUT}",
            server.address
        ),
        deck,
    )
}

#[test]
fn every_protocol_set_and_form_runs_a_job_that_check_passes() {
    // The arguments of `serve`, and those of `submit`.
    let mut cases = vec![
        ("rfc360".to_owned(), "rfc360".to_owned()),
        ("rfc725".into(), "rfc725".into()),
        ("rfc725".into(), "rfc725 --model data".into()),
    ];
    for dialect in ["rfc407", "rfc477", "rfc725"] {
        for form in ["T", "A", "N", "TE", "AE", "NE"] {
            cases.push((dialect.into(), format!("{dialect} --attributes {form}")));
        }
    }
    for set in ["ebcdic", "ascii-68", "ascii-63"] {
        for format in ["", "--compressed"] {
            let both = format!("rfc740 --charset {set} {format}");
            cases.push((both.clone(), both));
        }
    }

    in_parallel(cases, |(serving, submitting)| assert_runs_a_job(&serving, &submitting));
}

fn assert_runs_a_job(serving: &str, submitting: &str) {
    let server = Server::start(&format!("{serving} --user ann:sesame"));
    let run = submit(&server, &format!("{submitting} --login ann:sesame"), DECK.as_bytes()).ok();
    assert!(!run.out.contains("sesame"));

    let listing = server.text("out/COPY.txt");
    assert!(DECK.lines().all(|card| listing.contains(card)), "{submitting}: {listing}");
    assert!(listing.ends_with("HELLO [world] |~^\n//NOT      JOB\n"), "{submitting}: {listing}");

    let punched = std::fs::read(server.path("out/COPY.pch")).unwrap();
    let card = format!("{:80}", "A CARD");
    assert!(punched == card.as_bytes() || punched == ebcdic(&card), "{submitting}: {punched:?}");

    let capture = std::fs::read(server.path("client.pcap")).unwrap();
    let check = rjescope("check - --deny warnings", &capture).ok();
    assert!(!check.out.contains("not judged"), "{submitting}: {}", check.out);

    // What the capture shows is what the client saved.
    let set = if serving.contains("ascii-63") { "--charset ascii-63" } else { "" };
    let folder = server.path("seen");
    rjescope(&format!("extract - -o {} {set}", folder.display()), &capture).ok();
    let seen: Vec<_> = std::fs::read_dir(folder)
        .unwrap()
        .map(|entry| std::fs::read(entry.unwrap().path()).unwrap())
        .collect();
    assert!(seen.contains(&listing.into_bytes()), "{submitting}");
    assert!(seen.contains(&DECK.into()), "{submitting}");

    server.assert_conformant();
}

#[test]
fn a_stack_brings_a_listing_for_each_job() {
    for protocol in ["rfc407", "rfc740"] {
        let server = Server::start(protocol);
        submit(&server, protocol, b"//A JOB\n//B JOB\n//C JOB\n").ok();
        assert_eq!(std::fs::read_dir(server.path("out")).unwrap().count(), 3);
    }
}

#[test]
fn decks_are_read_as_people_save_them() {
    let server = Server::start("rfc740");
    let listing = |deck: &[u8]| {
        rjescope(&format!("submit netrjs --connect {} - -o -", server.address), deck).ok().out
    };
    let text = "//A JOB\nAB      C\n\n//";
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| {
        text.encode_utf16().flat_map(bytes).collect::<Vec<_>>()
    };
    let images: String = text.lines().map(|card| format!("{card:80}")).collect();
    let expected = listing(text.as_bytes());
    assert!(expected.contains("     2  AB      C\n     3\n     4  //\n"));
    for deck in [
        format!("\u{feff}{}\r\n\x1a", text.replace('\n', "\r\n")).into_bytes(),
        text.replace("      ", "\t").replace('\n', "\r").into_bytes(),
        format!("{text}{}\n", " ".repeat(90)).into_bytes(),
        utf16(&format!("\u{feff}{text}"), u16::to_be_bytes),
        utf16(text, u16::to_le_bytes),
        ebcdic(&images),
        ebcdic(text),
        images.clone().into_bytes(),
    ] {
        assert_eq!(listing(&deck), expected, "{deck:?}");
    }
}

#[test]
fn what_cannot_be_sent_is_refused_with_its_line() {
    let nobody = ReservedPort::new();
    let submit = |protocol: &str, deck: &[u8]| {
        rjescope(&format!("submit {protocol} --connect {nobody} -"), deck)
    };
    submit("rfc740", format!("//A JOB\n{}\n", "x".repeat(81)).as_bytes())
        .says(2, "line 2 has 81 columns");
    submit("rfc407", "//A JOB\n\nab\u{201c}".as_bytes()).says(2, "line 3, column 3");
    submit("rfc407", b"//A JOB\ncaf\xe9\n").says(2, "line 2 has the byte e9");
    submit("rfc725", b"//A JOB\n.\n").says(2, "line 2 is a lone period");
    submit("rfc740", &[ebcdic(&format!("{:80}", "//A JOB")), vec![0xff; 80]].concat())
        .says(2, "card 2, column 1");
    submit("rfc740", b"\n").says(2, "no cards");
    submit("rfc740", DECK.as_bytes()).says(2, "cannot connect");
    submit("rfc114", DECK.as_bytes()).says(2, "rjescope transfer");
}

#[test]
fn a_refusal_is_exit_code_1() {
    for protocol in ["rfc360", "rfc477", "rfc725", "rfc740"] {
        let server = Server::start(&format!("{protocol} --user ann:sesame"));
        submit(&server, &format!("{protocol} --login ann:wrong"), DECK.as_bytes())
            .says(1, "the server refused");
        submit(&server, &format!("{protocol} --login ann:sesame"), b"no job card")
            .says(1, "the server refused");
    }
    submit(&Server::start("rfc725"), "rfc407", DECK.as_bytes()).says(2, "Try rfc725");
}

#[test]
fn a_detached_job_s_output_comes_with_the_next() {
    let server = Server::start("rfc740");
    submit(&server, "rfc740 --detach", b"//FIRST JOB").ok();
    submit(&server, "rfc740", b"//SECOND JOB").ok();
    assert!(
        server.text("out/FIRST.txt").contains("//FIRST")
            && server.text("out/SECOND.txt").contains("//SECOND")
    );
}
