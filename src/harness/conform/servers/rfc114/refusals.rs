//! Section 2B.4: what a server refuses, and with which status.
//!
//! A refusal need not give a reason. After each one, the next request must work.

use rjescope_dissectors::rfc114::{DataType, Encoder, Kind, Status};

use super::answer::refused;
use super::data::{self, Data};
use super::user::{User, WATCH, path, with_names};
use crate::harness::conform::servers::{Case, Outcome, Run, fail, skip};

const REFUSED: &str = "a refusal in any form, at any point; a status that misleads is a warning";
pub const REFUSED_IMPLIED: &str = "a refusal in any form; anything else is a warning";

pub const CASES: &[Case] = &[
    Case::new(
        "refusal.retrieve",
        "Retrieve of a file that does not exist fails.",
        REFUSED,
        |run| missing(run, Kind::RETRIEVE),
    ),
    Case::new("refusal.delete", "Delete of a file that does not exist fails.", REFUSED, |run| {
        missing(run, Kind::DELETE)
    }),
    Case::new("refusal.rename", "Rename of a file that does not exist fails.", REFUSED, |run| {
        missing(run, Kind::RENAME)
    }),
    Case::new("refusal.lookup", "Lookup of a file that does not exist fails.", REFUSED, |run| {
        missing(run, Kind::LOOKUP)
    }),
    Case::new(
        "refusal.names",
        "Addname and deletename of a file that does not exist fail.",
        REFUSED,
        |run| missing(run, Kind::ADDNAME).and_then(|()| missing(run, Kind::DELETENAME)),
    ),
    Case::new("refusal.syntax", "A rename without a new name is refused.", REFUSED, syntax),
    Case::new(
        "refusal.pathname",
        "A store without a pathname, or with a separator for one, is refused.",
        REFUSED_IMPLIED,
        pathname,
    ),
    Case::new(
        "refusal.request-type",
        "A request whose data is not characters is refused.",
        REFUSED_IMPLIED,
        request_type,
    ),
    Case::new(
        "refusal.transaction-type",
        "An undefined transaction type is refused, and its data is passed over.",
        "a refusal in any form, and the next request works; no refusal is a warning",
        |run| stray(run, &[Kind(b'Z')], Status::TRANSACTION_TYPE),
    ),
    Case::new(
        "refusal.sequence",
        "A transfer without a request is out of sequence, and changes no file.",
        "a refusal in any form, and the next request works; no refusal is a warning",
        |run| stray(run, &[Kind::COMPLETE_FILE, Kind::LAST_PART], Status::SEQUENCE),
    ),
    Case::new(
        "refusal.data-type",
        "A file of an undefined data type is refused.",
        "a refusal in any form that leaves no file; anything else is a warning",
        data_type,
    ),
    Case::new(
        "refusal.identify-first",
        "A request before identify is refused.",
        REFUSED_IMPLIED,
        identify_first,
    ),
    Case::new(
        "refusal.unknown-user",
        "A user who is not known is denied access.",
        REFUSED_IMPLIED,
        unknown_user,
    ),
];

/// Makes a request for a file that does not exist.
fn missing(run: &mut Run<'_>, kind: Kind) -> Outcome {
    let mut user = User::new(run)?;
    let (other, other_parts) = user.new_file(run)?;
    let [file, new] = [(); 2].map(|()| user.new_path(run));

    let answer = match kind {
        Kind::RETRIEVE | Kind::LOOKUP => {
            user.begin(run, kind, &file)?;
            user.take_answer(run)?.map(drop)
        }
        Kind::DELETE => user.ask(run, kind, &file)?,
        _ => user.ask(run, kind, &with_names(&file, &[&new]))?,
    };
    refused(run, answer, kind.name(), &[Status::FILE_SEARCH])?;

    user.expect_file(run, &other, &other_parts)?;
    user.expect_no_file(run, &file)?;
    user.expect_no_file(run, &new)?;

    if kind == Kind::RENAME {
        let answer = user.ask(run, kind, &with_names(&file, &[&other]))?;
        refused(run, answer, "rename", &[Status::FILE_SEARCH, Status::SYSTEM])?;
        user.expect_file(run, &other, &other_parts)?;
    }
    Ok(())
}

fn syntax(run: &mut Run<'_>) -> Outcome {
    let mut user = User::new(run)?;
    let (file, parts) = user.new_file(run)?;

    for operand in [file.clone(), with_names(&file, &[&path("")])] {
        let answer = user.ask(run, Kind::RENAME, &operand)?;
        refused(run, answer, "rename without a new name", &[Status::SYNTAX])?;
        user.expect_file(run, &file, &parts)?;
    }
    Ok(())
}

