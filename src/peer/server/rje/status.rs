//! The state of jobs and their output in words, for STATUS.

use super::turn::Turn;
use crate::job::batch::{Disposition, File, Job, Stage};

/// The most jobs that an overview lists.
const MAX_LISTED: usize = 200;

impl Turn<'_> {
    /// The user's unfinished jobs, a line each.
    pub fn overview(&self) -> String {
        let owned = self.service.batch.owned_by(self.session.owner());
        let jobs: Vec<_> = owned.filter(|job| !job.is_finished()).collect();

        let mut text = format!("You have {} unfinished jobs", jobs.len());
        for job in jobs.iter().take(MAX_LISTED) {
            text += &format!("\n{} ({})", headline(job), job.name);
        }
        text
    }
}

/// A job's stage on one line, and each of its files on another.
pub fn of_job(job: &Job) -> String {
    let mut lines = vec![headline(job)];
    if let Some(route) = &job.source {
        lines.push(format!("SOURCE: {}", route.pathname));
    }
    lines.extend(File::BOTH.map(|file| of_output(job, file)));
    lines.extend(job.trouble.clone());
    lines.join("\n")
}

fn headline(job: &Job) -> String {
    let stage = match job.stage {
        Stage::Described => "awaits INPUT",
        Stage::Unread => "being read",
        Stage::Waiting => "awaiting execution",
        Stage::Held => "held before execution",
        Stage::Running => "in execution",
        Stage::Ended if job.output(File::Print).busy => "being printed",
        Stage::Ended if job.output(File::Punch).busy => "being punched",
        Stage::Ended => "has completed",
    };
    format!("Job {} {stage}", job.id)
}

/// An output's name and state.
pub fn of_output(job: &Job, file: File) -> String {
    let output = job.output(file);
    let records = output.records;
    let pathname = output.route.as_ref().map(|route| &route.pathname).or(output.file.as_ref());
    let place = pathname.map(|pathname| format!(" for {pathname}")).unwrap_or_default();

    let state = if output.busy {
        format!("being sent, {records} records{place}")
    } else if job.stage != Stage::Ended {
        format!("not yet produced{place}")
    } else if records == 0 && output.delivered {
        "delivered".into()
    } else if records == 0 {
        "none".into()
    } else if matches!(output.disposition, Disposition::Send | Disposition::SendAndKeep) {
        format!("waiting, {records} records{place}")
    } else {
        format!("held, {records} records")
    };
    format!("{}: {state}", file.name())
}
