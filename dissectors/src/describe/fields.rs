//! An event as named fields, from which JSON and the other structured formats are made.

use super::{Describer, Fields, Shown, Value, line_of};
use crate::codec::charset::Charset;
use crate::message::{Message, Undecoded};
use crate::{Event, ftp, netrjs, rfc114, rje, telnet, transfer};

impl Describer {
    /// Gives `out` the fields of `event`, in order.
    ///
    /// Records and RJE's lines come by the million, so their functions are compiled for the type
    /// of `out`.
    pub fn fields(&mut self, event: &Event<'_>, out: &mut impl Fields) {
        let shown = self.shown(&event.message);
        match &event.message {
            Message::Gap(0) => {
                out.field("bytes", Value::Count(0), None);
                out.field("unknown_length", Value::Flag(true), None);
            }
            Message::Gap(bytes) | Message::Encrypted(bytes) => {
                out.field("bytes", Value::Count(*bytes), None)
            }
            Message::Undecoded(undecoded) => self.undecoded_fields(event, undecoded, out),
            Message::Proxy(part) => part.fields(self.view.stable, out),
            Message::Telnet(command) => telnet_fields(command, event.raw, out),
            Message::Text(line) => shown.part(out, "text", line, Some(line.text)),
            Message::RjeCommand(request) => rje::describe::request_fields(request, &shown, out),
            Message::NetCard(request) => rje::describe::card_fields(request, &shown, out),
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

        self.irregularities(event, &shown, out);
    }

    fn undecoded_fields(&mut self, event: &Event<'_>, undecoded: &Undecoded, out: &mut dyn Fields) {
        out.text("reason", undecoded.fault.map(|fault| fault.reason()));
        out.field("bytes", Value::Count(event.raw.len() as u64), None);

        let raw = self.raw(event);
        out.field("hex", Value::Hex(raw), Some(0..raw.len()));
        if let Some(charset) = undecoded.charset {
            out.field("text", Value::Coded(raw, charset), None);
        }
    }

    /// Adds what was unusual about a line, and its bytes if the text does not show them all.
    fn irregularities(&mut self, event: &Event<'_>, shown: &Shown<'_>, out: &mut impl Fields) {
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
}

fn telnet_fields(command: &telnet::Command, raw: &[u8], out: &mut dyn Fields) {
    // A command is IAC and its code. An option follows in the third byte.
    out.field("name", Value::Text(command.name()), Some(0..raw.len().min(2)));
    if let telnet::Command::Option(_, option) = *command {
        out.field("option", Value::Count(option.into()), Some(2..3));
        out.text("option_name", telnet::Command::option_name(option));
    }
    out.field("hex", Value::Hex(raw), None);
}
