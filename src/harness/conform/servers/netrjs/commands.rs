//! Appendix D: the operator commands.
//!
//! The RFC says what each command does, and gives no operands. The cases use the plainest: the
//! command and a job's name. If that has no effect, it is a warning, since a server may want
//! something else.

use rjescope_dissectors::netrjs::Device;

use super::output::Stalled;
use super::reader::TRUNCATED;
use super::terminal::{Terminal, WATCH};
use crate::harness::conform::servers::deck::{self, Job};
use crate::harness::conform::servers::{Case, Outcome, Run, ensure, fail, listing, quoted, skip};

const HARMLESS: &str = "any message or none; if a waiting job's listing is then lost, a warning";
const BY_EFFECT: &str = "any message or none, and that effect; anything else is a warning";
const NOTHING_SKIPPED: &str = "any message or none, and every card comes at least once";

pub const CASES: &[Case] = &[
    Case::new(
        "command.status",
        "STATUS lists or sums up the terminal's jobs.",
        "any message; a warning if waiting jobs do not change it, or it names a delivered one",
        status,
    ),
    Case::new(
        "command.deferred",
        "After SET DEFER, a job's output comes only after RESET.",
        BY_EFFECT,
        |run| run.implied(deferred),
    ),
    Case::new(
        "command.deferred-scope",
        "SET DEFER holds for the jobs that enter after it, until the session ends.",
        BY_EFFECT,
        |run| run.implied(deferred_scope),
    ),
    Case::new(
        "command.defer",
        "DEFER moves waiting output out of the active queue, and RST moves it back.",
        BY_EFFECT,
        |run| run.implied(defer),
    ),
    Case::new(
        "command.reset",
        "Deferred output waits through sessions, and RESET moves only the job that it names.",
        BY_EFFECT,
        |run| run.implied(reset),
    ),
    Case::new(
        "command.defer-punch",
        "DEFER and RESET move a job's punch output too.",
        BY_EFFECT,
        |run| run.implied(defer_punch),
    ),
    Case::new(
        "command.defer-in-progress",
        "Output that is deferred while it is being sent goes on after RESET.",
        NOTHING_SKIPPED,
        |run| in_progress(run, |job| format!("DEFER {}", job.name)),
    ),
    Case::new(
        "command.cancel",
        "CAN deletes the waiting output of the job that it names, and of no other.",
        BY_EFFECT,
        |run| run.implied(cancel),
    ),
    Case::new(
        "command.cancel-all-output",
        "CAN deletes a job's punch output too, and output that is deferred.",
        BY_EFFECT,
        |run| run.implied(cancel_all_output),
    ),
    Case::new(
        "command.cancel-reader",
        "CAN on the reader drops the job being read, and the next job is read.",
        "the next job runs; a skip if CAN READER has no effect",
        cancel_reader,
    ),
    Case::new(
        "command.abort",
        "ABORT cancels a job that has not ended, and no other.",
        "the job prints no data, else a warning; a skip if it had ended",
        abort,
    ),
    Case::new("command.repeat", "REPEAT sends another copy of a job's output.", BY_EFFECT, |run| {
        run.implied(repeat)
    }),
    Case::new("command.backspace", "BSP repeats output, and skips none.", NOTHING_SKIPPED, |run| {
        in_progress(run, |_| "BSP PRINTER".into())
    }),
    Case::new(
        "command.restart",
        "RST has interrupted output start again at its beginning.",
        "the listing with every card; anything else is a warning",
        |run| run.implied(restart),
    ),
    Case::new("command.abort-unknown", "ABORT of an unknown job does no harm.", HARMLESS, |run| {
        harmless(run, &["ABORT NOJOB"])
    }),
    Case::new("command.route-unknown", "ROUTE of an unknown job does no harm.", HARMLESS, |run| {
        harmless(run, &["ROUTE CENTRAL NOJOB"])
    }),
    Case::new(
        "command.repeat-unknown",
        "REPEAT of an unknown job does no harm.",
        HARMLESS,
        |run| harmless(run, &["REPEAT NOJOB 1"]),
    ),
    Case::new(
        "command.queue-unknown",
        "CAN, DEFER, RESET and RST of an unknown job do no harm.",
        HARMLESS,
        |run| harmless(run, &["RESET NOJOB", "RST NOJOB", "CAN NOJOB", "DEFER NOJOB"]),
    ),
    Case::new(
        "command.backspace-nothing",
        "BSP with no output in progress does no harm.",
        HARMLESS,
        |run| harmless(run, &["BSP PRINTER", "BSP"]),
    ),
    Case::new(
        "command.information",
        "ALERT, MSG and EAM leave the session working.",
        HARMLESS,
        |run| {
            let message = "MSG OPERATOR This is a conformance test. Please ignore it.";
            harmless(run, &["ALERT", message, "EAM OFF"])
        },
    ),
];

