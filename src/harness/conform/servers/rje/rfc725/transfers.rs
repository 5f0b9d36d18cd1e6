//! The life of RFC 725's data connections: INDEF and OUTDEF, ABORT, and transfers that fail.

use rjescope_dissectors::reply::Meaning::*;
use rjescope_dissectors::transfer::Role;

use super::data::{agree, round_trip, socket};
use crate::harness::conform::servers::deck::{self, Job};
use crate::harness::conform::servers::rje::jobs::{Reading, Submitted};
use crate::harness::conform::servers::rje::socket::{Socket, read_as_bytes};
use crate::harness::conform::servers::rje::user::{User, shown};
use crate::harness::conform::servers::rje::{MANY_CARDS, MOMENT, QUIET};
use crate::harness::conform::servers::{Case, Outcome, Run, ensure, fail, skip};
use crate::transport::ConnId;

pub const UNREACHABLE: Case = Case::new(
    "data.unreachable",
    "A socket on which nobody listens is reported, and the next SCHED works.",
    "425; another refusal is a warning; not implemented is a skip",
    |run| {
        let mut user = User::log_on(run)?;
        let reader = Socket::reader(run, &user)?;
        reader.shut(run);
        user.offer(run, &reader)?;

        user.tell(run, "SCHED");
        let reply = user.last_answer(run, "SCHED", &[])?;
        user.skip_if_lacking("SCHED", &reply)?;
        user.ensure_refused(run, "SCHED", &reply, &[DataConnectionFailed])?;

        let job = Job::small(run);
        round_trip(run, &mut user, Default::default(), &job).map(drop)
    },
);

/// Runs a small job whose deck comes on a data connection, so that its output goes on one too.
fn finished_job(run: &mut Run<'_>, user: &mut User, job: &Job) -> Outcome<Submitted> {
    let reader = Socket::reader(run, user)?;
    let reading = user.begin_deck(run, &reader, job)?;
    user.finish_deck(run, reading)
}

pub const KEEPS: Case = Case::new(
    "data.keeps",
    "OUTPUT keeps the listing, unless DISCARD follows it.",
    "it comes twice, and after DISCARD no more; not implemented is a skip",
    |run| {
        let mut user = User::log_on(run)?;
        let printer = Socket::printer(run, &user)?;
        let job = Job::small(run);
        let submitted = finished_job(run, &mut user, &job)?;

        user.expect_at(run, &printer, &submitted, "")?;
        user.expect_at(run, &printer, &submitted, "DISCARD")?;
        user.ensure_discarded(run, &submitted, "after OUTPUT with DISCARD")
    },
);

pub const REFUSED_IS_KEPT: Case = Case::new(
    "data.refused-is-kept",
    "A printer on which nobody listens is reported, and DISCARD then destroys nothing.",
    "425, and the listing can be had; not implemented is a skip",
    |run| {
        let mut user = User::log_on(run)?;
        let job = Job::small(run);
        let submitted = finished_job(run, &mut user, &job)?;
        let nobody = Socket::printer(run, &user)?;
        nobody.shut(run);
        user.offer(run, &nobody)?;

        let command = format!("OUTPUT {} DISCARD", submitted.id()?);
        user.tell(run, &command);
        let reply = user.last_answer(run, &command, &[])?;
        user.ensure_refused(run, &command, &reply, &[DataConnectionFailed])?;

        let printer = Socket::printer(run, &user)?;
        user.expect_at(run, &printer, &submitted, "DISCARD").map(drop)
    },
);

/// Runs `job`, and has its listing start to a printer that does not read. `option` may be DISCARD.
pub fn stall_output(
    run: &mut Run<'_>,
    user: &mut User,
    job: &Job,
    option: &str,
) -> Outcome<(Socket, ConnId, Submitted)> {
    let submitted = finished_job(run, user, job)?;
    let printer = Socket::printer(run, user)?;
    user.offer(run, &printer)?;

    let command = format!("OUTPUT {} {option}", submitted.id()?);
    let conn = user.connection_for(run, command.trim_end(), &printer)?;
    run.dialogue.net.hold(conn, true);
    Ok((printer, conn, submitted))
}

pub const CUT_IS_KEPT: Case = Case::new(
    "data.cut-is-kept",
    "A listing whose transfer breaks off is reported, and DISCARD then destroys nothing.",
    "426, and the listing can be had; 226 is a skip, since the server may not have seen the cut",
    |run| {
        let mut user = User::log_on(run)?;
        let job = Job::printing(run, deck::numbered(MANY_CARDS));
        let (printer, conn, submitted) = stall_output(run, &mut user, &job, "DISCARD")?;
        run.dialogue.net.abort(conn);

        let reply = user.last_answer(run, "OUTPUT", &[])?;
        if !user.is_refusal(&reply) {
            return skip("the server had sent all before the cut");
        }
        user.expect_at(run, &printer, &submitted, "DISCARD").map(drop)
    },
);

