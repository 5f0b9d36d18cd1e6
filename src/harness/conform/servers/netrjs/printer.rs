//! The printer and punch channels, as the cases use them.
//!
//! A terminal takes outputs in whatever order they come, and keeps those that it was not looking
//! for. A channel that is refused is opened again, as section E advises.

use std::io::ErrorKind;
use std::time::Duration;

use rjescope_dissectors::codec::carriage::Carriage;
use rjescope_dissectors::codec::charset::Charset;
use rjescope_dissectors::netrjs::{Device, JobName};

use super::terminal::{RETRY, Terminal, WATCH};
use crate::harness::conform::servers::deck::{self, Job};
use crate::harness::conform::servers::{Outcome, Run, fail, listing};
use crate::peer::dialogue::{Received, Wait};
use crate::transport::ConnId;

/// A server that has sent this many other outputs in one session will never send the right one.
const MAX_TAKEN: usize = 200;

/// What has come on one output channel.
pub struct Output {
    pub conn: ConnId,
    pub device: Device,
    charset: Charset,
    pub records: Vec<Vec<u8>>,
    /// End-of-Data has come.
    pub is_complete: bool,
    /// Why the channel has failed, if it has.
    error: Option<ErrorKind>,
}

impl Output {
    pub fn job_name(&self) -> Option<JobName> {
        JobName::parse(self.records.first()?, self.charset)
    }

    /// The records as text. The empty lines that a carriage control makes are lines too.
    pub fn lines(&self) -> Vec<String> {
        let mut lines = Vec::new();
        for record in &self.records {
            let line = self.charset.text(record);
            if self.device == Device::PRINTER
                && let Some(Carriage::Space(count)) =
                    line.bytes().next().and_then(Carriage::from_ascii)
            {
                lines.extend((1..count).map(|_| String::new()));
            }
            lines.push(line);
        }
        lines
    }

    pub fn mentions(&self, text: &str) -> bool {
        self.records.iter().any(|record| self.charset.text(record).contains(text))
    }

    /// Whether it is an output of the job `name`. A wrong first record is left to its own case.
    pub fn is_of(&self, name: &str) -> bool {
        match self.job_name() {
            Some(first) => first.name == name,
            None => self.mentions(name),
        }
    }

    /// Takes what comes up to End-of-Data, or up to the close of the channel.
    pub fn read_on(&mut self, run: &mut Run<'_>) -> Outcome {
        const EXPECTED: &str = "a record or End-of-Data";

        run.dialogue.net.hold(self.conn, false);
        while !self.is_complete {
            match run.receive(self.conn, EXPECTED)? {
                Received::Record(record) => self.records.push(record),
                Received::End => self.is_complete = true,
                Received::Closed(error) => {
                    self.error = error;
                    break;
                }
                other => return run.unexpected(EXPECTED, &other),
            }
        }
        Ok(())
    }

    /// Takes the rest, and fails if the channel closes before End-of-Data.
    pub fn read_to_end(&mut self, run: &mut Run<'_>) -> Outcome {
        self.read_on(run)?;
        if self.is_complete {
            return Ok(());
        }

        let (device, count) = (self.device.name(), self.records.len());
        let end = match self.error {
            Some(error) => format!("{error} on the {device}"),
            None => format!("the close of the {device}"),
        };
        fail("End-of-Data", format_args!("{end} after {count} records"))
    }
}

impl Terminal {
    /// Opens an output channel and leaves it open, unless it is refused.
    pub fn open_idle(&mut self, run: &mut Run<'_>, device: Device) -> Outcome {
        if let Some(conn) = self.try_channel(run, device)? {
            self.idle.push((device, conn));
        }
        self.settle(run);
        Ok(())
    }

    /// The start of the next output on `device`. None if none starts during `wait`.
    pub fn begin_output(
        &mut self,
        run: &mut Run<'_>,
        device: Device,
        wait: Wait,
    ) -> Outcome<Option<Output>> {
        loop {
            let conn = match self.idle.iter().position(|(open, _)| *open == device) {
                Some(index) => Some(self.idle.remove(index).1),
                None => self.try_channel(run, device)?,
            };

            if let Some(conn) = conn {
                let charset = device.charset(run.target.charset);
                let output = |records, is_complete| Output {
                    conn,
                    device,
                    charset,
                    records,
                    is_complete,
                    error: None,
                };

                match run.receive_during(conn, wait) {
                    Some(Received::Record(first)) => return Ok(Some(output(vec![first], false))),
                    Some(Received::End) => return Ok(Some(output(Vec::new(), true))),
                    Some(Received::Closed(_)) => run.dialogue.net.close(conn),
                    Some(other) => return run.unexpected("the first record of an output", &other),
                    None => self.idle.push((device, conn)),
                }
            }

            if run.is_over(wait) {
                return Ok(None);
            }
            run.pause(RETRY);
        }
    }

