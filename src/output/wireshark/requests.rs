//! The child's side of its conversation with the plugin.
//!
//! The child greets with `rjescope` and the plugin's version, and reads a line of options. Then
//! each request is a line:
//!
//! | Request | Meaning |
//! |---|---|
//! | `part COUNT` | So many bytes follow, which come before those of the next `frame` |
//! | `frame DETAIL NUMBER MICROSECONDS PORT PORT LENGTH COUNT` | A new frame, whose bytes follow |
//! | `again DETAIL NUMBER` | A frame that has been sent before |
//! | `quit` | The capture is closed |
//!
//! `DETAIL` is `full`, or `brief` if the tree is not needed. An answer is its length on a line, and
//! then the frame's number and its `lines`. The length 0 says that there is nothing to show.

use std::fs::File;
use std::io::{self, BufRead, Read, Write};
use std::os::fd::AsFd;
use std::str::{FromStr, SplitAsciiWhitespace};
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use rjescope_dissectors::codec::escape::escaped;

use super::readings::{Answer, Frame, Readings, Settings};
use super::{lines, plugin};
use crate::analyzer::capture::MAX_PACKET;

const MAX_LINE: u64 = 64 * 1024;
const NANOS_PER_MICROSECOND: i64 = 1000;

const BEAT_INTERVAL: Duration = Duration::from_millis(500);
/// A request that takes longer than so many beats counts as a hang.
const MAX_BUSY_BEATS: u32 = 120;
const IDLE: u32 = u32::MAX;

/// Tells the watchdog in `child.sh` that all is well, by line breaks on standard error.
struct Heartbeat {
    /// How many more beats the request in hand may take, or [`IDLE`].
    allowance: Arc<AtomicU32>,
}

impl Heartbeat {
    fn start() -> Self {
        let allowance = Arc::new(AtomicU32::new(IDLE));
        let shared = Arc::clone(&allowance);

        thread::spawn(move || {
            let spend = |beats: u32| if beats == IDLE { Some(IDLE) } else { beats.checked_sub(1) };
            loop {
                thread::sleep(BEAT_INTERVAL);
                if shared.fetch_update(Ordering::Relaxed, Ordering::Relaxed, spend).is_ok() {
                    let _ = io::stderr().write_all(b"\n");
                }
            }
        });
        Self { allowance }
    }

    fn during<T>(&self, work: impl FnOnce() -> T) -> T {
        self.allowance.store(MAX_BUSY_BEATS, Ordering::Relaxed);
        let result = work();
        self.allowance.store(IDLE, Ordering::Relaxed);
        result
    }
}

/// The words of a request.
struct Words<'a>(SplitAsciiWhitespace<'a>);

impl Words<'_> {
    fn next<T: FromStr>(&mut self) -> Result<T> {
        self.0.next().and_then(|word| word.parse().ok()).context("a request is malformed")
    }

    fn wants_tree(&mut self) -> bool {
        self.0.next() == Some("full")
    }
}

/// Answers the plugin on standard input and output. `configure` reads its options.
pub fn answer(configure: impl FnOnce(&str) -> Result<Settings, String>) -> Result<()> {
    let heartbeat = Heartbeat::start();
    let mut input = io::stdin().lock();
    // Standard output would be flushed at each line.
    let mut output = File::from(io::stdout().as_fd().try_clone_to_owned()?);
    output.write_all(format!("rjescope {}\n", plugin::version()).as_bytes())?;

    let settings = match configure(&read_line(&mut input)?) {
        Ok(settings) => settings,
        Err(reason) => return Ok(writeln!(output, "refused {}", escaped(&reason))?),
    };

    let result = converse(&mut input, &mut output, Readings::new(&settings), &heartbeat);
    if let Err(error) = &result {
        let _ = writeln!(output, "failed has met an error ({})", escaped(&format!("{error:#}")));
    }
    result
}

fn converse(
    input: &mut impl BufRead,
    output: &mut impl Write,
    mut readings: Readings,
    heartbeat: &Heartbeat,
) -> Result<()> {
    let mut data = Vec::new();
    loop {
        let line = read_line(input)?;
        let mut words = Words(line.split_ascii_whitespace());

        match words.0.next() {
            Some("part") => {
                read_part(input, words.next()?, &mut data)?;
                output.write_all(b"0\n")?;
            }
            Some("frame") => {
                let wants_tree = words.wants_tree();
                let frame = read_frame(words, input, &mut data)?;
                send(output, heartbeat.during(|| readings.first_look(&frame)), wants_tree)?;
            }
            Some("again") => {
                let wants_tree = words.wants_tree();
                let number: u32 = words.next()?;
                let answer = heartbeat.during(|| readings.later_look(number.into()));
                send(output, answer.context("cannot read its temporary file")?, wants_tree)?;
            }
            Some("quit") | None => return Ok(()),
            Some(_) => bail!("a request is unknown"),
        }
    }
}

/// At the end of the input, the line is empty.
fn read_line(input: &mut impl BufRead) -> io::Result<String> {
    let mut line = Vec::new();
    input.take(MAX_LINE).read_until(b'\n', &mut line)?;
    Ok(String::from_utf8_lossy(&line).into_owned())
}

/// Appends `count` bytes to `data`. What is beyond the size of any packet is dropped, as if the
/// snap length had cut it.
fn read_part(input: &mut impl Read, count: usize, data: &mut Vec<u8>) -> Result<()> {
    ensure!(count <= MAX_PACKET, "a request is too long");

    let start = data.len();
    data.resize(start + count, 0);
    input.read_exact(&mut data[start..])?;
    data.truncate(MAX_PACKET);
    Ok(())
}

fn read_frame(mut words: Words<'_>, input: &mut impl Read, data: &mut Vec<u8>) -> Result<Frame> {
    let number: u32 = words.next()?;
    let microseconds: f64 = words.next()?;
    // Other transports than TCP and UDP may have larger ports.
    let ports: [i64; 2] = [words.next()?, words.next()?];
    let length = words.next()?;
    read_part(input, words.next()?, data)?;

    Ok(Frame {
        number: number.into(),
        nanos: (microseconds as i64).saturating_mul(NANOS_PER_MICROSECOND),
        ports: ports.map(|port| port.try_into().unwrap_or(0)),
        length,
        data: std::mem::take(data).into(),
    })
}

fn send(output: &mut impl Write, answer: Answer, wants_tree: bool) -> io::Result<()> {
    if answer.lines.is_empty() {
        return output.write_all(b"0\n");
    }

    let lines = if wants_tree { answer.lines } else { lines::without_tree(&answer.lines) };
    let frame = answer.frame.to_string();
    let head = format!("{}\n{frame}", frame.len() + lines.len());
    output.write_all(&[head.as_bytes(), &lines].concat())
}
