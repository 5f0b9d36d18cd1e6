//! Work that may block, on a thread of its own, so that a server's loop never waits for it.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, Receiver, TryRecvError};
use std::task::Waker;
use std::thread::{self, JoinHandle};
use std::time::Duration;

/// Tells long work that its result is no longer wanted.
#[derive(Clone, Default)]
pub struct Cancel(Arc<AtomicBool>);

impl Cancel {
    pub fn is_set(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }

    /// Sleeps for `time`, or until the work is cancelled.
    pub fn sleep(&self, time: Duration) {
        if !self.is_set() {
            thread::park_timeout(time);
        }
    }
}

/// Dropping a worker cancels its work, and waits until that has stopped.
pub struct Worker<T> {
    thread: Option<JoinHandle<()>>,
    result: Receiver<T>,
    cancel: Cancel,
}

impl<T: Send + 'static> Worker<T> {
    pub fn spawn(work: impl FnOnce(&Cancel) -> T + Send + 'static) -> io::Result<Self> {
        Self::spawn_waking(None, work)
    }

    /// The same, and `waker` is woken when the result is there.
    pub fn spawn_waking(
        waker: Option<Waker>,
        work: impl FnOnce(&Cancel) -> T + Send + 'static,
    ) -> io::Result<Self> {
        let (sender, result) = mpsc::channel();
        let cancel = Cancel::default();
        let flag = cancel.clone();

        let thread = thread::Builder::new().spawn(move || {
            let _ = sender.send(work(&flag));
            if let Some(waker) = waker {
                waker.wake();
            }
        })?;
        Ok(Self { thread: Some(thread), result, cancel })
    }
}

impl<T> Worker<T> {
    /// The result, once: at the first call after the work has ended. A panic is passed on.
    pub fn poll(&mut self) -> Option<T> {
        let result = self.result.try_recv();
        if matches!(result, Err(TryRecvError::Disconnected))
            && let Some(Err(panic)) = self.thread.take().map(JoinHandle::join)
        {
            std::panic::resume_unwind(panic);
        }
        result.ok()
    }

    /// Asks the work to stop, and does not wait.
    pub fn cancel(&self) {
        self.cancel.0.store(true, Ordering::Relaxed);
        if let Some(thread) = &self.thread {
            thread.thread().unpark();
        }
    }
}

impl<T> Drop for Worker<T> {
    fn drop(&mut self) {
        self.cancel();
        if let Some(thread) = self.thread.take() {
            let _ = thread.join();
        }
    }
}
