//! RFC 725's first model, in which decks and listings are on the control connection.

use rjescope_dissectors::reply::Meaning::*;
use rjescope_dissectors::rje::replies;

use super::steps::{inline_deck, lines_of};
use crate::harness::conform::servers::deck::{self, Job};
use crate::harness::conform::servers::rje::jobs::{NO_JOB, Submitted};
use crate::harness::conform::servers::rje::socket::is_of;
use crate::harness::conform::servers::rje::user::{User, shown};
use crate::harness::conform::servers::rje::{
    BETWEEN_PIECES, COMMON_CHARACTERS, MANY_CARDS, MOMENT, QUIET,
};
use crate::harness::conform::servers::{Case, Outcome, Run, Stop, ensure, fail, listing, skip};

const UNCHANGED: &str = "the listing holds each card unchanged";

/// Runs a job that prints `data`, and compares its listing.
fn round_trip(run: &mut Run<'_>, data: Vec<String>) -> Outcome {
    let mut user = User::log_on(run)?;
    let job = Job::printing(run, data);
    let submitted = user.run_job(run, &job)?;
    user.expect_inline(run, &submitted, "DISCARD")?;
    user.log_off(run)
}

/// Asks for the listing until there is one, for a job whose completion this session is not told of.
pub fn await_listing(run: &mut Run<'_>, user: &mut User, submitted: &Submitted) -> Outcome {
    let until = run.deadline();
    loop {
        if let Some(lines) = user.fetch_inline(run, submitted.id()?)? {
            return listing::compare(&submitted.job.data, &lines);
        }
        if run.now() >= until {
            return run.late("OUTPUT to have the job's listing");
        }
        run.pause(MOMENT);
    }
}

pub const SCHEDULE: Case = Case::new(
    "telnet.schedule",
    "A deck on the control connection is submitted, and the user is told when it has completed.",
    "360, and then 260 for the same job",
    |run| {
        let mut user = User::log_on(run)?;
        let job = Job::small(run);
        let submitted = user.schedule(run, &job)?;
        user.await_completion(run, &submitted)
    },
);

pub const OUTPUT: Case = Case::new(
    "telnet.output",
    "The listing comes on the control connection, after an empty line and not before.",
    "261, the listing and a period; no 226 after it is a warning",
    |run| {
        let mut user = User::log_on(run)?;
        let submitted = user.kept_job(run)?;
        let answer = user.ask_for_inline(run, submitted.id()?, "")?;
        user.ensure_means("OUTPUT", &answer, &[OutputReady])?;

        if let Err(Stop::Fail { .. }) = user.linger(run, QUIET) {
            return fail("nothing until the empty line", "the listing");
        }
        listing::compare(&submitted.job.data, &user.take_inline(run, &answer)?)?;
        if let Some(fault) = user.output_fault {
            run.warn("lines with CR LF, and a period after the last", fault);
        }
        user.log_off(run)
    },
);

pub const OUTPUT_UNKNOWN: Case = Case::new(
    "telnet.output-unknown",
    "OUTPUT of an unknown job is refused.",
    "any refusal",
    |run| {
        let mut user = User::log_on(run)?;
        let answer = user.ask_for_inline(run, NO_JOB, "")?;
        ensure(user.is_refusal(&answer), "a refusal of OUTPUT", shown(&answer))
    },
);

pub const KEEPS: Case = Case::new(
    "telnet.keeps",
    "OUTPUT keeps the listing, unless DISCARD follows it.",
    "it comes twice, and after DISCARD no more",
    |run| {
        let mut user = User::log_on(run)?;
        let submitted = user.kept_job(run)?;
        user.expect_inline(run, &submitted, "")?;
        user.expect_inline(run, &submitted, "DISCARD")?;
        user.ensure_discarded(run, &submitted, "after OUTPUT with DISCARD")
    },
);

pub const UNREAD_IS_KEPT: Case = Case::new(
    "telnet.unread-is-kept",
    "DISCARD destroys a listing only once it has been sent.",
    "it is still there after a session that ends at 261",
    |run| {
        let mut user = User::log_on(run)?;
        let submitted = user.kept_job(run)?;
        let answer = user.ask_for_inline(run, submitted.id()?, "DISCARD")?;
        if !user.means(&answer, &[OutputReady]) {
            return skip("the server does not wait for an empty line");
        }

        user.hang_up(run);
        run.pause(MOMENT);
        User::log_on(run)?.expect_inline(run, &submitted, "")
    },
);

