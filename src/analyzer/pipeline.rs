//! Runs a capture through reassembly and the session tracker to an observer.
//!
//! [`read_files`] is the entry point of every command that reads a capture. When the input ends,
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

use crate::analyzer::capture::pcapng::Options;
use crate::analyzer::capture::{self, NANOS_PER_SECOND, Packet, Packets, Progress, Stop};
use crate::analyzer::files::Files;
use crate::analyzer::reassembly::Reassembler;
use crate::analyzer::session::{Hints, Observer, Tracker};
use crate::base::log::{self, warn};

/// A read that ends sooner shows no progress bar.
const PROGRESS_DELAY: Duration = Duration::from_millis(500);
/// A file that starts so long before the end of the previous one does not continue it.
const OVERLAP: i64 = NANOS_PER_SECOND;
/// The most characters that are quoted of the text before a capture.
const MAX_QUOTED: usize = 60;

/// The observer after a whole capture, and what was counted on the way.
pub struct Outcome<O> {
    pub observer: O,
    pub frames: u64,
    pub connections: u64,
    /// How many of the connections were decoded.
    pub recognized: u64,
    /// How many messages and commands of IMPs and NCPs there were.
    pub signals: u64,
    /// The commonest kinds of packet that were not read.
    unread: Option<String>,
    pub files: Files,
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
        } else if self.connections == 0
            && let Some(unread) = &self.unread
        {
            Some(format!(
                "no TCP or NCP connection in {packets}. Not decoded: {unread}. If that is a \
                 tunnel, capture inside it. {CHECK_RECORDING} otherwise"
            ))
        } else if self.connections == 0 {
            Some(format!("no TCP or NCP connection in {packets}. {CHECK_RECORDING}"))
        } else if self.recognized == 0 {
            let unread = self.unread.as_ref().map(|unread| format!(". Not decoded: {unread}"));
            Some(format!(
                "no {} in {connections}. `rjescope connections` lists them, \
                 and --decode-as PORT=NAME names the protocol of a port{}",
                family_names(),
                unread.unwrap_or_default()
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
    /// The time of the latest packet.
    latest: Option<i64>,
    /// The next packet is the first of a file or a section.
    is_at_start: bool,
    /// The first file or section that goes back in time.
    overlap: Option<Overlap>,
    meter: Option<Meter<'a>>,
}

/// A file or a section that starts before the end of the previous one.
#[derive(Clone, Copy)]
struct Overlap {
    /// Its first frame.
    frame: u64,
    nanos: i64,
}

impl Overlap {
    fn warning(self, files: &Files) -> String {
        let Self { frame, nanos } = self;
        let seconds = nanos as f64 / NANOS_PER_SECOND as f64;
        let cause = match files.place(frame).zip(files.place(frame - 1)) {
            Some((later, earlier)) if later.frame == 1 => {
                format!("{} starts {seconds:.1} s before the end of {}", later.file, earlier.file)
            }
            _ => format!("a joined file starts {seconds:.1} s before the end of the one before it"),
        };

        format!(
            "time goes back at frame {frame}: {cause}. Files are not interleaved, so connections \
             may show twice or with gaps. Join the files with mergecap"
        )
    }
}

/// What the progress bar shows.
struct Meter<'a> {
    bytes_read: &'a Cell<u64>,
    size: u64,
    since: Instant,
}

impl<O: Observer> Pipeline<'_, O> {
    #[cold]
    fn start_section(&mut self, first: &Packet<'_>) {
        self.is_at_start = false;
        match self.latest {
            None => self.tracker.observer.started(first.stamp.nanos),
            Some(latest) if latest.saturating_sub(first.stamp.nanos) > OVERLAP => {
                let nanos = latest.saturating_sub(first.stamp.nanos);
                self.overlap.get_or_insert(Overlap { frame: first.stamp.frame, nanos });
            }
            Some(_) => {}
        }
    }

    /// Closes what is still open, and puts together all that is known of the reading.
    fn finish(self, reading: Reading) -> Result<Outcome<O>> {
        let Self { mut reassembler, mut tracker, overlap, .. } = self;
        reassembler.finish(&mut tracker);
        tracker.finish();
        tracker.observer.flush().context("cannot write the output")?;

        let mut warnings = reassembler.losses.warnings();
        warnings.extend(overlap.map(|overlap| overlap.warning(&reading.files)));
        warnings.extend(reading.warnings);
        for warning in &warnings {
            warn(warning);
        }

        Ok(Outcome {
            observer: tracker.observer,
            frames: reading.frames,
            connections: tracker.connections,
            recognized: tracker.recognized,
            signals: tracker.signals,
            unread: reassembler.losses.commonest_unread(),
            files: reading.files,
            warnings,
            failure: reading.failure,
        })
    }
}

