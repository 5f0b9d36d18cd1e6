//! Decides what a connection is: by `--decode-as`, by an announcement, or by its content.

use std::collections::BTreeSet;

use foldhash::HashMap;
use rjescope_dissectors::expect::{Carries, JobFile};
use rjescope_dissectors::recognize::{MAX_OPENING, Opening, Service, Verdict};
use rjescope_dissectors::transfer::Role;
use rjescope_dissectors::{Protocol, Side};

use super::awaited::{Announcement, Awaited, Place, Port};
use super::held::Held;
use super::{Connection, Hints, Kind};
use crate::base::address::Endpoint;

/// How long after its session a deck is still awaited.
const QUEUED_DECK_NANOS: i64 = 600_000_000_000;

pub struct Identity {
    pub kind: Kind,
    /// The side that connected is the server.
    pub swapped: bool,
    /// The slot of the session that announced it.
    pub session: Option<usize>,
    pub by_ftp: bool,
    pub certain: bool,
}

impl Identity {
    fn alone(kind: Kind, swapped: bool) -> Self {
        let by_ftp = matches!(kind, Kind::Control(Service::Ftp(_)));
        Self { kind, swapped, session: None, by_ftp, certain: true }
    }
}

pub struct Case<'a> {
    pub connection: &'a Connection,
    pub held: &'a Held,
    pub oriented: bool,
    /// No more can be waited for.
    pub last: bool,
    pub hints: &'a Hints,
    pub servers: &'a HashMap<Endpoint, Service>,
}

