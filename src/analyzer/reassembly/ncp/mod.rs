//! From the datagrams of emulated IMPs to messages between hosts, each taken once.
//!
//! A leader names only the foreign host, and nothing says which end of a link is the IMP. Both are
//! learned: the IMP by what only IMPs send, and the local host when a message shows on two links.

mod pair;

use std::collections::VecDeque;
use std::hash::BuildHasher;
use std::net::SocketAddr;

use foldhash::HashMap;
use rjescope_dissectors::ncp::{Commands, Envelope, Leader, Text, Type};
use rjescope_dissectors::stream::{Close, Stamp};

use super::Losses;
use crate::analyzer::streams::{Layer, Signal, Streams};
use crate::base::address::Host;
pub use pair::MAX_SOCKETS;
use pair::Pair;

/// The most links between hosts and IMPs, and between IMPs.
pub const MAX_LINKS: usize = 1024;
/// The most pairs of hosts.
pub const MAX_PAIRS: usize = 4096;
/// The most bytes in a message. An IMP takes about 1,000.
pub const MAX_MESSAGE: usize = 4096;
/// How many messages back one is looked for on the other host's link.
const MAX_IN_FLIGHT: usize = 256;
/// How far back a datagram may be numbered, and be a repeated or late one.
const MAX_LATE: u32 = 16;

/// One direction of a link.
#[derive(Default)]
struct Direction {
    next: Option<u32>,
    message: Vec<u8>,
    /// The message in progress has lost a piece.
    is_broken: bool,
    is_ready: bool,
}

#[derive(Default)]
struct Link {
    directions: [Direction; 2],
    /// Which end is the IMP.
    imp: Option<usize>,
    /// Which end seems to be, until that is known.
    seeming_imp: usize,
    /// The host's number, once it has shown. The name that it first got stays.
    number: Option<u32>,
    name: Option<Host>,
    padding: Option<u8>,
    has_hosts: bool,
    is_modem: bool,
}

/// A link, and a foreign host on it.
type View = (usize, u32);

/// A message that has shown on one link, and may yet on another.
struct InFlight {
    view: View,
    link: u8,
    digest: u64,
    is_delivery: bool,
    /// The IMP has said that it arrived.
    is_settled: bool,
}

/// What a host has sent on an NCP link.
#[derive(Default)]
struct Sent {
    last: u64,
    has_failed: bool,
    unanswered: u32,
}

struct Hosts {
    pair: Pair,
    /// The view that first showed them.
    home: View,
    /// Another link shows them too.
    is_mirrored: bool,
    /// This host's link has lost a message, so its messages are taken as they are delivered.
    is_doubted: [bool; 2],
}

#[derive(Default)]
pub struct Table {
    ends: HashMap<[SocketAddr; 2], usize>,
    links: Vec<Link>,
    /// The pair that each view shows, and whether its ends are in the other order there.
    views: HashMap<View, (usize, usize)>,
    pairs: Vec<Hosts>,
    in_flight: VecDeque<InFlight>,
    sent: HashMap<(View, u8), Sent>,
}

