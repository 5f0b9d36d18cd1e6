//! The data field of a request (section 2B.1).

use super::Kind;

const DC1: char = '\x11';
const GS: char = '\x1d';
const RS: char = '\x1e';
const US: char = '\x1f';

/// A name may hold anything but these.
const RESERVED: [char; 7] = [DC1, '\x12', '\x13', '\x1c', GS, RS, US];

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
        use nom::Parser;
        use nom::bytes::complete::take_till1;
        use nom::character::complete::char;
        use nom::combinator::opt;
        use nom::multi::many_m_n;
        use nom::sequence::preceded;

        let name = || take_till1::<_, _, ()>(|c| RESERVED.contains(&c)).map(str::to_owned);
        let more = |separator, most| many_m_n(0, most, preceded(char(separator), name()));
        let fail = |rest: &str, expected| {
            Err(NameError { at: text[..text.len() - rest.len()].chars().count(), expected })
        };
        let mut operand = Self::default();
        let mut rest = text;
        if let Ok((after, (device, first, others))) =
            (opt(char(DC1)), name(), more(US, Self::MAX_NAMES)).parse(text)
        {
            (rest, operand.path) = (after, others);
            match device {
                Some(_) => operand.device = Some(first),
                None => operand.path.insert(0, first),
            }
        }
        if matches!(kind, Kind::RENAME | Kind::ADDNAME | Kind::DELETENAME) {
            let most = if kind == Kind::RENAME { 0 } else { Self::MAX_NAMES };
            let Ok((after, (first, others))) =
                (preceded(char(GS), name()), more(RS, most)).parse(rest)
            else {
                return fail(rest, "GS and a name");
            };
            (rest, operand.names) = (after, [vec![first], others].concat());
        }
        if rest.is_empty() { Ok(operand) } else { fail(rest, "a name, or the end of the request") }
    }

    pub fn is_empty(&self) -> bool {
        self.device.is_none() && self.path.is_empty()
    }

    pub fn is_name(name: &str) -> bool {
        !name.is_empty() && !name.contains(RESERVED)
    }

    pub fn encode(&self) -> String {
        let device = self.device.iter().map(|device| format!("{DC1}{device}"));
        let path =
            device.chain(self.path.iter().cloned()).collect::<Vec<_>>().join(&US.to_string());
        if self.names.is_empty() {
            path
        } else {
            format!("{path}{GS}{}", self.names.join(&RS.to_string()))
        }
    }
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
