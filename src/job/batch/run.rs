//! Starts the waiting jobs, and stores the output of those that have ended.
//!
//! A job runs in a thread of its own, unless its back end can run it at once. A job that cannot be
//! started for now goes back in the queue. One whose output cannot be stored for now keeps its
//! place among the running, and is not run again.

use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::time::Duration;

use rjescope_dissectors::codec::escape::escaped;

use super::printout::{DOUBLE_SPACE, Printout};
use super::store::Part;
use super::{Backend, Batch, Disposition, Embedded, File, PerFile, Stage, Whereabouts, is_damage};
use crate::base::log::{log, warn};
use crate::base::worker::{Cancel, Worker};

/// How long to wait for descriptors, memory or room on the disk.
const PAUSE: Duration = Duration::from_secs(1);
/// The most jobs that one call starts, so that the server stays responsive.
const MAX_STARTS: usize = 64;

pub struct Run {
    /// The job's number.
    job: u64,
    state: State,
}

enum State {
    Running(Worker<io::Result<Printout>>),
    /// The job has been removed, and its thread has yet to stop.
    Cancelled(Worker<io::Result<Printout>>),
    /// The output is to be stored. With it are the sizes of the files that are stored already.
    Ended(Box<Printout>, PerFile<Option<u64>>),
}

impl Batch {
    /// Runs what can be run, and returns the jobs that have ended since the last call.
    pub fn advance(&mut self, now: Duration) -> Vec<u64> {
        let mut ended = Vec::new();
        for run in std::mem::take(&mut self.runs) {
            ended.extend(self.follow(run, now));
        }

        for _ in 0..MAX_STARTS {
            let Some(job) = self.next_to_start(now) else { break };
            let state =
                self.start(job, now).map(Some).unwrap_or_else(|e| self.failed(job, &e, now));
            if let Some(state) = state {
                ended.extend(self.follow(Run { job, state }, now));
            }
        }
        ended
    }

    pub(super) fn cancel_run(&mut self, number: u64) {
        let Some(index) = self.runs.iter().position(|run| run.job == number) else { return };
        if let State::Running(worker) | State::Cancelled(worker) = self.runs.remove(index).state {
            worker.cancel();
            self.runs.push(Run { job: number, state: State::Cancelled(worker) });
        }
    }

    fn next_to_start(&mut self, now: Duration) -> Option<u64> {
        while let Some(number) = self.to_resume.pop() {
            if self.job(number).is_some_and(|job| job.stage == Stage::Waiting) {
                return Some(number);
            }
        }

        let has_room = self.runs.len() < self.initiators()
            && now >= self.paused_until
            && self.store.has_room_for_output();
        if !has_room || self.waiting.is_empty() {
            return None;
        }

        let running = Vec::from_iter(self.runs.iter().filter_map(|run| self.job(run.job)));
        let mut waiting = self.waiting.iter().map(|(_, number)| &self.jobs[number]);
        let job = waiting.find(|job| job.is_echoed() || self.backend.may_start(job, &running))?;
        self.store.is_announced(job.ticket).then_some(job.number)
    }

    fn note_whereabouts(&mut self, number: u64) {
        if let Some(job) = self.jobs.get_mut(&number).filter(|job| !job.is_echoed()) {
            job.whereabouts = self.backend.whereabouts(number);
        }
    }

