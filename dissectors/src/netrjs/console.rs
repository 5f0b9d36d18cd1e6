//! The remote operator's console (appendices B and D).
//!
//! The user types commands, and the server answers with messages, one to a line. The greeting
//! announces a base socket S, from which the sockets of the channels follow. This module reads
//! commands, and finds the passwords in them. What the messages mean is in `notice.rs`.

use std::ops::Range;

use nom::character::complete::digit1;

use super::Device;
pub use super::notice::{
    Notice, Number, SignOnAnswer, Topic, discards_input, is_greeting, renumbered, sign_on_answer,
    stop_message, stopped_job,
};
use crate::expect::{Carries, Expectation, Host, Socket};
use crate::message::Message;
use crate::stream::Sink;
use crate::telnet::{Editing, Line, LineProtocol, Start};
use crate::{Side, secret};

/// The server cuts longer input lines (appendix B.3).
pub const MAX_INPUT: usize = 133;
/// What stands between a command and its operands, and between those.
const SEPARATORS: [char; 2] = [' ', ','];
/// What stands before the base socket in the greeting.
pub const BASE_PREFIX: &str = " S=";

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
        VERBS.iter().map(|(verb, ..)| *verb)
    }

    pub fn find(word: &str) -> Option<Self> {
        Self::all().find(|verb| verb.names().iter().any(|name| name.eq_ignore_ascii_case(word)))
    }

    fn names(self) -> &'static [&'static str] {
        let (_, names, _) = VERBS[self as usize];
        names
    }

    pub fn name(self) -> &'static str {
        self.names()[0]
    }

    pub fn meaning(self) -> &'static str {
        let (.., meaning) = VERBS[self as usize];
        meaning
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
        let (word, operands) = line.split_at(line.find(SEPARATORS).unwrap_or(line.len()));
        if word.is_empty() {
            return None;
        }
        Some(Self { word, operands: operands.trim_start_matches(SEPARATORS) })
    }

    pub fn verb(&self) -> Option<Verb> {
        Verb::find(self.word)
    }

    /// Whether it is SYNC, which appendix D lacks. MIT's client sends it after each sign-on, and
    /// skips messages up to the refusal.
    pub fn is_sync(&self) -> bool {
        self.word.eq_ignore_ascii_case("SYNC")
    }

    pub fn meaning(&self) -> Option<&'static str> {
        if self.is_sync() {
            return Some("draw a refusal, to get past earlier messages");
        }
        self.verb().map(Verb::meaning)
    }

    pub fn words(&self) -> impl Iterator<Item = &'a str> + use<'a> {
        self.operands.split(SEPARATORS).filter(|word| !word.is_empty())
    }

    /// The terminal id and the password of `SIGNON name,PASSWORD=pw`.
    pub fn signon(&self) -> Option<(&'a str, Option<&'a str>)> {
        if self.verb() != Some(Verb::Signon) {
            return None;
        }

        let id = self.words().next()?;
        let rest = self.operands[id.len()..].trim_start_matches(SEPARATORS);
        let password = rest.split_once('=').map_or(rest, |(_, password)| password);
        Some((id, Some(password).filter(|password| !password.is_empty())))
    }
}

/// The command with which a terminal signs on. [`Command::signon`] reads it.
pub fn signon_line(terminal: &str, password: Option<&str>) -> String {
    match password {
        Some(password) => format!("SIGNON {terminal},PASSWORD={password}"),
        None => format!("SIGNON {terminal}"),
    }
}

/// The greeting that announces S, the base of the channels' ports.
pub fn greeting(base: u32) -> String {
    format!("{} NETWORK REMOTE JOB SERVICE READY S={base}", Number::READY)
}

/// The three channels that a client may open for the base socket S. Their ids lie above `id`.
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
    if !is_greeting(line) {
        return None;
    }

    let start = line.rfind(BASE_PREFIX)? + BASE_PREFIX.len();
    let (_, digits) = digit1::<_, ()>(&line[start..]).ok()?;
    let base: u32 = digits.parse().ok()?;
    Some((base.into(), start..start + digits.len()))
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
        match text.char_indices().nth(MAX_INPUT) {
            Some((cut, _)) if self.from == Side::Client => &text[..cut],
            _ => text,
        }
    }

    pub fn is_truncated(&self) -> bool {
        self.text().len() < self.line.text.len()
    }

    /// The line with a question mark for each graphic that EBCDIC lacks (appendix B.5).
    pub fn as_received(text: &str) -> String {
        text.replace(['[', ']', '{', '}', '^', '`'], "?")
    }

    pub fn command(&self) -> Option<Command<'a>> {
        if self.from == Side::Client { Command::parse(self.text()) } else { None }
    }

    pub fn notice(&self) -> Option<Notice<'a>> {
        if self.from == Side::Server { Notice::parse(self.line.text) } else { None }
    }
}

/// Decodes the lines of a console.
#[derive(Default)]
pub(crate) struct Console {
    /// The greeting has announced the channels.
    greeted: bool,
    /// A known command has come. Before that, an unknown one may be a misspelt SIGNON.
    begun: bool,
    passwords: secret::Known,
}

impl LineProtocol for Console {
    fn editing(&self, from: Side) -> Editing {
        if from == Side::Client { Editing::Console } else { Editing::Lenient }
    }

    fn line(&mut self, from: Side, mut line: Line<'_>, sink: &mut dyn Sink) {
        let command = if from == Side::Client { Command::parse(line.text) } else { None };
        let is_known = match from {
            Side::Client => command.is_some_and(|command| command.verb().is_some()),
            Side::Server => Notice::parse(line.text).is_some(),
        };

        if let Some(broken) = line.broken(from) {
            line.emit(from, broken, sink);
            return;
        }
        if line.start == Start::AfterGap && !is_known {
            line.emit(from, Line::undecoded(None, from), sink);
            return;
        }

        line.secret = if let Some((_, password)) = command.and_then(|command| command.signon()) {
            if let Some(password) = password {
                self.passwords.add(password);
            }
            password.map(|password| line.range(password))
        } else if is_known {
            secret::in_text(line.text.as_bytes(), Default::default())
        } else if from == Side::Client && !self.begun {
            command.map(|command| line.range(command.operands))
        } else {
            secret::in_text(line.text.as_bytes(), Default::default())
                .or_else(|| self.passwords.echoed(line.text))
        };
        self.begun |= is_known && from == Side::Client;
        line.emit(from, Message::Console(ConsoleLine { line: line.clone(), from }), sink);

        if from == Side::Server && !self.greeted {
            self.expect_channels(line.text, sink);
        }
    }
}

impl Console {
    fn expect_channels(&mut self, line: &str, sink: &mut dyn Sink) {
        let Some((base, _)) = announced_base(line) else { return };

        self.greeted = true;
        for channel in channels(base, 0) {
            sink.expect(channel);
        }
    }
}