fn pathname(run: &mut Run<'_>) -> Outcome {
    let mut user = User::new(run)?;
    let with_separator = with_names(&user.new_path(run), &[&path("NAME")]);

    for file in [path(""), with_separator] {
        let answer = user.store(run, &user.own(file), &[Data::ascii("ONE\r\n")])?;
        let fitting = [Status::SYNTAX, Status::FILE_SEARCH, Status::SEQUENCE];
        run.implied(|run| refused(run, answer, "store", &fitting))?;
    }
    Ok(())
}

fn request_type(run: &mut Run<'_>) -> Outcome {
    let mut user = User::new(run)?;
    let (file, parts) = user.new_file(run)?;

    let name = Data { data_type: data::BYTES, ..Data::ascii(&file.encode()) };
    user.send(run, &name.transfer(Kind::RETRIEVE));
    let answer = user.take_answer(run)?;

    let fitting = [Status::DATA_TYPE, Status::SYNTAX];
    run.implied(|run| refused(run, answer, "a request in binary", &fitting))?;
    user.expect_file(run, &file, &parts)
}

/// Takes the refusal of something that the server might also pass over in silence.
pub fn expect_implied_refusal(
    run: &mut Run<'_>,
    user: &mut User,
    what: &str,
    status: Status,
) -> Outcome {
    let patience = run.target.timeout.min(10 * WATCH);

    let answer = user.next_within(run, patience)?;
    run.implied(|run| match answer {
        Some(Ok(came)) => fail(format_args!("{what} to be refused"), came.kind.name()),
        Some(refusal) => refused(run, refusal, what, &[status, Status::SYNTAX]),
        None => fail(format_args!("{what} to be refused"), format_args!("nothing in {patience:?}")),
    })
}

/// Sends a transaction of each of the `kinds` when no request is in progress.
fn stray(run: &mut Run<'_>, kinds: &[Kind], status: Status) -> Outcome {
    let mut user = User::new(run)?;
    let (file, parts) = user.new_file(run)?;

    for &kind in kinds {
        user.send(run, &Encoder::new(kind, DataType::ASCII).bytes(b"STRAY DATA\r\n"));
        expect_implied_refusal(run, &mut user, "the transaction", status)?;
        user.expect_file(run, &file, &parts)?;
    }
    Ok(())
}

fn data_type(run: &mut Run<'_>) -> Outcome {
    let mut user = User::new(run)?;
    let (other, other_parts) = user.new_file(run)?;
    let file = user.new_path(run);
    let undefined = DataType { code: b'Q', extension: 0 };

    let answer = user.store(run, &file, &[Data::noise(undefined, 80, 3)])?;
    if answer.is_err() {
        run.implied(|run| user.expect_no_file(run, &file))?;
    }
    run.implied(|run| refused(run, answer, "data type Q", &[Status::DATA_TYPE]))?;
    user.expect_file(run, &other, &other_parts)?;

    // A refused store must not cost the old file either.
    if user.store(run, &other, &[Data::noise(undefined, 80, 3)])?.is_err() {
        run.implied(|run| user.expect_file(run, &other, &other_parts))?;
    }
    Ok(())
}

fn identify_first(run: &mut Run<'_>) -> Outcome {
    let mut owner = User::new(run)?;
    let (file, _) = owner.new_file(run)?;
    let new = owner.new_path(run);

    let name = run.login().name;
    let answer = User::anonymous(run, name.clone())?.retrieve(run, &file)?;
    let fitting = [Status::SEQUENCE, Status::FILE_SEARCH];
    run.implied(|run| refused(run, answer, "retrieve before identify", &fitting))?;

    let answer = User::anonymous(run, name)?.store(run, &new, &[Data::ascii("ONE\r\n")])?;
    run.implied(|run| refused(run, answer, "store before identify", &fitting))
}

fn unknown_user(run: &mut Run<'_>) -> Outcome {
    if run.target.login.is_none() {
        return skip("without --login NAME, no name is known to be wrong");
    }

    let name = run.unique_name();
    let mut stranger = User::named(run, name)?;
    let file = stranger.new_path(run);

    let answer = stranger.store(run, &file, &[Data::ascii("ONE\r\n")])?;
    run.implied(|run| refused(run, answer, "store", &[Status::ACCESS, Status::SEQUENCE]))
}
