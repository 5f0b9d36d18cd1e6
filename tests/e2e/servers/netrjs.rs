//! NETRJS (RFC 740), from a terminal that is written here.

use crate::support::hex;
use crate::support::live::{DECK, Peer, Server, long_deck};
use crate::support::wire::{ebcdic, transaction};

/// How far each channel's port is above the one in the greeting.
pub const READER: u16 = 2;
pub const PRINTER: u16 = 3;
pub const PUNCH: u16 = 5;

/// The op codes of a truncated record on the reader and on the punch.
pub const READER_RECORD: u8 = 0xc3;
pub const PUNCH_RECORD: u8 = 0xc5;
pub const END_OF_DATA: u8 = 0xfe;

pub struct Terminal {
    pub console: Peer,
    base: u16,
}

impl Terminal {
    pub fn connect(server: &Server) -> Self {
        let mut console = server.call();
        let greeting = console.talk("< NRJ876I NETWORK REMOTE JOB SERVICE READY S=");
        let (_, base) = greeting.trim().split_once('=').unwrap();
        Self { console, base: base.parse().unwrap() }
    }

    pub fn sign_on(server: &Server, name: &str) -> Self {
        let mut terminal = Self::connect(server);
        terminal.console.talk(&format!("> SIGNON {name}; < RJS750I TERMINAL; < RJS6"));
        terminal
    }

    pub fn open(&self, offset: u16) -> Peer {
        Peer::connect(self.base + offset)
    }

    /// Opens the printer, and waits until output has come, without reading any.
    pub fn open_unread(&self) -> Peer {
        let printer = self.open(PRINTER);
        printer.0.get_ref().peek(&mut [0]).unwrap();
        printer
    }

    /// Sends a deck through the reader.
    pub fn read(&self, deck: &str) {
        let cards: Vec<_> = deck.lines().map(str::as_bytes).collect();
        let mut stream = Vec::new();
        for (sequence, cards) in (0..).zip(cards.chunks(10)) {
            stream.extend(transaction(sequence, READER_RECORD, cards));
        }
        stream.push(END_OF_DATA);
        self.open(READER).finish(stream);
    }
}

/// The truncated records of a channel, and whether End-of-Data came.
pub fn records(stream: &[u8]) -> (Vec<String>, bool) {
    let (records, has_ended) = raw_records(stream);
    (records.iter().map(|record| String::from_utf8_lossy(record).into_owned()).collect(), has_ended)
}

/// The same, as bytes.
pub fn raw_records(mut stream: &[u8]) -> (Vec<Vec<u8>>, bool) {
    let mut records = Vec::new();
    while let Some((header, rest)) = stream.split_first_chunk::<9>() {
        let bits = u16::from_be_bytes([header[6], header[7]]);
        let (mut body, next) = rest.split_at(usize::from(bits) / 8);
        stream = next;

        while let [_op_code, count, rest @ ..] = body {
            let (text, next) = rest.split_at(usize::from(*count));
            records.push(text.to_vec());
            body = next;
        }
    }
    (records, stream == [END_OF_DATA])
}

#[test]
fn a_job_goes_round_with_all_channels_open() {
    let server = Server::start("rfc740 --user ann:sesame --alert Snow");
    let mut terminal = Terminal::connect(&server);
    assert_eq!(terminal.open(PRINTER).rest(), b"");
    terminal.console.talk("< RJS107I PRINTER REFUSED; > SIGNON ANN; < RJS307I");
    terminal.console.talk("> signon ann,PASSWORD=sesame; < RJS750I TERMINAL ANN HAS SIGNED ONTO RJS; < RJS652I INFORMATION ALERT - Snow");
    let printer = terminal.open(PRINTER);
    let punch = terminal.open(PUNCH);
    terminal.read(DECK);
    terminal.console.talk("< RJS534I JOB COPY ACCEPTED BY RJS - 0000012 CARDS READ; < RJS481I PRINT; < RJS481I PUNCH; < RJS109I; < RJS109I");
    let (listing, ended) = records(&printer.rest());
    assert!(
        ended
            && listing[0] == "COPY    ,ANN"
            && listing.ends_with(&["1HELLO [world] |~^".into(), " //NOT      JOB".into()]),
        "{listing:?}"
    );
    assert_eq!(
        punch.rest(),
        [
            transaction(0, PUNCH_RECORD, &[&ebcdic("COPY    ,ANN"), &ebcdic("A CARD")]),
            vec![END_OF_DATA]
        ]
        .concat()
    );
    terminal.console.talk("> SIGNOFF; < RJS751I; < NRJ898I SIGNOFF ACCEPTED");
    assert_eq!(terminal.console.text(), "");

    server.assert_conformant();
}

#[test]
fn options_belong_to_terminals() {
    let server = Server::start("rfc740 --charset ascii-63 --compressed=ann --separators=bob");
    let mut ann = Terminal::sign_on(&server, "ANN");
    ann.console.talk("> EAM BOTH; < RJS783I");
    ann.read("A[     ****");
    assert_eq!(
        ann.open(PRINTER).rest()[9..],
        hex("84 89 4E4F4E414D4520202C 00 84 83 31415B C5 E4 2A 00 FE")
    );
    // A Teletype's bracket is EBCDIC's bar, and the punch shows it so.
    assert!(ann.open(PUNCH).rest().ends_with(&hex("85 82 C14F C5 E4 5C 00 FE")));
    let bob = Terminal::sign_on(&server, "BOB");
    bob.read("//AB JOB");
    assert_eq!(records(&bob.open(PRINTER).rest()).0[1], "1AAAAAAAAAAAA  BBBBBBBBBBBB");

    server.assert_conformant();
}

