//! Section B and appendix F: what becomes of each character.
//!
//! A listing is translated twice, so a wrong table may undo itself there. The punch is not
//! translated, and shows the code that the server has stored.

use rjescope_dissectors::codec::charset::Charset;
use rjescope_dissectors::netrjs::Device;

use super::printer::Output;
use super::reader::{COMPRESSED, TRUNCATED};
use super::terminal::Terminal;
use crate::harness::conform::servers::deck::{self, Job};
use crate::harness::conform::servers::{Case, Outcome, Run, fail, listing, quoted, skip};

const LISTING: &str = "a listing of any layout with every card";
const PUNCHED: &str = "every card in EBCDIC and none between them, behind any separator cards";

pub const CHANNEL_CASES: &[Case] = &[
    Case::new(
        "channel.all-at-once",
        "The reader, the printer and the punch may be open at once.",
        "both outputs come; anything else is a warning",
        |run| run.implied(all_at_once),
    ),
    Case::new(
        "channel.punch-blanks",
        "The punch keeps blank cards and runs, and its blank is EBCDIC's on any terminal.",
        PUNCHED,
        |run| punches(run, [deck::blank_cards(), deck::runs_and_strings().split_off(1)].concat()),
    ),
    Case::new("channel.long-punch", "The punch carries thousands of cards.", PUNCHED, |run| {
        punches(run, deck::numbered(3000))
    }),
    Case::new(
        "channel.transparent",
        "An EBCDIC terminal's cards are punched with all 256 codes unchanged.",
        "every code, in either record format; a skip on an ASCII terminal",
        transparent,
    ),
];

pub const TABLE_CASES: &[Case] = &[
    Case::new(
        "translation.printer",
        "Every graphic character is printed as it was read.",
        LISTING,
        |run| prints(run, deck::every_character()),
    ),
    Case::new("translation.lower-case", "Lower case stays lower case.", LISTING, |run| {
        prints(run, deck::lower_case())
    }),
    Case::new(
        "translation.runs",
        "A repeated character is translated like any other.",
        LISTING,
        |run| {
            prints(
                run,
                deck::framed(('!'..='~').map(|c| format!("RUN {}.", c.to_string().repeat(6)))),
            )
        },
    ),
    Case::new(
        "translation.punch",
        "Every graphic character is stored with the EBCDIC code of the table.",
        PUNCHED,
        |run| punches(run, deck::every_character()),
    ),
];

fn prints(run: &mut Run<'_>, data: Vec<String>) -> Outcome {
    let mut terminal = Terminal::sign_on(run)?;

    for spelling in [TRUNCATED, COMPRESSED] {
        let job = Job::printing(run, data.clone());
        terminal.print_with(run, &job, |reader| reader.add(&job.cards(), spelling))?;
    }
    Ok(())
}

fn punches(run: &mut Run<'_>, data: Vec<String>) -> Outcome {
    let mut terminal = Terminal::sign_on(run)?;
    let job = Job::punching(run, data);

    let mut reader = terminal.open_reader(run)?;
    terminal.await_job(&job);
    reader.add(&job.cards(), COMPRESSED);
    reader.finish(run)?;
    expect_punched(run, &mut terminal, &job).map(drop)
}

/// Takes the punch output of `job`, and compares every card.
pub fn expect_punched(run: &mut Run<'_>, terminal: &mut Terminal, job: &Job) -> Outcome<Output> {
    let output = terminal.take(run, job, Device::PUNCH)?;
    let lines = output.lines();

    let first = &job.data[0];
    if output.records.iter().any(|record| record.starts_with(first.as_bytes())) {
        return fail("cards in EBCDIC, since the punch is not translated", "cards in ASCII");
    }
    listing::compare_punched(&job.data, &lines)?;

    // RFC 599 had a blank before each card.
    if let Some(line) = lines.iter().find(|line| line.contains(first))
        && !line.starts_with(first)
    {
        run.warn(format_args!("{} from column 1 on", quoted(first)), quoted(line));
    } else if let Some(last) = lines.last().filter(|line| line.starts_with("//")) {
        run.warn("only the cards that the job has punched", quoted(last));
    }
    Ok(output)
}

fn all_at_once(run: &mut Run<'_>) -> Outcome {
    let mut terminal = Terminal::sign_on(run)?;
    terminal.open_idle(run, Device::PRINTER)?;
    terminal.open_idle(run, Device::PUNCH)?;

    let job = Job::punching(run, deck::three_cards());
    terminal.submit(run, &[&job])?;
    terminal.take(run, &job, Device::PRINTER)?;
    expect_punched(run, &mut terminal, &job).map(drop)
}

fn transparent(run: &mut Run<'_>) -> Outcome {
    if run.target.charset != Charset::Ebcdic {
        return skip("only an EBCDIC terminal is transparent: use socket 71, or --charset ebcdic");
    }

    let codes: Vec<u8> = (0..=u8::MAX).collect();
    let edge = Charset::Ebcdic.bytes("X");
    let cards: Vec<_> = codes.chunks(32).map(|part| [&edge, part, &edge].concat()).collect();

    let mut terminal = Terminal::sign_on(run)?;
    for spelling in [TRUNCATED, COMPRESSED] {
        let job = Job::punching(run, Vec::new());
        let mut reader = terminal.open_reader(run)?;
        terminal.await_job(&job);
        reader.add(&job.statements, spelling);
        cards.iter().for_each(|card| reader.add_bytes(card, spelling));
        reader.finish(run)?;

        let output = terminal.take(run, &job, Device::PUNCH)?;
        for card in &cards {
            if !output.records.iter().any(|record| record.starts_with(card)) {
                return fail(format_args!("a card with the codes {card:02x?}"), "none");
            }
        }
    }
    Ok(())
}
