//! What the targets in `fuzz/` call. Each takes any bytes, and must neither panic nor hang.
//!
//! The bytes for streams and servers are a protocol's number, and then steps with `~` between
//! them. The first byte of a step says what to do with the rest.

use std::time::Duration;

use rjescope_dissectors::check::Finding;
use rjescope_dissectors::describe::Describer;
use rjescope_dissectors::netrjs::console::announced_base;
use rjescope_dissectors::recognize::Service;
use rjescope_dissectors::stream::{Close, Stamp};
use rjescope_dissectors::{Event, Protocol, Side};

use crate::analyzer::check::{Checking, FindingObserver, Policy};
use crate::analyzer::session::{Connection, Hints, Observer, Tracker};
use crate::analyzer::streams::{Signal, Streams};
use crate::base::address::{Address, Endpoint, Host};
use crate::harness::script::Transcriber;
use crate::output::json::Object;
use crate::output::text::Text;
use crate::output::{Out, finding};
use crate::peer::dialogue::{Dialogue, Next, Received};
use crate::transport::memory::Memory;

/// Renders all that it is given.
struct Renderer;

impl Observer for Renderer {
    fn event(&mut self, connection: &Connection, event: &Event<'_>) {
        let (mut out, mut describer) = (Out::in_memory(), Describer::default());
        Text { tree: true, bytes: true, ..Text::default() }.event(
            &mut out,
            &mut describer,
            connection,
            event,
        );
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

fn assert_readable(transcriber: Transcriber) {
    let text = transcriber.finish().text;
    crate::harness::script::parse(&text).unwrap_or_else(|error| panic!("{error} in:\n{text}"));
}

pub fn capture(bytes: &[u8]) {
    if crate::analyzer::pipeline::read_bytes(bytes, Hints::default(), renderer()).is_ok() {
        let outcome =
            crate::analyzer::pipeline::read_bytes(bytes, Hints::default(), Transcriber::default());
        outcome.into_iter().for_each(|outcome| assert_readable(outcome.observer));
    }
}

fn steps(bytes: &[u8]) -> (Protocol, impl Iterator<Item = (u8, &[u8])> + Clone) {
    let (first, rest) = bytes.split_first().unwrap_or((&0, &[]));
    let steps = rest
        .split(|byte| *byte == b'~')
        .filter_map(|step| step.split_first().map(|(code, rest)| (*code, rest)));
    (Protocol::ALL[usize::from(first & 15) % Protocol::ALL.len()], steps)
}

/// Every dissector and judge. A step's low bit is its side, the next two its connection, and the rest what happens.
pub fn streams(bytes: &[u8]) {
    fn run<O: Observer>(bytes: &[u8], observer: O) -> O {
        let (protocol, steps) = steps(bytes);
        let mut tracker =
            Tracker::new(Hints { decode_as: vec![(9, protocol)], ..Hints::default() }, observer);
        let mut handles = [None; 4];
        let close = |tracker: &mut Tracker<O>, handle, close| {
            Side::BOTH
                .into_iter()
                .for_each(|side| tracker.end(handle, side, close, Stamp::default()));
            tracker.close(handle);
        };
        for (code, bytes) in steps {
            let (side, index, stamp) =
                (Side::BOTH[usize::from(code & 1)], usize::from(code >> 1 & 3), Stamp::default());
            let ends = [20000 + index as u32, [9, 4002, 4003, 21][index]]
                .map(|port| Endpoint { host: Host::LOOPBACK, port });
            let handle = *handles[index].get_or_insert_with(|| tracker.open(ends, true, stamp));
            match code >> 3 {
                30 => tracker.gap(handle, side, bytes.len() as u64, stamp),
                31 => close(&mut tracker, handles[index].take().unwrap_or(handle), Close::Orderly),
                _ if bytes.is_empty() => tracker.idle(),
                _ => tracker.data(handle, side, bytes, stamp),
            }
        }
        handles.into_iter().flatten().for_each(|handle| close(&mut tracker, handle, Close::Unseen));
        tracker.finish();
        tracker.observer
    }
    run(bytes, renderer());
    assert_readable(run(bytes, Transcriber::default()));
}

/// The parser, and then the player against our server.
pub fn script(bytes: &[u8]) {
    let sessions = crate::job::deck::text(bytes)
        .and_then(|text| crate::harness::script::parse(&text))
        .unwrap_or_default();
    let is_slow = |step: &crate::harness::script::Step| matches!(step.act, crate::harness::script::Act::Wait(time) if time.as_secs() > 1);
    for session in sessions.iter().filter(|session| !session.steps.iter().any(is_slow)).take(2) {
        with_server(session.protocol, |dialogue, control| {
            let values = vec![("password".into(), "x".into())];
            let options = crate::harness::replay::Options {
                side: Side::Client,
                ftp: None,
                values,
                exact: true,
                pace: false,
                ignore: Vec::new(),
                any_wording: false,
            };
            let _ = crate::harness::replay::play(dialogue, session, &options, control);
        });
    }
}

fn with_server(protocol: Protocol, work: impl FnOnce(&mut Dialogue<'_>, crate::transport::ConnId)) {
    let root = tempfile::tempdir().unwrap();
    let mut memory = crate::peer::server::in_memory::serve(protocol, root.path()).unwrap();
    let mut dialogue = Dialogue::keeping_originals(&mut memory, Duration::from_millis(100));
    let control = dialogue.connect(Memory::ADDRESS).unwrap();
    work(&mut dialogue, control);
}

/// Every server. A step goes to the control connection or to the last data connection, or opens or ends one.
pub fn server(bytes: &[u8]) {
    let (protocol, steps) = steps(bytes);
    with_server(protocol, |dialogue, control| {
        dialogue.attach(control, Service::Text.dissector(), Side::Client);
        let listener = dialogue.listen(Memory::ADDRESS.with_port(4002), None).unwrap();
        let (mut data, mut base) = (control, 0);
        for (code, bytes) in steps.take(200) {
            match code & 7 {
                0 | 1 => dialogue.net.send(control, bytes),
                2 | 3 => dialogue.net.send(data, bytes),
                4 => {
                    data = dialogue
                        .connect(Address::new(
                            Memory::ADDRESS.host(),
                            base + bytes.len() as u32 % 6,
                        ))
                        .unwrap_or(data)
                }
                5 => dialogue.net.close(data),
                6 => dialogue.net.abort(data),
                _ => {}
            }
            while let Some(next) = dialogue.poll(
                &[control],
                &[listener],
                Duration::from_millis(if code & 7 == 7 { 500 } else { 25 }),
            ) {
                match next {
                    Next::Accepted(_, conn) => data = conn,
                    Next::Received(_, Received::Line(line)) => {
                        base =
                            announced_base(&line).map_or(base, |(base, _)| base.min(65000) as u32)
                    }
                    _ => {}
                }
            }
        }
    });
}

#[cfg(test)]
mod tests {
    /// Runs each target on its seeds, and on seeded changes to them.
    #[test]
    fn changed_seeds_and_past_finds_do_no_harm() {
        let targets = [
            ("captures", super::capture as fn(&[u8])),
            ("fuzz/seeds/streams", super::streams),
            ("fuzz/seeds/script", super::script),
            ("fuzz/seeds/server", super::server),
        ];
        for (folder, target) in targets {
            let seeds: Vec<_> = std::fs::read_dir(folder)
                .unwrap()
                .map(|seed| std::fs::read(seed.unwrap().path()).unwrap())
                .collect();
            assert!(seeds.len() >= 4, "{folder}");
            for seed in seeds {
                let (mut random, mut changed) =
                    (fastrand::Rng::with_seed(seed.len() as u64), seed.clone());
                for round in 0..24 {
                    target(&changed);
                    if round % 4 == 0 {
                        changed.clone_from(&seed);
                    }
                    changed[random.usize(..seed.len())] =
                        [random.u8(..), seed[random.usize(..seed.len())]][round % 2];
                }
            }
        }
    }
}
