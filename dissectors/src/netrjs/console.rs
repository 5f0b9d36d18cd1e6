//! The remote operator's console (appendices B and D).

use std::ops::Range;

use nom::character::complete::digit1;

use super::Device;
pub use super::notice::{
    Notice, Number, SignOnAnswer, Topic, discards_input, is_greeting, sign_on_answer,
};
use crate::Side;
use crate::expect::{Carries, Expectation, Host, Socket};
use crate::message::Message;
use crate::stream::Sink;
use crate::telnet::{Editing, Line, LineProtocol, Start};

/// The server cuts longer input lines (appendix B.3).
pub const MAX_INPUT: usize = 133;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verb {
    Signon,
    Signoff,
    Status,
    Alert,
    Msg,
    Set,
    Defer,
    Reset,
    Route,
    Abort,
    Bsp,
    Can,
    Rst,
    Repeat,
    Eam,
}

/// Appendix D, in the order of [`Verb`]: the names of each command, and what it does.
const VERBS: [(Verb, &[&str], &str); 15] = [
    (Verb::Signon, &["SIGNON"], "start the session as this terminal"),
    (Verb::Signoff, &["SIGNOFF"], "end the session once output is sent"),
    (Verb::Status, &["STATUS"], "list the terminal's jobs"),
    (Verb::Alert, &["ALERT"], "ask for the operator's alert message"),
    (Verb::Msg, &["MSG"], "a message for the operator or a terminal"),
    (Verb::Set, &["SET"], "change the output destination or deferral"),
    (Verb::Defer, &["DEFER"], "move output to the deferred queue"),
    (Verb::Reset, &["RESET"], "move output to the active queue"),
    (Verb::Route, &["ROUTE"], "send waiting output elsewhere"),
    (Verb::Abort, &["ABORT"], "cancel a job that waits or runs"),
    (Verb::Bsp, &["BSP", "BACKSPACE"], "back up about a page of output"),
    (Verb::Can, &["CAN", "CANCEL"], "drop output, or the job being read"),
    (Verb::Rst, &["RST", "RESTART"], "send output again from its start"),
    (Verb::Repeat, &["REPEAT"], "send more copies of output"),
    (Verb::Eam, &["EAM"], "echo the reader to the printer or punch"),
];

impl Verb {
    pub fn all() -> impl Iterator<Item = Self> {
        VERBS.iter().map(|entry| entry.0)
    }

    pub fn find(word: &str) -> Option<Self> {
        VERBS
            .iter()
            .find(|(_, names, _)| names.iter().any(|name| name.eq_ignore_ascii_case(word)))
            .map(|entry| entry.0)
    }

    pub fn name(self) -> &'static str {
        VERBS[self as usize].1[0]
    }

    pub fn meaning(self) -> &'static str {
        VERBS[self as usize].2
    }
}

/// A line from the user. RFC 740 gives no syntax for operands, except the terminal id.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Command<'a> {
    pub word: &'a str,
    pub operands: &'a str,
}

impl<'a> Command<'a> {
    pub fn parse(line: &'a str) -> Option<Self> {
        let line = line.trim_matches(' ');
        let (word, operands) = line.split_at(line.find([' ', ',']).unwrap_or(line.len()));
        (!word.is_empty())
            .then_some(Self { word, operands: operands.trim_start_matches([' ', ',']) })
    }

    pub fn verb(&self) -> Option<Verb> {
        Verb::find(self.word)
    }

    pub fn words(&self) -> impl Iterator<Item = &'a str> + use<'a> {
        self.operands.split([' ', ',']).filter(|word| !word.is_empty())
    }

    /// The terminal id and the password of `SIGNON name,PASSWORD=pw`.
    pub fn signon(&self) -> Option<(&'a str, Option<&'a str>)> {
        let id = self.words().next().filter(|_| self.verb() == Some(Verb::Signon))?;
        let rest = self.operands[id.len()..].trim_start_matches([' ', ',']);
        let password = rest.split_once('=').map_or(rest, |(_, password)| password);
        Some((id, Some(password).filter(|password| !password.is_empty())))
    }
}

