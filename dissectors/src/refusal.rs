//! The answer of a replayed server to a command that its recording does not have.
//!
//! Each protocol's folder chooses a refusal that is lawful there, so that the client can go on.

use crate::reply::{self, Code, Style};

/// What a server says to a message that it will not act on.
pub struct Refusal {
    pub bytes: Vec<u8>,
    /// The message was a goodbye, which is granted.
    pub closes: bool,
}

impl Refusal {
    pub(crate) const TEXT: &str = "The recording has no such command here";

    /// A reply of RJE or FTP. A `code` that reports success grants a goodbye.
    pub(crate) fn with_code(code: Code) -> Self {
        let closes = code.is_success();
        let text = if closes { "Goodbye" } else { Self::TEXT };

        let mut bytes = Vec::new();
        reply::encode(code, text, Style::Blanks, &mut bytes);
        Self { bytes, closes }
    }
}
