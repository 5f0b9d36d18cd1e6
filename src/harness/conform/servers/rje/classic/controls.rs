//! The transmission controls of RFC 360 and 407, and output that is cut off.
//!
//! To keep a transmission in progress, a case stops reading a large listing. A server may have
//! handed all of it to its own system by then, and cannot be blamed for what follows from that.
//! So what depends on the transmission being unfinished is a warning or a skip.

use foldhash::HashMap;
use rjescope_dissectors::reply::Meaning::*;
use rjescope_dissectors::rje::Integer;

use super::output::{cancel, ensure_not_lost};
use crate::harness::conform::servers::deck::{self, Job};
use crate::harness::conform::servers::rje::jobs::Submitted;
use crate::harness::conform::servers::rje::socket::{Output, Socket};
use crate::harness::conform::servers::rje::syntax::{UNKNOWN_JOB, unknown_job};
use crate::harness::conform::servers::rje::user::{User, declined, shown};
use crate::harness::conform::servers::rje::{MANY_CARDS, MOMENT, QUIET};
use crate::harness::conform::servers::{Case, Outcome, Run, ensure, skip};
use crate::job::CARD_COLUMNS;
use crate::transport::ConnId;

const MAY_DECLINE: &str = "203 and the effect; any refusal is a skip";

pub const RESTART_UNKNOWN: Case = Case::new(
    "control.restart-unknown",
    "RESTART of an unknown job is refused.",
    UNKNOWN_JOB,
    |run| unknown_job(run, "RESTART #"),
);

pub const RECOVER_UNKNOWN: Case = Case::new(
    "control.recover-unknown",
    "RECOVER of an unknown job is refused.",
    UNKNOWN_JOB,
    |run| unknown_job(run, "RECOVER #"),
);

pub const BACK_UNKNOWN: Case =
    Case::new("control.back-unknown", "BACK of an unknown job is refused.", UNKNOWN_JOB, |run| {
        unknown_job(run, "BACK #")
    });

pub const SKIP_UNKNOWN: Case =
    Case::new("control.skip-unknown", "SKIP of an unknown job is refused.", UNKNOWN_JOB, |run| {
        unknown_job(run, "SKIP #")
    });

pub const HOLD_UNKNOWN: Case =
    Case::new("control.hold-unknown", "HOLD of an unknown job is refused.", UNKNOWN_JOB, |run| {
        unknown_job(run, "HOLD #")
    });

pub const ABORT_UNKNOWN: Case =
    Case::new("control.abort-unknown", "ABORT of an unknown job is refused.", UNKNOWN_JOB, |run| {
        unknown_job(run, "ABORT #")
    });

/// Sends a control for output that the server keeps. Skips the case if it is refused.
fn control_kept(run: &mut Run<'_>, user: &mut User, verb: &str, kept: &Submitted) -> Outcome {
    let command = format!("{verb} {}", kept.id()?);
    let reply = user.insist(run, &command)?;
    if user.means(&reply, &[JobUnknown, NotPossibleNow]) {
        run.warn(format_args!("{command} to act on the output that is kept"), shown(&reply));
    }
    if user.is_refusal(&reply) { declined(&command, &reply) } else { Ok(()) }
}

pub const RESTART: Case = Case::new(
    "control.restart",
    "RESTART sends saved output again, which stays saved until ABORT discards it.",
    MAY_DECLINE,
    |run| {
        let mut user = User::log_on(run)?;
        let printer = Socket::printer(run, &user)?;
        let job = Job::small(run);
        let submitted = user.submit_with(run, &format!("(S){}", printer.pathname), &job)?;
        printer.expect(run, &job)?;

        for _ in 0..2 {
            run.pause(MOMENT);
            control_kept(run, &mut user, "RESTART", &submitted)?;
            printer.expect(run, &job)?;
        }
        control_kept(run, &mut user, "ABORT", &submitted)?;
        user.ensure_gone(run, &submitted, "after ABORT")
    },
);

