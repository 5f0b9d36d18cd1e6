//! OUT, CHANGE and CANCEL: where output goes, and what is kept or gone afterwards.

use std::time::Duration;

use rjescope_dissectors::reply::Meaning::*;
use rjescope_dissectors::rje::Dialect;
use rjescope_dissectors::transfer::Role;

use super::steps::with_printer;
use crate::harness::conform::servers::deck::Job;
use crate::harness::conform::servers::rje::QUIET;
use crate::harness::conform::servers::rje::jobs::Submitted;
use crate::harness::conform::servers::rje::socket::Socket;
use crate::harness::conform::servers::rje::syntax::{UNKNOWN_JOB, unknown_job};
use crate::harness::conform::servers::rje::user::{User, declined, shown};
use crate::harness::conform::servers::{Case, Outcome, Run, ensure, fail};

/// RFC 407's "several minutes", generously.
const RETRY_TIME: Duration = Duration::from_secs(15 * 60);

pub const IDENTITY: Case = Case::new(
    "output.identity",
    "OUTUSER and OUTPASS are accepted, and are used for nothing but FTP.",
    "200, and the session is still the user's; a refusal as not implemented is a skip",
    |run| super::input::only_for_ftp(run, ["OUTUSER=SOMEONE", "OUTPASS=SECRET"]),
);

pub const CYCLE: Case = Case::new(
    "output.cycle",
    "A job is accepted, completes, and its listing comes once to the named socket.",
    "the listing holds each card, and its connection closes; no 261 is a warning",
    |run| {
        let (mut user, printer) = with_printer(run)?;
        let job = Job::small(run);
        let submitted = user.submit(run, &job)?;

        printer.expect(run, &job)?;
        run.implied(|run| user.await_completion(run, &submitted))?;
        printer.expect_none(run, &job, "the listing to come only once")?;
        user.log_off(run)
    },
);

pub const AFTER_LOG_OFF: Case = Case::new(
    "output.after-log-off",
    "Output is delivered after its user has said BYE, or has closed the connection.",
    "the listing comes",
    |run| {
        for says_bye in [true, false] {
            let (mut user, printer) = with_printer(run)?;
            let job = Job::small(run);
            user.submit(run, &job)?;

            if says_bye {
                user.log_off(run)?;
            } else {
                user.hang_up(run);
            }
            printer.expect(run, &job)?;
        }
        Ok(())
    },
);

pub const SCOPE: Case = Case::new(
    "output.scope",
    "OUT holds for all jobs that follow it, and for none that came before.",
    "each listing comes to the printer that was named before its INPUT",
    |run| {
        let (mut user, first_printer) = with_printer(run)?;
        let jobs = [Job::small(run), Job::small(run), Job::small(run)];
        user.submit(run, &jobs[0])?;
        first_printer.expect(run, &jobs[0])?;

        // A server may refuse OUT while it reads a deck.
        let second_printer = Socket::printer(run, &user)?;
        let command = format!("OUT={}", second_printer.pathname);
        let reading = user.begin(run, &jobs[1])?;
        let reply = user.ask(run, &command)?;
        user.finish(run, reading)?;
        first_printer.expect(run, &jobs[1])?;

        if user.is_refusal(&reply) {
            user.accepted(run, &command)?;
        }
        user.submit(run, &jobs[2])?;
        second_printer.expect(run, &jobs[2]).map(drop)
    },
);

pub const JOB_AT_A_TIME: Case = Case::new(
    "output.job-at-a-time",
    "Each job's listing has a connection of its own.",
    "two listings, in either order",
    |run| {
        let (mut user, printer) = with_printer(run)?;
        let jobs = [Job::small(run), Job::small(run)];
        for job in &jobs {
            user.submit(run, job)?;
        }

        let mut outputs = printer.take_through(run, &jobs[0])?;
        if !outputs.iter().any(|output| output.is_of(&jobs[1])) {
            outputs.extend(printer.take_through(run, &jobs[1])?);
        }
        for (job, other) in [(&jobs[0], &jobs[1]), (&jobs[1], &jobs[0])] {
            let Some(output) = outputs.iter().find(|output| output.is_of(job)) else {
                return fail(format_args!("a listing of job {}", job.name), "none");
            };
            output.compare(job)?;
            ensure(!output.is_of(other), "one job on a connection", "both")?;
        }
        Ok(())
    },
);

/// Runs a small job with this `disposition`.
fn run_with(run: &mut Run<'_>, user: &mut User, disposition: &str) -> Outcome<Submitted> {
    let job = Job::small(run);
    let submitted = user.submit_with(run, disposition, &job)?;
    user.let_finish(run, &submitted)?;
    Ok(submitted)
}

pub const DEFAULT_HOLD: Case = Case::new(
    "output.default-hold",
    "Output for which no OUT was given is held.",
    "CHANGE can send it later",
    |run| {
        let mut user = User::log_on(run)?;
        let job = Job::small(run);
        let submitted = user.submit(run, &job)?;
        user.let_finish(run, &submitted)?;
        user.reclaim(run, &submitted)
    },
);

