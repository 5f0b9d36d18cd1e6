//! What a deck holds, and each form in which it and its listing can travel on a socket.

use rjescope_dissectors::codec::carriage::Carriage;
use rjescope_dissectors::ftp::Era;
use rjescope_dissectors::reply::Meaning::{NotImplemented, NotPossibleNow, OperandsConflict};
use rjescope_dissectors::rje::Dialect;
use rjescope_dissectors::transfer::{Format, Layout, Mode, Role};

use super::steps::{round_trip, with_printer};
use crate::harness::conform::servers::deck::{self, Job};
use crate::harness::conform::servers::rje::socket::{Output, Socket, text_of};
use crate::harness::conform::servers::rje::user::{User, declined};
use crate::harness::conform::servers::rje::{COMMON_CHARACTERS, MANY_CARDS, QUIET};
use crate::harness::conform::servers::{Case, Outcome, Run, Stop, ensure, quoted, skip};

const UNCHANGED: &str = "the listing holds each card unchanged";
const IN_FORM: &str = "the listing holds each card; RFC 407's records may be FTP blocks";

pub const CHARACTERS: Case = Case::new(
    "data.characters",
    "The characters that every printer has come back.",
    UNCHANGED,
    |run| {
        let job = Job::printing(run, deck::characters(COMMON_CHARACTERS.chars()));
        round_trip(run, &job)
    },
);

pub const RARE_CHARACTERS: Case = Case::new(
    "data.rare-characters",
    "Lower case and all other graphics of ASCII come back too.",
    "a warning if not, since the RFC does not say what the batch system can print",
    |run| {
        let job = Job::printing(run, deck::every_character());
        run.implied(|run| round_trip(run, &job))
    },
);

pub const BLANK_CARDS: Case =
    Case::new("data.blank-cards", "Blank cards and leading blanks are kept.", UNCHANGED, |run| {
        let job = Job::printing(run, deck::blank_cards());
        round_trip(run, &job)?;
        if Dialect::of(run.target.protocol) == Some(Dialect::Rfc360) {
            return Ok(());
        }

        let job = Job::printing(run, deck::blank_cards());
        in_form(run, "N", "A", &job).map(drop)
    });

pub const LENGTHS: Case =
    Case::new("data.lengths", "Cards of every length and spacing come back.", UNCHANGED, |run| {
        let job = Job::printing(run, deck::runs_and_strings());
        round_trip(run, &job)
    });

pub const LARGE: Case = Case::new(
    "data.large",
    "A deck of thousands of cards is read whole, and its listing is sent whole to a slow printer.",
    UNCHANGED,
    |run| {
        let (mut user, printer) = with_printer(run)?;
        let job = Job::printing(run, deck::numbered(2 * MANY_CARDS));
        let mut reading = user.begin(run, &job)?;
        reading.end(run);

        let conn = printer.await_connection(run)?;
        run.dialogue.net.hold(conn, true);
        user.finish(run, reading)?;
        run.pause(QUIET);

        let output = printer.read(run, conn)?;
        if output.is_of(&job) { output.compare(&job) } else { printer.expect(run, &job).map(drop) }
    },
);

pub const LARGE_RECORDS: Case = Case::new(
    "data.large-records",
    "So is a large deck in records, whose ends fall anywhere in what arrives.",
    IN_FORM,
    |run| {
        let job = Job::printing(run, deck::numbered(MANY_CARDS));
        in_form(run, "NE", "A", &job).map(drop)
    },
);

/// Runs `job` with these attributes, and returns its listing.
///
/// RFC 407 says that records on a socket are FTP blocks, while the one server that is described
/// has records of a fixed length. So there, a deck that fails in one way is tried in the others.
fn in_form(run: &mut Run<'_>, input: &str, output: &str, job: &Job) -> Outcome<Output> {
    let may_be_blocks =
        Dialect::of(run.target.protocol) == Some(Dialect::Rfc407) && !input.starts_with('T');
    let mut attempt = |blocks| {
        let outcome = try_form(run, [input, output], blocks, job);
        // A server may allow a user only one session.
        run.dialogue.close_all(None);
        outcome
    };

    let first = attempt(None);
    if first.is_ok() || !may_be_blocks {
        return first;
    }

    Era::ALL.into_iter().find_map(|era| attempt(Some(era)).ok()).map_or(first, Ok)
}

fn try_form(
    run: &mut Run<'_>,
    [input, output]: [&str; 2],
    blocks: Option<Era>,
    job: &Job,
) -> Outcome<Output> {
    let mut user = User::log_on(run)?;
    let mut reader = Socket::with_attributes(run, &user, Role::Deck, input)?;
    let printer = Socket::with_attributes(run, &user, Role::Print, output)?;
    if let Some(era) = blocks {
        reader.era = era;
        reader.plan.format =
            Format { mode: Mode::Block, layout: Layout::Records, ..reader.plan.format };
    }

    for command in [format!("INPATH={}", reader.pathname), format!("OUT={}", printer.pathname)] {
        let reply = user.ask(run, &command)?;
        if user.means(&reply, &[NotImplemented, OperandsConflict, NotPossibleNow]) {
            return declined(&command, &reply);
        }
        user.ensure_accepted(&command, reply)?;
    }
    let mut reading = user.begin_by(run, "INPUT", &reader, job)?;
    reading.trickle(run);
    user.finish(run, reading)?;

    let conn = printer.await_connection(run)?;
    let listing = printer.read(run, conn)?;
    match listing.compare(job) {
        // Only RFC 477 says how long a record is.
        Err(Stop::Fail { .. })
            if user.dialect == Dialect::Rfc407 && has_other_length(&listing, job) =>
        {
            run.warn("records of 132 columns, and one more for a control", "another length");
        }
        outcome => outcome?,
    }
    user.log_off(run)?;
    Ok(listing)
}

