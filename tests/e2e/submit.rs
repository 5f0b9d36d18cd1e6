//! `submit`, against our own servers.

use crate::support::live::{DECK, Peer, Port, ReservedPort, Server};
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

/// A job that copies `card` to the output class `class`.
pub fn copying(name: &str, class: char, card: &str) -> String {
    format!(
        "//{name} JOB\n//S EXEC PGM=IEBGENER\n//SYSUT2 DD SYSOUT={class}\n//SYSUT1 DD *\n{card}\n"
    )
}

#[test]
fn each_job_of_a_stack_has_its_output_under_its_own_name() {
    let names = ["A", "B", "C", "D", "E", "F", "G"];
    let deck = names.map(|name| copying(name, 'B', &format!("CARD OF {name}"))).concat();

    let ways = ["rfc360", "rfc407", "rfc477", "rfc725", "rfc725 --model data", "rfc740"];
    in_parallel(ways, |way| {
        let server = Server::start(&way[..6]);
        submit(&server, way, deck.as_bytes()).ok();

        for name in names {
            let listing = server.text(&format!("out/{name}.txt"));
            assert_eq!(listing.matches(" JOB\n").count(), 1, "{way}: {listing}");
            assert!(listing.contains(&format!("//{name} JOB")), "{way}: {listing}");

            let punched = std::fs::read(server.path(&format!("out/{name}.pch"))).unwrap();
            let card = format!("{:80}", format!("CARD OF {name}"));
            assert!(punched == card.as_bytes() || punched == ebcdic(&card), "{way}: {punched:?}");
        }
        server.assert_conformant();
    });
}

#[test]
fn a_stack_may_have_more_jobs_than_are_open_at_once() {
    let deck: String = (0..70).map(|number| format!("//J{number} JOB\n")).collect();
    in_parallel(["rfc407", "rfc725", "rfc740"], |protocol| {
        let server = Server::start(protocol);
        submit(&server, protocol, deck.as_bytes()).ok();

        for number in 0..70 {
            assert!(
                server.text(&format!("out/J{number}.txt")).contains(&format!("//J{number} JOB"))
            );
        }
    });
}

/// Serves jobs whose listing is their deck. One with the word SLOW takes a while.
fn slow_server(protocol: &str) -> Server {
    let folder = tempfile::tempdir().unwrap();
    let script = "deck=$(cat); case $deck in *SLOW*) sleep 1.3;; esac; echo \"$deck\"";
    let arguments = ["serve", protocol, "--listen", "0", "--exec", "/bin/sh", "--exec-arg=-c"];

    let mut command = crate::support::command(&arguments);
    command.args(["--exec-arg", script]);
    Server::spawn(command, folder)
}

#[test]
fn an_earlier_job_of_the_same_name_is_saved_and_not_taken_for_this_one() {
    in_parallel(["EARLIER", "EARLIER AND SLOW"], |earlier| {
        let server = slow_server("rfc740");
        submit(&server, "rfc740 --detach", format!("//HELLO JOB\n{earlier}").as_bytes()).ok();
        submit(&server, "rfc740", b"//HELLO JOB\nLATER").ok();

        assert_eq!(server.text("out/HELLO.txt").trim_start(), "//HELLO JOB\nLATER\n");
        assert!(server.text("out/HELLO.other.txt").contains(earlier));
    });
}

#[test]
fn every_job_of_a_fetched_stack_is_waited_for() {
    let server = slow_server("rfc407");
    let reader = Port::new();
    let folder = server.path("out");
    let arguments = format!(
        "submit rfc407 --connect {} --source D{reader}:T -o {} {LONG_TIMEOUT}",
        server.address,
        folder.display()
    );

    let client = std::thread::spawn(move || rjescope(&arguments, b""));
    reader.accept().finish("//A JOB\r\n//B JOB SLOW\r\n//C JOB SLOW\r\n");
    client.join().unwrap().ok();

    let mut listings =
        ["job", "job-2", "job-3"].map(|name| server.text(&format!("out/{name}.txt")));
    listings.sort();
    assert_eq!(listings.concat().replace('\x0c', ""), "//A JOB\n//B JOB SLOW\n//C JOB SLOW\n");
}

#[test]
fn output_that_does_not_reach_its_destination_is_a_refusal() {
    let nobody = ReservedPort::new();
    let server = Server::start(&format!("rfc407 --host 1=127.0.0.1:{nobody}"));
    submit(&server, "rfc407 --print-to D1:T/nodir/x", b"//A JOB").says(1, "refused: 443");

    let printer = Port::new();
    std::thread::scope(|scope| {
        let listing = scope.spawn(|| printer.accept().text());
        submit(&server, &format!("rfc407 --print-to D{printer}:T"), b"//B JOB").ok();
        assert!(listing.join().unwrap().contains("//B JOB"));
    });
}