pub const DEAD_PRINTER: Case = Case::new(
    "data.dead-printer",
    "A listing is not called sent, or discarded, when its connection was reset before OUTPUT.",
    "a refusal or a new connection, and the listing can be had; a warning if not",
    |run| {
        let mut user = User::log_on(run)?;
        let job = Job::small(run);
        let submitted = finished_job(run, &mut user, &job)?;
        let (printer, Some(conn)) = define_output(run, &mut user, &submitted)? else {
            return skip("the server connects only for OUTPUT");
        };
        printer.stop_listening(run);
        run.dialogue.net.abort(conn);
        printer.reserve(run);
        run.pause(MOMENT);

        let command = format!("OUTPUT {} DISCARD", submitted.id()?);
        user.tell(run, &command);
        let reply = user.last_answer(run, &command, &[])?;
        if !user.is_refusal(&reply) {
            run.warn(user.codes(&[DataConnectionFailed, TransferBroken]), shown(&reply));
            return Ok(());
        }
        user.expect_inline(run, &submitted, "DISCARD")
    },
);

/// Sends INDEF or OUTDEF for `socket`. Returns the connection, if the answer says that it is open.
///
/// The RFC does not define the operands, so any refusal is a skip.
fn define(
    run: &mut Run<'_>,
    user: &mut User,
    start: &str,
    socket: &Socket,
) -> Outcome<Option<ConnId>> {
    let host = user.own_host(run).map(|host| format!("{host}, ")).unwrap_or_default();
    let reply = user.if_granted(run, &format!("{start} {host}{}", socket.pathname))?;

    if user.means(&reply, &[DataConnectionOpen]) {
        return socket.await_connection(run).map(Some);
    }
    Ok(socket.accept(run, MOMENT))
}

fn define_output(
    run: &mut Run<'_>,
    user: &mut User,
    submitted: &Submitted,
) -> Outcome<(Socket, Option<ConnId>)> {
    let printer = Socket::printer(run, user)?;
    let conn = define(run, user, &format!("OUTDEF {}", submitted.id()?), &printer)?;
    Ok((printer, conn))
}

/// Sends OUTPUT for a listing that OUTDEF has directed to `printer`, where `open` may be connected.
fn output_as_defined(
    run: &mut Run<'_>,
    user: &mut User,
    submitted: &Submitted,
    (printer, open): (Socket, Option<ConnId>),
) -> Outcome {
    let command = format!("OUTPUT {}", submitted.id()?);
    user.tell(run, &command);

    // The server may have given up the open connection, and make another.
    let first = open.map(|conn| printer.read(run, conn)).transpose()?;
    let output = match first.filter(|output| !output.bytes.is_empty()) {
        Some(output) => output,
        None => {
            let expected = format!("the listing at {printer}, which OUTDEF has named");
            let Some(conn) = user.await_connection(run, printer.listener, &expected)? else {
                return fail(expected, shown(&user.last_answer(run, &command, &[])?));
            };
            let conn = read_as_bytes(run, conn);
            printer.read(run, conn)?
        }
    };

    output.compare(&submitted.job)?;
    let reply = user.last_answer(run, &command, &[])?;
    user.ensure_accepted(&command, reply).map(drop)
}

pub const DEFINE_OUTPUT: Case = Case::new(
    "data.define-output",
    "OUTDEF names the socket for one job's listing, which starts only with OUTPUT.",
    "each listing comes to its own socket; any refusal of OUTDEF is a skip",
    |run| {
        let mut user = User::log_on(run)?;
        let first = user.kept_job(run)?;
        let second = user.kept_job(run)?;

        let first_place = define_output(run, &mut user, &first)?;
        if let Some(conn) = first_place.1
            && run.receive_during(conn, run.wait(QUIET)).is_some()
        {
            return fail("the connection of OUTDEF to stay open and idle", "data, or its close");
        }

        let second_place = define_output(run, &mut user, &second)?;
        output_as_defined(run, &mut user, &first, first_place)?;
        output_as_defined(run, &mut user, &second, second_place)
    },
);

pub const DEFINE: Case = Case::new(
    "data.define",
    "INDEF names the socket for a deck, which is read only after SCHED.",
    "the job is submitted after SCHED and not before; any refusal of INDEF is a skip",
    |run| {
        let mut user = User::log_on(run)?;
        let reader = Socket::reader(run, &user)?;
        let job = Job::small(run);

        let reading = if let Some(conn) = define(run, &mut user, "INDEF", &reader)? {
            let mut reading = Reading::start(run, conn, &reader, &job);
            reading.end(run);
            user.linger(run, QUIET)?;
            ensure(!user.has_news(&[JobAccepted]), "no job before SCHED", "one")?;
            user.tell(run, "SCHED");
            reading
        } else {
            let conn = user.connection_for(run, "SCHED", &reader)?;
            Reading::start(run, conn, &reader, &job)
        };

        let submitted = user.finish_deck(run, reading)?;
        user.expect_inline(run, &submitted, "DISCARD")
    },
);

