//! Decides what a new connection is.
//!
//! Three things are asked in turn: whether `--decode-as` names one of its ports, whether a
//! session has announced it, and what its first bytes look like. Any of them may need more bytes,
//! and then the tracker asks again later. A proxy's preamble is taken off first.

use std::collections::BTreeSet;

use foldhash::HashMap;
use rjescope_dissectors::expect::{Carries, JobFile};
use rjescope_dissectors::proxy::{self, Absence};
use rjescope_dissectors::recognize::{MAX_OPENING, Opening, Service, Verdict};
use rjescope_dissectors::registry::Family;
use rjescope_dissectors::transfer::{Plan, Role};
use rjescope_dissectors::{Protocol, Side};

use super::awaited::{Announcement, Awaited, Place, Port};
use super::held::Held;
use super::proxied::Proxied;
use super::{Connection, Hints, Kind};
use crate::analyzer::capture::NANOS_PER_SECOND;
use crate::base::address::Endpoint;

/// How long after its session a deck is still awaited.
const QUEUED_DECK_NANOS: i64 = 600 * NANOS_PER_SECOND;
/// The most memory that one undecided connection takes. Tiny segments cost more than their bytes.
const MAX_HELD_SIZE: usize = 8 * MAX_OPENING;

/// What a connection has turned out to be.
pub struct Identity {
    pub kind: Kind,
    /// The side of the session that connected, or was taken to have connected.
    pub opener: Side,
    /// The slot of the session that announced it.
    pub session: Option<usize>,
    pub by_ftp: bool,
    pub certain: bool,
    pub proxied: Option<Box<Proxied>>,
}

impl Identity {
    fn unannounced(kind: Kind, opener: Side) -> Self {
        let by_ftp = matches!(kind, Kind::Control(Service::Ftp(_)));
        Self { kind, opener, session: None, by_ftp, certain: true, proxied: None }
    }
}

pub enum Decision {
    Identified(Identity),
    NeedsMoreBytes,
}

/// What `--decode-as` says of a connection.
#[derive(Clone, Copy)]
struct Forced {
    protocol: Protocol,
    opener: Side,
}

/// All that is known of an undecided connection. Here its client is whoever connected.
pub struct Evidence<'a> {
    pub connection: &'a Connection,
    pub held: &'a Held,
    /// It is known who connected.
    pub oriented: bool,
    /// No more bytes can be waited for.
    pub is_final: bool,
    /// Its server's host has just connected to its client's.
    pub has_called_back: bool,
    pub hints: &'a Hints,
    /// What the servers of earlier connections spoke.
    pub servers: &'a HashMap<Endpoint, Service>,
}

