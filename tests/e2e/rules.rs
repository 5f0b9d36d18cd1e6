//! For every rule, a session that breaks it and the nearest one that does not.

use crate::support::wire::{End, FIN, Wire, ebcdic, rfc114, transaction};
use crate::support::{column, hex, rjescope};

/// Plays `script`, with `%` replaced by `variant`. Its lines, split at `;`, are:
///
/// - `> text`, `< text`: a line from the end that connected, or from the other
/// - `>= text`, `<= text`: the same without a line end. `~` is LF and `^` is CR LF.
/// - `>e text`, `<e text`: the same in EBCDIC
/// - `>x hex`, `<x hex`
/// - `>r seq op record|record`: a NETRJS transaction; `>t code data`: an RFC 114 transaction
/// - `call port`, `back port`: a new connection to the host, or from it; `on n`: an earlier one
/// - `fin >`, `fin <`, `wait seconds`, and `n* line` to repeat one
fn play(script: &str, variant: &str) -> Vec<u8> {
    let mut wire = Wire::default();
    let mut links = Vec::<(End, End)>::new();
    let mut current = 0;
    let mut waits = Vec::new();
    for line in
        script.replace('%', variant).split(';').map(str::trim_start).filter(|line| !line.is_empty())
    {
        let (times, line) = line
            .split_once("* ")
            .and_then(|(times, line)| Some((times.parse().ok()?, line)))
            .unwrap_or((1, line));
        let (word, rest) = line.split_once(' ').unwrap_or((line, ""));
        let text = rest.replace('~', "\n").replace('^', "\r\n");
        let end =
            |mark: &str| if mark.starts_with('>') { links[current].0 } else { links[current].1 };
        match (word, &word[1..]) {
            ("call" | "back", _) => {
                let port = rest.parse().unwrap();
                current = links.len();
                links.push(if word == "call" { wire.call(port) } else { wire.call_back(port) });
            }
            ("on", _) => current = rest.parse().unwrap(),
            ("fin", _) => wire.segment(end(rest), FIN, b""),
            ("wait", _) => waits.push((wire.packets.len(), rest.parse().unwrap())),
            (_, "") => wire.send(end(word), format!("{text}\r\n").repeat(times)),
            (_, "=") => wire.send(end(word), text.repeat(times)),
            (_, "e") => wire.send(end(word), ebcdic(&text)),
            (_, "x") => wire.send(end(word), hex(rest).repeat(times)),
            (_, "t") => wire.send(
                end(word),
                rest.split_once(' ').map_or_else(
                    || rfc114(rest, b""),
                    |(code, data)| rfc114(code, data.as_bytes()),
                ),
            ),
            (_, "r") => {
                let [seq, op, records] = rest.splitn(3, ' ').collect::<Vec<_>>()[..] else {
                    panic!("{line}")
                };
                let records: Vec<_> = records.split('|').map(str::as_bytes).collect();
                wire.send(
                    end(word),
                    transaction(seq.parse().unwrap(), hex(op)[0], &records.repeat(times)),
                );
            }
            _ => panic!("{line}"),
        }
    }
    let mut file = wire.pcap();
    let mut at = 24;
    for (index, packet) in wire.packets.iter().enumerate() {
        let waited: u32 = waits
            .iter()
            .filter(|(from, _)| index >= *from)
            .map(|(_, seconds): &(usize, u32)| seconds)
            .sum();
        file[at..at + 4].copy_from_slice(&(1_000_000_000 + waited).to_le_bytes());
        at += 16 + packet.len();
    }
    file
}

const HI: &str = "call 5; < 300 Hi;";
const IN: &str = "call 5; < 300 Hi; > USER ann; < 330 More; > PASS pw; < 230 In;";
const UCSB: &str =
    "call 5; < 300 UCSB RJS (VER. 1) TTY 1.; > USER ann; < 330 More; > PASS pw; < 230 In;";
