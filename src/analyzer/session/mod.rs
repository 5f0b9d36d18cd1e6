//! Turns byte streams into sessions and events.
//!
//! A session is a control connection and the data connections that belong to it. The [`Tracker`]
//! holds the start of each new connection (`held`) until it can tell what it is (`identify`),
//! often because a session announced it (`awaited`). It then adds the connection to a session
//! (`sessions`), runs its dissector, and tells an [`Observer`] all that happens.

mod awaited;
mod held;
mod identify;
mod proxied;
mod relay;
mod sessions;
mod tracker;
mod unanswered;

use rjescope_dissectors::codec::charset::Charset;
use rjescope_dissectors::netrjs::Transaction;
use rjescope_dissectors::recognize::Service;
use rjescope_dissectors::rje::Dialects;
use rjescope_dissectors::stream::{Close, Stamp};
use rjescope_dissectors::{Event, Protocol, Side};

pub use rjescope_dissectors::recognize::Kind;
pub use tracker::Tracker;

use crate::analyzer::capture::Packet;
use crate::analyzer::capture::pcapng::Options;
use crate::analyzer::streams::Signal;
use crate::base::address::Endpoint;
use crate::base::hosts::Hosts;

/// What the user knows about a capture.
#[derive(Clone, Default)]
pub struct Hints {
    /// Ports, each with the protocol to read it as.
    pub decode_as: Vec<(u32, Protocol)>,
    pub charset: Option<Charset>,
    pub hosts: Hosts,
    /// Read this connection as lines if it is none of ours.
    pub read_as_text: Option<u64>,
}

#[derive(Clone, Debug)]
pub struct Connection {
    /// From 0, in order of first packet.
    pub number: u64,
    /// The number of its session's control connection.
    pub session: u64,
    /// A small number that no other open session has.
    pub slot: Option<usize>,
    /// The client's and the server's.
    pub ends: [Endpoint; 2],
    /// The proxy that it went through, in place of which `ends` has the real destination.
    pub proxy: Option<Endpoint>,
    /// How many of each side's first bytes were for a proxy, or from one.
    pub preamble: [u32; 2],
    /// Digests of its VLAN tags and tunnel ids, which may differ by direction. Zero for none.
    pub scopes: [u64; 2],
    pub kind: Kind,
    /// What its session speaks. For RJE, see `dialects`.
    pub family: Option<Protocol>,
    /// The dialects that best fit its RJE session so far.
    pub dialects: Dialects,
    /// It is part of an FTP dialogue.
    pub by_ftp: bool,
    /// It is beyond doubt which command announced it.
    pub certain: bool,
    /// How many bytes each side sent that were captured.
    pub bytes: [u64; 2],
    /// How many bytes each side sent that were not.
    pub missing: [u64; 2],
    /// How many more gaps each side has, whose length is unknown.
    pub unknown_gaps: [u64; 2],
    /// Its first packet.
    pub first: Stamp,
}

impl Connection {
    /// The protocol of its session, which for RJE is the dialect that fits best.
    pub fn session_protocol(&self) -> Option<Protocol> {
        self.dialects.best().map(|dialect| dialect.protocol()).or(self.family)
    }

    /// The protocol that it speaks itself. An RJE session may have FTP connections.
    pub fn protocol(&self) -> Option<Protocol> {
        if self.by_ftp { Some(Protocol::Ftp) } else { self.session_protocol() }
    }

    /// Its protocol, or all the dialects that fit.
    pub fn protocol_names(&self) -> String {
        if self.dialects.is_empty() || self.by_ftp {
            self.protocol().map_or("", Protocol::name).into()
        } else {
            self.dialects.to_string()
        }
    }

    /// Of the latest `bytes` from a side, those that are no part of a proxy's preamble.
    pub fn without_preamble<'b>(&self, from: Side, bytes: &'b [u8]) -> &'b [u8] {
        let beyond = self.bytes[from].saturating_sub(self.preamble[from].into());
        &bytes[bytes.len() - beyond.min(bytes.len() as u64) as usize..]
    }

    /// Whether it was seen with the same tags and tunnel ids as a connection with these `scopes`.
    fn shares_scope(&self, scopes: [u64; 2]) -> bool {
        self.scopes.iter().any(|scope| scopes.contains(scope))
    }

    pub fn is_control(&self) -> bool {
        self.number == self.session && matches!(self.kind, Kind::Control(_))
    }

    /// What it does in its session.
    pub fn role(&self) -> Option<&'static str> {
        match &self.kind {
            Kind::Unknown | Kind::Control(Service::Text) => None,
            Kind::Control(Service::Console) => Some("console"),
            Kind::Control(Service::Rje(_) | Service::Rfc114 | Service::Ftp(_)) => Some("control"),
            Kind::Channel(device) => Some(device.name()),
            Kind::Data(plan, _) => Some(plan.role.name()),
        }
    }
}

/// Receives the connections of a capture. Nothing is said of one until its kind is decided.
pub trait Observer {
    fn opened(&mut self, _connection: &Connection) {}

    /// The bytes of a stream, before the events that they complete.
    fn bytes(&mut self, _connection: &Connection, _from: Side, _bytes: &[u8], _stamp: Stamp) {}

    fn event(&mut self, _connection: &Connection, _event: &Event<'_>) {}

    /// Returns true if the observer needs no event for each record of this transaction, because
    /// it has dealt with them here or has no use for them. That saves decoding them.
    fn skims(
        &mut self,
        _connection: &Connection,
        _from: Side,
        _transaction: &Transaction<'_>,
    ) -> bool {
        false
    }

    /// At least so many bytes are missing. Zero means that the start of the stream is. This comes
    /// after the event for the gap.
    fn lost(&mut self, _connection: &Connection, _from: Side, _bytes: u64) {}

    fn ended(&mut self, _connection: &Connection, _from: Side, _close: Close, _stamp: Stamp) {}

    fn closed(&mut self, _connection: &Connection) {}

    /// No more connections will join the session in this slot.
    fn session_closed(&mut self, _slot: usize) {}

    /// One of several files starts, after so many frames of the others.
    fn file(&mut self, _name: &str, _frames_before: u64) {}

    /// A pcap file or a section of a pcapng file starts.
    fn section(&mut self, _options: Options<'_>) {}

    /// The section has another interface.
    fn interface(&mut self, _link: u16, _options: Options<'_>) {}

    /// Comes before all that the packet brings about.
    fn packet(&mut self, _packet: &Packet<'_>) {}

    /// Returns false if the observer can do without [`Self::section`], [`Self::interface`] and
    /// [`Self::packet`]. A file may then be read by another thread, which is faster.
    fn needs_packets(&self) -> bool {
        true
    }

    fn signal(&mut self, _signal: &Signal<'_>) {}

    /// The time of the capture's first packet.
    fn started(&mut self, _nanos: i64) {}

    /// Writes out what is buffered.
    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}
