//! Follows a NETRJS server whose console is worded otherwise than the recording.
//!
//! RFC 740 words no message. While both servers have the same numbers, lines are compared by those.
//! Where they do not, any line stands for a recorded one whose turn has come, and only the lines
//! that the RFC requires must come at all. The others are waited for briefly, to keep in step. What
//! the commands have done then shows on the channels.

use std::time::Duration;

use rjescope_dissectors::Side;
use rjescope_dissectors::netrjs::console::{self, Command, Notice, SignOnAnswer, Topic, Verb};

use super::{MAX_AHEAD, Player};
use crate::harness::script::variable::Kind;
use crate::harness::script::{Act, CONTROL, Step, Timing};

/// The lines that follow a greeting get this long to come, so that none passes for an answer.
pub const GREETING_PAUSE: Duration = Duration::from_millis(10);

/// How much a step that any line may stand for is needed.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Need {
    /// The RFC requires such a line.
    Required,
    /// The RFC requires it, but the script does not. It gets the whole timeout.
    Expected,
    /// It is waited for briefly before our next command.
    Likely,
    Unneeded,
}

impl<'a> Player<'a, '_> {
    /// The start of a step's text, if it is a line from a NETRJS server other than the greeting.
    fn console_text(&self, index: usize) -> Option<&'a str> {
        let step = self.step(index);
        let Act::Line(text) = &step.act else { return None };
        let is_greeting = text.variables().any(|variable| variable.kind == Kind::Base)
            || index == 0 && console::is_greeting(text.leading_literal());

        (self.reads_console() && step.from == Side::Server && !is_greeting)
            .then(|| text.leading_literal())
    }

    /// `None` if the step is compared by its number or its words.
    pub(super) fn need(&self, index: usize) -> Option<Need> {
        let recorded = Notice::parse(self.console_text(index)?).map(|notice| notice.number);
        let is_optional = self.step(index).timing == Timing::Optional;
        let is_free =
            if recorded.is_some() { self.progress.has_other_wording } else { is_optional };
        if !is_free {
            return None;
        }

        let is_required = matches!(self.answered_verb(index), Some(Verb::Signon | Verb::Status))
            || recorded.is_some_and(|number| number.topic() == Topic::JobAccepted);
        Some(match (is_required, is_optional) {
            _ if is_optional && recorded.is_some() => Need::Unneeded,
            (true, false) => Need::Required,
            (true, true) => Need::Expected,
            (false, _) => Need::Likely,
        })
    }

    /// The command whose first answer the step is.
    fn answered_verb(&self, index: usize) -> Option<Verb> {
        // News that was on its way may stand between the two.
        let is_news =
            |step: &Step, text| step.timing != Timing::InTurn && Notice::parse(text).is_some();

        let mut earlier = self.session.steps[..index].iter().rev();
        let (step, text) = earlier.find_map(|step| match &step.act {
            Act::Line(text) if !is_news(step, text.leading_literal()) => Some((step, text)),
            _ => None,
        })?;
        if step.from == Side::Server || is_news(self.step(index), self.console_text(index)?) {
            return None;
        }
        Command::parse(text.leading_literal())?.verb()
    }

    /// Whether it is no difference if the peer's step never comes.
    pub(super) fn is_optional(&self, index: usize) -> bool {
        self.step(index).timing == Timing::Optional
            || self.need(index).is_some_and(|need| need != Need::Required)
    }

    /// The step that a console line stands for, although it has other words.
    pub(super) fn step_in_other_words(&mut self, due: Option<usize>, line: &str) -> Option<usize> {
        let live = Topic::of(line);
        if let Some(due) = due
            && self.answered_verb(due) == Some(Verb::Signon)
            && let Some(recorded) = self.console_text(due).map(Topic::of)
            && matches!(
                (recorded, console::sign_on_answer(line)),
                (None, Some(_)) | (Some(_), Some(SignOnAnswer::Unclear))
            )
        {
            self.progress.has_other_wording = true;
        }

        let is_informative = Notice::parse(line).is_some_and(|it| it.number.is_informative());
        let awaited = self.progress.connections[CONTROL].awaited.iter().copied().take(MAX_AHEAD);
        let candidates = awaited.filter_map(|index| {
            let need = self.need(index)?;
            let recorded = Topic::of(self.console_text(index)?);

            // Two messages with known numbers say what they say.
            let may_be = (live.is_none() || recorded.is_none())
                && (!is_informative || need >= Need::Likely)
                && console::sign_on_answer(line).is_none_or(|answer| {
                    answer != SignOnAnswer::Refused || recorded != Some(Topic::SignedOn)
                });
            let is_due = index < self.progress.next
                || recorded == Some(Topic::JobAccepted) && self.has_sent_cards();
            (may_be && is_due).then_some((need, index))
        });

        let index = candidates.min().map(|(_, index)| index);
        match index {
            Some(_) => self.progress.has_other_wording |= live.is_some(),
            None => self.progress.has_unplaced_line |= live.is_none(),
        }
        index
    }

    fn has_sent_cards(&self) -> bool {
        let mut done = self.session.steps[..self.progress.next].iter();
        done.any(|step| step.from == Side::Client && matches!(step.act, Act::Record(_)))
    }

    /// Gives up a console step that has not come in time, if that is no difference.
    pub(super) fn excuses_console_step(&mut self, index: usize) -> bool {
        // A server may have CCN's number for the sign-on, and its own words for the rest.
        let is_numbered = self.console_text(index).and_then(Notice::parse).is_some();
        if is_numbered && self.progress.has_unplaced_line && !self.progress.has_other_wording {
            self.progress.has_other_wording = true;
            self.stop_awaiting(index);
        } else if self.need(index).is_none_or(|need| need == Need::Required) {
            return false;
        }

        let awaited = self.progress.connections[CONTROL].awaited.iter().copied();
        let late = awaited.take_while(|other| *other < self.progress.next);
        let excused: Vec<_> = late
            .filter(|other| self.need(*other).is_some_and(|need| need != Need::Required))
            .collect();
        self.progress.connections[CONTROL].awaited.retain(|other| !excused.contains(other));

        self.note_progress();
        true
    }

    /// Whether it is no difference that the server has sent this line, although no step has it.
    pub(super) fn is_harmless_line(&self, line: &str) -> bool {
        let is_bad_news =
            matches!(Topic::of(line), Some(Topic::SignOnRefused | Topic::JobDiscarded));

        match Notice::parse(line) {
            Some(notice) => {
                notice.number.current().is_news() || self.progress.has_other_wording && !is_bad_news
            }
            None => console::sign_on_answer(line) != Some(SignOnAnswer::Refused),
        }
    }
}
