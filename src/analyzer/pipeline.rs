//! Runs a capture through the network layers and the session tracker to an observer.

use std::cell::Cell;
use std::fs::File;
use std::io::{self, IsTerminal, Read};
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow};
use indicatif::{ProgressBar, ProgressStyle};
use rjescope_dissectors::codec::escape::escaped;
use rjescope_dissectors::describe::Count;

use crate::analyzer::capture::{self, Packet, Packets, Stop};
use crate::analyzer::reassembly::Reassembler;
use crate::analyzer::session::{Hints, Observer, Tracker};
use crate::base::log::warn;

/// A read that ends sooner shows no progress bar.
const PATIENCE: Duration = Duration::from_millis(500);

pub struct Outcome<O> {
    pub observer: O,
    pub frames: u64,
    pub connections: u64,
    pub recognized: u64,
    /// How much IMPs and NCPs said.
    pub signals: u64,
    /// What has been said on standard error.
    pub warnings: Vec<String>,
    /// Why the rest of the input could not be read. All before it was.
    pub failure: Option<anyhow::Error>,
}

impl<O> Outcome<O> {
    /// What to tell a user whose capture holds none of our protocols.
    pub fn nothing_known(&self) -> Option<String> {
        match (self.frames, self.connections, self.recognized) {
            (0, ..) => Some("the capture holds no packets. Check the interface and the filter that it was recorded with".into()),
            (frames, 0, _) if self.signals > 0 => Some(format!("no NCP connection is opened in {}, which hold only control traffic. `rjescope dissect` shows that", Count(frames, "packet"))),
            (frames, 0, _) => Some(format!("no TCP or NCP connection in {}. Check the interface and the filter that it was recorded with", Count(frames, "packet"))),
            (_, connections, 0) => Some(format!(
                "no RJE, NETRJS, RFC 114 or FTP in {}. `rjescope connections` lists them, and --decode-as PORT=NAME names the protocol of a port",
                Count(connections, "connection")
            )),
            _ => None,
        }
    }
}

struct Pipeline<'a, O> {
    network: Reassembler,
    tracker: Tracker<O>,
    started: bool,
    meter: Option<Meter<'a>>,
}

struct Meter<'a> {
    read: &'a Cell<u64>,
    size: u64,
    since: Instant,
    bar: Option<ProgressBar>,
}

impl<O: Observer> Packets for Pipeline<'_, O> {
    fn packet(&mut self, packet: &Packet<'_>) {
        if !std::mem::replace(&mut self.started, true) {
            self.tracker.observer.started(packet.stamp.nanos);
        }
        self.tracker.observer.packet(packet);
        self.network.packet(packet, &mut self.tracker);
    }

    fn waiting(&mut self) -> io::Result<()> {
        if let Some(meter) = self.meter.as_mut().filter(|meter| meter.since.elapsed() > PATIENCE) {
            let style = || {
                ProgressStyle::with_template("{wide_bar} {bytes}/{total_bytes}, {eta} left")
                    .unwrap_or_else(|_| ProgressStyle::default_bar())
            };
            let bar = meter.bar.get_or_insert_with(|| {
                crate::base::log::show_progress(ProgressBar::new(meter.size).with_style(style()))
            });
            bar.set_position(meter.read.get());
        }
        self.tracker.observer.flush()
    }

    fn idle(&mut self) {
        self.tracker.idle();
    }
}

struct Counted<'a, R>(R, &'a Cell<u64>);

impl<R: Read> Read for Counted<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).inspect(|count| self.1.set(self.1.get() + *count as u64))
    }
}

/// How to speak of the capture at `path`.
pub fn name_of(path: &Path) -> String {
    if path == Path::new("-") { "standard input".into() } else { escaped(&path.to_string_lossy()) }
}

/// The file at `path`, or standard input for `-`.
pub fn open(path: &Path) -> Result<File> {
    if path != Path::new("-") {
        let is_interface = || {
            path == Path::new("any")
                || path.file_name() == Some(path.as_os_str())
                    && Path::new("/sys/class/net").join(path).exists()
        };
        return File::open(path).map_err(|error| {
            let advice = if is_interface() {
                ". To capture on that interface, put -i before it"
            } else {
                ""
            };
            anyhow!("cannot open {}: {error}{advice}", name_of(path))
        });
    }
    if io::stdin().is_terminal() {
        return Err(anyhow!(
            "standard input is a terminal. Pipe a capture in: tcpdump -U -w - | rjescope dissect -"
        ));
    }
    Ok(std::os::fd::AsFd::as_fd(&io::stdin()).try_clone_to_owned()?.into())
}

pub fn read_bytes<O: Observer>(capture: &[u8], hints: Hints, observer: O) -> Result<Outcome<O>> {
    read_from(Box::new(capture), 0, "the live traffic", hints, observer)
}

/// Warnings go to standard error. With a `size`, a long read shows its progress.
pub fn read_from<O: Observer>(
    input: Box<dyn Read + '_>,
    size: u64,
    name: &str,
    hints: Hints,
    observer: O,
) -> Result<Outcome<O>> {
    let read = Cell::new(0);
    let input = Box::new(Counted(input, &read));
    let meter = (size > 0 && io::stderr().is_terminal()).then(|| Meter {
        read: &read,
        size,
        since: Instant::now(),
        bar: None,
    });
    let mut pipeline = Pipeline {
        network: Reassembler::default(),
        tracker: Tracker::new(hints, observer),
        started: false,
        meter,
    };
    let progress =
        capture::read(input, &mut pipeline).with_context(|| format!("cannot read {name}"));
    let Pipeline { mut network, mut tracker, meter, .. } = pipeline;
    if let Some(bar) = meter.and_then(|meter| meter.bar) {
        bar.finish_and_clear();
    }
    let progress = progress?;
    if let Some(Stop::Output(error)) = progress.stop {
        return Err(error).context("cannot write the output");
    }
    network.finish(&mut tracker);
    tracker.finish();
    tracker.observer.flush().context("cannot write the output")?;
    let mut warnings = network.losses.warnings();
    let place =
        format!("at byte {}, after {}", progress.offset, Count(progress.frames, "whole packet"));
    let failure = match progress.stop {
        Some(Stop::Cut) => {
            warnings.push(format!("{name} is cut short {place}. All before the cut was read"));
            None
        }
        Some(Stop::Damaged(cause)) => {
            Some(anyhow!("{name} is damaged {place}: {cause}. All before that was read"))
        }
        Some(Stop::Input(error) | Stop::Output(error)) => {
            Some(anyhow!("cannot read {name} {place}: {error}"))
        }
        None => None,
    };
    warnings.iter().for_each(warn);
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
