//! Section 3B: each request, its transaction sequence and its effect.

use rjescope_dissectors::rfc114::{Kind, Operand, Status};

use super::answer::{Answer, declined, optional, refused};
use super::data::{self, BYTES, Data};
use super::user::{User, WATCH};
use crate::harness::conform::servers::{Case, Outcome, Run, ensure, fail};

pub const DONE_OR_SKIP: &str = "that effect; a refusal in any form is a skip";
pub const DONE_OR_NOTHING: &str = "that effect, or a refusal that changes nothing";

pub const CASES: &[Case] = &[
    Case::new(
        "request.store",
        "A stored file is retrieved as it was, again and on a later connection.",
        "the same text in any transfers and any type of characters, with or without a heading",
        store,
    ),
    Case::new("request.store-again", "Store replaces all of a file.", DONE_OR_NOTHING, store_again),
    Case::new(
        "request.several",
        "Each request on a connection starts from the initial state.",
        "every file holds only its own data",
        several,
    ),
    Case::new("request.append", "Append adds to the end of a file.", DONE_OR_SKIP, append),
    Case::new(
        "request.append-new",
        "Append to a file that does not exist makes it.",
        DONE_OR_NOTHING,
        append_new,
    ),
    Case::new("request.delete", "A deleted file is gone, and no other.", DONE_OR_SKIP, delete),
    Case::new(
        "request.lookup",
        "Lookup returns a file's attributes, and not the file.",
        "any file but that one; a refusal in any form is a skip",
        lookup,
    ),
    Case::new(
        "request.open",
        "An open file is the subject of requests, until it is closed.",
        "that effect; if a request without a pathname is refused, a warning",
        open,
    ),
    Case::new(
        "request.open-to-write",
        "Append goes to the open file, and not to one that was open before.",
        "that effect; anything else is a warning",
        open_to_write,
    ),
    Case::new(
        "request.execute-unknown",
        "Execute of a program that does not exist is refused.",
        "a refusal in any form, before or after the input",
        execute_unknown,
    ),
    Case::new(
        "request.execute-data",
        "Execute of a file that is no program is refused, and leaves the file.",
        "a refusal in any form; success is a warning",
        execute_data,
    ),
];

fn store(run: &mut Run<'_>) -> Outcome {
    let mut user = User::new(run)?;
    let (file, parts) = user.new_file(run)?;

    user.expect_file(run, &file, &parts)?;
    user.expect_file(run, &file, &parts)?;
    if let Some(Ok(came)) = user.next_within(run, WATCH)? {
        return fail("nothing after the terminate", came.kind.name());
    }

    user.reconnect(run)?;
    user.expect_file(run, &file, &parts)
}

fn store_again(run: &mut Run<'_>) -> Outcome {
    let mut user = User::new(run)?;
    let (file, mut held) = user.new_file(run)?;

    let shorter = Data::ascii("THREE\r\n");
    for new in [shorter, Data::noise(BYTES, 800, 1), Data::ascii("FOUR\r\n"), Data::ascii("")] {
        let new = vec![new];
        if user.store(run, &file, &new)?.is_ok() {
            held = new;
            user.expect_file(run, &file, &held)?;
        } else {
            run.implied(|run| user.expect_file(run, &file, &held))?;
        }
    }
    Ok(())
}

fn several(run: &mut Run<'_>) -> Outcome {
    let mut user = User::new(run)?;
    let mut files = Vec::new();

    for _ in 0..20 {
        files.push(user.new_file(run)?);
    }
    files.iter().try_for_each(|(file, parts)| user.expect_file(run, file, parts))
}

fn append(run: &mut Run<'_>) -> Outcome {
    let mut user = User::new(run)?;
    let (file, mut parts) = user.new_file(run)?;

    // Nothing may be put between the pieces, not even a line end.
    for pieces in [&["THREE"][..], &["FOUR\r\n"], &["FI", "VE", "\r\n"]] {
        let more: Vec<_> = pieces.iter().map(|piece| Data::ascii(piece)).collect();
        let answer = user.put(run, Kind::APPEND, &file, &data::transfers(&more))?;
        if answer.is_err() {
            run.implied(|run| user.expect_file(run, &file, &parts))?;
        }
        optional(run, answer, "append")?;

        parts.extend(more);
        user.expect_file(run, &file, &parts)?;
    }
    Ok(())
}

fn append_new(run: &mut Run<'_>) -> Outcome {
    let mut user = User::new(run)?;
    user.new_file(run)?;
    let file = user.new_path(run);
    let parts = [Data::ascii("NEW\r\n")];

    match user.put(run, Kind::APPEND, &file, &data::transfers(&parts))? {
        Ok(()) => user.expect_file(run, &file, &parts),
        Err(_) => run.implied(|run| user.expect_no_file(run, &file)),
    }
}

