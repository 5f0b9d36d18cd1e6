//! Which packets make one connection: tags that differ, copies of a flow, and clocks that disagree.

use crate::support::wire::{ACK, HOST, USER, Wire, ipv4, pcap, transaction};
use crate::support::{column, connections, hex, pick, rjescope};

const ETHERNET: u32 = 1;
const RAW_IP: u32 = 101;
const STABLE: &str = "dissect - --stable --format jsonl";

/// A NETRJS session with a deck and a listing. Each segment is acknowledged.
pub fn job() -> Wire {
    let mut wire = Wire::default();
    let console = wire.call(73);
    wire.talk(console, "< NRJ876I READY S=40000\n> SIGNON ANN\n< RJS750I ON");
    wire.segment(console.0, ACK, b"");

    let (reader, server) = wire.call(40002);
    wire.send(reader, [transaction(0, 0xc3, &[b"//A JOB", b"//"]), vec![0xfe]].concat());
    wire.close(server);
    wire.talk(console, "< RJS751I JOB A ACCEPTED");
    wire.segment(console.0, ACK, b"");

    let (_, printer) = wire.call(40003);
    wire.send(printer, [transaction(0, 0xc4, &[b"A       ,", b"1HELLO"]), vec![0xfe]].concat());
    wire.close(printer);
    wire.talk(console, "> SIGNOFF\n< RJS752I OFF");
    wire.close(console.1);
    wire
}

#[track_caller]
pub fn assert_same_as(plain: &Wire, capture: &[u8]) {
    let run = rjescope(STABLE, capture).ok();
    assert_eq!(run.out, rjescope(STABLE, &plain.pcap()).out);
    assert_eq!(run.err, "");
}

fn is_from_user(ip: &[u8]) -> bool {
    ip[12..16] == USER
}

/// VLAN 0 stands for no tag.
fn tagged(vlan: u16, ip: &[u8]) -> Vec<u8> {
    let tag = if vlan == 0 { String::new() } else { format!("8100 {vlan:04x}") };
    [&hex(&format!("020000000001 020000000002 {tag} 0800")), ip].concat()
}

fn in_gtp(tunnel: u32, ip: &[u8]) -> Vec<u8> {
    let header = format!("0868 0868 {:04x} 0000 30ff {:04x} {tunnel:08x}", ip.len() + 16, ip.len());
    ipv4([10, 9, 9, 1], [10, 9, 9, 2], 17, &[&hex(&header), ip].concat())
}

/// A file of these packets in the order of their times, which are in milliseconds.
pub fn timed(packets: impl IntoIterator<Item = (u32, Vec<u8>)>) -> Vec<u8> {
    let mut packets = Vec::from_iter(packets);
    packets.sort_by_key(|(time, _)| *time);

    let mut file = pcap(RAW_IP, []);
    for (time, packet) in packets {
        let length = packet.len() as u32;
        file.extend(
            [time / 1000, time % 1000 * 1000, length, length].map(u32::to_le_bytes).concat(),
        );
        file.extend(packet);
    }
    file
}

#[test]
fn tags_and_tunnel_ids_may_differ_by_direction() {
    let packets = job().packets;
    for [out, back] in [[10, 0], [0, 10], [10, 20]] {
        let tag = |ip: &Vec<u8>| tagged(if is_from_user(ip) { out } else { back }, ip);
        assert_same_as(&job(), &pcap(ETHERNET, packets.iter().map(tag)));
    }

    // The user's tunnel also changes on the way, as at a handover.
    let wrap = |(index, ip): (u32, &Vec<u8>)| {
        in_gtp(if is_from_user(ip) { 7 + index / 17 } else { 99 }, ip)
    };
    assert_same_as(&job(), &pcap(RAW_IP, (0..).zip(&packets).map(wrap)));
}

#[test]
fn a_tag_in_one_direction_does_not_let_a_faulty_server_pass() {
    let wire = Wire::dialogue(5, "< 300 Hi\n> USER ann\n< 230 In\n> OP\n< 230 OK");
    let tagged_one_way = |packets: &[Vec<u8>]| {
        pcap(ETHERNET, packets.iter().map(|ip| tagged(is_from_user(ip).into(), ip)))
    };

    assert_eq!(rjescope("check -", &tagged_one_way(&wire.packets)).code, 1);
    // The directions find each other without a handshake too.
    assert_eq!(connections(&tagged_one_way(&wire.packets[3..])).len(), 1);
}

