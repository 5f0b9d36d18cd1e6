//! Decks and output by FTP.
//!
//! The cases judge the effect: whose login was given, and what is in the file. The rules of
//! `check` judge the FTP commands and their parameters.

use rjescope_dissectors::ftp::{Era, Verb};
use rjescope_dissectors::reply::Meaning::{self, *};
use rjescope_dissectors::rje::Dialect;

use super::cards::job_after;
use super::ftp_site::{Site, Trouble, stored};
use super::input::expect_failure;
use super::output::ensure_not_lost;
use super::steps::INPUT_FAILURES;
use crate::harness::conform::servers::deck::{self, Job};
use crate::harness::conform::servers::rje::jobs::Submitted;
use crate::harness::conform::servers::rje::user::{NO_PASSWORD, User, declined};
use crate::harness::conform::servers::rje::{COMMON_CHARACTERS, MANY_CARDS, MOMENT};
use crate::harness::conform::servers::{Case, Outcome, Run, ensure, fail, listing, quoted, skip};

const EITHER_FORM: &str = "a job goes round; a server that speaks only the other form is a skip";
const OUTPUT_FAILURES: &[Meaning] =
    &[OutputLogOnFailed, OutputFileFailed, OutputSocketFailed, OutputDiscarded];

/// Has the server fetch the deck at `pathname`, which is that of `job`.
fn input(run: &mut Run<'_>, user: &mut User, pathname: &str, job: &Job) -> Outcome<Submitted> {
    user.accepted(run, &format!("INPATH={pathname}"))?;
    let reply = user.accepted(run, "INPUT")?;

    if user.means(&reply, &[JobAccepted]) {
        user.note_accepted(run, job, &reply)
    } else {
        user.await_acceptance(run, job)
    }
}

/// The name of the file for the listing of `job`.
fn listing_name(job: &Job) -> String {
    format!("{}.L", job.name)
}

/// Runs `job` from one file to another, both with the attributes `letters`.
fn round_trip(
    run: &mut Run<'_>,
    user: &mut User,
    site: &Site,
    letters: &str,
    job: &Job,
) -> Outcome {
    let name = listing_name(job);
    user.accepted(run, &format!("OUT={}", site.pathname(letters, &name)))?;
    input(run, user, &site.put_deck(letters, job), job)?;
    listing::compare(&job.data, &site.await_file(run, &name)?)
}

/// Tries the FTP of `era`, and notes that it works.
fn try_era(run: &mut Run<'_>, user: &mut User, site: &Site, era: Era) -> Outcome {
    site.set_era(era);
    user.news.clear();
    let job = Job::small(run);
    round_trip(run, user, site, "T", &job)?;

    let known = &run.target.ftp.era;
    known.set(known.get().or(Some(era)));
    Ok(())
}

fn in_era(run: &mut Run<'_>, era: Era, other: Era) -> Outcome {
    let mut user = User::log_on(run)?;
    let site = Site::start(run, &user)?;

    let outcome = try_era(run, &mut user, &site, era);
    if outcome.is_err() && try_era(run, &mut user, &site, other).is_ok() {
        return skip("the server speaks only the other form of FTP");
    }
    outcome
}

/// A user who has logged on, and an FTP server in a form that the server under test speaks.
fn start(run: &mut Run<'_>) -> Outcome<(User, Site)> {
    let mut user = User::log_on(run)?;
    let site = Site::start(run, &user)?;

    match run.target.ftp.era.get() {
        Some(era) => site.set_era(era),
        None => try_era(run, &mut user, &site, Era::Rfc354)
            .or_else(|failure| try_era(run, &mut user, &site, Era::Rfc959).map_err(|_| failure))?,
    }
    Ok((user, site))
}

pub const RFC354: Case = Case::new(
    "ftp.rfc354",
    "A deck is retrieved and its listing stored by the FTP of RFC 354 and 385.",
    EITHER_FORM,
    |run| in_era(run, Era::Rfc354, Era::Rfc959),
);

pub const RFC959: Case = Case::new(
    "ftp.rfc959",
    "A deck is retrieved and its listing stored by the FTP of RFC 959.",
    EITHER_FORM,
    |run| in_era(run, Era::Rfc959, Era::Rfc354),
);

