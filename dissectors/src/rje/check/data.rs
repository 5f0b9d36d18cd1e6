//! Checks a deck or an output file against the attributes that were given for it.
//!
//! Each record is checked for its character set, then its layout, then its content. A fault in the
//! first two would repeat on every record, so it ends the checking of that connection.

use super::{Session, rules};
use crate::check::{ConnInfo, NotJudged, Position, Reporter, Severity};
use crate::codec::carriage::Carriage;
use crate::codec::charset::Charset;
use crate::message::{Fault, Message};
use crate::rje::cards::{CARD_COLUMNS, CONTROL_CARD_VERBS, Card, NET};
use crate::rje::{Dialects, Request, Syntax, Verb, parse};
use crate::transfer::{Format, Layout, Mode, Plan, Record, RecordEnd, Role};
use crate::{Event, Side};

/// "Every 100 lines, or so" is surely broken after this many.
const LINES_WITHOUT_MARKER: u32 = 500;
/// A first line this long is more likely several cards without line ends.
const SUSPECT_LINE: usize = 2 * CARD_COLUMNS;

pub struct Data {
    sender: Side,
    /// Who answers for each side. On FTP's connections, the client is the RJE server.
    parties: [Side; 2],
    /// The format is not known for sure, or the data has already been faulted for not having it.
    silent: bool,
    /// It is a deck whose pathname calls for records, and which is read as lines.
    has_unannounced_lines: bool,
    records: u64,
    /// The lines since the last restart marker, where markers are due.
    since_marker: Option<u32>,
    /// A card that is no control card has come.
    past_controls: bool,
}

impl Session {
    pub(crate) fn data(
        &mut self,
        plan: &Plan,
        format: Format,
        info: ConnInfo<'_>,
        reporter: &mut Reporter<'_>,
    ) -> Data {
        let is_725 = self.is_only(Dialects::RFC725);
        self.decks_seen += u32::from(plan.role == Role::Deck);

        if !info.certain {
            reporter.findings.not_judged(NotJudged::WhichRoute);
        } else if plan.role == Role::Deck && self.whole && !self.asked_for_input && !is_725 {
            let position =
                Position { conn: info.conn, from: Side::Server, offset: 0, stamp: info.first };
            reporter.report_at(
                rules::DATA_UNASKED,
                Side::Server,
                position,
                "fetched a deck before INPUT",
            );
        }

        let needs_markers = info.by_ftp
            && plan.role != Role::Deck
            && format.mode == Mode::Block
            && self.is_only(Dialects::OFFICIAL);
        Data {
            sender: plan.sender.unwrap_or(Side::Server),
            parties: if info.by_ftp && !is_725 { [Side::Server, Side::Client] } else { Side::BOTH },
            // A gap in the dialogue may hide a later pathname, or FTP's parameters.
            silent: !info.certain || !self.whole || plan.doubtful,
            has_unannounced_lines: plan.role == Role::Deck
                && plan.may_be_lines
                && format.layout == Layout::Lines
                && self.source_is_of_rfc407,
            since_marker: needs_markers.then_some(0),
            ..Data::inline()
        }
    }
}

impl Data {
    /// For a deck on the control connection.
    pub(super) fn inline() -> Self {
        Self {
            sender: Side::Client,
            parties: Side::BOTH,
            silent: false,
            has_unannounced_lines: false,
            records: 0,
            since_marker: None,
            past_controls: false,
        }
    }

    pub fn lost(&mut self, session: &mut Session) {
        session.may_lack_cards = true;
        self.silent = true;
    }

