//! What a frame shows: its columns, its expert info, and the bytes that its fields light.

use std::fs;

use regex_lite::Regex;

use super::{Home, PLUGIN, sample};
use crate::support::hex;
use crate::support::wire::{ACK, Wire, pcap, transaction};

const LOG_ON: &str = "< 300 Hi\n> USER ann\n< 230 In";
/// The IP and the TCP header of a [`Wire`]'s packets.
const HEADERS: usize = 40;

/// The position and the bytes that each `field` lights.
fn lit(pdml: &str, field: &str) -> Vec<(usize, Vec<u8>)> {
    let item = format!(r#"name="{field}" .* pos="(\d+)" .* value="(\w*)""#);
    let item = Regex::new(&item).unwrap();
    let found = item.captures_iter(pdml);
    found.map(|found| (found[1].parse().unwrap(), hex(&found[2]))).collect()
}

#[track_caller]
pub fn assert_unchanged(home: &Home, capture: &[u8]) {
    let plain = Home::new();
    fs::remove_file(plain.path(PLUGIN)).unwrap();

    for arguments in ["-P -V -x", "-2 -P -V -x"] {
        assert!(home.tshark(capture, arguments) == plain.tshark(capture, arguments), "{arguments}");
    }
}

#[test]
#[ignore = "needs tshark"]
fn a_filter_finds_the_frame_of_a_reply_in_one_pass_and_in_two() {
    let home = Home::new();
    let filter = r#"rje.reply.code == "464""#;

    // Nothing follows the second capture's reply, so only its end shows that it is whole.
    let mut cut = Wire::default();
    let ends = cut.call(5);
    cut.talk(ends, &format!("{LOG_ON}\n> CANCEL 7\n< 464 No"));

    for passes in ["", "-2"] {
        let found = home.columns(&sample("telnet"), filter, passes);
        assert_eq!(found, ["17 RJE 464 You have no such job"]);
        assert_eq!(home.columns(&cut.pcap(), filter, passes), ["8 RJE 464 No"]);
    }

    // A read filter renumbers the frames.
    assert_eq!(
        home.columns(&sample("telnet"), filter, "-2 -R rje"),
        ["9 RJE 464 You have no such job"]
    );
}

#[test]
#[ignore = "needs tshark"]
fn the_columns_name_each_protocol_and_its_messages() {
    let home = Home::new();
    let mut lines = Vec::new();
    for name in ["rfc740-ebcdic", "rfc114", "faulty-rje-server"] {
        lines.extend(home.columns(&sample(name), "rje or netrjs or rfc114", "-2"));
    }
    lines.extend(home.columns(&sample("arpanet/rfc407"), "imp", "-c 60"));
    insta::assert_snapshot!(lines.join("\n"));

    // Without a filter, Wireshark builds no tree.
    assert!(home.tshark(&sample("telnet"), "").contains(" RJE 92 464 You have no such job\n"));
}

#[test]
#[ignore = "needs tshark"]
fn one_pass_shows_late_what_only_a_later_frame_reveals() {
    let home = Home::new();
    let capture = Wire::dialogue(4444, "< 300 Hi\n> INPUT\n< 504 Log on\n<    first").pcap();

    let finding = "error[rje.log-on-first]";
    let late_finding = format!("6 RJE 504 Log on | [frame 5] {finding}");
    let one_pass = ["5 RJE [frame 4] 300 Hi | INPUT", &late_finding, "7 RJE first"];
    assert_eq!(home.columns(&capture, "rje", ""), one_pass);
    let two_passes =
        ["4 RJE 300 Hi", &format!("5 RJE INPUT | {finding}"), "7 RJE 504 Log on / first"];
    assert_eq!(home.columns(&capture, "rje", "-2"), two_passes);

    let options = ["-o", "rjescope.options:--decode-as 4444=rfc407", "-c", "4"];
    assert!(home.run(&capture, &options).out.ends_with(" 300 Hi\n"));
}

#[test]
#[ignore = "needs tshark"]
fn one_pass_goes_on_after_a_lost_segment() {
    let mut wire = Wire::default();
    let (client, server) = wire.call(5);
    wire.talk((client, server), LOG_ON);
    wire.miss(client, "STATUS\r\n");
    wire.talk((client, server), "< 160 Idle\n> CANCEL 7\n< 464 No\n> BYE\n< 231 Out");

    let codes = Home::new().tshark(&wire.pcap(), "-T fields -e gap.bytes -e rje.reply.code");
    let codes: Vec<_> = codes.split([',', '\t', '\n']).filter(|code| !code.is_empty()).collect();
    assert_eq!(codes, ["300", "230", "8", "160", "464", "231"]);
}

#[test]
#[ignore = "needs tshark"]
fn the_link_type_is_found_without_wireshark_s_fields() {
    // Apple's header has its length, the type of record, and the link type of what follows.
    let pktap = [hex("6c000000 01000000 65000000"), vec![0; 96]].concat();
    let headers = [
        (0, hex("02000000")),
        (9, hex("ff03 0021")),
        (113, hex("0000 0304 0006 0000000000000000 0800")),
        (276, hex("0800 0000 00000001 0304 00 06 0000000000000000")),
        (258, pktap),
    ];

    let home = Home::new();
    for (link_type, header) in headers {
        let packets = Wire::dialogue(5, LOG_ON).packets;
        let capture = pcap(link_type, packets.iter().map(|packet| [&header[..], packet].concat()));
        assert!(home.tshark(&capture, "-2").contains(" USER ann\n"), "link type {link_type}");
    }
}

#[test]
#[ignore = "needs tshark"]
fn findings_are_expert_info() {
    let home = Home::new();
    let capture = sample("faulty-netrjs-reader");
    let finding = "rfc740.sequence: the client did not start its transaction numbers at 0";

    assert!(home.tshark(&capture, "-q -z expert,error").contains(finding));
    assert_eq!(home.tshark(&capture, "-Y rjescope.error -T fields -e frame.number"), "15\n");
    let pdml = home.tshark(&capture, "-T pdml");
    assert_eq!(lit(&pdml, "finding.rule"), [(68, vec![0, 5])]);

    let allowed = ["-o", "rjescope.options:--allow rfc740.sequence", "-Y", "finding"];
    assert_eq!(home.run(&capture, &allowed).out, "");
}

#[test]
#[ignore = "needs tshark"]
fn fields_light_their_bytes_however_the_segments_fall() {
    let mut wire = Wire::default();
    let (client, server) = wire.call(5);
    wire.talk((client, server), LOG_ON);
    // Two equal messages in a frame; one across frames; and two in frames that swap places.
    wire.send(client, "CANCEL 1\r\nCANCEL 1\r\nCAN");
    wire.send(client, "CEL 22\r\n");
    wire.send(client, "CANCEL 333\r\n");
    wire.send(client, "CANCEL 4444\r\n");
    wire.packets.swap(8, 9);

    let in_frame = |position: usize, job: &str| (HEADERS + position, job.into());
    let in_tab = |position: usize, job: &str| (position, job.into());
    let expected = [
        in_frame(7, "1"),
        in_frame(17, "1"),
        in_tab(7, "22"),
        in_frame(7, "333"),
        in_tab(7, "4444"),
    ];

    let home = Home::new();
    for passes in ["", "-2"] {
        let pdml = home.tshark(&wire.pcap(), &format!("{passes} -T pdml"));
        assert_eq!(lit(&pdml, "rje.command.job"), expected);
    }
}

#[test]
#[ignore = "needs tshark"]
fn fields_light_their_bytes_in_a_transaction_and_over_ncp() {
    let home = Home::new();
    let mut wire = Wire::default();
    let (client, _) = wire.call(40002);
    let bytes = transaction(0, 0xc3, &[b"//A JOB", b"//B", b"//C"]);
    wire.send(client, &bytes[..21]);
    wire.send(client, &bytes[21..]);

    // The tab has the header of 9 bytes, and the two records that are not wholly in the frame.
    let pdml = home.tshark(&wire.pcap(), "-2 -T pdml");
    let records = [(11, "//A JOB"), (20, "//B"), (HEADERS + 4, "//C")];
    assert_eq!(lit(&pdml, "netrjs.record.hex"), records.map(|(at, text)| (at, text.into())));

    // After 42 bytes of headers come the envelope's 12, the leader's 4 and the text's 5.
    let pdml =
        home.tshark(&sample("arpanet/rfc740"), "-Y frame.number==52||frame.number==44 -T pdml");
    assert_eq!(lit(&pdml, "netrjs.console.message_id"), [(63, b"NRJ876I".into())]);
    assert_eq!(lit(&pdml, "rjescope.ncp.data.foreign_host"), [(55, vec![3])]);
    assert_eq!(lit(&pdml, "rjescope.ncp.data.count"), [(60, vec![0, 50])]);
    assert_eq!(lit(&pdml, "rjescope.ncp.command.bits"), [(67, 7016_u32.to_be_bytes().into())]);
}

#[test]
#[ignore = "needs tshark"]
fn a_frame_larger_than_a_pipe_shows_all_its_records() {
    let mut wire = Wire::default();
    let (client, _) = wire.call(40002);
    let cards = [&[b'A'; 78][..]; 10];
    let bytes: Vec<_> = (0..80).flat_map(|number| transaction(number, 0xc3, &cards)).collect();
    wire.segment(client, ACK, &bytes);

    let counts = Home::new().tshark(&wire.pcap(), "-T fields -e netrjs.record.count");
    assert_eq!(counts.trim(), ["78"; 800].join(","));
}

#[test]
#[ignore = "needs tshark"]
fn a_frame_with_too_many_messages_says_so() {
    let mut wire = Wire::default();
    let (client, _) = wire.call(40002);
    let empty_cards = [&b""[..]; 400];
    let bytes: Vec<_> =
        (0..80).flat_map(|number| transaction(number, 0xc3, &empty_cards)).collect();
    wire.segment(client, ACK, &bytes);

    let tree = Home::new().tshark(&wire.pcap(), "-O netrjs");
    assert!(tree.contains("transaction 40: 400 records") && !tree.contains("transaction 79:"));
    assert_eq!(tree.matches("[Further messages are left out").count(), 1);
}

#[test]
#[ignore = "needs tshark"]
fn passwords_stay_masked_in_all_that_the_plugin_adds() {
    let home = Home::new();
    let in_hex = "736573616d65";
    for name in ["telnet", "rfc740", "rfc360", "arpanet/rfc740"] {
        let pdml = home.tshark(&sample(name), "-T pdml");
        assert!(pdml.contains(in_hex), "Wireshark's own fields show it");

        let protocols = pdml.split("<proto name=\"").flat_map(|rest| rest.split("</proto>").next());
        let is_ours =
            |text: &&str| ["rje", "netrjs", "imp"].iter().any(|ours| text.starts_with(ours));
        let added = protocols.filter(is_ours).collect::<String>() + &home.tshark(&sample(name), "");
        assert!(added.contains("******"), "{name}");
        assert!(!added.contains("sesame") && !added.contains(in_hex), "{name}");
    }

    let shown = "-o rjescope.options:--show-secrets -T fields -e rje.command.password";
    assert_eq!(home.tshark(&sample("telnet"), shown).trim(), "sesame");
}

#[test]
#[ignore = "needs tshark"]
fn captured_text_stays_text() {
    let home = Home::new();
    let hostile = "\"]==] os.execute('touch run') $(touch run) `touch run` %s%n\\010 failed x";
    let mut wire = Wire::default();
    let (client, server) = wire.call(5);
    wire.talk((client, server), &format!("{LOG_ON}\n> STATUS\n< 160 {hostile}"));

    let texts = home.tshark(&wire.pcap(), "-T json -e rje.reply.text");
    assert!(texts.contains(&serde_json::to_string(hostile).unwrap()), "{texts}");
    assert!(home.columns(&wire.pcap(), "rje.reply", "").contains(&format!("8 RJE 160 {hostile}")));
    assert!(!home.path("run").exists());

    let mut wire = Wire::default();
    let (client, _) = wire.call(40002);
    wire.send(
        client,
        transaction(0, 0xc3, &[b"//A JOB", b"a\x1b[2J\0\x01\nexpert\terror\t0\t0\tb"]),
    );
    let texts = home.tshark(&wire.pcap(), "-T fields -e netrjs.record.text -e rjescope.error");
    assert_eq!(texts.trim(), "//A JOB,a␛[2J␀␁\\nexpert\\terror\\t0\\t0\\tb");
}

#[test]
#[ignore = "needs tshark"]
fn other_traffic_looks_as_before() {
    let mut wire = Wire::default();
    for (port, script) in [
        (21, "< 220 Ready\n> USER ann\n< 331 More\n> PASS x\n< 230 In\n> QUIT\n< 221 Bye"),
        (23, "< login:\n> ann\n< $"),
        (80, "> GET / HTTP/1.0\n>\n< HTTP/1.0 200 OK\n<"),
    ] {
        let ends = wire.call(port);
        wire.talk(ends, script);
        wire.close(ends.1);
    }
    wire.packets.extend([vec![], vec![0x45; 3]]);

    let home = Home::new();
    assert_unchanged(&home, &wire.pcap());
    let usb = 189;
    assert_unchanged(&home, &pcap(usb, [vec![0; 64]]));
}