pub const HOLD: Case = Case::new(
    "output.hold",
    "(H) holds output: no OUT from before or after it sends it.",
    "nothing comes, and CHANGE can send it later",
    |run| {
        let (mut user, printer) = with_printer(run)?;
        let submitted = run_with(run, &mut user, "(H)")?;

        user.accepted(run, &format!("OUT={}", printer.pathname))?;
        printer.expect_none(run, &submitted.job, "held output to stay at the server")?;
        user.reclaim(run, &submitted)
    },
);

pub const DISCARD: Case = Case::new(
    "output.discard",
    "(D) discards output without sending it.",
    "nothing comes, and CHANGE cannot send it",
    |run| {
        let (mut user, printer) = with_printer(run)?;
        let submitted = run_with(run, &mut user, "(D)")?;

        printer.expect_none(run, &submitted.job, "discarded output not to be sent")?;
        user.ensure_gone(run, &submitted, "after (D)")
    },
);

pub const SAVE: Case = Case::new(
    "output.save",
    "(S) sends output once, and keeps it.",
    "the listing comes, and CHANGE can send it again",
    |run| {
        let mut user = User::log_on(run)?;
        let printer = Socket::printer(run, &user)?;
        let job = Job::small(run);
        let submitted = user.submit_with(run, &format!("(S){}", printer.pathname), &job)?;

        printer.expect(run, &job)?;
        printer.expect_none(run, &job, "saved output to come only once")?;
        user.reclaim(run, &submitted)
    },
);

pub const SENT_IS_GONE: Case = Case::new(
    "output.sent-is-gone",
    "Output that is sent without (S) is then discarded.",
    "CHANGE cannot send it again",
    |run| {
        let (mut user, printer) = with_printer(run)?;
        let job = Job::small(run);
        let submitted = user.submit(run, &job)?;
        printer.expect(run, &job)?;
        ensure_gone_after_delivery(run, &mut user, &submitted)
    },
);

/// A server may not have seen our close yet, and start over for CHANGE. So it gets a second chance.
fn ensure_gone_after_delivery(run: &mut Run<'_>, user: &mut User, sent: &Submitted) -> Outcome {
    run.pause(QUIET);
    user.ensure_gone(run, sent, "after its delivery").or_else(|_| {
        run.pause(5 * QUIET);
        user.ensure_gone(run, sent, "after its delivery")
    })
}

