//! Feeds each connection to its dissector, and keeps the books on sessions.

use std::collections::VecDeque;

use foldhash::HashMap;
use rjescope_dissectors::codec::charset::Charset;
use rjescope_dissectors::expect::Expectation;
use rjescope_dissectors::netrjs::{self, Channel};
use rjescope_dissectors::recognize::Service;
use rjescope_dissectors::rje::Dialects;
use rjescope_dissectors::stream::{Close, Dissect, Sink, Stamp};
use rjescope_dissectors::{Event, Protocol, Side, transfer};
use slab::Slab;

use super::awaited::{Announcement, Awaited, MAX_AWAITED, Place};
use super::held::{Held, Step};
use super::identify::{Case, Identity};
use super::{Connection, Hints, Kind, Observer};
use crate::analyzer::streams::{Handle, Signal, Streams};
use crate::base::address::{Endpoint, Host};

/// The most bytes held for all undecided connections together.
pub const MAX_UNDECIDED: usize = 4 << 20;
/// The most closed sessions that output may still join.
pub const MAX_LINGERING: usize = 1024;
/// The most servers whose protocol is remembered.
const MAX_SERVERS: usize = 1024;

enum State {
    Undecided {
        held: Held,
        oriented: bool,
    },
    /// With the slot of its session.
    Decoding(Box<dyn Dissect>, usize),
    Passing,
}

struct Slot {
    connection: Connection,
    swapped: bool,
    last: Stamp,
    /// The socket S of its ICP.
    base: Option<u32>,
    /// The last frame that it had at the previous [`Tracker::idle`].
    idle_since: u64,
    state: State,
}

struct Session {
    number: u64,
    family: Option<Protocol>,
    dialects: Dialects,
    charset: Option<Charset>,
    hosts: [Host; 2],
    /// Its open connections, and its entries in [`Tracker::lingering`].
    holds: usize,
    /// The connection that was fed last.
    latest: Option<Handle>,
    announced: VecDeque<(Place, (u64, u64))>,
}

pub struct Tracker<O> {
    pub observer: O,
    hints: Hints,
    slots: Slab<Slot>,
    sessions: Slab<Session>,
    awaited: Awaited,
    lingering: VecDeque<usize>,
    /// The latest console between two hosts, for channels that nobody announced.
    consoles: HashMap<[Host; 2], usize>,
    servers: HashMap<Endpoint, Service>,
    undecided: usize,
    /// How many connections there were, and how many of them were ours.
    pub connections: u64,
    pub recognized: u64,
    pub signals: u64,
}

/// Passes on what a dissector finds.
struct Relay<'a, O> {
    observer: &'a mut O,
    connection: &'a Connection,
    session: (usize, &'a mut Session),
    awaited: &'a mut Awaited,
    hints: &'a Hints,
}

impl<O: Observer> Sink for Relay<'_, O> {
    #[inline]
    fn event(&mut self, event: &Event<'_>) {
        self.observer.event(self.connection, event);
    }

    fn skims(&mut self, from: Side, transaction: &netrjs::Transaction<'_>) -> bool {
        self.observer.skims(self.connection, from, transaction)
    }

    fn expect(&mut self, expectation: Expectation) {
        let Some(place) = Place::of(&expectation, self.connection, &self.hints.hosts) else {
            return;
        };
        let (owner, announced) =
            ((self.connection.number, expectation.id), &mut self.session.1.announced);
        if announced.len() == MAX_AWAITED
            && let Some((place, owner)) = announced.pop_front()
        {
            self.awaited.remove(place, owner);
        }
        announced.push_back((place, owner));
        let by_ftp = matches!(self.connection.kind, Kind::Control(Service::Ftp(_)));
        let Expectation { opener, carries, .. } = expectation;
        self.awaited.add(
            place,
            Announcement {
                session: self.session.0,
                owner,
                by_ftp,
                opener,
                carries,
                uses: 0,
                orphaned: None,
            },
        );
    }

    fn withdraw(&mut self, id: u64) {
        let announced = &mut self.session.1.announced;
        let index = announced.iter().rposition(|(_, owner)| *owner == (self.connection.number, id));
        if let Some((place, owner)) = index.and_then(|index| announced.remove(index)) {
            self.awaited.remove(place, owner);
        }
    }
}

impl<O: Observer> Tracker<O> {
    pub fn new(hints: Hints, observer: O) -> Self {
        Self {
            observer,
            hints,
            slots: Slab::new(),
            sessions: Slab::new(),
            awaited: Awaited::default(),
            lingering: VecDeque::new(),
            consoles: HashMap::default(),
            servers: HashMap::default(),
            undecided: 0,
            connections: 0,
            recognized: 0,
            signals: 0,
        }
    }

