//! What a person sees in RFC 477's local syntax: prompts, echo, completion and help.
//!
//! Replies have no codes here. News may come while the user types, so it is written on a line of
//! its own, and the prompt and the typed text are then written again.

use rjescope_dissectors::reply::Meaning;
use rjescope_dissectors::rje::typing::{Key, Typed};
use rjescope_dissectors::rje::{Syntax, Verb};
use rjescope_dissectors::telnet::{self, NEW_LINE};

use super::echo::EchoOption;
use crate::peer::server::rje::session::Phase;
use crate::peer::server::rje::turn::Turn;

/// While this many lines wait for a line-at-a-time user to finish typing, messages are refused.
const MAX_WITHHELD: usize = 64;

const PROMPT: &str = "#";
/// Takes one character off a screen: backspace, blank, backspace.
const RUB_OUT: &str = "\x08 \x08";

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Mode {
    /// The terminal shows what is typed by itself.
    #[default]
    HalfDuplex,
    /// The server echoes.
    FullDuplex,
    /// The server writes nothing while a line is being typed.
    LineAtATime,
}

#[derive(Default)]
pub struct Terminal {
    pub number: u64,
    pub(super) mode: Mode,
    pub(super) echo_option: EchoOption,
    /// A command is being answered, and the prompt will follow.
    pub in_command: bool,
    /// A period ended the last command, so the CR LF after it is no empty line.
    after_period: bool,
    /// The user's current line starts with the prompt.
    pub(super) on_prompt_line: bool,
    withheld: Vec<String>,
}

impl Terminal {
    pub fn new(number: u64) -> Self {
        Self { number, ..Self::default() }
    }

    pub(super) fn set_echo(&mut self, wanted: bool) {
        if self.echoes() != wanted {
            self.mode = if wanted { Mode::FullDuplex } else { Mode::HalfDuplex };
        }
    }

    pub(super) fn echoes(&self) -> bool {
        self.mode == Mode::FullDuplex
    }

    pub fn has_room(&self) -> bool {
        self.withheld.len() < MAX_WITHHELD
    }

    /// What to show for a key.
    fn response(&self, key: Key, typed: Typed<'_>) -> Option<String> {
        let completes = key == Key::Escape || (key == Key::Blank && self.echoes());
        if completes && typed.is_in_first_word() {
            let rest = typed.verb().and_then(|verb| verb.name().get(typed.word().len()..));
            return Some(format!("{} ", rest.unwrap_or_default()));
        }

        match key {
            Key::Help if !typed.is_literal() => Some(help(typed)),
            Key::RetypeWord => Some(format!("{NEW_LINE}{}", typed.word())),
            Key::RetypeLine => Some(format!("{NEW_LINE}{PROMPT}{}", typed.0)),
            _ if self.echoes() => echo(key, typed),
            _ => None,
        }
    }
}

fn echo(key: Key, typed: Typed<'_>) -> Option<String> {
    match key {
        Key::EraseCharacter if !typed.0.is_empty() => Some(RUB_OUT.into()),
        Key::EraseWord => Some(RUB_OUT.repeat(typed.last_word_length())),
        Key::EraseLine => Some(format!("{NEW_LINE}{PROMPT}")),
        Key::Blank => Some(" ".into()),
        // A comma ends a password, so it is shown.
        Key::Graphic(c) if c == ',' || !typed.is_in_password() => Some(c.into()),
        Key::Help if !typed.is_in_password() => Some("?".into()),
        _ => None,
    }
}

/// The forms of the commands that fit what was typed, and then that text again.
fn help(typed: Typed<'_>) -> String {
    let start = typed.word().to_ascii_uppercase();
    let fits = |verb: &Verb| match typed.verb() {
        Some(typed_verb) => *verb == typed_verb,
        None => verb.name().starts_with(&start),
    };

    let mut text = String::from(NEW_LINE);
    for verb in Verb::all(Syntax::Local).filter(fits) {
        text += &format!("{}{}{NEW_LINE}", verb.name(), operands_of(verb));
    }
    text + PROMPT + typed.0
}

fn operands_of(verb: Verb) -> &'static str {
    match verb {
        Verb::Login => " <user name> <password> <account>",
        Verb::Accounting => " (<user>,<password>,<account>)",
        Verb::Source => " [<jobid>] [(<user>,<password>,<account>)] [<pathname>]",
        Verb::Print | Verb::Punch => " [<jobid>] [(<user>,<password>,<account>)] [<disposition>]",
        Verb::Input | Verb::Delete | Verb::Jobstat => " <jobid>",
        Verb::Hasp => "<HASP command>",
        _ => "",
    }
}

impl Turn<'_> {
    /// Does what a character asks for besides editing the line, before the line gets it.
    pub fn keystroke(&mut self, byte: u8) {
        let text = String::from_utf8_lossy(self.session.lines.reader.partial()).into_owned();
        let typed = Typed(&text);
        let key = Key::of(byte);

        let terminal = &mut self.session.terminal;
        if key != Key::LineEnd {
            terminal.after_period = key == Key::Graphic('.') && !typed.is_literal();
        }
        if terminal.mode == Mode::LineAtATime || self.session.lines.reader.is_in_command() {
            return;
        }

        if let Some(response) = terminal.response(key, typed) {
            self.write(response.as_bytes());
        }
    }

    /// A plain success is shown by the next prompt alone.
    pub fn local_reply(&mut self, meaning: Meaning, text: &str) {
        if !matches!(meaning, Meaning::Okay | Meaning::Reinitialized) {
            self.local_say(text);
        }
    }

    /// Writes lines, stepping around the prompt and what the user is typing.
    pub(super) fn local_say(&mut self, text: &str) {
        let typed = self.session.lines.reader.partial();
        let terminal = &mut self.session.terminal;
        if terminal.mode == Mode::LineAtATime && !typed.is_empty() && !terminal.in_command {
            terminal.withheld.push(text.into());
            return;
        }

        let mut out = Vec::new();
        if terminal.on_prompt_line {
            out.extend(NEW_LINE.bytes());
        }
        for line in text.lines() {
            telnet::encode_line(line.as_bytes(), &mut out);
        }

        terminal.on_prompt_line = !terminal.in_command;
        if terminal.on_prompt_line {
            out.extend(PROMPT.bytes());
            if terminal.echoes() {
                out.extend(typed);
            }
        }
        self.write(&out);
    }

    pub(super) fn new_line(&mut self) {
        self.write(NEW_LINE.as_bytes());
    }

    /// Ends the answer to a command. Only the local syntax has a prompt.
    pub fn prompt(&mut self) {
        self.offer_echo();
        if self.session.syntax == Syntax::Local && self.session.phase != Phase::Closed {
            for text in std::mem::take(&mut self.session.terminal.withheld) {
                self.local_say(&text);
            }

            let line_break = if self.session.terminal.on_prompt_line { NEW_LINE } else { "" };
            self.write(format!("{line_break}{PROMPT}").as_bytes());
            self.session.terminal.on_prompt_line = true;
        }
        self.session.terminal.in_command = false;
    }

    pub fn prompt_after_empty_line(&mut self) {
        if self.session.terminal.after_period {
            self.session.terminal.after_period = false;
        } else {
            self.prompt();
        }
    }
}
