//! Link layers and tunnels, built from their specifications. tshark confirms that they are right.

use std::process::Command;

use crate::captures::{assert_whole, session};
use crate::identity::assert_same_as;
use crate::support::process::run_other;
use crate::support::wire::{HOST, USER, ipv4, pcap};
use crate::support::{hex, rjescope};

const MACS: &str = "020000000001 020000000002";
const WIFI_ADDRESSES: &str = "0000 020000000001 020000000002 020000000003 0000";
const SNAP: &str = "aaaa03000000 0800";
const GRE: u8 = 47;
const UDP: u8 = 17;

fn with(header: &str, rest: &[u8]) -> Vec<u8> {
    [&hex(header), rest].concat()
}

fn udp(port: u16, payload: &[u8]) -> Vec<u8> {
    ipv4(
        HOST,
        USER,
        UDP,
        &with(&format!("c000 {port:04x} {:04x} 0000", payload.len() + 8), payload),
    )
}

fn capture(link: u32, wrap: impl Fn(&[u8]) -> Vec<u8>) -> Vec<u8> {
    pcap(link, session().packets.iter().map(|ip| wrap(ip)))
}

fn nflog(order: fn(u16) -> [u8; 2], ip: &[u8]) -> Vec<u8> {
    let attribute = |kind, value: &[u8]| {
        let mut bytes = [&order(value.len() as u16 + 4), &order(kind), value].concat();
        bytes.resize(bytes.len().next_multiple_of(4), 0);
        bytes
    };
    [
        hex("02 00 0001"),
        attribute(1, &hex("0800 01 00")),
        attribute(10, b"rje:\0"),
        attribute(9, ip),
    ]
    .concat()
}

fn forms() -> Vec<(&'static str, Vec<u8>)> {
    let link = |link, header: String| capture(link, |ip| with(&header, ip));
    let in_udp = |port, header: String| capture(101, |ip| udp(port, &with(&header, ip)));
    let in_gre = |header: String| capture(101, |ip| ipv4(HOST, USER, GRE, &with(&header, ip)));
    let gtp = |flags: &str, options: &str| {
        let length = |ip: &[u8]| hex(options).len() + ip.len();
        capture(101, |ip| {
            udp(2152, &with(&format!("{flags} ff {:04x} 00000007 {options}", length(ip)), ip))
        })
    };
    let aggregate = |ip: &[u8]| {
        let arp = format!("{MACS} 0024 aaaa03000000 0806 0001 0800 06 04 0001 {}", "00".repeat(22));
        with(&format!("8801 {WIFI_ADDRESSES} 8000 {arp} {MACS} {:04x} {SNAP}", ip.len() + 8), ip)
    };
    let erspan_3 = "1000 22eb 00000001 2000 0001 00000000 0000";

    vec![
        ("NFLOG", capture(239, |ip| nflog(u16::to_le_bytes, ip))),
        ("PKTAP", link(258, format!("6c000000 01000000 01000000 {} {MACS} 0800", "00".repeat(96)))),
        ("802.11", link(105, format!("0801 {WIFI_ADDRESSES} {SNAP}"))),
        (
            "four addresses, QoS",
            link(105, format!("8803 {WIFI_ADDRESSES} 020000000004 0000 {SNAP}")),
        ),
        ("HT control", link(105, format!("8882 {WIFI_ADDRESSES} 0000 00000000 {SNAP}"))),
        ("A-MSDU", capture(105, aggregate)),
        (
            "radiotap with a timer, and a padded header",
            link(
                127,
                format!(
                    "0000 1100 03000000 4040404040404040 20 8801 {WIFI_ADDRESSES} 0000 0000 {SNAP}"
                ),
            ),
        ),
        ("Geneve", in_udp(6081, format!("0200 6558 00000700 0102 03 01 00000000 {MACS} 0800"))),
        ("Geneve with IP", in_udp(6081, "0000 0800 00000700".into())),
        ("VXLAN-GPE with IP", in_udp(4790, "0c00 0001 00000700".into())),
        ("VXLAN-GPE", in_udp(4790, format!("0c00 0003 00000700 {MACS} 0800"))),
        ("GTP-U", gtp("30", "")),
        ("GTP-U with a sequence number", gtp("32", "0001 00 00")),
        ("GTP-U with an extension", gtp("34", "0000 00 85 01 0009 00")),
        ("ERSPAN I", in_gre(format!("0000 88be {MACS} 0800"))),
        ("ERSPAN II", in_gre(format!("1000 88be 00000001 1000 0001 00000000 {MACS} 0800"))),
        ("ERSPAN III", in_gre(format!("{erspan_3} 0000 {MACS} 0800"))),
        (
            "ERSPAN III with a subheader",
            in_gre(format!("{erspan_3} 0001 0c00000000000000 {MACS} 0800")),
        ),
    ]
}

