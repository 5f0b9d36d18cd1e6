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
pub use replies::{Era, marker_reply};
