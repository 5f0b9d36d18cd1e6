//! The RJE protocols: RFC 360, its successor RFC 407, UCSB's RFC 477, and RFC 725.
//!
//! A user sends commands over a Telnet connection, and the server replies with three-digit codes. The
//! server fetches decks and delivers output over other connections, directly or by FTP.
//!
//! - Commands: `verb` lists them, `parse` reads a line into a [`Command`], and `limits` says which
//!   dialect allows its operands.
//! - Replies: `codes` says what each means, and [`replies`] which may answer which command.
//! - The dialogue: `control` dissects it, `pairing` matches replies with commands, and `routes`
//!   announces the connections that it sets up.
//! - `check` applies the rules, and `describe` turns messages into fields and summaries.

mod cards;
pub(crate) mod check;
mod codes;
mod command;
mod control;
pub(crate) mod describe;
mod exchange;
pub mod hasp;
pub mod inline;
mod limits;
mod pairing;
mod parse;
mod pathname;
pub(crate) mod replay;
pub mod replies;
mod routes;
mod syntax;
pub mod typing;
mod verb;
mod wording;

pub use crate::attributes::{Attributes, Transmission};
pub use crate::dialect::{Dialect, Dialects};
pub use cards::{Card, control_commands, data_reader, is_sent};
pub use codes::means_in_any_dialect;
pub use command::{Command, Operands, ServerFile};
pub(crate) use control::Control;
pub use exchange::{Answer, Request};
pub use inline::END_OF_DATA;
pub use limits::Misfit;
pub use pairing::{Asked, Cause};
pub use parse::{Parsed, parse};
pub use pathname::{Disposition, Host, Integer, Notation, Pathname, Target, Written};
pub use syntax::SyntaxError;
pub use verb::{Syntax, Verb};
