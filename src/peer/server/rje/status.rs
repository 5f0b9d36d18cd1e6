//! The state of jobs and their output in words, for STATUS.

use std::time::Duration;

use rjescope_dissectors::describe::Count;
use rjescope_dissectors::rje::{self, Dialect};

use super::deliver::Delivery;
use super::turn::Turn;
use crate::job::batch::{Disposition, File, Job, Login, Output, Route, Stage, Whereabouts};

/// The most jobs that an overview lists.
const MAX_LISTED: usize = 200;
const SECONDS_IN_HOUR: u64 = 3600;

impl Turn<'_> {
    /// The user's unfinished jobs, a line each.
    pub fn overview(&self) -> String {
        let owned = self.service.batch.owned_by(self.session.owner());
        let jobs: Vec<_> = owned.filter(|job| !job.is_finished()).collect();

        let mut text = format!("You have {} unfinished jobs", jobs.len());
        for job in jobs.iter().take(MAX_LISTED) {
            text += &format!("\n{} ({})", self.headline(job), job.name);
        }
        if jobs.len() > MAX_LISTED {
            text += &format!("\nand {} more", jobs.len() - MAX_LISTED);
        }
        text
    }

    /// A job's stage on one line, each of its files on another, and what has gone wrong.
    pub fn job_status(&self, job: &Job) -> String {
        let mut lines = vec![self.headline(job)];
        if let Some(route) = &job.source {
            lines.push(format!("SOURCE: {}{}", route.pathname, self.accounting(route)));
        }
        lines.extend(File::BOTH.map(|file| self.output_line(job, file)));

        lines.extend(whereabouts(job));
        lines.extend(job.stopped.iter().map(|reason| format!("It did not complete: {reason}")));
        lines.extend(job.trouble.clone());
        lines.extend(job.outputs.iter().filter_map(|output| output.trouble.clone()));
        lines.join("\n")
    }

    /// An output's name and state, and what has gone wrong with it.
    pub fn output_status(&self, job: &Job, file: File) -> String {
        let line = self.output_line(job, file);
        match &job.output(file).trouble {
            Some(trouble) => format!("{line}\n{trouble}"),
            None => line,
        }
    }

    fn output_line(&self, job: &Job, file: File) -> String {
        let output = job.output(file);
        let mut line = format!("{}: {}", file.name(), state(job, output));

        if let Some(route) = &output.route {
            let is_saved = output.disposition == Disposition::SendAndKeep;
            let symbol = if is_saved { rje::Disposition::Save.symbol() } else { "" };
            line += &format!(", for {symbol}{}{}", route.pathname, self.accounting(route));
        } else if let Some(name) = &output.file {
            line += &format!(", for {name}");
        }

        if let Some(expires) = output.expires.filter(|_| output.records > 0) {
            let left = Duration::from_millis(expires).saturating_sub(self.net.now());
            let hours = Count(left.as_secs().div_ceil(SECONDS_IN_HOUR), "hour");
            let is_saved = output.disposition == Disposition::SendAndKeep;
            let end = if is_saved { "held" } else { "discarded" };
            line += &format!(", to be {end} within {hours}");
        }
        line
    }

    /// RFC 477 shows a file's accounting parameters. The password is only said to be there.
    fn accounting(&self, route: &Route) -> String {
        if self.dialect() != Dialect::Rfc477 {
            return String::new();
        }

        let Login { user, password, account } = &route.login;
        let user = user.as_deref().unwrap_or_default();
        let password = if password.is_some() { "*" } else { "" };
        format!(" ({user},{password},{})", account.as_deref().unwrap_or_default())
    }

    /// Whether an output is being sent, or will be as soon as its destination is free.
    pub fn is_in_progress(&self, job: &Job, file: File) -> bool {
        job.output(file).busy || self.service.queue.is_in_line(Delivery { job: job.number, file })
    }

    fn headline(&self, job: &Job) -> String {
        let stage = match job.stage {
            Stage::Described => "awaits INPUT",
            Stage::Unread => "being read",
            Stage::Waiting => "awaiting execution",
            Stage::Held => "held before execution",
            Stage::Running if job.is_executing() => "in execution",
            Stage::Running => "awaiting execution",
            Stage::Ended if self.is_in_progress(job, File::Print) => "being printed",
            Stage::Ended if self.is_in_progress(job, File::Punch) => "being punched",
            Stage::Ended => "has completed",
        };
        format!("Job {} {stage}", job.id)
    }
}

/// Where a job is that runs on another machine.
fn whereabouts(job: &Job) -> Option<String> {
    match &job.whereabouts {
        Whereabouts::Here => None,
        Whereabouts::AwaitingReader => Some("It waits for the batch host's reader".into()),
        Whereabouts::BeingRead => Some("The batch host is reading its deck".into()),
        Whereabouts::Sent { name } => Some(format!("It was sent to the batch host as {name}")),
    }
}

fn state(job: &Job, output: &Output) -> String {
    let records = output.records;

    if output.busy {
        format!("being sent, {records} records")
    } else if job.stage != Stage::Ended {
        match output.disposition {
            Disposition::Hold => "not yet produced, to be held".into(),
            Disposition::Discard => "not yet produced, to be discarded".into(),
            Disposition::Send | Disposition::SendAndKeep => "not yet produced".into(),
        }
    } else if records == 0 {
        if output.delivered { "delivered" } else { "none" }.into()
    } else if output.is_to_be_sent() {
        format!("waiting, {records} records")
    } else if output.resume > 0 {
        format!("held, {records} records, stopped after {}", output.resume)
    } else if output.delivered {
        format!("held, {records} records, delivered")
    } else {
        format!("held, {records} records")
    }
}