/// Runs a job whose printer refuses the connection, once `close` has closed it.
fn refused_job(
    run: &mut Run<'_>,
    close: fn(&Socket, &mut Run<'_>),
) -> Outcome<(User, Socket, Submitted)> {
    let (mut user, printer) = with_printer(run)?;
    close(&printer, run);

    let job = Job::small(run);
    let submitted = user.submit(run, &job)?;
    user.let_finish(run, &submitted)?;
    Ok((user, printer, submitted))
}

pub const UNREACHABLE: Case = Case::new(
    "output.unreachable",
    "A printer on which nobody listens is reported.",
    "445; silence is a warning, since the server may just try again",
    |run| {
        let (mut user, ..) = refused_job(run, Socket::shut)?;
        let fitting: &[_] = match user.dialect {
            Dialect::Rfc477 => &[OutputSocketFailed, InputSocketFailed, OutputDiscarded],
            _ => &[OutputSocketFailed],
        };
        run.implied(|run| user.await_news(run, fitting).map(drop))
    },
);

/// Fails the case unless output whose delivery has failed is still there. A server that waits to
/// try again may refuse CHANGE meanwhile, which cannot be told from a loss and so is a warning.
pub fn ensure_not_lost(run: &mut Run<'_>, user: &mut User, submitted: &Submitted) -> Outcome {
    let printer = Socket::printer(run, user)?;
    let command = format!("CHANGE {}={}", submitted.id()?, printer.pathname);
    let reply = user.insist(run, &command)?;
    user.skip_if_lacking(&command, &reply)?;

    let expected = "output that was not delivered to be kept, and CHANGE to send it";
    if user.means(&reply, &[NotPossibleNow, OutOfOrder]) {
        run.warn(expected, shown(&reply));
        return Ok(());
    }
    ensure(!user.is_refusal(&reply), expected, shown(&reply))?;

    // The new place may be tried only when the server's wait is over.
    match printer.take(run, run.target.timeout)? {
        Some(output) => output.compare(&submitted.job),
        None => run.implied(|run| run.late(expected)),
    }
}

pub const REFUSED_IS_KEPT: Case = Case::new(
    "output.refused-is-kept",
    "Output whose printer refuses the connection is kept.",
    "CHANGE can send it elsewhere; a refusal for now is a warning",
    |run| {
        let (mut user, _, submitted) = refused_job(run, Socket::shut)?;
        user.wait(run, QUIET, |user| user.has_news(&[OutputSocketFailed]))?;
        ensure_not_lost(run, &mut user, &submitted)
    },
);

pub const RETRY: Case = Case::new(
    "output.retry",
    "A printer that has refused the connection is tried again after several minutes.",
    "the listing comes within 15 minutes",
    |run| {
        let (mut user, printer, submitted) = refused_job(run, Socket::stop_listening)?;
        user.wait(run, run.target.timeout, |user| user.has_news(&[OutputSocketFailed]))?;

        let printer = Socket::at(run, &user, Role::Print, printer.listener.address.port())?;
        user.log_off(run)?;
        match printer.take(run, RETRY_TIME)? {
            Some(output) => output.compare(&submitted.job),
            None => fail("another try", format_args!("none in {RETRY_TIME:?}")),
        }
    },
)
.slow();

pub const CHANGE: Case = Case::new(
    "output.change",
    "CHANGE sends held output to a new place, and then discards it.",
    "the listing comes once",
    |run| {
        let mut user = User::log_on(run)?;
        let submitted = user.kept_job(run)?;
        user.reclaim(run, &submitted)?;
        ensure_gone_after_delivery(run, &mut user, &submitted)
    },
);

pub const CHANGE_EARLY: Case = Case::new(
    "output.change-early",
    "CHANGE works as soon as the job is accepted.",
    "the listing comes to the new place; a refusal for now is a skip",
    |run| {
        let mut user = User::log_on(run)?;
        let printer = Socket::printer(run, &user)?;
        let job = Job::small(run);
        let submitted = user.submit_with(run, "(H)", &job)?;

        user.if_granted(run, &format!("CHANGE {}={}", submitted.id()?, printer.pathname))?;
        printer.expect(run, &job).map(drop)
    },
);

pub const CHANGE_DISPOSITIONS: Case = Case::new(
    "output.change-dispositions",
    "CHANGE takes each disposition of OUT, and acts only on its own job.",
    "(H) and (S) keep the output, (D) discards it, and another job is still held",
    |run| {
        let mut user = User::log_on(run)?;
        let printer = Socket::printer(run, &user)?;
        let submitted = user.kept_job(run)?;
        let id = submitted.id()?;

        user.optional(run, &format!("CHANGE {id}=(H)"))?;
        user.accepted(run, &format!("CHANGE {id} = (S){}", printer.pathname))?;
        printer.expect(run, &submitted.job)?;

        // No OUT comes before this job, so it shows whether CHANGE has replaced the last.
        let job = Job::small(run);
        let other = user.submit(run, &job)?;
        user.let_finish(run, &other)?;
        printer.expect_none(run, &job, "CHANGE to leave the next job held")?;

        let command = format!("CHANGE {id}=(D)");
        let reply = user.insist(run, &command)?;
        user.ensure_accepted(&command, reply)?;
        user.ensure_gone(run, &submitted, "after CHANGE to (D)")?;
        user.reclaim(run, &other)
    },
);

pub const CHANGE_UNKNOWN: Case = Case::new(
    "output.change-unknown",
    "CHANGE of an unknown job is refused.",
    UNKNOWN_JOB,
    |run| unknown_job(run, "CHANGE #=(D)"),
);

pub const STATUS_UNKNOWN: Case =
    Case::new("status.unknown", "STATUS of an unknown job is refused.", UNKNOWN_JOB, |run| {
        unknown_job(run, "STATUS #")
    });

pub const CANCEL: Case = Case::new(
    "cancel.job",
    "CANCEL discards a job's output, and no other job's.",
    "262, and CHANGE cannot send it; a refusal as not implemented or for now is a skip",
    |run| {
        let mut user = User::log_on(run)?;
        let submitted = user.kept_job(run)?;
        let other = user.kept_job(run)?;

        cancel(run, &mut user, &submitted)?;
        user.ensure_gone(run, &submitted, "after CANCEL")?;
        user.reclaim(run, &other)
    },
);

pub const CANCEL_EARLY: Case = Case::new(
    "cancel.early",
    "A job that is cancelled as soon as it is accepted leaves no output.",
    "262, and CHANGE cannot send any; a refusal as not implemented or for now is a skip",
    |run| {
        let mut user = User::log_on(run)?;
        let job = Job::small(run);
        let submitted = user.submit_with(run, "(H)", &job)?;
        cancel(run, &mut user, &submitted)?;

        // A job that came later shows that this one has had the time to run.
        let later = user.kept_job(run)?;
        if later.id()? == submitted.id()? {
            return Ok(());
        }
        user.ensure_gone(run, &submitted, "after CANCEL")
    },
);

/// Skips the case if the server does not cancel the job, though it knows it.
pub fn cancel(run: &mut Run<'_>, user: &mut User, submitted: &Submitted) -> Outcome {
    let command = format!("CANCEL {}", submitted.id()?);
    let reply = user.ask(run, &command)?;
    if user.means(&reply, &[NotPossibleNow, OutOfOrder]) {
        return declined(&command, &reply);
    }
    user.skip_if_lacking(&command, &reply)?;
    user.ensure_accepted(&command, reply).map(drop)
}
