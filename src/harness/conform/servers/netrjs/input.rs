//! Section D: input operations.

use std::time::Duration;

use rjescope_dissectors::netrjs::Device;
use rjescope_dissectors::netrjs::variants::Damage;

use super::reader::{Reader, TRUNCATED};
use super::session::{GRACE, judge_time_limit};
use super::terminal::{Terminal, WATCH};
use crate::harness::conform::servers::deck::{self, Job};
use crate::harness::conform::servers::{Case, Outcome, Run, ensure, listing, quoted};

const IDLE_LIMIT: Duration = Duration::from_secs(5 * 60);

const ABORTS: &str = "the reader closes, any message comes, and only the job before it runs";
const MAY_ABORT: &str = "as for a wrong number; anything else is a warning";
const ONLY_THE_FIRST: &str = "the job before it runs, and nothing of this one is printed";

pub const CASES: &[Case] = &[
    Case::new(
        "reader.cycle",
        "A job is confirmed, the reader is closed, and the job's listing comes.",
        "any message, and a listing of any layout with every card",
        cycle,
    ),
    Case::new(
        "reader.stack",
        "Each job of a stack is confirmed, and has an output of its own.",
        "a message for each, and the listings in any order",
        stack,
    ),
    Case::new(
        "reader.job-card",
        "A JOB card starts a job, whatever its name and its spacing.",
        "a listing for each job",
        job_cards,
    ),
    Case::new(
        "reader.no-job-card",
        "A card that only has the word JOB in it starts no job.",
        "one listing with every card; anything else is a warning",
        |run| run.implied(no_job_cards),
    ),
    Case::new(
        "reader.dd-data",
        "A JOB card in the data of DD DATA starts no job.",
        "one listing with every card; anything else is a warning",
        dd_data,
    ),
    Case::new(
        "reader.same-name",
        "Two jobs with one name are both run.",
        "a listing for each; anything else is a warning",
        same_name,
    ),
    Case::new(
        "reader.reopened",
        "The reader can be opened again, and its numbers start again at 0.",
        "a listing for each job, with only its own cards",
        reopened,
    ),
    Case::new(
        "reader.empty",
        "A stack may be empty.",
        "the reader closes, and the next job runs",
        empty,
    ),
    Case::new(
        "reader.needs-end",
        "A job is spooled when the next one starts, and the last only at End-of-Data.",
        "the last listing only after End-of-Data; if the first job waits too, a warning",
        needs_end,
    ),
    Case::new(
        "reader.closed-early",
        "A job whose reader is closed without End-of-Data is discarded.",
        ONLY_THE_FIRST,
        |run| breaks_off(run, |run, reader| reader.close(run)),
    ),
    Case::new(
        "reader.closed-in-transaction",
        "A job whose reader is closed inside a transaction is discarded.",
        ONLY_THE_FIRST,
        |run| breaks_off(run, close_inside_transaction),
    ),
    Case::new("reader.reset", "A job whose reader fails is discarded.", ONLY_THE_FIRST, |run| {
        breaks_off(run, |run, reader| run.dialogue.net.abort(reader.conn))
    }),
    Case::new(
        "reader.host-fails",
        "If the user's host fails, the job being read is discarded and those confirmed run.",
        "in the next session, only the job before it has a listing",
        host_fails,
    ),
    Case::new(
        "reader.discard-notice",
        "The next sign-on tells of a job that was discarded when the user's host failed.",
        "a message that names the job, or one more than usual; else a warning",
        discard_notice,
    ),
    Case::new(
        "reader.wrong-sequence",
        "A transaction number that is too high aborts the channel, with a message.",
        ABORTS,
        |run| aborts(run, Damage::Number(1)).and_then(|()| aborts(run, Damage::Number(256))),
    ),
    Case::new(
        "reader.repeated-sequence",
        "A transaction number that is repeated aborts the channel, with a message.",
        ABORTS,
        |run| aborts(run, Damage::Number(u16::MAX)),
    ),
    Case::new(
        "reader.first-sequence",
        "A first transaction whose number is not 0 aborts the channel.",
        "the reader closes, and the job does not run",
        first_sequence,
    ),
    Case::new(
        "reader.wrong-header",
        "A transaction that does not start with FF aborts the channel, with a message.",
        ABORTS,
        |run| aborts(run, Damage::Mark),
    ),
    Case::new(
        "reader.wrong-op-code",
        "A record with the printer's op code aborts the channel, with a message.",
        ABORTS,
        |run| aborts(run, Damage::Device(Device::PRINTER)),
    ),
    Case::new(
        "reader.wrong-device-number",
        "A record for a second reader aborts the channel, with a message.",
        MAY_ABORT,
        |run| run.implied(|run| aborts(run, Damage::Device(Device::READER.with_number(1)))),
    ),
    Case::new(
        "reader.wrong-format",
        "A record that is neither truncated nor compressed aborts the channel, with a message.",
        ABORTS,
        |run| aborts(run, Damage::OpCode),
    ),
    Case::new(
        "reader.wrong-string",
        "An undefined string code aborts the channel, with a message.",
        MAY_ABORT,
        |run| run.implied(|run| aborts(run, Damage::StringCode)),
    ),
    Case::new(
        "reader.wrong-length",
        "A record that runs past its transaction aborts the channel, with a message.",
        ABORTS,
        |run| aborts(run, Damage::ShortLength),
    ),
    Case::new(
        "reader.long-transaction",
        "A transaction of more than 880 bytes aborts the channel, with a message.",
        MAY_ABORT,
        |run| run.implied(|run| aborts(run, Damage::TooLong)),
    ),
    Case::new(
        "reader.idle",
        "A reader that is silent for 5 minutes is closed, and its job discarded.",
        "a close within 30 seconds of that; an earlier one is a warning",
        idle,
    )
    .slow(),
];

