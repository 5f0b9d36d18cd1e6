//! Section E: output operations.

use std::time::Duration;

use rjescope_dissectors::netrjs::Device;

use super::printer::Output;
use super::session::LONG_DECK;
use super::terminal::{Terminal, WATCH};
use super::translation::expect_punched;
use crate::harness::conform::servers::deck::{self, Job};
use crate::harness::conform::servers::{Case, Outcome, Run, ensure, fail, listing, quoted};
use crate::peer::dialogue::Received;

const LISTING: &str = "a listing of any layout with every card";
const RESUMES: &str = "it resumes at any point that skips nothing; a loss is a warning, since \
                       the server may have sent all";

pub const CASES: &[Case] = &[
    Case::new(
        "output.job-name",
        "Output starts with the job's name in 8 characters, a comma, and the JOB card's ID string.",
        "that record; a missing ID string is a warning",
        job_name,
    ),
    Case::new(
        "output.one-job",
        "After each job's End-of-Data the server closes the channel.",
        "a close, and the next job on a new channel",
        one_job,
    ),
    Case::new(
        "output.notice",
        "A console message tells of the end of each job's output.",
        "any message",
        notice,
    ),
    Case::new(
        "output.channel-first",
        "Output comes on a channel that was opened before the job was read.",
        "the listing on that channel, or on a new one if that was refused",
        channel_first,
    ),
    Case::new(
        "output.idle-closed",
        "A channel that is closed before any output has come loses none.",
        LISTING,
        idle_closed,
    ),
    Case::new("output.later-session", "Output waits for a later session.", LISTING, |run| {
        survives(run, Terminal::sign_off)
    }),
    Case::new(
        "output.console-closed",
        "A user may end the session by closing it, and gets the output later.",
        LISTING,
        |run| survives(run, close_console),
    ),
    Case::new(
        "output.console-reset",
        "A confirmed job survives the loss of its console.",
        LISTING,
        |run| survives(run, crash),
    ),
    Case::new(
        "output.once",
        "Output that has been delivered is discarded.",
        "it comes neither in this session nor in the next",
        once,
    ),
    Case::new(
        "output.punch",
        "Punch output comes in EBCDIC, with the job's name first.",
        "every card, behind any separator cards",
        punch,
    ),
    Case::new(
        "output.both",
        "A job's listing and its punch output are kept until each has been taken.",
        "the one comes in a later session than the other, in either order",
        both,
    ),
    Case::new(
        "output.aborted",
        "Output whose channel the user closes is sent again from an earlier point.",
        "it resumes at any point that skips nothing, or had all been sent",
        aborted,
    ),
    Case::new(
        "output.reset",
        "Output whose channel fails is sent again from an earlier point.",
        RESUMES,
        |run| interrupted(run, Failure::Channel),
    ),
    Case::new(
        "output.host-fails",
        "Output that a failure of the user's host interrupts goes on in a later session.",
        RESUMES,
        |run| interrupted(run, Failure::Host),
    ),
];

fn job_name(run: &mut Run<'_>) -> Outcome {
    let mut terminal = Terminal::sign_on(run)?;
    let long = Job::small(run);
    let short = Job::small(run).renamed(|name| format!("Q{}", &name[1..5]));
    terminal.submit(run, &[&long, &short])?;

    for job in [long, short] {
        let output = terminal.take(run, &job, Device::PRINTER)?;
        let first = output.lines().into_iter().find(|line| !line.is_empty()).unwrap_or_default();
        let Some(record) = output.job_name() else {
            let start = quoted(&format!("{:8},", job.name));
            return fail(format_args!("a first record that starts with {start}"), quoted(&first));
        };

        // The ID string is what the JOB card has in apostrophes.
        if let Some(id) = job.statements[0].split('\'').nth(1)
            && !record.id.contains(id)
        {
            run.warn(format_args!("the ID string {id} in the first record"), quoted(&first));
        }
    }
    Ok(())
}

