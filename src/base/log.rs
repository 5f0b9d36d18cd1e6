//! Warnings, log lines and the progress bar, all on standard error.
//!
//! Nothing is written until the command line calls [`enable`], so the library, the unit tests and
//! the fuzzers are silent. A failure to write is ignored, since there is nowhere left to report it.

use std::fmt::Display;
use std::io::{self, IsTerminal, Write};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};

use indicatif::{ProgressBar, ProgressStyle};

use super::style::YELLOW;

static IS_ENABLED: AtomicBool = AtomicBool::new(false);
static IS_QUIET: AtomicBool = AtomicBool::new(false);
static PROGRESS_BAR: OnceLock<ProgressBar> = OnceLock::new();

/// Lets this process write to standard error.
pub fn enable() {
    IS_ENABLED.store(true, Ordering::Relaxed);
}

fn is_enabled() -> bool {
    IS_ENABLED.load(Ordering::Relaxed)
}

pub fn warn(message: impl Display) {
    if is_enabled() {
        let _ = writeln!(anstream::stderr(), "{YELLOW}warning{YELLOW:#}: {message}");
    }
}

/// Writes a line for the operator of a server, or the user of a client.
pub fn log(message: impl Display) {
    if is_enabled() && !IS_QUIET.load(Ordering::Relaxed) {
        let _ = io::stderr().write_all(format!("{message}\n").as_bytes());
    }
}

/// Turns [`log`] on or off, for a server that is only part of a test.
pub fn set_quiet(is_quiet: bool) {
    IS_QUIET.store(is_quiet, Ordering::Relaxed);
}

/// Shows that `done` of `total` bytes have been read. The first call makes the bar appear.
pub fn show_progress(done: u64, total: u64) {
    if !is_enabled() {
        return;
    }

    let bar = PROGRESS_BAR.get_or_init(|| {
        let style = ProgressStyle::with_template("{wide_bar} {bytes}/{total_bytes}, {eta} left")
            .unwrap_or_else(|_| ProgressStyle::default_bar());
        ProgressBar::new(total).with_style(style)
    });
    bar.set_position(done);
}

/// Shows that `done` of `total` steps are over, and names the next. The first call makes the bar
/// appear, if standard error is a terminal.
pub fn show_step(done: usize, total: usize, name: &str) {
    if !is_enabled() {
        return;
    }

    let bar = PROGRESS_BAR.get_or_init(|| {
        let style = ProgressStyle::with_template("{bar:30} {pos}/{len}  {wide_msg}")
            .unwrap_or_else(|_| ProgressStyle::default_bar());
        ProgressBar::new(total as u64).with_style(style)
    });
    bar.set_position(done as u64);
    bar.set_message(name.to_owned());
}

/// Takes the progress bar off the screen, if it has appeared.
pub fn clear_progress() {
    if let Some(bar) = PROGRESS_BAR.get() {
        bar.finish_and_clear();
    }
}

/// Runs `write`, which writes to standard output, with the progress bar out of its way.
pub fn with_progress_hidden<T>(write: impl FnOnce() -> T) -> T {
    match PROGRESS_BAR.get() {
        Some(bar) if io::stdout().is_terminal() => bar.suspend(write),
        _ => write(),
    }
}