impl Case<'_> {
    /// None while more bytes are needed.
    pub fn identify(&self, awaited: &mut Awaited) -> Option<Identity> {
        let forced = [Side::Server, Side::Client].into_iter().find_map(|side| {
            let (_, protocol) = self
                .hints
                .decode_as
                .iter()
                .rfind(|(port, _)| *port == self.connection.ends[side].port)?;
            Some((*protocol, side == Side::Client))
        });
        let openers = if self.oriented { &Side::BOTH[..1] } else { &Side::BOTH };
        if forced.is_none_or(|(protocol, _)| protocol == Protocol::Rfc740)
            && let Some(decided) =
                openers.iter().find_map(|&opener| self.announced(opener, awaited))
        {
            return decided;
        }
        let opening = self.opening();
        let (service, swapped) = match (forced, opening.recognize()) {
            (None | Some((Protocol::Rfc740, _)), Verdict::Channel { device, swapped }) => {
                return Some(Identity::alone(Kind::Channel(device), swapped));
            }
            (Some((Protocol::Rfc740, _)), Verdict::Undecided) if opening.may_be_channel() => {
                return None;
            }
            (Some((protocol, swapped)), _) => (protocol.into(), swapped),
            (_, Verdict::Service { service, swapped }) => (service, swapped),
            (_, Verdict::Undecided) => return None,
            _ if self.hints.read_as_text == Some(self.connection.number) => (Service::Text, false),
            _ => return Some(Identity::alone(Kind::Unknown, false)),
        };
        // RFC 354 logs on exactly as RJE does, so an announcement tips the balance.
        let doubted = forced.is_none()
            && matches!(service, Service::Rje(_))
            && opening.last
            && opening.ports[Side::Server] != 5
            && opening.known.is_none();
        if matches!(service, Service::Ftp(_)) || doubted {
            let client = if swapped { Side::Server } else { Side::Client };
            if let Some(decided) = self.job_transfer(client, awaited) {
                return decided;
            }
        }
        Some(Identity::alone(Kind::Control(service), swapped))
    }

    fn opening(&self) -> Opening<'_> {
        Opening {
            bytes: self.held.bytes.each_ref().map(|bytes| &bytes[..bytes.len().min(MAX_OPENING)]),
            broken: self.held.broken,
            ports: self.connection.ends.map(|end| end.port.into()),
            oriented: self.oriented,
            last: self.is_full(),
            known: self.servers.get(&self.connection.ends[Side::Server]),
        }
    }

    fn is_full(&self) -> bool {
        self.last || self.held.len() >= MAX_OPENING || self.held.size() >= 8 * MAX_OPENING
    }

    /// None if nobody announced a connection from `opener` to here.
    fn announced(&self, opener: Side, awaited: &mut Awaited) -> Option<Option<Identity>> {
        let (held, ends) = (self.held, self.connection.ends);
        let places = Place::reached(
            ends[opener],
            ends[opener.peer()],
            Port::Number(ends[opener.peer()].port),
        );
        let place = places.into_iter().find(|place| !awaited.at(*place).is_empty())?;
        let list = awaited.at(place);
        let side = |announcement: &Announcement, side: Side| {
            if side == opener { announcement.opener } else { announcement.opener.peer() }
        };
        let plan = |announcement: &Announcement| match &announcement.carries {
            Carries::Data(plan) => Some((plan.sender, plan.role, plan.format)),
            _ => None,
        };
        let flows_so = |one: &Announcement| {
            held.sender
                .zip(plan(one).and_then(|plan| plan.0))
                .is_none_or(|(sent, sender)| side(one, sent) == sender)
        };
        // Output may come long after the user has gone, and in RFC 477 a queued deck soon after.
        let is_live = |one: &Announcement| match (
            one.orphaned.filter(|closed| self.connection.first > *closed),
            plan(one),
        ) {
            (None, _) => true,
            (Some(_), _) if one.by_ftp || !flows_so(one) || self.opening().is_stranger() => false,
            (Some(closed), Some((_, Role::Deck, _))) => {
                self.connection.first.nanos.saturating_sub(closed.nanos) < QUEUED_DECK_NANOS
            }
            (Some(_), plan) => plan.is_some(),
        };
        let newest = list
            .iter()
            .rposition(|one| is_live(one) && flows_so(one))
            .or_else(|| list.iter().rposition(is_live))?;
        // Print and punch may share a socket, and then take turns.
        let rival = list.iter().rposition(|other| {
            let roles = [other, &list[newest]].map(|one| plan(one).map(|plan| plan.1));
            other.session == list[newest].session
                && !other.by_ftp
                && matches!(
                    roles,
                    [Some(Role::Print), Some(Role::Punch)] | [Some(Role::Punch), Some(Role::Print)]
                )
        });
        let chosen = rival.filter(|&rival| list[rival].uses <= list[newest].uses).unwrap_or(newest);
        let announcement = &list[chosen];
        let kind = match &announcement.carries {
            Carries::Channel(device) => Kind::Channel(*device),
            Carries::Ftp(_) => return None,
            Carries::Data(_) if held.sender.is_none() && !self.last => return Some(None),
            Carries::Data(plan) => {
                let sent = held.sender.unwrap_or(opener);
                let Some(format) = plan.settle(&held.bytes[sent], self.last || held.ended[sent])
                else {
                    return Some(None);
                };
                let mut plan = Box::new(plan.clone());
                plan.sender.get_or_insert(side(announcement, sent));
                Kind::Data(plan, format)
            }
        };
        let alike = |other: &Announcement| {
            other.by_ftp || !flows_so(other) || plan(other) == plan(announcement)
        };
        let certain = list.iter().all(alike) && (held.broken == [false; 2] || announcement.by_ftp);
        let swapped = side(announcement, Side::Client) != Side::Client;
        let identity = Identity {
            kind,
            swapped,
            session: Some(announcement.session),
            by_ftp: announcement.by_ftp,
            certain,
        };
        list[chosen].uses += 1;
        Some(Some(identity))
    }

    /// None if no RJE session awaits an FTP dialogue between these hosts. Several may, so it
    /// takes the name of the file to tell which.
    fn job_transfer(&self, client: Side, awaited: &mut Awaited) -> Option<Option<Identity>> {
        let (held, ends) = (self.held, self.connection.ends);
        let name = Opening::ftp_file(&held.bytes[client]);
        let (mut named, mut unused, mut sessions, mut namesakes) = (None, None, BTreeSet::new(), 0);
        for place in
            Place::reached(ends[client], ends[client.peer()], Port::FtpServer).into_iter().rev()
        {
            for (index, announcement) in awaited.at(place).iter().enumerate() {
                let Carries::Ftp(file) = &announcement.carries else { continue };
                sessions.insert(announcement.session);
                if Some(&file.name) == name.as_ref() {
                    (named, namesakes) = (Some((place, index)), namesakes + 1);
                } else if announcement.uses == 0
                    && announcement.opener == Side::Server
                    && (unused.is_none() || file.role == Role::Deck)
                {
                    unused = Some((place, index));
                }
            }
        }
        if !sessions.is_empty() && name.is_none() && !self.is_full() && !held.broken[client] {
            return Some(None);
        }
        let (place, index) = named.or(unused)?;
        let announcement = &mut awaited.at(place)[index];
        let Carries::Ftp(file) = &announcement.carries else { return None };
        announcement.uses += u32::from(named.is_some());
        let kind = Kind::Control(Service::Ftp(Some(JobFile {
            is_sole: sessions.len() == 1,
            ..file.clone()
        })));
        Some(Some(Identity {
            session: Some(announcement.session),
            certain: namesakes == 1,
            ..Identity::alone(kind, client != Side::Client)
        }))
    }
}
