//! Traffic of the emulated ARPANET, built here from the wire format.

use serde_json::{Value, json};

use crate::support::timing::LONG_TIMEOUT;
use crate::support::wire::{ipv4, pcap};
use crate::support::{column, connections, events, pick, rjescope};

/// The user's host and the server's.
const NUMBERS: [u8; 2] = [3, 65];

/// Two hosts, each on its link to an IMP.
#[derive(Default)]
struct Net {
    packets: Vec<(usize, Vec<u8>)>,
    next: [[u32; 2]; 2],
    /// The words of padding after 96-bit leaders, if those are used.
    padding: Option<usize>,
}

impl Net {
    fn datagram(&mut self, host: usize, from_imp: bool, flags: u16, piece: &[u8]) {
        let seq = &mut self.next[host][usize::from(from_imp)];
        let words = 1 + piece.len() as u16 / 2;
        let payload =
            [b"H316", &seq.to_be_bytes()[..], &words.to_be_bytes(), &flags.to_be_bytes(), piece]
                .concat();
        *seq += 1;
        // Unlike the usual ports, the IMP's is the higher.
        let mut ports = [22001, 22002].map(|port: u16| (port + 2 * host as u16).to_be_bytes());
        ports.rotate_left(usize::from(from_imp));
        let udp =
            [&ports.concat()[..], &(8 + payload.len() as u16).to_be_bytes(), &[0, 0], &payload]
                .concat();
        self.packets.push((host, ipv4([127, 0, 0, 1], [127, 0, 0, 1], 17, &udp)));
    }

    fn leader(&self, kind: u8, host: u8, link: u8) -> Vec<u8> {
        match self.padding {
            Some(words) => [
                vec![15, 0, 0, kind, 7, host >> 6, 0, host & 63, link, 0, 0, 0],
                vec![0; if kind == 0 { 2 * words } else { 0 }],
            ]
            .concat(),
            None => vec![kind, host, link, 0],
        }
    }

    fn message(&self, host: u8, link: u8, size: u8, count: usize, text: &[u8]) -> Vec<u8> {
        let mut message = [
            &self.leader(0, host, link)[..],
            &[0, size],
            &(count as u16).to_be_bytes(),
            &[0],
            text,
        ]
        .concat();
        message.resize(message.len().next_multiple_of(2), 0x69);
        message
    }

    fn send_bits(&mut self, from: usize, link: u8, size: u8, count: usize, text: &[u8]) {
        self.datagram(from, false, 3, &self.message(NUMBERS[1 - from], link, size, count, text));
        for piece in self.message(NUMBERS[from], link, size, count, text).chunks(130) {
            self.datagram(1 - from, true, 2, piece);
        }
        self.datagram(1 - from, true, 3, &[]);
        self.datagram(from, true, 3, &self.leader(5, NUMBERS[1 - from], link));
    }

    fn send(&mut self, from: usize, link: u8, bytes: &[u8]) {
        bytes.chunks(300).for_each(|piece| self.send_bits(from, link, 8, piece.len(), piece));
    }

    fn command(&mut self, from: usize, op: u8, sockets: [u32; 2], last: &[u8]) {
        self.send(
            from,
            0,
            &[&[op][..], &sockets[0].to_be_bytes(), &sockets[1].to_be_bytes(), last].concat(),
        );
    }

    /// Opens a connection on which `sender` sends from the first socket to the second.
    fn open(&mut self, sender: usize, [from, to]: [u32; 2], link: u8, size: u8) {
        self.command(1 - sender, 1, [to, from], &[link]);
        self.command(sender, 2, [from, to], &[size]);
    }

    fn close(&mut self, sender: usize, [from, to]: [u32; 2]) {
        self.command(sender, 3, [from, to], &[]);
        self.command(1 - sender, 3, [to, from], &[]);
    }

    /// The ICP from socket 1002, with S at 128. The user then sends on link 46, and the server on 45.
    fn contact(&mut self, socket: u32, size: u8) {
        self.open(1, [socket, 1002], 42, 32);
        self.send_bits(1, 42, 32, 1, &[0, 0, 0, 128]);
        self.close(1, [socket, 1002]);
        self.open(0, [1005, 128], 46, size);
        self.open(1, [129, 1004], 45, size);
    }

