//! Transcribes each message of a session as a step.
//!
//! A step keeps the message's bytes, apart from what becomes a variable. It also gets a timing:
//! news may come at any moment, and a message that only informs need not come at all.

use rjescope_dissectors::codec::charset::Charset::{self, Ascii68};
use rjescope_dissectors::describe::{self, Describer, View};
use rjescope_dissectors::ftp::{self, Endpoint};
use rjescope_dissectors::message::Message;
use rjescope_dissectors::netrjs::console::{self, ConsoleLine, Number};
use rjescope_dissectors::recognize::Kind as ConnectionKind;
use rjescope_dissectors::reply::{Meaning, TEXT_COLUMN};
use rjescope_dissectors::rje::{self, Card, Dialect, Dialects, replies};
use rjescope_dissectors::transfer::{self, Layout, Mode, RecordEnd, Role};
use rjescope_dissectors::{Event, Protocol, Side, meaning, netrjs, rfc114, telnet};

use super::Draft;
use super::variables::{Slots, range_in};
use super::write::{Actor, Encoding, Statement};
use crate::analyzer::session::Connection;
use crate::harness::script::parse::Form;
use crate::harness::script::text::Part;
use crate::harness::script::variable::Kind;
use crate::harness::script::{Timing, Transaction, charset_of};

impl Draft {
    pub(super) fn add_event(&mut self, connection: &Connection, event: &Event<'_>) {
        let Some(tracked) = self.connections.get_mut(&connection.number) else { return };
        let actor = tracked.actor(event.from);

        let statement = match &event.message {
            // The player makes these again from the records, or they cannot be played.
            Message::Transaction(_)
            | Message::NetCard(_)
            | Message::RestartMarker(_)
            | Message::Proxy(_)
            | Message::Gap(_) => return,
            Message::Encrypted(_) => {
                self.flaw = Some("it is encrypted".into());
                return;
            }
            Message::EndOfFile(_) | Message::EndOfData(_) => {
                // In stream mode, to end the file is to close the connection.
                if let ConnectionKind::Data(_, format) = connection.kind {
                    tracked.is_closed |= format.mode == Mode::Stream;
                }
                Statement::End(actor)
            }
            Message::ChannelRecord(record) => {
                if let Some(opening) = tracked.opening {
                    self.note_channel_format(opening, record, text_charset(event));
                }
                self.record(actor, connection, event)
            }
            Message::Record(_) => self.record(actor, connection, event),
            Message::Rfc114(transaction)
                if transaction.is_complete() && transaction.kind().is_known() =>
            {
                self.transaction(actor, transaction)
            }
            Message::Telnet(_) | Message::Undecoded(_) | Message::Rfc114(_) => {
                self.raw_bytes(actor, connection, event)
            }
            Message::Text(_)
            | Message::RjeCommand(_)
            | Message::RjeReply(_)
            | Message::RjeMessage(_)
            | Message::RjePrompt
            | Message::RjeEmptyLine
            | Message::FtpCommand(_)
            | Message::FtpReply(_)
            | Message::Console(_) => self.line(actor, event),
        };
        self.push(statement, event.stamp);
    }

    /// A channel's first record shows its format, and the terminal's character set.
    fn note_channel_format(
        &mut self,
        opening: usize,
        record: &netrjs::Record<'_>,
        charset: Charset,
    ) {
        let Statement::Open { encoding: encoding @ Encoding::Unstated, .. } =
            &mut self.entries[opening].statement
        else {
            return;
        };

        *encoding = Encoding::Channel(record.format());
        // Punched cards are not translated for the terminal.
        if record.device().role() != Some(Role::Punch) {
            self.charset = Some(charset);
        }
    }

