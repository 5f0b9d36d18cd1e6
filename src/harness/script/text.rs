//! A step's text: literal characters with variables and wildcards between them.
//!
//! The literal parts are spelled, as [`super::spelling`] explains. When we send a step, its text
//! is filled with values. When the peer sends it, [`super::matching`] fits the text to what came.

use super::spelling::{private, unescape};
use super::variable::{Kind, Variable, is_name};

#[derive(Clone, PartialEq)]
pub enum Part {
    Literal(String),
    /// `${name}`
    Variable(Variable),
    /// `${port1:ftp}`: a port with its host's address, as FTP's six numbers.
    FtpPort(Variable),
    /// `${*}`: any text.
    Wildcard,
    /// `${...}`: any number of records. It stands alone.
    Records,
}

impl Part {
    /// Reads what stands between `${` and `}`.
    fn parse(name: &str) -> Result<Self, String> {
        if let Some(port) = name.strip_suffix(":ftp").map(Variable::named)
            && port.kind == Kind::Port
        {
            return Ok(Self::FtpPort(port));
        }

        match name {
            "*" => Ok(Self::Wildcard),
            "..." => Ok(Self::Records),
            _ if is_name(name) => Ok(Self::Variable(Variable::named(name))),
            _ => Err(format!("`{name}` is no variable's name")),
        }
    }

    pub fn variable(&self) -> Option<&Variable> {
        match self {
            Self::Variable(variable) | Self::FtpPort(variable) => Some(variable),
            Self::Literal(_) | Self::Wildcard | Self::Records => None,
        }
    }
}

#[derive(Clone, Default)]
pub struct Text {
    pub parts: Vec<Part>,
}

impl Text {
    /// Reads text as a script file has it.
    pub fn parse(written: &str) -> Result<Self, String> {
        let mut text = Self::default();
        text.append(written)?;
        Ok(text)
    }

    /// Reads more text, and adds it at the end.
    pub fn append(&mut self, written: &str) -> Result<(), String> {
        let mut rest = written;

        while !rest.is_empty() {
            if let Some(inner) = rest.strip_prefix("${") {
                let (name, after) = inner.split_once('}').ok_or("`${` lacks its `}`")?;
                self.parts.push(Part::parse(name)?);
                rest = after;
            } else {
                let (character, after) = first_character(rest)?;
                match self.parts.last_mut() {
                    Some(Part::Literal(literal)) => literal.push(character),
                    _ => self.parts.push(Part::Literal(character.into())),
                }
                rest = after;
            }
        }
        Ok(())
    }

    pub fn variables(&self) -> impl Iterator<Item = &Variable> {
        self.parts.iter().filter_map(Part::variable)
    }

    /// What stands before the first variable or wildcard.
    pub fn leading_literal(&self) -> &str {
        match self.parts.first() {
            Some(Part::Literal(literal)) => literal,
            _ => "",
        }
    }

    pub fn is_literal(&self) -> bool {
        self.parts.iter().all(|part| matches!(part, Part::Literal(_)))
    }

    pub fn has_wildcard(&self) -> bool {
        self.parts.contains(&Part::Wildcard)
    }

    pub fn stands_for_any_text(&self) -> bool {
        self.parts == [Part::Wildcard]
    }

    pub fn stands_for_records(&self) -> bool {
        self.parts == [Part::Records]
    }

    /// The text with each variable or wildcard replaced by what `value` gives for it.
    pub fn fill(&self, mut value: impl FnMut(&Part) -> String) -> String {
        let fill_part = |part: &Part| match part {
            Part::Literal(literal) => literal.clone(),
            _ => value(part),
        };
        self.parts.iter().map(fill_part).collect()
    }
}

/// Reads one character or escape. Returns it spelled, with the rest of the text.
fn first_character(written: &str) -> Result<(char, &str), String> {
    let mut chars = written.chars();
    let first = chars.next().unwrap_or_default();
    let rest = chars.as_str();

    match first {
        '\\' => unescape(rest).ok_or("a backslash starts no escape. Write `\\\\` for one".into()),
        ' '..='~' => Ok((first, rest)),
        '\t' => Ok((private(b'\t'), rest)),
        _ => {
            let code = u32::from(first);
            Err(format!("U+{code:04X} is not printable ASCII. Write a byte as `\\xNN`"))
        }
    }
}