    fn part(&mut self) {
        self.close(1, [129, 1004]);
        self.close(0, [1005, 128]);
    }

    fn talk(&mut self, script: &str) {
        for line in script.split(';') {
            let from = usize::from(line.starts_with('<'));
            self.send(from, 46 - from as u8, format!("{}\r\n", &line[2..]).as_bytes());
        }
    }

    /// The traffic on the links of these hosts.
    fn pcap(&self, hosts: &[usize]) -> Vec<u8> {
        pcap(
            101,
            self.packets
                .iter()
                .filter(|(host, _)| hosts.contains(host))
                .map(|(_, packet)| packet.clone()),
        )
    }
}

fn stream(conn: usize, from: &str) -> Vec<u8> {
    let arguments = [
        "follow",
        "captures/rfc740-ebcdic.pcap",
        "--raw",
        "--conn",
        &conn.to_string(),
        "--from",
        from,
    ];
    crate::support::run(&arguments, b"").ok().bytes
}

fn netrjs_job(padding: Option<usize>) -> Net {
    let mut net = Net { padding, ..Net::default() };
    net.contact(71, 8);
    net.talk("< NRJ876I NETWORK REMOTE JOB SERVICE READY;> SIGNON ANN;< RJS750I TERMINAL ANN HAS SIGNED ONTO RJS");
    // The printer and the punch use one link and one socket in turn.
    for (conn, sender, sockets) in [(1, 0, [1007, 130]), (2, 1, [131, 1006]), (3, 1, [133, 1006])] {
        net.open(sender, sockets, 50, 8);
        net.send(sender, 50, &stream(conn, ["client", "server"][sender]));
        net.close(sender, sockets);
    }
    net.talk("> SIGNOFF;< NRJ898I SIGNOFF ACCEPTED");
    net.part();
    net
}

fn records(capture: &[u8]) -> Vec<Value> {
    let lines = rjescope("dissect - --stable --format jsonl", capture).ok().json();
    lines.into_iter().filter(|line| line["device"].is_string() || line["seq"].is_number()).collect()
}

#[test]
fn a_netrjs_job_gives_the_same_records_as_over_tcp() {
    let expected = records(&std::fs::read("captures/rfc740-ebcdic.pcap").unwrap());
    assert!(expected.len() > 30);
    for padding in [None, Some(0), Some(5)] {
        for hosts in [&[0, 1][..], &[0], &[1]] {
            let capture = netrjs_job(padding).pcap(hosts);
            assert_eq!(records(&capture), expected, "{padding:?} {hosts:?}");
            let check = rjescope("check - --deny warnings", &capture).ok();
            assert!(
                !check.out.contains("not judged") && check.err.is_empty(),
                "{}{}",
                check.out,
                check.err
            );
        }
    }
    let ends = |hosts: &[usize]| {
        ["client", "server"]
            .map(|key| column(&connections(&netrjs_job(None).pcap(hosts)), key).join(" "))
    };
    assert!(ends(&[0, 1])[1].contains("host-65:71") && ends(&[0, 1])[0].contains("host-3:1002"));
    assert!(ends(&[1])[1].contains("local-0:131") && ends(&[1])[0].contains("host-3:1007"));
}

#[test]
fn a_job_over_ncp_is_extracted_and_replayed() {
    let capture = netrjs_job(None).pcap(&[0, 1]);
    let server = crate::support::live::Server::start("rfc740 --charset ebcdic");
    rjescope(&format!("extract - -o {}", server.path("out").display()), &capture).ok();
    let files: Vec<_> = std::fs::read_dir(server.path("out"))
        .unwrap()
        .map(|file| std::fs::read(file.unwrap().path()).unwrap())
        .collect();
    assert!(files.contains(&std::fs::read("captures/hello.jcl").unwrap()));
    let replay = format!("replay - --format jsonl --connect {} {LONG_TIMEOUT}", server.address);
    let run = rjescope(&replay, &capture);
    // Our server also acknowledges SIGNOFF, and the recording does not.
    assert_eq!(pick(&run.json(), "difference", "connection")[0], "control");
    assert!(pick(&run.json(), "difference", "live")[0].starts_with("RJS751I"), "{}", run.out);
}

