//! RFC 725's second model, in which decks and listings have data connections in FTP's formats.
//!
//! A server need not have this model, or any format but the default. A refusal as not implemented
//! skips a case.

use rjescope_dissectors::ftp::{self, Era, Parameters};
use rjescope_dissectors::reply::Meaning::*;
use rjescope_dissectors::transfer::{RecordEnd, Role};

use super::steps::lines_of;
use crate::harness::conform::servers::deck::{self, Job};
use crate::harness::conform::servers::rje::jobs::Reading;
use crate::harness::conform::servers::rje::socket::{Output, Socket};
use crate::harness::conform::servers::rje::user::User;
use crate::harness::conform::servers::rje::{COMMON_CHARACTERS, MANY_CARDS};
use crate::harness::conform::servers::{Case, Outcome, Run, Stop, fail, quoted, skip};

const GOES_ROUND: &str = "the listing holds each card, and 226 follows; not implemented is a skip";

/// Sets TYPE, STRU and MODE to the three `letters`. Skips the case if the server lacks one.
pub fn agree(run: &mut Run<'_>, user: &mut User, letters: &str) -> Outcome<Parameters> {
    let mut parameters = Parameters::default();
    for (verb, letter) in ["TYPE", "STRU", "MODE"].into_iter().zip(letters.chars()) {
        user.if_granted(run, &format!("{verb} {letter}"))?;
        parameters.set(verb, &letter.to_string());
    }
    Ok(parameters)
}

pub fn socket(
    run: &mut Run<'_>,
    user: &User,
    role: Role,
    parameters: Parameters,
) -> Outcome<Socket> {
    let mut socket = Socket::with_attributes(run, user, role, "")?;
    socket.plan.format = parameters.format(Era::Rfc959);
    Ok(socket)
}

/// Listens where FTP's default is. Skips the case if something else has that socket.
pub fn default_socket(run: &mut Run<'_>, user: &User, is_input: bool) -> Outcome<Socket> {
    let port = run.dialogue.ends(user.conn).local.port() + u32::from(ftp::default_offset(is_input));
    let role = if is_input { Role::Deck } else { Role::Print };
    Socket::at(run, user, role, port).or_else(|_| skip("the default socket is taken"))
}

/// Runs `job` over data connections, with `parameters` in force.
pub fn round_trip(
    run: &mut Run<'_>,
    user: &mut User,
    parameters: Parameters,
    job: &Job,
) -> Outcome<Output> {
    let reader = socket(run, user, Role::Deck, parameters)?;
    let printer = socket(run, user, Role::Print, parameters)?;

    let mut reading = user.begin_deck(run, &reader, job)?;
    reading.trickle(run);
    let submitted = user.finish_deck(run, reading)?;
    user.expect_at(run, &printer, &submitted, "DISCARD")
}

/// Blank cards, and runs of every length.
fn varied_cards() -> Vec<String> {
    let mut data = deck::blank_cards();
    data.pop();
    data.extend(deck::runs_and_strings().drain(1..));
    data
}

/// Runs a job with varied cards, in the format of the three `letters`.
fn in_form(run: &mut Run<'_>, letters: &str) -> Outcome {
    let mut user = User::log_on(run)?;
    let parameters =
        if letters.is_empty() { Default::default() } else { agree(run, &mut user, letters)? };

    let job = Job::printing(run, varied_cards());
    round_trip(run, &mut user, parameters, &job)?;
    user.log_off(run)
}

pub const LINES: Case = Case::new(
    "data.lines",
    "A job goes round on data connections, as ASCII lines.",
    GOES_ROUND,
    |run| in_form(run, ""),
);

/// Prints `data` from a deck of lines with this `line_end`. Each transfer has its own letters.
fn across(
    run: &mut Run<'_>,
    [input, output]: [&str; 2],
    line_end: RecordEnd,
    data: &[String],
) -> Outcome {
    let mut user = User::log_on(run)?;
    let parameters = agree(run, &mut user, input)?;
    let reader = Socket { line_end, ..socket(run, &user, Role::Deck, parameters)? };

    let job = Job::printing(run, data.into());
    let mut reading = user.begin_deck(run, &reader, &job)?;
    reading.trickle(run);
    let submitted = user.finish_deck(run, reading)?;

    let parameters = agree(run, &mut user, output)?;
    let printer = socket(run, &user, Role::Print, parameters)?;
    user.expect_at(run, &printer, &submitted, "DISCARD")?;
    user.log_off(run)
}

