//! Gives each session its judge, and counts what they find.

use rjescope_dissectors::check::{Checker, ConnInfo, Finding, NotJudged, Rule, Severity};
use rjescope_dissectors::describe::View;
use rjescope_dissectors::stream::{Close, Stamp};
use rjescope_dissectors::{Event, Protocol, Side};

use crate::analyzer::session::{Connection, Kind, Observer};

/// Which findings count.
#[derive(Clone, Default)]
pub struct Policy {
    /// Only this side is judged.
    pub judge: Option<Side>,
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

    pub fn fails(&self, severity: Severity) -> bool {
        severity >= if self.deny_warnings { Severity::Warning } else { Severity::Error }
    }
}

/// Findings by severity.
#[derive(Clone, Copy, Default)]
pub struct Tally([u64; 3]);

impl Tally {
    pub fn of(self, severity: Severity) -> u64 {
        self.0[severity as usize]
    }

    pub fn plus(self, other: Self) -> Self {
        Self([0, 1, 2].map(|index| self.0[index] + other.0[index]))
    }

    pub fn fails(self, policy: &Policy) -> bool {
        [Severity::Warning, Severity::Error]
            .into_iter()
            .any(|severity| policy.fails(severity) && self.of(severity) > 0)
    }
}

/// How a session fared.
pub struct Verdict {
    /// Its first connection.
    pub connection: Connection,
    /// For each side.
    pub messages: [u64; 2],
    pub tallies: [Tally; 2],
    /// How many of the findings were only counted.
    pub unlisted: u64,
    pub not_judged: Vec<NotJudged>,
}

impl Verdict {
    pub fn tally(&self) -> Tally {
        self.tallies[0].plus(self.tallies[1])
    }
}

/// An observer that also takes findings.
pub trait FindingObserver: Observer {
    /// Comes right after the event that showed the fault, which was on `connection`.
    fn finding(&mut self, connection: &Connection, finding: &Finding);

    fn verdict(&mut self, _verdict: &Verdict) {}
}

struct Case {
    judge: Checker,
    connection: Connection,
    tallies: [Tally; 2],
}

pub struct Checking<O> {
    pub inner: O,
    /// None to judge nothing.
    policy: Option<Policy>,
    view: View,
    /// By the tracker's slot for the session.
    cases: Vec<Option<Box<Case>>>,
}

impl<O: FindingObserver> Checking<O> {
    pub fn new(inner: O, policy: Option<Policy>, view: View) -> Self {
        Self { inner, policy, view, cases: Vec::new() }
    }

    #[inline]
    fn judge(&mut self, connection: &Connection, act: impl FnOnce(&mut Checker)) {
        let Some(Some(case)) = connection.slot.and_then(|slot| self.cases.get_mut(slot)) else {
            return;
        };
        act(&mut case.judge);
        if let Some(policy) = self.policy.as_ref().filter(|_| !case.judge.findings.fresh.is_empty())
        {
            for finding in case
                .judge
                .findings
                .fresh
                .drain(..)
                .filter(|finding| policy.counts(finding.rule, finding.by))
            {
                case.tallies[finding.by].0[finding.severity as usize] += 1;
                self.inner.finding(connection, &finding);
            }
        }
    }
}

impl<O: FindingObserver> Observer for Checking<O> {
    fn started(&mut self, nanos: i64) {
        self.inner.started(nanos);
    }

    fn packet(&mut self, packet: &crate::analyzer::capture::Packet<'_>) {
        self.inner.packet(packet);
    }

    fn signal(&mut self, signal: &crate::analyzer::streams::Signal<'_>) {
        self.inner.signal(signal);
    }

    fn opened(&mut self, connection: &Connection) {
        self.inner.opened(connection);
        let is_ours = connection.kind != Kind::Unknown
            && connection.session_protocol().is_some_and(|protocol| protocol != Protocol::Ftp);
        let Some(slot) = connection.slot.filter(|_| is_ours && self.policy.is_some()) else {
            return;
        };
        self.cases.resize_with(self.cases.len().max(slot + 1), || None);
        self.cases[slot].get_or_insert_with(|| {
            Box::new(Case {
                judge: Checker::new(self.view),
                connection: connection.clone(),
                tallies: Default::default(),
            })
        });
        let Connection { number: conn, ref kind, certain, by_ftp, first, .. } = *connection;
        self.judge(connection, |judge| {
            judge.opened(ConnInfo { conn, kind, certain, by_ftp, first })
        });
    }

    fn bytes(&mut self, connection: &Connection, from: Side, bytes: &[u8], stamp: Stamp) {
        self.inner.bytes(connection, from, bytes, stamp);
        self.judge(connection, |judge| judge.heard(connection.number, from, stamp));
    }

    #[inline]
    fn event(&mut self, connection: &Connection, event: &Event<'_>) {
        self.inner.event(connection, event);
        self.judge(connection, |judge| judge.event(connection.number, event));
    }

    fn skims(
        &mut self,
        connection: &Connection,
        from: Side,
        transaction: &rjescope_dissectors::netrjs::Transaction<'_>,
    ) -> bool {
        let mut skims = self.inner.skims(connection, from, transaction);
        self.judge(connection, |judge| {
            skims = skims && judge.skims(connection.number, from, transaction)
        });
        skims
    }

    fn lost(&mut self, connection: &Connection, from: Side, bytes: u64) {
        self.inner.lost(connection, from, bytes);
        self.judge(connection, |judge| judge.lost(connection.number, from, bytes));
    }

    fn ended(&mut self, connection: &Connection, from: Side, close: Close, stamp: Stamp) {
        self.inner.ended(connection, from, close, stamp);
        self.judge(connection, |judge| judge.ended(connection.number, from, close, stamp));
    }

    fn closed(&mut self, connection: &Connection) {
        self.inner.closed(connection);
        if let Some(Some(case)) = connection.slot.and_then(|slot| self.cases.get_mut(slot)) {
            case.judge.closed(connection.number);
            if case.connection.number == connection.number {
                case.connection.clone_from(connection);
            }
        }
    }

    fn session_closed(&mut self, slot: usize) {
        if let (Some(case), Some(policy)) =
            (self.cases.get_mut(slot).and_then(Option::take), &self.policy)
        {
            let Case { mut judge, connection, mut tallies } = *case;
            judge.finish();
            let mut unlisted = 0;
            for (_, by, severity, count) in
                judge.findings.unlisted().filter(|(rule, by, ..)| policy.counts(*rule, *by))
            {
                tallies[by].0[severity as usize] += u64::from(count);
                unlisted += u64::from(count);
            }
            self.inner.verdict(&Verdict {
                connection,
                messages: judge.findings.messages,
                tallies,
                unlisted,
                not_judged: judge.findings.not_judged,
            });
        }
        self.inner.session_closed(slot);
    }

    fn flush(&mut self) -> std::io::Result<()> {
        self.inner.flush()
    }
}
