//! The steps that the cases of RFC 360, 407 and 477 are made of.

use std::time::Duration;

use rjescope_dissectors::reply::Meaning::{self, *};
use rjescope_dissectors::rje::Dialect;

use crate::harness::conform::servers::deck::Job;
use crate::harness::conform::servers::rje::jobs::{Reading, Submitted};
use crate::harness::conform::servers::rje::socket::{Output, Socket, read_as_bytes};
use crate::harness::conform::servers::rje::user::{User, shown};
use crate::harness::conform::servers::rje::{MOMENT, QUIET};
use crate::harness::conform::servers::{Outcome, Run, ensure, fail};
use crate::peer::dialogue::Reply;

/// The news by which a deck fails after its transfer has begun.
pub const INPUT_FAILURES: &[Meaning] =
    &[InputIncomplete, JobFormatRefused, InputSocketFailed, InputFileFailed, InputLogOnFailed];

impl User {
    /// Has the listings of the jobs to come sent to a new printer.
    pub fn print_to_socket(&mut self, run: &mut Run<'_>) -> Outcome<Socket> {
        let printer = Socket::printer(run, self)?;
        self.accepted(run, &format!("OUT={}", printer.pathname))?;
        Ok(printer)
    }

    /// Names a new card reader as the source.
    pub fn read_from_socket(&mut self, run: &mut Run<'_>) -> Outcome<Socket> {
        let reader = Socket::reader(run, self)?;
        self.accepted(run, &format!("INPATH={}", reader.pathname))?;
        Ok(reader)
    }

    /// Sends `command`, which is an INPUT, and the start of the deck once the server connects.
    ///
    /// A server that cannot take a deck now, perhaps while the last job runs, is asked again.
    pub fn begin_by(
        &mut self,
        run: &mut Run<'_>,
        command: &str,
        reader: &Socket,
        job: &Job,
    ) -> Outcome<Reading> {
        let expected = format!("a connection to {reader}");
        let until = run.deadline();

        let (reading, reply) = loop {
            self.tell(run, command);
            let conn = self.await_connection(run, reader.listener, &expected)?;
            let reading = conn.map(|conn| {
                let conn = read_as_bytes(run, conn);
                Reading::start(run, conn, reader, job)
            });

            let reply = self.answer(run, command)?;
            if reading.is_some() || !self.means(&reply, &[NotPossibleNow]) || run.now() >= until {
                break (reading, reply);
            }
            run.pause(MOMENT);
        };

        let reply = self.ensure_accepted(command, reply)?;
        let Some(mut reading) = reading else { return fail(expected, "a refusal") };
        if self.means(&reply, &[JobAccepted]) {
            reading.submitted = Some(self.note_accepted(run, job, &reply)?);
        }
        Ok(reading)
    }

    /// Sends the start of `job` from a new card reader.
    pub fn begin(&mut self, run: &mut Run<'_>, job: &Job) -> Outcome<Reading> {
        let reader = self.read_from_socket(run)?;
        self.begin_by(run, "INPUT", &reader, job)
    }

    /// Sends the rest of the deck, which has to be accepted.
    pub fn finish(&mut self, run: &mut Run<'_>, mut reading: Reading) -> Outcome<Submitted> {
        reading.end(run);
        match reading.submitted {
            Some(submitted) => Ok(submitted),
            None => self.await_acceptance(run, &reading.job),
        }
    }

    pub fn await_acceptance(&mut self, run: &mut Run<'_>, job: &Job) -> Outcome<Submitted> {
        let expected = self.codes(&[JobAccepted]);
        let has_result =
            |user: &User| user.has_news(&[JobAccepted]) || user.has_news(INPUT_FAILURES);
        self.require(run, &expected, has_result)?;

        // A failure may be late news of an earlier deck.
        if !self.wait(run, 3 * QUIET, |user| user.has_news(&[JobAccepted]))? {
            let mut failures = self.news.iter().filter(|reply| self.means(reply, INPUT_FAILURES));
            return fail(expected, failures.next_back().map(shown).unwrap_or_default());
        }
        let reply = self.await_news(run, &[JobAccepted])?;
        self.note_accepted(run, job, &reply)
    }

    /// Submits `job` from `reader`, which is the source already.
    pub fn submit_from(
        &mut self,
        run: &mut Run<'_>,
        reader: &Socket,
        job: &Job,
    ) -> Outcome<Submitted> {
        let reading = self.begin_by(run, "INPUT", reader, job)?;
        self.finish(run, reading)
    }

