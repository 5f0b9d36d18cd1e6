//! Checks each session against its RFC, and counts the findings.
//!
//! [`Checking`] wraps another observer and passes everything on to it. It also keeps a [`Checker`]
//! for each open session, which holds the rules. The findings that the [`Policy`] counts go to
//! the wrapped observer as they arise, and a [`Verdict`] follows when the session closes.

use std::time::Duration;

use rjescope_dissectors::check::{Checker, ConnInfo, Finding, NotJudged, Rule, Severity};
use rjescope_dissectors::describe::View;
use rjescope_dissectors::netrjs::Transaction;
use rjescope_dissectors::registry::Family;
use rjescope_dissectors::stream::{Close, Stamp};
use rjescope_dissectors::{Event, Side};

use crate::analyzer::capture::Packet;
use crate::analyzer::capture::pcapng::Options;
use crate::analyzer::session::{Connection, Observer};
use crate::analyzer::streams::Signal;

/// Which findings count.
#[derive(Clone, Default)]
pub struct Policy {
    /// Only this side is judged.
    pub judge: Option<Side>,
    /// These rules are ignored.
    pub allow: Vec<Rule>,
    pub deny_warnings: bool,
}

impl Policy {
    fn counts(&self, rule: Rule, by: Side) -> bool {
        self.judges(by) && !self.allow.contains(&rule)
    }

    pub fn judges(&self, side: Side) -> bool {
        self.judge.is_none_or(|judged| judged == side)
    }

    pub fn judged_sides(&self) -> impl Iterator<Item = Side> {
        Side::BOTH.into_iter().filter(|side| self.judges(*side))
    }

    /// What to tell a user in whose capture no session was judged.
    pub fn nothing_judged(&self) -> String {
        let whose = self.judge.map(|side| format!(" from a {side}")).unwrap_or_default();
        format!(
            "the capture has no RJE, NETRJS or RFC 114 message{whose}. \
             FTP is judged only inside an RJE session"
        )
    }

    pub fn fails(&self, severity: Severity) -> bool {
        let threshold = if self.deny_warnings { Severity::Warning } else { Severity::Error };
        severity >= threshold
    }
}

/// Findings by severity.
#[derive(Clone, Copy, Default)]
pub struct Tally([u64; 3]);

impl Tally {
    pub fn of(self, severity: Severity) -> u64 {
        self.0[severity as usize]
    }

    fn add(&mut self, severity: Severity, count: u64) {
        self.0[severity as usize] += count;
    }

    pub fn plus(self, other: Self) -> Self {
        Self(std::array::from_fn(|index| self.0[index] + other.0[index]))
    }

    pub fn fails(self, policy: &Policy) -> bool {
        [Severity::Warning, Severity::Error]
            .into_iter()
            .any(|severity| policy.fails(severity) && self.of(severity) > 0)
    }
}

/// The result of checking one session.
pub struct Verdict {
    /// Its first connection.
    pub connection: Connection,
    /// How many messages each side sent.
    pub messages: [u64; 2],
    /// The findings against each side.
    pub tallies: [Tally; 2],
    /// How many of the findings of each rule were only counted.
    pub unlisted_by_rule: Vec<(Rule, u64)>,
    /// From its first packet to its last.
    pub duration: Duration,
    pub not_judged: Vec<NotJudged>,
}

impl Verdict {
    pub fn unlisted(&self) -> u64 {
        self.unlisted_by_rule.iter().map(|(_, count)| count).sum()
    }

    pub fn tally(&self) -> Tally {
        self.tallies[Side::Client].plus(self.tallies[Side::Server])
    }

    pub fn fails(&self, policy: &Policy) -> bool {
        self.tally().fails(policy)
    }

    pub fn judged_messages(&self, policy: &Policy) -> u64 {
        policy.judged_sides().map(|side| self.messages[side]).sum()
    }

    /// Whether there was anything to judge in the session.
    pub fn was_judged(&self, policy: &Policy) -> bool {
        self.fails(policy) || self.judged_messages(policy) > 0
    }
}

/// An observer that also takes findings.
pub trait FindingObserver: Observer {
    /// Comes right after the event that showed the fault, which was on `connection`.
    fn finding(&mut self, connection: &Connection, finding: &Finding);

    fn verdict(&mut self, _verdict: &Verdict) {}
}

/// The checking of one open session.
struct SessionCheck {
    checker: Checker,
    /// Its first connection as that was at its end. It is None until then.
    connection: Option<Box<Connection>>,
    tallies: [Tally; 2],
    /// The latest time at which one of its connections ended.
    end: i64,
}

impl SessionCheck {
    fn into_verdict(mut self, policy: &Policy) -> Option<Verdict> {
        let connection = *self.connection?;
        self.checker.finish();

        let mut unlisted_by_rule = Vec::new();
        for (rule, by, severity, count) in self.checker.findings.unlisted() {
            if policy.counts(rule, by) {
                self.tallies[by].add(severity, count.into());
                unlisted_by_rule.push((rule, count.into()));
            }
        }

        Some(Verdict {
            duration: Duration::from_nanos(self.end.abs_diff(connection.first.nanos)),
            connection,
            messages: self.checker.findings.messages,
            tallies: self.tallies,
            unlisted_by_rule,
            not_judged: self.checker.findings.not_judged,
        })
    }
}