/// The FTP that RFC 725 adopts, RFC 542, ends a line of EBCDIC with NL. Earlier ones have CR LF.
fn from_ebcdic_lines(run: &mut Run<'_>, output: &str, data: &[String]) -> Outcome {
    let with_new_line = across(run, ["EFS", output], RecordEnd::NewLine, data);

    if matches!(with_new_line, Err(Stop::Fail { .. })) {
        run.dialogue.close_all(None);
        if across(run, ["EFS", output], RecordEnd::CrLf, data).is_ok() {
            run.warn("NL to end a card in EBCDIC", "a server that takes only CR LF");
            return Ok(());
        }
    }
    with_new_line
}

pub const EBCDIC_LINES: Case = Case::new(
    "data.ebcdic-lines",
    "A job goes round as EBCDIC lines, which end with NL.",
    "the listing holds each card; taking only CR LF is a warning; not implemented is a skip",
    |run| from_ebcdic_lines(run, "EFS", &varied_cards()),
);

pub const STREAM_RECORDS: Case = Case::new(
    "data.stream-records",
    "A job goes round as a stream of records.",
    GOES_ROUND,
    |run| in_form(run, "ARS"),
);

pub const BLOCKS: Case =
    Case::new("data.blocks", "A job goes round as EBCDIC records in blocks.", GOES_ROUND, |run| {
        in_form(run, "ERB")
    });

pub const COMPRESSED: Case =
    Case::new("data.compressed", "A job goes round as compressed records.", GOES_ROUND, |run| {
        in_form(run, "ARC")?;
        in_form(run, "ERC")
    });

/// Runs `job` with a deck that `pack` makes for the reader.
fn with_deck(
    run: &mut Run<'_>,
    letters: &str,
    job: &Job,
    pack: impl FnOnce(&Socket) -> Vec<u8>,
) -> Outcome<Output> {
    let mut user = User::log_on(run)?;
    let parameters = agree(run, &mut user, letters)?;
    let reader = socket(run, &user, Role::Deck, parameters)?;
    let printer = socket(run, &user, Role::Print, parameters)?;

    user.offer(run, &reader)?;
    let conn = user.connection_for(run, "SCHED", &reader)?;
    let mut rest = pack(&reader);
    reader.writer().finish(&mut rest);

    let submitted =
        user.finish_deck(run, Reading { conn, job: job.clone(), rest, submitted: None })?;
    let output = user.expect_at(run, &printer, &submitted, "DISCARD")?;
    user.log_off(run)?;
    Ok(output)
}

pub const LONG_BLOCKS: Case = Case::new(
    "data.long-blocks",
    "A block may have up to 65,535 bytes, and lines may cross from one to the next.",
    GOES_ROUND,
    |run| {
        let job = Job::printing(run, deck::numbered(1000));
        with_deck(run, "AFB", &job, |reader| {
            let text = lines_of(&job.cards());
            let (first, rest) = text.split_at(300);

            let mut bytes = Vec::new();
            reader.unmarked().record(first, &mut bytes);
            reader.unmarked().record(rest, &mut bytes);
            bytes
        })
        .map(drop)
    },
);

pub const SPLIT_RECORDS: Case =
    Case::new("data.split-records", "A record may be spread over blocks.", GOES_ROUND, |run| {
        let job = Job::small(run);
        with_deck(run, "ARB", &job, |reader| {
            let mut bytes = Vec::new();
            for card in job.cards() {
                let (start, end) = card.as_bytes().split_at(card.len() / 2);
                reader.unmarked().record(start, &mut bytes);
                reader.writer().record(end, &mut bytes);
            }
            bytes
        })
        .map(drop)
    });