fn delete(run: &mut Run<'_>) -> Outcome {
    let mut user = User::new(run)?;
    let (file, _) = user.new_file(run)?;
    let (other, other_parts) = user.new_file(run)?;

    let answer = user.ask(run, Kind::DELETE, &file)?;
    optional(run, answer, "delete")?;
    user.expect_no_file(run, &file)?;
    user.expect_file(run, &other, &other_parts)?;

    user.reconnect(run)?;
    user.expect_no_file(run, &file)?;

    // Nothing of the old file may show in a new one of that name.
    let new = [Data::ascii("NEW\r\n")];
    let answer = user.store(run, &file, &new)?;
    optional(run, answer, "store")?;
    user.expect_file(run, &file, &new)
}

fn lookup(run: &mut Run<'_>) -> Outcome {
    let mut user = User::new(run)?;
    let (file, parts) = user.new_file(run)?;

    user.begin(run, Kind::LOOKUP, &file)?;
    let answer = user.take_answer(run)?;
    let attributes = optional(run, answer, "lookup")?;

    ensure(!data::is_same(&parts, &attributes), "the file's attributes", "the file itself")?;
    user.expect_file(run, &file, &parts)
}

pub fn open_file(run: &mut Run<'_>, user: &mut User, file: &Operand) -> Outcome {
    let answer = user.ask(run, Kind::OPEN, file)?;
    optional(run, answer, "open")
}

/// The RFC gives close neither an operand nor a sequence, so it may have either or none.
pub fn close_file(run: &mut Run<'_>, user: &mut User, file: &Operand) -> Outcome {
    user.begin(run, Kind::CLOSE, &Operand::default())?;

    match user.next_within(run, run.target.timeout)? {
        Some(Ok(came)) => ensure(came.kind == Kind::SUCCESSFUL, "a terminate", came.kind.name()),
        Some(Err(_)) => {
            let answer = user.ask(run, Kind::CLOSE, file)?;
            answer.or_else(|refusal| {
                run.warn("close to succeed, since open has", &refusal);
                declined(&refusal, "close")
            })
        }
        None => {
            run.warn("a terminate after close", "none");
            Ok(())
        }
    }
}

fn open(run: &mut Run<'_>) -> Outcome {
    let mut user = User::new(run)?;
    let (file, parts) = user.new_file(run)?;
    let (other, other_parts) = user.new_file(run)?;
    let unnamed = Operand::default();

    open_file(run, &mut user, &file)?;
    user.expect_file(run, &file, &parts)?;
    run.implied(|run| {
        user.expect_file(run, &unnamed, &parts)?;
        user.expect_file(run, &unnamed, &parts)
    })?;

    close_file(run, &mut user, &file)?;
    user.expect_file(run, &other, &other_parts)?;
    user.expect_file(run, &file, &parts)?;

    let answer = user.retrieve(run, &unnamed)?;
    let fitting = [Status::SYNTAX, Status::FILE_SEARCH, Status::SEQUENCE];
    refused(run, answer, "retrieve without a pathname after close", &fitting)
}

fn open_to_write(run: &mut Run<'_>) -> Outcome {
    let mut user = User::new(run)?;
    let (first, first_parts) = user.new_file(run)?;
    let (file, mut parts) = user.new_file(run)?;

    open_file(run, &mut user, &first)?;
    close_file(run, &mut user, &first)?;
    open_file(run, &mut user, &file)?;

    let more = [Data::ascii("THREE\r\n")];
    let answer = user.put(run, Kind::APPEND, &Operand::default(), &data::transfers(&more))?;
    if answer.is_ok() {
        parts.extend(more);
    }
    close_file(run, &mut user, &file)?;

    run.implied(|run| {
        user.expect_file(run, &file, &parts)?;
        user.expect_file(run, &first, &first_parts)
    })?;
    answer.or_else(|refusal| declined(&refusal, "append without a pathname"))
}

/// Makes an execute request, and passes over any output.
fn execute(run: &mut Run<'_>, user: &mut User, file: &Operand) -> Outcome<Answer> {
    if let Err(refusal) = user.offer(run, Kind::EXECUTE, file)? {
        return Ok(Err(refusal));
    }
    user.send_all(run, &data::transfers(&[Data::ascii("INPUT\r\n")]));

    let wait = run.timeout();
    while !run.is_over(wait) {
        match user.next(run, "the program's output or a terminate")? {
            Ok(came) if came.kind == Kind::SUCCESSFUL => return Ok(Ok(())),
            Ok(_) => {}
            Err(refusal) => return Ok(Err(refusal)),
        }
    }
    run.late("a terminate")
}

fn execute_unknown(run: &mut Run<'_>) -> Outcome {
    let mut user = User::new(run)?;
    let file = user.new_path(run);

    let answer = execute(run, &mut user, &file)?;
    refused(run, answer, "execute", &[Status::FILE_SEARCH, Status::SYSTEM])?;
    user.expect_no_file(run, &file)
}

fn execute_data(run: &mut Run<'_>) -> Outcome {
    let mut user = User::new(run)?;
    let (file, parts) = user.new_file(run)?;

    if execute(run, &mut user, &file)?.is_ok() {
        run.warn("execute of two lines of text to be refused", "a successful terminate");
    }
    user.expect_file(run, &file, &parts)
}
