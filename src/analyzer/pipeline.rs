//! Runs a capture through reassembly and the session tracker to an observer.
//!
//! [`read_from`] is the entry point of every command that reads a capture. When the input ends,
//! for whatever reason, it closes what is still open and reports what could not be used.

use std::cell::Cell;
use std::fs::File;
use std::io::{self, IsTerminal, Read};
use std::os::fd::AsFd;
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail};
use rjescope_dissectors::Protocol;
use rjescope_dissectors::codec::escape::escaped;
use rjescope_dissectors::describe::Count;
use rjescope_dissectors::registry::Family;

use crate::analyzer::capture::{self, Packet, Packets, Progress, Stop};
use crate::analyzer::reassembly::Reassembler;
use crate::analyzer::session::{Hints, Observer, Tracker};
use crate::base::log::{self, warn};

/// A read that ends sooner shows no progress bar.
const PROGRESS_DELAY: Duration = Duration::from_millis(500);

/// The observer after a whole capture, and what was counted on the way.
pub struct Outcome<O> {
    pub observer: O,
    pub frames: u64,
    pub connections: u64,
    /// How many of the connections were decoded.
    pub recognized: u64,
    /// How many messages and commands of IMPs and NCPs there were.
    pub signals: u64,
    /// The warnings, which have already been written to standard error.
    pub warnings: Vec<String>,
    /// Why the rest of the input could not be read. All before it was.
    pub failure: Option<anyhow::Error>,
}

impl<O> Outcome<O> {
    /// What to tell a user whose capture holds none of our protocols.
    pub fn nothing_known(&self) -> Option<String> {
        const CHECK_RECORDING: &str =
            "Check the interface and the filter that it was recorded with";
        let packets = Count(self.frames, "packet");
        let connections = Count(self.connections, "connection");

        if self.frames == 0 {
            Some(format!("the capture holds no packets. {CHECK_RECORDING}"))
        } else if self.connections == 0 && self.signals > 0 {
            Some(format!(
                "no NCP connection is opened in {packets}, which hold only control traffic. \
                 `rjescope dissect` shows that"
            ))
        } else if self.connections == 0 {
            Some(format!("no TCP or NCP connection in {packets}. {CHECK_RECORDING}"))
        } else if self.recognized == 0 {
            Some(format!(
                "no {} in {connections}. `rjescope connections` lists them, \
                 and --decode-as PORT=NAME names the protocol of a port",
                family_names()
            ))
        } else {
            None
        }
    }
}

/// The families of all protocols, as a sentence lists them: "A, B or C".
fn family_names() -> String {
    let name_of = |protocol: &Protocol| match protocol.family() {
        Family::Rje(_) => "RJE",
        Family::Netrjs => "NETRJS",
        Family::Rfc114 => "RFC 114",
        Family::Ftp => "FTP",
    };
    let mut names: Vec<_> = Protocol::ALL.iter().map(name_of).collect();
    names.dedup();

    let last = names.pop().unwrap_or_default();
    format!("{} or {last}", names.join(", "))
}

struct Pipeline<'a, O> {
    reassembler: Reassembler,
    tracker: Tracker<O>,
    has_started: bool,
    meter: Option<Meter<'a>>,
}

/// What the progress bar shows.
struct Meter<'a> {
    bytes_read: &'a Cell<u64>,
    size: u64,
    since: Instant,
}

impl<O: Observer> Packets for Pipeline<'_, O> {
    fn packet(&mut self, packet: &Packet<'_>) {
        if !self.has_started {
            self.has_started = true;
            self.tracker.observer.started(packet.stamp.nanos);
        }
        self.tracker.observer.packet(packet);
        self.reassembler.packet(packet, &mut self.tracker);
    }

    fn waiting(&mut self) -> io::Result<()> {
        if let Some(meter) = &self.meter
            && meter.since.elapsed() > PROGRESS_DELAY
        {
            log::show_progress(meter.bytes_read.get(), meter.size);
        }
        self.tracker.observer.flush()
    }

    fn idle(&mut self) {
        self.tracker.idle();
    }
}

