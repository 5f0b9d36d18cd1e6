//! Checks an RFC 114 session.
//!
//! Each transaction is checked in three steps: its descriptor here, its data field in [`data`], and
//! its place among the others in [`sequence`].

mod data;
pub mod rules;
mod sequence;

use super::{Descriptor, Kind, Transaction};
use crate::check::{NotJudged, Reporter, Severity};
use crate::message::{Fault, Message};
use crate::stream::Close;
use crate::{Event, Side};

#[derive(Default)]
pub struct Session {
    sequence: sequence::Sequence,
    /// The user has sent a transaction, or may have.
    begun: bool,
    /// A file is open, or may be.
    file_open: bool,
    /// The use of the RFC's misprinted code has been reported.
    misprint_reported: bool,
    /// A close in the middle of a request has been noted.
    closed: bool,
}

impl Session {
    /// Notes that transactions are missing, or could not be understood.
    pub fn lost(&mut self) {
        self.begun = true;
        self.file_open = true;
        self.sequence.lose_track();
    }

    pub(crate) fn ended(&mut self, from: Side, close: Close, reporter: &mut Reporter<'_>) {
        if from == Side::Client && close == Close::Orderly {
            self.sequence.report_early_success(reporter);
        } else {
            self.sequence.forget_early_success();
        }

        // Closing is a lawful way to abort.
        if self.sequence.is_open() && !self.closed {
            self.closed = true;
            let reason = if close == Close::Unseen { NotJudged::End } else { NotJudged::Aborted };
            reporter.findings.not_judged(reason);
        }
    }

    pub(crate) fn event(&mut self, event: &Event<'_>, reporter: &mut Reporter<'_>) {
        match &event.message {
            Message::Rfc114(transaction) if !transaction.is_complete() => {
                reporter.findings.not_judged(NotJudged::Aborted);
                self.lost();
            }
            Message::Rfc114(transaction) => self.transaction(event, transaction, reporter),
            Message::Undecoded(undecoded) if undecoded.fault == Some(Fault::NoDescriptor) => {
                reporter
                    .report(rules::DESCRIPTOR, event, "sent no descriptor where one was due")
                    .mark(0..Descriptor::LEN, "is the count before it right, and in bits?");
                self.lost();
            }
            _ => {}
        }
    }

    fn transaction(
        &mut self,
        event: &Event<'_>,
        transaction: &Transaction<'_>,
        reporter: &mut Reporter<'_>,
    ) {
        let kind = transaction.kind();
        check_layout(event, transaction.descriptor, reporter);

        if !self.check_kind(event, transaction.descriptor.kind, reporter) {
            self.lost();
            return;
        }
        if event.from == Side::Client && !self.begun {
            self.begun = true;
            self.check_first(event, kind, reporter);
        }

        data::DataField { event, transaction, file_open: self.file_open }.check(reporter);
        match kind {
            Kind::OPEN => self.file_open = true,
            Kind::CLOSE => self.file_open = false,
            _ => {}
        }

        let status = transaction.statuses().and_then(|mut statuses| statuses.next());
        self.sequence.transaction(event, kind, status, reporter);
    }

    /// False if the type is undefined or comes from the wrong side, so that it has no meaning.
    fn check_kind(&mut self, event: &Event<'_>, kind: Kind, reporter: &mut Reporter<'_>) -> bool {
        if !kind.is_known() {
            reporter
                .report(rules::TRANSACTION_TYPE, event, "sent an undefined transaction type")
                .mark(Descriptor::KIND_FIELD, "not in the table");
            return false;
        }

        if kind == Kind::MISPRINTED_PART && !self.misprint_reported {
            self.misprint_reported = true;
            let message = "took part_of_file's code from the misprinted column";
            reporter
                .at_most(Severity::Warning)
                .report(rules::TRANSACTION_TYPE, event, message)
                .mark(Descriptor::KIND_FIELD, "expected 2c");
        }

        if let Some(side) = only_sender(kind)
            && side != event.from
        {
            reporter
                .report(rules::SENDER, event, format_args!("sent {}", kind.name()))
                .mark(Descriptor::KIND_FIELD, format_args!("only the {side} may"));
            return false;
        }
        true
    }

    /// The user's first transaction must be identify.
    fn check_first(&mut self, event: &Event<'_>, kind: Kind, reporter: &mut Reporter<'_>) {
        if kind == Kind::IDENTIFY {
            return;
        }

        reporter
            .report(rules::IDENTIFY_FIRST, event, format_args!("began with {}", kind.name()))
            .mark(Descriptor::KIND_FIELD, "expected identify, 49");
        if !kind.is_request() {
            self.sequence.lose_track();
        }
    }
}

fn check_layout(event: &Event<'_>, descriptor: Descriptor, reporter: &mut Reporter<'_>) {
    if let Some(index) = descriptor.nuls.iter().position(|&byte| byte != 0) {
        reporter
            .report(rules::NUL, event, "put something else in a descriptor's NUL")
            .mark(Descriptor::NUL_FIELDS[index].clone(), "expected 00");
    }

    if !descriptor.total_bits().is_multiple_of(8) {
        reporter.report(rules::UNALIGNED, event, "ended a transaction inside a byte");
    }
}

/// The one side that may send this type. None if both may.
fn only_sender(kind: Kind) -> Option<Side> {
    if kind.is_request() {
        Some(Side::Client)
    } else if kind.is_response() || kind == Kind::SUCCESSFUL {
        Some(Side::Server)
    } else {
        None
    }
}
