//! Child processes that cannot hang a test.
//!
//! Each has a watchdog thread, which kills it at a deadline. That closes its pipes, so whatever the
//! test was reading or waiting for ends too, and the test fails.

use std::io::{Read, Write};
use std::os::unix::process::CommandExt;
use std::process::{Child, ChildStderr, ChildStdin, ChildStdout, Command, ExitStatus, Stdio};
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::thread;
use std::time::Duration;

use rustix::process::{Pid, Signal, kill_process, kill_process_group};

use super::Run;

/// How long a process may live. Only a hang comes near this, even on a loaded machine.
const LIFETIME: Duration = Duration::from_secs(300);

/// A running program. Dropping it kills the program.
pub struct Process {
    child: Child,
    /// Dropping this ends the watchdog.
    watchdog: Option<Sender<()>>,
}

impl Process {
    #[track_caller]
    pub fn spawn(command: &mut Command) -> Self {
        let name = format!("{command:?}");
        let child = command.spawn().unwrap_or_else(|error| panic!("cannot run {name}: {error}"));

        let pid = Pid::from_child(&child);
        let (watchdog, ended) = mpsc::channel();
        thread::spawn(move || {
            if ended.recv_timeout(LIFETIME) == Err(RecvTimeoutError::Timeout) {
                eprintln!("still running after {LIFETIME:?}, and so killed: {name}");
                // The group exists only if the process was made its leader.
                let _ = kill_process_group(pid, Signal::KILL);
                let _ = kill_process(pid, Signal::KILL);
            }
        });

        Self { child, watchdog: Some(watchdog) }
    }

    pub fn take_stdin(&mut self) -> ChildStdin {
        self.child.stdin.take().expect("standard input is a pipe")
    }

    pub fn take_stdout(&mut self) -> ChildStdout {
        self.child.stdout.take().expect("standard output is a pipe")
    }

    #[cfg_attr(not(feature = "live"), allow(dead_code))]
    pub fn take_stderr(&mut self) -> ChildStderr {
        self.child.stderr.take().expect("standard error is a pipe")
    }

    pub fn pid(&self) -> Pid {
        Pid::from_child(&self.child)
    }

    /// Does what Control-C does.
    pub fn interrupt(&self) {
        kill_process(self.pid(), Signal::INT).unwrap();
    }

    /// Waits for the program to end, and returns its exit code.
    #[track_caller]
    pub fn wait(&mut self) -> i32 {
        let status = self.reap();
        status.code().unwrap_or_else(|| panic!("the program ended with {status}"))
    }

    /// Sends `input`, reads both outputs to their ends, and waits for the program to end.
    /// A pipe that the test has taken is left alone.
    #[track_caller]
    pub fn finish(mut self, input: &[u8]) -> Run {
        let stdin = self.child.stdin.take();
        let stdout = self.child.stdout.take();
        let stderr = self.child.stderr.take();

        let (bytes, errors) = thread::scope(|scope| {
            if let Some(mut stdin) = stdin {
                // The program may refuse the input before it has read all of it.
                scope.spawn(move || stdin.write_all(input));
            }
            let errors = scope.spawn(|| read_all(stderr));
            (read_all(stdout), errors.join().unwrap())
        });

        let out = String::from_utf8_lossy(&bytes).into_owned();
        let err = String::from_utf8_lossy(&errors).into_owned();
        assert!(!err.contains("panicked"), "{err}");

        let status = self.reap();
        let Some(code) = status.code() else {
            panic!("the program ended with {status}: {out}{err}");
        };
        Run { code, bytes, out, err }
    }

    fn reap(&mut self) -> ExitStatus {
        let status = self.child.wait().unwrap();
        self.watchdog = None;
        status
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// Runs some other program to its end. At the deadline, whatever it has started is killed with it.
#[track_caller]
pub fn run_other(command: &mut Command, input: &[u8]) -> Run {
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    Process::spawn(command.process_group(0)).finish(input)
}

fn read_all(pipe: Option<impl Read>) -> Vec<u8> {
    let mut bytes = Vec::new();
    if let Some(mut pipe) = pipe {
        pipe.read_to_end(&mut bytes).unwrap();
    }
    bytes
}
