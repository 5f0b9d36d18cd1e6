//! Checks a session against its RFC.
//!
//! A [`Checker`] is told of each connection and event of one session, and passes them to the checker
//! in the protocol's own folder, which reports into [`Findings`].
//!
//! A false finding is the worst fault here. A rule that depends on what went before stays silent when
//! the capture lacks part of that. After a fault the checker follows the side that made it, so that
//! one fault gives one finding.

mod connections;
mod findings;
mod reporter;
mod rule;

use connections::{ConnChecker, Connections};
pub use findings::{Excerpt, Finding, Findings, MAX_REPEATS, NotJudged};
pub(crate) use reporter::{Position, Reporter};
pub use rule::{Rule, Severity};
pub(crate) use rule::{Text, rules};

use crate::describe::View;
use crate::message::Message;
use crate::recognize::{Kind, Service};
use crate::stream::{Close, Stamp};
use crate::{Event, Side, netrjs, rfc114, rje};

/// What the checker needs to know of a connection.
#[derive(Clone, Copy)]
pub struct ConnInfo<'a> {
    pub conn: u64,
    pub kind: &'a Kind,
    /// It is beyond doubt which command or console it belongs to.
    pub certain: bool,
    /// Its sides are FTP's, where the client is the RJE server.
    pub by_ftp: bool,
    pub first: Stamp,
}

/// The state that all the connections of a session share.
pub(crate) enum SessionChecker {
    Unopened,
    Rje(Box<rje::check::Session>),
    Netrjs(Box<netrjs::check::Session>),
    Rfc114(Box<rfc114::check::Session>),
    /// FTP is checked only as far as RJE prescribes its use.
    Unchecked,
}

/// The checker of one session.
pub struct Checker {
    session: SessionChecker,
    connections: Connections,
    pub findings: Findings,
}

impl Checker {
    pub fn new(view: View) -> Self {
        Self {
            session: SessionChecker::Unopened,
            connections: Connections::default(),
            findings: Findings::new(view),
        }
    }

    pub fn opened(&mut self, info: ConnInfo<'_>) {
        if matches!(self.session, SessionChecker::Unopened) {
            self.session = match info.kind {
                Kind::Control(service) => service.checker(info.first),
                Kind::Channel(_) => {
                    self.findings.not_judged(NotJudged::NoConsole);
                    SessionChecker::Netrjs(Box::new(netrjs::check::Session::new(None)))
                }
                Kind::Data(..) | Kind::Unknown => SessionChecker::Unchecked,
            };
        }

        let reporter = &mut Reporter::new(&mut self.findings, info.conn);
        let checker = match (&mut self.session, info.kind) {
            (SessionChecker::Unopened | SessionChecker::Unchecked, _) => return,
            (SessionChecker::Netrjs(session), Kind::Channel(device)) => {
                ConnChecker::Channel(Box::new(session.channel(*device, info)))
            }
            (SessionChecker::Rje(session), Kind::Data(plan, format)) => {
                ConnChecker::Data(Box::new(session.data(plan, *format, info, reporter)))
            }
            (SessionChecker::Rje(session), Kind::Control(Service::Ftp(Some(file)))) => {
                ConnChecker::Ftp(Box::new(session.ftp(file, info)))
            }
            (SessionChecker::Rje(_) | SessionChecker::Netrjs(_) | SessionChecker::Rfc114(_), _) => {
                ConnChecker::Control
            }
        };
        self.connections.insert(info.conn, checker);
    }

    /// Bytes have arrived, whether or not they complete a message.
    pub fn heard(&mut self, conn: u64, from: Side, stamp: Stamp) {
        if let Some(ConnChecker::Channel(channel)) = self.connections.get_mut(conn) {
            channel.heard(from, stamp);
        }
    }

    #[inline]
    pub fn event(&mut self, conn: u64, event: &Event<'_>) {
        let Some(checker) = self.connections.get_mut(conn) else { return };
        match event.message {
            Message::Proxy(_) => return,
            Message::Gap(_) | Message::Telnet(_) => {}
            _ => self.findings.messages[event.from] += 1,
        }

        let reporter = &mut Reporter::new(&mut self.findings, conn);
        match (&mut self.session, checker) {
            (SessionChecker::Netrjs(session), ConnChecker::Channel(channel)) => {
                channel.event(event, session, reporter)
            }
            (SessionChecker::Netrjs(session), _) => session.event(event, reporter),
            (SessionChecker::Rje(session), ConnChecker::Data(data)) => {
                data.event(event, session, reporter)
            }
            (SessionChecker::Rje(session), ConnChecker::Ftp(ftp)) => {
                ftp.event(event, session, reporter)
            }
            (SessionChecker::Rje(session), _) => session.event(event, reporter),
            (SessionChecker::Rfc114(session), _) => session.event(event, reporter),
            (SessionChecker::Unopened | SessionChecker::Unchecked, _) => {}
        }
    }

    /// Checks all the records of a transaction at once. False if they need their own events.
    pub fn skims(&mut self, conn: u64, from: Side, transaction: &netrjs::Transaction<'_>) -> bool {
        let (SessionChecker::Netrjs(session), Some(ConnChecker::Channel(channel))) =
            (&self.session, self.connections.get_mut(conn))
        else {
            return false;
        };

        let Some(records) = channel.skim(from, transaction, session) else { return false };
        self.findings.messages[from] += records;
        true
    }

    /// Bytes are missing, or with zero, the start of a stream.
    pub fn lost(&mut self, conn: u64, from: Side, bytes: u64) {
        let Some(checker) = self.connections.get_mut(conn) else { return };
        self.findings.not_judged(if bytes == 0 { NotJudged::Start } else { NotJudged::Gap });
        match (&mut self.session, checker) {
            (_, ConnChecker::Channel(channel)) => channel.lost(),
            (SessionChecker::Rje(session), ConnChecker::Data(data)) => data.lost(session),
            (SessionChecker::Rje(session), ConnChecker::Ftp(ftp)) => ftp.lost(session),
            (SessionChecker::Rje(session), _) => session.lost(),
            (SessionChecker::Netrjs(session), _) => session.lost(from),
            (SessionChecker::Rfc114(session), _) => session.lost(),
            (SessionChecker::Unopened | SessionChecker::Unchecked, _) => {}
        }
    }

    pub fn ended(&mut self, conn: u64, from: Side, close: Close, stamp: Stamp) {
        let Some(checker) = self.connections.get_mut(conn) else { return };

        let reporter = &mut Reporter::new(&mut self.findings, conn);
        match (&mut self.session, checker) {
            (SessionChecker::Netrjs(session), ConnChecker::Channel(channel)) => {
                channel.ended(from, close, stamp, session, reporter)
            }
            (SessionChecker::Netrjs(session), _) => session.ended(from, close, stamp, reporter),
            (SessionChecker::Rje(session), ConnChecker::Control) => {
                session.ended(from, close, reporter)
            }
            (SessionChecker::Rje(_), _) => {}
            (SessionChecker::Rfc114(session), _) => session.ended(from, close, reporter),
            (SessionChecker::Unopened | SessionChecker::Unchecked, _) => {}
        }
    }

    pub fn closed(&mut self, conn: u64) {
        self.connections.remove(conn);
    }

    /// No more connections will join.
    pub fn finish(&mut self) {
        if let SessionChecker::Rje(session) = &self.session {
            session.finish(&mut self.findings);
        }
    }
}
