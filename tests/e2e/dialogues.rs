//! Whole sessions with their data connections, and snapshots of how they read.

use crate::support::wire::{Wire, ebcdic, rfc114, transaction};
use crate::support::{column, connections, events, hex, pick, rjescope};

pub const LOG_ON: &str = "< 300 Hi\n> USER ann\n< 330 More\n> PASS sesame\n< 230 In\n";

pub fn rfc360() -> Wire {
    let mut wire = Wire::default();
    let control = wire.call(5);
    wire.talk(
        control,
        &format!(
            "{LOG_ON}> OUT puncher = (S)HOSTB:NE/my.punch\n< 200 OK\n> INPUT=4000\n< 240 Reading"
        ),
    );
    let (_, reader) = wire.call_back(4000);
    wire.send(
        reader,
        "NET OUTPASS = ses\r\nNET+ame\r\nNET OUT = 40\r\nNET+01\r\n//A JOB ,PASSWORD=sesame\r\n",
    );
    wire.close(reader);
    wire.talk(control, "< 260 Job A1 accepted\n> STATUS A1\n< 000 It is noon\n< 161 A1 runs\n<     class B\n> SKIP 5 A1\n< 203 Done\n> BYE\n< 231 Bye");
    wire.close(control.1);
    let (printer, _) = wire.call_back(4001);
    wire.send(printer, "\x0cPAGE 1\r\n\r\nDONE\r\n");
    wire.close(printer);
    wire
}

/// The deck comes by the FTP of 1972, in blocks.
pub fn rfc407() -> Wire {
    let mut wire = Wire::default();
    let control = wire.call(5);
    wire.talk(control, &format!("{LOG_ON}> INPUT=O12:E/deck"));
    let ftp = wire.call_back(3);
    wire.talk(ftp, "< 300 FTP\n> USER ann\n< 230 In\n> BYTE 8\n< 200 OK\n> TYPE E\n< 200 OK\n> STRU R\n< 200 OK\n> MODE B\n< 200 OK");
    wire.talk(ftp, "> SOCK 4100\n< 200 OK\n> RETR deck\n< 255 SOCK 77\n< 250 Started");
    wire.talk(control, "< 240 Reading");
    let (data, _) = wire.call(4100);
    wire.send(
        data,
        [hex("01 0007"), ebcdic("//A JOB"), hex("04 0002 3130 00 0001 61 01 0001 61 02 0000")]
            .concat(),
    );
    wire.close(data);
    wire.talk(ftp, "< 252 Done\n> BYE\n< 231 Bye");
    wire.close(ftp.1);
    wire.talk(control, "< 260 Job A1 accepted\n< 261 Job A1 completed\n> BYE\n< 231 Bye");
    wire.close(control.1);
    wire
}

pub fn rfc477() -> Wire {
    let mut wire = Wire::default();
    let control @ (client, server) = wire.call(5);
    wire.talk(control, "< 300 UCSB RJS (VER. 1) TTY 3.\n> SYNTAX");
    for (end, bytes) in [
        (server, &b"#"[..]),
        (client, b"\x84logx\x01in ann sesame 12."),
        (server, b"login ann sesame 12.\r\nUSER ANN OWNS REMOTE TERMINAL 4.\r\n#"),
        (client, b"junk\x18SOU\x1bA1 (bo,sesame,) X41:T/a.b?\r\n"),
        (server, b"\r\n#"),
        (client, b"PRINT A1 wrong\x16(D).\r\n$dm 4,'It''s up.'\r\n"),
        (server, b"$*10.15.30 JOB 12 A1 AW EXEC A PRIO 9\r\n"),
        (client, b"DISCONNECT."),
        (server, b"TTY 3 IS DISCONNECTED.\r\n"),
    ] {
        wire.send(end, bytes);
    }
    wire.close(server);
    wire
}

pub fn rfc725() -> Wire {
    let mut wire = Wire::default();
    let control = wire.call(5);
    wire.talk(control, "< 220 Hi\n> USER ann\n< 331 More\n> PASS sesame\n< 230 In\n> SCHED INPUT\n> //A JOB\n> BYE\n> .\n< 360 JOB A1 submitted");
    wire.talk(control, "< 260 JOB A1 has completed\n> STATUS A1\n< 216-A1\n< 234 pages\n< 216 done\n> OUTDEF A1 TELNET\n< 200 OK");
    wire.talk(control, "> OUTPUT A1\n< 261 Ready\n>\n< 100 CONTINUE\n< .\n< 226 Sent\n> MODE C\n< 200 OK\n> STRU R\n< 200 OK");
    wire.talk(control, "> OUTDEF A1 255, 4002\n< 225 Open\n> OUTPUT A1 DISCARD\n< 125 Sending");
    let (printer, _) = wire.call_back(4002);
    wire.send(printer, hex("02 4142 C5 84 2A 00 C0"));
    wire.close(printer);
    wire.talk(control, "< 226 Sent\n> BYE\n< 221 Bye");
    wire.close(control.1);
    wire
}

