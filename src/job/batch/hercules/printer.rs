//! The thread that follows the printer.
//!
//! It reads the socket or the file, makes lines and listings of the bytes, and gives each listing
//! to the ledger. It connects again whenever the socket closes, and never gives up.

use std::io::{self, ErrorKind, Read};
use std::net::{SocketAddr, TcpStream};
use std::sync::Arc;
use std::time::{Duration, Instant};

use socket2::{SockRef, TcpKeepalive};

use super::growing::{GrowingFile, Mark, News};
use super::ledger::{Place, SharedLedger};
use super::lines::Lines;
use super::splitter::{Activity, Splitter};
use super::{CONNECT_TIME, POLL_TIME, Printer, RETRY_TIME, Settings};
use crate::base::log::{log, warn};
use crate::base::worker::Cancel;

const PIECE: usize = 64 * 1024;
/// After a silence of so many pauses, a listing without an END page is taken to be over.
const PAUSES_UNTIL_STOPPED: u32 = 5;
/// The pages of a printer that does not pause are cut after the time of so many pauses.
const PAUSES_BETWEEN_CUTS: u32 = 10;
/// After this long a silence, the system checks that Hercules' machine is still there.
const KEEPALIVE_TIME: Duration = Duration::from_secs(30);

enum Source {
    Socket(SocketAddr, Option<TcpStream>),
    File(GrowingFile),
}

impl Source {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<News> {
        match self {
            Self::File(file) => file.read(buffer),
            Self::Socket(address, connection) => {
                let stream = match connection {
                    Some(stream) => stream,
                    None => connection.insert(connect(*address)?),
                };

                match stream.read(buffer) {
                    Ok(count @ 1..) => Ok(News::Bytes(count)),
                    Err(error) if is_time_out(&error) => Ok(News::Nothing),
                    Ok(0) | Err(_) => {
                        *connection = None;
                        Ok(News::Break)
                    }
                }
            }
        }
    }

    fn mark(&self) -> Option<Mark> {
        match self {
            Self::Socket(..) => None,
            Self::File(file) => Some(file.mark),
        }
    }
}

fn connect(address: SocketAddr) -> io::Result<TcpStream> {
    let stream = TcpStream::connect_timeout(&address, CONNECT_TIME)?;
    stream.set_read_timeout(Some(POLL_TIME))?;
    SockRef::from(&stream).set_tcp_keepalive(&TcpKeepalive::new().with_time(KEEPALIVE_TIME))?;
    Ok(stream)
}

/// Whether a socket has only had nothing to do in the time that it was given.
pub fn is_time_out(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted)
}

pub struct Follower {
    source: Source,
    lines: Lines,
    splitter: Splitter,
    ledger: Arc<SharedLedger>,
    pause: Duration,
    last_bytes: Instant,
    last_cut: Instant,
    /// What the printer was doing at the last cut.
    activity: Activity,
    /// Trouble has been reported, and nothing has been printed since.
    is_in_trouble: bool,
}

impl Follower {
    /// A file is read from `start` on.
    pub fn new(settings: &Settings, start: Mark, ledger: Arc<SharedLedger>) -> Self {
        let source = match &settings.printer {
            Printer::Socket(address) => Source::Socket(*address, None),
            Printer::File(path) => Source::File(GrowingFile::new(path, start)),
        };

        Self {
            source,
            lines: Lines::new(settings.code_page.clone(), start.offset),
            splitter: Splitter::default(),
            ledger,
            pause: settings.pause,
            last_bytes: Instant::now(),
            last_cut: Instant::now(),
            activity: Activity::Stopped,
            is_in_trouble: false,
        }
    }

    pub fn run(mut self, stop: &Cancel) {
        let mut buffer = vec![0; PIECE];

        while !stop.is_set() {
            let asked = Instant::now();
            let rest = match self.source.read(&mut buffer) {
                Ok(News::Bytes(count)) => {
                    self.take(&buffer[..count]);
                    continue;
                }
                Ok(News::Break) => {
                    self.break_off();
                    stop.sleep(RETRY_TIME);
                    continue;
                }
                Ok(News::Nothing) => POLL_TIME,
                Err(error) => {
                    self.report(&format!("cannot be read: {error}"));
                    RETRY_TIME
                }
            };

            self.note_silence(asked);
            stop.sleep(rest.saturating_sub(asked.elapsed()));
        }
    }

    fn take(&mut self, bytes: &[u8]) {
        if std::mem::take(&mut self.is_in_trouble) {
            log("Hercules' printer prints again");
        }
        for line in bytes.iter().filter_map(|&byte| self.lines.push(byte)) {
            self.splitter.push(line);
        }

        self.last_bytes = Instant::now();
        if self.activity != Activity::Printing {
            self.activity = Activity::Printing;
            self.last_cut = self.last_bytes;
        }
        if self.splitter.is_full() || self.last_cut.elapsed() > self.pause * PAUSES_BETWEEN_CUTS {
            self.cut(Activity::Printing);
        }
    }

    /// All that was printed before the time `asked` has been read.
    fn note_silence(&mut self, asked: Instant) {
        let place = Place { position: self.lines.position, mark: self.source.mark() };
        self.ledger.lock().caught_up = Some((asked, place));

        let silence = asked.saturating_duration_since(self.last_bytes);
        match self.activity {
            Activity::Printing if silence >= self.pause => self.cut(Activity::Paused),
            Activity::Paused if silence >= self.pause * PAUSES_UNTIL_STOPPED => {
                self.cut(Activity::Stopped);
            }
            _ => {}
        }
    }

    fn break_off(&mut self) {
        self.report(match self.source {
            Source::Socket(..) => "has closed the connection, or has another client",
            Source::File(_) => "has a new or emptied file",
        });

        if let Some(line) = self.lines.finish() {
            self.splitter.push(line);
        }
        self.cut(Activity::Stopped);
        self.splitter.clear();
        self.ledger.lock().note_break();
    }

    fn cut(&mut self, activity: Activity) {
        self.activity = activity;
        self.last_cut = Instant::now();

        let listings = self.splitter.cut(activity);
        if !listings.is_empty() {
            self.ledger.assign(listings);
        }
    }

    /// Trouble that goes on is reported once.
    fn report(&mut self, trouble: &str) {
        if !std::mem::replace(&mut self.is_in_trouble, true) {
            warn(format!("Hercules' printer {trouble}. It is tried again"));
        }
    }
}