pub const ATTRIBUTES: Case = Case::new(
    "ftp.attributes",
    "Files move with each of the attributes, and with none.",
    "the listing holds each card, with the FTP parameters of the RFC's table",
    |run| {
        let (mut user, site) = start(run)?;
        for letters in ["", "E", "N", "NE", "A", "AE", "TE"] {
            if letters == "TE" && user.dialect == Dialect::Rfc360 {
                continue;
            }

            let mut data = deck::blank_cards();
            data.extend(deck::characters(COMMON_CHARACTERS.chars()).drain(1..));
            data.pop();
            let job = Job::printing(run, data);
            round_trip(run, &mut user, &site, letters, &job)?;
        }
        Ok(())
    },
);

pub const LARGE: Case = Case::new(
    "ftp.large",
    "A large deck and its listing move whole. In RFC 360 and 407, output has restart markers.",
    "the listing holds each card; no marker is a warning",
    |run| {
        let (mut user, site) = start(run)?;
        let job = Job::printing(run, deck::numbered(MANY_CARDS));
        round_trip(run, &mut user, &site, "", &job)?;

        if user.dialect != Dialect::Rfc477 && site.files().markers == 0 {
            run.warn("a restart marker about every 100 lines", "none");
        }
        Ok(())
    },
);

pub const APPEND: Case = Case::new(
    "ftp.append",
    "Output is appended to the file whose name the user has given, exactly as it was given.",
    "the file keeps its first line, and holds the listing",
    |run| {
        const NAME: &str = "Dir/My file=1.x";
        const OLD_LINE: &str = "WHAT WAS THERE BEFORE";

        let (mut user, site) = start(run)?;
        site.put(NAME, [OLD_LINE.into()]);
        let job = Job::small(run);
        user.submit_with(run, &format!("{}  ", site.pathname("T", NAME)), &job)?;

        let lines = site.await_file(run, NAME)?;
        let expected = format!("the file to start with {}", quoted(OLD_LINE));
        let first = lines.first().map_or("", String::as_str);
        ensure(first == OLD_LINE, expected, quoted(first))?;
        listing::compare(&job.data, &lines)
    },
);

/// Fails the case unless the file `name` was moved with this login.
fn ensure_login(run: &Run<'_>, site: &Site, name: &str, [user, password]: [&str; 2]) -> Outcome {
    let Some(session) = site.session_for(name) else {
        return fail(format_args!("an FTP request for {name}"), "none");
    };
    // RFC 477 makes no difference between the cases.
    let is_same = |given: Option<&str>, wanted: &str| match Dialect::of(run.target.protocol) {
        Some(Dialect::Rfc477) => given.is_some_and(|given| given.eq_ignore_ascii_case(wanted)),
        _ => given == Some(wanted),
    };

    let given = session.argument(Verb::User);
    let expected = format!("the FTP user {user} for {name}");
    ensure(is_same(given, user), expected, given.unwrap_or("none"))?;

    let expected = format!("the password of {user} for {name}");
    ensure(is_same(session.argument(Verb::Pass), password), expected, "another, or none")
}

/// Runs a job, and fails the case unless its two files were moved with these logins.
fn round_trip_as(
    run: &mut Run<'_>,
    user: &mut User,
    site: &Site,
    job: &Job,
    [input, output]: [[&str; 2]; 2],
) -> Outcome {
    round_trip(run, user, site, "T", job)?;
    ensure_login(run, site, &job.name, input)?;
    ensure_login(run, site, &listing_name(job), output)
}

