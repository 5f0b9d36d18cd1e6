//! Runs a program that the operator has named, with no shell and within limits.
//!
//! The program gets a process group of its own, which is ended with it. Its input and output pass
//! through in pieces. [`Program::run`] blocks, so a server calls it in a
//! [`Worker`](super::worker::Worker).

use std::ffi::OsString;
use std::fmt;
use std::fs::File;
use std::io::{self, BufRead, ErrorKind, PipeReader, Read, Write};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

use anyhow::bail;
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::fs::{Access, access};
use rustix::io::ioctl_fionbio;
use rustix::process::{Pid, Signal, WaitId, WaitIdOptions, kill_process_group, waitid};

use super::worker::Cancel;

/// The most bytes of output that are kept. A program that writes more is stopped.
pub const MAX_OUTPUT: usize = 16 << 20;
/// How long the children of a program that has ended may go on writing.
const CHILD_GRACE: Duration = Duration::from_secs(1);
/// How often to look at the time, and at whether the program has ended.
const CHECK_INTERVAL: Timespec = Timespec { tv_sec: 0, tv_nsec: 10_000_000 };
const READ_SIZE: usize = 64 * 1024;
/// The system reads no more than this of the line that names a script's interpreter.
const MAX_FIRST_LINE: u64 = 256;

#[derive(Clone, Debug)]
pub struct Program {
    pub path: OsString,
    pub arguments: Vec<OsString>,
    pub time_limit: Duration,
}

/// How a run has ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    Exited(ExitStatus),
    OutOfTime,
    TooMuchOutput,
    Cancelled,
}

impl Ending {
    pub fn is_success(self) -> bool {
        matches!(self, Self::Exited(status) if status.success())
    }
}

impl fmt::Display for Ending {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Exited(status) => write!(f, "it ended with {status}"),
            Self::OutOfTime => f.write_str("it ran out of time"),
            Self::TooMuchOutput => write!(f, "it wrote more than {} MiB", MAX_OUTPUT >> 20),
            Self::Cancelled => f.write_str("it was cancelled"),
        }
    }
}

impl Program {
    /// Runs the program on `input`, and gives `output` its standard output and standard error.
    pub fn run(
        &self,
        input: &mut dyn BufRead,
        output: &mut dyn FnMut(&[u8]),
        cancel: &Cancel,
    ) -> io::Result<Ending> {
        let mut process = self.start()?;
        let started = Instant::now();
        let mut exited = None;

        loop {
            process.wait_for_pipes();
            process.write_input(input)?;
            process.read_output(output);

            if exited.is_none() && process.has_exited() {
                exited = Some(Instant::now());
            }
            if process.output_size > MAX_OUTPUT {
                return Ok(Ending::TooMuchOutput);
            } else if exited.is_some() && process.output.is_none() {
                process.kill_group();
                process.is_reaped = true;
                return Ok(Ending::Exited(process.child.wait()?));
            } else if cancel.is_set() {
                return Ok(Ending::Cancelled);
            } else if exited.is_none() && started.elapsed() >= self.time_limit {
                process.kill_group();
                process.read_output(output);
                return Ok(Ending::OutOfTime);
            } else if exited.is_some_and(|exited| exited.elapsed() >= CHILD_GRACE) {
                // A child that has left the group could keep the pipe open for ever.
                process.kill_group();
                process.read_rest(output);
            }
        }
    }

    fn start(&self) -> io::Result<Process> {
        let (reader, writer) = io::pipe()?;
        ioctl_fionbio(&reader, true)?;

        let child = Command::new(&self.path)
            .args(&self.arguments)
            .stdin(Stdio::piped())
            .stdout(writer.try_clone()?)
            .stderr(writer)
            .process_group(0)
            .spawn()?;
        let process = Process { child, output: Some(reader), output_size: 0, is_reaped: false };

        if let Some(stdin) = &process.child.stdin {
            ioctl_fionbio(stdin, true)?;
        }
        Ok(process)
    }

