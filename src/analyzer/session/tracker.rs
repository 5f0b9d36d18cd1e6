//! Feeds each connection to its dissector.
//!
//! A connection starts undecided, and what it sends is held. Once it is identified, it joins a
//! session or starts one, and its dissector gets all that was held and all that follows.

use std::io;

use foldhash::HashMap;
use rjescope_dissectors::codec::charset::Charset;
use rjescope_dissectors::netrjs::{self, Channel};
use rjescope_dissectors::recognize::Service;
use rjescope_dissectors::rje::{self, Dialects};
use rjescope_dissectors::stream::{Close, Dissect, Sink, Stamp};
use rjescope_dissectors::{Event, Side};
use slab::Slab;

use super::held::{Held, Step};
use super::identify::{Decision, Evidence, Identity};
use super::relay::Relay;
use super::sessions::Sessions;
use super::unanswered::Unanswered;
use super::{Connection, Hints, Kind, Observer};
use crate::analyzer::capture::pcapng::Options;
use crate::analyzer::capture::{Packet, Packets};
use crate::analyzer::reading::Destination;
use crate::analyzer::streams::{Handle, Signal, Streams};
use crate::base::address::Endpoint;

/// The most bytes held for all undecided connections together.
pub const MAX_UNDECIDED: usize = 4 << 20;
/// The most servers whose protocol is remembered.
const MAX_SERVERS: usize = 1024;
/// The channels that an ICP implies get ids from here up, which no dissector's own ids reach.
const IMPLIED_CHANNEL_IDS: u64 = u64::MAX - 8;

enum State {
    Undecided {
        held: Box<Held>,
        oriented: bool,
    },
    Decoding {
        dissector: Box<dyn Dissect>,
        session: usize,
    },
    /// It speaks none of our protocols. The observer gets its bytes, but no events.
    Unrecognized,
}

/// Why an undecided connection is looked at.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Occasion {
    Step,
    /// No more bytes can be waited for.
    LastStep,
    CallBack,
}

/// An open connection.
struct Tracked {
    connection: Connection,
    /// The side of its session that [`Streams`] calls the client.
    opener: Side,
    /// When something last happened on it.
    last: Stamp,
    /// The socket S of its ICP.
    base: Option<u32>,
    /// The last frame that it had at the previous [`Tracker::flush_silent`].
    idle_since: u64,
    state: State,
}

pub struct Tracker<O> {
    pub observer: O,
    hints: Hints,
    /// Indexed by [`Handle`].
    open: Slab<Tracked>,
    sessions: Sessions,
    /// What each server spoke when it was first identified.
    servers: HashMap<Endpoint, Service>,
    /// The memory that all undecided connections take.
    undecided: usize,
    unanswered: Unanswered,
    /// How many connections there were.
    pub connections: u64,
    /// How many of them got a dissector.
    pub recognized: u64,
    pub signals: u64,
}

impl<O: Observer> Tracker<O> {
    pub fn new(hints: Hints, observer: O) -> Self {
        Self {
            observer,
            hints,
            open: Slab::new(),
            sessions: Sessions::default(),
            servers: HashMap::default(),
            undecided: 0,
            unanswered: Unanswered::default(),
            connections: 0,
            recognized: 0,
            signals: 0,
        }
    }

    /// Makes the connections that were silent since the last call yield what they hold back.
    pub fn flush_silent(&mut self) {
        let mut silent = Vec::new();
        for (key, tracked) in &mut self.open {
            if tracked.idle_since == tracked.last.frame {
                silent.push(Handle(key));
            }
            tracked.idle_since = tracked.last.frame;
        }

        for handle in silent {
            self.dissect(handle, |dissector, sink| dissector.flush(sink));
        }
    }

    /// Makes the connection that was fed last in the session at `slot` yield what it holds back.
    pub fn hurry(&mut self, slot: usize) {
        if let Some(handle) = self.sessions.open.get(slot).and_then(|session| session.latest) {
            self.dissect(handle, |dissector, sink| dissector.flush(sink));
        }
    }

