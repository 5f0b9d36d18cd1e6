//! Judges a reader, printer or punch channel.

use super::{GRACE, SECOND, Session, SignOn, rules};
use crate::check::{ConnInfo, NotJudged, Position, Reporter};
use crate::codec::carriage::Carriage;
use crate::message::{Fault, Message};
use crate::netrjs::{Device, END_OF_DATA, Header, JobName, MAX_TRANSACTION, Record, Transaction};
use crate::stream::{Close, Stamp};
use crate::transfer::Role;
use crate::{Event, Side};

pub struct Channel {
    device: Device,
    /// It is beyond doubt which terminal it belongs to.
    certain: bool,
    /// It was opened before sign-on.
    early: bool,
    /// The number that should come next, if that is known.
    next: Option<u16>,
    /// A framing fault has made the bytes meaningless until the next header.
    out_of_sync: bool,
    /// The records are in another code, which makes nonsense of their content.
    garbled: bool,
    records: u64,
    last_heard: Stamp,
    /// The longest silence of the sender so far.
    silence: i64,
    /// End-of-Data has come, or a side has closed, or bytes are missing.
    over: bool,
}

impl Channel {
    pub(super) fn new(device: Device, info: ConnInfo<'_>, early: bool) -> Self {
        let (certain, last_heard) = (info.certain, info.first);
        Self {
            device,
            certain,
            early,
            next: Some(0),
            out_of_sync: false,
            garbled: false,
            records: 0,
            last_heard,
            silence: 0,
            over: false,
        }
    }

    pub fn heard(&mut self, from: Side, stamp: Stamp) {
        if from == Side::Client {
            self.silence = self.silence.max(stamp.nanos.saturating_sub(self.last_heard.nanos));
            self.last_heard = stamp;
        }
    }