fn one_job(run: &mut Run<'_>) -> Outcome {
    const EXPECTED: &str = "the close of the printer after End-of-Data";

    let mut terminal = Terminal::sign_on(run)?;
    let jobs = [(); 2].map(|()| Job::small(run));
    terminal.run_jobs(run, &jobs.each_ref())?;

    for _ in &jobs {
        let Some(mut output) = terminal.begin_output(run, Device::PRINTER, run.timeout())? else {
            return run.late("a listing");
        };
        output.read_to_end(run)?;
        match run.receive(output.conn, EXPECTED)? {
            Received::Closed(_) => terminal.keep(run, output)?,
            other => return run.unexpected(EXPECTED, &other),
        }
    }
    jobs.iter().try_for_each(|job| terminal.expect_listing(run, job).map(drop))
}

fn notice(run: &mut Run<'_>) -> Outcome {
    let mut terminal = Terminal::sign_on(run)?;
    let job = Job::small(run);
    terminal.run_jobs(run, &[&job])?;

    // The message on the punch output must be over, so that it is not taken for this one.
    terminal.listen(run, 3 * WATCH);
    let mark = terminal.mark(run);
    terminal.expect_listing(run, &job)?;
    terminal.expect_lines(run, mark, 1, "a message that the output has ended")
}

fn channel_first(run: &mut Run<'_>) -> Outcome {
    let mut terminal = Terminal::sign_on(run)?;
    terminal.drain(run, Device::PRINTER)?;
    terminal.expect_working(run)
}

fn idle_closed(run: &mut Run<'_>) -> Outcome {
    let mut terminal = Terminal::sign_on(run)?;
    terminal.drain(run, Device::PRINTER)?;
    for (_, conn) in terminal.idle.drain(..) {
        run.dialogue.net.close(conn);
    }
    terminal.listen(run, WATCH);

    let job = Job::small(run);
    terminal.run_jobs(run, &[&job])?;
    terminal.expect_listing(run, &job).map(drop)
}

fn close_console(terminal: &mut Terminal, run: &mut Run<'_>) -> Outcome {
    run.dialogue.net.close(terminal.console);
    terminal.closes_within(run, WATCH);
    Ok(())
}

fn crash(terminal: &mut Terminal, run: &mut Run<'_>) -> Outcome {
    terminal.crash(run);
    Ok(())
}

/// One job has run and another has only just been confirmed when `end` ends the session.
fn survives(run: &mut Run<'_>, end: fn(&mut Terminal, &mut Run<'_>) -> Outcome) -> Outcome {
    let mut terminal = Terminal::sign_on(run)?;
    let [done, fresh] = [(); 2].map(|()| Job::small(run));
    terminal.run_jobs(run, &[&done])?;

    let mark = terminal.mark(run);
    terminal.submit(run, &[&fresh])?;
    terminal.expect_lines(run, mark, 1, "a message that confirms the job")?;
    end(&mut terminal, run)?;

    let mut later = terminal.sign_on_again(run)?;
    later.expect_listing(run, &done)?;
    later.expect_listing(run, &fresh).map(drop)
}

fn once(run: &mut Run<'_>) -> Outcome {
    const EXPECTED: &str = "output that was delivered to be gone";

    let mut terminal = Terminal::sign_on(run)?;
    let job = Job::punching(run, vec![format!("A CARD OF {}", run.unique_name())]);
    terminal.submit(run, &[&job])?;
    terminal.take(run, &job, Device::PUNCH)?;
    terminal.take(run, &job, Device::PRINTER)?;

    terminal.drain(run, Device::PUNCH)?;
    terminal.expect_absent(run, &job, EXPECTED)?;
    terminal.sign_off(run)?;

    let mut later = terminal.sign_on_again(run)?;
    later.drain(run, Device::PUNCH)?;
    later.expect_absent(run, &job, EXPECTED)
}

fn punch(run: &mut Run<'_>) -> Outcome {
    let mut terminal = Terminal::sign_on(run)?;
    let job = Job::punching(run, deck::three_cards());
    terminal.submit(run, &[&job])?;

    let output = expect_punched(run, &mut terminal, &job)?;
    let first = quoted(&output.lines().swap_remove(0));
    ensure(output.job_name().is_some(), "a first record with the job's name", first)
}