#[test]
fn sockets_that_a_pathname_names_join_and_sessions_reuse_all_numbers() {
    let mut net = Net::default();
    for _ in 0..2 {
        net.contact(5, 8);
        net.talk(
            "< 300 Hi;> USER ann;< 230 In;> OUT=D3,H50002:T;< 200 OK;> INPUT=H50003:T;< 240 Begun",
        );
        for (sender, sockets, text) in
            [(0, [0x50003, 200], "//A JOB\r\n"), (1, [201, 0x50002], "A LINE\r\n")]
        {
            net.open(sender, sockets, 9, 8);
            net.send(sender, 9, text.as_bytes());
            net.close(sender, sockets);
        }
        net.part();
    }
    let mut found = connections(&net.pcap(&[0, 1]));
    found.sort_by_key(|connection| connection["conn"].as_u64());
    assert_eq!(column(&found, "role").join(" "), "control reader printer control reader printer");
    assert_eq!(column(&found, "session").join(" "), "0 0 0 3 3 3");
}

#[test]
fn bytes_of_any_size_are_joined_as_bits() {
    let mut net = Net::default();
    net.contact(79, 36);
    net.send_bits(0, 46, 36, 1, &[0x12, 0x34, 0x56, 0x78, 0x9f]);
    net.send_bits(0, 46, 36, 2, &[0xab, 0xcd, 0xef, 0x01, 0x23, 0x45, 0x67, 0x89, 0xab]);
    net.part();
    let dump = rjescope("connections - --format jsonl", &net.pcap(&[0, 1])).ok().json();
    assert_eq!(dump[0]["client_bytes"], 14);
    let raw = rjescope("follow - --conn 0 --raw", &net.pcap(&[0, 1])).ok();
    assert_eq!(raw.bytes, crate::support::hex("123456789a bcdef01234 56789ab0"));
}

#[test]
fn an_rfc114_transaction_that_ends_inside_an_octet_shows_at_once() {
    let mut net = Net::default();
    net.contact(3, 36);
    // Each has 80 bits and 28 of filler: identify, retrieve, a refusal, and the last two again.
    for (from, kind) in [(0, "49 41"), (0, "52 41"), (1, "2d 53"), (0, "52 41"), (1, "2d 53")] {
        let text = crate::support::hex(&format!("{kind} 00 1c 00 000008 00 46 00000000"));
        net.send_bits(from, 46 - from as u8, 36, 3, &text);
    }
    net.part();

    let capture = net.pcap(&[0, 1]);
    let names = pick(&events(&capture), "rfc114.transaction", "name");
    assert_eq!(names, ["identify", "retrieve", "unsuccessful", "retrieve", "unsuccessful"]);
    rjescope("check - --deny warnings", &capture).ok();
}

#[test]
fn a_gap_of_unknown_length_says_so() {
    let mut net = Net::default();
    net.contact(5, 8);
    net.talk("< 300 Hi;> USER ann;< 230 In");
    let lost = net.packets.len();
    net.talk("> STATUS;< 160 Well;> BYE;< 231 Out");
    net.packets.remove(lost);

    let capture = net.pcap(&[0]);
    let gap = events(&capture).into_iter().find(|event| event["type"] == "gap").unwrap();
    assert_eq!([&gap["bytes"], &gap["unknown_length"]], [&json!(0), &json!(true)]);
    assert!(rjescope("dissect -", &capture).out.contains("an unknown number of bytes"));

    let connection = &connections(&capture)[0];
    assert_eq!(connection["client_missing"], 0);
    assert!(connection["unknown_gaps"].as_u64() >= Some(1));
    rjescope("follow - --conn 0 --raw --from client", &capture).says(0, "lacks an unknown part");
}

