//! The conformance suites.

pub mod clients;
mod fault;
pub mod servers;

use rjescope_dissectors::Protocol;

/// What every case says of itself.
pub struct Heading {
    pub id: String,
    pub cite: String,
    pub requirement: String,
    /// What the peer may do to pass, in order.
    pub allowed: Vec<String>,
}

impl Heading {
    fn new(protocol: Protocol, id: &str, section: &str, requirement: &str) -> Self {
        let cite = format!("RFC {}, {section}", protocol.name().trim_start_matches("rfc"));
        Self {
            id: format!("{protocol}.{id}"),
            cite,
            requirement: requirement.into(),
            allowed: Vec::new(),
        }
    }

    /// Whether `wanted` is its id, or whole words from the start of that, with or without the protocol.
    pub fn is_named(&self, wanted: &str) -> bool {
        let short = self.id.split_once('.').map_or("", |(_, short)| short);
        let wanted = wanted.trim_end_matches(['.', '*']);
        [&self.id[..], short].iter().any(|id| {
            id.strip_prefix(wanted).is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
        })
    }

    pub fn trial(&self) -> crate::harness::replay::case_result::CaseResult {
        crate::harness::replay::case_result::CaseResult {
            id: self.id.clone(),
            title: self.requirement.clone(),
            cite: Some(self.cite.clone()),
            ..Default::default()
        }
    }
}
