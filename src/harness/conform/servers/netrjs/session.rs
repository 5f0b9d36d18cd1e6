//! Section C: starting and terminating a session.

use std::time::Duration;

use rjescope_dissectors::netrjs::Device;

use super::reader::TRUNCATED;
use super::terminal::{Terminal, WATCH, optional_wait};
use crate::base::credentials::Credentials;
use crate::harness::conform::servers::deck::{self, Job};
use crate::harness::conform::servers::{Case, Outcome, Run, ensure, fail, listing, quoted};
use crate::peer::dialogue::Received;

const SIGN_ON_LIMIT: Duration = Duration::from_secs(3 * 60);
/// How far a server may be off a time limit.
pub const GRACE: Duration = Duration::from_secs(30);
/// Enough cards that their listing does not fit in the buffers on its way.
pub const LONG_DECK: usize = 3000;

pub const CASES: &[Case] = &[
    Case::new(
        "session.ready",
        "The server opens the console with a READY message.",
        "any line with the word READY; an odd S is a warning",
        ready,
    ),
    Case::new(
        "session.sign-on",
        "A valid SIGNON is acknowledged, and the terminal can work.",
        "any message, and then a job runs; no message is a warning",
        sign_on,
    ),
    Case::new(
        "session.wrong-password",
        "A SIGNON with a wrong password, or with none, opens no channel.",
        "any message or a close, and no job is read or output sent",
        wrong_password,
    ),
    Case::new(
        "session.unknown-terminal",
        "A SIGNON with an id that the site has not assigned opens no channel.",
        "any message or a close; an open reader is a warning",
        unknown_terminal,
    ),
    Case::new(
        "session.channel-first",
        "A channel is refused before SIGNON, with a message.",
        "each channel is closed with any message, or is not connected at all",
        channel_first,
    ),
    Case::new(
        "session.command-first",
        "A command before SIGNON neither shows nor changes a terminal's jobs.",
        "any message, none or a close, and the job's listing comes later",
        command_first,
    ),
    Case::new(
        "session.sign-off",
        "After SIGNOFF the server closes all connections.",
        "the console, the printer and the punch close in any order",
        sign_off,
    ),
    Case::new(
        "session.sign-off-waits",
        "SIGNOFF waits until the output in progress is complete.",
        "the whole listing with End-of-Data, and the close of the console",
        sign_off_waits,
    ),
    Case::new(
        "session.sign-off-during-input",
        "SIGNOFF waits for a deck in progress, and never runs a part of it.",
        "the whole job runs; if it is discarded, that is a warning",
        sign_off_during_input,
    ),
    Case::new(
        "session.ended",
        "A session that has ended has no channels.",
        "its printer is refused, closed or silent, and the output waits",
        ended,
    ),
    Case::new(
        "session.sign-on-time",
        "A console without SIGNON is closed after 3 minutes.",
        "a close within 30 seconds of that; an earlier one is a warning",
        sign_on_time,
    )
    .slow(),
];

fn ready(run: &mut Run<'_>) -> Outcome {
    let terminal = Terminal::connect(run, run.login())?;

    if let Some(base) = terminal.base.filter(|base| !base.port().is_multiple_of(2)) {
        run.warn("an even number for S", base.port());
    }
    Ok(())
}

fn sign_on(run: &mut Run<'_>) -> Outcome {
    let mut terminal = Terminal::sign_on(run)?;

    run.implied(|run| terminal.expect_lines(run, 0, 1, "a message that acknowledges SIGNON"))?;
    terminal.expect_working(run)
}

/// A job whose listing waits for the terminal, which has signed off.
fn leave_output(run: &mut Run<'_>) -> Outcome<(Terminal, Job)> {
    let mut terminal = Terminal::sign_on(run)?;
    let job = Job::small(run);

    terminal.run_jobs(run, &[&job])?;
    terminal.sign_off(run)?;
    Ok((terminal, job))
}

/// Sends `job` on the reader of a terminal that has not signed on, and fails if it gets output.
fn try_to_work(run: &mut Run<'_>, stranger: &mut Terminal, job: &Job, when: &str) -> Outcome {
    if let Some(mut reader) = stranger.try_reader(run)? {
        reader.add(&job.cards(), TRUNCATED);
        reader.finish(run)?;
    }

    let output = stranger.begin_output(run, Device::PRINTER, run.wait(WATCH))?;
    ensure(output.is_none(), format_args!("no output {when}"), "a listing")
}

fn wrong_password(run: &mut Run<'_>) -> Outcome {
    let wrong = run.wrong_login()?;
    let mut shortened = run.login();
    let first_half = |text: String| text.chars().take(text.chars().count() / 2).collect();
    shortened.password = shortened.password.map(first_half);
    let without = Credentials { password: None, ..run.login() };

    let (owner, waiting) = leave_output(run)?;
    let intruding = Job::small(run);
    for login in [wrong, shortened, without] {
        let mut stranger = Terminal::connect(run, login.clone())?;
        stranger.send_sign_on(run, &login);
        try_to_work(run, &mut stranger, &intruding, "without the right password")?;
        run.dialogue.close_all(None);
    }

    let mut owner = owner.sign_on_again(run)?;
    owner.expect_listing(run, &waiting)?;
    owner.expect_absent(run, &intruding, "no job to be read without the right password")
}

fn unknown_terminal(run: &mut Run<'_>) -> Outcome {
    let password = run.wrong_login().map(|_| run.login().password)?;
    let login = Credentials { name: run.unique_name(), password };

    let mut stranger = Terminal::connect(run, login.clone())?;
    stranger.send_sign_on(run, &login);

    if let Some(reader) = stranger.try_reader(run)?
        && !reader.closes_within(run, run.target.timeout)
    {
        run.warn(format_args!("the reader of terminal {} to be refused", login.name), "a reader");
    }
    Ok(())
}

