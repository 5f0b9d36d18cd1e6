//! HASP operator commands and console messages (RFC 477 appendix A).
//!
//! In local syntax, a line that starts with `$` goes to HASP, the spooling system behind UCSB's server,
//! and HASP's messages come back with a time of day.

use nom::Parser;
use nom::bytes::complete::{tag, take_while_m_n};
use nom::character::complete::one_of;
use nom::combinator::recognize;

/// What a command asks for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action {
    ShowActiveJobs,
    ShowQueuedJobs,
    CountQueuedJobs,
    CountByForms,
    ShowInitiators,
    ShowDevices,
    ShowJobByName,
    ShowRemote,
    SendMessage,
    Job(JobAction),
    Device(DeviceAction),
}

/// What is to be done with the job whose number is the first operand.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum JobAction {
    Show,
    Delete,
    DeleteAfterFunction,
}

/// What is to be done with the device whose name is the first operand.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DeviceAction {
    Show,
    Backspace,
    ForwardSpace,
    Cancel,
}

/// The commands open to a remote user, each before any that is a prefix of it.
#[rustfmt::skip]
const COMMANDS: [(&str, Action, &str); 18] = [
    ("DLINE", Action::ShowRemote,                          "show a remote terminal"),
    ("DRM",   Action::ShowRemote,                          "show a remote terminal"),
    ("DA",    Action::ShowActiveJobs,                      "show the active jobs"),
    ("DF",    Action::CountByForms,                        "count the jobs that need special forms"),
    ("DN",    Action::ShowQueuedJobs,                      "show the queued jobs"),
    ("DQ",    Action::CountQueuedJobs,                     "count the queued jobs"),
    ("DJ",    Action::Job(JobAction::Show),                "show a job"),
    ("DP",    Action::Device(DeviceAction::Show),          "show the job on a device"),
    ("DI",    Action::ShowInitiators,                      "show the initiators"),
    ("DU",    Action::ShowDevices,                         "show the local devices"),
    ("DM",    Action::SendMessage,                         "send a message to a remote console"),
    ("D",     Action::ShowJobByName,                       "show a job by name"),
    ("CJ",    Action::Job(JobAction::Delete),              "delete a job now"),
    ("KJ",    Action::Job(JobAction::Delete),              "cancel a job in the OS and delete it"),
    ("PJ",    Action::Job(JobAction::DeleteAfterFunction), "delete a job after its current step"),
    ("B",     Action::Device(DeviceAction::Backspace),     "backspace a device"),
    ("C",     Action::Device(DeviceAction::Cancel),        "stop what a device is doing"),
    ("F",     Action::Device(DeviceAction::ForwardSpace),  "space a device forward"),
];

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Command {
    /// As appendix A lists it, or the first letter of an unlisted command.
    pub verb: String,
    /// None for an unlisted command.
    pub action: Option<Action>,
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
        let listed = COMMANDS.iter().find(|(verb, ..)| is_verb(verb));
        let length = match listed {
            Some((verb, ..)) => verb.len(),
            None => start.chars().next().map_or(0, char::len_utf8),
        };

        let verb = operands[0].drain(..length).collect();
        operands.retain(|operand| !operand.is_empty());
        let action = listed.map(|(_, action, _)| *action);
        let meaning = listed.map(|(.., meaning)| *meaning);
        Self { verb, action, meaning, operands }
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