const R725: &str = "call 5; < 220 Hi; > USER ann; < 230 In;";
const READING: &str = "call 5; < 300 Hi; > USER ann; < 230 In; > INPUT=D4000:T; < 240 Begun;";
const FTP: &str = "call 5; < 300 Hi; > USER ann; < 330 More; > PASS pw; < 230 In; > OUT=D1/list; < 200 OK; > INPUT=D9; < 240 Begun; back 3; < 300 FTP;";
const READY: &str = "call 73; < NRJ876I READY S=40000;";
const ON: &str =
    "call 73; < NRJ876I READY S=40000; > SIGNON ANN; < RJS750I TERMINAL ANN HAS SIGNED ONTO RJS;";
const READER: &str = "call 73; < NRJ876I READY S=40000; > SIGNON ANN; < RJS750I ON; call 40002;";
const PRINTER: &str =
    "call 73; < NRJ876I READY S=40000; > SIGNON ANN; < RJS750I ON; call 40003; <r 0 c4 JOB     ,;";
const ID: &str = "call 3; >t IA ann;";
const APPEND: &str = "> TYPE P; < 200 OK; > STRU R; < 200 OK; > MODE B; < 200 OK; > SOCK 4100; < 200 OK; > APPE list; < 250 Go;";

/// The findings, the start of the script, its rest, what breaks the rule, and what does not.
#[rustfmt::skip]
const CASES: &[(&str, &str, &str, &str, &str)] = &[
    ("client warning rje.line-end", HI, ">= USER ann%; < 230 In", "~", "^"),
    ("client warning rje.line-end", HI, ">= USER ann\rPASS sesame\rBYE\r; %", "fin >", ""),
    ("client warning rje.line-end", HI, ">= USER ann\r%; fin >", "BYE", ""),
    ("client error rje.unknown-command", IN, "> %; < 504 No", "STATUZ", "STATUS"),
    ("client error rje.unknown-command", UCSB, "> %; < 504 No", "!!", "REINIT"),
    ("client error rje.syntax", IN, "> OUT%4000; < 504 No", " ", "="),
    ("client warning rje.syntax", R725, "> CANCEL%; < 501 No", "", " A"),
    ("client error rje.operand", UCSB, "> INID %; < 504 No", "ninechars", "eightchr"),
    ("client error rje.operand", READING, "> REINIT; < 204 OK; > USER ann; < 230 In; > OUT=%; < 504 No", "4000", "D4000"),
    ("client note rje.pipelining", IN, "> INID a; %; < 200 OK", "> OP b; < 200 OK", "< 200 OK; > OP b"),
    ("client error rje.log-on-first", HI, "%> INID a; < 504 No", "", "> USER ann; < 230 In;"),
    ("client error rje.pass-order", HI, "%> PASS pw; < 431 No", "", "> USER ann; < 330 More;"),
    ("client error rje.input-without-path", IN, "%> INPUT; < 504 No", "", "> INPATH=4000; < 200 OK;"),
    ("client error rje.input-without-path", UCSB, "> INPATH=4000; < 200 OK; > OUT %=(D); < 200 OK; > INPUT; < 505 No", "B", "A"),
    ("client error rje.after-bye", READING, "> BYE; < 232 Later; > %; < 504 No", "STATUS", "USER bob"),
    ("server error rje.reply-format", IN, "> OP; < 200%OK", "", " "),
    ("server error rje.reply-format", IN, "> OP; < %OK; > OP; < 200 OK", "", "200 "),
    ("server error rje.reply-format", IN, "> STATUS; < 100%", "-a^100 b", " a^    b"),
    ("server error rje.reply-format", R725, "> STATUS; < 215-a; < %b; fin <", "", "215 "),
    ("server error rje.reply-code", IN, "> INID a; < % OK; > OP; < 200 OK", "230", "200"),
    ("server warning rje.reply-code", IN, "> OUT=(D); < % No", "506", "505"),
    ("server error rje.reply-code", R725, "> CANCEL A; < % Done", "262", "263"),
    ("server error rje.unsolicited-reply", IN, "< % News; > OP; < 200 OK", "200", "060"),
    ("server warning rje.unsolicited-reply", READING, "> OP; < % News; < 200 OK", "252", "050"),
    ("server error rje.unanswered", IN, "> OP;% fin <", "", " < 436 Closing;"),
    ("client note rje.pipelining, server error rje.unanswered", IN, "> OP;% > STATUS; < 100 Up", "", " < 200 OK;"),
    ("client error rje.log-on-first, server error rje.served-before-log-on", HI, "%> CANCEL A; < 262 Done", "", "> USER ann; < 230 In;"),
    ("server error rje.pass-refused", HI, "> USER ann; < 230 In; > PASS pw; < % Text", "504", "230"),
    ("client error rje.syntax, server warning rje.mistake-accepted", IN, "> INID%; < 200 OK", "", " a"),
    ("server note rje.correct-refused", IN, "> INID a; < % No", "501", "504"),
    ("client error rje.after-bye, server error rje.served-after-bye", IN, "> BYE; < 231 Bye;% > OP; < 200 OK", "", " > USER a; < 230 In;"),
    ("server warning rje.early-log-off", READING, "> BYE; < % Bye", "231", "232"),
    ("server error rje.job-order", READING, "< % Job J1 x; < 260 Job J1 accepted", "261", "060"),
    ("server error rje.job-order", HI, "> USER ann; < 230 In; > INPUT=D4000;% < 260 Job J1 accepted; fin <", "", " < 240 Begun;"),
    ("server error rje.job-order", UCSB, "> INPATH=1; < 200 OK; > OUT=2; < 200 OK; > INPUT; < 240 FOR JOB % HAS BEGUN; < 260 ASSIGNED JOBID IS J1.", "J1", "OLD"),
    ("server error rje.job-id", READING, "< 260 Job J1 accepted; > CANCEL J1; < 262 Job % cancelled", "J2", "J1"),
    ("server error rje.job-id", READING, "< 260 Job J1 accepted; > CANCEL J1; < 262 Done; < 261 Job % completed", "J1", "J0"),
    ("server warning rje.job-id", READING, "< 260 Job J1 accepted; < 260 Job % accepted", "J1", "J2"),
    ("client error rje.net-card", READING, "back 4000; < NET % a; < //A JOB", "INID", "OP"),
    ("client note rje.net-card-late", READING, "back 4000; < %; < NET OP a", "//A JOB", "NET OP b"),
    ("server warning rje.data-unasked", IN, "> INPATH=D4000:T; < 200 OK;% back 4000; < //A JOB", "", " > INPUT; < 240 Begun;"),
    ("server error rje.data-direction", READING, "back 4000; < //A JOB; % more; fin >", ">", "<"),
    ("client error rje.data-code", READING, "back 4000; <% //A JOB CLASS=A^; fin <", "e", "="),
    ("server error rje.data-form", UCSB, "> OUT=4001:N; < 200 OK; back 4001; 33* >= ab%; fin >", "^", "cd"),
    ("client warning rje.data-form", READING, "back 4000; <= //A JOB%", "~", "^"),
    ("server error rje.data-framing", FTP, "APPEND call 4100; <x % 0001 31 02 0000; fin <", "05", "01"),
    ("client warning rje.record-length", UCSB, "> OUT=1; < 200 OK; > INPATH=4000; < 200 OK; > INPUT; back 4000; %* <= x; fin <", "81", "160"),
    ("client warning rje.record-length", READING, "back 4000; %* <= x; < ", "81", "80"),
    ("server error rje.carriage-control", UCSB, "> OUT=4001; < 200 OK; back 4001; >= %; 132* >= x", "2", "1"),
    ("server error rje.ftp-login", FTP, "back 9; 400* <= x; fin <; on 1; > USER ann; < 330 More; > PASS %; < 230 In; APPEND", "other", "pw"),
    ("server warning rje.ftp-file", FTP, "> USER ann; < 330 More; > PASS pw; < 230 In; > TYPE P; > STRU R; > MODE B; > APPE %", "LIST", "list"),
    ("server error rje.ftp-command", FTP, "> TYPE P; > STRU R; > MODE B; > % list", "STOR", "APPE"),
    ("server error rje.ftp-parameters", FTP, "> TYPE %; > STRU R; > MODE H; > APPE list", "E", "P"),
    ("server error rje.ftp-order", UCSB, "> OUT=1/list; < 200 OK; back 3; < 300 FTP; > USER ann; %; APPEND", "> TYPE P; > BYTE 8", "> BYTE 8"),
    ("server warning rje.restart-markers", FTP, "APPEND call 4100; 300* <x 01 0001 20; <x %; 300* <x 01 0001 20", "00 0000", "04 0001 31"),

    ("server warning rfc740.greeting", "call 73;", "< NRJ876I %; > SIGNON ANN", "HELLO", "READY"),
    ("server error rfc740.line-end", ON, "<= NEWS%", "~", "^"),
    ("client note rfc740.line-length", ON, ">= MSG ; %* >= x; > ", "130", "129"),
    ("client error rfc740.signon-first", READY, "> %; > STATUS", "STATUS", "SIGNON ANN"),
    ("client error rfc740.terminal-id", READY, "> SIGNON %", "NINECHARS", "EIGHTCHR"),
    ("client warning rfc740.unknown-command", ON, "> %", "STATS", "STATUS"),
    ("client error rfc740.after-signoff", ON, "> %; < RJS751I SOON; > STATUS", "SIGNOFF", "ALERT"),
    ("client error rfc740.channel-before-signon", READY, "%call 40003; fin <; on 0; < REFUSED", "", "> SIGNON ANN;"),
    ("client error rfc740.channel-before-signon, server error rfc740.served-before-signon", READY, "%call 40003; <r 0 c4 JOB     ,; on 0; fin >", "", "> SIGNON ANN;"),
    ("server warning rfc740.signon-time", READY, "wait %; > SIGNON ANN; < RJS750I ON", "240", "170"),
    ("server warning rfc740.idle-reader", READER, ">r 0 c3 A; wait %; >x FE", "400", "290"),
    ("server warning rfc740.signoff-cuts-output", PRINTER, "on 0; > SIGNOFF; on 1;% fin <", "", " <x FE;"),
    ("client error rfc740.direction", PRINTER, "%r 1 c4 1A", ">", "<"),
    ("client error rfc740.header", READER, ">x FF 00 0000 00000018 % C3 01 41", "01", "00"),
    ("client error rfc740.header", READER, ">r 0 c3 A; >x % 00 0001 00000018 00 C3 01 41; >r 2 c3 A; fin >", "FD", "FF"),
    ("client error rfc740.sequence", READER, ">r 0 c3 A; >r % c3 A; >r 2 c3 A", "2", "1"),
    ("client error rfc740.sequence", READER, ">r % c3 A", "1", "0"),
    ("client error rfc740.transaction-size", READER, ">x FF 00 0000 %; 434* >x C3 00", "00001B40 00 C3 02 4142", "00001B38 00 C3 01 41"),
    ("client error rfc740.length", READER, ">x FF 00 0000 000000% 00 C3 02 4142; >r 1 c3 A; >x FE", "04", "20"),
    ("client error rfc740.length", READER, ">x FF 00 0000 000000% 00 C3 02 4142; >r 1 c3 A; >x FE", "18", "20"),
    ("client error rfc740.length", READER, ">x FF 00 0000 000000% 00 C3 02 4142; >r 1 c3 A; >x FE", "30", "20"),
    ("client error rfc740.length", READER, ">x FF 00 0000 000000% 00 C3 02 4142 FE; fin >", "F0", "20"),
    ("client error rfc740.filler", READER, ">x FF 08 0000 00000018 00 C3 01 41 % FE", "01", "00"),
    ("client warning rfc740.filler-size", READER, ">x FF % 0000 00000018 00 C3 01 41 00", "04", "08"),
    ("server note rfc740.server-filler", PRINTER, "<x FF % FE", "08 0001 00000018 00 C4 01 20 00", "00 0001 00000018 00 C4 01 20"),
    ("client note rfc740.empty", READER, ">x FF 00 0000 00000018 00 83 % 00", "C0", "C1"),
    ("client error rfc740.op-code", READER, ">r 0 % A; >r 1 c3 A", "43", "c3"),
    ("client error rfc740.device", READER, ">r 0 % A|B", "cb", "c3"),
    ("client error rfc740.string-code", READER, ">x FF 00 0000 00000020 00 83 % 41 00", "01", "81"),
    ("client error rfc740.card-length", READER, ">x FF 00 0000 00000028 00 83 DF DF % 00", "D3", "D2"),
    ("server error rfc740.print-length", ON, "call 40003; <x FF 00 0000 00000090 00 84 81 41 C7 81 2C 00 84 DFDFDFDFDFDFDFDF % 00", "C8", "C7"),
    ("server error rfc740.mixed-format", PRINTER, "<x FF 00 0001 00000018 00 %", "84 C1 00", "C4 01 20"),
    ("server error rfc740.job-name", ON, "call 40003; <r 0 c4 %|1PAGE", "1PAGE ONE", "JOB     ,ID"),
    ("server error rfc740.carriage-control", PRINTER, "<r 1 c4 %PAGE", "D", "C"),
    ("server warning rfc740.carriage-control", PRINTER, "<x FF 00 0001 000000%", "10 00 C4 00", "18 00 C4 01 20"),
    ("client warning rfc740.charset", READER, ">x FF 00 0000 00000028 00 C3 03 %", "D1D6C2", "4A4F42"),
    ("client error rfc740.after-end", READER, ">x FE %; fin >", "FE", ""),

    ("client error rfc114.descriptor", ID, ">x 44 41 00 00 00 0000% 00 414243; <t +A; >t DA b; <t +A", "08", "18"),
    ("client warning rfc114.nul", ID, ">x 44 41 00 00 % 000008 00 41", "07", "00"),
    ("server note rfc114.unaligned", ID, ">t RA a; <t >A; <x 2A 41 37 % 00 000007 00 82", "00", "01"),
    ("client error rfc114.transaction-type", ID, ">t %A a; <t -S T", "Z", "D"),
    ("server warning rfc114.transaction-type", ID, ">t RA a; <t >A; <t %A b; <t .A c; <t +A", "'", ","),
    ("client error rfc114.sender", ID, ">t DA a; %t +A", ">", "<"),
    ("client error rfc114.identify-first", "call 3;", "%>t DA a; <t -S I", "", ">t IA ann;"),
    ("server warning rfc114.identify-answered", ID, "%>t DA a; <t +A", "<t +A;", ""),
    ("client error rfc114.overlap", ID, ">t DA a;%", " >t DA b; <t +A; <t +A", " <t +A; >t DA b; <t +A"),
    ("server error rfc114.sequence", ID, ">t RA a;% <t *A b; <t +A", "", " <t >A;"),
    ("server error rfc114.sequence", ID, ">t RA a; <t -S F; >t RA b;% <t +A", "", " <t >A; <t *A c;"),
    ("server error rfc114.sequence", ID, ">t RA a;% <t +A; fin >", "", " <t >A; <t *A c;"),
    ("client error rfc114.sequence", ID, ">t SA a;%", " >t *A b; <t <A; <t +A", " <t <A; >t *A b; <t +A"),
    ("server error rfc114.file-grammar", ID, ">t RA a; <t >A; <t #A h;% <t .A c; <t +A", "", " <t ,A b;"),
    ("client error rfc114.request-type", ID, ">t D% a", "B", "E"),
    ("client error rfc114.pathname", ID, ">t NA a%", "", "\x1db"),
    ("client error rfc114.pathname", ID, "%>t RA", "", ">t OA a; <t +A;"),
    ("server error rfc114.data-type", ID, ">t RA a; <t >A; <t *% b", "U", "U\x08"),
    ("server warning rfc114.data-count", ID, ">t RA a; <t >A; <t *FI %", "abc", "abcd"),
    ("server error rfc114.parity", ID, ">t RA a; <t >A; <t *AE %", "C", "A"),
    ("server error rfc114.status", ID, ">t RA a; <t -S %", "Z", "F"),
    ("server note rfc114.unexpected-data", ID, ">t DA a; <t +A%", " done", ""),
];