/// Whether the cards of `job` stand evenly spaced in `listing`, and with no line ends between them.
fn has_other_length(listing: &Output, job: &Job) -> bool {
    let text = text_of(&listing.bytes, listing.format.charset);
    let starts: Option<Vec<_>> = job.data.iter().take(3).map(|card| text.rfind(card)).collect();

    let is_fixed = matches!(listing.format.layout, Layout::Fixed(_)) && !text.contains('\n');
    let is_even = matches!(starts.as_deref(), Some(&[a, b, c]) if a < b && b + b == a + c);
    let is_expected = matches!(
        (starts.as_deref(), listing.format.layout),
        (Some(&[a, b, _]), Layout::Fixed(length)) if a + length == b
    );
    is_fixed && is_even && !is_expected
}

fn small_in_form(run: &mut Run<'_>, input: &str, output: &str) -> Outcome<Output> {
    let job = Job::small(run);
    in_form(run, input, output, &job)
}

pub const LINES_EBCDIC: Case = Case::new(
    "output.lines-ebcdic",
    "Attributes TE mean EBCDIC lines, both ways.",
    UNCHANGED,
    |run| small_in_form(run, "TE", "TE").map(drop),
);

pub const RECORDS: Case = Case::new(
    "output.records",
    "Attribute N means records without carriage control, both ways.",
    IN_FORM,
    |run| small_in_form(run, "N", "N").map(drop),
);

pub const RECORDS_EBCDIC: Case = Case::new(
    "output.records-ebcdic",
    "Attributes NE mean EBCDIC records, both ways.",
    IN_FORM,
    |run| small_in_form(run, "NE", "NE").map(drop),
);

pub const ASA: Case = Case::new(
    "output.asa",
    "Attribute A means records with carriage control, which input ignores.",
    IN_FORM,
    |run| small_in_form(run, "A", "A").map(drop),
);

pub const ASA_EBCDIC: Case = Case::new(
    "output.asa-ebcdic",
    "Attributes AE mean EBCDIC records with carriage control.",
    IN_FORM,
    |run| small_in_form(run, "AE", "AE").map(drop),
);

pub const DEFAULTS: Case = Case::new(
    "data.defaults",
    "Without a letter for the transmission, input is N and output is A.",
    "as for those letters; lines, which RFC 407's first scenario has, are a warning",
    |run| {
        for letters in ["", "E"] {
            if !small_in_form(run, letters, letters)?.format.asa {
                run.warn("records with carriage control", "lines");
            }
        }
        Ok(())
    },
);

pub const TRANSLATION: Case = Case::new(
    "data.translation",
    "Each file has its own code, and characters are translated between ASCII and EBCDIC.",
    "the characters whose EBCDIC codes are beyond dispute come back; lower case is a warning",
    |run| {
        for (input, output) in [("T", "NE"), ("NE", "T")] {
            let job = Job::printing(run, deck::characters(COMMON_CHARACTERS.chars()));
            in_form(run, input, output, &job)?;

            let job = Job::printing(run, deck::lower_case());
            run.implied(|run| in_form(run, input, output, &job).map(drop))?;
        }
        Ok(())
    },
);

pub const CARRIAGE_CONTROL: Case = Case::new(
    "data.carriage-control",
    "Carriage control is column 1 with A, spacing and form feeds with T, and absent with N.",
    "the cards stand one column further with A; lost spacing is a warning",
    |run| {
        let cards = deck::three_cards();
        let mut listing = |letter| {
            let job = Job::printing(run, cards.clone());
            in_form(run, "T", letter, &job)
        };
        let (asa, plain, lines) = (listing("A")?, listing("N")?, listing("T")?);

        let column = |output: &Output| output.lines.iter().rev().find_map(|it| it.find(&cards[1]));
        let (Some(with_control), Some(without)) = (column(&asa), column(&plain)) else {
            return skip("the records have a length that is not known");
        };
        let got =
            format!("a card at column {} with A, and {} with N", with_control + 1, without + 1);
        ensure(with_control == without + 1, "one column for the control with A alone", got)?;
        if column(&lines) != Some(without) {
            run.warn("a card in the same column with T as with N", "another column");
        }

        warn_of_lost_spacing(run, &asa, &lines);
        Ok(())
    },
);

/// Compares two listings of one deck: `asa` with attribute A, and `lines` with T.
fn warn_of_lost_spacing(run: &mut Run<'_>, asa: &Output, lines: &Output) {
    let control = |line: &String| line.bytes().next().and_then(Carriage::from_ascii);
    let later = asa.lines.get(1..).unwrap_or_default();

    let ejects = later.iter().find(|line| control(line) == Some(Carriage::Skip(1)));
    if let Some(line) = ejects.filter(|_| !lines.has_form_feed()) {
        let expected = format!("a form feed with T, where A has {}", quoted(line.trim_end()));
        run.warn(expected, "none");
    }

    if lines.has_form_feed()
        && !asa.lines.iter().any(|line| control(line) == Some(Carriage::Skip(1)))
    {
        run.warn("the control 1 with A, where T has a form feed", "none");
    }

    let is_spaced = |line: &String| matches!(control(line), Some(Carriage::Space(2..)));
    let has_empty_line = lines.lines.iter().any(|line| line.trim().is_empty());
    if let Some(line) = later.iter().find(|line| is_spaced(line)).filter(|_| !has_empty_line) {
        let expected = format!("an empty line with T, where A has {}", quoted(line.trim_end()));
        run.warn(expected, "none");
    }
}
