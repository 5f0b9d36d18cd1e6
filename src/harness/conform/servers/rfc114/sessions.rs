//! Section 5C: identify, and what one connection must not learn from another.
//!
//! A file system may have no access controls (section II), so users may well share their files.

use rjescope_dissectors::rfc114::{DataType, Kind, Operand, Status};

use super::answer::{declined, optional, refused, required};
use super::data::{self, Data};
use super::requests::{close_file, open_file};
use super::user::{User, WATCH, path};
use crate::harness::conform::servers::{Case, Outcome, Run, skip};

/// The second user of a server that is tested without any login.
const OTHER_GUEST: &str = "VISITOR";

pub const CASES: &[Case] = &[
    Case::new(
        "identify.no-answer",
        "Identify needs no answer.",
        "none; the successful terminate that RFC 133 proposes is a warning",
        no_answer,
    ),
    Case::new(
        "identify.with-request",
        "A request may follow identify at once.",
        "the request is served",
        with_request,
    ),
    Case::new(
        "identify.ebcdic",
        "A user's name is the same in EBCDIC.",
        "the user's file is found; a refusal of the type is a skip",
        in_ebcdic,
    ),
    Case::new(
        "isolation.at-once",
        "The transfers of two connections stay apart.",
        "each file has its own data; a skip if the server takes one connection at a time",
        at_once,
    ),
    Case::new(
        "isolation.open",
        "A file is open only on the connection that opened it.",
        "on a later connection, requests reach the files that they name, and no other",
        open,
    ),
    Case::new(
        "isolation.open-at-once",
        "Open and close on one connection do not touch another that is open beside it.",
        "each has its own open file, else a warning; a skip if the server takes one at a time",
        open_at_once,
    ),
    Case::new(
        "isolation.users",
        "A user who cannot see another's file does not change it either.",
        "the file is as it was; a skip if users share their files",
        users,
    ),
];

fn no_answer(run: &mut Run<'_>) -> Outcome {
    let mut user = User::new(run)?;

    match user.next_within(run, 2 * WATCH)? {
        Some(Ok(came)) => run.warn("no answer to identify", came.kind.name()),
        Some(Err(refusal)) => required(Err(refusal), "identify")?,
        None => {}
    }
    user.new_file(run).map(drop)
}

fn with_request(run: &mut Run<'_>) -> Outcome {
    let mut owner = User::new(run)?;
    let (file, parts) = owner.new_file(run)?;

    let name = run.login().name;
    let mut user = User::anonymous(run, name.clone())?;
    let identify = user.request(Kind::IDENTIFY, &path(&name)).filler(2, false);
    user.send_all(run, &[identify, user.request(Kind::RETRIEVE, &file)]);
    user.may_answer_identify = true;

    match user.take_answer(run)? {
        Ok(got) => data::compare(run, &format!("file {file}"), &parts, &got),
        Err(refusal) => user.fail_to_retrieve(run, &file, refusal),
    }
}

fn in_ebcdic(run: &mut Run<'_>) -> Outcome {
    let mut user = User::new(run)?;
    let (file, parts) = user.new_file(run)?;

    user.request_type = DataType::EBCDIC;
    user.reconnect(run)?;
    if let Err(refusal) = user.store(run, &user.new_path(run), &parts)? {
        return declined(&refusal, "requests in EBCDIC");
    }

    user.request_type = DataType::ASCII;
    user.expect_file(run, &file, &parts)
}

/// Begins a store on a second connection. Skips the case if the server has no room for one.
fn offer_beside(run: &mut Run<'_>, second: &mut User, file: &Operand) -> Outcome {
    match second.offer(run, Kind::STORE, file) {
        Ok(Ok(())) => Ok(()),
        Ok(Err(refusal)) => declined(&refusal, "a second connection"),
        Err(_) => skip("the server takes one connection at a time"),
    }
}

fn at_once(run: &mut Run<'_>) -> Outcome {
    let mut users = [User::new(run)?, User::beside(run, run.login().name)?];
    let files = users.each_ref().map(|user| user.new_path(run));
    let parts = files
        .each_ref()
        .map(|file| ["ONE", "TWO"].map(|word| Data::ascii(&format!("{word} {file}\r\n"))));

    let answer = users[0].offer(run, Kind::STORE, &files[0])?;
    optional(run, answer, "store")?;
    offer_beside(run, &mut users[1], &files[1])?;

    for (index, kind) in [Kind::PART_OF_FILE, Kind::LAST_PART].into_iter().enumerate() {
        for (user, parts) in users.iter_mut().zip(&parts) {
            user.send(run, &parts[index].transfer(kind));
            run.pause(WATCH / 5);
        }
    }
    for user in &mut users {
        let answer = user.expect(run, Kind::SUCCESSFUL)?;
        optional(run, answer, "a file in parts")?;
    }

    // Each connection must see what the other has stored.
    users[0].expect_file(run, &files[1], &parts[1])?;
    users[1].expect_file(run, &files[0], &parts[0])
}

fn open(run: &mut Run<'_>) -> Outcome {
    let mut user = User::new(run)?;
    let (file, _) = user.new_file(run)?;
    let (other, other_parts) = user.new_file(run)?;

    open_file(run, &mut user, &file)?;
    user.reconnect(run)?;
    user.expect_file(run, &other, &other_parts)?;

    expect_nothing_open(run, &mut user)
}

fn expect_nothing_open(run: &mut Run<'_>, user: &mut User) -> Outcome {
    let answer = user.retrieve(run, &Operand::default())?;
    let fitting = [Status::SYNTAX, Status::FILE_SEARCH, Status::SEQUENCE];
    refused(run, answer, "retrieve without a pathname", &fitting)
}

/// The RFC does not say whose "subsequent requests" pertain to an open file.
fn open_at_once(run: &mut Run<'_>) -> Outcome {
    let mut first = User::new(run)?;
    let (file, parts) = first.new_file(run)?;
    let (other, other_parts) = first.new_file(run)?;

    let mut second = User::beside(run, run.login().name)?;
    if !matches!(second.retrieve(run, &other), Ok(Ok(_))) {
        return skip("the server retrieves no file on a second connection");
    }

    // A server may want the pathname although the file is open.
    open_file(run, &mut first, &file)?;
    let is_enough = first.retrieve(run, &Operand::default())?.is_ok();
    let subject = if is_enough { Operand::default() } else { file };

    run.implied(|run| {
        second.expect_file(run, &other, &other_parts)?;
        expect_nothing_open(run, &mut second)?;

        open_file(run, &mut second, &other)?;
        first.expect_file(run, &subject, &parts)?;
        close_file(run, &mut second, &other)?;
        first.expect_file(run, &subject, &parts)
    })
}

fn users(run: &mut Run<'_>) -> Outcome {
    let has_logins = run.target.login.is_some() || run.target.other_login.is_some();
    let other_name = if has_logins { run.other_login()?.name } else { OTHER_GUEST.into() };

    let mut owner = User::new(run)?;
    let (file, parts) = owner.new_file(run)?;

    let mut other = User::beside(run, other_name)?;
    let probe = other.new_path(run);
    offer_beside(run, &mut other, &probe)?;
    other.reconnect(run)?;
    owner.expect_file(run, &file, &parts)?;

    if other.retrieve(run, &file)?.is_ok() {
        return skip("the users share their files, which the RFC allows");
    }
    let _either = other.store(run, &other.own(file.clone()), &[Data::ascii("OTHER\r\n")])?;
    owner.expect_file(run, &file, &parts)?;

    let _either = other.ask(run, Kind::DELETE, &file)?;
    owner.expect_file(run, &file, &parts)
}