impl Table {
    pub fn datagram(
        &mut self,
        ends: [SocketAddr; 2],
        envelope: Envelope<'_>,
        stamp: Stamp,
        streams: &mut impl Streams,
        losses: &mut Losses,
    ) {
        let (from, key) =
            (usize::from(ends[0] > ends[1]), [ends[0].min(ends[1]), ends[0].max(ends[1])]);
        if self.links.len() == MAX_LINKS && !self.ends.contains_key(&key) {
            return losses.ncp_over_limit += 1;
        }
        let index = *self.ends.entry(key).or_insert(self.links.len());
        self.links.resize_with(self.links.len().max(index + 1), Link::default);
        let link = &mut self.links[index];
        if !envelope.may_be_hosts()
            && !link.has_hosts
            && !std::mem::replace(&mut link.is_modem, true)
        {
            losses.between_imps +=
                link.directions.iter().filter(|direction| direction.next.is_some()).count() as u64;
        }
        if link.is_modem || !envelope.may_be_hosts() {
            return losses.between_imps += 1;
        }
        let direction = &mut link.directions[from];
        let skipped = match (direction.next, envelope.seq) {
            (Some(next), seq) if seq < next && next - seq <= MAX_LATE && (seq > 0 || next == 1) => {
                return losses.ncp_repeated += 1;
            }
            // A lower number means that the sender has started again.
            (Some(next), seq @ 1..) => seq.checked_sub(next).unwrap_or(seq),
            _ => 0,
        };
        direction.next = envelope.seq.checked_add(1);
        let piece =
            envelope.piece.filter(|piece| direction.message.len() + piece.len() <= MAX_MESSAGE);
        let is_lost = skipped > 0 || piece.is_none();
        direction.is_broken |= piece.is_none() || skipped > 0 && !direction.message.is_empty();
        direction.message.extend(piece.unwrap_or_default());
        let was_ready = std::mem::replace(&mut direction.is_ready, envelope.is_ready());
        let message = envelope.is_last().then(|| {
            (std::mem::take(&mut direction.message), std::mem::take(&mut direction.is_broken))
        });
        if is_lost {
            losses.ncp_datagrams += u64::from(skipped) + u64::from(piece.is_none());
            self.lose(index, from, stamp, streams);
        }
        match message {
            Some((message, false)) if !message.is_empty() => {
                // Only an IMP ends a message with an empty datagram.
                self.links[index].imp =
                    self.links[index].imp.or(piece.filter(|piece| piece.is_empty()).map(|_| from));
                self.message(index, from, &message, stamp, streams, losses);
            }
            Some((_, false)) if was_ready != envelope.is_ready() => {
                streams.signal(&Signal {
                    stamp,
                    hosts: self.between(index, from),
                    leader: None,
                    layer: Layer::Ready(envelope.is_ready()),
                });
            }
            _ => {}
        }
    }

    /// A datagram is missing. The other host's link may make up for it. If not, nothing shows
    /// which connection it was for.
    fn lose(&mut self, link: usize, from: usize, stamp: Stamp, streams: &mut impl Streams) {
        let mut shown: Vec<_> =
            self.views.iter().filter(|(view, _)| view.0 == link).map(|(_, pair)| *pair).collect();
        shown.sort_unstable();
        let is_delivery = self.links[link].imp == Some(from);
        for (index, flip) in shown {
            let (hosts, sender) = (&mut self.pairs[index], from ^ flip);
            let was_doubted =
                std::mem::replace(&mut hosts.is_doubted[sender], hosts.is_mirrored && !is_delivery);
            if !hosts.is_mirrored || was_doubted && is_delivery {
                hosts.pair.lose(sender, None, stamp, streams);
            }
        }
    }

    /// The IMP has said what became of a message.
    fn settle(
        &mut self,
        view: View,
        imp: usize,
        leader: Leader,
        stamp: Stamp,
        streams: &mut impl Streams,
    ) {
        let is_it = |one: &InFlight| {
            (one.view, one.link) == (view, leader.link) && !one.is_delivery && !one.is_settled
        };
        match self.in_flight.iter().position(is_it) {
            Some(at) if leader.kind.is_failure() => drop(self.in_flight.remove(at)),
            Some(at) => self.in_flight[at].is_settled = true,
            None => {}
        }
        let was_seen = self.sent.get_mut(&(view, leader.link)).is_some_and(|sent| {
            sent.has_failed = leader.kind.is_failure();
            sent.unanswered.checked_sub(1).inspect(|left| sent.unanswered = *left).is_some()
        });
        if let Some(&(index, flip)) =
            self.views.get(&view).filter(|_| !was_seen && !leader.kind.is_failure())
            && !self.pairs[index].is_mirrored
        {
            self.pairs[index].pair.lose(1 ^ imp ^ flip, Some(leader.link), stamp, streams);
        }
    }

