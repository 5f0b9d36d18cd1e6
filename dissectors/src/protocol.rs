//! The names of the protocols, and of the two parties to each.
//!
//! What else is known of each protocol is in [`crate::registry`].

use std::fmt;
use std::ops::{Index, IndexMut};

/// A protocol that this crate decodes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Protocol {
    /// RJE as proposed in 1972.
    Rfc360,
    /// The official RJE protocol.
    Rfc407,
    /// UCSB's Remote Job Service.
    Rfc477,
    /// RJE for a resource sharing network.
    Rfc725,
    /// NETRJS.
    Rfc740,
    /// The 1971 file transfer protocol.
    Rfc114,
    /// The FTP of RFC 354 and RFC 959.
    Ftp,
}

impl Protocol {
    /// The name on the command line and in JSON, such as `rfc740`.
    pub fn name(self) -> &'static str {
        self.entry().name
    }

    /// The protocol of that name, in either case. `netrjs` is another name for `rfc740`.
    pub fn from_name(name: &str) -> Option<Self> {
        Self::ALL.iter().copied().find(|protocol| protocol.entry().is_called(name))
    }
}

impl fmt::Display for Protocol {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// A party to a connection, whoever opened it. There will never be a third.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Side {
    /// The user's side.
    Client,
    /// The service's side.
    Server,
}

impl Side {
    /// Client, then server.
    pub const BOTH: [Self; 2] = [Self::Client, Self::Server];

    /// The other side.
    pub fn peer(self) -> Self {
        match self {
            Self::Client => Self::Server,
            Self::Server => Self::Client,
        }
    }

    /// `client` or `server`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Client => "client",
            Self::Server => "server",
        }
    }
}

impl fmt::Display for Side {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

#[doc(hidden)]
impl<T> Index<Side> for [T; 2] {
    type Output = T;

    fn index(&self, side: Side) -> &T {
        &self[side as usize]
    }
}

#[doc(hidden)]
impl<T> IndexMut<Side> for [T; 2] {
    fn index_mut(&mut self, side: Side) -> &mut T {
        &mut self[side as usize]
    }
}
