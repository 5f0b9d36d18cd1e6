//! Runs a capture through reassembly and the session tracker to an observer.
//!
//! [`read_files`] does it all on the caller's thread, so nothing delays live input.
//! [`read_regular_files`] leaves the reading and the reassembly to a second thread. The observer
//! gets the same calls in the same order from both. When the input ends, for whatever reason, they
//! close what is still open and report what could not be used.

use std::fs::File;
use std::io::{self, IsTerminal, Read};
use std::os::fd::AsFd;
use std::path::Path;
use std::{panic, thread};

use anyhow::{Context, Result, anyhow, bail};
use rjescope_dissectors::Protocol;
use rjescope_dissectors::codec::escape::escaped;
use rjescope_dissectors::describe::Count;
use rjescope_dissectors::registry::Family;

use crate::analyzer::files::Files;
use crate::analyzer::handover;
pub use crate::analyzer::reading::Opened;
use crate::analyzer::reading::{self, CANNOT_WRITE, Reading};
use crate::analyzer::session::{Hints, Observer, Tracker};
use crate::base::log::warn;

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

/// Reads a whole capture, one input after the other. Warnings go to standard error. Unless `size`,
/// the sum of their sizes, is zero, a long read shows its progress.
pub fn read_files<'a, O: Observer>(
    inputs: impl ExactSizeIterator<Item = Result<Opened<'a>>>,
    size: u64,
    hints: Hints,
    observer: O,
) -> Result<Outcome<O>> {
    let mut tracker = Tracker::new(hints, observer);
    let reading = reading::read(inputs, size, &mut tracker)?;
    finish(tracker, reading)
}

/// Like [`read_files`], for inputs that never make their reader wait. It uses two threads, unless
/// there is only one core or the observer needs the packets themselves.
pub fn read_regular_files<'a, O: Observer>(
    mut inputs: impl ExactSizeIterator<Item = Result<Opened<'a>>> + Send,
    size: u64,
    hints: Hints,
    observer: O,
) -> Result<Outcome<O>> {
    let has_second_core = thread::available_parallelism().is_ok_and(|cores| cores.get() > 1);
    let mut tracker = Tracker::new(hints, observer);

    if has_second_core
        && !tracker.observer.needs_packets()
        && let Some(result) = read_on_second_thread(&mut inputs, size, &mut tracker)
    {
        return finish(tracker, result?);
    }

    let reading = reading::read(inputs, size, &mut tracker)?;
    finish(tracker, reading)
}

/// Returns None, and has read nothing, if the system allows no more threads.
fn read_on_second_thread<'a, O: Observer>(
    inputs: impl ExactSizeIterator<Item = Result<Opened<'a>>> + Send,
    size: u64,
    tracker: &mut Tracker<O>,
) -> Option<Result<Reading>> {
    let (mut recorder, player) = handover::pair();
    let read = move || {
        let result = reading::read(inputs, size, &mut recorder);
        recorder.finish();
        result
    };

    thread::scope(|scope| {
        let reader = thread::Builder::new().name("reader".into()).spawn_scoped(scope, read).ok()?;
        let played = player.play(tracker).context(CANNOT_WRITE);
        let read = reader.join().unwrap_or_else(|cause| panic::resume_unwind(cause));
        Some(played.and(read))
    })
}

/// Closes the last sessions, and puts together all that is known of the capture.
fn finish<O: Observer>(mut tracker: Tracker<O>, reading: Reading) -> Result<Outcome<O>> {
    tracker.finish();
    tracker.observer.flush().context(CANNOT_WRITE)?;
    for warning in &reading.warnings {
        warn(warning);
    }

    Ok(Outcome {
        observer: tracker.observer,
        frames: reading.frames,
        connections: tracker.connections,
        recognized: tracker.recognized,
        signals: tracker.signals,
        unread: reading.unread,
        files: reading.files,
        warnings: reading.warnings,
        failure: reading.failure,
    })
}

#[cfg(test)]
mod tests {
    use std::fs;

    use rjescope_dissectors::stream::{Close, Stamp};
    use rjescope_dissectors::{Event, Side};

    use super::*;
    use crate::analyzer::session::Connection;
    use crate::analyzer::streams::{Layer, Signal};

    /// Writes down what it is told.
    #[derive(Default)]
    struct Log {
        lines: Vec<String>,
        is_disk_full: bool,
    }

    impl Observer for Log {
        fn started(&mut self, nanos: i64) {
            self.lines.push(format!("started {nanos}"));
        }

        fn file(&mut self, name: &str, frames_before: u64) {
            self.lines.push(format!("file {name} {frames_before}"));
        }

        fn event(&mut self, connection: &Connection, event: &Event<'_>) {
            let Event { from, offset, raw, stamp, .. } = event;
            self.lines.push(format!("{} {from} {offset} {raw:?} {stamp:?}", connection.number));
        }

        fn signal(&mut self, signal: &Signal<'_>) {
            let layer = match signal.layer {
                Layer::Ready(is_ready) => format!("ready {is_ready}"),
                Layer::Imp => "IMP".into(),
                Layer::Command(command) => format!("{command:?}"),
                Layer::Data(text) => format!("{text:?}"),
            };
            let Signal { stamp, hosts, message, leader, .. } = signal;
            self.lines.push(format!("{stamp:?} {hosts:?} {message:?} {leader:?} {layer}"));
        }

        fn ended(&mut self, connection: &Connection, from: Side, close: Close, stamp: Stamp) {
            self.lines.push(format!("{connection:?} {from} {close:?} {stamp:?}"));
        }

        fn flush(&mut self) -> io::Result<()> {
            if self.is_disk_full { Err(io::ErrorKind::StorageFull.into()) } else { Ok(()) }
        }
    }

    /// Every sample capture, of TCP and of NCP.
    fn samples() -> impl ExactSizeIterator<Item = Result<Opened<'static>>> + Send {
        let entries = ["captures", "captures/arpanet"].map(|folder| fs::read_dir(folder).unwrap());
        let mut paths: Vec<_> =
            entries.into_iter().flatten().map(|it| it.unwrap().path()).collect();
        paths.retain(|path| path.extension().is_some_and(|extension| extension == "pcap"));
        paths.sort();

        paths
            .into_iter()
            .map(|path| Ok(Opened { name: name_of(&path), input: Box::new(open(&path)?) }))
    }

    #[test]
    fn two_threads_tell_the_observer_what_one_does() {
        let one = read_files(samples(), 0, Hints::default(), Log::default()).unwrap();

        let mut tracker = Tracker::new(Hints::default(), Log::default());
        let reading = read_on_second_thread(samples(), 0, &mut tracker).unwrap().unwrap();
        let two = finish(tracker, reading).unwrap();

        assert!(one.recognized > 20 && one.signals > 100);
        assert!(one.observer.lines == two.observer.lines);
        assert_eq!((one.frames, one.warnings), (two.frames, two.warnings));
    }

    #[test]
    fn a_failure_of_the_output_stops_the_second_thread() {
        let start = fs::read("captures/rfc407.pcap").unwrap();
        let endless = (0..usize::MAX)
            .map(|_| Ok(Opened { name: "file".into(), input: Box::new(start.as_slice()) }));
        let log = Log { is_disk_full: true, ..Log::default() };

        let result = read_on_second_thread(endless, 0, &mut Tracker::new(Hints::default(), log));

        let error = result.unwrap().err().unwrap();
        assert_eq!(error.downcast_ref().map(io::Error::kind), Some(io::ErrorKind::StorageFull));
    }
}