    /// Reads an output to its end and closes its channel, so that the server may discard it.
    pub fn accept(&mut self, run: &mut Run<'_>, output: &mut Output) -> Outcome {
        output.read_to_end(run)?;
        run.dialogue.net.close(output.conn);

        let mut owed = self.owed.borrow_mut();
        let is_this =
            |(name, device): &(String, Device)| *device == output.device && output.is_of(name);
        if let Some(index) = owed.iter().position(is_this) {
            owed.remove(index);
        }
        Ok(())
    }

    /// Accepts an output that nobody has asked for yet, and keeps it.
    pub fn keep(&mut self, run: &mut Run<'_>, mut output: Output) -> Outcome {
        self.accept(run, &mut output)?;
        self.taken.push(output);

        if self.taken.len() > MAX_TAKEN {
            return fail("each output to be sent once", format_args!("{MAX_TAKEN} other outputs"));
        }
        Ok(())
    }

    /// The output of the job `name`. None once `patience` has passed without any output.
    pub fn take_within(
        &mut self,
        run: &mut Run<'_>,
        name: &str,
        device: Device,
        patience: Duration,
    ) -> Outcome<Option<Output>> {
        loop {
            let is_wanted = |output: &Output| output.device == device && output.is_of(name);
            if let Some(index) = self.taken.iter().position(is_wanted) {
                return Ok(Some(self.taken.remove(index)));
            }

            match self.begin_output(run, device, run.wait(patience))? {
                Some(output) => self.keep(run, output)?,
                None => return Ok(None),
            }
        }
    }

    /// The output of `job`. The server gets the timeout for it, and for each job before it.
    pub fn take(&mut self, run: &mut Run<'_>, job: &Job, device: Device) -> Outcome<Output> {
        let jobs = self.owed.borrow().iter().filter(|owed| owed.1 == Device::PRINTER).count();
        let patience = run.target.timeout * jobs.max(1) as u32;

        match self.take_within(run, &job.name, device, patience)? {
            Some(output) => Ok(output),
            None => fail(
                format_args!("the output of job {} on the {}", job.name, device.name()),
                format_args!("nothing in {patience:?}"),
            ),
        }
    }

    /// Takes the listing of `job`, and compares every card.
    pub fn expect_listing(&mut self, run: &mut Run<'_>, job: &Job) -> Outcome<Output> {
        let output = self.take(run, job, Device::PRINTER)?;
        listing::compare(&job.data, &output.lines())?;
        Ok(output)
    }

    /// The start of the listing of `job`. No more of it is read until the caller says so.
    pub fn begin_listing(&mut self, run: &mut Run<'_>, job: &Job) -> Outcome<Output> {
        loop {
            let Some(output) = self.begin_output(run, Device::PRINTER, run.timeout())? else {
                return run.late(format_args!("the listing of job {}", job.name));
            };
            if output.is_of(&job.name) {
                run.dialogue.net.hold(output.conn, true);
                return Ok(output);
            }
            self.keep(run, output)?;
        }
    }

    /// Submits `jobs` and waits until they have run, without opening the printer. A last job in
    /// the stack punches, and its cards show that the others are done.
    pub fn run_jobs(&mut self, run: &mut Run<'_>, jobs: &[&Job]) -> Outcome {
        let last = Job::punching(run, deck::three_cards());
        self.submit(run, &[jobs, &[&last]].concat())?;

        // Without a punch, the wait itself has given the jobs their time.
        let patience = run.target.timeout * (jobs.len() as u32 + 1);
        self.take_within(run, &last.name, Device::PUNCH, patience)?;
        self.settle(run);
        Ok(())
    }

    /// Takes all the output that `device` has now.
    pub fn drain(&mut self, run: &mut Run<'_>, device: Device) -> Outcome {
        while let Some(output) = self.begin_output(run, device, run.wait(WATCH))? {
            self.keep(run, output)?;
        }
        Ok(())
    }

    /// Fails if any output that has been kept is of `job`, or has its cards.
    pub fn expect_none_taken(&self, job: &Job, expected: &str) -> Outcome {
        let has_job = |output: &&Output| output.is_of(&job.name) || output.mentions(&job.data[0]);
        match self.taken.iter().find(has_job) {
            None => Ok(()),
            Some(output) => {
                fail(expected, format_args!("job {} on the {}", job.name, output.device.name()))
            }
        }
    }

    /// Fails if the printer brings anything of `job`, before or right after a later job's listing.
    /// The job's first data card must be its own.
    pub fn expect_absent(&mut self, run: &mut Run<'_>, job: &Job, expected: &str) -> Outcome {
        self.expect_working(run)?;
        self.drain(run, Device::PRINTER)?;
        self.expect_none_taken(job, expected)
    }

    /// Notes that `job` has no output any more.
    pub fn forget(&self, job: &Job) {
        self.owed.borrow_mut().retain(|(name, _)| *name != job.name);
    }
}
