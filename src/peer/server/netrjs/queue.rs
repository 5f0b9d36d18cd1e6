//! The commands that name jobs: DEFER, RESET, ROUTE, REPEAT and ABORT, and CAN and RST when they
//! name no device.
//!
//! Each is read as an [`Action`] and a list of names. The action is then done to each of the
//! terminal's jobs that has one of the names.

use std::collections::BTreeSet;

use rjescope_dissectors::netrjs::console::{Number, Verb};

use super::NetrjsServer;
use super::commands::{Answer, is_destination};
use super::output::Interruption;
use crate::job::batch::{Disposition, Job, Output, Removal, Stage};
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
                    && last.bytes().all(|byte| byte.is_ascii_digit())
                {
                    let copies = last.parse().unwrap_or(u32::MAX);
                    (Self::Repeat { copies }, names)
                } else {
                    (Self::Repeat { copies: 1 }, words)
                }
            }
            Verb::Defer => (Self::Defer, words),
            Verb::Reset => (Self::Reset, words),
            Verb::Can => (Self::Cancel, words),
            Verb::Rst => match words {
                [names @ .., "JOB"] if !names.is_empty() => (Self::RestartJob, names),
                _ => (Self::RestartDataSet, words),
            },
            Verb::Abort => (Self::Abort, words),
            _ => return None,
        })
    }

    /// What it does to output that is on its way.
    fn interruption(self) -> Option<Interruption> {
        match self {
            Self::Reset | Self::Repeat { .. } => None,
            Self::Route { .. } => Some(Interruption::Rerouted),
            _ => Some(Interruption::Closed),
        }
    }

    /// Whether there is anything left of a job for it to act on.
    fn applies_to(self, job: &Job) -> bool {
        match self {
            Self::Abort => job.stage != Stage::Ended,
            _ => job.outputs.iter().any(|output| is_live(output, job.stage)),
        }
    }

    fn apply(self, job: &mut Job) {
        if let Self::Route { to } = self {
            job.owner = to.into();
        }
        for output in job.outputs.iter_mut() {
            if is_live(output, job.stage) {
                self.apply_to_output(output);
            }
        }
    }

    fn apply_to_output(self, output: &mut Output) {
        match self {
            Self::Defer => output.disposition = Disposition::Hold,
            Self::Reset => output.disposition = Disposition::Send,
            Self::Cancel => output.disposition = Disposition::Discard,
            Self::Repeat { copies } => output.extra_copies += copies,
            Self::RestartDataSet => {
                let start = output.data_sets.iter().copied().rfind(|start| *start <= output.resume);
                output.disposition = Disposition::Send;
                output.resume = start.unwrap_or(0);
            }
            Self::RestartJob => {
                output.disposition = Disposition::Send;
                output.resume = 0;
            }
            Self::Route { .. } | Self::Abort => {}
        }
    }
}

/// Whether an output is still to be sent, now or once its job has run.
fn is_live(output: &Output, stage: Stage) -> bool {
    output.disposition != Disposition::Discard && (stage != Stage::Ended || output.records > 0)
}

impl NetrjsServer {
    pub(super) fn queue_command(
        &mut self,
        terminal: &str,
        verb: Verb,
        words: &[&str],
        net: &mut dyn Network,
    ) -> Answer {
        let Some((action, names)) = Action::parse(verb, words) else {
            return Answer::usage("ROUTE TERMINAL JOBNAME...|ALL");
        };
        if names.is_empty() {
            return Answer::usage(&format!("{} JOBNAME...|ALL", verb.name()));
        }

        if let Action::Route { to } = action
            && !is_destination(to, &self.settings.access)
        {
            return Answer::no_such_terminal(to);
        }

        let numbers = self.jobs_named(terminal, names, action);
        if numbers.is_empty() {
            let text = match action {
                Action::Abort => "NO SUCH JOB IS WAITING OR RUNNING",
                _ => "NO SUCH JOB HAS OUTPUT TO COME",
            };
            return Answer::new(Number::NOTHING_TO_DO, text);
        }

        if let Action::Repeat { copies } = action
            && !self.may_add_copies(&numbers, copies)
        {
            return Answer::usage(&format!("1 TO {MAX_COPIES} EXTRA COPIES IN ALL"));
        }

        if let Some(cause) = action.interruption() {
            self.interrupt_jobs(terminal, &numbers, cause, net);
        }
        let mut elsewhere = 0;
        for &number in &numbers {
            if action == Action::Abort {
                elsewhere += usize::from(self.batch.remove(number) == Removal::MayRunElsewhere);
            } else {
                self.batch.change(number, |job| action.apply(job));
                self.remove_if_finished(number);
            }
        }

        if let Action::Route { to } = action
            && to != terminal
        {
            self.offer_output(to, net);
        }

        let mut text = format!("{} DONE FOR {} JOB(S)", verb.name(), numbers.len());
        if elsewhere > 0 {
            text += &format!(", BUT THE BATCH HOST HAS {elsewhere} AND MAY STILL RUN THEM");
        }
        Answer::done(text)
    }

    /// The numbers of the terminal's jobs that are named, and that the action can be done to.
    fn jobs_named(&self, terminal: &str, names: &[&str], action: Action<'_>) -> BTreeSet<u64> {
        let is_named = |job: &Job| {
            names == ["ALL"] || names.iter().any(|name| job.name.eq_ignore_ascii_case(name))
        };

        let jobs = self.batch.owned_by(terminal);
        jobs.filter(|job| is_named(job) && action.applies_to(job)).map(|job| job.number).collect()
    }

    fn may_add_copies(&self, numbers: &BTreeSet<u64>, copies: u32) -> bool {
        let jobs = numbers.iter().filter_map(|number| self.batch.job(*number));
        let live = jobs.flat_map(|job| job.outputs.iter().filter(|file| is_live(file, job.stage)));
        let most = live.map(|output| output.extra_copies).max().unwrap_or(0);
        copies > 0 && most.saturating_add(copies) <= MAX_COPIES
    }
}