/// Runs a job with a restart marker before each data card, in the format of the three `letters`.
fn with_markers(run: &mut Run<'_>, letters: &str) -> Outcome {
    /// A number could pass for the listing's own line number.
    const MARKER: &str = "XQMARK";

    let job = Job::small(run);
    let output = with_deck(run, letters, &job, |reader| {
        let mut bytes = reader.pack(&job.statements);
        for (number, card) in job.data.iter().enumerate() {
            reader.writer().marker(format!("{MARKER}{number}").as_bytes(), &mut bytes);
            reader.writer().record(card.as_bytes(), &mut bytes);
        }
        bytes
    })?;

    match output.lines.iter().find(|line| line.contains(MARKER)) {
        Some(line) => fail("no restart marker among the cards", quoted(line.trim_end())),
        None => Ok(()),
    }
}

pub const RESTART_MARKERS: Case = Case::new(
    "data.restart-markers",
    "A restart marker is no part of the deck, in block mode or compressed.",
    "the listing holds each card and no marker, with or without 110; not implemented is a skip",
    |run| {
        // A server may have only one of the modes.
        let in_blocks = with_markers(run, "ARB");
        if matches!(in_blocks, Err(Stop::Fail { .. })) {
            return in_blocks;
        }
        run.dialogue.close_all(None);

        match with_markers(run, "ARC") {
            Err(Stop::Skip(_)) => in_blocks,
            compressed => compressed,
        }
    },
);

pub const TRANSLATION: Case = Case::new(
    "data.translation",
    "A deck and its listing each have the TYPE that is in force for their own transfer.",
    "the characters whose EBCDIC codes are beyond dispute come back; not implemented is a skip",
    |run| {
        let data = deck::characters(COMMON_CHARACTERS.chars());
        from_ebcdic_lines(run, "AFS", &data)?;
        across(run, ["AFS", "EFS"], RecordEnd::CrLf, &data)
    },
);

pub const CHARACTERS: Case = Case::new(
    "data.characters",
    "Lower case and all other graphics of ASCII come back.",
    "a warning if not, since the RFC does not say what the batch system can print",
    |run| {
        let mut user = User::log_on(run)?;
        let job = Job::printing(run, deck::every_character());
        run.implied(|run| round_trip(run, &mut user, Default::default(), &job).map(drop))
    },
);

pub const LARGE: Case = Case::new(
    "data.large",
    "A deck of thousands of cards is read whole, and its listing is sent whole.",
    GOES_ROUND,
    |run| {
        let mut user = User::log_on(run)?;
        let job = Job::printing(run, deck::numbered(2 * MANY_CARDS));
        round_trip(run, &mut user, Default::default(), &job).map(drop)
    },
);

pub const BYTE_SIZE: Case = Case::new(
    "data.byte-size",
    "BYTE 8 is accepted, and a size that is no number is not.",
    "200, and a refusal; not implemented is a skip",
    |run| {
        let mut user = User::log_on(run)?;
        user.optional(run, "BYTE 8")?;
        user.refused(run, "BYTE Q", &[SyntaxError, OperandNotImplemented])
    },
);

pub const BAD_MODE: Case = Case::new(
    "data.bad-mode",
    "An undefined mode, type or structure is refused, and changes nothing.",
    "501 or 504, and a job goes round as before; not implemented is a skip",
    |run| {
        let mut user = User::log_on(run)?;
        user.optional(run, "MODE S")?;
        for command in ["MODE Q", "TYPE Q", "STRU Q"] {
            let fitting = [SyntaxError, OperandNotImplemented, NotImplemented, UnknownCommand];
            user.refused(run, command, &fitting)?;
        }

        let job = Job::small(run);
        round_trip(run, &mut user, Default::default(), &job).map(drop)
    },
);

pub const DEFAULT_SOCKETS: Case = Case::new(
    "data.default-sockets",
    "Without SOCK, the data connections go to FTP's default sockets, U+5 and U+4.",
    GOES_ROUND,
    |run| {
        let mut user = User::log_on(run)?;
        let reader = default_socket(run, &user, true)?;
        let printer = default_socket(run, &user, false)?;

        let job = Job::small(run);
        let conn = user.connection_for(run, "SCHED", &reader)?;
        let reading = Reading::start(run, conn, &reader, &job);
        let submitted = user.finish_deck(run, reading)?;

        let conn = user.connection_for(run, &format!("OUTPUT {}", submitted.id()?), &printer)?;
        user.take_output(run, &printer, conn, &job).map(drop)
    },
);
