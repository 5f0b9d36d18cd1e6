//! Finds the messages that show more than once.
//!
//! A host sends a message again if its IMP could not deliver it, or has answered later ones but not
//! that one. And with both hosts' links in the
//! capture, a message shows when it is sent on one and again when it is delivered on the other.
//! So a digest of each message is kept while it is in flight. The first match between two links
//! also proves that they show the same pair of hosts, and gives each host's number.

use std::hash::BuildHasher;

use foldhash::fast::FixedState;
use rjescope_dissectors::ncp::{CONTROL_LINK, Command, Commands, Control, Leader, Text, Type};

use super::end::{End, Order};
use super::{Context, MAX_PAIRS, Shown, Table, View};
use crate::analyzer::streams::Streams;

/// How many messages back one is looked for on the other host's link.
const MAX_IN_FLIGHT: usize = 256;
/// The most link numbers, over all views, whose last message is remembered.
const MAX_SENT: usize = 16 * MAX_PAIRS;

/// A message that has shown on one link, and may yet show on another.
#[derive(Clone, Copy)]
pub struct InFlight {
    view: View,
    link_number: u8,
    id: u8,
    digest: u64,
    /// It went from the IMP to the host.
    is_delivery: bool,
    /// The IMP has said that it arrived.
    is_answered: bool,
}

impl InFlight {
    pub(super) fn new(view: View, leader: Leader, text: Text<'_>, is_delivery: bool) -> Self {
        let Leader { link: link_number, id, .. } = leader;
        let digest = FixedState::default().hash_one((link_number, text));
        Self { view, link_number, id, digest, is_delivery, is_answered: false }
    }

    /// Whether one of the two may be the delivery of the other.
    fn mirrors(&self, other: &Self) -> bool {
        self.digest == other.digest && self.is_delivery != other.is_delivery
    }
}

/// What a host has sent under one link number and message id.
#[derive(Default)]
pub struct Sent {
    last_digest: u64,
    /// The IMP could not deliver the last message.
    has_failed: bool,
    /// How many messages the IMP has yet to answer.
    unanswered: u32,
    /// The capture may lack an answer, so that count may be too high.
    is_miscounted: bool,
    /// When the last message was sent, as a count of all messages.
    time: u64,
}

impl Table {
    pub(super) fn make_room_in_flight(&mut self) {
        if self.in_flight.len() == MAX_IN_FLIGHT {
            self.in_flight.pop_front();
        }
    }

    /// A datagram from the IMP of this link is missing.
    pub(super) fn doubt_answers(&mut self, link: usize) {
        for (_, sent) in self.sent.iter_mut().filter(|((view, ..), _)| view.link == link) {
            sent.is_miscounted |= sent.unanswered > 0;
        }
    }

    /// The IMP, at the end `imp`, has said what became of a message.
    pub(super) fn note_answer(
        &mut self,
        view: View,
        imp: End,
        leader: Leader,
        context: &mut Context<'_, impl Streams>,
    ) {
        let has_failed = leader.kind.is_failure();
        let answered = self.in_flight.iter().position(|one| {
            one.view == view
                && one.id == leader.id
                && one.link_number == leader.link
                && !one.is_delivery
                && !one.is_answered
        });
        if let Some(at) = answered {
            if has_failed {
                self.in_flight.remove(at);
            } else {
                self.in_flight[at].is_answered = true;
            }
        }

        if let Some(sent) = self.sent.get_mut(&(view, leader.link, leader.id)) {
            // A host that was dead gets new commands, however like the old ones they are.
            let is_final = leader.link == CONTROL_LINK && leader.kind == Type::DESTINATION_DEAD;
            sent.has_failed = has_failed && !is_final;
            if sent.unanswered > 0 {
                sent.unanswered -= 1;
                if sent.unanswered == 0 {
                    let latest = self.last_answered.entry(view).or_default();
                    *latest = sent.time.max(*latest);
                }
                return;
            }
        }

        // A message has arrived that the capture does not have.
        if !has_failed
            && leader.link != CONTROL_LINK
            && let Some(shown) = self.views.get(&view)
            && !self.pairs[shown.index].is_mirrored
        {
            let sender = shown.order.apply(imp.other());
            let pair = &mut self.pairs[shown.index].pair;
            pair.lose(sender, Some(leader.link), context.stamp, context.streams);
        }
    }