pub fn rfc740() -> Wire {
    let mut wire = Wire::default();
    let console = wire.call(71);
    wire.talk(console, "< NRJ876I NETWORK REMOTE JOB SERVICE READY S=40000\n> SIGNON ANN,PASSWORD=sesame\n< RJS750I TERMINAL ANN HAS SIGNED ONTO RJS");
    let (reader, _) = wire.call(40002);
    wire.send(reader, transaction(0, 0xc3, &[&ebcdic("//A JOB ,PASSWORD=SESAME")]));
    wire.send(reader, hex("FF 10 0001 00000040 00 83 82 C1C2 C5 E4 5C 00 0000 FE"));
    wire.close(reader);
    wire.talk(
        console,
        "< RJS534I JOB A ACCEPTED BY RJS - 0000002\n< **CARDS READ\n> STATUX\x08S\tJOBS",
    );
    let (_, printer) = wire.call(40003);
    wire.send(
        printer,
        [transaction(0, 0xc4, &[&ebcdic("A       ,ID"), &ebcdic("1PAGE 1"), b""]), vec![0xfe]]
            .concat(),
    );
    wire.close(printer);
    let (_, punch) = wire.call(40005);
    wire.send(
        punch,
        [transaction(0, 0xc5, &[&ebcdic("A       ,ID"), &[2, 0xfe, 0xff, 0]]), vec![0xfe]].concat(),
    );
    wire.close(punch);
    wire.talk(console, "> SIGNOFF\n< NRJ898I SIGNOFF ACCEPTED");
    wire.close(console.1);
    wire
}

pub fn rfc114_session() -> Wire {
    let mut wire = Wire::default();
    let (client, server) = wire.call(3);
    wire.send(client, [rfc114("IA", b"ann"), rfc114("RA", b"\x11DSK\x1fann\x1fnotes")].concat());
    wire.send(server, [rfc114(">A", b""), hex("2C 41 37 03 00 000015 00 830A18")].concat());
    wire.send(server, [rfc114(".FI", &hex("C276A000")), rfc114("+A", b"")].concat());
    wire.send(client, rfc114("NA", b"notes\x1dold"));
    wire.send(server, rfc114("-S", b"A"));
    wire.close(client);
    wire
}

pub fn all() -> [(&'static str, Wire); 6] {
    [
        ("rfc360", rfc360()),
        ("rfc407", rfc407()),
        ("rfc477", rfc477()),
        ("rfc725", rfc725()),
        ("rfc740", rfc740()),
        ("rfc114", rfc114_session()),
    ]
}

#[test]
fn each_protocol_reads_well() {
    for (name, wire) in all() {
        insta::assert_snapshot!(
            format!("{name}_text"),
            rjescope("dissect -", &wire.pcap()).ok().out
        );
        insta::assert_snapshot!(
            format!("{name}_jsonl"),
            rjescope("dissect - --format jsonl --stable", &wire.pcap()).ok().out
        );
    }
}

#[test]
fn direct_sockets_carry_all_six_attribute_forms() {
    for (attributes, card, line) in [
        ("T", "//A JOB\r\n".to_owned(), "DONE\r\n".to_owned()),
        ("N", format!("{:80}", "//A JOB"), format!("{:132}", "DONE")),
        ("A", format!(" {:80}", "//A JOB"), format!("1{:132}", "DONE")),
    ] {
        for code in ["", "E"] {
            let bytes = |text: &str| {
                if code == "E" { ebcdic(&text.repeat(2)) } else { text.repeat(2).into_bytes() }
            };
            let mut wire = Wire::default();
            let control = wire.call(5);
            wire.talk(control, &format!("{LOG_ON}> INPATH=D4000:{attributes}{code}\n< 200 OK\n> OUT=HFA1:{attributes}{code}\n< 200 OK\n> INPUT"));
            let (_, reader) = wire.call_back(4000);
            wire.send(reader, bytes(&card));
            let (printer, _) = wire.call_back(4001);
            wire.send(printer, bytes(&line));
            let found = events(&wire.pcap());
            let [card, line] = [&card, &line].map(|text| text.trim_end_matches("\r\n"));
            assert_eq!(pick(&found, "rje.record", "text"), [card, card, line, line]);
            assert_eq!(
                pick(&found, "rje.record", "from"),
                ["client", "client", "server", "server"]
            );
            assert_eq!(pick(&found, "rje.record", "session"), ["0"; 4]);
        }
    }
}

#[test]
fn a_refused_pathname_announces_nothing_and_a_mapping_finds_a_tip_port() {
    let mut wire = Wire::default();
    let control = wire.call(5);
    wire.talk(control, &format!("{LOG_ON}> OUT=4001\n< 501 No\n> OUT=PORT 7\n< 200 OK\n> BYE"));
    for port in [4001, 4002] {
        let (printer, _) = wire.call_back(port);
        wire.send(printer, "DONE\r\n");
    }
    assert_eq!(column(&connections(&wire.pcap()), "role"), ["control", "null", "null"]);
    let mapped =
        rjescope("connections - --format jsonl --host ,H70002=4002", &wire.pcap()).ok().json();
    assert_eq!(column(&mapped, "role"), ["control", "null", "printer"]);
}

#[test]
fn the_file_name_joins_an_ftp_dialogue_to_the_right_session() {
    let mut wire = Wire::default();
    for name in ["one", "two"] {
        let control = wire.call(5);
        wire.talk(control, &format!("{LOG_ON}> OUT=:T/{name}\n< 200 OK\n> BYE\n< 231 Bye"));
        wire.close(control.1);
    }
    let ftp = wire.call_back(2121);
    wire.talk(ftp, "< 220 FTP\n> USER ann\n< 230 In\n> PASV\n< 227 (10,0,0,1,16,0)");
    let (data, _) = wire.call_back(4096);
    wire.talk(ftp, "> APPE one\n< 150 Go");
    wire.send(data, "DONE\r\n");
    assert_eq!(column(&connections(&wire.pcap()), "session"), ["0", "1", "0", "0"]);
    assert_eq!(pick(&events(&wire.pcap()), "rje.record", "device"), ["printer"]);
}
