use rjescope_dissectors::Protocol::{Rfc360, Rfc407, Rfc477, Rfc725};
use rjescope_dissectors::reply::{self, Code, Style};
use rjescope_dissectors::rje::{self, Dialect, Dialects, Syntax, Verb, replies};
use rjescope_dissectors::{Protocol, Side};

use crate::support::{Step, client, dissect, outline, server};

const STANDARD: &[(&str, &str)] = &[
    // RFC 360's first scenario, and the same sockets in RFC 407's.
    ("OUT=PORT 7", "disposition=transmit pathname.tip_port=7 pathname.socket=458754"),
    ("OUT=H70002", "disposition=transmit pathname.socket=458754"),
    ("INPUT=PORT 5", "pathname.tip_port=5 pathname.socket=327683"),
    ("INPUT=H50003", "pathname.socket=327683"),
    // The third scenario.
    ("USER=roundabout", "user=roundabout"),
    ("PASS=aaabbbc", "password=aaabbbc"),
    ("OUTUSER=roundab1", "user=roundab1"),
    (
        "OUT=:E/.sysprinter",
        "disposition=transmit pathname.file=.sysprinter pathname.transmission=A pathname.code=ebcdic",
    ),
    (
        "OUT puncher = (s)HOSTB:NE/my.savepunch",
        "file=puncher disposition=save pathname.host=HOSTB pathname.file=my.savepunch pathname.transmission=N pathname.code=ebcdic",
    ),
    ("INUSER=rounder", "user=rounder"),
    ("INPASS=x.x.x", "password=x.x.x"),
    (
        "INPUT=HOSTB:E/my.jobinput",
        "pathname.host=HOSTB pathname.file=my.jobinput pathname.transmission=N pathname.code=ebcdic",
    ),
    ("ABORT job123 puncher", "job=job123 file=puncher"),
    ("CHANGE job123 puncher = (D)", "job=job123 file=puncher disposition=discard"),
    // RFC 368, item 5.
    (
        "OUT=(H) UCLA91: NE/ARP998.WGW.TEST",
        "disposition=hold pathname.host=UCLA91 pathname.file=ARP998.WGW.TEST pathname.transmission=N pathname.code=ebcdic",
    ),
    (
        "  inpath  O101 , X1f :t ",
        "pathname.host=O101 pathname.host_number=65 pathname.socket=31 pathname.transmission=T pathname.code=ascii",
    ),
    ("INPATH 7/a/b c", "pathname.host=7 pathname.host_number=7 pathname.file=a/b c"),
    ("PASS ==x y ", "password==x y"),
    ("SKIP 5 12", "job=12 count=5 ambiguous=true"),
    ("BACK D2 @4000", "count=2 pathname.socket=4000"),
    ("HOLD 12", "job=12"),
    ("ALTER J1 PRIO=3", "job=J1 argument=PRIO=3"),
    ("STATUS", ""),
    ("OP", ""),
];

const LOCAL: &[(&str, &str)] = &[
    ("LOGIN ann pw 12", "command=LOGIN user=ann password=pw account=12"),
    ("acc (,pw,)", "command=ACCOUNTING password=pw"),
    ("PUNCH (a,,1)", "command=PUNCH user=a account=1"),
    ("PUNCH J1 (a,b,c) (H)", "command=PUNCH user=a password=b account=c job=J1 disposition=hold"),
    ("SOURCE J1 4000", "command=SOURCE job=J1 pathname.socket=4000"),
    ("LINE_AT_A_TIME", "command=LINE_AT_A_TIME"),
    (
        "$c j 12",
        "command=$ argument=c j 12 hasp.verb=CJ hasp.operands=12 hasp.meaning=delete a job now",
    ),
    (
        "$D'Dan'",
        "command=$ argument=D'Dan' hasp.verb=D hasp.operands=Dan hasp.meaning=show a job by name",
    ),
    (
        "$DM4,'a, b''c?'",
        "command=$ argument=DM4,'a, b''c?' hasp.verb=DM hasp.operands=4|a, b'c? hasp.meaning=send a message to a remote console",
    ),
];

