//! Sections 2C.1 and 2B.1: the requests that change names, and the syntax of pathnames.

use rjescope_dissectors::rfc114::{DataType, Kind, Operand, Status};

use super::answer::{declined, optional};
use super::data::{self, BYTES, Data};
use super::requests::{DONE_OR_NOTHING, DONE_OR_SKIP};
use super::user::{User, path, with_names};
use crate::harness::conform::servers::{Case, Outcome, Run, fail};

const DISTINCT: &str =
    "each file is retrieved by its name; a mix-up is a warning, a refusal a skip";

pub const REQUEST_CASES: &[Case] = &[
    Case::new("request.rename", "A renamed file has only its new name.", DONE_OR_SKIP, rename),
    Case::new(
        "request.rename-onto",
        "Rename to a name that is in use replaces that file.",
        DONE_OR_NOTHING,
        rename_onto,
    ),
    Case::new(
        "request.rename-to-itself",
        "Rename to the file's own name does not lose it.",
        "success or a refusal, and the file is as it was",
        rename_to_itself,
    ),
    Case::new(
        "request.names",
        "Addname gives a file more names, and deletename takes away those that it lists.",
        DONE_OR_SKIP,
        names,
    ),
    Case::new(
        "request.names-share",
        "All names of a file lead to the same data, and delete takes the file with all of them.",
        "that effect; anything else is a warning, and a refusal a skip",
        names_share,
    ),
    Case::new(
        "request.names-first",
        "Deletename may take a file's first name, and leaves the file under the other.",
        DONE_OR_NOTHING,
        names_first,
    ),
    Case::new(
        "request.names-of-another",
        "Deletename does not take a name from another file.",
        "success or a refusal, and both files are as they were",
        names_of_another,
    ),
];

pub const PATHNAME_CASES: &[Case] = &[
    Case::new("pathname.blanks", "A blank is a character of a name.", DISTINCT, |run| {
        distinct(run, |stem| {
            [format!("{stem} A"), format!("{stem} B"), stem.into()].map(|name| path(&name))
        })
    }),
    Case::new("pathname.punctuation", "A name may have punctuation in it.", DISTINCT, |run| {
        distinct(run, |stem| [".1", ",1", "<3>"].map(|end| path(&format!("{stem}{end}"))))
    }),
    Case::new(
        "pathname.prefix",
        "A name that starts another is a name of its own.",
        DISTINCT,
        |run| distinct(run, |stem| ["A", "AB", ""].map(|end| path(&format!("{stem}{end}")))),
    ),
    Case::new("pathname.long", "All of a long name counts.", DISTINCT, |run| {
        distinct(run, |stem| ["A", "B", "C"].map(|end| path(&format!("{stem:X<70}{end}"))))
    }),
    Case::new("pathname.directories", "US separates a directory from a name.", DISTINCT, |run| {
        distinct(run, |stem| [within("CONFORMA", stem), within("CONFORMB", stem), path(stem)])
    }),
    Case::new("pathname.lower-case", "A name may be in lower case.", DONE_OR_SKIP, |run| {
        let file = path(&run.unique_name().to_lowercase());
        round_trip(run, file)
    }),
    Case::new("pathname.device", "DC1 starts the name of a device.", DONE_OR_SKIP, |run| {
        let file = Operand { device: Some("DSK".into()), ..path(&run.unique_name()) };
        round_trip(run, file)
    }),
    Case::new(
        "pathname.rename-within",
        "Rename replaces the last name of a pathname, and keeps the directory.",
        "that effect; anything else is a warning, and a refusal a skip",
        rename_within,
    ),
    Case::new(
        "type.request-in-ebcdic",
        "A request may be in EBCDIC, with the same separators.",
        "it reaches the file that has that name in ASCII; a refusal of the type is a skip",
        request_in_ebcdic,
    ),
];

fn within(directory: &str, name: &str) -> Operand {
    Operand { path: vec![directory.into(), name.into()], ..Operand::default() }
}

/// Makes a request with new names, and skips the case if the server declines it.
fn change_names(
    run: &mut Run<'_>,
    user: &mut User,
    kind: Kind,
    file: &Operand,
    names: &[&Operand],
) -> Outcome {
    let answer = user.ask(run, kind, &with_names(file, names))?;
    optional(run, answer, kind.name())
}

fn rename(run: &mut Run<'_>) -> Outcome {
    let mut user = User::new(run)?;
    let (text_file, text) = user.new_file(run)?;
    let mut files = vec![(text_file, text)];

    let (binary_file, binary) = (user.new_path(run), vec![Data::noise(BYTES, 800, 2)]);
    if user.store(run, &binary_file, &binary)?.is_ok() {
        files.push((binary_file, binary));
    }

    for (old, parts) in files {
        let new = user.new_path(run);
        change_names(run, &mut user, Kind::RENAME, &old, &[&new])?;
        user.expect_file(run, &new, &parts)?;
        user.expect_no_file(run, &old)?;
    }
    Ok(())
}

fn rename_onto(run: &mut Run<'_>) -> Outcome {
    let mut user = User::new(run)?;
    let (old, parts) = user.new_file(run)?;
    let (taken, taken_parts) = user.new_file(run)?;

    if user.ask(run, Kind::RENAME, &with_names(&old, &[&taken]))?.is_ok() {
        user.expect_file(run, &taken, &parts)?;
        user.expect_no_file(run, &old)
    } else {
        user.expect_file(run, &old, &parts)?;
        user.expect_file(run, &taken, &taken_parts)
    }
}

fn rename_to_itself(run: &mut Run<'_>) -> Outcome {
    let mut user = User::new(run)?;
    let (file, parts) = user.new_file(run)?;

    let _either = user.ask(run, Kind::RENAME, &with_names(&file, &[&file]))?;
    user.expect_file(run, &file, &parts)
}

