//! Appendix A: the forms that records and transactions may take.

use std::time::Duration;

use rjescope_dissectors::netrjs::variants::{MAX_RECORD_BYTES, Spelling};

use super::reader::{COMPRESSED, Reader, TRUNCATED};
use super::terminal::Terminal;
use crate::harness::conform::servers::deck::{self, Job};
use crate::harness::conform::servers::{Case, Outcome, Run, Stop};

const LISTING: &str = "a listing of any layout with every card";
const LISTING_IMPLIED: &str = "a listing with every card; anything else is a warning";

/// How many numbers a transaction can have.
const SEQUENCE_NUMBERS: usize = 1 << 16;
/// The most bytes of filler that a header can count.
const MAX_FILLER: u8 = 31;

pub const CASES: &[Case] = &[
    Case::new(
        "format.truncated",
        "The reader takes truncated records of any length.",
        LISTING,
        |run| spelled(run, &[TRUNCATED]),
    ),
    Case::new(
        "format.compressed",
        "The reader takes compressed records, with runs and strings of any length.",
        LISTING,
        |run| spelled(run, &[COMPRESSED]),
    ),
    Case::new("format.padded", "A record may keep its trailing blanks.", LISTING, |run| {
        spelled(run, &[Spelling::Padded, Spelling::Literals])
    }),
    Case::new(
        "format.short-strings",
        "A string may stand for one character, and a blank may be repeated like any other.",
        LISTING,
        |run| spelled(run, &[Spelling::Repeats, Spelling::Singles]),
    ),
    Case::new("format.mixed", "Truncated and compressed records may be mixed.", LISTING, |run| {
        spelled(run, &[TRUNCATED, COMPRESSED])
    }),
    Case::new(
        "format.blank-cards",
        "A blank card is a record without text, and leading blanks count.",
        LISTING,
        blank_cards,
    ),
    Case::new("format.empty-strings", "A string's count may be zero.", LISTING_IMPLIED, |run| {
        run.implied(|run| spelled(run, &[Spelling::EmptyStrings]))
    }),
    Case::new(
        "format.small-transactions",
        "A transaction may hold a single record, and there may be more than 256.",
        LISTING,
        |run| one_card_each(run, deck::numbered(600)),
    ),
    Case::new(
        "format.empty-transactions",
        "A transaction may hold no record.",
        LISTING_IMPLIED,
        |run| run.implied(|run| after_empty_transactions(run, 2)),
    ),
    Case::new("format.filler", "A transaction may end with filler.", LISTING, filler),
    Case::new(
        "format.full-transactions",
        "Transactions may be as full as 880 bytes allow.",
        LISTING,
        full_transactions,
    ),
    Case::new(
        "format.split-transaction",
        "A transaction may arrive in pieces, cut at any byte.",
        LISTING,
        split_transaction,
    ),
    Case::new(
        "format.long-deck",
        "A deck and its listing may have thousands of cards, in more than 256 transactions.",
        LISTING,
        long_deck,
    ),
    Case::new(
        "format.sequence-wraps",
        "After 65,535, the transaction numbers start again at 0.",
        LISTING_IMPLIED,
        sequence_wraps,
    ),
];

/// Prints `data` in a new session. `write` adds the whole deck to the reader.
fn print(
    run: &mut Run<'_>,
    data: Vec<String>,
    write: impl FnOnce(&mut Reader, &[String]),
) -> Outcome {
    let job = Job::printing(run, data);
    Terminal::sign_on(run)?.print_with(run, &job, |reader| write(reader, &job.cards()))
}

/// Prints runs and strings of every length. The cards take turns in the `spellings`.
fn spelled(run: &mut Run<'_>, spellings: &[Spelling]) -> Outcome {
    print(run, deck::runs_and_strings(), |reader, cards| {
        for (card, spelling) in cards.chunks(1).zip(spellings.iter().cycle()) {
            reader.add(card, *spelling);
        }
    })
}

fn blank_cards(run: &mut Run<'_>) -> Outcome {
    let mut terminal = Terminal::sign_on(run)?;

    for spelling in [TRUNCATED, COMPRESSED, Spelling::Padded] {
        let job = Job::printing(run, deck::blank_cards());
        terminal.print_with(run, &job, |reader| reader.add(&job.cards(), spelling))?;
    }
    Ok(())
}

fn one_card_each(run: &mut Run<'_>, data: Vec<String>) -> Outcome {
    print(run, data, |reader, cards| {
        reader.limit = 0;
        reader.add(cards, TRUNCATED);
    })
}

/// Prints a job with `count` empty transactions before its last card.
fn after_empty_transactions(run: &mut Run<'_>, count: usize) -> Outcome {
    print(run, deck::three_cards(), |reader, cards| {
        let (start, last) = cards.split_at(cards.len() - 1);

        reader.add(start, TRUNCATED);
        reader.end_transaction();
        (0..count).for_each(|_| reader.add_transaction());
        reader.add(last, TRUNCATED);
    })
}

fn filler(run: &mut Run<'_>) -> Outcome {
    print(run, deck::numbered(2 * usize::from(MAX_FILLER)), |reader, cards| {
        for (card, filler) in cards.chunks(1).zip((0..=MAX_FILLER).cycle()) {
            reader.filler = filler;
            reader.add(card, TRUNCATED);
            reader.end_transaction();
        }
    })
}

fn full_transactions(run: &mut Run<'_>) -> Outcome {
    let size = |card: &String| TRUNCATED.record(card.as_bytes(), b' ').len();

    // Cards 2 to 12 fill one transaction to its last byte, and those after them fill further ones.
    let mut data = deck::numbered(40);
    let excess = data[1..12].iter().map(size).sum::<usize>() - MAX_RECORD_BYTES;
    let length = data[11].len() - excess;
    data[11].truncate(length);

    let rest = data.len() - 1;
    print(run, data, |reader, cards| {
        let (start, rest) = cards.split_at(cards.len() - rest);
        reader.add(start, TRUNCATED);
        reader.end_transaction();
        reader.add(rest, TRUNCATED);
    })
}

fn split_transaction(run: &mut Run<'_>) -> Outcome {
    const GAP: Duration = Duration::from_millis(1);

    let mut terminal = Terminal::sign_on(run)?;
    let job = Job::printing(run, deck::framed(["RUNS    ********".into()]));
    let mut reader = terminal.open_reader(run)?;
    terminal.await_job(&job);

    reader.add(&job.statements, TRUNCATED);
    reader.send(run);

    reader.filler = 2;
    reader.add(&job.data[..2], COMPRESSED);
    reader.end_transaction();
    reader.add(&job.data[2..], TRUNCATED);
    reader.end_transaction();
    for byte in std::mem::take(&mut reader.unsent) {
        run.dialogue.send(reader.conn, &[byte]);
        run.pause(GAP);
    }

    reader.finish(run)?;
    terminal.expect_listing(run, &job).map(drop)
}

fn long_deck(run: &mut Run<'_>) -> Outcome {
    print(run, deck::numbered(5000), |reader, cards| reader.add(cards, TRUNCATED))
}

/// Empty transactions use up the numbers cheaply. A server that does not take them gets cards.
fn sequence_wraps(run: &mut Run<'_>) -> Outcome {
    match after_empty_transactions(run, SEQUENCE_NUMBERS) {
        Err(Stop::Fail { .. }) => run.dialogue.close_all(None),
        outcome => return outcome,
    }

    let data = deck::framed((0..SEQUENCE_NUMBERS).map(|number| format!("N{number:05}")));
    run.implied(|run| one_card_each(run, data))
}
