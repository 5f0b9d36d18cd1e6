//! Puts load on an RFC 725 server on loopback.
//!
//! - `load PORT jobs` runs jobs from several clients at once, and prints the jobs a second.
//! - `load PORT hold PID` opens 1,000 sessions, and prints the memory of process PID in MiB.
//!
//! It speaks the protocol by itself, so that it measures only the server.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpStream;
use std::time::Instant;

const CLIENTS: usize = 8;
const JOBS_EACH: usize = 500;
const CARDS_EACH: usize = 20;
const HELD_SESSIONS: usize = 1000;

/// The starts of the replies that a client waits for.
const LOGGED_ON: &str = "230 ";
const JOB_ACCEPTED: &str = "260 ";
const OUTPUT_READY: &str = "261 ";
const OUTPUT_SENT: &str = "226 ";

struct Session {
    stream: BufReader<TcpStream>,
}

impl Session {
    fn open(port: u16, user: usize) -> Self {
        let stream = TcpStream::connect(("127.0.0.1", port)).unwrap();
        stream.set_nodelay(true).unwrap();

        let mut session = Self { stream: BufReader::new(stream) };
        session.ask(&format!("USER U{user}\r\nPASS X\r\n"), LOGGED_ON);
        session
    }

    /// Sends `text`, and returns the first line that starts with `code`. Panics on a refusal.
    fn ask(&mut self, text: &str, code: &str) -> String {
        self.stream.get_mut().write_all(text.as_bytes()).unwrap();

        for line in (&mut self.stream).lines() {
            let line = line.unwrap();
            if line.starts_with(code) {
                return line;
            }
            assert!(!line.starts_with(['4', '5']), "the server refused: {line}");
        }
        panic!("the server closed the connection before reply {code}");
    }

    /// Submits a deck and reads its output, both on the control connection.
    fn run_job(&mut self) {
        let cards = "A CARD\r\n".repeat(CARDS_EACH - 1);
        let accepted =
            self.ask(&format!("SCHED INPUT\r\n//LOAD JOB\r\n{cards}.\r\n"), JOB_ACCEPTED);
        let job = accepted.split(' ').nth(2).expect("the reply names the job");

        self.ask(&format!("OUTDEF {job} TELNET\r\nOUTPUT {job} DISCARD\r\n"), OUTPUT_READY);
        // An empty line asks for the output.
        self.ask("\r\n", OUTPUT_SENT);
    }
}

fn jobs_per_second(port: u16) -> f64 {
    let start = Instant::now();
    std::thread::scope(|scope| {
        for user in 0..CLIENTS {
            let mut session = Session::open(port, user);
            scope.spawn(move || {
                for _ in 0..JOBS_EACH {
                    session.run_job();
                }
            });
        }
    });

    (CLIENTS * JOBS_EACH) as f64 / start.elapsed().as_secs_f64()
}

/// The resident memory of a process, in MiB.
fn resident_memory(pid: &str) -> f64 {
    let status = std::fs::read_to_string(format!("/proc/{pid}/status")).unwrap();
    let value = status.lines().find_map(|line| line.strip_prefix("VmRSS:")).unwrap();
    let kibibytes: f64 = value.split_whitespace().next().unwrap().parse().unwrap();
    kibibytes / 1024.0
}

fn main() {
    let arguments: Vec<_> = std::env::args().collect();
    let port = arguments[1].parse().expect("the port is a number");

    if arguments[2] == "hold" {
        let _sessions: Vec<_> = (0..HELD_SESSIONS).map(|user| Session::open(port, user)).collect();
        println!("{:.1}", resident_memory(&arguments[3]));
    } else {
        println!("{:.0}", jobs_per_second(port));
    }
}