/// Fails the case unless the next job on a data connection has none of the cards of `partial`.
fn ensure_next_is_clean(run: &mut Run<'_>, user: &mut User, partial: &Job) -> Outcome {
    let job = Job::small(run);
    let output = round_trip(run, user, Default::default(), &job)?;
    ensure(!output.is_of(partial), "the partial deck to be discarded", "its cards in the next job")
}

pub const ABORT: Case = Case::new(
    "data.abort",
    "ABORT ends the transfer of a deck, which is not submitted.",
    "225 or 226, perhaps after 426, and no 360; 502 is a skip",
    |run| {
        let mut user = User::log_on(run)?;
        let reader = Socket::reader(run, &user)?;
        let job = Job::small(run);
        let reading = user.begin_deck(run, &reader, &job)?;
        run.pause(MOMENT);

        user.tell(run, "ABORT");
        let reply = user.last_answer(run, "ABORT", &[TransferBroken])?;
        user.skip_if_lacking("ABORT", &reply)?;
        user.ensure_means("ABORT", &reply, &[DataConnectionOpen, TransferCompleted])?;

        if user.means(&reply, &[TransferCompleted]) {
            reading.await_close(run)?;
        }
        run.dialogue.net.close(reading.conn);
        user.ensure_not_submitted(run, &job)?;
        ensure_next_is_clean(run, &mut user, &job)
    },
);

pub const ABORT_OUTPUT: Case = Case::new(
    "data.abort-output",
    "ABORT ends the transfer of a listing, and DISCARD then destroys nothing.",
    "the listing can be had; a skip if all of it came all the same",
    |run| {
        let mut user = User::log_on(run)?;
        let job = Job::printing(run, deck::numbered(MANY_CARDS));
        let (printer, conn, submitted) = stall_output(run, &mut user, &job, "DISCARD")?;

        user.tell(run, "ABORT");
        user.linger(run, QUIET)?;
        if printer.read(run, conn)?.compare(&job).is_ok() {
            return skip("the server had sent all before ABORT");
        }

        user.last_answer(run, "ABORT", &[TransferBroken])?;
        user.linger(run, MOMENT)?;
        user.drop_answers();
        user.expect_at(run, &printer, &submitted, "DISCARD").map(drop)
    },
);

pub const BROKEN: Case = Case::new(
    "data.broken",
    "A deck whose connection is reset is reported, and is not submitted.",
    "426; another refusal is a warning; not implemented is a skip",
    |run| {
        let mut user = User::log_on(run)?;
        let reader = Socket::reader(run, &user)?;
        let job = Job::small(run);
        user.begin_deck(run, &reader, &job)?.reset(run)?;

        let reply = user.last_answer(run, "SCHED", &[TransferCompleted])?;
        if user.means(&reply, &[JobAccepted]) {
            user.note_accepted(run, &job, &reply)?;
        }
        user.ensure_refused(run, "SCHED", &reply, &[TransferBroken, DataConnectionFailed])?;
        ensure_next_is_clean(run, &mut user, &job)
    },
);

pub const NO_END_OF_FILE: Case = Case::new(
    "data.no-end-of-file",
    "A deck in blocks whose connection closes before its end of file is not submitted.",
    "a refusal; a warning if it is submitted; not implemented is a skip",
    |run| {
        let mut user = User::log_on(run)?;
        let parameters = agree(run, &mut user, "ARB")?;
        let reader = socket(run, &user, Role::Deck, parameters)?;
        let job = Job::small(run);
        let reading = user.begin_deck(run, &reader, &job)?;
        run.dialogue.net.close(reading.conn);

        let reply = user.last_answer(run, "SCHED", &[TransferCompleted])?;
        if !user.is_refusal(&reply) {
            user.note_accepted(run, &job, &reply)?;
            run.warn(user.codes(&[TransferBroken]), shown(&reply));
        }
        Ok(())
    },
);

pub const ABORT_NOTHING: Case = Case::new(
    "data.abort-nothing",
    "ABORT with no transfer in progress succeeds, and touches no job.",
    "225 or 226; 502 is a skip",
    |run| {
        let mut user = User::log_on(run)?;
        let kept = user.kept_job(run)?;
        user.optional(run, "ABORT")?;
        user.ensure_kept(run, &kept)
    },
);
