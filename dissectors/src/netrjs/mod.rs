//! NETRJS (RFC 740): an operator's console, and channels for the reader, printer and punch.

mod channel;
pub(crate) mod check;
pub mod console;
pub(crate) mod describe;
mod notice;
mod record;
mod refusal;
mod stream_check;
mod transaction;

pub use channel::Channel;
pub use console::ConsoleLine;
pub use record::{Device, JobName, Record, RecordFormat};
pub use stream_check::{StreamCheck, StreamError};
pub(crate) use transaction::sniff;
pub use transaction::{END_OF_DATA, Header, MAX_TRANSACTION, Packer, Transaction};

use crate::codec::charset::Charset;

/// The contact socket for each character set (section C).
pub fn charset_of_port(port: u64) -> Option<Charset> {
    match port {
        71 => Some(Charset::Ebcdic),
        73 => Some(Charset::Ascii68),
        75 => Some(Charset::Ascii63),
        _ => None,
    }
}
