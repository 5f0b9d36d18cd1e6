//! Where a deck comes from or output goes: RFC 360's pathname, RFC 407's file-id.
//!
//! The parser takes what any of RFC 360, 407 and 477 allows. `limits` says which of them does.

use std::fmt;

use nom::bytes::complete::take_till;

use super::Dialect;
use super::syntax::{Result, Tokens};
use crate::attributes::Attributes;

/// A TIP's socket has the device's port in its upper half, and one of these in its lower.
const TIP_SENDS: u64 = 3;
const TIP_RECEIVES: u64 = 2;

/// How a number is written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Notation {
    Bare,
    /// With this letter before it: D, O, H or X.
    Prefixed(char),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Integer {
    pub value: u64,
    pub notation: Notation,
}

impl Integer {
    /// `value` as `dialect` writes it.
    pub fn new(value: u64, dialect: Dialect) -> Self {
        let notation =
            if dialect == Dialect::Rfc407 { Notation::Prefixed('D') } else { Notation::Bare };
        Self { value, notation }
    }

    pub fn parse(word: &str) -> Option<Self> {
        let prefix = word.chars().next()?.to_ascii_uppercase();
        let (digits, radix, notation) = match prefix {
            '0'..='9' => (word, 10, Notation::Bare),
            'D' => (&word[1..], 10, Notation::Prefixed(prefix)),
            'O' => (&word[1..], 8, Notation::Prefixed(prefix)),
            'H' | 'X' => (&word[1..], 16, Notation::Prefixed(prefix)),
            _ => return None,
        };

        // `from_str_radix` would accept a sign.
        if digits.starts_with('+') {
            return None;
        }
        let value = u64::from_str_radix(digits, radix).ok()?;
        Some(Self { value, notation })
    }
}

impl fmt::Display for Integer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.notation {
            Notation::Bare => write!(f, "{}", self.value),
            Notation::Prefixed('O') => write!(f, "O{:o}", self.value),
            Notation::Prefixed(prefix @ ('H' | 'X')) => write!(f, "{prefix}{:X}", self.value),
            Notation::Prefixed(prefix) => write!(f, "{prefix}{}", self.value),
        }
    }
}

/// A host as written. `HAD` is a name in RFC 360 and a number in RFC 407.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Host<'a>(pub &'a str);

impl Host<'_> {
    pub fn number(self) -> Option<Integer> {
        Integer::parse(self.0)
    }

    /// The same for every spelling of one host.
    pub fn canonical(self) -> String {
        self.number().map_or_else(|| self.0.to_ascii_uppercase(), |number| number.value.to_string())
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Target<'a> {
    Socket(Integer),
    /// RFC 360's `PORT n`, a device on a TIP.
    TipPort(u16),
    File(&'a str),
}

/// `host,socket:attributes` or `host:attributes/file`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Pathname<'a> {
    /// None is the user's own host.
    pub host: Option<Host<'a>>,
    pub target: Target<'a>,
    /// None when there is no colon.
    pub attributes: Option<Attributes>,
    pub written: Written<'a>,
}

/// The slices of its line that a pathname was read from. They are empty if it was not parsed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Written<'a> {
    pub whole: &'a str,
    pub socket: &'a str,
    /// The letters after the colon.
    pub attributes: &'a str,
}

impl<'a> Pathname<'a> {
    pub fn new(host: Option<&'a str>, target: Target<'a>, attributes: Option<Attributes>) -> Self {
        Self { host: host.map(Host), target, attributes, written: Written::default() }
    }

    pub fn parse(text: &'a str) -> Option<Self> {
        Self::read(&mut Tokens::new(text)).ok()
    }

    /// The socket that it names.
    pub fn socket(&self, input: bool) -> Option<u64> {
        match self.target {
            Target::Socket(socket) => Some(socket.value),
            Target::TipPort(port) => {
                Some(u64::from(port) << 16 | if input { TIP_SENDS } else { TIP_RECEIVES })
            }
            Target::File(_) => None,
        }
    }

    /// Reads a pathname, which always runs to the end of the line.
    pub(super) fn read(tokens: &mut Tokens<'a>) -> Result<'a, Self> {
        let whole = tokens.peek();
        if whole.is_empty() {
            return tokens.error("a pathname");
        }
        let mut written = Written { whole, socket: &whole[..0], attributes: &whole[..0] };

        // The first word is a host only if a file name or a comma follows.
        let is_file = whole.contains('/');
        let mut ahead = *tokens;
        let first_word = ahead.until(",:/");
        let mut host = None;
        if is_file || ahead.symbol(',') {
            host = first_word.map(Host);
            *tokens = ahead;
        }

        let socket = if is_file { None } else { Some(read_socket(tokens, &mut written)?) };
        let attributes = read_attributes(tokens, &mut written)?;
        let target = if let Some(socket) = socket {
            tokens.end()?;
            socket
        } else {
            tokens.need_symbol('/', "`/` and a file name")?;
            Target::File(tokens.need("a file name", Tokens::rest)?)
        };
        Ok(Self { host, target, attributes, written })
    }
}

/// Reads a socket number, or `PORT` and the number of a TIP's device.
fn read_socket<'a>(tokens: &mut Tokens<'a>, written: &mut Written<'a>) -> Result<'a, Target<'a>> {
    let is_tip = tokens.keyword("PORT");
    let before = *tokens;
    written.socket = tokens.need("a socket number", Tokens::word)?;

    match Integer::parse(written.socket) {
        Some(Integer { value, notation: Notation::Bare }) if is_tip && value <= u16::MAX.into() => {
            Ok(Target::TipPort(value as u16))
        }
        Some(number) if !is_tip && number.value <= u32::MAX.into() => Ok(Target::Socket(number)),
        _ => before.error("a socket number of at most 32 bits, or a host and a file"),
    }
}

/// Reads a colon and the attribute letters, if they come next.
fn read_attributes<'a>(
    tokens: &mut Tokens<'a>,
    written: &mut Written<'a>,
) -> Result<'a, Option<Attributes>> {
    if !tokens.symbol(':') {
        return Ok(None);
    }

    let before = *tokens;
    if let Some(letters) = tokens.take(take_till(|c| c == '/')) {
        written.attributes = letters;
    }
    match Attributes::parse(written.attributes) {
        Some(attributes) => Ok(Some(attributes)),
        None => before.error("attributes: T, A or N, then E for EBCDIC"),
    }
}

impl fmt::Display for Pathname<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let host = self.host.map_or("", |host| host.0);
        let comma = if self.host.is_some() { "," } else { "" };
        let attributes =
            self.attributes.map(|attributes| format!(":{attributes}")).unwrap_or_default();
        match self.target {
            Target::Socket(socket) => write!(f, "{host}{comma}{socket}{attributes}"),
            Target::TipPort(port) => write!(f, "{host}{comma}PORT {port}{attributes}"),
            Target::File(name) => write!(f, "{host}{attributes}/{name}"),
        }
    }
}

/// What becomes of an output file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Disposition {
    /// Transmit, then discard.
    Transmit,
    Hold,
    /// Transmit, then keep.
    Save,
    Discard,
}

impl Disposition {
    pub fn name(self) -> &'static str {
        match self {
            Self::Transmit => "transmit",
            Self::Hold => "hold",
            Self::Save => "save",
            Self::Discard => "discard",
        }
    }

    pub fn symbol(self) -> &'static str {
        match self {
            Self::Transmit => "",
            Self::Hold => "(H)",
            Self::Save => "(S)",
            Self::Discard => "(D)",
        }
    }

    pub fn transmits(self) -> bool {
        matches!(self, Self::Transmit | Self::Save)
    }
}