impl Evidence<'_> {
    pub fn identify(&self, awaited: &mut Awaited) -> Decision {
        let bytes = self.held.bytes.each_ref().map(Vec::as_slice);
        let preamble = match proxy::scan(bytes, self.must_decide()) {
            Ok(preamble) => preamble,
            Err(Absence::NotYet) => return Decision::NeedsMoreBytes,
            Err(Absence::Never) => return self.identify_directly(awaited),
        };

        let proxied = Proxied::new(preamble, self.connection, self.held);
        let rest = Evidence { connection: &proxied.connection, held: &proxied.held, ..*self };
        match rest.identify_directly(awaited) {
            Decision::Identified(identity) if identity.kind != Kind::Unknown => {
                Decision::Identified(Identity { proxied: Some(Box::new(proxied)), ..identity })
            }
            decision => decision,
        }
    }

    fn identify_directly(&self, awaited: &mut Awaited) -> Decision {
        let forced = self.forced();
        // A port that is forced to a protocol with channels may be a channel's or the console's.
        let may_be_data = forced.is_none_or(|forced| has_channels(forced.protocol));

        if may_be_data {
            let openers: &[Side] = if self.oriented { &[Side::Client] } else { &Side::BOTH };
            for &opener in openers {
                if let Some(decision) = self.match_announcement(opener, awaited) {
                    return decision;
                }
            }
        }

        let opening = self.opening();
        let unannounced = |kind, opener| Decision::Identified(Identity::unannounced(kind, opener));
        let (service, opener) = match (forced, opening.recognize()) {
            (_, Verdict::Channel { device, swapped }) if may_be_data => {
                return unannounced(Kind::Channel(device), opener_if(swapped));
            }
            (Some(_), Verdict::Undecided) if may_be_data && opening.may_be_channel() => {
                return Decision::NeedsMoreBytes;
            }
            (Some(forced), _) => (forced.protocol.into(), forced.opener),
            (None, Verdict::Service { service, swapped }) => (service, opener_if(swapped)),
            (None, Verdict::Undecided) => return Decision::NeedsMoreBytes,
            (None, _) if self.hints.read_as_text == Some(self.connection.number) => {
                (Service::Text, Side::Client)
            }
            (None, _) => return unannounced(Kind::Unknown, Side::Client),
        };

        // The FTP of RFC 354 logs on exactly as RJE does, so an announcement decides between them.
        let is_doubtful_rje = forced.is_none()
            && matches!(service, Service::Rje(_))
            && opening.last
            && !is_usual_rje_port(opening.ports[Side::Server])
            && opening.known.is_none();
        if (matches!(service, Service::Ftp(_)) || is_doubtful_rje)
            && let Some(decision) = self.match_job_transfer(opener, awaited)
        {
            return decision;
        }
        unannounced(Kind::Control(service), opener)
    }

    /// The last `--decode-as` that names the server's port, or else a proxy's or the client's.
    fn forced(&self) -> Option<Forced> {
        let Connection { ends: [client, server], proxy, .. } = *self.connection;
        let ends =
            [(Side::Server, Some(server)), (Side::Server, proxy), (Side::Client, Some(client))];

        ends.into_iter().find_map(|(side, end)| {
            let port = end?.port;
            let &(_, protocol) = self.hints.decode_as.iter().rfind(|(named, _)| *named == port)?;
            Some(Forced { protocol, opener: side.peer() })
        })
    }

    fn opening(&self) -> Opening<'_> {
        Opening {
            bytes: self.held.bytes.each_ref().map(|bytes| &bytes[..bytes.len().min(MAX_OPENING)]),
            broken: self.held.broken,
            ports: self.connection.ends.map(|end| end.port.into()),
            oriented: self.oriented,
            last: self.must_decide(),
            has_called_back: self.has_called_back,
            known: self.servers.get(&self.connection.ends[Side::Server]),
        }
    }

    fn must_decide(&self) -> bool {
        self.is_final || self.held.len() >= MAX_OPENING || self.held.size() >= MAX_HELD_SIZE
    }

    /// Looks for the announcement of a data connection that the end `opener` would have opened.
    fn match_announcement(&self, opener: Side, awaited: &mut Awaited) -> Option<Decision> {
        let ends = self.connection.ends;
        let listener = ends[opener.peer()];
        let places = Place::reached(ends[opener], listener, Port::Number(listener.port));
        let place = places.into_iter().find(|place| !awaited.at(*place).is_empty())?;
        let list = awaited.at(place);
        let chosen = self.choose(list, opener)?;
        let announcement = &list[chosen];

        let kind = match &announcement.carries {
            Carries::Ftp(_) => return None,
            Carries::Channel(device) => Kind::Channel(*device),
            Carries::Data(plan) => match self.data_kind(plan, announcement, opener) {
                Some(kind) => kind,
                None => return Some(Decision::NeedsMoreBytes),
            },
        };

        let is_unambiguous = list.iter().all(|other| {
            other.by_ftp
                || other.scopes != announcement.scopes
                || !self.direction_fits(other, opener)
                || same_plan(other, announcement)
        });
        let is_whole = !self.held.broken.contains(&true);
        let identity = Identity {
            kind,
            opener: side_in_session(announcement, opener, Side::Client),
            session: Some(announcement.session),
            by_ftp: announcement.by_ftp,
            certain: is_unambiguous && (is_whole || announcement.by_ftp),
            proxied: None,
        };

        list[chosen].uses += 1;
        Some(Decision::Identified(identity))
    }

    /// Picks the newest announcement that still holds, and if possible one whose data flows the
    /// right way.
    fn choose(&self, list: &[Announcement], opener: Side) -> Option<usize> {
        let is_eligible = self.scope_filter(list);
        let still_holds = |one: &Announcement| is_eligible(one) && self.still_holds(one, opener);
        let newest = list
            .iter()
            .rposition(|one| still_holds(one) && self.direction_fits(one, opener))
            .or_else(|| list.iter().rposition(still_holds))?;

        // Print and punch may share a socket, and then take turns.
        match list.iter().rposition(|other| is_other_output(other, &list[newest])) {
            Some(other) if list[other].uses <= list[newest].uses => Some(other),
            _ => Some(newest),
        }
    }

    /// Two networks may use the same addresses, or show the same session. So if any of `list` were
    /// made in this connection's own network, only those pass.
    fn scope_filter(&self, list: &[Announcement]) -> impl Fn(&Announcement) -> bool + use<'_> {
        let connection = self.connection;
        let has_own = list.iter().any(|one| connection.shares_scope(one.scopes));
        move |one| !has_own || connection.shares_scope(one.scopes)
    }

    /// Output may come long after the user has gone, and in RFC 477 a queued deck soon after.
    /// All other announcements end with the connection that made them.
    fn still_holds(&self, announcement: &Announcement, opener: Side) -> bool {
        let started = self.connection.first;
        let Some(closed) = announcement.orphaned.filter(|closed| started > *closed) else {
            return true;
        };
        if announcement.by_ftp
            || !self.direction_fits(announcement, opener)
            || self.opening().is_stranger()
        {
            return false;
        }

        match role_of(announcement) {
            Some(Role::Deck) => started.nanos.saturating_sub(closed.nanos) < QUEUED_DECK_NANOS,
            Some(_) => true,
            None => false,
        }
    }

    /// Whether the side that sent first is the announced sender, as far as both are known.
    fn direction_fits(&self, announcement: &Announcement, opener: Side) -> bool {
        let announced = plan_of(announcement).and_then(|plan| plan.sender);
        match (self.held.sender, announced) {
            (Some(seen), Some(announced)) => {
                side_in_session(announcement, opener, seen) == announced
            }
            _ => true,
        }
    }

    /// Fills in the sender and the format that `plan` leaves open. It is None while that needs
    /// more bytes.
    fn data_kind(&self, plan: &Plan, announcement: &Announcement, opener: Side) -> Option<Kind> {
        if self.held.sender.is_none() && !self.is_final {
            return None;
        }
        let sender = self.held.sender.unwrap_or(opener);
        let is_complete = self.is_final || self.held.ended[sender];
        let format = plan.settle(&self.held.bytes[sender], is_complete)?;

        let mut plan = Box::new(plan.clone());
        plan.sender.get_or_insert(side_in_session(announcement, opener, sender));
        Some(Kind::Data(plan, format))
    }

    /// Looks for an RJE session that awaits an FTP dialogue between these hosts. Several may, so
    /// it takes the name of the file to tell which. `client` is the end that acts as FTP's user.
    fn match_job_transfer(&self, client: Side, awaited: &mut Awaited) -> Option<Decision> {
        let ends = self.connection.ends;
        let name = Opening::ftp_file(&self.held.bytes[client]);

        let mut sessions = BTreeSet::new();
        let mut named = None;
        let mut times_named = 0;
        let mut unused = None;
        let places = Place::reached(ends[client], ends[client.peer()], Port::FtpServer);
        for place in places.into_iter().rev() {
            let list = awaited.at(place);
            let is_eligible = self.scope_filter(list);

            for (index, announcement) in list.iter().enumerate().filter(|(_, one)| is_eligible(one))
            {
                let Carries::Ftp(file) = &announcement.carries else { continue };
                sessions.insert(announcement.session);

                let is_unused = announcement.uses == 0 && announcement.opener == Side::Server;
                if Some(&file.name) == name.as_ref() {
                    named = Some((place, index));
                    times_named += 1;
                } else if is_unused && (unused.is_none() || file.role == Role::Deck) {
                    unused = Some((place, index));
                }
            }
        }

        let name_may_follow = name.is_none() && !self.must_decide() && !self.held.broken[client];
        if name_may_follow && !sessions.is_empty() {
            return Some(Decision::NeedsMoreBytes);
        }

        let (place, index) = named.or(unused)?;
        let announcement = &mut awaited.at(place)[index];
        let Carries::Ftp(file) = &announcement.carries else { return None };
        if named.is_some() {
            announcement.uses += 1;
        }

        let file = JobFile { is_sole: sessions.len() == 1, ..file.clone() };
        Some(Decision::Identified(Identity {
            kind: Kind::Control(Service::Ftp(Some(file))),
            opener: client,
            session: Some(announcement.session),
            by_ftp: true,
            certain: times_named == 1,
            proxied: None,
        }))
    }
}

