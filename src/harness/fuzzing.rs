//! What the targets in `fuzz/` call. Each takes any bytes, and must neither panic nor hang.
//!
//! The bytes for streams and servers are a protocol's number, and then steps with `~` between
//! them. The first byte of a step says what to do with the rest.

use std::io;
use std::time::Duration;

use rjescope_dissectors::check::Finding;
use rjescope_dissectors::describe::Describer;
use rjescope_dissectors::netrjs::console::announced_base;
use rjescope_dissectors::recognize::Service;
use rjescope_dissectors::stream::{Close, Stamp};
use rjescope_dissectors::{Event, Protocol, Side};

use crate::analyzer::check::{Checking, FindingObserver, Policy};
use crate::analyzer::pipeline::{self, Opened};
use crate::analyzer::session::{Connection, Hints, Observer, Tracker};
use crate::analyzer::streams::{Signal, Streams};
use crate::base::address::{Endpoint, Host};
use crate::harness::replay::{self, Options};
use crate::harness::script::{self, Act, Step, Transcriber};
use crate::job::deck;
use crate::output::annotate::Annotator;
use crate::output::json::Object;
use crate::output::text::Text;
use crate::output::{Out, finding};
use crate::peer::dialogue::{Dialogue, Next, Received};
use crate::peer::server::in_memory;
use crate::transport::ConnId;
use crate::transport::memory::Memory;
pub use crate::transport::ncp::fuzzing::ncp;

/// In the input of `capture`, this stands between two files.
const NEXT_FILE: &[u8] = b"~NEXT~";
/// The most reads of a capture. A few compressed bytes can stand for gigabytes.
const MAX_READS: usize = 32;

/// The port of the control connection in `streams`.
const CONTROL_PORT: u32 = 9;
/// The port that the seeds name for data. As a NETRJS channel it is the reader, above S = 4000.
const DATA_PORT: u32 = 4002;
/// The server's port for each connection in `streams`: control, two for data, and FTP.
const SERVER_PORTS: [u32; 4] = [CONTROL_PORT, DATA_PORT, DATA_PORT + 1, 21];
const FIRST_CLIENT_PORT: u32 = 20000;

/// The actions in `streams` that send no data.
const GAP: u8 = 30;
const CLOSE: u8 = 31;

/// The most steps that a server is given.
const MAX_SERVER_STEPS: usize = 200;
/// The highest S that is followed, so that its channels are still TCP ports.
const MAX_BASE: u64 = 65000;
/// How many ports from S on may be called.
const CHANNEL_PORTS: u32 = 6;
/// How long a server gets after a step, and after a step that only waits. The clock is simulated.
const SHORT_WAIT: Duration = Duration::from_millis(25);
const LONG_WAIT: Duration = Duration::from_millis(500);

/// Renders all that it is given.
struct Renderer;

impl Observer for Renderer {
    fn event(&mut self, connection: &Connection, event: &Event<'_>) {
        let mut out = Out::in_memory();
        let mut describer = Describer::default();

        let text = Text { tree: true, bytes: true, ..Text::default() };
        text.event(&mut out, &mut describer, connection, event);
        Object::new(&mut out).describe(&mut describer, event, true);

        assert!(!out.into_string().contains('\x1b'), "captured text has reached the terminal");
    }

    fn signal(&mut self, signal: &Signal<'_>) {
        signal.summary();
        signal.json(&mut Out::in_memory(), false);
    }
}

impl FindingObserver for Renderer {
    fn finding(&mut self, connection: &Connection, found: &Finding) {
        finding::diagnostic(&mut Out::in_memory(), "", connection, found);
    }
}

fn renderer() -> Checking<Renderer> {
    Checking::new(Renderer, Some(Policy::default()), Default::default())
}

/// Checks that the parser accepts what the transcriber writes.
fn assert_readable(transcriber: Transcriber) {
    let text = transcriber.finish().text;
    if let Err(error) = script::parse(&text) {
        panic!("{error} in:\n{text}");
    }
}

/// Reads the bytes as the files of a capture.
pub fn capture(bytes: &[u8]) {
    if read_files(bytes, ReadCounter(0)).is_none() {
        return;
    }

    read_files(bytes, renderer());
    if let Some(transcriber) = read_files(bytes, Transcriber::default()) {
        assert_readable(transcriber);
    }
    assert_copy_is_readable(bytes);
}

