//! The RJE protocols: RFC 360, its successor RFC 407, UCSB's RFC 477, and RFC 725.

pub(crate) mod cards;
pub(crate) mod check;
mod codes;
mod command;
mod control;
pub(crate) mod describe;
pub mod hasp;
mod limits;
mod pairing;
mod parse;
mod pathname;
pub(crate) mod replay;
pub mod replies;
mod routes;
mod syntax;
mod verb;

pub use crate::attributes::{Attributes, Transmission};
pub use crate::dialect::{Dialect, Dialects};
pub use cards::Card;
pub use codes::means_in_any_dialect;
pub use command::{Command, Operands, ServerFile};
pub(crate) use control::Control;
pub use control::{Answer, Request};
pub use limits::Misfit;
pub use pairing::{Asked, Cause};
pub use parse::{Parsed, parse};
pub use pathname::{Disposition, Host, Integer, Notation, Pathname, Target};
pub use syntax::SyntaxError;
pub use verb::{Syntax, Verb};
