//! The first half of the pipeline: from the inputs, through reassembly, to byte streams.
//!
//! [`read`] passes what it finds to a [`Destination`]. That is the session tracker itself, or a
//! recorder that hands it over to the tracker's thread.

use std::cell::Cell;
use std::io::{self, IsTerminal, Read};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow};
use rjescope_dissectors::codec::escape::escaped;
use rjescope_dissectors::describe::Count;

use crate::analyzer::capture::pcapng::Options;
use crate::analyzer::capture::{self, NANOS_PER_SECOND, Packet, Packets, Progress, Stop};
use crate::analyzer::files::Files;
use crate::analyzer::reassembly::Reassembler;
use crate::analyzer::streams::Streams;
use crate::base::log;

pub const CANNOT_WRITE: &str = "cannot write the output";

/// A read that ends sooner shows no progress bar.
const PROGRESS_DELAY: Duration = Duration::from_millis(500);
/// A file that starts so long before the end of the previous one does not continue it.
const OVERLAP: i64 = NANOS_PER_SECOND;
/// The most characters that are quoted of the text before a capture.
const MAX_QUOTED: usize = 60;

/// One of the inputs that make up a capture.
pub struct Opened<'a> {
    /// What messages call it.
    pub name: String,
    pub input: Box<dyn Read + 'a>,
}

/// Receives the streams of a capture, and also its packets as they are read.
pub trait Destination: Streams + Packets {
    /// The time of the capture's first packet.
    fn started(&mut self, nanos: i64);

    /// One of several files starts, after so many frames of the others.
    fn file(&mut self, name: &str, frames_before: u64);
}

/// What has come of the inputs.
#[derive(Default)]
pub struct Reading {
    pub frames: u64,
    pub files: Files,
    /// The commonest kinds of packet that were not read.
    pub unread: Option<String>,
    pub warnings: Vec<String>,
    pub failure: Option<anyhow::Error>,
}

/// Reads one input after the other, and then closes every connection. Unless `size`, the sum of
/// their sizes, is zero, a long read shows its progress.
pub fn read<'a>(
    mut inputs: impl ExactSizeIterator<Item = Result<Opened<'a>>>,
    size: u64,
    destination: &mut impl Destination,
) -> Result<Reading> {
    let bytes_read = Cell::new(0);
    let meter = Meter { bytes_read: &bytes_read, size, since: Instant::now() };
    let shows_progress = size > 0 && io::stderr().is_terminal();
    let mut reader = Reader {
        reassembler: Reassembler::default(),
        destination,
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
            reader.destination.file(&name, reading.frames);
        }

        let input = Box::new(CountingReader { input, bytes_read: &bytes_read });
        let progress = capture::read(input, reading.frames, &mut reader)
            .with_context(|| format!("cannot read {name}"))?;
        reading.add(&name, progress)
    });
    log::clear_progress();

    result?;
    Ok(reader.finish(reading))
}

/// Takes the packets of all the inputs.
struct Reader<'a, D> {
    reassembler: Reassembler,
    destination: &'a mut D,
    /// The time of the latest packet.
    latest: Option<i64>,
    /// The next packet is the first of a file or a section.
    is_at_start: bool,
    /// The first file or section that goes back in time.
    overlap: Option<Overlap>,
    meter: Option<Meter<'a>>,
}

impl<D: Destination> Reader<'_, D> {
    #[cold]
    fn start_section(&mut self, first: &Packet<'_>) {
        self.is_at_start = false;
        match self.latest {
            None => self.destination.started(first.stamp.nanos),
            Some(latest) if latest.saturating_sub(first.stamp.nanos) > OVERLAP => {
                let nanos = latest.saturating_sub(first.stamp.nanos);
                self.overlap.get_or_insert(Overlap { frame: first.stamp.frame, nanos });
            }
            Some(_) => {}
        }
    }

    /// Closes what is still open, and adds to `reading` what reassembly had to leave out.
    fn finish(mut self, reading: Reading) -> Reading {
        self.reassembler.finish(self.destination);

        let losses = &self.reassembler.losses;
        let mut warnings = losses.warnings();
        warnings.extend(self.overlap.map(|overlap| overlap.warning(&reading.files)));
        warnings.extend(reading.warnings);
        Reading { unread: losses.commonest_unread(), warnings, ..reading }
    }
}

impl<D: Destination> Packets for Reader<'_, D> {
    fn packet(&mut self, packet: &Packet<'_>) {
        if self.is_at_start {
            self.start_section(packet);
        }
        self.latest = Some(packet.stamp.nanos);

        self.destination.packet(packet);
        self.reassembler.packet(packet, self.destination);
    }

    fn section(&mut self, options: Options<'_>) {
        self.is_at_start = true;
        self.destination.section(options);
    }

    fn interface(&mut self, link: u16, options: Options<'_>) {
        self.destination.interface(link, options);
    }

    fn waiting(&mut self) -> io::Result<()> {
        if let Some(meter) = &self.meter
            && meter.since.elapsed() > PROGRESS_DELAY
        {
            log::show_progress(meter.bytes_read.get(), meter.size);
        }
        self.destination.waiting()
    }

    fn idle(&mut self) {
        self.reassembler.idle(self.destination);
        self.destination.idle();
    }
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
            Some(Stop::Output(error)) => return Err(error).context(CANNOT_WRITE),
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
