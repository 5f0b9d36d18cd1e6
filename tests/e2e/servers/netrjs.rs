use crate::support::hex;
use crate::support::live::{DECK, Peer, Server, long_deck};
use crate::support::wire::{ebcdic, transaction};

pub struct Terminal {
    pub console: Peer,
    base: u16,
}

impl Terminal {
    pub fn connect(server: &Server) -> Self {
        let mut console = server.call();
        let greeting = console.talk("< NRJ876I NETWORK REMOTE JOB SERVICE READY S=");
        Self { base: greeting.trim().rsplit('=').next().unwrap().parse().unwrap(), console }
    }

    pub fn sign_on(server: &Server, name: &str) -> Self {
        let mut terminal = Self::connect(server);
        terminal.console.talk(&format!("> SIGNON {name}; < RJS750I TERMINAL; < RJS6"));
        terminal
    }

    pub fn open(&self, offset: u16) -> Peer {
        Peer::connect(self.base + offset)
    }

    pub fn read(&self, deck: &str) {
        let cards: Vec<_> = deck.lines().map(str::as_bytes).collect();
        let stream: Vec<u8> = (0..)
            .zip(cards.chunks(10))
            .flat_map(|(seq, cards)| transaction(seq, 0xc3, cards))
            .chain([0xfe])
            .collect();
        self.open(2).finish(stream);
    }
}

/// The truncated records of a channel, and whether End-of-Data came.
pub fn records(mut stream: &[u8]) -> (Vec<String>, bool) {
    let mut records = Vec::new();
    while let Some((header, rest)) = stream.split_first_chunk::<9>() {
        let mut body;
        (body, stream) = rest.split_at(usize::from(u16::from_be_bytes([header[6], header[7]])) / 8);
        while let [_, count, rest @ ..] = body {
            records.push(String::from_utf8_lossy(&rest[..usize::from(*count)]).into_owned());
            body = &rest[usize::from(*count)..];
        }
    }
    (records, stream == [0xfe])
}

#[test]
fn a_job_goes_round_with_all_channels_open() {
    let server = Server::start("rfc740 --user ann:sesame --alert Snow");
    let mut terminal = Terminal::connect(&server);
    assert_eq!(terminal.open(3).rest(), b"");
    terminal.console.talk("< RJS107I PRINTER REFUSED; > SIGNON ANN; < RJS307I; > signon ann,PASSWORD=sesame; < RJS750I TERMINAL ANN HAS SIGNED ONTO RJS; < RJS652I INFORMATION ALERT - Snow");
    let (printer, punch) = (terminal.open(3), terminal.open(5));
    terminal.read(DECK);
    terminal.console.talk("< RJS534I JOB COPY ACCEPTED BY RJS - 0000012 CARDS READ; < RJS481I PRINT; < RJS481I PUNCH; < RJS106I; < RJS106I");
    let (listing, ended) = records(&printer.rest());
    assert!(
        ended
            && listing[0] == "COPY    ,ANN"
            && listing.ends_with(&["1HELLO [world] |~^".into(), " //NOT      JOB".into()]),
        "{listing:?}"
    );
    assert_eq!(
        punch.rest(),
        [transaction(0, 0xc5, &[&ebcdic("COPY    ,ANN"), &ebcdic("A CARD")]), vec![0xfe]].concat()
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
        ann.open(3).rest()[9..],
        hex("84 89 4E4F4E414D4520202C 00 84 83 31415B C5 E4 2A 00 FE")
    );
    // A Teletype's bracket is EBCDIC's bar, and the punch shows it so.
    assert!(ann.open(5).rest().ends_with(&hex("85 82 C14F C5 E4 5C 00 FE")));
    let bob = Terminal::sign_on(&server, "BOB");
    bob.read("//AB JOB");
    assert_eq!(records(&bob.open(3).rest()).0[1], "1AAAAAAAAAAAA  BBBBBBBBBBBB");
    server.assert_conformant();
}

