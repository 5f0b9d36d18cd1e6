//! A script's variables, and what kind of thing each stands for.
//!
//! The script format gives a variable its kind by its name: `job2` is a job id. [`Kind::of`] is
//! the only code that knows this rule.

use foldhash::HashMap;

/// The value of each variable, by its name.
pub type Values = HashMap<String, String>;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    User,
    Password,
    /// A port on which whoever says it first listens.
    Port,
    /// A job id, which the server chooses.
    Job,
    /// An RFC 725 pathname, which the server chooses.
    File,
    /// NETRJS's S, above which the channels' ports lie.
    Base,
    /// The address of our own host.
    Address,
    /// The number of that address's family in FTP's EPRT.
    Family,
    /// Any other variable. It gets no special treatment.
    Plain,
}

impl Kind {
    /// A session may have many variables of these kinds, whose names start with the kind's word.
    const NUMBERED: [Self; 5] = [Self::User, Self::Password, Self::Port, Self::Job, Self::File];
    /// A session has one variable of each of these kinds, whose name is the kind's word.
    const SINGLE: [Self; 3] = [Self::Base, Self::Address, Self::Family];

    /// The kind of the variable with this name.
    pub fn of(name: &str) -> Self {
        let numbered = Self::NUMBERED.into_iter().find(|kind| name.starts_with(kind.word()));
        let single = Self::SINGLE.into_iter().find(|kind| name == kind.word());

        numbered.or(single).unwrap_or(Self::Plain)
    }

    /// The name of a variable of this kind, without a number.
    pub fn word(self) -> &'static str {
        match self {
            Self::User => "user",
            Self::Password => "password",
            Self::Port => "port",
            Self::Job => "job",
            Self::File => "file",
            Self::Base => "base",
            Self::Address => "address",
            Self::Family => "family",
            Self::Plain => "value",
        }
    }

    pub fn is_login(self) -> bool {
        matches!(self, Self::User | Self::Password)
    }

    pub fn is_chosen_by_server(self) -> bool {
        matches!(self, Self::Job | Self::File)
    }

    /// Whether the player finds a value itself when the user gives none.
    pub fn is_automatic(self) -> bool {
        matches!(self, Self::Port | Self::Base | Self::Address | Self::Family)
    }
}

#[derive(Clone, PartialEq, Eq)]
pub struct Variable {
    pub name: String,
    pub kind: Kind,
}

impl Variable {
    pub fn named(name: &str) -> Self {
        Self { name: name.into(), kind: Kind::of(name) }
    }

    /// A variable such as `base`.
    pub fn single(kind: Kind) -> Self {
        Self { name: kind.word().into(), kind }
    }

    /// A variable such as `job2`.
    pub fn numbered(kind: Kind, number: usize) -> Self {
        Self { name: format!("{}{number}", kind.word()), kind }
    }
}

/// Whether a variable or a connection may have this name.
pub fn is_name(name: &str) -> bool {
    name.starts_with(|c: char| c.is_ascii_alphabetic())
        && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
}