    /// The sender and the receiver on a link, as far as they are known.
    fn between(&self, link: usize, from: usize) -> [Option<Host>; 2] {
        let Link { imp, seeming_imp, number, name, .. } = &self.links[link];
        let host = name.or(number.map(Host::Arpanet)).unwrap_or(Host::Attached(link as u32));
        if imp.unwrap_or(*seeming_imp) == from { [None, Some(host)] } else { [Some(host), None] }
    }

    fn message(
        &mut self,
        link: usize,
        from: usize,
        message: &[u8],
        stamp: Stamp,
        streams: &mut impl Streams,
        losses: &mut Losses,
    ) {
        let Some((leader, body)) = Leader::parse(message) else { return losses.ncp_malformed += 1 };
        let (state, view) = (&mut self.links[link], (link, leader.host));
        state.imp = state.imp.or(leader.kind.is_imps().then_some(from));
        state.padding = leader.padding().filter(|_| state.imp != Some(from)).or(state.padding);
        if leader.kind != Type::REGULAR || leader.is_fake {
            state.has_hosts |= body.is_empty();
            if leader.kind.is_addressed() && state.imp == Some(from) && !leader.is_fake {
                self.settle(view, from, leader, stamp, streams);
            }
            return streams.signal(&Signal {
                stamp,
                hosts: self.between(link, from),
                leader: Some(leader),
                layer: Layer::Imp,
            });
        }
        let Some(text) = leader.text(body, state.padding) else {
            losses.ncp_malformed += 1;
            return self.lose(link, from, stamp, streams);
        };
        (state.has_hosts, state.seeming_imp) = (true, 1 - from);
        let (digest, is_delivery) = (
            foldhash::fast::FixedState::default().hash_one((leader.link, text)),
            state.imp == Some(from),
        );
        let message = InFlight { view, link: leader.link, digest, is_delivery, is_settled: false };
        if self.is_repeated(&message) || self.is_twin(&message, from, text, streams) {
            return;
        }
        if self.views.len() >= MAX_PAIRS && !self.views.contains_key(&view) {
            return losses.ncp_over_limit += 1;
        }
        let (index, flip) = *self.views.entry(view).or_insert((self.pairs.len(), 0));
        let new = || Hosts {
            pair: Pair::default(),
            home: view,
            is_mirrored: false,
            is_doubted: [false; 2],
        };
        self.pairs.resize_with(self.pairs.len().max(index + 1), new);
        let (Hosts { pair, home: (home, foreign), is_doubted, .. }, from) =
            (&self.pairs[index], from ^ flip);
        if if is_delivery { pair.is_loop } else { is_doubted[from] } {
            return;
        }
        let (home, hosts) =
            (*home, self.between(*home, 0).map(|host| host.unwrap_or(Host::Arpanet(*foreign))));
        self.in_flight.drain(..usize::from(self.in_flight.len() == MAX_IN_FLIGHT));
        self.in_flight.extend((!is_doubted[from]).then_some(message));
        let signal = |layer| Signal {
            stamp,
            hosts: [Some(hosts[from]), Some(hosts[1 - from])],
            leader: Some(leader),
            layer,
        };
        let pair = &mut self.pairs[index].pair;
        if leader.link == 0 {
            for command in Commands(text.bytes) {
                streams.signal(&signal(Layer::Command(command)));
                losses.ncp_malformed += u64::from(!command.is_whole());
                losses.ncp_over_limit +=
                    u64::from(!pair.command(from, command, hosts, stamp, streams));
            }
        } else {
            streams.signal(&signal(Layer::Data(text)));
            losses.ncp_over_limit +=
                u64::from(!pair.data(from, leader.link, text, hosts, stamp, streams));
        }
        if pair.has_streams {
            self.links[home].name = self.between(home, 0).into_iter().flatten().next();
        }
    }

