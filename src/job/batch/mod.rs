//! The batch system behind the RJE and NETRJS servers.

mod embedded;
mod intake;
mod job;
mod per_file;
mod store;

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result};
use foldhash::HashMap;
pub use intake::{Deck, Intake, JobCard};
pub use job::{Disposition, File, Job, Login, Marker, Output, Route, Stage, Times};
pub use per_file::PerFile;
use rjescope_dissectors::codec::escape::escaped;
use store::{Part, Store};

use crate::base::log::{log, warn};
use crate::base::program::{Outcome, Program, Running};
use crate::job::Records;

/// How many programs run at once.
pub const INITIATORS: usize = 4;
/// How many finished jobs are remembered, for STATUS.
pub const MAX_FINISHED: usize = 1000;
/// How long to wait for room in the store before a job is run again.
const FULL_PAUSE: Duration = Duration::from_secs(5);

#[derive(Debug)]
pub enum Refusal {
    NoJobCard,
    TooManyJobs,
    Storage(io::Error),
}

impl std::fmt::Display for Refusal {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::NoJobCard => f.write_str("the deck has no JOB card"),
            Self::TooManyJobs => f.write_str("the job queue is full"),
            Self::Storage(error) => write!(f, "the job cannot be stored: {}", error.kind()),
        }
    }
}

pub struct Batch {
    store: Store,
    program: Option<Program>,
    max_jobs: usize,
    last_number: u64,
    jobs: BTreeMap<u64, Job>,
    by_id: HashMap<String, u64>,
    by_owner: BTreeSet<(String, u64)>,
    waiting: BTreeSet<(Reverse<u8>, u64)>,
    finished: BTreeSet<u64>,
    running: Vec<(u64, Running)>,
    paused_until: Duration,
}

impl Batch {
    pub fn open(spool: Option<&Path>, program: Option<Program>, max_jobs: usize) -> Result<Self> {
        let opened = spool.map(|path| {
            Store::spool(path)
                .with_context(|| format!("cannot use {} as the spool", path.display()))
        });
        let (store, stored, last_number) =
            opened.transpose()?.unwrap_or_else(|| (Store::memory(), Vec::new(), 0));
        let (jobs, by_id, by_owner, waiting, finished, running, paused_until) = Default::default();
        let mut batch = Self {
            store,
            program,
            max_jobs,
            last_number,
            jobs,
            by_id,
            by_owner,
            waiting,
            finished,
            running,
            paused_until,
        };
        for job in stored {
            batch.insert(Job {
                stage: if job.stage == Stage::Running { Stage::Waiting } else { job.stage },
                ..job
            });
        }
        Ok(batch)
    }

    fn insert(&mut self, job: Job) {
        self.by_id.insert(job.id.clone(), job.number);
        self.by_owner.insert((job.owner.clone(), job.number));
        self.waiting
            .extend((job.stage == Stage::Waiting).then_some((Reverse(job.priority), job.number)));
        self.finished.extend(job.is_finished().then_some(job.number));
        self.jobs.insert(job.number, job);
    }

    fn unlist(&mut self, number: u64) -> Option<Job> {
        let job = self.jobs.remove(&number)?;
        self.by_id.remove(&job.id);
        self.by_owner.remove(&(job.owner.clone(), number));
        self.waiting.remove(&(Reverse(job.priority), number));
        self.finished.remove(&number);
        Some(job)
    }

    pub fn job(&self, number: u64) -> Option<&Job> {
        self.jobs.get(&number)
    }

    pub fn find(&self, id: &str) -> Option<&Job> {
        self.job(*self.by_id.get(&id.to_ascii_uppercase())?)
    }

    /// Oldest first.
    pub fn jobs(&self) -> impl Iterator<Item = &Job> {
        self.jobs.values()
    }

