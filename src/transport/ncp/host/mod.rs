//! A whole NCP, without sockets or a clock.
//!
//! Datagrams go in through [`Host::receive`] and come out of [`Host::transmit`]. In between, the
//! owner opens and uses streams, and takes their inputs. This file routes between the line, the
//! foreign hosts and the streams. `opening` makes the streams.

mod opening;

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use foldhash::HashMap;
pub use opening::OWN_HOST;
use opening::{Listening, Request};
use rjescope_dissectors::ncp::{Envelope, Leader, Text, Type};

use super::connection::Sockets;
use super::line::{Arrival, Line};
use super::packing::{BitChecksum, Framing};
use super::peer::{Event, Peer};
use super::stream::Stream;
use crate::transport::{ConnId, Input, Progress};

#[derive(Clone, Copy)]
pub struct Options {
    pub framing: Framing,
    /// The most bits that a foreign host may send ahead on one connection.
    pub allocation: u32,
}

impl Default for Options {
    fn default() -> Self {
        Self { framing: Framing::Bytes, allocation: Text::MAX_BITS as u32 }
    }
}

pub struct Host {
    /// The caller keeps it up to date.
    pub now: Duration,
    /// Lines for the log.
    pub notices: Vec<String>,
    options: Options,
    line: Line,
    peers: BTreeMap<u8, Peer>,

    streams: BTreeMap<u64, Stream>,
    /// The stream of each connection, by foreign host and sockets.
    owners: HashMap<(u8, Sockets), u64>,
    /// The streams that may have an input.
    changed: BTreeSet<u64>,
    /// The streams that may have something for their connections to do.
    to_steer: BTreeSet<u64>,

    /// By socket.
    listeners: BTreeMap<u32, Listening>,
    /// The requests that no stream has taken yet, oldest first.
    requests: Vec<Request>,
    /// Streams and listeners are numbered together.
    last_id: u64,
    next_socket: u32,
}

impl Host {
    /// `seed` decides at which socket number it starts to choose.
    pub fn new(options: Options, seed: u32, now: Duration) -> Self {
        let mut line = Line::default();
        line.greet();

        Self {
            now,
            notices: Vec::new(),
            options,
            line,
            peers: BTreeMap::new(),
            streams: BTreeMap::new(),
            owners: HashMap::default(),
            changed: BTreeSet::new(),
            to_steer: BTreeSet::new(),
            listeners: BTreeMap::new(),
            requests: Vec::new(),
            last_id: 0,
            next_socket: opening::first_socket(seed),
        }
    }

    fn peer(&mut self, host: u8) -> &mut Peer {
        self.peers.entry(host).or_insert_with(|| Peer::new(host))
    }

    /// Takes a datagram from the IMP.
    pub fn receive(&mut self, datagram: &[u8]) {
        let Some(envelope) = Envelope::parse(datagram, 0).filter(|one| one.may_be_hosts()) else {
            self.notices.push("ignored a datagram that is not from an IMP's host interface".into());
            return;
        };

        let now = self.now;
        for arrival in self.line.receive(envelope) {
            let peers = self.peers.values_mut();
            match arrival {
                Arrival::Message(message) => self.on_message(&message),
                Arrival::Damaged(leader) => self.peer(leader.host as u8).damaged(leader.link, now),
                Arrival::LostAnswer => peers.for_each(Peer::answer_is_lost),
                Arrival::Down => peers.for_each(Peer::imp_is_down),
                Arrival::Lost => peers.for_each(|peer| {
                    peer.answer_is_lost();
                    peer.start_over("a datagram from the IMP was lost", now);
                }),
            }
        }
        self.dispatch();
    }

    fn on_message(&mut self, message: &[u8]) {
        let Some((leader, body)) = Leader::parse(message) else { return };
        if leader.is_long {
            self.notices.push("ignored a 96-bit leader: set the IMP's port to `noconvert`".into());
            return;
        }

        let now = self.now;
        let host = leader.host as u8;
        match leader.kind {
            _ if leader.is_fake => {}
            Type::INTERFACE_RESET => self.line.greet(),
            Type::LEADER_ERROR | Type::GOING_DOWN => {
                self.notices.push(format!("the IMP reports: {}", leader.kind.name()));
            }
            Type::REGULAR => {
                if let Some(text) = leader.text(body, None) {
                    self.peer(host).receive(leader, text, message, now);
                }
            }
            kind if kind.is_addressed() => {
                if let Some(peer) = self.peers.get_mut(&host) {
                    peer.answer(leader, now, &mut self.line);
                }
            }
            _ => {}
        }
    }

    /// Enforces the time limits, and sends lost messages again.
    pub fn tick(&mut self) {
        for peer in self.peers.values_mut() {
            peer.tick(self.now, &mut self.line);
        }
        self.changed.extend(self.streams.keys());
        self.dispatch();
        self.refuse_unclaimed();
    }