fn cycle(run: &mut Run<'_>) -> Outcome {
    let mut terminal = Terminal::sign_on(run)?;
    let job = Job::small(run);

    let mark = terminal.mark(run);
    terminal.submit(run, &[&job])?;
    terminal.expect_lines(run, mark, 1, "a message that confirms the job")?;
    terminal.expect_listing(run, &job).map(drop)
}

/// Takes the listing of each job, and fails if one has a card of another.
fn expect_separate_listings(run: &mut Run<'_>, terminal: &mut Terminal, jobs: &[&Job]) -> Outcome {
    for job in jobs {
        let output = terminal.expect_listing(run, job)?;

        for other in jobs.iter().filter(|other| other.name != job.name) {
            for card in [&other.statements[0], &other.data[0]] {
                let expected = format_args!("only its own cards in the listing of {}", job.name);
                ensure(!output.mentions(card), expected, quoted(card))?;
            }
        }
    }
    Ok(())
}

fn stack(run: &mut Run<'_>) -> Outcome {
    let mut terminal = Terminal::sign_on(run)?;
    let jobs = [(); 4].map(|()| Job::small(run));

    let mark = terminal.mark(run);
    terminal.submit(run, &jobs.each_ref())?;
    terminal.expect_lines(run, mark, jobs.len(), "a message for each of 4 jobs")?;
    expect_separate_listings(run, &mut terminal, &jobs.each_ref())
}

fn job_cards(run: &mut Run<'_>) -> Outcome {
    let mut terminal = Terminal::sign_on(run)?;
    let [first, mut spaced, short, national] = [(); 4].map(|()| Job::small(run));

    spaced.statements[0] = spaced.statements[0].replacen(" JOB ", "     JOB   ", 1);
    let short = short.renamed(|name| format!("Q{}", &name[2..4]));
    let national = national.renamed(|name| format!("$#@{}", &name[1..6]));

    let jobs = [&first, &spaced, &short];
    terminal.submit(run, &jobs)?;
    expect_separate_listings(run, &mut terminal, &jobs)?;

    // Only OS/360 says that a name may have these three signs.
    let jobs = [&Job::small(run), &national];
    terminal.submit(run, &jobs)?;
    run.implied(|run| expect_separate_listings(run, &mut terminal, &jobs))
}

fn no_job_cards(run: &mut Run<'_>) -> Outcome {
    let data = ["NOT A JOB CARD", " //SHIFTED JOB (1)", "/SLASH JOB (1)", "JOB"];
    let mut job = Job::printing(run, deck::framed(data.map(String::from)));

    let statements =
        ["//* THIS JOB HAS A COMMENT", "//*OLD JOB (1)", "//JOB DD DUMMY     A JOB STEP"];
    job.statements.splice(2..2, statements.map(String::from));
    Terminal::sign_on(run)?.print(run, &job)
}

