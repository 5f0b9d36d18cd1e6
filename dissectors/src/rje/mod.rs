//! The RJE protocols: RFC 360, its successor RFC 407, UCSB's RFC 477, and RFC 725.

pub(crate) mod cards;
pub(crate) mod check;
mod command;
mod control;
pub(crate) mod describe;
mod dialect;
pub mod hasp;
mod limits;
mod pairing;
mod parse;
mod pathname;
pub mod replies;
mod routes;
mod syntax;
mod verb;

pub use cards::Card;
pub use command::{Command, Operands, ServerFile};
pub(crate) use control::Control;
pub use control::{Answer, Request};
pub use dialect::{Dialect, Dialects};
pub use limits::Misfit;
pub use pairing::{Asked, Cause};
pub use parse::{Parsed, parse};
pub use pathname::{
    Attributes, Disposition, Host, Integer, Notation, Pathname, Target, Transmission,
};
pub use syntax::SyntaxError;
pub use verb::{Syntax, Verb};
