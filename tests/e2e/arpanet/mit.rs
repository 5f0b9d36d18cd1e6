//! A client that acts as MIT-DMS's NETRJS demon of 1975 did, by its source and its compiled code.
//! The demon itself has not been run.
//!
//! It knows a console message only by the number in columns 4 to 6. It submits in one session, asks
//! for the status in another, and fetches one job in each further one.

use std::collections::BTreeMap;
use std::io::{Read, Write};

use super::its::Its;
use super::scripted::Scripted;
use crate::support::live::{Peer, Server, long_deck};
use crate::support::rjescope;

/// After one of these, the demon only waits for the console to close.
const FATAL: [u16; 7] = [106, 201, 208, 209, 304, 401, 402];
const TRY_LATER: [u16; 9] = [207, 501, 503, 509, 510, 531, 532, 535, 602];
const MAX_TRANSACTION: usize = 200;
const HEADER: usize = 9;
const END_OF_DATA: u8 = 0xfe;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Channel {
    Console,
    Reader,
    Printer,
}

/// A way to the server.
trait Transport {
    fn open(&mut self, channel: Channel);
    /// None after the close.
    fn read(&mut self, channel: Channel) -> Option<u8>;
    fn write(&mut self, channel: Channel, bytes: &[u8]);
    fn close(&mut self, channel: Channel);
    /// TCP has no ICP, so S comes from the greeting.
    fn greeted(&mut self, _line: &str) {}
}

struct OverTcp {
    console_port: u16,
    s: u16,
    peers: BTreeMap<Channel, Peer>,
}

impl Transport for OverTcp {
    fn open(&mut self, channel: Channel) {
        let port = match channel {
            Channel::Console => self.console_port,
            Channel::Reader => self.s + 2,
            Channel::Printer => self.s + 3,
        };
        self.peers.insert(channel, Peer::connect(port));
    }

    fn read(&mut self, channel: Channel) -> Option<u8> {
        let mut byte = [0];
        let count = self.peers.get_mut(&channel).unwrap().0.read(&mut byte).unwrap();
        (count == 1).then_some(byte[0])
    }

    fn write(&mut self, channel: Channel, bytes: &[u8]) {
        // The server may have broken off the reader, and says so on the console.
        let _ = self.peers.get_mut(&channel).unwrap().0.get_mut().write_all(bytes);
    }

    fn close(&mut self, channel: Channel) {
        self.peers.remove(&channel);
    }

    fn greeted(&mut self, line: &str) {
        self.s = line.rsplit_once("S=").unwrap().1.parse().unwrap();
    }
}

struct OverNcp {
    its: Its,
    u: u32,
    s: u32,
}

impl Transport for OverNcp {
    fn open(&mut self, channel: Channel) {
        match channel {
            Channel::Console => {
                self.u += 8;
                self.s = self.its.contact(self.u, 73);
            }
            Channel::Reader => self.its.open(self.u + 5, self.s + 2),
            Channel::Printer => self.its.open(self.u + 4, self.s + 3),
        }
    }

    fn read(&mut self, channel: Channel) -> Option<u8> {
        self.its.read(self.u + if channel == Channel::Console { 2 } else { 4 })
    }

    fn write(&mut self, channel: Channel, bytes: &[u8]) {
        self.its.write(self.u + if channel == Channel::Console { 3 } else { 5 }, bytes);
    }

    fn close(&mut self, channel: Channel) {
        let offsets: &[u32] = match channel {
            Channel::Console => &[2, 3],
            Channel::Reader => &[5],
            Channel::Printer => &[4],
        };
        for offset in offsets {
            self.its.close(self.u + offset);
        }
    }
}

struct Demon(Box<dyn Transport>);

impl Demon {
    /// The next console line with its number, or None after the close.
    fn line(&mut self) -> Option<(u16, String)> {
        let mut line = String::new();
        while !line.ends_with('\n') {
            line.push(self.0.read(Channel::Console)?.into());
        }

        let line: String = line.split('\r').next().unwrap().chars().take(120).collect();
        let number = line.get(3..6).and_then(|digits| digits.parse().ok());
        let number = number.unwrap_or_else(|| panic!("no number in: {line}"));
        assert!(
            !FATAL.contains(&number) && ![110, 111].contains(&number),
            "it gives up at: {line}"
        );
        Some((number, line))
    }

    fn wait_for(&mut self, numbers: &[u16]) -> (u16, String) {
        let mut lines = std::iter::from_fn(|| self.line());
        lines.find(|(number, _)| numbers.contains(number)).expect("the console has closed")
    }

    fn say(&mut self, line: &str) {
        self.0.write(Channel::Console, format!("{line}\r\n").as_bytes());
    }

    fn sign_on(&mut self) {
        self.0.open(Channel::Console);
        let (_, greeting) = self.wait_for(&[876]);
        self.0.greeted(&greeting);

        self.say("SIGNON MITDMS,PASSWORD=MUDDLE");
        assert_eq!(self.wait_for(&[750, 307, 308]).0, 750);
        self.say("SYNC");
        self.wait_for(&[580]);
    }

    fn sign_off(&mut self) {
        self.say("SIGNOFF");
        while self.line().is_some_and(|(number, _)| number != 205) {}
        self.0.close(Channel::Console);
    }

    /// Returns whether the deck was accepted. If not, the demon would try again later.
    fn submit(&mut self, deck: &str) -> bool {
        self.sign_on();
        self.0.open(Channel::Reader);
        for transaction in transactions(deck) {
            self.0.write(Channel::Reader, &transaction);
        }
        self.0.write(Channel::Reader, &[END_OF_DATA]);
        self.0.close(Channel::Reader);

        let (verdict, _) = self.wait_for(&[&[534], &TRY_LATER[..]].concat());
        self.sign_off();
        verdict == 534
    }

