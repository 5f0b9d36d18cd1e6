//! Checks a reader, printer or punch channel.
//!
//! A [`StreamCheck`] finds the errors, and this module reports each under its rule. After an error
//! in the framing, nothing is checked until the next header. The rules for records are in
//! [`super::records`].

use super::records::RecordChecker;
use super::{GRACE, SECOND, Session, SignOff, SignOn, rules};
use crate::check::{ConnInfo, NotJudged, Position, Reporter};
use crate::message::{Fault, Message};
use crate::netrjs::{Device, Header, Record, RecordFormat, StreamCheck, StreamError, Transaction};
use crate::stream::{Close, Stamp};
use crate::transfer::Role;
use crate::{Event, Side};

/// How long a server lets the reader be silent (section D).
const IDLE_LIMIT: i64 = 300 * SECOND;

pub struct Channel {
    device: Device,
    stream: StreamCheck,
    records: RecordChecker,
    opened_before_sign_on: bool,
    /// A framing error has made the bytes meaningless until the next header.
    out_of_sync: bool,
    /// When the client last sent anything.
    last_activity: Stamp,
    /// The client's longest silence so far, in nanoseconds.
    longest_silence: i64,
    /// End-of-Data has come, or a side has closed, or bytes are missing.
    over: bool,
}

impl Channel {
    pub(super) fn new(device: Device, info: ConnInfo<'_>, opened_before_sign_on: bool) -> Self {
        Self {
            device,
            stream: StreamCheck::new(device),
            records: RecordChecker::new(device, info),
            opened_before_sign_on,
            out_of_sync: false,
            last_activity: info.first,
            longest_silence: 0,
            over: false,
        }
    }

    /// Notes that bytes have come from a side.
    pub fn heard(&mut self, from: Side, stamp: Stamp) {
        if from == Side::Client {
            let silence = stamp.nanos.saturating_sub(self.last_activity.nanos);
            self.longest_silence = self.longest_silence.max(silence);
            self.last_activity = stamp;
        }
    }

    /// Notes that the capture has missed bytes.
    pub fn lost(&mut self) {
        self.lose_sync();
        self.over = true;
    }

    fn lose_sync(&mut self) {
        self.out_of_sync = true;
        self.stream.forget_sequence();
    }

    #[inline]
    pub(crate) fn event(
        &mut self,
        event: &Event<'_>,
        session: &mut Session,
        reporter: &mut Reporter<'_>,
    ) {
        match &event.message {
            Message::Gap(_) => {}
            _ if event.from != self.device.sender() => {
                let message = format_args!("sent data on the {}", self.device.name());
                reporter.report(rules::DIRECTION, event, message);
            }
            Message::ChannelRecord(record) if !self.out_of_sync => {
                match self.stream.device_error(record) {
                    Some(error) => self.wrong_device(error, event, reporter),
                    None => self.records.check(event, record, session, reporter),
                }
            }
            Message::Transaction(transaction) => {
                self.transaction(event, transaction, reporter);
                if self.opened_before_sign_on && session.sign_on == SignOn::No {
                    session.data_before_sign_on(reporter.position(event));
                }
            }
            Message::EndOfData(_) => self.end_of_data(event, reporter),
            Message::Undecoded(undecoded) if !self.out_of_sync => {
                if let Some(fault) = undecoded.fault {
                    self.malformed(event, fault, reporter);
                }
            }
            _ => {}
        }
    }

    /// Checks all the records of a transaction at once, and returns how many there are. None if
    /// there may be something to report, so that each record needs an event of its own.
    pub(crate) fn skim(
        &mut self,
        from: Side,
        transaction: &Transaction<'_>,
        session: &Session,
    ) -> Option<u64> {
        if self.out_of_sync || from != self.device.sender() {
            return None;
        }
        self.records.skim(transaction, session)
    }

    fn transaction(
        &mut self,
        event: &Event<'_>,
        transaction: &Transaction<'_>,
        reporter: &mut Reporter<'_>,
    ) {
        let header = transaction.header;
        self.out_of_sync = false;

        if let Some(error @ StreamError::Sequence { expected, found }) =
            self.stream.sequence_error(header)
        {
            reporter
                .report(rules::SEQUENCE, event, error)
                .mark(Header::SEQ_FIELD, format_args!("expected {expected}, found {found}"));
        }
        if let Some(error) = StreamCheck::header_end_error(header) {
            reporter.report(rules::HEADER, event, error).mark(Header::LAST_FIELD, "expected 00");
        }

        if let Some(error) = StreamCheck::length_error(header) {
            report_length(error, header, event, reporter);
            if error == StreamError::PartialByte || !transaction.has_whole_records() {
                self.lose_sync();
                return;
            }
        } else if header.length_bits == 0 {
            reporter.report(rules::EMPTY, event, "sent a transaction without records");
        }

        if header.filler_bits > 0 && transaction.has_whole_records() {
            self.filler(event, transaction, reporter);
        }
    }

