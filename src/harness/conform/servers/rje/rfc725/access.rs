//! RFC 725's greeting, ACCT, REINIT and BYE, and what one session leaves to the next.

use rjescope_dissectors::reply::Meaning::*;

use crate::harness::conform::servers::deck::{self, Job};
use crate::harness::conform::servers::rje::socket::Socket;
use crate::harness::conform::servers::rje::user::{NO_PASSWORD, User, shown_or_close};
use crate::harness::conform::servers::rje::{MANY_CARDS, MOMENT, QUIET};
use crate::harness::conform::servers::{Case, Outcome, Run, Stop, ensure, skip};

pub const GREETING: Case = Case::new(
    "log-on.greeting",
    "The server greets with 220, as in FTP.",
    "220, perhaps after 120; silence is a warning",
    |run| {
        let mut user = User::connect(run)?;
        let has_spoken = |user: &User| user.news.iter().any(|it| !user.means(it, &[ReadyLater]));
        run.implied(|run| user.require(run, &user.codes(&[Greeting]), has_spoken))?;

        match user.news.last() {
            Some(reply) => user.ensure_means("the connection", reply, &[Greeting, ReadyLater]),
            None => Ok(()),
        }
    },
);

pub const ACCOUNT: Case = Case::new(
    "log-on.account",
    "A server that asks for an account does nothing without it. Any other accepts ACCT.",
    "after 332 no job is taken; otherwise 202 or 230, and a refusal is a skip",
    |run| {
        let mut user = User::connect(run)?;
        let mut reply = user.accepted(run, &format!("USER {}", user.login.name))?;
        if user.means(&reply, &[PasswordNeeded]) {
            let password = user.login.password.as_deref().unwrap_or(NO_PASSWORD);
            reply = user.accepted(run, &format!("PASS {password}"))?;
        }

        if user.means(&reply, &[AccountNeeded]) {
            return user.ensure_logged_off(run);
        }
        let account = run.target.account.as_deref().unwrap_or("1234");
        user.if_granted(run, &format!("ACCT {account}")).map(drop)
    },
);

/// Skips the case if the server does not implement REINIT.
fn reinitialize(run: &mut Run<'_>, user: &mut User) -> Outcome {
    user.tell(run, "REINIT");
    let reply = user.last_answer(run, "REINIT", &[ReadyLater])?;
    user.skip_if_lacking("REINIT", &reply)?;
    user.ensure_accepted("REINIT", reply).map(drop)
}

fn log_on_again(run: &mut Run<'_>, user: &mut User) -> Outcome {
    let last = user.present(run, &run.login())?;
    ensure(user.is_welcome(last.as_ref()), "a log-on after REINIT", shown_or_close(last))
}

pub const REINIT: Case = Case::new(
    "log-on.reinit",
    "REINIT ends the log-on, and leaves the connection and the user's jobs.",
    "220, and no job is taken until the next log-on; 502 is a skip",
    |run| {
        let mut user = User::log_on(run)?;
        let kept = user.kept_job(run)?;
        reinitialize(run, &mut user)?;

        if user.login.password.is_some() {
            user.ensure_logged_off(run)?;
        }
        log_on_again(run, &mut user)?;
        user.ensure_kept(run, &kept)
    },
);

/// Sets each parameter that the server has to something other than its default.
fn change_parameters(run: &mut Run<'_>, user: &mut User) -> Outcome {
    let mut has_changed = false;
    for command in ["TYPE E", "STRU R", "MODE B"] {
        let reply = user.ask(run, command)?;
        has_changed |= !user.is_refusal(&reply);
    }
    if has_changed { Ok(()) } else { skip("the server has only the default parameters") }
}

/// Fails the case unless a job goes round on data connections as ASCII lines.
fn ensure_default_parameters(run: &mut Run<'_>, user: &mut User) -> Outcome {
    let job = Job::small(run);
    super::data::round_trip(run, user, Default::default(), &job).map(drop)
}

pub const REINIT_PARAMETERS: Case = Case::new(
    "reinit.parameters",
    "REINIT resets TYPE, STRU and MODE.",
    "a job goes round as ASCII lines; 502 is a skip",
    |run| {
        let mut user = User::log_on(run)?;
        change_parameters(run, &mut user)?;
        reinitialize(run, &mut user)?;

        log_on_again(run, &mut user)?;
        ensure_default_parameters(run, &mut user)
    },
);