/// What stands before S in the greeting.
pub const BASE_PREFIX: &str = " S=";

/// The greeting that announces S, the base of the channels' ports.
pub fn greeting(base: u32) -> String {
    format!("{} NETWORK REMOTE JOB SERVICE READY S={base}", Number::READY)
}

/// The channels above S, with ids above `id`.
pub fn channels(base: u64, id: u64) -> impl Iterator<Item = Expectation> {
    Device::ALL.into_iter().map(move |device| Expectation {
        id: id + u64::from(device.0),
        opener: Side::Client,
        host: Host::Peer,
        socket: Socket::Number(base + u64::from(device.socket_offset())),
        carries: Carries::Channel(device),
    })
}

/// The S that a greeting announces, and where its digits stand.
pub fn announced_base(line: &str) -> Option<(u64, Range<usize>)> {
    let start = line.rfind(" S=").filter(|_| is_greeting(line))? + 3;
    let (_, digits) = digit1::<_, ()>(&line[start..]).ok()?;
    Some((digits.parse::<u32>().ok()?.into(), start..start + digits.len()))
}

#[derive(Clone, Debug)]
pub struct ConsoleLine<'a> {
    pub line: Line<'a>,
    pub from: Side,
}

impl<'a> ConsoleLine<'a> {
    /// The line as far as the server reads it.
    pub fn text(&self) -> &'a str {
        let text = self.line.text;
        let cut = text.char_indices().nth(MAX_INPUT).filter(|_| self.from == Side::Client);
        &text[..cut.map_or(text.len(), |(at, _)| at)]
    }

    pub fn is_truncated(&self) -> bool {
        self.text().len() < self.line.text.len()
    }

    /// The line with a question mark for each graphic that EBCDIC lacks (appendix B.5).
    pub fn as_received(text: &str) -> String {
        text.replace(['[', ']', '{', '}', '^', '`'], "?")
    }

    pub fn command(&self) -> Option<Command<'a>> {
        Command::parse(self.text()).filter(|_| self.from == Side::Client)
    }

    pub fn notice(&self) -> Option<Notice<'a>> {
        Notice::parse(self.line.text).filter(|_| self.from == Side::Server)
    }
}

#[derive(Default)]
pub(crate) struct Console {
    greeted: bool,
    /// A known command has come. Before that, an unknown one may be a misspelt SIGNON.
    begun: bool,
    passwords: crate::secret::Known,
}

impl LineProtocol for Console {
    fn editing(&self, from: Side) -> Editing {
        if from == Side::Client { Editing::Console } else { Editing::Lenient }
    }

    fn line(&mut self, from: Side, mut line: Line<'_>, sink: &mut dyn Sink) {
        let command = Command::parse(line.text).filter(|_| from == Side::Client);
        let is_known = if from == Side::Client {
            command.and_then(|command| command.verb()).is_some()
        } else {
            Notice::parse(line.text).is_some()
        };
        if let Some(broken) = line
            .broken(from)
            .or((line.start == Start::AfterGap && !is_known).then(|| Line::undecoded(None, from)))
        {
            return line.emit(from, broken, sink);
        }
        line.secret = match command.and_then(|command| command.signon()) {
            Some((_, password)) => password.map(|password| line.range(password)),
            None if !self.begun && !is_known && from == Side::Client => {
                command.map(|command| line.range(command.operands))
            }
            None => crate::secret::in_text(line.text.as_bytes(), Default::default())
                .or_else(|| self.passwords.echoed(line.text).filter(|_| !is_known)),
        };
        if let Some(password) = command.and_then(|command| command.signon()?.1) {
            self.passwords.add(password);
        }
        self.begun |= is_known && from == Side::Client;
        line.emit(from, Message::Console(ConsoleLine { line: line.clone(), from }), sink);
        if from == Side::Server
            && !self.greeted
            && let Some((base, _)) = announced_base(line.text)
        {
            self.greeted = true;
            channels(base, 0).for_each(|channel| sink.expect(channel));
        }
    }
}
