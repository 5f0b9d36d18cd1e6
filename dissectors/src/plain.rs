//! Any other protocol, read as Telnet lines so that a person can follow it.
//!
//! Nothing is decoded. The only care taken is to mask what looks like a password.

use crate::Side;
use crate::message::Message;
use crate::stream::Sink;
use crate::telnet::{Editing, Line, LineProtocol};

#[derive(Default)]
pub(crate) struct Plain {
    /// The server has asked for a password.
    asked: bool,
}

fn asks_for_password(text: &[u8]) -> bool {
    const PROMPT: &[u8] = b"password:";

    let end = text.trim_ascii_end().last_chunk::<{ PROMPT.len() }>();
    end.is_some_and(|end| end.eq_ignore_ascii_case(PROMPT))
}

impl LineProtocol for Plain {
    fn editing(&self, _from: Side) -> Editing {
        Editing::Lenient
    }

    fn line(&mut self, from: Side, mut line: Line<'_>, sink: &mut dyn Sink) {
        if from == Side::Server {
            self.asked |= asks_for_password(line.bytes);
        } else if self.asked {
            self.asked = false;
            line.secret = Some(0..line.text.len());
        } else if line
            .text
            .get(.."PASS".len())
            .is_some_and(|verb| verb.eq_ignore_ascii_case("PASS"))
        {
            line.secret = line.text.find([' ', '=']).map(|blank| blank + 1..line.text.len());
        }

        if line.secret.is_none() {
            line.secret = crate::secret::in_text(line.text.as_bytes(), Default::default());
        }
        line.emit(from, Message::Text(line.clone()), sink);
    }

    fn is_prompt(&self, partial: &[u8]) -> bool {
        asks_for_password(partial)
            || matches!(partial, [.., b':' | b'$' | b'#' | b'>' | b'%', b' '])
    }
}
