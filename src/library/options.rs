//! The options that several builders share. They are kept as given, and checked when they are used.

use rjescope_dissectors::check::Rule;
use rjescope_dissectors::{Charset, Protocol, Side};

use super::Error;
use crate::analyzer::check::Policy;
use crate::analyzer::session::Hints;
use crate::base::hosts::Hosts;

/// What the caller knows about a capture's connections.
#[derive(Clone, Debug, Default)]
pub(super) struct Decoding {
    pub decode_as: Vec<(u32, Protocol)>,
    pub hosts: Vec<String>,
}

impl Decoding {
    pub fn hints(&self, charset: Option<Charset>) -> Result<Hints, Error> {
        let parse = |mapping: &String| {
            mapping.parse().map_err(|advice| Error::usage(format_args!("{mapping:?}: {advice}")))
        };

        Ok(Hints {
            decode_as: self.decode_as.clone(),
            charset: charset.map(Charset::internal),
            hosts: Hosts(self.hosts.iter().map(parse).collect::<Result<_, _>>()?),
            ..Hints::default()
        })
    }
}

/// Which findings count, and which of them fail a session or a case.
#[derive(Clone, Debug, Default)]
pub(super) struct Strictness {
    pub allow: Vec<String>,
    pub deny_warnings: bool,
}

impl Strictness {
    pub fn policy(&self, judge: Option<Side>) -> Result<Policy, Error> {
        let find = |id: &String| {
            Rule::find(id).ok_or_else(|| Error::usage(format_args!("there is no rule {id:?}")))
        };

        let allow = self.allow.iter().map(find).collect::<Result<_, _>>()?;
        Ok(Policy { judge, allow, deny_warnings: self.deny_warnings })
    }
}