#[test]
fn the_queues_follow_the_operator_s_commands() {
    let server = Server::start("rfc740");
    let mut ann = Terminal::sign_on(&server, "ANN");
    let mut bob = Terminal::sign_on(&server, "BOB");
    ann.console.talk("> STATUS; < RJS804I; > SET DEFER; < RJS783I");
    ann.read("//A JOB\n//B JOB\n//C JOB");
    ann.console
        .talk("< RJS534I JOB A; < RJS534I JOB B; < RJS534I JOB C; < RJS481I; < RJS481I; < RJS481I");
    ann.console.talk("> STATUS; < RJS802I TERMINAL ANN HAS 3");
    bob.console.talk("> CAN A; < RJS102I; > RESET ALL; < RJS102I; > STATUS; < RJS804I");
    ann.console.talk("> CANCEL A; < RJS103I; > ROUTE BOB B; < RJS103I; > REPEAT C 1; < RJS103I");
    ann.console.talk("> STATUS JOBS; < RJS810I; < RJS812I C        PRT(D)");
    ann.console.talk("> ABORT C; < RJS102I; > BSP; < RJS102I; > FROB; < RJS580I");
    ann.console.talk("> MSG BOB Yo[u]; < RJS103I; > ALERT; < RJS660I; > RESET C; < RJS103I");
    for _ in 0..2 {
        assert_eq!(records(&ann.open(PRINTER).rest()).0[0], "C       ,");
    }
    bob.console.talk("< RJS104I FROM ANN: Yo?u?; > RST B; < RJS103I");
    assert_eq!(records(&bob.open(PRINTER).rest()).0[0], "B       ,");

    server.assert_conformant();
}

#[test]
fn interrupted_output_resumes_and_loses_nothing() {
    let server = Server::start("rfc740");
    let mut terminal = Terminal::sign_on(&server, "ANN");
    terminal.read(&long_deck("BIG", 10_000));
    terminal.console.talk("< RJS534I; < RJS481I");

    drop(terminal.open_unread());
    terminal.console.talk("< RJS109I PRINT OUTPUT FOR JOB BIG INTERRUPTED");

    // Bytes count as read only once they are acknowledged, so read more than can be under way.
    let mut printer = terminal.open(PRINTER);
    let start = printer.bytes(400_000);
    terminal
        .console
        .talk("> BSP; < RJS103I; > DEFER BIG; < RJS109I; < RJS103I; > RESET BIG; < RJS103I");
    let (first, ended) = records(&[start, printer.rest()].concat());
    assert!(!ended);
    assert!(first[1].starts_with("1JOB BIG"), "{}", first[1]);

    let (second, ended) = records(&terminal.open(PRINTER).rest());
    assert!(ended);
    assert!(first[2..].contains(&second[1]), "resumed at {}", second[1]);
    assert!(second.last().unwrap().contains("LINE 009999"));

    server.assert_conformant();
}

#[test]
fn a_faulty_stream_loses_only_the_job_being_read() {
    let server = Server::start("rfc740");
    let mut terminal = Terminal::sign_on(&server, "ANN");
    terminal.open(READER).finish(
        [
            transaction(0, READER_RECORD, &[b"//A JOB", b"//B JOB"]),
            transaction(2, READER_RECORD, &[b"X"]),
        ]
        .concat(),
    );
    terminal.console.talk("< RJS534I JOB A; < RJS501I JOB B DISCARDED - THE CLIENT SKIPPED A TRANSACTION NUMBER; < RJS481I");
    let mut reader = terminal.open(READER);
    reader.send(transaction(0, READER_RECORD, &[b"//C JOB", b"//D JOB"]));
    terminal.console.talk("< RJS534I JOB C; < RJS481I");
    terminal.console.send("\x03");
    assert_eq!(reader.rest(), b"");
    Terminal::sign_on(&server, "ANN").console.talk("< RJS501I JOB D DISCARDED");

    server.assert_conformant();
}

#[test]
fn channels_accept_only_the_console_s_host() {
    let server = Server::start("rfc740");
    let terminal = Terminal::sign_on(&server, "ANN");
    terminal.read("//A JOB");
    let stranger =
        socket2::Socket::new(socket2::Domain::IPV4, socket2::Type::STREAM, None).unwrap();
    stranger.bind(&std::net::SocketAddr::from(([127, 0, 0, 2], 0)).into()).unwrap();
    let heard = stranger
        .connect(&std::net::SocketAddr::from(([127, 0, 0, 1], terminal.base + PRINTER)).into())
        .and_then(|()| std::io::Read::read(&mut &stranger, &mut [0]));
    assert!(heard.is_err());
    assert!(records(&terminal.open(PRINTER).rest()).1);
}
