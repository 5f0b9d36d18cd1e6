//! What a capture holds, as values that a program can keep. Each type is a kind of JSON line.

use std::fmt;
use std::net::SocketAddr;
use std::time::SystemTime;

use rjescope_dissectors::{Fields, Protocol, Severity, Side};

use crate::base::address::{self, Address};

/// One thing that [`Capture::for_each`](crate::Capture::for_each) has come to.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Item {
    /// A message is complete.
    Event(Event),
    /// A rule is broken. It follows the event that shows this, if one does: the opening or the
    /// close of a connection can break a rule too.
    Finding(Finding),
    /// An IMP or an NCP has said something.
    Signal(Signal),
    /// A connection has closed. A data connection of RJE has the dialects that fit by then, where
    /// [`Capture::read`](crate::Capture::read) gives it those of the whole session.
    Connection(Connection),
    /// A session that was judged has closed.
    Summary(Summary),
}

/// One thing that a side sent, such as a command, a reply or a card. It displays as a line for
/// people, which is safe to print.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Event {
    /// The kind of event, as in the JSON key `type`: `rje.reply`, `netrjs.record`, `gap`.
    pub name: &'static str,
    /// The number of its connection, from 0.
    pub conn: u64,
    /// The number of its session's control connection.
    pub session: u64,
    /// The packet that completed it, from 1 as in Wireshark.
    pub frame: u64,
    /// That packet's time.
    pub time: SystemTime,
    /// The sender.
    pub from: Side,
    /// The number of bytes that `from` had sent before it.
    pub offset: u64,
    /// Its bytes on the wire, with any password masked unless
    /// [`show_secrets`](crate::Capture::show_secrets) was called.
    pub raw: Vec<u8>,
    /// The other keys that JSON has for this kind of event.
    pub fields: Fields,
    pub(super) reply_code: Option<u16>,
    pub(super) text: String,
}

impl Event {
    /// The code, if this is a reply of RJE or FTP.
    pub fn reply_code(&self) -> Option<u16> {
        self.reply_code
    }
}

impl fmt::Display for Event {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

/// A breach of a rule. It displays as `rjescope check` prints it, on several lines.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Finding {
    /// The rule's id, such as `rfc740.sequence`.
    pub rule: &'static str,
    /// How bad it is.
    pub severity: Severity,
    /// The side at fault.
    pub by: Side,
    /// What is wrong, in words.
    pub message: String,
    /// What the bytes should have been.
    pub detail: Option<String>,
    /// The RFC and its section.
    pub cite: String,
    /// The connection on which it shows.
    pub conn: u64,
    /// The number of its session's control connection.
    pub session: u64,
    /// The packet in which it shows.
    pub frame: u64,
    /// That packet's time.
    pub time: SystemTime,
    /// The side in whose bytes it shows.
    pub from: Side,
    /// The number of bytes that `from` had sent before that place.
    pub offset: u64,
    /// In a capture of several files, the name of the one that has the packet.
    pub file: Option<String>,
    /// The number of the packet in that file.
    pub file_frame: Option<u64>,
    pub(super) text: String,
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.text.trim_end())
    }
}

/// A message of an IMP or an NCP, which lies below the connections of an ARPANET capture. It
/// displays as a line for people.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Signal {
    /// As in the JSON key `type`: `imp.ready`, `imp.message`, `ncp.command` or `ncp.data`.
    pub name: &'static str,
    /// The packet that completed it.
    pub frame: u64,
    /// That packet's time.
    pub time: SystemTime,
    /// The other keys that JSON has for it, such as `sender` and `receiver`.
    pub fields: Fields,
    pub(super) text: String,
}

impl fmt::Display for Signal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

/// A connection, whether or not its protocol is known.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Connection {
    /// Its number, from 0 in the order of first packets.
    pub conn: u64,
    /// The number of its session's control connection.
    pub session: u64,
    /// Its first packet.
    pub frame: u64,
    /// That packet's time.
    pub time: SystemTime,
    /// The user's end.
    pub client: Endpoint,
    /// The service's end.
    pub server: Endpoint,
    /// The SOCKS or HTTP proxy that it went through.
    pub proxy: Option<Endpoint>,
    /// What it speaks. For RJE, the dialect that fits best.
    pub protocol: Option<Protocol>,
    /// Every dialect of RJE that fits.
    pub dialects: Vec<Protocol>,
    /// `control`, `console`, `reader`, `printer`, `punch` or `file`.
    pub role: Option<&'static str>,
    /// The bytes captured from the client.
    pub client_bytes: u64,
    /// The bytes captured from the server.
    pub server_bytes: u64,
    /// The client's bytes that the capture lacks.
    pub client_missing: u64,
    /// The server's bytes that the capture lacks.
    pub server_missing: u64,
    /// How many more gaps there are, of unknown length.
    pub unknown_gaps: u64,
}

/// One end of a connection. It displays as `127.0.0.1:5005`, or on the ARPANET as `host-65:73`.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Endpoint(pub(super) address::Endpoint);

impl Endpoint {
    /// The TCP port, or the ARPANET socket.
    pub fn port(&self) -> u32 {
        self.0.port
    }

    /// The address, unless it is on the ARPANET.
    pub fn socket_addr(&self) -> Option<SocketAddr> {
        Address::new(self.0.host, self.0.port).as_ip()
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&self.0, f)
    }
}

impl fmt::Debug for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// The result of checking one session. It displays as `rjescope check` prints it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Summary {
    /// The number of its control connection.
    pub session: u64,
    /// That connection's first packet.
    pub frame: u64,
    /// That packet's time.
    pub time: SystemTime,
    /// What it speaks.
    pub protocol: Option<Protocol>,
    /// Whether it has no error, and with [`deny_warnings`](crate::Capture::deny_warnings) no warning.
    pub passed: bool,
    /// How many messages were judged.
    pub messages: u64,
    /// How many findings are errors.
    pub errors: u64,
    /// How many are warnings.
    pub warnings: u64,
    /// How many are notes.
    pub notes: u64,
    /// How many of all those came after the first 20 of their rule, and were only counted.
    pub unlisted: u64,
    /// What could not be judged, in words.
    pub not_judged: Vec<&'static str>,
    pub(super) text: String,
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.text.trim_end())
    }
}
