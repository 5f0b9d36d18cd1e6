//! One connection to Hercules' socket reader.
//!
//! The reader never says a word. It closes at once if it is busy, and else when the system has read
//! the last card. A close with cards unread comes as a reset.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{Shutdown, SocketAddr, TcpStream};
use std::thread;
use std::time::{Duration, Instant};

use super::printer::is_time_out;
use super::{CONNECT_TIME, POLL_TIME};

/// How long a busy reader is given to close, and its reset to follow its close.
const REFUSAL_TIME: Duration = Duration::from_millis(100);
/// A deck that has begun is given up only when the reader has taken nothing for this long. The
/// system would run the first part of a deck as if that were all.
const STALL_TIME: Duration = Duration::from_secs(2);

pub struct Connection(TcpStream);

impl Connection {
    /// After an error it is certain that the reader has nothing of the deck.
    pub fn open(address: SocketAddr) -> io::Result<Self> {
        let mut stream = TcpStream::connect_timeout(&address, CONNECT_TIME)?;
        stream.set_read_timeout(Some(REFUSAL_TIME))?;
        stream.set_write_timeout(Some(POLL_TIME))?;

        match stream.read(&mut [0]) {
            Err(error) if is_time_out(&error) => Ok(Self(stream)),
            Ok(1..) => Err(io::Error::other("it sends text, as no card reader does")),
            Ok(0) | Err(_) => Err(io::Error::new(ErrorKind::ResourceBusy, "it is busy")),
        }
    }

    /// Returns true when all of `deck` has been read, and false if `gives_up` ends the wait first.
    pub fn send(mut self, mut deck: &[u8], gives_up: impl Fn() -> bool) -> io::Result<bool> {
        let mut last_progress = Instant::now();
        while !deck.is_empty() {
            match self.0.write(deck) {
                Ok(count) => {
                    deck = &deck[count..];
                    last_progress = Instant::now();
                }
                Err(error) if !is_time_out(&error) => return Err(error),
                Err(_) if last_progress.elapsed() > STALL_TIME && gives_up() => return Ok(false),
                Err(_) => {}
            }
        }
        self.0.shutdown(Shutdown::Write)?;

        loop {
            match self.0.read(&mut [0; 256]) {
                Ok(0) => break,
                Err(error) if !is_time_out(&error) => return Err(error),
                _ if gives_up() => return Ok(false),
                _ => {}
            }
        }

        // A late refusal that has crossed the deck looks like the end, until its reset comes.
        thread::sleep(REFUSAL_TIME);
        self.0.take_error()?.map_or(Ok(true), Err)
    }
}