/// Whether the protocol has data connections that can be told by their own content.
fn has_channels(protocol: Protocol) -> bool {
    match protocol.family() {
        Family::Netrjs => true,
        Family::Rje(_) | Family::Rfc114 | Family::Ftp => false,
    }
}

fn is_usual_rje_port(port: u64) -> bool {
    let mut entries = Protocol::ALL.iter().map(|protocol| protocol.entry());
    entries.any(|entry| {
        matches!(entry.family, Family::Rje(_))
            && entry.ports.iter().any(|&usual| u64::from(usual) == port)
    })
}

/// The side that connected, given whether recognition found the ends to be the other way round.
fn opener_if(swapped: bool) -> Side {
    if swapped { Side::Server } else { Side::Client }
}

/// Which side of the announcing session has the end `end`, if the end `opener` connected.
fn side_in_session(announcement: &Announcement, opener: Side, end: Side) -> Side {
    if end == opener { announcement.opener } else { announcement.opener.peer() }
}

fn plan_of(announcement: &Announcement) -> Option<&Plan> {
    match &announcement.carries {
        Carries::Data(plan) => Some(plan),
        Carries::Channel(_) | Carries::Ftp(_) => None,
    }
}

fn role_of(announcement: &Announcement) -> Option<Role> {
    plan_of(announcement).map(|plan| plan.role)
}

/// Whether a connection would be read alike under both announcements.
fn same_plan(one: &Announcement, other: &Announcement) -> bool {
    let essentials = |plan: &Plan| (plan.sender, plan.role, plan.format);
    plan_of(one).map(essentials) == plan_of(other).map(essentials)
}

/// Whether `other` is the punch output that goes with the print output `one`, or the reverse.
fn is_other_output(other: &Announcement, one: &Announcement) -> bool {
    let are_print_and_punch = matches!(
        (role_of(other), role_of(one)),
        (Some(Role::Print), Some(Role::Punch)) | (Some(Role::Punch), Some(Role::Print))
    );
    other.session == one.session && !other.by_ftp && are_print_and_punch
}
