//! Runs a program that the operator has named, with no shell and within limits.
//!
//! The program gets a process group of its own, so that all it starts can be stopped with it. One
//! thread writes its input and another reads its output. The caller never waits: it asks
//! [`Running::poll`] from time to time whether the program has ended.

use std::ffi::OsString;
use std::io::{Read, Write};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::mpsc::{self, Receiver};
use std::thread;
use std::time::Duration;

use rustix::process::{Pid, Signal, kill_process_group};

/// The most bytes of output that are kept. A program that writes more is stopped.
pub const MAX_OUTPUT: usize = 16 << 20;
/// How long after the time limit the output may still take to end. A process that has left the
/// group could otherwise hold the pipe open for ever.
const OUTPUT_GRACE: Duration = Duration::from_secs(1);

#[derive(Clone, Debug)]
pub struct Program {
    pub path: OsString,
    pub arguments: Vec<OsString>,
    pub time_limit: Duration,
}

pub struct Outcome {
    /// Standard output and standard error together.
    pub output: Vec<u8>,
    /// What went wrong, if anything did.
    pub trouble: Option<String>,
}

/// A program that was started. Dropping it stops the program and all that it started.
pub struct Running {
    child: Child,
    /// Gives the whole output at once, when the pipe has closed or the limit is passed.
    from_reader: Receiver<Vec<u8>>,
    output: Option<Vec<u8>>,
    deadline: Duration,
    stop_reason: Option<String>,
    status: Option<ExitStatus>,
}

impl Program {
    /// Starts the program with `input` on its standard input.
    pub fn start(&self, input: Vec<u8>, now: Duration) -> std::io::Result<Running> {
        let (reader, writer) = std::io::pipe()?;
        let mut child = Command::new(&self.path)
            .args(&self.arguments)
            .stdin(Stdio::piped())
            .stdout(writer.try_clone()?)
            .stderr(writer)
            .process_group(0)
            .spawn()?;
        let stdin = child.stdin.take();

        // This comes before the threads, so that a failure to start one stops the program.
        let (sender, from_reader) = mpsc::channel();
        let running = Running {
            child,
            from_reader,
            output: None,
            deadline: now + self.time_limit,
            stop_reason: None,
            status: None,
        };

        thread::Builder::new().spawn(move || {
            if let Some(mut stdin) = stdin {
                // A program need not read its input.
                let _ = stdin.write_all(&input);
            }
        })?;
        thread::Builder::new().spawn(move || {
            let mut output = Vec::new();
            let _ = reader.take(MAX_OUTPUT as u64 + 1).read_to_end(&mut output);
            let _ = sender.send(output);
        })?;

        Ok(running)
    }

    /// Whether there is a file to run. A bare name is looked for in `PATH`.
    pub fn exists(&self) -> bool {
        let path = Path::new(&self.path);
        if path.components().count() > 1 {
            return path.is_file();
        }

        let folders = std::env::var_os("PATH").unwrap_or_default();
        std::env::split_paths(&folders).any(|folder| folder.join(path).is_file())
    }
}

impl Running {
    /// Enforces the limits, and returns the outcome once there is one.
    pub fn poll(&mut self, now: Duration) -> Option<Outcome> {
        if let Ok(output) = self.from_reader.try_recv() {
            if output.len() > MAX_OUTPUT {
                self.stop(format!("it wrote more than {} MiB", MAX_OUTPUT >> 20));
            }
            self.output = Some(output);
        }
        if now >= self.deadline && self.stop_reason.is_none() {
            self.stop("it ran out of time".into());
        }

        if self.output.is_none() && now < self.deadline + OUTPUT_GRACE {
            return None;
        }
        let Ok(Some(status)) = self.child.try_wait() else { return None };
        self.status = Some(status);

        let trouble = match self.stop_reason.take() {
            None if !status.success() => Some(format!("it ended with {status}")),
            reason => reason,
        };
        Some(Outcome { output: self.output.take().unwrap_or_default(), trouble })
    }

    fn stop(&mut self, reason: String) {
        self.stop_reason.get_or_insert(reason);
        let _ = kill_process_group(Pid::from_child(&self.child), Signal::KILL);
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        // Once it has been waited for, its id may belong to another process.
        if self.status.is_none() {
            self.stop(String::new());
            let _ = self.child.wait();
        }
    }
}