    /// How the player will end this record, if it is a line. In EBCDIC, the connection's first line
    /// that ends with CR LF or NL settles that.
    fn settle_line_end(
        &mut self,
        connection: &Connection,
        record: &transfer::Record<'_>,
    ) -> RecordEnd {
        let opening = self.connections.get(&connection.number).and_then(|tracked| tracked.opening);
        let statement = opening.map(|opening| &mut self.entries[opening].statement);
        let Some(Statement::Open { encoding: Encoding::Data(.., line_end), .. }) = statement else {
            return RecordEnd::CrLf;
        };

        if record.format.charset == Some(Charset::Ebcdic)
            && matches!(record.end, RecordEnd::CrLf | RecordEnd::NewLine)
        {
            line_end.get_or_insert(record.end);
        }
        line_end.unwrap_or(RecordEnd::CrLf)
    }

    fn record(&mut self, actor: Actor, connection: &Connection, event: &Event<'_>) -> Statement {
        let charset = text_charset(event);
        let with_secrets = View { show_secrets: true, stable: false };
        let mut data = Describer::new(with_secrets).data(event).to_vec();

        let mut slots = Slots::default();
        if actor.side == Side::Client && !matches!(connection.kind, ConnectionKind::Channel(_)) {
            let card = charset.text(&data);
            if let Some(command) = control_card(&card) {
                self.variables.mark_operands(&card, &command, &mut slots);
            }
        }
        let mut masking = Describer::default();
        self.variables.mark_password(&data, masking.data(event), charset, actor.side, &mut slots);

        let mut form = Form::Record;
        if let Message::Record(record) = &event.message {
            let line_end = self.settle_line_end(connection, record);
            if is_padded(record) {
                while data.last() == Some(&charset.blank()) {
                    data.pop();
                }
            } else if has_unusual_end(record, line_end) && !connection.is_control() {
                data.extend(record.end.bytes(record.format.charset));
                form = Form::Bytes;
            }
        }

        let text = slots.into_text(&data, charset);
        Statement::Text { actor, timing: Timing::InTurn, form, text }
    }

    fn transaction(&mut self, actor: Actor, captured: &rfc114::Transaction<'_>) -> Statement {
        let kind = captured.kind();
        let data_type = captured.descriptor.data_type;
        let charset = charset_of(data_type);

        let mut slots = Slots::default();
        if kind == rfc114::Kind::IDENTIFY {
            let name = charset.text(captured.data);
            if !name.is_empty() && name.bytes().all(|byte| byte.is_ascii_alphanumeric()) {
                self.variables.mark_user(&name, &name, &mut slots);
                self.variables.accept_login();
            }
        }

        let timing = if kind == rfc114::Kind::HEADING { Timing::Optional } else { Timing::InTurn };
        let spare = (captured.data.len() * 8 - captured.bits) as u8;
        let data = slots.into_text(captured.data, charset);
        let transaction = Transaction { kind, data_type, spare, data };
        Statement::Transaction { actor, timing, transaction }
    }

    /// A step for bytes that are no message. A live peer need not send them.
    fn raw_bytes(&mut self, actor: Actor, connection: &Connection, event: &Event<'_>) -> Statement {
        let charset = if connection.is_control() { Ascii68 } else { text_charset(event) };

        let mut slots = Slots::default();
        let mut masking = Describer::default();
        let masked = masking.raw(event);
        self.variables.mark_password(event.raw, masked, charset, actor.side, &mut slots);

        let text = slots.into_text(event.raw, charset);
        Statement::Text { actor, timing: Timing::Optional, form: Form::Bytes, text }
    }

    fn line(&mut self, actor: Actor, event: &Event<'_>) -> Statement {
        let mut masking = Describer::default();
        let has_password = masking.masks(event);
        let edited = event.message.typed().filter(|text| !event.raw.starts_with(text.as_bytes()));

        // A line that was edited while it was typed is played as it came out. But if it has a
        // password, the erased characters may be part of that, so all of it becomes one variable.
        let bytes = match edited {
            Some(text) if !has_password => [text.as_bytes(), telnet::LINE_END].concat(),
            _ => event.raw.to_vec(),
        };

        let mut slots = Slots::default();
        let mut timing = Timing::InTurn;
        if edited.is_none() || !has_password {
            timing = self.read_line(&Ascii68.text(&bytes), event, actor.side, &mut slots);
        }
        if edited.is_none() || has_password {
            let masked = masking.raw(event);
            self.variables.mark_password(&bytes, masked, Ascii68, actor.side, &mut slots);
        }

        let (form, content) = match bytes.strip_suffix(telnet::LINE_END) {
            Some(line) => (Form::Message, line),
            None => (Form::Bytes, &bytes[..]),
        };
        Statement::Text { actor, timing, form, text: slots.into_text(content, Ascii68) }
    }