pub const ABORT_HELD: Case = Case::new(
    "control.abort-held",
    "ABORT with a job discards its held output, and leaves an input in progress alone.",
    MAY_DECLINE,
    |run| {
        let mut user = User::log_on(run)?;
        let submitted = user.kept_job(run)?;
        let printer = user.print_to_socket(run)?;
        let job = Job::small(run);
        let reading = user.begin(run, &job)?;

        user.if_granted(run, &format!("ABORT {}", submitted.id()?))?;
        user.finish(run, reading)?;
        printer.expect(run, &job)?;
        user.ensure_gone(run, &submitted, "after ABORT")
    },
);

pub const INCONSISTENT: Case = Case::new(
    "control.inconsistent",
    "A control that does not suit the file's state is refused.",
    "any refusal, for output that is discarded and for a socket to which nothing is being sent",
    |run| {
        let mut user = User::log_on(run)?;
        let printer = Socket::printer(run, &user)?;
        let job = Job::small(run);
        let submitted = user.submit_with(run, "(D)", &job)?;
        user.let_finish(run, &submitted)?;
        run.pause(MOMENT);

        for command in
            [format!("RESTART {}", submitted.id()?), format!("HOLD @{}", printer.pathname)]
        {
            let reply = user.ask(run, &command)?;
            ensure(user.is_refusal(&reply), format_args!("a refusal of {command}"), shown(&reply))?;
        }
        Ok(())
    },
);

/// A large listing that is on its way to a printer that does not read.
struct Stalled {
    user: User,
    submitted: Submitted,
    printer: Socket,
    conn: ConnId,
}

impl Stalled {
    /// `disposition` is empty or `(S)`.
    fn start(run: &mut Run<'_>, disposition: &str) -> Outcome<Self> {
        let mut user = User::log_on(run)?;
        let printer = Socket::printer(run, &user)?;
        user.optional(run, &format!("OUT={disposition}{}", printer.pathname))?;

        let job = Job::printing(run, deck::numbered(MANY_CARDS));
        let mut reading = user.begin(run, &job)?;
        reading.end(run);
        let conn = printer.await_connection(run)?;
        run.dialogue.net.hold(conn, true);

        let submitted = user.finish(run, reading)?;
        run.pause(MOMENT);
        Ok(Self { user, submitted, printer, conn })
    }

    /// Sends `verb` for the job. Skips the case if it is refused.
    fn control(&mut self, run: &mut Run<'_>, verb: &str) -> Outcome {
        self.user.if_granted(run, &format!("{verb} {}", self.submitted.id()?)).map(drop)
    }

    /// Reads the rest of the transmission.
    fn rest(&self, run: &mut Run<'_>) -> Outcome<Output> {
        self.printer.read(run, self.conn)
    }

    /// Warns if all of the listing comes although `verb` has ended the transmission.
    fn expect_cut(&self, run: &mut Run<'_>, verb: &str) -> Outcome {
        if self.rest(run)?.compare(&self.submitted.job).is_ok() {
            run.warn(format_args!("{verb} to end the transmission"), "the whole listing");
        }
        Ok(())
    }
}

pub const HOLD: Case = Case::new(
    "control.hold",
    "HOLD ends a transmission and keeps the whole output.",
    MAY_DECLINE,
    |run| {
        let mut stalled = Stalled::start(run, "")?;
        stalled.control(run, "HOLD")?;
        stalled.expect_cut(run, "HOLD")?;

        let Stalled { mut user, submitted, printer, .. } = stalled;
        printer.expect_none(run, &submitted.job, "held output to stay at the server")?;
        user.reclaim(run, &submitted)
    },
);

pub const ABORT: Case = Case::new(
    "control.abort",
    "ABORT ends a transmission, which its destination may name, and discards even saved output.",
    MAY_DECLINE,
    |run| {
        let mut stalled = Stalled::start(run, "(S)")?;
        let reply = stalled.user.ask(run, &format!("ABORT @{}", stalled.printer.pathname))?;
        if stalled.user.is_refusal(&reply) {
            stalled.control(run, "ABORT")?;
            run.warn("ABORT @ to find the transmission that its job's id finds", shown(&reply));
        }

        stalled.expect_cut(run, "ABORT")?;
        stalled.user.ensure_gone(run, &stalled.submitted, "after ABORT")
    },
);

