//! Loads an RFC 725 server: `load PORT jobs` prints its jobs a second, and `load PORT hold PID` its
//! memory with 1,000 open sessions.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpStream;
use std::time::Instant;

const CLIENTS: usize = 8;
const JOBS_EACH: usize = 500;

struct Session(BufReader<TcpStream>);

impl Session {
    fn open(port: u16, user: usize) -> Self {
        let stream = TcpStream::connect(("127.0.0.1", port)).unwrap();
        stream.set_nodelay(true).unwrap();
        let mut session = Self(BufReader::new(stream));
        session.ask(&format!("USER U{user}\r\nPASS X\r\n"), "230 ");
        session
    }

    /// Sends `text`, and returns the first line that starts with `code`.
    fn ask(&mut self, text: &str, code: &str) -> String {
        self.0.get_mut().write_all(text.as_bytes()).unwrap();
        let mut lines = (&mut self.0).lines().map(Result::unwrap);
        lines
            .find(|line| line.starts_with(code) || line.starts_with(['4', '5']))
            .filter(|line| line.starts_with(code))
            .unwrap()
    }

    fn job(&mut self) {
        let done = self
            .ask(&format!("SCHED INPUT\r\n//LOAD JOB\r\n{}.\r\n", "A CARD\r\n".repeat(19)), "260 ");
        let job = done.split(' ').nth(2).unwrap();
        self.ask(&format!("OUTDEF {job} TELNET\r\nOUTPUT {job} DISCARD\r\n"), "261 ");
        self.ask("\r\n", "226 ");
    }
}

fn main() {
    let arguments: Vec<_> = std::env::args().collect();
    let port = arguments[1].parse().unwrap();
    if arguments[2] == "hold" {
        let _sessions: Vec<_> = (0..1000).map(|user| Session::open(port, user)).collect();
        let status = std::fs::read_to_string(format!("/proc/{}/status", arguments[3])).unwrap();
        let resident = status.lines().find_map(|line| {
            line.strip_prefix("VmRSS:")?.split_whitespace().next()?.parse::<f64>().ok()
        });
        return println!("{:.1}", resident.unwrap() / 1024.0);
    }
    let start = Instant::now();
    std::thread::scope(|scope| {
        for user in 0..CLIENTS {
            let mut session = Session::open(port, user);
            scope.spawn(move || (0..JOBS_EACH).for_each(|_| session.job()));
        }
    });
    println!("{:.0}", (CLIENTS * JOBS_EACH) as f64 / start.elapsed().as_secs_f64());
}
