//! Turns events into named fields and into lines for people.
//!
//! Every output format goes through here, so this is where passwords are masked.

mod shown;
mod summary;

pub(crate) use shown::Shown;
pub use summary::Summary;

use std::fmt;
use std::ops::Range;

use crate::codec::charset::Charset;
use crate::codec::escape;
use crate::message::{Message, Undecoded};
use crate::telnet::{self, Line};
use crate::{Event, ftp, netrjs, rfc114, rje, secret, transfer};

/// What to leave out.
#[derive(Clone, Copy, Debug, Default)]
pub struct View {
    pub show_secrets: bool,
    /// Leave out port numbers, which differ between two runs of a dialogue.
    pub stable: bool,
}

pub enum Value<'a> {
    Text(&'a str),
    /// Characters, to be translated.
    Coded(&'a [u8], Charset),
    Hex(&'a [u8]),
    Count(u64),
    Flag(bool),
    Words(&'a mut dyn Iterator<Item = &'a str>),
    Numbers(&'a mut dyn Iterator<Item = rfc114::Number>),
}

/// The bytes of [`Describer::raw`] that a field comes from.
pub type Span = Option<Range<usize>>;

/// Receives the fields of an event, in order.
pub trait Fields {
    fn field(&mut self, key: &'static str, value: Value<'_>, span: Span);

    /// Starts a group of fields.
    fn open(&mut self, key: &'static str, span: Span);

    fn close(&mut self);

    /// Whether to add fields that only explain the wire bytes. Their keys may repeat.
    fn wants_layout(&self) -> bool;

    fn text(&mut self, key: &'static str, text: Option<&str>) {
        if let Some(text) = text {
            self.field(key, Value::Text(text), None);
        }
    }

    /// Adds `key` only when it is true.
    fn flag(&mut self, key: &'static str, set: bool) {
        if set {
            self.field(key, Value::Flag(true), None);
        }
    }
}

/// A number and a noun that agrees with it.
pub struct Count<'a>(pub u64, pub &'a str);

impl fmt::Display for Count<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}{}", self.0, self.1, if self.0 == 1 { "" } else { "s" })
    }
}

#[derive(Default)]
pub struct Describer {
    pub view: View,
    summary: Summary,
    data: Vec<u8>,
    raw: Vec<u8>,
}

impl Describer {
    pub fn new(view: View) -> Self {
        Self { view, ..Self::default() }
    }

