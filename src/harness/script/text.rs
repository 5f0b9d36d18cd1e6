//! A step's text, with its variables and wildcards.
//!
//! Bytes are handled *spelled*: a graphic character is itself in any character set, and every
//! other byte is a character of its own from Unicode's private area. Spelling loses nothing.

use std::fmt::Write;

use foldhash::{HashMap, HashSet};
use rjescope_dissectors::codec::charset::Charset;

const PRIVATE: u32 = 0xe000;
const ESCAPES: [(char, u8); 5] = [('r', 13), ('n', 10), ('f', 12), ('t', 9), ('0', 0)];
/// The most characters that a variable takes from a live message.
const MAX_VALUE: usize = 256;

pub type Values = HashMap<String, String>;

fn private(byte: u8) -> char {
    char::from_u32(PRIVATE + u32::from(byte)).unwrap_or_default()
}

pub fn spell(bytes: &[u8], charset: Charset) -> String {
    let spelled = |&byte: &u8| match charset.read(byte) {
        read @ b' '..=b'~' if charset.encode(read) == byte => read.into(),
        _ => private(byte),
    };
    bytes.iter().map(spelled).collect()
}

pub fn unspell(text: &str, charset: Charset) -> Vec<u8> {
    text.chars().map(|c| if c.is_ascii() { charset.encode(c as u8) } else { c as u8 }).collect()
}

/// Without the line end, in ASCII or EBCDIC.
pub fn trim_end(text: &str) -> &str {
    text.trim_end_matches([0x0d, 0x0a, 0x25, 0x15].map(private))
}

pub fn first_line(text: &str) -> &str {
    text.split([private(13), private(10)]).next().unwrap_or_default()
}

/// As a script writes it.
pub fn escape(text: &str) -> String {
    let (mut out, mut chars) = (String::new(), text.chars().peekable());
    while let Some(c) = chars.next() {
        let _ = match (c, ESCAPES.iter().find(|(_, byte)| private(*byte) == c)) {
            (_, Some((letter, _))) => write!(out, "\\{letter}"),
            ('\\', _) => write!(out, "\\\\"),
            ('$', _) if chars.peek().is_none_or(|next| *next == '{') => write!(out, "\\$"),
            (' '..='~', _) => write!(out, "{c}"),
            _ => write!(out, "\\x{:02x}", c as u8),
        };
    }
    out
}

#[derive(Clone, PartialEq)]
pub enum Part {
    Literal(String),
    Variable(String),
    /// A port in FTP's form, as six numbers with the address.
    FtpPort(String),
    Wildcard,
    /// Any number of records. It stands alone.
    Records,
}

#[derive(Clone, Default, PartialEq)]
pub struct Text(pub Vec<Part>);

/// Whoever first says such a variable listens there.
pub fn is_port(name: &str) -> bool {
    name.starts_with("port")
}

pub fn is_name(name: &str) -> bool {
    name.starts_with(|c: char| c.is_ascii_alphabetic())
        && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
}

impl Text {
    /// Adds what a script has written.
    pub fn append(&mut self, written: &str) -> Result<(), String> {
        let mut rest = written;
        while let Some(c) = rest.chars().next() {
            if let Some(inner) = rest.strip_prefix("${") {
                let (name, after) = inner.split_once('}').ok_or("`${` lacks its `}`")?;
                self.0.push(match (name, name.strip_suffix(":ftp")) {
                    ("*", _) => Part::Wildcard,
                    ("...", _) => Part::Records,
                    (_, Some(port)) if is_port(port) => Part::FtpPort(port.into()),
                    _ if is_name(name) => Part::Variable(name.into()),
                    _ => return Err(format!("`{name}` is no variable's name")),
                });
                rest = after;
                continue;
            }
            let (c, length) = match c {
                '\\' => {
                    unescape(rest).ok_or("a backslash starts no escape. Write `\\\\` for one")?
                }
                ' '..='~' => (c, 1),
                '\t' => (private(9), 1),
                _ => {
                    let code = u32::from(c);
                    return Err(format!(
                        "U+{code:04X} is not printable ASCII. Write a byte as `\\xNN`"
                    ));
                }
            };
            match self.0.last_mut() {
                Some(Part::Literal(literal)) => literal.push(c),
                _ => self.0.push(Part::Literal(c.into())),
            }
            rest = &rest[length..];
        }
        Ok(())
    }

