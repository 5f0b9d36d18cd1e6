//! File formats, link layers and bad input.

use std::io::{BufRead, BufReader, Write};

use crate::support::process::Process;
use crate::support::wire::{HOST, USER, Wire, ipv4, pcap};
use crate::support::{column, command, connections, events, hex, pick, rjescope};

pub fn session() -> Wire {
    Wire::dialogue(5, "< 300 Hi\n> USER ann\n< 230 In")
}

#[track_caller]
pub fn assert_whole(capture: &[u8]) {
    assert_eq!(column(&events(capture), "text"), ["Hi", "USER ann", "In"]);
}

fn ipv6(ip: &[u8], next: u8, headers: &[u8]) -> Vec<u8> {
    let address = |at: usize| [&[0xfd; 12], &ip[at..at + 4]].concat();
    let length = (headers.len() + ip.len() - 20) as u16;
    [
        &[0x60, 0, 0, 0][..],
        &length.to_be_bytes(),
        &[next, 64],
        &address(12),
        &address(16),
        headers,
        &ip[20..],
    ]
    .concat()
}

#[test]
fn every_link_layer_gives_the_same_dialogue() {
    let macs = "020000000001 020000000002";
    for (link, header) in [
        (0, "02000000".to_owned()),
        (108, "00000002".into()),
        (12, "".into()),
        (14, "".into()),
        (228, "".into()),
        (9, "ff03 0021".into()),
        (113, "0000 0304 0006 0000000000000000 0800".into()),
        (276, "0800 0000 00000001 0304 00 06 0000000000000000".into()),
        (1, format!("{macs} 0800")),
        (1, format!("{macs} 88a8 0005 8100 0007 0800")),
        (1, format!("{macs} 8847 00010040 00020140")),
        (1, format!("{macs} 8864 1100 0001 0000 0021")),
    ] {
        // The zeros are padding.
        assert_whole(&pcap(
            link,
            session().packets.iter().map(|ip| [&hex(&header), ip, &[0; 6][..]].concat()),
        ));
    }
}

#[test]
fn tunnels_and_ipv6_are_seen_through() {
    let wrap = |protocol, header: &'static str| {
        move |ip: &Vec<u8>| ipv4(HOST, USER, protocol, &[&hex(header)[..], ip].concat())
    };
    let packets = session().packets;
    assert_whole(&pcap(101, packets.iter().map(wrap(4, ""))));
    assert_whole(&pcap(101, packets.iter().map(wrap(47, "3000 0800 00000001 00000002"))));
    assert_whole(&pcap(
        101,
        packets
            .iter()
            .map(wrap(17, "1234 12b5 0000 0000 08000000 00000100 020000000001 020000000002 0800")),
    ));
    let six = pcap(
        229,
        packets.iter().map(|ip| ipv6(ip, 0, &hex("3c00 000000000000 0600 000000000000"))),
    );
    assert_whole(&six);
    assert_eq!(connections(&six)[0]["server"], "[fdfd:fdfd:fdfd:fdfd:fdfd:fdfd:a00:2]:5");
}

#[test]
fn fragments_come_together_in_any_order() {
    let pieces = |ip: Vec<u8>| {
        let piece = |place: u16, bytes: &[u8]| {
            let mut fragment =
                ipv4(ip[12..16].try_into().unwrap(), ip[16..20].try_into().unwrap(), 6, bytes);
            fragment[6..8].copy_from_slice(&place.to_be_bytes());
            fragment
        };
        [piece(2, &ip[36..]), piece(0x2000, &ip[20..36])]
    };
    let mut packets: Vec<_> = session().packets.into_iter().flat_map(pieces).collect();
    assert_whole(&pcap(101, packets.clone()));
    packets.pop();
    rjescope("dissect -", &pcap(101, packets)).says(0, "1 IP datagram dropped");
}

#[test]
fn a_vlan_is_part_of_a_connection_s_identity() {
    let tagged = |ip: Vec<u8>| {
        ["0001", "0002"].map(|vlan| {
            [hex(&format!("020000000001 020000000002 8100 {vlan} 0800")), ip.clone()].concat()
        })
    };
    assert_eq!(
        column(
            &connections(&pcap(1, session().packets.into_iter().flat_map(tagged))),
            "client_bytes"
        ),
        ["10", "10"]
    );
}

