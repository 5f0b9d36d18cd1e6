//! Puts load on a server on loopback, and prints one figure.
//!
//! | Command | Server | Figure |
//! |---|---|---|
//! | `load PORT jobs` | RFC 725 | Jobs a second, from several clients at once |
//! | `load PORT hold PID` | RFC 725 | MiB of process PID with 1,000 open sessions |
//! | `load PORT deck PID` | RFC 725 | Its peak MiB for a million cards and their listing |
//! | `load PORT stack` | NETRJS | The longest wait, in seconds, during another terminal's stack |
//!
//! It speaks the protocols by itself, so that it measures only the server.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpStream;
use std::time::{Duration, Instant};

const CLIENTS: usize = 8;
const JOBS_EACH: usize = 500;
const CARDS_EACH: usize = 20;
const HELD_SESSIONS: usize = 1000;
const BIG_DECK_CARDS: usize = 1_000_000;
const STACK_JOBS: usize = 5000;
const PATIENCE: Duration = Duration::from_secs(120);
/// How long the other terminal pauses between its commands.
const COMMAND_PAUSE: Duration = Duration::from_millis(2);

/// The starts of the replies that a client waits for.
const LOGGED_ON: &str = "230 ";
const JOB_COMPLETED: &str = "260 ";
const OUTPUT_READY: &str = "261 ";
const OUTPUT_SENT: &str = "226 ";
const GREETING: &str = "NRJ876";
const SIGNED_ON: &str = "RJS750";
const OUTPUT_AVAILABLE: &str = "RJS481";
const NO_JOBS: &str = "RJS804";
const JOB_COUNT: &str = "RJS802";

/// NETRJS's reader is this far above the port in the greeting.
const READER_OFFSET: u16 = 2;
const READER_RECORD: u8 = 0xc3;
const END_OF_DATA: u8 = 0xfe;

struct Session {
    stream: BufReader<TcpStream>,
}

impl Session {
    fn connect(port: u16) -> Self {
        let stream = TcpStream::connect(("127.0.0.1", port)).unwrap();
        stream.set_nodelay(true).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        Self { stream: BufReader::new(stream) }
    }

    fn open(port: u16, user: usize) -> Self {
        let mut session = Self::connect(port);
        session.ask(&format!("USER U{user}\r\nPASS X\r\n"), LOGGED_ON);
        session
    }

    /// A NETRJS console, and the port of its reader.
    fn sign_on(port: u16, terminal: &str) -> (Self, u16) {
        let mut console = Self::connect(port);
        let greeting = console.ask("", GREETING);
        let base: u16 = greeting.rsplit('=').next().unwrap().parse().unwrap();

        console.ask(&format!("SIGNON {terminal}\r\n"), SIGNED_ON);
        (console, base + READER_OFFSET)
    }

    /// Sends `text`, and returns the first line that starts with `code`. Panics on a refusal.
    fn ask(&mut self, text: &str, code: &str) -> String {
        self.stream.get_mut().write_all(text.as_bytes()).unwrap();

        for line in (&mut self.stream).lines() {
            let line = line.unwrap();
            if line.starts_with(code) {
                return line;
            }
            assert!(!is_refusal(&line), "the server refused: {line}");
        }
        panic!("the server closed the connection before reply {code}");
    }

    /// Submits a deck and reads its output, both on the control connection.
    fn run_job(&mut self, cards: &str) {
        let completed =
            self.ask(&format!("SCHED INPUT\r\n//LOAD JOB\r\n{cards}.\r\n"), JOB_COMPLETED);
        let job = completed.split(' ').nth(2).expect("the reply names the job");

        self.ask(&format!("OUTDEF {job} TELNET\r\nOUTPUT {job} DISCARD\r\n"), OUTPUT_READY);
        // An empty line asks for the output.
        self.ask("\r\n", OUTPUT_SENT);
    }
}

