//! Warnings, log lines and the progress bar, all on standard error.

use std::fmt::Display;
use std::io::{self, Write};
use std::sync::OnceLock;

use indicatif::ProgressBar;

use super::style::YELLOW;

/// Output must step around it while it shows.
pub static PROGRESS: OnceLock<ProgressBar> = OnceLock::new();

pub fn show_progress(bar: ProgressBar) -> ProgressBar {
    PROGRESS.get_or_init(|| bar).clone()
}

pub fn warn(message: impl Display) {
    if cfg!(not(any(test, fuzzing))) {
        let _ = writeln!(anstream::stderr(), "{YELLOW}warning{YELLOW:#}: {message}");
    }
}

/// A line for the operator of a server, or the user of a client.
pub fn log(message: impl Display) {
    if IS_QUIET.load(std::sync::atomic::Ordering::Relaxed) {
        return;
    }
    if cfg!(not(any(test, fuzzing))) {
        let _ = io::stderr().write_all(format!("{message}\n").as_bytes());
    }
}

static IS_QUIET: std::sync::atomic::AtomicBool = std::sync::atomic::AtomicBool::new(false);

/// Turns [`log`] on or off, for a server that is only part of a test.
pub fn set_quiet(is_quiet: bool) {
    IS_QUIET.store(is_quiet, std::sync::atomic::Ordering::Relaxed);
}
