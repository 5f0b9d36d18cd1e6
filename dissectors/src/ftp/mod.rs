//! The FTP that RJE servers move job files with: RFC 354 as amended by RFC 385, and RFC 959.
//!
//! `control` dissects the control connection and announces each data connection, whose contents
//! [`crate::transfer`] reads. The two FTPs differ most in their reply codes: see [`Era`].

mod command;
mod control;
pub(crate) mod describe;
mod endpoint;
mod parameters;
pub(crate) mod replay;
mod replies;
mod verb;
mod wording;

pub use crate::dialect::Era;
pub use command::Command;
pub(crate) use control::Control;
pub use control::{Answer, Request};
pub use endpoint::{Endpoint, EndpointForm, address_family, default_offset};
pub use parameters::Parameters;
pub(crate) use parameters::letter;
pub use verb::Verb;
pub use wording::{
    data_socket_text, directory_text, extended_passive_text, marker_reply, marker_text,
    passive_text,
};