    fn start(&mut self, number: u64, now: Duration) -> io::Result<State> {
        self.change_in_memory(number, |job| {
            job.stage = Stage::Running;
            job.times.started = now.as_millis() as u64;
        });

        let job = self.jobs[&number].clone();
        let mut deck =
            self.store.get(number, Part::Deck, job.cards, job.deck_size).map_err(|error| {
                io::Error::new(error.kind(), format!("its deck cannot be read: {error}"))
            })?;
        if let Some(message) = &job.operator_message {
            log(format_args!("job {} to the operator: {}", job.id, escaped(message)));
        }

        let backend: Arc<dyn Backend> =
            if job.is_echoed() { Arc::new(Embedded) } else { self.backend.clone() };
        let is_instant = backend.is_instant(&job);
        let drafts = self.drafts();
        let mut run = move |cancel: &Cancel| {
            let mut printout = Printout::new(&drafts, cancel);
            backend.run(&job, &mut deck, &mut printout, cancel)?;
            printout.sync();
            Ok(printout)
        };

        if is_instant {
            Ok(State::ended(run(&Cancel::default())?))
        } else {
            Ok(State::Running(Worker::spawn(run)?))
        }
    }

    /// Deals with a job that could not be run. It ends if the trouble will last, and else waits.
    fn failed(&mut self, number: u64, error: &io::Error, now: Duration) -> Option<State> {
        if !is_damage(error) && error.kind() != ErrorKind::PermissionDenied {
            self.pause(format!("job {number} cannot be started for now: {error}"), now);
            self.change_in_memory(number, |job| job.stage = Stage::Waiting);
            return None;
        }

        let reason = format!("it could not be started: {error}");
        warn(format!("job {number} has ended, because {reason}"));

        let mut printout = Printout::new(&self.drafts(), &Cancel::default());
        printout.print(DOUBLE_SPACE, &format!("THE JOB FAILED: {:.200}.", reason.to_uppercase()));
        printout.stopped = Some(reason);
        Some(State::ended(printout))
    }

    /// Trouble that goes on is reported once.
    fn pause(&mut self, trouble: String, now: Duration) {
        if self.paused_until.is_zero() || now > self.paused_until + PAUSE {
            warn(trouble);
        }
        self.paused_until = now + PAUSE;
    }

    /// Takes a run as far as it goes. Returns its job if that has ended, or else keeps the run.
    fn follow(&mut self, mut run: Run, now: Duration) -> Option<u64> {
        match &mut run.state {
            State::Running(worker) => match worker.poll() {
                Some(Ok(printout)) => run.state = State::ended(printout),
                Some(Err(error)) => run.state = self.failed(run.job, &error, now)?,
                None => self.note_whereabouts(run.job),
            },
            State::Cancelled(worker) => {
                if worker.poll().is_some() {
                    return None;
                }
            }
            State::Ended(..) => {}
        }

        if let State::Ended(printout, stored) = &mut run.state
            && now >= self.paused_until
        {
            let Err(error) = self.end(run.job, printout, stored, now) else { return Some(run.job) };
            self.pause(format!("the output of job {} cannot be stored yet: {error}", run.job), now);
        }

        self.runs.push(run);
        None
    }

    /// Stores the output that is wanted, and then the job that lists it.
    fn end(
        &mut self,
        number: u64,
        printout: &mut Printout,
        stored: &mut PerFile<Option<u64>>,
        now: Duration,
    ) -> io::Result<()> {
        let mut job = self.jobs[&number].clone();
        job.stage = Stage::Ended;
        job.whereabouts = Whereabouts::Here;
        job.stopped = printout.stopped.clone();
        job.times.ended = now.as_millis() as u64;

        for file in File::BOTH {
            let draft = &mut printout.records[file];
            let output = job.output_mut(file);
            if draft.is_empty() || output.disposition == Disposition::Discard {
                continue;
            }

            if stored[file].is_none() {
                let size = draft.size();
                self.store.put(number, file.into(), draft)?;
                stored[file] = Some(size);
            }
            output.records = draft.len();
            output.size = stored[file];
            output.data_sets = printout.data_sets[file].clone();
        }
        self.store.put_job(&job)?;

        self.store.remove(number, Part::Deck);
        self.change_in_memory(number, |old| *old = job);
        Ok(())
    }
}

impl State {
    fn ended(printout: Printout) -> Self {
        Self::Ended(Box::new(printout), PerFile::default())
    }
}
