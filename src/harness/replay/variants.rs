//! Follows an RJE server that takes another of the lawful ways than the recorded one did.
//!
//! A site may want an account or not, and RFC 725 lets it report a deck's transfer or not.

use rjescope_dissectors::reply::Meaning::{
    self, AccountNeeded, JobAccepted, LoggedOn, TransferCompleted,
};
use rjescope_dissectors::rje::{Dialect, Verb};

use super::Player;
use crate::harness::script::codes::AllowedCodes;
use crate::harness::script::{CONTROL, Timing};
use crate::peer::dialogue::Reply;

/// What is left to do with a reply that fitted no step.
#[derive(PartialEq)]
pub enum Variant {
    /// It is no lawful variant.
    None,
    Handled,
    /// A step was passed over, and it may fit the next.
    TryAgain,
}

impl Player<'_, '_> {
    pub(super) fn follow_variant(&mut self, due: Option<usize>, reply: &Reply) -> Variant {
        let Some((dialect, due)) = Dialect::of(self.session.protocol).zip(due) else {
            return Variant::None;
        };

        match (self.meaning_of(dialect, due), dialect.meaning(reply.code)) {
            (Some(LoggedOn), Some(AccountNeeded)) => self.give_account(),
            (Some(AccountNeeded), Some(LoggedOn)) => self.skip_account(due),
            (Some(JobAccepted), Some(TransferCompleted)) => Variant::Handled,
            (Some(TransferCompleted), Some(JobAccepted)) => {
                self.stop_awaiting(due);
                Variant::TryAgain
            }
            _ => Variant::None,
        }
    }

    fn meaning_of(&self, dialect: Dialect, index: usize) -> Option<Meaning> {
        let codes = AllowedCodes::parse(self.step(index).act.text()?.leading_literal())?;
        dialect.meaning(codes.first())
    }

    fn give_account(&mut self) -> Variant {
        let conn = self.progress.connections[CONTROL].conn;
        let Some((conn, account)) = conn.zip(self.options.account.as_ref()) else {
            return Variant::None;
        };
        if std::mem::replace(&mut self.progress.has_given_account, true) {
            return Variant::None;
        }

        self.dialogue.say(conn, &format!("{} {account}", Verb::Acct.name()));
        self.note_progress();
        Variant::Handled
    }

    /// Passes over the recorded request for an account, and the command that gave it.
    fn skip_account(&mut self, due: usize) -> Variant {
        let mut awaited = self.progress.connections[CONTROL].awaited.iter().copied();
        let is_answer = |index: &usize| *index > due && self.step(*index).timing == Timing::InTurn;
        let Some(answer) = awaited.find(is_answer) else { return Variant::None };

        self.skip_to(CONTROL, answer);
        Variant::TryAgain
    }
}
