//! Checks the data field of a transaction: its type, its length, and what it holds.

use std::ops::Range;

use super::rules;
use crate::Event;
use crate::check::Reporter;
use crate::rfc114::{Content, Descriptor, Kind, Operand, Transaction};

const EIGHTH_BIT: u8 = 0x80;

/// The data field of one transaction.
pub(super) struct DataField<'a> {
    pub event: &'a Event<'a>,
    pub transaction: &'a Transaction<'a>,
    /// A file is open, or may be, so a request needs no pathname.
    pub file_open: bool,
}

impl DataField<'_> {
    pub fn check(&self, reporter: &mut Reporter<'_>) {
        // The RFC gives no data type for an empty field.
        if self.transaction.descriptor.data_bits > 0 {
            let Some(content) = self.check_type(reporter) else { return };
            self.check_length(content, reporter);
        }

        self.check_parity(reporter);
        self.check_statuses(reporter);
        self.check_pathname(reporter);
    }

    /// The content, unless the data type is wrong for the transaction.
    fn check_type(&self, reporter: &mut Reporter<'_>) -> Option<Content> {
        let data_type = self.transaction.descriptor.data_type;
        let kind = self.transaction.kind();
        let mut report = |rule, action: &str, label: &str| {
            reporter
                .report(rule, self.event, format_args!("{action} data type {data_type}"))
                .mark(Descriptor::DATA_TYPE_FIELD, label);
        };

        if kind.is_request() && !data_type.is_ascii_or_ebcdic() {
            report(rules::REQUEST_TYPE, "sent a request of", "expected A or E");
            return None;
        }

        let Some(content) = self.transaction.content() else {
            report(rules::DATA_TYPE, "used the undefined", "not in the table");
            return None;
        };

        let can_be_reason = data_type.is_ascii_or_ebcdic() || content == Content::Status;
        if kind == Kind::UNSUCCESSFUL && !can_be_reason {
            report(rules::STATUS, "gave its reason in", "expected A, E or S");
            return None;
        }
        Some(content)
    }

    fn check_length(&self, content: Content, reporter: &mut Reporter<'_>) {
        let Descriptor { data_type, data_bits, .. } = self.transaction.descriptor;
        let kind = self.transaction.kind();

        if !(data_bits as usize).is_multiple_of(content.bits()) {
            let message = format_args!("sent {data_bits} bits of data type {data_type}");
            let label = format_args!("expected a multiple of {}", content.bits());
            reporter
                .report(rules::DATA_COUNT, self.event, message)
                .mark(Descriptor::COUNT_FIELD, label);
        } else if kind.is_response() || kind == Kind::SUCCESSFUL {
            let message = format_args!("put data in {}", kind.name());
            reporter.report(rules::UNEXPECTED_DATA, self.event, message);
        }
    }

    fn check_parity(&self, reporter: &mut Reporter<'_>) {
        let Descriptor { data_type, data_bits, .. } = self.transaction.descriptor;
        if data_type.eighth_bit(0).is_none() {
            return;
        }

        let characters = &self.transaction.data[..data_bits as usize / 8];
        let is_wrong = |&code: &u8| data_type.eighth_bit(code) != Some(code & EIGHTH_BIT != 0);
        let Some(index) = characters.iter().position(is_wrong) else { return };

        // A request gets only a warning, because a name may hold "all 8-bit characters".
        let message =
            format_args!("sent a character whose eighth bit is wrong for data type {data_type}");
        reporter
            .warn_if(self.transaction.kind().is_request())
            .report(rules::PARITY, self.event, message)
            .mark(
                data_byte(index),
                format_args!("expected {:02x}", characters[index] ^ EIGHTH_BIT),
            );
    }

    fn check_statuses(&self, reporter: &mut Reporter<'_>) {
        let Some(mut statuses) = self.transaction.statuses() else { return };
        if let Some(index) = statuses.position(|status| status.meaning().is_none()) {
            reporter
                .report(rules::STATUS, self.event, "sent an undefined status code")
                .mark(data_byte(index), "expected one of U T S F D A I O E");
        }
    }

    fn check_pathname(&self, reporter: &mut Reporter<'_>) {
        let kind = self.transaction.kind();
        let needs_pathname = kind == Kind::IDENTIFY || kind != Kind::CLOSE && !self.file_open;

        match self.transaction.operand() {
            // Further on, the error may only be that the decoder has reached its limit.
            Some(Err(error)) if error.at < Operand::MAX_NAMES => {
                let message = format_args!("sent a malformed {}", kind.name());
                reporter
                    .report(rules::PATHNAME, self.event, message)
                    .mark(data_byte(error.at), format_args!("expected {}", error.expected));
            }
            Some(Ok(operand)) if operand.is_empty() && needs_pathname => {
                let message = format_args!("sent {} without a pathname", kind.name());
                reporter.report(rules::PATHNAME, self.event, message);
            }
            _ => {}
        }
    }
}

/// Where a byte of the data field stands in its transaction.
fn data_byte(index: usize) -> Range<usize> {
    let at = Descriptor::LEN + index;
    at..at + 1
}