#[test]
fn output_that_a_control_card_holds_is_not_waited_for() {
    let server = Server::start("rfc407");
    submit(&server, "rfc407", b"NET OUT=(H)\n//HELD JOB\n//SENT JOB\n").ok();

    assert!(!server.path("out/HELD.txt").exists());
    assert!(server.text("out/SENT.txt").contains("//SENT JOB"));
}

#[test]
fn cards_that_look_like_replies_are_punched_unchanged() {
    let server = Server::start("rfc725");
    for (name, card) in [("LABEL", "100 CONTINUE"), ("ENDING", "226 CONTINUE")] {
        submit(&server, "rfc725", copying(name, 'B', card).as_bytes()).ok();
        assert_eq!(server.text(&format!("out/{name}.pch")), format!("{card:80}"));
    }
}

/// Runs `submit`, while `act` plays the server.
fn against(arguments: &str, deck: &str, act: impl FnOnce(&mut Peer)) -> Run {
    let port = Port::new();
    let arguments = format!("submit {arguments} --connect {port} - -o - {LONG_TIMEOUT}");

    std::thread::scope(|scope| {
        let client = scope.spawn(|| rjescope(&arguments, deck.as_bytes()));
        act(&mut port.accept());
        client.join().unwrap()
    })
}

#[test]
fn a_refused_punch_request_is_reported_unless_there_is_no_such_file() {
    for (refusal, code) in [("501 What", 1), ("450 No such file", 0)] {
        let run = against("rfc725 --account 77", &copying("A", 'B', "CARD"), |server| {
            server.talk("> 220 Hi; < USER; > 331 More; < PASS; > 332 More; < ACCT 77; > 230 In");
            server.until("\r\n.\r\n");
            server.talk("> 360 Queued as x17; > 260 x17 is over; < OUTDEF x17; > 200 OK");
            server.talk("< OUTPUT x17; > 261 Ready; <; > LISTING; > .; > 226 Sent");
            server.talk(&format!("< OUTDEF; > 200 OK; < OUTPUT x17 PUNCH; > {refusal}"));
            server.talk("< BYE; > 221 Out");
        });
        assert_eq!((run.code, run.out.as_str()), (code, "LISTING\n"), "{}", run.err);
    }
}

#[test]
fn news_of_an_earlier_session_s_job_is_not_this_deck_s() {
    against("rfc407 --detach", "//A JOB", |server| {
        server.talk("> 300 Hi; < USER; > 230 In; > 463 Job J1 did not complete");
        server.talk("< OUT; > 200 OK; < OUT; > 200 OK; < INPATH; > 200 OK; < INPUT; > 240 Begun");
        server.talk("> 444 Job J2 was not delivered; > 260 Job J3 accepted; < BYE; > 231 Out");
    })
    .ok();
}

#[test]
fn a_sign_on_has_the_site_s_form() {
    let port = Port::new();
    let address = port.to_string();
    let arguments = ["--login", "ann:sesame", "--signon", "SIGNON {user}/{password}", "-"];

    std::thread::scope(|scope| {
        let arguments = [&["submit", "netrjs", "--connect", &address], &arguments[..]].concat();
        let client = scope.spawn(move || crate::support::run(&arguments, b"//A JOB"));
        port.accept().talk("> WELCOME; > READY S=4000; < SIGNON ann/sesame\r; > INVALID SIGNON");
        client.join().unwrap().says(1, "INVALID SIGNON");
    });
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
        format!("{images}\n").into_bytes(),
        format!("{images}\r\n\x1a").into_bytes(),
        [ebcdic(&images), vec![0x15]].concat(),
        text.lines()
            .flat_map(|card| [ebcdic(&format!("{card:133}")), vec![0x25]].concat())
            .collect(),
        format!("{text}\r\n\x1a\r\n").into_bytes(),
        text.replace('\n', "\r\r\n").into_bytes(),
        text.replace('\n', "\u{85}").into_bytes(),
    ] {
        assert_eq!(listing(&deck), expected, "{deck:?}");
    }

    let latin_1 = b"//A JOB\nIF A \xac= B \xa6\xa05\xa2\n";
    assert_eq!(listing(latin_1), listing(b"//A JOB\nIF A ~= B | 5\\\n"));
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
    submit("rfc407", b"//A JOB\ncaf\xe9\n")
        .says(2, "line 2, column 4: no card code stands for `é`");
    submit("rfc407", b"//A JOB\n\xc2\xac\xe9\n").says(2, "line 2 has the byte e9");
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

#[test]
fn netrjs_says_that_it_ignores_an_account() {
    let server = Server::start("rfc740");
    submit(&server, "rfc740 --account 77", b"//A JOB").says(0, "--account is ignored");
}

#[test]
fn the_help_of_transfer_keeps_its_lines() {
    let help = rjescope("transfer -h", b"").ok().out;
    let (_, requests) = help.split_once("Requests:\n").unwrap();
    assert!(requests.lines().all(|line| line.len() <= 80), "{requests}");
}