    /// Marks what varies in the `line` of a dialogue, and returns its timing.
    fn read_line(
        &mut self,
        line: &str,
        event: &Event<'_>,
        from: Side,
        slots: &mut Slots,
    ) -> Timing {
        match &event.message {
            Message::RjeReply(answer) => return self.read_rje_reply(line, answer, slots),
            Message::FtpReply(answer) => return self.read_ftp_reply(answer, from, slots),
            Message::Console(console) if from == Side::Server => {
                return self.read_console_output(line, console, slots);
            }
            Message::RjeMessage(message) if message.text.is_empty() => return Timing::Optional,
            Message::RjeMessage(_) => self.read_local_message(line, slots),
            Message::RjeCommand(request) => self.read_rje_command(request, from, slots),
            Message::FtpCommand(request) => self.read_ftp_command(request, from, slots),
            Message::Console(console) => self.read_console_command(console, slots),
            _ => {}
        }
        Timing::InTurn
    }

    fn read_rje_command(&mut self, request: &rje::Request<'_>, from: Side, slots: &mut Slots) {
        let line = request.line.text;
        if let Some(command) = &request.parsed.command {
            self.variables.mark_operands(line, command, slots);
        }

        // RFC 725 takes SOCK from FTP.
        if let Some(command) = ftp::Command::parse(line)
            .filter(|command| command.known_verb() == Some(ftp::Verb::Sock))
        {
            self.mark_data_address(line, &command, from, slots);
        }
    }

    fn read_rje_reply(
        &mut self,
        line: &str,
        answer: &rje::Answer<'_>,
        slots: &mut Slots,
    ) -> Timing {
        let reply = &answer.reply;
        let dialect = self.protocol.and_then(Dialect::of).unwrap_or(Dialect::Rfc407);

        if let Some(job) = answer.job().filter(|_| !reply.code.is_refusal()) {
            self.variables.record(Kind::Job, job);
        }
        match dialect.meaning(reply.code) {
            Some(Meaning::LoggedOn) => self.variables.accept_login(),
            Some(Meaning::JobAccepted) if answer.job().is_none() && !reply.continued => {
                if let Some(job) = replies::likely_job_id(reply.text) {
                    self.variables.record(Kind::Job, job);
                }
            }
            Some(Meaning::PathnameAllocated) => {
                if let Some(file) = replies::allocated(reply.text) {
                    self.variables.record(Kind::File, file);
                }
            }
            _ => {}
        }

        self.variables.mark_chosen_names(line, slots);
        // A job id may look like the reply's code.
        slots.clear(0..TEXT_COLUMN);

        let is_greeting = Dialects::of_greeting(reply.code).is_some();
        if reply.continued || meaning::is_informative(dialect.protocol(), reply.code) {
            Timing::Optional
        } else if answer.cause.asked().is_none() && !is_greeting {
            Timing::AnyTime
        } else {
            Timing::InTurn
        }
    }

    /// RFC 477's local syntax has no codes, but names a new job as the standard reply does.
    fn read_local_message(&mut self, line: &str, slots: &mut Slots) {
        if let Some(code) = Dialect::Rfc477.code(Meaning::JobAccepted)
            && let Some(job) = replies::job_id(Dialects::RFC477, code, line)
        {
            self.variables.record(Kind::Job, job);
        }
        self.variables.mark_chosen_names(line, slots);
    }

    fn mark_data_address(
        &mut self,
        line: &str,
        command: &ftp::Command<'_>,
        from: Side,
        slots: &mut Slots,
    ) {
        if let Some(endpoint) = command.endpoint() {
            let offset = range_in(line, command.argument).start;
            self.variables.mark_endpoint(&endpoint, offset, from, slots);
        }
    }

