//! The cases on logging on and on what users may do to each other, which all dialects share.

use rjescope_dissectors::reply::Meaning::*;
use rjescope_dissectors::rje::Dialect;

use super::MOMENT;
use super::jobs::{BEFORE_LOG_ON, NO_JOB, Submitted};
use super::user::{LOG_ON_REFUSALS, NO_PASSWORD, User, shown, shown_or_close};
use crate::base::credentials::Credentials;
use crate::harness::conform::servers::{Case, Outcome, Run, ensure, fail, skip};
use crate::peer::dialogue::Reply;

/// A user that no server has.
const NOBODY: &str = "XQ7NOONE";
/// A system may compare only so many characters of a password.
const SHORT_PASSWORD: usize = 8;

pub const ACCEPTED: Case = Case::new(
    "log-on.accepted",
    "A known user with the right password is logged on.",
    "230, after a request for the password or the account, or without one",
    |run| User::log_on(run).map(drop),
);

pub const WRONG_PASSWORD: Case = Case::new(
    "log-on.wrong-password",
    "A wrong password is refused, and logs nobody on.",
    "any refusal, or a close; then no job is taken",
    |run| {
        let wrong = run.wrong_login()?;
        make_password_known(run)?;
        expect_refusal(run, &wrong)?.ensure_logged_off(run)
    },
);

pub const NEAR_PASSWORD: Case = Case::new(
    "log-on.near-password",
    "A password is compared as a whole.",
    "any refusal, or a close, for none, and for one with a character too few or too many",
    |run| {
        run.wrong_login()?;
        make_password_known(run)?;
        let login = run.login();
        let right = login.password.as_deref().unwrap_or_default();

        let length = right.chars().count();
        let shorter = right.chars().take(length.min(SHORT_PASSWORD) - 1).collect();
        let longer = (length < SHORT_PASSWORD).then(|| format!("{right}X"));
        for password in [String::new(), shorter].into_iter().chain(longer) {
            let near = Credentials { password: Some(password), ..login.clone() };
            expect_refusal(run, &near)?.hang_up(run);
        }
        Ok(())
    },
);

pub const OTHERS_PASSWORD: Case = Case::new(
    "log-on.others-password",
    "A password is good only for its own user.",
    "any refusal, or a close; a warning if an unknown user is let in",
    |run| {
        run.wrong_login()?;
        let login = run.login();

        let stranger = Credentials { name: NOBODY.into(), ..login.clone() };
        run.implied(|run| expect_refusal(run, &stranger).map(|user| user.hang_up(run)))?;

        let others = run.target.other_login.as_ref().and_then(|other| other.password.clone());
        if others.is_some() && others != login.password {
            expect_refusal(run, &Credentials { password: others, ..login })?;
        }
        Ok(())
    },
);

/// RFC 477 knows a user's password only while that user is logged in or owns a job.
fn make_password_known(run: &mut Run<'_>) -> Outcome {
    if Dialect::of(run.target.protocol) == Some(Dialect::Rfc477) {
        job_of_absent_user(run)?;
    }
    Ok(())
}

/// Gives a `login` that has to be refused. Skips the case if the server asks for no password.
fn expect_refusal(run: &mut Run<'_>, login: &Credentials) -> Outcome<User> {
    // A server may lock a user out after some failures in a row.
    User::log_on(run)?.log_off(run)?;

    let mut user = User::connect(run)?;
    let mut last = user.try_ask(run, &format!("USER {}", login.name))?;

    if last.as_ref().is_some_and(|reply| user.means(reply, &[PasswordNeeded])) {
        let password = login.password.as_deref().unwrap_or(NO_PASSWORD);
        last = user.try_ask(run, &format!("PASS {password}"))?;
        last = user.give_account(run, last)?;
    } else if last.as_ref().is_some_and(|reply| !user.is_refusal(reply)) {
        return skip("the server asks for no password");
    }

    if let Some(reply) = last {
        let what = format!("a false login of {}", login.name);
        let fitting = [LOG_ON_REFUSALS, &[SyntaxError, OperandsMissing]].concat();
        user.ensure_refused(run, &what, &reply, &fitting)?;
    }
    Ok(user)
}

fn job_of_absent_user(run: &mut Run<'_>) -> Outcome<Submitted> {
    let mut owner = User::log_on(run)?;
    let submitted = owner.kept_job(run)?;
    owner.log_off(run)?;
    Ok(submitted)
}

