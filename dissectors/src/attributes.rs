//! The attributes of an RJE pathname, such as the `AE` in `HOST:AE/FILE`.
//!
//! They say how a deck or an output file is written: as lines or as records, and in ASCII or in
//! EBCDIC. RJE commands give them, and FTP and data connections follow them.

use std::fmt;

use crate::codec::charset::Charset;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Transmission {
    /// T: lines that end with CR LF.
    Telnet,
    /// A: records with ASA carriage control.
    Asa,
    /// N: records without.
    NoControl,
}

impl Transmission {
    pub fn letter(self) -> &'static str {
        match self {
            Self::Telnet => "T",
            Self::Asa => "A",
            Self::NoControl => "N",
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Attributes {
    pub transmission: Option<Transmission>,
    pub ebcdic: bool,
}

impl Attributes {
    /// Reads the letters that follow the colon.
    pub fn parse(letters: &str) -> Option<Self> {
        let mut letters =
            letters.chars().filter(|&c| c != ' ').map(|c| c.to_ascii_uppercase()).peekable();

        let transmission = match letters.peek() {
            Some('T') => Some(Transmission::Telnet),
            Some('A') => Some(Transmission::Asa),
            Some('N') => Some(Transmission::NoControl),
            _ => None,
        };
        if transmission.is_some() {
            letters.next();
        }

        let ebcdic = letters.next_if_eq(&'E').is_some();
        letters.next().is_none().then_some(Self { transmission, ebcdic })
    }

    /// The default is N for input and A for output.
    pub fn transmission(self, input: bool) -> Transmission {
        self.transmission.unwrap_or(if input { Transmission::NoControl } else { Transmission::Asa })
    }

    pub fn charset(self) -> Charset {
        if self.ebcdic { Charset::Ebcdic } else { Charset::Ascii68 }
    }
}

impl fmt::Display for Attributes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let transmission = self.transmission.map_or("", Transmission::letter);
        write!(f, "{transmission}{}", if self.ebcdic { "E" } else { "" })
    }
}
