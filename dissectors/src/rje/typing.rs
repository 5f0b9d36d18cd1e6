//! A command of RFC 477's local syntax while it is being typed.
//!
//! The Telnet reader edits the line. A server also has to echo, complete and explain, and for
//! that it needs to know what each key asks for and where in the command the user is.

use super::{Syntax, Verb};

/// What a character asks for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Key {
    /// Lists the commands that fit what was typed.
    Help,
    /// Completes a command's name.
    Escape,
    Blank,
    RetypeWord,
    RetypeLine,
    EraseCharacter,
    EraseWord,
    EraseLine,
    /// CR, or the LF or NUL that follows it.
    LineEnd,
    Graphic(char),
    Other,
}

impl Key {
    pub fn of(byte: u8) -> Self {
        match byte {
            0x01 | 0x7f => Self::EraseCharacter,
            0x04 => Self::RetypeWord,
            0x06 => Self::RetypeLine,
            0x16 => Self::EraseWord,
            0x18 => Self::EraseLine,
            0x1b => Self::Escape,
            b'\r' | b'\n' | b'\0' => Self::LineEnd,
            b' ' => Self::Blank,
            b'?' => Self::Help,
            b'!'..=b'~' => Self::Graphic(char::from(byte)),
            _ => Self::Other,
        }
    }
}

/// The part of a command that has been typed so far.
#[derive(Clone, Copy, Debug)]
pub struct Typed<'a>(pub &'a str);

impl<'a> Typed<'a> {
    /// The word that is being typed. It is empty after a blank.
    pub fn word(self) -> &'a str {
        self.0.rsplit(' ').next().unwrap_or_default()
    }

    pub fn verb(self) -> Option<Verb> {
        Verb::find(self.0.split_whitespace().next().unwrap_or_default(), Syntax::Local)
    }

    pub fn is_in_first_word(self) -> bool {
        self.0.trim_start() == self.word()
    }

    /// In a HASP command or a file name, a period or a question mark is only itself.
    pub fn is_literal(self) -> bool {
        self.0.trim_start().starts_with('$') || self.0.contains('/')
    }

    /// Whether the next character belongs to a password: LOGIN's third word, or the second
    /// field of `(user,password,account)`.
    pub fn is_in_password(self) -> bool {
        if self.verb() == Some(Verb::Login) {
            self.0.split_whitespace().count() + usize::from(self.word().is_empty()) == 3
        } else {
            self.0.contains('(') && self.0.matches(',').count() == 1
        }
    }

    /// How many characters [`Key::EraseWord`] removes.
    pub fn last_word_length(self) -> usize {
        let start = self.0.trim_end().rfind(' ').map_or(0, |blank| blank + 1);
        self.0.len() - start
    }
}
