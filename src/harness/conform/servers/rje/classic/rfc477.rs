//! What only RFC 477 has: its users, its queue of decks, and its local syntax.
//!
//! It holds no output. But it names a job before reading it, so a case can act on a job whose deck
//! it has not finished.

use rjescope_dissectors::reply::Meaning::*;

use super::steps::with_printer;
use crate::base::credentials::Credentials;
use crate::harness::conform::servers::deck::Job;
use crate::harness::conform::servers::rje::jobs::{NO_JOB, Reading, Submitted};
use crate::harness::conform::servers::rje::socket::Socket;
use crate::harness::conform::servers::rje::user::{NO_PASSWORD, User, shown, shown_or_close};
use crate::harness::conform::servers::rje::{MOMENT, QUIET};
use crate::harness::conform::servers::{Case, Outcome, Run, ensure, fail, listing, quoted, skip};

/// The most characters in a job id.
const MAX_ID: usize = 8;
const USUAL_ACCOUNT: &str = "1234";

fn account<'t>(run: &Run<'t>) -> &'t str {
    run.target.account.as_deref().unwrap_or(USUAL_ACCOUNT)
}

pub const LONG_NAME: Case =
    Case::new("log-on.long-name", "A user's name has at most eight characters.", "501", |run| {
        User::connect(run)?.refused(run, "USER NINECHARS", &[SyntaxError])
    });

pub const ACCOUNT: Case =
    Case::new("log-on.account", "ACCT, INACCT and OUTACCT are accepted.", "200", |run| {
        let mut user = User::log_on(run)?;
        for verb in ["ACCT", "INACCT", "OUTACCT"] {
            user.accepted(run, &format!("{verb} {}", account(run)))?;
        }
        Ok(())
    });

pub const ANY_CASE: Case = Case::new(
    "log-on.any-case",
    "Upper and lower case are the same in a name and a password.",
    "the user is logged on, and owns the same jobs",
    |run| {
        let mut user = User::log_on(run)?;
        let kept = user.kept_job(run)?;
        user.log_off(run)?;

        let swap = |c: char| {
            if c.is_ascii_lowercase() { c.to_ascii_uppercase() } else { c.to_ascii_lowercase() }
        };
        let login = run.login();
        let swapped = Credentials {
            name: login.name.chars().map(swap).collect(),
            password: Some(
                login.password.as_deref().unwrap_or(NO_PASSWORD).chars().map(swap).collect(),
            ),
        };
        User::log_on_as(run, &swapped)?.ensure_kept(run, &kept)
    },
);

pub const ONE_AT_A_TIME: Case = Case::new(
    "log-on.one-at-a-time",
    "Only one session at a time is logged in under a name.",
    "431 for the second, and the first goes on",
    |run| {
        let mut first = User::log_on(run)?;
        let mut second = User::connect(run)?;
        let last = second.present(run, &run.login())?;

        let is_in = second.is_welcome(last.as_ref());
        ensure(!is_in, "a refusal of the second session", shown_or_close(last))?;
        first.accepted(run, "OUT=(D)").map(drop)
    },
);

pub const STATUS_USERS: Case = Case::new(
    "status.users",
    "STATUS lists the users that the server knows.",
    "the name of the user who is logged in; a warning if it is not in the reply",
    |run| {
        let mut user = User::log_on(run)?;
        let reply = user.accepted(run, "STATUS")?;

        let name = user.login.name.to_ascii_uppercase();
        if reply.text.contains('\n') && !reply.text.to_ascii_uppercase().contains(&name) {
            run.warn(format_args!("{name} among the users"), quoted(&reply.text));
        }
        Ok(())
    },
);

pub const NO_PRINT_PATH: Case = Case::new(
    "input.no-print-path",
    "INPUT without a print pathname is refused.",
    "505; another refusal is a warning",
    |run| {
        let mut user = User::log_on(run)?;
        user.read_from_socket(run)?;
        user.refused(run, "INPUT", &[OutOfOrder])
    },
);

pub const SYNONYMS: Case = Case::new(
    "syntax.synonyms",
    "OUTPATH is OUT, INUSER is INID, and file A is the print file.",
    "they are accepted, and the listing comes",
    |run| {
        let mut user = User::log_on(run)?;
        let printer = Socket::printer(run, &user)?;
        user.accepted(run, "INUSER=SOMEONE")?;
        user.accepted(run, &format!("OUTPATH A={}", printer.pathname))?;

        let job = Job::small(run);
        user.submit(run, &job)?;
        printer.expect(run, &job).map(drop)
    },
);

/// Begins a small job, whose deck stays unfinished.
fn unfinished(run: &mut Run<'_>, user: &mut User) -> Outcome<(Reading, Submitted)> {
    let job = Job::small(run);
    let reading = user.begin(run, &job)?;
    match reading.submitted.clone() {
        Some(submitted) => Ok((reading, submitted)),
        None => fail(format_args!("{} for INPUT", user.codes(&[JobAccepted])), "another answer"),
    }
}

