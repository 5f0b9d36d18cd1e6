//! The greeting and the log-on, which are alike in all dialects.

use std::time::Duration;

use anyhow::{Result, bail};
use rjescope_dissectors::reply::Meaning;
use rjescope_dissectors::rje::{Dialect, Dialects};

use super::NO_PASSWORD;
use super::session::{Session, Step};
use crate::peer::client::Refused;
use crate::peer::dialogue::Reply;

/// How long to wait for a greeting in the dialects that require none, and in the others.
const OPTIONAL_GREETING_WAIT: Duration = Duration::from_secs(2);
const GREETING_WAIT: Duration = Duration::from_secs(10);

impl Session<'_, '_> {
    pub fn log_on(&mut self) -> Result<()> {
        self.await_greeting()?;

        let logon = self.logon;
        let mut password = Some(logon.login.password.as_deref().unwrap_or(NO_PASSWORD));
        let mut account = logon.account.as_deref();

        let mut answer = self.ask(&format!("USER {}", logon.login.name))?;
        while answer.code.is_intermediate() {
            let asked = format!("{} {}", answer.code, answer.text);

            // A server that asks again after its password can only want an account.
            let line = if self.meaning(&answer) != Some(Meaning::AccountNeeded)
                && let Some(password) = password.take()
            {
                format!("PASS {password}")
            } else if let Some(account) = account.take() {
                format!("ACCT {account}")
            } else if logon.account.is_none() {
                bail!(Refused(format!("it asks for an account: {asked}. Give --account")));
            } else {
                bail!(Refused(format!("it asks for more than a password and an account: {asked}")));
            };
            answer = self.ask(&line)?;
        }

        // These dialects may need the account later, without asking.
        if let Some(account) = account
            && matches!(self.options.dialect, Dialect::Rfc477 | Dialect::Rfc725)
        {
            self.inquire(&format!("ACCT {account}"))?;
        }
        Ok(())
    }

    /// The session goes on even if no greeting comes.
    fn await_greeting(&mut self) -> Result<()> {
        let patience = match self.options.dialect {
            Dialect::Rfc360 | Dialect::Rfc407 => OPTIONAL_GREETING_WAIT,
            Dialect::Rfc477 | Dialect::Rfc725 => GREETING_WAIT,
        };
        let mut until = self.now() + patience.min(self.dialogue.timeout);

        while self.now() < until {
            match self.step(until)? {
                Step::Reply(reply) if self.meaning(&reply) == Some(Meaning::ReadyLater) => {
                    until = self.now() + self.dialogue.timeout;
                }
                Step::Reply(reply) if Dialects::of_greeting(reply.code).is_some() => return Ok(()),
                Step::Reply(reply) if reply.code.is_refusal() => {
                    bail!(Refused(format!("{} {}", reply.code, reply.text)));
                }
                _ => {}
            }
        }

        self.sink.show("no greeting has come");
        Ok(())
    }

    /// A greeting shows whether the server speaks our dialect.
    pub fn check_greeting(&self, reply: &Reply) -> Result<()> {
        let dialect = self.options.dialect;
        let Some(theirs) = Dialects::of_greeting(reply.code) else { return Ok(()) };
        if reply.is_answer || theirs.contains(dialect) {
            return Ok(());
        }

        let advice = if theirs == Dialects::RFC725 { "rfc725" } else { "rfc360, rfc407 or rfc477" };
        bail!("the greeting {} is not {}'s. Try {advice}", reply.code, dialect.protocol())
    }
}
