//! The state of a session: a second log-on, REINIT, BYE, and what one session leaves to the next.

use rjescope_dissectors::reply::Meaning::*;
use rjescope_dissectors::rje::Dialect;

use super::steps::with_printer;
use crate::base::credentials::Credentials;
use crate::harness::conform::servers::deck::Job;
use crate::harness::conform::servers::rje::MOMENT;
use crate::harness::conform::servers::rje::socket::Socket;
use crate::harness::conform::servers::rje::user::{User, declined, shown, shown_or_close};
use crate::harness::conform::servers::{Case, Outcome, Run, ensure, skip};

pub const PASSWORD_UNASKED: Case = Case::new(
    "log-on.password-unasked",
    "A server that needs no password still accepts PASS.",
    "230; a server that asks for a password is a skip",
    |run| {
        let mut user = User::connect(run)?;
        let reply = user.accepted(run, &format!("USER {}", user.login.name))?;
        if !user.is_welcome(Some(&reply)) {
            return skip("the server asks for a password");
        }
        user.expect(run, "PASS ANYTHING", &[LoggedOn]).map(drop)
    },
);

pub const SECOND_REFUSED: Case = Case::new(
    "log-on.second-refused",
    "A second log-on that is refused leaves the first user logged on, with all settings.",
    "a job goes round as before; a close for too many tries is a skip",
    |run| {
        let wrong = run.wrong_login()?;
        let name = run.target.other_login.as_ref().map_or(wrong.name.clone(), |it| it.name.clone());

        let mut user = User::log_on(run)?;
        let kept = user.kept_job(run)?;
        let printer = user.print_to_socket(run)?;
        let reader = user.read_from_socket(run)?;

        let last = user.present(run, &Credentials { name, ..wrong })?;
        if last.as_ref().is_none_or(|reply| user.means(reply, &[LoggedOn, LogOnLimitReached])) {
            return skip(format_args!("the wrong password gets {}", shown_or_close(last)));
        }

        user.ensure_kept(run, &kept)?;
        let job = Job::small(run);
        user.cycle(run, &reader, &printer, &job).map(drop)
    },
);

/// Logs on again in the same session. Skips the case if the server will not have that now.
fn log_on_again(run: &mut Run<'_>, user: &mut User) -> Outcome {
    let last = user.present(run, &run.login())?;
    match &last {
        Some(reply) if user.means(reply, &[NotPossibleNow, OutOfOrder]) => declined("USER", reply),
        _ => ensure(user.is_welcome(last.as_ref()), "a second log-on", shown_or_close(last)),
    }
}

/// Fails the case if `user` has a source, or if listings still go to the `old` printer.
fn ensure_no_pathnames(run: &mut Run<'_>, user: &mut User, old: &Socket) -> Outcome {
    user.refused(run, "INPUT", &[NoInputPathname])?;

    if user.dialect == Dialect::Rfc477 {
        user.read_from_socket(run)?;
        return user.refused(run, "INPUT", &[OutOfOrder]);
    }
    let job = Job::small(run);
    let submitted = user.submit(run, &job)?;
    user.let_finish(run, &submitted)?;
    old.expect_none(run, &job, "the earlier OUT to be forgotten")
}

pub const SECOND_CLEARS: Case = Case::new(
    "log-on.second-clears",
    "A log-on clears the pathnames that were set before it.",
    "INPUT is refused, and output is held; a refusal of the second USER is a skip",
    |run| {
        let (mut user, printer) = with_printer(run)?;
        user.read_from_socket(run)?;

        log_on_again(run, &mut user)?;
        ensure_no_pathnames(run, &mut user, &printer)
    },
);

pub const SECOND_DURING_INPUT: Case = Case::new(
    "log-on.second-during-input",
    "A second USER does not alter an input that is in progress.",
    "USER is accepted or refused, and the job's listing comes",
    |run| {
        let (mut user, printer) = with_printer(run)?;
        let job = Job::small(run);
        let mut reading = user.begin(run, &job)?;

        user.present(run, &run.login())?;
        reading.end(run);
        printer.expect(run, &job).map(drop)
    },
);

pub const FRESH: Case = Case::new(
    "session.fresh",
    "A new session has none of the pathnames of the last.",
    "INPUT is refused, and output is held",
    |run| {
        let (mut user, printer) = with_printer(run)?;
        user.read_from_socket(run)?;
        user.log_off(run)?;

        let mut user = User::log_on(run)?;
        ensure_no_pathnames(run, &mut user, &printer)
    },
);

pub const CONCURRENT: Case = Case::new(
    "session.concurrent",
    "Two sessions at once each have their own pathnames, decks and output.",
    "each listing at its own printer; one deck at a time is a warning, one session a skip",
    |run| {
        let (mut first, first_printer) = with_printer(run)?;
        let first_reader = first.read_from_socket(run)?;

        let login = match first.dialect {
            Dialect::Rfc477 => run.other_login()?,
            _ => run.other_login().unwrap_or_else(|_| run.login()),
        };
        let mut second = User::log_on_beside(run, &login)?;
        let second_printer = second.print_to_socket(run)?;
        let second_reader = second.read_from_socket(run)?;

        let (first_job, second_job) = (Job::small(run), Job::small(run));
        let first_deck = first.begin_by(run, "INPUT", &first_reader, &first_job)?;
        match second.begin_by(run, "INPUT", &second_reader, &second_job) {
            Ok(second_deck) => {
                second.finish(run, second_deck)?;
                let has_both = second_printer.expect(run, &second_job)?.is_of(&first_job);
                ensure(!has_both, "only this deck's cards", "the other session's too")?;
            }
            // A server may read one deck at a time.
            Err(stop) => run.implied(|_| Err(stop))?,
        }

        first.finish(run, first_deck)?;
        first_printer.expect(run, &first_job).map(drop)
    },
);

