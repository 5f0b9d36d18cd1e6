//! HASP operator commands and console messages (RFC 477 appendix A).
//!
//! In local syntax, a line that starts with `$` goes to HASP, the spooling system behind UCSB's server,
//! and HASP's messages come back with a time of day.

use nom::Parser;
use nom::bytes::complete::{tag, take_while_m_n};
use nom::character::complete::one_of;
use nom::combinator::recognize;

/// The commands open to a remote user, each before any that is a prefix of it.
pub const COMMANDS: [(&str, &str); 18] = [
    ("DLINE", "show a remote terminal"),
    ("DRM", "show a remote terminal"),
    ("DA", "show the active jobs"),
    ("DF", "count the jobs that need special forms"),
    ("DN", "show the queued jobs"),
    ("DQ", "count the queued jobs"),
    ("DJ", "show a job"),
    ("DP", "show the job on a device"),
    ("DI", "show the initiators"),
    ("DU", "show the local devices"),
    ("DM", "send a message to a remote console"),
    ("D", "show a job by name"),
    ("CJ", "delete a job now"),
    ("KJ", "cancel a job in the OS and delete it"),
    ("PJ", "delete a job after its current step"),
    ("B", "backspace a device"),
    ("C", "stop what a device is doing"),
    ("F", "space a device forward"),
];

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Command {
    /// As in [`COMMANDS`], or the first letter of an unlisted command.
    pub verb: String,
    pub meaning: Option<&'static str>,
    pub operands: Vec<String>,
}

impl Command {
    /// Reads what follows the `$`. Outside apostrophes, case and blanks do not count.
    pub fn parse(text: &str) -> Self {
        let (mut operands, first_quote) = split(text);

        // The verb runs into the first operand, and is never in apostrophes.
        let start = &operands[0][..first_quote.unwrap_or(operands[0].len())];
        // A lone D takes a name in apostrophes. It is no prefix of an unlisted command.
        let is_verb =
            |verb: &str| if verb == "D" { start == verb } else { start.starts_with(verb) };
        let listed = COMMANDS.iter().find(|(verb, _)| is_verb(verb));
        let length = match listed {
            Some((verb, _)) => verb.len(),
            None => start.chars().next().map_or(0, char::len_utf8),
        };

        let verb = operands[0].drain(..length).collect();
        operands.retain(|operand| !operand.is_empty());
        Self { verb, meaning: listed.map(|(_, meaning)| *meaning), operands }
    }
}

/// The parts of `text` between commas, and how long the first was when an apostrophe first came.
fn split(text: &str) -> (Vec<String>, Option<usize>) {
    let mut parts = vec![String::new()];
    let mut first_quote = None;
    let mut quoted = false;
    let mut previous = ' ';

    for c in text.chars() {
        let last = parts.len() - 1;
        match c {
            '\'' => {
                first_quote.get_or_insert(parts[0].len());
                // Two apostrophes in a row stand for one.
                if !quoted && previous == '\'' {
                    parts[last].push(c);
                }
                quoted = !quoted;
            }
            _ if quoted => parts[last].push(c),
            ',' => parts.push(String::new()),
            ' ' => {}
            _ => parts[last].push(c.to_ascii_uppercase()),
        }
        previous = c;
    }
    (parts, first_quote)
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Message<'a> {
    /// Marked with an asterisk.
    pub urgent: bool,
    /// `HH.MM.SS`
    pub time: &'a str,
    pub text: &'a str,
}

impl<'a> Message<'a> {
    pub fn parse(line: &'a str) -> Option<Self> {
        let two = || take_while_m_n::<_, _, ()>(2, 2, |c: char| c.is_ascii_digit());
        let time = recognize((two(), tag("."), two(), tag("."), two()));
        let (text, (_, mark, time)) = (tag("$"), one_of(" *"), time).parse(line).ok()?;
        Some(Self { urgent: mark == '*', time, text: text.trim_start_matches(' ') })
    }

    /// The number, name and state in the standard job status response.
    pub fn job(&self) -> Option<(u64, &'a str, &'a str)> {
        let (number, rest) = self.text.strip_prefix("JOB ")?.trim_start().split_once(' ')?;
        let (name, state) = rest.trim_start().split_once(' ')?;
        Some((number.parse().ok()?, name, state.trim_start()))
    }
}

impl std::fmt::Display for Message<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "${}{} {}", if self.urgent { '*' } else { ' ' }, self.time, self.text)
    }
}
