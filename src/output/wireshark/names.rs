//! What Wireshark calls our protocols and fields.
//!
//! A field's name is its JSON type and key, joined by a period. Where Wireshark already owns the
//! type's first word, the name has `rjescope.` in front.

use rjescope_dissectors::describe::keys::Kind::Text;
use rjescope_dissectors::describe::keys::{EventType, Key};

/// The first words of our types that name a protocol or a field of Wireshark's own.
const TAKEN: [&str; 5] = ["ftp", "ncp", "proxy", "telnet", "text"];

pub const FINDING: EventType = EventType::new(
    "finding",
    "Finding",
    &[&[
        Key("rule", Text, "Rule"),
        Key("severity", Text, "Severity"),
        Key("by", Text, "At fault"),
        Key("cite", Text, "Source"),
        Key("message", Text, "Message"),
        Key("detail", Text, "Detail"),
    ]],
);

/// A protocol as Wireshark lists it. Its messages stand below it in the tree.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Root {
    Rje,
    Netrjs,
    Rfc114,
    Imp,
    /// The plugin itself, which has the fields that several protocols share.
    Shared,
}

impl Root {
    pub const ALL: [Self; 5] = [Self::Rje, Self::Netrjs, Self::Rfc114, Self::Imp, Self::Shared];

    /// Its name in a display filter.
    pub fn name(self) -> &'static str {
        match self {
            Self::Rje => "rje",
            Self::Netrjs => "netrjs",
            Self::Rfc114 => "rfc114",
            Self::Imp => "imp",
            Self::Shared => "rjescope",
        }
    }

    pub fn title(self) -> &'static str {
        match self {
            Self::Rje => "Remote Job Entry",
            Self::Netrjs => "NETRJS",
            Self::Rfc114 => "File Transfer Protocol of RFC 114",
            Self::Imp => "ARPANET IMP and NCP",
            Self::Shared => "rjescope",
        }
    }

    /// The protocol that lists the fields of a type.
    pub fn of_type(name: &str) -> Self {
        match first_word(name) {
            "ncp" => Self::Imp,
            word => Self::ALL.into_iter().find(|root| root.name() == word).unwrap_or(Self::Shared),
        }
    }
}

fn first_word(name: &str) -> &str {
    name.split_once('.').map_or(name, |(word, _)| word)
}

/// What goes before a type's name in the names of its fields.
pub fn prefix(name: &str) -> &'static str {
    if TAKEN.contains(&first_word(name)) { "rjescope." } else { "" }
}