    fn shown<'a>(&self, message: &Message<'a>) -> Shown<'a> {
        let (text, secret) = match (message, line_of(message)) {
            (_, Some(line)) => (line.text, line.secret.clone()),
            (Message::RjeReply(answer), _) => (answer.reply.text, answer.secret.clone()),
            (Message::FtpReply(answer), _) => (answer.reply.text, answer.secret.clone()),
            _ => ("", None),
        };
        let port = match message {
            _ if !self.view.stable => None,
            Message::RjeCommand(request) | Message::NetCard(request) => {
                rje::describe::port(request)
            }
            Message::FtpCommand(request) => ftp::describe::port(request),
            Message::FtpReply(answer) => {
                ftp::Endpoint::of_reply(answer.reply.code, text).map(|endpoint| endpoint.written)
            }
            Message::Console(_) => netrjs::console::announced_base(text).map(|(_, digits)| digits),
            _ => None,
        };
        Shown { text, secret: secret.filter(|_| !self.view.show_secrets), port }
    }

    /// The data of a record, expanded and masked. Empty for other events.
    pub fn data(&mut self, event: &Event<'_>) -> &[u8] {
        self.data.clear();
        let (secret, charset) = match &event.message {
            Message::Record(record) => {
                self.data.extend_from_slice(record.data);
                (record.secret(), record.format.charset.unwrap_or_default())
            }
            Message::ChannelRecord(record) => {
                record.expand(&mut self.data);
                (secret::in_record(&self.data, record.charset), record.charset)
            }
            _ => return &[],
        };
        if let Some(secret) = secret.filter(|_| !self.view.show_secrets) {
            self.data[secret].fill(charset.encode(b'*'));
        }
        &self.data
    }

    /// Whether [`Self::data`] hides a password.
    pub fn masks(&mut self, event: &Event<'_>) -> bool {
        !self.view.show_secrets && self.hidden(event).is_some()
    }

    /// The wire bytes of an event, masked. Empty if they hold a port that is to be left out.
    pub fn raw<'a>(&'a mut self, event: &Event<'a>) -> &'a [u8] {
        if self.shown(&event.message).hides_port() {
            return &[];
        }
        let Some(hidden) = self.hidden(event).filter(|_| !self.view.show_secrets) else {
            return event.raw;
        };
        let charset = charset_of(event).unwrap_or_default();
        let is_text = !matches!(event.message, Message::Record(_) | Message::ChannelRecord(_));
        self.raw.clear();
        self.raw.extend_from_slice(event.raw);
        for byte in &mut self.raw[hidden] {
            // Controls stay in a line, so that its ending and its editing can be seen.
            if !is_text || charset.decode(*byte).is_none_or(|ascii| !ascii.is_ascii_control()) {
                *byte = charset.encode(b'*');
            }
        }
        &self.raw
    }

    fn hidden(&mut self, event: &Event<'_>) -> Span {
        let (raw, charset) = (event.raw, charset_of(event).unwrap_or_default());
        // Where a record is not on the wire as it is, all of it is masked.
        let locate = |data: &[u8], secret: Range<usize>, skip: usize| match memchr::memmem::find(
            raw, data,
        ) {
            Some(at) => at + secret.start..at + secret.end,
            None => skip.min(raw.len())..raw.len(),
        };
        match &event.message {
            Message::NetCard(_) => None,
            Message::Record(record) => record.secret().map(|secret| locate(record.data, secret, 0)),
            Message::ChannelRecord(record) => {
                self.data.clear();
                record.expand(&mut self.data);
                secret::in_record(&self.data, charset).map(|secret| locate(&self.data, secret, 1))
            }
            Message::RjeReply(rje::Answer { secret, .. })
            | Message::FtpReply(ftp::Answer { secret, .. }) => {
                secret.as_ref().map(|_| 3.min(raw.len())..raw.len())
            }
            Message::Undecoded(Undecoded { private: true, .. }) => Some(0..raw.len()),
            Message::Undecoded(undecoded) => secret::in_fragment(raw, undecoded.charset?),
            message => line_of(message)?.hidden(),
        }
    }

    pub fn fields(&mut self, event: &Event<'_>, out: &mut dyn Fields) {
        let shown = self.shown(&event.message);
        match &event.message {
            Message::Gap(bytes) | Message::Encrypted(bytes) => {
                out.field("bytes", Value::Count(*bytes), None)
            }
            Message::Undecoded(undecoded) => {
                out.text("reason", undecoded.fault.map(|fault| fault.reason()));
                out.field("bytes", Value::Count(event.raw.len() as u64), None);
                let raw = self.raw(event);
                out.field("hex", Value::Hex(raw), Some(0..raw.len()));
                if let Some(charset) = undecoded.charset {
                    out.field("text", Value::Coded(raw, charset), None);
                }
            }
            Message::Telnet(command) => {
                out.field("name", Value::Text(command.name()), Some(0..event.raw.len().min(2)));
                if let telnet::Command::Option(_, option) = *command {
                    out.field("option", Value::Count(option.into()), Some(2..3));
                    out.text("option_name", telnet::Command::option_name(option));
                }
                out.field("hex", Value::Hex(event.raw), None);
            }
            Message::Text(line) => shown.part(out, "text", line, Some(line.text)),
            Message::RjeCommand(request) | Message::NetCard(request) => {
                rje::describe::request_fields(
                    request,
                    matches!(event.message, Message::NetCard(_)),
                    &shown,
                    out,
                );
            }
            Message::RjeReply(answer) => rje::describe::answer_fields(answer, &shown, out),
            Message::RjeMessage(line) => rje::describe::message_fields(line, &shown, out),
            Message::RjePrompt
            | Message::RjeEmptyLine
            | Message::EndOfFile(transfer::Role::File) => {}
            Message::Record(record) => {
                transfer::describe::fields(record, self.data(event), event.raw, out)
            }
            Message::RestartMarker(marker) => {
                out.field("text", Value::Coded(marker, Charset::Ascii68), None)
            }
            Message::EndOfFile(role) => out.text("device", Some(role.name())),
            Message::FtpCommand(request) => ftp::describe::request_fields(request, &shown, out),
            Message::FtpReply(answer) => ftp::describe::answer_fields(answer, &shown, out),
            Message::Console(line) => netrjs::describe::console_fields(line, &shown, out),
            Message::Transaction(transaction) => {
                netrjs::describe::transaction_fields(transaction, out)
            }
            Message::ChannelRecord(record) => {
                netrjs::describe::record_fields(record, self.data(event), out)
            }
            Message::EndOfData(device) => {
                out.field("device", Value::Text(device.name()), Some(0..1))
            }
            Message::Rfc114(transaction) => rfc114::describe::fields(transaction, out),
        }
        let irregular = match (&event.message, line_of(&event.message)) {
            (Message::NetCard(_), _) => false,
            (_, Some(line)) => {
                out.text("line_end", line.ending.unusual());
                out.flag("edited", line.edited);
                !line.is_plain()
            }
            (Message::RjeReply(answer), _) => answer.reply.irregular,
            (Message::FtpReply(answer), _) => answer.reply.irregular,
            _ => false,
        };
        if irregular && !shown.hides_port() {
            out.field("hex", Value::Hex(self.raw(event)), None);
        }
    }

    pub fn summary(&mut self, event: &Event<'_>) -> &Summary {
        let shown = self.shown(&event.message);
        let mut out = std::mem::take(&mut self.summary);
        out.text.clear();
        out.note.clear();
        (out.is_data, out.is_trouble) = (false, false);
        let mut plain = |label, text: &dyn fmt::Display| {
            out.label = label;
            out.say(text);
        };
        match &event.message {
            Message::Gap(bytes) => {
                plain("gap", &format_args!("{} not captured", Count(*bytes, "byte")))
            }
            Message::Encrypted(bytes) => {
                plain("tls", &format_args!("{} encrypted", Count(*bytes, "byte")))
            }
            Message::Telnet(telnet::Command::Option(code, option)) => {
                let name = telnet::Command::Simple(*code).name();
                match telnet::Command::option_name(*option) {
                    Some(option) => plain("telnet", &format_args!("{name} {option}")),
                    None => plain("telnet", &format_args!("{name} option {option}")),
                }
            }
            Message::Telnet(command) => plain("telnet", &command.name()),
            Message::RjePrompt => plain("prompt", &"#"),
            Message::RjeEmptyLine => plain("command", &"(an empty line)"),
            Message::EndOfFile(role) => plain(role.name(), &"end of file"),
            Message::EndOfData(device) => plain(device.name(), &"end of data"),
            Message::RestartMarker(marker) => {
                plain("marker", &"restart marker ");
                escape::push_coded(&mut out.text, marker, Charset::Ascii68);
            }
            Message::Undecoded(undecoded) => {
                out.label = event.name();
                out.note(
                    undecoded.fault.map_or("the rest of this message was not captured", |fault| {
                        fault.reason()
                    }),
                );
                out.note(format_args!("at byte {}", event.offset));
                let raw = self.raw(event);
                out.data(raw, undecoded.charset);
                (out.is_data, out.is_trouble) = (false, true);
            }
            Message::Text(line) => {
                out.label = "text";
                out.quote(&shown.of(line.text));
            }
            Message::RjeCommand(request) | Message::NetCard(request) => {
                rje::describe::request_summary(
                    request,
                    matches!(event.message, Message::NetCard(_)),
                    &shown,
                    &mut out,
                );
            }
            Message::RjeReply(answer) => rje::describe::answer_summary(answer, &shown, &mut out),
            Message::RjeMessage(line) => rje::describe::message_summary(line, &shown, &mut out),
            Message::Record(record) => {
                transfer::describe::summary(record, self.data(event), &mut out)
            }
            Message::FtpCommand(request) => {
                ftp::describe::request_summary(request, &shown, &mut out)
            }
            Message::FtpReply(answer) => ftp::describe::answer_summary(answer, &shown, &mut out),
            Message::Console(line) => netrjs::describe::console_summary(line, &shown, &mut out),
            Message::Transaction(transaction) => {
                netrjs::describe::transaction_summary(transaction, &mut out)
            }
            Message::ChannelRecord(record) => {
                netrjs::describe::record_summary(record, self.data(event), &mut out)
            }
            Message::Rfc114(transaction) => rfc114::describe::summary(transaction, &mut out),
        }
        out.is_trouble |= matches!(event.message, Message::Gap(_));
        self.summary = out;
        &self.summary
    }
}

fn line_of<'m, 'a>(message: &'m Message<'a>) -> Option<&'m Line<'a>> {
    match message {
        Message::Text(line) | Message::RjeMessage(line) => Some(line),
        Message::RjeCommand(request) | Message::NetCard(request) => Some(&request.line),
        Message::FtpCommand(request) => Some(&request.line),
        Message::Console(console) => Some(&console.line),
        _ => None,
    }
}

/// The character set of an event's data, where it is not simply Telnet's.
pub fn charset_of(event: &Event<'_>) -> Option<Charset> {
    match &event.message {
        Message::Record(record) => record.format.charset,
        Message::ChannelRecord(record) => Some(record.charset),
        Message::Undecoded(undecoded) => undecoded.charset,
        Message::Rfc114(transaction) if transaction.content() == Some(rfc114::Content::Ebcdic) => {
            Some(Charset::Ebcdic)
        }
        _ => None,
    }
}
