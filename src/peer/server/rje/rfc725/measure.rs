//! MEASURE. CPU time and cost are not measured, so they are not reported.

use std::collections::BTreeMap;

use rjescope_dissectors::reply::Meaning;

use crate::job::batch::{File, Job, Times};
use crate::peer::server::rje::turn::Turn;

/// What the server has counted since it started.
#[derive(Default)]
pub struct Totals {
    pub sessions: u64,
    pub commands: BTreeMap<&'static str, u64>,
    pub(super) jobs_by_telnet: u64,
    pub(super) jobs_by_data_connection: u64,
    pub(super) jobs_by_ftp: u64,
}

impl Turn<'_> {
    pub(super) fn measure(&mut self, argument: &str) {
        let argument = argument.to_ascii_uppercase();
        let words: Vec<_> = argument.split_whitespace().collect();

        let figures = match words[..] {
            ["SESSION"] => Some(self.session_figures()),
            ["GLOBAL"] => Some(global_figures(&self.service.totals)),
            ["JOB"] => self.service.batch.owned_by(self.session.owner()).last().map(job_figures),
            ["JOB", id] => self.own_job(id).as_ref().map(job_figures),
            _ => {
                self.reply(Meaning::SyntaxError, "Expected JOB, SESSION or GLOBAL");
                return;
            }
        };
        match figures {
            Some(figures) => self.reply(Meaning::SystemStatus, figures + "\nEnd of measurements"),
            None => self.refuse_unknown_job(),
        }
    }

    fn session_figures(&self) -> String {
        let bits = self.session.rfc725.control_bytes * 8;
        let seconds = (self.net.now() - self.session.opened).as_secs();
        format!("Session\nCONTROL-BITS {bits}\nSECONDS {seconds}")
    }
}

fn global_figures(totals: &Totals) -> String {
    let mut text = format!(
        "Global\nSESSIONS {}\nTELNET-JOBS {}\nDATA-JOBS {}\nFTP-JOBS {}",
        totals.sessions, totals.jobs_by_telnet, totals.jobs_by_data_connection, totals.jobs_by_ftp
    );
    for (verb, count) in &totals.commands {
        text += &format!("\n{verb} {count}");
    }
    text
}

fn job_figures(job: &Job) -> String {
    let Times { accepted, started, ended } = job.times;
    let records = job.output(File::Print).records + job.output(File::Punch).records;
    format!(
        "Job {}\nCARDS {}\nRECORDS-HELD {records}\nWAIT-MS {}\nRUN-MS {}",
        job.id,
        job.cards,
        started.saturating_sub(accepted),
        ended.saturating_sub(started)
    )
}
