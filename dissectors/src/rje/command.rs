//! A command, and its encoding.

use std::fmt;

use super::{Disposition, Integer, Pathname, Syntax, Verb};

/// A file at an RFC 725 server.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ServerFile<'a> {
    pub name: &'a str,
    pub discard: bool,
}

/// The operands of any command. Each verb uses a few.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Operands<'a> {
    pub user: Option<&'a str>,
    pub password: Option<&'a str>,
    pub account: Option<&'a str>,
    /// How many blocks a transmission control moves.
    pub count: Option<Integer>,
    pub job: Option<&'a str>,
    /// One of a job's output files.
    pub file: Option<&'a str>,
    pub disposition: Option<Disposition>,
    pub pathname: Option<Pathname<'a>>,
    /// A message, options, or an argument whose form the RFC leaves to the site.
    pub argument: Option<&'a str>,
    /// RFC 725: the deck or output travels on the control connection.
    pub inline: bool,
    /// RFC 725: the output is destroyed once it is sent.
    pub discard: bool,
    pub source: Option<ServerFile<'a>>,
    pub destination: Option<ServerFile<'a>>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Command<'a> {
    pub verb: Verb,
    pub syntax: Syntax,
    pub operands: Operands<'a>,
}

impl Command<'_> {
    pub fn encode(&self, out: &mut Vec<u8>) {
        crate::telnet::encode_line(self.to_string().as_bytes(), out);
    }
}

impl fmt::Display for Command<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fn put(
            f: &mut fmt::Formatter<'_>,
            before: &str,
            operand: Option<impl fmt::Display>,
        ) -> fmt::Result {
            operand.map_or(Ok(()), |operand| write!(f, "{before}{operand}"))
        }
        let Self { verb, syntax, operands: with } = self;
        f.write_str(verb.name())?;
        if *verb == Verb::Hasp {
            return put(f, "", with.argument);
        }
        put(f, " ", with.count)?;
        put(f, " ", with.job)?;
        put(f, " ", with.file)?;
        let login = [with.user, with.password, with.account];
        if *syntax == Syntax::Local && *verb != Verb::Login {
            if login != [None; 3]
                || *verb == Verb::Accounting
                || with.job.is_none() && matches!(verb, Verb::Source | Verb::Print | Verb::Punch)
            {
                write!(f, " ({})", login.map(Option::unwrap_or_default).join(","))?;
            }
        } else {
            // With the optional `=`, a value that starts with one keeps it.
            let before = if *syntax == Syntax::Standard { "=" } else { " " };
            login.into_iter().try_for_each(|value| put(f, before, value))?;
        }
        let before = match (syntax, verb) {
            (
                Syntax::Standard,
                Verb::Out | Verb::Outpath | Verb::Change | Verb::Inpath | Verb::Input,
            ) => "=",
            (Syntax::Rfc725, Verb::Output) => " /",
            _ if verb.is_transmission_control() => " @",
            _ => " ",
        };
        match with.disposition {
            Some(disposition) => {
                write!(f, "{before}{}", disposition.symbol()).and(put(f, "", with.pathname))?
            }
            None => put(f, before, with.pathname)?,
        }
        put(
            f,
            before,
            with.inline.then_some(if *verb == Verb::Sched { "INPUT" } else { "TELNET" }),
        )?;
        for file in [with.source, with.destination].into_iter().flatten() {
            write!(f, " {}\0{}", file.name, if file.discard { " DISCARD" } else { "" })?;
        }
        put(f, before, with.argument)?;
        put(f, " ", with.discard.then_some("DISCARD"))
    }
}
