//! The four dialects of RJE, sets of them, and the two eras of FTP.
//!
//! A session does not say which RFC it follows, so a dissector starts with a set of dialects and
//! narrows it as evidence comes. Telnet, FTP and data connections carry such a set along, which
//! is why this module lies below all of them. The reply codes of each dialect are in `rje`.

use std::fmt;
use std::ops::{BitAnd, BitOr};

use crate::Protocol;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Dialect {
    Rfc360,
    Rfc407,
    Rfc477,
    Rfc725,
}

impl Dialect {
    pub const ALL: [Self; 4] = [Self::Rfc360, Self::Rfc407, Self::Rfc477, Self::Rfc725];

    pub fn protocol(self) -> Protocol {
        match self {
            Self::Rfc360 => Protocol::Rfc360,
            Self::Rfc407 => Protocol::Rfc407,
            Self::Rfc477 => Protocol::Rfc477,
            Self::Rfc725 => Protocol::Rfc725,
        }
    }

    /// The dialect that `protocol` is. `None` if it is not an RJE protocol.
    pub fn of(protocol: Protocol) -> Option<Self> {
        Self::ALL.into_iter().find(|dialect| dialect.protocol() == protocol)
    }
}

/// Which FTP a server speaks. Its greeting tells.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Era {
    Rfc354,
    #[default]
    Rfc959,
}

/// A set of dialects, with one bit for each.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Dialects(u8);

impl Dialects {
    pub const NONE: Self = Self(0);
    pub const RFC360: Self = Self::only(Dialect::Rfc360);
    pub const RFC407: Self = Self::only(Dialect::Rfc407);
    pub const RFC477: Self = Self::only(Dialect::Rfc477);
    pub const RFC725: Self = Self::only(Dialect::Rfc725);
    /// RFC 360 and 407.
    pub const OFFICIAL: Self = Self::RFC360.union(Self::RFC407);
    /// RFC 360, 407 and 477, which share a command language and reply codes.
    pub const CLASSIC: Self = Self::OFFICIAL.union(Self::RFC477);
    pub const ALL: Self = Self::CLASSIC.union(Self::RFC725);

    pub const fn only(dialect: Dialect) -> Self {
        Self(1 << dialect as u8)
    }

    pub const fn union(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    /// Whether the two sets have a dialect in common.
    pub fn meets(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }

    pub fn contains(self, dialect: Dialect) -> bool {
        self.meets(dialect.into())
    }

    pub fn iter(self) -> impl Iterator<Item = Dialect> {
        Dialect::ALL.into_iter().filter(move |&dialect| self.contains(dialect))
    }

    pub fn filter(self, mut keep: impl FnMut(Dialect) -> bool) -> Self {
        self.iter()
            .filter(|&dialect| keep(dialect))
            .fold(Self::NONE, |set, dialect| set | dialect.into())
    }

    /// Keeps those in `evidence`, unless that would leave none.
    pub fn narrow(&mut self, evidence: Self) {
        if self.meets(evidence) {
            self.0 &= evidence.0;
        }
    }

    /// The one to name where only one can be: the official protocol if it fits, else the oldest.
    pub fn best(self) -> Option<Dialect> {
        if self.meets(Self::RFC407) { Some(Dialect::Rfc407) } else { self.iter().next() }
    }
}

impl From<Dialect> for Dialects {
    fn from(dialect: Dialect) -> Self {
        Self::only(dialect)
    }
}

impl BitOr for Dialects {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        self.union(other)
    }
}

impl BitAnd for Dialects {
    type Output = Self;

    fn bitand(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }
}

/// As in `rfc360 or rfc407`.
impl fmt::Display for Dialects {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (index, dialect) in self.iter().enumerate() {
            write!(f, "{}{}", if index > 0 { " or " } else { "" }, dialect.protocol())?;
        }
        Ok(())
    }
}