pub struct Checking<O> {
    pub inner: O,
    /// Without one, nothing is checked.
    policy: Option<Policy>,
    view: View,
    /// Indexed by [`Connection::slot`].
    sessions: Vec<Option<Box<SessionCheck>>>,
}

impl<O: FindingObserver> Checking<O> {
    pub fn new(inner: O, policy: Option<Policy>, view: View) -> Self {
        Self { inner, policy, view, sessions: Vec::new() }
    }

    /// Runs `act` on the checker of the connection's session, if it has one, and passes on what
    /// that finds.
    #[inline]
    fn check(&mut self, connection: &Connection, act: impl FnOnce(&mut Checker)) {
        let Some(session) = session_of(&mut self.sessions, connection) else { return };
        act(&mut session.checker);
        if session.checker.findings.fresh.is_empty() {
            return;
        }

        let Some(policy) = &self.policy else { return };
        for finding in session.checker.findings.fresh.drain(..) {
            if policy.counts(finding.rule, finding.by) {
                session.tallies[finding.by].add(finding.severity, 1);
                self.inner.finding(connection, &finding);
            }
        }
    }
}

#[inline]
fn session_of<'a>(
    sessions: &'a mut [Option<Box<SessionCheck>>],
    connection: &Connection,
) -> Option<&'a mut SessionCheck> {
    sessions.get_mut(connection.slot?)?.as_deref_mut()
}

/// Whether there are rules for the session of this connection.
fn is_checked(connection: &Connection) -> bool {
    let Some(protocol) = connection.session_protocol() else { return false };
    match protocol.family() {
        Family::Rje(_) | Family::Netrjs | Family::Rfc114 => true,
        // FTP is checked only where it moves the files of an RJE session.
        Family::Ftp => false,
    }
}

impl<O: FindingObserver> Observer for Checking<O> {
    fn started(&mut self, nanos: i64) {
        self.inner.started(nanos);
    }

    fn file(&mut self, name: &str, frames_before: u64) {
        self.inner.file(name, frames_before);
    }

    fn section(&mut self, options: Options<'_>) {
        self.inner.section(options);
    }

    fn interface(&mut self, link: u16, options: Options<'_>) {
        self.inner.interface(link, options);
    }

    fn packet(&mut self, packet: &Packet<'_>) {
        self.inner.packet(packet);
    }

    fn needs_packets(&self) -> bool {
        self.inner.needs_packets()
    }

    fn signal(&mut self, signal: &Signal<'_>) {
        self.inner.signal(signal);
    }

    fn opened(&mut self, connection: &Connection) {
        self.inner.opened(connection);
        if self.policy.is_none() || !is_checked(connection) {
            return;
        }
        let Some(slot) = connection.slot else { return };

        if self.sessions.len() <= slot {
            self.sessions.resize_with(slot + 1, || None);
        }
        if self.sessions[slot].is_none() {
            self.sessions[slot] = Some(Box::new(SessionCheck {
                checker: Checker::new(self.view),
                connection: None,
                tallies: Default::default(),
                end: connection.first.nanos,
            }));
        }

        let Connection { number: conn, ref kind, certain, by_ftp, first, .. } = *connection;
        self.check(connection, |checker| {
            checker.opened(ConnInfo { conn, kind, certain, by_ftp, first })
        });
    }

    fn bytes(&mut self, connection: &Connection, from: Side, bytes: &[u8], stamp: Stamp) {
        self.inner.bytes(connection, from, bytes, stamp);
        self.check(connection, |checker| checker.heard(connection.number, from, stamp));
    }

    #[inline]
    fn event(&mut self, connection: &Connection, event: &Event<'_>) {
        self.inner.event(connection, event);
        self.check(connection, |checker| checker.event(connection.number, event));
    }

    fn skims(
        &mut self,
        connection: &Connection,
        from: Side,
        transaction: &Transaction<'_>,
    ) -> bool {
        let mut skims = self.inner.skims(connection, from, transaction);
        self.check(connection, |checker| {
            skims = skims && checker.skims(connection.number, from, transaction)
        });
        skims
    }

    fn lost(&mut self, connection: &Connection, from: Side, bytes: u64) {
        self.inner.lost(connection, from, bytes);
        self.check(connection, |checker| checker.lost(connection.number, from, bytes));
    }

    fn ended(&mut self, connection: &Connection, from: Side, close: Close, stamp: Stamp) {
        self.inner.ended(connection, from, close, stamp);
        self.check(connection, |checker| checker.ended(connection.number, from, close, stamp));
        if let Some(session) = session_of(&mut self.sessions, connection) {
            session.end = session.end.max(stamp.nanos);
        }
    }

    fn closed(&mut self, connection: &Connection) {
        self.inner.closed(connection);
        let Some(session) = session_of(&mut self.sessions, connection) else { return };

        session.checker.closed(connection.number);
        if connection.number == connection.session {
            session.connection = Some(Box::new(connection.clone()));
        }
    }

    fn session_closed(&mut self, slot: usize) {
        if let Some(session) = self.sessions.get_mut(slot).and_then(Option::take)
            && let Some(policy) = &self.policy
            && let Some(verdict) = session.into_verdict(policy)
        {
            self.inner.verdict(&verdict);
        }
        self.inner.session_closed(slot);
    }

    fn flush(&mut self) -> std::io::Result<()> {
        self.inner.flush()
    }
}