/// The lines that answer STATUS.
fn ask_status(run: &mut Run<'_>, terminal: &mut Terminal) -> Vec<String> {
    terminal.listen(run, WATCH);
    let mark = terminal.heard.len();

    terminal.say(run, "STATUS");
    terminal.listen(run, WATCH);
    terminal.heard[mark..].to_vec()
}

fn status(run: &mut Run<'_>) -> Outcome {
    let mut terminal = Terminal::sign_on(run)?;
    let without_jobs = ask_status(run, &mut terminal);

    let job = Job::small(run);
    terminal.run_jobs(run, &[&job])?;
    let with_jobs = ask_status(run, &mut terminal);

    if with_jobs.is_empty() {
        terminal.expect_lines(run, terminal.heard.len(), 1, "an answer to STATUS")?;
    } else if with_jobs == without_jobs {
        run.warn("an answer that shows the waiting jobs", "the same as before they were read");
    }
    terminal.expect_listing(run, &job)?;

    // The server may need a moment to see that the listing has arrived.
    let until = run.now() + run.target.timeout / 3;
    loop {
        let answer = ask_status(run, &mut terminal);
        let Some(line) = answer.iter().find(|line| line.contains(&job.name)) else { return Ok(()) };
        if run.now() > until {
            run.warn("no word of a job whose output was delivered", quoted(line));
            return Ok(());
        }
    }
}

/// Takes the output of a deferred job. RESET may act only on a job that has run, so it is repeated.
fn release(run: &mut Run<'_>, terminal: &mut Terminal, job: &Job) -> Outcome {
    let until = run.deadline() + run.target.timeout;

    while run.now() < until {
        terminal.command(run, &format!("RESET {}", job.name));
        if let Some(output) = terminal.take_within(run, &job.name, Device::PRINTER, 2 * WATCH)? {
            return listing::compare(&job.data, &output.lines());
        }
    }
    run.late(format_args!("the listing of job {} after RESET", job.name))
}

fn deferred(run: &mut Run<'_>) -> Outcome {
    let mut terminal = Terminal::sign_on(run)?;
    let [first, second] = [(); 2].map(|()| Job::small(run));

    terminal.command(run, "SET DEFER");
    terminal.submit(run, &[&first, &second])?;
    release(run, &mut terminal, &second)?;

    terminal.drain(run, Device::PRINTER)?;
    terminal.expect_none_taken(&first, "a deferred job to wait for its own RESET")?;
    release(run, &mut terminal, &first)
}

fn deferred_scope(run: &mut Run<'_>) -> Outcome {
    let mut terminal = Terminal::sign_on(run)?;
    let [before, after] = [(); 2].map(|()| Job::small(run));

    terminal.submit(run, &[&before])?;
    terminal.command(run, "SET DEFER");
    terminal.expect_listing(run, &before)?;

    terminal.submit(run, &[&after])?;
    terminal.sign_off(run)?;

    let mut later = terminal.sign_on_again(run)?;
    later.expect_absent(run, &after, "a deferred job to stay so in the next session")?;
    release(run, &mut later, &after)
}

/// Two jobs that have run. The name of the first is the start of the second's.
fn similar_jobs(run: &mut Run<'_>, terminal: &mut Terminal) -> Outcome<[Job; 2]> {
    let short = Job::small(run).renamed(|name| format!("Q{}", &name[1..7]));
    let long = Job::small(run).renamed(|_| format!("{}X", short.name));

    terminal.run_jobs(run, &[&short, &long])?;
    Ok([short, long])
}