    /// Has the connections that were silent since the last call yield what they hold back.
    pub fn idle(&mut self) {
        let silent = |(key, slot): (usize, &mut Slot)| {
            (std::mem::replace(&mut slot.idle_since, slot.last.frame) == slot.last.frame)
                .then_some(Handle(key))
        };
        let silent: Vec<_> = self.slots.iter_mut().filter_map(silent).collect();
        silent
            .into_iter()
            .for_each(|handle| self.dissect(handle, |dissector, sink| dissector.flush(sink)));
    }

    /// Closes the sessions that were kept for late output. All connections must be closed.
    pub fn finish(&mut self) {
        let mut lingering = Vec::from(std::mem::take(&mut self.lingering));
        lingering.sort_by_key(|&session| self.sessions[session].number);
        lingering.into_iter().for_each(|session| self.let_go(session));
    }

    #[inline]
    fn step(&mut self, handle: Handle, from: Side, stamp: Stamp, step: Step<&[u8]>) {
        let slot = &mut self.slots[handle.0];
        slot.last = stamp;
        let State::Undecided { held, .. } = &mut slot.state else {
            return self.feed(handle, from, stamp, step);
        };
        let before = held.size();
        held.push(from, stamp, step);
        self.undecided += held.size() - before;
        let last = held.ended == [true; 2] || self.undecided > MAX_UNDECIDED;
        if held.deserves_look(step) || last {
            self.decide(handle, last);
        }
    }

    fn decide(&mut self, handle: Handle, last: bool) {
        let slot = &mut self.slots[handle.0];
        let State::Undecided { held, oriented } = &mut slot.state else { return };
        let case = Case {
            connection: &slot.connection,
            held,
            oriented: *oriented,
            last,
            hints: &self.hints,
            servers: &self.servers,
        };
        let Some(identity) = case.identify(&mut self.awaited) else { return };
        let held = std::mem::take(held);
        self.undecided -= held.size();
        self.assign(handle, identity);
        self.turn_to(handle);
        self.observer.opened(&self.slots[handle.0].connection);
        if let Slot {
            base: Some(base),
            connection: Connection { kind: Kind::Control(Service::Console), .. },
            ..
        } = self.slots[handle.0]
        {
            self.dissect(handle, |_, sink| {
                netrjs::console::channels(base.into(), u64::MAX - 8)
                    .for_each(|channel| sink.expect(channel))
            });
        }
        for (from, stamp, step) in held.steps() {
            self.feed(handle, from, stamp, step);
        }
    }

    /// Gives a connection its dissector and its session.
    fn assign(&mut self, handle: Handle, identity: Identity) {
        let slot = &mut self.slots[handle.0];
        let connection = &mut slot.connection;
        (connection.kind, connection.by_ftp, connection.certain) =
            (identity.kind, identity.by_ftp, identity.certain);
        slot.swapped = identity.swapped;
        if identity.swapped {
            connection.ends.reverse();
        }
        let (hosts, server) = (connection.ends.map(|end| end.host), connection.ends[Side::Server]);
        let (family, dialects) = match &connection.kind {
            Kind::Unknown => return slot.state = State::Passing,
            Kind::Control(Service::Rje(dialects)) => (None, *dialects),
            Kind::Control(Service::Console) | Kind::Channel(_) => {
                (Some(Protocol::Rfc740), Dialects::NONE)
            }
            Kind::Control(Service::Rfc114) => (Some(Protocol::Rfc114), Dialects::NONE),
            Kind::Control(Service::Ftp(_)) | Kind::Data(..) => {
                (Some(Protocol::Ftp), Dialects::NONE)
            }
            Kind::Control(Service::Text) => (None, Dialects::NONE),
        };
        let console = self
            .consoles
            .get(&hosts)
            .copied()
            .filter(|_| matches!(connection.kind, Kind::Channel(_)));
        connection.certain &= identity.session.is_some() || console.is_none();
        let index = identity.session.or(console).unwrap_or_else(|| {
            let charset = self.hints.charset.or(netrjs::charset_of_port(server.port.into()));
            let (number, announced) = (connection.number, VecDeque::new());
            self.sessions.insert(Session {
                number,
                family,
                dialects,
                charset,
                hosts,
                holds: 0,
                latest: None,
                announced,
            })
        });
        let session = &mut self.sessions[index];
        session.holds += 1;
        connection.slot = Some(index);
        (connection.session, connection.family, connection.dialects) =
            (session.number, session.family, session.dialects);
        let dissector: Box<dyn Dissect> = match &connection.kind {
            Kind::Channel(device) => Box::new(Channel::new(*device, session.charset)),
            Kind::Data(plan, format) => {
                Box::new(transfer::Reader::new(plan, *format, plan.sender.unwrap_or(Side::Server)))
            }
            Kind::Control(service) => {
                if self.servers.len() < MAX_SERVERS && *service != Service::Text {
                    self.servers.entry(server).or_insert_with(|| service.clone());
                }
                if *service == Service::Console {
                    self.consoles.insert(hosts, index);
                }
                service.dissector()
            }
            Kind::Unknown => return,
        };
        self.recognized += 1;
        slot.state = State::Decoding(dissector, index);
    }