fn dd_data(run: &mut Run<'_>) -> Outcome {
    let mut terminal = Terminal::sign_on(run)?;
    let inner = Job::small(run);
    let mut job = Job::printing(run, deck::framed([inner.statements[0].clone()]));
    job.statements.pop();
    job.statements.push("//SYSUT1 DD DATA".into());

    let cards = [job.cards(), vec!["/*".into()]].concat();
    run.implied(|run| terminal.print_with(run, &job, |reader| reader.add(&cards, TRUNCATED)))?;
    terminal.drain(run, Device::PRINTER)
}

fn same_name(run: &mut Run<'_>) -> Outcome {
    let mut terminal = Terminal::sign_on(run)?;
    let first = Job::small(run);
    let second = Job::small(run).renamed(|_| first.name.clone());
    terminal.submit(run, &[&first, &second])?;

    let mut lines = terminal.take(run, &first, Device::PRINTER)?.lines();
    run.implied(|run| {
        lines.extend(terminal.take(run, &second, Device::PRINTER)?.lines());
        listing::compare(&first.data, &lines)?;
        listing::compare(&second.data, &lines)
    })
}

fn reopened(run: &mut Run<'_>) -> Outcome {
    let mut terminal = Terminal::sign_on(run)?;
    let jobs = [(); 3].map(|()| Job::small(run));

    for job in &jobs {
        terminal.submit(run, &[job])?;
    }
    expect_separate_listings(run, &mut terminal, &jobs.each_ref())
}

fn empty(run: &mut Run<'_>) -> Outcome {
    let mut terminal = Terminal::sign_on(run)?;
    terminal.submit(run, &[])?;
    terminal.expect_working(run)
}

/// A reader that has carried one whole job, and all of a second but its last card.
struct Midway {
    terminal: Terminal,
    reader: Reader,
    whole: Job,
    partial: Job,
    /// A message has come since the first job was sent.
    is_confirmed: bool,
}

impl Midway {
    fn reach(run: &mut Run<'_>) -> Outcome<Self> {
        let mut terminal = Terminal::sign_on(run)?;
        let [whole, partial] = [(); 2].map(|()| Job::small(run));
        let mut reader = terminal.open_reader(run)?;

        terminal.await_job(&whole);
        reader.add(&whole.cards(), TRUNCATED);
        reader.end_transaction();
        reader.add(&partial.statements, TRUNCATED);
        reader.end_transaction();
        reader.add(&partial.data[..2], TRUNCATED);
        reader.send(run);
        run.await_arrival(reader.conn);

        let is_confirmed = terminal.hear(run, run.target.timeout / 2);
        terminal.settle(run);
        Ok(Self { terminal, reader, whole, partial, is_confirmed })
    }
}

/// Takes the listing of the job before the one that was broken off. The RFC promises it outright
/// only for a job that was confirmed.
fn expect_survivor(
    run: &mut Run<'_>,
    terminal: &mut Terminal,
    job: &Job,
    is_confirmed: bool,
) -> Outcome {
    let outcome = terminal.expect_listing(run, job).map(drop);
    if is_confirmed { outcome } else { run.implied(|_| outcome) }
}

fn needs_end(run: &mut Run<'_>) -> Outcome {
    let Midway { mut terminal, mut reader, whole, partial, is_confirmed } = Midway::reach(run)?;
    terminal.await_job(&partial);
    if !is_confirmed {
        run.warn("a message that confirms the first job, once the second starts", "none");
    }

    run.implied(|run| terminal.expect_listing(run, &whole).map(drop))?;
    terminal.drain(run, Device::PRINTER)?;
    terminal.expect_none_taken(&partial, "the last job to wait for End-of-Data")?;

    reader.add(&partial.data[2..], TRUNCATED);
    reader.finish(run)?;
    terminal.expect_listing(run, &partial).map(drop)
}

