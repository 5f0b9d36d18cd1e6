//! Checks the records on a channel.
//!
//! There are two ways in. [`RecordChecker::check`] takes the event of one record and reports what
//! is wrong with it. [`RecordChecker::skim`] takes a whole transaction and only learns whether
//! anything is wrong, which spares an event for each record of a long listing. Both apply
//! [`RecordChecker::find_flaws`], so a new rule for records is written there alone.

use std::ops::ControlFlow;

use super::{Session, rules};
use crate::Event;
use crate::check::{ConnInfo, Reporter};
use crate::codec::carriage::Carriage;
use crate::codec::charset::Charset;
use crate::netrjs::compression::END_OF_RECORD;
use crate::netrjs::{Device, JobName, Record, RecordFormat, StreamCheck, StreamError, Transaction};
use crate::transfer::Role;

/// The length of a punch record in RFC 599.
const RFC_599_CARD: usize = 81;

/// What can be wrong with a record.
#[derive(Clone, Copy)]
enum Flaw {
    EmptyString,
    TooLong(StreamError),
    /// A print record starts with this character, which is no carriage control.
    CarriageControl(u8),
    /// A print record has no characters at all.
    NoCarriageControl,
    /// Earlier output had this other format.
    MixedFormat(RecordFormat),
}

#[derive(Clone, Copy)]
pub(super) struct RecordChecker {
    device: Device,
    /// It is beyond doubt which terminal the channel belongs to.
    is_terminal_certain: bool,
    /// The records are in another character set, which makes nonsense of their content.
    has_wrong_charset: bool,
    count: u64,
}

impl RecordChecker {
    pub fn new(device: Device, info: ConnInfo<'_>) -> Self {
        Self { device, is_terminal_certain: info.certain, has_wrong_charset: false, count: 0 }
    }

    pub fn have_begun(&self) -> bool {
        self.count > 0
    }

    /// Applies the rules that hold for every record, and passes each flaw to `found`, which may
    /// stop the search.
    #[inline(always)]
    fn find_flaws(
        &self,
        record: &Record<'_>,
        output_format: Option<RecordFormat>,
        mut found: impl FnMut(Flaw) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        if record.has_empty_string {
            found(Flaw::EmptyString)?;
        }

        if let Some(error) = StreamCheck::new(self.device).record_length_error(record) {
            found(Flaw::TooLong(error))?;
        }

        if let Some(control) = record.carriage_control()
            && Carriage::from_ascii(control).is_none()
            && !self.has_wrong_charset
        {
            found(Flaw::CarriageControl(control))?;
        }

        if record.length == 0 && record.carriage_control().is_some() {
            found(Flaw::NoCarriageControl)?;
        }

        if let Some(earlier) = output_format
            && earlier != record.format()
        {
            found(Flaw::MixedFormat(earlier))?;
        }

        ControlFlow::Continue(())
    }

    fn is_output(&self) -> bool {
        self.device.role() != Some(Role::Deck)
    }

    /// The format that this channel's records must keep to. A deck may mix the two.
    fn required_format(&self, session: &Session) -> Option<RecordFormat> {
        if self.is_output() { session.output_format } else { None }
    }

    /// Counts the records of a transaction, unless one of them needs [`Self::check`].
    pub fn skim(&mut self, transaction: &Transaction<'_>, session: &Session) -> Option<u64> {
        // The first record has rules of its own.
        if !self.have_begun() {
            return None;
        }

        let Transaction { body, charset, .. } = *transaction;
        let count = match (self.device, self.required_format(session)) {
            (Device::PRINTER, Some(RecordFormat::Compressed)) => {
                self.count_compressed_listing(body, charset)?
            }
            (_, format) => self.count_flawless(body, charset, format)?,
        };

        self.count += count;
        Some(count)
    }

    /// The number of records in `bytes`, or None if anything is wrong with one.
    #[inline(always)]
    fn count_flawless(
        &self,
        mut bytes: &[u8],
        charset: Charset,
        format: Option<RecordFormat>,
    ) -> Option<u64> {
        let mut count = 0;
        while !bytes.is_empty() {
            bytes = self.after_flawless(bytes, charset, format)?;
            count += 1;
        }
        Some(count)
    }

    /// Like [`Self::count_flawless`], and quicker for what most long output is.
    ///
    /// Each string shows where the next one starts, so a processor mostly waits for its loads. With
    /// the two halves of the body taken in turn, it works on both at once. The halves meet after a
    /// zero. If that zero is a character and ends no record, the first half fails.
    fn count_compressed_listing(&self, body: &[u8], charset: Charset) -> Option<u64> {
        // Given constants, the compiler leaves out the tests that cannot apply.
        let printer = Self { device: Device::PRINTER, ..*self };
        let format = Some(RecordFormat::Compressed);

        let middle = body.len() / 2;
        let zero = middle + memchr::memchr(END_OF_RECORD, &body[middle..])?;
        let (mut first, mut second) = body.split_at(zero + 1);

        let mut count = 0;
        while !first.is_empty() && !second.is_empty() {
            first = printer.after_flawless(first, charset, format)?;
            second = printer.after_flawless(second, charset, format)?;
            count += 2;
        }

        let longer = if first.is_empty() { second } else { first };
        Some(count + printer.count_flawless(longer, charset, format)?)
    }