pub const EARLY_OUTPUT: Case = Case::new(
    "telnet.early-output",
    "OUTPUT for a job that may not have completed gives the whole listing, or none.",
    "the listing, or a refusal and the listing later",
    |run| {
        let mut user = User::log_on(run)?;
        let job = Job::small(run);
        let submitted = user.schedule(run, &job)?;

        let answer = user.ask_for_inline(run, submitted.id()?, "DISCARD")?;
        if user.is_refusal(&answer) {
            user.let_finish(run, &submitted)?;
            return user.expect_inline(run, &submitted, "");
        }
        listing::compare(&job.data, &user.take_inline(run, &answer)?)
    },
);

pub const AFTER_LOG_OFF: Case = Case::new(
    "telnet.after-log-off",
    "A job runs after its user has logged off, and its listing waits.",
    "the next session gets the listing",
    |run| {
        let mut user = User::log_on(run)?;
        let job = Job::small(run);
        let submitted = user.schedule(run, &job)?;
        user.log_off(run)?;

        let mut user = User::log_on(run)?;
        await_listing(run, &mut user, &submitted)
    },
);

pub const CHARACTERS: Case = Case::new(
    "telnet.characters",
    "Every character of a card comes back.",
    "a change to lower case, or to a character that not every printer has, is a warning",
    |run| {
        round_trip(run, deck::characters(COMMON_CHARACTERS.chars()))?;
        run.implied(|run| round_trip(run, deck::every_character()))
    },
);

pub const BLANK_CARDS: Case =
    Case::new("telnet.blank-cards", "Blank cards and leading blanks are kept.", UNCHANGED, |run| {
        round_trip(run, deck::blank_cards())
    });

pub const LENGTHS: Case =
    Case::new("telnet.lengths", "Cards of every length and spacing come back.", UNCHANGED, |run| {
        round_trip(run, deck::runs_and_strings())
    });

pub const PERIODS: Case = Case::new(
    "telnet.periods",
    "Only a period alone on its line ends a deck, and no card is a command.",
    "the listing holds each card; a lost period before another is a warning",
    |run| {
        let cards = ["AN END.", " .", "BYE", "ABORT", "SCHED INPUT", "A . B"];
        round_trip(run, deck::framed(cards.map(String::from)))?;

        // The RFC has no escape for a period, but other protocols double a leading one.
        let mut user = User::log_on(run)?;
        let job = Job::printing(run, deck::framed([".PAGE", "...", ". X"].map(String::from)));
        let submitted = user.run_job(run, &job)?;
        let lines = user.fetch_inline(run, submitted.id()?)?.unwrap_or_default();
        ensure(
            listing::mentions(&lines, "LAST CARD"),
            "the deck's last card",
            "a listing without",
        )?;
        run.implied(|_| listing::compare(&job.data, &lines))
    },
);

pub const LARGE: Case = Case::new(
    "telnet.large",
    "A deck of thousands of cards is read whole, and its listing is sent whole.",
    UNCHANGED,
    |run| round_trip(run, deck::numbered(2 * MANY_CARDS)),
);

pub const SPLIT_DECK: Case = Case::new(
    "telnet.split-deck",
    "A deck may come with its command, and its last line in pieces.",
    UNCHANGED,
    |run| {
        let mut user = User::log_on(run)?;
        let job = Job::small(run);
        let bytes = [lines_of(&["SCHED INPUT".into()]), inline_deck(&job)].concat();

        // The last pieces are the single bytes of CR LF, the period, and CR LF.
        let (start, end) = bytes.split_at(bytes.len() - 5);
        let (first, second) = start.split_at(start.len() - 7);
        for piece in [first, second].into_iter().chain(end.chunks(1)) {
            run.dialogue.send(user.conn, piece);
            run.pause(BETWEEN_PIECES);
        }

        let submitted = user.await_submission(run, &job)?;
        user.let_finish(run, &submitted)?;
        user.expect_inline(run, &submitted, "DISCARD")
    },
);