#[test]
fn loss_repetition_and_modem_lines_are_accounted_for() {
    let mut net = Net::default();
    net.contact(5, 8);
    net.talk("< 300 Hi");
    // The IMP cannot deliver a message, and the host sends it again.
    net.datagram(0, false, 3, &net.message(65, 46, 8, 10, b"USER ann\r\n"));
    net.datagram(0, true, 3, &[9, 65, 46, 0]);
    net.talk("> USER ann;< 230 In");
    let lost = net.packets.len();
    net.talk("> STATUS;< 160 Well;> BYE;< 231 Out");
    net.packets.remove(lost);
    net.packets.push(net.packets[lost + 3].clone());
    let texts = |capture: &[u8]| {
        column(events(capture).iter().filter(|event| event["text"].is_string()), "text").join(";")
    };
    assert_eq!(texts(&net.pcap(&[0, 1])), "Hi;USER ann;In;STATUS;Well;BYE;Out");
    let alone = rjescope("check -", &net.pcap(&[0])).ok();
    assert!(alone.err.contains("1 datagram missing on a link to an IMP"), "{}", alone.err);

    let mut modem = Net::default();
    [2, 0x00ee, 3].into_iter().for_each(|word| modem.datagram(0, false, word, b"USER ann"));
    rjescope("dissect -", &modem.pcap(&[0])).says(0, "3 datagrams between IMPs left out");
}

#[test]
fn control_traffic_alone_is_readable() {
    let mut net = Net::default();
    net.send(
        0,
        0,
        &crate::support::hex(
            "00 04 2a 0001 000003e8 05 2a 80 ff 06 2a 0002 00000010 07 2a 08 2a 09 07 0a 07",
        ),
    );
    net.send(1, 0, &crate::support::hex("0b 04 0300000081000003ec00 0c 0d 63 01"));
    let run = rjescope("dissect -", &net.pcap(&[0, 1])).says(0, "only control traffic");
    insta::assert_snapshot!(run.out);
    let lines = rjescope("dissect - -v --format jsonl", &net.pcap(&[0, 1])).ok().json();
    assert_eq!(
        [&lines[1]["name"], &lines[1]["bits"], &lines[1]["link"]],
        [&json!("ALL"), &json!(1000), &json!(42)]
    );
    assert!(!rjescope("dissect -", &netrjs_job(None).pcap(&[0])).out.contains("RTS"));
    assert!(
        rjescope("dissect - -v", &netrjs_job(None).pcap(&[0]))
            .out
            .contains("RTS my socket 1002, your socket 71, link 42")
    );
}

#[test]
fn with_both_links_any_one_datagram_may_be_lost() {
    let mut net = Net::default();
    net.contact(5, 8);
    net.talk("< 300 Hi;> USER ann;< 230 In;> BYE;< 231 Out");
    net.part();
    let whole = std::mem::take(&mut net.packets);
    for lost in 0..whole.len() {
        net.packets = [&whole[..lost], &whole[lost + 1..]].concat();
        assert_eq!(
            column(&events(&net.pcap(&[0, 1])), "text").join(";"),
            "Hi;USER ann;In;BYE;Out",
            "{lost}"
        );
        // With one, nobody is blamed for it.
        let run = rjescope("check -", &net.pcap(&[0]));
        assert_ne!(run.code, 1, "{lost}: {}", run.out);
    }
}

#[test]
fn messages_that_look_alike_do_not_confuse_hosts() {
    let mut net = Net::default();
    // An RST to a dead host, and then two that cross.
    net.datagram(0, false, 3, &net.message(9, 0, 8, 1, &[12]));
    net.datagram(0, true, 3, &[7, 9, 0, 1]);
    net.datagram(1, false, 3, &net.message(3, 0, 8, 1, &[12]));
    net.send(0, 0, &[12]);
    net.contact(5, 8);
    net.talk("< 300 Hi;> BYE");
    net.part();
    assert_eq!(column(&connections(&net.pcap(&[0, 1])), "server"), ["host-65:5"]);
    // A capture that starts after the ICP's socket still has one dialogue.
    let mut net = Net::default();
    net.open(0, [1005, 128], 46, 8);
    net.open(1, [129, 1004], 45, 8);
    net.talk("< 300 Hi;> USER ann;< 330 More;> PASS x;< 230 In;> INPUT;< 360 No");
    assert_eq!(connections(&net.pcap(&[0])).len(), 1);
}