pub fn block(kind: u32, big: bool, words: &[u32], rest: &[u8]) -> Vec<u8> {
    let order = |word: &u32| if big { word.to_be_bytes() } else { word.to_le_bytes() };
    let mut body: Vec<u8> = words.iter().flat_map(order).chain(rest.iter().copied()).collect();
    body.resize(body.len().next_multiple_of(4), 0xee);
    let length = order(&(body.len() as u32 + 12));
    [&order(&kind)[..], &length, &body, &length].concat()
}

#[test]
fn pcapng_sections_keep_their_own_order_interfaces_and_clocks() {
    let packets = session().packets;
    let section =
        |big| block(0x0a0d_0d0a, big, &[0x1a2b_3c4d, if big { 0x10000 } else { 1 }, !0, !0], &[]);
    let mut file =
        [section(false), block(1, false, &[1, 0], &[]), block(1, false, &[101, 0], &[])].concat();
    for packet in &packets[..4] {
        file.extend(block(
            6,
            false,
            &[1, 0, 1_500_000, packet.len() as u32, packet.len() as u32],
            packet,
        ));
    }
    // Ticks of 1/1024 second, counted from 100 seconds.
    file.extend(
        [
            section(true),
            block(
                1,
                true,
                &[101 << 16, 0],
                &hex("0009 0001 8a000000 000e 0008 0000000000000064 0000 0000"),
            ),
        ]
        .concat(),
    );
    file.extend(block(
        6,
        true,
        &[0, 0, 256, packets[4].len() as u32, packets[4].len() as u32],
        &packets[4],
    ));
    file.extend(block(0x1234, true, &[], b"unknown"));
    file.extend(block(3, true, &[packets[5].len() as u32], &packets[5]));
    assert_whole(&file);
    assert_eq!(column(&events(&file), "time"), ["1.5", "100.25", "100.25"]);
    assert_eq!(column(&events(&file), "frame"), ["4", "5", "6"]);
}

#[test]
fn gzip_is_known_by_its_content_and_may_be_cut() {
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::none());
    gzip.write_all(&session().pcap()).unwrap();
    let gzip = gzip.finish().unwrap();
    assert_whole(&gzip);
    assert!(
        rjescope("dissect -", &gzip[..gzip.len() - 20]).says(0, "cut short").out.contains("230 In")
    );
}

#[test]
fn a_cut_file_yields_all_before_the_cut() {
    let file = session().pcap();
    let run = rjescope("dissect - --format jsonl", &file[..file.len() - 3 * 56 - 4])
        .says(0, "cut short at byte 322, after 5 whole packets");
    assert_eq!(column(&run.json(), "text"), ["Hi", "USER ann"]);
}

#[test]
fn a_damaged_file_yields_all_before_the_damage_and_fails() {
    let file = [session().pcap(), vec![0xff; 40]].concat();
    assert!(rjescope("dissect -", &file).says(2, "damaged at byte 554").out.contains("230 In"));
}

#[test]
fn what_is_no_capture_gets_advice() {
    rjescope("dissect -", b"").says(2, "empty");
    rjescope("dissect README.md", b"").says(2, "it is text");
    rjescope("dissect -", &hex("504b030400")).says(2, "unzip -p");
    rjescope("dissect -", &hex("0001020304")).says(2, "editcap");
    rjescope("dissect missing.pcap", b"").says(2, "cannot open missing.pcap");
    rjescope("dissect captures", b"").says(2, "cannot read captures");
    rjescope("dissect -", &pcap(1, [])).says(0, "no packets");
    rjescope("dissect -", &pcap(117, [vec![0; 30]])).says(0, "1 packet of link type 117 (pflog)");
    rjescope("dissect -", &Wire::dialogue(80, "> GET / HTTP/1.0").pcap()).says(0, "--decode-as");
}

