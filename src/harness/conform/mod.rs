//! The conformance suites, which test another program against its RFC.
//!
//! A server is tested by playing its user (`servers`). A client is tested by serving it
//! with one of our own servers (`clients`), which behaves in one particular way for each case.

pub mod clients;
pub mod coverage;
pub mod runner;
pub mod servers;

use rjescope_dissectors::Protocol;

use crate::harness::replay::case_result::CaseResult;

/// What every case says of itself.
pub struct Heading {
    pub id: String,
    /// The RFC and the section that it rests on.
    pub cite: String,
    pub requirement: String,
    /// What the peer may do to pass, in order.
    pub allowed: Vec<String>,
    /// It may take minutes.
    pub is_slow: bool,
}

impl Heading {
    fn new(protocol: Protocol, id: &str, section: &str, requirement: &str) -> Self {
        let rfc = protocol.name().trim_start_matches("rfc");

        Self {
            id: format!("{protocol}.{id}"),
            cite: format!("RFC {rfc}, {section}"),
            requirement: requirement.into(),
            allowed: Vec::new(),
            is_slow: false,
        }
    }

    /// Whether `wanted` is its id or a group that it is in, with or without the protocol.
    pub fn is_named(&self, wanted: &str) -> bool {
        let without_protocol = self.id.split_once('.').map_or("", |(_, rest)| rest);
        let wanted = wanted.trim_end_matches(['.', '*']);

        [&self.id, without_protocol].iter().any(|id| {
            id.strip_prefix(wanted).is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
        })
    }

    /// Whether `wanted` is its own id, with or without the protocol.
    pub fn has_id(&self, wanted: &str) -> bool {
        self.id == wanted || self.id.split_once('.').is_some_and(|(_, rest)| rest == wanted)
    }

    /// The result of the case before anything has gone wrong.
    pub fn result(&self) -> CaseResult {
        CaseResult {
            id: self.id.clone(),
            title: self.requirement.clone(),
            cite: Some(self.cite.clone()),
            ..CaseResult::default()
        }
    }
}
