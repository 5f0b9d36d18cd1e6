//! Timing for input that may be slow or endless: a pipe or an interface.
//!
//! A read of such input fails with `WouldBlock` at regular intervals, which lets the analyzer
//! show what it has been holding back. Control-C or a deadline makes the input end as a file does.

use std::fs::File;
use std::io::{self, Read};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags, Timespec, poll};

/// A reply that has not been continued for this long, or up to twice that, is shown.
const IDLE_INTERVAL: Duration = Duration::from_millis(100);
/// After Control-C, what is already on its way gets this long.
const GRACE: Duration = Duration::from_millis(60);

const NO_WAIT: Timespec = Timespec { tv_sec: 0, tv_nsec: 0 };
/// How long to wait for a pipe before looking at the clock again.
const POLL_WAIT: Timespec = Timespec { tv_sec: 0, tv_nsec: 20_000_000 };

pub struct Pacing {
    interrupted: Arc<AtomicBool>,
    next_idle: Instant,
    /// When to stop reading.
    pub end: Option<Instant>,
}

impl Pacing {
    pub fn new(interrupted: Arc<AtomicBool>) -> Self {
        Self { interrupted, next_idle: Instant::now() + IDLE_INTERVAL, end: None }
    }

    /// Whether to stop reading. Once in every [`IDLE_INTERVAL`], it fails with `WouldBlock` instead.
    pub fn is_over(&mut self) -> io::Result<bool> {
        let now = Instant::now();
        if self.interrupted.load(Ordering::Relaxed) {
            let soon = now + GRACE;
            self.end = Some(self.end.map_or(soon, |end| end.min(soon)));
        }

        if now >= self.next_idle {
            self.next_idle = now + IDLE_INTERVAL;
            return Err(io::ErrorKind::WouldBlock.into());
        }
        Ok(self.end.is_some_and(|end| now >= end))
    }
}

pub struct Pipe {
    pub file: File,
    pub pacing: Pacing,
}

impl Pipe {
    fn is_ready(&self, wait: &Timespec) -> bool {
        let mut files = [PollFd::new(&self.file, PollFlags::IN)];
        poll(&mut files, Some(wait)).is_ok_and(|ready| ready > 0)
    }
}

impl Read for Pipe {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        // A pipe that keeps up never counts as idle, so that it reads exactly as a file does.
        if !self.pacing.interrupted.load(Ordering::Relaxed) && self.is_ready(&NO_WAIT) {
            return self.file.read(buffer);
        }

        while !self.pacing.is_over()? {
            if self.is_ready(&POLL_WAIT) {
                return self.file.read(buffer);
            }
        }
        Ok(0)
    }
}