fn findings(capture: &[u8]) -> String {
    let run = rjescope("check - --format jsonl", capture);
    let found: Vec<_> = run.json().into_iter().filter(|line| line["type"] == "finding").collect();
    assert_eq!(
        run.code,
        i32::from(column(&found, "severity").contains(&"error".to_owned())),
        "{}",
        run.err
    );
    found
        .iter()
        .map(|finding| {
            ["by", "severity", "rule"].map(|key| finding[key].as_str().unwrap()).join(" ")
        })
        .collect::<Vec<_>>()
        .join(", ")
}

#[test]
fn each_fault_gives_its_findings_and_its_lawful_neighbour_none() {
    let mut wrong = Vec::new();
    for (expected, start, rest, broken, lawful) in CASES {
        let script = format!("{start}{}", rest.replace("APPEND", APPEND));
        for (variant, expected) in [(broken, *expected), (lawful, "")] {
            let found = findings(&play(&script, variant));

            if found != expected {
                wrong.push(format!(
                    "{}\n  expected [{expected}], found [{found}]",
                    rest.replace('%', variant)
                ));
            }
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

#[test]
fn the_finding_for_bare_returns_shows_no_password() {
    let capture = play(&format!("{HI} >= USER ann\rPASS sesame\rBYE\r; fin >"), "");
    let run = rjescope("check -", &capture).ok();
    assert!(run.out.contains("CR alone") && !run.out.contains("sesame"), "{}", run.out);
}

#[test]
fn every_rule_has_a_case() {
    let rules = column(&rjescope("rules --format jsonl", b"").ok().json(), "rule");
    assert!(rules.len() > 80);
    for rule in rules {
        assert!(CASES.iter().any(|case| case.0.ends_with(&rule)), "{rule} has no case");
    }
}

#[test]
fn lawful_aborts_and_oddities_draw_nothing() {
    for script in [
        format!(
            "{ID} >t RA a; <t >A; <t ,A b; >t -A; >t DA c; <t .A d; <t +A; <t +A; >t DA e; <t +A"
        ),
        format!(
            "{ID} >t SA a; <t <A; >t ,A b; <t -S E; >t ,A c; >t .A d; >t DA e; <t -S I; <t -S I; <t +A"
        ),
        format!(
            "{ID} >t EA a; <t <A; >t *A b; <t >A; <t *A c; <t +A; >t SA d; <t <A; >x 2A 41 00 00 00 000800 00 41; fin >"
        ),
        format!(
            "{READER} >r 0 c3 A; >x FF 00 0001 00000100 00 C3 09 41; fin >; call 40002; >r 0 c3 A; >x FE"
        ),
        format!("{ID} >t SA a; <t <A; >t ,A b; >t .A c; <t -S E; >t DA d; <t -S I; <t +A"),
        format!("{ID} >t DA a; <t +A; >t DA b; <t -S O; <t +A"),
        format!(
            "{READY} > SIGNON BAD; > SIGNON ANN; < RJS307I NO; < RJS750I ON; call 40003; <r 0 c4 JOB     ,; on 0; fin >"
        ),
        format!("{R725} > OUTPUT J1; < 261 Ready; > ABORT; < 226 Done; > BYE; < 221 Bye"),
        format!("{PRINTER} fin >; fin <; on 0; > SIGNOFF"),
        format!("{IN} < 261 Job OLD1 completed; > STATUS; fin >; fin <"),
        format!(
            "{IN} > INPUT=4000; < 240 Begun; < 501 A card is wrong; > BYE; < 232 Later; < 260 Job queued; < 260 Job queued; < 231 Bye"
        ),
        format!(
            "{R725} > SCHED; < 125 Go; < 360 JOB J1 submitted; < 226 Closed; > REINIT; < 120 Soon; < 220 Hi; > STATUS; < 530 Who"
        ),
    ] {
        assert_eq!(findings(&play(&script, "")), "", "{script}");
    }
}
