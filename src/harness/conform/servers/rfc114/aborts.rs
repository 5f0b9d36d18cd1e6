//! Section 3C: the user aborts a request, with a terminate or by closing the connection.
//!
//! The RFC aborts "the whole transaction sequence", and does not say what becomes of the file. That
//! a part never takes the place of the whole is implied.

use rjescope_dissectors::rfc114::{DataType, Encoder, Kind, Operand, Status};

use super::answer::{declined, optional};
use super::data::{self, Data};
use super::user::{User, WATCH};
use crate::harness::conform::servers::{Case, Outcome, Run, fail};

const UNCHANGED: &str = "the next request works; a changed file, or an answer, is a warning";

pub const CASES: &[Case] = &[
    Case::new(
        "file.aborted",
        "A store that the user aborts leaves the old file.",
        UNCHANGED,
        |run| breaks_off(run, Kind::STORE, abort_with_status),
    ),
    Case::new(
        "file.aborted-append",
        "An append that the user aborts adds nothing.",
        UNCHANGED,
        |run| breaks_off(run, Kind::APPEND, abort_with_text),
    ),
    Case::new(
        "file.aborted-at-once",
        "The user may abort before any transfer, and give no reason.",
        UNCHANGED,
        |run| breaks_off(run, Kind::STORE, abort_at_once),
    ),
    Case::new(
        "file.broken",
        "A store whose connection is reset changes no file.",
        UNCHANGED,
        |run| breaks_off(run, Kind::STORE, reset),
    ),
    Case::new(
        "file.closed",
        "A store or append whose connection is closed after a part changes no file.",
        UNCHANGED,
        |run| {
            breaks_off(run, Kind::STORE, close).and_then(|()| breaks_off(run, Kind::APPEND, close))
        },
    ),
    Case::new(
        "file.cut",
        "A store whose connection is closed inside its last transfer changes no file.",
        UNCHANGED,
        |run| breaks_off(run, Kind::STORE, close_inside_transfer),
    ),
    Case::new(
        "file.aborted-retrieve",
        "After the user aborts a retrieve, the next request is served.",
        "any of the file and its terminate may still come before that",
        aborted_retrieve,
    ),
    Case::new(
        "file.broken-retrieve",
        "A retrieve whose connection is reset leaves the file and the server.",
        "the whole file on a new connection",
        broken_retrieve,
    ),
];

