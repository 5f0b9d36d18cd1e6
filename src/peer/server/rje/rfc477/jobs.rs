//! What both syntaxes of RFC 477 do with jobs. Where a step cannot be done, it sends the refusal.

use rjescope_dissectors::reply::Meaning;

use crate::job::batch::{File, Job};
use crate::peer::server::rje::turn::Turn;
use crate::peer::server::rje::{JobFile, status};

/// The most jobs that one user may own.
const MAX_JOBS_EACH: usize = 5;

pub(super) struct Created {
    pub job: Job,
    /// The id of the finished job that made room for it.
    pub replaces: Option<String>,
}

impl Turn<'_> {
    /// Stores a new job that has no deck yet.
    pub(super) fn create_job(&mut self, job: Job) -> Option<Created> {
        let batch = &self.service.batch;
        let mut old = None;
        if batch.owned_by(&job.owner).count() >= MAX_JOBS_EACH {
            old = batch.owned_by(&job.owner).find(|job| job.is_finished()).cloned();
            if old.is_none() {
                let text = format!("User {} already owns the maximum number of jobs.", job.owner);
                self.reply(Meaning::NotPossibleNow, text);
                return None;
            }
        }

        let Ok(number) = self.service.batch.describe(job) else {
            self.reply(Meaning::NotPossibleNow, "New jobs are not being accepted at this time.");
            return None;
        };
        if let Some(old) = &old {
            self.service.batch.remove(old.number);
        }

        let job = self.service.batch.job(number)?.clone();
        Some(Created { job, replaces: old.map(|old| old.id) })
    }

    /// Refuses INPUT because the source or the print has no pathname.
    pub(super) fn refuse_for_lack_of(&mut self, file: JobFile) {
        if file == JobFile::Deck {
            self.reply(Meaning::NoInputPathname, "Source pathname has not been specified.");
        } else {
            self.reply(Meaning::OutOfOrder, "Print pathname has not been specified.");
        }
    }

    pub(super) fn own_job_or_refuse(&mut self, id: &str) -> Option<Job> {
        if let Some(job) = self.own_job(id) {
            return Some(job);
        }

        let text = match self.service.batch.find(id) {
            Some(_) => format!("User {} does not own job {id}.", self.session.owner()),
            None => format!("Job {id} not found."),
        };
        self.reply(Meaning::JobUnknown, text);
        None
    }

    /// An output can be changed only until its transfer has begun. Returns false after a refusal.
    pub(super) fn require_unsent(&mut self, job: &Job, file: File) -> bool {
        let transfer = self.service.transfer_of(job.number, JobFile::Output(file));
        let is_being_sent = transfer.is_some_and(|transfer| transfer.is_open());
        if !is_being_sent && !job.output(file).delivered {
            return true;
        }

        let text = format!("Job {} is already being, or has been, {}ed.", job.id, file.name());
        self.reply(Meaning::NotPossibleNow, text);
        false
    }

    pub(super) fn rfc477_status(&mut self, id: &str) {
        match self.own_job(id) {
            Some(job) => self.reply(Meaning::JobStatus, status::of_job(&job)),
            None => self.reply(Meaning::JobUnknown, format!("Job {id} not found.")),
        }
    }

    pub(super) fn rfc477_cancel(&mut self, id: &str) {
        if let Some(job) = self.own_job_or_refuse(id) {
            self.service.cancel(job.number, self.net);
            self.reply(Meaning::JobCancelled, format!("Job {} deleted.", job.id));
        }
    }
}
