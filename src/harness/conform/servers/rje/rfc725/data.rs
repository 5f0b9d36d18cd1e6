//! RFC 725's second model, in which decks and listings have data connections in FTP's formats.
//!
//! A server need not have this model, or any format but the default. A refusal as not implemented
//! skips a case.

use rjescope_dissectors::ftp::{self, Era, Parameters};
use rjescope_dissectors::reply::Meaning::*;
use rjescope_dissectors::transfer::{Format, Layout, Role, Writer};

use super::steps::lines_of;
use crate::harness::conform::servers::deck::{self, Job};
use crate::harness::conform::servers::rje::jobs::Reading;
use crate::harness::conform::servers::rje::socket::{Output, Socket};
use crate::harness::conform::servers::rje::user::User;
use crate::harness::conform::servers::rje::{COMMON_CHARACTERS, MANY_CARDS};
use crate::harness::conform::servers::{Case, Outcome, Run, skip};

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

/// Runs a job with blank cards and runs of every length, in the format of the three `letters`.
fn in_form(run: &mut Run<'_>, letters: &str) -> Outcome {
    let mut user = User::log_on(run)?;
    let parameters =
        if letters.is_empty() { Default::default() } else { agree(run, &mut user, letters)? };

    let mut data = deck::blank_cards();
    data.pop();
    data.extend(deck::runs_and_strings().drain(1..));
    let job = Job::printing(run, data);
    round_trip(run, &mut user, parameters, &job)?;
    user.log_off(run)
}

pub const LINES: Case = Case::new(
    "data.lines",
    "A job goes round on data connections, as ASCII lines.",
    GOES_ROUND,
    |run| in_form(run, ""),
);

pub const EBCDIC_LINES: Case =
    Case::new("data.ebcdic-lines", "A job goes round as EBCDIC lines.", GOES_ROUND, |run| {
        in_form(run, "EFS")
    });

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
) -> Outcome {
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
    user.expect_at(run, &printer, &submitted, "DISCARD").map(drop)
}

/// Writes data that ends no record.
fn unmarked(reader: &Socket) -> Writer {
    Writer::new(Format { layout: Layout::Bytes, ..reader.plan.format }, reader.era)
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
            unmarked(reader).record(first, &mut bytes);
            unmarked(reader).record(rest, &mut bytes);
            bytes
        })
    },
);

pub const SPLIT_RECORDS: Case = Case::new(
    "data.split-records",
    "A record may be spread over blocks, and a restart marker is no part of the deck.",
    GOES_ROUND,
    |run| {
        let job = Job::small(run);
        with_deck(run, "ARB", &job, |reader| {
            let mut bytes = Vec::new();
            for (number, card) in job.cards().iter().enumerate() {
                let (start, end) = card.as_bytes().split_at(card.len() / 2);
                unmarked(reader).record(start, &mut bytes);
                reader.writer().record(end, &mut bytes);
                if number == job.statements.len() {
                    reader.writer().marker(number.to_string().as_bytes(), &mut bytes);
                }
            }
            bytes
        })
    },
);

pub const TRANSLATION: Case = Case::new(
    "data.translation",
    "A deck and its listing each have the TYPE that is in force for their own transfer.",
    "the characters whose EBCDIC codes are beyond dispute come back; not implemented is a skip",
    |run| {
        let mut user = User::log_on(run)?;
        for (input, output) in [("EFS", "AFS"), ("AFS", "EFS")] {
            let parameters = agree(run, &mut user, input)?;
            let reader = socket(run, &user, Role::Deck, parameters)?;
            let job = Job::printing(run, deck::characters(COMMON_CHARACTERS.chars()));
            let reading = user.begin_deck(run, &reader, &job)?;
            let submitted = user.finish_deck(run, reading)?;

            let parameters = agree(run, &mut user, output)?;
            let printer = socket(run, &user, Role::Print, parameters)?;
            user.expect_at(run, &printer, &submitted, "DISCARD")?;
        }
        Ok(())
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