type Ending = fn(&mut Run<'_>, &mut User) -> Outcome;

fn send_part(run: &mut Run<'_>, user: &mut User) {
    user.send(run, &Data::ascii("LOST\r\n").transfer(Kind::PART_OF_FILE));
}

/// Sends `terminate`. Terminates are not echoed (note 13).
fn abort(run: &mut Run<'_>, user: &mut User, terminate: &Encoder) -> Outcome {
    user.send(run, terminate);

    match user.next_within(run, WATCH)? {
        Some(Ok(came)) => run.warn("no answer to an abort", came.kind.name()),
        Some(Err(refusal)) => run.warn("no answer to an abort", refusal),
        None => {}
    }
    Ok(())
}

fn abort_with_status(run: &mut Run<'_>, user: &mut User) -> Outcome {
    send_part(run, user);
    abort(run, user, &Encoder::refusal(Status::UNDEFINED))
}

fn abort_with_text(run: &mut Run<'_>, user: &mut User) -> Outcome {
    send_part(run, user);
    abort(run, user, &Encoder::new(Kind::UNSUCCESSFUL, DataType::ASCII).bytes(b"A TEST"))
}

fn abort_at_once(run: &mut Run<'_>, user: &mut User) -> Outcome {
    abort(run, user, &Encoder::empty(Kind::UNSUCCESSFUL))
}

fn reset(run: &mut Run<'_>, user: &mut User) -> Outcome {
    send_part(run, user);
    run.pause(WATCH / 2);
    run.dialogue.net.abort(user.conn);
    run.pause(WATCH / 2);
    user.reconnect(run)
}

fn close_and_return(run: &mut Run<'_>, user: &mut User) -> Outcome {
    run.dialogue.net.close(user.conn);
    if let Some(Ok(came)) = user.next_within(run, WATCH)? {
        return fail("a close to abort the request", came.kind.name());
    }
    user.reconnect(run)
}

fn close(run: &mut Run<'_>, user: &mut User) -> Outcome {
    send_part(run, user);
    close_and_return(run, user)
}

fn close_inside_transfer(run: &mut Run<'_>, user: &mut User) -> Outcome {
    let mut bytes = Vec::new();
    Data::ascii(&"LOST\r\n".repeat(10)).transfer(Kind::COMPLETE_FILE).encode(&mut bytes);

    run.dialogue.send(user.conn, &bytes[..bytes.len() / 2]);
    close_and_return(run, user)
}

/// Begins a request of this `kind` for a file that exists and for a new one, and lets `end` break
/// off each. A server need not accept both.
fn breaks_off(run: &mut Run<'_>, kind: Kind, end: Ending) -> Outcome {
    let mut user = User::new(run)?;
    let (old, old_parts) = user.new_file(run)?;
    let new = user.new_path(run);

    let for_old = user.offer(run, kind, &old)?;
    if for_old.is_ok() {
        end(run, &mut user)?;
    }
    let for_new = user.offer(run, kind, &new)?;
    if for_new.is_ok() {
        end(run, &mut user)?;
    }

    // Nothing of the aborted data may reach the next file.
    let (next, next_parts) = (user.new_path(run), [Data::ascii("NEXT\r\n")]);
    if let Err(refusal) = user.store(run, &next, &next_parts)? {
        return fail("a store after the abort to succeed", refusal);
    }
    user.expect_file(run, &next, &next_parts)?;

    run.implied(|run| user.expect_file(run, &old, &old_parts))?;
    run.implied(|run| user.expect_no_file(run, &new))?;
    for_old.or(for_new).or_else(|refusal| declined(&refusal, kind.name()))
}

/// Stores a long file, and retrieves it as far as the server's response.
fn begin_long_retrieve(run: &mut Run<'_>, user: &mut User) -> Outcome<(Operand, [Data; 1])> {
    let lines: String = (0..5000).map(|number| format!("LINE {number}\r\n")).collect();
    let (file, parts) = (user.new_path(run), [Data::ascii(&lines)]);
    let answer = user.store(run, &file, &parts)?;
    optional(run, answer, "so large a file")?;

    user.begin(run, Kind::RETRIEVE, &file)?;
    match user.expect(run, Kind::READY_TO_SEND)? {
        Ok(()) => Ok((file, parts)),
        Err(refusal) => user.fail_to_retrieve(run, &file, refusal),
    }
}

fn aborted_retrieve(run: &mut Run<'_>) -> Outcome {
    const EXPECTED: &str = "ready_to_send for the next request";

    let mut user = User::new(run)?;
    let (next, next_parts) = user.new_file(run)?;
    begin_long_retrieve(run, &mut user)?;

    user.send(run, &Encoder::refusal(Status::UNDEFINED));
    user.begin(run, Kind::RETRIEVE, &next)?;

    // The server may have sent the whole file before it saw the abort.
    loop {
        match user.next(run, EXPECTED)? {
            Ok(came) if came.kind == Kind::READY_TO_SEND => break,
            Err(refusal) if refusal.is_close => {
                run.warn(EXPECTED, refusal);
                return user.expect_file(run, &next, &next_parts);
            }
            Ok(_) | Err(_) => {}
        }
    }

    match user.take_file(run)? {
        Ok(got) => data::compare(run, &format!("file {next}"), &next_parts, &got),
        Err(refusal) => fail(format_args!("file {next}"), refusal),
    }
}

fn broken_retrieve(run: &mut Run<'_>) -> Outcome {
    let mut user = User::new(run)?;
    let (file, parts) = begin_long_retrieve(run, &mut user)?;

    run.dialogue.net.abort(user.conn);
    run.pause(WATCH / 2);
    user.reconnect(run)?;
    user.expect_file(run, &file, &parts)
}