    pub fn owned_by<'a>(&'a self, owner: &str) -> impl Iterator<Item = &'a Job> + use<'a> {
        self.by_owner
            .range((owner.to_owned(), 0)..=(owner.to_owned(), u64::MAX))
            .filter_map(|(_, number)| self.job(*number))
    }

    /// How many jobs are not finished.
    pub fn load(&self) -> usize {
        self.jobs.len() - self.finished.len()
    }

    pub fn is_full(&self) -> bool {
        self.load() >= self.max_jobs
    }

    /// Stores a job that has no deck yet, and gives it an id if it has none.
    pub fn describe(&mut self, job: Job) -> Result<u64, Refusal> {
        let job = self.numbered(job)?;
        self.store.put_job(&job).map_err(Refusal::Storage)?;
        self.insert(job);
        Ok(self.last_number)
    }

    fn numbered(&mut self, job: Job) -> Result<Job, Refusal> {
        if self.is_full() {
            return Err(Refusal::TooManyJobs);
        }
        while self.finished.len() > MAX_FINISHED
            && let Some(&oldest) = self.finished.first()
        {
            self.remove(oldest);
        }
        // RFC 477's users may choose ids of their own.
        self.last_number = (self.last_number + 1..)
            .find(|number| !self.by_id.contains_key(&format!("J{number}")))
            .unwrap_or_default();
        Ok(Job {
            number: self.last_number,
            id: if job.id.is_empty() { format!("J{}", self.last_number) } else { job.id },
            ..job
        })
    }

    /// Queues `deck` for a new job, or for one that was described. It is stored when this returns.
    pub fn submit(&mut self, job: Job, deck: Deck, now: Duration) -> Result<u64, Refusal> {
        // A real program may take any language.
        let nameless = (self.program.is_some() || job.is_echoed())
            .then(|| JobCard { name: "NONAME".into(), title: String::new() });
        let JobCard { name, title } = deck
            .job_card
            .or(nameless.filter(|_| !deck.cards.is_empty()))
            .ok_or(Refusal::NoJobCard)?;
        let job = if job.number == 0 { self.numbered(job)? } else { job };
        let job = Job {
            name,
            title,
            cards: deck.cards.len(),
            stage: Stage::Waiting,
            times: [now.as_millis() as u64; 3].into(),
            ..job
        };
        let number = job.number;
        if let Err(error) =
            self.store.put(number, Part::Deck, &deck.cards).and_then(|()| self.store.put_job(&job))
        {
            self.store.remove(number, Part::Deck);
            warn(format!("a job was refused, because it could not be stored: {error}"));
            return Err(Refusal::Storage(error));
        }
        log(format_args!(
            "job {} ({}) accepted from {}: {} cards",
            job.id,
            job.name,
            escaped(&job.owner),
            job.cards
        ));
        self.unlist(number);
        self.insert(job);
        Ok(number)
    }

    /// Changes a job in memory alone, for what need not survive a crash.
    pub fn change_in_memory<T>(
        &mut self,
        number: u64,
        change: impl FnOnce(&mut Job) -> T,
    ) -> Option<T> {
        let mut job = self.unlist(number)?;
        let result = change(&mut job);
        self.insert(job);
        Some(result)
    }

    /// Changes a job and stores it. Output whose fate is to be discarded goes now.
    pub fn change(&mut self, number: u64, change: impl FnOnce(&mut Job)) {
        let discarded = self.change_in_memory(number, |job| {
            change(job);
            File::BOTH.map(|file| {
                let output = job.output_mut(file);
                (output.disposition == Disposition::Discard
                    && std::mem::take(&mut output.records) > 0)
                    .then_some(file)
            })
        });
        let mut parts = discarded.into_iter().flatten().flatten().map(Part::from).peekable();
        let mut stored = self.jobs.get(&number).map_or(Ok(()), |job| self.store.put_job(job));
        if parts.peek().is_some() {
            parts.for_each(|part| self.store.remove(number, part));
            // Now there may be room.
            stored = stored.or_else(|_| self.store.put_job(&self.jobs[&number]));
        }
        if let Err(error) = stored {
            warn(format!("a change to job {number} will not survive a restart: {error}"));
        }
    }

    /// An output has reached its receiver.
    pub fn delivered(&mut self, number: u64, file: File) {
        self.change(number, |job| {
            let output = job.output_mut(file);
            (output.delivered, output.busy, output.resume, output.marker) = (true, false, 0, None);
            match output.disposition {
                Disposition::Send if output.extra_copies > 0 => output.extra_copies -= 1,
                Disposition::Send => output.disposition = Disposition::Discard,
                Disposition::SendAndKeep => output.disposition = Disposition::Hold,
                Disposition::Hold | Disposition::Discard => {}
            }
        });
    }

    /// Stops a job, and removes all of it.
    pub fn remove(&mut self, number: u64) {
        self.running.retain(|(running, _)| *running != number);
        self.unlist(number);
        self.store.remove_job(number, self.last_number);
    }

    pub fn read(&self, number: u64, file: File) -> io::Result<Records> {
        self.store.get(number, file.into()).inspect_err(|error| {
            warn(format!("the output of job {number} cannot be read: {error}"))
        })
    }

    /// Runs what can be run, and returns the jobs that have ended since the last call.
    pub fn advance(&mut self, now: Duration) -> Vec<u64> {
        let mut produced = Vec::new();
        self.running.retain_mut(|(number, running)| {
            running
                .poll(now)
                .map(|outcome| produced.push((*number, embedded::listing(&outcome))))
                .is_none()
        });
        while self.running.len() < INITIATORS
            && produced.len() < INITIATORS
            && now >= self.paused_until
            && let Some(&(_, number)) = self.waiting.first()
        {
            self.change_in_memory(number, |job| {
                (job.stage, job.times.started) = (Stage::Running, now.as_millis() as u64)
            });
            let job = &self.jobs[&number];
            if let Some(message) = &job.operator_message {
                log(format_args!("job {} to the operator: {}", job.id, escaped(message)));
            }
            let started = self.store.get(number, Part::Deck).and_then(|deck| {
                match self.program.as_ref().filter(|_| !job.is_echoed()) {
                    Some(program) => program
                        .start(embedded::as_text(&deck), now)
                        .map(|running| self.running.push((number, running))),
                    None => {
                        produced.push((number, embedded::run(job, &deck)));
                        Ok(())
                    }
                }
            });
            if let Err(error) = started {
                produced.push((
                    number,
                    embedded::listing(&Outcome {
                        output: Vec::new(),
                        trouble: Some(format!("it could not be started: {error}")),
                    }),
                ));
            }
        }
        produced
            .into_iter()
            .filter_map(|(number, produce)| self.end(number, produce, now).then_some(number))
            .collect()
    }

    /// Stores a job's output. If that fails, the job keeps its deck and runs again later.
    fn end(&mut self, number: u64, produce: embedded::Produce, now: Duration) -> bool {
        let Some(mut job) = self.jobs.get(&number).cloned() else { return false };
        (job.stage, job.times.ended) = (Stage::Ended, now.as_millis() as u64);
        let stored =
            File::BOTH.into_iter().zip(produce.records).zip(produce.data_sets).try_for_each(
                |((file, records), data_sets)| {
                    let output = job.output_mut(file);
                    if records.is_empty() || output.disposition == Disposition::Discard {
                        return Ok(());
                    }
                    (output.records, output.data_sets) = (records.len(), data_sets);
                    self.store.put(number, file.into(), &records)
                },
            );
        if let Err(error) = stored.and_then(|()| self.store.put_job(&job)) {
            warn(format!(
                "the output of job {} cannot be stored, so it will run again: {error}",
                job.id
            ));
            File::BOTH.into_iter().for_each(|file| self.store.remove(number, file.into()));
            self.change_in_memory(number, |job| job.stage = Stage::Waiting);
            self.paused_until = now + FULL_PAUSE;
            return false;
        }
        self.store.remove(number, Part::Deck);
        self.change_in_memory(number, |stored| *stored = job);
        true
    }
}