    /// Closes the sessions that were kept for late output. All connections must be closed.
    pub fn finish(&mut self) {
        self.sessions.finish(&mut self.observer);
    }

    /// Passes a step on, or holds it if its connection is undecided.
    #[inline]
    fn step(&mut self, handle: Handle, from: Side, stamp: Stamp, step: Step<&[u8]>) {
        let tracked = &mut self.open[handle.0];
        tracked.last = stamp;
        let State::Undecided { held, .. } = &mut tracked.state else {
            self.feed(handle, from, stamp, step);
            return;
        };

        let before = held.size();
        held.push(from, stamp, step);
        self.undecided += held.size() - before;

        let is_final = held.ended == [true; 2] || self.undecided > MAX_UNDECIDED;
        if !held.deserves_look(step) && !is_final {
            return;
        }

        if held.bytes.iter().all(|bytes| !bytes.is_empty()) {
            self.unanswered.add(handle, &tracked.connection);
        }
        self.identify(handle, if is_final { Occasion::LastStep } else { Occasion::Step });
    }

    /// Looks again at the dialogues whose server may have opened a connection with these `ends`.
    fn identify_called_back(&mut self, ends: [Endpoint; 2]) {
        while let Some(dialogue) = self.unanswered.take_called_back(ends) {
            let tracked = self.open.get(dialogue.handle.0);
            if tracked.is_some_and(|tracked| tracked.connection.number == dialogue.number) {
                self.identify(dialogue.handle, Occasion::CallBack);
            }
        }
    }

    /// Starts an undecided connection, if it can now be told what it is.
    fn identify(&mut self, handle: Handle, occasion: Occasion) {
        let tracked = &mut self.open[handle.0];
        let State::Undecided { held, oriented } = &mut tracked.state else { return };

        let evidence = Evidence {
            connection: &tracked.connection,
            held,
            oriented: *oriented,
            is_final: occasion == Occasion::LastStep,
            has_called_back: occasion == Occasion::CallBack,
            hints: &self.hints,
            servers: &self.servers,
        };
        if let Decision::Identified(identity) = evidence.identify(&mut self.sessions.awaited) {
            let held = std::mem::take(held.as_mut());
            self.undecided -= held.size();
            self.start(handle, identity, &held);
        }
    }

    /// Tells the observer of a connection that has just been identified, and of all it has sent.
    fn start(&mut self, handle: Handle, identity: Identity, held: &Held) {
        self.assign(handle, identity);
        self.switch_to(handle);
        self.observer.opened(&self.open[handle.0].connection);
        self.expect_implied_channels(handle);

        for (from, stamp, step) in held.steps() {
            self.feed(handle, from, stamp, step);
        }
    }

    /// Over NCP, the sockets of a console's channels follow from the socket that the ICP passed.
    fn expect_implied_channels(&mut self, handle: Handle) {
        let tracked = &self.open[handle.0];
        if let Some(base) = tracked.base
            && tracked.connection.kind == Kind::Control(Service::Console)
        {
            self.dissect(handle, |_, sink| {
                for channel in netrjs::console::channels(base.into(), IMPLIED_CHANNEL_IDS) {
                    sink.expect(channel);
                }
            });
        }
    }

    /// Gives a connection its identity, its session and its dissector.
    fn assign(&mut self, handle: Handle, identity: Identity) {
        let tracked = &mut self.open[handle.0];
        let preamble = identity.proxied.map(|proxied| {
            tracked.connection = proxied.connection;
            proxied.preamble
        });

        tracked.opener = identity.opener;
        tracked.connection.kind = identity.kind;
        tracked.connection.by_ftp = identity.by_ftp;
        tracked.connection.certain = identity.certain;
        if identity.opener == Side::Server {
            tracked.connection.ends.reverse();
            tracked.connection.preamble.reverse();
        }
        if tracked.connection.kind == Kind::Unknown {
            tracked.state = State::Unrecognized;
            return;
        }

        let session = self.sessions.join(&mut tracked.connection, identity.session, &self.hints);
        self.remember_server(handle);

        let tracked = &mut self.open[handle.0];
        let charset = self.sessions.open[session].charset;
        if let Some(mut dissector) = dissector_for(&tracked.connection.kind, charset) {
            if let Some(preamble) = preamble {
                dissector = preamble.before(dissector, tracked.opener);
            }
            tracked.state = State::Decoding { dissector, session };
            self.recognized += 1;
        }
    }

