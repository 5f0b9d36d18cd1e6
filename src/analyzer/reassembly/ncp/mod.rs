//! From the datagrams of emulated IMPs to messages between hosts, each taken once.
//!
//! `link` joins datagrams into messages. A capture may hold the links of both hosts, and then each
//! message shows twice: `duplicates` finds the second copy. `pair` follows the connections between
//! two hosts, and reports them as streams.
//!
//! A leader names only the foreign host, and nothing says which end of a link is the IMP. Both are
//! learned: the IMP by what only IMPs send, and the local host when a message shows on two links.
//!
//! RFC 6529 also calls the number that tells a pair's connections apart a link. Here that is a
//! link number.

mod duplicates;
mod end;
mod link;
mod pair;

use std::collections::VecDeque;
use std::net::SocketAddr;

use foldhash::HashMap;
use rjescope_dissectors::ncp::{CONTROL_LINK, Commands, Envelope, Leader, Text, Type};
use rjescope_dissectors::stream::{Close, Stamp};

use super::Losses;
use crate::analyzer::streams::{Layer, Signal, Streams};
use crate::base::address::Host;
use duplicates::{InFlight, Sent};
use end::{End, Order};
pub use link::MAX_MESSAGE;
use link::{Completed, LeadsTo, Link};
pub use pair::MAX_SOCKETS;
use pair::{Origin, Pair};

/// The most links between hosts and IMPs, and between IMPs.
pub const MAX_LINKS: usize = 1024;
/// The most pairs of hosts.
pub const MAX_PAIRS: usize = 4096;

/// The packet that is being read, and where its results go.
pub struct Context<'a, S> {
    pub stamp: Stamp,
    pub streams: &'a mut S,
    pub losses: &'a mut Losses,
}

/// A pair of hosts as one link shows it: the link's own host, and a foreign one.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct View {
    /// An index into [`Table::links`].
    link: usize,
    foreign_host: u32,
}

/// The pair that a view shows.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Shown {
    /// An index into [`Table::pairs`].
    index: usize,
    /// Turns an end of the view's link into a host of the pair.
    order: Order,
}

/// A pair of hosts, and how the capture shows it.
struct ObservedPair {
    pair: Pair,
    /// The view that first showed it. The pair's hosts go by the ends of that link.
    home: View,
    /// Another link shows it too.
    is_mirrored: bool,
    /// For each host: its own link has lost a datagram, so its messages are taken from the other
    /// link, as they are delivered.
    uses_deliveries: [bool; 2],
}

#[derive(Default)]
pub struct Table {
    /// The index of each link, by its two UDP addresses in order.
    link_indexes: HashMap<[SocketAddr; 2], usize>,
    links: Vec<Link>,
    views: HashMap<View, Shown>,
    pairs: Vec<ObservedPair>,
    /// Oldest first.
    in_flight: VecDeque<InFlight>,
    /// By view, link number and message id.
    sent: HashMap<(View, u8, u8), Sent>,
    /// How many messages hosts have sent. It serves as their time.
    sent_count: u64,
    /// For each view, the time of the latest message that has been answered.
    last_answered: HashMap<View, u64>,
}

impl Table {
    pub fn datagram(
        &mut self,
        source: SocketAddr,
        destination: SocketAddr,
        envelope: Envelope<'_>,
        context: &mut Context<'_, impl Streams>,
    ) {
        let from = if source <= destination { End::First } else { End::Second };
        let Some(index) = self.link_index([source.min(destination), source.max(destination)])
        else {
            context.losses.ncp_over_limit += 1;
            return;
        };

        let link = &mut self.links[index];
        if !link.accepts(envelope, context.losses) {
            return;
        }
        if link.directions[from].is_repeated(envelope.seq) {
            context.losses.ncp_repeated += 1;
            return;
        }

        let received = link.directions[from].receive(envelope);
        if received.lost > 0 {
            context.losses.ncp_datagrams += received.lost;
            self.lose(index, from, context);
        }

        match received.completed {
            Completed::Nothing => {}
            Completed::Message(message) => {
                // Only an IMP ends a message with an empty datagram.
                if envelope.piece.is_some_and(<[u8]>::is_empty) {
                    self.links[index].imp.get_or_insert(from);
                }
                self.message(index, from, &message, context);
            }
            Completed::ReadyChange => context.streams.signal(&Signal {
                stamp: context.stamp,
                hosts: self.links[index].sender_and_receiver(from),
                message: &[],
                leader: None,
                layer: Layer::Ready(envelope.is_ready()),
            }),
        }
    }

    /// Finds or adds a link. It is None if there is no room.
    fn link_index(&mut self, addresses: [SocketAddr; 2]) -> Option<usize> {
        if let Some(&index) = self.link_indexes.get(&addresses) {
            return Some(index);
        }
        if self.links.len() == MAX_LINKS {
            return None;
        }

        let index = self.links.len();
        self.links.push(Link::new(index));
        self.link_indexes.insert(addresses, index);
        Some(index)
    }

    /// Finds or adds the pair that a view shows. It is None if there is no room.
    fn pair_of(&mut self, view: View) -> Option<Shown> {
        if let Some(&shown) = self.views.get(&view) {
            return Some(shown);
        }
        if self.views.len() >= MAX_PAIRS {
            return None;
        }

        let shown = Shown { index: self.pairs.len(), order: Order::Same };
        self.pairs.push(ObservedPair {
            pair: Pair::default(),
            home: view,
            is_mirrored: false,
            uses_deliveries: [false; 2],
        });
        self.views.insert(view, shown);
        Some(shown)
    }