fn close_inside_transaction(run: &mut Run<'_>, mut reader: Reader) {
    reader.add(&deck::three_cards(), TRUNCATED);
    reader.end_transaction();
    reader.unsent.truncate(reader.unsent.len() / 2);
    reader.send(run);
    reader.close(run);
}

fn breaks_off(run: &mut Run<'_>, end: fn(&mut Run<'_>, Reader)) -> Outcome {
    let Midway { mut terminal, reader, whole, partial, is_confirmed } = Midway::reach(run)?;

    end(run, reader);
    expect_survivor(run, &mut terminal, &whole, is_confirmed)?;
    terminal.expect_absent(run, &partial, "the job that was broken off to be discarded")
}

fn host_fails(run: &mut Run<'_>) -> Outcome {
    let Midway { mut terminal, reader, whole, partial, is_confirmed } = Midway::reach(run)?;
    run.dialogue.net.abort(reader.conn);
    terminal.crash(run);

    let mut later = terminal.sign_on_again(run)?;
    expect_survivor(run, &mut later, &whole, is_confirmed)?;
    later.expect_absent(run, &partial, "the job that was broken off to be discarded")
}

fn discard_notice(run: &mut Run<'_>) -> Outcome {
    // The first session takes any notices that were waiting, and the second shows what is usual.
    let mut first = Terminal::sign_on(run)?;
    first.sign_off(run)?;
    let mut terminal = first.sign_on_again(run)?;
    terminal.listen(run, WATCH);
    let usual = terminal.heard.len();

    let job = Job::small(run);
    let mut reader = terminal.open_reader(run)?;
    reader.add(&job.cards(), TRUNCATED);
    reader.send(run);
    terminal.listen(run, WATCH);
    terminal.crash(run);
    run.dialogue.net.abort(reader.conn);
    run.pause(WATCH);

    let mut later = terminal.sign_on_again(run)?;
    later.listen(run, WATCH);
    if later.line_with(0, &job.name).is_none() {
        let expected = format!("{usual} usual lines, and one that job {} was discarded", job.name);
        run.implied(|run| later.expect_lines(run, 0, usual + 1, &expected))?;
    }
    later.sign_off(run)?;

    let mut last = later.sign_on_again(run)?;
    last.listen(run, WATCH);
    if let Some(line) = last.line_with(0, &job.name) {
        run.warn("the notice to come once", format_args!("{} again", quoted(line)));
    }
    Ok(())
}

fn aborts(run: &mut Run<'_>, damage: Damage) -> Outcome {
    let Midway { mut terminal, mut reader, whole, partial, is_confirmed } = Midway::reach(run)?;

    // News of the first job must be over, so that it is not taken for the message.
    let has_run = terminal.take_within(run, &whole.name, Device::PRINTER, 2 * WATCH)?.is_some();
    let mark = terminal.mark(run);

    reader.add_damaged(damage, "A CARD IN A TRANSACTION WITH AN ERROR");
    reader.add(&partial.data[2..], TRUNCATED);
    reader.send(run);
    reader.expect_close(run, "the error")?;
    terminal.expect_lines(run, mark, 1, "a message that the job is discarded")?;

    if !has_run {
        expect_survivor(run, &mut terminal, &whole, is_confirmed)?;
    }
    terminal.expect_absent(run, &partial, "the job with the error to be discarded")?;
    terminal.sign_off(run)
}

fn first_sequence(run: &mut Run<'_>) -> Outcome {
    let mut terminal = Terminal::sign_on(run)?;
    let job = Job::small(run);

    // The transaction with the number 0 is left out.
    let mut reader = terminal.open_reader(run)?;
    reader.add_transaction();
    reader.unsent.clear();
    reader.add(&job.cards(), TRUNCATED);
    reader.finish(run)?;

    terminal.expect_absent(run, &job, "a job that starts with transaction 1 to be discarded")
}

fn idle(run: &mut Run<'_>) -> Outcome {
    let Midway { mut terminal, reader, partial, .. } = Midway::reach(run)?;
    let start = run.now();

    let is_closed = reader.closes_within(run, IDLE_LIMIT + GRACE);
    judge_time_limit(run, is_closed, run.now() - start, IDLE_LIMIT)?;

    reader.close(run);
    terminal.expect_absent(run, &partial, "the job on the idle reader to be discarded")
}
