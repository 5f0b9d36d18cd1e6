//! What both syntaxes of RFC 477 do with jobs. Where a step cannot be done, it sends the refusal.

use rjescope_dissectors::reply::Meaning;

use crate::job::batch::{File, Job, Output, Stage};
use crate::peer::server::rje::JobFile;
use crate::peer::server::rje::job_control::caveat;
use crate::peer::server::rje::turn::Turn;

/// The most jobs that one user may own.
const MAX_JOBS_EACH: usize = 5;

pub(super) struct Created {
    pub job: Job,
    /// The id of the completed job that made room for it.
    pub replaces: Option<String>,
}

impl Turn<'_> {
    /// Stores a new job that has no deck yet.
    pub(super) fn create_job(&mut self, mut job: Job) -> Option<Created> {
        let batch = &self.service.batch;
        let mut old = None;
        if batch.owned_by(&job.owner).count() >= MAX_JOBS_EACH {
            old = batch.owned_by(&job.owner).find(|job| can_make_room(job)).cloned();
            if old.is_none() {
                let text = format!("User {} already owns the maximum number of jobs.", job.owner);
                self.reply(Meaning::NotPossibleNow, text);
                return None;
            }
        }

        job.password_hash = self.service.password_to_keep(&job.owner);
        let Ok(number) = self.service.batch.describe(job) else {
            self.reply(Meaning::NotPossibleNow, "New jobs are not being accepted at this time.");
            return None;
        };
        if let Some(old) = &old {
            self.service.cancel(old.number, self.net);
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

    /// An output can be changed while it is kept and not being sent. Returns false after a refusal.
    pub(super) fn require_unsent(&mut self, job: &Job, file: File) -> bool {
        let transfer = self.service.transfer_of(job.number, JobFile::Output(file));
        let is_being_sent = transfer.is_some_and(|transfer| transfer.is_open());
        if !is_being_sent && job.has_or_may_have(file) {
            return true;
        }

        let text = if is_being_sent || job.output(file).delivered {
            format!("Job {} is already being, or has been, {}ed.", job.id, file.name())
        } else {
            format!("Job {} has no {} output.", job.id, file.name())
        };
        self.reply(Meaning::NotPossibleNow, text);
        false
    }

    pub(super) fn rfc477_status(&mut self, id: &str) {
        let Some(job) = self.own_job(id) else {
            self.reply(Meaning::JobUnknown, format!("Job {id} not found."));
            return;
        };

        // Case counts in a file's name, so the pathnames stay as they were given.
        let mut text = self.job_status(&job);
        let routes = job.outputs.iter().filter_map(|output| output.route.as_ref());
        let mut places = Vec::new();
        for route in routes.chain(&job.source) {
            places.extend(text.match_indices(&route.pathname).map(|(at, _)| (at, &route.pathname)));
        }

        text.make_ascii_uppercase();
        for (at, pathname) in places {
            text.replace_range(at..at + pathname.len(), pathname);
        }
        self.reply_as_written(Meaning::JobStatus, &text);
    }

    pub(super) fn rfc477_cancel(&mut self, id: &str) {
        if let Some(job) = self.own_job_or_refuse(id) {
            let caveat = caveat(self.service.cancel(job.number, self.net));
            self.reply(Meaning::JobCancelled, format!("Job {} deleted.{caveat}", job.id));
        }
    }
}

/// Whether a job has completed processing, so that a new one may take its place.
///
/// Cards that were given nowhere to go do not keep it. A listing that its user never got does.
fn can_make_room(job: &Job) -> bool {
    let is_on_its_way = |output: &Output| {
        output.is_to_be_sent() || (output.records > 0 && output.trouble.is_some())
    };
    let print = job.output(File::Print);

    job.stage == Stage::Ended
        && !job.outputs.iter().any(is_on_its_way)
        && (print.records == 0 || print.delivered)
}

pub(super) fn making_room(old_id: &str) -> String {
    format!("JOB {old_id} IS BEING DISCARDED TO MAKE ROOM FOR THE NEW JOB.")
}
