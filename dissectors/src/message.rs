//! Everything that a dissector can find.
//!
//! A [`Message`] borrows from the dissector's buffers and lasts only while its event is handled. Bytes
//! that cannot be decoded are a message too, so that nothing in a stream is passed over in silence.

use crate::codec::charset::Charset;
use crate::stream::Close;
use crate::transfer::Role;
use crate::{ftp, netrjs, proxy, rfc114, rje, telnet, transfer};

#[derive(Clone, Debug)]
pub enum Message<'a> {
    /// This many bytes were sent but not captured. Zero stands for an unknown number.
    Gap(u64),
    /// Bytes that belong to no message.
    Undecoded(Undecoded),
    /// What was said to a proxy or by it, before the protocol began.
    Proxy(&'a proxy::Part),
    Telnet(telnet::Command),
    /// A line of a protocol that is none of ours.
    Text(telnet::Line<'a>),
    RjeCommand(&'a rje::Request<'a>),
    RjeReply(&'a rje::Answer<'a>),
    /// A line from the server in RFC 477's local syntax.
    RjeMessage(telnet::Line<'a>),
    /// The `#` of RFC 477's local syntax.
    RjePrompt,
    /// In RFC 725 it asks for the output. It is no command.
    RjeEmptyLine,
    NetCard(&'a rje::Request<'a>),
    Record(transfer::Record<'a>),
    RestartMarker(&'a [u8]),
    EndOfFile(Role),
    FtpCommand(ftp::Request<'a>),
    FtpReply(ftp::Answer<'a>),
    /// This many bytes followed the start of TLS.
    Encrypted(u64),
    Console(netrjs::ConsoleLine<'a>),
    Transaction(netrjs::Transaction<'a>),
    ChannelRecord(netrjs::Record<'a>),
    EndOfData(netrjs::Device),
    Rfc114(rfc114::Transaction<'a>),
}

impl Message<'_> {
    /// The value of the JSON key `type`.
    pub fn name(&self) -> &'static str {
        match self {
            Self::Gap(_) => "gap",
            Self::Undecoded(Undecoded { fault: Some(_), .. }) => "malformed",
            Self::Undecoded(_) => "fragment",
            Self::Proxy(_) => "proxy",
            Self::Telnet(_) => "telnet.command",
            Self::Text(_) => "text",
            Self::RjeCommand(_) => "rje.command",
            Self::RjeReply(_) => "rje.reply",
            Self::RjeMessage(_) => "rje.message",
            Self::RjePrompt => "rje.prompt",
            Self::RjeEmptyLine => "rje.empty_line",
            Self::NetCard(_) => "rje.net_card",
            Self::Record(record) if record.role == Role::File => "ftp.data",
            Self::Record(_) => "rje.record",
            Self::RestartMarker(_) => "ftp.marker",
            Self::EndOfFile(Role::File) => "ftp.end",
            Self::EndOfFile(_) => "rje.end",
            Self::FtpCommand(_) => "ftp.command",
            Self::FtpReply(_) => "ftp.reply",
            Self::Encrypted(_) => "ftp.encrypted",
            Self::Console(_) => "netrjs.console",
            Self::Transaction(_) => "netrjs.transaction",
            Self::ChannelRecord(_) => "netrjs.record",
            Self::EndOfData(_) => "netrjs.end",
            Self::Rfc114(_) => "rfc114.transaction",
        }
    }

    /// A line from the user, after its editing.
    pub fn typed(&self) -> Option<&str> {
        match self {
            Self::RjeCommand(request) => Some(request.line.text),
            Self::FtpCommand(request) => Some(request.line.text),
            Self::Console(console) if console.from == crate::Side::Client => {
                Some(console.line.text)
            }
            _ => None,
        }
    }

    pub(crate) fn undecoded(fault: Option<Fault>, charset: Option<Charset>) -> Self {
        Self::Undecoded(Undecoded { fault, charset, private: false })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Undecoded {
    /// What the sender did wrong. None when the capture lacks the rest of the message.
    pub fault: Option<Fault>,
    /// How to read the bytes, if they are characters.
    pub charset: Option<Charset>,
    /// They may be part of a password.
    pub private: bool,
}

/// Why bytes are malformed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// The sender closed in the middle of a message.
    Unfinished,
    LineTooLong,
    NoVerb,
    NoReplyCode,
    AfterEnd,
    NoHeader,
    BadOpCode,
    BadStringCode,
    RecordOverrun,
    LengthOverrun,
    NoDescriptor,
    BadBlock,
}

impl Fault {
    pub fn reason(self) -> &'static str {
        match self {
            Self::Unfinished => "the connection closed inside a message",
            Self::LineTooLong => "a line longer than the 16 KiB that are decoded",
            Self::NoVerb => "a line that does not start with a command name",
            Self::NoReplyCode => "a line that does not start with a three-digit code",
            Self::AfterEnd => "bytes after the end of the data",
            Self::NoHeader => "neither a transaction header nor End-of-Data",
            Self::BadOpCode => "a record whose op code is neither compressed nor truncated",
            Self::BadStringCode => "a compressed record with an undefined string code",
            Self::RecordOverrun => "a record that runs past the transaction's LENGTH",
            Self::LengthOverrun => "a LENGTH that reaches into what follows the transaction",
            Self::NoDescriptor => "not a transaction descriptor",
            Self::BadBlock => "an undefined block descriptor or escape code",
        }
    }

    /// The fault, if any, in stopping with `close` in the middle of a message.
    pub(crate) fn of_stopping(close: Close) -> Option<Self> {
        (close != Close::Unseen).then_some(Self::Unfinished)
    }
}
