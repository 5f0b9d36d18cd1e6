//! A message together with its place in the stream.

use std::fmt;

use crate::describe::{Describer, View};
use crate::message::Message;
use crate::stream::{Sink, Stamp};
use crate::{Fields, FieldsCollector, Side};

/// One thing that a side sent. It displays as a line for people, with passwords masked.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Event<'a> {
    /// The sender.
    pub from: Side,
    /// The number of bytes that `from` had sent before this.
    pub offset: u64,
    /// The bytes as they were sent, passwords included.
    pub raw: &'a [u8],
    #[doc(hidden)]
    pub stamp: Stamp,
    #[doc(hidden)]
    pub message: Message<'a>,
}

impl Event<'_> {
    /// A gap of unknown length. No dissector yields one, since to them it is like a missed start.
    #[doc(hidden)]
    pub fn unknown_gap(from: Side, offset: u64, stamp: Stamp) -> Self {
        Self { from, offset, raw: &[], stamp, message: Message::Gap(0) }
    }

    /// The kind of event, as in the JSON key `type`: `rje.reply`, `netrjs.console`, `gap`.
    pub fn name(&self) -> &'static str {
        self.message.name()
    }

    /// The fields that JSON has for this kind of event, with passwords masked.
    pub fn fields(&self) -> Fields {
        FieldsCollector::of_event(&mut Describer::default(), self)
    }

    /// Like [`Self::fields`], with passwords as they were sent.
    pub fn fields_with_secrets(&self) -> Fields {
        let view = View { show_secrets: true, ..View::default() };
        FieldsCollector::of_event(&mut Describer::new(view), self)
    }

    /// The code, if this is a reply of RJE or FTP.
    pub fn reply_code(&self) -> Option<u16> {
        match &self.message {
            Message::RjeReply(answer) => Some(answer.reply.code.0),
            Message::FtpReply(answer) => Some(answer.reply.code.0),
            _ => None,
        }
    }
}

impl fmt::Display for Event<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&Describer::default().summary(self).text)
    }
}

/// Where the events of one direction go, and the stamp that they get.
pub(crate) struct Emitter<'s> {
    pub from: Side,
    pub stamp: Stamp,
    pub sink: &'s mut dyn Sink,
}

impl Emitter<'_> {
    pub fn emit(&mut self, offset: u64, raw: &[u8], message: Message<'_>) {
        self.sink.event(&Event { from: self.from, offset, raw, stamp: self.stamp, message });
    }

    pub fn gap(&mut self, offset: u64, bytes: u64) {
        if bytes > 0 {
            self.emit(offset, &[], Message::Gap(bytes));
        }
    }
}