impl<O: Observer> Packets for Pipeline<'_, O> {
    fn packet(&mut self, packet: &Packet<'_>) {
        if self.is_at_start {
            self.start_section(packet);
        }
        self.latest = Some(packet.stamp.nanos);

        self.tracker.observer.packet(packet);
        self.reassembler.packet(packet, &mut self.tracker);
    }

    fn section(&mut self, options: Options<'_>) {
        self.is_at_start = true;
        self.tracker.observer.section(options);
    }

    fn interface(&mut self, link: u16, options: Options<'_>) {
        self.tracker.observer.interface(link, options);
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
        self.reassembler.idle(&mut self.tracker);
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

/// Reads a capture that is a single input.
pub fn read_from<O: Observer>(
    input: Box<dyn Read + '_>,
    size: u64,
    name: &str,
    hints: Hints,
    observer: O,
) -> Result<Outcome<O>> {
    let only = Opened { name: name.into(), input };
    read_files([Ok(only)].into_iter(), size, hints, observer)
}

/// One of the inputs that make up a capture.
pub struct Opened<'a> {
    /// What messages call it.
    pub name: String,
    pub input: Box<dyn Read + 'a>,
}

/// Reads a whole capture, one input after the other. Warnings go to standard error. Unless `size`,
/// the sum of their sizes, is zero, a long read shows its progress.
pub fn read_files<'a, O: Observer>(
    mut inputs: impl ExactSizeIterator<Item = Result<Opened<'a>>>,
    size: u64,
    hints: Hints,
    observer: O,
) -> Result<Outcome<O>> {
    let bytes_read = Cell::new(0);
    let meter = Meter { bytes_read: &bytes_read, size, since: Instant::now() };
    let shows_progress = size > 0 && io::stderr().is_terminal();
    let mut pipeline = Pipeline {
        reassembler: Reassembler::default(),
        tracker: Tracker::new(hints, observer),
        latest: None,
        is_at_start: true,
        overlap: None,
        meter: shows_progress.then_some(meter),
    };

    let are_several = inputs.len() > 1;
    let mut reading = Reading::default();
    let result = inputs.try_for_each(|opened| {
        let Opened { name, input } = opened?;
        if are_several {
            reading.files.add(&name, reading.frames);
            pipeline.tracker.observer.file(&name, reading.frames);
        }

        let input = Box::new(CountingReader { input, bytes_read: &bytes_read });
        let progress = capture::read(input, reading.frames, &mut pipeline)
            .with_context(|| format!("cannot read {name}"))?;
        reading.add(&name, progress)
    });
    log::clear_progress();

    result?;
    pipeline.finish(reading)
}

/// What has come of the inputs so far.
#[derive(Default)]
struct Reading {
    frames: u64,
    files: Files,
    warnings: Vec<String>,
    failure: Option<anyhow::Error>,
}

impl Reading {
    /// Takes note of how an input ended. One that is only cut short is common, so it earns a
    /// warning. Damage is a failure, but the next input is still read.
    fn add(&mut self, name: &str, progress: Progress) -> Result<()> {
        let packets = Count(progress.frames - self.frames, "whole packet");
        let place = format!("at byte {}, after {packets}", progress.offset);
        self.frames = progress.frames;
        if !progress.banner.is_empty() {
            self.warnings.push(describe_banner(name, &progress.banner));
        }

        match progress.stop {
            None => {}
            Some(Stop::Output(error)) => return Err(error).context("cannot write the output"),
            Some(Stop::Cut) => {
                let warning = format!("{name} is cut short {place}. All before the cut was read");
                self.warnings.push(warning);
            }
            Some(Stop::Damaged(cause)) => {
                self.fail(format!("{name} is damaged {place}: {cause}. All before that was read"));
            }
            Some(Stop::Input(error)) => self.fail(format!("cannot read {name} {place}: {error}")),
        }
        Ok(())
    }

    /// The first failure is the command's error, and any others are warnings.
    fn fail(&mut self, message: String) {
        match self.failure {
            None => self.failure = Some(anyhow!(message)),
            Some(_) => self.warnings.push(message),
        }
    }
}

fn describe_banner(name: &str, banner: &[u8]) -> String {
    let text = String::from_utf8_lossy(banner);
    let first_line = text.trim().lines().next().unwrap_or_default();
    let start: String = first_line.chars().take(MAX_QUOTED).collect();

    format!(
        "{name} has {} of text before the capture's header, which are skipped: \"{}\"",
        Count(banner.len() as u64, "byte"),
        escaped(&start)
    )
}
