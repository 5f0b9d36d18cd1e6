//! The life of each job, as the replies tell it.
//!
//! Jobs outlive sessions, so news of a job that this session never saw is lawful.

use super::{Session, rules};
use crate::Event;
use crate::check::Reporter;
use crate::codec::escape::escaped;
use crate::rje::codes::MISPRINT_IN_RFC360;
use crate::rje::{Answer, Dialects, Verb};

/// The most jobs to remember. The oldest makes room.
pub const MAX_JOBS: usize = 256;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    /// It was heard of, while a deck of this session had no id yet.
    Premature,
    Accepted,
    Completed,
    Cancelled,
}

#[derive(Default)]
pub(super) struct Jobs {
    known: Vec<(String, Stage)>,
    /// How many decks were begun, and how many of those have had no result yet.
    begun: u32,
    unaccepted: u32,
    /// A deck may still be open, since it can hold several jobs.
    reading: bool,
    /// Some job was accepted under an id that could not be read.
    nameless: bool,
}

impl Jobs {
    pub fn has_read(&self) -> bool {
        self.begun > 0
    }

    pub fn is_reading(&self) -> bool {
        self.reading
    }

    pub fn awaits_acceptance(&self) -> bool {
        self.unaccepted > 0
    }

    /// Another user may be told that the earlier jobs are unknown.
    pub fn new_user(&mut self) {
        self.nameless |= !self.known.is_empty();
        self.known.clear();
    }

    fn stage(&self, id: &str) -> Option<Stage> {
        self.known.iter().find(|(known, _)| known.eq_ignore_ascii_case(id)).map(|(_, stage)| *stage)
    }

    fn set(&mut self, id: &str, stage: Stage) {
        self.known.retain(|(known, _)| !known.eq_ignore_ascii_case(id));
        if self.known.len() == MAX_JOBS {
            self.known.remove(0);
            self.nameless = true;
        }
        self.known.push((id.to_owned(), stage));
    }
}

impl Session {
    /// Follows a reply to `verb`, which `named` a job or not.
    pub(super) fn job_answer(
        &mut self,
        event: &Event<'_>,
        answer: &Answer<'_>,
        verb: Option<Verb>,
        named: Option<String>,
        reporter: &mut Reporter<'_>,
    ) {
        let (code, is_725) = (answer.reply.code.0, self.is_only(Dialects::RFC725));
        match (verb, code) {
            (Some(Verb::Input), 240) => {
                (self.jobs.begun, self.jobs.unaccepted, self.jobs.reading) =
                    (self.jobs.begun + 1, self.jobs.unaccepted + 1, true);
            }
            (Some(Verb::Input), 260) | (Some(Verb::Sched), 360) => {
                self.accepted(event, answer, reporter)
            }
            (Some(Verb::Sched), 125 | 150) => self.jobs.unaccepted = 1,
            (Some(Verb::Abort), 201 | 202)
            | (Some(Verb::Reinit), 204)
            | (Some(Verb::Sched), 400..) => (self.jobs.unaccepted, self.jobs.reading) = (0, false),
            _ => {}
        }
        let Some(named) = named else { return };
        let is_done = matches!(
            (verb, code - u16::from(is_725).min(code)),
            (Some(Verb::Cancel), 262) | (Some(Verb::Alter), 263)
        );
        if is_done && answer.sure && self.whole {
            let mentions =
                answer.reply.text.to_ascii_uppercase().contains(&named.to_ascii_uppercase());
            match answer.job() {
                Some(id)
                    if !mentions && self.jobs.stage(id).or(self.jobs.stage(&named)).is_some() =>
                {
                    let message = format_args!(
                        "named job {} in its answer about job {}",
                        escaped(id),
                        escaped(&named)
                    );
                    reporter.report(rules::JOB_ID, event, message);
                    self.whole = false;
                }
                _ if verb == Some(Verb::Cancel) => self.jobs.set(&named, Stage::Cancelled),
                _ => {}
            }
        }
        let is_unknown = code == if is_725 { 563 } else { 464 }
            && matches!(verb, Some(Verb::Status | Verb::Cancel));
        if is_unknown && self.whole && self.jobs.stage(&named) == Some(Stage::Accepted) {
            reporter.warn_if(true).report(
                rules::JOB_ID,
                event,
                format_args!("does not know job {}, which it had accepted", escaped(&named)),
            );
            self.jobs.set(&named, Stage::Completed);
        }
    }