    pub(crate) fn event(
        &mut self,
        event: &Event<'_>,
        session: &mut Session,
        reporter: &mut Reporter<'_>,
    ) {
        let by = self.parties[event.from];
        match &event.message {
            Message::NetCard(request) => self.net_card(event, request, session, reporter),
            _ if self.silent => {}
            Message::Record(record) if record.role == Role::File => {
                reporter.report_side(
                    rules::DATA_DIRECTION,
                    by,
                    event,
                    "sent data where it was to receive",
                );
            }
            Message::Record(record) if event.from == self.sender => {
                self.records += 1;
                if self.records == 1 && record.role == Role::Deck {
                    session.unannounced_lines =
                        self.has_unannounced_lines.then(|| Box::new(reporter.position(event)));
                }
                if self.code(event, record, reporter) && self.form(event, record, session, reporter)
                {
                    self.content(event, record, session, reporter);
                } else {
                    self.silent = true;
                }
            }
            Message::RestartMarker(_) => self.since_marker = self.since_marker.map(|_| 0),
            Message::Undecoded(undecoded) => match undecoded.fault {
                Some(fault @ (Fault::BadBlock | Fault::AfterEnd)) => {
                    reporter.report_side(
                        rules::DATA_FRAMING,
                        by,
                        event,
                        format_args!("sent {}", fault.reason()),
                    );
                    self.silent = true;
                }
                Some(_) => reporter.findings.not_judged(NotJudged::Aborted),
                None => {}
            },
            _ => {}
        }
    }

    /// False if the first record is in the other code.
    fn code(&self, event: &Event<'_>, record: &Record<'_>, reporter: &mut Reporter<'_>) -> bool {
        if self.records != 1 || record.role == Role::Punch {
            return true;
        }
        let Some(declared) = record.format.charset else { return true };
        let Some(found) = declared.mistaken(record.data) else { return true };

        let name = |set| if set == Charset::Ebcdic { "EBCDIC" } else { "ASCII" };
        let message = format_args!("sent {} where {} was agreed", name(found), name(declared));
        reporter.report_side(rules::DATA_CODE, self.parties[event.from], event, message);
        false
    }

    /// False if the data is not laid out as agreed.
    fn form(
        &self,
        event: &Event<'_>,
        record: &Record<'_>,
        session: &Session,
        reporter: &mut Reporter<'_>,
    ) -> bool {
        let by = self.parties[event.from];
        let end = event.raw.len();
        let new_line = RecordEnd::CrLf.bytes(record.format.charset);

        match (record.format.layout, record.end) {
            (Layout::Fixed(length), _)
                if record.role != Role::Punch
                    && memchr::memmem::find(record.data, new_line).is_some() =>
            {
                let message =
                    format_args!("sent lines where records of {length} characters were agreed");
                reporter.warn_if(!session.is_only(Dialects::RFC477)).report_side(
                    rules::DATA_FORM,
                    by,
                    event,
                    message,
                );
            }
            (Layout::Lines, RecordEnd::EndOfFile | RecordEnd::Split)
                if self.records == 1 && record.data.len() >= SUSPECT_LINE =>
            {
                reporter.warn_if(true).report_side(
                    rules::DATA_FORM,
                    by,
                    event,
                    "sent no line ends where lines were agreed",
                );
            }
            (Layout::Lines, RecordEnd::Lf | RecordEnd::CrEscape) => {
                reporter
                    .warn_if(true)
                    .report_side(rules::DATA_FORM, by, event, "ended a line without CR LF")
                    .mark(end - 1..end, "expected CR LF, which is 0D 25 in EBCDIC");
                return true;
            }
            _ => return true,
        }
        false
    }

    fn content(
        &mut self,
        event: &Event<'_>,
        record: &Record<'_>,
        session: &Session,
        reporter: &mut Reporter<'_>,
    ) {
        let charset = record.format.charset.unwrap_or_default();
        let columns = record.data.get(usize::from(record.format.asa)..).unwrap_or_default();
        self.length(event, record, columns, session, reporter);

        if record.role != Role::Deck {
            self.carriage_control(event, record, session, reporter);
        } else if session.scans_cards() {
            self.late_card(event, columns, charset, reporter);
        }

        self.since_marker = self.since_marker.map(|lines| lines.saturating_add(1));
        if self.since_marker == Some(LINES_WITHOUT_MARKER) {
            let message =
                format_args!("sent {LINES_WITHOUT_MARKER} lines without a restart marker");
            reporter.report_side(rules::RESTART_MARKERS, self.parties[event.from], event, message);
        }
    }

