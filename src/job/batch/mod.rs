//! The batch system behind the RJE and NETRJS servers.
//!
//! A server gathers cards with an [`Intake`], and gives the deck to [`Batch::submit`]. The job then
//! waits until [`Batch::advance`] runs it, on a [`Backend`].
//! Its output stays in the store until the server reports it delivered, or the user discards it.
//!
//! No call waits for the disk. [`Commits`] tells when a change has got there, and the server holds
//! back its reply until then. Decks and output are in the store, and are read a piece at a time.
//!
//! The jobs themselves are in memory, with indexes beside them. A job is taken out of the indexes for every
//! change and put back afterwards, so that they are always right.

mod backend;
mod embedded;
mod exec;
pub mod hercules;
mod intake;
mod job;
mod per_file;
mod printout;
mod run;
mod store;
#[cfg(test)]
mod tests;

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
pub use backend::{Backend, Whereabouts};
pub use embedded::Embedded;
use foldhash::HashMap;
pub use intake::{CardRefusal, Deck, Intake, JobCard};
pub use job::{Disposition, File, Job, Login, Marker, Output, PasswordHash, Route, Stage, Times};
pub use per_file::PerFile;
use rjescope_dissectors::codec::escape::escaped;
use run::Run;
pub use store::{Commits, Drafts, RecordReader, Ticket, is_damage};
use store::{Opened, Part, Store};

use crate::base::log::{log, warn};

/// How many jobs run at once, unless the back end says otherwise.
const INITIATORS: usize = 4;
/// How many finished jobs are remembered, for STATUS.
pub const MAX_FINISHED: usize = 1000;

/// Why a job was not accepted.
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

/// What has become of a job that was removed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Removal {
    Complete,
    /// Another machine has its deck, and cannot be told to stop. The output will be dropped.
    MayRunElsewhere,
}

pub struct Batch {
    /// This comes first, so that the runs are stopped before the store closes.
    runs: Vec<Run>,
    store: Store,
    backend: Arc<dyn Backend>,
    max_jobs: usize,
    last_number: u64,
    jobs: BTreeMap<u64, Job>,
    by_id: HashMap<String, u64>,
    by_owner: BTreeSet<(String, u64)>,
    /// In the order of running: the highest priority first, and then the oldest.
    waiting: BTreeSet<(Reverse<u8>, u64)>,
    finished: BTreeSet<u64>,
    /// The waiting jobs that have gone on elsewhere during a restart, and are to be taken up again.
    to_resume: Vec<u64>,
    /// No job is started or stored before this time, because of trouble that may pass.
    paused_until: Duration,
}

impl Batch {
    pub fn open(spool: Option<&Path>, backend: Arc<dyn Backend>, max_jobs: usize) -> Result<Self> {
        let Opened { store, jobs, last_number } = match spool {
            Some(path) => Store::spool(path)
                .with_context(|| format!("cannot use {} as the spool", path.display()))?,
            None => Store::memory(),
        };

        let mut batch = Self {
            store,
            backend,
            max_jobs,
            last_number,
            jobs: BTreeMap::new(),
            by_id: HashMap::default(),
            by_owner: BTreeSet::new(),
            waiting: BTreeSet::new(),
            finished: BTreeSet::new(),
            to_resume: Vec::new(),
            runs: Vec::new(),
            paused_until: Duration::ZERO,
        };

        for mut job in jobs {
            // A job that was running when the server stopped goes to the back end again.
            if job.stage == Stage::Running {
                job.stage = Stage::Waiting;
            }
            batch.insert(job);
        }

        let waiting = Vec::from_iter(batch.jobs().filter(|job| job.stage == Stage::Waiting));
        batch.to_resume = batch.backend.open(spool, &waiting)?;
        Ok(batch)
    }

    fn insert(&mut self, job: Job) {
        self.by_id.insert(job.id.clone(), job.number);
        self.by_owner.insert((job.owner.clone(), job.number));
        if job.stage == Stage::Waiting {
            self.waiting.insert((Reverse(job.priority), job.number));
        }
        if job.is_finished() {
            self.finished.insert(job.number);
        }

        self.jobs.insert(job.number, job);
    }

    /// Takes a job out of memory and the indexes. It stays in the store.
    fn take_out(&mut self, number: u64) -> Option<Job> {
        let job = self.jobs.remove(&number)?;
        self.by_id.remove(&job.id);
        self.by_owner.remove(&(job.owner.clone(), number));
        self.waiting.remove(&(Reverse(job.priority), number));
        self.finished.remove(&number);
        Some(job)
    }

    /// Where an [`Intake`] keeps its cards.
    pub fn drafts(&self) -> Drafts {
        self.store.drafts()
    }

    /// None without a spool.
    pub fn commits(&self) -> Option<Commits> {
        self.store.commits()
    }

    pub fn job(&self, number: u64) -> Option<&Job> {
        self.jobs.get(&number)
    }

