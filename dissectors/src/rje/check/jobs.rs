//! The life of each job, as the replies tell it.
//!
//! Jobs outlive sessions, so news of a job that this session never saw is lawful.

use super::replies::CODE;
use super::{Session, rules};
use crate::check::Reporter;
use crate::codec::escape::escaped;
use crate::reply::Meaning;
use crate::rje::codes::MISPRINT_IN_RFC360;
use crate::rje::{Answer, Dialects, Verb, means_in_any_dialect};
use crate::{Event, Side};

/// The most jobs to remember. The oldest makes room.
pub const MAX_JOBS: usize = 256;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    /// It was reported on, while a deck of this session had no id yet.
    Premature,
    Accepted,
    Completed,
    Cancelled,
}

#[derive(Default)]
pub(super) struct Jobs {
    known: Vec<(String, Stage)>,
    /// How many decks were begun.
    begun: u32,
    /// How many of those have had no result yet.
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

    /// From now on the server may deny knowing any of the jobs, as it will to another user.
    pub fn forget_all(&mut self) {
        self.nameless |= !self.known.is_empty();
        self.known.clear();
    }

    pub fn stop_reading(&mut self) {
        self.unaccepted = 0;
        self.reading = false;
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
        self.follow_submission(event, answer, verb, reporter);

        let Some(named) = named.filter(|_| self.whole) else { return };
        match (verb, answer.meaning()) {
            (Some(Verb::Cancel), Some(Meaning::JobCancelled))
            | (Some(Verb::Alter), Some(Meaning::JobAltered))
                if answer.sure =>
            {
                self.job_changed(event, answer, &named, reporter);
            }
            (Some(Verb::Status | Verb::Cancel), Some(Meaning::JobUnknown))
                if self.jobs.stage(&named) == Some(Stage::Accepted) =>
            {
                let message =
                    format_args!("does not know job {}, which it had accepted", escaped(&named));
                reporter.warn_if(true).report(rules::JOB_ID, event, message);
                self.jobs.set(&named, Stage::Completed);
            }
            _ => {}
        }
    }

    /// Follows an answer that begins or ends the reading of a deck.
    fn follow_submission(
        &mut self,
        event: &Event<'_>,
        answer: &Answer<'_>,
        verb: Option<Verb>,
        reporter: &mut Reporter<'_>,
    ) {
        use Meaning::*;
        let code = answer.reply.code;
        let says = |wanted| means_in_any_dialect(code, |meaning| meaning == wanted);

        match (verb, answer.meaning()) {
            (Some(Verb::Input), Some(InputStarted)) => {
                self.jobs.begun += 1;
                self.jobs.unaccepted += 1;
                self.jobs.reading = true;
            }
            (Some(Verb::Input | Verb::Sched), Some(JobAccepted)) => {
                self.accepted(event, answer, reporter)
            }
            (Some(Verb::Sched), Some(TransferStarted | OpeningDataConnection)) => {
                self.jobs.unaccepted = 1
            }
            (Some(Verb::Sched), _) if code.is_failure() => self.jobs.stop_reading(),
            (Some(Verb::Abort), _) if says(Aborted) || says(NothingToAbort) => {
                self.jobs.stop_reading()
            }
            (Some(Verb::Reinit), _) if says(Reinitialized) => self.jobs.stop_reading(),
            _ => {}
        }
    }

    /// The server says that it has cancelled or altered the job that the command `named`.
    fn job_changed(
        &mut self,
        event: &Event<'_>,
        answer: &Answer<'_>,
        named: &str,
        reporter: &mut Reporter<'_>,
    ) {
        let mentions_it =
            answer.reply.text.to_ascii_uppercase().contains(&named.to_ascii_uppercase());
        if !mentions_it
            && let Some(id) = answer.job()
            && (self.jobs.stage(id).is_some() || self.jobs.stage(named).is_some())
        {
            let message = format_args!(
                "named job {} in its answer about job {}",
                escaped(id),
                escaped(named)
            );
            reporter.report(rules::JOB_ID, event, message);
            self.whole = false;
        } else if answer.meaning() == Some(Meaning::JobCancelled) {
            self.jobs.set(named, Stage::Cancelled);
        }
    }

    /// Follows a reply that reports on a job and answers no command.
    pub(super) fn job_news(
        &mut self,
        event: &Event<'_>,
        answer: &Answer<'_>,
        reporter: &mut Reporter<'_>,
    ) {
        match answer.meaning() {
            Some(Meaning::JobAccepted) => {
                if self.jobs.begun == 0 && self.whole {
                    self.accepted_unread(event, reporter);
                }
                self.accepted(event, answer, reporter);
            }
            Some(Meaning::InputStarted) => {
                self.jobs.begun += 1;
                self.progress(event, answer, None, reporter);
            }
            Some(Meaning::JobCompleted) => {
                self.jobs.reading = self.jobs.unaccepted > 0;
                self.progress(event, answer, Some(Stage::Completed), reporter);
            }
            Some(meaning) if meaning.is_input_failure() || meaning.is_job_failure() => {
                if meaning == Meaning::JobFormatRefused {
                    self.blame_lines(reporter);
                }
                self.jobs.unaccepted = self.jobs.unaccepted.saturating_sub(1);
                // It is not said which job has ended, or whether this answers STATUS.
                self.jobs.forget_all();
                self.excuse(Verb::Status);
            }
            None if answer.reply.code == MISPRINT_IN_RFC360 => {
                let message = "sent 446, which is RFC 360's misprint";
                reporter
                    .warn_if(true)
                    .report(rules::UNSOLICITED_REPLY, event, message)
                    .mark(CODE, "expected 466");
            }
            _ => {}
        }
    }

    /// RFC 407's own scenario sends lines without attribute T, so only a refusal makes it a fault.
    fn blame_lines(&mut self, reporter: &mut Reporter<'_>) {
        if let Some(position) = self.unannounced_lines.take().map(|position| *position) {
            let message = "sent lines from a socket whose pathname lacks `:T`, which means records";
            reporter.warn_if(true).report_at(rules::DATA_FORM, Side::Client, position, message);
        }
    }

    fn accepted_unread(&mut self, event: &Event<'_>, reporter: &mut Reporter<'_>) {
        // The job may be one of an earlier session.
        let may_be_older = self.pending.is_empty() && !self.asked_for_input;
        let message = "accepted a job before it had begun to read one";
        reporter
            .warn_if(may_be_older)
            .report(rules::JOB_ORDER, event, message)
            .mark(CODE, "expected 240 first");

        self.whole = false;
        self.excuse(Verb::Input);
    }

    fn accepted(&mut self, event: &Event<'_>, answer: &Answer<'_>, reporter: &mut Reporter<'_>) {
        self.jobs.unaccepted = self.jobs.unaccepted.saturating_sub(1);
        self.unannounced_lines = None;
        let Some(id) = answer.job() else {
            self.jobs.nameless = true;
            return;
        };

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
        let code = answer.reply.code;
        let shown = escaped(id);

        match self.jobs.stage(id) {
            None if submitting => {
                self.jobs.set(id, Stage::Premature);
                return;
            }
            // RFC 477 tells a user of all their jobs, whichever session submitted them.
            None if !self.jobs.nameless
                && !self.is_only(Dialects::RFC477)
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

        if let Some(next) = next
            && self.jobs.stage(id).is_some()
        {
            self.jobs.set(id, next);
        }
    }
}
