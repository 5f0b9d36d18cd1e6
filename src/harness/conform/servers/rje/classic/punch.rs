//! A job's second output file, the punched cards.
//!
//! Only RFC 477 names that file. For the others the tester gives its name, or a case tries those
//! that servers are known to have. What rests on such a guess is a warning.

use rjescope_dissectors::rje::Dialect;
use rjescope_dissectors::transfer::Role;

use super::output::cancel;
use super::steps::with_printer;
use crate::harness::conform::servers::deck::{self, Job};
use crate::harness::conform::servers::rje::QUIET;
use crate::harness::conform::servers::rje::jobs::Submitted;
use crate::harness::conform::servers::rje::socket::{Output, Socket, read_as_bytes};
use crate::harness::conform::servers::rje::user::User;
use crate::harness::conform::servers::{Case, Outcome, Run, Setting, Stop, ensure, listing, skip};
use crate::peer::dialogue::Next;

/// The names that servers are known to have for the punch output.
const PUNCH_NAMES: [&str; 3] = ["B", "PUNCH", "PUNCHER"];

fn new_punch(run: &mut Run<'_>, user: &User) -> Outcome<Socket> {
    Socket::with_attributes(run, user, Role::Punch, "T")
}

/// A job that punches three cards, of which the first is its own.
fn small_job(run: &Run<'_>) -> Job {
    Job::punching(run, Job::small(run).data)
}

/// Names `punch` for the punch output. Returns the server's name for it, and whether that is sure.
fn name_punch(run: &mut Run<'_>, user: &mut User, punch: &Socket) -> Outcome<(String, bool)> {
    let given = match user.dialect {
        Dialect::Rfc477 => Some(PUNCH_NAMES[0]),
        _ => run.target.setting(Setting::Punch),
    };

    if let Some(name) = given {
        user.accepted(run, &format!("OUT {name}={}", punch.pathname))?;
        return Ok((name.into(), true));
    }
    for name in PUNCH_NAMES {
        let reply = user.ask(run, &format!("OUT {name}={}", punch.pathname))?;
        if !user.is_refusal(&reply) {
            return Ok((name.into(), false));
        }
    }
    skip("it needs the server's name for the punch output: give --set punch=NAME")
}

/// Learns the server's name for the punch output, in a session of its own.
fn learn_name(run: &mut Run<'_>) -> Outcome<String> {
    let mut user = User::log_on(run)?;
    let punch = new_punch(run, &user)?;
    let named = name_punch(run, &mut user, &punch);

    user.log_off(run)?;
    named.map(|(name, _)| name)
}

/// Takes a listing. Returns the punch output if that has come first, since a server may send one
/// file at a time, in either order.
fn take_listing(run: &mut Run<'_>, printer: &Socket, punch: &Socket) -> Outcome<Option<Output>> {
    let listeners = [printer.listener, punch.listener];
    let Some(Next::Accepted(at, conn)) = run.dialogue.poll_during(&[], &listeners, run.timeout())
    else {
        return run.late(format_args!("a connection to {printer}"));
    };

    let conn = read_as_bytes(run, conn);
    if at == printer.listener {
        return printer.read(run, conn).map(|_| None);
    }

    let cards = punch.read(run, conn)?;
    let conn = printer.await_connection(run)?;
    printer.read(run, conn)?;
    Ok(Some(cards))
}

pub const DESTINATION: Case = Case::new(
    "output.punch",
    "Each output file has its own destination: the cards go to the punch.",
    "both come, in either order; no cards are a warning, unless the RFC or --set names the file",
    |run| {
        let (mut user, printer) = with_printer(run)?;
        let punch = new_punch(run, &user)?;
        let (name, is_sure) = name_punch(run, &mut user, &punch)?;

        let job = Job::punching(run, deck::blank_cards());
        user.submit(run, &job)?;
        let cards = match take_listing(run, &printer, &punch)? {
            Some(cards) if cards.is_of(&job) => cards.compare(&job).map(|()| cards),
            _ => punch.expect(run, &job),
        };

        match cards {
            Ok(cards) => run.implied(|_| listing::compare_punched(&job.data, &cards.lines)),
            Err(Stop::Fail { expected, got }) if !is_sure => {
                let advice =
                    format!("{got}. If the file is not called {name}, give --set punch=NAME");
                run.warn(expected, advice);
                Ok(())
            }
            Err(stop) => Err(stop),
        }
    },
);