fn defer(run: &mut Run<'_>) -> Outcome {
    let mut terminal = Terminal::sign_on(run)?;
    let [job, other] = similar_jobs(run, &mut terminal)?;

    terminal.command(run, &format!("DEFER {}", job.name));
    terminal.expect_listing(run, &other)?;
    terminal.drain(run, Device::PRINTER)?;
    terminal.expect_none_taken(&job, "no output after DEFER")?;

    // A second RST would break off the output that the first has started.
    terminal.command(run, &format!("RST {}", job.name));
    terminal.expect_listing(run, &job)?;
    Ok(())
}

fn reset(run: &mut Run<'_>) -> Outcome {
    let mut terminal = Terminal::sign_on(run)?;
    let [job, other] = similar_jobs(run, &mut terminal)?;

    terminal.command(run, &format!("DEFER {}", job.name));
    terminal.command(run, &format!("DEFER {}", other.name));
    terminal.sign_off(run)?;

    let mut later = terminal.sign_on_again(run)?;
    release(run, &mut later, &job)?;
    later.drain(run, Device::PRINTER)?;
    later.expect_none_taken(&other, "a deferred job to wait for its own RESET")?;
    release(run, &mut later, &other)
}

/// Submits jobs that punch, and waits until they have run. Their punch output stays at the server.
fn punching_jobs<const N: usize>(run: &mut Run<'_>, terminal: &mut Terminal) -> Outcome<[Job; N]> {
    let jobs = [(); N].map(|()| Job::punching(run, vec![format!("CARD {}", run.unique_name())]));
    terminal.submit(run, &jobs.each_ref())?;

    for job in &jobs {
        terminal.take(run, job, Device::PRINTER)?;
    }
    terminal.settle(run);
    Ok(jobs)
}

fn defer_punch(run: &mut Run<'_>) -> Outcome {
    let mut terminal = Terminal::sign_on(run)?;
    let [job, other] = punching_jobs(run, &mut terminal)?;

    terminal.command(run, &format!("DEFER {}", job.name));
    terminal.take(run, &other, Device::PUNCH)?;
    terminal.drain(run, Device::PUNCH)?;
    terminal.expect_none_taken(&job, "no punch output after DEFER")?;

    terminal.command(run, &format!("RESET {}", job.name));
    terminal.take(run, &job, Device::PUNCH).map(drop)
}

/// Sends a command while a listing is on its way. The server may have sent all of it by then.
fn in_progress(run: &mut Run<'_>, command: fn(&Job) -> String) -> Outcome {
    let mut stalled = Stalled::reach(run)?;
    stalled.terminal.command(run, &command(&stalled.job));
    stalled.output.read_on(run)?;

    let reset = format!("RESET {}", stalled.job.name);
    if stalled.output.is_complete {
        stalled.expect_all_received(run)?;
        stalled.terminal.command(run, &reset);
        return stalled.terminal.drain(run, Device::PRINTER);
    }

    run.dialogue.net.close(stalled.output.conn);
    stalled.terminal.command(run, &reset);
    run.implied(|run| stalled.expect_rest(run))
}

fn cancel(run: &mut Run<'_>) -> Outcome {
    let mut terminal = Terminal::sign_on(run)?;
    let [job, other] = similar_jobs(run, &mut terminal)?;

    terminal.command(run, &format!("CAN {}", job.name));
    terminal.command(run, &format!("RESET {}", job.name));
    terminal.forget(&job);
    terminal.expect_listing(run, &other)?;

    // The system's own messages on the job may still be printed.
    terminal.drain(run, Device::PRINTER)?;
    expect_no_data(&terminal, &job, "CAN")
}

fn expect_no_data(terminal: &Terminal, job: &Job, verb: &str) -> Outcome {
    let has_data = terminal.taken.iter().any(|output| output.mentions(&job.data[0]));
    ensure(!has_data, format_args!("no data of job {} after {verb}", job.name), "its output")
}

