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
use crate::transport::{Host, Layer, Signal, Streams};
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
    from: usize,
    digest: u64,
}

#[derive(Default)]
pub struct Table {
    ends: HashMap<[SocketAddr; 2], usize>,
    links: Vec<Link>,
    /// The pair that each view shows, and whether its ends are in the other order there.
    views: HashMap<View, (usize, usize)>,
    /// Each with the view that first showed it, and whether another does too.
    pairs: Vec<(Pair, View, bool)>,
    in_flight: VecDeque<InFlight>,
    /// The last message on each NCP link, and whether the IMP has said that it failed.
    last: HashMap<(View, u8), (u64, bool)>,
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
            (Some(next), seq) if seq < next && (seq > 0 || next == 1) => return,
            (Some(next), seq @ 1..) => seq - next,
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

    /// Without the other host's link, nothing shows which connection has lost a message.
    fn lose(&mut self, link: usize, from: usize, stamp: Stamp, streams: &mut impl Streams) {
        for (pair, ..) in
            self.pairs.iter_mut().filter(|(_, view, is_mirrored)| view.0 == link && !is_mirrored)
        {
            pair.lose(from, stamp, streams);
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
            self.last
                .get_mut(&(view, leader.link))
                .into_iter()
                .for_each(|(_, has_failed)| *has_failed |= leader.kind.is_failure());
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
        let digest = foldhash::fast::FixedState::default().hash_one((leader.link, text));
        if self.is_repeated(view, from, leader.link, digest)
            || self.is_twin(view, from, digest, (leader, text), streams)
        {
            return;
        }
        if self.views.len() >= MAX_PAIRS && !self.views.contains_key(&view) {
            return losses.ncp_over_limit += 1;
        }
        let (index, flip) = *self.views.entry(view).or_insert((self.pairs.len(), 0));
        self.pairs.resize_with(self.pairs.len().max(index + 1), || (Pair::default(), view, false));
        if self.pairs[index].0.is_loop && self.links[link].imp == Some(from) {
            return;
        }
        if self.in_flight.len() == MAX_IN_FLIGHT {
            self.in_flight.pop_front();
        }
        self.in_flight.push_back(InFlight { view, from, digest });
        let ((home, foreign), from) = (self.pairs[index].1, from ^ flip);
        let hosts = self.between(home, 0).map(|host| host.unwrap_or(Host::Arpanet(foreign)));
        let signal = |layer| Signal {
            stamp,
            hosts: [Some(hosts[from]), Some(hosts[1 - from])],
            leader: Some(leader),
            layer,
        };
        let pair = &mut self.pairs[index].0;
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
    fn is_repeated(&mut self, view: View, from: usize, link: u8, digest: u64) -> bool {
        let is_followed =
            link != 0 && self.links[view.0].imp != Some(from) && self.last.len() < 16 * MAX_PAIRS;
        is_followed && self.last.insert((view, link), (digest, false)) == Some((digest, true))
    }

    /// Whether the message has already shown on another link. If so, both links show one pair of hosts.
    fn is_twin(
        &mut self,
        view: View,
        from: usize,
        digest: u64,
        (leader, text): (Leader, Text<'_>),
        streams: &mut impl Streams,
    ) -> bool {
        let is_delivered = |view: View, from| self.links[view.0].imp.map(|imp| imp == from);
        let is_named =
            |link: usize, host| self.links[link].number.is_none_or(|number| number == host);
        // Two hosts may send each other the same text, but not the same request.
        let asks = || {
            leader.link == 0
                && Commands(text.bytes)
                    .any(|command| command.asks_to_receive().or(command.asks_to_send()).is_some())
        };
        let fits = |other: &InFlight| {
            let deliveries = is_delivered(view, from).zip(is_delivered(other.view, other.from));
            let is_across = other.view.0 != view.0
                && is_named(view.0, other.view.1)
                && is_named(other.view.0, view.1)
                && other.view.1 != view.1;
            other.digest == digest
                && deliveries.is_none_or(|(one, other)| one != other)
                && (is_across || other.view == view && other.from != from && asks())
        };
        let Some(other) =
            self.in_flight.iter().position(fits).and_then(|at| self.in_flight.remove(at))
        else {
            return false;
        };
        let Some(&(index, flip)) = self.views.get(&other.view) else { return false };
        (self.links[view.0].number, self.links[other.view.0].number) =
            (Some(other.view.1), Some(view.1));
        // A message is sent before it is delivered.
        let imp = *self.links[view.0].imp.get_or_insert(from);
        self.links[other.view.0].imp.get_or_insert(other.from ^ usize::from(imp == from));
        self.pairs[index].0.is_loop = other.view == view;
        self.pairs[index].2 = other.view != view;
        if other.view != view
            && let Some((double, _)) = self
                .views
                .insert(view, (index, flip ^ from ^ other.from))
                .filter(|(known, _)| *known != index)
        {
            // Both hosts spoke before either was heard. What this one said is taken when it is delivered.
            self.pairs[double].0.forget(Close::Unseen, streams);
            self.in_flight.retain(|waiting| waiting.view != view);
        }
        true
    }

    pub fn finish(&mut self, streams: &mut impl Streams) {
        self.pairs.iter_mut().for_each(|(pair, ..)| pair.forget(Close::Unseen, streams));
    }
}