/// Warns unless CHANGE can send the output file `name`, with the job's cards.
fn expect_held(run: &mut Run<'_>, user: &mut User, submitted: &Submitted, name: &str) -> Outcome {
    let punch = new_punch(run, user)?;
    let id = submitted.id()?;

    run.implied(|run| {
        if user.dialect == Dialect::Rfc407 {
            user.optional(run, &format!("STATUS {id} {name}"))?;
        }
        user.optional(run, &format!("CHANGE {id} {name}={}", punch.pathname))?;
        punch.expect(run, &submitted.job).map(drop)
    })
}

pub const HELD: Case = Case::new(
    "output.punch-held",
    "An output file that no OUT has named is held, whatever becomes of the listing.",
    "CHANGE sends the cards; a warning if not, since a site names its files",
    |run| {
        let name = learn_name(run)?;

        let mut user = User::log_on(run)?;
        let job = small_job(run);
        let submitted = user.submit_with(run, "(D)", &job)?;
        user.let_finish(run, &submitted)?;
        expect_held(run, &mut user, &submitted, &name)
    },
);

/// Fails the case if `output` is the punched deck of `job`. A listing may show the same cards, but
/// has more than those.
fn ensure_is_listing(output: &Output, job: &Job) -> Outcome {
    // A printer may have taken the first column for a carriage control.
    let has_cards = job.data.iter().all(|card| listing::mentions(&output.lines, &card[1..]));
    let length = output.lines.iter().filter(|line| !line.trim().is_empty()).count();

    let is_deck = has_cards && length == job.data.len();
    ensure(!is_deck, "the punch output to be held", "its cards at the printer")
}

pub const NOT_PRINTED: Case = Case::new(
    "output.punch-not-printed",
    "OUT without a file's name is only for the listing: the cards do not go to that printer.",
    "only the listing comes; a warning unless CHANGE can then send the cards",
    |run| {
        let name = learn_name(run);

        let (mut user, printer) = with_printer(run)?;
        let job = small_job(run);
        let submitted = user.submit(run, &job)?;
        let conn = printer.await_connection(run)?;
        ensure_is_listing(&printer.read(run, conn)?, &job)?;

        // The listing of a later job shows that the cards have had the time to come.
        let later = Job::small(run);
        user.submit(run, &later)?;
        for output in printer.take_through(run, &later)? {
            ensure_is_listing(&output, &job)?;
        }

        match name {
            Ok(name) => expect_held(run, &mut user, &submitted, &name),
            Err(_) => Ok(()),
        }
    },
);

pub const CANCEL: Case = Case::new(
    "cancel.punch",
    "CANCEL discards all output of a job, and not only its listing.",
    "CHANGE cannot send the cards; a refusal of CANCEL as not implemented or for now is a skip",
    |run| {
        let name = learn_name(run)?;

        let mut user = User::log_on(run)?;
        let job = small_job(run);
        let submitted = user.submit_with(run, "(H)", &job)?;
        user.let_finish(run, &submitted)?;
        cancel(run, &mut user, &submitted)?;
        run.pause(QUIET);

        let punch = new_punch(run, &user)?;
        let command = format!("CHANGE {} {name}={}", submitted.id()?, punch.pathname);
        let reply = user.ask(run, &command)?;
        if user.is_refusal(&reply) {
            return Ok(());
        }

        // A job that came later shows that the cards have had the time to come.
        user.kept_job(run)?;
        punch.expect_none(run, &job, "the punch output to be gone after CANCEL")
    },
);