pub const JOB_ID: Case = Case::new(
    "input.job-id",
    "INPUT assigns an id of up to eight letters and digits, which STATUS knows at once.",
    "260, and 161 while the deck is being read",
    |run| {
        let (mut user, _printer) = with_printer(run)?;
        let (_reading, submitted) = unfinished(run, &mut user)?;

        let id = submitted.id()?;
        let is_well_formed = id.len() <= MAX_ID
            && id.starts_with(|c: char| c.is_ascii_alphabetic())
            && id.chars().all(|c| c.is_ascii_alphanumeric());
        ensure(is_well_formed, "a letter and up to seven letters or digits", quoted(id))?;
        user.accepted(run, &format!("STATUS {}", id.to_ascii_lowercase())).map(drop)
    },
);

pub const QUEUE: Case = Case::new(
    "input.queue",
    "A second INPUT waits for the first deck, with the pathnames that it was given.",
    "260 at once, a connection only after the first deck, and both listings",
    |run| {
        let (mut user, first_printer) = with_printer(run)?;
        let (first_deck, first) = unfinished(run, &mut user)?;

        let printer = user.print_to_socket(run)?;
        let reader = user.read_from_socket(run)?;
        let job = Job::small(run);
        let reply = user.accepted(run, "INPUT")?;
        user.note_accepted(run, &job, &reply)?;
        user.read_from_socket(run)?.shut(run);

        let early = reader.accept(run, QUIET);
        if early.is_some() {
            run.warn("the second deck to wait for the first", "a connection to its reader");
        }
        user.finish(run, first_deck)?;
        let conn = early.map_or_else(|| reader.await_connection(run), Ok)?;
        Reading::start(run, conn, &reader, &job).end(run);

        first_printer.expect(run, &first.job)?;
        printer.expect(run, &job).map(drop)
    },
);

pub const NO_JOB_CARD: Case = Case::new(
    "input.no-job-card",
    "A deck without a JOB card is reported.",
    "461; a warning if nothing says so",
    |run| {
        let (mut user, _printer) = with_printer(run)?;
        let job = Job { statements: Vec::new(), ..Job::small(run) };
        user.submit(run, &job)?;
        run.implied(|run| user.await_news(run, &[JobFormatRefused]).map(drop))
    },
);

pub const DISCARD: Case = Case::new(
    "output.discard",
    "(D) discards output without sending it.",
    "nothing comes to the printer of an earlier OUT",
    |run| {
        let (mut user, printer) = with_printer(run)?;
        let submitted = user.kept_job(run)?;
        printer.expect_none(run, &submitted.job, "discarded output not to be sent")
    },
);

pub const CHANGE: Case = Case::new(
    "output.change",
    "CHANGE gives a job a new print pathname until it is printed, and is refused afterwards.",
    "the listing comes to the new place; then 504",
    |run| {
        let (mut user, old_printer) = with_printer(run)?;
        let (reading, submitted) = unfinished(run, &mut user)?;
        let printer = Socket::printer(run, &user)?;

        let id = submitted.id()?;
        user.accepted(run, &format!("CHANGE {id}={}", printer.pathname))?;
        user.finish(run, reading)?;
        printer.expect(run, &submitted.job)?;

        let command = format!("CHANGE {id} A={}", old_printer.pathname);
        user.refused(run, &command, &[NotPossibleNow])?;
        old_printer.expect_none(run, &submitted.job, "nothing at the old printer")
    },
);

pub const CANCEL: Case = Case::new(
    "cancel.job",
    "CANCEL deletes all record of a job.",
    "262, and STATUS soon does not find it",
    |run| {
        let mut user = User::log_on(run)?;
        let submitted = user.kept_job(run)?;
        let other = user.kept_job(run)?;

        user.accepted(run, &format!("CANCEL {}", submitted.id()?))?;
        await_deletion(run, &mut user, &submitted)?;
        user.ensure_kept(run, &other)
    },
);

/// The server may only promise to delete a job as soon as it can.
fn await_deletion(run: &mut Run<'_>, user: &mut User, submitted: &Submitted) -> Outcome {
    let until = run.deadline();
    while user.knows(run, submitted)? {
        ensure(run.now() < until, "STATUS not to find the job", "its status")?;
        run.pause(MOMENT);
    }
    Ok(())
}

pub const CANCEL_READING: Case = Case::new(
    "cancel.early",
    "CANCEL of a job that is being read ends the transfer, and the job is not run.",
    "262, a close, and no listing",
    |run| {
        let (mut user, printer) = with_printer(run)?;
        let (reading, submitted) = unfinished(run, &mut user)?;

        user.accepted(run, &format!("CANCEL {}", submitted.id()?))?;
        reading.await_close(run)?;
        user.ensure_not_run(run, &submitted.job, &printer)
    },
);