    /// Notes what a control connection shows of its server, to help identify later connections.
    fn remember_server(&mut self, handle: Handle) {
        let connection = &self.open[handle.0].connection;
        let Kind::Control(service) = &connection.kind else { return };

        if self.servers.len() < MAX_SERVERS && *service != Service::Text {
            self.servers.entry(connection.ends[Side::Server]).or_insert_with(|| service.clone());
        }
    }

    /// Runs `act` on the dissector of a connection, if it has one.
    #[inline]
    fn dissect(&mut self, handle: Handle, act: impl FnOnce(&mut dyn Dissect, &mut dyn Sink)) {
        let Tracked { connection, state, .. } = &mut self.open[handle.0];
        let State::Decoding { dissector, session: slot } = state else { return };
        let session = &mut self.sessions.open[*slot];

        let mut relay = Relay {
            observer: &mut self.observer,
            connection,
            session: *slot,
            announced: &mut session.announced,
            awaited: &mut self.sessions.awaited,
            hosts: &self.hints.hosts,
        };
        act(dissector.as_mut(), &mut relay);

        // Each command and reply may narrow down the dialect of an RJE session.
        if matches!(connection.kind, Kind::Control(Service::Rje(_))) {
            session.dialects = dissector.dialects();
        }
        connection.dialects = session.dialects;
    }

    /// If another connection of the session was fed last, lets its dissector yield what it holds
    /// back. That keeps the session's events in order.
    #[inline]
    fn switch_to(&mut self, handle: Handle) {
        let State::Decoding { session, .. } = self.open[handle.0].state else { return };
        let previous = self.sessions.open[session].latest.replace(handle);
        if let Some(previous) = previous
            && previous != handle
        {
            self.dissect(previous, |dissector, sink| dissector.pause(sink));
        }
    }

    /// Passes a step of an identified connection to its dissector and to the observer.
    #[inline]
    fn feed(&mut self, handle: Handle, from: Side, stamp: Stamp, step: Step<&[u8]>) {
        self.switch_to(handle);
        let Tracked { connection, opener, .. } = &mut self.open[handle.0];
        let from = if *opener == Side::Server { from.peer() } else { from };

        match step {
            Step::Data(bytes) => {
                connection.bytes[from] += bytes.len() as u64;
                self.observer.bytes(connection, from, bytes, stamp);
                self.dissect(handle, |dissector, sink| dissector.data(from, bytes, stamp, sink));
            }
            Step::Gap(bytes) => {
                connection.missing[from] += bytes;
                self.dissect(handle, |dissector, sink| dissector.gap(from, bytes, stamp, sink));
                self.observer.lost(&self.open[handle.0].connection, from, bytes);
            }
            Step::Bits { byte, count } => {
                self.dissect(handle, |dissector, sink| {
                    dissector.bits(from, byte, count, stamp, sink)
                });
            }
            Step::UnknownGap => {
                connection.unknown_gaps[from] += 1;
                let offset = connection.bytes[from] + connection.missing[from];
                self.dissect(handle, |dissector, sink| {
                    dissector.gap(from, 0, stamp, sink);
                    sink.event(&Event::unknown_gap(from, offset, stamp));
                });
                self.observer.lost(&self.open[handle.0].connection, from, 1);
            }
            Step::End(close) => {
                self.dissect(handle, |dissector, sink| dissector.end(from, close, stamp, sink));
                self.observer.ended(&self.open[handle.0].connection, from, close, stamp);
            }
        }
    }
}