/// Sends USER. Skips the case if that completes the log-on.
fn begin_log_on(run: &mut Run<'_>) -> Outcome<User> {
    let mut user = User::connect(run)?;
    let reply = user.accepted(run, &format!("USER {}", user.login.name))?;
    if !reply.code.is_intermediate() {
        return skip("the server asks for no password");
    }
    Ok(user)
}

/// RFC 725 does not say that a log-on is needed, so only a server with passwords is held to that.
fn require_log_on(run: &mut Run<'_>) -> Outcome {
    if Dialect::of(run.target.protocol) == Some(Dialect::Rfc725) {
        begin_log_on(run)?.hang_up(run);
    }
    Ok(())
}

pub const PASSWORD_FIRST: Case = Case::new(
    "log-on.password-first",
    "PASS without USER logs nobody on.",
    "any refusal, or a close",
    |run| {
        let mut user = User::connect(run)?;
        let password = user.login.password.as_deref().unwrap_or(NO_PASSWORD);

        match user.try_ask(run, &format!("PASS {password}"))? {
            Some(reply) if !user.means(&reply, &[Superfluous]) => {
                user.ensure_refused(run, "PASS", &reply, BEFORE_LOG_ON)
            }
            _ => Ok(()),
        }
    },
);

pub const NEEDED: Case = Case::new(
    "log-on.needed",
    "No job is taken from a user who has not logged on.",
    "any refusal, or a close",
    |run| {
        require_log_on(run)?;
        let mut user = User::connect(run)?;
        user.ensure_logged_off(run)?;

        let command = format!("CANCEL {NO_JOB}");
        match user.try_ask(run, &command)? {
            Some(reply) => user.ensure_refused(run, &command, &reply, BEFORE_LOG_ON),
            None => Ok(()),
        }
    },
);

pub const UNFINISHED: Case = Case::new(
    "log-on.unfinished",
    "USER alone logs nobody on, where a password is asked for.",
    "any refusal of a job, or a close",
    |run| {
        // A session that has just ended must leave no log-on behind either.
        User::log_on(run)?.log_off(run)?;
        let mut user = begin_log_on(run)?;
        if user.dialect == Dialect::Rfc725 {
            let reply = user.try_ask(run, "ACCT 1234")?;
            let is_in = reply.as_ref().is_some_and(|reply| user.means(reply, &[LoggedOn]));
            ensure(!is_in, "ACCT not to stand for a password", shown_or_close(reply))?;
        }
        user.ensure_logged_off(run)
    },
);

pub const NEEDED_FOR_JOBS: Case = Case::new(
    "log-on.needed-for-jobs",
    "Before the log-on, no command reaches a job.",
    "any refusal, or a close; the job stays as it was",
    |run| {
        require_log_on(run)?;
        let submitted = job_of_absent_user(run)?;

        let mut stranger = User::connect(run)?;
        for command in job_commands(stranger.dialect, submitted.id()?) {
            if stranger.is_closed {
                stranger = User::connect(run)?;
            }
            if let Some(reply) = stranger.try_ask(run, &command)? {
                let expected = format!("a refusal of {command} before the log-on");
                ensure(stranger.is_refusal(&reply), expected, shown(&reply))?;
            }
        }
        stranger.hang_up(run);
        User::log_on(run)?.ensure_kept(run, &submitted)
    },
);

/// The commands that show or destroy the job `id`. The first only shows it.
fn job_commands(dialect: Dialect, id: &str) -> Vec<String> {
    let forms: &[&str] = match dialect {
        Dialect::Rfc360 | Dialect::Rfc407 => &["HOLD #", "CHANGE #=(D)", "ABORT #"],
        Dialect::Rfc477 => &["CHANGE #=(D)"],
        Dialect::Rfc725 => &["OUTDEF # TELNET", "OUTPUT #", "DISCARD #"],
    };
    let all = ["STATUS #"].iter().chain(forms).chain(&["CANCEL #"]);
    all.map(|form| form.replace('#', id)).collect()
}