fn read_files<O: Observer>(bytes: &[u8], observer: O) -> Option<O> {
    let files = match bytes.windows(NEXT_FILE.len()).position(|some| some == NEXT_FILE) {
        Some(at) => vec![&bytes[..at], &bytes[at + NEXT_FILE.len()..]],
        None => vec![bytes],
    };
    let open = |file| Ok(Opened { name: "file".into(), input: Box::new(file) });

    let outcome = pipeline::read_files(files.into_iter().map(open), 0, Hints::default(), observer);
    Some(outcome.ok()?.observer)
}

/// Stops the reading of a capture that is too long to be tried quickly.
struct ReadCounter(usize);

impl Observer for ReadCounter {
    fn flush(&mut self) -> io::Result<()> {
        self.0 += 1;
        if self.0 > MAX_READS { Err(io::ErrorKind::FileTooLarge.into()) } else { Ok(()) }
    }
}

/// Checks that the reader accepts what `annotate` writes.
fn assert_copy_is_readable(bytes: &[u8]) {
    let mut copy = Vec::new();
    if let Some(mut annotator) = read_files(bytes, Annotator::new(&mut copy, Default::default())) {
        annotator.finish().unwrap();
    }

    let outcome = pipeline::read_bytes(&copy, Hints::default(), Transcriber::default()).unwrap();
    assert!(outcome.failure.is_none(), "{:?}", outcome.failure);
}

/// The protocol that the input chooses, and the first byte and the rest of each step.
fn steps(bytes: &[u8]) -> (Protocol, impl Iterator<Item = (&u8, &[u8])>) {
    let (first, rest) = bytes.split_first().unwrap_or((&0, &[]));
    let protocol = Protocol::ALL[usize::from(first & 0x0f) % Protocol::ALL.len()];

    (protocol, rest.split(|byte| *byte == b'~').filter_map(<[u8]>::split_first))
}

/// Feeds every dissector and checker, and the transcriber.
pub fn streams(bytes: &[u8]) {
    track(bytes, renderer());
    assert_readable(track(bytes, Transcriber::default()));
}

/// A step's low bit is its side, the next two are its connection, and the rest is its action.
fn track<O: Observer>(bytes: &[u8], observer: O) -> O {
    let (protocol, steps) = steps(bytes);
    let hints = Hints { decode_as: vec![(CONTROL_PORT, protocol)], ..Hints::default() };
    let mut tracker = Tracker::new(hints, observer);
    let mut handles = [None; SERVER_PORTS.len()];
    let stamp = Stamp::default();

    let close = |tracker: &mut Tracker<O>, handle, how| {
        for side in Side::BOTH {
            tracker.end(handle, side, how, stamp);
        }
        tracker.close(handle);
    };

    for (code, data) in steps {
        let side = Side::BOTH[usize::from(code & 1)];
        let index = usize::from(code >> 1 & 3);
        let ends = [FIRST_CLIENT_PORT + index as u32, SERVER_PORTS[index]]
            .map(|port| Endpoint { host: Host::LOOPBACK, port });
        let handle = *handles[index].get_or_insert_with(|| tracker.open(ends, true, stamp));

        match code >> 3 {
            GAP => tracker.gap(handle, side, data.len() as u64, stamp),
            CLOSE => {
                close(&mut tracker, handle, Close::Orderly);
                handles[index] = None;
            }
            _ if data.is_empty() => tracker.flush_silent(),
            _ => tracker.data(handle, side, data, stamp),
        }
    }

    for handle in handles.into_iter().flatten() {
        close(&mut tracker, handle, Close::Unseen);
    }
    tracker.finish();
    tracker.observer
}

/// Parses the bytes as a script, and plays its first sessions against our server.
pub fn script(bytes: &[u8]) {
    let sessions = deck::text(bytes).and_then(|text| script::parse(&text)).unwrap_or_default();
    let is_slow = |step: &Step| matches!(step.act, Act::Wait(time) if time.as_secs() > 1);

    let values = vec![("password".into(), "x".into())];
    let options = Options {
        side: Side::Client,
        ftp: None,
        values,
        exact: true,
        ignores_layout: false,
        signon: None,
        account: None,
        pace: false,
        ignore: Vec::new(),
    };

    for session in sessions.iter().filter(|session| !session.steps.iter().any(is_slow)).take(2) {
        with_server(session.protocol, |dialogue, control| {
            // An error is a proper outcome for a script of random bytes.
            let _ = replay::play_together(
                dialogue,
                &[session],
                &options,
                control,
                replay::Peer::Server(Memory::ADDRESS),
            );
        });
    }
}

