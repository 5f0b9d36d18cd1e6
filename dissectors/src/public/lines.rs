//! Encodes what travels on a control connection.

use super::{Charset, FormatError};
use crate::Protocol;
use crate::dialect::Dialects;
use crate::ftp::Era;
use crate::registry::Family;
use crate::reply::{self, Code};
use crate::telnet;

const MAX_CODE: u16 = 999;

/// Encodes a command of RJE or FTP, or a line of the NETRJS console, as Telnet carries it.
///
/// ```
/// assert_eq!(rjescope_dissectors::encode_line("USER ann")?, b"USER ann\r\n");
/// # Ok::<(), rjescope_dissectors::FormatError>(())
/// ```
///
/// # Errors
/// If `text` is not all ASCII, or has a line feed.
pub fn encode_line(text: &str) -> Result<Vec<u8>, FormatError> {
    if text.contains('\n') {
        return Err(FormatError::new("a line cannot hold a line feed"));
    }

    let mut bytes = Vec::new();
    telnet::encode_line(&Charset::Ascii68.encode(text)?, &mut bytes);
    Ok(bytes)
}

/// Encodes a reply of RJE or FTP. Each `\n` in `text` starts a further line, in the form that the
/// protocol has for those. For FTP that is RFC 959's.
///
/// ```
/// use rjescope_dissectors::{Protocol, encode_reply};
///
/// assert_eq!(encode_reply(Protocol::Rfc407, 160, "Up\nIdle")?, b"160 Up\r\n    Idle\r\n");
/// assert_eq!(encode_reply(Protocol::Rfc725, 211, "Up\nIdle")?, b"211-Up\r\n211 Idle\r\n");
/// # Ok::<(), rjescope_dissectors::FormatError>(())
/// ```
///
/// # Errors
/// If the protocol has no numbered replies, `code` is above 999, or `text` is not all ASCII.
pub fn encode_reply(protocol: Protocol, code: u16, text: &str) -> Result<Vec<u8>, FormatError> {
    let style = match protocol.family() {
        Family::Rje(dialect) => Dialects::only(dialect).style(),
        Family::Ftp => Era::Rfc959.style(),
        Family::Netrjs | Family::Rfc114 => {
            return Err(FormatError::new(format_args!("{protocol} has no numbered replies")));
        }
    };
    if code > MAX_CODE {
        return Err(FormatError::new(format_args!("the code {code} has more than three digits")));
    }
    Charset::Ascii68.encode(text)?;

    let mut bytes = Vec::new();
    reply::encode(Code(code), text, style, &mut bytes);
    Ok(bytes)
}
