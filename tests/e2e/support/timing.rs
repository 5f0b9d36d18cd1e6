//! Waiting in ways that hold on a loaded machine, and cost little on an idle one.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Mutex;
use std::thread;
use std::time::{Duration, Instant};

/// How long a test waits for something that must come.
pub const PATIENCE: Duration = Duration::from_secs(60);

/// The same, as the flag that `submit`, `transfer`, `replay` and `conform` take.
pub const LONG_TIMEOUT: &str = "--timeout 60";

const POLL_INTERVAL: Duration = Duration::from_millis(2);

/// Calls `poll` until it returns something. Returns `None` once [`PATIENCE`] has run out.
pub fn wait_for<T>(mut poll: impl FnMut() -> Option<T>) -> Option<T> {
    let deadline = Instant::now() + PATIENCE;
    loop {
        let found = poll();
        if found.is_some() || Instant::now() > deadline {
            return found;
        }
        thread::sleep(POLL_INTERVAL);
    }
}

/// Runs a test in which one of the program's timers must expire, and must not expire too early.
///
/// `test` gets the time to set. On a loaded machine a short one may expire at an earlier step, so
/// a test that fails is run again with a longer one. The last run decides.
pub fn with_short_timer(test: impl Fn(Duration)) {
    for timer in [Duration::from_millis(500), Duration::from_secs(3)] {
        if catch_unwind(AssertUnwindSafe(|| test(timer))).is_ok() {
            return;
        }
    }
    test(Duration::from_secs(20));
}

/// Runs a test that a stall of a second can fail, and runs it again if it fails. The last run decides.
///
/// This is for `replay`, which waits no longer than that after a difference, whatever its timeout.
pub fn with_retries<T>(test: impl Fn() -> T) -> T {
    const RETRIES: usize = 2;

    let passed = (0..RETRIES).find_map(|_| catch_unwind(AssertUnwindSafe(&test)).ok());
    passed.unwrap_or_else(test)
}

/// Runs `test` on each item, several at once. This is for tests that mostly wait.
pub fn in_parallel<T: Send>(items: impl IntoIterator<Item = T>, test: impl Fn(T) + Sync) {
    on_threads(8, items, test);
}

/// The same, on so many threads.
pub fn on_threads<T: Send>(
    threads: usize,
    items: impl IntoIterator<Item = T>,
    test: impl Fn(T) + Sync,
) {
    let queue = Mutex::new(Vec::from_iter(items).into_iter());
    let next = || queue.lock().unwrap().next();
    thread::scope(|scope| {
        for _ in 0..threads {
            scope.spawn(|| {
                while let Some(item) = next() {
                    test(item);
                }
            });
        }
    });
}