fn channel_first(run: &mut Run<'_>) -> Outcome {
    for device in Device::ALL {
        let mut terminal = Terminal::connect(run, run.login())?;
        let mark = terminal.mark(run);
        let Some(conn) = terminal.try_channel(run, device)? else { continue };

        let expected = format!("the {} to be refused", device.name());
        match run.receive(conn, &expected)? {
            Received::Closed(_) => {}
            other => return run.unexpected(expected, &other),
        }
        terminal.expect_lines(run, mark, 1, "a message that the channel is refused")?;
        run.dialogue.close_all(None);
    }
    Ok(())
}

fn command_first(run: &mut Run<'_>) -> Outcome {
    let (owner, job) = leave_output(run)?;

    let mut stranger = Terminal::connect(run, run.login())?;
    stranger.say(run, "STATUS");
    stranger.listen(run, WATCH);
    if let Some(line) = stranger.line_with(0, &job.name) {
        return fail("no word of a terminal's jobs before SIGNON", quoted(line));
    }

    stranger.say(run, &format!("CAN {}", job.name));
    stranger.listen(run, WATCH);
    let output = stranger.begin_output(run, Device::PRINTER, run.wait(WATCH))?;
    ensure(output.is_none(), "no output before SIGNON", "a listing")?;
    run.dialogue.close_all(None);

    owner.sign_on_again(run)?.expect_listing(run, &job).map(drop)
}

/// Opens the printer and the punch, and takes any output that an earlier run has left.
pub fn open_outputs(run: &mut Run<'_>, terminal: &mut Terminal) -> Outcome {
    terminal.drain(run, Device::PRINTER)?;
    terminal.drain(run, Device::PUNCH)
}

/// Fails unless the server closes the output channels that are open.
pub fn expect_outputs_closed(run: &mut Run<'_>, terminal: &Terminal, cause: &str) -> Outcome {
    for &(device, conn) in &terminal.idle {
        let expected = format!("the close of the {} after {cause}", device.name());
        while !matches!(run.receive(conn, &expected)?, Received::Closed(_)) {}
    }
    Ok(())
}

fn sign_off(run: &mut Run<'_>) -> Outcome {
    let mut terminal = Terminal::sign_on(run)?;
    open_outputs(run, &mut terminal)?;

    terminal.say(run, "SIGNOFF");
    expect_outputs_closed(run, &terminal, "SIGNOFF")?;
    terminal.expect_close(run, "SIGNOFF")
}

fn sign_off_waits(run: &mut Run<'_>) -> Outcome {
    let mut terminal = Terminal::sign_on(run)?;
    let job = Job::printing(run, deck::numbered(LONG_DECK));
    terminal.submit(run, &[&job])?;

    let mut output = terminal.begin_listing(run, &job)?;
    terminal.say(run, "SIGNOFF");
    terminal.closes_within(run, 3 * WATCH);

    terminal.accept(run, &mut output)?;
    listing::compare(&job.data, &output.lines())?;
    terminal.expect_close(run, "SIGNOFF and the end of the output")
}

fn sign_off_during_input(run: &mut Run<'_>) -> Outcome {
    let mut terminal = Terminal::sign_on(run)?;
    let job = Job::small(run);
    let cards = job.cards();
    let (start, rest) = cards.split_at(cards.len() - 1);

    let mut reader = terminal.open_reader(run)?;
    reader.add(start, TRUNCATED);
    reader.send(run);
    terminal.settle(run);

    terminal.say(run, "SIGNOFF");
    let has_waited = !reader.closes_within(run, WATCH);
    if has_waited {
        reader.add(rest, TRUNCATED);
        reader.finish(run)?;
    }
    terminal.expect_close(run, "SIGNOFF")?;

    // Section C has SIGNOFF wait only for output, and appendix D for any transfer.
    let mut later = terminal.sign_on_again(run)?;
    later.expect_working(run)?;
    let patience = if has_waited { optional_wait(run) } else { WATCH };
    match later.take_within(run, &job.name, Device::PRINTER, patience)? {
        Some(output) => listing::compare(&job.data, &output.lines())?,
        None => run.warn("SIGNOFF to wait for the deck", "a job that was discarded"),
    }
    Ok(())
}

fn ended(run: &mut Run<'_>) -> Outcome {
    let (mut terminal, job) = leave_output(run)?;

    let output = terminal.begin_output(run, Device::PRINTER, run.wait(WATCH))?;
    ensure(output.is_none(), "no output after the session has ended", "a listing")?;
    run.dialogue.close_all(None);

    terminal.sign_on_again(run)?.expect_listing(run, &job).map(drop)
}

fn sign_on_time(run: &mut Run<'_>) -> Outcome {
    let mut terminal = Terminal::connect(run, run.login())?;
    let start = run.now();

    let is_closed = terminal.closes_within(run, SIGN_ON_LIMIT + GRACE);
    judge_time_limit(run, is_closed, run.now() - start, SIGN_ON_LIMIT)
}

/// Judges a connection that the server was to close after `limit`, and that we watched for `waited`.
pub fn judge_time_limit(
    run: &mut Run<'_>,
    is_closed: bool,
    waited: Duration,
    limit: Duration,
) -> Outcome {
    let expected = format!("a close after {} seconds", limit.as_secs());
    let seconds = waited.as_secs();

    if is_closed && waited + GRACE < limit {
        run.warn(&expected, format_args!("one after {seconds} seconds"));
    }
    ensure(is_closed, expected, format_args!("none in {seconds} seconds"))
}