#[test]
fn every_link_and_tunnel_gives_the_same_dialogue() {
    for (name, capture) in forms() {
        println!("{name}");
        assert_same_as(&session(), &capture);
    }
    assert_whole(&capture(239, |ip| nflog(u16::to_be_bytes, ip)));
}

#[test]
#[ignore = "needs tshark"]
fn tshark_finds_the_same_data_in_them() {
    let mut tshark = Command::new("tshark");
    tshark.args(["-r", "-", "-Y", "tcp.payload contains \"USER ann\""]);
    tshark.args(["-o", "tcp.analyze_sequence_numbers:FALSE", "-T", "fields", "-e", "frame.number"]);

    // One pcapng file has a section for each form.
    let joined = forms().into_iter().flat_map(|(_, capture)| capture).collect::<Vec<_>>();
    let pcapng = rjescope("annotate - -o -", &joined).ok().bytes;
    let expected: String = (0..forms().len()).map(|form| format!("{}\n", 9 * form + 5)).collect();
    assert_eq!(run_other(&mut tshark, &pcapng).out, expected);
}

#[test]
fn an_outer_length_bounds_the_lengths_inside() {
    // The IP header claims six bytes of padding that lie beyond the outer layer's end.
    let padded = |ip: &[u8]| {
        let mut ip = [ip, &[0; 6]].concat();
        ip[3] += 6;
        ip
    };
    let in_udp = |ip: &[u8]| {
        let header = format!("c000 17c1 {:04x} 0000 0000 0800 00000700", ip.len() + 16);
        ipv4(HOST, USER, UDP, &with(&header, &padded(ip)))
    };

    for file in [
        capture(1, |ip| {
            with(&format!("{MACS} 8864 1100 0001 {:04x} 0021", ip.len() + 2), &padded(ip))
        }),
        capture(1, |ip| with(&format!("{MACS} {:04x} {SNAP}", ip.len() + 8), &padded(ip))),
        capture(101, |ip| {
            udp(2152, &with(&format!("30ff {:04x} 00000007", ip.len()), &padded(ip)))
        }),
        capture(101, |ip| [ipv4(HOST, USER, 4, &padded(ip)[..ip.len()]), vec![0; 6]].concat()),
        capture(101, in_udp),
    ] {
        assert_whole(&file);
        rjescope("check -", &file).says(0, "9 headers with a length beyond");
    }
}

#[test]
fn what_stays_unread_is_counted_by_name() {
    let failed_check = format!("0000 0900 02000000 40 0801 {WIFI_ADDRESSES} {SNAP}");
    for (file, name) in [
        (capture(105, |ip| with(&format!("0841 {WIFI_ADDRESSES}"), ip)), "encrypted 802.11"),
        (capture(127, |ip| with(&failed_check, ip)), "802.11 with a wrong checksum"),
        (capture(101, |ip| ipv4(HOST, USER, 50, ip)), "IPsec ESP"),
        (capture(101, |ip| ipv4(HOST, USER, 253, ip)), "IP protocol 253"),
        (capture(101, |ip| ipv4(HOST, USER, GRE, &with("0000 1234", ip))), "ether type 0x1234"),
        (capture(101, |ip| udp(1701, ip)), "L2TP"),
        (capture(101, |ip| udp(9999, ip)), "UDP port 9999"),
    ] {
        rjescope("check -", &file).says(2, &format!("9 packets of {name}"));
    }
}

#[test]
fn only_what_may_hide_a_connection_draws_a_warning() {
    let mut wire = session();
    wire.packets.extend([udp(53, b"a question"), ipv4(HOST, USER, 1, &[8; 8])]);
    assert_same_as(&session(), &wire.pcap());

    wire.packets.push(udp(51820, &[4; 32]));
    rjescope("check -", &wire.pcap()).says(0, "skipped 1 packet of WireGuard");
}
