//! The NET control cards of RFC 360 and 407.

use rjescope_dissectors::reply::Meaning::{self, *};
use rjescope_dissectors::rje::Dialect;
use rjescope_dissectors::transfer::Role;

use super::steps::{INPUT_FAILURES, with_printer};
use crate::harness::conform::servers::deck::Job;
use crate::harness::conform::servers::rje::MOMENT;
use crate::harness::conform::servers::rje::socket::Socket;
use crate::harness::conform::servers::rje::user::{User, shown};
use crate::harness::conform::servers::{Case, Outcome, Run, ensure};
use crate::job::CARD_COLUMNS;

const CARD_FAULTS: &[Meaning] = &[
    CardUnknown,
    CardSyntaxError,
    CardOperandsMissing,
    CardOperandsConflict,
    CardNotPossibleNow,
    CardOutOfOrder,
];

/// A small job with `cards` in front of it.
pub fn job_after(run: &Run<'_>, cards: &[String]) -> Job {
    let job = Job::small(run);
    Job { statements: [cards, &job.statements].concat(), ..job }
}

/// Fails the case unless `cards` send a listing to the printer that they are made from.
fn route_by(run: &mut Run<'_>, cards: impl FnOnce(&Socket) -> Vec<String>) -> Outcome<User> {
    let mut user = User::log_on(run)?;
    let printer = Socket::printer(run, &user)?;

    let job = job_after(run, &cards(&printer));
    user.submit_with(run, "(D)", &job)?;
    printer.expect(run, &job)?;
    Ok(user)
}

pub const OUT: Case = Case::new(
    "cards.out",
    "A NET OUT card overrides the OUT command.",
    "the listing comes to the card's printer",
    |run| route_by(run, |printer| vec![format!("NET OUT={}", printer.pathname)]).map(drop),
);

pub const SCOPE: Case = Case::new(
    "cards.scope",
    "A NET card affects only its own job.",
    "that job is held, and the next job's listing comes to the printer of OUT",
    |run| {
        let (mut user, printer) = with_printer(run)?;
        let held = job_after(run, &["NET OUT = (H)".into()]);
        let submitted = user.submit(run, &held)?;
        user.let_finish(run, &submitted)?;

        let next = Job::small(run);
        user.submit(run, &next)?;
        let outputs = printer.take_through(run, &next)?;
        let is_sent = outputs.iter().any(|output| output.is_of(&held));
        ensure(!is_sent, "the card to hold its job's output", "that output")?;
        user.reclaim(run, &submitted)
    },
);

pub const SEVERAL: Case = Case::new(
    "cards.several",
    "A deck may start with a card for each of OUTUSER, OUTPASS, OP and OUT.",
    "the listing comes to the card's printer; a fault that is reported is a warning",
    |run| {
        let mut user = route_by(run, |printer| {
            let out = format!("NET out = {}", printer.pathname);
            let op = "NET OP This is a conformance test. Please ignore it.";
            ["NET OUTUSER = SOMEONE", "NET OUTPASS SECRET", op, &out].map(String::from).into()
        })?;

        user.linger(run, MOMENT)?;
        if let Some(reply) = user.news.iter().find(|reply| reply.code.is_command_fault()) {
            run.warn("no fault on a correct card", shown(reply));
        }
        Ok(())
    },
);

pub const CONTINUATION: Case = Case::new(
    "cards.continuation",
    "NET+ continues a control card, from column 5.",
    "the listing comes to the printer whose number is spread over the cards",
    |run| {
        // Each card but the last is full, so it does not matter whether a server pads cards.
        route_by(run, |printer| {
            let (start, end) = printer.pathname.split_at(2);
            vec![
                format!("NET{:>width$}", "OUT=", width = CARD_COLUMNS - 3),
                format!("NET+{start:>width$}", width = CARD_COLUMNS - 4),
                format!("NET+{end}"),
            ]
        })
        .map(drop)
    },
);

pub const IN_RECORDS: Case = Case::new(
    "cards.in-records",
    "A control card is found in a deck of EBCDIC records too.",
    "the listing comes to the card's printer; a warning if not, since records may be FTP blocks",
    |run| {
        let mut user = User::log_on(run)?;
        let reader = Socket::with_attributes(run, &user, Role::Deck, "AE")?;
        let printer = Socket::printer(run, &user)?;
        let job = job_after(run, &[format!("NET OUT={}", printer.pathname)]);

        user.accepted(run, "OUT=(D)")?;
        user.optional(run, &format!("INPATH={}", reader.pathname))?;
        run.implied(|run| user.cycle(run, &reader, &printer, &job).map(drop))
    },
);

pub const ONLY_IN_FRONT: Case = Case::new(
    "cards.only-in-front",
    "After the first card without NET, a NET card is data.",
    "the listing comes, and holds that card",
    |run| {
        let (mut user, printer) = with_printer(run)?;
        let mut job = Job::small(run);
        job.data.splice(1..1, ["NET OUT=(D)".into(), "NET+ AND MORE".into()]);

        user.submit(run, &job)?;
        printer.expect(run, &job).map(drop)
    },
);

/// Submits a job with a faulty `card`, which has to be reported as `fitting`.
fn expect_fault(run: &mut Run<'_>, card: &str, fitting: &[Meaning]) -> Outcome {
    let mut user = User::log_on(run)?;
    user.accepted(run, "OUT=(D)")?;
    let job = job_after(run, &[card.into()]);
    user.begin(run, &job)?.end(run);

    let is_fault = |user: &User| user.news.iter().any(|reply| reply.code.is_failure());
    user.require(run, &user.codes(fitting), is_fault)?;
    let faults = [CARD_FAULTS, INPUT_FAILURES].concat();
    let fault = user.await_news(run, &faults)?;
    run.implied(|_| user.ensure_means(card, &fault, fitting))?;

    // The server may run the job all the same, or not.
    if user.wait(run, MOMENT, |user| user.has_news(&[JobAccepted]))? {
        let submitted = user.await_acceptance(run, &job)?;
        let id = submitted.id()?.to_ascii_uppercase();
        if user.dialect == Dialect::Rfc407 && !fault.text.to_ascii_uppercase().contains(&id) {
            run.warn(format_args!("the reply to name job {id}"), shown(&fault));
        }
    }
    Ok(())
}

pub const UNKNOWN: Case = Case::new(
    "cards.unknown",
    "An unknown control card is reported, with its job.",
    "507; another failure is a warning",
    |run| expect_fault(run, "NET FROBNICATE", &[CardUnknown]),
);

pub const MALFORMED: Case = Case::new(
    "cards.malformed",
    "A control card with a malformed operand is reported, with its job.",
    "508 to 510; another failure is a warning",
    |run| {
        let fitting = [CardSyntaxError, CardOperandsMissing, CardOperandsConflict];
        expect_fault(run, "NET OUT=:::", &fitting)
    },
);