    fn read_ftp_command(&mut self, request: &ftp::Request<'_>, from: Side, slots: &mut Slots) {
        let ftp::Request { line, command, .. } = request;
        self.mark_data_address(line.text, command, from, slots);

        // An FTP user other than the session's own was named in a command, and stays as it is.
        if command.known_verb() == Some(ftp::Verb::User)
            && !self.variables.knows_user_other_than(command.argument)
        {
            self.variables.mark_user(line.text, command.argument, slots);
        }
    }

    fn read_ftp_reply(
        &mut self,
        answer: &ftp::Answer<'_>,
        from: Side,
        slots: &mut Slots,
    ) -> Timing {
        let reply = &answer.reply;
        self.era = answer.era;

        if let Some(endpoint) = Endpoint::of_passive_reply(reply.code, reply.text) {
            self.variables.mark_endpoint(&endpoint, TEXT_COLUMN, from, slots);
        }
        if answer.meaning() == Some(Meaning::LoggedOn) {
            self.variables.accept_login();
        }

        if reply.continued || meaning::is_informative(Protocol::Ftp, reply.code) {
            Timing::Optional
        } else {
            Timing::InTurn
        }
    }

    fn read_console_command(&mut self, console: &ConsoleLine<'_>, slots: &mut Slots) {
        let command = console.command();
        self.awaits_alert =
            command.and_then(|command| command.verb()) == Some(console::Verb::Alert);

        if let Some((terminal, _)) = command.and_then(|command| command.signon()) {
            self.variables.mark_user(console.line.text, terminal, slots);
        }
    }

    fn read_console_output(
        &mut self,
        line: &str,
        console: &ConsoleLine<'_>,
        slots: &mut Slots,
    ) -> Timing {
        if self.variables.ports().is_empty() {
            if let Some((number, range)) = console::announced_base(line) {
                slots.add(range, [Part::Variable(self.variables.add_base(number))]);
                return Timing::InTurn;
            }
            // Over NCP the initial connection gave S. Over TCP the greeting has to.
            if self.is_ncp && console::is_greeting(line) {
                let end = line.trim_end().len();
                let label = Part::Literal(console::BASE_PREFIX.into());
                slots.add(end..end, [label, Part::Variable(self.variables.add_base(0))]);
                return Timing::InTurn;
            }
        }

        let Some(notice) = console.notice() else { return Timing::Optional };
        match notice.number {
            Number::SIGNED_ON => {
                self.variables.accept_login();
                Timing::InTurn
            }
            Number::ALERT | Number::NO_ALERT if self.awaits_alert => {
                self.awaits_alert = false;
                Timing::InTurn
            }
            number if number.is_informative() => Timing::Optional,
            number if number.is_news() => Timing::AnyTime,
            _ => Timing::InTurn,
        }
    }
}

fn text_charset(event: &Event<'_>) -> Charset {
    describe::charset_of(event).unwrap_or(Ascii68)
}

/// The command on a NET control card, which may have a carriage control character before it.
fn control_card(card: &str) -> Option<rje::Command<'_>> {
    let command = match (Card::of(card), card.get(1..).map(Card::of)) {
        (Card::Control(command), _) => command,
        (_, Some(Card::Control(command))) if command.starts_with(' ') => command,
        _ => return None,
    };
    rje::parse(command.trim(), rje::Syntax::Standard)?.command
}

/// Whether blanks fill the record to a fixed length. The player adds those again.
fn is_padded(record: &transfer::Record<'_>) -> bool {
    matches!(record.format.layout, Layout::Fixed(_)) && record.end == RecordEnd::Boundary
}

/// Whether the player would end the record in another way than its sender did.
fn has_unusual_end(record: &transfer::Record<'_>, line_end: RecordEnd) -> bool {
    matches!(record.format.layout, Layout::Lines | Layout::Fixed(_))
        && record.format.mode == Mode::Stream
        && record.end != line_end
}