const RFC_725: &[(&str, &str)] = &[
    ("SCHED MY-JOB>TREK", "source.name=MY-JOB>TREK"),
    (
        "SCHED a b\0 DISCARD out DISCARD",
        "source.name=a b source.discard=true destination.name=out destination.discard=true",
    ),
    ("SCHED INPUT\0", "source.name=INPUT"),
    ("SCHED INPUT", "inline=true"),
    ("SCHED", ""),
    ("OUTDEF XA1423 TELNET", "job=XA1423 inline=true"),
    (
        "OUTDEF XA1423 255, 4002",
        "job=XA1423 pathname.host=255 pathname.host_number=255 pathname.socket=4002",
    ),
    ("OUTDEF XA1423 listing", "job=XA1423 destination.name=listing"),
    ("INDEF 4000", "pathname.socket=4000"),
    ("OUTPUT XA1423 /TELNET DISCARD", "job=XA1423 inline=true discard=true"),
    ("OUTPUT XA1423", "job=XA1423"),
    ("DISCARD old\0", "argument=old"),
    ("MEASURE JOB", "argument=JOB"),
    ("INPATH", ""),
];

fn operands(syntax: Syntax, line: &str) -> String {
    let (protocol, before) = match syntax {
        Syntax::Standard => (Rfc360, ""),
        Syntax::Local => (Rfc477, "SYNTAX\r\n"),
        Syntax::Rfc725 => (Rfc725, ""),
    };
    dissect(protocol, &[client(format!("{before}{line}\r\n"))])
        .last()
        .unwrap()
        .without(&["verb", "text", "syntax"])
}

#[test]
fn operands_are_parsed_and_survive_encoding() {
    for (syntax, table) in
        [(Syntax::Standard, STANDARD), (Syntax::Local, LOCAL), (Syntax::Rfc725, RFC_725)]
    {
        for (line, expected) in table {
            assert_eq!(operands(syntax, line), *expected, "{line}");
            let encoded = rje::parse(line, syntax).unwrap().command.unwrap().to_string();
            assert_eq!(operands(syntax, &encoded), *expected, "{encoded}");
        }
    }
}

#[test]
fn a_syntax_error_has_its_column() {
    for (line, column) in [
        ("FROB", "1"),
        ("USER", "5"),
        ("OUT 4000", "5"),
        ("INPATH=4000:Q", "13"),
        ("OUT=(X)", "5"),
        ("BYE now", "5"),
        ("INPATH=HOST", "8"),
    ] {
        assert_eq!(
            dissect(Rfc407, &[client(format!("{line}\r\n"))])[0].get("error.column"),
            Some(column),
            "{line}"
        );
    }
}

#[test]
fn each_dialect_has_its_own_limits() {
    for (line, fits) in [
        ("INPATH=65,4000", [true, false, true]),
        ("INPATH=D65,O7:A", [false, true, true]),
        ("INPATH=X41/f", [false, false, true]),
        ("INPATH=D1:TE/f", [false, true, true]),
        ("INPATH=D1/seventeen.letters", [false, true, false]),
        ("USER ninechars", [true, true, false]),
        ("OUT C=(D)", [true, true, false]),
    ] {
        let command = rje::parse(line, Syntax::Standard).unwrap().command.unwrap();
        assert_eq!(
            [Dialect::Rfc360, Dialect::Rfc407, Dialect::Rfc477]
                .map(|dialect| command.fit(dialect).is_ok()),
            fits,
            "{line}"
        );
    }
}

#[test]
fn every_command_has_a_row_and_every_listed_code_a_meaning() {
    for dialect in Dialect::ALL {
        let verbs = Verb::all(Syntax::Standard).chain(Verb::all(Syntax::Rfc725));
        for verb in verbs.filter(|verb| *verb != Verb::Measure) {
            let row = replies::row(dialect, verb, true);
            assert_eq!(row.is_some(), verb.dialects().contains(dialect), "{dialect:?} {verb:?}");
            for code in
                (200..600).map(Code).filter(|code| row.is_some_and(|row| row.contains(*code)))
            {
                assert!(dialect.meaning(code).is_some(), "{dialect:?} {code}");
            }
        }
    }
    assert_ne!(Dialects::CLASSIC.meaning(Code(360)), Dialects::RFC725.meaning(Code(360)));
}

#[test]
fn replies_are_paired_and_told_from_spontaneous_ones() {
    let steps = [
        client("INPUT=D1\r\nSTATUS J\r\n"),
        server("000 Noon\r\n240 a\r\n260 Job J accepted\r\n161 b\r\n   c\r\n    d\r\n200 e\r\n"),
    ];
    let events = dissect(Rfc407, &steps);
    assert_eq!(
        outline(&events[2..], "role"),
        ["spontaneous", "answer", "secondary", "answer", "unpaired"]
    );
    assert_eq!(
        (events[4].get("job"), events[5].get("answers"), events[5].get("text")),
        (Some("J"), Some("STATUS"), Some("b\nc\nd"))
    );
}

