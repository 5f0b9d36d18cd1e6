//! The commands that name jobs: DEFER, RESET, ROUTE, REPEAT and ABORT, and CAN and RST when they
//! name no device.
//!
//! Each is read as an [`Action`] and a list of names. The action is then done to each of the
//! terminal's jobs that has one of the names.

use rjescope_dissectors::netrjs::console::{Number, Verb};

use super::NetrjsServer;
use super::commands::{Answer, is_destination};
use super::output::Interruption;
use crate::job::batch::{Disposition, File, Job, Output, Stage};
use crate::transport::Network;

/// The most extra copies of an output.
const MAX_COPIES: u32 = 99;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Action<'a> {
    Defer,
    Reset,
    Route { to: &'a str },
    Repeat { copies: u32 },
    Cancel,
    RestartDataSet,
    RestartJob,
    Abort,
}

impl<'a> Action<'a> {
    /// The action, and the operands that name jobs. `None` if ROUTE has no destination.
    fn parse(verb: Verb, words: &'a [&'a str]) -> Option<(Self, &'a [&'a str])> {
        Some(match verb {
            Verb::Route => {
                let (to, names) = words.split_first()?;
                (Self::Route { to }, names)
            }
            Verb::Repeat => {
                if let Some((last, names)) = words.split_last()
                    && let Ok(copies) = last.parse()
                {
                    (Self::Repeat { copies }, names)
                } else {
                    (Self::Repeat { copies: 1 }, words)
                }
            }
            Verb::Defer => (Self::Defer, words),
            Verb::Reset => (Self::Reset, words),
            Verb::Can => (Self::Cancel, words),
            Verb::Rst if words.contains(&"JOB") => (Self::RestartJob, words),
            Verb::Rst => (Self::RestartDataSet, words),
            Verb::Abort => (Self::Abort, words),
            _ => return None,
        })
    }

    fn interrupts_output(self) -> bool {
        !matches!(self, Self::Reset | Self::Repeat { .. })
    }

    fn apply(self, job: &mut Job) {
        if let Self::Route { to } = self {
            job.owner = to.into();
        }
        for output in job.outputs.iter_mut() {
            if output.disposition != Disposition::Discard {
                self.apply_to_output(output);
            }
        }
    }

    fn apply_to_output(self, output: &mut Output) {
        match self {
            Self::Defer => output.disposition = Disposition::Hold,
            Self::Reset => output.disposition = Disposition::Send,
            Self::Cancel => output.disposition = Disposition::Discard,
            Self::Repeat { copies } => {
                output.extra_copies = output.extra_copies.saturating_add(copies).min(MAX_COPIES);
            }
            Self::RestartDataSet => {
                let start = output.data_sets.iter().copied().rfind(|start| *start <= output.resume);
                output.disposition = Disposition::Send;
                output.resume = start.unwrap_or(0);
            }
            Self::RestartJob => {
                output.disposition = Disposition::Send;
                output.resume = 0;
            }
            Self::Route { .. } | Self::Abort => output.resume = 0,
        }
    }
}

impl NetrjsServer {
    pub(super) fn queue_command(
        &mut self,
        terminal: &str,
        verb: Verb,
        words: &[&str],
        net: &mut dyn Network,
    ) -> Answer {
        let parsed = Action::parse(verb, words).filter(|(action, _)| match action {
            Action::Route { to } => is_destination(to, &self.settings.access),
            _ => true,
        });
        let Some((action, names)) = parsed else {
            return Answer::usage("ROUTE TERMINAL|CENTRAL JOBNAME...|ALL");
        };
        if names.is_empty() {
            return Answer::usage(&format!("{} JOBNAME...|ALL", verb.name()));
        }

        let numbers = self.jobs_named(terminal, names, action);
        if numbers.is_empty() {
            let text = match action {
                Action::Abort => "NO SUCH JOB IS WAITING OR RUNNING",
                _ => "NO SUCH JOB",
            };
            return Answer::new(Number::NOTHING_TO_DO, text);
        }

        for &number in &numbers {
            if action.interrupts_output() {
                self.interrupt_job(terminal, number, net);
            }
            self.batch.change(number, |job| action.apply(job));
            if action == Action::Abort || self.batch.job(number).is_some_and(Job::is_finished) {
                self.batch.remove(number);
            }
        }

        if let Action::Route { to } = action
            && to != terminal
        {
            self.offer_output(to, net);
        }
        Answer::done(format!("{} DONE FOR {} JOB(S)", verb.name(), numbers.len()))
    }

    /// The numbers of the terminal's jobs that are named, and that the action can be done to.
    fn jobs_named(&self, terminal: &str, names: &[&str], action: Action<'_>) -> Vec<u64> {
        let is_named = |job: &Job| {
            names == ["ALL"] || names.iter().any(|name| job.name.eq_ignore_ascii_case(name))
        };
        let is_too_late =
            |job: &Job| job.is_finished() || (action == Action::Abort && job.stage == Stage::Ended);

        let jobs = self.batch.owned_by(terminal);
        jobs.filter(|job| is_named(job) && !is_too_late(job)).map(|job| job.number).collect()
    }

    /// Closes the channels that are sending a job's output.
    fn interrupt_job(&mut self, terminal: &str, number: u64, net: &mut dyn Network) {
        for id in self.sessions_of(terminal) {
            for file in File::BOTH {
                if self.sending(id, file).is_some_and(|sending| sending.job == number) {
                    self.interrupt_output(id, file, Interruption::ByCommand, net);
                }
            }
        }
    }
}