pub const RESTART_IN_PROGRESS: Case = Case::new(
    "control.restart-in-progress",
    "RESTART during a transmission sends the whole output on a new connection.",
    MAY_DECLINE,
    |run| {
        let mut stalled = Stalled::start(run, "")?;
        stalled.control(run, "RESTART")?;
        stalled.rest(run)?;
        stalled.printer.expect(run, &stalled.submitted.job).map(drop)
    },
);

/// Sends `verb` with a count during a transmission. Returns how often each card then comes.
fn move_output(run: &mut Run<'_>, verb: &str) -> Outcome<Vec<usize>> {
    let mut stalled = Stalled::start(run, "")?;
    stalled.control(run, &format!("{verb} {}", Integer::new(2, stalled.user.dialect)))?;

    // The server may go on over a new connection.
    let mut lines = stalled.rest(run)?.lines;
    if let Some(output) = stalled.printer.take(run, QUIET)? {
        lines.extend(output.lines);
    }

    // The cards between the first and the last fill all columns, and so end their lines.
    let data = &stalled.submitted.job.data;
    let mut counts: HashMap<&str, usize> =
        data[1..data.len() - 1].iter().map(|card| (card.as_str(), 0)).collect();
    for line in lines.iter().map(|line| line.trim_end()) {
        let card = line.get(line.len().saturating_sub(CARD_COLUMNS)..).unwrap_or_default();
        counts.entry(card).and_modify(|count| *count += 1);
    }

    if counts.values().all(|&count| count == 0) {
        return skip("the listing has more on its lines than the cards");
    }
    Ok(counts.into_values().collect())
}

pub const SKIP: Case = Case::new(
    "control.skip",
    "SKIP leaves out some of a transmission.",
    "a warning if all of it comes; any refusal is a skip",
    |run| {
        let counts = move_output(run, "SKIP")?;
        if counts.iter().min() == counts.iter().max() {
            run.warn("SKIP to leave out some cards", "every card");
        }
        Ok(())
    },
);

pub const BACK: Case = Case::new(
    "control.back",
    "BACK repeats some of a transmission, and leaves out nothing.",
    "a warning if not; any refusal is a skip",
    |run| {
        let counts = move_output(run, "BACK")?;
        if counts.contains(&0) {
            run.warn("every card, after BACK", "a listing that lacks some");
        } else if counts.iter().min() == counts.iter().max() {
            run.warn("BACK to repeat some cards", "each as often as the others");
        }
        Ok(())
    },
);

pub const CANCEL: Case = Case::new(
    "cancel.in-progress",
    "CANCEL ends a transmission, and discards the output.",
    "262 and the effect; a refusal as not implemented or for now is a skip",
    |run| {
        let mut stalled = Stalled::start(run, "(S)")?;
        cancel(run, &mut stalled.user, &stalled.submitted)?;
        stalled.expect_cut(run, "CANCEL")?;
        stalled.user.ensure_gone(run, &stalled.submitted, "after CANCEL")
    },
);

pub const CUT: Case = Case::new(
    "output.cut",
    "Output whose transmission is cut off is sent again from its start.",
    "it comes again, or CHANGE can send it; a warning if not",
    |run| {
        let Stalled { mut user, submitted, printer, conn } = Stalled::start(run, "")?;
        run.dialogue.net.abort(conn);

        if let Some(output) = printer.take(run, 3 * QUIET)? {
            return output.compare(&submitted.job);
        }
        printer.shut(run);
        run.implied(|run| ensure_not_lost(run, &mut user, &submitted))
    },
);

pub const CUT_SAVED: Case = Case::new(
    "output.cut-saved",
    "Output with (S) whose transmission is cut off is held.",
    "it does not come again, and CHANGE can send all of it",
    |run| {
        let Stalled { mut user, submitted, printer, conn } = Stalled::start(run, "(S)")?;
        run.dialogue.net.abort(conn);

        if let Some(again) = printer.accept(run, 3 * QUIET) {
            printer.read(run, again)?;
            run.warn("the output to be held for the user", "another transmission");
        }
        user.reclaim(run, &submitted)
    },
);
