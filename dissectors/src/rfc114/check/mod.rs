//! Judges an RFC 114 session: here each transaction by itself.

pub mod rules;
mod sequence;

use super::{Content, Descriptor, Kind, Transaction};
use crate::check::{NotJudged, Reporter};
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
    misprinted: bool,
    closed: bool,
}

impl Session {
    pub fn lost(&mut self) {
        (self.begun, self.file_open) = (true, true);
        self.sequence.lose();
    }

    pub(crate) fn ended(&mut self, from: Side, close: Close, reporter: &mut Reporter<'_>) {
        self.sequence.user_moved_on(from == Side::Client && close == Close::Orderly, reporter);
        // Closing is a lawful way to abort.
        if self.sequence.is_open() && !std::mem::replace(&mut self.closed, true) {
            reporter.findings.not_judged(if close == Close::Unseen {
                NotJudged::End
            } else {
                NotJudged::Aborted
            });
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
        let (descriptor, kind) = (transaction.descriptor, transaction.kind());
        if descriptor.nuls != [0, 0] {
            let at = if descriptor.nuls[0] != 0 { 4 } else { 8 };
            reporter
                .report(rules::NUL, event, "put something else in a descriptor's NUL")
                .mark(at..at + 1, "expected 00");
        }
        if !descriptor.total_bits().is_multiple_of(8) {
            reporter.report(rules::UNALIGNED, event, "ended a transaction inside a byte");
        }
        if descriptor.kind == Kind::MISPRINTED_PART {
            if !std::mem::replace(&mut self.misprinted, true) {
                reporter
                    .warn_if(true)
                    .report(
                        rules::TRANSACTION_TYPE,
                        event,
                        "took part_of_file's code from the misprinted column",
                    )
                    .mark(0..1, "expected 2c");
            }
        } else if !kind.is_known() {
            reporter
                .report(rules::TRANSACTION_TYPE, event, "sent an undefined transaction type")
                .mark(0..1, "not in the table");
            return self.lost();
        }
        let allowed = if kind.is_request() {
            Some(Side::Client)
        } else {
            (kind.is_response() || kind == Kind::SUCCESSFUL).then_some(Side::Server)
        };
        if let Some(side) = allowed.filter(|side| *side != event.from) {
            reporter
                .report(rules::SENDER, event, format_args!("sent {}", kind.name()))
                .mark(0..1, format_args!("only the {side} may"));
            return self.lost();
        }
        let is_first = event.from == Side::Client && !std::mem::replace(&mut self.begun, true);
        if is_first && kind != Kind::IDENTIFY {
            reporter
                .report(rules::IDENTIFY_FIRST, event, format_args!("began with {}", kind.name()))
                .mark(0..1, "expected identify, 49");
            if !kind.is_request() {
                self.sequence.lose();
            }
        }
        self.data(event, transaction, reporter);
        self.file_open = kind == Kind::OPEN || self.file_open && kind != Kind::CLOSE;
        self.sequence.transaction(
            event,
            kind,
            transaction.statuses().and_then(|mut statuses| statuses.next()),
            reporter,
        );
    }

    fn data(&self, event: &Event<'_>, transaction: &Transaction<'_>, reporter: &mut Reporter<'_>) {
        let (Descriptor { data_type, data_bits, .. }, kind) =
            (transaction.descriptor, transaction.kind());
        let byte = |index: usize| Descriptor::LEN + index..Descriptor::LEN + index + 1;
        let is_characters = matches!(data_type.code, b'A' | b'E');
        match transaction.content() {
            // No data type is given for an empty field.
            _ if data_bits == 0 => {}
            _ if kind.is_request() && !is_characters => {
                return reporter
                    .report(
                        rules::REQUEST_TYPE,
                        event,
                        format_args!("sent a request of data type {data_type}"),
                    )
                    .mark(1..3, "expected A or E");
            }
            None => {
                return reporter
                    .report(
                        rules::DATA_TYPE,
                        event,
                        format_args!("used the undefined data type {data_type}"),
                    )
                    .mark(1..3, "not in the table");
            }
            Some(content)
                if kind == Kind::UNSUCCESSFUL && !is_characters && content != Content::Status =>
            {
                return reporter
                    .report(
                        rules::STATUS,
                        event,
                        format_args!("gave its reason in data type {data_type}"),
                    )
                    .mark(1..3, "expected A, E or S");
            }
            Some(content) if !(data_bits as usize).is_multiple_of(content.bits()) => {
                let label = format_args!("expected a multiple of {}", content.bits());
                reporter
                    .report(
                        rules::DATA_COUNT,
                        event,
                        format_args!("sent {data_bits} bits of data type {data_type}"),
                    )
                    .mark(5..8, label);
            }
            Some(_) if kind.is_response() || kind == Kind::SUCCESSFUL => {
                reporter.report(
                    rules::UNEXPECTED_DATA,
                    event,
                    format_args!("put data in {}", kind.name()),
                );
            }
            Some(_) => {}
        }
        let whole = &transaction.data[..data_bits as usize / 8];
        // A name may hold "all 8-bit characters".
        if data_type.eighth_bit(0).is_some()
            && let Some(index) =
                whole.iter().position(|&code| data_type.eighth_bit(code) != Some(code >= 0x80))
        {
            let report = reporter.warn_if(kind.is_request()).report(
                rules::PARITY,
                event,
                format_args!(
                    "sent a character whose eighth bit is wrong for data type {data_type}"
                ),
            );
            report.mark(byte(index), format_args!("expected {:02x}", whole[index] ^ 0x80));
        }
        if let Some(index) = transaction
            .statuses()
            .and_then(|mut statuses| statuses.position(|status| status.meaning().is_none()))
        {
            reporter
                .report(rules::STATUS, event, "sent an undefined status code")
                .mark(byte(index), "expected one of U T S F D A I O E");
        }
        match transaction.operand() {
            Some(Err(error)) if error.at < super::Operand::MAX_NAMES => {
                reporter
                    .report(
                        rules::PATHNAME,
                        event,
                        format_args!("sent a malformed {}", kind.name()),
                    )
                    .mark(byte(error.at), format_args!("expected {}", error.expected));
            }
            Some(Ok(operand))
                if operand.is_empty()
                    && kind != Kind::CLOSE
                    && (!self.file_open || kind == Kind::IDENTIFY) =>
            {
                reporter.report(
                    rules::PATHNAME,
                    event,
                    format_args!("sent {} without a pathname", kind.name()),
                );
            }
            _ => {}
        }
    }
}