    /// A datagram is missing. The other host's link may make up for it. If not, nothing shows
    /// which connection it was for, so all of them get a gap.
    fn lose(&mut self, link: usize, from: End, context: &mut Context<'_, impl Streams>) {
        let on_link = self.views.iter().filter(|(view, _)| view.link == link);
        let mut affected: Vec<Shown> = on_link.map(|(_, shown)| *shown).collect();
        affected.sort_unstable();

        let is_delivery = self.links[link].imp == Some(from);
        if is_delivery {
            self.doubt_answers(link);
        }

        for shown in affected {
            let observed = &mut self.pairs[shown.index];
            let sender = shown.order.apply(from);
            let was_last_copy =
                !observed.is_mirrored || (is_delivery && observed.uses_deliveries[sender]);

            observed.uses_deliveries[sender] = observed.is_mirrored && !is_delivery;
            if was_last_copy {
                observed.pair.lose(sender, None, context.stamp, context.streams);
            }
        }
    }

    /// Takes a whole message between a host and its IMP.
    fn message(
        &mut self,
        index: usize,
        from: End,
        message: &[u8],
        context: &mut Context<'_, impl Streams>,
    ) {
        let Some((leader, body)) = Leader::parse(message) else {
            context.losses.ncp_malformed += 1;
            return;
        };
        let view = View { link: index, foreign_host: leader.host };

        let link = &mut self.links[index];
        if leader.kind.is_imps() {
            link.imp.get_or_insert(from);
        }
        if link.imp != Some(from) {
            link.padding = leader.padding().or(link.padding);
        }

        if leader.kind != Type::REGULAR || leader.is_fake {
            if body.is_empty() {
                link.leads_to = LeadsTo::Host;
            }
            self.imp_message(view, from, message, leader, context);
        } else if let Some(text) = leader.text(body, link.padding) {
            link.leads_to = LeadsTo::Host;
            link.likely_imp = from.other();
            self.host_message(view, from, message, leader, text, context);
        } else {
            context.losses.ncp_malformed += 1;
            self.lose(index, from, context);
        }
    }

    /// Takes a message that is not from one host to another.
    fn imp_message(
        &mut self,
        view: View,
        from: End,
        message: &[u8],
        leader: Leader,
        context: &mut Context<'_, impl Streams>,
    ) {
        let is_from_imp = self.links[view.link].imp == Some(from);
        if is_from_imp && leader.kind.is_addressed() && !leader.is_fake {
            self.note_answer(view, from, leader, context);
        }

        context.streams.signal(&Signal {
            stamp: context.stamp,
            hosts: self.links[view.link].sender_and_receiver(from),
            message,
            leader: Some(leader),
            layer: Layer::Imp,
        });
    }

    /// Takes a message from one host to another, unless another copy of it is the one to use.
    fn host_message(
        &mut self,
        view: View,
        from: End,
        bytes: &[u8],
        leader: Leader,
        text: Text<'_>,
        context: &mut Context<'_, impl Streams>,
    ) {
        let is_delivery = self.links[view.link].imp == Some(from);
        let message = InFlight::new(view, leader, text, is_delivery);
        if self.is_resent(message) || self.is_second_copy(message, from, text, context.streams) {
            return;
        }

        let Some(shown) = self.pair_of(view) else {
            context.losses.ncp_over_limit += 1;
            return;
        };
        let observed = &self.pairs[shown.index];
        let sender = shown.order.apply(from);
        let uses_deliveries = observed.uses_deliveries[sender];

        // What a host sends to itself was taken as it was sent.
        let is_unwanted = if is_delivery { observed.pair.is_loop } else { uses_deliveries };
        if is_unwanted {
            return;
        }

        self.make_room_in_flight();
        if !uses_deliveries {
            self.in_flight.push_back(message);
        }
        self.pass_to_pair(shown.index, sender, bytes, leader, text, context);
    }

    fn pass_to_pair(
        &mut self,
        index: usize,
        sender: End,
        message: &[u8],
        leader: Leader,
        text: Text<'_>,
        context: &mut Context<'_, impl Streams>,
    ) {
        let ObservedPair { pair, home, .. } = &mut self.pairs[index];
        let link = &mut self.links[home.link];
        let hosts =
            End::BOTH.map(|end| link.host_at(end).unwrap_or(Host::Arpanet(home.foreign_host)));
        let origin = Origin { sender, hosts, stamp: context.stamp };
        let signal = |layer| Signal {
            stamp: origin.stamp,
            hosts: [Some(hosts[sender]), Some(hosts[sender.other()])],
            message,
            leader: Some(leader),
            layer,
        };

        if leader.link == CONTROL_LINK {
            for command in Commands(text.bytes) {
                context.streams.signal(&signal(Layer::Command(command)));
                if !command.is_whole() {
                    context.losses.ncp_malformed += 1;
                }
                if pair.command(origin, command, context.streams).is_err() {
                    context.losses.ncp_over_limit += 1;
                }
            }
        } else {
            context.streams.signal(&signal(Layer::Data(text)));
            if pair.data(origin, leader.link, text, context.streams).is_err() {
                context.losses.ncp_over_limit += 1;
            }
        }

        if pair.has_streams() {
            link.name = Some(link.host());
        }
    }

    pub fn finish(&mut self, streams: &mut impl Streams) {
        for observed in &mut self.pairs {
            observed.pair.close_all(Close::Unseen, streams);
        }
    }
}