#[test]
fn rfc_477_names_the_new_job_on_the_continuation_line() {
    let reply = "260 JOB OLD IS BEING DISCARDED TO MAKE ROOM FOR THE NEW JOB.\r\n    ASSIGNED JOB ID IS NEW.\r\n240 INPUT RETRIEVAL FOR JOB NEW HAS BEGUN.\r\n";
    let events = dissect(Rfc477, &[client("INPUT\r\n"), server(reply)]);
    assert_eq!(outline(&events[1..], "job"), ["NEW", "NEW"]);
    assert_eq!(outline(&events[1..], "role"), ["answer", "secondary"]);
}

#[test]
fn rfc_640_s_four_line_reply_is_one_event() {
    for protocol in [Rfc725, Protocol::Ftp] {
        let events = dissect(
            protocol,
            &[server(
                "123-First line\r\nSecond line\r\n  234 A line beginning with numbers\r\n123 The last line\r\n200 OK\r\n",
            )],
        );
        assert_eq!(
            outline(&events, "text"),
            ["First line\nSecond line\n  234 A line beginning with numbers\nThe last line", "OK"]
        );
    }
}

#[test]
fn replies_encode_in_both_styles() {
    let encoded = |style| {
        let mut out = Vec::new();
        reply::encode(Code(60), "a\n234 b\nc", style, &mut out);
        String::from_utf8(out).unwrap()
    };
    assert_eq!(encoded(Style::Blanks), "060 a\r\n    234 b\r\n    c\r\n");
    assert_eq!(encoded(Style::Hyphen), "060-a\r\n    234 b\r\n060 c\r\n");
}

#[test]
fn a_server_without_local_syntax_stays_in_the_standard_one() {
    let events =
        dissect(Rfc477, &[client("SYNTAX\r\n"), server("501 No\r\n"), client("INPASS a.b\r\n")]);
    assert_eq!(events[2].get("password"), Some("a.b"));
}

#[test]
fn rfc_725_output_may_end_at_226_and_a_refused_deck_is_not_awaited() {
    let steps = [
        client("OUTPUT A\r\n"),
        server("261 Ready\r\n"),
        client("\r\n"),
        server("125 Go\r\n200 LINES\r\n226 Sent\r\n"),
    ];
    assert_eq!(
        outline(&dissect(Rfc725, &steps)[3..], "text"),
        ["Go", "200 LINES", "<rje.end>", "Sent"]
    );
    let steps = [client("SCHED INPUT\r\n"), server("530 Log in\r\n"), client("USER a\r\n")];
    assert_eq!(dissect(Rfc725, &steps)[2].name, "rje.command");
}

#[test]
fn pairing_recovers_from_a_lost_reply() {
    let steps = [
        client("INID a\r\n"),
        Step::Gap(Side::Server, 8),
        client("OUTUSER b\r\n"),
        server("200 OK\r\n"),
    ];
    assert_eq!(dissect(Rfc407, &steps)[3].get("answers"), Some("OUTUSER"));
}

#[test]
fn rfc_354_names_a_tip_port_by_its_socket() {
    assert_eq!(dissect(Protocol::Ftp, &[client("SOCK 65538\r\n")])[0].get("socket"), Some("65538"));
}

#[test]
fn a_deck_piped_through_nc_keeps_its_blank_cards() {
    let events = dissect(Rfc725, &[client("SCHED INPUT\n//A JOB\n\n//B\n.\n")]);
    assert_eq!(outline(&events[1..], "text"), ["//A JOB", "", "//B", "<rje.end>"]);
}

#[test]
fn outdef_telnet_lets_output_follow_125() {
    let steps =
        [client("OUTDEF A TELNET\r\nOUTPUT A\r\n"), server("200 OK\r\n125 Go\r\nLINE\r\n.\r\n")];
    assert_eq!(dissect(Rfc725, &steps)[4].name, "rje.record");
}

#[test]
fn each_meaning_leads_back_to_its_code() {
    for code in (0..1000).map(Code) {
        for dialect in Dialect::ALL {
            let back = dialect.meaning(code).map(|meaning| dialect.code(meaning));
            assert!(back.is_none_or(|back| back == Some(code)), "{dialect:?} {code}");
        }
        for era in rjescope_dissectors::ftp::Era::ALL {
            let back = era.meaning(code).map(|meaning| era.code(meaning));
            assert!(back.is_none_or(|back| back == Some(code)), "{era:?} {code}");
        }
    }
}

#[test]
fn a_count_of_cards_is_no_job_id() {
    use rjescope_dissectors::rje::replies::likely_job_id;

    assert_eq!(likely_job_id("Read 9 cards, queued as 4711."), Some("4711"));
    assert_eq!(likely_job_id("Queued as 12, cards read: 9"), Some("12"));
    assert_eq!(likely_job_id("Queued 1 card under ticket QWERTY"), None);
}