fn names(run: &mut Run<'_>) -> Outcome {
    let mut user = User::new(run)?;
    let (file, parts) = user.new_file(run)?;
    let [first, second, third, fourth] = [(); 4].map(|()| user.new_path(run));

    change_names(run, &mut user, Kind::ADDNAME, &file, &[&first])?;
    change_names(run, &mut user, Kind::ADDNAME, &file, &[&second, &third, &fourth])?;
    for name in [&file, &first, &second, &third, &fourth] {
        user.expect_file(run, name, &parts)?;
    }

    change_names(run, &mut user, Kind::DELETENAME, &file, &[&first])?;
    change_names(run, &mut user, Kind::DELETENAME, &file, &[&second, &fourth])?;
    for name in [&first, &second, &fourth] {
        user.expect_no_file(run, name)?;
    }
    user.expect_file(run, &file, &parts)?;
    user.expect_file(run, &third, &parts)
}

fn names_share(run: &mut Run<'_>) -> Outcome {
    let mut user = User::new(run)?;
    let (file, mut parts) = user.new_file(run)?;
    let other_name = user.new_path(run);
    change_names(run, &mut user, Kind::ADDNAME, &file, &[&other_name])?;

    let more = [Data::ascii("THREE\r\n")];
    if user.put(run, Kind::APPEND, &other_name, &data::transfers(&more))?.is_ok() {
        parts.extend(more);
        run.implied(|run| user.expect_file(run, &file, &parts))?;
    }

    if user.ask(run, Kind::DELETE, &file)?.is_ok() {
        run.implied(|run| user.expect_no_file(run, &other_name))?;
    }
    Ok(())
}

fn names_first(run: &mut Run<'_>) -> Outcome {
    let mut user = User::new(run)?;
    let (file, parts) = user.new_file(run)?;
    let other_name = user.new_path(run);
    change_names(run, &mut user, Kind::ADDNAME, &file, &[&other_name])?;

    match user.ask(run, Kind::DELETENAME, &with_names(&other_name, &[&file]))? {
        Ok(()) => user.expect_no_file(run, &file)?,
        Err(_) => user.expect_file(run, &file, &parts)?,
    }
    user.expect_file(run, &other_name, &parts)
}

fn names_of_another(run: &mut Run<'_>) -> Outcome {
    let mut user = User::new(run)?;
    let (file, parts) = user.new_file(run)?;
    let (other, other_parts) = user.new_file(run)?;

    let _either = user.ask(run, Kind::DELETENAME, &with_names(&file, &[&other]))?;
    user.expect_file(run, &file, &parts)?;
    user.expect_file(run, &other, &other_parts)
}

/// Stores a file under a pathname that the server's file system may not have room for.
fn store_under(run: &mut Run<'_>, user: &mut User, file: &Operand) -> Outcome<[Data; 1]> {
    let parts = [Data::ascii(&format!("THIS IS {file}\r\n"))];

    match user.store(run, &user.own(file.clone()), &parts)? {
        Ok(()) => Ok(parts),
        Err(refusal) => declined(&refusal, &format!("the pathname {file}")),
    }
}

fn round_trip(run: &mut Run<'_>, file: Operand) -> Outcome {
    let mut user = User::new(run)?;
    let parts = store_under(run, &mut user, &file)?;
    user.expect_file(run, &file, &parts)
}

/// Stores a file under each pathname that `make` derives from a new name. A server may shorten
/// pathnames (section 5C), so it is only implied that they stay apart.
fn distinct(run: &mut Run<'_>, make: fn(&str) -> [Operand; 3]) -> Outcome {
    let mut user = User::new(run)?;
    let mut stored = Vec::new();

    for file in make(&run.unique_name()) {
        let parts = store_under(run, &mut user, &file)?;
        user.expect_file(run, &file, &parts)?;
        stored.push((file, parts));
    }

    run.implied(|run| {
        stored.iter().try_for_each(|(file, parts)| user.expect_file(run, file, parts))?;

        let Some((last, _)) = stored.pop() else { return Ok(()) };
        let _either = user.ask(run, Kind::DELETE, &last)?;
        stored.iter().try_for_each(|(file, parts)| user.expect_file(run, file, parts))
    })
}

fn rename_within(run: &mut Run<'_>) -> Outcome {
    let mut user = User::new(run)?;
    let old = within("CONFORMA", &run.unique_name());
    let name = user.new_path(run);
    let new = user.own(within("CONFORMA", &name.path[0]));

    let parts = store_under(run, &mut user, &old)?;
    change_names(run, &mut user, Kind::RENAME, &old, &[&new])?;
    run.implied(|run| user.expect_file(run, &new, &parts))
}

fn request_in_ebcdic(run: &mut Run<'_>) -> Outcome {
    let mut user = User::new(run)?;
    let (file, parts) = user.new_file(run)?;
    let [stored, renamed] = [(); 2].map(|()| user.new_path(run));

    // A refusal of retrieve may not say why, so store shows whether the type is accepted.
    user.request_type = DataType::EBCDIC;
    if let Err(refusal) = user.store(run, &stored, &parts)? {
        return declined(&refusal, "a request in EBCDIC");
    }
    user.expect_file(run, &file, &parts)?;
    let answer = user.ask(run, Kind::RENAME, &with_names(&file, &[&renamed]))?;

    user.request_type = DataType::ASCII;
    user.expect_file(run, &stored, &parts)?;
    match answer {
        Ok(()) => user.expect_file(run, &renamed, &parts),
        Err(refusal) if refusal.statuses.contains(&Status::SYNTAX) => {
            fail("GS to separate the names in EBCDIC too", refusal)
        }
        Err(_) => Ok(()),
    }
}
