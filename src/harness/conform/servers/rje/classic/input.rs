//! INPATH, INPUT and ABORT: where a deck comes from, and what becomes of one that breaks off.

use rjescope_dissectors::reply::Meaning::{self, *};
use rjescope_dissectors::rje::Dialect;

use super::steps::{INPUT_FAILURES, with_printer};
use crate::harness::conform::servers::deck::Job;
use crate::harness::conform::servers::rje::socket::Socket;
use crate::harness::conform::servers::rje::user::{User, shown};
use crate::harness::conform::servers::rje::{MOMENT, QUIET};
use crate::harness::conform::servers::{Case, Outcome, Run, ensure, fail, skip};

pub const IDENTITY: Case = Case::new(
    "input.identity",
    "INID and INPASS are accepted, and are used for nothing but FTP.",
    "200, and the session is still the user's; a refusal as not implemented is a skip",
    |run| only_for_ftp(run, ["INID=SOMEONE", "INPASS=SECRET"]),
);

/// Fails the case if `commands` change to whom a job belongs.
pub fn only_for_ftp(run: &mut Run<'_>, commands: [&str; 2]) -> Outcome {
    let mut user = User::log_on(run)?;
    for command in commands {
        user.optional(run, command)?;
    }

    let submitted = user.kept_job(run)?;
    user.log_off(run)?;
    User::log_on(run)?.ensure_kept(run, &submitted)
}

pub const NO_PATH: Case = Case::new(
    "input.no-path",
    "INPUT without a pathname is refused.",
    "360; another refusal is a warning",
    |run| {
        let mut user = User::log_on(run)?;
        user.accepted(run, "OUT=(D)")?;
        user.refused(run, "INPUT", &[NoInputPathname])
    },
);

/// Sends an INPUT that has to fail, in its answer or in later news. `fitting` says how.
pub fn expect_failure(run: &mut Run<'_>, user: &mut User, fitting: Meaning) -> Outcome {
    let mut reply = user.ask(run, "INPUT")?;
    if user.means(&reply, &[JobAccepted]) {
        let job = Job::small(run);
        user.note_accepted(run, &job, &reply)?;
    }

    if !user.is_refusal(&reply) {
        let expected = user.codes(&[fitting]);
        user.require(run, &expected, |user| user.has_news(INPUT_FAILURES))?;
        reply = user.await_news(run, INPUT_FAILURES)?;
    }
    user.ensure_refused(run, "INPUT", &reply, &[fitting])
}

pub const UNREACHABLE: Case = Case::new(
    "input.unreachable",
    "A socket on which nobody listens is reported, and the next INPUT works.",
    "442, at once or later; another refusal is a warning",
    |run| {
        let (mut user, printer) = with_printer(run)?;
        user.read_from_socket(run)?.shut(run);
        expect_failure(run, &mut user, InputSocketFailed)?;

        let job = Job::small(run);
        user.submit(run, &job)?;
        printer.expect(run, &job).map(drop)
    },
);

pub const PATH_IN_COMMAND: Case = Case::new(
    "input.path-in-command",
    "INPUT may name the source itself, which then replaces that of INPATH.",
    "this job and the next are read from the new socket",
    |run| {
        let (mut user, printer) = with_printer(run)?;
        user.read_from_socket(run)?.shut(run);
        let reader = Socket::reader(run, &user)?;

        let job = Job::small(run);
        let reading = user.begin_by(run, &format!("INPUT={}", reader.pathname), &reader, &job)?;
        user.finish(run, reading)?;
        printer.expect(run, &job)?;

        let next = Job::small(run);
        user.cycle(run, &reader, &printer, &next).map(drop)
    },
);

pub const PATH_IS_STORED: Case = Case::new(
    "input.path-is-stored",
    "INPATH only stores the source. The latest serves every INPUT that follows.",
    "no connection before INPUT, and then one for each",
    |run| {
        let (mut user, printer) = with_printer(run)?;
        user.read_from_socket(run)?.shut(run);
        let reader = user.read_from_socket(run)?;
        if reader.accept(run, MOMENT).is_some() {
            return fail("no connection before INPUT", format_args!("one to {reader}"));
        }

        let (first, second) = (Job::small(run), Job::small(run));
        user.cycle(run, &reader, &printer, &first)?;
        let output = user.cycle(run, &reader, &printer, &second)?;
        ensure(!output.is_of(&first), "only the second deck's cards", "the first deck's too")
    },
);

pub const SECOND_INPUT: Case = Case::new(
    "input.second",
    "A second INPUT does not harm a deck that is being read.",
    "it is refused or accepted, and the first job's listing is whole; else a warning",
    |run| {
        let (mut user, printer) = with_printer(run)?;
        let job = Job::small(run);
        let mut reading = user.begin(run, &job)?;

        let nobody = Socket::reader(run, &user)?;
        nobody.shut(run);
        user.tell(run, &format!("INPUT={}", nobody.pathname));
        user.wait(run, QUIET, User::has_answer)?;

        // The RFC does not say that the second may not take the place of the first.
        reading.end(run);
        run.implied(|run| printer.expect(run, &job).map(drop))
    },
);

