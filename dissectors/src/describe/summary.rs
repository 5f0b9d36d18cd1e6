//! A message in one line.

use std::fmt::{self, Write};

use super::{Count, Shown};
use crate::codec::charset::Charset;
use crate::codec::escape;
use crate::reply::Reply;
use crate::telnet::Line;

/// An event in a few words. All of it is safe to print.
#[derive(Default)]
pub struct Summary {
    /// The kind of message, or its device.
    pub label: &'static str,
    /// May have several lines.
    pub text: String,
    /// What it means, for someone who has not read the RFC.
    pub note: String,
    /// `text` is a card or a line of output.
    pub is_data: bool,
    /// The sender or the capture is at fault.
    pub is_trouble: bool,
}

impl Summary {
    pub(crate) fn say(&mut self, text: impl fmt::Display) {
        let _ = write!(self.text, "{text}");
    }

    /// Adds captured text.
    pub(crate) fn quote(&mut self, text: &str) {
        escape::push_str(&mut self.text, text);
    }

    pub(crate) fn note(&mut self, note: impl fmt::Display) {
        let _ = write!(self.note, "{}{note}", if self.note.is_empty() { "" } else { "; " });
    }

    /// Adds a record, in hex if it is not text.
    pub(crate) fn data(&mut self, data: &[u8], charset: Option<Charset>) {
        self.is_data = true;
        let is_text = |set: &Charset| {
            data.iter().filter(|&&byte| !set.is_graphic(byte)).count() <= 1 + data.len() / 8
        };
        match charset.filter(is_text) {
            Some(charset) => {
                let end = data
                    .iter()
                    .rposition(|&byte| byte != charset.blank())
                    .map_or(0, |last| last + 1);
                escape::push_coded(&mut self.text, &data[..end], charset);
            }
            None => {
                escape::push_hex(&mut self.text, &data[..data.len().min(32)]);
                self.say(if data.len() > 32 { "..." } else { "" });
                self.note(Count(data.len() as u64, "byte"));
            }
        }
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
