//! NETRJS (RFC 740): an operator's console, and channels for the reader, printer and punch.
//!
//! The [`console`] is a Telnet connection that carries commands and messages. Each [`Channel`] is a
//! connection of its own. It carries [`Transaction`]s, which hold [`Record`]s: one for each card or
//! print line. A [`Packer`] writes them, and a [`StreamCheck`] finds the errors in them.

mod channel;
pub(crate) mod check;
mod compression;
pub mod console;
pub(crate) mod describe;
mod device;
mod job_name;
mod notice;
mod packer;
pub mod queue;
mod record;
mod refusal;
mod signon;
pub mod status;
mod stream_check;
mod transaction;
pub mod variants;

pub use channel::Channel;
pub use console::ConsoleLine;
pub use device::Device;
pub use job_name::JobName;
pub use packer::Packer;
pub use record::{Record, RecordFormat};
pub use signon::SignOnForm;
pub use stream_check::{StreamCheck, StreamError};
pub(crate) use transaction::sniff;
pub use transaction::{END_OF_DATA, Header, MAX_TRANSACTION, Transaction};

use crate::codec::charset::Charset;

/// The character set that a terminal chooses by its contact socket (section C).
pub fn charset_of_port(port: u64) -> Option<Charset> {
    match port {
        71 => Some(Charset::Ebcdic),
        73 => Some(Charset::Ascii68),
        75 => Some(Charset::Ascii63),
        _ => None,
    }
}