#[test]
fn each_copy_in_a_network_of_its_own_is_a_whole_session() {
    for [first, second] in [[[0, 0], [10, 10]], [[1, 2], [3, 4]]] {
        let copies = |ip: Vec<u8>| {
            [first, second].map(|tags| tagged(tags[usize::from(is_from_user(&ip))], &ip))
        };
        let found = connections(&pcap(ETHERNET, job().packets.into_iter().flat_map(copies)));
        assert_eq!(column(&found, "session"), ["0", "1", "0", "1", "0", "1"]);
        assert_eq!(column(&found, "server_missing"), ["0"; 6]);
    }
}

#[test]
fn distinct_flows_with_the_same_ports_are_paired_by_their_numbers() {
    let mut wire = Wire::default();
    let one = wire.connect((USER, 1025), (HOST, 5));
    let other = wire.connect((USER, 1025), (HOST, 5));
    wire.talk(one, "< 300 One");
    wire.talk(other, "< 300 Other");

    // Both SYNs come first, and then the answer to the second.
    let order = [(0, 1), (3, 2), (4, 4), (1, 3), (2, 1), (5, 2), (6, 3), (7, 4)];
    let capture = pcap(ETHERNET, order.map(|(index, vlan)| tagged(vlan, &wire.packets[index])));
    assert_eq!(column(&connections(&capture), "server_bytes"), ["9", "11"]);
}

#[test]
fn a_flow_that_was_captured_at_both_ends_counts_once() {
    for skew in [0, 3, 12, 30, 5000] {
        let copies =
            (0..).zip(job().packets).flat_map(|(at, ip)| [(at, ip.clone()), (at + skew, ip)]);
        assert_same_as(&job(), &timed(copies));
    }
}

#[test]
fn either_capture_of_a_merge_may_lack_packets() {
    let packets = job().packets;
    let data = (0..packets.len()).filter(|&at| packets[at].len() > 40);

    for (lost, skew) in data.zip([30, 5000].into_iter().cycle()) {
        let whole = |delay: u32| (delay..).zip(packets.clone());
        let lacking = |delay: u32| whole(delay).filter(move |(at, _)| *at != delay + lost as u32);

        assert_same_as(&job(), &timed(lacking(0).chain(whole(skew))));
        assert_same_as(&job(), &timed(whole(0).chain(lacking(skew))));
    }
}

#[test]
fn the_leading_capture_of_a_merge_may_lack_a_whole_exchange() {
    let wire = Wire::dialogue(5, "< 300 Hi\n> USER ann\n< 330 Password\n> PASS x\n< 230 In");
    let leading = (0..).zip(wire.packets.clone()).filter(|(at, _)| !(4..7).contains(at));
    assert_same_as(&wire, &timed(leading.chain((3000..).zip(wire.packets.clone()))));
}

#[test]
fn the_first_segments_of_a_capture_may_swap_with_or_without_skew() {
    let mut wire = Wire::default();
    let (client, server) = wire.call(5);
    for piece in ["USER", " ann\r\n"] {
        wire.send(client, piece.as_bytes());
    }
    for piece in ["230 Logged", " on\r\n"] {
        wire.send(server, piece.as_bytes());
    }
    wire.talk((client, server), "> BYE\n< 231 Bye");
    wire.packets.drain(..3);

    let mut swapped = wire.clone();
    swapped.packets.swap(0, 1);
    swapped.packets.swap(2, 3);
    for (is_user_late, skew) in [(false, 0), (false, 3000), (true, 3000)] {
        assert_same_as(&wire, &timed(skewed(&swapped, is_user_late, skew)));
    }
}

#[test]
fn the_same_numbers_a_minute_later_are_another_connection() {
    let packets = Wire::dialogue(5, "< 300 Hi").packets;
    let twice = (0..).zip(packets).flat_map(|(at, ip)| [(at, ip.clone()), (at + 60_000, ip)]);
    assert_eq!(connections(&timed(twice)).len(), 2);
}

fn skewed(wire: &Wire, is_user_late: bool, skew: u32) -> impl Iterator<Item = (u32, Vec<u8>)> {
    (0..)
        .zip(wire.packets.clone())
        .map(move |(at, ip)| (if is_from_user(&ip) == is_user_late { at + skew } else { at }, ip))
}