fn both(run: &mut Run<'_>) -> Outcome {
    let mut terminal = Terminal::sign_on(run)?;

    for [first, second] in [[Device::PUNCH, Device::PRINTER], [Device::PRINTER, Device::PUNCH]] {
        let job = Job::punching(run, deck::three_cards());
        terminal.submit(run, &[&job])?;
        terminal.take(run, &job, first)?;
        terminal.sign_off(run)?;

        terminal = terminal.sign_on_again(run)?;
        terminal.take(run, &job, second)?;
    }
    Ok(())
}

/// A long listing that has begun, and of which no more is read for now.
pub struct Stalled {
    pub terminal: Terminal,
    pub job: Job,
    pub output: Output,
}

impl Stalled {
    pub fn reach(run: &mut Run<'_>) -> Outcome<Self> {
        let mut terminal = Terminal::sign_on(run)?;
        let job = Job::printing(run, deck::numbered(LONG_DECK));
        terminal.submit(run, &[&job])?;

        let output = terminal.begin_listing(run, &job)?;
        terminal.listen(run, WATCH);
        Ok(Self { terminal, job, output })
    }

    /// Resets the channel. What has been read from it so far still counts.
    pub fn reset_channel(&mut self, run: &mut Run<'_>) {
        run.dialogue.net.abort(self.output.conn);

        let at_once = run.wait(Duration::ZERO);
        while let Some(Received::Record(record)) = run.receive_during(self.output.conn, at_once) {
            self.output.records.push(record);
        }
    }

    /// How many of the job's cards have come, without a gap.
    pub fn cards_received(&self) -> usize {
        let mut cards = self.job.data.iter().peekable();
        for line in self.output.lines() {
            cards.next_if(|card| line.contains(card.as_str()));
        }
        self.job.data.len() - cards.len()
    }

    /// Takes the output that resumes the listing. It need not start with the job's name.
    pub fn take_rest(&mut self, run: &mut Run<'_>) -> Outcome<Output> {
        loop {
            let next = self.terminal.begin_output(run, Device::PRINTER, run.timeout())?;
            let Some(mut output) = next else {
                return run.late(format_args!("the rest of the listing of job {}", self.job.name));
            };

            if output.job_name().is_none() || output.is_of(&self.job.name) {
                self.terminal.accept(run, &mut output)?;
                self.terminal.forget(&self.job);
                return Ok(output);
            }
            self.terminal.keep(run, output)?;
        }
    }

    /// Fails unless the listing resumes with every card that has not come yet.
    pub fn expect_rest(&mut self, run: &mut Run<'_>) -> Outcome {
        let received = self.cards_received();
        let rest = self.take_rest(run)?;
        listing::compare(&self.job.data[received..], &rest.lines())
    }

    /// Fails unless the listing, which has ended with End-of-Data, has skipped no card.
    pub fn expect_all_received(&mut self, run: &mut Run<'_>) -> Outcome {
        self.terminal.accept(run, &mut self.output)?;

        match self.job.data.get(self.cards_received()) {
            Some(card) => {
                fail(format_args!("the card {}", quoted(card)), "a listing that skips it")
            }
            None => Ok(()),
        }
    }
}

/// The user reads all that was sent before the server saw the close, so nothing is lost on the way.
fn aborted(run: &mut Run<'_>) -> Outcome {
    let mut stalled = Stalled::reach(run)?;
    run.dialogue.net.close(stalled.output.conn);

    // Over NCP the close stops the server wherever it is, even inside a transaction.
    let rest = stalled.output.read_on(run);
    if !run.target.address.is_arpanet() {
        rest?;
    }

    if stalled.output.is_complete {
        // A server may take the early close for a failure, and keep the output.
        stalled.terminal.drain(run, Device::PRINTER)?;
        stalled.expect_all_received(run)
    } else {
        stalled.expect_rest(run)
    }
}

#[derive(PartialEq)]
enum Failure {
    Channel,
    Host,
}

fn interrupted(run: &mut Run<'_>, failure: Failure) -> Outcome {
    let mut stalled = Stalled::reach(run)?;
    stalled.reset_channel(run);

    if failure == Failure::Host {
        stalled.terminal.crash(run);
        stalled.terminal = stalled.terminal.sign_on_again(run)?;
    }
    run.implied(|run| stalled.expect_rest(run))
}