#[test]
fn a_slow_pipe_is_printed_as_it_arrives() {
    let mut process = Process::spawn(&mut command(&["dissect", "-", "--format", "jsonl"]));
    let mut stdin = process.take_stdin();
    for byte in &session().pcap()[..330] {
        stdin.write_all(&[*byte]).unwrap();
    }

    let mut lines = BufReader::new(process.take_stdout()).lines();
    assert!(lines.nth(1).unwrap().unwrap().contains("USER ann"));
    drop(stdin);
    assert_eq!(process.wait(), 0);
}

#[test]
fn the_snap_length_leaves_a_gap() {
    let mut file = Wire::dialogue(5, "< 300 Hello there\n> USER ann").pcap();
    // The fourth packet keeps 7 of its 17 bytes.
    let header = 24 + 3 * 56;
    file[header + 8] -= 10;
    file.drain(header + 16 + 47..header + 16 + 57);
    let found = events(&file);
    assert_eq!(column(&found, "type"), ["fragment", "gap", "rje.command"]);
    assert_eq!(pick(&found, "gap", "bytes"), ["10"]);
    rjescope("dissect -", &file).says(0, "1 packet cut by a snap length of 47 bytes");
}

#[test]
fn a_hex_dump_is_sent_to_text2pcap() {
    for dump in [
        "000000 02 00 00 00 00 01 02 00 00 00 00 02 08 00 45 00\n",
        "12:00:00.0 IP a.1 > b.5: tcp 0\n\t0x0000:  4500 0028 0007 0000 4006 0000 0a00 0001\n",
        "00000000: 4500 0028 0007 0000 4006 0000 0a00 0001  E..(....@.......\n",
    ] {
        rjescope("dissect -", dump.as_bytes()).says(2, "text2pcap");
    }
}

#[test]
fn text_around_a_capture_is_named() {
    let banner = "\x1b[1mWelcome\x1b[0m\r\n\r\ntcpdump: listening on eth0\n".as_bytes();
    let pcapng = rjescope("annotate - -o -", &session().pcap()).ok().bytes;

    for capture in [session().pcap(), pcapng] {
        let file = [banner, &capture].concat();
        assert_whole(&file);
        let run =
            rjescope("check -", &file).says(0, "46 bytes of text before the capture's header");
        assert!(run.err.contains("Welcome") && !run.err.contains('\x1b'), "{}", run.err);

        let file = [&capture, &b"9 packets captured\n"[..]].concat();
        rjescope("dissect -", &file).says(2, "there is text where a packet should be");
    }
}

#[test]
fn annotate_keeps_the_input_s_comments_and_interfaces() {
    for big in [false, true] {
        let option = |code: u16, text: &str| {
            let order = if big { u16::to_be_bytes } else { u16::to_le_bytes };
            let mut bytes = [&order(code), &order(text.len() as u16), text.as_bytes()].concat();
            bytes.resize(bytes.len().next_multiple_of(4), 0);
            bytes
        };
        let first_half = |number: u32| if big { number << 16 } else { number };

        let section = [0x1a2b_3c4d, first_half(1), !0, !0];
        let mut file = block(0x0a0d_0d0a, big, &section, &option(1, "the night run"));
        for name in ["idle0", "tap7"] {
            file.extend(block(1, big, &[first_half(101), 0], &option(2, name)));
        }
        for (index, mut packet) in session().packets.into_iter().enumerate() {
            let length = packet.len() as u32;
            packet.resize(packet.len().next_multiple_of(4), 0);
            packet.extend(option(1, &format!("mine {index}")));
            file.extend(block(6, big, &[1, 0, 0, length, length], &packet));
        }

        let copy = rjescope("annotate - -o -", &file).ok();
        for option in [
            "\x01\0\x0d\0the night run",
            "\x02\0\x05\0idle0",
            "\x02\0\x04\0tap7",
            "\x01\0\x06\0mine 4",
            "USER ann",
        ] {
            assert!(copy.out.contains(option), "{option:?}");
        }
        assert_whole(&copy.bytes);
        assert_eq!(rjescope("annotate - -o -", &copy.bytes).ok().bytes, copy.bytes);
    }
}
