//! The list of protocols, with one entry for each.
//!
//! [`Protocol`] is `#[non_exhaustive]`, so a `match` on it outside this crate needs a catch-all
//! arm, which would silently take in a new protocol. Match on [`Protocol::family`] instead: a new
//! protocol is then a compile error wherever it needs a decision.

use crate::Protocol;
use crate::dialect::Dialect;

/// Protocols that share their code. The four RJE protocols are dialects of one family.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Family {
    Rje(Dialect),
    Netrjs,
    Rfc114,
    Ftp,
}

/// What is known of a protocol.
pub struct Entry {
    /// The name on the command line and in JSON.
    pub name: &'static str,
    /// Other names that the command line accepts.
    pub aliases: &'static [&'static str],
    /// The sockets or ports on which its servers usually listen, the commonest first.
    pub ports: &'static [u16],
    pub family: Family,
}

impl Entry {
    const fn rje(name: &'static str, dialect: Dialect) -> Self {
        Self { name, aliases: &[], ports: &[5], family: Family::Rje(dialect) }
    }

    /// Whether `name` is its name or an alias, in either case.
    pub fn is_called(&self, name: &str) -> bool {
        self.name.eq_ignore_ascii_case(name)
            || self.aliases.iter().any(|alias| alias.eq_ignore_ascii_case(name))
    }
}

static RFC360: Entry = Entry::rje("rfc360", Dialect::Rfc360);
static RFC407: Entry = Entry::rje("rfc407", Dialect::Rfc407);
static RFC477: Entry = Entry::rje("rfc477", Dialect::Rfc477);
static RFC725: Entry = Entry::rje("rfc725", Dialect::Rfc725);
static NETRJS: Entry =
    Entry { name: "rfc740", aliases: &["netrjs"], ports: &[71, 73, 75], family: Family::Netrjs };
static RFC114: Entry = Entry { name: "rfc114", aliases: &[], ports: &[3], family: Family::Rfc114 };
static FTP: Entry = Entry { name: "ftp", aliases: &[], ports: &[21, 3], family: Family::Ftp };

#[doc(hidden)]
impl Protocol {
    pub fn entry(self) -> &'static Entry {
        match self {
            Self::Rfc360 => &RFC360,
            Self::Rfc407 => &RFC407,
            Self::Rfc477 => &RFC477,
            Self::Rfc725 => &RFC725,
            Self::Rfc740 => &NETRJS,
            Self::Rfc114 => &RFC114,
            Self::Ftp => &FTP,
        }
    }

    pub fn family(self) -> Family {
        self.entry().family
    }
}