    fn filler(
        &mut self,
        event: &Event<'_>,
        transaction: &Transaction<'_>,
        reporter: &mut Reporter<'_>,
    ) {
        let bits = transaction.header.filler_bits;
        if let Some(error) = StreamCheck::filler_error(transaction) {
            reporter.report(rules::FILLER, event, error).mark(
                Header::FILLER_FIELD,
                format_args!("{bits} zero bits should follow the records"),
            );
            self.lose_sync();
        } else if !bits.is_multiple_of(8) {
            reporter
                .report(rules::FILLER_SIZE, event, format_args!("added {bits} filler bits"))
                .mark(Header::FILLER_FIELD, "expected a multiple of 8");
        } else if event.from == Side::Server {
            reporter.report(rules::SERVER_FILLER, event, "added filler");
        }
    }

    #[cold]
    fn wrong_device(&mut self, error: StreamError, event: &Event<'_>, reporter: &mut Reporter<'_>) {
        if error == StreamError::LengthPastRecords {
            reporter
                .report(rules::LENGTH, event, error)
                .mark(Record::OP_CODE_FIELD, "this starts what follows the transaction");
            self.lose_sync();
        } else {
            reporter
                .report(rules::DEVICE, event, error)
                .mark(Record::OP_CODE_FIELD, self.expected_op_codes());
        }
    }

    /// Reports bytes that the decoder could not read.
    fn malformed(&mut self, event: &Event<'_>, fault: Fault, reporter: &mut Reporter<'_>) {
        self.lose_sync();

        let error = StreamError::Malformed(fault);
        let all = 0..event.raw.len();
        match fault {
            Fault::AfterEnd => {
                reporter.report(rules::AFTER_END, event, error).mark(all, "expected the close");
            }
            Fault::NoHeader if event.raw.first() == Some(&Header::MARK) => reporter
                .report(rules::LENGTH, event, "gave a LENGTH far beyond the limit")
                .mark(Header::LENGTH_FIELD, "expected at most 6968 bits"),
            Fault::NoHeader => reporter
                .report(rules::HEADER, event, error)
                .mark(Header::MARK_FIELD, "expected FF or FE"),
            Fault::BadOpCode => reporter
                .report(rules::OP_CODE, event, error)
                .mark(Record::OP_CODE_FIELD, self.expected_op_codes()),
            Fault::BadStringCode => {
                let at = Record::bad_string_offset(event.raw);
                reporter
                    .report(rules::STRING_CODE, event, error)
                    .mark(at..at + 1, "expected 80 or more, or 00 to end the record");
            }
            Fault::LengthOverrun => {
                reporter.report(rules::LENGTH, event, error);
            }
            Fault::RecordOverrun => {
                reporter.report(rules::LENGTH, event, error).mark(all, "this is no whole record");
            }
            // Either side may abort a channel at any time.
            _ => reporter.findings.not_judged(NotJudged::Aborted),
        }
    }

    fn expected_op_codes(&self) -> String {
        let compressed = RecordFormat::Compressed.op_code(self.device);
        let truncated = RecordFormat::Truncated.op_code(self.device);
        format!("expected {compressed:02x} or {truncated:02x}")
    }

    fn end_of_data(&mut self, event: &Event<'_>, reporter: &mut Reporter<'_>) {
        if self.longest_silence > IDLE_LIMIT + GRACE && !self.over {
            let seconds = self.longest_silence / SECOND;
            let message = format_args!("kept the reader open through {seconds} seconds of silence");
            reporter.report_at(rules::IDLE_READER, Side::Server, reporter.position(event), message);
        }
        self.over = true;
    }

    /// A side has closed. Before End-of-Data, that aborts the transfer.
    pub(crate) fn ended(
        &mut self,
        from: Side,
        close: Close,
        stamp: Stamp,
        session: &mut Session,
        reporter: &mut Reporter<'_>,
    ) {
        let was_transferring = !self.over && self.records.have_begun() && !self.out_of_sync;
        self.over = true;
        if !was_transferring {
            return;
        }

        let reason = if close == Close::Unseen { NotJudged::End } else { NotJudged::Aborted };
        reporter.findings.not_judged(reason);
        if self.device.role() == Some(Role::Deck) {
            return;
        }

        let server_closed = from == Side::Server && close == Close::Orderly;
        if server_closed && session.sign_off != SignOff::No && !session.interrupted {
            let position = Position { conn: reporter.conn, from, offset: 0, stamp };
            let device = self.device.name();
            let message =
                format_args!("closed the {device} after SIGNOFF, before the end of the output");
            reporter.report_at(rules::SIGNOFF_CUTS_OUTPUT, Side::Server, position, message);
        }
        session.interrupted = true;
    }
}

#[cold]
fn report_length(
    error: StreamError,
    header: Header,
    event: &Event<'_>,
    reporter: &mut Reporter<'_>,
) {
    if error == StreamError::PartialByte {
        let label = format_args!("found {}, and LENGTH counts bits", header.length_bits);
        reporter.report(rules::LENGTH, event, error).mark(Header::LENGTH_FIELD, label);
    } else {
        let label = "expected at most 880 with header and filler";
        reporter.report(rules::TRANSACTION_SIZE, event, error).mark(Header::LENGTH_FIELD, label);
    }
}