#[test]
fn either_direction_may_be_seconds_late() {
    for is_user_late in [false, true] {
        for skew in [2, 7, 30, 5000] {
            assert_same_as(&job(), &timed(skewed(&job(), is_user_late, skew)));
        }
    }
}

#[test]
fn segments_may_swap_while_a_direction_is_late() {
    let mut wire = Wire::default();
    let (client, server) = wire.call(73);
    for (sender, line) in [(server, "NRJ876I READY S=40000\r\n"), (client, "SIGNON ANN\r\n")] {
        for piece in line.as_bytes().chunks(line.len() / 2 + 1) {
            wire.send(sender, piece);
        }
        let count = wire.packets.len();
        wire.packets.swap(count - 2, count - 1);
    }
    wire.talk((client, server), "< RJS750I ON");
    let (_, printer) = wire.call(40003);
    wire.send(printer, transaction(0, 0xc4, &[b"A       ,"]));

    for is_user_late in [false, true] {
        assert_same_as(&wire, &timed(skewed(&wire, is_user_late, 3000)));
    }
}

#[test]
fn a_direction_may_be_late_within_one_host() {
    let on_loopback = |(at, mut ip): (u32, Vec<u8>)| {
        ip[12..20].copy_from_slice(&[127, 0, 0, 1, 127, 0, 0, 1]);
        (at, ip)
    };
    let sorted = |capture: &[u8]| rjescope(&format!("{STABLE} --sorted"), capture).ok().out;

    for is_user_late in [false, true] {
        let capture = timed(skewed(&job(), is_user_late, 3000).map(on_loopback));
        assert_eq!(sorted(&capture), sorted(&job().pcap()));
    }
}

#[test]
fn within_one_host_a_console_without_its_start_keeps_its_place() {
    let mut wire = Wire::default();
    let console = wire.call(73);
    wire.talk(console, "< RJS481I PRINT OUTPUT FOR JOB A NOW AVAILABLE");
    let (_, printer) = wire.call(40003);
    wire.send(printer, transaction(0, 0xc4, &[b"A       ,"]));
    wire.talk(console, "> SIGNOFF");
    wire.packets.drain(..3);

    let apart = rjescope(STABLE, &wire.pcap()).ok().out;
    for ip in &mut wire.packets {
        ip[12..20].copy_from_slice(&[127, 0, 0, 1, 127, 0, 0, 1]);
    }
    assert_eq!(rjescope(STABLE, &wire.pcap()).ok().out, apart);
}

#[test]
fn a_stream_has_its_start_though_the_answer_to_its_syn_is_missing() {
    let mut wire = Wire::dialogue(5, "< 300 Hi\n> USER ann\n< 230 In");
    let script = |wire: &Wire| rjescope("replay - --script -", &wire.pcap()).ok().out;
    let whole = script(&wire);

    wire.packets.remove(1);
    assert_eq!(script(&wire), whole);
}

#[test]
fn a_packet_that_is_really_missing_under_skew_is_one_gap() {
    let mut wire = job();
    wire.packets.remove(4);
    for is_user_late in [false, true] {
        let run = rjescope(STABLE, &timed(skewed(&wire, is_user_late, 2000))).ok();
        assert_eq!(pick(&run.json(), "gap", "bytes"), ["12"]);
        assert_eq!(pick(&run.json(), "netrjs.end", "device"), ["reader", "printer"]);
    }
}

#[test]
fn copies_of_a_byte_that_differ_draw_a_warning() {
    let whole = Wire::dialogue(5, "< 300 Hi\n> USER ann\n< 230 In");
    let mut changed = whole.packets[4].clone();
    changed[46] = b'X';

    // The copy comes at once, after the reply, and after the close.
    for at in [5, 6, 9] {
        let mut wire = whole.clone();
        wire.packets.insert(at, changed.clone());
        let warning = format!("differ from an earlier copy, the first in frame {}", at + 1);
        assert!(rjescope("dissect -", &wire.pcap()).says(0, &warning).out.contains("USER ann"));
    }
}

#[test]
fn a_keep_alive_s_byte_is_no_copy() {
    let plain = Wire::dialogue(5, "< 300 Hi\n> USER ann\n< 230 In");
    let mut probe = plain.packets[4][..41].to_vec();
    probe[3] = 41;
    probe[27] += 9;
    probe[40] = 0;

    let mut wire = plain.clone();
    wire.packets.insert(6, probe);
    assert_same_as(&plain, &wire.pcap());
}