    /// Runs `act` on the dissector of a connection, if it has one.
    #[inline]
    fn dissect(&mut self, handle: Handle, act: impl FnOnce(&mut dyn Dissect, &mut dyn Sink)) {
        let Slot { connection, state: State::Decoding(dissector, index), .. } =
            &mut self.slots[handle.0]
        else {
            return;
        };
        let session = &mut self.sessions[*index];
        let (observer, awaited, hints) = (&mut self.observer, &mut self.awaited, &self.hints);
        act(
            &mut **dissector,
            &mut Relay { observer, connection, session: (*index, session), awaited, hints },
        );
        if matches!(connection.kind, Kind::Control(Service::Rje(_))) {
            session.dialects = dissector.dialects();
        }
        connection.dialects = session.dialects;
    }

    /// Lets the session's last connection finish speaking, if this is another.
    #[inline]
    fn turn_to(&mut self, handle: Handle) {
        if let State::Decoding(_, session) = self.slots[handle.0].state
            && let Some(other) =
                self.sessions[session].latest.replace(handle).filter(|other| *other != handle)
        {
            self.dissect(other, |dissector, sink| dissector.pause(sink));
        }
    }

    #[inline]
    fn feed(&mut self, handle: Handle, from: Side, stamp: Stamp, step: Step<&[u8]>) {
        self.turn_to(handle);
        let Slot { connection, swapped, .. } = &mut self.slots[handle.0];
        let from = if *swapped { from.peer() } else { from };
        match step {
            Step::Data(bytes) => {
                connection.bytes[from] += bytes.len() as u64;
                self.observer.bytes(connection, from, bytes, stamp);
                self.dissect(handle, |dissector, sink| dissector.data(from, bytes, stamp, sink));
            }
            Step::Gap(bytes) => {
                connection.missing[from] += bytes;
                self.dissect(handle, |dissector, sink| dissector.gap(from, bytes, stamp, sink));
                self.observer.lost(&self.slots[handle.0].connection, from, bytes);
            }
            Step::End(close) => {
                self.dissect(handle, |dissector, sink| dissector.end(from, close, stamp, sink));
                self.observer.ended(&self.slots[handle.0].connection, from, close, stamp);
            }
        }
    }

    fn let_go(&mut self, index: usize) {
        self.sessions[index].holds -= 1;
        if self.sessions[index].holds == 0 {
            let session = self.sessions.remove(index);
            session
                .announced
                .into_iter()
                .for_each(|(place, owner)| self.awaited.remove(place, owner));
            if self.consoles.get(&session.hosts) == Some(&index) {
                self.consoles.remove(&session.hosts);
            }
            self.observer.session_closed(index);
        }
    }
}

impl<O: Observer> Streams for Tracker<O> {
    fn open(&mut self, ends: [Endpoint; 2], oriented: bool, stamp: Stamp) -> Handle {
        let number = self.connections;
        self.connections += 1;
        let connection = Connection {
            number,
            session: number,
            slot: None,
            ends,
            kind: Kind::Unknown,
            family: None,
            dialects: Dialects::NONE,
            by_ftp: false,
            certain: true,
            bytes: [0; 2],
            missing: [0; 2],
            first: stamp,
        };
        let state = State::Undecided { held: Held::default(), oriented };
        Handle(self.slots.insert(Slot {
            connection,
            swapped: false,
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

    fn end(&mut self, handle: Handle, from: Side, close: Close, stamp: Stamp) {
        self.step(handle, from, stamp, Step::End(close));
    }

    fn based(&mut self, handle: Handle, socket: u32) {
        self.slots[handle.0].base = Some(socket);
    }

    fn signal(&mut self, signal: &Signal<'_>) {
        self.signals += 1;
        self.observer.signal(signal);
    }

    fn close(&mut self, handle: Handle) {
        let Slot { connection, state, last, .. } = self.slots.remove(handle.0);
        self.observer.closed(&connection);
        let State::Decoding(_, index) = state else { return };
        let session = &mut self.sessions[index];
        session.latest = session.latest.filter(|latest| *latest != handle);
        for &(place, owner) in
            session.announced.iter().filter(|(_, owner)| owner.0 == connection.number)
        {
            if let Some(announcement) =
                self.awaited.at(place).iter_mut().rfind(|announcement| announcement.owner == owner)
            {
                announcement.orphaned = Some(last);
            }
        }
        if !connection.is_control()
            || session.announced.is_empty() && connection.kind != Kind::Control(Service::Console)
        {
            return self.let_go(index);
        }
        self.lingering.push_back(index);
        if self.lingering.len() > MAX_LINGERING
            && let Some(oldest) = self.lingering.pop_front()
        {
            self.let_go(oldest);
        }
    }
}
