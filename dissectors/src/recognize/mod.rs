//! Tells from the first bytes of a connection what it speaks.
//!
//! A binary header is looked for first. Failing that, the bytes are read as lines: `clues` notes what
//! each line suggests, and `weigh` decides between RJE, FTP and the NETRJS console. A port number
//! only lowers the evidence that is needed. It is never enough on its own.

mod answers;
mod clues;
mod weigh;

pub use crate::registry::Service;

use crate::netrjs::{self, Device};
use crate::registry::Recognition;
use crate::telnet::{Editing, Item, Reader};
use crate::transfer::{Format, Plan};
use crate::{Protocol, Side, ftp, rfc114};
use answers::Answer;
use clues::Clues;

/// Telnet's IAC, which is also the first byte of a NETRJS transaction.
const IAC: u8 = 0xff;
/// The lowest byte that makes a Telnet command when it follows IAC.
const FIRST_TELNET_COMMAND: u8 = 0xec;

/// The most bytes to hold while in doubt.
pub const MAX_OPENING: usize = 8 * 1024;

/// What a connection is.
#[derive(Clone, Debug, PartialEq)]
pub enum Kind {
    Unknown,
    Control(Service),
    Channel(Device),
    Data(Box<Plan>, Format),
}

/// The first bytes of a connection.
#[derive(Clone, Copy)]
pub struct Opening<'a> {
    /// What each side sent. The client is whoever connected, as far as that is known.
    pub bytes: [&'a [u8]; 2],
    /// Some of it is missing, at the start or later.
    pub broken: [bool; 2],
    pub ports: [u64; 2],
    /// It is known who connected.
    pub oriented: bool,
    /// No more will come, or no more can be held.
    pub last: bool,
    /// The server's host has just connected to the client's.
    pub has_called_back: bool,
    /// What this server has been seen to speak before.
    pub known: Option<&'a Service>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Verdict {
    Undecided,
    Foreign,
    /// If `swapped`, the supposed client is the server.
    Service {
        service: Service,
        swapped: bool,
    },
    Channel {
        device: Device,
        swapped: bool,
    },
}

impl Opening<'_> {
    pub fn recognize(&self) -> Verdict {
        if let Some(verdict) = Side::BOTH.into_iter().find_map(|side| self.by_header(side)) {
            return verdict;
        }
        if self.is_stranger() {
            return Verdict::Foreign;
        }

        if let Some(service) = self.by_lines(Side::Server) {
            return Verdict::Service { service, swapped: false };
        }
        if !self.oriented
            && let Some(service) = self.by_lines(Side::Client)
        {
            return Verdict::Service { service, swapped: true };
        }

        if self.last { Verdict::Foreign } else { Verdict::Undecided }
    }

    fn by_header(&self, side: Side) -> Option<Verdict> {
        Protocol::ALL.iter().find_map(|protocol| match protocol.entry().recognition {
            Recognition::Header(recognize) => recognize(self, side),
            Recognition::Lines => None,
        })
    }

    /// The verdict, if `side` has sent a NETRJS transaction.
    pub(crate) fn netrjs_channel(&self, side: Side) -> Option<Verdict> {
        let device = netrjs::sniff(self.bytes[side], self.broken[side])?;
        Some(Verdict::Channel { device, swapped: device.sender() != side })
    }

    /// The verdict, if `side` has sent an RFC 114 transaction.
    pub(crate) fn rfc114(&self, side: Side) -> Option<Verdict> {
        let is_usual = |port| Protocol::Rfc114.entry().has_port(port);
        let has_usual_port = self.ports.into_iter().any(is_usual);
        let sender = rfc114::sniff(self.bytes[side], self.broken[side], has_usual_port)?;

        let swapped = sender != side && !self.oriented && !is_usual(self.ports[Side::Server]);
        Some(Verdict::Service { service: Service::Rfc114, swapped })
    }

    /// The line protocol that is spoken, supposing that `server` is the server.
    fn by_lines(&self, server: Side) -> Option<Service> {
        let mut clues = Clues::default();
        let mut answers = answers::answers(self, server);
        for_each_line(self.bytes[server.peer()], |line| {
            clues.command(line, answers.next().unwrap_or(Answer::Known));
        });
        for_each_line(self.bytes[server], |line| clues.reply(line));
        weigh::service(&clues, self, server)
    }

    /// Whether a stream starts as a well-known protocol does whose content could pass for ours.
    pub fn is_stranger(&self) -> bool {
        const STARTS: [&[u8]; 9] = [
            b"GET /", b"POST /", b"PUT /", b"HTTP/1", b"EHLO ", b"HELO ", b"+OK", b"* OK", b"SSH-",
        ];
        self.bytes.iter().any(|bytes| {
            STARTS.iter().any(|start| {
                bytes.get(..start.len()).is_some_and(|head| head.eq_ignore_ascii_case(start))
            })
        })
    }

    /// Whether the bytes start as a NETRJS transaction does, and not as a Telnet command.
    pub fn may_be_channel(&self) -> bool {
        self.bytes.iter().any(|bytes| matches!(bytes, [IAC] | [IAC, ..FIRST_TELNET_COMMAND, ..]))
    }

    /// The first file that an FTP client asks to move.
    pub fn ftp_file(client: &[u8]) -> Option<String> {
        let mut file = None;
        for_each_line(client, |line| {
            if file.is_none()
                && let Some(command) = ftp::Command::parse(line)
                && command.known_verb().is_some_and(ftp::Verb::moves_file)
            {
                file = Some(command.argument.to_owned());
            }
        });
        file
    }
}

/// Calls `each` with every line that is not blank.
fn for_each_line(mut bytes: &[u8], mut each: impl FnMut(&str)) {
    let mut reader = Reader::default();
    while let Some(item) = reader.next(&mut bytes, Default::default(), Editing::Lenient) {
        if let Item::Line(line) = item
            && !line.text.trim().is_empty()
        {
            each(line.text);
        }
    }
}
