//! From a line to the dialect that carries it out, and the log-on that the dialects share.

use rjescope_dissectors::reply::Meaning;
use rjescope_dissectors::rje::{self, Command, Dialect, Parsed, Syntax, Verb};
use rjescope_dissectors::telnet;

use super::defaults::Defaults;
use super::lines::Line;
use super::turn::Turn;
use crate::job::batch::Job;
use crate::peer::server::access::Case;

/// Why a command's operands are refused.
pub struct OperandFault {
    pub meaning: Meaning,
    pub expected: &'static str,
}

impl OperandFault {
    /// Finds a syntax error, or an operand that the dialect clearly does not allow.
    pub fn of(parsed: &Parsed<'_>, dialect: Dialect) -> Option<Self> {
        if let Some(error) = parsed.error {
            let is_missing =
                error.at.is_empty() && matches!(dialect, Dialect::Rfc360 | Dialect::Rfc407);
            let meaning = if is_missing { Meaning::OperandsMissing } else { Meaning::SyntaxError };
            return Some(Self { meaning, expected: error.expected });
        }

        match parsed.command.as_ref()?.fit(dialect) {
            Err(misfit) if !misfit.arguable => {
                Some(Self { meaning: Meaning::SyntaxError, expected: misfit.expected })
            }
            _ => None,
        }
    }
}

impl Turn<'_> {
    pub fn command_line(&mut self, line: &Line) {
        if self.session.syntax == Syntax::Rfc725 && self.intercept(line) {
            return;
        }
        if line.is_blank() {
            self.prompt_after_empty_line();
            return;
        }

        self.session.commands_in_a_row += 1;
        self.session.terminal.in_command = true;
        match line {
            Line::Text(text) => self.check_and_carry_out(text),
            Line::TooLong => {
                let text = format!("A line may have {} characters", telnet::MAX_LINE);
                self.reply(Meaning::UnknownCommand, text);
            }
        }
        self.prompt();
    }

    fn check_and_carry_out(&mut self, line: &str) {
        let dialect = self.dialect();
        let syntax = self.session.syntax;
        let parsed = rje::parse(line, syntax);
        let command = parsed
            .as_ref()
            .and_then(|parsed| parsed.command.as_ref())
            .filter(|command| syntax == Syntax::Local || command.verb.dialects().contains(dialect));
        let (Some(parsed), Some(command)) = (&parsed, command) else {
            self.reply(Meaning::UnknownCommand, "Command not recognized");
            return;
        };

        self.session.rfc725.expect_deck(command);
        if dialect == Dialect::Rfc477 && self.rfc477_lacks(command.verb) {
            self.reply(Meaning::NotImplemented, "Command not implemented.");
        } else if let Some(fault) = OperandFault::of(parsed, dialect) {
            self.reply(fault.meaning, format!("Expected {}", fault.expected));
        } else {
            self.carry_out(command);
        }
    }

    fn carry_out(&mut self, command: &Command<'_>) {
        *self.service.totals.commands.entry(command.verb.name()).or_default() += 1;
        if !matches!(command.verb, Verb::User | Verb::Pass | Verb::Acct) {
            self.session.candidate = None;
        }

        match self.dialect() {
            Dialect::Rfc360 | Dialect::Rfc407 => self.rfc407_command(command),
            Dialect::Rfc477 if command.syntax == Syntax::Local => self.local_command(command),
            Dialect::Rfc477 => self.rfc477_command(command),
            Dialect::Rfc725 => self.rfc725_command(command),
        }
    }

    /// PASS in RFC 360, 407 and 725. `welcome` is the text of the reply if it is right.
    pub fn password(&mut self, password: &str, welcome: &str) {
        let Some(name) = self.session.candidate.take() else {
            self.reply(Meaning::OutOfOrder, "PASS must follow USER");
            return;
        };

        if self.service.settings.access.admits(&name, password, Case::Exact) {
            self.session.defaults = Defaults::default();
            self.log_on(&name, password);
            self.reply(Meaning::LoggedOn, welcome);
            return;
        }

        self.session.wrong_passwords += 1;
        if self.session.is_out_of_tries() {
            self.dismiss(Meaning::LogOnLimitReached, "Too many tries");
        } else {
            self.reply(Meaning::LogOnRefused, "Wrong user or password");
        }
    }

    pub fn log_on(&mut self, name: &str, password: &str) {
        let owner = name.to_ascii_uppercase();
        if self.session.user.as_ref().is_some_and(|user| *user != owner) {
            self.log_off();
        }
        self.service.logged_on.insert(self.session.conn.id, owner.clone());

        // A user who comes back gets back the deck that is still being read.
        self.session.transfer = self.service.fetch_of(self.session.conn.id, &owner);

        self.session.user = Some(owner);
        self.session.wrong_passwords = 0;
        self.session.defaults.own_login.user = Some(name.into());
        self.session.defaults.own_login.password = Some(password.into());
    }

    /// Leaves the next user nothing of this one's. A deck that is being read goes on by itself.
    pub fn log_off(&mut self) {
        self.service.logged_on.remove(&self.session.conn.id);
        self.forget_definitions();

        self.session.transfer = None;
        self.session.user = None;
        self.session.defaults = Defaults::default();
        self.session.opened = self.net.now();
    }

    /// The user's own job of that id.
    pub fn own_job(&self, id: &str) -> Option<Job> {
        let job = self.service.batch.find(id)?;
        (Some(&job.owner) == self.session.user.as_ref()).then(|| job.clone())
    }
}
