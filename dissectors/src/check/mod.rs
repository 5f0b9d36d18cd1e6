//! Judges a session against its RFC.
//!
//! A false accusation is the worst fault here. A rule that depends on what went before stays
//! silent when the capture lacks part of that, and after a fault the judge follows the party
//! that made it, so that one fault gives one finding.

mod findings;
mod rule;

use std::collections::BTreeMap;

pub use findings::{Blind, Docket, Excerpt, Finding, MAX_REPEATS};
pub(crate) use findings::{Court, Spot};
pub use rule::{Rule, Severity};
pub(crate) use rule::{Text, rules};

use crate::describe::View;
use crate::message::Message;
use crate::recognize::{Kind, Service};
use crate::stream::{Close, Stamp};
use crate::{Event, Side, netrjs, rfc114, rje};

/// What the judge needs to know of a connection.
#[derive(Clone, Copy)]
pub struct Witness<'a> {
    pub conn: u64,
    pub kind: &'a Kind,
    /// It is beyond doubt which command or console it belongs to.
    pub certain: bool,
    /// Its sides are FTP's, where the client is the RJE server.
    pub by_ftp: bool,
    pub first: Stamp,
}

enum Case {
    Unopened,
    Rje(Box<rje::check::Session>),
    Netrjs(Box<netrjs::check::Session>),
    Rfc114(Box<rfc114::check::Session>),
    /// FTP is judged only as far as RJE prescribes its use.
    NotOurs,
}

enum Party {
    Control,
    Channel(netrjs::check::Channel),
    Data(rje::check::Data),
    Ftp(Box<rje::check::Ftp>),
}

/// The judge of one session.
pub struct Judge {
    case: Case,
    parties: BTreeMap<u64, Party>,
    pub docket: Docket,
}

impl Judge {
    pub fn new(view: View) -> Self {
        Self { case: Case::Unopened, parties: BTreeMap::new(), docket: Docket::new(view) }
    }

    pub fn opened(&mut self, witness: Witness<'_>) {
        if matches!(self.case, Case::Unopened) {
            self.case = match witness.kind {
                Kind::Control(Service::Rje(dialects)) => {
                    Case::Rje(Box::new(rje::check::Session::new(*dialects)))
                }
                Kind::Control(Service::Console) => {
                    Case::Netrjs(Box::new(netrjs::check::Session::new(Some(witness.first))))
                }
                Kind::Channel(_) => {
                    self.docket.blind(Blind::NoConsole);
                    Case::Netrjs(Box::new(netrjs::check::Session::new(None)))
                }
                Kind::Control(Service::Rfc114) => Case::Rfc114(Box::default()),
                _ => Case::NotOurs,
            };
        }
        let court = &mut Court::new(&mut self.docket, witness.conn);
        let party = match (&mut self.case, witness.kind) {
            (Case::NotOurs, _) => return,
            (Case::Netrjs(session), Kind::Channel(device)) => {
                Party::Channel(session.channel(*device, witness))
            }
            (Case::Rje(session), Kind::Data(plan, format)) => {
                Party::Data(session.data(plan, *format, witness, court))
            }
            (Case::Rje(session), Kind::Control(Service::Ftp(Some(file)))) => {
                Party::Ftp(Box::new(session.ftp(file, witness)))
            }
            _ => Party::Control,
        };
        self.parties.insert(witness.conn, party);
    }

    /// Bytes have arrived, whether or not they complete a message.
    pub fn heard(&mut self, conn: u64, from: Side, stamp: Stamp) {
        if let Some(Party::Channel(channel)) = self.parties.get_mut(&conn) {
            channel.heard(from, stamp);
        }
    }

    #[inline]
    pub fn event(&mut self, conn: u64, event: &Event<'_>) {
        let Some(party) = self.parties.get_mut(&conn) else { return };
        if !matches!(event.message, Message::Gap(_) | Message::Telnet(_)) {
            self.docket.messages[event.from] += 1;
        }
        let court = &mut Court::new(&mut self.docket, conn);
        match (&mut self.case, party) {
            (Case::Netrjs(session), Party::Channel(channel)) => {
                channel.event(event, session, court)
            }
            (Case::Netrjs(session), _) => session.event(event, court),
            (Case::Rje(session), Party::Data(data)) => data.event(event, session, court),
            (Case::Rje(session), Party::Ftp(ftp)) => ftp.event(event, session, court),
            (Case::Rje(session), _) => session.event(event, court),
            (Case::Rfc114(session), _) => session.event(event, court),
            _ => {}
        }
    }

    /// Judges all the records of a transaction at once. False if they need their own events.
    pub fn skims(&mut self, conn: u64, from: Side, transaction: &netrjs::Transaction<'_>) -> bool {
        let (Case::Netrjs(session), Some(Party::Channel(channel))) =
            (&self.case, self.parties.get_mut(&conn))
        else {
            return false;
        };
        channel
            .skim(from, transaction, session)
            .inspect(|count| self.docket.messages[from] += count)
            .is_some()
    }

    /// Bytes are missing, or with zero, the start of a stream.
    pub fn lost(&mut self, conn: u64, from: Side, bytes: u64) {
        let Some(party) = self.parties.get_mut(&conn) else { return };
        self.docket.blind(if bytes == 0 { Blind::Start } else { Blind::Gap });
        match (&mut self.case, party) {
            (_, Party::Channel(channel)) => channel.lost(),
            (Case::Rje(session), Party::Data(data)) => data.lost(session),
            (Case::Rje(session), Party::Ftp(ftp)) => ftp.lost(session),
            (Case::Rje(session), _) => session.lost(),
            (Case::Netrjs(session), _) => session.lost(from),
            (Case::Rfc114(session), _) => session.lost(),
            _ => {}
        }
    }

    pub fn ended(&mut self, conn: u64, from: Side, close: Close, stamp: Stamp) {
        let Some(party) = self.parties.get_mut(&conn) else { return };
        let court = &mut Court::new(&mut self.docket, conn);
        match (&mut self.case, party) {
            (Case::Netrjs(session), Party::Channel(channel)) => {
                channel.ended(from, close, stamp, session, court)
            }
            (Case::Netrjs(session), _) => session.ended(from, close, stamp, court),
            (Case::Rje(session), Party::Control) => session.ended(from, close, court),
            (Case::Rfc114(session), _) => session.ended(from, close, court),
            _ => {}
        }
    }

    pub fn closed(&mut self, conn: u64) {
        self.parties.remove(&conn);
    }

    /// No more connections will join.
    pub fn finish(&mut self) {
        if let Case::Rje(session) = &self.case {
            session.finish(&mut self.docket);
        }
    }
}