pub const STACK: Case = Case::new(
    "input.stack",
    "A server that forms several jobs of one input file accepts and runs each.",
    "a listing for each job; a server that makes one job of the file is a skip",
    |run| {
        let (mut user, printer) = with_printer(run)?;
        let (first, second) = (Job::small(run), Job::small(run));
        let stack = Job { data: [first.data.clone(), second.cards()].concat(), ..first.clone() };

        let reading = user.begin(run, &stack)?;
        let accepted = user.finish(run, reading);
        if accepted.is_err() && user.has_news(&[JobFormatRefused]) {
            return skip("the server takes only one job in an input file");
        }
        accepted?;
        let mut outputs = printer.take_through(run, &first)?;

        let is_split = user.wait(run, QUIET, |user| user.has_news(&[JobAccepted]))?;
        let is_listed = outputs.iter().any(|output| output.is_of(&second));
        if is_split {
            user.await_acceptance(run, &second)?;
        }
        if !is_listed {
            match printer.take(run, run.target.timeout)? {
                Some(output) => outputs.push(output),
                None if is_split => return run.late("the listing of the second job"),
                None => run.warn("the second job's cards in a listing", "none"),
            }
        }
        if outputs.len() == 1 && !is_split {
            return skip("the server makes one job of an input file");
        }

        for job in [&first, &second] {
            match outputs.iter().find(|output| output.is_of(job)) {
                Some(output) => output.compare(job)?,
                None => return fail(format_args!("a listing of job {}", job.name), "none"),
            }
        }
        if !is_split {
            user.await_acceptance(run, &second)?;
        }
        Ok(())
    },
);

pub const SPLIT_CARD: Case = Case::new(
    "input.split-card",
    "A card, and the end of its line, may arrive in pieces.",
    "the listing holds each card unchanged",
    |run| {
        let (mut user, printer) = with_printer(run)?;
        let job = Job::small(run);
        let mut reading = user.begin(run, &job)?;

        reading.trickle(run);
        user.finish(run, reading)?;
        printer.expect(run, &job).map(drop)
    },
);

pub const LAST_LINE: Case = Case::new(
    "input.last-line",
    "The close ends the last card of a deck, if no CR LF does.",
    "a warning if the card is lost",
    |run| {
        let (mut user, printer) = with_printer(run)?;
        let job = Job::small(run);
        let mut reading = user.begin(run, &job)?;

        reading.rest = reading.rest.trim_ascii_end().to_vec();
        run.implied(|run| {
            user.finish(run, reading)?;
            printer.expect(run, &job).map(drop)
        })
    },
);

pub const EMPTY: Case = Case::new(
    "input.empty",
    "An input file without cards is reported, and the session goes on.",
    "461 or another failure; an acceptance, or silence, is a warning",
    |run| {
        let (mut user, printer) = with_printer(run)?;
        let nothing = Job { statements: Vec::new(), data: Vec::new(), ..Job::small(run) };
        user.begin(run, &nothing)?.end(run);

        run.implied(|run| {
            let reply = user.await_news(run, &[INPUT_FAILURES, &[JobAccepted]].concat())?;
            if user.is_refusal(&reply) {
                return Ok(());
            }
            user.note_accepted(run, &nothing, &reply)?;
            fail(user.codes(&[JobFormatRefused]), shown(&reply))
        })?;

        let job = Job::small(run);
        user.submit(run, &job)?;
        printer.expect(run, &job).map(drop)
    },
);

pub const BROKEN: Case = Case::new(
    "input.broken",
    "A deck whose connection is reset is reported, and is not run.",
    "460 or another failure, and no listing",
    |run| {
        let (mut user, printer) = with_printer(run)?;
        let job = Job::small(run);
        user.begin(run, &job)?.reset(run)?;

        let has_result = |user: &User| {
            user.has_news(INPUT_FAILURES) || user.has_news(&[JobAccepted, JobCompleted])
        };
        user.require(run, &user.codes(&[InputIncomplete, InputSocketFailed]), has_result)?;
        user.ensure_not_run(run, &job, &printer)
    },
);

pub const COMPLETION: Case = Case::new(
    "input.completion",
    "The user is told that a job is accepted, that it is being read, and that it has run.",
    "240, 260 and 261, in the dialect's order, with the same id",
    |run| {
        let mut user = User::log_on(run)?;
        let printer = Socket::printer(run, &user)?;
        let disposition = if user.dialect == Dialect::Rfc477 { &printer.pathname } else { "(H)" };

        let job = Job::small(run);
        let submitted = user.submit_with(run, disposition, &job)?;
        if user.dialect == Dialect::Rfc477 {
            user.await_news(run, &[InputStarted])?;
        }
        user.await_completion(run, &submitted)
    },
);

pub const ABORT_NOTHING: Case = Case::new(
    "abort.nothing",
    "ABORT with no input in progress is ignored.",
    "202, and held output stays; 201 is a warning",
    |run| {
        let mut user = User::log_on(run)?;
        let kept = user.kept_job(run)?;

        let reply = user.optional(run, "ABORT")?;
        run.implied(|_| user.ensure_means("ABORT", &reply, &[NothingToAbort]))?;
        user.ensure_kept(run, &kept)
    },
);

pub const ABORT_INPUT: Case = Case::new(
    "abort.input",
    "ABORT ends the input in progress, discards its cards and closes its connection.",
    "201, a close, and no listing",
    |run| {
        let (mut user, printer) = with_printer(run)?;
        let job = Job::small(run);
        let reading = user.begin(run, &job)?;
        run.pause(MOMENT);

        let reply = user.optional(run, "ABORT")?;
        user.ensure_means("ABORT", &reply, &[Aborted])?;
        reading.await_close(run)?;
        user.ensure_not_run(run, &job, &printer)
    },
);
