//! A command, and its encoding.
//!
//! All verbs share one [`Operands`], in which each sets the few that it has. A command displays as the
//! line that says it, so encoding writes whichever operands are set, in the one order that suits all.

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
        let operands = &self.operands;
        f.write_str(self.verb.name())?;
        if self.verb == Verb::Hasp {
            return write_operand(f, "", operands.argument);
        }

        write_operand(f, " ", operands.count)?;
        write_operand(f, " ", operands.job)?;
        write_operand(f, " ", operands.file)?;
        self.write_login(f)?;
        self.write_place(f)?;
        write_operand(f, self.separator(), operands.argument)?;
        if operands.discard {
            f.write_str(" DISCARD")?;
        }
        Ok(())
    }
}

impl Command<'_> {
    /// What stands before a pathname or an argument.
    fn separator(&self) -> &'static str {
        use Verb::{Change, Inpath, Input, Out, Outpath, Output};
        match (self.syntax, self.verb) {
            (Syntax::Standard, Out | Outpath | Change | Inpath | Input) => "=",
            (Syntax::Rfc725, Output) => " /",
            _ if self.verb.is_transmission_control() => " @",
            _ => " ",
        }
    }

    /// Writes the user, the password and the account.
    fn write_login(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Operands { user, password, account, job, .. } = self.operands;
        let login = [user, password, account];

        if self.syntax == Syntax::Local && self.verb != Verb::Login {
            let is_only_operand = self.verb == Verb::Accounting
                || job.is_none() && matches!(self.verb, Verb::Source | Verb::Print | Verb::Punch);
            if is_only_operand || login.iter().any(Option::is_some) {
                write!(f, " ({})", login.map(Option::unwrap_or_default).join(","))?;
            }
            return Ok(());
        }

        // With the optional `=`, a value that starts with one keeps it.
        let before = if self.syntax == Syntax::Standard { "=" } else { " " };
        for value in login {
            write_operand(f, before, value)?;
        }
        Ok(())
    }

    /// Writes where the deck comes from or the output goes.
    fn write_place(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let operands = &self.operands;
        let separator = self.separator();

        if let Some(disposition) = operands.disposition {
            write!(f, "{separator}{}", disposition.symbol())?;
            write_operand(f, "", operands.pathname)?;
        } else {
            write_operand(f, separator, operands.pathname)?;
        }

        if operands.inline {
            let keyword = if self.verb == Verb::Sched { "INPUT" } else { "TELNET" };
            write!(f, "{separator}{keyword}")?;
        }
        for file in [operands.source, operands.destination].into_iter().flatten() {
            write!(f, " {}\0{}", file.name, if file.discard { " DISCARD" } else { "" })?;
        }
        Ok(())
    }
}

fn write_operand(
    f: &mut fmt::Formatter<'_>,
    before: &str,
    operand: Option<impl fmt::Display>,
) -> fmt::Result {
    match operand {
        Some(operand) => write!(f, "{before}{operand}"),
        None => Ok(()),
    }
}
