//! The ARPANET's remote job entry protocols, without sockets, files or a clock.
//!
//! A [`Dissector`] is fed the bytes of a connection, in any chunking, and yields [`Event`]s.
//!
//! ```
//! use rjescope_dissectors::{Dissector, Event, Protocol, Side};
//!
//! let mut seen = Vec::new();
//! let mut collect = |event: &Event| seen.push(format!("{} {event}", event.name()));
//!
//! let mut dissector = Dissector::new(Protocol::Rfc407);
//! dissector.feed(Side::Client, b"PASS = ses", &mut collect);
//! dissector.feed(Side::Client, b"ame\r\n", &mut collect);
//! dissector.feed(Side::Server, b"230 Hello\r\n", &mut collect);
//! dissector.finish(&mut collect);
//!
//! assert_eq!(seen, ["rje.command PASS = ******", "rje.reply 230 Hello"]);
//! ```
//!
//! | Connection | Decode | Check | Encode |
//! |---|---|---|---|
//! | Commands, replies and the NETRJS console | [`Dissector::new`] | [`Checker::new`] | [`encode_line`], [`encode_reply`] |
//! | RFC 114 | [`Dissector::new`] | [`Checker::new`] | [`Transaction`] |
//! | A NETRJS channel | [`Dissector::channel`] | [`Checker::channel`] | [`ChannelFormat`] |
//! | A data connection of RJE or FTP | [`Dissector::data`] | [`Checker::data`] | [`DataFormat`] |
//!
//! The crate `rjescope` adds captures, servers, clients and the conformance suites.
//!
//! The items on this page are the stable interface. What the documentation hides serves the
//! `rjescope` program, and changes with it.

#![warn(missing_docs)]

#[doc(hidden)]
mod attributes;
#[doc(hidden)]
mod dialect;
mod dissector;
mod event;
mod plain;
mod protocol;
mod public;
#[doc(hidden)]
mod refusal;
mod secret;

#[doc(hidden)]
pub mod check;
#[doc(hidden)]
pub mod codec;
#[doc(hidden)]
pub mod describe;
#[doc(hidden)]
pub mod expect;
#[doc(hidden)]
pub mod ftp;
#[doc(hidden)]
pub mod meaning;
#[doc(hidden)]
pub mod message;
#[doc(hidden)]
pub mod ncp;
#[doc(hidden)]
pub mod netrjs;
#[doc(hidden)]
pub mod proxy;
#[doc(hidden)]
pub mod recognize;
#[doc(hidden)]
pub mod registry;
#[doc(hidden)]
pub mod reply;
#[doc(hidden)]
pub mod rfc114;
#[doc(hidden)]
pub mod rje;
#[doc(hidden)]
pub mod stream;
#[doc(hidden)]
pub mod telnet;
#[doc(hidden)]
pub mod transfer;

pub use dissector::Dissector;
pub use event::Event;
pub use protocol::{Protocol, Side};
#[doc(hidden)]
pub use public::FieldsCollector;
pub use public::{
    ChannelFormat, Charset, Checker, DataFormat, Device, Fields, Finding, FormatError, Layout,
    Mode, Number, Severity, Transaction, Value, encode_line, encode_reply,
};
