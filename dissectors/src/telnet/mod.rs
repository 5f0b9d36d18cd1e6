//! The one Telnet layer under every line protocol: RFC 854's commands, RFC 318's single-byte
//! signals, and lines.
//!
//! A [`Reader`] cuts one direction into [`Line`]s and [`Command`]s. A `Dialogue` reads both
//! directions, and hands the lines to a protocol such as RJE or FTP.

mod command;
mod dialogue;
mod direction;
mod line;
mod reader;

pub use command::Command;
pub(crate) use dialogue::{Dialogue, LineProtocol, Settle};
pub use line::{Ending, Line, Start};
pub use reader::{Editing, Item, MAX_LINE, Reader};

pub const LINE_END: &[u8] = NEW_LINE.as_bytes();
/// The same, for use in text.
pub const NEW_LINE: &str = "\r\n";

/// Appends `text` as a line. An IAC in it is doubled, and a CR is followed by NUL (RFC 854).
pub fn encode_line(text: &[u8], out: &mut Vec<u8>) {
    for &byte in text {
        match byte {
            command::IAC => out.extend([byte, byte]),
            b'\r' => out.extend(b"\r\0"),
            _ => out.push(byte),
        }
    }
    out.extend(LINE_END);
}