    /// The counts of PRINT, PUNCH, SPOOL and XEQ: the digits that end one character before each word.
    fn status(&mut self) -> [u32; 4] {
        self.say("STATUS");
        let (number, line) = self.wait_for(&[802, 804]);

        ["PRINT", "PUNCH", "SPOOL", "XEQ"].map(|word| {
            let Some(at) = line.find(word).filter(|_| number == 802) else { return 0 };
            let digits = line[..at - 1].rsplit(|c: char| !c.is_ascii_digit()).next().unwrap();
            digits.parse().unwrap_or(0)
        })
    }

    /// Polls until there is a listing, and returns its lines. None if the demon would stop polling.
    fn fetch(&mut self) -> Option<Vec<String>> {
        self.sign_on();
        loop {
            match self.status() {
                [0, 0, 0, 0] => {
                    self.sign_off();
                    return None;
                }
                [0, 0, ..] => std::thread::sleep(std::time::Duration::from_millis(20)),
                _ => break,
            }
        }

        self.0.open(Channel::Printer);
        let records = self.read_output();
        self.sign_off();
        self.0.close(Channel::Printer);

        for record in &records[1..] {
            assert!(record.starts_with([' ', '+', '0', '-', '1']), "no control in {record:?}");
            assert!(record.len() <= 201);
        }
        Some(records)
    }

    fn printer_bytes(&mut self, count: usize) -> Vec<u8> {
        (0..count).map(|_| self.0.read(Channel::Printer).expect("the printer has closed")).collect()
    }

    fn read_output(&mut self) -> Vec<String> {
        let mut records = Vec::new();
        for number in 0.. {
            if self.printer_bytes(1) == [END_OF_DATA] {
                break;
            }
            let header = self.printer_bytes(HEADER - 1);
            assert_eq!(header[..3], [0, 0, number], "filler, or a number out of turn");

            let bits = u32::from_be_bytes(header[3..7].try_into().unwrap());
            let mut rest = &self.printer_bytes(bits as usize / 8)[..];
            while let [op_code, length, after @ ..] = rest {
                assert_eq!(*op_code, 0xc4, "it takes only truncated records");
                let text;
                (text, rest) = after.split_at(usize::from(*length));
                records.push(String::from_utf8(text.to_vec()).unwrap());
            }
        }
        records
    }
}

/// Truncated cards in short transactions, whose numbers wrap at 128.
fn transactions(deck: &str) -> Vec<Vec<u8>> {
    let mut bodies = vec![Vec::new()];
    for card in deck.lines().filter(|card| !card.is_empty()) {
        if HEADER + bodies.last().unwrap().len() + 2 + card.len() > MAX_TRANSACTION {
            bodies.push(Vec::new());
        }
        bodies.last_mut().unwrap().extend([&[0xc3, card.len() as u8], card.as_bytes()].concat());
    }

    let frame = |(index, body): (usize, Vec<u8>)| {
        let bits = (body.len() as u32 * 8).to_be_bytes();
        [&[0xff, 0, 0, (index % 128) as u8], &bits[..], &[0], &body].concat()
    };
    bodies.into_iter().enumerate().map(frame).collect()
}

/// Runs `test` over each transport, and returns the server's recordings.
fn over_both(options: &str, test: impl Fn(&mut Demon)) -> [Vec<u8>; 2] {
    let options = format!("netrjs --user MITDMS:MUDDLE {options}");

    let mut server = Server::start(&options);
    let console_port = server.address.port();
    test(&mut Demon(Box::new(OverTcp { console_port, s: 0, peers: BTreeMap::new() })));
    server.interrupt();
    let over_tcp = std::fs::read(server.path("server.pcap")).unwrap();

    let (imp, server) = Scripted::serving(&format!("{options} --record @/server.pcap"));
    let mut demon = Demon(Box::new(OverNcp { its: Its::new(imp), u: 0o1000, s: 0 }));
    test(&mut demon);
    let folder = server.folder.clone();
    server.stop();
    [over_tcp, std::fs::read(folder.path().join("server.pcap")).unwrap()]
}

#[test]
fn its_job_goes_in_and_its_listing_comes_out() {
    let recordings = over_both("--separators --alert NOTHING", |demon| {
        assert!(demon.submit(&long_deck("MUDDLE", 40)));

        let listing = demon.fetch().expect("the status shows no job");
        assert!(listing[0].starts_with("MUDDLE "));
        assert_eq!(listing.iter().filter(|line| line[1..].starts_with("LINE 0000")).count(), 40);
        assert_eq!(demon.fetch(), None);
    });

    for recording in recordings {
        rjescope("check - --deny warnings", &recording).ok();
    }
}

#[test]
fn an_empty_line_of_a_program_has_its_control_character() {
    over_both("--exec printf --exec-arg ONE\\n\\nTWO\\n", |demon| {
        assert!(demon.submit("//EMPTY JOB\n"));
        assert!(demon.fetch().unwrap().contains(&" ".to_owned()));
    });
}

#[test]
fn its_wrong_numbers_after_128_transactions_pass_only_by_an_option() {
    let deck = long_deck("LONG", 300);
    assert!(transactions(&deck).len() > 128);

    over_both("", |demon| assert!(!demon.submit(&deck)));
    over_both("--wrap-at-128", |demon| {
        assert!(demon.submit(&deck));
        assert!(demon.fetch().unwrap().iter().any(|line| line.contains("LINE 000299")));
    });
}
