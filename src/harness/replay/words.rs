//! Says what a step stands for, with its variables filled in, for the report of a difference.

use rjescope_dissectors::Side;

use super::Player;
use crate::harness::script::spelling::{escape, trim_end};
use crate::harness::script::text::Part;
use crate::harness::script::variable::Kind;
use crate::harness::script::{Act, Text};

/// The most characters of a step's text that are shown.
const MAX_SHOWN: usize = 200;
const MASKED_PASSWORD: &str = "******";

impl Player<'_, '_> {
    pub(super) fn in_words(&self, index: usize) -> String {
        let step = self.step(index);
        let sender = if step.from == Side::Client { "the client" } else { "the server" };

        match &step.act {
            Act::Record(text) if text.stands_for_records() => "(any number of records)".into(),
            Act::Line(text) | Act::Record(text) | Act::Bytes(text) => self.shown(text),
            Act::Transaction(transaction) => {
                let words =
                    format!("{} {}", transaction.kind.name(), self.shown(&transaction.data));
                words.trim_end().into()
            }
            Act::Open => format!("({sender} opens the connection)"),
            Act::End => "(the end of the file)".into(),
            Act::Close => format!("({sender} closes the connection)"),
            Act::Reset => format!("({sender} resets the connection)"),
            Act::Silent => "(no records so far)".into(),
            Act::Checksum(sum) => format!("checksum {sum:08x}"),
            Act::Pause(time) | Act::Wait(time) => format!("(a pause of {time:?})"),
            Act::Mark(_) | Act::After(_) => "(another session's turn)".into(),
        }
    }

    fn shown(&self, text: &Text) -> String {
        let filled = text.fill(|part| self.shown_part(part));
        escape(&trim_end(&filled).chars().take(MAX_SHOWN).collect::<String>())
    }

    fn shown_part(&self, part: &Part) -> String {
        let Some(variable) = part.variable() else { return "...".into() };

        match (variable.kind, self.value(&variable.name)) {
            (Kind::Password, _) => MASKED_PASSWORD.into(),
            (_, Some(value)) => value.clone(),
            (Kind::Job, None) => "(a job id)".into(),
            (Kind::File, None) => "(a pathname)".into(),
            (Kind::Port | Kind::Base, None) => "(a port)".into(),
            (Kind::User, None) => "(a user)".into(),
            (Kind::Address | Kind::Family | Kind::Plain, None) => "...".into(),
        }
    }
}