    pub(super) fn job_news(
        &mut self,
        event: &Event<'_>,
        answer: &Answer<'_>,
        reporter: &mut Reporter<'_>,
    ) {
        let (code, is_725) = (answer.reply.code.0, self.is_only(Dialects::RFC725));
        match code {
            260 if !is_725 => {
                if self.jobs.begun == 0 && self.whole {
                    let report =
                        reporter.warn_if(self.pending.is_empty() && !self.asked_for_input).report(
                            rules::JOB_ORDER,
                            event,
                            "accepted a job before it had begun to read one",
                        );
                    report.mark(0..3, "expected 240 first");
                    self.whole = false;
                    self.pending
                        .iter_mut()
                        .for_each(|sent| sent.excused |= sent.verb == Some(Verb::Input));
                }
                self.accepted(event, answer, reporter);
            }
            240 => {
                self.jobs.begun += 1;
                self.progress(event, answer, None, reporter);
            }
            260 | 261 => {
                self.jobs.reading = self.jobs.unaccepted > 0;
                self.progress(event, answer, Some(Stage::Completed), reporter);
            }
            code if code == MISPRINT_IN_RFC360.0 => {
                let report = reporter.warn_if(true).report(
                    rules::UNSOLICITED_REPLY,
                    event,
                    "sent 446, which is RFC 360's misprint",
                );
                report.mark(0..3, "expected 466");
            }
            440..=442 | 460..=463 => {
                self.jobs.unaccepted = self.jobs.unaccepted.saturating_sub(1);
                // It is not said which job has ended, or whether this answers STATUS.
                self.jobs.new_user();
                self.pending
                    .iter_mut()
                    .for_each(|sent| sent.excused |= sent.verb == Some(Verb::Status));
            }
            _ => {}
        }
    }

    fn accepted(&mut self, event: &Event<'_>, answer: &Answer<'_>, reporter: &mut Reporter<'_>) {
        self.jobs.unaccepted = self.jobs.unaccepted.saturating_sub(1);
        let Some(id) = answer.job() else { return self.jobs.nameless = true };
        match self.jobs.stage(id).filter(|_| self.whole) {
            Some(Stage::Premature) => {
                reporter.report(
                    rules::JOB_ORDER,
                    event,
                    format_args!("accepted job {} after it had reported its progress", escaped(id)),
                );
            }
            Some(Stage::Accepted) => {
                reporter.warn_if(true).report(
                    rules::JOB_ID,
                    event,
                    format_args!("gave the id {} to a second job", escaped(id)),
                );
            }
            _ => {}
        }
        self.jobs.set(id, Stage::Accepted);
    }

    /// A job has begun to be read, or reached `next`.
    fn progress(
        &mut self,
        event: &Event<'_>,
        answer: &Answer<'_>,
        next: Option<Stage>,
        reporter: &mut Reporter<'_>,
    ) {
        let Some(id) = answer.job().filter(|_| self.whole) else { return };
        let submitting = self.jobs.unaccepted > 0
            || self.pending.iter().any(|sent| matches!(sent.verb, Some(Verb::Input | Verb::Sched)));
        let (code, shown) = (answer.reply.code, escaped(id));
        match self.jobs.stage(id) {
            None if submitting => return self.jobs.set(id, Stage::Premature),
            None if !self.jobs.nameless
                && self.jobs.known.iter().any(|(_, stage)| *stage == Stage::Accepted) =>
            {
                reporter.warn_if(true).report(
                    rules::JOB_ID,
                    event,
                    format_args!(
                        "sent {code} for job {shown}, which is not the one that it accepted"
                    ),
                );
            }
            // RFC 477 may only promise to delete the job as soon as it can.
            Some(Stage::Cancelled) => {
                reporter.warn_if(self.dialects.meets(Dialects::RFC477)).report(
                    rules::JOB_ID,
                    event,
                    format_args!("sent {code} for job {shown}, which it had cancelled"),
                );
            }
            Some(Stage::Completed) => {
                reporter.warn_if(next.is_some()).report(
                    rules::JOB_ORDER,
                    event,
                    format_args!("sent {code} for job {shown}, which had completed"),
                );
            }
            Some(Stage::Premature) => return,
            _ => {}
        }
        if let Some(next) = next.filter(|_| self.jobs.stage(id).is_some()) {
            self.jobs.set(id, next);
        }
    }
}
