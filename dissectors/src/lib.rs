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
//! The items on this page are the stable interface. What the documentation hides serves the
//! `rjescope` program, and changes with it.

mod attributes;
mod dialect;
mod dissector;
mod event;
mod plain;
mod protocol;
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
