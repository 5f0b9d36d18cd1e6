//! RFC 725's third model, in which decks and listings are files that the user moves by FTP.

use rjescope_dissectors::reply::Meaning::*;
use rjescope_dissectors::rje::replies;

use crate::harness::conform::servers::deck::Job;
use crate::harness::conform::servers::rje::user::{User, shown};
use crate::harness::conform::servers::{Case, Outcome, Run, ensure, fail, listing, skip};

/// What ends a pathname in a command.
const END_OF_NAME: char = '\0';
const NO_FILES: &str = "262 with a pathname; a refusal as not implemented is a skip";

/// Asks for a pathname with INPATH or OUTPATH. Skips the case if the server keeps no files.
fn allocate(run: &mut Run<'_>, user: &mut User, verb: &str) -> Outcome<String> {
    let reply = user.optional(run, verb)?;
    user.ensure_means(verb, &reply, &[PathnameAllocated])?;

    match replies::allocated(&reply.text).or(reply.text.split_whitespace().last()) {
        Some(name) => Ok(name.into()),
        None => fail("a pathname", shown(&reply)),
    }
}

pub const INPATH: Case =
    Case::new("files.inpath", "INPATH allocates a pathname for a deck.", NO_FILES, |run| {
        let mut user = User::log_on(run)?;
        allocate(run, &mut user, "INPATH").map(drop)
    });

pub const OUTPATH: Case =
    Case::new("files.outpath", "OUTPATH allocates a pathname for output.", NO_FILES, |run| {
        let mut user = User::log_on(run)?;
        allocate(run, &mut user, "OUTPATH").map(drop)
    });

pub const SCHEDULE_UNKNOWN: Case = Case::new(
    "files.schedule-unknown",
    "SCHED of a file that does not exist is refused.",
    "any refusal; one as not implemented is a skip",
    |run| {
        let mut user = User::log_on(run)?;
        let command = format!("SCHED NOSUCHFILE{END_OF_NAME}");
        let reply = user.ask(run, &command)?;
        user.skip_if_lacking(&command, &reply)?;
        ensure(user.is_refusal(&reply), "a refusal of SCHED", shown(&reply))
    },
);

/// Stores a small job in a new file by FTP. Returns it and the pathname.
fn store_deck(run: &mut Run<'_>, user: &mut User) -> Outcome<(Job, String)> {
    if run.target.ftp.server.is_none() {
        return skip(super::ftp_user::NO_SERVER);
    }
    let name = allocate(run, user, "INPATH")?;
    remove_afterwards(run, &name);

    let job = Job::small(run);
    super::ftp_user::transfer(run, &name, Some(&job.cards()))?;
    Ok((job, name))
}

fn remove_afterwards(run: &mut Run<'_>, name: &str) {
    let command = format!("DISCARD {name}{END_OF_NAME}");
    run.defer(move |run| User::log_on(run)?.ask(run, &command).map(drop));
}

pub const CYCLE: Case = Case::new(
    "files.cycle",
    "A deck that FTP has stored is submitted, and FTP retrieves its listing.",
    "the listing holds each card; a refusal to write output to a file is a skip",
    |run| {
        let mut user = User::log_on(run)?;
        let (job, name) = store_deck(run, &mut user)?;
        user.tell(run, &format!("SCHED {name}{END_OF_NAME}"));
        let submitted = user.await_submission(run, &job)?;
        user.let_finish(run, &submitted)?;

        let name = allocate(run, &mut user, "OUTPATH")?;
        remove_afterwards(run, &name);
        let command = format!("OUTPUT {} {name}{END_OF_NAME}", submitted.id()?);
        user.tell(run, &command);
        let reply = user.last_answer(run, &command, &[])?;
        user.skip_if_lacking(&command, &reply)?;
        user.ensure_accepted(&command, reply)?;

        listing::compare(&job.data, &super::ftp_user::transfer(run, &name, None)?)
    },
);

pub const DISCARD: Case = Case::new(
    "files.discard",
    "DISCARD destroys a file, as a command of its own and after SCHED's pathname.",
    "SCHED of that file is then refused; not implemented is a skip",
    |run| {
        let mut user = User::log_on(run)?;
        for by_sched in [true, false] {
            let (job, name) = store_deck(run, &mut user)?;
            if by_sched {
                user.tell(run, &format!("SCHED {name}{END_OF_NAME} DISCARD"));
                let submitted = user.await_submission(run, &job)?;
                user.let_finish(run, &submitted)?;
            } else {
                user.optional(run, &format!("DISCARD {name}{END_OF_NAME}"))?;
            }

            let reply = user.ask(run, &format!("SCHED {name}{END_OF_NAME}"))?;
            if !user.is_refusal(&reply) {
                user.note_accepted(run, &job, &reply)?;
                return fail("the file to be gone after DISCARD", shown(&reply));
            }
        }
        Ok(())
    },
);

pub const ISOLATION: Case = Case::new(
    "isolation.files",
    "A user cannot submit or destroy another's file.",
    "a warning only, since each server has its own rules of access",
    |run| {
        let other = run.other_login()?;
        let mut owner = User::log_on(run)?;
        let (job, name) = store_deck(run, &mut owner)?;

        let mut stranger = User::log_on_beside(run, &other)?;
        for verb in ["SCHED", "DISCARD"] {
            let reply = stranger.ask(run, &format!("{verb} {name}{END_OF_NAME}"))?;
            if stranger.means(&reply, &[JobAccepted]) {
                stranger.note_accepted(run, &job, &reply)?;
            }
            if !stranger.is_refusal(&reply) {
                run.warn(format_args!("a refusal of {verb} to {}", other.name), shown(&reply));
            }
        }
        Ok(())
    },
);
