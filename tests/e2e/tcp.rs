//! TCP reassembly. Most tests take a whole dialogue, and then drop, repeat or reorder its packets.

use crate::support::wire::{ACK, HOST, RST, SYN, USER, Wire};
use crate::support::{column, connections, events, pick, rjescope};

const SCRIPT: &str =
    "< 300 Hi\n> USER ann\n< 330 Go on\n> PASS x\n< 230 In\n> STATUS\n< 100 Up\n> BYE\n< 231 Bye";

/// Where some fields lie in a packet.
const IP_LENGTH_LOW_BYTE: usize = 3;
const IP_SOURCE: std::ops::Range<usize> = 12..16;
const TCP_SEQUENCE: usize = 24;
const TCP_ACKNOWLEDGMENT: usize = 28;
const TCP_FLAGS: usize = 33;

/// Verbs and codes, and `gap` for a gap.
fn outline(wire: &Wire) -> String {
    let word = |event: &serde_json::Value| {
        ["verb", "code", "type"].iter().find_map(|key| event[key].as_str()).unwrap().to_owned()
    };
    events(&wire.pcap()).iter().map(word).collect::<Vec<_>>().join(" ")
}

#[test]
fn neighbours_may_swap_and_repeat() {
    let whole = Wire::dialogue(5, SCRIPT);
    for index in 0..whole.packets.len() - 1 {
        let mut wire = whole.clone();
        wire.packets.swap(index, index + 1);
        wire.packets.insert(index + 2, whole.packets[index].clone());
        assert_eq!(outline(&wire), "300 USER 330 PASS 230 STATUS 100 BYE 231", "packet {index}");
        assert_eq!(connections(&wire.pcap()).len(), 1, "packet {index}");
    }
}

#[test]
fn shuffled_and_overlapping_segments_give_the_stream() {
    let mut random = fastrand::Rng::with_seed(7);
    for _ in 0..30 {
        let data: Vec<u8> = (0..600).map(|_| random.u8(..)).collect();
        let mut wire = Wire::default();
        let (client, _) = wire.call(9);
        let mut segments = Vec::new();
        for _ in 0..2 {
            let mut copy = wire.clone();
            let mut rest = &data[..];
            while !rest.is_empty() {
                let length = random.usize(1..60).min(rest.len());
                copy.send(client, rest.split_off(..length).unwrap());
            }
            segments.extend(copy.packets.split_off(3));
        }
        random.shuffle(&mut segments);
        wire.packets.extend(segments);
        assert_eq!(
            rjescope("follow - --conn 0 --from client --raw", &wire.pcap()).ok().bytes,
            data
        );
    }
}

#[test]
fn a_gap_stands_where_the_missing_message_was() {
    for (index, expected) in [
        (6, "300 USER 330 gap 230 STATUS 100 BYE 231"),
        (7, "300 USER 330 PASS gap STATUS 100 BYE 231"),
    ] {
        let mut wire = Wire::dialogue(5, SCRIPT);
        wire.packets.remove(index);
        assert_eq!(outline(&wire), expected);
    }
}

#[test]
fn a_capture_may_start_anywhere() {
    for (skipped, expected) in [
        (1, "300 USER 330 PASS 230 STATUS 100 BYE 231"),
        (3, "300 USER 330 PASS 230 STATUS 100 BYE 231"),
        (7, "230 STATUS 100 BYE 231"),
    ] {
        let mut wire = Wire::dialogue(5, SCRIPT);
        wire.packets.drain(..skipped);
        assert_eq!(outline(&wire), expected);
        assert_eq!(connections(&wire.pcap())[0]["server"], "10.0.0.2:5");
    }
}

#[test]
fn without_a_handshake_the_content_tells_the_server() {
    let mut wire = Wire::default();
    let ends = wire.connect((USER, 1025), (HOST, 9000));
    wire.talk(ends, SCRIPT);
    wire.packets.drain(..3);
    assert_eq!(connections(&wire.pcap())[0]["server"], "10.0.0.2:9000");
}

#[test]
fn one_side_alone_is_read() {
    for (host, expected) in [
        (USER, "gap USER gap PASS gap STATUS gap BYE gap"),
        (HOST, "300 gap 330 gap 230 gap 100 gap 231"),
    ] {
        let mut wire = Wire::dialogue(5, SCRIPT);
        wire.packets.retain(|packet| packet[IP_SOURCE] == host);
        assert_eq!(outline(&wire), expected);
    }
}

#[test]
fn a_new_syn_on_the_same_ports_is_a_new_connection() {
    let mut wire = Wire::default();
    for last in [RST, ACK, ACK] {
        let ends = wire.connect((USER, 1025), (HOST, 5));
        wire.talk(ends, "< 300 Hi");
        wire.segment(ends.0, last, b"");
    }
    assert_eq!(pick(&events(&wire.pcap()), "rje.reply", "conn"), ["0", "1", "2"]);
}

#[test]
fn data_on_a_syn_counts_and_data_on_a_reset_or_a_keep_alive_does_not() {
    let mut wire = Wire::default();
    let (client, _) = wire.call(9);
    let mut packets = vec![wire.packets[0].clone()];
    packets[0].extend(b"abc");
    packets[0][IP_LENGTH_LOW_BYTE] += 3;
    assert_eq!(packets[0][TCP_FLAGS], SYN);
    wire.miss(client, "ab");
    wire.send(client, "?");
    wire.send(client, "d");
    wire.segment(client, RST, b"reason");
    wire.packets.splice(..1, packets);
    assert_eq!(rjescope("follow - --conn 0 --raw", &wire.pcap()).ok().out, "abcd");
}

#[test]
fn bytes_that_come_after_they_were_given_up_are_counted() {
    let mut wire = Wire::dialogue(5, SCRIPT);
    let late = wire.packets.remove(6);
    wire.packets.truncate(9);
    wire.packets.extend([Wire::dialogue(6, "").packets.remove(0), late]);

    // The last packet is later than any skew would make it.
    let times = (0..9).chain([11_000, 11_001]);
    let capture = crate::identity::timed(times.zip(wire.packets));
    let run = rjescope("connections - --format jsonl", &capture).says(0, "8 bytes left out");
    assert_eq!(column(&run.json(), "client_missing"), ["8", "0"]);
}

#[test]
fn ports_may_be_used_again_without_a_handshake_in_the_capture() {
    let mut wire = Wire::dialogue(5, "< 300 Hi");
    wire.packets.truncate(4);
    let mut again = wire.packets[3].clone();
    again[TCP_SEQUENCE] = 0xc0;
    again[TCP_ACKNOWLEDGMENT] = 0x40;
    wire.packets.push(again);
    assert_eq!(pick(&events(&wire.pcap()), "rje.reply", "conn"), ["0", "1"]);
}
