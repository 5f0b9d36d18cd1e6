//! The FTP that RJE servers move job files with: RFC 354 as amended by RFC 385, and RFC 959.

mod command;
mod control;
pub(crate) mod describe;
mod parameters;
mod replies;

pub use command::{Command, Endpoint, default_offset};
pub(crate) use control::Control;
pub use control::{Answer, Request};
pub use parameters::Parameters;
pub use replies::marker_reply;
pub(crate) use replies::{meaning_354, meaning_959};

use crate::reply::{Code, Style};

/// Which FTP a server speaks. Its greeting tells.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Era {
    Rfc354,
    #[default]
    Rfc959,
}

impl Era {
    /// The era in which a server may greet with `code`, or answer a log-on with it.
    pub fn of_reply(code: Code) -> Option<Self> {
        match code.0 {
            0..=99 | 300 | 330 | 400 | 401 | 252 | 255 => Some(Self::Rfc354),
            120 | 220 | 421 | 226 | 227 | 530 => Some(Self::Rfc959),
            _ => None,
        }
    }

    pub fn style(self) -> Style {
        match self {
            Self::Rfc354 => Style::Blanks,
            Self::Rfc959 => Style::Hyphen,
        }
    }
}