    /// What follows the record at the start of `bytes`, or None if anything is wrong with it.
    #[inline(always)]
    fn after_flawless<'a>(
        &self,
        bytes: &'a [u8],
        charset: Charset,
        format: Option<RecordFormat>,
    ) -> Option<&'a [u8]> {
        let record = Record::parse(bytes, charset).ok()?;
        if StreamCheck::new(self.device).device_error(&record).is_some() {
            return None;
        }
        if self.find_flaws(&record, format, |_| ControlFlow::Break(())).is_break() {
            return None;
        }
        Some(&bytes[record.wire.len()..])
    }

    /// Checks a record that names the channel's device.
    #[inline]
    pub fn check(
        &mut self,
        event: &Event<'_>,
        record: &Record<'_>,
        session: &mut Session,
        reporter: &mut Reporter<'_>,
    ) {
        self.count += 1;
        if self.count == 1 {
            self.check_first(event, record, session, reporter);
        }

        let format = self.required_format(session);
        let _ = self.find_flaws(record, format, |flaw| {
            self.report(flaw, event, record, reporter);
            ControlFlow::Continue(())
        });

        if self.is_output() {
            session.output_format = Some(record.format());
        }
    }

    #[cold]
    fn report(
        &self,
        flaw: Flaw,
        event: &Event<'_>,
        record: &Record<'_>,
        reporter: &mut Reporter<'_>,
    ) {
        match flaw {
            Flaw::EmptyString => {
                reporter.report(rules::EMPTY, event, "sent a string of no characters");
            }
            Flaw::TooLong(error @ StreamError::LongCard(length)) => {
                let follows_rfc_599 = self.device == Device::PUNCH && length == RFC_599_CARD;
                reporter.warn_if(follows_rfc_599).report(rules::CARD_LENGTH, event, error);
            }
            Flaw::TooLong(error) => {
                reporter.report(rules::PRINT_LENGTH, event, error);
            }
            Flaw::CarriageControl(control) => {
                let control = control.escape_ascii();
                let message = format_args!(
                    "began a print record with `{control}`, which is no carriage control"
                );
                reporter.report(rules::CARRIAGE_CONTROL, event, message);
            }
            // The RFC does not say that truncation spares the control, but a client may rely on it.
            Flaw::NoCarriageControl => {
                let message = "sent an empty print record, which has no carriage control";
                reporter.warn_if(true).report(rules::CARRIAGE_CONTROL, event, message);
            }
            Flaw::MixedFormat(earlier) => {
                let may_be_another_terminal = !self.is_terminal_certain && self.count == 1;
                let format = record.format().name();
                let message = format_args!("sent a {format} record after {} ones", earlier.name());
                reporter
                    .warn_if(may_be_another_terminal)
                    .report(rules::MIXED_FORMAT, event, message)
                    .mark(Record::OP_CODE_FIELD, "expected one format for all output");
            }
        }
    }

    /// The first record shows the character set, and on output it names the job.
    #[cold]
    fn check_first(
        &mut self,
        event: &Event<'_>,
        record: &Record<'_>,
        session: &Session,
        reporter: &mut Reporter<'_>,
    ) {
        let charset = record.charset;
        let mut data = Vec::new();
        record.expand(&mut data);

        // Compressed blanks have no code of their own.
        let sent: Vec<u8> = data.iter().copied().filter(|&byte| byte != charset.blank()).collect();
        if self.device.role() != Some(Role::Punch)
            && let Some(found) = charset.mistaken(&sent)
        {
            let message =
                format_args!("sent {} to a terminal that chose {}", found.name(), charset.name());
            reporter.report(rules::CHARSET, event, message);
            self.has_wrong_charset = true;
            return;
        }

        if record.first && JobName::parse(&data, charset).is_none() {
            let text = charset.text(&data);
            // Output that was interrupted in an earlier session resumes inside a page.
            let resumes = self.device == Device::PRINTER && text.starts_with([' ', '0', '-', '+']);
            reporter.warn_if(starts_with_name(&text) || resumes || session.interrupted).report(
                rules::JOB_NAME,
                event,
                "did not begin its output with the job's name in 8 characters and a comma",
            );
        }
    }
}

/// Whether the text before the first comma could be a job's name, however it is padded.
fn starts_with_name(text: &str) -> bool {
    let name = text.split(',').next().unwrap_or_default().trim();
    name.len() <= JobName::LEN
        && name.starts_with(|c: char| !c.is_ascii_digit())
        && name.chars().all(|c| c.is_ascii_alphanumeric() || "@#$".contains(c))
}
