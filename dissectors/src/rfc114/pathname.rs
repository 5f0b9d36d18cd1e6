//! The data field of a request (section 2B.1).
//!
//! It holds a pathname: names with US between them, of which the first is a device if DC1 precedes
//! it. Rename, addname and deletename go on with GS and further names, with RS between those.

use nom::bytes::complete::take_till1;
use nom::character::complete::char;
use nom::combinator::opt;
use nom::multi::many_m_n;
use nom::sequence::preceded;
use nom::{IResult, Parser};

use super::Kind;

const DC1: char = '\x11';
const DC2: char = '\x12';
const DC3: char = '\x13';
const FS: char = '\x1c';
const GS: char = '\x1d';
const RS: char = '\x1e';
const US: char = '\x1f';

/// A name may hold anything but these.
const RESERVED: [char; 7] = [DC1, DC2, DC3, FS, GS, RS, US];

pub type Name = String;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Operand {
    pub device: Option<Name>,
    /// Directories and the file, outermost first.
    pub path: Vec<Name>,
    /// The new name, or the names to add or delete.
    pub names: Vec<Name>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NameError {
    /// The index of the character.
    pub at: usize,
    pub expected: &'static str,
}

impl Operand {
    /// The most names in one request that are decoded.
    pub const MAX_NAMES: usize = 4096;

    /// An empty pathname is read as one. It stands for the open file.
    pub fn parse(text: &str, kind: Kind) -> Result<Self, NameError> {
        let error = |rest: &str, expected| {
            let at = text[..text.len() - rest.len()].chars().count();
            NameError { at, expected }
        };
        let mut operand = Self::default();
        let mut rest = text;

        let mut pathname = (opt(char(DC1)), |input| names(input, US, Self::MAX_NAMES));
        if let Ok((after, (device_mark, mut path))) = pathname.parse(text) {
            if device_mark.is_some() {
                operand.device = Some(path.remove(0));
            }
            operand.path = path;
            rest = after;
        }

        if matches!(kind, Kind::RENAME | Kind::ADDNAME | Kind::DELETENAME) {
            let most_further = if kind == Kind::RENAME { 0 } else { Self::MAX_NAMES };
            let mut new_names = preceded(char(GS), |input| names(input, RS, most_further));
            let (after, names) = new_names.parse(rest).map_err(|_| error(rest, "GS and a name"))?;
            operand.names = names;
            rest = after;
        }

        if !rest.is_empty() {
            return Err(error(rest, "a name, or the end of the request"));
        }
        Ok(operand)
    }

    pub fn is_empty(&self) -> bool {
        self.device.is_none() && self.path.is_empty()
    }

    pub fn is_name(name: &str) -> bool {
        !name.is_empty() && !name.contains(RESERVED)
    }

    pub fn encode(&self) -> String {
        let device = self.device.iter().map(|device| format!("{DC1}{device}"));
        let path: Vec<_> = device.chain(self.path.iter().cloned()).collect();

        let mut text = path.join(&US.to_string());
        if !self.names.is_empty() {
            text.push(GS);
            text.push_str(&self.names.join(&RS.to_string()));
        }
        text
    }
}

/// Reads a name, and up to `most_further` more that each follow a `separator`.
fn names(input: &str, separator: char, most_further: usize) -> IResult<&str, Vec<Name>, ()> {
    let name = || take_till1(|c| RESERVED.contains(&c)).map(str::to_owned);
    let further = many_m_n(0, most_further, preceded(char(separator), name()));

    let (rest, (first, mut names)) = (name(), further).parse(input)?;
    names.insert(0, first);
    Ok((rest, names))
}

/// For people: `DSK:dir/file -> name, name`.
impl std::fmt::Display for Operand {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        if let Some(device) = &self.device {
            write!(f, "{device}:")?;
        }
        f.write_str(&self.path.join("/"))?;
        if !self.names.is_empty() {
            write!(f, " -> {}", self.names.join(", "))?;
        }
        Ok(())
    }
}
