//! Starts the waiting jobs, and stores the output of those that have ended.
//!
//! The embedded system runs a job at once. A real program runs beside the server, and is asked at
//! each call whether it has ended.

use std::io;
use std::time::Duration;

use rjescope_dissectors::codec::charset::Charset::Ebcdic;
use rjescope_dissectors::codec::escape::escaped;

use super::printout::Printout;
use super::store::Part;
use super::{Batch, Disposition, File, INITIATORS, Job, Records, Stage, embedded};
use crate::base::log::{log, warn};
use crate::base::program::Outcome;

/// How long to wait for room in the store before a job is run again.
const FULL_PAUSE: Duration = Duration::from_secs(5);

impl Batch {
    /// Runs what can be run, and returns the jobs that have ended since the last call.
    pub fn advance(&mut self, now: Duration) -> Vec<u64> {
        let mut printouts = Vec::new();
        self.running.retain_mut(|(number, running)| {
            let Some(outcome) = running.poll(now) else { return true };
            printouts.push((*number, Printout::of_program(&outcome)));
            false
        });

        // The limit on printouts keeps one call short, so that the server stays responsive.
        while self.running.len() < INITIATORS
            && printouts.len() < INITIATORS
            && now >= self.paused_until
            && let Some(&(_, number)) = self.waiting.first()
        {
            match self.start(number, now) {
                Ok(Some(printout)) => printouts.push((number, printout)),
                Ok(None) => {}
                Err(error) => {
                    let trouble = Some(format!("it could not be started: {error}"));
                    let outcome = Outcome { output: Vec::new(), trouble };
                    printouts.push((number, Printout::of_program(&outcome)));
                }
            }
        }

        let mut ended = Vec::new();
        for (number, printout) in printouts {
            if self.end(number, &printout, now) {
                ended.push(number);
            }
        }
        ended
    }

    /// Starts a waiting job. If the embedded system runs it, its output is returned at once.
    fn start(&mut self, number: u64, now: Duration) -> io::Result<Option<Printout>> {
        self.change_in_memory(number, |job| {
            job.stage = Stage::Running;
            job.times.started = now.as_millis() as u64;
        });

        let job = &self.jobs[&number];
        if let Some(message) = &job.operator_message {
            log(format_args!("job {} to the operator: {}", job.id, escaped(message)));
        }

        let deck = self.store.get(number, Part::Deck)?;
        match &self.program {
            Some(program) if !job.is_echoed() => {
                let running = program.start(as_text(&deck), now)?;
                self.running.push((number, running));
                Ok(None)
            }
            _ => Ok(Some(embedded::run(job, &deck))),
        }
    }

    /// Ends a job, and returns whether it has. If its output cannot be stored, the job keeps its
    /// deck and runs again later.
    fn end(&mut self, number: u64, printout: &Printout, now: Duration) -> bool {
        let Some(mut job) = self.jobs.get(&number).cloned() else { return false };
        job.stage = Stage::Ended;
        job.times.ended = now.as_millis() as u64;

        if let Err(error) = self.store_output(&mut job, printout) {
            warn(format!(
                "the output of job {} cannot be stored, so it will run again: {error}",
                job.id
            ));
            for file in File::BOTH {
                self.store.remove(number, file.into());
            }
            self.change_in_memory(number, |job| job.stage = Stage::Waiting);
            self.paused_until = now + FULL_PAUSE;
            return false;
        }

        self.store.remove(number, Part::Deck);
        self.change_in_memory(number, |old| *old = job);
        true
    }

    /// Stores the output that is wanted, and then the job that lists it.
    fn store_output(&mut self, job: &mut Job, printout: &Printout) -> io::Result<()> {
        for file in File::BOTH {
            let records = &printout.records[file];
            let output = job.output_mut(file);
            if records.is_empty() || output.disposition == Disposition::Discard {
                continue;
            }

            output.records = records.len();
            output.data_sets = printout.data_sets[file].clone();
            self.store.put(job.number, file.into(), records)?;
        }

        self.store.put_job(job)
    }
}

/// A deck as a program reads it: lines of ASCII.
fn as_text(deck: &Records) -> Vec<u8> {
    let mut text = Vec::new();
    for card in deck {
        text.extend(card.iter().map(|&byte| Ebcdic.read(byte)));
        text.push(b'\n');
    }
    text
}