/// Skips the case if the server does not reinitialize.
fn reinitialize(run: &mut Run<'_>, user: &mut User) -> Outcome {
    let reply = user.ask(run, "REINIT")?;
    if user.means(&reply, &[ReinitFailed, NotPossibleNow]) {
        return declined("REINIT", &reply);
    }
    user.warn_if_unknown(run, "REINIT", &reply);
    user.skip_if_lacking("REINIT", &reply)?;
    user.ensure_accepted("REINIT", reply).map(drop)
}

pub const REINIT_FORGETS: Case = Case::new(
    "reinit.forgets",
    "REINIT forgets the pathnames.",
    "INPUT is refused, and no output goes to the old printer; 467 is a skip",
    |run| {
        let (mut user, printer) = with_printer(run)?;
        user.read_from_socket(run)?;
        reinitialize(run, &mut user)?;

        // RFC 477 does not say whether the user is still logged in.
        let is_logged_in = user.dialect == Dialect::Rfc477 && {
            let reply = user.ask(run, "INID=SOMEONE")?;
            !user.is_refusal(&reply)
        };
        if !is_logged_in {
            log_on_again(run, &mut user)?;
        }
        ensure_no_pathnames(run, &mut user, &printer)
    },
);

pub const REINIT_LOGS_OFF: Case = Case::new(
    "reinit.logs-off",
    "REINIT ends the log-on, and leaves the connection and the user's jobs.",
    "INPUT is refused until the next log-on; 467 is a skip",
    |run| {
        let mut user = User::log_on(run)?;
        let kept = user.kept_job(run)?;
        reinitialize(run, &mut user)?;

        user.ensure_logged_off(run)?;
        if user.wait(run, MOMENT, |user| user.is_closed)? {
            user = User::connect(run)?;
        }
        log_on_again(run, &mut user)?;
        user.ensure_kept(run, &kept)
    },
);

pub const REINIT_ABORTS: Case = Case::new(
    "reinit.aborts",
    "REINIT aborts an input that is in progress.",
    "the partial deck is not run; 467 is a skip",
    |run| {
        let (mut user, printer) = with_printer(run)?;
        let job = Job::small(run);
        let reading = user.begin(run, &job)?;

        reinitialize(run, &mut user)?;
        reading.await_close(run)?;
        log_on_again(run, &mut user)?;
        user.ensure_not_run(run, &job, &printer)
    },
);

pub const LOG_OFF_IDLE: Case = Case::new(
    "log-off.idle",
    "BYE logs off and closes the connection when no transfer is in progress.",
    "231 and a close; in RFC 407 an open connection is a warning",
    |run| {
        let mut user = User::log_on(run)?;
        user.expect(run, "BYE", &[LoggedOff, LogOffPending])?;

        if user.dialect == Dialect::Rfc407 {
            return run.implied(|run| user.await_close(run));
        }
        user.await_close(run)
    },
);

pub const LOG_OFF_DURING_INPUT: Case = Case::new(
    "log-off.during-input",
    "BYE during input lets the deck be read, and its job run.",
    "the listing comes; in RFC 360 and 407 a warning unless 232, the result and a close come",
    |run| {
        let (mut user, printer) = with_printer(run)?;
        let job = Job::small(run);
        let mut reading = user.begin(run, &job)?;

        user.is_leaving = true;
        user.accepted(run, "BYE")?;
        user.linger(run, MOMENT)?;
        reading.end(run);
        printer.expect(run, &job)?;

        if user.dialect == Dialect::Rfc477 {
            return Ok(());
        }
        run.implied(|run| {
            user.await_acceptance(run, &job)?;
            user.await_close(run)
        })
    },
);

pub const LOG_OFF_ONLY_USER: Case = Case::new(
    "log-off.only-user",
    "Between BYE and the end of the input, no command but USER is carried out.",
    "a refusal of ABORT, and the listing comes",
    |run| {
        let (mut user, printer) = with_printer(run)?;
        let job = Job::small(run);
        let mut reading = user.begin(run, &job)?;

        let reply = user.accepted(run, "BYE")?;
        if !user.means(&reply, &[LogOffPending]) {
            return skip("the server logs off at once");
        }
        if let Some(reply) = user.try_ask(run, "ABORT")? {
            ensure(user.is_refusal(&reply), "a refusal of ABORT after BYE", shown(&reply))?;
        }

        reading.end(run);
        printer.expect(run, &job).map(drop)
    },
);

pub const CLOSE_DURING_INPUT: Case = Case::new(
    "log-off.unexpected-close",
    "A close of the control connection aborts an input. In RFC 477 the input goes on.",
    "the partial deck is not run; in RFC 477 the listing comes",
    |run| {
        let (mut user, printer) = with_printer(run)?;
        let job = Job::small(run);
        let mut reading = user.begin(run, &job)?;

        let dialect = user.dialect;
        user.hang_up(run);
        if dialect == Dialect::Rfc477 {
            run.pause(MOMENT);
            reading.end(run);
            return printer.expect(run, &job).map(drop);
        }

        reading.await_close(run)?;
        User::log_on(run)?.ensure_not_run(run, &job, &printer)
    },
);
