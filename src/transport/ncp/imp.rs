//! A stand-in for a network of IMPs, without sockets or a clock.
//!
//! It treats its hosts as the emulated IMPs of 1973 do: it delivers a message in pieces with the
//! sender's number in its leader, answers the sender, and minds the ready lines. It has no delay.
//! For tests, it can lose things on purpose.

use std::collections::BTreeMap;

use rjescope_dissectors::ncp::{
    Envelope, LEADER_BYTES, Leader, MAX_MESSAGE_BYTES, PACKET_BYTES, Type, imp_of,
};

use super::line::GREETING_NOPS;

/// How often each kind of loss happens, in percent.
#[derive(Clone, Copy, Default)]
pub struct Losses {
    /// A datagram from a host vanishes.
    pub from_hosts: u8,
    /// A datagram to a host vanishes.
    pub to_hosts: u8,
    /// A message is not delivered, and its sender is told so.
    pub incomplete: u8,
    pub seed: u64,
}

/// Where one host is attached.
#[derive(Default)]
struct Port {
    is_ready: bool,
    /// The number of our next datagram.
    next: u32,
    /// The number of the host's last datagram.
    last_received: Option<u32>,
    /// The message that the host is sending.
    message: Vec<u8>,
}

pub struct Imp {
    /// By host number.
    ports: BTreeMap<u8, Port>,
    losses: Losses,
    random: fastrand::Rng,
    /// The datagrams that wait to be sent, and to which hosts.
    pub outgoing: Vec<(u8, Vec<u8>)>,
}

impl Imp {
    pub fn new(hosts: &[u8], losses: Losses) -> Self {
        let mut imp = Self {
            ports: hosts.iter().map(|host| (*host, Port::default())).collect(),
            losses,
            random: fastrand::Rng::with_seed(losses.seed),
            outgoing: Vec::new(),
        };

        for &host in hosts {
            imp.set_ready(host, false);
            imp.set_ready(host, true);
            imp.reset_interface(host);
        }
        imp
    }

    /// Drops the ready line to every host.
    pub fn stop(&mut self) {
        for host in self.ports.keys().copied().collect::<Vec<_>>() {
            self.set_ready(host, false);
        }
    }

    fn happens(&mut self, percent: u8) -> bool {
        percent > 0 && self.random.u8(..100) < percent
    }

    /// Takes a datagram from `host`.
    pub fn receive(&mut self, host: u8, datagram: &[u8]) {
        let Some(envelope) = Envelope::parse(datagram, 0) else { return };
        if self.happens(self.losses.from_hosts) {
            // The host's numbers may have started again with it.
            if let Some(port) = self.ports.get_mut(&host).filter(|_| envelope.seq == 0) {
                port.last_received = None;
            }
            return;
        }

        let Some(port) = self.ports.get_mut(&host) else { return };
        if envelope.seq > 0 && port.last_received.is_some_and(|last| envelope.seq <= last) {
            return;
        }
        port.last_received = Some(envelope.seq);

        let was_ready = std::mem::replace(&mut port.is_ready, envelope.is_ready());
        if !port.is_ready {
            port.message.clear();
            if was_ready {
                self.reset_interface(host);
            }
            return;
        }

        if port.message.len() <= MAX_MESSAGE_BYTES {
            port.message.extend(envelope.piece.unwrap_or_default());
        }
        if envelope.is_last() {
            let message = std::mem::take(&mut port.message);
            self.on_message(host, &message);
        }
    }

    fn on_message(&mut self, sender: u8, message: &[u8]) {
        let Some((leader, body)) = Leader::parse(message) else { return };
        let answer = |kind, subtype| Leader { kind, subtype, ..leader };
        let receiver = leader.host as u8;

        let answer = if leader.kind == Type::NOP {
            return;
        } else if leader.kind != Type::REGULAR || leader.is_long {
            Leader { subtype: Leader::UNKNOWN_TYPE, ..Leader::new(Type::LEADER_ERROR, 0, 0) }
        } else if !self.ports.keys().any(|host| imp_of(*host) == imp_of(receiver)) {
            answer(Type::DESTINATION_DEAD, Leader::IMP_UNREACHABLE)
        } else if leader.is_fake || !self.ports.get(&receiver).is_some_and(|port| port.is_ready) {
            answer(Type::DESTINATION_DEAD, Leader::HOST_DOWN)
        } else if message.len() > MAX_MESSAGE_BYTES {
            answer(Type::INCOMPLETE, Leader::TOO_LONG)
        } else if self.happens(self.losses.incomplete) {
            answer(Type::INCOMPLETE, Leader::LOST_IN_NETWORK)
        } else {
            self.deliver(receiver, Leader { host: sender.into(), ..leader }, body);
            answer(Type::RFNM, 0)
        };
        self.send(sender, &answer.bytes(), true);
    }

    /// Each packet is a datagram, the first with the leader. An empty datagram ends the message.
    fn deliver(&mut self, host: u8, leader: Leader, body: &[u8]) {
        let message = [&leader.bytes(), body].concat();
        if body.is_empty() {
            self.send(host, &message, true);
            return;
        }

        let (first, rest) = message.split_at(message.len().min(LEADER_BYTES + PACKET_BYTES));
        for piece in std::iter::once(first).chain(rest.chunks(PACKET_BYTES)) {
            self.send(host, piece, false);
        }
        self.send(host, &[], true);
    }

    fn reset_interface(&mut self, host: u8) {
        for _ in 0..GREETING_NOPS {
            self.send(host, &Leader::new(Type::NOP, 0, 0).bytes(), true);
        }
        self.send(host, &Leader::new(Type::INTERFACE_RESET, 0, 0).bytes(), true);
    }

    fn set_ready(&mut self, host: u8, is_ready: bool) {
        self.put(host, &[], true, is_ready);
    }

    fn send(&mut self, host: u8, piece: &[u8], is_last: bool) {
        self.put(host, piece, is_last, true);
    }

    fn put(&mut self, host: u8, piece: &[u8], is_last: bool, is_ready: bool) {
        let is_lost = self.happens(self.losses.to_hosts);
        let Some(port) = self.ports.get_mut(&host) else { return };

        if !is_lost {
            self.outgoing.push((host, Envelope::new(port.next, piece, is_last, is_ready).bytes()));
        }
        port.next = port.next.wrapping_add(1);
    }
}
