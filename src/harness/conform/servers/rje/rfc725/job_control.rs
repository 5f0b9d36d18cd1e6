//! RFC 725's commands on jobs that have been submitted, and the commands for people.

use rjescope_dissectors::reply::Meaning::*;
use rjescope_dissectors::rje::replies;

use crate::harness::conform::servers::deck::Job;
use crate::harness::conform::servers::rje::jobs::{NO_JOB, Submitted};
use crate::harness::conform::servers::rje::syntax::{UNKNOWN_JOB, unknown_job};
use crate::harness::conform::servers::rje::user::{User, declined, shown};
use crate::harness::conform::servers::{Case, Outcome, Run, ensure, quoted};
use crate::peer::dialogue::Reply;

const MAY_LACK: &str = "a positive reply; a refusal as not implemented is a skip";

pub const STATUS_UNKNOWN: Case = Case::new(
    "status.unknown",
    "STATUS of an unknown job tells of none.",
    "a refusal, or the status of a user of that name; not implemented is a skip",
    |run| {
        let mut user = User::log_on(run)?;
        let reply = user.ask(run, &format!("STATUS {NO_JOB}"))?;
        user.skip_if_lacking("STATUS", &reply)?;

        // The row has no code for an unknown job, so a status reply may say so in words.
        if user.means(&reply, &[JobStatus]) {
            run.warn(format_args!("a refusal of STATUS {NO_JOB}"), shown(&reply));
        }
        Ok(())
    },
);

fn names(reply: &Reply, submitted: &Submitted) -> Outcome<bool> {
    let id = submitted.id()?;
    let mut words = replies::words(&reply.text);
    Ok(words.any(|word| word.eq_ignore_ascii_case(id)))
}

pub const STATUS_USER: Case = Case::new(
    "status.user",
    "STATUS with the user's name tells of all that user's jobs, and of no other's.",
    "a warning if the reply lacks one or has another's; any refusal is a skip",
    |run| {
        let mut earlier = User::log_on(run)?;
        let first = earlier.kept_job(run)?;
        earlier.log_off(run)?;

        let mut user = User::log_on(run)?;
        let second = user.kept_job(run)?;
        let reply = user.if_granted(run, &format!("STATUS {}", user.login.name))?;
        for submitted in [&first, &second] {
            if !names(&reply, submitted)? {
                run.warn(
                    format_args!("job {} in the status", submitted.id()?),
                    quoted(&reply.text),
                );
            }
        }

        let Ok(other) = run.other_login() else { return Ok(()) };
        let owner = user.login.name.clone();
        user.log_off(run)?;

        let mut stranger = User::log_on_as(run, &other)?;
        for name in [&other.name, &owner] {
            let reply = stranger.ask(run, &format!("STATUS {name}"))?;
            if !stranger.is_refusal(&reply) && names(&reply, &first)? && names(&reply, &second)? {
                let expected = format!("no job of {owner} in a status for {}", other.name);
                run.warn(expected, quoted(&reply.text));
            }
        }
        Ok(())
    },
);

/// Skips the case if the server does not cancel the job, though it may know it.
fn cancel(run: &mut Run<'_>, user: &mut User, submitted: &Submitted) -> Outcome {
    let command = format!("CANCEL {}", submitted.id()?);
    let reply = user.ask(run, &command)?;
    if !user.is_refusal(&reply) {
        return Ok(());
    }

    // A job that has completed has left the job stream, which is what CANCEL acts on.
    user.let_finish(run, submitted)?;
    user.expect_inline(run, submitted, "")?;
    declined(&command, &reply)
}

pub const CANCEL: Case = Case::new(
    "cancel.job",
    "A cancelled job has no output, and another job still has.",
    "263; a warning if a job that had completed keeps its output; any refusal is a skip",
    |run| {
        let mut user = User::log_on(run)?;
        let submitted = user.kept_job(run)?;
        let other = user.kept_job(run)?;

        cancel(run, &mut user, &submitted)?;
        run.implied(|run| user.ensure_discarded(run, &submitted, "after CANCEL"))?;
        user.expect_inline(run, &other, "DISCARD")
    },
);

pub const CANCEL_EARLY: Case = Case::new(
    "cancel.early",
    "A job that is cancelled before it has completed does not complete.",
    "263, and no listing; any refusal is a skip",
    |run| {
        let mut user = User::log_on(run)?;
        let job = Job::small(run);
        let submitted = user.schedule(run, &job)?;
        cancel(run, &mut user, &submitted)?;
        let had_completed = user.has_completed(&submitted);

        // A job that came later shows that this one has had the time to run.
        let later = user.kept_job(run)?;
        if had_completed || later.id()? == submitted.id()? {
            return Ok(());
        }
        user.ensure_discarded(run, &submitted, "after CANCEL")
    },
);

pub const DISCARD: Case = Case::new(
    "discard.output",
    "DISCARD destroys a job's output, and no other job's.",
    "250, and OUTPUT has none; any refusal is a skip, since a site names its files",
    |run| {
        let mut user = User::log_on(run)?;
        let submitted = user.kept_job(run)?;
        let other = user.kept_job(run)?;

        user.if_granted(run, &format!("DISCARD {}", submitted.id()?))?;
        user.ensure_discarded(run, &submitted, "after DISCARD")?;
        user.expect_inline(run, &other, "DISCARD")
    },
);

pub const DISCARD_UNKNOWN: Case = Case::new(
    "discard.unknown",
    "DISCARD of a file that does not exist is refused.",
    UNKNOWN_JOB,
    |run| unknown_job(run, "DISCARD #"),
);

pub const HELP: Case = Case::new("help.list", "HELP gives help.", MAY_LACK, |run| {
    User::log_on(run)?.optional(run, "HELP").map(drop)
});

pub const SITE_UNKNOWN: Case = Case::new(
    "site.unknown",
    "A SITE parameter that the site does not know is refused.",
    "any refusal, or 202",
    |run| {
        let mut user = User::log_on(run)?;
        let reply = user.ask(run, "SITE FROBNICATE")?;
        let is_declined = user.is_refusal(&reply) || user.means(&reply, &[Superfluous]);
        run.implied(|_| ensure(is_declined, "a refusal of SITE FROBNICATE", shown(&reply)))
    },
);

pub const MEASURE: Case = Case::new(
    "measure.job",
    "MEASURE tells of a job, of the session and of the server.",
    "a positive reply; any refusal is a skip, since the RFC does not define the command",
    |run| {
        let mut user = User::log_on(run)?;
        let submitted = user.kept_job(run)?;
        for operand in [&format!("JOB {}", submitted.id()?), "SESSION", "GLOBAL"] {
            user.if_granted(run, &format!("MEASURE {operand}"))?;
        }
        Ok(())
    },
);