/// Calls `work` with a control connection to a new server, on a network in memory.
fn with_server(protocol: Protocol, work: impl FnOnce(&mut Dialogue<'_>, ConnId)) {
    let root = tempfile::tempdir().unwrap();
    let mut memory = in_memory::serve(protocol, root.path()).unwrap();
    let mut dialogue = Dialogue::keeping_originals(&mut memory, Duration::from_millis(100));

    let control = dialogue.connect(Memory::ADDRESS).unwrap();
    work(&mut dialogue, control);
}

/// What a step does to a server. "Data" is the data connection that was opened last.
enum ServerAction {
    SendControl,
    SendData,
    OpenChannel,
    CloseData,
    ResetData,
    Wait,
}

impl ServerAction {
    fn of(code: u8) -> Self {
        match code & 7 {
            0 | 1 => Self::SendControl,
            2 | 3 => Self::SendData,
            4 => Self::OpenChannel,
            5 => Self::CloseData,
            6 => Self::ResetData,
            _ => Self::Wait,
        }
    }
}

/// Acts as a client of any of our servers.
pub fn server(bytes: &[u8]) {
    let (protocol, steps) = steps(bytes);

    with_server(protocol, |dialogue, control| {
        dialogue.attach(control, Service::Text.dissector(), Side::Client);
        let listener = dialogue.listen(Memory::ADDRESS.with_port(DATA_PORT), None).unwrap();
        let mut data = control;
        let mut base = 0;

        for (code, bytes) in steps.take(MAX_SERVER_STEPS) {
            let mut wait = SHORT_WAIT;
            match ServerAction::of(*code) {
                ServerAction::SendControl => dialogue.net.send(control, bytes),
                ServerAction::SendData => dialogue.net.send(data, bytes),
                ServerAction::OpenChannel => {
                    let port = base + bytes.len() as u32 % CHANNEL_PORTS;
                    data = dialogue.connect(Memory::ADDRESS.with_port(port)).unwrap_or(data);
                }
                ServerAction::CloseData => dialogue.net.close(data),
                ServerAction::ResetData => dialogue.net.abort(data),
                ServerAction::Wait => wait = LONG_WAIT,
            }

            while let Some(next) = dialogue.poll(&[control], &[listener], wait) {
                match next {
                    Next::Accepted(_, conn) => data = conn,
                    Next::Received(_, Received::Line(line)) => {
                        if let Some((announced, _)) = announced_base(&line) {
                            base = announced.min(MAX_BASE) as u32;
                        }
                    }
                    Next::Received(..) => {}
                }
            }
        }
    });
}

#[cfg(test)]
mod tests {
    const ROUNDS: usize = 24;
    /// Changes add up for this many rounds, and then start again from the seed.
    const ROUNDS_PER_RUN: usize = 4;

    #[test]
    fn changed_seeds_and_past_finds_do_no_harm() {
        run_seeds("captures", super::capture);
        run_seeds("fuzz/seeds/capture", super::capture);
        run_seeds("fuzz/seeds/streams", super::streams);
        run_seeds("fuzz/seeds/script", super::script);
        run_seeds("fuzz/seeds/server", super::server);
        run_seeds("fuzz/seeds/ncp", super::ncp);
    }

    fn run_seeds(folder: &str, target: fn(&[u8])) {
        let entries = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
        let files: Vec<_> = entries.filter(|path| path.is_file()).collect();
        assert!(files.len() >= 4, "{folder}");

        for file in files {
            run_with_changes(&std::fs::read(file).unwrap(), target);
        }
    }

    /// Runs a target on a seed, and on seeded changes to it.
    fn run_with_changes(seed: &[u8], target: fn(&[u8])) {
        let mut random = fastrand::Rng::with_seed(seed.len() as u64);
        let mut changed = seed.to_vec();

        for round in 0..ROUNDS {
            target(&changed);
            if round % ROUNDS_PER_RUN == 0 {
                changed.copy_from_slice(seed);
            }

            let any_byte = random.u8(..);
            let seed_byte = seed[random.usize(..seed.len())];
            changed[random.usize(..seed.len())] = if round % 2 == 0 { any_byte } else { seed_byte };
        }
    }
}