    /// Finds out, without running it, what would keep the program from starting.
    pub fn check(&self) -> anyhow::Result<()> {
        let name = self.path.display();
        let mut files = self.places();
        files.retain(|path| path.is_file());
        if files.is_empty() {
            bail!("there is no program {name}. No shell is used: give arguments with --exec-arg");
        }
        let Some(path) = files.iter().find(|path| access(*path, Access::EXEC_OK).is_ok()) else {
            bail!("{name} is not executable. Use chmod +x");
        };

        // A program need not be readable.
        let mut start = Vec::new();
        let _ = File::open(path).and_then(|file| file.take(MAX_FIRST_LINE).read_to_end(&mut start));
        match script_fault(&start) {
            Some(fault) => bail!("{name} cannot be run: {fault}"),
            None => Ok(()),
        }
    }

    /// Where the program may be. A bare name is looked for in `PATH`.
    fn places(&self) -> Vec<PathBuf> {
        let path = Path::new(&self.path);
        if path.components().count() > 1 {
            return vec![path.into()];
        }

        let folders = std::env::var_os("PATH").unwrap_or_default();
        std::env::split_paths(&folders).map(|folder| folder.join(path)).collect()
    }
}

/// What is wrong with the first line of a script that starts with these bytes.
fn script_fault(start: &[u8]) -> Option<String> {
    if start.starts_with("\u{feff}#!".as_bytes()) {
        return Some("it starts with a byte-order mark. Save it without one".into());
    }

    let line = start.strip_prefix(b"#!")?.split(|&byte| byte == b'\n').next()?;
    if line.ends_with(b"\r") {
        return Some("its lines end with CR LF. Save it with LF".into());
    }

    let interpreter = str::from_utf8(line).ok()?.split_whitespace().next()?;
    let is_missing = !Path::new(interpreter).is_file();
    is_missing.then(|| format!("its interpreter {} is missing", interpreter.escape_debug()))
}

/// A program that was started. Dropping it ends its process group.
struct Process {
    child: Child,
    /// None once all its writers have closed it.
    output: Option<PipeReader>,
    output_size: usize,
    is_reaped: bool,
}

impl Process {
    fn wait_for_pipes(&self) {
        let mut pipes = Vec::new();
        pipes.extend(self.child.stdin.as_ref().map(|pipe| PollFd::new(pipe, PollFlags::OUT)));
        pipes.extend(self.output.as_ref().map(|pipe| PollFd::new(pipe, PollFlags::IN)));

        // It fails only when a signal interrupts it.
        let _ = poll(&mut pipes, Some(&CHECK_INTERVAL));
    }

    /// Writes a piece of the input, if there is room. An error is one of reading `input`.
    fn write_input(&mut self, input: &mut dyn BufRead) -> io::Result<()> {
        let Some(stdin) = &mut self.child.stdin else { return Ok(()) };

        match stdin.write(input.fill_buf()?) {
            Ok(count) if count > 0 => input.consume(count),
            Err(error) if is_not_ready(&error) => {}
            // The input is at its end, or the program does not want it.
            Ok(_) | Err(_) => self.child.stdin = None,
        }
        Ok(())
    }

    fn read_output(&mut self, output: &mut dyn FnMut(&[u8])) {
        let Some(pipe) = &mut self.output else { return };
        let mut buffer = [0; READ_SIZE];

        match pipe.read(&mut buffer) {
            Ok(count) if count > 0 => {
                let room = MAX_OUTPUT.saturating_sub(self.output_size);
                self.output_size += count;
                output(&buffer[..count.min(room)]);
            }
            Err(error) if is_not_ready(&error) => {}
            Ok(_) | Err(_) => self.output = None,
        }
    }

    /// Takes what is in the pipe now, and closes it.
    fn read_rest(&mut self, output: &mut dyn FnMut(&[u8])) {
        let mut size_before = None;
        while size_before != Some(self.output_size) && self.output_size <= MAX_OUTPUT {
            size_before = Some(self.output_size);
            self.read_output(output);
        }
        self.output = None;
    }

    /// It is not reaped here, so that its id still names its group and no other.
    fn has_exited(&self) -> bool {
        let options = WaitIdOptions::EXITED | WaitIdOptions::NOHANG | WaitIdOptions::NOWAIT;
        !matches!(waitid(WaitId::Pid(Pid::from_child(&self.child)), options), Ok(None))
    }

    fn kill_group(&mut self) {
        let _ = kill_process_group(Pid::from_child(&self.child), Signal::KILL);
        // The program itself may have moved to another group.
        let _ = self.child.kill();
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        if !self.is_reaped {
            self.kill_group();
            let _ = self.child.wait();
        }
    }
}

fn is_not_ready(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted)
}
