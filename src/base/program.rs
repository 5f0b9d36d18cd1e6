//! Runs a program that the operator has named: with no shell, and within limits.

use std::ffi::OsString;
use std::io::{Read, Write};
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::mpsc::{self, Receiver, TryRecvError};
use std::time::Duration;

use rustix::process::{Pid, Signal, kill_process_group};

/// The most bytes of output that are kept. A program that writes more is stopped.
pub const MAX_OUTPUT: usize = 16 << 20;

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

/// Dropping it stops the program and all that it started.
pub struct Running {
    child: Child,
    output: Receiver<Vec<u8>>,
    outcome: Option<Vec<u8>>,
    deadline: Duration,
    /// Why it was stopped.
    stopped: Option<String>,
    status: Option<ExitStatus>,
}

impl Program {
    pub fn start(&self, input: Vec<u8>, now: Duration) -> std::io::Result<Running> {
        let (reader, writer) = std::io::pipe()?;
        let mut child = Command::new(&self.path)
            .args(&self.arguments)
            .stdin(Stdio::piped())
            .stdout(writer.try_clone()?)
            .stderr(writer)
            .process_group(0)
            .spawn()?;
        let (stdin, (sender, output)) = (child.stdin.take(), mpsc::channel());
        let running = Running {
            child,
            output,
            outcome: None,
            deadline: now + self.time_limit,
            stopped: None,
            status: None,
        };
        // A program need not read its input.
        std::thread::Builder::new()
            .spawn(move || stdin.map(|mut stdin| stdin.write_all(&input)))?;
        std::thread::Builder::new().spawn(move || {
            let mut output = Vec::new();
            let _ = reader.take(MAX_OUTPUT as u64 + 1).read_to_end(&mut output);
            sender.send(output)
        })?;
        Ok(running)
    }

    /// Whether there is a file to run.
    pub fn exists(&self) -> bool {
        let path = std::path::Path::new(&self.path);
        let folders = std::env::var_os("PATH").unwrap_or_default();
        if path.components().count() > 1 {
            path.is_file()
        } else {
            std::env::split_paths(&folders).any(|folder| folder.join(path).is_file())
        }
    }
}

impl Running {
    /// The outcome, once there is one.
    pub fn poll(&mut self, now: Duration) -> Option<Outcome> {
        match self.output.try_recv() {
            Ok(output) if output.len() > MAX_OUTPUT => {
                self.stop(format!("it wrote more than {} MiB", MAX_OUTPUT >> 20));
                self.outcome = Some(output);
            }
            Ok(output) => self.outcome = Some(output),
            Err(TryRecvError::Empty | TryRecvError::Disconnected) => {}
        }
        if now >= self.deadline && self.stopped.is_none() {
            self.stop("it ran out of time".into());
        }
        // Something that has left the process group may hold the pipe open for ever.
        if self.outcome.is_none() && now < self.deadline + Duration::from_secs(1) {
            return None;
        }
        self.status = Some(self.child.try_wait().ok()??);
        let failed = self
            .status
            .filter(|status| !status.success())
            .map(|status| format!("it ended with {status}"));
        Some(Outcome {
            output: self.outcome.take().unwrap_or_default(),
            trouble: self.stopped.take().or(failed),
        })
    }

    fn stop(&mut self, reason: String) {
        self.stopped.get_or_insert(reason);
        let _ = kill_process_group(Pid::from_child(&self.child), Signal::KILL);
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        // Once it has been waited for, its id may be another's.
        if self.status.is_none() {
            self.stop(String::new());
            let _ = self.child.wait();
        }
    }
}
