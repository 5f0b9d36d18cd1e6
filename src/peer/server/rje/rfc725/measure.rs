//! MEASURE. CPU time and cost are not measured, so they are not reported.
//!
//! A rate is in bits a second, from the start of a transfer until its receiver has all of it.

use std::collections::BTreeMap;
use std::time::Duration;

use rjescope_dissectors::reply::Meaning;
use rjescope_dissectors::transfer::Mode;

use crate::job::batch::{File, Job, Times};
use crate::peer::server::rje::turn::Turn;

/// A transfer counts as lasting at least this long, so that every rate is finite.
const SHORTEST_TRANSFER: Duration = Duration::from_micros(1);

/// A transfer that has been completed.
#[derive(Clone, Copy)]
pub struct Measurement {
    pub is_input: bool,
    /// None on the control connection.
    pub mode: Option<Mode>,
    pub bytes: u64,
    pub time: Duration,
}

impl Measurement {
    fn rate(self) -> f64 {
        (self.bytes * 8) as f64 / self.time.max(SHORTEST_TRANSFER).as_secs_f64()
    }

    fn mode_name(self) -> &'static str {
        match self.mode {
            None => "TELNET",
            Some(Mode::Stream | Mode::Escaped | Mode::Text) => "STREAM",
            Some(Mode::Block) => "BLOCK",
            Some(Mode::Compressed) => "COMPRESSED",
        }
    }
}

/// What is kept of some transfers.
#[derive(Default)]
pub struct Statistics {
    transfers: u64,
    bytes: u64,
    sum_of_rates: f64,
    sum_of_squares: f64,
    lowest_rate: f64,
    highest_rate: f64,
}

impl Statistics {
    fn add(&mut self, measurement: Measurement) {
        let rate = measurement.rate();
        self.lowest_rate = if self.transfers == 0 { rate } else { self.lowest_rate.min(rate) };
        self.highest_rate = self.highest_rate.max(rate);

        self.transfers += 1;
        self.bytes += measurement.bytes;
        self.sum_of_rates += rate;
        self.sum_of_squares += rate * rate;
    }

    /// A line for each figure. Their names begin with `name`.
    fn figures(&self, name: &str) -> String {
        let mut text =
            format!("\n{name}-TRANSFERS {}\n{name}-BITS {}", self.transfers, self.bytes * 8);
        if self.transfers == 0 {
            return text;
        }

        let count = self.transfers as f64;
        let average = self.sum_of_rates / count;
        let variance = self.sum_of_squares / count - average * average;
        for (figure, value) in [
            ("RATE", average),
            ("RATE-DEVIATION", variance.max(0.0).sqrt()),
            ("RATE-LOWEST", self.lowest_rate),
            ("RATE-HIGHEST", self.highest_rate),
        ] {
            text += &format!("\n{name}-{figure} {value:.0}");
        }
        text
    }
}

/// What the server has counted since it started.
#[derive(Default)]
pub struct Totals {
    pub sessions: u64,
    pub commands: BTreeMap<&'static str, u64>,
    pub(super) jobs_by_telnet: u64,
    pub(super) jobs_by_data_connection: u64,
    pub(super) jobs_by_ftp: u64,
    transfers: Statistics,
    transfers_by_mode: BTreeMap<&'static str, Statistics>,
}

impl Turn<'_> {
    /// Counts a transfer of this session.
    pub fn count_transfer(&mut self, measurement: Measurement) {
        let state = &mut self.session.rfc725;
        if measurement.is_input {
            state.input_statistics.add(measurement);
        } else {
            state.output_statistics.add(measurement);
        }

        let totals = &mut self.service.totals;
        totals.transfers.add(measurement);
        totals.transfers_by_mode.entry(measurement.mode_name()).or_default().add(measurement);
    }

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
        let session = &self.session;
        let bits = session.bytes * 8;
        let seconds = (self.net.now() - session.opened).as_secs();

        format!("Session\nCONTROL-BITS {bits}\nSECONDS {seconds}")
            + &session.rfc725.input_statistics.figures("INPUT")
            + &session.rfc725.output_statistics.figures("OUTPUT")
    }
}

fn global_figures(totals: &Totals) -> String {
    let mut text = format!(
        "Global\nSESSIONS {}\nTELNET-JOBS {}\nDATA-JOBS {}\nFTP-JOBS {}",
        totals.sessions, totals.jobs_by_telnet, totals.jobs_by_data_connection, totals.jobs_by_ftp
    );

    text += &totals.transfers.figures("ALL");
    for (mode, statistics) in &totals.transfers_by_mode {
        text += &statistics.figures(mode);
    }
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