    /// Notes a message, and returns whether the host is sending again what was not delivered.
    pub(super) fn is_resent(&mut self, message: InFlight) -> bool {
        if message.is_delivery || self.sent.len() >= MAX_SENT {
            return false;
        }

        let last_answered = self.last_answered.get(&message.view).copied().unwrap_or(0);
        let sent = self.sent.entry((message.view, message.link_number, message.id)).or_default();
        let is_same = sent.last_digest == message.digest;
        let has_failed = std::mem::take(&mut sent.has_failed);
        let was_lost =
            is_same && !sent.is_miscounted && sent.unanswered == 1 && sent.time < last_answered;

        self.sent_count += 1;
        sent.time = self.sent_count;
        sent.last_digest = message.digest;
        if was_lost {
            return true;
        }

        sent.unanswered = sent.unanswered.saturating_add(1);
        if is_same && has_failed && self.in_flight.len() < MAX_IN_FLIGHT {
            self.in_flight.push_back(message);
        }
        is_same && has_failed
    }

    /// Whether the message has already shown on the other host's link. If so, it is no longer in
    /// flight.
    pub(super) fn is_second_copy(
        &mut self,
        message: InFlight,
        from: End,
        text: Text<'_>,
        streams: &mut impl Streams,
    ) -> bool {
        let Some(pair) = self.pair_index(message.view).filter(|&at| self.pairs[at].is_mirrored)
        else {
            return self.find_mirror(message, from, text, streams);
        };

        let first_copy = self.in_flight.iter().position(|other| {
            other.mirrors(&message)
                && other.view != message.view
                && self.pair_index(other.view) == Some(pair)
        });
        if let Some(at) = first_copy {
            self.in_flight.remove(at);
        }
        first_copy.is_some()
    }

    fn pair_index(&self, view: View) -> Option<usize> {
        self.views.get(&view).map(|shown| shown.index)
    }

    /// Two links are taken to show one pair of hosts when one delivers what has just been sent on
    /// the other. Returns whether the message is such a second copy.
    fn find_mirror(
        &mut self,
        message: InFlight,
        from: End,
        text: Text<'_>,
        streams: &mut impl Streams,
    ) -> bool {
        if !message.is_delivery {
            return false;
        }

        // A request names its sockets, so only a host that talks to itself gets its own back.
        // Other commands may well be the same in both directions.
        let is_control = message.link_number == CONTROL_LINK;
        let has_request = is_control && Commands(text.bytes).any(is_request);
        let fits = |other: &InFlight| {
            let is_loop = has_request && other.view == message.view;
            other.mirrors(&message)
                && !other.is_answered
                && (is_loop || self.may_show_same_pair(message.view, other.view))
        };

        let Some(at) = self.in_flight.iter().position(fits) else { return false };
        let sent = self.in_flight[at].view;
        if self.in_flight.iter().any(|other| fits(other) && other.view != sent) {
            // Several hosts have sent the same, so this proves nothing about the links.
            return is_control && !has_request;
        }

        self.in_flight.remove(at);
        self.join_views(sent, message.view, from, streams);
        true
    }

    /// Whether each view's own host may be the other's foreign host.
    fn may_show_same_pair(&self, one: View, other: View) -> bool {
        let may_be = |link: usize, host| self.links[link].number.is_none_or(|known| known == host);
        one.link != other.link
            && one.foreign_host != other.foreign_host
            && may_be(one.link, other.foreign_host)
            && may_be(other.link, one.foreign_host)
    }

    /// What is sent in the view `sent` is delivered in the other, by that link's end `imp`.
    fn join_views(&mut self, sent: View, delivered: View, imp: End, streams: &mut impl Streams) {
        let Some(senders) = self.pair_index(sent) else { return };
        self.links[delivered.link].number = Some(sent.foreign_host);
        self.links[sent.link].number = Some(delivered.foreign_host);

        let link = &mut self.links[sent.link];
        let host = link.imp.get_or_insert(link.likely_imp).other();
        if sent == delivered {
            self.pairs[senders].pair.become_loop(host);
            return;
        }

        // Each link may have had a pair of its own until now. The one with streams is kept.
        let receivers = self.pair_index(delivered).filter(|&index| index != senders);
        let has_streams = |index: usize| self.pairs[index].pair.has_streams();
        let (kept, dropped, redirected) = match receivers {
            Some(receivers) if has_streams(receivers) && !has_streams(senders) => {
                (receivers, Some(senders), sent)
            }
            _ => (senders, receivers, delivered),
        };

        let order = Order::matching(host, imp);
        if let Some(dropped) = dropped {
            let dropped = std::mem::take(&mut self.pairs[dropped].pair);
            self.pairs[kept].pair.adopt(dropped, order, streams);
        }
        self.views.insert(redirected, Shown { index: kept, order });
        self.pairs[kept].is_mirrored = true;
    }
}

fn is_request(command: Command<'_>) -> bool {
    matches!(command.control(), Ok(Control::Rts { .. } | Control::Str { .. }))
}