    pub fn lost(&mut self) {
        (self.next, self.out_of_sync, self.over) = (None, true, true);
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
                reporter.report(
                    rules::DIRECTION,
                    event,
                    format_args!("sent data on the {}", self.device.name()),
                );
            }
            Message::ChannelRecord(record) if !self.out_of_sync => {
                self.record(event, record, session, reporter)
            }
            Message::Transaction(transaction) => {
                self.transaction(event, transaction, reporter);
                if self.early && session.sign_on == SignOn::No {
                    session.early_deck |= event.from == Side::Client;
                    if let Some(early) =
                        session.early.as_mut().filter(|_| event.from == Side::Server)
                    {
                        early.served.get_or_insert(reporter.position(event));
                    }
                }
            }
            Message::EndOfData(_) => {
                if self.silence > 300 * SECOND + GRACE && !self.over {
                    let message = format_args!(
                        "kept the reader open through {} seconds of silence",
                        self.silence / SECOND
                    );
                    reporter.report_at(
                        rules::IDLE_READER,
                        Side::Server,
                        reporter.position(event),
                        message,
                    );
                }
                self.over = true;
            }
            Message::Undecoded(undecoded) if !self.out_of_sync => {
                if let Some(fault) = undecoded.fault {
                    self.fault(event, fault, reporter);
                }
            }
            _ => {}
        }
    }

    fn shake(&mut self) {
        (self.out_of_sync, self.next) = (true, None);
    }

    fn fault(&mut self, event: &Event<'_>, fault: Fault, reporter: &mut Reporter<'_>) {
        self.shake();
        let all = 0..event.raw.len();
        match (fault, event.raw) {
            (Fault::AfterEnd, _) => reporter
                .report(rules::AFTER_END, event, "sent more after End-of-Data")
                .mark(all, "expected the close"),
            (Fault::NoHeader, [0xff, ..]) => reporter
                .report(rules::LENGTH, event, "gave a LENGTH far beyond the limit")
                .mark(4..8, "expected at most 6968 bits"),
            (Fault::NoHeader, _) => reporter
                .report(rules::HEADER, event, "sent neither a header nor End-of-Data")
                .mark(0..1, "expected FF or FE"),
            (Fault::BadOpCode, _) => reporter
                .report(rules::OP_CODE, event, "began a record with an undefined op code")
                .mark(0..1, self.op_codes()),
            (Fault::BadStringCode, raw) => {
                let at = Record::read_to(raw);
                reporter
                    .report(rules::STRING_CODE, event, "sent an undefined string code")
                    .mark(at..at + 1, "expected 80 or more, or 00 to end the record");
            }
            (Fault::LengthOverrun, _) => {
                reporter.report(
                    rules::LENGTH,
                    event,
                    "gave a LENGTH that reaches past its records",
                );
            }
            (Fault::RecordOverrun, _) => {
                reporter
                    .report(rules::LENGTH, event, "gave a LENGTH that does not end with a record")
                    .mark(all, "this is no whole record");
            }
            // Either side may abort a channel at any time.
            _ => reporter.findings.not_judged(NotJudged::Aborted),
        }
    }

    fn op_codes(&self) -> String {
        format!("expected {:02x} or {:02x}", 0x80 | self.device.0, 0xc0 | self.device.0)
    }

    fn transaction(
        &mut self,
        event: &Event<'_>,
        transaction: &Transaction<'_>,
        reporter: &mut Reporter<'_>,
    ) {
        let Header { filler_bits, seq, length_bits, last_byte } = transaction.header;
        self.out_of_sync = false;
        if let Some(expected) = self.next.filter(|expected| *expected != seq) {
            let message = match (expected, seq) {
                (0, _) => "did not start its transaction numbers at 0",
                (128 | 256, 0) => "let its transaction number wrap before 65536",
                _ if seq == expected.swap_bytes() => {
                    "sent the low byte of a transaction number first"
                }
                _ if seq > expected => "skipped a transaction number",
                _ => "repeated a transaction number",
            };
            reporter
                .report(rules::SEQUENCE, event, message)
                .mark(2..4, format_args!("expected {expected}, found {seq}"));
        }
        self.next = Some(seq.wrapping_add(1));
        if last_byte != 0 {
            reporter
                .report(rules::HEADER, event, "did not end a header with zero")
                .mark(8..9, "expected 00");
        }
        let whole_records = || {
            transaction.records().map(|record| record.wire.len()).sum::<usize>()
                == transaction.body.len()
        };
        let size = transaction.header.total_bits().div_ceil(8);
        if length_bits % 8 != 0 {
            reporter
                .report(rules::LENGTH, event, "gave a LENGTH that is not whole bytes")
                .mark(4..8, format_args!("found {length_bits}, and LENGTH counts bits"));
            return self.shake();
        } else if size > MAX_TRANSACTION {
            reporter
                .report(
                    rules::TRANSACTION_SIZE,
                    event,
                    format_args!("sent a transaction of {size} bytes"),
                )
                .mark(4..8, "expected at most 880 with header and filler");
            if !whole_records() {
                return self.shake();
            }
        } else if length_bits == 0 {
            reporter.report(rules::EMPTY, event, "sent a transaction without records");
        }
        // With a wrong LENGTH, what stands in the filler's place is something else.
        if filler_bits == 0 || !whole_records() {
        } else if !transaction.filler_is_zero {
            reporter
                .report(
                    rules::FILLER,
                    event,
                    "sent filler that is not zero, or less than it announced",
                )
                .mark(1..2, format_args!("{filler_bits} zero bits should follow the records"));
            self.shake();
        } else if filler_bits % 8 != 0 {
            reporter
                .report(rules::FILLER_SIZE, event, format_args!("added {filler_bits} filler bits"))
                .mark(1..2, "expected a multiple of 8");
        } else if event.from == Side::Server {
            reporter.report(rules::SERVER_FILLER, event, "added filler");
        }
    }

    /// How many records a transaction has, if [`Self::record`] would find nothing in any of them.
    pub(crate) fn skim(
        &mut self,
        from: Side,
        transaction: &Transaction<'_>,
        session: &Session,
    ) -> Option<u64> {
        let (role, charset) = (self.device.role(), transaction.charset);
        if self.out_of_sync || self.records == 0 || from != self.device.sender() {
            return None;
        }
        let (mut rest, mut count) = (transaction.body, 0);
        let (is_print, usual) =
            (role == Some(Role::Print), session.output_format.filter(|_| role != Some(Role::Deck)));
        while !rest.is_empty() {
            let record = Record::parse(rest, charset).ok()?;
            let is_plain = record.device() == self.device
                && !record.has_empty_string
                && record.length <= if is_print { 255 } else { 80 }
                && usual.is_none_or(|usual| usual == record.format())
                && (!is_print || Carriage::from_ascii(record.first_character()).is_some());
            (rest, count) = is_plain.then(|| (&rest[record.wire.len()..], count + 1))?;
        }
        self.records += count;
        Some(count)
    }

    #[inline]
    fn record(
        &mut self,
        event: &Event<'_>,
        record: &Record<'_>,
        session: &mut Session,
        reporter: &mut Reporter<'_>,
    ) {
        if record.device() != self.device {
            return self.wrong_device(event, record, reporter);
        }
        self.records += 1;
        if self.records == 1 {
            self.first(event, record, session, reporter);
        }
        if record.has_empty_string {
            reporter.report(rules::EMPTY, event, "sent a string of no characters");
        }
        let (length, role) = (record.length, self.device.role());
        if role == Some(Role::Print) {
            if length > 255 {
                reporter.report(
                    rules::PRINT_LENGTH,
                    event,
                    format_args!("sent a print record of {length} characters, and 255 is the most"),
                );
            }
            if let Some(control) = record
                .carriage_control()
                .filter(|&control| Carriage::from_ascii(control).is_none() && !self.garbled)
            {
                reporter.report(
                    rules::CARRIAGE_CONTROL,
                    event,
                    format_args!(
                        "began a print record with `{}`, which is no carriage control",
                        control.escape_ascii()
                    ),
                );
            }
        } else if length > 80 {
            let message = format_args!("sent a card of {length} characters, and 80 is the most");
            reporter.warn_if(role == Some(Role::Punch) && length == 81).report(
                rules::CARD_LENGTH,
                event,
                message,
            );
        }
        if role != Some(Role::Deck) {
            let usual = *session.output_format.get_or_insert(record.format());
            if usual != record.format() {
                let message = format_args!(
                    "sent a {} record after {} ones",
                    record.format().name(),
                    usual.name()
                );
                reporter
                    .warn_if(!self.certain && self.records == 1)
                    .report(rules::MIXED_FORMAT, event, message)
                    .mark(0..1, "expected one format for all output");
                session.output_format = Some(record.format());
            }
        }
    }

    #[cold]
    fn wrong_device(
        &mut self,
        event: &Event<'_>,
        record: &Record<'_>,
        reporter: &mut Reporter<'_>,
    ) {
        if matches!(record.wire[0], 0xff | END_OF_DATA) {
            reporter
                .report(rules::LENGTH, event, "gave a LENGTH that reaches past its records")
                .mark(0..1, "this starts what follows the transaction");
            self.shake();
        } else {
            let message =
                format_args!("sent a record for another device on the {}", self.device.name());
            reporter.report(rules::DEVICE, event, message).mark(0..1, self.op_codes());
        }
    }

    #[cold]
    fn first(
        &mut self,
        event: &Event<'_>,
        record: &Record<'_>,
        session: &Session,
        reporter: &mut Reporter<'_>,
    ) {
        let mut data = Vec::new();
        record.expand(&mut data);
        // Compressed blanks have no code of their own.
        let sent: Vec<u8> =
            data.iter().copied().filter(|&byte| byte != record.charset.blank()).collect();
        if self.device.role() != Some(Role::Punch)
            && let Some(found) = record.charset.mistaken(&sent)
        {
            reporter.report(
                rules::CHARSET,
                event,
                format_args!(
                    "sent {} to a terminal that chose {}",
                    found.name(),
                    record.charset.name()
                ),
            );
            self.garbled = true;
        } else if record.first && JobName::parse(&data, record.charset).is_none() {
            let text = record.charset.text(&data);
            let name = text.trim_start().split(',').next().unwrap_or_default().trim_end();
            let is_name = name.len() <= 8
                && name.starts_with(|c: char| !c.is_ascii_digit())
                && name.chars().all(|c| c.is_ascii_alphanumeric() || "@#$".contains(c));
            // Output that was interrupted in an earlier session resumes inside a page.
            let resumes = self.device == Device::PRINTER && text.starts_with([' ', '0', '-', '+']);
            reporter.warn_if(is_name || resumes || session.interrupted).report(
                rules::JOB_NAME,
                event,
                "did not begin its output with the job's name in 8 characters and a comma",
            );
        }
    }

    pub(crate) fn ended(
        &mut self,
        from: Side,
        close: Close,
        stamp: Stamp,
        session: &mut Session,
        reporter: &mut Reporter<'_>,
    ) {
        if std::mem::replace(&mut self.over, true) || self.records == 0 || self.out_of_sync {
            return;
        }
        reporter.findings.not_judged(if close == Close::Unseen {
            NotJudged::End
        } else {
            NotJudged::Aborted
        });
        if self.device.role() != Some(Role::Deck) {
            if from == Side::Server
                && close == Close::Orderly
                && session.sign_off.is_some()
                && !session.interrupted
            {
                let position = Position { conn: reporter.conn, from, offset: 0, stamp };
                reporter.report_at(
                    rules::SIGNOFF_CUTS_OUTPUT,
                    Side::Server,
                    position,
                    format_args!(
                        "closed the {} after SIGNOFF, before the end of the output",
                        self.device.name()
                    ),
                );
            }
            session.interrupted = true;
        }
    }
}