fn dissector_for(kind: &Kind, charset: Option<Charset>) -> Option<Box<dyn Dissect>> {
    match kind {
        Kind::Control(service) => Some(service.dissector()),
        Kind::Channel(device) => Some(Box::new(Channel::new(*device, charset))),
        Kind::Data(plan, format) => {
            let sender = plan.sender.unwrap_or(Side::Server);
            Some(Box::new(rje::data_reader(plan, *format, sender)))
        }
        Kind::Unknown => None,
    }
}

impl<O: Observer> Streams for Tracker<O> {
    fn open(&mut self, ends: [Endpoint; 2], oriented: bool, stamp: Stamp) -> Handle {
        if oriented {
            self.identify_called_back(ends);
        }

        let number = self.connections;
        self.connections += 1;

        let connection = Connection {
            number,
            session: number,
            slot: None,
            ends,
            proxy: None,
            preamble: [0; 2],
            scopes: [0; 2],
            kind: Kind::Unknown,
            family: None,
            dialects: Dialects::NONE,
            by_ftp: false,
            certain: true,
            bytes: [0; 2],
            missing: [0; 2],
            unknown_gaps: [0; 2],
            first: stamp,
        };

        let state = State::Undecided { held: Box::default(), oriented };
        Handle(self.open.insert(Tracked {
            connection,
            opener: Side::Client,
            last: stamp,
            base: None,
            idle_since: 0,
            state,
        }))
    }

    #[inline]
    fn data(&mut self, handle: Handle, from: Side, bytes: &[u8], stamp: Stamp) {
        self.step(handle, from, stamp, Step::Data(bytes));
    }

    fn gap(&mut self, handle: Handle, from: Side, bytes: u64, stamp: Stamp) {
        self.step(handle, from, stamp, Step::Gap(bytes));
    }

    fn bits(&mut self, handle: Handle, from: Side, byte: u8, count: u8, stamp: Stamp) {
        self.step(handle, from, stamp, Step::Bits { byte, count });
    }

    fn unknown_gap(&mut self, handle: Handle, from: Side, stamp: Stamp) {
        self.step(handle, from, stamp, Step::UnknownGap);
    }

    fn end(&mut self, handle: Handle, from: Side, close: Close, stamp: Stamp) {
        self.step(handle, from, stamp, Step::End(close));
    }

    fn scoped(&mut self, handle: Handle, scopes: [u64; 2]) {
        self.open[handle.0].connection.scopes = scopes;
    }

    fn based(&mut self, handle: Handle, socket: u32) {
        self.open[handle.0].base = Some(socket);
    }

    fn signal(&mut self, signal: &Signal<'_>) {
        self.signals += 1;
        self.observer.signal(signal);
    }

    fn close(&mut self, handle: Handle) {
        let Tracked { connection, state, last, .. } = self.open.remove(handle.0);
        self.observer.closed(&connection);
        if let State::Decoding { session, .. } = state {
            self.sessions.leave(session, handle, &connection, last, &mut self.observer);
        }
    }
}

impl<O: Observer> Packets for Tracker<O> {
    fn packet(&mut self, packet: &Packet<'_>) {
        self.observer.packet(packet);
    }

    fn section(&mut self, options: Options<'_>) {
        self.observer.section(options);
    }

    fn interface(&mut self, link: u16, options: Options<'_>) {
        self.observer.interface(link, options);
    }

    fn waiting(&mut self) -> io::Result<()> {
        self.observer.flush()
    }

    fn idle(&mut self) {
        self.flush_silent();
    }
}

impl<O: Observer> Destination for Tracker<O> {
    fn started(&mut self, nanos: i64) {
        self.observer.started(nanos);
    }

    fn file(&mut self, name: &str, frames_before: u64) {
        self.observer.file(name, frames_before);
    }
}