pub const REINIT_SOCKET: Case = Case::new(
    "reinit.socket",
    "REINIT forgets the socket of SOCK.",
    "SCHED does not connect there; 502 is a skip",
    |run| {
        let mut user = User::log_on(run)?;
        let reader = Socket::reader(run, &user)?;
        user.offer(run, &reader)?;
        reinitialize(run, &mut user)?;

        log_on_again(run, &mut user)?;
        ensure_socket_forgotten(run, &mut user, &reader)
    },
);

fn ensure_socket_forgotten(run: &mut Run<'_>, user: &mut User, old: &Socket) -> Outcome {
    // SCHED goes to the default socket now, which must be ours and nobody else's.
    let _default = super::data::default_socket(run, user, true)?;
    user.tell(run, "SCHED");

    let is_used = old.accept(run, QUIET).is_some();
    user.tell(run, "ABORT");
    user.linger(run, MOMENT)?;
    ensure(!is_used, "the earlier SOCK to be forgotten", format_args!("a connection to {old}"))
}

/// Sends `command` while a deck is being read. Its job has to be submitted, and whole.
fn during_input(run: &mut Run<'_>, command: &str) -> Outcome<User> {
    let mut user = User::log_on(run)?;
    let reader = Socket::reader(run, &user)?;
    let job = Job::small(run);
    let mut reading = user.begin_deck(run, &reader, &job)?;

    user.is_leaving = true;
    user.tell(run, command);
    user.linger(run, QUIET)?;
    reading.end(run);

    // The answer to the command may come before those to SCHED.
    let expected = format!("{} for the deck, in spite of {command}", user.codes(&[JobAccepted]));
    let reply = loop {
        user.require(run, &expected, |user| user.has_answer() || user.has_news(&[JobAccepted]))?;
        let reply = match user.has_answer() {
            true => user.answer(run, command)?,
            false => user.await_news(run, &[JobAccepted])?,
        };
        user.skip_if_lacking(command, &reply)?;
        if user.means(&reply, &[JobAccepted]) {
            break reply;
        }
    };

    let mut later = User::log_on(run)?;
    let submitted = later.note_accepted(run, &job, &reply)?;
    super::telnet::await_listing(run, &mut later, &submitted)?;
    Ok(user)
}

pub const REINIT_DURING_INPUT: Case = Case::new(
    "reinit.during-input",
    "REINIT lets a transfer that is in progress complete.",
    "360 and a whole listing; a warning if not, since the user is gone; 502 is a skip",
    |run| run.implied(|run| during_input(run, "REINIT").map(drop)),
);

pub const BYE: Case = Case::new(
    "log-off.bye",
    "BYE is answered, and the connection closed.",
    "221 and a close",
    |run| {
        let mut user = User::log_on(run)?;
        user.expect(run, "BYE", &[LoggedOff])?;
        user.await_close(run)
    },
);

pub const BYE_DURING_INPUT: Case = Case::new(
    "log-off.during-input",
    "BYE waits for a deck that is being read.",
    "the job is submitted and its listing is whole; then a close",
    |run| during_input(run, "BYE")?.await_close(run),
);

pub const BYE_DURING_OUTPUT: Case = Case::new(
    "log-off.during-output",
    "BYE waits for a listing that is being sent.",
    "the whole listing, and then a close",
    |run| {
        let mut user = User::log_on(run)?;
        let job = Job::printing(run, deck::numbered(MANY_CARDS));
        let (printer, conn, _) = super::transfers::stall_output(run, &mut user, &job, "")?;

        user.tell(run, "BYE");
        run.pause(QUIET);
        printer.read(run, conn)?.compare(&job)?;
        user.await_close(run)
    },
);

pub const FRESH: Case = Case::new(
    "session.fresh",
    "A session has none of the parameters or the socket of another, open or ended.",
    "SCHED does not connect to that socket, and a job goes round as ASCII lines",
    |run| {
        let mut first = User::log_on(run)?;
        let reader = Socket::reader(run, &first)?;
        first.offer(run, &reader)?;
        // A server without other parameters is still tested for the socket.
        let _ = change_parameters(run, &mut first);
        first.log_off(run)?;

        let mut second = User::log_on(run)?;
        match ensure_socket_forgotten(run, &mut second, &reader) {
            Ok(()) | Err(Stop::Skip(_)) => second.hang_up(run),
            failure => return failure,
        }

        let mut user = User::log_on(run)?;
        let login = run.other_login().unwrap_or_else(|_| run.login());
        if let Ok(mut other) = User::log_on_as(run, &login) {
            let _ = change_parameters(run, &mut other);
        }
        ensure_default_parameters(run, &mut user)
    },
);
