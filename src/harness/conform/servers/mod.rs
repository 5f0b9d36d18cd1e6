//! The suites for servers.
//!
//! A [`Suite`] follows its RFC section by section, and each [`Case`] is a plain function that
//! plays the user through a [`Run`]. A case allows all that the RFC allows. Where the wording is
//! free it judges by effect, and where the RFC only implies something it warns.
//!
//! `deck` has the jobs that cases submit, and `listing` finds their cards in a listing.

pub mod deck;
pub mod listing;
mod netrjs;
mod rfc114;
mod rje;
mod run;
#[cfg(test)]
mod slow_link;
mod target;

use anyhow::Result;
pub use rje::FtpOptions;
use rjescope_dissectors::Protocol;
use rjescope_dissectors::registry::Family;
pub use run::{Outcome, Run, Stop, ensure, fail, quoted, skip};
pub use target::{Setting, Target, terminal_charset};

use super::Heading;
use crate::harness::replay::case_result::CaseResult;
use crate::transport::Network;

/// The cases for one protocol.
pub struct Suite {
    /// Logs on once for each login, before any case. An error stops the run, so it is only for a
    /// server that cannot be reached or that refuses a login. Other faults are left to the cases.
    pub try_logins: fn(&mut Run<'_>) -> Result<()>,
    pub sections: &'static [Section],
}

/// A part of an RFC.
pub struct Section {
    /// Its name, spelled as the rules of `check` cite it.
    pub title: &'static str,
    pub cases: &'static [Case],
    /// Why no case tests it, where none does.
    pub why_untested: &'static str,
}

impl Section {
    pub const fn new(title: &'static str, cases: &'static [Case]) -> Self {
        Self { title, cases, why_untested: "" }
    }

    pub const fn untested(title: &'static str, reason: &'static str) -> Self {
        Self { title, cases: &[], why_untested: reason }
    }
}

/// One requirement, and the function that tests it.
pub struct Case {
    id: &'static str,
    requirement: &'static str,
    allowed: &'static str,
    test: fn(&mut Run<'_>) -> Outcome,
    /// The protocols of its suite that it is for. Empty is all.
    protocols: &'static [Protocol],
    is_slow: bool,
}

impl Case {
    /// `id` is without the protocol. `allowed` says in words what a server may do to pass.
    pub const fn new(
        id: &'static str,
        requirement: &'static str,
        allowed: &'static str,
        test: fn(&mut Run<'_>) -> Outcome,
    ) -> Self {
        Self { id, requirement, allowed, test, protocols: &[], is_slow: false }
    }

    /// For a suite that several protocols share: the case is only for these.
    pub const fn only(self, protocols: &'static [Protocol]) -> Self {
        Self { protocols, ..self }
    }

    /// It may take minutes, as to wait out a time limit of the RFC, and so runs only when asked for.
    pub const fn slow(self) -> Self {
        Self { is_slow: true, ..self }
    }

    fn is_for(&self, protocol: Protocol) -> bool {
        self.protocols.is_empty() || self.protocols.contains(&protocol)
    }
}

/// The suite for `protocol`, if it has one.
pub fn suite(protocol: Protocol) -> Option<&'static Suite> {
    match protocol.family() {
        Family::Netrjs => Some(&netrjs::SUITE),
        Family::Rfc114 => Some(&rfc114::SUITE),
        Family::Rje(dialect) => Some(rje::suite(dialect)),
        Family::Ftp => None,
    }
}

/// A case as it stands in the suite of one protocol.
pub struct Entry {
    pub heading: Heading,
    test: fn(&mut Run<'_>) -> Outcome,
}

/// The cases for `protocol`, in the order in which they run.
pub fn cases(protocol: Protocol) -> Vec<Entry> {
    let Some(suite) = suite(protocol) else { return Vec::new() };

    let mut entries = Vec::new();
    for section in suite.sections {
        for case in section.cases.iter().filter(|case| case.is_for(protocol)) {
            let mut heading = Heading::new(protocol, case.id, section.title, case.requirement);
            heading.allowed.push(case.allowed.into());
            heading.is_slow = case.is_slow;
            entries.push(Entry { heading, test: case.test });
        }
    }
    entries
}

/// What each case for `protocol` says of itself.
pub fn headings(protocol: Protocol) -> Vec<Heading> {
    cases(protocol).into_iter().map(|case| case.heading).collect()
}

/// An error if the server cannot be reached, or if it refuses a login.
pub fn try_logins(target: &Target, net: &mut dyn Network) -> Result<()> {
    let mut run = Run::new(target, net);
    let result = match suite(target.protocol) {
        Some(suite) => (suite.try_logins)(&mut run),
        None => run.dialogue.connect(target.address).map(drop),
    };

    run.clean_up();
    result
}

impl Entry {
    /// Runs the case. Returns its result, and a capture of its traffic without the clean-up.
    pub fn run(&self, target: &Target, net: &mut dyn Network) -> (CaseResult, Vec<u8>) {
        // The traffic so far belongs to no case.
        net.take_capture();

        let mut run = Run::new(target, net);
        let outcome = (self.test)(&mut run);
        let mut result = self.heading.result();
        run.conclude(outcome, &mut result);

        run.dialogue.close_all(None);
        let capture = run.dialogue.net.take_capture();
        run.clean_up();
        (result, capture)
    }
}