    /// Whether a host sends again what the IMP could not deliver.
    fn is_repeated(&mut self, message: &InFlight) -> bool {
        if message.is_delivery || message.link == 0 || self.sent.len() >= 16 * MAX_PAIRS {
            return false;
        }
        let sent = self.sent.entry((message.view, message.link)).or_default();
        sent.unanswered = sent.unanswered.saturating_add(1);
        let is_repeated = std::mem::take(&mut sent.has_failed) && sent.last == message.digest;
        sent.last = message.digest;
        if is_repeated && self.in_flight.len() < MAX_IN_FLIGHT {
            self.in_flight.push_back(InFlight { ..*message });
        }
        is_repeated
    }

    /// Whether the message has already shown on the other host's link.
    fn is_twin(
        &mut self,
        message: &InFlight,
        from: usize,
        text: Text<'_>,
        streams: &mut impl Streams,
    ) -> bool {
        let (view, pair) = (message.view, self.views.get(&message.view).map(|(index, _)| *index));
        let is_alike = |other: &InFlight| {
            other.digest == message.digest && other.is_delivery != message.is_delivery
        };
        if pair.is_some_and(|index| self.pairs[index].is_mirrored) {
            let is_mirror = |other: &InFlight| {
                other.view != view && self.views.get(&other.view).map(|(index, _)| *index) == pair
            };
            let at = self.in_flight.iter().position(|other| is_alike(other) && is_mirror(other));
            return at.and_then(|at| self.in_flight.remove(at)).is_some();
        }
        // Two links are taken to show one pair of hosts when one delivers what the other has just been sent.
        let asks = message.link == 0
            && Commands(text.bytes)
                .any(|command| command.asks_to_receive().or(command.asks_to_send()).is_some());
        let may_be =
            |link: usize, host| self.links[link].number.is_none_or(|number| number == host);
        let fits = |other: &InFlight| {
            let is_across = other.view.0 != view.0
                && other.view.1 != view.1
                && may_be(view.0, other.view.1)
                && may_be(other.view.0, view.1);
            is_alike(other)
                && message.is_delivery
                && !other.is_settled
                && (is_across || other.view == view && asks)
        };
        let Some(at) = self.in_flight.iter().position(fits) else { return false };
        let other = self.in_flight[at].view;
        if self.in_flight.iter().any(|rival| fits(rival) && rival.view != other) {
            return message.link == 0 && !asks;
        }
        self.in_flight.remove(at);
        self.mirror(other, view, from, streams);
        true
    }

    /// What is sent in the view `sent` is delivered in the other, by that link's end `imp`.
    fn mirror(&mut self, sent: View, delivered: View, imp: usize, streams: &mut impl Streams) {
        let Some(&(index, _)) = self.views.get(&sent) else { return };
        (self.links[delivered.0].number, self.links[sent.0].number) =
            (Some(sent.1), Some(delivered.1));
        let Link { imp: known, seeming_imp, .. } = &mut self.links[sent.0];
        let host = 1 - *known.get_or_insert(*seeming_imp);
        if sent == delivered {
            return self.pairs[index].pair.close_loop(host);
        }
        let (flip, double) = (
            host ^ imp,
            self.views.get(&delivered).map(|(double, _)| *double).filter(|double| *double != index),
        );
        // Both links may have shown something before this. The one with streams keeps them.
        let (kept, dropped, view) = match double {
            Some(double)
                if self.pairs[double].pair.has_streams && !self.pairs[index].pair.has_streams =>
            {
                (double, Some(index), sent)
            }
            _ => (index, double, delivered),
        };
        if let Some(dropped) = dropped {
            let dropped = std::mem::take(&mut self.pairs[dropped].pair);
            self.pairs[kept].pair.adopt(dropped, flip, streams);
        }
        self.views.insert(view, (kept, flip));
        self.pairs[kept].is_mirrored = true;
    }

    pub fn finish(&mut self, streams: &mut impl Streams) {
        self.pairs.iter_mut().for_each(|hosts| hosts.pair.forget(Close::Unseen, streams));
    }
}
