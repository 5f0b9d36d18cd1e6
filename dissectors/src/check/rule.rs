//! A rule: its id, its severity, what it requires, and where the RFC says so.
//!
//! Each protocol's folder declares its own with the `rules!` macro, and the registry lists them.

use std::fmt;

use crate::Protocol;
use crate::dialect::{Dialect, Dialects};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Severity {
    /// Lawful, and worth knowing.
    Note,
    /// Against one reading of the RFC, or against what it only advises.
    Warning,
    /// Clearly forbidden.
    Error,
}

impl Severity {
    pub fn name(self) -> &'static str {
        match self {
            Self::Note => "note",
            Self::Warning => "warning",
            Self::Error => "error",
        }
    }
}

/// The definition of a rule.
#[derive(Debug)]
pub struct Text {
    pub id: &'static str,
    pub severity: Severity,
    /// A party that does it once does it all the time, so a connection gets one finding.
    pub once_per_connection: bool,
    /// One citation, or for RJE the sections of RFC 360 and 407, of RFC 477, and of RFC 725.
    pub sections: &'static [&'static str],
    pub requirement: &'static str,
}

#[derive(Clone, Copy, Debug)]
pub struct Rule(pub(crate) &'static Text);

/// Declares a constant for each rule, and `ALL`.
macro_rules! rules {
    ($($name:ident $id:literal $severity:ident $($once_per_connection:ident)? [$($section:literal),*] $requirement:literal)*) => {
        use $crate::check::{Rule, Severity, Text};

        $(pub const $name: Rule = Rule(&Text {
            id: $id,
            severity: Severity::$severity,
            once_per_connection: !concat!($(stringify!($once_per_connection))?).is_empty(),
            sections: &[$($section),*],
            requirement: $requirement,
        });)*

        pub const ALL: &[Rule] = &[$($name),*];
    };
}
pub(crate) use rules;

impl Rule {
    pub fn all() -> impl Iterator<Item = Self> {
        let mut tables: Vec<_> =
            Protocol::ALL.iter().map(|protocol| protocol.entry().rules).collect();
        // The dialects of RJE share one table.
        tables.dedup();
        tables.into_iter().flatten().copied()
    }

    pub fn find(id: &str) -> Option<Self> {
        Self::all().find(|rule| rule.id() == id)
    }

    pub fn id(self) -> &'static str {
        self.0.id
    }

    /// The most that breaking it can be.
    pub fn severity(self) -> Severity {
        self.0.severity
    }

    pub fn is_once_per_connection(self) -> bool {
        self.0.once_per_connection
    }

    pub fn requirement(self) -> &'static str {
        self.0.requirement
    }

    /// Where it stands in the RFCs of `dialects`, or if none of them has it, in all that do.
    pub fn cite(self, dialects: Dialects) -> String {
        let &[official, rfc477, rfc725] = self.0.sections else { return self.0.sections.concat() };

        let official_name =
            match (dialects.contains(Dialect::Rfc360), dialects.contains(Dialect::Rfc407)) {
                (true, false) => "RFC 360",
                (false, true) => "RFC 407",
                _ => "RFC 360 and 407",
            };
        let sources = [
            (Dialects::OFFICIAL, official_name, official),
            (Dialects::RFC477, "RFC 477", rfc477),
            (Dialects::RFC725, "RFC 725", rfc725),
        ];

        let cited = |wanted: Dialects| {
            let sources =
                sources.iter().filter(|(set, _, section)| set.meets(wanted) && !section.is_empty());
            sources
                .map(|(_, name, section)| format!("{name}, {section}"))
                .collect::<Vec<_>>()
                .join("; ")
        };

        let cite = cited(dialects);
        if cite.is_empty() { cited(Dialects::ALL) } else { cite }
    }
}

impl PartialEq for Rule {
    fn eq(&self, other: &Self) -> bool {
        self.id() == other.id()
    }
}

impl fmt::Display for Rule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.id())
    }
}
