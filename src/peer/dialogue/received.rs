//! What a peer has said, as values that own their data.
//!
//! A dissector's events borrow from its buffers, and hold far more than a client needs. A
//! [`Received`] keeps the part that clients and replay act on, so that it can wait in a queue.

use rjescope_dissectors::Event;
use rjescope_dissectors::describe::{Describer, View};
use rjescope_dissectors::message::Message;
use rjescope_dissectors::reply::Code;
use rjescope_dissectors::rfc114::{Descriptor, Transaction};
use rjescope_dissectors::rje::{self, Cause, Dialects};

/// A reply of RJE or FTP.
#[derive(Clone, Debug, PartialEq)]
pub struct Reply {
    pub code: Code,
    pub text: String,
    /// It answers a command, or reports on the progress of one.
    pub is_answer: bool,
    /// The id of the job that it names.
    pub job: Option<String>,
    /// It reports on a job or on the server, at a time of the server's choosing.
    pub is_news: bool,
}

/// A message as it came.
#[derive(Default)]
pub struct Original {
    pub raw: Vec<u8>,
    /// Its summary, with any password masked.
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
    /// A Telnet command. Only a dialogue that keeps originals reports it.
    Telnet,
    /// A record, expanded but still in its own character set.
    Record(Vec<u8>),
    /// A restart marker.
    Marker(Vec<u8>),
    /// The end of a file, or End-of-Data on a NETRJS channel.
    End,
    /// A transaction of RFC 114.
    Transaction(Descriptor, Vec<u8>),
    Malformed(&'static str),
    /// The peer has closed, or the connection has failed with this error.
    Closed(Option<std::io::ErrorKind>),
}

impl Reply {
    fn of_rje(answer: &rje::Answer<'_>) -> Self {
        let code = answer.reply.code;
        let is_unprompted = matches!(answer.cause, Cause::Secondary | Cause::Spontaneous);
        let is_greeting = Dialects::of_greeting(code).is_some();

        Self {
            code,
            text: answer.reply.text.into(),
            is_answer: matches!(answer.cause, Cause::Answers(_) | Cause::Advances(_)),
            job: answer.job().map(str::to_owned),
            is_news: is_unprompted && !is_greeting,
        }
    }
}

impl Received {
    /// None for an event that no client acts on.
    pub fn of(event: &Event<'_>) -> Option<Self> {
        Some(match &event.message {
            Message::RjeReply(answer) if answer.reply.continued => {
                Self::More(answer.reply.text.into())
            }
            Message::RjeReply(answer) => Self::Reply(Reply::of_rje(answer)),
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
            Message::Record(_) | Message::ChannelRecord(_) => {
                let unmasked = View { show_secrets: true, stable: false };
                Self::Record(Describer::new(unmasked).data(event).to_vec())
            }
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
