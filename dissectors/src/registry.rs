//! The list of protocols, with one entry for each.
//!
//! [`Protocol`] is `#[non_exhaustive]`, so a `match` on it outside this crate needs a catch-all
//! arm, which would silently take in a new protocol. Match on [`Protocol::family`] instead: a new
//! protocol is then a compile error wherever it needs a decision.
//!
//! To add a protocol, give it a variant of [`Protocol`], an [`Entry`], a place in
//! [`Protocol::ALL`], and a [`Service`], which names its dissector and its checker.

use crate::check::{Rule, SessionChecker};
use crate::dialect::{Dialect, Dialects};
use crate::expect::JobFile;
use crate::recognize::{Opening, Verdict};
use crate::stream::{Dissect, Stamp};
use crate::telnet::Dialogue;
use crate::{Protocol, Side, ftp, netrjs, plain, rfc114, rje};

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
    /// Its control connection, which has a dissector and a checker.
    pub service: Service,
    pub(crate) recognition: Recognition,
    /// The rules that its checker applies.
    pub rules: &'static [Rule],
}

/// How a protocol is told from the first bytes of a connection.
pub(crate) enum Recognition {
    /// By its lines. The line protocols resemble each other, so `recognize` weighs them together.
    Lines,
    /// By a binary header in what one side sent. This is tried before any lines are read.
    Header(fn(&Opening<'_>, Side) -> Option<Verdict>),
}

impl Entry {
    const fn rje(name: &'static str, dialect: Dialect) -> Self {
        Self {
            name,
            aliases: &[],
            ports: &[5],
            family: Family::Rje(dialect),
            service: Service::Rje(Dialects::only(dialect)),
            recognition: Recognition::Lines,
            rules: rje::check::rules::ALL,
        }
    }

    /// Whether its servers usually listen on `port`.
    pub fn has_port(&self, port: u64) -> bool {
        self.ports.iter().any(|&usual| u64::from(usual) == port)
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

static NETRJS: Entry = Entry {
    name: "rfc740",
    aliases: &["netrjs"],
    ports: &[71, 73, 75],
    family: Family::Netrjs,
    service: Service::Console,
    // This finds its channels. Its console is weighed with the other line protocols.
    recognition: Recognition::Header(|opening, side| opening.netrjs_channel(side)),
    rules: netrjs::check::rules::ALL,
};

static RFC114: Entry = Entry {
    name: "rfc114",
    aliases: &[],
    ports: &[3],
    family: Family::Rfc114,
    service: Service::Rfc114,
    recognition: Recognition::Header(|opening, side| opening.rfc114(side)),
    rules: rfc114::check::rules::ALL,
};

/// FTP has no rules of its own. RJE's rules say how a job's files must move by it.
static FTP: Entry = Entry {
    name: "ftp",
    aliases: &[],
    ports: &[21, 3],
    family: Family::Ftp,
    service: Service::Ftp(None),
    recognition: Recognition::Lines,
    rules: &[],
};

impl Protocol {
    /// Every protocol.
    pub const ALL: &[Self] = &[
        Self::Rfc360,
        Self::Rfc407,
        Self::Rfc477,
        Self::Rfc725,
        Self::Rfc740,
        Self::Rfc114,
        Self::Ftp,
    ];
}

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

    /// Its contact sockets on the ARPANET. The first is the one to take by default.
    pub fn contact_sockets(self) -> &'static [u32] {
        match self.family() {
            Family::Rje(_) => &[5],
            Family::Netrjs => &[73, 71, 75],
            Family::Rfc114 | Family::Ftp => &[3],
        }
    }

    pub fn family(self) -> Family {
        self.entry().family
    }
}

/// What a control connection speaks.
#[derive(Clone, Debug, PartialEq)]
pub enum Service {
    Rje(Dialects),
    Console,
    Rfc114,
    Ftp(Option<JobFile>),
    /// Anything else, read as lines.
    Text,
}

impl From<Protocol> for Service {
    fn from(protocol: Protocol) -> Self {
        protocol.entry().service.clone()
    }
}

impl Service {
    /// A dissector for a connection that starts now.
    pub fn dissector(&self) -> Box<dyn Dissect> {
        match self {
            Self::Rje(dialects) => Box::new(Dialogue::new(rje::Control::new(*dialects))),
            Self::Console => Box::new(Dialogue::new(netrjs::console::Console::default())),
            Self::Rfc114 => Box::new(rfc114::Stream::default()),
            Self::Ftp(job) => Box::new(Dialogue::new(ftp::Control::new(job.clone()))),
            Self::Text => Box::new(Dialogue::new(plain::Plain::default())),
        }
    }

    /// A checker for the session that this connection began at `start`.
    pub(crate) fn checker(&self, start: Stamp) -> SessionChecker {
        match self {
            Self::Rje(dialects) => {
                SessionChecker::Rje(Box::new(rje::check::Session::new(*dialects)))
            }
            Self::Console => {
                SessionChecker::Netrjs(Box::new(netrjs::check::Session::new(Some(start))))
            }
            Self::Rfc114 => SessionChecker::Rfc114(Box::default()),
            Self::Ftp(_) | Self::Text => SessionChecker::Unchecked,
        }
    }
}