pub const UNIMPLEMENTED: Case = Case::new(
    "control.unimplemented",
    "The commands that UCSB left out are answered with 506.",
    "506; another refusal is a warning",
    |run| {
        let mut user = User::log_on(run)?;
        user.refused(run, "ABORT", &[NotImplemented])?;
        for verb in ["ALTER", "BACK", "HOLD", "OP", "RECOVER", "RESTART", "SKIP"] {
            user.refused(run, &format!("{verb} {NO_JOB}"), &[NotImplemented])?;
        }
        Ok(())
    },
);

/// Changes to the local syntax. Skips the case if the server has none.
fn enter_local(run: &mut Run<'_>, user: &mut User) -> Outcome {
    user.tell(run, "SYNTAX");
    user.require(run, "the prompt #", |user| user.prompts > 0 || user.has_answer())?;

    match user.drop_answers().first() {
        Some(reply) if user.is_refusal(reply) => skip("the server has no local syntax"),
        Some(reply) => fail("the prompt #", shown(reply)),
        None => Ok(()),
    }
}

/// Sends `typed` as it is, and waits for a message with `text` in it.
fn expect_message(run: &mut Run<'_>, user: &mut User, typed: &str, text: &str) -> Outcome {
    user.lines.clear();
    run.dialogue.send(user.conn, typed.as_bytes());

    let expected = format!("a message with {} for {}", quoted(text), quoted(typed.trim_end()));
    user.require(run, &expected, |user| {
        let lines: Vec<_> = user.lines.iter().map(|line| line.to_ascii_uppercase()).collect();
        listing::mentions(&lines, &text.to_ascii_uppercase())
    })
}

pub const LOCAL_PROMPT: Case = Case::new(
    "local.prompt",
    "SYNTAX changes to local syntax, which prompts with # and ends commands at a period.",
    "the prompt, and a close after DISCONNECT",
    |run| {
        let mut user = User::log_on(run)?;
        enter_local(run, &mut user)?;
        run.dialogue.send(user.conn, b"DISCONNECT.");
        user.await_close(run)
    },
);

pub const LOCAL_EDITING: Case = Case::new(
    "local.editing",
    "Control characters delete the last character, the last word and the line.",
    "the edited DISCONNECT closes the connection",
    |run| {
        let mut user = User::connect(run)?;
        enter_local(run, &mut user)?;
        run.dialogue.send(user.conn, b"XYZ\x18QQ\x16DISCONNEXY\x01\x7fCT.");
        user.await_close(run)
    },
);

pub const LOCAL_LOGIN: Case = Case::new(
    "local.login",
    "JOBLIST shows the user's jobs between LOGIN and LOGOUT, and only then.",
    "the job's id, and otherwise LOGIN PLEASE",
    |run| {
        let mut owner = User::log_on(run)?;
        let kept = owner.kept_job(run)?;
        owner.log_off(run)?;

        let mut user = User::connect(run)?;
        enter_local(run, &mut user)?;
        expect_message(run, &mut user, "JOBLIST\r\n", "LOGIN PLEASE")?;

        let password = user.login.password.as_deref().unwrap_or(NO_PASSWORD);
        user.tell(run, &format!("LOGIN {} {password} {}", user.login.name, account(run)));
        expect_message(run, &mut user, "JOBLIST\r\n", kept.id()?)?;

        user.tell(run, "LOGOUT");
        expect_message(run, &mut user, "JOBLIST\r\n", "LOGIN PLEASE")
    },
);

pub const LOCAL_JOB: Case = Case::new(
    "local.job",
    "SOURCE and PRINT describe a job under a new id, INPUT runs it, and DELETE removes it.",
    "the listing comes, and JOBSTAT then does not find the job",
    |run| {
        let mut user = User::log_on(run)?;
        let reader = Socket::reader(run, &user)?;
        let printer = Socket::printer(run, &user)?;
        let job = Job::small(run);
        let id = &job.name;

        enter_local(run, &mut user)?;
        user.remove_afterwards(run, id);
        user.tell(run, &format!("SOURCE {id} {}", reader.pathname));
        user.tell(run, &format!("PRINT {id} {}", printer.pathname));
        user.tell(run, &format!("INPUT {id}"));

        let conn = reader.await_connection(run)?;
        Reading::start(run, conn, &reader, &job).end(run);
        printer.expect(run, &job)?;

        user.tell(run, &format!("DELETE {id}"));
        run.pause(QUIET);
        expect_message(run, &mut user, &format!("JOBSTAT {id}\r\n"), "NOT FOUND")
    },
);