    pub fn find(&self, id: &str) -> Option<&Job> {
        self.job(*self.by_id.get(&id.to_ascii_uppercase())?)
    }

    /// All jobs, the oldest first.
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

    /// How many jobs may run at once.
    pub fn initiators(&self) -> usize {
        self.backend.initiators()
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

    /// Gives a new job its number, if there is room for it.
    fn numbered(&mut self, mut job: Job) -> Result<Job, Refusal> {
        if self.is_full() {
            return Err(Refusal::TooManyJobs);
        }

        while self.finished.len() > MAX_FINISHED
            && let Some(&oldest) = self.finished.first()
        {
            self.remove(oldest);
        }

        // RFC 477's users may choose ids of their own, so the next one may be taken.
        self.last_number += 1;
        while self.by_id.contains_key(&default_id(self.last_number)) {
            self.last_number += 1;
        }

        job.number = self.last_number;
        if job.id.is_empty() {
            job.id = default_id(job.number);
        }
        Ok(job)
    }

    /// Queues `deck` for a new job, or for one that was described.
    pub fn submit(&mut self, job: Job, mut deck: Deck, now: Duration) -> Result<u64, Refusal> {
        // The operator's program may take any language.
        let takes_any_deck = !self.backend.needs_jcl() || job.is_echoed();
        let JobCard { name, title } = match deck.job_card.take() {
            Some(card) => card,
            None if takes_any_deck && !deck.is_empty() => JobCard::nameless(),
            None => return Err(Refusal::NoJobCard),
        };

        let job = if job.number == 0 { self.numbered(job)? } else { job };
        let now = now.as_millis() as u64;
        let times = Times { accepted: now, started: now, ended: now };
        let mut job = Job { name, title, stage: Stage::Waiting, times, ..job };
        job.cards = deck.len();
        job.deck_size = Some(deck.cards.size());
        let number = job.number;

        let stored = self
            .store
            .put(number, Part::Deck, &mut deck.cards)
            .and_then(|()| self.store.put_job(&job));
        if let Err(error) = stored {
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
        job.ticket = self.commits().map_or(0, |commits| commits.issued());
        self.take_out(number);
        self.insert(job);
        Ok(number)
    }

    /// Changes a job in memory alone, for what need not survive a crash.
    pub fn change_in_memory<T>(
        &mut self,
        number: u64,
        change: impl FnOnce(&mut Job) -> T,
    ) -> Option<T> {
        let mut job = self.take_out(number)?;
        let result = change(&mut job);
        self.insert(job);
        Some(result)
    }

    /// Changes a job and stores it. Output that is marked to be discarded is removed now.
    pub fn change(&mut self, number: u64, change: impl FnOnce(&mut Job)) {
        let Some(mut job) = self.take_out(number) else { return };
        change(&mut job);

        let mut discarded = Vec::new();
        for file in File::BOTH {
            let output = job.output_mut(file);
            if output.disposition == Disposition::Discard && output.records > 0 {
                output.records = 0;
                discarded.push(file);
            }
        }

        // The job is stored before its records go, so that it never lists what is missing.
        if let Err(error) = self.store.force_job(&job) {
            warn(format!("a change to job {number} may not survive a crash: {error}"));
        }
        for file in discarded {
            self.store.remove(number, file.into());
        }

        self.insert(job);
    }

    /// Notes that an output has reached its receiver, and carries out its disposition.
    pub fn delivered(&mut self, number: u64, file: File) {
        self.change(number, |job| {
            let output = job.output_mut(file);
            output.delivered = true;
            output.busy = false;
            output.resume = 0;
            output.marker = None;

            match output.disposition {
                Disposition::Send if output.extra_copies > 0 => output.extra_copies -= 1,
                Disposition::Send => output.disposition = Disposition::Discard,
                Disposition::SendAndKeep => output.disposition = Disposition::Hold,
                Disposition::Hold | Disposition::Discard => {}
            }
        });
    }

    /// Stops a job, and removes all of it.
    pub fn remove(&mut self, number: u64) -> Removal {
        self.cancel_run(number);
        let has_ended = self.take_out(number).is_none_or(|job| job.stage == Stage::Ended);
        self.store.remove_job(number, self.last_number);

        match self.backend.whereabouts(number) {
            Whereabouts::BeingRead | Whereabouts::Sent { .. } if !has_ended => {
                Removal::MayRunElsewhere
            }
            _ => Removal::Complete,
        }
    }

    /// Opens an output. [`is_damage`] tells whether an error will last.
    pub fn read(&self, number: u64, file: File) -> io::Result<RecordReader> {
        let output = self.job(number).ok_or(io::ErrorKind::NotFound)?.output(file);
        self.store.get(number, file.into(), output.records, output.size).inspect_err(|error| {
            warn(format!("the {} output of job {number} cannot be read: {error}", file.name()))
        })
    }
}

/// The id of a job whose user has chosen none.
fn default_id(number: u64) -> String {
    format!("J{number}")
}
