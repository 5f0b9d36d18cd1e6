//! The options that several builders share. They are kept as given, and checked when they are used.

use rjescope_dissectors::Side;
use rjescope_dissectors::check::Rule;

use super::Error;
use crate::analyzer::check::Policy;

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