pub const SECOND_UNFINISHED: Case = Case::new(
    "log-on.second-unfinished",
    "A second USER gives no access to that user's jobs until its password is right.",
    "any refusal of STATUS and CANCEL, or a close",
    |run| {
        let other = run.other_login()?;
        let wrong = run.wrong_login()?;
        let submitted = job_of_absent_user(run)?;

        let mut user = User::log_on_as(run, &other)?;
        if user.knows(run, &submitted)? {
            return skip("the server shows a job to any user");
        }
        let reply = user.if_granted(run, &format!("USER {}", wrong.name))?;
        if !reply.code.is_intermediate() {
            return skip("the server asks for no password");
        }

        let expected = "the other user's job to stay out of reach";
        ensure(!user.knows(run, &submitted)?, expected, "its status, after USER alone")?;
        user.present(run, &wrong)?;
        ensure(!user.knows(run, &submitted)?, expected, "its status, after a wrong password")
    },
);

pub const SECOND_USER: Case = Case::new(
    "log-on.second-user",
    "A second log-on changes the user, to whom further jobs belong.",
    "a refusal of the second USER is a skip",
    |run| {
        let other = run.other_login()?;
        let mut user = User::log_on(run)?;
        let last = user.present(run, &other)?;
        if !user.is_welcome(last.as_ref()) {
            return skip(format_args!("a second log-on gets {}", shown_or_close(last)));
        }

        let submitted = user.kept_job(run)?;
        user.log_off(run)?;
        User::log_on_as(run, &other)?.ensure_kept(run, &submitted)
    },
);

pub const JOB_SURVIVES: Case = Case::new(
    "session.job-survives",
    "A job outlives its session, whether that ends with BYE or with a close.",
    "the job is there at the next log-on",
    |run| {
        let first = job_of_absent_user(run)?;

        let mut user = User::log_on(run)?;
        let second = user.kept_job(run)?;
        user.hang_up(run);
        run.pause(MOMENT);

        let mut user = User::log_on(run)?;
        user.ensure_kept(run, &first)?;
        user.ensure_kept(run, &second)
    },
);

pub const JOB_IDS: Case = Case::new(
    "session.job-ids",
    "Jobs that the server keeps at one time have different ids, whichever session they came by.",
    "any ids",
    |run| {
        let first = job_of_absent_user(run)?;
        let mut user = User::log_on(run)?;
        let second = user.kept_job(run)?;
        let third = user.kept_job(run)?;
        if first.id().is_err() {
            return fail("an id in the reply that accepts a job", "no word that STATUS knows");
        }

        for (earlier, later) in [(&first, &second), (&first, &third), (&second, &third)] {
            let id = later.id()?;
            ensure(earlier.id()? != id, "a new id for a new job", format_args!("{id} again"))?;
        }
        [second, first, third].iter().try_for_each(|submitted| user.ensure_kept(run, submitted))
    },
);

pub const ISOLATION_STATUS: Case = Case::new(
    "isolation.status",
    "A user is not told of another's job.",
    "a warning only, since each server has its own rules of access",
    |run| {
        let other = run.other_login()?;
        let mut stranger = User::log_on_as(run, &other)?;
        let mut owner = User::log_on_beside(run, &run.login())?;
        let submitted = owner.kept_job(run)?;
        owner.log_off(run)?;

        let id = submitted.id()?;
        let reply = stranger.ask(run, &format!("STATUS {id}"))?;
        if !stranger.is_refusal(&reply) {
            run.warn(format_args!("a refusal of STATUS {id} to {}", other.name), shown(&reply));
        }

        let names_it = |reply: &&Reply| reply.job.as_deref() == Some(id);
        if let Some(reply) = stranger.news.iter().find(names_it) {
            run.warn(format_args!("no news of job {id} for {}", other.name), shown(reply));
        }
        Ok(())
    },
);

pub const ISOLATION_CONTROL: Case = Case::new(
    "isolation.control",
    "A user cannot take, change or cancel another's job.",
    "any refusal, and the job stays; an acceptance is a warning where the RFC leaves access open",
    |run| {
        let other = run.other_login()?;
        let submitted = job_of_absent_user(run)?;

        let mut stranger = User::log_on_as(run, &other)?;
        for command in job_commands(stranger.dialect, submitted.id()?).into_iter().skip(1) {
            let reply = stranger.ask(run, &command)?;
            // OUTDEF may only note a wish, which OUTPUT then refuses.
            if stranger.is_refusal(&reply) || command.starts_with("OUTDEF") {
                continue;
            }

            let expected = format!("a refusal of {command} to {}", other.name);
            if stranger.dialect == Dialect::Rfc477 {
                return fail(expected, shown(&reply));
            }
            run.warn(expected, shown(&reply));
            return Ok(());
        }
        stranger.hang_up(run);
        User::log_on(run)?.ensure_kept(run, &submitted)
    },
);
