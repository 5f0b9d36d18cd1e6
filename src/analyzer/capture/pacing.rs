//! Input that comes in its own time: it gives its reader regular turns, and ends at Control-C.

use std::fs::File;
use std::io::{self, Read};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags, Timespec, poll};

/// A reply that has not been continued for this long, or up to twice that, is shown.
const TURN: Duration = Duration::from_millis(100);
/// After Control-C, what is already on its way gets this long.
const GRACE: Duration = Duration::from_millis(60);

pub struct Pacing {
    interrupted: Arc<AtomicBool>,
    turn: Instant,
    pub end: Option<Instant>,
}

impl Pacing {
    pub fn new(interrupted: Arc<AtomicBool>) -> Self {
        Self { interrupted, turn: Instant::now() + TURN, end: None }
    }

    /// Whether to stop reading. When it is the reader's turn, the error is `WouldBlock`.
    pub fn is_over(&mut self) -> io::Result<bool> {
        let now = Instant::now();
        if self.interrupted.load(Ordering::Relaxed) {
            self.end = Some(self.end.map_or(now + GRACE, |end| end.min(now + GRACE)));
        }
        if now >= self.turn {
            self.turn = now + TURN;
            return Err(io::ErrorKind::WouldBlock.into());
        }
        Ok(self.end.is_some_and(|end| now >= end))
    }
}

pub struct Pipe {
    pub file: File,
    pub pacing: Pacing,
}

impl Read for Pipe {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let is_ready = |file: &File, tv_nsec| {
            poll(&mut [PollFd::new(file, PollFlags::IN)], Some(&Timespec { tv_sec: 0, tv_nsec }))
                .is_ok_and(|ready| ready > 0)
        };
        // A pipe that keeps up gives no turns, so that it reads exactly as a file does.
        if !self.pacing.interrupted.load(Ordering::Relaxed) && is_ready(&self.file, 0) {
            return self.file.read(buffer);
        }
        while !self.pacing.is_over()? {
            if is_ready(&self.file, 20_000_000) {
                return self.file.read(buffer);
            }
        }
        Ok(0)
    }
}