#[test]
fn the_queues_follow_the_operator_s_commands() {
    let server = Server::start("rfc740");
    let (mut ann, mut bob) = (Terminal::sign_on(&server, "ANN"), Terminal::sign_on(&server, "BOB"));
    ann.console.talk("> STATUS; < RJS804I; > SET DEFER; < RJS783I");
    ann.read("//A JOB\n//B JOB\n//C JOB");
    ann.console.talk("< RJS534I JOB A; < RJS534I JOB B; < RJS534I JOB C; < RJS481I; < RJS481I; < RJS481I; > STATUS; < RJS802I TERMINAL ANN HAS 3");
    bob.console.talk("> CAN A; < RJS102I; > RESET ALL; < RJS102I; > STATUS; < RJS804I");
    ann.console.talk("> CANCEL A; < RJS103I; > ROUTE BOB B; < RJS103I; > REPEAT C 1; < RJS103I; > STATUS JOBS; < RJS810I; < RJS812I C        PRT(D)");
    ann.console.talk("> ABORT C; < RJS102I; > BSP; < RJS102I; > FROB; < RJS101I; > MSG BOB Yo[u]; < RJS103I; > ALERT; < RJS660I; > RESET C; < RJS103I");
    for _ in 0..2 {
        assert_eq!(records(&ann.open(3).rest()).0[0], "C       ,");
    }
    bob.console.talk("< RJS104I FROM ANN: Yo?u?; > RST B; < RJS103I");
    assert_eq!(records(&bob.open(3).rest()).0[0], "B       ,");
    server.assert_conformant();
}

#[test]
fn interrupted_output_resumes_and_loses_nothing() {
    let server = Server::start("rfc740");
    let mut terminal = Terminal::sign_on(&server, "ANN");
    terminal.read(&long_deck("BIG", 60_000));
    terminal.console.talk("< RJS534I; < RJS481I");
    let mut printer = terminal.open(3);
    printer.bytes(10);
    drop(printer);
    terminal.console.talk("< RJS106I PRINT OUTPUT FOR JOB BIG INTERRUPTED");
    let mut printer = terminal.open(3);
    let start = printer.bytes(10);
    terminal
        .console
        .talk("> BSP; < RJS103I; > DEFER BIG; < RJS106I; < RJS103I; > RESET BIG; < RJS103I");
    let (first, ended) = records(&[start, printer.rest()].concat());
    assert!(!ended && first[1].starts_with("1JOB BIG"));
    let (second, ended) = records(&terminal.open(3).rest());
    assert!(
        ended
            && first.contains(&second[1])
            && second[1] != first[1]
            && second.last().unwrap().contains("LINE 059999")
    );
    server.assert_conformant();
}

#[test]
fn a_faulty_stream_loses_only_the_job_being_read() {
    let server = Server::start("rfc740");
    let mut terminal = Terminal::sign_on(&server, "ANN");
    terminal.open(2).finish(
        [transaction(0, 0xc3, &[b"//A JOB", b"//B JOB"]), transaction(2, 0xc3, &[b"X"])].concat(),
    );
    terminal.console.talk("< RJS534I JOB A; < RJS105I JOB B DISCARDED - THE CLIENT SKIPPED A TRANSACTION NUMBER; < RJS481I");
    let mut reader = terminal.open(2);
    reader.send(transaction(0, 0xc3, &[b"//C JOB", b"//D JOB"]));
    terminal.console.talk("< RJS534I JOB C; < RJS481I");
    terminal.console.send("\x03");
    assert_eq!(reader.rest(), b"");
    Terminal::sign_on(&server, "ANN").console.talk("< RJS105I JOB D DISCARDED");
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
        .connect(&std::net::SocketAddr::from(([127, 0, 0, 1], terminal.base + 3)).into())
        .and_then(|()| std::io::Read::read(&mut &stranger, &mut [0]));
    assert!(heard.is_err());
    assert!(records(&terminal.open(3).rest()).1);
}