pub const LOGINS: Case = Case::new(
    "ftp.logins",
    "FTP gets the login of INID and INPASS, or of OUTUSER and OUTPASS, or else the user's own.",
    "each file with its own login, and the user's own again after a new log-on",
    |run| {
        const LOGINS: [[&str; 2]; 2] = [["Reader", "InWord"], ["Writer", "OutWord"]];

        let (mut user, site) = start(run)?;
        let login = run.login();
        let own = [login.name.as_str(), login.password.as_deref().unwrap_or(NO_PASSWORD)];
        let job = Job::small(run);
        if login.password.is_some() {
            round_trip_as(run, &mut user, &site, &job, [own; 2])?;
        }

        let verbs = ["INID", "INPASS", "OUTUSER", "OUTPASS"];
        for (verb, value) in verbs.iter().zip(LOGINS.as_flattened()) {
            user.accepted(run, &format!("{verb}={value}"))?;
        }
        let job = Job::small(run);
        round_trip_as(run, &mut user, &site, &job, LOGINS)?;

        let last = user.present(run, &login)?;
        if !user.is_welcome(last.as_ref()) || login.password.is_none() {
            return Ok(());
        }
        let job = Job::small(run);
        round_trip_as(run, &mut user, &site, &job, [own; 2])
    },
);

pub const CARD_LOGIN: Case = Case::new(
    "ftp.card-login",
    "NET OUTUSER and NET OUTPASS give the login for their job's output, and for no other's.",
    "the cards' login, and then that of OUTUSER and OUTPASS",
    |run| {
        let (mut user, site) = start(run)?;
        user.accepted(run, "OUTUSER=Writer")?;
        user.accepted(run, "OUTPASS=OutWord")?;

        let out = format!("NET OUT={}", site.pathname("T", "byCard"));
        let job =
            job_after(run, &["NET OUTUSER=Carder".into(), "NET OUTPASS=CardWord".into(), out]);
        user.submit_with(run, "(D)", &job)?;
        listing::compare(&job.data, &site.await_file(run, "byCard")?)?;
        ensure_login(run, &site, "byCard", ["Carder", "CardWord"])?;

        let next = Job::small(run);
        round_trip(run, &mut user, &site, "T", &next)?;
        ensure_login(run, &site, &listing_name(&next), ["Writer", "OutWord"])
    },
);

pub const ACCOUNTS: Case = Case::new(
    "ftp.accounts",
    "FTP gets the accounts of INACCT and OUTACCT.",
    "ACCT for each file; a warning if not, since our FTP server does not ask for one",
    |run| {
        let (mut user, site) = start(run)?;
        user.accepted(run, "INACCT 111")?;
        user.accepted(run, "OUTACCT 222")?;
        let job = Job::small(run);
        round_trip(run, &mut user, &site, "T", &job)?;

        for (name, account) in [(job.name.clone(), "111"), (listing_name(&job), "222")] {
            let session = site.session_for(&name).unwrap_or_default();
            let given = session.argument(Verb::Acct);
            if given != Some(account) {
                run.warn(format_args!("ACCT {account} for {name}"), given.unwrap_or("none"));
            }
        }
        Ok(())
    },
);

pub const INPUT_REFUSED: Case = Case::new(
    "ftp.input-refused",
    "A login that FTP refuses for a deck is reported, and so is a file that it does not have.",
    "440, and 441; another failure is a warning",
    |run| {
        let (mut user, site) = start(run)?;
        user.accepted(run, "OUT=(D)")?;
        user.accepted(run, &format!("INPATH={}", site.pathname("T", "missing")))?;

        site.set_trouble(Some(Trouble::RefuseLogin));
        expect_failure(run, &mut user, InputLogOnFailed)?;
        site.set_trouble(None);
        expect_failure(run, &mut user, InputFileFailed)
    },
);

/// Begins the input of a small job whose file has the `trouble` after its first data card.
fn begin_troubled(
    run: &mut Run<'_>,
    user: &mut User,
    site: &Site,
    trouble: fn(usize) -> Trouble,
) -> Outcome<(Job, Option<Submitted>)> {
    let job = Job::small(run);
    let sent = stored(job.statements.iter().chain(&job.data[..1])).len();
    site.set_trouble(Some(trouble(sent)));

    user.accepted(run, &format!("INPATH={}", site.put_deck("T", &job)))?;
    let reply = user.ask(run, "INPUT")?;
    let is_named = user.means(&reply, &[JobAccepted]);
    let submitted = if is_named { Some(user.note_accepted(run, &job, &reply)?) } else { None };
    if user.is_refusal(&reply) {
        user.news.push(reply);
    }
    Ok((job, submitted))
}