    /// `columns` is the record without its carriage control.
    fn length(
        &self,
        event: &Event<'_>,
        record: &Record<'_>,
        columns: &[u8],
        session: &Session,
        reporter: &mut Reporter<'_>,
    ) {
        let by = self.parties[event.from];
        let format = record.format;
        let charset = format.charset.unwrap_or_default();

        match (format.layout, record.role) {
            (Layout::Fixed(length), _) if record.data.len() < length => {
                reporter.report_side(
                    rules::RECORD_LENGTH,
                    by,
                    event,
                    format_args!(
                        "ended with a record of {} characters, not {length}",
                        record.data.len()
                    ),
                );
            }
            (Layout::Fixed(length), Role::Punch)
                if length <= CARD_COLUMNS + 1 && session.is_only(Dialects::RFC477) =>
            {
                reporter.at_most(Severity::Note).report_side(
                    rules::RECORD_LENGTH,
                    by,
                    event,
                    "punched 80 columns, where the RFC gives all output 132",
                );
            }
            (Layout::Lines | Layout::Records, Role::Deck)
                if columns.iter().skip(CARD_COLUMNS).any(|&byte| byte != charset.blank()) =>
            {
                reporter.report_side(
                    rules::RECORD_LENGTH,
                    by,
                    event,
                    format_args!("sent a card of {} columns", columns.len()),
                );
            }
            _ => {}
        }
    }

    fn carriage_control(
        &self,
        event: &Event<'_>,
        record: &Record<'_>,
        session: &Session,
        reporter: &mut Reporter<'_>,
    ) {
        if !record.format.asa {
            return;
        }
        let Some(&first) = record.data.first() else {
            let message = "sent an empty record, which has no carriage control";
            let by = self.parties[event.from];
            reporter.warn_if(true).report_side(rules::CARRIAGE_CONTROL, by, event, message);
            return;
        };

        let control = record.format.charset.unwrap_or_default().read(first);
        let is_477 = session.is_only(Dialects::RFC477);

        let is_defined = match Carriage::from_ascii(control) {
            // RFC 477 skips to no channel but the first.
            Some(Carriage::Skip(2..)) => !is_477,
            Some(_) => true,
            None => false,
        };
        if !is_defined {
            let message = format_args!(
                "began a record with `{}`, which is no carriage control",
                control.escape_ascii()
            );
            reporter.warn_if(!is_477).report_side(
                rules::CARRIAGE_CONTROL,
                self.parties[event.from],
                event,
                message,
            );
        }
    }

    /// Reports a control card that comes too late to be read as one.
    fn late_card(
        &mut self,
        event: &Event<'_>,
        columns: &[u8],
        charset: Charset,
        reporter: &mut Reporter<'_>,
    ) {
        let start =
            columns.iter().take(NET.len()).map(|&byte| charset.read(byte).to_ascii_uppercase());
        if !start.eq(NET.bytes()) {
            self.past_controls = true;
            return;
        }

        if self.past_controls
            && let Card::Control(command) = Card::of(&charset.text(columns))
            && let Some(parsed) = parse(command, Syntax::Standard)
            && parsed.error.is_none()
            && parsed.verb().is_some_and(Verb::is_control_card)
        {
            let message = "put a control card after the start of the job";
            reporter.report_side(rules::NET_CARD_LATE, Side::Client, event, message);
        }
    }

    fn net_card(
        &self,
        event: &Event<'_>,
        request: &Request<'_>,
        session: &mut Session,
        reporter: &mut Reporter<'_>,
    ) {
        if let Some(command) = request.correct() {
            session.remember(&command.operands);
        }
        // RFC 477 takes such cards for data.
        if self.silent || !request.sure || !session.scans_cards() {
            return;
        }

        let expected = if !request.parsed.verb().is_some_and(Verb::is_control_card) {
            CONTROL_CARD_VERBS
        } else if let Some(error) = request.parsed.error {
            error.expected
        } else if let Some(misfit) = request.misfit(session.dialects & Dialects::OFFICIAL) {
            reporter.warn_if(misfit.arguable);
            misfit.expected
        } else {
            return;
        };

        // It is not clear whether the padding of a card that is continued counts.
        let is_padded = request.line.text.contains("    ");
        let message = format_args!("sent a control card that lacks {expected}");
        reporter.warn_if(is_padded).report_side(rules::NET_CARD, Side::Client, event, message);
    }
}
