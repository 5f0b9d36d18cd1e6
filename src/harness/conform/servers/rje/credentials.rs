//! How a [`User`] gives a name, a password and an account, in any dialect.

use rjescope_dissectors::reply::Meaning::*;
use rjescope_dissectors::rje::Dialect;

use super::MOMENT;
use super::user::{LOG_ON_REFUSALS, NO_PASSWORD, NOT_NOW, RETRIES, User, shown_or_close};
use crate::base::credentials::Credentials;
use crate::harness::conform::servers::{Outcome, Run, fail, skip};
use crate::peer::dialogue::Reply;

impl User {
    pub fn log_on(run: &mut Run<'_>) -> Outcome<Self> {
        Self::log_on_as(run, &run.login())
    }

    pub fn log_on_as(run: &mut Run<'_>, login: &Credentials) -> Outcome<Self> {
        let (user, last) = Self::try_log_on(run, login, RETRIES)?;
        if !user.is_welcome(last.as_ref()) {
            return fail(format_args!("{} to be logged on", login.name), shown_or_close(last));
        }
        Ok(user)
    }

    /// Logs on while another session is open. Skips the case if the server has room for only one.
    pub fn log_on_beside(run: &mut Run<'_>, login: &Credentials) -> Outcome<Self> {
        Self::log_on_as(run, login).or_else(|_| skip("the server takes no second session"))
    }

    /// Connects and gives `login`. Returns the last answer too, unless the server has closed.
    ///
    /// A server that allows one session, or one for each user, may not have seen the last one end.
    /// So a refusal or a close is tried again, up to `retries` times.
    pub fn try_log_on(
        run: &mut Run<'_>,
        login: &Credentials,
        retries: u32,
    ) -> Outcome<(Self, Option<Reply>)> {
        let mut retries = 0..retries;
        loop {
            let mut user = Self::call(run)?;
            let last = user.present(run, login)?;

            let may_pass = last.as_ref().is_none_or(|reply| {
                user.means(reply, LOG_ON_REFUSALS) || user.means(reply, NOT_NOW)
            });
            if !may_pass || retries.next().is_none() {
                return Ok((user, last));
            }
            user.hang_up(run);
            run.pause(MOMENT);
        }
    }

    /// Gives as much of `login` as the server asks for. None if it closes instead of answering.
    pub fn present(&mut self, run: &mut Run<'_>, login: &Credentials) -> Outcome<Option<Reply>> {
        let mut last = self.try_ask(run, &format!("USER {}", login.name))?;
        if last.as_ref().is_some_and(|reply| self.means(reply, &[PasswordNeeded])) {
            let password = login.password.as_deref().unwrap_or(NO_PASSWORD);
            last = self.try_ask(run, &format!("PASS {password}"))?;
        }
        last = self.give_account(run, last)?;

        if self.is_welcome(last.as_ref()) {
            self.login = login.clone();
        }
        Ok(last)
    }

    /// Gives the account, if there is one and the `last` answer asks for it.
    ///
    /// In RFC 725 a server may log the user on without it, and then refuse SCHED with 532.
    pub fn give_account(
        &mut self,
        run: &mut Run<'_>,
        last: Option<Reply>,
    ) -> Outcome<Option<Reply>> {
        let (Some(reply), Some(account)) = (&last, &run.target.account) else { return Ok(last) };
        let command = format!("ACCT {account}");

        if reply.code.is_intermediate() {
            return self.try_ask(run, &command);
        }
        if self.dialect == Dialect::Rfc725 && self.is_welcome(Some(reply)) {
            self.try_ask(run, &command)?;
        }
        Ok(last)
    }

    /// Whether the `last` answer of a log-on completes it.
    pub fn is_welcome(&self, last: Option<&Reply>) -> bool {
        last.is_some_and(|reply| self.means(reply, &[LoggedOn, Superfluous]))
    }
}
