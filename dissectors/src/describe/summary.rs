//! An event in one line: a label, what was sent, and a note on what it means.

use std::fmt::{self, Write};

use super::{Count, Describer, Shown};
use crate::codec::charset::Charset;
use crate::codec::{escape, runs};
use crate::message::{Fault, Message, Undecoded};
use crate::reply::Reply;
use crate::telnet::{self, Line};
use crate::{Event, ftp, netrjs, rfc114, rje, transfer};

/// The most bytes of binary data that are shown.
const MAX_HEX: usize = 32;

/// An event in a few words. All of it is safe to print.
#[derive(Default)]
pub struct Summary {
    /// The kind of message, or its device.
    pub label: &'static str,
    /// May have several lines.
    pub text: String,
    /// What it means, for someone who has not read the RFC.
    pub note: String,
    /// `text` is a card or a line of output, and so has only one line.
    pub is_data: bool,
    /// The sender or the capture is at fault.
    pub is_trouble: bool,
}

impl Summary {
    fn clear(&mut self) {
        self.text.clear();
        self.note.clear();
        self.is_data = false;
        self.is_trouble = false;
    }

    fn labelled(&mut self, label: &'static str, text: impl fmt::Display) {
        self.label = label;
        self.say(text);
    }

    fn telnet(&mut self, command: &telnet::Command) {
        let telnet::Command::Option(code, option) = *command else {
            self.labelled("telnet", command.name());
            return;
        };

        let name = telnet::Command::Simple(code).name();
        match telnet::Command::option_name(option) {
            Some(option) => self.labelled("telnet", format_args!("{name} {option}")),
            None => self.labelled("telnet", format_args!("{name} option {option}")),
        }
    }

    fn undecoded(&mut self, event: &Event<'_>, undecoded: &Undecoded, masked: &[u8]) {
        self.label = event.name();
        self.note(
            undecoded.fault.map_or("the rest of this message was not captured", Fault::reason),
        );
        self.note(format_args!("at byte {}", event.offset));

        self.data(masked, undecoded.charset);
        self.is_data = false;
        self.is_trouble = true;
    }

    /// Adds words of our own.
    pub(crate) fn say(&mut self, text: impl fmt::Display) {
        let _ = write!(self.text, "{text}");
    }

    /// Adds captured text.
    pub(crate) fn quote(&mut self, text: &str) {
        escape::push_str(&mut self.text, text);
    }

    /// Adds a remark to the note.
    pub(crate) fn note(&mut self, note: impl fmt::Display) {
        if !self.note.is_empty() {
            self.note.push_str("; ");
        }
        let _ = write!(self.note, "{note}");
    }

    /// Adds a record, in hex if it is not text.
    pub(crate) fn data(&mut self, data: &[u8], charset: Option<Charset>) {
        self.is_data = true;

        if let Some(charset) = charset {
            let text = runs::trim_end(data, charset.blank());
            if escape::push_if_graphic(&mut self.text, text, charset) {
                return;
            }

            // Text may have a control character, and one more for every eight bytes.
            let controls = text.iter().filter(|&&byte| !charset.is_graphic(byte)).count();
            if controls <= 1 + data.len() / 8 {
                escape::push_coded(&mut self.text, text, charset);
                return;
            }
        }

        escape::push_hex(&mut self.text, &data[..data.len().min(MAX_HEX)]);
        if data.len() > MAX_HEX {
            self.say("...");
        }
        self.note(Count(data.len() as u64, "byte"));
    }

    pub(crate) fn line_notes(&mut self, line: &Line<'_>) {
        if let Some(ending) = line.ending.unusual() {
            self.note(format_args!("ends with {ending}"));
        }
        if line.edited {
            self.note("edited");
        }
    }

    pub(crate) fn reply(&mut self, reply: &Reply<'_>, shown: &Shown<'_>) {
        self.label = "reply";
        for (index, line) in shown.of(reply.text).split('\n').enumerate() {
            match index {
                0 if !reply.continued => self.say(format_args!("{} ", reply.code)),
                0 => self.say("    "),
                _ => self.say("\n    "),
            }
            self.quote(line);
        }
    }

    pub(crate) fn reply_notes(&mut self, reply: &Reply<'_>) {
        if let Some(ending) = reply.ending.unusual() {
            self.note(format_args!("ends with {ending}"));
        }
        if reply.unfinished {
            self.note("its last line is missing");
        }
    }
}

impl Describer {
    pub fn summary(&mut self, event: &Event<'_>) -> &Summary {
        // The buffer is taken out, so that it can be filled while the other buffers are read.
        let mut summary = self.summary.take().unwrap_or_default();
        summary.clear();
        self.summarize(event, &mut summary);

        self.summary.insert(summary)
    }

    fn summarize(&mut self, event: &Event<'_>, out: &mut Summary) {
        let shown = &self.shown(&event.message);
        match &event.message {
            Message::Gap(0) => {
                out.labelled("gap", format_args!("an unknown number of bytes not captured"));
                out.is_trouble = true;
            }
            Message::Gap(bytes) => {
                out.labelled("gap", format_args!("{} not captured", Count(*bytes, "byte")));
                out.is_trouble = true;
            }
            Message::Encrypted(bytes) => {
                out.labelled("tls", format_args!("{} encrypted", Count(*bytes, "byte")))
            }
            Message::Proxy(part) => part.summary(self.view.stable, out),
            Message::Telnet(command) => out.telnet(command),
            Message::Undecoded(undecoded) => out.undecoded(event, undecoded, self.raw(event)),
            Message::Text(line) => {
                out.label = "text";
                out.quote(&shown.of(line.text));
            }

            Message::RjeCommand(request) => {
                rje::describe::request_summary("command", request, shown, out)
            }
            Message::NetCard(request) => {
                rje::describe::request_summary("net card", request, shown, out)
            }
            Message::RjeReply(answer) => rje::describe::answer_summary(answer, shown, out),
            Message::RjeMessage(line) => rje::describe::message_summary(line, shown, out),
            Message::RjePrompt => out.labelled("prompt", "#"),
            Message::RjeEmptyLine => out.labelled("command", "(an empty line)"),

            Message::FtpCommand(request) => ftp::describe::request_summary(request, shown, out),
            Message::FtpReply(answer) => ftp::describe::answer_summary(answer, shown, out),
            Message::Record(record) => transfer::describe::summary(record, self.data(event), out),
            Message::RestartMarker(marker) => {
                out.labelled("marker", "restart marker ");
                escape::push_coded(&mut out.text, marker, Charset::Ascii68);
            }
            Message::EndOfFile(role) => out.labelled(role.name(), "end of file"),

            Message::Console(line) => netrjs::describe::console_summary(line, shown, out),
            Message::Transaction(transaction) => {
                netrjs::describe::transaction_summary(transaction, out)
            }
            Message::ChannelRecord(record) => {
                netrjs::describe::record_summary(record, self.data(event), out)
            }
            Message::EndOfData(device) => out.labelled(device.name(), "end of data"),

            Message::Rfc114(transaction) => rfc114::describe::summary(transaction, out),
        }
    }
}