    pub fn variables(&self) -> impl Iterator<Item = &str> {
        self.0.iter().filter_map(|part| match part {
            Part::Variable(name) | Part::FtpPort(name) => Some(name.as_str()),
            _ => None,
        })
    }

    /// What stands before the first variable or wildcard.
    pub fn lead(&self) -> &str {
        if let Some(Part::Literal(literal)) = self.0.first() { literal } else { "" }
    }

    pub fn stands_for_records(&self) -> bool {
        self.0 == [Part::Records]
    }

    /// With each variable or wildcard replaced by what `value` gives for it.
    pub fn fill(&self, mut value: impl FnMut(&Part) -> String) -> String {
        let filled = |part: &Part| match part {
            Part::Literal(literal) => literal.clone(),
            _ => value(part),
        };
        self.0.iter().map(filled).collect()
    }

    /// If `live` fits, the values that it gives to variables which have none. The line end and
    /// trailing blanks never count, and `loosely`, neither do case, blanks and `=`.
    pub fn fit(&self, live: &str, values: &Values, loosely: bool) -> Option<Vec<(String, String)>> {
        let (found, failed) = Default::default();
        let mut search = Search { values, loosely, found, failed };
        search.from(&self.0, trim_end(live).trim_end_matches(' ')).then_some(search.found)
    }
}

fn unescape(text: &str) -> Option<(char, usize)> {
    match text.chars().nth(1)? {
        c @ ('\\' | '$') => Some((c, 2)),
        's' => Some((' ', 2)),
        'x' => {
            let digits = text.get(2..4).filter(|digits| !digits.starts_with('+'))?;
            Some((private(u8::from_str_radix(digits, 16).ok()?), 4))
        }
        c => ESCAPES.iter().find(|(letter, _)| *letter == c).map(|(_, byte)| (private(*byte), 2)),
    }
}

struct Search<'a> {
    values: &'a Values,
    loosely: bool,
    found: Vec<(String, String)>,
    /// The lengths of parts and text from which there is no fit.
    failed: HashSet<(usize, usize)>,
}

impl Search<'_> {
    fn after<'t>(&self, literal: &str, mut live: &'t str, any_case: bool) -> Option<&'t str> {
        let is_filler = |c: char| self.loosely && matches!(c, ' ' | '=');
        for (at, wanted) in literal.char_indices().filter(|(_, c)| !is_filler(*c)) {
            live = live.trim_start_matches(is_filler);
            if live.is_empty() {
                return trim_end(&literal[at..]).trim_end_matches(' ').is_empty().then_some(live);
            }
            live = live.strip_prefix(|c: char| {
                c == wanted || any_case && c.eq_ignore_ascii_case(&wanted)
            })?;
        }
        Some(live.trim_start_matches(is_filler))
    }

    fn from(&mut self, parts: &[Part], live: &str) -> bool {
        let Some((part, rest)) = parts.split_first() else { return live.is_empty() };
        if !self.failed.insert((parts.len(), live.len())) {
            return false;
        }
        let ends = || live.char_indices().map(|(at, _)| at).chain([live.len()]);
        let name = match part {
            Part::Literal(literal) => {
                return self
                    .after(literal, live, self.loosely)
                    .is_some_and(|live| self.from(rest, live));
            }
            Part::Wildcard | Part::Records => {
                return rest.is_empty() || ends().any(|end| self.from(rest, &live[end..]));
            }
            Part::Variable(name) | Part::FtpPort(name) => name,
        };
        if let Some(value) = self.values.get(name).filter(|_| !is_port(name)) {
            let any_case = self.loosely && !name.starts_with("password");
            return self.after(value, live, any_case).is_some_and(|live| self.from(rest, live));
        }
        let is_digit = |c: char| c.is_ascii_digit() || c == ',' && matches!(part, Part::FtpPort(_));
        let digits = live.len() - live.trim_start_matches(is_digit).len();
        let fits = |end: &usize| !is_port(name) || *end == digits;
        let end =
            ends().skip(1).take(MAX_VALUE).filter(fits).find(|end| self.from(rest, &live[*end..]));
        self.found.extend(end.map(|end| (name.clone(), live[..end].trim_end().to_owned())));
        end.is_some()
    }
}