    /// The datagrams that are to be sent now. New inputs may result.
    pub fn transmit(&mut self) -> Vec<Vec<u8>> {
        self.dispatch();
        for id in std::mem::take(&mut self.to_steer) {
            if let Some(stream) = self.streams.get_mut(&id)
                && let Some(peer) = self.peers.get_mut(&stream.host)
            {
                stream.steer(peer, self.options.allocation, self.now);
            }
        }

        for peer in self.peers.values_mut() {
            peer.transmit(self.now, &mut self.line);
        }
        self.dispatch();
        std::mem::take(&mut self.line.outgoing)
    }

    /// Whether it has more to do without any datagram or time passing.
    pub fn is_busy(&self) -> bool {
        !self.changed.is_empty() || !self.to_steer.is_empty()
    }

    /// Hands the events of all connections to their streams.
    fn dispatch(&mut self) {
        loop {
            self.claim_requests();

            let mut peers = self.peers.iter_mut();
            let next = peers.find_map(|(host, peer)| Some((*host, peer.events.pop_front()?)));
            let Some((host, event)) = next else { return };
            self.on_event(host, event);
        }
    }

    fn on_event(&mut self, host: u8, event: Event) {
        let now = self.now;
        let sockets = match event {
            Event::Notice(text) => return self.notices.push(text),
            Event::Requested(sockets) => return self.note_request(host, sockets),
            Event::Opened { sockets, .. }
            | Event::Data { sockets, .. }
            | Event::Delivered { sockets, .. }
            | Event::Ended(sockets, _) => sockets,
        };

        let Some(&id) = self.owners.get(&(host, sockets)) else { return };
        if matches!(event, Event::Ended(..)) {
            self.owners.remove(&(host, sockets));
        }
        let Some(stream) = self.stream(id) else { return };

        match event {
            _ if stream.contact == Some(sockets) => self.on_contact_event(id, event),
            Event::Opened { byte_size, .. } => stream.opened(sockets, byte_size, now),
            Event::Data { bytes, bits, .. } => stream.receive(&bytes, bits),
            Event::Delivered { bits, .. } => stream.delivered(bits, now),
            Event::Ended(_, result) => stream.ended(sockets, result, now),
            Event::Notice(_) | Event::Requested(_) => {}
        }
    }

    /// A stream that is about to be changed.
    pub fn stream(&mut self, id: u64) -> Option<&mut Stream> {
        let stream = self.streams.get_mut(&id)?;
        self.changed.insert(id);
        self.to_steer.insert(id);
        Some(stream)
    }

    /// See [`Stream::progress`].
    pub fn progress(&self, id: u64) -> Progress {
        self.streams.get(&id).map(Stream::progress).unwrap_or_default()
    }

    pub fn wire_checksum(&self, id: u64) -> Option<u32> {
        self.streams.get(&id)?.wire_checksum.as_ref().map(BitChecksum::sum)
    }

    pub fn next_input(&mut self) -> Option<(ConnId, Input)> {
        while let Some(&id) = self.changed.first() {
            let Some(stream) = self.streams.get_mut(&id) else {
                self.changed.remove(&id);
                continue;
            };

            let conn = stream.conn;
            let input = stream.next_input(self.now);
            if matches!(input, Some(Input::Gone(_))) || stream.is_stillborn() {
                self.abort(id);
            }
            match input {
                Some(input) => return Some((conn, input)),
                None => self.changed.remove(&id),
            };
        }
        None
    }

    /// Removes a stream, and aborts what is left of its connections.
    pub fn abort(&mut self, id: u64) {
        let Some(stream) = self.streams.remove(&id) else { return };
        for sockets in stream.connections() {
            if self.owners.get(&(stream.host, sockets)) == Some(&id) {
                self.owners.remove(&(stream.host, sockets));
                self.peer(stream.host).abort(sockets);
            }
        }
    }

    /// Stops listening, and closes every stream.
    pub fn close_all(&mut self) {
        let now = self.now;
        self.listeners.clear();

        for id in self.streams.keys().copied().collect::<Vec<_>>() {
            match self.stream(id) {
                Some(stream) if !stream.is_opening() => stream.close(now),
                _ => self.abort(id),
            }
        }
    }

    /// Stops listening, and aborts every stream.
    pub fn abort_all(&mut self) {
        self.listeners.clear();

        while let Some((&id, _)) = self.streams.first_key_value() {
            self.abort(id);
        }
    }

    /// Whether every connection is closed on both sides, and every message answered.
    pub fn is_idle(&self) -> bool {
        self.peers.values().all(Peer::is_idle)
    }

    /// Drops the ready line with the next [`Self::transmit`].
    pub fn leave(&mut self) {
        self.peers.clear();
        self.line.leave();
    }
}