/// Counts the bytes of the input before any decompression, to compare them with the file's size.
struct CountingReader<'a, R> {
    input: R,
    bytes_read: &'a Cell<u64>,
}

impl<R: Read> Read for CountingReader<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.input.read(buffer)?;
        self.bytes_read.set(self.bytes_read.get() + count as u64);
        Ok(count)
    }
}

/// What to call the capture at `path` in a message.
pub fn name_of(path: &Path) -> String {
    if path == Path::new("-") { "standard input".into() } else { escaped(&path.to_string_lossy()) }
}

/// The file at `path`, or standard input for `-`.
pub fn open(path: &Path) -> Result<File> {
    if path == Path::new("-") {
        return open_standard_input();
    }
    File::open(path).map_err(|error| {
        let advice = if is_interface(path) {
            ". To capture on that interface, put -i before it"
        } else {
            ""
        };
        anyhow!("cannot open {}: {error}{advice}", name_of(path))
    })
}

fn open_standard_input() -> Result<File> {
    let input = io::stdin();
    if input.is_terminal() {
        bail!(
            "standard input is a terminal. Pipe a capture in: tcpdump -U -w - | rjescope dissect -"
        );
    }
    Ok(input.as_fd().try_clone_to_owned()?.into())
}

fn is_interface(path: &Path) -> bool {
    let is_bare_name = path.file_name() == Some(path.as_os_str());
    path == Path::new("any") || (is_bare_name && Path::new("/sys/class/net").join(path).exists())
}

/// Reads a capture that was recorded in memory.
pub fn read_bytes<O: Observer>(capture: &[u8], hints: Hints, observer: O) -> Result<Outcome<O>> {
    read_from(Box::new(capture), 0, "the live traffic", hints, observer)
}

/// Reads a whole capture. Warnings go to standard error. Unless `size` is zero, a long
/// read shows its progress.
pub fn read_from<O: Observer>(
    input: Box<dyn Read + '_>,
    size: u64,
    name: &str,
    hints: Hints,
    observer: O,
) -> Result<Outcome<O>> {
    let bytes_read = Cell::new(0);
    let input = Box::new(CountingReader { input, bytes_read: &bytes_read });
    let meter = Meter { bytes_read: &bytes_read, size, since: Instant::now() };
    let shows_progress = size > 0 && io::stderr().is_terminal();
    let mut pipeline = Pipeline {
        reassembler: Reassembler::default(),
        tracker: Tracker::new(hints, observer),
        has_started: false,
        meter: shows_progress.then_some(meter),
    };

    let progress = capture::read(input, &mut pipeline);
    log::clear_progress();
    let progress = progress.with_context(|| format!("cannot read {name}"))?;
    if let Some(Stop::Output(error)) = progress.stop {
        return Err(error).context("cannot write the output");
    }

    let Pipeline { mut reassembler, mut tracker, .. } = pipeline;
    reassembler.finish(&mut tracker);
    tracker.finish();
    tracker.observer.flush().context("cannot write the output")?;

    let mut warnings = reassembler.losses.warnings();
    let failure = explain_stop(&progress, name, &mut warnings).err();
    for warning in &warnings {
        warn(warning);
    }

    Ok(Outcome {
        warnings,
        observer: tracker.observer,
        frames: progress.frames,
        connections: tracker.connections,
        recognized: tracker.recognized,
        signals: tracker.signals,
        failure,
    })
}

/// Says why reading stopped early, if it did. A capture that is only cut short is common, so it
/// earns a warning. Anything else is an error.
fn explain_stop(progress: &Progress, name: &str, warnings: &mut Vec<String>) -> Result<()> {
    let Some(stop) = &progress.stop else { return Ok(()) };
    let packets = Count(progress.frames, "whole packet");
    let place = format!("at byte {}, after {packets}", progress.offset);

    match stop {
        Stop::Cut => {
            warnings.push(format!("{name} is cut short {place}. All before the cut was read"));
            Ok(())
        }
        Stop::Damaged(cause) => {
            bail!("{name} is damaged {place}: {cause}. All before that was read")
        }
        Stop::Input(error) | Stop::Output(error) => bail!("cannot read {name} {place}: {error}"),
    }
}
