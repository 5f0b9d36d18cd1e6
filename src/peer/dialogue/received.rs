//! What a peer has said, as values that outlive its bytes.

use std::collections::VecDeque;

use rjescope_dissectors::describe::{Describer, View};
use rjescope_dissectors::message::Message;
use rjescope_dissectors::netrjs::Device;
use rjescope_dissectors::reply::Code;
use rjescope_dissectors::rfc114::{Descriptor, Transaction};
use rjescope_dissectors::rje::Cause;
use rjescope_dissectors::{Event, Side};

#[derive(Clone, Debug, PartialEq)]
pub struct Reply {
    pub code: Code,
    pub text: String,
    /// It answers a command, or reports on the progress of one.
    pub is_answer: bool,
    pub job: Option<String>,
    /// It reports on a job or on the server, in the server's own time.
    pub is_news: bool,
}

/// A message as it came, and as it may be shown.
#[derive(Default)]
pub struct Original {
    pub raw: Vec<u8>,
    pub shown: String,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Received {
    Reply(Reply),
    /// Further lines of the last reply, which came later.
    More(String),
    /// A command, a console line, or a line of RFC 477's local syntax.
    Line(String),
    Prompt,
    /// Only a watchful talk hears it.
    Telnet,
    /// Expanded, and not translated.
    Record(Vec<u8>),
    Marker(Vec<u8>),
    End,
    Transaction(Descriptor, Vec<u8>),
    Malformed(&'static str),
    /// The peer has closed, or with an error, reset.
    Closed(Option<std::io::ErrorKind>),
}

impl Received {
    pub fn of(event: &Event<'_>) -> Option<Self> {
        Some(match &event.message {
            Message::RjeReply(answer) if answer.reply.continued => {
                Self::More(answer.reply.text.into())
            }
            Message::RjeReply(answer) => {
                let is_answer = matches!(answer.cause, Cause::Answers(_) | Cause::Advances(_));
                Self::Reply(Reply {
                    code: answer.reply.code,
                    text: answer.reply.text.into(),
                    is_answer,
                    job: answer.job().map(str::to_owned),
                    is_news: matches!(answer.cause, Cause::Secondary | Cause::Spontaneous)
                        && !matches!(answer.reply.code.0, 220 | 300),
                })
            }
            Message::FtpReply(answer) if answer.reply.continued => {
                Self::More(answer.reply.text.into())
            }
            Message::FtpReply(answer) => Self::Reply(Reply {
                code: answer.reply.code,
                text: answer.reply.text.into(),
                is_answer: answer.to.is_some(),
                job: None,
                is_news: false,
            }),
            Message::RjeCommand(request) => Self::Line(request.line.text.into()),
            Message::FtpCommand(request) => Self::Line(request.line.text.into()),
            Message::Console(console) => Self::Line(console.line.text.into()),
            Message::RjeMessage(line) | Message::Text(line) => Self::Line(line.text.into()),
            Message::RjeEmptyLine => Self::Line(String::new()),
            Message::RjePrompt => Self::Prompt,
            Message::Record(_) | Message::ChannelRecord(_) => Self::Record(
                Describer::new(View { show_secrets: true, stable: false }).data(event).to_vec(),
            ),
            Message::RestartMarker(marker) => Self::Marker(marker.to_vec()),
            Message::EndOfFile(_) | Message::EndOfData(_) => Self::End,
            Message::Rfc114(transaction) if transaction.is_complete() => {
                Self::Transaction(transaction.descriptor, transaction.data.to_vec())
            }
            Message::Undecoded(undecoded) => Self::Malformed(undecoded.fault?.reason()),
            _ => return None,
        })
    }

    pub fn transaction(&self) -> Option<Transaction<'_>> {
        let Self::Transaction(descriptor, data) = self else { return None };
        Some(Transaction {
            descriptor: *descriptor,
            data,
            bits: descriptor.data_bits as usize,
            bit_offset: 0,
        })
    }
}

#[derive(Default)]
pub(super) struct Inbox {
    pub queue: VecDeque<(Received, Original)>,
    pub is_watchful: bool,
    /// The number of the next NETRJS transaction, and the device of the records so far.
    channel: (u16, Option<Device>),
}

impl Inbox {
    /// RFC 740's two ways to detect an error in a stream.
    fn stream_error(&mut self, message: &Message<'_>) -> Option<Received> {
        let (next, device) = &mut self.channel;
        match message {
            Message::Transaction(transaction) => {
                let expected = std::mem::replace(next, transaction.header.seq.wrapping_add(1));
                (expected != transaction.header.seq)
                    .then_some(Received::Malformed("a transaction out of sequence"))
            }
            Message::ChannelRecord(record) => (*device.get_or_insert(record.device())
                != record.device())
            .then_some(Received::Malformed("a record for another device")),
            _ => None,
        }
    }

    /// Takes what `side`'s peer has said.
    pub fn take(&mut self, event: &Event<'_>, side: Side) {
        let is_telnet = self.is_watchful && matches!(event.message, Message::Telnet(_));
        let Some(heard) = (event.from != side)
            .then(|| {
                self.stream_error(&event.message)
                    .or_else(|| Received::of(event))
                    .or(is_telnet.then_some(Received::Telnet))
            })
            .flatten()
        else {
            return;
        };
        let seen = self.is_watchful.then(|| Original {
            raw: event.raw.into(),
            shown: Describer::default().summary(event).text.clone(),
        });
        self.queue.push_back((heard, seen.unwrap_or_default()));
    }
}