    pub fn submit(&mut self, run: &mut Run<'_>, job: &Job) -> Outcome<Submitted> {
        let reading = self.begin(run, job)?;
        self.finish(run, reading)
    }

    /// Submits `job` after an OUT with this `disposition`.
    pub fn submit_with(
        &mut self,
        run: &mut Run<'_>,
        disposition: &str,
        job: &Job,
    ) -> Outcome<Submitted> {
        self.optional(run, &format!("OUT={disposition}"))?;
        self.submit(run, job)
    }

    /// Runs `job` from `reader` to `printer`, which are in force already.
    pub fn cycle(
        &mut self,
        run: &mut Run<'_>,
        reader: &Socket,
        printer: &Socket,
        job: &Job,
    ) -> Outcome<Output> {
        self.submit_from(run, reader, job)?;
        printer.expect(run, job)
    }

    /// Tries to start an input. Returns the command, and its answer unless the server has closed.
    pub fn try_to_input(&mut self, run: &mut Run<'_>) -> Outcome<(String, Option<Reply>)> {
        let reader = Socket::reader(run, self)?;
        let command = if self.dialect == Dialect::Rfc477 {
            self.try_ask(run, "OUT=(D)")?;
            self.try_ask(run, &format!("INPATH={}", reader.pathname))?;
            "INPUT".into()
        } else {
            format!("INPUT={}", reader.pathname)
        };

        let reply = self.try_ask(run, &command)?;
        if reader.accept(run, Duration::ZERO).is_some() {
            return fail(format_args!("{command} to do nothing"), "a connection to the reader");
        }
        Ok((command, reply))
    }

    /// Fails the case unless the output is still there, which CHANGE shows by sending it.
    pub fn reclaim(&mut self, run: &mut Run<'_>, submitted: &Submitted) -> Outcome {
        let printer = Socket::printer(run, self)?;
        let command = format!("CHANGE {}={}", submitted.id()?, printer.pathname);
        let reply = self.insist(run, &command)?;

        self.skip_if_lacking(&command, &reply)?;
        let expected = "the output to be kept, and CHANGE to send it";
        ensure(!self.is_refusal(&reply), expected, shown(&reply))?;
        printer.expect(run, &submitted.job).map(drop)
    }

    /// Fails the case if CHANGE can still send the output. `why` says why it should be gone.
    pub fn ensure_gone(&mut self, run: &mut Run<'_>, submitted: &Submitted, why: &str) -> Outcome {
        run.pause(MOMENT);
        let printer = Socket::printer(run, self)?;
        let reply = self.ask(run, &format!("CHANGE {}={}", submitted.id()?, printer.pathname))?;
        if self.is_refusal(&reply) {
            return Ok(());
        }
        printer.expect_none(run, &submitted.job, &format!("the output to be gone {why}"))
    }

    /// Fails the case if any of `partial` is run. Another job shows that it has had the time.
    pub fn ensure_not_run(
        &mut self,
        run: &mut Run<'_>,
        partial: &Job,
        printer: &Socket,
    ) -> Outcome {
        const EXPECTED: &str = "the partial deck to be discarded";

        self.linger(run, MOMENT)?;
        if self.has_news(&[JobAccepted]) {
            let reply = self.await_news(run, &[JobAccepted])?;
            self.note_accepted(run, partial, &reply)?;
            return fail(EXPECTED, shown(&reply));
        }
        self.news.clear();

        let next = Job::small(run);
        self.submit_with(run, &printer.pathname, &next)?;
        let outputs = printer.take_through(run, &next)?;
        let was_run = outputs.iter().any(|output| output.is_of(partial));
        ensure(!was_run, EXPECTED, "its cards in a listing")?;
        outputs.last().map_or(Ok(()), |output| output.compare(&next))
    }
}

/// A user who has logged on, and whose listings go to the printer.
pub fn with_printer(run: &mut Run<'_>) -> Outcome<(User, Socket)> {
    let mut user = User::log_on(run)?;
    let printer = user.print_to_socket(run)?;
    Ok((user, printer))
}

/// Runs `job` from a reader to a printer, and compares its listing.
pub fn round_trip(run: &mut Run<'_>, job: &Job) -> Outcome {
    let (mut user, printer) = with_printer(run)?;
    user.submit(run, job)?;
    printer.expect(run, job)?;
    user.log_off(run)
}