pub const EMPTY: Case = Case::new(
    "telnet.empty",
    "A deck without cards is answered, and the session goes on.",
    "a refusal; an acceptance is a warning",
    |run| {
        let mut user = User::log_on(run)?;
        let nothing = Job { statements: Vec::new(), data: Vec::new(), ..Job::small(run) };
        user.tell(run, "SCHED INPUT");
        run.dialogue.send(user.conn, &inline_deck(&nothing));

        let reply = user.last_answer(run, "SCHED", &[TransferCompleted])?;
        if !user.is_refusal(&reply) {
            user.note_accepted(run, &nothing, &reply)?;
            run.warn("a refusal of a deck without cards", shown(&reply));
        }
        user.kept_job(run).map(drop)
    },
);

pub const LOWER_CASE: Case = Case::new(
    "syntax.lower-case-operands",
    "The keywords INPUT, TELNET and DISCARD may be in either case, as FTP's are.",
    "a warning if they are not understood",
    |run| {
        let mut user = User::log_on(run)?;
        let job = Job::small(run);

        run.implied(|run| {
            // After a refusal the cards would be taken for commands.
            user.tell(run, "sched input");
            if user.wait(run, 2 * QUIET, User::has_answer)? {
                let reply = user.answer(run, "sched input")?;
                user.ensure_accepted("sched input", reply)?;
            }
            run.dialogue.send(user.conn, &inline_deck(&job));
            let submitted = user.await_submission(run, &job)?;
            user.let_finish(run, &submitted)?;

            let id = submitted.id()?;
            user.optional(run, &format!("outdef {id} telnet"))?;
            user.expect_inline(run, &submitted, "discard")?;
            user.ensure_discarded(run, &submitted, "after discard")
        })
    },
);

pub const OWN_CARDS: Case = Case::new(
    "telnet.own-cards",
    "Each job of a session has only its own cards.",
    "the second listing has no card of the first deck",
    |run| {
        let mut user = User::log_on(run)?;
        let first = user.kept_job(run)?;
        let second = user.kept_job(run)?;

        let lines = user.fetch_inline(run, second.id()?)?.unwrap_or_default();
        listing::compare(&second.job.data, &lines)?;
        ensure(!is_of(&lines, &first.job), "only the second deck's cards", "the first deck's too")
    },
);

/// The words in the status of the user's jobs that could be ids.
fn listed_jobs(run: &mut Run<'_>, user: &mut User) -> Outcome<Vec<String>> {
    let reply = user.ask(run, &format!("STATUS {}", user.login.name))?;
    let words = replies::words(&reply.text).filter(|it| it.contains(|c: char| c.is_ascii_digit()));
    Ok(words.map(String::from).collect())
}

pub const BROKEN_DECK: Case = Case::new(
    "syntax.broken-deck",
    "A deck whose connection ends before its period is not run, and does not harm the next.",
    "no 360, and no job with its cards among those that STATUS lists",
    |run| {
        /// How many new words in the status are tried as ids.
        const MAX_TRIED: usize = 8;

        let mut user = User::log_on(run)?;
        let before = listed_jobs(run, &mut user)?;
        user.log_off(run)?;

        let partial = Job::small(run);
        for is_reset in [false, true] {
            let mut user = User::log_on(run)?;
            user.tell(run, "SCHED INPUT");
            run.dialogue.send(user.conn, &lines_of(&partial.cards()));
            run.pause(BETWEEN_PIECES);

            if is_reset {
                run.dialogue.net.abort(user.conn);
            } else {
                user.is_leaving = true;
                run.dialogue.net.close(user.conn);
                user.ensure_not_submitted(run, &partial)?;
            }
        }

        // A job that came later shows that the others have had the time to run.
        let mut user = User::log_on(run)?;
        user.kept_job(run)?;
        let after = listed_jobs(run, &mut user)?;
        for id in after.iter().filter(|id| !before.contains(id)).take(MAX_TRIED) {
            let lines = user.fetch_inline(run, id)?.unwrap_or_default();
            if is_of(&lines, &partial) {
                user.remove_afterwards(run, id);
                return fail("the partial deck to be discarded", format_args!("job {id}"));
            }
        }
        Ok(())
    },
);