pub const INPUT_BROKEN: Case = Case::new(
    "ftp.input-broken",
    "A deck whose transfer fails is reported, and is not run.",
    "460 or another failure, and no listing",
    |run| {
        let (mut user, site) = start(run)?;
        let printer = user.print_to_socket(run)?;
        let (job, _) = begin_troubled(run, &mut user, &site, Trouble::BreakAfter)?;

        let has_result =
            |user: &User| user.has_news(INPUT_FAILURES) || user.has_news(&[JobAccepted]);
        user.require(run, &user.codes(&[InputIncomplete, InputFileFailed]), has_result)?;
        user.ensure_not_run(run, &job, &printer)
    },
);

pub const INPUT_ABORTED: Case = Case::new(
    "ftp.input-aborted",
    "ABORT, or in RFC 477 CANCEL, ends a transfer by FTP, and the deck is not run.",
    "no listing; in RFC 360 and 407 a warning unless FTP gets ABOR",
    |run| {
        let (mut user, site) = start(run)?;
        let printer = user.print_to_socket(run)?;
        let (job, submitted) = begin_troubled(run, &mut user, &site, Trouble::StallAfter)?;
        let session = || site.session_for(&job.name);
        site.require(run, "an FTP request for the deck", || session().is_some())?;
        run.pause(MOMENT);

        if let Some(submitted) = submitted {
            user.accepted(run, &format!("CANCEL {}", submitted.id()?))?;
        } else {
            user.optional(run, "ABORT")?;
            let is_aborted = || session().is_some_and(|it| it.argument(Verb::Abor).is_some());
            run.implied(|run| site.require(run, "ABOR at the FTP server", is_aborted))?;
        }
        user.ensure_not_run(run, &job, &printer)
    },
);

pub const OUTPUT_REFUSED: Case = Case::new(
    "ftp.output-refused",
    "A login or a file that FTP refuses for output is reported, and the output is kept.",
    "443, and 444, or else a warning; CHANGE can send the output elsewhere",
    |run| {
        let (mut user, site) = start(run)?;
        let troubles =
            [(Trouble::RefuseLogin, OutputLogOnFailed), (Trouble::RefuseFile, OutputFileFailed)];

        for (trouble, fitting) in troubles {
            site.set_trouble(Some(trouble));
            let job = Job::small(run);
            let submitted =
                user.submit_with(run, &site.pathname("T", &listing_name(&job)), &job)?;
            user.let_finish(run, &submitted)?;

            run.implied(|run| {
                let reply = user.await_news(run, OUTPUT_FAILURES)?;
                user.ensure_means("the refusal at FTP", &reply, &[fitting])
            })?;
            ensure_not_lost(run, &mut user, &submitted)?;
        }
        Ok(())
    },
);

pub const RECOVER: Case = Case::new(
    "ftp.recover",
    "Output with (S) whose transfer fails is held, and RECOVER goes on from the last marker.",
    "the file then holds each card once; a refusal of RECOVER is a skip",
    |run| {
        const CARDS: usize = 1000;
        /// Some hundreds of lines.
        const STORED: usize = 50_000;

        let (mut user, site) = start(run)?;
        let job = Job::printing(run, deck::numbered(CARDS));
        let name = listing_name(&job);
        site.set_trouble(Some(Trouble::BreakAfter(STORED)));
        let submitted = user.submit_with(run, &format!("(S){}", site.pathname("", &name)), &job)?;

        site.require(run, "an FTP request for the output", || site.session_for(&name).is_some())?;
        user.wait(run, 10 * MOMENT, |user| user.has_news(OUTPUT_FAILURES))?;
        site.set_trouble(None);

        let command = format!("RECOVER {}", submitted.id()?);
        let reply = user.insist(run, &command)?;
        if user.is_refusal(&reply) {
            user.reclaim(run, &submitted)?;
            return declined(&command, &reply);
        }

        listing::compare(&job.data, &site.await_file(run, &name)?)?;
        if site.session_for(&name).is_some_and(|session| session.argument(Verb::Rest).is_none()) {
            run.warn("REST with the last marker", "the whole output again");
        }
        Ok(())
    },
);
