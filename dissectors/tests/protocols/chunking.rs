//! However a stream is cut up, and however it is damaged, the events are the same.

use fastrand::Rng;
use rjescope_dissectors::netrjs::{Channel, Device};
use rjescope_dissectors::recognize::Service;
use rjescope_dissectors::stream::Dissect;
use rjescope_dissectors::transfer::{Layout, Mode};
use rjescope_dissectors::{Protocol, Side};

use crate::support::{Step, feed, hex};
use crate::transfer::reader;

/// Pieces of the line protocols: commands, replies, Telnet commands and editing characters.
const LINES: &[&[u8]] = &[
    b"USER a\r\n",
    b"PASS =b\r\n",
    b"OUT B=(S)D1,H10:AE\r\n",
    b"INPUT\r\n",
    b"SYNTAX\r\n",
    b"#",
    b"LOGIN a b c.",
    b"$DJ 1\r\n",
    b"SCHED INPUT\r\n",
    b".\r\n",
    b"OUTPUT A\r\n",
    b"\r\n",
    b"\n",
    b"\r\0",
    b"BYE\n",
    b"200 OK\r\n",
    b"261 Go\r\n",
    b"226 End\r\n",
    b"161-a\r\n",
    b"161 b\r\n",
    b"    more\r\n",
    b"501 No\r\n",
    b"\xff\xfb\x01",
    b"\xff\xfa\x18a\xff\xf0",
    b"\xff\xf7",
    b"\x82",
    b"\x08",
    b"\x18",
    b"\x16",
    b"\xc3\xa9",
    b"SIGNON A,PASSWORD=B\r\n",
    b"NRJ876I READY S=4\r\n",
    b"PORT 1,2,3,4,5,6\r\n",
    b"229 (|||7|)\r\n",
    b"NET OUTPASS=a\r\n",
    b"NET+b\r\n",
];

/// Pieces of NETRJS channels, RFC 114 transactions and data connections, in hex.
const BINARY: &[&str] = &[
    "FF 00 0000 00000038 00 C3 05 48454C4C4F",
    "FF 08 0001 00000040 00 84 82 4142 C5 E4 2A 00 00",
    "FF 03 0002 00000010 00 C5 00",
    "FE",
    "52 41 00 00 00 000018 00 464F4F",
    "2A 41 37 00 00 000015 00 830A18",
    "2C 46 44 04 00 000024 00 40C0000000",
    "2E 32 C8 00 00 0000C8 00",
    "80 0002 4142",
    "01 0000",
    "10 0001 31",
    "02 4142 C5 84 2A 00 80",
    "FF01",
    "FFFF",
    "C0",
    "0D0A",
    "0D25",
];

/// A few of `pieces` from one side. Now and then they are damaged, cut short, repeated or missing.
fn random_step(random: &mut Rng, pieces: &[Vec<u8>]) -> Step {
    let from = Side::BOTH[random.usize(..2)];
    let mut bytes = Vec::new();
    for _ in 0..random.usize(1..5) {
        bytes.extend(&pieces[random.usize(..pieces.len())]);
    }

    let at = random.usize(..bytes.len());
    match random.u8(..20) {
        0 => return Step::Gap(from, random.u64(..12)),
        1 | 2 => bytes[at] = random.u8(..),
        3 => bytes.truncate(at + 1),
        4 if at == 0 => bytes = bytes.repeat(3000 / bytes.len()),
        _ => {}
    }
    Step::Data(from, bytes)
}

/// The same steps, with their data in chunks of at most `longest` bytes.
fn cut_up(random: &mut Rng, steps: &[Step], longest: usize) -> Vec<Step> {
    let mut chunks = Vec::new();
    for step in steps {
        let Step::Data(from, bytes) = step else {
            chunks.push(step.clone());
            continue;
        };

        let mut rest = &bytes[..];
        while !rest.is_empty() {
            let length = random.usize(1..=longest).min(rest.len());
            chunks.push(Step::Data(*from, rest.split_off(..length).unwrap().to_vec()));
        }
    }
    chunks
}

/// Asserts that random streams of `pieces` give the same events whole and cut up.
fn check(pieces: &[Vec<u8>], dissector: impl Fn() -> Box<dyn Dissect>) {
    for seed in 0..60 {
        let mut random = Rng::with_seed(seed);
        let steps: Vec<_> = (0..20).map(|_| random_step(&mut random, pieces)).collect();
        let whole = feed(dissector(), &steps);
        assert!(!whole.is_empty());

        for longest in [1, 9] {
            let chunks = cut_up(&mut random, &steps, longest);
            assert_eq!(feed(dissector(), &chunks), whole, "seed {seed}");
        }
    }
}

fn lines() -> Vec<Vec<u8>> {
    LINES.iter().map(|piece| piece.to_vec()).collect()
}

fn binary() -> Vec<Vec<u8>> {
    BINARY.iter().map(|piece| hex(piece)).collect()
}

#[test]
fn line_protocols() {
    for protocol in
        [Protocol::Rfc407, Protocol::Rfc477, Protocol::Rfc725, Protocol::Rfc740, Protocol::Ftp]
    {
        check(&lines(), || Service::from(protocol).dissector());
    }
    check(&lines(), || Service::Text.dissector());
}

#[test]
fn transactions() {
    check(&binary(), || Service::Rfc114.dissector());
    check(&binary(), || Box::new(Channel::new(Device::PRINTER, None)));
}

#[test]
fn data_connections() {
    for mode in [Mode::Stream, Mode::Escaped, Mode::Text, Mode::Block, Mode::Compressed] {
        for layout in [Layout::Lines, Layout::Fixed(80), Layout::Records, Layout::Bytes] {
            check(&[binary(), lines()].concat(), || reader(mode, layout));
        }
    }
}
