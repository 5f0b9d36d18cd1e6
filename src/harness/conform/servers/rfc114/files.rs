//! Section 2C.3: the transfers that make up a file.

use rjescope_dissectors::rfc114::{Encoder, Kind, Status};

use super::answer::{Answer, declined, optional, required};
use super::data::{self, BYTES, Data};
use super::refusals::{REFUSED_IMPLIED, expect_implied_refusal};
use super::user::User;
use crate::harness::conform::servers::{Case, Outcome, Run};

const KEPT: &str = "the same data in any transfers; a refusal is a warning";
const KEPT_OR_SKIP: &str = "the same data in any transfers; a refusal is a skip";

pub const CASES: &[Case] = &[
    Case::new("file.parts", "A file may come in parts, cut anywhere.", KEPT, |run| {
        kept(run, &["ON", "E\r", "\nTWO", "\r\n"])
    }),
    Case::new(
        "file.heading",
        "A file may start with a heading, which is no part of its text.",
        "the same text, with any heading or none; a refusal of every heading is a skip",
        heading,
    ),
    Case::new("file.empty", "A file may be empty.", KEPT, |run| kept(run, &[""])),
    Case::new("file.empty-parts", "A part may be empty, and ends no file.", KEPT, |run| {
        kept(run, &["", "ONE\r\n", "", "TWO\r\n", ""])
    }),
    Case::new(
        "file.sizes",
        "A file comes back whole, whether or not it fills the server's last transfer.",
        KEPT_OR_SKIP,
        sizes,
    ),
    Case::new("file.many-parts", "A file may have more than 256 parts.", KEPT_OR_SKIP, |run| {
        large(run, &numbered_parts(600, 1))
    }),
    Case::new("file.most-parts", "A file may have more than 65,536 parts.", KEPT_OR_SKIP, |run| {
        large(run, &numbered_parts(66_000, 100))
    })
    .slow(),
    Case::new("file.long", "A transfer may hold more than 64 KiB.", KEPT_OR_SKIP, |run| {
        let lines: String = (0..12_000).map(|number| format!("LINE {number}\r\n")).collect();
        large(run, &[Data::ascii(&lines)])
    }),
    Case::new("file.longest", "All 24 bits of the data count are read.", KEPT_OR_SKIP, |run| {
        large(run, &[Data::noise(BYTES, 0x81_2348, 4)])
    }),
    Case::new("file.order", "A complete file cannot follow a part.", REFUSED_IMPLIED, |run| {
        out_of_order(run, &[Kind::PART_OF_FILE, Kind::COMPLETE_FILE])
    }),
    Case::new(
        "file.lone-last-part",
        "A last part follows at least one part.",
        REFUSED_IMPLIED,
        |run| out_of_order(run, &[Kind::LAST_PART]),
    ),
    Case::new("file.late-heading", "A heading cannot follow a part.", REFUSED_IMPLIED, |run| {
        out_of_order(run, &[Kind::PART_OF_FILE, Kind::HEADING])
    }),
    Case::new(
        "file.request-inside",
        "A request cannot come in the middle of a file.",
        REFUSED_IMPLIED,
        |run| out_of_order(run, &[Kind::PART_OF_FILE, Kind::STORE]),
    ),
];

/// Stores a text in these pieces, and retrieves it unless that is refused.
fn store(run: &mut Run<'_>, heading: Option<&str>, pieces: &[&str]) -> Outcome<Answer> {
    let mut user = User::new(run)?;
    let (other, other_parts) = user.new_file(run)?;
    let file = user.new_path(run);

    let parts: Vec<_> = pieces.iter().map(|piece| Data::ascii(piece)).collect();
    let heading = heading.map(|text| Data::ascii(text).transfer(Kind::HEADING));
    let transfers: Vec<Encoder> = heading.into_iter().chain(data::transfers(&parts)).collect();

    let answer = user.put(run, Kind::STORE, &file, &transfers)?;
    if answer.is_ok() {
        user.expect_file(run, &file, &parts)?;
    }
    user.expect_file(run, &other, &other_parts)?;
    Ok(answer)
}

fn kept(run: &mut Run<'_>, pieces: &[&str]) -> Outcome {
    let answer = store(run, None, pieces)?;
    run.implied(|_| required(answer, "store"))
}

fn heading(run: &mut Run<'_>) -> Outcome {
    let before_whole = store(run, Some("A HEADING"), &["ONE\r\n"])?;
    let before_parts = store(run, Some("A HEADING"), &["ONE\r\n", "TWO\r\n"])?;

    if before_whole.is_err() && before_parts.is_err() {
        return optional(run, before_whole, "a heading");
    }
    run.implied(|_| required(before_whole.and(before_parts), "store with a heading"))
}

/// Sizes on both sides of those at which a server is likely to cut a file.
fn sizes(run: &mut Run<'_>) -> Outcome {
    let mut user = User::new(run)?;
    let round = [1, 32, 64, 72, 80, 100, 128, 200, 256, 500, 512, 1000, 1024, 4096, 8192];

    for size in round.into_iter().flat_map(|size| [size, size + 1, 2 * size]) {
        let text: String = ('A'..='W').cycle().take(size).collect();
        let (file, parts) = (user.new_path(run), [Data::ascii(&text)]);

        if let Err(refusal) = user.store(run, &file, &parts)? {
            return declined(&refusal, &format!("a file of {size} characters"));
        }
        user.expect_file(run, &file, &parts)?;
    }
    Ok(())
}

/// `count` parts. One in every `step` holds its number, and the others are empty.
fn numbered_parts(count: usize, step: usize) -> Vec<Data> {
    let text = |number: usize| {
        if number.is_multiple_of(step) { format!("{number} ") } else { String::new() }
    };
    (1..=count).map(|number| Data::ascii(&text(number))).collect()
}

fn large(run: &mut Run<'_>, parts: &[Data]) -> Outcome {
    let mut user = User::new(run)?;
    let file = user.new_path(run);

    let answer = user.store(run, &file, parts)?;
    optional(run, answer, "so large a file")?;
    user.expect_file(run, &file, parts)
}

/// Sends transactions of these `kinds` after store. The last does not belong there.
fn out_of_order(run: &mut Run<'_>, kinds: &[Kind]) -> Outcome {
    let mut user = User::new(run)?;
    let file = user.new_path(run);
    let answer = user.offer(run, Kind::STORE, &file)?;
    optional(run, answer, "store")?;

    let text = Data::ascii(&user.new_path(run).encode());
    let transactions: Vec<_> = kinds.iter().map(|&kind| text.transfer(kind)).collect();
    user.send_all(run, &transactions);
    expect_implied_refusal(run, &mut user, "the last transaction", Status::SEQUENCE)?;

    user.reconnect(run)?;
    run.implied(|run| user.expect_no_file(run, &file))
}