fn cancel_all_output(run: &mut Run<'_>) -> Outcome {
    let mut terminal = Terminal::sign_on(run)?;
    let [active, deferred, other] = punching_jobs(run, &mut terminal)?;

    terminal.command(run, &format!("CAN {}", active.name));
    for verb in ["DEFER", "CAN", "RESET"] {
        terminal.command(run, &format!("{verb} {}", deferred.name));
    }
    terminal.forget(&active);
    terminal.forget(&deferred);

    terminal.take(run, &other, Device::PUNCH)?;
    terminal.drain(run, Device::PUNCH)?;
    expect_no_data(&terminal, &active, "CAN")?;
    expect_no_data(&terminal, &deferred, "DEFER and CAN")
}

fn cancel_reader(run: &mut Run<'_>) -> Outcome {
    let mut terminal = Terminal::sign_on(run)?;
    let [dropped, next] = [(); 2].map(|()| Job::small(run));

    let mut reader = terminal.open_reader(run)?;
    reader.add(&dropped.statements, TRUNCATED);
    reader.send(run);

    // Nothing tells when the server has read the cards, and the command must not overtake them.
    terminal.mark(run);
    terminal.command(run, "CAN READER");

    terminal.await_job(&next);
    reader.add(&[dropped.data.clone(), next.cards()].concat(), TRUNCATED);
    reader.finish(run)?;
    terminal.expect_listing(run, &next)?;

    match terminal.take_within(run, &dropped.name, Device::PRINTER, WATCH)? {
        Some(_) => skip("CAN READER has no effect, and the RFC gives no operands"),
        None => Ok(()),
    }
}

fn abort(run: &mut Run<'_>) -> Outcome {
    let mut terminal = Terminal::sign_on(run)?;
    let [other, job] = [(); 2].map(|()| Job::small(run));
    terminal.drain(run, Device::PRINTER)?;

    let before_decks = run.now();
    terminal.submit(run, &[&other, &job])?;
    let sending_time = run.now() - before_decks;

    terminal.command(run, &format!("ABORT {}", job.name));
    terminal.forget(&job);

    terminal.drain(run, Device::PRINTER)?;
    let had_ended = !terminal.taken.is_empty();
    terminal.expect_listing(run, &other)?;

    // On a slow network, the time for a deck and its listing is not the job's own.
    let start = run.now();
    terminal.expect_working(run)?;
    let is_quick = run.now() - start < 4 * (WATCH + sending_time);

    match expect_no_data(&terminal, &job, "ABORT") {
        Err(_) if had_ended || is_quick => skip("the job had ended before ABORT could reach it"),
        outcome => run.implied(|_| outcome),
    }
}

fn repeat(run: &mut Run<'_>) -> Outcome {
    let mut terminal = Terminal::sign_on(run)?;
    let job = Job::small(run);
    terminal.run_jobs(run, &[&job])?;

    terminal.command(run, &format!("REPEAT {}", job.name));
    terminal.expect_listing(run, &job)?;

    match terminal.take_within(run, &job.name, Device::PRINTER, run.target.timeout / 3)? {
        Some(copy) => listing::compare(&job.data, &copy.lines()),
        None => fail(format_args!("a second listing of job {}", job.name), "only one"),
    }
}

fn restart(run: &mut Run<'_>) -> Outcome {
    let mut stalled = Stalled::reach(run)?;
    stalled.reset_channel(run);
    stalled.terminal.listen(run, WATCH);

    stalled.terminal.command(run, &format!("RST {}", stalled.job.name));
    let output = stalled.take_rest(run)?;
    listing::compare(&stalled.job.data, &output.lines())
}

fn harmless(run: &mut Run<'_>, lines: &[&str]) -> Outcome {
    let mut terminal = Terminal::sign_on(run)?;
    let job = Job::printing(run, deck::three_cards());
    terminal.run_jobs(run, &[&job])?;

    for line in lines {
        terminal.command(run, line);
        let expected = format_args!("the session to go on after {line}");
        ensure(!terminal.is_closed, expected, "the close of the console")?;
    }
    run.implied(|run| terminal.expect_listing(run, &job).map(drop))
}