/// A listing numbers its lines, so a first digit alone does not make a line a reply.
fn is_refusal(line: &str) -> bool {
    matches!(line.as_bytes(), [b'4' | b'5', b'0'..=b'9', b'0'..=b'9', b' ', ..])
}

fn jobs_per_second(port: u16) -> f64 {
    let cards = &"A CARD\r\n".repeat(CARDS_EACH - 1);
    let start = Instant::now();
    std::thread::scope(|scope| {
        for user in 0..CLIENTS {
            let mut session = Session::open(port, user);
            scope.spawn(move || {
                for _ in 0..JOBS_EACH {
                    session.run_job(cards);
                }
            });
        }
    });

    (CLIENTS * JOBS_EACH) as f64 / start.elapsed().as_secs_f64()
}

/// A NETRJS reader's stream, with one transaction for each job.
fn stack() -> Vec<u8> {
    let mut stream = Vec::new();
    for job in 0..STACK_JOBS {
        let mut body = Vec::new();
        for card in [&format!("//J{job} JOB"), "//STEP EXEC PGM=IEFBR14"] {
            body.extend([READER_RECORD, card.len() as u8]);
            body.extend(card.as_bytes());
        }

        // The header: a mark, no filler, the sequence number, the length in bits, and a zero.
        stream.extend([0xff, 0]);
        stream.extend((job as u16).to_be_bytes());
        stream.extend((body.len() as u32 * 8).to_be_bytes());
        stream.push(0);
        stream.extend(body);
    }
    stream.push(END_OF_DATA);
    stream
}

/// The longest that STATUS takes, while another terminal's stack is read, run and deferred.
fn longest_wait(port: u16) -> Duration {
    let (mut busy, reader) = Session::sign_on(port, "BUSY");
    let (mut other, _) = Session::sign_on(port, "OTHER");

    let submitter = std::thread::spawn(move || {
        let mut reader = TcpStream::connect(("127.0.0.1", reader)).unwrap();
        reader.write_all(&stack()).unwrap();
        for _ in 0..STACK_JOBS {
            busy.ask("", OUTPUT_AVAILABLE);
        }
        busy.ask("DEFER ALL\r\nSTATUS\r\n", JOB_COUNT);
    });

    let mut longest = Duration::ZERO;
    while !submitter.is_finished() {
        let start = Instant::now();
        other.ask("STATUS\r\n", NO_JOBS);
        longest = longest.max(start.elapsed());
        std::thread::sleep(COMMAND_PAUSE);
    }

    submitter.join().unwrap();
    longest
}

/// A figure of a process's memory, in MiB: `VmRSS:` is the present one, and `VmHWM:` the peak.
fn memory(pid: &str, field: &str) -> f64 {
    let status = std::fs::read_to_string(format!("/proc/{pid}/status")).unwrap();
    let value = status.lines().find_map(|line| line.strip_prefix(field)).unwrap();
    let kibibytes: f64 = value.split_whitespace().next().unwrap().parse().unwrap();
    kibibytes / 1024.0
}

fn main() {
    let arguments: Vec<_> = std::env::args().collect();
    let port = arguments[1].parse().expect("the port is a number");

    match arguments[2].as_str() {
        "jobs" => println!("{:.0}", jobs_per_second(port)),
        "stack" => println!("{:.3}", longest_wait(port).as_secs_f64()),
        "hold" => {
            let _held: Vec<_> = (0..HELD_SESSIONS).map(|user| Session::open(port, user)).collect();
            println!("{:.1}", memory(&arguments[3], "VmRSS:"));
        }
        "deck" => {
            let card = format!("{:.<80}\r\n", "A CARD");
            Session::open(port, 0).run_job(&card.repeat(BIG_DECK_CARDS - 1));
            println!("{:.1}", memory(&arguments[3], "VmHWM:"));
        }
        other => panic!("there is no load called {other}"),
    }
}
