//! How a replayed NETRJS server refuses a console command that its recording does not have.

use super::console::{self, Number};
use crate::refusal::Refusal;
use crate::telnet;

impl Refusal {
    pub(crate) fn of_console(line: &str) -> Self {
        let (number, text) = match console::Command::parse(line).and_then(|command| command.verb())
        {
            Some(console::Verb::Signoff) => (Number::SIGNED_OFF, "SIGNOFF ACCEPTED".into()),
            Some(console::Verb::Signon) => (Number::SIGNON_REFUSED, "INVALID SIGNON".into()),
            _ => (Number::BAD_COMMAND, Self::TEXT.to_uppercase()),
        };

        let mut bytes = Vec::new();
        telnet::encode_line(format!("{number} {text}").as_bytes(), &mut bytes);
        Self { bytes, closes: number == Number::SIGNED_OFF }
    }
}
